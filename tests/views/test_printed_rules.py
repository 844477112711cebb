"""The printed rules, read back, are the policy; and they name only values that can occur."""

import operator
import random
import re
from collections import Counter

import pytest
from hypothesis import given
from support import evaluate, fewer_cases, flat, run, seeds

SIGNS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}


def read_back(text):
    """For each period, its rules as tests of the one number seen, each with its option."""
    rules = {}
    heading = r"(?:Rules|Then) for \w+ in periods? (\d+)(?: to (\d+))?:(.*?)(?=\n\n|\Z)"
    for first, last, body in re.findall(heading, text, re.DOTALL):
        if sides := re.search(
            r"[Cc]hoose (\w+) for low values of \S+ and (\w+) for high", flat(body)
        ):
            for start, end, low, high in re.findall(
                r"^ *(\d+)(?: to (\d+))? +(\S+) +(\S+)$", body, re.M
            ):
                own = [([("<=", float(low))], sides[1]), ([(">=", float(high))], sides[2])]
                rules |= dict.fromkeys(range(int(start), int(end or start) + 1), own)
            continue
        if always := re.fullmatch(r" always (\w+)\.", body):
            own = [([], always[1])]
        else:
            own = [(tests_in(x), y) for x, y in re.findall(r"^(\S.*[=].*?)  +(\w+)$", body, re.M)]
        rules |= dict.fromkeys(range(int(first), int(last or first) + 1), own)
    return rules


def tests_in(condition):
    low = re.match(r"([\d.]+) <= ", condition)
    sign, number = re.search(r"(<=|>=|=) ([\d.]+)$", condition).groups()
    return [(sign, float(number)), *([(">=", float(low[1]))] if low else [])]


tests_in.__test__ = False


def option_for(rules, value):
    (option,) = (x for tests, x in rules if all(SIGNS[sign](value, y) for sign, y in tests))
    return option


@fewer_cases(15)
@given(seeds)
def test_the_rules_of_a_stock_earn_its_value(seed):
    rng = random.Random(seed)
    count, pack, fee, start = (
        rng.randint(2, 12),
        rng.randint(1, 3),
        rng.randint(0, 9),
        rng.randint(0, 4),
    )
    demands, price = rng.choice([[0, 2, 4], [1, 2, 3], [0, 3, 6]]), rng.randint(5, 12)
    text = f"""
periods:
  count: {count}
  decisions:
    order:
      options: [0, {2 * pack}, {4 * pack}]
      observes: [previous(stock)]
      remembers: {rng.choice(["true", "false"])}
  nodes:
    demand: {{states: {demands}, categorical: {{p: [0.25, 0.5, 0.25]}}}}
    stock: {{start: {start}, formula: "min(max(previous(stock) + order - demand, 0), 12)"}}
    sold: {{formula: "min(previous(stock) + order, demand)"}}
maximize: sum({price} * sold - 3.1 * order - {fee} * (order > 0) - 0.37 * period * stock / 4)
"""
    result, rules = evaluate(text), read_back(run("evaluate", "-", stdin=text).stdout)
    rules.setdefault(1, [([], result.optimal[0])])
    chances, value, met = Counter({start: 1.0}), 0.0, {}
    for period in range(1, count + 1):
        met.setdefault(id(rules[period]), set()).update(chances)
        before, chances = chances, Counter()
        for stock, chance in before.items():
            order = int(option_for(rules[period], stock))
            for demand, p in zip(demands, [0.25, 0.5, 0.25], strict=True):
                left, sold = min(max(stock + order - demand, 0), 12), min(stock + order, demand)
                chances[left] += chance * p
                spent = 3.1 * order + fee * (order > 0) + 0.37 * period * left / 4
                value += chance * p * (price * sold - spent)
    assert value == pytest.approx(result.expected_value, abs=1e-9)
    for own in rules.values():
        assert {x for tests, _ in own for _, x in tests} <= met[id(own)]


def test_many_numbered_states_are_ranges_and_their_thresholds_one_table():
    wages = list(range(10, 61))
    text = f"""
periods:
  count: 8
  decisions:
    act: {{options: [wait, take], observes: [wage, previous(done)], remembers: false}}
  nodes:
    wage: {{states: {wages}, categorical: {{p: [{"1/51, " * 50}rest]}}}}
    done: {{start: 0, formula: previous(done) or act == "take"}}
maximize: sum((not previous(done)) * (act == "take") * wage)
"""
    printed = run("evaluate", "-", stdin=text).stdout
    rules, later = read_back(printed), 35.0
    for period in range(7, 0, -1):
        for wage in (x for x in wages if x != later):
            assert option_for(rules[period], wage) == ("take" if wage > later else "wait")
        later = sum(max(wage, later) for wage in wages) / 51
    assert "wait up to" in flat(printed) and " 11, 12" not in printed


def test_two_values_are_named_and_no_threshold_between_them():
    text = """
decisions: {make: {options: [100, 300], observes: [demand]}}
nodes:
  busy: {bernoulli: {p: 0.5}}
  demand: {formula: 100 + 200 * busy}
minimize: abs(make - demand)
"""
    assert "demand = 100 100 demand = 300 300" in flat(run("evaluate", "-", stdin=text).stdout)
