"""Maximum likelihood for a family other than the plain normal."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from deun_cli.model.factor import Array

Logs = Callable[..., Any]
_FEWEST_QUANTILES, _MOST_QUANTILES = 16, 4096


class Unfit(Exception):
    """Says what the values must be like."""


class Fitted(NamedTuple):
    """Each key's estimate with its standard error. The keys are those of the model file."""

    estimates: dict[str, tuple[float, float]]
    distribution: Any


def fit_family(family: str, y: Array, known: Mapping[str, float]) -> Fitted:
    """`known` has a binomial's `n`, or a normal's `min` and `max`."""
    from scipy import stats

    _check(family, y, known)
    n, mean, sd = len(y), float(y.mean()), float(y.std())
    low, high = float(y.min()), float(y.max())
    match family:
        case "poisson":
            return Fitted({"mean": (mean, math.sqrt(mean / n))}, stats.poisson(mean))
        case "binomial" | "bernoulli":
            p = mean / (trials := known.get("n", 1))
            return Fitted(
                {"p": (p, math.sqrt(p * (1 - p) / n / trials))}, stats.binom(int(trials), p)
            )
        case "exponential":
            return Fitted({"mean": (mean, mean / n**0.5)}, stats.expon(scale=mean))
        case "pareto":
            shape = 1 / float(np.log(y / low).mean())
            found = {"shape": (shape, shape / n**0.5), "scale": (low, low / shape / n)}
            return Fitted(found, stats.pareto(shape, scale=low))
        case "lognormal":
            centre, spread = float(np.log(y).mean()), float(np.log(y).std())
            found = {
                "meanlog": (centre, spread / n**0.5),
                "sdlog": (spread, spread / (2 * n) ** 0.5),
            }
            return Fitted(found, stats.lognorm(spread, scale=math.exp(centre)))
        case "uniform":
            gap = (high - low) / n
            return Fitted({"min": (low, gap), "max": (high, gap)}, stats.uniform(low, high - low))
        case "gamma":
            start = {"shape": (mean / sd) ** 2, "scale": sd * sd / mean}
            return _climbed(y, start, lambda k, s: stats.gamma(k, scale=s))
        case "weibull":
            start = {"shape": 1.28 / float(np.log(y).std()), "scale": mean}
            return _climbed(y, start, lambda k, s: stats.weibull_min(k, scale=s))
        case "logistic":
            return _climbed(y, {"location": mean, "scale": sd * 0.55}, stats.logistic, sd)
        case "beta":
            total = mean * (1 - mean) / (sd * sd) - 1
            return _climbed(y, {"alpha": mean * total, "beta": (1 - mean) * total}, stats.beta)
        case "normal":
            a, b = known.get("min", -math.inf), known.get("max", math.inf)
            return _climbed(
                y,
                {"mean": mean, "sd": sd},
                lambda m, s: stats.truncnorm((a - m) / s, (b - m) / s, m, s),
                sd,
            )

    def between(a: float, mode: float, b: float) -> Any:
        peak = (mode - a) / (b - a) if a <= mode <= b else math.nan
        if family == "triangular":
            return stats.triang(peak, a, b - a)
        return stats.beta(1 + 4 * peak, 5 - 4 * peak, a, b - a)

    mode = float(np.clip(3 * mean - low - high, low, high))
    return _climbed(y, {"min": low - sd / 4, "mode": mode, "max": high + sd / 4}, between, sd)


def _check(family: str, y: Array, known: Mapping[str, float]) -> None:
    counts = family in ("poisson", "binomial", "bernoulli")
    wrong, must = np.zeros(len(y), dtype=bool), ""
    if counts:
        most = known.get("n", 1 if family == "bernoulli" else math.inf)
        wrong = (y < 0) | (y % 1 != 0) | (y > most)
        must = "whole numbers from 0" + (f" to {most:g}" if most < math.inf else "")
    elif family in ("lognormal", "gamma", "weibull", "exponential", "pareto"):
        wrong, must = y <= 0, "above 0"
    elif family == "beta":
        wrong, must = (y <= 0) | (y >= 1), "strictly between 0 and 1"
    elif family == "normal":
        wrong = (y < known.get("min", -math.inf)) | (y > known.get("max", math.inf))
        must = "between its `min` and `max`"
    if wrong.any():
        raise Unfit(f"the values of a {family} must be {must}, and one is {y[wrong][0]:g}")
    if len(y) < (1 if counts else 4) or not (counts or np.ptp(y)):
        raise Unfit(f"it has {len(y)} rows, and needs 4 or more that are not all the same")


def _climbed(y: Array, start: dict[str, float], make: Logs, step: float | None = None) -> Fitted:
    """Each number moves by multiples of `step`, or else as a log."""
    from scipy.optimize import minimize

    first = np.array([*start.values()])

    def numbers(x: Array) -> Array:
        return np.asarray(first + x * step if step else first * np.exp(x))

    def loss(x: Array) -> float:
        found = -float(make(*numbers(x)).logpdf(y).mean())
        return found if math.isfinite(found) else 1e100

    x, unit = np.zeros(len(first)), np.eye(len(first))
    with np.errstate(all="ignore"):
        for reach in (0.2, 0.02):
            simplex = np.array([x, *(x + reach * unit)])
            options: Any = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-12}
            x = minimize(loss, x, method="Nelder-Mead", options=options).x
        if np.abs(x).max() > 50:
            raise Unfit("the likelihood has no peak: the family does not suit the values")
        # Fisher's information, as the scores' mean outer product, which a kink does not upset.
        # Near a triangle's ends it has no limit, so it is taken no further out than the rows go.
        count = np.clip(len(y), _FEWEST_QUANTILES, _MOST_QUANTILES)
        typical = make(*numbers(x)).ppf((np.arange(count) + 0.5) / count)
        logs = [[make(*numbers(x + h * e)).logpdf(typical) for e in unit] for h in (1e-6, -1e-6)]
        scores = np.nan_to_num(np.subtract(logs[0], logs[1]) / 2e-6, posinf=0.0, neginf=0.0)
    spreads = np.sqrt(np.abs(np.diag(np.linalg.pinv(scores @ scores.T * len(y) / count))))
    values = numbers(x)
    errors = spreads * (step or values)
    pairs = zip(values.tolist(), errors.tolist(), strict=True)
    return Fitted(dict(zip(start, pairs, strict=True)), make(*values))


def misfit(y: Array, distribution: Any) -> bool:
    """Whether the largest gap between the two cdfs is both large and beyond chance."""
    values, counts = np.unique(y, return_counts=True)
    gap = np.abs(np.cumsum(counts) / len(y) - distribution.cdf(values)).max()
    return bool(gap > max(0.05, 1.6 / math.sqrt(len(y))))
