"""What to do about each of the engine's refusals."""

from collections.abc import Iterator
from contextlib import contextmanager

from deun_cli import refusals
from deun_cli.model.factor import is_asked, template
from deun_cli.model.problems import HERE, Invalid, Problem

_INSTEAD = {
    "backward": "Try --method jtree or --method sampling, or leave --method out.",
    "jtree": "Try --method sampling, or leave --method out.",
    "sampling": "Try --method jtree, or leave --method out.",
}
_AWAY_FROM_ZERO = (
    "Keep it away from 0. Make it of lognormals, or divide by max(x, least), where `least` is "
    "the smallest value that could really occur and is above 0."
)


@contextmanager
def with_remedies(located: bool = False) -> Iterator[None]:
    """With `located`, every refusal becomes a fault at a place in the file."""
    try:
        yield
    except refusals.Refusal as refusal:
        refusal.remedy = _remedy(refusal)
        if isinstance(refusal, refusals.NoExactMean) and is_asked(refusal.path):
            raise
        if isinstance(
            refusal, refusals.InvalidValue | refusals.NoExactMean | refusals.HeldBackByInvalid
        ):
            raise Invalid([Problem(refusal.path, str(refusal), offset=refusal.offset)]) from None
        if isinstance(refusal, refusals.NoFiniteMean) and (need := refusal.divisor):
            raise Invalid([Problem(need.path, str(refusal), offset=need.offset)]) from None
        if isinstance(refusal, refusals.EvidenceBeforeDecision) and refusal.in_file:
            path = ("nodes", template(refusal.node)[0], "observed")
            raise Invalid([Problem(path, str(refusal))]) from None
        if isinstance(refusal, refusals.ChanceNeedsMemory):
            raise Invalid([Problem((*refusal.path, "chance"), str(refusal))]) from None
        if isinstance(refusal, refusals.NothingAllowed):
            raise Invalid([Problem((*refusal.path, "that"), str(refusal))]) from None
        if located:
            attribute = getattr(refusal, "attribute", None)
            where = ("nodes", attribute, "utility") if attribute else ()
            raise Invalid([Problem(where, str(refusal))]) from None
        raise


def _remedy(refusal: refusals.Refusal) -> str:
    match refusal:
        case refusals.LoopTooLong() | refusals.DoesNotFit(_, refusals.LoopTooLong()):
            return "Cap each counter, as in min(previous(years) + 1, 10), or take longer periods."
        case refusals.NoEnd():
            return (
                "Discount it with npv(), count nothing in those periods, or give `count` a number."
            )
        case refusals.HorizonTooLong() | refusals.DoesNotFit(_, refusals.HorizonTooLong()):
            return "Discount the totals more, take longer periods, or give `count` a number."
        case refusals.LearntQuantity():
            return (
                "Fix it with --base-case or --set, make it a categorical node with a few values, "
                "or add `remembers: false` to a decision that goes only by what it `observes`."
            )
        case refusals.NoStationaryRule():
            return (
                "Let each decision observe all that the periods pass on, and cap each counter, as "
                "in min(previous(age) + 1, 50). Or give `count` a number."
            )
        case refusals.DoesNotFit("auto") | refusals.DoesNotFit(_, refusals.PolicyTooLarge()):
            return _making_room(refusal)
        case refusals.DoesNotFit(method):
            return _INSTEAD[method]
        case refusals.EvidenceBeforeDecision(_, options):
            decision = next(iter(options))
            option = options[decision][0]
            if refusal.in_file:
                under = f"`under: {{{decision}: {option}}}`"
                return f"Make it depend on the cohort through mean() alone, and add {under}."
            return f"Give the decision too, as in --given {decision}={option}."
        case refusals.NothingAllowed():
            return f"Loosen the requirement at {HERE}, or add an option that keeps to it."
        case refusals.OutOfTime():
            return "Raise it with --time-limit."
        case refusals.NoSelectionFound():
            return "Write each requirement as a sum that is compared with a limit, or loosen one."
        case refusals.ImpossibleEvidence():
            return "Check it against the model."
        case refusals.NoRuleForAmounts():
            return (
                "An amount must observe all that its future depends on, and that may be a few "
                "states and one quantity. Make the other quantities categorical, fix uncertain "
                "parameters with --base-case and other amounts with --given, or list some amounts "
                "as options."
            )
        case refusals.TooManyObserved():
            return (
                "Each decision must observe all that its future depends on, and that may be a few "
                "states and one quantity. Pay an offer in full when it is taken and pass on only "
                "a state, fix uncertain parameters with --base-case, or make a quantity "
                "categorical."
            )
        case refusals.ChanceNeedsMemory():
            return "Let that decision remember, or observe all that the requirement depends on."
        case refusals.TooManySelections():
            return "Let the last of them observe a state that sums the others up, or take fewer."
        case refusals.HeldBackByInvalid():
            return "Say in the formula what holds then, as in max(x, least)."
        case refusals.NothingAllowedOnceKnown():
            return "Add an option that is safe whatever is learnt, such as doing nothing."
        case refusals.TooManyAmounts():
            return (
                "List some amounts as options, or let the amounts know fewer states. Far more fit "
                "if chance is discrete, listed decisions are few, no requirement has a `chance`, "
                "and the formulas are made of straight lines."
            )
        case refusals.LinearProgramTooLarge():
            return "Use fewer states, or one node whose states are some chosen scenarios."
        case refusals.DistributionOverflows():
            return "Use larger units."
        case refusals.InvalidValue(smooth=True):
            return _AWAY_FROM_ZERO
        case refusals.NoFiniteMean() if refusal.divisor:
            return _AWAY_FROM_ZERO
        case refusals.InvalidValue():
            return refusal.advice
        case refusals.NoFiniteMean(attribute):
            if attribute:
                return "Add `outside: clip` to its range (or use --outside clip), or use `points`."
            return "Bound it with min() or max(), or choose a distribution with a lighter tail."
        case refusals.NoExactMean(feedback=True):
            return "Make each quantity that it depends on categorical, or else a parameter."
        case refusals.NoExactMean():
            return "Take the mean of each part that is added, or make some quantities categorical."
        case refusals.NoDensity():
            return "Leave only the count and the scale uncertain, as with a fixed `sdlog`."
        case refusals.FewEffectiveDraws():
            return (
                "Check the evidence against the priors. If they agree, fit the parameters in a "
                "tool for Bayesian inference, and read its posterior with `draws`."
            )
        case refusals.RareEventUnmeasured():
            return "Make the event a categorical node, with its chance written in the model."
        case refusals.CannotCondition():
            return "Give the nodes that it is made of, or a measurement of it with some noise."
        case refusals.CornersOverflow():
            return "Put them on a smaller scale."
        case refusals.UtilityOverflows():
            return (
                "Add `outside: clip` to its range (or use --outside clip), widen the range, "
                "or make the utility less curved."
            )
    return ""


def _making_room(refusal: refusals.DoesNotFit) -> str:
    """Only what the model has not tried already."""
    ways = (
        []
        if isinstance(refusal.cause, refusals.PolicyTooLarge)
        else ["let fewer nodes depend on each other"]
    )
    if refusal.remembering:
        ways.append("add `remembers: false` to a decision that goes only by what it `observes`")
    if refusal.observed:
        ways.append("let the decisions observe less, or a few states in place of a quantity")
    return f"To make it fit, {'; or '.join(ways or ['take fewer decisions'])}."
