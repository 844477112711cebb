"""Requirements on listed decisions, against brute force and dynamic programming."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from limited_models import Diagram, Stock
from scipy import integrate, stats
from support import codes, evaluate, fewer_cases, flat, model, run, seeds

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.errors import ModelError

FUNDS = """
decisions: {fund: [growth, mixed, cash]}
nodes:
  gain:
    normal:
      - {when: {fund: growth}, mean: 10, sd: 20}
      - {when: {fund: mixed}, mean: 6, sd: 6}
      - {when: {fund: cash}, mean: 2, sd: 0.5}
maximize: gain
require:
  - {that: gain >= -5, chance: 95%}
"""


def open_values(result):
    return [row.expected_utility if row.allowed else -math.inf for row in result.options]


def evaluated(data, expected):
    """The result; or None, after the refusal that it must get, if nothing is allowed."""
    if expected in (None, -math.inf):
        with pytest.raises(ModelError, match="nothing is allowed"):
            evaluate(data)
        return None
    result = evaluate(data)
    assert result.expected_utility == pytest.approx(expected, abs=1e-9)
    return result


@fewer_cases(60)
@given(seeds)
def test_the_best_policy_is_the_best_of_all_that_break_nothing(seed):
    source = Diagram(seed)
    assume(source.policies() < 5000)
    if result := evaluated(source.data, source.best()):
        each = (source.best(first) for first in range(source.sizes["d0"]))
        assert open_values(result) == pytest.approx([-math.inf if x is None else x for x in each])
        for shift in (0, 1):
            played = source.played(result.policies, shift)
            assert played == pytest.approx((1, result.expected_utility, 0), abs=1e-9)


@fewer_cases(25)
@given(seeds)
def test_one_who_learns_chooses_among_what_is_allowed(seed):
    source = Diagram(seed)
    assume(source.policies(["h"]) < 5000 and source.best() is not None)
    (found,) = deun_cli.voi(model(source.data), ["h"]).nodes
    assert found.gain == pytest.approx(source.best(knowing=["h"]) - source.best(), abs=1e-9)


@fewer_cases(20)
@given(seeds)
def test_a_requirement_binds_if_dropping_it_gains(seed):
    source = Diagram(seed)
    assume(source.policies() < 5000 and (best := source.best()) is not None)
    uses, required = evaluate(source.data).requirements, source.required
    for place, use in enumerate(uses):
        source.required = [*required[:place], *required[place + 1 :], (["h"], np.ones(2))]
        gain = source.best() - best
        assert (use.gain, use.binds) == (pytest.approx(gain, abs=1e-9), gain > 1e-9)


@fewer_cases(40)
@given(seeds)
def test_limits_in_every_period_match_dynamic_programming(seed):
    source = Stock(seed)
    if result := evaluated(source.data, max(source.values())):
        assert open_values(result) == pytest.approx(source.values())


def test_a_limit_keeps_the_states_of_a_long_loop_few():
    source = Stock(1)
    source.count, source.remembers, source.floor = 400, False, 0
    result = evaluate(source.data)
    assert result.expected_value == pytest.approx(max(source.values()))
    assert result.plan.loop.states < 20 and result.requirements[0].binds is None


def test_a_limit_on_risk_rules_an_option_out():
    result = evaluate(FUNDS)
    assert [row.allowed for row in result.options] == [False, True, True]
    assert (result.optimal, result.selection) == (("mixed",), {"fund": "mixed"})
    (use,) = result.requirements
    assert (use.chance, use.gain) == pytest.approx((stats.norm.cdf(11 / 6), 4))


def test_a_chance_that_is_just_attained_counts():
    text = """
decisions: {d: [0, 1]}
nodes: {x: {states: [0, 1, 2], categorical: {p: [0.1, 0.2, 0.7]}}}
maximize: d
require: [{that: d == 0 or x == 2, chance: 70%}]
"""
    assert evaluate(text).expected_value == 1
    assert evaluate(text.replace("70%", "70.001%")).expected_value == 0


def test_a_chance_within_its_error_of_the_limit_is_said_to_be():
    nodes = {f"x{i}": {"uniform": {"min": 0, "max": 1}} for i in range(8)}
    require = [{"that": f"d * ({' + '.join(nodes)}) <= 4", "chance": 0.5}]
    data = {"decisions": {"d": [0, 1]}, "nodes": nodes, "maximize": "d", "require": require}
    assert "chance_near_limit" in codes(evaluate(data, tolerance=1e-3))
    require[0]["chance"] = 0.45
    assert codes(evaluate(data, tolerance=1e-3)) == []


def test_a_chance_under_periods_holds_in_each():
    text = """
decisions: {care: [none, some, full]}
periods:
  count: 10
  nodes:
    lasts: {formula: 0.9 + 0.05 * (care != "none") + 0.04 * (care == "full")}
    up: {states: [0, 1], start: 1, categorical: {p: [rest, previous(up) * lasts]}}
  require: [{that: up == 1, chance: 55%}]
minimize: (care != "none") + (care == "full")
"""
    result = evaluate(text)
    assert result.optimal == ("some",)
    assert result.requirements[0].chance == pytest.approx(0.95**10)


@pytest.mark.parametrize(("bound", "gain"), [(None, 0), (0.0, 5), (-6.0, 0)])
def test_a_bound_of_zero_is_still_a_bound(bound, gain):
    solution = Question(model("decisions: {d: [5, 7]}\nminimize: d").model).solution
    assert replace(solution, upper_bound=bound).unproven_gain == gain


def test_a_limit_on_a_mean():
    result = evaluate(FUNDS.replace("{that: gain >= -5, chance: 95%}", "mean(gain * gain) <= 100"))
    assert result.optimal == ("mixed",) and result.requirements[0].used == pytest.approx(72)


def test_a_budget_is_not_passed_by_rounding():
    names = [f"x{i}" for i in range(10)]
    left = "0.7" + "".join(f" - 0.07 * {name}" for name in names)
    data = {"decisions": dict.fromkeys(names, (0, 1)), "maximize": " + ".join(names)}
    assert evaluate(data | {"require": f"{left} >= 0"}).expected_value == 10
    assert evaluate(data | {"require": f"{left} > 0"}).expected_value == 9


@pytest.mark.parametrize("family", ["normal: {mean: 1, sd: 2}", "gamma: {mean: 1, sd: 2}"])
def test_a_fixed_rule_on_an_observed_quantity_is_valued(family):
    text = f"""
decisions: {{go: {{options: [1, 0], observes: [x]}}}}
nodes: {{x: {{{family}}}}}
maximize: go * (x - 1)
require: ["(go == 1) == (x > 2.5)"]
"""
    law = stats.norm(1, 2) if "normal" in family else stats.gamma(0.25, scale=4)
    result, exact = evaluate(text), integrate.quad(lambda x: (x - 1) * law.pdf(x), 2.5, np.inf)[0]
    assert abs(result.expected_value - exact) <= result.error < 1e-6
    assert [rule.when[0].at_most or rule.when[0].above for rule in result.policies[0].rules] == [
        2.5,
        2.5,
    ]
    assert evaluate(text, given={"x": 2}).optimal == ("0",)


def test_an_option_that_may_lead_to_a_dead_end_is_ruled_out():
    text = """
decisions:
  plan: [bold, safe]
  mend: {options: [yes, no], observes: [fault]}
nodes:
  fault: {states: [yes, no], categorical: {p: ['1e-15 * (plan == "bold")', rest]}}
maximize: 5 * (plan == "bold")
require: ['fault == "no" or (mend == "yes" and plan == "safe")']
"""
    assert open_values(evaluate(text)) == [-math.inf, 0]


def test_a_total_over_the_periods_may_be_limited():
    text = """
periods:
  count: 16
  decisions: {work: [0, 1]}
maximize: sum(work * mod(7 * period, 16))
require: [sum(work) <= 3]
"""
    result = evaluate(text)
    assert result.expected_value == 15 + 14 + 13 and result.requirements[0].used == 3


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            ("{that: gain >= -5, chance: 95%}", "gain >= -5"),
            "'gain', which is not known when deciding Say how sure",
        ),
        (("95%", "95"), "`chance` is 95 Write a share above 0 and at most 1"),
        (("gain >= -5", "gain + 5"), "is a number, not a condition"),
        (("chance:", "probability:"), "Did you mean 'chance'?"),
        (("require:", "constraints:"), "Did you mean 'require'?"),
        (("-5", "5"), "m.yaml:11:12: nothing is allowed"),
        (("-5", "5"), "The nearest is fund = growth, where it is 59.87%."),
    ],
)
def test_a_fault_in_a_requirement_is_named(change, words):
    with pytest.raises(ModelError) as refused:
        evaluate(FUNDS.replace(*change))
    assert words in flat(str(refused.value))


def test_where_nothing_is_allowed_the_error_gives_the_nearest_choice():
    text = "decisions: {a: [1, 2], b: [3, 5]}\nmaximize: a\nrequire:\n  - a > 1\n  - a + b <= 4.5\n"
    said = flat(run("evaluate", "-", stdin=text).stderr)
    assert "<stdin>:5:5: nothing is allowed: no choice keeps to `a + b <= 4.5`, together" in said
    assert "The nearest is a = 2 and b = 3, where it reads 5 <= 4.5." in said
    said = flat(run("evaluate", "-", "--given", "a=1", stdin=text).stderr)
    assert "`a > 1`, with a as given" in said


HERD = """
periods:
  count: 4
  decisions:
    treat: {options: [1, 0], observes: [luck], remembers: false, start: 0}
  nodes:
    luck: {states: [1, 3], categorical: {p: [0.5, 0.5]}}
"""
TOTAL = "    doses: {start: 0, formula: previous(doses) + treat}\n  require: [doses <= 1]\n"


@pytest.mark.parametrize(
    ("require", "advice", "mended", "value"),
    [
        (
            "  require: [treat + previous(treat) <= 1]\n",
            "add previous(treat) to what treat `observes`",
            HERD.replace("[luck]", "[luck, previous(treat)]")
            + "  require: [treat + previous(treat) <= 1]\n",
            4.75,
        ),
        (
            "require: [sum(treat) <= 1]\n",
            "Keep a running total in a node under `periods`, let treat observe its previous(), and",
            HERD.replace("[luck]", "[luck, previous(doses)]") + TOTAL,
            2.875,
        ),
    ],
)
def test_the_advice_on_what_is_not_known_leads_to_the_answer(require, advice, mended, value):
    objective = "maximize: sum(treat * luck)\n"
    assert advice in flat(run("evaluate", "-", stdin=HERD + require + objective).stderr)
    assert evaluate(mended + objective).expected_value == pytest.approx(value)
