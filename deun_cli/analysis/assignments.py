"""A first decision that takes an option for each group, where a mean() ties the groups together."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine.policy import DecisionRule, Policy, RuleTables, with_rules
from deun_cli.engine.solution import STRATEGY
from deun_cli.model.factor import Array, Factor
from deun_cli.model.formulas.expressions import add, call, constant, lift, variable
from deun_cli.model.network import Decision, Network


def assignments(options: int, groups: int) -> Array:
    """A row for each way of giving an option to every group."""
    return np.indices([options] * groups).reshape(groups, -1).T


def with_assignments(
    network: Network, given: Collection[str], node: str, groups: Sequence[str]
) -> Network:
    """With a decision among the `assignments` first, and the first that is not given following it.

    The `groups` are some states of a categorical node, or values of a Bernoulli.
    """
    first = next(name for name in network.listed if name not in given)
    rows = assignments(len(network.decisions[first].options), len(groups))
    if states := network.states.get(node):
        marks = [constant(Factor((node,), np.array(states) == group)) for group in groups]
    else:
        marks = [call("eq", variable(node), lift(float(group))) for group in groups]
    taken = (constant(Factor((STRATEGY,), column)) for column in rows.T)
    rule = DecisionRule(add(*(mark * option for mark, option in zip(marks, taken, strict=True))))
    network = with_rules(network, Policy({first: rule}, network, lambda: RuleTables({}, {})))
    choice = Decision(tuple(map(str, range(len(rows)))))
    return replace(network, decisions={STRATEGY: choice} | network.decisions)
