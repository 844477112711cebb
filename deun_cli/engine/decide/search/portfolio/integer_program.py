"""The best selection under linear limits, as a mixed-integer program for HiGHS."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np

from deun_cli.engine.decide.search.portfolio.selections import fits_a_table
from deun_cli.engine.decide.search.portfolio.whole_numbers import BASE, in_whole_numbers
from deun_cli.model.factor import ZERO, Array, Axis, Factor
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, parts_of
from deun_cli.model.network import discrete
from deun_cli.silence import silenced

# HiGHS stops at an absolute gap of 1e-6, so the largest coefficient is made this large.
_SCALE, _GAP = 1e5, 1e-6
_INFEASIBLE = 2  # a status of SciPy's
# Formulas take numbers that differ by rounding as equal. Each term of a limit is moved by this
# share, so that a sum that is just at the limit on paper keeps to `<=` and breaks `<`.
_ROUNDING = 1e-15


class Limit(NamedTuple):
    """The sum of some tables must be at most 0, or below it if `strict`."""

    terms: list[Factor]
    strict: bool = False

    def at(self, index: Mapping[Axis, int]) -> "Limit":
        return Limit([term.at(index) for term in self.terms], self.strict)

    @property
    def room(self) -> float:
        """The most that the terms with a decision in them may come to."""
        return -math.fsum(float(term) for term in self.terms if not term.axes)


@lru_cache(256)
def limits_of(holds: Expr) -> list[Limit] | None:
    """A condition on decisions as linear limits. None if it has no such form."""
    if holds.op == "where" and holds.args[2] is NOTHING:
        first, second = map(limits_of, holds.args[:2])
        return None if first is None or second is None else first + second
    if holds.op in ("le", "lt"):
        terms = terms_of(holds.args[0] - holds.args[1])
        if all(map(_is_narrow, terms)):
            strict = holds.op == "lt"
            shift = _ROUNDING if strict else -_ROUNDING
            return [Limit([x + abs(x) * shift for x in map(table_of, terms)], strict)]
    return [Limit([table_of(call("eq", holds, NOTHING))])] if _is_narrow(holds) else None


def _is_narrow(expr: Expr) -> bool:
    if expr.random or expr.names is None:
        return False
    tables = (part.data.sizes for part in parts_of(expr) if part.table)
    return fits_a_table({a: n for sizes in tables for a, n in sizes.items() if isinstance(a, str)})


def fingerprint(terms: Sequence[Factor], bounds: Sequence[Limit]) -> bytes:
    """What programs have in common if they differ only in their constants, such as a budget."""

    def variable(tables: Sequence[Factor]) -> list[object]:
        return [(table.axes, table.values.tobytes()) for table in tables if table.axes]

    parts = variable(terms), [(variable(limit.terms), limit.strict) for limit in bounds]
    return sha256(repr(parts).encode()).digest()


class Optimum(NamedTuple):
    """No selection is better than `options` by more than `gap`, which is 0 if that is proven.

    The solver's tolerances leave so much more open as the `error`.
    """

    options: Array
    gap: float
    error: float


class IntegerProgram:
    """A variable for each option, for each combination in a table of several decisions, and for
    each carry in a limit.
    """

    def __init__(
        self, sizes: Mapping[str, int], terms: Sequence[Factor], bounds: Sequence[Limit]
    ) -> None:
        self.sizes, self.starts, self.count = sizes, dict[tuple[str, ...], int](), 0
        self.turn = {name: i for i, name in enumerate(sizes)}
        self.rows: list[tuple[Array, Array, float, float]] = []
        self.carries: dict[int, int] = {}  # each with the most that it can be
        self.unaffordable: list[int] = []
        for name, size in sizes.items():
            self.rows.append((self._variables((name,)), np.ones(size), 1.0, 1.0))
        self.options = self.count
        for limit in bounds:
            self._add_limit(limit)
        self.places, tables = self._cells(terms)
        bases = [x[np.abs(x).argmin()] for x in tables]
        self.gains = np.concatenate([x - base for x, base in zip(tables, bases, strict=True)])
        self.offset = math.fsum(bases)
        self.unit = np.abs(self.gains).max() / _SCALE or 1e-300
        self.costs = -np.bincount(self.places, self.gains / self.unit, self.count)

    def _variables(self, names: tuple[str, ...]) -> Array:
        shape = [self.sizes[name] for name in names]
        is_new = names not in self.starts
        start = self.starts.setdefault(names, self.count)
        cells = start + np.arange(math.prod(shape))
        if is_new:
            self.count += len(cells)
            self.rows += self._agreeing(names, cells.reshape(shape)) if names[1:] else ()
        return np.asarray(cells)

    def _agreeing(
        self, names: tuple[str, ...], cells: Array
    ) -> Iterator[tuple[Array, Array, float, float]]:
        """The combinations that hold an option add up to that option's own variable."""
        for axis, name in enumerate(names):
            for option, variable in enumerate(self._variables((name,))):
                some = cells.take(option, axis).ravel()
                yield np.append(some, variable), np.append(np.ones(len(some)), -1.0), 0.0, 0.0

    def _cells(self, terms: Sequence[Factor]) -> tuple[Array, list[Array]]:
        """The variables of the cells of some tables, end to end; and each table, flat.

        A constant is a table of the first decision.
        """
        places, tables = [], []
        for term in terms or [ZERO]:
            names = sorted(discrete(term.axes), key=self.turn.__getitem__) or [*self.sizes][:1]
            places.append(self._variables(tuple(names)))
            tables.append(term.spread({name: self.sizes[name] for name in names}).values.ravel())
        return np.concatenate(places), tables

    def _add_limit(self, limit: Limit) -> None:
        """A row for each place: its digits and the carry in, less the carry out, fit the room."""
        cells, tables = self._cells(limit.terms)
        whole = in_whole_numbers(tables, limit.strict)
        self.unaffordable += cells[~whole.affordable].tolist()
        for place, (weights, room) in enumerate(zip(whole.digits, whole.room, strict=True)):
            variables = cells
            if place > 0:
                variables, weights = np.append(variables, self.count - 1), np.append(weights, 1)
            if place < len(whole.room) - 1:
                variables, weights = np.append(variables, self.count), np.append(weights, -BASE)
                self.carries[self.count] = len(tables)
                self.count += 1
            self.rows.append((variables, weights, -np.inf, room))

    def solve(
        self, forced: Mapping[str, int], allows: Callable[[Array], bool], seconds: float
    ) -> Optimum | None:
        """The best selection with some decisions forced to an option. None if none is allowed.

        `allows` has the last word on each, as where it is at a limit but for rounding. Raises
        TimeoutError if no selection is found in time.
        """
        deadline = time.monotonic() + seconds
        while (optimum := self._optimum(forced, deadline)) and not allows(optimum.options):
            taken = np.array([self.starts[name,] for name in self.sizes]) + optimum.options
            self.rows.append((taken, np.ones(len(taken)), -np.inf, len(taken) - 1.0))
        return optimum

    def ceilings(self) -> dict[str, Array]:
        """A bound on the value with each option forced, by the relaxation's reduced costs."""
        from scipy.optimize import linprog

        matrix, lows, highs = self._matrix()
        equal = lows == highs
        ends = np.tile([0.0, np.inf], (self.count, 1))
        ends[self.unaffordable, 1], ends[[*self.carries], 1] = 0.0, [*self.carries.values()]
        rows = matrix[~equal], highs[~equal], matrix[equal], highs[equal]
        relaxed = linprog(self.costs.astype(float), *rows, bounds=ends.tolist())
        ceilings = np.full(self.count, np.inf)
        if relaxed.status == 0 and relaxed.fun is not None:
            slack = 1e-6 * (abs(relaxed.fun) + _SCALE)  # the solver's tolerances
            ceilings = self.offset + (slack - relaxed.fun - relaxed.lower.marginals) * self.unit
            ceilings[self.unaffordable] = -np.inf
        return {name: ceilings[self._variables((name,))] for name in self.sizes}

    def _matrix(self) -> tuple[Any, Array, Array]:
        """The rows as a sparse matrix, and the least and the most that each may come to."""
        from scipy.sparse import csr_array

        places, weights, lows, highs = zip(*self.rows, strict=True)
        rows = np.repeat(np.arange(len(places)), [*map(len, places)])
        matrix = csr_array(
            (np.concatenate(weights), (rows, np.concatenate(places))), (len(places), self.count)
        )
        matrix.eliminate_zeros()
        return matrix, np.array(lows), np.array(highs)

    def _optimum(self, forced: Mapping[str, int], deadline: float) -> Optimum | None:
        from scipy.optimize import Bounds, LinearConstraint, milp

        from deun_cli.interruption import interruptibly

        least, most = np.zeros(self.count), np.ones(self.count)
        least[[self.starts[name,] + option for name, option in forced.items()]] = 1.0
        most[self.unaffordable], most[[*self.carries]] = 0.0, [*self.carries.values()]
        if (least > most).any():
            return None
        integral = np.arange(self.count) < self.options
        integral[[*self.carries]] = True
        if (seconds := deadline - time.monotonic()) <= 0:
            raise TimeoutError
        search = partial(
            milp,
            self.costs,
            constraints=LinearConstraint(*self._matrix()),
            integrality=integral.astype(int),
            bounds=Bounds(least, most),
            options={"mip_rel_gap": 0.0, "time_limit": seconds},
        )
        with silenced(1):  # HiGHS prints some notes whatever it is told
            result = interruptibly(search)
        if result.x is None:
            if result.status == _INFEASIBLE:
                return None
            raise TimeoutError
        parts = np.split(result.x[: self.options], np.cumsum([*self.sizes.values()])[:-1])
        gap = max(0.0, result.fun - result.mip_dual_bound) if result.status else 0.0
        # Variables that are not quite whole flatter the selection, and so may hide a better one.
        error = _GAP + max(0.0, float(self.costs @ (result.x.round() - result.x)))
        options = np.array([part.argmax() for part in parts])
        return Optimum(options, float(gap * self.unit), float(error * self.unit))
