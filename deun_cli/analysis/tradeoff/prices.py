"""At each price of a unit of effect: the best option, how sure that is, and what knowing gains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.information.valuer import Valuer
from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import MISSED, Gaps, gain_from
from deun_cli.analysis.tradeoff.cloud import Cloud
from deun_cli.engine.integrate.sampler import mean_and_error
from deun_cli.engine.solution import Solution
from deun_cli.errors import Notice
from deun_cli.model.factor import Array, one_hot
from deun_cli.model.ties import tied_for_best, wins_and_regrets

_STEPS = 20
_SHARED_EFFORT = 8  # up to so many prices share the work of one


@dataclass(frozen=True)
class Price:
    """`chances` and `information` are over the uncertain parameters. Errors are 99% bounds.

    `information` and its `error` are None where the value of knowing cannot be solved.
    """

    price: float
    best: str
    chances: dict[str, float]
    information: float | None
    chance_error: float
    error: float | None
    tied: tuple[str, ...] = ()  # all the options that are best, if there are several
    group_gain: float | None = None  # from choosing for each subgroup, and not once for all
    group_gain_error: float | None = None


def default_prices(
    ratios: Sequence[float], means: Array, between: int, marked: float | None = None
) -> list[float]:
    """Round steps from 0 to well past the frontier's ratios, each cut into `between`.

    They also reach past a `marked` price, and include it.
    """
    cost, effect = np.ptp(means, axis=1).tolist()
    top = 2 * max(ratios, default=cost / effect if cost and effect else 1.0)
    top = max(top, 1.25 * (marked or 0.0))
    size = 10 ** math.floor(math.log10(top / _STEPS))
    step = next(size * m for m in (1, 2, 2.5, 5, 10) if size * m * _STEPS >= top)
    prices = [float(f"{step * i / between:.12g}") for i in range(_STEPS * between + 1)]
    return prices if marked is None else sorted({*prices, marked})


def at_prices(
    options: Sequence[str],
    found: Solution,
    cloud: Cloud,
    prices: Sequence[float],
    warnings: list[Notice],
) -> tuple[Price, ...]:
    """`found` has the mean cost and the mean effect of each option."""
    rows, totals, means = [], cloud.weight.sum(axis=1), found.values[:, :-1]
    arrays = cloud.costs, cloud.effects, cloud.weight
    # One scrambling at a time stays in the cache, with its draws innermost.
    parts = [tuple(map(np.asfortranarray, x)) for x in zip(*arrays, strict=True)]
    for price in progress.track(prices, "Trying prices"):
        span = float(np.abs(means[0]).max() + price * np.abs(means[1]).max())
        net = price * means[1] - means[0]
        best, *equal = np.flatnonzero(tied_for_best(net, span)).tolist()
        each = [wins_and_regrets(price * e - c, weight, span) for c, e, weight in parts]
        wins, regrets = np.swapaxes(each, 0, 1)
        chances, misses = mean_and_error(wins, totals)
        unseen = 1 / cloud.draws if cloud.draws else 0.0
        floor = unseen * regrets.sum(axis=0).max() / totals.sum()
        floor += 2 * (cloud.inner_errors[0] + price * cloud.inner_errors[1])
        steps = (np.subtract(*one_hot([best, i], len(options) + 1)) for i in range(len(options)))
        # Without draws nothing is learnt, and many options would make this slow.
        errors = (
            [found.error_of(np.outer([-1.0, price], x)) for x in steps] if cloud.draws else 0 * net
        )
        gain = gain_from(regrets, totals, Gaps(net[best] - net, np.array(errors)), floor)
        warnings += [MISSED] * (bool(gain.missed) and MISSED not in warnings)
        rows.append(
            Price(
                float(price),
                options[best],
                dict(zip(options, chances.tolist(), strict=True)),
                max(gain.value, 0.0),
                float(misses.max()) + unseen,
                float(gain.error),
                tuple(options[i] for i in (best, *equal) if equal),
            )
        )
    return tuple(rows)


def with_later_decisions(
    question: Question, cost: str, effect: str, rows: Sequence[Price], warnings: list[Notice]
) -> tuple[Price, ...]:
    """With the information as `voi` values it, where every decision aims at the net benefit."""
    found, effort = [], question.settings.effort / min(len(rows), _SHARED_EFFORT)
    for row in progress.track(rows, "Valuing information"):
        settings = replace(question.settings, effort=effort)
        at_price = replace(
            question, settings=settings, net_benefit=(cost, effect, row.price), kept=None
        )
        gain = (valuer := Valuer(at_price, [], None)).everything
        warnings += [MISSED] * (bool(gain.missed) and MISSED not in warnings)
        found.append(replace(row, information=valuer.reported(gain.value), error=gain.error))
    return tuple(found)
