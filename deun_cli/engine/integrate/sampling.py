"""Expected utilities from scrambled Sobol points, with a 99% bound from independent scramblings.

Every option sees the same points. Bits are summed exactly, and so are categorical nodes where
that is cheap.
"""

import math
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.elimination.formula_potentials import source_of, uses_in
from deun_cli.engine.elimination.induction import (
    Source,
    eliminate,
    later_stages,
    option_values,
    ready,
)
from deun_cli.engine.elimination.ordering import Schedule, schedule
from deun_cli.engine.elimination.potentials import Bits, discrete_part
from deun_cli.engine.integrate.sampler import SCRAMBLINGS, Points, bound, standard_normal
from deun_cli.engine.integrate.tails import tails_of
from deun_cli.engine.numerics.gaussian import windows
from deun_cli.engine.numerics.reversal import merge_relays
from deun_cli.engine.numerics.switches import has_jumps
from deun_cli.engine.program.paths import Paths, noisy
from deun_cli.engine.solution import Plan, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import DRAW, ZERO, Array, Axis, Factor, Gauge, bit, names_in, sizes_of
from deun_cli.model.formulas.evaluation import Shapes, Sizes
from deun_cli.model.formulas.expressions import Expr, add
from deun_cli.model.network import Corners, Curve, Network, transform

_BATCH_CELLS = 2**22
_FIRST_POINTS = 256
_LEAST_UNSEEN = 0.05
# Across a jump, every scrambling may put the same count of points on each side, and so agree on
# an answer that is off by some points' worth.
_JUMP_POINTS = 20
# Skewed integrands make the scramblings' means less normal than Student's bound takes them to be.
_SKEW_MARGIN = 1.2
# A quantile costs about this many products.
_QUANTILE_WORK = 10
_TURNED_DIMENSIONS = range(3, 513)
# Summing categorical nodes exactly may make a point cost this many times more than drawing them.
_WORTH_SUMMING = 8


@dataclass(frozen=True)
class Design:
    """`schedule` is that of one point, and `cells` the memory that a point takes.

    The `noisy` quantities take their scores from the coordinates after those of the `drawn` nodes.
    `turn` is an orthogonal map of those scores.
    """

    network: Network
    drawn: frozenset[str]
    order: list[str]
    noisy: list[str]
    shapes: Shapes
    schedule: Schedule
    cells: float
    work: float
    turn: Array | None = None

    @property
    def dimensions(self) -> int:
        return len(self.drawn) + len(self.noisy)

    def expected_work(self, tolerance: float) -> float:
        return 1e9 + 10 * self.work * max(SCRAMBLINGS * _FIRST_POINTS, 4 / tolerance)


def design(network: Network) -> Design:
    network = replace(network, normals=merge_relays(network.normals, network.utilities))
    kept = {*network.observed(), *network.stacked}
    names = (n for n in (*network.categoricals, *network.dependents) if not isinstance(n, Gauge))
    chosen = _design(network, frozenset(names) - kept)
    # Where only quantities are left to draw, the sum is far smoother than a draw of the states.
    worth = _WORTH_SUMMING ** (1 if network.classic else 3)
    with suppress(TooLarge):
        summed = _design(network, frozenset())
        if summed.cells < _BATCH_CELLS and summed.work <= worth * chosen.work:
            chosen = summed
    if not chosen.drawn:
        # Terms on the same axes are cheaper to add first.
        alike: dict[frozenset[Axis], list[Expr]] = {}
        for term in network.terms.values():
            alike.setdefault(frozenset([DRAW, *chosen.shapes(term)]), []).append(term)
        terms = {str(i): add(*terms) for i, terms in enumerate(alike.values())}
        chosen = replace(chosen, network=replace(network, terms=terms))
    replace(chosen.schedule, cells=SCRAMBLINGS * chosen.schedule.cells).check()
    replace(chosen.schedule, work=SCRAMBLINGS * _FIRST_POINTS * chosen.work).check()
    return chosen


def sample(chosen: Design, settings: Settings) -> Solution:
    """Double the points until the bound is within the tolerance or the budget is spent."""
    network, span = chosen.network, chosen.network.corners.span
    tolerance = (settings.tolerance or settings.sampled_tolerance) * span
    batch = 2 ** min(
        14 if network.classic else 12, max(0, int(math.log2(_BATCH_CELLS / chosen.cells)))
    )
    share = 4 if network.classic else 8
    most_work = min(limits.WORK / share, settings.most_work)
    budget = min(limits.SAMPLE_POINTS, most_work / chosen.work) / SCRAMBLINGS
    tails, far = _tails(network), tails_of(network)
    jumps = _JUMP_POINTS * has_jumps(network)
    margin = _SKEW_MARGIN if network.drawn else 1.0
    if network.drawn and not settings.quick and batch >= _FIRST_POINTS:
        chosen = _best_turned(chosen)
    streams = [Points(chosen.dimensions, settings.seed, i) for i in range(SCRAMBLINGS)]
    totals: list[Factor | None] = [None] * SCRAMBLINGS
    done, goal = 0, _FIRST_POINTS
    needed = min(budget, 2 * span / tolerance / SCRAMBLINGS)
    while True:
        for i, stream in enumerate(streams):
            for start in range(done, goal, batch):
                totals[i] = _total(chosen, stream.take(min(batch, goal - start))) + (
                    totals[i] or 0.0
                )
            progress.report(
                "Sampling", (done + (goal - done) * i / SCRAMBLINGS) / max(goal, needed)
            )
        done = goal
        means = [total / done for total in totals if total]
        table = sum(means[1:], means[0]) / SCRAMBLINGS
        pooled, policies = _decide(table, network)
        estimates = np.array([_decide(mean, network)[0] for mean in means])
        edge = -float(standard_normal(np.array(1 / done / SCRAMBLINGS)))
        unseen = span * _unseen(tails, done * SCRAMBLINGS) + far.unseen(edge)
        unseen *= bool(chosen.dimensions)
        unseen += jumps * span / done / SCRAMBLINGS
        errors = margin * bound(estimates) + unseen
        if not errors.max() > tolerance or 2 * done > budget or (settings.quick and done >= 2048):
            break
        needed, goal = min(budget, done * errors.max() / tolerance), 2 * done
    clique, cells = tuple(names_in(chosen.schedule.clique)), int(chosen.schedule.cells)
    memory = int(32 * min(batch, done) * chosen.cells)
    plan = Plan("sampling", clique, cells, memory, tolerance, done * SCRAMBLINGS)
    best = (pooled == pooled[..., -1:]).argmax(axis=-1)[None, ..., None]
    gaps = estimates - np.take_along_axis(estimates, best, axis=-1)
    # What no point has met may part the options, though less where they move so much alike.
    alike = np.clip(np.nan_to_num(10 * bound(gaps) / bound(estimates), nan=1.0), _LEAST_UNSEEN, 1.0)
    unseen_gaps = unseen * gaps.any(axis=0) * (1.0 if network.utilities else alike)
    mass = unpair(table)[0].reduce(np.max, network.decisions).sum(*network.observed())
    return Solution(
        pooled,
        errors,
        policies,
        plan,
        network,
        gap_errors=margin * bound(gaps) + unseen_gaps,
        mass=mass,
        heavy=far.heavy,
    )


def _best_turned(chosen: Design) -> Design:
    """Sobol points are best in their first coordinates, so give those what matters most.

    That is single quantities or, as for a product over many periods, the direction in which the
    utility rises fastest (Imai and Tan, 2006). A short trial picks between the two.
    """
    count, network = len(chosen.noisy), chosen.network
    if chosen.drawn or count not in _TURNED_DIMENSIONS:
        return chosen
    from scipy.special import ndtr

    steps = ndtr(np.concatenate([np.eye(count), -np.eye(count)], axis=1) / 2)
    utility = unpair(by_point(chosen, paths_at(chosen, steps), 2 * count))[1]
    up, down = utility.spread({DRAW: 2 * count}).values.reshape(2, count, -1)
    if not np.isfinite(slopes := up - down).all():
        return chosen
    ranked = np.eye(count)[:, np.argsort(-np.abs(slopes).sum(axis=1), kind="stable")]
    steepest = np.linalg.svd(slopes[:, :64], full_matrices=False)[0][:, :2]
    turned = np.linalg.qr(np.concatenate([steepest, ranked], axis=1))[0]

    def scatter(design: Design) -> float:
        totals = (_total(design, Points(count, 1, i).take(_FIRST_POINTS)) for i in range(8))
        found = [_decide(total / _FIRST_POINTS, network)[0] for total in totals]
        return float(np.std(found, axis=0).max())

    plain, other = replace(chosen, turn=ranked), replace(chosen, turn=turned)
    return other if 2 * scatter(other) < scatter(plain) else plain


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
    normal = [name for name in network.utilities if name in network.normals]
    scopes += [bits.source(name, reach[name], lambda: ZERO).axes for name in normal]
    scopes += [source_of(use, rest, bits, shapes, lambda _: ZERO).axes for use in uses_in(rest)]
    summed = [bit(name) for name in reversed(network.utilities) if network.is_quantity(name)]
    summed += [axis for axis in discrete_part(network, bits).order if axis not in drawn]
    planned = schedule([tuple(sorted(seen(s), key=str)) for s in scopes], sizes, [summed, [DRAW]])
    held = {name: math.prod(map(float, axes.values())) for name, axes in reach.items()}
    edges = sum(len(node.coefficients) * held[name] for name, node in network.normals.items())
    edges += sum(math.prod(axes.values()) for x, axes in shapes.known.items() if DRAW in axes)
    edges += _QUANTILE_WORK * sum(held[name] for name in network.drawn)
    random = noisy(network, order)
    cells = planned.cells + 3 * sum(held.values()) + len(drawn) + len(random) + 1
    work = planned.work + 4 * cells + edges
    return Design(network, drawn, order, random, shapes, planned, cells, work)


def _without(network: Network, drawn: Collection[Axis]) -> Network:
    return replace(
        network,
        categoricals={name: p for name, p in network.categoricals.items() if name not in drawn},
        dependents={name: p for name, p in network.dependents.items() if name not in drawn},
    )


def paths_at(chosen: Design, points: Array) -> Paths:
    """At some points of the unit cube."""
    scores = standard_normal(points[len(chosen.drawn) :][: len(chosen.noisy)])
    scores = scores if chosen.turn is None else chosen.turn @ scores
    score = dict(zip(chosen.noisy, scores, strict=True)).__getitem__
    return Paths(chosen.network, chosen.order, chosen.drawn, iter(points), score)


def by_point(chosen: Design, paths: Paths, count: int) -> Factor:
    """The potential on the decisions and what they observe, with DRAW not yet summed."""
    found, network = potentials(chosen, paths, count)
    order = tuple(axis for axis in chosen.schedule.order if axis != DRAW)
    with progress.listening(None):
        return eliminate(found, order, network).potential


def potentials(chosen: Design, paths: Paths, count: int) -> tuple[list[Source], Network]:
    """Also gives the network with the drawn states put in."""
    network = _without(chosen.network, chosen.drawn)
    if paths.states:
        tables = {key: getattr(network, key) for key in ("categoricals", "utilities", "corners")}
        network = replace(network, **transform(tables, paths.picked))
    bits = Bits(network)
    found = [
        *discrete_part(network, bits).sources,
        ready(Factor((DRAW,), np.ones(count))),
    ]
    for name, curve in network.utilities.items():
        if isinstance(curve, Curve) and name in network.normals:
            value = paths.values[name]
            found.append(bits.source(name, value.axes, partial(_utility, curve, value)))
    found += [source_of(u, network, bits, chosen.shapes, paths.evaluate) for u in uses_in(network)]
    return found, network


def _total(chosen: Design, points: Array) -> Factor:
    """The sum over some points, as a potential on the decisions and what they observe."""
    with progress.listening(None):
        found, network = potentials(chosen, paths_at(chosen, points), points.shape[1])
        return eliminate(found, chosen.schedule.order, network).potential


def _utility(curve: Curve, y: Factor) -> Factor:
    return curves.value(curve, curves.scaled(curve, y))


def _decide(table: Factor, network: Network) -> tuple[Array, dict[str, Factor]]:
    order = tuple(axis for stage in later_stages(network) for axis in stage)
    with progress.listening(None):
        # The table is the whole utility, so there is nothing left for K to join.
        result = eliminate([ready(table)], order, replace(network, corners=Corners()))
    return option_values(result.potential, network), result.policies


def _tails(network: Network) -> list[tuple[float, float]]:
    """For each steep extrapolated exponential, its mean size and how many sds out its mass lies."""
    tails = []
    where = windows(network.normals, ())
    for name, curve in network.utilities.items():
        if isinstance(curve, Curve) and name in where and (growth := curves.growth(curve)) > 1:
            centre, reach, sd = where[name]
            sd = sd / abs(curve.best - curve.worst)
            smooth = replace(curve, knots_x=None, knots_u=None)
            ends = [curves.scaled(curve, centre + reach * side) for side in (-1.0, 1.0)]
            size = max(
                abs(curves.slope(smooth, x + curve.curvature * sd * sd / 2)).largest() for x in ends
            )
            tails.append((size / growth, growth * sd.largest()))
    return tails


def _unseen(tails: list[tuple[float, float]], points: int) -> float:
    """What may lie in the share 1 / points of outcomes that no point has met yet.

    The spread between scramblings cannot show it.
    """
    edge = -float(standard_normal(np.array(1 / points)))
    beyond = (
        size * math.erfc((edge - tilt) / math.sqrt(2)) / 2 for size, tilt in tails if tilt > 1
    )
    return 1 / points + max(beyond, default=0.0)
