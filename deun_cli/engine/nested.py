"""Theorem 2 on a block that is one clique of a few attributes.

Nodes that are not attributes are integrated out. The attributes become triangular combinations of
independent standard normals, and each grid is laid anew for every point of the earlier ones. So
it follows any correlation, and breaks at kinks that a fixed grid would cut across.
"""

from functools import cache, partial

import numpy as np

from deun_cli.engine import curves
from deun_cli.engine.elimination import Source
from deun_cli.engine.gaussian import NOISE, Block, hypot, loadings, mean_given, means
from deun_cli.engine.grids import grid
from deun_cli.engine.potentials import Bits, Part
from deun_cli.engine.quadrature import Bend, Rule, choose_rule, extent
from deun_cli.model.factor import KNOT, ONE, ZERO, Array, Axis, Factor, apply, bit, sizes_of
from deun_cli.model.network import Normal

MOST_ATTRIBUTES = 12


class NestedGrids:
    def __init__(self, block: Block, bits: Bits) -> None:
        self.block, self.bits = block, bits
        self.readouts, self.levels = _triangular(block)
        self.kinks: dict[str, Array] = {}
        for name, node in self.readouts.items():
            reach = _sd_after(node, ()) * 12.0
            low, high = (node.intercept - reach).values.min(), (node.intercept + reach).largest()
            kinks = curves.kinks(block.curves[name])
            if len(kinks := kinks[(kinks >= low) & (kinks <= high)]):
                self.kinks[name] = kinks

    def part(self, effort: float) -> Part:
        rules: dict[str, tuple[Rule, Factor, list[str]]] = {}
        axes: dict[str, dict[Axis, int]] = {}
        rough = False
        for i, level in enumerate(self.levels):
            nodes = {n: node for n, node in self.readouts.items() if level in node.coefficients}
            tilt = sum(
                curves.growth(self.block.curves[name]) * abs(node.coefficients[level]).largest()
                for name, node in nodes.items()
            )
            kinked = [name for name in nodes if name in self.kinks]
            bends = [self._bend(name, self.levels[: i + 1]) for name in kinked]
            half = Factor((), extent(effort) + tilt)
            rule = choose_rule(grid(level), half, ONE, bends, effort)
            broken = [kinked[j] for j, _ in rule.breaking]
            rules[level] = (rule, half, broken)
            rough |= i > 0 and len(broken) > 1  # two lines of kinks may cross
            axes[level] = {grid(level): rule.size}
            for name in broken:
                axes[level] |= _axes_of(nodes[name], axes)

        @cache
        def laid(level: str) -> tuple[Factor, Factor]:
            rule, half, broken = rules[level]
            before = {e: laid(e)[0] for e in self.levels[: self.levels.index(level)]}
            places = []
            for name in broken:
                node = self.readouts[name]
                known = {p: slope for p, slope in node.coefficients.items() if p in before}
                mean = mean_given(Normal(node.intercept, known, ZERO), before)
                places.append((Factor((KNOT,), self.kinks[name]) - mean) / node.coefficients[level])
            points, weights = rule.lay(grid(level), half, places)
            mass = points.map(lambda z: np.exp(-z * z / 2)) * weights
            return points, mass / mass.sum(grid(level))

        def mass(level: str) -> Factor:
            return laid(level)[1]

        def utility(name: str) -> Factor:
            node = self.readouts[name]
            x = mean_given(node, {level: laid(level)[0] for level in node.coefficients})
            return curves.expected(self.block.curves[name], x, node.sd)

        sources = [Source(tuple(axes[level]), partial(mass, level)) for level in self.levels]
        for name, node in self.readouts.items():
            sources.append(self.bits.source(name, _axes_of(node, axes), partial(utility, name)))
        order: list[Axis] = []
        for name in reversed(self.readouts):
            order += [bit(name)] + [grid(name)] * (name in rules)
        sizes = {grid(level): rule.size for level, (rule, _, _) in rules.items()}
        return Part(sources, sizes, order, rough=rough)

    def _bend(self, name: str, levels: list[str]) -> Bend:
        node = self.readouts[name]
        width = apply(
            lambda sd, slope: np.where(slope == 0, np.inf, sd / np.abs(slope)),
            _sd_after(node, levels),
            node.coefficients[levels[-1]],
        )
        return Bend(len(self.kinks[name]), width)


def _axes_of(node: Normal, levels: dict[str, dict[Axis, int]]) -> dict[Axis, int]:
    axes = sizes_of(node.factors())
    for level in node.coefficients:
        axes |= levels.get(level, {})
    return axes


def _sd_after(node: Normal, known: tuple[()] | list[str]) -> Factor:
    sd = node.sd
    for level, slope in node.coefficients.items():
        if level not in known:
            sd = hypot(sd, slope)
    return sd


def _triangular(block: Block) -> tuple[dict[str, Normal], list[str]]:
    """Gram-Schmidt on the attributes' loadings. A direction that one alone uses becomes its sd."""
    centres = means(block.normals)
    directions: dict[str, Factor] = {}
    slopes: dict[str, dict[str, Factor]] = {}
    for name, loading in loadings(block.normals, block.curves).items():
        left = loading / (block.curves[name].best - block.curves[name].worst)
        noise = _length(left) * 1e-14
        slopes[name] = {}
        for level, direction in directions.items():
            slope = (left * direction).sum(NOISE)
            left = left - direction * slope
            slopes[name][level] = slope
        slopes[name][name] = _length(left)
        for level, slope in list(slopes[name].items()):
            slopes[name][level] = apply(lambda b, e: np.where(np.abs(b) > e, b, 0.0), slope, noise)
            if not slopes[name][level].values.any():
                del slopes[name][level]
        if own := slopes[name].get(name):
            directions[name] = left / own.map(lambda length: np.where(length > 0, length, np.inf))
    levels = [d for d in directions if any(d in row for name, row in slopes.items() if name != d)]
    readouts = {}
    for name, row in slopes.items():
        sd = ZERO if name in levels else row.pop(name, ZERO)
        readouts[name] = Normal(curves.scaled(block.curves[name], centres[name]), row, sd)
    return readouts, levels


def _length(loading: Factor) -> Factor:
    return (loading * loading).sum(NOISE).map(np.sqrt)
