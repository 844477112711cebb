"""A random number of random losses, against a Fourier transform and closed forms."""

import numpy as np
import pytest
from scipy import stats
from support import evaluate, model

import deun_cli

EACH = [
    ({"lognormal": {"median": 1, "sdlog": 1}}, stats.lognorm(1)),
    ({"pareto": {"shape": 3.5, "scale": 1}}, stats.pareto(3.5)),
    ({"weibull": {"shape": 0.8, "scale": 2}}, stats.weibull_min(0.8, scale=2)),
    ({"triangular": {"min": 0, "mode": 1, "max": 5}}, stats.triang(0.2, 0, 5)),
    ({"exponential": {"mean": 2}}, stats.expon(scale=2)),
    ({"exponential": {"mean": 2, "max": 5}}, stats.truncexpon(2.5, scale=2)),
]


def capped_mean(each, rate, cap):
    """Of min(total, cap), on a fine lattice. A loss past the cap counts only as that."""
    xs = np.arange(2**19) * (step := cap / 2**16)
    # The mean of the cdf over each cell gives a lattice that keeps the mean.
    below = np.mean([each.cdf(xs + step * share) for share in np.arange(0.5, 8) / 8], axis=0)
    chances = np.diff(below, prepend=0.0) * (xs < 1.5 * cap)
    totals = np.fft.irfft(np.exp(rate * (np.fft.rfft(chances) - 1)))
    return cap - totals @ np.maximum(cap - xs, 0)


def losses(each, count, objective, **parameters):
    nodes = {"n": count, "loss": {"total": {"count": "n", "each": each}}}
    return {"parameters": parameters, "nodes": nodes, "maximize": objective}


@pytest.mark.parametrize("rate", [2, 300])
@pytest.mark.parametrize(("each", "known"), EACH)
def test_a_capped_total_is_within_its_error(each, known, rate):
    cap, count = rate * known.mean() * 1.02, {"poisson": {"mean": rate}}
    found, sd = evaluate(losses(each, count, f"min(loss, {cap})")), (rate * known.moment(2)) ** 0.5
    assert found.expected_value == pytest.approx(
        capped_mean(known, rate, cap), abs=found.error + 5e-6 * sd
    )
    assert found.error < 3e-3 * sd and not found.plan.points
    assert evaluate(losses(each, count, "loss")).expected_value == pytest.approx(
        rate * known.mean(), rel=1e-10
    )


def test_totals_of_normals_and_counts_stay_in_their_family():
    count = {"formula": 9}
    for each, known in (
        ({"normal": {"mean": 1, "sd": 2}}, stats.norm(9, 6)),
        ({"bernoulli": {"p": 0.3}}, stats.binom(9, 0.3)),
        ({"poisson": {"mean": 0.5}}, stats.poisson(4.5)),
        ({"gamma": {"shape": 2, "scale": 3}}, stats.gamma(18, scale=3)),
    ):
        found = (
            deun_cli.outcomes(model(losses(each, count, "loss")), "loss").options[0].nodes["loss"]
        )
        assert [*found.quantiles.values()] == pytest.approx(known.ppf([0.05, 0.5, 0.95]))


@pytest.mark.parametrize("rate", [3, 100])
def test_an_uncertain_shape_is_sampled_with_its_error(rate):
    each, cap = {"lognormal": {"median": 1, "sdlog": "s"}}, 1.7 * rate
    written = losses(
        each,
        {"poisson": {"mean": rate}},
        f"min(loss, {cap})",
        s={"uniform": {"min": 0.8, "max": 1.2}},
    )
    found, (points, weights) = evaluate(written, tolerance=5e-3), np.polynomial.legendre.leggauss(5)
    known = [capped_mean(stats.lognorm(1 + 0.2 * x), rate, cap) for x in points] @ weights / 2
    assert found.expected_value == pytest.approx(known, abs=found.error) and found.plan.points
    exact = evaluate(written | {"maximize": "loss"}).expected_value
    assert exact == pytest.approx(
        rate * stats.uniform(0.8, 0.4).expect(lambda s: np.exp(s * s / 2))
    )


def test_a_total_may_be_observed_and_may_repeat():
    each = {"uniform": {"min": 0, "max": 1}}
    written = losses(each, {"states": [1, 2], "categorical": {"p": [0.5, 0.5]}}, "n")
    # At 0.5 the densities of one draw and of two are 1 and 0.5.
    assert evaluate(written, given={"loss": 0.5}).expected_value == pytest.approx(4 / 3, abs=1e-5)
    nodes = {"loss": {"total": {"count": 2, "each": each}}}
    found = evaluate({"periods": {"count": 3, "nodes": nodes}, "maximize": "sum(loss < 0.5)"})
    assert found.expected_value == pytest.approx(3 / 8, abs=found.error + 1e-6)


def test_what_has_no_mean_or_no_whole_count_is_refused():
    count = {"poisson": {"mean": 2}}
    with pytest.raises(deun_cli.DeunError, match="no finite mean"):
        evaluate(losses({"pareto": {"shape": 0.9, "scale": 1}}, count, "loss"))
    with pytest.raises(deun_cli.ModelError, match="`count` is not a whole number"):
        evaluate(losses(EACH[0][0], {"uniform": {"min": 1, "max": 3}}, "loss"))
