"""What `explain` gives."""

from dataclasses import dataclass

from deun_cli.analysis.explanation.expansion import Expansion
from deun_cli.analysis.explanation.forcing import Forcing
from deun_cli.analysis.explanation.independence import Independence
from deun_cli.analysis.explanation.score_table import (
    Criterion,
    Dominated,
    OptionScores,
)
from deun_cli.analysis.result import Result


@dataclass(frozen=True)
class Share:
    """`kind` is "attribute", "objective", "dependence", "corners", or "term" of a formula.

    An attribute or an objective has each option's score, and a term its mean under each. An
    objective's own `parts` add up to its part.
    """

    kind: str
    name: str
    part: float
    best_score: float | None = None
    runner_up_score: float | None = None
    error: float = 0.0  # of `part`
    parts: tuple["Share", ...] = ()


@dataclass(frozen=True)
class CornerWeight:
    option: str | None
    weight: float
    utility: float


@dataclass(frozen=True)
class CornerRow:
    best: tuple[str, ...]
    options: tuple[CornerWeight, ...]


@dataclass(frozen=True)
class Lead:
    """`parts` add up to `lead`. `shift` is the sure loss in `attribute` that would cancel it."""

    decision: str
    best: str
    runner_up: str
    lead: float
    error: float
    span: float
    parts: tuple[Share, ...]
    attribute: str | None
    shift: float | None
    score_error: float = 0.0  # of the means of terms


@dataclass(frozen=True)
class OptionFormula:
    option: str | None
    text: str
    latex: str


@dataclass(frozen=True)
class Formulas:
    """Each option's expected utility, or expected value, as an expression in the parameters."""

    options: tuple[OptionFormula, ...]
    latex: str


@dataclass(frozen=True, kw_only=True)
class Explanation(Result):
    """`lead` is None without a choice to explain. `corners` come heaviest first.

    `dominated` is empty unless `dominance_known`.
    """

    lead: Lead | None = None
    corners: tuple[CornerRow, ...] = ()
    all_corners: bool = False
    independences: tuple[Independence, ...]
    expansion: Expansion
    terms: tuple[Share, ...] = ()  # of an objective, where there is no choice to explain
    formulas: Formulas | None = None
    forced: tuple[Forcing, ...] = ()  # of a selection
    criteria: tuple[Criterion, ...] = ()
    scores: tuple[OptionScores, ...] = ()
    dominated: tuple[Dominated, ...] = ()
    dominance_known: bool = False
    unforced: int = 0  # the other options of its items, which are proven to lose as much or more
