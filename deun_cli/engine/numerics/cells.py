"""The cells between the points of a scan: bounds on an expression in each, and their splitting."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import Array, Axis, Factor
from deun_cli.model.formulas.enclosures import Interval, enclosure, is_monotone
from deun_cli.model.formulas.expressions import Expr, compute

_CELL: Axis = ("cut", "cell")
POINT: Axis = ("cut", "point")  # the edges of the parts that a cell is split into
_QUARTERS = np.linspace(0.0, 1.0, 5)


class Enclosed(NamedTuple):
    """The `values` at some points along POINT, and `bounds` between each two of them.

    What is monotone needs no bounds: it lies between its values.
    """

    values: Factor
    bounds: tuple[Factor, Factor] | None = None

    def between(self) -> tuple[Factor, Factor]:
        """The least and the most in each cell."""
        if self.bounds or POINT not in self.values.axes:
            return self.bounds or (self.values, self.values)
        axes = (*cases_of(self.values.sizes, POINT), POINT)
        ys = self.values.along(axes)
        low, high = (Factor(axes, x(ys[..., :-1], ys[..., 1:])) for x in (np.minimum, np.maximum))
        return low, high


def cases_of(sizes: Mapping[Axis, int], *but: Axis) -> dict[Axis, int]:
    return {axis: size for axis, size in sizes.items() if axis not in but}


def enclose(expr: Expr, values: Factor, args: Sequence[Enclosed]) -> Enclosed:
    """One operation's bounds between its points."""
    moving = [place for place, arg in enumerate(args) if POINT in arg.values.axes]
    if not any(arg.bounds for arg in args) and (
        expr.op == "select"
        or (
            len(moving) == 1
            and is_monotone(expr.op, expr.data, moving[0], [arg.values.values for arg in args])
        )
    ):
        return Enclosed(values)
    if expr.op == "select":
        ends = zip(*(arg.between() for arg in args), strict=True)
        low, high = (compute("select", expr.data, end) for end in ends)
        return Enclosed(values, (low, high))
    axes = (*cases_of(values.sizes, POINT), POINT)
    ys, bounds = values.along(axes), None
    if expr.op not in ("program", "output", "during", "within", "apply"):
        intervals = [_interval(*arg.between(), axes) for arg in args]
        bounds = enclosure(expr.op, expr.data, intervals, expr.args[0] is expr.args[-1])
    if bounds is None:
        first, last, slack = ys[..., :-1], ys[..., 1:], _turn(ys)
        bounds = np.minimum(first, last) - slack, np.maximum(first, last) + slack
    low, high = (Factor(axes, np.broadcast_to(x, ys[..., 1:].shape)) for x in bounds)
    return Enclosed(values, (low, high))


def _interval(low: Factor, high: Factor, axes: tuple[Axis, ...]) -> Interval:
    lows = low.along(axes)
    return lows, lows if high is low else high.along(axes)


def _turn(ys: Array) -> Array:
    """How far a curve may pass the ends of each cell, where it bends enough to turn in it."""
    bends = np.abs(np.diff(ys, 2))
    bends = np.concatenate([bends[..., :1], bends, bends[..., -1:]], axis=-1)
    bend = np.fmax(bends[..., :-1], bends[..., 1:])
    return np.where(np.abs(np.diff(ys)) < bend, bend / 2, 0.0)


def cells_of(points: Factor, enclosed: Enclosed, cases: Mapping[Axis, int]) -> list[Array]:
    """By case and cell: its two ends, the values there, and the bounds between them."""
    sizes = {**cases, _CELL: points.sizes.get(_CELL, 1)}
    tables = points, enclosed.values, *enclosed.between()
    x, y, low, high = (table.spread(sizes).values for table in tables)
    columns = x[..., :-1], x[..., 1:], y[..., :-1], y[..., 1:], low, high
    return [column.reshape(*cases.values(), -1) for column in columns]


def picked(
    wanted: Array, tables: Sequence[Array], most: int, priority: Array | None = None
) -> list[Array]:
    """The wanted entries of each case, padded with NaN. Of too many, those of highest priority."""
    rank = ~wanted if priority is None else np.where(wanted, np.nan_to_num(-priority), np.inf)
    order = np.argsort(rank, axis=-1, kind="stable")[..., : min(wanted.sum(axis=-1).max(), most)]
    *case, slot = np.nonzero(np.take_along_axis(wanted, order, -1))
    source, entries = (*case, order[*case, slot]), np.full((len(tables), *order.shape), np.nan)
    for table, row in zip(tables, entries, strict=True):
        row[*case, slot] = table[source]
    return list(entries)


def quartered(cases: Mapping[Axis, int], start: Array, end: Array) -> Factor:
    """The points that quarter some cells. A case with fewer cells is padded with empty ones."""
    spare = np.nanmax(start)
    start, end = (np.where(np.isnan(x), spare, x)[..., None] for x in (start, end))
    return Factor((*cases, _CELL, POINT), start + (end - start) * _QUARTERS)
