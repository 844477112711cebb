"""A mean that is piecewise linear in a quantity comes from its partial means, and is exact."""

import math
import random
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, optimize, special, stats
from support import evaluate, positive_part, seeds

import deun_cli

FAMILIES = [
    ({"normal": {"mean": 3, "sd": 2}}, stats.norm(3, 2)),
    ({"normal": {"mean": 3, "sd": 2, "min": 1, "max": 6}}, stats.truncnorm(-1, 1.5, 3, 2)),
    ({"lognormal": {"median": 3, "sdlog": 0.7}}, stats.lognorm(0.7, scale=3)),
    ({"logistic": {"location": 3, "scale": 0.8}}, stats.logistic(3, 0.8)),
    ({"gamma": {"shape": 0.7, "scale": 4}}, stats.gamma(0.7, scale=4)),
    ({"gamma": {"shape": 90, "scale": 0.04}}, stats.gamma(90, scale=0.04)),
    ({"exponential": {"mean": 3, "max": 7}}, stats.truncexpon(7 / 3, scale=3)),
    ({"weibull": {"shape": 1.7, "scale": 4}}, stats.weibull_min(1.7, scale=4)),
    ({"pareto": {"shape": 3.5, "scale": 2}}, stats.pareto(3.5, scale=2)),
    ({"beta": {"alpha": 2, "beta": 45}}, stats.beta(2, 45)),
    ({"uniform": {"min": 1, "max": 6}}, stats.uniform(1, 5)),
    ({"triangular": {"min": 1, "mode": 2, "max": 6}}, stats.triang(0.2, 1, 5)),
    ({"pert": {"min": 1, "mode": 2, "max": 6}}, stats.beta(1.8, 4.2, 1, 5)),
]
# Formulas of x and two limits a < b, each with what it means.
FORMULAS = [
    ("min(x, b)", lambda x, a, b: min(x, b)),
    ("max(a - x, 0) + 3 * abs(x - b)", lambda x, a, b: max(a - x, 0) + 3 * abs(x - b)),
    ("min(max(x - a, 0), b - a)", lambda x, a, b: min(max(x - a, 0), b - a)),
    ("if(x > a, 2 * x, 1) * (x <= b)", lambda x, a, b: (2 * x if x > a else 1) * (x <= b)),
    ("x * (max(x, a) + x < 2 * b)", lambda x, a, b: x * (max(x, a) + x < 2 * b)),
]


def mean_by_quadrature(function, law, *cuts):
    low, high = law.support()
    edges = np.unique(np.clip([low, *cuts, law.median(), 2, high], low, high))
    parts = (
        integrate.quad(lambda x: function(x) * law.pdf(x), *ends, epsabs=1e-12, epsrel=1e-12)[0]
        for ends in pairwise(edges)
    )
    return sum(parts)


def solved(node, formula, **parameters):
    return evaluate({"parameters": parameters, "nodes": {"x": node}, "maximize": formula})


@pytest.mark.parametrize(("node", "law"), FAMILIES)
def test_each_family_needs_one_point_for_a_piece(node, law):
    a, b = law.ppf([0.1, 0.8])
    formula, meaning = FORMULAS[1]
    result = solved(node, formula, a=a, b=b)
    expected = mean_by_quadrature(lambda x: meaning(x, a, b), law, a, b)
    assert result.expected_value == pytest.approx(expected, abs=2e-11)
    assert result.plan.cells < 10


@given(seeds)
def test_any_formula_of_pieces_agrees_with_quadrature(seed):
    rng = random.Random(seed)
    (node, law), (formula, meaning) = rng.choice(FAMILIES), rng.choice(FORMULAS)
    a, b = sorted(law.mean() + law.std() * rng.uniform(-3, 3) for _ in "ab")
    result = solved(node, formula, a=a, b=b)
    expected = mean_by_quadrature(lambda x: meaning(x, a, b), law, a, b)
    assert abs(result.expected_value - expected) <= result.error + 1e-10


@pytest.mark.parametrize(
    ("formula", "meaning"),
    [
        ("x * min(x, 4)", lambda x: x * min(x, 4)),
        ("sqrt(min(x, 4))", lambda x: math.sqrt(min(x, 4))),
        ("1 / max(x, 4)", lambda x: 1 / max(x, 4)),
        ("(x == 3) + min(x, 9)", lambda x: x),
    ],
)
def test_a_curve_is_not_taken_for_a_line(formula, meaning):
    result = solved({"uniform": {"min": 1, "max": 5}}, formula)
    expected = mean_by_quadrature(meaning, stats.uniform(1, 4), 4)
    assert result.expected_value == pytest.approx(expected, abs=1e-8)


def test_a_corner_that_another_quantity_rounds_is_still_integrated():
    nodes = {"x": {"normal": {"mean": 1, "sd": 2}}, "y": {"normal": {"mean": 0, "sd": 3}}}
    result = evaluate({"nodes": nodes, "maximize": "max(x - y, 0) + max(x, 0)"})
    expected = positive_part(1, 13**0.5) + positive_part(1, 2)
    assert result.expected_value == pytest.approx(expected, abs=1e-8)


def test_a_far_tail_keeps_its_digits():
    result = solved({"exponential": {"mean": 1}}, "1e15 * max(x - 35, 0)")
    assert result.expected_value == pytest.approx(1e15 * math.exp(-35), rel=1e-9)


def test_a_mean_that_lies_far_out_in_a_tail_does_not_swamp_a_cap():
    result = solved({"lognormal": {"median": 1, "sdlog": 7}}, "min(x, 5)")
    z = math.log(5) / 7
    expected = math.exp(7**2 / 2) * special.ndtr(z - 7) + 5 * special.ndtr(-z)
    assert abs(result.expected_value - expected) <= result.error + 1e-12 < 1e-7


def test_a_narrow_gamma_keeps_its_digits():
    result = solved({"gamma": {"mean": 1, "sd": 1e-5}}, "1e5 * max(x - 1, 0)")
    assert result.expected_value == pytest.approx(positive_part(0, 1), rel=1e-7)


@pytest.mark.parametrize(("sign", "expected"), [("<", 0), ("<=", 1)])
def test_a_certain_value_at_a_jump_is_on_its_own_side(sign, expected):
    content = {
        "decisions": {"spread": [0, 1]},
        "nodes": {"x": {"gamma": {"mean": 2, "sd": "spread"}}},
        "maximize": f"x {sign} 2",
    }
    assert evaluate(content).options[0].expected_value == pytest.approx(expected, abs=1e-12)


def test_a_total_has_partial_means():
    """A Weibull of shape 1 is an exponential, whose totals are gammas."""
    each = {"weibull": {"shape": 1, "scale": 3}}
    nodes = {"n": {"poisson": {"mean": 20}}, "x": {"total": {"count": "n", "each": each}}}
    result = evaluate({"nodes": nodes, "minimize": "max(x - 70, 0)"})
    counts = np.arange(1, 200)
    expected = stats.poisson(20).pmf(counts) @ gamma_excess(70, counts, 3)
    assert abs(result.expected_value - expected) <= result.error < 1e-4
    assert result.plan.cells < 1000


def gamma_excess(limit, shape, scale):
    """The mean of max(x - limit, 0)."""
    above = special.gammaincc(shape, limit / scale)
    return shape * scale * special.gammaincc(shape + 1, limit / scale) - limit * above


def test_a_newsvendor_on_draws_stocks_the_critical_fractile():
    rng = np.random.default_rng(0)
    mu, sigma = rng.normal(120, 12, 200), rng.lognormal(3.4, 0.15, 200)
    content = {
        "parameters": {"post": {"draws": {"mu": mu.tolist(), "sigma": sigma.tolist()}}},
        "decisions": {"stock": {"min": 0, "max": 300}},
        "nodes": {"demand": {"gamma": {"mean": "post.mu", "sd": "post.sigma"}}},
        "maximize": "5 * min(demand, stock) - 2 * stock",
    }
    result = deun_cli.evaluate(deun_cli.load(content))
    shape, scale = (mu / sigma) ** 2, sigma**2 / mu
    stock = optimize.brentq(lambda x: special.gammainc(shape, x / scale).mean() - 0.6, 0, 300)
    expected = 5 * (mu - gamma_excess(stock, shape, scale)).mean() - 2 * stock
    assert abs(result.expected_value - expected) <= result.error + 1e-11 < 1e-7
