"""Seeded models of any size. All their figures are made up."""

import random
from itertools import product

import yaml


def save(model, path):
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    path.write_text(yaml.dump(model, Dumper=dumper, default_flow_style=None, sort_keys=False))
    return path


def chain(count):
    """Each attribute depends on the one before, in its distribution and in its utility."""
    rng = random.Random(count)

    def between(low, high):
        return round(rng.uniform(low, high), 3)

    first = [
        {"when": {"plan": "a"}, "mean": 0, "sd": 1},
        {"when": {"plan": "b"}, "mean": 0.5, "sd": 1.2},
    ]
    nodes = {"x0": {"normal": first, "range": {"worst": -5, "best": 5}, "utility": {"rate": -0.12}}}
    for i in range(1, count):
        before = f"x{i - 1}"
        nodes[f"x{i}"] = {
            "normal": {
                "intercept": between(-0.2, 0.2),
                "coefficients": {before: between(-0.7, 0.7)},
                "sd": 0.8,
            },
            "range": {"worst": -5, "best": 5},
            "utility": [
                {"when": {before: end}, "rate": between(-0.35, 0.02)} for end in ("worst", "best")
            ],
        }
    weights = {name: round(rng.uniform(1, 3) / count, 8) for name in nodes}
    return {
        "decisions": {"plan": ["a", "b"]},
        "nodes": nodes,
        "corners": {"multiplicative": weights},
    }


def markers():
    """39 markers bear on 5 attributes, and the option changes how much some of them matter."""
    rng = random.Random(0)

    def normal(parents):
        slopes = {parent: round(rng.uniform(-0.4, 0.4), 3) for parent in parents}
        return {"intercept": 0, "coefficients": slopes, "sd": 0.7}

    nodes = {}
    for i in range(39):
        nodes[f"m{i}"] = {"normal": normal(rng.sample(list(nodes), min(i, i % 2)))}
    for i in range(5):
        parents = rng.sample(list(nodes), 8)
        rows = [{"when": {"plan": plan}, **normal(parents)} for plan in "abc"]
        nodes[f"y{i}"] = {
            "normal": rows,
            "range": {"worst": -5, "best": 5},
            "utility": {"risk_tolerance": 6},
        }
    return {
        "decisions": {"plan": list("abc")},
        "nodes": nodes,
        "corners": {"multiplicative": {f"y{i}": 0.15 for i in range(5)}},
    }


def discrete_network(count, states, parents, window, seed=0):
    """Each node's parents, taken from the `window` nodes before it, and its rows."""
    rng = random.Random(seed)
    tables = {}
    for i in range(count):
        near = range(max(0, i - window), i)
        given = [f"n{j}" for j in sorted(rng.sample(near, min(parents, len(near))))]
        tables[f"n{i}"] = (
            given,
            {cell: shares(rng, states) for cell in product(range(states), repeat=len(given))},
        )
    return tables


def bif_text(size):
    """About `size` bytes of BIF, in bnlearn's style."""
    states, blocks = ["LOW", "NORMAL", "HIGH"], ["network unknown {\n}\n"]
    for name, (given, rows) in discrete_network(size // 1000, 3, 3, 8).items():
        blocks.append(f"variable {name} {{\n  type discrete [ 3 ] {{ {', '.join(states)} }};\n}}\n")
        blocks.append(f"probability ( {name}{' | ' * bool(given)}{', '.join(given)} ) {{\n")
        for cell, p in rows.items():
            key = f"({', '.join(states[i] for i in cell)})" if given else "table"
            blocks.append(f"  {key} {p[0]:.4f}, {p[1]:.4f}, {p[2]:.4f};\n")
        blocks.append("}\n")
        if sum(map(len, blocks)) > size:
            break
    return "".join(blocks)


def herd(folder, rows):
    """A model to fit, and its data with semicolons and decimal commas."""
    rng = random.Random(0)
    edges = ["diet -> gain", "breed -> gain", "diet -> cost", "gain -> cost"]
    model = {"decisions": {"diet": ["grass", "grain"]}, "edges": {"probabilistic": edges}}
    with open(data := folder / f"herd-{rows}.csv", "w") as file:
        file.write("diet;breed;gain;cost\n")
        for _ in range(rows):
            gain = rng.gauss(800, 90)
            labels = f"{rng.choice(['grass', 'grain'])};{rng.choice(['red', 'black', 'dun'])}"
            file.write(f"{labels};{gain:.1f};{rng.gauss(gain / 400, 0.2):.3f}\n".replace(".", ","))
    return save(model, folder / "herd.yaml"), data


def shares(rng, count):
    weights = [rng.randint(1, 99) for _ in range(count)]
    return [weight / sum(weights) for weight in weights]
