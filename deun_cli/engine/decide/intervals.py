"""Decisions that observe quantities of any kind, by telling them which interval a value is in.

That loses nothing once every threshold of the best policy is an edge, and the loss falls with the
square of the distance until then. So the intervals around each switch are cut finer in turn.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.decide.induction import solve_discrete
from deun_cli.engine.decide.observed_quantity import observing
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.numerics.switches import ChanceBetween
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.engine.solution import Scale, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Factor, Listed, Reading
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import call, constant
from deun_cli.model.network import Network
from deun_cli.model.ties import tied_for_best

_FIRST_INTERVALS, _PIECES = 32, 6
_ROUNDS, _SAMPLED_ROUNDS = 7, 2
# Each round should gain a 36th of the one before; this allows for luck.
_SHRINKS = 12.0
_SLACK = 1e-12
# The intervals of each quantity, level by level, where several are observed.
_COARSE_TO_FINE = (3, 6, 12, 24, 48, 96)
_ENOUGH_CELLS = 2**21


def with_lists(network: Network, names: list[str]) -> Network:
    """With a categorical node in place of each observed quantity that takes few values."""
    for name in names:
        own = as_drawn(network.only([name]), [name])
        if is_stepwise(own.value(name), own.is_count) and len(values := _values(own, name)):
            axis = Listed.of(name)
            edges = np.append(values[:-1] + _SLACK * np.abs(values[:-1]), np.inf)
            network = _reading(network, {name: (axis, edges)})
            labels = tuple(f"{value + 0.0:.12g}" for value in values)
            network = replace(network, states={**network.states, axis: labels})
    return network


def _values(network: Network, name: str) -> Array:
    """None at all if they are too many to list."""
    value = network.value(name)
    try:
        found = table_of(value) if not value.random else pilot(network, [name], FAR).evaluate(value)
    except TooLarge:
        found = pilot(network, [name], FAR).evaluate(value)
    values = np.unique(found.values[np.isfinite(found.values)])
    values = values[np.append(np.diff(values) > _SLACK * np.abs(values[1:]), True)]
    if value.random and not (values % 1).any() and np.ptp(values) < budget.LISTED_VALUES:
        values = np.arange(values[0], values[-1] + 1)
    return values if len(values) <= budget.LISTED_VALUES else np.empty(0)


def _reading(network: Network, readings: Mapping[str, tuple[str, Array]]) -> Network:
    """Each quantity has its reading's name, and the upper edges of its intervals."""
    decisions = observing(network, {name: axis for name, (axis, _) in readings.items()})
    network = replace(network, decisions=decisions)
    others = network.observed_quantities()
    used = replace(network, decisions={}).pruned().nodes()
    needed = {*used, *network.ancestors([*others, *network.observed()])}
    needed |= network.ancestors(p for name in readings for p in network.inputs(name))
    network = as_drawn(network, [name for name in readings if name not in needed])
    chances = {}
    for name, (axis, edges) in readings.items():
        upper = Factor((axis,), edges)
        if name in network.drawn and name not in needed:
            # Nothing else depends on it, so it needs no grid of its own.
            node, lower = network.drawn[name], Factor((axis,), np.append(-np.inf, edges[:-1]))
            ends = constant(lower), constant(upper)
            chances[axis] = call("apply", *ends, *node.numbers, data=ChanceBetween(node.family))
        else:
            chances[axis] = call("within", network.value(name), data=upper)
    return replace(network, dependents=network.dependents | chances)


def solve_by_intervals(network: Network, names: list[str], settings: Settings) -> Solution:
    spreads = {name: _spread(network, name) for name in names}

    def run(edges: dict[str, Array], how: Settings) -> Solution:
        """The first and the last interval are open-ended."""
        uppers = {name: (Reading.of(name), np.append(x[1:-1], np.inf)) for name, x in edges.items()}
        solution = solve_discrete(_reading(network, uppers), how)
        if len(names) > 2:
            return replace(solution, sampled=tuple(names))
        scales, rows = dict[str, Scale](), 1
        for name, x in edges.items():
            points = np.tile((x[1:] + x[:-1]) / 2, (rows, 1))
            scales[Reading.of(name)], rows = (
                Scale(name, points, np.tile(x, (rows, 1)), 1),
                len(x) - 1,
            )
        return replace(solution, scales=scales)

    if len(names) > 1:
        return _evenly(spreads, run, settings)
    unchecked, (name,) = settings.unchecked, names
    edges = first = spreads[name](_FIRST_INTERVALS)
    solution, changes = run({name: edges}, unchecked), [0.0, 0.0]
    sampled = solution.plan.method == "sampling"
    for _ in progress.track(range(_SAMPLED_ROUNDS if sampled else _ROUNDS), "Finding thresholds"):
        switches = _switches(solution, Reading.of(name))
        cuts = [np.linspace(edges[i], edges[i + 1], _PIECES + 1) for i in switches]
        beside = edges[np.clip([*(switches - 1), *(switches + 2)], 0, len(edges) - 1).astype(int)]
        if (
            not cuts
            or len(finer := np.unique([*first, *beside, *np.ravel(cuts)])) > budget.LISTED_VALUES
        ):
            break
        earlier, edges = solution.values, finer
        solution = run({name: edges}, unchecked)
        changes.append(float(np.abs(solution.values - earlier).max()))
        if len(changes) > 5 and max(changes[-1], changes[-2] / _SHRINKS) < solution.plan.tolerance:
            break
    if not settings.accuracy.checked:
        return solution
    final = run({name: edges}, settings)
    left = max(changes[-1], changes[-2] / _SHRINKS) / (_SHRINKS if sampled else 1.0)
    return replace(final, errors=final.errors + left, gap_errors=None, paired_error=None)


def _evenly(
    spreads: dict[str, Callable[[int], Array]],
    run: Callable[[dict[str, Array], Settings], Solution],
    settings: Settings,
) -> Solution:
    """Halving all the intervals should gain three times what is then left."""
    unchecked, found = settings.unchecked, list[tuple[dict[str, Array], Solution]]()
    for count in progress.track(_COARSE_TO_FINE, "Refining what is observed"):
        edges = {name: spread(count) for name, spread in spreads.items()}
        try:
            found.append((edges, run(edges, replace(unchecked, may_sample=len(found) < 3))))
        except TooLarge:
            if len(found) < 2:
                raise
            break
        if len(found) > 1 and found[-1][1].plan.cells * 2 ** len(spreads) > _ENOUGH_CELLS * 4:
            break
    final = run(found[-1][0], settings) if settings.accuracy.checked else found[-1][1]
    changes = np.abs(np.diff([solution.values for _, solution in found[-3:]], axis=0))
    left = np.maximum(changes[-1], changes[0] / 4)
    return replace(final, errors=final.errors + left, gap_errors=None, paired_error=None)


def _spread(network: Network, name: str) -> Callable[[int], Array]:
    """Gives edges for about so many intervals, which reach far out and set certain values apart."""
    value = network.value(name)
    near, far = (pilot(network, [name], stretch) for stretch in (1.0, FAR))
    weights = near.weights()
    values = near.evaluate(value).spread(weights.sizes)
    order = values.values.ravel().argsort()
    usual = values.values.ravel()[order]
    shares = np.cumsum(weights.spread(values.sizes).values.ravel()[order])
    wide = far.evaluate(value).values.ravel()
    wide = wide[np.isfinite(wide)]
    distinct, counts = np.unique(usual, return_counts=True)
    atoms = distinct[counts > len(usual) / 100][:_FIRST_INTERVALS]
    sliver = 1e-9 * (np.ptp(usual) + np.abs(atoms))

    def edges(count: int) -> Array:
        inner = np.interp(np.arange(1, count) / count, shares / shares[-1], usual)
        outer = np.quantile(wide, np.linspace(0.0, 1.0, count + 1))
        outer = outer[(outer < inner[0]) | (outer > inner[-1])]
        found = np.unique([*inner, *outer, *(atoms - sliver), *(atoms + sliver)])
        return found if len(found) > 1 else found[0] + np.array([-1.0, 1.0])

    return edges


def _switches(solution: Solution, axis: str) -> Array:
    """The intervals on either side of each change in some choice."""
    found = set()
    for name, policy in solution.policies.items():
        if axis in policy.axes:
            rest = [other for other in policy.axes if other not in (axis, name)]
            table = policy.along((*rest, axis, name))
            for rows in table.reshape(-1, *table.shape[-2:]):
                possible = np.flatnonzero(np.isfinite(rows).all(axis=1))
                good = tied_for_best(rows[possible], solution.network.corners.span)
                changes = np.flatnonzero(~(good[1:] & good[:-1]).any(axis=1))
                found |= {*possible[changes], *possible[changes + 1]}
    return np.array(sorted(found), dtype=int)
