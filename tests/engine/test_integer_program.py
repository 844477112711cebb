"""Limits that a solver's tolerance would blur, against every selection summed exactly."""

import itertools
import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from support import PROJECTS, evaluate, fewer_cases, seeds, total

from deun_cli.engine.decide.search.portfolio.integer_program import IntegerProgram, Limit
from deun_cli.engine.decide.search.portfolio.whole_numbers import BASE, in_whole_numbers
from deun_cli.model.factor import Factor

COUNT = len(PROJECTS)
ROWS = np.indices([2] * COUNT).reshape(COUNT, -1).T
SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def portfolio(gains, *require):
    return {
        "decisions": dict.fromkeys(PROJECTS, (0, 1)),
        "maximize": total(gains),
        "require": require,
    }


def close_limit(rng):
    """Whole costs and a budget that many selections meet, or miss by 1e-9 to 1e-5 of it."""
    alike, spread = rng.integers(1, 4, COUNT) * 10**8, 10 ** rng.integers(1, 10, COUNT)
    costs = alike if rng.random() < 0.6 else spread * rng.integers(1, 4, COUNT)
    costs = costs * rng.choice([1, -1], COUNT, p=[0.9, 0.1])
    budget = int(costs @ (rng.random(COUNT) < 0.4))
    hair = max(1, int(abs(budget) * 10 ** rng.uniform(-9, -5)))
    costs = costs + rng.integers(-1, 2, COUNT) * rng.choice([0, hair], p=[0.2, 0.8])
    return costs, budget


@fewer_cases(25)
@given(seeds)
def test_the_best_selection_is_found_however_close_the_costs_come_to_a_limit(seed):
    rng, texts, allowed = np.random.default_rng(seed), [], np.ones(len(ROWS), dtype=bool)
    gains = [rng.integers(100, 120, COUNT), 10 ** rng.uniform(-3, 4, COUNT)][rng.integers(2)]
    for sign in [rng.choice(["<", "<="]), *rng.choice([*SIGNS], rng.integers(2))]:
        (costs, budget), power = close_limit(rng), rng.integers(-12, 4)
        kept = allowed & SIGNS[sign](ROWS @ costs, budget)
        if kept.any():
            allowed, unit = kept, rng.choice([f"e{power}", f"e{power} / 3"])
            texts.append(f"{total(f'{x}{unit}' for x in costs)} {sign} {budget}{unit}")
    result = evaluate(portfolio(gains, *texts, f"{total([1] * COUNT)} <= {COUNT}"))
    assert allowed[int("".join(result.selection.values()), 2)] and result.proven
    assert abs(result.expected_value - (ROWS @ gains)[allowed].max()) <= result.error < 1e-6


@pytest.mark.parametrize(
    ("gains", "limit", "best"),
    [
        ([500, 500] + [1] * 11, f"{total([15e8, 499_999_999] + [6e8] * 11)} < 2e9", 1000),
        ([500, 500] + [1] * 11, f"{total([15e8, 5e8] + [6e8] * 11)} < 2e9", 502),
        (range(100, 113), f"{total([333_333.34] * COUNT)} <= 1e6", 112 + 111),
        # Within a longer condition, sums that are equal on paper are equal too.
        (range(100, 113), f"{total([0.1] * COUNT)} <= 0.3 and p0 < 1", 112 + 111 + 110),
        (range(100, 113), f"{total([0.7] * COUNT)} < 2.1 and p0 < 1", 112 + 111),
        (range(100, 113), f"{total([0.1] * COUNT)} == 0.3", 112 + 111 + 110),
    ],
    ids=["one under", "just at", "a cent over", "at most", "less than", "equal"],
)
def test_a_limit_is_kept_as_it_is_written(gains, limit, best):
    result = evaluate(portfolio(gains, limit), time_limit=5)
    assert result.expected_value == best and result.proven


@given(seeds)
def test_whole_numbers_admit_just_the_sums_that_keep_to_the_limit(seed):
    rng = np.random.default_rng(seed)
    sizes = 2.0 ** rng.integers(-20, 20, (4, 1)) * rng.integers(-3, 4, (4, 3))
    at_limit = -sizes[:, 0].sum() + rng.choice([-1, 0, 0, 1]) * 2.0**-20
    tables, strict = [*sizes, np.full(3, at_limit)], bool(rng.integers(2))
    whole = in_whole_numbers(tables, strict)
    assert whole.digits.max(initial=0) <= BASE
    for taken in itertools.product(range(3), repeat=4):
        cells = 3 * np.arange(5) + [*taken, 0]
        exact = sum(map(Fraction, np.concatenate(tables)[cells]))
        excess = whole.digits[:, cells].sum(axis=1) - whole.room
        fits = sum(int(x) * BASE**place for place, x in enumerate(excess)) <= 0
        assert (fits and whole.affordable[cells].all()) == (exact < 0 if strict else exact <= 0)


def test_a_selection_that_the_requirements_as_written_refuse_is_passed_over():
    gains = [Factor((name,), np.array([0.0, x])) for name, x in {"a": 4, "b": 2, "c": 1}.items()]
    program = IntegerProgram(dict.fromkeys("abc", 2), gains, [Limit([])])
    optimum = program.solve({}, lambda row: row.sum() < 2, 10)
    assert optimum.options.tolist() == [1, 0, 0]
