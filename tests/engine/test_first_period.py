"""Evidence on one period, taken in without writing the periods out."""

import pytest
from support import CASES, evaluate, example_text

from deun_cli.engine.prepare import evidence

SPARES = (
    (CASES / "spares.yaml")
    .read_text()
    .replace("count: 12", "count: 2")
    .replace("value: 3", "value: 1")
)
AIR = (CASES / "air-conditioning.yaml").read_text().replace("period == 1, 0,", "period == 1, 0.3,")
PUT = example_text("put").replace("dates: 50", "dates: 2")


@pytest.mark.parametrize(
    ("text", "given", "route"),
    [
        (SPARES, {"demand[1]": 3}, "backward induction over the periods"),
        (SPARES, {"demand[2]": 0}, "backward induction over the periods"),
        (
            AIR.replace("count: 3", "count: 2"),
            {"demand[1]": 300},
            "backward induction over the periods",
        ),
        (example_text("pigs"), {"test[1]": "positive"}, "write the periods out"),
        (PUT, {"price[1]": 35}, "write the periods out"),
    ],
)
def test_it_is_the_same_as_with_the_periods_written_out(text, given, route, monkeypatch):
    in_loop = evaluate(text, given=given)
    monkeypatch.setattr(evidence, "with_copies", lambda *_: None)
    written_out = evaluate(text, given=given)
    for own, other in zip(in_loop.options, written_out.options, strict=True):
        assert own.expected_utility == pytest.approx(
            other.expected_utility, abs=own.error + other.error + 1e-9
        )
    assert in_loop.plan.route[0] == route


def test_a_long_horizon_stays_in_its_loop():
    """Each period takes what is offered above 1, or else 1."""
    text = """
periods:
  count: 500
  decisions:
    take: {options: [0, 1], observes: [offer], remembers: false}
  nodes:
    offer: {states: [0, 4], categorical: {p: [0.5, 0.5]}}
maximize: sum(if(take, offer, 1))
"""
    result = evaluate(text, given={"offer[1]": 0, "offer[7]": 4})
    assert result.plan.route == ("backward induction over the periods",)
    assert result.expected_value == pytest.approx(498 * 2.5 + 5) and result.optimal == ("0",)
