"""Solves once the blocks that differ only in what has no more effect, such as the last sign."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.blocks import NOWHERE, Layout
from deun_cli.engine.decide.dynamic.beliefs.pomdp import FIRST_BLOCK, Pomdp
from deun_cli.engine.decide.dynamic.beliefs.values import Values
from deun_cli.model.factor import Array


class Twins:
    """Each block's first twin stands for it. `tables` have all numbers, by transition first."""

    def __init__(self, layouts: Mapping[int, Layout], tables: Sequence[Array]) -> None:
        firsts, self.first = dict[Hashable, int](), {NOWHERE: NOWHERE}
        for block, (tree, rows, cells, shape) in layouts.items():
            parts = [cells, tree.targets, *(level.parents for level in (*tree.forks, tree.leaves))]
            parts += [table[rows] for table in tables]
            key = block == FIRST_BLOCK, shape, *(part.tobytes() for part in parts)
            self.first[block] = firsts.setdefault(key, block)
        self.trees = {
            block: replace(tree, targets=np.array([self.first.get(x, x) for x in tree.targets]))
            for block, (tree, *_) in layouts.items()
        }

    def folded(self, pomdp: Pomdp) -> Pomdp:
        """The same process, in which only first twins are reached."""
        periods = [
            {self.first[x]: replace(moves, tree=self.trees[x]) for x, moves in period.items()}
            for period in pomdp.periods
        ]
        return replace(pomdp, periods=periods)

    def unfolded(self, values: Values, pomdp: Pomdp) -> Values:
        """The values of a process, from those of its folded form."""
        periods = [
            {block: own[self.first[block]] for block in period if self.first[block] in own}
            for own, period in zip(values.periods, pomdp.periods, strict=True)
        ]
        return replace(values, periods=periods)
