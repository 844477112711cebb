"""The joint states that a loop can reach, and the transitions that are possible between them.

The state is what `previous` reads: categorical nodes, counts, and the formulas of those. A formula
that no chance enters is no state, but a *register*: one number that each period passes on.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.program.tabulation import tabulated
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    TRANSITION,
    Array,
    Axis,
    Factor,
    Helper,
    Repeated,
    apply,
    before,
    check_size,
    now,
)
from deun_cli.model.families.counts import Binomial, Count
from deun_cli.model.formulas.algebra import affine_form, is_stepwise
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    call,
    constant,
    postorder,
    truth,
    variable,
)
from deun_cli.model.network import Network, discrete
from deun_cli.refusals import LoopTooLong

# Counts rarer than this are left out. Their chances together are lost in rounding.
_RAREST, _REACH = 1e-19, 9.0
# So many draws, so stretched, reach a normal score of 6.6.
_FAR_DRAWS, _STRETCH = 128, 2.5
_SAME = 1e-13
_LASTING_GROWTH = 1000  # periods

Columns = dict[str, Array]  # a value or a position of each node, for each row


class NotAChain(Exception):
    """The periods are no finite Markov chain, or what is asked of them is not linear in it."""


class Edge(Helper):
    """The lower or the upper end of what counts as one value of a formula."""


class _Step(NamedTuple):
    """One node of a period: which of its `size` states are possible, a count, or a formula."""

    name: Repeated
    exprs: tuple[Expr, ...]
    size: int = 0
    family: Count | None = None


@dataclass(frozen=True, eq=False)
class Transitions:
    """Each transition goes from a `source` state to a `target`, with the values in `columns`.

    `states` has the value of each carried node in each state, and `starts` the states at period 0.
    One that is `cut` leads to a state that is not listed, and has its source as its target.
    """

    states: Columns
    starts: Array
    columns: Columns
    source: Array
    target: Array
    size: int
    cut: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))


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


class Period:
    """The part of a loop that some terms depend on. Raises NotAChain.

    A transition that can never be `allowed` is listed. It leads to a new state only if fewer than
    `leeway` such transitions led to its source.
    """

    def __init__(
        self,
        network: Network,
        terms: Sequence[Expr],
        observed: Sequence[str] = (),
        allowed: Expr = UNIT,
        leeway: int = 0,
    ) -> None:
        assert network.loop
        self.network, self.loop = network, network.loop
        used = network.ancestors([*terms, *observed, allowed])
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
        starts = tuple(tuple(np.unique(table_of(self.start(x)).values)) for x in self.carried)
        steps = tuple(map(self._step, self.nodes))
        allowed = allowed if self._is_known(allowed) else UNIT
        found = _explored(steps, tuple(self.carried), starts, self.loop.count, allowed, leeway)
        if found is None:
            raise NotAChain
        self.transitions = found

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

    def _step(self, name: Repeated) -> _Step:
        network = self.network
        if name.owner in self.loop.decisions:
            return _Step(name, (UNIT,), len(network.states[now(name.owner)]))
        if chances := self._chances(name):
            return _Step(name, (_possible(chances, self.variables),), len(network.states[name]))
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
        return _Step(name, exprs, family=family)

    def _is_known(self, expr: Expr) -> bool:
        return _uses_only(expr, self.variables)

    @property
    def cohort(self) -> Cohort:
        starts = ((name, self.loop.starts.get(name.owner)) for name in self.registers)
        formulas = self.network.formulas
        registers = ((before(x.owner), y, formulas[x]) for x, y in starts if isinstance(y, Expr))
        factors, start = tuple(self.factors.values()), self._start_chances()
        return Cohort(self.transitions, self.loop.count, factors, start, tuple(registers))

    @cached_property
    def factors(self) -> dict[Repeated, Expr]:
        """The chance of each node's value in a transition, given those before it."""
        found = {}
        for name in self.nodes:
            if node := self.network.drawn.get(name):
                density = call("apply", variable(name), *node.numbers, data=LogDensity(node.family))
                found[name] = call("exp", density)
            elif (low := Edge.of(name + "<")) in self.transitions.columns:
                # Its value differs by period or by option, and each value is a transition.
                value, high = self.network.formulas[name], variable(Edge.of(name + ">"))
                found[name] = call("apply", variable(low), value, high, data=_between)
            elif chances := self._chances(name):
                found[name] = chances
        return found

    def _start_chances(self) -> Expr:
        found, chain = UNIT, self.transitions
        for name in self.carried:
            values = constant(Factor((TRANSITION,), chain.states[name][chain.starts]))
            found = found * call("apply", self.start(name), values, data=np.equal)
        return found


def in_period_order(network: Network, names: Iterable[Repeated]) -> list[Repeated]:
    """The nodes behind some repeated names, each after those of the same period that it uses."""

    def within(item: str | Expr) -> Iterable[str | Expr]:
        inside = item.repeats if isinstance(item, Expr) else getattr(item, "lag", None) == 0
        return network.inputs(item) if inside else ()

    nodes: list[str | Expr] = [*sorted(now(name.owner) for name in names)]
    found = postorder(nodes, within)
    return [name for name in found if isinstance(name, Repeated) and name.lag == 0]


def on_rows(columns: Columns, more: Mapping[Axis, Factor] | None = None) -> Evaluator:
    """Evaluates formulas of a period for each row, along TRANSITION."""
    tables = {name: Factor((TRANSITION,), column) for name, column in columns.items()}
    picks: dict[Axis, Factor] = {n: x for n, x in tables.items() if x.values.dtype.kind == "i"}
    return Evaluator(tables.__getitem__, {**picks, **(more or {})})


def _between(low: Array, value: Array, high: Array) -> Array:
    return np.asarray(((low < value) & (value <= high)) * 1.0)


def _uses_only(expr: Expr, variables: Collection[str]) -> bool:
    parts = postorder([expr], lambda part: part.args if part.random else ())
    return all(x.op != "total" and (x.op != "var" or x.data[0] in variables) for x in parts)


def _possible(root: Expr, variables: Collection[str]) -> Expr:
    """What is 0 only where a probability is 0 whatever the parameters are."""

    def below(expr: Expr) -> tuple[Expr, ...]:
        if expr.op in ("select", "mul", "gate"):
            return expr.args
        return expr.args[:1] if expr.op in ("div", "hold") else ()

    found: dict[Expr, Expr] = {}
    for expr in postorder([root], below):
        parts = [found[arg] for arg in below(expr)]
        if len(parts) > 1:
            found[expr] = call(expr.op, *parts, data=expr.data)
        elif parts:
            found[expr] = parts[0]
        elif expr.op == "const":
            table = expr.data.map(lambda p: p != 0)
            own = discrete(table.axes)
            found[expr] = constant(table.reduce(np.any, set(table.axes).difference(own)))
        else:
            exact = expr.random and is_stepwise(expr) and _uses_only(expr, variables)
            found[expr] = truth(expr) if exact else UNIT
    return found[root]


@lru_cache(maxsize=32)
def _explored(
    steps: tuple[_Step, ...],
    carried: tuple[Repeated, ...],
    starts: tuple[tuple[float, ...], ...],
    count: int,
    allowed: Expr,
    leeway: int,
) -> Transitions | None:
    """By a breadth-first search from the starts. None if the transitions are too many."""
    kinds = [int if step.size else float for name in carried for step in steps if step.name == name]
    if math.prod(map(len, starts)) > budget.TRANSITIONS:
        return None
    places = {state: place for place, state in enumerate(itertools.product(*starts))}
    met = {
        x: np.array(start)
        for x, start, kind in zip(carried, starts, kinds, strict=True)
        if kind is float
    }
    first, done, found, listed = len(places), 0, [], 0
    breaches, targets = [0] * first, list[tuple[float, ...]]()  # by state; and by transition
    for depth in range(count):
        newest = list(itertools.islice(reversed(places), len(places) - done))[::-1]
        frontier = np.array(newest).reshape(len(newest), -1)
        rows: Columns = {"source": np.arange(done, done := len(places))}
        rows |= {before(x.owner): frontier[:, i].astype(kinds[i]) for i, x in enumerate(carried)}
        try:
            with np.errstate(all="ignore"):
                for step in steps:
                    rows = _branched(rows, step, budget.TRANSITIONS - listed)
                    if step.name in met and (rows[step.name] % 1).any():
                        rows[step.name], met[step.name] = _snapped(rows[step.name], met[step.name])
        except TooLarge:
            return None
        size = len(rows["source"])
        kept = on_rows(rows)(allowed).map(lambda x: x != 0)
        kept = kept.reduce(np.any, set(kept.axes) - {TRANSITION}).spread({TRANSITION: size})
        ends = [*zip(*(rows[x].tolist() for x in carried), strict=True)] if carried else [()] * size
        spent = (np.array(breaches[-len(newest) :])[rows["source"] - done] + ~kept.values).tolist()
        for end, is_allowed, number in zip(ends, kept.values.tolist(), spent, strict=True):
            if end not in places and (is_allowed or number <= leeway):
                places[end] = len(places)
                breaches.append(number)
        targets += ends
        found.append(rows)
        listed += size
        progress.report("Finding the states", depth / count)
        if len(places) == done:
            break
        # States that still grow after so long are those of a counter, and will go on growing.
        expected = listed * count // depth if depth >= _LASTING_GROWTH else listed
        counting = depth >= _LASTING_GROWTH / 5 and not (frontier % 1).any()
        if counting and expected * count > limits.LOOP_CELLS:
            raise LoopTooLong(count, expected)
    columns = {name: np.concatenate([rows[name] for rows in found]) for name in found[0]}
    # In order, the states along a counter lie side by side, and a period moves them as one slice.
    states = np.array(list(places)).reshape(len(places), -1)
    order = np.lexsort(states.T[::-1]) if carried else np.zeros(1, dtype=int)
    rank = order.argsort()
    source, target = (
        columns.pop("source"),
        np.array([places.get(x, -1) for x in targets], dtype=int),
    )
    cut = target < 0
    source, target = rank[source], rank[np.where(cut, source, target)]
    by_target = np.lexsort([source, target])
    for step in steps:
        low, high = Edge.of(step.name + "<"), Edge.of(step.name + ">")
        if low in columns and np.isinf([columns[low], columns[high]]).all():
            del columns[low], columns[high]
    return Transitions(
        {x: states[order, i].astype(kinds[i]) for i, x in enumerate(carried)},
        np.sort(rank[:first]),
        {name: column[by_target] for name, column in columns.items()},
        source[by_target],
        target[by_target],
        len(places),
        cut[by_target],
    )


def _snapped(values: Array, met: Array) -> tuple[Array, Array]:
    """With those made one that differ by rounding, as up-down and down-up may; and all met."""
    new = np.unique(values)
    new = new[np.append(True, np.diff(new) > _SAME * np.abs(new[1:]))]

    def nearest(wanted: Array, among: Array) -> Array:
        return np.asarray(among[np.searchsorted((among[1:] + among[:-1]) / 2, wanted)])

    new = new[np.abs(nearest(new, met) - new) > _SAME * np.abs(new)]
    met = np.insert(met, np.searchsorted(met, new), new)
    return nearest(values, met), met


def _branched(rows: Columns, step: _Step, room: int) -> Columns:
    """Each row repeated for every value that one more node can take in it."""
    size, name, new = len(rows["source"]), step.name, dict[str, Array]()
    tables = list(map(on_rows(rows), step.exprs))

    def by_row(table: Factor, *sizes: int) -> Array:
        kept: dict[Axis, int] = dict(zip((TRANSITION, name), (size, *sizes), strict=False))
        others = [axis for axis in table.axes if axis not in kept]
        return table.reduce(np.any, others).spread(kept).values

    if step.size:
        check_size({TRANSITION: size, name: step.size})
        row, new[name] = np.nonzero(by_row(tables[0], step.size))
    elif step.family:
        row, new[name] = _counts(step.family, tables, name, by_row)
    else:
        values = np.sort(tables[0].spread({TRANSITION: size}).values.reshape(size, -1))
        if not np.isfinite(values).all():
            raise TooLarge
        row, place = np.nonzero(np.diff(values, prepend=-np.inf))
        new[name] = values[row, place] + 0.0
        middles = (new[name][1:] + new[name][:-1]) / 2
        new[Edge.of(name + "<")] = np.append(-np.inf, np.where(np.diff(row), -np.inf, middles))
        new[Edge.of(name + ">")] = np.append(np.where(np.diff(row), np.inf, middles), np.inf)
    if len(row) > room:
        raise TooLarge
    return {key: column[row] for key, column in rows.items()} | new


def _counts(
    family: Count, numbers: list[Factor], name: str, by_row: Callable[..., Array]
) -> tuple[Array, Array]:
    """The row and the value of each count that is likely enough. A binomial may lack its `p`."""
    if len(numbers) < len(family.typical):
        low, high = 0.0, numbers[0].largest()
    else:
        ends = [apply(lambda *n, i=i: family.window(_REACH, *n)[i], *numbers) for i in (0, 1)]
        low, high = float(ends[0].values.min()), ends[1].largest()
    if not high - low < budget.TRANSITIONS:
        raise TooLarge
    counts = Factor((name,), np.arange(low, high + 1))
    if len(numbers) < len(family.typical):
        likely = apply(np.less_equal, counts, numbers[0])
    else:
        likely = apply(family.log_density, counts, *numbers).map(lambda x: x > math.log(_RAREST))
    row, place = np.nonzero(by_row(likely, len(counts.values)))
    return row, counts.values[place]
