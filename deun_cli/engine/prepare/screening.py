"""Finds the periods in which a formula is likeliest to be invalid, from small samples."""

from collections.abc import Callable, Mapping
from functools import partial, reduce

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine.program.instructions import nonzero_rows, specialised
from deun_cli.engine.program.paths import Paths, pilot
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.model.factor import (
    DRAW,
    ONE,
    PERIOD,
    TRANSITION,
    Array,
    Axis,
    Factor,
    Repeated,
    apply,
    before,
)
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    parts_of,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.refusals import LoopTooLong

SUSPECTS = 3  # of a formula that repeats, so many periods are worked out: the likeliest to go wrong
# Past so many periods times transitions, one draw screens them, a part at a time.
_SCREENED_CELLS, _SCREEN_WORK = 2**16, 20
# A tail with a chance of one in a million has seven times this share of a stretched pilot.
_FAR_SHARE = 0.004
_CELL: Axis = ("cell", "")


def shares_by_period(
    network: Network, value: Expr, events: list[Expr], taken: Expr, pilots: list[Paths]
) -> Array:
    """For each period, about how much of the pilots meets every event, in the worst transition."""
    assert network.loop
    count, width = network.loop.count, 1
    if any(isinstance(name, Repeated) for name in network.ancestors([value])):
        period = Period(network, [*events, taken])
        columns, size = period.transitions.columns, len(period.transitions.source)
        if set(variables_in(value)) & {before(name.owner) for name in period.registers}:
            raise NotAChain
        if not (width := len(rows := nonzero_rows(taken, columns, size))):
            return np.zeros(count)
        value, taken, *events = (specialised(x, columns, rows) for x in (value, taken, *events))
    if not any(x.table and PERIOD in x.data.axes for x in parts_of(value, taken, *events)):
        return np.repeat(_screened(value, events, taken, pilots, (1, width)), count)
    if count * width <= _SCREENED_CELLS:
        return _screened(value, events, taken, pilots, (count, width))
    if count * width * _SCREEN_WORK > limits.WORK:
        raise LoopTooLong(count, width)
    shares, pilots = [], [pilot(network, list(pilots[0].values), most=1), *pilots[1:]]
    for some in np.array_split(np.arange(count), min(count, -(-count * width // _SCREENED_CELLS))):
        then = Rewriter({}, partial(Factor.pick, index={PERIOD: Factor((PERIOD,), some)}))
        shape = len(some), width
        shares.append(_screened(then(value), [*map(then, events)], then(taken), pilots, shape))
        progress.report("Checking the periods", some[0] / count)
    return np.concatenate(shares)


def _screened(
    value: Expr, events: list[Expr], taken: Expr, pilots: list[Paths], shape: tuple[int, int]
) -> Array:
    """The shares for formulas along so many periods and transitions.

    A few draws try every period and transition. Those where the value is most extreme are then
    tried on many draws, and on draws far out.
    """
    sizes: dict[Axis, int] = {PERIOD: shape[0], TRANSITION: shape[1]}

    def by_cell(table: Factor, most: Callable[..., Array], cells: Mapping[Axis, int]) -> Array:
        return table.reduce(most, set(table.axes) - set(cells)).spread(cells).values.ravel()

    def share(evaluate: Evaluator, cells: Mapping[Axis, int]) -> Array:
        each = (evaluate(event).reduce(np.mean, [DRAW]) for event in events)
        return by_cell(reduce(partial(apply, np.minimum), each), np.max, cells)

    few, near, far = pilots
    used = by_cell(ONE if taken.random else table_of(taken), np.max, sizes) > 0
    shares, seen = share(few.evaluate, sizes) * used, few.evaluate(value)
    if DRAW in seen.axes and used.any():
        sides = [-seen.values, seen.values, *([np.abs(seen.values)] if len(events) > 1 else [])]
        extremes = (by_cell(Factor(seen.axes, x), np.min, sizes)[used] for x in sides)
        nearest = np.concatenate([np.argsort(x, kind="stable")[:SUSPECTS] for x in extremes])
        cells = np.flatnonzero(used)[np.unique(nearest)]
        places = np.unravel_index(cells, tuple(sizes.values()))
        picks = {axis: Factor((_CELL,), x) for axis, x in zip(sizes, places, strict=True)}
        for paths, least in ((near, 0.0), (far, _FAR_SHARE)):
            evaluate = Evaluator(paths.values.__getitem__, {**paths.states, **picks})
            chance = share(evaluate, {_CELL: len(cells)})
            shares[cells] += chance * (chance > least)
    return np.asarray(shares.reshape(shape).max(axis=1))
