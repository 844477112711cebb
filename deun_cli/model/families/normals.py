"""The normal, the lognormal and the logistic."""

import math

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.family import CUTS, Family, Given, Need, Numbers, ratio_to_mean
from deun_cli.model.formulas.expressions import bounds, call
from deun_cli.model.formulas.operations import TINY, normal_cdf

LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


class PlainNormal(Family):
    name = "normal"
    forms = (("mean", "sd"), ("interval",))
    typical = (0.0, 1.0)
    optional = CUTS
    mean_first = True
    has_partial_means = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        if "mean" in given:
            return given["mean"], given["sd"]
        low, high = given["low"], given["high"]
        return (low + high) / 2, (high - low) / (given["score"] * 2)

    def sd(self, *numbers: Array) -> Array:
        return numbers[1]

    def quantile(self, z: Array, *numbers: Array) -> Array:
        return np.asarray(numbers[0] + numbers[1] * z)

    def _score(self, y: Array, *numbers: Array) -> Array:
        return np.asarray((y - numbers[0]) / numbers[1])

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        z = self._score(y, *numbers)
        return np.asarray(-z * z / 2 - np.log(numbers[1]) - LOG_ROOT_TWO_PI)

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        return np.asarray(numbers[1] * np.exp(-z * z / 2 - LOG_ROOT_TWO_PI))


class Lognormal(Family):
    """The mean of the quantity, and the sd of its log."""

    name = "lognormal"
    forms = (("mean", "sd"), *((x, "sdlog") for x in ("mean", "meanlog", "median")), ("interval",))
    typical = (1.0, 1.0)
    optional = CUTS
    scale_place = 0
    has_partial_means = True
    mean_first = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        if "mean" in given:
            advice = (
                "A lognormal takes only values above 0. For the mean and the sd of its log, "
                "write `meanlog` and `sdlog`."
            )
            if "sdlog" in given:
                return need("mean", given["mean"], advice), need("sdlog", given["sdlog"])
            mean, ratio = ratio_to_mean(given, need, advice)
            return mean, call("sqrt", call("apply", ratio * ratio, data=np.log1p))
        if "median" in given:
            spread = need("sdlog", given["sdlog"])
            return need("median", given["median"]) * call("exp", spread * spread / 2), spread
        if "meanlog" in given:
            centre, spread = given["meanlog"], need("sdlog", given["sdlog"])
        else:
            low = need(
                "interval", given["low"], "A lognormal takes only values above 0.", strict=True
            )
            logs = {"low": call("ln", low), "high": call("ln", given["high"])}
            centre, spread = PlainNormal().numbers({**given, **logs}, need)
        return call("exp", centre + spread * spread / 2), spread

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return TINY * (bounds(numbers[0])[0] > 0), math.inf

    def sd(self, *numbers: Array) -> Array:
        return np.asarray(numbers[0] * np.sqrt(np.expm1(numbers[1] ** 2)))

    def heavy(self, *numbers: Array) -> Array:
        return np.asarray((numbers[0] > 0) & (numbers[1] > 0))

    def quantile(self, z: Array, *numbers: Array) -> Array:
        mean, spread = numbers
        return np.asarray(mean * np.exp(spread * (z - spread / 2)))

    def _score(self, y: Array, *numbers: Array) -> Array:
        mean, spread = numbers
        return np.asarray(np.log(np.maximum(y, 0.0) / mean) / spread + spread / 2)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        z = self._score(y, *numbers)
        return np.asarray(-z * z / 2 - np.log(y * numbers[1]) - LOG_ROOT_TWO_PI)

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        mean, spread = numbers
        side = np.where(z > spread / 2, -1.0, 1.0)
        return np.asarray(mean * side * (normal_cdf(side * z) - normal_cdf(side * (z - spread))))


class Logistic(Family):
    name = "logistic"
    forms = (("location", "scale"),)
    typical = (0.0, 1.0)
    optional = CUTS
    mean_first = True
    has_partial_means = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        return given["location"], need("scale", given["scale"])

    def sd(self, *numbers: Array) -> Array:
        return np.asarray(numbers[1] * (math.pi / math.sqrt(3)))

    def quantile(self, z: Array, *numbers: Array) -> Array:
        from scipy.special import log_ndtr

        return np.asarray(numbers[0] + numbers[1] * (log_ndtr(z) - log_ndtr(-z)))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        from scipy.special import expit

        x = (y - numbers[0]) / numbers[1]
        return expit(x), expit(-x)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        x = np.abs(y - numbers[0]) / numbers[1]
        return np.asarray(-x - 2 * np.log1p(np.exp(-x)) - np.log(numbers[1]))

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        x = np.abs(y - numbers[0]) / numbers[1]
        return np.asarray(numbers[1] * (x / (1 + np.exp(x)) + np.log1p(np.exp(-x))))
