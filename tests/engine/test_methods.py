"""Grids and sampling, against the closed form, adaptive quadrature and each other."""

import math
from itertools import combinations

import mpmath as mp
import numpy as np
import oracle
import pytest
from hypothesis import example as case
from hypothesis import given
from hypothesis import strategies as st
from random_models import random_model
from scipy.integrate import quad
from support import attribute, evaluate, example, fewer_cases, flat, linear, run, seeds, values

import deun_cli


def assert_agree(first, second, slack=1.0):
    for a, b in zip(first.options, second.options, strict=True):
        assert abs(a.expected_utility - b.expected_utility) <= slack * (a.error + b.error)


@given(seeds)
def test_the_three_methods_agree_within_their_errors(seed):
    data = random_model(seed, normals=4, categoricals=seed % 3, extreme=True)
    exact, grids = evaluate(data, method="backward"), evaluate(data, method="jtree")
    assert_agree(exact, grids)
    assert grids.error <= 1e-8 * max(grids.span, abs(grids.expected_utility))
    # The bound is a 99% one, so among many runs some pass it by a little.
    assert_agree(exact, evaluate(data, method="sampling", tolerance=1e-3), slack=2)


@fewer_cases(15)
@given(seeds)
def test_grids_and_sampling_agree_on_kinks(seed):
    data = random_model(seed, normals=3, categoricals=seed % 2, kinks=True, extreme=True)
    grids = evaluate(data, method="jtree")
    assert grids.error <= 1e-8 * max(grids.span, abs(grids.expected_utility))
    assert_agree(grids, evaluate(data, method="sampling", tolerance=1e-4), slack=2)


@fewer_cases(20)
@given(seeds)
def test_clipped_lines_are_the_same_by_rate_as_by_points(seed):
    def straightened(curve):
        data = random_model(seed, normals=1 + seed % 3, categoricals=seed % 2)
        for node in data["nodes"].values():
            if "normal" in node and "utility" in node:
                ends = node["range"]
                ends["outside"] = "clip"
                line = curve((ends["worst"] + ends["best"]) / 2)
                node["utility"] = [{"when": row["when"], **line} for row in node["utility"]]
        return values(evaluate(data))

    by_points = straightened(lambda middle: {"points": [[middle, 0.5]]})
    assert straightened(lambda _: {"rate": 0}) == pytest.approx(by_points, abs=1e-7)


@given(seeds)
def test_curves_of_every_form_have_the_right_value_inside_and_outside_their_range(seed):
    data = random_model(seed, normals=3, kinks=True)
    for node in data["nodes"].values():
        for row in node["normal"]:
            row.update(sd=0, intercept=8 * row["intercept"])
    names, mean, _, _ = oracle.gaussian(data, {"d0": "a"}, {})
    expected = oracle.utility_at(data, {"d0": "a"}, dict(zip(names, map(float, mean), strict=True)))
    assert values(evaluate(data))[0] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(
    st.sampled_from([0, 1e-7, -9e-4, 2e-3, -0.5, 3, -40, 2000]),
    st.floats(-3, 4),
    st.sampled_from([1e-6, 0.1, 1, 30, 1e4]),
)
@case(-40, 0.5, 1)
def test_a_clipped_exponential_matches_its_integral(rate, mean, sd):
    with mp.workdps(25):
        t = mp.mpf(rate) or mp.mpf("1e-30")
        cuts = sorted(
            {0, 0.01, 0.9, 0.99, 1, *(min(1, max(0, mean + k * sd)) for k in (-9, -3, 0, 3, 9))}
        )
        expected = mp.quad(
            lambda x: t * mp.exp(t * x) / mp.expm1(t) * mp.ncdf(mean - x, 0, sd), cuts
        )
    data = {"nodes": {"x": attribute({"mean": mean, "sd": sd}, 0, 1, "clip", rate=rate)}}
    assert evaluate(data).expected_utility == pytest.approx(float(expected), abs=2e-11)


@pytest.mark.parametrize("outside", ["clip", "extrapolate"])
@pytest.mark.parametrize("noise", [0, 1e-4, 0.05, 1])
def test_kinks_that_show_through_a_child_are_right_to_the_tolerance(outside, noise):
    nodes = {
        "a": attribute({"mean": 0.2, "sd": 1}, -1, 2, outside, points=[[0, 0.6]]),
        "b": attribute(linear(noise, 0.1, a=-1.5), 2, -1, outside, points=[[0.5, 0.2]]),
    }
    data = {"nodes": nodes, "corners": {"multiplicative": {"a": 0.2, "b": 0.3}}}
    z, weights = np.polynomial.legendre.leggauss(40)

    def given_a(a):
        centre = 0.1 - 1.5 * a
        edges = np.sort(
            np.clip([-9, 0, 9, *((k - centre) / (noise or 1) for k in (-1, 0.5, 2))], -9, 9)
        )
        at = (edges[:-1, None] + np.diff(edges)[:, None] * (z + 1) / 2).ravel()
        mass = (np.diff(edges)[:, None] * weights / 2).ravel() * np.exp(-at * at / 2)
        u = oracle.utility_at(data, {}, {"a": a, "b": centre + noise * at})
        return (mass * u).sum() * math.exp(-((a - 0.2) ** 2) / 2) / (2 * math.pi)

    kinks = [-1, 0, 2, *((0.1 - k + j * noise) / 1.5 for k in (-1, 0.5, 2) for j in (-5, 0, 5))]
    expected = quad(given_a, -9, 9, points=sorted(set(kinks)), epsabs=1e-11, limit=200)[0]
    result = evaluate(data)
    assert result.method == "jtree"
    assert result.expected_utility == pytest.approx(expected, abs=2e-9)


def test_clipped_school_meals():
    result = deun_cli.evaluate(example("school-meals"), outside="clip")
    # Worked out by adaptive quadrature.
    assert values(result) == pytest.approx(
        [0.2822241086159769, 0.18128042473254719, 0.20947974279881426], abs=1e-9
    )


def long_chain(count, corners):
    nodes = {"x0": attribute({"mean": 1, "sd": 1})}
    nodes |= {f"x{i}": attribute(linear(0.5, **{f"x{i - 1}": 0.8})) for i in range(1, count)}
    return {"nodes": nodes, "corners": corners}


def test_a_long_chain_meets_no_recursion_limit():
    result = evaluate(long_chain(1500, {"additive": {f"x{i}": 1 for i in range(1500)}}))
    assert result.expected_utility == pytest.approx(750 + 0.1 / (1 - 0.8), abs=1e-6)


def test_multilinear_corners_are_not_expanded():
    pairs = list(combinations(range(30), 2))
    result = evaluate(
        long_chain(30, {"multilinear": [{"of": [f"x{i}", f"x{j}"], "weight": 1} for i, j in pairs]})
    )
    variance = [0.64**i + 0.25 * (1 - 0.64**i) / 0.36 for i in range(30)]
    expected = sum(
        ((5 + 0.8**i) * (5 + 0.8**j) + variance[i] * 0.8 ** (j - i)) / 100 for i, j in pairs
    )
    assert result.method == "jtree"
    assert result.expected_utility == pytest.approx(expected, abs=1e-7)


def test_a_chain_with_a_regime_at_each_step_stays_on_grids():
    nodes = {}
    for i in range(40):
        nodes[f"c{i}"] = {"states": ["a", "b"], "categorical": {"p": [0.3, 0.7]}}
        before = {f"x{i - 1}": 0.5} if i else {}
        rows = [
            {"when": {f"c{i}": s}, **linear(sd, m, **before)}
            for s, m, sd in (("a", 1, 0.5), ("b", 0, 1))
        ]
        nodes[f"x{i}"] = attribute(rows, -12, 12)
    result = evaluate({"nodes": nodes, "corners": {"additive": {f"x{i}": 1 for i in range(40)}}})
    assert result.method == "jtree"
    assert result.expected_utility == pytest.approx(
        sum(0.5 + 0.6 * (1 - 0.5 ** (i + 1)) / 24 for i in range(40)), abs=1e-7
    )


def dense(count):
    nodes = {
        f"x{i}": attribute(linear(1, 1, **{f"x{j}": 0.02 for j in range(i)}), -9, 9)
        for i in range(count)
    }
    return {"nodes": nodes, "corners": {"additive": dict.fromkeys(nodes, 1)}}


@pytest.mark.parametrize("method", ["backward", "jtree"])
def test_a_forced_method_that_cannot_fit_says_what_to_try(method):
    done = run("evaluate", "-", "--method", method, stdin=dense(40))
    assert done.exit_code == 2
    assert "x1" in done.stderr and "--method sampling" in done.stderr


def test_sampling_is_seeded_and_reports_its_error():
    first, again, other = (evaluate(dense(30), seed=seed, tolerance=1e-3) for seed in (1, 1, 2))
    assert first.method == "sampling"
    assert first.expected_utility == again.expected_utility != other.expected_utility
    expected = sum(0.5 + 1.02**i / 18 for i in range(30))
    assert abs(first.expected_utility - expected) <= first.error <= 1e-3 * 30


def test_sampling_says_when_its_budget_is_spent(monkeypatch):
    monkeypatch.setattr("deun_cli.limits.SAMPLE_POINTS", 2**13)
    done = run("evaluate", "-", "--method", "sampling", "--tolerance", "1e-9", stdin=dense(3))
    assert "tolerance not met" in flat(done.stdout) and "8,192 draws" in done.stderr


def test_options_closer_than_the_error_cannot_be_told_apart():
    rows = [{"when": {"d": o}, "mean": m, "sd": 1} for o, m in (("p", 0), ("q", 1e-6))]
    data = {"decisions": {"d": ["p", "q"]}, "nodes": {"x": attribute(rows)}}
    done = run("evaluate", "-", "--method", "sampling", "--tolerance", "1e-3", stdin=data)
    assert "p and q cannot be told apart" in flat(done.stdout)
    assert "0.5000 " in done.stdout and "0.50000" not in done.stdout
    assert evaluate(data).optimal == ("q",)
