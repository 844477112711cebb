"""Lists selections: all that keep to some linear limits, or those beside one."""

from collections.abc import Mapping, Sequence

import numpy as np

from deun_cli import limits
from deun_cli.engine.decide.search.portfolio.integer_program import Limit
from deun_cli.model.factor import Array, Factor
from deun_cli.model.network import discrete

_MOST_PAIRS = 200_000


def every_selection(sizes: Mapping[str, int], bounds: Sequence[Limit]) -> Array | None:
    """A row for each, and perhaps for a few that pass a limit by rounding. None if too many.

    Decisions are added in turn, and a row is dropped once nothing that follows could save it.
    """
    turn = {name: i for i, name in enumerate(sizes)}
    due: list[list[tuple[int, Factor]]] = [[] for _ in sizes]
    for place, limit in enumerate(bounds):
        for term in limit.terms:
            last = max((turn[name] for name in discrete(term.axes)), default=0)
            due[last].append((place, term - float(term.values.min())))
    least = [[float(term.values.min()) for term in limit.terms] for limit in bounds]
    rooms = [np.array([1e-11 * sum(map(abs, x)) - sum(x)]) for x in least]
    rows = np.zeros((1, 0), dtype=np.min_scalar_type(max(sizes.values())))
    for terms, size in zip(due, sizes.values(), strict=True):
        if len(rows) * size > 4 * limits.SELECTIONS:
            return None
        parent, option = np.divmod(np.arange(len(rows) * size), size)
        left = {place: rooms[place][parent] for place, _ in terms}
        for place, term in terms:
            places = (turn[name] for name in discrete(term.axes))
            taken = (option if i == rows.shape[1] else rows[parent, i] for i in places)
            left[place] = left[place] - term.values[tuple(taken)]
        kept = np.all([parent >= 0, *(room >= 0 for room in left.values())], axis=0)
        if kept.sum() > limits.SELECTIONS:
            return None
        rooms = [left[i][kept] if i in left else x[parent[kept]] for i, x in enumerate(rooms)]
        rows = np.column_stack([rows[parent[kept]], option[kept].astype(rows.dtype)])
    return rows


def neighbours(row: Array, sizes: Mapping[str, int]) -> Array:
    """The selections that differ from one in a single decision, or in two."""
    changes = np.array(
        [(i, x) for i, size in enumerate(sizes.values()) for x in range(size) if x != row[i]]
    ).reshape(-1, 2)
    first, second = np.triu_indices(len(changes))
    if len(first) > _MOST_PAIRS:
        kept = (first == second) | (np.arange(len(first)) % (len(first) // _MOST_PAIRS + 1) == 0)
        first, second = first[kept], second[kept]
    rows = np.tile(row.astype(np.min_scalar_type(max(sizes.values()))), (len(first), 1))
    for some in (changes[first], changes[second]):
        rows[np.arange(len(rows)), some[:, 0]] = some[:, 1]
    return rows
