"""The keys of the model file that a fit sets: numbers, or else uncertain parameters."""

import re
from itertools import combinations
from typing import Any

from deun_cli.analysis.fitting.regression import rounded
from deun_cli.analysis.fitting.results import Fit, Group, NodeFit
from deun_cli.errors import Notice
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import listing

Changes = dict[tuple[str, ...], Any]

_BY_THEIR_ENDS = ("uniform", "triangular", "pert", "pareto")


def changes(result: Fit, model: Model, uncertain: bool = False) -> Changes:
    found: Changes = {}
    doubts = _Doubts(model, result.beta_prior)
    for node in result.nodes:
        written = model.spec.nodes.get(node.node)
        if node.kind == "categorical" and not (written and written.states):
            found["nodes", node.node, "states"] = [e.of for e in node.groups[0].estimates]
        rows = [doubts.row(node, group) if uncertain else _row(group) for group in node.groups]
        found["nodes", node.node, node.kind] = rows if node.groups[0].when else rows[0]
    found |= {("parameters", name): written for name, written in doubts.parameters.items()}
    if doubts.correlations:
        kept = (
            c
            for c in model.spec.correlations or ()
            if doubts.parameters.keys().isdisjoint(c.between)
        )
        found["correlations",] = [*(c.model_dump() for c in kept), *doubts.correlations]
    return found


def certain_warnings(result: Fit) -> tuple[Notice, ...]:
    names = [node.node for node in result.nodes if node.kind in _BY_THEIR_ENDS]
    message = f"The ends of {listing(names)} are written as plain numbers, even with --uncertain."
    return (Notice("not_uncertain", message),) if names else ()


def _row(group: Group) -> dict[str, Any]:
    row: dict[str, Any] = {"when": group.when} if group.when else {}
    row |= group.known
    for estimate in group.estimates:
        if estimate.of is None:
            row[estimate.term] = estimate.value
        else:
            key = "p" if estimate.term == "p" else "coefficients"
            row.setdefault(key, {})[estimate.of] = estimate.value
    return row


def _term(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"


class _Doubts:
    """Collects a parameter for each mean, slope and row of probabilities. Spreads stay numbers."""

    def __init__(self, model: Model, prior: float) -> None:
        self.prior = prior
        # An uncertain parameter of the same name comes from an earlier fit, and is replaced.
        uncertain = {name for name, p in model.spec.parameters.items() if p.distributions()}
        self.taken = {*model.scope.names(), *model.structure.nodes} - uncertain
        self.parameters: dict[str, Any] = {}
        self.correlations: list[dict[str, Any]] = []

    def add(self, words: list[str], distribution: dict[str, Any]) -> str:
        name = re.sub(r"\W+", "_", "_".join(words))
        name = name if name.isidentifier() else f"_{name}"
        while name in self.taken or name in self.parameters:
            name += "_"
        self.parameters[name] = distribution
        return name

    def normal(self, words: list[str], mean: float, error: float, **cut: float) -> str:
        return self.add(
            words, {"normal": {"mean": rounded(mean, error), "sd": float(f"{error:.6g}"), **cut}}
        )

    def row(self, node: NodeFit, group: Group) -> dict[str, Any]:
        row, words = _row(group), [node.node, *group.when.values()]
        if node.kind == "categorical":
            counts = {s: count for s, count in zip(row["p"], group.counts, strict=True) if count}
            if len(counts) > 1:
                name = self.add([*words, "p"], {"dirichlet": counts})
                row["p"] = {
                    state: f"{name}.{state}" if state in counts else 0 for state in row["p"]
                }
            return row
        assert group.mean
        (mean, error), first, label = group.mean, group.estimates[0], [*words, "mean"]
        match node.kind:
            case "normal" if "coefficients" in row:
                return self._regression(row, words, group)
            case "normal" | "lognormal" | "logistic":
                row[first.term] = self.normal(
                    [*words, first.term], first.value, first.standard_error
                )
            case "exponential":
                counts = {"shape": group.rows, "rate": float(f"{mean * group.rows:.8g}")}
                del row["mean"]
                row["rate"] = self.add([*words, "rate"], {"gamma": counts})
            case "binomial" | "bernoulli":
                events, trials = round(mean * group.rows), group.rows * round(row.get("n", 1))
                counts = {"alpha": events + self.prior, "beta": trials - events + self.prior}
                row["p"] = self.add([*words, "p"], {"beta": counts})
            case "poisson":
                counts = {"shape": round(mean * group.rows) + 0.5, "rate": group.rows}
                row["mean"] = self.add(label, {"gamma": counts})
            case "gamma" | "weibull":
                name = self.normal(label, mean, error, min=0)
                row["scale"] = f"{row['scale'] / mean:.8g} * {name}"
            case "beta":
                name, total = (
                    self.normal(label, mean, error, min=0, max=1),
                    row["alpha"] + row["beta"],
                )
                row |= {"alpha": f"{total:.8g} * {name}", "beta": f"{total:.8g} * (1 - {name})"}
        return row

    def _regression(self, row: dict[str, Any], words: list[str], group: Group) -> dict[str, Any]:
        """At the parents' means, the level is independent of the slopes."""
        assert group.mean
        terms, slopes = [self.normal([*words, "mean"], *group.mean)], []
        for estimate, centre in zip(group.estimates[1:], group.centres, strict=False):
            parent = str(estimate.of)
            slopes.append(
                self.normal([*words, "per", parent], estimate.value, estimate.standard_error)
            )
            sign = "-" if centre >= 0 else "+"
            terms.append(f"{slopes[-1]} * ({_term(parent)} {sign} {abs(centre):.12g})")
        for i, j in combinations(range(len(slopes)), 2):
            rho = round(group.correlations[i][j], 12)
            self.correlations.append({"between": [slopes[i], slopes[j]], "rho": rho})
        when = {"when": group.when} if group.when else {}
        return {**when, "mean": " + ".join(terms), "sd": row["sd"]}
