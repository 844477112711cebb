"""Seeded models such as an analyst would write, with a simulator that shares no code with deun.

They mix rare events, jumps, counts, steps, correlations, later decisions, amounts, periods, data,
cohorts, totals, evidence and requirements. The simulator plays out any policy. It draws rare events
more often than they happen, and weights them.
"""

import operator
import random

import numpy as np
from scipy import special, stats

PRICE = 10


def _operation(sign, function):
    def forward(a, b):
        a, b = term(a), term(b)
        return Term(f"({a} {sign} {b})", lambda v: function(a(v) * 1.0, b(v) * 1.0) * 1.0)

    return forward, lambda b, a: forward(a, b)


class Term:
    """A formula's text, and what it means."""

    def __init__(self, text, meaning):
        self.text, self.meaning = text, meaning

    def __str__(self):
        return self.text

    def __call__(self, values):
        return self.meaning(values)

    __add__, __radd__ = _operation("+", operator.add)
    __sub__, __rsub__ = _operation("-", operator.sub)
    __mul__, __rmul__ = _operation("*", operator.mul)
    __truediv__, __rtruediv__ = _operation("/", operator.truediv)
    __gt__, __lt__ = _operation(">", operator.gt)
    __ge__, __le__ = _operation(">=", operator.ge)


def term(x):
    if isinstance(x, str):
        return Term(x, lambda v: v[x])
    return x if isinstance(x, Term) else Term(repr(x), lambda v: x)


def call(name, *args):
    function = {"min": np.minimum, "max": np.maximum, "floor": np.floor, "logistic": special.expit}
    args = list(map(term, args))
    text = f"{name}({', '.join(map(str, args))})"
    return Term(text, lambda v: function[name](*(arg(v) for arg in args)))


def equals(name, label):
    return Term(f'({name} == "{label}")', lambda v: (v[name] == label) * 1.0)


# Each is positive or nearly so, with a mean of about 1.
PARAMETERS = [
    ({"normal": {"mean": 1, "sd": 0.3}}, stats.norm(1, 0.3)),
    ({"lognormal": {"meanlog": 0, "sdlog": 0.5}}, stats.lognorm(0.5)),
    ({"gamma": {"shape": 4, "scale": 0.25}}, stats.gamma(4, scale=0.25)),
    ({"uniform": {"min": 0.2, "max": 1.8}}, stats.uniform(0.2, 1.6)),
    ({"beta": {"alpha": 4, "beta": 2}}, stats.beta(4, 2)),
    ({"normal": {"mean": 1, "sd": 0.6, "min": 0}}, stats.truncnorm(-1 / 0.6, np.inf, 1, 0.6)),
]


class OrdinaryModel:
    """`data` is the model, which maximises PRICE * effect - cost. `features` says what it has."""

    def __init__(self, seed):
        self.rng, self.steps, self.features = random.Random(seed), [], set()
        self.required = []
        self.data = {
            "parameters": {"k": {"value": 1, "low": 0.5, "high": 2}},
            "decisions": {"d": {"options": ["a", "b"]}},
            "nodes": {},
            "maximize": f"{PRICE} * effect - cost",
        }
        self._parameters()
        self.chancy = [*map(term, self.uncertain), *self._demand()]
        self.effects = [equals("d", "a") * self._benefit(), equals("d", "b") * self._benefit()]
        self.costs = [equals("d", "a") * term("k") * self._number(0, 2)]
        for feature, chance in (
            ("first observes", 0.15),
            ("later decision", 0.4),
            ("amount", 0.25),
            ("periods", 0.25),
            ("rare", 0.35),
            ("draws", 0.15),
            ("multinormal", 0.1),
            ("tables", 0.15),
            ("total", 0.12),
            ("expert", 0.12),
            ("cohort", 0.25),
            ("observed", 0.15),
            ("requirements", 0.6),
        ):
            # Beside an observed quantity, each trial amount is a slow solve of its own.
            slow = feature == "amount" and self.data["nodes"].get("signal", {}).keys() & {
                "normal",
                "formula",
            }
            taken = feature == "cohort" and self.features & {"periods", "first observes"}
            if self._has(feature, chance * (not slow and not taken)):
                getattr(self, "_" + feature.replace(" ", "_"))()
        for name, terms in (("cost", self.costs), ("effect", self.effects)):
            self._formula(name, sum(terms[1:], terms[0]))

    def _has(self, feature, chance):
        self.features |= {feature} if self.rng.random() < chance else set()
        return feature in self.features

    def _number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def _parameter(self):
        return term(self.rng.choice(self.uncertain))

    def _node(self, name, written, draw):
        self.data["nodes"][name] = written
        self.steps.append(lambda r, v: v.update({name: draw(r, v)}))
        return term(name)

    def _formula(self, name, value):
        return self._node(name, {"formula": str(value)}, lambda r, v: value(v) + 0 * v["weight"])

    def _event(self, name, p):
        written = {"states": ["yes", "no"], "categorical": {"p": [str(p), "rest"]}}
        self._node(name, written, lambda r, v: np.where(r.random(v["n"]) < p(v), "yes", "no"))
        return equals(name, "yes")

    def _decide(self, name):
        self.steps.append(lambda r, v: v.update({name: v["choose"](name, v)}))

    def _parameters(self):
        chosen = self.rng.choices(PARAMETERS, k=self.rng.randint(1, 3))
        self.uncertain = [f"p{i}" for i in range(len(chosen))]
        self.data["parameters"] |= {f"p{i}": written for i, (written, _) in enumerate(chosen)}
        rho = self._number(-0.8, 0.8) if len(chosen) > 1 and self._has("correlation", 0.4) else 0
        if rho:
            self.data["correlations"] = [{"between": ["p0", "p1"], "rho": rho}]

        def draw(r, v):
            z = r.standard_normal((3, v["n"]))
            z[1] = rho * z[0] + (1 - rho**2) ** 0.5 * z[1]
            grid = np.linspace(-6, 6, 4001)
            for i, (_, law) in enumerate(chosen):
                v[f"p{i}"] = np.interp(z[i], grid, law.ppf(special.ndtr(grid)))

        self.steps.append(draw)
        self._decide("d")

    def _demand(self):
        level = call("max", self._parameter(), 0.2) if self.rng.random() < 0.5 else term(1)
        if self._has("count", 0.5):
            written = {"poisson": {"mean": str(3 * level)}}
            self._node("demand", written, lambda r, v: r.poisson(3 * level(v), v["n"]))
        else:
            written = {"normal": {"mean": str(3 * level), "sd": 1}}
            self._node("demand", written, lambda r, v: r.normal(3 * level(v), 1, v["n"]))
        return [term("demand") / 3]

    def _benefit(self):
        x, y = self.rng.choices(self.chancy, k=2)
        low, high = self._number(0.5, 0.9), self._number(0.9, 1.3)
        return self.rng.choice(
            [
                x,
                x * y,
                call("min", x, y),
                3 * call("max", x - low, 0),
                1.5 * (x > low),
                3 * (x > low) * (y > high),
                2 * (x + y > 2 * high),
                call("floor", 3 * x) / 2,
                2 / (1 + x * x),
                term(high),
            ]
        )

    def _first_observes(self):
        cause, self.steps = self._parameter(), [*self.steps[:1], *self.steps[2:]]
        self._event("hint", call("logistic", 4 * (cause - 1)))
        self.data["decisions"]["d"]["observes"] = ["hint"]
        self._decide("d")

    def _later_decision(self):
        cause, paid = self._parameter(), equals("d", "a")
        kind = self.rng.choice(["state", "count", "quantity", "capped", "skipped"])
        self.features.add(f"sees a {kind}")
        if kind == "state":
            self._event("signal", call("logistic", paid * 5 * (cause - 1)))
        elif kind == "count":
            p = call("logistic", 2 * (cause - 1))
            written = {"binomial": {"n": str(2 + 6 * paid), "p": str(p)}}
            self._node("signal", written, lambda r, v: r.binomial(2 + 6 * (v["d"] == "a"), p(v)))
        else:
            mean = cause * paid if kind == "skipped" else cause
            sd = 0.3 * paid if kind == "skipped" else 0.8 - 0.5 * paid
            written = {"normal": {"mean": str(mean), "sd": str(sd)}}
            own = "noisy" if kind == "capped" else "signal"
            seen = self._node(own, written, lambda r, v: r.normal(mean(v), sd(v)))
            if kind == "capped":
                self._formula("signal", call("min", seen, self._number(0.8, 1.3)))
        self.data["decisions"]["go"] = {"options": ["on", "off"], "observes": ["signal"]}
        if kind in ("state", "count") and self._has("forgets", 0.25):
            self.data["decisions"]["go"]["remembers"] = False
        self._decide("go")
        self.effects.append(equals("go", "on") * cause)
        self.costs.append(equals("go", "on") * term("k") * self._number(7, 12))

    def _amount(self):
        self.data["decisions"] = {"q": {"min": 0, "max": 10}} | self.data["decisions"]
        demand, q, size = term("demand"), term("q"), self._number(0.3, 1.5)
        self.effects.append(
            self.rng.choice(
                [0.3 * call("min", demand, q), 1.0 * (q >= demand), q * self._parameter() / (2 + q)]
            )
        )
        stepped = self._has("steps", 0.5)
        self.costs.append(size * call("floor", q / size + 0.5) if stepped else 0.9 * q)

    def _periods(self):
        count, wear = self.rng.choice([3, 8, 20]), 0.3 * call("logistic", self._parameter() - 1)
        mends = self._has("repeated decision", 0.4 * ("later decision" not in self.features))
        # A search among policies over uncertain parameters is slow.
        wear = term(0.2) if mends and count > 3 else wear
        rows = [
            {
                "when": {"previous(s)": "up"},
                "p": ["rest", str(wear * (1 - 0.5 * equals("d", "b")))],
            },
            {
                "when": {"previous(s)": "down"},
                "p": ['0.1 + 0.7 * (fix == "yes")' if mends else 0.2, "rest"],
            },
        ]
        node, fee = (
            {"states": ["up", "down"], "start": "up", "categorical": rows},
            self._number(0, 1),
        )
        self.data["periods"] = {"count": count, "nodes": {"s": node}}
        text = f'sum((s == "up") - {fee} * (fix == "yes"))' if mends else 'sum(s == "up")'
        if mends:
            fix = {"options": ["yes", "no"], "observes": ["previous(s)"], "remembers": False}
            self.data["periods"]["decisions"] = {"fix": fix}

        def total(r, v):
            up, found = np.ones(v["n"], dtype=bool), 0.0
            for t in range(1, count + 1):
                fixed = np.zeros(v["n"], dtype=bool)
                if mends:
                    v[f"fix[{t}]"] = v["choose"](f"fix[{t}]", v)
                    fixed = v[f"fix[{t}]"] == "yes"
                stays = 1 - wear(v) * (1 - 0.5 * (v["d"] == "b"))
                up = r.random(v["n"]) < np.where(up, stays, 0.1 + 0.7 * fixed if mends else 0.2)
                v[f"s[{t}]"], found = np.where(up, "up", "down"), found + up - fee * fixed
            return found

        self.effects.append(self._node("uptime", {"formula": text}, total) / count)

    def _rare(self):
        """A loss whose mean is a few units, however rare it is."""
        kind, z = self.rng.choice(["state", "jump", "kink", "both"]), self._number(3.5, 5.5)
        chance, exposed = special.ndtr(-z), equals("d", self.rng.choice("ab"))
        self.features.add(f"rare {kind}")
        if kind == "state":
            p = float(f"{chance:.2g}")

            def accident(r, v):
                happens = r.random(v["n"]) < 0.2
                v["weight"] = v["weight"] * np.where(happens, p / 0.2, (1 - p) / 0.8)
                return np.where(happens, "yes", "no")

            self._node(
                "accident", {"states": ["yes", "no"], "categorical": {"p": [p, "rest"]}}, accident
            )
            event = equals("accident", "yes")
        else:
            edge = round(z / 2**0.5, 2)
            section = self.rng.choice(["parameters", "nodes"])
            self.data[section] |= {name: {"normal": {"mean": 0, "sd": 1}} for name in ("u", "w")}
            self.uncertain += ["u", "w"] * (section == "parameters")

            def loads(r, v):
                v["u"], v["w"] = r.standard_normal((2, v["n"])) + edge * (r.random(v["n"]) < 0.3)
                ratio = np.exp(edge * (v["u"] + v["w"]) - edge**2)
                v["weight"] = v["weight"] / (0.7 + 0.3 * ratio)

            self.steps.append(loads)
            u, w = term("u"), term("w")
            event = {
                "jump": u + w > 2 * edge,
                "kink": 3 * call("max", u + w - 2 * edge, 0),
                "both": (u > edge) * (w > edge),
            }[kind]
            chance = special.ndtr(-edge) ** 2 if kind == "both" else chance
        self.costs.append(exposed * float(f"{self._number(0.5, 3) / chance:.2g}") * event)

    def _draws(self):
        """The second column leans on the first, and some rows count double."""
        rows = np.random.default_rng(self.rng.randrange(99)).standard_normal((2, 200)).round(3)
        a, b = rows[0], (rows[0] / 2 + rows[1] ** 2).round(3)
        weights = 1.0 + (a > 0) * self.rng.randint(0, 1)
        columns = {"a": a.tolist(), "b": b.tolist(), "w": weights.tolist()}
        self.data["parameters"]["post"] = {"draws": columns, "weight": "w"}
        # Beside these, `voi` refuses a single column.
        self.uncertain += ["post.a", "post.b"] * self.features.isdisjoint(
            {"repeated decision", "forgets"}
        )

        def draw(r, v):
            row = r.choice(len(a), v["n"], p=weights / weights.sum())
            v["post.a"], v["post.b"] = a[row], b[row]

        self.steps.append(draw)
        self.effects.append(equals("d", "a") * term("post.a") * call("min", "post.b", 1) / 2)

    def _multinormal(self):
        written = {"mean": {"a": 1, "b": 0}, "covariance": [[0.09], [-0.06, 0.16]]}
        self.data["parameters"]["fit"] = {"multinormal": written}
        self.uncertain += ["fit.a", "fit.b"]

        def draw(r, v):
            covariance = [[0.09, -0.06], [-0.06, 0.16]]
            v["fit.a"], v["fit.b"] = r.multivariate_normal([1, 0], covariance, v["n"]).T

        self.steps.append(draw)
        self.costs.append(equals("d", "b") * 5 * term("fit.a") * term("fit.b"))

    def _tables(self):
        columns = {"n": [0, 6, 0, 6], "d": ["a", "a", "b", "b"], "fee": [0, 3, 2, 1]}
        self.data["tables"] = {
            "fee": {"columns": columns, "x": "n", "by": "d", "y": "fee"},
            "curve": {"points": [[1, 0], [3, "p0"], [5, 1]]},
        }

        def fee(v):
            share = np.clip(v["demand"] / 6, 0, 1)
            return np.where(v["d"] == "a", 3 * share, 2 - share)

        def curve(v):
            x = v["demand"]
            return np.interp(x, [1, 3, 5], [0, 0, 1]) + v["p0"] * np.interp(x, [1, 3, 5], [0, 1, 0])

        self.costs.append(Term("fee(demand, d)", fee))
        self.effects.append(equals("d", "b") * Term("curve(demand)", curve) / 2)

    def _total(self):
        size, spread = call("logistic", self._parameter()), self._number(0.3, 1)
        claims = self._node("claims", {"poisson": {"mean": 2}}, lambda r, v: r.poisson(2, v["n"]))
        each = {"lognormal": {"median": str(size), "sdlog": spread}}

        def draw(r, v):
            sizes = r.lognormal(0, spread, (14, v["n"])) * (np.arange(14)[:, None] < claims(v))
            return size(v) * sizes.sum(axis=0)

        loss = self._node("loss", {"total": {"count": "claims", "each": each}}, draw)
        self.costs.append(equals("d", "a") * loss + equals("d", "b") * call("min", loss, 2))

    def _expert(self):
        """Its quantiles are those of a lognormal."""
        sdlog = np.log(2) / special.ndtri(0.9)
        written = {"quantiles": {"10%": 1, "50%": 2, "90%": 4, "min": 0}}
        guess = self._node("guess", written, lambda r, v: r.lognormal(np.log(2), sdlog, v["n"]))
        law = stats.truncexpon(1.5, scale=2)
        written = {"exponential": {"mean": 2, "max": 3}}
        wait = self._node("wait", written, lambda r, v: law.rvs(v["n"], random_state=r))
        self.costs.append(equals("d", "b") * call("max", guess, wait))

    def _cohort(self):
        """An infection that spreads by the share who have it, from a mixed start."""
        count, contacts = self.rng.choice([2, 6]), call("logistic", self._parameter())
        contacts = contacts * (1 - 0.5 * equals("d", "b"))
        catches = f'{contacts} * mean(previous(s) == "ill")'
        rows = [
            {"when": {"previous(s)": "well"}, "p": {"well": "rest", "ill": catches}},
            {"when": {"previous(s)": "ill"}, "p": {"well": 0.2, "ill": "rest"}},
        ]
        node = {
            "states": ["well", "ill"],
            "start": {"well": "rest", "ill": 0.3},
            "categorical": rows,
        }
        self.data["periods"] = {"count": count, "nodes": {"s": node}}

        def total(r, v):
            share, ill = 0.3, r.random(v["n"]) < 0.3
            found = ill / 2
            for t in range(1, count + 1):
                risk = contacts(v) * share
                ill, share = (
                    r.random(v["n"]) < np.where(ill, 0.8, risk),
                    0.8 * share + (1 - share) * risk,
                )
                found = found + ill / (1 + (t == count))
            return found

        written = {"formula": 'sum(s == "ill", "half-cycle")'}
        self.costs.append(5 * self._node("illness", written, total) / count)

    def _observed(self):
        cause, sd = term("p0"), self.rng.choice([0.05, 0.3])
        self.data["nodes"]["survey"] = {"normal": {"mean": "p0", "sd": sd}, "observed": 0.8}

        def weigh(r, v):
            v["weight"] = v["weight"] * stats.norm.pdf(0.8, cause(v), sd)

        self.steps.append(weigh)

    def _requirements(self):
        """Each leaves both first options allowed, for any k."""
        decisions, found = self.data["decisions"], []
        if "q" in decisions:
            found.append(term("q") + equals("d", "a") <= 3 * term("k") + 1e-9)
        if "go" in decisions and "sees a state" in self.features:
            found.append(equals("go", "on") + equals("signal", "no") <= 1)
        elif "go" in decisions:
            found.append(equals("go", "on") * (term("signal") < 1.1) <= 0)
        self.required = found
        self.data["require"] = [*map(str, found)]
        if "repeated decision" in self.features:
            self.data["periods"]["require"] = ['fix == "no" or period != 2']
            self.required.append(equals("fix[2]", "no"))

    def play(self, choose, amounts, count=200_000):
        """Every node's draws, with their `weight`. `choose` gives a decision's option at each."""
        values = {"n": count, "weight": np.ones(count), "k": 1.0, "choose": choose, **amounts}
        generator = np.random.default_rng(1)
        for step in self.steps:
            step(generator, values)
        return values | {"objective": PRICE * values["effect"] - values["cost"]}


def following(policies):
    """Takes the option of the first rule that holds, and fails if a case has no rule."""
    rules = {policy.decision: policy.rules for policy in policies}

    def holds(condition, x):
        if condition.states:
            return np.isin(x, condition.states)
        if condition.equals is not None:
            return np.abs(x - condition.equals) < 1e-7
        above = -np.inf if condition.above is None else condition.above
        return (x > above) & (x <= (np.inf if condition.at_most is None else condition.at_most))

    def choose(name, values):
        chosen = np.full(values["n"], "", dtype="U8")
        for rule in reversed(rules[name]):
            met = [holds(condition, values[condition.node]) for condition in rule.when]
            chosen[np.all([chosen == chosen, *met], axis=0)] = rule.option
        assert (chosen != "").all(), f"no rule of {name} covers some draws"
        return chosen

    return choose


def mean_and_error(x, weight):
    """Five standard errors."""
    mean = np.average(x, weights=weight)
    return mean, 5 * np.sqrt((((x - mean) * weight) ** 2).sum()) / weight.sum()
