"""GeNIe's noisy-MAX nodes, its order of operations, and its bounds and intervals."""

import math
import random
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from scipy.stats import norm, poisson
from support import codes, damage, fewer_cases, flat, model, run, seeds
from test_netica_hugin_genie import equation, xdsl

import deun_cli


def spaced(numbers):
    return " ".join(map(str, np.ravel(numbers).tolist()))


def chance_node(tag, name, count, **parts):
    states = "".join(f'<state id="s{i}"/>' for i in range(count))
    inside = "".join(f"<{key}>{spaced(value)}</{key}>" for key, value in parts.items())
    return f'<{tag} id="{name}">{states}{inside}</{tag}>'


def noisy_max(priors, rows, leak, orders):
    """`rows` are in the order of each parent's states, and are saved in that of `orders`."""
    names = [f"c{i}" for i in range(len(priors))]
    causes = (
        chance_node("cpt", n, len(p), probabilities=p) for n, p in zip(names, priors, strict=True)
    )
    saved = np.vstack([*(own[order] for own, order in zip(rows, orders, strict=True)), leak])
    parts = {"parents": names, "strengths": [i for order in orders for i in order]}
    return xdsl(
        "".join(causes) + chance_node("noisymax", "y", len(leak), **parts, parameters=saved)
    )


def chances(text, name="y", **asked):
    return [*deun_cli.outcomes(model(text), name, **asked).options[0].nodes[name].p.values()]


@fewer_cases(10)
@given(seeds)
def test_a_noisy_max_takes_the_earliest_state_that_any_cause_draws(seed):
    rng = np.random.default_rng(seed)
    count, sizes = rng.integers(2, 5), rng.integers(2, 5, rng.integers(0, 4))
    rows = [rng.dirichlet(np.ones(count), size) for size in sizes]
    priors, leak = [rng.dirichlet(np.ones(size)) for size in sizes], rng.dirichlet(np.ones(count))
    text = noisy_max(priors, rows, leak, [rng.permutation(size) for size in sizes])
    draws = [*(prior @ own for prior, own in zip(priors, rows, strict=True)), leak]
    expected = np.zeros(count)
    for states in product(range(count), repeat=len(draws)):
        expected[min(states)] += math.prod(p[i] for p, i in zip(draws, states, strict=True))
    assert chances(text) == pytest.approx(expected, abs=1e-12)


def test_a_noisy_or_of_forty_causes_needs_no_table_over_them_all():
    strong = np.linspace(0.1, 0.9, 40)
    rows = [np.array([[p, 1 - p], [0, 1]]) for p in strong]
    text = noisy_max([[0.05, 0.95]] * 40, rows, [0.01, 0.99], [[0, 1]] * 40)
    assert set(codes(model(text).model)) == {"parents_grouped"}
    assert chances(text)[1] == pytest.approx(0.99 * np.prod(1 - 0.05 * strong))
    cleared = 0.05 * 0.9 / (1 - 0.05 * 0.1)
    assert chances(text, "c0", given={"y": "s1"})[0] == pytest.approx(cleared)


NOISY = noisy_max([[0.3, 0.7]], [np.array([[0.8, 0.2], [0, 1]])], [0.1, 0.9], [[0, 1]])


def test_strengths_may_be_left_out():
    assert chances(NOISY.replace("<strengths>0 1</strengths>", ""))[1] == pytest.approx(0.9 * 0.76)


@pytest.mark.parametrize(
    ("text", "value", "read"),
    [
        ("-x^2", 9, "-x^2 in y is read as (-x)^2"),
        ("Exp(-(x-1)^2/2)", math.exp(2), "-(x-1)^2 in y is read as (-(x-1))^2"),
        ("2^x^2", 64, "2^x^2 in y is read as (2^x)^2"),
        ("2^-x^2", 1 / 64, "2^-x^2 in y is read as (2^(-x))^2"),
        ("1*-x^2+1", 10, "(-x)^2"),
        ("--x^2", 9, None),
        ("-(x^2)", -9, None),
        ("(-x)^2", 9, None),
        ("0-x^2", -9, None),
        ("-x^3", -27, None),
        ("2^(x^2)", 512, None),
        ("2^-x", 1 / 8, None),
    ],
)
def test_a_minus_sign_comes_before_a_power_and_powers_go_from_the_left(text, value, read):
    found = deun_cli.outcomes(model(xdsl(equation("x", "3") + equation("y", text, "x"))), "y")
    assert found.options[0].nodes["y"].mean == pytest.approx(value)
    assert codes(found) == ["powers_regrouped"] * bool(read)
    assert not read or read in found.warnings[0].message


def hybrid(definition, lower, *uppers):
    """`y` is in its first state with the chances 0.1, 0.5 and 0.9 over three intervals of `x`."""
    intervals = "".join(f'<interval upper="{upper}"/>' for upper in uppers)
    bounds = f'lower="{lower}" upper="{uppers[-1]}"'
    parent = f'<equation id="x"><definition {bounds}>x={definition}</definition>'
    parent += f"<discretization>{intervals}</discretization></equation>"
    table = [0.1, 0.9, 0.5, 0.5, 0.9, 0.1]
    return xdsl(parent + chance_node("cpt", "y", 2, parents="x", probabilities=table))


HYBRID = hybrid("Normal(11,10)", -10, 0, 20, 40)


@pytest.mark.parametrize(
    ("text", "below"),
    [
        (HYBRID, norm.cdf([0, 20], 11, 10)),
        (hybrid("Poisson(2)", 0, 1, 3, "inf"), poisson.cdf([0, 2], 2)),
        (hybrid("Poisson(2)", 0, 2, 2, "inf"), poisson.cdf([1, 2], 2)),
    ],
    ids=["normal", "edges", "point"],
)
def test_a_table_goes_by_the_intervals_of_an_equation(text, below):
    assert chances(text)[0] == pytest.approx(np.diff([0, *below, 1]) @ [0.1, 0.5, 0.9], abs=1e-7)
    assert "intervals_added" in codes(model(text).model)


def test_evidence_on_either_side_of_the_intervals_and_an_imported_copy():
    again = run("import", "-", stdin=HYBRID).stdout
    assert chances(again, given={"x": 25})[0] == pytest.approx(0.9)
    weights = np.diff([0, *norm.cdf([0, 20], 11, 10), 1]) * [0.1, 0.5, 0.9]
    found = chances(again, "x_interval", given={"y": "s0"})
    assert found == pytest.approx(weights / weights.sum(), abs=1e-7)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HYBRID.replace("<smile", '<smile rejectoutliers="true"'), "outside the bounds of x"),
        (HYBRID.replace('upper="20"', 'upper="-5"'), "no intervals in increasing order"),
        (HYBRID.replace("discretization>", "other>"), "no intervals in increasing order"),
        (NOISY.replace("<strengths>0 1", "<strengths>0 0"), "each state of each parent once"),
        (NOISY.replace("0.8 0.2", "0.8 0.8"), "probabilities that sum to 1"),
        (NOISY.replace("noisymax", "noisyadder"), "of the kind 'noisyadder'"),
    ],
    ids=range(6),
)
def test_what_cannot_be_followed_is_refused_by_name(text, said):
    result = run("outcomes", "-", stdin=text)
    assert result.exit_code == 2 and said in flat(result.stderr)


def test_rejecting_outliers_is_harmless_without_bounds_or_when_turned_off():
    unbounded = hybrid("Normal(11,10)", "-inf", 0, 20, "inf")
    for text, word in ((unbounded, "true"), (HYBRID, "false")):
        assert chances(text.replace("<smile", f'<smile rejectoutliers="{word}"')) == chances(HYBRID)


@pytest.mark.parametrize("text", [NOISY, HYBRID], ids=["noisy", "hybrid"])
@given(seeds)
def test_a_damaged_file_opens_or_gets_an_error(text, seed):
    try:
        assert model(damage(text, random.Random(seed))).model.structure.nodes
    except deun_cli.ModelError as error:
        assert all(fault.line >= 1 and fault.message for fault in error.errors)


def test_intervals_keep_their_names():
    named = HYBRID
    for upper, name in [(0, "cold"), (20, "mild"), (40, "warm")]:
        named = named.replace(
            f'<interval upper="{upper}"', f'<interval id="{name}" upper="{upper}"'
        )
    assert model(named).model.spec.nodes["x_interval"].states == ["cold", "mild", "warm"]
