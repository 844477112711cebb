"""Portfolios, against every selection tried in turn."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from limited_models import Projects
from scipy import stats
from support import (
    MODELS,
    codes,
    evaluate,
    fewer_cases,
    flat,
    model,
    positive_part,
    run,
    seeds,
)

import deun_cli
from deun_cli import limits
from deun_cli.engine.decide.search.portfolio import search as portfolio
from deun_cli.engine.outcomes.portfolio_regrets import portfolio_gain
from deun_cli.engine.solution import Settings


def row_of(result):
    return int("".join(result.selection.values()), 2)


@fewer_cases(10)
@given(seeds)
def test_the_selection_is_the_best_that_is_allowed(seed):
    source = Projects(seed)
    kept, values = source.kept(), source.values()
    assume(kept.all(axis=0).any())
    result = evaluate(source.data)
    assert result.method == "milp" and result.proven
    assert abs(result.expected_value - source.best()) <= result.error < 1e-6
    assert kept[:, row_of(result)].all() and values[row_of(result)] == pytest.approx(source.best())
    gains = [values[np.delete(kept, i, 0).all(axis=0)].max() - source.best() for i in range(4)]
    assert [use.gain for use in result.requirements] == pytest.approx(gains, abs=1e-6)
    assert result.requirements[0].used == source.rows[row_of(result)] @ source.costs[0]


@pytest.mark.parametrize("count", [9, 14])
def test_explain_gives_the_cost_of_forcing_each_project(count):
    source = Projects(3, count)
    allowed = np.where(source.kept().all(axis=0), source.values(), -np.inf)
    forced = deun_cli.explain(model(source.data)).forced
    assert len(forced) == count
    for row in forced:
        best = allowed[source.rows[:, int(row.decision[1:])] == int(row.option)].max()
        assert row.loss == (
            None if np.isinf(best) else pytest.approx(source.best() - best, abs=1e-6)
        )


@pytest.mark.parametrize("count", [9, 14])
def test_information_lets_the_whole_selection_change(count):
    source = Projects(3, count)
    source.gains[8], source.works[8] = 90, 0.4
    found = {x.node: x for x in deun_cli.voi(model(source.data), ["w8", "demand"]).nodes}
    p, each = source.works[8], [np.where(np.arange(count) == 8, x, source.works) for x in (0, 1)]
    gain = (1 - p) * source.best(works=each[0]) + p * source.best(works=each[1]) - source.best()
    assert found["w8"].gain == pytest.approx(gain, abs=1e-6) and gain > 1
    gain = np.mean([source.best(demand=x) for x in np.arange(0.005, 2, 0.01)]) - source.best()
    assert abs(found["demand"].gain - gain) <= found["demand"].error + 1e-3 < 0.2 * gain


def test_information_may_lead_to_any_of_several_selections():
    """The value of project i is the tangent to x^2 at i / 12, and one may be taken."""
    names, touches = [f"p{i}" for i in range(13)], np.arange(13) / 12
    lines = (f"({2 * t} * x - {t * t}) * {name}" for t, name in zip(touches, names, strict=True))
    data = {
        "parameters": {"x": {"uniform": {"min": 0, "max": 1}}},
        "decisions": dict.fromkeys(names, (0, 1)),
        "maximize": " + ".join(lines),
        "require": [f"{' + '.join(names)} == 1"],
    }
    network, kept = model(data).model.network, (touches == 0.5).astype(int)
    gain, error = portfolio_gain(network, ["x"], kept, Settings())
    assert abs(gain - (1 / 12 - 1 / 12**3)) <= error < 0.01


def test_a_budget_moves_as_any_parameter_does():
    source = Projects(7)
    (moved,) = deun_cli.sensitivity(model(source.data), only="budget").inputs

    def best(budget):
        return source.values()[source.kept(budget).all(axis=0)].max()

    assert (moved.value_at_low, moved.value_at_high) == pytest.approx(
        (best(moved.low), best(moved.high))
    )
    assert not moved.allowed_at_low and moved.lead_at_high == pytest.approx(
        source.best() - best(moved.high)
    )
    assert moved.switches
    for switch in moved.switches:
        assert best(switch.at - switch.error) < best(switch.at + switch.error)
        assert best(switch.at + switch.error * np.sign(moved.value - switch.at)) == source.best()


def curved(source):
    """Normal gains under an exponential utility, whose mean has a closed form."""
    nodes = {
        f"g{i}": {"normal": {"mean": int(x), "sd": 3 * (i % 5)}} for i, x in enumerate(source.gains)
    }
    data = source.data | {"parameters": {"budget": source.budgets[0]}, "nodes": nodes}
    return (
        data,
        source.total(nodes),
        source.rows @ source.gains,
        source.rows @ (3.0 * (np.arange(14) % 5)) ** 2,
    )


def test_a_value_that_is_no_sum_is_found_by_listing():
    source = Projects(2)
    data, total, mean, variance = curved(source)
    result = evaluate(data | {"maximize": f"-exp(-({total}) / 60)"})
    exact = np.where(source.kept().all(axis=0), -np.exp(-mean / 60 + variance / 7200), -np.inf)
    assert result.method == "enumeration" and row_of(result) == exact.argmax()
    assert abs(result.expected_value - exact.max()) <= result.error


@pytest.mark.parametrize("listed", [True, False])
def test_a_limit_on_risk_over_many_projects(listed, monkeypatch):
    source = Projects(4)
    data, total, mean, variance = curved(source)
    data["require"].append(
        {"that": f"{total} - ({source.total(source.gains)}) >= -15", "chance": 0.9}
    )
    safe = source.kept().all(axis=0) & (stats.norm.ppf(0.9) * np.sqrt(variance) <= 15)
    if not listed:
        monkeypatch.setattr(limits, "SELECTIONS", 10)
    result = evaluate(data | {"maximize": total})
    assert safe[row_of(result)] and result.expected_value == pytest.approx(mean[row_of(result)])
    assert result.upper_bound >= mean[safe].max() - 1e-6 and result.proven == listed
    assert result.expected_value >= mean[safe].max() * (1 if listed else 0.9) - 1e-6
    chance = stats.norm.cdf(15 / np.sqrt(variance[row_of(result)]))
    assert result.requirements[-1].chance == pytest.approx(chance)
    shown = run("evaluate", "-", "--json", stdin=data | {"maximize": total}).stdout
    assert json.loads(shown)["selection"] == result.selection


@pytest.mark.parametrize("rough_miss", [-0.04, 0.04])
@pytest.mark.parametrize(("level", "most"), [(0.83, 2), (0.85, 1)])
def test_a_chance_near_its_limit_is_settled_by_the_close_check(
    rough_miss, level, most, monkeypatch
):
    """Two projects keep to the limit with a chance of 84.1%, and one with 97.7%."""
    solve = portfolio.solve_selections

    def sampled(network, selections, settings):
        solution, close = solve(network, selections, settings), settings.accuracy.checked
        miss, error = (0.0, 0.02) if close else (rough_miss, 0.05)
        return replace(solution, values=solution.values + miss, errors=solution.errors + error)

    monkeypatch.setattr(portfolio, "solve_selections", sampled)
    names = [f"p{i}" for i in range(13)]
    count = " + ".join(names)
    data = {
        "decisions": dict.fromkeys(names, (0, 1)),
        "nodes": {"overrun": {"normal": {"mean": 0, "sd": 1}}},
        "maximize": count,
        "require": [f"{count} <= 2", {"that": f"overrun * ({count}) <= 2", "chance": level}],
    }
    projects = portfolio.Portfolio.of(model(data).model.network, Settings())
    assert projects.best({}).value == most
    assert projects.allows((np.arange(13) < 2).astype(int)) == (stats.norm.cdf(1) >= level)


def test_a_gain_that_no_draw_shows_is_not_called_exactly_zero():
    data = Projects(3).data
    taken = next(name for name, x in evaluate(data).selection.items() if x == "1")
    data["parameters"]["shock"] = {"normal": {"mean": 500, "sd": 90}}
    data["maximize"] += f" + shock * {taken}"
    (found,) = deun_cli.voi(model(data), ["shock"]).nodes
    assert found.gain == 0 and found.error >= positive_part(-500, 90) > 0


def test_past_what_can_be_listed_a_value_that_is_no_sum_is_not_proven(monkeypatch):
    source = Projects(2)
    monkeypatch.setattr(limits, "SELECTIONS", 10)
    result = evaluate(source.data | {"maximize": f"sqrt({source.total(source.gains)})"})
    exact = np.sqrt(source.rows @ source.gains)[source.kept().all(axis=0)].max()
    assert source.kept()[:, row_of(result)].all() and 0.95 * exact < result.expected_value <= exact
    assert result.proven is False and result.upper_bound is None and "not_proven" in codes(result)


def test_sensitivity_shows_a_better_selection_though_none_is_proven(monkeypatch):
    monkeypatch.setattr(limits, "SELECTIONS", 10)
    names = [f"p{i}" for i in range(13)]
    data = {
        "parameters": {
            "prize": {"value": 1, "low": 0, "high": 100},
            "scale": {"value": 1, "low": 0.5, "high": 2},
        },
        "decisions": dict.fromkeys(names, (0, 1)),
        "maximize": f"scale * sqrt(prize * p0 + 5 * p1 + 4 * p2 + {' + '.join(names[1:])})",
        "require": [f"{' + '.join(names)} <= 2"],
    }
    (prize,) = deun_cli.sensitivity(model(data), only="prize").inputs
    assert prize.changes_at_high == {"p0": "1", "p2": "0"} and not prize.switches
    assert prize.lead_at_high == pytest.approx(11**0.5 - 106**0.5)
    text = flat(run("sensitivity", "-", "--only", "scale", stdin=data).stdout)
    assert "no one parameter was found to make a better choice" in text
    assert "The choices at low and high are not proven best" in text


def test_an_input_is_moved_as_far_as_anything_is_allowed():
    names = [f"p{i}" for i in range(13)]
    data = {
        "parameters": {"budget": {"value": 5, "low": 1, "high": 9}},
        "decisions": dict.fromkeys(names, (0, 1)),
        "maximize": " + ".join(f"{i + 1} * {name}" for i, name in enumerate(names)),
        "require": [f"2 * ({' + '.join(names)}) <= budget", "p0 == 1"],
    }
    result = deun_cli.sensitivity(model(data))
    (budget,) = result.inputs
    assert budget.low == pytest.approx(2, abs=0.01) and codes(result) == ["span_cut"]
    assert (budget.value_at_low, budget.value_at_high) == (1, 1 + 13 + 12 + 11)
    assert [switch.at for switch in budget.switches] == pytest.approx([4, 6], abs=0.01)


def test_a_proof_that_runs_out_gives_a_bound(monkeypatch):
    from scipy import optimize

    def hurried(*args, options, **more):
        return optimize_milp(*args, options=options | {"node_limit": 1, "presolve": False}, **more)

    optimize_milp = optimize.milp
    monkeypatch.setattr(optimize, "milp", hurried)
    weights = np.random.default_rng(0).integers(200, 1000, (5, 60))
    names = [f"x{i}" for i in range(60)]

    def total(row):
        return " + ".join(f"{x} * {name}" for x, name in zip(row, names, strict=True))

    data = {
        "decisions": dict.fromkeys(names, (0, 1)),
        "maximize": total(weights.sum(axis=0) + 7 * np.arange(60)),
        "require": [f"{total(row)} <= {row.sum() // 2}" for row in weights],
    }
    result = evaluate(data)
    gains = weights.sum(axis=0) + 7 * np.arange(60)
    relaxed = optimize.linprog(-gains, weights, weights.sum(axis=1) // 2, bounds=(0, 1))
    assert result.proven is False and "not_proven" in codes(result)
    assert result.expected_value < result.upper_bound <= -relaxed.fun + 1e-6
    assert (weights @ [*map(int, result.selection.values())] <= weights.sum(axis=1) // 2).all()


def test_the_selection_is_one_table_with_the_use_of_each_budget():
    lines = run("evaluate", MODELS / "projects.yaml").stdout.splitlines()
    assert max(map(len, lines)) <= 80
    text = flat(" ".join(lines))
    assert "fund is 1 for 18 of the 28 items" in text and "Total 12,400 815 1,204" in text
    assert "sum(fund * use2) <= 1210 1,204 at most 1,210 350" in text
    assert "This selection is proven best." in text
