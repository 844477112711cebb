"""Moves a network's draws toward the posterior, where its evidence leaves few of them a weight.

This is importance sampling, written into the network so that grids and samples both gain by it. The
normal scores of the quantities become a function of new standard normals, and the ratio of the two
densities joins the likelihoods. That function is fitted by tempered rounds of weighted means and
covariances (population Monte Carlo; Cappe and others, 2008). Each peak that the fit would miss
gets a share of the draws to itself. A poor fit then costs error, not bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.integrate.sampler import effective_count
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.prepare.modes import Evidence, Mode
from deun_cli.model.factor import Array, Helper, Repeated
from deun_cli.model.families import NORMAL
from deun_cli.model.families.family import Quantile
from deun_cli.model.families.rows import Position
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
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.network import Drawn, Network
from deun_cli.model.transforms import substituted, with_parts

_MOST_QUANTITIES, _POINTS, _POINTS_A_QUANTITY, _ROUNDS = 60, 1024, 80, 16
# The effective share of the draws below which they are moved. Grids follow one or two quantities
# into a narrow posterior by themselves.
_TOO_FEW, _TOO_FEW_FOR_GRIDS = 0.3, 0.02
_TEMPERED, _GOOD = 0.15, 0.5  # the share that each round keeps, and that of a close fit
_WIDER = 1.1
# The logs of the least share of the posterior that counts, and of the most that one draw may weigh.
_SLIGHT, _HEAVY = -20.0, 2.5
_MOST_PEAKS = 12
_TAIL = 0.4  # how soon the tails widen to those of the prior


class Posterior(Helper):
    """A standard normal behind the moved quantities, or the likelihood that makes up for them."""


class Peak(Helper):
    """Which peak of the posterior a draw belongs to."""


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

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.root)).sum())

    def log_density(self, scores: Array) -> Array:
        """That of its draws, by point, less the constant of a standard normal's."""
        shares = self.shares[:, None]
        widened = np.linalg.solve(self.root, scores - self.centre[:, None])
        stretched = np.sinh(np.clip(_TAIL * shares * widened, -300.0, 300.0))
        normals = np.minimum(np.abs(np.arcsinh(stretched / shares)), 300.0) / _TAIL
        return np.asarray(-_log_gain(normals, shares).sum(axis=0) - self.log_volume)


@dataclass(frozen=True, eq=False)
class _Mixture:
    """Some fits, each taken with its chance.

    As an operation on a fit's position and the scores, it gives the log of that fit's share in the
    density there, over its chance (the balance heuristic; Veach and Guibas, 1995).
    """

    fits: Sequence[_Fit]
    chances: Array

    def log_densities(self, scores: Array) -> Array:
        """By fit and point."""
        return np.array([fit.log_density(scores) for fit in self.fits])

    def __call__(self, position: Array, *scores: Array) -> Array:
        position, *each = np.broadcast_arrays(position, *scores)
        logs = self.log_densities(np.reshape(each, (len(each), -1)))
        taken = np.take_along_axis(logs, position.reshape(1, -1).astype(np.intp), 0)[0]
        whole = np.logaddexp.reduce(logs + np.log(self.chances)[:, None])
        return np.asarray(taken - whole).reshape(position.shape)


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
    evidence = Evidence(whole, order, names)
    with np.errstate(all="ignore"):
        if (tuned := _fitted(evidence)) is None:
            return network
        mixture, level = _with_missed_peaks(tuned, evidence.modes() if tuned.doubtful else [])
    if len(mixture.fits) == 1 and not tuned.moves:
        return network
    return _moved(whole, names, mixture, len(mixture.fits) == 1 and tuned.share > _GOOD, level)


def _is_movable(network: Network, name: str) -> bool:
    node = network.drawn.get(name)
    if node is None or node.family.discrete or not node.family.ordered:
        return False
    return not any(
        network.is_categorical(x) or isinstance(x, Repeated) for x in network.order([name])
    )


class _Tuned(NamedTuple):
    """A fit, the effective `share` of its draws, and the logs of their weights.

    It `moves` unless it is the prior. It is `doubtful` unless the prior's own draws fit well.
    """

    fit: _Fit
    share: float
    logs: Array
    moves: bool
    doubtful: bool = True


def _fitted(evidence: Evidence) -> _Tuned | None:
    """None if the evidence differs by option."""
    network, names = evidence.network, evidence.names
    random, count = np.random.default_rng(0), max(_POINTS, _POINTS_A_QUANTITY * len(names))
    costly = network.loop or any(x.op == "program" for x in parts_of(*network.likelihoods.values()))
    fit = _Fit(np.zeros(len(names)), np.eye(len(names)))
    prior: _Tuned | None = None
    best: _Tuned | None = None
    enough = _TOO_FEW if costly or names[2:] else _TOO_FEW_FOR_GRIDS
    for _ in range(_ROUNDS):
        scores, logs = fit.scores(random.standard_normal((len(names), count)))
        paths = evidence.paths(scores, random)
        if (likelihoods := evidence.log_likelihoods(paths)) is None:
            return None
        logs = np.nan_to_num(logs + likelihoods, nan=-1e300, neginf=-1e300)
        share = effective_count(np.exp(logs - logs.max())) / count
        if (prior := prior or _Tuned(fit, share, logs, moves=False)).share > enough:
            return prior._replace(doubtful=not evidence.is_met(paths, count))
        if share > max(2 * prior.share, _TEMPERED / 3, best.share if best else 0.0):
            settled, best = best is not None and share > _GOOD, _Tuned(fit, share, logs, moves=True)
            if settled:
                break
        elif best and best.share > _TEMPERED:
            break
        if effective_count(weights := _tempered(logs)) < 2 * len(names) + 4:
            break
        spread = np.atleast_2d(np.cov(scores, aweights=weights))
        spread += 1e-12 * np.diag(np.diag(spread)) + 1e-24 * np.eye(len(names))
        fit = _Fit(scores @ weights / weights.sum(), _WIDER * np.linalg.cholesky(spread))
    return best or prior


def _with_missed_peaks(tuned: _Tuned, modes: Sequence[Mode]) -> tuple[_Mixture, float]:
    """The fit, and one for each peak that too few of its draws would reach; and the log of a draw's
    usual weight.
    """
    level = float(np.quantile(tuned.logs, 0.9)) + tuned.fit.log_volume
    fits = [tuned.fit]
    masses = [float(np.logaddexp.reduce(tuned.logs) - np.log(len(tuned.logs)) + fits[0].log_volume)]
    for mode in modes:
        density = np.logaddexp.reduce([fit.log_density(mode.centre[:, None])[0] for fit in fits])
        # Its own draws would weigh this much. A slight peak needs them as much as a large one.
        usual = min(float(np.logaddexp.reduce(masses)), mode.log_mass + _HEAVY)
        if mode.log_height - density > usual + _HEAVY and mode.log_mass > max(masses) + _SLIGHT:
            fits.append(_Fit(mode.centre, _WIDER * mode.root))
            masses.append(mode.log_mass)
    fits, masses = fits[:_MOST_PEAKS], masses[:_MOST_PEAKS]
    whole = float(np.logaddexp.reduce(masses))
    chances = (np.exp(np.array(masses) - whole) + 0.5 / len(fits)) / 1.5
    return _Mixture(fits, chances), whole if fits[1:] else level


def _tempered(logs: Array) -> Array:
    """The weights, to the highest power up to 1 that leaves enough of them effective."""
    logs = logs - logs.max()
    for power in 0.7 ** np.arange(100):
        if effective_count(weights := np.exp(power * logs)) >= _TEMPERED * len(logs):
            break
    return np.asarray(weights)


def _moved(
    network: Network, names: list[str], mixture: _Mixture, is_close: bool, level: float
) -> Network:
    normals, fits = [Posterior.of(name) for name in names], mixture.fits
    peak = Peak.of(names[0])

    def by_peak(numbers: Sequence[float]) -> Expr:
        if len(set(numbers)) == 1:
            return lift(numbers[0])
        table = Lookup((*range(len(numbers)),), (*numbers,), step=True)
        return call("apply", variable(peak), data=table.__call__)

    pairs = [(variable(x), by_peak([fit.shares[j] for fit in fits])) for j, x in enumerate(normals)]
    widened = [call("apply", *pair, data=_widened) for pair in pairs]
    scores = {
        name: add(
            by_peak([fit.centre[i] for fit in fits]),
            *(x * by_peak([fit.root[i, j] for fit in fits]) for j, x in enumerate(widened)),
        )
        for i, name in enumerate(names)
    }
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    for name in (name for name in network.order(names) if name in scores):
        node = network.drawn[name]
        numbers = map(rewrite, node.numbers)
        values[name] = call("apply", scores[name], *numbers, data=Quantile(node.family))
        values[name].bounds = node.family.support(node.numbers)
    gains = (call("apply", *pair, data=_log_gain) for pair in pairs)
    volume = by_peak([fit.log_volume - level for fit in fits])
    log = add(*gains, *(score * score * -0.5 for score in scores.values()), volume)
    sources: dict[str, Drawn] = dict.fromkeys(normals, Drawn(NORMAL, (NOTHING, UNIT)))
    ignorance: list[str] = [
        x for x, name in zip(normals, names, strict=True) if name in network.parameters
    ]
    if fits[1:]:
        log += call("apply", variable(peak), *scores.values(), data=mixture)
        sources = {
            peak: Drawn(Position(mixture.chances), (NOTHING, lift(len(fits) - 1))),
            **sources,
        }
        ignorance += [peak] if ignorance else []
    moved = substituted(network, values)
    if is_close:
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
    return replace(
        moved,
        drawn=sources | moved.drawn,
        likelihoods={**apart, Posterior.of(""): log},
        parameters=network.parameters.union(ignorance),
    )
