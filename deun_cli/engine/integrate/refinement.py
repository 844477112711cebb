"""Refines grids until the answer settles, and estimates its error."""

from collections.abc import Callable

import numpy as np

from deun_cli.engine.elimination.eliminate import Source
from deun_cli.engine.integrate.strategy import Strategy
from deun_cli.engine.solution import EXACT_TOLERANCE, Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array
from deun_cli.model.network import Curve, Network

_LEVELS = 8
# Finer levels may take so many times the work that the first is allowed.
_FINER = 3
_EPSILON = float(np.finfo(float).eps)
# Two levels that differ by this share of the result differ by rounding alone.
ROUNDING = 1e-13
# Roundings in any evaluation, and those that each node adds.
_BASE_ROUNDINGS, _NODE_ROUNDINGS = 16.0, 2
# On the user's own formulas: the margin on a change between levels, and how fast one may shrink.
_MARGIN, _SHRINKS = 3.0, 30.0


def refined(
    planned: Strategy, settings: Settings, work_out: Callable[[list[Source]], Array]
) -> tuple[Array, Array]:
    """Refine until two levels agree. Their difference is the error of the coarser one."""
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * planned.network.corners.span
    once = planned.exact or not settings.accuracy.checked
    rough = any(layout.part(1).rough for layout in planned.layouts)
    history: list[Array] = []
    for level in [1] if once else range(_LEVELS if planned.gridded else 2):
        try:
            history.append(work_out(planned.sources(level, _FINER * settings.accuracy.work)))
        except TooLarge:
            if level < 2:
                raise
            break
        # Slow convergence is erratic, so two levels that happen to agree prove little.
        compared = np.array(history[-3 if rough else -2 :])
        errors = np.abs(compared - history[-1]).max(axis=0)
        if planned.general and level > 0 and not once:
            changes = np.abs(np.diff(history[-3:], axis=0))
            errors = _MARGIN * np.maximum(changes[-1], changes[0] / _SHRINKS)
        noise = ROUNDING * np.abs(history[-1]).max()
        if len(compared) > 1 + rough and not errors.max() > max(tolerance, noise):
            return history[-1], errors
    if planned.general and not once:
        errors = _MARGIN * np.abs(np.diff(history[-3:], axis=0)).max(axis=0)
    return history[-1], errors


def rounding_error(network: Network, values: Array) -> Array:
    """Arithmetic loses a little at each node, and more where a range is narrow for its size."""
    steps = _BASE_ROUNDINGS + _NODE_ROUNDINGS * (len(network.nodes()) + len(network.terms))
    steps += _NODE_ROUNDINGS * sum(4 * program.summary[0] for program in network.programs)
    steps *= _BASE_ROUNDINGS if network.drawn else 1.0
    for curve in network.utilities.values():
        if isinstance(curve, Curve):
            worst, best = float(curve.worst.values.flat[0]), float(curve.best.values.flat[0])
            steps = max(steps, 2 * abs(worst / (best - worst)))
    return np.asarray(_EPSILON * steps * np.maximum(network.corners.span, np.abs(values)))
