"""What more linear programs show about the best amounts: profiles, and distant rivals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from deun_cli.engine.decide.search.amounts.survey import DISTANT
from deun_cli.engine.decide.search.linear.best_amounts import LinearAmounts, Outcome
from deun_cli.engine.decide.search.linear.forms import NotLinear
from deun_cli.engine.decide.search.linear.program import LinearProgram, Optimum
from deun_cli.model.factor import Array
from deun_cli.model.network import Interval
from deun_cli.refusals import OutOfTime

_STEPS = 17  # of a profile
# Profiles and rivals each get programs of so many coefficients in all, and any one counts as many.
_WORK, _OVERHEAD = 400_000, 2000
_MOVED = 1e-4  # of a span
_TILT = 1e-9  # the least that the solver notices, as a share of the terms of the value


@dataclass(frozen=True)
class LinearSurvey:
    """The amounts of one case. `spans` has the intervals of those that know nothing."""

    best: LinearAmounts
    spans: Mapping[str, Interval]
    _rivals: dict[float, dict[str, float]] = field(default_factory=dict)  # by the slack
    others_respond = True

    @cached_property
    def _leader(self) -> Outcome:
        return self.best.outcomes[int(self.best.values.argmax())]

    @cached_property
    def _affordable(self) -> int:
        """How many more programs may be solved for one purpose."""
        return _WORK // (self._leader.equivalent.program.size + _OVERHEAD)

    def _column(self, name: str, outcome: Outcome) -> int:
        return int(outcome.equivalent.columns[name].values)

    def profile(self, name: str) -> tuple[Array, Array]:
        """Values of an amount that are allowed, and by those the best under each first option.

        It is empty for an amount that knows something, and past the first few of a large program.
        """
        outcomes = self.best.outcomes
        shown = [*self.spans][: self._affordable // ((_STEPS + 3) * len(outcomes))]
        if name not in shown:
            return np.empty(0), np.empty((0, len(outcomes)))
        programs = [(x.equivalent.program, self._column(name, x)) for x in outcomes]
        marks = [x.optimum.point[self._column(name, x)] for x in outcomes if x.allowed]
        for program, column in programs:
            marks += [point[column] for point in _extremes(program, column, 1.0)]
        places = np.union1d(np.linspace(min(marks), max(marks), _STEPS), marks)
        held = [[_optimum(x.holding(i, place)) for x, i in programs] for place in places.tolist()]
        return places, np.array([[x.value if x else -np.inf for x in row] for row in held])

    def rival(self, name: str, slack: float) -> float | None:
        """A distant value of an amount that is as good as the best, within some slack."""
        if slack not in self._rivals:
            self._rivals[slack] = self._rivals_within(slack)
        return self._rivals[slack].get(name)

    def _rivals_within(self, slack: float) -> dict[str, float]:
        """A slight tilt of the value takes the optimum to the far end of a tie.

        One skew tilt shows whether the best amounts can move at all. Mostly they cannot.
        """
        program, optimum = self._leader.equivalent.program, self._leader.optimum
        columns = np.array([self._column(name, self._leader) for name in self.spans])
        widths = np.array([high - low for low, high in self.spans.values()])
        tilts = max(slack, _TILT * float(np.abs(program.gains) @ np.abs(optimum.point))) / widths
        points = [optimum.point]

        def tilt(shares: Array) -> None:
            tilted = _extremes(program, columns, shares * tilts, program.gains)
            points.extend(x for x in tilted if program.value(x) >= optimum.value - slack)

        def moves() -> Array:
            return np.asarray(np.abs(np.array(points) - optimum.point)[:, columns] / widths)

        if self._affordable:
            tilt(np.random.default_rng(0).uniform(0.5, 1, len(columns)))
        if moves().max() > _MOVED:
            for place in np.argsort(-moves().max(axis=0))[: self._affordable // 2].tolist():
                if moves()[:, place].max() <= DISTANT:
                    tilt(np.arange(len(columns)) == place)
        furthest, distances = moves().argmax(axis=0), moves().max(axis=0)
        return {
            name: float(points[furthest[place]][columns[place]])
            for place, name in enumerate(self.spans)
            if distances[place] > DISTANT
        }

    def shortlist(self) -> tuple[Array, Array]:
        raise AssertionError("only a single amount has a shortlist, and that is searched for")


def _optimum(program: LinearProgram) -> Optimum | None:
    try:
        return program.optimum()
    except (NotLinear, OutOfTime):
        return None


def _extremes(
    program: LinearProgram, columns: Array | int, slopes: Array | float, gains: Array | float = 0.0
) -> list[Array]:
    """The best points for some gains, with slopes on some columns added and then subtracted."""
    direction = np.zeros(len(program.gains))
    direction[columns] = slopes
    optima = (_optimum(program.seeking(gains + sign * direction)) for sign in (1, -1))
    return [optimum.point for optimum in optima if optimum]
