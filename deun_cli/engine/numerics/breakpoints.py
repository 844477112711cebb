"""The finder of breakpoints: where expressions jump, bend or peak as one variable moves.

A gap that can be undone is solved. Any other is scanned, and each cell of the scan is split for as
long as interval arithmetic says that it may hold more than its ends show (Moore, 1966). An
operation with no interval rule, such as a quantile or a loop, is taken to bend no more than its
points do.

It is all done for a whole table of cases at once: options, states, and other quantities' values.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from deun_cli import limits
from deun_cli.engine.numerics.cells import (
    POINT,
    Enclosed,
    cases_of,
    cells_of,
    enclose,
    picked,
    quartered,
)
from deun_cli.engine.numerics.switches import OFFSET, Switch
from deun_cli.model.factor import ZERO, Array, Axis, Factor, apply, names_in, sizes_of
from deun_cli.model.formulas.algebra import affine_form, solved_for
from deun_cli.model.formulas.expressions import NOTHING, Expr, compute, parts_of, postorder
from deun_cli.refusals import NoGrid

PLACE: Axis = ("cut", "place")  # the places in one case, padded with NaN

_EIGHTHS = np.linspace(0.0, 1.0, 9)
_SPLITS, _SECANT_STEPS, _SECTIONS = 12, 12, 15
_MONOTONE_STEPS = 4  # a monotone gap hides no root between its points
_MOST_CELLS, _MOST_ROOTS, _MOST_PEAKS = 64, 1024, 32  # in one case
_FEWEST_CELLS, _CELLS_IN_ALL = 8, 2**13
FEWEST_POINTS = 12  # on the grid of a continuous quantity
# Shares of the line: what lies beside a jump, and how closely a root is known.
_BESIDE, _EXACT = 1e-10, 1e-13
# Bounds so many times wider than the change over a cell may hide two more roots. It doubles at
# each split, which the looseness around several roots outruns, and that around one does not.
_LOOSE = 4.0
_POLE = 1e-6  # of a step: anything narrower is a jump or a pole
_GRADES = 2.0 ** np.arange(22)


@dataclass(frozen=True)
class Line:
    """The variable `name`, as its place runs from `low` to `high` in steps of about `step`.

    `evaluate` works out whatever does not use it. `value` gives the variable at a place, and rises;
    `place` undoes that. Inner parts must be asked about first: their breakpoints guide the scan of
    the parts around them.
    """

    name: str
    low: float
    high: float
    step: float
    evaluate: Callable[[Expr], Factor]
    value: Callable[[Factor], Factor] = lambda place: place
    place: Callable[[Factor], Factor] = lambda value: value
    _known: list[tuple[Expr, Factor]] = field(default_factory=list)

    def roots(self, switch: Switch) -> Factor:
        """The places at which a switch's gap is 0. Some may lie off the line, or be NaN."""
        if (values := self.solved(switch.gap)) is None:
            places = self._scanned_roots(switch)
        else:
            missing = values.map(np.isnan)
            places = apply(
                np.where, missing, _NAN, self.place(apply(np.where, missing, ZERO, values))
            )
        if switch.kind == "jump":
            self._known.append((switch.source, places))
        return places

    def solved(self, gap: Expr) -> Factor | None:
        """The values at which a gap is 0, or NaN. None if it cannot be undone."""
        if (form := affine_form(gap, self.name)) and self.name in form[1]:
            level, slope = self._tables(form[0], form[1][self.name])
            return level * -1.0 / slope
        if solved := solved_for(gap, self.name, NOTHING):
            root, log_slope = self._tables(*solved)
            return apply(np.where, log_slope.map(lambda x: x > -1e200), root, _NAN)
        return None

    def peaks(self, parts: Sequence[Expr], at_ends: bool) -> dict[Expr, Factor]:
        """For each part that makes most of its rise within one step: places that crowd to there.

        `at_ends` says whether the first and the last step count.
        """
        # A product that moves in one factor alone is shaped as that factor is.
        parts = [x for x in parts if x.op != "mul" or all(map(self._moves, x.args))]
        # An exponential is judged beside its own highest value, however small that is.
        shapes = {part: part.args[0] if part.op == "exp" else part for part in parts}
        scan = self._scan(())
        enclosed, peaks = self._enclosed(shapes.values(), scan), {}
        for part, shape in shapes.items():
            if POINT in enclosed[shape].values.axes:
                places = self._peaks(shape, part.op == "exp", scan, enclosed[shape], at_ends)
                if places.sizes[PLACE]:
                    peaks[part] = places
                    self._known.append((part, places))
        return peaks

    def _tables(self, *exprs: Expr) -> list[Factor]:
        tables = list(map(self.evaluate, exprs))
        _check(sizes_of(tables), FEWEST_POINTS)
        return tables

    def _scan(self, known: Sequence[Factor], steps: int | None = None) -> Factor:
        """Even steps, and both sides of some places."""
        steps = steps or math.ceil((self.high - self.low) / self.step)
        even = Factor((POINT,), np.linspace(self.low, self.high, steps + 1))
        if not known:
            return even
        places, beside = joined(known, self.low, self.high), _BESIDE * (self.high - self.low)
        cases = cases_of(places.sizes, PLACE)
        sides = [np.fmin(places.values + side, self.high) for side in (-beside, beside)]
        points = np.concatenate([even.spread(cases).values, *sides], axis=-1)
        return Factor((*cases, POINT), np.sort(points))

    def _moves(self, expr: Expr) -> bool:
        return expr.random and (expr.names is None or self.name in expr.names)

    def _below(self, expr: Expr) -> tuple[Expr, ...]:
        return expr.args if self._moves(expr) else ()

    def _values(self, roots: Iterable[Expr], points: Factor) -> dict[Expr, Factor]:
        values: dict[Expr, Factor] = {}
        for expr in postorder(roots, self._below):
            if self._below(expr):
                args = [values[arg] for arg in expr.args]
                _check(sizes_of(args))
                values[expr] = compute(expr.op, expr.data, args)
            elif expr.op == "var" and expr.data[0] == self.name:
                values[expr] = self.value(points)
            else:
                values[expr] = self.evaluate(expr)
        return values

    def _enclosed(self, roots: Iterable[Expr], points: Factor) -> dict[Expr, Enclosed]:
        enclosed: dict[Expr, Enclosed] = {}
        for expr, values in self._values(roots, points).items():
            if POINT not in values.axes or expr.op == "var":
                enclosed[expr] = Enclosed(values)
            else:
                enclosed[expr] = enclose(expr, values, [enclosed[arg] for arg in expr.args])
        return enclosed

    def _scanned_roots(self, switch: Switch) -> Factor:
        gap, inner = switch.gap, set(parts_of(switch.gap))
        known = [places for source, places in self._known if source in inner]
        points = self._scan(known, _MONOTONE_STEPS)
        enclosed = self._enclosed([gap], points)[gap]
        if POINT not in enclosed.values.axes:
            return Factor((PLACE,), np.empty(0))
        if enclosed.bounds:
            points = self._scan(known)
            enclosed = self._enclosed([gap], points)[gap]
        # A gap that rests at 0 is on the side that its comparison puts it.
        at_zero = -1e-300 if switch.source.op == "le" else 1e-300
        brackets, cases = [], cases_of(enclosed.values.sizes | points.sizes, POINT)
        for splits in range(1, _SPLITS + 1):
            _, _, first, last, low, high = cells = cells_of(points, enclosed, cases)
            near = ((low <= 0) & (high >= 0)) | (first * last <= 0)
            start, end, first, last, low, high = picked(near, cells, near.shape[-1])
            first, last = (np.where(y == 0, at_zero, y) for y in (first, last))
            # What is narrower lies across an inner jump, which has its own place.
            wide = end - start > 3 * _BESIDE * (self.high - self.low)
            crosses = wide & (np.sign(first) * np.sign(last) < 0)
            loose = high - low > _LOOSE * 2**splits * np.abs(last - first)
            doubtful = wide & np.where(crosses, loose, (low < 0) & (high > 0)) & (splits < _SPLITS)
            if switch.blurred:
                doubtful &= high - low > 1  # the gap of a blur is in sds
            brackets.append(picked(crosses & ~doubtful, [start, end, first, last], _MOST_ROOTS))
            if not doubtful.any():
                break
            nearness = -np.minimum(np.abs(first), np.abs(last)) * ~crosses
            points = quartered(cases, *picked(doubtful, [start, end], _MOST_CELLS, nearness))
            enclosed = self._enclosed([gap], points)[gap]
        bracket = [np.concatenate(x, axis=-1) for x in zip(*brackets, strict=True)]
        bracket = picked(~np.isnan(bracket[0]), bracket, _MOST_ROOTS, -bracket[0])
        if not bracket[0].size:
            return Factor((PLACE,), np.empty(0))

        def gap_at(places: Array) -> Array:
            flat = np.where(np.isnan(places), self.high, places).reshape(*cases.values(), -1)
            at = Factor((*cases, POINT), flat)
            gaps = self._values([gap], at)[gap].spread(at.sizes).values.reshape(places.shape)
            return np.where(gaps == 0, at_zero, gaps)

        close = _EXACT * max(self.high - self.low, abs(self.low), abs(self.high))
        return Factor((*cases, PLACE), _narrowed(gap_at, bracket, close, not switch.blurred))

    def _peaks(
        self, shape: Expr, is_exponent: bool, points: Factor, enclosed: Enclosed, at_ends: bool
    ) -> Factor:
        cases = cases_of(enclosed.values.sizes, POINT)
        least, most, parts = np.array(np.nan), np.array(np.nan), []

        def height(y: Array) -> Array:
            return np.asarray(np.exp(y - most) if is_exponent else y)

        for splits in range(_SPLITS + 1):
            start, end, first, last, low, high = cells_of(points, enclosed, cases)
            seen = np.concatenate([first, last], axis=-1)
            seen[np.isinf(seen)] = np.nan
            least = np.fmin(least, np.fmin.reduce(seen, axis=-1, keepdims=True))
            most = np.fmax(most, np.fmax.reduce(seen, axis=-1, keepdims=True))
            rise = height(most) - height(least) + 1e-9 * np.abs(height(most))
            reach = height(high) - height(low)
            steep = (reach > rise / 2) & (end > start) & (splits < _SPLITS)
            # A cell that is split again counts too, since loose bounds may be all that is steep.
            if splits:
                parts.append((start, end, first, last))
            elif not at_ends:
                steep[..., [0, -1]] = False
            if not steep.any():
                break
            points = quartered(cases, *picked(steep, [start, end], _allowance(cases), reach))
            enclosed = self._enclosed([shape], points)[shape]
        if not parts:
            return Factor((PLACE,), np.empty(0))
        start, end, first, last = (np.concatenate(x, axis=-1) for x in zip(*parts, strict=True))
        share = np.abs(height(last) - height(first)) / rise
        widths = np.where(share > 1 / 16, (end - start) / share, np.inf)
        places = _graded((start + end) / 2, widths, self.step)
        return joined([Factor((*cases, PLACE), places)], self.low, self.high)


_NAN = Factor((), np.nan)


def is_cut(axis: Axis) -> bool:
    """Whether an axis lists the breakpoints of one case."""
    return not isinstance(axis, str) and axis[0] == "cut"


def joined(tables: Sequence[Factor], low: float, high: float) -> Factor:
    """The distinct places between two ends in each case, in order along PLACE."""
    cases = {a: n for a, n in sizes_of(tables).items() if not is_cut(a)}
    _check(cases, sum(math.prod(cases_of(x.sizes, *cases).values()) for x in tables))
    rows = [table.spread(cases).values.reshape(*cases.values(), -1) for table in tables]
    places = np.concatenate(rows, axis=-1)
    places = np.sort(np.where((places > low) & (places < high), places, np.nan))
    places[..., 1:][np.diff(places) < 10 * _EXACT * (high - low)] = np.nan
    count = np.isfinite(places).sum(axis=-1).max()
    return Factor((*cases, PLACE), np.sort(places)[..., :count])


def _allowance(cases: Mapping[Axis, int]) -> int:
    """How many steep cells of each case to split. Loose bounds would make it all of them."""
    return min(max(_CELLS_IN_ALL // math.prod(cases.values()), _FEWEST_CELLS), _MOST_CELLS)


def _check(sizes: Mapping[Axis, int], points: int = 1) -> None:
    """A grid would have these axes too, so a search is wasted where none could fit."""
    if math.prod(cases_of(sizes, OFFSET).values()) * points > limits.GRID_CELLS:
        raise NoGrid(names_in(sizes))


def _narrowed(
    gap_at: Callable[[Array], Array], bracket: Sequence[Array], close: float, sharp: bool
) -> Array:
    """The root in each bracket: two places, and then the gaps there, which differ in sign."""
    a, b, gap_a, gap_b = bracket
    real, rising = ~np.isnan(a), gap_b > 0
    # Regula falsi, shrinking the end that stays put (Anderson and Bjorck, 1973).
    for _ in range(_SECANT_STEPS):
        share = gap_b / (gap_b - gap_a)
        root = b + (a - b) * np.where((share >= 0) & (share <= 1), share, 0.5)
        if not (np.abs(root - b) > close).any():
            break
        gap = gap_at(root)
        flips, shrink = (gap > 0) != (gap_b > 0), 1 - gap / gap_b
        gap_a = np.where(flips, gap_b, gap_a * np.where(shrink > 0, shrink, 0.5))
        a, b, gap_b = np.where(flips, b, a), root, gap
    if not sharp:
        return np.asarray(root)
    sides = gap_at(root[..., None] + np.array([-100.0, 100.0]) * close) > 0
    unsure = real & (sides[..., 0] == sides[..., 1])
    # Secants cannot follow a gap that moves in steps.
    a, b = np.minimum(a, b), np.maximum(a, b)
    for _ in range(_SECTIONS):
        if not (unsure & (b - a > close)).any():
            break
        places = a[..., None] + (b - a)[..., None] * _EIGHTHS
        before = (
            ((gap_at(places[..., 1:-1]) > 0) != rising[..., None]).cumprod(axis=-1).sum(axis=-1)
        )
        a, b = (np.take_along_axis(places, before[..., None] + i, -1)[..., 0] for i in (0, 1))
    return np.where(unsure, b, root)


def _graded(centres: Array, widths: Array, step: float) -> Array:
    """Around each of the narrowest rises, places whose spacing doubles until it is a step."""
    places = [centres[..., :0]]
    for _ in range(_MOST_PEAKS):
        narrowest = np.where(np.isnan(widths), np.inf, widths).argmin(axis=-1)[..., None]
        centre, width = (np.take_along_axis(x, narrowest, -1) for x in (centres, widths))
        if not (width < step).any():
            break
        widths = np.where(np.abs(centres - centre) <= 4 * widths, np.inf, widths)
        offsets = width * _GRADES
        offsets = np.where(offsets < 4 * step, offsets, np.nan)
        around = centre + np.concatenate([-offsets, 0 * width, offsets], axis=-1)
        places.append(np.where((width < step) & (width > _POLE * step), around, np.nan))
    return np.concatenate(places, axis=-1)
