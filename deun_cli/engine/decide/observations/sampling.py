"""A decision that observes three normal nodes or more."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.decide.discrete import solve_discrete
from deun_cli.engine.decide.observations.quadrature import are_gaussian, unportable
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.integrate.sampler import Sampler, mean_and_error, standard_normal
from deun_cli.engine.numerics.gaussian import context_of
from deun_cli.engine.numerics.reversal import fix, isolate, log_density
from deun_cli.engine.solution import Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import ZERO, Array, Axis, Factor, Reading
from deun_cli.model.network import Network

_COST = 1e8


def _estimate(task: Task) -> Estimate | None:
    if task.is_dynamic or task.settings.portable or len(task.quantities) < 3 or task.is_crowded:
        return None
    return Estimate(Grade.ROUGH, _COST) if are_gaussian(task.network, task.quantities) else None


def _solve(task: Task) -> Solution:
    return unportable(_by_sampling(task.network, task.quantities, task.settings), task.network)


ROUTE = Route("sample what is observed", _estimate, _solve)


def _by_sampling(network: Network, names: list[str], settings: Settings) -> Solution:
    """Sample the observations, and solve exactly for each: nothing is sampled inside a sample."""
    span = network.corners.span
    tolerance = (settings.tolerance or settings.accuracy.sampled_tolerance) * span
    dimensions = len(names) + len(context_of(network.only(names).normals.values()))
    sampler, solution, count = Sampler(dimensions, settings.seed), None, 1024
    while True:
        points, each = count * SCRAMBLINGS, []
        try:
            rows = list(sampler.first(count).swapaxes(0, 1))
            for row in progress.track(rows, f"Sampling {points:,} observations"):
                last = solve_discrete(_sampled(network, names, iter(row)), settings.unchecked)
                each.append(last.values)
        except TooLarge:
            if solution is None:
                raise
            return solution
        values, errors = mean_and_error(np.array(each), unseen=last.errors + span / points)
        plan = replace(last.plan, method="sampling", tolerance=tolerance, points=points)
        solution = Solution(values, errors, last.action_values, plan, last.network, last.policies)
        solution = replace(solution, untabulated=tuple(names), allowed=last.allowed)
        work = 8 * SCRAMBLINGS * last.plan.cells * (last.plan.points or 1)
        spent = 16 * points > limits.SAMPLE_POINTS or work > settings.accuracy.work
        if errors.max() <= tolerance or spent or not settings.accuracy.checked:
            return solution
        count *= 4


def _sampled(network: Network, names: list[str], uniforms: Iterator[Array]) -> Network:
    """The network in which one reading, of sampled values, stands for all the observations.

    Its values come from an even mixture over the options and states that they depend on, and are
    weighted back to each.
    """
    axis = Reading.of(names[0])
    context = context_of(network.only(names).normals.values())
    picks: dict[Axis, Factor] = {
        a: Factor((axis,), (next(uniforms) * size).astype(int)) for a, size in context.items()
    }
    normals, log = network.normals, ZERO
    for name in names:
        normals = isolate(normals, name)
        node, noise = normals[name], Factor((axis,), standard_normal(next(uniforms)))
        value = node.intercept.pick(picks) + node.sd.pick(picks) * noise
        log = log + log_density(node, value)
        normals = fix(normals, name, value)
    p = (log - log.reduce(np.max, context)).map(np.exp)
    p = p / p.sum(*context)
    return replace(
        network.observing(dict.fromkeys(names, axis)),
        categoricals={**network.categoricals, axis: p / p.sum(axis)},
        normals=normals,
    )
