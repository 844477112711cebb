import copy

import numpy as np
import oracle
import pytest
from hypothesis import example as pinned
from hypothesis import given
from random_models import random_model
from support import attribute, example, example_text, fewer_cases, model, seeds

import deun_cli
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.sweeps import Points
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.written_numbers import number_inputs
from deun_cli.engine.integrate.cross_section import Breakpoints
from deun_cli.model.resolve.variants import Variants


def test_the_oil_wildcatters_switches():
    found = {i.name: i.switches for i in deun_cli.sensitivity(example("oil-wildcatter")).inputs}
    assert [(s.at, s.below, s.above) for s in found["test_cost"]] == [
        (pytest.approx(12.5, abs=1e-7), "yes", "no")
    ]
    assert [s.at for s in found["p_dry"]] == pytest.approx([26 / 57], abs=1e-7)


def put(data, path, value):
    for key in path[:-1]:
        data = data[key]
    data[path[-1]] = value


@fewer_cases(15)
@given(seeds)
@pinned(206893471)  # its decision does best by a rule
def test_the_options_tie_at_every_switch_of_a_number(seed):
    data = random_model(seed, normals=2, categoricals=seed % 2)
    loaded = model(data)
    inputs = {i.name: i for i in number_inputs(Variants(loaded.model))}
    result = deun_cli.sensitivity(loaded)
    assert len(result.inputs) == len(inputs)
    changes = [e.change for e in result.inputs if e.switches]
    assert changes == sorted(changes) == [e.change for e in result.inputs[: len(changes)]]

    def solved_at(moved, value, known=()):
        changed = copy.deepcopy(data)
        put(changed, moved.path, value)
        if moved.path[-2] == "p":
            p = data["nodes"][moved.path[1]]["categorical"][moved.path[3]]["p"]
            put(changed, moved.path[:-1], [q * (1 - value) / (1 - moved.value) for q in p])
            put(changed, moved.path, value)
        for name, state in (x for case in known[:1] for x in case.items()):
            node = changed["nodes"][name]
            node["categorical"] = {"p": [float(x == state) for x in node["states"]]}
        best, options = oracle.solve(changed)[:2]
        return best, dict(zip("abc", options, strict=False))

    for effect in result.inputs[:6]:
        for switch in effect.switches:
            _, at = solved_at(inputs[effect.name], switch.at, switch.when)
            assert at[switch.below] == pytest.approx(max(at.values()), abs=1e-7)
            assert at[switch.above] == pytest.approx(max(at.values()), abs=1e-7)
        if "span_cut" in [w.code for w in result.warnings]:
            continue
        best, at = solved_at(inputs[effect.name], effect.high)
        if result.anew:
            assert effect.value_at_high == pytest.approx(best)
        else:
            assert at.pop(result.best) - max(at.values()) == pytest.approx(
                effect.lead_at_high, rel=1e-9, abs=1e-9
            )


def test_each_number_is_on_its_line():
    lines = example_text("school-meals").splitlines()
    result = deun_cli.sensitivity(example("school-meals"))
    assert len(result.inputs) == 48
    assert all(f": {effect.value:g}" in lines[effect.line - 1] for effect in result.inputs)


def options_with(**normals):
    rows = [{"when": {"d": option}, **normal} for option, normal in normals.items()]
    return {"decisions": {"d": list(normals)}, "nodes": {"x": attribute(rows, -50, 50, rate=-0.1)}}


def test_a_window_narrower_than_the_scan_is_found():
    # The certainty equivalent a - a^2 / 20 peaks at 5, and passes 4.9995 only within 10 +- 0.1.
    data = options_with(risky={"mean": "a", "sd": "a"}, safe={"mean": 4.9995, "sd": 0})
    data["parameters"] = {"a": {"value": 3, "low": 0, "high": 47}}
    (effect,) = deun_cli.sensitivity(model(data)).inputs
    assert [s.at for s in effect.switches] == pytest.approx([9.9, 10.1], abs=1e-6)


def test_an_invalid_part_of_a_span_is_left_out_with_a_warning():
    data = options_with(p={"mean": 1, "sd": "s"}, q={"mean": 0.8, "sd": 0})
    data["parameters"] = {"s": {"value": 1, "low": -3, "high": 3}}
    result = deun_cli.sensitivity(model(data))
    assert [s.at for s in result.inputs[0].switches] == pytest.approx([2], abs=1e-6)
    assert [w.code for w in result.warnings] == ["span_cut"]


def test_joint_draws_match_the_triangular_distribution():
    data = options_with(p={"mean": "a", "sd": 0}, q={"mean": 1, "sd": 0})
    data["nodes"]["x"] = attribute(data["nodes"]["x"]["normal"], 0, 1)
    data["parameters"] = {"a": {"value": 2, "low": 0, "high": 4}}
    first, again = (deun_cli.sensitivity(model(data), joint=True, seed=5).joint for _ in range(2))
    assert first == again
    assert (first.options[0].chance, first.options[0].regret) == pytest.approx(
        (7 / 8, 1 / 24), abs=1e-3
    )


def test_switches_with_evidence_and_with_an_observed_quantity():
    loaded = example("clinic-pilot")
    for asked in ({}, {"given": {"pilot": "run", "pilot result": 8.5}}):
        (effect,) = deun_cli.sensitivity(
            loaded, only=["p_high"] if asked else ["pilot_cost"], **asked
        ).inputs
        first, second = deun_cli.evaluate(
            loaded, set={effect.name: effect.switches[0].at}, **asked
        ).options
        assert first.expected_utility == pytest.approx(second.expected_utility, abs=1e-8)


def test_a_switch_among_counts_that_is_not_narrowed_to_one_has_an_error():
    count = Input("n", "n", ("parameters", "n"), 10, 1, 400, whole=True)
    trace = Trace(count, 3, 1.0, 0.0, False, False, Breakpoints.joined(()), resolution=0.05)
    while len(n := trace.wanted):
        values = np.column_stack([0 * n, np.where(n > 150, 1.0, -9.0)])
        trace.record(Points(values, 0 * n, np.empty((len(n), 0, 1)), n < 0))
    (crossing,) = trace.crossings()
    assert crossing.at - crossing.error <= 150 and crossing.at + crossing.error >= 151
