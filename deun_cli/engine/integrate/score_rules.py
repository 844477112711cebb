"""The points and weights of one quantity, given those of the quantities before it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deun_cli import limits
from deun_cli.engine.integrate.grids import grid
from deun_cli.engine.numerics.breakpoints import PLACE, Line, joined
from deun_cli.engine.numerics.quadrature import BROAD, PANEL_SDS, extent, panels
from deun_cli.engine.numerics.switches import OFFSET, OFFSET_STEP
from deun_cli.model.factor import Array, Axis, Factor, apply, names_in, sizes_of
from deun_cli.model.families.counts import Count
from deun_cli.model.families.family import FURTHEST_SCORE, Family
from deun_cli.model.formulas.expressions import Expr
from deun_cli.refusals import NoGrid

# The trapezoid rule gains this much effort for each point to an sd, on a typical integrand.
_EFFORT_A_POINT = 13.0
_MOST_EFFORT_IN_TAILS = 40.0
_SCAN_STEP = 0.6
# A blur further out than this holds too little mass to set the spacing of a grid.
_CENTRAL = 4.5
_USUAL_WORK = 50.0
_SHARED_WINDOW = 2.5  # times the counts that one case needs


class Fineness(NamedTuple):
    """A `straight` grid is laid in the quantity itself, which needs fewer points if it is flat."""

    effort: float
    density: float
    further: Array
    straight: bool

    @property
    def ends(self) -> tuple[float, float]:
        low, high = extent(min(self.effort, _MOST_EFFORT_IN_TAILS)) + self.further
        return -min(float(low), FURTHEST_SCORE - 1), min(float(high), FURTHEST_SCORE - 1)


def _check(sizes: dict[Axis, int], work: float = 0.0) -> None:
    """A quantile that takes much `work` is allowed fewer cells."""
    if math.prod(sizes.values()) * max(1.0, work / _USUAL_WORK) > limits.GRID_CELLS:
        raise NoGrid(names_in(sizes))


def counted(
    name: str, family: Count, numbers: list[Factor], fineness: Fineness
) -> tuple[Factor, Factor]:
    """Every count that is likely enough, and its chance."""
    reach = max(map(abs, fineness.ends))
    low, high = (apply(lambda *n, i=i: family.window(reach, *n)[i], *numbers) for i in (0, 1))
    count, least = int(min((high - low).largest(), 1e18)) + 1, float(low.values.min())
    if low.values.any() and high.largest() - least < _SHARED_WINDOW * count:
        # One list of counts for all its parents keeps their axes off whatever uses it.
        count, low = int(high.largest() - least) + 1, Factor((), least)
    _check(sizes_of(numbers) | {grid(name): count})
    low = low if low.values.any() else Factor((), 0.0)
    values = low + Factor((grid(name),), np.arange(count))
    weights = apply(family.log_density, values, *numbers).map(np.exp)
    return values, weights / weights.sum(grid(name))


class Layer:
    """Collects the scores at which a continuous quantity's panels must break."""

    def __init__(self, name: str, family: Family, numbers: list[Factor], fineness: Fineness):
        self.name, self.family, self.numbers, self.fineness = name, family, numbers, fineness
        self.cuts: list[Factor] = []
        self.width = math.inf
        if family.flat and len(numbers) > 2:
            self.take(self.score(numbers[1]), blurred=False)
        if family.knots:
            self.take(Factor((PLACE,), family.knots), blurred=False)

    def value(self, score: Factor) -> Factor:
        return apply(self.family.quantile, score, *self.numbers)

    def score(self, value: Factor) -> Factor:
        return apply(self.family.score, value, *self.numbers)

    def line(self, evaluate: Callable[[Expr], Factor]) -> Line:
        """The quantity along its scores. `evaluate` knows the quantities before it."""
        step = _SCAN_STEP / self.fineness.density
        return Line(self.name, *self.fineness.ends, step, evaluate, self.value, self.score)

    def narrow_to(self, width: float) -> None:
        self.width = min(self.width, width)

    def take(self, places: Factor, blurred: bool) -> float | None:
        """Breaks there, unless the switch is so blurred that closer points do: gives its width."""
        low, high = self.fineness.ends
        if blurred and OFFSET in places.axes:
            spread = places.spread({OFFSET: 5}).values
            central = np.minimum(np.abs(spread[1:]), np.abs(spread[:-1])) < _CENTRAL
            widths = np.abs(np.diff(spread, axis=0))[central] / OFFSET_STEP
            width = float(widths[widths > 0].min(initial=math.inf))
            alone = (np.abs(spread[2]) < _CENTRAL) & ~(np.abs(spread[3] - spread[1]) > 0)
            if width >= BROAD and not alone.any():
                return width
        if (inside := joined([places], low, high)).sizes[PLACE]:
            self.cuts.append(_without_idle_axes(inside))
        return None

    def edges(self, steps: int) -> Factor:
        """Even steps and the cuts, in order along PLACE."""
        low, high = self.fineness.ends
        even = Factor((PLACE,), np.linspace(low, high, steps + 1))
        if not self.cuts:
            return even
        cuts = joined(self.cuts, low, high)
        cases = {axis: size for axis, size in cuts.sizes.items() if axis != PLACE}
        edges = np.concatenate([even.spread(cases).values, np.fmin(cuts.values, high)], axis=-1)
        return Factor(cuts.axes, np.sort(edges))

    def laid(self) -> tuple[Factor, Factor]:
        (effort, density, _, straight), (low, high) = self.fineness, self.fineness.ends
        axis, sharper = grid(self.name), math.hypot(1.0, 1 / self.width)
        if not (self.cuts or straight):
            rate = max(effort / _EFFORT_A_POINT * density, sharper * (effort / 2) ** 0.5 / math.pi)
            z = Factor((axis,), np.linspace(low, high, math.ceil((high - low) * rate) + 1))
            _check(sizes_of([z, *self.numbers]), self.family.work(()))
            weights = z.map(lambda z: np.exp(-z * z / 2))
            return self.value(z), weights / weights.sum(axis)
        order = math.ceil(effort / 2.4)
        steps = math.ceil((high - low) / PANEL_SDS * max(density, sharper / 1.5))
        edges = self.edges(math.ceil(sharper / 1.5) if straight else steps)
        points_a_case: dict[Axis, int] = {PLACE: (edges.sizes[PLACE] - 1) * order}
        _check(sizes_of([edges, *self.numbers]) | points_a_case, self.family.work(()))
        if straight:
            # Shares of the way between the ends, which stay apart even if the ends meet.
            least, span = self.numbers[0], self.numbers[-1] - self.numbers[0]
            shape = [((n - least) / span).map(np.nan_to_num) for n in self.numbers[1:-1]]
            shape = [Factor((), 0.0), *shape, Factor((), 1.0)]
            edges = apply(self.family.quantile, edges, *shape)
        rest = tuple(a for a in edges.axes if a != PLACE)
        points, weights = (
            Factor((*rest, axis), array) for array in panels(edges.along((*rest, PLACE)), order)
        )
        if straight:
            weights = weights * apply(self.family.log_density, points, *shape).map(np.exp)
            return least + span * points, weights / weights.sum(axis)
        weights = weights * points.map(lambda z: np.exp(-z * z / 2))
        return self.value(points), weights / weights.sum(axis)


def _without_idle_axes(cuts: Factor) -> Factor:
    for i, axis in reversed(list(enumerate(cuts.axes[:-1]))):
        first = np.broadcast_to(cuts.values.take([0], axis=i), cuts.values.shape)
        if np.array_equal(cuts.values, first, equal_nan=True):
            cuts = cuts.at({axis: 0})
    return cuts
