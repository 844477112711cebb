"""The binomial, the Bernoulli, the beta-binomial and the Poisson."""

import math

import numpy as np

from deun_cli.model.factor import Array, check_size
from deun_cli.model.families.family import Family, Given, Need, Numbers
from deun_cli.model.formulas.expressions import UNIT, Expr, bounds, call
from deun_cli.model.formulas.operations import normal_cdf

_LISTED, _SUMMED_CELLS = 100_000, 2**20


def whole_number(key: str, value: Expr, need: Need) -> Expr:
    """The value, required to be 0, 1, 2 or the like."""
    whole = call("floor", (held := need(key, value)) + 0.5)
    fault = f"`{key}` is not a whole number"
    return whole + need(key, call("eq", held, whole) - 1, "Put it in round().", fault=fault)


def _log_choose(n: Array, k: Array) -> Array:
    """The log of the binomial coefficient."""
    from scipy.special import betaln

    return np.asarray(-betaln(k + 1, n - k + 1) - np.log1p(n))


class Count(Family):
    discrete = True

    def work(self, numbers: Numbers) -> float:
        return 800.0 if any(number.random for number in numbers) else 10.0

    def most(self, *numbers: Array) -> Array:
        return np.array(math.inf)

    def window(self, reach: float | Array, *numbers: Array) -> tuple[Array, Array]:
        """Counts beyond these are rarer than a normal score of `reach` (Bernstein's bound)."""
        mean = self.mean(*numbers)
        half = reach * self.sd(*numbers) + reach * reach / 3 + 1
        return np.maximum(np.floor(mean - half), 0), np.fmin(
            np.ceil(mean + half), self.most(*numbers)
        )

    def chance_between(self, low: Array, high: Array, *numbers: Array) -> Array:
        """That of a single count is its density, which is far quicker than two tails."""
        several = np.floor(high) - np.floor(low) != 1
        density = np.exp(self.log_density(np.floor(high), *numbers))
        density, several, *spread = np.broadcast_arrays(density, several, low, high, *numbers)
        chances, places = density.copy(), np.flatnonzero(several)
        chances.flat[places] = super().chance_between(*(x.flat[places] for x in spread))
        return np.asarray(chances)

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        if all(number.size == 1 for number in numbers):
            low, high = (end.item() for end in self.window(np.abs(z).max(), *numbers))
            if high - low < _LISTED:
                counts = np.arange(low, high + 1)
                scores = self._score(counts, *(number.ravel() for number in numbers))
                return np.asarray(low + np.searchsorted(scores[:-1], z - 1e-13) + 0 * sum(numbers))
        spread = np.broadcast_arrays(z, *numbers)
        z, numbers = spread[0].ravel(), tuple(number.ravel() for number in spread[1:])
        share, (low, high) = normal_cdf(-np.abs(z)), self.window(np.abs(z), *numbers)
        mean, sd = self.mean(*numbers), self.sd(*numbers)
        # The first try allows for the skew, and the second is its neighbour. Then bisection.
        middle = np.floor(mean + sd * z + (2 * sd * sd / mean - 1) * (z * z - 1) / 6 + 0.5)
        for done in range(66):
            if not len(left := np.flatnonzero(low < high)):
                break
            tried = middle[left] if done < 2 else np.floor((low[left] + high[left]) / 2)
            tried = np.clip(np.nan_to_num(tried), low[left], high[left] - 1)
            below, above = self._tails(tried, *(number[left] for number in numbers))
            enough = np.where(z[left] > 0, above <= share[left], below >= share[left])
            high[left[enough]], low[left[~enough]] = tried[enough], tried[~enough] + 1
            middle[left] = np.where(enough, tried - 1, tried + 1)
        return np.asarray(high.reshape(spread[0].shape))


class Binomial(Count):
    name = "binomial"
    forms: tuple[tuple[str, ...], ...] = (("n", "p"),)
    typical = (1.0, 0.5)

    def numbers(self, given: Given, need: Need) -> Numbers:
        n = whole_number("n", given.get("n", UNIT), need)
        return n, need("p", given["p"], "Write 0.3 or 30%.", high=1)

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return 0.0, bounds(numbers[0])[1]

    def most(self, *numbers: Array) -> Array:
        return numbers[0]

    def mean_of(self, numbers: Numbers) -> Expr:
        return numbers[0] * numbers[1]

    def mean(self, *numbers: Array) -> Array:
        return np.asarray(numbers[0] * numbers[1])

    def sd(self, *numbers: Array) -> Array:
        return np.asarray(np.sqrt(numbers[0] * numbers[1] * (1 - numbers[1])))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        from scipy.special import betainc

        n, p = numbers
        k = np.clip(np.floor(y), 0, np.maximum(n - 1, 0))
        inside = (y >= 0) & (y < n)
        below, above = betainc(n - k, k + 1, 1 - p), betainc(k + 1, n - k, p)
        return np.where(inside, below, y >= n), np.where(inside, above, y < 0)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        n, p = numbers
        possible = (y >= 0) & (y <= n) & (y % 1 == 0)
        y = np.where(possible, y, 0.0)
        ways = np.where(possible, _log_choose(n, y), -np.inf)
        return np.asarray(y * np.log(p) + (n - y) * np.log1p(-p) + ways)


class Bernoulli(Binomial):
    """A binomial of one trial."""

    name = "bernoulli"
    forms = (("p",),)


class BetaBinomial(Count):
    """A binomial whose chance is drawn from a beta."""

    name = "betabinomial"
    forms = (("n", "alpha", "beta"),)
    typical = (1.0, 1.0, 1.0)

    def numbers(self, given: Given, need: Need) -> Numbers:
        shapes = (need(key, given[key], strict=True) for key in ("alpha", "beta"))
        return whole_number("n", given["n"], need), *shapes

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return 0.0, bounds(numbers[0])[1]

    def work(self, numbers: Numbers) -> float:
        trials = min(bounds(numbers[0])[1], 1000.0)
        return 100.0 * trials if any(number.random for number in numbers) else 10.0

    def window(self, reach: float | Array, *numbers: Array) -> tuple[Array, Array]:
        """Its tails may be far heavier than its sd suggests, so every count is possible."""
        most = numbers[0] + 0 * (reach + numbers[1] + numbers[2])
        return np.zeros(most.shape), np.array(most)

    def mean_of(self, numbers: Numbers) -> Expr:
        return numbers[0] * (numbers[1] / (numbers[1] + numbers[2]))

    def mean(self, *numbers: Array) -> Array:
        n, alpha, beta = numbers
        return np.asarray(n * alpha / (alpha + beta))

    def sd(self, *numbers: Array) -> Array:
        n, alpha, beta = numbers
        both = alpha + beta
        return np.asarray(np.sqrt(n * alpha * beta * (both + n) / (both + 1)) / both)

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        """There is no closed form, so each distinct distribution's chances are added up."""
        sets = np.stack(np.broadcast_arrays(*numbers), axis=-1)
        distinct, which = np.unique(sets.reshape(-1, 3), axis=0, return_inverse=True)
        width = int(np.nan_to_num(distinct[:, 0]).max(initial=0)) + 2
        check_size({"betabinomial": width})
        y, which = np.broadcast_arrays(y, which.reshape(sets.shape[:-1]))
        places = np.clip(np.floor(np.nan_to_num(y)) + 1, 0, width - 1).astype(int)
        below, above = np.empty(y.shape), np.empty(y.shape)
        for start in range(0, len(distinct), size := max(1, _SUMMED_CELLS // width)):
            own = distinct[start : start + size].T[..., None]
            chances = np.exp(self._log_density(np.arange(-1.0, width), *own))
            chances /= chances.sum(axis=1, keepdims=True)
            here = (which >= start) & (which < start + size)
            below[here] = chances.cumsum(axis=1)[which[here] - start, places[here]]
            from_top = chances[:, ::-1].cumsum(axis=1)[:, ::-1]
            above[here] = from_top[which[here] - start, places[here] + 1]
        return below, above

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        from scipy.special import betaln

        n, alpha, beta = numbers
        possible = (y >= 0) & (y <= n) & (y % 1 == 0)
        y = np.where(possible, y, 0.0)
        log = _log_choose(n, y) + betaln(y + alpha, n - y + beta) - betaln(alpha, beta)
        return np.where(possible, log, -np.inf)


class Poisson(Count):
    name = "poisson"
    forms = (("mean",),)
    typical = (1.0,)
    mean_first = True

    def numbers(self, given: Given, need: Need) -> Numbers:
        return (need("mean", given["mean"]),)

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return 0.0, math.inf

    def sd(self, *numbers: Array) -> Array:
        return np.asarray(np.sqrt(numbers[0]))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        from scipy.special import gammainc, gammaincc

        k, inside = np.clip(np.floor(y), 0, 1e300) + 1, y >= 0
        return gammaincc(k, numbers[0]) * inside, np.where(inside, gammainc(k, numbers[0]), 1.0)

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        from scipy.special import gammaln, xlogy

        log = xlogy(y, numbers[0]) - numbers[0] - gammaln(y + 1)
        return np.where((y >= 0) & (y % 1 == 0), log, -np.inf)
