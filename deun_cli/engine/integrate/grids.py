"""Theorem 2 on a sparse block: a grid for each node with children, closed forms at the leaves."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from deun_cli.engine.elimination.eliminate import Source
from deun_cli.engine.elimination.potentials import Bits, Part
from deun_cli.engine.numerics.gaussian import Block, Window, mean_given, windows
from deun_cli.engine.numerics.quadrature import Bend, choose_rule, extent, rounding
from deun_cli.engine.numerics.reversal import merge_relays, substitute
from deun_cli.model import curves
from deun_cli.model.factor import KNOT, ONE, ZERO, Array, Axis, Factor, bit, sizes_of
from deun_cli.model.network import Curve, Normal
from deun_cli.refusals import NoGrid

# Grids have at least 8 points, so a node with more parents cannot fit.
_MOST_PARENTS = 8
_MOST_POINTS = 2**16
# Past this many attributes the pull of all their exponentials at once is too rare to allow for.
_FEW = 24


def grid(name: str) -> Axis:
    return ("grid", name)


@dataclass
class _Needs:
    """What a node's grid must resolve."""

    precision: Factor
    bends: list[Bend] = field(default_factory=list)
    places: list[Factor] = field(default_factory=list)


class SparseGrids:
    """Grids hold deviations from a node's centre, and are placed anew for each entry on `frame`."""

    def __init__(self, block: Block, bits: Bits, frame: Collection[Axis]) -> None:
        self.block, self.bits = block, bits
        self.latents, readouts = _split(merge_relays(block.normals, block.curves), block.curves)
        self.windows = windows(self.latents, frame)
        self.loose = block.context.keys() - frame
        centres = {name: window.centre for name, window in self.windows.items()}
        self.offsets = {
            name: mean_given(node, centres) - centres[name] if self.loose else ZERO
            for name, node in self.latents.items()
        }
        self.readouts = {
            name: _in_x(block.curves[name], node, centres) for name, node in readouts.items()
        }
        self.tilts = _tilts(self.latents, self.readouts, block.curves, self.windows)
        self.needs = {
            name: _Needs(ONE / (node.sd * node.sd)) for name, node in self.latents.items()
        }
        for node in self.latents.values():
            for parent, slope in node.coefficients.items():
                ratio = slope / node.sd
                self.needs[parent].precision += (ratio * ratio).reduce(np.max, self.loose)
        for name, curve in block.curves.items():
            if curve.kinked:
                self._add_kinks(name, curve)

    def _add_kinks(self, name: str, curve: Curve) -> None:
        node = self.readouts[name]
        slopes = node.coefficients
        reach = node.sd * 12.0
        for parent, slope in slopes.items():
            reach += abs(slope) * (self.windows[parent].reach + self.windows[parent].sd * 12.0)
        kinks = curves.kinks_near(curve, node.intercept, reach)
        if not len(kinks):
            return
        moving = sum((slope.map(lambda b: b != 0) for slope in slopes.values()), ZERO)
        for parent, slope in slopes.items():
            need = self.needs[parent]
            width = rounding(node.sd, slope)
            places = (Factor((KNOT,), kinks) - node.intercept) / slope
            alone = len(slopes) == 1 or not ((moving - 1) * slope).values.any()
            if alone and not self.loose & {*places.axes, *width.axes}:
                need.bends.append(Bend(len(kinks), width))
                need.places.append(places)
            elif width.values.min() > 0:
                need.precision += (ONE / (width * width)).reduce(np.max, self.loose)
            else:
                raise NoGrid([name, *slopes])

    def part(self, effort: float) -> Part:
        points: dict[str, Factor] = {}
        sources, sizes = [], {}
        span = extent(effort)
        for name, node in self.latents.items():
            window, need = self.windows[name], self.needs[name]
            half = window.sd * (span + self.tilts[name])
            half = half + window.reach if self.loose else half
            precision = need.precision.reduce(np.max, self.loose)
            rule = choose_rule(grid(name), half, precision, need.bends, effort)
            if rule.size > _MOST_POINTS:
                raise NoGrid([name])
            places = [need.places[i] for i, _ in rule.breaking]
            points[name], weights = rule.lay(grid(name), half, places)
            sizes[grid(name)] = rule.size
            used = [self.offsets[name], node.sd, *node.coefficients.values(), points[name]]
            axes = tuple(sizes_of([*used, *(points[parent] for parent in node.coefficients)]))
            sources.append(Source(axes, partial(self._kernel, name, points, weights)))
        for name, node in self.readouts.items():
            used = [*node.factors(), *(points[parent] for parent in node.coefficients)]
            utility = partial(self._utility, name, points)
            sources.append(self.bits.source(name, sizes_of(used), utility))
        order: list[Axis] = []
        for name in reversed(self.block.normals):
            order += [bit(name)] if name in self.readouts else []
            order += [grid(name)] if name in self.latents else []
        return Part(sources, sizes, order)

    def _kernel(self, name: str, points: dict[str, Factor], weights: Factor) -> Factor:
        """The probability of each point given the parents' points."""
        node = self.latents[name]
        mean = mean_given(Normal(self.offsets[name], node.coefficients, ZERO), points)
        scale = node.sd * 2**0.5
        kernel = mean / scale - points[name] / scale
        values = kernel.values
        np.multiply(values, values, out=values)
        # exp is slow where it underflows, and e^-600 is as good as 0.
        np.exp(np.negative(np.minimum(values, 600.0, out=values), out=values), out=values)
        if weights.axes:
            values *= weights.along(kernel.axes)
        values /= values.sum(axis=kernel.axes.index(grid(name)), keepdims=True)
        return kernel

    def _utility(self, name: str, points: dict[str, Factor]) -> Factor:
        node = self.readouts[name]
        return curves.expected(self.block.curves[name], mean_given(node, points), node.sd)


def _split(
    normals: dict[str, Normal], attributes: Collection[str]
) -> tuple[dict[str, Normal], dict[str, Normal]]:
    """The nodes that need a grid, and each attribute as a normal given those.

    A node with sd 0 has no density, so its children take its parents instead. Where that holds
    for some options or states only, it keeps a grid that nothing uses for those.
    """
    parents = {parent for node in normals.values() for parent in node.coefficients}
    latents: dict[str, Normal] = {}
    readouts: dict[str, Normal] = {}
    forms: dict[str, Normal] = {}
    for name, node in normals.items():
        for parent in [parent for parent in node.coefficients if parent in forms]:
            node = substitute(node, parent, forms[parent])
        if len(node.coefficients) > _MOST_PARENTS:
            raise NoGrid([name, *node.coefficients])
        readout = node
        if name in parents:
            random = node.sd.map(lambda sd: (sd > 0) * 1.0)
            if random.values.all():
                latents[name], readout = node, Normal(ZERO, {name: ONE}, ZERO)
            elif random.values.any():
                sure = ONE - random
                latents[name] = _scaled(node, random, node.sd + sure)
                readout = forms[name] = _scaled(node, sure, ZERO)
                readout.coefficients[name] = random
            else:
                forms[name] = node
        if name in attributes:
            readouts[name] = readout
    return latents, readouts


def _scaled(node: Normal, by: Factor, sd: Factor) -> Normal:
    return Normal(node.intercept * by, {p: b * by for p, b in node.coefficients.items()}, sd)


def _in_x(curve: Curve, node: Normal, centres: dict[str, Factor]) -> Normal:
    """An attribute on its utility's scale, given its parents' deviations."""
    width = curve.best - curve.worst
    slopes = {parent: slope / width for parent, slope in node.coefficients.items()}
    return Normal((mean_given(node, centres) - curve.worst) / width, slopes, node.sd / abs(width))


def _tilts(
    latents: dict[str, Normal],
    readouts: dict[str, Normal],
    attributes: dict[str, Curve],
    windows: dict[str, Window],
) -> dict[str, float]:
    """How many sds the exponentials can pull each node's mass away from its centre."""

    def most(factor: Factor) -> float:
        values: Array = factor.values
        return float(np.abs(values).max()) if factor.axes else abs(float(values))

    pull = dict.fromkeys(latents, 0.0)
    strongest = total = 0.0
    for name, node in readouts.items():
        if growth := curves.growth(attributes[name]):
            own = 0.0
            for parent, slope in node.coefficients.items():
                pull[parent] += growth * most(slope)
                own += growth * most(slope * windows[parent].sd)
            strongest, total = max(strongest, own), total + own
    if not total:
        return pull
    for name, node in reversed(latents.items()):
        for parent, slope in node.coefficients.items():
            pull[parent] += most(slope) * pull[name]
    cap = total if len(attributes) <= _FEW else min(total, max(4.0, 3 * strongest))
    shift: dict[str, float] = {}
    tilts = {}
    for name, node in latents.items():
        inherited = sum(most(slope) * shift[parent] for parent, slope in node.coefficients.items())
        shift[name] = most(node.sd) * most(node.sd) * pull[name] + inherited
        tilts[name] = min(cap, shift[name] / float(windows[name].sd.values.min()))
    return tilts
