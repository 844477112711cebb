"""Portfolios, against every selection tried in turn."""

import json

import numpy as np
import pytest
from hypothesis import assume, given
from limited_models import Projects
from scipy import stats
from support import codes, evaluate, example, fewer_cases, flat, model, positive_part, run, seeds

import deun_cli
from deun_cli import limits
from deun_cli.engine.decide import integer_program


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


def test_a_limit_that_the_solver_passes_by_a_hair_is_still_kept(monkeypatch):
    monkeypatch.setattr(integer_program, "_ROW_SCALE", 1.0)
    names = [f"x{i}" for i in range(14)]
    data = {
        "decisions": dict.fromkeys(names, (0, 1)),
        "maximize": "100 * x0 + 90 * x1 + " + " + ".join(names[2:]),
        "require": ["0.5 * x0 + 0.50000001 * x1 + " + " + ".join(names[2:]) + " <= 1"],
    }
    assert evaluate(data).expected_value == 100


def test_the_selection_is_one_table_with_the_use_of_each_budget():
    lines = run("evaluate", "-", stdin=example("projects").source.text).stdout.splitlines()
    assert max(map(len, lines)) <= 80
    text = flat(" ".join(lines))
    assert "1 p1, p2, p3, p9, p14," in text and "Budget 2 1,204 1,210 yes, costs 350" in text
    assert "No allowed selection is better: that is proven." in text
