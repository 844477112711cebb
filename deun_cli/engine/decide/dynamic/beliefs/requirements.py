"""Bars the options that may break a plain requirement, at once or later."""

from dataclasses import replace

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.pomdp import FIRST_BLOCK, ByBlock, Moves, Pomdp
from deun_cli.model.factor import Array
from deun_cli.refusals import Unsupported

_HIDDEN = "whether a requirement is met depends on a state that the decision does not observe"


def keeping_to(pomdp: Pomdp, breaches: list[ByBlock]) -> tuple[Pomdp, bool]:
    """The process with those options barred, and whether some policy is left.

    `breaches` marks, in each period, the leaves and states at which one can happen.
    """
    periods, doomed, last = list(pomdp.periods), set[int](), len(pomdp.periods) - 1
    for period in range(last, -1, -1):
        while True:
            each = {
                block: _barring(moves, breaches[period][block], doomed, pomdp.start * (not period))
                for block, moves in pomdp.periods[period].items()
            }
            periods[period] = {block: moves for block, (moves, _) in each.items()}
            later, doomed = doomed, {block for block, (_, is_open) in each.items() if not is_open}
            if doomed == later or not (pomdp.endless and period == last):
                break
    return replace(pomdp, periods=periods), FIRST_BLOCK not in doomed


def _barring(moves: Moves, breaches: Array, doomed: set[int], start: Array) -> tuple[Moves, bool]:
    """One block's moves with bars, and whether an option is open whatever is seen.

    Raises Unsupported if that depends on which of its states the history has ruled out.
    """
    tree, barred = moves.tree, list[Array]()
    states = start > 0 if start.any() else np.ones(moves.size, dtype=bool)
    onward = moves.chances.any(axis=2)
    possible = (onward | breaches) & states
    bad = (breaches | (onward & np.isin(tree.targets, [*doomed])[:, None])) & states
    for turn, level in reversed([*enumerate(tree.forks)]):
        shape = (len(level.rows), level.options, -1)
        possible, bad = ((tree.sums[turn] @ x > 0).reshape(shape) for x in (possible, bad))
        risky = bad.any(axis=2)
        if not start.any() and (bad != possible)[risky].any():
            raise Unsupported(_HIDDEN)
        given = moves.barred[turn] if moves.barred else np.zeros(risky.shape, dtype=bool)
        stuck = (risky | given).all(axis=1, keepdims=True)
        # Where nothing is allowed no allowed policy leads, and any option stands in.
        barred.insert(0, given | (risky & ~stuck))
        possible = np.asarray(possible.any(axis=1))
        bad = possible & stuck
    if not start.any() and bad.any() and (bad.any(axis=0) != possible.any(axis=0)).any():
        raise Unsupported(_HIDDEN)
    return replace(moves, barred=tuple(barred)), not bad.any()
