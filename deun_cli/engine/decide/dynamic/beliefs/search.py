"""Where the vectors are too many: backups at the beliefs that matter most, and a bound from above.

The bound is known at some beliefs and at the certain ones, and is convex between them (the sawtooth
of Hauskrecht, 2000). The beliefs are those that the options which are best by either the bound or
the vectors lead to, and where the two are furthest apart (after Smith and Simmons, 2005).
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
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
_MOST_BREADTH, _IMPROVEMENTS = 200, 3
_ASTRAY = 0.1  # the weight of what follows an option that is not taken
_CELLS = 2**15
_BLOCK_WORK = 2e6  # of one block in one round, beside its products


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
    """With so many more beliefs for each period at most. With no bounds, the likeliest."""
    masses, last = {FIRST_BLOCK: pomdp.start[None]}, len(pomdp.periods) - 1
    points, period = [dict(each) for each in points], 0
    for depth in range(last + _DEPTH * pomdp.endless):
        following, weights = pomdp.after(period), ByBlock()
        vectors = values.vectors(following)
        for block, own in masses.items():
            moves, beliefs = pomdp.periods[period][block], normalised(own)
            taken = moves.tree.on_policy(moves.best_plans(beliefs, vectors).choices)[-1]
            if bounds:
                hoped = [*map(first_best, _action_bounds(moves, beliefs, bounds[following]))]
                taken = taken | moves.tree.on_policy(hoped)[-1]
            # Every first option is to be valued.
            weights[block] = np.where(taken | (not depth), 1.0, 0.0 if bounds else _ASTRAY)
        arrivals = [
            x.weighted(weights[x.source])
            for x in pomdp.next_beliefs(period, masses, {b: x > 0 for b, x in weights.items()})
            if x.target in vectors
        ]
        arrived = {block: merged(x)[0] for block, x in gathered(arrivals).items()}
        needs = {
            b: bounds[following][b](x) - best_vectors(x, vectors[b])[1] if bounds else x.sum(axis=1)
            for b, x in arrived.items()
        }
        least = np.sort(np.concatenate([np.zeros(breadth + 1), *needs.values()]))[-breadth - 1]
        masses = {b: x[needs[b] > least] for b, x in arrived.items() if (needs[b] > least).any()}
        whole = sum(float(x.sum()) for x in masses.values())
        masses, period = {block: x / whole for block, x in masses.items()}, following
        for block, own in masses.items():
            every = np.concatenate([points[period].get(block, own[:0]), normalised(own)])
            points[period][block] = every[np.sort(distinct(every)[0])]
    return points


def improved(pomdp: Pomdp, values: Values, effort: Effort) -> Values:
    """Some values, backed up anew where their policy is likely to lead. Their bound stays."""
    leaves = sum(len(x.rewards) for moves in pomdp.periods for x in moves.values())
    breadth = math.sqrt(effort.work / leaves / (_DEPTH**2 if pomdp.endless else 1)) / 40
    breadth = int(min(max(breadth, 3 if pomdp.endless else 2 * _FIRST_BREADTH), _MOST_BREADTH))
    points: list[ByBlock] = [{} for _ in pomdp.periods]
    first = best = values
    for _ in range(_IMPROVEMENTS):
        points = _explored(pomdp, values, [], points, breadth)
        values = solve(pomdp, effort, _with_witnesses(points, first))
        gain = values.start_value(pomdp) - best.start_value(pomdp)
        best = values if gain > 0 else best
        if abs(gain) <= effort.shortfall:
            break
    return replace(first, periods=best.periods)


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
            work += sweeps * each * (len(points[period].get(block, ())) + moves.size)
            work += _BLOCK_WORK * math.sqrt(sweeps)
    return work


def searched(pomdp: Pomdp, values: Values, effort: Effort) -> Values:
    """Some values with a closer bound, if one can be found. They may improve on the way."""
    points: list[ByBlock] = [{FIRST_BLOCK: pomdp.start[None]}, *({} for _ in pomdp.periods[1:])]
    plain = ceiling_of(pomdp).plain if pomdp.endless else {}
    last = {block: Sawtooth(x[0], x[:0], np.empty(0)) for block, x in plain.items()}
    bounds, first = _bounds(pomdp, points, last), values
    values, breadth = _bounded(pomdp, values, bounds), float(_FIRST_BREADTH)
    spent, work = 0.0, _work(pomdp, points) / 4
    while spent + 2 * work <= effort.work and values.shortfall > effort.shortfall:
        progress.report("Searching the beliefs", spent / effort.work)
        points = _explored(pomdp, values, bounds, points, int(breadth))
        bounds, work = _bounds(pomdp, points, bounds[-1]), _work(pomdp, points)
        own = solve(pomdp, effort._replace(work=effort.work / 4), _with_witnesses(points, first))
        if own.start_value(pomdp) >= values.start_value(pomdp):
            values = replace(values, periods=own.periods)
        values = _bounded(pomdp, values, bounds)
        spent, breadth = spent + work, breadth * _GROWTH
    return values


def _bounded(pomdp: Pomdp, values: Values, bounds: list[Bounds]) -> Values:
    """With what some bounds say of the start, where that is closer."""
    moves, start = pomdp.periods[0][FIRST_BLOCK], pomdp.start[None]
    masses, gaps = moves.next_masses(start)[:, 0], np.zeros((len(moves.rewards), 1))
    for block, vectors in values.vectors(1).items():
        if (leaves := moves.tree.by_target.get(block)) is not None:
            own = masses[leaves, : vectors.shape[1]]
            gaps[leaves, 0] = bounds[1][block](own) - best_vectors(own, vectors)[1]
    shortfall = float(moves.action_values(gaps)[0].max(axis=1).sum())
    bound = float(bounds[0][FIRST_BLOCK](start)[0])
    return Values(values.periods, min(values.bound, bound), min(values.shortfall, shortfall))


def _with_witnesses(points: list[ByBlock], values: Values) -> list[ByBlock]:
    return [
        {
            block: np.concatenate([each.witnesses, own.get(block, each.witnesses[:0])])
            for block, each in envelopes.items()
        }
        for own, envelopes in zip(points, values.periods, strict=True)
    ]
