"""Undiscounted totals over endless periods, where the chance of an end can be tiny."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import evaluate

from deun_cli import DeunError
from deun_cli.engine.numerics.markov_chains import Edges, present_values

LIFE = """
parameters:
  p: {{{}}}
periods:
  count: forever
  nodes:
    health:
      states: [alive, dead]
      start: alive
      categorical:
        - when: {{previous(health): alive}}
          p: {{alive: rest, dead: {}}}
        - when: {{previous(health): dead}}
          p: {{dead: 1}}
maximize: sum(health == "alive")
"""


@pytest.mark.parametrize(
    ("prior", "chance", "years"),
    [
        ("beta: {alpha: 5, beta: 20}", "p", 20 / 4),
        ("beta: {alpha: 2, beta: 20}", "p", 20 / 1),
        ("normal: {mean: -2, sd: 1}", "logistic(p)", math.exp(2.5)),
    ],
)
def test_a_life_expectancy_is_the_mean_of_the_odds_of_surviving(prior, chance, years):
    assert evaluate(LIFE.format(prior, chance)).expected_utility == pytest.approx(years, rel=1e-7)


def test_a_life_expectancy_that_is_infinite_is_refused():
    with pytest.raises(DeunError, match="no finite mean"):
        evaluate(LIFE.format("beta: {alpha: 1, beta: 20}", "p"))


@given(st.integers(0, 2**32), st.integers(1, 5), st.sampled_from([1e-3, 1e-9, 1e-17, 1e-60]))
def test_totals_keep_their_digits_however_rare_the_end(seed, size, rare):
    random = np.random.default_rng(seed)
    moves = random.dirichlet(np.ones(size), size)
    ends, rewards = rare * random.random(size), random.random(size) + 0.1
    whole = np.eye(size + 1)
    whole[:size] = np.column_stack([moves * (1 - ends[:, None]), ends])
    source, target = np.nonzero(whole)
    values, _ = present_values(
        Edges(source, target, size + 1), whole[source, target, None], np.append(rewards, 0)[:, None]
    )
    with mpmath.workdps(100):
        system = -mpmath.matrix(whole[:size, :size].tolist())
        for i in range(size):
            system[i, i] = mpmath.fsum(x for j, x in enumerate(whole[i].tolist()) if j != i)
        exact = [*map(float, mpmath.lu_solve(system, rewards.tolist()))]
    assert values[:size, 0] == pytest.approx(exact, rel=1e-8)
