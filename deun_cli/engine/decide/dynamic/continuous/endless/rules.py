"""The rules of periods without end: one for each repeated decision."""

from collections.abc import Callable, Mapping, Sequence

from deun_cli.engine.decide.dynamic.continuous.backward import Backward
from deun_cli.engine.decide.dynamic.continuous.endless.timeline import EndlessTimeline
from deun_cli.engine.decide.dynamic.continuous.policies import Rules
from deun_cli.engine.decide.dynamic.continuous.reach import Paths
from deun_cli.engine.decide.dynamic.continuous.tables import Possible
from deun_cli.engine.policy import DecisionRule, Policy, RuleTables, with_amount_rules
from deun_cli.model.factor import Axis, Factor, instance, now
from deun_cli.model.formulas.expressions import (
    Expr,
    call,
    lift,
)
from deun_cli.model.network import Network


class EndlessRules(Rules):
    """Each repeated decision has one rule, which takes in those of any unusual periods."""

    def __init__(
        self, endless: EndlessTimeline, network: Network, backward: Backward, paths: Paths
    ) -> None:
        super().__init__(network, backward, paths)
        self.endless, self.repeating = endless, frozenset(endless.cycle)

    def possible(self) -> Possible:
        """The last period's rule stands for every period, in whatever state."""
        first_periods = super().possible()

        def possible(axes: Sequence[Axis]) -> Factor:
            cyclic = self.repeating.union(self.endless.state).intersection(axes)
            return Factor((), True) if cyclic else first_periods(axes)

        return possible

    def made(self, rules: Mapping[str, DecisionRule], tabulate: Callable[[], RuleTables]) -> Policy:
        source, endless = self.source, self.endless
        joined = {name: rule for name, rule in rules.items() if not source.repeating(name)}
        joined |= {now(name): self._for_ever(name, rules) for name in endless.loop.decisions}
        amounts = {source.repeating(name) or name for name in source.amounts}
        actions = {name: rule.action for name, rule in joined.items() if name in amounts}

        def reduction(variant: Network) -> Network:
            return with_amount_rules(variant, actions, source)

        network = reduction(source).spanning(self.backward.span)
        return Policy(joined, network, tabulate, source, (reduction,))

    def _for_ever(self, name: str, rules: Mapping[str, DecisionRule]) -> DecisionRule:
        endless, parts = self.endless, list[Expr]()
        for period in [endless.count, *range(endless.unusual, 0, -1)]:
            own = instance(name, period)
            rule = rules.get(own) or DecisionRule(lift(endless.loop.taken[own]))
            then = [endless.relative(x, period) for x in (rule.action, rule.indifferent)]
            pairs = zip(then, parts or then, strict=True)
            parts = [call("where", endless.loop.only_in(period), x, later) for x, later in pairs]
        return DecisionRule(*parts)
