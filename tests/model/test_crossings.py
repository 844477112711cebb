"""Conditional utilities that make their parent worth less at its best."""

import random
import re
from itertools import product

import numpy as np
import oracle
import pytest
from hypothesis import given
from random_models import _corners
from support import CASES, codes, flat, model, run, seeds

CROSSING = (CASES / "crossing.yaml").read_text()


def warnings(content):
    return [x.message for x in model(content).model.warnings if x.code == "utility_not_monotone"]


def attribute(utility):
    return {"formula": 0.5, "range": {"worst": 0, "best": 1}, "utility": utility}


def conditional(parent, at_worst, at_best):
    rows = zip(("worst", "best"), (at_worst, at_best), strict=True)
    return attribute([{"when": {parent: end}, **row} for end, row in rows])


def test_the_warning_names_both_attributes_and_the_values():
    (message,) = warnings(CROSSING)
    assert "of wealth make health worth less at its best than at its worst" in message
    ends = {"worst": 0, "best": 100}
    rows = [{"when": {"health": e}, "midpoint": m} for e, m in (("worst", 15), ("best", 60))]
    nodes = {"health": {"range": ends, "utility": {"rate": 0}}}
    nodes["wealth"] = {"range": ends, "utility": rows}
    data = {"nodes": nodes, "corners": {"multiplicative": {"health": 0.25, "wealth": 0.7}}}
    wealth = np.linspace(0, 100, 10001)
    sick, well = (oracle.utility_at(data, {}, {"health": x, "wealth": wealth}) for x in (0, 100))
    told = re.search(r"wealth is from about (\S+) to (\S+)\. ", message).groups()
    assert [*map(float, told)] == pytest.approx(wealth[well < sick][[0, -1]], abs=0.5)
    assert run("validate", "-", "--strict", stdin=CROSSING).exit_code == 1
    assert "on health may be reversed" in flat(run("explain", "-", stdin=CROSSING).stdout)


@pytest.mark.parametrize(
    ("old", "new"),
    [("midpoint: 15", "midpoint: 40"), ("health: 0.25, wealth: 0.7", "health: 0.6, wealth: 0.35")],
)
def test_each_remedy_works(old, new):
    assert not warnings(CROSSING.replace(old, new))


@pytest.mark.parametrize(("weight", "crosses"), [(0.59, True), (0.61, False)])
def test_children_that_only_together_outweigh_their_parent(weight, crosses):
    """Each of two children loses 0.3 at its midpoint when the parent is at its best."""
    child = conditional("p", {"points": [[0.5, 0.8]]}, {"rate": 0})
    nodes = {"p": attribute({"rate": 0}), "a": child, "b": child}
    said = warnings({"nodes": nodes, "corners": {"additive": {"p": weight, "a": 1, "b": 1}}})
    assert ["when a is 0.5 and b is 0.5." in message for message in said] == [True] * crosses


@pytest.mark.parametrize(("weight", "crosses"), [(0.244, True), (0.246, False)])
def test_exponential_curves_cross_just_where_their_gap_passes_the_weight(weight, crosses):
    """At the rates -1 and 1 the gap is widest midway, at tanh(1 / 4) = 0.2449."""
    nodes = {"p": attribute({"rate": 0}), "c": conditional("p", {"rate": -1}, {"rate": 1})}
    data = {"nodes": nodes, "corners": {"additive": {"p": weight, "c": 1}}}
    assert bool(warnings(data)) == crosses


def test_a_categorical_child_and_corners_that_vary_by_state():
    rows = [
        {"when": {"p": end}, "values": {"low": 0, "mid": u, "high": 1}}
        for end, u in (("worst", 0.9), ("best", 0.2))
    ]
    nodes = {"p": attribute({"rate": 0}), "who": {"states": ["Ann", "Bo"]}}
    nodes["c"] = {"states": ["low", "mid", "high"], "utility": rows}
    corners = [
        {"when": {"who": who}, "additive": {"p": k, "c": 1}}
        for who, k in (("Ann", 0.71), ("Bo", 0.69))
    ]
    (message,) = warnings({"nodes": nodes, "corners": corners})
    assert "when c is mid and who is Bo." in message


def test_corners_that_fall_by_themselves_get_only_their_own_warning():
    nodes = {"p": attribute({"rate": 0}), "c": conditional("p", {"rate": -1}, {"rate": 1})}
    data = {"nodes": nodes, "corners": {"additive": {"p": -1, "c": 1}}}
    assert codes(model(data).model) == ["corners_not_monotone"]


def test_a_hundred_children_need_no_table_of_corners():
    child = conditional("p", {"rate": -2}, {"rate": 2})
    nodes = {"p": attribute({"rate": 0})} | {f"x{i}": child for i in range(100)}
    assert warnings({"nodes": nodes, "corners": {"multiplicative": dict.fromkeys(nodes, 0.02)}})


@given(seeds)
def test_the_warning_agrees_with_brute_force(seed):
    rng = random.Random(seed)
    curves = [{"rate": rng.uniform(-9, 9)} for _ in range(2)]
    nodes = {"p": attribute({"rate": 0}), "c": conditional("p", *curves)}
    nodes |= {name: attribute({"rate": 0}) for name in "xy"}
    data = {"nodes": nodes, "corners": _corners(rng, list(nodes))}
    values, least = np.linspace(0, 1, 201), []
    for x, y in product((0, 1), repeat=2):
        worst, best = (
            oracle.utility_at(data, {}, {"p": p, "c": values, "x": x, "y": y}) for p in (0, 1)
        )
        least.append([(best - worst).min(), (best - worst)[[0, -1]].min()])
    anywhere, at_corners = np.min(least, axis=0)
    assert bool(warnings(data)) == (anywhere < -1e-9 and at_corners > -1e-9)
