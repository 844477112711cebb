"""Follows expressions along rays in the normal scores, to the likeliest point where each is 0.

That point is the design point of structural reliability (Hasofer and Lind, 1974). Its distance
from the centre says how rare it is to pass it.
"""

import math
from collections.abc import Callable, Iterable
from itertools import repeat

import numpy as np

from deun_cli.engine.program.paths import Paths, noisy
from deun_cli.errors import TooLarge
from deun_cli.model.factor import DRAW, Array, Axis, Factor
from deun_cli.model.formulas.evaluation import Shapes, Sizes
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.network import Network

# Some functions, by row, of points whose scores run down the columns.
Rows = Callable[[Array], Array]

FURTHEST = 9.0
MOST_SCORES = 600  # slopes take their square in memory
_LISTED_CELLS = 2000
_PIECES = np.linspace(0.0, 1.0, 21)


def too_many_to_list(network: Network, order: list[str], exprs: Iterable[Expr]) -> set[str]:
    """No categorical node if all their states can be tried; else every one."""
    reach: dict[Axis, Sizes] = {}
    shapes = Shapes(reach)
    try:
        for name in order:
            if name in network.drawn:
                reach[name] = shapes(*network.drawn[name].numbers)
        if all(math.prod(shapes(expr).values()) <= _LISTED_CELLS for expr in exprs):
            return set()
    except TooLarge:
        pass
    return set(filter(network.is_categorical, order))


class Probe:
    """Some expressions of a lowered network, as functions of the scores of `names`."""

    def __init__(self, network: Network, exprs: list[Expr], names: list[str] | None = None) -> None:
        self.network, self.exprs, self.order = network, exprs, network.order(exprs)
        self.names = noisy(network, self.order) if names is None else names
        self.drawn = too_many_to_list(network, self.order, exprs)

    def paths(self, scores: Array) -> Paths:
        score = dict(zip(self.names, scores, strict=True)).__getitem__
        return Paths(
            self.network, self.order, self.drawn, repeat(np.full(scores.shape[1], 0.5)), score
        )

    def each(self, scores: Array) -> list[Array]:
        """For each expression, a row for each combination of its options and states."""
        paths = self.paths(scores)
        return [by_point(paths.evaluate(expr), scores.shape[1]) for expr in self.exprs]

    def __call__(self, scores: Array) -> Array:
        return np.concatenate(self.each(scores))


def by_point(table: Factor, count: int) -> Array:
    return table.spread({DRAW: count}).values.reshape(count, -1).T


def slopes_at_centre(rows: Rows, dimensions: int) -> tuple[Array, Array]:
    """Each row's value and its slopes. Where it is level nearby, as a rare count is, from afar."""
    steps = np.concatenate([np.eye(dimensions) * reach for reach in (1.0, -1.0, 6.0, -6.0)], axis=1)
    stepped = np.nan_to_num(rows(np.pad(steps, [(0, 0), (0, 1)])), posinf=1e150, neginf=-1e150)
    up, down, far_up, far_down = np.split(stepped[:, :-1], 4, axis=1)
    return stepped[:, -1], np.where(up == down, (far_up - far_down) / 12, (up - down) / 2)


def worth_following(values: Array, slopes: Array) -> Array:
    """The rows that have some slope, and of equal ones the first."""
    _, which = np.unique(np.column_stack([values, slopes]), axis=0, return_index=True)
    return np.asarray(which[slopes[which].any(axis=1)])


def unit(vectors: Array) -> Array:
    vectors = vectors / np.maximum(np.abs(vectors).max(axis=-1, keepdims=True), 1e-300)
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1.0))


def own_points(rows: Rows, which: Array, points: Array) -> Array:
    """The value of each of some rows at its own points, which run by row, point and score."""
    at_points = rows(points.reshape(-1, points.shape[-1]).T)[which]
    return np.asarray(
        at_points.reshape(len(which), *points.shape[:-1])[(np.arange(len(which)),) * 2]
    )


def first_below(
    rows: Rows, which: Array, directions: Array, levels: Array, start: float, rounds: int
) -> Array:
    """How far along its direction each of some rows first falls to each of its levels.

    It is NaN where a row never does. Each round makes it twenty times closer.
    """
    low, high = np.full(levels.shape, start), np.full(levels.shape, FURTHEST)
    for done in range(rounds):
        radii = low[..., None] + (high - low)[..., None] * _PIECES
        below = own_points(rows, which, radii[..., None] * directions[:, None, None])
        below = below <= levels[..., None]
        if not done and not (met := below.any(axis=-1)).any():
            break
        below[..., -1] = True
        place = np.maximum(below.argmax(axis=-1), 1)[..., None]
        low, high = (np.take_along_axis(radii, place + side, -1)[..., 0] for side in (-1, 0))
    return np.where(met, high, np.nan)
