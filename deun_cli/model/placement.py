"""Puts a node into a network that is being built, in the most exact form that it has."""

import math

from deun_cli.errors import TooLarge
from deun_cli.model.factor import Factor, Repeated
from deun_cli.model.families import NORMAL
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.evaluation import Shapes, table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, constant
from deun_cli.model.network import Drawn, Network, Normal

# A table up to this size makes a node linear-Gaussian. A larger one stays a sum of small terms.
_TABLED_CELLS = 4096


def tabled(expr: Expr) -> Expr:
    """As one table, if it depends on few options and states and on nothing else."""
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
        if math.prod(Shapes({})(intercept, sd, *slopes.values()).values()) > _TABLED_CELLS:
            return False
    except TooLarge:
        return False
    coefficients: dict[str, Factor] = {parent: table_of(b) for parent, b in slopes.items()}
    network.normals[name] = Normal(table_of(intercept), coefficients, table_of(sd))
    return True
