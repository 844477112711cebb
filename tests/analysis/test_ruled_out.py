"""No command recommends what a requirement rules out."""

import json

import pytest
from scipy import stats
from support import CASES, codes, flat, model, run

import deun_cli
from deun_cli.errors import DeunError

CARE = """
parameters:
  budget: {value: 50, low: 10, high: 100}
  response: {normal: {mean: 1, sd: 0.5}}
decisions: {care: [none, drug, surgery]}
nodes:
  cost: {formula: 30 * (care == "drug") + 80 * (care == "surgery")}
  effect: {formula: response * (5 * (care == "drug") + 20 * (care == "surgery"))}
maximize: 10 * effect - cost
require: [cost <= budget]
"""
FIXED = CARE.replace("{normal: {mean: 1, sd: 0.5}}", "1")
RULE = """
parameters: {harm: {value: 400, low: 100, high: 900}}
decisions: {treat: {options: [1, 0], observes: [test]}}
nodes:
  ill: {states: [1, 0], categorical: {p: [0.3, rest]}}
  test: {states: [1, 0], categorical: {p: [0.05 + 0.85 * ill, rest]}}
minimize: 10 * treat + harm * ill * (1 - treat)
require: [treat == test]
"""


def test_evaluate_marks_it():
    assert "surgery 120.000 ruled out" in flat(run("evaluate", "-", stdin=CARE).stdout)
    assert run("evaluate", "-", "--expect", "surgery", stdin=CARE).exit_code == 1
    assert run("evaluate", "-", "--csv", stdin=CARE).stdout.splitlines()[-1].endswith(",false")


def test_a_budget_switches_where_an_option_comes_within_reach():
    (moved,) = deun_cli.sensitivity(model(CARE), only="budget").inputs
    found = [(x.at, x.below, x.above) for x in moved.switches]
    assert found == [(pytest.approx(30), "none", "drug"), (pytest.approx(80), "drug", "surgery")]
    assert (moved.lead_at_low, moved.allowed_at_low) == (None, False)
    assert moved.lead_at_high == pytest.approx(-100)


def test_an_option_without_a_rival_has_no_lead():
    done = run("sensitivity", "-", "--set", "budget=20", "--json", stdin=FIXED)
    assert json.loads(done.stdout)["lead"] is None
    assert "if budget rises above 30" in flat(
        run("sensitivity", "-", "--set", "budget=20", stdin=FIXED).stdout
    )


def test_a_level_of_risk_moves_too():
    text = CARE.replace("cost <= budget", "{that: 10 * effect >= cost - 10, chance: sure}")
    text = text.replace(
        "budget: {value: 50, low: 10, high: 100}", "sure: {value: 0.89, low: 0.5, high: 0.99}"
    )
    (moved,) = deun_cli.sensitivity(model(text), only="sure").inputs
    assert [(x.at, x.above) for x in moved.switches] == [
        (pytest.approx(stats.norm.cdf(1.3)), "none")
    ]


def test_a_map_never_shows_it():
    grid = deun_cli.sensitivity(model(FIXED), grid=["budget", "response"]).grid
    for response, row in zip(grid.y.values, grid.best, strict=True):
        for budget, best in zip(grid.x.values, row, strict=True):
            options = {"none": (0, 0), "drug": (30, 50), "surgery": (80, 200)}
            nets = {
                name: gain * response - cost
                for name, (cost, gain) in options.items()
                if cost <= budget
            }
            assert nets[best] == pytest.approx(max(nets.values()))


def test_a_drawn_budget_allows_it_in_some_draws():
    none, drug, surgery = deun_cli.sensitivity(model(FIXED), joint=True).joint.options
    budget = stats.triang(4 / 9, 10, 90)
    assert (drug.allowed, surgery.chance, none.chance) == pytest.approx(
        (budget.sf(30), budget.sf(80), budget.cdf(30)), abs=0.01
    )
    assert surgery.regret == 0


def test_draws_of_uncertain_parameters_leave_it_out():
    found = deun_cli.sensitivity(model(CARE), joint=True, set={"budget": 50})
    assert [x.option for x in found.joint.options] == ["none", "drug"]
    assert found.joint.options[0].chance == pytest.approx(stats.norm.cdf(-0.8), abs=1e-3)


@pytest.mark.parametrize("more", ["", "  other: {gamma: {mean: 1, sd: 1}}\n"])
def test_knowing_does_not_open_it(more):
    text = CARE.replace("decisions:", f"{more}decisions:").replace(
        "* effect -", "* effect + other -" if more else "* effect -"
    )
    found = deun_cli.voi(model(text))
    exact = 25 * stats.norm.pdf(0.8) - 20 * stats.norm.cdf(-0.8)
    for row in (found.nodes[0], found.everything):
        assert abs(row.gain - exact) <= row.error + 1e-9 < 0.05


def test_tradeoff_and_explain_compare_the_others():
    found = deun_cli.tradeoff(model(CARE), cost="cost", effect="effect", at=1000)
    assert found.prices[0].best == "drug" and "ruled_out" in codes(found)
    assert [row.option for row in found.options] == ["none", "drug"]
    lead = deun_cli.explain(model(CARE)).lead
    assert (lead.best, lead.runner_up, lead.lead) == ("drug", "none", pytest.approx(20))
    with pytest.raises(DeunError, match="allow only none"):
        deun_cli.tradeoff(model(CARE), cost="cost", effect="effect", set={"budget": 20})


def test_tradeoff_needs_no_objective_to_leave_it_out():
    text = CARE.replace("maximize: 10 * effect - cost\n", "")
    assert len(deun_cli.tradeoff(model(text), cost="cost", effect="effect").options) == 2


def test_outcomes_names_it():
    found = deun_cli.outcomes(model(CARE), ["cost"])
    assert [row.allowed for row in found.options] == [True, True, False]
    assert found.policy.nodes["cost"].mean == 30
    assert "The requirements rule out surgery." in run("outcomes", "-", stdin=CARE).stdout


def test_a_fixed_rule_is_valued_over_a_span():
    (moved,) = deun_cli.sensitivity(model(RULE)).inputs
    assert (moved.value_at_low, moved.value_at_high) == pytest.approx((-6.05, -30.05))
    assert "harm 100 6.050 0 900 30.050 0" in flat(run("sensitivity", "-", stdin=RULE).stdout)


@pytest.mark.parametrize("text", [CARE, RULE], ids=["budget", "rule"])
def test_the_report_shows_the_requirements(text, tmp_path):
    assert run("report", "-", "-o", tmp_path / "r.html", stdin=text).exit_code == 0
    page = (tmp_path / "r.html").read_text()
    assert "<h3>The requirements</h3>" in page and "could not be run" not in page
    assert ("<h2>The decision tree</h2>" in page) == (text is RULE)


def test_a_budget_is_drawn_beside_uncertain_parameters():
    _, drug, surgery = deun_cli.sensitivity(model(CARE), joint=True).joint.options
    budget, response = stats.triang(4 / 9, 10, 90), stats.norm(1, 0.5)
    assert abs(surgery.chance - budget.sf(80) * response.sf(0.4)) <= surgery.chance_error
    assert (
        abs(drug.chance - (budget.sf(30) - budget.sf(80)) * response.sf(0.6)) <= drug.chance_error
    )


def test_a_switch_is_one_of_the_whole_selection():
    text = """
parameters: {budget: {value: 100, low: 70, high: 130}}
decisions: {plant: [1, 0], web: [1, 0], fleet: [1, 0], lab: [1, 0]}
maximize: 50 * plant + 18 * web + 27 * fleet + 28 * lab
require: [60 * plant + 25 * web + 40 * fleet + 35 * lab <= budget]
"""
    (moved,) = deun_cli.sensitivity(model(text)).inputs
    assert [x.at for x in moved.switches] == pytest.approx([75, 85, 95, 120], abs=1e-4)
    assert [x.above for x in moved.switches[1:]] == [
        "web = 1 and lab = 0",
        "the present selection",
        "web = 1",
    ]
    assert "stays best" not in run("sensitivity", "-", stdin=text).stdout


def test_a_limit_on_a_mean_needs_its_parameters_fixed():
    text = CARE.replace("cost <= budget", "mean(cost * response) <= budget")
    for command in ("evaluate", "outcomes"):
        assert "Or fix it, with --base-case." in flat(run(command, "-", stdin=text).stderr)
    assert deun_cli.evaluate(model(text), base_case=True).optimal == ("drug",)


# The budget buys one project. The first is the better when its gain is above 5.
ONE_OF_TWO = (CASES / "one-of-two.yaml").read_text()


@pytest.mark.parametrize(("mean", "best"), [(4, 0), (6, 1)])
def test_outcomes_name_the_row_of_the_best_selection(mean, best):
    done = run("outcomes", "-", stdin=ONE_OF_TWO.replace("mean: 4", f"mean: {mean}"))
    assert f"The best selection is that with '{best}'." in flat(done.stdout)
