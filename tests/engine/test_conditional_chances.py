"""A chance must be attained given what the last decision that bears on it knows."""

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, stats
from support import case, evaluate, fewer_cases, flat, model, run, seeds

import deun_cli

norm = stats.norm
FUND = """
parameters:
  mu: {normal: {mean: MEAN, sd: 10}}
decisions: {fund: [growth, cash]}
nodes:
  noise: {normal: {mean: 0, sd: SD}}
  gain: {formula: 'if(fund == "growth", mu + noise, 2)'}
maximize: gain
require:
  - {that: gain >= 0, chance: 95%}
"""


def test_a_survey_makes_building_safe_enough():
    result = deun_cli.evaluate(case("survey"))
    assert [x.expected_value for x in result.options] == pytest.approx(
        [0.675 * 300 - 0.0375 * 200 - 40, 0]
    )
    (use,) = result.requirements
    assert (use.chance, use.gain) == pytest.approx((0.675 / 0.7125, 20))


def test_a_chance_sets_a_threshold_in_a_signal():
    result = evaluate("""
decisions: {go: {options: [1, 0], observes: [signal]}}
nodes:
  truth: {normal: {mean: 3, sd: 5}}
  signal: {normal: {mean: truth, sd: 2}}
maximize: go * (truth - 1)
require: [{that: go * truth >= 0, chance: 90%}]
""")
    # The mean given the signal must lie so many of its sds above 0.
    least, spread = norm.ppf(0.9) * (100 / 29) ** 0.5, 25 / 29**0.5
    truth = 2 * norm.sf(least, 3, spread) + spread**2 * norm.pdf(least, 3, spread)
    assert abs(result.expected_value - truth) <= result.error < 1e-5
    threshold = result.policies[0].rules[0].when[0].at_most
    assert threshold == pytest.approx(3 + (least - 3) * 29 / 25, abs=1e-4)
    assert not result.warnings


def test_an_amount_attains_it_in_each_state():
    result = evaluate("""
decisions: {order: {min: 0, max: 400, observes: [busy]}}
nodes:
  busy: {states: [0, 1], categorical: {p: [0.6, 0.4]}}
  demand: {normal: {mean: 80 + 80 * busy, sd: 20}}
minimize: order
require: [{that: order >= demand, chance: 95%}]
""")
    assert result.expected_value == pytest.approx(112 + 20 * norm.ppf(0.95), abs=1e-4)
    assert result.requirements[0].chance == pytest.approx(0.95, abs=1e-6)


def test_a_history_in_which_no_amount_attains_it_is_avoided():
    result = evaluate("""
decisions:
  bid: [0, 1]
  order: {min: 0, max: 120, observes: [busy]}
nodes:
  busy: {states: [0, 1], categorical: {p: [0.99, 0.01]}}
  demand: {normal: {mean: 50 + 80 * busy * bid, sd: 5}}
maximize: 100 * bid - order
require: [{that: order >= demand, chance: 95%}]
""")
    assert [x.allowed for x in result.options] == [True, False]


@pytest.mark.parametrize("remembers", ["true", "false"])
def test_each_period_attains_it_given_its_stock(remembers):
    result = evaluate(f"""
periods:
  count: 4
  decisions:
    order: {{options: [0, 1, 2, 3], observes: [previous(stock)], remembers: {remembers}}}
  nodes:
    demand: {{binomial: {{n: 3, p: 0.4}}}}
    stock: {{start: 0, formula: "min(max(previous(stock) + order - demand, 0), 4)"}}
  require: [{{that: previous(stock) + order >= demand, chance: 90%}}]
minimize: sum(3 * order + stock + 2 * (order > 0))
""")
    law, later = stats.binom(3, 0.4), np.zeros(5)

    def cost(stock, order):
        left = np.clip(stock + order - np.arange(4), 0, 4)
        spent = 3 * order + 2 * (order > 0) + law.pmf(range(4)) @ (left + later[left])
        return spent if law.cdf(stock + order) >= 0.9 else np.inf

    for _ in range(4):
        later = np.array([min(cost(stock, order) for order in range(4)) for stock in range(5)])
    assert result.expected_value == pytest.approx(later[0], abs=1e-9)


@pytest.mark.parametrize(("mean", "sd", "before"), [(10, 2, 2), (40, 20, 40)])
def test_knowing_applies_it_anew_and_may_lose(mean, sd, before):
    text = FUND.replace("MEAN", str(mean)).replace("SD", str(sd))
    safe = norm.ppf(0.95) * sd
    after = (
        2 * norm.cdf(safe, mean, 10)
        + integrate.quad(lambda x: x * norm.pdf(x, mean, 10), safe, 200)[0]
    )
    (row,) = deun_cli.voi(model(text), ["mu"]).nodes
    assert abs(row.gain - (after - before)) <= row.error < 0.05
    said = flat(run("voi", "-", "mu", stdin=text).stdout)
    assert "No study of them can be worth more" not in said
    assert ("a gain can be negative" in said) == (after < before)


def test_knowing_a_state_that_leaves_nothing_safe_is_refused_until_something_is():
    text = """
decisions: {route: [2, 1]}
nodes:
  storm: {states: [0, 1], categorical: {p: [0.98, 0.02]}}
maximize: route
require: [{that: storm * route == 0, chance: 95%}]
"""
    refused = run("voi", "-", "storm", stdin=text)
    assert refused.exit_code == 2 and "safe whatever is learnt" in flat(refused.stderr)
    (row,) = deun_cli.voi(model(text.replace("[2, 1]", "[2, 1, 0]")), ["storm"]).nodes
    assert row.gain == pytest.approx(-0.04)


@fewer_cases(12)
@given(seeds)
def test_it_is_given_the_report_of_the_test_that_was_chosen(seed):
    rng = np.random.default_rng(seed)
    prior, level = rng.dirichlet([3, 3, 3]), rng.uniform(0.5, 0.9)
    reports, gains = rng.dirichlet([1, 1], (3, 3)), np.array([30, 5, -60])
    rows = [
        {"when": {"test": test, "house": house}, "p": reports[test, house].tolist()}
        for test, house in np.ndindex(3, 3)
    ]
    result = evaluate(
        {
            "decisions": {"test": [0, 1, 2], "buy": {"options": [0, 1], "observes": ["report"]}},
            "nodes": {
                "house": {"states": [0, 1, 2], "categorical": {"p": prior.tolist()}},
                "report": {"states": ["clean", "flagged"], "categorical": rows},
                "gain": {"formula": "buy * if(house == 0, 30, if(house == 1, 5, -60))"},
            },
            "maximize": "gain + 25 * buy - test",
            "require": [{"that": "gain >= 0", "chance": level}],
        }
    )
    joint = prior[:, None] * reports
    safe = joint[:, :2].sum(axis=1) >= level * joint.sum(axis=1)
    buying = np.einsum("thr,h->tr", joint, gains + 25).clip(0) * safe
    assert [x.expected_value for x in result.options] == pytest.approx(buying.sum(1) - range(3))


def test_a_sweep_of_a_threshold_that_it_sets_is_within_its_error():
    text = """
parameters: {noise: {value: 10, low: 5, high: 30}}
decisions: {bid: {options: [0, 1], observes: [estimate]}}
nodes:
  margin: {normal: {mean: 5, sd: 20}}
  estimate: {normal: {mean: margin, sd: noise}}
maximize: bid * margin
require: [{that: bid * margin >= -10, chance: 95%}]
"""
    (effect,) = deun_cli.sensitivity(model(text)).inputs
    for noise, value in ((5, effect.value_at_low), (30, effect.value_at_high)):
        spread = 400 / np.hypot(20, noise)
        least = max(0, -10 + norm.ppf(0.95) * (400 - spread**2) ** 0.5)
        exact = 5 * norm.sf(least, 5, spread) + spread**2 * norm.pdf(least, 5, spread)
        assert abs(value - exact) <= effect.error < 0.05


def test_an_amount_of_a_second_stage_attains_it_in_each_state():
    result = evaluate("""
decisions:
  early: {min: 0, max: 200}
  late: {min: 0, max: 200, observes: [busy]}
nodes:
  busy: {states: [0, 1], categorical: {p: [0.6, 0.4]}}
  demand: {normal: {mean: 80 + 80 * busy, sd: 20}}
minimize: early + 2 * late
require: [{that: early + late >= demand, chance: 95%}]
""")
    assert result.expected_value == pytest.approx(80 + 20 * norm.ppf(0.95) + 64, abs=1e-3)


def test_one_that_depends_on_a_forgotten_rule_is_refused_until_that_is_remembered():
    text = """
decisions:
  first: {options: [0, 1], observes: [sign]}
  second: {options: [0, 1], remembers: false}
nodes:
  sign: {states: [0, 1], categorical: {p: [0.5, 0.5]}}
  limit: {uniform: {min: 0.9, max: 2.1}}
maximize: 2 * first * sign + second
require: [{that: first + second <= limit, chance: 90%}]
"""
    refused = run("evaluate", "-", stdin=text)
    assert refused.exit_code == 2 and "Let that decision remember" in flat(refused.stderr)
    assert evaluate(text.replace(", remembers: false", "")).expected_value == pytest.approx(1.5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_knowing_a_parameter_beside_evidence_and_a_test(method):
    text = """
parameters: {p: {beta: {alpha: 2, beta: 8}}}
decisions: {sample: [0, 8], ship: {options: [1, 0], observes: [found]}}
nodes:
  past: {binomial: {n: 10, p: p}, observed: 1}
  found: {binomial: {n: sample, p: p}}
maximize: ship * (1 - p) - sample
require: [{that: ship * p <= 0.22, chance: 90%}]
"""
    (row,) = deun_cli.voi(model(text), ["p"], method=method).nodes
    assert abs(row.gain - stats.beta(3, 17).expect(lambda p: 1 - p, ub=0.22)) <= row.error < 0.02


def test_rules_see_the_level_of_a_chance_and_attain_it_over_the_other_draws():
    text = """
parameters: {level: {value: 0.6, low: 0.4, high: 0.8}, load: {value: 0.4, low: 0.2, high: 0.6}}
decisions: {enter: [0, 1], push: [0, 1]}
nodes: {strength: {uniform: {min: 0, max: 1}}}
maximize: enter * (push - 0.25)
require: [{that: push * load <= strength, chance: level}]
"""
    result = deun_cli.sensitivity(model(text), joint=True, draws=256)
    _, enter = result.joint.options
    assert abs(enter.chance - 0.5) <= enter.chance_error < 0.1 and enter.allowed == 1
    assert not result.warnings or {x.code for x in result.warnings} == {"chance_near_limit"}
