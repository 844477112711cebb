"""What to do about each of the engine's refusals."""

from collections.abc import Iterator
from contextlib import contextmanager

from deun_cli import refusals
from deun_cli.errors import TooLarge
from deun_cli.model.factor import is_asked, template
from deun_cli.model.problems import HERE, Invalid, Problem
from deun_cli.refusals import Obstacle

_OTHER_METHODS = {
    "backward": "Try --method jtree or --method sampling, or leave --method out.",
    "jtree": "Try --method sampling, or leave --method out.",
    "sampling": "Try --method jtree, or leave --method out.",
}
_AWAY_FROM_ZERO = (
    "Keep the divisor away from 0. Build it from lognormals, or divide by max(x, least), where "
    "`least` is the smallest value that could really occur and is above 0."
)
_AROUND_OBSTACLES = {
    Obstacle.UNOBSERVED: (
        "Add that to the decision's `observes` or, if it is an uncertain parameter, fix it with "
        "--base-case."
    ),
    Obstacle.QUANTITIES: (
        "A rule can take account of only one continuous quantity, and a few categorical nodes. "
        "Make the other quantities categorical, or fix uncertain parameters with --base-case and "
        "other amounts with --given. If a choice locks in later payments, count them all when it "
        "is made."
    ),
    Obstacle.STATES: (
        "Keep each counter or stock within limits, as in min(previous(age) + 1, 50) or "
        "max(previous(stock) - sold, -20), and pass on only those and categorical nodes."
    ),
}
_FORGET = "add `remembers: false` to a decision that needs only what it `observes`"


@contextmanager
def with_remedies(located: bool = False) -> Iterator[None]:
    """Adds its remedy to any refusal. One that has a place in the file becomes a fault there.

    With `located`, every refusal becomes a fault.
    """
    try:
        yield
    except refusals.Refusal as refusal:
        refusal.remedy = remedy(refusal)
        if problem := _as_problem(refusal, located):
            raise Invalid([problem]) from None
        raise


def _as_problem(refusal: refusals.Refusal, located: bool) -> Problem | None:
    message = str(refusal)
    match refusal:
        case refusals.NoExactMean() if is_asked(refusal.path):
            return None
        case refusals.InvalidValue() | refusals.NoExactMean() | refusals.HeldBackByInvalid():
            return Problem(refusal.path, message, offset=refusal.offset)
        case refusals.NoFiniteMean(divisor=divisor) if divisor:
            return Problem(divisor.path, message, offset=divisor.offset)
        case refusals.EvidenceBeforeDecision(node, in_file=True):
            return Problem(("nodes", template(node)[0], "observed"), message)
        case refusals.ChanceNeedsMemory(path):
            return Problem((*path, "chance"), message)
        case refusals.NothingAllowed(path):
            return Problem((*path, "that"), message)
        case refusals.NoFiniteMean(str(name)) | refusals.UtilityOverflows(name) if located and name:
            return Problem(("nodes", name, "utility"), message)
    return Problem((), message) if located else None


def remedy(refusal: refusals.Refusal) -> str:
    """What the user can do about a refusal."""
    match refusal:
        # Periods, and rules that cannot be found
        case refusals.LoopTooLong() | refusals.DoesNotFit(_, refusals.LoopTooLong()):
            return "Cap each counter, as in min(previous(years) + 1, 10), or use longer periods."
        case refusals.NoEnd():
            return (
                "Discount it with npv(), make it 0 in those periods, or give `count` a number. "
                "The long-run average of x is close to 0.001% * npv(0.001%, x)."
            )
        case refusals.HorizonTooLong() | refusals.DoesNotFit(_, refusals.HorizonTooLong()):
            return "Use a higher discount rate or longer periods, or give `count` a number."
        case refusals.LearntQuantity():
            return (
                "Fix it with --base-case or --set, make it a categorical node with a few values, "
                f"or {_FORGET}."
            )
        case refusals.NoStationaryRule(_, cause):
            return _around(cause, "Give `count` a number, which may have to be small.")
        case refusals.NoRuleForAmounts():
            return _around(refusal, "Replace the amount's `min` and `max` by a list of `options`.")
        case refusals.Unsupported():
            return _around(refusal, "Make each observed quantity a categorical node.")

        # Evidence
        case refusals.EvidenceBeforeDecision(_, options):
            decision = next(iter(options))
            option = options[decision][0]
            if refusal.in_file:
                under = f"`under: {{{decision}: {option}}}`"
                return f"Make it depend on the cohort through mean() alone, and add {under}."
            return f"Give the decision too, as in --given {decision}={option}."
        case refusals.ImpossibleEvidence():
            return "Correct the value, or change the model so that this value can occur."
        case refusals.EvidenceTooLarge():
            return "Let the evidence depend on fewer categorical nodes, or give some of those too."
        case refusals.CannotCondition():
            return "Give the nodes in the formula instead, or a noisy measurement of it."
        case refusals.NoDensity():
            return "Leave only the count and the scale uncertain, as with a fixed `sdlog`."
        case refusals.FewEffectiveDraws():
            return (
                "Check the evidence against the priors. If they agree, fit the parameters in a "
                "tool for Bayesian inference, and read its posterior with `draws`."
            )

        # Requirements, selections and amounts
        case refusals.NothingAllowed():
            return f"Loosen the requirement at {HERE}, or add an option that meets it."
        case refusals.NothingAllowedOnceKnown():
            return "Add an option that is safe whatever is learnt, such as doing nothing."
        case refusals.ChanceNeedsMemory():
            return "Let that decision remember, or observe all that the requirement depends on."
        case refusals.TooManySelections():
            return (
                "Let the requirement depend on fewer decisions, or on a categorical node that "
                "summarises the earlier ones and that the last one observes."
            )
        case refusals.OutOfTime():
            return "Raise it with --time-limit."
        case refusals.NoSelectionFound():
            return "Write each requirement as a sum that is compared with a limit, or loosen one."
        case refusals.CannotValueInPortfolio(why="not_additive"):
            return "Write the objective as a sum, with few decisions in each term."
        case refusals.CannotValueInPortfolio():
            return "Ask about one node at a time, and about one that depends on no other."
        case refusals.TooManyAmounts():
            return (
                "List some amounts as options, or let the amounts observe less. The limit is far "
                "higher for a linear program: every uncertain node is discrete, the formulas are "
                "piecewise linear, few decisions have `options`, and no requirement has a `chance`."
            )
        case refusals.LinearProgramTooLarge():
            return "Use fewer states, or one node whose states are some chosen scenarios."

        # Values that are invalid or too large
        case refusals.HeldBackByInvalid():
            return "Make the formula valid for those values too, as in max(x, least)."
        case refusals.NoValidAmount():
            return "Narrow `min` and `max` to the values at which every formula is valid."
        case refusals.InvalidValue(smooth=True):
            return _AWAY_FROM_ZERO
        case refusals.InvalidValue():
            return refusal.advice
        case refusals.NoFiniteMean() if refusal.divisor:
            return _AWAY_FROM_ZERO
        case refusals.NoFiniteMean(attribute):
            if attribute:
                return "Add `outside: clip` to its range (or use --outside clip), or use `points`."
            return "Bound it with min() or max(), or choose a distribution with a lighter tail."
        case refusals.DistributionOverflows():
            return "Use larger units, such as millions."
        case refusals.ObjectiveOverflows():
            return "Use larger units, or bound the formula with min() or max()."
        case refusals.CornersOverflow():
            return "Put them on a smaller scale."
        case refusals.UtilityOverflows():
            return (
                "Add `outside: clip` to its range (or use --outside clip), widen the range, "
                "or make the utility less curved."
            )

        # Too much to compute
        case refusals.NoExactMean(feedback=True):
            return "Make each quantity that it depends on categorical, or else a parameter."
        case refusals.NoExactMean():
            return "Split it into a sum of simpler means, or make some quantities categorical."
        case refusals.RareEventUnmeasured():
            return "Make the event a categorical node, with its chance written in the model."
        case refusals.DoesNotFit("auto") | refusals.DoesNotFit(_, refusals.PolicyTooLarge()):
            return _making_room(refusal)
        case refusals.DoesNotFit(method):
            return _OTHER_METHODS[method]
        case TooLarge():
            return "To make it fit, let fewer nodes depend on each other."
    return ""


def _around(cause: refusals.Unsupported, last_resort: str) -> str:
    """The way round an obstacle, if there is one, and then what avoids that solver altogether."""
    if cause.obstacle is None:
        return last_resort
    return f"{_AROUND_OBSTACLES[cause.obstacle]} Or {last_resort[0].lower()}{last_resort[1:]}"


def _making_room(refusal: refusals.DoesNotFit) -> str:
    """The ways to make a model smaller that it has not taken already."""
    ways = []
    if not isinstance(refusal.cause, refusals.PolicyTooLarge):
        ways.append("let fewer nodes depend on each other")
    if refusal.remembering:
        ways.append(_FORGET)
    if refusal.observed:
        ways.append("let the decisions observe less, or a categorical node in place of a quantity")
    return f"To make it fit, {'; or '.join(ways or ['use fewer decisions'])}."
