"""Models that stray from the examples, on which a conclusion is easy to get wrong."""

import numpy as np
import oracle
import pytest
import yaml
from hypothesis import given
from random_models import random_model
from support import CASES, case, codes, evaluate, fewer_cases, flat, model, run, seeds, values

import deun_cli
from deun_cli.analysis.explanation.scores import scores
from deun_cli.analysis.sensitivity.sweeps import batch_of
from deun_cli.analysis.sensitivity.written_numbers import number_inputs
from deun_cli.engine.expect import all_scores
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.model.resolve.variants import Variants, stacked
from deun_cli.model.transforms import choose


def test_payoffs_by_option_share_one_scale():
    payoffs = np.array([[20, 100, 300], [10, 14, 15]]) @ [0.2, 0.5, 0.3]
    assert values(deun_cli.evaluate(case("payoff-table"))) == pytest.approx((payoffs - 10) / 290)


@pytest.mark.parametrize(
    ("name", "parameter"), [("point-meets-end", "floor"), ("range-moves", "top")]
)
def test_a_point_that_meets_an_end_makes_no_switch(name, parameter):
    result = deun_cli.sensitivity(case(name))
    (effect,) = result.inputs
    assert not effect.switches
    for end, lead in ((effect.low, effect.lead_at_low), (effect.high, effect.lead_at_high)):
        first, second = values(deun_cli.evaluate(case(name), set={parameter: end}))
        assert abs(first - second) == pytest.approx(lead)


@fewer_cases(20)
@given(seeds)
def test_a_stacked_variant_equals_the_same_model_alone(seed):
    data = random_model(seed, normals=2, categoricals=seed % 2, kinks=True)
    variants = Variants(model(data).model)
    inputs = list(number_inputs(variants))[seed % 3 :: 3]
    networks = [variants.network(batch_of([i.at(end)])) for i in inputs for end in (i.low, i.high)]
    for path, (_, value) in variants.numbers.items():
        if path[-3:-2] == ("points",) and path[-2:] == (0, 0):
            worst = data["nodes"][path[1]]["range"]["worst"]
            networks.append(variants.network(batch_of([{path: worst, (*path[:-1], 1): 0 * value}])))
    networks = [network for network in networks if network][-8:]
    alone = [best_policy(network, Settings()).values for network in networks]
    assert best_policy(stacked(networks), Settings()).values == pytest.approx(
        np.array(alone), abs=1e-7
    )


def test_a_later_rule_holds_for_each_tied_option():
    rules = deun_cli.evaluate(case("tied-first")).policies[1].rules
    assert {(r.when[0].states, r.option) for r in rules} == {
        (("north",), "wheat"),
        (("south",), "rice"),
    }


@pytest.mark.parametrize("other", ["0.4", "p_lose"])
def test_probabilities_make_room_for_a_parameter(other):
    text = (CASES / "no-rest.yaml").read_text().replace("0.4]", f"{other}]")
    text = text.replace("parameters:", "parameters:\n  p_lose: 0.4")
    (effect,) = deun_cli.sensitivity(model(text), only=["p_win"]).inputs
    assert [switch.at for switch in effect.switches] == pytest.approx([0.5])
    assert values(evaluate(text, set={"p_win": 0.3})) == pytest.approx([0.3, 0.5])


def test_a_probability_of_two_states_is_listed_once():
    text = (CASES / "no-rest.yaml").read_text().replace("[p_win, 0.4]", "[0.6, 0.4]")
    result = deun_cli.sensitivity(model(text), numbers=True, only=["verdict"])
    assert [effect.name for effect in result.inputs] == ["verdict: P(win)"]


def test_neither_of_two_tied_options_is_called_best():
    said = flat(run("sensitivity", CASES / "mirror.yaml").stdout)
    assert "tie for best" in said and "stays best" not in said


def test_corners_by_state_break_an_independence():
    health, money = deun_cli.explain(case("corners-by-state")).independences
    assert health.depends_on == ("money",) and "is utility independent" not in health.statement
    assert "is utility independent" in money.statement


def test_what_is_observed_is_not_valued():
    result = deun_cli.voi(case("already-seen"))
    assert [row.node for row in result.nodes] == ["wind"]
    assert "already observed" in result.left_out[0].reason


def test_an_unused_parameter_is_named():
    (warning,) = case("knee").model.warnings
    assert warning.code == "unused_parameter"
    assert "mri_cost" in warning.message and "p_severe" not in warning.message


def test_a_parameter_that_is_set_is_not_drawn():
    result = deun_cli.sensitivity(case("no-rest"), joint=True, draws=50, set={"p_win": 0.55})
    assert [option.chance for option in result.joint.options] == [1, 0]
    assert "nothing_drawn" in codes(result)


def test_only_a_node_needs_numbers():
    assert "--numbers" in run("sensitivity", CASES / "knee.yaml", "--only", "cost").stderr


def test_a_utility_edge_may_oppose_a_probabilistic_one():
    path = CASES / "opposed-edges.yaml"
    expected = oracle.solve(yaml.safe_load(path.read_text()))[1]
    assert values(deun_cli.evaluate(case("opposed-edges"))) == pytest.approx(expected, abs=1e-9)
    for command in ("explain", "outcomes", "sensitivity", "voi", "draw"):
        assert run(command, path).exit_code == 0
    assert "completion does not apply" in flat(run("jtree", path).stderr)


@fewer_cases(20)
@given(seeds)
def test_all_scores_at_once_are_those_one_by_one(seed):
    data = random_model(seed, normals=3, categoricals=2, kinks=seed % 2)
    loaded = model(data)
    network = choose(loaded.model.network, {"d0": 0})
    together, _ = all_scores(network, Settings())
    assert together == pytest.approx(scores(network, Settings()).means, abs=1e-6)
