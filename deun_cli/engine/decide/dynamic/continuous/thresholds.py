"""The rule of a listed decision: a few thresholds in one quantity, for each of some states.

They are narrowed on the fitted values themselves, with no solve for each trial.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.reach import Reach, Reaches
from deun_cli.engine.decide.dynamic.continuous.rows import (
    NEGLIGIBLE_RISK,
    contexts_of,
    tabulated,
    too_many,
    unobserved,
)
from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.integrate.cross_section import Breakpoints, CrossSection
from deun_cli.engine.numerics.piecewise import Tolerance
from deun_cli.model.factor import MEASURE, Array, Axis, Factor
from deun_cli.model.formulas.expressions import Expr, add, call, constant, variable, variables_in
from deun_cli.model.network import Corners, Network
from deun_cli.model.ties import runs
from deun_cli.refusals import Unsupported

_MOST_THRESHOLDS, _SCANNED_CELLS = 24, 2**21
_NARROWINGS, _CUTS = 5, np.linspace(0.0, 1.0, 33)


class ThresholdRule(NamedTuple):
    """What a decision takes, by the states in `sizes` and by a `quantity`, if any.

    A row is one combination of states. It has the `options` that are taken from the lowest values
    up, and the `edges` between them, padded with infinity. `indifferent` is on all the states
    that bear on it, seen or not, and says where every option is alike.
    """

    sizes: dict[Axis, int]
    quantity: str | None
    edges: Array
    options: Array
    indifferent: Factor

    def table(self, rows: Array) -> Factor:
        return Factor(
            tuple(self.sizes), rows.reshape(*self.sizes.values()) if self.sizes else rows[0]
        )

    @property
    def action(self) -> Expr:
        """The position of the option."""
        actions = [constant(self.table(self.options[:, 0]))]
        for edges, steps in zip(self.edges.T, np.diff(self.options).T, strict=True):
            above = call(
                "lt", constant(self.table(np.minimum(edges, 1e300))), variable(self.quantity or "")
            )
            actions.append(above * constant(self.table(steps)))
        return add(*actions)


@dataclass(frozen=True)
class ThresholdFinder:
    """Finds the rule of a listed decision from the values of its options.

    `written` has the model's own terms, by their quantities. `span` is the unit of breaches.
    """

    timeline: Timeline
    reaches: Reaches
    written: Mapping[str, list[Expr]]
    tolerance: Tolerance
    span: float

    def rule(self, name: str, options: list[Expr]) -> ThresholdRule:
        """It is found as if all were known, and must turn out to need only what is."""
        if len(names := variables_in(*options)) > 1:
            raise too_many(names)
        quantity, sizes = next(iter(names), None), contexts_of(*options)
        measures: dict[Axis, int] = {MEASURE: sizes.pop(MEASURE)} if MEASURE in sizes else {}
        knows = self.timeline.knows
        seen = {a: n for a, n in sizes.items() if not isinstance(a, str) or knows(name, a)}
        sizes, count = measures | seen | sizes, math.prod(seen.values())
        sees_it = quantity and self._sees(name, quantity)

        ties: list[Array] = []

        def good_at(points: Array) -> Array:
            """By row, point and option: whether it is best, whatever is not seen."""
            tables = np.stack([tabulated(x, sizes, quantity, points) for x in options], axis=-1)
            values, *risks = tables.reshape(1 + bool(measures), count, -1, *tables.shape[1:])
            if not np.isfinite(tables).all():
                raise Unsupported("a formula overflows at extreme values of a quantity")
            for risk in risks:
                least = risk.min(axis=-1, keepdims=True) + NEGLIGIBLE_RISK * self.span
                values = np.where(risk <= least, values, -np.inf)
            best = values.max(axis=-1, keepdims=True)
            slack = self.tolerance.inside * self.tolerance.scale(best)
            ties.append((values >= best - slack).all(axis=(2, 3)))
            return np.asarray((values >= best - slack).all(axis=1))

        points = self._scan(quantity, math.prod(sizes.values()) * len(options))
        good = good_at(points)
        if not (good if sees_it else good.all(axis=1)).any(axis=-1).all():
            hidden = [axis for axis in sizes if axis not in seen]
            raise unobserved(name, [*hidden, quantity] if quantity and not sees_it else hidden)
        moving = np.flatnonzero(~good.all(axis=1).any(axis=-1))
        whole = not quantity or self.reaches[quantity].whole
        for _ in range(0 if whole or not len(moving) else _NARROWINGS):
            ends = np.unique([end for row in moving for _, end, _ in _runs(good[row])[:-1]])
            finer = (
                points[ends - 1, None] + (points[ends] - points[ends - 1])[:, None] * _CUTS[1:-1]
            )
            order = (points := np.append(points, finer)).argsort(kind="stable")
            points, good = points[order], np.hstack([good, good_at(finer.ravel())])[:, order]
        stretches = {row: _runs(good[row]) for row in moving.tolist()}
        width = max(map(len, stretches.values()), default=1)
        edges = np.full((count, width - 1), np.inf)
        taken = np.repeat(good.all(axis=1).argmax(axis=-1)[:, None], width, axis=1)
        for row, own in stretches.items():
            edges[row, : len(own) - 1] = [points[end - 1] for _, end, _ in own[:-1]]
            taken[row] = [own[min(i, len(own) - 1)][2] for i in range(width)]
        states = {axis: size for axis, size in sizes.items() if axis != MEASURE}
        indifferent = Factor(
            tuple(states), ties[0].reshape([*states.values()]) & (len(options) > 1)
        )
        return ThresholdRule(seen, quantity if width > 1 else None, edges, taken, indifferent)

    def _sees(self, decision: str, quantity: str) -> bool:
        return sign_of(self.timeline, decision, quantity, self.reaches[quantity]) is not None

    def _scan(self, quantity: str | None, cells: int) -> Array:
        if quantity is None:
            return np.zeros(1)
        reach, count = self.reaches[quantity], int(np.clip(_SCANNED_CELLS / cells, 64, 512))
        if reach.whole:
            return reach.atoms
        ends, places = reach.quantiles[[0, -1]], np.arange(len(reach.quantiles))
        points = np.interp(np.linspace(0, places[-1], count), places, reach.quantiles)
        beside = np.add.outer(reach.atoms, np.array([-1e-11, 0.0, 1e-11]) * np.ptp(ends))
        around = self._breakpoints(quantity).points(1e-11 * np.ptp(ends))
        points = np.concatenate([points, reach.evenly(count // 2), beside.ravel(), around])
        return np.unique(np.clip(points, *ends))

    def _breakpoints(self, quantity: str) -> Breakpoints:
        """Those of the model's own terms, in the quantity alone."""
        terms = {str(i): x for i, x in enumerate(self.written.get(quantity, ()))}
        scan = np.unique(self.reaches[quantity].quantiles)
        alone = Network({}, {}, {}, {}, {}, Corners(), terms=terms)
        return CrossSection(alone, quantity, float(np.median(scan))).along(scan).thinned()


def sign_of(
    timeline: Timeline, decision: str, quantity: str, reach: Reach
) -> tuple[str, Callable[[Array], Array]] | None:
    """What a decision knows that only rises or only falls with a quantity, and that function."""
    for name, value in timeline.signs_of(decision, quantity):

        def function(points: Array, value: Expr = value) -> Array:
            return np.asarray(tabulated(value, {}, quantity, points)[0])

        steps = np.diff(function(np.union1d(reach.quantiles, reach.evenly(257))))
        if name == quantity or (steps > 0).all() or (steps < 0).all():
            return name, function
    return None


def _runs(good: Array) -> list[tuple[int, int, int]]:
    if not good.any(axis=-1).all() or len(stretches := list(runs(good))) > _MOST_THRESHOLDS:
        raise Unsupported("the best rule would have too many thresholds")
    return stretches
