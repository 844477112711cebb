"""Exponential utilities of totals, against the listing of every path and against closed forms."""

import itertools
import math
import random
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, special, stats
from support import codes, evaluate, fewer_cases, model, seeds, values

import deun_cli
from deun_cli.engine.program.totals import extremes_of
from deun_cli.errors import DeunError

STATES, COUNT = ["well", "ill", "dead"], 4
# Each is a formula with its range, and the same in Python for a path that begins with its start.
TOTALS = [
    ('sum(s != "dead")', 0, 4, lambda path: sum(s != 2 for s in path[1:])),
    (
        'npv(10%, 3 * (s == "ill") + (s == "well")) + 2',
        12,
        2,
        lambda path: sum([1, 3, 0][s] / 1.1**t for t, s in enumerate(path) if t) + 2,
    ),
    (
        'sum(s == "well", "half-cycle")',
        0,
        4,
        lambda path: sum(s == 0 for s in path) - ((path[0] == 0) + (path[-1] == 0)) / 2,
    ),
    (
        'sum(s != previous(s)) - 2 * last(s == "ill") + (s[2] == "well")',
        -2,
        5,
        lambda path: (
            sum(a != b for a, b in itertools.pairwise(path)) - 2 * (path[-1] == 1) + (path[2] == 0)
        ),
    ),
    (
        'if(last(s == "dead"), 0, sum(s == "well"))',
        0,
        4,
        lambda path: 0 if path[-1] == 2 else sum(s == 0 for s in path[1:]),
    ),
]
CURVATURES = [0, 1e-9, -0.01, 0.3, -2, 6, -40, -900, 900]


def cohort(nodes, count=COUNT, falls=0.3, **more):
    rows = [
        {"when": {"previous(s)": "well", "plan": "wait"}, "p": ["rest", "falls", 0.05]},
        {"when": {"previous(s)": "well", "plan": "act"}, "p": ["rest", 0.1, "0.3 / period"]},
        {"when": {"previous(s)": "ill"}, "p": [0.2, "rest", 0.3]},
        {"when": {"previous(s)": "dead"}, "p": [0, 0, 1]},
    ]
    repeated = {"s": {"states": STATES, "start": "well", "categorical": rows}}
    return {
        "parameters": {"falls": falls, **more.pop("parameters", {})},
        "decisions": {"plan": ["wait", "act"]},
        "periods": {"count": count, "nodes": repeated | more.pop("repeated", {})},
        "nodes": nodes,
        **more,
    }


def matrix(option, period, falls=0.3):
    first = [falls, 0.05] if option == 0 else [0.1, 0.3 / period]
    return np.array([[1 - sum(first), *first], [0.2, 0.5, 0.3], [0, 0, 1]])


def over_paths(function, falls=0.3):
    """The mean of a function of the path, under each option."""
    means = [0.0, 0.0]
    for option, later in itertools.product((0, 1), itertools.product(range(3), repeat=COUNT)):
        path = (0, *later)
        steps = enumerate(itertools.pairwise(path), 1)
        if chance := math.prod(matrix(option, t, falls)[a, b] for t, (a, b) in steps):
            means[option] += chance * function(path)
    return means


def curve(t, x):
    if t > 1:
        return 1 - curve(-t, 1 - x)
    return math.expm1(t * x) / math.expm1(t) if t else x


def attribute(total, t, **ends):
    text, worst, best, _ = total
    ends = {"worst": worst, "best": best, **ends}
    return {"formula": text, "range": ends, "utility": {"rate": t / (best - worst)}}


def share(total, path):
    _, worst, best, value = total
    return (value(path) - worst) / (best - worst)


def assert_exact(result, expected, within=1e-11):
    assert result.plan.loop and not result.plan.points
    assert values(result) == pytest.approx(expected, rel=within, abs=within)


@fewer_cases(10)
@given(seeds)
def test_up_to_three_attributes_under_any_corners(seed):
    rng = random.Random(seed)
    totals = rng.choices(TOTALS[:4], k=rng.randint(2, 3))
    curvatures, outside = rng.choices(CURVATURES, k=3), rng.choice(["extrapolate", "clip"])
    names = ["a", "b", "c"][: len(totals)]
    nodes = {
        n: attribute(x, t, outside=outside)
        for n, x, t in zip(names, totals, curvatures, strict=False)
    }
    ks = [rng.uniform(0.1, 0.3) for _ in totals]
    # K solves 1 + K = the product of (1 + K k).
    product = np.poly1d([1])
    for k in ks:
        product *= np.poly1d([k, 1])
    big = max(np.poly1d((product - np.poly1d([1, 1])).coeffs[:-1]).roots.real)

    def utility(path):
        each = zip(ks, totals, curvatures, strict=False)
        return (math.prod(1 + big * k * curve(t, share(x, path)) for k, x, t in each) - 1) / big

    result = evaluate(cohort(nodes, corners={"multiplicative": dict(zip(names, ks, strict=True))}))
    assert_exact(result, over_paths(utility), 1e-9)
    assert "mass_outside_range" not in codes(result)


@pytest.mark.parametrize("t", CURVATURES)
def test_no_curvature_overflows_or_loses_digits(t):
    result = evaluate(cohort({"a": attribute(TOTALS[1], t)}))
    assert_exact(result, over_paths(lambda path: curve(t, share(TOTALS[1], path))), 1e-12)


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("-exp(-a / 2)", lambda a, b: -math.exp(-a / 2)),
        ("-1 / exp(a)", lambda a, b: -math.exp(-a)),
        ("0.5 ^ a * b", lambda a, b: 0.5**a * b),
        ("a - 0.1 * a ^ 2 + a * b", lambda a, b: a - 0.1 * a * a + a * b),
        ("exp(-60 * a - 100)", lambda a, b: math.exp(-60 * a - 100)),
        ('if(last(s == "ill"), exp(a), b)', None),
    ],
)
def test_an_objective_written_by_hand(text, function):
    def value(path):
        a, b = TOTALS[0][3](path), TOTALS[4][3](path)
        return function(a, b) if function else math.exp(a) if path[-1] == 1 else b

    nodes = {"a": {"formula": TOTALS[0][0]}, "b": {"formula": TOTALS[4][0]}}
    result = evaluate(cohort(nodes, maximize=text))
    assert result.plan.loop and not result.plan.points
    assert values(result) == pytest.approx(over_paths(value), rel=1e-11, abs=0)


def with_edge(**more):
    rows = [
        {"when": {"a": "worst"}, "rate": 0},
        {"when": {"a": "best"}, "formula": "-exp(b / 4)"},
    ]
    second = attribute(TOTALS[1], 0) | {"utility": rows}
    corners = {"additive": {"a": 0.6, "b": 0.4}}
    return cohort({"a": attribute(TOTALS[0], -2), "b": second}, corners=corners, **more)


def scores_with_edge(path):
    a, x = curve(-2, share(TOTALS[0], path)), share(TOTALS[1], path)
    return a, x, curve(-2.5, x)


def test_a_utility_edge_with_a_formula_and_an_uncertain_transition():
    def utility(path):
        a, at_worst, at_best = scores_with_edge(path)
        return 0.6 * a + 0.4 * (a * at_best + (1 - a) * at_worst)

    points, weights = special.roots_sh_jacobi(4, 3 + 9 - 1, 3)
    expected = sum(
        w * np.array(over_paths(utility, 0.8 * p)) for p, w in zip(points, weights, strict=True)
    )
    written = with_edge(falls="0.8 * p", parameters={"p": {"beta": {"alpha": 3, "beta": 9}}})
    assert_exact(evaluate(written), expected / weights.sum(), 1e-8)


def test_explain_has_the_scores_and_the_weight_on_each_corner():
    result = deun_cli.explain(model(with_edge()))
    both = over_paths(lambda path: scores_with_edge(path)[0] * scores_with_edge(path)[2])
    neither = over_paths(
        lambda path: (1 - scores_with_edge(path)[0]) * (1 - scores_with_edge(path)[1])
    )
    corners = {tuple(x.best): [y.weight for y in x.options] for x in result.corners}
    assert corners["a", "b"] == pytest.approx(both, abs=1e-12)
    assert corners[()] == pytest.approx(neither, abs=1e-12)
    scores = over_paths(lambda path: scores_with_edge(path)[0])
    part = result.lead.parts[0]
    assert [part.best_score, part.runner_up_score] == pytest.approx(scores, abs=1e-12)


def test_the_weight_on_each_corner_where_a_term_joins_three_attributes():
    curvatures = dict(zip("abc", [-2, 0, 3], strict=True))
    totals = dict(zip("abc", TOTALS, strict=False))
    nodes = {name: attribute(totals[name], t) for name, t in curvatures.items()}
    terms = [{"of": list(of), "weight": 0.25} for of in ("a", "b", "ac", "abc")]
    result = deun_cli.explain(model(cohort(nodes, corners={"multilinear": terms})))

    def weight(best, path):
        scores = {name: curve(t, share(totals[name], path)) for name, t in curvatures.items()}
        return math.prod(u if name in best else 1 - u for name, u in scores.items())

    assert len(result.corners) == 8
    for row in result.corners:
        weights = np.array(over_paths(partial(weight, row.best)))
        utility = sum(x["weight"] for x in terms if set(x["of"]) <= set(row.best))
        assert [x.weight for x in row.options] == pytest.approx(weights, abs=1e-12)
        assert [x.utility for x in row.options] == pytest.approx([utility] * 2, abs=1e-9)


@pytest.mark.parametrize("period", [1, 3])
def test_evidence_on_one_period(period):
    written = cohort({"a": attribute(TOTALS[1], -2)})
    result = evaluate(written, given={"plan": "act", f"s[{period}]": "ill"})
    both = over_paths(lambda x: curve(-2, share(TOTALS[1], x)) if x[period] == 1 else 0)
    chance = over_paths(lambda path: path[period] == 1)
    assert result.expected_utility == pytest.approx(both[1] / chance[1], abs=1e-12)


def test_the_extremes_of_a_total_follow_the_paths_that_are_possible():
    """One can fall ill at most every other period, and must be well to do so."""
    nodes = {"falls_ill": {"formula": 'sum(s == "ill" and previous(s) == "well") - 1'}}
    network = model(cohort(nodes, count=7, maximize="falls_ill")).model.network
    assert extremes_of(network, network.value("falls_ill")) == (-1, 3)


NOISES = [
    ({"normal": {"mean": '1 + (s == "ill")', "sd": 2}}, lambda s: stats.norm(1 + (s == 1), 2)),
    (
        {"gamma": {"shape": 3, "scale": '0.5 + (s == "ill")'}},
        lambda s: stats.gamma(3, 0, 0.5 + (s == 1)),
    ),
    ({"exponential": {"mean": 1.5}}, lambda s: stats.expon(0, 1.5)),
    ({"uniform": {"min": 1, "max": 4}}, lambda s: stats.uniform(1, 3)),
    ({"poisson": {"mean": 2}}, lambda s: stats.poisson(2)),
    ({"binomial": {"n": 5, "p": 0.3}}, lambda s: stats.binom(5, 0.3)),
    ({"triangular": {"min": 0, "mode": 1, "max": 4}}, lambda s: stats.triang(0.25, 0, 4)),
]


def mean_of_exponential(family, rate):
    if hasattr(family.dist, "pmf"):
        return np.exp(family.logpmf(counts := np.arange(400)) + rate * counts).sum()
    edges = np.unique(np.clip([-40, -10, 0, 1, 4, 20, 80, 300], *family.support()))
    return sum(
        integrate.fixed_quad(lambda x: np.exp(family.logpdf(x) + rate * x), *ends, n=60)[0]
        for ends in itertools.pairwise(edges)
    )


@pytest.mark.parametrize("rate", [0.001, 0.3])
@pytest.mark.parametrize(("noise", "family"), NOISES)
def test_noise_in_each_period(noise, family, rate):
    weights = [mean_of_exponential(family(s), rate) for s in (0, 1)] + [1.0]
    cost = {"formula": 'sum(bill * (s != "dead"))', "range": {"worst": 20, "best": 0}}
    cost["utility"] = {"risk_tolerance": 1 / rate}
    result = evaluate(cohort({"cost": cost}, repeated={"bill": noise}))
    means = np.array(over_paths(lambda path: math.prod(weights[s] for s in path[1:])))
    assert not result.plan.points
    assert values(result) == pytest.approx(1 - (means - 1) / math.expm1(20 * rate), abs=1e-8)


@pytest.mark.parametrize(
    "noise", [{"gamma": {"shape": 2, "scale": 3}}, {"lognormal": {"mean": 1, "sd": 0.2}}]
)
def test_a_tail_that_outweighs_the_exponential_is_refused(noise):
    cost = {"formula": 'sum(bill * (s != "dead"))', "range": {"worst": 20, "best": 0}}
    cost["utility"] = {"risk_tolerance": 2}
    with pytest.raises(DeunError, match="bill") as refusal:
        evaluate(cohort({"cost": cost}, repeated={"bill": noise}))
    assert "\0" not in str(refusal.value)


def test_a_tilt_toward_counts_too_rare_to_list():
    periods = {"count": 3, "nodes": {"claims": {"poisson": {"mean": 3}}}}
    result = evaluate({"periods": periods, "minimize": "exp(2 * sum(max(claims - 1, 0)))"})
    one = math.exp(3 * math.expm1(2) - 2) + math.exp(-3) * (1 - math.exp(-2))
    assert abs(result.expected_value - one**3) <= max(result.error, 1e-9 * one**3)


def test_a_clip_that_binds_is_kept():
    total = ('sum(s != "dead")', 0, 3, TOTALS[0][3])
    result = evaluate(cohort({"a": attribute(total, -2, outside="clip")}))
    expected = over_paths(lambda path: curve(-2, min(share(total, path), 1)))
    assert values(result) == pytest.approx(expected, abs=max(result.error, 1e-12))


@pytest.mark.slow
def test_a_long_cohort_with_a_narrow_range():
    """The exponent passes 1,000 on the way, where no float holds its exponential."""
    periods = {
        "count": 2000,
        "nodes": {"win": {"states": ["no", "yes"], "categorical": {"p": [0.5, 0.5]}}},
    }
    gain = {"formula": 'sum(3 * (win == "yes") - 2 * (period > 1000))'}
    sure = -2000 * math.log((1 + math.exp(-3)) / 2) - 2000
    gain |= {"range": {"worst": sure - 1, "best": sure + 1}, "utility": {"risk_tolerance": 1}}
    result = evaluate({"periods": periods, "nodes": {"gain": gain}})
    assert result.expected_utility == pytest.approx(curve(-2, 0.5), abs=1e-9)
