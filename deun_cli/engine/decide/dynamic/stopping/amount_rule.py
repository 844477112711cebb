"""The rule of an amount: a search in any one case, and a formula that interpolates between them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.stopping.maxima import Maxima, Maximiser
from deun_cli.engine.decide.dynamic.stopping.rows import Rows, context_count, context_numbers
from deun_cli.engine.numerics.piecewise import points_in
from deun_cli.model.factor import ZERO, Array, Axis, Factor
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, constant

_MOST_KNOTS, _ROUNDS = 2000, 20
_QUARTERS = np.array([0.25, 0.5, 0.75])


class Choices(NamedTuple):
    """Tables of the best amounts, whether they are feasible, and whether any other is as good."""

    amounts: Factor
    feasible: Factor
    indifferent: Factor


@dataclass(frozen=True, eq=False)
class AmountRule:
    """The best amount by the states of its `search`, and by one quantity, if any.

    The search calls that `quantity`; `formula` is its value in the model's own quantities. The
    `knots` are where to begin interpolating. If only some states are `seen`, those come with the
    context that stands in for each of their combinations.
    """

    search: Maximiser
    quantity: str | None = None
    formula: Expr = NOTHING
    knots: Array = field(default_factory=lambda: np.zeros(1))
    core: tuple[float, float] = (-np.inf, np.inf)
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

    def losses(self, points: Array, amounts: Array, best: Maxima) -> Array:
        """What some amounts lose against the best, in tolerances. All are by context and point."""
        values = self.search.values(self._rows(points), amounts.reshape(-1, 1))
        losses = np.where(best.feasible, best.values - values.reshape(amounts.shape), 0.0)
        tolerance = self.search.tolerance
        return np.asarray(losses / tolerance.inside / tolerance.scale(best.values))

    def at(self, quantity: Factor, states: Mapping[Axis, Factor] = {}) -> Choices:
        """The search itself, at a table of values of its quantity. Some `states` may be known."""
        contexts = context_numbers(self.sizes).data.pick(states).spread(quantity.sizes)
        known = {self.quantity or "": quantity.spread(contexts.sizes).values.ravel()}
        if self.formula is NOTHING:
            known = {self.quantity or "": np.full(contexts.values.size, self.knots[0])}
        numbers = contexts.values.ravel().astype(np.intp)
        rows = Rows(self.search.sizes, self.seen[1][numbers] if self.seen else numbers, known)
        with np.errstate(all="ignore"):
            amounts, _, feasible, stakes = self.search.best(rows)
        low, high = self.search.ends
        indifferent = (stakes <= self.search.tolerance.inside / 1e3) & feasible & (low < high)
        tables = (x.reshape(contexts.values.shape) for x in (amounts, feasible, indifferent))
        return Choices(*(Factor(contexts.axes, x) for x in tables))

    def action(self, roughly: bool = False) -> Expr:
        """The amount, as a formula of what the decision knows."""
        if self.formula is NOTHING:
            return constant(self.at(ZERO).amounts)
        curves = Interpolation(partial(self._table, roughly), self.search.ends)
        return call("apply", self.formula, context_numbers(self.sizes), data=curves)

    def _table(self, roughly: bool) -> tuple[Array, Array]:
        """Knots so close that a straight line between them loses nothing, and the amounts there."""
        knots, amounts = self.knots, self.maxima(self.knots).amounts
        tolerance, starts = self.search.tolerance, np.arange(len(knots) - 1)
        for _ in range(_ROUNDS):
            if not len(starts) or len(knots) > _MOST_KNOTS:
                break
            low, high = knots[starts], knots[starts + 1]
            points = points_in(low, high, _QUARTERS).ravel()
            best = self.maxima(points)
            straight = np.array([np.interp(points, knots, row) for row in amounts])
            with np.errstate(all="ignore"):
                losses = self.losses(points, straight, best).max(axis=0).reshape(len(low), -1)
            inside = (high >= self.core[0]) & (low <= self.core[1]) & (not roughly)
            # The points that test a cell become knots, which leaves it a sixteenth of its loss.
            allowed = 16 * np.where(inside, 1.0, tolerance.outside / tolerance.inside)
            narrowest = np.where(inside, 1e-10, 1e-4) * np.maximum(np.abs(low), np.abs(high))
            rough = (losses.max(axis=1) > allowed) & (high - low > narrowest)
            again = np.append(low[rough], points.reshape(len(low), -1)[rough])
            knots, firsts = np.unique(np.append(knots, points), return_index=True)
            amounts = np.hstack([amounts, best.amounts])[:, firsts]
            starts = np.unique(np.searchsorted(knots, again))
        return knots, amounts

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
            rule = replace(rule, formula=NOTHING, knots=points[[len(points) // 2]])
        amounts = np.empty(best.amounts.shape)
        amounts[groups] = rule.maxima(points if quantity else rule.knots).amounts[:, None]
        return rule if (self.losses(points, amounts, best) <= 16).all() else None


@dataclass(frozen=True, eq=False)
class Interpolation:
    """An operation on a quantity and a context: straight lines through a table of amounts.

    The table is made when it is first needed. `bounds` are those of its values.
    """

    tabulate: Callable[[], tuple[Array, Array]]
    bounds: tuple[float, float]

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        return self.tabulate()

    def __call__(self, x: Array, context: Array) -> Array:
        knots, amounts = self._table
        row = context.astype(np.intp)
        if len(knots) == 1:
            return np.asarray(amounts[row, 0])
        cell = np.searchsorted(knots[1:-1], x)
        share = np.clip((x - knots[cell]) / np.diff(knots)[cell], 0.0, 1.0)
        first, last = amounts[row, cell], amounts[row, cell + 1]
        return np.asarray(np.clip(first + share * (last - first), *self.bounds))
