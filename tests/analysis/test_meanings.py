"""Each figure answers the question that its name asks."""

import pytest
from scipy import integrate, stats
from support import CASES, case, codes, evaluate, flat, model, run

import deun_cli

TRIANGLE_BELOW_52 = 1 - 48**2 / 5000


def test_no_later_decision_sees_a_draw():
    fixed, flexible = deun_cli.sensitivity(case("sees-the-draw"), joint=True).joint.options
    assert fixed.chance == pytest.approx(TRIANGLE_BELOW_52, abs=fixed.chance_error)
    assert flexible.regret - fixed.regret == pytest.approx(2, abs=1e-2)


def test_no_later_decision_sees_a_drawn_preference():
    values = [
        {"when": {"plan": "fixed"}, "values": {"on": 53}},
        {"when": {"plan": "flexible", "size": "large"}, "values": {"on": "demand + 1"}},
        {"when": {"plan": "flexible", "size": "small"}, "values": {"on": "100 - demand"}},
    ]
    for row in values:
        row["values"] |= {"worst": 0, "best": 101}
    content = {
        "parameters": {"demand": {"value": 50, "low": 0, "high": 100}},
        "decisions": {"plan": ["fixed", "flexible"], "size": ["small", "large"]},
        "nodes": {
            "x": {
                "states": ["on", "worst", "best"],
                "categorical": {"p": [1, 0, 0]},
                "utility": values,
            }
        },
    }
    fixed, _ = deun_cli.sensitivity(model(content), joint=True).joint.options
    assert fixed.chance == pytest.approx(TRIANGLE_BELOW_52, abs=fixed.chance_error)


def test_a_correlated_parameter_follows_the_one_that_moves():
    """Given the price, the mean volume is 100 + 24 (price - 10)."""
    price = next(x for x in deun_cli.sensitivity(case("tied-inputs")).inputs if x.name == "price")
    assert price.switches[0].at == pytest.approx((140 + (140**2 + 96 * 820) ** 0.5) / 48)


def test_set_cuts_a_correlation_and_given_does_not():
    fixed = deun_cli.evaluate(case("tied-inputs"), set={"price": 9})
    known = deun_cli.evaluate(case("tied-inputs"), given={"price": 9})
    assert [x.options[0].expected_value for x in (fixed, known)] == pytest.approx([900, 9 * 76])
    assert (codes(fixed), codes(known)) == (["correlation_cut"], [])


@pytest.mark.parametrize(
    ("second", "ties", "mean"),
    [
        (
            {"lognormal": {"meanlog": 0, "sdlog": 1}},
            True,
            lambda y: 0.5 * stats.norm.ppf(stats.lognorm(1).cdf(y)),
        ),
        ({"normal": {"mean": "x", "sd": 1}}, False, lambda y: y / 2),
        (
            {"poisson": {"mean": 4}},
            True,
            lambda y: (
                0.5 * stats.truncnorm(*stats.norm.ppf(stats.poisson(4).cdf([y - 1, y]))).mean()
            ),
        ),
    ],
)
def test_a_sweep_learns_of_whatever_is_tied_to_its_input(second, ties, mean):
    content = {
        "parameters": {"x": {"normal": {"mean": 0, "sd": 1}}, "y": second},
        "correlations": [{"between": ["x", "y"], "rho": 0.5}] * ties,
        "decisions": {"d": [1, 0]},
        "maximize": "d * (x + 1)",
    }
    (moved,) = deun_cli.sensitivity(model(content), only="y").inputs
    assert moved.lead_at_high == pytest.approx(1 + mean(moved.high), abs=1e-6)
    given = evaluate(content, given={"y": moved.high})
    assert given.options[0].expected_value == pytest.approx(1 + mean(moved.high), abs=1e-6)


def test_a_later_rule_has_its_switch():
    """Court is worth 10.3 p_full + 5 p_mid, against a sure 3."""
    found = {x.name: x.later_switches for x in deun_cli.sensitivity(case("pennzoil")).inputs}
    assert [(x.at, x.decision, x.below, x.above) for x in found["p_full"]] == [
        (pytest.approx(0.5 / 10.3), "second", "take 3", "court")
    ]
    assert found["p_full"][0].when == ({"reply": "offers 3"},)
    assert [x.at for x in found["p_mid"]] == [pytest.approx(0.94 / 5)]


def test_a_rule_that_the_best_option_never_reaches_has_no_switch():
    content = {
        "parameters": {"k": {"value": 1, "low": -1, "high": 2}},
        "decisions": {"first": [0, 1], "second": [0, 1]},
        "maximize": "if(first == 1, 10 + second, k * second)",
    }
    assert not deun_cli.sensitivity(model(content)).inputs[0].later_switches


def test_a_repeated_rule_has_its_switches():
    """Paying in a period is worth 1 in that one and in each that is left."""
    state = {
        "states": [0, 1],
        "start": "0",
        "categorical": {"p": ["rest", "max(previous(s), pay)"]},
    }
    content = {
        "parameters": {"fee": {"value": 10, "low": 0.5, "high": 11}},
        "decisions": {"first": [0, 1]},
        "periods": {
            "count": 3,
            "decisions": {
                "pay": {"options": [0, 1], "observes": ["previous(s)"], "remembers": False}
            },
            "nodes": {"s": state},
        },
        "maximize": "first + sum(s - fee * pay)",
    }
    found = deun_cli.sensitivity(model(content)).inputs[0].later_switches
    (first,) = found
    assert (first.decision, first.when[0]["period"]) == ("pay", "1")
    assert abs(first.at - 3) <= first.error < 0.02


def test_tradeoff_lets_later_decisions_use_what_is_learnt():
    law = stats.beta(2, 3)
    knowing = integrate.quad(lambda p: (100 * p - 45) * law.pdf(p), 0.45, 1)[0]
    trial = sum(
        stats.betabinom(10, 2, 3).pmf(k) * max(100 * (2 + k) / 15 - 45, 0) for k in range(11)
    )
    (found,) = deun_cli.tradeoff(case("trial-then-go"), cost="cost", effect="eff", at=100).prices
    assert found.information == pytest.approx(knowing - (trial - 2), abs=found.error + 1e-9)


def test_outcomes_has_the_best_policy():
    found = deun_cli.outcomes(case("umbrella"), ["cost", "take"]).policy.nodes
    assert (found["cost"].mean, found["cost"].sd) == pytest.approx((2, 2))
    assert found["take"].p == {"umbrella": 0.5, "none": 0.5}
    rows = run("outcomes", CASES / "umbrella.yaml", "cost").stdout.splitlines()
    assert rows[7].startswith("(by the rules)")


def test_without_an_observation_the_policy_is_the_best_option():
    found = deun_cli.outcomes(case("sure-premium"), "objective")
    assert found.policy.nodes["objective"].mean == pytest.approx(60.4)


def options(objective, *rows):
    def by_option(place):
        return {"formula": [{"when": {"d": row[0]}, "is": row[place]} for row in rows]}

    nodes = {"cost": by_option(1), "effect": by_option(2), "total": {"formula": objective}}
    return {"decisions": {"d": [row[0] for row in rows]}, "nodes": nodes, "minimize": "total"}


@pytest.mark.parametrize(("sign", "code"), [("+", 2), ("-", 0)])
@pytest.mark.parametrize("power", ["", "^3"])
def test_tradeoff_refuses_an_effect_that_the_model_does_not_want(sign, code, power):
    content = options(f"cost {sign} 50 * effect{power}", ("a", 0, 1), ("b", 10, 2))
    done = run("tradeoff", "-", "--cost", "cost", "--effect", "effect", stdin=content)
    assert done.exit_code == code


def test_tradeoff_names_all_of_several_equal_options():
    content = options("cost - effect", ("a", 0, 0), ("b", 10, 2), ("c", 10, 2), ("e", 9, 1))
    text = flat(
        run(
            "tradeoff", "-", "--cost", "cost", "--effect", "effect", "--at", 9, stdin=content
        ).stdout
    )
    assert "'b' or 'c' is better than 'a'" in text and "b and c are equally best" in text
    assert "1.000 extended" in text


def test_a_switch_on_a_count_lies_between_two_counts():
    content = {
        "parameters": {"n": {"poisson": {"mean": 3}}},
        "decisions": {"d": [1, 0]},
        "maximize": "d * (30 - 20 * floor(n / 2))",
    }
    text = flat(run("sensitivity", "-", stdin=content).stdout)
    assert "if n is above 3 " in text and "3 to 4 1 0" in text
