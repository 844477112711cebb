"""Every question on a table of draws, against NumPy on the same rows."""

import json

import numpy as np
import pytest
from scipy import stats
from support import codes, flat, model, positive_part, run

import deun_cli

RHO, ROWS = 0.6, 4000
A, B = np.random.default_rng(0).multivariate_normal([0.2, 0], [[1, RHO], [RHO, 1]], ROWS).T
GO = '(d == "go")'


def data(formula, rows=ROWS, **more):
    draws = {"draws": {"a": A[:rows].tolist(), "b": B[:rows].tolist()}}
    return {
        "parameters": {"p": draws, **more.pop("parameters", {})},
        "decisions": {"d": ["go", "stay"]},
        "maximize": f"{GO} * ({formula})",
        **more,
    }


def loaded(*args, **more):
    return deun_cli.load(data(*args, **more))


def test_a_mean_is_the_sum_over_the_rows_and_says_what_they_leave_open():
    found = deun_cli.evaluate(loaded("exp(p.a / 2) * (p.b > 0) - p.a"))
    leads = np.exp(A / 2) * (B > 0) - A
    assert found.expected_value == pytest.approx(leads.mean(), rel=1e-12) and not found.plan.points
    blocks = leads.reshape(16, -1).mean(axis=1)
    assert found.draws[0].lead_error == pytest.approx(1.2 * 2.947 * stats.sem(blocks))


def test_a_lead_that_more_rows_could_turn_is_warned_of():
    close = run("evaluate", "-", stdin=data(f"p.a - {A[:100].mean() - 0.01}", 100))
    assert "p has 100 rows" in close.stdout and "More draws could change" in close.stderr
    assert codes(deun_cli.evaluate(loaded("p.a + 5", 100))) == []


def test_a_column_beside_other_parameters_keeps_its_exact_mean():
    others = {f"q{i}": {"lognormal": {"meanlog": 0, "sdlog": 0.1}} for i in range(2)}
    found = deun_cli.evaluate(loaded("p.a * max(q0, q1) + p.b", parameters=others))
    larger = 2 * np.exp(0.005) * stats.norm.cdf(0.1 / 2**0.5)
    assert found.expected_value == pytest.approx(A.mean() * larger + B.mean(), abs=1e-8)


def test_tradeoff_is_that_of_the_sample(tmp_path):
    nodes = {"cost": {"formula": f"{GO} * (5 + p.b)"}, "effect": {"formula": f"{GO} * (1 + p.a)"}}
    flags = "--cost", "cost", "--effect", "effect", "--at", 4, "--json", "-o", tmp_path / "d.csv"
    found = json.loads(run("tradeoff", "-", *flags, stdin=data("0", 1001, nodes=nodes)).stdout)
    cost, effect = 5 + B[:1001], 1 + A[:1001]
    net, (price,), go = 4 * effect - cost, found["prices"], found["options"][1]
    assert go["ratio"] == pytest.approx(cost.mean() / effect.mean(), rel=1e-12)
    assert price["chances"]["go"] == pytest.approx((net > 0).mean(), rel=1e-12)
    assert price["information"] == pytest.approx(np.maximum(net, 0).mean() - max(net.mean(), 0))
    ends = np.quantile(cost, [0.025, 0.975], method="inverted_cdf")
    assert [go["cost_interval"]["low"], go["cost_interval"]["high"]] == pytest.approx(ends)
    written = np.loadtxt(tmp_path / "d.csv", delimiter=",", skiprows=1)
    assert (
        pytest.approx(np.array([A[:1001], B[:1001], cost, 0 * cost, effect, 0 * cost])) == written.T
    )


def test_a_column_is_worth_what_it_tells_and_not_the_whole_row():
    found = deun_cli.voi(loaded("p.a"))
    gains = {row.node: row for row in found.nodes}
    assert found.everything.gain == pytest.approx(np.maximum(A, 0).mean() - A.mean())
    assert gains["p.b"].gain == pytest.approx(positive_part(0.2, RHO) - 0.2, abs=gains["p.b"].error)
    assert gains["p.b"].error < 0.06 and gains["p.a"].gain > 0.27


def test_the_other_columns_follow_one_that_is_given_and_not_one_that_is_set():
    slope, level = np.polyfit(B, A, 1)
    given = deun_cli.evaluate(loaded("p.a + p.b"), given={"p.b": 1})
    assert given.expected_value == pytest.approx(level + slope + 1, abs=0.03)
    assert codes(given) == []
    alone = deun_cli.evaluate(loaded("p.a + p.b"), set={"p.b": 1})
    assert alone.expected_value == pytest.approx(A.mean() + 1) and codes(alone) == [
        "correlation_cut"
    ]
    (moved,) = deun_cli.sensitivity(loaded("p.a"), only="p.b").inputs
    assert moved.switches[0].at == pytest.approx(-level / slope, abs=0.05)


def test_evidence_weights_the_rows():
    nodes = {"seen": {"normal": {"mean": "p.b", "sd": 0.5}, "observed": 1}}
    weights = stats.norm.pdf(1, B, 0.5)
    found = deun_cli.sensitivity(loaded("p.a", nodes=nodes), joint=True, only="p.a")
    assert found.lead == pytest.approx(np.average(A, weights=weights))
    assert found.joint.options[0].chance == pytest.approx(np.average(A > 0, weights=weights))
    effective = round(weights.sum() ** 2 / (weights**2).sum())
    assert found.joint.effective_draws == effective
    assert deun_cli.voi(loaded("p.a", nodes=nodes), "p.a").effective_draws == effective
    told = run("sensitivity", "-", "--numbers", stdin=data("p.a", 50, nodes=nodes)).stdout
    assert "The observed value of seen stays" in told


def test_outcomes_and_the_base_case_come_from_the_rows():
    found = (
        deun_cli.outcomes(loaded("p.a"), "p.a * p.b", quantile=0.99).options[0].nodes["p.a * p.b"]
    )
    assert found.quantiles["0.99"] == np.quantile(A * B, 0.99, method="inverted_cdf")
    assert found.sd == pytest.approx((A * B).std())
    base = deun_cli.evaluate(loaded("1 + p.a * p.b"), base_case=True)
    assert base.expected_value == pytest.approx(1 + A.mean() * B.mean())


def test_a_column_beside_repeated_decisions_is_refused_with_the_reason():
    periods = {"count": 3, "decisions": {"act": {"options": [1, 0], "remembers": False}}}
    written = data("0", 50, periods=periods) | {"maximize": "sum(act * p.a)"}
    done = run("voi", "-", "p.b", stdin=written)
    assert done.exit_code == 2 and "by a parameter with a distribution" in flat(done.stderr)
    written["parameters"]["own"] = {"normal": {"mean": 0, "sd": 1}}
    found = deun_cli.voi(model(written | {"maximize": "sum(act * own)"}), "own").nodes[0]
    assert found.gain == pytest.approx(3 * positive_part(0, 1), abs=found.error + 1e-6)


def test_all_the_columns_together_are_worth_the_whole_row():
    (whole,) = deun_cli.voi(loaded("p.a * p.b - 0.5"), ["p"]).nodes
    leads = A * B - 0.5
    assert whole.node == "p"
    assert whole.gain == pytest.approx(np.maximum(leads, 0).mean() - max(leads.mean(), 0))


def test_beside_another_parameter_the_errors_still_allow_for_few_rows():
    rows, q = 400, {"q": {"normal": {"mean": 0, "sd": 0.01}}}
    found = deun_cli.voi(loaded("p.a + q", rows, parameters=q), ["q"])
    regrets = np.maximum(-A[:rows], 0)
    assert found.everything.gain == pytest.approx(regrets.mean(), abs=1e-3)
    assert 1.5 < found.everything.error / stats.sem(regrets) < 6

    nodes = {"cost": {"formula": f"{GO} * (5 + p.b + q)"}, "effect": {"formula": f"{GO} * 2"}}
    source = data("0", rows, nodes=nodes, parameters=q)
    go = deun_cli.tradeoff(deun_cli.load(source), cost="cost", effect="effect").options[1]
    assert 1.5 < go.ratio_rows_error / stats.sem(B[:rows] / 2) < 6
    shown = run("tradeoff", "-", "--cost", "cost", "--effect", "effect", stdin=source).stdout
    assert "More rows of draws could move the ratio" in flat(shown)
