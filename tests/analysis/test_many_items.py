"""What the analyses say of items, and what they leave out of many."""

import csv
import io

import numpy as np
import pytest
from support import codes, flat, model, run

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.engine.solve import WhatIf


def knapsack(count, seed=0, **block):
    random = np.random.default_rng(seed)
    cost, gain = random.integers(5, 60, count), random.integers(5, 600, count)
    columns = {
        "name": [f"p{i}" for i in range(count)],
        "cost": cost.tolist(),
        "gain": gain.tolist(),
    }
    data = {
        "items": {"project": {"columns": columns, "decisions": {"fund": [0, 1]}, **block}},
        "maximize": "sum(fund * gain)",
        "require": [f"sum(fund * cost) <= {10 * count}"],
    }
    return data, cost, gain, 10 * count


def best_within(cost, gain, budget):
    """By dynamic programming over the budget."""
    best = np.zeros(budget + 1)
    for price, worth in zip(cost, gain, strict=True):
        best[price:] = np.maximum(best[price:], best[:-price] + worth)
    return best[-1]


def table(count):
    random = np.random.default_rng(1)
    cost, gain = random.uniform(1, 100, (2, count)).round(2)
    columns = {
        "name": [f"o{i}" for i in range(count)],
        "cost": cost.tolist(),
        "gain": gain.tolist(),
    }
    data = {
        "items": {"row": {"columns": columns}},
        "decisions": {"pick": {"options": "row"}},
        "maximize": "gain - cost",
    }
    return data, cost, gain


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_the_nearest_calls_of_many_are_the_nearest_of_all(seed):
    data, cost, gain, budget = knapsack(110, seed)
    if seed:  # nearly in proportion, so that a forced choice moves several others
        gain = 50 * cost + gain // 4
        data["items"]["project"]["columns"]["gain"] = gain.tolist()
    best, losses = best_within(cost, gain, budget), {}
    for i in range(110):
        rest = np.delete(cost, i), np.delete(gain, i)
        both = best_within(*rest, budget), gain[i] + best_within(*rest, budget - cost[i])
        losses[f"fund[p{i}]"] = best - min(both)
    found = deun_cli.explain(model(data))
    assert [x.loss for x in found.forced] == pytest.approx(sorted(losses.values())[:10])
    assert [x.loss for x in found.forced] == pytest.approx(
        [losses[x.decision] for x in found.forced]
    )
    assert found.unforced == 100
    question = Question(model(data).model)
    what_if = WhatIf(question.network, question.solution, question.settings)
    for x in found.forced:
        just = what_if.forcing(x.decision, int(x.option), within=losses[x.decision])
        assert just.value == pytest.approx(best - losses[x.decision])


def test_a_long_selection_is_cut_and_the_csv_has_all_of_it():
    data, cost, gain, budget = knapsack(110)
    text = run("evaluate", "-", stdin=data).stdout
    rows = list(csv.DictReader(io.StringIO(run("evaluate", "-", "--csv", stdin=data).stdout)))
    taken = np.array([int(row["fund"]) for row in rows])
    assert [row["cost"] for row in rows] == [*map(str, cost)]
    assert taken @ gain == best_within(cost, gain, budget)
    assert max(map(len, text.splitlines())) <= 80 and len(text.splitlines()) < 50
    assert f"Total {taken @ cost:,} {taken @ gain:,} At most 1,100" in flat(text)
    assert f"first 25 of {taken.sum()}. Not taken: {110 - taken.sum()} other items" in flat(text)


def test_items_with_no_requirement_are_still_one_selection():
    for count in (5, 70):
        data, cost, gain, _ = knapsack(count)
        data = {"items": data["items"], "maximize": "sum(fund * (gain - 10 * cost))"}
        net = np.maximum(gain - 10 * cost, 0).sum()
        assert "The best selection has" in run("evaluate", "-", stdin=data).stdout
        (row,) = deun_cli.outcomes(model(data)).options
        assert (row.option, row.nodes["objective"].mean) == (None, pytest.approx(net))


def test_knowing_one_items_luck_is_valued_exactly_in_a_portfolio():
    data, cost, gain, budget = knapsack(14, nodes={"works": {"bernoulli": {"p": 0.9}}})
    data["maximize"] = "sum(fund * gain * works)"
    found = deun_cli.voi(model(data), "works")
    for row in found.nodes:
        known = np.arange(14) == int(row.node[7:-1])
        best = [best_within(cost, gain * np.where(known, x, 0.9), budget) for x in (0, 1, 0.9)]
        assert row.gain == pytest.approx(0.1 * best[0] + 0.9 * best[1] - best[2], abs=1e-6)
    assert len(found.nodes) == 14 and found.nodes[0].gain > 1


def test_voi_says_that_it_left_the_lesser_options_out():
    data, cost, gain = table(70)
    data["items"]["row"]["nodes"] = {"luck": {"states": [-9, 9], "categorical": {"p": [0.5, 0.5]}}}
    data["maximize"] += " + luck"
    found = deun_cli.voi(model(data))
    worst = {f"luck[o{i}]" for i in np.argsort(gain - cost)[:10]}
    assert {row.node for row in found.left_out} == worst
    assert "10 others went unvalued" in flat(run("voi", "-", stdin=data).stdout)


def test_voi_finds_a_poor_option_that_is_very_uncertain():
    data, cost, gain = table(70)
    worst, net = np.argmin(gain - cost), gain - cost
    data["items"]["row"]["columns"]["swing"] = [500 if i == worst else 1 for i in range(70)]
    data["items"]["row"]["nodes"] = {"luck": {"states": [-1, 1], "categorical": {"p": [0.5, 0.5]}}}
    data["maximize"] = "gain - cost + sum((pick == row) * luck * swing)"
    top = deun_cli.voi(model(data)).nodes[0]
    assert top.node == f"luck[o{worst}]"
    assert top.gain == pytest.approx((net[worst] + 500 - net.max()) / 2)


def test_what_compares_one_items_options_says_so():
    data = knapsack(4)[0] | {"nodes": {"spent": {"formula": "sum(fund * cost)"}}}
    data["require"] = ["spent <= 90"]
    assert "first_item_only" in codes(deun_cli.outcomes(model(data), "spent", versus="0"))
    assert deun_cli.evaluate(model(data)).items[0].totals[-1].limit == 90


def test_of_many_options_the_best_are_shown_and_the_cut_is_told():
    data, cost, gain = table(300)
    order = [f"o{i}" for i in np.argsort(cost - gain)]
    text = run("evaluate", "-", stdin=data).stdout
    assert [
        x.split()[0] for x in text.splitlines() if x[:2] in {f"o{i}" for i in range(10)}
    ] == order[:20]
    assert "280 more options are no better" in text
    assert len(run("evaluate", "-", "--csv", stdin=data).stdout.splitlines()) == 301
    found = deun_cli.outcomes(model(data), ["cost", "pick"])
    assert {row.option for row in found.options} == {*order[:10]} and "items_left_out" in codes(
        found
    )
    for row in found.options:
        assert row.nodes["cost"].mean == pytest.approx(cost[int(row.option[1:])])
        assert row.nodes["pick"].p[row.option] == 1
    said = flat(run("tradeoff", "-", "--cost", "cost", "--effect", "gain", stdin=data).stdout)
    assert "dominated" not in said and "options are not on it" in said


def test_single_cells_are_moved_and_the_best_options_first():
    data, cost, gain = table(300)
    best, second = np.argsort(cost - gain)[:2]
    lead = (gain - cost)[best] - (gain - cost)[second]
    found = deun_cli.sensitivity(model(data))
    effects = {effect.name: effect for effect in found.inputs}
    assert effects[f"gain[o{best}]"].switches[0].at == pytest.approx(gain[best] - lead)
    assert effects[f"gain[o{second}]"].switches[0].at == pytest.approx(gain[second] + lead)
    assert len(effects) == 66 and "Only the 33 best of the 300 items of row" in found.unmoved[0]
    worst = f"cost[o{np.argmin(gain - cost)}]"
    assert [x.name for x in deun_cli.sensitivity(model(data), only=worst).inputs] == [worst]


def test_a_narrow_window_along_a_cell_is_found():
    data = table(2)[0] | {"maximize": "gain + 5 * (cost > 61.3 and cost < 61.4)"}
    data["items"]["row"]["columns"] |= {"cost": [50, 10], "gain": [1, 2]}
    (moved,) = deun_cli.sensitivity(model(data), only="cost[o0]").inputs
    assert [switch.at for switch in moved.switches] == pytest.approx([61.3, 61.4])


def test_thousands_of_uncertain_rows_keep_the_closed_form():
    data, cost, gain = table(5000)
    ends = {"worst": -1000, "best": 1000}
    node = {
        "normal": {"mean": "gain", "sd": "cost"},
        "range": ends,
        "utility": {"risk_tolerance": 500},
    }
    del data["maximize"]
    found = deun_cli.evaluate(deun_cli.load(data | {"nodes": {"x": node}}))
    assert found.method == "backward" and found.plan.points is None
    assert found.certainty_equivalent == pytest.approx((gain - cost**2 / 1000).max())


def test_a_number_in_the_block_moves_for_all_the_items_at_once():
    data, cost, gain = table(4)
    data["items"]["row"]["nodes"] = {"net": {"formula": "2 * gain - cost"}}
    data["maximize"] = "sum(net)"
    (moved,) = deun_cli.sensitivity(model(data), of="objective", numbers=True, only="net").inputs
    assert moved.name.startswith("net: [2]")
    assert moved.options[0].at_high == pytest.approx((3 * gain - cost).sum())


def test_a_block_is_drawn_once():
    data = knapsack(30, nodes={"works": {"bernoulli": {"p": "0.5 + fund / 4"}}})[0]
    data["maximize"] = "sum(gain * works)"
    text = run("draw", "-", "--format", "dot", stdin=data).stdout
    assert text.count("(each project)") == 2 and text.count("->") == 2 and "p1" not in text


def test_the_report_has_the_table_and_keeps_a_cells_text_as_text(tmp_path):
    data = knapsack(6)[0]
    data["items"]["project"]["columns"]["note"] = ["<b>=1</b>", "=SUM(A1)", "-3", "", "", ""]
    assert run("report", "-", "-o", tmp_path / "r.html", stdin=data).exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "<td>&lt;b&gt;=1&lt;/b&gt;</td>" in page and page.count("For each project") == 1
    rows = list(csv.DictReader(io.StringIO(run("evaluate", "-", "--csv", stdin=data).stdout)))
    assert [row["note"] for row in rows[1:3]] == ["'=SUM(A1)", "-3"]


def test_a_selection_whose_rules_read_the_first_choice_can_be_explained_and_moved():
    """Without the first project, the other 30 are funded, so every rule depends on that one."""
    columns = {"id": [*range(31)], "cost": [30] + [1] * 30, "gain": [40] + [1] * 30}
    block = {"columns": columns, "decisions": {"fund": [0, 1]}}
    block["nodes"] = {"works": {"bernoulli": {"p": 0.5}}}
    scale = {"range": {"worst": 0, "best": 70}, "utility": "linear"}
    data = {
        "parameters": {"budget": {"value": 30, "low": 10, "high": 35}},
        "items": {"project": block},
        "nodes": {
            "jobs": {"formula": "sum(fund * works * gain)", **scale},
            "sites": {"formula": "sum(fund * works)", **scale},
        },
        "corners": {"additive": {"jobs": 0.9, "sites": 0.1}},
        "require": ["sum(fund * cost) <= budget"],
    }
    (moved,) = deun_cli.sensitivity(model(data)).inputs
    assert not moved.allowed_at_low and moved.changes_at_low["fund[0]"] == "0"
    assert moved.lead_at_high == pytest.approx(-5 * 0.5 / 70)
    first = next(x for x in deun_cli.explain(model(data)).forced if x.decision == "fund[0]")
    assert first.loss == pytest.approx((0.9 * 40 + 0.1 - 30) * 0.5 / 70)
