"""The relaxation of a piecewise linear program, as HiGHS takes it and solves it."""

import math
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from deun_cli.engine.decide.search.linear.forms import NotLinear
from deun_cli.model.factor import Array
from deun_cli.silence import silenced

if TYPE_CHECKING:
    from deun_cli.engine.decide.search.linear.program import LinearProgram

Sparse = Any  # a matrix of SciPy's

TOLERANCE = 1e-9  # the solver's; and what a row may be broken by, as a share of its terms
MIXED_TOLERANCE = 1e-6  # the solver's, beside binaries
ROUNDING, LARGE_SPAN = 1e-13, 1e4
_INFEASIBLE = 2  # a status of SciPy's
_LARGEST_GAIN = 1e4  # the solver's tolerances are absolute, so the gains are scaled to this
_TIME_SHARE = 0.5


class Relaxation:
    """A program as the solver takes it: scaled, and exact only in the kinks marked as `binary`."""

    def __init__(self, program: "LinearProgram", binary: Array, units: Array) -> None:
        from scipy.sparse import block_array, diags_array, eye_array, vstack

        self.program, self.count = program, len(program.gains)
        own = eye_array(self.count, format="csr")[program.kinks]
        above = program.bases - own
        matrix: Sparse = vstack([program.matrix, above])
        limits = [program.limits, program.knots]
        low, high = program.low, program.high
        if len(exact := np.flatnonzero(binary)):
            # Binaries are reliable only beside coefficients of a moderate size.
            low, high = program.tight_bounds
            units = power_of_two(np.where(high > low, np.maximum(-low, high) / LARGE_SPAN, 1.0))
            # Where its binary is 1 a kink is at most its rising line, and else at most 0.
            depths = most_room(program.knots, program.bases, low, high)[exact]
            rising, level = diags_array(depths), diags_array(-high[program.kinks[exact]])
            blocks: Any = [[matrix, None], [-above[exact], rising], [own[exact], level]]
            matrix = block_array(blocks)
            limits += [depths - program.knots[exact], np.zeros(len(exact))]
        # A variable that is fixed is taken out, so that it has no say in the scales.
        free, zeros = high > low, np.zeros(len(exact))
        self.fixed = np.where(free, 0.0, low)
        self.units = np.append(np.where(free, units, 0.0), zeros + 1)
        self.low = np.append(np.where(free, low / units, 0.0), zeros)
        self.high = np.append(np.where(free, high / units, 0.0), zeros + 1)
        matrix, room = matrix.tocsr(), np.concatenate(limits)
        noise = ROUNDING * (abs(matrix) @ np.append(np.abs(self.fixed), zeros))
        room = room - matrix @ np.append(self.fixed, zeros)
        room = np.where(np.abs(room) > noise, room, 0.0)
        matrix = matrix @ diags_array(self.units)
        largest = abs(matrix[:, : self.count]).max(axis=1).toarray().ravel()
        scales = power_of_two(np.where(largest > 0, largest, np.where(room, np.abs(room), 1.0)))
        self.matrix, self.limits = diags_array(1 / scales) @ matrix, room / scales
        gains = np.append(program.gains, zeros) * self.units
        self.unit = float(power_of_two(np.abs(gains).max() / _LARGEST_GAIN or 1.0))
        self.gains = gains / self.unit

    def solve(self) -> tuple[Array, float] | None:
        """A vertex, and the most that any point is worth. None if there is none."""
        if len(self.gains) == self.count:
            best = self._vertex(self.low, self.high)
        else:
            best = self._with_binaries()
        if best is None:
            return None
        point = (best[0] * self.units)[: self.count] + self.fixed
        return point, best[1] * self.unit + self.program.value(self.fixed)

    def _vertex(self, low: Array, high: Array) -> tuple[Array, float] | None:
        """The bound is worked out here from the dual solution, so it needs no tolerance."""
        from scipy.optimize import linprog

        tolerances = dict.fromkeys(
            ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), TOLERANCE
        )
        result = _run(
            linprog,
            -self.gains,
            self.matrix,
            self.limits,
            bounds=np.column_stack([low, high]),
            method="highs-ds",
            options=tolerances,
        )
        if result.status == _INFEASIBLE:
            return None
        if result.status:
            raise NotLinear
        prices = np.maximum(-result.ineqlin.marginals, 0.0)
        reduced = self.gains - self.matrix.T @ prices
        noise = ROUNDING * (np.abs(self.gains) + abs(self.matrix).T @ prices)
        ends = np.where(np.abs(reduced) <= noise, result.x, np.where(reduced > 0, high, low))
        return result.x, math.fsum([*(prices * self.limits).tolist(), *(reduced * ends).tolist()])

    def _with_binaries(self) -> tuple[Array, float] | None:
        from scipy.optimize import Bounds, LinearConstraint, milp

        whole = np.arange(len(self.gains)) >= self.count
        with self.program.solver_time.spending(_TIME_SHARE) as seconds:
            result = _run(
                milp,
                -self.gains,
                constraints=LinearConstraint(self.matrix, -np.inf, self.limits),
                integrality=whole.astype(int),
                bounds=Bounds(self.low, self.high),
                options={"mip_rel_gap": 0.0, "time_limit": seconds},
            )
        if result.status == _INFEASIBLE:
            return None
        if result.x is None:
            raise NotLinear
        # Binaries that are not quite whole let a kink stray, so they are fixed for the vertex.
        fixed = (np.where(whole, result.x.round(), ends) for ends in (self.low, self.high))
        if (vertex := self._vertex(*fixed)) is None:
            raise NotLinear
        unseen = MIXED_TOLERANCE * float(np.abs(self.gains).sum())
        return vertex[0], max(vertex[1], -result.mip_dual_bound) + unseen


def _run(solver: Any, *args: Any, **options: Any) -> Any:
    from deun_cli.interruption import interruptibly

    with silenced(1):  # HiGHS prints some notes whatever it is told
        return interruptibly(partial(solver, *args, **options))


def most_room(limits: Array, matrix: Sparse, low: Array, high: Array) -> Array:
    """The most by which each row can be under its limit, with the variables between bounds.

    It is rounded up, unless rounding is all there is to it.
    """
    rising, falling = matrix.maximum(0), matrix.minimum(0)
    room = limits - rising @ low - falling @ high
    noise = ROUNDING * (np.abs(limits) + rising @ np.abs(low) - falling @ np.abs(high))
    return np.where(room > noise, room + noise / 50, 0.0)


def power_of_two(x: Array | float) -> Array:
    """The nearest, by which numbers can be scaled without rounding."""
    return np.asarray(np.exp2(np.round(np.log2(x))))
