"""What other tools' files leave unsettled: impossible rows, order, stale tables and findings."""

import itertools
import re
import shlex

import numpy as np
import pytest
from support import codes, evaluate, flat, model, run, values

import deun_cli
from deun_cli.files.foreign import zero_rows


def element(tag, name, states="", parents="", **lists):
    inside = "".join(f'<state id="{state}"/>' for state in states.split())
    inside += "".join(f"<{k}>{v}</{k}>" for k, v in {"parents": parents, **lists}.items())
    return f'<{tag} id="{name}">{inside}</{tag}>'


def xdsl(*nodes):
    return f"<smile><nodes>{''.join(nodes)}</nodes></smile>"


def refusal(text):
    """What `evaluate` says of a file that opens, and whose import is refused too."""
    assert run("draw", "-", stdin=text).exit_code == 0
    assert "incomplete" in codes(model(text).model)
    assert not model(imported(text)).model.complete
    result = run("evaluate", "-", stdin=text)
    assert result.exit_code == 2
    return flat(result.stderr)


def imported(text):
    return run("import", "-", stdin=text).stdout


def uncommented(text):
    return re.sub(r"(?m)^(    )# |^# (?=maximize)", r"\1", imported(text))


PERMIT = """bnet permit {
node Permit { states = (granted, denied); probs = (0.3, 0.7); };
node Build { kind = DECISION; states = (yes, no); parents = (Permit); };
node Sales { states = (high, low, none); parents = (Permit, Build);
    probs = (0.4, 0.6, 0,  0, 0, 1,  @imposs, @imposs, @imposs,  0, 0, 1); };
node U { kind = UTILITY; parents = (Sales); functable = (100, -20, 0); };
};"""


def test_an_impossible_row_that_can_occur_is_refused_until_it_is_mended():
    assert "no probabilities for when Permit is denied and Build is yes" in refusal(PERMIT)
    right = pytest.approx(0.3 * (0.4 * 100 - 0.6 * 20))
    filled = PERMIT.replace("@imposs, @imposs, @imposs", "0, 1, 0")
    assert evaluate(filled).expected_utility == right
    forbidden = uncommented(PERMIT).replace("[0, 0, 0]", "[1, 0, 0]")
    forbidden += """require: ['Build == "no" or Permit == "granted"']"""
    assert evaluate(forbidden).expected_utility == right


def test_a_row_of_zeros_among_equations_is_refused_by_name():
    text = xdsl(
        element("cpt", "a", "x y", probabilities="0.5 0.5"),
        element("cpt", "b", "x y", "a", probabilities="1 0 0 0"),
        element("equation", "c", "", "b", definition='c=Normal(If(b="x",1,2),1)+Uniform(0,1)'),
    )
    assert "for when a is y" in refusal(text)


COPIES = xdsl(
    element("cpt", "a", "x y", probabilities="0.25 0.75"),
    element("cpt", "b", "x y", "a", probabilities="1 0 0 1"),
    element("cpt", "c", "x y", "a", probabilities="1 0 0 1"),
    element("cpt", "d", "x y", "b c", probabilities="1 0 0 0 0 0 0.2 0.8"),
    element("utility", "u", "", "d", utilities="10 0"),
)


def test_rows_of_zeros_that_a_common_cause_rules_out_are_harmless():
    result = evaluate(COPIES)
    assert (result.expected_utility, codes(result)) == (pytest.approx(2.5 + 0.75 * 2), [])


def test_a_row_that_is_too_costly_to_rule_out_is_refused(monkeypatch):
    monkeypatch.setattr(zero_rows, "_MOST_CELLS", 4)
    assert "does not rule that out" in refusal(COPIES)


@pytest.mark.parametrize("seed", range(30))
def test_a_row_of_zeros_is_refused_just_where_some_world_has_it(seed):
    rng = np.random.default_rng(seed)
    parents = [[], [0], [0, 1], [1, 2], [0, 3], [2, 4]]
    rows = np.array([[1, 0], [0, 1], [1, 0], [0, 1], [0.5, 0.5]])
    tables = [rows[rng.integers(5, size=[2] * len(x))] for x in parents]
    tables[0] = rows[4]
    tables[-1][0, 1] = 0
    occurs = any(
        all(tables[i][(*(world[p] for p in parents[i]), world[i])] for i in range(5))
        for world in itertools.product([0, 1], repeat=5)
        if (world[2], world[4]) == (0, 1)
    )
    nodes = []
    for i, table in enumerate(tables):
        names, numbers = " ".join(f"n{p}" for p in parents[i]), " ".join(map(str, table.flat))
        nodes.append(element("cpt", f"n{i}", "x y", names, probabilities=numbers))
    assert bool(model(xdsl(*nodes)).model.missing_distributions) == occurs


DEMAND = element("cpt", "Demand", "high low", probabilities="0.5 0.5")
STAFF = element("decision", "Staff", "many few", "Demand")
PAYOFFS = element("utility", "U", "", "Demand Plant", utilities="100 20 -80 20") + element(
    "utility", "V", "", "Demand Staff", utilities="10 0 -10 0"
)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("sees", "expected", "warned"),
    [("", 20 + 5, []), ("Rain", 20 + 5, ["recall_limited"]), ("Staff", 60 + 5, ["recall_added"])],
)
def test_the_arcs_say_what_a_decision_knows_and_the_order_in_the_file_does_not(
    step, sees, expected, warned
):
    rain = element("cpt", "Rain", "wet dry", probabilities="0.5 0.5")
    decisions = [STAFF, element("decision", "Plant", "big small", sees)][::step]
    loaded = model(xdsl(DEMAND, rain, *decisions, PAYOFFS))
    assert deun_cli.evaluate(loaded).expected_utility == pytest.approx(expected)
    assert codes(loaded.model) == warned


def test_a_decision_that_forgets_still_knows_what_its_own_predecessors_saw():
    text = xdsl(
        DEMAND,
        element("cpt", "Rain", "wet dry", probabilities="0.5 0.5"),
        element("decision", "Cover", "on off", "Rain"),
        element("decision", "Wait", "only", "Demand"),
        element("decision", "Plant", "big small", "Wait"),
        element("utility", "U", "", "Demand Plant", utilities="100 20 -80 20"),
    )
    assert evaluate(text).expected_utility == pytest.approx(60)


CARE = """bnet care {
node Price { kind = CONSTANT; value = 10; };
node Risk { kind = CONSTANT; value = 0.3; };
node Ill { states = (yes, no); probs = (0.3, 0.7);
    equation = "P (Ill | ) = Ill == yes ? Risk : 1 - Risk"; };
node Treat { kind = DECISION; states = (give, wait); };
node U { kind = UTILITY; parents = (Ill, Treat); functable = (-10, -100, -10, 0);
    equation = "U (Ill, Treat) = Treat == give ? -Price : Ill == yes ? -100 : 0"; };
};"""


def test_tables_that_agree_with_their_equations_need_no_warning():
    result = evaluate(CARE.replace("value = 10", "value = 10.00004"))
    assert (values(result), codes(result)) == (pytest.approx([-10, -30], rel=1e-5), [])


def test_a_table_that_its_equation_has_outgrown_is_refused_until_one_gives_way():
    stale = CARE.replace("value = 10", "value = 60")
    assert "table of 'U' is not what its equation gives In Netica, use Equation" in refusal(stale)
    assert values(evaluate(stale.replace("-10,", "-60,"))) == pytest.approx([-60, -30])
    assert values(evaluate(re.sub('equation = "U.*";', "", stale))) == pytest.approx([-10, -30])
    assert values(evaluate(uncommented(stale))) == pytest.approx([-10, -30])
    assert "table of 'Ill' is not" in refusal(CARE.replace("value = 0.3", "value = 0.05"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("Ill == yes ? Risk : 1 - Risk", "BernoulliDist(Ill, Risk)"),
        ("value = 0.3", "value = 0.299"),
        ("(0.3, 0.7);", "(0.6, 0.4); numcases = 10;"),
    ],
)
def test_a_table_that_cannot_be_held_to_its_equation_is_used(old, new):
    assert codes(evaluate(CARE.replace(old, new))) == ["equations_dropped"]


def test_a_constant_that_a_table_depends_on_cannot_be_set():
    loaded = model(CARE.replace("? -Price", "? -Price + Risk - 0.3"))
    assert list(loaded.model.parameters) == ["Price"]
    assert values(deun_cli.evaluate(loaded, set={"Price": 5})) == pytest.approx([-5, -30])


TESTED = """bnet care {
node Ill { states = (yes, no); probs = (0.05, 0.95); };
node Test { states = (pos, neg); parents = (Ill); probs = (0.95, 0.05, 0.02, 0.98);
    evidence = pos; };
node Treat { kind = DECISION; states = (yes, no); };
node U { kind = UTILITY; parents = (Ill, Treat); functable = (80, 0, 90, 100); };
};"""


def payoffs(ill):
    return pytest.approx([90 - 10 * ill, 100 - 100 * ill])


def test_a_saved_finding_counts_until_it_is_changed_or_removed():
    assert values(evaluate(TESTED)) == payoffs(0.0475 / (0.0475 + 0.019))
    assert values(evaluate(TESTED, given={"Test": "neg"})) == payoffs(0.0025 / (0.0025 + 0.931))
    assert values(evaluate(imported(TESTED).replace("observed: pos", ""))) == payoffs(0.05)


def test_findings_that_follow_a_decision_count_only_when_given():
    text = PERMIT.replace("@imposs, @imposs, @imposs", "0, 1, 0")
    text = text.replace("(Permit);", "(Permit); evidence = yes;")
    text = text.replace("Build);", "Build); evidence = high;")
    result = evaluate(text)
    assert result.expected_utility == pytest.approx(8.4)
    flags = shlex.split(result.warnings[0].message.partition("has: ")[2])
    assert flags == ["--given", "Build=yes", "--given", "Sales=high"]
    assert "100" in run("outcomes", "-", "U", *flags, stdin=text).stdout


def test_two_objectives_that_count_the_same_utility_are_not_added():
    parts = (
        element("decision", "D", "new old"),
        element("utility", "Cost", "", "D", utilities="30 0"),
        element("utility", "Health", "", "D", utilities="1 0"),
        element("mau", "Low", "", "Cost Health", weights="-1 20"),
    )
    high = element("mau", "High", "", "Cost Health", weights="-1 50")
    assert "'Low' and 'High' both count 'Cost'" in refusal(xdsl(*parts, high))
    assert values(evaluate(uncommented(xdsl(*parts, high)))) == pytest.approx([20, 0])
    both = element("mau", "Both", "", "Low High", weights="0.5 0.5")
    assert values(evaluate(xdsl(*parts, high, both))) == pytest.approx([5, 0])
    apart = evaluate(xdsl(*parts, element("utility", "Fee", "", "D", utilities="-1 0")))
    assert (values(apart), codes(apart)) == (pytest.approx([-11, 0]), [])


def test_a_rounded_table_does_not_put_its_own_equation_out_of_range():
    text = """bnet rounded {
    node D { kind = DECISION; states = (go, stay); };
    node G { kind = CONSTANT; discrete = FALSE; value = 100000; };
    node U { kind = UTILITY; parents = (D); functable = (33333.3, 0);
        equation = "U (D) = D == go ? G / 3 : 0"; };
    };"""
    result = evaluate(text)
    assert result.expected_utility == pytest.approx(1e5 / 3, rel=1e-12) and not codes(result)


def test_a_decision_that_forgets_is_written_as_the_advice_has_it():
    text = xdsl(
        *(element("cpt", x, "a b", probabilities="0.5 0.5") for x in "XY"),
        *(element("decision", f"D{x}", "a b", x) for x in "XY"),
        element("utility", "U", "", "DY X", utilities="1 0 0 1"),
    )
    assert "remembers: false" in imported(text)
    assert evaluate(text).expected_utility == pytest.approx(0.5)
    assert evaluate(imported(text).replace(", remembers: false", "")).expected_utility == 1
