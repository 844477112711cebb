"""Moves a network's draws toward the posterior, where its evidence leaves few of them a weight.

This is importance sampling, written into the network so that grids and samples both gain by it. The
normal scores of the quantities become a function of new standard normals, and the ratio of the two
densities joins the likelihoods. That function is fitted by tempered rounds of weighted means and
covariances (population Monte Carlo; Cappe and others, 2008). A poor fit costs error, not bias.
"""

from dataclasses import dataclass, replace

import numpy as np

from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.integrate.sampler import effective_count
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.program.paths import Paths
from deun_cli.model.factor import DRAW, ZERO, Array, Factor, Helper, Repeated
from deun_cli.model.families import NORMAL
from deun_cli.model.families.family import Quantile
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    call,
    lift,
    parts_of,
    variable,
)
from deun_cli.model.network import Drawn, Network, substituted, with_parts

_MOST_QUANTITIES, _POINTS, _POINTS_A_QUANTITY, _ROUNDS = 60, 1024, 80, 16
# The effective share of the draws below which they are moved. Grids follow one or two quantities
# into a narrow posterior by themselves.
_TOO_FEW, _TOO_FEW_FOR_GRIDS = 0.3, 0.02
_TEMPERED, _GOOD = 0.15, 0.5  # the share that each round keeps, and that of a close fit
_WIDER = 1.1
_TAIL = 0.4  # how soon the tails widen to those of the prior


class Posterior(Helper):
    """A standard normal behind the moved quantities, or the likelihood that makes up for them."""


def _widened(u: Array, share: Array) -> Array:
    """About u near 0. Far out it rises by 1 / share, so a narrow fit keeps the prior's tails."""
    return np.asarray(np.arcsinh(share * np.sinh(_TAIL * u)) / _TAIL / share)


def _log_gain(u: Array, share: Array) -> Array:
    """The log of the slope of `_widened`, over the density of u."""
    slope = np.cosh(_TAIL * u) / np.hypot(1.0, share * np.sinh(_TAIL * u))
    return np.asarray(np.log(slope) + u * u / 2)


@dataclass(frozen=True)
class _Fit:
    """The scores are `centre` plus the lower triangle `root` times the widened normals."""

    centre: Array
    root: Array

    @property
    def shares(self) -> Array:
        return np.asarray(np.minimum(np.linalg.norm(self.root, axis=0), 1.0))

    def scores(self, normals: Array) -> tuple[Array, Array]:
        """Those at some points, and the log of each point's weight before the evidence."""
        shares = self.shares[:, None]
        scores = self.centre[:, None] + self.root @ _widened(normals, shares)
        return scores, (_log_gain(normals, shares) - scores * scores / 2).sum(axis=0)


def toward_posterior(network: Network) -> Network:
    """The same distribution, from draws that mostly fit the evidence. As it is, if they do."""
    above = network.ancestors(network.likelihoods.values())
    whole = as_drawn(network, above & network.normals.keys())
    order = whole.order(whole.likelihoods.values())
    names = [name for name in order if _is_movable(whole, name)]
    # Parameters come first, so that none of them depends on chance.
    names.sort(key=lambda name: name not in whole.parameters)
    if len(names) > _MOST_QUANTITIES:
        names = [name for name in names if name in whole.parameters]
    if not 0 < len(names) <= _MOST_QUANTITIES:
        return network
    with np.errstate(all="ignore"):
        found = _fitted(whole, order, names)
    return _moved(whole, names, *found) if found else network


def _is_movable(network: Network, name: str) -> bool:
    node = network.drawn.get(name)
    if node is None or node.family.discrete or not node.family.ordered:
        return False
    return not any(
        network.is_categorical(x) or isinstance(x, Repeated) for x in network.order([name])
    )


def _fitted(
    network: Network, order: list[str], names: list[str]
) -> tuple[_Fit, float, float] | None:
    """The fit, the effective share of its draws, and the log of their usual weight."""
    random, count = np.random.default_rng(0), max(_POINTS, _POINTS_A_QUANTITY * len(names))
    states = set(filter(network.is_categorical, order))
    costly = network.loop or any(x.op == "program" for x in parts_of(*network.likelihoods.values()))
    fit, best, first = _Fit(np.zeros(len(names)), np.eye(len(names))), None, 0.0
    enough = _TOO_FEW if costly or names[2:] else _TOO_FEW_FOR_GRIDS
    for _ in range(_ROUNDS):
        scores, logs = fit.scores(random.standard_normal((len(names), count)))
        own = dict(zip(names, scores, strict=True))
        paths = Paths(
            network,
            order,
            states,
            (random.random(count) for _ in states),
            lambda name, own=own: own[name] if name in own else random.standard_normal(count),  # type: ignore[misc]
        )
        evidence: Factor = sum(map(paths.evaluate, network.likelihoods.values()), ZERO)
        if evidence.axes != (DRAW,):
            return None
        logs = np.nan_to_num(logs + evidence.values, nan=-1e300, neginf=-1e300)
        share = effective_count(np.exp(logs - logs.max())) / count
        if (first := first or share) > enough:
            return None
        if share > max(2 * first, _TEMPERED / 3, best[1] if best else 0.0):
            settled, best = (
                best is not None and share > _GOOD,
                (fit, share, float(np.quantile(logs, 0.9))),
            )
            if settled:
                break
        elif best and best[1] > _TEMPERED:
            break
        if effective_count(weights := _tempered(logs)) < 2 * len(names) + 4:
            break
        spread = np.atleast_2d(np.cov(scores, aweights=weights))
        spread += 1e-12 * np.diag(np.diag(spread)) + 1e-24 * np.eye(len(names))
        fit = _Fit(scores @ weights / weights.sum(), _WIDER * np.linalg.cholesky(spread))
    return best


def _tempered(logs: Array) -> Array:
    """The weights, to the highest power up to 1 that leaves enough of them effective."""
    logs = logs - logs.max()
    for power in 0.7 ** np.arange(100):
        if effective_count(weights := np.exp(power * logs)) >= _TEMPERED * len(logs):
            break
    return np.asarray(weights)


def _moved(network: Network, names: list[str], fit: _Fit, share: float, level: float) -> Network:
    normals = [Posterior.of(name) for name in names]
    pairs = [(variable(x), lift(s)) for x, s in zip(normals, fit.shares.tolist(), strict=True)]
    widened = [call("apply", *pair, data=_widened) for pair in pairs]
    scores = {
        name: add(lift(centre), *(x * weight for x, weight in zip(widened, row, strict=True)))
        for name, centre, row in zip(names, fit.centre.tolist(), fit.root.tolist(), strict=True)
    }
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    for name in (name for name in network.order(names) if name in scores):
        node = network.drawn[name]
        numbers = map(rewrite, node.numbers)
        values[name] = call("apply", scores[name], *numbers, data=Quantile(node.family))
        values[name].bounds = node.family.support(node.numbers)
    gains = (call("apply", *pair, data=_log_gain) for pair in pairs)
    log = add(*gains, *(score * score * -0.5 for score in scores.values()), lift(-level))
    moved = substituted(network, values)
    if share > _GOOD:
        # The weights are now smooth on the scale of the grids, which need not look for their peaks.
        peaks = (x for x in parts_of(*moved.likelihoods.values()) if isinstance(x.data, LogDensity))
        smooth = [x for x in peaks if not x.data.family.corners(x.args[1:])]
        plain = {x: call("apply", *x.args, data=x.data.family.log_density) for x in smooth}
        moved = with_parts(moved, plain)
    # One sum cannot overflow where its parts would. Evidence on states keeps its own small tables.
    apart = {
        name: x
        for name, x in moved.likelihoods.items()
        if any(map(moved.is_categorical, moved.order([x])))
    }
    log = add(log, *(x for name, x in moved.likelihoods.items() if name not in apart))
    own = (x for x, name in zip(normals, names, strict=True) if name in network.parameters)
    return replace(
        moved,
        drawn=dict.fromkeys(normals, Drawn(NORMAL, (NOTHING, UNIT))) | moved.drawn,
        likelihoods={**apart, Posterior.of(""): log},
        parameters=network.parameters.union(own),
    )
