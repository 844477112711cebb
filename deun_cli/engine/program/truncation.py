"""Cuts endless periods where what the later ones would add is within a tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli import limits
from deun_cli.engine.program.paths import pilot
from deun_cli.model.factor import DRAW, PERIOD, Array, Axis, Factor
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    call,
    constant,
    lift,
    parts_of,
    select,
    table_sizes,
    total,
)
from deun_cli.model.horizon import last_named_period, reads_period, with_horizon
from deun_cli.model.network import Network
from deun_cli.model.transforms import with_parts
from deun_cli.refusals import HorizonTooLong, NoEnd

BLOCK: Axis = ("block", "")  # of each total: all the periods, their third quarter, and their last
# Gives the largest mean, under any option, of a cut network's one term. That lies along BLOCK.
Measure = Callable[[Network], Array]

_FEWEST, _GROWTH = 64, 4
# What follows shrinks as the blocks do, if it is geometric. A power of the period shrinks slower.
_MARGIN = 4.0
_AT_WORST = 1e-3  # the share of a total that may be left out, where the periods allow no better


def truncated(
    network: Network,
    reason: str,
    tolerance: float,
    measure: Measure | None = None,
    named: Sequence[str] = (),
) -> Network:
    """An endless loop with a last period, and with the error of that in each total.

    It keeps the periods of some `named` instances. Raises NoEnd, or HorizonTooLong with the reason.
    """
    assert network.loop
    totals = [x for x in parts_of(*network.roots()) if x.op == "total"]
    width = len(network.loop.nodes) + len(network.loop.decisions)
    most = min(limits.PERIODS, limits.REPEATED_NODES // max(width, 1)) // 4 * 4
    if network.loop.decisions and has_timed_chance(network):  # each period is then written out
        most = min(most, limits.PERIODS_WITH_CHANCES)
    count = max(_FEWEST, 2 * last_named_period(network, [*named]), 2 * _last_event(network))
    rests, beyond = np.zeros(len(totals)), False
    while totals:
        count = min(-(-count // 4) * 4, most)
        blocks = (measure or by_pilot)(_with_blocks(network, totals, count))
        whole, third, last = blocks.reshape(3, -1)
        with np.errstate(all="ignore"):
            ratios = np.where(last > 0, last / third, 0.0)
            rests = np.where(ratios < 1, _MARGIN * last * ratios / (1 - ratios), np.inf)
            if (shares := np.where(rests > 0, rests / whole, 0.0)).max() <= tolerance:
                break
            more = count / 4 * np.log(tolerance / shares) / np.log(ratios)
        needed = count + np.where(ratios < 1, np.nan_to_num(more), np.inf).max()
        # Periods that are all alike go on shrinking at the rate that they have settled to.
        hopeless = beyond and needed > _GROWTH * most and not reads_period(network)
        if count == most and shares.max() <= _AT_WORST:
            break
        if count == most or (hopeless and count >= _FEWEST * _GROWTH**2):
            raise NoEnd() if ratios.max() >= 1 - 1e-9 else HorizonTooLong(reason, most)
        count, beyond = int(min(1.05 * needed + 4, _GROWTH * count)), needed > most
    errors = {
        x: x + call("estimate", NOTHING, lift(y)) for x, y in zip(totals, rests, strict=True) if y
    }
    return with_horizon(with_parts(network, errors), count)


def has_timed_chance(network: Network) -> bool:
    """Whether a requirement with a `chance` bears on the periods."""
    return network.is_timed(x.holds for x in network.requirements if x.chance)


def _with_blocks(network: Network, totals: list[Expr], count: int) -> Network:
    """Cut after so many periods, with one term: the sizes that the blocks add to each total."""
    sizes = {str(i): call("abs", x.args[0]) for i, x in enumerate(totals)}
    cut = with_horizon(replace(network, terms=sizes), count)
    quarter = np.arange(count) * 4 // count
    weights = np.repeat([quarter >= 0, quarter == 2, quarter == 3], len(totals), axis=0)
    which = select(Factor((BLOCK,), np.tile(np.arange(len(totals)), 3)), [*cut.terms.values()])
    return replace(cut, terms={"": total(which * constant(Factor((BLOCK, PERIOD), weights)))})


def by_pilot(network: Network) -> Array:
    """A rough `Measure`, from some simulated paths."""
    (term,) = network.terms.values()
    with np.errstate(all="ignore"):
        means = pilot(network, [term], most=512).evaluate(term).reduce(np.mean, [DRAW])
    return means.reduce(np.max, set(means.axes) - {BLOCK}).values


def _last_event(network: Network) -> int:
    """The period by which the formulas of `period` have shown their steps and their peaks."""
    if not reads_period(network):
        return 0
    timed: set[Expr] = set()
    for part in parts_of(*network.roots()):
        reads = part.op == "period" or not timed.isdisjoint(part.args)
        if reads and part.names == () and part.repeats and not part.random:
            timed.add(part)
    alone = Network({}, {}, {}, {}, {}, network.corners, loop=network.loop)
    alone = replace(alone, terms={str(i): x for i, x in enumerate(timed)})
    latest = 0
    for term in with_horizon(alone, limits.PERIODS).terms.values():
        if not (sizes := table_sizes(term)).get(PERIOD) or math.prod(sizes.values()) > 2**22:
            continue
        values = table_of(term).spread({PERIOD: limits.PERIODS}).values.reshape(limits.PERIODS, -1)
        with np.errstate(all="ignore"):
            steps = np.diff(np.nan_to_num(values), axis=0)
            clear = np.abs(steps) > 1e-9 * np.abs(values).max(axis=0)
        # It turns where it starts or stops moving. One that goes on turning repeats itself.
        changes = (np.diff(np.sign(steps), axis=0) != 0) & (clear[1:] | clear[:-1])
        turns = np.flatnonzero(changes.any(axis=1)) + 2
        if len(turns):
            is_over = turns[-1] < limits.PERIODS // 4
            latest = max(latest, turns[-1] if is_over else 2 * np.diff(turns, prepend=0).max())
    return int(latest)
