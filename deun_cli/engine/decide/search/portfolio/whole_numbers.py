"""A linear limit in small whole numbers, which no tolerance of a solver can blur.

HiGHS takes a sum within 1e-6 of a limit as keeping to it, so it cannot tell `<` from `<=`, nor a
million from a million and a cent. The limit is therefore added up as by hand: a row for each
group of digits, and a carry from one row to the next.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import Array

# A variable may be 1e-6 from a whole number, so it must weigh far less than 1e6.
BASE = 10**4
_MOST_DIGITS = 5  # more than a float has
_ROUNDING = 1e-15


class WholeLimit(NamedTuple):
    """`digits @ x <= room` in base `BASE`, for the cells x of some tables laid end to end.

    `digits` has shape (places, cells) and `room` (places,), the lowest place first. A cell that is
    not `affordable` breaks the limit whatever is taken beside it.
    """

    digits: Array
    room: Array
    affordable: Array


def in_whole_numbers(tables: Sequence[Array], strict: bool) -> WholeLimit:
    """The limit that one cell from each flat table must sum to at most 0, or less if `strict`.

    It admits every sum that keeps to the limit, and no other but for the last digit of a float.
    """
    ratios = [[x.as_integer_ratio() for x in table.tolist()] for table in tables]
    denominator = max(below for table in ratios for _, below in table)
    exact = [[above * (denominator // below) for above, below in table] for table in ratios]
    least = [min(table) for table in exact]
    room = -sum(least) - 1 if strict else -sum(least)
    costs = [[x - low for x in table] for table, low in zip(exact, least, strict=True)]
    affordable = np.array([x <= room for table in costs for x in table])
    costs = [[x if x <= room else 0 for x in table] for table in costs]
    if sum(map(max, costs)) <= max(room, 0):
        return WholeLimit(np.empty((0, len(affordable))), np.empty(0), affordable)

    magnitude = math.floor(math.log10(max(map(max, costs))) - math.log10(denominator)) + 1
    for places in range(1, _MOST_DIGITS + 1):
        unit = denominator * Fraction(10) ** magnitude / BASE**places
        whole, tightest, loosest = _rounded(costs, room, unit)
        if loosest - tightest <= _ROUNDING * loosest:
            break
    digits = np.array([_digits(x, places) for x in (*whole, loosest)], dtype=float).T
    return WholeLimit(digits[:, :-1], digits[:, -1], affordable)


def _rounded(costs: list[list[int]], room: int, unit: Fraction) -> tuple[list[int], int, int]:
    """The costs to the nearest unit, and the least and the most room that rounding may leave."""
    size, scale = unit.as_integer_ratio()
    whole: list[int] = []
    tightest = loosest = room * scale
    for table in costs:
        nearest = [(2 * x * scale + size) // (2 * size) for x in table]
        remainders = [x * scale - units * size for x, units in zip(table, nearest, strict=True)]
        tightest, loosest = tightest - max(remainders), loosest - min(remainders)
        whole += nearest
    return whole, tightest // size, loosest // size


def _digits(number: int, places: int) -> list[int]:
    """Lowest first. The last holds all that is left."""
    digits = []
    for _ in range(places - 1):
        number, digit = divmod(number, BASE)
        digits.append(digit)
    return [*digits, number]
