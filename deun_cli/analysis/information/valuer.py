"""Chooses how each piece of information is valued: by solving with it known, or from draws."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from deun_cli.analysis.information.by_cases import gain_by_cases
from deun_cli.analysis.information.from_draws import Table
from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import Gain, Gaps
from deun_cli.engine import budget
from deun_cli.engine.expect import Draws, portfolio_gain
from deun_cli.engine.integrate.sampler import effective_count, mean_and_error
from deun_cli.engine.numerics.switches import causes_of_jumps
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy, check
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.factor import ONE, ZERO, Factor, Listed, Measurement
from deun_cli.model.families import NORMAL
from deun_cli.model.families.rows import FEW_VALUES, Column, RowNumber
from deun_cli.model.formulas.expressions import constant, lift, parts_of, variables_in
from deun_cli.model.network import Decision, Drawn, Network, Normal
from deun_cli.model.placement import with_amounts
from deun_cli.phrases import listing
from deun_cli.refusals import NothingAllowedOnceKnown, Unsupported

# The error aimed at, as a share of the value of knowing everything.
_AIM = 1e-3
_LOOSE = budget.CONTEXT._replace(sampled_tolerance=1e-3)
_FIRST_DRAWS = 2048
_STALLED = 0.8  # an error that more draws cut so little is that of a file's few rows
# A jump that so many other quantities move may be too sharp for a regression to follow.
_BLURRING = 1
_TANGLED = 2  # a formula of more parameters than this is slow even to cost on grids
_TABLED_QUANTITIES = 2  # so many observed ones fit in one table, which beats a solve at each draw
_NEEDS_REGRESSION = (
    "the gain from knowing a column of draws cannot be worked out in a model with {}\n"
    "Replace that column by a parameter with a distribution."
)


def _one_at_a_time(network: Network) -> DeunError:
    return DeunError(
        f"with an amount to choose for {listing(network.amounts, most=4)}, this model can value "
        "only one thing at a time, and without --noise\nList some amounts as options instead."
    )


def knowing(network: Network, names: Sequence[str]) -> Network:
    """Every decision knows these, even one that forgets all else."""
    decisions: dict[str, Decision] = {}
    for name, decision in network.decisions.items():
        others = tuple(node for node in decision.observes if node not in names)
        sees = None if decision.sees is None else tuple(dict.fromkeys([*decision.sees, *names]))
        decisions[name] = replace(
            decision, observes=others if decisions else (*others, *names), sees=sees
        )
    return replace(network, decisions=decisions, parameters=frozenset())


def measured(
    network: Network, names: Sequence[str], noise: float | None
) -> tuple[Network, list[str]]:
    """With a noisy measurement of each quantity, and the names of what is then seen."""
    normals, drawn, seen = dict(network.normals), dict(network.drawn), []
    for name in names:
        seen.append(Measurement.of(name) if noise and network.is_quantity(name) else name)
        if noise and name in normals:
            normals[seen[-1]] = Normal(ZERO, {name: ONE}, Factor((), noise))
        elif noise and network.is_quantity(name):
            drawn[seen[-1]] = Drawn(NORMAL, (network.value(name), lift(noise)))
    return replace(network, normals=normals, drawn=drawn), seen


class Valuer:
    """`asked` has all that will be valued, so that one table of draws can serve the parameters."""

    def __init__(self, question: Question, asked: Sequence[str], noise: float | None) -> None:
        self.question, self.noise, self.settings = question, noise, question.settings
        self.uncertain = question.uncertain
        self.counts: list[tuple[int, int]] = []  # of each table under evidence: effective, and all
        # The model's own value may be slow to sample. Only a gain from a solve needs it closely.
        self.rough = question.at(_LOOSE) if self.uncertain or not asked else question
        self.base, self.network = self.rough.solution, self.rough.network
        derived = [name for name in asked if self._of_parameters([name])]
        self.shown = list(dict.fromkeys([*self.uncertain, *derived]))

    def _of_parameters(self, names: Sequence[str]) -> bool:
        network = self.network
        if not all(map(network.is_quantity, names)):
            return False
        above = network.ancestors(map(network.value, names))
        return bool(above) and above <= network.parameters

    def reported(self, gain: float) -> float:
        """Information never hurts, unless it can show that an option misses a `chance`."""
        return gain if self.network.has_chances else max(gain, 0.0)

    @property
    def _is_tabular(self) -> bool:
        """Whether one table can hold the value of every option in every history."""
        solved = self.base.network
        return not ((solved.loop and solved.loop.decisions) or solved.observed_quantities())

    def _are_roots(self, names: Sequence[str]) -> bool:
        """Whether they are quantities that depend on nothing else, and so can be drawn first."""
        network = self.network
        own = {network.repeating(name) or name for name in names}
        return all(map(network.is_quantity, names)) and network.ancestors(own) == own

    def is_bounded_by_everything(self, names: Sequence[str]) -> bool:
        """Whether knowing every parameter would be worth as much, leaving these nothing to tell."""
        network = self.network
        if network.has_chances:
            return False
        relevant = {*network.pruned().nodes()} - network.parameters
        above = network.ancestors(names) & relevant
        return all(self._of_parameters([name]) for name in above)

    def informed(self, names: Sequence[str]) -> Network:
        return knowing(*measured(self.network, names, self.noise))

    def _tell_the_row(self, names: Sequence[str]) -> bool:
        """Whether knowing them exactly would name a row of some draws, and so all its columns."""
        return any(column.levels is None for column in self._columns_in(names))

    def _columns_in(self, names: Sequence[str]) -> list[Column]:
        values = map(self.network.value, filter(self.network.is_quantity, names))
        return [part.data for part in parts_of(*values) if isinstance(part.data, Column)]

    def _are_whole_rows(self, names: Sequence[str]) -> bool:
        """Whether they are all the columns of some draws, and nothing else."""
        columns = self.question.model.columns
        owners = {columns.get(name) for name in names}
        return {*names} == {name for name in self.uncertain if columns.get(name, "") in owners}

    def gain(self, names: Sequence[str]) -> Gain:
        network, informed = self.network, self.informed(names)
        if not self.noise and self._of_parameters(names) and set(names) >= set(self.uncertain):
            return self.everything
        if self.question.is_portfolio:
            return self._for_portfolio(names, self.noise)
        if network.amounts:
            return self._beside_amounts(names, self.noise)
        if network.has_chances:
            # What is allowed depends on what is learnt, so no one table of values will do.
            if self._tell_the_row(names):
                raise DeunError(_NEEDS_REGRESSION.format("a `chance` requirement"))
            if self._are_roots(names) and network.solves_in_batches and not self.noise:
                return self._decided(names)
            return self._solved(informed, self.settings)
        if not self.noise and self._tell_the_row(names):
            if not self._is_tabular or network.forgets:
                raise DeunError(_NEEDS_REGRESSION.format("decisions that repeat or forget"))
            if self._are_whole_rows(names):
                with suppress(TooLarge):
                    return self._table(Draws(self.base.network, names, self.settings)).everything()
            return self._regressed(names)
        if not self.noise and self._columns_in(names):
            with suppress(TooLarge):
                return self._solved(informed, self.settings)
        if not self._is_tabular and not self.noise and set(names) <= network.parameters:
            return self._decided(names)
        if self.base.policy().has_thresholds:
            crowded = len(informed.observed_quantities()) > _TABLED_QUANTITIES
            if crowded and self._are_roots(names) and not self.noise:
                return self._decided(names)
            return self._solved(informed, self.settings)
        drawable = all(map(network.is_quantity, network.ancestors(names))) and not network.forgets
        if drawable and not (network.classic and not network.parameters):
            if len(names) == 1 and not (self.base.plan.points or self._is_tangled(names[0])):
                with suppress(TooLarge):
                    return self._solved(informed, self._on_small_grids)
            with suppress(TooLarge):
                if gain := self._past_jumps(names):
                    return gain
            with suppress(TooLarge):
                return self._regressed(names)
        return self._solved(informed, self.settings)

    def _is_tangled(self, name: str) -> bool:
        """Whether it is a formula of so many parameters that even costing its grids is slow."""
        many = len(variables_in(self.network.value(name))) > _TANGLED
        return many and self._of_parameters([name])

    def _for_portfolio(self, names: Sequence[str], noise: float | None) -> Gain:
        if noise or self.network.amounts:
            if noise:
                raise DeunError("--noise does not work for a portfolio\nLeave it out.")
            raise DeunError(
                "information cannot be valued for a portfolio with a decision on an amount\n"
                f"Fix {listing(self.network.amounts, most=4)} with --given."
            )
        if self.network.has_chances:
            if len(names) > 1 or self._tell_the_row(names):
                raise DeunError(
                    "in a portfolio with a `chance` requirement, only one node or parameter can be "
                    "valued at a time, and no column of draws\nName one, without --together."
                )
            return gain_by_cases(self.question, names[0])
        kept = np.array([*self.base.policy().selection.values()])
        gain, error = portfolio_gain(self.network, names, kept, self.settings)
        return Gain(gain, error + self.base.unproven_gain)

    def _beside_amounts(
        self, names: Sequence[str], noise: float | None, every: bool = False
    ) -> Gain:
        network = self.network
        if all(map(network.is_categorical, names)):
            return self._solved(knowing(network, names), self.settings)
        if self.base.policy().reads_quantities and not self._tell_the_row(names):
            with suppress(Unsupported):  # rules that read one quantity may do for another
                return self._solved(knowing(*measured(network, names, noise)), self.settings)
        if len(names) == 1 and not (noise or self._tell_the_row(names)):
            return gain_by_cases(self.question, names[0])
        if not network.has_chances:
            return self._by_listing(names, noise, every)
        if noise or len(network.amounts) > 1 or not (every or self._are_roots(names)):
            raise _one_at_a_time(network)
        return self._decided(names)

    def _past_jumps(self, names: Sequence[str]) -> Gain | None:
        """The gain without a regression, where none could follow the value or none is needed."""
        network = self.network
        own = network.ancestors(map(network.value, names))
        if self.noise or not own <= set(names):
            return None
        # How many other quantities blur each jump that these move.
        blurs = [len(above - own) for above in self._jumps if not own.isdisjoint(above)]
        if set(names) <= set(self.shown):
            rare = bool(self._shared.draws.tilt)
        else:
            rare = bool(Draws(self.base.network, names, self.settings, rough=True).tilt)
        needed = rare or _BLURRING in blurs or (len(names) > 1 and any(blurs))
        if needed or len(names) > 1:
            draws = Draws(self.base.network, names, self.settings)
            return self._table(draws).everything() if needed or draws.exact else None
        return None

    @cached_property
    def _jumps(self) -> list[set[str]]:
        return causes_of_jumps(self.network.pruned())

    @property
    def _on_small_grids(self) -> Settings:
        tolerance = self.settings.tolerance or 1e-7
        return replace(self.settings, tolerance=tolerance).without_sampling(budget.QUICK_GRIDS)

    def _solved(self, informed: Network, settings: Settings) -> Gain:
        network = self.network
        alone = len(network.decisions) == 1 and not (network.amounts or network.has_chances)
        paired = alone and not network.observed() and not network.classic
        solution = best_policy(informed, replace(settings, each_option=paired))
        if not solution.is_feasible:
            raise NothingAllowedOnceKnown
        if paired:
            # The uninformed choice is in the same solution, where its error is shared.
            fixed = int(solution.open_values[:-1].argmax())
            gain = solution.best - float(solution.values[fixed])
            error = float(solution.errors_of_gaps[fixed])
        else:
            gain, error, _ = self._over_base(solution.best, float(solution.errors[-1]))
        # What is within the error of an exact method is rounding.
        return Gain(gain if abs(gain) > error or solution.plan.points else 0.0, error)

    @cached_property
    def everything(self) -> Gain:
        network, names = self.network, self.uncertain
        alone = len(names) == 1 and not self._tell_the_row(names)
        if self.question.is_portfolio:
            return self._for_portfolio(names, None)
        if network.amounts:
            return self._beside_amounts(names, None, every=True)
        sources = network.order(map(network.value, names))
        families = (network.drawn[x].family if x in network.drawn else None for x in sources)
        if all(isinstance(rows, RowNumber) and len(rows) <= FEW_VALUES for rows in families):
            with suppress(TooLarge):
                return self._solved(knowing(network, sources), self.settings)
        whole = self.settings.effort == 1
        if network.has_chances:
            return self._decided(names)
        if alone and whole and self._is_tabular and not self.base.plan.points:
            with suppress(TooLarge):
                return self._solved(knowing(network, names), self._on_small_grids)
        if self._is_tabular and not network.forgets:
            with suppress(TooLarge):
                if self._shared.draws.exact:
                    return self._shared.everything()
                return self._table(Draws(self.base.network, names, self.settings)).everything()
        return self._decided(names)

    def _decided(self, names: Sequence[str]) -> Gain:
        """The whole policy is chosen anew at each draw."""
        network = self.network
        if self._is_tabular and not (network.amounts or network.has_chances):
            network = self.base.network
        draws = Draws(network, names, self.settings, decided=self.rough.by_option)
        sample = draws.sample(draws.most)
        utility, weight = sample.utility.sum(axis=1), sample.weight.sum(axis=1)
        if not self._has_tabled_rules:
            best, error = mean_and_error(utility, weight)
            return self._over_base(float(best), float(error) + draws.inner_error)
        # The present policy meets the same draws, so only its regret has noise.
        present = self.rough.under(self.rough.policy())
        kept = Draws(present, names, self.settings, decided=self.rough.by_option)
        gain, error = mean_and_error(utility - kept.sample(draws.most).utility.sum(axis=1), weight)
        return Gain(float(gain), float(error) + draws.inner_error + kept.inner_error)

    @property
    def _has_tabled_rules(self) -> bool:
        """Whether decisions repeat, and their rules are as quick to apply as to find."""
        network = self.network
        return self.base.in_batches and not (network.amounts or network.has_chances)

    def _over_base(self, value: float, error: float) -> Gain:
        base = self.question.solution if self.base.plan.points else self.base
        return Gain(value - base.best, error + float(base.errors[-1]))

    @cached_property
    def _shared(self) -> Table:
        return self._table(Draws(self.base.network, self.shown, self.settings, rough=True))

    def _table(self, draws: Draws, names: Sequence[str] = ()) -> Table:
        """With draws enough for the aim: in valuing `names`, or else everything."""
        most = draws.most
        gaps = Gaps(self.base.best - self.base.open_values, self.rough.solution.errors_of_gaps)
        table = Table(draws, draws.sample(min(_FIRST_DRAWS, most)), gaps)
        before = math.inf
        while (count := table.sample.count) < most:
            gain, error, _ = table.gain(names) if names else table.everything()
            scale = max(gain, self.everything.value) if names and self.uncertain else gain
            if error <= _AIM * scale or (draws.in_blocks and error > _STALLED * before):
                break
            before = error
            count *= 4 if error > 2.5 * _AIM * scale else 2
            table = Table(draws, draws.sample(min(count, most)), gaps)
        if draws.network.likelihoods:
            weight = table.sample.weight
            self.counts.append((round(effective_count(weight)), weight.size))
        return table

    def _regressed(self, names: Sequence[str]) -> Gain:
        if not self.noise and set(names) <= set(self.shown):
            return self._shared.gain(names)
        network, seen = measured(self.base.network, names, self.noise)
        return self._table(Draws(network, seen, self.settings, rough=True), seen).gain(seen)

    def _by_listing(self, names: Sequence[str], noise: float | None, every: bool = False) -> Gain:
        """The one open amount becomes a first decision with many options."""
        network, survey = self.network, self.base.survey
        if len(network.amounts) > 1 or survey is None or self.base.network.forgets:
            raise _one_at_a_time(network)
        (listed, coarse), (name,) = survey.shortlist(), network.amounts
        first = Listed.of(name)
        network = with_amounts(network, {name: constant(Factor((first,), listed))})
        options = Decision(tuple(map(str, range(len(listed)))))
        network = replace(network, decisions={first: options} | network.decisions)
        check(network := network.spanning(self.question.span))
        if network.observed_quantities():
            network = best_policy(network, self.settings.unchecked).network
        network, seen = measured(network, names, noise)
        own = network.ancestors(map(network.value, seen))
        exactly = every or own <= set(seen)
        # The rows of a file are few, so all else can be averaged out in each.
        rough = not (exactly or all(map(network.is_row, own)))
        draws = Draws(network, seen, self.settings, rough=rough)
        table = Table(draws, draws.sample(draws.most), coarse=coarse)
        return table.everything() if exactly else table.gain(seen)
