"""Options against scenarios: who prefers what, what each would lose, and the compromise."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.range_warnings import may_warn
from deun_cli.analysis.evaluation.ranking import all_warnings, solution_warnings
from deun_cli.analysis.explanation.branch_function import mean_tables
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.scoring import corner_context
from deun_cli.engine.policy import Policy
from deun_cli.engine.solution import rounded
from deun_cli.engine.solve import checked_policy, value_of_policy
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.formulas.expressions import NOTHING, constant
from deun_cli.model.hierarchy import ROOT, Branch, Hierarchy
from deun_cli.model.network import Corners, Network
from deun_cli.model.problems import Invalid, Problem
from deun_cli.model.resolve.model import Model, with_scenario
from deun_cli.model.resolve.objective import Objective
from deun_cli.model.ties import tied_for_best
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import listing, quoted
from deun_cli.refusals import NothingAllowed


@dataclass(slots=True)  # there are many, and frozen ones are slow to make
class OptionRegret:
    """`regret` is the loss against that scenario's best. Both are None if it is ruled out there."""

    option: str
    expected_utility: float | None
    regret: float | None
    error: float  # of either
    expected_value: float | None = None


@dataclass(frozen=True)
class ScenarioValues:
    name: str
    description: str | None
    share: float
    optimal: tuple[str, ...]
    options: tuple[OptionRegret, ...]


@dataclass(frozen=True)
class Overall:
    """`mean` is the expected utility, by the scenarios' shares. Some scenario rules out a None.

    A whole policy has its `selection` and its amounts, as far as they depend on nothing observed.
    """

    option: str
    mean: float | None
    greatest_regret: float | None
    error: float
    selection: dict[str, str] = field(default_factory=dict)
    choices: dict[str, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Comparison(Result):
    """`compromise` has the options whose greatest regret is least.

    Where the choice is more than one option, the options are the `policies` that are best in each
    scenario. Else any `later` decisions are taken as each scenario would.
    """

    decision: str
    scenarios: tuple[ScenarioValues, ...]
    options: tuple[Overall, ...]
    compromise: tuple[str, ...]
    policies: bool = False
    later: tuple[str, ...] = ()
    objective: Objective | None = None


class _Row(NamedTuple):
    """One scenario's expected utilities, which are -inf where ruled out, and their errors."""

    values: Array
    errors: Array


def compare(model: Model, ask: Callable[[Model], Question]) -> Comparison:
    """`ask` makes the question of the run, for the model or for one of its scenarios."""
    if not model.spec.scenarios:
        raise DeunError(
            "`compare` needs `scenarios`, and the model has none\nAdd one for each stakeholder, as "
            "in `scenarios: {anglers: {corners: {swings: {fish: 100, cost: 10}}}}`."
        )
    base = ask(model)
    network, warnings = base.network, list[Notice]()
    if not network.amounts and len(base.options) < 2 and not network.is_selection:
        raise DeunError(
            "`compare` needs a decision with two options or more\n"
            "`deun evaluate --scenario NAME` works without one."
        )
    is_whole = bool(network.amounts or network.is_selection or base.observed_first)
    rows = {} if is_whole else dict(_together(base, warnings))
    questions = {}
    for name in progress.track([x for x in model.scenarios if x not in rows], "Solving scenarios"):
        with _in_scenario(name):
            questions[name] = question = ask(with_scenario(model, name))
            if question.network.decisions != network.decisions and not network.amounts:
                raise DeunError(
                    f"{quoted(name)} has other options than the model, so none can be compared"
                )
            warnings += _named(name, all_warnings(question), base)
        if not is_whole:
            rows[name] = _Row(question.solution.open_values[:-1], question.solution.errors[:-1])
    labels = [Overall(option, None, None, 0.0) for option in base.options]
    if is_whole:
        labels, rows = _of_policies(questions)
    for name, question in questions.items():
        if question.model.objective is None:
            worst, best = _ends(question.network, hierarchy_of(question.network), base, [name])
            low, width = worst.values.min(), best.largest() - worst.values.min()
            rows[name] = _Row((rows[name].values - low) / width, rows[name].errors / width)
    values, errors = np.transpose([rows[name] for name in model.scenarios], (1, 0, 2))
    result = _summed_up(base, labels, values, errors)
    return replace(
        result,
        warnings=tuple(dict.fromkeys([*base.model.warnings, *warnings])),
        policies=is_whole,
        later=() if is_whole else tuple(x for x in model.spec.decisions if _is_later(base, x)),
    )


@contextmanager
def _in_scenario(name: str) -> Iterator[None]:
    """Says which scenario a fault in the model shows in."""
    where = f"That is in the scenario {quoted(name)}."
    try:
        yield
    except Invalid as invalid:
        raise Invalid(
            replace(x, message=f"{x.message}\n{where}") for x in invalid.problems
        ) from None
    except NothingAllowed as refusal:
        raise Invalid([Problem((*refusal.path, "that"), f"{refusal}\n{where}")]) from None


def _is_later(question: Question, name: str) -> bool:
    own = question.model.course(name) if name in question.model.repeated else [name]
    return any(x in question.network.decisions and x != question.decision for x in own)


def _named(name: str, warnings: Sequence[Notice], base: Question) -> Iterator[Notice]:
    """Those that are one scenario's own, with its name."""
    for notice in warnings:
        if notice not in base.model.warnings:
            yield replace(notice, message=f"For {name}: {notice.message}")


def _ends(
    network: Network, hierarchy: Hierarchy, base: Question, names: Sequence[str]
) -> tuple[Factor, Factor]:
    """The utility with every attribute at its worst, and at its best. The names are along CASE."""
    worst, best = mean_tables(network, [*hierarchy[ROOT].ends()], base.settings)
    rises = (best - worst).spread({CASE: len(names)}).values.reshape(len(names), -1).max(axis=1)
    if rises.min() <= 0:
        raise DeunError(
            f"the corners of {quoted(names[rises.argmin()])} are no better with every attribute at "
            "its best than at its worst, so they cannot be scaled from 0 to 1\n"
            "Check their signs, and the ranges."
        )
    return worst, best


def _together(base: Question, warnings: list[Notice]) -> Iterator[tuple[str, _Row]]:
    """The scenarios that differ from the model in their weights alone, each shape in one solve."""
    model = base.model
    fixed = any(map(model.open_weight, model.settings))
    is_plain = base.network.solves_in_batches and not base.network.has_chances
    if model.objective or model.missing_distributions or fixed or not is_plain:
        return
    alike: dict[object, dict[str, Hierarchy]] = {}
    for name, scenario in model.scenarios.items():
        if hierarchy := scenario.hierarchy:
            shape = frozenset((x, frozenset(branch.children)) for x, branch in hierarchy.items())
            alike.setdefault((shape, hierarchy[ROOT].interaction is NOTHING), {})[name] = hierarchy
    for group in alike.values():
        index, hierarchies = Factor((CASE,), np.arange(len(group))), [*group.values()]
        branches = {x: Branch.selected(index, [h[x] for h in hierarchies]) for x in hierarchies[0]}
        if corner_context({ROOT: branches[ROOT]}):
            continue
        worst, best = _ends(model.network, branches, base, [*group])
        if (abs(worst) + abs(best - 1)).largest() > 1e-12 and branches[ROOT].interaction is NOTHING:
            branches[ROOT] = branches[ROOT].rescaled(constant(worst), constant(best - worst))
        stacked = replace(
            model.network, corners=Corners(branches=branches), stacked={CASE: len(group)}
        )
        solution = checked_policy(network := base.pose(stacked), base.settings)
        ranked = np.sort(solution.open_values[:, :-1], axis=1)
        if not solution.is_feasible or may_warn(network, float(np.diff(ranked[:, -2:]).min())):
            continue  # each is then looked at by itself
        warnings += solution_warnings(solution, 1.0)
        rows = map(_Row, solution.open_values[:, :-1], solution.errors[:, :-1])
        yield from zip(group, rows, strict=True)


def _of_policies(questions: Mapping[str, Question]) -> tuple[list[Overall], dict[str, _Row]]:
    """Each scenario's best policy, valued in every scenario. Those of equal worth are one."""
    policies = {name: question.portable_solution.policy() for name, question in questions.items()}
    table = np.array(
        [
            [_worth(question, policy) for policy in policies.values()]
            for question in progress.track([*questions.values()], "Valuing each choice")
        ]
    )
    groups: dict[int, list[str]] = {}
    for place, name in enumerate(questions):
        values, errors = table[:, place].T
        same = (i for i in groups if np.allclose(table[:, i, 0], values, 1e-9, errors.max()))
        groups.setdefault(next(same, place), []).append(name)
    labels = []
    for names in groups.values():
        question, decisions = questions[names[0]], questions[names[0]].network.listed
        taken = question.policy().selection.items()
        selection = {x: decisions[x].options[option] for x, option in taken if x in decisions}
        amounts = choices(question)
        amounts = amounts and {name: rounded(amount) for name, amount in amounts.items()}
        labels.append(Overall(f"best for {listing(names)}", None, None, 0.0, selection, amounts))
    return labels, {
        name: _Row(*row[[*groups]].T) for name, row in zip(questions, table, strict=True)
    }


def _worth(question: Question, policy: Policy) -> tuple[float, float]:
    """The expected utility of a policy, or -inf if it breaks a requirement; and its error."""
    if not (solution := value_of_policy(question.network, policy, question.settings)).is_feasible:
        return -math.inf, 0.0
    return solution.best, float(solution.errors[-1])


def _summed_up(base: Question, labels: list[Overall], values: Array, errors: Array) -> Comparison:
    """`values` and `errors` are by scenario and option."""
    model, names = base.model, [label.option for label in labels]
    allowed, best = np.isfinite(values), values.argmax(axis=1)[:, None]
    with np.errstate(invalid="ignore"):
        regrets = values.max(axis=1, keepdims=True) - values
    errors = np.where(allowed, errors + np.take_along_axis(errors, best, axis=1), 0.0)
    shares = np.array([scenario.share for scenario in model.scenarios.values()])
    sign = model.objective.sign if model.objective else None
    scenarios = []
    for i, name in enumerate(model.scenarios):
        own = (x[i].tolist() for x in (values, regrets, errors))
        means = (sign * values[i] + 0.0).tolist() if sign else [None] * len(names)
        options = [*map(OptionRegret, names, *own, means)]
        for place in np.flatnonzero(~allowed[i]).tolist():
            options[place] = OptionRegret(names[place], None, None, 0.0)
        optimal = tuple(names[x] for x in np.flatnonzero(regrets[i] <= errors[i]).tolist())
        description = model.spec.scenarios[name].description
        scenarios.append(ScenarioValues(name, description, float(shares[i]), optimal, (*options,)))
    greatest = regrets.max(axis=0)
    figures = np.transpose([shares @ np.where(allowed, values, 0.0), greatest, errors.max(axis=0)])
    overall = tuple(
        Overall(x.option, mean, regret, error, x.selection, x.choices)
        if math.isfinite(regret)
        else x
        for x, (mean, regret, error) in zip(labels, figures.tolist(), strict=True)
    )
    least = tied_for_best(-greatest, 1.0, float(errors.max())) & allowed.all(axis=0)
    return Comparison(
        model=model.name,
        warnings=(),
        decision=listing([*base.network.amounts, *filter(None, [base.decision])]),
        scenarios=tuple(scenarios),
        options=overall,
        compromise=tuple(name for name, tied in zip(names, least, strict=True) if tied),
        objective=model.objective,
    )
