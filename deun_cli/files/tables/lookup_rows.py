"""Reads the columns of a lookup table as its curves, with ages as life tables print them."""

import re

import numpy as np

from deun_cli.errors import ModelError
from deun_cli.files.tables.cell_values import CellReader, empty_cell, without_units
from deun_cli.files.tables.csv_rows import Cells
from deun_cli.files.text import fault
from deun_cli.model.dataset import Curves, label_key
from deun_cli.model.factor import Array
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.spec.classes import Table
from deun_cli.phrases import listing, quoted

_FLAGS = re.MULTILINE | re.IGNORECASE
_YEARS = re.compile(
    r"^ *age[sd]? +(?=\S)|(?<=[\d+]) *(?:years?|yrs?)\b\.?(?: old)?|[. ]{2,}$", _FLAGS
)
_AND_OVER = re.compile(r"(?<=\d) *(?:\+|plus|(?:and|or|&) (?:over|above|older|more|up)) *$", _FLAGS)
_BAND = re.compile(
    r"^ *(?:(\d+) ?(?:[-\u2013\u2014]|to) ?\d+|(?:<|&lt;|under|less than) ?\d+) *$", _FLAGS
)


def curves_of(cells: Cells, table: Table) -> Curves:
    """A row may lack its `y`, which is a fault only where the model uses it."""
    x, y = table.x, str(table.y)
    if x:
        cells.columns[x] = _band_starts(cells, x, table.between == "step")
    reader = CellReader(cells := without_units(cells, table.by))
    numbers = reader.numbers([*filter(None, (x, y))], table.decimal)
    if reader.errors:
        raise ModelError(reader.errors)
    # Beside a longer table, the rows that are left over have neither.
    if x and (filled := ~(np.isnan(numbers[x]) & np.isnan(numbers[y]))).any():
        cells, numbers = cells.only(filled), {name: xs[filled] for name, xs in numbers.items()}
    if x and (empty := np.isnan(numbers[x])).any():
        raise ModelError([empty_cell(cells, x, int(empty.argmax()))])
    return _grouped(cells, table, numbers[x] if x else None, numbers[y])


def _band_starts(cells: Cells, name: str, step: bool) -> str:
    """A column with each band, such as <1, 60-64 years or 85 and over, as its first number."""
    text = _AND_OVER.sub("", _YEARS.sub("", cells.columns[name]))
    if (band := _BAND.search(text)) and not step:
        message = f"{quoted(band[0])} is a band\nWrite `between: step`, or give its middle."
        line = cells.lines[text.count("\n", 0, band.start())]
        raise ModelError([cells.error(line, name, message)])
    return _BAND.sub(lambda match: match[1] or "0", text)


def _grouped(cells: Cells, table: Table, xs: Array | None, ys: Array) -> Curves:
    labels, places = {}, []
    for name in table.by:
        column = [cell.strip() for cell in cells.column(name)]
        found: dict[str | float, tuple[int, str]] = {}
        if "" in column:
            message = f"{quoted(name)} has no value here\nRepeat it in every row."
            raise ModelError([cells.error(cells.lines[column.index("")], name, message)])
        known = {
            x: found.setdefault(label_key(x), (len(found), x))[0] for x in dict.fromkeys(column)
        }
        labels[name] = [label for _, label in found.values()]
        places.append([known[cell] for cell in column])

    def where(group: tuple[int, ...], x: float) -> str:
        own = (f"{name} is {labels[name][i]}" for name, i in zip(labels, group, strict=True))
        return listing([*[f"{table.x} is {x:g}"] * (xs is not None), *own])

    rows: dict[tuple[int, ...], dict[float, int]] = {}
    for row, (x, *group) in enumerate(
        zip((np.zeros(len(ys)) if xs is None else xs).tolist(), *places, strict=True)
    ):
        if (first := rows.setdefault((*group,), {}).setdefault(x, row)) != row:
            message = (
                f"this row and line {cells.lines[first]} both apply when {where((*group,), x)}"
            )
            advice = "Keep one, or add the column that tells them apart to `by`."
            raise fault(cells.file, f"{message}\n{advice}", cells.lines[row])
    every = {x for own in rows.values() for x in own}
    # Curves may have their own xs, as two arms of a trial do. A gap in a shared set is a slip.
    for key, own in rows.items() if max(map(len, rows.values())) == len(every) else ():
        for x in sorted(every - own.keys())[:1]:
            message = f"no row says what holds when {where(key, x)}, though other groups have one"
            raise fault(cells.file, f"{message}\nAdd it.", cells.lines[max(own.values())])
    curves, gaps, step = {}, {}, table.between == "step"
    for key, own in rows.items():
        order = (*sorted(own),)
        values = ys[[own[x] for x in order]]
        curves[key] = Lookup(order, (*np.nan_to_num(values).tolist(),), step)
        if (empty := np.isnan(values)).any():
            cell = empty_cell(cells, str(table.y), own[order[empty.argmax()]])
            gaps[key] = Lookup(order, (*(1.0 * empty).tolist(),), step), cell
    return Curves(curves, labels, xs is not None, gaps)
