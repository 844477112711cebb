"""Amounts under requirements, against closed forms and linear programs."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import codes, evaluate, flat, model, run

import deun_cli

BAKERY = """
parameters: {room: {value: 100, low: 60, high: 200}}
decisions: {loaves: {min: 0, max: 400}}
nodes: {demand: {gamma: {mean: 120, sd: 40}}}
maximize: 5 * min(demand, loaves) - 2 * loaves
"""
DEMAND = stats.gamma(9, scale=120 / 9)


def profit(loaves):
    return 5 * DEMAND.expect(lambda x: x, ub=loaves) + 5 * loaves * DEMAND.sf(loaves) - 2 * loaves


def is_close(result, exact, most):
    return abs(result.expected_value - exact) <= result.error + 1e-9 and result.error < most


def amounts(count, high=100):
    return {f"x{i}": {"min": 0, "max": high} for i in range(count)}


@pytest.mark.parametrize(
    ("require", "loaves"),
    [
        ("loaves <= room", 100),
        ("loaves == room + 0.123", 100.123),
        ("{that: loaves >= demand, chance: 90%}", DEMAND.ppf(0.9)),
        (
            "{that: loaves >= demand, chance: 80%}, {that: loaves <= demand, chance: 19.9%}",
            DEMAND.ppf(0.8),
        ),
    ],
)
def test_one_amount_stops_at_its_limit(require, loaves):
    result = evaluate(f"{BAKERY}require: [{require}]")
    assert result.choices["loaves"] == pytest.approx(loaves, abs=1e-5)
    assert is_close(result, profit(loaves), 1e-4) and set(codes(result)) <= {"unused_parameter"}
    assert result.requirements[0].gain == pytest.approx(
        profit(DEMAND.ppf(0.6)) - profit(loaves), abs=1e-3
    )


def test_several_amounts_share_a_budget():
    weights = np.array([3, 5, 2, 7, 4])
    data = {
        "decisions": amounts(5),
        "maximize": " + ".join(f"{w} * sqrt(x{i})" for i, w in enumerate(weights)),
        "require": [" + ".join(amounts(5)) + " <= 90"],
    }
    result = evaluate(data)
    assert is_close(result, np.sqrt(90 * weights @ weights), 1e-6)
    assert [*result.choices.values()] == pytest.approx(
        90 * weights**2 / (weights @ weights), abs=1e-3
    )
    assert sum(result.choices.values()) <= 90 + 1e-10


@pytest.mark.parametrize("seed", range(2))
def test_a_linear_program(seed):
    gains, *uses = np.random.default_rng(seed).integers(1, 9, (4, 4))

    def total(row):
        return " + ".join(f"{w} * x{i}" for i, w in enumerate(row))

    require = [f"{total(row)} <= 200" for row in uses]
    result = evaluate({"decisions": amounts(4), "maximize": total(gains), "require": require})
    assert is_close(result, -optimize.linprog(-gains, uses, [200] * 3, bounds=(0, 100)).fun, 1e-5)


def test_shares_of_a_whole_under_a_limit_on_risk():
    means, sds = np.array([8, 4, 1]), np.array([15, 5, 0.5])
    nodes = {f"r{i}": {"normal": {"mean": int(means[i]), "sd": sds[i]}} for i in range(3)}
    gain = "x0 * r0 + x1 * r1 + x2 * r2"
    require = ["x0 + x1 + x2 == 1", {"that": f"{gain} >= -3", "chance": 0.95}]
    result = evaluate(
        {"decisions": amounts(3, 1), "nodes": nodes, "maximize": gain, "require": require}
    )

    def room(x):
        return x @ means + 3 - stats.norm.ppf(0.95) * np.linalg.norm(x * sds)

    def best_with(first):
        def shares(second):
            return np.array([first, second, 1 - first - second])

        most = 1 - first
        return (
            shares(
                most
                if room(shares(most)) >= 0
                else optimize.brentq(lambda x: room(shares(x)), 0.3, most)
            )
            @ means
        )

    exact = -optimize.minimize_scalar(
        lambda x: -best_with(x), bounds=(0.1, 0.25), options={"xatol": 1e-11}
    ).fun
    shares = np.array([*result.choices.values()])
    assert shares.sum() == pytest.approx(1) and room(shares) >= -1e-9
    assert result.expected_value == pytest.approx(exact, abs=1e-6)


def test_a_sampled_chance_is_kept_and_costs_what_is_said():
    nodes = {f"u{i}": {"exponential": {"mean": 1}} for i in range(7)}
    require = [{"that": f"x0 >= {' + '.join(nodes)}", "chance": 0.9}]
    result = evaluate(
        {"decisions": amounts(1, 30), "nodes": nodes, "minimize": "x0", "require": require}
    )
    exact = stats.gamma(7).ppf(0.9)
    assert exact <= result.expected_value <= exact + result.error < exact + 0.2


def test_a_listed_decision_and_an_amount_share_a_budget():
    text = """
decisions:
  plant: [none, small, large]
  spend: {min: 1, max: 50}
maximize: sqrt(spend) * (1 + (plant != "none") + 5 * (plant == "large"))
require: ['spend + 16 * (plant == "small") + 25 * (plant == "large") <= 25']
"""
    result = evaluate(text)
    assert [(row.allowed, row.choices) for row in result.options] == [
        (True, {"spend": 25}),
        (True, {"spend": 9}),
        (False, {}),
    ]
    assert result.expected_value == pytest.approx(6)


def test_no_amount_is_allowed():
    said = flat(run("evaluate", "-", stdin=f"{BAKERY}require: [loaves >= 450]").stderr)
    assert "The nearest is loaves = 400, where it reads 400 >= 450." in said


def test_a_budget_on_an_amount_moves_as_any_parameter_does():
    (moved,) = deun_cli.sensitivity(model(f"{BAKERY}require: [loaves <= room]")).inputs
    assert (moved.lead_at_low, moved.allowed_at_low) == (None, False)
    best = profit(DEMAND.ppf(0.6))
    assert (moved.value_at_low, moved.lead_at_high) == pytest.approx(
        (profit(60), profit(100) - best), abs=1e-3
    )


@pytest.mark.parametrize("chance", [False, True])
def test_knowing_chooses_among_the_amounts_that_are_allowed(chance):
    require = "{that: loaves >= demand, chance: 90%}" if chance else "loaves <= room"
    text = f"{BAKERY}require: [{require}]".replace("max: 400", "max: 500")
    (found,) = deun_cli.voi(model(text), ["demand"]).nodes
    low, high = (DEMAND.ppf(0.9), 500) if chance else (0, 100)
    informed = DEMAND.expect(
        lambda x: 5 * min(x, high) - 2 * min(x, high), ub=600, points=[low, high]
    )
    assert (
        abs(found.gain - informed + profit(low if chance else high))
        <= found.error
        < 0.2 * found.gain
    )
