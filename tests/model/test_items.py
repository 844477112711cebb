"""Items, against sums worked out here and against the same models written out by hand."""

import itertools
import json
import math
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from scipy import stats
from support import codes, evaluate, flat, model, run, seeds, values

import deun_cli

SITES = {
    "name": ["north", "south", "east"],
    "cost": [10, 14, 7],
    "Gain each": [4, 6, 3],
    "kind": ["Wind", "solar", "wind"],
    "needs": ["", "north", ""],
}


def sites(block=None, columns=None, **outside):
    return {"items": {"site": {"columns": SITES | (columns or {}), **(block or {})}}, **outside}


def choosing(block=None, columns=None, **outside):
    outside["decisions"] = {"pick": {"options": "site"}, **outside.get("decisions", {})}
    return sites(block, columns, **outside)


def fault(data):
    with pytest.raises(deun_cli.DeunError) as raised:
        evaluate(data)
    return flat(str(raised.value))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("cost", [10, 14, 7]),
        ("gain_each + `Gain each`", [8, 12, 6]),
        ("cost[pick] - cost['east'] + cost[north]", [13, 17, 10]),
        ("cost / sum(cost)", [10 / 31, 14 / 31, 7 / 31]),
        ("kind == 'WIND'", [1, 0, 1]),
        ("sum(cost * (kind != kind[pick]))", [14, 17, 14]),
        ("sum(cost * (site == pick))", [10, 14, 7]),
        ("sum(if(needs == '', 0, cost[needs])) + 0 * cost", [10, 10, 10]),
        ("site.cost", [10, 14, 7]),
        ("rate(kind) * cost", [20, 42, 14]),
    ],
)
def test_what_a_name_means(formula, expected):
    rate = {"columns": {"kind": ["wind", "solar"], "y": [2, 3]}, "by": "kind", "y": "y"}
    found = evaluate(choosing(maximize=formula, tables={"rate": rate}))
    assert values(found) == pytest.approx(expected)


def test_a_column_comes_first_inside_and_an_outside_name_outside():
    data = choosing(parameters={"cost": 100}, maximize="cost + sum(cost) + gain_each")
    assert values(evaluate(data)) == [135, 137, 134]
    data = choosing(parameters={"COST": 100}, maximize="sum(COST + 0 * gain_each) + 0 * cost")
    assert "could be the column 'cost', or the name that is defined outside" in fault(data)


def test_inside_its_own_definition_a_name_is_the_column():
    spread = {"uniform": {"min": 0, "max": "cost"}}
    for data in (choosing(nodes={"cost": spread}), choosing({"nodes": {"cost": spread}})):
        found = evaluate(data | {"maximize": "cost^2"})
        assert values(found) == pytest.approx(np.square([10, 14, 7]) / 3)


def test_a_consequence_table_takes_numbers_and_states_from_its_columns():
    nodes = {
        "cost": {"range": {"worst": 20, "best": 0}, "utility": {"rate": 0}},
        "kind": {"states": ["wind", "solar"], "utility": {"values": {"wind": 0, "solar": 1}}},
    }
    found = evaluate(choosing(nodes=nodes, corners={"additive": {"cost": 0.7, "kind": 0.3}}))
    assert values(found) == pytest.approx([0.35, 0.7 * 0.3 + 0.3, 0.7 * 0.65])


def test_a_later_decision_observes_the_chosen_items_node():
    oil = {"states": ["dry", "wet"], "categorical": {"p": ["rest", "gain_each / 10"]}}
    data = choosing(
        {"nodes": {"oil": oil}},
        decisions={"go": {"options": [0, 1], "observes": ["oil"]}},
        maximize='go * (30 * (oil == "wet") - cost)',
    )
    assert "add `oil: {}`" in fault(data)
    assert values(evaluate(data | {"nodes": {"oil": {}}})) == pytest.approx([8, 9.6, 6.9])


def test_a_decision_that_observes_a_blocks_name_sees_every_items():
    block = {"nodes": {"up": {"bernoulli": {"p": "gain_each / 10"}}}}
    data = sites(block, decisions={"pick": {"options": "site", "observes": ["up"]}}, maximize="up")
    assert evaluate(data).expected_value == pytest.approx(1 - 0.6 * 0.4 * 0.7)


def test_each_item_learns_from_its_own_evidence():
    block = {
        "parameters": {"rate": {"beta": {"alpha": 1, "beta": 1}}},
        "nodes": {"hits": {"binomial": {"n": "cost", "p": "rate"}, "observed": "gain_each"}},
    }
    found = evaluate(choosing(block, maximize="rate"))
    assert values(found) == pytest.approx([5 / 12, 7 / 16, 4 / 9], abs=1e-5)


def test_a_block_may_have_a_dirichlet():
    block = {"parameters": {"mix": {"dirichlet": {"good": "gain_each", "bad": "cost"}}}}
    found = evaluate(choosing(block, maximize="mix.good"))
    assert values(found) == pytest.approx([4 / 14, 6 / 20, 3 / 10])


def test_the_items_of_one_block_choose_among_those_of_another():
    workers = {"name": ["ann", "bo"], "wage": [10, 14], "hours": [8, 20]}
    items = {
        "worker": {"columns": workers, "require": ["sum((assign == worker) * size) <= hours"]},
        "task": {
            "columns": {"name": ["x", "y", "z"], "size": [3, 5, 6]},
            "decisions": {"assign": {"options": "worker"}},
        },
    }
    found = evaluate({"items": items, "minimize": "sum(size * wage)"})
    assert found.expected_value == pytest.approx(8 * 10 + 6 * 14)
    assert found.selection == {"assign[x]": "ann", "assign[y]": "ann", "assign[z]": "bo"}


def test_a_range_of_options_may_come_from_a_column():
    block = {"decisions": {"units": {"options": {"from": 0, "to": "gain_each"}}}}
    found = evaluate(sites(block, maximize="sum(units * cost)", require=["sum(units) <= 8"]))
    assert found.expected_value == pytest.approx(6 * 14 + 2 * 10)


@settings(max_examples=12)
@given(seeds)
def test_a_selection_is_the_best_of_all_that_are_allowed(seed):
    """The items are numbered, as the periods are."""
    random = np.random.default_rng(seed)
    count = int(random.choice([4, 13]))
    cost, gain, staff = random.integers(1, 20, (3, count))
    chance, budget = random.integers(1, 10, count) / 10, int(cost.sum() // 2)
    columns = {"id": range(1, count + 1), "cost": cost, "gain": gain, "p": chance, "staff": staff}
    block = {
        "columns": columns,
        "decisions": {"fund": [0, 1]},
        "nodes": {"works": {"bernoulli": {"p": "p"}}},
        "require": ["fund * staff <= 16"],
    }
    data = {
        "items": {"project": block},
        "periods": {
            "count": 2,
            "nodes": {"income": {"formula": "sum(fund * works * gain) * period"}},
        },
        "maximize": "sum(income) - sum(fund * cost)",
        "require": [f"sum(fund * cost) <= {budget}"],
    }
    rows = np.array([*itertools.product([0, 1], repeat=count)])
    rows = rows[(rows @ cost <= budget) & ((rows * staff).max(axis=1) <= 16)]
    found = deun_cli.evaluate(deun_cli.load(data))
    assert found.expected_value == pytest.approx((rows @ (3 * chance * gain - cost)).max())
    taken = np.array([int(row.choices["fund"]) for row in found.items[0].rows])
    (total,) = found.items[0].totals
    assert (total.column, total.total, total.limit) == ("cost", taken @ cost, budget)
    assert [use.every_item for use in found.requirements] == [False, True]


def test_a_rule_in_a_period_does_not_take_an_items_number_for_a_period():
    sign = {"states": ["down", "up"], "categorical": {"p": [0.5, 0.5]}}
    data = sites(
        {"nodes": {"sign": sign}},
        {"name": [1, 2, 3]},
        periods={"count": 2, "decisions": {"go": {"options": [0, 1], "observes": ["sign[2]"]}}},
        maximize='sum(go * ((sign[2] == "up") - 0.5))',
    )
    found = evaluate(data)
    assert found.expected_value == pytest.approx(0.5)
    assert {run.observes for run in found.runs} == {("sign[2]",)}


def test_a_sum_over_periods_takes_the_chosen_items_column():
    periods = {"count": 3, "nodes": {"cost": {"formula": "cost * period"}}}
    data = choosing(periods=periods, maximize="sum(cost + gain_each * period)")
    assert values(evaluate(data)) == pytest.approx([6 * 14, 6 * 20, 6 * 10])


def test_a_sum_over_items_is_worked_out_for_each_time_that_it_is_of():
    data = sites(periods={"count": 2}, maximize='sum(sum(cost * (period + 1)), "start")')
    assert evaluate(data).expected_value == 31 * (1 + 2)


def test_a_stock_starts_at_its_column_and_then_follows_itself():
    stock = {"formula": "2 * previous(cost)", "start": "cost"}
    data = choosing(periods={"count": 2, "nodes": {"cost": stock}}, maximize="last(cost)")
    assert values(evaluate(data)) == pytest.approx([40, 56, 28])


def test_a_when_in_the_block_is_about_that_item():
    rows = [{"when": {"kind": "wind"}, "is": "cost"}, {"when": {"kind": "solar"}, "is": 100}]
    nodes = {"kind": {"states": ["wind", "solar"]}, "x": {"formula": rows}}
    assert evaluate(sites({"nodes": nodes}, maximize="sum(x)")).expected_value == 117


def test_a_cell_can_be_set_and_an_items_decision_given():
    block = {"decisions": {"build": [0, 1]}}
    data = sites(block, maximize="sum(build * gain_each)", require=["sum(build * cost) <= 21"])
    assert evaluate(data).expected_value == 9
    found = evaluate(data, set={"cost[north]": 7})
    assert (found.expected_value, found.items[0].totals[-1].total) == (10, 21)
    assert found.items[0].rows[0].cells["cost"] == "7"
    assert evaluate(data, given={"build[south]": "0"}).expected_value == 7
    assert values(evaluate(choosing(maximize="cost"), set={"Cost[east]": 1})) == [10, 14, 1]


TWO_BLOCKS = {"items": {name: {"columns": SITES} for name in ("road", "rail")}}


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (sites(maximize="cost"), "'cost' has a value for each site"),
        (sites(maximize="sum(cots)"), "of site:1:1: there is no column 'cots'"),
        (sites(maximize='cost["nort"]'), "there is no site 'nort' Did you mean 'north'?"),
        (sites(maximize="sum(kind)"), "of site:1:4: 'Wind' in 'kind' is not a number"),
        (sites(maximize="sum(if(cost > 1, cost[needs], 0))"), ":1:5: 'needs' has no value here"),
        (sites(maximize="sum(cost[needs])"), "of site:1:5: 'needs' has no value here"),
        (sites(columns={"cost": [1, "", 3]}, maximize="sum(cost)"), ":2:2: 'cost' has no value"),
        (choosing(columns={"cost": [1, 2, "NA"]}, maximize="cost"), ":3:2: 'cost' has no value"),
        (sites(columns={"name": ["a", "b", "A"]}, maximize=1), ":3:1: 'A' is also the name on"),
        (sites(columns={"name": ["a", "b", "Total"]}, maximize=1), "looks like a total"),
        (
            choosing(decisions={"other": {"options": "site"}}, maximize="cost"),
            "could refer to the item chosen by pick or other Say which, as in cost[pick]",
        ),
        (TWO_BLOCKS | {"maximize": "sum(cost)"}, "could run over each road or each rail"),
        (
            sites(periods={"count": 2}, maximize="sum(cost * period)"),
            "over both the periods and each site",
        ),
        (
            sites(
                {"nodes": {"x": {"formula": "cost * y"}}},
                periods={"count": 2, "nodes": {"y": {"formula": "period"}}},
                maximize="sum(x)",
            ),
            "'y' has a value in each period",
        ),
        (
            choosing(nodes={"kind": {"states": ["wind", "sun"]}}, maximize='kind == "sun"'),
            ":2:4: 'solar' is not a state of 'kind'",
        ),
        (choosing(nodes={"cots": {}}, maximize="cots"), "no column 'cots', and that node has no"),
        (
            sites({"decisions": {"x": [0, 1]}, "require": ["x > cost"]}, maximize="sum(x)"),
            "`x > cost` for every item",
        ),
        (sites({"nodes": {"x": {"utility": {"rate": 0}}}}), "cannot be an attribute"),
        (sites(decisions={"pick": {"options": "sites"}}, maximize=1), "Did you mean 'site'?"),
        (sites({"nodes": {"x": {"normal": {"men": 1}}}}), "Did you mean 'mean'?"),
    ],
    ids=lambda _: "",
)
def test_a_fault_names_its_cause(data, words):
    assert words in fault(data)


def test_the_advice_in_those_faults_works():
    assert evaluate(TWO_BLOCKS | {"maximize": "sum(road.cost)"}).expected_value == 31
    data = sites(periods={"count": 2}, maximize="sum(sum(cost * period))")
    assert evaluate(data).expected_value == 93


def test_a_fault_in_the_block_is_listed_once_at_its_line():
    text = (
        "items:\n  site:\n    columns: {name: [a, b, c], spread: [1, -2, -3]}\n"
        "    nodes:\n      x: {normal: {mean: 0, sd: spread}}\nmaximize: sum(x)\n"
    )
    with pytest.raises(deun_cli.ModelError) as raised:
        model(text)
    (error,) = raised.value.errors
    assert error.line == 5 and "negative (-2)" in error.message


def test_a_name_loses_what_would_act_on_a_terminal():
    data = choosing(columns={"name": ["\x1b[32ma\x1b[0m", "b\0", "c\a"]}, maximize="cost")
    data["items"]["site"] = {"file": data["items"]["site"]["columns"]}
    assert [x.option for x in deun_cli.evaluate(deun_cli.load(data)).options] == [*"abc"]


def test_text_that_no_row_has_is_warned_of():
    assert codes(evaluate(choosing(maximize='kind == "wnd"'))) == ["no_such_cell"]


def test_a_data_frame_gives_the_items():
    class Frame(dict):
        """As much of one as is used."""

        index = SimpleNamespace(names=[None], dtype=np.dtype(object))

        def reset_index(self):
            return {"index": ["a", "b"], **self}

    frame = Frame(x=np.array([1.5, 2.125]), needs=np.array(["b", math.nan], dtype=object))
    data = {"items": {"row": {"file": frame}}, "maximize": 'sum(x * (needs == "")) + x["a"]'}
    assert deun_cli.evaluate(deun_cli.load(data)).expected_value == 3.625


@pytest.mark.parametrize(
    ("steps", "labels"),
    [
        ({"from": 0, "to": 0.2, "step": 0.05}, ["0", "0.05", "0.1", "0.15", "0.2"]),
        ({"from": 0, "to": 1, "step": "1 / 3"}, ["0", str(1 / 3), str(2 / 3), "1"]),
        ({"from": -1, "to": 1.5}, ["-1", "0", "1"]),
        ({"from": 2000, "to": 0, "step": -1000}, ["2000", "1000", "0"]),
        ({"from": "10%", "to": "30%", "step": "10%"}, ["0.1", "0.2", "0.3"]),
    ],
)
def test_a_range_lists_exact_numbers(steps, labels):
    found = evaluate({"decisions": {"x": {"options": steps}}, "maximize": "x"})
    assert [row.option for row in found.options] == labels


@pytest.mark.parametrize(
    ("steps", "words"),
    [
        ({"from": 3, "to": 1}, "do not lead from 3 to 1"),
        ({"from": 0, "to": 1, "step": 0}, "steps of 0"),
        ({"from": 0, "to": 1e12}, "more options than the limit"),
        ({"from": 0, "to": 0.5}, "steps of 1 do not lead"),
        ({"from": 0}, "has no `to`"),
        ({"from": 0, "to": 4, "by": 2}, "Did you mean 'step'?"),
    ],
)
def test_a_range_that_lists_nothing_is_refused(steps, words):
    assert words in fault({"decisions": {"x": {"options": steps}}, "maximize": "x"})


def test_a_parameter_in_a_range_can_be_set_but_is_not_swept():
    data = {
        "parameters": {"most": 3, "price": 2},
        "decisions": {"x": {"options": {"from": 0, "to": "most"}}},
        "maximize": "x * price",
    }
    assert evaluate(data, set={"most": 5}).expected_value == 10
    assert [x.name for x in deun_cli.sensitivity(model(data)).inputs] == ["price"]


def test_one_formula_gives_every_chance_of_a_chain():
    walk = (
        "if(previous(x) == 4, x == 4, (x == previous(x) + 1) * up + (x == previous(x)) * (1 - up))"
    )
    node = {"states": {"from": 0, "to": 4}, "start": 0, "categorical": {"p": walk}}
    data = {
        "parameters": {"up": {"beta": {"alpha": 2, "beta": 3}}},
        "periods": {"count": 6, "nodes": {"x": node}},
        "maximize": "last(x)",
    }
    expected = stats.betabinom(6, 2, 3).expect(lambda k: np.minimum(k, 4))
    assert evaluate(data).expected_value == pytest.approx(expected, abs=1e-6)


def test_one_formula_must_give_chances_that_sum_to_one():
    def die(p):
        nodes = {"die": {"states": {"from": 1, "to": 6}, "categorical": {"p": p}}}
        return {"nodes": nodes, "maximize": "die"}

    assert evaluate(die("die / 21")).expected_value == pytest.approx(91 / 21)
    assert evaluate(die("1 / 6")).expected_value == pytest.approx(3.5)
    assert codes(evaluate(die("die / 21.1"))) == ["rescaled"]
    assert "do not sum to 1" in fault(die("die / 20"))
    assert "is not between 0 and 1" in fault(die("(die - 2) / 9"))


def test_a_logistic_has_the_exponential_moments_that_it_should():
    def moment(scale):
        return {"nodes": {"x": {"logistic": {"location": 0, "scale": scale}}}, "maximize": "exp(x)"}

    assert evaluate(moment(0.3)).expected_value == pytest.approx(
        0.3 * math.pi / math.sin(0.3 * math.pi)
    )
    assert "no finite mean" in fault(moment(1.2))


def test_a_total_of_the_new_families_is_right_or_refused():
    def total(each):
        return {"nodes": {"t": {"total": {"count": 5, "each": each}}}, "maximize": "t^2"}

    found = evaluate(total({"logistic": {"location": 1, "scale": 2}}))
    assert abs(found.expected_value - (25 + 5 * 4 * math.pi**2 / 3)) <= found.error < 0.01
    assert "total of betabinomials" in fault(
        total({"betabinomial": {"n": 4, "alpha": 2, "beta": 3}})
    )


def test_an_option_that_is_a_number_can_be_given_in_any_spelling():
    data = {"decisions": {"x": {"options": {"from": 0, "to": 1, "step": "10%"}}}, "maximize": "x"}
    assert evaluate(data, given={"x": "30%"}).expected_value == 0.3


def test_a_betabinomial_may_have_uncertain_numbers():
    nodes = {
        "n": {"binomial": {"n": 8, "p": 0.5}},
        "a": {"uniform": {"min": 1, "max": 3}},
        "x": {"betabinomial": {"n": "n", "alpha": "a", "beta": 2}},
    }
    alphas = 1 + (np.arange(2000) + 0.5) / 1000
    chances = [stats.betabinom(n, alphas, 2).sf(2).mean() for n in range(9)]
    expected = stats.binom(8, 0.5).pmf(range(9)) @ chances
    data = {"nodes": nodes, "maximize": "x > 2"}
    assert evaluate(data).expected_value == pytest.approx(expected, abs=1e-6)
    sampled = evaluate(data, method="sampling", tolerance=1e-2)
    assert abs(sampled.expected_value - expected) <= sampled.error + 1e-6


def test_the_formula_of_each_option_has_its_own_cells():
    data = choosing(parameters={"price": 3}, maximize='price * gain_each - cost * (kind == "wind")')
    formulas = json.loads(run("explain", "-", "--formula", "--json", stdin=data).stdout)["formulas"]
    at_five = [sympy.sympify(row["text"]).subs("price", 5) for row in formulas["options"]]
    assert at_five == [10, 30, 8]
