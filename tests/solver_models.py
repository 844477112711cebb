"""Seeded models that several solvers accept, of every kind that the planner has a route for."""

import itertools
import random

from limited_models import Diagram, Stock
from random_models import random_model


def _law(rng, normal):
    mean, sd = rng.randint(8, 12), rng.randint(2, 5)
    return {"normal" if normal else rng.choice(["gamma", "lognormal"]): {"mean": mean, "sd": sd}}


def corners(seed):
    """The paper's own kind: attributes with utilities, and corners."""
    return random_model(seed, normals=2, categoricals=2, decisions=2, kinks=seed % 2)


def signal(seed):
    """One decision sees a normal signal of two attributes, whose utilities interact."""
    rng = random.Random(seed)

    def attribute(slope):
        rows = [
            {"when": {"go": "yes"}, "intercept": rng.uniform(-0.5, 0.5), "sd": rng.uniform(0.3, 1)},
            {"when": {"go": "no"}, "intercept": 0, "sd": 0.2},
        ]
        rows[0]["coefficients"] = {"truth": slope}
        ends = {"worst": -6, "best": 6, "outside": "extrapolate"}
        return {"normal": rows, "range": ends, "utility": {"rate": rng.uniform(-0.2, 0.1)}}

    noisy = {"intercept": 0, "coefficients": {"truth": 1}, "sd": rng.uniform(0.5, 2)}
    return {
        "decisions": {"go": {"options": ["yes", "no"], "observes": ["sign"]}},
        "nodes": {
            "truth": {"normal": {"mean": 0, "sd": 1}},
            "sign": {"normal": noisy},
            "gain": attribute(1),
            "health": attribute(rng.uniform(-0.5, 1)),
        },
        "corners": {"multiplicative": {"gain": rng.uniform(0.3, 0.7), "health": 0.4}},
    }


def offers(seed):
    """A stopping problem of two offers and a fallback."""
    rng = random.Random(seed)
    fee = rng.choice([0, 0.5, 1])
    return {
        "decisions": {f"take_{x}": {"options": [0, 1], "observes": [x]} for x in "ab"},
        "nodes": {x: _law(rng, seed % 2) for x in "abc"},
        "maximize": f"if(take_a, a, if(take_b, b, c - {fee}) - {fee})",
    }


def count(seed):
    """A decision sees a count, which can be listed or cut into intervals."""
    rng = random.Random(seed)
    return {
        "decisions": {"size": {"options": [0, 1, 2], "observes": ["orders"]}},
        "nodes": {
            "rate": {"gamma": {"mean": rng.randint(2, 5), "sd": 1.5}},
            "orders": {"binomial": {"n": 6, "p": "rate / (rate + 4)"}},
        },
        "maximize": f"size * rate - {rng.uniform(1, 2):.2f} * size^2",
    }


def stock(seed):
    stock = Stock(seed)
    stock.count = min(stock.count, 3)
    return stock.data


def diagram(seed):
    return Diagram(seed).data


def portfolio(seed):
    """So few projects that tables hold them too. The first may cost more than there is."""
    rng, names = random.Random(seed), [f"p{i}" for i in range(6)]

    def total(most):
        return " + ".join(f"{rng.randint(1, most)} * {name}" for name in names)

    return {
        "decisions": {name: [0, 1] for name in names},
        "nodes": {"demand": {"uniform": {"min": 0, "max": 2}}},
        "maximize": f"{total(30)} + {rng.randint(-20, 20)} * demand * p1 * p2",
        "require": [f"{rng.choice([0, 90])} * p0 + {total(20)} <= 35", f"{total(9)} <= 16"],
    }


def amounts(seed):
    """An amount and a listed decision in either order. One of them sees the weather."""
    rng = random.Random(seed)
    decisions = [("open", {"options": [0, 1]}), ("stock", {"min": 0, "max": 40})]
    rng.shuffle(decisions)
    rng.choice(decisions)[1]["observes"] = ["weather"]
    wet, low, high = rng.choice([0.3, 0.6]), rng.randint(5, 10), rng.randint(20, 30)
    return {
        "decisions": dict(decisions),
        "nodes": {
            "weather": {"states": ["wet", "fine"], "categorical": {"p": [wet, "rest"]}},
            "demand": {"normal": {"mean": f'if(weather == "wet", {low}, {high})', "sd": 3}},
        },
        "maximize": f"open * (5 * min(demand, stock) - {rng.randint(10, 40)}) - 1.5 * stock",
    }


def _random_rows(rng, parents, count, zeros=0.0):
    """A row of chances for each combination of some parents' states."""
    rows = []
    for states in itertools.product(*parents.values()):
        weights = [rng.randint(1, 9) * (rng.random() >= zeros) for _ in range(count)]
        weights[rng.randrange(count)] += 6
        chances = [f"{weight} / {sum(weights)}" for weight in weights]
        rows.append({"when": dict(zip(parents, states, strict=True)), "p": chances})
    return rows if parents else {"p": rows[0]["p"]}


def hidden(seed, count=None):
    """Repeated decisions remember signs of a hidden state, with a few complications."""
    rng = random.Random(seed)
    has = {
        x
        for x in ["kind", "survey", "sensor", "test", "stock", "drift", "price", "cap"]
        if rng.random() < 0.25
    }
    timing = rng.choice(["before", "now", "after"])
    labels = {"state": ["a", "b", "c"][: rng.choice([2, 2, 3])], "act": ["rest", "go"]}
    labels |= {"sign": ["low", "high"], "kind": ["x", "y"], "sensor": ["old", "new"]}
    labels |= {"test": ["no", "yes"], "stock": ["few", "many"], "survey": ["bad", "good"]}
    zeros = rng.choice([0, 0, 0.4])

    def node(name, *parents, **more):
        known = (x for x in parents if x.removeprefix("previous(").rstrip(")") in present)
        states = {x: labels[x.removeprefix("previous(").rstrip(")")] for x in known}
        rows = _random_rows(rng, states, len(labels[name]), zeros)
        return {"states": labels[name], "categorical": rows, **more}

    def payoffs(*names):
        cases = itertools.product(*(labels[x.removeprefix("previous(").rstrip(")")] for x in names))
        each = (" and ".join(f'{x} == "{y}"' for x, y in zip(names, c, strict=True)) for c in cases)
        return " + ".join(f"{rng.randint(-20, 20)} * ({case})" for case in each)

    present = has | {"state", "act", "sign"}
    start = rng.choice(["a", [f"1 / {len(labels['state'])}"] * len(labels["state"])])
    moves = ["act"] * (timing != "now")
    nodes = {"state": node("state", "previous(state)", "kind", *moves, start=start)}
    told = {"before": ["previous(state)"], "now": ["state"], "after": ["state", "act"]}[timing]
    nodes["sign"] = node("sign", *told, "test", "sensor", **{"start": "low"} if told[1:] else {})
    sees = ["previous(sign)" if timing == "after" else "sign"]
    reward = payoffs("state" if timing == "now" else "previous(state)", "act")
    data = {"parameters": {}, "decisions": {}, "nodes": {}}
    decisions = {}
    if "test" in has:
        decisions["test"] = {"options": labels["test"]}
        reward += f' - {rng.random():.2f} * (test == "yes")'
    if "stock" in has:
        nodes["stock"] = node("stock", "previous(stock)", "act", "state", start="few")
        sees.append("previous(stock)")
        reward += f" + {payoffs('stock')}"
    if "kind" in has:
        data["nodes"]["kind"] = node("kind")
    if {"kind", "survey"} <= has:
        data["nodes"]["survey"] = node("survey", "kind")
        if "sensor" not in has:
            (decisions["test"].setdefault("observes", []) if decisions else sees).append("survey")
    if "sensor" in has:
        seen = ["survey"] * ("survey" in data["nodes"])
        data["decisions"]["sensor"] = {"options": labels["sensor"], "observes": seen}
    if "drift" in has:
        reward += ' + (period - 2) * (act == "go")'
    if "price" in has:
        data["parameters"]["price"] = {"gamma": {"mean": 2, "sd": 1}}
        reward = f"price * ({reward})"
    if "cap" in has:
        nodes["used"] = {"formula": 'previous(used) + (act == "go")', "start": 0}
    decisions["act"] = {"options": labels["act"], "observes": sees}
    nodes["reward"] = {"formula": reward}
    count = count or (2 if {"test", "stock"} <= has else 3 + (not has & {"test", "stock"}))
    data["periods"] = {"count": count, "decisions": decisions, "nodes": nodes}
    data["periods"] |= {"require": ["used <= 2"]} if "cap" in has else {}
    fee = ' - 2 * (sensor == "new")' if "sensor" in has else ""
    return {key: x for key, x in data.items() if x} | {"maximize": f"npv(0.2, reward){fee}"}
