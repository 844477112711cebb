"""A network's events and decisions in the order in which they happen."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import as_drawn, at_means
from deun_cli.engine.numerics.reversal import merge_relays, observed_first
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.program.unrolling import Unroller
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    Array,
    Factor,
    Helper,
    Listed,
    Repeated,
    before,
    instance,
    names_in,
    now,
    template,
)
from deun_cli.model.formulas.algebra import solved_for
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    add,
    call,
    constant,
    names_of,
    parts_of,
    variable,
    variables_in,
)
from deun_cli.model.network import Drawn, Loop, Network, substituted, with_parts
from deun_cli.model.requirement import Requirement
from deun_cli.model.utility_formulas import utility_formula
from deun_cli.refusals import Obstacle, Unsupported


class Posterior(Helper):
    """A hidden node, once its signals are known."""


class _Cutter(Unroller):
    """Writes the periods out, but leaves a formula that they pass on as a quantity of its own.

    It always does so for those that are `unlisted`, even if they take few values.
    """

    def __init__(self, network: Network, loop: Loop, unlisted: Collection[str]) -> None:
        super().__init__(network, loop, listed={})
        self.unlisted = unlisted
        self.cuts: dict[str, Expr] = {}
        seen = {network.repeating(name) for name in network.observed()}
        totals = [x.args[0] for x in parts_of(*network.roots()) if x.op == "total"]
        formulas = {x: y for x, y in network.formulas.items() if isinstance(x, Repeated)}
        self.passed = set()
        for name in formulas:
            others = (
                x for other in network.nodes() if other != name for x in network.expressions(other)
            )
            used = before(name.owner) in names_of(*others, *totals, *self._required())
            # A running total that nothing else reads is better left a sum.
            self.passed |= {name} if used or name in seen else set()
        self.parts = {formulas[x]: x.owner for x in sorted(self.passed) if formulas[x].random}

    def _required(self) -> list[Expr]:
        return [requirement.holds for requirement in self.source.requirements]

    def place_drawn(self, name: str, node: Drawn) -> None:
        self.made.drawn[name] = node

    def in_period(self, part: Expr, period: int, value: Expr) -> Expr:
        owner = self.parts.get(part)
        return value if owner is None else self._cut(owner, period, value)

    def place_formula(self, name: str, own: str, value: Expr) -> Expr:
        if name in self.passed:
            owner, period = template(own)
            value = self._cut(owner, period or 0, value)
        self.made.formulas[own] = self.cuts.get(own, value)
        return value

    def _cut(self, owner: str, period: int, value: Expr) -> Expr:
        own = instance(owner, period)
        if own not in self.values:
            recursive = before(owner) in names_of(self.source.formulas[now(owner)])
            periods = [self.source.period_of(name) for name in variables_in(value)]
            if owner in self.unlisted:
                self.cuts[own], value = value, variable(own)
            elif value.names != () and len(values := _few_values(value)):
                value = self.as_state(own, value, values)
            elif value.random and (recursive or periods != [period]):
                self.cuts[own], value = value, variable(own)
            self.values[own] = value
        return self.values[own]


def _few_values(value: Expr) -> Array:
    """All that a formula can be, if only states and comparisons move it. Else none."""
    tests = [x for x in parts_of(value) if x.random and x.op in ("lt", "le", "eq")]
    either = Rewriter({})
    either.done |= {x: constant(Factor((("test", str(i)),), [0, 1])) for i, x in enumerate(tests)}
    if (plain := either(value)).random:
        return np.empty(0)
    try:
        values = np.unique(table_of(plain).values)
    except TooLarge:
        values = np.empty(budget.LISTED_VALUES + 1)
    if len(values) > budget.LISTED_VALUES:
        reason = "a formula that one period passes to the next has too many possible values"
        raise Unsupported(reason, obstacle=Obstacle.STATES)
    return np.asarray(values[np.append(np.diff(values) > 1e-12 * np.abs(values[1:]), True)])


@dataclass(frozen=True)
class Timeline:
    """`network` has no loop. The formulas in `cuts` are referred to by name, as drawn nodes are.

    In `plain`, noise that only adds to the value has given way to its mean. `period_ends` has the
    turn of the first decision after each period, for the nodes that are `passed` on.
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
        written, cuts, ends = _without_loop(network, unlisted)
        plain = written
        if network.amounts and (signals := [x for x in network.observed() if x in network.normals]):
            plain = _without_loop(_with_signals_first(network, signals), unlisted)[0]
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
    def hidden(self) -> dict[str, str]:
        """The nodes that are known only by some signals, under the names of their posteriors."""
        if not self.has_amounts or self.period_ends:
            return {}
        plain, seen = self.plain, set(self.plain.observed())

        def is_signal(name: str) -> bool:
            causes = [x for x in self.parents(name) if x != self._noise_in(name)]
            has_likelihood = name not in plain.formulas or self._noise_in(name) is not None
            return name in seen and has_likelihood and sum(map(self._is_hidden, causes)) == 1

        def come_together(names: list[str]) -> bool:
            places = [self.order.index(name) for name in names]
            return plain.decisions.keys().isdisjoint(self.order[min(places) : max(places)])

        return {
            Posterior.of(name): name
            for name, signals in self._early_children.items()
            if self._is_hidden(name) and all(map(is_signal, signals)) and come_together(signals)
            if name not in map(self._noise_in, signals)
        }

    def _is_hidden(self, name: str) -> bool:
        by_chance = name in self.plain.drawn or self.plain.is_categorical(name)
        return by_chance and self._learnt.get(name, np.inf) == np.inf

    def _noise_in(self, signal: str) -> str | None:
        """A hidden quantity that bears on nothing but one formula, which can be solved for it."""
        plain, formula = self.plain, self.plain.formulas.get(signal)
        if formula is None:
            return None
        others = [x for name in self.order if name != signal for x in self.parents(name)]
        others += names_of(plain.objective or NOTHING, *(x.holds for x in plain.requirements))
        for name in variables_in(formula):
            is_noise = name in plain.drawn and name not in others and not plain.is_count(name)
            is_apart = self._is_hidden(name) and not any(map(self._is_hidden, self.parents(name)))
            if is_noise and is_apart and solved_for(formula, name, NOTHING):
                return name
        return None

    @cached_property
    def _early_children(self) -> dict[str, list[str]]:
        """Those of each node that come before the last decision."""
        children: dict[str, list[str]] = {}
        for name in self.order[: self.order.index([*self.plain.decisions][-1])]:
            for parent in self.parents(name):
                children.setdefault(parent, []).append(name)
        return children

    def log_likelihood(self, name: str) -> Expr:
        """That of a hidden node, from its signals."""
        logs = []
        for signal in self._early_children[name]:
            value, log_slope = variable(signal), NOTHING
            if noise := self._noise_in(signal):
                formula = self.plain.formulas[signal]
                value, log_slope = solved_for(formula, noise, value) or (value, log_slope)
            if node := self.plain.drawn.get(noise or signal):
                logs += [
                    call("apply", value, *node.numbers, data=LogDensity(node.family)),
                    log_slope,
                ]
            else:
                logs.append(call("ln", self.plain.chances(signal)))
        return add(*logs)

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


def _without_loop(
    network: Network, unlisted: Collection[str]
) -> tuple[Network, list[str], dict[int, int]]:
    """With all its chance drawn; its cuts; and the turn of the first decision after each period."""
    network, ends = as_drawn(network, list(network.normals)), dict[int, int]()
    if network.loop is None:
        return *_with_observed_apart(network), ends
    for turn, name in enumerate(network.decisions):
        if network.repeating(name):
            ends.setdefault((template(name)[1] or 0) - 1, turn)
    cutter = _Cutter(network, network.loop, unlisted)
    return cutter.whole(), list(cutter.cuts), ends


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


def _with_observed_apart(network: Network) -> tuple[Network, list[str]]:
    """With each observed formula of several quantities referred to by its name."""
    cuts = []
    for name in network.order(network.observed_quantities()):
        value = network.aliases.get(name) or network.formulas.get(name)
        if value and name in network.observed() and len(variables_in(value)) > 1:
            network = with_parts(network, {value: variable(name)})
            network = replace(network, formulas={**network.formulas, name: value})
            cuts.append(name)
    return network, cuts
