"""The distribution of any quantity. Each figure is an expectation, which the engine solves."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from statistics import NormalDist

import numpy as np

from deun_cli import limits
from deun_cli.engine import budget
from deun_cli.engine.decide.induction import solve_discrete
from deun_cli.engine.decide.validity import check
from deun_cli.engine.numerics.switches import ChanceBetween
from deun_cli.engine.outcomes.means import (
    expectations,
    is_tabled,
    joint,
    means,
    squares_of,
)
from deun_cli.engine.outcomes.mixtures import Mixture, mixtures, sampled
from deun_cli.engine.program.paths import FAR, instances, pilot, pilot_sds
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import LeftOut, Scale, Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.families.family import Quantile
from deun_cli.model.formulas.evaluation import Shapes, table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, constant, lift, parts_of
from deun_cli.model.network import Drawn, Network
from deun_cli.refusals import NoFiniteMean

_MOST_COMPONENTS = 2**17
_ROUNDS, _AT_ONCE = 12, 12
_ONE_BY_ONE, _TABLED_ONE_BY_ONE = 24, 400
# Up to so many nodes in all the periods, grids give quantiles more closely than paths.
_SHORT_LOOP = 12
_SLIVER = 1e-11
# Paths disagree with a known mean if they are so many errors away, and by this part of their sd.
_MARGIN, _NOTICED = 2.0, 1000
# The square of a total has a term for each pair of its nodes.
_SQUARED_NODES = 200
# Grids that take more cells than this for one mean are too slow to search for quantiles.
_QUICK_CELLS = 300_000
_CHANCE_WORK = 1.5e5
_SQUARES_WORK = 1e6  # for a draw; past it, the sd comes from the paths


@dataclass(frozen=True)
class Moments:
    """`sd` is None where it has to be sampled, and infinite where it is."""

    mean: float
    error: float
    sd: float | None
    sd_error: float = 0.0
    cells: float = math.inf
    sampled: bool = False
    far_out: bool = False  # whether it has rare leaps or a heavy tail, which paths would miss


def moments(network: Network, value: Expr, settings: Settings) -> Moments:
    """The mean and, where grids can give it, the sd of a value in a network without decisions."""
    span = float(pilot_sds(network, [value])[0])
    first = solve_discrete(network.valuing(value, span), settings)
    mean, error = first.best, float(first.errors[-1])
    known = Moments(
        mean, error, None, sampled=bool(first.plan.points), far_out=first.rare or bool(first.heavy)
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


@dataclass
class Solved:
    """A distribution whose chances are worked out on grids as they are asked for."""

    network: Network
    name: str
    settings: Settings
    known: dict[float, float] = field(default_factory=dict)
    misses: dict[float, float] = field(default_factory=dict)
    chance_error: float = 0.0

    @property
    def own(self) -> Drawn | None:
        """Its family and numbers, if no evidence bears on it. A correlation changes neither."""
        value = self.network.value(self.name)
        if self.network.likelihoods:
            return None
        if isinstance(value.data, Quantile):
            return Drawn(value.data.family, value.args[1:])
        return self.network.drawn.get(self.name)

    @property
    def numbers(self) -> list[Array]:
        """Those of its own family, if they are fixed."""
        found = [number.number for number in self.own.numbers] if self.own else []
        return [] if None in found else [*map(np.array, found)]

    def _means(self, value: Expr, count: int, span: float = 1.0) -> tuple[Array, float]:
        probe = replace(self.network.valuing(value, span), stacked={CASE: count})
        how = self.settings.without_sampling(_CHANCE_WORK * count)
        while True:
            try:
                solution = solve_discrete(probe, how)
                break
            except TooLarge:
                # Only the first try may give way to sampling.
                if not self.known or how.accuracy.work > limits.WORK:
                    raise
                how = how.without_sampling(8 * how.accuracy.work)
        return solution.values[:, 0], float(solution.errors.max())

    def cdfs(self, ys: Array) -> Array:
        new = np.array(sorted(set(ys.tolist()) - self.known.keys()))
        node = self.network.drawn.get(self.name)
        informed = self.name in self.network.ancestors(self.network.likelihoods.values())
        for start in range(0, len(new), _AT_ONCE):
            some = new[start : start + _AT_ONCE]
            at = constant(Factor((CASE,), some))
            below = call("le", self.network.value(self.name), at)
            if node and not informed:
                between = ChanceBetween(node.family)
                below = call("apply", lift(-np.inf), at, *node.numbers, data=between)
            found, error = self._means(below, len(some))
            self.chance_error = max(self.chance_error, error)
            self.known.update(zip(some.tolist(), np.clip(found, 0, 1).tolist(), strict=True))
        return np.array([self.known[y] for y in ys.tolist()])

    def cdf(self, y: float) -> float:
        return float(self.cdfs(np.array([y]))[0])

    def shortfall(self, y: float) -> float:
        value = self.network.value(self.name)
        span = float(pilot_sds(self.network, [value])[0])
        return float(self._means(call("max", lift(y) - value, NOTHING), 1, span)[0][0])

    def quantile(self, q: float) -> float:
        """The least value with at least the share q at or below it."""
        if (numbers := self.numbers) and self.own:
            score = np.array(NormalDist().inv_cdf(q))
            with np.errstate(all="ignore"):
                return float(self.own.family.quantile(score, *numbers))
        near, far = (
            np.sort(
                pilot(self.network, [self.name], s).evaluate(self.network.value(self.name)).values,
                None,
            )
            for s in (1.0, FAR)
        )
        distinct, counts = np.unique(near, return_counts=True)
        atoms = distinct[counts > 1]
        tries = np.quantile(near, np.clip([q - 0.03, q + 0.03], 0, 1), method="nearest")
        tries = np.array([*tries, far[0] - _SLIVER * abs(far[0]) - 1e-300, far[-1]])
        for _ in range(_ROUNDS):
            self.cdfs(tries)
            ys = np.array(sorted(self.known))
            shares = np.maximum.accumulate(self.cdfs(ys))
            place = int(np.clip(np.searchsorted(shares, q - 1e-12), 1, len(ys) - 1))
            (low, high), (below, above) = ys[place - 1 : place + 1], shares[place - 1 : place + 1]
            guess = low + (high - low) * np.clip((q - below) / (above - below or 1.0), 0, 1)
            if high - low <= 2 * _SLIVER * abs(high) + 1e-299:
                self.misses[q] = 0.0
                return float(high)
            rise = above - below
            self.misses[q] = (high - low) * min(1.0, rise + self.chance_error / (rise or 1e-300))
            if rise < 1e-5:
                break
            inside = atoms[(atoms > low) & (atoms <= high)]
            inside = inside[np.argsort(np.abs(inside - guess))[:3]]
            hems = (high - low) * np.array([-0.1, -0.005, 0.005, 0.1])
            tries = np.array([*(guess + hems), (low + high) / 2, *inside])
            tries = np.append(tries, inside - _SLIVER * np.abs(inside) - 1e-300)
            tries = tries[(tries > low) & (tries < high)]
        return float(guess)

    def error(self, shares: Sequence[float]) -> float:
        return float(max(self.misses.get(q, 0.0) for q in shares))


@dataclass(frozen=True)
class Distribution:
    """`shape` gives the chances and the quantiles. The mean may be known better than they are.

    Where the shape is a sample that misses rare events, `shortfall` gives the mean of max(y - x, 0)
    with its error. If not even that can be solved, the figures are `doubtful`.
    """

    shape: Mixture | Solved
    mean: float
    sd: float
    mean_error: float = 0.0
    sd_error: float = 0.0
    shortfall: Callable[[float], tuple[float, float]] | None = None
    doubtful: bool = False
    left_out: tuple[LeftOut, ...] = ()

    def leaving_out(self, invalid: Sequence[LeftOut]) -> "Distribution":
        span = self.sd if math.isfinite(self.sd) else abs(self.mean)
        left_out = tuple(each.costed(abs(self.mean), span) for each in invalid)
        more = sum(each.error for each in left_out)
        square = sum(each.error**2 / each.chance for each in left_out)
        errors = self.mean_error + more, self.sd_error + math.sqrt(span**2 + square) - span
        return replace(self, mean_error=errors[0], sd_error=errors[1], left_out=left_out)

    @property
    def is_smooth(self) -> bool:
        """Whether it is a mixture of normals, with no certain value among them."""
        return isinstance(self.shape, Mixture) and bool(self.shape.sds.all())

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.shape, Mixture) and self.shape.sampled

    def below(self, y: float) -> tuple[float, float]:
        """The chance of less than y, and its error."""
        shape, under = self.shape, y - 1e-13 * abs(y) - 1e-300
        chance = min(1.0, max(0.0, shape.cdf(under)))
        if isinstance(shape, Solved):
            return chance, shape.chance_error
        if shape.sampled:
            scatter = float(shape.scatter(lambda row: row.cdf(under)))
            return chance, scatter + 1 / shape.weights.size
        return chance, float(shape.weights.max()) * shape.lumpy

    def tails(self, share: float) -> tuple[float, float, float]:
        """The means of the lowest and of the highest share, and their error."""
        shape, ends = self.shape, np.array([*map(self.shape.quantile, (share, 1 - share))])
        if self.shortfall:
            short, misses = np.transpose([self.shortfall(y) for y in ends.tolist()])
            error = shape.error([share, 1 - share]) + (misses.max() + self.mean_error) / share
        else:
            short = np.array([*map(shape.shortfall, ends.tolist())])
            error = shape.error([share, 1 - share]) + self.mean_error / share
        # The highest share is what the mean leaves over, so it needs no draw of a rare loss.
        mean = self.mean
        if isinstance(shape, Solved):
            error += 1e-8 * min(self.sd, abs(mean) + np.ptp(ends)) / share
        elif shape.sampled and not self.shortfall:

            def totals(row: Mixture) -> list[float]:
                low, high = map(row.shortfall, ends.tolist())
                return [low, high + self.mean, high + row.mean]

            low, controlled, plain = shape.scatter(totals)
            if plain < controlled + self.mean_error and not self.doubtful:
                mean, high = shape.mean, plain
            else:
                high = controlled + self.mean_error
            missed = max(shape.mean - self.mean, 0.0) * self.doubtful
            unseen = self.sd / shape.weights.size if math.isfinite(self.sd) else 0.0
            error = (max(low, high) + missed + unseen) / share
        lowest, highest = ends[0] - short[0] / share, ends[1] + (short[1] + mean - ends[1]) / share
        return float(lowest), float(highest), float(error)

    @property
    def atoms(self) -> Array:
        """Values that have a real chance of their own."""
        shape = self.shape
        if isinstance(shape, Mixture):
            sure = shape.sds == 0
            values, weights = shape.means[sure], shape.weights[sure]
        else:
            values = (
                pilot(shape.network, [shape.name])
                .evaluate(shape.network.value(shape.name))
                .values.ravel()
            )
            weights = np.full(len(values), 1 / len(values))
        distinct, place = np.unique(values, return_inverse=True)
        return np.asarray(distinct[np.bincount(place, weights) > 0.005])


def distribution_of(
    network: Network, names: Sequence[str], scales: Mapping[str, Scale], settings: Settings
) -> dict[str, Distribution]:
    """The distributions of some quantities, in a network without decisions."""
    found = {}
    if timed := [name for name in names if network.is_timed([name])] if network.loop else []:
        found = _over_periods(network, timed, settings)
        network = network if found else unrolled(network)
    gaussian = [name for name in names if name not in found and _is_mixture(network, name)]
    for name, mixture in mixtures(network, gaussian, scales, settings).items():
        error, sd_error = mixture.moment_errors()
        found[name] = Distribution(mixture, mixture.mean, mixture.sd, error, sd_error)
    with np.errstate(all="ignore"):
        if len(rest := [name for name in names if name not in found]) > _ONE_BY_ONE:
            found |= _many(network, rest, settings)
        sample = cache(lambda: sampled(network, rest, settings))
        for name in names:
            try:
                found[name] = found.get(name) or _general(network, name, settings, sample)
            except NoFiniteMean as refusal:
                raise replace(refusal, what=repr(name)) from None
    return found


def _over_periods(
    network: Network, names: list[str], settings: Settings
) -> dict[str, Distribution]:
    """Means and sds from the loop, and quantiles from paths. Nothing if tables can be exact."""
    assert network.loop
    above = network.ancestors(names)
    totals = [name for name in names if not network.repeating(name)]
    values = [network.value(name) for name in totals]
    summed = any(part.op == "total" for part in parts_of(*values))
    sure = above.isdisjoint([*network.drawn, *network.normals])
    widths = (len(network.states.get(x, "1")) for x in above if getattr(x, "lag", None) == 0)
    few = network.loop.count * sum(map(math.log2, widths)) <= math.log2(_MOST_COMPONENTS)
    if (sure and (few or not summed)) or instances(network, above) <= _SHORT_LOOP:
        return {}
    if not all(name in network.formulas for name in totals):
        return {}
    paths = sampled(network, names, settings)
    spans = {
        name: x.sd if x.sd > 1e-12 * abs(x.mean) else abs(x.mean) or 1.0
        for name, x in paths.items()
    }
    try:
        moments = _totals(network, {name: spans[name] for name in totals}, settings)
    except NoFiniteMean:
        return {}  # one by one, the refusal names its quantity
    course = expectations(network, [name for name in names if name not in moments], settings, spans)
    moments |= {name: Moments(float(x[0]), error, None) for name, (x, error) in course.items()}
    return {
        name: _with_paths(
            moments[name],
            paths[name],
            network,
            name,
            settings,
            name in totals or len(names) <= _ONE_BY_ONE,
        )
        for name in names
    }


def _totals(network: Network, spans: dict[str, float], settings: Settings) -> dict[str, Moments]:
    if not spans:
        return {}
    values, scales = list(map(network.value, spans)), np.array([*spans.values()])
    first = means(network, values, settings, scales)
    centres, errors = first.values[:, 0].tolist(), first.errors[:, 0].tolist()
    found = {
        name: Moments(x, error, None, far_out=first.rare)
        for name, x, error in zip(spans, centres, errors, strict=True)
    }
    centred = [x - centre for x, centre in zip(values, centres, strict=True)]
    if squares := squares_of(network, centred, _SQUARES_WORK):
        second = means(network, squares, settings.at(budget.SD), scales * scales)
        for name, variance, error in zip(
            spans, second.values[:, 0], second.errors[:, 0], strict=True
        ):
            sd = math.sqrt(variance) if variance > 1e-13 * found[name].mean ** 2 else 0.0
            found[name] = replace(
                found[name], sd=sd, sd_error=sd and math.sqrt(sd * sd + error) - sd
            )
    return found


def _with_paths(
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
    plain = Distribution(paths, known.mean, paths.sd, known.error, sd_scatter)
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


def _many(network: Network, names: list[str], settings: Settings) -> dict[str, Distribution]:
    """As for a course over time: one pass gives all the means, and one sample all the spreads."""
    values = [network.value(name) for name in names]
    if not any(value.random or value.names is None for value in values):
        axes = {axis for value in values for axis in value.names or ()}
        if all(len(value.names or ()) <= 1 for value in values):
            chances = expectations(network, sorted(axes), settings)
            return {n: _by_state(x, chances) for n, x in zip(names, values, strict=True)}
        if len(names) <= _TABLED_ONE_BY_ONE and is_tabled(network, axes):
            return {}
    centres, found = expectations(network, names, settings), {}
    for name, mixture in sampled(network, names, settings).items():
        mean, error = centres[name]
        found[name] = _with_paths(
            Moments(float(mean[0]), error, None), mixture, network, name, settings, few=False
        )
    return found


def _by_state(value: Expr, chances: Mapping[str, tuple[Array, float]]) -> Distribution:
    x = table_of(value).values.ravel()
    p, error = chances[value.names[0]] if value.names else (np.ones(1), 0.0)
    mixture = Mixture(p, x, np.zeros(len(x)))
    error *= float(np.abs(x - mixture.mean).sum())
    return Distribution(mixture, mixture.mean, mixture.sd, error, error)


def _is_mixture(network: Network, name: str) -> bool:
    if name not in network.normals or network.likelihoods:
        return False
    return not network.dependents or network.dependents.keys().isdisjoint(network.ancestors([name]))


def _general(
    network: Network, name: str, settings: Settings, sample: Callable[[], dict[str, Mixture]]
) -> Distribution:
    value = network.value(name)
    if (numbers := (plain := Solved(network, name, settings)).numbers) and plain.own:
        family = plain.own.family
        return Distribution(plain, float(family.mean(*numbers)), float(family.sd(*numbers)))
    if not value.random and is_tabled(network, network.order([value])):
        with suppress(TooLarge):
            if math.prod(Shapes({})(value).values()) <= _MOST_COMPONENTS:
                table = table_of(value)
                p = joint(network, table.axes)
                x = table.spread(p.sizes).values.ravel()
                possible = p.values.ravel() > 0
                mixture = Mixture(p.values.ravel()[possible], x[possible], np.zeros(possible.sum()))
                return Distribution(mixture, mixture.mean, mixture.sd)
    known = moments(network, value, settings)
    if known.sd is None and value.risky:
        try:
            check(network.valuing(value * value), finite=True)
        except NoFiniteMean:
            known = replace(known, sd=math.inf)
    if known.sd is not None and known.cells <= _QUICK_CELLS:
        with suppress(TooLarge):
            shape = Solved(network, name, settings)
            shape.quantile(0.5)
            return Distribution(shape, known.mean, known.sd, known.error, known.sd_error)
    return _with_paths(known, sample()[name], network, name, settings)
