"""The distribution of a sum of independent draws from one continuous family.

A sum of n is that of two halves, by quadrature in their normal scores. Both tails are integrated as
small numbers, so they keep their digits however heavy they are. Between the counts that are worked
out, the quantiles are interpolated in the log of the count.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.family import Family
from deun_cli.model.formulas.expressions import lift
from deun_cli.model.formulas.operations import TINY

REACH, _STEP = 9.0, 0.05
_SCORES = np.linspace(-REACH, REACH, round(2 * REACH / _STEP) + 1)
# The integral over one half: how far below the centre it starts, its panels and their order.
_DEPTH, _PANELS, _ORDER = 6.5, 14, 6
_ROUGH = 6  # times the panels, while an upper bound still leaves a kink
# Halving one of these gives another. Each count is interpolated from so many of them.
_COUNTS = np.array([*range(1, 16), *(j * 2**k for k in range(2, 50) for j in range(4, 8))], float)
_STENCIL, _LISTED, _LOGS = 6, 16, np.log(_COUNTS)
_NEWTON_STEPS, _NEGLIGIBLE = 4, 1e-14
# The scores at which partial means are tabled, and for how many counts at most.
_EDGES, _MOST_EXCESSES = np.arange(-REACH, 3 * REACH, _STEP), 512
_KNOTS = np.linspace(-REACH, REACH, 2 * len(_SCORES) - 1)


class _Sum(NamedTuple):
    """A distribution, as the value at a score and the score of a value."""

    quantile: Callable[[Array], Array]
    score: Callable[[Array], Array]


class Sums:
    """The sums of a family with fixed numbers. A sum is kept as its mean draw, freed of bounds."""

    def __init__(self, family: Family, numbers: tuple[float, ...]) -> None:
        arrays = [*map(np.array, numbers)]
        self.one = _Sum(lambda z: family.quantile(z, *arrays), lambda y: family.score(y, *arrays))
        self.low, self.high = family.support(tuple(map(lift, numbers)))
        self.centre, wider = self.one.quantile(np.array([0.0, 1.0])).tolist()
        self.spread = wider - self.centre
        self.sums = {1: self.one}
        self.table = np.empty((len(_COUNTS), len(_KNOTS)))  # filled as the sums are worked out
        self._excesses = lru_cache(_MOST_EXCESSES)(self._excess_table)

    def _freed(self, mean: Array) -> Array:
        below = np.log(np.maximum(mean - self.low, TINY)) if self.low > -1e99 else 0.0
        above = np.log(np.maximum(self.high - mean, TINY)) if self.high < 1e99 else 0.0
        return np.asarray(below - above if self._is_bounded else (mean - self.centre) / self.spread)

    @property
    def _is_bounded(self) -> bool:
        return self.low > -1e99 or self.high < 1e99

    def _bound(self, t: Array) -> Array:
        if not self._is_bounded:
            return np.asarray(self.centre + self.spread * t)
        if self.low <= -1e99:
            return np.asarray(self.high - np.exp(-t))
        share = np.exp(t) if self.high >= 1e99 else (self.high - self.low) / (1 + np.exp(-t))
        return np.asarray(self.low + share)

    def _of(self, count: int) -> _Sum:
        if count not in self.sums:
            panels = _PANELS * (_ROUGH if self.high < 1e99 and count <= 4 else 1)
            values, scores = _added(self._of(count // 2), self._of(count - count // 2), panels)
            freed = self._freed(values / count)
            # Where the values have met a bound in floating point, they say nothing more.
            kept = _rising(freed) & _rising(scores) & (np.abs(freed) < 600)
            there, back = _spline(scores[kept], freed[kept]), _spline(freed[kept], scores[kept])
            self.table[np.searchsorted(_COUNTS, count)] = there(_KNOTS)
            self.sums[count] = _Sum(
                lambda z: count * self._bound(there(z)), lambda y: back(self._freed(y / count))
            )
        return self.sums[count]

    def _interpolation(self, counts: Array) -> Callable[[Array], tuple[Array, Array]]:
        """For counts of 2 or more: the freed mean draw at some scores, and its slope on them."""
        distinct, which = np.unique(counts, return_inverse=True)
        place = np.searchsorted(_COUNTS, distinct)
        few = distinct.max(initial=0) <= _LISTED
        firsts, width = (place, 1) if few else (np.maximum(place - _STENCIL // 2, 1), _STENCIL)
        for row in range(firsts.min(initial=len(_COUNTS)), firsts.max(initial=0) + width):
            self._of(int(_COUNTS[row]))
        rows = firsts + np.arange(width)[:, None]
        weights = _lagrange(np.log(distinct), _LOGS[rows])[:, which]
        starts, step = rows[:, which] * len(_KNOTS), _KNOTS[1] - _KNOTS[0]

        def at(z: Array) -> tuple[Array, Array]:
            place = (z - _KNOTS[0]) / step
            knot = np.clip(place.astype(np.intp) - 1, 0, len(_KNOTS) - 4)
            cells, t = starts + knot, place - knot - 1
            p, q, r, s = (
                np.einsum("ij,ij->j", weights, self.table.take(cells + j)) for j in range(4)
            )
            b, c, d = r - p / 3 - q / 2 - s / 6, (p + r) / 2 - q, (s - p) / 6 + (q - r) / 2
            return q + t * (b + t * (c + t * d)), (b + t * (2 * c + 3 * t * d)) / step

        return at

    def quantile(self, z: Array, counts: Array) -> Array:
        """For flat arrays of one length."""
        inside, values, several = np.clip(z, -REACH, REACH), np.empty(z.shape), counts > 1
        values[~several] = self.one.quantile(inside[~several])
        freed = self._interpolation(counts[several])(inside[several])[0]
        values[several] = counts[several] * self._bound(freed)
        if (far := np.flatnonzero(z != inside)).size:
            # So far out, one draw makes the difference.
            ends = (self.one.quantile(score_of_extreme(x[far], counts[far])) for x in (z, inside))
            values[far] += np.subtract(*ends)
        return values

    def excess(self, z: Array, counts: Array) -> Array:
        """E[sum - its mean; its score > z], for flat arrays. NaN where no table will do."""
        distinct, which = np.unique(counts, return_inverse=True)
        if len(distinct) > _MOST_EXCESSES:
            return np.full(z.shape, np.nan)
        tables = np.reshape([*map(self._excesses, distinct.tolist())], (-1, 2, len(_EDGES)))
        place = (np.clip(z, _EDGES[0], _EDGES[-1]) - _EDGES[0]) / _STEP
        cell = np.minimum(place.astype(np.intp), len(_EDGES) - 2)
        (a, slope_a), (b, slope_b) = (tables[which, :, cell + end].T for end in (0, 1))
        t = place - cell
        # Hermite's cubic.
        bend = (1 - t) * (slope_a - b + a) - t * (slope_b - b + a)
        return np.asarray(a + t * (b - a + (1 - t) * bend))

    def _excess_table(self, count: float) -> Array:
        """The excess at each edge by Simpson's rule, and its slope for each step."""
        z = np.linspace(_EDGES[0], _EDGES[-1], 2 * len(_EDGES) - 1)
        bell = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * _STEP
        sums = self.quantile(z, np.full(z.shape, count))
        masses = (sums - np.average(sums, weights=bell)) * bell
        if not abs(masses[-1]) < _NEGLIGIBLE * np.abs(masses).sum():
            return np.full((2, len(_EDGES)), np.nan)  # part of the mean lies further out
        cells = (masses[:-1:2] + 4 * masses[1::2] + masses[2::2]) / 6
        # Each tail is added up from its own end, which keeps its digits.
        lower, upper = np.append(0.0, -cells.cumsum()), np.append(cells[::-1].cumsum()[::-1], 0.0)
        return np.array([np.where(_EDGES < 0, lower, upper), -masses[::2]])

    def score(self, y: Array, counts: Array) -> Array:
        """From that of the next count that is worked out, by Newton's method."""
        scores, above = np.empty(y.shape), _COUNTS[np.searchsorted(_COUNTS, counts)]
        for count in np.unique(above).tolist():
            own = above == count
            scores[own] = self._of(int(count)).score(y[own] / counts[own] * count)
        if (between := counts != above).any():
            z, aim = scores[between], self._freed(y / counts)[between]
            freed_at = self._interpolation(counts[between])
            for _ in range(_NEWTON_STEPS):
                freed, slope = freed_at(z := np.clip(z, -REACH, REACH))
                z = z + np.nan_to_num((aim - freed) / slope)
            scores[between] = z
        return scores


sums_of = lru_cache(maxsize=64)(Sums)


def score_of_extreme(z: Array, counts: Array) -> Array:
    """The score of the largest of some draws, if its own is z above 0; else that of the least."""
    from scipy.special import log_ndtr, ndtri_exp

    return np.asarray(-np.sign(z) * ndtri_exp(log_ndtr(-np.abs(z)) - np.log(counts)))


def _added(x: _Sum, y: _Sum, panels: int) -> tuple[Array, Array]:
    """Some values of x + y, and their scores.

    At the sum of their quantiles at z, the plane splits into where both are past their quantile,
    and two strips in which one of them is below it.
    """
    from scipy.special import ndtr, ndtri

    points, weights = np.polynomial.legendre.leggauss(_ORDER)
    shares = ((np.arange(panels)[:, None] + (points + 1) / 2) / panels).ravel()
    z = _SCORES[:, None]
    width = z - np.minimum(z, 0.0) + _DEPTH
    # The points crowd towards z, where a tail's mass lies.
    inner = z - width * shares**2
    mass = np.tile(weights, panels) * shares * width / panels
    mass = mass * np.exp(-inner * inner / 2) / math.sqrt(2 * math.pi)
    values = x.quantile(z) + y.quantile(z)
    below, above = -(ndtr(_SCORES) ** 2), ndtr(-_SCORES) ** 2
    for first, second in [(x, y)] if x is y else [(x, y), (y, x)]:
        other, times = second.score(values - first.quantile(inner)), 1 + (x is y)
        tail = ndtr(-np.abs(other))
        below = below + times * (mass * np.where(other < 0, tail, 1 - tail)).sum(axis=1)
        above = above + times * (mass * np.where(other > 0, tail, 1 - tail)).sum(axis=1)
    return values[:, 0], np.where(below < above, ndtri(below), -ndtri(above))


def _lagrange(x: Array, knots: Array) -> Array:
    """The weight at x of each knot, along the first axis, in the polynomial through them all."""
    weights = np.ones(knots.shape)
    for own, other in permutations(range(len(knots)), 2):
        weights[own] *= (x - knots[other]) / (knots[own] - knots[other])
    return weights


def _rising(x: Array) -> Array:
    """Marks the run around the middle in which the values rise."""
    steps, middle = np.diff(x) > 1e-9, len(x) // 2
    down, up = (np.logical_and.accumulate(s) for s in (steps[:middle][::-1], steps[middle:]))
    return np.asarray(np.concatenate([down[::-1], [True], up]) & np.isfinite(x))


def _spline(xs: Array, ys: Array) -> Callable[[Array], Array]:
    """Cubics with the slopes of the nearest five points, which go on straight past the ends."""
    near = np.clip(np.arange(len(xs)) - 2, 0, len(xs) - 5)[:, None] + np.arange(5)
    unit = np.gradient(xs)[:, None]
    powers = ((xs[near] - xs[:, None]) / unit)[..., None] ** np.arange(5)
    slopes = np.linalg.solve(powers, (ys[near] - ys[:, None])[..., None])[:, 1, 0] / unit[:, 0]
    widths = np.diff(xs)
    rises = np.diff(ys) / widths
    gentlest = np.minimum(np.append(rises[0], rises), np.append(rises, rises[-1]))
    slopes = np.clip(slopes, gentlest / 3, 3 * gentlest)
    squares = np.pad((3 * rises - 2 * slopes[:-1] - slopes[1:]) / widths, 1)
    cubes = np.pad((slopes[:-1] + slopes[1:] - 2 * rises) / widths**2, 1)
    starts, heights, slopes = (np.append(x[0], x) for x in (xs, ys, slopes))

    def at(x: Array) -> Array:
        i = np.searchsorted(xs, x)
        t = x - starts[i]
        return np.asarray(heights[i] + t * (slopes[i] + t * (squares[i] + t * cubes[i])))

    return at
