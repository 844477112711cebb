"""The best selection under linear limits, as a mixed-integer program for HiGHS."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from deun_cli import limits
from deun_cli.engine.decide.selections import fits_a_table
from deun_cli.model.factor import Array, Axis, Factor
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, parts_of
from deun_cli.model.network import discrete
from deun_cli.silence import silenced

# HiGHS stops at an absolute gap of 1e-6, so the largest coefficient is made this large.
_SCALE, _GAP = 1e5, 1e-6
# It lets a limit be passed by 1e-6 too. Where the limit is strict, it is moved in by more.
_ROW_SCALE, _STRICT = 1e4, 1e-5


class Limit(NamedTuple):
    """The sum of some tables must be at most 0, or below it if `strict`."""

    terms: list[Factor]
    strict: bool = False

    def at(self, index: Mapping[Axis, int]) -> "Limit":
        return Limit([term.at(index) for term in self.terms], self.strict)


@lru_cache(256)
def limits_of(holds: Expr) -> list[Limit] | None:
    """A condition on decisions as linear limits. None if it has no such form."""
    if holds.op == "where" and holds.args[2] is NOTHING:
        first, second = map(limits_of, holds.args[:2])
        return None if first is None or second is None else first + second
    if holds.op in ("le", "lt"):
        terms = terms_of(holds.args[0] - holds.args[1])
        if all(map(_is_narrow, terms)):
            return [Limit([*map(table_of, terms)], holds.op == "lt")]
    return [Limit([table_of(call("eq", holds, NOTHING))])] if _is_narrow(holds) else None


def _is_narrow(expr: Expr) -> bool:
    if expr.random or expr.names is None:
        return False
    tables = (part.data.sizes for part in parts_of(expr) if part.table)
    return fits_a_table({a: n for sizes in tables for a, n in sizes.items() if isinstance(a, str)})


class Optimum(NamedTuple):
    """No selection is better than `options` by more than `gap`."""

    options: Array
    gap: float


class Undecided(Exception):
    """The search ran out of time before it found any selection."""


class IntegerProgram:
    """A variable for each option, and for each combination in a table of several decisions."""

    def __init__(
        self, sizes: Mapping[str, int], terms: Sequence[Factor], bounds: Sequence[Limit]
    ) -> None:
        self.sizes, self.starts, self.count = sizes, dict[tuple[str, ...], int](), 0
        self.turn = {name: i for i, name in enumerate(sizes)}
        self.rows: list[tuple[Array, Array, float, float]] = []
        for name, size in sizes.items():
            self.rows.append((self._variables((name,)), np.ones(size), 1.0, 1.0))
        self.integers = self.count
        for limit in bounds:
            places, weights, fixed = self._linear(limit.terms)
            unit = np.abs(weights).max(initial=0.0) / _ROW_SCALE or abs(fixed) or 1.0
            self.rows.append(
                (places, weights / unit, -np.inf, -fixed / unit - _STRICT * limit.strict)
            )
        self.places, self.gains, _ = self._linear(terms)
        self.unit = np.abs(self.gains).max(initial=0.0) / _SCALE or 1e-300

    @property
    def error(self) -> float:
        """What a proof leaves open."""
        return float(_GAP * self.unit)

    def _variables(self, names: tuple[str, ...]) -> Array:
        shape = [self.sizes[name] for name in names]
        is_new = names not in self.starts
        start = self.starts.setdefault(names, self.count)
        found = start + np.arange(math.prod(shape))
        if is_new:
            self.count += len(found)
            self.rows += self._agreeing(names, found.reshape(shape)) if names[1:] else ()
        return np.asarray(found)

    def _agreeing(
        self, names: tuple[str, ...], cells: Array
    ) -> Iterator[tuple[Array, Array, float, float]]:
        """The combinations that hold an option add up to that option's own variable."""
        for axis, name in enumerate(names):
            for option, own in enumerate(self._variables((name,))):
                some = cells.take(option, axis).ravel()
                yield np.append(some, own), np.append(np.ones(len(some)), -1.0), 0.0, 0.0

    def _linear(self, terms: Sequence[Factor]) -> tuple[Array, Array, float]:
        """The variables of a sum of tables, their weights, and what is left over."""
        places, weights, fixed = [np.empty(0, dtype=int)], [np.empty(0)], 0.0
        for term in terms:
            fixed += (least := float(term.values.flat[np.abs(term.values).argmin()]))
            if names := tuple(sorted(discrete(term.axes), key=self.turn.__getitem__)):
                places.append(self._variables(names))
                weights.append(term.along(names).ravel() - least)
        return np.concatenate(places), np.concatenate(weights), fixed

    def exclude(self, options: Array) -> None:
        taken = np.array([self.starts[name,] for name in self.sizes]) + options
        self.rows.append((taken, np.ones(len(taken)), -np.inf, len(taken) - 1.0))

    def solve(self, forced: Mapping[str, int], effort: float = 1.0) -> Optimum | None:
        """With some decisions forced to an option. None if nothing is allowed."""
        from scipy.optimize import Bounds, LinearConstraint, milp
        from scipy.sparse import csr_array

        places, weights, lows, highs = zip(*self.rows, strict=True)
        rows = np.repeat(np.arange(len(places)), [*map(len, places)])
        matrix = csr_array(
            (np.concatenate(weights), (rows, np.concatenate(places))), (len(places), self.count)
        )
        least = np.zeros(self.count)
        least[[self.starts[name,] + option for name, option in forced.items()]] = 1.0
        with silenced(1):  # HiGHS prints some notes whatever it is told
            found = milp(
                -np.bincount(self.places, self.gains / self.unit, self.count),
                constraints=LinearConstraint(matrix, np.array(lows), np.array(highs)),
                integrality=(np.arange(self.count) < self.integers).astype(int),
                bounds=Bounds(least, 1.0),
                options={"mip_rel_gap": 0.0, "time_limit": effort * limits.PROOF_SECONDS},
            )
        if found.x is None:
            if found.status == 2:
                return None
            raise Undecided
        parts = np.split(found.x[: self.integers], np.cumsum([*self.sizes.values()])[:-1])
        gap = (found.fun - found.mip_dual_bound) * self.unit if found.status else 0.0
        return Optimum(np.array([part.argmax() for part in parts]), float(gap))
