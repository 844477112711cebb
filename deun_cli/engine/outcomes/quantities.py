"""The distribution of any quantity. Each figure is an expectation, which the engine solves."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.planner import check
from deun_cli.engine.methods import is_tabled, joint
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.integrated import Integrated
from deun_cli.engine.outcomes.means import (
    expectations,
    means,
    squares_of,
)
from deun_cli.engine.outcomes.mixtures import Mixture, mixtures, sampled
from deun_cli.engine.outcomes.moments import Moments, moments, with_rare_events
from deun_cli.engine.policy import Scale
from deun_cli.engine.program.paths import instances
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Factor
from deun_cli.model.families.rows import RowNumber
from deun_cli.model.formulas.evaluation import Evaluator, Shapes, table_of
from deun_cli.model.formulas.expressions import Expr, parts_of
from deun_cli.model.network import Network, discrete
from deun_cli.refusals import NoFiniteMean

_MOST_COMPONENTS = 2**17
_ONE_BY_ONE, _TABLED_ONE_BY_ONE = 24, 400
# Up to so many nodes in all the periods, grids give quantiles more closely than paths.
_SHORT_LOOP = 12
# Grids that take more cells than this for one mean are too slow to search for quantiles.
_QUICK_CELLS = 300_000
_SQUARES_WORK = 1e6  # for a draw; past it, the sd comes from the paths


def distribution_of(
    network: Network, names: Sequence[str], scales: Mapping[str, Scale], settings: Settings
) -> dict[str, Distribution]:
    """The distributions of some quantities, in a network without decisions."""
    by_node = {}
    if timed := [name for name in names if network.is_timed([name])] if network.loop else []:
        by_node = _over_periods(network, timed, settings)
        network = network if by_node else unrolled(network)
    gaussian = [name for name in names if name not in by_node and _is_mixture(network, name)]
    for name, mixture in mixtures(network, gaussian, scales, settings).items():
        error, sd_error = mixture.moment_errors()
        by_node[name] = Distribution(mixture, mixture.mean, mixture.sd, error, sd_error)
    with np.errstate(all="ignore"):
        for name in names if any(map(network.is_row, network.drawn)) else ():
            if name not in by_node and (listed := _listed(network, network.value(name))):
                by_node[name] = listed
        if len(rest := [name for name in names if name not in by_node]) > _ONE_BY_ONE:
            by_node |= _many(network, rest, settings)
        sample = cache(lambda: sampled(network, rest, settings))
        for name in names:
            try:
                by_node[name] = by_node.get(name) or _general(network, name, settings, sample)
            except NoFiniteMean as refusal:
                raise replace(refusal, what=repr(name)) from None
    return by_node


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
    is_short = (sure and (few or not summed)) or instances(network, above) <= _SHORT_LOOP
    if is_short and not network.is_endless:
        return {}
    if not all(name in network.formulas for name in totals):
        return {}
    if any(_has_power_tail(network, name) for name in totals):
        return {}  # one by one, an infinite sd is found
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
    return with_rare_events(network, moments, paths, settings)


def _totals(network: Network, spans: dict[str, float], settings: Settings) -> dict[str, Moments]:
    if not spans:
        return {}
    values, scales = list(map(network.value, spans)), np.array([*spans.values()])
    first = means(network, values, settings, scales)
    centres, errors = first.values[:, 0].tolist(), first.errors[:, 0].tolist()
    by_total = {
        name: Moments(x, error, None, far_out=first.rare)
        for name, x, error in zip(spans, centres, errors, strict=True)
    }
    centred = [x - centre for x, centre in zip(values, centres, strict=True)]
    if squares := squares_of(network, centred, _SQUARES_WORK):
        second = means(network, squares, settings.at(budget.SD), scales * scales)
        for name, variance, error in zip(
            spans, second.values[:, 0], second.errors[:, 0], strict=True
        ):
            sd = math.sqrt(variance) if variance > 1e-13 * by_total[name].mean ** 2 else 0.0
            by_total[name] = replace(
                by_total[name], sd=sd, sd_error=sd and math.sqrt(sd * sd + error) - sd
            )
    return by_total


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
    centres = expectations(network, names, settings)
    known = {name: Moments(float(mean[0]), error, None) for name, (mean, error) in centres.items()}
    return with_rare_events(network, known, sampled(network, names, settings), settings)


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


def _listed(network: Network, value: Expr) -> Distribution | None:
    """Every value with its chance, if it depends on tables of states and on rows of draws alone."""
    above = network.order([value])
    rows = [name for name in above if network.is_quantity(name)]
    if (
        not all(map(network.is_row, rows))
        or not is_tabled(network, above)
        or network.is_timed([value])
    ):
        return None
    families = {name: cast(RowNumber, network.drawn[name].family) for name in rows}
    places = {x: Factor((("row", x),), np.arange(len(family))) for x, family in families.items()}
    with suppress(TooLarge):
        sizes = Shapes({name: place.sizes for name, place in places.items()})(value)
        if math.prod(sizes.values()) <= max(
            [_MOST_COMPONENTS, *(8 * len(x) for x in families.values())]
        ):
            p = joint(network, discrete(sizes))
            for name, family in families.items():
                p = p * places[name].map(family.chances.take)
            x = Evaluator(places.__getitem__)(value).spread(p.sizes).values.ravel()
            possible = p.values.ravel() > 0
            mixture = Mixture(p.values.ravel()[possible], x[possible], np.zeros(possible.sum()))
            return Distribution(mixture, mixture.mean, mixture.sd)
    return None


def _has_power_tail(network: Network, name: str) -> bool:
    return any(
        network.drawn[x].family.power_tail for x in network.ancestors([name]) & network.drawn.keys()
    )


def _general(
    network: Network, name: str, settings: Settings, sample: Callable[[], dict[str, Mixture]]
) -> Distribution:
    value = network.value(name)
    if (numbers := (plain := Integrated(network, name, settings)).numbers) and plain.own:
        family = plain.own.family
        if not math.isfinite(mean := float(family.mean(*numbers))):
            raise NoFiniteMean(None, [name])
        return Distribution(plain, mean, float(family.sd(*numbers)))
    if listed := _listed(network, value):
        return listed
    known = moments(network, value, settings)
    if known.sd is None and (value.risky or _has_power_tail(network, name)):
        try:
            check(network.valuing(value * value), finite=True)
        except NoFiniteMean:
            known = replace(known, sd=math.inf)
    if known.sd is not None and known.cells <= _QUICK_CELLS:
        with suppress(TooLarge):
            shape = Integrated(network, name, settings)
            shape.quantile(0.5)
            return Distribution(
                shape, known.mean, known.sd, known.error, known.sd_error, left_out=known.left_out
            )
    return with_rare_events(network, {name: known}, sample(), settings)[name]
