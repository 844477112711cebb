"""An exact rule for a quantity in which the objective is piecewise linear.

Between two breakpoints, the mean of a straight line is its value at the quantity's own mean there.
So one point for each piece does what a grid does with dozens, and needs no quantile.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from deun_cli import limits
from deun_cli.engine.integrate.grids import grid
from deun_cli.engine.numerics.breakpoints import is_cut
from deun_cli.model.factor import Factor, check_size, names_in, sizes_of
from deun_cli.model.families.family import Family
from deun_cli.model.formulas.expressions import Expr, postorder
from deun_cli.refusals import NoGrid

# The work of a piece's chance and mean, in that of a cell of a grid.
PIECE_WORK = 20.0
# Degrees in a quantity, between its breakpoints.
_LEVEL, _LINEAR, _CURVED = 0, 1, 2


def is_piecewise_linear(roots: Iterable[Expr], name: str) -> bool:
    """Whether expressions are straight lines in a quantity, between the roots of their switches."""

    def below(expr: Expr) -> tuple[Expr, ...]:
        return expr.args if expr.random and (expr.names is None or name in expr.names) else ()

    degrees: dict[Expr, int] = {}
    for expr in postorder(roots, below):
        if expr.op == "var" and expr.data[0] == name:
            degrees[expr] = _LINEAR
        else:
            degrees[expr] = _degree(expr, [degrees[arg] for arg in below(expr)])
        if degrees[expr] >= _CURVED:
            return False
    return True


def _degree(expr: Expr, args: Sequence[int]) -> int:
    """That of an operation whose arguments are level or linear."""
    if not any(args) or expr.op in ("lt", "le", "within"):
        return _LEVEL
    match expr.op:
        case "add" | "select" | "min" | "max" | "abs" | "hold":
            return _LINEAR
        case "mul" | "gate":
            return sum(args)
        case "div":
            return _CURVED if args[1] else _LINEAR
        case "where":
            return _CURVED if args[0] else _LINEAR
        case "lookup":
            return _LEVEL if expr.data.step else _LINEAR
    return _CURVED


def piece_means(
    name: str, family: Family, numbers: Sequence[Factor], breakpoints: Sequence[Factor]
) -> tuple[Factor, Factor] | None:
    """A quantity's mean between each two breakpoints, and its chance of lying there.

    The breakpoints are values, and NaN where there is none. None if no formula gives those means.
    """
    own = {axis: n for axis, n in sizes_of(breakpoints).items() if not is_cut(axis)}
    check_size(own)
    rows = [table.spread(own).values.reshape(*own.values(), -1) for table in breakpoints]
    cuts = np.concatenate(rows, axis=-1)
    cuts = np.sort(np.where(np.isfinite(cuts), cuts, np.nan))
    cuts = cuts[..., : max(1, np.isfinite(cuts).sum(axis=-1).max())]
    # A case with fewer is padded with empty pieces.
    cuts = np.nan_to_num(np.fmax.accumulate(cuts, axis=-1))
    sizes = sizes_of(numbers) | own | {grid(name): cuts.shape[-1] + 1}
    if math.prod(sizes.values()) > limits.GRID_CELLS:
        raise NoGrid(names_in(sizes))
    axes = tuple(sizes)
    cuts = Factor((*own, grid(name)), cuts).along(axes)
    chances, means = family.pieces(cuts, *(number.along(axes) for number in numbers))
    if not (np.isfinite(chances).all() and np.isfinite(means).all()):
        return None
    return Factor(axes, means), Factor(axes, chances)
