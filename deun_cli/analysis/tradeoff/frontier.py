"""Cost against effect: which options are efficient, and which is best at each price."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.analysis.evaluation.policies import obeying
from deun_cli.analysis.left_out import left_out_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.tradeoff.direction import is_unwanted
from deun_cli.analysis.tradeoff.dominance import statuses
from deun_cli.analysis.tradeoff.prices import (
    Cloud,
    Price,
    at_prices,
    cloud_of,
    default_prices,
    with_later_decisions,
)
from deun_cli.engine.solution import Solution
from deun_cli.engine.solve import check, means, rough_sds
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Helper
from deun_cli.model.network import Decision, Network
from deun_cli.phrases import listing, quoted, suggest


@dataclass(frozen=True)
class OptionTradeoff:
    """`status` is "frontier", "dominated" or "extended": beaten by a mixture of two others.

    `ratio` is the extra cost for a unit of effect over `versus`, the frontier's previous option.
    """

    option: str
    cost: float
    effect: float
    status: str
    ratio: float | None
    versus: str | None
    cost_error: float
    effect_error: float
    ratio_error: float | None


@dataclass(frozen=True, kw_only=True)
class Tradeoff(Result):
    """`options` are by rising cost. `followed` has the later decisions, which obey the model."""

    decision: str
    cost: str
    effect: str
    options: tuple[OptionTradeoff, ...]
    prices: tuple[Price, ...]
    draws: int
    followed: tuple[str, ...]


def tradeoff(
    question: Question, cost: str, effect: str, prices: Sequence[float] = (), between: int = 1
) -> tuple[Tradeoff, Cloud]:
    """Also gives each option's cost and effect at each draw of the uncertain parameters."""
    if not all(0 <= price < math.inf for price in prices):
        raise DeunError("a price is what a unit of effect is worth, so it must be 0 or more")
    network, followed = _network(question, cost, effect)
    invalid = check(network, [cost, effect])
    values = [network.value(cost), network.value(effect)]
    scales = rough_sds(network, values)
    found = means(network, values, question.settings, scales)
    size = float((np.abs(found.values).max(axis=1) / scales).max())
    found = found.leaving_out([x.costed(size, 1.0) for x in invalid], scales[:, None])
    rows, warnings = _rows(question.options, found), list(question.model.warnings)
    warnings += left_out_warnings(found.left_out, 1.0)
    if found.heavy:
        message = "A tail is so heavy that the sampled errors cannot be trusted."
        warnings.append(Notice("heavy_tail", message))
    if close := _in_doubt(question.options, found):
        message = f"The status of {listing(close)} could change within the errors."
        warnings.append(Notice("approximate", f"{message} A smaller --tolerance may settle it."))
    centres = found.values[:, :-1]
    cloud = cloud_of(question, network, values, scales, centres)
    adapts = bool(
        question.uncertain
        and (followed or question.network.decisions[str(question.decision)].observes)
    )
    ratios = [row.ratio for row in rows if row.ratio]
    prices = prices or default_prices(ratios, centres, 1 if adapts else between)
    priced = at_prices(question.options, found, cloud, prices, warnings)
    if adapts:
        try:
            priced = with_later_decisions(question, cost, effect, priced, warnings)
        except DeunError as refusal:
            message = (
                "The value of knowing lets only the first decision use what is learnt, so it may "
                f"be too low: {str(refusal).splitlines()[0]}."
            )
            warnings.append(Notice("policy_fixed", message))
    warnings += _doubts_about(question, effect, float(scales[1]))
    result = Tradeoff(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=str(question.decision),
        cost=cost,
        effect=effect,
        options=rows,
        prices=priced,
        draws=cloud.draws,
        followed=followed,
    )
    return result, cloud


def _doubts_about(question: Question, effect: str, scale: float) -> Iterator[Notice]:
    if question.decision and (seen := question.network.decisions[question.decision].observes):
        message = (
            f"{question.decision} observes {listing(seen)}. Each option's cost, effect and chance "
            "are for taking it whatever is seen; use --given to ask about one observation."
        )
        yield Notice("observation_ignored", message)
    if is_unwanted(question, effect, scale):
        message = (
            f"In the model, more {effect} is worse, but here it is taken to be better. For an "
            f"effect such as deaths averted, add a node whose formula is minus {effect}."
        )
        yield Notice("effect_unwanted", message)


def _network(question: Question, cost: str, effect: str) -> tuple[Network, tuple[str, ...]]:
    """With the first decision alone left open, and the others that matter."""
    model, network = question.model, question.network
    if len(question.options) < 2:
        raise DeunError("`tradeoff` needs an open decision with two listed options or more")
    quantities = [
        name
        for name in network.nodes()
        if network.is_quantity(name) and not isinstance(name, Helper)
    ]
    for flag, name in (("--cost", cost), ("--effect", effect)):
        if name not in quantities and not network.is_quantity(name):
            advice = suggest(name, quantities)
            if name in model.repeated or name in network.states:
                advice = "Name a node whose formula is its sum(), or its value in each state."
            raise DeunError(f"{flag} needs one quantity, and {quoted(name)} is none. {advice}")
    first, *later = network.decisions
    above = network.ancestors([cost, effect])
    if not (later := [name for name in later if name in above]):
        network = replace(network, decisions={first: Decision(question.options)})
    elif not model.complete:
        raise DeunError(
            f"the cost or the effect depends on {listing(later)}, and without an objective there "
            "is no best way to decide that\nAdd `maximize`, or fix it with --given."
        )
    else:
        network = obeying(question.solution)
    return network, (*later, *question.open_amounts)


def _rows(options: Sequence[str], found: Solution) -> tuple[OptionTradeoff, ...]:
    (c, e), rows = found.values[:, :-1].tolist(), []
    for i, status, j in statuses(c, e):
        ratio = error = None
        if j is not None:
            ratio, step = (c[i] - c[j]) / (e[i] - e[j]), np.zeros(len(options) + 1)
            step[[i, j]] = 1.0, -1.0
            # To first order, the ratio is off by the error of the net cost at its own price.
            error = found.error_of(np.outer([1.0, -ratio], step)) / (e[i] - e[j])
        versus = None if j is None else options[j]
        errors = float(found.errors[0, i]), float(found.errors[1, i]), error
        rows.append(OptionTradeoff(options[i], c[i], e[i], status, ratio, versus, *errors))
    return tuple(rows)


def _in_doubt(options: Sequence[str], found: Solution) -> list[str]:
    """The sampled options whose status differs at their best and at their worst."""
    if found.gap_errors is None:
        return []
    moves = found.gap_errors[:, :-1] * [[-1.0], [1.0]]

    def status(i: int, side: int) -> str:
        towards = side * np.where(np.arange(len(options)) == i, 1, -1)
        moved = (found.values[:, :-1] + towards * moves).tolist()
        return next(status for j, status, _ in statuses(*moved) if j == i)

    return [name for i, name in enumerate(options) if status(i, 1) != status(i, -1)]
