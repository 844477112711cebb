"""The potentials that expressions give, on whatever points their quantities are laid out."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from deun_cli.engine.elimination.algebra import pair
from deun_cli.engine.elimination.eliminate import Source
from deun_cli.engine.elimination.potentials import Bits
from deun_cli.model import curves
from deun_cli.model.factor import ONE, Factor
from deun_cli.model.formulas.evaluation import Shapes
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.network import Curve, Network, Shape

# Likelihoods are scaled to peak near 1. One that passes this is held, so that products fit.
_LARGEST_LOG = 300.0


class Use(NamedTuple):
    kind: Literal["chance", "likelihood", "term", "attribute"]
    name: str
    expr: Expr


def uses_in(network: Network) -> list[Use]:
    """Each use that a lowered network makes of an expression."""
    general = {
        name: utility.formula if isinstance(utility, Shape) else network.value(name)
        for name, utility in network.utilities.items()
        if isinstance(utility, Shape) or name in network.drawn or name in network.formulas
    }
    return [
        *(Use("chance", *entry) for entry in network.dependents.items()),
        *(Use("likelihood", *entry) for entry in network.likelihoods.items()),
        *(Use("term", *entry) for entry in network.terms.items()),
        *(Use("attribute", *entry) for entry in general.items()),
    ]


def contribution(use: Use, network: Network, value: Factor) -> Factor:
    """The utility, the weight or the plain number that an expression's value gives in a use."""
    if use.kind == "attribute" and isinstance(curve := network.utilities[use.name], Curve):
        return curves.value(curve, curves.scaled(curve, value))
    if use.kind == "likelihood":
        return value.map(lambda log: np.exp(np.minimum(log, _LARGEST_LOG)))
    return value


def source_of(
    use: Use, network: Network, bits: Bits, shapes: Shapes, evaluate: Callable[[Expr], Factor]
) -> Source:
    """The potential of one use, which is built only when it is needed."""

    def build() -> Factor:
        table = contribution(use, network, evaluate(use.expr))
        return pair(ONE, table) if use.kind == "term" else table

    axes = tuple(shapes(use.expr))
    return bits.source(use.name, axes, build) if use.kind == "attribute" else Source(axes, build)
