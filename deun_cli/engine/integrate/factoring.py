"""Writes the exponential of a sum over written-out periods as a product, one factor at a time.

Each factor is an attribute that is at its best only if the one before it is. So elimination meets
one period's nodes at a time, where the exponential as a whole would need a sample.
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli.engine.integrate.branches import Link
from deun_cli.engine.program.exponentials import may_be_infinite
from deun_cli.engine.program.extremes import shifts_below_zero
from deun_cli.engine.program.products import Growth, expanded
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.errors import TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import ONE, ZERO, Factor, names_in, template
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    call,
    constant,
    names_of,
    parts_of,
)
from deun_cli.model.hierarchy import at_best
from deun_cli.model.network import Corners, Network, Shape, Utility
from deun_cli.model.utility_formulas import conditional_utility, utility_formula

_FEWEST_PERIODS = 3


def factored(network: Network) -> Network | None:
    """A network with links in place of its preferences, if those hold such an exponential."""
    if any((template(name)[1] or 0) >= _FEWEST_PERIODS for name in names_in(network.nodes())):
        with suppress(NotAChain, TooLarge):
            return _factored(network)
    return None


def terms_by_names(root: Expr) -> list[Expr]:
    """Its terms, with those added up that have the same names."""
    alike: dict[object, list[Expr]] = {}
    for term in terms_of(root):
        alike.setdefault(term if term.names is None else term.names, []).append(term)
    return [add(*terms) for terms in alike.values()]


def _periods(*exprs: Expr) -> list[int]:
    """Those that some formulas name, in order."""
    return sorted({template(name)[1] or 0 for name in names_in(names_of(*exprs))} - {0})


def _long_exponentials(roots: Iterable[Expr]) -> set[Expr]:
    """The exponentials that span several periods, and all that is made from them."""
    curved: set[Expr] = set()
    for expr in parts_of(*roots):
        is_exponential = expr.op == "exp" or curves.exponents_in(expr)
        if not curved.isdisjoint(expr.args) or (
            is_exponential and len(_periods(expr)) >= _FEWEST_PERIODS
        ):
            curved.add(expr)
    return curved


def _factored(network: Network) -> Network:
    owners = [x for x in network.utilities if _long_exponentials([conditional_utility(network, x)])]
    if not (owners or _long_exponentials([network.objective or UNIT])):
        raise NotAChain
    whole, links = utility_formula(network), _Links(network, owners[0] if len(owners) == 1 else "")
    weights: dict[str, Factor] = {}
    for product, coefficient in expanded(whole, _long_exponentials([whole]), ()).items():
        value = links.exponential(product.exponent) if product.exponents else UNIT
        for factor in product.factors:
            value = value * links.growth(factor)
        weights |= {links.add(term * value): ONE for term in terms_by_names(coefficient)}
    corners = Corners(weights, span=network.corners.span)
    return replace(network, utilities=links.utilities, corners=corners, objective=None)


class _Links:
    """The attributes that hold partial results, on behalf of an `owner`."""

    def __init__(self, network: Network, owner: str) -> None:
        self.network, self.owner = network, owner
        self.utilities: dict[str, Utility] = {}

    def add(self, formula: Expr) -> str:
        name = Link.of(f"factor {len(self.utilities)}")
        name.owner = self.owner
        self.utilities[name] = Shape(formula)
        return name

    def _terms(self, value: Expr, rate: Expr) -> list[Expr]:
        """Those of a sum, from the first period on. Raises NotAChain if links gain nothing."""
        terms = sorted(terms_by_names(value), key=lambda term: _periods(term)[::-1])
        for term in terms:
            if len(_periods(term)) >= _FEWEST_PERIODS or may_be_infinite(self.network, rate * term):
                raise NotAChain
        return terms

    def exponential(self, exponent: Expr) -> Expr:
        """What has its mean."""
        terms, value = self._terms(exponent, UNIT), UNIT
        shifts = shifts_below_zero(self.network, terms)
        for term, shift in zip(terms, shifts, strict=True):
            # An opaque exponential has no bounds, so grids are led as far as its weight lies.
            factor = call("apply", term - constant(shift), data=np.exp)
            value = at_best(self.add(factor * value))
        return value * constant(sum(shifts, ZERO).map(np.exp))

    def growth(self, growth: Growth) -> Expr:
        """What has its mean."""
        value = NOTHING
        for term in self._terms(*growth):
            gain = Growth(term, growth.rate).formula
            value = at_best(self.add(call("exp", growth.rate * term) * value + gain))
        return value
