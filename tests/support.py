"""Ways to put a model to deun."""

import json
from pathlib import Path

from click.testing import CliRunner
from hypothesis import strategies as st

import deun_cli
from deun_cli.commands.main import main
from deun_cli.files.load import load_bytes

ROOT = Path(__file__).resolve().parent.parent
MODELS = ROOT / "models"
seeds = st.integers(0, 2**32)


def model(content):
    if isinstance(content, dict):
        content = json.dumps(content)
    return load_bytes(content if isinstance(content, bytes) else content.encode(), "m.yaml")


def example(name):
    return deun_cli.load(MODELS / f"{name}.yaml")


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


def flat(text):
    return " ".join(text.split())


def attribute(normal, worst=-5, best=5, outside="extrapolate", **utility):
    ends = {"worst": worst, "best": best, "outside": outside}
    return {"normal": normal, "range": ends, "utility": utility or {"rate": 0}}


def linear(sd, intercept=0, **coefficients):
    return {"intercept": intercept, "coefficients": coefficients, "sd": sd}
