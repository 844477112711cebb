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
from deun_cli.views.terminal.sensitivity import BASE_CASE_SPANS, SHOWN, UNCERTAIN_SPANS, amount
from deun_cli.views.terminal.streams import say, show, signed_bar, table

SHOWN_OPTIONS = 4
_NO_RATIO = "no effect"
_MEANINGS = {
    "dominant": "Dominant: it has more effect and costs less, so the ratio means nothing.",
    "dominated": "Dominated: it has less effect and costs more, so the ratio means nothing.",
    "saved": "Saved: it has less effect and costs less, so the ratio is the saving for each "
    "unit that is lost, and higher is better.",
    _NO_RATIO: "No effect: the extra effect is 0 within the error, so there is no ratio.",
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


def _texts(figures: list[Figure]) -> list[str]:
    shown = [x if _word(x) in ("", "saved") else None for x in figures]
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
        return f"The ratio of {quoted(option)} over {quoted(result.versus)}"
    name = result.of if result.of.replace(" ", "_").isidentifier() else excerpt(result.of)
    if result.versus is not None:
        return f"The mean of {name} under {quoted(option)}, less that under {quoted(result.versus)}"
    return f"The mean of {name}" + f" under {quoted(option)}" * (option is not None)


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
    if _word(now) in ("", "saved"):
        present = with_error(present.removesuffix(" saved"), now.error)
        present = with_unit(present, result.unit if result.of else "") + " saved" * bool(_word(now))
    subject = _subject(result, now.option)
    finding = (
        f"{subject} is {present}." if _word(now) in ("", "saved") else f"{subject}: {present}."
    )
    if rows:
        (low, high), first = rows[0].texts, rows[0].moved
        finding += (
            f" It moves most with {first.name}: from {low} at {amount(first, first.low)} to "
            f"{high} at {amount(first, first.high)}."
        )
    else:
        finding += f" No {result.kind} that was tried moves it."
    notes = [_MEANINGS[word] for word in dict.fromkeys(map(_word, [now, *ends])) if word]
    error = max((end.error for end in ends if _word(end) in ("", "saved")), default=0.0)
    if any(supported_decimals(error) <= len(x.split()[0].partition(".")[2]) for x in texts):
        notes.append(f"The figures at the ends are within about {error_text(error)}.")
    if (more := len(moving) - len(rows)) > 0:
        notes.append(f"{counted(more, 'more input')} move{'s' * (more == 1)} it less.")
    if rows and (still := len(result.inputs) - len(moving)):
        notes.append(
            f"{counted(still, 'input')} do{'es' * (still == 1)} not move it beyond the error."
        )
    return Chart(finding, rows, now.value or 0.0, scale, " ".join(notes))


def notes(result: Swings) -> Iterator[str]:
    """What holds for all the charts."""
    if result.of is None:
        yield f"A ratio (ICER) is the extra mean of {result.cost} over that of {result.effect}."
    yield "Each input is tried at its two ends only."
    if (more := len(result.options) - SHOWN_OPTIONS) > 0:
        yield f"--json also has {counted(more, 'other option')}."
    if result.followed:
        bearing = listing(result.followed, most=3)
        yield f"It depends on {bearing}, so at each end the best choices are made anew."
    if any(each.uncertain for each in result.inputs):
        yield UNCERTAIN_SPANS
    if result.base_case:
        yield BASE_CASE_SPANS
    yield from result.unmoved


def print_swings(result: Swings) -> None:
    say(result.model, "bold")
    for place in range(min(len(result.options), SHOWN_OPTIONS)):
        own = chart(result, place)
        say(own.finding)
        if own.rows:
            made = table("Input", ">Low", ">High", ">At low", ">At high", "")
            low, high = (end - own.now for end in own.ends)
            for moved, texts, places in own.rows:
                offsets = [0.0, *(min(max(x - own.now, low), high) for x in places)]
                span = (amount(moved, end) for end in (moved.low, moved.high))
                made.add_row(
                    moved.name, *span, *texts, signed_bar(min(offsets), max(offsets), low, high, 18)
                )
            say()
            show(made)
            say(f"The line is where it stands now. {own.note}".strip(), "dim")
        elif own.note:
            say(own.note, "dim")
        say()
    say(" ".join(notes(result)), "dim")
