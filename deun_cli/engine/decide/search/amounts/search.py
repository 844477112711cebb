"""Values trial amounts by solving the network at them, and hands those values to a search."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.decide.search.amounts.evolution import evolved
from deun_cli.engine.decide.search.amounts.line import BESIDE, Finder, best_on_a_line
from deun_cli.engine.decide.search.amounts.optimum import BestAmounts
from deun_cli.engine.integrate.cross_section import Breakpoints, CrossSection
from deun_cli.engine.numerics.switches import MOST_STEPS
from deun_cli.engine.prepare.validity import surely_invalid, validity
from deun_cli.engine.solution import Plan, Settings, Solution, Solver
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.factor import CASE, Array, Axis, Factor
from deun_cli.model.formulas.expressions import constant, variables_in
from deun_cli.model.network import Interval, Network
from deun_cli.model.placement import at_midpoints, with_amounts
from deun_cli.model.transforms import transform
from deun_cli.refusals import Undecided

_SCAN, _GENERATIONS = 65, 300
# With steps in several amounts: the most rounds of polishing, and the most combinations to try.
_POLISHINGS, _COMBINATIONS = 6, 20_000
# Shares of a span at which a sampled search is confirmed, and how many of its scan's best join in.
_LADDER, _RIVALS = 0.05 / 3.0 ** np.arange(6), 6
# Trial amounts are solved together, up to about so many cells, each of so many bytes.
_TRIAL_CELLS, _TRIAL_BYTES, _FIRST_TRIALS = 2**20, 80, 8
_LARGE_GRID, _COARSE = 2000, 1e-3  # the cells of a trial, and the tolerance of a search past that


@dataclass(frozen=True)
class AmountSearch:
    """The search for the amounts of a network, none of which knows anything.

    Each case along CASE has amounts of its own, and so has each option of the first decision,
    unless that observes. A row is one option in one case. Unless the search is `stepwise`, it does
    not look for breakpoints.
    """

    network: Network
    settings: Settings
    solve: Solver
    stepwise: bool = True
    seeds: tuple[Array, ...] = ()  # shares that the scan must include
    generations: int = _GENERATIONS
    _invalid: list[bool] = field(default_factory=list)  # whether any trial was no valid model
    _cells: list[float] = field(default_factory=list)  # that a trial has taken
    _sampled: list[bool] = field(default_factory=list)  # for each batch of trials

    @cached_property
    def spans(self) -> dict[str, Interval]:
        return self.network.amounts

    @property
    def cases(self) -> int:
        return self.network.stacked.get(CASE, 1)

    @cached_property
    def usual(self) -> Network:
        """One trial's network, which has the form of them all."""
        return at_midpoints(self.network)

    @cached_property
    def options(self) -> dict[Axis, int]:
        first = list(self.network.listed.items())[:1]
        return {name: len(d.options) for name, d in first if not d.observes}

    @property
    def rows(self) -> int:
        return self.cases * math.prod(self.options.values())

    @staticmethod
    def memory(plan: Plan) -> int:
        """The peak of a search, in bytes, where one trial has this plan."""
        together = 1 if plan.points else _SCAN
        return plan.memory + _TRIAL_BYTES * min(together * plan.cells, _TRIAL_CELLS)

    def amounts(self, shares: Array) -> Array:
        low, high = np.array(list(self.spans.values())).T
        return np.asarray(low + shares * (high - low))

    def tables(self, shares: Array, *axes: Axis) -> dict[str, Factor]:
        amounts = self.amounts(shares if self.options else shares[..., 0, :])
        return {
            name: Factor((*axes, *self.options), amounts[..., i])
            for i, name in enumerate(self.spans)
        }

    def values(self, shares: Array) -> Array:
        """By point and row, for shares by point, row and amount. -inf where invalid."""
        count = len(shares)
        shares = np.broadcast_to(shares, (count, self.rows, len(self.spans)))
        trials = shares.reshape(count * self.cases, -1, len(self.spans))
        cases, batches = np.tile(np.arange(self.cases), count), list[Array]()
        while (done := sum(map(len, batches))) < len(trials):
            # Until its size is known, a trial on grids may be too large for many at once.
            size = _FIRST_TRIALS if self.network.drawn else _SCAN
            size = int(_TRIAL_CELLS / self._cells[-1]) + 1 if self._cells else size
            batches.append(self._tried(trials[done : done + size], cases[done : done + size]))
            progress.pulse()
        return np.concatenate(batches).reshape(count, -1)

    def _tried(self, trials: Array, cases: Array) -> Array:
        count = len(trials)
        if count == 1 or self.usual.solves_in_batches:
            try:
                return self._solved(trials, cases)
            except Undecided:
                raise
            except DeunError:
                if count == 1:
                    self._invalid[:] = [True]
                    return np.full(trials.shape[:2], -np.inf)
                if (invalid := surely_invalid(self._built(trials, cases))).any():
                    self._invalid[:], values = [True], np.full(trials.shape[:2], -np.inf)
                    if not invalid.all():
                        values[~invalid] = self._tried(trials[~invalid], cases[~invalid])
                    return values
        halves = np.array_split(trials, 2), np.array_split(cases, 2)
        return np.concatenate(list(map(self._tried, *halves)))

    def _in_cases(self, cases: Factor) -> Network:
        """The network with some of its cases, along CASE or else one alone."""
        network = self.network
        if CASE in network.stacked:
            network = transform(network, lambda table: table.pick({CASE: cases}))
        return replace(network, stacked=cases.sizes)

    def _built(self, trials: Array, cases: Array) -> Network:
        """The network for some trials, each in its case."""
        if len(trials) > 1:
            network, tables = self._in_cases(Factor((CASE,), cases)), self.tables(trials, CASE)
        else:
            network, tables = self._in_cases(Factor((), cases[0])), self.tables(trials[0])
        return with_amounts(network, {name: constant(x) for name, x in tables.items()})

    def _solution(self, trials: Array, cases: Array, accuracy: budget.Accuracy) -> Solution:
        validity(built := self._built(trials, cases), self.solve)
        return self.solve(built, self.settings.at(accuracy))

    def sections(self, name: str, others: Mapping[str, Factor]) -> list[CrossSection]:
        """Each case's formulas along one amount, where the others have some values."""
        sections = []
        for case in range(self.cases if self.stepwise else 0):
            amounts = {other: constant(x.at({CASE: case})) for other, x in others.items()}
            network = with_amounts(self._in_cases(Factor((), case)), amounts)
            # One person stands for each mean, whose own formulas have gone into a program.
            terms = {"": network.averaged} if network.averaged else {}
            network = replace(network.pruned(variables_in(*terms.values())), terms=terms)
            sections.append(CrossSection(network, name, sum(self.spans[name]) / 2))
            if not any(sections):
                return []  # the cases differ in their numbers alone
        return sections

    def _solved(self, trials: Array, cases: Array) -> Array:
        count, solution = len(trials), self._solution(trials, cases, budget.SEARCH)
        self._sampled.append(bool(solution.plan.points))
        if count > 1 or not self._cells:
            self._cells.append(
                max(solution.plan.cells * (16 if solution.plan.points else 1) / count, 16)
            )
        values = solution.open_values.reshape(count, -1)
        return values[:, :-1] if self.options else values[:, -1:]

    def confirmed(self, optimum: BestAmounts) -> BestAmounts:
        """The best amounts of one case, with what the search's small sample may have cost.

        They are tried again beside their neighbours and the scan's best, on a larger sample. The
        paired errors then bound what any of those could gain.
        """
        if not (any(self._sampled) and self.usual.solves_in_batches):
            return optimum
        moves = np.multiply.outer([0.0, *_LADDER, *-_LADDER], np.eye(len(self.spans)))
        near = optimum.shares + moves.reshape(-1, 1, len(self.spans))[len(self.spans) - 1 :]
        rivals = optimum.tried[np.argsort(-optimum.values, axis=0, kind="stable")[:_RIVALS]]
        trials = np.clip(np.concatenate([near, rivals]), 0.0, 1.0)
        trials = np.where(np.isfinite(self.values(trials))[..., None], trials, optimum.shares)
        try:
            closer = self._solution(trials, np.zeros(len(trials), dtype=int), budget.RIVALS)
        except TooLarge:
            return optimum
        shares, error = optimum.shares.copy(), 0.0
        for row in range(self.rows):
            column = row if self.options else -1
            values = closer.values[:, column]
            shares[row] = trials[best := int(values.argmax()), row]
            for trial in range(len(trials)):
                weights = np.zeros(closer.values.shape)
                weights[trial, column] += 1
                weights[best, column] -= 1
                error = max(error, values[trial] - values[best] + closer.error_of(weights))
            error = max(error, (values[best] - values[0]) / 4)
        return replace(optimum, shares=shares, error=optimum.error + error)

    def best(self, roughly: bool = False) -> BestAmounts:
        """The best amounts of each row, `roughly` where the search is one of many."""
        return replace(self._best(roughly), invalid=bool(self._invalid))

    def _best(self, roughly: bool) -> BestAmounts:
        tolerance = (1e-7 if roughly else 1e-11) * self.network.corners.span
        if len(self.spans) > 1:
            return self._polished(self._among_several(tolerance), tolerance)
        if roughly and not self.settings.tolerance and self._has_large_grids():
            # Coarse grids place a peak well, and the value there loses only the square of the miss.
            coarse = replace(self, settings=replace(self.settings, tolerance=_COARSE), _cells=[])
            optimum = coarse._along_a_line(tolerance, roughly)
            return replace(optimum, best=self.values(optimum.shares[None])[0])
        return self._along_a_line(tolerance, roughly)

    def _has_large_grids(self) -> bool:
        if self.cases == 1:
            return False
        self.values(np.full((1, 1, 1), 0.5))
        return bool(self._cells) and self._cells[-1] > _LARGE_GRID

    def step_shares(self, place: int, base: Array | None = None) -> Array:
        """Where one amount has breakpoints, as shares of its span. `base` has the others'."""
        return self.breakpoints(place, base)(np.zeros(1), np.ones(1)).places

    def breakpoints(self, place: int, base: Array | None = None) -> Finder:
        """A finder of those of one amount. The others have the shares in `base`, or one half."""
        name, (low, high) = list(self.spans.items())[place]
        base = np.full((self.rows, len(self.spans)), 0.5) if base is None else base
        others = self.tables(base.reshape(self.cases, -1, len(self.spans)), CASE)
        sections = self.sections(name, {other: x for other, x in others.items() if other != name})

        def within(lows: Array, highs: Array) -> Breakpoints:
            stretches = (low + np.transpose([lows, highs]) * (high - low)).tolist()
            parts = [section.between(*ends) for section in sections for ends in stretches]
            if any(section.hidden for section in sections):
                parts += [_whole_numbers(*ends) for ends in stretches]
            sharp = Breakpoints.joined(parts).sharper_than((high - low) / _SCAN).thinned()
            shares = np.clip((sharp.places - low) / (high - low), 0.0, 1.0)
            return replace(sharp, places=shares, blurs=sharp.blurs / (high - low))

        return within

    def _along_a_line(
        self, tolerance: float, roughly: bool, place: int = 0, base: Array | None = None
    ) -> BestAmounts:
        """The best of one amount, where the others keep their shares in `base`."""
        base = np.zeros((self.rows, 1)) if base is None else base
        moving = np.arange(len(self.spans)) == place

        def values_at(shares: Array) -> Array:
            return self.values(np.where(moving, shares[..., None], base))

        tried = np.linspace(0.0, 1.0, _SCAN // 2 + 1 if roughly else _SCAN)
        tried = np.union1d(tried, [seed[place] for seed in self.seeds])
        finder, span = self.breakpoints(place, base), self.network.corners.span
        optimum = best_on_a_line(values_at, tried, finder, tolerance, span)
        return replace(optimum, shares=np.where(moving, optimum.shares, base))

    def _polished(self, optimum: BestAmounts, tolerance: float) -> BestAmounts:
        """With each amount that has steps searched again by itself, until none gains."""
        for _ in range(_POLISHINGS):
            before = optimum.best
            for place in range(len(self.spans)):
                if len(self.step_shares(place, optimum.shares)):
                    line = self._along_a_line(tolerance, False, place, optimum.shares)
                    better = line.best >= optimum.best - tolerance
                    shares = np.where(better[:, None], line.shares, optimum.shares)
                    optimum = replace(
                        optimum, shares=shares, best=np.maximum(line.best, optimum.best)
                    )
            if not (optimum.best > before + tolerance).any():
                break
        return optimum

    def _combined_steps(self) -> Array:
        """Combinations of amounts beside their steps: all, or as many as can be tried."""
        each = [self.step_shares(place) for place in range(len(self.spans))]
        if not any(map(len, each)):
            return np.empty((0, len(each)))
        even = np.linspace(0.0, 1.0, 9)
        each = [np.union1d(even, np.clip([x - BESIDE, x + BESIDE], 0.0, 1.0)) for x in each]
        if math.prod(map(len, each)) <= _COMBINATIONS:
            return np.stack(np.meshgrid(*each), axis=-1).reshape(-1, len(each))
        random = np.random.default_rng(self.settings.seed)
        return np.transpose([random.choice(x, _COMBINATIONS) for x in each])

    def _among_several(self, tolerance: float) -> BestAmounts:
        starts = np.vstack([self._combined_steps(), *self.seeds])
        return evolved(self.values, starts, self.generations, tolerance, self.settings.seed)


def _whole_numbers(low: float, high: float) -> Breakpoints:
    """What stands for hidden steps, as in a stock that the amount is compared with."""
    stride = max(1.0, np.ceil((high - low) / MOST_STEPS))
    places = np.arange(np.ceil(low), np.floor(high) + 1, stride)
    places = places if len(places) > 4 else np.linspace(low, high, 257)
    return replace(Breakpoints.at(places, jumps=True), complete=stride == 1)
