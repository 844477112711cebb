"""Scores: the mean utilities of attributes and objectives.

Expected utility is linear in the weights of a sum, so scores that are worked out once serve for
any number of weights.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.model.factor import CASE, Array, Axis, Factor, Helper, Valued, attributes_in
from deun_cli.model.formulas.expressions import Expr, constant, postorder, table_sizes, variables_in
from deun_cli.model.hierarchy import ROOT, Branch, Hierarchy, descendants
from deun_cli.model.network import Corners, Network, Shape, discrete, utility_sizes
from deun_cli.model.utility_formulas import hierarchy_of

ONE_BY_ONE, _AT_ONCE = 50, 250


class Score(Helper):
    """An attribute that stands for the mean utility of another, or of an objective."""


def solved_scores(
    network: Network, names: Sequence[str], stacked: Mapping[Axis, int], settings: Settings
) -> tuple[Array, float]:
    """Each name's mean utility, by what is stacked or else by option; and the error."""
    size = 1 if len(names) <= ONE_BY_ONE else _AT_ONCE
    rows, error = [], 0.0
    for start in range(0, len(names), size):
        chunk = names[start : start + size]
        probe = replace(_scoring(network, chunk), stacked={CASE: len(chunk), **stacked})
        solution = best_policy(probe, settings)
        rows.append(solution.values.reshape(len(chunk), -1))
        error = max(error, float(solution.errors.max()))
    return np.concatenate(rows), error


def _scoring(network: Network, names: Sequence[str]) -> Network:
    """With the utility of each name along CASE, and only the attributes that those need."""
    branches = network.corners.branches

    def needs(name: str) -> Sequence[str]:
        return branches[name].children if name in branches else _depends_on(network, name)

    needed = set(postorder(names, needs))
    weights = {
        name: Factor((CASE,), row) for name, row in zip(names, np.eye(len(names)), strict=True)
    }
    corners = Corners(weights)
    if branches:
        root = Branch(tuple(names), {name: constant(row) for name, row in weights.items()})
        corners = Corners(branches={x: branches[x] for x in branches if x in needed} | {ROOT: root})
    utilities = {name: x for name, x in network.utilities.items() if name in needed}
    return replace(network, utilities=utilities, corners=corners)


def _depends_on(network: Network, name: str) -> list[str]:
    """The attributes on whose ends, or on whose values, an attribute's utility depends."""
    utility = network.utilities[name]
    used = variables_in(utility.formula) if isinstance(utility, Shape) else []
    valued = (x.owner for x in used if isinstance(x, Valued) and x.owner != name)
    return [*attributes_in(utility_sizes(utility)), *valued]


def corner_context(hierarchy: Hierarchy) -> list[str]:
    """The options and states with which some branch varies."""
    return discrete(table_sizes(*(x for branch in hierarchy.values() for x in branch.numbers())))


def chance_in(network: Network, name: str) -> set[str]:
    """The uncertain nodes and parameters that an attribute's or an objective's utility rests on."""
    branches, items = network.corners.branches, list[str | Expr]()
    for own in (name, *dict(descendants(branches, name))):
        if own in branches:
            items += branches[own].numbers()
        elif isinstance(utility := network.utilities[own], Shape):
            items.append(network.shape_formula(utility))
        else:
            items += [own, *discrete(utility_sizes(utility))]
    return network.chance_behind(items)


class Scorer:
    """Puts scores in place of the parts of a hierarchy that stay as they are.

    The network has one decision, which observes nothing. `error` is the largest in a score so far.
    """

    def __init__(self, network: Network, settings: Settings) -> None:
        self.network, self.settings, self.error = network.requiring(()), settings, 0.0
        self.scores: dict[str, Shape] = {}
        branches = network.corners.branches
        self.applies = bool(branches) and not (
            network.likelihoods
            or corner_context(branches)
            or any(_depends_on(network, name) for name in network.utilities)
        )
        names = dict(descendants(branches)) if self.applies else ()
        self.chance = {name: chance_in(network, name) for name in names}

    def simplified(
        self, variant: Network, moved: Collection[str] = (), drawn: Collection[str] = ()
    ) -> Network:
        """A variant in which only some branches are `moved`, and some parameters `drawn`."""
        if not (self.applies and (settled := self._settled(ROOT, {*moved}, {*drawn}, set()))):
            return variant
        if lacking := [name for name in settled if name not in self.scores]:
            values, error = solved_scores(self.network, lacking, {}, self.settings)
            tables = (Factor(tuple(self.network.decisions), row[:-1]) for row in values)
            self.scores |= {x: Shape(constant(y)) for x, y in zip(lacking, tables, strict=True)}
            self.error = max(self.error, error)
        branches, names = hierarchy_of(variant), {name: Score.of(name) for name in settled}
        gone = {*settled}.union(*(dict(descendants(branches, name)) for name in settled))
        kept = {
            name: replace(
                branch,
                children=tuple(names.get(x, x) for x in branch.children),
                weights={names.get(x, x): k for x, k in branch.weights.items()},
            )
            for name, branch in branches.items()
            if name not in gone
        }
        utilities = {name: x for name, x in variant.utilities.items() if name not in gone}
        utilities |= {names[name]: self.scores[name] for name in settled}
        corners = Corners(branches=kept, span=variant.corners.span)
        return replace(variant, utilities=utilities, corners=corners)

    def _settled(self, name: str, moved: set[str], drawn: set[str], above: set[str]) -> list[str]:
        """The largest parts under a sum that stay, and share no chance with the weights `above`."""
        branches = self.network.corners.branches
        if name not in branches or not branches[name].is_additive:
            return []
        above, settled = above | self.network.chance_behind(branches[name].numbers()), []
        for child in branches[name].children:
            stays = moved.isdisjoint([child, *dict(descendants(branches, child))])
            if not (stays and self.chance[child].isdisjoint(drawn | above)):
                settled += self._settled(child, moved, drawn, above)
            elif self.chance[child]:
                settled.append(child)
        return settled
