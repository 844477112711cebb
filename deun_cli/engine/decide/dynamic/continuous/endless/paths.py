"""Simulated paths through periods without end, which say where the value must be accurate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.endless.timeline import EndlessTimeline
from deun_cli.engine.decide.dynamic.continuous.reach import Paths
from deun_cli.engine.decide.dynamic.continuous.rows import ROW
from deun_cli.model.factor import Array, Axis, Factor, apply
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import (
    Expr,
    names_of,
)

# Paths go on until the discount is this small, and those of a policy until so little is left out.
_DISCOUNTED, _LEFT_OUT = 1e-3, 1e-7
FEWEST_PERIODS, _MOST_PERIODS, UNDISCOUNTED_PERIODS = 32, 2000, 400
_FRAME_GROWTH = 1.2  # from one period that is kept to the next


@dataclass
class _Extent:
    """How far the bulk of a quantity's paths have gone."""

    low: float = math.inf
    high: float = -math.inf

    def grows(self, values: Array) -> bool:
        """Takes in more values, if they go clearly further."""
        values = np.sort(values[~np.isnan(values)])
        if not len(values):
            return False
        least, most = values[len(values) // 50], values[-1 - len(values) // 50]
        room = max(self.high - self.low, 0.0) / 10
        below = min(room, self.low / 10) if self.low > 0 else room
        if least >= self.low - below and most <= self.high + room:
            return False
        self.low, self.high = min(self.low, least), max(self.high, most)
        return True


class EndlessPaths(Paths):
    """Paths that go on through the cycle. Some periods of them are kept, each with its `weights`.

    A weight is the discounted number of periods that a row stands for. Half the paths begin the
    cycle from the start, so that its rule covers the first periods too. `unseen` is about what
    would have followed, if they were cut off while they still spread.
    """

    def __init__(
        self, endless: EndlessTimeline, rules: Mapping[str, Expr] | None, far: bool
    ) -> None:
        self.cyclic: set[str] = set()
        super().__init__(
            endless.timeline, rules, far, endless.timeline.order[: -len(endless.cycle)]
        )
        self.opening = Evaluator(dict(self.values).__getitem__, dict(self.states))
        self.endless, factor = endless, endless.factor.data.largest()
        anew = Factor((ROW,), np.arange(self.count) % 4 >= 2)
        for name in endless.state:
            own = self._holder(name)
            own[name] = apply(np.where, anew, endless.start(name, self.opening), own[name])
        self.unseen = 0.0
        frames, starts = self._frames(factor)
        if factor < 1:
            weights = -np.diff(factor ** np.array(starts), append=0.0) / (1 - factor)
        else:
            weights = np.diff(starts, append=UNDISCOUNTED_PERIODS)
        self.weights = np.repeat(weights, self.count)
        joined = {x: Factor((ROW,), np.concatenate([y[x] for y in frames])) for x in frames[0]}
        self.later = Evaluator(
            joined.__getitem__, {x: joined[x] for x in joined if x in self.states}
        )
        self.cyclic, self.kept = {*endless.cycle, *endless.state}, set(joined)

    def following(self, rules: Mapping[str, Expr], far: bool = False) -> Paths:
        return EndlessPaths(self.endless, rules, far)

    def _holder(self, name: str) -> dict[Axis, Factor]:
        return self.values if name in self.values else self.states  # type: ignore[return-value]

    def _frames(self, factor: float) -> tuple[list[dict[Axis, Array]], list[int]]:
        """The values and the states in ever fewer periods, and those periods."""
        endless, frames, starts = self.endless, [], list[int]()
        extents = {name: _Extent() for name in endless.state if name in self.values}
        spreading, so_far = 0, 0.0  # the last period in which the state went further than before
        for period in range(_MOST_PERIODS if factor < 1 else UNDISCOUNTED_PERIODS):
            self.run(endless.cycle)
            discount, size = factor**period, float(np.abs(self.usual(endless.reward)).mean())
            so_far += discount * size
            self.unseen = discount * size / (1 - factor) if factor < 1 else 0.0
            is_spent = not self.rules or self.unseen <= _LEFT_OUT * so_far
            has_settled = factor < 1 and period >= max(FEWEST_PERIODS, 2 * spreading)
            is_over = has_settled or (discount < _DISCOUNTED and is_spent and period > 1)
            if not starts or period >= _FRAME_GROWTH * starts[-1] or is_over:
                frames.append(self._frame())
                starts.append(period)
            if is_over:
                self.unseen = 0.0 if has_settled else self.unseen
                break
            for name, passed in endless.state.items():
                self._holder(name)[name] = self._holder(name)[passed]
            for name, extent in extents.items():
                if extent.grows(self.values[name].values):
                    spreading = period
        return frames, starts

    def _frame(self) -> dict[Axis, Array]:
        endless = self.endless
        every: list[tuple[Axis, Factor]] = [*self.values.items(), *self.states.items()]
        return {
            name: table.spread({ROW: self.count}).values
            for name, table in every
            if not isinstance(name, str)
            or name in endless.state
            or endless.period(name) in (None, endless.count)
        }

    def along(self, value: Expr) -> Array:
        """In all the periods that are kept, if it belongs to the cycle."""
        if not self.cyclic:
            return super().along(value)
        names = {*names_of(value)}
        if names <= self.kept and not names.isdisjoint(self.cyclic):
            return self.in_cycle(value)
        return self.opening(value).spread({ROW: self.count}).values

    def in_cycle(self, value: Expr) -> Array:
        return self.later(value).spread({ROW: len(self.weights)}).values
