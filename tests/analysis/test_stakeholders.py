"""Weights that move or are drawn, the table of scores, scenarios, and the interview for swings."""

import itertools
import json
from copy import deepcopy

import numpy as np
import pytest
import yaml
from preference_models import mean_ranked, multiplied
from support import evaluate, example, example_text, flat, model, run, values

import deun_cli
from deun_cli.errors import DeunError

NAMES = ["x", "y", "z"]
SCORES = {"a": [0.9, 0.2, 0.3], "b": [0.4, 0.8, 0.5], "c": [0.3, 0.3, 0.9], "d": [0.3, 0.7, 0.5]}
TABLE = np.array([*SCORES.values()])
LINEAR = {"range": {"worst": 0, "best": 1}, "utility": "linear"}


def consequences(corners, scores=SCORES, sd=0, **more):
    def node(place):
        rows = [{"when": {"pick": x}, "mean": own[place], "sd": sd} for x, own in scores.items()]
        return {"normal": rows, **LINEAR}

    nodes = {name: node(place) for place, name in enumerate(NAMES)}
    data = {"decisions": {"pick": list(scores)}, "nodes": nodes, **more}
    return data | ({"corners": corners} if corners else {})


def swings(*points):
    return {"swings": dict(zip(NAMES, points, strict=False))}


NESTED = {"objectives": {"g": {"multiplicative": {"x": 0.7, "y": 0.6}}}}


@pytest.mark.parametrize("sd", [0, 0.01])
def test_each_weight_has_the_lines_and_the_switches_of_brute_force(sd):
    data = consequences({"additive": {"g": 30, "z": 10}}, sd=sd, **NESTED)
    result = deun_cli.sensitivity(model(data), weights=True)

    def utilities(name, w):
        k = [w if name == x else usual for x, usual in (("x", 0.7), ("y", 0.6))]
        share = {"g": w, "z": 1 - w}.get(name, 0.75)
        inner = [multiplied(np.maximum(k, 1e-6), own[:2]) for own in TABLE]
        return 40 * (share * np.array(inner) + (1 - share) * TABLE[:, 2])

    assert [(x.name, x.value) for x in result.inputs] == [
        ("g", 0.75),
        ("x", 0.7),
        ("y", 0.6),
        ("z", 0.25),
    ]
    for effect in result.inputs:
        at, lines = effect.lines.at[1:-1], np.array([*effect.lines.options.values()])[:, 1:-1]
        assert pytest.approx(np.array([utilities(effect.name, w) for w in at]), abs=1e-7) == lines.T
        grid = np.linspace(0.005, 0.995, 199)
        best = np.array([utilities(effect.name, w).argmax() for w in grid])
        changes = grid[1:][best[1:] != best[:-1]]
        assert [x.at for x in effect.switches] == pytest.approx(changes - 0.0025, abs=0.0026)
    assert sum(len(effect.switches) for effect in result.inputs) >= 3


def test_a_loss_moves_alone_and_an_open_weight_from_its_mean():
    data = consequences({"ranked": ["g", "z"]}, objectives={"g": {"losses": {"x": 0.7, "y": 0.6}}})
    g, x, *_ = deun_cli.sensitivity(model(data), weights=True).inputs
    w = x.lines.at[5]
    inner = 1 - multiplied([w, 0.6], 1 - TABLE[0, :2])
    assert (g.value, x.lines.options["a"][5]) == pytest.approx((0.75, 0.75 * inner + 0.25 * 0.3))


def test_weights_say_why_they_cannot_move():
    with pytest.raises(DeunError, match="has `maximize`"):
        deun_cli.sensitivity(example("launch"), weights=True)
    assert "--weights" in run("sensitivity", "-", stdin=consequences(swings(1, 2, 3))).stdout


@pytest.mark.parametrize("sd", [0, 0.01])
def test_ranks_and_central_weights_are_those_of_a_simulation(sd):
    w = np.random.default_rng(0).dirichlet(np.ones(3), 400_000)
    ranks = (-w @ TABLE.T).argsort(axis=1).argsort(axis=1)
    loaded = model(consequences({"unranked": NAMES}, sd=sd))
    joint = deun_cli.sensitivity(loaded, joint=True, only="weights.x").joint
    for option, own in zip(joint.options, ranks.T, strict=True):
        expected = np.bincount(own, minlength=4) / len(w)
        assert [*option.ranks.values()] == pytest.approx(expected, abs=option.rank_error + 0.003)
        assert option.ranks["1"] == pytest.approx(option.chance) and option.rank_error < 0.01
        if option.option == "d":
            assert option.central_weights is None
        else:
            central = [*option.central_weights.values()]
            assert central == pytest.approx(w[own == 0].mean(axis=0), abs=0.005)


def test_options_that_tie_share_their_ranks():
    scores = {"a": [0.9, 0.1, 0], "twin": [0.9, 0.1, 0], "b": [0.1, 0.9, 0]}
    a, twin, b = deun_cli.sensitivity(
        model(consequences({"unranked": NAMES}, scores)), joint=True
    ).joint.options
    assert a.ranks == twin.ranks == pytest.approx({"1": 0.25, "2": 0.5, "3": 0.25}, abs=0.005)
    assert b.ranks == pytest.approx({"1": 0.5, "2": 0, "3": 0.5}, abs=0.005)
    assert a.central_weights == pytest.approx({"x": 0.5, "y": 1 / 6, "z": 1 / 3}, abs=0.01)


def test_a_long_weighted_sum_is_drawn_as_it_is_written():
    scores = np.random.default_rng(1).uniform(size=(3, 12)).round(3)
    columns = {"name": list("abc")} | {f"c{i}": x for i, x in enumerate(scores.T.tolist())}
    data = {"items": {"row": {"columns": columns}}, "decisions": {"pick": {"options": "row"}}}
    data |= {
        "nodes": dict.fromkeys([*columns][1:], LINEAR),
        "corners": {"unranked": [*columns][1:]},
    }
    printed = run("sensitivity", "-", "--csv", "--draws", 64, stdin=data).stdout.splitlines()
    table = np.loadtxt(printed[1:], delimiter=",")
    assert table[:, 12:] == pytest.approx(table[:, :12] @ scores.T)


def test_knowing_the_weights_is_valued():
    """With two attributes, w is uniform, and the better of w and 1 - w has a mean of 3/4."""
    scores = {"a": [1, 0, 0], "b": [0, 1, 0]}
    data = consequences(
        {"additive": {"g": 1, "z": 0}}, scores, objectives={"g": {"unranked": ["x", "y"]}}
    )
    (row,) = deun_cli.voi(model(data), "weights").nodes
    assert row.gain == pytest.approx(0.25, abs=max(row.error, 1e-6)) and row.error < 1e-3


def test_scores_add_up_and_the_dominated_are_named():
    result = deun_cli.explain(loaded := model(consequences(swings(50, 30, 20))))
    assert [[*row.adds.values()] for row in result.scores] == pytest.approx(TABLE * [0.5, 0.3, 0.2])
    assert [(x.option, x.by) for x in result.dominated] == [("d", ("b",))]
    assert "'d' is dominated by 'b'." in run("explain", "-", stdin=loaded.source.text).stdout


def test_better_scores_prove_nothing_where_attributes_move_together():
    """Under `apart` both score more, and are never high at once."""
    nodes = {
        "coin": {"states": ["h", "t"], "categorical": {"p": [0.5, 0.5]}},
        "x": {"formula": 'if(coin == "h", 0.9 + 0.1 * (d == "apart"), 0)', **LINEAR},
        "y": {"formula": 'if(d == "apart", coin == "t", 0.9 * (coin == "h"))', **LINEAR},
    }
    data = {"decisions": {"d": ["apart", "together"]}, "nodes": nodes}
    data["corners"] = {"multiplicative": {"x": 0.1, "y": 0.1}}
    result = deun_cli.explain(model(data))
    assert result.lead.best == "together" and not result.dominated and not result.dominance_known
    assert "dominated" not in run("explain", "-", stdin=data).stdout


def test_larger_points_give_no_one_more_say():
    scenarios = {
        "loud": {"corners": {"additive": {"x": 900, "y": 50, "z": 50}}, "share": 1},
        "quiet": {"corners": swings(0, 1, 4), "share": 3},
        "unsure": {"corners": {"ranked": ["y", ["x", "z"]]}, "share": 4},
    }
    result = deun_cli.compare(model(consequences(None, scenarios=scenarios)))
    ranked = mean_ranked([["y"], ["x", "z"]])
    expected = np.array([[0.9, 0.05, 0.05], [0, 0.2, 0.8], [ranked[x] for x in NAMES]]) @ TABLE.T
    regrets = expected.max(axis=1, keepdims=True) - expected
    for scenario, own, lost in zip(result.scenarios, expected, regrets, strict=True):
        assert values(scenario) == pytest.approx(own)
        assert [x.regret for x in scenario.options] == pytest.approx(lost)
    assert [x.mean for x in result.options] == pytest.approx(np.array([1, 3, 4]) / 8 @ expected)
    assert [x.greatest_regret for x in result.options] == pytest.approx(regrets.max(axis=0))
    assert result.compromise == ([*SCORES][regrets.max(axis=0).argmin()],)


def test_scenarios_solved_together_or_apart_are_those_of_evaluate():
    data = yaml.safe_load(example_text("river")) | {"parameters": {"price": 2}}
    data["nodes"]["cost"]["formula"][0]["is"] = "price"
    data["scenarios"] |= {
        "dear": {"set": {"price": 6}},
        "birders": {"objectives": {"nature": {"losses": {"fish": 0.2, "birds": 0.9}}}},
        "flat": {"corners": {"multiplicative": {"fish": 0.5, "birds": 0.4, "cost": 0.3}}},
        "board": {},
    }
    loaded = model(data)
    for scenario in deun_cli.compare(loaded).scenarios:
        assert values(scenario) == pytest.approx(
            values(deun_cli.evaluate(loaded, scenario=scenario.name))
        )
    own, dear, cheap = (
        values(deun_cli.evaluate(loaded, **asked))
        for asked in ({}, {"scenario": "dear"}, {"scenario": "dear", "set": {"price": 2}})
    )
    assert cheap == own and own[0] - dear[0] == pytest.approx(0.4 * (1 - 2 * np.log(160 / 110)))


def test_an_option_that_one_scenario_rules_out_is_no_compromise():
    data = {
        "parameters": {"budget": 10, "gain": 1},
        "decisions": {"size": [1, 2, 3]},
        "minimize": "10 - gain * size",
        "require": "size <= budget",
        "scenarios": {"rich": {"set": {"gain": 2}}, "poor": {"set": {"budget": 2}}},
    }
    result = deun_cli.compare(model(data))
    assert [x.greatest_regret for x in result.options] == pytest.approx([4, 2, None])
    assert result.compromise == ("2",) and result.scenarios[0].options[2].expected_value == 4
    assert "(lower is better)" in run("compare", "-", stdin=data).stdout


def test_an_amount_is_compared_as_each_scenarios_own_choice():
    """With a share w on the root, the best amount is (w / (2 - 2 w))^2."""
    nodes = {"x": {"formula": "sqrt(spend)", **LINEAR}, "y": {"formula": "1 - spend", **LINEAR}}
    shares = {"low": 0.3, "high": 0.6}
    scenarios = {name: {"corners": swings(w, 1 - w)} for name, w in shares.items()}
    data = {"decisions": {"spend": {"min": 0, "max": 1}}, "nodes": nodes, "scenarios": scenarios}
    result, w = deun_cli.compare(model(data)), np.array([*shares.values()])
    best = (w / (2 - 2 * w)) ** 2
    assert [x.choices["spend"] for x in result.options] == pytest.approx(best, rel=1e-3)
    expected = np.outer(w, best**0.5) + np.outer(1 - w, 1 - best)
    assert np.array([*map(values, result.scenarios)]) == pytest.approx(expected, abs=1e-5)


def test_a_portfolio_takes_open_weights_at_their_means():
    random = np.random.default_rng(0)
    cost, x, y = random.integers(1, 30, (3, 14))
    columns = {"name": [f"p{i}" for i in range(14)], "cost": cost, "u": x, "v": y}
    wide = {"range": {"worst": 0, "best": 500}, "utility": "linear"}
    data = {
        "items": {"p": {"columns": columns, "decisions": {"go": [0, 1]}}},
        "nodes": {"x": {"formula": "sum(go * u)", **wide}, "y": {"formula": "sum(go * v)", **wide}},
        "require": "sum(go * cost) <= 70",
        "corners": {"ranked": ["x", "y"]},
    }
    every = np.array([*itertools.product((0, 1), repeat=14)])
    best = (every[every @ cost <= 70] @ (0.75 * x + 0.25 * y)).max() / 500
    result = deun_cli.evaluate(deun_cli.load(data))
    assert result.expected_utility == pytest.approx(best) and result.proven


def test_attributes_that_are_sums_over_periods_keep_the_recursion():
    text = """
    periods:
      count: 40
      decisions: {fix: {options: [no, yes], observes: [previous(m)], remembers: false}}
      nodes:
        m:
          states: [ok, worn]
          start: ok
          categorical:
            - {when: {fix: yes}, p: [0.95, 0.05]}
            - {when: {fix: no, previous(m): ok}, p: [0.8, 0.2]}
            - {when: {fix: no, previous(m): worn}, p: [0, 1]}
    nodes:
      up: {formula: 'sum(m == "ok")', range: {worst: 0, best: 40}, utility: linear}
      spend: {formula: 'sum(fix == "yes")', range: {worst: 40, best: 0}, utility: linear}
    corners: {unranked: [up, spend]}
    """
    value, ok = np.zeros(2), np.array([[0.8, 0.0], [0.95, 0.95]])
    for _ in range(40):
        value = (ok * (1 + value[0]) + (1 - ok) * value[1] + np.array([[1], [0]])).max(axis=0)
    result = evaluate(text)
    assert result.expected_utility == pytest.approx(value[0] / 80) and result.plan.loop


def test_a_command_asks_for_a_scenario_if_only_those_have_corners():
    data = consequences(None, scenarios={"us": {"corners": swings(1, 0, 0)}})
    for command in ("evaluate", "explain", "sensitivity", "voi"):
        assert "--scenario" in run(command, "-", stdin=data).stderr
        assert run(command, "-", "--scenario", "us", stdin=data).exit_code == 0
    assert "Did you mean 'us'?" in run("evaluate", "-", "--scenario", "Us", stdin=data).stderr


def interview(tmp_path, data, answers, *flags):
    if data:
        (tmp_path / "m.yaml").write_text(yaml.safe_dump(deepcopy(data)))
    typed = "".join(f"{answer}\n" for answer in answers)
    done = run("elicit", tmp_path / "m.yaml", "--corners", "swings", *flags, stdin=typed)
    return done, yaml.safe_load((tmp_path / "m.yaml").read_text())


@pytest.mark.parametrize("order", ["xyz", "yzx", "zyx", "yxz"])
def test_the_interview_says_truly_whether_a_ranking_settles_the_choice(tmp_path, order):
    w = -np.sort(-np.random.default_rng(0).dirichlet(np.ones(3), 20_000))
    winners = set((w @ TABLE[:, [NAMES.index(x) for x in order]].T).argmax(axis=1))
    done, written = interview(tmp_path, consequences(None), [*order[:2], "no"])
    assert written["corners"] == {"ranked": list(order)}
    assert ("The ranking settles the choice" in flat(done.stdout)) == (len(winners) == 1)
    assert done.exit_code == (len(winners) > 1) and (order != "yzx" or len(winners) == 1)


def test_the_interview_goes_branch_by_branch_and_for_one_scenario(tmp_path):
    data = consequences(None, objectives={"g": {"unranked": ["x", "y"], "description": "Ours."}})
    done, written = interview(tmp_path, data, ["x", "z", "yes", "120", "20 to 60", "50"])
    assert done.exit_code == 0 and "contradicts the ranking" in done.stdout
    assert "gamble" not in done.stdout
    assert written["objectives"]["g"] == {
        "description": "Ours.",
        "swings": {"x": 100, "y": [20, 60]},
    }
    assert written["corners"] == {"swings": {"z": 100, "g": 50}}
    done, again = interview(tmp_path, None, ["y", "g"], "--scenario", "them")
    assert done.exit_code == 1 and "--scenario them" in done.stderr
    done, again = interview(tmp_path, None, ["yes", "10", "30"], "--scenario", "them", "--json")
    assert json.loads(done.stdout)["finished"] and again["corners"] == written["corners"]
    assert again["scenarios"]["them"]["corners"] == {"swings": {"g": 100, "z": 30}}


@pytest.mark.slow
def test_a_report_in_a_scenario_has_the_others_and_says_how_to_reproduce_it():
    page = run(
        "report", "-", "-o", "-", "--scenario", "anglers", stdin=example_text("river")
    ).stdout
    assert "The best option for plan is meander" in page and "--scenario anglers" in page
    assert "The compromise is &#39;weir&#39;" in page and "The weight of fish" in page


def by_chance(corners):
    """The attributes follow a coin, and have the same means as in the table."""
    data = consequences(corners)
    for name in NAMES[:2]:
        rows = data["nodes"][name].pop("normal")
        data["nodes"][name]["formula"] = [
            {"when": x["when"], "is": f'{x["mean"]} + 0.1 * (coin == "h") - 0.05'} for x in rows
        ]
    data["nodes"]["coin"] = {"states": ["h", "t"], "categorical": {"p": [0.5, 0.5]}}
    return model(data)


@pytest.mark.parametrize(
    "corners",
    [
        {"ranked": NAMES},
        {"ranked": ["x", ["y", "z"]]},
        swings(100, [20, 90], [0, 70]),
        swings(100, 50, [0, 70]),
    ],
)
def test_an_open_weight_moves_as_if_it_were_learnt(corners):
    """Against the draws in which it happens to be close to each end of its span."""
    random = np.random.default_rng(0)
    if "ranked" in corners:
        w = random.dirichlet(np.ones(3), 1_000_000)
        w = w[
            (w[:, 0] > w[:, 1:].max(axis=1)) & ((w[:, 1] > w[:, 2]) | (len(corners["ranked"]) < 3))
        ]
    else:
        ends = [np.broadcast_to(x, 2) for x in corners["swings"].values()]
        w = random.uniform(*np.transpose(ends), (400_000, 3))
        w /= w.sum(axis=1, keepdims=True)
    result = deun_cli.sensitivity(by_chance(corners))
    assert len(result.inputs) == 3
    for effect in result.inputs:
        own = w[:, NAMES.index(effect.name[-1])]
        for end, lead in ((effect.low, effect.lead_at_low), (effect.high, effect.lead_at_high)):
            utility = TABLE @ w[np.abs(own - end) < 0.002].mean(axis=0)
            best = [*SCORES].index(result.best)
            assert lead == pytest.approx(utility[best] - np.delete(utility, best).max(), abs=0.004)


def test_in_a_base_case_the_shares_still_add_up():
    loaded = by_chance({"unranked": NAMES})
    plain, shares = (deun_cli.sensitivity(loaded, base_case=True, weights=x) for x in (False, True))
    for effect in plain.inputs:
        (whole,) = (x for x in shares.inputs if effect.name.endswith(x.name))
        expected = [x.at for x in whole.switches if effect.low < x.at < effect.high]
        assert expected and [x.at for x in effect.switches] == pytest.approx(expected)


def test_a_new_stakeholder_is_asked_for_a_share_if_the_others_have_one(tmp_path):
    data = consequences(None, scenarios={"us": {"corners": swings(1, 2, 3), "share": 2}})
    done, written = interview(tmp_path, data, ["3", "y", "z", "no"], "--scenario", "them")
    assert done.exit_code == 0 and float(written["scenarios"]["them"]["share"]) == 3
