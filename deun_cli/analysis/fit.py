"""Estimates a model's distributions from data. The model gives the edges."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from deun_cli import limits, progress
from deun_cli.analysis.regression import Collinear, regress, rounded
from deun_cli.analysis.result import Result
from deun_cli.errors import DeunError, Notice, TooLarge
from deun_cli.model.factor import Array
from deun_cli.model.observations import Observations
from deun_cli.model.problems import closest, counted, listing, quoted
from deun_cli.model.resolve import Model
from deun_cli.model.structure import parents_of


@dataclass(frozen=True)
class Estimate:
    """`term` is "mean", "intercept", "slope", "sd" or "p". `of` is the parent or the state."""

    term: str
    of: str | None
    value: float
    standard_error: float


@dataclass(frozen=True)
class Group:
    when: dict[str, str]
    rows: int
    estimates: tuple[Estimate, ...]


@dataclass(frozen=True)
class NodeFit:
    """`rows` are those in which the node and all its parents have a value."""

    node: str
    kind: str
    rows: int
    groups: tuple[Group, ...]


@dataclass(frozen=True, kw_only=True)
class Fit(Result):
    """`missing` counts the empty cells by column, and `left_alone` gives the reason by node."""

    rows: int
    missing: dict[str, int]
    prior: float
    nodes: tuple[NodeFit, ...]
    left_alone: dict[str, str]


def fit(model: Model, data: Observations, prior: float = 1.0) -> Fit:
    if not 0 <= prior < 1e9:
        raise DeunError("the prior is a count for each state, so it must be 0 or more")
    structure = model.structure
    parents = parents_of(structure.nodes, [*structure.influences, *structure.probabilistic])
    fits, left_alone, faults = [], {}, []
    warnings: list[Notice] = []
    filled = {name for name in data.columns if data.present(name).any()}
    for name in progress.track(structure.nodes, "Fitting"):
        if lacking := [n for n in (name, *parents[name]) if n not in filled]:
            whose = "it" if lacking[0] == name else f"its parent {lacking[0]}"
            near = closest(lacking[0], data.unused)
            left_alone[name] = (
                f"the data has no values for {whose}" + f" (is it {quoted(near)}?)" * bool(near)
            )
            continue
        try:
            fits.append(_fit_node(name, parents[name], data, prior, warnings))
        except DeunError as fault:
            faults.append(str(fault))
    if faults or not fits:
        reasons = [f"{name} cannot be fitted: {reason}" for name, reason in left_alone.items()]
        raise DeunError("\n".join((faults or reasons)[:20]))
    missing = {name: data.rows - int(data.present(name).sum()) for name in data.columns}
    return Fit(
        model=model.name,
        warnings=tuple(warnings),
        rows=data.rows,
        missing={name: count for name, count in missing.items() if count},
        prior=prior,
        nodes=tuple(fits),
        left_alone=left_alone,
    )


def changes(result: Fit, model: Model) -> dict[tuple[str, ...], Any]:
    """The keys of the model file that the fit sets."""
    found: dict[tuple[str, ...], Any] = {}
    for node in result.nodes:
        written = model.spec.nodes.get(node.node)
        if node.kind == "categorical" and not (written and written.states):
            found["nodes", node.node, "states"] = [e.of for e in node.groups[0].estimates]
        rows = [_row(group) for group in node.groups]
        found["nodes", node.node, node.kind] = rows if node.groups[0].when else rows[0]
    return found


def _row(group: Group) -> dict[str, Any]:
    row: dict[str, Any] = {"when": group.when} if group.when else {}
    for estimate in group.estimates:
        if estimate.of is None:
            row[estimate.term] = estimate.value
        else:
            row.setdefault("p" if estimate.term == "p" else "coefficients", {})[estimate.of] = (
                estimate.value
            )
    return row


def _fit_node(
    name: str, parents: list[str], data: Observations, prior: float, warnings: list[Notice]
) -> NodeFit:
    slopes = [parent for parent in parents if parent not in data.states]
    used = np.flatnonzero(np.logical_and.reduce([data.present(n) for n in (name, *parents)]))
    groups = _groups(name, [parent for parent in parents if parent in data.states], data, used)
    if name not in data.states:
        fitted = (_normal(name, slopes, data, *group, warnings) for group in groups)
        return NodeFit(name, "normal", len(used), tuple(fitted))
    if slopes:
        raise DeunError(
            f"the categorical {quoted(name)} cannot have the normal parent {quoted(slopes[0])}"
        )
    if not len(used):
        raise DeunError(f"too few rows to fit {quoted(name)}: none has it and all its parents")
    counted_groups = tuple(_categorical(name, data, *group, prior) for group in groups)
    if empty := sum(not group.rows for group in counted_groups):
        message = f"{name} has no rows for {counted(empty, 'combination')} of its parents"
        warnings.append(Notice("prior_only", f"{message}; the prior gives equal chances there."))
    return NodeFit(name, "categorical", len(used), counted_groups)


def _groups(
    name: str, parents: list[str], data: Observations, used: Array
) -> Iterator[tuple[dict[str, str], Array]]:
    """The rows for each combination of the parents' options and states."""
    domains = [data.states[parent] for parent in parents]
    count = math.prod(map(len, domains))
    if count > limits.FITTED_ROWS:
        raise TooLarge(
            f"{quoted(name)} has more than {limits.FITTED_ROWS:,} combinations of "
            "parents, the limit"
        )
    codes = np.zeros(len(used), dtype=np.int64)
    for parent, states in zip(parents, domains, strict=True):
        codes = codes * len(states) + data.columns[parent][used]
    parts = np.split(
        used[np.argsort(codes, kind="stable")], np.cumsum(np.bincount(codes, minlength=count))[:-1]
    )
    return zip(
        (dict(zip(parents, cell, strict=True)) for cell in product(*domains)), parts, strict=True
    )


def _where(when: dict[str, str]) -> str:
    return f" when {listing(f'{name} is {state}' for name, state in when.items())}" if when else ""


def _normal(
    name: str,
    parents: list[str],
    data: Observations,
    when: dict[str, str],
    rows: Array,
    warnings: list[Notice],
) -> Group:
    if len(rows) < len(parents) + 2:
        raise DeunError(
            f"too few rows to fit {quoted(name)}{_where(when)}: {len(rows)}, and it needs "
            f"{len(parents) + 2}. Add data, or give it fewer parents."
        )
    columns = np.array([data.columns[parent][rows] for parent in parents]).reshape(-1, len(rows)).T
    try:
        found = regress(data.columns[name][rows], columns)
    except Collinear as fault:
        names = listing(parents[i] for i in fault.args)
        raise DeunError(
            f"cannot fit {quoted(name)}{_where(when)}: its parents are collinear or constant "
            f"({names}), so their effects cannot be told apart. Remove an edge."
        ) from None
    if not found.linear:
        message = f"{name} is clearly not linear in {listing(parents)}{_where(when)}."
        warnings.append(
            Notice("not_linear", f"{message} Transform a column, or add a categorical parent.")
        )
    if not found.normal:
        message = f"The residuals of {name} are clearly not normal{_where(when)}."
        warnings.append(Notice("not_normal", f"{message} Look for outliers, or fit its logarithm."))
    terms = [
        ("intercept" if parents else "mean", None),
        *(("slope", p) for p in parents),
        ("sd", None),
    ]
    estimates = (
        Estimate(*term, *pair)
        for term, *pair in zip(terms, found.values, found.errors, strict=True)
    )
    return Group(when, len(rows), tuple(estimates))


def _categorical(
    name: str, data: Observations, when: dict[str, str], rows: Array, prior: float
) -> Group:
    """The mean and the sd of the Dirichlet posterior."""
    counts = np.bincount(data.columns[name][rows], minlength=len(data.states[name])) + prior
    if not (total := float(counts.sum())):
        raise DeunError(
            f"too few rows to fit {quoted(name)}{_where(when)}: none. Add data, or a "
            "--prior above 0."
        )
    estimates = (
        Estimate("p", state, rounded(p, 1.0), math.sqrt(p * (1 - p) / (total + 1)))
        for state, p in zip(data.states[name], (counts / total).tolist(), strict=True)
    )
    return Group(when, len(rows), tuple(estimates))
