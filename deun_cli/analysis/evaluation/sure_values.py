"""Certainty equivalents: the sure value of a lone attribute that is as good as an option."""

import numpy as np

from deun_cli.model import curves
from deun_cli.model.factor import CASE, Array, Factor, sizes_of
from deun_cli.model.network import Curve, Network, discrete, factors_in

_FURTHEST = 1e15  # ranges


def certainty_equivalents(network: Network, utilities: Array) -> Array | None:
    """NaN where no sure value has that utility. None unless one rising curve is all that counts."""
    if len(network.utilities) != 1:
        return None
    ((name, curve),), corners = network.utilities.items(), network.corners
    if not isinstance(curve, Curve) or discrete(sizes_of(factors_in([curve, corners]))):
        return None
    worst, best = corners.ends(name)
    if best <= worst or (curve.knots_u and (np.diff(curve.knots_u.values) < 0).any()):
        return None
    target = (utilities - worst) / (best - worst)
    target = np.clip(target, 0.0, 1.0) if curve.clip else target
    with np.errstate(all="ignore"):
        x = _inverse(curve, target)
    return np.asarray(float(curve.worst) + x * float(curve.best - curve.worst))


def _inverse(curve: Curve, target: Array) -> Array:
    if curve.knots_x is not None and curve.knots_u is not None:
        xs = np.concatenate([[-_FURTHEST], curve.knots_x.values, [_FURTHEST]])
        us = curves.value(curve, Factor((CASE,), xs)).values
        inside = np.interp(target, curve.knots_u.values, curve.knots_x.values)
        below, above = target * xs[0] / us[0], 1 + (target - 1) * (xs[-1] - 1) / (us[-1] - 1)
        return np.where(target < 0, below, np.where(target > 1, above, inside))
    t = float(curve.curvature)
    if t > 100:
        return np.asarray(1 + np.log(target + (1 - target) * np.exp(-t)) / t)
    return np.asarray(np.log1p(target * np.expm1(t)) / t) if t else target
