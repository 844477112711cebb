"""`explain` in words and tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from deun_cli.analysis.explanation.corner_weights import shown_options
from deun_cli.analysis.explanation.forcing import Forcing
from deun_cli.analysis.explanation.independence import Independence
from deun_cli.analysis.explanation.results import CornerRow, Explanation, Lead, Share
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import BY_THE_RULES, RULED_OUT, counted, listing
from deun_cli.views.numbers import (
    adding_up,
    are_whole,
    column,
    column_decimals,
    decimals_for,
    error_text,
    fixed,
    short,
    significant_decimals,
    supported_decimals,
    wanted_decimals,
    with_error,
    with_unit,
)
from deun_cli.views.terminal.layout import show_table, signed_bar
from deun_cli.views.terminal.outcomes import chance_text
from deun_cli.views.terminal.scores import has_scores, print_scores
from deun_cli.views.terminal.streams import say

SHOWN, SHOWN_FORCED = 12, 60
FORCED = "What would be lost if one choice were forced, and the others made as well as possible."
_OWN = ("attribute", "objective", "term")
_SHOWN_CORNERS, _SHOWN_PARTS, _LEVELS = 8, 40, 4


def lead_decimals(lead: Lead) -> int:
    return column_decimals([lead.lead], lead.error, decimals_for(lead.span))[0]


def finding(lead: Lead, model: Model) -> str:
    if lead.lead <= lead.error:
        return f"For {lead.decision}, '{lead.best}' and '{lead.runner_up}' tie within the error."
    by = fixed(lead.lead, lead_decimals(lead))
    by = with_unit(by, model.objective.unit if model.objective else "")
    text = f"For {lead.decision}, '{lead.best}' leads '{lead.runner_up}' by {by}"
    if lead.best == BY_THE_RULES:
        text = f"The best rules lead the best fixed option, '{lead.runner_up}', by {by}"
    if not lead.parts[1:]:
        return f"{text}."
    most, least = (pick(lead.parts, key=lambda share: share.part) for pick in (max, min))
    cause = "how the attributes move together" if most.kind == "dependence" else most.name
    text += f". The largest gain is from {cause}"
    if least.kind in _OWN and least.part < -0.01 * lead.lead:
        text += f", and the largest loss from {least.name}"
    return f"{text}."


class PartRow(NamedTuple):
    name: str
    best_score: float | None
    runner_up_score: float | None
    part: float
    depth: int


def part_rows(lead: Lead) -> list[PartRow]:
    """The parts of the lead, and under each objective its own, as far as they fit."""
    places = lead_decimals(lead)
    visible = max(lead.error, 10.0**-places / 2)

    def level(shares: Sequence[Share], total: float, depth: int, deepest: int) -> Iterator[PartRow]:
        """The largest, the others as one, and the parts that belong to no attribute."""
        own = [share for share in shares if share.kind in _OWN]
        shown = own[:SHOWN]
        if rest := own[SHOWN:]:
            shown.append(Share("", f"({counted(len(rest), 'other')})", sum(x.part for x in rest)))
        others = (x for x in shares if x.kind not in _OWN and abs(x.part) > visible)
        shown += (replace(x, name=f"({x.name})") for x in others)
        for x, part in zip(shown, adding_up([x.part for x in shown], total, places), strict=True):
            yield PartRow(x.name, x.best_score, x.runner_up_score, part, depth)
            if x.parts and depth < deepest:
                yield from level(x.parts, part, depth + 1, deepest)

    tries = ([*level(lead.parts, lead.lead, 0, deepest)] for deepest in range(_LEVELS, -1, -1))
    return next(rows for rows in tries if len(rows) <= _SHOWN_PARTS)


def shift_sentence(lead: Lead, model: Model) -> str:
    if lead.shift is None:
        return f"No sure loss in {lead.attribute} is large enough to cancel the lead."
    amount = with_unit(short(lead.shift), model.unit(str(lead.attribute)))
    best = "the rules" if lead.best == BY_THE_RULES else f"'{lead.best}'"
    return f"They would be equal if {lead.attribute} under {best} were worse by {amount}."


def print_explanation(result: Explanation, model: Model) -> None:
    say(result.model, "bold")
    if result.forced:
        _print_forced(result, model)
    elif lead := result.lead:
        say(finding(lead, model))
        say()
        _print_parts(lead)
        if any(share.kind == "corners" for share in lead.parts):
            say("The weights differ by option or state, so a part also depends on those.", "dim")
        if lead.attribute:
            say()
            say(shift_sentence(lead, model))
    elif result.terms:
        _print_terms(result, model)
    elif not model.complete:
        say("The model is not ready to evaluate, so this shows only what its edges imply.")
    else:
        say("There are no options to compare, so this shows how the expected utility is made up.")
    if model.objective:
        return
    if has_scores(result):
        say()
        print_scores(result)
    if result.corners and not result.forced:
        say()
        _print_corners(result)
    _print_independences(result.independences)
    if not model.complete:
        say()
        print_expansion(result)


def _print_independences(claims: Sequence[Independence]) -> None:
    if len(claims) < 2:
        return
    say()
    if all(claim.is_unconditional for claim in claims):
        say(
            "Each attribute is utility independent of the others: their values do not change how "
            "gambles on it are ranked."
        )
        return
    say("How the utilities depend on each other", "bold")
    for claim in claims[: 2 * SHOWN]:
        say(f"- {claim.statement}")
    if (more := len(claims) - 2 * SHOWN) > 0:
        say(f"and {more:,} more; --json lists all.")


def _print_parts(lead: Lead) -> None:
    rows, places = part_rows(lead), lead_decimals(lead)
    low, high = min(0.0, *(row[3] for row in rows)), max(0.0, *(row[3] for row in rows))
    cells = [
        ["  " * depth + name, score_text(lead, a), score_text(lead, b), fixed(part, places, "+")]
        for name, a, b, part, depth in rows
    ]
    show_table(
        [part_title(lead), f"<>{lead.best}", f"<>{lead.runner_up}", ">Part of lead"],
        [*cells, ["Lead", "", "", fixed(lead.lead, places, "+")]],
        styles=[*[None] * len(rows), "bold"],
        bars=lambda width: [*(signed_bar(0.0, row[3], low, high, width) for row in rows), ""],
    )
    say(parts_note(lead), "dim")


def part_title(lead: Lead) -> str:
    kinds = {share.kind for share in lead.parts}
    return "Term" if "term" in kinds else "Objective" if "objective" in kinds else "Attribute"


def score_text(lead: Lead, score: float | None) -> str:
    places = min(lead_decimals(lead), supported_decimals(lead.score_error) + 2)
    places = places if part_title(lead) == "Term" else 3
    return "" if score is None else fixed(score, places)


def parts_note(lead: Lead) -> str:
    if part_title(lead) == "Term":
        errors = {
            "the means": lead.score_error,
            "the parts": max(x.error for x in lead.parts),
            "the lead": lead.error,
        }
        least = 10.0 ** -lead_decimals(lead) / 2
        rough = listing(f"{error_text(x)} in {where}" for where, x in errors.items() if x >= least)
        text = "Under each option is what the term adds to the objective, on average."
        return f"{text} The error is about {rough}." if rough else text
    text = "Under each option is its score: the mean utility, from 0 (worst) to 1 (best)."
    if part_title(lead) == "Objective":
        text += " An objective's part includes those under it."
    together = {f"({x.name})" for x in lead.parts if x.kind == "dependence"}
    shown = any(name in together for name, *_ in part_rows(lead))
    if shown:
        text += " 'Moving together' is the effect of the attributes being correlated."
    return text


def forced_rows(forced: Sequence[Forcing]) -> list[tuple[str, ...]]:
    """Decision, its best option, another, and the loss. The nearest calls come first."""
    known = sorted((x for x in forced if x.loss is not None), key=lambda x: x.loss or 0.0)
    losses = column([x.loss or 0.0 for x in known], [x.error for x in known])
    if are_whole([x.loss or 0.0 for x in known], max((x.error for x in known), default=0.0)):
        losses = [fixed(x.loss or 0.0, 0) for x in known]
    texts = [*map(with_error, losses, (x.error for x in known))]
    rest = [x for x in forced if x.loss is None]
    pairs = zip([*known, *rest], [*texts, *[RULED_OUT] * len(rest)], strict=True)
    return [(x.decision, x.chosen, x.option, text) for x, text in pairs]


def has_nearest_calls(result: Explanation) -> bool:
    """Whether every option was forced, against a selection that is proven best."""
    return not any(notice.code in ("undecided", "not_proven") for notice in result.warnings)


def forced_headers(model: Model) -> tuple[str, ...]:
    unit = model.objective.unit if model.objective else ""
    return "Decision", "Best", "Forced to", f">Loss ({unit})" if unit else ">Loss"


def _print_forced(result: Explanation, model: Model) -> None:
    say(FORCED)
    say()
    show_table(forced_headers(model), (rows := forced_rows(result.forced))[:SHOWN_FORCED])
    if result.unforced:
        more = result.unforced + len(rows[SHOWN_FORCED:])
        say(f"{more:,} others lose at least as much; try one with `evaluate --given`.", "dim")
    elif len(rows) > SHOWN_FORCED:
        say(f"{len(rows) - SHOWN_FORCED:,} others lose at least as much; --json lists all.", "dim")


def _print_terms(result: Explanation, model: Model) -> None:
    limited = model.network.requirements and model.network.listed
    cause = (
        "The requirements allow no other choice"
        if limited
        else "There are no listed options to compare"
    )
    say(f"{cause}, so this is how the expected value is made up.")
    parts, error = [term.part for term in result.terms], sum(term.error for term in result.terms)
    places = max(
        0, wanted_decimals(parts), significant_decimals(sum(parts), 5) * (abs(sum(parts)) > error)
    )
    places = min(places, wanted_decimals(parts) + 4, supported_decimals(error))
    means = adding_up(parts, sum(parts), places)
    rows = [(x.name, fixed(mean, places)) for x, mean in zip(result.terms, means, strict=True)]
    total = "Total", with_error(fixed(sum(parts), places), error)
    say()
    show_table(["Term", ">Mean"], [*rows, total], styles=[*[None] * len(rows), "bold"])


def print_formulas(result: Explanation) -> None:
    for row in result.formulas.options if result.formulas else ():
        print(row.text if row.option is None else f"{row.option}: {row.text}")


def corner_name(row: CornerRow, attributes: tuple[str, ...]) -> str:
    best = set(row.best)
    if not best or len(best) == len(attributes):
        return "all" if best else "none"
    if len(attributes) > 6 and 2 * len(best) > len(attributes):
        return f"all but {listing((name for name in attributes if name not in best), most=6)}"
    return ", ".join(row.best) if len(best) <= 6 else listing(row.best, most=6)


def _print_corners(result: Explanation) -> None:
    rows = result.corners[:_SHOWN_CORNERS]
    options, lead = [weight.option for weight in rows[0].options], result.lead
    compared = [options.index(lead.best), options.index(lead.runner_up)] if lead else []
    columns = shown_options(len(options), compared, result.all_corners)
    weights = [[row.options[i] for i in columns] for row in rows]
    varies = any(len({short(o.utility) for o in shown if o.weight}) > 1 for shown in weights)
    say("The weight of each corner (every attribute at its best or its worst)", "bold")
    names = (f"<>{rows[0].options[i].option or 'Weight'}" for i in columns)
    cells = []
    for row, shown in zip(rows, weights, strict=True):
        name = corner_name(row, result.expansion.attributes)
        if varies:
            cells.append([name, *(f"{chance_text(o.weight)} x {short(o.utility)}" for o in shown)])
        else:
            utility = short(round(max(shown, key=lambda o: abs(o.weight)).utility, 12))
            cells.append([name, utility, *(chance_text(o.weight) for o in shown)])
    show_table(["Attributes at their best", *([] if varies else [">Utility"]), *names], cells)
    note = "An option's expected utility is the sum of weight times utility over all corners."
    if not result.all_corners:
        note += " There are too many to list, so these are the heaviest of those tried."
    elif len(rows) < len(result.corners):
        note += f" These are the heaviest {len(rows)} of {len(result.corners):,}; --json lists all."
    if any(option.weight < 0 for shown in weights for option in shown):
        note += " A weight below 0 comes from a utility extrapolated past its range."
    say(note, "dim")


def print_expansion(result: Explanation) -> None:
    expansion = result.expansion
    count = f"{len(expansion.terms):,}" if expansion.complete else f"2^{len(expansion.attributes)}"
    say(f"The utility is a sum of {count} terms", "bold")
    say(
        "r is a corner's utility, u a conditional utility and v = 1 - u. "
        "A utility parent is at its best (*), at its worst (_0), or else at its own value.",
        "dim",
    )
    for i, term in enumerate(expansion.terms):
        print("+" if i else " ", term)
