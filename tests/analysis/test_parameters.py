"""Uncertain parameters: what is decided, drawn and worth knowing."""

import csv
import io
import itertools
import math

import numpy as np
import pytest
from scipy import stats
from support import evaluate, example, flat, model, positive_part, run

import deun_cli


def trial(**more):
    """Pay for a look at one patient, then treat or not. The cure rate is Beta(2, 3)."""
    sign = [
        {"when": {"look": "yes"}, "p": ["p", "rest"]},
        {"when": {"look": "no"}, "p": [0, 1]},
    ]
    return {
        "parameters": {"p": {"beta": {"alpha": 2, "beta": 3}}, **more},
        "decisions": {
            "look": ["yes", "no"],
            "treat": {"options": ["yes", "no"], "observes": ["sign"]},
        },
        "nodes": {"sign": {"states": ["cured", "not"], "categorical": sign}},
        "maximize": '(treat == "yes") * (10 * p - 4.5 + '
        + "+".join([*more, "0"])
        + ') - 0.1 * (look == "yes")',
    }


P = (np.arange(20_000) + 0.5) / 20_000
DENSITY = stats.beta(2, 3).pdf(P) / len(P)


def policy_values():
    """At each cure rate, the value of every policy: look or not, then an action for each sign."""
    return {
        (look, *acts): (look * P * acts[0] + (1 - look * P) * acts[1]) * (10 * P - 4.5) - 0.1 * look
        for look in (1, 0)
        for acts in itertools.product((1, 0), repeat=2)
    }


def test_no_decision_sees_a_draw():
    means = {policy: DENSITY @ value for policy, value in policy_values().items()}
    best = [max(value for policy, value in means.items() if policy[0] == look) for look in (1, 0)]
    for method in ("auto", "sampling"):
        found = evaluate(trial(), method=method)
        assert [o.expected_value for o in found.options] == pytest.approx(best, abs=1e-4)


def test_joint_draws_follow_the_policy_that_is_best_before_any_is_seen():
    each = policy_values()
    look, blind = each[1, 1, 0], each[0, 0, 0]
    found = deun_cli.sensitivity(model(trial()), joint=True).joint.options[0]
    assert found.chance == pytest.approx(DENSITY @ (look > blind), abs=found.chance_error + 1e-4)
    regret = DENSITY @ np.maximum(blind - look, 0)
    assert found.regret == pytest.approx(regret, abs=found.regret_error)


@pytest.mark.parametrize("method", ["auto", "sampling"])
def test_knowing_a_parameter_lets_the_later_decision_adapt_too(method):
    each = np.array([*policy_values().values()])
    gain = DENSITY @ each.max(axis=0) - (each @ DENSITY).max()
    found = deun_cli.voi(model(trial(z={"normal": {"mean": 0, "sd": 1e-4}})), "p", method=method)
    assert found.nodes[0].gain == pytest.approx(gain, abs=found.nodes[0].error + 1e-7)
    assert found.everything.gain == pytest.approx(gain, abs=found.everything.error + 1e-7)
    assert found.nodes[0].error < 2e-3 * gain


def test_evidence_on_a_child_updates_a_parameter():
    nodes = {"cured": {"binomial": {"n": 10, "p": "p"}}}
    content = {
        "parameters": {"p": {"beta": {"alpha": 2, "beta": 3}}},
        "nodes": nodes,
        "maximize": "p",
    }
    assert evaluate(content, given={"cured": 7}).expected_value == pytest.approx(9 / 15, abs=1e-9)
    assert evaluate(content, set={"p": 0.2}, given={"cured": 7}).expected_value == pytest.approx(
        0.2
    )
    content |= {"decisions": {"d": [0, 1]}, "maximize": "d * (p - 0.55)"}
    found = deun_cli.sensitivity(model(content), joint=True, given={"cured": 7})
    posterior, chosen = stats.beta(9, 6), found.joint.options[1]
    assert chosen.chance == pytest.approx(posterior.sf(0.55), abs=chosen.chance_error)
    assert [found.inputs[0].low, found.inputs[0].high] == pytest.approx(
        posterior.ppf([0.05, 0.95]), abs=1e-5
    )


def test_a_dirichlet_has_its_moments():
    parameters = {"mix": {"dirichlet": {"a": 2, "b": 3, "c": 5}}}
    found = evaluate({"parameters": parameters, "maximize": "mix.b * mix.c + mix.a"})
    assert found.expected_value == pytest.approx(15 / 110 + 0.2, abs=1e-9)


def test_a_correlation_is_that_of_the_normal_scores():
    parameters = {name: {"lognormal": {"meanlog": 0, "sdlog": 0.5}} for name in "ab"}
    tied = {"parameters": parameters, "correlations": [{"between": ["a", "b"], "rho": -0.6}]}
    assert evaluate(tied | {"maximize": "a * b"}).expected_value == pytest.approx(math.exp(0.1))


def test_correlations_that_cannot_hold_together_are_refused():
    parameters = {name: {"normal": {"mean": 0, "sd": 1}} for name in "abc"}
    pairs = [{"between": [*pair], "rho": -0.9} for pair in itertools.combinations("abc", 2)]
    with pytest.raises(deun_cli.ModelError, match="cannot all hold"):
        model({"parameters": parameters, "correlations": pairs, "maximize": "a + b + c"})


def product_of(count):
    """Go gains a product of lognormals, less 1. Knowing some of them has Black's value."""
    spreads = np.linspace(0.35, 0.1, count)
    parameters = {f"x{i}": {"lognormal": {"meanlog": 0, "sdlog": s}} for i, s in enumerate(spreads)}
    objective = f"go * ({' * '.join(parameters)} - 1)"
    content = {"parameters": {**parameters, "both": "x0 * x1"}, "decisions": {"go": [0, 1]}}
    mean = math.exp(spreads @ spreads / 2)

    def gain(*known):
        s = math.hypot(*spreads[[*known]])
        z = math.log(mean) / s
        return mean * stats.norm.cdf(z + s / 2) - stats.norm.cdf(z - s / 2) - (mean - 1)

    return model(content | {"maximize": objective}), gain


@pytest.mark.parametrize(
    ("names", "known"),
    [
        (["x0"], [0]),
        (["x5"], [5]),
        (["both"], [0, 1]),
        (["x0", "x2"], [0, 2]),
        (["x0", "x1", "x2", "x3"], range(4)),
    ],
)
def test_a_regressed_gain_is_within_its_error_and_below_that_of_everything(names, known):
    loaded, gain = product_of(6)
    found = deun_cli.voi(loaded, names, together=True, method="sampling")
    (row,), everything = found.nodes, found.everything
    assert row.gain == pytest.approx(gain(*known), abs=row.error)
    assert everything.gain == pytest.approx(gain(*range(6)), abs=everything.error)
    assert 0 <= row.gain <= everything.gain
    assert row.error < (2e-3 if len(names) < 3 else 1e-2) * everything.gain


def test_a_study_is_worth_what_the_normal_loss_integral_says():
    content = {
        "parameters": {"n": 10, "effect": {"normal": {"mean": 0.3, "sd": 1}}},
        "decisions": {"go": [0, 1]},
        "nodes": {"study": {"normal": {"mean": "effect", "variance": "4 / n"}}},
        "maximize": "go * effect",
    }
    for n in (2, 50):
        (row,) = deun_cli.voi(model(content), "study", set={"n": n}).nodes
        assert row.gain == pytest.approx(positive_part(0.3, (1 + 4 / n) ** -0.5) - 0.3, abs=1e-6)


def test_chance_is_averaged_out_before_the_parameters_are_valued():
    """The node is curved, so each draw needs an integral of its own."""
    content = {
        "parameters": {name: {"normal": {"mean": 0, "sd": 0.5}} for name in "ab"},
        "decisions": {"go": [0, 1]},
        "nodes": {"luck": {"normal": {"mean": "a + b", "sd": 1}}},
        "maximize": "go * (exp(luck) - 2)",
    }
    found = deun_cli.voi(model(content), "a").everything
    known = stats.lognorm(0.5**0.5, scale=math.exp(0.5))
    gain = known.expect(lambda x: x - 2, lb=2) - (known.mean() - 2)
    assert found.gain == pytest.approx(gain, abs=found.error)
    assert found.error < 0.01 * gain


def test_the_published_values_of_the_side_effects_model():
    found = deun_cli.voi(example("side-effects"), ["p_side", "side effects seen"])
    # From quadrature.
    assert [row.gain for row in found.nodes] == pytest.approx([6298.174, 5583.837], abs=0.1)
    assert found.everything.gain == pytest.approx(10187.05, abs=found.everything.error + 0.5)


def test_the_draws_can_be_checked_elsewhere(tmp_path):
    shown = run("sensitivity", "-", "--joint", "--draws", 1000, "--csv", stdin=trial())
    rows = list(csv.DictReader(io.StringIO(shown.stdout)))
    assert len(rows) == 1000
    for row in rows[:20]:
        p = float(row["p"])
        assert (float(row["yes"]), float(row["no"])) == pytest.approx((p * (10 * p - 4.5) - 0.1, 0))
    kept = run("sensitivity", "-", "--draws", 1000, "-o", tmp_path / "d.csv", stdin=trial())
    assert (tmp_path / "d.csv").read_text() == shown.stdout
    assert "what is not known about the parameters" in flat(kept.stdout)


def test_parameters_with_a_low_and_a_high_are_drawn_beside_uncertain_ones():
    parameters = {"a": {"uniform": {"min": 0, "max": 1}}, "b": {"value": 0.5, "low": 0, "high": 3}}
    content = {"parameters": parameters, "decisions": {"d": [0, 1]}, "maximize": "d * (a - b)"}
    found = deun_cli.sensitivity(model(content), joint=True).joint.options[1]
    chance = stats.triang(1 / 6, 0, 3).expect(lambda b: 1 - b, ub=1)
    assert found.chance == pytest.approx(chance, abs=found.chance_error)


def test_a_test_that_pays_only_in_ignorance_is_not_called_safe():
    text = """
parameters: {p: {uniform: {min: 0, max: 1}}, fee: {value: 0.05, low: 0, high: 0.3}}
decisions: {look: [yes, no], go: {options: [yes, no], observes: [sign]}}
nodes:
  sign:
    states: [good, bad]
    categorical: [{when: {look: yes}, p: [p, rest]}, {when: {look: no}, p: [1, 0]}]
maximize: (go == "yes") * (p - 0.5) - fee * (look == "yes")
"""
    # A good sign has the chance 1/2 and makes the mean of p 2/3, so looking gains 1/12.
    said = flat(run("sensitivity", "-", stdin=text).stdout)
    assert "each of the 2 parameters can change" in said and "fee rises above 0.08333" in said
    assert "If p were known, at any value in the range tried, 'yes' would not be best." in said
