"""Finds the best amounts: a scan over their spans, and then a closer search."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.decide.policy import best_policy
from deun_cli.engine.decide.validity import check
from deun_cli.engine.solution import BestAmounts, Plan, Settings
from deun_cli.errors import DeunError
from deun_cli.model.factor import CASE, Array, Axis, Factor
from deun_cli.model.network import Network

# Makes the network for some amounts along CASE, each in the case that the array gives.
Build = Callable[[Mapping[str, Factor], Array], Network | None]

_SCAN, _PEAKS, _ZOOMS = 65, 3, 14
_ZOOM = np.linspace(-1.0, 1.0, 9)
_SCAN_OF_SEVERAL, _MEMBERS_AN_AMOUNT, _GENERATIONS = 256, 12, 300
# Trial amounts are solved together, up to about so many cells, each of so many bytes.
_TRIAL_CELLS, _TRIAL_BYTES = 2**20, 80
_LARGE_GRID, _COARSE = 2000, 1e-3  # the cells of a trial, and the tolerance of a search past that


@dataclass(frozen=True)
class AmountSearch:
    """The search for the best amounts, in each of some `cases` of a model.

    Each option of the first decision has amounts of its own, unless that decision observes. A row
    is one option in one case. `network` is any one that `build` gives.
    """

    build: Build
    spans: Mapping[str, tuple[float, float]]
    network: Network
    settings: Settings
    cases: int = 1
    _cells: list[float] = field(default_factory=list)  # that a trial has taken

    @property
    def options(self) -> dict[Axis, int]:
        first = list(self.network.decisions.items())[:1]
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
        cases, found = np.tile(np.arange(self.cases), count), list[Array]()
        while (done := sum(map(len, found))) < len(trials):
            size = int(_TRIAL_CELLS / self._cells[-1]) + 1 if self._cells else _SCAN
            found.append(self._tried(trials[done : done + size], cases[done : done + size]))
            progress.pulse()
        return np.concatenate(found).reshape(count, -1)

    def _tried(self, trials: Array, cases: Array) -> Array:
        network, count = self.network, len(trials)
        if count == 1 or not (network.forgets or network.observed_quantities()):
            try:
                return self._solved(trials, cases)
            except DeunError:
                if count == 1:
                    return np.full(trials.shape[:2], -np.inf)
        halves = np.array_split(trials, 2), np.array_split(cases, 2)
        return np.concatenate(list(map(self._tried, *halves)))

    def _solved(self, trials: Array, cases: Array) -> Array:
        count = len(trials)
        built = self.build(
            self.tables(trials, CASE) if count > 1 else self.tables(trials[0]), cases
        )
        if built is None:
            raise DeunError
        built = replace(built, stacked={CASE: count} if count > 1 else {})
        check(built)
        found = best_policy(built, self.settings.at(budget.SEARCH))
        if count > 1 or not self._cells:
            self._cells.append(max(found.plan.cells * (16 if found.plan.points else 1) / count, 16))
        values = found.values.reshape(count, -1)
        return values[:, :-1] if self.options else values[:, -1:]

    def best(self, roughly: bool = False) -> BestAmounts:
        """The best amounts of each row, `roughly` where the search is one of many."""
        tolerance = (1e-7 if roughly else 1e-11) * self.network.corners.span
        if len(self.spans) > 1:
            return self._among_several(tolerance)
        if roughly and not self.settings.tolerance and self._has_large_grids():
            # Coarse grids place a peak well, and the value there loses only the square of the miss.
            coarse = replace(self, settings=replace(self.settings, tolerance=_COARSE), _cells=[])
            found = coarse._along_a_line(tolerance, roughly)
            return replace(found, best=self.values(found.shares[None])[0])
        return self._along_a_line(tolerance, roughly)

    def _has_large_grids(self) -> bool:
        if self.cases == 1:
            return False
        self.values(np.full((1, 1, 1), 0.5))
        return bool(self._cells) and self._cells[-1] > _LARGE_GRID

    def _along_a_line(self, tolerance: float, roughly: bool) -> BestAmounts:
        """Zooms in on the highest few peaks of the scan, for all the options at once."""
        tried = np.linspace(0.0, 1.0, _SCAN // 2 + 1 if roughly else _SCAN)
        scanned = self.values(tried[:, None, None])
        padded = np.pad(scanned, [(1, 1), (0, 0)], constant_values=-np.inf)
        peaks = (scanned > padded[:-2]) & (scanned >= padded[2:])
        order = np.argsort(np.where(peaks, -scanned, np.inf), axis=0, kind="stable")
        centres, reach = tried[order[: np.clip(peaks.sum(axis=0).max(), 1, _PEAKS)]], tried[1]
        for _ in progress.track(range(_ZOOMS), "Finding the best amount"):
            points = np.clip(centres + reach * _ZOOM[:, None, None], 0.0, 1.0)
            values = self.values(points.reshape(-1, self.rows, 1)).reshape(points.shape)
            place = values.argmax(axis=0)[None]
            centres, tops = (np.take_along_axis(x, place, 0)[0] for x in (points, values))
            # Beside a jump only the near side tells how much is left to gain.
            others = np.where(points == centres, -np.inf, values).max(axis=0)
            with np.errstate(invalid="ignore"):
                error = float(np.nan_to_num(tops - others, posinf=0.0).max())
            if error <= tolerance and reach < 1e-4:
                break
            reach /= 4
        shares = np.take_along_axis(centres, tops.argmax(axis=0)[None], 0)
        return BestAmounts(shares.T, tops.max(axis=0), 4 * error, tried[:, None], scanned)

    def _among_several(self, tolerance: float) -> BestAmounts:
        """Differential evolution follows ridges and the edges of constraints."""
        from scipy.optimize import Bounds, differential_evolution
        from scipy.stats import qmc

        count = len(self.spans)
        tried = qmc.Sobol(count, rng=self.settings.seed).random(_SCAN_OF_SEVERAL)
        tried = np.concatenate([tried, np.zeros((1, count)), np.ones((1, count))])
        scanned, found = self.values(tried[:, None]), []
        for row in progress.track(range(self.rows), "Finding the best amounts"):

            def loss(shares: Array, /, row: int = row) -> Any:
                inside = np.clip(shares.T.reshape(-1, 1, count), 0.0, 1.0)
                return np.minimum(-self.values(inside)[:, row], 1e100)

            # Reaching a little past the ends lets an amount rest exactly on one.
            found.append(
                differential_evolution(
                    loss,
                    Bounds([-0.02] * count, [1.02] * count),
                    strategy="randtobest1bin",
                    init=tried[np.argsort(-scanned[:, row])[: _MEMBERS_AN_AMOUNT * count]],
                    recombination=0.9,
                    maxiter=_GENERATIONS,
                    tol=0.0,
                    atol=tolerance,
                    polish=False,
                    updating="deferred",
                    vectorized=True,
                    rng=self.settings.seed,
                )
            )
        error = max(float(np.median(r.population_energies) - r.fun) for r in found)
        shares = np.clip([r.x for r in found], 0.0, 1.0)
        return BestAmounts(shares, -np.array([r.fun for r in found]), 10 * error, tried, scanned)
