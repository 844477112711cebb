"""Many means and probabilities at once, in a network without decisions."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.engine.elimination import probabilities
from deun_cli.engine.elimination.induction import Source
from deun_cli.engine.elimination.two_passes import axis_marginals
from deun_cli.engine.integrate import sampling
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.integrate.refinement import refined, rounding_error
from deun_cli.engine.integrate.sampler import SCRAMBLINGS, Points, bound
from deun_cli.engine.integrate.strategy import strategy
from deun_cli.engine.plan import solve_discrete
from deun_cli.engine.solution import EXACT_TOLERANCE, Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import DRAW, Array, Axis, Factor, Gauge, bit
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.expressions import UNIT, Expr, constant
from deun_cli.model.network import Corners, Network, discrete

# A gauge is a categorical node whose states past the first are this unlikely, times a value. So it
# leaves all else as it is, and its own probabilities are the value's mean.
_FAINT = 2.0**-400
_SPLIT_UP_TO = 300
_SAMPLED_WORK, _FEWEST_POINTS, _MOST_POINTS = 3e7, 64, 8192


def all_scores(network: Network, settings: Settings) -> tuple[Array, float]:
    """Every attribute's mean utility and the largest error, in a network without decisions."""
    bits = {name: bit(name) for name in network.utilities}
    masks = {name: Factor((axis,), np.ones(2)) for name, axis in bits.items()}
    network = lowered(replace(network, corners=Corners(masks=masks)).pruned())

    def work_out(sources: list[Source]) -> Array:
        found = axis_marginals(sources, planned.schedule.order, set(bits.values()))
        return np.array([found[axis].values[1] for axis in bits.values()])

    with np.errstate(all="ignore"):
        planned = strategy(network, settings.method, settings.tolerance or EXACT_TOLERANCE)
        values, errors = refined(planned, settings, work_out)
    return values, float((errors + rounding_error(network, values)).max())


def is_tabled(network: Network, names: Collection[str]) -> bool:
    """Whether the chances of some categorical nodes follow from tables alone."""
    if network.likelihoods:
        return False
    return not network.dependents or network.dependents.keys().isdisjoint(network.ancestors(names))


def joint(network: Network, axes: Collection[Axis], settings: Settings | None = None) -> Factor:
    """The joint probabilities of some categorical nodes."""
    if is_tabled(network, discrete(axes)):
        return probabilities.joint(network, axes)
    sizes = network.sizes()
    kept = {axis: sizes[axis] for axis in axes}
    probe = replace(network.valuing(UNIT), stacked=kept)
    found = solve_discrete(probe, settings or Settings(quick=True))
    return Factor(tuple(kept), found.values[..., 0])


def expectations(
    network: Network, names: Sequence[str], settings: Settings
) -> dict[str, tuple[Array, float]]:
    """Each categorical node's probabilities, or each quantity's mean, with the largest error."""
    if not names:
        return {}
    if not any(map(network.is_quantity, names)) and is_tabled(network, names):
        return {n: (p.values, 0.0) for n, p in probabilities.marginals(network, names).items()}
    gauges: dict[str, Expr] = {}
    readers: dict[Expr | str, str] = {}

    def gauge(item: Expr | str) -> str:
        if item not in readers:
            axis = readers[item] = Gauge.of(str(len(readers)))
            basis = np.eye(1 + (len(network.states[item]) if isinstance(item, str) else 1))
            if isinstance(item, str):
                gauges[axis] = constant(Factor((item, axis), basis[0] + _FAINT * basis[1:]))
            else:
                first, second = (constant(Factor((axis,), row)) for row in basis)
                gauges[axis] = first + second * _FAINT * item
        return readers[item]

    parts: dict[str, list[str]] = {}
    for name in names:
        value = network.value(name) if network.is_quantity(name) else name
        split = isinstance(value, Expr) and len(names) <= _SPLIT_UP_TO
        parts[name] = [*map(gauge, terms_of(network.value(name)) if split else [value])]
    gauged = replace(
        network,
        dependents=network.dependents | gauges,
        utilities={},
        corners=Corners(),
        objective=None,
    )
    with np.errstate(all="ignore"):
        values, errors = _read(lowered(gauged.only(gauges)), list(gauges), settings)
    ends = np.cumsum([len(network.states[i]) if isinstance(i, str) else 1 for i in readers])[:-1]
    value_of, error_of = (
        dict(zip(gauges, np.split(x, ends), strict=True)) for x in (values, errors)
    )
    return {
        name: (
            np.sum([value_of[axis] for axis in axes], axis=0),
            float(np.sum([error_of[axis] for axis in axes], axis=0).max()),
        )
        for name, axes in parts.items()
    }


def _read(network: Network, gauges: list[str], settings: Settings) -> tuple[Array, Array]:
    def masses(sources: list[Source], order: tuple[Axis, ...]) -> list[Array]:
        found = axis_marginals(sources, order, set(gauges))
        return [found[axis].values for axis in gauges]

    def means(found: Sequence[Array]) -> Array:
        return np.concatenate([p[1:] / p[0] / _FAINT for p in found])

    try:
        if settings.method != "sampling":
            planned = strategy(network, settings.method, settings.tolerance or EXACT_TOLERANCE)
            order = planned.schedule.order
            return refined(planned, settings, lambda sources: means(masses(sources, order)))
    except TooLarge:
        if settings.method != "auto":
            raise
    design = sampling.design(network)
    count = 2 ** int(np.log2(np.clip(_SAMPLED_WORK / design.work, _FEWEST_POINTS, _MOST_POINTS)))
    estimates = []
    for i in progress.track(range(SCRAMBLINGS), "Sampling"):
        points = Points(design.dimensions, settings.seed, i).take(count)
        sources = sampling.potentials(design, sampling.paths_at(design, points), count)[0]
        estimates.append(masses(sources, tuple(dict.fromkeys([*design.schedule.order, DRAW]))))
    pooled = means([np.sum(found, axis=0) for found in zip(*estimates, strict=True)])
    errors = bound(np.array([means(found) for found in estimates]))
    return pooled, errors + np.abs(pooled).max() / count / SCRAMBLINGS
