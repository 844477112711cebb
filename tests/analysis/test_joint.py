"""`--joint` draws a parameter with a low and a high wherever it is used, beside uncertain ones."""

import csv
import io
import math

import numpy as np
import pytest
from scipy import stats
from support import CASES, codes, model, run

import deun_cli

FLAT = (CASES / "ranged-weight.yaml").read_text()
SHARES = (np.arange(4000) + 0.5) / 4000


def triangle(low, value, high):
    return stats.triang((value - low) / (high - low), low, high - low).ppf(SHARES)


def drawn(content, draws=256, **asked):
    loaded = model(content) if isinstance(content, str) else deun_cli.load(content)
    result = deun_cli.sensitivity(loaded, joint=True, draws=draws, only=["k"], **asked)
    return result, {row.option: row for row in result.joint.options}


def assert_close(row, chance, within=0.12):
    assert abs(row.chance - chance) <= row.chance_error < within


def test_a_weight_is_drawn_beside_a_distribution():
    result, rows = drawn(FLAT, 128)
    lead = 0.6 * triangle(0.1, 0.6, 0.9) - 0.4 * 40 / 60
    assert_close(rows["country"], (lead > 0).mean(), 0.08)
    assert abs(rows["town"].regret - np.maximum(lead, 0).mean()) <= rows["town"].regret_error
    assert (result.joint.ranged, result.joint.draws, codes(result)) == (("k",), 128, [])


WEIGHED = """
parameters:
  k: {value: 0.5, low: 0, high: 1}
  x: {normal: {mean: 0.3, sd: 0.1}}
decisions: {d: [p, q]}
nodes:
  a: {formula: 'if(d == "p", x, 0)', range: {worst: -1, best: 1}, utility: {rate: 0}}
  b: {formula: 'if(d == "p", 0, 1)', range: {worst: -1, best: 1}, utility: {rate: 0}}
corners: {additive: {a: 1, b: k}}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("more", "mean", "sd"),
    [
        ("", 0.3, 0.1),
        ("  y: {normal: {mean: x, sd: 0.1}, observed: 0.9}\n", 0.6, 0.1 / math.sqrt(2)),
        ("  y: {lognormal: {meanlog: x, sdlog: 0.1}, observed: 2.4596}\n", 0.6, 0.1 / math.sqrt(2)),
    ],
)
def test_a_weight_and_a_parameter_under_evidence_are_drawn_together(more, mean, sd):
    _, rows = drawn(WEIGHED.replace("corners", f"{more}corners"), draws=None)
    assert_close(rows["p"], stats.norm(mean, sd).sf(triangle(0, 0.5, 1)).mean(), 0.02)


def test_a_distribution_follows_the_weight_that_it_is_made_of():
    """The gap x - k is normal about 0.1 whatever k is."""
    text = WEIGHED.replace("mean: 0.3", "mean: k + 0.1")
    done = run("sensitivity", "-", "--joint", "--csv", "--draws", 100, stdin=text)
    header, *table = csv.reader(io.StringIO(done.stdout))
    k, x, p, q = np.array(table, dtype=float).T
    assert header == ["k", "x", "p", "q"] and len(set(k)) == len(set((x - k).round(9))) == 100
    assert p - q == pytest.approx((x - k) / 2)
    assert ((x - k).mean(), (x - k).std()) == pytest.approx((0.1, 0.1), abs=0.03)


@pytest.mark.slow
def test_every_row_of_some_draws_is_reached():
    xs = np.linspace(0, 1, 64) ** 2
    parameters = {"k": {"value": 0.5, "low": 0, "high": 1}, "x": {"draws": {"v": xs}}}
    data = model(WEIGHED).source.document.data | {"parameters": parameters}
    data["nodes"]["a"]["formula"] = 'if(d == "p", x.v, 0)'
    data["nodes"]["b"]["range"]["best"] = "1 + 0 * k"  # so the model is read anew for each k
    assert_close(drawn(data)[1]["p"], (xs[:, None] > triangle(0, 0.5, 1)).mean())


@pytest.mark.slow
def test_a_number_in_a_utility_is_drawn():
    """A sure 40 beats a coin toss on the ends if the midpoint is below 40."""
    text = """
    parameters:
      k: {value: 45, low: 20, high: 60}
      noise: {normal: {mean: 0, sd: 0.001}}
    decisions: {d: [sure, toss]}
    nodes:
      coin: {states: [0, 100], categorical: {p: [0.5, 0.5]}}
      pay:
        formula: 'if(d == "sure", 40 + noise, coin)'
        range: {worst: 0, best: 100}
        utility: {midpoint: k}
    """
    assert_close(drawn(text, 128)[1]["sure"], (triangle(20, 45, 60) < 40).mean())


def test_a_budget_over_two_decisions_is_drawn():
    text = (CASES / "one-of-two.yaml").read_text().replace("budget", "k")
    result, rows = drawn(text, 64)
    budget, gain = triangle(2, 6, 12), stats.norm(4, 1)
    wins = np.select([budget < 4, budget < 5, budget < 9], [0, gain.sf(0), gain.sf(5)], gain.sf(0))
    assert_close(rows["1"], wins.mean(), 0.3)
    assert rows["1"].allowed == pytest.approx((budget >= 4).mean(), abs=0.06)
    assert codes(result) == []


@pytest.mark.slow
def test_a_later_decision_keeps_its_rule_as_a_weight_is_drawn():
    """Waiting leads to q, which is best at the weight's value, and so never beats taking q now."""
    text = WEIGHED.replace("{d: [p, q]}", "{now: [p, q, wait], later: [p, q]}")
    text = text.replace('d == "p"', 'now == "p" or (now == "wait" and later == "p")')
    _, rows = drawn(text, 128)
    assert rows["wait"].regret == pytest.approx(rows["q"].regret) and rows["q"].regret > 0


def risks(chance):
    ranged = {"base": (0.6, 0.4, 0.9), "k": (1.4, 0.9, 1.9)}
    return {
        "parameters": {
            name: dict(zip(("value", "low", "high"), span, strict=True))
            for name, span in ranged.items()
        },
        "decisions": {"d": ["try", "keep"]},
        "nodes": {"cured": {"bernoulli": {"p": chance}}},
        "maximize": 'if(d == "try", cured, 0.84)',
    }


def test_many_invalid_draws_are_refused_and_bounding_them_helps():
    with pytest.raises(deun_cli.DeunError, match=r"(?s)give an invalid model.*min\(p, 1\)"):
        drawn(risks("base * k"))
    _, rows = drawn(risks("min(base * k, 1)"))
    product = np.outer(triangle(0.4, 0.6, 0.9), triangle(0.9, 1.4, 1.9))
    assert_close(rows["try"], (product > 0.84).mean())


def test_a_few_invalid_draws_count_in_the_error():
    content = risks("base * k")
    content["parameters"]["k"] = {"value": 1.1, "low": 0.9, "high": 1.3}
    result, rows = drawn(content, 2048)
    product = np.outer(triangle(0.4, 0.6, 0.9), triangle(0.9, 1.1, 1.3))
    assert result.joint.draws == pytest.approx(2048 * (product <= 1).mean(), abs=10)
    assert_close(rows["try"], (product > 0.84).mean())
    assert rows["try"].chance_error > (product > 1).mean() > 0.005
