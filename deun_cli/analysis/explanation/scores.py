"""The weight that an option puts on each attribute's best end, and on each corner."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from deun_cli.engine.expect import all_scores, joint
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, ONE, TERM, ZERO, Array, Axis, Factor, bit, sizes_of
from deun_cli.model.network import Corners, Network, discrete, factors_in, transform, utility_sizes

_ONE_BY_ONE, _AT_ONCE = 50, 250
_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class Scores(NamedTuple):
    """The attributes' mean conditional utilities under an option, and their largest error.

    The corners may vary with states and later options. Each cell of those has its chance, and a
    row of `shares`: that chance times the scores within it.
    """

    cells: list[dict[str, int]]
    chances: Array
    shares: Array
    error: float

    @property
    def means(self) -> Array:
        return np.asarray(self.shares.sum(axis=0))


def scores(network: Network, settings: Settings) -> Scores:
    """The scores in a network without decisions."""
    names, axes = list(network.utilities), tuple(corner_context(network.corners))
    if len(names) > _ONE_BY_ONE and settings.method != "sampling" and not axes:
        with suppress(TooLarge):
            means, error = all_scores(network, settings)
            return Scores([{}], np.ones(1), means[None], error)
    sizes: dict[Axis, int] = {axis: len(network.states[axis]) for axis in axes}
    size = 1 if len(names) <= _ONE_BY_ONE else _AT_ONCE
    shares, error = [], 0.0
    for start in range(0, len(names), size):
        chunk = names[start : start + size]
        needed = {bit(name) for name in chunk}
        waiting = list(chunk)
        while waiting:
            for axis in utility_sizes(network.utilities[waiting.pop()]).keys() - needed:
                needed.add(axis)
                waiting += [axis[1]] * (not isinstance(axis, str))
        probe = replace(
            network,
            utilities={name: u for name, u in network.utilities.items() if bit(name) in needed},
            corners=Corners(
                {n: Factor((CASE,), row) for n, row in zip(chunk, np.eye(len(chunk)), strict=True)}
            ),
            stacked={CASE: len(chunk), **sizes},
        )
        solution = best_policy(probe, settings)
        shares.append(solution.values.reshape(len(chunk), -1))
        error = max(error, float(solution.errors.reshape(len(chunk), -1).sum(axis=1).max()))
    chances = joint(network, axes, settings).along(axes).ravel() if axes else np.ones(1)
    cells = [dict(zip(axes, cell, strict=True)) for cell in np.ndindex(*sizes.values())]
    return Scores(cells, chances, np.concatenate(shares).T, error)


def split_lead(networks: Sequence[Network], scored: Sequence[Scores]) -> tuple[Array, float]:
    """What each attribute adds to the first of two options' lead, and what their corners add.

    Each option is reached from the same scores, midway between the two: first to the middle of
    each cell, then to its own scores there. docs/method.md says why.
    """
    middle = (scored[0].means + scored[1].means) / 2
    parts, of_corners = np.zeros(len(middle)), 0.0
    for i, cell in enumerate(scored[0].cells):
        if (both := scored[0].chances[i] + scored[1].chances[i]) <= 0:
            continue
        centre = (scored[0].shares[i] + scored[1].shares[i]) / both
        for sign, network, option in zip((1, -1), networks, scored, strict=True):
            if (chance := option.chances[i]) > 0:
                function, end = CornerFunction(network, cell), option.shares[i] / chance
                moves = function.parts(middle, centre) + function.parts(centre, end)
                parts += sign * chance * moves
                of_corners += sign * chance * function(middle)[0]
    return parts, float(of_corners)


def corner_sums(
    network: Network, corners: Corners, listed: Array | None, settings: Settings
) -> Array:
    """What each corner adds to the expected utility: each row of bits `listed`, or else all."""
    masks = dict(corners.masks)
    kept: dict[Axis, int] = {} if listed is None else {CASE: len(listed)}
    for i, name in enumerate(network.utilities):
        if listed is None:
            mask, kept["corner", name] = Factor((bit(name), ("corner", name)), np.eye(2)), 2
        else:
            mask = Factor((CASE, bit(name)), np.eye(2)[listed[:, i]])
            mask = mask if np.ptp(listed[:, i]) else mask.at({CASE: 0})
        masks[name] = mask * masks.get(name, ONE)
    probe = replace(network, corners=replace(corners, masks=masks), stacked=kept)
    return best_policy(probe, settings.unchecked).values.ravel()


def likeliest_corners(score: Array, count: int) -> Array:
    """The heaviest corners if the attributes were independent, as rows of bits."""
    p = np.clip(score, 1e-12, 1 - 1e-12)
    costs = np.abs(np.log(p / (1 - p)))
    sets: list[tuple[float, list[int]]] = [(0.0, [])]
    for i in np.argsort(costs)[:count].tolist():
        sets = sorted([*sets, *((cost + costs[i], [*turned, i]) for cost, turned in sets)])[:count]
    corners = np.tile(p >= 0.5, (len(sets), 1))
    for corner, (_, turned) in zip(corners, sets, strict=True):
        corner[turned] ^= True
    return corners.astype(int)


def corner_context(corners: Corners) -> list[str]:
    return discrete(sizes_of(factors_in([corners])))


class CornerFunction:
    """The utility as a function of the attributes' scores, were they independent.

    It is for one `cell` of the states and later options with which the corners vary.
    """

    def __init__(self, network: Network, cell: Mapping[str, int]) -> None:
        self.names = list(network.utilities)
        self.position = {bit(name): i for i, name in enumerate(self.names)}
        self.corners = transform(network.corners, partial(Factor.at, index=cell))

    def parts(self, start: Array, end: Array) -> Array:
        """What each score adds as they all move in a straight line: its Shapley value."""
        if np.array_equal(start, end):
            return np.zeros(len(start))
        # The gradient is a polynomial along the line, so this integrates it exactly or very nearly.
        steps, weights = _gauss_legendre(min(len(start) // 2 + 1, 32))
        slopes = [self(start + (t + 1) / 2 * (end - start))[1] for t in steps]
        return np.asarray((end - start) * (weights / 2 @ np.array(slopes)))

    def __call__(self, p: Array) -> tuple[float, Array]:
        """The value and the gradient."""
        corners = self.corners
        k = np.array([float(corners.weights.get(name, ZERO)) for name in self.names])
        before, after = _products_beside(1 + float(corners.interaction or ZERO) * k * p)
        value, slope = float((k * p * before).sum()), k * before * after
        if corners.terms:
            free = [
                corners.masks.get(n, ONE).at({bit(n): 0}).spread(corners.terms.sizes).values
                for n in self.names
            ]
            member = np.transpose(free) == 0
            factors, weights = np.where(member, p, 1.0), corners.terms.along((TERM,))
            before, after = _products_beside(factors)
            value, slope = (
                value + weights @ factors.prod(axis=1),
                slope + weights @ (member * before * after),
            )
        for table in corners.tables.values():
            where = [self.position[axis] for axis in table.axes]
            value += _multilinear(table.values, p[where])
            for i, j in enumerate(where):
                slope[j] += _multilinear(
                    np.diff(table.values, axis=i).squeeze(i), np.delete(p[where], i)
                )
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
