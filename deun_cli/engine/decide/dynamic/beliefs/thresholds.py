"""With two hidden states: the stretches of the chance of one in which each option is taken."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.pomdp import SLIGHT, ByBlock, Moves
from deun_cli.model.factor import Array

_GRID, _SPLITS, _ROUNDS, _MOST_POINTS = 33, 32, 6, 8000
_FAR = 40.0  # log odds that count as certain
_DIGITS = 4


class Stretch(NamedTuple):
    """At a `fork`, an `option` is taken for chances above `low` and up to `high`."""

    fork: int
    option: int
    low: float
    high: float


class Scan(NamedTuple):
    """Some `beliefs` in order, close around every switch.

    For each decision, `taken` has its option by fork and belief. That is also after an earlier
    option which is not the best, so that a threshold lies where the best option really changes.
    """

    beliefs: Array
    taken: list[Array]


def scan(moves: Moves, later: ByBlock, witnesses: Array) -> Scan:
    """The best options along the beliefs of a block with one state or two.

    The witnesses keep a narrow stretch from being missed. It goes
    by log odds, since a sign may be so telling that a switch lies beside a certain state.
    """
    chances = np.append(np.linspace(0, 1, _GRID)[1:-1], witnesses[:, -1]).clip(1e-6, 1 - 1e-6)
    points = np.unique([*np.log(chances / (1 - chances)), *np.linspace(-_FAR, _FAR, _GRID)])
    for _ in range(_ROUNDS + 1):
        beliefs = 1 / (1 + np.exp(points[:, None] * [1, -1])) if moves.size > 1 else np.ones((1, 1))
        taken = list(moves.best_plans(beliefs, later).choices)
        before = np.flatnonzero(np.diff(np.concatenate(taken)).any(axis=0))
        if not 0 < len(before) * _SPLITS < _MOST_POINTS:
            break
        between = np.linspace(points[before], points[before + 1], _SPLITS + 1)
        points = np.unique([points[0], *between.ravel(), points[-1]])
    return Scan(beliefs + SLIGHT, taken)


def stretches(beliefs: Array, taken: Array, masses: Array, marked: Array) -> list[Stretch] | None:
    """The stretches of the chance in which each option is taken. None if it does not settle that.

    By fork and state, `masses` has the chance of the fork, and `marked` that of it and the event.
    """
    by_fork = []
    for fork in np.flatnonzero(masses.any(axis=1)).tolist():
        chances, options = (beliefs @ marked[fork]) / (beliefs @ masses[fork]), taken[fork]
        if np.ptp(chances) < 1e-6 and np.ptp(options) > 0:
            return None
        order = slice(None, None, 1 if chances[-1] >= chances[0] else -1)
        by_fork += [Stretch(fork, *x) for x in _runs(chances[order], options[order])]
    return by_fork


def _runs(chances: Array, options: Array) -> Iterator[tuple[int, float, float]]:
    """An end with no other option beyond it is rounded outward, so that it hides no belief."""
    starts, unit = [0, *(np.flatnonzero(np.diff(options)) + 1).tolist(), len(options)], 10**_DIGITS
    for start, end in pairwise(starts):
        low, high = (
            math.floor(chances[start] * unit - 0.01),
            math.ceil(chances[end - 1] * unit + 0.01),
        )
        yield (
            int(options[start]),
            _rounded(chances[start]) if start else low / unit,
            _rounded(chances[end]) if end < len(options) else high / unit,
        )


def _rounded(chance: float) -> float:
    """To the digits that are shown, so that periods with one threshold share a rule."""
    nearest = max(min(chance, 1 - chance), 1e-9)
    return round(float(chance), max(_DIGITS, 1 - math.floor(math.log10(nearest))))
