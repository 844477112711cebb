"""A distribution through some quantiles, such as an expert's 10, 50 and 90.

The values are first freed of their bounds, by a log or a logit. A rising cubic then joins them as a
function of the normal score (Fritsch and Butland, 1984), and goes on straight past the last ones.
So quantiles that a normal or a lognormal has give just that distribution.
"""

import math
from functools import cache
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.family import CUTS, Given, Integrated, Need, Numbers
from deun_cli.model.families.normals import LOG_ROOT_TWO_PI
from deun_cli.model.formulas.expressions import Expr, bounds
from deun_cli.model.formulas.operations import TINY

_HALVINGS = 50


def share_key(share: float) -> str:
    return f"{100 * share:.12g}%"


class Quantiles(Integrated):
    """The value at each of the `shares`, then those of the `ends`: `min`, `max` or both."""

    name = "quantiles"
    optional = CUTS

    def __init__(self, shares: tuple[float, ...], ends: tuple[str, ...]) -> None:
        self.ends, self.forms = ends, (tuple(map(share_key, shares)),)
        self.knots = tuple(map(NormalDist().inv_cdf, shares))
        self.typical = (*shares, *(float(end == "max") for end in ends))

    def numbers(self, given: Given, need: Need) -> Numbers:
        keys = [
            key for key in ("min", *self.forms[0], "max") if key in self.ends or key not in CUTS
        ]
        ordered = {keys[0]: given[keys[0]]}
        for before, key in pairwise(keys):
            gap, fault = given[key] - given[before], f"`{key}` is not above `{before}`"
            held = need(key, gap, "Each must be above the one before it.", strict=True, fault=fault)
            ordered[key] = ordered[before] + held if held.op == "hold" else given[key]
        return tuple(ordered[key] for key in (*self.forms[0], *self.ends))

    def support(self, numbers: Numbers) -> tuple[float, float]:
        spans = dict(zip(self.ends, map(bounds, numbers[len(self.knots) :]), strict=True))
        least = spans.get("min", (-math.inf,))[0]
        return least or TINY, spans.get("max", (math.inf,))[-1]

    def corners(self, numbers: Numbers) -> list[Expr]:
        return list(numbers)

    def work(self, numbers: Numbers) -> float:
        return 30.0

    def heavy(self, *numbers: Array) -> Array:
        return np.array(self.ends == ("min",))

    def _freed(self, y: Array, numbers: tuple[Array, ...]) -> tuple[Array, Array]:
        """A value on the whole line, and the slope of that on the value."""
        if not self.ends:
            return y, np.ones(())
        freed = slope = np.zeros(())
        for end, at in zip(self.ends, numbers[len(self.knots) :], strict=True):
            side = 1.0 if end == "min" else -1.0
            room = np.maximum(side * (y - at), 0.0)
            freed, slope = freed + side * np.log(room), slope + 1 / room
        return freed, slope

    def _bound(self, t: Array, numbers: tuple[Array, ...]) -> Array:
        if self.ends == CUTS:
            return np.asarray(numbers[-2] + (numbers[-1] - numbers[-2]) / (1 + np.exp(-t)))
        if self.ends:
            side = 1.0 if self.ends == ("min",) else -1.0
            return np.asarray(numbers[-1] + side * np.exp(side * t))
        return t

    def _piece(self, numbers: tuple[Array, ...], x: Array, by_score: bool) -> tuple[Array, ...]:
        """For a score or a freed value: the cubic's first score, its width and its coefficients."""
        heights = [self._freed(y, numbers)[0] for y in numbers[: len(self.knots)]]
        widths = np.diff(self.knots).tolist()
        rises = [(b - a) / w for (a, b), w in zip(pairwise(heights), widths, strict=True)]
        inner = (
            3 * (v + w) / ((v + 2 * w) / a + (2 * v + w) / b)
            for (a, b), (v, w) in zip(pairwise(rises), pairwise(widths), strict=True)
        )
        slopes, zero = [rises[0], *inner, rises[-1]], np.zeros(())
        piece: tuple[Any, ...] = (zero + self.knots[0], zero + 1, heights[0], slopes[0], zero, zero)
        for i, knot in enumerate(self.knots):
            own: tuple[Any, ...] = (knot, 1.0, heights[i], slopes[i], zero, zero)
            if i < len(widths):
                w, (a, b), rise = widths[i], slopes[i : i + 2], rises[i]
                own = (
                    knot,
                    w,
                    heights[i],
                    w * a,
                    w * (3 * rise - 2 * a - b),
                    w * (a + b - 2 * rise),
                )
            past = x >= (knot if by_score else heights[i])
            piece = tuple(np.where(past, *pair) for pair in zip(own, piece, strict=True))
        return piece

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        start, width, a, b, c, d = self._piece(numbers, z, True)
        s = (z - start) / width
        return self._bound(a + s * (b + s * (c + s * d)), numbers)

    def _undone(self, y: Array, numbers: tuple[Array, ...]) -> tuple[Array, Array]:
        """The score of a value, and its slope on the value."""
        t, slope = self._freed(y, numbers)
        start, width, a, b, c, d = self._piece(numbers, t, False)
        s = np.full(start.shape, 0.5)
        for step in 0.5 ** np.arange(2, _HALVINGS):
            s += np.where(a + s * (b + s * (c + s * d)) < t, step, -step)
        straight = (c == 0) & (d == 0)
        rise = b + s * (2 * c + 3 * s * d)
        return start + width * np.where(straight, (t - a) / b, s), slope * width / rise

    def _score(self, y: Array, *numbers: Array) -> Array:
        return self._undone(y, numbers)[0]

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        z, slope = self._undone(y, numbers)
        return np.asarray(np.log(slope) - z * z / 2 - LOG_ROOT_TWO_PI)


through = cache(Quantiles)
