"""The map of `sensitivity --grid`, in letters."""

import string
from collections import Counter

from deun_cli.analysis.sensitivity.two_way import Grid, Side
from deun_cli.phrases import listing, quoted
from deun_cli.views.numbers import beside
from deun_cli.views.terminal.streams import say, show, table

_CELL = 3  # columns


def tick(side: Side, value: float) -> str:
    width = side.values[-1] - side.values[0]
    return beside(0.0 if abs(value) < 1e-9 * width else value, width)


def winners(grid: Grid) -> list[str]:
    """The options that are best somewhere, those with the most room first."""
    counts = Counter(option for row in grid.best for option in row if option is not None)
    return [option for option, _ in counts.most_common()]


def finding(grid: Grid) -> str:
    names, both = winners(grid), f"{grid.x.name} and {grid.y.name}"
    if len(names) != 1 or any(map(any, grid.close)):
        return (
            f"The best option as {both} move together."
            if names
            else f"No point of {both} is valid."
        )
    valid = " where the model is valid" * any(None in row for row in grid.best)
    return f"{quoted(names[0])} is best at every point of this map of {both}{valid}."


def standing(grid: Grid) -> str:
    each = (
        f"{side.name} {'has a median of' if side.uncertain else 'is'} {tick(side, side.value)}"
        for side in (grid.x, grid.y)
    )
    return listing(each)


def _mark(letters: dict[str, str], option: str | None, close: bool) -> str:
    if option is None:
        return "."
    letter = letters.get(option, "?")
    return letter.lower() if close else letter


def print_grid(grid: Grid) -> None:
    letters = dict(zip(winners(grid), string.ascii_uppercase, strict=False))
    here = [
        min(range(len(side.values)), key=lambda i: abs(side.values[i] - side.value))
        for side in (grid.x, grid.y)
    ]
    say(finding(grid))
    say()
    made = table(f"<>{grid.y.name}", "")
    made.columns[1].no_wrap = True
    for j in reversed(range(len(grid.y.values))):
        marks = (_mark(letters, *cell) for cell in zip(grid.best[j], grid.close[j], strict=True))
        cells = (f"[{mark}]" if [i, j] == here else f" {mark} " for i, mark in enumerate(marks))
        made.add_row(tick(grid.y, grid.y.values[j]), "".join(cells))
    xs, width = grid.x.values, _CELL * len(grid.x.values)
    low, middle, high = (tick(grid.x, x) for x in (xs[0], xs[len(xs) // 2], xs[-1]))
    line = middle.center(width) if len(xs) % 2 and width > 3 * len(high) + 6 else " " * width
    made.add_row("", low + line[len(low) : max(len(low) + 1, width - len(high))] + high)
    made.add_row("", grid.x.name.center(width))
    show(made)
    say("   ".join(f"{letter}: {option}" for option, letter in letters.items()))
    notes = [f"The brackets are nearest to where the model stands: {standing(grid)}."]
    notes += ["A small letter is a tie, or a lead within the error."] * any(map(any, grid.close))
    notes += ["At a dot the model is invalid."] * any(None in row for row in grid.best)
    say(" ".join(notes), "dim")
