"""Digits follow the error, and figures that are shown together agree."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import CASES, MODELS, flat, run

from deun_cli.analysis.sensitivity.results import InputEffect, Switch
from deun_cli.views.numbers import adding_up, column, error_text, fixed, percent, with_error
from deun_cli.views.terminal.sensitivity.figures import switch_text

sizes = st.builds(lambda m, e: m * 10.0**e, st.floats(1, 10), st.integers(-6, 9))
signed = st.builds(lambda x, sign: x * sign, sizes, st.sampled_from([-1, 1]))


def number(text):
    return float(text.replace(",", ""))


@given(st.lists(st.tuples(signed, sizes), min_size=1, max_size=5))
def test_a_figure_is_within_its_error_or_has_three_digits(rows):
    for text, (value, error) in zip(column(*zip(*rows, strict=True)), rows, strict=True):
        assert abs(number(text) - value) <= max(error, 0.05 * abs(value))


@given(sizes)
def test_an_error_is_never_rounded_down(error):
    assert error * (1 - 1e-8) <= number(error_text(error)) <= 1.34 * error


@given(st.lists(st.floats(-1e4, 1e4), min_size=1, max_size=12), st.integers(-1, 3))
def test_rounded_parts_add_up(parts, decimals):
    rounded = adding_up(parts, sum(parts), decimals)
    assert sum(rounded) == pytest.approx(round(sum(parts), decimals), abs=1e-6)
    assert rounded == pytest.approx(parts, abs=10.0**-decimals)


def test_a_figure_and_its_error_end_at_the_same_digit():
    assert with_error(column([1576.7], 6.0)[0], 6.0) == "1,577 +/- 6"
    assert with_error(column([0.18837], 0.0174)[0], 0.0174) == "0.188 +/- 0.018"


def test_a_sure_figure_keeps_its_digits_beside_a_rough_one():
    assert column([60.4, 7431.0], [1e-13, 800.0]) == ["60.4", "7,400"]


def test_only_all_or_nothing_is_shown_as_that():
    assert [percent(x) for x in (0, 1e-6, 0.5, 1 - 1e-6, 1)] == [
        "0.0%",
        "<0.1%",
        "50.0%",
        ">99.9%",
        "100.0%",
    ]


def test_a_near_tie_leaves_the_figures_in_plain_digits():
    text = 'decisions: {d: [a, b, c]}\nmaximize: 0.24649 - 4e-13 * (d == "b") - 0.1 * (d == "c")'
    shown = flat(run("evaluate", "-", stdin=text).stdout)
    assert "a 0.24649 best b 0.24649 -4.00e-13 c 0.14649 -0.10000" in shown
    assert (fixed(0.25, 16), fixed(4e-13, 14)) == ("0.25000000000000", "4.0e-13")


def test_a_sure_premium_is_not_rounded_by_the_span():
    assert "insure 60.40 best" in flat(run("evaluate", CASES / "sure-premium.yaml").stdout)


def test_a_bare_number_is_named_by_its_row():
    assert "loss from money when reply is settled." in flat(
        run("explain", CASES / "pennzoil.yaml").stdout
    )


def test_the_method_says_when_it_integrates_numerically():
    assert "Method: numerical integration" in run("evaluate", MODELS / "bakery.yaml").stdout
    exact = run("evaluate", MODELS / "oil-wildcatter.yaml", "--method", "jtree")
    assert "Method: exact sums" in exact.stdout


@pytest.mark.parametrize(
    ("at", "error", "shown"),
    [(1.5e-7, 1e-7, True), (0.0, 1e-7, False), (0.25, 1e-7, False), (0.25, 1e-3, True)],
)
def test_a_switch_has_its_error_if_that_is_wide_or_reaches_the_present_value(at, error, shown):
    switch = Switch(at, "a", "b", error)
    effect = InputEffect("x", "x", 1, 0.0, -1.0, 1.0, 1.0, -1.0, -1.0, 1.0, (switch,), 0.0)
    assert any(sign in switch_text(effect, switch) for sign in ("±", "+/-")) == shown


@pytest.mark.parametrize(("error", "shown"), [(0.5, "150 to 151"), (12.0, "150 +/- 12")])
def test_a_switch_lies_between_two_counts_only_if_it_is_known_that_closely(error, shown):
    switch = Switch(150.5, "a", "b", error)
    effect = InputEffect("n", "n", 1, 10, 1, 400, 1, -1, -1, 1, (switch,), 0.0, whole=True)
    assert switch_text(effect, switch) == shown
