"""The utility in one scenario, and its mean over the quantities: Theorem 1 of the paper."""

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Any

import sympy

from deun_cli.analysis.explanation.symbolic.reading import NoFormula, Scenario, exact
from deun_cli.model.factor import Factor, bit
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.interaction import interaction_of
from deun_cli.model.network import Curve
from deun_cli.model.resolve.rows import ENDS
from deun_cli.model.spec.classes import CornersRow
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import quoted


def utility(scenario: Scenario) -> Any:
    """Or else the objective."""
    model = scenario.model
    if model.objective:
        return scenario.read(model.objective.formula)
    names, total = list(model.network.utilities), sympy.Integer(0)
    for corner in product(ENDS, repeat=len(names)):
        ends = dict(zip(names, corner, strict=True))
        term = _corner(scenario, {name for name in names if ends[name] == "best"})
        for name in names if term else ():
            u = _conditional(scenario, name, ends)
            term *= u if ends[name] == "best" else 1 - u
        total += term
    return total


def mean(scenario: Scenario, value: Any) -> Any:
    for symbol, centre in reversed(scenario.means.items()):
        bent = any(part.has(symbol) for part in value.atoms(sympy.Piecewise))
        if bent or sympy.diff(value, symbol).has(symbol):
            raise NoFormula(f"the value is not linear in {quoted(symbol.name)}")
        value = value.subs(symbol, centre)
    noises = [z for z in scenario.noises if value.has(z)]
    if not noises:
        return value
    return sympy.Add(
        *(_gaussian(factor, term, noises) for term, factor in _terms(value, noises).items())
    )


def _terms(value: Any, noises: list[Any]) -> dict[Any, Any]:
    """Multiplied out in the noises alone, so that the rest stays as it was written."""
    if not value.has(*noises):
        return {sympy.Integer(1): value}
    found: dict[Any, Any] = {}
    if value.is_Add:
        for part in value.args:
            for term, factor in _terms(part, noises).items():
                found[term] = found.get(term, 0) + factor
        return found
    whole_power = value.is_Pow and value.exp.is_Integer and 0 < value.exp < 9
    if not (value.is_Mul or whole_power):
        return {value: sympy.Integer(1)}
    found = {sympy.Integer(1): sympy.Integer(1)}
    for part in [value.base] * int(value.exp) if whole_power else value.args:
        pairs, found = product(found.items(), _terms(part, noises).items()), {}
        for (a, x), (b, y) in pairs:
            found[a * b] = found.get(a * b, 0) + x * y
    return found


def _gaussian(factor: Any, term: Any, noises: list[Any]) -> Any:
    """The mean of a polynomial times an exponential: each noise is shifted by its rate."""
    parts = sympy.Mul.make_args(term)
    exponent = sympy.Add(*(part.args[0] for part in parts if isinstance(part, sympy.exp)))
    polynomial = sympy.Mul(*(part for part in parts if not isinstance(part, sympy.exp)))
    rates = [sympy.diff(exponent, z) for z in noises]
    if any(rate.has(*noises) for rate in rates) or not polynomial.is_polynomial(*noises):
        raise NoFormula(
            f"the mean over {quoted(next(z for z in noises if term.has(z)).name)} has no formula"
        )
    for z, rate in zip(noises, rates, strict=True):
        powers = sympy.Poly(polynomial.subs(z, z + rate), z).terms()
        polynomial = sympy.Add(*(c * sympy.factorial2(k - 1) for (k,), c in powers if k % 2 == 0))
    centre = exponent.subs(dict.fromkeys(noises, 0))
    return factor * polynomial * sympy.exp(centre + sum(rate**2 for rate in rates) / 2)


def _at(scenario: Scenario, table: Factor, ends: Mapping[str, str]) -> Any:
    network = scenario.model.network
    labels = network.labels
    index: dict[object, int] = {n: labels[n].index(s) for n, s in scenario.states.items()}
    return exact(float(table.at(index | {bit(n): ENDS.index(end) for n, end in ends.items()})))


def _conditional(scenario: Scenario, name: str, ends: Mapping[str, str]) -> Any:
    node, resolved = scenario.model.spec.nodes[name], scenario.model.network.utilities[name]
    rows = node.utility or []
    row = scenario.row(rows, ends)[1]
    if isinstance(resolved, Factor):
        return _of_state(scenario, name, row, _at(scenario, resolved, ends))
    assert isinstance(resolved, Curve) and node.range
    worst, best = scenario.read(node.range.worst), scenario.read(node.range.best)
    x = (scenario.node(name) - worst) / (best - worst)
    if row.points:
        raise NoFormula(f"the utility of {quoted(name)} has kinks")
    if row.midpoint is None:
        rate = None if row.rate is None else scenario.read(row.rate)
        rising = float(resolved.best) > float(resolved.worst)
        curvature = (best - worst) * (
            rate if rate is not None else (-1 if rising else 1) / scenario.read(row.risk_tolerance)
        )
    elif (scenario.read(row.midpoint) - worst).free_symbols | (best - worst).free_symbols:
        raise NoFormula(f"the midpoint of {quoted(name)} sets a curvature that has no formula")
    else:
        curvature = _at(scenario, resolved.curvature, ends).evalf()
    if not _at(scenario, resolved.curvature, ends):
        if curvature.free_symbols:
            raise NoFormula(f"the rate of {quoted(name)} is 0 now, where its form changes")
        return x
    return (sympy.exp(curvature * x) - 1) / (sympy.exp(curvature) - 1)


def _of_state(scenario: Scenario, name: str, row: Any, now: Any) -> Any:
    """The states that are worst and best now set the scale."""
    node = scenario.model.spec.nodes[name]
    rows = [
        {state: scenario.read(v) for state, v in (r.values or {}).items()}
        for r in node.utility or ()
    ]
    if not any(value.free_symbols for values in rows for value in values.values()):
        return now
    if len(rows) > 1:
        raise NoFormula(
            f"the rows of `values` for {quoted(name)} have parameters and share a scale"
        )
    (values,) = rows
    ranked = sorted(values.values(), key=lambda value: float(present(scenario, value)))
    ends = (values[str(node.range.worst)], values[str(node.range.best)]) if node.range else None
    worst, best = ends or (ranked[0], ranked[-1])
    return (values[scenario.states[name]] - worst) / (best - worst)


def present(scenario: Scenario, value: Any) -> Any:
    """At the parameters' values."""
    parameters = scenario.model.parameters
    return value.subs({s: exact(parameters[s.name].value) for s in value.free_symbols})


def _corner(scenario: Scenario, best: set[str]) -> Any:
    """The utility with some attributes at their best, and the others at their worst."""
    model = scenario.model
    written, utilities = model.spec.branches(), dict[str, Any]()
    for name, branch in hierarchy_of(model.network).items():
        scores = {x: utilities.get(x, sympy.Integer(x in best)) for x in branch.children}
        if name not in written:
            return sympy.Add(*scores.values())
        row = scenario.row([*written[name].rows])[1]
        utilities[name] = value = _of_row(scenario, row, scores)
        if name != ROOT:
            low, high = (_of_row(scenario, row, dict.fromkeys(scores, end)) for end in (0, 1))
            utilities[name] = (value - low) / (high - low)
    return utilities[ROOT]


def _of_row(scenario: Scenario, row: CornersRow, scores: Mapping[str, Any]) -> Any:
    read = scenario.read
    if row.is_open:
        if not (weights := scenario.model.weights).keys() >= scores.keys():
            return sympy.Add(*scores.values())
        return sympy.Add(*(sympy.Float(weights[name].value) * u for name, u in scores.items()))
    if row.table is not None:
        return sympy.Add(
            *(
                read(x.utility) * prod(u if name in x.best else 1 - u for name, u in scores.items())
                for x in row.table
            )
        )
    if row.multilinear is not None:
        return sympy.Add(
            *(read(x.weight) * prod(scores[name] for name in x.of) for x in row.multilinear)
        )
    written = row.additive or row.swings or row.multiplicative or row.losses or {}
    k = {name: read(number) for name, number in written.items()}
    if row.additive or row.swings:
        total = sympy.Add(*(k[name] * u for name, u in scores.items()))
        return total if row.additive else total / sympy.Add(*k.values())
    if row.losses:
        return 1 - _multiplied(k, {name: 1 - u for name, u in scores.items()})
    return _multiplied(k, scores)


def _multiplied(weights: Mapping[str, Any], scores: Mapping[str, Any]) -> Any:
    parts = [weights[name] * u for name, u in scores.items() if u != 0]
    if all(u == 1 for u in scores.values()):
        return sympy.Integer(1)
    if len(parts) < 2:
        return sympy.Add(*parts)
    if len(weights) == 2:
        return sympy.Add(*parts) + (1 - sympy.Add(*weights.values())) * prod(scores.values())
    if any(k.free_symbols for k in weights.values()):
        raise NoFormula(
            "the scaling constant of three or more multiplicative weights has no formula"
        )
    interaction, total = interaction_of([*map(float, weights.values())]), sympy.Float(0)
    for part in parts:
        total += part * (1 + interaction * total)
    return total
