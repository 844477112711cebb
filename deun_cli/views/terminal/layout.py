"""Tables, fitted to the width of the terminal.

A header marked > is of numbers, and one marked <> of numbers under a name that may wrap. Numbers
never wrap, nor does a column without a header.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence

from rich import box
from rich.cells import cell_len, chop_cells
from rich.table import Table

from deun_cli.views.terminal.streams import console, say

_GAP = 2  # between columns
_HEADER_WIDTH = 12  # at which a header marked <> wraps
_SHORT_NAME, _ROOMY_NAME = 12, 20  # the least room for any text, and for the names of rows
_SHORT_BAR, _FAIR_BAR, _LONG_BAR = 8, 12, 20
_LINES = re.compile(r".+")
_WORDS = re.compile(r"\S+(?: = \S+)?\s*")  # an option stays beside its decision
_SYLLABLES = re.compile(r"[^_.=|(\[\s]+[_.=|(\[]*\s*|.")

Column = Sequence[str]  # a header, and then the cells
Bars = Callable[[int], Iterable[str]]  # draws one for each row, on a scale of some width


def show_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    styles: Sequence[str | None] = (),
    bars: Bars | None = None,
    named: int = 1,
) -> None:
    """Print a table, in as many parts as its columns need. Each repeats the first few, `named`."""
    columns: list[Column] = [*zip(headers, *rows, strict=True)]
    *earlier, last = _parts(columns[:named], columns[named:])
    for part in earlier:
        _print(_fitted(part, None), styles)
        say()
    _print(_fitted(last, bars), styles)


def signed_bar(start: float, end: float, low: float, high: float, width: int) -> str:
    """A bar from `start` to `end` on a scale from `low` to `high`, with a line at 0."""
    block, line = ("#", "|") if console().options.ascii_only else ("\u2588", "\u2502")
    first, last, zero = (
        round((x - low) / (high - low or 1) * width) for x in (*sorted((start, end)), 0)
    )
    cells = (" " * first + block * (last - first)).ljust(zero)
    return cells[:zero] + line + cells[zero:]


def column_width(column: Column) -> int:
    """The room that a column takes if its cells do not wrap, with the gap after it."""
    return _widest(_shown(column), _LINES) + _GAP


def _shown(column: Column) -> list[str]:
    """With the header as it is printed."""
    header, *cells = column
    if header.startswith("<>"):
        return ["\n".join(textwrap.wrap(header[2:], _HEADER_WIDTH)), *cells]
    return [header.removeprefix(">"), *cells]


def _is_numbers(column: Column) -> bool:
    return column[0].startswith(("<>", ">"))


def _may_wrap(column: Column) -> bool:
    return bool(column[0]) and not _is_numbers(column)


def _parts(names: list[Column], others: list[Column]) -> list[list[Column]]:
    """The whole table if it fits with its text wrapped. Else parts that each have the `names`."""
    room = console().width + _GAP
    least = (
        min(column_width(x), kept + _GAP) if _may_wrap(x) else column_width(x)
        for columns, kept in ((names, _ROOMY_NAME), (others, _SHORT_NAME))
        for x in columns
    )
    if sum(least) <= room:
        return [[*names, *others]]
    room -= min(sum(map(column_width, names)), room // 2)
    parts: list[list[Column]] = [[]]
    for column in others:
        if parts[-1] and column[0] and sum(map(column_width, [*parts[-1], column])) > room:
            parts.append([])
        parts[-1].append(column)
    return [[*names, *part] for part in parts]


def _fitted(columns: list[Column], bars: Bars | None) -> list[Column]:
    """With the text wrapped, and a column of bars if that leaves enough for the names.

    The bars shrink a little, then text wraps, then the bars shrink more; only then do words break.
    """
    texts = {place: column for place, column in enumerate(columns) if _may_wrap(column)}
    widths = {place: _widest(column, _LINES) for place, column in texts.items()}
    words = {place: _widest(column, _WORDS) for place, column in texts.items()}
    room = console().width + _GAP - sum(map(column_width, columns)) + sum(widths.values())
    shared, scale = room - _GAP - 1, 0  # the line at 0 is beside the scale
    if bars and shared - _SHORT_BAR >= min(sum(words.values()), _SHORT_NAME):
        fair = min(shared - sum(words.values()), _FAIR_BAR)
        scale = min(max(shared - sum(widths.values()), fair, _SHORT_BAR), _LONG_BAR)
        room = shared - scale
    for _ in range(sum(widths.values()) - room if widths else 0):
        widest = max(widths, key=lambda place: (widths[place] > words[place], widths[place]))
        widths[widest] = max(1, widths[widest] - 1)
    fitted = [
        [_wrapped(cell, widths[place]) for cell in column] if place in texts else column
        for place, column in enumerate(columns)
    ]
    return [*fitted, ["", *bars(scale)]] if bars and scale else fitted


def _widest(cells: Iterable[str], pattern: re.Pattern[str]) -> int:
    """The width of the widest part of some cells that a pattern matches."""
    parts = (part.rstrip() for cell in cells for part in pattern.findall(cell))
    return max(map(cell_len, parts), default=0)


def _wrapped(text: str, width: int) -> str:
    """Lines of a width. A word that is too long breaks after a mark such as _, if it has one."""
    if _widest([text], _LINES) <= width:
        return text
    indent = text[: len(text) - len(text.lstrip())][: width // 2]
    lines, width = [""], width - len(indent)
    for word in _WORDS.findall(text):
        for part in _SYLLABLES.findall(word) if _widest([word], _LINES) > width else [word]:
            if lines[-1] and _widest([lines[-1] + part], _LINES) > width:
                lines.append("")
            lines[-1] += part
    return "\n".join(indent + x for line in lines for x in chop_cells(line.rstrip(), width))


def _print(columns: list[Column], styles: Sequence[str | None]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    headers, *rows = zip(*map(_shown, columns), strict=True)
    for header, column in zip(headers, columns, strict=True):
        table.add_column(
            header,
            justify="right" if _is_numbers(column) else "left",
            overflow="fold",
            no_wrap=not _may_wrap(column),
        )
    for row, style in zip(rows, styles or [None] * len(rows), strict=True):
        table.add_row(*row, style=style)
    screen = console()
    with screen.capture() as captured:
        screen.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
