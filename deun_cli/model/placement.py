"""Puts a node into a network that is being built, in the most exact form that it has."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from deun_cli.errors import TooLarge
from deun_cli.model.factor import PERIOD, Factor, Repeated, now
from deun_cli.model.families import NORMAL
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.evaluation import Shapes, table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, bounds, constant, lift, select
from deun_cli.model.network import NODE_KINDS, Drawn, Interval, Network, Normal
from deun_cli.model.transforms import parents_first, substituted, without_decisions

# A table up to this size makes a node linear-Gaussian. A larger one stays a sum of small terms.
_TABLED_CELLS, _COVARIANCES = 4096, 2**24


def tabled(expr: Expr) -> Expr:
    """An expression as one table, if it depends only on a few options and states."""
    if expr.random or expr.repeats or expr.names is None or expr.op == "const":
        return expr
    try:
        return constant(table_of(expr))
    except TooLarge:
        return expr


def place_formula(network: Network, name: str, value: Expr, attribute: bool) -> None:
    if not _place_normal(network, name, value, NOTHING, attribute):
        network.formulas[name] = value
    else:
        network.aliases[name] = value


def place_drawn(network: Network, name: str, node: Drawn, attribute: bool) -> None:
    mean, sd = node.numbers[0], node.numbers[-1]
    if node.family is not NORMAL or not _place_normal(network, name, mean, sd, attribute):
        network.drawn[name] = node


def with_amounts(network: Network, amounts: Mapping[str, Expr]) -> Network:
    """Take some decisions on amounts. What follows from them gets its most exact form.

    A repeated amount is named by its instances or, for one value or rule in all, as `now` does.
    """
    network, amounts = _by_period(network, amounts)
    if not amounts:
        return network

    def settled(expr: Expr) -> Expr:
        return expr if expr.risky else tabled(expr)  # a table would hide an invalid value

    moved = network.downstream(amounts)
    taken = [x for x in network.amounts if x in amounts or network.repeating(x) in amounts]
    network = substituted(without_decisions(network, taken), amounts)
    if loop := network.loop:
        closed = tuple(name for name in loop.decisions if now(name) in amounts)
        still_open = tuple(name for name in loop.decisions if name not in closed)
        network = replace(
            network, loop=replace(loop, nodes=closed + loop.nodes, decisions=still_open)
        )
    kinds = {kind: dict(getattr(network, kind)) for kind in (*NODE_KINDS, "aliases")}
    network = replace(network, **kinds)  # type: ignore[arg-type]
    for name in filter(moved.__contains__, network.order(network.nodes())):
        attribute = name in network.utilities
        if value := network.formulas.pop(name, None):
            place_formula(network, name, value, attribute)
        elif node := network.drawn.pop(name, None):
            place_drawn(
                network, name, Drawn(node.family, (*map(settled, node.numbers),)), attribute
            )
        elif isinstance(name, Repeated):
            continue
        elif name in network.dependents and (p := settled(network.dependents[name])).op == "const":
            network.categoricals[name] = p.data / p.data.sum(name)
            del network.dependents[name]
    return parents_first(network)


def _by_period(network: Network, amounts: Mapping[str, Expr]) -> tuple[Network, dict[str, Expr]]:
    """Gathers the instances of each repeated amount into one formula of the period.

    If only some are taken, the decision stays open, and their intervals shrink to a point.
    """
    gathered, decisions = dict(amounts), dict(network.decisions)
    for node in dict.fromkeys(filter(None, map(network.repeating, amounts))):
        names = [name for name in decisions if network.repeating(name) == node]
        values = {name: gathered.pop(name) for name in names if name in gathered}
        if len(values) == len(names):
            gathered[node] = select(Factor((PERIOD,), np.arange(len(names))), [*values.values()])
            continue
        for name, value in values.items():
            decisions[name] = replace(decisions[name], interval=Interval(*bounds(value)))
    return replace(network, decisions=decisions), gathered


def at_midpoints(network: Network) -> Network:
    """With each open amount in the middle of its interval, where any usual value will do."""
    return with_amounts(network, {x: lift(sum(ends) / 2) for x, ends in network.amounts.items()})


def _place_normal(network: Network, name: str, mean: Expr, sd: Expr, attribute: bool) -> bool:
    """Keeps the closed form for a quantity that is linear-Gaussian, however it was written."""
    if isinstance(name, Repeated) or mean.risky or sd.risky or sd.random:
        return False
    if mean.names is None and not attribute:
        return False
    form = affine_form(mean) if mean.random else (mean, {})
    if form is None or not form[1].keys() <= network.normals.keys():
        return False
    intercept, slopes = form
    try:
        sizes = Shapes({})(intercept, sd, *slopes.values()).values()
    except TooLarge:
        return False
    cells = math.prod(sizes)
    # One long list, as of items, joins nothing. But each cell needs the covariances of the parents.
    if cells > max(_TABLED_CELLS, *sizes, 0) or (
        cells > 1 and cells * len(slopes) ** 2 > _COVARIANCES
    ):
        return False
    coefficients: dict[str, Factor] = {parent: table_of(b) for parent, b in slopes.items()}
    network.normals[name] = Normal(table_of(intercept), coefficients, table_of(sd))
    return True
