"""Portfolios and stopping problems, as whole processes."""

import numpy as np

from benchmarks.made_up import save
from benchmarks.processes import compare, deun
from benchmarks.timing import MODELS, print_table


def sites(count):
    """Each site is left, repaired or rebuilt, and the works may fail. All figures are made up."""
    random, nodes = np.random.default_rng(0), {}
    costs = random.integers(5, 60, count) * np.array([[1], [2]]) + random.integers(0, 9, (2, count))
    gains = (costs * random.uniform(1, 2.2, costs.shape)).round()
    for i in range(count):
        repair, rebuild = f'(s{i} == "repair")', f'(s{i} == "rebuild")'
        chance = round(random.uniform(0.5, 0.95), 2)
        gain = f"{gains[0, i]} * {repair} + {gains[1, i]} * {rebuild}"
        nodes[f"works{i}"] = {"states": [1, 0], "categorical": {"p": [chance, "rest"]}}
        nodes[f"gain{i}"] = {"formula": f"demand * works{i} * ({gain})"}
        nodes[f"cost{i}"] = {"formula": f"{costs[0, i]} * {repair} + {costs[1, i]} * {rebuild}"}
    return {
        "parameters": {"demand": {"lognormal": {"mean": 1, "sd": 0.2}}},
        "decisions": {f"s{i}": ["leave", "repair", "rebuild"] for i in range(count)},
        "nodes": nodes,
        "maximize": " + ".join(f"gain{i}" for i in range(count)),
        "require": [" + ".join(f"cost{i}" for i in range(count)) + f" <= {costs[0].sum() // 2}"],
    }


def comparisons(folder):
    plain, put = (
        deun("evaluate", MODELS / "school-meals.yaml"),
        deun("evaluate", MODELS / "put.yaml"),
    )
    yield compare(
        "28 projects / school meals", deun("evaluate", MODELS / "projects.yaml"), plain, 10
    )
    many = deun("evaluate", save(sites(100), folder / "sites.yaml"))
    yield compare("100 sites / school meals", many, plain, 10)
    yield compare("The put at 50 dates / school meals", put, plain, 20)
    yield compare("The put at 200 dates / at 50", (*put, "--set", "dates=200"), put, 5)


def run(folder):
    print_table(["`evaluate`", "Seconds", "Ratio", "Peak MiB", "Target", ""], comparisons(folder))
