"""The map of `sensitivity --grid`, in letters."""

import string
from collections import Counter

from deun_cli.analysis.sensitivity.two_way import Grid, Side
from deun_cli.phrases import listing, quoted
from deun_cli.views.numbers import beside
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.streams import say

_CELL = 3  # columns


def tick(side: Side, value: float) -> str:
    width = side.values[-1] - side.values[0]
    return beside(0.0 if abs(value) < 1e-9 * width else value, width)


def winners(grid: Grid) -> list[str]:
    """The options that are best somewhere, those with the most room first."""
    counts = Counter(option for row in grid.best for option in row if option is not None)
    return [option for option, _ in counts.most_common()]


def finding(grid: Grid, decision: str) -> str:
    names, both = winners(grid), f"{grid.x.label} and {grid.y.label}"
    if not names:
        return f"The model is invalid at every point of the map of {both}."
    if names[1:] or any(map(any, grid.close)):
        return f"The map shows the best option for {decision} as {both} move together."
    valid = " where the model is valid" if _has_gaps(grid) else ""
    return f"{quoted(names[0])} is best for {decision} at every point of the map of {both}{valid}."


def _has_gaps(grid: Grid) -> bool:
    return any(None in row for row in grid.best)


def standing(grid: Grid) -> str:
    each = (
        f"{side.label} {'has a median of' if side.uncertain else 'is'} {tick(side, side.value)}"
        for side in (grid.x, grid.y)
    )
    return listing(each)


def _mark(letters: dict[str, str], option: str | None, close: bool) -> str:
    if option is None:
        return "."
    letter = letters.get(option, "?")
    return letter.lower() if close else letter


def print_grid(grid: Grid, decision: str) -> None:
    letters = dict(zip(winners(grid), string.ascii_uppercase, strict=False))
    here = [
        min(range(len(side.values)), key=lambda i: abs(side.values[i] - side.value))
        for side in (grid.x, grid.y)
    ]
    say(finding(grid, decision))
    say()
    rows = []
    for j in reversed(range(len(grid.y.values))):
        marks = (_mark(letters, *cell) for cell in zip(grid.best[j], grid.close[j], strict=True))
        cells = (f"[{mark}]" if [i, j] == here else f" {mark} " for i, mark in enumerate(marks))
        rows.append((tick(grid.y, grid.y.values[j]), "".join(cells)))
    xs, width = grid.x.values, _CELL * len(grid.x.values)
    low, middle, high = (tick(grid.x, x) for x in (xs[0], xs[len(xs) // 2], xs[-1]))
    line = middle.center(width) if len(xs) % 2 and width > 3 * len(high) + 6 else " " * width
    rows.append(("", low + line[len(low) : max(len(low) + 1, width - len(high))] + high))
    rows.append(("", grid.x.label.center(width)))
    show_table([f"<>{grid.y.label}", ""], rows)
    say("   ".join(f"{letter}: {option}" for option, letter in letters.items()))
    notes = [f"The brackets mark the point nearest to the model's own values: {standing(grid)}."]
    if any(map(any, grid.close)):
        notes.append("A small letter marks a tie, or a gap too small to be sure of.")
    if _has_gaps(grid):
        notes.append("At a dot the model is invalid.")
    say(" ".join(notes), "dim")
