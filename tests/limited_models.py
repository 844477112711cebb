"""Random small models with requirements, and their answers by brute force."""

import itertools
import random

import numpy as np


def formula_of(table, names):
    """A sum over the cells of a table, whose axes are nodes with numbered states."""
    cells = [
        f"{value:g}" + "".join(f" * ({name} == {i})" for name, i in zip(names, place, strict=True))
        for place, value in np.ndenumerate(table)
        if value
    ]
    return f"({' + '.join(cells) or f'0 * {names[0]}'})"


class Diagram:
    """Decisions and events in turn, with a random value and random requirements.

    An event may rule some of its states out, so that a dead end can be avoided.
    """

    def __init__(self, seed):
        self.rng, self.random = random.Random(seed), np.random.default_rng(seed)
        self.sizes, self.chances, self.knows, self.decisions, self.nodes = {}, {}, {}, {}, {}
        known, forgets = [], self.rng.random() < 0.4
        self._event("h")
        for turn in range(self.rng.choice([2, 2, 3])):
            seen = []
            if self.rng.random() < (0.4 if turn == 0 else 0.8) and len(self.chances) < 3:
                seen = [self._event(f"s{turn}")]
            name = f"d{turn}"
            self.sizes[name] = 3 if turn == 0 and not seen else 2
            self.decisions[name] = {"options": list(range(self.sizes[name])), "observes": seen}
            known += seen
            self.knows[name] = list(known)
            if forgets and turn:
                self.knows[name] = [*(x for x in known[:-1] if self.rng.random() < 0.3), known[-1]]
                self.decisions[name] |= {"observes": self.knows[name], "remembers": False}
            known.append(name)
        self.terms = [self._term(name) for name in self.decisions]
        self.required = [self._requirement() for _ in range(self.rng.randint(1, 2))]

    def _event(self, name):
        parents = self.rng.sample(list(self.sizes), min(2, len(self.sizes)))
        shape = [self.sizes[x] for x in parents]
        p = self.random.choice([0, 0.2, 0.5, 0.7, 1] if parents else [0.3, 0.6], shape)
        self.sizes[name], self.chances[name] = 2, (parents, p)
        written = formula_of(p, parents) if parents else float(p)
        self.nodes[name] = {"states": [0, 1], "categorical": {"p": ["rest", written]}}
        return name

    def _term(self, decision):
        names = [decision, *self.rng.sample([x for x in self.sizes if x != decision], 2)]
        table = self.random.integers(-9, 10, [self.sizes[x] for x in names]) * 1.0
        # On some branches the decision no longer matters.
        table[:, 0] = table[:1, 0] if self.rng.random() < 0.5 else table[:, 0]
        return names, table

    def _requirement(self):
        last = self.rng.choice(list(self.decisions))
        names = [last, *self.rng.sample(self.knows[last], min(2, len(self.knows[last])))]
        table = self.random.random([self.sizes[x] for x in names]) < 0.7
        table[(0,) * len(names)], table[(1, *[0] * (len(names) - 1))] = False, True
        return names, table * 1.0

    @property
    def data(self):
        return {
            "decisions": self.decisions,
            "nodes": self.nodes,
            "maximize": " + ".join(formula_of(table, names) for names, table in self.terms),
            "require": [f"{formula_of(table, names)} > 0.5" for names, table in self.required],
        }

    def worlds(self):
        """Each name's state in every world; and its chance, value and breaches."""
        states = dict(
            zip(
                self.sizes,
                np.indices([*self.sizes.values()]).reshape(len(self.sizes), -1),
                strict=True,
            )
        )

        def at(names, table):
            return table[tuple(states[x] for x in names)]

        chance = np.prod(
            [np.where(states[x], at(*y), 1 - at(*y)) for x, y in self.chances.items()], axis=0
        )
        broken = np.any([at(*x) == 0 for x in self.required], axis=0)
        return states, chance, sum(at(*x) for x in self.terms), broken

    def best(self, first=None, knowing=()):
        """The value of the best policy that breaks nothing, or None. It tries every policy."""
        states, chance, value, broken = self.worlds()
        weights = chance[None]
        *earlier, last = self.decisions
        for name in earlier:
            case, cases = self._cases(states, name, knowing)
            rules = np.array(list(itertools.product(range(self.sizes[name]), repeat=cases)))
            if first is not None and name == "d0":
                rules = np.full((1, cases), first)
            weights = (weights[:, None] * (rules[:, case] == states[name])).reshape(-1, len(chance))
        # Once the others are fixed, each case of the last decision is a choice by itself.
        case, cases = self._cases(states, last, knowing)
        cells = np.eye(cases * 2)[2 * case + states[last]]
        worth = np.where((weights * broken) @ cells > 0, -np.inf, (weights * value) @ cells)
        found = worth.reshape(len(worth), cases, 2).max(axis=2).sum(axis=1).max()
        return None if np.isinf(found) else found

    def _cases(self, states, name, knowing):
        known = [*self.knows[name], *knowing]
        shape = [self.sizes[x] for x in known]
        case = (
            np.ravel_multi_index([states[x] for x in known], shape) if known else 0 * states[name]
        )
        return case, int(np.prod(shape))

    def policies(self, knowing=()):
        states = self.worlds()[0]
        return np.prod(
            [
                float(self.sizes[x]) ** self._cases(states, x, knowing)[1]
                for x in list(self.decisions)[:-1]
            ]
        )

    def played(self, policies, shift):
        """The mass, the value and the breaches. A rule that does not matter is `shift`ed."""
        states, chance, value, broken = self.worlds()
        for policy in policies:
            taken = np.full(len(chance), -1)
            for rule in policy.rules:
                met = [np.isin(states[x.node], [*map(int, x.states)]) for x in rule.when]
                option = (int(rule.option) + shift * (not rule.matters)) % self.sizes[
                    policy.decision
                ]
                taken[np.all([taken < 0, *met], axis=0)] = option
            chance = chance * (taken == states[policy.decision])
        return chance.sum(), chance @ value, chance @ broken


class Stock:
    """A stock that is ordered, sold and carried over, under random limits."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.count, self.room, self.floor = (
            rng.choice([2, 3, 7]),
            rng.randint(3, 5),
            rng.randint(0, 3),
        )
        self.price, self.fee, self.start = rng.randint(4, 9), rng.randint(0, 5), rng.randint(0, 3)
        self.most, self.p = rng.randint(1, 3), rng.choice([[0.25, 0.5, 0.25], [0.5, 0.5, 0]])
        self.remembers, self.closed = rng.random() < 0.3, rng.randint(2, 4)

    @property
    def data(self):
        order = {
            "options": list(range(self.most + 1)),
            "observes": ["previous(stock)"],
            "remembers": self.remembers,
        }
        pay = f"{self.price} * min(shelf, demand) - shelf - {self.fee} * (order > 0) - 2 * order"
        nodes = {
            "demand": {"states": [0, 1, 2], "categorical": {"p": self.p}},
            "shelf": {"formula": "previous(stock) + order"},
            "stock": {"start": self.start, "formula": "max(shelf - demand, 0)"},
            "pay": {"formula": pay},
        }
        require = [
            f"shelf <= {self.room}",
            f"shelf >= {self.floor}",
            f"order == 0 or period != {self.closed}",
        ]
        periods = {
            "count": self.count,
            "decisions": {"order": order},
            "nodes": nodes,
            "require": require,
        }
        return {"periods": periods, "maximize": "sum(pay)"}

    def values(self):
        """Of each first order, by dynamic programming. -inf for one that is ruled out."""
        later = [0.0] * (self.room + 1)
        for period in range(self.count, 0, -1):
            rows = [
                [self._worth(x, order, period, later) for order in range(self.most + 1)]
                for x in range(self.room + 1)
            ]
            later = [max(row) for row in rows]
        return rows[self.start]

    def _worth(self, stock, order, period, later):
        shelf = stock + order
        if not self.floor <= shelf <= self.room or (order and period == self.closed):
            return -np.inf
        sales = (
            p * (self.price * min(shelf, x) + later[max(shelf - x, 0)])
            for x, p in enumerate(self.p)
            if p
        )
        return sum(sales) - shelf - self.fee * (order > 0) - 2 * order


class Projects:
    """Fourteen projects with uncertain gains, two budgets, a synergy and some logic."""

    def __init__(self, seed, count=14):
        random_numbers = np.random.default_rng(seed)
        self.gains, *self.costs = random_numbers.integers(5, 60, (3, count))
        self.works = random_numbers.choice([0.4, 0.7, 0.9], count)
        self.budgets = [int(x.sum() * random_numbers.uniform(0.3, 0.6)) for x in self.costs]
        self.synergy = int(random_numbers.integers(-30, 30))
        self.names = [f"p{i}" for i in range(count)]
        self.rows = np.indices([2] * count, dtype=np.int8).reshape(count, -1).T

    def total(self, weights):
        return " + ".join(f"{x} * {name}" for x, name in zip(weights, self.names, strict=True))

    @property
    def data(self):
        nodes = {
            f"w{i}": {"states": [0, 1], "categorical": {"p": ["rest", p]}}
            for i, p in enumerate(self.works)
        }
        gain = self.total(f"{x} * w{i}" for i, x in enumerate(self.gains))
        return {
            "parameters": {"budget": self.budgets[0], "demand": {"uniform": {"min": 0, "max": 2}}},
            "decisions": {name: [0, 1] for name in self.names},
            "nodes": nodes,
            "maximize": f"{gain} + {self.synergy} * p0 * p1 + 40 * demand * p2",
            "require": [
                f"{self.total(self.costs[0])} <= budget",
                f"{self.budgets[1]} > {self.total(self.costs[1])}",
                "p3 == 0 or p4 == 1",
                "p5 + p6 + p7 == 1",
            ],
        }

    def kept(self, budget=None):
        """For each requirement, the selections that keep to it."""
        rows = self.rows
        return np.array(
            [
                rows @ self.costs[0] <= (self.budgets[0] if budget is None else budget),
                rows @ self.costs[1] < self.budgets[1],
                rows[:, 3] <= rows[:, 4],
                rows[:, 5:8].sum(axis=1) == 1,
            ]
        )

    def values(self, demand=1.0, works=None):
        rows, works = self.rows, self.works if works is None else works
        return (
            rows @ (self.gains * works)
            + self.synergy * rows[:, 0] * rows[:, 1]
            + 40.0 * demand * rows[:, 2]
        )

    def best(self, **known):
        return self.values(**known)[self.kept().all(axis=0)].max()
