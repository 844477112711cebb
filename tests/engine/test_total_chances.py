"""The chance that a total over the periods keeps to a limit is bounded on a lattice."""

import operator
import random

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import ROOT, evaluate, model, seeds

from deun_cli.engine.integrate.total_chances import below_zero

BRIDGE = (ROOT / "benchmarks" / "pairs" / "bridge.yaml").read_text()
SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def every_path(matrix, rewards, factor, start, periods):
    """The last state, the discounted total and the chance of each path."""
    states, totals, chances = np.array([start]), np.zeros(1), np.ones(1)
    for period in periods:
        path, following = np.nonzero(matrix[states])
        chances = chances[path] * matrix[states[path], following]
        states, totals = following, totals[path] + rewards[following] * factor**period
    return states, totals, chances


def bridge_chance(decay):
    """That of a cost within 250, from every first half of a path with every second half."""
    matrix = np.array([[1 - decay, decay, 0], [0.3, 0.6, 0.1], [1, 0, 0]])
    chain = matrix, np.array([0.0, 10.0, 200.0]), 1 / 1.04
    middles, spent, chances = every_path(*chain, 0, range(1, 14))
    within = 0.0
    for state in range(3):
        _, later, weights = every_path(*chain, state, range(14, 26))
        order, own = later.argsort(), middles == state
        below = np.append(0.0, weights[order].cumsum())
        within += chances[own] @ below[np.searchsorted(later[order], 250 - spent[own], "right")]
    return within


def test_the_chance_of_a_discounted_cost_is_within_its_error():
    (requirement,) = evaluate(BRIDGE).requirements
    assert abs(requirement.chance - bridge_chance(0.1)) <= requirement.chance_error < 1e-4


@given(seeds)
def test_the_bounds_hold_the_chance_of_any_small_chain(seed):
    rng = random.Random(seed)
    matrix = np.array([rng.sample([0.0, 0.25, 0.75], 3) for _ in "abc"])
    rewards = np.array([rng.choice([-2, 0, 0.3, 1, 7]), rng.choice([-1, 2.5]), 0.0])
    rate, sign = rng.choice([0, 0.07]), rng.choice([*SIGNS])
    _, totals, chances = every_path(matrix, rewards, 1 / (1 + rate), 0, range(1, 7))
    # Without a discount, the limit is one that some path meets just so.
    limit = round(rng.choice(totals) + rng.choice([0, 0, 0, -40, 40]), 1)
    rows = [
        {"when": {"previous(s)": s}, "p": p} for s, p in zip("abc", matrix.tolist(), strict=True)
    ]
    node = {"states": [*"abc"], "start": "a", "categorical": rows}
    total = f'npv({rate}, {rewards[0]} * (s == "a") + {rewards[1]} * (s == "b"))'
    content = {
        "decisions": {"go": ["yes", "no"]},
        "periods": {"count": 6, "nodes": {"s": node}},
        "maximize": total,
        "require": [{"that": f'{total} {sign} {limit} * (go == "yes")', "chance": 0.5}],
    }
    network = model(content).model.network
    chain = below_zero(network, network.requirements[0].margin, or_zero="=" not in sign)
    low, high = (
        float(x.at({"go": 0})) for x in chain.bounds(rng.choice([20, 1000]) if rate else 2000)
    )
    risk = chances @ ~SIGNS[sign](totals.round(9), limit)
    assert low - 1e-12 <= risk <= high + 1e-12
    assert rate or high - low < 1e-12


def test_a_count_of_periods_in_subgroups_is_exact():
    content = """
    decisions: {guard: [no, yes]}
    nodes:
      site: {states: [calm, rough], categorical: {p: [0.7, 0.3]}}
    periods:
      count: 60
      nodes:
        hit: {bernoulli: {p: 'if(site == "calm", 0.05, 0.1) / (1 + (guard == "yes"))'}}
    minimize: sum(hit) + 5 * (guard == "yes")
    require: [{that: sum(hit) <= 5, chance: 90%}]
    """
    result = evaluate(content)
    expected = stats.binom(60, [0.025, 0.05]).cdf(5) @ [0.7, 0.3]
    assert result.optimal == ("yes",)
    assert result.requirements[0].chance == pytest.approx(expected, abs=1e-11)


def test_an_uncertain_transition_is_not_taken_as_certain():
    text = BRIDGE.replace("{value: 0.1, low: 0.05, high: 0.2}", "{uniform: {min: 0.05, max: 0.1}}")
    network = model(text).model.network
    assert below_zero(network, network.requirements[0].margin, or_zero=False) is None
