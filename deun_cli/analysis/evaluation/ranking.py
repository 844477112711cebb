"""Each option's expected utility, the best decision, and the policies."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from deun_cli.analysis.evaluation.choices import amount_warnings, choices, sides
from deun_cli.analysis.evaluation.period_runs import RuleRun, for_ever, period_runs
from deun_cli.analysis.evaluation.policies import (
    RuleSet,
    cases_of,
    rule_set,
    selection_of,
    shown_policy,
)
from deun_cli.analysis.evaluation.range_warnings import range_warnings
from deun_cli.analysis.evaluation.requirements import (
    RequirementUse,
    close_chances,
    undecided_options,
    uses,
)
from deun_cli.analysis.evaluation.row_counts import RowCount, row_counts
from deun_cli.analysis.evaluation.selected_items import SelectedItems, selected_items
from deun_cli.analysis.evaluation.sure_values import certainty_equivalents
from deun_cli.analysis.left_out import left_out_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.engine.policy import PlanLine
from deun_cli.engine.solution import Plan, Settings, Solution
from deun_cli.engine.solve import best_policy
from deun_cli.errors import CheckFailed, DeunError, Notice
from deun_cli.model.factor import Factor
from deun_cli.model.formulas.expressions import constant
from deun_cli.model.resolve.objective import Objective
from deun_cli.phrases import NO_DECISION, listing, quoted, suggest

_SMALL_MODEL, _SMALL_WORK = 30, 3e5


@dataclass(frozen=True)
class OptionValue:
    """The expected utility of taking an option and then acting optimally.

    `gap_error` is that of its gap to the best. `choices` are the best amounts to go with it.
    `sides` has those that lie just "below" or "above" a jump. One that is not `allowed` has the
    value that it would have, with the later decisions breaking as few requirements as they can.
    It has none if a formula is then invalid, or if the states that follow are too many to list.
    """

    option: str
    expected_utility: float | None
    error: float
    gap_error: float = 0.0
    expected_value: float | None = None
    certainty_equivalent: float | None = None
    certainty_equivalent_error: float | None = None
    choices: dict[str, float] | None = None
    sides: dict[str, str] = field(default_factory=dict)
    allowed: bool | None = True  # None if the search for a selection left that undecided


@dataclass(frozen=True, kw_only=True)
class Evaluation(Result):
    """`optimal` is empty where the best option depends on something observed; see `policies`.

    `span` is the distance between the best and the worst corner, to which tolerances are relative.
    With an `objective` it is about the largest sd of that, and `expected_value` is its mean.
    Where decisions forget, no policy has an expected utility above `upper_bound`, if
    one was found. `selection` has the best option of each decision that observes nothing.
    `runs` has the rules of the repeated decisions again, with one set for a run of periods. The
    decisions of a `portfolio` are too many for tables. `items` has the selection again, as the
    rows of each block of items. Endless periods may have been cut at a `horizon`. Where a state is
    hidden, the rules go by some `chances` of it, given all that has been seen, or else by the
    `steps` of a plan.
    """

    method: str
    expected_utility: float
    error: float
    span: float
    decision: str | None
    options: tuple[OptionValue, ...]
    optimal: tuple[str, ...]
    policies: tuple[RuleSet, ...]
    plan: Plan
    objective: Objective | None = None
    expected_value: float | None = None
    attribute: str | None = None
    unit: str = ""
    certainty_equivalent: float | None = None
    certainty_equivalent_error: float | None = None
    choices: dict[str, float] | None = None
    sides: dict[str, str] = field(default_factory=dict)
    proven: bool | None = None
    upper_bound: float | None = None
    draws: tuple[RowCount, ...] = ()
    selection: dict[str, str] = field(default_factory=dict)
    requirements: tuple[RequirementUse, ...] = ()
    runs: tuple[RuleRun, ...] = ()
    portfolio: bool = False
    items: tuple[SelectedItems, ...] = ()
    horizon: int | None = None
    chances: tuple[str, ...] = ()
    steps: tuple[PlanLine, ...] = ()


def evaluate(question: Question) -> Evaluation:
    solution = question.solution
    values, errors = solution.values.tolist(), solution.errors.tolist()
    objective, bound = question.model.objective, solution.upper_bound
    means = [objective.sign * value + 0.0 if objective else None for value in values]
    sure, draws = _sure_values(question), row_counts(question)
    cases = cases_of(question, policy := shown_policy(question))
    worded = partial(rule_set, question=question, policy=policy)
    policies = tuple(for_ever(question.network, worded(*entry)) for entry in cases.items())
    allowed = set(question.allowed)
    options = tuple(
        OptionValue(name, None, 0.0, allowed=False)
        if i in solution.unvalued
        else OptionValue(
            name,
            values[i],
            errors[i],
            gap,
            means[i],
            *sure[i],
            choices(question, i),
            sides(question, i),
            None if i in solution.undecided else i in allowed,
        )
        for i, (name, gap) in enumerate(
            zip(question.options, solution.errors_of_gaps.tolist(), strict=False)
        )
    )
    attribute = (
        next(iter(question.network.utilities)) if any(s[0] is not None for s in sure) else None
    )
    selection, used = selection_of(question, policies), uses(question)
    limits = {x.requirement: x.limit for x in used if x.limit is not None and x.chance is None}
    loop = question.network.loop
    timed = question.network if loop and (loop.endless or loop.is_cut) else question.model.network
    return Evaluation(
        model=question.model.name,
        warnings=(*all_warnings(question), *_too_few_rows(question, draws)),
        method=solution.plan.method,
        expected_utility=values[-1],
        error=errors[-1],
        span=_span(question),
        decision=question.decision,
        options=options,
        optimal=tuple(question.options[i] for i in question.optimal()),
        policies=policies,
        plan=solution.plan,
        objective=objective,
        expected_value=means[-1],
        attribute=attribute,
        unit=objective.unit if objective else question.model.unit(attribute or ""),
        certainty_equivalent=sure[-1][0],
        certainty_equivalent_error=sure[-1][1],
        choices=choices(question),
        sides=sides(question),
        proven=None if bound is None else bound <= values[-1] + errors[-1],
        upper_bound=None if bound is None or math.isinf(bound) else max(bound, values[-1]),
        draws=draws,
        selection=selection,
        requirements=used,
        items=selected_items(question, {**selection, **(choices(question) or {})}, limits),
        runs=period_runs(timed, cases, worded),
        portfolio=not solution.exhaustive,
        horizon=loop.count if loop and loop.is_cut else None,
        chances=policy.tables.chances if cases else (),
        steps=policy.tables.plan if cases else (),
    )


def _sure_values(question: Question) -> list[tuple[float | None, float | None]]:
    """Each certainty equivalent with its error, where both are finite."""
    values, errors = question.solution.values, question.solution.errors
    around = np.array([values - errors, values, values + errors])
    if (equivalents := certainty_equivalents(question.network, around)) is None:
        return [(None, None)] * len(values)
    with np.errstate(invalid="ignore"):
        misses = np.abs(equivalents - equivalents[1]).max(axis=0).tolist()
    pairs = zip(equivalents[1].tolist(), misses, strict=True)
    return [(x, miss) if math.isfinite(miss) else (None, None) for x, miss in pairs]


def _span(question: Question) -> float:
    """The solver goes by a pilot's estimate of an objective's sd. A small model gets the sd."""
    network, solution, rough = question.network, question.solution, question.span
    if not network.objective or solution.plan.points or len(network.nodes()) > _SMALL_MODEL:
        return rough
    if not solution.exhaustive or solution.unvalued or question.policy().reads_quantities:
        return rough
    if question.model.periods * len(question.model.repeated) > _SMALL_MODEL:
        return rough
    network = question.by_option
    assert network.objective
    means = solution.values[:-1] if network.decisions else solution.values[0]
    away = (network.objective - constant(Factor(tuple(network.decisions), means))) / rough
    how = Settings(tolerance=1e-6).unchecked.without_sampling(_SMALL_WORK)
    try:
        share = math.sqrt(max(0.0, best_policy(network.valuing(away * away), how).best))
    except DeunError:
        return rough
    return rough * share if share > 1e-6 else rough  # the root of rounding is no sd


def all_warnings(question: Question) -> tuple[Notice, ...]:
    return (
        *question.model.warnings,
        *range_warnings(question),
        *amount_warnings(question),
        *close_chances(question),
        *undecided_options(question),
        *_doubts(question.solution),
        *solution_warnings(question.solution, question.span),
    )


def solution_warnings(solution: Solution, span: float) -> list[Notice]:
    """What it has left out, and whether it has missed its tolerance."""
    return [*left_out_warnings(solution.left_out, span), *_missed(solution)]


def _too_few_rows(question: Question, draws: Sequence[RowCount]) -> Iterator[Notice]:
    if len(question.allowed) > 1 and len(question.optimal()) == 1:
        lead = np.subtract(*question.solution.values[[*question.top_two()]])
        for count in (count for count in draws if (count.lead_error or 0.0) > lead):
            yield Notice(
                "too_few_rows",
                f"The {count.rows:,} rows of {count.parameter} are too few to be sure of so small "
                "a lead. More draws could change the best option.",
            )


def _doubts(solution: Solution) -> Iterator[Notice]:
    gap = solution.unproven_gain
    if gap > solution.errors[-1]:
        many = "policies" if solution.exhaustive else "selections"
        message = f"There are too many {many} to prove that this one is best: another may gain"
        most = "more, by an unknown amount" if math.isinf(gap) else f"up to {gap:.3g}"
        advice = " A longer --time-limit may prove it." if solution.timed_out else ""
        yield Notice("not_proven", f"{message} {most}.{advice}")


def _missed(solution: Solution) -> list[Notice]:
    plan, error = solution.plan, float(solution.errors.max())
    if error <= plan.tolerance + sum(each.error for each in solution.left_out):
        return []
    cause = (
        f"Sampling stopped at its limit of {plan.points:,} draws"
        if plan.points
        else "The calculation could not be made more precise"
    )
    message = f"{cause}. The error is {error:.1e}, above the tolerance of {plan.tolerance:.1e}."
    if solution.heavy:
        heavy = listing(solution.heavy, most=4)
        message += f" The tail of {heavy} is very heavy: bound it with min() or `clip`."
    return [Notice("tolerance_not_met", message)]


def check_option(question: Question, option: str) -> None:
    if option not in question.options:
        advice = suggest(option, question.options) if question.decision else NO_DECISION
        raise DeunError(f"--expect names {quoted(option)}, which is not an option. {advice}")


def check_expected(result: Evaluation, option: str) -> None:
    if option not in result.optimal:
        instead = (
            f"{listing(result.optimal)} is" if result.optimal else "it depends on what is observed"
        )
        raise CheckFailed(f"{option} is not the best option; {instead}.")
