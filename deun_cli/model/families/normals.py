"""The normal, the cut normal and the lognormal."""

import math

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.family import Family, Given, Need, Numbers, ratio_to_mean
from deun_cli.model.families.interpolation import interpolated
from deun_cli.model.formulas.expressions import NOTHING, Expr, bounds, call, lift
from deun_cli.model.formulas.operations import TINY

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
NO_CUT = 1e100
_NEAR_CUT = 1e-5  # sds


class PlainNormal(Family):
    name = "normal"
    forms = (("mean", "sd"), ("interval",))
    typical = (0.0, 1.0)
    mean_first = True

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
        return np.asarray(-z * z / 2 - np.log(numbers[1]) - _LOG_ROOT_TWO_PI)


class CutNormal(Family):
    """The mean and the sd before the cut, then the least and the greatest value."""

    name = "normal"
    forms = PlainNormal.forms
    typical = (0.0, 1.0, -1.0, 1.0)
    cut = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        least, most = given.get("min", lift(-NO_CUT)), given.get("max", lift(NO_CUT))
        if "min" in given and "max" in given:
            fault = "`max` is not above `min`"
            most = least + need("max", most - least, "Swap them.", strict=True, fault=fault)
        if "mean" in given:
            return given["mean"], given["sd"], least, most
        room = call("min", given["low"] - least, most - given["high"])
        fault = "the `interval` is not strictly between `min` and `max`"
        inside = need("interval", room, "It is that after the cut.", strict=True, fault=fault)
        mean, sd = self.fitted(given, need, least, most)
        return call("where", call("lt", NOTHING, inside), mean, inside), sd, least, most

    def _guess(self, low: Array, high: Array, score: Array) -> tuple[Array, Array]:
        sd = (high - low) / score / 2
        return np.zeros(sd.shape), np.zeros(sd.shape)

    def fitted(self, given: Given, need: Need, *fixed: Expr) -> Numbers:
        plain = PlainNormal().numbers(given, need)
        return super().fitted(given, need, *fixed, *plain)

    def _searched(self, x: Array, y: Array, *fixed: Array) -> tuple[Array, ...]:
        least, most, mean, sd = fixed
        return mean + sd * x * np.exp(2 * y), sd * np.exp(y), least, most

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return bounds(numbers[2])[0], bounds(numbers[3])[1]

    def corners(self, numbers: Numbers) -> list[Expr]:
        return [end for end in numbers[2:] if abs(end.number or 0) != NO_CUT]

    def _ends(self, *numbers: Array) -> tuple[Array, Array, Array]:
        """The scores of both cuts, and the log of the chance between them."""
        mean, sd, least, most = numbers
        a, b = (np.clip((end - mean) / np.maximum(sd, TINY), -1e6, 1e6) for end in (least, most))
        return a, b, _log_between(a, b)

    def _moments(self, *numbers: Array) -> tuple[Array, Array]:
        a, b, log_mass = self._ends(*numbers)
        at_a, at_b = (np.exp(-z * z / 2 - _LOG_ROOT_TWO_PI - log_mass) for z in (a, b))
        return at_a - at_b, 1 + a * at_a - b * at_b - (at_a - at_b) ** 2

    def mean(self, *numbers: Array) -> Array:
        mean, sd, least, most = numbers
        return np.asarray(
            np.clip(mean + sd * np.nan_to_num(self._moments(*numbers)[0]), least, most)
        )

    def sd(self, *numbers: Array) -> Array:
        return np.asarray(numbers[1] * np.sqrt(np.fmax(self._moments(*numbers)[1], 1e-20)))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        mean, sd, least, most = numbers
        a, b, log_mass = self._ends(*numbers)
        found = mean + sd * interpolated(_cut_score, z, a, b, log_mass)
        # That sum has no digits left close to a cut, where the density is as good as straight.
        for end, score, side in ((least, a, 1), (most, b, -1)):
            if (near := np.abs(found - end) < _NEAR_CUT * sd / (1 + np.abs(score))).any():
                from scipy.special import log_ndtr

                log = log_ndtr(side * z) + log_mass + score * score / 2 + _LOG_ROOT_TWO_PI
                step = side * np.exp(np.minimum(log, 0.0))
                found = np.where(near, end + sd * step * (1 + score * step / 2), found)
        return np.asarray(np.clip(found, least + TINY, most))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        a, b, log_mass = self._ends(*numbers)
        x = np.clip((y - numbers[0]) / numbers[1], a, b)
        return np.exp(_log_between(a, x) - log_mass), np.exp(_log_between(x, b) - log_mass)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        inside = PlainNormal()._log_density(y, *numbers) - self._ends(*numbers)[2]
        return np.where((y >= numbers[2]) & (y <= numbers[3]), inside, -np.inf)


def _cut_score(z: Array, a: Array, b: Array, log_mass: Array) -> Array:
    """The quantile of a standard normal that is cut at a and b."""
    from scipy.special import log_ndtr, ndtri_exp

    below = np.logaddexp(log_ndtr(a), log_mass + log_ndtr(z))
    above = np.logaddexp(log_ndtr(-b), log_mass + log_ndtr(-z))
    return np.asarray(np.where(below < above, 1, -1) * ndtri_exp(np.minimum(below, above)))


def _log_between(a: Array, b: Array) -> Array:
    from scipy.special import log_ndtr

    near, far = log_ndtr(np.where(a > 0, -a, b)), log_ndtr(np.where(a > 0, -b, a))
    return np.asarray(near + np.log(-np.expm1(far - near)))


class Lognormal(Family):
    """The mean of the quantity, and the sd of its log."""

    name = "lognormal"
    forms = (("mean", "sd"), ("meanlog", "sdlog"), ("interval",))
    typical = (1.0, 1.0)
    mean_first = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        if "mean" in given:
            advice = (
                "A lognormal is positive. For the log's own figures write `meanlog` and `sdlog`."
            )
            mean, ratio = ratio_to_mean(given, need, advice)
            return mean, call("sqrt", call("apply", ratio * ratio, data=np.log1p))
        if "meanlog" in given:
            centre, spread = given["meanlog"], need("sdlog", given["sdlog"])
        else:
            low = need("interval", given["low"], "A lognormal is positive.", strict=True)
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
        return np.asarray(-z * z / 2 - np.log(y * numbers[1]) - _LOG_ROOT_TWO_PI)
