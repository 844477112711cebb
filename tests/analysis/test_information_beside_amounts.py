"""The value of knowing a quantity before an amount is chosen, and the quantiles that it needs."""

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import model

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.engine.solve import known_in_cases
from deun_cli.model.families import FAMILIES

CLAIMS = """
parameters: {rate: {gamma: {shape: 16, scale: 0.375}}}
decisions: {reserve: {min: 0, max: 900}}
nodes:
  claims: {poisson: {mean: rate}}
  losses: {total: {count: claims, each: {exponential: {mean: 15}}}}
minimize: 0.08 * reserve + 0.5 * max(losses - reserve, 0)
"""
COUNTS = np.arange(1, 70)
CHANCES = stats.nbinom(16, 1 / 1.375).pmf(COUNTS)


def shortfalls(reserve):
    """For each count of claims, whose total is a gamma."""
    above = special.gammaincc(COUNTS, reserve / 15)
    return 15 * COUNTS * special.gammaincc(COUNTS + 1, reserve / 15) - reserve * above


def share_above(reserve):
    return CHANCES @ special.gammaincc(COUNTS, reserve / 15)


@pytest.mark.slow
def test_a_count_is_valued_at_its_whole_numbers():
    reserve = optimize.brentq(lambda x: share_above(x) - 0.16, 0, 900)
    blind = 0.08 * reserve + 0.5 * CHANCES @ shortfalls(reserve)
    each = np.minimum(15 * special.gammainccinv(COUNTS, 0.16), 900)
    informed = CHANCES @ (0.08 * each + 0.5 * shortfalls(each))
    (row,) = deun_cli.voi(model(CLAIMS), ["claims"]).nodes
    assert abs(row.gain - (blind - informed)) <= row.error < 1e-3


def test_the_quantiles_of_a_mixture_and_of_a_count():
    nodes = (
        deun_cli.outcomes(model(CLAIMS), ["losses", "claims"], quantile=1 - 1e-6).options[0].nodes
    )
    for share, count in nodes["claims"].quantiles.items():
        assert count == stats.nbinom(16, 1 / 1.375).ppf(float(share))
    for share, loss in nodes["losses"].quantiles.items():
        expected = optimize.brentq(lambda x, q=float(share): share_above(x) - 1 + q, 0, 2000)
        assert abs(loss - expected) <= nodes["losses"].quantile_error < 0.1


@pytest.mark.parametrize(
    ("change", "screens_off"),
    [
        (("", ""), True),
        (("0.08 * reserve", "0.01 * rate * reserve"), False),
        (("  losses:", "  seen: {poisson: {mean: rate}, observed: 9}\n  losses:"), False),
    ],
)
def test_values_are_taken_in_together_only_if_their_causes_no_longer_matter(change, screens_off):
    network = Question(model(CLAIMS.replace(*change)).model).network
    assert (known_in_cases(network, "claims", np.arange(3.0)) is not None) == screens_off


@pytest.mark.parametrize("family", ["gamma", "beta"])
def test_the_quantiles_of_many_shapes_keep_their_digits(family):
    z, shapes = np.linspace(-9.5, 9.5, 400), np.geomspace(0.3, 3000, 40)[:, None]
    law = stats.gamma(shapes, scale=0.2 / shapes)
    law = law if family == "gamma" else stats.beta(0.2 * (shapes + 9), 0.8 * (shapes + 9))
    numbers = np.array(0.2), shapes if family == "gamma" else shapes + 9
    expected = np.where(z < 0, law.ppf(special.ndtr(z)), law.isf(special.ndtr(-z)))
    assert FAMILIES[family].quantile(z, *numbers) == pytest.approx(expected, rel=2e-10, abs=0)
