import io
import random
import re
import sys

import oracle
import pytest
from hypothesis import given
from support import fewer_cases, flat, run, seeds

import deun_cli
from deun_cli.commands.main import main

MODEL = """# Ours.
edges:
  utility: [pay -> hours]
nodes:
  pay:  # before tax
    unit: k
    normal: {mean: 60, sd: 9}
    range: {worst: 0, best: 160}

  # Long days.
  hours: {normal: {mean: 45, sd: 3}, range: {worst: 70, best: 30}}
  desk:
    states: [none, shared, own]
    categorical: {p: [0.2, 0.3, 0.5]}
    range: {worst: none, best: own}
"""
UTILITIES = ["55 k", "58", "52", "70%"]
NAMES = ["pay", "hours", "desk"]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "m.yaml").write_text(MODEL)
    return tmp_path / "m.yaml"


def elicit(path, answers, *flags):
    return run("elicit", path, *flags, stdin="".join(f"{answer}\n" for answer in answers))


def corners(path):
    return deun_cli.load(path).source.document.data.get("corners")


class Respondent:
    """Stands in for standard input, and answers whatever has just been printed."""

    def __init__(self, screen, truth):
        self.screen, self.truth, self.buffer = screen, truth, self

    def isatty(self):
        return False

    def readline(self, _):
        question = flat(self.screen.getvalue().split("\n\n")[-1])
        nodes = self.truth["nodes"]
        if "does not fit" in question:
            answer = "table"
        elif "turn a preference round" in question:
            answer = "keep"
        elif toss := re.search(r"sets (\w+) to", question):
            world = dict(re.findall(r"(\w+) is at its (worst|best)", question))
            answer = oracle.row(nodes[toss[1]]["utility"], world)["midpoint"]
        elif "desk = shared" in question:
            answer = nodes["desk"]["utility"]["values"]["shared"]
        else:
            answer = float(
                oracle.corner(
                    self.truth["corners"], set(re.findall(r"(\w+) at its best", question))
                )
            )
        return f"{answer}\n".encode()


@fewer_cases(8)
@given(seeds)
def test_a_simulated_respondent_gets_their_preferences_back(tmp_path_factory, seed):
    rng = random.Random(seed)
    nodes = {
        "pay": {
            "normal": {"mean": 60, "sd": 9},
            "range": {"worst": 0, "best": 160},
            "utility": {"midpoint": rng.uniform(50, 100)},
        },
        "hours": {
            "normal": {"mean": 45, "sd": 3},
            "range": {"worst": 70, "best": 30},
            "utility": [
                {"when": {"pay": end}, "midpoint": rng.uniform(43, 57)} for end in ("worst", "best")
            ],
        },
        "desk": {
            "states": ["none", "shared", "own"],
            "categorical": {"p": [0.2, 0.3, 0.5]},
            "range": {"worst": "none", "best": "own"},
            "utility": {"values": {"none": 0, "shared": rng.random(), "own": 1}},
        },
    }
    terms = [([name], w) for name, w in zip(NAMES, (0.2, 0.15, 0.05), strict=True)] + [
        (NAMES[:2], 0.6)
    ]
    forms = [
        {"multiplicative": {name: rng.uniform(0.1, 0.8) for name in NAMES}},
        {"multilinear": [{"of": of, "weight": w} for of, w in terms]},
    ]
    truth = {"nodes": nodes, "corners": forms[seed % 2]}
    (path := tmp_path_factory.mktemp("elicit") / "m.yaml").write_text(MODEL)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", screen := io.StringIO())
        patch.setattr(sys, "stdin", Respondent(screen, truth))
        main(["elicit", str(path)], standalone_mode=False)
    assert list(corners(path)) == [["multiplicative", "table"][seed % 2]]
    assert deun_cli.evaluate(deun_cli.load(path)).expected_utility == pytest.approx(
        oracle.solve(truth)[0], abs=1e-10
    )


def test_one_answer_a_run_ends_as_all_in_one_and_comments_survive(path, tmp_path):
    answers = [*UTILITIES, 0.5, 0.3, 0.2, 0.8]
    assert elicit(path, answers, "-o", tmp_path / "once.yaml").exit_code == 0
    for i, answer in enumerate(answers, 1):
        assert elicit(path, [answer]).exit_code == (i < len(answers))
        assert run("validate", path).exit_code == 0
    assert path.read_text() == (tmp_path / "once.yaml").read_text()
    assert re.findall("#.*", path.read_text()) == re.findall("#.*", MODEL)
    assert "lack nothing" in elicit(path, []).stdout


@pytest.mark.parametrize(
    ("mending", "weights"),
    [
        (["this", 0.8], {"pay": "0.5", "hours": "0.3", "desk": "0.2"}),
        (["earlier", 0.35, "keep"], {"pay": "0.35", "hours": "0.3", "desk": "0.2"}),
    ],
)
def test_either_of_two_contradicting_answers_can_be_mended(path, mending, weights):
    done = elicit(path, [*UTILITIES, 0.5, 0.3, 0.2, 0.4, *mending])
    assert "You gave 40% for pay and hours at best, and 50% for pay" in flat(done.stdout)
    assert (done.exit_code, corners(path)) == (0, {"multiplicative": weights})


def test_bad_answers_are_asked_again_and_back_takes_one_back(path):
    done = elicit(path, ["200", "5,5", "", 55, 40, "back", 58, 52, "70", "0.7"])
    assert all(
        advice in flat(done.stdout) for advice in ("contradicts the range", "Write 5.5", "% sign")
    )
    assert [row.midpoint for row in deun_cli.load(path).model.spec.nodes["hours"].utility] == [
        "58",
        "52",
    ]


def test_edges_alone_are_asked_their_ranges(path):
    path.write_text("edges: {utility: [a -> b]}")
    assert elicit(path, [0, 10, 4, 9, 1, 5, 6, 0.3, 0.4]).exit_code == 0
    nodes = deun_cli.load(path).model.spec.nodes
    assert (nodes["b"].range.worst, nodes["b"].utility[1].midpoint) == ("9", "6")


def test_an_answer_that_leaves_no_finite_mean_is_warned_of_at_once(path):
    cost = "{lognormal: {meanlog: 3, sdlog: 0.5}, range: {worst: 100, best: 0}}"
    path.write_text(f"nodes:\n  cost: {cost}\n")
    said = flat(elicit(path, ["70"]).stderr)
    assert "cannot be evaluated yet" in said and "--outside clip" in said
    assert run("evaluate", path).exit_code == 2
    assert run("evaluate", path, "--outside", "clip").exit_code == 0


PAIR = """edges: {utility: [health -> wealth]}
nodes:
  health: {formula: 50, range: {worst: 0, best: 100}}
  wealth: {formula: 30, range: {worst: 0, best: 100}}
"""
CROSSING = [50, 15, 60, 0.25, 0.7]


@pytest.mark.parametrize(
    ("mending", "midpoints", "weights"),
    [
        (["utility", 40, 45], ["40", "45"], ["0.25", "0.7"]),
        (["utility", 16, 61, "utility", 40, 45], ["40", "45"], ["0.25", "0.7"]),
        (["corners", 0.7, 0.25], ["15", "60"], ["0.7", "0.25"]),
        (["keep"], ["15", "60"], ["0.25", "0.7"]),
    ],
)
def test_utilities_that_cross_are_asked_again(path, mending, midpoints, weights):
    path.write_text(PAIR)
    done = elicit(path, CROSSING)
    assert "wealth make health worth less at its best" in flat(done.stdout)
    assert (done.exit_code, corners(path)) == (1, None)
    assert elicit(path, mending).exit_code == 0
    rows = deun_cli.load(path).model.spec.nodes["wealth"].utility
    assert [row.midpoint for row in rows] == midpoints
    assert list(corners(path)["multiplicative"].values()) == weights
    assert run("evaluate", path, "--strict").exit_code == (mending == ["keep"])


def test_a_utility_that_crosses_under_written_corners_is_asked_again(path):
    path.write_text(PAIR + "corners: {additive: {health: 0.2, wealth: 0.8}}\n")
    done = elicit(path, [50, 15, 60, "utility", 40, 45])
    assert "Which: utility or keep?" in done.stdout and done.exit_code == 0
    assert run("evaluate", path, "--strict").exit_code == 0


def test_answers_that_reverse_a_preference_past_the_range_are_warned_of_at_once(path):
    path.write_text(PAIR.split("\n", 1)[1].replace("formula: 30", "formula: -300"))
    said = flat(elicit(path, [50, 50, 0.2, 0.2]).stderr)
    assert "cannot be evaluated yet" in said and "falls as 'health' improves" in said
