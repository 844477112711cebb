"""Certainty equivalents: the sure value of a lone attribute that is as good as an option."""

import numpy as np

from deun_cli.model import curves
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import NOTHING, UNIT
from deun_cli.model.hierarchy import ROOT, rolled_up
from deun_cli.model.network import Curve, Network, Shape, placeholder, utility_sizes
from deun_cli.model.utility_formulas import hierarchy_of

_FURTHEST = 1e15  # ranges


def certainty_equivalents(network: Network, utilities: Array) -> Array | None:
    """NaN where no sure value has that utility. None unless one rising curve is all that counts."""
    if len(network.utilities) != 1:
        return None
    ((name, curve),) = network.utilities.items()
    if isinstance(curve, Factor) or not network.is_quantity(name) or utility_sizes(curve):
        return None
    worst, best = (
        rolled_up(hierarchy_of(network), {name: end})[ROOT].number for end in (NOTHING, UNIT)
    )
    if worst is None or best is None or best <= worst:
        return None
    target = (utilities - worst) / (best - worst)
    target = np.clip(target, 0.0, 1.0) if curve.clip else target
    with np.errstate(all="ignore"):
        x = _inverse(curve, target) if isinstance(curve, Curve) else _searched(curve, name, target)
    return None if x is None else float(curve.worst) + x * float(curve.best - curve.worst)


def _searched(shape: Shape, name: str, target: Array) -> Array | None:
    """Within the range alone, since a formula may mean nothing beyond it."""
    if shape.formula.names != placeholder(name).names:
        return None

    def utility(x: Array) -> Array:
        y = Factor((CASE,), x.ravel()) * (shape.best - shape.worst) + shape.worst
        return Evaluator(lambda _: y)(shape.formula).values.reshape(x.shape)

    if (np.diff(utility(np.linspace(0.0, 1.0, 1001))) < -1e-12).any():
        return None
    low, high = np.zeros(target.shape), np.ones(target.shape)
    for _ in range(60):
        below = utility(middle := (low + high) / 2) < target
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(np.abs(utility(high) - target) < 1e-9, high, np.nan)


def _inverse(curve: Curve, target: Array) -> Array | None:
    if curve.knots_x is not None and curve.knots_u is not None:
        if (np.diff(curve.knots_u.values) < 0).any():
            return None
        xs = np.concatenate([[-_FURTHEST], curve.knots_x.values, [_FURTHEST]])
        us = curves.value(curve, Factor((CASE,), xs)).values
        inside = np.interp(target, curve.knots_u.values, curve.knots_x.values)
        below, above = target * xs[0] / us[0], 1 + (target - 1) * (xs[-1] - 1) / (us[-1] - 1)
        return np.where(target < 0, below, np.where(target > 1, above, inside))
    t = float(curve.curvature)
    if t > 100:
        return np.asarray(1 + np.log(target + (1 - target) * np.exp(-t)) / t)
    return np.asarray(np.log1p(target * np.expm1(t)) / t) if t else target
