"""Certainty equivalents under an exponential utility: ln E[exp(rate X)] / rate, in closed form.

At a rate of 0 that is the mean. It is infinite where the tail outweighs the exponential.
"""

from collections.abc import Callable

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.bounded import Uniform
from deun_cli.model.families.counts import Bernoulli, Binomial, Poisson
from deun_cli.model.families.family import Family, Numbers
from deun_cli.model.families.normals import PlainNormal
from deun_cli.model.families.positive import Exponential, Gamma
from deun_cli.model.formulas.expressions import NOTHING, Expr, call

_SLIGHT = 1e-100  # stands in for 0


def certainty_equivalent(family: Family, numbers: Numbers, rate: Expr) -> Expr | None:
    """None if the family has no closed form."""
    if rate is NOTHING:
        return None if family.may_lack_mean(numbers) else family.mean_of(numbers)
    if type(family) is PlainNormal:
        return numbers[0] + rate * numbers[1] * numbers[1] / 2
    form = _FORMS.get(type(family))
    return call("apply", rate, *numbers, data=form) if form else None


def _nonzero(x: Array) -> Array:
    return np.where(np.abs(x) < _SLIGHT, _SLIGHT, x)


def _gamma(rate: Array, mean: Array, shape: Array) -> Array:
    x = _nonzero(rate * mean / shape)
    return np.asarray(mean * -np.log1p(-np.minimum(x, 1.0)) / x)


def _exponential(rate: Array, shape: Array, mean: Array) -> Array:
    return _gamma(rate, mean, shape)


def _uniform(rate: Array, low: Array, high: Array) -> Array:
    """The middle, and half the width times ln(sinh(h) / h) / h."""
    half = (high - low) / 2
    h = _nonzero(rate * half)
    size = np.abs(h)
    series = h * (1 / 6 - h * h * (1 / 180 - h * h / 2835))
    whole = (size + np.log(-np.expm1(-2 * size) / (2 * size))) / h
    return np.asarray(low + half + half * np.where(size < 0.03, series, whole))


def _poisson(rate: Array, mean: Array) -> Array:
    rate = _nonzero(rate)
    return np.asarray(mean * np.expm1(rate) / rate)


def _binomial(rate: Array, n: Array, p: Array) -> Array:
    rate = _nonzero(rate)
    near, far = np.log1p(p * np.expm1(rate)), np.logaddexp(np.log1p(-p), np.log(p) + rate)
    return np.asarray(n * np.where(np.abs(rate) < 1, near, far) / rate)


_FORMS: dict[type[Family], Callable[..., Array]] = {
    Gamma: _gamma,
    Exponential: _exponential,
    Uniform: _uniform,
    Poisson: _poisson,
    Binomial: _binomial,
    Bernoulli: _binomial,
}
