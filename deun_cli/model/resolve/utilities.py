"""Resolves the `range` and the `utility` rows of an attribute."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from deun_cli.model.factor import KNOT, Axis, Factor, attributes_in
from deun_cli.model.formulas.expressions import NOTHING, UNIT, call, select
from deun_cli.model.network import Curve, Network, Shape, Utility, discrete, utility_sizes
from deun_cli.model.problems import Path
from deun_cli.model.resolve.categoricals import by_state
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import ENDS, by_row, one_form, row_index
from deun_cli.model.resolve.shapes import (
    EACH_VALUE_ONCE,
    POINT,
    ShapeReader,
    curvature_from_midpoint,
    is_general,
    warn_not_monotone,
)
from deun_cli.model.spec.classes import Node, Range, UtilityRow
from deun_cli.phrases import quoted

_FORMS = ("rate", "risk_tolerance", "midpoint", "points", "formula", "values")
Knots = list[tuple[float, float]]
_STRAIGHT: Knots = [(0.0, 0.0), (1.0, 1.0)]


def resolve_utility(reader: Reader, name: str, node: Node, network: Network) -> Utility | None:
    """An attribute's utility: a curve, a table over states or a formula. None if at fault."""
    rows = node.utility or []
    path, what = ("nodes", name, "utility"), f"the utility of {quoted(name)}"
    forms = [one_form(reader, row, _FORMS, (*path, i), what) for i, row in enumerate(rows)]
    for i, form in enumerate(forms):
        if form and (form == "values") != bool(node.states):
            kind = "categorical" if node.states else "not categorical"
            advice = "Use `values`." if node.states else "List its `states`, or use another form."
            message = f"`{form}` does not fit {quoted(name)}, which is {kind}"
            reader.fail((*path, i, form), message, advice, at_key=True)
            forms[i] = None
    width = max(len(row.points or row.values or ()) for row in rows) + 1
    index = row_index(reader, rows, path, what, width)
    if node.states:
        return None if None in forms else _state_utility(reader, network, name, rows, index)
    if node.range is None:
        advice = "Add `range: {worst: ..., best: ...}`, the values at which its utility is 0 and 1."
        reader.fail(path[:2], f"{quoted(name)} has a utility but no `range`", advice, at_key=True)
        return None
    worst, best = resolve_range(reader, name, node.range)
    clip = node.range.outside == "clip"
    if is_general(reader, rows):
        if index is None or None in forms or math.isnan(best - worst):
            return None
        shapes = ShapeReader(reader, network, name)
        formulas = [
            shapes.of_quantity(row, (*path, i, str(form)), worst, best)
            for i, (row, form) in enumerate(zip(rows, forms, strict=True))
        ]
        return Shape(select(index, formulas), Factor((), worst), Factor((), best), clip)
    curvatures, knots = [], []
    for i, (row, form) in enumerate(zip(rows, forms, strict=True)):
        where = (*path, i, form or "")
        exponential = form not in (None, "points")
        curvatures.append(_curvature(reader, row, where, worst, best) if exponential else 0.0)
        knots.append(_knots(reader, row, where, worst, best) if form == "points" else _STRAIGHT)
    if index is None:
        return None
    xs = us = None
    if (longest := max(map(len, knots))) > 2:
        # Rows are padded in the middle, since their end segments are the ones extrapolated.
        inner = max(knots, key=len)[1][0]
        knots = [row if len(row) > 2 else [row[0], (inner, inner), row[1]] for row in knots]
        padded = [row[:2] + row[1:2] * (longest - len(row)) + row[2:] for row in knots]
        xs = by_row(index, [[x for x, _ in row] for row in padded], KNOT)
        us = by_row(index, [[u for _, u in row] for row in padded], KNOT)
    return Curve(Factor((), worst), Factor((), best), by_row(index, curvatures), clip, xs, us)


def utility_edges(network: Network) -> Iterator[tuple[str, str]]:
    """Each utility parent, with an attribute whose utility has rows for its two ends."""
    for child, utility in network.utilities.items():
        for parent in attributes_in(utility_sizes(utility)):
            yield parent, child


def resolve_range(reader: Reader, name: str, ends: Range) -> tuple[float, float]:
    path = ("nodes", name, "range")
    worst, best = (reader.number(getattr(ends, end), (*path, end)) for end in ENDS)
    if worst == best:
        message = f"the worst and the best of {quoted(name)} are both {worst:g}"
        reader.fail(path, message, "They must differ.")
        return math.nan, math.nan
    if math.isinf(best - worst):
        reader.fail(path, f"the range of {quoted(name)} is too wide", "Use a larger unit.")
    return worst, best


def state_range(reader: Reader, name: str, ends: Range) -> list[int] | None:
    """The positions of a categorical node's worst and best states."""
    path, states = ("nodes", name, "range"), reader.positions[name]
    written = {end: str(getattr(ends, end)) for end in ENDS}
    for end, state in written.items():
        if state not in states:
            reader.unknown((*path, end), state, f"a state of {quoted(name)}", states)
    positions = [states[state] for state in written.values() if state in states]
    return positions if len(positions) == 2 else None


def _curvature(reader: Reader, row: UtilityRow, path: Path, worst: float, best: float) -> float:
    form = str(path[-1])
    value = reader.number(getattr(row, form), path)
    if form == "rate":
        return value * (best - worst)
    if form == "risk_tolerance":
        if value != 0:
            return -abs(best - worst) / value
        reader.fail(path, "a risk tolerance cannot be 0", "For a straight line write `linear`.")
        return math.nan
    x = (value - worst) / (best - worst)
    if x <= 0 or x >= 1:
        advice = f"It must lie strictly between {worst:g} and {best:g}."
        reader.fail(path, f"the midpoint {value:g} is not inside the range", advice)
    return float(curvature_from_midpoint(np.array(x))) if 0 < x < 1 else math.nan


def _knots(reader: Reader, row: UtilityRow, path: Path, worst: float, best: float) -> Knots:
    knots = dict(_STRAIGHT)
    for where, value, utility in reader.pairs(row.points, path, POINT):
        y, u = reader.number(value, (*where, 0)), reader.number(utility, (*where, 1))
        x = (y - worst) / (best - worst)
        if x < 0 or x > 1:
            advice = f"It must lie between {worst:g} and {best:g}."
            reader.fail(where, f"the point at {y:g} is outside the range", advice)
        elif abs(knots.setdefault(x, u) - u) > 0:
            reader.fail(where, f"the utility at {y:g} is already {knots[x]:g}", EACH_VALUE_ONCE)
    ordered = sorted(knots.items())
    if any(later < earlier for (_, earlier), (_, later) in pairwise(ordered)):
        warn_not_monotone(reader, str(path[1]), "points")
    return ordered


def _state_utility(
    reader: Reader, network: Network, name: str, rows: list[UtilityRow], index: Factor | None
) -> Factor | Shape | None:
    """Rows that differ by option or state share a scale, unless that is another attribute's."""
    node = reader.spec.nodes[name]
    shapes = ShapeReader(reader, network, name) if is_general(reader, rows) else None
    ends = state_range(reader, name, node.range) if node.range else None
    path, read = ("nodes", name, "utility"), list[Any]()
    number = shapes.number if shapes else reader.number
    for i, row in enumerate(rows):
        where, written = (*path, i, "values"), row.values or {}
        named = by_state(reader, name, written, where)
        if named is not None and len(named) == len(node.states or ()):
            read.append([number(written[state], (*where, state)) for state in named])
    if index is None or len(read) < len(rows) or (node.range and ends is None):
        return None
    shared = [name, *(x for x in discrete(index.axes) if x not in reader.attributes)]
    clip = node.range and node.range.outside == "clip"
    if shapes:
        states = Factor((name,), np.arange(len(read[0])))
        sizes: dict[Axis, int] = {
            x: size for x, size in (index.sizes | states.sizes).items() if x in shared
        }
        formula = shapes.of_states(
            select(index, [select(states, row) for row in read]), sizes, ends
        )
        return Shape(call("min", call("max", formula, NOTHING), UNIT) if clip else formula)
    values = by_row(index, read, name)
    at_worst, at_best = (values.at({name: end}) for end in ends) if ends else (values, values)
    # Values may be losses: then the state named best has the lower value throughout.
    falling = (at_best - at_worst).reduce(np.max, shared).map(lambda rise: rise <= 0)
    falling = falling * (at_best - at_worst).reduce(np.min, shared).map(lambda rise: rise < 0)
    sign = falling * -2.0 + 1.0
    worst = (at_worst * sign).reduce(np.min, shared)
    width = (at_best * sign).reduce(np.max, shared) - worst
    if (flat := width.spread(index.sizes).values == 0).any():
        message = f"the worst and the best state of {quoted(name)} have the same value"
        reader.fail((*path, int(index.values[flat].min()), "values"), message, "They must differ.")
        return None
    with np.errstate(all="ignore"):
        utility = (values * sign - worst) / width
    corners = set(utility.axes).difference(shared)
    always = [(utility - end).map(np.logical_not).reduce(np.all, corners) for end in (0, 1)]
    if not ends and not all(at_end.values.any() for at_end in always):
        reader.warn(
            "range_varies",
            f"The worst or the best state of {name} differs between the rows of its utility, so "
            "each row is scaled from 0 to 1 by other states. Give it a `range` to fix the two "
            "states.",
        )
    return utility.map(lambda u: np.clip(u, 0.0, 1.0)) if clip else utility
