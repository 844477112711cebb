"""The gamma, the Weibull, the exponential and the Pareto."""

import math

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.family import (
    CUTS,
    Family,
    Given,
    Need,
    Numbers,
    by_halves,
    ratio_to_mean,
)
from deun_cli.model.families.interpolation import interpolated
from deun_cli.model.families.normals import LOG_ROOT_TWO_PI
from deun_cli.model.families.stirling import deviance, stirling_error
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, bounds, call, lift
from deun_cli.model.formulas.operations import TINY

_SKEWED = 6.0  # a gamma of a smaller shape


def _log_standard_gamma(z: Array, shape: Array) -> Array:
    from scipy.special import gammainccinv, gammaincinv

    return np.asarray(np.log(np.maximum(by_halves(z, gammaincinv, gammainccinv, shape), TINY)))


class Gamma(Family):
    """The mean and the shape."""

    name = "gamma"
    forms = (("mean", "sd"), ("shape", "rate"), ("shape", "scale"), ("interval",))
    typical = (1.0, 1.0)
    optional = CUTS
    mean_first = True
    has_partial_means = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        if "mean" in given:
            mean, ratio = ratio_to_mean(given, need, "A gamma takes only values above 0.")
            return mean, UNIT / call("max", ratio * ratio, lift(1e-30))
        if "low" in given:
            low = need("interval", given["low"], "A gamma takes only values above 0.", strict=True)
            return self.fitted({**given, "low": low}, need)
        shape = need("shape", given["shape"], strict=True)
        if "rate" in given:
            return shape / need("rate", given["rate"], strict=True, divides=True), shape
        return shape * need("scale", given["scale"]), shape

    def fitted(self, given: Given, need: Need, *fixed: Expr) -> Numbers:
        """The ratio of the ends falls as the shape rises, so bisection is sure to find it."""
        shape = call("apply", given["high"] / given["low"], given["score"], data=_shape_for)
        standard = call("exp", call("apply", given["score"], shape, data=_log_standard_gamma))
        return given["high"] / standard * shape, shape

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return TINY * (bounds(numbers[0])[0] > 0), math.inf

    def corners(self, numbers: Numbers) -> list[Expr]:
        return [NOTHING]

    def sd(self, *numbers: Array) -> Array:
        return np.asarray(numbers[0] / np.sqrt(numbers[1]))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        mean, shape = numbers
        return np.asarray(np.exp(interpolated(_log_standard_gamma, z, shape)) * (mean / shape))

    def rough_quantile(self, z: Array, *numbers: Array) -> Array:
        """The cube root of a gamma is nearly normal (Wilson and Hilferty, 1931)."""
        mean, shape = numbers
        values = np.asarray(mean * np.maximum(1 - 1 / (9 * shape) + z / np.sqrt(9 * shape), 0) ** 3)
        if (skewed := np.broadcast_to(shape < _SKEWED, values.shape)).all():
            return self.quantile(z, *numbers)
        own = (np.broadcast_to(x, values.shape)[skewed] for x in (z, *numbers))
        values[skewed] = self.quantile(*own)
        return values

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        from scipy.special import gammainc, gammaincc

        mean, shape = numbers
        x = np.maximum(y, 0.0) * shape / mean
        x, shape = np.broadcast_arrays(x, shape)
        # Each is slow, so only the smaller is worked out. The median is about shape - 1/3.
        is_low = x < np.maximum(shape - 1 / 3, 0.5 ** (1 / shape))
        tail = np.empty(x.shape)
        tail[is_low] = gammainc(shape[is_low], x[is_low])
        tail[~is_low] = gammaincc(shape[~is_low], x[~is_low])
        return np.where(is_low, tail, 1 - tail), np.where(is_low, 1 - tail, tail)

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        mean, shape = numbers
        log = -shape * deviance(y, mean) - stirling_error(shape) - LOG_ROOT_TWO_PI
        return np.asarray(self.sd(*numbers) * np.exp(log))

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        from scipy.special import gammaln, xlogy

        mean, shape = numbers
        x = y * shape / mean
        return np.where(
            y < 0, -np.inf, xlogy(shape - 1, x) - x - gammaln(shape) + np.log(shape / mean)
        )


def _shape_for(ratio: Array, score: Array) -> Array:
    low, high = np.array(-6.0), np.array(70.0)
    for _ in range(58):
        middle = (low + high) / 2
        shape = np.exp(middle)
        wide = _log_standard_gamma(score, shape) - _log_standard_gamma(-score, shape) > np.log(
            ratio
        )
        low, high = np.where(wide, middle, low), np.where(wide, high, middle)
    return np.asarray(np.exp(np.where(ratio > 1, low, 70.0)))


class Weibull(Family):
    name = "weibull"
    forms: tuple[tuple[str, ...], ...] = (("shape", "scale"),)
    typical = (1.0, 1.0)
    optional = CUTS
    scale_place = 1
    has_partial_means = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        return need("shape", given["shape"], strict=True), need("scale", given["scale"])

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return TINY * (bounds(numbers[1])[0] > 0), math.inf

    def corners(self, numbers: Numbers) -> list[Expr]:
        return [NOTHING]

    def mean(self, *numbers: Array) -> Array:
        from scipy.special import gamma

        return np.asarray(numbers[1] * gamma(1 + 1 / numbers[0]))

    def sd(self, *numbers: Array) -> Array:
        from scipy.special import gammaln

        excess = gammaln(1 + 2 / numbers[0]) - 2 * gammaln(1 + 1 / numbers[0])
        return np.asarray(self.mean(*numbers) * np.sqrt(np.expm1(excess)))

    def heavy(self, *numbers: Array) -> Array:
        return np.asarray((numbers[0] < 1) & (numbers[1] > 0))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        from scipy.special import log_ndtr

        return np.asarray(numbers[1] * np.maximum((-log_ndtr(-z)) ** (1 / numbers[0]), TINY))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        hazard = (np.maximum(y, 0.0) / numbers[1]) ** numbers[0]
        return -np.expm1(-hazard), np.exp(-hazard)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        from scipy.special import xlogy

        shape, scale = numbers
        inside = np.log(shape / scale) + xlogy(shape - 1, y / scale) - (y / scale) ** shape
        return np.where(y < 0, -np.inf, inside)

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        from scipy.special import gammainc, gammaincc

        hazard, power = (np.maximum(y, 0.0) / numbers[1]) ** numbers[0], 1 + 1 / numbers[0]
        lower = -np.expm1(-hazard) - gammainc(power, hazard)
        upper = gammaincc(power, hazard) - np.exp(-hazard)
        return np.asarray(self.mean(*numbers) * np.where(hazard < power, lower, upper))


class Exponential(Weibull):
    """A Weibull of shape 1."""

    name = "exponential"
    forms = (("mean",), ("rate",))

    def numbers(self, given: Given, need: Need) -> Numbers:
        if "rate" in given:
            return UNIT, UNIT / need("rate", given["rate"], strict=True, divides=True)
        return UNIT, need("mean", given["mean"])

    def mean_of(self, numbers: Numbers) -> Expr:
        return numbers[1]


class Pareto(Family):
    """It starts at `scale`, and passes y with a chance of (scale / y)^shape."""

    name = "pareto"
    forms = (("shape", "scale"),)
    typical = (3.0, 1.0)
    power_tail = True
    has_partial_means = True
    optional = CUTS
    scale_place = 1

    def numbers(self, given: Given, need: Need) -> Numbers:
        return tuple(need(key, given[key], strict=True) for key in self.forms[0])

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return bounds(numbers[1])[0], math.inf

    def corners(self, numbers: Numbers) -> list[Expr]:
        return [numbers[1]]

    def may_lack_mean(self, numbers: Numbers) -> bool:
        return bounds(numbers[0])[0] <= 1

    def mean_of(self, numbers: Numbers) -> Expr:
        return numbers[1] * (numbers[0] / (numbers[0] - 1))

    def mean(self, *numbers: Array) -> Array:
        shape, scale = numbers
        return np.where(shape > 1, scale * shape / np.maximum(shape - 1, TINY), np.inf)

    def sd(self, *numbers: Array) -> Array:
        shape = numbers[0]
        ratio = 1 / np.sqrt(shape * np.maximum(shape - 2, TINY))
        return np.where(shape > 2, self.mean(*numbers) * ratio, np.inf)

    def heavy(self, *numbers: Array) -> Array:
        return np.asarray(numbers[1] > 0)

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        from scipy.special import log_ndtr

        return np.asarray(numbers[1] * np.exp(-log_ndtr(-z) / numbers[0]))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        hazard = numbers[0] * np.log(np.maximum(y / numbers[1], 1.0))
        return -np.expm1(-hazard), np.exp(-hazard)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        shape, scale = numbers
        return np.where(y < scale, -np.inf, np.log(shape / y) - shape * np.log(y / scale))

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        above = self._tails(y, *numbers)[1]
        return np.asarray(above * (y / numbers[1] - 1) * self.mean(*numbers))
