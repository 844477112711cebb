"""The vectors of every period, with a bound on how far they fall short of the best value."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.beliefs.endless import Ceiling, ceiling_of, stationary_vectors
from deun_cli.engine.decide.dynamic.beliefs.pomdp import (
    FIRST_BLOCK,
    SLIGHT,
    ByBlock,
    Moves,
    Pomdp,
    best_vectors,
    distinct,
    gathered,
    merged,
    normalised,
)
from deun_cli.engine.decide.dynamic.beliefs.vertices import MOST_STATES, vertex_work, vertices
from deun_cli.engine.numerics.markov_chains import sums
from deun_cli.model.factor import Array

_ROUNDING = 2e-13  # of a vector, as a share of its largest entry
_ROUND_WORK = 1e5  # of one backup beside its products
_SOLVE_WORK = 5e3  # for each unknown of a controller's values
_MOST_ROUNDS, _LAST_ROUNDS = 400, 4
_LISTED_BELIEFS = 20_000
_FEW_BELIEFS = 400  # so many are backed up sooner than the vertices are found


class Effort(NamedTuple):
    """The `shortfall` in value that will do, and the most `work` to get there."""

    shortfall: float
    work: float


class Envelope(NamedTuple):
    """Some vectors of a block, each with a belief at which its plan is the best: its witness."""

    vectors: Array
    witnesses: Array


Envelopes = dict[int, Envelope]


@dataclass(frozen=True)
class Values:
    """The envelopes of each period. No policy gives more than `bound` from the start.

    After any options in the first period, the vectors fall short by no more than `shortfall`.
    """

    periods: list[Envelopes]
    bound: float
    shortfall: float

    def vectors(self, period: int) -> ByBlock:
        """Those of a period, and none past the last."""
        return vectors_of(self.periods[period]) if period < len(self.periods) else {}

    def start_value(self, pomdp: Pomdp) -> float:
        """What the vectors give from the start."""
        return float((self.periods[0][FIRST_BLOCK].vectors @ pomdp.start).max())


def vectors_of(envelopes: Envelopes) -> ByBlock:
    return {block: each.vectors for block, each in envelopes.items()}


def solve(pomdp: Pomdp, effort: Effort, points: list[ByBlock] | None = None) -> Values:
    """Backward induction on vectors.

    The beliefs that are backed up are all that can be reached while those are few, and else the
    vertices. Some `points` for each period may take the place of those, which proves nothing.
    """
    count = len(pomdp.periods) - pomdp.endless
    listed = _reachable(pomdp, count, effort.work)
    periods: list[Envelopes] = [{}]
    shortfall, work = 0.0, effort.work
    if pomdp.endless:
        periods[0], shortfall = _without_end(pomdp, effort, points[-1] if points else None)
        work /= 8
    growths = [max((x.growth for x in each.values()), default=0.0) for each in pomdp.periods]
    weights = np.cumprod([1.0, *growths])
    left = sum(map(len, pomdp.periods[len(listed) : count]))
    for period in progress.track(range(count)[::-1], "Working backward"):
        later, envelopes, lost = vectors_of(periods[-1]), Envelopes(), 0.0
        slack = effort.shortfall / count / max(weights[period], 1e-300)
        for block, moves in pomdp.periods[period].items():
            beliefs = listed[period].get(block) if period < len(listed) else None
            # With two states the whole envelope is cheap, and the thresholds are told from it.
            if period < len(listed) and (moves.size != 2 or not period):
                if beliefs is not None:
                    envelopes[block] = _envelope(moves.backup(beliefs, later), beliefs)
                continue
            if points:
                own = _with_corners(points[period].get(block), moves.size)
                envelopes[block], lost = _envelope(moves.backup(own, later), own), math.inf
                continue
            warm = periods[-1][block].witnesses if block in periods[-1] else None
            share = Effort(slack, work / max(left, 1))
            envelopes[block], miss, spent = _covering(moves, later, warm, beliefs, share)
            lost = lost if period < len(listed) else max(lost, miss)
            work, left = max(work - spent, 0.0), left - (period >= len(listed))
        periods.append(envelopes)
        shortfall = lost + (growths[period] * shortfall if growths[period] else 0.0)
    value = float((periods[-1][FIRST_BLOCK].vectors @ pomdp.start).max())
    return Values(periods[::-1][: len(pomdp.periods)], value + shortfall, shortfall)


def _reachable(pomdp: Pomdp, count: int, work: float) -> list[ByBlock]:
    """Every belief of the first periods, under any options: of as many as have few enough."""
    listed = [{FIRST_BLOCK: pomdp.start[None]}]
    leaves = max(len(x.rewards) for moves in pomdp.periods for x in moves.values())
    # A backup costs the product of two periods' beliefs at worst, though most share their vectors.
    most = min(math.sqrt(work / leaves), _LISTED_BELIEFS)
    if max(pomdp.sizes[1:], default=0) <= 2:
        most = min(most, _FEW_BELIEFS)
    for period in range(count - 1):
        arrived = gathered([*pomdp.next_beliefs(period, listed[-1])])
        beliefs = {block: normalised(merged(masses)[0]) for block, masses in arrived.items()}
        number = sum(map(len, beliefs.values()))
        work -= leaves * number * min(number, _FEW_BELIEFS)
        if number > most or work < 0:
            break
        listed.append(beliefs)
    return listed


def _with_corners(beliefs: Array | None, states: int) -> Array:
    return np.concatenate([np.eye(states), *([] if beliefs is None else [beliefs])])


def _size(vectors: Array) -> float:
    return float(np.abs(vectors).max()) or 1.0


def _envelope(vectors: Array, beliefs: Array) -> Envelope:
    """Each distinct vector once, in the order in which they were found."""
    kept = np.sort(distinct(vectors, _size(vectors))[0])
    return Envelope(vectors[kept], beliefs[kept])


def _joined(first: Envelope, second: Envelope) -> Envelope:
    return _envelope(*map(np.concatenate, zip(first, second, strict=True)))


def _belief_work(moves: Moves, later: Mapping[int, Array]) -> float:
    """That of a backup at one vertex, and of finding it."""
    targets = moves.tree.by_target.items()
    products = sum(len(leaves) * (len(later.get(x, ())) + 60) for x, leaves in targets)
    return products + vertex_work(min(moves.size, MOST_STATES))


def _gains(moves: Moves, later: ByBlock, beliefs: Array, vectors: Array) -> Array:
    """How far a backup is above some vectors at each belief, beyond rounding."""
    gains = moves.best_plans(beliefs, later).values - best_vectors(beliefs, vectors)[1]
    return np.where(gains > _ROUNDING * _size(vectors), gains, 0.0)


def _worst(gains: Array, least: float, most: int) -> Array:
    """The places of the largest gains, of those that are above the least and not far behind."""
    order = np.argsort(-gains, kind="stable")[:most]
    return np.asarray(order[gains[order] > max(least, gains.max() / 30)])


def _covering(
    moves: Moves, later: ByBlock, warm: Array | None, needed: Array | None, effort: Effort
) -> tuple[Envelope, float, float]:
    """A backup at every belief at once, with the most that it misses at any, and its work.

    It starts from the witnesses of the period after, and has the best vector at those `needed`.
    """
    if moves.size == 1:
        return Envelope(moves.backup(np.eye(1), later), np.eye(1)), 0.0, 0.0
    each = _belief_work(moves, later)
    if warm is not None:
        # Some room is left for the beliefs that this period needs.
        room = int(effort.work / each / 3 / _vertices_each(moves.size))
        warm = warm[: max(room, 4)]
    beliefs = _with_corners(warm, moves.size)
    envelope, spent, miss = _envelope(moves.backup(beliefs, later), beliefs), 0.0, math.inf
    while moves.size <= MOST_STATES and (corners := vertices(envelope.vectors)) is not None:
        gains = _gains(moves, later, corners, envelope.vectors)
        miss, cost = float(gains.max()), len(corners) * each + _ROUND_WORK
        spent += cost
        if miss <= effort.shortfall:
            break
        beliefs = corners[_worst(gains, effort.shortfall, max(len(envelope.vectors), 8))]
        known = len(envelope.vectors)
        envelope = _joined(envelope, _envelope(moves.backup(beliefs, later), beliefs))
        if spent + 2 * cost > effort.work + 4 * _ROUND_WORK or len(envelope.vectors) == known:
            break
    if needed is not None:
        envelope = _joined(envelope, _envelope(moves.backup(needed, later), needed))
    return envelope, miss, spent


def _vertices_each(states: int) -> float:
    """Roughly how many vertices one more vector brings."""
    return float(3 ** max(min(states, MOST_STATES) - 2.5, 0))


def _without_end(pomdp: Pomdp, effort: Effort, points: ByBlock | None) -> tuple[Envelopes, float]:
    """The envelopes of the period that repeats, and their shortfall, by policy iteration.

    Each round backs the vectors up, makes a controller of the plans at their witnesses, and takes
    the better of its true values and the backup (after Hansen, 1998). The work limits how many
    vectors there may be, and those are then given the rounds that they need.
    """
    period, ceiling = pomdp.periods[-1], ceiling_of(pomdp)
    beliefs = {x: _with_corners((points or {}).get(x), moves.size) for x, moves in period.items()}
    explores = not points and all(moves.size <= MOST_STATES for moves in period.values())
    best = envelopes = _improved(period, ceiling, {}, beliefs)
    least, highest, spent, stalled, probes = math.inf, -math.inf, 0.0, 0, dict(beliefs)
    for _ in progress.track(range(_MOST_ROUNDS), "Improving the policy"):
        vectors, residual, change, cost = vectors_of(envelopes), 0.0, 0.0, 0.0
        wanted = ByBlock()
        for block, moves in period.items():
            own = beliefs[block] = envelopes[block].witnesses if explores else beliefs[block]
            corners = vertices(vectors[block]) if explores else None
            tried = own if corners is None else np.concatenate([own, corners])
            gains = _gains(moves, vectors, tried, vectors[block])
            cost += len(tried) * _belief_work(moves, vectors) + _SOLVE_WORK * vectors[block].size
            residual = max(residual, math.inf if corners is None else float(gains.max()))
            change = max(change, unsettled := float(gains[: len(own)].max()))
            # A vertex is worth a vector of its own once the witnesses have settled.
            added = _worst(gains, unsettled, max(len(own), 8))
            wanted[block] = np.concatenate([own, tried[added]])
        shortfall, spent = ceiling.shortfall(vectors, residual), spent + cost
        may_grow = explores and spent + _LAST_ROUNDS * 2 * cost <= effort.work
        level = np.mean([best_vectors(x, vectors[b])[1].mean() for b, x in probes.items()])
        is_better = shortfall < 0.9 * least or level > highest + 100 * effort.shortfall
        stalled = 0 if is_better else stalled + 1
        if shortfall < least or (math.isinf(least) and level > highest):
            best, least = envelopes, shortfall
        highest = max(highest, float(level))
        is_settled = (residual if may_grow else change) * ceiling.lifetime <= effort.shortfall
        is_spent = stalled > (40 if may_grow else _LAST_ROUNDS) or spent > 2 * effort.work
        if least <= effort.shortfall or is_settled or is_spent:
            break
        envelopes = _improved(period, ceiling, vectors, wanted if may_grow else beliefs)
    return best, least


def _improved(
    period: dict[int, Moves], ceiling: Ceiling, vectors: ByBlock, beliefs: ByBlock
) -> Envelopes:
    """One round of policy iteration, at some beliefs."""
    backed = {x: moves.backup(beliefs[x], vectors) for x, moves in period.items()}
    nodes = {x: _envelope(backed[x], beliefs[x]) for x in period}
    plans = {x: period[x].best_plans(nodes[x].witnesses, vectors_of(nodes)) for x in period}
    earned, envelopes = stationary_vectors(period, plans, ceiling.ended), {}
    for block, own in beliefs.items():
        # The first backup is from nothing, which no policy need earn.
        earlier = [nodes[block].vectors, vectors[block]] if vectors else []
        pool = np.concatenate([earned[block], *earlier])
        best, _ = best_vectors(own + SLIGHT, pool)
        used, kinds = np.unique(best, return_inverse=True)
        envelopes[block] = _envelope(pool[used], normalised(sums(kinds, own, len(used))))
    return envelopes
