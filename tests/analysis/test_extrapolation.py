"""What is refused, and what is warned of, where a utility is extrapolated past its range."""

import math
import random

import numpy as np
import oracle
import pytest
from hypothesis import given
from scipy import special, stats
from support import CASES, codes, evaluate, fewer_cases, flat, model, run, seeds

import deun_cli
from deun_cli.analysis.evaluation.overshoots import overshoots
from deun_cli.errors import ModelError
from deun_cli.model import curves

MARSH = (CASES / "extrapolated.yaml").read_text()
RANGED = "parameters: {k: {value: 0.4, low: 0.3, high: 0.5}}\n" + MARSH.replace("0.4,", "k,")


@pytest.mark.parametrize(
    "words",
    [
        ["evaluate"],
        ["explain"],
        ["sensitivity"],
        ["sensitivity", "--joint", "--csv"],
        ["voi"],
        ["draw", "--tree"],
        pytest.param(["report", "-o", "-"], marks=pytest.mark.slow),
    ],
)
def test_every_command_that_advises_refuses_a_reversed_preference(words):
    done = run(words[0], "-", *words[1:], stdin=RANGED)
    assert done.exit_code == 2 and "'damage' is extrapolated" in flat(done.stderr)
    assert ":8:5:" in done.stderr and "falls as 'habitat' improves" in flat(done.stderr)


@pytest.mark.parametrize(
    ("old", "new", "best"),
    [
        ("worst: 100, best: 0", "worst: 330, best: 0", "restore"),
        ("worst: 100, best: 0", "worst: 100, best: 0, outside: clip", "restore"),
        ("worst: 100, best: 0", "worst: 100, best: 0, outside: extrapolate", "leave"),
    ],
)
def test_each_remedy_for_a_reversal_works(old, new, best):
    result = evaluate(MARSH.replace(old, new))
    assert result.optimal == (best,)
    assert ("mass_outside_range" in codes(result)) == (best == "leave")


def test_the_flag_says_which_too():
    assert evaluate(MARSH, outside="clip").optimal == ("restore",)
    (warning,) = evaluate(MARSH, outside="extrapolate").warnings
    assert warning.message.startswith("0.5% of damage lies outside its range (0 to 100)")
    assert "If it were clipped, 'restore' would be best." in warning.message


def critical_chance():
    """The chance of a flood at which 1 + K k E u(damage) is 0."""

    def mean_utility(mean):
        return (math.exp(100 / 35) - math.exp(mean / 35 + 25 / 35**2 / 2)) / math.expm1(100 / 35)

    interaction = (1 - 0.4 - 0.2) / (0.4 * 0.2)
    calm, flood = mean_utility(20), mean_utility(300)
    return (calm + 1 / (interaction * 0.4)) / (calm - flood)


def test_the_refusal_starts_where_the_preference_turns():
    below, above = (MARSH.replace("0.005", repr(critical_chance() * x)) for x in (0.99, 1.01))
    assert evaluate(below).optimal == ("restore",)
    with pytest.raises(ModelError, match="'habitat' improves"):
        evaluate(above)


def test_a_reversal_in_a_state_that_is_observed_or_learnt_is_refused():
    rare = MARSH.replace(
        "{bernoulli: {p: 0.005}}", "{states: [0, 1], categorical: {p: [0.999, 0.001]}}"
    )
    assert evaluate(rare).optimal == ("restore",)
    seen = rare.replace("[restore, leave]", "{options: [restore, leave], observes: [flood]}")
    with pytest.raises(ModelError, match="when flood is 1"):
        evaluate(seen)
    with pytest.raises(ModelError, match="when flood is 1"):
        deun_cli.voi(model(rare), "flood")


def linear(formula, **ends):
    return {"formula": formula, "range": {"worst": 0, "best": 1, **ends}, "utility": {"rate": 0}}


def states(p, values):
    utility = {"values": dict(zip("abc", values, strict=True))}
    return {"states": [*"abc"], "categorical": {"p": p}, "utility": utility}


CURVES = [{"when": {"x": "worst"}, "rate": -3}, {"when": {"x": "best"}, "rate": 0}]


@pytest.mark.parametrize(
    ("x", "y", "corners"),
    [
        # Substitutes: 1 + K k u is below 0 once x is well past its best.
        (linear(2), linear(0.5), {"multiplicative": {"x": 0.8, "y": 0.8}}),
        (linear(-0.01), linear(0.5), {"multilinear": [{"of": ["x", "y"], "weight": 1}]}),
        (
            linear(-2),
            states([0.2, 0.3, 0.5], [0, 0.5, 1]),
            {"multiplicative": {"x": 0.2, "y": 0.2}},
        ),
        (
            states([0.1, 0.1, 0.8], [0, 1, -3]) | {"range": {"worst": "a", "best": "b"}},
            linear(0.5),
            {"multiplicative": {"x": 0.2, "y": 0.2}},
        ),
        # Far past its best, a parent weighs the curve for its worst negatively.
        (linear(3), linear(0.05) | {"utility": CURVES}, {"additive": {"x": 0.5, "y": 0.5}}),
    ],
)
def test_reversals_of_each_kind_blame_the_attribute_that_is_outside(x, y, corners):
    with pytest.raises(ModelError, match=r"of 'x' is extrapolated .* as 'y' improves"):
        evaluate({"nodes": {"x": x, "y": y}, "corners": corners})


def test_corners_that_fall_by_themselves_are_not_blamed_on_a_range():
    terms = [{"of": ["x", "y"], "weight": 0.1}, {"of": ["y"], "weight": -1}]
    data = {"nodes": {"x": linear(1.5), "y": linear(0.5)}, "corners": {"multilinear": terms}}
    assert codes(evaluate(data)) == ["corners_not_monotone", "mass_outside_range"]


def test_only_the_attribute_whose_clipping_mends_it_is_named():
    nodes = {"far": linear(50), "x": linear(-9), "y": linear(0.5)}
    terms = [{"of": ["far"], "weight": 1}, {"of": ["y"], "weight": 1}]
    terms.append({"of": ["x", "y"], "weight": 1})
    with pytest.raises(ModelError, match="utility of 'x' is"):
        evaluate({"nodes": nodes, "corners": {"multilinear": terms}})


def test_a_reversal_among_a_hundred_attributes():
    nodes = {f"x{i}": linear(0.5) for i in range(100)} | {"x57": linear(-400)}
    with pytest.raises(ModelError, match="utility of 'x57' is"):
        evaluate({"nodes": nodes, "corners": {"multiplicative": dict.fromkeys(nodes, 0.005)}})


@fewer_cases(10)
@given(seeds)
def test_a_model_is_refused_just_where_brute_force_sees_a_reversal(seed):
    rng = random.Random(seed)

    def data(outside):
        draw = random.Random(seed)
        nodes = {
            name: {
                "normal": {"mean": draw.uniform(-2, 2), "sd": 0.1},
                "range": {"worst": 0, "best": 1} | outside,
                "utility": {"rate": draw.uniform(-1, 1)},
            }
            for name in "xy"
        }
        return {"nodes": nodes, "corners": {"multiplicative": weights}}

    weights = {name: rng.uniform(0.1, 0.9) for name in "xy"}
    said = {"outside": "extrapolate"}
    base, falls = oracle.solve(data(said))[0], []
    for name in "xy":
        better = data(said)
        better["nodes"][name]["normal"]["mean"] += 0.05
        falls.append(oracle.solve(better)[0] < base)
    assert run("evaluate", "-", stdin=data({})).exit_code == (2 if any(falls) else 0)


GAMBLE = """
decisions: {plan: [bold, safe]}
nodes:
  ruin: {states: [no, yes], categorical: {p: [0.9999, 0.0001]}}
  wealth:
    formula: 'if(plan == "safe", 50, if(ruin == "yes", -LOSS, 60))'
    range: {worst: 0, best: 100}
    utility: {rate: 0}
"""


@pytest.mark.parametrize(("loss", "warned"), [(99_000, False), (101_000, True)])
def test_a_tiny_mass_is_warned_of_just_where_it_decides(loss, warned):
    """Bold gains 10 and risks a ten-thousandth of the loss."""
    result = evaluate(GAMBLE.replace("LOSS", str(loss)))
    assert result.optimal == (("safe",) if warned else ("bold",))
    assert codes(result) == ["mass_outside_range"] * warned
    assert not warned or "Less than 0.1% of wealth" in result.warnings[0].message


def test_a_normal_tail_that_decides_is_warned_of():
    rows = [{"when": {"plan": "bold"}, "mean": 80, "sd": 20}]
    rows.append({"when": {"plan": "safe"}, "mean": 19, "sd": 0})
    wealth = {"normal": rows, "range": {"worst": 0, "best": 200}, "utility": {"risk_tolerance": 3}}
    data = {"decisions": {"plan": ["bold", "safe"]}, "nodes": {"wealth": wealth}}
    # Bold is worth a sure 80 - 400 / 6, and falls below 19 once in a thousand times.
    result = evaluate(data)
    assert result.optimal == ("safe",) and "'bold' would be best" in result.warnings[0].message


@pytest.mark.parametrize(
    "decisions",
    ["{start: [go], plan: [bold, safe]}", "{plan: {min: 0.001, max: 1}}"],
    ids=["later", "amount"],
)
def test_a_later_choice_or_an_amount_that_clipping_changes_is_warned_of(decisions):
    text = GAMBLE.replace("LOSS", "200000").replace("{plan: [bold, safe]}", decisions)
    if "min" in decisions:
        text = text.replace('if(plan == "safe", 50, ', "50 + plan * (-50 + ")
    (warning,) = (x for x in evaluate(text).warnings if x.code == "mass_outside_range")
    assert "the best policy would be another" in warning.message


@given(seeds)
def test_the_estimate_of_an_overshoot_is_never_too_low(seed):
    rng = random.Random(seed)
    mean, sd = rng.uniform(-0.5, 1.5), rng.uniform(0.1, 0.5)
    points = {"points": [[0.1, rng.uniform(0.1, 0.6)], [0.95, 0.7]]}
    node = {"normal": {"mean": mean, "sd": sd}, "range": {"worst": 0, "best": 1}}
    data = {"nodes": {"x": node | {"utility": rng.choice([points, {"rate": rng.uniform(-6, 6)}])}}}
    scores = np.linspace(-12, 12, 2401)
    utility = oracle.utility_at(data, {}, {"x": mean + sd * scores})
    excess = np.abs(utility - np.clip(utility, 0, 1)) @ stats.norm.pdf(scores) * 0.01
    assert overshoots(model(data).model.network)["x"].size >= excess * 0.999


def test_the_scaled_error_function_of_a_small_array():
    x = np.array([*np.linspace(0, 12, 49), 1e3, 1e100])
    assert curves._erfcx(x) == pytest.approx(special.erfcx(x), rel=1e-14)


@pytest.mark.parametrize(
    ("win", "chance", "sure", "warned"),
    [(1000, 0.005, 3, True), (1000, 0.005, 6, False), (-1000, 0.005, -3, True)],
)
def test_a_portfolio_is_warned_just_where_clipping_changes_it(win, chance, sure, warned):
    """One of the first two is taken. The gamble is worth 5 or -5, but about 0 if clipped."""
    columns = {"id": [*range(14)], "gain": [win, sure, *[0] * 12], "p": [chance, *[1] * 13]}
    block = {"columns": columns, "decisions": {"fund": [0, 1]}}
    block["nodes"] = {"works": {"bernoulli": {"p": "p"}}}
    total = {"formula": "sum(fund * works * gain)", "utility": "linear"}
    found = evaluate(
        {
            "items": {"project": block},
            "nodes": {"total": total | {"range": {"worst": -10, "best": 10}}},
            "require": ["sum(fund) == 1", "fund[0] + fund[1] == 1"],
        }
    )
    assert found.portfolio and ("mass_outside_range" in codes(found)) == warned
