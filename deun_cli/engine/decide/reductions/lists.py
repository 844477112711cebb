"""Puts a categorical node in place of an observed quantity: its values, or some intervals."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.numerics.switches import ChanceBetween
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.engine.solution import Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Factor, Listed
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import call, constant
from deun_cli.model.network import Network
from deun_cli.model.transforms import with_known
from deun_cli.refusals import NoRuleForAmounts, Unsupported

_SLACK = 1e-12
_COST = 1e7


def _estimate(task: Task) -> Estimate | None:
    return Estimate(Grade.EXACT, _COST) if task.quantities and not task.is_dynamic else None


def _solve(task: Task) -> Solution:
    reduction = partial(with_lists, names=task.quantities)
    if (reduced := reduction(task.network)) is task.network:
        raise Unsupported("the observed quantities have too many possible values")
    return task.solve_reduced(reduction, reduced)


def _quantities_seen(network: Network) -> dict[str, str]:
    """The quantities that some amount knows, each with one such amount."""
    known = {x: name for name in network.amounts for x in network.observed_by(name)}
    return {name: amount for name, amount in known.items() if network.is_quantity(name)}


def _estimate_for_amounts(task: Task) -> Estimate | None:
    needed = task.quantities and task.network.amounts and _quantities_seen(task.network)
    return Estimate(Grade.EXACT, 0.0) if needed else None


def _listed_for_amounts(network: Network) -> Network:
    seen, moved = _quantities_seen(network), network.downstream(network.amounts)
    for name, amount in seen.items():
        if name in moved or network.is_timed([name]) or not len(listed_values(network, name)):
            raise NoRuleForAmounts(f"it observes {name}, which has too many values", [amount])
    return with_lists(network, list(seen))


ROUTE = Route("list the values that are observed", _estimate, _solve)
FOR_AMOUNTS = Route(
    "list what amounts know",
    _estimate_for_amounts,
    lambda task: task.solve_reduced(_listed_for_amounts),
)


def with_lists(network: Network, names: list[str]) -> Network:
    """A network with a categorical node for each observed quantity that takes few values."""
    for name in names:
        if len(values := listed_values(network, name)):
            axis = Listed.of(name)
            edges = np.append(values[:-1] + _SLACK * np.abs(values[:-1]), np.inf)
            network = with_known(network, {name: constant(Factor((axis,), values))})
            network = with_readings(network, {name: (axis, edges)})
            labels = tuple(f"{value + 0.0:.12g}" for value in values)
            network = replace(network, states={**network.states, axis: labels})
    return network


def listed_values(network: Network, name: str) -> Array:
    """All the values that a quantity can take. None at all if they are too many to list."""
    network = as_drawn(network.only([name]), [name])
    if not is_stepwise(value := network.value(name), network.is_count):
        return np.empty(0)
    try:
        table = table_of(value) if not value.random else pilot(network, [name], FAR).evaluate(value)
    except TooLarge:
        table = pilot(network, [name], FAR).evaluate(value)
    values = np.unique(table.values[np.isfinite(table.values)])
    values = values[np.append(np.diff(values) > _SLACK * np.abs(values[1:]), True)]
    if value.random and not (values % 1).any() and np.ptp(values) < budget.LISTED_VALUES:
        values = np.arange(values[0], values[-1] + 1)
    return values if len(values) <= budget.LISTED_VALUES else np.empty(0)


def with_readings(network: Network, readings: Mapping[str, tuple[str, Array]]) -> Network:
    """Each quantity has its reading's name, and the upper edges of its intervals."""
    network = network.observing({name: axis for name, (axis, _) in readings.items()})
    others = network.observed_quantities()
    used = replace(network, decisions={}).pruned().nodes()
    needed = {*used, *network.ancestors([*others, *network.observed()])}
    needed |= network.ancestors(p for name in readings for p in network.inputs(name))
    network = as_drawn(network, [name for name in readings if name not in needed])
    chances = {}
    for name, (axis, edges) in readings.items():
        upper = Factor((axis,), edges)
        if name in network.drawn and name not in needed and network.drawn[name].family.ordered:
            # Nothing else depends on it, so it needs no grid of its own.
            node, lower = network.drawn[name], Factor((axis,), np.append(-np.inf, edges[:-1]))
            ends = constant(lower), constant(upper)
            chances[axis] = call("apply", *ends, *node.numbers, data=ChanceBetween(node.family))
        else:
            chances[axis] = call("within", network.value(name), data=upper)
    return replace(network, dependents=network.dependents | chances)
