"""Repeated decisions under an exponential utility, against recursions by hand."""

import math
import random
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import evaluate, fewer_cases, flat, model, run, seeds

from deun_cli.analysis.question import Question
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.errors import DeunError

WEAR = [[0.7, 0.25, 0.05], [0, 0.6, 0.4], [0, 0, 1]]
ILL = {"inject": [0.5, 0.1], "leave": [0.9, 0.2]}  # the chance, after being ill and well
STATES = ["new", "worn", "broken"]


def curve(t, x):
    return math.expm1(t * x) / math.expm1(t)


def utility_of(sure, t, worst, best):
    return curve(t, (sure - worst) / (best - worst))


def sure_value(chances, outcomes, rate):
    """ln E[exp(rate X)] / rate, with neither overflow nor lost digits."""
    pairs = [(p, x) for p, x in zip(chances, outcomes, strict=True) if p]
    top = max(pairs, key=lambda pair: rate * pair[1])[1]
    if (mean := sum(p * math.expm1(rate * (x - top)) for p, x in pairs)) > -0.5:
        return top + math.log1p(mean) / rate
    return top + math.log(sum(p * math.exp(rate * (x - top)) for p, x in pairs)) / rate


def machine(count, rate, worst, best, remembers=False, noise=0, price=30):
    rows = [{"when": {"act": "replace"}, "p": WEAR[0]}]
    rows += [
        {"when": {"act": "keep", "previous(s)": x}, "p": p}
        for x, p in zip(STATES, WEAR, strict=True)
    ]
    act = {"options": ["keep", "replace"], "observes": ["previous(s)"], "remembers": remembers}
    cost = '5 * (s == "worn") + 40 * (s == "broken") + price * (act == "replace")'
    nodes = {"s": {"states": STATES, "start": "new", "categorical": rows}}
    nodes["bill"] = {"normal": {"mean": cost, "sd": f'{noise} * (1 + (s == "worn"))'}}
    total = {"formula": "npv(1%, bill)", "range": {"worst": worst, "best": best}}
    return {
        "parameters": {"price": {"value": price, "low": 10, "high": 90}},
        "periods": {"count": count, "decisions": {"act": act}, "nodes": nodes},
        "nodes": {"cost": total | {"utility": {"rate": rate}}},
    }


def least_sure_cost(count, rate, noise=0, price=30):
    later = [0.0] * 3
    for period in range(count, 0, -1):
        d = 1.01**-period
        ends = [
            d * c + rate * (d * noise * k) ** 2 / 2 + x
            for c, k, x in zip([0, 5, 40], [1, 2, 1], later, strict=True)
        ]
        renewed = d * price + sure_value(WEAR[0], ends, rate)
        later = [min(sure_value(row, ends, rate), renewed) for row in WEAR]
    return later[0]


def check_machine(count, rate, remembers=False, noise=0, price=30):
    sure = least_sure_cost(count, rate, noise, price)
    worst, best = sure + 20, sure - 30
    result = evaluate(machine(count, rate, worst, best, remembers, noise, price))
    assert not result.plan.points and result.proven is not False
    assert result.expected_utility == pytest.approx(curve(-50 * rate, 0.4), abs=1e-9)
    assert result.error < 1e-8
    return result


@fewer_cases(6)
@given(seeds)
def test_a_machine_is_replaced_as_the_recursion_says(seed):
    rng = random.Random(seed)
    rate = rng.choice([1e-9, 1e-4, 0.02, 0.3, -0.05])
    noise, price = rng.choice([0, 3]), rng.uniform(10, 90)
    assert check_machine(rng.randint(2, 12), rate, False, noise, price).proven


def test_remembering_costs_nothing_more():
    check_machine(30, 0.05, remembers=True)


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.0005, 0.2])
def test_a_horizon_whose_worst_case_would_overflow(rate):
    check_machine(300, rate)


@pytest.mark.parametrize("tolerance", [5, 1])
def test_a_stock_with_a_limit_and_an_objective_by_hand(tolerance):
    """Under careless rules the objective is larger by many powers of ten."""
    periods = {
        "count": 12,
        "decisions": {
            "order": {"options": [0, 1, 2, 3], "observes": ["previous(stock)"], "remembers": False}
        },
        "nodes": {
            "demand": {"poisson": {"mean": 1.5}},
            "sold": {"formula": "min(previous(stock) + order, demand)"},
            "stock": {"start": 0, "formula": "previous(stock) + order - sold"},
            "profit": {"formula": "9 * sold - 4 * order - stock"},
        },
    }
    chances = stats.poisson(1.5).pmf(np.arange(30))

    @cache
    def value(period, stock):
        if period > 12:
            return 0.0
        return max(
            sure_value(chances, [after(period, stock, order, d) for d in range(30)], -1 / tolerance)
            for order in range(min(3, 4 - stock) + 1)
        )

    def after(period, stock, order, demand):
        left = max(stock + order - demand, 0)
        return 9 * (stock + order - left) - 4 * order - left + value(period + 1, left)

    periods["require"] = ["previous(stock) + order <= 4"]
    result = evaluate({"periods": periods, "maximize": f"-exp(-sum(profit) / {tolerance})"})
    assert result.proven
    assert result.expected_value == pytest.approx(-math.exp(-value(1, 0) / tolerance), rel=1e-9)
    assert result.error < 1e-9 * abs(result.expected_value)


def seller(tolerance, count=4):
    rows = [
        {"when": {"previous(status)": "open", "act": "wait"}, "p": [1, 0]},
        {"when": {"previous(status)": "open", "act": "accept"}, "p": [0, 1]},
        {"when": {"previous(status)": "sold"}, "p": [0, 1]},
    ]
    act = {"options": ["wait", "accept"], "observes": ["offer", "previous(status)"]}
    nodes = {
        "offer": {"normal": {"mean": 300, "sd": 25}},
        "status": {"states": ["open", "sold"], "start": "open", "categorical": rows},
        "pay": {"formula": '(previous(status) == "open") * ((act == "accept") * offer - 2)'},
    }
    proceeds = {
        "formula": 'sum(pay) + 250 * last(status == "open")',
        "range": {"worst": 250, "best": 450},
        "utility": {"risk_tolerance": tolerance},
    }
    return {
        "periods": {
            "count": count,
            "decisions": {"act": act | {"remembers": False}},
            "nodes": nodes,
        },
        "nodes": {"proceeds": proceeds},
    }


def sure_proceeds(tolerance, count=4):
    """An offer is taken if it is above the sure value of waiting."""
    sure, tilt = 250.0, 25 / tolerance
    for _ in range(count):
        z = (sure - 300) / 25
        above = math.exp(tilt * z + tilt * tilt / 2) * stats.norm.sf(z + tilt)
        sure += -tolerance * math.log(stats.norm.cdf(z) + above) - 2
    return sure


@pytest.mark.parametrize("tolerance", [8, 60, 1e5, -100])
def test_a_seller_and_what_the_thresholds_earn(tolerance):
    question = Question(model(seller(tolerance)).model)
    expected = utility_of(sure_proceeds(tolerance), -200 / tolerance, 250, 450)
    solution = question.solution
    assert abs(solution.best - expected) <= solution.errors[-1] < 1e-6
    closed = best_policy(question.under(question.policy()), Settings())
    assert closed.best == pytest.approx(expected, abs=1e-7) and not closed.plan.points


@pytest.mark.parametrize(
    "command", ["evaluate", "outcomes", "explain", "sensitivity", "draw --tree"]
)
def test_no_command_shows_the_helper_node(command):
    done = run(*command.split(), "-", stdin=machine(3, 0.02, 150, 0))
    assert done.exit_code == 0, done.stderr
    assert "weight of risk" not in flat(done.output)


def test_no_number_rests_on_counts_too_rare_to_list():
    act = {"options": [0, 1], "observes": ["previous(claims)"], "remembers": False}
    claims = {"start": 0, "poisson": {"mean": "3 - act"}}
    periods = {"count": 2, "decisions": {"act": act}, "nodes": {"claims": claims}}
    one = math.exp(2 * math.expm1(2.5) - 2.5) + math.exp(-2) * (1 - math.exp(-2.5))
    with suppress(DeunError):
        result = evaluate({"periods": periods, "minimize": "exp(2.5 * sum(max(claims - 1, 0)))"})
        assert abs(result.expected_value - one**2) <= max(result.error, 1e-9 * one**2)


def test_an_investor_holds_the_same_amount_in_every_period():
    """With normal returns that is the mean times the risk tolerance, over the variance."""
    periods = {
        "count": 5,
        "decisions": {"held": {"min": 0, "max": 200, "remembers": False}},
        "nodes": {"rise": {"normal": {"mean": 0.05, "sd": 0.2}}},
    }
    gain = {"formula": "sum(held * rise)", "range": {"worst": -100, "best": 100}}
    gain["utility"] = {"risk_tolerance": 40}
    result = evaluate({"periods": periods, "nodes": {"gain": gain}})
    expected = utility_of(5 * 40 * 0.05**2 / 0.2**2 / 2, -5, -100, 100)
    assert abs(result.expected_utility - expected) <= result.error < 1e-5


def pigs(count):
    test = [
        {"when": {"previous(pig)": "ill"}, "p": [0.8, 0.2]},
        {"when": {"previous(pig)": "well"}, "p": [0.1, 0.9]},
    ]
    rows = [
        {"when": {"previous(pig)": state, "treat": option}, "p": [p, "rest"]}
        for option, chances in ILL.items()
        for state, p in zip(["ill", "well"], chances, strict=True)
    ]
    nodes = {
        "test": {"states": ["positive", "negative"], "categorical": test},
        "pig": {"states": ["ill", "well"], "start": "well", "categorical": rows},
    }
    treat = {"options": list(ILL), "observes": ["test"]}
    return {
        "periods": {"count": count, "decisions": {"treat": treat}, "nodes": nodes},
        "maximize": '-exp(-sum(3 * (pig == "well") - (treat == "inject")) / 4)',
    }


def test_a_farmer_who_remembers_tests_of_a_hidden_state():
    def least(weights, left):
        """From the weight of each hidden state: its chance times the exponential so far."""
        if not left:
            return weights.sum()
        return sum(
            min(least(moved(weights * signs, option), left - 1) for option in ILL)
            for signs in ([0.8, 0.1], [0.2, 0.9])
        )

    def moved(weights, option):
        ill = weights @ ILL[option]
        return np.exp((np.array([0, -3]) + (option == "inject")) / 4) * [ill, weights.sum() - ill]

    result = evaluate(pigs(7))
    assert result.expected_value == pytest.approx(-least(np.array([0.0, 1.0]), 7), rel=1e-7)
