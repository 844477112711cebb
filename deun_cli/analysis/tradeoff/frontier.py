"""Cost against effect: which options are efficient, and which is best at each price."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from deun_cli import progress
from deun_cli.analysis.left_out import left_out_warnings
from deun_cli.analysis.outcomes.summaries import formulas_among
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.tradeoff.cloud import Cloud, Interval, cloud_of
from deun_cli.analysis.tradeoff.direction import require_directions
from deun_cli.analysis.tradeoff.dominance import statuses
from deun_cli.analysis.tradeoff.prices import Price, at_prices, default_prices, with_later_decisions
from deun_cli.analysis.tradeoff.selections import among_efficient, is_of_selections
from deun_cli.analysis.tradeoff.subgroups import (
    are_tied,
    best_assignments,
    shares_of,
    with_group_gains,
)
from deun_cli.engine.expect import means, rough_sds
from deun_cli.engine.integrate.sampler import require_effective
from deun_cli.engine.solution import Solution
from deun_cli.engine.solve import check
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Helper
from deun_cli.phrases import listing, quoted, suggest


@dataclass(frozen=True)
class OptionTradeoff:
    """`status` is "frontier", "dominated" or "extended": beaten by a mixture of two others.

    `ratio` is the extra cost for a unit of effect over `versus`, the frontier's previous option:
    `extra_cost` over `extra_effect`, whose errors are paired. `ratio_rows_error` is a 99% bound on
    how far more rows in a file of draws could move it.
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
    extra_cost: float | None
    extra_effect: float | None
    extra_cost_error: float | None
    extra_effect_error: float | None
    cost_interval: Interval
    effect_interval: Interval
    ratio_rows_error: float | None = None


@dataclass(frozen=True)
class Group:
    """One state of the node that the analysis is `by`, with its chance."""

    group: str
    share: float
    options: tuple[OptionTradeoff, ...]
    prices: tuple[Price, ...]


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
    effective_draws: int | None = None  # what the draws are worth, if they have weights
    every_row: bool = False  # whether the draws are the rows of a file, each once
    in_blocks: bool = False  # whether the errors at each price allow for a file's few rows
    base_case: bool = False
    by: str | None = None
    groups: tuple[Group, ...] = ()
    groups_tied: bool = False  # by a mean(), so that their `best` options were chosen together
    information_withheld: str | None = None  # why the prices have no `information`
    # Where the options are whole selections: what each decision takes in each.
    selections: dict[str, dict[str, str]] = field(default_factory=dict)


def tradeoff(
    question: Question,
    cost: str,
    effect: str,
    prices: Sequence[float] = (),
    between: int = 1,
    by: str | None = None,
    marked: float | None = None,
) -> tuple[Tradeoff, Cloud]:
    """Also gives each option's cost and effect at each draw of the uncertain parameters.

    The cost and the effect are nodes or formulas. `by` is a node, for each of whose states it is
    all done again. A `marked` price is among the default ones.
    """
    if not all(0 <= price < math.inf for price in (*prices, marked or 0.0)):
        raise DeunError("a price is what a unit of effect is worth, so it must be 0 or more")
    question = with_measures(question, cost, effect)
    _require_options(question)
    _require_quantities(question, cost, effect)
    if is_of_selections(question):
        return _of_selections(question, cost, effect, prices, between, by, marked)
    question = question.among_allowed("tradeoff")
    shares = {} if by is None else shares_of(question, by)
    result, cloud, _ = _compared(question, cost, effect, prices, between, marked)
    if by is None:
        return result, cloud
    groups, solved, warnings = [], [], [*result.warnings]
    for state, share in progress.track([*shares.items()], "Comparing in each group"):
        within = replace(question, given={**question.given, by: state})
        if len(within.allowed) < len(within.options):
            raise DeunError(
                f"where {by} is {state}, a requirement rules out another option\n"
                f"Compare that group by itself, with --given {by}={state}."
            )
        own, _, found = _compared(within, cost, effect, [row.price for row in result.prices], 1)
        groups.append(Group(state, share, own.options, own.prices))
        solved.append((share, found))
        warnings += own.warnings
    if tied := are_tied(question):
        priced, taken = best_assignments(question, [cost, effect], by, list(shares), result.prices)
        for place, (group, bests) in enumerate(zip(groups, zip(*taken, strict=True), strict=True)):
            rows = (
                replace(x, best=best, tied=()) for x, best in zip(group.prices, bests, strict=True)
            )
            groups[place] = replace(group, prices=tuple(rows))
    else:
        priced = with_group_gains(result.prices, question.options, solved)
    result = replace(result, warnings=tuple(dict.fromkeys(warnings)), prices=priced)
    return replace(result, by=by, groups=tuple(groups), groups_tied=tied), cloud


def _of_selections(
    question: Question,
    cost: str,
    effect: str,
    prices: Sequence[float],
    between: int,
    by: str | None,
    marked: float | None,
) -> tuple[Tradeoff, Cloud]:
    """The same, where the options are the efficient selections."""
    if by is not None:
        raise DeunError(
            "each group of --by would have efficient selections of its own\n"
            f"Ask about one group at a time, with --given {by}=STATE."
        )
    named = [*prices, *([] if marked is None else [marked])]
    efficient = among_efficient(question, cost, effect, named)
    result, cloud, _ = _compared(efficient, cost, effect, prices, between, marked)
    decisions = question.model.network.listed
    given = {name: int(x) for name, x in question.values.items() if name in decisions}
    selections = {
        letter: {name: x.options[taken[name]] for name, x in decisions.items() if name in taken}
        for letter, taken in ((x, {**given, **own}) for x, own in efficient.selections.items())
    }
    result = replace(result, decision="the selection", selections=selections)
    if not result.draws:
        return result, cloud
    priced = tuple(replace(row, information=None, error=None) for row in result.prices)
    reason = "once the parameters were known, a selection that is not listed here could be best"
    return replace(result, prices=priced, information_withheld=reason), cloud


def draws_table(result: Tradeoff, cloud: Cloud) -> Iterator[Sequence[object]]:
    """A header, and then each draw's parameters, costs and effects."""
    if not cloud.draws:
        cause = "--base-case fixes them" if result.base_case else "no parameter has a distribution"
        raise DeunError(
            f"-o writes the draws of the parameters, and {cause}\nUse --csv for the table."
        )
    weighted, used = cloud.effective_draws is not None, cloud.weight > 0
    titles = [
        f"{x}: {option}"
        for x in (result.cost, result.effect)
        for option in result.prices[0].chances
    ]
    yield [*cloud.parameters, *titles, *["weight"] * weighted]
    weights = [cloud.weight[used] / cloud.weight.sum()] * weighted
    table = np.column_stack(
        [*(x[used] for x in (*cloud.parameters.values(), *cloud.values)), *weights]
    )
    yield from map(np.ndarray.tolist, table)


def with_measures(question: Question, *texts: str) -> Question:
    """The question with a node for the cost and for the effect, where those are formulas."""
    found = []
    for text in texts:
        with suppress(DeunError):  # what is no quantity is refused with the flag that names it
            found += formulas_among(question, [text])
    return question.with_formulas(found)


def _compared(
    question: Question,
    cost: str,
    effect: str,
    prices: Sequence[float],
    between: int,
    marked: float | None = None,
) -> tuple[Tradeoff, Cloud, Solution]:
    network, followed = question.comparing([cost, effect])
    invalid = check(network, [cost, effect])
    values = [network.value(cost), network.value(effect)]
    scales = rough_sds(network, values)
    found = means(network, values, question.settings, scales)
    size = float((np.abs(found.values).max(axis=1) / scales).max())
    found = found.leaving_out([x.costed(size, 1.0) for x in invalid], scales[:, None])
    warnings = list(question.model.warnings)
    warnings += left_out_warnings(found.left_out, 1.0)
    if close := _in_doubt(question.options, found):
        message = f"The errors are too large to be sure whether the frontier has {listing(close)}."
        warnings.append(Notice("approximate", f"{message} A smaller --tolerance may settle it."))
    centres = found.values[:, :-1]
    cloud = cloud_of(question, network, values, scales, centres)
    rows = _rows(question.options, found, cloud)
    require_effective(cloud.effective_draws, cloud.draws)
    adapts = bool(
        cloud.draws and (followed or question.observed_first or question.network.has_chances)
    )
    ratios = [row.ratio for row in rows if row.ratio]
    prices = prices or default_prices(ratios, centres, 1 if adapts else between, marked)
    priced = at_prices(question.options, found, cloud, prices, warnings)
    withheld = None
    if adapts:
        try:
            priced = with_later_decisions(question, cost, effect, priced, warnings)
        except DeunError as refusal:
            # With the later decisions held fixed, it would be neither the value nor a bound on it.
            priced = tuple(replace(row, information=None, error=None) for row in priced)
            withheld = ". ".join(str(refusal).splitlines())
    warnings += [*_ignored_observations(question), *question.first_item_only()]
    result = Tradeoff(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=str(question.decision),
        cost=cost,
        effect=effect,
        options=rows,
        prices=priced,
        draws=cloud.draws,
        followed=tuple(followed),
        effective_draws=cloud.effective_draws,
        every_row=cloud.rows,
        in_blocks=cloud.in_blocks,
        base_case=bool(question.uncertain_form),
        information_withheld=withheld,
    )
    return result, cloud, found


def _ignored_observations(question: Question) -> Iterator[Notice]:
    if seen := question.observed_first:
        message = (
            f"{question.decision} observes {listing(seen)}. Each option's cost, effect and chance "
            "are for taking it whatever is seen; use --given to ask about one observation."
        )
        yield Notice("observation_ignored", message)


def _require_options(question: Question) -> None:
    if len(question.options) < 2:
        raise DeunError(
            "`tradeoff` needs a decision with a list of two options or more\n"
            "Leave that decision out of --given, or list some amounts as its options."
        )


def _require_quantities(question: Question, cost: str, effect: str) -> None:
    """Refuses a cost or an effect that is no single quantity, or that runs the wrong way."""
    model, network = question.model, question.network
    quantities = [
        name
        for name in network.nodes()
        if network.is_quantity(name) and not isinstance(name, Helper)
    ]
    for flag, name in (("--cost", cost), ("--effect", effect)):
        if name not in quantities and not network.is_quantity(name):
            advice = suggest(name, quantities)
            if name in model.repeated or name in network.states:
                advice = "Write its sum(), or a formula of its states."
            raise DeunError(
                f"{flag} needs a single quantity, and {quoted(name)} is not one. {advice}"
            )
    require_directions(question, cost, effect)


def _rows(options: Sequence[str], found: Solution, cloud: Cloud) -> tuple[OptionTradeoff, ...]:
    (c, e), rows = found.values[:, :-1].tolist(), []
    for i, status, j in statuses(c, e):
        ratio = error = of_rows = None
        extras: Sequence[float | None] = [None] * 4
        if j is not None:
            ratio, step = (c[i] - c[j]) / (e[i] - e[j]), np.zeros(len(options) + 1)
            step[[i, j]] = 1.0, -1.0
            # To first order, the ratio is off by the error of the net cost at its own price.
            error = found.error_of(np.outer([1.0, -ratio], step)) / (e[i] - e[j])
            of_rows = cloud.rows_error(i, j, ratio) / (e[i] - e[j]) if cloud.in_blocks else None
            extras = (
                c[i] - c[j],
                e[i] - e[j],
                *(found.error_of(np.outer(x, step)) for x in np.eye(2)),
            )
        versus = None if j is None else options[j]
        errors = float(found.errors[0, i]), float(found.errors[1, i]), error
        own: Any = (*errors, *extras, *cloud.intervals(i), of_rows)
        rows.append(OptionTradeoff(options[i], c[i], e[i], status, ratio, versus, *own))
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
