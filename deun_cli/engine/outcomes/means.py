"""Many means and probabilities from one pass."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.estimates import by_blocks, scatter, with_inherited_errors
from deun_cli.engine.decide.planner import best_policy
from deun_cli.engine.decide.reductions import survival
from deun_cli.engine.elimination import probabilities
from deun_cli.engine.elimination.eliminate import Source
from deun_cli.engine.elimination.two_passes import axis_marginals
from deun_cli.engine.integrate.lowering import as_drawn, at_means, compiled, lowered
from deun_cli.engine.integrate.refinement import refined, rounding_error
from deun_cli.engine.integrate.sampler import mean_and_error
from deun_cli.engine.integrate.strategy import strategy
from deun_cli.engine.methods import is_tabled, solve_by_elimination
from deun_cli.engine.outcomes.simulation import simulated
from deun_cli.engine.program.paths import pilot_sds
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import EXACT_TOLERANCE, Method, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    COURSE,
    MEASURE,
    Array,
    Axis,
    Factor,
    Helper,
    Repeated,
    bit,
    template,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    Expr,
    add,
    constant,
    select,
    total,
    variables_in,
)
from deun_cli.model.network import Corners, Network
from deun_cli.refusals import LoopTooLong, NoFiniteMean, ObjectiveOverflows

# More means than this, in a network without a loop, come from one sample of its paths.
_STACKED = 64
_MOST_OPTIONS = 256
_ROUGH_WORK = 1e6  # for a draw of all the options; past it, simulated paths are quicker


def means(
    network: Network, values: Sequence[Expr], settings: Settings, spans: Array | None = None
) -> Solution:
    """The mean of each value, along the first axis of a solution's arrays.

    At most one decision is open. The tolerance is relative to each value's span, by default its sd.
    """
    spans = rough_sds(network, values) if spans is None else spans
    scaled = [value / span for value, span in zip(values, spans.tolist(), strict=True)]
    objective = select(Factor((MEASURE,), np.arange(len(values))), scaled)
    probe = replace(network.valuing(objective), stacked={MEASURE: len(values), **network.stacked})
    solution = with_inherited_errors(solve_by_elimination, probe, settings)
    scale, paired = spans.reshape(-1, *[1] * (solution.values.ndim - 1)), solution.paired_error
    return replace(
        solution,
        values=solution.values * scale,
        errors=solution.errors * scale,
        gap_errors=None if solution.gap_errors is None else solution.gap_errors * scale,
        paired_error=paired and (lambda weights: paired(weights * scale)),
    )


def error_of_rows(network: Network, name: str, weights: Array, settings: Settings) -> float:
    """How far endless rows of one file of draws could move a weighted sum of a network's values."""
    values, chances = by_blocks(best_policy, network, name, settings)
    return float(scatter(values @ weights, chances))


def rough_sds(network: Network, values: Sequence[Expr]) -> Array:
    """About the largest sd of each value under any option. For what is certain, its size."""
    if list(values) == [network.objective] and (size := survival.size_of(network, best_policy)):
        return np.array([size])
    options: dict[Axis, int] = {name: len(d.options) for name, d in network.decisions.items()}
    if network.loop and math.prod(options.values()) <= _MOST_OPTIONS and not network.likelihoods:
        each = replace(network, decisions={}, stacked=options, requirements=())
        method: Method = "sampling" if network.drawn or network.normals else "auto"
        how = Settings(method, accuracy=budget.SEARCH._replace(points=8))
        try:
            if squares := squares_of(each, values, _ROUGH_WORK / math.prod(options.values())):
                solution = means(each, [*values, *squares], how, np.ones(2 * len(values)))
                first, second = np.split(solution.values.reshape(2 * len(values), -1), 2)
                sizes = np.sqrt(second.max(axis=1))
                sds = np.sqrt(np.abs(second - first**2).max(axis=1))
                return np.where(sds > 1e-6 * sizes, sds, np.where(sizes > 0, sizes, 1.0))
        except LoopTooLong:
            runs_as_loop(each, values)  # refuses, if the means themselves are too much
        except (TooLarge, NoFiniteMean, ObjectiveOverflows):
            pass
    return pilot_sds(network, values)


def squares_of(network: Network, values: Sequence[Expr], most_work: float) -> list[Expr]:
    """The squares of some totals, as the loop carries them.

    There are none if it cannot, or if parameters are drawn and a draw would take too much work.
    """
    try:
        squares = [total(one_term(network, value), "square") for value in values]
    except NotAChain:
        return []
    if (program := compiled(network.valuing(add(*squares)))) is None:
        return []
    return [] if program.drawn and sum(x.work for x in program.programs) > most_work else squares


def runs_as_loop(network: Network, values: Sequence[Expr]) -> bool:
    return compiled(network.valuing(add(*values))) is not None


def all_scores(network: Network, settings: Settings) -> tuple[Array, float]:
    """Every attribute's mean utility and the largest error, in a network without decisions."""
    bits = {name: bit(name) for name in network.utilities}
    masks = {name: Factor((axis,), np.ones(2)) for name, axis in bits.items()}
    network = lowered(replace(network, corners=Corners(masks=masks)).pruned())

    def work_out(sources: list[Source]) -> Array:
        marginals = axis_marginals(sources, planned.schedule.order, set(bits.values()))
        return np.array([marginals[axis].values[1] for axis in bits.values()])

    with np.errstate(all="ignore"):
        planned = strategy(network, settings.method, settings.tolerance or EXACT_TOLERANCE)
        values, errors = refined(planned, settings, work_out)
    return values, float((errors + rounding_error(network, values)).max())


def expectations(
    network: Network, names: Sequence[str], settings: Settings, spans: Mapping[str, float] = {}
) -> dict[str, tuple[Array, float]]:
    """Each categorical node's probabilities, or each quantity's mean, with the largest error.

    The network has no decisions. `spans` has about the sds of any repeated quantities.
    """
    by_node: dict[str, tuple[Array, float]] = {}
    courses: dict[Repeated, list[str]] = {}
    for name in names:
        if node := network.repeating(name):
            courses.setdefault(node, []).append(name)
    for node, instances in courses.items():
        by_node |= _course(
            network, node, instances, settings, max(spans.get(x, 0.0) for x in instances) or 1.0
        )
    if not (rest := [name for name in names if name not in by_node]):
        return by_node
    network = unrolled(network) if any(map(network.repeating, rest)) else network
    if not any(map(network.is_quantity, rest)) and is_tabled(network, rest):
        return by_node | {
            n: (p.values, 0.0) for n, p in probabilities.marginals(network, rest).items()
        }
    values = [_measures(network, name) for name in rest]
    flat = [value for each in values for value in each]
    if len(flat) <= _STACKED or len(rest) == 1:
        quantities = any(map(network.is_quantity, rest))
        solved = means(network, flat, settings, None if quantities else np.ones(len(flat)))
        centres, errors = solved.values[:, 0], solved.errors[:, 0]
    else:
        centres, errors = _many(network, flat, settings)
    ends = np.cumsum([len(each) for each in values])[:-1]
    rows = zip(rest, np.split(centres, ends), np.split(errors, ends), strict=True)
    return by_node | {name: (centre, float(error.max())) for name, centre, error in rows}


def _measures(network: Network, name: str) -> list[Expr]:
    """A quantity's value, or else what is 1 in each state of a node."""
    if network.is_quantity(name):
        return [network.value(name)]
    return [constant(Factor((name,), row)) for row in np.eye(len(network.states[name]))]


def _course(
    network: Network, node: Repeated, instances: list[str], settings: Settings, span: float
) -> dict[str, tuple[Array, float]]:
    """One pass gives every period. Nothing, if the loop cannot be run for this node."""
    assert network.loop
    terms = _measures(network, node)
    courses, count = [total(term, "course") for term in terms], network.loop.count
    if not runs_as_loop(network, courses):
        return {}
    spans = np.full(len(terms), span)
    solution = means(replace(network, stacked={COURSE: count}), courses, settings, spans)
    places = ((name, (template(name)[1] or 0) - 1) for name in instances)
    return {
        name: (solution.values[:, t, 0], float(solution.errors[:, t].max())) for name, t in places
    }


def _many(network: Network, values: list[Expr], settings: Settings) -> tuple[Array, Array]:
    """Exact where the means are linear in everything that is drawn, and else sampled."""
    labelled = {Helper.of(str(place)): value for place, value in enumerate(values)}
    whole = replace(network.valuing(add(*values)), formulas=network.formulas | labelled)
    whole = at_means(as_drawn(whole, variables_in(*values)))
    plain = [whole.formulas[name] for name in labelled]
    if all(not x.random and x.names is not None and len(x.names) <= 1 for x in plain):
        nodes = sorted({name for value in plain for name in value.names or ()})
        if is_tabled(whole, nodes):
            chances = probabilities.marginals(whole, nodes)
            tables = (table_of(x) * (chances[x.names[0]] if x.names else 1.0) for x in plain)
            return np.array([table.values.sum() for table in tables]), np.zeros(len(plain))
    paths, weights = simulated(network, values, settings)
    unseen = np.ptp(paths, axis=(1, 2)) / weights.size
    return mean_and_error((paths * weights).sum(axis=-1).T, weights.sum(axis=-1), unseen)
