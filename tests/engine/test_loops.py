"""The loop over periods, against the listing of every path and against recursions by hand."""

import itertools
import math
import random
from collections import defaultdict
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from support import MODELS, evaluate, example, fewer_cases, flat, model, run, seeds

import deun_cli
from deun_cli import progress

OPTIONS = ["wait", "act"]
# Each is a formula and the same in Python. `x` has this period's values, and `was` the last one's.
RISKS = [
    ("0.3", lambda was, x: 0.3),
    ("theta", lambda was, x: x.theta),
    ("theta / period", lambda was, x: x.theta / x.period),
    ('if(plan == "act", 0.1, 0.5)', lambda was, x: 0.1 if x.plan == "act" else 0.5),
    ("theta / (1 + previous(stay))", lambda was, x: x.theta / (1 + was.stay)),
    ("0.1 * (1 + previous(falls))", lambda was, x: 0.1 * (1 + was.falls)),
    ("0.5 * previous(pace)", lambda was, x: 0.5 * was.pace),
    ("0.2 * hits", lambda was, x: 0.2 * x.hits),
    ("0.4 * (period <= 2)", lambda was, x: 0.4 * (x.period <= 2)),
]
PAYS = [
    ('7 * (s == "well")', lambda was, x: 7 * (x.s == "well")),
    ("theta * (s != previous(s))", lambda was, x: x.theta * (x.s != was.s)),
    ("stay^2", lambda was, x: x.stay**2),
    ("period * falls", lambda was, x: x.period * x.falls),
    ("pace * previous(stay)", lambda was, x: x.pace * was.stay),
    ("min(hits, stay + 1)", lambda was, x: min(x.hits, x.stay + 1)),
    ('2 * (plan == "act" and s != "dead")', lambda was, x: 2 * (x.plan == "act" and x.s != "dead")),
]
TOTALS = [
    ("sum(pay)", lambda path: sum(x.pay for x in path)),
    ("npv(10%, pay) + 1", lambda path: sum(x.pay / 1.1**x.period for x in path) + 1),
    ("sum(pay) + 3 * last(stay)", lambda path: sum(x.pay for x in path) + 3 * path[-1].stay),
    ("theta * sum(pay)", lambda path: path[0].theta * sum(x.pay for x in path)),
    ("pay[2] - falls[1]", lambda path: path[1].pay - path[0].falls),
    ("stay[1] * pay[3]", lambda path: path[0].stay * path[2].pay),
    ("sum(pay) * last(falls)", lambda path: sum(x.pay for x in path) * path[-1].falls),
]
COUNT = 3


def random_cohort(rng):
    """A model with two counters, a register and a count, and what lists all its paths."""
    (falls, mends, dies), pays = rng.choices(RISKS, k=3), rng.sample(PAYS, rng.randint(1, 3))
    total, uncertain, start = rng.choice(TOTALS), rng.random() < 0.4, rng.choice(["well", "ill"])
    rows = [
        {"when": {"previous(s)": "well"}, "p": ["rest", falls[0], 0]},
        {"when": {"previous(s)": "ill"}, "p": [mends[0], "rest", dies[0]]},
        {"when": {"previous(s)": "dead"}, "p": [0, 0, 1]},
    ]
    nodes = {
        "pace": {"start": 1, "formula": "0.8 * previous(pace) + 0.01 * period"},
        "hits": {"binomial": {"n": 2, "p": 0.3}},
        "s": {"states": ["well", "ill", "dead"], "start": start, "categorical": rows},
        "stay": {"start": 0, "formula": 'if(s == "ill", previous(stay) + 1, 0)'},
        "falls": {
            "start": 0,
            "formula": 'min(previous(falls) + (previous(s) == "well" and s == "ill"), 2)',
        },
        "pay": {"formula": " + ".join(text for text, _ in pays)},
    }
    content = {
        "parameters": {"theta": {"uniform": {"min": 0.1, "max": 0.5}} if uncertain else 0.25},
        "decisions": {"plan": OPTIONS},
        "periods": {"count": COUNT, "nodes": nodes},
        "nodes": {"total": {"formula": total[0]}},
        "maximize": "total",
    }

    def steps(was):
        for hits, p in enumerate([0.49, 0.42, 0.09]):
            x = SimpleNamespace(**vars(was) | {"period": was.period + 1, "hits": hits})
            x.pace = 0.8 * was.pace + 0.01 * x.period
            a, b, c = (risk(was, x) for _, risk in (falls, mends, dies))
            row = {"well": [1 - a, a, 0], "ill": [b, 1 - b - c, c], "dead": [0, 0, 1]}[was.s]
            for state, q in zip(["well", "ill", "dead"], row, strict=True):
                y = SimpleNamespace(**vars(x) | {"s": state})
                y.stay = (was.stay + 1) * (state == "ill")
                y.falls = min(was.falls + (was.s == "well" and state == "ill"), 2)
                y.pay = sum(pay(was, y) for _, pay in pays)
                if q > 0:
                    yield p * q, y

    def paths(plan):
        # Everything is a polynomial in theta, so a few Gauss points are exact.
        points, weights = np.polynomial.legendre.leggauss(5) if uncertain else ([-0.25], [2.0])
        fixed = {"plan": plan, "period": 0, "s": start, "stay": 0, "falls": 0, "pace": 1}
        found = [
            (w / 2, [SimpleNamespace(theta=0.3 + 0.2 * t, **fixed)])
            for t, w in zip(points, weights, strict=True)
        ]
        for _ in range(COUNT):
            found = [(p * q, [*path, x]) for p, path in found for q, x in steps(path[-1])]
        return [(p, path[1:], total[1](path[1:])) for p, path in found]

    return content, paths


@given(seeds)
@fewer_cases(25)
def test_a_loop_gives_the_mean_over_all_paths(seed):
    content, paths = random_cohort(random.Random(seed))
    loaded = model(content)
    found, listed = deun_cli.evaluate(loaded), [paths(plan) for plan in OPTIONS]
    for option, each in zip(found.options, listed, strict=True):
        mean = sum(p * total for p, _, total in each)
        assert option.expected_value == pytest.approx(mean, abs=option.error + 1e-11)
        assert option.error < 1e-3
    if "well" in {path[1].s for _, path, _ in listed[1]}:
        well = [(p, x) for p, path, x in listed[1] if path[1].s == "well"]
        seen = deun_cli.evaluate(loaded, given={"s[2]": "well", "plan": "act"})
        mean = np.average([x for _, x in well], weights=[p for p, _ in well])
        assert seen.expected_value == pytest.approx(mean, abs=seen.error + 1e-11)


@given(seeds)
@fewer_cases(8)
def test_a_loop_gives_the_spread_and_the_course_of_all_paths(seed):
    content, paths = random_cohort(random.Random(seed))
    found = deun_cli.outcomes(model(content), ["total", "stay", "s"], given={"plan": "act"})
    nodes, (p, each, totals) = found.options[0].nodes, zip(*paths("act"), strict=True)
    mean = np.dot(p, totals)
    sd = math.sqrt(np.dot(p, (totals - mean) ** 2))
    assert nodes["total"].mean == pytest.approx(mean, abs=nodes["total"].mean_error + 1e-9)
    assert nodes["total"].sd == pytest.approx(sd, abs=nodes["total"].error + 1e-6)
    for t, (stay, s) in enumerate(zip(nodes["stay"].periods, nodes["s"].periods, strict=True)):
        stays, ill = np.dot(p, [(path[t].stay, path[t].s == "ill") for path in each])
        assert stay.mean == pytest.approx(stays, abs=stay.mean_error + 1e-9)
        assert s.p["ill"] == pytest.approx(ill, abs=s.error + 1e-9)


STAY = """
parameters: {shape: 1.3}
periods:
  count: 60
  nodes:
    ends: {formula: "1 - exp(0.05 * (previous(years)^shape - (previous(years) + 1)^shape))"}
    s:
      states: [well, ill]
      start: well
      categorical:
        - {when: {previous(s): well}, p: [rest, 0.1]}
        - {when: {previous(s): ill}, p: [ends, rest]}
    years: {start: 0, formula: 'if(s == "ill", previous(years) + 1, 0)'}
nodes:
  cost: {formula: "npv(3%, sqrt(years))"}
minimize: cost
"""


def stay_moments():
    """The mean and the sd of its cost, by a backward recursion on the time in the state."""

    @cache
    def ahead(period, years):
        if period > 60:
            return np.zeros(2)
        stays = math.exp(0.05 * (years**1.3 - (years + 1) ** 1.3)) if years else 0.1
        cost = math.sqrt(years + 1) / 1.03**period
        first, second = ahead(period + 1, years + 1)
        ill = np.array([cost + first, cost * cost + 2 * cost * first + second])
        return stays * ill + (1 - stays) * ahead(period + 1, 0)

    first, second = ahead(1, 0)
    return first, math.sqrt(second - first**2)


def test_a_counter_is_a_state_with_an_exact_mean_and_sd():
    found, (mean, sd) = evaluate(STAY), stay_moments()
    assert found.expected_value == pytest.approx(mean, rel=1e-12)
    # Well, or ill for 1 to 60 years. The last of those is reached only at the end.
    assert (found.plan.loop.states, found.plan.loop.transitions) == (61, 120)
    cost = deun_cli.outcomes(model(STAY), "cost").options[0].nodes["cost"]
    assert (cost.mean, cost.sd) == pytest.approx((mean, sd), rel=1e-9)
    told = run("evaluate", "-", "--verbose", stdin=STAY)
    assert "loop: 60 periods, 61 states, 120 transitions" in told.output


def test_an_invalid_chance_is_found_only_where_the_counter_can_be():
    text = STAY.replace("[ends, rest]", "[previous(years) / 8, rest]")
    assert evaluate(text).expected_value > 0
    text = STAY.replace("[ends, rest]", "[previous(years) / 7.5, rest]")
    with pytest.raises(deun_cli.DeunError, match="period 9"):
        evaluate(text)


def test_a_counter_that_would_never_end_is_refused_and_a_cap_mends_it():
    text = STAY.replace("    years:", "    luck: {binomial: {n: 60, p: 0.5}}\n    years:")
    text = text.replace("count: 60", "count: 9000").replace("sqrt(years)", "min(years, 0.5 + luck)")
    done = run("evaluate", "-", stdin=text)
    assert done.exit_code == 2 and "Cap each counter" in done.stderr
    capped = evaluate(text.replace("previous(years) + 1, 0", "min(previous(years) + 1, 1), 0"))
    stays, ill, total = math.exp(0.05 * (1 - 2**1.3)), 0.0, 0.0
    for period in range(1, 9001):
        ill = ill * stays + (1 - ill) * 0.1
        total += ill / 1.03**period
    assert capped.expected_value == pytest.approx(total, rel=1e-10)


def shelf(months, demand, room, price, fee):
    """An inventory model, and the value of each first order by the textbook's recursion."""
    periods = {
        "count": months,
        "decisions": {
            "order": {"options": [0, 1, 2, 3], "observes": ["previous(stock)"], "remembers": False}
        },
        "nodes": {
            "demand": {"states": [0, 1, 2], "categorical": {"p": demand}},
            "shelf": {"formula": f"min(previous(stock) + order, {room})"},
            "stock": {"start": 0, "formula": "max(shelf - demand, 0)"},
            "pay": {
                "formula": "price * min(shelf, demand) - shelf - 2 * order - fee * (order > 0)"
            },
        },
    }

    @cache
    def worth(month, stock, order):
        held, found = min(stock + order, room), 0.0
        for wanted, p in enumerate(demand):
            left = max(held - wanted, 0)
            later = (worth(month + 1, left, x) for x in range(4)) if month < months else [0]
            found += p * (price * min(held, wanted) - held + max(later))
        return found - fee * (order > 0) - 2 * order

    parameters = {"price": price, "fee": fee}
    return {"parameters": parameters, "periods": periods, "maximize": "sum(pay)"}, worth


def test_the_inventory_gives_putermans_value():
    found = evaluate(shelf(3, [0.25, 0.5, 0.25], 3, 8, 4)[0])
    assert found.expected_value == pytest.approx(67 / 16, abs=1e-12) and found.proven


@given(seeds)
@fewer_cases(12)
def test_orders_follow_the_backward_recursion(seed):
    rng = random.Random(seed)
    demand = np.random.default_rng(seed).dirichlet([2, 2, 2]).tolist()
    months, room = rng.randint(2, 25), rng.randint(2, 6)
    content, worth = shelf(months, demand, room, rng.uniform(4, 12), rng.uniform(0, 5))
    found, firsts = evaluate(content), [worth(1, 0, order) for order in range(4)]
    assert [x.expected_value for x in found.options] == pytest.approx(firsts, abs=1e-10)
    forced = evaluate(content, given={"order[1]": "1"})
    assert forced.expected_value == pytest.approx(firsts[1], abs=1e-10)


def test_the_outcomes_of_orders_follow_the_best_policy():
    content, worth = shelf(9, [0.2, 0.5, 0.3], 4, 9, 2)
    means = [x.nodes["objective"].mean for x in deun_cli.outcomes(model(content)).options]
    assert means == pytest.approx([worth(1, 0, order) for order in range(4)], abs=1e-9)


def test_a_sweep_chooses_the_orders_anew():
    demand = [0.25, 0.5, 0.25]
    found = deun_cli.sensitivity(model(shelf(6, demand, 3, 8, 4)[0]), only="fee")
    (moved,), best = found.inputs, int(found.best)
    for fee, lead in ((moved.low, moved.lead_at_low), (moved.high, moved.lead_at_high)):
        firsts = [shelf(6, demand, 3, 8, fee)[1](1, 0, order) for order in range(4)]
        assert lead == pytest.approx(firsts.pop(best) - max(firsts), abs=1e-9)


def test_a_count_feeds_a_stock():
    nodes = {
        "demand": {"poisson": {"mean": 1.5}},
        "stock": {"start": 6, "formula": "max(previous(stock) + 1 - demand, 0)"},
    }
    shares, total = {6: 1.0}, 0.0
    for _ in range(30):
        after = defaultdict(float)
        chances = enumerate(stats.poisson(1.5).pmf(range(40)))
        for (stock, p), (wanted, q) in itertools.product(shares.items(), chances):
            after[max(stock + 1 - wanted, 0)] += p * q
        shares, total = after, total + after[0]
    found = evaluate({"periods": {"count": 30, "nodes": nodes}, "minimize": "sum(stock == 0)"})
    assert found.expected_value == pytest.approx(total, rel=1e-11)


def busy_shelf(months, room, orders):
    """An inventory whose Poisson demand has a mean that is uncertain, and is never seen."""
    order = {"options": orders, "observes": ["previous(stock)"], "remembers": False}
    nodes = {
        "demand": {"poisson": {"mean": "rate"}},
        "shelf": {"formula": f"min(previous(stock) + order, {room})"},
        "stock": {"start": 0, "formula": "max(shelf - demand, 0)"},
        "pay": {"formula": "8 * min(shelf, demand) - shelf / 2 - 4 * (order > 0) - 2 * order"},
    }
    return {
        "parameters": {"rate": {"gamma": {"mean": 4, "sd": 1}}},
        "periods": {"count": months, "decisions": {"order": order}, "nodes": nodes},
        "maximize": "sum(pay)",
    }


def option_at(policy, stock):
    for rule in policy.rules:
        if all(
            x.equals in (None, stock)
            and (x.above is None or stock > x.above)
            and (x.at_most is None or stock <= x.at_most)
            for x in rule.when
        ):
            return int(rule.option)
    raise AssertionError(f"No rule covers a stock of {stock}.")


def test_a_policy_too_large_to_prove_earns_what_is_stated():
    found, room = evaluate(busy_shelf(8, 20, [0, 5, 10])), 20
    assert not found.proven and [x.code for x in found.warnings] == ["not_proven"]
    scores, weights = np.polynomial.hermite_e.hermegauss(30)
    rates = stats.gamma(16, scale=0.25).isf(stats.norm.sf(scores))
    wanted = np.arange(100)
    chances = stats.poisson.pmf(wanted[:, None], rates)

    def earned(choose):
        shares, total = {0: np.ones(len(rates))}, 0.0
        for month in range(8):
            after = defaultdict(float)
            for stock, share in shares.items():
                order = choose(month, stock)
                held = min(stock + order, room)
                pay = 8 * np.minimum(held, wanted) - held / 2 - 4 * (order > 0) - 2 * order
                total += share * (pay @ chances)
                for left, chance in zip(np.maximum(held - wanted, 0), chances, strict=True):
                    after[left] += share * chance
            shares = after
        return total @ weights / weights.sum()

    followed = earned(lambda month, stock: option_at(found.policies[month], stock))
    assert found.expected_value == pytest.approx(followed, abs=found.error + 1e-8)
    for level, amount in itertools.product(range(8), (5, 10)):
        assert followed >= earned(lambda _, stock, x=level, y=amount: y * (stock <= x))


@pytest.mark.parametrize("known", [1, 2, 3])
def test_voi_values_the_one_period_that_it_advises(known):
    chances = [0.25, 0.5, 0.25]
    content, blind = shelf(3, chances, 3, 8, 4)
    assert "'demand[1]'" in deun_cli.voi(model(content)).advice

    def best(month, stock, told):
        def worth(order):
            held, found = min(stock + order, 3), -4 * (order > 0) - 2 * order
            for wanted, p in [(told, 1)] if month == known else enumerate(chances):
                later = best(month + 1, max(held - wanted, 0), told)
                found += p * (8 * min(held, wanted) - held + later)
            return found

        return max(map(worth, range(4))) if month <= 3 else 0

    informed = sum(p * best(1, 0, told) for told, p in enumerate(chances))
    (row,) = deun_cli.voi(model(content), [f"demand[{known}]"]).nodes
    assert row.gain == pytest.approx(informed - max(blind(1, 0, x) for x in range(4)), abs=1e-9)


def test_the_hip_models_ratio_has_a_small_paired_error():
    # From a long run of the model written by hand in NumPy.
    new = deun_cli.tradeoff(
        example("hip"), cost="cost", effect="qalys", at=2500, given={"age": 60, "sex": "female"}
    ).options[1]
    assert new.ratio == pytest.approx(2211.5, abs=new.ratio_error + 0.5) and new.ratio_error < 2


@pytest.mark.slow
def test_a_report_on_the_hip_model_is_whole(tmp_path):
    flags = "--cost", "cost", "--effect", "qalys", "-o", tmp_path / "hip.html"
    assert (
        run(
            "report", MODELS / "hip.yaml", *flags, "--given", "age=60", "--given", "sex=female"
        ).exit_code
        == 0
    )
    page = flat((tmp_path / "hip.html").read_text())
    assert "would take long" not in page and "could not be run" not in page and "2,21" in page


def test_a_long_loop_tells_how_far_it_is_within_each_batch():
    heard, text = [], STAY.replace("shape: 1.3", "shape: {uniform: {min: 1, max: 2}}")
    with progress.listening(lambda task, share: heard.append((task, share))):
        evaluate(text, method="sampling", tolerance=1e-2)
    shares = {share for task, share in heard if task == "Sampling" and share < 0.25}
    assert len(shares) > 3 and all(0 <= share <= 1 for _, share in heard)


def test_each_figure_of_an_outcome_has_its_own_error():
    # Under 5% ever need a revision, so the quantiles are the price of the first operation.
    flags = "cost", "--given", "implant=new"
    done = run(
        "outcomes", MODELS / "hip.yaml", *flags, "--given", "age=60", "--given", "sex=female"
    )
    assert flat(done.stdout).count("579") == 3 and "in the quantiles" not in flat(done.stdout)
