"""What the engine is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.engine.policy import DecisionRule, Policy, RuleTables, Scale
from deun_cli.model.factor import CASE, ONE, Array, Axis, Factor, Helper
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import call, constant, lift
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.network import Network

Method = Literal["auto", "backward", "jtree", "sampling"]
EXACT_TOLERANCE = 1e-8
AMOUNT_DIGITS = 5
FIRST: Axis = ("first", "")  # the options of the first decision, and then its best rule
STRATEGY = Helper.of("strategy")
_FAR_SPANS = 6.0  # about how many sds from the mean a rare outcome lies


@dataclass(frozen=True)
class Settings:
    """How to solve. `tolerance` is the user's own, relative to the span of the corners.

    `effort` is the share of its usual work that a sample may take. `proving` is that share for
    a proof among policies or selections; with none, policies are only improved in turn.
    Without `each_option`, only the value of the best policy is wanted. A `portable` policy can be
    applied to variants of its network. All the settings that are made from one share its
    `solver_time`.
    """

    method: Method = "auto"
    tolerance: float | None = None
    seed: int = 0
    accuracy: Accuracy = budget.ANSWER
    may_sample: bool = True
    effort: float = 1.0
    proving: float = 1.0
    each_option: bool = True
    portable: bool = False
    solver_time: budget.SolverTime = field(default_factory=budget.SolverTime, compare=False)

    def at(self, accuracy: Accuracy) -> "Settings":
        """At another accuracy. A tolerance that the user has set is still given all its work."""
        if self.tolerance and accuracy.checked:
            accuracy = accuracy._replace(work=max(accuracy.work, self.accuracy.work))
        return replace(self, accuracy=accuracy)

    @property
    def unchecked(self) -> "Settings":
        return replace(self, accuracy=self.accuracy._replace(checked=False))

    def without_sampling(self, work: float) -> "Settings":
        """On grids that take no more than some work, or not at all."""
        return replace(self, may_sample=False, accuracy=self.accuracy._replace(work=work))


@dataclass(frozen=True)
class LoopPlan:
    """The program that ran the periods. `work` is in operations on numbers, for one draw."""

    periods: int
    states: int
    transitions: int
    inputs: int
    outputs: int
    work: int


@dataclass(frozen=True)
class Plan:
    """How a network was evaluated.

    `route` has each reduction that was made, and then the solver.
    `tolerance` is in units of utility, and `memory` is the peak of the whole process in bytes.
    """

    method: str
    clique: tuple[str, ...]
    cells: int
    memory: int
    tolerance: float
    points: int | None = None
    loop: LoopPlan | None = None
    effective_points: int | None = None  # what those are worth, if evidence weights them
    grids: bool = False  # whether quantities were integrated numerically
    route: tuple[str, ...] = ()


@dataclass(frozen=True)
class LeftOut:
    """An invalid outcome that is too rare to refuse, and what it adds to the error.

    `nearly` says that the outcomes near a pole are left out with it.
    """

    domain: Domain
    chance: float
    error: float = 0.0
    nearly: bool = False

    @property
    def unbounded(self) -> bool:
        """Whether the value has no bound to be held at, and so counts as nothing."""
        return self.domain.divisor or self.domain.stand_in is not None

    def costed(self, size: float, span: float) -> "LeftOut":
        """With the most that it may move a mean of some size, against one over valid outcomes."""
        return replace(self, error=self.chance * (size * self.unbounded + _FAR_SPANS * span))


def joined_figures(of_options: Array, of_best: Array) -> Array:
    """The first options' figures from one solution, and the best policy's from another."""
    return np.concatenate([of_options[..., :-1], of_best[..., -1:]], axis=-1)


def rounded(amount: float) -> float:
    """An amount as it is shown."""
    return float(f"{amount:.{max(AMOUNT_DIGITS, len(f'{abs(amount):.0f}'))}g}")


class AmountSurvey(Protocol):
    """How the value goes with the amounts that know nothing."""

    @property
    def others_respond(self) -> bool:
        """Whether a profile has the other amounts at their best, and not as they were chosen."""

    def profile(self, name: str) -> tuple[Array, Array]:
        """Some values of an amount, if any, and by those each first option's expected utility."""

    def rival(self, name: str, slack: float) -> float | None:
        """A distant value of an amount that is as good as the best, within some slack."""

    def shortlist(self) -> tuple[Array, Array]:
        """Values of the one amount that can stand for all, and the places of a coarser list."""


def _no_decisions(solution: "Solution", options: tuple[int, ...]) -> Policy:
    assert not solution.network.decisions
    return Policy({}, solution.network, lambda: RuleTables({}, {}))


@dataclass(frozen=True)
class Solution:
    """The best policy of a network, and what each first option is worth.

    `values` and `errors` end in an axis of the first decision's options, then the best policy.

    `network` is the one that was solved in the end, after any reductions. On its axes, and perhaps
    on FIRST, `action_values` has a number for each option of a decision, which is highest for the
    best. It is NaN for what cannot be known, and -inf for what is ruled out or known to be worse.
    A solver that keeps no such table has none there.
    """

    values: Array
    errors: Array
    action_values: dict[str, Factor]
    plan: Plan
    network: Network
    policies: Callable[["Solution", tuple[int, ...]], Policy] = _no_decisions  # see `policy`
    scales: dict[str, Scale] = field(default_factory=dict)  # of the readings in its network
    untabulated: tuple[str, ...] = ()  # observed quantities that are too many for a table of rules

    # What is feasible
    allowed: Array | None = None  # like `values`: whether the requirements can then be kept to
    undecided: tuple[int, ...] = ()  # first options with no selection found, though one may exist
    unvalued: tuple[int, ...] = ()  # first options that are ruled out, and have no true value

    # How sure it is
    upper_bound: float | None = None  # the most that any policy gives, where that needs a proof
    gap_errors: Array | None = None  # of each option's gap to the best, where they are paired
    # Of a sample: the error of any weighted sum of `values`, in which shared noise cancels.
    paired_error: Callable[[Array], float] | None = None
    mass: Factor = ONE  # the chance of the evidence for each stacked entry, up to a factor
    heavy: tuple[str, ...] = ()  # quantities whose tails put a sampled error in doubt
    left_out: tuple[LeftOut, ...] = ()
    rare: bool = False  # whether its sample was drawn toward rare events
    survey: AmountSurvey | None = None
    invalid_amounts: bool = False  # whether some were left out of the search

    # What more questions would cost
    overhead: float = 0.0  # of each solve beside its tables, as so many more nodes would take
    exhaustive: bool = True  # whether tables can hold every combination of options
    in_batches: bool = False  # whether variants can be solved together, though the network says no
    timed_out: bool = False  # whether a longer time limit might prove more

    def policy(self, *options: int) -> Policy:
        """The best policy or, with some first options, the best that takes one of them.

        Its later rules then hold after any of those options.
        """
        if options not in self._policies:
            self._policies[options] = self.policies(self, options)
        return self._policies[options]

    def strategies(self, options: Sequence[int]) -> Policy:
        """Along STRATEGY, the best policy after each of some first options, and then the best.

        No amount may be open, since those of different policies make different networks.
        """
        first, decision = next(iter(self.network.decisions.items()))
        fixed, best = self.policy(*range(len(decision.options))), self.policy()
        is_best = constant(Factor((STRATEGY,), np.arange(len(options) + 1) == len(options)))
        rules = {
            name: DecisionRule(call("where", is_best, rule.action, fixed.rules[name].action))
            for name, rule in best.rules.items()
        }
        own = best.rules[first if first in best.rules else self.network.repeating(first) or first]
        taken = call("where", is_best, own.action, constant(Factor((STRATEGY,), [*options, 0])))
        return replace(best, rules=rules).overruled(first, taken)

    def taking(self, options: Sequence[int], policy: Policy) -> Policy:
        """A policy whose rules hold after any first option, with the best of some, if any."""
        first = next(iter(self.network.decisions))
        return policy.overruled(first, lift(self.best_among(options))) if options else policy

    def best_among(self, options: Sequence[int]) -> int:
        """The best of some first options."""
        values = self.open_values
        return max(options, key=lambda option: values[..., option].max())

    @cached_property
    def _policies(self) -> dict[tuple[int, ...], Policy]:
        return {}

    @property
    def unproven_gain(self) -> float:
        """The most by which another policy may beat the best that was found."""
        return 0.0 if self.upper_bound is None else max(0.0, self.upper_bound - self.best)

    @property
    def is_feasible(self) -> bool:
        """Whether some policy keeps to the requirements, in every case of a batch."""
        return self.allowed is None or bool(self.allowed[..., -1].all())

    def close_calls(self, count: int) -> Array:
        """In each of so many cases: whether some chance could lie on either side of its limit."""
        close = np.zeros(count, dtype=bool)
        for requirement in self.network.requirements:
            if requirement.error and (margin := requirement.margin):
                doubt = table_of(requirement.error - call("abs", margin)).spread({CASE: count})
                close |= doubt.values.reshape(count, -1).max(axis=1) > EXACT_TOLERANCE
        return close

    @property
    def open_values(self) -> Array:
        """The values, with -inf for what is ruled out."""
        return self.values if self.allowed is None else np.where(self.allowed, self.values, -np.inf)

    @property
    def errors_of_gaps(self) -> Array:
        """The error of each option's gap to the best policy. Sampled options share their points."""
        return self.errors + self.errors[..., -1:] if self.gap_errors is None else self.gap_errors

    def leaving_out(self, left_out: Sequence[LeftOut], unit: Array | float = 1.0) -> "Solution":
        """With the errors of some outcomes that are left out, which are in some unit."""
        if not left_out:
            return self
        more, paired = unit * sum(each.error for each in left_out), self.paired_error
        return replace(
            self,
            errors=self.errors + more,
            gap_errors=None if self.gap_errors is None else self.gap_errors + more,
            paired_error=paired
            and (lambda weights: paired(weights) + float((more * np.abs(weights)).sum())),
            left_out=(*self.left_out, *left_out),
        )

    def error_of(self, weights: Array) -> float:
        """The error of a weighted sum of the values, such as a difference between options."""
        if self.paired_error:
            return self.paired_error(weights)
        return float((np.abs(weights) * self.errors).sum())

    @property
    def best(self) -> float:
        return float(self.values[-1])


Solver = Callable[[Network, Settings], Solution]


@dataclass(frozen=True)
class Selection:
    """An option for each decision of a portfolio. None that is allowed is worth over `bound`."""

    options: Array
    value: float
    error: float
    bound: float


@dataclass(frozen=True)
class Chances:
    """The probability of each state of a node, and the largest error among them.

    Of a decision, `moot` is the chance that it no longer matters. `p` leaves that out.
    """

    p: dict[str, float]
    error: float = 0.0
    moot: float = 0.0


@dataclass(frozen=True)
class Sample:
    """Draws. Every array runs first over the scramblings, and then over the draws of each.

    `utility` is already multiplied by `weight`. `values` are those of the quantities shown, and
    `scores` the independent normals behind them.
    """

    utility: Array
    weight: Array
    values: dict[str, Array]
    scores: Array

    @property
    def count(self) -> int:
        return int(self.weight.shape[1])
