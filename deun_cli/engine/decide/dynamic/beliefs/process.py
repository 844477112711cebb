"""Reads a partially observed process out of a network's periods.

A state is what the periods carry, with the hidden nodes outside them that they read. The first
period has states of its own, since it alone may read some of those nodes.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.blocks import (
    NOWHERE,
    Turn,
    blocks_of,
    layouts_of,
    numbered,
)
from deun_cli.engine.decide.dynamic.beliefs.knowledge import knowledge_of
from deun_cli.engine.decide.dynamic.beliefs.pomdp import FIRST_BLOCK, Moves, Pomdp
from deun_cli.engine.decide.dynamic.beliefs.requirements import keeping_to
from deun_cli.engine.decide.dynamic.beliefs.twins import Twins
from deun_cli.engine.decide.dynamic.outside import outside_decisions
from deun_cli.engine.integrate.lowering import linear_in_loop
from deun_cli.engine.methods import joint
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.totals import untimed_and_term
from deun_cli.engine.program.transitions import NotAChain, on_rows
from deun_cli.model.factor import (
    ONE,
    PERIOD,
    TRANSITION,
    Array,
    Axis,
    Factor,
    Repeated,
    before,
    check_size,
    instance,
    names_in,
    now,
    sizes_of,
    stack,
)
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    call,
    constant,
    variables_in,
)
from deun_cli.model.horizon import undiscounted
from deun_cli.model.network import Network, discrete
from deun_cli.model.transforms import parents_first
from deun_cli.phrases import listing
from deun_cli.refusals import LearntQuantity, Unsupported

Context = Mapping[Axis, int]  # an entry on each axis that is known before the periods


class _Tables(NamedTuple):
    """The numbers of each of the periods' transitions."""

    chances: Factor
    rewards: Factor
    breaches: Factor


class Process:
    """The periods as a POMDP. Raises Unsupported, NotAChain or TooLarge if they are none.

    It has a `Pomdp` for each entry of the `context`. The transitions here are those of the periods,
    once for each state of the `hidden` nodes. `columns` has the value of each node in them.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.knowledge = network, knowledge_of(network)
        self.plain = plain = linear_in_loop(network, self._needed())
        assert plain.loop
        self.loop = plain.loop
        self.untimed, reward = untimed_and_term(plain)
        reward, discount = self._undiscounted(reward)
        breach = add(*(x.breach for x in plain.requirements if x.repeats))
        sights = self.knowledge.sights
        observed = [*map(now, sights), *(name for seen in sights.values() for name in seen)]
        period = Period(plain, [reward, breach], observed, allowed=call("eq", breach, NOTHING))
        self.chain, _, factors, start, registers = period.cohort
        rewrite = Rewriter(self._courses(registers))
        roots = [*map(rewrite, (reduce(Expr.__mul__, factors, discount), reward, breach))]
        if learnt := [
            name
            for name in variables_in(roots[0])
            if name in plain.drawn and not isinstance(name, Repeated)
        ]:
            raise LearntQuantity("", [*sights], names_in(learnt))
        if unknown := [x for x in variables_in(*roots, start) if x not in self.chain.columns]:
            raise Unsupported(
                f"the periods depend on {listing(names_in(unknown))}, and only categorical nodes "
                "can be hidden from a decision that remembers"
            )
        self.tables = _Tables(*map(on_rows(self.chain.columns), roots))
        self._read_outside(table_of(start))
        self._list_transitions()
        self.turns = self._turns()
        self.blocks = blocks_of(self.source, self.target, self.turns, self.start.values.shape[-1])
        self.layouts = layouts_of(self.blocks, self.source, self.target, self.turns)
        self.sizes: list[int] = np.bincount(self.blocks).tolist()

    def _needed(self) -> set[str]:
        """What is seen in the periods and what causes that there, none of which may be averaged."""
        network, sights = self.network, self.knowledge.sights
        above = network.ancestors(name for seen in sights.values() for name in seen)
        inside = {name for name in above if isinstance(name, Repeated)}
        used = variables_in(*(x for name in inside for x in network.expressions(name)))
        return inside | network.ancestors(x for x in used if not isinstance(x, Repeated))

    def _undiscounted(self, reward: Expr) -> tuple[Expr, Expr]:
        """Without end, the discount goes with the chances, which weight the reward too."""
        if not self.loop.endless:
            return reward, UNIT
        if (parts := undiscounted(reward)) is None:
            raise Unsupported("the totals are discounted at different rates")
        return parts

    def _courses(self, registers: Sequence[tuple[str, Expr, Expr]]) -> dict[str, Expr]:
        """What each period finds in the formulas that no chance enters, as tables."""
        if not registers:
            return {}
        names, starts, formulas = zip(*registers, strict=True)
        if self.loop.endless or not {*names}.issuperset(variables_in(*starts, *formulas)):
            raise NotAChain
        rows = [dict(zip(names, map(table_of, starts), strict=True))]
        for period in range(self.loop.count - 1):
            evaluate = Evaluator(rows[-1].__getitem__, {PERIOD: Factor((), period)})
            rows.append(dict(zip(names, map(evaluate, formulas), strict=True)))
        return {name: constant(stack(PERIOD, [row[name] for row in rows])) for name in names}

    def _read_outside(self, start: Factor) -> None:
        """Sets the `hidden` nodes, the `context`, and by that the first belief."""
        known, inside = self.knowledge.outside, (PERIOD, TRANSITION)
        read = {a: n for a, n in sizes_of(self.tables).items() if a not in inside}
        self.hidden = {axis: size for axis, size in read.items() if axis not in known}
        unknown = [a for a in {**read, **start.sizes} if a not in known and a not in inside]
        if len(discrete(unknown)) < len(unknown) or self.plain.is_timed(discrete(unknown)):
            raise NotAChain
        masses = (self._prior(discrete(unknown)) * start).sum(*{*unknown}.difference(self.hidden))
        own = {TRANSITION: len(self.chain.starts), **self.hidden}
        masses = masses.spread(own)
        # Where the known cannot happen, any belief will do.
        usual = masses.sum(*(axis for axis in masses.axes if axis not in own))
        masses = masses + usual * masses.sum(*own).map(lambda total: total == 0)
        beliefs = masses / masses.sum(*own)
        for axis in (axis for axis in beliefs.axes if axis not in own):
            if abs(beliefs - beliefs.at({axis: 0})).largest() < 1e-15:
                beliefs = beliefs.at({axis: 0})
        sizes = read | beliefs.sizes
        self.context = {axis: sizes[axis] for axis in known if axis in sizes}
        check_size(self.context | own)
        values = beliefs.spread(self.context | own).values.reshape(*self.context.values(), -1)
        self.starts = np.flatnonzero(values.reshape(-1, values.shape[-1]).any(axis=0))
        self.start = Factor((*self.context, TRANSITION), values[..., self.starts])

    def _prior(self, unknown: list[str]) -> Factor:
        """In proportion to the chances of some nodes outside the periods, given what is known."""
        if not unknown:
            return ONE
        outside = self.outside(NOTHING)
        above = self.plain.ancestors([*unknown, *discrete(self.knowledge.outside)])
        if self.plain.likelihoods or any(map(self.plain.is_quantity, above)):
            raise NotAChain
        even = {
            name: Factor((name,), np.full(len(d.options), 1 / len(d.options)))
            for name, d in outside.decisions.items()
        }
        tables = outside.categoricals | even
        loose = replace(outside, decisions={}, states=outside.labels, categoricals=tables)
        return joint(parents_first(loose), [*unknown, *self.knowledge.outside])

    def outside(self, value: Expr) -> Network:
        """The network without its periods, whose part of the objective has some value."""
        plain = self.plain
        decisions = outside_decisions(plain)
        once = (requirement for requirement in plain.requirements if not requirement.repeats)
        outside = replace(plain, decisions=decisions, loop=replace(self.loop, decisions=()))
        return replace(outside, objective=self.untimed + value).requiring(once)

    def _possible(self, periods: slice) -> Array:
        """By the periods' transition and hidden state: whether it can happen in some periods."""
        own = {TRANSITION: len(self.chain.source), **self.hidden}
        table = self.tables.chances.map(lambda chances: chances > 0)
        if PERIOD in table.axes:
            table = table.pick({PERIOD: Factor((PERIOD,), np.arange(self.loop.count)[periods])})
        table = table.reduce(np.any, {*table.axes}.difference(own))
        check_size(own)
        return table.spread(own).values.reshape(own[TRANSITION], -1)

    def _lasts(self, axis: Axis) -> bool:
        """Whether a hidden node is read after the first period."""
        later = {PERIOD: Factor((PERIOD,), np.arange(1, self.loop.count))}
        tables = (table.pick(later) for table in self.tables if axis in table.axes)
        return any(abs(table - table.at({axis: 0})).values.any() for table in tables)

    def _list_transitions(self) -> None:
        """Sets the `source` and `target` of each, and the `values` of the nodes in each state."""
        chain, shape = self.chain, (*self.hidden.values(), 1)
        width, lasting = math.prod(shape), [*map(self._lasts, self.hidden), False]
        places = np.unravel_index(np.arange(width), shape)
        kept = np.ravel_multi_index([x * y for x, y in zip(places, lasting, strict=True)], shape)
        start, start_hidden = np.divmod(self.starts, width)
        firsts = np.full((chain.size, width), -1)
        firsts[chain.starts[start], start_hidden] = np.arange(len(start))
        early = self._possible(slice(1)) & (firsts >= 0)[chain.source]
        possible = self._possible(slice(1, None))
        reached, live = np.zeros(firsts.shape, dtype=bool), early
        while True:
            row, hidden = np.nonzero(live & ~chain.cut[:, None])
            new = np.zeros(reached.shape, dtype=bool)
            new[chain.target[row], kept[hidden]] = True
            if not (new := new & ~reached).any():
                break
            reached, live = reached | new, possible & new[chain.source]
        later = len(start) + np.cumsum(reached).reshape(reached.shape) - 1
        is_later, self.row, hidden = np.nonzero([early, possible & reached[chain.source]])
        self.source = np.array([firsts, later])[is_later, chain.source[self.row], hidden]
        target = later[chain.target[self.row], kept[hidden]]
        self.target = np.where(chain.cut[self.row], NOWHERE, target)
        self.columns = {name: column[self.row] for name, column in chain.columns.items()}
        self._picks = {TRANSITION: Factor((TRANSITION,), self.row)}
        self._picks |= {
            a: Factor((TRANSITION,), x[hidden]) for a, x in zip(self.hidden, places, strict=False)
        }
        state, hidden = np.hstack([[chain.starts[start], start_hidden], np.nonzero(reached)])
        self.values: dict[str, Array] = {
            before(name.owner): column[state]
            for name, column in chain.states.items()
            if isinstance(name, Repeated)
        }
        outside = zip(discrete(self.hidden), places, lasting, strict=False)
        self.values |= {name: place[hidden] for name, place, lasts in outside if lasts}

    def _turns(self) -> list[Turn]:
        count, options = len(self.row), self.network.states
        *each, ending = (
            numbered([self.columns[name] for name in seen], count) for seen in self.knowledge.turns
        )
        turns = [
            Turn(seen, self.columns[now(name)], len(options[now(name)]))
            for name, seen in zip(self.knowledge.sights, each, strict=True)
        ]
        return [*turns, Turn(ending, np.zeros(count, dtype=np.intp))]

    @cached_property
    def twins(self) -> Twins:
        rows = {TRANSITION: len(self.row)}
        return Twins(self.layouts, [x.pick(self._picks).spread(rows).values for x in self.tables])

    @property
    def has_hidden_states(self) -> bool:
        return max(self.sizes[1:], default=0) > 1

    def contexts(self) -> Iterator[Context]:
        """Every entry, in the order of a table."""
        for places in np.ndindex(*self.context.values()):
            yield dict(zip(self.context, places, strict=True))

    def _entries(self, table: Factor, context: Context, period: int) -> Array:
        """A table's number for each transition."""
        own = table.at({**context, PERIOD: period}).pick(self._picks)
        return own.spread({TRANSITION: len(self.row)}).values

    def weights(self, context: Context, period: int) -> Array:
        """The chance of each transition, which is 0 for an option that is given away."""
        weights = np.nan_to_num(self._entries(self.tables.chances, context, period))
        for turn, option in self._taken(period).items():
            weights = np.where(self.turns[turn].option == option, weights, 0.0)
        return weights

    def _taken(self, period: int) -> dict[int, int]:
        """The options that are given in a period, by turn."""
        taken = self.loop.taken
        names = (instance(name, period + 1) for name in self.knowledge.sights if taken)
        return {turn: taken[name] for turn, name in enumerate(names) if name in taken}

    def pomdp(self, context: Context) -> tuple[Pomdp, bool]:
        """That of one context, and whether it can keep to the requirements."""
        start, count = self.start.at(context).values, self.loop.count
        periods, breaches = list[dict[int, Moves]](), list[dict[int, Array]]()
        is_steady = PERIOD not in self.tables.chances.axes and not self.loop.taken
        reached, chances = {FIRST_BLOCK}, dict[int, Array]()
        weights = moving = np.empty(0)
        for period in range(count):
            if not (period and is_steady):
                weights, chances = self.weights(context, period), {}
                moving = np.where(self.target == NOWHERE, 0.0, weights)
            rewards = np.where(
                weights > 0, weights * self._entries(self.tables.rewards, context, period), 0.0
            )
            if not np.isfinite(rewards).all():
                raise Unsupported("the value of some period is infinite or undefined")
            moves, waiting, reached = {}, sorted(reached & self.layouts.keys()), set()
            for block in waiting:
                layout = self.layouts[block]
                if block not in chances:
                    chances[block] = layout.chances(moving)
                barred = self._barred(block, period)
                moves[block] = Moves(layout.tree, chances[block], layout.totals(rewards), barred)
                reached.update(layout.tree.targets[chances[block].any(axis=(1, 2))].tolist())
                if self.loop.endless and period == count - 1:
                    waiting += sorted(reached.difference(waiting))
            periods.append(moves)
            if self.tables.breaches.values.any():
                broken = weights * self._entries(self.tables.breaches, context, period)
                breaches.append({x: self.layouts[x].totals(broken) > 0 for x in moves})
        pomdp = Pomdp(periods, self.sizes, start, self.loop.endless)
        return keeping_to(pomdp, breaches) if breaches else (pomdp, True)

    def _barred(self, block: int, period: int) -> tuple[Array, ...]:
        taken, forks = self._taken(period), self.layouts[block].tree.forks
        barred = [
            np.zeros((len(level.rows), level.options), dtype=bool) for level in forks if taken
        ]
        for turn, option in taken.items():
            barred[turn][:] = np.arange(forks[turn].options) != option
        return tuple(barred)
