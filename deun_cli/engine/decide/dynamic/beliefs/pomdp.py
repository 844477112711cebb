"""A partially observed Markov decision process as arrays, and its backup at some beliefs.

The states fall into *blocks*. Which block holds is always known, so a belief is over one block's
states. So is a *vector*, which has the value of one plan in each of them. The value of a belief is
its greatest product with a vector (Smallwood and Sondik, 1973).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.engine.numerics.markov_chains import sums
from deun_cli.model.factor import Array

ByBlock = dict[int, Array]  # beliefs or vectors, as rows

# Every state gets this much more belief, so that a plan also suits a sign that cannot be seen.
SLIGHT = 1e-14
_TIE = 1e-13
_CELLS = 2**18  # of one product of beliefs and vectors, which then stays in the cache


class Level(NamedTuple):
    """The forks of a tree at one decision, or its leaves.

    A *branch* is a fork and an option, numbered fork * options + option. Each entry hangs from one
    of the level above, its `parent`, and has a transition that stands for it in `rows`.
    """

    parents: Array
    rows: Array
    options: int = 1


@dataclass(frozen=True, eq=False)
class Tree:
    """All that can be seen and chosen in one period, from the `states` of one block.

    Each leaf leads to the block in `targets`.
    """

    states: Array
    forks: tuple[Level, ...]
    leaves: Level
    targets: Array

    @cached_property
    def by_target(self) -> dict[int, Array]:
        """The leaves that lead to each block."""
        return {x: np.flatnonzero(self.targets == x) for x in sorted({*self.targets.tolist()})}

    @cached_property
    def sums(self) -> list[Array]:
        """For each decision, the matrix that adds up what hangs from each branch."""
        pairs = zip(self.forks, (*self.forks[1:], self.leaves), strict=True)
        return [
            1.0 * (np.arange(len(level.rows) * level.options)[:, None] == below.parents)
            for level, below in pairs
        ]

    def by_fork(self, values: Array, barred: Sequence[Array] = ()) -> list[Array]:
        """For each decision, by fork and option: the sum of some values of the leaves below.

        At a later decision the largest sum counts. Options that are `barred` are worth -inf.
        """
        tables: list[Array] = []
        for turn, level in reversed([*enumerate(self.forks)]):
            table = (self.sums[turn] @ values).reshape(
                len(level.rows), level.options, *values.shape[1:]
            )
            if barred:
                table[barred[turn]] = -np.inf
            tables.insert(0, table)
            values = table.max(axis=1)
        return tables

    def on_policy(
        self, choices: list[Array], forced: Mapping[int, Sequence[int]] = {}
    ) -> list[Array]:
        """For each level, by entry and plan: whether the plan's own choices lead there.

        A decision that is `forced` takes any of some options instead.
        """
        reached = [np.ones(choices[0].shape, dtype=bool)]
        for turn, following in enumerate((*self.forks[1:], self.leaves)):
            fork, option = np.divmod(following.parents[:, None], self.forks[turn].options)
            taken = (
                np.isin(option, forced[turn])
                if turn in forced
                else choices[turn][fork[:, 0]] == option
            )
            reached.append(reached[-1][fork[:, 0]] & taken)
        return reached


class Plans(NamedTuple):
    """What to do in one period, with a column for each plan.

    `choices` has for each decision the option at every fork, and `successors` the plan of the next
    period at every leaf. `action_values` are by fork, option and plan.
    """

    choices: list[Array]
    successors: Array
    action_values: list[Array]

    @property
    def values(self) -> Array:
        """That of each plan, at the belief that it was made for."""
        return np.asarray(self.action_values[0].max(axis=1).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Moves:
    """A tree with the numbers of one period.

    `chances` are by leaf, state and next state, with any discount; they need not add up to 1.
    `rewards` are by leaf and state, times the leaf's chance. For each decision, `barred` may mark
    by fork the options that cannot be taken.
    """

    tree: Tree
    chances: Array
    rewards: Array
    barred: tuple[Array, ...] = ()

    @property
    def size(self) -> int:
        return len(self.tree.states)

    def next_masses(self, beliefs: Array) -> Array:
        """By leaf, belief and next state: the chance of both."""
        return np.asarray(beliefs @ self.chances)

    def best_plans(self, beliefs: Array, later: Mapping[int, Array]) -> Plans:
        """The best at each belief, where the next period has some vectors."""
        beliefs = beliefs + SLIGHT
        masses, values = self.next_masses(beliefs), self.rewards @ beliefs.T
        successors = np.zeros(values.shape, dtype=np.intp)
        for block, leaves in self.tree.by_target.items():
            if (vectors := later.get(block)) is not None:
                own = masses[leaves, :, : vectors.shape[1]].reshape(-1, vectors.shape[1])
                best, value = best_vectors(own, vectors)
                successors[leaves] = best.reshape(len(leaves), -1)
                values[leaves] += value.reshape(len(leaves), -1)
        action_values = self.action_values(values)
        return Plans([*map(first_best, action_values)], successors, action_values)

    def action_values(self, values: Array) -> list[Array]:
        """For each decision, by fork, option and column, from the values of the leaves."""
        return self.tree.by_fork(values, self.barred)

    def vectors(self, plans: Plans, later: Mapping[int, Array]) -> Array:
        """The value of each plan in each state."""
        taken = 1.0 * self.tree.on_policy(plans.choices)[-1]
        vectors = taken.T @ self.rewards
        for block, leaves in self.tree.by_target.items():
            if (following := later.get(block)) is not None:
                chances = self.chances[leaves, :, : following.shape[1]].swapaxes(1, 2)
                weighted = following[plans.successors[leaves]] * taken[leaves, :, None]
                vectors += (weighted @ chances).sum(axis=0)
        return np.asarray(vectors)

    def backup(self, beliefs: Array, later: Mapping[int, Array]) -> Array:
        """The best vector at each belief."""
        return self.vectors(self.best_plans(beliefs, later), later)

    @cached_property
    def indifferent(self) -> list[Array]:
        """For each decision, marks the forks whose options all pay alike and lead alike."""
        # With a random number for each state, options that lead apart have different means.
        marks = np.random.default_rng(0).random((2, *self.chances.shape[2:]))
        marks = marks[0] + marks[1] * np.sqrt(2.0 + self.tree.targets[:, None])
        leads = np.einsum("lst,lt->ls", self.chances, marks)
        values = np.hstack([leads, self.rewards, -leads, -self.rewards])
        alike = []
        for turn, table in enumerate(self.tree.by_fork(values)):
            spread, size = np.ptp(table, axis=1), np.abs(table).max(axis=1)
            is_free = ~self.barred[turn].any(axis=1) if self.barred else True
            alike.append((spread <= _TIE * size).all(axis=1) & is_free & (table.shape[1] > 1))
        return alike

    @property
    def growth(self) -> float:
        """The most that the chances of one plan add up to."""
        return self._most(self.chances.sum(axis=2))

    @cached_property
    def has_true_chances(self) -> bool:
        """Whether those of every plan add up alike, in every state: no weight has tilted them."""
        return self.growth + self._most(-self.chances.sum(axis=2)) < 1e-9

    def _most(self, values: Array) -> float:
        return float(self.action_values(values)[0].max(axis=1).sum(axis=0).max())


@dataclass(frozen=True, eq=False)
class Pomdp:
    """For each period, the moves of the blocks that it can reach. If `endless`, the last repeats.

    The first period has one block, FIRST_BLOCK, with the belief `start`.
    """

    periods: list[dict[int, Moves]]
    sizes: list[int]  # of each block
    start: Array
    endless: bool

    def after(self, period: int) -> int:
        """The place of the period that follows one."""
        return min(period + 1, len(self.periods) - self.endless)

    def next_beliefs(
        self, period: int, masses: ByBlock, followed: ByBlock | None = None
    ) -> Iterator["Arrivals"]:
        """Where some weighted beliefs lead, along the leaves that are `followed` or along all."""
        for block, own in masses.items():
            moves = self.periods[period][block]
            reached = moves.next_masses(own)
            live = np.asarray(reached.any(axis=2) & (followed is None or followed[block]))
            for target, leaves in moves.tree.by_target.items():
                place, column = np.nonzero(live[leaves])
                if len(place):
                    arrived = reached[leaves[place], column, : self.sizes[target]]
                    yield Arrivals(block, target, leaves[place], column, arrived)


class Arrivals(NamedTuple):
    """The `masses` that reach one block from another, each by one leaf from one belief."""

    source: int
    target: int
    leaves: Array
    columns: Array
    masses: Array

    def weighted(self, weights: Array) -> "Arrivals":
        """With a weight for each leaf and belief."""
        return self._replace(masses=self.masses * weights[self.leaves, self.columns, None])


FIRST_BLOCK = 0


def best_vectors(beliefs: Array, vectors: Array) -> tuple[Array, Array]:
    """The place of the best vector at each belief, and its value there."""
    step = max(1, _CELLS // len(vectors))
    if len(beliefs) <= step:
        best = (beliefs @ vectors.T).argmax(axis=1)
    else:
        parts = (beliefs[start : start + step] for start in range(0, len(beliefs), step))
        best = np.concatenate([(part @ vectors.T).argmax(axis=1) for part in parts])
    return best, np.einsum("ij,ij->i", beliefs, vectors[best])


def first_best(action_values: Array) -> Array:
    """By fork and column, the first option that is within rounding of the best."""
    best = action_values.max(axis=1, keepdims=True)
    return np.asarray((action_values >= best - _TIE * np.abs(best)).argmax(axis=1))


def distinct(rows: Array, unit: float = 1.0) -> tuple[Array, Array]:
    """The first row of each kind, in order; and each row's kind. Rounding parts no rows."""
    if len(rows) == 1:
        return np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp)
    keys = np.round(rows * (1e13 / unit)) + 0.0
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    is_new = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    kinds = np.empty(len(rows), dtype=np.intp)
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds


def normalised(masses: Array) -> Array:
    """Beliefs, from rows that are in proportion to them."""
    return np.asarray(masses / masses.sum(axis=-1, keepdims=True))


def gathered(arrivals: list[Arrivals]) -> ByBlock:
    """The masses that reach each block, in the order of the arrivals."""
    parts: dict[int, list[Array]] = {}
    for each in arrivals:
        parts.setdefault(each.target, []).append(each.masses)
    return {block: np.concatenate(masses) for block, masses in parts.items()}


def merged(masses: Array) -> tuple[Array, Array]:
    """The masses with the rows that give one belief added up; and where each row went."""
    firsts, kinds = distinct(normalised(masses))
    return sums(kinds, masses, len(firsts)), kinds
