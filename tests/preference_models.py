"""Random models of preferences, and their utility by the paper's expansion over every corner.

Nothing here comes from `deun`. Each attribute has a value in each of a few states of the world,
whose chances depend on the option. One parameter, t, is uniform from 0 to 1.
"""

import itertools
import math
import random

import numpy as np
from scipy.optimize import brentq

OPTIONS, WORLDS = ("a", "b", "c"), ("w0", "w1", "w2")
FORMS = (
    "additive",
    "swings",
    "ranked",
    "unranked",
    "multiplicative",
    "losses",
    "table",
    "multilinear",
)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def constant_of(weights):
    """The K at which 1 + K is the product of 1 + K k."""
    if abs(sum(weights) - 1) < 1e-12:
        return 0.0
    ends = (-1, -1e-9) if sum(weights) > 1 else (1e-9, 1e9)
    return brentq(lambda K: (math.prod(1 + K * k for k in weights) - 1) / K - 1, *ends, xtol=1e-15)


def multiplied(weights, scores):
    K = constant_of(weights)
    if not K:
        return sum(k * u for k, u in zip(weights, scores, strict=True))
    return (math.prod(1 + K * k * u for k, u in zip(weights, scores, strict=True)) - 1) / K


def mean_ranked(groups):
    """The centroid of the weights in that order. Those in a group take its ranks in any order."""
    count = sum(map(len, groups))
    by_rank = iter(sum(1 / j for j in range(i, count + 1)) / count for i in range(1, count + 1))
    means = [np.mean([next(by_rank) for _ in group]) for group in groups]
    return {name: mean for group, mean in zip(groups, means, strict=True) for name in group}


def exponential(curvature, x):
    return math.expm1(curvature * x) / math.expm1(curvature) if abs(curvature) > 1e-12 else x


class Preferences:
    """`written` is the model. Each attribute runs from 2, its worst, to 12."""

    def __init__(self, seed, uncertain=True, dependent=True, forms=FORMS):
        self.random = rng = random.Random(seed)
        self.uncertain, self.dependent, self.forms = uncertain, dependent, forms
        self.names = [f"y{i}" for i in range(rng.randint(2, 5))]
        shares = [[rng.randint(1, 6) for _ in WORLDS] for _ in OPTIONS]
        self.chances = [[x / sum(row) for x in row] for row in shares]
        self.values = {
            name: {cell: rng.randint(25, 115) / 10 for cell in itertools.product(OPTIONS, WORLDS)}
            for name in self.names
        }
        self.utilities, self.branches, objectives = {}, {}, {}
        rows = [{"when": {"d": x}, "p": p} for x, p in zip(OPTIONS, self.chances, strict=True)]
        nodes = {"world": {"states": list(WORLDS), "categorical": rows}}
        for name in self.names:
            cells = [
                {"when": {"d": d, "world": w}, "is": y} for (d, w), y in self.values[name].items()
            ]
            utility = self._utility(name)
            nodes[name] = {"formula": cells, "range": {"worst": 2, "best": 12}, "utility": utility}
        loose = rng.sample(self.names, len(self.names))
        while len(loose) > 2 and rng.random() < 0.7:
            name, size = f"o{len(objectives)}", rng.randint(2, len(loose) - 1)
            objectives[name] = self._branch(name, loose[:size])
            loose = rng.sample([name, *loose[size:]], len(loose) - size + 1)
        self.written = {
            "parameters": {"t": {"uniform": {"min": 0, "max": 1}}} if uncertain else {},
            "decisions": {"d": list(OPTIONS)},
            "nodes": nodes,
            "objectives": objectives,
            "corners": self._branch("utility", loose),
        }

    def _number(self, low, high, others=()):
        """As it is written, and as a function of t and the attributes' values."""
        base, kind = round(self.random.uniform(low, high), 3), self.random.random()
        slope = round((high - base) * self.random.uniform(0.2, 1), 3)
        if others and kind < 0.6:
            other = self.random.choice(others)
            return f"{base} + {slope} * {other} / 12", lambda t, y: base + slope * y[other] / 12
        if self.uncertain and kind > 0.7:
            return f"{base} + {slope} * t", lambda t, y: base + slope * t
        return base, lambda t, y: base

    def _utility(self, name):
        """It may depend on the ends of earlier attributes, and on the values of later ones."""
        place, rng = self.names.index(name), self.random
        parents = [x for x in self.names[:place] if self.dependent and rng.random() < 0.3]
        later = [x for x in self.names[place + 1 :] if self.dependent and rng.random() < 0.4]
        rows, curves = [], {}
        for ends in itertools.product((0, 1), repeat=len(parents)):
            row, curves[ends] = self._curve(name, later)
            when = {x: ("worst", "best")[end] for x, end in zip(parents, ends, strict=True)}
            rows.append(row | ({"when": when} if when else {}))
        self.utilities[name] = parents, curves
        return rows

    def _curve(self, name, later):
        form = self.random.choice(
            ["rate", "risk_tolerance", "midpoint", "points", "formula", "linear"]
        )
        if form == "linear":
            return {"rate": 0}, lambda t, y: (y[name] - 2) / 10
        low, high = {"rate": (-0.3, 0.3), "points": (0.2, 0.8), "formula": (0.3, 2)}.get(
            form, (4, 9)
        )
        text, number = self._number(low, high, later)

        def utility(t, y):
            x, value = (y[name] - 2) / 10, number(t, y)
            if form == "formula":
                return (y[name] ** value - 2**value) / (12**value - 2**value)
            if form == "points":
                return float(np.interp(y[name], [2, 6, 12], [0, value, 1]))
            if form == "midpoint":
                return exponential(
                    brentq(lambda c: exponential(c, (value - 2) / 10) - 0.5, -30, 31), x
                )
            return exponential(10 * value if form == "rate" else -10 / value, x)

        written = {"formula": f"{name} ^ ({text})", "points": [[6, text]]}.get(form, text)
        return {form: written}, utility

    def _branch(self, name, children):
        """Notes its utility as a function of t and its children's, before any scaling."""
        form, rng = self.random.choice(self.forms), self.random
        if form in ("ranked", "unranked"):
            cut = rng.randint(1, len(children) - 1)
            groups = [children] if form == "unranked" else [children[:cut], children[cut:]]
            weights = mean_ranked(groups)
            self.branches[name] = lambda t, u: sum(weights[x] * u[x] for x in children)
            return {form: children if form == "unranked" else groups}
        keys = children
        if form in ("table", "multilinear"):
            sizes = range(len(children) + 1)
            keys = [x for size in sizes for x in itertools.combinations(children, size)]
        level = {x: len(x) if form == "table" else 0 for x in keys}
        numbers = {x: self._number(level[x] + 0.1, level[x] + 0.8) for x in keys}

        def utility(t, u):
            k, own = [numbers[x][1](t, None) for x in keys], [u[x] for x in children]
            if form == "multiplicative":
                return multiplied(k, own)
            if form == "losses":
                return 1 - multiplied(k, [1 - x for x in own])
            if form == "table":
                own = [math.prod(u[x] if x in of else 1 - u[x] for x in children) for of in keys]
            elif form == "multilinear":
                own = [math.prod(u[x] for x in of) for of in keys]
            return float(np.dot(k, own)) / (sum(k) if form == "swings" else 1)

        self.branches[name] = utility
        if form in ("table", "multilinear"):
            first, second = ("best", "utility") if form == "table" else ("of", "weight")
            return {form: [{first: list(x), second: numbers[x][0]} for x in keys]}
        return {form: {x: numbers[x][0] for x in keys}}

    def corner(self, t, bits):
        """The utility of every attribute and objective in one corner."""
        u = dict(bits)
        for name, utility in self.branches.items():
            every = [*self.names, *self.branches]
            worst, best = (utility(t, dict.fromkeys(every, end)) for end in (0, 1))
            u[name] = (
                utility(t, u) if name == "utility" else (utility(t, u) - worst) / (best - worst)
            )
        return u

    def utility(self, t, y, corners=None):
        """By name: the sum over the corners, each weighted by the conditional utilities."""
        totals = dict.fromkeys([*self.names, *self.branches], 0.0)
        own = {x: {ends: f(t, y) for ends, f in self.utilities[x][1].items()} for x in self.names}
        for corner in corners or self.corners(t):
            weight = 1.0
            for name, (parents, _) in self.utilities.items():
                u = own[name][tuple(corner[x] for x in parents)]
                weight *= u if corner[name] else 1 - u
            for name in totals:
                totals[name] += weight * corner[name]
        return totals

    def corners(self, t):
        every = itertools.product((0, 1), repeat=len(self.names))
        return [self.corner(t, dict(zip(self.names, bits, strict=True))) for bits in every]

    def expected(self):
        """By option, the mean utility of every attribute, every objective, and the whole."""
        means = {option: dict.fromkeys([*self.names, *self.branches], 0.0) for option in OPTIONS}
        points = zip((_NODES + 1) / 2, _WEIGHTS / 2, strict=True) if self.uncertain else [(0, 1)]
        for t, share in points:
            corners = self.corners(t)
            for option, chances in zip(OPTIONS, self.chances, strict=True):
                for world, chance in zip(WORLDS, chances, strict=True):
                    y = {name: self.values[name][option, world] for name in self.names}
                    for name, u in self.utility(t, y, corners).items():
                        means[option][name] += share * chance * u
        return means
