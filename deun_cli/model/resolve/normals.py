"""Resolves the rows of a linear-Gaussian node whose numbers are all fixed."""

import math
from typing import NamedTuple

from deun_cli.model.factor import Factor
from deun_cli.model.network import Network, Normal
from deun_cli.model.problems import Path
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import by_row, one_form, row_index
from deun_cli.model.resolve.scope import written_in
from deun_cli.model.spec.classes import NormalRow
from deun_cli.phrases import quoted


class _Linear(NamedTuple):
    intercept: float
    sd: float
    coefficients: dict[str, float]


def is_plain(reader: Reader, name: str, rows: list[NormalRow], network: Network) -> bool:
    """Whether a normal is uncut and linear in other normals, with fixed numbers."""
    nodes, path = reader.spec.nodes, ("nodes", name, "normal")
    return name not in reader.scope.repeated and all(
        (row.min, row.max) == (None, None)
        and all(reader.is_number(text, where) for where, text in written_in(row, (*path, i)))
        and all(
            parent in network.normals
            or (parent in nodes and not (nodes[parent].distributions() or nodes[parent].states))
            for parent in row.coefficients or ()
        )
        for i, row in enumerate(rows)
    )


def resolve_normal(reader: Reader, name: str, rows: list[NormalRow]) -> Normal | None:
    """A plain normal node, or None if its rows have a gap or overlap."""
    path, what = ("nodes", name, "normal"), f"the distribution of {quoted(name)}"
    read = [_normal_row(reader, row, (*path, i), what) for i, row in enumerate(rows)]
    parents = dict.fromkeys(parent for row in read for parent in row.coefficients)
    index = row_index(reader, rows, path, what, 2 + len(parents))
    if index is None:
        return None

    def table(values: list[float]) -> Factor:
        same = values.count(values[0]) == len(values)
        return Factor((), values[0]) if same else by_row(index, values)

    # The intercept keeps every axis, so that the node's parents can be read from its factors.
    return Normal(
        by_row(index, [row.intercept for row in read]),
        {p: table([row.coefficients.get(p, 0.0) for row in read]) for p in parents},
        table([row.sd for row in read]),
    )


def _normal_row(reader: Reader, row: NormalRow, path: Path, what: str) -> _Linear:
    if row.interval is not None:
        return _from_interval(reader, row, path, what)
    if row.coverage is not None:
        reader.fail((*path, "coverage"), "`coverage` needs an `interval`", "Remove it.", True)
    intercept = sd = math.nan
    if row.coefficients and row.mean is not None:
        message = f"{what} has `mean` beside `coefficients`"
        advice = "With parents the mean varies. Write `intercept`: the mean when they are all 0."
        reader.fail((*path, "mean"), message, advice, at_key=True)
    elif row.coefficients and row.intercept is None:
        intercept = 0.0
    elif key := one_form(reader, row, ("mean", "intercept"), path, what):
        intercept = reader.number(getattr(row, key), (*path, key))
    if key := one_form(reader, row, ("sd", "variance"), path, what):
        sd = reader.number(getattr(row, key), (*path, key))
        if sd < 0:
            reader.fail((*path, key), f"`{key}` is negative ({sd:g})", "It must be 0 or more.")
        elif key == "variance":
            sd = math.sqrt(sd)
    coefficients = {
        parent: reader.number(slope, (*path, "coefficients", parent))
        for parent, slope in (row.coefficients or {}).items()
    }
    return _Linear(intercept, sd, coefficients)


def _from_interval(reader: Reader, row: NormalRow, path: Path, what: str) -> _Linear:
    for key in ("mean", "intercept", "coefficients", "sd", "variance"):
        if getattr(row, key) is not None:
            advice = "An interval gives both the mean and the sd. Keep one or the other."
            reader.fail((*path, key), f"{what} has both `interval` and `{key}`", advice, True)
    ends = [reader.number(end, (*path, "interval", i)) for i, end in enumerate(row.interval or ())]
    score = reader.interval_score(row.interval or [], row.coverage, path)
    if len(ends) != 2:
        return _Linear(math.nan, math.nan, {})
    if ends[0] > ends[1]:
        reader.fail((*path, "interval"), "this interval runs backwards", "Write [low, high].")
        return _Linear(math.nan, math.nan, {})
    return _Linear(sum(ends) / 2, (ends[1] - ends[0]) / (2 * score), {})
