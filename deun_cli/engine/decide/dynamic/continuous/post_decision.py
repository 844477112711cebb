"""Finds the few quantities through which the past bears on a step.

Next year's wealth may be `(1 - share) * wealth * growth`. Its mean over `growth` is then a function
of what is saved, one quantity, and not of two. That is the post-decision state (Powell,
Approximate Dynamic Programming, 2011, section 4.6). Likewise cash in hand, `wealth + income`, may
be all that an amount needs to know.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from deun_cli.model.factor import MEASURE, Helper
from deun_cli.model.formulas.expressions import (
    Expr,
    add,
    call,
    lift,
    parts_of,
    table_sizes,
    variable,
    variables_in,
)


class Combined(Helper):
    """A quantity that is a formula of several."""


class Factored(NamedTuple):
    """Some expressions, and the formula behind each quantity in them but the step's own."""

    roots: list[Expr]
    inputs: dict[str, Expr]


def unfactored(roots: Sequence[Expr], name: str) -> Factored:
    """Some expressions as they are, with each quantity standing for itself."""
    return Factored([*roots], {x: variable(x) for x in variables_in(*roots) if x != name})


def factored(roots: Sequence[Expr], name: str) -> Factored:
    """Some expressions, in as few quantities beside the named one as their form allows."""
    plain = unfactored(roots, name)
    if len(plain.inputs) < 2:
        return plain
    regrouping = _Regrouping(roots, name)
    rewritten = [*map(regrouping.rewritten, roots)]
    inputs = regrouping.inputs
    if len(inputs) >= len(plain.inputs) or MEASURE in table_sizes(*inputs.values()):
        return plain
    return Factored(rewritten, inputs)


class _Regrouping:
    """Gathers, in each sum and product that holds one quantity, the parts that do not."""

    def __init__(self, roots: Sequence[Expr], name: str) -> None:
        self.holding: set[Expr] = set()
        self.rank: dict[Expr, int] = {}  # one order for the parts, so that equal sums are one
        for part in parts_of(*roots):
            self.rank[part] = len(self.rank)
            if name in part.own_names() or not self.holding.isdisjoint(part.args):
                self.holding.add(part)
        self.inputs: dict[str, Expr] = {}
        self.done: dict[Expr, Expr] = {}

    def rewritten(self, expr: Expr) -> Expr:
        if expr not in self.done:
            self.done[expr] = self._rewritten(expr) if expr.random else expr
        return self.done[expr]

    def _rewritten(self, expr: Expr) -> Expr:
        if expr.op == "var":
            return expr if expr in self.holding else self._input(expr)
        if expr.op == "add":
            weights = _linear_form(expr)
            free = self._free([*weights])
            rest = (self.rewritten(x) * weight for x, weight in weights.items() if x not in free)
            if len(free) < 2:
                return add(*rest, *(self.rewritten(x) * weights[x] for x in free))
            unit = weights[free[0]]
            whole = add(*(x * float(f"{weights[x] / unit:.15g}") for x in free))
            return add(*rest, self._input(whole) * unit)
        if expr.op == "mul" and len(free := self._free(factors := _factors(expr))) > 1:
            others = (self.rewritten(x) for x in factors if x not in free)
            return reduce(Expr.__mul__, others, self._input(reduce(Expr.__mul__, free)))
        if expr in self.holding or len({arg for arg in expr.args if arg.random}) == 1:
            return call(expr.op, *map(self.rewritten, expr.args), data=expr.data)
        return self._input(expr)

    def _free(self, parts: list[Expr]) -> list[Expr]:
        free = (x for x in parts if x.random and x not in self.holding)
        return sorted(free, key=self.rank.__getitem__)

    def _input(self, value: Expr) -> Expr:
        if len(names := variables_in(value)) == 1:
            self.inputs[names[0]] = variable(names[0])
            return value
        known = (name for name, other in self.inputs.items() if other is value)
        name = next(known, None) or Combined.of(f"{names[0]} {len(self.inputs)}")
        self.inputs[name] = value
        return variable(name)


def _linear_form(expr: Expr, weight: float = 1.0) -> dict[Expr, float]:
    """The parts that a sum adds up, each with its number."""
    if expr.op == "mul":
        for number, other in (expr.args, expr.args[::-1]):
            if number.number is not None:
                return _linear_form(other, weight * number.number)
    if expr.op != "add":
        return {lift(1.0): weight * expr.number} if expr.number else {expr: weight}
    weights: dict[Expr, float] = {}
    for arg in expr.args:
        for part, own in _linear_form(arg, weight).items():
            weights[part] = weights.get(part, 0.0) + own
    return {part: own for part, own in weights.items() if own}


def _factors(expr: Expr) -> list[Expr]:
    return [x for arg in expr.args for x in _factors(arg)] if expr.op == "mul" else [expr]
