"""The policies that a backward pass has found, in the form that every solver returns."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.amount_rule import AmountRule
from deun_cli.engine.decide.dynamic.continuous.backward import Backward
from deun_cli.engine.decide.dynamic.continuous.reach import Paths
from deun_cli.engine.decide.dynamic.continuous.rows import context_numbers, unobserved
from deun_cli.engine.decide.dynamic.continuous.tables import (
    Possible,
    amount_tables,
    possible_states,
    takes_few_values,
    threshold_tables,
)
from deun_cli.engine.decide.dynamic.continuous.thresholds import sign_of
from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.policy import (
    DecisionRule,
    Policy,
    RuleTable,
    RuleTables,
    with_amount_rules,
)
from deun_cli.engine.solution import FIRST
from deun_cli.model.factor import MEASURE, Axis, Factor
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    constant,
    lift,
    names_of,
    table_sizes,
)
from deun_cli.model.network import Network
from deun_cli.model.transforms import transform

_ALWAYS = Factor((), True)
_CHECKED_SHARES = np.linspace(0.0, 1.0, 17)


class Rules:
    """The rules of a network's decisions, from a backward pass. Its `paths` follow them.

    Raises Unsupported if an amount needs something that it does not know.
    """

    repeating: frozenset[str] = frozenset()  # the steps that stand for many periods

    def __init__(self, network: Network, backward: Backward, paths: Paths) -> None:
        self.source, self.backward, self.paths = network, backward, paths
        self.timeline, self.thresholds = backward.timeline, backward.thresholds
        self.amounts = {name: self._known(name, rule) for name, rule in backward.amounts.items()}
        self._policies: dict[int | None, Policy] = {}

    def _known(self, name: str, rule: AmountRule) -> AmountRule:
        """It was found as if all were known, and must turn out to need only what is."""
        timeline = self.timeline

        def sees(axis: Axis) -> bool:
            return not isinstance(axis, str) or timeline.knows(name, axis)

        unseen = [x for x in names_of(rule.formula) if not self._can_tell(name, x)]
        points = np.quantile(self.paths.usual(rule.formula), _CHECKED_SHARES)
        if known := rule.knowing(sees, not unseen, points):
            return known
        raise unobserved(name, [*unseen, *(axis for axis in rule.sizes if not sees(axis))])

    def _can_tell(self, decision: str, name: str) -> bool:
        """Whether a decision knows a node, or a formula that only rises or only falls with it."""
        if self.timeline.knows(decision, name) or name not in self.paths.values:
            return self.timeline.knows(decision, name)
        return sign_of(self.timeline, decision, name, self.backward.reaches[name]) is not None

    def policy(self, option: int | None = None) -> Policy:
        """The best policy, or the best that takes a first option. Its rules hold after any."""
        if option not in self._policies:
            policy = self._after_any_option if option is not None else self._policy(False)
            if option is not None and self.timeline.first:
                policy = policy.overruled(self.timeline.first, lift(option))
            self._policies[option] = policy
        return self._policies[option]

    @cached_property
    def _after_any_option(self) -> Policy:
        return self._policy(True) if self.amounts else self.policy()

    def _policy(self, by_option: bool) -> Policy:
        """Amounts that come before the first listed decision go by its option, or by its rule."""
        first, decisions = self.timeline.first, self.timeline.network.decisions
        count = len(decisions[first].options) if first else 0
        case = Factor((first,), np.arange(count)) if first and by_option else Factor((), count)
        in_case = partial(transform, function=partial(Factor.pick, index={FIRST: case}))
        settled = self._settled(case) if self.amounts else {}
        rules = {
            name: DecisionRule(rule.action, constant(rule.indifferent))
            for name, rule in self.thresholds.items()
        }
        rules |= {
            name: DecisionRule(in_case(rule.action()))
            for name, rule in self.amounts.items()
            if name not in settled
        }
        rules |= {
            name: replace(rules.get(name, DecisionRule(NOTHING)), action=constant(table.action))
            for name, table in settled.items()
        }

        @cache
        def tabulate() -> RuleTables:
            tables = self._tables
            own = {name: RuleTable(*map(in_case, table)) for name, table in tables.rules.items()}
            return tables._replace(rules=own | settled)

        return self.made(rules, tabulate)

    def made(self, rules: Mapping[str, DecisionRule], tabulate: Callable[[], RuleTables]) -> Policy:
        """The policy of some rules, on the network with its periods written out."""
        written = self.timeline.written_out(self.timeline.network)
        amounts = {name: rules[name].action for name in written.amounts}

        def reduction(variant: Network) -> Network:
            timeline = Timeline.of(variant)
            return with_amount_rules(timeline.written_out(timeline.network), amounts, written)

        network = with_amount_rules(written, amounts, written).spanning(self.backward.span)
        to_go = {name: partial(self._value_to_go, name) for name in self.backward.values_to_go}
        return Policy(rules, network, tabulate, self.source, (reduction,), values_to_go=to_go)

    def _value_to_go(self, name: str) -> tuple[Expr, Expr]:
        both = self.backward.values_to_go[name]
        value, risk = (transform(both, partial(Factor.at, index={MEASURE: i})) for i in (0, 1))
        return value, risk / self.backward.span if MEASURE in table_sizes(both) else NOTHING

    def _settled(self, case: Factor) -> dict[str, RuleTable]:
        """The actions that no chance bears on, in a case along FIRST. They need no rule."""
        plain, first = self.timeline.plain, self.timeline.first
        values: dict[str, Factor] = {}
        states: dict[Axis, Factor] = {FIRST: case}
        evaluate, settled = Evaluator(values.__getitem__, states), {}

        def is_known(*roots: Expr) -> bool:
            return all(x in values or x in states for x in names_of(*roots))

        for name in (name for name in self.timeline.order if name not in self.repeating):
            if rule := self.amounts.get(name):
                if is_known(rule.formula, context_numbers(rule.sizes)):
                    best = rule.at(evaluate(rule.formula), states)
                    values[name] = best.amounts
                    settled[name] = RuleTable(best.amounts, _ALWAYS, best.indifferent)
            elif name == first and case.axes:
                states[name] = case
            elif name in self.thresholds:
                if is_known(action := self.thresholds[name].action):
                    states[name] = evaluate(action).map(lambda x: x.astype(np.intp))
                    settled[name] = RuleTable(states[name], _ALWAYS, Factor((), False))
            elif plain.is_certain(name):
                if all(x in states for x in self.timeline.parents(name)):
                    table = plain.categoricals[name].pick(states)
                    states[name] = table.reduce(lambda x, axis: x.argmax(axis[0]), [name])
            elif name in plain.formulas and is_known(plain.formulas[name]):
                values[name] = evaluate(plain.formulas[name])
        return settled

    def possible(self) -> Possible:
        """Marks the combinations of some states that the rules may lead to."""
        return possible_states(self.timeline, self.thresholds)

    @cached_property
    def _tables(self) -> RuleTables:
        reached = self.possible()
        listed = threshold_tables(self.timeline, self.thresholds, self.backward.reaches, reached)
        paths = self.paths
        if any(takes_few_values(paths, rule) for rule in self.amounts.values()):
            # Those are shown, and a rough rule would lead to slightly different ones.
            paths = paths.following(self.backward.actions(roughly=False))
        amounts = amount_tables(self.timeline, self.amounts, paths, reached)
        return listed._replace(
            rules=listed.rules | amounts.rules, states={**listed.states, **amounts.states}
        )
