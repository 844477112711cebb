"""Amounts that observe states or follow a decision that does, against the newsvendor's formula."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import case, codes, evaluate, flat, model, positive_part, run

import deun_cli

WEATHER = {"wet": (0.4, 50), "fine": (0.6, 200)}
NODES = """
nodes:
  weather: {states: [wet, fine], categorical: {p: [0.4, 0.6]}}
  demand: {normal: {mean: 'if(weather == "fine", 200, 50)', sd: 10}}
"""
LOAVES = "loaves: {min: 0, max: 400}"
SEEING = "loaves: {min: 0, max: 400, observes: [weather]}"
OPEN = "open: {options: [0, 1], observes: [weather]}"
BAKING = "maximize: 5 * min(demand, loaves) - 2 * loaves\n"
OPENING = "maximize: open * (5 * min(demand, loaves) - 2 * loaves - 150)\n"
SAFETY = 10 * stats.norm.ppf(0.6)


def bakery(*decisions, objective=OPENING):
    return "decisions:\n" + "".join(f"  {x}\n" for x in decisions) + NODES + objective


def profit(loaves, mean, cost=2):
    return 5 * (mean - positive_part(mean - loaves, 10)) - cost * loaves


def highest(function, high=400):
    grid = np.linspace(0, high, 401)
    start = grid[np.argmax([*map(function, grid)])]
    ends = max(start - 1, 0), min(start + 1, high)
    return -optimize.minimize_scalar(
        lambda x: -function(x), bounds=ends, options={"xatol": 1e-9}
    ).fun


def over_weather(function):
    return sum(p * function(mean) for p, mean in WEATHER.values())


INFORMED = over_weather(lambda mean: profit(mean + SAFETY, mean))
BLIND = highest(lambda x: over_weather(lambda mean: profit(x, mean)))


def assert_value(row, truth):
    assert abs(row.expected_utility - truth) <= row.error + 1e-9 < 1e-4


def test_an_amount_has_a_rule_for_each_state():
    result = evaluate(text := bakery(SEEING, objective=BAKING))
    assert_value(result, INFORMED)
    amounts = {x.when[0].states[0]: x.amount for x in result.policies[0].rules}
    assert amounts == pytest.approx({"wet": 50 + SAFETY, "fine": 200 + SAFETY}, abs=1e-2)
    assert result.choices == {} and codes(result) == []
    assert evaluate(text, given={"weather": "wet"}).choices == pytest.approx(
        {"loaves": 50 + SAFETY}, abs=1e-2
    )
    assert "weather is wet 52.533 weather is fine 202.53" in flat(
        run("evaluate", "-", stdin=text).stdout
    )
    loaves = deun_cli.outcomes(model(text), ["loaves"]).policy.nodes["loaves"]
    assert (loaves.mean, loaves.sd) == pytest.approx((140 + SAFETY, 150 * 0.24**0.5), abs=1e-2)
    tree = run("draw", "-", "--tree", "--format", "text", stdin=text).stdout
    assert "wet, p = 0.4: [loaves] 130.68 | `-- * loaves = 52.533" in flat(tree)


@pytest.mark.parametrize(
    ("decisions", "knows"),
    [
        ((OPEN, LOAVES), True),
        ((SEEING, "open: [0, 1]"), True),
        ((SEEING, OPEN[:-1] + ", remembers: false}"), True),
        ((LOAVES, OPEN), False),
        ((OPEN, LOAVES[:-1] + ", remembers: false}"), False),
    ],
)
def test_an_amount_knows_what_its_place_says(decisions, knows):
    result = evaluate(bakery(*decisions))
    if knows:
        assert_value(result, over_weather(lambda mean: max(profit(mean + SAFETY, mean) - 150, 0)))
    else:
        assert_value(result, highest(lambda x: over_weather(lambda m: max(profit(x, m) - 150, 0))))
    assert_value(result.options[1], (INFORMED if knows else BLIND) - 150)
    assert ("loaves" in result.choices) != knows
    assert all(rules.observes == ("weather",) for rules in result.policies)


def test_a_decision_that_forgets_the_state_ties_the_amounts_together():
    result = evaluate(bakery(SEEING, "open: {options: [0, 1], remembers: false}"))
    assert_value(result, INFORMED - 150)


def test_an_amount_that_an_earlier_decision_sees_the_effect_of_comes_first():
    text = """
decisions:
  go: {options: [0, 1], observes: [works]}
  effort: {min: 0, max: 1}
nodes:
  works: {states: [0, 1], categorical: {p: [rest, effort]}}
maximize: go * (3 * works - 1) - 2 * effort^2
"""
    result = evaluate(text)
    assert_value(result, 0.5)
    assert result.choices == pytest.approx({"effort": 0.5}, abs=1e-4)


def test_an_amount_goes_by_a_count():
    text = bakery(SEEING.replace("weather", "fine"), objective=BAKING).replace(
        'weather == "fine"', "fine"
    )
    text = text.replace("nodes:", "nodes:\n  fine: {bernoulli: {p: 0.6}}")
    assert_value(evaluate(text), INFORMED)


def test_amounts_in_two_stages():
    objective = "maximize: 5 * min(demand, early + loaves) - 1.5 * early - 2 * loaves\n"

    def after(early, mean):
        return profit(max(early, mean + SAFETY), mean) + 0.5 * early

    result = evaluate(bakery("early: {min: 0, max: 400}", SEEING, objective=objective))
    assert_value(result, highest(lambda x: over_weather(lambda mean: after(x, mean))))


def test_a_test_is_worth_the_amounts_that_follow_it():
    sign = """  sign:
    states: [wet, fine]
    categorical: {p: ['if(look, weather == "wet", 0.5)', rest]}
"""
    decisions = "look: [0, 1]", SEEING.replace("weather", "sign")
    result = evaluate(bakery(*decisions, objective=sign + BAKING[:-1] + " - 7 * look"))
    assert_value(result.options[0], BLIND)
    assert_value(result.options[1], INFORMED - 7)


def test_each_option_has_amounts_of_its_own_where_the_first_decision_observes():
    result = deun_cli.evaluate(case("venue"))
    assert [x.expected_value for x in (*result.options, result)] == pytest.approx([42, 39, 47.04])
    assert [x.choices["reserve"] for x in (*result.options, result)] == pytest.approx(
        [2, 8, 6.2], abs=1e-4
    )
    spreads = deun_cli.outcomes(case("venue"))
    means = [row.nodes["profit"].mean for row in (*spreads.options, spreads.policy)]
    assert means == pytest.approx([42, 39, 47.04])


def test_knowing_a_state_is_an_amount_for_each():
    (gain,) = deun_cli.voi(model(bakery(LOAVES, objective=BAKING)), ["weather"]).nodes
    assert abs(gain.gain - (INFORMED - BLIND)) <= gain.error < 1e-4


def test_a_mean_is_over_everyone_whatever_is_given_beside_an_amount():
    text = """
decisions: {cover: {min: 0, max: 1.5}}
nodes:
  age: {states: [0, 1], categorical: {p: [0.7, 0.3]}}
  jab: {bernoulli: {p: cover}}
  spread: {formula: 'mean((1 - jab) * (2 - age))'}
maximize: -spread * (1 + age) - 4 * cover^2
"""
    result = evaluate(text, given={"age": 1})
    assert_value(result, -3.4 + 3.4**2 / 16)
    assert codes(result) == ["span_cut"]


def test_an_interval_moves_with_its_parameter():
    text = "parameters: {oven: {value: 400, low: 100, high: 500}}\n"
    text += bakery(LOAVES.replace("400", "oven"), objective=BAKING)
    (moved,) = deun_cli.sensitivity(model(text)).inputs
    assert moved.value_at_low == pytest.approx(
        highest(lambda x: over_weather(lambda m: profit(x, m)), 100)
    )
    assert (moved.allowed_at_low, moved.allowed_at_high) == (False, True)


def test_two_stages_keep_a_limit_in_each_state_as_an_input_moves():
    text = """
parameters: {fee: {value: 1, low: 0.3, high: 2}}
decisions:
  reserve: {min: 0, max: 250}
  call: {min: 0, max: 250, observes: [cold]}
nodes:
  cold: {states: [0, 1], categorical: {p: [0.6, 0.4]}}
  demand: {normal: {mean: 80 + 80 * cold, sd: 20}}
maximize: 6 * min(demand, call) - 2 * call - fee * reserve
require: [call <= reserve]
"""
    amounts, means = np.linspace(0, 250, 50001), np.array([[80], [160]])
    z = (amounts - means) / 20
    sold = amounts - 20 * (z * stats.norm.cdf(z) + stats.norm.pdf(z))
    later = [0.6, 0.4] @ np.maximum.accumulate(6 * sold - 2 * amounts, axis=1)
    (effect,) = deun_cli.sensitivity(model(text)).inputs
    best = [(later - fee * amounts).max() for fee in (0.3, 2)]
    assert [effect.value_at_low, effect.value_at_high] == pytest.approx(best, abs=1e-3)
    assert effect.error < 0.01


def test_rules_for_a_count_are_kept_where_it_takes_other_values():
    text = """
parameters: {n: {value: 3, low: 2, high: 5}}
decisions: {guess: {min: 0, max: 9, observes: [count]}}
nodes: {count: {binomial: {n: n, p: 0.5}}}
minimize: (guess - count)^2
"""
    (effect,) = deun_cli.sensitivity(model(text), only=["n"]).inputs
    # A count of 4 or 5 is taken for 3.
    assert (effect.lead_at_low, effect.lead_at_high) == pytest.approx((0, -9 / 32), abs=1e-4)
