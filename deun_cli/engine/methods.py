"""Evaluates a network whose decisions observe categorical nodes only."""

from dataclasses import replace

import numpy as np

from deun_cli.engine import curves, sampling
from deun_cli.engine.elimination import eliminate, option_values
from deun_cli.engine.gaussian import windows
from deun_cli.engine.planner import Strategy, strategy
from deun_cli.engine.solution import EXACT_TOLERANCE, SAMPLING_TOLERANCE, Plan, Settings, Solution
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.factor import Array, names_in
from deun_cli.model.network import Curve, Network
from deun_cli.model.problems import quoted

_LEVELS = 8
_EPSILON = float(np.finfo(float).eps)
_INSTEAD = {
    "backward": "Try --method jtree or --method sampling, or leave --method out.",
    "jtree": "Try --method backward or --method sampling, or leave --method out.",
    "sampling": "Try --method jtree, or leave --method out.",
    "auto": "Let fewer nodes depend on each other, or let the decisions observe less.",
}


def solve_discrete(network: Network, settings: Settings) -> Solution:
    pruned = network.pruned()
    with np.errstate(all="ignore"):
        try:
            solution = _by_method(pruned, settings)
        except TooLarge as refusal:
            lead = (
                "this model is too large"
                if settings.method == "auto"
                else f"--method {settings.method} does not fit"
            )
            raise TooLarge(f"{lead}: {refusal}\n{_INSTEAD[settings.method]}") from None
        if not np.isfinite(solution.values + solution.errors).all():
            raise _overflow(pruned)
    errors = (
        solution.errors if settings.quick else solution.errors + _rounding(pruned, solution.values)
    )
    return replace(solution, errors=errors, network=network)


def _by_method(network: Network, settings: Settings) -> Solution:
    tolerance = settings.tolerance or EXACT_TOLERANCE
    if settings.method == "sampling":
        return sampling.sample(sampling.design(network), settings)
    if settings.method != "auto" or not settings.may_sample:
        return _run(strategy(network, settings.method, tolerance), settings)
    try:
        planned = strategy(network, "auto", tolerance)
    except TooLarge as refusal:
        try:
            return sampling.sample(sampling.design(network), settings)
        except TooLarge:
            raise refusal from None
    if settings.tolerance and planned.work > 1e9:
        design = sampling.design(network)
        if design.expected_work(tolerance) < planned.work:
            return sampling.sample(design, settings)
    solution = _run(planned, settings)
    # The closed form can lose digits, and grids can run out of room: see if another does better.
    for method, reach in (("jtree", tolerance), ("sampling", max(tolerance, SAMPLING_TOLERANCE))):
        scale = max(network.corners.span, np.abs(solution.values).max())
        if solution.errors.max() > reach * scale and method != solution.plan.method:
            try:
                other = _by_method(network, replace(settings, method=method))  # type: ignore[arg-type]
            except TooLarge:
                continue
            solution = other if other.errors.max() < solution.errors.max() else solution
    return solution


def _run(planned: Strategy, settings: Settings) -> Solution:
    """Refine until two levels agree. Their difference is the error of the coarser one."""
    network, schedule = planned.network, planned.schedule
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * network.corners.span
    once = planned.exact or settings.quick
    rough = any(layout.part(1).rough for layout in planned.layouts)
    history: list[Array] = []
    for level in [1] if once else range(_LEVELS if planned.gridded else 2):
        try:
            result = eliminate(planned.sources(level), schedule.order, network)
        except TooLarge:
            if level < 2:
                raise
            break
        history.append(option_values(result.potential, network))
        # Slow convergence is erratic, so two levels that happen to agree prove little.
        compared = np.array(history[-3 if rough else -2 :])
        errors = np.abs(compared - history[-1]).max(axis=0)
        noise = 1e-13 * np.abs(history[-1]).max()
        if len(compared) > 1 + rough and not errors.max() > max(tolerance, noise):
            break
    method = "jtree" if planned.gridded or settings.method == "jtree" else "backward"
    cells = int(schedule.cells)
    plan = Plan(method, tuple(names_in(schedule.clique)), cells, 32 * cells, tolerance)
    return Solution(history[-1], errors, result.policies, plan, network)


def _rounding(network: Network, values: Array) -> Array:
    """Arithmetic loses a little at each node, and more where a range is narrow for its size."""
    steps = 16.0 + 2 * (len(network.normals) + len(network.categoricals))
    for curve in network.utilities.values():
        if isinstance(curve, Curve):
            worst, best = float(curve.worst.values.flat[0]), float(curve.best.values.flat[0])
            steps = max(steps, 2 * abs(worst / (best - worst)))
    return np.asarray(_EPSILON * steps * np.maximum(network.corners.span, np.abs(values)))


def _overflow(network: Network) -> DeunError:
    sizes = {}
    for name, (centre, reach, sd) in windows(network.normals, ()).items():
        if not np.isfinite(float(centre + reach + sd)):
            return DeunError(f"the distribution of {quoted(name)} overflows\nUse larger units.")
        if isinstance(curve := network.utilities.get(name), Curve):
            width, t = abs(curve.best - curve.worst), curve.curvature
            far = abs(curves.scaled(curve, centre) - 0.5) + reach / width
            exponent = abs(t) * (far + abs(t) * sd * sd / width / width / 2) * float(not curve.clip)
            sizes[name] = (np.nan_to_num(exponent.largest(), nan=np.inf), far.largest())
    if not sizes or (max(sizes.values()) < (10, 0) and network.corners.span > 1e100):
        return DeunError("the corner utilities overflow\nPut them on a smaller scale.")
    return DeunError(
        f"the utility of {quoted(max(sizes, key=sizes.__getitem__))} overflows: "
        "it is extrapolated too far outside its range\n"
        "Add `outside: clip` to its range (or use --outside clip), widen the range, "
        "or make the utility less curved."
    )
