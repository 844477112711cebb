"""Quantiles that are slow to compute, interpolated in the normal score when many are needed."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from deun_cli.model.factor import Array

Quantile = Callable[..., Array]
_REACH, _KNOTS_A_UNIT = 9.0, 192
_WORTH_IT = 1024
_MOST_ROWS = 32
# For more rows: the most of them, and the polynomials of each, which cover a unit of score.
_MOST_TABLES, _PIECES, _TERMS = 2**14, round(2 * _REACH), 10
_ALLOWED = 1e-10


def interpolated(exact: Quantile, z: Array, *numbers: Array) -> Array:
    """`exact` must be on a scale, such as the log, on which it is nearly straight in z."""
    spread = np.broadcast_arrays(*numbers)
    if z.size < _WORTH_IT:
        return _row_by_row(exact, z, spread)
    firsts = row = np.zeros(1, dtype=int)
    if spread[0].size > 1:
        # Numbers that differ by rounding alone, as a mode's share of a span may, are one row.
        fractions, powers = np.frexp(np.reshape(spread, (len(spread), -1)))
        keys = np.round(fractions, 13) + 2.0 * powers
        if len(np.unique(keys[0, :4096])) > _MOST_ROWS:
            return _row_by_row(exact, z, spread)
        _, firsts, row = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    if len(firsts) > _MOST_ROWS:
        return _row_by_row(exact, z, spread)
    rows = tuple(tuple(x.ravel()[firsts].tolist()) for x in spread)
    if (cubics := _cubics(exact, rows)) is None:
        return exact(z, *numbers)
    inside = np.abs(z) < _REACH
    place = (np.where(inside, z, 0.0) + _REACH) * _KNOTS_A_UNIT
    # A score just inside the reach may be rounded onto its end.
    index = np.minimum(place.astype(np.intp), cubics.shape[1] // len(firsts) - 1)
    t = place - index
    if row.size > 1:
        index = index + row.reshape(spread[0].shape) * (cubics.shape[1] // len(firsts))
    a, b, c, d = (coefficient.take(index) for coefficient in cubics)
    estimate = np.asarray(a + t * (b + t * (c + t * d)))
    if not inside.all():
        beyond = np.broadcast_to(~inside, estimate.shape)
        estimate[beyond] = exact(
            *(np.broadcast_to(x, estimate.shape)[beyond] for x in (z, *numbers))
        )
    return estimate


def _row_by_row(exact: Quantile, z: Array, numbers: Sequence[Array]) -> Array:
    """From a short table of polynomials for each row of numbers, if each is asked for often."""
    rows, shape = numbers[0].size, np.broadcast_shapes(z.shape, numbers[0].shape)
    if not _MOST_ROWS < rows <= _MOST_TABLES or math.prod(shape) < rows * _PIECES * _TERMS:
        return exact(z, *numbers)
    table = _polynomials(exact, *(x.astype(float).tobytes() for x in numbers))
    place = np.where(inside := np.abs(z) < _REACH, z + _REACH, 0.0)
    piece = np.minimum(place.astype(np.intp), _PIECES - 1)
    t = 2 * (place - piece) - 1
    index = piece + _PIECES * np.arange(rows).reshape(numbers[0].shape)
    values = np.where(inside, table[-1].take(index), np.nan)
    for coefficients in table[-2::-1]:
        values *= t
        values += coefficients.take(index)
    if (left := np.isnan(values)).any():
        values[left] = exact(*(np.broadcast_to(x, shape)[left] for x in (z, *numbers)))
    return values


@lru_cache(maxsize=8)
def _polynomials(exact: Quantile, *numbers: bytes) -> Array:
    """By power, then by row and unit of score. NaN where its series has not died away."""
    from numpy.polynomial import chebyshev, polynomial

    nodes = chebyshev.chebpts1(_TERMS)
    z = np.arange(_PIECES)[:, None] - _REACH + (1 + nodes) / 2
    y = exact(z, *(np.frombuffer(x)[:, None, None] for x in numbers)).reshape(-1, _TERMS).T
    series = np.linalg.inv(chebyshev.chebvander(nodes, _TERMS - 1)) @ y
    # Powers are taken of what is left of the first term, which keeps the digits of the others.
    powers = np.linalg.inv(polynomial.polyvander(nodes, _TERMS - 1)) @ (y - series[0])
    powers[0] += series[0]
    return np.where(np.abs(series[-2:]).sum(axis=0) < _ALLOWED, powers, np.nan)


@lru_cache(maxsize=512)
def _cubics(exact: Quantile, numbers: tuple[tuple[float, ...], ...]) -> Array | None:
    """The coefficients between each two knots, or None if they miss at some midpoint."""
    columns = [np.array(number)[:, None] for number in numbers]
    z = np.arange(-1, 2 * _REACH * _KNOTS_A_UNIT + 2) / _KNOTS_A_UNIT - _REACH
    y = exact(z, *columns)
    p, q, r, s = y[:, :-3], y[:, 1:-2], y[:, 2:-1], y[:, 3:]
    cubics = np.array([q, r - p / 3 - q / 2 - s / 6, (p + r) / 2 - q, (s - p) / 6 + (q - r) / 2])
    middles = np.tensordot(0.5 ** np.arange(4), cubics[..., ::8], 1)
    missed = np.abs(middles - exact(z[1:-2:8] + 0.5 / _KNOTS_A_UNIT, *columns))
    # Beyond a log of 20 a value is lost beside the others, or in rounding against 1.
    matters = np.abs(middles) < 20
    return (
        cubics.reshape(4, -1)
        if (missed < _ALLOWED + 1e-15 * np.exp(np.minimum(middles, 20)))[matters].all()
        else None
    )
