"""Whole paths through a network without decisions, for what no exact method gives: quantiles."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS, affordable
from deun_cli.engine.integrate.sampler import Sampler, standard_normal
from deun_cli.engine.outcomes.endless_totals import simulated_totals
from deun_cli.engine.program.paths import Paths, instances, noisy
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.truncation import truncated
from deun_cli.engine.solution import Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import DRAW, ZERO, Array, Axis
from deun_cli.model.formulas.expressions import Expr, parts_of
from deun_cli.model.network import Network

# In more dimensions Sobol points gain little on plain ones, and are slow to scramble.
_SOBOL_DIMENSIONS = 256
_FEWEST_PATHS, _AMPLE_PATHS, _MOST_PATHS = 64, 2**10, 2**13  # in each scrambling
# Working out one part of a formula on a path, with its look-ups.
_STEP_WORK = 1.0
_STATE_WORK, _FEW_STATES = 4.0, 8  # likewise, each state of a node past a few
_LEFT_OUT = 1e-4  # of a total over endless periods: far less than the noise of the paths


def simulated(
    network: Network, values: Sequence[Expr], settings: Settings, options: Mapping[Axis, int] = {}
) -> tuple[Array, Array]:
    """The values by scrambling and path, and each path's share of the weight under the evidence.

    Before the scramblings come the `options` of an open decision, which all meet the same luck.
    """
    if network.is_endless and network.is_timed(values):
        with suppress(NotAChain, TooLarge), np.errstate(all="ignore"):
            if not options:
                simulations = simulated_totals(network, values, settings)
                return simulations, np.full(simulations.shape[1:], 1 / simulations[0].size)
        asked = replace(
            network.only(values), objective=None, terms={str(i): x for i, x in enumerate(values)}
        )
        network = truncated(asked, "quantiles must be simulated", _LEFT_OUT)
        values = [*network.terms.values()]
    width = math.prod(options.values())
    roots = [*values, *network.likelihoods.values()]
    order = network.order(roots)
    drawn = set(filter(network.is_categorical, order))
    dimensions = instances(network, [*drawn, *noisy(network, order)])
    parts = parts_of(*roots, *(x for name in order for x in network.expressions(name)))
    periods = network.loop.count if network.loop else 1
    work = _STEP_WORK * (dimensions + sum(periods if x.repeats else 1 for x in parts if x.args))
    widest = max((len(network.states.get(name, ())) for name in drawn), default=0)
    work += _STATE_WORK * periods * max(0, widest - _FEW_STATES)
    allowed = min(settings.accuracy.work / work, 2 * budget.KEPT_CELLS / len(values) / width)
    count = affordable(1.0, allowed, _FEWEST_PATHS, _MOST_PATHS)
    count = max(int(settings.effort * count), min(count, _AMPLE_PATHS))
    sampler = Sampler(min(dimensions, _SOBOL_DIMENSIONS), settings.seed)
    simulations, done = np.empty((len(values) + 1, *options.values(), SCRAMBLINGS, count)), 0
    for points in sampler.batches(0, count, width * (instances(network, order) + 2 * widest + 1)):
        progress.report("Simulating", done / count)
        uniforms, size = sampler.endless(points), points.shape[2]
        with np.errstate(all="ignore"):
            paths = Paths(network, order, drawn, uniforms, partial(_score, uniforms))
            log = sum(map(paths.evaluate, network.likelihoods.values()), ZERO)
            for row, table in zip(simulations, [*map(paths.evaluate, values), log], strict=True):
                spread = table.spread({**options, DRAW: SCRAMBLINGS * size}).values
                row[..., done : done + size] = spread.reshape(*row.shape[:-1], size)
        vars(paths).clear()  # it refers to itself, so its arrays would wait for the collector
        done += size
    logs = simulations[-1].reshape(width, SCRAMBLINGS, count)[0]
    weights = np.exp(logs - logs.max())
    return simulations[:-1], weights / weights.sum()


def _score(uniforms: Iterator[Array], _: str) -> Array:
    return standard_normal(next(uniforms))
