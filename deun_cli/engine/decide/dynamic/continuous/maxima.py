"""The best amount in many rows at once: a scan, and then narrowing around its peaks.

The scan has both sides of every breakpoint, so it hits an optimum on a limit or beside a jump. It
is still a search: a narrow peak in a fitted function can lie between its points.
"""

from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.continuous.means import BreakpointFinder, Mean
from deun_cli.engine.decide.dynamic.continuous.rows import (
    NEGLIGIBLE_RISK,
    ROW,
    Rows,
    contexts_of,
)
from deun_cli.engine.numerics.breakpoints import Line
from deun_cli.engine.numerics.piecewise import Tolerance
from deun_cli.model.factor import MEASURE, Array
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import NOTHING, Expr, at_cell, parts_of
from deun_cli.model.network import Interval

_STEPS, _STEPS_OF_INTEGRALS, _PEAKS, _ROUNDS = 32, 8, 3, 28
# Of the stretch between two breakpoints. An optimum at one is found just inside it, whichever side
# of a jump that is; the next point tells whether the value falls from there.
_SHARES = np.array([0.0, 1e-11, 1e-6, 0.5, 1 - 1e-6, 1 - 1e-11])
_QUARTERS = np.array([0.25, 0.5, 0.75])
_NEAR_VERTEX = np.array([-3.1, -1.03, 0.97, 2.9])  # uneven, so that none meets an old point
_ROWS_AT_ONCE = 2048


class Maxima(NamedTuple):
    """The best amounts by row. If none is `feasible`, the value is 0 and the amount breaks least.

    An amount on a limit has one `inside` it, which no rounding can take past. `stakes` is the most
    that another amount would lose.
    """

    amounts: Array
    inside: Array
    values: Array
    feasible: Array
    stakes: Array


class Scan(NamedTuple):
    """The `amounts` to try, by row and in order, and which lie at a breakpoint or `beside` one.

    The ends of the interval count only among the latter.
    """

    amounts: Array
    at_breakpoint: Array
    beside: Array


def scan_of(
    name: str, ends: Interval, finder: BreakpointFinder, evaluate: Evaluator, count: int, steps: int
) -> Scan:
    """Even steps, and points around the breakpoints, in so many rows."""
    low, high = ends
    if low == high:
        return Scan(np.full((count, 1), low), np.zeros((count, 1), bool), np.ones((count, 1), bool))
    cuts = finder.places(Line(name, low, high, (high - low) / _STEPS, evaluate))
    inner = np.fmin(cuts.spread({ROW: count}).values, high)
    edges = np.hstack([np.full((count, 1), low), inner, np.full((count, 1), high)])
    around = (edges[:, :-1, None] + np.diff(edges)[..., None] * _SHARES).reshape(count, -1)
    # Uneven, so that no step falls on a round breakpoint or in the middle of a stretch.
    even = low + (high - low) * (np.arange(steps) + 0.4871) / steps
    amounts = np.hstack([around, np.tile([*even, high], (count, 1))])
    shares = np.concatenate([np.tile(_SHARES, edges.shape[1] - 1), np.full(steps, 0.5), [0.0]])
    order = amounts.argsort(axis=1, kind="stable")
    amounts, shares = np.take_along_axis(amounts, order, 1), shares[order]
    inside = (amounts > low) & (amounts < high)
    return Scan(amounts, inside & (shares == 0), ~inside | (np.abs(shares - 0.5) > 0.5 - 1e-9))


class Maximiser:
    """Searches for the amount that makes a term largest, of those that break no requirement.

    `span` is the unit of the term's breaches.
    """

    def __init__(
        self, name: str, ends: Interval, term: Expr, tolerance: Tolerance, span: float
    ) -> None:
        self.name, self.ends, self.tolerance, self.span = name, ends, tolerance, span
        self.sizes = contexts_of(term)
        self.is_limited = self.sizes.pop(MEASURE, None) is not None
        self.value = at_cell(term, {MEASURE: 0})
        self.risk = at_cell(term, {MEASURE: 1}) if self.is_limited else NOTHING
        self.finder = BreakpointFinder(name, self.value, self.risk)
        costly = any(isinstance(part.data, Mean) for part in parts_of(term))
        self.steps = _STEPS_OF_INTEGRALS if costly else _STEPS

    def values(self, rows: Rows, amounts: Array) -> Array:
        """By row and point: the value of some amounts, or -inf where they break a requirement."""
        values = rows.table(self.value, self.name, amounts)
        allowed = rows.table(self.risk, self.name, amounts) <= NEGLIGIBLE_RISK * self.span
        return np.where(allowed & ~np.isnan(values), values, -np.inf)

    def best(self, rows: Rows) -> Maxima:
        starts = range(0, rows.length, _ROWS_AT_ONCE)
        batches = [self._best(rows.some(np.s_[i : i + _ROWS_AT_ONCE])) for i in starts]
        return Maxima(*map(np.concatenate, zip(*batches, strict=True)))

    def _best(self, rows: Rows) -> Maxima:
        progress.pulse()
        every = np.arange(rows.length)
        scan = scan_of(self.name, self.ends, self.finder, rows.evaluator(), rows.length, self.steps)
        values = self.values(rows, scan.amounts)
        top = values.max(axis=1)
        feasible = top > -np.inf
        slack = self.tolerance.inside / 10 * self.tolerance.scale(np.where(feasible, top, 0.0))
        # A slight tilt breaks ties toward the lowest amount, which keeps the rule simple.
        low, high = self.ends
        tilt = np.minimum(slack, 1e-10 * np.abs(top)) / ((high - low) or 1.0)
        scores = values - tilt[:, None] * (scan.amounts - low) - slack[:, None] * scan.at_breakpoint
        place = scores.argmax(axis=1)
        amounts, best = scan.amounts[every, place], scores[every, place]
        peaked, places = _peaks(scores, scan.beside)
        if len(peaked):
            around = peaked[:, None], places[:, None] + np.arange(-1, 2)
            own, heights = self._narrowed(
                rows.some(peaked), scan.amounts[around], scores[around], tilt[peaked], slack[peaked]
            )
            np.maximum.at(best, peaked, heights)
            won = heights >= best[peaked]
            amounts[peaked[won]] = own[won]
        if not feasible.all():
            risks = rows.table(self.risk, self.name, scan.amounts)
            amounts = np.where(feasible, amounts, scan.amounts[every, risks.argmin(axis=1)])
        best = np.where(feasible, best + tilt * (amounts - low), 0.0)
        exact, is_beside = (
            amounts,
            scan.beside[every, place] & (amounts == scan.amounts[every, place]),
        )
        for other in (np.maximum(place - 1, 0), np.minimum(place + 1, values.shape[1] - 1)):
            is_as_good = scan.at_breakpoint[every, other] & (values[every, other] >= best - slack)
            exact = np.where(is_beside & is_as_good, scan.amounts[every, other], exact)
        stakes = np.where(feasible, top - values.min(axis=1), 0.0)
        return Maxima(exact, amounts, best, feasible, stakes)

    def _narrowed(
        self, rows: Rows, amounts: Array, scores: Array, tilt: Array, slack: Array
    ) -> tuple[Array, Array]:
        """The top of each peak, and its score. A peak is three points, with the highest between."""

        def scored(places: Array, points: Array) -> Array:
            tilted = tilt[places, None] * (points - self.ends.low)
            return np.asarray(self.values(rows.some(places), points) - tilted)

        active, is_smooth = np.arange(len(amounts)), np.ones(len(amounts), dtype=bool)
        for done in range(_ROUNDS):
            x, y = amounts[active], scores[active]
            width = x[:, 2] - x[:, 0]
            inner = np.where(is_smooth[active, None], _around_vertex(x, y), _quarters(x))
            x, y = np.hstack([x, inner]), np.hstack([y, scored(active, inner)])
            order = x.argsort(axis=1, kind="stable")
            x, y = np.take_along_axis(x, order, 1), np.take_along_axis(y, order, 1)
            around = 1 + y[:, 1:-1].argmax(axis=1)[:, None] + np.arange(-1, 2)
            x, y = np.take_along_axis(x, around, 1), np.take_along_axis(y, around, 1)
            amounts[active], scores[active] = x, y
            # A parabola that has missed the top gets another try after a while.
            is_smooth[active] = (x[:, 2] - x[:, 0] < width / 10) | (done % 3 == 1)
            steep = (y[:, 1] - y.min(axis=1) > slack[active]) | (done < 1)
            active = active[steep & (x[:, 2] - x[:, 0] > 1e-13 * np.abs(x[:, 1]))]
            if not len(active):
                break
        vertex = _vertex(amounts, scores)
        at_vertex = scored(np.arange(len(vertex)), vertex[:, None])[:, 0]
        better = at_vertex >= scores[:, 1] - 1e-15 * np.abs(scores[:, 1])
        return np.where(better, vertex, amounts[:, 1]), np.maximum(at_vertex, scores[:, 1])


def _vertex(x: Array, y: Array) -> Array:
    """The top of the parabola through each three points."""
    (left, right), (rise, fall) = np.diff(x).T, np.diff(y).T
    step = (right**2 * rise + left**2 * fall) / (2 * (right * rise - left * fall))
    return np.asarray(x[:, 1] + np.clip(np.nan_to_num(step), -left, right))


def _quarters(x: Array) -> Array:
    """Six points that quarter both sides of each peak."""
    return np.asarray((x[:, :2, None] + np.diff(x)[..., None] * _QUARTERS).reshape(len(x), -1))


def _around_vertex(x: Array, y: Array) -> Array:
    """Six points in each peak: the middle of each side, and four near where its top should be."""
    step = (x[:, 2] - x[:, 0]) / 128
    vertex = np.clip(_vertex(x, y), x[:, 0] + 4 * step, x[:, 2] - 4 * step)
    return np.hstack([(x[:, 1:] + x[:, :2]) / 2, vertex[:, None] + step[:, None] * _NEAR_VERTEX])


def _peaks(scores: Array, beside: Array) -> tuple[Array, Array]:
    """The row and the place of the few highest peaks in each row, but for those at a breakpoint."""
    inner = scores[:, 1:-1]
    is_peak = (inner > scores[:, :-2]) & (inner >= scores[:, 2:]) & ~beside[:, 1:-1]
    highest = np.argsort(np.where(is_peak, -inner, np.inf), axis=1, kind="stable")[:, :_PEAKS]
    rows, ranks = np.nonzero(np.take_along_axis(is_peak, highest, 1))
    return rows, highest[rows, ranks] + 1
