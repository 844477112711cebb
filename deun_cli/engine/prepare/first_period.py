"""Moves evidence on early periods out of the loop, so that the periods need not be written out.

A node and its causes get copies outside the loop, and in their periods the loop takes their values.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from deun_cli.model.factor import PERIOD, Axis, Factor, Listed, Repeated, before, now, template
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.expressions import Expr, Rewriter, call, constant, postorder, variable
from deun_cli.model.network import Drawn, Network
from deun_cli.model.placement import tabled
from deun_cli.model.transforms import parents_first, substituted

_EARLY = 6  # periods whose causes are followed back to the start
_REACH, _MOST_VALUES = 9.0, 100  # in normal scores; and of a count that becomes a state


def with_copies(
    network: Network, names: Collection[str], given: Mapping[str, float]
) -> tuple[Network, dict[str, str]] | None:
    """The network with a copy of each of some instances, and the copies' names; if it can be.

    Any decision behind them must be among those that are `given`.
    """
    loop, taken = network.loop, _taken(network, given)
    if loop is None or (periods := nodes_to_copy(network, names, given)) is None:
        return None
    for period, nodes in sorted(periods.items()):
        network = _copied(network, list(nodes), period, names, taken)
    assert network.loop
    seen = {
        decision: tuple(x for x in names if x in (*d.observes, *(d.sees or ())))
        for decision, d in network.decisions.items()
    }
    network = replace(network, loop=replace(network.loop, given=loop.given | seen))
    copies = {name: _copy(*template(name)) for name in names}
    return parents_first(network.observing(dict.fromkeys(names))), copies


def nodes_to_copy(
    network: Network, names: Collection[str], given: Mapping[str, float]
) -> dict[int, dict[Repeated, None]] | None:
    """By period, the nodes that `with_copies` would copy. None if it cannot."""
    taken, periods = _taken(network, given), dict[int, dict[Repeated, None]]()
    wanted = [(network.repeating(name), template(name)[1] or 0) for name in names]
    for node, period in wanted:  # which grows by the causes in earlier periods
        if node is None or (causes := _causes(network, node, period, taken)) is None:
            return None
        periods.setdefault(period, {}).update(dict.fromkeys(x for x in causes if not x.lag))
        earlier = [(now(x.owner), period - 1) for x in causes if x.lag and period > 1]
        if earlier and period > _EARLY:
            return None
        wanted += (entry for entry in earlier if entry not in wanted)
    quantities = [x for nodes in periods.values() for x in nodes if x in network.drawn]
    return periods if len(set(quantities)) == len(quantities) else None


def _taken(network: Network, given: Mapping[str, float]) -> dict[str, int]:
    return {name: int(x) for name, x in given.items() if name in network.listed}


def _copy(owner: str, period: int | None) -> str:
    return f"{owner} in period {period}"


def _causes(
    network: Network, node: Repeated, period: int, taken: Collection[str]
) -> list[Repeated] | None:
    """A node and its causes in its period or the last, parents first. None if no copy can do."""
    assert network.loop

    decisions = [*map(now, network.loop.decisions)]

    def within(item: str | Expr) -> Iterable[str | Expr]:
        inside = item.repeats if isinstance(item, Expr) else getattr(item, "lag", None) == 0
        return network.inputs(item) if inside and item not in decisions else ()

    items = list(postorder(list[str | Expr]([node]), within))
    repeated = [item for item in items if isinstance(item, Repeated)]
    decided = [name for name in repeated if now(name.owner) in decisions]
    decided = [name for name in decided if name.lag == 0 or period > 1]
    if (
        any(name.lag not in (0, 1) for name in repeated)
        or any(name.instance_in(period) not in taken for name in decided)
        or network.is_timed(x for x in items if isinstance(x, str) and x not in repeated)
    ):
        return None
    return [name for name in repeated if name not in decided]


def _listed(node: Drawn, axis: str) -> tuple[Expr, Factor] | None:
    """The values of a count with fixed numbers along an axis, and their chances, if few."""
    numbers = [np.array(x.number) for x in node.numbers if x.number is not None]
    if not isinstance(node.family, Count) or len(numbers) < len(node.numbers):
        return None
    low, high = node.family.window(_REACH, *numbers)
    if high - low >= _MOST_VALUES:
        return None
    values = np.arange(float(low), float(high) + 1)
    with np.errstate(all="ignore"):
        chances = np.exp(node.family.log_density(values, *numbers))
    return constant(Factor((axis,), values)), Factor((axis,), chances / chances.sum())


def _copied(
    network: Network,
    nodes: list[Repeated],
    period: int,
    known: Collection[str],
    taken: Mapping[str, int],
) -> Network:
    """With copies of some nodes in one period, of which some instances are `known`."""
    loop = network.loop
    assert loop
    names: dict[Axis, str] = {node: _copy(node.owner, period) for node in nodes}
    starts = {before(name): start for name, start in loop.starts.items()}
    for name in loop.starts if period > 1 else ():
        last = _copy(name, period - 1)
        labels = network.states.get(last)
        starts[before(name)] = (
            Factor((last,), np.arange(len(labels))) if labels else network.value(last)
        )
    places = {name: start for name, start in starts.items() if isinstance(start, Factor)}
    values: dict[str, Expr] = {x: start for x, start in starts.items() if isinstance(start, Expr)}
    for decision in (x for name in loop.decisions for x in (now(name), before(name))):
        if (option := taken.get(decision.instance_in(period))) is not None:
            places[decision] = Factor((), option)
    outside = Rewriter(
        values, lambda table: table.at({PERIOD: period - 1}).renamed(names).pick(places)
    )
    then = loop.only_in(period)
    states, tables, drawn = dict(network.states), dict(network.categoricals), dict(network.drawn)
    dependents, formulas = dict(network.dependents), dict(network.formulas)
    quantities: dict[str, Expr] = {}
    for node in nodes:
        copy = names[node]
        if node in states:
            usual = dependents.pop(node, None) or constant(tables.pop(node))
            states[copy], same = states[node], Factor((copy, node), np.eye(len(states[node])))
            dependents[node] = call("where", then, constant(same), usual)
            if not (chances := outside(usual)).risky and (table := tabled(chances)).op == "const":
                tables[copy] = table.data
            else:
                dependents[copy] = chances
        elif quantity := drawn.get(node):
            own = Drawn(quantity.family, tuple(map(outside, quantity.numbers)))
            # The periods can depend on a hidden state outside them, but not on a hidden quantity.
            if node.instance_in(period) not in known and (listed := _listed(own, Listed.of(copy))):
                values[node], tables[Listed.of(copy)] = listed
                states[Listed.of(copy)] = tuple(f"{x:g}" for x in values[node].data.values)
            else:
                drawn[copy], values[node] = own, variable(copy)
            drawn[other := now(f"{node.owner} in other periods")] = quantity
            quantities[node] = call("where", then, values[node], variable(other))
            loop = replace(loop, nodes=(other.owner, *loop.nodes))
        else:
            formulas[copy] = outside(formulas[node])
    network = replace(network, states=states, categoricals=tables, drawn=drawn, loop=loop)
    return substituted(replace(network, dependents=dependents, formulas=formulas), quantities)
