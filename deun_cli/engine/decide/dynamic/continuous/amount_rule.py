"""The rule of an amount: a search in any one case, and a formula that interpolates between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.maxima import Maxima, Maximiser
from deun_cli.engine.decide.dynamic.continuous.reach import Reach
from deun_cli.engine.decide.dynamic.continuous.rows import Rows, context_count, context_numbers
from deun_cli.engine.numerics.piecewise import points_in
from deun_cli.model.factor import ZERO, Array, Axis, Factor
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, constant

_MOST_KNOTS = 8000
_QUARTERS = np.array([0.25, 0.5, 0.75])


class Choices(NamedTuple):
    """Tables of the best amounts, whether they are feasible, and whether any other is as good."""

    amounts: Factor
    feasible: Factor
    indifferent: Factor


@dataclass(frozen=True, eq=False)
class AmountRule:
    """The best amount by the states of its `search`, and by one quantity, if any.

    The search calls that `quantity`; `formula` is its value in the model's own quantities. A rule
    without a formula takes it at a `usual` value. If only some states are `seen`, those come with
    the context that stands in for each of their combinations.
    """

    search: Maximiser
    quantity: str | None = None
    formula: Expr = NOTHING
    reach: Reach | None = None
    usual: float = 0.0
    seen: tuple[Mapping[Axis, int], Array] | None = None

    @property
    def sizes(self) -> Mapping[Axis, int]:
        """The states that it reads."""
        return self.seen[0] if self.seen else self.search.sizes

    def _rows(self, points: Array) -> Rows:
        rows = Rows.product(self.sizes, self.quantity, points)
        contexts = self.seen[1][rows.contexts] if self.seen else rows.contexts
        return Rows(self.search.sizes, contexts, rows.known)

    def maxima(self, points: Array) -> Maxima:
        """By context, and by value of its quantity."""
        with np.errstate(all="ignore"):
            return Maxima(
                *(x.reshape(-1, len(points)) for x in self.search.best(self._rows(points)))
            )

    def values(self, points: Array, amounts: Array) -> Array:
        """Those of some amounts by context and point, or -inf where they break a requirement."""
        return self.search.values(self._rows(points), amounts.reshape(-1, 1)).reshape(amounts.shape)

    def losses(self, points: Array, amounts: Array, best: Maxima) -> Array:
        """What some amounts lose against the best, in tolerances. All are by context and point."""
        losses = np.where(best.feasible, best.values - self.values(points, amounts), 0.0)
        tolerance = self.search.tolerance
        return np.asarray(losses / tolerance.inside / tolerance.scale(best.values))

    def at(self, quantity: Factor, states: Mapping[Axis, Factor] = {}) -> Choices:
        """The search itself, at a table of values of its quantity. Some `states` may be known."""
        contexts = context_numbers(self.sizes).data.pick(states).spread(quantity.sizes)
        known = {self.quantity or "": quantity.spread(contexts.sizes).values.ravel()}
        if self.formula is NOTHING:
            known = {self.quantity or "": np.full(contexts.values.size, self.usual)}
        numbers = contexts.values.ravel().astype(np.intp)
        rows = Rows(self.search.sizes, self.seen[1][numbers] if self.seen else numbers, known)
        with np.errstate(all="ignore"):
            amounts, _, _, feasible, stakes = self.search.best(rows)
        low, high = self.search.ends
        indifferent = (stakes <= self.search.tolerance.inside / 1e3) & feasible & (low < high)
        tables = (x.reshape(contexts.values.shape) for x in (amounts, feasible, indifferent))
        return Choices(*(Factor(contexts.axes, x) for x in tables))

    def action(self, roughly: bool = False) -> Expr:
        """The amount, as a formula of what the decision knows."""
        if self.formula is NOTHING:
            return constant(self.at(ZERO).amounts)
        curves = Interpolation(self, roughly)
        return call("apply", self.formula, context_numbers(self.sizes), data=curves)

    def knowing(
        self, states: Callable[[Axis], bool], quantity: bool, points: Array
    ) -> "AmountRule | None":
        """The same rule, reading only some states and perhaps not its quantity.

        None if it would then lose something at one of some `points`.
        """
        sizes = self.search.sizes
        seen = {axis: size for axis, size in sizes.items() if states(axis)}
        if len(seen) == len(sizes) and (quantity or not self.quantity):
            return self
        best = self.maxima(points)
        groups = context_numbers(sizes).data.spread(seen).values.reshape(context_count(seen), -1)
        groups = groups.astype(np.intp)
        # Of the cases that look alike, it follows the one where most is at stake.
        stakes = np.minimum(best.stakes, 1e300).mean(axis=1)[groups]
        stand_ins = groups[np.arange(len(groups)), stakes.argmax(axis=1)]
        rule = replace(self, seen=(seen, stand_ins))
        if not quantity:
            rule = replace(rule, formula=NOTHING, usual=float(np.median(points)))
        amounts = np.empty(best.amounts.shape)
        amounts[groups] = rule.maxima(points if quantity else np.array([rule.usual])).inside[
            :, None
        ]
        return rule if (self.losses(points, amounts, best) <= 16).all() else None


class Interpolation:
    """A rule as an operation on its quantity and a context: straight lines between some knots.

    A cell is split when it is first asked about, until its line loses nothing against the search,
    or little if the rule is wanted only `roughly`. `bounds` are those of its values.
    """

    kinked = (0,)  # as in a program: the arguments in which it bends, without showing where

    def __init__(self, rule: AmountRule, roughly: bool) -> None:
        assert rule.reach
        self.rule, self.reach, self.roughly = rule, rule.reach, roughly
        self.bounds = rule.search.ends
        self.knots = self.exact = self.inside = self.amounts = np.empty(0)
        self.untested = np.empty(0, dtype=bool)  # of the cell that starts at each knot

    def __call__(self, x: Array, context: Array) -> Array:
        if not len(self.knots):
            self._start()
        row = context.astype(np.intp)
        if len(self.knots) == 1:
            return np.asarray(self.amounts[row, 0])
        for end, extreme in ((0, np.min), (-1, np.max)):
            point = extreme(x, initial=self.knots[end], where=np.isfinite(x))
            if point != self.knots[end]:
                self._extend(end, point)
        cell = np.searchsorted(self.knots[1:-1], x)
        while len(self.knots) < _MOST_KNOTS and (untested := self.untested[cell]).any():
            self._split(np.unique(cell[untested]))
            cell = np.searchsorted(self.knots[1:-1], x)
        share = np.clip((x - self.knots[cell]) / np.diff(self.knots)[cell], 0.0, 1.0)
        first, last = self.amounts[row, cell], self.amounts[row, cell + 1]
        return np.where(share == 1, last, first + share * (last - first)).clip(*self.bounds)

    def _start(self) -> None:
        self.knots = self.reach.knots
        self.exact, self.inside, *_ = self.rule.maxima(self.knots)
        self.untested = np.full(len(self.knots), not self.reach.whole)
        self._settle()

    def _extend(self, end: int, point: float) -> None:
        """Adds a knot past an end, where a changed model can lead and the search knows little.

        The rule goes on in a straight line, unless that breaks a requirement.
        """
        last, before = self.reach.knots[[end, -2 if end else 1]]
        step = (before - last) / (1 if self.reach.whole else 4)
        at_last, beside, searched = self.rule.maxima(np.array([last, last + step, point])).inside.T
        line = at_last + (beside - at_last) * (point - last) / step
        with np.errstate(all="ignore"):
            is_allowed = self.rule.values(np.array([point]), line.clip(*self.bounds)) > -np.inf
        place, amounts = len(self.knots) if end else 0, np.where(is_allowed, line, searched)
        self.untested[-1] = False
        self.knots = np.insert(self.knots, place, point)
        self.untested = np.insert(self.untested, place, False)
        self.exact = np.insert(self.exact, place, amounts, axis=1)
        self.inside = np.insert(self.inside, place, amounts, axis=1)
        self._settle()

    def _split(self, cells: Array) -> None:
        """Tests some cells at three points each, which become knots."""
        knots, tolerance, core = self.knots, self.rule.search.tolerance, self.reach.core
        low, high = knots[cells], knots[cells + 1]
        points = points_in(low, high, _QUARTERS).ravel()
        best = self.rule.maxima(points)
        straight = np.array([np.interp(points, knots, row) for row in self.inside])
        with np.errstate(all="ignore"):
            losses = self.rule.losses(points, straight, best).max(axis=0).reshape(len(low), -1)
        is_close = (high >= core[0]) & (low <= core[1]) & (not self.roughly)
        # A quarter of the width leaves a sixteenth of the loss.
        allowed = 16 * np.where(is_close, 1.0, tolerance.outside / tolerance.inside)
        narrowest = np.where(is_close, 1e-10, 1e-4) * np.maximum(np.abs(low), np.abs(high))
        narrowest = np.maximum(narrowest, 1e-25 * np.ptp(knots))
        rough = (losses.max(axis=1) > allowed) & (high - low > narrowest)
        self.untested[cells] = rough
        self.knots, firsts = np.unique(np.append(knots, points), return_index=True)
        self.untested = np.append(self.untested, rough.repeat(len(_QUARTERS)))[firsts]
        self.exact = np.hstack([self.exact, best.amounts])[:, firsts]
        self.inside = np.hstack([self.inside, best.inside])[:, firsts]
        self._settle()

    def _settle(self) -> None:
        """Keeps inside a limit only on a sloping line, which rounding could take past it."""
        level = np.pad(np.diff(self.exact) == 0, ((0, 0), (1, 1)), constant_values=True)
        is_safe = np.isin(self.knots, self.reach.atoms) | (level[:, 1:] & level[:, :-1])
        self.amounts = np.where(is_safe, self.exact, self.inside)
