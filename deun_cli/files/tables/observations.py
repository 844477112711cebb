"""Reads a data file whose rows are observations of a model's nodes and decisions."""

import re
from collections.abc import Collection

import numpy as np

from deun_cli import limits
from deun_cli.errors import DeunError, ModelError
from deun_cli.files.tables.cell_values import MISSING_LABELS, CellReader, Mark
from deun_cli.files.tables.csv_rows import read_cells, total_row
from deun_cli.files.tables.workbook import read_sheet
from deun_cli.files.text import decode, is_workbook, label, read_bytes
from deun_cli.model.dataset import Dataset
from deun_cli.model.factor import Array
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import folded

_MOST_STATES = 50


def read_dataset(
    path: str,
    model: Model,
    decimal: Mark | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Dataset:
    """The columns of a CSV file or a workbook that are named for nodes and decisions."""
    spec = model.spec
    known = {name: d.options for name, d in spec.decisions.items() if d.options}
    known |= {name: node.states for name, node in spec.nodes.items() if node.states}
    names = dict.fromkeys([*spec.decisions, *model.structure.nodes])
    raw = read_bytes(path, limits.DATA_BYTES)
    if is_workbook(raw):
        worksheet = read_sheet(raw, label(path), names, sheet, decimal == "comma")
        cells = worksheet.settled(read_cells(worksheet.csv, label(path), names))
    elif sheet is not None:
        raise DeunError(f"--sheet is for a workbook, and {label(path)} is text")
    else:
        how = "`--data-encoding NAME`, or `--encoding NAME` if the model is in it too"
        raw = decode(raw, label(path), encoding, how).encode()
        cells = read_cells(raw, label(path), names)
    if cells.faults:
        raise ModelError(cells.faults.values())
    reader = CellReader(cells, model)
    for name in cells.columns:
        node = spec.nodes.get(name)
        undeclared = name not in known and not (node and (node.named() or node.range))
        if undeclared and (labels := _labels(cells.columns[name])):
            known[name] = labels
    columns = {name: reader.states(name, known[name]) for name in cells.columns if name in known}
    columns |= reader.numbers([name for name in cells.columns if name not in known], decimal)
    if reader.errors:
        raise ModelError(reader.errors)
    if cells.summary and _sums_up(columns, known):
        raise total_row(cells)
    unused = [
        title for i, title in enumerate(cells.header) if title and i not in cells.places.values()
    ]
    return Dataset(len(cells.lines), columns, {n: known[n] for n in columns if n in known}, unused)


def _sums_up(columns: dict[str, Array], states: Collection[str]) -> bool:
    """Whether the last row has no states, or has only the sums or means of the numbers above."""
    codes = [column[-1] for name, column in columns.items() if name in states]
    matches = []
    for name, column in columns.items():
        above = column[:-1][~np.isnan(column[:-1])]
        if name not in states and len(above) and not np.isnan(column[-1]):
            # As close as the digits that are shown.
            digits = len(f"{column[-1]:.12g}".partition(".")[2])
            matches.append(
                min(abs(column[-1] - above.sum() / np.array([1, len(above)]))) <= 0.51 / 10**digits
            )
    return max(codes) < 0 if codes else bool(matches) and all(matches)


def _labels(column: str) -> list[str]:
    """The states of a column of text; none if it is mostly numbers."""
    distinct = {" ".join(cell.split()) for cell in set(column.split("\n"))}
    given = sorted(cell for cell in distinct if cell.casefold() not in MISSING_LABELS)
    spellings = {folded(cell): cell for cell in sorted(given, key=lambda x: -len(x.encode()))}
    labels = {key: spellings[key] for key in map(folded, given)}  # each in its shortest form
    numeric = sum(
        bool(re.fullmatch(r"\W{0,2}\d[\d\W]*([eE][+-]?\d+)?", cell)) for cell in labels.values()
    )
    return (
        list(labels.values()) if len(labels) <= _MOST_STATES and 2 * numeric < len(labels) else []
    )
