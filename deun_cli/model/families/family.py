"""What every family of distributions provides.

Values are reached through their normal score z: the quantile at the share Phi(z). That keeps the
digits of both tails.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import ClassVar, Protocol

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import NOTHING, Expr, call
from deun_cli.model.formulas.operations import TINY, normal_cdf

Numbers = tuple[Expr, ...]
Given = Mapping[str, Expr]
CUTS = ("min", "max")
FURTHEST_SCORE = 38.0
# The log density of a value that is certain: it outweighs every finite density.
CERTAIN = 2000.0
_NEWTON_STEPS = 80
# How many times a piece's own size the mean may be, and the least sd as a share of the mean.
_MOST_CANCELLED, _NARROW = 30.0, 1e-6
_HAIR = 1e-14  # of a value: more than a comparison takes for rounding
# Panels of scores for an integral over a whole distribution.
_MOMENT_EDGES, _MOMENT_ORDER = (*range(-12, 12, 2), *range(12, 37, 4)), 14


class Need(Protocol):
    def __call__(
        self,
        key: str,
        value: Expr,
        advice: str = ...,
        *,
        high: float = ...,
        strict: bool = ...,
        divides: bool = ...,
        fault: str = ...,
    ) -> Expr:
        """The value, required to lie from 0 to `high`. `fault` says what is wrong if not."""


class Family:
    """`forms` are the sets of keys it may be written with, and `numbers` turns any into its own.

    An `interval` is given as `low` and `high`, with `score` the normal score of `high`.
    """

    name: str
    forms: tuple[tuple[str, ...], ...]
    typical: tuple[float, ...]  # stand in for numbers at which the value is certain
    mean_first: ClassVar[bool] = False  # its first number is its mean
    discrete: ClassVar[bool] = False
    may_be_certain: ClassVar[bool] = True  # whether some of its numbers leave no spread
    cut: ClassVar[bool] = False  # it may end where almost no mass is left
    flat: ClassVar[bool] = False  # its density is made of straight lines
    optional: ClassVar[tuple[str, ...]] = ()  # keys that may stand beside any form
    scale_place: ClassVar[int | None] = None  # of a number that only stretches it
    ordered: ClassVar[bool] = True  # `quantile` rises with the score, and can be undone
    power_tail = False  # its upper tail may fall only as a power, and lack a variance
    has_partial_means = False  # whether a formula gives its mean between two values
    knots: tuple[float, ...] = ()  # the scores at which its quantile is not smooth

    @property
    def example(self) -> str:
        """Its first form, as it is written in a model."""
        keys = self.forms[0] or ("10%", "50%", "90%")
        return f"{{{', '.join(f'{key}: ...' for key in keys)}}}"

    def numbers(self, given: Given, need: Need) -> Numbers:
        raise NotImplementedError

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return -math.inf, math.inf

    def corners(self, numbers: Numbers) -> list[Expr]:
        """Where the density starts, ends or bends."""
        return []

    def mean(self, *numbers: Array) -> Array:
        return numbers[0]

    def sd(self, *numbers: Array) -> Array:
        raise NotImplementedError

    def heavy(self, *numbers: Array) -> Array:
        """Where the upper tail outweighs every exponential."""
        return np.array(False)

    def work(self, numbers: Numbers) -> float:
        """About how many products a quantile costs."""
        return 10.0

    def error(self, numbers: Numbers) -> float:
        """That of its quantiles, as a share of its spread, where they are not exact."""
        return 0.0

    def may_lack_mean(self, numbers: Numbers) -> bool:
        return False

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        raise NotImplementedError

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        """The chances of at most y, and of more."""
        raise NotImplementedError

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        raise NotImplementedError

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        """E[X - mean; X > y], where y has the score z. It fades to 0 in both tails."""
        raise NotImplementedError

    def _or_certain(
        self,
        usual: Callable[..., Array],
        certain: Callable[[Array], Array],
        x: Array,
        numbers: tuple[Array, ...],
    ) -> Array:
        if not self.may_be_certain:
            return np.asarray(usual(x, *numbers))
        mean = self.mean(*numbers)
        sure = (self.sd(*numbers) <= 1e-14 * np.abs(mean)) & np.isfinite(mean)
        if not sure.any():
            return np.asarray(usual(x, *numbers))
        safe = (np.where(sure, t, n) for t, n in zip(self.typical, numbers, strict=True))
        return np.where(sure, certain(mean), usual(x, *safe))

    def quantile(self, z: Array, *numbers: Array) -> Array:
        return self._or_certain(self._quantile, lambda mean: mean, z, numbers)

    def rough_quantile(self, z: Array, *numbers: Array) -> Array:
        """One that is within a fraction of a score, where that is far quicker."""
        return self.quantile(z, *numbers)

    def score(self, y: Array, *numbers: Array) -> Array:
        """The z at which Phi(z) is the chance of at most y."""
        beyond = FURTHEST_SCORE
        scores = self._or_certain(
            self._score, lambda mean: np.where(y >= mean, beyond, -beyond), y, numbers
        )
        return np.asarray(np.clip(scores, -beyond, beyond))

    def _score(self, y: Array, *numbers: Array) -> Array:
        from scipy.special import ndtri

        below, above = self._tails(y, *numbers)
        return np.asarray(np.where(below < above, 1, -1) * ndtri(np.minimum(below, above)))

    def log_density(self, y: Array, *numbers: Array) -> Array:
        def at(mean: Array) -> Array:
            same = np.abs(y - mean) <= 1e-13 * np.abs(mean)
            return np.where(same, 0.0 if self.discrete else CERTAIN, -np.inf)

        log = self._or_certain(self._log_density, at, y, numbers)
        return np.where(np.isnan(log), -np.inf, np.minimum(log, CERTAIN))

    def chance_between(self, low: Array, high: Array, *numbers: Array) -> Array:
        from scipy.special import ndtr

        a, b = self.score(low, *numbers), self.score(high, *numbers)
        side = np.where(a > 0, -1.0, 1.0)
        return np.asarray(side * (ndtr(side * b) - ndtr(side * a)))

    def pieces(self, cuts: Array, *numbers: Array) -> tuple[Array, Array]:
        """The chance of each piece that some values cut it into, and its mean there.

        The cuts rise along the last axis, on which the results are one longer. A mean is NaN
        where rounding would spoil it.
        """
        z = self.score(cuts, *numbers)
        excess = self._or_certain(
            lambda y, *own: self._excess(y, z, *own), np.zeros_like, cuts, numbers
        )
        excess = np.where(np.abs(z) < FURTHEST_SCORE, excess, 0.0)
        # The nearer tail keeps the digits of a small chance.
        tails = np.where(z > 0, -1.0, 1.0) * normal_cdf(-np.abs(z))
        chances = np.diff(tails, prepend=0.0, append=0.0)
        chances += np.diff(z > 0, prepend=False, append=True)
        shifts = -np.diff(excess, prepend=0.0, append=0.0)
        mean, sd = self.mean(*numbers), self.sd(*numbers)
        means = mean + shifts / np.where(chances > TINY, chances, np.inf)
        # In a sliver, rounding can put the mean outside, and so across a jump.
        edges = np.pad(cuts, [(0, 0)] * (cuts.ndim - 1) + [(1, 1)], constant_values=np.nan)
        low, high = edges[..., :-1], edges[..., 1:]
        above, below = (np.fmin(_HAIR * np.abs(end), (high - low) / 2) for end in (low, high))
        inside = np.fmin(np.fmax(means, low + above), high - below)
        means = np.where((chances < 1) & np.isfinite(means), inside, means)
        # A far tail can carry the mean so far from a piece that the shift back leaves no digits.
        sizes = np.fmax(np.abs(means), np.fmin(np.abs(low), np.abs(high)))
        cancels = (chances > TINY) & (chances * np.abs(mean) > _MOST_CANCELLED * sizes)
        is_narrow = (sd > 0) & (sd < _NARROW * np.abs(mean))
        return chances, np.where(cancels | is_narrow, np.nan, means)

    def mean_of(self, numbers: Numbers) -> Expr:
        return numbers[0] if self.mean_first else call("apply", *numbers, data=self.mean)

    def _searched(self, x: Array, y: Array, *fixed: Array) -> tuple[Array, ...]:
        """Its numbers at a point of the plane in which an interval is fitted."""
        raise NotImplementedError

    def _guess(self, low: Array, high: Array, score: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def fitted(self, given: Given, need: Need, *fixed: Expr) -> Numbers:
        """The numbers that give an interval, where no formula does."""
        ends = (given["low"], given["high"], given["score"], *fixed)
        first, second, missed = (call("apply", *ends, data=_fitter(self, i)) for i in range(3))
        fault = f"no {self.name} of this kind has this `interval`"
        fits = need("interval", -missed, "Give its other numbers instead.", fault=fault)
        return first + fits, second


class Integrated(Family):
    """A family that is never certain, and whose moments are integrals of its quantile."""

    may_be_certain = False

    def _about_median(self, power: int, *numbers: Array) -> Array:
        edges = np.unique([*_MOMENT_EDGES, *self.knots])
        points, weights = np.polynomial.legendre.leggauss(_MOMENT_ORDER)
        columns = [number[..., None] for number in numbers]
        median, moment = self.quantile(np.zeros(1), *columns), np.zeros(())
        for low, high in pairwise(edges.tolist()):
            z = (low + high) / 2 + (high - low) / 2 * points
            mass = weights * (high - low) / 2 * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            away = np.clip(self.quantile(z, *columns) - median, -1e150, 1e150)
            moment = moment + (away**power * mass).sum(axis=-1)
        return moment

    def mean(self, *numbers: Array) -> Array:
        return np.asarray(self.quantile(np.zeros(()), *numbers) + self._about_median(1, *numbers))

    def sd(self, *numbers: Array) -> Array:
        first, second = (self._about_median(power, *numbers) for power in (1, 2))
        return np.asarray(np.sqrt(np.maximum(second - first * first, 0.0)))


@dataclass(frozen=True)
class Quantile:
    """An operation on a normal score and a family's numbers, which can be undone."""

    family: Family

    @property
    def stepwise(self) -> bool:
        return self.family.discrete

    def __call__(self, z: Array, *numbers: Array) -> Array:
        return self.family.quantile(z, *numbers)

    def undone(self, value: Expr, *numbers: Expr) -> tuple[Expr, Expr]:
        """The score of a value, and its slope on the value."""
        z = call("apply", value, *numbers, data=self.family.score)
        log = call("apply", value, *numbers, data=self.family.log_density)
        return z, call("exp", log + z * z / 2) * math.sqrt(2 * math.pi)


@cache
def _fitter(family: Family, which: int) -> Callable[..., Array]:
    def fit(low: Array, high: Array, score: Array, *fixed: Array) -> Array:
        def misses(x: Array, y: Array) -> Array:
            numbers = family._searched(x, y, *fixed)
            ends = family.score(low, *numbers) + score, family.score(high, *numbers) - score
            return np.array(np.broadcast_arrays(*ends))

        x, y = family._guess(low, high, score)
        for _ in range(_NEWTON_STEPS):
            miss = misses(x, y)
            if not np.abs(miss).max() > 1e-13:
                break
            (a, c), (b, d) = (misses(x + 1e-7, y) - miss) * 1e7, (misses(x, y + 1e-7) - miss) * 1e7
            steps = np.nan_to_num(
                np.array([d * miss[0] - b * miss[1], a * miss[1] - c * miss[0]]) / (a * d - b * c)
            )
            dx, dy = steps / np.maximum(1.0, np.abs(steps).max(axis=0))
            x, y = x - dx, y - dy
        if which == 2:
            return np.asarray(1.0 - (np.abs(misses(x, y)).max(axis=0) < 1e-8))
        return family._searched(x, y, *fixed)[which]

    return fit


def ratio_to_mean(given: Given, need: Need, advice: str) -> tuple[Expr, Expr]:
    """The mean, and the sd as a share of it. A mean of 0 will do if the sd is 0 too."""
    spread = call("lt", NOTHING, given["sd"])
    mean = call(
        "where",
        spread,
        need("mean", given["mean"], advice, strict=True),
        need("mean", given["mean"], advice),
    )
    if given["sd"].op == "mul" and given["mean"] in (factors := given["sd"].args):
        # A shape that does not move with the mean needs only one table of quantiles.
        return mean, factors[factors[0] is given["mean"]]
    return mean, given["sd"] / mean


def by_halves(
    z: Array, lower: Callable[..., Array], upper: Callable[..., Array], *numbers: Array
) -> Array:
    """Inverts each tail's own chance, which is never close to 1."""
    from scipy.special import ndtr

    share, high, *spread = np.broadcast_arrays(ndtr(-np.abs(z)), z > 0, *numbers)
    values = np.empty(share.shape)
    for side, invert in ((~high, lower), (high, upper)):
        values[side] = invert(*(number[side] for number in spread), share[side])
    return values
