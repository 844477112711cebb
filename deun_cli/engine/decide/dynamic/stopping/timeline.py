"""A network's events and decisions in the order in which they happen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import as_drawn, at_means
from deun_cli.engine.program.unrolling import Unroller
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    Array,
    Factor,
    Listed,
    Repeated,
    before,
    instance,
    names_in,
    now,
    template,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    constant,
    names_of,
    parts_of,
    variable,
    variables_in,
)
from deun_cli.model.network import Drawn, Loop, Network, substituted, with_parts
from deun_cli.model.utility_formulas import utility_formula
from deun_cli.refusals import Unsupported


class _Cutter(Unroller):
    """Writes the periods out, but leaves a formula that they pass on as a quantity of its own."""

    def __init__(self, network: Network, loop: Loop) -> None:
        super().__init__(network, loop, listed={})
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
            if value.names != () and len(values := _few_values(value)):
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
        raise Unsupported("what the periods pass on takes too many separate values")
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

    @classmethod
    def of(cls, network: Network) -> "Timeline":
        if network.likelihoods:
            raise Unsupported("some evidence bears on a quantity")
        if any(x.is_pending for x in network.requirements):
            raise Unsupported("a requirement has a `chance`")
        network, loop = as_drawn(network, list(network.normals)), network.loop
        ends: dict[int, int] = {}
        if loop:
            for turn, name in enumerate(network.decisions):
                if network.repeating(name):
                    ends.setdefault((template(name)[1] or 0) - 1, turn)
            network, cuts = (cutter := _Cutter(network, loop)).whole(), list(cutter.cuts)
        else:
            network, cuts = _with_observed_apart(network)
        required = [x.holds for x in network.requirements]
        kept = network.ancestors([*network.observed(), *cuts, *required])
        valued = network.valuing(utility_formula(network), network.corners.span)
        plain = at_means(valued.requiring(network.requirements).pruned(), kept)
        return cls(network, plain, tuple(cuts), ends, frozenset(loop.starts if loop else ()))

    def parents(self, name: str) -> list[str]:
        if table := self.plain.categoricals.get(name):
            return [axis for axis in table.axes if isinstance(axis, str) and axis != name]
        return [x for x in names_of(*self.plain.expressions(name)) if x != name]

    @cached_property
    def _nodes(self) -> list[str]:
        plain = self.plain
        roots = [plain.objective or NOTHING, *(x.holds for x in plain.requirements)]
        return [x for x in plain.order([*plain.observed(), *roots]) if x not in plain.decisions]

    @cached_property
    def order(self) -> list[str]:
        """Each event comes as late as it can, unless the periods pass it on."""
        plain, last = self.plain, len(self.plain.decisions)
        due = {x: turn for turn, d in enumerate(plain.decisions.values()) for x in d.observes}
        for name in reversed(self._nodes):
            owner, period = template(names_in([name])[0])
            end = self.period_ends.get(period or 0, last) if owner in self.passed else last
            due[name] = min(due.get(name, last), end)
            due |= {x: min(due.get(x, last), due[name]) for x in self.parents(name)}
        stages: list[list[str]] = [[] for _ in range(last + 1)]
        cuts = set(self.cuts)
        for name in self._nodes:
            if name in cuts or name in plain.drawn or plain.is_categorical(name):
                stages[due[name]].append(name)
        return [
            x
            for stage, name in zip(stages, [*plain.decisions, None], strict=True)
            for x in (*stage, name)
            if x
        ]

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
