"""A weight that can be moved alone, from 0 to 1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from deun_cli.model.factor import Helper
from deun_cli.model.formulas.expressions import Expr, add, call, lift
from deun_cli.model.hierarchy import ROOT, Branch
from deun_cli.model.interaction import from_losses, multiplicative
from deun_cli.model.network import Corners, Network
from deun_cli.model.problems import Path
from deun_cli.model.utility_formulas import hierarchy_of

WEIGHT = Helper.of("weight")  # the last step of a weight's path
_LEAST = 1e-9  # beside a multiplicative weight of 0, one other alone could not reach 1


@dataclass(frozen=True)
class Weight:
    """The weight of one attribute or objective under its `parent`.

    It is a "share" among its `siblings`, a multiplicative "k", or a "loss".
    Those have its own weight too, and are at their means where they are left open.
    """

    name: str
    parent: str
    kind: str
    value: float
    path: Path
    siblings: Mapping[str, Expr]

    def moved(self, network: Network, value: Expr) -> Network:
        """With another value. The siblings of a share keep their proportions, or else are equal."""
        weights = {**self.siblings, self.name: call("max", value, lift(_LEAST))}
        children = hierarchy_of(network)[self.parent].children
        if self.kind == "k":
            branch = Branch(children, weights, multiplicative([*weights.values()]))
        elif self.kind == "loss":
            branch = Branch(children, *from_losses(weights))
        else:
            others = {name: k for name, k in self.siblings.items() if name != self.name}
            rest, equal = add(*others.values()), lift(1 / len(others))
            weights = {
                x: call("where", rest, k / rest, equal) * (1 - value) for x, k in others.items()
            }
            scale = add(*self.siblings.values()) if self.parent == ROOT else 1.0
            branch = Branch(
                children, {x: k * scale for x, k in (weights | {self.name: value}).items()}
            )
        branches = {**hierarchy_of(network), self.parent: branch}
        return replace(network, corners=Corners(branches=branches, span=network.corners.span))
