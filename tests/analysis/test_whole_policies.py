"""Where the first decision observes, the questions are about its rules. No decision sees a draw."""

import numpy as np
import pytest
from scipy import stats
from support import CASES, case, codes, flat, model, run

import deun_cli

# On a positive test, treating gains 80 less the price; on a negative one, 10 less the price.
TREAT = """
parameters: {price: {value: 30, low: 0, high: 100}, gain: {value: 100, low: 90, high: 110}}
decisions: {treat: {options: [1, 0], observes: [test]}}
nodes:
  test: {states: [positive, negative], categorical: {p: [0.25, 0.75]}}
  cured: {formula: 'treat * if(test == "positive", 0.8, 0.1)'}
maximize: gain * cured - price * treat
"""
HERD = (CASES / "herd.yaml").read_text()


def triangle(low, mode, high, count=4000):
    return stats.triang((mode - low) / (high - low), low, high - low).ppf(
        (np.arange(count) + 0.5) / count
    )


def test_a_switch_is_where_a_rule_changes():
    price = deun_cli.sensitivity(model(TREAT)).inputs[0]
    assert [(x.below, x.above, x.when) for x in price.switches] == [
        ("1", "0", ({"test": "negative"},)),
        ("1", "0", ({"test": "positive"},)),
    ]
    assert [x.at for x in price.switches] == pytest.approx([10, 80])
    assert (price.lead_at_low, price.lead_at_high) == pytest.approx((-7.5, -5))
    said = flat(run("sensitivity", "-", stdin=TREAT).stdout)
    assert "falls below 10 (it is 30), '1' becomes best for treat when test is negative" in said


def test_a_threshold_is_kept_where_its_mean_moves():
    text = """
parameters: {bias: {value: 0, low: -3, high: 1}}
decisions: {go: {options: [1, 0], observes: [x]}}
nodes:
  x: {normal: {mean: bias, sd: 1}}
maximize: go * (x - bias)
"""
    (moved,) = deun_cli.sensitivity(model(text)).inputs
    lost = stats.norm.pdf(3) - stats.norm.pdf(0)
    assert (moved.lead_at_low, moved.value_at_low) == pytest.approx(
        (lost, stats.norm.pdf(0)), abs=1e-5
    )


def test_the_rules_are_explained_against_the_best_fixed_option():
    lead = deun_cli.explain(model(TREAT)).lead
    assert (lead.best, lead.runner_up, lead.lead) == ("(by the rules)", "0", pytest.approx(12.5))
    assert [x.part for x in lead.parts] == pytest.approx([20, -7.5])
    assert (
        "The best rules lead the best fixed option, 'no'"
        in run("explain", CASES / "plant.yaml").stdout
    )


def test_the_rules_contend_in_the_draws_and_on_the_map():
    result = deun_cli.sensitivity(
        model(TREAT), joint=True, set={"gain": 100}, grid=["price", "gain"]
    )
    always, never, rules = result.joint.options
    # The rules are those that are best on average over the triangle.
    price = triangle(0, 30, 100)
    assert abs(always.chance - (price < 10).mean()) <= always.chance_error + 1e-3
    assert abs(never.chance - (price > 80).mean()) <= never.chance_error + 1e-3
    assert rules.option == "(by the rules)" and codes(result) == []
    row = result.grid.best[10]
    assert (row[0], row[10], row[-1]) == ("1", "(by the rules)", "0")


@pytest.mark.parametrize("least", [90, 10])
def test_a_decision_sees_its_budget_and_no_other_draw(least):
    text = f"""
parameters:
  cost: {{value: 10, low: 0, high: 20}}
  budget: {{value: 100, low: {least}, high: 110}}
decisions: {{plan: [wait, commit], invest: [0, 1]}}
maximize: 'if(plan == "commit", 1, invest * (10.1 - cost))'
require: ['50 * invest <= budget']
"""
    wait, _ = deun_cli.sensitivity(model(text), joint=True, draws=2048).joint.options
    funded = (triangle(least, 100, 110) >= 50).mean()
    regret = funded * np.maximum(triangle(0, 10, 20) - 9.1, 0).mean() + 1 - funded
    assert abs(wait.regret - regret) <= wait.regret_error < 0.3
    assert wait.allowed == 1


@pytest.mark.slow
def test_repeated_rules_do_not_see_a_draw():
    """Rules that saw the mean would never bet at a loss."""
    text = """
parameters: {mean: {value: 0.2, low: -1, high: 1}}
decisions: {enter: [0, 1]}
periods:
  count: 3
  decisions: {bet: {options: [0, 1], observes: [coin], remembers: false}}
  nodes: {coin: {states: [0, 1], categorical: {p: [0.5, 0.5]}}}
  require: [bet <= coin]
maximize: enter * (sum(bet * mean) - 0.01)
"""
    _, enter = deun_cli.sensitivity(model(text), joint=True).joint.options
    regret = np.maximum(0.01 - 1.5 * triangle(-1, 0.2, 1), 0).mean()
    assert abs(enter.regret - regret) <= enter.regret_error + 1e-4 < 0.05


def test_each_draw_values_a_first_period_under_the_later_rules(tmp_path):
    text = """
parameters: {rate: {uniform: {min: 2, max: 4}}}
periods:
  count: 3
  decisions: {order: {options: [0, 4], observes: [previous(stock)], remembers: false}}
  require: ["period == 1 or (order == 4) == (previous(stock) < 2)"]
  nodes:
    demand: {poisson: {mean: rate}}
    stock: {start: 0, formula: "max(previous(stock) + order - demand, 0)"}
    profit: {formula: "9 * min(previous(stock) + order, demand) - 5 * order"}
maximize: sum(profit)
"""

    def value(rate, stock, order, periods):
        held, total = stock + order, -5.0 * order
        for sold in range(held + 1):
            chance = (
                stats.poisson.pmf(sold, rate) if sold < held else stats.poisson.sf(held - 1, rate)
            )
            left = held - sold
            later = value(rate, left, 4 * (left < 2), periods - 1) if periods > 1 else 0
            total += chance * (9 * sold + later)
        return total

    file = tmp_path / "draws.csv"
    run("sensitivity", "-", "--joint", "--draws", "32", "-o", str(file), stdin=text)
    rate, *options = np.loadtxt(file, delimiter=",", skiprows=1).T
    assert options[0] == pytest.approx(value(rate, 0, 0, 3))
    assert options[1] == pytest.approx(value(rate, 0, 4, 3))


@pytest.mark.parametrize("bernoulli", [False, True])
def test_groups_that_a_mean_ties_are_given_their_options_together(bernoulli):
    def net(young, old, price):
        spreading = 0.7 * 1.3 * (0.1 if young else 1) + 0.3 * 0.3 * (0.1 if old else 1)
        harm = 0.7 * 0.001 * (0.5 if young else 1) + 0.3 * 0.5 * (0.5 if old else 1)
        return -price * 0.2 * spreading * harm - 100 * (0.7 * young + 0.3 * old)

    text = HERD
    if bernoulli:
        text = text.replace(
            "states: [young, old], categorical: {p: [0.7, 0.3]}", "bernoulli: {p: 0.3}"
        )
        text = text.replace('age == "young"', "age == 0")
    prices = [500, 2500, 5000, 20000]
    result = deun_cli.tradeoff(model(text), cost="cost", effect="qalys", by="age", at=prices)
    for place, (price, row) in enumerate(zip(prices, result.prices, strict=True)):
        each = {(young, old): net(young, old, price) for young in (0, 1) for old in (0, 1)}
        assert row.group_gain == pytest.approx(
            max(each.values()) - max(each[0, 0], each[1, 1]), abs=1e-9
        )
        assert tuple(x.prices[place].best == "yes" for x in result.groups) == max(
            each, key=each.get
        )
    assert any(row.group_gain > 1 for row in result.prices)


def test_a_number_outside_a_mean_can_be_moved():
    assert deun_cli.sensitivity(case("herd"), only="cost", numbers=True).decision == "vaccinate"


def test_what_tells_of_a_node_that_a_mean_runs_over_is_not_valued():
    text = """
decisions: {shot: [0, 1]}
nodes:
  young: {states: [0, 1], categorical: {p: [0.8, 0.2]}}
  contacts: {formula: 1 + 4 * young}
  weather: {states: [0, 1], categorical: {p: [0.5, 0.5]}}
minimize: shot + (1 + weather) * (1 - shot) * mean(contacts * (1 - shot)) / contacts
"""
    result = deun_cli.voi(model(text))
    assert [x.node for x in result.nodes] == ["weather"]
    assert [x.node for x in result.left_out] == ["young", "contacts"]


def test_repeated_rules_are_watched_beside_an_option_that_is_ruled_out():
    """Each unit earns 2 if it sells in the last period, which the first does with chance 0.5."""
    text = """
parameters: {price: {value: 0.6, low: 0.4, high: 1.4}}
periods:
  count: 2
  decisions: {order: {options: [0, 1, 3], observes: [previous(stock)], remembers: false}}
  nodes:
    demand: {binomial: {n: 1, p: 0.5}}
    sold: {formula: "min(previous(stock) + order, demand)"}
    stock: {start: 0, formula: previous(stock) + order - sold}
  require: [previous(stock) + order <= 2]
maximize: sum(2 * sold - price * order)
"""
    (switch,) = deun_cli.sensitivity(model(text)).inputs[0].later_switches
    assert (switch.decision, switch.below, switch.above) == ("order", "1", "0")
    assert switch.when[0]["period"] == "2"
    assert switch.at == pytest.approx(1, abs=switch.error + 1e-6)


def test_a_later_switch_names_a_first_option_that_is_not_now_the_best():
    text = """
parameters: {gain: {value: 1, low: -4, high: 2}}
decisions: {size: [1, 0], extra: [0, 1]}
maximize: size * (gain + 1.5) + extra * (gain + 3 - 2.5 * size) / 10
"""
    switches = deun_cli.sensitivity(model(text)).inputs[0].later_switches
    assert [(x.at, x.when) for x in switches] == [
        (pytest.approx(-3), ({"size": "0"},)),
        (pytest.approx(-0.5), ({},)),
    ]


def test_no_rule_is_watched_under_an_option_that_is_no_longer_best():
    text = """
parameters: {room: {value: 1, low: -1, high: 2}}
decisions:
  shed: [small, large]
  order: {options: [0, 1], observes: [coin, shed], remembers: false}
  sell: {options: [0, 1], remembers: false}
nodes: {coin: {states: [0, 1], categorical: {p: [0.5, 0.5]}}}
maximize: order + sell - 0.1 * (shed == "large")
require: [shed == "large" or order <= room, order == 1]
"""
    (effect,) = deun_cli.sensitivity(model(text)).inputs
    assert [(x.below, x.above) for x in effect.switches] == [("large", "small")]
    assert not effect.later_switches and effect.error < 1e-9
