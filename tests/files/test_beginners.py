"""A beginner's mistakes: each gets advice, and the model gives its answer once that is followed."""

import pytest
from support import evaluate, flat

import deun_cli

DEMAND = "normal: {mean: 100, sd: 20}"
PROFIT = 'if(plan == "build", 5 * demand - 400, 0)'
BUILD = f"""
decisions:
  plan: [build, wait]
nodes:
  demand:
    {DEMAND}
  profit:
    formula: {PROFIT}
maximize: profit
"""
WEIGHTS = "corners: {additive: {pay: 0.6, commute: 0.4}}"
JOBS = f"""
decisions: {{job: [a, b]}}
nodes:
  pay:
    normal: [{{when: {{job: a}}, mean: 50, sd: 5}}, {{when: {{job: b}}, mean: 80, sd: 9}}]
    range: {{worst: 0, best: 100}}
    utility: linear
  commute:
    formula: 4
    range: {{worst: 16, best: 1}}
    utility: {{formula: ln(commute)}}
{WEIGHTS}
"""
STOCK = """
periods:
  count: 3
  decisions:
    order: {options: [0, 1], observes: [previous(stock)]}
  nodes:
    stock: {start: 2, formula: previous(stock) + order}
maximize: sum(stock)
"""
CHANCES = "categorical: {p: [0.3, 0.7]}"
RAIN = f"""
nodes:
  weather:
    states: [rain, sun]
    {CHANCES}
maximize: weather == "sun"
"""
ITEMS = "project: {columns: {name: [road, school], gain: [9, -7]}, decisions: {fund: [0, 1]}}"
FUND = f"items: {{{ITEMS}}}\nmaximize: sum(fund * gain)"
GUESS = """
parameters: {price: {bernoulli: {p: 0.25}}}
decisions: {buy: {options: [0, 1], observes: [seen]}}
nodes: {seen: {formula: price}}
maximize: buy * (1 - 2 * price)
"""
INTERVAL = "nodes: {x: {normal: {interval: [2, 6]}}}\nmaximize: x"
BETWEEN = "nodes: {x: {uniform: {min: 2, max: 6}}}\nmaximize: x"
VALUES = {
    BUILD: 5 * 100 - 400,
    JOBS: 0.6 * 0.8 + 0.4 * 0.5,
    STOCK: 3 + 4 + 5,
    RAIN: 0.7,
    FUND: 9,
    GUESS: 0.75,
    INTERVAL: 4,
    BETWEEN: 4,
}

# A sound model, a part of it, what a beginner writes there, and the advice that leads back.
MISTAKES = [
    (BUILD, "normal:", "gaussian:", "Did you mean 'normal'?"),
    (BUILD, "formula:", "value:", "Did you mean 'formula'?"),
    (BUILD, DEMAND, "distribution: normal\n    mean: 100\n    sd: 20", f"as in `{DEMAND}`"),
    (BUILD, DEMAND, "formula: normal(100, 20)", "a node of its own, as in `x: {normal: {mean:"),
    (BUILD, DEMAND, "normal(100, 20)", f"such as {{{DEMAND}}}"),
    (BUILD, DEMAND, "normal: [100, 20]", "such as {mean: ..., sd: ...}"),
    (BUILD, "    formula:", "    parents: [demand]\n    formula:", "Remove it."),
    (BUILD, "maximize:", "objective:", "write `maximize: FORMULA`"),
    (BUILD, "maximize:", "  maximize:", "remove its indentation"),
    (BUILD, "plan: [build, wait]", "- build\n  - wait", "such as {plan: [build, wait]}"),
    (BUILD, "[build, wait]", "build, wait", "in square brackets"),
    (BUILD, "maximize: profit", "maximize: z", "Define it under `parameters` or `nodes`."),
    (BUILD, "[build, wait]", "]", "a stray or missing bracket"),
    (BUILD, "400", "$400", "without a currency sign"),
    (BUILD, PROFIT, 'if plan == "build" then 100 else 0', "Write if(condition, then, otherwise)"),
    (BUILD, ", 0)", ")", "Write if(condition, then, otherwise)"),
    (BUILD, "5 * demand", "profit + 5 * demand", "'profit' depends on itself Remove that"),
    (BUILD, "[build, wait]", "{options: [build, wait], observes: profit}", "Remove it:"),
    (JOBS, WEIGHTS, "weights: {pay: 0.6, commute: 0.4}", "as `corners: {additive: {"),
    (JOBS, WEIGHTS, "corners: {pay: 0.6, commute: 0.4}", "as in `corners: {additive: {"),
    (JOBS, WEIGHTS, "", "`corners: {additive: {pay: WEIGHT, commute: WEIGHT}}`"),
    (JOBS, ", commute: 0.4", "", "Give every attribute a weight"),
    (JOBS, "{worst: 0, best: 100}", "{min: 0, max: 100}", "as in {worst: 0, best: 100}"),
    (JOBS, "{worst: 0, best: 100}", "[0, 100]", "such as {worst: 0, best: 100}"),
    (JOBS, "    utility: linear\n", "", "such as `utility: linear`"),
    (JOBS, "{formula: ln(commute)}", "ln(commute)", "or {formula: ln(commute)}"),
    (JOBS, "when: {job: a}", "job: a", "write `when: {job: OPTION}`"),
    (JOBS, "when: {job: a}", "when: job == a", "such as {plan: build}"),
    (STOCK, "[previous(stock)]", "[stock]", "write previous(stock)"),
    (STOCK, "previous(stock) +", "stock +", "write previous(stock)"),
    (STOCK, "previous(stock) + order", '"stock[t - 1] + order"', "write previous(x)"),
    (STOCK, "  count: 3\n", "", "Add it, as in {count: 10"),
    (STOCK, "sum(stock)", "stock", "Use it inside sum()"),
    (RAIN, CHANCES, "probabilities: [0.3, 0.7]", f"as `{CHANCES}`"),
    (RAIN, CHANCES, "categorical: [0.3, 0.7]", "such as {p: [0.3, 0.7]}"),
    (RAIN, CHANCES, "categorical: {rain: 0.3, sun: 0.7}", "under `p`"),
    (RAIN, CHANCES, "", f"as in `{CHANCES}`"),
    (FUND, "sum(fund * gain)", "fund * gain", "use it inside sum()"),
    (FUND, ITEMS, "file: p.csv", "`file` needs a name above it"),
    (GUESS, "[seen]", "[price]", "Add a node such as `seen: {formula: price}`"),
    (INTERVAL, "interval: [2, 6]", "low: 2, high: 6", "write `interval: [low, high]`"),
    (BETWEEN, "min:", "low:", "Did you mean 'min'?"),
]


@pytest.mark.parametrize(("sound", "part", "mistake", "advice"), MISTAKES, ids=lambda _: "")
def test_a_mistake_gets_one_error_with_advice(sound, part, mistake, advice):
    with pytest.raises(deun_cli.ModelError) as caught:
        evaluate(sound.replace(part, mistake, 1))
    (error,) = caught.value.errors
    assert advice in flat(error.message)


def test_an_objective_that_names_a_malformed_node_gets_that_nodes_error():
    with pytest.raises(deun_cli.ModelError, match="'rule' is not a key of node 'stock'"):
        evaluate(STOCK.replace("formula", "rule").replace("sum(stock)", "stock"))


@pytest.mark.parametrize(("sound", "value"), VALUES.items(), ids=lambda _: "")
def test_the_advice_leads_to_the_answer(sound, value):
    assert evaluate(sound).expected_utility == pytest.approx(value)
