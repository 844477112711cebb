"""The tornado of an outcome or of a ratio, against closed forms."""

import pytest
from scipy import stats
from support import MODELS, codes, flat, model, run

import deun_cli

TRIAL = {
    "parameters": {
        "cure": {"value": 0.6, "low": 0.4, "high": 0.9},
        "price": {"value": 300, "low": 20, "high": 500},
        "unused": 1,
    },
    "decisions": {"care": ["usual", "drug"]},
    "nodes": {
        "well": {"bernoulli": {"p": 'if(care == "drug", cure, 0.5)'}},
        "cost": {"formula": 'price * (care == "drug") + 1000 * (1 - well)'},
    },
}


def ends(result, option=None):
    own = ((x.name, next(o for o in x.options if o.option == option)) for x in result.inputs)
    return {name: (swing.at_low, swing.at_high) for name, swing in own}


def test_an_outcome_needs_no_objective_and_has_a_tornado_for_each_option():
    found = deun_cli.sensitivity(model(TRIAL), of="cost")
    assert [row.value for row in found.options] == pytest.approx([500, 700])
    assert sum(ends(found, "drug").values(), ()) == pytest.approx((900, 400, 420, 900, 700, 700))
    assert ends(found, "usual")["cure"] == pytest.approx((500, 500))
    apart = deun_cli.sensitivity(model(TRIAL), of="cost / 10", versus="drug", only="price")
    assert ends(apart, "usual") == {"price": pytest.approx((8, -40))}


def test_a_ratio_says_where_it_means_nothing():
    found = deun_cli.sensitivity(model(TRIAL), cost="cost", effect="well")
    assert (found.versus, found.options[0].value) == ("usual", pytest.approx(2000))
    assert ends(found, "drug")["cure"] == pytest.approx((400 / -0.1, -100 / 0.4))
    assert ends(found, "drug")["price"] == pytest.approx((-800, 4000))
    said = flat(run("sensitivity", "-", "--cost", "cost", "--effect", "well", stdin=TRIAL).stdout)
    assert "most with cure: from dominated at 0.4 to dominant at 0.9" in said
    assert "price 20 500 dominant 4,000" in said and "1 input does not move it" in said
    words = "sensitivity", "-", "--cost", "cost", "--effect", "well", "--versus", "drug"
    assert "against 'drug' is 2,000 saved" in flat(run(*words, stdin=TRIAL).stdout)


def test_with_no_extra_effect_there_is_no_ratio():
    found = deun_cli.sensitivity(model(TRIAL), cost="cost", effect="well", set={"cure": 0.5})
    assert found.options[0].value is None and ends(found, "drug")["price"] == (None, None)


def test_an_uncertain_parameter_moves_while_the_others_are_averaged():
    parameters = {"a": {"normal": {"mean": 5, "sd": 1}}, "b": {"uniform": {"min": 0, "max": 3}}}
    data = {"parameters": parameters, "nodes": {"y": {"formula": "a * b^2"}}}
    found = ends(deun_cli.sensitivity(model(data), of="y"))
    assert found["a"] == pytest.approx(3 * stats.norm(5, 1).ppf([0.05, 0.95]))
    assert found["b"] == pytest.approx((5 * 0.15**2, 5 * 2.85**2))


def test_the_later_decisions_are_made_anew_at_each_end():
    data = {
        "parameters": {"price": {"value": 4, "low": 1, "high": 9}},
        "decisions": {"plant": ["small", "large"], "make": {"min": 0, "max": 20}},
        "maximize": 'price * make - make^2 / if(plant == "large", 2, 1)',
    }
    found = deun_cli.sensitivity(model(data), of="make")
    assert ends(found, "small")["price"] == pytest.approx((0.5, 4.5), abs=1e-4)
    assert ends(found, "large")["price"] == pytest.approx((1, 9), abs=1e-4)
    assert found.followed == ("make",)


def test_a_selection_has_one_figure():
    block = {"columns": {"name": ["a", "b"], "cost": [3, 5]}, "decisions": {"fund": [0, 1]}}
    data = {
        "parameters": {"budget": {"value": 6, "low": 4, "high": 8}},
        "items": {"project": block},
        "maximize": "sum(fund * cost^2)",
        "require": ["sum(fund * cost) <= budget"],
    }
    assert ends(deun_cli.sensitivity(model(data), of="sum(fund * cost)")) == {"budget": (3, 8)}


def test_an_end_at_which_the_model_is_invalid_is_brought_in():
    data = {"parameters": {"p": 0.8}, "nodes": {"x": {"bernoulli": {"p": "p"}}}}
    found = deun_cli.sensitivity(model(data), of="x")
    (moved,) = found.inputs
    assert 0.99 < moved.high <= 1 + 1e-9 and moved.options[0].at_high == pytest.approx(moved.high)
    assert codes(found) == ["span_cut"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--cost", "cost"], "both --cost and --effect"),
        (["--of", "cost", "--joint"], "one input at a time"),
        (["--of", "care"], 'write care == "usual"'),
        (["--of", "cots"], "Did you mean 'cost'?"),
        (["--of", "cost", "--versus", "drugs"], "Did you mean 'drug'?"),
    ],
)
def test_what_is_no_tornado_is_refused(flags, words):
    done = run("sensitivity", "-", *flags, stdin=TRIAL)
    assert done.exit_code == 2 and words in flat(done.stderr)


def test_a_repeated_node_needs_its_sum():
    done = run("sensitivity", MODELS / "hiv.yaml", "--of", "period")
    assert done.exit_code == 2 and "sum()" in done.stderr


def test_the_report_shows_what_moves_the_ratio(tmp_path):
    data = TRIAL | {"maximize": "5000 * well - cost"}
    run("report", "-", "--cost", "cost", "--effect", "well", "-o", tmp_path / "r.html", stdin=data)
    page = (tmp_path / "r.html").read_text()
    assert "What moves the ratio" in page and "from dominated at 0.4 to dominant at 0.9" in page
