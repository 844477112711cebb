"""The totals that a Markov chain earns for ever, by solving V = r + factor P V."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from deun_cli.engine.budget import BATCH_CELLS
from deun_cli.model.factor import Array, check_size

_WIDE, _BAND = 64, 150
_ROUNDING = 1e-11  # in a sum of chances
_LONG = 1e6  # periods: a total that lasts longer loses too many digits in an ordinary solve
DENSE_STATES = 100  # up to so many, a batch of whole matrices is quicker than sparse ones


class Edges(NamedTuple):
    """The transitions of a chain among `size` states."""

    source: Array
    target: Array
    size: int

    def among(self, kept: Array) -> "Edges":
        return Edges(self.source[kept], self.target[kept], self.size)

    @property
    def reversed(self) -> "Edges":
        return Edges(self.target, self.source, self.size)

    def reach(self, states: Array) -> Array:
        """Marks the states that some marked ones lead to, and those themselves."""
        while not states[targets := self.target[states[self.source]]].all():
            states = states.copy()
            states[targets] = True
        return states

    def recurrent(self, states: Array) -> Array:
        """Marks those, of the states that some lead to, to which the chain then keeps returning."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        graph = coo_array((np.ones(len(self.source)), (self.source, self.target)), (self.size,) * 2)
        _, labels = connected_components(graph.tocsr(), connection="strong")
        left = labels[self.source[labels[self.source] != labels[self.target]]]
        return np.asarray(self.reach(states) & ~np.isin(labels, left))


def sums(groups: Array, values: Array, count: int) -> Array:
    """The sum of the rows in each group."""
    width = math.prod(values.shape[1:])
    if width >= _WIDE * count:  # then a few sums of long rows are quicker than one for each cell
        totals = np.zeros((count, *values.shape[1:]))
        for group in np.unique(groups).tolist():
            totals[group] = values[groups == group].sum(axis=0)
        return totals
    places = groups if width == 1 else (groups[:, None] * width + np.arange(width)).ravel()
    return np.bincount(places, values.ravel(), count * width).reshape(count, *values.shape[1:])


def distinct_columns(table: Array) -> tuple[Array, Array]:
    """The first of each set of equal columns, and the place of each column's among those."""
    kinds: dict[bytes, int] = {}
    kind = np.array([kinds.setdefault(column.tobytes(), len(kinds)) for column in table.T])
    return np.unique(kind, return_index=True)[1], kind


def present_values(edges: Edges, weights: Array, rewards: Array) -> tuple[Array, Array]:
    """V = r + W V, and the discounted number of periods for which it still earns.

    `weights` are the chances times the discount factor, by transition and case. The others are by
    state and case. A state from which the total has no end has an infinite duration.
    """
    earning, counted = rewards != 0, np.ones(rewards.shape, dtype=bool)
    kept = sums(edges.source, weights, edges.size)
    if kept.max() <= 1 - _ROUNDING:  # every period is discounted, so every total has an end
        values, durations = solver(edges, weights)(np.stack([rewards, 1.0 * counted]))
        return values, durations
    lost = np.where(np.abs(1 - kept) < _ROUNDING, 0.0, 1 - kept)
    firsts, kind = distinct_columns(np.vstack([weights > 0, earning, lost > 0]))
    each = [_classes(edges.among(weights[:, i] > 0), earning[:, i], lost[:, i] > 0) for i in firsts]
    counted, unending = (np.transpose(x)[:, kind] for x in zip(*each, strict=True))
    inside = weights * counted[edges.source] * counted[edges.target]
    earned = np.stack([rewards * counted, 1.0 * counted])
    try:
        totals = solver(edges, inside)(earned)
    except (np.linalg.LinAlgError, RuntimeError):  # singular, as NumPy and SciPy say it
        totals = np.full(earned.shape, np.inf)
    slow = np.flatnonzero(~(np.abs(totals[1]) < _LONG).all(axis=0))
    step = max(1, BATCH_CELLS // edges.size**2)
    for some in (slow[i : i + step] for i in range(0, len(slow), step)):
        ending = sums(edges.source, weights[:, some] - inside[:, some], edges.size)
        exits = np.where(counted[:, some], lost[:, some] + ending, 1.0)
        totals[..., some] = _eliminated(edges, inside[:, some], exits, earned[..., some])
    values, durations = totals
    # A factor above 1 may outweigh the chance of an end.
    return values, np.where(unending | ~(durations >= 0), np.inf, durations)


def _eliminated(edges: Edges, weights: Array, exits: Array, rewards: Array) -> Array:
    """V = r + W V for some rewards, where the chance of an end is too small to show in 1 - W.

    This is the elimination of Grassmann, Taksar and Heyman: each pivot is a sum of the chances of
    leaving a state, its `exits` among them, so nothing is subtracted.
    """
    size = edges.size
    check_size({"the states of one period": size, "those of the next": size})
    moves = sums(edges.source * size + edges.target, weights, size * size).reshape(size, size, -1)
    # The exits and the rewards are further columns, which each step updates alike.
    rows = np.concatenate([moves, exits[:, None], rewards.swapaxes(0, 1)], axis=1)
    with np.errstate(all="ignore"):
        for state in range(size):
            rows[state, : state + 1] = 0.0
            rows[state] /= rows[state, : size + 1].sum(axis=0)
            before = state + 1 + np.flatnonzero(rows[state + 1 :, state].any(axis=1))
            after = np.flatnonzero(rows[state].any(axis=1))
            rows[np.ix_(before, after)] += rows[before, state, None] * rows[state, after]
        values = rows[:, size + 1 :]
        for state in reversed(range(size)):
            after = np.flatnonzero(rows[state, :size].any(axis=1))
            values[state] += (rows[state, after, None] * values[after]).sum(axis=0)
    return values.swapaxes(0, 1)


def _classes(edges: Edges, earning: Array, losing: Array) -> tuple[Array, Array]:
    """Marks the states that still earn and come to an end; and those that may earn for ever."""
    back = edges.reversed
    live = back.reach(earning)
    unending = back.reach(~back.reach(~live | losing))
    return live & ~unending, unending


def solver(
    edges: Edges, weights: Array, dense_states: int = DENSE_STATES, may_be_banded: bool = True
) -> Callable[[Array], Array]:
    """A function that solves (I - W) V = r for some rewards, each by state and case."""
    size, cases = edges.size, weights.shape[1]

    def dense(rewards: Array) -> Array:
        flat = sums(edges.source * size + edges.target, weights, size * size)
        matrices = np.eye(size) - flat.T.reshape(cases, size, size)
        return np.asarray(np.linalg.solve(matrices, rewards.T).T)

    @lru_cache(maxsize=1)
    def factorized(case: int) -> Callable[[Array], Array]:
        from scipy.sparse import csc_array, eye_array
        from scipy.sparse.linalg import splu

        # The states of a stock are in order already, and to find a better one costs most.
        is_banded = np.abs(edges.source - edges.target).sum() < _BAND * len(edges.source)
        order: Literal["NATURAL", "COLAMD"] = "NATURAL" if may_be_banded and is_banded else "COLAMD"
        matrix = csc_array((weights[:, case], (edges.source, edges.target)), (size, size))
        return splu((eye_array(size) - matrix).tocsc(), order).solve

    def sparse(rewards: Array) -> Array:
        firsts, kind = distinct_columns(weights)
        values = np.empty(rewards.shape)
        for place, case in enumerate(firsts.tolist()):
            for value, reward in zip(values, rewards, strict=True):
                value[:, kind == place] = factorized(case)(reward[:, kind == place])
        return values

    return dense if size <= dense_states else sparse
