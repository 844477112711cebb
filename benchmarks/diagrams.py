"""Discrete queries and influence diagrams beside pyAgrum, in process, with both models loaded."""

import json
import random
from itertools import product

import numpy as np
import pyagrum as gum

import deun_cli
from benchmarks.made_up import discrete_network, shares
from benchmarks.timing import fastest, print_table, verdict


def _load(model, folder):
    (folder / "diagram.json").write_text(json.dumps(model))
    return deun_cli.load(folder / "diagram.json")


def _when(given, cell):
    return {name: str(state) for name, state in zip(given, cell, strict=True)}


def _node(given, rows):
    states = [str(i) for i in range(len(next(iter(rows.values()))))]
    return {
        "states": states,
        "categorical": [{"when": _when(given, cell), "p": p} for cell, p in rows.items()],
    }


def _fill(net, table, name, given, rows):
    for parent in reversed(given):
        net.addArc(parent, name)
    table(name).fillWith(np.ravel(list(rows.values())).tolist())


def query(folder, count, states, parents, window):
    tables = discrete_network(count, states, parents, window)
    evidence = {f"n{count - 1 - 3 * i}": "0" for i in range(4)}
    net = gum.BayesNet()
    for name, (given, rows) in tables.items():
        net.add(gum.RangeVariable(name, "", 0, states - 1))
        _fill(net, net.cpt, name, given, rows)
    loaded = _load({"nodes": {name: _node(*table) for name, table in tables.items()}}, folder)
    target = f"n{count - 20}"

    def theirs():
        inference = gum.LazyPropagation(net)
        inference.setEvidence(evidence)
        inference.addTarget(target)
        return inference.posterior(target)[0]

    return (
        lambda: deun_cli.outcomes(loaded, [target], given=evidence).options[0].nodes[target].p["0"],
        theirs,
    )


def staged(folder, stages, states, signs):
    """A hidden state moves on; each decision sees a sign of it, remembers, and earns a reward."""
    rng, net = random.Random(0), gum.InfluenceDiagram()
    model = {"decisions": {}, "nodes": {}, "corners": {"additive": {}}}
    sizes = {}

    def cells(given):
        return product(*(range(sizes[name]) for name in given))

    def chance(name, size, given):
        rows, sizes[name] = {cell: shares(rng, size) for cell in cells(given)}, size
        net.addChanceNode(gum.RangeVariable(name, "", 0, size - 1))
        _fill(net, net.cpt, name, given, rows)
        model["nodes"][name] = _node(given, rows)

    for i in range(stages):
        chance(f"h{i}", states, [f"h{i - 1}", f"d{i - 1}"] if i else [])
        chance(f"s{i}", signs, [f"h{i}"])
        sizes[f"d{i}"], given = 2, [f"h{i}", f"d{i}"]
        net.addDecisionNode(gum.RangeVariable(f"d{i}", "", 0, 1))
        for known in (f"s{i}", f"d{i - 1}")[: 1 + (i > 0)]:
            net.addArc(known, f"d{i}")
        model["decisions"][f"d{i}"] = {"options": ["0", "1"], "observes": [f"s{i}"]}
        rewards = {cell: rng.random() for cell in cells(given)}
        net.addUtilityNode(gum.RangeVariable(f"r{i}", "", 0, 0))
        _fill(net, net.utility, f"r{i}", given, rewards)
        rows = [{"when": _when(given, cell), "mean": r, "sd": 0} for cell, r in rewards.items()]
        model["nodes"][f"r{i}"] = {
            "normal": rows,
            "range": {"worst": 0, "best": 1},
            "utility": {"rate": 0},
        }
        model["corners"]["additive"][f"r{i}"] = 1
    loaded = _load(model, folder)

    def theirs():
        inference = gum.ShaferShenoyLIMIDInference(net)
        inference.addNoForgettingAssumption(list(model["decisions"]))
        inference.makeInference()
        return inference.MEU()["mean"]

    return lambda: deun_cli.evaluate(loaded).expected_utility, theirs


def run(folder):
    problems = {
        "Query: 56 nodes, 4 states": (query, 56, 4, 2, 8),
        "Query: 100 nodes, 4 states": (query, 100, 4, 3, 9),
        "Query: 60 nodes, 5 states": (query, 60, 5, 3, 9),
        "Query: 1,000 nodes, 3 states": (query, 1000, 3, 2, 5),
        "Diagram: 3 decisions": (staged, 3, 2, 2),
        "Diagram: 5 decisions": (staged, 5, 4, 3),
        "Diagram: 7 decisions": (staged, 7, 3, 2),
    }
    rows = []
    for name, (make, *sizes) in problems.items():
        (ours, our_time), (theirs, their_time) = map(fastest, make(folder, *sizes))
        assert abs(ours - theirs) < 1e-9, (name, ours, theirs)
        target = f"3x, {verdict(our_time <= 3 * their_time)}" if their_time >= 0.01 else ""
        rows.append(
            (
                name,
                f"{our_time * 1e3:.1f}",
                f"{their_time * 1e3:.1f}",
                f"{our_time / their_time:.2f}x",
                target,
            )
        )
    print_table(["Discrete problem", "deun, ms", "pyAgrum, ms", "Ratio", "Target"], rows)
