"""Periods without end, against value iteration, matrix algebra and closed forms."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, stats
from support import case, evaluate, example, example_text, fewer_cases, flat, model, run, seeds

import deun_cli

STATES, OPTIONS = ("a", "b", "c", "d"), ("x", "y", "z")
WEAR = """
parameters: {{wear: {wear}, fee: {{value: 120, low: 40, high: 400}}}}
periods:
  count: {count}
  decisions:
    service: {{options: [no, yes], observes: [previous(machine)], remembers: false}}
  nodes:
    machine:
      states: [good, worn, broken]
      start: good
      categorical:
        - {{when: {{service: yes}}, p: [0.95, 0.05, 0]}}
        - {{when: {{service: no, previous(machine): good}}, p: [rest, wear, 0]}}
        - {{when: {{service: no, previous(machine): worn}}, p: [0, 0.7, 0.3]}}
        - {{when: {{service: no, previous(machine): broken}}, p: [0, 0, 1]}}
maximize: npv(5%, 100 * (machine == "good") + 70 * (machine == "worn") - fee * (service == "yes"))
"""
LIFE = """
periods:
  count: forever
  nodes:
    health:
      states: [alive, dead]
      start: alive
      categorical:
        - {{when: {{previous(health): alive}}, p: [rest, "{dies}"]}}
        - {{when: {{previous(health): dead}}, p: [0, 1]}}
maximize: {value}
"""


def wear_value(rule, wear=0.2, fee=120.0):
    """By state, for a rule that says where to service."""
    moves = np.array([[1 - wear, wear, 0], [0, 0.7, 0.3], [0, 0, 1]])
    moves[np.array(rule, dtype=bool)] = [0.95, 0.05, 0]
    return np.linalg.solve(1.05 * np.eye(3) - moves, moves @ [100, 70, 0] - fee * np.array(rule))


RULES = [*itertools.product((0, 1), repeat=3)]


def random_process(seed, count, hidden=False):
    """A model with one forbidden pair of a state and an option, and its arrays."""
    random = np.random.default_rng(seed)
    moves = random.dirichlet([0.4] * 4, (4, 3)).round(3)
    moves[moves < 0.05] = 0
    moves /= moves.sum(axis=-1, keepdims=True)
    rewards, rate = random.integers(-9, 10, (4, 3)), float(random.choice([0.02, 0.1, 0.5]))
    pairs = [
        (i, j, {"previous(s)": s, "act": x})
        for i, s in enumerate(STATES)
        for j, x in enumerate(OPTIONS)
    ]
    decision = {
        "options": OPTIONS,
        "observes": [] if hidden else ["previous(s)"],
        "remembers": False,
    }
    rows = [{"when": when, "p": moves[i, j].tolist()} for i, j, when in pairs]
    periods = {
        "count": count,
        "decisions": {"act": decision},
        "nodes": {
            "s": {"states": STATES, "start": "a", "categorical": rows},
            "r": {"formula": [{"when": when, "is": int(rewards[i, j])} for i, j, when in pairs]},
        },
        "require": [] if hidden else ['not (previous(s) == "b" and act == "x")'],
    }
    text = json.dumps({"periods": periods, "maximize": f"npv({rate}, r)"})
    return text, moves, rewards, 1 / (1 + rate)


@fewer_cases(8)
@given(seeds)
@pytest.mark.parametrize("count", ["forever", 9])
def test_each_first_option_is_worth_what_value_iteration_gives(count, seed):
    text, moves, rewards, factor = random_process(seed, count)
    value = np.zeros(4)
    for _ in range(2500 if count == "forever" else count):
        by_option = factor * (rewards + moves @ value)
        by_option[1, 0] = -np.inf
        value = by_option.max(axis=1)
    result = evaluate(text)
    assert [x.expected_value for x in result.options] == pytest.approx(by_option[0], abs=1e-9)
    assert result.proven and result.error < 1e-9
    if count == "forever":
        (policy,) = result.policies
        assert policy.decision == "act"
        for rule in (x for x in policy.rules if x.when):
            for state in map(STATES.index, rule.when[0].states):
                assert by_option[state, OPTIONS.index(rule.option)] >= value[state] - 1e-9


@fewer_cases(8)
@given(seeds)
def test_a_blind_rule_is_the_best_constant_and_its_bound_holds(seed):
    text, moves, rewards, factor = random_process(seed, "forever", hidden=True)
    constant = [
        np.linalg.solve(np.eye(4) / factor - moves[:, x], rewards[:, x])[0] for x in range(3)
    ]
    value = np.zeros(4)
    for _ in range(2500):
        value = factor * (rewards + moves @ value).max(axis=1)
    result = evaluate(text)
    assert max(constant) - 1e-8 <= result.expected_value <= value[0] + 1e-8
    # The first option is free, and what that gains may be counted twice.
    assert -1e-6 <= result.upper_bound - value[0] <= result.expected_value - max(constant) + 1e-6


def test_the_reservation_wage_is_the_published_one():
    result = deun_cli.evaluate(example("job-search"))
    wages, chances = np.arange(10, 61), stats.betabinom.pmf(np.arange(51), 50, 200, 100)
    waiting = (1 - 0.99) ** -1 * 47.3165
    assert result.expected_value == pytest.approx(
        np.maximum(wages / 0.01, waiting) @ chances, abs=0.01
    )
    taken = {x.option: x.when[-1] for x in result.policies[0].rules if x.matters}
    assert (taken["reject"].greatest, taken["accept"].least) == (47, 48)


def test_the_bus_engine_has_one_threshold():
    """Each threshold is a renewal process, whose cost is a linear system of its own."""

    def cost(last_kept):
        moves, miles = np.zeros((90, 90)), np.arange(90)
        for step, p in enumerate((0.3919, 0.5953, 0.0128)):
            np.add.at(moves, (miles, np.minimum(miles * (miles <= last_kept) + step, 89)), p)
        paid = np.where(miles <= last_kept, 0.002293 * miles, 10.075)
        return np.linalg.solve(np.eye(90) - 0.9999 * moves, paid)[0]

    best, result = min(range(89), key=cost), deun_cli.evaluate(case("bus-engine"))
    assert abs(result.expected_value - cost(best)) <= result.error + 1e-8
    assert result.policies[0].rules[0].when[0].greatest == best == 73


def test_three_periods_of_selling_at_a_drifting_price():
    result = deun_cli.evaluate(case("drifting-price"))
    assert result.expected_value == pytest.approx(4.0847107438016526, abs=1e-9)


def test_a_stock_and_its_order_are_passed_on_as_their_sum():
    text = """
periods:
  count: forever
  decisions: {order: {options: {from: 0, to: 60, step: 4}, observes: [previous(stock)]}}
  require: [previous(stock) + order <= 120]
  nodes:
    demand: {binomial: {n: 30, p: 0.5}}
    stock: {start: 0, formula: "max(previous(stock) + order - demand, 0)"}
maximize: npv(5%, 9 * min(previous(stock) + order, demand) - 6 * order - 40 * (order > 0) - stock/9)
"""
    levels, demand, orders = np.arange(121)[:, None], np.arange(31), np.arange(0, 61, 4)
    left, value = np.maximum(levels - demand, 0), np.zeros(121)
    for _ in range(700):
        stocked = (9 * (levels - left) - left / 9 + value[left]) @ stats.binom.pmf(demand, 30, 0.5)
        stocked = np.append(stocked, np.full(60, -np.inf))
        value = (stocked[levels + orders] - 6 * orders - 40 * (orders > 0)).max(axis=1) / 1.05
    result = evaluate(text)
    assert abs(result.expected_value - value[0]) <= result.error + 1e-10
    assert result.plan.loop.transitions < 121 * (16 + 31) + 60 * 31


def test_a_lifetime_has_its_mean_its_sd_and_its_quantiles():
    text = LIFE.format(dies=0.2, value='sum(health == "alive")')
    years = stats.nbinom(1, 0.2)
    spread = deun_cli.outcomes(model(text)).options[0].nodes
    assert spread["objective"].mean == pytest.approx(years.mean(), abs=1e-12)
    assert spread["objective"].sd == pytest.approx(years.std(), abs=1e-9)
    assert [*spread["objective"].quantiles.values()] == pytest.approx(years.ppf([0.05, 0.5, 0.95]))
    assert spread["health"].periods[19].p["alive"] == pytest.approx(0.8**20)


def test_totals_at_two_rates_have_one_sd():
    value = 'npv(10%, health == "alive") - 2 * npv(3%, health == "alive", "half-cycle")'
    years = np.arange(400)
    totals = (1 - 1.1**-years) / 0.1 - 2 * (0.5 + (1 - 1.03**-years) / 0.03)
    chances = 0.2 * 0.8**years
    text = LIFE.format(dies=0.2, value=value)
    spread = deun_cli.outcomes(model(text), ["objective"]).options[0].nodes["objective"]
    assert spread.mean == pytest.approx(totals @ chances, abs=1e-10)
    assert spread.sd**2 == pytest.approx(totals**2 @ chances - spread.mean**2, abs=1e-8)


def test_a_slight_discount_is_simulated_to_its_end():
    text = """
periods: {count: forever, nodes: {x: {bernoulli: {p: 0.5}}, y: {start: 0, formula: x}}}
maximize: npv(0.002, (previous(y) + 1) * x)
"""
    spread = deun_cli.outcomes(model(text), ["objective"]).options[0].nodes["objective"]
    normal = stats.norm(spread.mean, spread.sd).ppf([0.05, 0.5, 0.95])
    assert spread.mean == pytest.approx(0.75 / 0.002 - 0.25 / 1.002)
    assert (
        np.abs([*spread.quantiles.values()] - normal).max() <= spread.quantile_error < spread.sd / 4
    )


def test_an_uncertain_rate_of_death_is_averaged_over():
    text = "parameters: {q: {uniform: {min: 0.1, max: 0.3}}}"
    result = evaluate(text + LIFE.format(dies="q", value='sum(health == "alive")'))
    assert result.expected_value == pytest.approx(np.log(3) / 0.2 - 1, abs=1e-7)


@pytest.mark.parametrize(
    ("dies", "value", "expected"),
    [
        (
            "min(period / 200, 1)",
            'sum(health == "alive")',
            np.cumprod(1 - np.arange(1, 201) / 200).sum(),
        ),
        (0.001, 'sum((health == "alive") * (period == 700))', 0.999**700),
        (0.3, 'sum(period * (health == "alive"))', 0.7 / 0.3**2),
        (0.2, 'sum(health == "alive") + 5 * (health[80] == "dead")', 9 - 5 * 0.8**80),
    ],
)
def test_a_cut_horizon_states_an_error_that_covers_the_rest(dies, value, expected):
    result = evaluate(LIFE.format(dies=dies, value=value))
    assert result.horizon and abs(result.expected_value - expected) <= result.error < 1e-6


def test_a_quantity_that_is_passed_on_is_cut_too():
    text = """
periods: {count: forever, nodes: {x: {start: 4, normal: {mean: 0.5 * previous(x) + 1, sd: 1}}}}
maximize: npv(25%, x)
"""
    result = evaluate(text)
    assert abs(result.expected_value - (2 / 0.25 + 2 * 0.4 / 0.6)) <= result.error < 1e-6


@pytest.mark.parametrize(
    ("dies", "value", "words"),
    [
        (
            0.2,
            'sum(health == "dead")',
            "no end: the periods keep adding to it where health is dead",
        ),
        (0.2, 'npv(-30%, health == "alive")', "a total has no end"),
        (0.2, 'last(health == "alive")', "there is no last period"),
    ],
)
def test_a_total_without_an_end_is_refused(dies, value, words):
    refused = run("evaluate", "-", stdin=LIFE.format(dies=dies, value=value))
    assert refused.exit_code == 2 and words in flat(refused.stderr)


SEARCH = """
periods:
  count: forever
  decisions:
    act: {{options: [wait, stop], observes: [offer, previous(done)], remembers: false}}
  nodes:
    offer: {{states: [1, 2, 6], categorical: {{p: [0.5, 0.3, 0.2]}}}}
    done: {{start: 0, formula: 'previous(done) or act == "stop"'}}
maximize: sum((1 - previous(done)) * if(act == "stop", offer, -{fee}))
"""


@pytest.mark.parametrize(("fee", "expected"), [(0.5, 4.0), (0, 6.0), (3, 2.3)])
def test_a_search_without_a_discount_ends(fee, expected):
    """With no fee, to wait ties with taking the best offer, and must not be chosen for ever."""
    text = SEARCH.format(fee=fee)
    assert evaluate(text).expected_value == pytest.approx(expected)
    earned = deun_cli.outcomes(model(text), ["objective"]).policy.nodes["objective"]
    assert earned.mean == pytest.approx(expected)


def test_a_rule_that_earns_for_ever_is_refused():
    refused = run("evaluate", "-", stdin=SEARCH.format(fee=-1))
    assert "has no end: the periods keep adding to it where done is 0" in flat(refused.stderr)


def test_a_decision_before_the_periods_leaves_them_one_rule():
    text = WEAR.format(wear=0.2, count="forever").replace("rest, wear", "rest, wear / make")
    result = evaluate(
        "decisions: {make: [1, 2]}" + text.replace("maximize:", "maximize: -90 * make +")
    )
    expected = [max(wear_value(x, 0.2 / make)[0] for x in RULES) - 90 * make for make in (1, 2)]
    assert [x.expected_value for x in result.options] == pytest.approx(expected)
    assert result.horizon is None and result.policies[-1].decision == "service"


def test_a_parameter_that_could_be_learnt_is_refused_with_ways_round():
    text = WEAR.format(wear="{beta: {alpha: 4, beta: 16}}", count="forever")
    learning = text.replace(", remembers: false", "")
    refusal = flat(run("evaluate", "-", stdin=learning).stderr)
    assert "the chances in the periods depend on wear, and the best service would" in refusal
    assert "add `remembers: false`" in refusal and "--base-case" in refusal
    assert run("evaluate", "-", stdin=text).exit_code == 0
    assert run("evaluate", "-", "--base-case", stdin=learning).exit_code == 0


def test_no_first_option_beats_the_best_policy_of_a_forgetful_parent():
    text = example_text("crying-baby").replace("[sound]}", "[sound], remembers: false}")
    result = evaluate(text)
    assert result.expected_value == max(x.expected_value for x in result.options)
    assert result.expected_value < -16.3054832 < result.upper_bound  # what memory would give
    earned = deun_cli.outcomes(model(text), ["objective"]).policy.nodes["objective"]
    assert earned.mean == pytest.approx(result.expected_value)


def test_a_counter_without_a_cap_is_listed_as_far_as_the_discount_needs():
    text = """
periods:
  count: forever
  decisions: {act: {options: [keep, renew], observes: [previous(age)], remembers: false}}
  nodes: {age: {start: 0, formula: 'if(act == "keep", previous(age) + 1, 0)'}}
minimize: npv(RATE, if(act == "keep", age, 20))
"""

    def cost(kept):
        paid = [*range(1, kept + 1), 20] @ 1.2 ** -np.arange(1.0, kept + 2)
        return paid / (1 - 1.2 ** -(kept + 1))

    result = evaluate(text.replace("RATE", "20%"))
    assert result.expected_value == pytest.approx(min(map(cost, range(40))))


def test_uncertain_transitions_give_the_best_rule_and_a_bound():
    text, wear = WEAR.format(wear="{uniform: {min: 0.05, max: 0.9}}", count="forever"), (0.05, 0.9)

    def mean(function):
        return integrate.quad(function, *wear)[0] / np.ptp(wear)

    best = max(mean(lambda x, rule=rule: wear_value(rule, x)[0]) for rule in RULES)
    informed = mean(lambda x: max(wear_value(rule, x)[0] for rule in RULES))
    result = evaluate(text)
    assert result.expected_value == pytest.approx(best, abs=1e-5) and not result.proven
    assert informed <= result.upper_bound <= informed + (informed - best) / 2
    gain = deun_cli.voi(model(text)).everything
    assert abs(gain.gain - (informed - best)) <= gain.error


@pytest.mark.parametrize("count", ["forever", 60])
def test_a_change_in_a_repeated_rule_is_reported_once(count):
    (fee,) = deun_cli.sensitivity(model(WEAR.format(wear=0.2, count=count)), only=["fee"]).inputs
    assert [x.decision for x in fee.later_switches] in (["service"], ["service"] * 2)
    if count == "forever":
        (switch,) = fee.later_switches
        gaps = [
            wear_value((0, 1, 1), fee=x)[0] - wear_value((0, 0, 1), fee=x)[0]
            for x in (switch.at - switch.error, switch.at + switch.error)
        ]
        assert gaps[0] > 0 > gaps[1] and switch.when == ({"previous(machine)": "worn"},)
    else:
        assert any(x.again for x in fee.later_switches)


def test_what_is_given_leaves_the_one_rule():
    text, values = WEAR.format(wear=0.2, count="forever"), wear_value((0, 1, 1))
    result = deun_cli.evaluate(model(text), given={"service[1]": "yes"})
    after = [0.95, 0.05, 0] @ (values + np.array([100, 70, 0]))
    assert result.expected_value == pytest.approx((after - 120) / 1.05)
    assert [x.decision for x in result.policies] == ["service"]


@pytest.mark.parametrize("count", ["forever", 700])
def test_the_first_period_may_be_given_whole(count):
    given = {"service[1]": "no", "machine[1]": "worn"}
    result = deun_cli.evaluate(model(WEAR.format(wear=0.2, count=count)), given=given)
    assert result.expected_value == pytest.approx((70 + wear_value((0, 1, 1))[1]) / 1.05)
    assert result.horizon is None and result.plan.loop.periods in (3, 700)


@pytest.mark.parametrize("wear", ["0.2", "{uniform: {min: 0.2, max: 0.200001}}"])
def test_the_tree_values_all_that_follows_its_last_branches(wear):
    text = WEAR.format(wear=wear, count="forever")
    drawn = run("draw", "-", "--tree", "--format", "text", stdin=text).stdout
    assert f"[service[1]] {wear_value((0, 1, 1))[0]:,.0f}" in drawn and "is cut after" in drawn


def test_options_outside_that_limit_a_stock_are_followed_apart():
    """The rule for a small shelf means nothing at the stocks of a large one."""
    text = """
decisions: {shelf: [2, 5]}
periods:
  count: forever
  decisions: {order: {options: [0, 1, 2, 3], observes: [shelf, previous(stock)], remembers: false}}
  nodes:
    demand: {poisson: {mean: 1}}
    stock: {start: 0, formula: "max(previous(stock) + order - demand, 0)"}
  require: [previous(stock) + order <= shelf]
maximize: npv(2%, 9 * min(previous(stock) + order, demand) - 4 * order - 3 * (order > 0)) - shelf
"""
    total, _ = sorted(deun_cli.explain(model(text)).lead.parts, key=lambda x: x.name)
    small, large = (x.expected_value for x in evaluate(text).options)
    assert (total.best_score, total.runner_up_score) == pytest.approx((large + 5, small + 2))
    assert total.error < 1e-6


AVERSE = """
nodes:
  profit:
    formula: {total}
    range: {{worst: {worst}, best: 3000}}
    utility: {{risk_tolerance: 80}}
"""


@pytest.mark.parametrize(("count", "worst"), [(12, -1500), ("forever", 0)])
def test_a_risk_averse_rule_is_best_where_the_utility_is_nearly_flat(count, worst):
    model_text, _, total = WEAR.format(wear=0.2, count=count).partition("maximize: ")
    result = evaluate(model_text + AVERSE.format(total=total.replace("5%", "9%"), worst=worst))
    moves = np.array([[[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], [[0.95, 0.05, 0]] * 3])
    gains, to_go = np.array([100, 70, 0]) - np.array([0, 120])[:, None, None], np.ones(3)
    for period in range(400 if count == "forever" else count, 0, -1):
        by_option = (moves * np.exp(-gains / 1.09**period / 80)) @ to_go
        to_go = by_option.min(axis=0)
    sure = [x.certainty_equivalent for x in result.options]
    assert sure == pytest.approx(-80 * np.log(by_option[:, 0]), abs=0.5)
    assert result.optimal == ("no",)


def test_an_offer_on_the_table_is_weighed_against_all_later_ones():
    text = """
periods:
  count: forever
  decisions:
    answer: {options: [wait, sell], observes: [offer, previous(listed)], remembers: false}
  nodes:
    offer: {normal: {mean: 300, sd: 30}}
    listed:
      states: [1, 0]
      start: 1
      categorical: {p: ['previous(listed) * (answer == "wait")', rest]}
maximize: npv(1%, previous(listed) * if(answer == "sell", offer, -2))
"""
    value = 0.0
    for _ in range(200):
        z = (value - 2 - 300) / 30
        value = (value - 2 + 30 * (stats.norm.pdf(z) - z * stats.norm.sf(z))) / 1.01
    result = evaluate(text, given={"offer[1]": 310})
    expected = [(value - 2) / 1.01, 310 / 1.01]
    assert [x.expected_value for x in result.options] == pytest.approx(expected, abs=0.01)


def test_an_amount_goes_by_a_quantity_before_endless_periods():
    text = "decisions: {a: {min: 0, max: 10, observes: [x]}}\n"
    text += "nodes: {x: {normal: {mean: 5, sd: 1}}}"
    text += LIFE.format(dies=0.1, value='npv(50%, (health == "alive") * x * a) - 3 * a^2')
    years = 0.9 / (1.5 - 0.9)
    assert evaluate(text).expected_value == pytest.approx(years**2 * 26 / 12, abs=0.01)


@pytest.mark.slow
def test_a_chance_beside_repeated_decisions_needs_a_near_horizon():
    safe = '  require: [{that: machine != "broken", chance: 90%}]\nmaximize'
    text = WEAR.format(wear=0.2, count="forever").replace("maximize", safe)
    text = text.replace("value: 120", "value: 400")
    refused = run("evaluate", "-", stdin=text.replace("5%", "2%"))
    assert refused.exit_code == 2 and "after the first 128 still add" in flat(refused.stderr)
    # A worn machine must be serviced, and a good one need not be.
    moves = np.array([[0.8, 0.2], [0.95, 0.05]])
    rewards = moves @ [100, 70] - [0, 400]
    expected = np.linalg.solve(1.3 * np.eye(2) - moves, rewards)[0]
    assert evaluate(text.replace("5%", "30%")).expected_value == pytest.approx(expected)
