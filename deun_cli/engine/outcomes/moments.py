"""The mean and the sd of a quantity, and what they say of its simulated paths."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from deun_cli.engine.decide.induction import solve_discrete
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.mixtures import Mixture
from deun_cli.engine.program.paths import pilot_sds
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import LeftOut, Settings
from deun_cli.errors import TooLarge
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, lift
from deun_cli.model.network import Network
from deun_cli.refusals import NoFiniteMean

# Paths disagree with a known mean if they are so many errors away, and by this part of their sd.
_MARGIN, _NOTICED = 2.0, 1000
# The square of a total has a term for each pair of its nodes.
_SQUARED_NODES = 200


@dataclass(frozen=True)
class Moments:
    """`sd` is None where it has to be sampled, and infinite where it is."""

    mean: float
    error: float
    sd: float | None
    sd_error: float = 0.0
    cells: float = math.inf
    left_out: tuple[LeftOut, ...] = ()
    sampled: bool = False
    far_out: bool = False  # whether it has rare leaps or a heavy tail, which paths would miss


def moments(network: Network, value: Expr, settings: Settings) -> Moments:
    """The mean and, where grids can give it, the sd of a value in a network without decisions."""
    span = float(pilot_sds(network, [value])[0])
    first = solve_discrete(network.valuing(value, span), settings)
    mean, error = first.best, float(first.errors[-1])
    known = Moments(
        mean,
        error,
        None,
        left_out=first.left_out,
        sampled=bool(first.plan.points),
        far_out=first.rare or bool(first.heavy),
    )
    if first.plan.points or len(network.ancestors([value])) > _SQUARED_NODES:
        return known
    with suppress(TooLarge):
        return _with_sd(known, network, value, span, replace(settings, may_sample=False))
    return known


def _with_sd(known: Moments, network: Network, value: Expr, span: float, how: Settings) -> Moments:
    away = (value - known.mean) / span
    try:
        second = solve_discrete(network.valuing(away * away), how)
    except NoFiniteMean:
        return replace(known, sd=math.inf, cells=0.0)
    sd = math.sqrt(max(second.best, 0.0))
    error = sd - math.sqrt(max(sd * sd - second.errors[-1], 0.0))
    return replace(known, sd=span * sd, sd_error=span * error, cells=second.plan.cells)


def with_paths(
    known: Moments,
    paths: Mixture,
    network: Network,
    name: str,
    settings: Settings,
    few: bool = True,
) -> Distribution:
    """Quantiles from paths, with what is known better.

    Where the two disagree, the paths have missed something. The sd and the tails are then solved
    as expectations, if the node is one of `few`.
    """
    if not settings.accuracy.checked:
        return Distribution(paths, known.mean, known.sd or paths.sd, known.error, known.sd_error)
    (scatter, sd_scatter), value = paths.moment_errors(), network.value(name)
    rounding = 1e-9 * abs(known.mean) + 1e-300
    missed = (
        abs(paths.mean - known.mean)
        > _MARGIN * (scatter + known.error) + paths.sd / _NOTICED + rounding
    )
    if known.sd is not None:
        missed |= known.sd > _MARGIN * (paths.sd + sd_scatter + known.sd_error) + rounding
    plain = Distribution(
        paths, known.mean, paths.sd, known.error, sd_scatter, left_out=known.left_out
    )
    if not (missed or known.far_out):
        return plain if known.sd is None else replace(plain, sd=known.sd, sd_error=known.sd_error)
    span = paths.sd or abs(paths.mean - known.mean) or 1.0
    settings = replace(settings, method="sampling") if known.sampled else settings

    @cache
    def shortfall(y: float) -> tuple[float, float]:
        found = solve_discrete(whole.valuing(call("max", lift(y) - value, NOTHING), span), settings)
        return found.best, float(found.errors[-1])

    with suppress(TooLarge):
        if few:
            whole = unrolled(network.only([name])) if network.loop else network
            value = whole.value(name)
            known = _with_sd(known, whole, value, span, settings) if known.sd is None else known
            shortfall(paths.quantile(0.5))
            return replace(plain, sd=known.sd or 0.0, sd_error=known.sd_error, shortfall=shortfall)
    sd, error = (paths.sd, sd_scatter) if known.sd is None else (known.sd, known.sd_error)
    return replace(plain, sd=sd, sd_error=error, doubtful=True)
