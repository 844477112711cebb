"""A decision that observes three normal nodes or more."""

from dataclasses import replace

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine.decide.observed_quantity import observing
from deun_cli.engine.integrate.sampler import SCRAMBLINGS, Points, bound, standard_normal
from deun_cli.engine.numerics.gaussian import context_of
from deun_cli.engine.numerics.reversal import fix, isolate, log_density
from deun_cli.engine.plan import solve_discrete
from deun_cli.engine.solution import SAMPLING_TOLERANCE, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import ZERO, Axis, Factor, Reading
from deun_cli.model.network import Network


def solve_by_sampling(network: Network, names: list[str], settings: Settings) -> Solution:
    """Sample the observations, and solve exactly for each: nothing is sampled inside a sample."""
    tolerance = (settings.tolerance or SAMPLING_TOLERANCE) * network.corners.span
    inner = replace(settings, quick=True)
    solution, count = None, 1024
    while True:
        try:
            estimates = []
            for i in progress.track(
                range(SCRAMBLINGS), f"Sampling {count * SCRAMBLINGS:,} observations"
            ):
                last = solve_discrete(_sampled(network, names, count, settings.seed, i), inner)
                estimates.append(last.values)
        except TooLarge:
            if solution is None:
                raise
            return solution
        points = count * SCRAMBLINGS
        errors = bound(np.array(estimates)) + last.errors + network.corners.span / points
        plan = replace(last.plan, method="sampling", tolerance=tolerance, points=points)
        solution = replace(
            last,
            gap_errors=None,
            values=np.mean(estimates, axis=0),
            errors=errors,
            plan=plan,
            sampled=tuple(names),
        )
        work = 4 * SCRAMBLINGS * last.plan.cells * (last.plan.points or 1)
        if (
            errors.max() <= tolerance
            or settings.quick
            or 4 * points > limits.SAMPLE_POINTS / 4
            or work > limits.WORK / 8
        ):
            return solution
        count *= 4


def _sampled(network: Network, names: list[str], count: int, seed: int, scrambling: int) -> Network:
    """One reading stands for all the observations.

    Its values come from an even mixture over the options and states that they depend on, and are
    weighted back to each.
    """
    axis = Reading.of(names[0])
    context = context_of(network.only(names).normals.values())
    uniforms = iter(Points(len(names) + len(context), seed, scrambling).take(count))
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
        network,
        decisions=observing(network, dict.fromkeys(names, axis)),
        categoricals={**network.categoricals, axis: p / p.sum(axis)},
        normals=normals,
    )
