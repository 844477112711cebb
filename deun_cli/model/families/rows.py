"""Draws that were made elsewhere, such as a posterior sample: which row holds, and its values."""

import math
from functools import cached_property

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.counts import Count
from deun_cli.model.families.family import Numbers
from deun_cli.model.formulas.expressions import bounds
from deun_cli.model.formulas.operations import normal_cdf


class RowNumber(Count):
    """One of the rows from its first number to its second, counted from 0, by their `chances`."""

    name = "draws"
    typical = (0.0, 1.0)

    def __init__(self, weights: Array) -> None:
        self.chances = weights / weights.sum()
        self.below = np.append(0.0, np.cumsum(self.chances))

    def __len__(self) -> int:
        return len(self.chances)

    def _mass(self, first: Array, last: Array) -> tuple[Array, Array]:
        """The chance of the rows before some, and of those."""
        start = self.below.take(_place(first), mode="clip")
        return start, self.below.take(_place(last + 1), mode="clip") - start

    def support(self, numbers: Numbers) -> tuple[float, float]:
        return bounds(numbers[0])[0], bounds(numbers[1])[1]

    def window(self, reach: float | Array, *numbers: Array) -> tuple[Array, Array]:
        return numbers[0], numbers[1]

    def mean(self, *numbers: Array) -> Array:
        return np.asarray((numbers[0] + numbers[1]) / 2)

    def sd(self, *numbers: Array) -> Array:
        return np.asarray((numbers[1] - numbers[0]) / math.sqrt(12))

    def _quantile(self, z: Array, *numbers: Array) -> Array:
        start, mass = self._mass(*numbers)
        row = np.searchsorted(self.below, start + mass * normal_cdf(z)) - 1.0
        return np.asarray(np.clip(row, *numbers))

    def _tails(self, y: Array, *numbers: Array) -> tuple[Array, Array]:
        first, last = numbers
        share = (
            self._mass(first, np.clip(np.floor(y), first - 1, last))[1] / self._mass(*numbers)[1]
        )
        return share, 1 - share

    def _log_density(self, y: Array, *numbers: Array) -> Array:
        chance = self.chances.take(_place(y), mode="clip") / self._mass(*numbers)[1]
        return np.where((y >= numbers[0]) & (y <= numbers[1]), np.log(chance), -np.inf)


class Column:
    """An operation on a row's number: the value of one parameter there."""

    stepwise = True

    def __init__(self, values: Array, rows: RowNumber) -> None:
        self.values, self.rows = values, rows
        self.bounds = float(values.min()), float(values.max())

    def __call__(self, row: Array) -> Array:
        return np.asarray(self.values.take(_place(row), mode="clip"))

    def mean(self, first: Array, last: Array) -> Array:
        def between(start: int, end: int) -> float:
            own = slice(start, end + 1)
            return float(np.average(self.values[own], weights=self.rows.chances[own]))

        return np.asarray(np.vectorize(between)(_place(first), _place(last)))

    @cached_property
    def ranks(self) -> "Ranks":
        return Ranks(self)


class Ranks:
    """A column as normal `scores`. As an operation on a score, it gives the value of that rank."""

    stepwise = True

    def __init__(self, column: Column) -> None:
        from scipy.special import ndtri

        self.values, place = np.unique(column.values, return_inverse=True)
        chances = np.bincount(place, column.rows.chances)
        below = np.cumsum(chances)
        self.middles = ndtri(np.clip(below - chances / 2, 1e-15, 1 - 1e-15))
        self.edges, self.bounds = ndtri(np.minimum(below[:-1], 1.0)), column.bounds
        self.scores = Column(self.middles[place], column.rows)

    def __call__(self, score: Array) -> Array:
        return np.asarray(self.values[np.searchsorted(self.edges, score)])

    def score(self, value: Array) -> Array:
        return np.asarray(np.interp(value, self.values, self.middles))


def _place(row: Array) -> Array:
    return np.asarray(row).astype(np.intp)
