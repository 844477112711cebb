"""A policy: one decision rule for each decision. Every solver returns one in this form."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import (
    ZERO,
    Array,
    Axis,
    Factor,
    Helper,
    Listed,
    Repeated,
    before,
    instance,
    template,
)
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    call,
    constant,
    names_of,
    parts_of,
    variable,
    variables_in,
)
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import tabled, with_amounts
from deun_cli.model.transforms import parents_first, transform, with_own_axis

Reduction = Callable[[Network], Network]


@dataclass(frozen=True)
class DecisionRule:
    """What a decision does, as a formula of what it knows.

    `action` is the position of an option, or an amount. A repeated rule also reads the period.
    `indifferent` is 1 where the choice has no effect. Both read states and options as the axes of
    tables, and each quantity as a variable of its name, whatever formula that stands for.
    """

    action: Expr
    indifferent: Expr = NOTHING

    @property
    def inputs(self) -> list[str]:
        """The nodes and the earlier decisions that the action depends on."""
        return names_of(self.action)


class Sampled(Helper):
    """An axis of some values of a quantity, at which a rule is shown. It holds between them too."""


@dataclass(frozen=True)
class Scale:
    """The values behind the states of an observed quantity's reading.

    Each row belongs to one state of the reading before it, if there is one. In a row come first the
    Gauss-Legendre points of one `order` between the `edges`, then the values that can be certain.
    With intervals in place of points, `atoms` has those that hold a certain value and little else.
    """

    name: str
    points: Array
    edges: Array
    order: int
    atoms: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @property
    def spread(self) -> float:
        """Roughly the quantity's sd."""
        return float(np.ptp(self.points[0])) / 16


class RuleTable(NamedTuple):
    """A decision rule case by case: its action, and whether the case is reached or indifferent.

    `side` is -1 or 1 for an amount just below or above a jump, which must not be rounded.
    """

    action: Factor
    reached: Factor
    indifferent: Factor
    side: Factor = ZERO


@dataclass(frozen=True)
class PlanLine:
    """One way through a `step` of a plan, which takes one period, and the step that is `then` due.

    `events` has what is seen and chosen, in order, with the states or the option of each. Step 0
    says where to start. Without a last period, a step belongs to no one `period`.
    """

    step: int
    period: int | None
    events: Mapping[str, tuple[str, ...]]
    then: int | None


class RuleTables(NamedTuple):
    """A table for each decision, and for each period of a repeated one.

    `states` has the labels on their axes, and `scales` the values behind each reading. Quantities
    that are `untabulated` bear on a rule, and are too many for a table. Where a state is hidden,
    some scales are `chances` of it, given all that has been seen; or else there is a `plan`.
    """

    rules: dict[str, RuleTable]
    states: Mapping[str, tuple[str, ...]]
    scales: Mapping[str, Scale] = {}
    untabulated: tuple[str, ...] = ()
    chances: tuple[str, ...] = ()
    plan: tuple[PlanLine, ...] = ()


@dataclass(frozen=True)
class Policy:
    """The `rules` read the nodes of `network`, which the `reductions` have made from `source`.

    `scales` are those of the readings in that network. For some decisions, `values_to_go` may give
    the expected utility and the expected breaches once they are taken. A policy is `portable` if
    it can be applied to a variant of its source, with other numbers.
    """

    rules: Mapping[str, DecisionRule]
    network: Network
    tabulate: Callable[[], RuleTables]
    source: Network | None = None
    reductions: tuple[Reduction, ...] = ()
    scales: Mapping[str, Scale] = field(default_factory=dict)
    values_to_go: Mapping[str, Callable[[], tuple[Expr, Expr]]] = field(default_factory=dict)
    portable: bool = True
    # The first decision whose rule need not be the best after other options than its own.
    on_course_from: str | None = None

    @cached_property
    def tables(self) -> RuleTables:
        """The rules, case by case."""
        return self.tabulate()

    @property
    def selection(self) -> dict[str, int]:
        """The option of each decision that is taken before anything is observed."""
        selection: dict[str, int] = {}
        for name, decision in self.network.decisions.items():
            if decision.observes:
                break
            action = self.rules[name].action if name in self.rules else None
            table = action.data if action and action.op == "const" else None
            table = (table or self.tables.rules[name].action).at(selection)
            if table.axes:
                break  # it goes by a state that follows from the decisions before it
            selection[name] = int(table.values)
        return selection

    def rule_of(self, name: str, network: Network) -> DecisionRule:
        """That of a network's decision, or else the one that it shares with other periods."""
        return self.rules.get(name) or self.rules[network.repeating(name) or name]

    def static_amounts(self, network: Network) -> dict[str, float]:
        """Its values for those amounts of a network that depend on nothing still unknown."""
        knowledge, tables = network.knowledge(), {}
        for name in network.amounts:
            stands_for_many = network.is_endless and (network.period_of(name) or 0) > 1
            if network.decisions.keys() >= {*knowledge[name]} and not stands_for_many:
                action = self.rules[name].action if name in self.rules else None
                is_table = action and action.op == "const"
                tables[name] = (
                    action.data if action and is_table else self.tables.rules[name].action
                )
        tables = {name: table.at(self.selection) for name, table in tables.items()}
        return {name: float(table) for name, table in tables.items() if table.values.size == 1}

    @property
    def has_thresholds(self) -> bool:
        """Whether some rule compares a quantity with a number, which makes what follows jump."""
        parts = parts_of(*(rule.action for rule in self.rules.values()))
        return any(part.op == "lt" and part.random for part in parts)

    @property
    def reads_quantities(self) -> bool:
        """Whether some rule is a formula of a quantity, and not just a table."""
        return any(rule.action.random for rule in self.rules.values())

    def lifted(self, source: Network, reduction: Reduction) -> "Policy":
        """The same policy, for the network that a reduction started from."""
        return replace(self, source=source, reductions=(reduction, *self.reductions))

    def overruled(self, name: str, action: Expr) -> "Policy":
        """The same policy, but for the action of one decision, or of one period of it."""
        node = self.network.repeating(name)
        if node is None or name in self.rules:
            return replace(self, rules={**self.rules, name: DecisionRule(action)})
        rule = self.rules[node]
        then = _in_period(self.network, template(name)[1] or 0, rule.inputs)
        action = call("where", then, action, rule.action)
        indifferent = call("where", then, NOTHING, rule.indifferent)
        return replace(self, rules={**self.rules, node: DecisionRule(action, indifferent)})

    def reduced(self, network: Network) -> Network:
        """Its source, or a variant of that, with the nodes that the rules read."""
        if network is self.source or network is self.network:
            return self.network
        assert self.portable
        for reduction in self.reductions:
            network = reduction(network)
        return network


def bound(expr: Expr, source: Network, network: Network) -> Expr:
    """A part of a rule that was made for a source, in terms of that network or a variant of it.

    Where the variant lists other values of a quantity, each counts as the nearest in the rule.
    """
    nearest = {
        axis: _nearest(axis, source.states[axis], network.states[axis])
        for axis in ([] if network.states is source.states else names_of(expr))
        if isinstance(axis, Listed) and source.states[axis] != network.states[axis]
    }
    values = {name: network.value(name) for name in variables_in(expr)}
    return Rewriter(values, (lambda table: table.pick(nearest)) if nearest else None)(expr)


def apply_policy(network: Network, policy: Policy, leave_open: Collection[str] = ()) -> Network:
    """Replace each decision, except those in `leave_open`, by its decision rule.

    Those that are left open observe nothing. The requirements stay, to tell what a policy breaks.
    """
    network = with_rules(policy.reduced(network), policy, leave_open)
    static = {name: Decision(decision.options) for name, decision in network.decisions.items()}
    network = replace(network, decisions=static)
    # Options that are taken for certain are put into the tables, which keeps those small.
    certain: dict[str, int] = {}
    for name, rule in policy.rules.items():
        if name in network.categoricals and rule.action.op == "const":
            action = rule.action.data.at(certain)  # a rule may read earlier choices
            if not action.axes:
                certain[name] = int(action.values)
    if not certain:
        return network
    nodes = {name: network.categoricals[name] for name in certain}
    network = transform(network, lambda table: table.at(certain))
    return replace(network, categoricals=network.categoricals | nodes)


def with_rules(network: Network, policy: Policy, leave_open: Collection[str] = ()) -> Network:
    """A reduced network, with a node that takes its action in place of each decision rule."""
    for name in leave_open:
        if name not in policy.rules:
            policy = policy.overruled(name, positions(name, len(network.decisions[name].options)))
    states, tables = dict(network.states), dict(network.categoricals)
    dependents = dict(network.dependents)
    decisions, loop = dict(network.decisions), network.loop
    for name, rule in policy.rules.items():
        if isinstance(name, Repeated) and name in states:
            assert loop
            replaced = [instance(name.owner, period + 1) for period in range(loop.count)]
            loop = replace(loop, nodes=(name.owner, *loop.nodes), decisions=(), taken={})
        elif name in decisions and name not in leave_open:
            replaced, states[name] = [name], decisions[name].options
        else:
            continue
        for each in replaced:
            if each not in leave_open:
                states[each] = states[name]
                decisions.pop(each, None)
        action = bound(rule.action, policy.network, network)
        taken = call("eq", action, positions(name, len(states[name])))
        taken = tabled(with_own_axis(name, taken, states))
        if taken.op == "const" and not isinstance(name, Repeated):
            tables[name] = taken.data
        else:
            dependents[name] = taken
    network = replace(network, decisions=decisions, states=states, loop=loop)
    return parents_first(replace(network, categoricals=tables, dependents=dependents))


def with_amount_rules(network: Network, actions: Mapping[str, Expr], source: Network) -> Network:
    """A network with each amount replaced, in order, by an action that was made for a source."""
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    for name, action in actions.items():
        values[name] = rewrite(bound(action, source, network))
    return with_amounts(network, values)


def positions(axis: Axis, size: int) -> Expr:
    """0, 1, 2 and so on, along an axis."""
    return constant(Factor((axis,), np.arange(size))) if size > 1 else NOTHING


def _in_period(network: Network, period: int, inputs: Collection[str]) -> Expr:
    """1 in one period of the loop, and else 0."""
    assert network.loop
    then = network.loop.only_in(period)
    for name, start in network.loop.starts.items() if period == 1 else ():
        if isinstance(start, Expr) and before(name) in inputs:
            # It holds anyway, and tells the search for states that not every one is open.
            then = then * call("eq", variable(before(name)), start)
    return then


def _nearest(axis: str, listed: tuple[str, ...], wanted: tuple[str, ...]) -> Factor:
    values = np.array(listed, dtype=float)
    return Factor((axis,), np.searchsorted((values[1:] + values[:-1]) / 2, [*map(float, wanted)]))
