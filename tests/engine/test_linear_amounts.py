"""Amounts by linear programming, against published figures, closed forms and brute force."""

import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from scipy import optimize, stats
from support import (
    MODELS,
    codes,
    evaluate,
    example,
    fewer_cases,
    flat,
    model,
    run,
    seeds,
)

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.sweeps import batch_of
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy

FARMER = MODELS / "farmer.yaml"
PAIR = "decisions:\n  x: {min: 0, max: 10}\n  y: {min: 0, max: 10}\n"


def solved(content, exact, most=1e-9, **asked):
    """The result, which a linear program has found within its error of an exact value."""
    result = evaluate(content, **asked)
    assert "linear programming" in result.plan.route
    size = max(1.0, abs(exact))
    assert abs(result.expected_value - exact) <= result.error + 1e-13 * size
    assert result.error <= most * size
    return result


def amounts_of(result, name):
    return [rule.amount for x in result.policies if x.decision == name for rule in x.rules]


def even(states):
    return {"states": list(states), "categorical": {"p": f"1/{len(states)}"}}


def test_the_farmer_of_birge_and_louveaux():
    result = solved(FARMER.read_text(), 108_390)
    assert result.choices == {"acres[wheat]": 170, "acres[corn]": 80, "acres[beets]": 250}
    assert amounts_of(result, "buy[corn]") == [48, 0] and codes(result) == []
    # With land to spare, 500 acres each of wheat and corn make 275 and 220, and beets add more.
    beets = (36 * (4800 + 6000 + 6000) + 10 * 1200) / 3 - 260 * 300
    unlimited = 500 * (275 + 220) - 200 * 170 - 240 * 150 + max(beets, 133_500)
    assert result.requirements[0].gain == pytest.approx(unlimited - 108_390)
    assert result.requirements[0].used == 500


def test_what_the_farmer_makes_in_each_year():
    for year, best in (("0.8", 59_950), ("1.0", 118_600), ("1.2", 167_666 + 2 / 3)):
        solved(FARMER.read_text(), best, given={"year": year})
    assert "gains 7,015.6" in flat(run("voi", FARMER, "year").stdout)
    spread = deun_cli.outcomes(example("farmer")).policy.nodes["objective"]
    assert spread.sd == pytest.approx(np.std([48_820, 109_350, 167_000]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["explain"], "Total 108,390"),
        (["sensitivity"], "acres[wheat] = 420, 177,140.00 68,750"),
        (["draw", "--tree", "--format", "text"], "* buy[corn] = 48"),
        (["report", "-o", "-"], "against acres[beets], with the other amounts at their best"),
    ],
)
def test_every_question_about_the_farmer(words, shown):
    assert shown in flat(run(words[0], FARMER, *words[1:]).stdout)


def test_three_stages_of_saving_for_a_goal():
    """Birge and Louveaux, section 1.2: the value is -1.514, with 41.5 in stocks at first."""
    decisions = {"s0": {"min": 0, "max": 55}}
    nodes, wealth, require = {}, "55", []
    for t in (1, 2, 3):
        nodes[f"up{t}"] = even([0, 1])
        held, bonds = f"s{t - 1}", f"({wealth} - s{t - 1})"
        growth = f"{held} * if(up{t}, 1.25, 1.06) + {bonds} * if(up{t}, 1.14, 1.12)"
        nodes[wealth := f"w{t}"] = {"formula": growth}
        if t < 3:
            decisions[f"s{t}"] = {"min": 0, "max": 200, "observes": [f"up{t}"]}
            require.append(f"s{t} <= w{t}")
    value = "max(w3 - 80, 0) - 4 * max(80 - w3, 0)"
    data = {"decisions": decisions, "nodes": nodes, "maximize": value, "require": require}
    result = solved(data, -1.514084642857119)
    assert result.choices["s0"] == pytest.approx(41.5, abs=0.05)


def test_the_transport_problem_of_dantzig_and_its_second_optimum():
    miles = {"a": (2.5, 1.7, 1.8), "b": (2.5, 1.8, 1.4)}
    routes = {f"{x}{j}": 0.09 * d for x, row in miles.items() for j, d in enumerate(row)}
    require = ["a0 + a1 + a2 <= 350", "b0 + b1 + b2 <= 600"]
    require += [f"a{j} + b{j} == {need}" for j, need in enumerate((325, 300, 275))]
    data = {
        "decisions": {name: {"min": 0, "max": 400} for name in routes},
        "minimize": " + ".join(f"{cost} * {name}" for name, cost in routes.items()),
        "require": require,
    }
    result = solved(data, 153.675)
    assert result.choices["a0"] in (0, 50) and result.choices["a1"] == 300
    other = 50 - result.choices["a0"]
    assert [x.message for x in result.warnings] == [
        f"A quite different amount, a0 = {other:g}, is just as good.",
        f"A quite different amount, b0 = {325 - other:g}, is just as good.",
    ]


def test_hundreds_of_scenarios_with_an_amount_in_each():
    demands = np.arange(1, 601)
    data = {
        "decisions": {
            "early": {"min": 0, "max": 1000},
            "late": {"min": 0, "max": 1000, "observes": ["demand"]},
        },
        "nodes": {"demand": even(demands.tolist())},
        "minimize": "2 * early + 7 * late",
        "require": ["early + late >= demand"],
    }
    costs = [2 * x + 7 * np.maximum(demands - x, 0).mean() for x in demands]
    assert solved(data, min(costs)).choices == {"early": demands[np.argmin(costs)]}


@pytest.mark.parametrize("observed", ["demand", "twice"])
def test_a_count_has_the_best_amount_even_where_it_is_rare(observed):
    text = f"""
decisions:
  early: {{min: 0, max: 100}}
  late: {{min: 0, max: 100, observes: [{observed}]}}
nodes:
  demand: {{poisson: {{mean: 6}}}}
  twice: {{formula: 2 * demand}}
minimize: 2 * early + 5 * late + 9 * max(demand - early - late, 0)
"""
    values, law = np.arange(80), stats.poisson(6)
    early = law.ppf(0.6)
    result = solved(text, 2 * early + 5 * law.pmf(values) @ np.maximum(values - early, 0), 1e-8)
    late = amounts_of(result, "late")
    assert len(late) > 15 and late == list(range(len(late)))


def test_items_with_demands_of_their_own_share_a_store():
    """Each rush order knows every demand, which would be 3 to the 30 histories."""
    sizes = np.arange(10, 40)
    text = f"""
items:
  part:
    columns: {{size: {sizes.tolist()}}}
    decisions:
      stock: {{min: 0, max: 200}}
      rush: {{min: 0, max: 200, observes: [level]}}
    nodes:
      level: {{states: [1, 2, 3], categorical: {{p: 1/3}}}}
    require: [stock + rush >= size * level]
minimize: sum(stock + 6 * rush)
require: [sum(stock) <= 1000]
"""
    # The first size of each saves 5 a unit, and the second 3.
    solved(text, 12 * sizes.sum() - 5 * sizes.sum() - 3 * (1000 - sizes.sum()))


def test_an_amount_goes_by_a_signal_of_what_matters():
    text = """
decisions:
  x: {min: 0, max: 1, observes: [sign, noise]}
nodes:
  truth: {states: [-1, 1], categorical: {p: 1/2}}
  sign: {states: [0, 1], categorical: {p: [0.5 - 0.3 * truth, rest]}}
  noise: {states: [0, 1], categorical: {p: 1/2}}
maximize: x * truth
"""
    solved(text, 0.3)


def test_evidence_about_a_count_moves_its_scenarios():
    text = """
nodes:
  demand: {poisson: {mean: 5}}
  sign: {states: [low, high], categorical: {p: ["if(demand > 5, 0.2, 0.8)", rest]}}
maximize: 5 * min(demand, x + y) - 2 * x - 3 * y
"""
    values = np.arange(60)
    chances = stats.poisson(5).pmf(values) * np.where(values > 5, 0.8, 0.2)
    profits = [5 * np.minimum(values, x) @ chances / chances.sum() - 2 * x for x in range(11)]
    result = solved(PAIR + text, max(profits), 1e-7, given={"sign": "high"})
    assert result.choices == {"x": np.argmax(profits), "y": 0}


def test_a_profile_has_the_other_amounts_at_their_best():
    text = PAIR + "maximize: 3 * min(x, 4) + y\nrequire: [x + y <= 6]"
    places, values = Question(model(text).model).solution.survey.profile("x")
    assert (places[0], places[-1]) == (0, 6)
    assert values[:, 0] == pytest.approx(3 * np.minimum(places, 4) + 6 - places)


def test_a_kink_the_wrong_way_round_is_found_in_an_interval_far_too_wide():
    text = PAIR.replace("max: 10", "max: 1e9") + "maximize: max(x - 6, 0) * 5 + y\n"
    assert solved(text + "require: [x + y <= 12]", 30, 1e-6).choices == {"x": 12, "y": 0}


def test_an_amount_that_forgets_cannot_follow_what_it_forgot():
    text = """
decisions:
  x: {min: 0, max: 10, observes: [a]}
  y: {min: 0, max: 10, observes: [b], remembers: false}
nodes:
  a: {states: [0, 1], categorical: {p: 1/2}}
  b: {states: [0, 1], categorical: {p: 1/2}}
minimize: abs(x + y - 4 * a * b)
"""
    solved(text, 1)
    solved(text.replace(", remembers: false", ""), 0)


PLANT = """
parameters: {price: {value: 3, low: 1, high: 6}}
decisions:
  plant: [10, 20, 40]
  make: {min: 0, max: 100}
  hire: {min: 0, max: 5, observes: [demand]}
nodes:
  demand: {states: [12, 22], categorical: {p: 1/2}}
minimize: 0.3 * plant + make + price * hire
require: [make <= plant, make + hire >= demand]
"""


def test_each_first_option_has_its_own_amounts_or_is_ruled_out():
    result = solved(PLANT, 6 + 20 + 3)
    rows = {row.option: row for row in result.options}
    assert rows["40"].choices == {"make": 22} and rows["40"].expected_value == pytest.approx(34)
    assert rows["20"].choices == {"make": 20} and not rows["10"].allowed


def test_each_case_of_a_batch_has_its_own_amounts():
    question = Question(model(PLANT).model)
    network = question.variant(batch_of([{"price": x} for x in (1.0, 3.0, 6.0)]))
    solution = best_policy(network, Settings())
    assert "linear programming" in solution.plan.route
    expected = [[-np.inf, -25.5, -31.5, -25.5], [-np.inf, -29, -34, -29], [-np.inf, -32, -34, -32]]
    assert solution.open_values == pytest.approx(np.array(expected))


def test_a_listed_decision_that_observes_beside_the_amounts():
    text = """
decisions:
  own: {min: 0, max: 100}
  rent: {options: [0, 1], observes: [demand]}
  used: {min: 0, max: 100}
nodes:
  demand: {states: [10, 40], categorical: {p: [0.8, 0.2]}}
minimize: own + 20 * rent + used
require: [used <= 100 * rent, own + used >= demand]
"""
    assert solved(text, 10 + 0.2 * 50).choices == {"own": 10}


def test_totals_over_periods_of_amounts_taken_outside_them():
    text = """
decisions:
  base: {min: 0, max: 100}
  peak: {min: 0, max: 100}
periods:
  count: 4
  nodes:
    hot: {states: [0, 1], categorical: {p: [0.75, 0.25]}}
    load: {formula: 10 * period + 20 * hot}
    cost: {formula: "2 * min(max(load - base, 0), peak) + 9 * max(load - base - peak, 0)"}
minimize: 5 * base + 3 * peak + sum(cost)
"""
    loads, chances = np.add.outer([10, 20, 30, 40], [0, 20]), np.array([0.75, 0.25])

    def cost(base, peak):
        over = np.maximum(loads - base, 0)
        running = 2 * np.minimum(over, peak) + 9 * np.maximum(over - peak, 0)
        return 5 * base + 3 * peak + (running @ chances).sum()

    solved(text, min(itertools.starmap(cost, itertools.product(range(0, 70, 10), repeat=2))), 1e-7)


def test_a_stock_that_the_periods_carry_is_required_in_each():
    text = """
decisions:
  opening: {min: 0, max: 500}
  rate: {min: 0, max: 100}
periods:
  count: 6
  nodes:
    stock: {start: 0, formula: previous(stock) + rate - 10 * (7 - period)}
  require: [stock + opening >= 0]
minimize: opening + 2.5 * rate
"""
    assert solved(text, 130).choices == {"opening": 30, "rate": 40}


def test_a_price_that_enters_linearly_needs_no_scenarios():
    text = "nodes: {price: {lognormal: {mean: 3, sd: 1}}}\nmaximize: price * min(x, 4) + y - x\n"
    solved(PAIR + text + "require: [x + y <= 6]", 10)


def test_a_concave_utility_of_straight_lines():
    text = """
decisions:
  risky: {min: 0, max: 100}
  safe: {min: 0, max: 100}
nodes:
  growth: {states: [0.5, 2], categorical: {p: 1/2}}
  wealth:
    formula: growth * risky + safe
    range: {worst: 0, best: 200}
    utility: {points: [[80, 0.7]]}
require: [risky + safe <= 100]
"""
    result = evaluate(text)
    assert result.choices == {"risky": 40, "safe": 60}
    assert result.expected_utility == pytest.approx(0.7 + 0.5 * 0.3 * 60 / 120, abs=1e-12)


@pytest.mark.parametrize(
    ("rest", "value", "choices"),
    [
        ("maximize: 2 * x + y\nrequire: [0.1 * x + 0.2 * y == 0.3, x <= y]", 3, (1, 1)),
        (
            "maximize: 2 * x + y\nrequire: [x / 3 - 0.7 <= 0 and y - 0.1 * x <= 0]",
            4.41,
            (2.1, 0.21),
        ),
        ("maximize: 2 * x + y\nrequire: [x <= 1 or y <= 3, x + y <= 11.5]", 21.5, (10, 1.5)),
        ("maximize: if(x < 4, 3 * x, 8 + x) + 2 * y\nrequire: [x + y <= 9]", 22, (4, 5)),
        ("maximize: max(x - 6, 0) * 5 + y\nrequire: [x + y <= 12]", 22, (10, 2)),
        ("maximize: gain(x) + y\nrequire: [x + y <= 9]", 14, (5, 4)),
        ("minimize: max(x, y, 12 - x - y)", 4, (4, 4)),
    ],
)
def test_amounts_at_a_vertex_are_round_and_keep_what_binds(rest, value, choices):
    table = (
        "tables: {gain: {points: [[0, 0], [2, 1], [5, 10], [8, 11]]}}\n" if "gain" in rest else ""
    )
    assert tuple(solved(table + PAIR + rest, value).choices.values()) == choices


def test_a_strict_inequality_is_kept_and_its_cost_is_in_the_error():
    result = solved(PAIR + "maximize: 2 * x + y\nrequire: [x + y < 7]", 14, 1e-6)
    assert sum(result.choices.values()) < 7


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e11])
def test_the_unit_of_the_amounts_does_not_matter(unit):
    data = {
        "parameters": {"u": unit},
        "decisions": {name: {"min": 0, "max": "10 * u"} for name in "xyz"},
        "maximize": "(3 * min(x, 0.7 * u) + 2 * y + z) / u",
        "require": ["x + y == 1.1 * u", "z == 2.2 * u", "x + y + z == 3.3 * u"],
    }
    solved(data, 2.1 + 0.8 + 2.2)


@pytest.mark.parametrize(
    ("rest", "value"),
    [
        ("maximize: x + y - 3 * (x > 2) - if(y > 9, 5, 0)", 16),
        ("maximize: x * y\nrequire: [x + y <= 4]", 4),
    ],
)
def test_a_jump_or_a_product_is_left_to_the_search(rest, value):
    result = evaluate(PAIR + rest)
    assert "linear programming" not in result.plan.route
    assert result.expected_value == pytest.approx(value, abs=1e-5)


def test_where_nothing_is_allowed_the_first_requirement_that_cannot_be_kept_is_blamed():
    text = PAIR + "maximize: x\nrequire: [x + y <= 6, x <= 2, 3 * x + 2 * y >= 20, y <= 1]"
    refused = run("evaluate", "-", stdin=text)
    assert refused.exit_code == 2 and "3 * x + 2 * y >= 20" in flat(refused.stderr)
    assert "x = 2 and y = 4" in flat(refused.stderr) and "14 >= 20" in flat(refused.stderr)


def coins(count, value):
    names = [f"c{i}" for i in range(count)]
    return {
        "decisions": {"a": {"min": 0, "max": 20, "observes": names}},
        "nodes": dict.fromkeys(names, even([0, 1])),
        "minimize": value.format(f"a - {' - '.join(names)}"),
    }


def test_the_advice_at_each_limit_leads_to_the_answer():
    refused = run("evaluate", "-", stdin=coins(9, "({})^2"))
    assert refused.exit_code == 2 and "piecewise linear" in flat(refused.stderr)
    solved(coins(9, "abs({})"), 0)
    refused = run("evaluate", "-", stdin=coins(17, "abs({})"))
    assert "scenarios of c0, c1" in flat(refused.stderr) and "131,072" in refused.stderr
    assert refused.exit_code == 2 and "some chosen scenarios" in flat(refused.stderr)


def formula(rng, names, depth):
    """Piecewise linear in some names, with kinks of either kind. Python reads it too."""
    if not depth:
        used = rng.sample(names, rng.randint(1, 2))
        terms = [f"{rng.choice([-2, -1, 1, 2, '(s - 2)'])} * {name}" for name in used]
        return f"({' + '.join(terms)} + {rng.choice([-7, -4, 0, 3, 's'])})"
    a, b = (formula(rng, names, rng.randrange(depth)) for _ in range(2))
    forms = [
        "min({a}, {b})",
        "max({a}, {b})",
        "(abs({a}) - {b})",
        "(min({a}, 3) - 2 * max({a}, 1))",
    ]
    return rng.choice([*forms, "({a} - 0.5 * {b})", "min(max({a}, -2), 4)"]).format(a=a, b=b)


@fewer_cases(25)
@given(seeds)
def test_random_kinks_in_two_stages_against_a_grid(seed):
    rng = random.Random(seed)
    value, limit = formula(rng, ["x", "y"], 3), formula(rng, ["x", "y"], 2)
    data = {
        "decisions": {"x": {"min": -3, "max": 6}, "y": {"min": 0, "max": 9, "observes": ["s"]}},
        "nodes": {"s": {"states": [1, 2, 4], "categorical": {"p": [0.2, 0.3, 0.5]}}},
        "maximize": f"{value} + 0.1 * x - 0.01 * y",
        "require": [f"{limit} <= 1"],
    }

    def worth(x, y, s):
        scope = {"x": x, "y": y, "s": s, "min": np.minimum, "max": np.maximum}
        allowed = eval(limit, scope) + 0 * s <= 1 + 1e-9
        return np.where(allowed, eval(data["maximize"], scope), -np.inf)

    x, y, s = np.ix_(np.linspace(-3, 6, 217), np.linspace(0, 9, 217), [1, 2, 4])
    on_grid = (worth(x, y, s).max(axis=1) @ [0.2, 0.3, 0.5]).max()
    network = Question(model(data).model).network
    solution = best_policy(network, Settings())
    assert "linear programming" in solution.plan.route
    assert solution.is_feasible or on_grid == -np.inf
    if solution.is_feasible:
        x, y = (solution.policy().rules[name].action.data.values for name in "xy")
        earned = worth(x, y, np.array([1, 2, 4])) @ [0.2, 0.3, 0.5]
        assert solution.best == pytest.approx(earned, abs=1e-9)
        assert solution.best >= on_grid - 1e-8 and solution.errors[-1] < 1e-6


@fewer_cases(10)
@given(seeds)
def test_random_recourse_against_the_program_written_by_hand(seed):
    rng = np.random.default_rng(seed)
    uses, needs = rng.uniform(0.1, 3, (3, 2)).round(3), rng.uniform(5, 50, (4, 3)).round(2)
    costs, fines = rng.uniform(1, 3, 2).round(2), rng.uniform(1, 4, 3).round(2)
    nodes = {"s": even(range(4))}
    for j in range(3):
        nodes[f"need{j}"] = {"formula": " + ".join(f"(s == {i}) * {needs[i, j]}" for i in range(4))}
    data = {
        "decisions": {f"x{i}": {"min": 0, "max": 1e6} for i in range(2)}
        | {f"y{j}": {"min": 0, "max": 30, "observes": ["s"] if j == 0 else []} for j in range(3)},
        "nodes": nodes,
        "minimize": " + ".join(
            map("{} * {}".format, [*costs, *fines], ["x0", "x1", "y0", "y1", "y2"])
        ),
        "require": [f"{a} * x0 + {b} * x1 + y{j} >= need{j}" for j, (a, b) in enumerate(uses)],
    }
    exact = optimize.linprog(
        [*costs, *np.tile(fines / 4, 4)],
        -np.hstack([np.tile(uses, (4, 1)), np.eye(12)]),
        -needs.ravel(),
        bounds=[(0, 1e6)] * 2 + [(0, 30)] * 12,
    )
    solution = best_policy(Question(model(data).model).network, Settings())
    assert solution.is_feasible and -solution.best == pytest.approx(exact.fun, rel=1e-11)
