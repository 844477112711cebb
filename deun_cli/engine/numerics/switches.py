"""Finds where expressions jump, bend or rise steeply, so that grids can break there."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import Array, Axis, Factor
from deun_cli.model.families.family import Family, Quantile
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    call,
    constant,
    lift,
    postorder,
    variables_in,
)
from deun_cli.model.network import Curve, Network

OFFSET: Axis = ("cut", "offset")
OFFSET_STEP = 3.0
OFFSETS = constant(Factor((OFFSET,), OFFSET_STEP * np.arange(-2, 3)))
_MOST_STEPS = 400
_JUMPS = ("lt", "le", "floor", "within")
# A logistic rises about as a normal's cdf of this sd does.
_LOGISTIC_SD = 2.0


class Switch(NamedTuple):
    """Something happens where `gap` is 0. A `blurred` one has several such places along OFFSET."""

    gap: Expr
    blurred: bool = False


@dataclass(frozen=True)
class LogDensity:
    """An operation on a value and a family's numbers."""

    family: Family

    def __call__(self, y: Array, *numbers: Array) -> Array:
        return self.family.log_density(y, *numbers)


@dataclass(frozen=True)
class ChanceBetween:
    """An operation on two values and a family's numbers."""

    family: Family

    @property
    def cost(self) -> float:
        """In operations on numbers."""
        return 60.0 if self.family.discrete else 20.0

    def __call__(self, low: Array, high: Array, *numbers: Array) -> Array:
        return self.family.chance_between(low, high, *numbers)


def at_each(value: Expr, places: Array) -> Switch:
    """The axis is named for the places, so that those of two switches do not pair off."""
    axis = ("cut", str(hash(places.tobytes())))
    return Switch(value - constant(Factor((axis,), places)))


def switches_in(roots: list[Expr], extent: Callable[[Expr], Array]) -> list[Switch]:
    """Inner ones first. `extent` gives about the least and the greatest value of an expression."""
    parts = postorder(roots, lambda expr: expr.args if expr.random else ())
    found = (switch for expr in parts if expr.random for switch in _own(expr, extent))
    return [switch for switch in dict.fromkeys(found) if switch.gap.random]


def _own(expr: Expr, extent: Callable[[Expr], Array]) -> Iterator[Switch]:
    op, args, data = expr.op, expr.args, expr.data
    if op in ("min", "max", "lt", "le"):
        yield Switch(args[0] - args[1])
    elif op == "abs":
        yield Switch(args[0])
    elif op == "lookup":
        yield at_each(args[0], np.array(data.xs))
    elif op == "within":
        before = data.map(lambda edges: np.concatenate([[-np.inf], edges[:-1]]))
        yield from (Switch(args[0] - constant(edges)) for edges in (before, data))
    elif op == "hold" and not data.divisor:
        yield from (Switch(args[0] - end) for end in (data.low, data.high) if abs(end) < 1e299)
    elif op == "floor":
        low, high = extent(args[0])
        if high - low < _MOST_STEPS:
            yield at_each(args[0], np.arange(math.floor(low), math.ceil(high) + 1.0))
    elif op in ("logistic", "normal_cdf"):
        yield Switch(args[0] - OFFSETS * (_LOGISTIC_SD if op == "logistic" else 1.0), True)
    elif isinstance(data, Quantile) and data.stepwise:
        low, high = extent(expr)
        if high - low < _MOST_STEPS:
            counts = -at_each(NOTHING, np.arange(low, high + 1.0)).gap
            yield Switch(args[0] - call("apply", counts, *args[1:], data=data.family.score))
    elif isinstance(data, Quantile) and data.family.knots:
        yield at_each(args[0], np.array(data.family.knots))
    elif isinstance(data, LogDensity):
        yield from _of_family(data.family, args[0], args[1:])
    elif isinstance(data, ChanceBetween):
        for end in args[data.family.discrete : 2]:
            yield from _of_family(data.family, end, args[2:])


def _of_family(family: Family, value: Expr, numbers: tuple[Expr, ...]) -> Iterator[Switch]:
    yield from (Switch(value - corner) for corner in family.corners(numbers))
    if family.discrete:
        sd = call("max", call("apply", *numbers, data=family.sd), lift(0.5))
        yield Switch((value - family.mean_of(numbers)) / sd - OFFSETS, True)
    elif not family.flat:
        yield Switch(call("apply", value, *numbers, data=family.score) - OFFSETS, True)


def bends(network: Network) -> bool:
    """Whether some formula or some utility of a formula has a sharp switch."""
    general = [u for n, u in network.utilities.items() if n not in network.normals]
    found = switches_in(network.roots(), lambda _: np.zeros(2))
    kinked = any(isinstance(utility, Curve) and utility.kinked for utility in general)
    return kinked or not all(switch.blurred for switch in found)


def jumps_in(network: Network) -> list[Expr]:
    """The operations in its formulas that can jump as some quantity moves."""
    parts = postorder(network.roots(), lambda expr: expr.args if expr.random else ())
    return [expr for expr in parts if expr.random and is_jump(expr)]


def has_jumps(network: Network) -> bool:
    return any(node.family.discrete for node in network.drawn.values()) or bool(jumps_in(network))


def is_jump(expr: Expr) -> bool:
    """Whether an operation can jump as its arguments move."""
    if expr.op in ("lookup", "program"):
        return bool(expr.data.step if expr.op == "lookup" else expr.data.jumps)
    return expr.op in _JUMPS or (isinstance(expr.data, Quantile) and expr.data.stepwise)


def is_kink(expr: Expr) -> bool:
    """Whether an operation can bend sharply as its arguments move."""
    bent = expr.op == "program" and bool(expr.data.kinked)
    return bent or expr.op in ("min", "max", "abs", "lookup", "eq")


def hidden_kinks(network: Network, program: Expr) -> list[str]:
    """The continuous quantities in which a program bends. Counts are summed over, bent or not."""
    bent = variables_in(*(program.args[place] for place in program.data.kinked))
    return [name for name in bent if not network.is_count(name)]


def has_kinks(network: Network) -> bool:
    """Whether a utility, a formula or a program has a sharp bend."""
    kinked = any(isinstance(curve, Curve) and curve.kinked for curve in network.utilities.values())
    return kinked or any(program.kinked for program in network.programs) or bends(network)


def causes_of_jumps(network: Network) -> list[set[str]]:
    """For each jump in the formulas, the quantities that it depends on."""
    return [set(filter(network.is_quantity, network.ancestors([x]))) for x in jumps_in(network)]
