"""The formulas of one period as a list of array operations, of which as few as can be are looped.

Every array has the axes (period, transition, *batch), with length 1 where it does not vary.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from deun_cli.engine.numerics.markov_chains import distinct_columns
from deun_cli.engine.numerics.switches import is_jump, is_kink
from deun_cli.engine.program.transitions import Columns
from deun_cli.model.factor import PERIOD, TRANSITION, Array, Factor, Helper
from deun_cli.model.formulas.expressions import (
    Expr,
    bounds,
    call,
    constant,
    parts_of,
    postorder,
    select,
)
from deun_cli.model.formulas.operations import FUNCTIONS
from deun_cli.model.network import discrete

# What varies by period is worked out for all the periods at once, if that takes no more cells.
_HOISTED_CELLS = 2**15
# Beside a product: what a call of one of these costs for each number.
_WORK = {"exp": 6.0, "ln": 8.0, "pow": 30.0, "logistic": 10.0, "apply": 20.0, "lookup": 20.0}


def specialised(root: Expr, columns: Columns, rows: Array) -> Expr:
    """A formula of a period for some rows of values, along TRANSITION where they differ."""

    @cache
    def column(name: str) -> Factor:
        return _level(Factor((TRANSITION,), columns[name][rows]))

    @cache
    def table(expr: Expr) -> Factor:
        own = (axis for axis in discrete(expr.data.axes) if axis in columns)
        return _level(expr.data.pick({axis: column(axis) for axis in own}))

    def below(expr: Expr) -> Sequence[Expr]:
        if not _varies(expr, columns):
            return ()
        if expr.op == "select":
            return [expr.args[place] for place in np.unique(table(expr).values)]
        return expr.args

    done: dict[Expr, Expr] = {}
    for expr in postorder([root], below):
        args = [done[arg] for arg in below(expr)]
        if not _varies(expr, columns):
            done[expr] = expr
        elif expr.op == "var":
            done[expr] = constant(column(name)) if (name := expr.data[0]) in columns else expr
        elif expr.op == "const":
            done[expr] = constant(table(expr))
        elif expr.op == "select":
            used = np.unique(table(expr).values)
            done[expr] = select(table(expr).map(used.searchsorted), args)
        else:
            done[expr] = _quickest(expr, args)
    return done[root]


def nonzero_rows(states: Expr, columns: Columns, size: int) -> Array:
    """The rows of values at which a formula of a period may be other than 0."""
    formula = specialised(states, columns, np.arange(size))
    if formula.op != "const":
        return np.arange(size)
    return np.flatnonzero(
        formula.data.spread({TRANSITION: size}).values.reshape(size, -1).any(axis=1)
    )


def _varies(expr: Expr, columns: Columns) -> bool:
    if expr.repeats or expr.names is None:
        return expr.repeats or not all(isinstance(name, Helper) for name in columns)
    return not columns.keys().isdisjoint(expr.names)


def _level(table: Factor) -> Factor:
    """Without the axis of the transitions, if they are all alike."""
    first = table.at({TRANSITION: 0})
    return first if first is table or (first.along(table.axes) == table.values).all() else table


def _quickest(expr: Expr, args: list[Expr]) -> Expr:
    if expr.op == "hold" and expr.data.divisor:
        return args[0]
    if expr.op == "hold" and not expr.data.strict:
        need, (least, most) = expr.data, bounds(args[0])
        need = replace(need, low=-math.inf) if least >= need.low else need
        return call("hold", *args, data=replace(need, high=math.inf) if most <= need.high else need)
    if expr.op == "pow" and any(arg.random for arg in args):
        (least, _), (least_power, _) = map(bounds, args)
        if least > 0 or (least == 0 and least_power > 0):
            return call("exp", args[1] * call("apply", args[0], data=np.log))
    return call(expr.op, *args, data=expr.data)


class _Instruction(NamedTuple):
    function: Callable[..., Array]
    args: tuple[int, ...]
    result: int


class Instructions:
    """Computes some specialised `roots`. `slots` has the place of each among the values.

    `inputs` are the parts that no period changes, which the caller works out. Each of `registers`
    is a variable with its start and the expression that the next period finds in it. The inputs at
    the places `courses` have a value for each period.
    """

    def __init__(self, roots: Iterable[Expr], registers: Sequence[tuple[str, Expr, Expr]]) -> None:
        self.slots: dict[Expr, int] = {}
        self.inputs: dict[Expr, int] = {}
        self.courses: set[int] = set()
        self.constants: dict[int, Array] = {}
        self.steps: list[_Instruction] = []
        self.size, self.work = 0, 0.0
        self.held = {name: self._new() for name, _, _ in registers}
        self.roots = [*roots, *(expr for _, *pair in registers for expr in pair)]
        self.jumps, kinks = False, []
        widths: dict[Expr, int] = {}  # the transitions of what changes by period, or else 0
        for expr in postorder(self.roots, lambda expr: expr.args if expr.repeats else ()):
            self.slots[expr] = self._compiled(expr)
            if expr.repeats:
                self._count(expr, widths)
            if expr.repeats and expr.random and (is_jump(expr) or is_kink(expr)):
                self.jumps |= is_jump(expr)
                kinks.append(expr)
        under = set(parts_of(*kinks, *(x for _, *pair in registers for x in pair if kinks)))
        self.kinked = tuple(place for place, expr in enumerate(self.inputs) if expr in under)
        needed = {self.slots[root] for root in self.roots}
        for step in reversed(self.steps):
            needed.update(step.args if step.result in needed else ())
        self.steps = [step for step in self.steps if step.result in needed]
        self.passed = [
            (self.held[name], self.slots[start], self.slots[later])
            for name, start, later in registers
        ]

    def _count(self, expr: Expr, widths: dict[Expr, int]) -> None:
        sizes = expr.table.sizes if expr.table else {}
        below = [widths.get(arg, 0) for arg in expr.args]
        timed = PERIOD in sizes or expr.op == "var" or any(width > 0 for width in below)
        width = max([sizes.get(TRANSITION, 1), *map(abs, below)])
        widths[expr] = width if timed else -width
        if timed and expr.args:
            self.work += width * max(len(expr.args) - 1, 1) * _WORK.get(expr.op, 1.0) ** expr.random

    def _new(self) -> int:
        self.size += 1
        return self.size - 1

    def _step(self, function: Callable[..., Array], *args: int) -> int:
        self.steps.append(_Instruction(function, args, slot := self._new()))
        return slot

    def _constant(self, values: Array) -> int:
        self.constants[slot := self._new()] = values
        return slot

    def _input(self, expr: Expr) -> int:
        if expr not in self.inputs:
            self.inputs[expr] = self._new()
        return self.inputs[expr]

    def _compiled(self, expr: Expr) -> int:
        if expr.op == "const" and (expr.repeats or not expr.data.axes):
            return self._table(expr.data)
        if not expr.repeats:
            return self._input(expr)
        if expr.op == "var":
            return self.held[expr.data[0]]
        args = [self.slots[arg] for arg in expr.args]
        if expr.op == "during":
            self.courses.add([*self.inputs.values()].index(args[0]))
            return args[0]
        if expr.op == "select":
            return self._step(_chosen, self._table(expr.data), *args)
        if expr.op == "add":
            return self._sum(expr.args)
        return self._step(FUNCTIONS.get(expr.op, expr.data), *args)

    def _sum(self, terms: Sequence[Expr]) -> int:
        """What varies least is added first, and a negated term is subtracted."""

        def negated(term: Expr) -> bool:
            return term.op == "mul" and term.repeats and term.args[1].number == -1

        first, *rest = sorted(terms, key=lambda term: (term.random and term.repeats, negated(term)))
        slot = self.slots[first]
        for term in rest:
            function, part = (np.subtract, term.args[0]) if negated(term) else (np.add, term)
            slot = self._step(function, slot, self.slots[part])
        return slot

    def _table(self, table: Factor) -> int:
        """Options and states from outside the periods pick among its distinct slices."""
        outside = {a: n for a, n in table.sizes.items() if a not in (PERIOD, TRANSITION)}
        values = table.along((PERIOD, TRANSITION, *outside))
        if not outside:
            return self._constant(values)
        flat = values.reshape(-1, math.prod(outside.values()))
        firsts, kind = distinct_columns(flat)
        distinct = flat[:, firsts].ravel()
        which = self._input(constant(Factor(tuple(outside), kind.reshape(*outside.values()))))
        first = self._constant(len(firsts) * np.arange(len(flat)).reshape(values.shape[:2]))
        return self._step(lambda a, b: distinct.take(a + b.astype(np.intp)), first, which)

    def periods(self, inputs: Sequence[Array], count: int, dimensions: int) -> Iterator[list[Any]]:
        """For each period, the values by slot, without the axis of the periods.

        The inputs have the `dimensions` of the batch, after the periods if they have those.
        """
        whole = {slot: x[(..., *(None,) * dimensions)] for slot, x in self.constants.items()}
        for place, (slot, x) in enumerate(zip(self.inputs.values(), inputs, strict=True)):
            whole[slot] = x[:, None] if place in self.courses else x[None, None]
        looped = []
        for step in self.steps:
            if all(arg in whole for arg in step.args):
                args = [whole[arg] for arg in step.args]
                shape = np.broadcast_shapes(*(arg.shape for arg in args))
                if shape[0] == 1 or math.prod(shape) <= _HOISTED_CELLS:
                    whole[step.result] = step.function(*args)
                    continue
            looped.append(step)
        wanted = {self.slots[root] for root in self.roots}
        last_use = {arg: i for i, step in enumerate(looped) for arg in step.args}
        freed: list[list[int]] = [[] for _ in looped]
        for step in looped:
            if step.result not in wanted:
                freed[last_use[step.result]].append(step.result)
        values: list[Any] = [None] * self.size
        whole = {slot: x for slot, x in whole.items() if slot in wanted or slot in last_use}
        for slot, x in whole.items():
            values[slot] = x[0]
        timed = [(slot, x) for slot, x in whole.items() if len(x) > 1]
        carried = [values[start] for _, start, _ in self.passed]
        for period in range(count):
            for slot, x in timed:
                values[slot] = x[period]
            for (slot, _, _), x in zip(self.passed, carried, strict=True):
                values[slot] = x
            for (function, slots, result), done in zip(looped, freed, strict=True):
                values[result] = function(*[values[slot] for slot in slots])
                for slot in done:
                    values[slot] = None
            carried = [values[later] for _, _, later in self.passed]
            yield values


def _chosen(index: Array, *choices: Array) -> Array:
    chosen = choices[0]
    for place, choice in enumerate(choices[1:], 1):
        chosen = np.where(index == place, choice, chosen)
    return chosen
