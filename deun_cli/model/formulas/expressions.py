"""Expressions over tables and uncertain quantities.

Options and states enter as the axes of tables. Equal expressions are one object, and what is
constant is folded while it stays small. A chain of periods is deep, so nothing here recurses.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, Literal, TypeVar, cast
from weakref import WeakValueDictionary

import numpy as np

from deun_cli.model.factor import (
    CASE,
    ELAPSED,
    OUTPUT,
    PERIOD,
    TRANSITION,
    Axis,
    Factor,
    Repeated,
    apply,
    sizes_of,
)
from deun_cli.model.formulas.enclosures import enclosure
from deun_cli.model.formulas.operations import FUNCTIONS, Program

T = TypeVar("T", bound=Hashable)
_LISTED_NAMES = 32
_FOLDED_CELLS = 256
_STACKED_CELLS = 2**23
_CHOICE: Axis = ("choice", "")
_NEVER_FOLDED = ("hold", "total", "program", "mean", "estimate", "period", "discount")
_SHARED_CELLS = 2**15  # larger tables are not compared


class Expr:
    """An operation on other expressions.

    `op` is const, var, add, select, hold, lookup, within, apply, total (over the periods), mean
    (over chance), flow (a cohort's shares by state), program, output (one of a program's),
    during (a period's entry of an output along ELAPSED), estimate (a value with its error), known
    mean (a value, with its mean over the quantities that `data` names), period and discount (see
    `horizon`), or one of `FUNCTIONS`.
    `names` has the quantities, options and states that it uses, or is None if they are many. It is
    `random` if it uses a quantity or a total, `risky` if some value in it may be invalid, and
    `repeats` if it differs by period.
    """

    __slots__ = (
        "__weakref__", "args", "bounds", "data", "names", "op", "random", "repeats", "risky",
    )  # fmt: skip

    def __init__(self, op: str, args: tuple["Expr", ...], data: Any) -> None:
        self.op, self.args, self.data = op, args, data
        self.random: bool = op in ("var", "total", "mean") or any(arg.random for arg in args)
        self.risky: bool = op == "hold" or any(arg.risky for arg in args)
        own = data.axes if isinstance(data, Factor) else data[:1] if op == "var" else ()
        self.repeats: bool = op != "total" and (
            any(arg.repeats for arg in args) or any(map(_is_inside, own))
        )
        self.bounds: tuple[float, float] | None = None
        names: set[str] | None = set(self.own_names())
        for arg in args:
            if names is None or arg.names is None or len(names) > _LISTED_NAMES:
                names = None
                break
            names.update(arg.names)
        self.names: tuple[str, ...] | None = None if names is None else tuple(sorted(names))

    def own_names(self) -> list[str]:
        if self.op == "var":
            return [self.data[0]]
        table = self.table
        return [axis for axis in table.axes if isinstance(axis, str)] if table else []

    @property
    def table(self) -> Factor | None:
        """The factor that it holds itself: a constant, the index of a choice, or upper edges."""
        return self.data if isinstance(self.data, Factor) else None

    @property
    def number(self) -> float | None:
        return float(self.data.values) if self.op == "const" and not self.data.axes else None

    def __add__(self, other: "Expr | float") -> "Expr":
        return add(self, lift(other))

    def __sub__(self, other: "Expr | float") -> "Expr":
        return add(self, -lift(other))

    def __rsub__(self, other: float) -> "Expr":
        return add(lift(other), -self)

    def __neg__(self) -> "Expr":
        return self * -1.0

    def __mul__(self, other: "Expr | float") -> "Expr":
        return call("mul", self, lift(other))

    def __truediv__(self, other: "Expr | float") -> "Expr":
        return call("div", self, lift(other))


def _is_inside(axis: Axis) -> bool:
    return isinstance(axis, Repeated) or axis in (PERIOD, TRANSITION)


_made: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()


def _shared(op: str, args: tuple[Expr, ...], data: Any) -> Expr:
    identity = data
    if isinstance(data, Factor):
        if data.values.size > _SHARED_CELLS:
            return Expr(op, args, data)
        identity = (data.axes, data.values.shape, data.values.tobytes())
    key = (op, identity, *map(id, args))
    if (expr := _made.get(key)) is None:
        expr = _made[key] = Expr(op, args, data)
    return expr


def constant(table: Factor) -> Expr:
    return _shared("const", (), Factor(table.axes, np.asarray(table.values, dtype=float)))


def lift(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else _shared("const", (), Factor((), float(value)))


def variable(name: str, low: float = -math.inf, high: float = math.inf) -> Expr:
    return _shared("var", (), (name, low, high))


NOTHING, UNIT, _MINUS = lift(0.0), lift(1.0), lift(-1.0)


def compute(op: str, data: Any, args: Sequence[Factor]) -> Factor:
    """The value of one operation, from those of its arguments."""
    if op == "add":
        return reduce(Factor.__add__, args)
    if op == "mul":
        return args[0] * args[1]
    if op == "select":
        return _selected(data, args)
    if op == "program":
        return cast(Program, data).run(args)
    if op == "output":
        return args[0].at({OUTPUT: data.place})
    if op == "during":
        return args[0].pick({ELAPSED: data})
    if op == "within":
        # 1 for the interval that holds the value: above the edge before, and at most its own.
        lower = data.map(lambda edges: np.concatenate([[-np.inf], edges[:-1]]))
        return apply(lambda x, low, high: ((x > low) & (x <= high)) * 1.0, args[0], lower, data)
    return apply(FUNCTIONS.get(op, data), *args)


def _selected(index: Factor, choices: Sequence[Factor]) -> Factor:
    sizes = sizes_of(choices)
    apart = sizes.keys().isdisjoint(index.axes)
    if apart or (len(choices) > 2 and math.prod(sizes.values()) * len(choices) < _STACKED_CELLS):
        rows = np.empty((len(choices), *sizes.values()))
        for i, choice in enumerate(choices):
            rows[i] = choice.along(tuple(sizes))
        if apart:
            return Factor((*index.axes, *sizes), rows[index.values])
        return Factor((_CHOICE, *sizes), rows).pick({_CHOICE: index})
    selected = choices[0]
    for i, choice in enumerate(choices[1:], 1):
        selected = apply(np.where, index.map(lambda row, i=i: row == i), choice, selected)  # type: ignore[misc]
    return selected


def call(op: str, *args: Expr, data: Any = None) -> Expr:
    """An operation, simplified where that is sure to keep its value."""
    if op == "add":
        return add(*args)
    if (simpler := _simplified(op, args, data)) is not None:
        return simpler
    if op not in _NEVER_FOLDED and all(arg.op == "const" for arg in args):
        tables = [arg.data for arg in args]
        if _stays_small([*tables, data] if isinstance(data, Factor) else tables):
            with np.errstate(all="ignore"):
                return constant(compute(op, data, tables))
    return _shared(op, args, data)


def _simplified(op: str, args: tuple[Expr, ...], data: Any) -> Expr | None:
    if op in ("mul", "gate"):
        if NOTHING in args:
            return NOTHING
        if UNIT in args:
            return args[1] if args[0] is UNIT else args[0]
    elif op in ("div", "pow") and args[1] is UNIT:
        return args[0]
    elif op == "where" and (args[0].number is not None or args[1] is args[2]):
        return args[1] if args[0].number else args[2]
    elif op == "total" and args[0] is NOTHING:
        return NOTHING
    elif op == "select":
        used = dict.fromkeys(args[i] for i in set(data.values.ravel().tolist()))
        return next(iter(used)) if len(used) == 1 else None
    elif op == "hold":
        (low, high), (least, most) = bounds(args[0]), data.allowed
        if data.divisor:
            known = args[0].op == "const" and args[0].data.values.all()
            return args[0] if low > 0 or high < 0 or known else None
        if low >= least and high <= most and args[0].op == "const":
            return constant(args[0].data.map(data))
        if low >= max(least, data.low) and high <= min(most, data.high):
            return args[0]
    return None


def _stays_small(tables: Sequence[Factor]) -> bool:
    cells = math.prod((sizes := sizes_of(tables)).values())
    if CASE in sizes and any(map(_is_inside, sizes)):
        return False  # kept apart, a batch can stay outside the loop
    return cells <= _FOLDED_CELLS or any(cells == table.values.size for table in tables)


def add(*terms: Expr) -> Expr:
    """Tables are added up if one has all their axes. Else they stay apart, to join few nodes."""
    tables: dict[frozenset[Any], Factor] = {}
    others = []
    with np.errstate(all="ignore"):
        for term in terms:
            if term.op != "const":
                others.append(term)
            elif term is not NOTHING:
                key = frozenset(term.data.axes)
                tables[key] = tables[key] + term.data if key in tables else term.data
        summed = list(tables.values())
        if 1 < len(summed) < _LISTED_NAMES and frozenset().union(*tables) in tables:
            summed = [compute("add", None, summed)]
    parts = (*others, *map(constant, summed))
    return _shared("add", parts, None) if len(parts) > 1 else (*parts, NOTHING)[0]


def select(index: Factor, choices: Sequence[Expr]) -> Expr:
    """For each combination of options and states, the choice that `index` gives."""
    if None not in (numbers := [choice.number for choice in choices]):
        table = np.array(numbers)[index.values]
        if table.min() < table.max():
            return constant(Factor(index.axes, table))
    distinct = {choice: i for i, choice in enumerate(dict.fromkeys(choices))}
    positions = np.array([distinct[choice] for choice in choices])
    return call("select", *distinct, data=index.map(lambda i: positions[i]))


def total(term: Expr, kind: Literal["sum", "square", "course"] = "sum") -> Expr:
    """The sum of a term over the periods, the square of that, or each period's term on COURSE."""
    return call("total", term, data=kind)


def truth(expr: Expr) -> Expr:
    return expr if expr.op in ("lt", "le", "eq") else 1 - call("eq", expr, NOTHING)


def postorder(roots: Iterable[T], below: Callable[[T], Iterable[T]]) -> Iterator[T]:
    """Everything that can be reached, once, and each after what is below it."""
    seen: set[T] = set()
    stack: list[tuple[T | None, Iterator[T]]] = [(None, iter(roots))]
    while stack:
        for item in stack[-1][1]:
            if item not in seen:
                seen.add(item)
                stack.append((item, iter(below(item))))
                break
        else:
            if (done := stack.pop()[0]) is not None:
                yield done


def parts_of(*roots: Expr) -> Iterator[Expr]:
    return postorder(roots, lambda expr: expr.args)


def names_of(*roots: Expr) -> list[str]:
    """The quantities, options and states that some expressions use."""
    return list(dict.fromkeys(name for part in parts_of(*roots) for name in part.own_names()))


def table_sizes(*roots: Expr) -> dict[Axis, int]:
    """The axes of the tables in some expressions."""
    return sizes_of(part.data for part in parts_of(*roots) if part.table)


def variables_in(*roots: Expr) -> list[str]:
    parts = postorder(roots, lambda expr: expr.args if expr.random else ())
    return list(dict.fromkeys(expr.data[0] for expr in parts if expr.op == "var"))


class Rewriter:
    """Puts expressions in place of quantities, and passes tables through a function."""

    def __init__(
        self, values: Mapping[str, Expr], tables: Callable[[Factor], Factor] | None = None
    ) -> None:
        self.values, self.tables = values, tables
        self.done: dict[Expr, Expr] = {}

    def __call__(self, root: Expr) -> Expr:
        done = self.done

        def below(expr: Expr) -> tuple[Expr, ...]:
            return () if expr in done or not (self.tables or expr.random) else expr.args

        for expr in postorder([root], below):
            if expr not in done:
                done[expr] = self._rebuilt(expr) if self.tables or expr.random else expr
        return done[root]

    def _rebuilt(self, expr: Expr) -> Expr:
        if expr.op == "var":
            return self.values.get(expr.data[0], expr)
        data = self.tables(expr.data) if self.tables and expr.table else expr.data
        args = tuple([self.done[arg] for arg in expr.args])
        if data is expr.data and args == expr.args:
            return expr
        return constant(data) if expr.op == "const" else call(expr.op, *args, data=data)


def at_cell(root: Expr, cell: Mapping[Any, int]) -> Expr:
    """An expression with those axes of its tables fixed that `cell` has."""
    return Rewriter({}, lambda table: table.at(cell))(root)


def bounds(root: Expr) -> tuple[float, float]:
    """Numbers that the value cannot pass, by interval arithmetic. They may be far too wide."""
    if root.bounds is None:
        for expr in postorder([root], lambda expr: () if expr.bounds else expr.args):
            if expr.bounds is None:
                with np.errstate(all="ignore"):
                    low, high = _bounds_of(expr, [arg.bounds or _ANY for arg in expr.args])
                expr.bounds = (float(low), float(high)) if low <= high else _ANY
    return root.bounds or _ANY


_ANY = (-math.inf, math.inf)


def _bounds_of(expr: Expr, spans: list[tuple[float, float]]) -> tuple[float, float]:
    op = expr.op
    if op == "const":
        return expr.data.values.min(), expr.data.values.max()
    if op == "var":
        return expr.data[1], expr.data[2]
    if op == "output":
        return expr.data.low, expr.data.high
    if op in ("program", "total"):
        return _ANY
    if op == "period":
        return spans[0][0], math.inf
    if op == "discount":
        return 0.0, spans[0][1] if spans[0][1] <= 1 else math.inf
    if op in ("mean", "during"):
        return spans[0]
    if op == "apply":
        return getattr(expr.data, "bounds", _ANY)
    if op == "within":
        return 0.0, 1.0
    if op == "select":
        return min(low for low, _ in spans), max(high for _, high in spans)
    return enclosure(op, expr.data, spans, expr.args[0] is expr.args[-1]) or _ANY
