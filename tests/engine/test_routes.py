"""Every solver that accepts a model agrees with the others, and its policy earns what it states."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import solver_models
from hypothesis import given
from support import evaluate, example, fewer_cases, model, run, seeds

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.engine.decide import planner
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import apply_policy, best_policy
from deun_cli.errors import TooLarge
from deun_cli.refusals import Unsupported

# Each kind of model, with the fewest routes that must accept it.
KINDS = {
    "corners": 1,
    "diagram": 1,
    "signal": 2,
    "count": 2,
    "stock": 1,
    "portfolio": 2,
    "amounts": 1,
    "offers": 2,
    "hidden": 2,
}


def solutions(network):
    """By each route that accepts a network, with its grade."""
    task = Task(network, Settings(), best_policy)
    routes = [route for route in planner.REDUCTIONS if route.estimate(task)][:1] or planner.ROUTES
    for route in routes:
        if estimate := route.estimate(task):
            with suppress(Unsupported):
                yield estimate.grade, planner.solve_by(route, task)


def check_agreement(each):
    (_, first), *others = sorted(each, key=lambda entry: entry[0])
    for grade, other in others:
        slack = first.errors + other.errors + 1e-10 * first.network.corners.span
        if grade == Grade.UNPROVEN:
            assert other.open_values[-1] <= first.open_values[-1] + slack[-1]
            continue
        assert (np.isinf(first.open_values) == np.isinf(other.open_values)).all()
        places = [i for i in range(len(slack) - 1) if i not in (*first.unvalued, *other.unvalued)]
        places += [-1] if first.is_feasible else []
        assert (np.abs(first.values - other.values) <= slack)[places].all(), (first, other)


def check_policies(network, solution):
    options = [i for i in range(len(solution.values) - 1) if i not in solution.unvalued]
    for place in [*options, *([-1] if solution.is_feasible else [])]:
        policy = solution.policy(place) if place >= 0 else solution.policy()
        # A copy counts as a variant, which has to be reduced anew.
        for source in (network, replace(network))[: 1 + policy.portable]:
            closed = best_policy(apply_policy(source, policy), Settings(tolerance=1e-6))
            slack = closed.errors[-1] + solution.errors[place] + 1e-9 * network.corners.span
            assert closed.best == pytest.approx(solution.values[place], abs=slack)
            assert closed.is_feasible == np.isfinite(solution.open_values[place])


def check(kind, seed):
    network = Question(model(getattr(solver_models, kind)(seed)).model).network
    each = list(solutions(network))
    assert len(each) >= KINDS[kind]
    check_agreement(each)
    for _, solution in each:
        check_policies(network, solution)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "offers"])
@fewer_cases(4)
@given(seeds)
def test_the_solvers_agree_and_each_policy_earns_its_value(kind, seed):
    check(kind, seed)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_same_on_more_models(kind):
    for seed in (0, 1, 101) if kind == "offers" else range(25):
        check(kind, seed)


@pytest.mark.parametrize(
    ("name", "route"),
    [
        ("oil-wildcatter", ["variable elimination"]),
        ("clinic-pilot", ["quadrature over what is observed"]),
        ("bakery", ["search for the amounts", "variable elimination"]),
        ("pigs", ["write the periods out", "variable elimination"]),
        ("projects", ["choose a portfolio"]),
    ],
)
def test_the_route_of_each_example(name, route):
    assert list(deun_cli.evaluate(example(name)).plan.route) == route


def test_two_offers_go_by_the_more_accurate_route_and_verbose_says_so():
    assert evaluate(solver_models.offers(0)).error < 1e-6
    done = run("evaluate", "-", "--verbose", stdin=solver_models.offers(0))
    assert "route: backward induction on one quantity\n" in done.stderr


def test_routes_are_tried_by_accuracy_then_cost_and_only_cheaper_ones_after_a_misfit(monkeypatch):
    tried = []

    def failing(name, grade, cost, refusal):
        def solve(task):
            tried.append(name)
            raise refusal

        return Route(name, lambda task: Estimate(grade, cost), solve)

    routes = [
        failing("rough and cheap", Grade.ROUGH, 1, TooLarge("far")),
        failing("rough and dear", Grade.ROUGH, 100, TooLarge("never")),
        failing("exact and dear", Grade.EXACT, 10, TooLarge("nearest")),
        failing("exact and cheap", Grade.EXACT, 5, Unsupported("no reason to tell")),
    ]
    monkeypatch.setattr(planner, "ROUTES", routes)
    with pytest.raises(TooLarge, match="nearest"):
        best_policy(example("oil-wildcatter").model.network, Settings())
    assert tried == ["exact and cheap", "exact and dear", "rough and cheap"]


def test_a_selection_that_forgets_is_solved_as_one_that_remembers():
    result = evaluate(
        "decisions: {a: [1, 0], b: [1, 0], c: {options: [1, 0], remembers: false}}\n"
        "maximize: a + 2 * b + 4 * c\nrequire: [a + b <= 1]"
    )
    assert result.expected_value == pytest.approx(2 + 4)
    assert result.plan.route == ("let a selection remember", "variable elimination")
