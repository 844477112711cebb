"""The table of options against objectives."""

from collections.abc import Sequence

from deun_cli.analysis.explanation.results import Explanation
from deun_cli.analysis.explanation.score_table import Criterion, OptionScores
from deun_cli.phrases import counted, listing, quoted
from deun_cli.views.numbers import decimals_for, error_text, fixed, percent
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.streams import say

TITLE = "Scores, from 0 (worst) to 1 (best)"
_SHOWN_OPTIONS, _SHOWN_CRITERIA, _SHOWN_DOMINATED = 12, 40, 8
_PLACES = 3


def has_scores(result: Explanation) -> bool:
    return bool(result.scores) and len(result.criteria) > 1


def shown_scores(result: Explanation) -> list[OptionScores]:
    """The best first."""
    ranked = sorted(result.scores, key=lambda row: (not row.allowed, -row.expected_utility))
    return ranked[:_SHOWN_OPTIONS]


def shown_criteria(criteria: Sequence[Criterion]) -> list[Criterion]:
    """As many whole levels as fit."""
    levels = ([x for x in criteria if x.depth <= depth] for depth in range(len(criteria), -1, -1))
    top = [x for x in criteria if not x.depth][:_SHOWN_CRITERIA]
    return next((level for level in levels if len(level) <= _SHOWN_CRITERIA), top)


def weight_text(criterion: Criterion) -> str:
    if criterion.weight is None:
        return ""
    about = "~" if criterion.uncertain else ""
    if criterion.kind == "share":
        return about + percent(criterion.weight).replace(".0%", "%")
    return f"{criterion.kind} {about}{criterion.weight:.3g}"


def score_rows(result: Explanation) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The headers; and the rows, each with its depth. A heading has one cell."""
    options, criteria = shown_scores(result), shown_criteria(result.criteria)
    names = [(x.option or "Score") + ("" if x.allowed else " (ruled out)") for x in options]
    rows = [
        (x.depth, [x.name, weight_text(x), *(fixed(y.scores[x.name], _PLACES) for y in options)])
        for x in criteria
    ]
    totals = [x.expected_utility for x in options]
    places = max(0, decimals_for(max(map(abs, totals)) or 1.0) - 2) if max(totals) > 2 else _PLACES
    if options[0].adds and len(options[0].adds) <= _SHOWN_CRITERIA // 2:
        parts = {name: [x.adds[name] for x in options] for name in options[0].adds}
        rest = [x.expected_utility - sum(x.adds.values()) for x in options]
        parts |= {"(the rest)": rest} if max(map(abs, rest)) >= 10.0**-places / 2 else {}
        rows.append((0, ["Weighted"]))
        rows += [(1, [name, "", *(fixed(x, places) for x in own)]) for name, own in parts.items()]
    rows.append((0, ["Expected utility", "", *(fixed(x, places) for x in totals)]))
    headers = ["", ">Weight", *(f"<>{name}" for name in names)]
    if not any(x.weight is not None for x in criteria):
        return [headers[0], *headers[2:]], [(depth, [x[0], *x[2:]]) for depth, x in rows]
    return headers, rows


def dominance(result: Explanation) -> list[str]:
    if not result.dominance_known:
        return []
    if not result.dominated:
        return ["No option is dominated (matched or beaten by another on every attribute)."]
    sentences = [
        f"{quoted(x.option)} is dominated by {listing(map(quoted, x.by), most=4)}."
        for x in result.dominated[:_SHOWN_DOMINATED]
    ]
    if (more := len(result.dominated) - _SHOWN_DOMINATED) > 0:
        sentences.append(f"So {'are' if more > 1 else 'is'} {more:,} more.")
    return [" ".join([*sentences, "A dominated option is behind or level whatever the weights."])]


def score_notes(result: Explanation) -> list[str]:
    criteria, notes = shown_criteria(result.criteria), []
    kinds = {x.kind for x in criteria}
    meanings = {
        "share": "Percentages add up to 100 within each objective.",
        "k": "A k is the utility when only that attribute is at its best.",
        "loss": "A loss is the utility lost when only that attribute is at its worst.",
    }
    if not any(x.depth for x in criteria):
        kinds.discard("share")
    notes += [meaning for kind, meaning in meanings.items() if kind in kinds]
    if any(x.uncertain and x.weight is not None for x in criteria):
        notes.append("A ~ marks an uncertain weight, shown at a typical value.")
    if any(row[0] == "(the rest)" for _, row in score_rows(result)[1]):
        notes.append(
            "'The rest' comes from correlation, or from the utility with all at their worst."
        )
    if (error := result.scores[0].error) >= 10.0**-_PLACES / 2:
        notes.append(f"A score is within about {error_text(error)}.")
    hidden = {
        "option": len(result.scores) - _SHOWN_OPTIONS,
        "row": len(result.criteria) - len(criteria),
    }
    if more := [counted(count, f"more {noun}") for noun, count in hidden.items() if count > 0]:
        notes.append(f"--json has {listing(more)}.")
    return notes


def print_scores(result: Explanation) -> None:
    headers, rows = score_rows(result)
    say(TITLE, "bold")
    padded = [["  " * depth + x[0], *x[1:], *[""] * (len(headers) - len(x))] for depth, x in rows]
    show_table(headers, padded, named=2 if ">Weight" in headers else 1)
    if notes := score_notes(result):
        say(" ".join(notes), "dim")
    for sentence in dominance(result):
        say(sentence)
