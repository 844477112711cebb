"""What follows from a known column of draws, against the distributions that made the draws."""

import math

import numpy as np
import pytest
from support import flat, run

import deun_cli
from deun_cli import DeunError

SCENARIOS = {"demand": [50, 100, 400], "price": [3, 2, 4], "chance": [0.7, 0.25, 0.05]}


def data(columns, formula, **keys):
    draws = {name: list(map(float, values)) for name, values in columns.items()}
    return {
        "parameters": {"s": {"draws": draws, **keys}},
        "decisions": {"go": ["yes", "no"]},
        "maximize": f'if(go == "yes", {formula}, 0)',
    }


def scenarios():
    return deun_cli.load(data(SCENARIOS, "s.demand * s.price - 250", weight="chance"))


def yes(result):
    return result.options[0].expected_value


def test_a_scenario_is_its_own_row():
    values = [yes(deun_cli.evaluate(scenarios(), given={"s.demand": x})) for x in (50, 100, 400)]
    assert values == pytest.approx([-100, -50, 1350])


def test_a_value_that_no_scenario_has_is_refused_and_can_be_set():
    with pytest.raises(DeunError, match=r"(?s)only the values 50, 100 and 400.*--set"):
        deun_cli.evaluate(scenarios(), given={"s.demand": 101})
    with pytest.raises(DeunError, match="no row of the draws has"):
        deun_cli.evaluate(scenarios(), given={"s.demand": 100, "s.price": 3})
    assert yes(deun_cli.evaluate(scenarios(), set={"s.demand": 101})) == pytest.approx(
        101 * 2.8 - 250
    )


def test_scenarios_are_valued_exactly():
    result = deun_cli.voi(scenarios())
    for each in (*result.nodes, result.everything):
        assert each.gain == pytest.approx(0.05 * 1350) and each.error < 1e-6


def test_a_sweep_keeps_to_the_scenarios():
    content = deun_cli.load(
        data(SCENARIOS | {"chance": [1, 1, 1]}, "s.demand * s.price - 250", weight="chance")
    )
    (moved,) = deun_cli.sensitivity(content, only="s.demand").inputs
    assert (moved.lead_at_low, moved.lead_at_high) == pytest.approx((-100, 1350))
    (switch,) = moved.switches
    assert switch.at - switch.error <= 100 and switch.at + switch.error >= 400


SHAPES = {
    "product": (lambda x, e: x * np.exp(e), lambda x: x * math.exp(0.5)),
    "valley": (lambda x, e: 9 * (x - 1) ** 2 + e, lambda x: 9 * (x - 1) ** 2),
    "step": (lambda x, e: 5 * (x > 1.2) + e, lambda x: 5 * (x > 1.2)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_error_covers_the_mean_given_a_column(shape):
    made, mean = SHAPES[shape]
    random = np.random.default_rng(1)
    x, noise = random.uniform(0, 2, 3000), random.standard_normal(3000)
    content = deun_cli.load(data({"x": x, "y": made(x, noise)}, "s.y"))
    for value in (0.1, 0.6, 1.0, 1.5, 1.9):
        result = deun_cli.evaluate(content, given={"s.x": value})
        assert abs(yes(result) - mean(value)) < result.options[0].error < 2


def test_the_spread_given_a_column_is_that_of_the_rows_nearby():
    random = np.random.default_rng(2)
    x = random.uniform(0, 2, 4000)
    content = deun_cli.load(data({"x": x, "y": x * random.standard_normal(4000)}, "max(s.y, 0)"))
    for value in (0.3, 1.7):
        result = deun_cli.evaluate(content, given={"s.x": value})
        assert abs(yes(result) - value / math.sqrt(2 * math.pi)) < result.error < value / 5


def test_shares_still_add_up_and_counts_stay_whole():
    random = np.random.default_rng(3)
    a, b, c = random.dirichlet([2, 1, 0.5], 2000).T
    columns = {"a": a, "b": b, "c": c, "n": random.poisson(200 * a)}
    formula = "abs(s.a + s.b + s.c - 1) + abs(s.n - round(s.n)) + (s.c < 0)"
    result = deun_cli.evaluate(deun_cli.load(data(columns, formula)), given={"s.a": 0.8})
    assert yes(result) < 1e-9


def test_a_sweep_of_a_column_has_one_switch_with_its_error():
    random = np.random.default_rng(4)
    x = random.uniform(0, 2, 3000)
    content = deun_cli.load(data({"x": x, "y": x * random.lognormal(-0.5, 1, 3000)}, "s.y - 0.8"))
    (moved,) = deun_cli.sensitivity(content, only="s.x").inputs
    (switch,) = moved.switches
    assert abs(switch.at - 0.8) < switch.error < 0.4
    assert abs(abs(moved.lead_at_high) - (moved.high - 0.8)) < moved.error


def test_the_rows_that_are_left_are_told(tmp_path):
    (tmp_path / "s.csv").write_text("a,b\n1,5\n1,7\n2,9\n")
    (tmp_path / "m.yaml").write_text("parameters: {s: {draws: s.csv}}\nmaximize: s.b")
    told = flat(run("evaluate", tmp_path / "m.yaml", "--given", "s.a=1").stdout)
    assert "6.000" in told and "2 rows of draws that agree with what is given, out of 3" in told


def test_a_loss_just_beyond_the_nearest_rows_is_in_the_error():
    random = np.random.default_rng(5)
    a = random.normal(size=4000)
    b = 1.2 + 0.8 * a + 0.6 * random.normal(size=4000)
    content = data({"a": a, "b": b}, "10 - 100000 * (s.b > 2.5)")
    row = deun_cli.evaluate(deun_cli.load(content), given={"s.a": -1}).options[0]
    chance = math.erfc((2.5 - 0.4) / 0.6 / math.sqrt(2)) / 2
    assert row.expected_value == pytest.approx(10), "no row that is near shows the loss"
    assert 100000 * chance < row.error < 1000
    text = flat(run("evaluate", "-", "--given", "s.a=-1", stdin=content).stdout)
    assert "More rows of draws may tell them apart" in text and "too rare to be among" in text
    assert "exact" not in text
