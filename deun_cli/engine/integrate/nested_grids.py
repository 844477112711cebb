"""Theorem 2 on a block that is one clique of a few attributes.

Nodes that are not attributes are integrated out. The attributes become triangular combinations of
independent standard normals, and each grid is laid anew for every point of the earlier ones. So
it follows any correlation, and breaks at kinks that a fixed grid would cut across.
"""

from functools import cache, partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from deun_cli.engine.elimination.eliminate import Source
from deun_cli.engine.elimination.potentials import Bits, Part
from deun_cli.engine.integrate.grids import grid
from deun_cli.engine.numerics.gaussian import NOISE, Block, hypot, loadings, mean_given, means
from deun_cli.engine.numerics.quadrature import BROAD, Bend, Rule, choose_rule, extent, rounding
from deun_cli.model import curves
from deun_cli.model.factor import KNOT, ONE, ZERO, Axis, Factor, apply, bit, sizes_of
from deun_cli.model.network import Normal

MOST_ATTRIBUTES = 12
_MOST_CROSSINGS = 100


class _Kinks(NamedTuple):
    """The integrand has a kink where `form` equals a value of `at`, which has them along KNOT."""

    form: Normal
    at: Factor
    bend: Bend


class NestedGrids:
    """The grids of one block, each laid within the points of those before it."""

    def __init__(self, block: Block, bits: Bits) -> None:
        self.block, self.bits = block, bits
        self.readouts, self.levels = _triangular(block)
        self.kinks: dict[str, list[_Kinks]] = {level: [] for level in self.levels}
        for name, node in self.readouts.items():
            kinks = curves.kinks_near(
                block.curves[name], node.intercept, _sd_after(node, []) * 12.0
            )
            for level in node.coefficients if len(kinks) else ():
                self._add(level, node, Factor((KNOT,), kinks))
        for level, placed in [(level, list(placed)) for level, placed in self.kinks.items()][1:]:
            narrow = [kinks for kinks in placed if kinks.bend.width.values.min() < BROAD]
            for first, second in combinations(narrow, 2):
                if first.bend.kinks * second.bend.kinks <= _MOST_CROSSINGS:
                    self._add_crossings(level, first, second)

    def _add(self, level: str, form: Normal, at: Factor) -> None:
        after = _sd_after(form, self.levels[: self.levels.index(level) + 1])
        bend = Bend(at.sizes[KNOT], rounding(after, form.coefficients[level]))
        self.kinks[level].append(_Kinks(form, at, bend))

    def _add_crossings(self, level: str, first: _Kinks, second: _Kinks) -> None:
        """Where two lines of kinks cross, the integral over one level bends in the one before."""
        a, b = first.form.coefficients, second.form.coefficients
        slopes = {
            earlier: a.get(earlier, ZERO) * b[level] - b.get(earlier, ZERO) * a[level]
            for earlier in self.levels[: self.levels.index(level)]
        }
        if slopes := {earlier: slope for earlier, slope in slopes.items() if slope.values.any()}:
            intercept = first.form.intercept * b[level] - second.form.intercept * a[level]
            pairs = np.meshgrid(first.at.values, second.at.values)
            left, right = (Factor((KNOT,), values.ravel()) for values in pairs)
            self._add(
                list(slopes)[-1],
                Normal(intercept, slopes, ZERO),
                left * b[level] - right * a[level],
            )

    def part(self, effort: float) -> Part:
        rules: dict[str, tuple[Rule, Factor, list[_Kinks]]] = {}
        axes: dict[str, dict[Axis, int]] = {}
        for level in self.levels:
            tilt = sum(
                curves.growth(self.block.curves[name])
                * abs(node.coefficients.get(level, ZERO)).largest()
                for name, node in self.readouts.items()
            )
            half = Factor((), extent(effort) + tilt)
            rule = choose_rule(grid(level), half, ONE, [k.bend for k in self.kinks[level]], effort)
            rules[level] = (rule, half, [self.kinks[level][i] for i, _ in rule.breaking])
            axes[level] = {grid(level): rule.size}
            for kinks in rules[level][2]:
                axes[level] |= _axes_of(kinks.form, axes)

        @cache
        def laid(level: str) -> tuple[Factor, Factor]:
            rule, half, broken = rules[level]
            before = {e: laid(e)[0] for e in self.levels[: self.levels.index(level)]}
            places = []
            for form, at, _ in broken:
                known = {p: slope for p, slope in form.coefficients.items() if p in before}
                mean = mean_given(Normal(form.intercept, known, ZERO), before)
                places.append((at - mean) / form.coefficients[level])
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
            order += [bit(name), grid(name)] if name in rules else [bit(name)]
        sizes = {grid(level): rule.size for level, (rule, _, _) in rules.items()}
        rough = any(len(rules[level][2]) > 1 for level in self.levels[1:])
        return Part(sources, sizes, order, rough=rough)


def _axes_of(node: Normal, levels: dict[str, dict[Axis, int]]) -> dict[Axis, int]:
    axes = sizes_of(node.factors())
    for level in node.coefficients:
        axes |= levels.get(level, {})
    return axes


def _sd_after(node: Normal, known: list[str]) -> Factor:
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
