"""Functions of one quantity as Chebyshev series in pieces, and means by adaptive quadrature.

Both cut a piece finer while the last terms of its series are not small. The points include the
ends of each piece, so no jump can hide beside one (Trefethen, Approximation Theory and
Approximation Practice, 2013).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deun_cli.model.factor import Array

_DEGREE, _PIECES, _ROUNDS = 16, 4, 16
_MOST_PIECES, _MOST_PANELS = 2000, 2**18
_NODES = -np.cos(np.linspace(0.0, np.pi, _DEGREE + 1))
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_NODES, _DEGREE)).T
_WEIGHTS = _TO_SERIES @ [2 / (1 - k * k) if k % 2 == 0 else 0.0 for k in range(_DEGREE + 1)]
# A piece that ends at a jump must see its own side of it.
_SHARES = np.clip((_NODES + 1) / 2, 1e-11, 1 - 1e-11)
_CUTS = np.linspace(0.0, 1.0, _PIECES + 1)
SCORES = np.array([-9.0, -5.5, -2.5, 0.0, 2.5, 5.5, 9.0])


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Some functions, which are level past the `edges` and have values of their own at `atoms`.

    `series` runs over the terms, the functions and the pieces.
    """

    edges: Array
    series: Array
    atoms: Array
    at_atoms: Array

    def __call__(self, x: Array, function: Array) -> Array:
        which = function.astype(np.intp)
        found = self._smooth(x, which) if len(self.edges) else None
        if not len(self.atoms):
            return np.asarray(found)
        near = np.searchsorted((self.atoms[1:] + self.atoms[:-1]) / 2, x)
        own = self.at_atoms[which, near]
        same = np.abs(x - self.atoms[near]) <= 1e-13 * np.abs(x)
        return np.asarray(own if found is None else np.where(same, own, found))

    def _smooth(self, x: Array, which: Array) -> Array:
        """By Clenshaw's recurrence."""
        if self._nothing[which].all():
            return np.zeros(np.broadcast_shapes(x.shape, which.shape))
        edges = self.edges
        piece = np.searchsorted(edges[1:-1], x)
        twice = np.clip((x - edges[piece]) * (4 / np.diff(edges))[piece] - 2, -2.0, 2.0)
        place = which * (len(edges) - 1) + piece
        later, last, spare = (np.zeros(place.shape) for _ in range(3))
        for terms in self.series[:0:-1]:
            np.subtract(terms.take(place, out=spare, mode="clip"), last, out=last)
            last += np.multiply(twice, later, out=spare)
            later, last = last, later
        return np.asarray(self.series[0].take(place) + twice / 2 * later - last)

    @cached_property
    def _nothing(self) -> Array:
        """Which functions are 0 throughout, as the value after stopping often is."""
        return np.asarray(~self.series.any(axis=(0, 2)))


def _split(low: Array, high: Array) -> tuple[Array, Array]:
    cuts = low[:, None] + (high - low)[:, None] * _CUTS
    cuts[:, -1] = high
    return cuts[:, :-1].ravel(), cuts[:, 1:].ravel()


def _tail(series: Array) -> Array:
    return np.asarray(np.abs(series[..., -3:]).sum(axis=-1))


def fitted(
    function: Callable[[Array], Array], edges: Array, atoms: Array, tolerance: float, size: float
) -> tuple[Piecewise, float]:
    """The functions whose values at some points are the rows that `function` gives, and the error.

    Where a value is larger than `size`, its error may be so many times larger too.
    """
    at_atoms = function(atoms) if len(atoms) else np.empty(0)
    if not len(edges):
        return Piecewise(edges, np.empty(0), atoms, at_atoms), 0.0
    low, high, kept, error = edges[:-1], edges[1:], list[tuple[Array, Array]](), 0.0
    for left in reversed(range(_ROUNDS)):
        values = function((low[:, None] + (high - low)[:, None] * _SHARES).ravel())
        series = values.reshape(len(values), len(low), -1) @ _TO_SERIES
        misses = (_tail(series) / np.maximum(1.0, np.abs(series[..., 0]) / size)).max(axis=0)
        rough = misses > tolerance
        if not left or sum(len(x) for x, _ in kept) + _PIECES * len(low) > _MOST_PIECES:
            # What is left is a jump, which is missed only within its own narrow piece.
            first = np.diff(edges)[np.searchsorted(edges[1:-1], low, side="right")]
            error = max(error, float((misses * (high - low) / first)[rough].sum()))
            rough[:] = False
        error = max(error, float(misses[misses <= tolerance].max(initial=0.0)))
        kept.append((low[~rough], series[:, ~rough]))
        if not rough.any():
            break
        low, high = _split(low[rough], high[rough])
    starts, series = np.concatenate([x for x, _ in kept]), np.hstack([x for _, x in kept])
    order = starts.argsort()
    series = np.ascontiguousarray(np.moveaxis(series[:, order], -1, 0))
    return Piecewise(np.append(starts[order], edges[-1]), series, atoms, at_atoms), error


def normal_means(
    function: Callable[[Array, Array], Array], edges: Array, tolerance: float, size: float
) -> tuple[Array, float]:
    """For each row, the mean of a function of a standard normal score; and the largest error.

    `edges` has a row of scores for each, in order, at which it may bend. `function` takes the row
    of each panel, and a table of the panels' scores. Errors are relative past `size`, as above.
    """
    count = len(edges)
    rows, low, high = np.repeat(np.arange(count), edges.shape[1] - 1), edges[:, :-1], edges[:, 1:]
    wide = (high > low).ravel()
    rows, low, high = rows[wide], low.ravel()[wide], high.ravel()[wide]
    means, errors, scale = np.zeros(count), np.zeros(count), np.empty(0)
    for left in reversed(range(_ROUNDS)):
        z = low[:, None] + (high - low)[:, None] * _SHARES
        values = function(rows, z) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        parts = values @ _WEIGHTS * (high - low) / 2
        misses = _tail(values @ _TO_SERIES) * (high - low) / 2
        if not len(scale):
            scale = np.maximum(1.0, np.bincount(rows, np.abs(parts), count) / size)
            ends = np.abs(values[:, 0]) * (low == SCORES[0])
            errors += np.bincount(rows, ends + np.abs(values[:, -1]) * (high == SCORES[-1]), count)
        rough = misses > tolerance * scale[rows] / _PIECES
        rough &= bool(left) and _PIECES * rough.sum() <= _MOST_PANELS
        means += np.bincount(rows[~rough], parts[~rough], count)
        errors += np.bincount(rows[~rough], misses[~rough], count)
        if not rough.any():
            break
        rows, (low, high) = np.repeat(rows[rough], _PIECES), _split(low[rough], high[rough])
    return means, float((errors / scale).max())
