"""Amounts that observe a quantity or repeat, against closed forms and brute force."""

import itertools
import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats
from support import evaluate, example_text, fewer_cases, flat, model, run

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import apply_policy, best_policy
from deun_cli.errors import DeunError

SALES = "maximize: 5 * min(demand, order) - 2 * order"
SHARE = 0.6  # of demand that is worth meeting at those prices
NORMAL = "demand: {normal: {mean: 120, sd: 25}}\n  survey: {normal: {mean: demand, sd: 20}}"
LOGNORMAL = "demand: {lognormal: {meanlog: 4.7, sdlog: 0.3}}\n  "


def after_a_survey(nodes=NORMAL):
    return f"""
decisions:
  order: {{min: 0, max: 600, observes: [survey]}}
nodes:
  {nodes}
{SALES}
"""


def over_periods(count, decisions, nodes, objective, require=None):
    lines = [f"periods:\n  count: {count}\n  decisions:", *(f"    {x}" for x in decisions)]
    lines += ["  nodes:", *(f"    {x}" for x in nodes)]
    return "\n".join([*lines, *([f"  require: [{require}]"] if require else []), objective, ""])


def amount(name, high, *seen, low=0):
    return f"{name}: {{min: {low}, max: {high}, observes: [{', '.join(seen)}], remembers: false}}"


def holds(result, exact, within=1e-4):
    """The stated error is small, and covers the miss. A search proves nothing."""
    assert abs(result.expected_value - exact) <= result.error + 1e-12 * abs(exact)
    assert result.error <= within * max(1.0, abs(exact)) and not result.proven


def shown(result, decision):
    """The amount of each rule that is shown at one value of a quantity."""
    (rules,) = (x.rules for x in result.policies if x.decision == decision)
    return {rule.when[-1].equals: rule.amount for rule in rules}


def test_an_order_after_a_normal_survey():
    result, gain = evaluate(after_a_survey()), 625 / 1025
    sd, z = 25 * np.sqrt(1 - gain), stats.norm.ppf(SHARE)
    holds(result, 3 * 120 - 5 * sd * stats.norm.pdf(z), 1e-6)
    orders = shown(result, "order")
    assert len(orders) >= 5
    for survey, order in orders.items():
        assert order == pytest.approx(120 + gain * (survey - 120) + z * sd, rel=2e-5)


def test_two_normal_surveys_count_as_one_quantity():
    text = after_a_survey(NORMAL + "\n  other: {normal: {mean: demand, sd: 30}}")
    sd = (1 / 625 + 1 / 400 + 1 / 900) ** -0.5
    result = evaluate(text.replace("[survey]", "[survey, other]"))
    holds(result, 3 * 120 - 5 * sd * stats.norm.pdf(stats.norm.ppf(SHARE)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "survey",
    [
        "survey: {lognormal: {median: demand, sdlog: 0.2}}",
        "noise: {lognormal: {meanlog: 0, sdlog: 0.2}}\n  survey: {formula: demand * noise}",
    ],
)
def test_an_order_after_a_lognormal_survey(survey):
    sd = (1 / 0.09 + 1 / 0.04) ** -0.5
    exact = 5 * np.exp(4.7 + 0.09 / 2) * stats.norm.cdf(stats.norm.ppf(SHARE) - sd)
    holds(evaluate(after_a_survey(LOGNORMAL + survey)), exact, 1e-6)


@pytest.mark.slow
def test_an_order_after_a_count():
    nodes = "demand: {gamma: {shape: 9, scale: 12}}\n  survey: {poisson: {mean: demand / 10}}"
    counts, scale = np.arange(200), 1 / (1 / 12 + 1 / 10)
    met = stats.gamma.cdf(stats.gamma.ppf(SHARE, 9 + counts), 10 + counts)
    exact = stats.nbinom.pmf(counts, 9, scale / 12) @ (5 * (9 + counts) * scale * met)
    holds(evaluate(after_a_survey(nodes)), exact, 1e-6)


def test_a_signal_of_a_hidden_state():
    nodes = """high: {states: [0, 1], categorical: {p: [0.3, 0.7]}}
  demand: {formula: 100 + 50 * high}
  survey: {normal: {mean: demand, sd: 30}}"""

    def best(survey):
        low, high = 0.3 * stats.norm.pdf(survey, 100, 30), 0.7 * stats.norm.pdf(survey, 150, 30)
        return max(300 * (low + high), 200 * low + 450 * high)

    threshold = 125 + 18 * np.log(0.3 * 100 / (0.7 * 150))
    exact = integrate.quad(best, -300, 550, points=[threshold], epsabs=1e-11)[0]
    holds(evaluate(after_a_survey(nodes)), exact)


def cake(count, beta=0.95):
    nodes = [
        "growth: {lognormal: {meanlog: 0.03, sdlog: 0.1}}",
        "wealth: {start: 100, formula: (1 - share) * previous(wealth) * growth}",
    ]
    joy = f"maximize: npv(1 / {beta} - 1, ln(share * previous(wealth)))"
    return over_periods(count, [amount("share", 0.999, "previous(wealth)", low=0.001)], nodes, joy)


def test_a_share_of_savings_has_its_closed_form():
    slope, level = 1.0, np.log(0.999)
    for _ in range(3):
        share = 1 / (1 + 0.95 * slope)
        level = np.log(share) + 0.95 * (level + slope * (np.log(1 - share) + 0.03))
        slope = 1 / share
    result = evaluate(cake(4))
    holds(result, 0.95 * (level + slope * np.log(100)), 1e-6)
    assert result.choices == {"share[1]": pytest.approx(share, abs=1e-6)}


def stock(count, objective="sum(profit) + 2 * last(stock)", setup=0):
    nodes = [
        "demand: {gamma: {shape: 4, scale: 10}}",
        'stock: {start: 10, formula: "max(previous(stock) + order - demand, 0)"}',
        "profit: {formula: '5 * min(demand, previous(stock) + order) - 2 * order - stock"
        f" - {setup} * (order > 0)'}}",
    ]
    order = amount("order", 200, "previous(stock)")
    return over_periods(count, [order], nodes, f"maximize: {objective}")


def newsvendor(over):
    """The best level and its profit, if a unit sold gains 3 and one left over loses so much."""
    level = stats.gamma.ppf(3 / (3 + over), 4, scale=10)
    return level, (3 + over) * 40 * stats.gamma.cdf(level, 5, scale=10)


def test_a_stock_is_ordered_up_to_one_level():
    """Its sales are written so that the stock and the order enter with the other sign."""
    sales = "(demand - max(demand - order - previous(stock), 0))"
    result = evaluate(stock(3).replace("min(demand, previous(stock) + order)", sales))
    level, profit = newsvendor(1)
    holds(result, 3 * profit + 2 * 10, 1e-6)
    for left, order in shown(result, "order[3]").items():
        assert left + order == pytest.approx(level, rel=2e-5)


@pytest.mark.slow
def test_a_set_up_cost_and_a_listed_decision_to_run_come_to_the_same():
    listed = stock(4).replace("order - demand", "run * order - demand")
    listed = listed.replace("+ order) - 2 * order", "+ run * order) - run * (50 + 2 * order)")
    listed = listed.replace("observes: [", "observes: [run, ").replace(
        "  decisions:", "  decisions:\n    run: {options: [0, 1], observes: [previous(stock)]}"
    )
    first, second = evaluate(stock(4, setup=50)), evaluate(listed)
    assert abs(first.expected_value - second.expected_value) <= first.error + second.error
    assert first.choices["order[1]"] == pytest.approx(second.choices["order[1]"], rel=1e-4)
    assert not second.proven


def savings(count=2):
    nodes = [
        "income: {uniform: {min: 5, max: 35}}",
        "wealth: {start: 2, formula: previous(wealth) + income - spend}",
    ]
    spend = amount("spend", 500, "previous(wealth)", "income")
    return over_periods(count, [spend], nodes, "maximize: sum(ln(spend))", "wealth >= 0")


def test_savings_with_a_random_income_and_no_borrowing():
    def later(saved):
        return np.diff([(saved + x) * (np.log(saved + x) - 1) for x in (5, 35)])[0] / 30

    def best(cash):
        def loss(saved):
            return -np.log(cash - saved) - later(saved)

        found = optimize.minimize_scalar(loss, bounds=(0, cash), options={"xatol": 1e-9})
        return -min(found.fun, loss(0))

    exact = integrate.quad(best, 7, 37, points=[30 / np.log(7)], epsabs=1e-10)[0] / 30
    holds(evaluate(savings()), exact, 1e-5)


@pytest.mark.slow
def test_a_portfolio_share_with_a_continuous_return():
    nodes = [
        "gain: {lognormal: {meanlog: 0.05, sdlog: 0.2}}",
        "wealth: {start: 1, formula: previous(wealth) * (share * gain + (1 - share) * 1.02)}",
    ]
    text = over_periods(
        3, [amount("share", 1, "previous(wealth)")], nodes, "maximize: -last(wealth)^-2"
    )
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    best = optimize.minimize_scalar(
        lambda a: np.average((a * np.exp(0.05 + 0.2 * z) + (1 - a) * 1.02) ** -2, weights=weights),
        bounds=(0, 1),
        options={"xatol": 1e-9},
    )
    holds(result := evaluate(text), -(best.fun**3), 1e-6)
    assert result.choices["share[1]"] == pytest.approx(best.x, abs=1e-5)


def upkeep(count, gain, cost, objective="sum({})"):
    machine = """machine:
      states: [good, bad]
      start: good
      categorical:
        - {when: {previous(machine): good}, p: [0.6 + 0.35 * effort, rest]}
        - {when: {previous(machine): bad}, p: [0.8 * effort, rest]}"""
    value = objective.format(f'{gain} * (machine == "good") - {cost} * effort^2')
    effort = amount("effort", 1, "previous(machine)")
    return over_periods(count, [effort], [machine], f"maximize: {value}")


def upkeep_value(count, gain, cost, beta=1.0):
    values = np.zeros(2)
    for _ in range(count):
        lead, slopes = gain + values[0] - values[1], np.array([0.35, 0.8])
        effort = np.clip(slopes * lead / (2 * cost), 0, 1)
        values = beta * (values[1] + ([0.6, 0] + slopes * effort) * lead - cost * effort**2)
    return values[0]


@fewer_cases(4)
@given(st.integers(1, 6), st.integers(1, 40), st.integers(1, 20), st.booleans())
def test_an_amount_that_sees_listed_states(count, gain, cost, endless):
    if endless:
        text, exact = upkeep("forever", gain, cost, "npv(25%, {})"), (200, gain, cost, 0.8)
    else:
        text, exact = upkeep(count, gain, cost), (count, gain, cost)
    holds(evaluate(text), upkeep_value(*exact), 1e-5)


def test_a_proof_among_listed_options_is_no_proof_beside_an_amount():
    text = """
decisions:
  effort: {min: 0, max: 10}
  a: {options: [0, 1], observes: [s]}
  b: {options: [0, 1], remembers: false}
nodes:
  s: {states: [0, 1], categorical: {p: [0.5, 0.5]}}
maximize: (a == s) + b * s - 0.4 * b + effort * (3 - effort)
"""
    holds(evaluate(text), 1 + 0.1 + 1.5**2)


def test_a_plan_that_sees_nothing_is_a_list_of_amounts():
    nodes = ["stock: {start: 0, formula: previous(stock) + make - 3 * period}"]
    objective = "minimize: sum(make^2 + 2 * stock)"
    result = evaluate(over_periods(3, ["make: {min: 0, max: 30}"], nodes, objective, "stock >= 0"))
    holds(result, 5**2 + 6**2 + 7**2 + 2 * (2 + 2), 1e-5)
    assert [*result.choices.values()] == pytest.approx([5, 6, 7], abs=1e-4)


@pytest.mark.slow
def test_amounts_that_cannot_see_a_random_stock_are_searched_for_together():
    nodes = [
        "demand: {normal: {mean: 10, sd: 2}}",
        "stock: {start: 0, formula: previous(stock) + make - demand}",
    ]
    text = over_periods(2, ["make: {min: 0, max: 30}"], nodes, "minimize: sum(make^2 + stock^2)")
    rows, wanted = np.array([[1, 0], [0, 1], [1, 0], [1, 1]]), [0, 0, 10, 20]
    holds(evaluate(text), np.linalg.lstsq(rows, wanted)[1][0] + 4 + 8)


def reservoir(count):
    """The endless hydro-thermal example of SDDP.jl, whose least cost is 119.167."""
    nodes = [
        "inflow: {states: [0, 5, 10], categorical: {p: [1/3, 1/3, 1/3]}}",
        "demand: {formula: 7.5 - inflow / 2}",
        "level: {start: 10, formula: 'min(previous(level) + inflow - hydro, 15)'}",
        "cost: {formula: '10 * max(previous(level) + inflow - hydro - 15, 0) + demand - hydro'}",
    ]
    hydro, objective = amount("hydro", 7.5, "inflow", "previous(level)"), "npv(1/9, cost) / 0.9"
    return over_periods(
        count, [hydro], nodes, f"minimize: {objective}", "hydro <= demand, level >= 5"
    )


@cache
def reservoir_cost(count, level=10.0):
    """The best releases lie on a lattice."""
    if not count:
        return 0.0
    costs = {inflow: [] for inflow in (0, 5, 10)}
    for inflow, hydro in itertools.product(costs, (0, 2.5, 5, 7.5)):
        left, demand = level + inflow - hydro, 7.5 - inflow / 2
        if hydro <= demand and left >= 5:
            later = 0.9 * reservoir_cost(count - 1, min(left, 15))
            costs[inflow].append(10 * max(left - 15, 0) + demand - hydro + later)
    return sum(map(min, costs.values())) / 3


@pytest.mark.parametrize("count", [2, pytest.param("forever", marks=pytest.mark.slow)])
def test_releases_from_a_reservoir_keep_to_their_limits(count):
    holds(evaluate(reservoir(count)), reservoir_cost(250 if count == "forever" else count), 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("start", "chance"), [(25, 0.16), (31.25, 0.1984), (30, 0.16)])
def test_bold_play_from_exactly_a_jump_in_the_value(start, chance):
    nodes = [
        "win: {bernoulli: {p: 0.4}}",
        f"cash: {{start: {start}, formula: previous(cash) + (2 * win - 1) * stake}}",
    ]
    stake, goal = amount("stake", 100, "previous(cash)"), "maximize: last(cash) >= 100"
    holds(evaluate(over_periods(4, [stake], nodes, goal, "stake <= previous(cash)")), chance)


@pytest.mark.slow
def test_a_share_of_savings_for_ever():
    slope = 1 / 0.05
    level = (np.log(0.05) + 0.95 * slope * (np.log(0.95) + 0.03)) / 0.05
    holds(result := evaluate(cake("forever")), 0.95 * (level + slope * np.log(100)), 1e-6)
    ((rule,),) = (x.rules for x in result.policies if x.decision == "share")
    assert rule.amount == pytest.approx(0.05, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("power", [0.5, -0.5])
def test_eating_a_cake_for_ever(power):
    nodes = ["cake: {start: 2.5, formula: previous(cake) - eat}"]
    joy = f"maximize: npv(1 / 0.96 - 1, eat^{power} / {power}) / 0.96"
    text = over_periods("forever", [amount("eat", 2.5, "previous(cake)")], nodes, joy, "cake >= 0")
    share = 1 - 0.96 ** (1 / (1 - power))
    holds(result := evaluate(text), share ** (power - 1) * 2.5**power / power, 1e-5)
    for left, eaten in shown(result, "eat").items():
        assert eaten == pytest.approx(share * left, rel=1e-3)


@pytest.mark.slow
def test_a_stock_for_ever():
    level, profit = newsvendor(1 + 2 * (1 - 1 / 1.05))
    holds(result := evaluate(stock("forever", "npv(5%, profit)")), profit / 0.05 + 20 / 1.05, 1e-6)
    assert shown(result, "order")[0] == pytest.approx(level, rel=1e-4)


def search(offer, objective):
    answer = "answer: {options: [wait, take], observes: [offer, previous(done)]}"
    nodes = [
        f"offer: {{{offer}}}",
        'done: {start: 0, formula: previous(done) or answer == "take"}',
    ]
    return over_periods("forever", [answer], nodes, f"maximize: {objective}")


def test_job_search_with_a_lognormal_offer_has_one_reservation_wage():
    def best_of(floor):
        z = (np.log(floor) - 3.5) / 0.5
        return floor * stats.norm.cdf(z) + np.exp(3.625) * stats.norm.sf(z - 0.5)

    wage = optimize.brentq(lambda w: 0.01 * 25 + 0.99 * best_of(w) - w, 1, 500, xtol=1e-13)
    income = 'npv(1/99, (not previous(done)) * if(answer == "take", 100 * offer, 25)) / 0.99'
    result = evaluate(search("lognormal: {meanlog: 3.5, sdlog: 0.5}", income))
    holds(result, 100 * best_of(wage), 1e-6)
    (policy,) = result.policies
    assert policy.decision == "answer"
    assert policy.rules[0].when[-1].at_most == pytest.approx(wage, rel=1e-6)


@pytest.mark.slow
def test_a_search_with_a_fee_and_no_discount():
    pay = 'sum((not previous(done)) * if(answer == "take", offer, -2))'
    holds(evaluate(search("uniform: {min: 0, max: 100}", pay)), 82, 1e-6)


@pytest.mark.slow
def test_a_quantity_that_only_counts_the_periods_still_moves_for_ever():
    nodes = ["age: {start: 0, formula: 'min(previous(age) + 1, 10)'}"]
    text = over_periods(
        "forever", [amount("x", 20, "age")], nodes, "maximize: npv(10%, 2 * age * x - x^2)"
    )
    holds(evaluate(text), sum(min(t, 10) ** 2 / 1.1**t for t in range(1, 400)), 1e-5)


@pytest.mark.slow
def test_an_amount_that_is_given_for_one_period():
    level, profit = newsvendor(1)
    sold = integrate.quad(stats.gamma(4, scale=10).sf, 0, 30)[0]
    result = evaluate(stock(3), given={"order[1]": 20})
    holds(result, 2 * profit + 20 + 4 * sold - 30, 1e-6)
    assert level > 30


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", [after_a_survey(), stock(3, setup=50), savings(3), reservoir("forever")]
)
def test_the_policy_earns_its_value_and_breaks_nothing(text):
    question = Question(model(text).model)
    solution = question.solution
    closed = best_policy(
        apply_policy(question.network, solution.policy()).requiring(()), Settings(tolerance=1e-4)
    )
    assert closed.best == pytest.approx(solution.best, abs=closed.errors[-1] + 1e-6 * question.span)
    if text == savings(3):
        broken = apply_policy(question.network, solution.policy())
        assert best_policy(broken.valuing(broken.breaches()), Settings(tolerance=1e-2)).best == 0


DRIFTING = (
    stock(3)
    .replace("gamma: {shape: 4, scale: 10}", "start: 40, normal: {mean: previous(demand), sd: 5}")
    .replace("[previous(stock)]", "[previous(stock), previous(demand)]")
)
LEARNING = "parameters: {size: {gamma: {mean: 10, sd: 2}}}\n" + stock(3).replace("10}}", "size}}")


@pytest.mark.parametrize(
    ("text", "names"), [(DRIFTING, ["order", "stock", "demand"]), (LEARNING, ["order", "size"])]
)
def test_two_quantities_are_refused_by_name(text, names):
    with pytest.raises(DeunError, match="no rule can be found") as refusal:
        evaluate(text)
    assert all(name in str(refusal.value).splitlines()[0] for name in names)
    assert "--base-case" in str(refusal.value)


@pytest.mark.slow
def test_nothing_allowed_and_an_invalid_value_are_told_as_such():
    with pytest.raises(DeunError, match="no choice keeps to `wealth >= 0`"):
        evaluate(savings(3).replace("min: 0, max: 500", "min: 30, max: 500"))
    risky = savings().replace("min: 5", "min: -35").replace("  require: [wealth >= 0]\n", "")
    with pytest.raises(DeunError, match="is 0 or less"):
        evaluate(risky.replace("ln(spend)", "spend + ln(wealth)"))


@pytest.mark.slow
def test_a_rule_is_shown_in_brief_and_all_in_json():
    text = flat(run("evaluate", "-", stdin=stock(8, setup=50)).stdout)
    assert "Rules for order in periods 2 to 8" in text and "proven" not in text
    assert "Period 2 Period 4 Period 6 Period 8" in text
    result = json.loads(run("evaluate", "-", "--json", stdin=stock(8, setup=50)).stdout)
    assert len(result["policies"]) == 7 and result["proven"] is None


@pytest.mark.slow
@pytest.mark.parametrize("text", [after_a_survey(), stock(3)])
def test_the_other_commands_follow_the_rule(text, tmp_path):
    for words in (["outcomes"], ["explain"], ["draw", "--tree"]):
        assert run(words[0], "-", *words[1:], stdin=text).exit_code == 0
    assert run("report", "-", "-o", tmp_path / "r.html", stdin=text).exit_code == 0
    assert "The lines join the amounts" in (tmp_path / "r.html").read_text()


@pytest.mark.slow
def test_a_kept_rule_goes_on_where_only_a_changed_model_leads():
    levels = np.geomspace(1, 400, 1500)
    spent = np.linspace(1, levels.clip(max=200), 1500, axis=1)

    def solved(income):
        values, rules = np.zeros(len(levels)), []
        for _ in range(10):
            left = levels[:, None] - spent
            later = sum(np.interp(left * x + income, levels, values) for x in (0.9, 1.2)) / 2
            totals = (np.log(spent) + later) / 1.05
            values, best = totals.max(axis=1), totals.argmax(axis=1)
            rules.insert(0, spent[np.arange(len(levels)), best])
        return values, rules

    def loss(start, income):
        wealth, earned = np.array([start]), 0.0
        for period, rule in enumerate(kept, 1):
            spend = np.interp(wealth if period > 1 else [100], levels, rule)
            earned += np.log(spend).mean() / 1.05**period
            wealth = np.outer(wealth - spend, [0.9, 1.2]).ravel() + income
        return np.interp(start, levels, solved(income)[0]) - earned

    kept = solved(5)[1]
    inputs = deun_cli.sensitivity(model(example_text("savings"))).inputs
    start, income = (next(x for x in inputs if x.low == low) for low in (50, 2.5))
    assert -start.lead_at_high == pytest.approx(loss(150, 5), abs=1e-3)
    assert income.allowed_at_low and -income.lead_at_low == pytest.approx(loss(100, 2.5), abs=2e-3)
