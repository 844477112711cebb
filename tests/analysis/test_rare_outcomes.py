"""`outcomes` where the simulated paths miss a rare event: a figure is right, or is withheld."""

import json
import math
from statistics import NormalDist

import pytest
from scipy.stats import gamma
from support import flat, model, run

import deun_cli
from deun_cli.engine.outcomes import moments
from deun_cli.errors import TooLarge

COUNT, CHANCE, LOSS = 26, 1e-8, 1e9
GAMMA, NORMAL = {"gamma": {"mean": 10, "sd": 3}}, {"normal": {"mean": 10, "sd": 3}}
SD = math.sqrt(9 + LOSS**2 * CHANCE * (1 - CHANCE))


def dam(upkeep=GAMMA, cost=f'upkeep + {LOSS} * (dam == "failed")', **more):
    """The periods are independent. Protection costs 1, and takes the rare loss away."""
    nodes = {
        "dam": {
            "states": ["sound", "failed"],
            "categorical": {"p": ["rest", f'{CHANCE} * (plan == "nothing")']},
        },
        "upkeep": upkeep,
        "cost": {"formula": f'{cost} + (plan == "protect")'},
    }
    return {
        "decisions": {"plan": ["nothing", "protect"]},
        "periods": {"count": COUNT, "nodes": nodes | more},
        "nodes": {"total": {"formula": "sum(cost)"}},
        "minimize": "total",
    }


def unprotected(content, name, **asked):
    result = deun_cli.outcomes(model(content), name, given={"plan": "nothing"}, **asked)
    assert not result.warnings
    return result.options[0].nodes[name]


@pytest.fixture
def too_large_to_write_out(monkeypatch):
    def refuse(_):
        raise TooLarge("too large")

    monkeypatch.setattr(moments, "unrolled", refuse)


def gamma_tails(share):
    shape, scale = 100 / 9, 0.9
    low, high = gamma(shape, scale=scale).ppf([share, 1 - share])
    weighted = gamma(shape + 1, scale=scale)
    return 10 * weighted.cdf(low) / share, 10 * weighted.sf(high) / share


@pytest.mark.parametrize("sign", [1, -1])
def test_every_period_has_the_rare_event_in_its_sd_and_in_the_right_tail(sign):
    content = dam(cost=f'{sign} * (upkeep + {LOSS} * (dam == "failed"))')
    low, high = gamma_tails(0.01)
    low, high = sorted([sign * low, sign * (high + LOSS * CHANCE / 0.01)])
    for period in unprotected(content, "cost", tail=0.01).periods:
        assert period.sd == pytest.approx(SD, rel=1e-9)
        assert abs(period.low_tail - low) <= period.low_tail_error < 0.2
        assert abs(period.high_tail - high) <= period.high_tail_error < 0.2


@pytest.mark.usefixtures("too_large_to_write_out")
def test_a_total_has_the_variance_of_its_noise_and_of_its_rare_event():
    content = dam({"gamma": {"mean": 2e5, "sd": 1e5}}, f'upkeep + {10 * LOSS} * (dam == "failed")')
    content["periods"]["nodes"]["dam"]["categorical"]["p"][1] = 1e-7
    variance = 1e10 + (10 * LOSS) ** 2 * 1e-7 * (1 - 1e-7)
    assert unprotected(content, "total").sd == pytest.approx(math.sqrt(COUNT * variance), rel=1e-8)


def test_noise_that_sets_a_chance_is_not_averaged_out_as_if_it_did_not():
    flood = {"states": ["no", "yes"], "categorical": {"p": ["rest", "upkeep"]}}
    cost = f'1e5 * (upkeep + (flood == "yes")) + {1e3 * LOSS} * (dam == "failed")'
    period = unprotected(dam({"uniform": {"min": 0, "max": 1}}, cost, flood=flood), "cost").periods[
        3
    ]
    variance = 1e10 * (1 / 12 + 1 / 4 + 2 / 12) + (1e3 * LOSS) ** 2 * CHANCE * (1 - CHANCE)
    assert period.sd is None or period.sd == pytest.approx(math.sqrt(variance), rel=1e-9)


def test_tails_with_no_bound_are_withheld_from_a_course_and_solved_for_one_period():
    period = unprotected(dam(NORMAL), "cost", tail=0.01).periods[4]
    assert period.withheld == ("low_tail", "high_tail")
    assert (period.low_tail, period.high_tail, period.tail_error) == (None, None, None)
    assert period.sd == pytest.approx(SD, rel=1e-9)
    alone = unprotected(dam(NORMAL), "cost[5]", tail=0.01)
    reach = 3 * NormalDist().pdf(NormalDist().inv_cdf(0.01)) / 0.01
    assert (alone.low_tail, alone.high_tail) == pytest.approx((10 - reach, 1010 + reach), abs=0.01)


def test_a_difference_over_time_has_the_rare_event_in_its_mean():
    result = deun_cli.outcomes(model(dam()), "cost", versus="nothing")
    for period in result.options[1].nodes["cost"].periods:
        assert period.mean == pytest.approx(1 - LOSS * CHANCE)
        assert (period.sd, period.sd_error, period.withheld) == (None, None, ("sd",))


@pytest.mark.usefixtures("too_large_to_write_out")
def test_a_withheld_figure_is_a_dash_a_blank_or_null():
    def shown(*flags):
        words = "outcomes", "-", "total", "--versus", "nothing", "--tail", "1%"
        done = run(*words, *flags, stdin=dam())
        assert not done.stderr
        return done.stdout

    text = flat(shown())
    assert "protect - nothing -234.0 - 26.00" in text and text.endswith("protect - nothing - -")
    assert "too rare for the simulation" in text and "infinite" not in text
    assert "total,,sd,,\n" in (table := shown("--csv")) and "total,,high_tail,,\n" in table
    gap = json.loads(shown("--json"))["options"][1]["nodes"]["total"]
    assert gap["withheld"] == ["sd", "low_tail", "high_tail"]
    assert [gap[key] for key in gap["withheld"]] == [None] * 3
