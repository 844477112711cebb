"""The tornado of an outcome or of a cost-effectiveness ratio, in words and as a chart."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from deun_cli.analysis.sensitivity.outcome_swings import Figure, InputSwing, Swings
from deun_cli.phrases import counted, excerpt, listing, quoted
from deun_cli.views.numbers import (
    column,
    error_text,
    supported_decimals,
    with_error,
    with_unit,
)
from deun_cli.views.terminal.layout import signed_bar
from deun_cli.views.terminal.sensitivity.figures import SHOWN, amount
from deun_cli.views.terminal.sensitivity.findings import scope_notes
from deun_cli.views.terminal.sensitivity.printing import print_notes, print_table
from deun_cli.views.terminal.sensitivity.tables import Table
from deun_cli.views.terminal.streams import say

SHOWN_OPTIONS = 4
_NO_RATIO = "no effect"
_MEANINGS = {
    "dominant": "Dominant: it has more effect and costs less, so the ratio means nothing.",
    "dominated": "Dominated: it has less effect and costs more, so the ratio means nothing.",
    "saved": "Saved: it has less effect and costs less, so the ratio is the saving for each "
    "unit that is lost, and higher is better.",
    _NO_RATIO: "No effect: the extra effect cannot be told from 0, so there is no ratio.",
}


class Row(NamedTuple):
    """An input with the figures at its ends. Their `places` are infinite off the scale."""

    moved: InputSwing
    texts: list[str]
    places: list[float]


class Chart(NamedTuple):
    """One option's tornado. `now` is the place of its present figure, on the scale of `ends`."""

    finding: str
    rows: list[Row]
    now: float
    ends: tuple[float, float]
    note: str


def _word(figure: Figure) -> str:
    """What a ratio is, if it is not a cost for a gain."""
    if figure.cost is None or figure.effect is None:
        return ""
    if not figure.effect:
        return _NO_RATIO
    if figure.effect > 0:
        return "dominant" if figure.cost < 0 else ""
    return "saved" if figure.cost < 0 else "dominated"


def _has_number(figure: Figure) -> bool:
    return _word(figure) in ("", "saved")


def _texts(figures: list[Figure]) -> list[str]:
    shown = [x if _has_number(x) else None for x in figures]
    numbers = column(
        [(x and x.value) or 0.0 for x in shown], [x.error if x else 0.0 for x in shown]
    )
    return [
        f"{number} {_word(x)}".strip() if is_number else _word(x)
        for x, number, is_number in zip(figures, numbers, shown, strict=True)
    ]


def _place(figure: Figure, now: Figure) -> float:
    """A ratio leaves the scale where its extra effect changes sign."""
    if figure.value is not None and (figure.effect or 0.0) * (now.effect or 0.0) >= 0:
        return figure.value
    return math.copysign(math.inf, (figure.cost or now.cost or 1.0) * (now.effect or 1.0))


def _subject(result: Swings, option: str | None) -> str:
    if result.of is None:
        return f"The cost-effectiveness ratio of {quoted(option)} against {quoted(result.versus)}"
    name = result.of if result.of.replace(" ", "_").isidentifier() else excerpt(result.of)
    if option is None:
        return f"The mean of {name}"
    subject = f"The mean of {name} when {result.decision} is {quoted(option)}"
    return (
        subject if result.versus is None else f"{subject}, less that for {quoted(result.versus)},"
    )


def chart(result: Swings, place: int) -> Chart:
    """That of the option at a place among the result's."""
    now = result.options[place]

    def moves(each: InputSwing) -> bool:
        swing = each.options[place]
        away = (abs((x.value or 0.0) - (now.value or 0.0)) for x in swing.ends())
        return max(away) > swing.error + now.error + 1e-12 * abs(now.value or 0.0)

    moving = sorted(filter(moves, result.inputs), key=lambda x: -x.options[place].width())
    ends = [end for each in moving[:SHOWN] for end in each.options[place].ends()]
    present, *texts = _texts([now, *ends])
    places = [_place(end, now) for end in ends]
    rows = [
        Row(x, texts[2 * i : 2 * i + 2], places[2 * i : 2 * i + 2])
        for i, x in enumerate(moving[:SHOWN])
    ]
    finite = [x for x in (now.value, *places) if x is not None and math.isfinite(x)] or [0.0]
    margin = ((max(finite) - min(finite)) or 1.0) / 4
    scale = (
        min(finite) - margin * (-math.inf in places),
        max(finite) + margin * (math.inf in places),
    )
    subject = _subject(result, now.option)
    if _has_number(now):
        present = with_error(present.removesuffix(" saved"), now.error)
        present = with_unit(present, result.unit if result.of else "")
        finding = f"{subject} is {present}{' saved' if _word(now) else ''}."
    else:
        finding = f"{subject}: {present}."
    if rows:
        (low, high), first = rows[0].texts, rows[0].moved
        finding += (
            f" It moves most with {first.label}: from {low} at {amount(first, first.low)} to "
            f"{high} at {amount(first, first.high)}."
        )
    else:
        finding += f" No {result.kind} that was tried moves it."
    notes = [_MEANINGS[word] for word in dict.fromkeys(map(_word, [now, *ends])) if word]
    error = max((end.error for end in ends if _has_number(end)), default=0.0)
    if any(supported_decimals(error) <= len(x.split()[0].partition(".")[2]) for x in texts):
        notes.append(f"The figures at low and high are accurate to about {error_text(error)}.")
    if (more := len(moving) - len(rows)) > 0:
        notes.append(f"{counted(more, 'more input')} {'moves' if more == 1 else 'move'} it less.")
    if rows and (still := len(result.inputs) - len(moving)):
        verb = "does" if still == 1 else "do"
        notes.append(f"{counted(still, 'input')} {verb} not move it noticeably.")
    return Chart(finding, rows, now.value or 0.0, scale, " ".join(notes))


def notes(result: Swings) -> Iterator[str]:
    """What holds for all the charts."""
    if result.of is None:
        yield (
            f"The ratio (ICER) is the mean extra {result.cost} divided by the mean extra "
            f"{result.effect}."
        )
    yield "Each input is tried at its low and its high only."
    if (more := len(result.options) - SHOWN_OPTIONS) > 0:
        yield f"{counted(more, 'other option')} {'is' if more == 1 else 'are'} not shown."
    if result.followed:
        bearing = listing(result.followed, most=3)
        yield f"It depends on {bearing}, so the best choices are made again at each low and high."
    yield from scope_notes(result)


def print_swings(result: Swings) -> None:
    say(result.model, "bold")
    for place in range(min(len(result.options), SHOWN_OPTIONS)):
        _print_chart(chart(result, place))
        say()
    print_notes(*notes(result), "--json lists all." if result.options[SHOWN_OPTIONS:] else "")


def _print_chart(tornado: Chart) -> None:
    say(tornado.finding)
    if not tornado.rows:
        print_notes(tornado.note)
        return
    low, high = (end - tornado.now for end in tornado.ends)
    offsets = [
        [0.0, *(min(max(x - tornado.now, low), high) for x in row.places)] for row in tornado.rows
    ]
    rows = [
        [moved.label, amount(moved, moved.low), amount(moved, moved.high), *texts]
        for moved, texts, _ in tornado.rows
    ]
    note = f"The line marks the present figure. {tornado.note}".strip()
    print_table(
        Table("", ["Input", ">Low", ">High", ">At low", ">At high"], rows, note),
        lambda width: [signed_bar(min(x), max(x), low, high, width) for x in offsets],
    )
