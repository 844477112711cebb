import itertools
import random

import pytest
from hypothesis import given
from scipy import stats
from support import example, flat, model, positive_part, run, seeds

import deun_cli


def table(points):
    def rows(place):
        return [{"when": {"d": f"o{i}"}, "is": point[place]} for i, point in enumerate(points)]

    nodes = {"cost": {"formula": rows(0)}, "effect": {"formula": rows(1)}}
    return {"decisions": {"d": [f"o{i}" for i in range(len(points))]}, "nodes": nodes}


def status_by_definition(point, points):
    (c, e), others = point, [other for other in points if other != point]
    if any(cost <= c and effect >= e for cost, effect in others):
        return "dominated"
    mixed = any(
        e1 < e < e2 and c1 * (e2 - e) + c2 * (e - e1) < c * (e2 - e1)
        for (c1, e1), (c2, e2) in itertools.permutations(others, 2)
    )
    return "extended" if mixed else "frontier"


@given(seeds)
def test_statuses_and_ratios_follow_their_definitions(seed):
    rng = random.Random(seed)
    points = [(rng.randint(0, 9), rng.randint(0, 9)) for _ in range(rng.randint(2, 8))]
    found = deun_cli.tradeoff(model(table(points)), cost="cost", effect="effect", at=1.01)
    frontier = sorted({p for p in points if status_by_definition(p, points) == "frontier"})
    ratios = {b: (b[0] - a[0]) / (b[1] - a[1]) for a, b in itertools.pairwise(frontier)}
    assert [row.cost for row in found.options] == sorted(cost for cost, _ in points)
    for row in found.options:
        point = points[int(row.option[1:])]
        assert (row.status, row.ratio) == (status_by_definition(point, points), ratios.get(point))
    best = max(points, key=lambda point: 1.01 * point[1] - point[0])
    assert points[int(found.prices[0].best[1:])] == best


@pytest.mark.parametrize(
    ("costs", "effects", "last_ratio"),
    [
        ([0, 2, 5, 6], [0, 1, 2, 10], 6 / 10),
        ([0, 2, 5, 9, 14, 15], [0, 1, 2, 3, 4, 30], 15 / 30),
        ([0, 1, 4, 8, 13, 14], [0, 1, 2, 3, 4, 10], 13 / 9),
    ],
)
def test_one_option_may_take_several_off_the_frontier(costs, effects, last_ratio):
    points = list(zip(costs, effects, strict=True))
    rows = deun_cli.tradeoff(model(table(points)), cost="cost", effect="effect").options
    assert [row.status for row in rows] == [status_by_definition(x, points) for x in points]
    assert rows[-1].ratio == pytest.approx(last_ratio)


def test_chances_and_information_at_a_price_are_those_of_the_normal():
    content = table([(0, 0), ("c", "e")])
    content["parameters"] = {
        "c": {"normal": {"mean": 10, "sd": 3}},
        "e": {"normal": {"mean": 1, "sd": 0.5}},
    }
    (at,) = deun_cli.tradeoff(model(content), cost="cost", effect="effect", at=8).prices
    assert at.chances["o1"] == pytest.approx(stats.norm.cdf(-2 / 5), abs=at.chance_error)
    assert at.information == pytest.approx(positive_part(-2, 5), abs=at.error)
    assert at.best == "o0"


def test_the_published_ratios():
    hiv = deun_cli.tradeoff(example("hiv"), cost="cost", effect="life years").options
    assert [int(x) for x in (hiv[0].cost, hiv[1].cost, hiv[1].ratio)] == [44_663, 50_602, 6_276]
    migraine = deun_cli.tradeoff(example("migraine"), cost="cost", effect="qalys").options
    assert (round(migraine[1].cost, 2), round(migraine[1].ratio, -2)) == (22.06, 29_400)


def test_later_decisions_follow_the_objective_and_the_output_says_so():
    content = {
        "decisions": {"first": [0, 1], "then": [0, 1]},
        "nodes": {
            "cost": {"formula": "first + 5 * then"},
            "effect": {"formula": "first * (1 + 9 * then)"},
        },
    }
    words = ("tradeoff", "-", "--cost", "cost", "--effect", "effect")
    assert "without an objective" in flat(run(*words, stdin=content).stderr)
    content["maximize"] = "effect - cost"
    assert "The model's own objective decides then" in flat(run(*words, stdin=content).stdout)
    assert "\n1,6.0,10.0,frontier,0.6," in run(*words, "--csv", stdin=content).stdout
