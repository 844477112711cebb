"""Takes the loop out of a network whose objective is linear in totals, or in products of them.

Each total or product then gives way to its mean, given all that lies outside the periods. That is
an output of a program, so the network that is left is small, and any method can solve it.
"""

import itertools
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

from deun_cli.engine.numerics.switches import hidden_kinks
from deun_cli.engine.program.chain import Kind, Tally, chain_of
from deun_cli.engine.program.endless import endless_chain_of
from deun_cli.engine.program.exponentials import (
    is_linear_in_totals,
    offset_and_term,
    opaque_product,
    products_of,
    tilted_means,
    totals_in,
)
from deun_cli.engine.program.extremes import extremes
from deun_cli.engine.program.passes import Pass
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.products import Product
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.model.factor import Repeated, template
from deun_cli.model.formulas.algebra import linear_parts, linear_places, terms_of, weight_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    bounds,
    call,
    parts_of,
    postorder,
    total,
    variable,
)
from deun_cli.model.network import Network

# A product of sums with more terms than this is left whole.
_MOST_TALLIES = 256
# Grids can break at the kinks of an unrolled loop. They pay for up to so many quantities.
_KINKED_QUANTITIES = 2

Tallies = dict[Tally, Expr]  # each with its coefficient, which no period changes


def as_totals(network: Network) -> Network:
    """A network whose objective uses single periods only through totals. Raises NotAChain."""
    if network.objective is None or network.loop is None:
        return network
    periods: dict[Expr, set[int]] = {}
    timed: set[Expr] = set()  # those with a total in them
    for expr in postorder([network.objective], lambda x: () if x.op == "total" else x.args):
        below = () if expr.op == "total" else expr.args
        own = {int(template(x)[1] or 0) for x in expr.own_names() if _is_instance(network, x)}
        periods[expr] = own.union(*(periods[arg] for arg in below))
        if expr.op == "total" or not timed.isdisjoint(below):
            timed.add(expr)

    def opened(expr: Expr) -> tuple[Expr, ...]:
        apart = periods[expr] and max(periods[expr]) > min(periods[expr]) + 1
        return expr.args if expr.op != "total" and (apart or expr in timed) else ()

    def whole(expr: Expr) -> Expr:
        names = [x for part in parts_of(expr) for x in part.own_names() if _is_instance(network, x)]
        when = {template(name)[1] or 0 for name in names}
        if when and max(when) > min(when) + 1:
            raise NotAChain
        return _in_one_period(network, expr, max(when)) if when else expr

    done: dict[Expr, Expr] = {}
    for expr in postorder([network.objective], opened):
        if not (args := opened(expr)):
            done[expr] = whole(expr) if periods[expr] else expr
        elif any(_is_instance(network, name) for name in expr.own_names()) or (
            expr.op == "where" and periods[args[0]] and not opened(args[0])
        ):
            # A choice by the state of one period is a sum of products.
            if not (places := linear_places(expr)):
                raise NotAChain
            done[expr] = add(*(whole(weight_of(expr, i)) * done[args[i]] for i in places))
        else:
            done[expr] = call(expr.op, *(done[arg] for arg in args), data=expr.data)
    return replace(network, objective=done[network.objective])


def _is_instance(network: Network, name: str) -> bool:
    node = network.repeating(name)
    assert network.loop
    return node is not None and (not network.is_open(name) or node.owner in network.loop.decisions)


def _in_one_period(network: Network, expr: Expr, period: int) -> Expr:
    names = {x for part in parts_of(expr) for x in part.own_names() if _is_instance(network, x)}
    inside = {x: Repeated.back(template(x)[0], period - (template(x)[1] or 0)) for x in names}
    values = {name: network.value(x) for name, x in inside.items()}
    assert network.loop
    only = network.loop.only_in(period)
    return total(only * Rewriter(values, lambda table: table.renamed(inside))(expr))


def without_loop(network: Network, kept: Collection[str]) -> Network:
    """A pruned network from `as_totals`, with programs for its totals. Raises NotAChain."""
    if network.loop is None:
        return network
    objective = network.objective or NOTHING
    totals = totals_in(objective)
    inner = list(parts_of(*(expr.args[0] for expr in totals), *_inside(network)))
    others = replace(network, objective=None).pruned(kept)
    if network.loop.decisions or others.loop or any(map(partial(is_timed_part, network), inner)):
        raise NotAChain
    programs: list[Pass] = []
    terms = [expr.args[0] for expr in totals]
    if not is_linear_in_totals(objective):
        objective = add(*_with_tilted_means(network, objective, programs))
        totals = totals_in(objective)
    together: dict[Kind, list[Expr]] = {}
    for expr in totals:
        together.setdefault(expr.data, []).append(expr)
    rewrite = Rewriter({})
    for kind, alike in together.items():
        chain, means = _means(network, alike, kind)
        rewrite.done |= means
        programs.append(chain)
    left = replace(
        network,
        objective=network.objective and rewrite(objective),
        programs=tuple(programs),
        compiled=(*terms, *_inside(network)),
    ).pruned(kept)
    if left.loop:
        raise NotAChain
    return left


def _with_tilted_means(network: Network, objective: Expr, programs: list[Pass]) -> Iterator[Expr]:
    """The terms of an objective, linear in the totals that are left. Adds to the `programs`."""
    products, means = products_of(network, objective), dict[Product, Expr]()
    for product in sorted(products, key=lambda product: -len(product.factors)):
        if product.linear_value is None and product not in means:
            period, run, more = tilted_means(network, product)
            if _hides_kinks(network, period, run):
                raise NotAChain
            programs.append(run.data)
            means |= more
        if value := product.linear_value:
            yield products[product] * value
        else:
            yield from (opaque_product(x, means[product]) for x in terms_of(products[product]))


def _hides_kinks(network: Network, period: Period, run: Expr) -> bool:
    """Whether a program would hide kinks from grids that could break at them, were it unrolled."""
    few = sum(name in network.drawn for name in network.ancestors([run])) <= _KINKED_QUANTITIES
    counters = any(name in network.formulas for name in period.carried)
    return bool(hidden_kinks(network, run)) and (not period.nodes or (few and not counters))


def one_term(network: Network, value: Expr) -> Expr:
    """The formula of a period that adds up to a value, linear in totals. Raises NotAChain."""
    assert network.loop
    linear = as_totals(network.valuing(value)).objective or NOTHING
    totals = [expr for expr in parts_of(linear) if expr.op == "total"]
    inner = parts_of(*(expr.args[0] for expr in totals))
    if not is_linear_in_totals(linear) or any(is_timed_part(network, x) for x in inner):
        raise NotAChain
    if network.is_endless:
        parts = linear_parts(linear, totals.__contains__).items()
        once = network.loop.only_in(1)
        return add(*(w * x.args[0] if x in totals else w * x * once for x, w in parts))
    without, within = Rewriter({}), Rewriter({})
    without.done |= dict.fromkeys(totals, NOTHING)
    within.done |= {expr: expr.args[0] for expr in totals}
    return within(linear) - without(linear) * (1 - 1 / network.loop.count)


def untimed_and_term(network: Network) -> tuple[Expr, Expr]:
    """The part of the objective that the periods do not touch, and `one_term` of the rest."""
    terms = terms_of(network.objective or NOTHING)
    untimed = add(*(term for term in terms if not network.is_timed([term])))
    return untimed, one_term(network, add(*(term for term in terms if network.is_timed([term]))))


def extremes_of(network: Network, value: Expr) -> tuple[float, float]:
    """Numbers that a value cannot pass, where each total runs along the paths that are possible."""
    try:
        value = as_totals(network.valuing(value)).objective or NOTHING
    except NotAChain:
        return bounds(value)
    rewrite = Rewriter({})
    for place, part in enumerate([value] if is_linear_in_totals(value) else totals_in(value)):
        if totals_in(part):
            rewrite.done[part] = variable(str(place), *extremes(network, *offset_and_term(part)))
    return bounds(rewrite(value))


def _inside(network: Network) -> Iterator[Expr]:
    for name in network.nodes():
        if isinstance(name, Repeated):
            yield from network.expressions(name)


def is_timed_part(network: Network, expr: Expr) -> bool:
    """Whether an operation is a total, or names a repeated node by its period."""
    return expr.op == "total" or any(_is_instance(network, name) for name in expr.own_names())


def _means(network: Network, totals: list[Expr], kind: Kind) -> tuple[Pass, dict[Expr, Expr]]:
    """One program for some totals of one kind, and the mean of each in terms of its outputs."""
    period = Period(network, [expr.args[0] for expr in totals])
    each: list[Tallies] = [
        {Tally(x.args[0], UNIT): UNIT} if kind == "square" else tallies_of(x.args[0], period)
        for x in totals
    ]
    tallies = list(dict.fromkeys(tally for coefficients in each for tally in coefficients))
    tallies = tallies or [Tally(UNIT, UNIT)]
    make = endless_chain_of if network.is_endless and kind != "course" else chain_of
    chain = make(period.cohort, tuple(tallies), kind)
    run = call("program", *chain.inputs, data=chain)
    if (
        kind == "sum"
        and not network.is_endless
        and (_hides_kinks(network, period, run) or (period.registers and not period.nodes))
    ):
        raise NotAChain  # unrolled, every kink and every linear part shows
    outputs = {x: call("output", run, data=y) for x, y in zip(tallies, chain.outputs, strict=True)}
    return chain, {
        expr: add(*(coefficient * outputs[tally] for tally, coefficient in coefficients.items()))
        for expr, coefficients in zip(totals, each, strict=True)
    }


def tallies_of(term: Expr, period: Period) -> Tallies:
    """A term as a weighted sum of tallies, with as much as can be in the weights."""
    stateful: set[Expr] = set()
    mixed: set[Expr] = set()  # those that depend on something other than the states and the period
    for expr in parts_of(term):
        own = expr.table.axes if expr.table else expr.own_names()
        if not (period.variables.isdisjoint(own) and stateful.isdisjoint(expr.args)):
            stateful.add(expr)
        if not (period.variables.issuperset(own) and mixed.isdisjoint(expr.args)):
            mixed.add(expr)

    def opened(expr: Expr) -> Sequence[Expr]:
        if not (expr.repeats and expr in mixed and (expr.random or expr in stateful)):
            return ()
        if expr.op == "div":
            return expr.args[:1] if expr.args[1] not in stateful else ()
        if expr.op in ("select", "where") and expr not in stateful:
            return ()
        return [expr.args[place] for place in linear_places(expr)]

    def whole(expr: Expr) -> Tallies:
        if not expr.repeats:
            return {} if expr is NOTHING else {Tally(UNIT, UNIT): expr}
        return {Tally(expr, UNIT) if expr in stateful else Tally(UNIT, expr): UNIT}

    def mask(expr: Expr, place: int) -> Tallies:
        weight = weight_of(expr, place)
        if any(not period.variables.isdisjoint(x.own_names()) for x in parts_of(weight)):
            stateful.add(weight)
        return whole(weight)

    done: dict[Expr, Tallies] = {}
    for expr in postorder([term], opened):
        parts = [done[arg] for arg in opened(expr)]
        if expr.op in ("mul", "gate") and parts:
            pairs = [(parts[0], parts[1])]
        else:
            pairs = [(mask(expr, i), x) for i, x in zip(linear_places(expr), parts, strict=False)]
        few = sum(len(left) * len(right) for left, right in pairs) <= _MOST_TALLIES
        done[expr] = _multiplied(pairs) if parts and few else whole(expr)
    return done[term]


def _multiplied(pairs: list[tuple[Tallies, Tallies]]) -> Tallies:
    """The sum of the products of some pairs."""
    products: Tallies = {}
    for left, right in pairs:
        for (a, x), (b, y) in itertools.product(left.items(), right.items()):
            tally = Tally(a.states * b.states, a.weight * b.weight)
            products[tally] = products.get(tally, NOTHING) + x * y
    return products
