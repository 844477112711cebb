"""`tradeoff` on a portfolio, against every selection tried by hand."""

import csv
import io
import itertools
import json
import shlex

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import codes, flat, model, run

import deun_cli

COST, GAIN = "sum(fund * cost)", "sum(fund * works * gain)"


def projects(cost, gain, budget, **more):
    columns = {"name": [f"p{i}" for i in range(len(cost))], "cost": cost, "gain": gain}
    block = {"columns": columns, "decisions": {"fund": [0, 1]}}
    block["nodes"] = {"works": {"bernoulli": {"p": 0.5}}}
    return {"items": {"project": block}, "require": [f"{COST} <= {budget}"], **more}


def every_selection(cost, gain, budget):
    rows = np.array([*itertools.product((0, 1), repeat=len(cost))])
    rows = rows[rows @ cost <= budget]
    return rows @ cost, rows @ gain / 2


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), min_size=2, max_size=6),
    st.integers(0, 30),
)
def test_the_frontier_has_the_best_selection_at_every_price(rows, budget):
    cost, gain = map(list, zip(*rows, strict=True))
    found = deun_cli.tradeoff(model(projects(cost, gain, budget)), cost=COST, effect=GAIN)
    costs, effects = every_selection(cost, gain, budget)
    for price in np.geomspace(0.05, 50, 60):
        best = max(price * x.effect - x.cost for x in found.options)
        assert best == pytest.approx((price * effects - costs).max(), abs=1e-7)
    for row in found.options:
        taken = np.array([*found.selections[row.option].values()], dtype=int)
        assert (row.cost, row.effect) == pytest.approx((taken @ cost, taken @ gain / 2))
        assert taken @ cost <= budget
        assert not ((costs <= row.cost + 1e-7) & (effects > row.effect + 1e-7)).any()
    assert not found.warnings


def test_a_long_frontier_is_cut_short_with_a_warning_but_is_right_at_a_named_price(monkeypatch):
    monkeypatch.setattr("deun_cli.analysis.tradeoff.selections._MOST", 5)
    gain = [*range(1, 21)]
    found = deun_cli.tradeoff(model(projects([10] * 20, gain, 400)), cost=COST, effect=GAIN, at=1.3)
    assert "partial_frontier" in codes(found) and len(found.options) == 5
    (best,) = (x for x in found.options if x.option == found.prices[0].best)
    assert best.effect == pytest.approx(sum(x / 2 for x in gain if 1.3 * x / 2 > 10))


@pytest.mark.parametrize(
    ("given", "points"),
    [
        ({}, [(0, 0), (3, 8), (6, 14)]),
        ({"hire": 1}, [(1, 0), (3, 8), (6, 14)]),
        ({"hire": 0, "fund[p1]": 1}, [(3, 3), (5, 7)]),
    ],
)
def test_a_selection_has_the_decisions_outside_the_items_and_those_that_are_given(given, points):
    loaded = model(projects([2, 3, 9], [8, 6, 1], 6, decisions={"hire": [0, 1]}))
    cost, effect = f"hire + {COST}", f"(1 + hire) * {GAIN}"
    found = deun_cli.tradeoff(loaded, cost=cost, effect=effect, given=given)
    assert np.array([(x.cost, x.effect) for x in found.options]) == pytest.approx(np.array(points))
    for row in found.options:
        hire, *funds = map(int, found.selections[row.option].values())
        assert hire + np.dot(funds, [2, 3, 9]) == pytest.approx(row.cost)


def test_open_weights_are_no_reason_to_draw():
    scale = {"range": {"worst": 0, "best": 30}, "utility": "linear"}
    nodes = {"jobs": {"formula": COST, **scale}, "carbon": {"formula": GAIN, **scale}}
    data = projects([5, 1], [1, 8], 5, nodes=nodes, corners={"ranked": ["jobs", "carbon"]})
    assert deun_cli.tradeoff(model(data), cost="-jobs", effect="carbon").draws == 0


def test_every_option_that_is_best_at_a_price_has_its_chances_shown():
    data = projects([10] * 9, [*range(4, 40, 4)], 90)
    data["parameters"] = {"k": {"uniform": {"min": 0.99, "max": 1.01}}}
    prices = [word for x in (0.1, 0.6, 0.7, 0.8, 0.9, 1.1, 1.5, 9) for word in ("--at", str(x))]
    flags = "--cost", COST, "--effect", f"k * {GAIN}", *prices
    told = flat(run("tradeoff", "-", *flags, stdin=json.dumps(data)).stdout)
    assert told.count("100.0%") + told.count(">99.9%") == 8 and "For the other 2, see --csv" in told


def test_each_selection_is_told_as_a_change_from_the_one_before():
    text = json.dumps(projects([2, 3, 4], [8, 6, 7], 6))
    told = flat(run("tradeoff", "-", "--cost", COST, "--effect", GAIN, stdin=text).stdout)
    assert (
        "A fund is 0 for every item B As A, but fund is 1 for p0 C As B, but fund is 1 for p1"
        in told
    )
    assert f"from A to D, {COST} goes from 0.000 to 6.000" in told and "0.000 to 7.500" in told
    assert "D As C, but fund is 0 for p1; fund is 1 for p2" in told
    table = run("tradeoff", "-", "--cost", COST, "--effect", GAIN, "--csv", stdin=text).stdout
    last = [*csv.DictReader(io.StringIO(table))][-1]
    assert [last[key] for key in ("option", "fund[p0]", "fund[p1]", "fund[p2]")] == [*"D101"]


def test_uncertain_parameters_give_chances_among_the_selections_and_no_evpi(tmp_path):
    data = projects([2, 3, 4], [8, 6, 7], 6, parameters={"k": {"uniform": {"min": 0, "max": 2}}})
    found = deun_cli.tradeoff(model(data), cost=COST, effect=f"k * {GAIN}", at=1)
    # The ratios are 1/2, 1 and 2, so k decides between the first three.
    assert [*found.prices[0].chances.values()] == pytest.approx([0.25, 0.25, 0.5, 0], abs=0.005)
    assert found.prices[0].information is None
    text = json.dumps(data | {"maximize": f"1.5 * k * {GAIN} - {COST}"})
    flags = "--cost", COST, "--effect", f"k * {GAIN}", "-o", str(tmp_path / "r.html")
    assert run("report", "-", *flags, stdin=text).exit_code == 0
    assert "As B, but fund is 1 for p1" in (tmp_path / "r.html").read_text()


def test_a_cost_that_is_wanted_is_refused_with_a_flag_that_works():
    scale = {"range": {"worst": 0, "best": 30}, "utility": "linear"}
    nodes = {"all jobs": {"formula": COST, **scale}, "carbon": {"formula": GAIN, **scale}}
    text = json.dumps(projects([5, 1], [1, 8], 5, nodes=nodes))
    refused = run("tradeoff", "-", "--cost", "all jobs", "--effect", "carbon", stdin=text)
    assert refused.exit_code == 2
    (flag,) = shlex.split(refused.stderr.rpartition("write ")[2])
    found = json.loads(
        run("tradeoff", "-", flag, "--effect", "carbon", "--json", stdin=text).stdout
    )
    assert [(x["cost"], x["effect"]) for x in found["options"]] == [(-5, 0.5), (-1, 4)]


def test_subgroups_are_refused_and_one_group_can_be_given():
    nodes = {"market": {"states": ["weak", "strong"], "categorical": {"p": [0.5, 0.5]}}}
    loaded = model(projects([2, 3], [8, 6], 6, nodes=nodes))
    effect = f'if(market == "strong", 2, 1) * {GAIN}'
    with pytest.raises(deun_cli.DeunError, match="--given market=STATE"):
        deun_cli.tradeoff(loaded, cost=COST, effect=effect, by="market")
    found = deun_cli.tradeoff(loaded, cost=COST, effect=effect, given={"market": "strong"})
    assert [x.effect for x in found.options] == pytest.approx([0, 8, 14])
