"""Periods, decisions that forget, and amounts."""

import itertools
import json
import math
import random

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import codes, evaluate, example, example_text, fewer_cases, model, run, seeds

import deun_cli
from deun_cli.engine.decide.search import forgetful, policy_sets

STATES = ["a", "b", "c"]


def chances(rng, *shape):
    return np.random.default_rng(rng.getrandbits(32)).dirichlet([1] * shape[-1], shape[:-1])


@given(seeds)
@fewer_cases(20)
def test_a_markov_model_is_its_matrix_powers(seed):
    rng = random.Random(seed)
    moves, count = chances(rng, 3, 3), rng.randint(1, 30)
    rows = [
        {"when": {"previous(s)": s}, "p": [*p]} for s, p in zip(STATES, moves.tolist(), strict=True)
    ]
    nodes = {
        "s": {"states": STATES, "start": "b", "categorical": rows},
        "pay": {"formula": 'period * (s == "a") + 3 * (s != previous(s))'},
    }
    loaded = model(
        {"periods": {"count": count, "nodes": nodes}, "maximize": 'npv(4%, pay) + last(s == "c")'}
    )
    shares = [np.linalg.matrix_power(moves, t)[1] for t in range(count + 1)]
    pays = [
        t * shares[t][0] + 3 * shares[t - 1] @ (1 - moves.diagonal()) for t in range(1, count + 1)
    ]
    total = sum(pay / 1.04**t for t, pay in enumerate(pays, 1)) + shares[-1][2]
    assert deun_cli.evaluate(loaded).expected_value == pytest.approx(total, rel=1e-12)
    course = deun_cli.outcomes(loaded, "s").options[0].nodes["s"].periods
    assert np.array([[*each.p.values()] for each in course]) == pytest.approx(np.array(shares[1:]))


def test_a_stock_carries_over():
    nodes = {
        "growth": {"lognormal": {"mean": 1.05, "sd": 0.1}},
        "wealth": {"start": 100, "formula": "previous(wealth) * growth + 10"},
    }
    loaded = model({"periods": {"count": 30, "nodes": nodes}, "maximize": "last(wealth)"})
    means = [300 * 1.05**t - 200 for t in range(1, 31)]
    assert deun_cli.evaluate(loaded).expected_value == pytest.approx(means[-1], rel=1e-12)
    course = deun_cli.outcomes(loaded, "wealth").options[0].nodes["wealth"].periods
    assert [each.mean for each in course] == pytest.approx(means, rel=1e-12)


def test_a_fault_is_named_once_with_its_line_and_its_first_period():
    text = """periods:
  count: 30
  nodes:
    s:
      states: [a, b]
      categorical: {p: [period / 20, rest]}
maximize: sum(s == "a")
"""
    with pytest.raises(deun_cli.ModelError) as caught:
        evaluate(text)
    (error,) = caught.value.errors
    assert error.line == 6 and "in period 21" in error.message
    with pytest.raises(deun_cli.ModelError, match="limit of 20,000"):
        model(text.replace("30", "1e9"))


def test_a_repeated_node_is_shown_as_one_thing():
    text = example_text("hiv")
    assert run("outcomes", "-", "health", stdin=text).stdout.count("Period") == 2
    assert (
        len(run("outcomes", "-", "health", "--csv", stdin=text).stdout.splitlines())
        == 1 + 2 * 20 * 4
    )
    drawn = run("draw", "-", stdin=text).stdout
    assert drawn.count('"health') == drawn.count("next period") == 1
    assert (
        "Rules for treat in periods 2 to 3"
        in run("evaluate", "-", stdin=example_text("pigs")).stdout
    )


def test_sensitivity_moves_a_number_in_all_periods_at_once():
    found = deun_cli.sensitivity(example("hiv"), only="risk_ratio").inputs[0]
    at = deun_cli.evaluate(example("hiv"), set={"risk_ratio": found.switches[0].at})
    assert at.options[0].expected_value == pytest.approx(at.options[1].expected_value, abs=1e-3)


def herd(rng, count):
    """Pigs with random figures, and the value of every policy that goes by the test alone."""
    tests, moves, cost = chances(rng, 2, 2), chances(rng, 2, 2, 2), rng.uniform(0, 0.3)
    test_rows = [{"when": {"previous(pig)": s}, "p": [*tests[s]]} for s in (0, 1)]
    rows = [
        {"when": {"previous(pig)": s, "treat": a}, "p": [*moves[s, a]]}
        for s in (0, 1)
        for a in (0, 1)
    ]
    periods = {
        "count": count,
        "decisions": {"treat": {"options": [0, 1], "observes": ["test"], "remembers": False}},
        "nodes": {
            "test": {"states": [0, 1], "categorical": test_rows},
            "pig": {"states": [0, 1], "start": 0, "categorical": rows},
        },
    }

    def value(policy):
        shares, total = np.array([1.0, 0.0]), 0.0
        for acts in map(list, policy):
            seen = shares[:, None] * tests
            shares = np.einsum("st,stn->n", seen, moves[:, acts])
            total += shares[1] - cost * seen.sum(axis=0) @ acts
        return total

    policies = itertools.product(itertools.product((0, 1), repeat=2), repeat=count)
    return {"periods": periods, "maximize": f"sum(pig - {cost} * treat)"}, max(map(value, policies))


@given(seeds)
@fewer_cases(20)
def test_decisions_that_forget_reach_the_best_of_all_policies(seed):
    content, best = herd(random.Random(seed), 4)
    found = evaluate(content)
    assert found.proven and found.expected_value == pytest.approx(best, abs=1e-12)


def test_a_search_that_is_cut_short_says_so_and_bounds_the_best(monkeypatch):
    monkeypatch.setattr(policy_sets, "_MOST_CHOICES", 2)
    found = deun_cli.evaluate(example("pigs"))
    assert (found.proven, codes(found)) == (False, ["not_proven"])
    assert found.expected_value <= 726.8121 + 1e-9
    assert found.upper_bound == pytest.approx(729.225)  # published for one who remembers


@pytest.mark.parametrize(("months", "is_bounded"), [(5, False), (12, True)])
def test_a_search_that_is_cut_short_still_gives_its_policy(monkeypatch, months, is_bounded):
    monkeypatch.setattr(policy_sets, "_MOST_CHOICES", 2)
    monkeypatch.setattr(forgetful, "_bound", lambda *_: math.inf)
    text = example_text("pigs").replace("p: [0.5, 0.5]", "p: [rest, cure]")
    text = text.replace("months: 3", f"months: {months}\n  cure: {{beta: {{alpha: 5, beta: 5}}}}")
    found = json.loads(run("evaluate", "-", "--json", stdin=text).stdout)
    assert not found["proven"] and (found["upper_bound"] is not None) == is_bounded
    assert ("by an unknown amount" in found["warnings"][0]["message"]) != is_bounded
    never_treated = 1 / 3 + (0.9 - 1 / 3) * 0.7**months
    assert found["expected_value"] >= 300 + 700 * never_treated


def test_the_pigs_give_the_published_value_and_stay_proven():
    assert deun_cli.evaluate(example("pigs")).expected_value == pytest.approx(726.8121)
    assert deun_cli.evaluate(example("pigs"), set={"months": 24}).proven


def test_a_farmer_who_remembers_does_better_than_one_who_forgets():
    forgetting, months = example_text("pigs"), ("--set", "months=24", "--json")
    values = [
        json.loads(run("evaluate", "-", *months, stdin=text).stdout)["expected_value"]
        for text in (forgetting, forgetting.replace(", remembers: false", ""))
    ]
    assert values[0] < values[1]


DEMAND = stats.gamma(9, scale=120 / 9)


def bakery(objective="5 * min(demand, loaves) - 2 * loaves", **decisions):
    return {
        "decisions": {"loaves": {"min": 0, "max": 400}, **decisions},
        "nodes": {"demand": {"gamma": {"mean": 120, "sd": 40}}},
        "maximize": objective,
    }


def test_the_newsvendor_bakes_to_the_critical_share():
    found, best = evaluate(bakery()), DEMAND.ppf(0.6)
    profit = 5 * DEMAND.expect(ub=best)
    assert found.choices["loaves"] == pytest.approx(best, abs=1e-3)
    assert found.expected_value == pytest.approx(profit, abs=1e-6) and not found.warnings
    (row,) = deun_cli.voi(model(bakery())).nodes
    assert row.gain == pytest.approx(3 * 120 - profit, abs=row.error)
    assert evaluate(bakery(), given={"loaves": 0}).expected_value == pytest.approx(0, abs=1e-9)


def test_each_option_has_its_own_best_amount():
    found = evaluate(bakery("price * min(demand, loaves) - 2 * loaves", price=[4, 10]))
    amounts = [option.choices["loaves"] for option in found.options]
    assert amounts == pytest.approx(DEMAND.ppf([0.5, 0.8]), abs=1e-3)


def test_two_amounts_follow_a_ridge_to_its_top():
    amounts = {name: {"min": 0, "max": 10} for name in "ab"}
    found = evaluate({"decisions": amounts, "minimize": "20 * abs(a + b - 8) + (a - 3)^2"})
    assert found.choices == pytest.approx({"a": 3, "b": 5}, abs=1e-3)


@pytest.mark.parametrize(
    ("objective", "code"),
    [("loaves", "amount_at_end"), ("min(loaves, 50)", "amount_not_unique")],
)
def test_an_amount_at_an_end_or_on_a_plateau_is_warned_of(objective, code):
    assert codes(evaluate(bakery(objective))) == [code]


def test_a_narrow_peak_beats_a_broad_one():
    found = evaluate(bakery("exp(-((loaves - 100) / 80)^2) + 1.1 * exp(-((loaves - 333) / 4)^2)"))
    assert found.choices["loaves"] == pytest.approx(333, abs=0.01)


def test_several_parameters_are_valued_with_an_amount_open():
    parameters = {name: {"normal": {"mean": 2, "sd": 0.5}} for name in "abc"}
    amount = {"x": {"min": 0, "max": 12}}
    content = {"parameters": parameters, "decisions": amount, "minimize": "(x - a - b - c)^2"}
    found = deun_cli.voi(model(content), ["a", "b"], together=True)
    assert found.nodes[0].gain == pytest.approx(0.5, abs=found.nodes[0].error)
    assert found.everything.gain == pytest.approx(0.75, abs=found.everything.error)
    assert found.everything.error < 0.05
