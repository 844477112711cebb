"""The least and the most that a total can be, along the paths that its periods can take."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from deun_cli.engine.program.paths import FAR, Paths, pilot
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.transitions import NotAChain, on_rows
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    PERIOD,
    TRANSITION,
    Array,
    Factor,
    Repeated,
    apply,
    check_size,
    instance,
    sizes_of,
)
from deun_cli.model.formulas.enclosures import enclosure
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    bounds,
    compute,
    parts_of,
    variables_in,
)
from deun_cli.model.horizon import by_discount
from deun_cli.model.network import Network
from deun_cli.model.placement import at_midpoints

Ends = tuple[Factor, Factor]

_MOST_CELLS = 2**21  # periods times transitions, for the paths to be followed
_PILOTED, _PATHS = 24, 512  # periods, and paths through them
_LARGEST_LOG = 200.0


def enclosed(root: Expr, span: Callable[[Expr], tuple[float, float]] = bounds) -> Ends:
    """Bounds on a formula, by period, option and state. `span` gives those of each quantity."""
    return _enclosed(root, {}, span)


def _enclosed(
    root: Expr, columns: dict[str, Array], span: Callable[[Expr], tuple[float, float]]
) -> Ends:
    """The same, along TRANSITION for the nodes whose values are in some `columns`."""
    evaluate = on_rows(columns)
    ends: dict[Expr, Ends] = {}  # of the parts that are not known exactly

    def ends_of(expr: Expr) -> Ends:
        return ends.get(expr) or (evaluate(expr),) * 2

    with np.errstate(all="ignore"):
        for expr in parts_of(root):
            if expr.op == "var" and expr.data[0] not in columns:
                ends[expr] = _fixed(*span(expr))
            elif ends.keys().isdisjoint(expr.args):
                continue
            elif expr.op == "select":
                index = expr.data.pick(evaluate.picks)
                sides = zip(*map(ends_of, expr.args), strict=True)
                low, high = (compute("select", index, side) for side in sides)
                ends[expr] = low, high
            else:
                tables = [end for arg in expr.args for end in ends_of(arg)]
                low, high = (apply(partial(_end, expr, side), *tables) for side in (0, 1))
                ends[expr] = low, high
        return ends_of(root)


def _fixed(low: float, high: float) -> Ends:
    return Factor((), low), Factor((), high)


def _end(expr: Expr, side: int, *tables: Array) -> Array:
    spans = [*zip(tables[::2], tables[1::2], strict=True)]
    ends = enclosure(expr.op, expr.data, spans, expr.args[0] is expr.args[-1]) or bounds(expr)
    return np.where(np.isnan(ends[side]), (-np.inf, np.inf)[side], ends[side])


def extremes(network: Network, offset: Expr, term: Expr) -> tuple[float, float]:
    """Bounds on an offset plus the total of a term."""
    assert network.loop
    try:
        low, high = enclosed(offset)
        if network.is_endless:
            least, most = _without_end(term)
        else:
            least, most = _along_paths(network, term) or _period_by_period(network.loop.count, term)
        with np.errstate(all="ignore"):
            ends = float((low + least).values.min()), (high + most).largest()
    except TooLarge:
        return -math.inf, math.inf
    return ends if ends[0] <= ends[1] else (-math.inf, math.inf)


def _period_by_period(count: int, term: Expr) -> Ends:
    """As if each period could be in any state."""
    low, high = (end.spread({PERIOD: count}) for end in enclosed(term))
    inside = [axis for axis in sizes_of([low, high]) if isinstance(axis, Repeated)]
    return low.reduce(np.min, inside).sum(PERIOD), high.reduce(np.max, inside).sum(PERIOD)


def _without_end(term: Expr) -> Ends:
    """As if each of endless periods could be in any state."""
    least = most = 0.0
    for factor, part in by_discount(term).items():
        (low, high), largest = enclosed(part), bounds(factor)[1]
        periods = largest / (1 - largest) if 0 <= largest < 1 else math.inf
        least += periods * x if (x := float(low.values.min())) < 0 else 0.0
        most += periods * x if (x := high.largest()) > 0 else 0.0
    return _fixed(least, most)


def _along_paths(network: Network, term: Expr) -> Ends | None:
    """By the shortest and the longest path through the transitions, if those can be listed."""
    assert network.loop
    if network.loop.decisions and network.requirements:
        return None  # without those, a stock would have no end of states
    with suppress(NotAChain, TooLarge):
        period = Period(network, [term])
        if period.loop.count * len(period.transitions.source) > _MOST_CELLS:
            return None
        low, high = _enclosed(term, period.transitions.columns, bounds)
        return _longest(period, low * -1.0) * -1.0, _longest(period, high)
    return None


def _longest(period: Period, gains: Factor) -> Factor:
    """The largest total of some gains, for each option and state outside the periods."""
    chain, start = period.transitions, table_of(period.cohort.start)
    outside = {a: n for a, n in sizes_of([gains, start]).items() if a not in (PERIOD, TRANSITION)}
    check_size({TRANSITION: len(chain.source), **outside})
    best = np.full((chain.size, *outside.values()), -np.inf)
    opening = start.spread({TRANSITION: len(chain.starts), **outside}).values
    best[chain.starts] = np.where(opening > 0, 0.0, -np.inf)
    targets, firsts = np.unique(chain.target, return_index=True)
    for step in range(period.loop.count):
        earlier, gain = best[chain.source], gains.at({PERIOD: step}).along((TRANSITION, *outside))
        with np.errstate(all="ignore"):
            totals = np.where(earlier > -np.inf, earlier + gain, -np.inf)
        best.fill(-np.inf)
        best[targets] = np.maximum.reduceat(totals, firsts)
    return Factor(tuple(outside), best.max(axis=0))


def shifts_below_zero(
    network: Network, terms: Sequence[Expr], offset: Expr = NOTHING
) -> list[Factor]:
    """What to take off each of some terms for it to be seldom above 0; in a loop, by period.

    Less is taken where the exponential of all the shifts and an offset would overflow.
    """
    spans = far_bounds(network, [*terms, offset])
    periods = {PERIOD: network.loop.count} if network.loop else {}

    def largest(expr: Expr, unknown: float) -> Factor:
        high = enclosed(expr, spans)[1]
        high = high.reduce(np.max, set(high.axes).difference([PERIOD, *network.stacked]))
        return high.map(lambda x: np.where(np.isfinite(x), x, unknown))

    shifts = [largest(term, _LARGEST_LOG).spread(periods) for term in terms]
    whole = sum((shift.sum(PERIOD) for shift in shifts), largest(offset, 0.0))
    excess = whole.map(lambda x: np.maximum(x - _LARGEST_LOG, 0.0))
    return [shift - excess / (periods.get(PERIOD, 1) * len(terms)) for shift in shifts]


def far_bounds(network: Network, roots: Sequence[Expr]) -> Callable[[Expr], tuple[float, float]]:
    """Gives what each quantity in some formulas seldom passes: its bounds, or a pilot's ends."""

    @cache
    def paths() -> Paths:
        short = at_midpoints(network)
        if short.loop:
            short = replace(short, loop=replace(short.loop, count=min(short.loop.count, _PILOTED)))
        return pilot(short, variables_in(*roots), FAR, _PATHS)

    @cache
    def span(quantity: Expr) -> tuple[float, float]:
        (low, high), name = bounds(quantity), quantity.data[0]
        if high - low < math.inf:
            return low, high
        own = [name]
        if isinstance(name, Repeated):
            own = [instance(name.owner, period) for period in range(_PILOTED + 1)]
        if not (values := [paths().values[x].values for x in own if x in paths().values]):
            return low, high
        return max(low, min(x.min() for x in values)), min(high, max(x.max() for x in values))

    return span
