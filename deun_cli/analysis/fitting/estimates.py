"""Estimates a model's distributions from data. The model gives the edges."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress, product
from typing import Any

import numpy as np

from deun_cli import limits, progress
from deun_cli.analysis.fitting.likelihood import Unfit, fit_family, misfit
from deun_cli.analysis.fitting.regression import Collinear, regress, rounded
from deun_cli.analysis.fitting.results import Estimate, Fit, Group, NodeFit
from deun_cli.errors import DeunError, Notice, TooLarge
from deun_cli.model.dataset import Dataset
from deun_cli.model.factor import Array
from deun_cli.model.families import FAMILIES
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.expressions import UNIT, Rewriter
from deun_cli.model.items import Placed
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.parameters import reader_for
from deun_cli.model.resolve.structure import parents_of
from deun_cli.model.resolve.variants import Variants
from deun_cli.phrases import closest, listing, quoted

_DEFAULT_PRIOR = 1.0
# Those tried on data that is not normal, to say which would fit.
_OTHER_FAMILIES = ("bernoulli", "poisson", "lognormal", "gamma", "beta", "uniform")
_ADVISING_ROWS = 5000  # that they are tried on


def fit(model: Model, data: Dataset, prior: float | None = None) -> Fit:
    """The estimates. Without a `prior`, 1 is added to each count, but may not stand in for data."""
    if prior is not None and not 0 <= prior < 1e9:
        raise DeunError("the prior is a count for each state, so it must be 0 or more")
    structure = model.structure
    parents = parents_of(structure.nodes, [*structure.influences, *structure.probabilistic])
    fits, left_alone, faults = [], {}, []
    warnings: list[Notice] = []
    filled = {name for name in data.columns if data.present(name).any()}
    for name in progress.track(structure.nodes, "Fitting"):
        if reason := _not_fitted(model, name, parents[name], data):
            left_alone[name] = reason
            continue
        if lacking := [n for n in (name, *parents[name]) if n not in filled]:
            whose = "it" if lacking[0] == name else f"its parent {lacking[0]}"
            left_alone[name] = f"the data has no values for {whose}"
            if near := closest(lacking[0], data.unused):
                left_alone[name] += f" (is it {quoted(near)}?)"
            continue
        try:
            fits.append(_fit_node(model, name, parents[name], data, prior, warnings))
        except DeunError as fault:
            faults.append(str(fault))
    if faults or not fits:
        reasons = [f"{name} cannot be fitted: {reason}" for name, reason in left_alone.items()]
        raise DeunError("\n".join((faults or reasons)[:20]))
    warnings += _replaced(model, {node.node for node in fits})
    missing = {name: data.rows - int(data.present(name).sum()) for name in data.columns}
    return Fit(
        model=model.name,
        warnings=tuple(warnings),
        rows=data.rows,
        missing={name: count for name, count in missing.items() if count},
        prior=_DEFAULT_PRIOR if prior is None else prior,
        nodes=tuple(fits),
        left_alone=left_alone,
    )


def _family(model: Model, name: str) -> tuple[str, list[Any]]:
    """ "cut" for a normal with a `min` or a `max`."""
    node = model.spec.nodes.get(name)
    kind, rows = next(iter(node.named().items()), ("normal", [])) if node else ("normal", [])
    cut = kind == "normal" and any((row.min, row.max) != (None, None) for row in rows)
    return "cut" if cut else kind, rows


def _not_fitted(model: Model, name: str, parents: list[str], data: Dataset) -> str | None:
    kind, network = _family(model, name)[0], model.network
    if name in model.repeated:
        return "it repeats over the periods"
    if model.blocks.origin(name):
        return "it repeats over the items"
    if any(
        isinstance(getattr(row, "p", None), Placed) and row.p.is_state
        for row in _family(model, name)[1]
    ):
        return "it takes a column of the items"
    if kind == "formula":
        return "it is a formula"
    if kind in ("quantiles", "total", "betabinomial"):
        return f"`{kind}` cannot be estimated"
    if kind in FAMILIES and kind != "normal":
        for key in FAMILIES[kind].optional:
            if any(getattr(row, key) is not None for row in _family(model, name)[1]):
                return f"a {kind} with its own `{key}` cannot be estimated"
    if any(parent in data.columns and parent not in data.states for parent in parents):
        written = name in network.drawn or name in network.dependents
        if kind not in ("normal", "categorical") or (written and not _is_linear(model, name)):
            return "it has a parent that is a quantity, and only a linear normal is fitted to those"
    return None


def _is_linear(model: Model, name: str) -> bool:
    node = model.network.drawn.get(name)
    if node is None:
        return False
    parameters = dict.fromkeys(model.network.parameters, UNIT)
    mean, sd = map(Rewriter(parameters), node.numbers)
    return not sd.random and affine_form(mean) is not None


def _known(model: Model, name: str, when: dict[str, str]) -> dict[str, float]:
    """A binomial's trials, or where a normal is cut."""
    kind, rows = _family(model, name)
    reader, found = reader_for(model.spec, model.settings), {}
    for row in rows:
        if all(
            when.get(k) in (v if isinstance(v, list) else [v]) for k, v in (row.when or {}).items()
        ):
            keys = {"binomial": ["n"], "cut": ["min", "max"]}.get(kind, [])
            written = {key: getattr(row, key) for key in keys if getattr(row, key) is not None}
            found = {
                key: reader.number(text, ("nodes", name, key)) for key, text in written.items()
            }
    if reader.problems or (kind == "binomial" and not found.get("n", 0) >= 1):
        raise DeunError(f"cannot fit {quoted(name)}: give its `n`, or its cut, as a fixed number")
    return found


def _by_likelihood(
    model: Model,
    name: str,
    data: Dataset,
    when: dict[str, str],
    rows: Array,
    warnings: list[Notice],
) -> Group:
    family, y = _family(model, name)[0].replace("cut", "normal"), data.columns[name][rows]
    known = _known(model, name, when)
    try:
        found = fit_family(family, y, known)
    except Unfit as cause:
        raise DeunError(f"cannot fit {quoted(name)}{_where(when)}: {cause}.") from None
    if misfit(y, found.distribution):
        message = f"{name} is clearly not {family}{_where(when)}. Try another family, or states."
        warnings.append(Notice("poor_fit", message))
    estimates = (
        Estimate(key, None, rounded(*pair), pair[1]) for key, pair in found.estimates.items()
    )
    mean = float(found.distribution.mean()), float(found.distribution.std()) / math.sqrt(len(y))
    return Group(when, len(rows), tuple(estimates), known, mean=mean)


def _replaced(model: Model, fitted: set[str]) -> list[Notice]:
    owners = {
        name: dict.fromkeys(
            str(path[1])
            for path in sorted(paths, key=str)
            if path[0] == "nodes" and path[1] in fitted and path[2] not in ("range", "utility")
        )
        for name, paths in Variants(model).users.items()
    }
    return [
        Notice(
            "parameter_replaced",
            f"The estimates replace the parameter {name} in {listing(nodes)}, so setting or "
            "moving it no longer has an effect there.",
        )
        for name, nodes in owners.items()
        if nodes
    ]


def _fit_node(
    model: Model,
    name: str,
    parents: list[str],
    data: Dataset,
    prior: float | None,
    warnings: list[Notice],
) -> NodeFit:
    slopes = [parent for parent in parents if parent not in data.states]
    used = np.flatnonzero(np.logical_and.reduce([data.present(n) for n in (name, *parents)]))
    groups = list(
        _groups(name, [parent for parent in parents if parent in data.states], data, used)
    )
    if name not in data.states and (kind := _family(model, name)[0]) != "normal":
        each = tuple(_by_likelihood(model, name, data, *group, warnings) for group in groups)
        return NodeFit(name, kind.replace("cut", "normal"), len(used), each)
    if name not in data.states:
        try:
            is_named = name in model.spec.nodes and bool(model.spec.nodes[name].named())
            if not is_named and _is_binary(data.columns[name][used]):
                raise _NotNormal(f"{quoted(name)} names no family, and is only ever 0 or 1.")
            each = tuple(_normal(name, slopes, data, *x, is_named, warnings) for x in groups)
        except _NotNormal as fault:
            samples = [data.columns[name][rows] for _, rows in groups if len(rows)]
            advice = (not slopes and _family_advice(samples)) or _data_advice(samples)
            raise DeunError(
                f"{fault}\n{advice} To fit a normal all the same, write `normal: {{}}`."
            ) from None
        return NodeFit(name, "normal", len(used), each)
    if slopes:
        raise DeunError(
            f"the categorical {quoted(name)} cannot be fitted to the quantity {quoted(slopes[0])}"
        )
    if not len(used):
        raise DeunError(f"too few rows to fit {quoted(name)}: none has it and all its parents")
    counted_groups = tuple(
        _categorical(name, data, when, rows, prior, _possible(model, name, when, data), warnings)
        for when, rows in groups
    )
    return NodeFit(name, "categorical", len(used), counted_groups)


class _NotNormal(Exception):
    """The data rules out the normal, which the model did not ask for."""


def _is_binary(y: Array) -> bool:
    return bool(len(y) and (y.min(), y.max()) == (0, 1) and not (y % 1).any())


def _family_advice(samples: Sequence[Array]) -> str:
    """The families that fit every one of some samples, if any do."""
    shares = (np.linspace(0, 1, min(len(y), _ADVISING_ROWS)) for y in samples)
    thinned = [np.quantile(y, x, method="nearest") for y, x in zip(samples, shares, strict=True)]

    def suits(family: str) -> bool:
        try:
            return not any(misfit(y, fit_family(family, y, {}).distribution) for y in thinned)
        except Unfit:
            return False

    families = [f"`{x}: {{}}`" for x in _OTHER_FAMILIES if suits(x)]
    return f"Name a family in the node: {listing(families, 'or')} would fit." if families else ""


def _data_advice(samples: Sequence[Array]) -> str:
    """What to do with samples that are not normal. A logarithm only mends a skew to the right."""
    if all((y > 0).all() and y.mean() > np.median(y) for y in samples):
        return "Look for outliers, or fit its logarithm."
    return "Look for outliers or a missing parent, or group its values into states."


def _groups(
    name: str, parents: list[str], data: Dataset, used: Array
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


def _blanks(data: Dataset, names: Sequence[str]) -> str:
    """A label that is written only in the first row of its group is the usual cause."""
    counts = {name: int((~data.present(name)).sum()) for name in names}
    missing = listing(f"{count:,} in {name}" for name, count in counts.items() if count)
    return f"\nRows with a missing cell are not used: {missing}." if missing else ""


def _where(when: dict[str, str]) -> str:
    return f" when {listing(f'{name} is {state}' for name, state in when.items())}" if when else ""


def _normal(
    name: str,
    parents: list[str],
    data: Dataset,
    when: dict[str, str],
    rows: Array,
    is_named: bool,
    warnings: list[Notice],
) -> Group:
    """A linear normal. Data that is not normal is refused, unless the family `is_named`."""
    if len(rows) < len(parents) + 2:
        blanks = _blanks(data, [*when, *parents, name])
        raise DeunError(
            f"too few rows to fit {quoted(name)}{_where(when)}: {len(rows)}, and it needs "
            f"{len(parents) + 2}. Add data, or give it fewer parents.{blanks}"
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
        if not is_named:
            raise _NotNormal(
                f"{quoted(name)} names no family, and is clearly not normal{_where(when)}."
            )
        message = f"The residuals of {name} are clearly not normal{_where(when)}."
        advice = _data_advice([data.columns[name][rows]])
        warnings.append(Notice("not_normal", f"{message} {advice}"))
    terms = [
        ("intercept" if parents else "mean", None),
        *(("slope", p) for p in parents),
        ("sd", None),
    ]
    estimates = (
        Estimate(*term, *pair)
        for term, *pair in zip(terms, found.values, found.errors, strict=True)
    )
    return Group(
        when,
        len(rows),
        tuple(estimates),
        mean=(float(data.columns[name][rows].mean()), found.values[-1] / math.sqrt(len(rows))),
        centres=tuple(columns.mean(axis=0).tolist()),
        correlations=tuple(map(tuple, found.correlations.tolist())),
    )


def _possible(model: Model, name: str, when: dict[str, str], data: Dataset) -> Array:
    """The states to which the model as written gives any chance."""
    if (p := model.network.categoricals.get(name)) is None:
        return np.ones(len(data.states[name]), dtype=bool)
    return np.asarray(p.at({n: data.states[n].index(s) for n, s in when.items()}).values > 0)


def _categorical(
    name: str,
    data: Dataset,
    when: dict[str, str],
    rows: Array,
    prior: float | None,
    possible: Array,
    warnings: list[Notice],
) -> Group:
    """The mean and the sd of the Dirichlet posterior. What is impossible gets no prior."""
    counts = np.bincount(data.columns[name][rows], minlength=len(data.states[name]))
    if seen := list(compress(data.states[name], (counts > 0) & ~possible)):
        message = f"The model gives {name} no chance of being {listing(seen, 'or')}{_where(when)}"
        warnings.append(
            Notice("impossible_seen", f"{message}, but the data has it. The data counts.")
        )
    if not len(rows) and (prior == 0 or (prior is None and possible.sum() > 1)):
        raise DeunError(
            f"too few rows to fit {quoted(name)}{_where(when)}: none. Add data, give it fewer "
            "parents, or pass --prior 1 to give its states equal chances there."
            f"{_blanks(data, [*when, name])}"
        )
    counts = counts + (_DEFAULT_PRIOR if prior is None else prior) * (possible | (counts > 0))
    total = float(counts.sum())
    estimates = (
        Estimate("p", state, rounded(p, 1.0), math.sqrt(p * (1 - p) / (total + 1)))
        for state, p in zip(data.states[name], (counts / total).tolist(), strict=True)
    )
    return Group(when, len(rows), tuple(estimates), counts=tuple(counts.tolist()))
