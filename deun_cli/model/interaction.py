"""The constant K of a multiplicative utility: the one at which all-best has utility 1."""

from collections.abc import Sequence

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import Expr, call

_NEWTON_STEPS = 100
LEAST_LOG = -700.0  # of 1 + K. Below it, K is -1 to every digit.


def log_gain(*weights: Array) -> Array:
    """log(1 + K), the root other than 0 of the sum of log(1 + K k), less log(1 + K).

    That is convex in log(1 + K), so Newton's method closes in from where its asymptote is 0.
    """
    k = np.array(np.broadcast_arrays(*weights))
    excess = k.sum(axis=0) - 1
    with np.errstate(all="ignore"):
        logs, rests = np.log(k), np.log1p(-k)
        upper = -np.where(k > 0, logs, 0.0).sum(axis=0) / ((k > 0).sum(axis=0) - 1)
        root = np.clip(np.where(excess > 0, rests.sum(axis=0), upper), LEAST_LOG, -LEAST_LOG)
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


def from_losses(losses: Sequence[Expr]) -> tuple[list[Expr], Expr]:
    """The k and the K of 1 - D, where the disutility D is multiplicative with these weights."""
    log = call("apply", *losses, data=log_gain)
    gain = call("exp", log)
    weights = [k * gain / (1 - k + k * gain) for k in losses]
    return weights, call("apply", -log, data=np.expm1)
