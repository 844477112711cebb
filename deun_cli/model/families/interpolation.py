"""Quantiles that are slow to compute, interpolated in the normal score when many are needed."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from deun_cli.model.factor import Array

Quantile = Callable[..., Array]
_REACH, _KNOTS_A_UNIT = 9.0, 192
_WORTH_IT = 1024
_MOST_ROWS = 32
_ALLOWED = 1e-10


def interpolated(exact: Quantile, z: Array, *numbers: Array) -> Array:
    """`exact` must be on a scale, such as the log, on which it is nearly straight in z."""
    if z.size < _WORTH_IT:
        return exact(z, *numbers)
    spread = np.broadcast_arrays(*numbers)
    firsts = row = np.zeros(1, dtype=int)
    if spread[0].size > 1:
        # Numbers that differ by rounding alone, as a mode's share of a span may, are one row.
        fractions, powers = np.frexp(np.reshape(spread, (len(spread), -1)))
        keys = np.round(fractions, 13) + 2.0 * powers
        if len(np.unique(keys[0, :4096])) > _MOST_ROWS:
            return exact(z, *numbers)
        _, firsts, row = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    rows = tuple(tuple(x.ravel()[firsts].tolist()) for x in spread)
    cubics = _cubics(exact, rows) if len(firsts) <= _MOST_ROWS else None
    if cubics is None:
        return exact(z, *numbers)
    inside = np.abs(z) < _REACH
    place = (np.where(inside, z, 0.0) + _REACH) * _KNOTS_A_UNIT
    index = place.astype(np.intp)
    t = place - index
    if row.size > 1:
        index = index + row.reshape(spread[0].shape) * (cubics.shape[1] // len(firsts))
    a, b, c, d = (coefficient.take(index) for coefficient in cubics)
    found = np.asarray(a + t * (b + t * (c + t * d)))
    if not inside.all():
        beyond = np.broadcast_to(~inside, found.shape)
        found[beyond] = exact(*(np.broadcast_to(x, found.shape)[beyond] for x in (z, *numbers)))
    return found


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
