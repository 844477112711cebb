"""The part of a loop that some terms depend on, as the steps of one period and their chances.

The state is what `previous` reads: categorical nodes, counts, and the formulas of those. A formula
that no chance enters is no state, but a *register*: one number that each period passes on.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.program.tabulation import tabulated
from deun_cli.engine.program.transitions import Edge, NotAChain, Stage, Step, Transitions, explored
from deun_cli.model.factor import (
    PERIOD,
    TRANSITION,
    Array,
    Factor,
    Repeated,
    before,
    now,
)
from deun_cli.model.families.counts import Binomial, Count
from deun_cli.model.formulas.algebra import affine_form, is_stepwise
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    at_cell,
    call,
    constant,
    postorder,
    table_sizes,
    truth,
    variable,
)
from deun_cli.model.network import Network, discrete

# With an uncertain mean, so many draws, so stretched, reach a normal score of 6.6.
_FAR_DRAWS, _STRETCH = 128, 2.5
_SHALLOW, _MOST_CASES = 100, 64
_ENDLESS_DEPTH = 2500  # the periods in which endless ones must have met all their states


class Cohort(NamedTuple):
    """How a cohort moves for some `periods`.

    A transition's probability is the product of the `factors`, and `start` is 1 for the starting
    state that holds. Each register is a variable, its start, and what the next period finds in it.
    """

    transitions: Transitions
    periods: int
    factors: tuple[Expr, ...]
    start: Expr
    registers: tuple[tuple[str, Expr, Expr], ...]


class PeriodSteps:
    """The part of a loop that some terms depend on, as the steps of a period. Raises NotAChain."""

    most_transitions = budget.TRANSITIONS

    def __init__(
        self, network: Network, terms: Sequence[Expr], observed: Sequence[str] = ()
    ) -> None:
        assert network.loop
        self.network, self.loop = network, network.loop
        used = network.ancestors([*terms, *observed])
        repeated = {name for name in used if isinstance(name, Repeated)}
        if any(name.lag not in (0, 1) for name in repeated):
            raise NotAChain
        self.nodes = in_period_order(network, repeated)
        self.registers = [name for name in self.nodes if self._is_register(name)]
        self.nodes = [name for name in self.nodes if name not in self.registers]
        carried = [name for name in self.nodes if before(name.owner) in used]
        self.carried = sorted(carried, key=lambda name: name in network.formulas)
        self.variables = {*self.nodes, *(before(name.owner) for name in carried)}
        if any(name.lag and name.owner not in self.loop.starts for name in repeated):
            raise NotAChain
        formulas = [name for name in carried if name in network.formulas]
        if formulas and not observed and all(self._only_adds_up(x, terms) for x in formulas):
            raise NotAChain  # unrolled, a running total costs its length and not its values
        # A node with states is worked out for every row so far, and a count makes many rows.
        early = in_period_order(network, (name for name in self.nodes if name in network.states))
        ordered = dict.fromkeys(name for name in (*early, *self.nodes) if name in self.nodes)
        self.steps = tuple(map(self._step, ordered))

    @cached_property
    def _starts(self) -> tuple[tuple[float, ...], ...]:
        return tuple(tuple(np.unique(table_of(self.start(x)).values)) for x in self.carried)

    def explored(
        self, stages: tuple[Stage, ...], leeway: int = 0, depth: int | None = None
    ) -> tuple[Transitions, ...]:
        """The transitions of each stage, in all the periods or in the first `depth` of them.

        One that is not allowed leads to a new state only if fewer than `leeway` such transitions
        led to its source.
        """
        must_close = self.loop.endless and depth is None
        depth = _ENDLESS_DEPTH if must_close else depth or self.loop.count
        transitions = explored(
            stages, self._starts, depth, leeway, must_close, self.most_transitions
        )
        if transitions is None:
            raise NotAChain
        return transitions

    def _is_register(self, name: Repeated) -> bool:
        above = (x for x in self.network.ancestors([name]) if isinstance(x, Repeated))
        return all(now(x.owner) in self.network.formulas for x in above)

    def _only_adds_up(self, name: Repeated, terms: Sequence[Expr]) -> bool:
        own = before(name.owner)
        if any(own in self.network.ancestors([x]) for x in self.nodes if x != name):
            return False
        forms = [affine_form(x, own) for x in (self.network.formulas[name], *terms)]
        slopes = [form and form[1].get(own, NOTHING) for form in forms]
        return all(x and x.names is not None and self.variables.isdisjoint(x.names) for x in slopes)

    def start(self, name: Repeated) -> Expr:
        """The value or the position of a carried node at period 0."""
        start = self.loop.starts[name.owner]
        if isinstance(start, Expr):
            if start.random:
                raise NotAChain
            return start
        for source in discrete(start.axes):
            if source not in self.network.decisions and (p := self._chances(source)):
                # A start that cannot happen needs no pass of its own.
                possible = table_of(_possible(p, set())).reduce(
                    np.any, set(p.names or ()) - {source}
                )
                if possible.axes == (source,) and start.axes == (source,):
                    usual = start.values[possible.values.argmax()]
                    start = Factor(start.axes, np.where(possible.values, start.values, usual))
        return constant(start)

    def _chances(self, name: str) -> Expr | None:
        table = self.network.categoricals.get(name)
        return constant(table) if table else self.network.dependents.get(name)

    def _step(self, name: Repeated) -> Step:
        network = self.network
        if name.owner in self.loop.decisions:
            if now(name.owner) not in network.states:  # an amount
                raise NotAChain
            return Step(name, (UNIT,), network.states[now(name.owner)])
        if chances := self._chances(name):
            return Step(name, (_possible(chances, self.variables),), network.states[name])
        node, exprs = network.drawn.get(name), network.expressions(name)
        family = node.family if node else None
        if not (family is None or isinstance(family, Count)):
            raise NotAChain
        if isinstance(family, Binomial) and not self._is_known(exprs[1]):
            exprs = exprs[:1]
        if family and not (network.likelihoods or all(map(self._is_known, exprs))):
            # With an uncertain mean, the counts to list are those of its furthest draws too.
            exprs = tuple(map(tabulated(network, exprs, _FAR_DRAWS, _STRETCH), exprs))
        if not all(map(self._is_known, exprs)):
            raise NotAChain
        return Step(name, exprs, family=family)

    def _is_known(self, expr: Expr) -> bool:
        return uses_only(expr, self.variables)

    def chance_of(self, name: Repeated, branches: bool = False) -> Expr | None:
        """That of a node's value. A formula has one if it `branches`: see `between_edges`."""
        if node := self.network.drawn.get(name):
            density = call("apply", variable(name), *node.numbers, data=LogDensity(node.family))
            return call("exp", density)
        return between_edges(name, self.network.formulas[name]) if branches else self._chances(name)

    def start_chances(self, chain: Transitions) -> Expr:
        """1 for that one of the `starts` of the first stage which holds."""
        chances = UNIT
        for name in self.carried:
            values = constant(Factor((TRANSITION,), chain.states[name][chain.starts]))
            chances = chances * call("apply", self.start(name), values, data=np.equal)
        return chances


class Period(PeriodSteps):
    """The steps as one stage, with the `transitions` that they can make. Raises NotAChain.

    With `allowed`, no state is listed that only a breach leads to, so that a requirement can bound
    a counter.
    """

    def __init__(
        self,
        network: Network,
        terms: Sequence[Expr],
        observed: Sequence[str] = (),
        allowed: Expr | None = None,
    ) -> None:
        super().__init__(network, terms, observed)
        whole = Stage(self.steps, tuple(self.carried))
        if allowed and self._is_known(allowed):
            whole = whole._replace(allowed=allowed)
        (self.transitions,) = self.explored((whole,), depth=None if allowed else self._depth(whole))

    def _depth(self, stage: Stage) -> int | None:
        """How many of endless periods meet every state, where that must be found case by case.

        The options outside may lead to ever more states if they are mixed, though none does alone.
        """
        sizes = table_sizes(*(x for step in stage.steps for x in step.exprs))
        cases = {axis: n for axis, n in sizes.items() if axis not in (PERIOD, *self.variables)}
        if not (self.loop.endless and 1 < math.prod(cases.values()) <= _MOST_CASES):
            return None
        if explored((stage,), self._starts, _SHALLOW, 0, True, self.most_transitions):
            return None
        depth = 0
        for places in np.ndindex(*cases.values()):
            case = dict(zip(cases, places, strict=True))
            steps = (
                x._replace(exprs=tuple(at_cell(y, case) for y in x.exprs)) for x in stage.steps
            )
            depth = max(depth, self.explored((stage._replace(steps=tuple(steps)),))[0].depth)
        return depth

    @property
    def cohort(self) -> Cohort:
        starts = ((name, self.loop.starts.get(name.owner)) for name in self.registers)
        formulas = self.network.formulas
        registers = ((before(x.owner), y, formulas[x]) for x, y in starts if isinstance(y, Expr))
        factors, start = tuple(self.factors.values()), self.start_chances(self.transitions)
        return Cohort(self.transitions, self.loop.count, factors, start, tuple(registers))

    @cached_property
    def factors(self) -> dict[Repeated, Expr]:
        """The chance of each node's value in a transition, given those before it."""
        columns = self.transitions.columns
        each = {x: self.chance_of(x, Edge.of(x + "<") in columns) for x in self.nodes}
        return {name: chance for name, chance in each.items() if chance}


def between_edges(name: str, value: Expr) -> Expr:
    """1 in the transition that holds, where a formula differs by period or by option.

    Each value that it can take is then a transition.
    """
    low, high = (variable(Edge.of(name + side)) for side in "<>")
    return call("apply", low, value, high, data=_between)


def in_period_order(network: Network, names: Iterable[Repeated]) -> list[Repeated]:
    """The nodes behind some repeated names, each after those of the same period that it uses."""

    def within(item: str | Expr) -> Iterable[str | Expr]:
        inside = item.repeats if isinstance(item, Expr) else getattr(item, "lag", None) == 0
        return network.inputs(item) if inside else ()

    nodes: list[str | Expr] = [*sorted(now(name.owner) for name in names)]
    ordered = postorder(nodes, within)
    return [name for name in ordered if isinstance(name, Repeated) and name.lag == 0]


def _between(low: Array, value: Array, high: Array) -> Array:
    return np.asarray(((low < value) & (value <= high)) * 1.0)


def uses_only(expr: Expr, variables: Collection[str]) -> bool:
    """Whether an expression has no total, and no quantity but some variables."""
    parts = postorder([expr], lambda part: part.args if part.random else ())
    return all(x.op != "total" and (x.op != "var" or x.data[0] in variables) for x in parts)


def _possible(root: Expr, variables: Collection[str]) -> Expr:
    """What is 0 only where a probability is 0 whatever the parameters are."""

    def below(expr: Expr) -> tuple[Expr, ...]:
        if expr.op in ("select", "mul", "gate"):
            return expr.args
        return expr.args[:1] if expr.op in ("div", "hold") else ()

    marks: dict[Expr, Expr] = {}
    for expr in postorder([root], below):
        parts = [marks[arg] for arg in below(expr)]
        if len(parts) > 1:
            marks[expr] = call(expr.op, *parts, data=expr.data)
        elif parts:
            marks[expr] = parts[0]
        elif expr.op == "const":
            table = expr.data.map(lambda p: p != 0)
            own = discrete(table.axes)
            marks[expr] = constant(table.reduce(np.any, set(table.axes).difference(own)))
        else:
            exact = expr.random and is_stepwise(expr) and uses_only(expr, variables)
            marks[expr] = truth(expr) if exact else UNIT
    return marks[root]
