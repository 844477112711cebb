"""What the report's tables, bars and lines say, against figures worked out by hand."""

import html
import re
from functools import cache

import pytest
from scipy import stats
from support import flat, model, run

import deun_cli
from deun_cli.analysis.asking import ask
from deun_cli.analysis.report import analyses
from deun_cli.analysis.report.attribute_plots import attribute_plots
from deun_cli.analysis.tradeoff.own_price import own_price
from deun_cli.engine.solution import Settings
from deun_cli.views.report.charts import tick_text
from deun_cli.views.terminal.tradeoff import unit_of_effect

# The leads: b over a is 20000 * gain - 1000, and b over c is 20000 * gain + 2000.
TREATMENT = """
parameters:
  wtp: {value: 20000, low: 5000, high: 30000, description: <i>The price, unit: pounds}
  gain: {normal: {mean: 0.1, sd: 0.02}, description: What b adds}
decisions: {care: [a, b, c]}
nodes:
  cost: {unit: pounds, formula: '1e6 + 1000 * (care == "b") + 3000 * (care == "c")'}
  qalys: {formula: 'gain * (care == "b") + 100'}
maximize: wtp * qalys - cost
"""
FLAGS = "--cost", "cost", "--effect", "qalys"


@cache
def page(text, *flags):
    done = run("report", "-", "-o", "-", *flags, stdin=text)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def section(text, name):
    return re.search(rf'(?s)<section id="{name}">.*?</section>', text)[0]


def words(markup):
    return flat(html.unescape(re.sub(r"<[^>]*>", " ", markup)))


def test_a_bar_is_the_gap_to_the_best_however_large_the_values():
    widths = re.findall(r"width: ([\d.]+)%", section(page(TREATMENT, *FLAGS), "choice"))
    assert [*map(float, widths)] == [0, 100 * 1000 / 4000, 100]


def test_the_tornado_puts_each_end_where_its_lead_is():
    part = section(page(TREATMENT, *FLAGS), "sensitivity")
    row = part[part.index("<b>wtp</b>") :].partition("</tr>")[0]
    zero = float(re.search(r'"behind" style="width: ([\d.]+)', row)[1])
    bars = re.findall(r'swing (\w+)" style="left: ([\d.]+)%; width: ([\d.]+)', row)
    ends = {kind: (float(x) - zero, float(x) + float(width) - zero) for kind, x, width in bars}
    scale = 1000 / ends["low"][1]
    found = {kind: [scale * x for x in pair] for kind, pair in ends.items()}
    assert found["low"] == pytest.approx([-500, 1000], abs=2)
    assert found["high"] == pytest.approx([1000, 2000], abs=2) and len(found) == 2
    assert "5,000 to 30,000, now 20,000 'a' is best below 10,000" in words(row)


def test_the_inputs_have_their_descriptions_and_distributions():
    low, high = stats.norm(0.1, 0.02).interval(0.9)
    spread = f"gain What b adds Normal: mean 0.1, sd 0.02 0.1 {low:.3g} to {high:.3g}"
    text = words(section(page(TREATMENT, *FLAGS), "inputs"))
    assert "wtp <i>The price (pounds) Fixed, with a range to test 20,000 5,000 to 30,000" in text
    assert spread in text and "care Decision: a, b or c" in text
    base = page(TREATMENT.replace("{normal:", "{value: 0.11, normal:"), "--base-case")
    assert f"Base case: 0.11 0.11 {low:.3g} to {high:.3g}" in words(section(base, "inputs"))
    assert "This is the base case" in base


def test_the_price_is_the_objectives_own_unless_another_is_asked_for():
    text = words(page(TREATMENT, *FLAGS))
    assert "if one QALY is worth more than 10,000 pounds" in text
    assert "At 20,000 pounds per QALY, 'b' has the most expected net benefit" in text
    assert text.count("20,000 pounds per QALY") == 5  # two sentences, and three charts' keys
    asked = words(page(TREATMENT, *FLAGS, "--at", "8000"))
    share = stats.norm(0.1, 0.02).cdf(1000 / 8000)
    assert "8,000 pounds per QALY, 'a' has the most expected net benefit." in asked
    assert f"Its chance of being the best at that price is {share:.0%}." in asked
    assert "--at 8000" in asked


@pytest.mark.parametrize(
    ("objective", "price"),
    [
        ("maximize: qalys - cost / 30000", 30000),
        ("minimize: 2 * (cost - 500 * qalys) + 7", 500),
        ("maximize: 1000 * qalys^2 - cost", None),
        ("minimize: cost", None),
    ],
)
def test_only_a_net_benefit_has_a_price(objective, price):
    loaded = model(TREATMENT.replace("maximize: wtp * qalys - cost", objective))
    question = ask(loaded.model, {}, None, Settings())
    assert own_price(question, "cost", "qalys") == (price and pytest.approx(price))


@pytest.mark.parametrize(
    ("effect", "name", "unit", "expected"),
    [
        ("life_years", "life_years", "", "life year"),
        ("-deaths", "deaths", "", "death averted"),
        ("health", "health", "QALYs", "QALY"),
        ("cases", "cases", "thousand cases", "unit of cases (thousand cases)"),
        ("health", "health", "", "unit of health"),
    ],
)
def test_one_of_an_effect_is_named_as_people_say_it(effect, name, unit, expected):
    nodes = {name: {"formula": "2 * d", "unit": unit}, "cost": {"formula": "d"}}
    loaded = model({"decisions": {"d": [0, 1]}, "nodes": nodes})
    assert (
        unit_of_effect(deun_cli.tradeoff(loaded, cost="cost", effect=effect), loaded.model)
        == expected
    )


def test_a_selection_is_summed_up_and_its_requirements_are_named():
    text = page(
        "decisions: {x: [0, 1], y: [0, 1], z: [0, 1]}\nmaximize: 5 * x + 4 * y + 2 * z\n"
        "require: [{that: x + y + z <= 2, description: Staff}, x + z <= 2]"
    )
    top = words(text[text.index('class="verdict"') : text.index("<nav")])
    assert "'1' for x and y. '0' for z." in top and "Of the 2 requirements, 1 would allow" in top
    assert "Staff 2 at most 2 2.0000" in words(section(text, "choice"))
    assert "Staff x + y + z <= 2 Requirement 2 x + z <= 2" in words(section(text, "inputs"))


def test_an_axis_carries_no_factor():
    assert [tick_text(x, 3e6) for x in (0, 5e5, 2.5e6)] == ["0", "500k", "2.5m"]
    ticks = re.findall(r"<text[^>]*>([^<]*)", section(page(TREATMENT, *FLAGS), "outcomes"))
    assert ticks and not any(re.search(r"\de[-\u2212+]?\d", tick) for tick in ticks)


# By value: a and b cost 70 and give 9; a and c, 75 and 10; b and c, 85 and 11.
THREE = """
parameters: {budget: {value: 72, low: 50, high: 80}}
tables: {price: {columns: {name: [a, b, c], cost: [30, 40, 45]}, by: [name], y: cost}}
decisions: {a: [0, 1], b: [0, 1], c: [0, 1]}
nodes: {gain: {unit: jobs, formula: 4 * a + 5 * b + 6 * c}}
maximize: gain
require: ['a * price("a") + b * price("b") + c * price("c") <= budget']
"""


def test_a_small_selection_is_moved_as_a_whole():
    text = page(THREE)
    top, moved = words(text[: text.index("<nav")]), words(section(text, "sensitivity"))
    assert "below 70 (it is 72), the best selection has a = 0, b = 0 and c = 1." in top
    assert "forcing it to '0' would lose 3 jobs" in top and "The options here" not in top
    assert "budget 72 above 75 b = 0 and c = 1" in moved
    assert "loses most if budget is 80: it loses 1 job." in moved
    assert "Keeping the present selection is ruled out if budget is 50" in moved


def test_the_figures_of_a_table_are_among_the_inputs():
    assert "a: 30; b: 40; c: 45" in words(section(page(THREE), "inputs"))


def test_a_switch_that_a_further_one_undoes_says_how_far_it_holds():
    text = page(
        "parameters: {x: {value: 1, low: 0, high: 9}}\ndecisions: {d: [a, b]}\n"
        "maximize: (d == 'b') * (x - 3) * (5 - x)"
    )
    moved = words(section(text, "sensitivity"))
    assert "rises above 3 (it is 1), 'b' becomes best, until it reaches 5." in moved
    assert "'b' is best from 3 to 5" in moved and "'a' is best above" not in moved


def test_a_number_in_the_objective_is_not_named_for_the_key_in_the_file():
    text = page("decisions: {d: [a, b]}\nmaximize: 7 * (d == 'a') + 5 * (d == 'b')")
    moved = words(section(text, "sensitivity"))
    assert "the 7 in the objective" in moved and "maximize" not in moved


def test_the_price_line_lies_on_top_of_a_wider_frontier():
    # At 10,000 the price is the ratio of b, so the two lines coincide.
    plane = section(page(TREATMENT, *FLAGS, "--at", "10000"), "tradeoff").partition("</svg>")[0]
    strokes = re.findall(r'style="fill: none; ([^"]*)stroke-width: ([\d.]+)', plane)
    widths = [float(width) for _, width in strokes]
    (price,) = (i for i, (style, _) in enumerate(strokes) if "dasharray" in style)
    frontier = widths.index(max(widths))
    assert frontier < price and widths[frontier] >= widths[price] + 2


def test_the_summary_says_when_another_option_is_more_often_best():
    # Under the triangle on 0, 1 and 9, x is below 2 with a chance of 1 - 7^2 / (9 * 8).
    text = page(
        "parameters: {x: {value: 1, low: 0, high: 9}}\ndecisions: {d: [a, b]}\n"
        "maximize: (d == 'b') * (x - 2)"
    )
    assert "'a' is best in about 32% of their draws, but 'b' is best in about 68%" in words(text)


def test_the_charts_over_time_have_the_best_rules_beside_the_fixed_options():
    text = page(
        "periods:\n  count: 2\n  decisions: {call: {options: [heads, tails], observes: [coin]}}\n"
        "  nodes:\n    coin: {states: [heads, tails], categorical: {p: [0.5, 0.5]}}\n"
        "    won: {formula: \"(call == 'heads') == (coin == 'heads')\"}\nmaximize: sum(won)"
    )
    assert "(by the rules) heads tails" in words(section(text, "time"))


def test_all_runs_what_would_be_left_out(monkeypatch):
    monkeypatch.setattr(analyses, "_BUDGET", 10)
    brief, whole = (
        run("report", "-", "-o", "-", *flags, stdin=TREATMENT).stdout for flags in ([], ["--all"])
    )
    assert "deun report --all includes it" in words(brief) and 'id="sensitivity"' not in brief
    assert 'id="omitted"' not in whole and "--all" in section(whole, "reproduce")
    assert "wtp" in section(whole, "sensitivity") and "What b adds" in section(whole, "information")


def test_the_density_of_a_sampled_cost_stops_at_nothing():
    # Half a chi-square with two degrees of freedom is exponential. The rest is only to be sampled.
    nodes = {name: {"normal": {"mean": 0, "sd": 1}} for name in "abcdef"}
    nodes["cost"] = {"formula": "(a^2 + b^2) / 2 + 1e-6 * abs(c * d * e * f)"}
    question = ask(model({"nodes": nodes, "minimize": "cost"}).model, {}, None, Settings())
    (plot,) = attribute_plots(question, ["cost"], [])
    x, (density,) = plot.spread.x, plot.spread.ys.values()
    assert (x < 0).any() and not density[x < 0].any()
    assert density[x > 0.01] == pytest.approx(stats.expon.pdf(x[x > 0.01]), abs=0.1)
