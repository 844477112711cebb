"""Seeded random models, as the plain data of a model file."""

import random
from itertools import product


def random_model(seed, normals=3, categoricals=0, decisions=1, kinks=False, extreme=False):
    rng = random.Random(seed)
    turns = [f"d{i}" for i in range(1, decisions)] + [f"c{i}" for i in range(categoricals)]
    rng.shuffle(turns)
    turns.insert(rng.randint(0, min(1, len(turns))), "d0")
    model = {"decisions": {}, "nodes": {}}
    domains, attributes = {}, []
    nodes = model["nodes"]

    def rows(make, names, most):
        chosen = rng.sample(sorted(names), min(len(names), rng.randint(0, most)))
        cells = product(*(names[name] for name in chosen))
        return [{"when": dict(zip(chosen, cell, strict=True)), **make()} for cell in cells]

    def utility_rows(make):
        context = {
            n: states for n, states in domains.items() if n not in attributes and rng.random() < 0.3
        }
        return rows(make, context | {name: ["worst", "best"] for name in attributes}, 2)

    def probabilities(count):
        weights = [
            rng.random() + 0.05,
            *(rng.random() * (rng.random() > 0.15) for _ in range(count - 1)),
        ]
        rng.shuffle(weights)
        return {"p": [w / sum(weights) for w in weights]}

    for name in turns:
        states = ["a", "b", "c"][: rng.randint(2, 3)]
        if name.startswith("d"):
            model["decisions"][name] = {
                "options": states,
                "observes": [n for n in nodes if rng.random() < 0.4],
            }
        else:
            nodes[name] = {
                "states": states,
                "categorical": rows(lambda s=states: probabilities(len(s)), domains, 2),
            }
            if rng.random() < 0.4 or (not normals and not attributes):
                nodes[name]["range"] = {"worst": "a", "best": "b"}
                nodes[name]["utility"] = utility_rows(
                    lambda s=states: {
                        "values": dict(zip(s, [rng.random(), 2 + rng.random(), 1.5], strict=False))
                    }
                )
                attributes.append(name)
        domains[name] = states

    scales = {}
    for i in range(normals):
        name = f"y{i}"
        parents = [parent for parent in scales if rng.random() < 0.6]
        scale = scales[name] = rng.choice([1, 1e9, 1e-9]) if extreme else 1
        tight = extreme and rng.random() < 0.4

        def normal(parents=parents, scale=scale, tight=tight):
            sd = 0.12 if tight and parents else rng.choice([0, *[rng.uniform(0.4, 1.3)] * 4])
            slopes = {p: rng.uniform(-0.9, 0.9) * scale / scales[p] for p in parents}
            return {
                "intercept": rng.uniform(-1, 1) * scale,
                "coefficients": slopes,
                "sd": sd * scale,
            }

        nodes[name] = {"normal": rows(normal, domains, 2)}
        if i == normals - 1 or rng.random() < 0.75:
            ends = [-rng.uniform(1.5, 5) * scale, rng.uniform(1.5, 5) * scale][
                :: rng.choice([1, -1])
            ]
            outside = "clip" if kinks and rng.random() < 0.6 else "extrapolate"
            nodes[name]["range"] = {"worst": ends[0], "best": ends[1], "outside": outside}
            nodes[name]["utility"] = utility_rows(lambda e=ends, s=scale: _curve(rng, e, s, kinks))
            attributes.append(name)
    context = domains if rng.random() < 0.3 else {}
    model["corners"] = rows(lambda: _corners(rng, attributes), context, 1)
    return model


def _curve(rng, ends, scale, kinks):
    def along(share):
        return ends[0] + share * (ends[1] - ends[0])

    if kinks and rng.random() < 0.4:
        shares = [(0.3, rng.uniform(0.1, 0.5)), (0.6, rng.uniform(0.5, 0.9))][: rng.randint(1, 2)]
        return {"points": [[along(x), u] for x, u in shares]}
    return rng.choice(
        [
            {"rate": rng.choice([0, 1e-9, -1e-3, rng.uniform(-0.4, 0.4)]) / scale},
            {"risk_tolerance": rng.uniform(3, 12) * rng.choice([1, -1]) * scale},
            {"midpoint": along(rng.uniform(0.3, 0.7))},
        ]
    )


def _corners(rng, attributes):
    subsets = [
        [name for name, on in zip(attributes, bits, strict=True) if on]
        for bits in product([0, 1], repeat=len(attributes))
    ]
    forms = [
        {"table": [{"best": best, "utility": len(best) + rng.random()} for best in subsets]},
        {"additive": {name: rng.random() for name in attributes}},
        {
            "multilinear": [
                {"of": of, "weight": rng.uniform(-0.3, 1)}
                for of in rng.sample(subsets, min(4, len(subsets)))
            ]
        },
    ]
    if len(attributes) > 1:
        forms.append({"multiplicative": {name: rng.uniform(0.05, 0.9) for name in attributes}})
    return rng.choice(forms)
