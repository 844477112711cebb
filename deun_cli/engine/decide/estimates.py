"""The error that a solution inherits from the estimates inside its network.

Those are the means that were found on grids, and the rows of draws that stand for a known value.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.integrate.sampler import mean_and_error
from deun_cli.engine.solution import Settings, Solution, Solver
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.families.rows import NearbyRows, RowNumber
from deun_cli.model.formulas.expressions import constant, parts_of
from deun_cli.model.network import Drawn, Network
from deun_cli.model.transforms import with_parts

_MOST_SHIFTS = 6


def with_inherited_errors(solve: Solver, network: Network, settings: Settings) -> Solution:
    """The solution of a network, with errors that allow for its estimates."""
    solution, accuracy = solve(network, settings), settings.accuracy
    if not (accuracy.checked or accuracy.inherits):
        return solution
    quickly = replace(settings, accuracy=budget.VARIANT if accuracy.checked else accuracy)
    # A gap is taken to the option that is best now, whichever is best in a variant.
    best = (solution.values == solution.values[..., -1:]).argmax(axis=-1)[..., None]

    def with_gaps(values: Array) -> Array:
        places = np.broadcast_to(best, (*values.shape[:-1], 1))
        at_best = np.take_along_axis(values, places, -1)
        values = np.concatenate([values[..., :-1], at_best], axis=-1)
        return np.stack([values, values - at_best], axis=-1)

    each = []
    estimates = [part for part in parts_of(*network.roots()) if part.op == "estimate"]
    base = solve(network, quickly) if estimates and accuracy.checked else solution
    # Each is shifted by itself where that can be afforded, so that none can cancel.
    groups = min(len(estimates), _MOST_SHIFTS if accuracy.checked else 1)
    for first in range(groups):
        shifted = with_parts(network, {x: x.args[0] + x.args[1] for x in estimates[first::groups]})
        each.append(np.abs(with_gaps(solve(shifted, quickly).values - base.values)))
    if CASE not in network.stacked:
        for name in _samples_of_rows(network):
            values, weights = by_blocks(solve, network, name, quickly)
            each.append(scatter(with_gaps(values), weights))
    if not each:
        return solution
    errors, gap_errors = np.moveaxis(np.sum(each, axis=0), -1, 0)
    paired = solution.paired_error
    return replace(
        solution,
        errors=solution.errors + errors,
        gap_errors=gap_errors + solution.errors_of_gaps,
        paired_error=paired and (lambda w: paired(w) + float((errors * np.abs(w)).sum())),
        plan=replace(solution.plan, tolerance=solution.plan.tolerance + float(errors.max())),
    )


def _samples_of_rows(network: Network) -> list[str]:
    nearby = (name for name, node in network.drawn.items() if isinstance(node.family, NearbyRows))
    return [name for name in nearby if name in network.pruned().drawn]


def scatter(values: Array, weights: Array) -> Array:
    """The 99% bound on a weighted mean of the blocks' values."""
    return mean_and_error((values.T * weights).T, weights)[1]


def by_blocks(
    solve: Solver, network: Network, name: str, settings: Settings
) -> tuple[Array, Array]:
    """The values of a network in each block of some rows, and the weight of each block.

    The blocks are successive, so their scatter allows for a chain's autocorrelation.
    """
    rows = network.drawn[name].family
    assert isinstance(rows, RowNumber)
    edges = rows.block_edges(SCRAMBLINGS)
    ends = [Factor((CASE,), x) for x in (edges[:-1], edges[1:] - 1)]

    def solved(ends: list[Factor]) -> tuple[Array, Array]:
        cases, drawn = ends[0].sizes, {name: Drawn(rows, tuple(map(constant, ends)))}
        own = replace(network, drawn=network.drawn | drawn, stacked=cases | network.stacked)
        solution = solve(own, settings)
        mass = solution.mass.spread(cases).values.reshape(*cases.values(), -1)[..., 0]
        return solution.values, mass if network.likelihoods else np.ones(mass.shape)

    chances = np.diff(rows.below[edges])
    with suppress(TooLarge):
        if network.solves_in_batches and not (network.requirements and not network.observed()):
            values, masses = solved(ends)
            return values, chances * masses
    each = [solved([x.at({CASE: block}) for x in ends]) for block in range(SCRAMBLINGS)]
    values, masses = map(np.array, zip(*each, strict=True))
    return values, chances * masses
