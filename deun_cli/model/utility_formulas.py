"""A network's preferences as formulas: of one objective, or of the whole."""

from dataclasses import replace

from deun_cli.errors import TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import ONE, TERM, ZERO, Factor, attributes_in, bit
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, Rewriter, add, constant, postorder
from deun_cli.model.hierarchy import ROOT, Branch, Hierarchy, at_best, interpolated, rolled_up
from deun_cli.model.network import Curve, Network, Shape, placeholder, utility_sizes

_MOST_PARENTS = 12  # each doubles the formula


def hierarchy_of(network: Network) -> Hierarchy:
    """The branches of its corners. Those of a flat model are one."""
    corners = network.corners
    if corners.branches:
        return corners.branches
    products: dict[tuple[str, ...], Expr] = {}
    for term, of in corners.term_members().items():
        assert corners.terms
        weight = constant(corners.terms.at({TERM: term}))
        products[tuple(of)] = products.get(tuple(of), NOTHING) + weight
    whole = []
    for key, table in corners.tables.items():
        if key < 0:
            whole.append(constant(table))
        else:
            of = attributes_in(table.axes)
            products[tuple(of)] = constant(table.at(dict.fromkeys(map(bit, of), 1)))
    weights = {name: constant(k) for name, k in corners.weights.items()}
    interaction = constant(corners.interaction or ZERO)
    return {ROOT: Branch(tuple(network.utilities), weights, interaction, products, add(*whole))}


def swing_bounds(network: Network) -> dict[str, float]:
    """About the most that the utility changes as each attribute or objective goes from end to end.

    That leaves out what it does as a utility parent.
    """

    def usual(number: Expr) -> Factor:
        return table_of(typical(network, number))

    swings = {ROOT: 1.0}
    for name, branch in reversed([*hierarchy_of(network).items()]):
        child_swings = dict.fromkeys(branch.children, 0.0)
        gain = 1 + max(0.0, usual(branch.interaction).largest())
        for child, k in branch.weights.items():
            child_swings[child] += gain * abs(usual(k)).largest()
        for of, k in branch.products.items():
            for child in of:
                child_swings[child] += abs(usual(k)).largest()
        table = usual(branch.table)
        for child in branch.children if table.axes else ():
            child_swings[child] += abs(
                table.at({bit(child): 1}) - table.at({bit(child): 0})
            ).largest()
        swings |= {child: swings[name] * swing for child, swing in child_swings.items()}
    return swings


def conditional_utility(network: Network, name: str) -> Expr:
    """An attribute's utility, on the bits of its utility parents."""
    utility = network.utilities[name]
    if isinstance(utility, Shape):
        return network.shape_formula(utility)
    if isinstance(utility, Curve):
        return curves.formula(utility, network.value(name))
    return constant(utility)


def utility_formula(network: Network, name: str = ROOT) -> Expr:
    """The utility of an attribute or an objective, or by default that of the whole."""
    if network.objective:
        return network.objective

    def parents(attribute: str) -> list[str]:
        return attributes_in(utility_sizes(network.utilities[attribute]))

    # What masks do beside marking the terms: they leave some corners out of the whole.
    masks = {x: mask.at({TERM: 0}) for x, mask in network.corners.masks.items() if name == ROOT}
    masks = {x: mask for x, mask in masks.items() if (mask.values != 1).any()}
    above = {*masks, *(parent for attribute in network.utilities for parent in parents(attribute))}
    order = [x for x in postorder(network.utilities, parents) if x in above]
    if len(order) > _MOST_PARENTS:
        raise TooLarge(
            f"this question allows at most {_MOST_PARENTS} attributes on which other attributes' "
            f"utilities depend, and the model has {len(order)}"
        )
    scores = {
        x: at_best(x) if x in above else conditional_utility(network, x) for x in network.utilities
    }
    value = rolled_up(hierarchy_of(network), scores)[name]
    for parent in reversed(order):
        value = value * constant(masks.get(parent, ONE))
        value = interpolated(value, parent, conditional_utility(network, parent))
    return value


def as_objective(network: Network) -> Network:
    """With its attributes and corners written as one objective."""
    if not network.utilities:
        return network
    valued = network.valuing(utility_formula(network), network.corners.span)
    return replace(
        valued,
        requirements=network.requirements,
        averaged=network.averaged,
        of_items=network.of_items,
    )


def is_separable(network: Network) -> bool:
    """Whether the utility is a weighted sum of the attributes' own, with no utility edges."""
    corners = network.corners
    if corners.interaction or corners.tables or corners.masks:
        return False
    return all(branch.is_additive for branch in corners.branches.values()) and not any(
        attributes_in(utility_sizes(utility)) for utility in network.utilities.values()
    )


def is_linear(network: Network) -> bool:
    """Whether it is separable, and straight in each attribute that depends on the periods."""
    return is_separable(network) and not any(
        network.is_timed([name]) and not isinstance(utility, Factor) and not is_straight(utility)
        for name, utility in network.utilities.items()
    )


def is_straight(utility: Curve | Shape) -> bool:
    return isinstance(utility, Curve) and not (utility.kinked or utility.curvature.values.any())


def improved(network: Network, name: str, share: Factor) -> Network:
    """With an attribute valued as if it were better by a share of its range.

    Other nodes and observations do not feel it.
    """
    utilities, original = dict(network.utilities), network.utilities[name]
    if isinstance(original, Factor):
        utilities[name] = original + share
    elif isinstance(original, Shape) and not network.is_quantity(name):
        utilities[name] = replace(original, formula=original.formula + constant(share))
    else:
        shift = share * (original.best - original.worst)
        utilities[name] = replace(
            original, worst=original.worst - shift, best=original.best - shift
        )
        value = placeholder(name)
        move = Rewriter({value.data[0]: value + constant(shift)})
        for other, utility in utilities.items():
            if isinstance(utility, Shape):
                utilities[other] = replace(utility, formula=move(utility.formula))
    return replace(network, utilities=utilities)


def typical(network: Network, value: Expr) -> Expr:
    """With each uncertain quantity in it at its median, and any variable that shifts one at 0."""
    medians: dict[str, Expr] = {}
    rewrite = Rewriter(medians)
    for name in network.order([value]) if value.random else ():
        if name in network.drawn:
            medians[name] = rewrite(network.drawn[name].at_score(NOTHING))
        elif node := network.normals.get(name):
            slopes = (constant(b) * medians[parent] for parent, b in node.coefficients.items())
            medians[name] = add(constant(node.intercept), *slopes)
        else:
            medians[name] = NOTHING
    return rewrite(value)
