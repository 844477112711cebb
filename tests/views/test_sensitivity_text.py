"""What `sensitivity` calls its inputs, and how its tables fit 80 columns."""

import json

import pytest
from support import example, flat, model, run

import deun_cli
from deun_cli.analysis.sensitivity.written_numbers import number_inputs
from deun_cli.model.resolve.variants import Variants
from deun_cli.views.terminal.sensitivity.one_at_a_time import print_sensitivity

BINARY = "parameters: {x: {value: 3, low: 0, high: 4}}\ndecisions: {fund: [0, 1]}\n"
BINARY += "maximize: fund * (x - 2)"


def printed(text, *flags):
    done = run("sensitivity", "-", *flags, stdin=text)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def labels(loaded):
    return {x.name: x.label for x in number_inputs(Variants(loaded.model))}


@pytest.mark.parametrize(
    ("source", "name", "label"),
    [
        ("savings", "wealth: ...d) * growth + [5]", "the 5 in the formula for wealth"),
        ("savings", "wealth: start", "the starting value of wealth"),
        ("savings", "growth: P(0.9)", "the chance that growth is 0.9"),
        ("savings", "maximize: npv([5%], ln(spend))", "the 5% in the objective"),
        ("projects", "require: ...nd * use2) <= [1210]", "the upper limit on sum(fund * use2)"),
        ("crying-baby", "maximize: ... 1, reward) / [0.9]", "the second 0.9 in the objective"),
        ("river", "nature: weight of fish", "the weight of fish within nature"),
        ("job-offers", "pay: mean (offer=agency)", "the mean of pay (offer=agency)"),
    ],
)
def test_a_number_keeps_its_name_and_has_a_label(source, name, label):
    assert labels(example(source))[name] == label


def test_a_requirement_goes_by_its_description_and_no_two_labels_are_alike():
    loaded = model(
        "decisions: {x: [0, 1], y: [0, 1]}\nmaximize: x + y\n"
        "require: [{that: 3 * x + y <= 4, description: Staff}, x + y <= 5, x + y <= 6]"
    )
    assert [*labels(loaded).values()] == [
        "the 3 in 'Staff'",
        "the limit in 'Staff'",
        "require: x + y <= [5]",
        "require: x + y <= [6]",
    ]


def test_an_open_weight_is_picked_by_its_name_and_shown_by_its_label():
    (effect,) = deun_cli.sensitivity(example("river"), only=["weights.cost"]).inputs
    assert (effect.name, effect.label) == ("weights.cost", "the weight of cost")


def test_the_map_takes_a_label_as_it_is_shown():
    text = "decisions: {d: [a, b]}\nmaximize: 7 * (d == 'a') + 5 * (d == 'b')"
    said = flat(printed(text, "--grid", "the 7 in the objective", "the 5 in the objective"))
    assert "as the 7 in the objective and the 5 in the objective move together" in said


def test_the_answer_comes_first_and_names_the_decision():
    assert printed(BINARY).splitlines()[1].startswith("'1' is best for fund, but x can change")
    assert "'1' is best for fund in" in flat(printed(BINARY, "--joint"))
    assert "when fund is '1' is 1" in flat(printed(BINARY, "--of", "fund * (x - 2)"))


@pytest.mark.parametrize("flags", [(), ("--of", "y")])
def test_a_long_name_is_broken_only_after_an_underscore(flags):
    names = "probability_of_side_effects", "relative_risk_of_readmission_within_thirty_days_of_it"
    text = (
        f"parameters: {{{names[0]}: 4, {names[1]}: 2}}\ndecisions: {{d: [0, 1]}}\n"
        f"nodes: {{y: {{formula: d * ({names[0]} - {names[1]})}}}}\nmaximize: y"
    )
    lines = printed(text, *flags).splitlines()
    assert max(map(len, lines)) <= 80
    last_rule = max(i for i, line in enumerate(lines) if line.startswith("\u2500"))
    cells = [line.split()[0] for line in lines[last_rule + 1 : last_rule + 4]]
    assert names[0] in cells
    start, end = (cell for cell in cells if cell != names[0])
    assert start + end == names[1] and start.endswith("_")


def test_amounts_have_no_proof():
    amount = "parameters: {c: 2}\ndecisions: {x: {min: 0, max: 9}}\nmaximize: c * x - x^2"
    assert json.loads(printed(amount, "--json"))["proven"] is None
    assert "not proven" not in printed(amount)
    chosen = "decisions: {x: [0, 1], y: [0, 1]}\nmaximize: 5 * x + 4 * y\nrequire: x + y <= 1"
    assert json.loads(printed(chosen, "--json"))["proven"] is True


def test_a_narrow_terminal_drops_the_bars_before_the_names(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "40")
    print_sensitivity(deun_cli.sensitivity(example("oil-wildcatter")))
    said = capsys.readouterr().out
    assert "test_cost 0 30 12.500 -17.500" in flat(said) and "\u2588" not in said


def test_only_require_moves_a_requirement_of_the_periods():
    text = """
periods:
  count: 2
  decisions: {take: {options: {from: 0, to: 9}}}
  require: [take <= 4]
maximize: 3 * sum(take)
"""
    found = json.loads(printed(text, "--numbers", "--only", "require", "--json"))
    assert [x["value"] for x in found["inputs"]] == [4]
