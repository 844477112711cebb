"""Models from a spreadsheet, as whole processes. All figures are made up."""

import numpy as np

from benchmarks.made_up import save
from benchmarks.processes import compare, deun
from benchmarks.timing import MODELS, print_table

CRITERIA = 20


def write_rows(path, header, rows):
    lines = (",".join(map(str, row)) for row in [header, *rows])
    path.write_text("\n".join(lines) + "\n")
    return path.name


def consequences(count, folder):
    """One option for each row, on criteria that are all somewhat curved."""
    scores = np.random.default_rng(0).uniform(0, 100, (count, CRITERIA)).round(2).tolist()
    names = [f"c{i}" for i in range(CRITERIA)]
    rows = ([f"option {i}", *row] for i, row in enumerate(scores))
    nodes = {
        name: {"range": {"worst": 0, "best": 100}, "utility": {"midpoint": 40 + i}}
        for i, name in enumerate(names)
    }
    model = {
        "items": {"row": {"file": write_rows(folder / f"{count}.csv", ["name", *names], rows)}},
        "decisions": {"pick": {"options": "row"}},
        "nodes": nodes,
        "corners": {"additive": dict.fromkeys(names, 1 / CRITERIA)},
    }
    return save(model, folder / f"{count}.yaml")


def roofs(count, folder):
    """Which roofs to insulate under a budget. Each may leak, and all share the price of fuel."""
    random = np.random.default_rng(0)
    costs = 1000 * random.integers(20, 200, count)
    savings, leaks = (
        (costs * random.uniform(0.9, 1.9, count)).round(),
        random.integers(1, 15, count),
    )
    rows = zip((f"roof {i}" for i in range(count)), costs, savings, leaks / 100, strict=True)
    block = {
        "file": write_rows(folder / "roofs.csv", ["roof", "cost", "saving", "risk"], rows),
        "decisions": {"insulate": [0, 1]},
        "nodes": {
            "leaks": {"bernoulli": {"p": "risk"}},
            "saved": {"normal": {"mean": "saving * fuel * (1 - leaks)", "sd": "cost / 5"}},
        },
    }
    model = {
        "parameters": {"fuel": {"lognormal": {"mean": 1, "sd": 0.2}}},
        "items": {"roof": block},
        "maximize": "sum(insulate * (saved - cost))",
        "require": [f"sum(insulate * cost) <= {16_000 * count}"],
    }
    return save(model, folder / "roofs.yaml")


def comparisons(folder):
    plain = deun("evaluate", MODELS / "school-meals.yaml")
    few, many = (deun("evaluate", consequences(count, folder)) for count in (1000, 10_000))
    yield compare("1,000 rows of 20 criteria / school meals", few, plain, 2)
    yield compare("10,000 rows / 1,000 rows", many, few, 10)
    model = roofs(500, folder)
    yield compare("500 roofs / school meals", deun("evaluate", model), plain, 10)
    report = deun("report", model, "-o", folder / "roofs.html", "--force")
    yield compare("Their report / school meals", report, plain, 40)


def run(folder):
    print_table(["Items", "Seconds", "Ratio", "Peak MiB", "Target", ""], comparisons(folder))
