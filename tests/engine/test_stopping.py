"""When to stop, against closed forms and dynamic programming on fine grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import evaluate, example, example_text, fewer_cases, flat, model, positive_part, run

import deun_cli
from deun_cli.engine.decide.dynamic.continuous import backward, means
from deun_cli.engine.numerics.piecewise import Tolerance, fitted
from deun_cli.errors import DeunError

LAWS = {
    "uniform: {min: 80, max: 120}": stats.uniform(80, 40),
    "normal: {mean: 100, sd: 15}": stats.norm(100, 15),
    "gamma: {shape: 4, scale: 25}": stats.gamma(4, scale=25),
    "lognormal: {median: 90, sdlog: 0.6}": stats.lognorm(0.6, scale=90),
    "poisson: {mean: 100}": stats.poisson(100),
}
STATE = """status:
      states: [open, sold]
      start: open
      categorical:
        - {when: {previous(status): open, act: wait}, p: [1, 0]}
        - {when: {previous(status): open, act: sell}, p: [0, 1]}
        - {when: {previous(status): sold}, p: [0, 1]}"""
# What a decision observes, the node that says whether the house is sold, and the test for "open".
WAYS = [
    ("[offer, previous(status)], remembers: false", STATE, 'previous(status) == "open"'),
    ("[offer]", STATE, 'previous(status) == "open"'),
    ("[offer], remembers: false", STATE, 'previous(status) == "open"'),
    (
        "[offer, previous(sold)]",
        'sold: {start: 0, formula: previous(sold) or act == "sell"}',
        "not previous(sold)",
    ),
]


def house(family, way=WAYS[0], count=6, fee=2):
    observes, node, is_open = way
    return f"""
parameters: {{fee: {fee}}}
periods:
  count: {count}
  decisions:
    act: {{options: [wait, sell], observes: {observes}}}
  nodes:
    offer: {{{family}}}
    {node}
    pay: {{formula: '({is_open}) * if(act == "sell", offer, -fee)'}}
maximize: sum(0.98 ^ (period - 1) * pay)
"""


def best_of(law, floor):
    """The mean of the larger of a draw and a sure amount."""
    if hasattr(law, "pmf"):
        counts = np.arange(400)
        return np.maximum(counts, floor) @ law.pmf(counts)
    start = max(floor, law.support()[0])
    return start + integrate.quad(law.sf, start, law.isf(1e-15), epsabs=1e-11, limit=200)[0]


def reservations(law, count, fee):
    """What waiting is worth in each period, and the value at the start."""
    value, floors = 0.0, []
    for _ in range(count):
        floors.append(0.98 * value - fee)
        value = best_of(law, floors[-1])
    return floors[::-1], value


def thresholds(result):
    return [
        next((x.at_most for r in policy.rules for x in r.when if x.at_most), None)
        for policy in result.policies
    ]


def holds_its_error(result, exact, slack=0.0):
    return abs(result.expected_value - exact) <= result.error + slack and result.error < 1e-4


@fewer_cases(14)
@given(st.sampled_from(list(LAWS)), st.sampled_from(WAYS), st.integers(3, 9), st.integers(0, 4))
def test_selling_a_house_however_it_is_written(family, way, count, fee):
    floors, value = reservations(LAWS[family], count, fee)
    result = evaluate(house(family, way, count, fee))
    assert holds_its_error(result, value, 1e-8)
    if "poisson" not in family:
        assert thresholds(result)[:-1] == pytest.approx(floors[:-1], abs=1e-4)


def each_period(node, pay, count=6):
    return f"""
periods:
  count: {count}
  decisions:
    act: {{options: [skip, take], observes: [price], remembers: false}}
  nodes:
    price: {{{node}}}
    pay: {{formula: 'if(act == "take", {pay}, 0)'}}
maximize: sum(pay)
"""


@pytest.mark.parametrize("step", ["fit", "mean"])
def test_the_errors_of_the_steps_add_up(step, monkeypatch):
    """Each step of one kind is made to miss by an amount that it owns up to."""
    miss, fitted, normal_means = 1e-3, backward.fitted, means.normal_means

    def biased_fit(function, *args):
        pieces, error = fitted(lambda x: function(x) + miss, *args)
        return pieces, error + miss

    def biased_means(*args):
        values, errors, tails = normal_means(*args)
        return values + miss, errors + miss, tails

    if step == "fit":
        monkeypatch.setattr(backward, "fitted", biased_fit)
    else:
        monkeypatch.setattr(means, "normal_means", biased_means)
    result = evaluate(each_period("start: 0, normal: {mean: previous(price), sd: 1}", "price"))
    exact = positive_part(0, np.sqrt(np.arange(1, 7))).sum()
    assert 4.9 * miss < result.expected_value - exact <= result.error < 7 * miss


def test_what_each_rule_gives_away_in_near_ties_adds_up():
    pay = "if(price > 0.95, 1, if(price < 0.05, -1, 0.0002))"
    result = evaluate(each_period("uniform: {min: 0, max: 1}", pay), tolerance=0.02)
    exact = 6 * (0.05 + 0.9 * 0.0002)
    assert 5 * 0.9 * 0.0002 < exact - result.expected_value <= result.error


def offers(count, value):
    taken = "0"
    for i in reversed(range(count)):
        taken = f'if(d{i} == "take", o{i}, {taken})'
    return {
        "decisions": {
            f"d{i}": {"options": ["take", "pass"], "observes": [f"o{i}"]} for i in range(count)
        },
        "nodes": {f"o{i}": {"uniform": {"min": 0, "max": 1}} for i in range(count)},
        "maximize": value.format(taken),
    }


@pytest.mark.parametrize(
    ("count", "value", "power"), [(3, "{}", 1), (8, "{}", 1), (4, "sqrt({})", 2)]
)
def test_offers_in_turn(count, value, power):
    worth = 0.0
    for _ in range(count):
        worth = (power + worth ** (power + 1)) / (power + 1)
    result = evaluate(offers(count, value))
    assert holds_its_error(result, worth) and result.method == "stopping"


@pytest.mark.slow
def test_an_offer_may_be_known_beforehand():
    (found,) = deun_cli.voi(model(offers(3, "{}")), ["o2"]).nodes
    # With the last offer at x, the second is worth (1 + x^2) / 2, and likewise the first.
    exact = integrate.quad(lambda x: (1 + ((1 + x * x) / 2) ** 2) / 2, 0, 1)[0] - 0.6953125
    assert abs(found.gain - exact) <= found.error < 0.3 * exact


def walked(count, pay, mean, sd, start, reach):
    """The value of stopping a Gaussian chain, by the trapezoid rule on a fine grid."""
    x = np.linspace(start - reach, start + reach, 2401)
    moves = stats.norm.pdf(x, mean(x)[:, None], sd) * (x[1] - x[0])
    value = np.zeros(len(x))
    for period in range(count, 0, -1):
        stop, go = pay(x, period)
        value = moves @ np.maximum(stop, go + value)
    return value[len(x) // 2]


PROJECT = """
periods:
  count: 8
  decisions:
    act: {options: [go, quit], observes: [cash, previous(alive)], remembers: false}
  nodes:
    shock: {normal: {mean: 0, sd: 3}}
    cash: {start: 1, formula: 0.8 * previous(cash) + shock}
    luck: {gamma: {mean: 1, sd: 0.5}}
    alive: {start: 1, formula: previous(alive) * (act == "go")}
maximize: sum(alive * cash * luck + 4 * previous(alive) * (act == "quit"))
"""


def test_abandoning_a_project():
    exact = walked(8, lambda x, _: (4.0, x), lambda x: 0.8 * x, 3, 1, 36)
    assert holds_its_error(evaluate(PROJECT), exact, 2e-5)


PUT = example_text("put").replace("dates: 50", "dates: 6")
LOGNORMAL = """price:
      start: 36
      lognormal: {median: previous(price) * exp((r - vol^2 / 2) * dt), sdlog: vol * sqrt(dt)}
    status:"""


@pytest.mark.parametrize(
    "text", [PUT, PUT[: PUT.index("logprice:")] + LOGNORMAL + PUT.partition("    status:")[2]]
)
def test_a_put_on_a_price_or_on_its_log(text):
    def pay(x, period):
        return (40 - np.exp(x)) * np.exp(-0.01 * period), 0.0

    result = evaluate(text)
    assert holds_its_error(
        result, walked(6, pay, lambda x: x + 0.04 / 6, 0.2 / 6**0.5, np.log(36), 1.6), 5e-6
    )
    assert thresholds(result)[-1] == pytest.approx(40) and np.diff(thresholds(result)).min() > 0


@pytest.mark.slow
def test_the_put_at_fifty_dates():
    result = deun_cli.evaluate(example("put"))
    assert holds_its_error(result, 4.477811, 2e-6) and result.proven


def test_a_stock_with_continuous_demand_may_run_out():
    text = """
periods:
  count: 3
  decisions:
    order: {options: [0, 1], observes: [previous(stock)], remembers: false}
  nodes:
    demand: {uniform: {min: 0, max: 2}}
    stock: {start: 0, formula: "max(previous(stock) + order - demand, 0)"}
maximize: sum(4 * min(previous(stock) + order, demand) - 1.5 * order - 2 * (previous(stock) == 0))
"""
    stock, demand = np.arange(3001) / 1000, (np.arange(2000) + 0.5) / 1000
    value = np.zeros(len(stock))
    for _ in range(3):
        shelves = [stock[:, None] + order for order in (0, 1)]
        left = [
            np.where(x > demand, np.interp(np.maximum(x - demand, 1e-3), stock, value), value[0])
            for x in shelves
        ]
        each = [
            (4 * np.minimum(x, demand) + y).mean(axis=1) for x, y in zip(shelves, left, strict=True)
        ]
        value = np.maximum(each[0], each[1] - 1.5) - 2 * (stock == 0)
    assert holds_its_error(evaluate(text), value[0], 1e-5)


def test_requirements_hold_in_a_stopping_problem():
    law, family = stats.uniform(80, 40), "uniform: {min: 80, max: 120}"
    rule = 'act == "wait" or offer >= 110 or period == 6'
    result = evaluate(house(family).replace("  nodes:", f"  require: ['{rule}']\n  nodes:"))
    value = law.mean()
    for _ in range(5):
        value = 0.25 * 115 + 0.75 * (0.98 * value - 2)
    assert holds_its_error(result, value, 1e-7) and thresholds(result)[:5] == pytest.approx(
        [110] * 5
    )
    assert [row.allowed for row in result.options] == [True, False]


def test_a_decision_counts_as_taken_only_while_the_house_is_for_sale():
    law, family = stats.uniform(80, 40), "uniform: {min: 80, max: 120}"
    stays = np.cumprod([1, *law.cdf(reservations(law, 4, 2)[0])])
    found = deun_cli.outcomes(model(house(family, count=4)), ["act"]).policy.nodes["act"].periods
    assert [x.p["sell"] for x in found] == pytest.approx(-np.diff(stays), abs=1e-4)
    assert [x.moot for x in found] == pytest.approx(1 - stays[:-1], abs=1e-4)


def test_the_thresholds_are_one_brief_table():
    text = flat(run("evaluate", "-", stdin=house("normal: {mean: 100, sd: 15}", count=40)).stdout)
    floors = reservations(stats.norm(100, 15), 40, 2)[0]
    assert "If previous(status) is open, choose wait if offer is at most the threshold" in text
    assert f" 35 {floors[34]:.1f}" in text and " 34 " not in text


def test_a_parameter_that_the_history_would_teach_is_refused():
    text = house("normal: {mean: level, sd: 15}", WAYS[1]).replace(
        "{fee:", "{level: {normal: {mean: 100, sd: 9}}, fee:"
    )
    with pytest.raises(DeunError, match=r"depends on .*level"):
        evaluate(text)
    exact = reservations(stats.norm(100, 15), 6, 2)[1]
    assert holds_its_error(evaluate(text, base_case=True), exact)


def test_a_sweep_solves_it_anew():
    law = stats.uniform(80, 40)
    (moved,) = deun_cli.sensitivity(model(house("uniform: {min: 80, max: 120}", count=3))).inputs
    floors, kept = reservations(law, 3, 2)[0], 0.0
    for floor in map(max, floors[::-1], [80] * 3):
        kept = law.sf(floor) * (floor + 120) / 2 + law.cdf(floor) * (0.98 * kept - 3)
    assert moved.value_at_high == pytest.approx(reservations(law, 3, 3)[1], abs=1e-4)
    assert moved.value_at_high + moved.lead_at_high == pytest.approx(kept, abs=1e-3)


def test_a_lone_attribute_takes_the_place_of_an_objective():
    data, worth = offers(3, "{}"), 0.0
    utility = {"range": {"worst": 0, "best": 1}, "utility": {"risk_tolerance": 0.5}}
    data["nodes"]["pay"] = {"formula": data.pop("maximize"), **utility}
    for _ in range(3):
        floor = -np.log1p(worth * np.expm1(-2)) / 2
        worth = (
            worth * floor + integrate.quad(lambda x: np.expm1(-2 * x) / np.expm1(-2), floor, 1)[0]
        )
    result = evaluate(data)
    assert abs(result.expected_utility - worth) <= result.error < 1e-6


def test_no_rule_is_given_for_a_history_that_is_ruled_out():
    data = offers(3, "{}") | {"maximize": " + ".join(f'(d{i} == "take") * o{i}' for i in range(3))}
    result = evaluate(
        data | {"require": " + ".join(f'(d{i} == "take")' for i in range(3)) + " <= 1"}
    )
    assert holds_its_error(result, 0.6953125)
    taking = [rule.when for rule in result.policies[2].rules if rule.option == "take"]
    assert [[x.states for x in when] for when in taking] == [[("pass",), ("pass",)]]


def test_nothing_matters_in_a_project_that_is_never_started():
    text = PROJECT.replace(
        "maximize: ", "decisions: {start: [1, 0]}\nmaximize: start * -99 + start * "
    )
    result = evaluate(text)
    assert result.optimal == ("0",)
    assert not any(rule.matters for policy in result.policies[1:] for rule in policy.rules)
    never = deun_cli.outcomes(model(text), ["act[3]"]).options[1].nodes["act[3]"]
    assert never.moot == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3])
def test_the_last_offer_may_be_known_beforehand(count):
    def knowing(value):
        for _ in range(count - 1):
            value = best_of(law, 0.98 * value - 2)
        return value

    law, text = stats.uniform(80, 40), house("uniform: {min: 80, max: 120}", count=count)
    (found,) = deun_cli.voi(model(text), [f"offer[{count}]"]).nodes
    exact = integrate.fixed_quad(np.vectorize(knowing), 80, 120, n=40)[0] / 40
    exact -= reservations(law, count, 2)[1]
    assert abs(found.gain - exact) <= found.error < 0.1 * exact


def test_a_lattice_has_each_price_once():
    text = """
periods:
  count: 10
  decisions:
    act: {options: [0, 1], observes: [price, previous(done)], remembers: false}
  nodes:
    up: {bernoulli: {p: 0.58}}
    price: {start: 100, formula: "previous(price) * if(up, 1.1, 1 / 1.1)"}
    done: {start: 0, formula: previous(done) or act}
maximize: npv(2%, (done - previous(done)) * max(100 - price, 0))
"""
    value = np.zeros(11)
    for period in range(10, 0, -1):
        value = np.maximum(
            value, (100 - 100 * 1.1 ** np.arange(-period, period + 1, 2.0)) / 1.02**period
        )
        value = 0.58 * value[1:] + 0.42 * value[:-1]
    result = evaluate(text)
    assert result.expected_value == pytest.approx(value[0]) and result.plan.loop.states <= 42
    assert all(sum(rule.matters for rule in policy.rules) <= 2 for policy in result.policies[:-1])


def test_the_second_of_two_offers_is_valued_closely():
    text = """
decisions: {take_a: {options: [0, 1], observes: [a]}, take_b: {options: [0, 1], observes: [b]}}
nodes: {a: {gamma: {mean: 1, sd: 1}}, b: {gamma: {mean: 1, sd: 1}}}
maximize: if(take_a, a, if(take_b, b, 1))
"""
    (found,) = deun_cli.voi(model(text), ["b"]).nodes
    informed, later = 1 + 2 / np.e - np.exp(-2) / 2, 1 + 1 / np.e
    assert abs(found.gain - (informed - later - np.exp(-later))) <= found.error < 2e-3


def test_a_smooth_function_far_from_0_needs_few_pieces_at_a_tight_tolerance():
    """Many periods share the tolerance, so each one's is this tight."""
    fit, error = fitted(
        lambda x: 40 - np.exp(x)[None], np.array([3.4, 3.7]), np.empty(0), Tolerance(1e-11, 10.0)
    )
    assert len(fit.edges) < 100 and error <= 1e-11
