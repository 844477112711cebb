"""The points and weights of one quantity, given those of the quantities before it."""

import math
from collections import ChainMap
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from deun_cli import limits
from deun_cli.engine.integrate.grids import grid
from deun_cli.engine.numerics.quadrature import BROAD, PANEL_SDS, extent, panels
from deun_cli.engine.numerics.roots import ROOT, roots
from deun_cli.engine.numerics.switches import OFFSET, OFFSET_STEP
from deun_cli.model.factor import Array, Axis, Factor, apply, sizes_of, too_large
from deun_cli.model.families.counts import Count
from deun_cli.model.families.family import FURTHEST_SCORE, Family
from deun_cli.model.formulas.algebra import affine_form, solved_for
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import NOTHING, Expr

# The trapezoid rule gains this much effort for each point to an sd, on a typical integrand.
_EFFORT_A_POINT = 13.0
_MOST_EFFORT_IN_TAILS = 40.0
_SCAN_STEP = 0.6
# A blur further out than this holds too little mass to set the spacing of a grid.
_CENTRAL = 4.5
_USUAL_WORK = 50.0
_SHARED_WINDOW = 2.5  # times the counts that one case needs
FEWEST_POINTS = 12  # on the grid of a continuous quantity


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
    if (cells := math.prod(sizes.values())) * max(1.0, work / _USUAL_WORK) > limits.GRID_CELLS:
        raise too_large(sizes, cells)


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
            self.take(Factor((ROOT,), family.knots), blurred=False)

    def value(self, score: Factor) -> Factor:
        return apply(self.family.quantile, score, *self.numbers)

    def score(self, value: Factor) -> Factor:
        return apply(self.family.score, value, *self.numbers)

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
        places = places.map(lambda z: np.where((z > low) & (z < high), z, np.inf))
        if np.isfinite(places.values).any():
            rest = {a: n for a, n in places.sizes.items() if isinstance(a, str) or a[0] != "cut"}
            table = places.spread(rest).values.reshape(*rest.values(), -1)
            self.cuts.append(_without_idle_axes(Factor((*rest, ROOT), table)))
        return None

    def edges(self, steps: int) -> Factor:
        """Even steps and the cuts, in order along ROOT."""
        low, high = self.fineness.ends
        even = Factor((ROOT,), np.linspace(low, high, steps + 1))
        if not self.cuts:
            return even
        sizes = sizes_of(self.cuts)
        del sizes[ROOT]
        _check(sizes | {ROOT: sum(cut.sizes[ROOT] for cut in self.cuts)})
        cuts = np.sort(np.concatenate([cut.spread(sizes).values for cut in self.cuts], axis=-1))
        cuts[..., 1:][np.diff(cuts) < 1e-11] = np.inf
        cuts = np.sort(cuts)[..., : np.isfinite(cuts).sum(axis=-1).max()]
        joined = np.concatenate([even.spread(sizes).values, np.minimum(cuts, high)], axis=-1)
        return Factor((*sizes, ROOT), np.sort(joined))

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
        points_a_case: dict[Axis, int] = {ROOT: (edges.sizes[ROOT] - 1) * order}
        _check(sizes_of([edges, *self.numbers]) | points_a_case, self.family.work(()))
        if straight:
            # Shares of the way between the ends, which stay apart even if the ends meet.
            least, span = self.numbers[0], self.numbers[-1] - self.numbers[0]
            shape = [((n - least) / span).map(np.nan_to_num) for n in self.numbers[1:-1]]
            shape = [Factor((), 0.0), *shape, Factor((), 1.0)]
            edges = apply(self.family.quantile, edges, *shape)
        rest = tuple(a for a in edges.axes if a != ROOT)
        points, weights = (
            Factor((*rest, axis), found) for found in panels(edges.along((*rest, ROOT)), order)
        )
        if straight:
            weights = weights * apply(self.family.log_density, points, *shape).map(np.exp)
            return least + span * points, weights / weights.sum(axis)
        weights = weights * points.map(lambda z: np.exp(-z * z / 2))
        return self.value(points), weights / weights.sum(axis)


def places_of(
    gap: Expr, layer: Layer, values: dict[str, Factor], evaluate: Callable[[Expr], Factor]
) -> Factor:
    """The scores at which a gap is 0."""

    def fitting(*parts: Expr) -> list[Factor]:
        """The grid will have their axes too, so scoring is wasted if it could not fit."""
        tables = list(map(evaluate, parts))
        sizes = {axis: n for axis, n in sizes_of(tables).items() if axis != OFFSET}
        _check(sizes | {grid(layer.name): FEWEST_POINTS})
        return tables

    if (form := affine_form(gap, layer.name)) and layer.name in form[1]:
        level, slope = fitting(form[0], form[1][layer.name])
        return layer.score(level * -1.0 / slope)
    if solved := solved_for(gap, layer.name, NOTHING):
        root, log_slope = fitting(*solved)
        return apply(lambda z, log: np.where(log > -1e200, z, np.nan), layer.score(root), log_slope)

    def at(score: Factor) -> Factor:
        return Evaluator(ChainMap({layer.name: layer.value(score)}, values).__getitem__)(gap)

    low, high = layer.fineness.ends
    steps = math.ceil((high - low) / _SCAN_STEP * layer.fineness.density)
    _check(at(Factor((ROOT,), np.zeros(1))).at({ROOT: 0}).sizes | {grid(layer.name): steps})
    return roots(at, Factor((ROOT,), np.linspace(low, high, steps + 1)))


def _without_idle_axes(cuts: Factor) -> Factor:
    for i, axis in reversed(list(enumerate(cuts.axes[:-1]))):
        if (cuts.values == cuts.values.take([0], axis=i)).all():
            cuts = cuts.at({axis: 0})
    return cuts
