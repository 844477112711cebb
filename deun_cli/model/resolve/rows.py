"""Expands rows with `when` into tables, and finds their gaps and overlaps."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np

from deun_cli import limits
from deun_cli.model.factor import Axis, Factor, bit
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import Row, Spec
from deun_cli.phrases import listing, quoted

ENDS = ("worst", "best")
_END_POSITIONS = {"worst": 0, "best": 1}
_ONLY_ROW = Factor((), 0)


def row_index(
    reader: Reader, rows: Sequence[Row], path: Path, what: str, width: int = 1
) -> Factor | None:
    """Which row holds for each combination. `width` is the count of numbers in a row."""
    if len(rows) == 1 and not rows[0].when:
        return _ONLY_ROW
    if (index := _written_index(reader, rows, path, what, width)) is None:
        return None
    picks = {}
    for key in index.axes if reader.scope.repeated else ():
        if isinstance(key, str) and reader.scope.condition(key)[0] in reader.scope.repeated:
            first = next(i for i, row in enumerate(rows) if key in (row.when or ()))
            meant = reader.conditioned(key, (*path, first, "when", key))
            if not isinstance(meant, Discrete):
                return None
            picks[key] = meant.places
    return index.pick(picks)


def _written_index(
    reader: Reader, rows: Sequence[Row], path: Path, what: str, width: int
) -> Factor | None:
    """With the keys of `when` for axes, the same in every period."""
    names = list(dict.fromkeys(name for row in rows for name in row.when or ()))
    axes = {name: _axis(reader, name, rows, path) for name in names}
    known = {name: axis for name, axis in axes.items() if axis is not None}
    nodes = {name: reader.scope.condition(name)[0] for name in names}
    positions = {
        name: reader.positions[nodes[name]] if axis == name else _END_POSITIONS
        for name, axis in known.items()
    }
    cells = [_cell(reader, row, (*path, i, "when"), positions) for i, row in enumerate(rows)]
    if len(known) < len(axes) or None in cells:
        return None
    shape = [len(positions[name]) for name in names]
    if not all(
        len(positions[n]) == len(reader.domains.get(nodes[n], ENDS)) or known[n] != n for n in names
    ):
        return None  # repeated states, which are reported where they are listed
    if not spend(reader, prod(shape) * width, path, what) or len(shape) > 40:
        return None

    def shown(combination: Any) -> str:
        pairs = zip(names, combination, strict=True)
        return (
            listing(f"{n} is {list(positions[n])[i]}" for n, i in pairs) or "neither has a `when`"
        )

    index = np.full(shape, -1, dtype=np.int32)
    for number, cell in enumerate(cells):
        assert cell is not None
        single = all(type(part) is int for part in cell)
        where = cell if single else np.ix_(*[np.atleast_1d(part) for part in cell])
        if index[where] >= 0 if single else (index[where] >= 0).any():
            if path[0] == "nodes" and path[1] in reader.damaged:
                return None  # a `when` may have been cut out, as a fault of its own
            mine = np.zeros(shape, dtype=bool)
            mine[where] = True
            clash = np.unravel_index(np.argmax(mine & (index >= 0)), shape)
            reader.fail(
                (*path, number),
                f"rows {index[clash] + 1} and {number + 1} of {what} both hold when {shown(clash)}",
                "Narrow a `when`, so that exactly one row holds for each combination.",
            )
            return None
        index[where] = number
    if (gaps := int((index < 0).sum())) > 0:
        others = f" (and {gaps - 1:,} more)" if gaps > 1 else ""
        gap = shown(np.unravel_index(np.argmin(index), shape))
        reader.fail(path, f"{what} has no row for when {gap}{others}", "Add one.", at_key=True)
        return None
    return Factor(tuple(known.values()), index)


def by_row(index: Factor, values: Any, *axes: Axis) -> Factor:
    """Each row's value, or array of values on `axes`, laid out where the row holds."""
    if not index.axes and not axes:
        return Factor((), values[0])
    return Factor((*index.axes, *axes), np.asarray(values, dtype=float)[index.values])


def spend(reader: Reader, cells: int, path: Path, what: str) -> bool:
    """Count cells against the model's limit, before they are allocated."""
    if reader.cells + cells > limits.MODEL_CELLS:
        reader.fail(
            path,
            f"{what} takes the model's tables past the limit of {limits.MODEL_CELLS:,} numbers",
            "Make it depend on fewer decisions and nodes, for instance by adding a node in "
            "between.",
            at_key=True,
        )
        return False
    reader.cells += cells
    return True


def one_form(reader: Reader, row: Spec, forms: Sequence[str], path: Path, what: str) -> str | None:
    """The one key out of `forms` that a row has."""
    given = [form for form in forms if getattr(row, form) is not None]
    if len(given) == 1:
        return given[0]
    if given:
        both = listing(f"`{form}`" for form in given)
        reader.fail((*path, given[-1]), f"{what} has both {both}", "Keep one.", at_key=True)
    else:
        reader.fail(path, f"{what} needs {listing((f'`{form}`' for form in forms), 'or')}")
    return None


def names_ends(reader: Reader, name: str, rows: Sequence[Row]) -> bool:
    """Whether the rows of a utility are for an attribute's worst and best, and not its states."""
    if name not in reader.attributes:
        return False
    written = (row.when[name] for row in rows if row.when and name in row.when)
    words = {str(x) for each in written for x in (each if isinstance(each, list) else [each])}
    states = set(reader.domains.get(name, ())).difference(ENDS)
    return words.isdisjoint(states)


def _axis(reader: Reader, name: str, rows: Sequence[Row], path: Path) -> Axis | None:
    in_utility = path[-1] == "utility"
    if in_utility and name != path[1] and names_ends(reader, name, rows):
        return bit(name)
    first = next(i for i, row in enumerate(rows) if name in (row.when or ()))
    where = (*path, first, "when", name)
    base = reader.scope.condition(name)[0]
    node = reader.spec.nodes.get(base) or reader.spec.decisions.get(base)
    if path[:2] == ("nodes", name):
        reader.fail(where, f"{quoted(name)} cannot depend on itself", "Remove it.", at_key=True)
    elif in_utility and name in reader.spec.nodes and _awaits_utility(reader, name, rows[first]):
        reader.is_attribute(where, name, at_key=True)
    elif base in reader.domains:
        return name
    elif node is None:
        others = [*reader.domains, *(reader.attributes if in_utility else ())]
        reader.unknown(where, name, "a decision or a node", others, at_key=True)
    elif name not in reader.damaged:
        advice = "Use a decision or a categorical node."
        if path[-1] != "utility" and path[0] == "nodes":
            advice = "Use it in a formula instead, as in if(x > 3, a, b)."
        message = f"{quoted(name)} has no states or options, so it cannot be used in `when`"
        reader.fail(where, message, advice, at_key=True)
    return None


def _awaits_utility(reader: Reader, name: str, row: Row) -> bool:
    value = (row.when or {})[name]
    return name not in reader.domains or (value in ENDS and value not in reader.domains[name])


def _cell(
    reader: Reader, row: Row, path: Path, positions: dict[str, dict[str, int]]
) -> tuple[Any, ...] | None:
    """The row's positions on each axis: an integer, or a list of them."""
    when = row.when or {}
    cell: list[Any] = []
    for name, states in positions.items():
        value = when.get(name)
        if isinstance(value, str) and value in states:
            cell.append(states[value])
        elif value is None:
            cell.append(list(states.values()))
        else:
            values = [str(v) for v in value] if isinstance(value, list) else [str(value)]
            what = "an option" if name in reader.spec.decisions else "a state"
            what = "an end of the range" if states is _END_POSITIONS else what
            wrong = [v for v in values or [""] if v not in states]
            for v in wrong:
                reader.unknown((*path, name), v, f"{what} of {quoted(name)}", states)
            cell.append(None if wrong else [states[v] for v in values])
    return None if None in cell else tuple(cell)
