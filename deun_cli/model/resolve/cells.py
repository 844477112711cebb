"""The cells of items in a formula: as numbers, and as labels to compare or to look up by."""

import numpy as np

from deun_cli.model.dataset import label_key, no_value
from deun_cli.model.factor import Factor, apply
from deun_cli.model.formulas.expressions import Expr, add, constant, lift
from deun_cli.model.formulas.syntax import BadCell
from deun_cli.model.items import Cell
from deun_cli.model.resolve.context import Context, Discrete
from deun_cli.phrases import quoted, suggest


class NoColumn(BadCell):
    """A fault in the header, which holds for every item."""


def cell_numbers(reader: Context, cell: Cell, rows: Factor, offset: int, fixed: bool) -> Expr:
    """A column's numbers at some rows, with those that are set or moved at their other values."""
    column, path = cell.column, cell.path[:4]
    if column.numbers is None:
        assert column.fault
        raise BadCell(offset, column.fault)
    numbers, terms = rows.map(column.numbers.take), []
    for row in [int(rows.values)] if not rows.axes else reader.moved_cells.get(path, ()):
        where, here = (*path, row), rows.map(lambda x, row=row: x == row)  # type: ignore[misc]
        if where in reader.batch or where in reader.overrides:
            numbers = apply(np.where, here, Factor((), 0.0), numbers)
            value = reader.batch.get(where) or lift(reader.overrides[where])
            terms.append(value * constant(here))
        if where in reader.shifts and not fixed:
            terms.append(reader.shifts[where] * constant(here))
    if (empty := np.isnan(numbers.values)).any():
        raise BadCell(offset, column.error(int(rows.values[empty].min()), no_value(column.title)))
    return add(constant(numbers), *terms) if terms else constant(numbers)


def cell_labels(cell: Cell, rows: Factor, offset: int, may_be_empty: bool = False) -> Discrete:
    """A column's texts at some rows."""
    column, used = cell.column, np.unique(rows.values)
    labels = tuple(column.texts[row] for row in used.tolist())
    if "" in labels and not may_be_empty:
        raise BadCell(offset, column.error(int(used[labels.index("")]), no_value(column.title)))
    return Discrete(column.title, rows.map(used.searchsorted), labels)


def same_labels(first: Discrete, second: Discrete) -> Expr:
    """1 where they spell one name or one number, in any case."""
    codes: dict[str | float, int] = {}

    def coded(side: Discrete) -> Factor:
        side_codes = [codes.setdefault(label_key(label), len(codes)) for label in side.labels]
        return side.places.map(np.array(side_codes).take)

    return constant(apply(np.equal, coded(first), coded(second)))


def check_states(cell: Cell, rows: Factor, node: Discrete, offset: int) -> None:
    """Each cell that a categorical node takes must be one of its states."""
    states = {*map(label_key, node.labels)}
    for row in np.unique(rows.values).tolist():
        if label_key(text := cell.column.texts[row]) not in states:
            message = f"{quoted(text)} is not a state of {quoted(cell.column.title)}"
            message += f"\n{suggest(text, node.labels)}"
            raise BadCell(offset, cell.column.error(row, message))
