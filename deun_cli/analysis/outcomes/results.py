"""What `outcomes` gives."""

from dataclasses import dataclass

from deun_cli.analysis.result import Result
from deun_cli.engine.solution import Chances

SHARES = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class ChanceBelow:
    value: float
    chance: float
    error: float


@dataclass(frozen=True)
class Quantity:
    """`quantiles` are keyed "0.05", "0.5", "0.95" and any other shares asked for, in rising order.

    `error` is the largest of `mean_error`, `sd_error` and `quantile_error`. `sd` is None if it is
    infinite. `belows` has the chance of being under each value asked for, and `below` the last of
    them. The tails are the means of the lowest and the highest share asked for.

    `withheld` names those of "sd", "low_tail" and "high_tail" that are None, with their errors,
    because the simulated paths miss a rare event and they could not be solved.
    """

    mean: float
    sd: float | None
    quantiles: dict[str, float]
    error: float
    mean_error: float = 0.0
    below: float | None = None
    below_error: float | None = None
    low_tail: float | None = None
    high_tail: float | None = None
    tail_error: float | None = None
    sd_error: float | None = 0.0
    quantile_error: float = 0.0
    low_tail_error: float | None = None
    high_tail_error: float | None = None
    belows: tuple[ChanceBelow, ...] = ()
    withheld: tuple[str, ...] = ()


@dataclass(frozen=True)
class Course:
    """A repeated node in each period, from the first."""

    periods: tuple[Quantity | Chances, ...]


@dataclass(frozen=True)
class OptionOutcomes:
    option: str | None
    nodes: dict[str, Quantity | Chances | Course]
    allowed: bool = True


@dataclass(frozen=True)
class PolicyOutcomes:
    """What follows when every decision takes its best rule. `observes` is what the first sees."""

    nodes: dict[str, Quantity | Chances | Course]
    observes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Outcomes(Result):
    """`policy` is None if nothing says what is best, and beside `versus`.

    The figures of every option but that one are then those of its difference from it.
    """

    decision: str | None
    options: tuple[OptionOutcomes, ...]
    below: float | None = None
    tail: float | None = None
    policy: PolicyOutcomes | None = None
    versus: str | None = None
    effective_draws: int | None = None  # the least that simulated paths are worth, under evidence
