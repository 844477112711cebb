"""Many decisions that observe nothing, tied together by requirements.

A sum of small terms under linear limits is an integer program, and is solved to a proven best.
Otherwise the allowed selections are listed. If those are too many, one is improved step by step,
which proves nothing. No table could hold the requirements, so each selection is tested on them.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.decide.reductions.chance_constraints import is_safe, risk_network
from deun_cli.engine.decide.search.portfolio.integer_program import (
    IntegerProgram,
    Limit,
    Optimum,
    fingerprint,
    limits_of,
)
from deun_cli.engine.decide.search.portfolio.listing import every_selection, neighbours
from deun_cli.engine.decide.search.portfolio.selections import (
    solve_selections,
    value_terms,
)
from deun_cli.engine.solution import Selection, Settings
from deun_cli.model.factor import CASE, ZERO, Array, Axis, Factor
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.network import Network
from deun_cli.model.requirement import Requirement
from deun_cli.model.transforms import SELECTION, columns, transform
from deun_cli.refusals import NoSelectionFound, Undecided

_CHUNK = 1024  # selections that are solved together
_RIVALS = 128  # that a rough ranking passes on to a close one
_SCREENED = 2**14  # selections whose chances are worked out, from the best down
_GUESSES = 20  # of a program, at a requirement that is not linear and so is not in it
_HALVINGS, _STEPS = 10, 60
Forced = Mapping[str, int]


@dataclass(frozen=True)
class Portfolio:
    """One `case` of a network. A selection is a row of options, one for each decision.

    The `terms` add up to its value within `terms_error`. `bounds` are the requirements that are
    linear; if `linear`, that is all of them.
    """

    whole: Network
    settings: Settings
    terms: list[Factor] | None
    terms_error: float
    bounds: list[Limit]
    linear: bool
    case: Mapping[Axis, int]

    @classmethod
    def of(cls, network: Network, settings: Settings) -> "Portfolio":
        terms, error = value_terms(network, settings) or (None, 0.0)
        return cls(network, settings, terms, error, [], True, {}).requiring(network.requirements)

    def requiring(self, requirements: Sequence[Requirement]) -> "Portfolio":
        each = [None if x.is_pending else limits_of(x.holds) for x in requirements]
        bounds = [limit for some in each for limit in some or ()]
        whole = self.whole.requiring(requirements)
        return replace(self, whole=whole, bounds=bounds, linear=None not in each)

    def at(self, case: int) -> "Portfolio":
        index: dict[Axis, int] = {CASE: case}
        terms = self.terms and [term.at(index) for term in self.terms]
        return replace(self, terms=terms, bounds=[x.at(index) for x in self.bounds], case=index)

    @cached_property
    def network(self) -> Network:
        if not self.case:
            return self.whole
        return replace(transform(self.whole, lambda table: table.at(self.case)), stacked={})

    @cached_property
    def sizes(self) -> dict[str, int]:
        return {name: len(d.options) for name, d in self.whole.decisions.items()}

    @property
    def _screened(self) -> int:
        return max(_CHUNK, int(_SCREENED * self.settings.proving))

    @property
    def is_program(self) -> bool:
        return self.linear and self.terms is not None

    def best(self, forced: Forced, share: float = budget.PROOF_SHARE) -> Selection | None:
        """The best selection with some decisions forced to an option. None if none is allowed.

        An integer program gets a `share` of the time that is left. Raises Undecided if the search
        ends with no selection.
        """
        if self.is_program:
            return self._solved(forced, share)
        if (listed := self._listed) is None:
            return self._improved(forced)
        rows, values = listed
        own = self._fitting(rows, forced)
        selection = self._best_of(rows[own], values[own])
        if selection or own.sum() <= self._screened or not self._pending:
            return selection
        bound = float(np.sort(values[own])[-self._screened - 1])
        improved = self._improved(forced)
        return improved and replace(improved, bound=max(improved.value, min(improved.bound, bound)))

    def value(self, row: Array) -> Selection:
        """Of one selection, allowed or not."""
        values, errors = self._values(row[None], closely=True)
        return Selection(row, float(values[0]), float(errors[0]), float(values[0]))

    def ceilings(self) -> dict[str, Array]:
        """For each option of each decision, a bound on the selections that take it."""
        if self.terms is None:
            return {name: np.full(size, np.inf) for name, size in self.sizes.items()}
        return {name: x + self.terms_error for name, x in self._program.ceilings().items()}

    def allows(self, row: Array) -> bool:
        return bool(self._keep(row[None])[0] and self._safe(row[None], closely=True)[0])

    # The integer program

    @cached_property
    def _program(self) -> IntegerProgram:
        return IntegerProgram(self.sizes, self.terms or [], self.bounds)

    def _solved(self, forced: Forced, share: float = budget.PROOF_SHARE) -> Selection | None:
        """The best by the terms and the linear limits.

        One that was proven best with as much room or more is still best, if it is still allowed.
        """
        taken: dict[Axis, int] = dict(forced.items())
        bounds = [limit.at(taken) for limit in self.bounds]
        terms = [term.at(taken) for term in self.terms or ()]
        key = fingerprint(terms, bounds), *self.sizes.items(), (*forced.items(),)
        proofs = self.settings.solver_time.proofs.setdefault(key, []) if self.linear else []
        rooms = np.array([limit.room for limit in bounds])
        looser = [optimum for proven_rooms, optimum in proofs if (rooms <= proven_rooms).all()]
        if not all(looser):
            return None
        if looser and (kept := self._keep(np.array([x.options for x in looser]))).any():
            return self._selection(looser[kept.argmax()])
        optimum = self._optimum(self._program, forced, share)
        if not (optimum and optimum.gap):
            proofs.append((rooms, optimum))
        return self._selection(optimum)

    def _optimum(
        self, program: IntegerProgram, forced: Forced, share: float = budget.PROOF_SHARE
    ) -> Optimum | None:
        tried = itertools.count(1)

        def allows(row: Array) -> bool:
            if not self.linear and next(tried) > _GUESSES:
                raise NoSelectionFound(len(self.sizes))
            return bool(self._keep(row[None])[0])

        # A sweep or a search compares its steps and reads no bounds, so each needs its proof.
        is_step = bool(self.case) or not self.settings.accuracy.checked
        with self.settings.solver_time.spending(1.0 if is_step else share) as seconds:
            optimum = program.solve(forced, allows, seconds)
            if is_step and optimum and optimum.gap:
                raise TimeoutError
        return optimum

    def _selection(self, optimum: Optimum | None) -> Selection | None:
        if optimum is None:
            return None
        best = self.value(optimum.options)
        return replace(best, error=best.error + optimum.error, bound=best.value + optimum.gap)

    # Selections by the rowful

    def _named(self, rows: Array) -> dict[str, Array]:
        return dict(zip(self.sizes, rows.T, strict=True))

    def _fitting(self, rows: Array, forced: Forced) -> Array:
        named, fitting = self._named(rows), np.ones(len(rows), dtype=bool)
        for name, option in forced.items():
            fitting &= named[name] == option
        return fitting

    def _summed(self, terms: Sequence[Factor], rows: Array) -> Array:
        if len(rows) == 1:  # many times quicker
            taken: dict[Axis, int] = dict(zip(self.sizes, rows[0].tolist(), strict=True))
            return np.array(
                [sum(x.values[(*map(taken.__getitem__, x.axes),)] for x in terms)], float
            )
        picks = columns(self._named(rows))
        return sum((term.pick(picks) for term in terms), ZERO).spread({SELECTION: len(rows)}).values

    def _keep(self, rows: Array) -> Array:
        """Which selections keep to the plain requirements."""
        keeps = np.ones(len(rows), dtype=bool)
        for start in range(0, len(rows), 64 * _CHUNK):
            picks = columns(self._named(some := rows[start : start + 64 * _CHUNK]))
            picks |= {axis: Factor((), place) for axis, place in self.case.items()}
            evaluate = Evaluator(dict[str, Factor]().__getitem__, picks)
            for holds in (x.holds for x in self.whole.requirements if not x.is_pending):
                with np.errstate(all="ignore"):
                    keeps[start : start + len(some)] &= evaluate(holds).values != 0
        return keeps

    def _means(self, network: Network, rows: Array, closely: bool) -> tuple[Array, Array]:
        """A rough sample is the same for every selection."""
        close = closely and self.settings.accuracy.checked
        how, values, errors = self.settings.at(budget.RIVALS if close else budget.SEARCH), [], []
        starts = range(0, len(rows), _CHUNK)
        for start in progress.track(starts, f"Trying {len(rows):,} selections"):
            solution = solve_selections(network, self._named(rows[start : start + _CHUNK]), how)
            # A requirement that repeats has a chance in each period, and the worst counts.
            values.append(
                solution.values.reshape(-1, solution.values.shape[-1])[:, :-1].max(axis=0)
            )
            errors.append(
                solution.errors.reshape(-1, solution.errors.shape[-1])[:, :-1].max(axis=0)
            )
        return np.concatenate([[], *values]), np.concatenate([[], *errors])

    def _values(self, rows: Array, closely: bool = False) -> tuple[Array, Array]:
        if self.terms is None:
            return self._means(self.network, rows, closely)
        return self._summed(self.terms, rows), np.full(len(rows), self.terms_error)

    @cached_property
    def _pending(self) -> list[tuple[Requirement, Network, Array]]:
        """Each chance that no table holds, with its network and its level."""
        pending = (x for x in self.whole.requirements if x.is_pending)
        own = [x for x in self.network.requirements if x.is_pending] if any(pending) else []
        return [
            (x, risk_network(self.network, x), table_of(x.chance).values) for x in own if x.chance
        ]

    def _safe(self, rows: Array, closely: bool) -> Array:
        """Which selections attain those chances; or, unless `closely`, may do."""
        safe = np.ones(len(rows), dtype=bool)
        for _, network, level in self._pending:
            risks, errors = self._means(network, rows[safe], closely)
            safe[safe] = is_safe(risks if closely else risks - errors, level)
        return safe

    def _best_of(self, rows: Array, values: Array) -> Selection | None:
        """The best safe one among the best few thousand, by their rough values."""
        order = np.argsort(-values, kind="stable")[: self._screened]
        for start in range(0, len(order), _CHUNK):
            some = order[start : start + _CHUNK]
            likely = some[self._safe(rows[some], closely=False)]
            for first in range(0, len(likely), _RIVALS):
                rivals = likely[first : first + _RIVALS]
                if len(rivals := rivals[self._safe(rows[rivals], closely=True)]):
                    close, errors = self._values(rows[rivals], closely=True)
                    best, rest = (
                        int(close.argmax()),
                        values[order[order.tolist().index(rivals[-1]) :]],
                    )
                    # One that was ranked too low to be looked at again may yet be better.
                    missed = float(np.abs(close - values[rivals]).max())
                    hope = rest[1:2].max(initial=-np.inf) + 2 * missed - close[best]
                    error = max(errors[best], (close + errors).max() - close[best], hope)
                    value = float(close[best])
                    return Selection(rows[rivals[best]], value, float(error), value)
        return None

    @cached_property
    def _listed(self) -> tuple[Array, Array] | None:
        """All that keep to the plain requirements, with rough values. None if they are too many."""
        if (rows := every_selection(self.sizes, self.bounds)) is None:
            return None
        rows = rows[self._keep(rows)]
        if self.terms is None and len(rows) > limits.SAMPLED_SELECTIONS:
            trial = solve_selections(self.network, self._named(rows[:2]), self.settings.unchecked)
            if trial.plan.points or trial.plan.cells > 64:
                return None
        return rows, self._values(rows)[0]

    # Past what can be listed

    def _improved(self, forced: Forced) -> Selection | None:
        """From a good start, the best change of one or two decisions is made until none gains."""
        if (relaxed := self._solved(forced)) is None:
            return None
        if self.terms is None:
            current = self._safe_start(self._slopes(relaxed.options), forced)
        else:
            current = self._safe_start(self.terms, forced, relaxed)
        for _ in progress.track(range(_STEPS), "Improving the selection"):
            rows, terms = (
                self._beside(current.options, forced),
                self.terms or self._slopes(current.options),
            )
            if self.terms is None:
                rows = rows[np.argsort(-self._summed(terms, rows), kind="stable")[:_CHUNK]]
                with suppress(Undecided):
                    rows = np.vstack([rows, self._safe_start(terms, forced).options])
            values, now = self._values(rows)[0], self._values(current.options[None])[0][0]
            better = values > now + 1e-12 * self.whole.corners.span
            step = self._best_of(rows[better], values[better])
            if step is None or step.value <= current.value:
                break
            current = step
        return replace(current, bound=relaxed.bound if self.terms is not None else math.inf)

    def _slopes(self, row: Array) -> list[Factor]:
        """The value of each option with the other decisions as they are."""
        counts = [*self.sizes.values()]
        rows = np.tile(row, (sum(counts), 1))
        places = np.repeat(np.arange(len(row)), counts)
        rows[np.arange(len(rows)), places] = np.concatenate([*map(np.arange, counts)])
        values = np.split(self._values(rows)[0], np.cumsum(counts)[:-1])
        return [Factor((name,), x) for name, x in zip(self.sizes, values, strict=True)]

    @cached_property
    def _mean_margins(self) -> list[list[Factor]]:
        """Of the comparisons that have a chance, as sums of small terms where they are such."""
        margins = (x.margin for x, *_ in self._pending if not x.repeats)
        how = self.settings.unchecked
        each = (value_terms(self.network.valuing(x), how) for x in margins if x)
        return [terms for terms, _ in filter(None, each)]

    def _safe_start(
        self, terms: list[Factor], forced: Forced, boldest: Selection | None = None
    ) -> Selection:
        """The best selection by some terms, with just so much room kept that it is safe.

        `boldest` is the best with no room kept, if that is known.
        """
        margins = self._mean_margins

        def keeping(rooms: Sequence[float]) -> Selection | None:
            pairs = zip(margins, rooms, strict=False)
            kept = [Limit([Factor((), room), *(x * -1.0 for x in own)]) for own, room in pairs]
            program = IntegerProgram(self.sizes, terms, self.bounds + kept)
            return self._selection(self._optimum(program, forced))

        boldest = boldest or keeping([])
        assert boldest
        if self.allows(boldest.options):
            return boldest
        least = np.array([self._summed(own, boldest.options[None])[0] for own in margins])
        most = np.array([sum(x.largest() for x in own) for own in margins])
        low, high, start = 0.0, 1.0, None
        with suppress(Undecided):
            for _ in range(_HALVINGS if margins else 0):
                share = (low + high) / 2
                trial = keeping((least + share * (most - least)).tolist())
                if trial and not self.allows(trial.options):
                    low = share
                else:
                    high, start = share, trial or start
        return start or self._made_safe(boldest.options, forced)

    def _made_safe(self, row: Array, forced: Forced) -> Selection:
        """By the changes that most lower the chances of a breach."""
        least = math.inf
        for _ in progress.track(range(_STEPS), "Looking for a safe selection"):
            rows = self._beside(row, forced)
            rows = rows[np.argsort((rows != row).sum(axis=1), kind="stable")[:_CHUNK]]
            excess = sum(
                np.maximum(self._means(network, rows, False)[0] + level - 1, 0.0)
                for _, network, level in self._pending
            ) + np.zeros(len(rows))
            if safe := self._best_of(rows[excess == 0], self._values(rows[excess == 0])[0]):
                return safe
            if not len(rows) or excess.min() >= least:
                break
            row, least = rows[excess.argmin()], excess.min()
        raise NoSelectionFound(len(self.sizes))

    def _beside(self, row: Array, forced: Forced) -> Array:
        """The neighbours that keep to the plain requirements."""
        rows = neighbours(row, self.sizes)
        rows = rows[self._fitting(rows, forced)]
        return np.asarray(rows[self._keep(rows)])
