"""Jumps, kinks and narrow peaks are found from the formulas, by every part of the engine."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, optimize, stats
from support import case, codes, evaluate, model, seeds

import deun_cli
from deun_cli.engine.integrate.cross_section import CrossSection, breakpoints_in
from deun_cli.engine.numerics.breakpoints import Line
from deun_cli.engine.numerics.switches import Switch
from deun_cli.model.formulas.enclosures import enclosure
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import call, variable
from deun_cli.model.formulas.operations import FUNCTIONS

INCOME = stats.lognorm(0.6, scale=40_000)


def covered(value, error, truth, within):
    assert abs(value - truth) <= error + 1e-12 * abs(truth), (value, error, truth)
    assert error <= within


def section(formula, low, high, **more):
    content = {"decisions": {"x": {"min": low, "max": high}}, "maximize": formula, **more}
    network = model(content).model.network
    return CrossSection(network, "x", (low + high) / 2).between(low, high)


@given(seeds)
def test_an_enclosure_holds_every_value_between_its_ends(seed):
    random = np.random.default_rng(seed)
    ends = np.sort(random.normal(0, 3, (2, 2)))
    whole = float(random.integers(-3, 4))
    for op, args in (
        *((op, [ends[0]]) for op in ("exp", "abs", "floor", "logistic", "normal_cdf")),
        *((op, ends) for op in ("mul", "div", "min", "max", "lt", "le")),
        ("pow", [np.abs(ends[0]).cumsum(), ends[1]]),
        ("pow", [ends[0], np.array([whole, whole])]),
    ):
        values = FUNCTIONS[op](*(random.uniform(*arg, 200) for arg in args))
        with np.errstate(all="ignore"):
            low, high = enclosure(op, None, [tuple(arg) for arg in args], False)
        room = 1e-12 * np.abs(values).max()
        assert low - room <= values.min() and values.max() <= high + room, op


@given(seeds)
def test_two_roots_are_found_however_close_they_lie(seed):
    random = np.random.default_rng(seed)
    first = random.uniform(1, 9)
    roots = [first, first + 10 ** random.uniform(-5, -0.5), random.uniform(11, 19)]
    product = " * ".join(f"(x - {root!r})" for root in roots)
    found = section(f"{product} > 0", 0, 20)
    assert found.places == pytest.approx(roots, abs=1e-9) and found.jumps.all()


def test_each_kind_of_breakpoint_is_told_apart():
    tables = {"band": {"points": [[0, 1], [7, 2]], "between": "step"}}
    found = section("abs(x - 2) + floor(x / 4) + band(x) + (mod(x, 6) > 5)", 1, 9, tables=tables)
    assert found.places.tolist() == [2, 4, 5, 6, 7, 8]
    assert found.jumps.tolist() == [False, True, True, True, True, True]


def test_chance_blurs_a_jump_by_its_sd():
    found = section("x > 3 * y", 0, 20, nodes={"y": {"normal": {"mean": 2, "sd": 0.1}}})
    assert found.places == pytest.approx([6]) and not found.jumps.any()
    assert found.blurs == pytest.approx([0.3], rel=0.01)


@pytest.mark.parametrize(
    ("formula", "function", "centre"),
    [
        ("exp(-((t - 37) / 0.1)^2)", lambda t: math.exp(-(((t - 37) / 0.1) ** 2)), 37),
        ("exp(-abs(t - 3) / 0.01)", lambda t: math.exp(-abs(t - 3) / 0.01), 3),
        ("1 / (1 + ((t - 31) / 0.003)^2)", lambda t: 1 / (1 + ((t - 31) / 0.003) ** 2), 31),
        ("0.5^((t - 12.3)^2 * 1e4)", lambda t: 0.5 ** ((t - 12.3) ** 2 * 1e4), 12.3),
        ("max(0, 1 - ((t - 8) / 0.02)^2)", lambda t: max(0, 1 - ((t - 8) / 0.02) ** 2), 8),
        ("t * t - 50 * t < -624.9999", lambda t: abs(t - 25) < 0.01, 25),
    ],
)
def test_a_narrow_peak_is_integrated(formula, function, centre):
    cuts = centre + np.array([-150, -1, -0.1, -0.02, -0.01, 0, 0.01, 0.02, 0.1, 1, 150])
    truth = sum(
        integrate.quad(lambda t: function(t) * stats.norm.pdf(t, 20, 10), a, b, epsabs=1e-15)[0]
        for a, b in itertools.pairwise(cuts)
    )
    content = {"nodes": {"t": {"normal": {"mean": 20, "sd": 10}}}, "maximize": formula}
    result = evaluate(content)
    covered(result.expected_value, result.error + 1e-13, truth, 1e-4 * truth)


def test_a_narrow_peak_in_a_sum_is_integrated():
    nodes = {"a": {"normal": {"mean": 20, "sd": 10}}, "b": {"normal": {"mean": 0, "sd": 0.01}}}
    result = evaluate({"nodes": nodes, "maximize": "exp(-((a + b - 37) / 0.1)^2 / 2)"})
    truth = 0.1 * math.sqrt(2 * math.pi) * stats.norm.pdf(37, 20, math.sqrt(100.0101))
    covered(result.expected_value, result.error, truth, 1e-6)


def window_gain():
    """Declining a raise of 500 keeps a grant of 2,000, between 49,500 and 50,000."""
    return 1500 * (INCOME.cdf(50_000) - INCOME.cdf(49_500))


def test_a_policy_finds_a_window_beside_a_step():
    result = deun_cli.evaluate(case("observed-window"))
    blind = INCOME.mean() + 500 + 2000 * INCOME.cdf(49_500)
    covered(result.expected_value, result.error, blind + window_gain(), 1e-3)
    (policy,) = result.policies
    assert [rule.option for rule in policy.rules] == ["accept", "decline", "accept"]


@pytest.mark.parametrize("sd", [0, 30])
def test_a_policy_finds_a_window_in_a_normal_quantity(sd):
    nodes = {"x": {"normal": {"mean": 0, "sd": 1000}}, "e": {"normal": {"mean": 0, "sd": sd / 30}}}
    bump = "exp(-((x + e - 700) / 3)^2)"
    decisions = {"d": {"options": ["a", "b"], "observes": ["x"]}}
    content = {"decisions": decisions, "nodes": nodes, "maximize": f'(d == "a") * ({bump} - 0.5)'}
    width = math.sqrt(9 + 2 * (sd / 30) ** 2)

    def gain(x):
        lead = 3 / width * math.exp(-(((x - 700) / width) ** 2)) - 0.5
        return max(lead, 0) * stats.norm.pdf(x, 0, 1000)

    half = width * math.sqrt(math.log(6 / width))
    result = evaluate(content)
    covered(
        result.expected_value, result.error, integrate.quad(gain, 700 - half, 700 + half)[0], 1e-6
    )


def test_a_stopping_rule_finds_a_window():
    content = {
        "periods": {
            "count": 4,
            "decisions": {
                "act": {"options": ["wait", "take"], "observes": ["offer", "previous(done)"]}
            },
            "nodes": {
                "offer": {"uniform": {"min": 0, "max": 100}},
                "done": {"start": 0, "formula": 'max(previous(done), act == "take")'},
                "pay": {
                    "formula": '(act == "take") * (1 - previous(done))'
                    " * (offer + 5000 * (abs(offer - 20.3) < 0.01))"
                },
            },
        },
        "maximize": "sum(pay)",
    }
    value = 0.0
    for _ in range(4):
        value = (value * value + (100**2 - value**2) / 2 + 0.02 * (5020.3 - max(value, 20.3))) / 100
    result = evaluate(content)
    assert result.method == "stopping"
    covered(result.expected_value, result.error, value, 1e-4)


def test_the_value_of_knowing_finds_the_window():
    (node,) = deun_cli.voi(case("known-window")).nodes
    covered(node.gain, node.error, window_gain(), 1e-3)


def test_a_regression_is_cut_at_the_window():
    content = {
        "parameters": {"income": {"lognormal": {"median": 40_000, "sdlog": 0.6}}}
        | {name: {"gamma": {"mean": 1, "sd": 0.1}} for name in "abcdef"},
        "decisions": {"raise": ["accept", "decline"]},
        "nodes": {"pay": {"formula": 'income + if(raise == "accept", 500, 0)'}},
        "maximize": "pay + 2000 * (pay < 50000) * max(a * b * c * d * e * f, 0)",
    }
    (node,) = deun_cli.voi(model(content), "income").nodes
    covered(node.gain, node.error, window_gain(), 2.0)


def switches(content, **asked):
    result = deun_cli.sensitivity(content, **asked)
    return {each.name: [switch.at for switch in each.switches] for each in result.inputs}


def test_a_sweep_finds_a_window():
    assert switches(case("sweep-window")) == {"income": pytest.approx([57_000, 60_000])}
    assert switches(case("known-window")) == {"income": pytest.approx([49_500, 50_000])}


@pytest.mark.parametrize(
    ("parameters", "extra", "name", "expected"),
    [
        ({"y": {"value": "2 * x"}}, "abs(y - 7) < 0.002", "x", [3.499, 3.501]),
        ({"y": {"value": "2 * x", "low": 0, "high": 9}}, "abs(y - 7) < 0.002", "y", [6.998, 7.002]),
        ({}, "exp(-((x - 3) / 0.001)^2) > 0.5", "x", 3 + np.array([-1, 1]) * 0.001 * 0.8325546),
        ({}, "exp(-((x - 3) / 0.001)^2)", "x", 3 + np.array([-1, 1]) * 0.001 * 0.8325546),
        ({}, "band(x)", "x", [4.1, 4.101]),
        ({}, "limit(4.1) - limit(4.099)", "x", [4.099, 4.1]),
    ],
)
def test_a_sweep_finds_a_window_however_it_is_written(parameters, extra, name, expected):
    content = {
        "parameters": {"x": {"value": 1, "low": 0, "high": 10}, **parameters},
        "tables": {
            "band": {"points": [[0, 0], [4.1, 1], [4.101, 0]], "between": "step"},
            "limit": {"points": [[-1, 0], ["x", 1]], "between": "step"},
        },
        "decisions": {"d": ["a", "b"]},
        "maximize": f'if(d == "a", 0.5, {extra})',
    }
    assert switches(model(content), only=name)[name] == pytest.approx(expected, abs=1e-6)


def test_a_sweep_of_a_written_number_finds_a_window():
    content = {"decisions": {"d": ["a", "b"]}, "maximize": 'if(d == "a", 0.5, abs(7 - 9) < 0.01)'}
    found = [places for places in switches(model(content), numbers=True).values() if places]
    assert sorted(found) == [pytest.approx([6.99, 7.01]), pytest.approx([8.99, 9.01])]


def test_a_fixed_cost_is_an_edge_and_no_error():
    order = stats.norm.ppf(0.6, 100, 20)
    truth = 3 * 100 - 5 * 20 * stats.norm.pdf(stats.norm.ppf(0.6)) - 150
    result = deun_cli.evaluate(case("fixed-cost"))
    covered(result.expected_value, result.error, truth, 1e-5)
    assert result.choices["q"] == pytest.approx(order, abs=0.01) and not codes(result)


def test_ordering_nothing_can_be_best():
    content = {"decisions": {"q": {"min": 0, "max": 9}}, "maximize": "q - 10 * (q > 0)"}
    result = evaluate(content)
    assert result.choices == {"q": 0} and result.error < 1e-9 and result.expected_value == 0


@pytest.mark.parametrize("rival", [94, 99.9])
def test_an_amount_is_cut_where_the_evidence_puts_a_jump(rival):
    result = deun_cli.evaluate(case("bid"), given={"rival": rival})
    covered(result.expected_value, result.error, 100 - rival, 1e-6)
    assert codes(result) == ["amount_at_step"]
    assert float(result.warnings[0].message.split(" at ")[1].split(":")[0]) > rival


def test_an_amount_finds_a_narrow_peak():
    formula = "x / 1000 + exp(-((x - 37.3) / 0.01)^2)"
    result = evaluate({"decisions": {"x": {"min": 0, "max": 100}}, "maximize": formula})
    assert result.choices["x"] == pytest.approx(37.3, abs=1e-4)


def late_share(median):
    tens = np.arange(0, 20_000, 10)
    return float(np.diff(stats.lognorm(0.5, scale=median).cdf([tens + 8, tens + 10]), axis=0).sum())


def test_a_mean_is_cut_at_its_steps():
    result = deun_cli.evaluate(case("inner-mean"))
    covered(result.expected_value, result.error, late_share(100), 1e-8)


def test_the_error_of_a_mean_is_counted():
    """The steps are too many to cut at, so the mean is rough, and its error is multiplied."""
    nodes = {"x": {"uniform": {"min": 0, "max": 1}}}
    result = evaluate({"nodes": nodes, "maximize": "1e6 * mean(mod(5000 * x, 1) > 0.8)"})
    assert 1 < abs(result.expected_value - 200_000) < result.error


def test_the_errors_of_two_means_do_not_cancel():
    nodes = {"x": {"uniform": {"min": 0, "max": 1}}}
    formula = "mean(mod(5000 * x, 1) > 0.8) - mean(mod(5000 * x, 1) < 0.2)"
    result = evaluate({"nodes": nodes, "maximize": f"{formula} + 0 * x"})
    assert abs(result.expected_value) < result.error and result.error > 1e-4


def posterior_mean(density, value, peaks):
    cuts = np.unique([-8, 8, *np.add.outer(peaks, np.linspace(-0.2, 0.2, 9)).ravel()])
    mass, moment = (
        sum(integrate.quad(f, a, b, epsabs=0)[0] for a, b in itertools.pairwise(cuts))
        for f in (density, lambda z: density(z) * value(z))
    )
    return moment / mass


def test_calibration_keeps_a_second_peak():
    def prevalence(z):
        stay = math.exp(-0.1 * math.exp(z))
        return sum(stay**t * (1 - stay) * 0.7 ** (9 - t) for t in range(10))

    def density(z):
        return stats.norm.pdf(z) * stats.binom.pmf(1800, 30_000, prevalence(z))

    peaks = [optimize.brentq(lambda z: prevalence(z) - 0.06, *x) for x in ((-4, 0), (0, 4))]
    truth = posterior_mean(density, lambda z: 10 * math.exp(z) - 30, peaks)
    result = deun_cli.evaluate(case("second-peak"))
    assert result.optimal == ("no",)
    covered(result.options[0].expected_value, result.error + 1e-9, truth, 1e-5)


@pytest.mark.parametrize("others", [0, 1, pytest.param(4, marks=pytest.mark.slow)])
def test_calibration_weighs_narrow_peaks_in_any_number_of_parameters(others):
    """The square of x - 0.5 is seen to be 4, so x is -1.5 or 2.5, as likely as the prior says."""
    names = ["x", *(f"y{i}" for i in range(others))]
    nodes = {"seen": {"normal": {"mean": "(x - 0.5)^2", "sd": 0.001}, "observed": 4}}
    nodes |= {
        f"seen {y}": {"normal": {"mean": f"exp({y}) + x", "sd": 0.01}, "observed": 3.5}
        for y in names[1:]
    }
    parameters = {name: {"normal": {"mean": 0, "sd": 1}} for name in names}
    weights = [stats.norm.pdf(x) * stats.lognorm.pdf(3.5 - x, 1) ** others for x in (-1.5, 2.5)]
    result = evaluate({"parameters": parameters, "nodes": nodes, "maximize": "x > 0"})
    covered(result.expected_value, result.error + 1e-4, weights[1] / sum(weights), 5e-3)


def claim_on_a_sum(family, condition):
    return {
        "decisions": {"apply": {"options": ["yes", "no"], "observes": ["x", "y"]}},
        "nodes": {"x": {family: {"mean": 25, "sd": 9}}, "y": {family: {"mean": 25, "sd": 12}}},
        "maximize": f'if(apply == "yes", 500 * ({condition}) - 10, 0)',
    }


@pytest.mark.parametrize(("low", "high"), [(61.3, 61.5), (60, 1000)])
def test_a_window_in_the_sum_of_two_observed_normals(low, high):
    result = evaluate(claim_on_a_sum("normal", f"x + y > {low} and x + y < {high}"))
    chance = np.diff(stats.norm(50, 15).cdf([low, high]))[0]
    assert result.expected_value == pytest.approx(490 * chance, abs=1e-9) and result.error < 1e-6


@pytest.mark.slow
def test_many_steps_in_the_sum_of_two_observed_normals():
    result = evaluate(claim_on_a_sum("normal", "floor((x + y) / 3) - 17"))
    steps = np.arange(18, 70)
    chances = np.diff(stats.norm(50, 15).cdf(3 * np.append(steps, 70)))
    covered(result.expected_value, result.error, chances @ (500 * (steps - 17) - 10), 20)


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high"), [(60, 61), (61.3, 61.35), (60, 1000), (110, 111)])
def test_what_intervals_lose_to_a_slanting_window_is_in_the_error(low, high):
    result = evaluate(claim_on_a_sum("gamma", f"x + y > {low} and x + y < {high}"))
    x, y = (stats.gamma((25 / sd) ** 2, scale=sd**2 / 25) for sd in (9, 12))
    chance = integrate.quad(lambda a: x.pdf(a) * (y.cdf(high - a) - y.cdf(low - a)), 0, 200)[0]
    covered(result.expected_value, result.error, 490 * chance, 10)


@pytest.mark.parametrize(("sign", "join"), [("+", sum), ("*", min)])
def test_two_steps_that_cross_are_integrated(sign, join):
    def given_y(y):
        return join(np.clip([0.3 + 0.4 * y, 0.8 - 0.9 * y], 0, 1))

    truth = integrate.quad(given_y, 0, 1, points=[0.5 / 1.3, 0.8 / 0.9])[0]
    nodes = {name: {"uniform": {"min": 0, "max": 1}} for name in "xy"}
    formula = f"(x < 0.3 + 0.4 * y) {sign} (x < 0.8 - 0.9 * y)"
    result = evaluate({"nodes": nodes, "maximize": formula})
    covered(result.expected_value, result.error, truth, 1e-9)


@pytest.mark.parametrize(
    ("formula", "roots"),
    [
        ("(x - 3.3)^4 < 1e-8", [3.29, 3.31]),
        ("abs(x - 3.3) < 0.01", [3.29, 3.3, 3.31]),
        ("(x + 1)^3 > 27", [2]),
    ],
)
def test_a_gap_that_turns_is_not_taken_for_monotone(formula, roots):
    assert section(formula, 0, 20).places == pytest.approx(roots)


def test_three_roots_in_one_step_are_found():
    a, b, c = roots = 5.05, 5.1, 5.15
    cubic = f"x * x * x - {a + b + c} * x * x + {a * b + a * c + b * c} * x > {a * b * c}"
    assert section(cubic, 0, 20).places == pytest.approx(roots, abs=1e-7)


@pytest.mark.parametrize("test", ["> 0", "<= 0"])
def test_a_gap_that_rests_at_zero_jumps_where_it_leaves(test):
    found = section(f"max(0, x - 5.1) * x {test}", 1, 20)
    assert found.places[found.jumps] == pytest.approx([5.1])


@pytest.mark.parametrize(
    ("formula", "centre", "width"),
    [
        ("(x * (x - 7.3) * (x - 7.3) + 1e-5) / ((x - 7.3) * (x - 7.3) + 1e-8)", 7.3, 1e-4),
        ("x^100 * exp(150 - 125 * x)", 0.8, 0.08),
        ("logistic((x - 7.3) / 0.001)", 7.3, 0.001),
        ("logistic((1e-4 - (x - 7.3) * (x - 7.3)) / 1e-6)", 7.31, 5e-5),
    ],
)
def test_a_steep_rise_has_a_place_within_its_width(formula, centre, width):
    assert np.abs(section(formula, 0, 20).places - centre).min() < width


def test_places_thin_out_from_a_peak_to_the_step_of_the_scan():
    away = np.sort(np.abs(section("exp(-((x - 7.3) / 1e-4)^2)", 0, 20).places - 7.3))
    assert away[-1] > 20 / 64 and (away[1:] < 3 * np.maximum(away[:-1], 1e-4)).all()


X = variable("x")
BUMP = call("exp", (X - 7.3) * (X - 7.3) * -1e8)


@pytest.mark.parametrize(
    ("function", "argument", "roots"),
    [
        (lambda x: np.cos(3 * x), X, (np.arange(19) + 0.5) * math.pi / 3),
        (lambda x: 1e-4 - (x - 7.3) ** 2, X, [7.29, 7.31]),
        (lambda x: np.where(x > 7.3, 1e9, -1.0), X, [7.3]),
        (lambda y: y - math.exp(-1), BUMP, [7.2999, 7.3001]),
    ],
)
def test_the_roots_of_an_operation_with_no_interval_rule_are_found(function, argument, roots):
    line = Line("x", 0.0, 20.0, 0.25, table_of)
    with np.errstate(all="ignore"):
        line.peaks([BUMP], at_ends=True)
        found = line.roots(Switch(call("apply", argument, data=function), "jump"))
    assert np.sort(found.values) == pytest.approx(roots, abs=1e-9)


def test_each_source_of_a_sum_gives_its_breakpoints():
    nodes = {x: {"normal": {"mean": 0, "sd": 1}} for x in "ab"} | {"s": {"formula": "a + b"}}
    network = model({"nodes": nodes, "maximize": "(a > 0.7) + (b > -0.4)"}).model.network
    assert breakpoints_in(network, "s").places == pytest.approx([-0.4, 0.7])


def test_too_many_steps_are_said_to_be_incomplete():
    assert section("floor(10 * x)", 0, 20).complete
    assert not section("floor(1000 * x)", 0, 20).complete
