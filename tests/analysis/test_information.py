import copy
import math

import oracle
import pytest
from hypothesis import given
from random_models import random_model
from support import MODELS, example, fewer_cases, flat, launch, model, positive_part, run, seeds

import deun_cli


def blind(surveys):
    data = launch(surveys)
    data["decisions"]["go"]["observes"] = []
    return model(data)


def test_gains_and_prices_match_the_normal_loss_integral():
    result = deun_cli.voi(blind([2]), in_="profit")
    expected = [positive_part(0.3, 1) - 0.3, positive_part(0.3, math.sqrt(0.2)) - 0.3]
    assert [row.gain for row in result.nodes] == pytest.approx(expected, abs=1e-11)
    assert [row.price for row in result.nodes] == pytest.approx(expected, abs=1e-8)
    assert deun_cli.voi(blind([]), ["demand"], noise=2).nodes[0].gain == pytest.approx(
        expected[1], abs=1e-11
    )
    assert [left.node for left in result.left_out] == ["profit"]


def test_two_measurements_together():
    (both,) = deun_cli.voi(blind([1, 1]), ["s0", "s1"], together=True).nodes
    assert both.gain == pytest.approx(positive_part(0.3, math.sqrt(2 / 3)) - 0.3, abs=1e-8)


def test_perfect_information_on_the_oil():
    (oil,) = deun_cli.voi(example("oil-wildcatter"), in_="profit").nodes
    assert (oil.gain, oil.price) == pytest.approx((55 - 22.5, 55 - 22.5), abs=1e-8)


@fewer_cases(12)
@given(seeds)
def test_gains_match_the_tree(seed):
    data = random_model(seed, normals=3, categoricals=2)
    blind = oracle.solve(data)[0]
    for row in deun_cli.voi(model(data)).nodes:
        assert row.gain >= 0
        if row.node[0] == "c":
            informed = copy.deepcopy(data)
            informed["decisions"]["d0"]["observes"].append(row.node)
            assert row.gain == pytest.approx(oracle.solve(informed)[0] - blind, abs=1e-10)


@fewer_cases(12)
@given(seeds)
def test_noise_never_raises_a_gain(seed):
    kinks = seed % 4 == 0  # three kinked attributes can take minutes
    check_noise(model(random_model(seed, normals=3 - kinks, categoricals=2, kinks=kinks)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 120, 4))
def test_noise_never_raises_a_gain_among_three_kinked_nodes(seed):
    check_noise(model(random_model(seed, normals=3, categoricals=2, kinks=True)))


def check_noise(loaded):
    for row in deun_cli.voi(loaded).nodes:
        assert row.gain >= 0
        if row.node[0] == "y":
            noisy = [deun_cli.voi(loaded, [row.node], noise=sd).nodes[0] for sd in (0.01, 1)]
            assert noisy[1].gain - noisy[1].error <= noisy[0].gain + noisy[0].error
            assert noisy[0].gain - noisy[0].error <= row.gain + row.error


def test_if_every_node_depends_on_the_decision_it_says_how_to_model_it():
    said = flat(run("voi", MODELS / "school-meals.yaml").stdout)
    assert "depends on the decision policy" in said and "as a parameter with a" in said
    advised = {
        "parameters": {"effect": {"normal": {"mean": 0, "sd": 1}}},
        "decisions": {"act": [0, 1]},
        "nodes": {"result": {"normal": {"mean": "act * effect", "sd": 1}}},
        "maximize": "result",
    }
    assert deun_cli.voi(model(advised)).nodes[0].gain == pytest.approx(positive_part(0, 1))
