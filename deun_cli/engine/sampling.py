"""Expected utilities from scrambled Sobol points, with a 99% bound from independent scramblings.

Every option sees the same points. Bits are summed exactly, and so are categorical nodes where
that is cheap.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import curves
from deun_cli.engine.elimination import Source, eliminate, later_stages, option_values, ready
from deun_cli.engine.gaussian import mean_given, windows
from deun_cli.engine.ordering import Schedule, schedule
from deun_cli.engine.potentials import Bits, discrete_part
from deun_cli.engine.reversal import merge_relays
from deun_cli.engine.solution import SAMPLING_TOLERANCE, Plan, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Axis, Factor, bit, names_in, sizes_of
from deun_cli.model.network import Corners, Curve, Network, transform

DRAW: Axis = ("draw", "")
SCRAMBLINGS = 16
_STUDENT_99 = 2.947  # two-sided, at SCRAMBLINGS - 1 degrees of freedom
_SOBOL_DIMENSIONS = 21201
_BATCH_CELLS = 2**22
_FIRST_POINTS = 256
# Summing categorical nodes exactly may make a point cost this many times more than drawing them.
_WORTH_SUMMING = 8


def bound(estimates: Array) -> Array:
    """The half-width of the 99% interval for the mean over the first axis."""
    return np.asarray(_STUDENT_99 * estimates.std(axis=0, ddof=1) / math.sqrt(len(estimates)))


class Points:
    """One scrambling of the Sobol sequence. No point lies on the edge of the cube."""

    def __init__(self, dimensions: int, seed: int, scrambling: int) -> None:
        if dimensions > _SOBOL_DIMENSIONS:
            raise TooLarge(f"sampling takes at most {_SOBOL_DIMENSIONS:,} uncertain nodes")
        from scipy.stats import qmc

        self.sobol = qmc.Sobol(max(1, dimensions), rng=np.random.default_rng([seed, scrambling]))

    def take(self, count: int) -> Iterator[Array]:
        """The next points, one coordinate at a time."""
        return iter(np.ascontiguousarray(self.sobol.random(count).T) + 2.0**-31)


def standard_normal(uniform: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform))


def draw(
    network: Network, drawn: Collection[str], uniforms: Iterator[Array]
) -> tuple[dict[str, Factor], dict[str, Factor]]:
    """The states of the `drawn` categorical nodes, and the values of all normal ones."""
    states: dict[str, Factor] = {}
    for name, p in network.categoricals.items():
        if name in drawn:
            below = p.map(partial(np.cumsum, axis=p.axes.index(name))).pick(states)
            passed = (below - Factor((DRAW,), next(uniforms))).map(lambda gap: gap < 0).sum(name)
            states[name] = passed.map(partial(np.minimum, p.sizes[name] - 1))
    values: dict[str, Factor] = {}
    for name, node in network.normals.items():
        random = node.sd.values.any()
        node = transform(node, lambda factor: factor.pick(states)) if states else node
        values[name] = mean_given(node, values)
        if random:
            values[name] += node.sd * Factor((DRAW,), standard_normal(next(uniforms)))
    return states, values


@dataclass(frozen=True)
class Design:
    """`schedule` is that of one point, and `cells` the memory that a point takes."""

    network: Network
    drawn: frozenset[str]
    dimensions: int
    schedule: Schedule
    cells: float
    work: float

    def expected_work(self, tolerance: float) -> float:
        return 1e9 + 10 * self.work * max(SCRAMBLINGS * _FIRST_POINTS, 4 / tolerance)


def design(network: Network) -> Design:
    network = replace(network, normals=merge_relays(network.normals, network.utilities))
    summed = _design(network, frozenset())
    drawn = _design(network, frozenset(network.categoricals) - set(network.observed()))
    fits = summed.cells < _BATCH_CELLS and summed.work <= _WORTH_SUMMING * drawn.work
    chosen = summed if fits else drawn
    replace(chosen.schedule, cells=SCRAMBLINGS * chosen.schedule.cells).check()
    replace(chosen.schedule, work=SCRAMBLINGS * _FIRST_POINTS * chosen.work).check()
    return chosen


def sample(chosen: Design, settings: Settings) -> Solution:
    """Double the points until the bound is within the tolerance or the budget is spent."""
    network = chosen.network
    tolerance = (settings.tolerance or SAMPLING_TOLERANCE) * network.corners.span
    batch = 2 ** min(14, max(0, int(math.log2(_BATCH_CELLS / chosen.cells))))
    budget = min(limits.SAMPLE_POINTS, limits.WORK / 4 / chosen.work) / SCRAMBLINGS
    streams = [Points(chosen.dimensions, settings.seed, i) for i in range(SCRAMBLINGS)]
    totals: list[Factor | None] = [None] * SCRAMBLINGS
    done, goal = 0, _FIRST_POINTS
    needed = min(budget, 2 * network.corners.span / tolerance / SCRAMBLINGS)
    tails = _tails(network)
    while True:
        for i, stream in enumerate(streams):
            for start in range(done, goal, batch):
                with progress.listening(None):
                    total = _batch(chosen, stream, min(batch, goal - start))
                totals[i] = total + (totals[i] or 0.0)
            progress.report(
                "Sampling", (done + (goal - done) * i / SCRAMBLINGS) / max(goal, needed)
            )
        done = goal
        means = [total / done for total in totals if total]
        pooled, policies = _decide(sum(means[1:], means[0]) / SCRAMBLINGS, network)
        errors = bound(np.array([_decide(mean, network)[0] for mean in means]))
        if chosen.dimensions:
            errors = errors + network.corners.span * _unseen(tails, done * SCRAMBLINGS)
        if not errors.max() > tolerance or 2 * done > budget or (settings.quick and done >= 2048):
            break
        needed, goal = min(budget, done * errors.max() / tolerance), 2 * done
    clique, cells = tuple(names_in(chosen.schedule.clique)), int(chosen.schedule.cells)
    memory = int(32 * min(batch, done) * chosen.cells)
    plan = Plan("sampling", clique, cells, memory, tolerance, done * SCRAMBLINGS)
    return Solution(pooled, errors, policies, plan, network)


def _design(network: Network, drawn: frozenset[str]) -> Design:
    sizes = network.sizes() | {DRAW: 1}
    reach: dict[Axis, set[Axis]] = {}

    def seen(axes: Collection[Axis]) -> set[Axis]:
        return set[Axis]().union(*(reach[a] if a in drawn else (a,) for a in axes))

    for name, p in network.categoricals.items():
        if name in drawn:
            reach[name] = {DRAW} | seen([axis for axis in p.axes if axis != name])
    for name, node in network.normals.items():
        reach[name] = seen(sizes_of(node.factors())).union(
            [DRAW], *(reach[p] for p in node.coefficients)
        )
    bits = Bits(network)
    rest = {name: p for name, p in network.categoricals.items() if name not in drawn}
    part = discrete_part(network, bits)
    scopes = [s.axes for s in discrete_part(replace(network, categoricals=rest), bits).sources]
    normal = [name for name in network.utilities if name in network.normals]
    scopes += [bits.source(name, reach[name], lambda: Factor((), 0.0)).axes for name in normal]
    order = [*map(bit, reversed(normal)), *(axis for axis in part.order if axis not in drawn)]
    planned = schedule([tuple(sorted(seen(s), key=str)) for s in scopes], sizes, [order, [DRAW]])
    held = {name: math.prod(float(sizes[axis]) for axis in axes) for name, axes in reach.items()}
    edges = sum(len(node.coefficients) * held[name] for name, node in network.normals.items())
    dimensions = len(drawn) + sum(bool(node.sd.values.any()) for node in network.normals.values())
    cells = planned.cells + 3 * sum(held.values()) + dimensions + 1
    return Design(network, drawn, dimensions, planned, cells, planned.work + 4 * cells + edges)


def _batch(chosen: Design, stream: Points, count: int) -> Factor:
    """The sum over some points, as a potential on the decisions and what they observe."""
    network = chosen.network
    states, values = draw(network, chosen.drawn, stream.take(count))
    if states:
        rest = {name: p for name, p in network.categoricals.items() if name not in states}
        network = replace(network, categoricals=rest, normals={})
        network = transform(network, lambda factor: factor.pick(states))
    bits = Bits(network)
    sources: list[Source] = [
        *discrete_part(network, bits).sources,
        ready(Factor((DRAW,), np.ones(count))),
    ]
    for name, curve in network.utilities.items():
        if isinstance(curve, Curve):
            sources.append(
                bits.source(name, values[name].axes, partial(_utility, curve, values[name]))
            )
    return eliminate(sources, chosen.schedule.order, network).potential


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
        if isinstance(curve, Curve) and (growth := curves.growth(curve)) > 1:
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
