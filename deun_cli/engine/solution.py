"""What the engine is asked, and what it answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.budget import Accuracy
from deun_cli.model.factor import ONE, Array, Factor
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.network import Network

Method = Literal["auto", "backward", "jtree", "sampling"]
EXACT_TOLERANCE = 1e-8
PORTFOLIO_METHODS = ("milp", "enumeration")
_FAR_SPANS = 6.0  # about how many sds from the mean a rare outcome lies


@dataclass(frozen=True)
class Settings:
    """How to solve. `tolerance` is the user's own, relative to the span of the corners.

    `effort` is the share of its usual work that a sample may take. `proving` is that share for
    a proof among policies or selections; with none, policies are only improved in turn.
    All the settings that are made from one share its `solver_time`.
    """

    method: Method = "auto"
    tolerance: float | None = None
    seed: int = 0
    accuracy: Accuracy = budget.ANSWER
    may_sample: bool = True
    effort: float = 1.0
    proving: float = 1.0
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


@dataclass(frozen=True)
class Scale:
    """The values behind the states of an observed normal node's reading.

    Each row belongs to one state of the reading before it, if there is one. In a row come first the
    Gauss-Legendre points of one `order` between the `edges`, then the values that can be certain.
    With intervals in place of points, `atoms` has those that hold a certain value and little else.
    """

    name: str
    points: Array
    edges: Array
    order: int
    atoms: Array = field(default_factory=lambda: np.empty(0, dtype=int))

    @property
    def spread(self) -> float:
        """Roughly the quantity's sd."""
        return float(np.ptp(self.points[0])) / 16


class RuleTable(NamedTuple):
    """By what a decision sees: the option to take, what can be reached, and where it is moot."""

    good: Factor
    reached: Factor
    moot: Factor


class RuleTables(NamedTuple):
    """`states` names the values on the axes of the `rules`, and `scales` those of readings."""

    rules: dict[str, RuleTable]
    states: dict[str, tuple[str, ...]]
    scales: dict[str, Scale]


@dataclass(frozen=True)
class RepeatedPolicies:
    """The best policies of the decisions under `periods`, or of those in a stopping problem.

    In `followed`, all of them obey; `rest` solves that network or, if no other decision is left,
    the one in which the first of them is still open. Each of `moot` is 1 where its decision makes
    no difference. For the first few decisions of a stopping problem, `ahead` gives the expected
    utility and breaches once it is taken.
    """

    tables: Callable[[], RuleTables]
    followed: Network
    rest: "Solution"
    moot: dict[str, Expr]
    ahead: dict[str, Callable[[], tuple[Expr, Expr]]] = field(default_factory=dict)

    @property
    def rules(self) -> dict[str, RuleTable]:
        return self.tables().rules

    @property
    def states(self) -> dict[str, tuple[str, ...]]:
        return self.tables().states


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


@dataclass(frozen=True)
class Solution:
    """The best policy of a network, and what each first option is worth.

    `values` and `errors` end in an axis of the first decision's options, then the best policy.

    `network` is the one that `policies` refer to: observed normal nodes are readings in it.
    """

    values: Array
    errors: Array
    policies: dict[str, Factor]
    plan: Plan
    network: Network
    scales: dict[str, Scale] = field(default_factory=dict)
    sampled: tuple[str, ...] = ()  # observed quantities that are too many for a table of rules
    gap_errors: Array | None = None  # of each option's gap to the best, where they are paired
    mass: Factor = ONE  # the chance of the evidence for each stacked entry, up to a factor
    heavy: tuple[str, ...] = ()  # quantities whose tails put a sampled error in doubt
    left_out: tuple[LeftOut, ...] = ()
    rare: bool = False  # whether its sample was drawn toward rare events
    # Where decisions forget: the most that any policy gives, and the policies after each option.
    upper_bound: float | None = None
    forced: tuple[dict[str, Factor], ...] = ()
    repeated: RepeatedPolicies | None = None
    # Of a sample: the error of any weighted sum of `values`, in which shared noise cancels.
    paired_error: Callable[[Array], float] | None = None
    # Likewise by first option, or -1: for each decision, the cases in which it makes no difference.
    moot: Callable[[int], dict[str, Factor]] | None = None
    allowed: Array | None = None  # like `values`: whether the requirements can then be kept to
    undecided: tuple[int, ...] = ()  # first options with no selection found, though one may exist

    @property
    def unproven_gain(self) -> float:
        """The most by which another policy may beat the best that was found."""
        return 0.0 if self.upper_bound is None else max(0.0, self.upper_bound - self.best)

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
class BestAmounts:
    """The result of a search for amounts.

    `shares` has a row for each option: how far along its span each amount lies.
    `error` is what a finer search might still gain. `tried` and `values` are those of the scan,
    in which some amounts may have been `invalid`. Of the error, `allowance` is what the search
    aimed at, and what it costs to keep clear of the limit on a chance.
    """

    shares: Array
    best: Array
    error: float
    tried: Array
    values: Array
    invalid: bool = False
    allowance: float = 0.0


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
