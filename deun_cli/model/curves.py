"""Utility curves, and their means under a normal distribution in closed form.

Values are in x = (y - worst) / (best - worst). SciPy is imported only for large arrays.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from deun_cli.model.factor import KNOT, Array, Factor, apply
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, add, call, constant
from deun_cli.model.formulas.operations import normal_cdf
from deun_cli.model.network import Curve

_FLAT = 1e-100  # a curvature that stands in for 0
_ENDS = np.array([0.0, 1.0])
_MILD = 1e-3  # below it the closed form of a clipped exponential cancels
_FRACTION_FROM = 6.0  # from here, 16 terms of a continued fraction give erfcx in full


def scaled(curve: Curve, y: Factor) -> Factor:
    return (y - curve.worst) / (curve.best - curve.worst)


def value(curve: Curve, x: Factor) -> Factor:
    if curve.clip:
        x = x.map(lambda values: np.clip(values, 0.0, 1.0))
    if curve.knots_x is None:
        return apply(_exponential, curve.curvature, x)
    lines = _lines(curve, x, None)
    if not curve.curvature.values.any():
        return lines
    return _either(curve, lines, apply(_exponential, curve.curvature, x))


def formula(curve: Curve, y: Expr) -> Expr:
    """The utility of a value, as an expression."""
    x = (y - constant(curve.worst)) / constant(curve.best - curve.worst)
    x = call("min", call("max", x, NOTHING), UNIT) if curve.clip else x
    bent = exponential(constant(curve.curvature), x)
    if curve.knots_x is None or curve.knots_u is None:
        return bent
    places = [{KNOT: k} for k in range(curve.knots_x.sizes[KNOT])]
    knots = [(constant(curve.knots_x.at(k)), constant(curve.knots_u.at(k))) for k in places]
    return call("where", constant(curve.curvature), bent, piecewise_linear(knots, x))


def exponential(curvature: Expr, x: Expr) -> Expr:
    """expm1(curvature x) / expm1(curvature), or x where the curvature is 0."""
    if curvature.op == "const" and not curvature.data.values.any():
        return x
    return call("apply", curvature, x, data=_exponential)


def exponents_in(part: Expr) -> tuple[Expr, ...]:
    """The curvature and the x of an `exponential`. Any other expression has none."""
    return part.args if part.data is _exponential else ()


def piecewise_linear(knots: Sequence[tuple[Expr, Expr]], x: Expr) -> Expr:
    """The straight lines through some (x, utility), of which the first and the last go on."""
    parts = []
    for i, ((x0, u0), (x1, u1)) in enumerate(pairwise(knots)):
        along = call("max", x, x0) if i else x
        along = call("min", along, x1) if i < len(knots) - 2 else along
        parts.append((along - x0) * ((u1 - u0) / (x1 - x0)))
    return add(*parts)


def expected(curve: Curve, x: Factor, sd: Factor) -> Factor:
    """The mean utility when x is normal with this mean and sd."""
    if not sd.values.any():
        return value(curve, x)
    if curve.knots_x is not None and not curve.curvature.values.any():
        return _lines(curve, x, sd)
    if curve.clip:
        bent = apply(_clipped_exponential, curve.curvature, x, sd)
    else:
        # E exp(t x) = exp(t (mean + t sd^2 / 2)), so the mean utility is that of one sure value.
        bent = apply(lambda t, m, s: _exponential(t, m + t * (s * s / 2)), curve.curvature, x, sd)
    return bent if curve.knots_x is None else _either(curve, _lines(curve, x, sd), bent)


def slope(curve: Curve, x: Factor) -> Factor:
    """The derivative of a smooth curve."""

    def derivative(t: Array, x: Array) -> Array:
        rate = -np.maximum(np.abs(t), _FLAT)
        return np.asarray(rate * np.exp(rate * np.where(t > 0, 1 - x, x)) / np.expm1(rate))

    return apply(derivative, curve.curvature, x)


def kinks(curve: Curve) -> Array:
    """Every x at which some row of the curve bends sharply."""
    xs = [0.0, 1.0] if curve.clip else []
    if curve.knots_x is not None:
        xs += [x for x in curve.knots_x.values.ravel().tolist() if 0 < x < 1]
    if curve.clip:
        # A steep exponential does all its rising in a thin layer at one end.
        for t in {t for t in curve.curvature.values.ravel().tolist() if abs(t) > 8}:
            layer = [depth / abs(t) for depth in (4, 12, 28) if depth < abs(t)]
            xs += [1 - x if t > 0 else x for x in layer]
    return np.array(sorted(set(xs)))


def kinks_near(curve: Curve, x: Factor, reach: Factor) -> Array:
    xs = kinks(curve)
    return np.asarray(xs[(xs >= (x - reach).values.min()) & (xs <= (x + reach).largest())])


def growth(curve: Curve) -> float:
    """The largest rate, in x, at which the curve grows without bound."""
    return 0.0 if curve.clip else float(np.abs(curve.curvature.values).max())


def exprel(z: Array) -> Array:
    z = np.where(z == 0, _FLAT, z)
    return np.asarray(np.expm1(z) / z)


def _either(curve: Curve, lines: Factor, bent: Factor) -> Factor:
    return apply(np.where, curve.curvature.map(np.logical_not), lines, bent)


def _exponential(t: Array, x: Array) -> Array:
    t = np.where(np.abs(t) < _FLAT, _FLAT, t)
    if t.max() < 100:
        return np.asarray(np.expm1(t * x) / np.expm1(t))
    mirrored = np.expm1(-np.abs(t) * np.where(t > 0, 1 - x, x)) / np.expm1(-np.abs(t))
    return np.asarray(np.where(t > 0, 1 - mirrored, mirrored))


def _lines(curve: Curve, x: Factor, sd: Factor | None) -> Factor:
    """A piecewise linear curve is a sum of ramps, one a segment, and two rays if it goes on."""
    assert curve.knots_x is not None and curve.knots_u is not None
    count = curve.knots_x.sizes[KNOT]
    xs = [curve.knots_x.at({KNOT: k}) for k in range(count)]
    us = [curve.knots_u.at({KNOT: k}) for k in range(count)]
    total = Factor((), 0.0)
    for k in range(count - 1):
        width = (xs[k + 1] - xs[k]).map(lambda w: np.where(w > 0, w, 1.0))
        along, rise = (x - xs[k]) / width, us[k + 1] - us[k]
        spread = sd / width if sd else None
        ramp = apply(_ramp, along, spread) if spread else along.map(lambda a: np.clip(a, 0.0, 1.0))
        if not curve.clip and k == 0:
            ramp = ramp - _ray(along * -1.0, spread)
        if not curve.clip and k == count - 2:
            ramp = ramp + _ray(along - 1.0, spread)
        total = total + ramp * rise
    return total


def _ray(mean: Factor, sd: Factor | None) -> Factor:
    return apply(_positive_part, mean, sd) if sd else mean.map(lambda m: np.maximum(m, 0.0))


def _standardised(distance: Array, sd: Array) -> Array:
    return np.asarray(np.maximum(np.minimum(distance / np.maximum(sd, 1e-150), 1e100), -1e100))


def _density(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


def _positive_part(mean: Array, sd: Array) -> Array:
    z = _standardised(mean, sd)
    return np.asarray(mean * normal_cdf(z) + sd * _density(z))


def _ramp(mean: Array, sd: Array) -> Array:
    """E clip(X, 0, 1). Mirrored so that it subtracts small numbers, not large ones."""
    near = np.minimum(mean, 1 - mean)
    low = _positive_part(near, sd) - _positive_part(near - 1, sd)
    if sd.max() > 500:
        z = _standardised(near - 0.5, sd)
        step = normal_cdf(z) - z * _density(z) / (24 * np.maximum(sd, 1.0) ** 2)
        low = np.where(sd > 500, step, low)
    return np.where(mean > 0.5, 1 - low, low)


def _clipped_exponential(t: Array, mean: Array, sd: Array) -> Array:
    mild = np.abs(t) < _MILD
    if not mild.any():
        return _clipped_bent(t, mean, sd)
    straight = _ramp(mean, sd)
    if not t.any():
        return straight
    # A parabola in the curvature, through three values that do not cancel.
    up, down = (_clipped_bent(np.array(side), mean, sd) for side in (_MILD, -_MILD))
    r = np.where(mild, t / _MILD, 0.0)
    nearly = straight + r * (up - down) / 2 + r * r * (up + down - 2 * straight) / 2
    return np.where(mild, nearly, _clipped_bent(np.where(mild, 1.0, t), mean, sd))


def _clipped_bent(t: Array, mean: Array, sd: Array) -> Array:
    """From E[1 - exp(-rate (X - end)); X > end] at both ends, for the concave mirror image."""
    convex, rate = t > 0, np.abs(t)
    mean, tilt = np.where(convex, 1 - mean, mean), rate * sd
    distance = _ENDS[(..., *[None] * max(mean.ndim, sd.ndim))] - mean
    z = _standardised(distance, sd)
    shifted = z + tilt
    tail = np.exp(-0.5 * z * z) * _erfcx(np.abs(shifted) * math.sqrt(0.5)) * 0.5
    whole = np.exp(np.minimum(rate * distance + 0.5 * tilt * tilt, 0.0))
    shortfall = normal_cdf(-z) - np.where(shifted > 0, tail, whole - tail)
    concave = (np.exp(-rate) * shortfall[1] - shortfall[0]) / np.expm1(-rate)
    return np.asarray(np.where(convex, 1 - concave, concave))


def _erfcx(x: Array) -> Array:
    """exp(x^2) erfc(x), for x of 0 or more."""
    if x.size > 64:
        from scipy.special import erfcx

        return np.asarray(erfcx(x))
    near, far = np.minimum(x, _FRACTION_FROM), np.maximum(x, _FRACTION_FROM)
    direct = np.exp(near * near) * np.vectorize(math.erfc)(near)
    # Laplace's continued fraction.
    fraction = far
    for k in range(16, 0, -1):
        fraction = far + (k / 2) / fraction
    return np.where(x < _FRACTION_FROM, direct, 1 / (math.sqrt(math.pi) * fraction))
