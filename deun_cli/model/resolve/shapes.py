"""Resolves a utility that is a formula, or has uncertain numbers or attributes in its numbers."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np

from deun_cli.model import curves
from deun_cli.model.factor import Array, Axis, Factor, Valued
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    at_cell,
    bounds,
    call,
    constant,
    lift,
    variables_in,
)
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.network import Network, placeholder
from deun_cli.model.problems import Path
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import ENDS
from deun_cli.model.resolve.scope import Mention, written_in
from deun_cli.model.spec.classes import UtilityRow
from deun_cli.model.utility_formulas import typical
from deun_cli.phrases import quoted

POINT = "[value, utility]"
EACH_VALUE_ONCE = "Give each value once. The utility is 0 at worst and 1 at best."
_ALONG: Axis = ("along", "")
_CHECKED_VALUES = np.linspace(0.0, 1.0, 201)


def is_general(reader: Reader, rows: Sequence[UtilityRow]) -> bool:
    """Whether some rows need more than a curve or a table of fixed numbers."""
    texts = written_in(list(rows), ())
    return any(row.formula is not None for row in rows) or not all(
        reader.is_fixed(text) for _, text in texts
    )


def warn_not_monotone(reader: Reader, name: str, form: str) -> None:
    message = f"The utility of {name} falls somewhere between its worst (0) and its best (1)."
    reader.warn("utility_not_monotone", f"{message} Check its {form}.")


def curvature_from_midpoint(x: Array) -> Array:
    """The curvature at which the utility is 0.5 at the share `x` of the way from worst to best."""
    near = np.minimum(x, 1 - x)
    low, high = np.zeros(near.shape), 1 / near
    for _ in range(64):
        middle = (low + high) / 2
        below = np.expm1(-middle * near) / np.expm1(-middle) < 0.5
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.asarray(np.sign(x - 0.5) * (low + high) / 2)


class ShapeReader:
    """Reads the rows of one attribute's utility, as formulas of placeholders."""

    def __init__(self, reader: Reader, network: Network, name: str) -> None:
        self.reader, self.network, self.name = reader, network, name
        self.path = ("nodes", name, "utility")
        reader.linked = True

    def number(self, written: object, path: Path) -> Expr:
        """A number of a form. It may use any attribute but this one."""
        if Mention("node", self.name) in self.reader.scope.mentions(written):
            message = f"a number in the utility of {quoted(self.name)} cannot depend on its value"
            self.reader.fail(path, message, "For any shape, write the utility as a `formula`.")
            return lift(math.nan)
        return self.reader.preference(written, path)

    def usual(self, value: Expr) -> Factor:
        """With each parameter at its median, and each attribute in the middle of its range."""
        middles = {}
        for name in (x for x in variables_in(value) if isinstance(x, Valued)):
            written = self.reader.spec.nodes[name.owner].range
            path = ("nodes", name.owner, "range")
            ends = [self.reader.number(getattr(written, x), (*path, x)) for x in ENDS if written]
            middles[str(name)] = lift(sum(ends) / 2)
        return table_of(typical(self.network, Rewriter(middles)(value)))

    def of_quantity(self, row: UtilityRow, path: Path, worst: float, best: float) -> Expr:
        """One row, whose form is the last step of the path."""
        form, x = str(path[-1]), (placeholder(self.name) - worst) / (best - worst)
        if form == "formula":
            return self._rescaled(self.reader.preference(row.formula, path), path, worst, best)
        if form == "points":
            return curves.piecewise_linear(self._knots(row, path, worst, best), x)
        value = self.number(getattr(row, form), path)
        if form == "rate":
            return curves.exponential(value * (best - worst), x)
        if form == "risk_tolerance":
            fault = f"the risk tolerance of {quoted(self.name)} is 0"
            need = Domain(
                fault,
                "It must be always above 0 or always below 0.",
                path,
                divisor=True,
                shows_value=False,
            )
            return curves.exponential(lift(-abs(best - worst)) / self.reader.within(value, need), x)
        fault = f"the midpoint of {quoted(self.name)} is not inside the range"
        advice = f"It must lie strictly between {worst:g} and {best:g}."
        need = Domain(fault, advice, path, low=0.0, high=1.0, strict=True, shows_value=False)
        midpoint = self.reader.within((value - worst) / (best - worst), need)
        return curves.exponential(call("apply", midpoint, data=curvature_from_midpoint), x)

    def _rescaled(self, value: Expr, path: Path, worst: float, best: float) -> Expr:
        attribute, reader = placeholder(self.name).data[0], self.reader
        if math.isnan(value.number or 0.0):
            return value
        low, high = (Rewriter({attribute: lift(end)})(value) for end in (worst, best))
        for word, end, there in zip(ENDS, (worst, best), (low, high), strict=True):
            if not reader.holds(there, True):
                cause = reader.problems[-1]
                advice = (
                    f"The formula needs a value at the {word} end of the range, {end:g}. Change "
                    "that end, or the formula."
                )
                reader.problems[-1] = replace(
                    cause, message=f"{cause.message.splitlines()[0]}\n{advice}"
                )
                return lift(math.nan)
        fault = f"the utility of {quoted(self.name)} is the same at its worst and at its best"
        advice = f"Its formula must differ between {worst:g} and {best:g}."
        if attribute not in variables_in(value):
            advice = f"Write it as a formula of {self.name.replace(' ', '_')}."
        rise, size = abs(self.usual(high - low)), abs(self.usual(low))
        if high is low or ((rise - size * 1e-12).values.min() <= 0 and not (high - low).random):
            self.reader.fail(path, fault, advice)
            return lift(math.nan)
        need = Domain(fault, advice, path, divisor=True, shows_value=False)
        utility = (value - low) / self.reader.within(high - low, need)
        inside = constant(Factor((_ALONG,), worst + _CHECKED_VALUES * (best - worst)))
        course = self.usual(Rewriter({attribute: inside})(utility)).spread(inside.data.sizes)
        if np.diff(course.values, axis=0).min() < -1e-9:
            warn_not_monotone(reader, self.name, "formula")
        return utility

    def _knots(
        self, row: UtilityRow, path: Path, worst: float, best: float
    ) -> list[tuple[Expr, Expr]]:
        """The (x, utility) of the points and both ends, in the order of their usual values."""
        knots = {NOTHING: NOTHING, UNIT: UNIT}
        for where, value, utility in self.reader.pairs(row.points, path, POINT):
            y, u = self.number(value, (*where, 0)), self.number(utility, (*where, 1))
            if knots.setdefault((y - worst) / (best - worst) + 0.0, u) is not u:
                self.reader.fail(where, "this value already has a utility", EACH_VALUE_ONCE)
        inner = sorted([*knots][2:], key=lambda x: self.usual(x).largest())
        fault = (
            f"the points of {quoted(self.name)} can change their order, or reach an end of the "
            "range"
        )
        advice = f"They must keep their order, strictly between {worst:g} and {best:g}."
        need = Domain(fault, advice, path, low=0.0, strict=True, shows_value=False)
        ordered = [(NOTHING, NOTHING)]
        for before, x in pairwise([NOTHING, *inner, UNIT]):
            gap = self.reader.within(x - before, need)
            ordered.append((before + gap if gap.risky else x, knots[x]))
        return ordered

    def of_states(self, values: Expr, shared: dict[Axis, int], ends: Sequence[int] | None) -> Expr:
        """Some values of the states, rescaled. They have one scale along the `shared` axes."""

        def at(fixed: dict[Axis, int]) -> list[Expr]:
            cells = (dict(zip(shared, cell, strict=True)) for cell in np.ndindex(*shared.values()))
            return [*{at_cell(values, cell | fixed): None for cell in cells}]

        lows, highs = (at({self.name: end}) for end in ends) if ends else (at({}), at({}))
        if ends and (self.usual(highs[0] - lows[0]).values < 0).all():
            values, lows, highs = -values, [-x for x in lows], [-x for x in highs]
        worst, best = _least(lows), -_least(-x for x in highs)
        fault = f"the worst and the best state of {quoted(self.name)} have the same value"
        need = Domain(fault, "They must differ.", self.path, divisor=True, shows_value=False)
        return (values - worst) / self.reader.within(best - worst, need)


def _least(values: Iterable[Expr]) -> Expr:
    """Their minimum, without those whose bounds show that they are never it."""
    first, *others = sorted(values, key=lambda x: bounds(x)[1])
    rivals = (x for x in others if bounds(x)[0] < bounds(first)[1])
    return reduce(lambda a, b: call("min", a, b), rivals, first)
