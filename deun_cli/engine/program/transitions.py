"""The joint states that a loop can reach, and the transitions that are possible between them."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    TRANSITION,
    Array,
    Axis,
    Factor,
    Helper,
    apply,
    before,
    check_size,
    names_in,
)
from deun_cli.model.families.counts import Count
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import (
    UNIT,
    Expr,
)
from deun_cli.refusals import LoopTooLong

# Counts rarer than this are left out. Their chances together are lost in rounding.
_RAREST, _REACH = 1e-19, 9.0
_SAME = 1e-13
_DECIMALS, _ROUNDING = 6, 1e-14
_LASTING_GROWTH = 1000  # periods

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
    depth: int = 0  # the periods in which its states were met

    def described(self, states: Array) -> list[str]:
        """Some states, in words."""

        def value(name: str, x: Array) -> str:
            return self.labels[name][int(x)] if self.labels.get(name) else f"{x:g}"

        each = (
            " and ".join(f"{names_in([n])[0]} is {value(n, x[i])}" for n, x in self.states.items())
            for i in np.unique(states)
        )
        return list(filter(None, each))


def on_rows(columns: Columns, more: Mapping[Axis, Factor] | None = None) -> Evaluator:
    """Evaluates formulas of a period for each row, along TRANSITION."""
    tables = {name: Factor((TRANSITION,), column) for name, column in columns.items()}
    picks: dict[Axis, Factor] = {n: x for n, x in tables.items() if x.values.dtype.kind == "i"}
    return Evaluator(tables.__getitem__, {**picks, **(more or {})})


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
def explored(
    stages: tuple[Stage, ...],
    starts: tuple[tuple[float, ...], ...],
    depth: int,
    leeway: int,
    must_close: bool,
    room: int,
) -> tuple[Transitions, ...] | None:
    """The transitions of each stage, by a breadth-first search from the starts.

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
    by_stage: list[list[tuple[Columns, Callable[[], Array]]]] = [[] for _ in stages]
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
            by_stage[turn].append((rows, following.meet(rows, spent, allowed | (spent <= leeway))))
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
    if not all(by_stage):
        return None
    labels = {name: steps[name].labels for name in carried}
    return tuple(_assembled(by_stage, states, first, kinds, labels, period + 1))


def _followed(rows: Columns, stage: Stage, met: dict[str, Array], room: int) -> Columns:
    """Each row repeated for every way through a stage. `met` has the values of each formula."""
    with np.errstate(all="ignore"):
        for step in stage.steps:
            rows = _branched(rows, step, room)
            if step.is_formula and ((values := rows[step.name]) % 1).any():
                rows[step.name], met[step.name] = _snapped(values, met.get(step.name, values[:1]))
    return rows


def _assembled(
    by_stage: list[list[tuple[Columns, Callable[[], Array]]]],
    states: list[_States],
    starts: int,
    kinds: Mapping[str, type],
    labels: Mapping[str, tuple[str, ...]],
    depth: int,
) -> Iterator[Transitions]:
    """The transitions of each stage, from those that each period has added."""
    values = [np.array(list(own.places)).reshape(len(own.places), -1) for own in states]
    # In order, the states along a counter lie side by side, and a period moves them as one slice.
    orders = [np.lexsort(x.T[::-1]) if x.size else np.zeros(1, dtype=int) for x in values]
    ranks = [order.argsort() for order in orders]
    for turn, (parts, own) in enumerate(zip(by_stage, states, strict=True)):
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
            depth,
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
