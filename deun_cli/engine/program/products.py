"""Writes a formula as a sum of products: of one exponential, and of values that enter linearly.

An exponential utility is such a sum, and so is any multilinear function of several.
"""

import itertools
from collections.abc import Container, Iterable
from typing import NamedTuple

import numpy as np

from deun_cli.engine.program.transitions import NotAChain
from deun_cli.model import curves
from deun_cli.model.factor import Array
from deun_cli.model.formulas.algebra import linear_places, weight_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
    lift,
    postorder,
)

_MOST_PRODUCTS, _MOST_FACTORS = 128, 5
# Below the first curvature, exp(t x) - 1 cancels. Above the second, expm1(t x) + 1 does.
_MILD, STEEP = 0.05, 5.0


class Growth(NamedTuple):
    """expm1(rate value) / rate, which is the value itself at a rate of 0."""

    value: Expr
    rate: Expr = NOTHING

    @property
    def formula(self) -> Expr:
        if self.rate is NOTHING:
            return self.value
        return self.value * call("apply", self.rate * self.value, data=curves.exprel)


class Product(NamedTuple):
    """The exponential of the sum of some `exponents`, times some `factors`."""

    exponents: tuple[Expr, ...] = ()
    factors: tuple[Growth, ...] = ()

    @property
    def exponent(self) -> Expr:
        return add(*self.exponents)

    @property
    def linear_value(self) -> Expr | None:
        """What it is, if that is 1 or a single value."""
        if self.exponents or self.factors[1:] or any(x.rate is not NOTHING for x in self.factors):
            return None
        return self.factors[0].value if self.factors else UNIT


Expansion = dict[Product, Expr]  # each with its coefficient


def expanded(
    root: Expr, curved: Container[Expr], linear: Container[Expr], steep: float = STEEP
) -> Expansion:
    """Multiplies the `curved` parts out. Raises NotAChain if one is of another form.

    The `linear` parts become factors or exponents, and all others go into the coefficients. A
    utility whose curvature can be near 0 stays one growth, unless that can also be `steep`.
    """
    done: dict[Expr, Expansion] = {}
    places: dict[Expr, int] = {}

    def below(expr: Expr) -> tuple[Expr, ...]:
        return expr.args if expr in curved else ()

    def fixed(*exprs: Expr) -> bool:
        return not any(x in curved or x in linear for x in exprs)

    def place(expr: Expr) -> int:
        return places.setdefault(expr, len(places))

    def times(left: Expansion, right: Expansion) -> Expansion:
        terms = []
        for (a, x), (b, y) in itertools.product(left.items(), right.items()):
            exponents = sorted([*a.exponents, *b.exponents], key=place)
            factors = sorted([*a.factors, *b.factors], key=lambda growth: [*map(place, growth)])
            if len(factors) > _MOST_FACTORS:
                raise NotAChain
            terms.append((Product(tuple(exponents), tuple(factors)), x * y))
        return _collected(terms)

    def opened(expr: Expr) -> Expansion:
        args, last = expr.args, expr.args[-1]
        if expr.op in ("mul", "gate"):
            return times(done[args[0]], done[last])
        if fixed(*args[:-1]) and last not in curved:
            if expr.op == "exp":
                return {Product((last,)): UNIT}
            if expr.op == "pow" and bounds(args[0])[0] > 0:
                return {Product((call("ln", args[0]) * last,)): UNIT}
            if curves.exponents_in(expr):
                return _exponential_utility(args[0], last, steep)
        if expr.op == "pow" and last.number in range(2, _MOST_FACTORS + 1):
            power = done[args[0]]
            for _ in range(1, int(last.number or 0)):
                power = times(power, done[args[0]])
            return power
        if expr.op == "div" and not fixed(last):
            return times(done[args[0]], _reciprocal(done[last]))
        own = linear_places(expr)
        if not own or not fixed(*(arg for i, arg in enumerate(args) if i not in own)):
            raise NotAChain
        return _collected(
            (product, call("gate", weight_of(expr, i), coefficient))
            for i in own
            for product, coefficient in done[args[i]].items()
        )

    for expr in postorder([root], below):
        if expr in curved:
            done[expr] = opened(expr)
        else:
            done[expr] = (
                {Product((), (Growth(expr),)): UNIT} if expr in linear else {Product(): expr}
            )
    return done[root]


def _collected(terms: Iterable[tuple[Product, Expr]]) -> Expansion:
    sums: Expansion = {}
    for product, coefficient in terms:
        sums[product] = sums.get(product, NOTHING) + coefficient
    if len(sums) > _MOST_PRODUCTS:
        raise NotAChain
    return {product: x for product, x in sums.items() if x is not NOTHING}


def _reciprocal(divisor: Expansion) -> Expansion:
    """That of a single exponential."""
    if len(divisor) != 1 or next(iter(divisor)).factors:
        raise NotAChain
    return {Product((-x.exponent,)): UNIT / coefficient for x, coefficient in divisor.items()}


def _exponential_utility(curvature: Expr, x: Expr, steep: float) -> Expansion:
    """expm1(curvature x) / expm1(curvature), in the form that keeps its digits."""
    least, most = bounds(call("abs", curvature))
    if least >= _MILD:
        return _steep_utility(curvature, x)
    if most <= steep:
        return _mild_utility(curvature, x)
    # Both forms give the same value, so the switch between them is no jump for a grid to find.
    is_mild = call("apply", curvature, data=_is_mild)
    mild = _mild_utility(is_mild * curvature, x)
    other = _steep_utility(is_mild + (1 - is_mild) * curvature, x)
    return {a: is_mild * b for a, b in mild.items()} | {
        a: (1 - is_mild) * b for a, b in other.items()
    }


def _is_mild(curvature: Array) -> Array:
    return np.where(np.abs(curvature) < 1, 1.0, 0.0)


def _mild_utility(curvature: Expr, x: Expr) -> Expansion:
    return {Product((), (Growth(x, curvature),)): UNIT / Growth(UNIT, curvature).formula}


def _steep_utility(curvature: Expr, x: Expr) -> Expansion:
    """The exponent is 0 at the end of the range where it is largest, so that nothing overflows."""
    top = call("apply", curvature, lift(0.0), data=np.maximum)
    scale = call("apply", curvature, data=_steep_scale)
    return {Product((curvature * x - top,)): scale, Product(): -scale * call("exp", -top)}


def _steep_scale(curvature: Array) -> Array:
    return np.asarray(-np.sign(curvature) / np.expm1(-np.abs(curvature)))
