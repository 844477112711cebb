"""Counts a decision as taken only where it still matters."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine.expect import Distribution
from deun_cli.engine.policy import Policy, bound
from deun_cli.engine.solution import Chances
from deun_cli.model.factor import Factor, instance, now, template
from deun_cli.model.formulas.expressions import NOTHING, call, constant
from deun_cli.model.network import Network
from deun_cli.model.placement import tabled

_ANY = "\0any"  # a state, and the end of a name, that no user can type


def with_indifference(
    network: Network, policy: Policy, names: Iterable[str]
) -> tuple[Network, dict[str, str]]:
    """A network under a policy, with a twin of each decision among some names; and their names.

    A twin has one more state, for where the decision is indifferent.
    """
    rules = {name: rule for name, rule in policy.rules.items() if rule.indifferent is not NOTHING}
    twins: dict[str, str] = {}
    states, tables = dict(network.states), dict(network.categoricals)
    dependents, loop = dict(network.dependents), network.loop
    for name in (
        name for name in names if (network.repeating(name) or name) in rules or name in rules
    ):
        node, (owner, period) = None if name in rules else network.repeating(name), template(name)
        twins[name] = instance(owner + _ANY, period) if node and period else name + _ANY
        own, source = now(owner + _ANY) if node else twins[name], node or name
        states[twins[name]] = options = (*network.states[source], _ANY)
        if own in tables or own in dependents:
            continue
        states[own], same = options, np.eye(len(options))
        taken, neither = Factor((source, own), same[:-1]), Factor((own,), same[-1])
        indifferent = bound(rules[source].indifferent, policy.network, network)
        chances = tabled(call("where", indifferent, constant(neither), constant(taken)))
        if chances.op == "const":
            tables[own] = chances.data
        else:
            dependents[own] = chances
        if node and loop:
            loop = replace(loop, nodes=(*loop.nodes, owner + _ANY))
    found = replace(network, states=states, categoricals=tables, dependents=dependents, loop=loop)
    return found, twins


def apart(twin: Distribution | Chances) -> Chances:
    """A twin's probabilities, as those of its decision."""
    assert isinstance(twin, Chances)
    return Chances({x: p for x, p in twin.p.items() if x != _ANY}, twin.error, twin.p[_ANY])


def shown_chances(chances: Sequence[Chances]) -> list[dict[str, float]]:
    """Each one's probabilities, with that of indifference if any has one."""
    some = any(each.moot for each in chances)
    return [each.p | ({"(no longer matters)": each.moot} if some else {}) for each in chances]
