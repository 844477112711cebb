"""A selection of items as a table: the file's own columns, the choices, and the totals."""

from collections.abc import Mapping
from typing import NamedTuple

from deun_cli.analysis.evaluation.selected_items import ItemRow, SelectedItems
from deun_cli.engine.solution import AMOUNT_DIGITS
from deun_cli.model.items import Blocks
from deun_cli.phrases import counted, listing
from deun_cli.views.numbers import short
from deun_cli.views.terminal.layout import column_width
from deun_cli.views.terminal.requirements import LIMIT_WORDS

_LEFT_ALONE = {"0", "no", "none", "false", "nothing", "skip"}
_WIDEST_TEXT, _NAMED_ITEMS = 24, 200


class ItemTable(NamedTuple):
    """Headers as `show_table` takes them. The last `summed` rows are totals and limits."""

    headers: list[str]
    rows: list[list[str]]
    summed: int
    note: str


def _text(choice: str | float) -> str:
    return choice if isinstance(choice, str) else short(choice, AMOUNT_DIGITS)


def _is_taken(row: ItemRow) -> bool:
    return any(_text(choice).lower() not in _LEFT_ALONE for choice in row.choices.values())


def choice_sentences(selected: SelectedItems) -> list[str]:
    """For each decision, the items that take each of its options."""
    sentences, count = [], len(selected.rows)
    kind = f"{selected.by} " if selected.rows[0].item[0].isdigit() else ""
    for decision in selected.rows[0].choices:
        alike: dict[str, list[str]] = {}
        for row in selected.rows:
            alike.setdefault(_text(row.choices[decision]), []).append(row.item)
        taken = {x: names for x, names in alike.items() if x.lower() not in _LEFT_ALONE} or alike
        parts = [
            f"{option} for "
            + (
                kind + listing(names)
                if len(names) <= 6
                else f"{len(names):,} of the {count:,} items"
            )
            for option, names in taken.items()
        ]
        is_brief = len(parts) <= 5 and isinstance(selected.rows[0].choices[decision], str)
        sentences.append(
            f"{decision} is {'; '.join(parts) if is_brief else 'as shown in the table'}."
        )
    return sentences


def choices_text(choices: Mapping[str, str], blocks: Blocks, are_all: bool) -> str:
    """Some decisions' options, with the items that take the same one together.

    If they `are_all` of a selection, the items that are left alone go unnamed.
    """
    alike: dict[tuple[str, str], list[str]] = {}
    for name, option in choices.items():
        origin = blocks.origin(name)
        items = alike.setdefault((origin.name if origin else name, option), [])
        items += [origin.block.rows.names[origin.row]] if origin else []
    named, rest = [], []
    for (decision, option), items in alike.items():
        if are_all and items and option.lower() in _LEFT_ALONE:
            others = "the rest" if [x for x, _ in alike].count(decision) > 1 else "every item"
            rest.append(f"{decision} is {option} for {others}")
        else:
            whose = f" for {listing(items, most=_NAMED_ITEMS)}" if items else ""
            named.append(f"{decision} is {option}{whose}")
    return "; ".join([*named, *rest])


def item_table(selected: SelectedItems, most: int, width: int) -> ItemTable:
    """At `most` so many items, and the columns that fit a `width` in characters."""
    rows, notes = list(selected.rows), []
    if len(rows) > most and 0 < len(taken := [*filter(_is_taken, rows)]) < len(rows):
        rows = taken
        notes.append(f"Not taken: {counted(len(selected.rows) - len(rows), 'other item')}.")
    if len(rows) > most:
        notes.insert(0, f"These are the first {most:,} of {len(rows):,}.")
    rows = rows[:most]
    columns = {x: [_cut(row.cells[x]) for row in rows] for x in selected.rows[0].cells}
    columns[selected.by] = [row.item for row in rows]
    choices = {x: [_text(row.choices[x]) for row in rows] for x in rows[0].choices}
    footers = _footers(selected)
    laid = [_column(title, cells, footers) for title, cells in columns.items()]
    names = laid.pop([*columns].index(selected.by))
    fixed = [names, *(_column(x, cells, {y: {} for y in footers}) for x, cells in choices.items())]
    names[len(rows) + 1 :] = footers
    kept = _fitting(laid, width - sum(map(column_width, fixed)), len(rows))
    if len(kept) < len(laid):
        lacking = (column[0].lstrip("<>") for column in laid if column not in kept)
        notes.append(f"There is no room to show {listing(lacking, most=4)}.")
    headers, *body = map(list, zip(*fixed, *kept, strict=True))
    note = " ".join([*notes, "`deun evaluate --csv` has the whole table."]) if notes else ""
    return ItemTable(headers, body, len(footers), note)


def _cut(text: str) -> str:
    return text if len(text) <= _WIDEST_TEXT else f"{text[: _WIDEST_TEXT - 3]}..."


def _footers(selected: SelectedItems) -> dict[str, dict[str, str]]:
    """Each row below the items, by its label, with its figure for some columns."""
    footers: dict[str, dict[str, str]] = {}
    decisions = dict.fromkeys(total.decision for total in selected.totals)
    for decision in decisions:
        own = [total for total in selected.totals if total.decision == decision]
        label = f"Total by {decision}" if len(selected.rows[0].choices) > 1 else "Total"
        footers[label] = {total.column: short(total.total, 7) for total in own}
        for total in (total for total in own if total.limit is not None):
            way = LIMIT_WORDS[str(total.sign)].capitalize()
            if len(decisions) > 1:
                way += f" ({decision})"
            footers.setdefault(way, {})[total.column] = short(total.limit or 0.0, 7)
    return footers


def _column(title: str, cells: list[str], footers: dict[str, dict[str, str]]) -> list[str]:
    """Its marked header, its cells and its totals."""
    are_numbers = all(
        sum(map(str.isalpha, x)) <= 3 and any(map(str.isdigit, x)) for x in cells if x
    )
    are_numbers = are_numbers and not all(x[:1].isalpha() for x in cells)
    header = f"<>{title}" if are_numbers else title.lstrip("<>")
    return [header, *cells, *(figures.get(title, "") for figures in footers.values())]


def _fitting(columns: list[list[str]], room: int, items: int) -> list[list[str]]:
    """Those that have a total come first, but all keep the order of the file."""
    kept = []
    for column in sorted(columns, key=lambda column: not any(column[items + 1 :])):
        if (room := room - column_width(column)) >= 0:
            kept.append(column)
    return [column for column in columns if column in kept]
