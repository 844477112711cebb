"""Where the vectors are too many: backups at the beliefs that matter most, and a bound from above.

The bound is known at some beliefs and at the certain ones, and is convex between them (the sawtooth
of Hauskrecht, 2000). The beliefs are those that the options which are best by either the bound or
the vectors lead to, and where the two are furthest apart (after Smith and Simmons, 2005).
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.beliefs.endless import ceiling_of
from deun_cli.engine.decide.dynamic.beliefs.pomdp import (
    FIRST_BLOCK,
    ByBlock,
    Moves,
    Pomdp,
    best_vectors,
    distinct,
    first_best,
    gathered,
    merged,
    normalised,
)
from deun_cli.engine.decide.dynamic.beliefs.values import Effort, Values, solve
from deun_cli.model.factor import Array

_FIRST_BREADTH, _GROWTH = 8, 1.6  # the new beliefs in a period, from one round to the next
_DEPTH, _SWEEPS = 40, 60  # of periods without end
_CELLS = 2**15
_BLOCK_WORK = 1e6  # of one block in one round, beside its products


class Sawtooth(NamedTuple):
    """A bound at the `corners`, and how far it `drops` below their plane at some `points`."""

    corners: Array
    points: Array
    drops: Array

    def shares(self, masses: Array) -> Iterator[Array]:
        """For a few masses at a time, by point: the most of that point that each contains."""
        inverse = 1 / np.maximum(self.points.T, 1e-200)
        # A state that a point lacks sets no limit.
        free = np.where(self.points.T > 0, 0.0, np.inf)
        step = max(1, _CELLS // len(self.points))
        for start in range(0, len(masses), step):
            part = masses[start : start + step].T[..., None]
            shares = part[0] * inverse[0] + free[0]
            for state in range(1, len(inverse)):
                own = part[state] * inverse[state]
                np.minimum(shares, own + free[state] if free[state].any() else own, out=shares)
            yield shares

    def __call__(self, masses: Array) -> Array:
        values = masses @ self.corners
        if len(self.points) and len(masses):
            values -= np.concatenate([(x * self.drops).max(axis=1) for x in self.shares(masses)])
        return np.asarray(values)


Bounds = dict[int, Sawtooth]


def _action_bounds(moves: Moves, beliefs: Array, later: Mapping[int, Sawtooth]) -> list[Array]:
    """For each decision, by fork, option and belief."""
    masses, values = moves.next_masses(beliefs), moves.rewards @ beliefs.T
    for block, leaves in moves.tree.by_target.items():
        if bound := later.get(block):
            own = masses[leaves, :, : len(bound.corners)]
            values[leaves] += bound(own.reshape(-1, own.shape[2])).reshape(len(leaves), -1)
    return moves.action_values(values)


def _backed_up(period: Mapping[int, Moves], points: ByBlock, later: Bounds) -> Bounds:
    bounds = {}
    for block, moves in period.items():
        own = points.get(block, np.empty((0, moves.size)))
        table = _action_bounds(moves, np.concatenate([np.eye(moves.size), own]), later)[0]
        corners, values = np.split(table.max(axis=1).sum(axis=0), [moves.size])
        drops = own @ corners - values
        bounds[block] = Sawtooth(corners, own[drops > 0], drops[drops > 0])
    return bounds


def _bounds(pomdp: Pomdp, points: list[ByBlock], last: Bounds) -> list[Bounds]:
    """Those of each period. Without end, those of the `last` are backed up some more."""
    if pomdp.endless:
        for _ in range(_SWEEPS):
            last = _backed_up(pomdp.periods[-1], points[-1], last)
    bounds = [last]
    for period in range(len(pomdp.periods) - pomdp.endless)[::-1]:
        bounds.append(_backed_up(pomdp.periods[period], points[period], bounds[-1]))
    return bounds[::-1]


def _explored(
    pomdp: Pomdp, values: Values, bounds: list[Bounds], points: list[ByBlock], breadth: int
) -> list[ByBlock]:
    """With so many more beliefs for each period at most."""
    masses, last = {FIRST_BLOCK: pomdp.start[None]}, len(pomdp.periods) - 1
    points, period = [dict(each) for each in points], 0
    for depth in range(last + _DEPTH * pomdp.endless):
        following, followed = pomdp.after(period), {}
        vectors, above = values.vectors(following), bounds[following]
        for block, own in masses.items():
            moves = pomdp.periods[period][block]
            hoped = [*map(first_best, _action_bounds(moves, normalised(own), above))]
            best = moves.best_plans(normalised(own), vectors).choices
            # Every first option is to be valued.
            followed[block] = (
                moves.tree.on_policy(hoped)[-1] | moves.tree.on_policy(best)[-1] | (not depth)
            )
        arrived = gathered([*pomdp.next_beliefs(period, masses, followed)])
        arrived = {block: merged(x)[0] for block, x in arrived.items() if block in vectors}
        gaps = {b: above[b](x) - best_vectors(x, vectors[b])[1] for b, x in arrived.items()}
        least = np.sort(np.concatenate([np.zeros(breadth + 1), *gaps.values()]))[-breadth - 1]
        masses = {b: x[gaps[b] > least] for b, x in arrived.items() if (gaps[b] > least).any()}
        period = following
        for block, own in masses.items():
            known = points[period].get(block, own[:0])
            every = np.concatenate([known, normalised(own)])
            points[period][block] = every[np.sort(distinct(every)[0])]
    return points


def _work(pomdp: Pomdp, points: list[ByBlock]) -> float:
    """That of one round."""
    work = 0.0
    for period, blocks in enumerate(pomdp.periods):
        later, sweeps = points[pomdp.after(period) % len(points)], 1
        if pomdp.endless and period == len(points) - 1:
            sweeps = _SWEEPS
        for block, moves in blocks.items():
            targets = moves.tree.by_target.items()
            each = sum(len(leaves) * (np.size(later.get(x, ())) + 50) for x, leaves in targets)
            work += sweeps * 3 * each * (len(points[period].get(block, ())) + moves.size)
            work += _BLOCK_WORK * math.sqrt(sweeps)
    return work


def searched(pomdp: Pomdp, values: Values, effort: Effort) -> Values:
    """Some values, improved at the beliefs that can be reached, with the lower of two bounds."""
    points: list[ByBlock] = [{} for _ in pomdp.periods]
    last: Bounds = {}
    if pomdp.endless:
        plain = ceiling_of(pomdp.periods[-1]).plain
        last = {b: Sawtooth(x[0], x[:0], np.empty(0)) for b, x in plain.items()}
    points[0] = {FIRST_BLOCK: pomdp.start[None]}
    bounds, first = _bounds(pomdp, points, last), values
    bound, breadth, spent = values.bound, float(_FIRST_BREADTH), 0.0
    while True:
        progress.report("Searching the beliefs", min(spent / effort.work, 1.0))
        points = _explored(pomdp, values, bounds, points, int(breadth))
        bounds = _bounds(pomdp, points, bounds[-1])
        bound = min(bound, float(bounds[0][FIRST_BLOCK](pomdp.start[None])[0]))
        work = _work(pomdp, points)
        own = solve(pomdp, Effort(effort.shortfall, work), _with_witnesses(points, first))
        values = max(values, own, key=lambda each: each.start_value(pomdp))
        spent, breadth = spent + work, breadth * _GROWTH
        if bound - values.start_value(pomdp) <= effort.shortfall or spent + 2 * work > effort.work:
            return Values(values.periods, bound)


def _with_witnesses(points: list[ByBlock], values: Values) -> list[ByBlock]:
    return [
        {
            block: np.concatenate([each.witnesses, own.get(block, each.witnesses[:0])])
            for block, each in envelopes.items()
        }
        for own, envelopes in zip(points, values.periods, strict=True)
    ]
