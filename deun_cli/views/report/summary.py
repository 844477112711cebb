"""What a report says first: why its choice wins, how safely, and what to find out."""

import math
from collections.abc import Iterator

from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.analysis.report.contents import Contents
from deun_cli.analysis.sensitivity.choosing_inputs import OTHER_ITEMS
from deun_cli.analysis.sensitivity.joint import Joint
from deun_cli.phrases import BY_THE_RULES, counted, is_best, listing, selected_note
from deun_cli.views.numbers import short, with_unit
from deun_cli.views.terminal import (
    comparison,
    evaluation,
    explanation,
    information,
    items,
    requirements,
    sensitivity,
    tradeoff,
)

PARAMETERS_UNVALUED = "The base case fixes the parameters, so knowing them is not valued."
_OPTION_LINES = 4


def findings(contents: Contents) -> Iterator[tuple[str, str]]:
    """Each with its heading."""
    model, why = contents.question.model, contents.explanation
    if evaluation.is_selection(contents.evaluation):
        for place, part in enumerate(_selected(contents.evaluation)):
            yield "Choose" * (place == 0), part
        if contents.evaluation.requirements:
            yield "Limits", _binding(contents)
    if why and why.lead and not why.forced:
        shift = f" {explanation.shift_sentence(why.lead, model)}" if why.lead.attribute else ""
        yield "Why", explanation.finding(why.lead, model) + shift
    if contents.tradeoff:
        steps = tradeoff.finding(contents.tradeoff, model)
        yield "Value for money", f"{steps} {price_finding(contents)}"
    if safety := _safety(contents):
        yield "How sure", safety
    if contents.weights and contents.weights.inputs:
        yield "The weights", sensitivity.finding(contents.weights)
    if contents.comparison:
        yield "Scenarios", " ".join(comparison.findings(contents.comparison))
    if contents.information and contents.information.nodes:
        fixed = f" {PARAMETERS_UNVALUED}" * bool(contents.question.uncertain_form)
        yield "What to find out", information.finding(contents.information, model) + fixed
    if assumed := _assumed(contents):
        yield "Assumed", assumed


def _assumed(contents: Contents) -> str:
    known = {**contents.asked.model.settings, **contents.asked.given}
    facts = (f"{name} is {x if isinstance(x, str) else short(x, 6)}" for name, x in known.items())
    sentences = [f"This assumes that {listing(facts, most=40)}."] * bool(known)
    if contents.question.uncertain_form:
        sentences.append("This is the base case: no parameter is taken as uncertain.")
    return " ".join(sentences)


def gaps(result: Evaluation) -> list[float]:
    """How far each row of the options falls short. One that is ruled out has no gap."""
    behind = (
        (result.expected_utility - evaluation.value_of(row))
        * bool(row.allowed and row.option not in result.optimal)
        for row in evaluation.ranked(result)
    )
    return (
        [0.0] * (not result.optimal)
        + [max(gap, 0.0) for gap in behind]
        + [0.0] * len(evaluation.unvalued(result))
    )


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
    most = "the most " + "expected " * bool(contents.tradeoff.draws)
    text = f"At {price_text(contents)}, {best} has {most}net benefit"
    if contents.question.observed_first:
        text += " of the options that are taken whatever is seen"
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
    alike = requirements.by_option(evaluation.outside_selection(result))
    of_items = [line for selected in result.items for line in items.choice_sentences(selected)]
    parts = [f"'{option}' for {listing(names, most=20)}" for option, names in alike.items()]
    if len(parts) <= _OPTION_LINES:
        return [f"{part}." for part in parts] + of_items
    rest = "; and as the table says for the rest" * (len(parts) > 12)
    return [f"{'; '.join(parts[:12])}{rest}.", *of_items]


def _binding(contents: Contents) -> str:
    uses = contents.evaluation.requirements
    binding, unknown = (sum(use.binds is state for use in uses) for state in (True, None))
    if len(uses) == 1:
        return {
            True: "The requirement holds the value back.",
            False: "The requirement costs nothing.",
            None: "The selection meets the requirement.",
        }[uses[0].binds]
    text = f"Of the {counted(len(uses), 'requirement')}, {binding or 'none'} would gain something"
    text += " if dropped alone."
    return text + f" For {unknown:,} that is not known." * bool(unknown)


def _safety(contents: Contents) -> str:
    """How far the recommendation can be leaned on."""
    moved, result, sentences = contents.sensitivity, contents.evaluation, []
    if result.proven is not None and evaluation.is_selection(result):
        sentences.append(f"It is {'not ' * (not result.proven)}proven to be the best allowed.")
    why = contents.explanation
    if (
        why
        and explanation.has_nearest_calls(why)
        and (forced := [x for x in why.forced if x.loss is not None])
    ):
        name, _, option, loss = explanation.forced_rows(forced)[0]
        loss = with_unit(loss, result.unit if result.objective else "")
        sentences.append(f"The nearest call is {name}: forcing it to '{option}' would lose {loss}.")
    if moved and (result.optimal or moved.anew):
        best = (*result.optimal, BY_THE_RULES)[0]
        if (
            moved.joint
            and len(result.optimal) < 2
            and any(x.option == best for x in moved.joint.options)
        ):
            sentences += [selected_note(moved.decision)] * moved.selected
            sentences.append(_joint(moved.joint, best, bool(contents.question.model.settings)))
        # Where only open weights moved, their own finding says it.
        if not (
            contents.weights
            and all(contents.question.model.open_weight(x.name) for x in moved.inputs)
        ):
            sentences.append(sensitivity.finding(moved))
        if any(sentence.endswith(OTHER_ITEMS) for sentence in moved.unmoved):
            sentences.append("Not every item's numbers were moved.")
        if moved.kind == "parameter" and not (result.objective or contents.weights):
            sentences.append("Preferences and other numbers that are not parameters stayed fixed.")
    elif not moved and len(result.options) > 1:
        sentences.append("Which of the model's numbers could change the decision was not tested.")
    return " ".join(sentences)


def _joint(joint: Joint, best: str, some_set: bool) -> str:
    row = next(x for x in joint.options if x.option == best)
    share = "about " * (0.01 <= row.chance <= 0.99) + _share(row.chance)
    share += f" +/- {math.ceil(100 * row.chance_error)}%" * (row.chance_error > 0.015)
    text = f"{sensitivity.all_uncertain(joint, some_set)}, {is_best(best)} in {share} of cases."
    ranged = f" That takes each range as a triangle, for {listing(joint.ranged, most=3)}."
    return text + ranged * bool(joint.ranged)
