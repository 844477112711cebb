"""The price that a model's objective itself puts on an effect."""

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.expect import pilot
from deun_cli.model.factor import Array
from deun_cli.model.placement import at_midpoints

_DRAWS, _ROUNDING = 64, 1e-9


def own_price(question: Question, cost: str, effect: str) -> float | None:
    """The price at which the objective is the net benefit, or None if it is that at no one price.

    The objective is fitted to the effect and the cost over some draws, and must fit exactly.
    """
    network = at_midpoints(question.network)
    if network.objective is None or not all(map(network.is_quantity, (cost, effect))):
        return None
    values = [network.objective, network.value(effect), network.value(cost)]
    with np.errstate(all="ignore"):
        found = [*map(pilot(network, values, most=_DRAWS).evaluate, values)]
    sizes = {axis: size for x in found for axis, size in x.sizes.items()}
    points = np.transpose([x.spread(sizes).along(tuple(sizes)).ravel() for x in found])
    value, gain, loss = np.unique(points[np.isfinite(points).all(axis=1)], axis=0).T
    if (slopes := _exact_fit([gain, -loss, np.ones(len(value))], value)) and slopes[1] > 0:
        price = slopes[0] / slopes[1]
    elif slopes := _exact_fit([gain], value + loss):  # too few outcomes to tell a scale as well
        price = slopes[0]
    else:
        return None
    matters = price * np.abs(gain).max() > _ROUNDING * np.abs(loss).max()
    return float(f"{price:.9g}") if matters else None


def _exact_fit(columns: list[Array], target: Array) -> list[float]:
    """The coefficients that give the target, if the rows both settle and test them."""
    if len(target) <= len(columns):
        return []
    design = np.transpose(columns)
    scales = np.where(np.abs(design).any(axis=0), np.abs(design).max(axis=0), 1.0)
    found, _, rank, _ = np.linalg.lstsq(design / scales, target, rcond=1e-7)
    miss = np.abs(design / scales @ found - target).max()
    exact = rank == len(columns) and miss <= _ROUNDING * np.abs(target).max()
    return (found / scales).tolist() if exact else []
