"""Rare events, poles, jumps and steps: each number lies within its stated error."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import case, codes, evaluate, flat, model, positive_part, run

import deun_cli

norm = stats.norm
FAILURE = 1e8 * norm.sf(67 / 200**0.5)


def within(value, error, truth, most):
    """The error covers the miss, and is no larger than `most`."""
    assert abs(value - truth) <= error + 1e-9 * abs(truth)
    assert error <= most


def one_node(row, formula):
    return {"nodes": {"x": row}, "maximize": formula}


def standard_normals(names):
    return {name: {"normal": {"mean": 0, "sd": 1}} for name in names}


@pytest.mark.parametrize("formula", ["100 / x", "100 * x^-1", "100 * exp(-ln(x))"])
def test_a_rare_count_of_0_is_left_out_of_a_ratio(formula):
    counts = np.arange(1, 200)
    truth = np.average(100 / counts, weights=stats.poisson(20).pmf(counts))
    result = evaluate(one_node({"poisson": {"mean": 20}}, formula))
    assert result.expected_value == pytest.approx(truth, abs=3e-7)
    assert codes(result) == ["invalid_left_out"]


def test_every_command_leaves_a_rare_0_out():
    orders = case("cost-per-order")
    assert deun_cli.evaluate(orders).optimal == ("own van",)
    found = deun_cli.outcomes(orders, "cost per order")
    spread = found.options[0].nodes["cost per order"]
    within(spread.mean, spread.mean_error, 5.279778791525336, 1e-6)
    assert spread.sd < 2 and "invalid_left_out" in codes(found)


@pytest.mark.parametrize(
    ("row", "formula"),
    [
        ({"normal": {"mean": 4, "sd": 1}}, "if(x > 0, 1 / x, 0)"),
        ({"normal": {"mean": 0, "sd": 1}}, "if(x > 0, 1 / x, 0)"),
        ({"normal": {"mean": 4, "sd": 1}}, "if(x > 0, 1 / max(x, 0), 0)"),
        ({"normal": {"mean": 4, "sd": 1, "min": 0}}, "1 / x"),
        ({"normal": {"mean": 2, "sd": 1, "min": 0}}, "x^-1"),
        ({"normal": {"mean": 2, "sd": 1, "min": 0}}, "1 / (exp(x) - 1)"),
        ({"gamma": {"shape": 3, "scale": 1}}, "if(x > 1, 1 / (x - 1), 0)"),
        ({"uniform": {"min": 0, "max": 1}}, "1 / x^2"),
        ({"normal": {"mean": 2, "sd": 1}}, "1 / x^2"),
    ],
)
def test_a_pole_has_no_mean(row, formula):
    with pytest.raises(deun_cli.ModelError, match=r"near 0.*no finite mean") as refusal:
        evaluate(one_node(row, formula))
    assert "both signs" not in str(refusal.value)


@pytest.mark.parametrize(
    ("mean", "formula", "function"),
    [
        (2, "1 / sqrt(x)", lambda x: x**-0.5),
        (2, "min(1 / x, 5)", lambda x: min(1 / x, 5)),
        (10, "1 / x", lambda x: 1 / max(x, 0.1)),
        (5, "1 / x", lambda x: (x > 0.05) / x),
    ],
)
def test_a_tame_or_negligible_pole_has_a_mean(mean, formula, function):
    pieces = [(0, 0.05), (0.05, 0.2), (0.2, mean), (mean, 30)]
    truth = sum(
        integrate.quad(lambda x: function(x) * norm.pdf(x - mean), *ends)[0] for ends in pieces
    )
    result = evaluate(one_node({"normal": {"mean": mean, "sd": 1, "min": 0}}, formula))
    within(result.expected_value, result.error, truth / norm.cdf(mean), 2e-5)


def test_a_pole_inside_the_periods_is_found():
    nodes = {"x": {"normal": {"mean": 3, "sd": 1, "min": 0}}}
    with pytest.raises(deun_cli.ModelError, match="near 0"):
        evaluate({"periods": {"count": 20, "nodes": nodes}, "maximize": "sum(100 / x)"})


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_rare_failure_counts_in_the_value_of_knowing(seed):
    found = deun_cli.voi(case("rare-failure"), "load", seed=seed).everything
    within(found.gain, found.error, FAILURE * (1 - 200 / 1e8), 0.5)


def test_a_rare_failure_counts_in_the_regrets():
    reinforce, leave = deun_cli.sensitivity(case("rare-failure"), joint=True).joint.options
    within(leave.regret, leave.regret_error, FAILURE * (1 - 200 / 1e8), 0.5)
    within(reinforce.regret, reinforce.regret_error, 200 * (1 - FAILURE / 1e8), 0.5)


@pytest.mark.parametrize(
    ("event", "chance"),
    [
        ("a + b + c + d + e + f + g + h > 15", norm.sf(15 / 8**0.5)),
        ("(a + b > 4) * (c + d > 4) * (e + f + g + h > 5)", norm.sf(8**0.5) ** 2 * norm.sf(2.5)),
        ("max(a + b + c + d + e + f + g + h - 15, 0)", positive_part(-15, 8**0.5)),
        ("(a + b + c > 9) + (d + e + f + g < -10)", norm.sf(27**0.5) + norm.sf(5)),
    ],
)
def test_a_sample_meets_a_rare_event(event, chance):
    content = {"nodes": standard_normals("abcdefgh"), "minimize": f"1e9 * ({event})"}
    result = evaluate(content, method="sampling", tolerance=0.015)
    within(result.expected_value, result.error, 1e9 * chance, 2e7 * chance)


def test_a_sample_meets_a_rare_state_that_it_must_draw():
    """Each accident halves a stock that nothing else can list, and the last of it is insured."""
    nodes = {
        "hit": {"states": ["yes", "no"], "categorical": {"p": [1e-7, "rest"]}},
        "stock": {
            "start": 1,
            "normal": {"mean": 'previous(stock) * if(hit == "yes", 0.5, 1)', "sd": 0.001},
        },
    }
    content = {"periods": {"count": 30, "nodes": nodes}, "minimize": "1e6 * (last(stock) < 0.75)"}
    result = evaluate(content, tolerance=0.05)
    within(result.expected_value, result.error, 1e6 * (1 - (1 - 1e-7) ** 30), 0.1)


def test_a_rare_accident_is_in_the_sd_and_the_tail():
    found = deun_cli.outcomes(case("rare-accident"), "loss", tail=0.01).options[0].nodes["loss"]
    within(found.sd, found.sd_error, 1e9 * math.sqrt(30 * 1e-7 * (1 - 1e-7)), 1e3)
    within(found.high_tail, found.tail_error, 3000 / 0.01, 1e3)
    within(found.low_tail, found.tail_error, 0.0, 1e3)


def test_a_rare_gain_and_a_rare_loss_do_not_cancel_in_the_tails():
    luck = {"states": [1, -1, 0], "categorical": {"p": [1e-7, 1e-7, "rest"]}}
    content = {"periods": {"count": 30, "nodes": {"luck": luck}}, "maximize": "1e9 * sum(luck)"}
    found = deun_cli.outcomes(model(content), tail=0.01).options[0].nodes["objective"]
    within(found.high_tail, found.tail_error, 3e5, 3e4)
    within(found.low_tail, found.tail_error, -3e5, 3e4)


def test_two_hurdles_are_valued_together():
    found = deun_cli.voi(case("two-hurdles"), ["efficacy", "purity"], together=True).nodes[0]
    within(found.gain, found.error, 10 * norm.sf(0.8416) ** 2, 0.005)


def test_a_jump_in_a_correlated_parameter_is_followed():
    content = {
        "parameters": standard_normals("abc"),
        "correlations": [{"between": ["a", "b"], "rho": 0.6}],
        "decisions": {"d": ["go", "stop"]},
        "maximize": '(d == "go") * (10 * (b > 0.3) * (c > 0.4) - 9)',
    }
    found = deun_cli.voi(model(content), ["b", "c"], together=True).nodes[0]
    within(found.gain, found.error, norm.sf(0.3) * norm.sf(0.4), 0.005)


def test_a_count_is_valued_beside_an_amount():
    counts, law = np.arange(40), stats.poisson(2)
    blind = max(law.pmf(counts) @ (10 * np.minimum(counts, x) - 4 * x) for x in range(11))
    (found,) = deun_cli.voi(case("stock-and-count")).nodes
    within(found.gain, found.error, law.pmf(counts) @ (6 * np.minimum(counts, 10)) - blind, 1e-3)


def test_a_small_gain_beside_a_large_total_keeps_its_digits():
    """At its best height the dike costs k / 2.6 * (1 + ln(2.6 * risk / k))."""

    def mean(function, low, high):
        return integrate.quad(function, low, high, epsrel=1e-11)[0] / (high - low)

    goods, delta, k = (0.95e10, 1.05e10), (0.038, 0.042), (39.9e6, 44.1e6)
    risk = (
        math.log(1e10 * mean(lambda x: 1 / x, *delta))
        - mean(math.log, *goods)
        + mean(math.log, *delta)
    )
    truth = (42e6 * risk + mean(lambda x: x * math.log(x / 42e6), *k)) / 2.6
    found = deun_cli.voi(case("dike"), "k").everything
    within(found.gain, found.error, truth, 300)


def sold(order):
    return 5 * (order - positive_part(order - 500, 100))


def test_the_best_step_is_found():
    result = deun_cli.evaluate(case("truckloads"))
    best = max(range(51), key=lambda trucks: sold(20 * trucks) - 60 * trucks)
    assert result.choices == {"order": 20 * best} and not codes(result)
    within(result.expected_value, result.error, sold(20 * best) - 60 * best, 1e-5)


def stepped(cost, most=1000, **amounts):
    return {
        "decisions": {"order": {"min": 0, "max": most}, **amounts},
        "nodes": {"demand": {"normal": {"mean": 500, "sd": 100}}},
        "maximize": f"5 * min({' + '.join(['order', *amounts])}, demand) - {cost}",
    }


def test_a_best_amount_just_short_of_a_step_must_not_be_rounded():
    content = stepped("60 * (floor(order / 20) + 1)")
    result = evaluate(content)
    assert codes(result) == ["amount_at_step"] and "just below" in result.warnings[0].message
    assert "order just below 480," in flat(run("evaluate", "-", stdin=content).stdout)
    advised = float(result.warnings[0].message.partition(" at ")[2].partition(":")[0])
    for order, trucks in ((advised, 24), (480, 25)):
        value = evaluate(content, given={"order": order}).expected_value
        assert value == pytest.approx(sold(480) - 60 * trucks)


def test_the_best_of_very_many_steps_is_found():
    result = evaluate(stepped("0.15 * -floor(-order * 20)"))
    units = np.arange(20_000)
    within(result.expected_value, result.error, (sold(units / 20) - 0.15 * units).max(), 1e-5)


def test_steps_in_two_amounts_are_searched_together():
    content = stepped(
        "60 * -floor(-order / 20) + 101 * floor(-extra / 35)", extra={"min": 0, "max": 300}
    )
    small, large = np.meshgrid(np.arange(51), np.arange(9))
    truth = (sold(20 * small + 35 * large) - 60 * small - 101 * large).max()
    assert evaluate(content).expected_value == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("repeats", [False, True])
def test_an_amount_that_is_compared_with_a_count_has_a_step_at_each(repeats):
    nodes, pay = {"demand": {"poisson": {"mean": 80}}}, "200 * (stock >= demand) - stock"
    content = {"decisions": {"stock": {"min": 0, "max": 200}}}
    content |= {"periods": {"count": 2, "nodes": nodes}} if repeats else {"nodes": nodes}
    result = evaluate(content | {"maximize": f"sum({pay}) / 2" if repeats else pay})
    values = 200 * stats.poisson(80).cdf(np.arange(201)) - np.arange(201)
    assert result.choices["stock"] == pytest.approx(values.argmax())
    assert result.expected_value == pytest.approx(values.max())


@pytest.mark.slow
def test_a_search_on_a_sample_allows_for_its_noise():
    nodes = {name: {"gamma": {"shape": 2, "scale": 0.5}} for name in "abcdef"}
    content = {"decisions": {"q": {"min": 0, "max": 20}}, "nodes": nodes}
    result = evaluate(content | {"maximize": "20 * (q >= a + b + c + d + e + f) - q"})
    best = optimize.minimize_scalar(lambda q: q - 20 * special.gammainc(12, 2 * q), bounds=(6, 20))
    within(result.expected_value, result.error, -best.fun, 0.05)


def put(price, years):
    """Black and Scholes."""
    d = (np.log(price / 40) + 0.08 * years) / (0.2 * years**0.5)
    return 40 * math.exp(-0.06 * years) * norm.sf(d - 0.2 * years**0.5) - price * norm.sf(d)


def test_a_forgetful_threshold_is_sharp_once_an_earlier_decision_is_given():
    result = deun_cli.evaluate(case("blind-put"), given={"act[1]": "hold"})
    within(result.expected_value, result.error, put(36, 1), 1e-6)
    assert result.policies[0].rules[0].when[0].at_most == pytest.approx(math.log(40), abs=1e-4)


@pytest.mark.slow
def test_two_forgetful_thresholds_are_sharp():
    def halfway(z):
        price = 36 * math.exp(0.02 + 0.2 * 0.5**0.5 * z)
        return math.exp(-0.03) * max(40 - price, put(price, 0.5)) * norm.pdf(z)

    def first(x):
        return max(x + 0.2, positive_part(x, 1)) * norm.pdf(x)

    for name, function in (("blind-put", halfway), ("sell-twice", first)):
        result = deun_cli.evaluate(case(name))
        within(
            result.expected_value,
            result.error,
            integrate.quad(function, -9, 9, limit=500, epsabs=1e-11)[0],
            1e-6,
        )
        assert result.proven and not result.optimal


@pytest.mark.slow
def test_a_policy_is_not_proven_for_its_intervals_alone():
    """The second decision would do better if it remembered x."""
    content = {
        "decisions": {
            "first": {"options": [0, 1], "observes": ["x"]},
            "second": {"options": [0, 1], "observes": ["y"], "remembers": False},
        },
        "nodes": standard_normals("xy"),
        "maximize": "first * x + second * (x + y)",
    }
    result = evaluate(content)
    assert result.proven is False
    assert result.expected_value == pytest.approx(2 * norm.pdf(0), abs=1e-6)
    assert result.upper_bound == pytest.approx((1 + 2**0.5) * norm.pdf(0), abs=1e-3)


def test_a_threshold_at_a_certain_value_is_one_threshold():
    no, yes = deun_cli.evaluate(case("threshold-at-zero")).policies[1].rules
    assert (no.option, yes.option) == ("no", "yes")
    assert yes.when[0].above == pytest.approx(0, abs=1e-4)


def test_a_cap_that_is_reached_has_a_rule_of_its_own():
    """A reading of 1 stands for all that is higher, whose mean is above 1.2."""
    content = {
        "decisions": {"d": {"options": [0, 1], "observes": ["seen"]}},
        "nodes": {**standard_normals("x"), "seen": {"formula": "min(x, 1)"}},
        "maximize": "d * (x - 1.2)",
    }
    result = evaluate(content)
    at_cap = result.policies[0].rules[0]
    assert (at_cap.when[0].equals, at_cap.option) == (pytest.approx(1), "1")
    assert result.expected_value == pytest.approx(norm.pdf(1) - 1.2 * norm.sf(1))


def test_equal_chances_under_a_given_option_still_sum_to_1():
    content = {
        "decisions": {"d": [0, 1]},
        "nodes": {
            **standard_normals("x"),
            "s": {"states": [1, 0], "categorical": {"p": ["logistic(d * x)", "rest"]}},
        },
        "maximize": "10 + s",
    }
    assert evaluate(content, given={"d": "0"}).expected_value == pytest.approx(10.5)


def test_a_node_behind_a_rare_failure_is_valued():
    nodes = {name: {"lognormal": {"meanlog": 0, "sdlog": 0.2}} for name in "abc"}
    objective = "if(d == 1, 120, 5e9 * (a * b > c * exp(1.9)))"
    content = {"decisions": {"d": [0, 1]}, "nodes": nodes, "minimize": objective}
    knowing = norm.expect(lambda z: min(120, 5e9 * norm.cdf((0.2 * z - 1.9) / 0.08**0.5)))
    (found,) = deun_cli.voi(model(content), "a").nodes
    within(found.gain, found.error, 5e9 * norm.sf(1.9 / 0.12**0.5) - knowing, 2)


@pytest.mark.slow
def test_close_measurements_of_two_hurdles_are_valued():
    z = np.linspace(-6, 6, 3001)
    weights, passes = norm.pdf(z) / norm.pdf(z).sum(), norm.cdf(10 * z - 0.8416 * 101**0.5)
    truth = weights @ np.maximum(100 * np.outer(passes, passes) - 90, 0) @ weights
    found = deun_cli.voi(case("two-hurdles"), ["efficacy", "purity"], together=True, noise=1)
    within(found.nodes[0].gain, found.nodes[0].error, truth, 0.03)


@pytest.mark.parametrize(("seen", "mean"), [(1, norm.pdf(1) / norm.sf(1)), (0.5, 0.5)])
def test_a_capped_quantity_can_be_given(seen, mean):
    nodes = {**standard_normals("x"), "seen": {"formula": "min(x, 1)"}}
    result = evaluate({"nodes": nodes, "maximize": "x"}, given={"seen": seen})
    assert result.expected_value == pytest.approx(mean)


def test_a_decision_with_nothing_to_forget_is_solved_by_induction():
    decision = {"options": [0, 1], "observes": ["x"], "remembers": False}
    content = {"decisions": {"d": decision}, "nodes": standard_normals("x"), "maximize": "d * x"}
    result = evaluate(content, method="sampling", tolerance=1e-3)
    within(result.expected_value, result.error, norm.pdf(0), 2e-3)
    assert result.proven


def test_a_rare_loss_that_no_repeated_decision_can_avoid_is_worth_nothing_to_know():
    fix = {"options": [0, 1], "observes": ["s"], "remembers": False}
    coin = {"states": [1, 0], "categorical": {"p": [0.5, 0.5]}}
    content = {
        "parameters": standard_normals("uw"),
        "periods": {"count": 4, "decisions": {"fix": fix}, "nodes": {"s": coin}},
        "maximize": "sum(fix * (s - 0.5)) - 1e8 * (u + w > 7)",
    }
    found = deun_cli.voi(model(content), "u").everything
    within(found.gain, found.error, 0, 1e6 * norm.sf(7 / 2**0.5) * 5)
