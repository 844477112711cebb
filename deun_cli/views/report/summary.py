"""What a report says first: why its choice wins, how safely, and what to find out."""

import math
from collections.abc import Iterator

from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.analysis.report.contents import Contents
from deun_cli.analysis.sensitivity.results import Joint, JointOption
from deun_cli.phrases import BY_THE_RULES, counted, is_best, listing, selected_note
from deun_cli.views.numbers import short, with_unit
from deun_cli.views.terminal import (
    comparison,
    evaluation,
    explanation,
    information,
    items,
    requirements,
    rule_tables,
    selections,
    tradeoff,
)
from deun_cli.views.terminal.sensitivity.findings import finding
from deun_cli.views.terminal.sensitivity.joint import all_uncertain, triangle_note

PARAMETERS_UNVALUED = (
    "The base case fixes the parameters, so the worth of knowing them is left out."
)
_OPTION_LINES = 4


def findings(contents: Contents) -> Iterator[tuple[str, str]]:
    """Each with its heading."""
    model, why = contents.question.model, contents.explanation
    if selections.is_selection(contents.evaluation):
        for place, part in enumerate(_selected(contents.evaluation)):
            yield "" if place else "Choose", part
        if contents.evaluation.requirements:
            yield "Limits", _binding(contents)
    if rules := rule_tables.rules_in_brief(contents.evaluation):
        yield "Rules", rules
    if why and why.lead and not why.forced:
        shift = f" {explanation.shift_sentence(why.lead, model)}" if why.lead.attribute else ""
        yield "Why", explanation.finding(why.lead, model) + shift
    if contents.tradeoff:
        steps = tradeoff.finding(contents.tradeoff, model)
        yield "Value for money", f"{steps} {price_finding(contents)}"
    if safety := " ".join(_safety(contents)):
        yield "How sure", safety
    if doubts := " ".join(_doubts(contents)):
        yield "What could change it", doubts
    if contents.weights and contents.weights.inputs:
        yield "The weights", finding(contents.weights)
    if camps := contents.comparison and " ".join(comparison.findings(contents.comparison)):
        yield "Scenarios", camps
    if contents.information and contents.information.nodes:
        fixed = f" {PARAMETERS_UNVALUED}" if contents.question.uncertain_form else ""
        yield "What to find out", information.finding(contents.information, model) + fixed
    if assumed := _assumed(contents):
        yield "Assumed", assumed


def _assumed(contents: Contents) -> str:
    known = {**contents.asked.model.settings, **contents.asked.given}
    facts = (f"{name} is {x if isinstance(x, str) else short(x, 6)}" for name, x in known.items())
    sentences = [f"This assumes that {listing(facts, most=40)}."] if known else []
    if contents.question.uncertain_form:
        sentences.append("This is the base case: no parameter is taken as uncertain.")
    return " ".join(sentences)


def gaps(result: Evaluation) -> list[float]:
    """How far each row of the options falls short. One that is ruled out has no gap."""
    behind = [
        max(result.expected_utility - evaluation.value_of(row), 0.0)
        if row.allowed and row.option not in result.optimal
        else 0.0
        for row in evaluation.ranked(result)
    ]
    rules = [] if result.optimal else [0.0]
    return rules + behind + [0.0] * len(evaluation.unvalued(result))


def chances(contents: Contents) -> dict[str, str]:
    """Each option's chance of being best, if the parameters were drawn."""
    joint = contents.sensitivity and contents.sensitivity.joint
    return {x.option: _share(x.chance) for x in (joint.options if joint else ())}


def _share(chance: float) -> str:
    """In whole percents, and never all or nothing, which no sample can show."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def price_text(contents: Contents) -> str:
    assert contents.tradeoff and contents.price is not None
    model, traded = contents.question.model, contents.tradeoff
    price = with_unit(short(contents.price, 6), model.unit(traded.cost))
    return f"{price} per {tradeoff.unit_of_effect(traded, model)}"


def price_finding(contents: Contents) -> str:
    """The option with the most net benefit at the report's price, and its chance of that."""
    if not contents.tradeoff or contents.price is None:
        return ""
    row = next(row for row in contents.tradeoff.prices if row.price == contents.price)
    best = listing((f"'{name}'" for name in row.tied or [row.best]), "or")
    most = "the most expected" if contents.tradeoff.draws else "the most"
    text = f"At {price_text(contents)}, {best} has {most} net benefit"
    if contents.question.observed_first:
        text += ", among the options that ignore what is observed"
    joint = contents.sensitivity and contents.sensitivity.joint
    # Two samples of one chance differ a little, so the page gives only one of them.
    told = joint and any(
        x.option == row.best
        and abs(x.chance - row.chances[row.best]) <= x.chance_error + row.chance_error + 1e-3
        for x in joint.options
    )
    if contents.tradeoff.draws and not row.tied and not told:
        text += f". Its chance of being the best at that price is {_share(row.chances[row.best])}"
    return f"{text}."


def _selected(result: Evaluation) -> list[str]:
    """A line for each option, if they are few."""
    alike = requirements.by_option(selections.outside_selection(result))
    of_items = [line for selected in result.items for line in items.choice_sentences(selected)]
    parts = [f"'{option}' for {listing(names, most=20)}" for option, names in alike.items()]
    if len(parts) <= _OPTION_LINES:
        return [f"{part}." for part in parts] + of_items
    rest = "; and as the table says for the rest" if len(parts) > 12 else ""
    return [f"{'; '.join(parts[:12])}{rest}.", *of_items]


def _binding(contents: Contents) -> str:
    """Which of the requirements keep the selection from being better."""
    uses = contents.evaluation.requirements
    if len(uses) == 1:
        return {
            True: "Without the requirement, a better selection would be possible.",
            False: "The requirement costs nothing: no selection is better without it.",
            None: "The selection meets the requirement.",
        }[uses[0].binds]
    binding, unknown = (sum(use.binds is state for use in uses) for state in (True, None))
    text = f"Of the {counted(len(uses), 'requirement')}, {binding or 'none'} would allow a better"
    text += " selection if dropped alone."
    return f"{text} For {unknown:,} that is not known." if unknown else text


def _safety(contents: Contents) -> Iterator[str]:
    """Sentences on how far the recommendation can be relied on."""
    moved, result, why = contents.sensitivity, contents.evaluation, contents.explanation
    if result.proven is not None and selections.is_selection(result):
        yield f"This selection is {'' if result.proven else 'not '}proven to be the best allowed."
    if (
        why
        and explanation.has_nearest_calls(why)
        and (forced := [x for x in why.forced if x.loss is not None])
    ):
        name, _, option, loss = explanation.forced_rows(forced)[0]
        loss = with_unit(loss, result.unit if result.objective else "")
        yield f"The nearest call is {name}: forcing it to '{option}' would lose {loss}."
    if not (moved and moved.joint and (result.optimal or moved.anew)) or result.optimal[1:]:
        return
    best, some_set = (*result.optimal, BY_THE_RULES)[0], bool(contents.question.model.settings)
    for row in (x for x in moved.joint.options if x.option == best):
        if moved.selected:
            yield selected_note(moved.decision)
        yield from _chance_of_being_best(moved.joint, row, some_set)


def _doubts(contents: Contents) -> Iterator[str]:
    """Sentences on which inputs could change the recommendation."""
    moved, result, model = contents.sensitivity, contents.evaluation, contents.question.model
    if not moved and len(result.options) > 1:
        yield "This report does not test which numbers could change the decision."
    if not (moved and (result.optimal or moved.anew)):
        return
    # Where only open weights moved, their own finding says it.
    if not (contents.weights and all(model.open_weight(x.name) for x in moved.inputs)):
        yield finding(moved)
    if moved.items_unmoved:
        yield "Not every item's numbers were moved."
    if moved.kind == "parameter" and not (result.objective or contents.weights):
        yield "Only the parameters were moved: the preferences and the other numbers stayed fixed."


def _chance_of_being_best(joint: Joint, best: JointOption, some_set: bool) -> Iterator[str]:
    def cases(row: JointOption) -> str:
        share = _share(row.chance)
        share = f"about {share}" if 0.01 <= row.chance <= 0.99 else share
        error = f" +/- {math.ceil(100 * row.chance_error)}%" if row.chance_error > 0.015 else ""
        return f"{is_best(row.option)} in {share}{error} of their draws"

    likeliest = max(joint.options, key=lambda row: row.chance)
    is_beaten = likeliest.chance - likeliest.chance_error > best.chance + best.chance_error
    rival = f", but {cases(likeliest)}" if is_beaten else ""
    yield f"{all_uncertain(some_set)}, {cases(best)}{rival}."
    if joint.ranged and is_beaten:
        yield triangle_note(joint)
    elif joint.ranged:
        yield f"That includes {listing(joint.ranged, most=5)}, drawn between low and high."
