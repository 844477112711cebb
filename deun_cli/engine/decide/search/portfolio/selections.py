"""Values of *selections*: one option for each of some decisions that observe nothing."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.solution import Settings, Solution
from deun_cli.model.factor import ZERO, Factor, sizes_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Expr, add
from deun_cli.model.network import Corners, Network, discrete, factors_in
from deun_cli.model.transforms import Selections, with_selections
from deun_cli.model.utility_formulas import as_objective, is_separable

_TABLED_ITEMS = 60


def solve_selections(network: Network, selections: Selections, settings: Settings) -> Solution:
    """Values some selections as the options of one decision. No other decision may matter."""
    count = len(next(iter(selections.values()), [0]))
    needed = replace(network, decisions={}, requirements=()).pruned()
    return solve_by_elimination(with_selections(needed, selections, [""] * count), settings)


def deciders(network: Network, items: Iterable[str | Expr]) -> dict[str, int]:
    """The decisions that some items depend on, each with its number of options."""
    above = network.ancestors(items)
    return {name: len(d.options) for name, d in network.decisions.items() if name in above}


def fits_a_table(sizes: Mapping[str, int]) -> bool:
    return math.prod(sizes.values()) <= budget.TABLED_SELECTIONS


def is_wide(network: Network) -> bool:
    """Whether some requirement has more decisions than a table should, or the items are many."""
    if network.of_items and len(network.listed) > _TABLED_ITEMS:
        return True
    return not all(fits_a_table(deciders(network, [x.holds])) for x in network.requirements)


def value_table(
    network: Network, sizes: Mapping[str, int], settings: Settings
) -> tuple[Factor, Factor]:
    """The expected utility of every selection of some decisions, and its error."""
    if (
        (value := network.objective)
        and not discrete(network.stacked)
        and not value.random
        and value.names is not None
        and sizes.keys() >= {*value.names}
    ):
        return table_of(value), ZERO
    every = np.indices([*sizes.values()]).reshape(len(sizes), math.prod(sizes.values()))
    solution = solve_selections(network, dict(zip(sizes, every, strict=True)), settings)
    axes, shape = (*network.stacked, *sizes), (*network.stacked.values(), *sizes.values())
    values, errors = (
        Factor(axes, x[..., :-1].reshape(shape)) for x in (solution.values, solution.errors)
    )
    return values, errors


def value_terms(network: Network, settings: Settings) -> tuple[list[Factor], float] | None:
    """Tables of few decisions each that add up to the expected utility, and their error in all.

    None if it is no such sum.
    """
    network = network.requiring(()).pruned()
    parts = None if network.objective else _attributes(network)
    if parts is None and is_separable(network):
        parts = _terms(as_objective(network))
    if parts is None:
        return None
    tables, span = [], network.corners.span / max(len(parts), 1)
    how = settings.at(budget.FIGURE) if settings.accuracy.checked else settings
    for part, sizes in parts:
        tables.append(value_table(part.spanning(span), sizes, how))
    return [table for table, _ in tables], sum(error.largest() for _, error in tables)


def _terms(network: Network) -> list[tuple[Network, dict[str, int]]] | None:
    with np.errstate(all="ignore"):
        plain = lowered(network)
    alike: dict[tuple[tuple[str, int], ...], list[Expr]] = {}
    for term in plain.terms.values():
        if not fits_a_table(sizes := deciders(plain, [term])):
            return None
        alike.setdefault(tuple(sizes.items()), []).append(term)
    return [(plain.valuing(add(*terms)), dict(sizes)) for sizes, terms in alike.items()]


def _attributes(network: Network) -> list[tuple[Network, dict[str, int]]] | None:
    """Each attribute alone, where the utility is a sum of them with flat, certain weights."""
    corners, tables = network.corners, []
    if not is_separable(network) or network.preference_formulas():
        return None
    for name, weight in corners.weights.items():
        utilities = {name: network.utilities[name]}
        part = replace(network, utilities=utilities, corners=Corners({name: weight}))
        context = discrete(sizes_of(factors_in([utilities, weight])))
        if not fits_a_table(sizes := deciders(part, [name, *context])):
            return None
        tables.append((part, sizes))
    return tables
