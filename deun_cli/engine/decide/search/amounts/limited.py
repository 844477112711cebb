"""The search for amounts where there are requirements."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.decide.reductions.chance_constraints import with_chances
from deun_cli.engine.decide.search.amounts.constrained import along_limits
from deun_cli.engine.decide.search.amounts.optimum import BestAmounts
from deun_cli.engine.decide.search.amounts.search import AmountSearch
from deun_cli.engine.integrate.cross_section import CrossSection
from deun_cli.engine.solution import Solution
from deun_cli.errors import DeunError
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, add, bounds, call, total
from deun_cli.model.network import Network
from deun_cli.model.problems import Path
from deun_cli.model.requirement import Requirement
from deun_cli.model.transforms import choose

_STARTS, _RESTARTS, _EVERY_SELECTION, _GENERATIONS = 3, 4, 16, 40
_ROOMS = (0.0, 1e-10, 1e-7, 1e-4)  # left in each limit, in turn, until the result keeps to them
_STEP, _SAMPLED_STEP = 1e-6, 1e-2
_NEAR, _CAUTIONS = 0.02, 4  # of a chance to its limit; and the most times that it is raised


@dataclass(frozen=True)
class LimitedSearch(AmountSearch):
    """What is ruled out is worth -inf. A row in which all is gets the amounts that come nearest.

    If `seeking`, the value is how near they come. `cautions` are added to the chances asked for.
    """

    seeking: bool = False
    cautions: Mapping[Path, float] = field(default_factory=dict)

    @cached_property
    def _usual_requirements(self) -> tuple[Requirement, ...]:
        """Those of one trial, with their chances worked out."""
        middle = np.full((1, self.rows // self.cases, len(self.spans)), 0.5)
        network = AmountSearch._built(self, middle, np.zeros(1, dtype=int))
        return with_chances(network, self.settings.at(budget.FIGURE)).requirements

    def _built(self, trials: Array, cases: Array) -> Network:
        network = super()._built(trials, cases)
        pairs = ((x, self.cautions.get(x.path)) for x in network.requirements)
        return network.requiring(
            replace(x, chance=call("min", x.chance + more, NOTHING + 1)) if x.chance and more else x
            for x, more in pairs
        )

    def _solution(self, trials: Array, cases: Array, accuracy: budget.Accuracy) -> Solution:
        if not self.seeking:
            return super()._solution(trials, cases, accuracy)
        how = self.settings.at(accuracy)
        network = with_chances(self._built(trials, cases), how)
        return self.solve(network.valuing(-add(*map(self._shortfall, network.requirements))), how)

    def _shortfall(self, requirement: Requirement) -> Expr:
        shortfall, margin = requirement.breach, requirement.margin
        if margin is not None and not requirement.is_pending:
            same = (x for x in self._usual_requirements if x.path == requirement.path and x.right)
            size = max((abs(end) for x in same for end in bounds(x.right or NOTHING)), default=0.0)
            shortfall = call("abs", margin) * shortfall / (size if 0 < size < math.inf else 1.0)
        return total(shortfall) if requirement.repeats else shortfall

    def best(self, roughly: bool = False) -> BestAmounts:
        optimum = self._limited(roughly)
        if np.isfinite(optimum.best).all():
            return optimum
        nearest = AmountSearch.best(replace(self, seeking=True, _cells=[]), roughly=True).shares
        if (self.values(nearest[None])[0] > optimum.best)[np.isinf(optimum.best)].any():
            optimum = replace(self, seeds=tuple(nearest))._limited(roughly)
        return replace(
            optimum, shares=np.where(np.isinf(optimum.best)[:, None], nearest, optimum.shares)
        )

    def _bends_the_value(self, name: str) -> bool:
        """Whether an amount has breakpoints other than where a requirement starts to hold."""
        low, high = self.spans[name]
        others = {x: Factor((), sum(ends) / 2) for x, ends in self.spans.items() if x != name}
        sections = (
            CrossSection(section.network.requiring(()), name, (low + high) / 2)
            for section in self.sections(name, others)
        )
        return any(x.hidden or len(x.between(low, high).sharper_than(1e-300)) for x in sections)

    def _limited(self, roughly: bool) -> BestAmounts:
        if len(self.spans) == 1:
            return AmountSearch.best(self, roughly)
        smooth = not (self._is_sampled or any(map(self._bends_the_value, self.spans)))
        smooth &= not self.network.observed() and all(
            x.margin and not (x.margin.random or x.repeats) for x in self._usual_requirements
        )
        brief = replace(self, generations=1 if roughly else _GENERATIONS, stepwise=False)
        optimum = AmountSearch.best(brief if smooth else self, roughly)
        shares, best, errors = optimum.shares.copy(), optimum.best.copy(), np.zeros(self.rows)
        for row in progress.track(range(self.rows), "Following the limits"):
            errors[row] = optimum.error
            order = np.argsort(-optimum.values[:, row], kind="stable")[
                : 0 if roughly else _STARTS - 1
            ]
            starts = [optimum.shares[row], *optimum.tried[order]]
            pairs = itertools.product(self._selections(row, starts[0]), starts)
            each = [
                self._polished_along(row, taken, start, 1 if roughly else _RESTARTS)
                for taken, start in pairs
            ]
            point, value, _ = max(each, key=lambda x: x[1])
            if value > best[row]:
                errors[row] -= min(value - best[row], errors[row])
                shares[row], best[row] = point, value
            # Each search that ends at this peak bounds what is left to gain there.
            left = [
                x + error - best[row] for _, x, error in each if x + error >= best[row] > -np.inf
            ]
            errors[row] = min(left) if smooth and left else max(errors[row], min(left, default=0.0))
        return replace(
            optimum,
            shares=shares,
            best=best,
            error=float(errors[np.isfinite(best)].max(initial=0.0)),
        )

    @property
    def _is_sampled(self) -> bool:
        errors = (bounds(x.error)[1] for x in self._usual_requirements if x.error)
        return max(errors, default=0.0) > 1e-6

    def _selections(self, row: int, shares: Array) -> Iterator[dict[str, int]]:
        """Those to search under: all if they are few, or else the best at some amounts."""
        first = {str(name): row % size for name, size in self.options.items()}
        static = itertools.takewhile(lambda x: not x[1].observes, self.network.listed.items())
        sizes = {name: len(d.options) for name, d in static if name not in first}
        if math.prod(sizes.values()) <= _EVERY_SELECTION:
            for options in np.ndindex(*sizes.values()):
                yield first | dict(zip(sizes, options, strict=True))
        else:
            trial = np.tile(shares, (1, math.prod(self.options.values()), 1))
            solution = self._solution(trial, self._case(row, 1), budget.SEARCH)
            yield solution.policy(*first.values()).selection

    def _case(self, row: int, count: int) -> Array:
        return np.full(count, row // math.prod(self.options.values()))

    def _figures(self, row: int, taken: dict[str, int], points: Array) -> tuple[Array, Array]:
        """At each point the value, ruled out or not, and the margins; and which must be 0."""
        if len(points) > 1 and not self.usual.solves_in_batches:
            each = [self._figures(row, taken, point[None]) for point in points]
            return np.vstack([x for x, _ in each]), each[0][1]
        trials = np.repeat(points[:, None], math.prod(self.options.values()), axis=1)
        how = self.settings.at(budget.SEARCH)
        network = with_chances(
            choose(self._built(trials, self._case(row, len(points))), taken), how
        )
        columns, equal = [self.solve(network, how).values[..., -1].reshape(-1, 1)], list[bool]()
        for requirement in (x for x in network.requirements if _is_a_table(x, network)):
            # It has a margin in each state that an amount knows.
            table = table_of(requirement.margin or NOTHING).spread({CASE: len(points)})
            columns.append(table.values.reshape(len(points), -1))
            equal += [requirement.sign == "=="] * columns[-1].shape[1]
        return np.column_stack(columns), np.array(equal, dtype=bool)

    def _polished_along(
        self, row: int, taken: dict[str, int], start: Array, restarts: int
    ) -> tuple[Array, float, float]:
        """The best shares near a start, their value, and what a second search from there gained."""

        def figures(points: Array) -> Array:
            return self._figures(row, taken, points)[0]

        def value_at(point: Array) -> float:
            return float(self.values(point[None, None])[0, row])

        step = _SAMPLED_STEP if self._is_sampled else _STEP
        try:
            equal = self._figures(row, taken, start[None])[1]
            point = first = along_limits(figures, equal, start, step, 0.0)
            for _ in range(restarts):
                first, point = point, along_limits(figures, equal, point, step, 0.0)
                if np.abs(point - first).max() < step:
                    break
            for room in _ROOMS:
                point = along_limits(figures, equal, point, step, room) if room else point
                if math.isfinite(value := value_at(point)):
                    gain = float(np.ptp(figures(np.array([first, point]))[:, 0]))
                    return point, value, 4 * gain + 1e-10 * self.network.corners.span
                if (
                    figures(point[None])[0, 1:] < -1e-3 * np.abs(figures(start[None])[0, 1:])
                ).any():
                    break
        except DeunError:
            pass
        return start, -np.inf, 0.0

    def confirmed(self, optimum: BestAmounts) -> BestAmounts:
        """A chance at its limit is worked out closely, and the search is run again to keep it.

        It then aims above the limit by the error of that chance. What this costs is an error too.
        """
        search, first = self, optimum.best
        for _ in range(_CAUTIONS):
            if not (misses := search._misses(optimum)):
                break
            more = {path: search.cautions.get(path, 0.0) + x for path, x in misses.items()}
            optimum = (search := replace(search, cautions={**search.cautions, **more})).best()
        kept = np.isfinite(optimum.best) & np.isfinite(first)
        cost = 2 * float(np.abs(first[kept] - optimum.best[kept]).max(initial=0.0))
        optimum = AmountSearch.confirmed(search, optimum)
        return replace(optimum, error=optimum.error + cost, allowance=optimum.allowance + cost)

    def _misses(self, optimum: BestAmounts) -> dict[Path, float]:
        """For each chance that the search took as enough and may not be, how much more to ask."""
        misses: dict[Path, float] = {}
        if not self.network.has_chances:
            return misses
        trial, cases = optimum.shares[None], np.zeros(1, dtype=int)
        rough = with_chances(self._built(trial, cases), self.settings.at(budget.SEARCH))
        close = with_chances(
            AmountSearch._built(self, trial, cases), self.settings.at(budget.FIGURE)
        )
        for x, y in zip(rough.requirements, close.requirements, strict=True):
            if x.margin and y.margin and y.error:
                near = call("le", call("abs", x.margin), NOTHING + _NEAR) * x.holds
                short, error = (table_of(near * z).largest() for z in (y.error - y.margin, y.error))
                # The first search may as well have asked too much.
                over = 0.0 if self.cautions else table_of(near * (y.margin - x.margin)).largest()
                if short > 1e-12:
                    misses[x.path] = max(misses.get(x.path, 0.0), 1.1 * max(short, error) + 1e-10)
                elif (
                    over > 1e-9 and table_of(near * call("le", x.margin, NOTHING + over)).largest()
                ):
                    misses[x.path] = 1.1 * error - over
        return misses


def _is_a_table(requirement: Requirement, network: Network) -> bool:
    """Whether its margin is known for every state, and waits on no decision."""
    margin = requirement.margin
    if margin is None or requirement.is_pending or requirement.repeats or margin.random:
        return False
    return margin.names is not None and network.decisions.keys().isdisjoint(margin.names)
