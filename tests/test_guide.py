"""What the guide says of its models, worked out without deun."""

import csv
import itertools
import re

import numpy as np
import pytest
from doc_pages import DOCS, saved_files
from scipy import optimize, stats
from support import evaluate, example, values

import deun_cli


@pytest.fixture
def written(tmp_path):
    def load(page, name):
        for file, text in saved_files(DOCS / "guide" / f"{page}.md").items():
            (tmp_path / file).write_text(text)
        return deun_cli.load(tmp_path / f"{name}.yaml")

    return load


def rows_of(name):
    return list(csv.DictReader(saved_files(DOCS / "guide" / "spreadsheet.md")[name].splitlines()))


def bus_scores():
    """By bus: those of cost, carbon, range and noise."""

    def utility(exponential, rate):
        return (exponential - np.exp(140 * rate)) / (np.exp(40 * rate) - np.exp(140 * rate))

    rate = optimize.brentq(lambda t: utility(np.exp(100 * t), t) - 0.5, 1e-4, 0.1)
    return np.array(
        [
            [
                utility(
                    np.exp(rate * float(x["Cost"]) + (rate * float(x["Cost sd"])) ** 2 / 2), rate
                ),
                1 - float(x["Carbon"]) / 90,
                (float(x["Range"]) - 250) / 350,
                {"quiet": 1, "moderate": 0.6, "loud": 0}[x["Noise"]],
            ]
            for x in rows_of("buses.csv")
        ]
    )


def test_battery_leads_but_wins_under_fewer_than_half_of_the_ranked_weights(written):
    buses, scores = written("spreadsheet", "buses"), bus_scores()
    centroid = np.cumsum(1 / np.arange(4, 0, -1))[::-1] / 4
    assert values(deun_cli.evaluate(buses)) == pytest.approx(scores @ centroid)
    weights = -np.sort(-np.random.default_rng(0).dirichlet(np.ones(4), 50_000))
    wins = np.bincount((weights @ scores.T).argmax(axis=1), minlength=5) / len(weights)
    assert wins.argmax() == 3 and wins[3] == pytest.approx(0.471, abs=0.01)


def test_hydrogen_is_nobodys_favourite_and_is_the_compromise(written):
    first, second, rest = 25 / 48, 13 / 48, 5 / 48  # the means of sorted uniform weights
    weights = [
        [first, *[(1 - first) / 3] * 3],
        [rest, second, rest, first],
        np.array([30, 30, 100, 60]) / 220,
    ]
    table = np.array(weights) @ bus_scores().T
    regrets = (table.max(axis=1, keepdims=True) - table).max(axis=0)
    assert 4 not in table.argmax(axis=1) and regrets.argmin() == 4
    result = deun_cli.compare(written("spreadsheet", "buses"))
    assert [x.greatest_regret for x in result.options] == pytest.approx(regrets)


def test_the_works_are_the_best_of_all_selections(written):
    keys = "Cost", "Jobs", "Carbon saved", "Chance"
    table = [[float(x[key].rstrip("%")) for key in keys] for x in rows_of("works.csv")]
    cost, jobs, carbon, percent = np.transpose(table)
    assert (jobs.sum(), carbon.sum()) == (230, 3350)
    worth = percent / 100 * (60 * jobs / 230 + 100 * carbon / 3350) / 160
    best = max(worth @ x for x in itertools.product((0, 1), repeat=6) if cost @ x <= 1200)
    result = deun_cli.evaluate(written("spreadsheet", "works"))
    assert result.expected_utility == pytest.approx(best)


def test_the_meals_are_the_papers(written):
    bundled = deun_cli.evaluate(example("school-meals"), outside="clip")
    built = deun_cli.evaluate(written("interacting-objectives", "meals"))
    assert values(built) == pytest.approx(values(bundled))


def test_the_drugs_value_of_information_is_that_of_a_simulated_cohort(written):
    rng, count = np.random.default_rng(0), 100_000
    low, high = np.log([0.55, 1.0])
    ratio = rng.lognormal((low + high) / 2, (high - low) / 2 / stats.norm.ppf(0.975), count)
    p_worsen, care = rng.beta(30, 170, count), rng.gamma(4.5**2, 2000 / 4.5, count)

    def net_benefit(worsens, price):
        mild, severe, total = 1.0, 0.0, 0.0
        for year in range(1, 31):
            mild, severe = mild * (0.98 - worsens), 0.85 * severe + mild * worsens
            total += (mild * (17_000 - 1000 - price) + severe * (10_000 - care)) / 1.035**year
        return total

    extra = net_benefit(p_worsen * ratio, 2600) - net_benefit(p_worsen, 0)
    result = deun_cli.voi(written("treatment", "drug"), ["risk_ratio"], tolerance=1e-3)
    evpi = np.maximum(-extra, 0).mean()
    assert extra.mean() > 0 and result.everything.gain == pytest.approx(evpi, rel=0.03)
    assert result.nodes[0].gain > 0.95 * evpi


def test_the_pumps_follow_the_rule_that_value_iteration_finds(written):
    failures = np.arange(40)
    chances, held = stats.poisson.pmf(failures, 1.3), np.arange(11)
    left, short = (np.maximum(x * (held[:, None] - failures), 0) for x in (1, -1))
    order = held - held[:, None]  # by the stock before and after ordering
    buying = np.where(order < 0, np.inf, 12 * (order > 0) + 5 * order)
    value = np.zeros(11)
    for _ in range(3000):
        costs = (buying + (left + 30 * short + value[left]) @ chances) / 1.01
        value = costs.min(axis=1)
    assert costs.argmin(axis=1).tolist() == [7, 7, *range(2, 11)]
    assert deun_cli.evaluate(written("sequence", "pumps")).expected_value == pytest.approx(value[0])


def works(*changes):
    """The guide's works as a model's text, with the columns in it and each in an area."""
    columns = {key: [x[key] for x in rows_of("works.csv")] for key in rows_of("works.csv")[0]}
    columns["Area"] = ["North", "North", "North", "North", "South", "West"]
    text = saved_files(DOCS / "guide" / "spreadsheet.md")["works.yaml"]
    for old, new in (("file: works.csv", f"columns: {columns}"), *changes):
        text = text.replace(old, new)
    return text


def test_the_side_conditions_limit_the_works_as_they_say():
    listed, grouped = re.findall(
        r"```text\n(.*?)```", (DOCS / "guide/spreadsheet.md").read_text(), re.S
    )
    worth = (60 * np.array([18, 42, 10, 14.25, 44, 63]) / 230) / 160
    worth += (100 * np.array([810, 490, 600, 760, 240, 45]) / 3350) / 160
    every = np.array([*itertools.product((0, 1), repeat=6)])
    allowed = (every @ [400, 650, 250, 300, 500, 350] <= 1200) & (every[:, :4].sum(axis=1) <= 2)
    found = evaluate(works(("\nnodes:\n", f"\n{grouped}nodes:\n")))
    assert found.expected_utility == pytest.approx((every @ worth)[allowed].max())
    found = evaluate(works(("require: [sum(fund * cost) <= budget]\n", listed)))
    allowed &= every[:, 1] <= every[:, 0]
    assert found.expected_utility == pytest.approx((every @ worth)[allowed].max())


def least_cost(states, step, rate):
    """From the first state, by policy iteration. `step` is None where an order is too large."""
    places, chances = {x: i for i, x in enumerate(states)}, stats.poisson.pmf(range(40), 1.3)
    moves, costs = np.zeros((len(states), 11, len(states))), np.zeros((len(states), 11))
    for state, order, failures in itertools.product(states, range(11), range(40)):
        if (found := step(state, order, failures)) is None:
            costs[places[state], order] = np.inf
            continue
        following, held, short = found
        moves[places[state], order, places[following]] += chances[failures]
        cost = 12 * (order > 0) + 5 * order + held + 30 * short
        costs[places[state], order] += chances[failures] * cost
    value, every = np.zeros(len(states)), np.arange(len(states))
    for _ in range(30):
        rule = (costs + moves @ value).argmin(axis=1)
        value = np.linalg.solve(
            (1 + rate) * np.eye(len(states)) - moves[every, rule], costs[every, rule]
        )
    return value[0]


def backorders(stock, order, failures):
    left = stock + order - failures
    return (max(left, -20), max(left, 0), max(-left, 0)) if stock + order <= 10 else None


def lead_time(state, order, failures):
    left = sum(state) - failures
    return (
        ((max(left, 0), order), max(left, 0), max(-left, 0)) if sum(state) + order <= 10 else None
    )


def test_the_pumps_can_be_varied_as_the_guide_says():
    text = saved_files(DOCS / "guide" / "sequence.md")["pumps.yaml"]
    owing = text.replace("- failures, 0)", "- failures, -20)").replace(
        "+ stock +", "+ max(stock, 0) +"
    )
    expected = least_cost([0, *range(-20, 0), *range(1, 11)], backorders, 0.01)
    assert evaluate(owing).expected_value == pytest.approx(expected)
    late = text.replace("- order, 0", "- previous(due), 0").replace(
        "+ order -", "+ previous(due) -"
    )
    late = late.replace("+ order <=", "+ previous(due) + order <=")
    late = late.replace("[previous(stock)]", "[previous(stock), previous(due)]")
    late = late.replace("    cost:", "    due: {start: 0, formula: order}\n    cost:")
    states = [x for x in itertools.product(range(11), repeat=2) if sum(x) <= 10]
    assert evaluate(late).expected_value == pytest.approx(least_cost(states, lead_time, 0.01))
    average = evaluate(late.replace("npv(1%", "0.001% * npv(0.001%")).expected_value
    assert average == pytest.approx(1e-9 * least_cost(states, lead_time, 1e-9), rel=1e-4)
