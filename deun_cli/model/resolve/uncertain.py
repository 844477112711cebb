"""Resolves the parameters that have a distribution, and the correlations between them."""

import math
from dataclasses import replace

import numpy as np

from deun_cli.model.factor import ONE, ZERO, Innovation
from deun_cli.model.families import FAMILIES, NORMAL
from deun_cli.model.families.family import Quantile
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
    lift,
    variable,
)
from deun_cli.model.formulas.operations import Requirement
from deun_cli.model.network import Network, Normal
from deun_cli.model.resolve.quantities import family_of, put_drawn, put_formula, row_numbers
from deun_cli.model.resolve.reader import Reader
from deun_cli.phrases import listing, quoted

_NO_VARIANCE = 1e-10


def resolve_uncertain(reader: Reader, network: Network) -> Network:
    """Must come first, so that all that is random so far is a parameter."""
    scores = _correlated_scores(reader, network)
    for name in reader.uncertain:
        written, path = reader.spec.parameters[name], ("parameters", name)
        if name in reader.spec.nodes or name in reader.spec.decisions:
            message = (
                f"the uncertain parameter {quoted(name)} shares its name with a node or a decision"
            )
            reader.fail(path, message, "Rename one.", at_key=True)
        elif written.dirichlet:
            _dirichlet(reader, name, written.dirichlet, network)
        elif written.value is not None:
            value = reader.formula(written.value, (*path, "value"))
            if name not in reader.parameters:
                put_formula(reader, name, value, network)
        else:
            _one_family(reader, name, scores.get(name), network)
    return replace(network, parameters=frozenset([*network.normals, *network.drawn]))


def _one_family(reader: Reader, name: str, score: Expr | None, network: Network) -> None:
    ((key, row),) = reader.spec.parameters[name].distributions().items()
    family, path = family_of(key, [row]), ("parameters", name, key)
    if row.when or getattr(row, "coefficients", None):
        advice = "Make it a node, or give each case a parameter of its own."
        reader.fail(path, "a parameter cannot depend on options, states or nodes", advice)
    elif (numbers := row_numbers(reader, family, row, path)) is None or name in reader.parameters:
        return
    elif score is None:
        put_drawn(reader, name, family, numbers, network)
    elif family is NORMAL:
        put_formula(reader, name, numbers[0] + numbers[1] * score, network)
    else:
        value = call("apply", score, *numbers, data=Quantile(family))
        value.bounds = family.support(numbers)
        put_formula(reader, name, value, network)


def _dirichlet(reader: Reader, name: str, written: dict[str, object], network: Network) -> None:
    """Each part takes a beta's share of what the parts before it have left."""
    path, counts, left = ("parameters", name, "dirichlet"), {}, UNIT
    for key, text in written.items():
        fault = f"in {quoted(name)}, the count of {quoted(key)} is negative"
        need = Requirement(fault, "It must be 0 or more.", (*path, key), low=0.0)
        count = reader.settled(call("hold", reader.formula(text, (*path, key)), data=need))
        if fixed := reader.parameters.get(f"{name}.{key}"):
            left -= reader.batch.get(f"{name}.{key}") or fixed.value
        else:
            counts[f"{name}.{key}"] = count
    total, least = add(*counts.values()).number, bounds(left)[0]
    if len(written) < 2 or (counts and total == 0) or least < -1e-12:
        message = f"the dirichlet of {quoted(name)} needs two parts or more, and a count above 0"
        reader.fail(path, message if least >= 0 else f"the parts of {quoted(name)} are set past 1")
        return
    rest, parts = call("max", left, NOTHING), list(counts)
    for i, part in enumerate(parts):
        total_left = add(*(counts[later] for later in parts[i:]))
        if i == len(parts) - 1 or total_left.number == 0:
            put_formula(reader, part, rest, network)
            rest = lift(0.0)
            continue
        stick = part if rest.number == 1 else Innovation.of(part)
        put_drawn(reader, stick, FAMILIES["beta"], (counts[part] / total_left, total_left), network)
        share = reader.values[stick]
        if stick != part:
            put_formula(reader, part, rest * share, network)
        rest = rest * (1 - share)


def _correlated_scores(reader: Reader, network: Network) -> dict[str, Expr]:
    """Each correlated parameter's normal score, as a sum of independent standard normals."""
    rhos: dict[tuple[str, ...], float] = {}
    plain = [n for n, p in reader.spec.parameters.items() if p.distributions() and not p.dirichlet]
    for i, entry in enumerate(reader.spec.correlations or ()):
        path, pair = ("correlations", i), tuple(sorted(entry.between))
        rho = reader.number(entry.rho, (*path, "rho"))
        for j, name in enumerate(entry.between):
            if name not in plain:
                what = "a parameter with a distribution of its own"
                reader.unknown((*path, "between", j), name, what, plain)
        if len(set(pair)) != 2 or len(pair) != 2 or pair in rhos:
            reader.fail(path, "a correlation is between two parameters, and is given once")
        elif abs(rho) > 1:
            reader.fail((*path, "rho"), f"`rho` is {rho:g}", "It must lie between -1 and 1.")
        elif set(pair) <= set(plain) and not math.isnan(rho):
            rhos[pair] = rho
    names = [name for name in plain if any(name in pair for pair in rhos)]
    names.sort(key=lambda name: name not in reader.learnt)
    matrix = np.eye(len(names))
    for (a, b), rho in rhos.items():
        matrix[names.index(a), names.index(b)] = matrix[names.index(b), names.index(a)] = rho
    sizes, directions = np.linalg.eigh(matrix)
    if names and sizes[0] < -_NO_VARIANCE:
        involved = (name for name, x in zip(names, directions[:, 0], strict=True) if abs(x) > 1e-6)
        message = f"the correlations of {listing(involved)} cannot all hold at once"
        reader.fail(("correlations",), message, "Make them weaker, or check their signs.", True)
        return {}
    scores: dict[str, list[Expr]] = {name: [] for name in names}
    for j, name in enumerate(names):
        if name in reader.parameters and name not in reader.learnt:
            tied = listing(
                x for pair, rho in rhos.items() for x in pair if name in pair and rho and x != name
            )
            if tied:
                message = f"--set fixes {name} alone, and cuts its correlation with {tied}."
                reader.warn("correlation_cut", f"{message} With --given, that would follow.")
        elif matrix[j, j] > _NO_VARIANCE:
            column = matrix[:, j] / math.sqrt(matrix[j, j])
            matrix = matrix - np.outer(column, column)
            if name in reader.learnt:
                innovation = _score_of(reader, name)
            else:
                network.normals[Innovation.of(name)] = Normal(ZERO, {}, ONE)
                innovation = variable(Innovation.of(name))
            for other, weight in zip(names[j:], column[j:].tolist(), strict=True):
                scores[other].append(innovation * weight)
    return {name: add(*parts) for name, parts in scores.items()}


def _score_of(reader: Reader, name: str) -> Expr:
    """The normal score of the value that a parameter is learnt to have."""
    ((key, row),) = reader.spec.parameters[name].distributions().items()
    family = family_of(key, [row])
    numbers = row_numbers(reader, family, row, ("parameters", name, key))
    value = reader.batch.get(name) or lift(reader.parameters[name].value)
    return call("apply", value, *numbers, data=family.score) if numbers else NOTHING
