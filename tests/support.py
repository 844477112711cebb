"""Ways to put a model to deun."""

import json
from pathlib import Path

from click.testing import CliRunner
from hypothesis import settings
from hypothesis import strategies as st
from scipy.stats import norm

import deun_cli
from deun_cli.commands.main import main
from deun_cli.files.load import load_bytes

ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "models"
CASES = ROOT / "tests" / "cases"
PROJECTS = [f"p{i}" for i in range(13)]  # the fewest that are too many for a table
seeds = st.integers(0, 2**32)


def model(content):
    if isinstance(content, dict):
        content = json.dumps(content)
    return load_bytes(content if isinstance(content, bytes) else content.encode(), "m.yaml")


def example(name):
    return deun_cli.load(MODELS / f"{name}.yaml")


def case(name):
    return deun_cli.load(CASES / f"{name}.yaml")


def codes(result):
    return [warning.code for warning in result.warnings]


def example_text(name):
    return (MODELS / f"{name}.yaml").read_text()


def evaluate(content, **asked):
    return deun_cli.evaluate(model(content), **asked)


def values(result):
    return [row.expected_utility for row in result.options]


def run(*words, stdin=None):
    if isinstance(stdin, dict):
        stdin = json.dumps(stdin)
    return CliRunner().invoke(
        main, list(map(str, words)), input=stdin, catch_exceptions=False, env={"COLUMNS": "80"}
    )


def estimates(done):
    """Those of the first node and group, from a run of `fit --json`."""
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)["nodes"][0]["groups"][0]["estimates"]


def flat(text):
    return " ".join(text.split())


def attribute(normal, worst=-5, best=5, outside="extrapolate", **utility):
    ends = {"worst": worst, "best": best, "outside": outside}
    return {"normal": normal, "range": ends, "utility": utility or {"rate": 0}}


def linear(sd, intercept=0, **coefficients):
    return {"intercept": intercept, "coefficients": coefficients, "sd": sd}


def launch(surveys, **utility):
    """Profit is demand if launched. With a linear utility, the normal loss integral solves it."""
    rows = [
        {"when": {"go": "yes"}, **linear(0, demand=1)},
        {"when": {"go": "no"}, "mean": 0, "sd": 0},
    ]
    nodes = {
        "demand": {"normal": {"mean": 0.3, "sd": 1}},
        "profit": attribute(rows, 0, 1, **utility),
    }
    nodes |= {f"s{i}": {"normal": linear(sd, demand=1)} for i, sd in enumerate(surveys)}
    return {
        "decisions": {
            "go": {"options": ["yes", "no"], "observes": [f"s{i}" for i in range(len(surveys))]}
        },
        "nodes": nodes,
    }


def total(weights, names=PROJECTS):
    """The formula of a weighted sum."""
    return " + ".join(f"{x} * {name}" for x, name in zip(weights, names, strict=True))


def positive_part(mean, sd):
    return mean * norm.cdf(mean / sd) + sd * norm.pdf(mean / sd)


def damage(text, rng):
    """Swap, drop or repeat a few words or lines."""
    for _ in range(rng.randint(1, 3)):
        pieces = text.split(gap := rng.choice([" ", " ", "\n", ":", ","]))
        i = rng.randrange(len(pieces))
        odd = [
            "",
            "[]",
            "{}",
            "[[1]]",
            "{a: b}",
            "-1",
            "0",
            "1e308",
            "rest",
            '"',
            "<",
            rng.choice(pieces),
            pieces[i] + gap + pieces[i],
        ]
        pieces[i] = rng.choice(odd) + "".join(
            c for c in pieces[i][-2:] if c in ",}]\n" and rng.random() < 0.9
        )
        text = gap.join(pieces)
    return text


def fewer_cases(count):
    """For a slow property test: so many cases in the quick profile, and more in a longer one."""
    scale = settings().max_examples // settings.get_profile("quick").max_examples
    return settings(max_examples=count * scale)
