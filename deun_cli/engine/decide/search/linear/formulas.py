"""Reads formulas of amounts as affine forms, one for each scenario of the nodes that they use."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from deun_cli import limits
from deun_cli.engine.decide.search.linear.forms import Form, NotLinear, Variables, sum_of
from deun_cli.model.factor import Factor, sizes_of, too_large
from deun_cli.model.formulas.algebra import expanded, linear_places
from deun_cli.model.formulas.evaluation import Shapes, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    call,
    postorder,
    truth,
    variables_in,
)
from deun_cli.model.requirement import Requirement

_STEPS_A_VARIABLE = 10  # about so many forms are worked out on the way to one
_COMPARISONS = ("le", "lt")
_PIECEWISE_LINEAR = ("var", "add", "select", "min", "max", "abs", "where", *_COMPARISONS)


class Excess(NamedTuple):
    """A value that must be at most 0, or below it if `strict`."""

    value: Expr
    strict: bool = False


class Step(NamedTuple):
    """1 where a gap is above 0, and 0 where it is below."""

    gap: Form


def moving_parts(roots: Iterable[Expr], names: Collection[str]) -> set[Expr]:
    """The parts of some expressions that use one of some quantities."""
    moving: set[Expr] = set()
    for expr in postorder(roots, lambda expr: expr.args if expr.random else ()):
        if expr.data[0] in names if expr.op == "var" else not moving.isdisjoint(expr.args):
            moving.add(expr)
    return moving


def may_be_linear(expr: Expr, moving: Collection[Expr]) -> bool:
    """Whether one operation can keep its moving arguments piecewise linear."""
    if expr.op in ("mul", "gate"):
        return any(arg not in moving or arg.op in _COMPARISONS for arg in expr.args)
    if expr.op == "div":
        return expr.args[1] not in moving
    if expr.op == "lookup":
        return not expr.data.step
    return expr.data == "sum" if expr.op == "total" else expr.op in _PIECEWISE_LINEAR


def weighted_parts(root: Expr, moving: Collection[Expr]) -> dict[Expr, Expr]:
    """The parts of which the root is a sum, each with a weight that does not move."""

    def opened(expr: Expr) -> list[int]:
        places = [place for place, arg in enumerate(expr.args) if arg in moving]
        if not places or not {*places} <= {*linear_places(expr)}:
            return []
        if expr.op in ("mul", "gate"):
            return places if len(places) == 1 else []
        return [*linear_places(expr)]

    return expanded(root, opened)


def excesses(requirement: Requirement, amounts: Collection[str]) -> list[Excess]:
    """A requirement on some amounts, as values that must all be at most 0."""
    moving, margin = moving_parts([requirement.holds], amounts), requirement.margin
    if margin is not None and requirement.holds in moving and requirement.sign.endswith("="):
        # Its own sides lack the room for rounding, which would move a vertex off round numbers.
        return [Excess(-margin), Excess(margin)] if requirement.sign == "==" else [Excess(-margin)]
    return _excesses(requirement.holds, moving)


def _excesses(holds: Expr, moving: Collection[Expr]) -> list[Excess]:
    if holds not in moving:
        return [] if holds is UNIT else [Excess(call("eq", holds, NOTHING))]
    if holds.op in _COMPARISONS:
        return [Excess(holds.args[0] - holds.args[1], holds.op == "lt")]
    if holds.op == "eq" and not _is_condition(holds.args[0]):
        return [Excess(holds.args[0] - holds.args[1]), Excess(holds.args[1] - holds.args[0])]
    if inner := _under_truth(holds):
        return _excesses(inner, moving)
    if holds.op != "where":
        raise NotLinear
    test, then, otherwise = holds.args
    first, second = _excesses(then, moving), _excesses(otherwise, moving)
    if test not in moving:
        return [
            *(x._replace(value=call("where", test, x.value, -UNIT)) for x in first),
            *(x._replace(value=call("where", test, -UNIT, x.value)) for x in second),
        ]
    tested = _excesses(test, moving)
    if otherwise is NOTHING:
        return tested + first
    if then is not UNIT or any(x.strict for x in tested + second):
        raise NotLinear
    return [Excess(call("min", a.value, b.value)) for a in tested for b in second]


def _is_condition(expr: Expr) -> bool:
    return expr.op in ("eq", "where", *_COMPARISONS)


def _under_truth(expr: Expr) -> Expr | None:
    """The condition of which this is the `truth`, if any."""
    parts = postorder([expr], lambda x: x.args if x.op in ("add", "mul") else ())
    inner = (x.args[0] for x in parts if x.op == "eq" and x.args[0].op == "where")
    return next((x for x in inner if truth(x) is expr), None)


class FormTables:
    """Turns expressions into tables of forms. `columns` has each amount's, by what it knows.

    Raises NotLinear for what is not piecewise linear, and TooLarge for too many scenarios.
    """

    def __init__(
        self, variables: Variables, columns: Mapping[str, Factor], moving: Collection[Expr]
    ) -> None:
        self.variables, self.columns, self.moving = variables, columns, moving
        self.known: dict[Expr, Factor] = {}

    def check(self, roots: Collection[Expr]) -> None:
        """Raises at once what some expressions would lead to, as far as their shapes tell."""
        if not self.columns.keys() >= {*variables_in(*roots)}:
            raise NotLinear
        shapes = Shapes({name: table.sizes for name, table in self.columns.items()})
        shapes(*roots)
        tables = [sizes for expr, sizes in shapes.known.items() if expr in self.moving]
        counts = [math.prod(sizes.values()) for sizes in tables]
        if (count := max([*counts, sum(counts) // _STEPS_A_VARIABLE])) > limits.LINEAR_VARIABLES:
            raise too_large(tables[counts.index(max(counts))], count)

    def __call__(self, root: Expr) -> Factor:
        known, moving = self.known, self.moving
        for expr in postorder([root], lambda x: x.args if x in moving and x not in known else ()):
            if expr not in known:
                known[expr] = self._moving(expr) if expr in moving else numbers_of(expr)
                if len(self.variables) > limits.LINEAR_VARIABLES:
                    raise too_large(known[expr].axes, len(self.variables))
        return (
            known[root] if root in moving and root.op not in _COMPARISONS else _forms(known[root])
        )

    def _moving(self, expr: Expr) -> Factor:
        if not may_be_linear(expr, self.moving):
            raise NotLinear
        op, args = expr.op, [self.known[arg] for arg in expr.args]
        if op == "var":
            return _cellwise(lambda column: Form({column: 1.0}), self.columns[expr.data[0]])
        if op == "select":
            return _cellwise(lambda row, *choices: _form(choices[row]), expr.data, *args)
        if op == "lookup":
            return _cellwise(lambda x: self.variables.looked_up(expr.data, _form(x)), *args)
        if op in _COMPARISONS:
            return _cellwise(lambda a, b: _compared(op, _form(a), _form(b)), *args)
        operations: dict[str, Any] = {
            "add": lambda *terms: sum_of(map(_form, terms)),
            "mul": self._product,
            "gate": self._product,
            "div": lambda a, b: _form(a).times(1 / b if b else 0.0),
            "min": lambda a, b: _form(a).minus(self._beyond(a, b)),
            "max": lambda a, b: sum_of([_form(b), self._beyond(a, b)]),
            "abs": lambda a: self._beyond(a, 0.0).times(2.0).minus(_form(a)),
            "where": self._branch,
        }
        if op not in operations:
            raise NotLinear
        return _cellwise(operations[op], *args)

    def _beyond(self, a: Any, b: Any) -> Form:
        """max(a - b, 0)."""
        return self.variables.positive_part(_form(a).minus(_form(b)))

    def _product(self, a: Any, b: Any) -> Form:
        if isinstance(b, float | Step) and not isinstance(a, float):
            a, b = b, a
        if isinstance(a, Step):
            return self.variables.where_positive(a.gap, _form(b))
        return _form(b).times(a)

    def _branch(self, test: Any, then: Any, otherwise: Any) -> Form:
        if isinstance(test, float):
            return _form(then if test else otherwise)
        if not isinstance(test, Step):
            raise NotLinear
        change = _form(then).minus(_form(otherwise))
        return sum_of([_form(otherwise), self.variables.where_positive(test.gap, change)])


def numbers_of(expr: Expr) -> Factor:
    """The table of an expression that no amount moves. Raises NotLinear if it has none."""
    if expr.random or not np.isfinite((table := table_of(expr)).values).all():
        raise NotLinear
    return table.map(lambda values: values.astype(float))


def _form(value: Any) -> Form:
    if isinstance(value, Step):
        raise NotLinear
    return value if isinstance(value, Form) else Form({}, value)


def _forms(table: Factor) -> Factor:
    return _cellwise(_form, table)


def _compared(op: str, left: Form, right: Form) -> Step | float:
    gap = right.minus(left)
    if gap.terms:
        return Step(gap)
    return float(numbers_of(call(op, NOTHING + left.constant, NOTHING + right.constant)))


def _cellwise(function: Callable[..., Any], *tables: Factor) -> Factor:
    """A table of objects, from a function of each cell of some tables."""
    sizes = sizes_of(tables)
    cells = (table.spread(sizes).values.ravel().tolist() for table in tables)
    results = np.fromiter(map(function, *cells), dtype=object)
    return Factor(tuple(sizes), results.reshape([*sizes.values()]))
