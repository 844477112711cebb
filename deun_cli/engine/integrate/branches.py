"""Writes a hierarchy of objectives as more attributes, each a function of two or three bits.

A branch is multilinear, so it is the mean of its value at the corners, where each child is at its
best with a chance of its utility. It is then itself such a chance, and has a bit of its own. A long
branch is a chain of partial results, so no table holds all of its corners.
"""

from collections.abc import Iterator
from dataclasses import replace

from deun_cli.model.factor import ONE, Factor, Helper
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr
from deun_cli.model.hierarchy import ROOT, Branch, at_best
from deun_cli.model.network import Corners, Network, Shape

Summand = tuple[str, Expr]  # an attribute and its weight


class Link(Helper):
    """An attribute that is a partial result of an objective."""


def flattened(network: Network) -> Network:
    """The same network, with corners that are additive or multiplicative, and certain."""
    if not network.corners.branches:
        return network
    chains, root = _Chains(network), network.corners.branches[ROOT]
    weights: dict[str, Factor] = {}
    interaction = None
    is_plain = not (root.products or any(x.random for x in root.numbers()))
    if is_plain and root.interaction is not NOTHING and root.table is NOTHING:
        interaction = table_of(root.interaction)
        for child, k in root.weights.items():
            weights[chains.attribute(child)] = table_of(k).spread(interaction.sizes)
    else:
        for name, k in chains.summands(ROOT, UNIT):
            if k.random or name in weights:
                weights[chains.link(ROOT, k * at_best(name))] = ONE
            else:
                weights[name] = table_of(k)
    corners = Corners(weights, interaction, masks=network.corners.masks, span=network.corners.span)
    return replace(network, utilities=chains.utilities, corners=corners)


class _Chains:
    def __init__(self, network: Network) -> None:
        self.branches, self.utilities = network.corners.branches, dict(network.utilities)

    def link(self, owner: str, formula: Expr) -> str:
        name = Link.of(f"{owner}\0{len(self.utilities)}")
        name.owner = owner
        self.utilities[name] = Shape(formula)
        return name

    def attribute(self, name: str) -> str:
        """Makes an objective an attribute of its own name."""
        if name not in self.utilities:
            total = NOTHING
            for part, k in self.summands(name, UNIT):
                total = total if total is NOTHING else at_best(self.link(name, total))
                total = total + k * at_best(part)
            self.utilities[name] = Shape(total)
        return name

    def summands(self, name: str, weight: Expr) -> Iterator[Summand]:
        """The attributes of which an objective, times a weight, is a weighted sum."""
        if (branch := self.branches.get(name)) is None:
            yield name, weight
            return
        if branch.interaction is NOTHING:
            for child, k in branch.weights.items():
                yield from self.summands(child, weight * k)
        else:
            yield self._multiplied(name, branch), weight
        for of, k in branch.products.items():
            together = UNIT
            for child in of:
                together = at_best(self.link(name, together * at_best(self.attribute(child))))
            yield self.link(name, together), weight * k
        if branch.table is not NOTHING:
            for child in branch.children:
                self.attribute(child)
            yield self.link(name, branch.table), weight

    def _multiplied(self, name: str, branch: Branch) -> str:
        total, last = NOTHING, name
        for child, k in branch.weights.items():
            gain = k * at_best(self.attribute(child)) * (branch.interaction * total + 1)
            total = at_best(last := self.link(name, total + gain))
        return last
