"""Each option's expected utility, the best decision, and the policies."""

from dataclasses import dataclass

from deun_cli.analysis.policies import Policy, policies_of
from deun_cli.analysis.question import Question
from deun_cli.analysis.ranges import range_warnings
from deun_cli.analysis.result import Result
from deun_cli.engine.solution import Plan, Solution
from deun_cli.errors import CheckFailed, DeunError, Notice
from deun_cli.model.problems import listing, quoted, suggest


@dataclass(frozen=True)
class OptionValue:
    """The expected utility of taking an option and then acting optimally."""

    option: str
    expected_utility: float
    error: float


@dataclass(frozen=True, kw_only=True)
class Evaluation(Result):
    """`optimal` is empty where the best option depends on something observed; see `policies`.

    `span` is the distance between the best and the worst corner, to which tolerances are relative.
    """

    method: str
    expected_utility: float
    error: float
    span: float
    decision: str | None
    options: tuple[OptionValue, ...]
    optimal: tuple[str, ...]
    policies: tuple[Policy, ...]
    plan: Plan


def evaluate(question: Question) -> Evaluation:
    solution = question.solution
    values, errors = solution.values.tolist(), solution.errors.tolist()
    options = tuple(map(OptionValue, question.options, values, errors))
    return Evaluation(
        model=question.model.name,
        warnings=all_warnings(question),
        method=solution.plan.method,
        expected_utility=values[-1],
        error=errors[-1],
        span=question.network.corners.span,
        decision=question.decision,
        options=options,
        optimal=tuple(
            row.option
            for row in options
            if row.expected_utility + row.error >= values[-1] - errors[-1]
        ),
        policies=policies_of(solution),
        plan=solution.plan,
    )


def all_warnings(question: Question) -> tuple[Notice, ...]:
    return (*question.model.warnings, *range_warnings(question), *_missed(question.solution))


def _missed(solution: Solution) -> list[Notice]:
    plan, error = solution.plan, float(solution.errors.max())
    if error <= plan.tolerance:
        return []
    cause = (
        f"Sampling spent its budget of {plan.points:,} points"
        if plan.points
        else f"Rounding or the size of the tables stopped the {plan.method} method"
    )
    message = f"{cause} at an error of {error:.1e}, above the tolerance of {plan.tolerance:.1e}."
    return [Notice("tolerance_not_met", message)]


def check_option(question: Question, option: str) -> None:
    if option not in question.options:
        advice = suggest(option, question.options) if question.decision else "No decision is open."
        raise DeunError(f"--expect names {quoted(option)}, which is not an option. {advice}")


def check_expected(result: Evaluation, option: str) -> None:
    if option not in result.optimal:
        instead = (
            f"{listing(result.optimal)} is" if result.optimal else "it depends on what is observed"
        )
        raise CheckFailed(f"{option} is not the best option; {instead}.")
