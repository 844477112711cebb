"""Counts a decision as taken only where it still matters."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine.solution import Chances
from deun_cli.engine.solve import Distribution
from deun_cli.model.factor import Factor, instance, now, template
from deun_cli.model.formulas.expressions import Expr, call, constant
from deun_cli.model.network import Network
from deun_cli.model.placement import tabled

_MOOT = "\0moot"  # a state, and the end of a name, that no user can type


def with_moot_states(
    network: Network, moot: Mapping[str, Expr], names: Iterable[str]
) -> tuple[Network, dict[str, str]]:
    """With a twin of each decision among some names that has one more state, for where it is moot.

    Also gives the names of the twins. `moot` is 1 where a decision is.
    """
    twins: dict[str, str] = {}
    states, tables = dict(network.states), dict(network.categoricals)
    dependents, loop = dict(network.dependents), network.loop
    for name in (name for name in names if (network.repeating(name) or name) in moot):
        node, (owner, period) = network.repeating(name), template(name)
        twins[name] = instance(owner + _MOOT, period) if node and period else name + _MOOT
        own, source = now(owner + _MOOT) if node else twins[name], node or name
        states[twins[name]] = options = (*network.states[source], _MOOT)
        if own in tables or own in dependents:
            continue
        states[own], same = options, np.eye(len(options))
        taken, neither = Factor((source, own), same[:-1]), Factor((own,), same[-1])
        chances = tabled(call("where", moot[source], constant(neither), constant(taken)))
        if chances.op == "const":
            tables[own] = chances.data
        else:
            dependents[own] = chances
        if node and loop:
            loop = replace(loop, nodes=(*loop.nodes, owner + _MOOT))
    found = replace(network, states=states, categoricals=tables, dependents=dependents, loop=loop)
    return found, twins


def apart(twin: Distribution | Chances) -> Chances:
    """A twin's probabilities, as those of its decision."""
    assert isinstance(twin, Chances)
    return Chances({x: p for x, p in twin.p.items() if x != _MOOT}, twin.error, twin.p[_MOOT])


def shown_chances(chances: Sequence[Chances]) -> list[dict[str, float]]:
    """Each one's probabilities, with that of being moot if any has one."""
    some = any(each.moot for each in chances)
    return [each.p | ({"(no longer matters)": each.moot} if some else {}) for each in chances]
