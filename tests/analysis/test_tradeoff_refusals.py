"""What `tradeoff` refuses, and what it leaves out."""

import json
import shlex

import pytest
from support import flat, model, run

import deun_cli
from deun_cli.views.report.line_charts import price_plots
from deun_cli.views.terminal.tradeoff import print_tradeoff


@pytest.mark.parametrize("name", ["deaths", "road deaths", "deaths (all)"])
def test_an_unwanted_effect_is_refused_with_a_flag_that_works(name):
    content = {
        "decisions": {"plan": ["nothing", "screen"]},
        "nodes": {
            "cost": {"formula": 'if(plan == "screen", 100000, 0)'},
            name: {"formula": 'if(plan == "screen", 5, 20)'},
        },
        "minimize": f"cost + 50000 * `{name}`",
    }
    refused = run("tradeoff", "-", "--cost", "cost", "--effect", name, stdin=content)
    assert refused.exit_code == 2 and not refused.stdout
    (flag,) = shlex.split(flat(refused.stderr).partition("write ")[2])
    done = run("tradeoff", "-", "--cost", "cost", flag, "--json", stdin=content)
    screen = json.loads(done.stdout)["options"][1]
    assert (screen["status"], screen["ratio"]) == ("frontier", pytest.approx(100000 / 15))


def test_an_unwanted_formula_is_refused_too():
    content = {
        "decisions": {"plan": ["nothing", "screen"]},
        "periods": {"count": 3, "nodes": {"deaths": {"formula": 'if(plan == "screen", 5, 20)'}}},
        "nodes": {"cost": {"formula": 'if(plan == "screen", 90, 0)'}},
        "minimize": "cost + 50 * sum(deaths)",
    }
    refused = run("tradeoff", "-", "--cost", "cost", "--effect", "sum(deaths)", stdin=content)
    (flag,) = shlex.split(flat(refused.stderr).partition("write ")[2])
    done = run("tradeoff", "-", "--cost", "cost", flag, "--json", stdin=content)
    assert json.loads(done.stdout)["options"][1]["ratio"] == pytest.approx(90 / 45)


def doses(second):
    """Knowing a need lets its dose meet it. At a price of 1, each gains the need's variance."""
    return {
        "parameters": {x: {"normal": {"mean": 5, "sd": 1}} for x in ("need_a", "need_b")},
        "decisions": {"treat": ["no", "yes"], "a": {"min": 0, "max": 10}, "b": second},
        "nodes": {
            "cost": {"formula": 'treat == "yes"'},
            "health": {"formula": '(treat == "yes") * (100 - (a - need_a)^2 - (b - need_b)^2)'},
        },
        "maximize": "health - cost",
    }


def test_a_value_of_knowing_that_cannot_be_solved_is_left_out(capsys):
    loaded = model(doses({"min": 0, "max": 10}))
    result = deun_cli.tradeoff(loaded, cost="cost", effect="health", at=[1])
    assert (result.prices[0].information, result.prices[0].error) == (None, None)
    assert "List some amounts" in result.information_withheld and not result.warnings
    print_tradeoff(result, loaded.model)
    text = flat(capsys.readouterr().out)
    assert "(EVPI) is left out" in text and text.count("EVPI") == 1
    assert [x.title for x in price_plots(result, loaded.model, 1)] == [
        "Acceptability curves (CEAC)"
    ]


@pytest.mark.slow
def test_the_value_of_knowing_is_solved_once_an_amount_is_listed():
    words = "tradeoff", "-", "--cost", "cost", "--effect", "health", "--at", 1, "--json"
    price = json.loads(run(*words, stdin=doses([*range(11)])).stdout)["prices"][0]
    # Rounding to a whole dose leaves a variance of 1/12.
    assert price["information"] == pytest.approx(2 - 1 / 12, abs=price["error"] + 0.02)
