"""The analyses that a report runs, each only if it would not take too long."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import TypeVar

from deun_cli.analysis.asking import ask
from deun_cli.analysis.comparison import Comparison, compare
from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.analysis.explanation.lead import explain
from deun_cli.analysis.explanation.results import Explanation
from deun_cli.analysis.information.gains import Information, candidates, information
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.joint import DRAWS, JointRequest
from deun_cli.analysis.sensitivity.one_at_a_time import inputs_of, sensitivity
from deun_cli.analysis.sensitivity.outcome_swings import Measure, Swings, outcome_swings
from deun_cli.analysis.sensitivity.results import Sensitivity
from deun_cli.analysis.tradeoff.frontier import Tradeoff
from deun_cli.errors import DeunError
from deun_cli.model.problems import Path
from deun_cli.model.resolve.model import without_scenario

T = TypeVar("T")
# Evaluations that an analysis may spend, each weighed by the nodes and the largest table.
_BUDGET = 2e6
_WORK_A_NODE = 32  # of the passes for repeated decisions
_SUBJECTS = {
    "explain": "why the best option wins",
    "sensitivity": "what would change the decision",
    "sensitivity --weights": "what other weights would change",
    "sensitivity --cost --effect": "what moves the cost-effectiveness ratio",
    "voi": "what is worth finding out",
    "compare": "what each scenario prefers",
}


class Analyses:
    """Each method gives None if its analysis does not apply, or is left out as `omitted` says.

    With `everything`, none is left out for the time that it would take.
    """

    def __init__(
        self,
        question: Question,
        line_of: Callable[[Path], int],
        evaluation: Evaluation,
        everything: bool,
    ) -> None:
        self.question, self.line_of, self.everything = question, line_of, everything
        self.cost = _cost_of_a_run(question, evaluation)
        self.omitted: list[str] = []

    def _attempt(self, command: str, runs: float, work: Callable[[], T]) -> T | None:
        """The result of some work that evaluates the model about `runs` times."""
        lacks = f"This report does not show {_SUBJECTS[command]}: `deun {command}`"
        if runs * self.cost > _BUDGET and not self.everything:
            self.omitted.append(
                f"{lacks} would take long on this model. `deun report --all` includes it."
            )
            return None
        try:
            return work()
        except DeunError as refusal:
            self.omitted.append(f"{lacks} could not be run, as {str(refusal).splitlines()[0]}.")
            return None

    def explanation(self, attribute: str | None) -> Explanation | None:
        runs = len(self.question.model.network.utilities) / 10
        return self._attempt("explain", runs, partial(explain, self.question, attribute))

    def sensitivity(self, grid: Sequence[str]) -> Sensitivity | None:
        question, model, chosen = self.question, self.question.model, None
        runs = 40 * len(model.parameters) + 8 * len(model.uncertain)
        if model.blocks or not runs:
            chosen = inputs_of(question)
            runs = 8 * len(chosen.inputs)
        joint = self._joint(bool(grid))
        work = partial(sensitivity, question, self.line_of, joint=joint, grid=grid, chosen=chosen)
        return work() if grid else self._attempt("sensitivity", runs, work)

    def _joint(self, with_grid: bool) -> JointRequest | None:
        """The draws of all the parameters at once, if there are some and options to compare."""
        question, model, network = self.question, self.question.model, self.question.network
        if question.uncertain_form or len(question.allowed) < 2:
            return None
        if network.is_selection and not with_grid:
            return None
        ranged = any(
            p.low != p.high and name not in model.settings for name, p in model.parameters.items()
        )
        draws = DRAWS if self.everything else min(DRAWS, int(_BUDGET / self.cost / 1600) * 100)
        can_draw = ranged and draws and not network.amounts
        if question.decision and (model.uncertain or (can_draw and question.variants.linked)):
            return JointRequest()
        return JointRequest(draws) if can_draw else None

    def information(self, attribute: str | None) -> Information | None:
        question, uncertain = self.question, self.question.model.uncertain
        if not (eligible := candidates(question)[0]):
            return None
        # One table of draws serves all the parameters.
        runs = 100 * (len(set(eligible).difference(uncertain)) + min(1, len(uncertain)))
        return self._attempt("voi", runs, partial(information, question, attribute=attribute))

    def weights(self) -> Sensitivity | None:
        work = partial(sensitivity, self.question, self.line_of, weights=True)
        return self._attempt("sensitivity --weights", 8 * len(self.question.model.weights), work)

    def scenarios(self) -> Comparison | None:
        question, scenarios = self.question, self.question.model.spec.scenarios
        if not (scenarios and (question.decision or question.network.amounts)):
            return None
        return self._attempt("compare", len(scenarios), partial(_compared_scenarios, question))

    def ratios(self, traded: Tradeoff) -> Swings | None:
        model, measure = self.question.model, Measure((traded.cost, traded.effect))
        if not (runs := 2 * (len(model.parameters) + len(model.uncertain))):
            return None
        work = partial(_ratios, self.question, self.line_of, measure)
        return self._attempt("sensitivity --cost --effect", runs, work)


def _cost_of_a_run(question: Question, evaluation: Evaluation) -> float:
    """That of evaluating the model once, in the units of the budget."""
    model, plan = question.model, evaluation.plan
    nodes = max(len(model.structure.nodes), 0 if plan.points else len(model.network.nodes()))
    cost = (nodes + 5) * (1 + plan.cells / 2000)
    cost *= (30 if question.policy().scales else 1) * (500 if plan.points else 1)
    cost += question.solution.overhead
    if plan.loop and question.network.decides_repeatedly:
        cost += plan.loop.work / _WORK_A_NODE
    return cost


def _compared_scenarios(question: Question) -> Comparison:
    asked, is_base_case = question.uncertain_form or question, bool(question.uncertain_form)
    return compare(
        without_scenario(asked.model),
        lambda model: ask(model, asked.given, asked.outside, asked.settings, is_base_case),
    )


def _ratios(question: Question, line_of: Callable[[Path], int], measure: Measure) -> Swings:
    """What moves the ratio. A sampled model uses its base case, or each end would be a sample."""
    if question.solution.plan.points:
        with suppress(DeunError):
            question = ask(
                question.model, question.given, question.outside, question.settings, True
            )
    return outcome_swings(question, line_of, measure)
