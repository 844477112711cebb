"""Where each quantity of a timeline can lie, from some simulated paths."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.maxima import scan_of
from deun_cli.engine.decide.dynamic.continuous.means import BreakpointFinder
from deun_cli.engine.decide.dynamic.continuous.rows import POINT, ROW, shown
from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.program.paths import FAR
from deun_cli.engine.solution import FIRST
from deun_cli.model.factor import Array, Axis, Factor, apply
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import NOTHING, Expr, variable, variables_in
from deun_cli.model.network import Interval
from deun_cli.refusals import Unsupported

_PATHS = 1024
_FOLLOWED = 1.5  # the stretch of the paths that follow the policy
_TREMBLE, _MARGIN = 0.02, 0.05  # shares of the amounts that are open, and of a core
_KEPT_SHARES = np.linspace(0.0, 1.0, 65)
_MOST_ATOMS, _COMMON_ATOMS, _KNOTS = 2000, 200, 17
_SMALLEST = 1e-20  # of a positive quantity, beside its largest value; utilities overflow below
EVERYWHERE, NOWHERE = (-math.inf, math.inf), (math.inf, -math.inf)


class Reach(NamedTuple):
    """Some `quantiles` of a quantity, from end to end, and the values that have a real chance.

    If it is `whole`, those are all that it takes. `sd` is that of its usual paths. The best policy
    keeps it within its `core`.
    """

    quantiles: Array
    atoms: Array
    whole: bool
    sd: float
    core: tuple[float, float] = EVERYWHERE

    @classmethod
    def of(cls, values: Array, usual: Array) -> "Reach":
        if (values > 0).all():
            values = np.maximum(values, _SMALLEST * np.quantile(values, 0.9))
        low, high = values.min(), values.max()
        distinct, counts = np.unique(values, return_counts=True)
        whole = not (distinct % 1).any() and high - low < _MOST_ATOMS
        often = max(2, np.sort(counts)[-_COMMON_ATOMS:][0] if len(counts) > _COMMON_ATOMS else 0)
        atoms = np.arange(low, high + 1) if whole else distinct[counts > often]
        quantiles = np.unique(np.quantile(values, _KEPT_SHARES))
        return cls(quantiles, atoms, whole or len(quantiles) < 2, float(usual.std()))

    def evenly(self, count: int) -> Array:
        return np.linspace(self.quantiles[0], self.quantiles[-1], count)

    @property
    def knots(self) -> Array:
        """A few of its values, from end to end."""
        if self.whole:
            return self.atoms if len(self.atoms) else self.quantiles
        places = np.linspace(0, len(self.quantiles) - 1, _KNOTS).round().astype(int)
        return np.unique([*self.quantiles[places], *self.evenly(_KNOTS // 2), *self.atoms])

    def holds(self, other: "Reach") -> bool:
        room = 1e-6 * np.ptp(self.quantiles)
        ends = other.quantiles[[0, -1]]
        low, high = max(self.quantiles[0], self.core[0]), min(self.quantiles[-1], self.core[1])
        inside = ends[0] >= low - room and ends[1] <= high + room
        return bool(inside and (other.whole or not self.whole))

    def joined(self, other: "Reach") -> "Reach":
        quantiles, whole = np.union1d(self.quantiles, other.quantiles), self.whole and other.whole
        atoms = np.union1d(self.atoms, other.atoms)
        if whole and not (atoms % 1).any() and np.ptp(atoms) < _MOST_ATOMS:
            atoms = np.arange(atoms[0], atoms[-1] + 1)
        return Reach(quantiles, atoms, whole, self.sd)


class Paths:
    """Simulated paths: under some `rules`, or else under some plain ways of deciding.

    Half the paths are stretched, and rare states are made common. Without `far`, they go only so
    far out as matters; with it, their amounts also stray a little from the rules. A path on which
    no amount is allowed goes on as NaN.
    """

    count = _PATHS

    def __init__(
        self, timeline: Timeline, rules: Mapping[str, Expr] | None, far: bool, steps: Iterable[str]
    ) -> None:
        self.timeline, self.plain, self.rules, self.far = timeline, timeline.plain, rules, far
        self.random = random = np.random.default_rng(0)
        sizes: dict[Axis, int] = dict(self.plain.stacked)
        if timeline.first:
            sizes[FIRST] = len(self.plain.decisions[timeline.first].options) + 1
        self.values: dict[str, Factor] = {}
        self.states: dict[Axis, Factor] = {
            axis: Factor((ROW,), random.integers(size, size=_PATHS)) for axis, size in sizes.items()
        }
        self.stretch = np.where(np.arange(_PATHS) % 2, FAR if far else _FOLLOWED, 1.0)
        self.habit, self.steadiness = random.random(_PATHS), random.choice([0.0, 0.8, 1.0], _PATHS)
        self.run(steps)

    def following(self, rules: Mapping[str, Expr], far: bool = False) -> "Paths":
        """Paths of the same kind, under some rules."""
        return Paths(self.timeline, rules, far, self.timeline.order)

    def run(self, steps: Iterable[str]) -> None:
        """Takes some steps along each path."""
        plain, self.evaluate = self.plain, Evaluator(self.values.__getitem__, self.states)
        for name in steps:
            self.states.pop(name, None)  # if the step repeats
            if (decision := plain.decisions.get(name)) and decision.interval:
                self.values[name] = Factor((ROW,), self._amounts(name, decision.interval))
            elif decision:
                self.states[name] = Factor((ROW,), self._options(name, len(decision.options)))
            elif plain.is_categorical(name):
                self.states[name] = Factor((ROW,), self._states(name))
            elif node := plain.drawn.get(name):
                scores = Factor((ROW,), self.stretch * self.random.standard_normal(_PATHS))
                numbers = map(self.evaluate, node.numbers)
                self.values[name] = apply(node.family.quantile, scores, *numbers)
            else:
                self.values[name] = self.evaluate(plain.formulas[name]).map(_kept_positive)

    def along(self, value: Expr) -> Array:
        """Its value on each path. The usual paths have the even places."""
        return self.evaluate(value).spread({ROW: _PATHS}).values

    def usual(self, value: Expr) -> Array:
        """Its values on the usual paths that get so far, or else 0."""
        values = self.along(value)[::2]
        return values[~np.isnan(values)] if not np.isnan(values).all() else np.zeros(1)

    def reach(self, value: Expr) -> Reach | None:
        """None if no path gets so far."""
        values = self.along(value)
        known = ~np.isnan(values)
        if np.isinf(values).any() or not (known.all() or self.timeline.has_amounts):
            raise Unsupported(f"extreme values of {shown(variables_in(value))} overflow")
        return Reach.of(values[known], self.usual(value)) if known.any() else None

    def _shares(self) -> Array:
        """Some paths keep to a habit, and others choose at random."""
        steady = self.random.random(_PATHS) < self.steadiness
        return np.where(steady, self.habit, self.random.random(_PATHS))

    def _options(self, name: str, count: int) -> Array:
        taken = self._shares() * count
        if self.rules:
            taken = self.along(self.rules[name])
        if self.rules and name == self.timeline.first:  # every first option is valued
            taken = np.where(self.states[FIRST].values < count, self.states[FIRST].values, taken)
        return taken.astype(np.intp)

    def _amounts(self, name: str, ends: Interval) -> Array:
        shares, strays = self._shares(), self.random.uniform(-_TREMBLE, _TREMBLE, _PATHS)
        if not self.rules:  # a quarter of the choices lie at a limit
            (low, high), shares = self._allowed(name, ends), np.clip(shares * 4 / 3 - 1 / 6, 0, 1)
            return np.where(shares == 1, high, low + shares * (high - low))
        amounts, width = self.along(self.rules[name]), ends.high - ends.low
        if self.far:
            room = np.where(
                amounts == ends.low, _TREMBLE * width, np.minimum(np.abs(amounts), width)
            )
            amounts = np.clip(amounts + room * strays * (self.stretch > 1), *ends)
        if self._breaks(name, amounts[:, None]).any():
            amounts = np.clip(amounts, *self._allowed(name, ends))
        return amounts

    def _breaks(self, name: str, amounts: Array) -> Array:
        """By path and point: whether some amounts break a requirement at once."""
        own = Factor((ROW, POINT), amounts)
        evaluate = Evaluator({**self.values, name: own}.__getitem__, self.states)
        return np.asarray(
            evaluate(self.timeline.limits.get(name, NOTHING)).spread(own.sizes).values > 0
        )

    def _allowed(self, name: str, ends: Interval) -> tuple[Array, Array]:
        """The least and the greatest amount that break no requirement at once."""
        finder = BreakpointFinder(name, self.timeline.limits.get(name, NOTHING))
        points = scan_of(name, ends, finder, self.evaluate, _PATHS, 4).amounts
        allowed = ~self._breaks(name, points)
        if allowed.any(axis=1).mean() < _MARGIN:  # too few paths would be left
            allowed |= ~allowed.any(axis=1, keepdims=True)
        points = np.where(allowed, points, np.nan)
        return np.fmin.reduce(points, axis=1), np.fmax.reduce(points, axis=1)

    def _states(self, name: str) -> Array:
        chances = self.evaluate(self.plain.chances(name))
        chances = chances.spread({ROW: _PATHS, name: chances.sizes[name]})
        power = 1 / self.stretch[:, None] ** 1.5
        below = (np.maximum(chances.values, 0.0) ** power).cumsum(axis=1)
        return np.asarray((below < self.random.random((_PATHS, 1)) * below[:, -1:]).sum(axis=1))


class Reaches:
    """The reach of any quantity or formula on some paths, worked out when it is first asked for.

    The `close` paths make the cores. If they are None, a core is everywhere.
    """

    def __init__(self, paths: Sequence[Paths], close: Sequence[Paths] | None = None) -> None:
        self.paths, self.close = paths, close
        self.known: dict[Expr, Reach] = {}

    def __getitem__(self, quantity: str | Expr) -> Reach:
        value = quantity if isinstance(quantity, Expr) else variable(quantity)
        if value not in self.known:
            each = {paths: reach for paths in self.paths if (reach := paths.reach(value))}
            reach = reduce(Reach.joined, each.values() or [Reach.of(np.zeros(1), np.zeros(1))])
            if self.close is not None:
                reach = reach._replace(core=_core([each[x] for x in self.close if x in each]))
            self.known[value] = reach
        return self.known[value]

    def hold(self, paths: Paths) -> bool:
        """Whether some paths stay within every reach that was asked for, and within its core."""
        pairs = ((reach, paths.reach(value)) for value, reach in self.known.items())
        return all(reach.holds(own) for reach, own in pairs if own)


def _kept_positive(values: Array) -> Array:
    """What only dwindles must not underflow to 0, which a model may treat quite otherwise."""
    return np.where(values > 0, np.maximum(values, 1e-100), values)


def _core(reaches: Sequence[Reach]) -> tuple[float, float]:
    """An interval around some reaches. A margin below a positive one keeps it positive."""
    if not reaches:
        return NOWHERE
    low, high = min(x.quantiles[0] for x in reaches), max(x.quantiles[-1] for x in reaches)
    margin = _MARGIN * max(high - low, abs(low), abs(high))
    return max(low - margin, low / 2 if low > 0 else -math.inf), high + margin
