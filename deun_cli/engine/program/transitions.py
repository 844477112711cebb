"""The joint states that a loop can reach, and the transitions that are possible between them.

The state is what `previous` reads: categorical nodes, counts, and the formulas of those. A formula
that no chance enters is no state, but a *register*: one number that each period passes on.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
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
    names_in,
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
_DECIMALS, _ROUNDING = 6, 1e-14
_LASTING_GROWTH = 1000  # periods
_ENDLESS_DEPTH = 2500  # the periods in which endless ones must have met all their states

Columns = dict[str, Array]  # a value or a position of each node, for each row


class NotAChain(Exception):
    """The periods are no finite Markov chain, or what is asked of them is not linear in it."""


class Edge(Helper):
    """The lower or the upper end of what counts as one value of a formula."""


class Step(NamedTuple):
    """One node of a period: which of its `labels` are possible, a count, or a formula."""

    name: str
    exprs: tuple[Expr, ...]
    labels: tuple[str, ...] = ()
    family: Count | None = None

    @property
    def is_formula(self) -> bool:
        return not (self.labels or self.family)


class Stage(NamedTuple):
    """Some steps in a row, and the columns that are `kept` for what follows.

    A transition that can never be `allowed` is listed, but may lead to no listed state.
    """

    steps: tuple[Step, ...]
    kept: tuple[str, ...]
    allowed: Expr = UNIT


@dataclass(frozen=True, eq=False)
class Transitions:
    """Each transition goes from a `source` state to a `target`, with the values in `columns`.

    `states` has the value of each carried node in each state, and `starts` the states at period 0.
    One that is `cut` leads to a state that is not listed, and has any as its target. Those of one
    stage of a period lead to the states of the next stage.
    """

    states: Columns
    starts: Array
    columns: Columns
    source: Array
    target: Array
    size: int
    cut: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # of the carried nodes

    def described(self, states: Array) -> list[str]:
        """Some states, in words."""

        def value(name: str, x: Array) -> str:
            return self.labels[name][int(x)] if self.labels.get(name) else f"{x:g}"

        each = (
            " and ".join(f"{names_in([n])[0]} is {value(n, x[i])}" for n, x in self.states.items())
            for i in np.unique(states)
        )
        return list(filter(None, each))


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
    """The part of a loop that some terms depend on. Raises NotAChain."""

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
        self._explore()

    def _explore(self) -> None:
        (self.transitions,) = self.explored((Stage(self.steps, tuple(self.carried)),))

    def explored(
        self, stages: tuple[Stage, ...], leeway: int = 0, depth: int | None = None
    ) -> tuple[Transitions, ...]:
        """The transitions of each stage, in all the periods or in the first `depth` of them.

        One that is not allowed leads to a new state only if fewer than `leeway` such transitions
        led to its source.
        """
        starts = tuple(tuple(np.unique(table_of(self.start(x)).values)) for x in self.carried)
        must_close = self.loop.endless and depth is None
        depth = _ENDLESS_DEPTH if must_close else depth or self.loop.count
        found = _explored(stages, starts, depth, leeway, must_close, self.most_transitions)
        if found is None:
            raise NotAChain
        return found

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
        return _uses_only(expr, self.variables)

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

    def chance_of(self, name: Repeated, branches: bool = False) -> Expr | None:
        """That of a node's value. A formula has one if it `branches`: see `between_edges`."""
        if node := self.network.drawn.get(name):
            density = call("apply", variable(name), *node.numbers, data=LogDensity(node.family))
            return call("exp", density)
        return between_edges(name, self.network.formulas[name]) if branches else self._chances(name)

    def start_chances(self, chain: Transitions) -> Expr:
        """1 for that one of the `starts` of the first stage which holds."""
        found = UNIT
        for name in self.carried:
            values = constant(Factor((TRANSITION,), chain.states[name][chain.starts]))
            found = found * call("apply", self.start(name), values, data=np.equal)
        return found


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


class _States:
    """The distinct rows of some columns that a search has met, numbered as they come."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self.places = names, dict[tuple[float, ...], int]()
        self.breaches: list[int] = []  # on the way to each
        self.done = 0  # how many have been followed

    def meet(self, rows: Columns, breaches: Array, admitted: Array) -> Callable[[], Array]:
        """Adds the rows that are admitted. Gives what later finds each row's place, or -1."""
        kinds = np.zeros(len(breaches), dtype=np.intp)
        for name in self.names:
            values, places = np.unique(rows[name], return_inverse=True)
            kinds = kinds * len(values) + places
            kinds = kinds if name is self.names[0] else np.unique(kinds, return_inverse=True)[1]
        firsts = np.zeros(kinds.max(initial=-1) + 1, dtype=np.intp)
        firsts[kinds] = np.arange(len(kinds))
        least = np.full(len(firsts), np.inf)
        np.minimum.at(least, kinds[admitted], breaches[admitted].astype(float))
        columns = [rows[name][firsts].tolist() for name in self.names]
        keys = [*zip(*columns, strict=True)] if columns else [()] * len(firsts)
        for key, number in zip(keys, least.tolist(), strict=True):
            if key not in self.places and number < math.inf:
                self.places[key] = len(self.places)
                self.breaches.append(int(number))
        return lambda: np.array([self.places.get(key, -1) for key in keys], dtype=int)[kinds]

    def newest(self) -> tuple[Array, Array]:
        """The places and the values of those that have not been followed yet."""
        places = np.arange(self.done, len(self.places))
        keys = list(itertools.islice(reversed(self.places), len(places)))[::-1]
        self.done = len(self.places)
        return places, np.array(keys).reshape(len(keys), len(self.names))


@lru_cache(maxsize=32)
def _explored(
    stages: tuple[Stage, ...],
    starts: tuple[tuple[float, ...], ...],
    depth: int,
    leeway: int,
    must_close: bool,
    room: int,
) -> tuple[Transitions, ...] | None:
    """By a breadth-first search from the starts.

    None if the transitions need more `room`, or if they `must_close` and new states still come.
    """
    if math.prod(map(len, starts)) > room:
        return None
    carried, steps = stages[-1].kept, {x.name: x for stage in stages for x in stage.steps}
    earlier = {before(names_in([name])[0]): steps[name] for name in carried}
    kinds = {name: int if step.labels else float for name, step in (steps | earlier).items()}
    met = {name: np.array(start) for name, start in zip(carried, starts, strict=True)}
    states = [_States(stage.kept) for stage in (stages[-1], *stages[:-1])]
    states[0].places = {state: place for place, state in enumerate(itertools.product(*starts))}
    states[0].breaches = [0] * (first := len(states[0].places))
    found: list[list[tuple[Columns, Callable[[], Array]]]] = [[] for _ in stages]
    listed = 0
    for period in range(depth):
        for turn, (stage, own) in enumerate(zip(stages, states, strict=True)):
            places, values = own.newest()
            if not len(places):
                continue
            names = own.names if turn else earlier
            rows: Columns = {x: values[:, i].astype(kinds[x]) for i, x in enumerate(names)}
            try:
                rows = _followed(rows | {"source": places}, stage, met, room - listed)
            except TooLarge:
                return None
            kept = on_rows(rows)(stage.allowed).map(lambda x: x != 0)
            kept = kept.reduce(np.any, set(kept.axes) - {TRANSITION})
            allowed = kept.spread({TRANSITION: len(rows["source"])}).values
            spent = np.array(own.breaches[places[0] :])[rows["source"] - places[0]] + ~allowed
            following = states[(turn + 1) % len(stages)]
            found[turn].append((rows, following.meet(rows, spent, allowed | (spent <= leeway))))
            listed += len(spent)
        progress.report("Finding the states", period / depth)
        if len(states[0].places) == states[0].done:
            break
        # States that still grow after so long are those of a counter, and will go on growing.
        expected = listed * depth // period if period >= _LASTING_GROWTH else listed
        counting = period >= _LASTING_GROWTH / 5 and not (values % 1).any()
        if counting and expected * depth > limits.LOOP_CELLS and not must_close:
            raise LoopTooLong(depth, expected)
    else:
        if must_close:
            return None
    if not all(found):
        return None
    labels = {name: steps[name].labels for name in carried}
    return tuple(_assembled(found, states, first, kinds, labels))


def _followed(rows: Columns, stage: Stage, met: dict[str, Array], room: int) -> Columns:
    """Each row repeated for every way through a stage. `met` has the values of each formula."""
    with np.errstate(all="ignore"):
        for step in stage.steps:
            rows = _branched(rows, step, room)
            if step.is_formula and ((values := rows[step.name]) % 1).any():
                rows[step.name], met[step.name] = _snapped(values, met.get(step.name, values[:1]))
    return rows


def _assembled(
    found: list[list[tuple[Columns, Callable[[], Array]]]],
    states: list[_States],
    starts: int,
    kinds: Mapping[str, type],
    labels: Mapping[str, tuple[str, ...]],
) -> Iterator[Transitions]:
    """The transitions of each stage, from those that each period has added."""
    values = [np.array(list(own.places)).reshape(len(own.places), -1) for own in states]
    # In order, the states along a counter lie side by side, and a period moves them as one slice.
    orders = [np.lexsort(x.T[::-1]) if x.size else np.zeros(1, dtype=int) for x in values]
    ranks = [order.argsort() for order in orders]
    for turn, (parts, own) in enumerate(zip(found, states, strict=True)):
        columns = {x: np.concatenate([rows[x] for rows, _ in parts]) for x in parts[0][0]}
        target = np.concatenate([places() for _, places in parts])
        source, cut = ranks[turn][columns.pop("source")], target < 0
        target = ranks[(turn + 1) % len(states)][np.maximum(target, 0)]
        for name in [name for name in columns if Edge.of(name + "<") in columns]:
            low, high = Edge.of(name + "<"), Edge.of(name + ">")
            if np.isinf(columns[low]).all() and np.isinf(columns[high]).all():
                del columns[low], columns[high]
        order = np.lexsort([source, target]) if len(states) == 1 else slice(None)
        yield Transitions(
            {x: values[turn][orders[turn], i].astype(kinds[x]) for i, x in enumerate(own.names)},
            np.sort(ranks[0][:starts]),
            {name: column[order] for name, column in columns.items()},
            source[order],
            target[order],
            len(own.places),
            cut[order],
            labels,
        )


def _snapped(values: Array, met: Array) -> tuple[Array, Array]:
    """With those made one that differ by rounding, as up-down and down-up may; and all met."""
    # Steps of 0.05 that cancel must leave 0, which no relative difference shows.
    every = np.append(values, met)
    decimals = every.round(_DECIMALS) + 0.0
    if np.abs(every - decimals).max() <= _ROUNDING * np.abs(every).max():
        return decimals[: len(values)], np.unique(decimals)
    new = np.unique(values)
    new = new[np.append(True, np.diff(new) > _SAME * np.abs(new[1:]))]

    def nearest(wanted: Array, among: Array) -> Array:
        return np.asarray(among[np.searchsorted((among[1:] + among[:-1]) / 2, wanted)])

    new = new[np.abs(nearest(new, met) - new) > _SAME * np.abs(new)]
    met = np.insert(met, np.searchsorted(met, new), new)
    return nearest(values, met), met


def _branched(rows: Columns, step: Step, room: int) -> Columns:
    """Each row repeated for every value that one more node can take in it."""
    size, name, new = len(rows["source"]), step.name, dict[str, Array]()
    tables = list(map(on_rows(rows), step.exprs))

    def by_row(table: Factor, *sizes: int) -> Array:
        kept: dict[Axis, int] = dict(zip((TRANSITION, name), (size, *sizes), strict=False))
        check_size(kept)
        others = [axis for axis in table.axes if axis not in kept]
        return table.reduce(np.any, others).spread(kept).values

    if step.labels:
        row, new[name] = np.nonzero(by_row(tables[0], len(step.labels)))
    elif step.family:
        row, new[name] = _counts(step.family, tables, name, by_row)
    else:
        values = np.sort(tables[0].spread({TRANSITION: size}).values.reshape(size, -1))
        if not np.isfinite(values).all():
            raise TooLarge
        if values.shape[1] == 1:
            return rows | {name: values[:, 0] + 0.0}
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
