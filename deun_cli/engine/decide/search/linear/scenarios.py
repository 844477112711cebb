"""Makes tables of all the chance in a network whose amounts do not bear on chance."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from deun_cli import limits
from deun_cli.engine.decide.search.linear.forms import NotLinear
from deun_cli.engine.decide.search.linear.formulas import numbers_of
from deun_cli.engine.elimination.probabilities import posteriors
from deun_cli.engine.integrate.lowering import as_drawn, at_means
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.model.factor import Factor, Helper, apply, too_large
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import constant, variables_in
from deun_cli.model.network import Network
from deun_cli.model.transforms import parents_first, substituted
from deun_cli.model.utility_formulas import as_objective

# The normal scores out to which a count is listed. One that is observed must reach every value
# that a rule is listed for.
_REACH, _OBSERVED_REACH = 8.0, 12.0
_SURPRISE = 1e-15  # evidence less likely than this may favour values past those
_MISSING = 1e-10  # of the chance of a count, if its values are not the whole numbers


class Counted(Helper):
    """A categorical node whose states are the values of a count."""


def with_scenarios(network: Network) -> Network:
    """A network with one objective, no loop, and a categorical node in place of each count.

    A quantity that enters linearly gives way to its mean. Any other is left as it is.
    """
    network = as_objective(unrolled(network)).pruned()
    required = variables_in(*(x for each in network.requirements for x in each.expressions()))
    network = at_means(as_drawn(network, network.variables()), required)
    network = replace(network, formulas={}, aliases={}).pruned()
    observed = network.ancestors([*network.observed(), *network.likelihoods.values()])
    for name in filter(network.is_count, network.order(network.drawn)):
        network = _with_count_listed(network, name, _OBSERVED_REACH if name in observed else _REACH)
    tables = {name: numbers_of(chances) for name, chances in network.dependents.items()}
    tables = {name: table / table.sum(name) for name, table in tables.items()}
    tables = network.categoricals | tables
    return _informed(replace(network, categoricals=tables, dependents={}, formulas={}))


def _informed(network: Network) -> Network:
    """With its likelihoods taken into its tables, and those in order."""
    if not network.likelihoods:
        return parents_first(network)
    names, tables = network.order(network.likelihoods.values()), network.categoricals
    if not tables.keys() >= {*names}:
        raise NotLinear
    logs = [*map(table_of, network.likelihoods.values())]
    informed, total = posteriors([*(tables[name].map(np.log) for name in names), *logs], names)
    if not float(total) > sum(log.largest() for log in logs) + np.log(_SURPRISE):
        raise NotLinear
    return parents_first(replace(network, categoricals=tables | informed, likelihoods={}))


def _with_count_listed(network: Network, name: str, reach: float) -> Network:
    family, axis = network.drawn[name].family, Counted.of(name)
    numbers = [*map(numbers_of, network.drawn[name].numbers)]
    low, high = (apply(family.quantile, Factor((), z), *numbers).values for z in (-reach, reach))
    if not (count := high.max() - low.min() + 1) <= limits.LINEAR_VARIABLES:
        raise too_large([name], count)
    values = Factor((axis,), np.arange(low.min(), high.max() + 1))
    chances = apply(family.log_density, values, *numbers).map(np.exp)
    if not abs(chances.sum(axis) - 1.0).largest() <= _MISSING:
        raise NotLinear
    network = replace(network, categoricals=network.categoricals | {axis: chances})
    return substituted(network, {name: constant(values)})


def linked(groups: Iterable[Iterable[str]]) -> dict[str, set[str]]:
    """For each name, those that it shares a group with, directly or through others."""
    sets: dict[str, set[str]] = {}
    for group in groups:
        parts = {id(own): own for own in (sets.setdefault(name, {name}) for name in group)}
        if parts:
            *smaller, largest = sorted(parts.values(), key=len)
            for own in smaller:
                largest |= own
                sets |= dict.fromkeys(own, largest)
    return sets
