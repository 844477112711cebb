"""A branch's utility as a function of its children's scores, were they independent."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache

import numpy as np

from deun_cli.engine.expect import means
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import Array, Factor, bit
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Expr, Rewriter, table_sizes
from deun_cli.model.hierarchy import Branch
from deun_cli.model.interaction import interaction_of
from deun_cli.model.network import Network

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


def mean_tables(network: Network, numbers: list[Expr], settings: Settings) -> list[Factor]:
    """Some numbers of the corners, each at its mean over the parameters."""
    tables = {x: table_of(x) for x in numbers if not x.random}
    plain = replace(network, decisions={}, requirements=(), stacked={})
    by_axes: dict[tuple[object, ...], list[Expr]] = {}
    for number in dict.fromkeys(x for x in numbers if x.random):
        by_axes.setdefault(tuple(table_sizes(number).items()), []).append(number)
    for alike in by_axes.values():
        sizes = table_sizes(alike[0])
        # Under other names, the states are not weighted by their chances.
        kept = {axis: ("cell", str(axis)) for axis in sizes}
        rename = Rewriter({}, lambda table, kept=kept: table.renamed(kept))  # type: ignore[misc]
        probe = replace(plain, stacked={kept[axis]: size for axis, size in sizes.items()})
        solved = means(probe, [*map(rename, alike)], settings, np.ones(len(alike)))
        tables |= {
            x: Factor(tuple(sizes), y[..., 0]) for x, y in zip(alike, solved.values, strict=True)
        }
    return [tables[number] for number in numbers]


class BranchFunction:
    """It is for one `cell` of the states and options with which the branch varies.

    Uncertain numbers are at their means.
    """

    def __init__(
        self, network: Network, branch: Branch, cell: Mapping[str, int], settings: Settings
    ) -> None:
        fixed = Rewriter({}, lambda table: table.at(cell))
        *numbers, table = mean_tables(network, [*map(fixed, branch.numbers())], settings)
        values, count = np.array([*map(float, numbers)]), len(branch.weights)
        place = {name: i for i, name in enumerate(branch.children)}
        self.weights = np.zeros(len(place))
        self.weights[[place[name] for name in branch.weights]] = values[:count]
        self.interaction = float(values[count])
        if fixed(branch.interaction).random:
            self.interaction = interaction_of(self.weights.tolist())
        self.products = values[count + 1 :]
        self.members = np.zeros((len(self.products), len(place)), dtype=bool)
        for row, of in zip(self.members, branch.products, strict=True):
            row[[place[name] for name in of]] = True
        bits = {bit(name): i for name, i in place.items()}
        self.table, self.tabled = table.values, [bits[axis] for axis in table.axes]

    def slopes(self, start: Array, end: Array) -> Array:
        """The mean gradient along a straight line. Times a score's move, its Shapley value."""
        # The gradient is a polynomial along the line, so this integrates it exactly or very nearly.
        steps, weights = _gauss_legendre(min(len(start) // 2 + 1, 32))
        if np.array_equal(start, end):
            return self(start)[1]
        return np.asarray(
            weights / 2 @ [self(start + (t + 1) / 2 * (end - start))[1] for t in steps]
        )

    def parts(self, start: Array, end: Array) -> Array:
        """What each score adds as they all move in a straight line."""
        return np.asarray((end - start) * self.slopes(start, end))

    def __call__(self, p: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        k = self.weights
        before, after = _products_beside(1 + self.interaction * k * p)
        value, slope = float((k * p * before).sum()), k * before * after
        if len(self.products):
            factors = np.where(self.members, p, 1.0)
            before, after = _products_beside(factors)
            value += self.products @ factors.prod(axis=1)
            slope += self.products @ (self.members * before * after)
        value += _multilinear(self.table, p[self.tabled])
        for i, j in enumerate(self.tabled):
            rises = np.diff(self.table, axis=i).squeeze(i)
            slope[j] += _multilinear(rises, np.delete(p[self.tabled], i))
        return float(value), slope


def _products_beside(factors: Array) -> tuple[Array, Array]:
    """Along the last axis, the product of the entries before each, and of those after."""
    ones = np.ones((*factors.shape[:-1], 1))
    before = np.cumprod(np.concatenate([ones, factors[..., :-1]], axis=-1), axis=-1)
    after = np.cumprod(np.concatenate([ones, factors[..., :0:-1]], axis=-1), axis=-1)
    return before, after[..., ::-1]


def _multilinear(table: Array, p: Array) -> float:
    for share in p:
        table = table[0] + (table[1] - table[0]) * share
    return float(table)
