"""An option that is ruled out breaks what it must and no more, and may be invalid."""

from functools import cache

import pytest
from hypothesis import given
from limited_models import Projects, Stock
from support import CASES, case, evaluate, fewer_cases, flat, model, run, seeds

import deun_cli
from deun_cli.engine.decide.dynamic import markov
from deun_cli.errors import ModelError

STORAGE = (CASES / "storage.yaml").read_text().replace("150", "4")
SPENDING = """
decisions: {spend: [2, 5, 15]}
nodes:
  win: {bernoulli: {p: spend / 12}}
maximize: 10 * win + sqrt(10 - spend)
require: [spend <= 10]
"""


def fewest_breaches(stock):
    """For each first order: minus the expected breaches, and then the value."""

    def after(period, level, order):
        shelf, risk, value = level + order, 0.0, 0.0
        for demand, p in enumerate(stock.p):
            later = best(period + 1, max(shelf - demand, 0))
            risk, value = (
                risk + p * later[0],
                value + p * (stock.price * min(shelf, demand) + later[1]),
            )
        risk -= (
            (shelf > stock.room) + (shelf < stock.floor) + (order > 0 and period == stock.closed)
        )
        return risk, value - shelf - stock.fee * (order > 0) - 2 * order

    @cache
    def best(period, level):
        if period > stock.count:
            return 0.0, 0.0
        return max(after(period, level, order) for order in range(stock.most + 1))

    return [after(1, stock.start, order) for order in range(stock.most + 1)]


@given(seeds)
def test_later_periods_break_as_few_as_they_can(seed):
    stock = Stock(seed)
    if max(expected := fewest_breaches(stock))[0] == 0:
        rows = evaluate(stock.data).options
        assert [x.expected_value for x in rows] == pytest.approx([x for _, x in expected])


def test_a_shortfall_is_made_up_for():
    """The published least cost is 62,500. Making nothing first saves 5,000 and costs overtime."""
    result = deun_cli.evaluate(case("air-conditioning"))
    assert [x.expected_value for x in result.options[:4]] == pytest.approx(
        [75e3, 67.5e3, 62.5e3, 85e3]
    )


def test_a_decision_that_forgets_keeps_to_the_rest():
    result = evaluate("""
decisions:
  first: {options: [0, 1], observes: [coin]}
  second: {options: [0, 1], remembers: false}
nodes:
  coin: {states: [0, 1], categorical: {p: [0.5, 0.5]}}
maximize: first + 10 * second
require: [first == 0, second == 0]
""")
    assert [x.expected_value for x in result.options] == pytest.approx([0, 1])


@fewer_cases(2)
@given(seeds)
def test_a_project_that_is_too_dear_breaks_one_budget_alone(seed):
    projects = Projects(seed)
    projects.costs[0][0] = 10_000
    row = evaluate(projects.data).options[1]
    others_kept = projects.kept()[1:].all(axis=0) & (projects.rows[:, 0] == 1)
    assert row.allowed is False
    assert row.expected_value == pytest.approx(projects.values()[others_kept].max())


def test_an_option_that_is_ruled_out_may_be_invalid_and_then_has_no_value():
    result = evaluate(SPENDING)
    assert [x.expected_value for x in result.options] == pytest.approx(
        [10 / 6 + 8**0.5, 50 / 12 + 5**0.5, None]
    )
    assert result.requirements[0].gain is None
    assert "No value is given for 15" in run("evaluate", "-", stdin=SPENDING).stdout
    assert [x.option for x in deun_cli.outcomes(model(SPENDING)).options] == ["2", "5"]
    with pytest.raises(ModelError, match="for certain"):
        evaluate(SPENDING.replace("<= 10", "<= 20"))


def test_a_formula_need_be_valid_only_where_the_periods_allow():
    @cache
    def best(period, stock):
        later = (
            sum(best(period + 1, store + x) for x in range(11)) / 11
            for store in range(6)
            if period < 4
        )
        later = [*later] or [0] * 6
        return max((stock - x) ** 0.5 + 0.9 * later[x] for x in range(min(stock, 5) + 1))

    assert evaluate(STORAGE).expected_value == pytest.approx(best(1, 7))


def test_the_chance_of_a_fault_is_that_of_an_allowed_policy():
    """Only the least harvest after storing nothing, or storing all of 1 to 5, leaves under 1."""
    loose = STORAGE.replace("stock) - store)", "stock) - store - 1)")
    refused = run("evaluate", "-", stdin=loose)
    assert f"in period 2, with a chance of {6 / 11:.3g}" in flat(refused.stderr)
    tight = loose.replace("store <= previous(stock)", "store <= previous(stock) and store <= 1")
    assert f"in period 2, with a chance of {2 / 11:.3g}" in flat(
        run("evaluate", "-", stdin=tight).stderr
    )


def test_an_option_has_no_value_where_the_states_behind_it_are_not_listed(monkeypatch):
    monkeypatch.setattr(markov, "_LEEWAYS", ())
    rows = deun_cli.evaluate(case("air-conditioning")).options
    assert rows[0].expected_value is None and rows[2].expected_value == pytest.approx(62.5e3)
