"""The value of knowing one node, from solving the model anew at each of its values."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from deun_cli import limits, progress
from deun_cli.analysis.outcomes.summaries import under_option
from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import Gain
from deun_cli.engine import budget
from deun_cli.engine.expect import Distribution
from deun_cli.engine.solution import Chances
from deun_cli.engine.solve import checked_policy, known_in_cases
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.factor import Array
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.network import Network
from deun_cli.refusals import NothingAllowedOnceKnown

# Each case is a search, so few are tried, and the aim is a loose share of the gain.
_CASES, _AIM = (53, 105, 209), 0.03
_FAR_SCORE = 6.5


def gain_by_cases(question: Question, name: str) -> Gain:
    """The policy is chosen anew for each state of a node, or at each of some values."""
    base, span = question.solution, question.span
    spread = under_option(question, None, [name])[name]
    known: dict[str | float, float] = {}

    def best(values: Sequence[str | float]) -> Array:
        new = [value for value in dict.fromkeys(values) if value not in known]
        for value, (best_value, is_feasible) in zip(
            new, _best_knowing(question, name, new), strict=True
        ):
            known[value] = best_value
            if not is_feasible and _chance_past(spread, value) > 1 / limits.NEGLIGIBLE_ODDS:
                raise NothingAllowedOnceKnown
        return np.array([known[value] for value in values])

    if isinstance(spread, Chances):
        possible = {state: p for state, p in spread.p.items() if p > 0}
        mean, missed = float(best(list(possible)) @ list(possible.values())), spread.error * span
    elif listed := _listed(question, name, spread):
        values = best(list(listed))
        mean, missed = float(values @ list(listed.values())), 1e-6 * float(np.ptp(values))
    else:
        for count in _CASES:
            mean, missed = _mean_over(spread, best, count)
            if missed <= _AIM * (mean - base.best):
                break
    return Gain(mean - base.best, float(missed + base.errors[-1]) + 1e-6 * span)


def _chance_past(spread: Distribution | Chances, value: str | float) -> float:
    """The chance of a state, or of a value and those further out."""
    if isinstance(spread, Chances):
        return spread.p[str(value)]
    below = spread.shape.cdf(float(value) - 1e-9 * spread.sd)
    return min(spread.shape.cdf(float(value)), 1 - below)


def _listed(question: Question, name: str, spread: Distribution) -> dict[float, float] | None:
    """Each value of a quantity with its chance, if it takes few."""
    network, shape = question.network, spread.shape
    if not is_stepwise(network.value(name), network.is_count):
        return None
    values = np.unique([*_at_scores(spread, _CASES[0])[1], *spread.atoms])
    if not (values % 1).any() and np.ptp(values) < _CASES[-1]:
        values = np.arange(values[0], values[-1] + 1)
    chances = np.diff(np.append(shape.cdfs(values[:-1]), 1.0), prepend=0.0)
    if abs(chances @ values - spread.mean) > 1e-6 * spread.sd + spread.mean_error:
        return None
    return {x: p for x, p in zip(values.tolist(), chances.tolist(), strict=True) if p > 1e-14}


def _at_scores(spread: Distribution, count: int) -> tuple[Array, Array]:
    """Evenly spaced normal scores, and the quantiles there."""
    scores = np.linspace(-_FAR_SCORE, _FAR_SCORE, count)
    return scores, spread.shape.quantiles([*map(NormalDist().cdf, scores.tolist())])


def _mean_over(
    spread: Distribution, function: Callable[[list[float]], Array], count: int
) -> tuple[float, float]:
    """The mean of a function by the trapezoid rule in the normal score, with an error."""
    scores, xs = _at_scores(spread, count)
    values, weights = function(xs.tolist()), np.exp(-(scores**2) / 2)
    # The quantity's own mean is known, so the straight part of the function needs no rule.
    (variance, covariance), _ = np.cov(xs, values, aweights=weights)
    slope = covariance / variance if variance else 0.0
    values = values - slope * (xs - spread.mean)
    whole, even, odd = (np.average(values[s], weights=weights[s]) for s in np.s_[::1, ::2, 1::2])
    # A jump may lie anywhere between two points. Its fourth differences add up to eight times it.
    jumps = np.abs(np.diff(values, 4)) @ weights[2:-2] / weights.sum() / 16
    error = max(2 * abs(even - odd), jumps) + 1e-6 * np.ptp(values) + abs(slope) * spread.mean_error
    return float(whole), float(error)


def _best_knowing(
    question: Question, name: str, values: Sequence[str | float]
) -> list[tuple[float, bool]]:
    """Given each of some values of a node: the best value, and whether anything is allowed."""
    how = replace(question.settings.at(budget.SEARCH), each_option=False)

    def best(network: Network | None) -> list[tuple[float, bool]]:
        if network is None:
            raise DeunError(f"the model is invalid at some value of {name}")
        solution = checked_policy(network, how)
        bests, feasible = solution.values[..., -1], np.isfinite(solution.open_values[..., -1])
        return list(zip(bests.ravel().tolist(), feasible.ravel().tolist(), strict=True))

    settable = name in question.uncertain and not question.variants.needs_conditioning(name)
    if values and len(question.network.amounts) == 1:
        if settable and not question.given:
            return best(question.variant({name: np.array(values)}))
        if cases := known_in_cases(question.network, name, np.array(values)):
            with suppress(TooLarge):
                return best(cases.spanning(question.span))
    known = (
        replace(question, given={**question.given, name: x})
        for x in progress.track(values, "Choosing anew")
    )
    return [best(each.informed.spanning(question.span))[0] for each in known]
