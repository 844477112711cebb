"""Resolves the `normal` and `categorical` rows of a node."""

import math
from typing import NamedTuple

from deun_cli.model.factor import Factor
from deun_cli.model.network import Normal
from deun_cli.model.problems import Path, counted, listing, quoted
from deun_cli.model.reader import Reader
from deun_cli.model.rows import by_row, one_form, row_index
from deun_cli.model.spec import CategoricalRow, NormalRow

RESCALED_UP_TO = 0.011
_WARNED_PAST = 1e-4
_COMMAS = "Commas part the entries, so write decimals with a point."


class _Linear(NamedTuple):
    intercept: float
    sd: float
    coefficients: dict[str, float]


def resolve_normal(reader: Reader, name: str, rows: list[NormalRow]) -> Normal | None:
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
        reader.fail(
            (*path, "mean"),
            f"{what} has `mean` beside `coefficients`",
            "With parents the mean varies. Write `intercept`: the mean when they are all 0.",
            at_key=True,
        )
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
    coefficients = {}
    for parent, written in (row.coefficients or {}).items():
        where = (*path, "coefficients", parent)
        slope = reader.number(written, where)
        if parent in reader.domains:
            advice = "Give a row for each of its values, with `when`."
            reader.fail(where, f"{quoted(parent)} is not a normal node", advice, at_key=True)
        elif parent not in reader.spec.nodes:
            others = (other for other in reader.spec.nodes if other != path[1])
            reader.unknown(where, parent, "a node", others, at_key=True)
        else:
            coefficients[parent] = slope
    return _Linear(intercept, sd, coefficients)


def _from_interval(reader: Reader, row: NormalRow, path: Path, what: str) -> _Linear:
    from statistics import NormalDist

    for key in ("mean", "intercept", "coefficients", "sd", "variance"):
        if getattr(row, key) is not None:
            advice = "An interval gives both the mean and the sd. Keep one or the other."
            reader.fail((*path, key), f"{what} has both `interval` and `{key}`", advice, True)
    ends = [reader.number(end, (*path, "interval", i)) for i, end in enumerate(row.interval or ())]
    coverage = 0.9 if row.coverage is None else reader.number(row.coverage, (*path, "coverage"))
    if len(ends) != 2:
        reader.fail((*path, "interval"), "an interval is two numbers, [low, high]", _COMMAS)
    elif ends[0] > ends[1]:
        reader.fail((*path, "interval"), "this interval runs backwards", "Write [low, high].")
    elif coverage <= 1e-12 or coverage >= 1:
        advice = "Write a share such as 0.9 or 90%."
        reader.fail((*path, "coverage"), "`coverage` must lie between 0 and 1", advice)
    elif not math.isnan(coverage):
        width = -2 * NormalDist().inv_cdf((1 - coverage) / 2)
        return _Linear(sum(ends) / 2, (ends[1] - ends[0]) / width, {})
    return _Linear(math.nan, math.nan, {})


def resolve_categorical(reader: Reader, name: str, rows: list[CategoricalRow]) -> Factor | None:
    path, what = ("nodes", name, "categorical"), f"the distribution of {quoted(name)}"
    if name not in reader.domains:
        reader.fail(path[:2], f"{quoted(name)} has no `states`", "List them: [a, b].", at_key=True)
        return None
    read = [_probabilities(reader, name, row.p, (*path, i, "p")) for i, row in enumerate(rows)]
    index = row_index(reader, rows, path, what, len(reader.domains[name]))
    if index is None or None in read:
        return None
    table = by_row(index, read, name)
    totals = table.sum(name)
    if (miss := abs(totals - 1).largest()) > _WARNED_PAST + 1e-12:
        message = f"The probabilities of {name} miss a sum of 1 by up to {miss:.2g}"
        reader.warn("rescaled", f"{message}, and were rescaled.")
    return table / totals


def by_state(reader: Reader, name: str, written: dict[str, object], path: Path) -> list[str] | None:
    """The node's states, if a mapping has an entry for each of them and no other."""
    states = reader.positions[name]
    unknown = [state for state in written if state not in states]
    for state in unknown:
        reader.unknown((*path, state), state, f"a state of {quoted(name)}", states, at_key=True)
    if not unknown and (absent := [state for state in states if state not in written]):
        reader.fail(path, f"{quoted(name)} has no entry for {listing(absent)}", "List every state.")
    return list(states) if written.keys() == states.keys() else None


def _probabilities(reader: Reader, name: str, written: object, path: Path) -> list[float] | None:
    count = len(reader.domains[name])
    entries: list[tuple[str | int, object]]
    if isinstance(written, dict):
        if (states := by_state(reader, name, written, path)) is None or len(states) != count:
            return None
        entries = [(state, written[state]) for state in states]
    elif isinstance(written, list) and len(written) == count:
        entries = list(enumerate(written))
    else:
        message = f"{quoted(name)} has {counted(count, 'state')}, and `p` must list as many numbers"
        reader.fail(path, message, _COMMAS)
        return None
    rests = [i for i, (_, value) in enumerate(entries) if value == "rest"]
    p = [0.0 if value == "rest" else reader.number(value, (*path, key)) for key, value in entries]
    total = sum(p)
    if min(p) < 0:
        where = (*path, entries[p.index(min(p))][0])
        reader.fail(where, f"a probability is negative ({min(p):g})", "It must be 0 or more.")
    elif len(rests) > 1:
        reader.fail(path, "only one probability may be `rest`", "Give the others as numbers.")
    elif rests and total <= 1 + 1e-12:
        p[rests[0]] = max(0.0, 1 - total)
        return p
    elif rests and total > 1:
        message = f"the probabilities of {quoted(name)} sum to {total:g} before `rest`"
        reader.fail(path, message, "They must leave something, or 0, for it.")
    elif abs(total - 1) > RESCALED_UP_TO + 1e-12:
        advice = "Write 60% or 0.6, not 60." if total > 50 else "Mend them, or write one as `rest`."
        reader.fail(path, f"the probabilities of {quoted(name)} sum to {total:g}, not 1", advice)
    else:
        return p
    return None
