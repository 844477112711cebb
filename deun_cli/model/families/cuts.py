"""Families that are cut off at `min` and `max`, with what is left scaled up to a chance of 1."""

from functools import cache

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.bounded import Beta
from deun_cli.model.families.family import Family, Given, Integrated, Need, Numbers
from deun_cli.model.families.interpolation import interpolated
from deun_cli.model.families.normals import LOG_ROOT_TWO_PI, PlainNormal
from deun_cli.model.formulas.expressions import NOTHING, Expr, bounds, call, lift
from deun_cli.model.formulas.operations import TINY

NO_CUT = 1e100
_NEAR_CUT = 1e-5  # sds
_LEAST_MASS = 1e-3  # of the whole family: a smaller part has its pieces to fewer digits


@cache
def cut_off(whole: Family) -> Family:
    return CutNormal(whole) if isinstance(whole, PlainNormal) else Cut(whole)


class Cut(Integrated):
    """The two numbers of the `whole` family, then the least and the greatest value."""

    cut = True
    optional = PlainNormal.optional

    def __init__(self, whole: Family) -> None:
        self.whole, self.name, self.forms = whole, whole.name, whole.forms
        self.typical, self.power_tail = (*whole.typical, -1.0, 1.0), whole.power_tail
        self.has_partial_means = whole.has_partial_means

    def numbers(self, given: Given, need: Need) -> Numbers:
        least, most = given.get("min", lift(-NO_CUT)), given.get("max", lift(NO_CUT))
        if "min" in given and "max" in given:
            fault = "`max` is not above `min`"
            most = least + need("max", most - least, "Swap them.", strict=True, fault=fault)
        first, second = self.whole.numbers(given, need)
        if "low" not in given:
            return self._with_mass(first, second, least, most, need, "max" in given)
        room = call("min", given["low"] - least, most - given["high"])
        fault = "the `interval` is not strictly between `min` and `max`"
        inside = need(
            "interval",
            room,
            "The interval describes the distribution after it is cut off.",
            strict=True,
            fault=fault,
        )
        first, second = self.fitted(given, need, least, most, first, second)
        return call("where", call("lt", NOTHING, inside), first, inside), second, least, most

    def _with_mass(
        self, first: Expr, second: Expr, least: Expr, most: Expr, need: Need, capped: bool
    ) -> Numbers:
        low, high = (call("apply", x, first, second, data=self.whole.score) for x in (least, most))
        fault = f"no value of the {self.name} lies within its `min` and `max`"
        key, advice = "max" if capped else "min", "Move them to where its values lie."
        left = need(key, call("lt", low, high) - 1, advice, fault=fault)
        return first + left, second, least, most

    def _guess(self, low: Array, high: Array, score: Array) -> tuple[Array, Array]:
        shape = (high - low + score).shape
        return np.zeros(shape), np.zeros(shape)

    def _searched(self, x: Array, y: Array, *fixed: Array) -> tuple[Array, ...]:
        least, most, mean, second = fixed
        moved = mean * np.exp(x)
        moved = moved / (moved + 1 - mean) if isinstance(self.whole, Beta) else moved
        return moved, second * np.exp(y), least, most

    def support(self, numbers: Numbers) -> tuple[float, float]:
        low, high = self.whole.support(numbers[:2])
        least, most = bounds(numbers[2])[0], bounds(numbers[3])[1]
        return max(low, least), min(high, most)

    def corners(self, numbers: Numbers) -> list[Expr]:
        ends = [end for end in numbers[2:] if abs(end.number or 0) != NO_CUT]
        return ends + self.whole.corners(numbers[:2])

    def heavy(self, *numbers: Array) -> Array:
        return np.asarray(self.whole.heavy(*numbers[:2]) & (numbers[3] >= NO_CUT))

    def may_lack_mean(self, numbers: Numbers) -> bool:
        return bounds(numbers[3])[1] >= NO_CUT and self.whole.may_lack_mean(numbers[:2])

    def mean(self, *numbers: Array) -> Array:
        endless = np.isinf(self.whole.mean(*numbers[:2])) & (numbers[3] >= NO_CUT)
        return np.where(endless, np.inf, super().mean(*numbers))

    def sd(self, *numbers: Array) -> Array:
        endless = np.isinf(self.whole.sd(*numbers[:2])) & (numbers[3] >= NO_CUT)
        return np.where(endless, np.inf, super().sd(*numbers))

    def pieces(self, cuts: Array, *numbers: Array) -> tuple[Array, Array]:
        least, most = numbers[2:]
        inside = np.clip(cuts, least, most)
        first, last = (np.broadcast_to(end, (*inside.shape[:-1], 1)) for end in (least, most))
        whole = self.whole.pieces(np.concatenate([first, inside, last], axis=-1), *numbers[:2])
        chances, means = (x[..., 1:-1] for x in whole)
        mass = chances.sum(axis=-1, keepdims=True)
        # An empty piece may lie far out, where a formula need not be finite.
        usual = np.take_along_axis(means, chances.argmax(axis=-1)[..., None], -1)
        is_empty = chances < TINY
        chances = np.where(is_empty, 0.0, chances) / np.where(mass > _LEAST_MASS, mass, np.nan)
        return chances, np.where(is_empty, usual, means)

    def _whole_score(self, y: Array, *numbers: Array) -> Array:
        return self.whole.score(y, *numbers[:2])

    def _ends(self, *numbers: Array) -> tuple[Array, Array, Array]:
        """The scores of both cuts, and the log of the chance between them."""
        a, b = (self._whole_score(end, *numbers) for end in numbers[2:])
        return a, b, _log_between(a, b)

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        score = interpolated(_cut_score, z, *self._ends(*numbers))
        most = np.where(numbers[3] < NO_CUT, numbers[3], np.inf)
        return np.asarray(np.clip(self.whole.quantile(score, *numbers[:2]), numbers[2], most))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        a, b, log_mass = self._ends(*numbers)
        x = np.clip(self._whole_score(y, *numbers), a, b)
        return np.exp(_log_between(a, x) - log_mass), np.exp(_log_between(x, b) - log_mass)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        inside = self.whole.log_density(y, *numbers[:2]) - self._ends(*numbers)[2]
        return np.where((y >= numbers[2]) & (y <= numbers[3]), inside, -np.inf)


class CutNormal(Cut):
    """Its moments have a closed form, and it keeps its digits at a cut however far out."""

    may_be_certain = True

    def _with_mass(
        self, first: Expr, second: Expr, least: Expr, most: Expr, need: Need, capped: bool
    ) -> Numbers:
        return first, second, least, most

    def _searched(self, x: Array, y: Array, *fixed: Array) -> tuple[Array, ...]:
        least, most, mean, sd = fixed
        return mean + sd * x * np.exp(2 * y), sd * np.exp(y), least, most

    def _whole_score(self, y: Array, *numbers: Array) -> Array:
        return np.asarray(np.clip((y - numbers[0]) / np.maximum(numbers[1], TINY), -1e6, 1e6))

    def _moments(self, *numbers: Array) -> tuple[Array, Array]:
        a, b, log_mass = self._ends(*numbers)
        at_a, at_b = (np.exp(-z * z / 2 - LOG_ROOT_TWO_PI - log_mass) for z in (a, b))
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
        values = mean + sd * interpolated(_cut_score, z, a, b, log_mass)
        # That sum has no digits left close to a cut, where the density is as good as straight.
        for end, score, side in ((least, a, 1), (most, b, -1)):
            if (near := np.abs(values - end) < _NEAR_CUT * sd / (1 + np.abs(score))).any():
                from scipy.special import log_ndtr

                log = log_ndtr(side * z) + log_mass + score * score / 2 + LOG_ROOT_TWO_PI
                step = side * np.exp(np.minimum(log, 0.0))
                values = np.where(near, end + sd * step * (1 + score * step / 2), values)
        return np.asarray(np.clip(values, least + TINY, most))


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
