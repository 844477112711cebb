"""The forward pass over the periods: a cohort flows along the transitions, and is tallied.

Transitions whose probabilities have one formula make a group. A period is then, for each group, a
gather of the mass, a product, and a sum by target.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from typing import Literal, NamedTuple

import numpy as np

from deun_cli.engine.program.instructions import Instructions, nonzero_rows, specialised
from deun_cli.engine.program.passes import Pass, watched
from deun_cli.engine.program.period import Cohort
from deun_cli.engine.program.transitions import Columns, Transitions, on_rows
from deun_cli.model.factor import (
    COURSE,
    OUTPUT,
    TRANSITION,
    Array,
    before,
    names_in,
)
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, bounds, parts_of, postorder
from deun_cli.model.formulas.operations import Output

Index = slice | Array
Kind = Literal["sum", "square", "course"]


class Tally(NamedTuple):
    """The product of a formula of the `states` and a `weight` that no state changes."""

    states: Expr
    weight: Expr


class _Part(NamedTuple):
    """Some rows of the mass before a period, of that after it, or of one group's flow."""

    source: int
    rows: Index
    factor: Expr


_BEFORE, _AFTER = -2, -1


class Group(NamedTuple):
    """Transitions whose probabilities have one formula."""

    rows: Array
    source: Index
    target: Index
    firsts: Array | None  # where each target's flows start, if several share one
    chance: Expr
    opens: bool  # it is the first to reach its targets, so it need not add to them

    def pour(self, flow: Array, into: Array) -> None:
        if self.firsts is not None:
            many = len(self.firsts) > 1
            flow = np.add.reduceat(flow, self.firsts) if many else flow.sum(axis=0, keepdims=True)
        if isinstance(self.target, slice):
            np.add(into[self.target], flow, out=into[self.target])
        else:
            into[self.target] += flow


class Chain(Pass):
    """The means of some tallies: summed over the periods, in each, or their sums' squares."""

    def __init__(self, cohort: Cohort, tallies: tuple[Tally, ...], kind: Kind) -> None:
        chain = self.chain = cohort.transitions
        self.count, self.kind, self.start = cohort.periods, kind, cohort.start
        self.groups = groups_of(chain, cohort.factors)
        self.weights = [specialised(tally.weight, {}, chain.starts) for tally in tallies]
        self.shares: dict[Expr, list[_Part]] = {}
        self.rewards: list[list[Expr]] = []  # of each square, on each group
        if kind == "square":
            self.rewards = [
                [specialised(x.states, chain.columns, g.rows) for g in self.groups] for x in tallies
            ]
        else:
            self.shares = {x.states: list(self._parts(x.states)) for x in tallies}
        places = {states: place for place, states in enumerate(self.shares)}
        self.share_of = [places.get(tally.states, 0) for tally in tallies]
        factors = [part.factor for parts in self.shares.values() for part in parts]
        chances = [group.chance for group in self.groups]
        roots = [self.start, *chances, *factors, *self.weights, *itertools.chain(*self.rewards)]
        sizes = {OUTPUT: len(tallies), **({COURSE: self.count} if kind == "course" else {})}
        flows = len(chain.source) * (2 + 6 * len(self.rewards)) + chain.size + 2 * len(tallies)
        tallied = sum(_length(part.rows) for parts in self.shares.values() for part in parts)
        self._take(Instructions(roots, cohort.registers), chain, flows + tallied, sizes)
        self.width = (3 + 2 * len(self.rewards)) * chain.size + 2 * len(chain.source) + len(tallies)
        self.outputs = [self._output(place) for place in range(len(tallies))]

    def _parts(self, states: Expr) -> Iterator[_Part]:
        """Where a formula of states is not 0: in the mass if that will do, else in the flows."""
        chain = self.chain
        earlier: Columns = {
            before(names_in([name])[0]): values for name, values in chain.states.items()
        }
        used = {x for part in parts_of(states) for x in part.own_names() if x in chain.columns}
        for source, columns in ((_AFTER, chain.states), (_BEFORE, earlier)):
            if used <= columns.keys():
                if len(rows := nonzero_rows(states, columns, chain.size)):
                    yield _Part(source, _index(rows), specialised(states, columns, rows))
                return
        counted = np.isin(
            np.arange(len(chain.source)), nonzero_rows(states, chain.columns, len(chain.source))
        )
        for place, group in enumerate(self.groups):
            if len(rows := np.flatnonzero(counted[group.rows])):
                yield _Part(
                    place, _index(rows), specialised(states, chain.columns, group.rows[rows])
                )

    def _output(self, place: int) -> Output:
        if self.kind == "square":
            most = max(abs(end) for reward in self.rewards[place] for end in bounds(reward))
            return Output(place, 0.0, math.inf if most > 1e100 else (self.count * most) ** 2)
        parts = list(self.shares.values())[self.share_of[place]]
        ends = [0.0, *(end for part in parts for end in bounds(part.factor * self.weights[place]))]
        periods = self.count if self.kind == "sum" else 1
        return Output(place, periods * min(ends), periods * max(ends))

    def _pass(self, inputs: list[Array], dimensions: int, done: float, share: float) -> Array:
        slots, groups = self.instructions.slots, self.groups
        periods = self.instructions.periods(inputs, self.count, dimensions)
        values = next(periods)
        moving = [values[slots[x]].shape[1:] for x in (self.start, *(g.chance for g in groups))]
        # A register starts as its start is, and takes on the other axes in later periods.
        moving += [x.shape[-dimensions:] for x in inputs] if self.instructions.passed else []
        mass = np.zeros((self.chain.size, *np.broadcast_shapes(*moving)))
        mass[self.chain.starts] = values[slots[self.start]]
        periods = watched(itertools.chain([values], periods), done, share / self.count)
        if self.kind == "square":
            return self._mean_squares(mass, periods)
        chances = [slots[group.chance] for group in groups]
        shares = [
            [(x.source, x.rows, None if x.factor is UNIT else slots[x.factor]) for x in parts]
            for parts in self.shares.values()
        ]
        weights = [None if weight is UNIT else slots[weight] for weight in self.weights]
        shape = np.broadcast_shapes((1,) * dimensions, *(x.shape[-dimensions:] for x in inputs))
        outputs = np.zeros((len(weights), self.count if self.kind == "course" else 1, *shape))
        tallied = {source for parts in shares for source, _, _ in parts}
        steps = [
            (group, chance, group.opens and place not in tallied)
            for place, (group, chance) in enumerate(zip(groups, chances, strict=True))
        ]
        unopened = np.ones(len(mass), dtype=bool)
        for group, _, direct in steps:
            unopened[group.target] &= not direct
        blank, after = _index(np.flatnonzero(unopened)) if unopened.any() else None, mass.copy()
        for period, values in enumerate(periods):
            if blank is not None:
                after[blank] = 0.0
            flows = {_BEFORE: mass, _AFTER: after}
            for place, (group, chance, direct) in enumerate(steps):
                if direct:
                    np.multiply(mass[group.source], values[chance], out=after[group.target])
                else:
                    group.pour(flow := mass[group.source] * values[chance], after)
                    if place in tallied:
                        flows[place] = flow
            sums: dict[int, Array | float] = {}
            totals = outputs[:, period if self.kind == "course" else 0]
            for row, share, weight in zip(totals, self.share_of, weights, strict=True):
                if weight is None or values[weight].size > 1 or values[weight].item():
                    if share not in sums:
                        sums[share] = _summed(shares[share], flows, values)
                    row += sums[share] if weight is None else sums[share] * values[weight][0]
            mass, after = after, mass
        return outputs if self.kind == "course" else outputs[:, 0]

    def _mean_squares(self, mass: Array, periods: Iterable[list[Array]]) -> Array:
        """Beside its mass, each state carries its mass times the mean of each sum so far."""
        slots = self.instructions.slots
        chances = [slots[group.chance] for group in self.groups]
        rewards = [[None if x is NOTHING else slots[x] for x in row] for row in self.rewards]
        squares: list[Array] = [np.zeros(mass.shape[1:])] * len(rewards)
        sums: list[Array] = [np.zeros(mass.shape)] * len(rewards)
        for values in periods:
            flows = [mass[g.source] * values[x] for g, x in zip(self.groups, chances, strict=True)]
            mass = np.zeros(mass.shape)
            for group, flow in zip(self.groups, flows, strict=True):
                group.pour(flow, mass)
            for place, row in enumerate(rewards):
                shapes = {values[reward].shape[1:] for reward in row if reward is not None}
                after = np.zeros((len(mass), *np.broadcast_shapes(sums[place].shape[1:], *shapes)))
                for group, chance, flow, reward in zip(
                    self.groups, chances, flows, row, strict=True
                ):
                    carried = sums[place][group.source] * values[chance]
                    if reward is not None:
                        earlier, carried = carried, carried + flow * values[reward]
                        added = (earlier + carried) * values[reward]
                        squares[place] = squares[place] + _over_rows(added)
                    group.pour(carried, after)
                sums[place] = after
        return np.array(np.broadcast_arrays(*squares))


# A sweep, or a second question, often asks for the same program again.
chain_of = lru_cache(maxsize=16)(Chain)


@lru_cache(maxsize=8)
def groups_of(chain: Transitions, factors: tuple[Expr, ...]) -> list[Group]:
    """The transitions of a chain, grouped by the formula of their probability."""
    groups, reached = [], np.zeros(chain.size, dtype=bool)
    count, marks = len(chain.source), [np.zeros((len(chain.source), 1))]
    picks = on_rows(chain.columns).picks
    for part in postorder(factors, lambda expr: expr.args if expr.repeats else ()):
        if part.op == "select" and TRANSITION in (index := part.data.pick(picks)).axes:
            marks.append(index.spread({TRANSITION: count}).values.reshape(count, -1))
    kind = np.unique(np.hstack(marks), axis=0, return_inverse=True)[1].ravel()
    each = np.split(kind.argsort(kind="stable"), np.cumsum(np.bincount(kind))[:-1])
    for rows in sorted(each, key=lambda rows: -len(np.unique(chain.target[rows]))):
        chance = reduce(Expr.__mul__, (specialised(x, chain.columns, rows) for x in factors), UNIT)
        targets, firsts = np.unique(chain.target[rows], return_index=True)
        shared = firsts if len(firsts) < len(rows) else None
        target = _index(targets)
        opens = shared is None and isinstance(target, slice) and not reached[targets].any()
        groups.append(Group(rows, _index(chain.source[rows]), target, shared, chance, opens))
        reached[targets] = True
    return groups


def _summed(
    parts: list[tuple[int, Index, int | None]], flows: dict[int, Array], values: list[Array]
) -> Array | float:
    total: Array | float = 0.0
    for place, (source, rows, factor) in enumerate(parts):
        part = flows[source][rows] if factor is None else flows[source][rows] * values[factor]
        total = total + _over_rows(part) if place else _over_rows(part)
    return total


def _over_rows(values: Array) -> Array:
    total: Array = values[0] if len(values) == 1 else values.sum(axis=0)
    return total


def _index(rows: Array) -> Index:
    """A slice if the rows are evenly spaced, since that copies nothing."""
    step = int(rows[1] - rows[0]) if len(rows) > 1 else 1
    if step > 0 and (np.diff(rows) == step).all():
        return slice(int(rows[0]), int(rows[-1]) + 1, step)
    return rows


def _length(rows: Index) -> int:
    return len(range(rows.start, rows.stop, rows.step) if isinstance(rows, slice) else rows)
