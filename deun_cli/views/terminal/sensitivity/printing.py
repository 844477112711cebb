"""Prints tables whose names may be long, and whose rows may end in a bar."""

import re
from collections.abc import Callable, Sequence

from deun_cli.views.terminal.sensitivity.tables import Table
from deun_cli.views.terminal.streams import console, header_text, say, show_rows

_GAP = 2  # between columns
_SHORT_NAME, _SHORT_BAR, _LONG_BAR = 12, 8, 18
_LINES = re.compile(r".+")
_WORDS = re.compile(r"\S+(?: = \S+)?\s*")  # an option stays beside its decision
_SYLLABLES = re.compile(r"[^_.=|(\[\s]+[_.=|(\[]*\s*|.")


def print_table(table: Table, bars: Callable[[int], Sequence[str]] | None = None) -> None:
    """A table with its title and its note, if it has rows. `bars` draws them at some width."""
    if not table.rows:
        return
    say()
    if table.title:
        say(table.title, "bold")
    widths, bar_width = _widths(table, with_bars=bars is not None)
    headers, *rows = (
        [_wrapped(x, widths[i]) if i in widths else x for i, x in enumerate(row)]
        for row in (table.headers, *table.rows)
    )
    if bars and bar_width:
        headers.append("")
        rows = [[*row, bar] for row, bar in zip(rows, bars(bar_width), strict=True)]
    show_rows(headers, rows)
    print_notes(table.note, more_note(table))


def more_note(table: Table) -> str:
    return f"{table.hidden:,} more; --json lists all." if table.hidden else ""


def print_notes(*sentences: str) -> None:
    if text := " ".join(filter(None, sentences)):
        say(text, "dim")


def _widths(table: Table, with_bars: bool) -> tuple[dict[int, int], int]:
    """The widths of the columns of text, by their places, and that of the bars' scale.

    Numbers keep their room. Text wraps, and then the bars shrink, before any word is broken.
    Bars that would leave too little for the names are left out.
    """
    widths, words, room = {}, {}, console().width + _GAP
    for place, (header, *cells) in enumerate(zip(table.headers, *table.rows, strict=True)):
        room -= _GAP
        if header.startswith(("<>", ">")):
            room -= _widest([*cells, header_text(header)], _LINES)
        else:
            widths[place] = _widest([*cells, header], _LINES)
            words[place] = _widest([*cells, header], _WORDS)
    for_bars, bar_width = room - _GAP - 1, 0  # the line at 0 is beside the scale
    if with_bars and for_bars - _SHORT_BAR >= min(sum(words.values()), _SHORT_NAME):
        room, bar_width = for_bars, min(max(for_bars - sum(words.values()), _SHORT_BAR), _LONG_BAR)
    for _ in range(sum(widths.values()) + bar_width - room if widths else 0):
        widest = max(widths, key=lambda place: (widths[place] > words[place], widths[place]))
        widths[widest] = max(1, widths[widest] - 1)
    return widths, bar_width


def _widest(cells: Sequence[str], pattern: re.Pattern[str]) -> int:
    """The width of the widest part of some cells that a pattern matches."""
    from rich.cells import cell_len

    parts = (part.rstrip() for cell in cells for part in pattern.findall(cell))
    return max(map(cell_len, parts), default=0)


def _wrapped(text: str, width: int) -> str:
    """Lines of a width. A word that is too long breaks after a mark such as _, if it has one."""
    lines = [""]
    for word in _WORDS.findall(text):
        for part in _SYLLABLES.findall(word) if _widest([word], _LINES) > width else [word]:
            if lines[-1] and _widest([lines[-1] + part], _LINES) > width:
                lines.append("")
            lines[-1] += part
    return "\n".join(line.rstrip() for line in lines)
