"""Decisions that observe one or two normal nodes, by quadrature that breaks at the thresholds.

The value of a policy has a kink wherever its choice switches. The switches show on a first set of
panels; each is narrowed down, and made an edge of the panels that give the answer.
Each round of that is one solve for all the switches, so it shares no code with a sweep's `Trace`.
"""

from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.discrete import solve_discrete
from deun_cli.engine.decide.observations.readings import Observation, by_row
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.integrate.cross_section import breakpoints_in
from deun_cli.engine.numerics.quadrature import panels
from deun_cli.engine.numerics.switches import bends
from deun_cli.engine.policy import Scale
from deun_cli.engine.solution import Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Factor, Reading
from deun_cli.model.network import Network
from deun_cli.model.ties import tied_for_best

_POINTS = 150.0  # about so many for each node
_LEVELS = 6
_NARROWINGS = 2
_AROUND = np.array([0.0, *(side * 0.5 / 6**k for side in (-1, 1) for k in range(4))])


def are_gaussian(network: Network, names: list[str]) -> bool:
    """Whether reversing edges can put the observed nodes first, and smooth rules can follow."""
    if not names or network.forgets or not all(name in network.normals for name in names):
        return False
    required = network.ancestors(x.holds for x in network.requirements)
    if not required <= network.decisions.keys():
        return False  # a requirement may set a threshold that is no crossing of two values
    if len(names) <= 2 and not network.parameters.isdisjoint(network.ancestors(names)):
        return False  # parameters must stay first, so that they can be drawn
    if network.classic and network.objective is None:
        return True
    if not network.dependents.keys().isdisjoint(network.ancestors(names)):
        return False
    # Those rules break where a utility bends, but at few places where a formula does.
    return len(names) > 1 or not (bends(network.pruned()) or len(breakpoints_in(network, names[0])))


def unportable(solution: Solution, source: Network) -> Solution:
    """A solution whose policy suits its source alone, since its numbers are in the readings."""
    policies = solution.policies
    return replace(
        solution, policies=lambda *asked: replace(policies(*asked), source=source, portable=False)
    )


def _estimate(task: Task) -> Estimate | None:
    names = task.quantities
    if task.is_dynamic or task.settings.portable or len(names) > 2:
        return None
    return (
        Estimate(Grade.EXACT, _POINTS ** len(names)) if are_gaussian(task.network, names) else None
    )


def _solve(task: Task) -> Solution:
    return unportable(_by_quadrature(task.network, task.quantities, task.settings), task.network)


ROUTE = Route("quadrature over what is observed", _estimate, _solve)


def _by_quadrature(network: Network, names: list[str], settings: Settings) -> Solution:
    outer = Observation(network, names[0], None)
    solution, thresholds = _integrate(outer, names[1:], 0, settings.unchecked, np.empty((1, 0)))
    for level in range(1, _LEVELS) if settings.accuracy.checked else ():
        coarse = solution
        try:
            solution, thresholds = _integrate(outer, names[1:], level, settings, thresholds)
        except TooLarge:
            if level == 1:
                raise
            break
        change = np.abs(solution.values - coarse.values)
        settled = change.max() <= max(solution.plan.tolerance, 4 * solution.errors.max())
        if sampled := solution.plan.method == "sampling":
            # The first pass had few points, so all but a little of the change is its noise.
            change = np.minimum(change, solution.plan.tolerance / 100)
        solution = replace(solution, errors=solution.errors + change)
        if settled or sampled:
            break
    return solution


def _integrate(
    seen: Observation, inner: list[str], level: int, settings: Settings, known: Array
) -> tuple[Solution, Array]:
    """The solution, and the thresholds in each row, padded with NaN."""
    order = 10 if level == 0 else 14
    axis = Reading.of(seen.name)

    def run(points: Array, weights: Array | None, how: Settings) -> Solution:
        network, every = seen.read(points, weights)
        if inner:
            nested = Observation(network, inner[0], axis)
            solution = _integrate(nested, [], min(level, 1), how, np.empty((every.shape[1], 0)))[0]
        else:
            solution = solve_discrete(network, how)
        scale = Scale(seen.name, every, edges, order)
        return replace(solution, scales={axis: scale, **solution.scales})

    def edges_at(thresholds: Array) -> Array:
        # A second observation rounds the kink, over a width that may be anything.
        offsets = _AROUND * seen.spreads.max(initial=0.0) if inner else np.zeros(1)
        return seen.edges(level, (thresholds[..., None] + offsets).reshape(len(thresholds), -1))

    edges = edges_at(known)
    points, weights = panels(edges, order)
    solution = run(points, weights, settings)
    rows, low, high, _ = _switches(solution, axis, points)
    new = ~((known[rows] >= low[:, None]) & (known[rows] <= high[:, None])).any(axis=1)
    if not new.any():
        return solution, known
    rows, low, high = rows[new], low[new], high[new]
    cuts = np.linspace(0.0, 1.0, 9 if inner or seen.rows else 33)
    for _ in progress.track(range(_NARROWINGS), "Finding thresholds"):
        gaps = np.unique(np.stack([rows, low, high], axis=1), axis=0)
        within = gaps[:, 1:2] + (gaps[:, 2:] - gaps[:, 1:2]) * cuts
        points = by_row(np.repeat(gaps[:, 0].astype(int), len(cuts)), within.ravel(), len(edges))
        points = np.sort(np.where(np.isnan(points), np.nanmax(within), points))
        switches = _switches(run(points, None, settings.unchecked), axis, points)
        if not len(switches[0]):
            at = (low + high) / 2
            break
        rows, low, high, at = switches
    pairs = np.unique(np.stack([rows, at], axis=1), axis=0)
    known = np.concatenate(
        [known, by_row(pairs[:, 0].astype(int), pairs[:, 1], len(edges))], axis=1
    )
    edges = edges_at(known)
    return run(*panels(edges, order), settings), known


def _switches(solution: Solution, axis: str, points: Array) -> tuple[Array, Array, Array, Array]:
    """Where a choice differs between neighbouring points: the row, both points, an estimate."""
    readings = list(solution.scales)
    before = [
        a for a in solution.network.categoricals if isinstance(a, Reading) and a not in readings
    ]
    brackets = [(np.empty(0, dtype=int), np.empty(0), np.empty(0), np.empty(0))]
    for name, policy in solution.action_values.items():
        if axis not in policy.axes or points.shape[1] < 2:
            continue
        for later in readings[1:]:
            # If a later reading hardly matters, the switch is nearly sharp in this one.
            scale = solution.scales[later]
            middle = (scale.edges[:, :1] + scale.edges[:, -1:]) / 2
            policy = policy.pick(
                {later: Factor((axis,), np.abs(scale.points - middle).argmin(axis=1))}
            )
        policy = policy.spread(dict.fromkeys(before, len(points)))
        rest = [a for a in policy.axes if a not in (*before, axis, name)]
        values = policy.along((*before, *rest, axis, name))
        values = values.reshape(len(points), -1, *values.shape[-2:])[:, :, : points.shape[1]]
        choice = tied_for_best(values, solution.network.corners.span).argmax(axis=-1)
        known = np.isfinite(values.max(axis=-1))
        row, history, i = np.nonzero(
            (choice[..., 1:] != choice[..., :-1]) & known[..., 1:] & known[..., :-1]
        )
        first, second = choice[row, history, i], choice[row, history, i + 1]
        lead = values[row, history, i, first] - values[row, history, i, second]
        lag = values[row, history, i + 1, second] - values[row, history, i + 1, first]
        low, high = points[row, i], points[row, i + 1]
        brackets.append(
            (row, low, high, low + (high - low) * np.clip(lead / (lead + lag), 0.0, 1.0))
        )
    rows, lows, highs, estimates = map(np.concatenate, zip(*brackets, strict=True))
    return rows, lows, highs, estimates
