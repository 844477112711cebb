"""A network's events and decisions in the order in which they happen."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.cuts import with_cuts
from deun_cli.engine.decide.dynamic.continuous.signals import Signals
from deun_cli.engine.integrate.lowering import at_means
from deun_cli.engine.numerics.reversal import merge_relays, observed_first
from deun_cli.model.factor import (
    Listed,
    names_in,
    template,
)
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    call,
    names_of,
    variable,
)
from deun_cli.model.network import Network
from deun_cli.model.requirement import Requirement
from deun_cli.model.transforms import substituted
from deun_cli.model.utility_formulas import utility_formula
from deun_cli.refusals import Unsupported


@dataclass(frozen=True)
class Timeline:
    """The steps of a network, for a backward pass.

    `network` has no loop. The formulas in `cuts` are referred to by name, as drawn nodes are. In
    `plain`, noise that only adds to the value has given way to its mean. `period_ends` has the turn
    of the first decision after each period, for the nodes that are `passed` on.
    """

    network: Network
    plain: Network
    cuts: tuple[str, ...]
    period_ends: dict[int, int]
    passed: frozenset[str]
    state: Sequence[str] | None = None

    @classmethod
    def of(
        cls, network: Network, state: Sequence[str] | None = None, unlisted: Collection[str] = ()
    ) -> "Timeline":
        """With a `state` that the last period passes on, each period's steps are kept together."""
        if any(x.names != () for x in network.likelihoods.values()):
            raise Unsupported("there is evidence that depends on an uncertain quantity")
        if any(x.is_pending for x in network.requirements):
            raise Unsupported("a requirement has a `chance`")
        written, cuts, ends = with_cuts(network, unlisted)
        plain = written
        if network.amounts and (signals := [x for x in network.observed() if x in network.normals]):
            plain = with_cuts(_with_signals_first(network, signals), unlisted)[0]
        requirements = [_exact(x) if network.amounts else x for x in plain.requirements]
        required = [x.holds for x in requirements]
        kept = plain.ancestors([*plain.observed(), *cuts, *required, *(state or ())])
        valued = plain.valuing(utility_formula(plain), plain.corners.span)
        plain = at_means(valued.requiring(requirements).pruned(state or ()), kept)
        loop = network.loop
        passed = () if loop is None else loop.starts if state is None else loop.nodes
        return cls(written, plain, tuple(cuts), ends, frozenset(passed), state)

    @cached_property
    def has_amounts(self) -> bool:
        return bool(self.plain.amounts)

    @cached_property
    def first(self) -> str | None:
        """The first listed decision, each of whose options is valued."""
        return next(iter(self.plain.listed), None)

    def parents(self, name: str) -> list[str]:
        if table := self.plain.categoricals.get(name):
            return [axis for axis in table.axes if isinstance(axis, str) and axis != name]
        return [x for x in names_of(*self.plain.expressions(name)) if x != name]

    @cached_property
    def _nodes(self) -> list[str]:
        plain = self.plain
        roots = [plain.objective or NOTHING, *(x.holds for x in plain.requirements)]
        needed: list[str | Expr] = [*plain.observed(), *roots, *(self.state or ())]
        return [x for x in plain.order(needed) if x not in plain.decisions]

    @cached_property
    def order(self) -> list[str]:
        """Each event comes as late as it can, unless the periods pass it on."""
        plain, last = self.plain, len(self.plain.decisions)
        due = {x: turn for turn, d in enumerate(plain.decisions.values()) for x in d.observes}
        for name in reversed(self._nodes):
            due[name] = min(due.get(name, last), self._latest_turn(name))
            due |= {x: min(due.get(x, last), due[name]) for x in self.parents(name)}
        stages: list[list[str]] = [[] for _ in range(last + 1)]
        cuts = set(self.cuts)
        for name in self._nodes:
            if name in cuts or name in plain.drawn or plain.is_categorical(name):
                stages[due[name]].append(name)
        if self.state is not None:
            stages = [sorted(stage, key=lambda x: self._period(x) or 0) for stage in stages]
        return [
            x
            for stage, name in zip(stages, [*plain.decisions, None], strict=True)
            for x in (*stage, name)
            if x
        ]

    def _period(self, name: str) -> int | None:
        """That of a node that is passed on."""
        owner, period = template(names_in([name])[0])
        return period if owner in self.passed else None

    def _latest_turn(self, name: str) -> int:
        """That of the decision before which an event must come, whoever observes it."""
        ends, last, period = self.period_ends, len(self.plain.decisions), self._period(name)
        if self.state is None:
            return last if period is None else ends.get(period, last)
        if period is None:
            return max(ends.values())
        return min((turn for ended, turn in ends.items() if ended >= period), default=last)

    @cached_property
    def signals(self) -> Signals:
        known = {name for name, turn in self._learnt.items() if turn < np.inf}
        return Signals(self.plain, self.order, self.parents, known)

    @cached_property
    def hidden(self) -> dict[str, str]:
        """As in `Signals`. Only amounts outside any periods are solved with posteriors."""
        return self.signals.hidden if self.has_amounts and not self.period_ends else {}

    @cached_property
    def steps(self) -> list[str]:
        """The `order`, with each hidden node drawn anew from its posterior after the last decision.

        What follows from it is then averaged over what the signals leave open.
        """
        end = self.order.index([*self.plain.decisions][-1]) + 1
        return [*self.order[:end], *self.hidden, *self.order[end:]]

    @cached_property
    def position(self) -> dict[str, int]:
        """That of each step."""
        return {name: i for i, name in enumerate(self.steps)}

    def is_moved(self, value: Expr) -> bool:
        """Whether an expression can be worked out from the steps, and some amount bears on it."""
        names = names_of(value)
        return self.position.keys() >= {*names} and not self._moved.isdisjoint(names)

    @cached_property
    def _moved(self) -> set[str]:
        return set(self.plain.downstream(self.plain.amounts))

    @cached_property
    def limits(self) -> dict[str, Expr]:
        """For each amount, the breaches that are settled as soon as it is taken."""
        plain, position, limits = self.plain, self.position, dict[str, Expr]()
        amounts = plain.amounts
        for requirement in plain.requirements if amounts else ():
            breach = requirement.breach
            last = max(names_of(breach), key=position.__getitem__, default="")
            while last in plain.formulas:
                breach = Rewriter({last: plain.formulas[last]})(breach)
                last = max(names_of(breach), key=position.__getitem__, default="")
            if last in amounts:
                limits[last] = limits.get(last, NOTHING) + breach
        return limits

    @cached_property
    def _learnt(self) -> dict[str, float]:
        """The turn from which each node is known to one who remembers, or follows from what is."""
        plain, learnt = self.plain, dict[str, float]()
        for turn, (name, decision) in enumerate(plain.decisions.items()):
            learnt |= {**dict.fromkeys(decision.observes, turn), name: turn + 1}
        for name in self._nodes:
            if plain.is_certain(name) or name in plain.formulas or isinstance(name, Listed):
                follows = max((learnt.get(x, np.inf) for x in self.parents(name)), default=0)
                learnt[name] = min(learnt.get(name, np.inf), follows)
        return learnt

    def knows(self, decision: str, name: str) -> bool:
        if (sees := self.plain.decisions[decision].sees) is not None:
            return name in sees
        return self._learnt.get(name, np.inf) < self._learnt[decision]

    def signs_of(self, decision: str, name: str) -> Iterator[tuple[str, Expr]]:
        """What a decision knows that is a quantity, or a formula of it alone; with that formula."""
        if self.knows(decision, name):
            yield name, variable(name)
        for other in self._signs.get(name, ()):
            if self.knows(decision, other):
                yield other, self.plain.formulas[other]

    @cached_property
    def _signs(self) -> dict[str, list[str]]:
        signs: dict[str, list[str]] = {}
        for name in self.plain.observed():
            if name in self.plain.formulas and len(parents := self.parents(name)) == 1:
                signs.setdefault(parents[0], []).append(name)
        return signs

    def written_out(self, network: Network) -> Network:
        """A network like its own, with the cuts put back into the expressions that use them."""
        values: dict[str, Expr] = {}
        rewrite = Rewriter(values)
        for name in self.cuts:
            values[name] = rewrite(self.network.formulas[name])
        return substituted(network, values) if values else network


def _with_signals_first(network: Network, signals: list[str]) -> Network:
    """With the normal nodes behind some observed ones made to depend on those instead."""
    normals = observed_first(network.normals, signals)
    normals = merge_relays(normals, {*signals, *network.variables(), *network.utilities})
    aliases = {name: x for name, x in network.aliases.items() if name not in signals}
    return replace(network, normals=normals, aliases=aliases)


def _exact(requirement: Requirement) -> Requirement:
    """Without its room for rounding, which the best amounts would use up period by period."""
    margin, left, right = requirement.margin, requirement.left, requirement.right
    if not (margin and margin.random and left and right and requirement.sign in ("<=", ">=")):
        return requirement
    sides = (left, right) if requirement.sign == "<=" else (right, left)
    return replace(requirement, holds=call("le", *sides))
