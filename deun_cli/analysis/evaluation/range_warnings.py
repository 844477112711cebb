"""Warns where an extrapolated utility is leaned on: by much of the mass, or by the best choice."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.evaluation.overshoots import Overshoot, clipped, overshoots, range_of, swings
from deun_cli.analysis.evaluation.reversals import CHECKING, exposed_to, refuse_reversal, to_blame
from deun_cli.analysis.leading_items import chosen_block
from deun_cli.analysis.outcomes.summaries import under_option
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.expect import Distribution
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.errors import Notice, TooLarge
from deun_cli.model.factor import Factor
from deun_cli.model.formulas.expressions import call, lift
from deun_cli.model.network import Curve, Network
from deun_cli.model.utility_formulas import is_separable
from deun_cli.phrases import listing, quoted

_WARNED_SHARE = 0.01
_CHECKED_ITEMS = 40
# What other rules must gain once the utility is clipped, as a share of the span. A threshold or
# an amount always moves a little, so it must gain more.
_RULE_GAIN, _THRESHOLD_GAIN = 1e-4, 1e-3


def range_warnings(question: Question) -> list[Notice]:
    """Raises Invalid instead where extrapolating reverses a preference."""
    estimates, utilities = overshoots(question.listed_network), question.network.utilities
    ranges = {x: range_of(u) for x in estimates if not isinstance(u := utilities[x], Factor)}
    shares = _outside(question, {x: ends for x, ends in ranges.items() if estimates[x].common})
    shares = {name: each for name, each in shares.items() if max(each) > _WARNED_SHARE}
    changes = _decisive(question, {x: estimates[x] for x in ranges if x not in shares})
    refuse_reversal(question, estimates, suspect=bool(changes))
    shares |= _outside(question, {name: ranges[name] for name in changes})
    notices = []
    for name in filter(shares.__contains__, ranges):
        (low, high), share = ranges[name], max(shares[name])
        amount = f"{share:.1%}" if share >= 0.001 else "Less than 0.1%"
        under = f" under {question.options[shares[name].index(share)]}" if question.decision else ""
        message = (
            f"{amount} of {name} lies outside its range ({low:g} to {high:g}){under}, where its "
            f"utility is extrapolated. {changes.get(name, '')}"
            "Widen the range, or add `outside: clip` to it."
        )
        notices.append(Notice("mass_outside_range", message))
    return notices


def may_warn(network: Network, margin: float) -> bool:
    """Whether extrapolation needs a closer look, where the best option leads by some margin."""
    if not (estimates := overshoots(network)):
        return False
    worth, sizes = swings(network), {name: x.size for name, x in estimates.items()}
    return (
        any(x.common for x in estimates.values())
        or len(network.decisions) > 1
        or not sum(size * worth[name] for name, size in sizes.items()) <= margin
        or bool(exposed_to(network, sizes))
    )


def _outside(question: Question, ranges: dict[str, tuple[float, float]]) -> dict[str, list[float]]:
    """Each attribute's share outside its range, under each option."""
    if not ranges:
        return {}
    wide = {n: (a - 1e-9 * (b - a), b + 1e-9 * (b - a)) for n, (a, b) in ranges.items()}
    count, shares = len(question.options) or 1, dict[str, list[float]]()
    if question.network.classic and question.solution.network.classic:
        # Each item is a solve. Whether clipping changes the choice is still asked of them all.
        for i in question.ranked()[:_CHECKED_ITEMS] if chosen_block(question) else range(count):
            spreads = under_option(question, i if question.decision else None, list(ranges))
            for name, (low, high) in wide.items():
                spread = spreads[name]
                assert isinstance(spread, Distribution)
                share = 1 - spread.shape.cdf(high) + spread.shape.cdf(low)
                shares.setdefault(name, [0.0] * count)[i] = share
        return shares
    network, how = question.by_option, Settings(tolerance=1e-4, accuracy=budget.GLANCE)
    for name, (low, high) in wide.items():
        value = network.value(name)
        outside = call("lt", value, lift(low)) + call("lt", lift(high), value)
        shares[name] = best_policy(network.valuing(outside), how).values[:count].tolist()
    return shares


def _decisive(question: Question, estimates: Mapping[str, Overshoot]) -> dict[str, str]:
    """The attributes whose clipping changes the best choice, each with a sentence on how."""
    if not estimates or not (question.decision or question.network.amounts):
        return {}
    network = question.network
    if network.loop and network.loop.decisions:
        # Clipping a total would end the recursion that finds the rules.
        estimates = {name: x for name, x in estimates.items() if not _is_recursive(network, name)}
    worth, margin = swings(network), _margin(question)
    moves = {name: x.size * worth[name] for name, x in estimates.items() if worth[name]}
    if sum(moves.values()) <= margin:
        return {}
    causes = sorted(moves, key=lambda name: -moves[name])
    # Then clipping helps no rival, and a portfolio is spared a search that is no longer linear.
    only_lowers = is_separable(network) and all(estimates[name].only_above for name in causes)
    if only_lowers and question.is_portfolio and _loss_if_clipped(question, causes) <= margin:
        return {}
    if not (change := _change(question, causes, margin)):
        return {}
    blamed = to_blame(causes, lambda name: bool(_change(question, [name], margin)))
    return dict.fromkeys(blamed, change)


def _loss_if_clipped(question: Question, names: Sequence[str]) -> float:
    """The most that the best policy loses if some attributes are clipped."""
    settings = replace(
        question.settings, method="auto", tolerance=_RULE_GAIN / 8, accuracy=CHECKING
    )
    try:
        kept = best_policy(clipped(question.under(question.policy()), names), settings)
    except TooLarge:
        return np.inf
    return question.solution.best - kept.best + float(kept.errors[-1])


def _is_recursive(network: Network, name: str) -> bool:
    """Whether an attribute depends on the periods, with a utility that may be taken one by one."""
    utility = network.utilities[name]
    return network.is_timed([name]) and not (isinstance(utility, Curve) and utility.kinked)


def _least_gain(question: Question) -> float | None:
    """What other rules or amounts must gain to count. None if one option is all there is to say."""
    network = question.network
    if question.network.amounts or network.observed_quantities():
        return _THRESHOLD_GAIN * network.corners.span
    if network.observed() or len(network.decisions) > 1:
        return _RULE_GAIN * network.corners.span
    return None


def _margin(question: Question) -> float:
    """How far an expected utility may move with no change in the best choice."""
    values, margins = question.solution.open_values, [_least_gain(question) or np.inf]
    if len(question.allowed) > 1 and question.optimal():
        margins.append(float(np.subtract(*values[[*question.top_two()]])))
    return max(min(margins), float(question.solution.errors.max()))


def _change(question: Question, names: Sequence[str], margin: float) -> str:
    """A sentence on how the best choice changes if some attributes are clipped, if it does."""
    span, least = question.span, _least_gain(question)
    tolerance = float(np.clip(margin / span / 8, 1e-8, 1e-3))
    settings = replace(question.settings, method="auto", tolerance=tolerance, accuracy=CHECKING)
    try:
        other = best_policy(clipped(question.network, names), settings)
        values, errors = other.open_values, other.errors_of_gaps
        best = [i for i in range(len(question.options)) if values[i] + errors[i] >= values[-1]]
        if best and not set(question.optimal()) <= set(best):
            options = listing((quoted(question.options[i]) for i in best), "or")
            return f"If it were clipped, {options} would be best. "
        if least is None:
            return ""
        kept = best_policy(clipped(question.under(question.policy()), names), settings)
    except TooLarge:
        return ""
    if other.best - kept.best <= least + other.errors[-1] + kept.errors[-1]:
        return ""
    return "If it were clipped, the best policy would be another. "
