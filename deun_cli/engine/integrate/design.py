"""What a sample of a network draws, what it sums exactly, and its potential at each point."""

import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.elimination.eliminate import eliminate
from deun_cli.engine.elimination.formula_potentials import source_of, uses_in
from deun_cli.engine.elimination.ordering import Schedule, schedule
from deun_cli.engine.elimination.potentials import Bits, discrete_part
from deun_cli.engine.integrate.rare import NO_TILT, Tilt, tilt_for
from deun_cli.engine.integrate.rays import by_point
from deun_cli.engine.integrate.sampler import standard_normal
from deun_cli.engine.numerics.reversal import merge_relays
from deun_cli.engine.program.paths import Paths, noisy
from deun_cli.errors import TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import DRAW, ONE, ZERO, Array, Axis, Factor, bit, sizes_of
from deun_cli.model.formulas.evaluation import Shapes, Sizes
from deun_cli.model.formulas.expressions import Expr, add
from deun_cli.model.network import Curve, Network, Shape, discrete
from deun_cli.model.transforms import transform
from deun_cli.refusals import LoopTooLong

FEWEST_POINTS, FIRST_POINTS = 16, 256  # in each scrambling
# Summing categorical nodes exactly may make a point cost this many times more than drawing them.
_WORTH_SUMMING = 8


@dataclass(frozen=True)
class Design:
    """The program of one point: it takes so much `work`, and keeps so many `cells` alive.

    The `noisy` quantities take their scores from the coordinates after those of the `drawn` nodes.
    `rotation` is an orthogonal map of those scores. If the `tilt` shifts them, a coordinate before
    all the others says which way.
    """

    network: Network
    drawn: frozenset[str]
    order: list[str]
    noisy: list[str]
    shapes: Shapes
    schedule: Schedule
    cells: float
    work: float
    rotation: Array | None = None
    tilt: Tilt = NO_TILT

    @property
    def dimensions(self) -> int:
        return bool(len(self.tilt.shifts)) + len(self.drawn) + len(self.noisy)

    def scores(self, points: Array) -> Array:
        return standard_normal(points[self.dimensions - len(self.noisy) : self.dimensions])

    def paths(self, scores: Array, points: Iterable[Array] = ()) -> Paths:
        """Their `weight` makes up for the tilt."""
        scores = scores if self.rotation is None else self.rotation @ scores
        uniforms, weight = iter(points), ONE
        if len(self.tilt.shifts):
            scores, weights = self.tilt.moved(scores, next(uniforms))
            weight = Factor((DRAW,), weights)
        score = dict(zip(self.noisy, scores, strict=True)).__getitem__
        paths = Paths(self.network, self.order, self.drawn, uniforms, score, floor=self.tilt.floor)
        paths.weight = paths.weight * weight
        return paths

    def tilted(self) -> "Design":
        """Toward the rare events at which some utility leaps."""

        def utility(scores: Array, uniforms: Array, floor: float) -> Array:
            lifted, size = replace(self, tilt=Tilt(NO_TILT.shifts, floor)), scores.shape[1]
            parts = np.array_split(
                np.arange(size), min(size, int(size * self.cells / budget.BATCH_CELLS) + 1)
            )
            tables = (
                lifted.potential(lifted.paths(scores[:, i], uniforms[:, i]), len(i)) for i in parts
            )
            # What is observed only splits an option's utility into parts.
            totals = (
                unpair(x)[1].sum(*filter(self.network.is_categorical, discrete(x.axes)))
                for x in tables
            )
            return np.hstack([by_point(x, x.sizes[DRAW]) for x in totals])

        if self.network.classic and not self.network.terms:
            return self
        with suppress(TooLarge):
            return replace(self, tilt=tilt_for(self.network, self.noisy, len(self.drawn), utility))
        return self

    def potential(self, paths: Paths, count: int) -> Factor:
        """On the decisions and what they observe, with DRAW as its last axis."""
        network = _without(self.network, self.drawn)
        if paths.states:
            # The paths look the states in a formula up themselves.
            utilities = {
                name: x if isinstance(x, Shape) else transform(x, paths.picked)
                for name, x in network.utilities.items()
            }
            tables = {key: getattr(network, key) for key in ("categoricals", "corners")}
            network = replace(network, utilities=utilities, **transform(tables, paths.picked))
        bits = Bits(network)
        sources = discrete_part(network, bits).sources
        for name, curve in network.utilities.items():
            if isinstance(curve, Curve) and name in network.normals:
                value = paths.values[name]
                sources.append(bits.source(name, value.axes, partial(_utility, curve, value)))
        sources += [
            source_of(u, network, bits, self.shapes, paths.evaluate) for u in uses_in(network)
        ]
        order = tuple(axis for axis in self.schedule.order if axis != DRAW)
        with progress.within():
            table = eliminate(sources, order, network).potential.spread({DRAW: count})
        axes = (*sorted(table.axes[1:], key=str), DRAW)
        return Factor(axes, table.along(axes))

    def at(self, scores: Array, uniforms: Iterable[Array] = ()) -> Factor:
        return self.potential(self.paths(scores, uniforms), scores.shape[1])

    def slopes(self) -> Factor:
        """How the utility moves with each score, which DRAW runs over."""
        count = len(self.noisy)
        utility = unpair(self.at(np.concatenate([np.eye(count), -np.eye(count)], axis=1)))[1]
        return utility.map(lambda values: (values[..., :count] - values[..., count:]) / 2)


def design(network: Network) -> Design:
    """The design for a lowered network. Raises TooLarge if even a small sample does not fit."""
    network = replace(network, normals=merge_relays(network.normals, network.utilities))
    kept = {*network.observed(), *network.stacked}
    chosen = _design(network, frozenset([*network.categoricals, *network.dependents]) - kept)
    # Where only quantities are left to draw, the sum is far smoother than a draw of the states.
    worth = _WORTH_SUMMING ** (1 if network.classic else 3)
    with suppress(TooLarge):
        summed = _design(network, frozenset())
        if summed.cells < budget.BATCH_CELLS and summed.work <= worth * chosen.work:
            chosen = summed
    if not chosen.drawn:
        # Terms on the same axes are cheaper to add first.
        alike: dict[frozenset[Axis], list[Expr]] = {}
        for term in network.terms.values():
            alike.setdefault(frozenset([DRAW, *chosen.shapes(term)]), []).extend(
                term.args if term.op == "add" else [term]
            )
        terms = {str(i): add(*terms) for i, terms in enumerate(alike.values())}
        chosen = replace(chosen, network=replace(network, terms=terms))
    replace(chosen.schedule, cells=SCRAMBLINGS * chosen.schedule.cells).check()
    if not network.programs:
        replace(chosen.schedule, work=SCRAMBLINGS * FIRST_POINTS * chosen.work).check()
    elif SCRAMBLINGS * FEWEST_POINTS * chosen.work > limits.WORK:
        periods, _, transitions, *_ = network.programs[0].summary
        raise LoopTooLong(periods, transitions)
    return chosen


def _design(network: Network, drawn: frozenset[str]) -> Design:
    sizes = network.sizes() | {DRAW: 1}
    reach: dict[Axis, Sizes] = {}
    shapes = Shapes(reach)

    def seen(axes: Iterable[Axis]) -> Sizes:
        return {a: sizes[a] for axis in axes for a in (reach[axis] if axis in drawn else (axis,))}

    order = network.nodes() if network.classic else network.order(network.nodes())
    for name in order:
        if name in drawn:
            p = network.categoricals.get(name)
            own = p.axes if p else Shapes(reach)(network.dependents[name])
            reach[name] = {DRAW: 1} | seen(axis for axis in own if axis != name)
        elif node := network.normals.get(name):
            reach[name] = {DRAW: 1} | seen(sizes_of(node.factors()))
            for parent in node.coefficients:
                reach[name] |= reach[parent]
        elif name in network.drawn:
            reach[name] = {DRAW: 1} | shapes(*network.drawn[name].numbers)
    bits = Bits(network)
    rest = _without(network, drawn)
    scopes = [s.axes for s in discrete_part(rest, bits).sources]
    normal = [
        name
        for name, utility in network.utilities.items()
        if isinstance(utility, Curve) and name in network.normals
    ]
    scopes += [bits.source(name, reach[name], lambda: ZERO).axes for name in normal]
    scopes += [source_of(use, rest, bits, shapes, lambda _: ZERO).axes for use in uses_in(rest)]
    summed = [bit(n) for n, x in reversed(network.utilities.items()) if not isinstance(x, Factor)]
    summed += [axis for axis in discrete_part(network, bits).order if axis not in drawn]
    planned = schedule([tuple(sorted(seen(s), key=str)) for s in scopes], sizes, [summed, [DRAW]])
    held = {name: math.prod(map(float, axes.values())) for name, axes in reach.items()}
    edges = sum(len(node.coefficients) * held[name] for name, node in network.normals.items())
    edges += shapes.work(DRAW)
    edges += sum(
        node.family.work(node.numbers) * held[name] for name, node in network.drawn.items()
    )
    random = noisy(network, order)
    cells = planned.cells + 3 * sum(held.values()) + len(drawn) + len(random) + 1
    work = planned.work + 4 * cells + edges
    cells += shapes.largest(DRAW)
    return Design(network, drawn, order, random, shapes, planned, cells, work)


def _without(network: Network, drawn: Collection[Axis]) -> Network:
    return replace(
        network,
        categoricals={name: p for name, p in network.categoricals.items() if name not in drawn},
        dependents={name: p for name, p in network.dependents.items() if name not in drawn},
    )


def _utility(curve: Curve, y: Factor) -> Factor:
    return curves.value(curve, curves.scaled(curve, y))
