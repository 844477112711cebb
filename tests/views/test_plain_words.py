"""Sentences and tables say what a reader who has not seen the code needs."""

import ast
import re

import pytest
import yaml
from support import PROJECTS, ROOT, flat, run

from deun_cli.views.numbers import with_unit

CHOICES = {"decisions": {"road": [0, 1], "bridge": [0, 1]}, "maximize": "3 * road + 5 * bridge"}


def printed(*words, model):
    done = run(words[0], "-", *words[1:], stdin=model)
    assert done.exit_code == 0, done.stderr
    return flat(done.stdout)


@pytest.mark.parametrize(
    ("number", "unit", "text"),
    [
        ("1", "jobs", "1 job"),
        ("-1", "life years", "-1 life year"),
        ("2", "jobs", "2 jobs"),
        ("1.0", "jobs", "1.0 jobs"),
        ("1", "widgets", "1 (widgets)"),
        ("1", "thousand dollars", "1 thousand dollars"),
        ("1", "km", "1 km"),
    ],
)
def test_a_unit_agrees_with_its_number(number, unit, text):
    assert with_unit(number, unit) == text


@pytest.mark.parametrize("budget", ["4 * road + 5 * bridge <= 6", "6 >= 4 * road + 5 * bridge"])
def test_a_budget_shows_its_use_whichever_side_the_limit_is_on(budget):
    text = printed("evaluate", model=CHOICES | {"require": [budget]})
    assert f"{budget} 5 at most 6 3.0" in text


@pytest.mark.parametrize("rule", ["bridge <= road", "bridge - road <= 0"])
def test_a_rule_between_decisions_has_no_figures(rule):
    text = printed("evaluate", model=CHOICES | {"require": [rule]})
    assert f"{rule} none" in text and "Limit" not in text


def test_the_utility_of_a_cost_says_that_it_is_negated():
    model = {"nodes": {"x": {"normal": {"mean": 3, "sd": 1}}}, "minimize": "2 * x"}
    text = printed("outcomes", "utility", model=model)
    assert "That is minus `2 * x`" in text and "-6.0" in text


def test_a_node_that_gains_more_than_all_the_parameters_is_explained():
    model = {
        "parameters": {"p": {"uniform": {"min": 0, "max": 1}}},
        "decisions": {"bet": [0, 1]},
        "nodes": {"win": {"bernoulli": {"p": "p"}}},
        "maximize": "bet * (2 * win - 1)",
    }
    # Knowing p gains 1/4, and knowing the result 1/2.
    assert "Knowing a node can gain more" in printed("voi", model=model)
    assert "Knowing a node can gain more" not in printed("voi", "p", model=model)


def prose_of(path):
    """The strings of a module that are sentences or parts of them, without its docstrings."""
    tree = ast.parse(path.read_text())
    docstrings = {x.value for x in ast.walk(tree) if isinstance(x, ast.Expr)}
    constants = (x for x in ast.walk(tree) if isinstance(x, ast.Constant) and x not in docstrings)
    return [x.value for x in constants if isinstance(x.value, str) and " " in x.value]


def test_the_engines_words_are_kept_to_verbose_and_jtree():
    technical = {
        "views/terminal/structure.py",
        "views/terminal/plan.py",
        "views/pictures/drawing.py",
    }
    package = ROOT / "deun_cli"
    jargon = re.compile(r"\b(cliques?|grids|on a grid|pilot|junction tree;)")
    used = {
        str(path.relative_to(package))
        for path in package.rglob("*.py")
        if any(map(jargon.search, prose_of(path)))
    }
    assert "views/terminal/plan.py" in used and used <= technical


def test_the_advice_on_information_in_a_portfolio_can_be_followed():
    model = {
        "decisions": {name: [0, 1] for name in PROJECTS} | {"extra": {"min": 0, "max": 1}},
        "nodes": {"good": {"states": [0, 1], "categorical": {"p": [0.5, 0.5]}}},
        "maximize": "(4 * good - 2) * p0 + p1 + extra",
        "require": [f"{' + '.join(PROJECTS)} <= 1"],
    }
    assert "Fix extra with --given" in flat(run("voi", "-", "good", stdin=model).stderr)
    # With good news p0 earns 2 in place of p1's 1.
    assert "gains 0.5" in printed("voi", "good", "--given", "extra=1", model=model)


BET = {
    "parameters": {"stake": 1, "p": {"beta": {"alpha": 2, "beta": 2}}},
    "decisions": {"bet": [0, 1]},
    "nodes": {
        "win": {"states": [0, 1], "categorical": {"p": ["rest", "p"]}},
        "gain": {"formula": "bet * stake * (3 * win - 1)"},
    },
    "maximize": "gain",
}


@pytest.mark.parametrize(
    ("refused", "advice", "followed"),
    [
        ("voi stake", "Give it a distribution", "voi p"),
        ("voi p --base-case", "Leave it out", "voi p"),
        ("voi win --noise 1", "--noise is for quantities", "voi win"),
        ("voi --given bet=1", "`deun evaluate` and", "evaluate --given bet=1"),
        ("explain --in gain", "Leave --in out", "explain"),
        ("outcomes --tail 60%", "such as 5%", "outcomes --tail 5%"),
        (
            "tradeoff --cost bet --effect gain --given bet=1",
            "out of --given",
            "tradeoff --cost 1*bet --effect gain --at 1",
        ),
    ],
)
def test_a_refused_question_says_what_to_ask(refused, advice, followed):
    command, *flags = refused.split()
    done = run(command, "-", *flags, stdin=BET)
    assert done.exit_code == 2 and advice in flat(done.stderr)
    printed(*followed.split(), model=BET)


def test_stakeholders_who_choose_selections_are_told_apart():
    scenarios = {"drivers": {"set": {"toll": 0}, "share": 3}, "walkers": {"share": 1}}
    model = CHOICES | {
        "parameters": {"toll": 4},
        "maximize": "3 * road + (5 - toll) * bridge",
        "require": ["road + bridge <= 1"],
        "scenarios": scenarios,
    }
    text = printed("compare", model=model)
    assert "drivers 75.0% and walkers 25.0%" in text
    assert "best for drivers has road = 0 and bridge = 1" in text


def test_subgroups_show_the_best_for_each_and_the_gain():
    model = {
        "decisions": {"treat": ["no", "yes"]},
        "nodes": {
            "age": {"states": ["young", "old"], "categorical": {"p": [0.5, 0.5]}},
            "cost": {"formula": '10 * (treat == "yes")'},
            "years": {"formula": '(treat == "yes") * if(age == "young", 4, 1)'},
        },
    }
    flags = "--cost", "cost", "--effect", "years", "--by", "age", "--at", "5"
    # Treating the old loses 10 - 5, and they are half of all.
    assert "5 yes no 2.500" in printed("tradeoff", *flags, model=model)


SITES = {"columns": {"ref": ["P-01", "P-02"], "Travel time (min)": [20, 10], "needs": ["", ""]}}
FUNDED = {"items": {"site": SITES | {"decisions": {"fund": [0, 1]}}}}
SCALES = {x: {"formula": "d", "range": {"worst": 0, "best": 1}, "utility": "linear"} for x in "abc"}
WEIGHED = {"decisions": {"d": [0, 1]}, "nodes": SCALES}
TRAVEL = {"range": {"worst": 30, "best": 10}, "utility": "linear"}
CHOSEN = {"items": {"site": SITES}, "decisions": {"pick": {"options": "site"}}}


@pytest.mark.parametrize(
    ("model", "advice", "mended"),
    [
        (
            FUNDED | {"maximize": "sum(fund, ref)"},
            "write a condition: sum(x * (",
            {"maximize": 'sum(fund * (ref == "P-01"))'},
        ),
        (
            WEIGHED | {"corners": {"ranked": ["a"]}},
            "put them in an inner list",
            {"corners": {"ranked": ["a", ["b", "c"]]}},
        ),
        (
            WEIGHED | {"scenarios": {"one": {"corners": {"ranked": [*"abc"]}}}},
            "add `corners: {unranked: [a, b, c]}`",
            {"corners": {"unranked": [*"abc"]}},
        ),
        (
            CHOSEN | {"nodes": {"Travel time": TRAVEL}},
            "give the node `formula: Travel time (min)`",
            {"nodes": {"Travel time": TRAVEL | {"formula": "Travel time (min)"}}},
        ),
    ],
)
def test_the_advice_for_a_first_attempt_mends_it(model, advice, mended):
    assert advice in flat(run("evaluate", "-", stdin=model).stderr)
    assert re.search(
        r"expected (value|utility) of 1\.0+\b", printed("evaluate", model=model | mended)
    )


def test_an_item_with_a_hyphen_is_written_as_results_show_it():
    text = printed("evaluate", model=FUNDED | {"maximize": "3 * fund[P-02] - fund[P-01]"})
    assert "fund is 1 for P-02." in text and "expected value of 3.0" in text


def test_a_fault_in_every_row_is_shown_a_few_times_and_hides_no_other():
    columns = {"ref": [f"r{i}" for i in range(30)], "needs": ["r1"] + [""] * 29}
    block = {"columns": columns, "decisions": {"fund": [0, 1]}, "require": ["fund <= fund[needs]"]}
    text = yaml.safe_dump({"items": {"site": block}, "maximize": "sum(fund) +"}, sort_keys=False)
    refused = run("evaluate", "-", stdin=text).stderr
    assert refused.count("has no value here") == 3 and "There are 26 more like this" in refused
    assert "the formula ends" in refused
    assert run("validate", "-", "--json", stdin=text).stdout.count("has no value here") == 29


def test_the_weights_are_valued_under_their_own_names():
    nodes = SCALES | {"b": SCALES["b"] | {"formula": "1 - d"}}
    text = printed("voi", model=WEIGHED | {"nodes": nodes, "corners": {"unranked": [*"abc"]}})
    assert "Knowing all the weights before" in text and "the weight of b" in text


def test_a_report_opens_with_a_short_rule(tmp_path):
    model = {
        "decisions": {"coat": {"options": ["on", "off"], "observes": ["sky"]}},
        "nodes": {"sky": {"states": ["wet", "dry"], "categorical": {"p": [0.5, 0.5]}}},
        "maximize": '(coat == "on") == (sky == "wet")',
    }
    printed("report", "-o", str(tmp_path / "r.html"), model=model)
    assert (
        "For coat, choose on if sky is wet; off if sky is dry." in (tmp_path / "r.html").read_text()
    )
