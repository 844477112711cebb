"""Rewrites a network so that as little as possible needs a grid or a draw.

A quantity that enters the expectation only linearly gives way to its mean. The objective is split
into terms, each of few nodes. Linear-Gaussian blocks that no expression uses stay as they are.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

from deun_cli.engine.integrate.branches import flattened
from deun_cli.engine.integrate.factoring import factored, terms_by_names
from deun_cli.engine.numerics.gaussian import blocks
from deun_cli.engine.numerics.reversal import merge_relays
from deun_cli.engine.program.exponentials import is_linear_in_totals
from deun_cli.engine.program.totals import as_totals, without_loop
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Repeated, attributes_in, now
from deun_cli.model.families import NORMAL
from deun_cli.model.families.rows import Column
from deun_cli.model.formulas.algebra import linear_places
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    add,
    call,
    constant,
    parts_of,
    postorder,
    variable,
    variables_in,
)
from deun_cli.model.hierarchy import ROOT, rolled_up
from deun_cli.model.network import Curve, Drawn, Network, Shape, utility_sizes
from deun_cli.model.transforms import substituted, with_parts
from deun_cli.model.utility_formulas import (
    as_objective,
    conditional_utility,
    is_separable,
)

# For an expression, as sets of bits: the quantities under it, and those that it is not linear in.
_Masks = tuple[int, int]


def lowered(network: Network, kept: Collection[str] = ()) -> Network:
    """A pruned network as the methods take it: with no loop, and with `terms` to sum.

    Its only formulas are attributes, and its corners are flat. The quantities that are `kept`
    never give way to their means.
    """
    if network.loop:
        network = compiled(network, kept) or unrolled(network).pruned(kept)
    if network.classic and network.objective is None:
        return flattened(network)
    utilities = {
        name: Shape(network.shape_formula(utility)) if isinstance(utility, Shape) else utility
        for name, utility in network.utilities.items()
    }
    network = _with_attributes_only(replace(network, utilities=utilities, terms={}))
    used = network.variables()
    normals = merge_relays(network.normals, {*used, *network.utilities})
    network = at_means(as_drawn(replace(network, normals=normals), used), kept)
    if linked := factored(network):
        network = as_drawn(linked, linked.variables())
    elif _is_weighted_sum(network):
        network = as_objective(network)
        network = as_drawn(network, network.variables())
    network = flattened(network)
    each = terms_by_names(network.objective) if network.objective else []
    terms = {str(i): term for i, term in enumerate(each)}
    return replace(_with_attributes_only(network), terms=terms, objective=None)


def _is_weighted_sum(network: Network) -> bool:
    """Whether its weights are still drawn, and an objective would lose no closed form."""
    return (
        any(number.random for number in network.corners.numbers())
        and is_separable(network)
        and not any(node.sd.values.any() for node in network.normals.values())
    )


def _with_attributes_only(network: Network) -> Network:
    """Without the formula nodes that no curve reads: expressions hold them written out."""
    formulas, utilities = network.formulas, network.utilities
    return replace(
        network,
        formulas={x: formulas[x] for x in formulas if isinstance(utilities.get(x), Curve)},
    )


def compiled(network: Network, kept: Collection[str] = ()) -> Network | None:
    """The network with a program in place of its loop, if the loop can be run as one."""
    try:
        return without_loop(in_totals(network, kept), kept)
    except NotAChain:
        return None


def linear_in_loop(network: Network, kept: Collection[str] = ()) -> Network:
    """As `in_totals`, for an objective that is linear in them. Raises NotAChain."""
    network = in_totals(network, kept)
    if not is_linear_in_totals(network.objective or NOTHING):
        raise NotAChain
    return network


def in_totals(network: Network, kept: Collection[str] = ()) -> Network:
    """A network with only totals in its objective, and means for what enters linearly.

    Raises NotAChain.
    """
    try:
        network = as_objective(network)
    except TooLarge:
        raise NotAChain from None
    network = as_totals(replace(network, terms={}).pruned(kept))
    return at_means(as_drawn(network, network.variables()), kept).pruned(kept)


def as_drawn(network: Network, names: Collection[str]) -> Network:
    """A network with the linear-Gaussian blocks of some nodes written as expressions."""
    wanted = set(names)
    normals, drawn, certain = dict(network.normals), {}, dict[str, Expr]()
    for block in blocks(network):
        for name, node in block.normals.items() if wanted & block.normals.keys() else ():
            slopes = node.coefficients.items()
            parts = (constant(b) * (certain.get(p) or variable(p)) for p, b in slopes)
            mean = add(constant(normals.pop(name).intercept), *parts)
            if node.sd.values.any():
                drawn[name] = Drawn(NORMAL, (mean, constant(node.sd)))
            else:
                certain[name] = mean
    network = replace(network, normals=normals, drawn=drawn | network.drawn)
    return substituted(network, certain) if certain else network


def at_means(network: Network, kept: Collection[str] = ()) -> Network:
    """A network with each quantity that the expectation is linear in replaced by its mean."""
    drawn = network.drawn
    if not drawn:
        return network
    order = list(
        postorder(drawn, lambda name: [x for x in variables_in(*drawn[name].numbers) if x in drawn])
    )
    means = {name: drawn[name].family.mean_of(drawn[name].numbers) for name in order}
    known: dict[Expr, _Masks] = {}
    own: dict[str, _Masks] = {}

    averaged: dict[Expr, int] = {}  # each value with a known mean, and what that is over

    def masks_of(expr: Expr) -> _Masks:
        if expr.op == "var":
            return own.get(expr.data[0], (0, 0))
        if expr.op != "known mean" or not expr.random:
            return _masks(expr, known)
        if not own.keys() >= {*expr.data}:
            return known[expr.args[0]]
        averaged[expr] = _summed(own[name] for name in expr.data)[0]
        return _multiplied([known[expr.args[1]], (averaged[expr], 0)])

    def masks(root: Expr) -> _Masks:
        for expr in postorder([root], lambda e: e.args if e.random and e not in known else ()):
            if expr not in known:
                known[expr] = masks_of(expr)
        return known[root]

    for i, name in enumerate(order):
        own[name] = (1 << i | _summed(map(masks, drawn[name].numbers))[0], masks(means[name])[1])
    factors = [masks(x) for x in network.dependents.values()]
    factors.append(masks(network.objective or NOTHING))
    straight, curved = _preference_factors(network)
    factors += map(masks, straight)
    factors += [(masks(x)[0],) * 2 for x in (*curved, *network.likelihoods.values())]
    bent = _multiplied(factors)[1]
    bent |= sum(
        1 << i for i, x in enumerate(order) if drawn[x].family.may_lack_mean(drawn[x].numbers)
    )
    if network.loop:
        # What sets a transition is multiplied by itself from period to period, and what is passed
        # on or named by its period is used where these masks do not follow it.
        outside = sum(1 << i for i, name in enumerate(order) if not isinstance(name, Repeated))
        for name, chances in network.dependents.items():
            bent |= masks(chances)[0] & outside if isinstance(name, Repeated) else 0
        for name in network.ancestors([network.objective or NOTHING, *network.nodes()]):
            node = now(name.owner) if isinstance(name, Repeated) else network.repeating(name)
            if node and node != name and network.is_quantity(node):
                bent |= masks(network.value(node))[0]
        starts = (x for x in network.loop.starts.values() if isinstance(x, Expr))
        bent |= _summed(map(masks, starts))[0]
    bent |= sum(1 << i for i, name in enumerate(order) if name in kept)
    if settled := {expr: expr.args[1] for expr, over in averaged.items() if not bent & over}:
        return at_means(with_parts(network, settled), kept)
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    linear = [name for i, name in enumerate(order) if not bent >> i & 1]
    # A row of draws has no mean of any use, but each of its columns has.
    rows = set(filter(network.is_row, linear))
    columns = {
        x: call("apply", *drawn[x.args[0].data[0]].numbers, data=x.data.mean)
        for x in (parts_of(*network.roots()) if rows else ())
        if isinstance(x.data, Column) and x.args[0].op == "var" and x.args[0].data[0] in rows
    }
    rewrite.done |= columns
    for name in (name for name in linear if name not in rows):
        values[name] = rewrite(means[name])
    if rows:
        others = {name: node for name, node in drawn.items() if name not in rows}
        network = with_parts(replace(network, drawn=others), columns)
    return substituted(network, values) if values else network


def _preference_factors(network: Network) -> tuple[list[Expr], list[Expr]]:
    """Expressions that the utility is linear in, each alone; and those that it may not be."""
    utilities, corners = network.utilities, network.corners
    if not (corners.branches or any(isinstance(x, Shape) for x in utilities.values())):
        return [], [network.value(name) for name in utilities if network.is_quantity(name)]
    scores = {name: conditional_utility(network, name) for name in utilities}
    if corners.masks or any(attributes_in(utility_sizes(x)) for x in utilities.values()):
        # Any of them may multiply any other.
        apart, scores = [*scores.values()], {name: variable(name + "\0") for name in scores}
    elif corners.branches or is_separable(network):
        apart = []
    else:
        apart, scores = [*scores.values()], {}
    whole = rolled_up(corners.branches, scores)[ROOT] if corners.branches else add(*scores.values())
    return [*apart, whole], []


def _masks(expr: Expr, known: dict[Expr, _Masks]) -> _Masks:
    if not expr.random:
        return 0, 0
    summed = (expr.op == "total" and expr.data != "square") or isinstance(expr.data, Column)
    linear = (0,) if summed else linear_places(expr)
    parts = [known[arg] if i in linear else (known[arg][0],) * 2 for i, arg in enumerate(expr.args)]
    return _multiplied(parts) if expr.op in ("mul", "gate") else _summed(parts)


def _summed(parts: Iterable[_Masks]) -> _Masks:
    under = bent = 0
    for part in parts:
        under, bent = under | part[0], bent | part[1]
    return under, bent


def _multiplied(parts: Iterable[_Masks]) -> _Masks:
    under = bent = 0
    for part in parts:
        under, bent = under | part[0], bent | part[1] | (under & part[0])
    return under, bent
