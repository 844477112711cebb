import json
import math
import random

import oracle
import pytest
from hypothesis import given
from random_models import random_model
from support import MODELS, attribute, case, flat, linear, model, run, seeds

import deun_cli


@given(seeds)
def test_parts_add_up_to_the_lead_and_corners_to_the_expected_utility(seed):
    data = random_model(seed, normals=2, categoricals=seed % 3, decisions=1 + seed % 2)
    by_the_rules, options = oracle.solve(data)
    result = deun_cli.explain(model(data))
    options = [*options, by_the_rules] if by_the_rules > max(options) + 1e-11 else options
    best, second, *_ = sorted(options, reverse=True)
    assert sum(share.part for share in result.lead.parts) == pytest.approx(best - second, abs=1e-10)
    for i, value in enumerate(options):
        weights = [row.options[i] for row in result.corners]
        assert sum(w.weight for w in weights) == pytest.approx(1, abs=1e-10)
        assert sum(w.weight * w.utility for w in weights) == pytest.approx(value, abs=1e-9)


@given(seeds)
def test_independent_attributes_leave_nothing_to_dependence(seed):
    data = random_model(seed, normals=4)
    for node in data["nodes"].values():
        for row in node["normal"]:
            row["coefficients"] = {}
        if "utility" in node:
            node["utility"] = {**node["utility"][0], "when": {}}
    (rest,) = (s for s in deun_cli.explain(model(data)).lead.parts if s.kind == "dependence")
    assert rest.part == pytest.approx(0, abs=1e-10)


def by_option(first, second, **more):
    return [
        {"when": {"d": o}, **linear(0.1, mean, **more)} for o, mean in (("p", first), ("q", second))
    ]


def test_parts_are_shapley_values():
    nodes = {
        name: attribute(by_option(*means), 0, 1)
        for name, means in {"a": (0.9, 0.2), "b": (0.4, 0.6), "c": (0.5, 0.5)}.items()
    }
    corners = {"multilinear": [{"of": ["a", "b", "c"], "weight": 1}]}
    lead = deun_cli.explain(
        model({"decisions": {"d": ["p", "q"]}, "nodes": nodes, "corners": corners})
    ).lead
    parts = {share.name: share.part for share in lead.parts}
    assert parts == pytest.approx(
        {"a": 0.7 * 0.5 * 0.5, "b": -0.2 * 0.55 * 0.5, "c": 0, "moving together": 0}
    )


def test_the_lead_in_units_is_the_gap_between_certainty_equivalents():
    rows = [{"when": {"d": "p"}, "mean": 1, "sd": 1}, {"when": {"d": "q"}, "mean": 3, "sd": 0}]
    data = {
        "decisions": {"d": ["p", "q"]},
        "nodes": {"cost": attribute(rows, 9, -9, risk_tolerance=4)},
    }
    assert deun_cli.explain(model(data), in_="cost").lead.shift == pytest.approx(
        3 - (1 + 1 / 8), abs=1e-9
    )


def test_many_attributes_are_summarised():
    nodes = {"x0": attribute(by_option(2, 1))}
    nodes |= {f"x{i}": attribute(linear(1, 1, **{f"x{i - 1}": 0.5}), -20, 20) for i in range(1, 60)}
    data = {
        "decisions": {"d": ["p", "q"]},
        "nodes": nodes,
        "corners": {"additive": dict.fromkeys(nodes, 1)},
    }
    result = deun_cli.explain(model(data))
    assert [s.part for s in result.lead.parts[:3]] == pytest.approx(
        [0.1, 0.5 / 40, 0.25 / 40], abs=1e-7
    )
    assert not result.all_corners and len(result.corners) == 16
    weights = [abs(row.options[0].weight) for row in result.corners]
    assert len(result.corners[0].best) == 60 and weights[0] == max(weights) > 0
    assert "(48 others)" in run("explain", "-", stdin=data).stdout


def test_the_papers_expansion_needs_edges_alone():
    text = "edges: {utility: [1 -> 2, 1 -> 3, 1 -> 4, 1 -> 5, 2 -> 4]}"
    terms = json.loads(run("explain", "-", "--json", stdin=text).stdout)["expansion"]["terms"]
    assert len(set(terms)) == math.pow(2, 5)
    assert "r[2,4] v(1) u(2|1_0) v(3|1_0) u(4|1_0,2*) v(5|1_0)" in terms
    assert "It is utility independent of 3 and 5" in flat(run("explain", "-", stdin=text).stdout)
    assert (
        r"\text{50\%\_a}"
        in run("explain", "-", "--latex", stdin="edges: {utility: [50%_a -> b]}").stdout
    )


def test_the_finding_comes_first():
    lines = run("explain", MODELS / "school-meals.yaml").stdout.splitlines()
    assert lines[1].startswith("For policy, 'increase' leads 'no_change' by 0.1231")


def test_independence_is_claimed_only_at_the_ends_of_a_utility_parent():
    ends = {"worst": 0, "best": 1}
    plain = {"uniform": {"min": 0, "max": 1}, "range": ends, "utility": {"rate": 0}}
    curves = [{"when": {"p": end}, "rate": rate} for end, rate in [("worst", 3), ("best", -3)]]
    table = {(): 0, ("p",): 0.1, ("c",): 0.4, ("x",): 0.1, ("p", "c"): 0.45, ("p", "x"): 0.2}
    table |= {("c", "x"): 0.45, ("p", "c", "x"): 1}
    data = {
        "nodes": {"p": plain, "c": plain | {"utility": curves}, "x": plain},
        "corners": {"table": [{"best": [*best], "utility": u} for best, u in table.items()]},
    }

    def midway(p, x):
        low, middle, high = (
            deun_cli.evaluate(model(data), given={"p": p, "c": c, "x": x}).expected_utility
            for c in (0, 0.5, 1)
        )
        return (middle - low) / (high - low)

    assert all(midway(p, 0) == pytest.approx(midway(p, 1)) for p in (0, 1))
    assert abs(midway(0.5, 0) - midway(0.5, 1)) > 0.1
    shown = flat(run("explain", "-", stdin=data).stdout)
    assert "It is utility independent of x when p is at its worst or best." in shown


def parts_of(lead):
    return {share.name: share.part for share in lead.parts}


def test_corners_that_vary_by_state_weigh_each_gain_where_it_is_made():
    chances = [0.4, 0.4, 0.2]
    weights = {"costs": [0.717, 0.063, 0.091], "fun": [0.217, 0.194, 0.818]}
    weights["spa"] = [0.066, 0.743, 0.091]
    beach = {"costs": [1 / 3, 1 / 3, 0.5], "fun": [1 / 7, 2 / 3, 1], "spa": [2 / 3, 6 / 7, 1 / 3]}
    expected = {
        name: sum(p * k * (2 * u - 1) for p, k, u in zip(chances, ks, beach[name], strict=True))
        for name, ks in weights.items()
    }
    expected |= {"corner utilities": 0, "moving together": 0}
    assert parts_of(deun_cli.explain(case("family-trip")).lead) == pytest.approx(expected)


def sure(formula):
    return {"formula": formula, "range": {"worst": 0, "best": 1}, "utility": {"rate": 0}}


def test_parts_are_the_mean_of_each_states_shapley_values():
    nodes = {
        "s": {"states": ["x", "y"], "categorical": {"p": [0.3, 0.7]}},
        "a": sure('if(s == "x", if(d == "p", 0.9, 0.2), if(d == "p", 0.6, 0.5))'),
        "b": sure('if(s == "x", 0.1, 0.8)'),
    }
    rows = [
        {"when": {"s": s}, "multilinear": [{"of": ["a", "b"], "weight": w}]}
        for s, w in (("x", 1), ("y", 3))
    ]
    data = {"decisions": {"d": ["p", "q"]}, "nodes": nodes, "corners": rows}
    gain = 0.3 * 1 * 0.7 * 0.1 + 0.7 * 3 * 0.1 * 0.8
    assert parts_of(deun_cli.explain(model(data)).lead) == pytest.approx(
        {"a": gain, "b": 0, "corner utilities": 0, "moving together": 0}
    )


def test_an_option_that_only_makes_a_good_state_likelier_gains_by_its_attributes():
    odds = [{"when": {"d": d}, "p": p} for d, p in (("p", [1, 0]), ("q", [0.4, 0.6]))]
    nodes = {"s": {"states": ["x", "y"], "categorical": odds}}
    nodes |= {"a": sure('if(s == "x", 0.9, 0.2)'), "b": sure(0.5)}
    rows = [{"when": {"s": s}, "additive": {"a": 0.5, "b": k}} for s, k in (("x", 0.3), ("y", 0.1))]
    data = {"decisions": {"d": ["p", "q"]}, "nodes": nodes, "corners": rows}
    expected = {"a": 0.5 * 0.6 * 0.7, "corner utilities": 0.6 * 0.2 * 0.5}
    assert parts_of(deun_cli.explain(model(data)).lead) == pytest.approx(
        expected | {"b": 0, "moving together": 0}
    )


@given(seeds)
def test_additive_corners_leave_nothing_to_dependence_however_they_vary(seed):
    data = random_model(seed, normals=2, categoricals=1 + seed % 2, decisions=1 + seed % 3 // 2)
    rng, names = random.Random(seed), [n for n, x in data["nodes"].items() if "utility" in x]
    data["corners"] = [
        {"when": {"c0": state}, "additive": {name: rng.random() for name in names}}
        for state in data["nodes"]["c0"]["states"]
    ]
    parts = parts_of(deun_cli.explain(model(data)).lead)
    assert parts["moving together"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("count", [4, 14])
def test_the_heaviest_corners_are_those_of_the_options_shown(count):
    """The two best options are opposites. The others are sure of a corner that neither is near."""
    levels = {"p": (0.95, 0.1), "q": (0.05, 0.9), "r": (0, 0), "s": (0, 0), "t": (0, 0)}
    nodes = {
        f"x{i}": sure([{"when": {"d": d}, "is": u[i % 2]} for d, u in levels.items()])
        for i in range(count)
    }
    corners = {"additive": dict.fromkeys(nodes, 1)}
    data = {"decisions": {"d": list(levels)}, "nodes": nodes, "corners": corners}
    first, second, *_ = deun_cli.explain(model(data)).corners
    assert {first.best, second.best} == {tuple(nodes)[::2], tuple(nodes)[1::2]}
    assert max(w.weight for w in first.options) == pytest.approx((0.95 * 0.9) ** (count / 2))
    assert "best Utility p q ─" in flat(run("explain", "-", stdin=data).stdout)
