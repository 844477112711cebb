"""The total of a number of independent draws, such as a year's losses."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families import FAMILIES
from deun_cli.model.families.convolution import Sums, sums_of
from deun_cli.model.families.family import Family, Integrated, Numbers
from deun_cli.model.families.normals import LOG_ROOT_TWO_PI
from deun_cli.model.formulas.expressions import UNIT, Expr, bounds, call, lift
from deun_cli.model.formulas.operations import TINY
from deun_cli.refusals import NoDensity

# Of a simulated total, so many of the largest draws are made one by one.
_LARGEST = 16
_REST_STEP = 0.5
_REST_SCORES = np.arange(-6.0, 6.0, _REST_STEP)


def total_of(each: Family, count: Expr, numbers: Numbers) -> tuple[Family, Numbers]:
    """The family and the numbers of the total. Some families are their own."""
    first, second = numbers[0], numbers[-1]
    match each.name if not each.cut else "":
        case "normal":
            return each, (count * first, call("sqrt", count) * second)
        case "gamma" | "exponential":
            mean, shape = (first, second) if each.name == "gamma" else (second, UNIT)
            return FAMILIES["gamma"], (count * mean, call("max", count, UNIT) * shape)
        case "binomial" | "bernoulli":
            return FAMILIES["binomial"], (count * first, second)
        case "poisson":
            return each, (count * first,)
    shapes = (x for place, x in enumerate(numbers) if place != each.scale_place)
    return _total(each, any(x.random for x in shapes)), (count, *numbers)


@cache
def _total(each: Family, simulated: bool) -> Family:
    return SimulatedTotal(each) if simulated else Total(each)


class Total(Integrated):
    """The count, then the numbers of `each` draw. It is worked out for each shape they give."""

    name = "total"

    def __init__(self, each: Family) -> None:
        self.each, self.typical, self.power_tail = each, (1.0, *each.typical), each.power_tail
        self.has_partial_means = self.ordered and each.has_partial_means

    def support(self, numbers: Numbers) -> tuple[float, float]:
        (low, high), (fewest, most) = self.each.support(numbers[1:]), bounds(numbers[0])
        ends = [
            count and end and count * end for count in (max(fewest, 0), most) for end in (low, high)
        ]
        return min(ends), max(ends)

    def corners(self, numbers: Numbers) -> list[Expr]:
        return [lift(0.0)]

    def error(self, numbers: Numbers) -> float:
        """An upper bound leaves kinks, the more so where the density does not fade before it."""
        if self.each.support(numbers[1:])[1] > 1e99:
            return 1e-6
        many = math.sqrt(max(1.0, min(bounds(numbers[0])[1], 1e3) / 20))
        return many * (3e-4 if self.each.cut or self.each.name == "beta" else 5e-6)

    def work(self, numbers: Numbers) -> float:
        return 200.0

    def may_lack_mean(self, numbers: Numbers) -> bool:
        return self.each.may_lack_mean(numbers[1:])

    def mean_of(self, numbers: Numbers) -> Expr:
        return numbers[0] * self.each.mean_of(numbers[1:])

    def mean(self, *numbers: Array) -> Array:
        return np.where(numbers[0] > 0, numbers[0] * self.each.mean(*numbers[1:]), 0.0)

    def sd(self, *numbers: Array) -> Array:
        return np.where(numbers[0] > 0, np.sqrt(numbers[0]) * self.each.sd(*numbers[1:]), 0.0)

    def heavy(self, *numbers: Array) -> Array:
        return self.each.heavy(*numbers[1:])

    def _by_shape(
        self, work: Callable[[Sums, Array, Array], Array], x: Array, numbers: tuple[Array, ...]
    ) -> tuple[Array, Array]:
        """Some work on the sums of each shape at a scale of 1, and where the total is certain."""
        count, *own = numbers
        if self.each.scale_place is not None:
            own[self.each.scale_place] = np.ones(())
        shapes = np.stack(np.broadcast_arrays(*own), axis=-1)
        rows, which = np.unique(shapes.reshape(-1, len(own)), axis=0, return_inverse=True)
        x, count, which = np.broadcast_arrays(x, count, which.reshape(shapes.shape[:-1]))
        results, sure = np.zeros(x.shape), np.array(count < 1)
        for place, row in enumerate(rows.tolist()):
            sums, chosen = sums_of(self.each, tuple(row)), (which == place) & (count >= 1)
            if sums.spread > 1e-12 * abs(sums.centre):
                results[chosen] = work(sums, x[chosen], count[chosen])
            else:
                sure |= chosen
        return results, sure

    def _scale(self, numbers: tuple[Array, ...]) -> Array:
        return np.ones(()) if self.each.scale_place is None else numbers[1 + self.each.scale_place]

    def _certain(self, numbers: tuple[Array, ...]) -> Array:
        return np.asarray(numbers[0] * self.each.quantile(np.zeros(()), *numbers[1:]))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        values, sure = self._by_shape(Sums.quantile, z, numbers)
        return np.where(sure, self._certain(numbers), values * self._scale(numbers))

    def _score(self, y: Array, *numbers: Array) -> Array:
        scale = np.maximum(self._scale(numbers), TINY)
        scores, sure = self._by_shape(Sums.score, np.clip(y / scale, -1e300, 1e300), numbers)
        return np.where(sure, np.where(y >= self._certain(numbers), np.inf, -np.inf), scores)

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        return np.asarray(self._by_shape(Sums.excess, z, numbers)[0] * self._scale(numbers))

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        z = self.score(y, *numbers)
        low, high = (self._quantile(z + step, *numbers) for step in (-1e-3, 1e-3))
        usual = -z * z / 2 - LOG_ROOT_TWO_PI - np.log((high - low) / 2e-3)
        return np.where(high > low, usual, np.where(y == low, np.inf, -np.inf))


class SimulatedTotal(Total):
    """For draws whose shape is uncertain. The score sets the largest, and seeds the others.

    Below the largest few, the draws are bounded and many, so three moments of their sum suffice.
    """

    ordered = False

    def work(self, numbers: Numbers) -> float:
        return 100.0 * min(bounds(numbers[0])[1], _LARGEST + len(_REST_SCORES))

    def error(self, numbers: Numbers) -> float:
        return 2e-4

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        from scipy.special import log_ndtr, ndtri, ndtri_exp

        count, *own = numbers
        # The log of the chance of a draw below the last one made.
        log, values = log_ndtr(z) / np.maximum(count, 1), np.zeros(())
        for rank in range(int(min(count.max(), _LARGEST))):
            if rank:
                log = log + np.log(_uniform(z, rank)) / np.maximum(count - rank, 1)
            values = values + np.where(count > rank, self.each.quantile(ndtri_exp(log), *own), 0.0)
        if not (rest := np.maximum(count - _LARGEST, 0.0)).any():
            return np.asarray(values + 0 * sum(numbers) * z)
        # A random offset keeps the rule unbiased where the quantile has kinks.
        scores = [x + _uniform(z, _LARGEST) * _REST_STEP for x in _REST_SCORES]
        draws = [self.each.quantile(ndtri_exp(log + log_ndtr(x)), *own) for x in scores]
        weights = [np.exp(-x * x / 2) * _REST_STEP / np.exp(LOG_ROOT_TWO_PI) for x in scores]
        mean = sum(w * x for w, x in zip(weights, draws, strict=True))
        second, third = (
            sum(w * (x - mean) ** power for w, x in zip(weights, draws, strict=True))
            for power in (2, 3)
        )
        noise, skew = ndtri(_uniform(z, 0)), third / np.maximum(second, TINY) / 6
        spread = np.sqrt(np.maximum(rest * second - 2 * skew * skew, 0.0))
        return np.asarray(
            values + rest * mean + spread * noise + (rest > 0) * skew * (noise**2 - 1)
        )

    def _score(self, y: Array, *numbers: Array) -> Array:
        raise NoDensity


def _uniform(seed: Array, stream: int) -> Array:
    """A number between 0 and 1 that the digits of a seed give, by the mixing of SplitMix64."""
    x = np.array(seed, dtype=float, ndmin=1).view(np.uint64)
    x = x + np.uint64((stream + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x = (x ^ x >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(((x >> np.uint64(12)) + 0.5) / 2.0**52).reshape(seed.shape)
