"""Bounds on the chance that a total over the periods of a Markov chain passes a limit.

Each period's reward is rounded to a lattice, once down and once up. Backward induction on the state
and on the room that is left then gives a chance on each side of the true one. Where the rewards
lie on a lattice already, the two are the same.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import NotAChain, Transitions, on_rows
from deun_cli.model.factor import PERIOD, TRANSITION, Array, Axis, Factor, sizes_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import UNIT, Expr, names_of, table_sizes
from deun_cli.model.network import Network

# Of the size of a total's terms: a total that is so near its limit is at it.
_AT_THE_LIMIT = 1e-12
# Rewards are tried as multiples of the first, and count as such within the second.
_LEAST_UNIT, _OF_A_STEP = 1e-6, 1e-10
_CACHED_CELLS = 2**16  # rows are worked on together up to about so many


@dataclass(frozen=True)
class ChainTotal:
    """A total of costs, none below 0, in each row: a combination of the options and cases `sizes`.

    `costs` and `chances` are by row, period and transition. What is asked is the chance that the
    total passes its `room` or, in a row that is `flipped`, that it does not.
    """

    sizes: dict[Axis, int]
    chain: Transitions
    starts: Array
    costs: Array
    chances: Array
    room: Array
    flipped: Array

    @property
    def work(self) -> int:
        """For each point of the lattice, in one row."""
        return 4 * math.prod(self.costs.shape[1:])

    @property
    def most_points(self) -> int:
        return budget.BATCH_CELLS // len(self.chain.source)

    @np.errstate(all="ignore")
    def bounds(self, points: int) -> tuple[Factor, Factor]:
        """The least and the most that the chance can be, from a lattice of so many points."""
        step = self._steps(points)
        room = np.floor(np.maximum(self.room, -step) / step).astype(np.intp)
        costs = np.minimum(self.costs / step[:, None, None], room.max() + 1)
        roundings = np.floor(costs + _OF_A_STEP), np.ceil(costs - _OF_A_STEP)
        count = len(room) * (room.max() + 2) * len(self.chain.source) // _CACHED_CELLS + 1
        batches = np.array_split(np.arange(len(room)), min(count, len(room)))
        down, up = (
            np.concatenate(
                [self._chance(rows, x[rows].astype(np.intp), room[rows]) for rows in batches]
            )
            for x in roundings
        )
        axes, shape = tuple(self.sizes), tuple(self.sizes.values())
        low, high = (Factor(axes, x(down, up).reshape(shape)) for x in (np.minimum, np.maximum))
        return low, high

    def _steps(self, points: int) -> Array:
        """By row: a step of which all costs are multiples, or else a power of two."""
        least = np.maximum(self.room, 1e-300) / (points - 1)
        # A cost that passes the room by itself does so on any lattice that divides the others.
        units = np.where(self.costs <= 2 * self.room[:, None, None], self.costs, 0.0) / _LEAST_UNIT
        units = units.reshape(len(units), -1)
        whole = np.round(np.minimum(units, 2.0**62))
        common = np.gcd.reduce(whole.astype(np.int64), axis=1)
        fits = np.abs(units - whole).max(axis=1) <= _OF_A_STEP * common
        fits &= common * _LEAST_UNIT >= least
        return np.where(fits, common * _LEAST_UNIT, 2 ** np.ceil(np.log2(least)))

    def _chance(self, rows: Array, costs: Array, room: Array) -> Array:
        """Solve V_t(s, b) = E[V_t+1(s', b - cost)] in some rows, with the room b in whole steps."""
        from scipy.sparse import csr_array

        chain, count, size = self.chain, len(rows), int(room.max()) + 2
        flipped = self.flipped[rows, None, None]
        # The first half stands for no room at all, so that a cost is a shift of a window.
        values = np.empty((count, chain.size, 2 * size))
        values[..., : size + 1], values[..., size + 1 :] = ~flipped, flipped
        windows, own = sliding_window_view(values, size, axis=-1), np.arange(count)[:, None]
        order = np.argsort(chain.source, kind="stable")
        firsts = np.append(
            0, np.tile(np.bincount(chain.source, minlength=chain.size), count).cumsum()
        )
        places = np.arange(firsts[-1])
        mixing = csr_array((np.ones(len(places)), places, firsts))
        for period in reversed(range(costs.shape[1])):
            after = windows[
                own, chain.target[order], size - np.minimum(costs[:, period, order], size)
            ]
            mixing.data = self.chances[rows, period][:, order].ravel()
            values[..., size:] = (mixing @ after.reshape(-1, size)).reshape(count, -1, size)
            progress.pulse()
        at_starts = values[own, chain.starts, size + 1 + room[:, None]]
        return np.asarray((at_starts * self.starts[rows]).sum(axis=1))


@np.errstate(all="ignore")
def below_zero(network: Network, margin: Expr, or_zero: bool) -> ChainTotal | None:
    """The event that a margin is below 0, if it adds up over a chain whose numbers are certain."""
    network = network.valuing(margin).pruned()
    loop = network.loop
    if not loop or loop.endless or loop.decisions or replace(network, objective=None).pruned().loop:
        return None
    try:
        reward = one_term(network, margin)
        period = Period(network, [reward])
    except NotAChain:
        return None
    cohort, chain = period.cohort, period.transitions
    chance = math.prod(cohort.factors, start=UNIT)
    outside = set(names_of(reward, chance, cohort.start)) - period.variables - chain.columns.keys()
    if period.registers or any(map(network.is_quantity, outside)) or network.is_timed(outside):
        return None
    own = {*period.variables, PERIOD, TRANSITION}
    shape = {PERIOD: loop.count, TRANSITION: len(chain.source)}
    most = (n for x, n in table_sizes(reward, chance, cohort.start).items() if x not in own)
    if math.prod([*most, *shape.values()]) > budget.BATCH_CELLS:
        return None
    *tables, start = (*map(on_rows(chain.columns), (reward, chance)), table_of(cohort.start))
    sizes = {x: n for x, n in sizes_of([*tables, start]).items() if x not in shape}
    rewards, chances = (x.spread(sizes | shape).values.reshape(-1, *shape.values()) for x in tables)
    starts = start.spread(sizes | {TRANSITION: len(chain.starts)}).values
    if not (np.isfinite(rewards).all() and np.isfinite(chances).all()):
        return None
    best = np.where(chances > 0, rewards, -np.inf).max(axis=2, keepdims=True)
    worst = np.where(chances > 0, rewards, np.inf).min(axis=2, keepdims=True)
    slack = _AT_THE_LIMIT * np.maximum(best, -worst).sum(axis=(1, 2)) + 1e-290
    slack = -slack if or_zero else slack
    # What may be lost from the best path, or must be gained on the worst: the less, the finer.
    spare, needed = best.sum(axis=(1, 2)) + slack, -worst.sum(axis=(1, 2)) - slack
    flipped = needed < spare
    costs = np.where(flipped[:, None, None], rewards - worst, best - rewards)
    costs, room = np.where(chances > 0, costs, 0.0), np.minimum(spare, needed)
    return ChainTotal(sizes, chain, starts.reshape(len(room), -1), costs, chances, room, flipped)
