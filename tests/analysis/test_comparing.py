"""The base case, formulas as targets, differences, subgroups and the map over two inputs."""

import json

import numpy as np
import pytest
from scipy import stats
from support import codes, evaluate, flat, model, run

import deun_cli

TRIAL = """
parameters:
  gain: {value: 3, normal: {mean: 2, sd: 0.5}}
  price: {lognormal: {meanlog: 3, sdlog: 0.2}}
  wtp: {value: 10, low: 0, high: 20}
decisions: {care: [usual, drug]}
nodes:
  group: {states: [low, high], categorical: {p: [0.7, 0.3]}}
  luck: {normal: {mean: 50, sd: 9}}
  cost: {formula: luck + price * (care == "drug")}
  effect: {formula: 'gain * (care == "drug") * if(group == "high", 2, 0.5)'}
maximize: wtp * effect - cost
"""
PRICE = stats.lognorm(0.2, scale=np.exp(3))


def test_the_base_case_takes_each_value_or_else_the_mean():
    drug = evaluate(TRIAL, base_case=True).options[1].expected_value
    assert drug == pytest.approx(10 * 3 * 0.95 - 50 - PRICE.mean(), rel=1e-12)
    assert evaluate(TRIAL).options[1].expected_value == pytest.approx(drug - 9.5, rel=1e-12)
    moved = evaluate(TRIAL, base_case=True, set={"price": 1}, given={"gain": 1})
    assert moved.options[1].expected_value == pytest.approx(9.5 - 51) and "base case" in moved.model


def test_the_base_case_of_tied_parameters_is_their_means():
    text = """
parameters:
  a: {gamma: {shape: 2, scale: 3}}
  b: {beta: {alpha: 1, beta: 3}}
  c: {lognormal: {meanlog: b, sdlog: 0}}
  mix: {dirichlet: {x: 1, y: 2, z: 5}}
correlations: [{between: [a, b], rho: 0.5}]
maximize: a^2 * b^2 + mix.y^2 + c^2
"""
    found, c = evaluate(text, base_case=True), stats.beta(1, 3).expect(np.exp)
    assert found.expected_value == pytest.approx(1.5**2 + 0.25**2 + c * c) and not codes(found)


def test_in_a_base_case_a_parameter_moves_over_its_own_spread():
    found = {x.name: x for x in deun_cli.sensitivity(model(TRIAL), base_case=True).inputs}
    assert (found["price"].low, found["price"].high) == pytest.approx(PRICE.ppf([0.05, 0.95]))
    assert found["price"].lead_at_high == pytest.approx(28.5 - PRICE.ppf(0.95))
    assert "Leave one out" in run("sensitivity", "-", "--joint", "--base-case", stdin=TRIAL).stderr


def test_a_formula_is_a_target_under_its_own_text():
    flags = "luck / 2 + 1", "--quantile", "2.5%", "--below", 20, "--below", 30, "--json"
    found = json.loads(run("outcomes", "-", *flags, stdin=TRIAL).stdout)["options"][0]["nodes"]
    half, known = found["luck / 2 + 1"], stats.norm(26, 4.5)
    assert half["quantiles"] == pytest.approx(
        {str(q): known.ppf(q) for q in (0.025, 0.05, 0.5, 0.95)}
    )
    assert [x["chance"] for x in half["belows"]] == pytest.approx(known.cdf([20, 30]))
    assert half["below"] == half["belows"][1]["chance"]
    assert "Did you mean 'luck'?" in run("outcomes", "-", "lucky + 1", stdin=TRIAL).stderr


def test_a_difference_leaves_out_the_luck_that_options_share():
    base, drug = deun_cli.outcomes(model(TRIAL), "cost", versus="usual", below=20).options
    assert base.nodes["cost"].sd == pytest.approx(9)
    gap = drug.nodes["cost"]
    assert (gap.mean, gap.sd, gap.below) == pytest.approx(
        (PRICE.mean(), PRICE.std(), PRICE.cdf(20)), abs=gap.error + 1e-7
    )


def test_a_node_that_the_option_bears_on_keeps_its_rank():
    text = """
decisions: {d: [a, b]}
nodes:
  x: {normal: [{when: {d: a}, mean: 0, sd: 1}, {when: {d: b}, mean: 2, sd: 4}]}
  hit: {states: [0, 1], categorical: {p: [rest, 'if(d == "a", 0.2, 0.5)']}}
"""
    found = deun_cli.outcomes(model(text), ["x", "hit", "1 * hit"], versus="a").options[1].nodes
    x, hits = found["x"], found["1 * hit"]
    assert x.mean == pytest.approx(2) and x.sd == pytest.approx(3, abs=x.sd_error)
    assert hits.sd == pytest.approx(0.21**0.5, abs=hits.sd_error + 1e-4)
    assert found["hit"].p == pytest.approx({"0": -0.3, "1": 0.3})
    assert "under the same luck" in flat(run("outcomes", "-", "--versus", "a", stdin=text).stdout)


def test_increments_intervals_and_subgroups():
    found = deun_cli.tradeoff(model(TRIAL), cost="cost", effect="effect", at=10, by="group")
    drug, (low, high) = found.options[1], found.groups
    assert (drug.extra_cost, drug.extra_effect) == pytest.approx((PRICE.mean(), 1.9))
    ends = drug.cost_interval.low, drug.cost_interval.high
    assert ends == pytest.approx(50 + PRICE.ppf([0.025, 0.975]), abs=drug.cost_interval.error)
    assert (low.group, low.share, high.share) == ("low", pytest.approx(0.7), pytest.approx(0.3))
    assert (low.options[1].ratio, high.options[1].ratio) == pytest.approx(
        PRICE.mean() / np.array([1, 4])
    )
    assert (found.prices[0].best, high.prices[0].best) == ("usual", "drug")
    assert found.prices[0].group_gain == pytest.approx(0.3 * (40 - PRICE.mean()))
    refused = run(
        "tradeoff", "-", "--cost", "cost", "--effect", "effect", "--by", "luck", stdin=TRIAL
    )
    assert "--by needs a categorical node" in refused.stderr


def test_the_map_has_the_best_option_at_every_point():
    grid = deun_cli.sensitivity(model(TRIAL), grid=("wtp", "price")).grid
    leads = 1.9 * np.array(grid.x.values) - np.array(grid.y.values)[:, None]
    assert (np.array(grid.best) == np.where(leads > 0, "drug", "usual")).all()
    assert np.array(grid.lead) == pytest.approx(np.abs(leads))
    lines = run("sensitivity", "-", "--grid", "wtp", "price", stdin=TRIAL).stdout.splitlines()
    letter = next(x for x in lines if ": drug" in x).partition(": drug")[0][-1]
    drawn = [line.count(letter) for line in lines if line.count("A") + line.count("B") == 21]
    assert drawn == (leads > 0).sum(axis=1)[::-1].tolist() and max(map(len, lines)) <= 80
    page = run("report", "-", "--grid", "wtp", "price", "-o", "-", stdin=TRIAL).stdout
    assert "A map of the best option over wtp and price" in page


def test_sensitivity_reaches_the_numbers_of_tables_starts_and_quantiles():
    text = """
parameters: {top: {uniform: {min: 1, max: 3}}}
tables:
  fee: {columns: {d: [a, b], cost: [4, 0]}, by: d, y: cost}
  curve: {points: [[0, 0], [2, top], [4, 8]]}
decisions: {d: [a, b]}
periods:
  count: 1
  nodes:
    s: {states: [1, 0], start: {1: 0.4, 0: rest}, categorical: {p: [previous(s), rest]}}
nodes:
  x: {quantiles: {10%: 1, 50%: 2, 90%: 3}}
maximize: (d == "a") * (x + curve(1)^2 + 5 * last(s)) - fee(d)
"""
    found = deun_cli.sensitivity(model(text), numbers=True)
    inputs, lead = {x.name: x for x in found.inputs}, 2 + 13 / 12 + 2 - 4
    assert found.lead == pytest.approx(lead)
    assert inputs["fee: factor on all its values"].switches[0].at == pytest.approx(1 + lead / 4)
    assert inputs["s: start in 1"].lead_at_low == pytest.approx(lead - 1)
    assert (inputs["x: 50%"].low, inputs["x: 50%"].high) == (1.5, 2.5)
    assert inputs["top"].lead_at_high == pytest.approx(2.9**2 / 4)


@pytest.mark.parametrize(
    ("family", "advice", "value"),
    [
        ("pareto: {shape: 0.9, scale: 1}", "which is infinite", 2),
        ("poisson: {mean: 2.5}", "at 2.5", 2),
    ],
)
def test_a_base_case_without_a_fit_mean_asks_for_a_value(family, advice, value):
    text = f"parameters:\n  n: {{{family}}}\nmaximize: min(n, 10)"
    told = flat(run("evaluate", "-", "--base-case", stdin=text).stderr)
    assert advice in told and "Give it a `value`" in told
    mended = evaluate(text.replace("n: {", "n: {value: 2, ", 1), base_case=True)
    assert mended.expected_value == value and not codes(mended)


def test_a_value_that_cannot_occur_is_warned_of():
    text = "parameters:\n  p: {value: 25, beta: {alpha: 1, beta: 3}}\nmaximize: p"
    assert codes(evaluate(text)) == ["value_outside"] and not codes(
        evaluate(text.replace("25", "25%"))
    )


def test_a_bernoulli_gives_two_groups():
    text = TRIAL.replace("states: [low, high], categorical: {p: [0.7, 0.3]}", "bernoulli: {p: 0.3}")
    found = deun_cli.tradeoff(
        model(text.replace(' == "high"', "")), cost="cost", effect="effect", at=10, by="group"
    )
    assert found.prices[0].group_gain == pytest.approx(0.3 * (40 - PRICE.mean()))
