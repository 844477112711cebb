import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import model, seeds

import deun_cli


def betabinom(n, alpha, beta):
    """As a list of chances, whose quantiles SciPy finds far sooner."""
    return stats.rv_discrete(
        values=(range(n + 1), stats.betabinom.pmf(range(n + 1), n, alpha, beta))
    )


CASES = [
    ("lognormal", {"meanlog": -3, "sdlog": 0.4}, stats.lognorm(0.4, scale=math.exp(-3))),
    ("lognormal", {"mean": 1, "variance": 3}, stats.lognorm(math.log(4) ** 0.5, scale=0.5)),
    ("gamma", {"mean": 6, "sd": 3}, stats.gamma(4, scale=1.5)),
    ("gamma", {"shape": 0.5, "rate": 2}, stats.gamma(0.5, scale=0.5)),
    ("gamma", {"shape": 3, "scale": 2}, stats.gamma(3, scale=2)),
    ("beta", {"alpha": 0.7, "beta": 9}, stats.beta(0.7, 9)),
    ("beta", {"mean": 0.5, "sd": 0.25}, stats.beta(1.5, 1.5)),
    ("uniform", {"min": -1, "max": 3}, stats.uniform(-1, 4)),
    ("triangular", {"min": 2, "mode": 3, "max": 9}, stats.triang(1 / 7, 2, 7)),
    ("pert", {"min": 2, "mode": 3, "max": 9}, stats.beta(1 + 4 / 7, 1 + 24 / 7, 2, 7)),
    ("weibull", {"shape": 1.5, "scale": 10}, stats.weibull_min(1.5, scale=10)),
    ("normal", {"mean": 1, "sd": 2, "min": 0, "max": 7}, stats.truncnorm(-0.5, 3, 1, 2)),
    ("binomial", {"n": 20, "p": 0.3}, stats.binom(20, 0.3)),
    ("poisson", {"mean": 4}, stats.poisson(4)),
    ("lognormal", {"median": 5, "sdlog": 0.6}, stats.lognorm(0.6, scale=5)),
    ("lognormal", {"mean": 5, "sdlog": 0.6}, stats.lognorm(0.6, scale=5 * math.exp(-0.18))),
    ("logistic", {"location": 1, "scale": 2}, stats.logistic(1, 2)),
    ("betabinomial", {"n": 50, "alpha": 4, "beta": 3}, betabinom(50, 4, 3)),
    ("betabinomial", {"n": 400, "alpha": 0.1, "beta": 6}, betabinom(400, 0.1, 6)),
    ("exponential", {"rate": 0.5}, stats.expon(scale=2)),
    ("exponential", {"mean": 2, "min": 1, "max": 5}, stats.truncexpon(2, 1, 2)),
    ("weibull", {"shape": 2, "scale": 1, "min": 1}, stats.truncweibull_min(2, 1, 30)),
    ("pareto", {"shape": 3.5, "scale": 2}, stats.pareto(3.5, scale=2)),
    ("pareto", {"shape": 0.8, "scale": 2, "max": 50}, stats.truncpareto(0.8, 25, scale=2)),
    ("pert", {"min": 2, "mode": 3, "max": 9, "shape": 1}, stats.beta(8 / 7, 13 / 7, 2, 7)),
    ("quantiles", {str(q): stats.norm(3, 2).ppf(q) for q in (0.1, 0.4, 0.8)}, stats.norm(3, 2)),
    (
        "quantiles",
        {"10%": 1, "50%": 2, "90%": 4, "min": 0},
        stats.lognorm(math.log(2) / stats.norm.ppf(0.9), scale=2),
    ),
]


def summary(family, row, **asked):
    found = deun_cli.outcomes(model({"nodes": {"x": {family: row}}}), **asked)
    return found.options[0].nodes["x"]


@pytest.mark.parametrize(("family", "row", "known"), CASES)
def test_each_form_gives_the_distribution_that_scipy_has(family, row, known):
    cut = known.mean() * 0.93
    found = summary(family, row, below=cut, tail=0.1)
    assert [found.mean, found.sd] == pytest.approx([known.mean(), known.std()], rel=1e-10)
    assert [*found.quantiles.values()] == pytest.approx(known.ppf([0.05, 0.5, 0.95]), rel=1e-9)
    assert found.below == pytest.approx(known.cdf(cut), abs=1e-9)
    lowest = known.ppf((np.arange(20_000) + 0.5) / 200_000).mean()
    assert found.low_tail == pytest.approx(lowest, abs=1e-4 * known.std())


@pytest.mark.parametrize(("family", "row", "known"), CASES)
def test_a_kinked_formula_of_each_family_is_integrated_to_its_error(family, row, known):
    cut = float(known.mean() * 1.07)
    found = deun_cli.evaluate(model({"nodes": {"x": {family: row}}, "maximize": f"max(x, {cut})"}))
    whole = family in ("binomial", "betabinomial", "poisson")
    excess = known.expect(lambda x: x - cut, lb=math.ceil(cut) if whole else cut)
    assert found.error < 1e-8 * known.std()
    assert found.expected_value == pytest.approx(cut + excess, abs=2e-8 * known.std())


@pytest.mark.parametrize(
    ("family", "cut"),
    [
        ("lognormal", {}),
        ("gamma", {}),
        ("beta", {}),
        ("normal", {"min": 0}),
        ("lognormal", {"max": 0.8}),
        ("gamma", {"min": 0.05}),
        ("beta", {"max": 0.7}),
    ],
)
def test_an_interval_is_the_central_one(family, cut):
    found = summary(family, {"interval": [0.1, 0.6], **cut})
    assert [found.quantiles["0.05"], found.quantiles["0.95"]] == pytest.approx([0.1, 0.6], rel=1e-8)


def test_a_count_is_strictly_below_a_value():
    found = summary("poisson", {"mean": 4}, below=3)
    assert found.below == pytest.approx(stats.poisson(4).cdf(2), abs=1e-10)


@pytest.mark.parametrize(
    ("family", "row", "advice"),
    [
        ("lognormal", {"mean": -3, "sd": 1}, "meanlog"),
        ("beta", {"mean": 0.1, "sd": 0.5}, "below 0.3"),
        ("beta", {"alpha": 2, "beta": 2, "min": 0, "max": 100}, "cut a beta off inside 0 to 1"),
        (
            "lognormal",
            {"median": 1, "sdlog": 1, "max": -1},
            "no value of the lognormal lies within",
        ),
        ("quantiles", {"10%": 3, "50%": 2, "90%": 4}, "`50%` is not above `10%`"),
        ("quantiles", {"10": 1, "50": 2, "90": 4}, "such as 10%"),
        ("quantiles", {"10%": 1, "90%": 4}, "three or more"),
        ("uniform", {"min": 1, "max": 2, "shape": 1}, "not a key"),
    ],
)
def test_wrong_numbers_get_advice(family, row, advice):
    with pytest.raises(deun_cli.ModelError, match=advice):
        summary(family, row)


@given(seeds)
def test_quantiles_are_passed_through_and_the_moments_are_their_integrals(seed):
    rng = np.random.default_rng(seed)
    shares = np.sort(rng.choice(np.arange(5, 100, 10), rng.integers(3, 6), replace=False)) / 100
    least, *points, most = np.cumsum(rng.uniform(1, 3, len(shares) + 2)).tolist()
    ends = dict(itertools.compress([("min", least), ("max", most)], rng.integers(2, size=2)))
    row = dict(zip(map(str, shares), points, strict=True)) | ends
    z = np.linspace(-4.7, 4.7, 377)
    found = summary("quantiles", row, quantile=[*shares, *stats.norm.cdf(z)])
    assert [found.quantiles[str(share)] for share in shares] == pytest.approx(points)
    values, shares = (
        np.array([*found.quantiles.values()]),
        np.array([*found.quantiles], dtype=float),
    )
    assert (np.diff(values) >= 0).all() and ends.get("min", -math.inf) <= values[0]
    mean = (values[1:] + values[:-1]) / 2 @ np.diff(shares)
    assert found.mean == pytest.approx(mean, abs=0.02 * found.sd)


def test_a_bernoulli_is_one_or_zero_and_a_wild_pareto_has_no_mean():
    found = summary("bernoulli", {"p": 0.1}, below=1)
    assert (found.mean, found.sd, found.below) == pytest.approx((0.1, 0.3, 0.9))
    assert summary("pareto", {"shape": 1.5, "scale": 1}).sd is None
    wild = {"nodes": {"x": {"pareto": {"shape": 1, "scale": 1}}}}
    for ask in (deun_cli.evaluate, deun_cli.outcomes):
        with pytest.raises(deun_cli.DeunError, match="no finite mean"):
            ask(model(wild | {"maximize": "x"}))
    capped = deun_cli.evaluate(model(wild | {"maximize": "min(x, 100)"}))
    assert capped.expected_value == pytest.approx(1 + math.log(100))


@pytest.mark.parametrize(
    ("row", "known"),
    [
        ({"pareto": {"shape": 1.5, "scale": 1e6}}, stats.pareto(1.5, scale=1e6)),
        ({"lognormal": {"median": 1e6, "sdlog": 2}}, stats.lognorm(2, scale=1e6)),
    ],
)
def test_a_rare_heavy_loss_has_its_far_quantiles_and_its_infinite_sd(row, known):
    nodes = {"hit": {"bernoulli": {"p": 1e-3}}, "size": row, "loss": {"formula": "hit * size"}}
    found = deun_cli.outcomes(model({"nodes": nodes}), "loss", quantile=[0.9995, 0.99999])
    loss = found.options[0].nodes["loss"]
    ends = [loss.quantiles["0.9995"], loss.quantiles["0.99999"]]
    assert ends == pytest.approx(known.ppf([0.5, 0.99]), abs=loss.quantile_error + 1)
    assert loss.quantile_error < 1e-4 * ends[1] and (loss.sd is None) == (known.var() == math.inf)


def test_a_tail_without_a_mean_is_found_behind_a_rare_switch():
    nodes = {"hit": {"bernoulli": {"p": 1e-3}}, "size": {"pareto": {"shape": 0.9, "scale": 1}}}
    with pytest.raises(deun_cli.DeunError, match="no finite mean"):
        deun_cli.evaluate(model({"nodes": nodes, "maximize": "hit * size"}))
