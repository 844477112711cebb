"""Why the engine gives no answer. Each refusal holds the facts, and states them.

What to do about one depends on how it was asked, so `views.remedies` adds that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Literal, Protocol

from deun_cli import limits
from deun_cli.errors import DeunError, TooLarge
from deun_cli.phrases import counted, listing, quoted


class Divisor(Protocol):
    """What a refusal tells of a divisor: how it fails, and its place in the file."""

    @property
    def fault(self) -> str: ...
    @property
    def path(self) -> tuple[str | int, ...]: ...
    @property
    def offset(self) -> int | None: ...


class Refusal(DeunError):
    """Its `statement` is in the model's own names, and in no words of the engine."""

    remedy = ""

    def statement(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        return f"{self.statement()}\n{self.remedy}".strip()


# Too much to compute


@dataclass(eq=False)
class DoesNotFit(Refusal, TooLarge):
    """`remembering` has the later decisions that know all that came before them."""

    method: str
    cause: TooLarge
    remembering: Sequence[str] = ()
    observed: Sequence[str] = ()

    def statement(self) -> str:
        if self.method == "auto":
            return f"this model is too large: {self.cause}"
        return f"the {self.method} method cannot be used for this model: {self.cause}"


@dataclass(eq=False)
class TableTooLarge(Refusal, TooLarge):
    names: Sequence[str]
    cells: float
    most: int | None = None  # a limit other than that on any table

    def statement(self) -> str:
        return (
            f"a table of all the combinations of {listing(self.names, most=12)} would have "
            f"{_large(self.cells)} entries; the limit is {self.most or limits.TABLE_CELLS:,}"
        )


@dataclass(eq=False)
class TooMuchWork(Refusal, TooLarge):
    names: Sequence[str]
    cells: float

    def statement(self) -> str:
        return (
            f"the tables of combinations, of which the largest is for {listing(self.names)}, would "
            f"have {_large(self.cells)} entries in all; the limit is {limits.WORK:,}"
        )


@dataclass(eq=False)
class PolicyTooLarge(Refusal, TooLarge):
    decision: str
    known: Sequence[str]
    cells: float

    def statement(self) -> str:
        return (
            f"the policy of the decision {quoted(self.decision)} depends on {listing(self.known)}, "
            f"so its table would have {_large(self.cells)} entries; "
            f"the limit is {limits.POLICY_CELLS:,}"
        )


@dataclass(eq=False)
class NoGrid(Refusal, TooLarge):
    names: Sequence[str]

    def statement(self) -> str:
        return f"numerical integration over {listing(self.names)} would need too many points"


@dataclass(eq=False)
class NeedsGrids(Refusal, TooLarge):
    names: Sequence[str]

    def statement(self) -> str:
        return f"the expectation over {listing(self.names, most=4)} has no closed form"


@dataclass(eq=False)
class NoClosedForm(Refusal, TooLarge):
    kinked: Sequence[str]

    def statement(self) -> str:
        return (
            f"the utility of {listing(self.kinked, most=4)} has kinks (from `points` or `clip`), "
            "so the expected utility of correlated attributes has no closed form"
        )


@dataclass(eq=False)
class TooManyDimensions(Refusal, TooLarge):
    most: int

    def statement(self) -> str:
        return f"at most {self.most:,} uncertain nodes can be sampled"


@dataclass(eq=False)
class ForgetfulNeedsTables(Refusal, TooLarge):
    """The search among rules that forget takes no sample, and no `requirement` on a quantity."""

    requirement: bool = False

    def statement(self) -> str:
        how = "beside a requirement on an uncertain quantity" if self.requirement else "by sampling"
        return f"the rules of decisions with `remembers: false` cannot be found {how}"


@dataclass(eq=False)
class CannotDraw(Refusal, TooLarge):
    names: Sequence[str]

    def statement(self) -> str:
        return (
            f"{listing(self.names, most=4)} cannot be sampled separately from the decisions and "
            "the categorical nodes"
        )


@dataclass(eq=False)
class NoExactMean(Refusal):
    """Of a mean() at a `path` in the file. With `feedback`, its own cohort depends on it."""

    path: tuple[str | int, ...]
    offset: int
    feedback: bool = False

    def statement(self) -> str:
        if self.feedback:
            return (
                "this mean() affects the cohort that it averages over, which can be solved only if "
                "the members differ in categorical nodes and counts alone"
            )
        return "this mean() averages over too many uncertain nodes at once to be computed"


class PoorSample(Refusal, TooLarge):
    """No sample that can be afforded would give an error to rely on."""


@dataclass(eq=False)
class FewEffectiveDraws(PoorSample):
    effective: int
    draws: int

    def statement(self) -> str:
        return (
            f"the evidence is so unlikely under the model that {self.draws:,} draws have an "
            f"effective sample size of about {self.effective:,}, which is too few for an answer"
        )


@dataclass(eq=False)
class RareEventUnmeasured(PoorSample):
    points: int

    def statement(self) -> str:
        return (
            "the result depends on a very rare event with a very large effect, "
            f"and {self.points:,} draws could not measure its chance"
        )


# Periods, and rules that cannot be found


@dataclass(eq=False)
class LoopTooLong(Refusal, TooLarge):
    periods: int
    transitions: int

    def statement(self) -> str:
        return (
            f"{counted(self.periods, 'period')} would take too long, with at least "
            f"{counted(self.transitions, 'possible transition')} between states in each"
        )


@dataclass(eq=False)
class NoEnd(Refusal):
    """A total over endless periods does not converge. `states` are those that keep adding to it."""

    states: Sequence[str] = ()

    def statement(self) -> str:
        where = f" where {listing(self.states, 'or', 4)}" if self.states else ""
        return f"with `count: forever`, a total has no end: the periods keep adding to it{where}"


@dataclass(eq=False)
class HorizonTooLong(Refusal, TooLarge):
    """Endless periods must be cut, for some `reason`, and too many of them count."""

    reason: str
    most: int

    def statement(self) -> str:
        return (
            f"{self.reason}, so `count: forever` must be cut off at a last period, but the periods "
            f"after the first {self.most:,} still add too much to be left out"
        )


class Obstacle(Enum):
    """The kinds of reason that have a remedy of their own."""

    UNOBSERVED = auto()  # a decision needs something that it does not observe
    QUANTITIES = auto()  # several continuous quantities matter at once
    STATES = auto()  # the states that the periods pass on cannot be listed


@dataclass(eq=False)
class Unsupported(Refusal):
    """One route to the best policy does not suit a network, for a `reason`. Another may."""

    reason: str
    obstacle: Obstacle | None = field(default=None, kw_only=True)

    def statement(self) -> str:
        return f"this model cannot be solved: {self.reason}"


@dataclass(eq=False)
class NoStationaryRule(Refusal, TooLarge):
    """No solver finds one rule for all periods, for the reason in `cause`."""

    decisions: Sequence[str]
    cause: Unsupported

    def statement(self) -> str:
        return (
            f"with `count: forever`, no rule for {listing(self.decisions)} can be found: "
            f"{self.cause.reason}"
        )


@dataclass(eq=False)
class TooManyObserved(Unsupported):
    """The `reason` is why backward induction with one quantity at a time does not do."""

    decisions: Sequence[str]
    names: Sequence[str]

    def statement(self) -> str:
        return (
            f"the decisions {listing(self.decisions, most=4)} observe {len(self.names):,} "
            f"quantities in all, and no rules can be found for them: {self.reason}"
        )


@dataclass(eq=False)
class LearntQuantity(Unsupported, TooLarge):
    """Repeated `decisions` remember, and so would learn the quantities in `names` as they go."""

    decisions: Sequence[str]
    names: Sequence[str]

    def statement(self) -> str:
        return (
            f"the chances in the periods depend on {listing(self.names, most=4)}, and the best "
            f"{listing(self.decisions)} would have to learn about that from what happens, which "
            "can be solved only for a categorical node"
        )


@dataclass(eq=False)
class NoRuleForAmounts(Unsupported):
    """The `reason` is why backward induction cannot choose some `amounts` by what they know."""

    amounts: Sequence[str]

    def statement(self) -> str:
        return f"no rule can be found for {listing(self.amounts, most=4)}: {self.reason}"


# Evidence


@dataclass(eq=False)
class EvidenceBeforeDecision(Refusal):
    node: str
    options: Mapping[str, Sequence[str]]
    in_file: bool = False  # whether the model has it as `observed`

    def statement(self) -> str:
        return f"{quoted(self.node)} depends on {listing(self.options)}, which is not decided yet"


@dataclass(eq=False)
class ImpossibleEvidence(Refusal):
    """`name` is the first of `given` that cannot hold beside `others`."""

    given: Mapping[str, object]
    name: str
    others: Sequence[str]

    def statement(self) -> str:
        others = listing(f"{name}={self.given[name]}" for name in self.others)
        shown = f"{self.name}={self.given[self.name]}"
        given = f" given {others}" if others else ""
        return f"the evidence {shown} has probability 0{given}"


@dataclass(eq=False)
class EvidenceTooLarge(Refusal, TooLarge):
    names: Sequence[str]
    cause: TooLarge

    def statement(self) -> str:
        return f"the evidence on {listing(self.names)} links too many nodes: {self.cause}"


@dataclass(eq=False)
class CannotCondition(Refusal):
    node: str

    def statement(self) -> str:
        return (
            f"{quoted(self.node)} cannot be taken as evidence, since its formula cannot be solved "
            "for any of the nodes in it"
        )


class NoDensity(Refusal, TooLarge):
    def statement(self) -> str:
        return (
            "a `total` whose parts have an uncertain shape can only be simulated, so it cannot be "
            "observed or given"
        )


# Requirements, selections and amounts


@dataclass(eq=False)
class NothingAllowed(Refusal):
    """No choice keeps to the requirement at a `path` in the file, `beside` those before it.

    `nearest` is the choice that comes closest, and `attained` says how it then stands.
    """

    path: tuple[str | int, ...]
    text: str
    beside: bool
    nearest: str = ""
    attained: str = ""
    given: Sequence[str] = ()  # the decisions that were fixed from outside

    def statement(self) -> str:
        beside = ", together with the requirements before it" if self.beside else ""
        given = f", with {listing(self.given)} as given" if self.given else ""
        cause = f"nothing is allowed: no choice keeps to {self.text}{beside}{given}"
        if self.nearest:
            where = f", where {self.attained}" if self.attained else ""
            return f"{cause}\nThe nearest is {self.nearest}{where}."
        return f"{cause}\nAt the nearest, {self.attained}." if self.attained else cause


class NothingAllowedOnceKnown(Refusal):
    def statement(self) -> str:
        return (
            "this information cannot be valued, since it could show that no choice meets a "
            "requirement's `chance`"
        )


@dataclass(eq=False)
class ChanceNeedsMemory(Refusal):
    """The chance at a `path` in the file depends on the rule of an earlier `decision`."""

    path: tuple[str | int, ...]
    decision: str

    def statement(self) -> str:
        return (
            f"this chance depends on how {self.decision} was decided, but the last decision that "
            "affects the chance does not know that"
        )


@dataclass(eq=False)
class TooManySelections(Refusal, TooLarge):
    decisions: Sequence[str]
    most: int

    def statement(self) -> str:
        return (
            f"a `chance` depends on {listing(self.decisions, most=4)}, whose options make more "
            f"than {self.most:,} combinations"
        )


class Undecided(Refusal, TooLarge):
    """A search for a selection ended with no answer, which is not to say that there is none."""


@dataclass(eq=False)
class OutOfTime(Undecided):
    seconds: float

    def statement(self) -> str:
        return f"finding the best selection needs more than the time limit of {self.seconds:g} s"


@dataclass(eq=False)
class NoSelectionFound(Undecided):
    decisions: int

    def statement(self) -> str:
        return (
            f"the options of {self.decisions:,} decisions make too many selections to try them "
            "all, and the search found none that meets the requirements, though there may be one"
        )


@dataclass(eq=False)
class CannotValueInPortfolio(Refusal):
    """Information on some `names` cannot be valued where the selection is searched for."""

    names: Sequence[str]
    why: Literal["mixed", "dependent", "not_additive", "many_states"]

    def statement(self) -> str:
        reason = {
            "mixed": "categorical nodes and quantities cannot be valued together",
            "dependent": "it depends on other uncertain nodes, or there is evidence on a quantity",
            "not_additive": "the objective depends on too many decisions at once",
            "many_states": "there are too many states to choose a selection for each",
        }[self.why]
        names = listing(self.names, most=3)
        return f"information on {names} cannot be valued in this portfolio: {reason}"


@dataclass(eq=False)
class TooManyAmounts(Refusal, TooLarge):
    """Some `amounts` have a value to find in `count` cases, `together` or one case at a time."""

    amounts: Sequence[str]
    count: int
    most: int
    together: bool

    def statement(self) -> str:
        how = "values to be found together" if self.together else "separate searches"
        return (
            f"a rule for {listing(self.amounts, most=4)} would need {self.count:,} {how}; "
            f"the limit is {self.most:,}"
        )


@dataclass(eq=False)
class LinearProgramTooLarge(Refusal, TooLarge):
    """The deterministic equivalent for some `amounts` has too many scenarios of some `nodes`."""

    amounts: Sequence[str]
    nodes: Sequence[str]
    count: float

    def statement(self) -> str:
        over = f" over the scenarios of {listing(self.nodes, most=4)}" if self.nodes else ""
        return (
            f"a linear program for {listing(self.amounts, most=4)}{over} would have at least "
            f"{_large(self.count)} variables; the limit is {limits.LINEAR_VARIABLES:,}"
        )


# Values that are invalid or too large


@dataclass(eq=False)
class InvalidValue(Refusal):
    """A value breaks a requirement at a `path` in the file, with more than a negligible chance.

    With `both_signs`, `chance` is that of the rarer sign of a divisor or, if it is `folded`, of
    what it is the square or the size of. A `smooth` divisor is continuous, and comes near 0 too.
    """

    fault: str
    advice: str
    path: tuple[str | int, ...]
    offset: int | None
    period: int | None
    chance: float
    both_signs: bool = False
    smooth: bool = False
    folded: bool = False

    def statement(self) -> str:
        when = f" in period {self.period}" if self.period and self.period > 1 else ""
        chance = "for certain" if self.chance > 0.9995 else f"with a chance of {self.chance:.3g}"
        if self.both_signs:
            fault = self.fault.removesuffix("is 0")
            if self.folded:
                return f"{fault}can be arbitrarily near 0{when}, so the ratio has no finite mean"
            return (
                f"{fault}takes both signs{when} (the rarer one {chance}), so the ratio has no mean"
            )
        return f"{self.fault}{when}, {chance}"


@dataclass(eq=False)
class HeldBackByInvalid(Refusal):
    """Only the limit on invalid outcomes, at a `path` in the file, holds the best amounts back."""

    fault: str
    path: tuple[str | int, ...]
    offset: int | None
    amounts: Sequence[str]

    def statement(self) -> str:
        amounts = listing(self.amounts)
        return f"{self.fault} for some values of {amounts}, and the best may be among them"


@dataclass(eq=False)
class NoValidAmount(Refusal):
    amounts: Sequence[str]

    def statement(self) -> str:
        return f"the model is invalid at every value of {listing(self.amounts)} that was tried"


@dataclass(eq=False)
class NoFiniteMean(Refusal):
    """Of an attribute's utility, or else of a formula. `causes` are the quantities to blame.

    It is their tails, unless a `divisor` has a pole.
    """

    attribute: str | None
    causes: Sequence[str]
    what: str = "the objective"
    divisor: Divisor | None = None

    def statement(self) -> str:
        what = f"the utility of {quoted(self.attribute)}" if self.attribute else self.what
        if self.divisor:
            fault = self.divisor.fault.removesuffix("is 0")
            return f"{fault}can be arbitrarily near 0, so {what} has no finite mean"
        return (
            f"{what} has no finite mean, or none that can be computed: it grows faster than the "
            f"tail of {listing(self.causes, most=4)} thins out"
        )


@dataclass(eq=False)
class DistributionOverflows(Refusal):
    node: str

    def statement(self) -> str:
        return f"the distribution of {quoted(self.node)} overflows: its numbers are too large"


@dataclass(eq=False)
class UtilityOverflows(Refusal):
    attribute: str

    def statement(self) -> str:
        return (
            f"the utility of {quoted(self.attribute)} overflows: "
            "it is extrapolated too far outside its range"
        )


class CornersOverflow(Refusal):
    def statement(self) -> str:
        return "the corner utilities overflow: they are too large to compute with"


@dataclass(eq=False)
class ObjectiveOverflows(Refusal):
    """With `evidence`, the cause may also be a weight that is 0 everywhere."""

    evidence: bool

    def statement(self) -> str:
        other = ", or else the evidence has probability 0" if self.evidence else ""
        return f"a formula overflows (its size goes above 1e308){other}"


def _large(count: float) -> str:
    """A count that may be astronomical."""
    return f"{count:,.0f}" if count < 1e12 else f"{count:.3g}" if count < 1e30 else "over 1e+30"
