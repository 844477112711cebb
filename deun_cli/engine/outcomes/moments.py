"""The mean and the sd of a quantity, and what they say of its simulated paths."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.means import means, runs_as_loop
from deun_cli.engine.outcomes.mixtures import Mixture
from deun_cli.engine.program.paths import pilot_sds
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import LeftOut, Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import COURSE, PERIOD, Factor, Repeated, template
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    bounds,
    call,
    constant,
    lift,
    total,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.refusals import NoFiniteMean

# Paths disagree with a known mean if they are so many errors away, and by this part of their sd.
_MARGIN, _NOTICED = 2.0, 1000
# The square of a total has a term for each pair of its nodes.
_SQUARED_NODES = 200
# A sampled sd with so large a relative error rests on a few paths.
_ROUGH_SD = 0.1
# Of more quantities whose paths miss a rare event, none is solved by itself.
_SOLVED_SINGLY = 24
# What no path meets has at most the weight of so many paths, with 99% confidence: -ln(0.01).
_UNSEEN_PATHS = 4.6


@dataclass(frozen=True)
class Moments:
    """A mean and an sd. `sd` is None where it has to be sampled, and infinite where it is."""

    mean: float
    error: float
    sd: float | None
    sd_error: float = 0.0
    cells: float = math.inf
    left_out: tuple[LeftOut, ...] = ()
    sampled: bool = False
    far_out: bool = False  # whether it has rare leaps or a heavy tail, which paths would miss

    @property
    def bounds_sd(self) -> bool:
        """Whether `sd_error` is a bound: one as large as the sd has been cut off there."""
        return not 0 < self.sd_error == self.sd


def moments(network: Network, value: Expr, settings: Settings) -> Moments:
    """The mean and, where grids can give it, the sd of a value in a network without decisions."""
    span = float(pilot_sds(network, [value])[0])
    first = solve_by_elimination(network.valuing(value, span), settings)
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
        second = solve_by_elimination(network.valuing(away * away), how)
    except NoFiniteMean:
        return replace(known, sd=math.inf, cells=0.0)
    variance, error = second.best, float(second.errors[-1])
    return replace(_with_variance(known, variance, error, span), cells=second.plan.cells)


def _with_variance(known: Moments, variance: float, error: float, span: float) -> Moments:
    """The moments with the sd from a variance and its error, both in units of span squared."""
    sd = math.sqrt(max(variance, 0.0))
    sd_error = sd - math.sqrt(max(sd * sd - error, 0.0))
    return replace(known, sd=span * sd, sd_error=span * sd_error)


def with_paths(known: Moments, paths: Mixture, settings: Settings) -> Distribution:
    """Quantiles from paths, with the moments that are known better.

    Where the two disagree, the paths miss a rare event, and give neither the sd nor the tails.
    """
    if not settings.accuracy.checked:
        return Distribution(paths, known.mean, known.sd or paths.sd, known.error, known.sd_error)
    scatter, sd_scatter = paths.moment_errors()
    rounding = 1e-9 * abs(known.mean) + 1e-300
    allowed = _MARGIN * (scatter + known.error) + paths.sd / _NOTICED + rounding
    missed = known.far_out or abs(paths.mean - known.mean) > allowed
    sd, sd_error = paths.sd, sd_scatter
    if known.sd is not None:
        missed |= known.sd > _MARGIN * (paths.sd + sd_scatter + known.sd_error) + rounding
        sd, sd_error = known.sd, known.sd_error
    return Distribution(
        paths,
        known.mean,
        sd,
        known.error,
        sd_error,
        misses_rare_event=missed,
        has_sd=known.sd is not None or not missed,
        left_out=known.left_out,
    )


def with_rare_events(
    network: Network, known: Mapping[str, Moments], paths: Mapping[str, Mixture], settings: Settings
) -> dict[str, Distribution]:
    """`with_paths` for each quantity, with what its paths miss solved as far as is affordable."""
    spreads = {name: with_paths(known[name], paths[name], settings) for name in known}
    lacking = [
        network.repeating(name) or name
        for name, x in spreads.items()
        if known[name].sd is None and (x.misses_rare_event or x.sd_error > _ROUGH_SD * x.sd)
    ]
    for node in dict.fromkeys(lacking) if network.loop else ():
        course = {name: x for name, x in known.items() if node in (name, network.repeating(name))}
        span = max(_span(x, paths[name]) for name, x in course.items())
        with suppress(NotAChain, TooLarge, NoFiniteMean):
            solved = _with_loop_sds(network, node, course, span, settings)
            spreads |= {name: with_paths(x, paths[name], settings) for name, x in solved.items()}
            known = {**known, **solved}
    missed = [name for name in known if spreads[name].misses_rare_event]
    for name in missed:
        if len(missed) <= _SOLVED_SINGLY:
            spreads[name] = _solved_singly(network, name, known[name], paths[name], settings)
        else:
            shortfall = partial(_bounded_shortfall, network, name, known[name], paths[name])
            spreads[name] = replace(spreads[name], shortfall=shortfall)
    return spreads


def _span(known: Moments, paths: Mixture) -> float:
    """A scale for the tolerance, from paths that may all be the same."""
    return paths.sd if paths.sd > 1e-12 * abs(paths.mean) else abs(paths.mean - known.mean) or 1.0


def _with_loop_sds(
    network: Network, node: str, known: Mapping[str, Moments], span: float, settings: Settings
) -> dict[str, Moments]:
    """The moments of a total, or of some periods of a repeated node, with sds from one pass.

    Raises NotAChain.
    """
    assert network.loop
    if isinstance(node, Repeated):
        places = {name: (template(name)[1] or 0) - 1 for name in known}
        centres = np.zeros(network.loop.count)
        centres[[*places.values()]] = [x.mean for x in known.values()]
        away = (network.value(node) - constant(Factor((PERIOD,), centres))) / span
        network, mean, noise = _split_noise(network, away)
        variance = total(mean * mean + noise, "course")
        network = replace(network, stacked={COURSE: len(centres)})
    else:
        places = {node: 0}
        away = one_term(network, (network.value(node) - known[node].mean) / span)
        network, mean, noise = _split_noise(network, away)
        variance = total(mean, "square") + total(noise)
    if not runs_as_loop(network, [variance]):
        raise NotAChain
    solution = means(network, [variance], settings, np.ones(1))
    values, errors = (x[..., 0].ravel().tolist() for x in (solution.values, solution.errors))
    solved = {n: _with_variance(known[n], values[i], errors[i], span) for n, i in places.items()}
    return {name: x for name, x in solved.items() if x.bounds_sd}


def _split_noise(network: Network, term: Expr) -> tuple[Network, Expr, Expr]:
    """A period's term as its conditional mean and variance, with the network that they refer to.

    What is averaged out is each quantity of the period that enters linearly and affects nothing
    else. A loop cannot carry its square, and by the law of total variance it need not.
    """
    network = as_drawn(network.valuing(term), variables_in(term))
    mean, variance = network.objective or NOTHING, NOTHING
    for name in reversed(network.order([mean])):
        node = network.drawn.get(name) if isinstance(name, Repeated) else None
        if not node or node.family.power_tail or not (form := affine_form(mean, name)):
            continue
        intercept, slope = form[0], form[1].get(name, NOTHING)
        others = [intercept, slope, variance, *node.numbers, *network.likelihoods.values()]
        if name not in network.ancestors(others):
            sd = slope * call("apply", *node.numbers, data=node.family.sd)
            mean = intercept + slope * node.family.mean_of(node.numbers)
            variance += sd * sd
    return network, mean, variance


def _solved_singly(
    network: Network, name: str, known: Moments, paths: Mixture, settings: Settings
) -> Distribution:
    """A distribution whose sd and shortfalls are expectations, with the loop written out."""
    span = _span(known, paths)
    how = replace(settings, method="sampling") if known.sampled else settings

    @cache
    def whole() -> Network:
        return unrolled(network.only([name])) if network.loop else network

    if known.sd is None:
        with suppress(TooLarge):
            solved = _with_sd(known, whole(), whole().value(name), span, how)
            known = solved if solved.bounds_sd else known

    @cache
    def shortfall(y: float) -> tuple[float, float] | None:
        with suppress(TooLarge):
            gap = call("max", lift(y) - whole().value(name), NOTHING)
            solution = solve_by_elimination(whole().valuing(gap, span), how)
            return solution.best, float(solution.errors[-1])
        return _bounded_shortfall(network, name, known, paths, y)

    spread = with_paths(known, paths, settings)
    return replace(spread, misses_rare_event=True, shortfall=shortfall)


def _bounded_shortfall(
    network: Network, name: str, known: Moments, paths: Mixture, y: float
) -> tuple[float, float] | None:
    """The mean of max(y - x, 0) and its error, from the side of y on which x has the nearer bound.

    The bound limits what the paths can miss there, and the mean gives the other side.
    """
    low, high = _bounds_of(network, name)
    if math.isinf(low) and math.isinf(high):
        return None
    unseen = _UNSEEN_PATHS * float(paths.weights.max())
    if y - low <= high - y:
        error = float(paths.scatter(lambda row: row.shortfall(y))) + unseen * (y - low)
        return paths.shortfall(y), error
    error = float(paths.scatter(lambda row: row.shortfall(y) + row.mean)) + unseen * (high - y)
    return paths.shortfall(y) + paths.mean - known.mean, error + known.error


def _bounds_of(network: Network, name: str) -> tuple[float, float]:
    """Numbers that a quantity cannot pass. A total's follow from those of one period's term."""
    if node := network.repeating(name):
        return bounds(network.value(node))
    value = network.value(name)
    if network.loop and network.is_timed([value]):
        with suppress(NotAChain):
            low, high = bounds(one_term(network, value))
            return network.loop.count * low, network.loop.count * high
    return bounds(value)
