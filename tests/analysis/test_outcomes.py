import math

import mpmath as mp
import oracle
import pytest
from hypothesis import given
from random_models import random_model
from scipy.stats import binom, norm
from support import (
    MODELS,
    attribute,
    example,
    fewer_cases,
    flat,
    launch,
    linear,
    model,
    positive_part,
    run,
    seeds,
)

import deun_cli


@fewer_cases(12)
@given(seeds)
def test_mixtures_and_probabilities_match_enumeration(seed):
    data = random_model(seed, normals=2, categoricals=9 if seed % 8 == 0 else 3)
    if len(data["nodes"]) > 9:
        del data["corners"]
        data["nodes"] = {
            n: {k: x[k] for k in ("states", "categorical")}
            for n, x in data["nodes"].items()
            if "states" in x
        }
    found = deun_cli.outcomes(model(data), list(data["nodes"])).options[0].nodes
    worlds = list(oracle.worlds(data, {"d0": "a"}))
    for name in (name for name in found if name[0] == "c"):
        assert found[name].p["b"] == pytest.approx(
            float(sum(p for w, p in worlds if w[name] == "b")), abs=1e-12
        )
    if "y1" in found:
        parts = [(p, *oracle.gaussian(data, world, {})[1:3]) for world, p in worlds]
        parts = [(p, mean[1], mp.sqrt(cov[1, 1])) for p, mean, cov in parts]
        mean = sum(p * m for p, m, _ in parts)
        assert found["y1"].mean == pytest.approx(float(mean), abs=1e-12)
        assert found["y1"].sd ** 2 == pytest.approx(
            float(sum(p * (s * s + (m - mean) ** 2) for p, m, s in parts)), abs=1e-12
        )
        for share, at in found["y1"].quantiles.items():
            below, above = (
                sum(p * (mp.ncdf(y, m, s) if s else int(m <= y)) for p, m, s in parts)
                for y in (at - 1e-9, at + 1e-9)
            )
            assert below <= float(share) <= above


def test_later_decisions_follow_the_policy():
    tested, untested = deun_cli.outcomes(example("oil-wildcatter"), ["profit", "drill"]).options
    assert tested.nodes["profit"].mean == pytest.approx(22.5)
    assert tested.nodes["drill"].p["yes"] == pytest.approx(0.59)
    assert untested.nodes["profit"].quantiles == pytest.approx(
        {"0.05": -70, "0.5": -70, "0.95": 200}
    )


def test_quantiles_are_exact_after_a_threshold():
    data = launch([0])
    data["decisions"] = {"first": ["only"], **data["decisions"]}
    profit = deun_cli.outcomes(model(data)).options[0].nodes["profit"]
    assert profit.mean == pytest.approx(positive_part(0.3, 1), abs=1e-10)
    assert list(profit.quantiles.values()) == pytest.approx(
        [0, 0.3, 0.3 + norm.ppf(0.95)], abs=1e-8
    )


def test_too_many_components_are_sampled_with_an_error():
    nodes = {}
    for i in range(30):
        nodes[f"c{i}"] = {"states": ["a", "b"], "categorical": {"p": [0.5, 0.5]}}
        nodes[f"y{i}"] = {
            "normal": [{"when": {f"c{i}": s}, "mean": int(s == "a"), "sd": 0} for s in "ab"]
        }
    nodes["total"] = attribute(linear(0, **{f"y{i}": 1 for i in range(30)}), 0, 30)
    total = deun_cli.outcomes(model({"nodes": nodes})).options[0].nodes["total"]
    assert 0 < total.error < 0.5
    assert [total.mean, total.sd, total.quantiles["0.5"]] == pytest.approx(
        [15, math.sqrt(7.5), binom.median(30, 0.5)], abs=total.error
    )


def test_a_network_without_utilities_or_decisions():
    data = {"nodes": {"a": {"normal": {"mean": 1, "sd": 1}}, "b": {"normal": linear(1, a=1)}}}
    (only,) = deun_cli.outcomes(model(data), given={"b": 3}).options
    assert only.option is None
    assert (only.nodes["a"].mean, only.nodes["a"].sd) == pytest.approx((2, math.sqrt(0.5)))


def test_the_table_fits_80_columns():
    done = run("outcomes", MODELS / "school-meals.yaml", "cohesion")
    assert "increase 30.50 87.32" in flat(done.stdout)
    assert max(map(len, done.stdout.splitlines())) <= 80


def test_huge_values_are_right_or_refused():
    data = {
        "nodes": {"a": {"normal": {"mean": 0, "sd": 1e200}}, "b": {"normal": linear(1, a=1e200)}}
    }
    assert deun_cli.outcomes(model(data), ["a"]).options[0].nodes["a"].sd == 1e200
    with pytest.raises(deun_cli.DeunError, match="'b' overflows"):
        deun_cli.outcomes(model(data))
