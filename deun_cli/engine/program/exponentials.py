"""Exponentials of totals, and products of totals, as means over the periods.

The exponential of a total is a product over the periods, so one pass gives its mean, with each
transition weighted by the exponential of its term (Howard and Matheson, 1972).
"""

import math
from collections.abc import Sequence

import numpy as np

from deun_cli.engine.program.extremes import enclosed, extremes
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.products import STEEP, Expansion, Growth, Product, expanded
from deun_cli.engine.program.tabulation import tabulated
from deun_cli.engine.program.tilting import tilted_chain_of
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.model.factor import Repeated, apply
from deun_cli.model.families.equivalents import certainty_equivalent
from deun_cli.model.formulas.algebra import affine_form, linear_parts, linear_places
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
    lift,
    postorder,
    variables_in,
)
from deun_cli.model.formulas.operations import FUNCTIONS
from deun_cli.model.network import Network
from deun_cli.model.utility_formulas import typical

# A total that passes a bound by no more than this share of that bound is within it.
_ROUNDING = 1e-13
# Of the counts that are listed, those with less chance are the last. A tilt may give them so much.
_LAST_COUNTS, _MOST_WEIGHT = 1e-16, 1e-10
_TRIED_DRAWS, _STRETCH = 16, 1.5


def _above_totals(expr: Expr) -> tuple[Expr, ...]:
    return expr.args if expr.random and expr.op != "total" else ()


def totals_in(root: Expr) -> list[Expr]:
    """The outermost totals in an expression."""
    return [expr for expr in postorder([root], _above_totals) if expr.op == "total"]


def _by_degree(root: Expr) -> tuple[set[Expr], set[Expr]]:
    """The parts with totals in them: those that are not linear in these, and those that are."""
    curved, linear = set[Expr](), set[Expr]()
    for expr in postorder([root], _above_totals):
        args = _above_totals(expr)
        moving = {place for place, arg in enumerate(args) if arg in linear}
        is_product = expr.op in ("mul", "gate") and len(moving) > 1
        if is_product or not (curved.isdisjoint(args) and moving <= {*linear_places(expr)}):
            curved.add(expr)
        elif moving or expr.op == "total":
            linear.add(expr)
    return curved, linear


def is_linear_in_totals(root: Expr) -> bool:
    return not _by_degree(root)[0]


def offset_and_term(value: Expr) -> tuple[Expr, Expr]:
    """A value that is linear in totals, as what no period changes plus the total of one term."""
    parts = linear_parts(value, lambda expr: expr.op == "total")
    totals = {part: weight for part, weight in parts.items() if part.op == "total"}
    if any(part.data != "sum" for part in totals):
        raise NotAChain
    offset = add(*(weight * part for part, weight in parts.items() if part not in totals))
    return offset, add(*(weight * part.args[0] for part, weight in totals.items()))


def products_of(network: Network, objective: Expr, steep: float = STEEP) -> Expansion:
    """An objective in totals, multiplied out as by `expanded`. Raises NotAChain."""
    if network.is_endless:
        raise NotAChain
    objective = _without_idle_limits(network, objective)
    return expanded(objective, *_by_degree(objective), steep)


def _without_idle_limits(network: Network, root: Expr) -> Expr:
    """Without each min and max of totals that always takes the same side, as a clip may."""
    done: dict[Expr, Expr] = {}
    curved = _by_degree(root)[0]
    for expr in postorder([root], lambda x: x.args if x in curved else ()):
        if expr not in curved:
            done[expr] = expr
            continue
        args = [done[arg] for arg in expr.args]
        done[expr] = call(expr.op, *args, data=expr.data)
        if expr.op in ("min", "max") and is_linear_in_totals(gap := args[0] - args[1]):
            offset, term = offset_and_term(gap)
            low, high = extremes(network, offset, term)
            size = max([1.0, *filter(math.isfinite, map(abs, bounds(offset)))])
            slack = _ROUNDING * min(size, high - low)
            if low < -slack and high > slack:
                raise NotAChain
            done[expr] = args[(high <= slack) == (expr.op == "max")]
    return done[root]


def without_noise(
    network: Network,
    growths: Sequence[Growth],
    others: Sequence[str | Expr] = (),
    repeats: bool = True,
) -> list[Expr]:
    """The term of each growth, with certainty equivalents for the noise that it alone has.

    That is each quantity that only adds to one term, and that no `others` need. If the terms
    repeat, it must be drawn anew in each period.
    """
    terms = [growth.value for growth in growths]
    for name in reversed(network.order(terms)):
        node = network.drawn.get(name)
        if not node or isinstance(name, Repeated) != repeats:
            continue
        for place, term in enumerate(terms):
            form = affine_form(term, name) if name in variables_in(term) else None
            if not form or form[1].keys() != {name}:
                continue
            intercept, slope = form[0], form[1][name]
            rest = [intercept, slope, *node.numbers, *terms[:place], *terms[place + 1 :], *others]
            sure = certainty_equivalent(node.family, node.numbers, growths[place].rate * slope)
            if sure and name not in network.ancestors(rest):
                terms[place] = intercept + slope * sure
    return terms


def tilted_means(network: Network, product: Product) -> tuple[Period, Expr, dict[Product, Expr]]:
    """The periods behind a product, a program of them, and its mean with any of its factors.

    Raises NotAChain.
    """
    assert network.loop
    shift, tilt = offset_and_term(product.exponent)
    growths = [Growth(tilt, UNIT)]
    for value, rate in product.factors:
        offset, term = offset_and_term(value)
        growths.append(Growth(term + offset / network.loop.count, rate))
    terms = without_noise(network, growths)
    growths = [x._replace(value=term) for x, term in zip(growths, terms, strict=True)]
    period, tilts = Period(network, terms), [x.rate * x.value for x in growths]
    if any(may_be_infinite(network, tilt) for tilt in tilts):
        raise NotAChain  # unrolled, the tail that is to blame shows
    if _needs_rarer_counts(network, period, add(*tilts)):
        raise NotAChain
    chain = tilted_chain_of(period.cohort, terms[0], tuple(growths[1:]))
    run = call("program", *chain.inputs, data=chain)
    log_mean, *ratios = (call("output", run, data=output) for output in chain.outputs)
    weight = call("apply", shift + log_mean, data=np.exp) if product.exponents else UNIT
    means = {}
    for subset, ratio in enumerate([UNIT, *ratios]):
        factors = tuple(x for place, x in enumerate(product.factors) if subset >> place & 1)
        means[product._replace(factors=factors)] = opaque_product(weight, ratio)
    return period, run, means


def opaque_product(left: Expr, right: Expr) -> Expr:
    """A product in which no peak is sought: a program shows none, and each look would run it."""
    if left.random and right.random:
        return call("apply", left, right, data=FUNCTIONS["gate"])
    return left * right


def may_be_infinite(network: Network, tilt: Expr) -> bool:
    """Whether it rises without bound in a quantity whose tail outweighs every exponential."""
    if bounds(tilt)[1] < math.inf:
        return False
    for name in variables_in(tilt):
        if (node := network.drawn.get(name)) and not isinstance(name, Repeated):
            numbers = [table_of(typical(network, x)) for x in node.numbers]
            if apply(node.family.heavy, *numbers).values.any():
                form = affine_form(tilt, name)
                if form and enclosed(form[1].get(name, NOTHING))[1].largest() > 0:
                    return True
    return not tilt.random and not table_of(tilt).largest() < math.inf


def _needs_rarer_counts(network: Network, period: Period, tilt: Expr) -> bool:
    """Whether a tilt gives a real weight to counts that were too rare to be listed."""
    chances = [x for name, x in period.factors.items() if name in network.drawn]
    low, high = bounds(tilt)
    if not chances or high == low:
        return False
    last = add(*(call("lt", chance, lift(_LAST_COUNTS)) for chance in chances))
    chain = tilted_chain_of(period.cohort, tilt, (Growth(last),))
    weight = call("output", call("program", *chain.inputs, data=chain), data=chain.outputs[1])
    weight = tabulated(network, [weight], _TRIED_DRAWS, _STRETCH)(weight)
    return not weight.random and table_of(weight).largest() > _MOST_WEIGHT
