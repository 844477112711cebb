"""Follows the optimal policy forward: which histories it reaches, and its rules for them."""

from dataclasses import dataclass, replace
from graphlib import TopologicalSorter

import numpy as np

from deun_cli.analysis.rules import Rule, Splitter, without_idle_axes
from deun_cli.engine.evidence import choose
from deun_cli.engine.inference import joint
from deun_cli.engine.solution import Solution
from deun_cli.engine.ties import tied_for_best
from deun_cli.model.factor import Array, Factor, is_reading, names_in
from deun_cli.model.network import Network, discrete

_LISTED_HISTORIES = 20_000
_SLICES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Policy:
    """`observes` has only what changes the choice. `note` says if rules are left out."""

    decision: str
    observes: tuple[str, ...]
    rules: tuple[Rule, ...]
    note: str | None = None


def policies_of(solution: Solution) -> tuple[Policy, ...]:
    network = solution.network
    if len(network.decisions) != 1 or network.observed():
        return tuple(follow(solution)[1])
    ((name, decision),) = network.decisions.items()
    return (Policy(name, (), (Rule((), decision.options[solution.values[:-1].argmax()]),)),)


def follow(solution: Solution, option: int | None = None) -> tuple[Network, list[Policy]]:
    """The network in which each decision is a node that obeys its policy, and those policies.

    `option` overrules the policy of the first decision.
    """
    network = solution.network
    forced = {} if option is None else {next(iter(network.decisions)): option}
    network = choose(network, forced)
    decisions = network.decisions
    states = network.states | {name: decision.options for name, decision in decisions.items()}
    network = replace(network, decisions={}, states=states, categoricals=dict(network.categoricals))
    known: list[str] = []
    policies = []
    for name, decision in decisions.items():
        known += decision.observes
        values = solution.policies[name].at(forced)
        # Earlier decisions first, then the oldest news: those are the ones to do without.
        axes = sorted(
            (a for a in known if a in values.axes),
            key=lambda a: (is_reading(a), a not in decisions),
        )
        table = values.along((*axes, name))
        reached = joint(network, axes).along(tuple(axes)) > 0 if axes else np.array(True)
        good = tied_for_best(table, network.corners.span)
        reached = reached & good.any(axis=-1)
        axes, good, reached = without_idle_axes(axes, good | ~reached[..., None], reached)
        choice = np.array(good.argmax(axis=-1))
        policies.append(_policy(name, axes, good, reached, choice, network, solution))
        network.categoricals[name] = Factor((*axes, name), np.eye(len(decision.options))[choice])
        known.append(name)
    parents = {name: set(discrete(p.axes)) - {name} for name, p in network.categoricals.items()}
    order = TopologicalSorter({name: sorted(p) for name, p in parents.items()}).static_order()
    return replace(network, categoricals={n: network.categoricals[n] for n in order}), policies


def _policy(
    name: str,
    axes: list[str],
    good: Array,
    reached: Array,
    choice: Array,
    network: Network,
    solution: Solution,
) -> Policy:
    """Also settles ties in `choice` as the rules do."""
    readings = [axis for axis in axes if is_reading(axis)]
    observes = tuple(names_in(axes))
    ask = "For the choice at any values, pass them with --given."
    if readings and not solution.scales:
        note = f"The choice depends on too many quantities for a table. {ask}"
        return Policy(name, (*observes[:-1], *solution.sampled), (), note)
    listed = reached.any(axis=tuple(range(len(axes) - len(readings), len(axes)))).sum()
    if listed > _LISTED_HISTORIES:
        return Policy(name, observes, (), f"It has a rule for each of {listed:,} histories. {ask}")
    splitter = Splitter(network.states[name], network.states, solution.scales)
    if len(readings) < 2:
        return Policy(name, observes, tuple(splitter.rules(axes, good, reached, choice)))
    shares = np.cumsum(joint(network, readings[:1]).values)
    points = solution.scales[readings[0]].points[0]
    rows = sorted({int(np.searchsorted(shares, q)) for q in _SLICES}, key=lambda row: points[row])
    rules = [
        rule
        for row in rows
        for rule in splitter.slice(axes, row, good[..., row, :, :], reached[..., row, :])
    ]
    note = f"The threshold moves with {observes[-2]}, and is shown at some of its values. {ask}"
    return Policy(name, observes, tuple(rules), note)
