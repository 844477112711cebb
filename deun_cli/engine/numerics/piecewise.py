"""Functions of one quantity as Chebyshev series in pieces, and means by adaptive quadrature.

Both cut a piece finer while the last terms of its series are not small. The points include the
ends of each piece, so no jump can hide beside one (Trefethen, Approximation Theory and
Approximation Practice, 2013).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.numbers import roundest

_DEGREE, _PIECES, _ROUNDS = 16, 4, 16
_MOST_PIECES, _MOST_PANELS = 2000, 2**18
_NODES = -np.cos(np.linspace(0.0, np.pi, _DEGREE + 1))
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE)).T
_WEIGHTS = _TO_SERIES @ [2 / (1 - k * k) if k % 2 == 0 else 0.0 for k in range(_DEGREE + 1)]
# A piece that ends at a jump must see its own side of it.
_SHARES = np.clip((_NODES + 1) / 2, 1e-11, 1 - 1e-11)
# As a share of a value. Moving a point by more would look like roughness that no cut can remove.
_CLEARANCE = 2e-14
_CUTS = np.linspace(0.0, 1.0, _PIECES + 1)
# Shares of a first piece at which a jump counts as found: in the core, and outside it.
_NARROW, _FAIRLY_NARROW = 1e-9, 1e-4
_FAST = 0.03  # the last terms of a series over its middle ones; at a kink that is about 0.2
_NEAR_ZERO = 1e-16
_JUMP, _MOST_JUMPS = 1e-5, 32  # the least that counts as one, as a share of the usual size
_WIDE_RATIO = 16.0  # a positive piece whose ends differ more is a series in the logarithm
SCORES = np.array([-9.0, -5.5, -2.5, 0.0, 2.5, 5.5, 9.0])


class Tolerance(NamedTuple):
    """The error allowed `inside` the `core`, an interval, and `outside` it.

    Where a value is larger than `size`, its error may be so many times larger too. A fit
    gives up at so many `pieces`.
    """

    inside: float
    size: float
    outside: float = 0.0
    core: tuple[float, float] = (-math.inf, math.inf)
    pieces: int = _MOST_PIECES

    def scale(self, values: Array) -> Array:
        """What the errors of some values are relative to."""
        return np.asarray(np.maximum(1.0, np.abs(values) / self.size))


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Some functions, which are level past the `edges` and have values of their own at `atoms`.

    `series` runs over the terms, the functions and the pieces. The largest `jumps` are atoms too.
    """

    edges: Array
    series: Array
    atoms: Array
    at_atoms: Array
    jumps: Array

    def __call__(self, x: Array, function: Array) -> Array:
        which = function.astype(np.intp)
        smooth = self._smooth(x, which) if len(self.edges) else None
        if not len(self.atoms):
            return np.asarray(smooth)
        near = np.searchsorted((self.atoms[1:] + self.atoms[:-1]) / 2, x)
        own = self.at_atoms[which, near]
        same = np.abs(x - self.atoms[near]) <= 1e-13 * np.abs(x)
        return np.asarray(own if smooth is None else np.where(same, own, smooth))

    def _smooth(self, x: Array, which: Array) -> Array:
        """By Clenshaw's recurrence."""
        if self.is_zero[which].all():
            return np.zeros(np.broadcast_shapes(x.shape, which.shape))
        logged, starts, rates = self._coordinates
        piece = np.searchsorted(self.edges[1:-1], x)
        if logged.any():
            x = np.where(logged[piece], np.log(np.maximum(x, 1e-300)), x)
        twice = np.clip((x - starts[piece]) * rates[piece] - 2, -2.0, 2.0)
        place = which * len(starts) + piece
        later, last, spare = (np.zeros(place.shape) for _ in range(3))
        for terms in self.series[:0:-1]:
            np.subtract(terms.take(place, out=spare, mode="clip"), last, out=last)
            last += np.multiply(twice, later, out=spare)
            later, last = last, later
        return np.asarray(self.series[0].take(place) + twice / 2 * later - last)

    @cached_property
    def _coordinates(self) -> tuple[Array, Array, Array]:
        logged, low, high = _coordinates(self.edges[:-1], self.edges[1:])
        return logged, low, 4 / (high - low)

    @cached_property
    def is_zero(self) -> Array:
        """Which functions are 0 throughout, as the value after stopping often is."""
        parts = [self.series.any(axis=(0, 2))] if len(self.edges) else []
        parts += [self.at_atoms.any(axis=1)] if len(self.atoms) else []
        return np.asarray(~np.any(parts, axis=0))


def _coordinates(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Which pieces are series in the logarithm, and the ends of each in its own coordinate."""
    logged = (low > 0) & (high > _WIDE_RATIO * low)
    start, end = (np.log(x, where=logged, out=x.astype(float)) for x in (low, high))
    return logged, start, end


def points_in(low: Array, high: Array, shares: Array) -> Array:
    """A row for each interval, at some shares of its length, or of its logarithm's if wide."""
    logged, start, end = _coordinates(low, high)
    points = start[:, None] + (end - start)[:, None] * shares
    points[logged] = np.exp(points[logged])
    return np.asarray(points)


def _split(low: Array, high: Array) -> tuple[Array, Array]:
    cuts = low[:, None] + (high - low)[:, None] * _CUTS
    cuts[:, -1] = high
    return cuts[:, :-1].ravel(), cuts[:, 1:].ravel()


def _tail(series: Array) -> Array:
    return np.asarray(np.abs(series[..., -3:]).sum(axis=-1))


def _cuts(low: Array, high: Array, values: Array) -> tuple[Array, Array]:
    """Where to cut each piece, given a row of its values: as shares from 0 to 1, and as places.

    They are the ends of the cell where the slope changes most, the place in it where the lines
    from both sides meet, and the middle of the longer part that is left. Lines that do not meet
    there show a jump, which is likeliest at a round number. A piece whose series falls fast has no
    such place, and is quartered.
    """
    slopes, rows = np.diff(values) / np.diff(_SHARES), np.arange(len(values))
    bends = np.abs(np.diff(slopes))
    cell = 1 + (bends[:, :-1] + bends[:, 1:]).argmax(axis=1)
    left, own, right = (slopes[rows, cell + i] for i in (-1, 0, 1))
    with np.errstate(all="ignore"):
        meeting = (own - right) / (left - right)
    meets = (meeting > 1e-6) & (meeting < 1 - 1e-6)
    start, end = _SHARES[cell], _SHARES[cell + 1]
    within = start + np.where(meets, meeting, 0.5) * (end - start)
    middle = np.where(start > 1 - end, start / 2, (1 + end) / 2)
    shares = np.stack([0 * start, start, within, end, middle, 0 * start + 1], axis=1)
    series = values @ _TO_SERIES
    is_smooth = _tail(series) < _FAST * _tail(series[:, : _DEGREE // 2 + 1])
    shares[is_smooth] = np.append(_CUTS, 1.0)
    places = np.where(shares == 1, high[:, None], points_in(low, high, shares))
    places[:, 0], jumps = low, ~meets & ~is_smooth
    places[jumps, 2] = [roundest(*ends) for ends in places[jumps][:, [1, 3]].tolist()]
    return np.sort(shares), np.sort(places)


def fitted(
    function: Callable[[Array], Array], edges: Array, atoms: Array, tolerance: Tolerance
) -> tuple[Piecewise, float]:
    """The functions whose values at some points are the rows that `function` gives.

    With them comes their error in the tolerance's core.
    """
    series, jumps, error = np.empty(0), np.empty(0), 0.0
    if len(edges):
        edges, series, error = _series(function, edges, tolerance)
        jumps = _jumps(edges, series, tolerance)
        atoms = np.union1d(atoms, jumps)
    at_atoms = function(atoms) if len(atoms) else np.empty(0)
    return Piecewise(edges, series, atoms, at_atoms, jumps), error


def _jumps(edges: Array, series: Array, tolerance: Tolerance) -> Array:
    """Where the functions jump most: at an edge, or at the roundest number in a narrow ramp.

    A model's own numbers are round, and one of its states may lie exactly on such a place.
    """
    first, last = np.tensordot((-1.0) ** np.arange(len(series)), series, 1), series.sum(axis=0)
    size = tolerance.scale(np.maximum(np.abs(first), np.abs(last)))
    narrow = np.where(series[2:].any(axis=(0, 1)), 10 * _NARROW, 10 * _FAIRLY_NARROW)
    is_ramp = np.diff(edges) < narrow * np.minimum(np.ptp(edges), np.abs(edges[:-1]))
    within = np.where(is_ramp, np.abs(last - first) / size, 0.0)
    between = np.abs(first[:, 1:] - last[:, :-1]) / size[:, 1:]
    heights = np.append(within.max(axis=0), between.max(axis=0))
    low, high = np.append(edges[:-1], edges[1:-1]), np.append(edges[1:], edges[1:-1])
    highest = np.argsort(-heights)[:_MOST_JUMPS]
    highest = highest[heights[highest] > _JUMP * tolerance.size]
    return np.unique([*map(roundest, low[highest].tolist(), high[highest].tolist())])


def _series(
    function: Callable[[Array], Array], edges: Array, tolerance: Tolerance
) -> tuple[Array, Array, float]:
    """The edges of the pieces, their series, and the error."""
    low, high, shares = edges[:-1], edges[1:], np.ones(len(edges) - 1)
    kept, error, at_jumps = list[tuple[Array, Array]](), 0.0, 0.0
    for left in reversed(range(2 * _ROUNDS)):
        points = points_in(low, high, _SHARES)
        # A comparison allows for rounding, so even a narrow piece must keep clear of its ends.
        clear = np.minimum(_CLEARANCE * np.abs([low, high]), (high - low) / 1000)
        values = function(np.clip(points.T, low + clear[0], high - clear[1]).T.ravel())
        values = values.reshape(len(values), len(low), -1)
        series = values @ _TO_SERIES
        each = _tail(series) / tolerance.scale(np.abs(values).min(axis=-1))
        misses, inside = each.max(axis=0), (high >= tolerance.core[0]) & (low <= tolerance.core[1])
        excess = misses / np.where(
            inside, tolerance.inside, max(tolerance.inside, tolerance.outside)
        )
        rough = excess > 1
        narrow = shares < np.where(inside, _NARROW, _FAIRLY_NARROW)
        jumps = rough & (narrow | (high - low < 1e-11 * np.abs(high)))
        # A jump is missed only within its own piece. A ramp there has no overshoot to exploit.
        first, last = values[:, jumps, 0], values[:, jumps, -1]
        first = np.where(low[jumps] == 0, last, first)  # or a pole at 0 would leave a cliff
        series[:, jumps] = 0.0
        series[:, jumps, 0], series[:, jumps, 1] = (last + first) / 2, (last - first) / 2
        at_jumps += float((misses * shares)[jumps & inside].sum())
        room = (
            (tolerance.pieces - sum(len(x) for x, _ in kept) - len(low)) // _PIECES if left else 0
        )
        rough &= ~jumps
        rough[np.lexsort([-excess, ~inside, ~rough])[max(room, 0) :]] = False
        error = max(error, float(misses[inside & ~rough & ~jumps].max(initial=0.0)))
        kept.append((low[~rough], series[:, ~rough]))
        if not rough.any():
            break
        worst = values[each.argmax(axis=0)[rough], np.flatnonzero(rough)]
        cuts, places = _cuts(low[rough], high[rough], worst)
        shares = shares[rough, None] * np.diff(cuts)
        # What is steep at 0 is most often a power or a logarithm, and smooth in the logarithm.
        at_zero = (places[:, 0] == 0) & (cuts[:, 1] <= _SHARES[1])
        places[at_zero, 1] *= _NEAR_ZERO
        shares[at_zero, 0] *= _NEAR_ZERO
        shares[at_zero, 1] = 1.0
        wide = np.diff(places) > 0
        low, high, shares = places[:, :-1][wide], places[:, 1:][wide], shares[wide]
    starts, series = np.concatenate([x for x, _ in kept]), np.hstack([x for _, x in kept])
    order = starts.argsort()
    series = np.moveaxis(series[:, order], -1, 0)
    # Straight pieces are common, and two terms are far quicker than all.
    if np.abs(series[2:]).max() < 1e-4 * tolerance.inside:
        series = series[:2]
    return np.append(starts[order], edges[-1]), np.ascontiguousarray(series), error + at_jumps


def normal_means(
    function: Callable[[Array, Array], Array], edges: Array, tolerance: float, size: float
) -> tuple[Array, Array, Array]:
    """For each row: the mean of a function of a standard normal score, its error, and its tails.

    The last is about what lies beyond the SCORES.

    `edges` has a row of scores for each, in order, at which it may bend. `function` takes the row
    of each panel, and a table of the panels' scores. Errors are relative past `size`.
    """
    count = len(edges)
    rows, low, high = np.repeat(np.arange(count), edges.shape[1] - 1), edges[:, :-1], edges[:, 1:]
    wide = (high > low).ravel()
    rows, low, high = rows[wide], low.ravel()[wide], high.ravel()[wide]
    means, errors, tails, scale = np.zeros(count), np.zeros(count), np.zeros(count), np.empty(0)
    for left in reversed(range(_ROUNDS)):
        z = low[:, None] + (high - low)[:, None] * _SHARES
        values = function(rows, z) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        parts = values @ _WEIGHTS * (high - low) / 2
        misses = _tail(values @ _TO_SERIES) * (high - low) / 2
        if not len(scale):
            scale = np.maximum(1.0, np.bincount(rows, np.abs(parts), count) / size)
            ends = np.abs(values[:, 0]) * (low == SCORES[0])
            tails += np.bincount(rows, ends + np.abs(values[:, -1]) * (high == SCORES[-1]), count)
        rough = misses > tolerance * scale[rows] / _PIECES
        rough &= bool(left) and _PIECES * rough.sum() <= _MOST_PANELS
        means += np.bincount(rows[~rough], parts[~rough], count)
        errors += np.bincount(rows[~rough], misses[~rough], count)
        if not rough.any():
            break
        rows, (low, high) = np.repeat(rows[rough], _PIECES), _split(low[rough], high[rough])
    return means, errors / scale, tails / scale
