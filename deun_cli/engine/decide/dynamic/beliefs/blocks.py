"""Parts the states into the blocks that decisions can always tell apart, each with its tree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.pomdp import FIRST_BLOCK, Level, Tree
from deun_cli.model.factor import Array
from deun_cli.refusals import Unsupported

_TREE_CELLS = 2**22
NOWHERE = -1  # the target of a transition to a state that is not listed


class Turn(NamedTuple):
    """For each transition: a number for what is `seen`, and the `option` of so many then taken."""

    seen: Array
    option: Array
    options: int = 1


class Layout(NamedTuple):
    """The tree of a block, and its transitions: `cells` has their places among its chances."""

    tree: Tree
    rows: Array
    cells: Array
    shape: tuple[int, int, int]

    def chances(self, weights: Array) -> Array:
        """By leaf, state and next state, from a weight for each of all transitions."""
        totals = np.bincount(self.cells, weights[self.rows], np.prod(self.shape, dtype=int))
        return totals.reshape(self.shape)

    def totals(self, weights: Array) -> Array:
        """Likewise, by leaf and state."""
        leaves, states, following = self.shape
        totals = np.bincount(self.cells // following, weights[self.rows], leaves * states)
        return totals.reshape(leaves, states)


def numbered(columns: Sequence[Array], count: int) -> Array:
    """For each of so many rows, the rank of its values in some columns."""
    ranks = np.zeros(count, dtype=np.intp)
    for column in columns:
        own = np.unique(column, return_inverse=True)[1]
        ranks = np.unique(ranks * (own.max() + 1) + own, return_inverse=True)[1]
    return ranks


def blocks_of(source: Array, target: Array, turns: Sequence[Turn], starts: int) -> Array:
    """The block of each state. The first so many, which nothing leads to, are the first block.

    States that the same signs and options lead to from one block are in one block.
    """
    listed = target != NOWHERE
    events = numbered([x for turn in turns for x in turn[:2]], len(source))[listed]
    source, target = source[listed], target[listed]
    blocks = np.arange(max(starts - 1, target.max(initial=0)) + 1)
    blocks[:starts] = FIRST_BLOCK
    while True:
        leaves = np.unique(blocks[source] * (len(events) + 1) + events, return_inverse=True)[1]
        lowest, joined = np.full(len(source), len(blocks)), np.arange(len(blocks))
        np.minimum.at(lowest, leaves, blocks[target])
        np.minimum.at(joined, blocks[target], lowest[leaves])
        if (joined[blocks] == blocks).all():
            return np.asarray(np.unique(blocks, return_inverse=True)[1])
        while (joined[joined] != joined).any():
            joined = joined[joined]
        blocks = joined[blocks]


def layouts_of(
    blocks: Array, source: Array, target: Array, turns: Sequence[Turn]
) -> dict[int, Layout]:
    """The layout of each block that has transitions.

    The last turn has only what is seen as a period ends.
    """
    sizes, by_block = np.bincount(blocks), np.argsort(blocks, kind="stable")
    members = np.split(by_block, np.cumsum(sizes)[:-1])
    place = np.empty_like(blocks)
    place[by_block] = np.concatenate([np.arange(size) for size in sizes])
    each = np.split(
        np.argsort(blocks[source], kind="stable"), np.cumsum(np.bincount(blocks[source]))[:-1]
    )
    layouts = {}
    for block, rows in ((block, rows) for block, rows in enumerate(each) if len(rows)):
        levels, branch = [], np.zeros(len(rows), dtype=np.intp)
        for turn in turns:
            keys = branch * (turn.seen.max() + 1) + turn.seen[rows]
            _, firsts, fork = np.unique(keys, return_index=True, return_inverse=True)
            levels.append(Level(branch[firsts], rows[firsts], turn.options))
            branch = fork * turn.options + turn.option[rows]
        listed = target[rows] != NOWHERE
        targets = np.full(len(levels[-1].rows), NOWHERE)
        targets[branch[listed]] = blocks[target[rows[listed]]]
        shape = len(targets), int(sizes[block]), int(sizes[targets[targets >= 0]].max(initial=1))
        if max(shape[0] * shape[1] * shape[2], shape[0] ** 2 / 4) > _TREE_CELLS:
            raise Unsupported("a period has too many combinations of hidden and observed states")
        following = np.where(listed, place[target[rows]], 0)
        cells = np.ravel_multi_index((branch, place[source[rows]], following), shape)
        tree = Tree(members[block], tuple(levels[:-1]), levels[-1], targets)
        layouts[block] = Layout(tree, rows, cells, shape)
    return layouts
