"""Reads the rows of a block of items: each one's name, and every column as text and as numbers."""

import re
from functools import partial

import numpy as np

from deun_cli import limits
from deun_cli.errors import FileError, ModelError
from deun_cli.files.tables.cell_values import CellReader, Mark, is_missing
from deun_cli.files.tables.csv_rows import SUMMARIES, Cells
from deun_cli.files.text import fault
from deun_cli.model.dataset import ItemColumn, ItemRows
from deun_cli.model.factor import Array
from deun_cli.model.spec.classes import Items
from deun_cli.phrases import folded, quoted

_OTHER_LINES = 1000  # such as titles, notes, and cells of several lines
_TRUTHS = {"true": 1.0, "yes": 1.0, "y": 1.0, "false": 0.0, "no": 0.0, "n": 0.0, "": np.nan}
_LISTED_FAULTS = 20
# Colour codes and control characters would act on the terminal that prints a name.
_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\0-\x08\x0b-\x1f\x7f-\x9f]")
_SUM_WORDS = re.compile(
    r"\b(?:(?:sub)?totals?|sums?|summe|gesamt|(?P<weak>all|overall))\b", re.IGNORECASE
)
_NOTE = re.compile(r"^\W|^(?:sources?|notes?)\b|\.$", re.IGNORECASE)


def check_rows(file: str, count: int, roughly: bool = False) -> None:
    """Refuses too many items. A rough count is of all the lines that are not blank."""
    if count > limits.ITEM_ROWS + (_OTHER_LINES if roughly else 0):
        message = f"this has more rows than the limit of {limits.ITEM_ROWS:,} items"
        raise fault(file, f"{message}\nLeave out those that cannot be chosen, or group them.")


def name_column(cells: Cells, items: Items) -> str:
    """The title of the column that names the items."""
    titles = _titles(cells)
    if not (cells.named and titles):
        message = "no row near the top names the columns\nAdd one, such as project,cost,benefit."
        raise fault(cells.file, message)
    return items.by or titles[0]


def item_rows(cells: Cells, by: str, decimal: Mark | None) -> ItemRows:
    """A column that cannot be read as numbers is a fault only where the model uses it so."""
    check_rows(cells.file, len(cells.lines))
    titles, reader = _titles(cells), CellReader(cells)
    numbers = reader.numbers(titles, decimal)
    faults = reader.first_faults(titles)
    columns = {}
    for title in titles:
        texts, error = _texts(cells.columns[title]), faults.get(title)
        values = numbers[title] if error is None else _truths(texts)
        if title in cells.faults:
            texts, values = ["" if is_missing(text) else text for text in texts], None
        error = error if values is None else None
        columns[title] = ItemColumn(title, texts, values, error, partial(cells.row_error, title))
    _check_names(columns[by], cells)
    _check_last_rows(columns, by, cells)
    return ItemRows(by, columns, FileError(cells.file, cells.header_line, 1, ""))


def _titles(cells: Cells) -> list[str]:
    """From left to right."""
    return sorted(filter(None, cells.columns), key=cells.places.__getitem__)


def _texts(column: str) -> list[str]:
    cells = _CONTROLS.sub("", column).split("\n")
    return [" ".join(cell.split()) for cell in cells] if " " in column or "\t" in column else cells


def _truths(texts: list[str]) -> Array | None:
    """A column of yes and no as 1 and 0. None for any other."""
    keys = {text: "" if is_missing(text) else text.lower() for text in set(texts)}
    if not _TRUTHS.keys() >= {*keys.values()}:
        return None
    return np.array([_TRUTHS[keys[text]] for text in texts])


def _check_names(column: ItemColumn, cells: Cells) -> None:
    """Each row has a name of its own, and is no total of the others."""
    if column.title in cells.faults:
        raise ModelError([cells.faults[column.title]])
    firsts: dict[str, int] = {}
    errors = []
    for row, name in enumerate(column.texts):
        if not name:
            message = f"this row has no name in {quoted(column.title)}\nName it, or drop the row."
        elif (key := folded(name)).rstrip(":") in SUMMARIES:
            message = (
                f"{quoted(name)} looks like a total, not an item\n"
                "Delete the row. If it really is an item, give it another name."
            )
        elif (first := firsts.setdefault(key, row)) != row:
            message = f"{quoted(name)} is also the name on line {cells.lines[first]}"
            message += "\nGive each item its own name, or name another column in `by`."
        else:
            continue
        errors.append(column.error(row, message))
        if len(errors) == _LISTED_FAULTS:
            break
    if errors:
        raise ModelError(errors)


def _check_last_rows(columns: dict[str, ItemColumn], by: str, cells: Cells) -> None:
    """What stands below a table is often no item: its total, or some other figures."""
    names, lines = columns[by].texts, cells.lines
    for line, text in cells.footnotes[:1]:
        if line == lines[-1] + 1 and not _NOTE.search(text):
            message = f"{quoted(text)} has no values\nFill them in. If it is a note, leave a blank"
            raise fault(cells.file, f"{message} row above it.", line)
    if len(names) > 2 and (word := _SUM_WORDS.search(names[-1])):
        filled = [x.numbers for x in columns.values() if x.numbers is not None]
        sums = [np.isclose(np.nansum(x[:-1]), x[-1], 2e-3) for x in filled if np.nan_to_num(x[-1])]
        if any(sums) and (all(sums) or not word["weak"]):
            message = f"{quoted(names[-1])} is the sum of the rows above"
            advice = "Delete the row. If it is an item, give it a name that does not say so."
            raise ModelError([columns[by].error(len(names) - 1, f"{message}\n{advice}")])
    # After the first blank row, if a column that was full has nothing more.
    start = next((i for i in range(2, len(lines)) if lines[i] > lines[i - 1] + 1), None)
    for column in columns.values() if start else ():
        if all(column.texts[:start]) and not any(column.texts[start:]):
            message = (
                f"the rows from here on have no {quoted(column.title)}, and look like another table"
            )
            advice = "Move them elsewhere. If they are items, delete the blank row above them."
            raise ModelError([columns[by].error(start or 0, f"{message}\n{advice}")])
