"""Reads the columns of a lookup table as its curves, with ages as life tables print them."""

import math
import re
from itertools import chain, groupby, pairwise

import numpy as np

from deun_cli.errors import ModelError
from deun_cli.files.tables.cell_values import CellReader, empty_cell
from deun_cli.files.tables.csv_rows import Cells
from deun_cli.files.text import fault
from deun_cli.model.dataset import Curves, Gap, label_key
from deun_cli.model.factor import Array
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.spec.classes import Table
from deun_cli.phrases import listing, quoted

_ENDS = "\0ends"  # a column that no file has
_NAMED_GAPS = 5
_FLAGS = re.MULTILINE | re.IGNORECASE
_YEARS = re.compile(
    r"^ *age[sd]? +(?=\S)|(?<=[\d+]) *(?:years?|yrs?)\b\.?(?: old)?|[. ]{2,}$", _FLAGS
)
_AND_OVER = re.compile(
    r"(?<=\d) *(?:\+|plus|(?:and|or|&) (?:over|above|older|more|up)) *$|^ *(?:\u2265|>=) *", _FLAGS
)
_BAND = re.compile(
    r"^ *(?:(\d+) ?(?:[-\u2013\u2014]|to) ?(\d+)|(?:<|&lt;|under|less than) ?\d+) *$", _FLAGS
)


def curves_of(cells: Cells, table: Table) -> Curves:
    """A row may lack its `y`, which is a fault only where the model uses it."""
    x, y = table.x, str(table.y)
    if x:
        cells.columns[x], cells.columns[_ENDS] = _bands(cells, x, table.between == "step")
    reader = CellReader(cells)
    numbers = reader.numbers([*filter(None, (x, y))], table.decimal)
    if reader.errors:
        raise ModelError(reader.errors)
    # Beside a longer table, the rows that are left over have neither.
    if x and (filled := ~(np.isnan(numbers[x]) & np.isnan(numbers[y]))).any():
        cells, numbers = cells.only(filled), {name: xs[filled] for name, xs in numbers.items()}
    if x and (empty := np.isnan(numbers[x])).any():
        raise ModelError([empty_cell(cells, x, int(empty.argmax()))])
    return _grouped(cells, table, numbers[x] if x else None, numbers[y])


def _bands(cells: Cells, name: str, step: bool) -> tuple[str, str]:
    """The starts and the ends of a column of bands, such as <1, 60-64 years or 85 and over."""
    text = _AND_OVER.sub("", _YEARS.sub("", cells.columns[name]))
    if (band := _BAND.search(text)) and not step:
        message = (
            f"{quoted(band[0])} is a band, not one number\n"
            "Write `between: step` in the table, or give the band's middle."
        )
        line = cells.lines[text.count("\n", 0, band.start())]
        raise ModelError([cells.error(line, name, message)])
    ends = ((band := _BAND.fullmatch(cell)) and band[2] for cell in text.split("\n"))
    return _BAND.sub(lambda match: match[1] or "0", text), "\n".join(end or "" for end in ends)


def _grouped(cells: Cells, table: Table, xs: Array | None, ys: Array) -> Curves:
    labels, places = {}, []
    for name in table.by:
        column = [cell.strip() for cell in cells.column(name)]
        distinct: dict[str | float, tuple[int, str]] = {}
        if "" in column:
            message = f"{quoted(name)} has no value here\nRepeat it in every row."
            raise ModelError([cells.row_error(name, column.index(""), message)])
        known = {
            x: distinct.setdefault(label_key(x), (len(distinct), x))[0]
            for x in dict.fromkeys(column)
        }
        labels[name] = [label for _, label in distinct.values()]
        places.append([known[cell] for cell in column])

    def where(group: tuple[int, ...], x: float) -> str:
        entries = (f"{name} is {labels[name][i]}" for name, i in zip(labels, group, strict=True))
        return listing(entries if xs is None else [f"{table.x} is {x:g}", *entries])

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
    every = {x for entries in rows.values() for x in entries}
    # Curves may have their own xs, as two arms of a trial do. A gap in a shared set is a slip.
    for key, entries in rows.items() if max(map(len, rows.values())) == len(every) else ():
        for x in sorted(every - entries.keys())[:1]:
            message = f"there is no row for when {where(key, x)}, though other groups have one"
            raise fault(cells.file, f"{message}\nAdd it.", cells.lines[max(entries.values())])
    ends = cells.column(_ENDS) if table.x else []
    each = {key: _curve(cells, table, entries, ys, ends) for key, entries in rows.items()}
    curves = {key: curve for key, (curve, _) in each.items()}
    gaps = {key: entries for key, (_, entries) in each.items() if entries}
    return Curves(curves, labels, xs is not None, gaps)


def _curve(
    cells: Cells, table: Table, rows: dict[float, int], ys: Array, ends: list[str]
) -> tuple[Lookup, list[Gap]]:
    """The curve through some rows, by their x; and each stretch of it that has no value."""
    values, step = {x: float(ys[row]) for x, row in rows.items()}, table.between == "step"
    faults = {x: empty_cell(cells, str(table.y), rows[x]) for x in rows if math.isnan(values[x])}
    for x, following in pairwise(sorted(rows)):
        if ends[rows[x]] and (after := float(ends[rows[x]]) + 1) < following:
            message = f"no band has the values from {after:g} to below {following:g}\nAdd one."
            values[after], faults[after] = (
                0.0,
                cells.row_error(str(table.x), rows[x], message),
            )
    xs = (*sorted(values),)
    runs = [[*run] for is_gap, run in groupby(xs, faults.__contains__) if is_gap]
    # Past a few, the stretches share the first of their faults.
    runs[_NAMED_GAPS:] = [[*chain(*runs[_NAMED_GAPS:])]] if runs[_NAMED_GAPS:] else []
    gaps = [
        Gap(Lookup(xs, (*(1.0 * np.isin(xs, run)).tolist(),), step), faults[run[0]]) for run in runs
    ]
    return Lookup(xs, tuple(0.0 if x in faults else values[x] for x in xs), step), gaps
