"""One time limit for all the integer programs of a command, and what is said when it runs out."""

import json
import signal
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize
from support import PROJECTS, codes, evaluate, flat, model, run, total

import deun_cli
from deun_cli.engine import budget
from deun_cli.engine.decide.what_if import portfolio_of
from deun_cli.engine.solution import Settings
from deun_cli.errors import DeunError

GAINS = np.array([31, 47, 22, 58, 36, 19, 44, 27, 52, 15, 40, 33, 25])
COSTS = np.array([24, 31, 18, 45, 22, 17, 39, 16, 35, 14, 33, 21, 23])
ROWS = np.indices([2] * 13).reshape(13, -1).T
VALUES = np.where(ROWS @ COSTS <= 120, ROWS @ GAINS, -np.inf)


DATA = {
    "parameters": {
        "price": {"value": 1, "low": 0.99, "high": 1.01},
        "budget": {"value": 120, "low": 80, "high": 160},
    },
    "decisions": dict.fromkeys(PROJECTS, (0, 1)),
    "nodes": {"works": {"states": [0, 1], "categorical": {"p": [0.5, 0.5]}}},
    "maximize": f"price * ({total(GAINS)}) + 60 * (works - 0.5) * p1",
    "require": [f"{total(COSTS)} <= budget"],
}


@pytest.fixture
def solver(monkeypatch):
    """By a made-up clock, each solve needs so many `seconds`. With fewer it finds nothing, or if
    there is a `gap`, stops so far short of a proof, as a share of its value.
    """
    state, milp = SimpleNamespace(seconds=4.0, gap=None, clock=0.0, limits=[]), optimize.milp

    def timed(*args, options, **more):
        state.limits.append(limit := options["time_limit"])
        state.clock += min(limit, state.seconds)
        result = milp(*args, options=options | {"time_limit": 60}, **more)
        if limit < state.seconds and state.gap is None:
            result.update(status=1, x=None)
        elif limit < state.seconds:
            result.update(status=1, mip_dual_bound=result.fun * (1 + state.gap))
        return result

    monkeypatch.setattr(optimize, "milp", timed)
    monkeypatch.setattr(budget, "time", SimpleNamespace(monotonic=lambda: state.clock))
    return state


@pytest.mark.parametrize("command", ["evaluate", "explain", "sensitivity", "voi", "report"])
def test_a_command_keeps_to_one_limit_and_claims_no_proof(command, solver, tmp_path):
    solver.seconds, solver.gap, page = 100, 0.1, tmp_path / "page.html"
    done = run(command, "-", *(["-o", page] if command == "report" else []), stdin=DATA)
    text = flat(done.output + (page.read_text() if command == "report" else ""))
    assert "another may gain up to" in text or "needs more than the time limit" in text
    assert solver.clock <= 20 and solver.limits[0] == pytest.approx(15, abs=0.5)
    for claim in ("is proven", "no one parameter", "nearest call", "allows nothing"):
        assert claim not in text


def test_the_check_of_an_extrapolated_utility_shares_the_limit(solver):
    solver.seconds, names = 8, [f"p{i}" for i in range(24)]
    gain, cost = (total(np.resize(x, 24), names) for x in (GAINS, COSTS))
    attribute = {"range": {"worst": 0, "best": 260}, "utility": {"rate": 0}}
    data = {
        "decisions": dict.fromkeys(names, (0, 1)),
        "nodes": {"gain": {"normal": {"mean": gain, "sd": 9}, **attribute}},
        "corners": {"additive": {"gain": 1}},
        "require": [f"{cost} <= 120"],
    }
    (warning,) = (x for x in evaluate(data).warnings if x.code == "not_proven")
    assert 16 < solver.clock <= 20
    assert "--time-limit" not in warning.message  # no time would prove this one


def test_the_best_selection_comes_first_and_each_call_has_its_own_time(solver):
    solver.seconds, loaded = 14, model(DATA)
    for _ in range(2):
        result = deun_cli.evaluate(loaded)
        assert result.proven and result.expected_value == pytest.approx(VALUES.max())
    assert result.requirements[0].binds is None and codes(result) == ["undecided"]
    assert {row.allowed for row in result.options} == {True, None}
    other = 1 - int(result.selection["p0"])
    assert f"found with p0 = {other}, though there may be one" in result.warnings[0].message


def test_what_is_not_proven_is_given_as_a_bound(solver):
    solver.seconds, solver.gap = 100, 0.1
    result = evaluate(DATA)
    assert not result.proven and result.upper_bound == pytest.approx(1.1 * VALUES.max())
    (use,) = result.requirements
    assert use.at_least and use.gain == pytest.approx(GAINS.sum() - result.upper_bound)
    other = min(result.options, key=lambda row: row.expected_value)
    assert other.error == pytest.approx(0.1 * other.expected_value) and result.error < 1e-6
    text = run("evaluate", "-", stdin=DATA).stdout
    assert f"value of {VALUES.max():.0f}." in text and "e+0" not in text
    assert "A longer --time-limit may prove it." in result.warnings[0].message
    assert deun_cli.evaluate(model(DATA), time_limit=1000).proven


def test_explain_names_the_decisions_that_it_did_not_reach(solver):
    result = deun_cli.explain(model(DATA))
    assert [row.decision for row in result.forced] == ["p0", "p1", "p2"]
    for i, row in enumerate(result.forced):
        assert row.loss == pytest.approx(VALUES.max() - VALUES[ROWS[:, i] == int(row.option)].max())
    assert codes(result) == ["undecided"] and "no answer for p3 = " in result.warnings[0].message


def test_sensitivity_speaks_only_of_the_inputs_that_it_reached(solver):
    result = json.loads(run("sensitivity", "-", "--json", stdin=DATA).stdout)
    assert [x["name"] for x in result["inputs"]] == ["price"] and result["undecided"] == ["budget"]
    text = flat(run("sensitivity", "-", stdin=DATA).output)
    assert "no answer for 1 parameter. The rest is about the others. At its low or its" in text
    cause = "finding the best selection needs more than the time limit of 20"
    assert f"no answer for budget: {cause}" in text


def test_a_step_of_a_sweep_counts_only_with_its_proof(solver):
    solver.gap = 0.1
    result = deun_cli.sensitivity(model(DATA), only="price", time_limit=14)
    assert result.undecided == ("price",) and not result.inputs


def test_a_switch_that_time_cuts_short_has_a_wider_error(solver):
    (moved,) = deun_cli.sensitivity(model(DATA), only="budget", time_limit=26).inputs
    used = COSTS @ ROWS[VALUES.argmax()]
    assert 1 < moved.switches[0].error >= abs(moved.switches[0].at - used)


def test_a_search_for_an_amount_is_refused_when_time_runs_out(solver):
    solver.gap = 0.1
    decisions = DATA["decisions"] | {"extra": {"min": 0, "max": 9}}
    data = DATA | {"decisions": decisions, "maximize": f"{total(GAINS)} + extra * p1"}
    with pytest.raises(DeunError, match="needs more than the time limit of 20 s"):
        evaluate(data)


def test_a_proof_serves_every_smaller_budget_that_still_allows_its_selection(solver):
    solver.seconds, settings, budgets = 0.0, Settings(), [*range(60, 40, -1), 70, -1, -2]
    best = [(ROWS @ GAINS)[x >= ROWS @ COSTS].max(initial=-1) for x in budgets]
    for limit, value in zip(budgets, best, strict=True):
        data = DATA | {"maximize": total(GAINS), "require": [f"{total(COSTS)} <= {limit}"]}
        selection = portfolio_of(model(data).model.network, settings).best({})
        assert (selection.value if selection else -1) == value
    assert len(solver.limits) < len(set(best)) + 3 < len(budgets)


def test_the_limit_can_be_raised(solver):
    solver.seconds = 50
    done = run("evaluate", "-", stdin=DATA)
    assert done.exit_code == 2 and "Raise it with --time-limit" in done.stderr
    assert "is proven best" in run("evaluate", "-", "--time-limit", 100, stdin=DATA).stdout
    assert "above 0" in run("evaluate", "-", "--time-limit", 0, stdin=DATA).stderr


def test_ctrl_c_does_not_wait_for_the_solver(monkeypatch):
    released, finished = threading.Event(), threading.Event()

    def deaf(*args, **more):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            finished.set()  # compiled code would have run to its end first
            raise
        released.wait(60)
        finished.set()

    monkeypatch.setattr(optimize, "milp", deaf)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("evaluate", "-", stdin=DATA).exit_code == 130 and not finished.is_set()
    finally:
        released.set()
        signal.signal(signal.SIGINT, handler)
