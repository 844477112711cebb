"""Reads from the form of expressions where they can jump, bend or peak.

`breakpoints` then finds those places along one variable.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from deun_cli.model.factor import Array, Axis, Factor
from deun_cli.model.families.family import FURTHEST_SCORE, Family, Quantile
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    at_cell,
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
MOST_STEPS = 400  # of one floor or count
_JUMPS = ("lt", "le", "floor", "within")
# A logistic rises about as a normal's cdf of this sd does.
_LOGISTIC_SD = 2.0


# Gives the whole numbers at which to break, of those that an expression can pass.
Levels = Callable[[Expr], Array]
Kind = Literal["jump", "kink", "point", "blur"]


@dataclass(frozen=True)
class Switch:
    """Where `gap` is 0, the operation `source` jumps or bends, or has a value of its own.

    A smooth but steep rise is a "blur", and has several such places along OFFSET.
    """

    gap: Expr
    kind: Kind
    source: Expr = field(default=NOTHING, compare=False)

    @property
    def blurred(self) -> bool:
        return self.kind == "blur"

    @property
    def centre(self) -> Expr:
        """The gap to its middle."""
        return at_cell(self.gap, {OFFSET: 2}) if self.blurred else self.gap


@dataclass(frozen=True)
class LogDensity:
    """An operation on a value and a family's numbers."""

    family: Family

    def __call__(self, y: Array, *numbers: Array) -> Array:
        return self.family.log_density(y, *numbers)


@dataclass(frozen=True)
class _Distance:
    """The normal score of a value, which goes on rising where the tails have no chance left."""

    family: Family

    def __call__(self, y: Array, *numbers: Array) -> Array:
        score = self.family.score(y, *numbers)
        if not (far := np.abs(score) >= FURTHEST_SCORE).any():
            return score
        sds = np.abs(y - self.family.mean(*numbers)) / self.family.sd(*numbers)
        beyond = np.nan_to_num(np.hypot(1.0, sds / FURTHEST_SCORE), nan=1.0, posinf=1.0)
        return np.where(far, score * beyond, score)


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


def gap_to_each(value: Expr, places: Array) -> Expr:
    """The axis is named for the places, so that those of two switches do not pair off."""
    axis = ("cut", str(hash(places.tobytes())))
    return value - constant(Factor((axis,), places))


def random_parts(roots: Iterable[Expr]) -> list[Expr]:
    """The parts that use some quantity, inner ones first."""
    return [x for x in postorder(roots, lambda x: x.args if x.random else ()) if x.random]


def switches_in(roots: Iterable[Expr], levels: Levels = lambda _: np.zeros(1)) -> list[Switch]:
    """Inner ones first."""
    switches = (switch for expr in random_parts(roots) for switch in _own(expr, levels))
    return [switch for switch in dict.fromkeys(switches) if switch.gap.random]


def _own(expr: Expr, levels: Levels) -> Iterator[Switch]:
    op, args, data = expr.op, expr.args, expr.data
    gaps: list[Expr] = []
    if op in ("min", "max", "lt", "le", "eq"):
        gaps = [args[0] - args[1]]
    elif op == "abs":
        gaps = [args[0]]
    elif op == "lookup":
        gaps = [gap_to_each(args[0], np.array(data.xs))]
    elif op == "within":
        before = data.map(lambda edges: np.concatenate([[-np.inf], edges[:-1]]))
        gaps = [args[0] - constant(edges) for edges in (before, data)]
    elif op == "hold" and not data.divisor:
        gaps = [args[0] - end for end in (data.low, data.high) if abs(end) < 1e299]
    elif op == "floor" and len(steps := levels(args[0])):
        gaps = [gap_to_each(args[0], steps)]
    elif isinstance(data, Quantile) and data.stepwise and len(steps := levels(expr)):
        counts = -gap_to_each(NOTHING, steps)
        gaps = [args[0] - call("apply", counts, *args[1:], data=data.family.score)]
    elif isinstance(data, Quantile) and data.family.knots:
        gaps = [gap_to_each(args[0], np.array(data.family.knots))]
    elif op in ("logistic", "normal_cdf"):
        yield Switch(args[0] - OFFSETS * (_LOGISTIC_SD if op == "logistic" else 1.0), "blur", expr)
    elif isinstance(data, LogDensity):
        yield from _of_family(expr, args[0], args[1:])
    elif isinstance(data, ChanceBetween):
        for end in args[data.family.discrete : 2]:
            yield from _of_family(expr, end, args[2:])
    for gap in gaps:
        yield Switch(gap, "jump" if is_jump(expr) else "point" if op == "eq" else "kink", expr)


def _of_family(source: Expr, value: Expr, numbers: tuple[Expr, ...]) -> Iterator[Switch]:
    family = source.data.family
    yield from (Switch(value - corner, "kink", source) for corner in family.corners(numbers))
    if family.discrete:
        sd = call("max", call("apply", *numbers, data=family.sd), lift(0.5))
        yield Switch((value - family.mean_of(numbers)) / sd - OFFSETS, "blur", source)
    elif not family.flat:
        yield Switch(
            call("apply", value, *numbers, data=_Distance(family)) - OFFSETS, "blur", source
        )


def curved_parts(roots: Iterable[Expr]) -> list[Expr]:
    """The parts that can have a narrow peak or a steep rise where no switch shows it.

    They are exponentials, powers and ratios, and the products of those with other quantities.
    """
    curved, above = [], set[Expr]()
    for expr in random_parts(roots):
        holds_one = not above.isdisjoint(expr.args)
        own = expr.op in ("exp", "pow") or (expr.op == "div" and expr.args[1].random)
        if own or (holds_one and expr.op == "mul" and all(arg.random for arg in expr.args)):
            curved.append(expr)
        if own or holds_one:
            above.add(expr)
    return curved


def bends(network: Network) -> bool:
    """Whether some formula or some utility of a formula has a sharp switch."""
    general = [u for n, u in network.utilities.items() if n not in network.normals]
    kinked = any(isinstance(utility, Curve) and utility.kinked for utility in general)
    return kinked or any(x.kind in ("jump", "kink") for x in switches_in(network.roots()))


def jumps_in(network: Network) -> list[Expr]:
    """The operations in its formulas that can jump as some quantity moves."""
    return list(filter(is_jump, random_parts(network.roots())))


def has_jumps(network: Network) -> bool:
    return any(node.family.discrete for node in network.drawn.values()) or bool(jumps_in(network))


def is_jump(expr: Expr) -> bool:
    """Whether an operation can jump as its arguments move."""
    if expr.op in ("lookup", "program"):
        return bool(expr.data.step if expr.op == "lookup" else expr.data.jumps)
    return expr.op in _JUMPS or (isinstance(expr.data, Quantile) and expr.data.stepwise)


def is_kink(expr: Expr) -> bool:
    """Whether an operation can bend sharply as its arguments move."""
    return hides_kinks(expr) or expr.op in ("min", "max", "abs", "lookup", "eq")


def hides_kinks(expr: Expr) -> bool:
    """Whether an operation bends where no switch shows it, as a program or a fitted rule may."""
    return expr.op in ("program", "apply") and bool(getattr(expr.data, "kinked", ()))


def hidden_kinks(network: Network, program: Expr) -> list[str]:
    """The continuous quantities in which a program bends. Counts are summed over, bent or not."""
    bent = variables_in(*(program.args[place] for place in program.data.kinked))
    return [name for name in bent if not network.is_count(name)]


def has_kinks(network: Network) -> bool:
    """Whether a utility, a formula or a program has a sharp bend."""
    kinked = any(isinstance(curve, Curve) and curve.kinked for curve in network.utilities.values())
    hidden = any(map(hides_kinks, random_parts(network.roots())))
    return kinked or hidden or any(x.kinked for x in network.programs) or bends(network)


def causes_of_jumps(network: Network) -> list[set[str]]:
    """For each jump in the formulas, the quantities that it depends on."""
    return [set(filter(network.is_quantity, network.ancestors([x]))) for x in jumps_in(network)]
