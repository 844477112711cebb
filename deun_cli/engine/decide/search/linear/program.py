"""A piecewise linear program, and its optimum.

Each kink is relaxed to be at least its two lines. That loses nothing where it is the right way
round, which shows in the result: the amounts are then allowed, and worth what the relaxation says.
A kink that the relaxation takes advantage of gets a binary variable, and the program is run again.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.engine.budget import SolverTime
from deun_cli.engine.decide.search.linear.forms import Form, NotLinear, Terms, Variables
from deun_cli.engine.decide.search.linear.relaxation import (
    LARGE_SPAN,
    MIXED_TOLERANCE,
    ROUNDING,
    TOLERANCE,
    Relaxation,
    Sparse,
    most_room,
    power_of_two,
)
from deun_cli.model.factor import Array

_ROUND_DIGITS = 9
_GAP = 1e-11  # between the value and its bound, as a share of its terms, that is worth no binary
_ROOM = 1e-8  # in a strict inequality, as a share of its terms
_RARE = 1e-6  # a history with this share of another's chance may be lost in the tolerances
_TIGHTENINGS = 6


class Row(NamedTuple):
    """A form that must be at most 0, or below it if `strict`, for the requirement in a `group`."""

    form: Form
    strict: bool
    group: int


class Optimum(NamedTuple):
    """A value for each variable, and what they are worth. No others are worth `error` more.

    Of the error, `allowance` is the cost of strict inequalities, and of the tolerance of binaries.
    """

    point: Array
    value: float
    error: float
    allowance: float = 0.0


@dataclass(frozen=True)
class LinearProgram:
    """Maximize gains @ x + offset, with matrix @ x <= limits and x from `low` to `high`.

    The variables in `kinks` are max(bases @ x - knots, 0). `chances` has that of the history in
    which each amount is taken, and is 0 for kinks.
    """

    gains: Array
    offset: float
    matrix: Sparse
    limits: Array
    strict: Array
    groups: Array
    low: Array
    high: Array
    chances: Array
    kinks: Array
    bases: Sparse
    knots: Array
    solver_time: SolverTime

    @classmethod
    def of(
        cls,
        variables: Variables,
        value: Form,
        rows: Sequence[Row],
        chances: Array,
        time: SolverTime,
    ) -> "LinearProgram":
        """Kinks that have cancelled, or that only impossible scenarios have, are held at 0."""
        count, high = len(variables), np.array(variables.high)
        used = {*value.terms}.union(*(row.form.terms for row in rows))
        kinks = {}
        for column, kink in reversed(variables.kinks.items()):
            if column in used:
                kinks[column] = kink
                used.update(kink.base.terms)
            else:
                high[column] = 0.0
        return cls(
            _sparse([value.terms], count).toarray()[0],
            value.constant,
            _sparse([row.form.terms for row in rows], count),
            np.array([-row.form.constant for row in rows]),
            np.array([row.strict for row in rows], dtype=bool),
            np.array([row.group for row in rows], dtype=int),
            np.array(variables.low),
            high,
            np.pad(chances, (0, count - len(chances))),
            np.array([*kinks], dtype=int),
            _sparse([kink.base.terms for kink in kinks.values()], count),
            np.array([kink.knot for kink in kinks.values()]),
            time,
        )

    @property
    def size(self) -> int:
        return int(self.matrix.nnz + self.bases.nnz + len(self.gains))

    @cached_property
    def unused(self) -> Array:
        """Marks the variables that bear on neither the value nor a requirement."""
        uses = abs(self.matrix).sum(axis=0) + abs(self.bases).sum(axis=0) + np.abs(self.gains)
        return np.asarray(uses == 0)

    @cached_property
    def _may_stray(self) -> Array:
        """Marks the kinks that something may gain by raising. The others need no binary."""
        marks = (self.gains > 0) | ((self.matrix < 0).sum(axis=0) > 0)
        marks |= (self.bases < 0).sum(axis=0) > 0
        while (more := (abs(self.bases).T @ marks[self.kinks] > 0) & ~marks).any():
            marks |= more
        return np.asarray(marks[self.kinks])

    def value(self, point: Array) -> float:
        return math.fsum([*(self.gains * point).tolist(), self.offset])

    def excess(self, point: Array) -> Array:
        """By how much each row is broken."""
        return np.asarray(self.matrix @ point - self.limits)

    def magnitudes(self, point: Array) -> Array:
        """The size of the terms of each row, to which its rounding is relative."""
        sizes = np.maximum(np.abs(point), 1e-3 * self._scales(point))
        return np.asarray(abs(self.matrix) @ sizes + np.abs(self.limits))

    def _scales(self, point: Array) -> Array:
        return np.asarray(np.minimum(self.high - self.low, np.abs(point).max()))

    def holding(self, column: int, value: float) -> "LinearProgram":
        """With one variable fixed."""
        held = np.arange(len(self.gains)) == column
        low, high = (np.where(held, value, ends) for ends in (self.low, self.high))
        return replace(self, low=low, high=high)

    def seeking(self, gains: Array) -> "LinearProgram":
        """With another objective."""
        return replace(self, gains=gains, offset=0.0)

    def optimum(self) -> Optimum | None:
        """None if nothing is allowed. Raises NotLinear if the solver cannot settle it."""
        closed = self._closed_optimum()
        if closed is None or not self.strict.any():
            return closed
        least = abs(self.matrix).max(axis=1).toarray().ravel() * self._units(False).min()
        room = np.where(self.strict, _ROOM * np.maximum(self.magnitudes(closed.point), least), 0.0)
        if (self.excess(closed.point) < -room)[self.strict].all():
            return closed
        inside = replace(self, limits=self.limits - room)._closed_optimum()
        if inside is None or (self.excess(inside.point) >= 0)[self.strict].any():
            return None
        cost = 2 * max(closed.value - inside.value, 0.0)
        return inside._replace(error=closed.error + cost, allowance=closed.allowance + cost)

    def nearest(self, in_turn: bool) -> tuple[int, Optimum]:
        """The first group that cannot be kept beside those before it, and what comes nearest.

        Unless they are taken `in_turn`, all the rows are one group. Raises NotLinear if they can
        be kept after all.
        """
        from scipy.sparse import csr_array, eye_array, hstack

        count, groups = len(self.gains), self.groups if in_turn else np.zeros_like(self.groups)
        point = self._settled(np.clip(0.0, self.low, self.high))
        nearest = Optimum(point, 0.0, 0.0)
        for group in np.unique(groups).tolist():
            kept = np.flatnonzero(groups <= group)
            own = groups[kept] == group
            shortfalls = eye_array(len(kept), format="csr")[:, np.flatnonzero(own)]
            none, reach = np.zeros(own.sum()), np.maximum(np.abs(self.low), np.abs(self.high))
            most = (abs(self.matrix) @ reach + np.abs(self.limits))[kept][own]
            elastic = replace(
                self.seeking(np.append(np.zeros(count), none - 1)),
                matrix=hstack([self.matrix[kept], -shortfalls], format="csr"),
                limits=self.limits[kept],
                bases=hstack([self.bases, csr_array((len(self.kinks), len(none)))], format="csr"),
                low=np.append(self.low, none),
                high=np.append(self.high, most),
            )
            nearest = elastic._closed_optimum() or nearest
            point = nearest.point[:count]
            room = TOLERANCE * self.magnitudes(point) * np.where(self.strict, -1, 1)
            if (self.excess(point) > room)[kept].any():
                return group, nearest._replace(point=point)
        raise NotLinear

    def in_rare_histories(self, point: Array) -> Array:
        """An optimum in which the amounts are also best where that hardly adds to the value."""
        chance = 1.0
        while (rare := (self.chances > 0) & (self.chances < _RARE * chance)).any():
            chance, free = self.chances[rare].max(), rare.copy()
            while ((moved := abs(self.bases) @ free > 0) != free[self.kinks]).any():
                free[self.kinks] = moved
            rest = replace(
                self.seeking(np.where(free, self.gains, 0.0)),
                limits=self.limits + np.maximum(self.excess(point), 0.0),
                low=np.where(free, self.low, point),
                high=np.where(free, self.high, point),
            )
            if (better := rest.optimum()) and better.value > rest.value(point):
                point = better.point
        return point

    def _closed_optimum(self) -> Optimum | None:
        """With no inequality strict. Amounts that are huge may need units of their own."""
        wide = (self.high - self.low).max() > LARGE_SPAN
        try:
            optimum = self._in_units(self._units(False))
        except NotLinear:
            if not wide:
                raise
            return self._in_units(self._units(True))
        if optimum is None and wide:
            try:
                return self._in_units(self._units(True))
            except NotLinear:
                return None  # it was allowed only by the tolerance
        return optimum

    @cached_property
    def tight_bounds(self) -> tuple[Array, Array]:
        """Bounds on the variables that follow from their own and from single requirements."""
        low, high, cells = self.low.copy(), self.high.copy(), self.matrix.tocoo()
        rising = cells.data > 0
        for _ in range(_TIGHTENINGS):
            room = most_room(self.limits, self.matrix, low, high)
            ends = np.where(rising, low[cells.col], high[cells.col]) + room[cells.row] / cells.data
            np.minimum.at(high, cells.col[rising], ends[rising])
            np.maximum.at(low, cells.col[~rising], ends[~rising])
            high = np.maximum(low, high)
            tops = most_room(-self.knots, -self.bases, low, high)
            high[self.kinks] = np.clip(tops, low[self.kinks], high[self.kinks])
        return low, high

    def _units(self, large: bool) -> Array:
        spans = np.where(self.high > self.low, self.high - self.low, 1.0)
        return power_of_two(spans / np.clip(spans, 1.0, LARGE_SPAN if large else np.inf))

    def _in_units(self, units: Array) -> Optimum | None:
        binary = np.zeros(len(self.kinks), dtype=bool)
        while True:
            if (relaxed := Relaxation(self, binary, units).solve()) is None:
                return None
            raw, bound = relaxed
            point = self._settled(raw)
            value, terms = self.value(point), float(np.abs(self.gains) @ np.abs(point))
            allowed = (self.excess(point) <= TOLERANCE * self.magnitudes(point)).all()
            slack = raw[self.kinks] - np.maximum(self.bases @ raw - self.knots, 0.0)
            loose = slack > TOLERANCE * np.maximum(raw, units)[self.kinks]
            loose &= self._may_stray & ~binary
            if allowed and (bound - value <= _GAP * terms or not loose.any()):
                error = abs(bound - value) + 1e-15 * terms
                allowance = min(error, 10 * MIXED_TOLERANCE * terms) if binary.any() else 0.0
                return Optimum(point, value, error, allowance)
            if not loose.any():
                raise NotLinear
            binary = binary | loose

    def _settled(self, raw: Array) -> Array:
        """With amounts that are round but for rounding made so, and each kink at its true value."""
        point = np.where(np.abs(raw) < ROUNDING * self._scales(raw), 0.0, raw)
        short = np.array([float(f"{x:.{_ROUND_DIGITS}g}") for x in point.tolist()])
        point = np.where(np.abs(short - point) <= ROUNDING * np.abs(point), short, point)
        point = np.clip(np.where(self.unused, 0.0, point), self.low, self.high) + 0.0
        while (
            (kinks := np.maximum(self.bases @ point - self.knots, 0)) != point[self.kinks]
        ).any():
            point[self.kinks] = kinks
        return np.asarray(point)


def _sparse(rows: Sequence[Terms], columns: int) -> Sparse:
    from scipy.sparse import csr_array

    values = np.array([x for row in rows for x in row.values()], dtype=float)
    if not np.isfinite(values).all():
        raise NotLinear
    places = np.array([column for row in rows for column in row], dtype=int)
    return csr_array((values, places, np.cumsum([0, *map(len, rows)])), (len(rows), columns))
