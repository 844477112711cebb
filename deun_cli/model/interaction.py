"""The constant K of a multiplicative utility: the one at which all-best has utility 1."""

from collections.abc import Mapping, Sequence

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import Expr, call, lift

_NEWTON_STEPS = 100
_LARGEST_LOG = 700.0  # of 1 + K, either way
# A loss of 1 has no multiplicative utility, but is the limit of those that do.
_NEARLY_ALL = 1 - 1e-13


def log_gain(*weights: Array) -> Array:
    """log(1 + K), the root other than 0 of the sum of log(1 + K k), less log(1 + K).

    That is convex in log(1 + K), so Newton's method closes in from where its asymptote is 0.
    """
    k = np.array(np.broadcast_arrays(*weights))
    excess = k.sum(axis=0) - 1
    with np.errstate(all="ignore"):
        logs, rests = np.log(k), np.log1p(-k)
        upper = -np.where(k > 0, logs, 0.0).sum(axis=0) / ((k > 0).sum(axis=0) - 1)
        root = np.clip(np.where(excess > 0, rests.sum(axis=0), upper), -_LARGEST_LOG, _LARGEST_LOG)
        moving = (np.abs(excess) >= 1e-15) & (k.max(axis=0) < 1)
        for _ in range(_NEWTON_STEPS):
            terms = np.where(
                root < -1, np.logaddexp(rests, logs + root), np.log1p(k * np.expm1(root))
            )
            step = (terms.sum(axis=0) - root) / (np.exp(logs + root - terms).sum(axis=0) - 1)
            moving &= step * np.sign(root) > 1e-16 * np.abs(root)
            if not moving.any():
                break
            root = np.where(moving, root - step, root)
    return np.where(np.abs(excess) < 1e-15, 0.0, np.nan_to_num(root))


def interaction_of(weights: Sequence[float]) -> float:
    return float(np.expm1(log_gain(*map(np.asarray, weights))))


def multiplicative(weights: Sequence[Expr]) -> Expr:
    """The K of some weights."""
    return call("apply", call("apply", *weights, data=log_gain), data=np.expm1)


def from_losses(losses: Mapping[str, Expr]) -> tuple[dict[str, Expr], Expr]:
    """The k and the K of 1 - D, where the disutility D is multiplicative with these weights."""
    held = {x: k if k.random else call("min", k, lift(_NEARLY_ALL)) for x, k in losses.items()}
    log = call("apply", *held.values(), data=log_gain)
    gain = call("exp", log)
    weights = {name: k * gain / (1 - k + k * gain) for name, k in held.items()}
    return weights, call("apply", -log, data=np.expm1)
