"""The rules of a controller, case by case.

A decision goes by what is seen in its period, if that will do. Otherwise it goes by the chance of a
state where two are hidden, and by a plan where there are more.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deun_cli.engine.decide.dynamic.beliefs.controller import Controller
from deun_cli.engine.decide.dynamic.beliefs.courses import (
    Course,
    called,
    live_leaves,
    plan_lines,
)
from deun_cli.engine.decide.dynamic.beliefs.pomdp import FIRST_BLOCK, Moves
from deun_cli.engine.decide.dynamic.beliefs.process import Process
from deun_cli.engine.decide.dynamic.beliefs.thresholds import Scan, Stretch, scan, stretches
from deun_cli.engine.decide.dynamic.beliefs.values import Values
from deun_cli.engine.decide.dynamic.outside import possible_cases
from deun_cli.engine.decide.dynamic.rulebook import labels_of
from deun_cli.engine.policy import Policy, RuleTable, RuleTables, Scale
from deun_cli.engine.program.period import in_period_order
from deun_cli.model.factor import (
    Array,
    Axis,
    Factor,
    Listed,
    Reading,
    Repeated,
    instance,
    now,
)
from deun_cli.model.network import Network, discrete

_CELLS = 200_000
_UNREACHED, _INDIFFERENT = -1, -2


class Belief(Reading):
    """What one decision has made of all that it has seen. Its owner is what a rule calls that."""

    @classmethod
    def held_by(cls, decision: str, name: str) -> "Belief":
        axis = cls.of(decision)
        axis.owner = name
        return axis


class Visit(NamedTuple):
    """A block in a layer of a course, with the forks of one decision that each node reaches."""

    course: Course
    depth: int
    block: int
    moves: Moves
    reached: Array


def rule_tables(
    process: Process,
    solved: Sequence[tuple[Controller, Values]],
    outside: Network,
    outer: Policy | None,
    options: Sequence[int],
) -> RuleTables:
    """The tables of the repeated decisions, after an `outer` policy or some first options."""
    courses = [
        Course(context, *own, live_leaves(own[0], process.knowledge.first, options))
        for context, own, is_met in zip(
            process.contexts(), solved, _possible(process, outside, outer), strict=True
        )
        if is_met
    ]
    return _Tabulator(process, courses).tables()


def _possible(process: Process, outside: Network, outer: Policy | None) -> Array:
    """Marks the contexts that the decisions before the periods can lead to."""
    axes = discrete(process.context)
    if not axes or outside.stacked:
        return np.ones(math.prod(process.context.values()), dtype=bool)
    return possible_cases(outside, outer, axes).spread(process.context).values.ravel()


class _Tabulator:
    def __init__(self, process: Process, courses: list[Course]) -> None:
        self.process, self.courses = process, courses
        self.states, self.scales = process.network.labels, dict[str, Scale]()
        self.scans: dict[tuple[int, int, int], Scan] = {}

    def tables(self) -> RuleTables:
        process, rules, unsettled = self.process, dict[str, RuleTable](), []
        network, first = process.network, process.knowledge.first[0]
        # A batch is asked for no rule that goes by a belief.
        for period in range(first, first + 1 if network.stacked else process.loop.count):
            for turn, owner in enumerate(process.knowledge.sights):
                if (name := instance(owner, period + 1)) not in network.decisions:
                    continue
                if table := self._by_sights(name, period, turn):
                    rules[name] = table
                elif not network.stacked:
                    unsettled.append((name, period, turn))
        told = {}
        for name, period, turn in unsettled if self._event else ():
            if not (table := self._by_chance(name, period, turn)):
                break
            told[name] = table
        if len(told) == len(unsettled):
            # Beside thresholds, a rule must also hold at the beliefs that only they speak of.
            for period in {period for _, period, _ in unsettled}:
                for turn, owner in enumerate(process.knowledge.sights):
                    name = instance(owner, period + 1)
                    if name in rules and (table := self._by_chance(name, period, turn)):
                        told[name] = table
            chances = tuple(dict.fromkeys(scale.name for scale in self.scales.values()))
            return RuleTables(rules | told, self.states, self.scales, chances=chances)
        rules |= {name: self._by_plan(name) for name, _, _ in unsettled}
        return RuleTables(rules, self.states, plan=plan_lines(process, self.courses))

    def _visits(self, period: int, turn: int) -> Iterator[Visit]:
        """Without end, the last period that is written stands for every one that is open."""
        loop, name = self.process.loop, [*self.process.knowledge.sights][turn]
        for course in self.courses:
            depths: Sequence[int] = [period]
            if loop.endless and period == loop.count - 1:
                every = range(len(course.live))
                depths = [x for x in every if instance(name, x + 1) not in loop.taken]
            for depth in depths:
                blocks = course.controller.pomdp.periods[course.controller.layers[depth].period]
                for block, live in course.live[depth].items():
                    reached = blocks[block].tree.by_fork(live)[turn].sum(axis=1) > 0
                    yield Visit(course, depth, block, blocks[block], reached)

    @cached_property
    def _known(self) -> list[str]:
        """What tells the blocks apart: the nodes of a state, but for those that are just hidden."""
        process, kept = self.process, list(self.process.values)
        later = process.blocks != FIRST_BLOCK

        def kinds(columns: list[Array]) -> int:
            return len({*zip(*(x[later].tolist() for x in columns), strict=True)}) or 1

        for name in process.values:
            others = [process.values[x] for x in kept if x != name]
            varies = kinds([process.blocks, process.values[name]]) > kinds([process.blocks])
            if varies and kinds([process.blocks, *others]) == kinds(others):
                kept.remove(name)
        return kept

    def _grid(self, period: int, turn: int) -> "_Grid":
        events = [*dict.fromkeys(self.process.knowledge.known_to(turn))]
        known = [name for name in self._known if period and name not in events]
        return _Grid(self.process, period, turn, known, events, self.states)

    def _by_sights(self, name: str, period: int, turn: int) -> RuleTable | None:
        """None if the action goes by more than what is seen in the period."""
        grid = self._grid(period, turn)
        is_first = period == self.process.knowledge.first[0]
        if grid.size > _CELLS and not is_first:
            return None
        table = np.full(grid.shape, _UNREACHED)
        for visit in self._visits(period, turn):
            choices = visit.course.controller.layers[visit.depth].plans[visit.block].choices[turn]
            choices = np.where(visit.moves.indifferent[turn][:, None], _INDIFFERENT, choices)
            forks, nodes = np.nonzero(visit.reached)
            cells, actions = grid.cells(visit, forks), choices[forks, nodes]
            earlier = table[cells]
            table[cells] = actions
            if ((table[cells] != actions) | ((earlier != actions) & (earlier != _UNREACHED))).any():
                return None
        if is_first:
            return _table(grid.axes, table[0])
        # It is still a rule of beliefs, which may need them once any number changes.
        return _table((*grid.axes, Belief.held_by(name, "what is remembered")), table[0, ..., None])

    def _by_plan(self, name: str) -> RuleTable:
        options = np.arange(len(self.process.network.decisions[name].options))
        return _table((Belief.held_by(name, "the plan"),), options)

    @cached_property
    def _event(self) -> tuple[str, float] | None:
        """A node and a value that it has in one state of every block of two, if none has more."""
        process = self.process
        if max(process.sizes[1:]) > 2:
            return None
        pairs = np.array(
            [x.tree.states for b, x in process.layouts.items() if b and x.shape[1] == 2]
        )
        for name, values in process.values.items() if len(pairs) else ():
            for value in np.unique(values[pairs[0]]).tolist():
                if ((values[pairs] == value).sum(axis=1) == 1).all():
                    return name, value
        return None

    def _by_chance(self, name: str, period: int, turn: int) -> RuleTable | None:
        """It is that of the state in this period, if a sign has told of that."""
        assert self._event
        process, (node, value) = self.process, self._event
        seen = (x for x in process.knowledge.known_to(turn) if not x.lag)
        nodes = [node]
        if isinstance(node, Repeated) and now(node.owner) in in_period_order(process.plain, seen):
            nodes.insert(0, now(node.owner))
        visits = [visit for visit in self._visits(period, turn) if visit.depth]
        for node in nodes if visits else ():
            own = (
                process.columns[node]
                if node in process.columns
                else process.values[node][process.source]
            )
            by_visit = [self._stretches(visit, period, turn, own == value) for visit in visits]
            if None not in by_visit:
                label = labels_of(process.network, node, np.array([value]))[0]
                verb = "=" if own.dtype.kind == "f" else "is"
                axis = Belief.held_by(name, f"P({called(node)} {verb} {label})")
                pairs = [
                    (visit, x)
                    for visit, each in zip(visits, by_visit, strict=True)
                    for x in each or ()
                ]
                return self._on_scale(axis, self._grid(period, turn), pairs)
        return None

    def _stretches(
        self, visit: Visit, period: int, turn: int, event: Array
    ) -> list[Stretch] | None:
        course, block = visit.course, visit.block
        pomdp, layout = course.controller.pomdp, self.process.layouts[block]
        if not (moves := pomdp.periods[period].get(block)):
            return []
        if not moves.has_true_chances:
            return None
        if (key := (id(course), period, block)) not in self.scans:
            later = course.values.vectors(pomdp.after(period))
            self.scans[key] = scan(moves, later, course.values.periods[period][block].witnesses)
        weights = self.process.weights(course.context, period)
        masses, marked = (
            moves.tree.by_fork(layout.totals(x))[turn].max(axis=1)
            for x in (weights, weights * event)
        )
        beliefs, taken = self.scans[key]
        own = np.where(moves.indifferent[turn][:, None], 0, taken[turn])
        return stretches(beliefs, own, masses, marked)

    def _on_scale(
        self, axis: Belief, grid: "_Grid", visited: list[tuple[Visit, Stretch]]
    ) -> RuleTable | None:
        inner = sorted({end for _, x in visited for end in (x.low, x.high) if 0 < end < 1})
        if grid.size * (len(inner) + 1) > _CELLS:
            return None
        edges = np.array([0.0, *inner, 1.0])
        points = (edges[1:] + edges[:-1]) / 2
        table = np.full((*grid.shape, len(points)), _UNREACHED)
        for visit, stretch in visited:
            inside = np.flatnonzero((points > stretch.low) & (points < stretch.high))
            is_indifferent = visit.moves.indifferent[grid.turn][stretch.fork]
            cells = (*grid.cells(visit, np.array([stretch.fork])), inside)
            table[cells] = _INDIFFERENT if is_indifferent else stretch.option
        points[[0, -1]] = 0.0, 1.0
        self.scales[axis] = Scale(axis.owner, points[None], edges[None], 1)
        return _table((*grid.axes, axis), table[0])


class _Grid:
    """The axes of one decision's table: the context, what is `known` of the state, and events.

    Its `shape` starts with a 1, so that a table on no axes has cells too.
    """

    def __init__(
        self,
        process: Process,
        period: int,
        turn: int,
        known: list[str],
        events: list[Repeated],
        states: dict[str, tuple[str, ...]],
    ) -> None:
        self.process, self.turn = process, turn
        axes: list[Axis] = [*process.context]
        shape, self.places = [*process.context.values()], list[Array]()
        columns = [*(process.values[x] for x in known), *(process.columns[x] for x in events)]
        for name, column in zip((*known, *events), columns, strict=True):
            values, places = np.unique(column, return_inverse=True)
            node = name.instance_in(period + 1) if isinstance(name, Repeated) else name
            axes.append(axis := Listed.of(node) if column.dtype.kind == "f" else node)
            if column.dtype.kind != "f":
                key = now(name.owner) if isinstance(name, Repeated) else name
                values, places = np.arange(len(process.network.states[key])), column
            states[axis] = labels_of(process.network, name, values)
            shape.append(len(values))
            self.places.append(places)
        self.axes, self.shape, self.known = tuple(axes), (1, *shape), len(known)
        self.size = math.prod(shape)

    def cells(self, visit: Visit, forks: Array) -> tuple[Array, ...]:
        """By the states of a block and some of its forks, their places on each axis."""
        tree = visit.moves.tree
        states = tree.states[visit.course.controller.pomdp.start > 0 if not visit.depth else ...]
        rows = tree.forks[self.turn].rows[forks]
        cells: tuple[ArrayLike, ...] = (
            0,
            *visit.course.context.values(),
            *(places[states, None] for places in self.places[: self.known]),
            *(places[rows] for places in self.places[self.known :]),
        )
        return tuple(np.broadcast_arrays(*cells, forks)[:-1])


def _table(axes: tuple[Axis, ...], actions: Array) -> RuleTable:
    parts = np.maximum(actions, 0), actions != _UNREACHED, actions == _INDIFFERENT
    return RuleTable(*(Factor(axes, part) for part in parts))
