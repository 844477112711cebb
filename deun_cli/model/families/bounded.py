"""The beta, the uniform, the triangular and the PERT."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.family import CUTS, Family, Given, Need, Numbers, by_halves
from deun_cli.model.families.interpolation import interpolated
from deun_cli.model.families.normals import LOG_ROOT_TWO_PI
from deun_cli.model.families.stirling import deviance, stirling_error
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
    lift,
    parts_of,
)
from deun_cli.model.formulas.operations import TINY, normal_cdf

_BELOW_ONE = 1 - 2.0**-53
# Past this alpha + beta, a beta is normal to the last digit that matters.
_NORMAL_FROM = 1e13


def _logit_of_beta(z: Array, a: Array, b: Array) -> Array:
    from scipy.special import betainccinv, betaincinv, betaln, log_ndtr

    y = by_halves(z, betaincinv, betainccinv, a, b)
    if np.isnan(y).any():  # SciPy gives up far out, where the chance below y is y^a / (a B(a, b))
        far = np.exp(np.minimum((log_ndtr(z) + np.log(a) + betaln(a, b)) / a, 0.0))
        y = np.where(np.isnan(y), np.where(z > 0, 1.0, np.nan_to_num(far)), y)
    y = np.clip(y, TINY, _BELOW_ONE)
    return np.asarray(np.log(y / (1 - y)))


class Beta(Family):
    """The mean, and alpha + beta."""

    name = "beta"
    forms = (("alpha", "beta"), ("mean", "sd"), ("interval",))
    typical = (0.5, 2.0)
    optional = CUTS
    mean_first = True
    has_partial_means = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        share = "A beta lies between 0 and 1: write 0.3 or 30%."
        stretch = (
            "`min` and `max` cut a beta off inside 0 to 1. To stretch one, write low + (high - "
            "low) * x, or use a `pert`."
        )
        for key in filter(given.__contains__, CUTS):
            if (end := need(key, given[key], stretch, high=1)).op == "hold" and not end.random:
                return end, end
        if "alpha" in given:
            a, b = (need(key, given[key], strict=True) for key in ("alpha", "beta"))
            return a / (a + b), a + b
        if "low" in given:
            ends = {
                k: need("interval", given[k], share, high=1, strict=True) for k in ("low", "high")
            }
            return self.fitted({**given, **ends}, need)
        mean = need("mean", given["mean"], share, high=1)
        widest, variance = mean * (1 - mean), given["sd"] * given["sd"]
        most = (
            "sqrt(mean * (1 - mean))"
            if widest.number is None
            else f"{math.sqrt(widest.number):.4g}"
        )
        total = need(
            "sd",
            widest / call("max", variance, lift(TINY)) - 1,
            f"With this mean the sd must be below {most}.",
            strict=True,
            fault="`sd` is too wide for a beta",
        )
        return mean, call("where", call("lt", NOTHING, variance), total, lift(1 / TINY))

    def _guess(self, low: Array, high: Array, score: Array) -> tuple[Array, Array]:
        ends = np.log(low / (1 - low)), np.log(high / (1 - high))
        odds, spread = np.exp((ends[0] + ends[1]) / 2), (ends[1] - ends[0]) / score / 2
        odds = odds ** (1 / (1 + spread / 2))
        a, b = ((1 + o) / spread**2 + 0.4 / (1 + spread / 2) for o in (odds, 1 / odds))
        return np.log(a), np.log(b)

    def _searched(self, x: Array, y: Array, *fixed: Array) -> tuple[Array, ...]:
        return 1 / (1 + np.exp(y - x)), np.exp(x) + np.exp(y)

    def support(self, numbers: Numbers) -> tuple[float, float]:
        low, high = bounds(numbers[0])
        return TINY * (low > 0), _BELOW_ONE if high < 1 else 1.0

    def corners(self, numbers: Numbers) -> list[Expr]:
        return [NOTHING, UNIT]

    def sd(self, *numbers: Array) -> Array:
        mean, total = numbers
        return np.asarray(np.sqrt(mean * (1 - mean) / (total + 1)))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        mean, total = numbers
        usual = np.minimum(total, _NORMAL_FROM)
        logit = interpolated(_logit_of_beta, z, mean * usual, (1 - mean) * usual)
        y = np.clip(1 / (1 + np.exp(-logit)), TINY, _BELOW_ONE)
        narrow = total > _NORMAL_FROM
        return np.where(narrow, mean + z * self.sd(*numbers), y) if narrow.any() else np.asarray(y)

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        from scipy.special import betainc

        mean, total = numbers
        a, b, y = mean * total, (1 - mean) * total, np.clip(y, 0.0, 1.0)
        below = betainc(a, b, y)
        return below, np.where(below < 0.999, 1 - below, betainc(b, a, 1 - y))

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        from scipy.special import betaln, xlog1py, xlogy

        mean, total = numbers
        a, b = mean * total, (1 - mean) * total
        inside = xlogy(a - 1, y) + xlog1py(b - 1, -y) - betaln(a, b)
        return np.where((y < 0) | (y > 1), -np.inf, inside)

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        mean, total = numbers
        a, b = mean * total, (1 - mean) * total
        log = -a * deviance(y, mean) - b * deviance(1 - y, 1 - mean) - LOG_ROOT_TWO_PI
        log += stirling_error(total) - stirling_error(a) - stirling_error(b)
        return np.asarray(np.sqrt(mean * (1 - mean) / total) * np.exp(log))


class _Between(Family):
    """A standard shape stretched from its first number to its last."""

    has_partial_means = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        keys = self.forms[0]
        advice = f"They must satisfy {' <= '.join(keys)}."
        ordered = [given["min"]]
        for key, before in zip(keys[1:], keys, strict=False):
            gap = given[key] - given[before]
            held = need(key, gap, advice, fault=f"`{key}` is below `{before}`")
            ordered.append(given[before] + held if held.op == "hold" else given[key])
        return tuple(ordered)

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return bounds(numbers[0])[0], bounds(numbers[-1])[1]

    def corners(self, numbers: Numbers) -> list[Expr]:
        return list(numbers) if self.flat else [numbers[0], numbers[-1]]

    def _peak(self, numbers: tuple[Array, ...]) -> Array:
        return np.asarray((numbers[1] - numbers[0]) / np.maximum(numbers[-1] - numbers[0], TINY))

    def _share(self, y: Array, numbers: tuple[Array, ...]) -> Array:
        return np.asarray((y - numbers[0]) / (numbers[-1] - numbers[0]))

    def _stretched(self, share: Array, numbers: tuple[Array, ...]) -> Array:
        return np.asarray(numbers[0] + share * (numbers[-1] - numbers[0]))

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        x = self._share(y, numbers)
        inside = self._standard_log_density(x, numbers)
        return np.where((x < 0) | (x > 1), -np.inf, inside - np.log(numbers[-1] - numbers[0]))

    def _standard_log_density(self, x: Array, numbers: tuple[Array, ...]) -> Array:
        return np.zeros(x.shape)


class Uniform(_Between):
    name = "uniform"
    forms = (("min", "max"),)
    typical = (0.0, 1.0)
    flat = True

    def mean_of(self, numbers: Numbers) -> Expr:
        return (numbers[0] + numbers[1]) / 2

    def mean(self, *numbers: Array) -> Array:
        return np.asarray((numbers[0] + numbers[1]) / 2)

    def sd(self, *numbers: Array) -> Array:
        return np.asarray((numbers[1] - numbers[0]) / math.sqrt(12))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        return self._stretched(normal_cdf(z), numbers)

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        x = np.clip(self._share(y, numbers), 0.0, 1.0)
        return x, 1 - x

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        return np.asarray((numbers[1] - y) * self._share(y, numbers) / 2)


class Triangular(_Between):
    name = "triangular"
    forms = (("min", "mode", "max"),)
    typical = (0.0, 0.5, 1.0)
    flat = True

    def mean(self, *numbers: Array) -> Array:
        return self._stretched((1 + self._peak(numbers)) / 3, numbers)

    def sd(self, *numbers: Array) -> Array:
        peak = self._peak(numbers)
        return np.asarray((numbers[2] - numbers[0]) * np.sqrt((1 - peak + peak * peak) / 18))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        peak, below = self._peak(numbers), normal_cdf(z)
        falling = 1 - np.sqrt(normal_cdf(-z) * (1 - peak))
        return self._stretched(np.where(below < peak, np.sqrt(below * peak), falling), numbers)

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        x, peak = np.clip(self._share(y, numbers), 0.0, 1.0), self._peak(numbers)
        below, above = x * x / np.maximum(peak, TINY), (1 - x) ** 2 / np.maximum(1 - peak, TINY)
        return np.where(x <= peak, below, 1 - above), np.where(x <= peak, 1 - below, above)

    def _standard_log_density(self, x: Array, numbers: tuple[Array, ...]) -> Array:
        peak = self._peak(numbers)
        return np.asarray(np.log(2 * np.fmin(x / peak, (1 - x) / (1 - peak))))

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        x, peak = self._share(y, numbers), self._peak(numbers)
        below, above = self._tails(y, *numbers)
        thirds = np.where(x <= peak, below * (1 + peak - 2 * x), above * (2 * x - peak))
        return np.asarray((numbers[2] - numbers[0]) * thirds / 3)


class StretchedBeta(_Between):
    """The least value, the numbers of a beta, and the greatest value."""

    def _beta(self, numbers: tuple[Array, ...]) -> tuple[Array, Array]:
        return numbers[1], numbers[2]

    def mean(self, *numbers: Array) -> Array:
        return self._stretched(self._beta(numbers)[0], numbers)

    def sd(self, *numbers: Array) -> Array:
        return np.asarray((numbers[-1] - numbers[0]) * Beta().sd(*self._beta(numbers)))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        return self._stretched(Beta()._quantile(z, *self._beta(numbers)), numbers)

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        return Beta()._tails(self._share(y, numbers), *self._beta(numbers))

    def _standard_log_density(self, x: Array, numbers: tuple[Array, ...]) -> Array:
        return Beta()._log_density(x, *self._beta(numbers))

    def _excess(self, y: Array, z: Array, *numbers: Array) -> Array:
        standard = Beta()._excess(self._share(y, numbers), z, *self._beta(numbers))
        return np.asarray((numbers[-1] - numbers[0]) * standard)


class Pert(StretchedBeta):
    """A beta whose mean is (min + shape * mode + max) / (shape + 2). `max` comes last."""

    name = "pert"
    forms = Triangular.forms
    typical = (0.0, 0.5, 4.0, 1.0)
    optional = ("shape",)

    def numbers(self, given: Given, need: Need) -> Numbers:
        least, mode, most = super().numbers(given, need)
        return least, mode, need("shape", given.get("shape", lift(4.0))), most

    def _beta(self, numbers: tuple[Array, ...]) -> tuple[Array, Array]:
        return (1 + numbers[2] * self._peak(numbers)) / (numbers[2] + 2), numbers[2] + 2

    def mean_of(self, numbers: Numbers) -> Expr:
        least, mode, shape, most = numbers
        return (least + shape * mode + most) / (shape + 2)


def dirichlet_parts(
    counts: Sequence[Expr], whole: Expr, draw: Callable[[int, Expr, Numbers], Expr]
) -> Iterator[Expr]:
    """The parts of a Dirichlet by stick-breaking: each is a beta's share of what is left.

    `draw` gives that share from the part's position, what is left, and the beta's numbers.
    """
    rest = whole
    for i, count in enumerate(counts):
        total = add(*counts[i:])
        if i == len(counts) - 1 or total.number == 0:
            yield rest
            rest = NOTHING
        else:
            share = draw(i, rest, (count / total, total))
            yield rest * share
            rest = rest * (1 - share)


def beta_of_product(value: Expr, betas: Mapping[str, Numbers]) -> Numbers | None:
    """The numbers of a StretchedBeta, if `value` is a product of independent `betas` that is one.

    Beta(a, b) * Beta(a + b, c) is Beta(a, b + c), and 1 - Beta(a, b) is Beta(b, a). So each part
    of a Dirichlet, a share of what the parts before it leave, is a beta too.
    """
    factors, scale = [], 1.0
    while value.op == "mul":
        value, last = value.args
        factors.append(last)
    shares: list[tuple[float, float]] = []  # each one's mean, and its alpha + beta
    for factor in (value, *reversed(factors)):
        if factor.number is not None:
            scale *= factor.number
            continue
        draw = next((part for part in parts_of(factor) if part.op == "var"), None)
        if draw is None or factor not in (draw, 1 - draw) or draw.data[0] not in betas:
            return None
        mean, total = (number.number for number in betas[draw.data[0]])
        if mean is None or total is None:
            return None
        if shares and not math.isclose(math.prod(shares[-1]), total, rel_tol=1e-9):
            return None
        shares.append((mean if factor is draw else 1 - mean, total))
    if not shares or scale <= 0:
        return None
    return NOTHING, lift(math.prod(mean for mean, _ in shares)), lift(shares[0][1]), lift(scale)
