"""Moves evidence on one period out of the loop, so that the periods need not be written out.

That can be done where a node depends on no earlier period, as in the first. It and its causes in
that period get copies outside the loop, and in that period the loop takes their values.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from deun_cli.model.factor import PERIOD, Axis, Factor, Listed, Repeated, before, now, template
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.expressions import Expr, Rewriter, call, constant, postorder, variable
from deun_cli.model.network import Drawn, Network, parents_first, substituted
from deun_cli.model.placement import tabled

_REACH, _MOST_VALUES = 9.0, 100  # in normal scores; and of a count that becomes a state


def with_copies(network: Network, names: Collection[str]) -> tuple[Network, dict[str, str]] | None:
    """The network with a copy of each of some instances, and the copies' names; if it can be."""
    loop = network.loop
    periods: dict[int, dict[Repeated, None]] = {}
    for name in names:
        node, period = network.repeating(name), template(name)[1] or 0
        if node is None or (causes := _causes(network, node, period)) is None:
            return None
        periods.setdefault(period, {}).update(dict.fromkeys(causes))
    quantities = [x for nodes in periods.values() for x in nodes if x in network.drawn]
    if loop is None or len(set(quantities)) < len(quantities):
        return None
    for period, nodes in periods.items():
        network = _copied(network, list(nodes), period, names)
    assert network.loop
    given = {
        decision: tuple(x for x in names if x in (*d.observes, *(d.sees or ())))
        for decision, d in network.decisions.items()
    }
    network = replace(network, loop=replace(network.loop, given=loop.given | given))
    copies = {name: _copy(*template(name)) for name in names}
    return parents_first(network.observing(dict.fromkeys(names))), copies


def _copy(owner: str, period: int | None) -> str:
    return f"{owner} in period {period}"


def _causes(network: Network, node: Repeated, period: int) -> list[Repeated] | None:
    """A node and those behind it in its period, parents first. None if they cannot be copied."""
    assert network.loop

    def within(item: str | Expr) -> Iterable[str | Expr]:
        inside = item.repeats if isinstance(item, Expr) else getattr(item, "lag", None) == 0
        return network.inputs(item) if inside else ()

    items = list(postorder(list[str | Expr]([node]), within))
    repeated = [item for item in items if isinstance(item, Repeated)]
    causes = [name for name in repeated if name.lag == 0]
    if (
        any(name.lag != 0 and not period == name.lag == 1 for name in repeated)
        or any(name.owner in network.loop.decisions for name in causes)
        or network.is_timed(x for x in items if isinstance(x, str) and x not in repeated)
    ):
        return None
    return causes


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
    network: Network, nodes: list[Repeated], period: int, known: Collection[str]
) -> Network:
    """With copies of some nodes in one period, of which some instances are `known`."""
    loop = network.loop
    assert loop
    names: dict[Axis, str] = {node: _copy(node.owner, period) for node in nodes}
    starts = {before(name): start for name, start in loop.starts.items()}
    places = {name: start for name, start in starts.items() if isinstance(start, Factor)}
    values: dict[str, Expr] = {x: start for x, start in starts.items() if isinstance(start, Expr)}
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
