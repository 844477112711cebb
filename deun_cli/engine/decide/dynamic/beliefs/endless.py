"""A period that repeats for ever: what a controller earns in it, and what none can pass."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.pomdp import ByBlock, Moves, Plans, Pomdp
from deun_cli.engine.numerics.markov_chains import Edges, solver, sums
from deun_cli.model.factor import Array
from deun_cli.refusals import NoEnd, Unsupported

_DENSE = 400  # unknowns; with more, a sparse solver repays its import
# Without a discount, a plan that never ends must still have a value: a very large one.
_DAMPING = 1 - 1e-14
_LONGEST = 1e9  # periods that count as for ever
_ROUNDS = 200
_MARGINS = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-6)


def stationary_vectors(
    period: Mapping[int, Moves], plans: Mapping[int, Plans], ended: ByBlock
) -> ByBlock:
    """The value in each state of some plans that lead to one another; 0 once all has ended."""
    shapes = {x: (plans[x].successors.shape[1], moves.size) for x, moves in period.items()}
    ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
    firsts = dict(zip(period, ends, strict=False))
    rewards, entries = [], []
    for block, moves in period.items():
        taken = moves.tree.on_policy(plans[block].choices)[-1]
        rewards.append((taken.T @ moves.rewards).ravel())
        leaf, plan = np.nonzero(taken)
        pair, state, following = np.nonzero(moves.chances[leaf] * ~ended[block][:, None])
        leaf, plan = leaf[pair], plan[pair]
        targets = moves.tree.targets.tolist()
        first = np.array([firsts.get(x, 0) for x in targets])[leaf]
        size = np.array([shapes.get(x, (0, 0))[1] for x in targets])[leaf]
        rows = firsts[block] + plan * moves.size + state
        columns = first + plans[block].successors[leaf, plan] * size + following
        entries.append((rows, columns, _DAMPING * moves.chances[leaf, state, following]))
    rows, columns, chances = map(np.concatenate, zip(*entries, strict=True))
    values = _fixed_point(Edges(rows, columns, ends[-1]), chances, np.concatenate(rewards))
    parts = zip(period, np.split(values, ends[1:-1]), strict=True)
    return {block: part.reshape(shapes[block]) for block, part in parts}


def _fixed_point(edges: Edges, chances: Array, rewards: Array) -> Array:
    """Solves v = r + P v, where P has some chances on its edges."""
    solve = solver(edges, chances[:, None], _DENSE, may_be_banded=False)
    values = solve(rewards[None, :, None]).ravel()
    # The rounding of a plan that never ends would otherwise spill into those that do.
    for _ in range(2 if np.abs(values).max() > 1e4 * np.abs(rewards).max() else 0):
        residual = rewards + sums(edges.source, chances * values[edges.target], edges.size) - values
        values += solve(residual[None, :, None]).ravel()
    return values


@dataclass(frozen=True)
class Ceiling:
    """What someone who sees the state earns, with a `margin` more in each period until the end.

    A state has `ended` if no reward can follow it. A backup of `values` is below them by the
    margin, and so a mixture of them with any vectors, in the right shares, bounds the best value.
    `plain` are the values with no margin.
    """

    values: ByBlock
    margin: float
    plain: ByBlock
    ended: ByBlock

    @property
    def lifetime(self) -> float:
        """Roughly how many periods count."""
        if not self.margin:
            return 1e3
        return max(float((x - self.plain[block]).max()) for block, x in self.values.items()) / (
            self.margin
        )

    def shortfall(self, vectors: ByBlock, residual: float) -> float:
        """The most by which the best value passes vectors that a backup raises by no more."""
        if math.isinf(residual) or not self.margin:
            return math.inf
        above = max(float((x - vectors[b]).max(axis=1).min()) for b, x in self.values.items())
        return max(above, 0.0) * residual / (residual + self.margin)


@lru_cache(maxsize=1)
def ceiling_of(pomdp: Pomdp) -> Ceiling:
    """The ceiling of the period that repeats.

    Raises NoEnd if the total has no end even for someone who sees the state.
    """
    period = pomdp.periods[-1]
    ended = ended_states(period)
    if any(moves.growth > 1 + 1e-9 for moves in period.values()):
        if all(x.has_true_chances and not ended[block].any() for block, x in period.items()):
            raise NoEnd
        raise Unsupported("each period has more weight in the total than the one before")
    if (plain := _fully_observed(period, ended, 0.0)) is None:
        raise NoEnd
    size = _largest_reward(period)
    # With no discount, the margin must be less than what it costs to go on for ever.
    for margin in (size * share for share in _MARGINS):
        if (values := _fully_observed(period, ended, margin)) is not None:
            return Ceiling(values, margin, plain, ended)
    return Ceiling(plain, 0.0, plain, ended)


def check_end(pomdp: Pomdp, values: Array) -> None:
    """Raises NoEnd if some values are those of a controller that never stops paying."""
    rewards = max(_largest_reward(period) for period in pomdp.periods)
    if pomdp.endless and np.abs(values).max() > _LONGEST * rewards:
        raise NoEnd


def _largest_reward(period: Mapping[int, Moves]) -> float:
    return (
        max((float(np.abs(x.rewards).sum(axis=0).max()) for x in period.values()), default=0) or 1.0
    )


def ended_states(period: Mapping[int, Moves]) -> ByBlock:
    """Marks the states that no reward can follow."""
    live = {block: np.asarray(moves.rewards.any(axis=0)) for block, moves in period.items()}
    count = -1
    while count < (count := sum(int(x.sum()) for x in live.values())):
        for block, moves in period.items():
            for target, leaves in moves.tree.by_target.items():
                if target in live:
                    onward = moves.chances[leaves, :, : len(live[target])][..., live[target]]
                    live[block] = live[block] | onward.any(axis=(0, 2))
    return {block: ~marks for block, marks in live.items()}


def _fully_observed(period: Mapping[int, Moves], ended: ByBlock, margin: float) -> ByBlock | None:
    """The value of each state if it is seen as each period starts. None if that has no bound."""
    period = {x: _with_margin(moves, margin * ~ended[x]) for x, moves in period.items()}
    values = {block: np.zeros((1, moves.size)) for block, moves in period.items()}
    for turn in range(_ROUNDS):
        plans = {x: moves.best_plans(np.eye(moves.size), values) for x, moves in period.items()}
        size = max(_largest_reward(period), *(float(np.abs(x).max()) for x in values.values()))
        if turn and all((plans[x].values <= values[x] + 1e-12 * size).all() for x in period):
            return values if size < _LONGEST * _largest_reward(period) else None
        own = {x: _by_state(moves, plans[x]) for x, moves in period.items()}
        single = {x: moves.best_plans(np.ones((1, moves.size)), {}) for x, moves in own.items()}
        values = stationary_vectors(own, single, ended)
    return None


def _with_margin(moves: Moves, margins: Array) -> Moves:
    """With more reward in each state, whichever options are taken."""
    tree, shares = moves.tree, np.ones(1)
    # At each branch, it is shared equally among all that hang from it.
    for below, level in zip((*tree.forks, tree.leaves), (None, *tree.forks), strict=True):
        above = np.repeat(shares, level.options) if level else shares
        shares = above[below.parents] / np.bincount(below.parents)[below.parents]
    return replace(moves, rewards=moves.rewards + shares[:, None] * margins)


def _by_state(moves: Moves, plans: Plans) -> Moves:
    """With no choice left: each state follows the plan in its own column."""
    tree = moves.tree
    taken = tree.on_policy(plans.choices)[-1]
    fork = tree.leaves._replace(parents=np.zeros(1, dtype=np.intp), rows=tree.leaves.rows[:1])
    leaves = tree.leaves._replace(parents=np.zeros(len(taken), dtype=np.intp))
    flat = replace(tree, forks=(fork,), leaves=leaves)
    return Moves(flat, moves.chances * taken[..., None], moves.rewards * taken)
