"""Points and weights for integrating against a normal density.

One number sets how fine a rule is: at `effort` e it aims at a relative error of exp(-e).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from deun_cli import limits
from deun_cli.model.factor import KNOT, Array, Axis, Factor, apply, names_in, sizes_of
from deun_cli.refusals import NoGrid

PANEL_SDS = 3.0
# Around a kink that noise has rounded, panels break at these multiples of the noise's sd.
GRADING = np.array([-7.0, -3.0, 0.0, 3.0, 7.0])
# A kink rounded over this many sds of the density or more needs no break.
BROAD = 0.3


class Bend(NamedTuple):
    """`kinks` kinks in the integrand, each rounded over `width`: 0 if sharp, inf if absent."""

    kinks: int
    width: Factor


@dataclass(frozen=True)
class Rule:
    """A trapezoid rule if `order` is 0; else Gauss-Legendre panels that break at some bends."""

    size: int
    steps: int
    order: int = 0
    breaking: tuple[tuple[int, Bend], ...] = ()

    def lay(self, axis: Axis, half: Factor, places: Sequence[Factor]) -> tuple[Factor, Factor]:
        """Points and weights on -half..half. `places` has each broken bend's kinks along KNOT."""
        even = Factor((*half.axes, axis), half.values[..., None] * _even(self.steps))
        if not self.order:
            return even, Factor((), 1.0)
        widths = [
            bend.width.map(lambda w: np.where(np.isfinite(w), w, 0.0)) for _, bend in self.breaking
        ]
        sizes = sizes_of([half, *places, *widths])
        sizes.pop(KNOT, None)
        axes, edges = tuple(sizes), [even.spread(sizes).values]
        for place, width in zip(places, widths, strict=True):
            offsets = GRADING if width.values.any() else np.zeros(1)
            at = (
                place.spread(sizes).values[..., None] + width.along(axes)[..., None, None] * offsets
            )
            edges.append(np.nan_to_num(at).reshape(*sizes.values(), -1))
        bound = half.along(axes)[..., None]
        joined = np.sort(np.clip(np.concatenate(edges, axis=-1), -bound, bound))
        points, weights = panels(joined, self.order)
        return Factor((*axes, axis), points), Factor((*axes, axis), weights)


def rounding(noise: Factor, slope: Factor) -> Factor:
    """The width of a bend in a variable that moves a kinked attribute by `slope`."""
    return apply(lambda sd, b: np.where(b == 0, np.inf, sd / np.abs(b)), noise, slope)


def extent(effort: float) -> float:
    """How many sds hold all but exp(-effort) of a normal."""
    return math.sqrt(2 * effort)


def choose_rule(
    axis: Axis, half: Factor, precision: Factor, bends: Sequence[Bend], effort: float
) -> Rule:
    """The smaller rule for an integrand that is as narrow as a normal of this precision."""

    def sds_across(absorbed: Sequence[Bend]) -> float:
        total = precision
        for bend in absorbed:
            total = total + bend.width.map(lambda width: 1 / (width * width))
        return 2 * (half * total.map(np.sqrt)).largest()

    steps = sds_across(bends) * math.sqrt(effort / 2) / math.pi
    best = Rule(math.ceil(steps) + 1, math.ceil(steps)) if steps < limits.TABLE_CELLS else None
    narrow = {
        i: bend
        for i, bend in enumerate(bends)
        if (bend.width * precision.map(np.sqrt)).values.min() < BROAD
    }
    if narrow:
        steps = sds_across([bend for i, bend in enumerate(bends) if i not in narrow]) / PANEL_SDS
        breaks = sum(bend.kinks * (1 if _sharp(bend) else len(GRADING)) for bend in narrow.values())
        order = math.ceil(effort / 2.4)
        if (steps + 1 + breaks) * order < (best.size if best else limits.TABLE_CELLS):
            size = (math.ceil(steps) + breaks) * order
            best = Rule(size, math.ceil(steps), order, tuple(narrow.items()))
    if best is None:
        raise NoGrid(names_in([axis]))
    return best


def panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights between the edges on the last axis."""
    nodes, weights = legendre(order)
    half = np.diff(edges)[..., None] / 2
    points = edges[..., :-1, None] + half * (1 + nodes)
    shape = (*edges.shape[:-1], (edges.shape[-1] - 1) * order)
    return points.reshape(shape), (half * weights).reshape(shape)


@cache
def legendre(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)


@cache
def _even(steps: int) -> Array:
    return np.linspace(-1.0, 1.0, steps + 1)


def _sharp(bend: Bend) -> bool:
    return not np.where(np.isfinite(bend.width.values), bend.width.values, 0.0).any()
