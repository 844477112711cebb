"""Prints a table of a sensitivity analysis, with its title and its notes."""

from deun_cli.views.terminal.layout import Bars, show_table
from deun_cli.views.terminal.sensitivity.tables import Table
from deun_cli.views.terminal.streams import say


def print_table(table: Table, bars: Bars | None = None) -> None:
    if not table.rows:
        return
    say()
    if table.title:
        say(table.title, "bold")
    show_table(table.headers, table.rows, bars=bars, named=2 if ">Line" in table.headers else 1)
    print_notes(table.note, more_note(table))


def more_note(table: Table) -> str:
    return f"{table.hidden:,} more; --json lists all." if table.hidden else ""


def print_notes(*sentences: str) -> None:
    if text := " ".join(filter(None, sentences)):
        say(text, "dim")
