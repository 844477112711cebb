"""Mixed starts, the timing of sums, means over a cohort and calibration, against NumPy by hand."""

import numpy as np
import pytest
from hypothesis import given
from scipy import integrate, stats
from support import codes, evaluate, example, fewer_cases, flat, model, positive_part, run, seeds

import deun_cli

ILLNESS = """
parameters:
  p: 0.2
decisions: {care: [usual, drug]}
periods:
  count: 6
  nodes:
    h:
      states: [well, ill, dead]
      start: {well: rest, ill: 0.1}
      categorical:
        - {when: {previous(h): well}, p: {well: rest, ill: p * frail / (1 + (care == "drug"))}}
        - {when: {previous(h): ill}, p: {ill: rest, dead: 0.3}}
        - {when: {previous(h): dead}, p: {dead: rest}}
    worth: {formula: [{when: {h: well}, is: 1 + period}, {when: {h: [ill, dead]}, is: 0}]}
    share: {formula: mean(h == "ill") / mean(h != "dead")}
nodes:
  frail: {states: [1, 2], categorical: {p: [0.75, 0.25]}}
"""


def course(p=0.2, groups=((1, 0.75), (2, 0.25))):
    """The share in each state at times 0 to 6."""
    found = 0.0
    for frail, share in groups:
        step = np.array([[1 - p * frail, p * frail, 0], [0, 0.7, 0.3], [0, 0, 1]])
        found += share * np.array(
            [[0.9, 0.1, 0] @ np.linalg.matrix_power(step, t) for t in range(7)]
        )
    return found


def usual(text, **asked):
    found = evaluate(text, **asked).options[0]
    return pytest.approx(found.expected_value, abs=found.error + 1e-12)


@pytest.mark.parametrize(
    ("timing", "weights"),
    [("end", [0, *[1] * 6]), ("start", [*[1] * 6, 0]), ("half-cycle", [0.5, *[1] * 5, 0.5])],
)
def test_a_sum_counts_the_times_that_it_says(timing, weights):
    worth = course()[:, 0] * np.arange(1, 8) * 1.1 ** -np.arange(7)
    assert usual(ILLNESS + f'maximize: npv(10%, worth, "{timing}")') == worth @ weights
    before = course()[[0, *range(6)], 1]
    assert usual(ILLNESS + f'maximize: sum(previous(h) == "ill", "{timing}")') == before @ weights


def test_a_prevalence_is_over_everyone_at_every_time():
    prevalence = course()[:, 1] / (1 - course()[:, 2])
    assert usual(ILLNESS + "maximize: share[4]") == prevalence[4]
    assert usual(ILLNESS + "maximize: share[4]", given={"frail": 2}) == prevalence[4]
    assert usual(ILLNESS + 'maximize: sum(share, "start")') == prevalence[:6].sum()
    assert (
        usual(ILLNESS + 'maximize: sum(share * (h == "well"))') == prevalence[1:] @ course()[1:, 0]
    )
    found = deun_cli.outcomes(model(ILLNESS), "share").options[0].nodes["share"].periods
    assert [x.mean for x in found] == pytest.approx(prevalence[1:])


def test_a_mean_in_a_question_has_the_spread_of_the_parameters_among_those_given():
    text, asked = (
        ILLNESS.replace("p: 0.2", "p: {uniform: {min: 0.1, max: 0.3}}"),
        'mean(sum(h != "dead"))',
    )
    for known, groups in (({}, ((1, 0.75), (2, 0.25))), ({"frail": 2}, ((2, 1),))):
        found = deun_cli.outcomes(model(text), asked, given=known).options[0].nodes[asked]
        ends = [(1 - course(p, groups)[1:, 2]).sum() for p in (0.29, 0.2, 0.11)]
        assert [*found.quantiles.values()] == pytest.approx(ends, abs=found.error + 1e-6)


def test_a_mean_runs_over_continuous_chance_for_each_parameter():
    text = (
        "parameters: {m: {normal: {mean: 1, sd: 0.5}}}\nnodes:\n  x: {normal: {mean: m, sd: 2}}\n"
        "maximize: mean(max(x, 0))^2 + mean((x - mean(x))^2)"
    )
    known = stats.norm(1, 0.5).expect(lambda m: positive_part(m, 2) ** 2) + 4
    assert evaluate(text).expected_value == pytest.approx(known, abs=1e-7)


def test_a_mean_over_a_continuous_frailty_is_taken_in_each_period():
    text = ILLNESS.replace(
        "states: [1, 2], categorical: {p: [0.75, 0.25]}", "uniform: {min: 1, max: 2}"
    )
    ill = integrate.quad(lambda x: course(0.2, ((x, 1),))[3, 1], 1, 2)[0]
    dead = integrate.quad(lambda x: course(0.2, ((x, 1),))[3, 2], 1, 2)[0]
    assert evaluate(text + "maximize: share[3]").options[0].expected_value == pytest.approx(
        ill / (1 - dead)
    )


@fewer_cases(8)
@given(seeds)
def test_an_epidemic_in_two_groups_follows_its_difference_equations(seed):
    rng = np.random.default_rng(seed)
    contacts, young, first, cure = rng.uniform(0.1, 0.9, 4).round(3).tolist()
    count = int(rng.integers(1, 30))
    rows = [
        {"when": {"previous(h)": "open"}, "p": {"open": "rest", "ill": "risk"}},
        {"when": {"previous(h)": "ill"}, "p": {"ill": "rest", "immune": cure}},
        {"when": {"previous(h)": "immune"}, "p": {"immune": "rest"}},
    ]
    nodes = {
        "risk": {"formula": f'1 - exp(-{contacts} * mix * mean(mix * (previous(h) == "ill")))'},
        "h": {
            "states": ["open", "ill", "immune"],
            "start": ["rest", f"{first} / mix", 0],
            "categorical": rows,
        },
        "alarm": {"states": [1, 0], "categorical": {"p": ['mean(h == "ill")', "rest"]}},
        "peak": {"start": 0, "formula": 'max(previous(peak), mean(h == "ill"))'},
    }
    mix, share = np.array([2, 1]), np.array([young, 1 - young])
    ill, known, peak = first / mix, 0.0, 0.0
    open_ = 1 - ill
    for _ in range(count):
        risk = 1 - np.exp(-contacts * mix * (share @ (mix * ill)))
        open_, ill = open_ * (1 - risk), ill * (1 - cure) + open_ * risk
        peak = max(peak, share @ ill)
        known += share @ (mix * ill) + (share @ ill) ** 2 + peak
    written = {
        "periods": {"count": count, "nodes": nodes},
        "nodes": {"mix": {"states": [2, 1], "categorical": {"p": [young, "rest"]}}},
        "maximize": 'sum(mix * (h == "ill") + mean(alarm * (h == "ill")) + peak)',
    }
    assert evaluate(written).expected_value == pytest.approx(known, rel=1e-11)


def test_the_outbreak_matches_its_equations_over_the_contacts():
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    contacts = np.exp(np.log(0.15) / 2 + z * np.log(5 / 3) / 2 / stats.norm.ppf(0.95))
    open_, ill, cost = 0.999, 0.001, 0.0005
    for t in range(1, 121):
        risk = 1 - np.exp(-contacts * ill)
        open_, ill = open_ * (1 - risk), 0.8 * ill + open_ * risk
        cost = cost + ill / 1.0001**t / (1 + (t == 120))
    found = deun_cli.evaluate(example("outbreak")).options[0].expected_value
    assert found == pytest.approx(100 * cost @ weights / weights.sum(), rel=1e-8)


def test_a_target_seen_under_one_option_calibrates_them_all():
    text = ILLNESS.replace("p: 0.2", "p: {uniform: {min: 0, max: 0.5}}") + (
        '  survey: {binomial: {n: 5000, p: "share[3]"}, observed: 2000, under: {care: usual}}\n'
        'maximize: sum(h == "well")'
    )
    ps = np.linspace(0, 0.5, 1001)
    weights = stats.binom.pmf(2000, 5000, [course(p)[3, 1] / (1 - course(p)[3, 2]) for p in ps])
    known = [
        np.average([course(p * x)[1:, 0].sum() for p in ps], weights=weights) for x in (1, 0.5)
    ]
    assert [row.expected_value for row in evaluate(text).options] == pytest.approx(known, rel=1e-7)
    base = evaluate(text, base_case=True).options[0].expected_value
    assert base == pytest.approx(course(np.average(ps, weights=weights))[1:, 0].sum(), rel=1e-7)
    refused = run("evaluate", "-", stdin=text.replace(", under: {care: usual}", ""))
    assert "add `under: {care: usual}`" in flat(refused.stderr) and "<stdin>:19:" in refused.stderr


def test_sharp_evidence_on_many_parameters_draws_toward_the_posterior():
    # Lognormal priors and measurements of their logs: the posterior is conjugate.
    seen, sd = np.array([1.5, -2, 0.3, 2.5, -1, 0.7]), 0.02
    written = {
        "parameters": {f"p{i}": {"lognormal": {"meanlog": 0, "sdlog": 1}} for i in range(6)},
        "nodes": {
            f"y{i}": {"normal": {"mean": f"ln(p{i})", "sd": sd}, "observed": y}
            for i, y in enumerate(seen)
        },
        "maximize": "p0 * p1 * p2 * p3 * p4 * p5",
    }
    found = evaluate(written, method="sampling", tolerance=1e-3)
    variance = sd**2 / (1 + sd**2)
    assert found.expected_value == pytest.approx(
        np.exp(seen.sum() / (1 + sd**2) + 3 * variance), abs=found.error
    )
    assert (
        found.error < 2e-3
        and found.plan.effective_points > found.plan.points / 2
        and not codes(found)
    )
    assert deun_cli.outcomes(model(written), tolerance=1e-3).effective_draws > 20_000
    flags = "--method", "sampling", "--tolerance", "1e-3"
    assert f"({found.plan.effective_points:,} effective)" in flat(
        run("evaluate", "-", *flags, stdin=written).stdout
    )


def test_observed_is_evidence_that_given_overrides():
    text = (
        "parameters: {p: {beta: {alpha: 1, beta: 1}}}\nperiods:\n  count: 3\n  nodes:\n"
        "    hit: {bernoulli: {p: p}, observed: {1: 1, 3: 1}}\nmaximize: p"
    )
    assert evaluate(text).expected_value == pytest.approx(3 / 4)
    assert evaluate(text, given={"hit[3]": 0}).expected_value == pytest.approx(2 / 4)
    assert evaluate(text.replace("{1: 1, 3: 1}", "[1, 0, 0]")).expected_value == pytest.approx(
        2 / 5
    )


def test_a_ratio_of_indicators_is_told_of_mean():
    text = ILLNESS + 'maximize: last((h == "ill") / (h != "dead"))'
    assert "write mean(a) / mean(b)" in flat(run("evaluate", "-", stdin=text).stderr)
    mended = ILLNESS + 'maximize: last(mean(h == "ill") / mean(h != "dead"))'
    assert usual(mended) == course()[6, 1] / (1 - course()[6, 2])


def test_a_mean_is_refused_where_the_options_are_not_given():
    text = ILLNESS.replace("[usual, drug]", "{options: [usual, drug], observes: [frail]}")
    reason = "cannot depend on care, because that decision observes frail"
    with pytest.raises(deun_cli.ModelError, match=reason):
        model(text)
    left_out = deun_cli.voi(model(ILLNESS + "maximize: share[2]")).left_out
    assert "mean()" in next(row.reason for row in left_out if row.node == "frail")


def test_an_invalid_value_inside_a_mean_is_refused():
    text = "nodes:\n  x: {normal: {mean: 1, sd: 1}}\nmaximize: mean(sqrt(x))"
    with pytest.raises(deun_cli.ModelError, match=r"is negative, with a chance of 0\.159"):
        evaluate(text)


def test_what_was_seen_under_one_option_is_not_imposed_on_another():
    text = """
parameters: {rate: {gamma: {shape: 2, rate: 1}}}
decisions: {care: [usual, vaccine]}
periods:
  count: 3
  nodes:
    cases:
      poisson: {mean: rate / (1 + 9 * (care == "vaccine"))}
      observed: {1: 10, 2: 12}
      under: {care: usual}
minimize: sum(cases)
"""
    assert [row.expected_value for row in evaluate(text).options] == pytest.approx([24, 2.4])
    more = evaluate(text, given={"cases[3]": 8}).options
    assert [row.expected_value for row in more] == pytest.approx([24, 2.4])


def test_a_row_that_sums_to_one_needs_no_rest():
    assert (
        usual(ILLNESS.replace("{dead: rest}", "{dead: 1}") + 'maximize: last(h == "dead")')
        == course()[6, 2]
    )
