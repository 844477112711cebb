"""Periods without end as a timeline: a few periods, the last of which repeats for ever."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.model.factor import (
    PERIOD,
    Axis,
    Factor,
    Listed,
    Repeated,
    instance,
    names_in,
    template,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    add,
    at_cell,
    call,
    constant,
    names_of,
    total,
    variable,
    variables_in,
)
from deun_cli.model.horizon import last_named_period, undiscounted, with_horizon
from deun_cli.model.network import Network
from deun_cli.model.utility_formulas import utility_formula
from deun_cli.refusals import Unsupported

_PART: Axis = ("part", "")  # of the objective: the first periods, and the one that repeats


class EndlessTimeline:
    """The `timeline` of the periods that are written out. Its last steps, the `cycle`, repeat.

    `opening` is the discounted value of the periods before those, and `reward` the value of one
    cycle, not discounted. `factor` is the discount of a period. `state` has what a cycle takes over
    from the one before, and the name under which it passes each on. So many of the first periods
    are `unusual`, and need rules of their own.
    """

    def __init__(self, network: Network) -> None:
        assert network.loop
        self.loop, self.count = network.loop, network.loop.count
        if last_named_period(network, network.observed()) > self.count:
            raise Unsupported("a decision observes a later period")
        term, self.factor = _term_and_factor(network)
        periods = np.arange(1, self.count + 1)
        is_last = Factor((PERIOD,), periods == self.count)
        discounts = call("pow", self.factor, constant(Factor((PERIOD,), periods)))
        first, last = (constant(Factor((_PART,), x)) for x in np.eye(2))
        weights = first * discounts * (1 - constant(is_last)) + last * constant(is_last)
        cut = with_horizon(replace(network, terms={"": term}), self.count)
        cut = cut.valuing(total(cut.terms[""] * weights), network.corners.span)
        self.timeline = self._stationary(cut.requiring(network.requirements), _passed_on(network))
        plain = self.timeline.plain
        self.opening, reward = (at_cell(plain.objective or NOTHING, {_PART: i}) for i in (0, 1))
        # The tables of the first periods leave their axes behind, with nothing on them.
        past = (x for x in names_of(reward) if (self.period(x) or self.count) < self.count - 1)
        self.reward = at_cell(reward, dict.fromkeys(past, 0))
        self.cycle = [x for x in self.timeline.order if self.period(x) == self.count]
        if self.timeline.order[-len(self.cycle) :] != self.cycle:
            raise Unsupported("a decision observes a later period")
        repeated = [t for x in network.requirements for t in (periods if x.repeats else [0])]
        self.breaches = [
            (x.breach, int(t)) for x, t in zip(plain.requirements, repeated, strict=True)
        ]
        used = [*names_of(self.reward, *(x for x, t in self.breaches if t == self.count))]
        used += [parent for name in self.cycle for parent in self.timeline.parents(name)]
        earlier = (x for x in dict.fromkeys(used) if self.period(x) == self.count - 1)
        self.state = {name: _in_period(name, self.count) for name in earlier}
        self.unusual = _unusual_periods(network, term)
        if any(isinstance(name, Listed) for name in self.state):  # its start may not be listed
            self.unusual = max(self.unusual, 1)

    def _stationary(self, network: Network, passed: list[str]) -> Timeline:
        """A formula is a list of states only if it has the same ones in the last two periods."""
        kept, unlisted = [instance(name, self.count) for name in passed], set[str]()
        while True:
            timeline = Timeline.of(network, kept, unlisted)
            forms = partial(_form, timeline)
            changing = {
                name
                for name in passed
                if forms(instance(name, self.count - 1)) != forms(instance(name, self.count))
            }
            if changing <= unlisted:
                return timeline
            unlisted |= changing

    def period(self, name: str) -> int | None:
        """That of a step, or None outside the periods."""
        owner, period = template(names_in([name])[0])
        return period if owner in (*self.loop.nodes, *self.loop.decisions) else None

    def passed_on(self, value: Expr) -> Expr:
        """A function of the state that a cycle takes over, as one of the state that it leaves."""
        return _renamed(value, self.state)

    def relative(self, value: Expr, period: int) -> Expr:
        """An expression of one period, in the names of the period that stands for all."""

        def name_of(name: str) -> str:
            if (own := self.period(name)) is None:
                return name
            return Repeated.back(template(names_in([name])[0])[0], period - own)

        for axis in (x for x in names_of(value) if isinstance(x, Listed) and self.period(x)):
            levels = np.array(self.timeline.plain.states[axis], dtype=float)
            edges = [-np.inf, *(levels[1:] + levels[:-1]) / 2, np.inf]
            quantity, each = variable(axis.owner), []
            for place in range(len(levels)):
                low, high = (NOTHING + np.clip(x, -1e300, 1e300) for x in edges[place : place + 2])
                is_there = call("lt", low, quantity) * call("le", quantity, high)
                each.append(call("gate", is_there, at_cell(value, {axis: place})))
            value = add(*each)
        return _renamed(value, {name: name_of(name) for name in names_of(value)})

    def start(self, name: str, evaluate: Callable[[Expr], Factor]) -> Factor:
        """Where a part of the state starts: its value, or the position of its state."""
        start = self.loop.starts[template(names_in([name])[0])[0]]
        value = evaluate(start if isinstance(start, Expr) else constant(start))
        if isinstance(name, Listed):
            levels = np.array(self.timeline.plain.states[name], dtype=float)
            return value.map((levels[1:] / 2 + levels[:-1] / 2).searchsorted)
        return value if isinstance(start, Expr) else value.map(lambda x: x.astype(np.intp))


def _term_and_factor(network: Network) -> tuple[Expr, Expr]:
    """What one period adds before it is discounted, and the factor of that discount."""
    try:
        parts = undiscounted(one_term(network, utility_formula(network)))
    except NotAChain:
        parts = None
    if parts is None:
        raise Unsupported("the objective is not a total at a single discount rate")
    if names := names_of(parts[1]):
        raise Unsupported(f"the discount rate depends on {names_in(names)[0]}")
    if any(not x.repeats and network.is_timed([x.holds]) for x in network.requirements):
        raise Unsupported("a requirement limits a total over the periods")
    return parts[0], constant(table_of(parts[1]))


def _unusual_periods(network: Network, term: Expr) -> int:
    """The last period in which something is given, or a formula is not as it is for ever after."""
    assert network.loop
    count, inside = network.loop.count, [x for x in network.nodes() if isinstance(x, Repeated)]
    roots = [term, *(x.holds for x in network.requirements)]
    roots += [x for name in inside for x in network.expressions(name)]
    fixed = [*network.loop.taken, *(x for x, (low, high) in network.amounts.items() if low == high)]
    changing = (
        period
        for period in range(1, count)
        if any(
            at_cell(x, {PERIOD: period - 1}) is not at_cell(x, {PERIOD: count - 1}) for x in roots
        )
    )
    return max([0, *changing, *(network.period_of(name) or 0 for name in fixed)])


def _passed_on(network: Network) -> list[str]:
    """The nodes and decisions that one period reads from the period before."""
    used = network.pruned()
    read = [*used.ancestors(used.nodes()), *names_of(*used.roots()), *used.observed()]
    earlier = {x for x in read if isinstance(x, Repeated) and x.lag != 0}
    for name in (name for name in earlier if name.lag != 1):
        raise Unsupported(f"{name.owner} is used more than one period later")
    return sorted(name.owner for name in earlier)


def _form(timeline: Timeline, name: str) -> object:
    """How one period's node is held: as a list of values, as a number, or under its own name."""
    value = timeline.network.formulas.get(name)
    if value is None or name in timeline.cuts:
        return None
    return timeline.network.states.get(Listed.of(name), value)


def _in_period(name: str, period: int) -> str:
    own = instance(template(names_in([name])[0])[0], period)
    return Listed.of(own) if isinstance(name, Listed) else own


def _renamed(value: Expr, names: Mapping[str, str]) -> Expr:
    values = {x: variable(names[x]) for x in variables_in(value) if x in names}
    return Rewriter(values, lambda table: table.renamed(names))(value)
