"""Every question on seven small models, each of which pairs two features, as whole processes."""

import shutil
from pathlib import Path

import numpy as np

from benchmarks.processes import compare, deun
from benchmarks.timing import MODELS, print_table

PAIRS = Path(__file__).with_name("pairs")
# The most that each may take, in runs of `evaluate` on school meals.
TARGETS = {"evaluate": 5, "outcomes": 8, "explain": 8, "voi": 16, "sensitivity": 16, "report": 30}
MEBIBYTES, DRAWS = 1024, 2000


def models_in(folder):
    """Copies of the models, beside the posterior that one of them reads. It is made up."""
    shutil.copytree(PAIRS, folder)
    random = np.random.default_rng(0)
    draws = np.transpose([random.normal(120, 12, DRAWS), random.lognormal(3.39, 0.14, DRAWS)])
    np.savetxt(folder / "demand.csv", draws, "%.3f", ",", header="mu,sigma", comments="")
    return sorted(folder.glob("*.yaml"))


def comparisons(models):
    plain = deun("evaluate", MODELS / "school-meals.yaml")
    for path in models:
        for command, most in TARGETS.items():
            output = ("-o", path.with_suffix(".html"), "--force") if command == "report" else ()
            words = deun(command, path, *output)
            yield compare(f"`{command}` {path.stem}", words, plain, most, MEBIBYTES, repeats=2)


def run(folder):
    print_table(
        ["Beside `evaluate` on school meals", "Seconds", "Ratio", "Peak MiB", "Target", ""],
        comparisons(models_in(folder / "pairs")),
    )
