"""Rewrites a network so that as little as possible needs a grid or a draw.

A quantity that enters the expectation only linearly gives way to its mean. The objective is split
into terms, each of few nodes. Linear-Gaussian blocks that no expression uses stay as they are.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

from deun_cli.engine.numerics.gaussian import blocks
from deun_cli.engine.numerics.reversal import merge_relays
from deun_cli.model.factor import Gauge
from deun_cli.model.families import NORMAL
from deun_cli.model.formulas.algebra import linear_places, terms_of
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    add,
    constant,
    postorder,
    variable,
)
from deun_cli.model.network import Drawn, Network, substituted

# For an expression, as sets of bits: the quantities under it, and those that it is not linear in.
_Masks = tuple[int, int]


def lowered(network: Network, kept: Collection[str] = ()) -> Network:
    """Of a pruned network. Its `terms` are then those to sum, and its formulas only attributes.

    The quantities that are `kept` never give way to their means.
    """
    if network.classic and network.objective is None:
        return network
    formulas = {name: x for name, x in network.formulas.items() if name in network.utilities}
    network = replace(network, formulas=formulas, terms={})
    used = network.variables()
    normals = merge_relays(network.normals, {*used, *network.utilities})
    network = _at_means(as_drawn(replace(network, normals=normals), used), kept)
    alike: dict[object, list[Expr]] = {}
    for term in terms_of(network.objective) if network.objective else ():
        alike.setdefault(term if term.names is None else term.names, []).append(term)
    return replace(
        network,
        formulas={name: x for name, x in network.formulas.items() if name in network.utilities},
        terms={str(i): add(*terms) for i, terms in enumerate(alike.values())},
        objective=None,
    )


def as_drawn(network: Network, names: Collection[str]) -> Network:
    """With the linear-Gaussian blocks of some nodes written as expressions."""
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


def _at_means(network: Network, kept: Collection[str]) -> Network:
    drawn = network.drawn
    if not drawn:
        return network
    order = [name for name in network.order(drawn) if name in drawn]
    means = {name: drawn[name].family.mean_of(drawn[name].numbers) for name in order}
    known: dict[Expr, _Masks] = {}
    own: dict[str, _Masks] = {}

    def masks(root: Expr) -> _Masks:
        for expr in postorder([root], lambda e: e.args if e.random and e not in known else ()):
            if expr not in known:
                known[expr] = own[expr.data[0]] if expr.op == "var" else _masks(expr, known)
        return known[root]

    for i, name in enumerate(order):
        own[name] = (1 << i | _summed(map(masks, drawn[name].numbers))[0], masks(means[name])[1])
    gauges = [x for name, x in network.dependents.items() if isinstance(name, Gauge)]
    factors = [masks(x) for name, x in network.dependents.items() if not isinstance(name, Gauge)]
    factors.append(_summed(map(masks, filter(None, [network.objective, *gauges]))))
    curved = [network.value(n) for n in network.utilities if n in drawn or n in network.formulas]
    factors += [(masks(x)[0],) * 2 for x in (*curved, *network.likelihoods.values())]
    bent = _multiplied(factors)[1]
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    for i, name in enumerate(order):
        if not (bent >> i & 1 or name in kept):
            values[name] = rewrite(means[name])
    return substituted(network, values) if values else network


def _masks(expr: Expr, known: dict[Expr, _Masks]) -> _Masks:
    if not expr.random:
        return 0, 0
    linear = linear_places(expr)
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
