"""Why the engine gives no answer. Each refusal holds the facts, and states them.

What to do about one depends on how it was asked, so `views.remedies` adds that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

from deun_cli import limits
from deun_cli.errors import DeunError, TooLarge
from deun_cli.phrases import listing, quoted


class Divisor(Protocol):
    """What a refusal tells of a divisor: how it fails, and its place in the file."""

    @property
    def fault(self) -> str: ...
    @property
    def path(self) -> tuple[str | int, ...]: ...
    @property
    def offset(self) -> int | None: ...


class Refusal(DeunError):
    remedy = ""

    def statement(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        return f"{self.statement()}\n{self.remedy}".strip()


@dataclass(eq=False)
class TableTooLarge(Refusal, TooLarge):
    names: Sequence[str]
    cells: float

    def statement(self) -> str:
        count = f"{self.cells:.3g}" if self.cells < 1e30 else "over 1e+30"
        return (
            f"the clique of {listing(self.names, most=12)} needs a table of {count} cells; "
            f"the limit is {limits.TABLE_CELLS:,}"
        )


@dataclass(eq=False)
class TooMuchWork(Refusal, TooLarge):
    names: Sequence[str]
    cells: float

    def statement(self) -> str:
        return (
            f"cliques such as that of {listing(self.names)} have {self.cells:.3g} cells "
            f"together; the limit is {limits.WORK:.0e}"
        )


@dataclass(eq=False)
class LoopTooLong(Refusal, TooLarge):
    periods: int
    transitions: int

    def statement(self) -> str:
        return (
            f"{self.periods:,} periods with {self.transitions:,} transitions or more in each "
            "are too much work"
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
            f"{self.reason}, so `count: forever` must be cut short, and the periods after the "
            f"first {self.most:,} still add too much"
        )


@dataclass(eq=False)
class NoStationaryRule(Refusal, TooLarge):
    """No solver finds one rule for all periods, for some `reason`."""

    decisions: Sequence[str]
    reason: str

    def statement(self) -> str:
        return (
            f"with `count: forever`, no rule for {listing(self.decisions)} can be found: "
            f"{self.reason}"
        )


@dataclass(eq=False)
class PolicyTooLarge(Refusal, TooLarge):
    decision: str
    known: Sequence[str]
    cells: float

    def statement(self) -> str:
        return (
            f"the policy of the decision {quoted(self.decision)} depends on {listing(self.known)}, "
            f"which makes {min(self.cells, 1e300):.3g} cells; the limit is {limits.POLICY_CELLS:,}"
        )


@dataclass(eq=False)
class NoGrid(Refusal, TooLarge):
    names: Sequence[str]

    def statement(self) -> str:
        return f"the clique of {listing(self.names)} is too large or too sharply bent for grids"


@dataclass(eq=False)
class NoClosedForm(Refusal, TooLarge):
    kinked: Sequence[str]

    def statement(self) -> str:
        return (
            f"the utility of {listing(self.kinked, most=4)} has kinks (from `points` or `clip`), "
            "and correlated attributes then have no closed form"
        )


@dataclass(eq=False)
class TooManyDimensions(Refusal, TooLarge):
    most: int

    def statement(self) -> str:
        return f"sampling takes at most {self.most:,} uncertain nodes"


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
        return f"the {self.method} method does not fit: {self.cause}"


@dataclass(eq=False)
class EvidenceTooLarge(Refusal, TooLarge):
    names: Sequence[str]
    cause: TooLarge

    def statement(self) -> str:
        return f"the evidence on {listing(self.names)} ties too much together: {self.cause}"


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
        return f"the evidence {shown} has probability 0" + f" given {others}" * bool(others)


@dataclass(eq=False)
class Unsupported(Refusal):
    """One route to the best policy does not suit a network, for a `reason`. Another may."""

    reason: str

    def statement(self) -> str:
        return f"this model cannot be solved: {self.reason}"


@dataclass(eq=False)
class TooManyObserved(Unsupported):
    """The `reason` is why backward induction with one quantity at a time does not do."""

    decisions: Sequence[str]
    names: Sequence[str]

    def statement(self) -> str:
        return (
            f"the decisions {listing(self.decisions, most=4)} observe {len(self.names):,} "
            f"quantities between them, and {self.reason}"
        )


@dataclass(eq=False)
class LearntQuantity(Unsupported, TooLarge):
    """Repeated `decisions` remember, and so would learn the quantities in `names` as they go."""

    decisions: Sequence[str]
    names: Sequence[str]

    def statement(self) -> str:
        return (
            f"the chances in the periods depend on {listing(self.names, most=4)}, and the best "
            f"{listing(self.decisions)} would have to learn that as it goes, which can be done "
            "only for a categorical node"
        )


@dataclass(eq=False)
class NoRuleForAmounts(Unsupported):
    """The `reason` is why backward induction cannot choose some `amounts` by what they know."""

    amounts: Sequence[str]

    def statement(self) -> str:
        return f"no rule can be found for {listing(self.amounts, most=4)}: {self.reason}"


@dataclass(eq=False)
class ChanceNeedsMemory(Refusal):
    """The chance at a `path` in the file depends on the rule of an earlier `decision`."""

    path: tuple[str | int, ...]
    decision: str

    def statement(self) -> str:
        return (
            f"this chance depends on how {self.decision} was decided, which the last decision that "
            "bears on it does not know"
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


@dataclass(eq=False)
class TooManyAmounts(Refusal, TooLarge):
    """Some `amounts` have a value to find in `count` cases, `together` or one case at a time."""

    amounts: Sequence[str]
    count: int
    most: int
    together: bool

    def statement(self) -> str:
        how = "amounts to search for together" if self.together else "cases to search in"
        names = listing(self.amounts, most=4)
        return f"{names} would make {self.count:,} {how}; the limit is {self.most:,}"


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
            f"{self.count:,.6g} variables; the limit is {limits.LINEAR_VARIABLES:,}"
        )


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
        return f"no amount of {listing(self.amounts)} gives a valid model"


@dataclass(eq=False)
class DistributionOverflows(Refusal):
    node: str

    def statement(self) -> str:
        return f"the distribution of {quoted(self.node)} overflows"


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
        return "the corner utilities overflow"


@dataclass(eq=False)
class NeedsGrids(Refusal, TooLarge):
    names: Sequence[str]

    def statement(self) -> str:
        return f"the expectation over {listing(self.names, most=4)} has no closed form"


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
        when = f" in period {self.period}" * ((self.period or 0) > 1)
        chance = "for certain" if self.chance > 0.9995 else f"with a chance of {self.chance:.3g}"
        if self.both_signs:
            fault = self.fault.removesuffix("is 0")
            if self.folded:
                return f"{fault}can be arbitrarily near 0{when}, so the ratio has no finite mean"
            return f"{fault}takes both signs{when}, the rarer {chance}, so the ratio has no mean"
        return f"{self.fault}{when}, {chance}"


class PoorSample(Refusal, TooLarge):
    """No sample that can be afforded would give an error to rely on."""


@dataclass(eq=False)
class FewEffectiveDraws(PoorSample):
    effective: int
    draws: int

    def statement(self) -> str:
        return (
            f"the evidence leaves {self.draws:,} draws worth about {self.effective:,}, "
            "which is too few for an answer or its error"
        )


@dataclass(eq=False)
class RareEventUnmeasured(PoorSample):
    points: int

    def statement(self) -> str:
        return (
            "the result hangs on a very rare event with a very large effect, "
            f"and {self.points:,} draws could not measure its chance"
        )


@dataclass(eq=False)
class CannotCondition(Refusal):
    node: str

    def statement(self) -> str:
        return f"the formula of {quoted(self.node)} cannot be undone to find what it tells"


class ObjectiveOverflows(Refusal):
    def statement(self) -> str:
        return "a formula overflows, or the evidence has no chance: numbers must stay below 1e308"


class ForgetfulNeedsGrids(Refusal, TooLarge):
    def statement(self) -> str:
        return "the policies of decisions that forget are searched on exact tables, not on samples"


@dataclass(eq=False)
class CannotDraw(Refusal, TooLarge):
    names: Sequence[str]

    def statement(self) -> str:
        return f"{listing(self.names, most=4)} cannot be drawn apart from the options and states"


class NoDensity(Refusal, TooLarge):
    def statement(self) -> str:
        return "a total of draws whose shape is uncertain is simulated, so it cannot be known"


@dataclass(eq=False)
class NoExactMean(Refusal):
    """Of a mean() at a `path` in the file. With `feedback`, its own cohort depends on it."""

    path: tuple[str | int, ...]
    offset: int
    feedback: bool = False

    def statement(self) -> str:
        if self.feedback:
            return "this mean() feeds back, so its cohort must be made of states and counts alone"
        return "this mean() runs over more chance than a grid can hold"


class NothingAllowedOnceKnown(Refusal):
    def statement(self) -> str:
        return "knowing it could show that no choice attains a `chance`"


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
        found = f"nothing is allowed: no choice keeps to {self.text}"
        found += ", together with the requirements before it" * self.beside
        found += f", with {listing(self.given)} as given" * bool(self.given)
        if self.nearest:
            where = f", where {self.attained}" * bool(self.attained)
            return f"{found}\nThe nearest is {self.nearest}{where}."
        return found + f"\nAt the nearest, {self.attained}." * bool(self.attained)


@dataclass(eq=False)
class Undecided(Refusal, TooLarge):
    """A search for a selection ended with no answer, which is not to say that there is none."""


@dataclass(eq=False)
class OutOfTime(Undecided):
    seconds: float

    def statement(self) -> str:
        return f"choosing selections needs more than the time limit of {self.seconds:g} s"


@dataclass(eq=False)
class NoSelectionFound(Undecided):
    decisions: int

    def statement(self) -> str:
        return (
            f"the selections of {self.decisions:,} decisions are too many to list, and the search "
            "found none that is allowed, though there may be one"
        )
