"""Resolves the parameters that have a distribution, and the correlations between them."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from deun_cli.model.factor import Innovation
from deun_cli.model.families import FAMILIES, NORMAL
from deun_cli.model.families.bounded import dirichlet_parts
from deun_cli.model.families.family import Family, Numbers, Quantile
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
)
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.network import Corners, Network
from deun_cli.model.resolve.family_rows import read_rows
from deun_cli.model.resolve.open_weights import resolve_open_weights
from deun_cli.model.resolve.quantities import put_drawn, put_formula
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.tables import read_table
from deun_cli.model.resolve.tied import at_odds, resolve_draws, resolve_multinormal, tied_scores
from deun_cli.model.spec.classes import OpenWeights
from deun_cli.phrases import listing, quoted


def resolve_uncertain(reader: Reader) -> Network:
    """A new network that has the uncertain parameters alone."""
    network = Network({}, {}, {}, {}, {}, Corners())
    scores, scope = _correlated_scores(reader, network), reader.scope
    for section, name in reader.uncertain:
        if section == "tables":
            read_table(reader, name)
            continue
        written, path = reader.spec.parameters[name], ("parameters", name)
        if name in reader.spec.nodes or name in reader.spec.decisions:
            message = (
                f"the uncertain parameter {quoted(name)} shares its name with a node or a decision"
            )
            reader.fail(path, message, "Rename one.", at_key=True)
        elif twice := [x for x in scope.parts(name) if ("parameters", x) in reader.uncertain]:
            message = f"{quoted(twice[0])} is also a part of {quoted(name)}"
            reader.fail(("parameters", twice[0]), message, "Rename one.", at_key=True)
        elif isinstance(written, OpenWeights):
            resolve_open_weights(reader, written, network)
        elif written.dirichlet:
            _dirichlet(reader, name, written.dirichlet, network)
        elif written.multinormal:
            resolve_multinormal(reader, name, written.multinormal, network)
        elif written.draws:
            resolve_draws(reader, name, network)
        elif not written.families():
            value = reader.formula(written.value, (*path, "value"))
            if name not in reader.parameters:
                put_formula(reader, name, value, network)
        else:
            _one_family(reader, name, scores.get(name), network)
    return replace(network, parameters=frozenset([*network.normals, *network.drawn]))


def _own_family(reader: Reader, name: str) -> tuple[Family, Numbers] | None:
    ((key, row),) = reader.spec.parameters[name].families().items()
    if row.when or getattr(row, "coefficients", None):
        message = "a parameter cannot depend on options, states or nodes"
        advice = "Make it a node, or give each case a parameter of its own."
        reader.fail(("parameters", name, key), message, advice)
        return None
    read = read_rows(reader, key, [row], [("parameters", name, key)])
    return read and (read[0], read[1][0])


def _one_family(reader: Reader, name: str, score: Expr | None, network: Network) -> None:
    written = reader.spec.parameters[name].value
    base = (
        None if written is None else reader.formula(written, ("parameters", name, "value")).number
    )
    if (distribution := _own_family(reader, name)) is None or name in reader.parameters:
        return
    family, numbers = distribution
    low, high = family.support(numbers)
    if base is not None and not low - 1e-9 <= base <= high + 1e-9:
        reader.warn(
            "value_outside", f"The `value` of {name}, {base:g}, cannot occur in its {family.name}."
        )
    if score is None:
        put_drawn(reader, name, family, numbers, network)
    elif family is NORMAL:
        put_formula(reader, name, numbers[0] + numbers[1] * score, network)
    else:
        value = call("apply", score, *numbers, data=Quantile(family))
        value.bounds = family.support(numbers)
        put_formula(reader, name, value, network)


def _dirichlet(reader: Reader, name: str, written: dict[str, object], network: Network) -> None:
    """Adds the parts of a dirichlet. They share what those that are set leave."""
    path, counts, left = ("parameters", name, "dirichlet"), {}, UNIT
    for key, text in written.items():
        fault = f"in {quoted(name)}, the count of {quoted(key)} is negative"
        need = Domain(fault, "It must be 0 or more.", (*path, key), low=0.0)
        count = reader.settled(call("hold", reader.formula(text, (*path, key)), data=need))
        if f"{name}.{key}" in reader.parameters:
            left -= reader.fixed_value(f"{name}.{key}")
        else:
            counts[f"{name}.{key}"] = count
    total, least = add(*counts.values()).number, bounds(left)[0]
    if len(written) < 2 or (counts and total == 0) or least < -1e-12:
        message = f"the dirichlet of {quoted(name)} needs two parts or more, and a count above 0"
        if least < 0:
            message = f"the parts of {quoted(name)} that are set sum to more than 1"
        reader.fail(path, message)
        return
    parts = list(counts)

    def share(i: int, rest: Expr, numbers: Numbers) -> Expr:
        drawn = parts[i] if rest.number == 1 else Innovation.of(parts[i])
        put_drawn(reader, drawn, FAMILIES["beta"], numbers, network)
        return reader.values[drawn]

    values = dirichlet_parts([*counts.values()], call("max", left, NOTHING), share)
    for part, value in zip(parts, values, strict=True):
        if part not in network.drawn:
            put_formula(reader, part, value, network)


def _correlated_scores(reader: Reader, network: Network) -> dict[str, Expr]:
    """Each correlated parameter's normal score, as a sum of independent standard normals."""
    rhos: dict[tuple[str, ...], float] = {}
    plain = [n for n, p in reader.spec.parameters.items() if p.families()]
    for i, entry in enumerate(reader.spec.correlations or ()):
        path, pair = ("correlations", i), tuple(sorted(entry.between))
        rho = reader.number(entry.rho, (*path, "rho"))
        for j, name in enumerate(entry.between):
            if name not in plain:
                what = "a parameter with a distribution of its own"
                reader.unknown((*path, "between", j), name, what, plain)
        if len(set(pair)) != 2 or len(pair) != 2 or pair in rhos:
            reader.fail(
                path,
                "a correlation must be between two different parameters, and be given only once",
            )
        elif abs(rho) > 1:
            reader.fail((*path, "rho"), f"`rho` is {rho:g}", "It must lie between -1 and 1.")
        elif set(pair) <= set(plain) and not math.isnan(rho):
            rhos[pair] = rho
    names = [name for name in plain if any(name in pair for pair in rhos)]
    matrix = np.eye(len(names))
    for (a, b), rho in rhos.items():
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = rho
    if involved := at_odds(names, matrix):
        message = f"the correlations of {listing(involved)} cannot all hold at once"
        reader.fail(("correlations",), message, "Make them weaker, or check their signs.", True)
        return {}
    return tied_scores(reader, network, names, matrix, partial(_score_of, reader))


def _score_of(reader: Reader, name: str, value: Expr) -> Expr:
    distribution = _own_family(reader, name)
    if distribution is None:
        return NOTHING
    family, numbers = distribution
    return call("apply", value, *numbers, data=family.score)
