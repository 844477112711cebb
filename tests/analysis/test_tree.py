"""The decision tree, and decisions that no longer matter."""

import xml.etree.ElementTree as ET

import pytest
from hypothesis import assume, given
from limited_models import Diagram, Stock
from scipy import stats
from support import MODELS, example, example_text, fewer_cases, flat, model, run, seeds

import deun_cli
from deun_cli.analysis.question import Question
from deun_cli.analysis.tree.rollback import READABLE_ENDS, decision_tree


def tree_of(loaded, depth=None):
    return decision_tree(Question(loaded.model), depth)


def outline(fork):
    if not fork.branches:
        return round(fork.value, 9)
    return fork.name, {"*" * x.best + x.label: outline(x.then) for x in fork.branches}


def test_pennzoil_looks_as_it_does_in_the_book():
    award = "award", {"10.3": 10.3, "5": 5, "0": 0}
    second = "second", {"take 3": 3, "*court": award}
    reply = "reply", {"pays 5": 5, "refuses": award, "offers 3": second}
    assert outline(tree_of(example("pennzoil")).root) == ("first", {"take 2": 2, "*ask 5": reply})


def test_the_wildcatters_chances_are_turned_round():
    test, skip = tree_of(example("oil-wildcatter")).root.branches
    assert [x.chance for x in test.then.branches] == pytest.approx([0.24, 0.35, 0.41])
    drill, _ = test.then.branches[0].then.branches
    assert [x.chance for x in drill.then.branches] == pytest.approx([5 / 24, 9 / 24, 10 / 24])
    assert outline(skip.then) == (
        "drill",
        {"*yes": ("oil", {"dry": -70, "wet": 50, "soaking": 200}), "no": 0},
    )


def rolled_back(fork):
    if fork.kind == "chance":
        assert sum(x.chance for x in fork.branches) == pytest.approx(1) and fork.branches[1:]
        return sum(x.chance * rolled_back(x.then) for x in fork.branches)
    return max((rolled_back(x.then) for x in fork.branches if x.best), default=fork.value)


@fewer_cases(40)
@given(seeds)
def test_a_tree_rolls_back_to_the_best_allowed_value(seed):
    source = Diagram(seed)
    assume(source.policies() < 5000 and source.best() is not None)
    tree = tree_of(model(source.data), depth=20)
    assert tree.whole and rolled_back(tree.root) == pytest.approx(source.best(), abs=1e-9)
    if not any("remembers" in decision for decision in source.decisions.values()):
        for fork in (fork for fork in tree.root.forks() if fork.kind == "decision"):
            assert fork.value == pytest.approx(max(x.then.value for x in fork.branches), abs=1e-9)
        if tree.root.name == "d0":
            each = {str(i): source.best(i) for i in range(source.sizes["d0"])}
            shown = {x.label: x.then.value for x in tree.root.branches}
            assert shown == pytest.approx({k: x for k, x in each.items() if x is not None})


@fewer_cases(10)
@given(seeds)
def test_a_tree_over_periods_values_every_option(seed):
    source = Stock(seed)
    assume(sum(x > -1e9 for x in source.values()) > 1)
    tree = tree_of(model(source.data))
    assume(tree.root.name == "order[1]")
    shown = {int(x.label): x.then.value for x in tree.root.branches}
    assert shown == pytest.approx({i: x for i, x in enumerate(source.values()) if x > -1e9})


@pytest.mark.parametrize("family", ["normal: {mean: 1, sd: 2}", "gamma: {shape: 2, scale: 1}"])
def test_a_quantity_forks_at_its_threshold(family):
    text = f"decisions: {{go: {{options: [1, 0], observes: [x]}}}}\nnodes: {{x: {{{family}}}}}\n"
    law = stats.norm(1, 2) if "normal" in family else stats.gamma(2)
    low, high = tree_of(model(text + "maximize: go * (x - 1.5)")).root.branches
    assert low.condition.at_most == high.condition.above == pytest.approx(1.5, abs=1e-3)
    assert high.chance == pytest.approx(law.sf(1.5), abs=1e-3)
    assert high.then.value == pytest.approx(law.expect(lb=1.5, conditional=True) - 1.5, abs=1e-3)


def test_the_start_of_a_stopping_problem_has_its_true_values():
    loaded = model(example_text("put").replace("dates: 50", "dates: 6"))
    tree, best = tree_of(loaded), deun_cli.evaluate(loaded)
    assert not tree.whole and not tree.sampled
    assert rolled_back(tree.root) == pytest.approx(best.expected_value, abs=1e-5)
    edge = tree.root.branches[0].condition.at_most
    law = stats.lognorm(0.2 / 6**0.5, scale=36 * 2.718281828459045 ** (0.04 / 6))
    assert tree.root.branches[0].chance == pytest.approx(law.cdf(edge))


def test_a_large_tree_is_cut_by_depth_and_says_so():
    tree = tree_of(example("pigs"))
    assert not tree.whole and tree.root.ends <= READABLE_ENDS
    assert rolled_back(tree.root) == pytest.approx(726.8121)
    shown = run("draw", MODELS / "pigs.yaml", "--tree", "--format", "text", "--depth", "2").stdout
    assert "cut after 2 levels" in shown and shown.count(" ...\n") == 4


@pytest.mark.parametrize("kind", ["text", "dot", "mermaid", "svg"])
def test_every_format_has_the_values_and_keeps_text_as_text(kind):
    text = example_text("pennzoil").replace("offers 3", "'<b>&\"x\" -->'")
    done = run("draw", "-", "--tree", "--format", kind, "--set", "p_full=0.3", stdin=text)
    assert (
        "5#46;59" if kind == "mermaid" else "5.59"
    ) in done.stdout and "settled" not in done.stdout
    if kind == "svg":
        assert '<b>&"x" -->' in [x.text for x in ET.fromstring(done.stdout).iter()]
    if kind == "mermaid":
        assert "<b>" not in done.stdout and ":::end" not in done.stdout
    if kind == "dot":
        import pygraphviz

        assert len(pygraphviz.AGraph(string=done.stdout).edges()) == 13


@pytest.mark.parametrize(
    "flags", [["--format", "text"], ["--depth", "2"], ["--given", "first=ask 5"]]
)
def test_a_flag_of_the_tree_needs_the_tree(flags):
    done = run("draw", MODELS / "pennzoil.yaml", *flags)
    assert done.exit_code == 2 and "Add --tree." in flat(done.stderr)


def test_a_decision_is_not_shown_as_taken_where_it_no_longer_matters():
    take, ask = deun_cli.outcomes(example("pennzoil"), ["second"]).options
    assert (take.nodes["second"].moot, ask.nodes["second"].moot) == pytest.approx((1, 0.67))
    assert ask.nodes["second"].p == pytest.approx({"take 3": 0, "court": 0.33})
    text = flat(run("evaluate", MODELS / "pennzoil.yaml").stdout)
    assert "reply is offers 3 court In other cases the choice makes no difference." in text


def test_nor_in_a_period_after_the_end():
    text = """
periods:
  count: 5
  decisions:
    treat: {options: [1, 0], observes: [previous(alive)], remembers: false}
  nodes:
    lives: {formula: previous(alive) * (0.5 + 0.3 * treat)}
    alive: {states: [1, 0], start: 1, categorical: {p: [lives, rest]}}
maximize: sum(10 * alive - treat * previous(alive))
"""
    course = deun_cli.outcomes(model(text), ["treat"]).policy.nodes["treat"].periods
    assert [x.p["1"] for x in course] == pytest.approx([0.8**t for t in range(5)])
    assert [x.moot for x in course] == pytest.approx([1 - 0.8**t for t in range(5)])


def test_two_decisions_are_not_both_idle_if_one_must_act():
    text = "decisions: {a: [1, 0], b: [1, 0], c: [1, 0]}\nmaximize: a + max(b, c)"
    policies = deun_cli.evaluate(model(text)).policies
    assert any(rule.matters for policy in policies[1:] for rule in policy.rules)
