"""The weight that an option puts on each attribute's best end, and on each corner."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.explanation.branch_function import BranchFunction
from deun_cli.analysis.scoring import ONE_BY_ONE, corner_context, solved_scores
from deun_cli.engine.expect import all_scores, joint
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, ONE, Array, Axis, Factor, bit
from deun_cli.model.network import Corners, Network
from deun_cli.model.utility_formulas import hierarchy_of


class Scores(NamedTuple):
    """The mean utilities of the attributes and then the objectives, and their largest error.

    The corners may vary with states and later options. Each cell of those has its chance, and a
    row of `shares`: that chance times the scores within it.
    """

    names: list[str]
    cells: list[dict[str, int]]
    chances: Array
    shares: Array
    error: float

    @property
    def means(self) -> Array:
        return np.asarray(self.shares.sum(axis=0))


def scores(network: Network, settings: Settings) -> Scores:
    """The scores in a network without decisions."""
    hierarchy = hierarchy_of(network)
    names = [*network.utilities, *filter(None, hierarchy)]
    axes = tuple(corner_context(hierarchy))
    if (
        len(names) > ONE_BY_ONE
        and settings.method != "sampling"
        and not axes
        and len(hierarchy) == 1
    ):
        with suppress(TooLarge):
            means, error = all_scores(network, settings)
            return Scores(names, [{}], np.ones(1), means[None], error)
    sizes: dict[Axis, int] = {axis: len(network.states[axis]) for axis in axes}
    shares, error = solved_scores(network, names, sizes, settings)
    chances = joint(network, axes, settings).along(axes).ravel() if axes else np.ones(1)
    cells = [dict(zip(axes, cell, strict=True)) for cell in np.ndindex(*sizes.values())]
    return Scores(names, cells, chances, shares.T, error * len(cells))


class Split(NamedTuple):
    """What each child adds to a branch's lead, and what the corners add where they vary.

    `slopes` has how much the branch gains from a unit of each child's score.
    """

    parts: Array
    slopes: Array
    of_corners: float


def split_lead(
    networks: Sequence[Network], scored: Sequence[Scores], name: str, settings: Settings
) -> Split:
    """That of the first of two options, in one branch.

    Each option is reached from the same scores, midway between the two: first to the middle of
    each cell, then to its own scores there. docs/reference/method/questions.md says why.
    """
    branches = [hierarchy_of(network)[name] for network in networks]
    places = {child: i for i, child in enumerate(scored[0].names)}
    shares = [option.shares[:, [places[x] for x in branches[0].children]] for option in scored]
    middle = (shares[0] + shares[1]).sum(axis=0) / 2
    parts, slopes, of_corners = np.zeros(len(middle)), np.zeros(len(middle)), 0.0
    for i, cell in enumerate(scored[0].cells):
        if (both := scored[0].chances[i] + scored[1].chances[i]) <= 0:
            continue
        centre = (shares[0][i] + shares[1][i]) / both
        for side, sign in enumerate((1, -1)):
            if (chance := scored[side].chances[i]) > 0:
                function = BranchFunction(networks[side], branches[side], cell, settings)
                end = shares[side][i] / chance
                rises = function.slopes(centre, end)
                parts += sign * chance * (function.parts(middle, centre) + (end - centre) * rises)
                slopes += chance * rises / 2
                of_corners += sign * chance * function(middle)[0]
    return Split(parts, slopes, float(of_corners))


def corner_sums(
    network: Network, corners: Corners, listed: Array | None, settings: Settings
) -> Array:
    """What each corner adds to the expected utility: each row of bits `listed`, or else all."""
    masks = dict(corners.masks)
    kept: dict[Axis, int] = {} if listed is None else {CASE: len(listed)}
    for i, name in enumerate(network.utilities):
        if listed is None:
            mask, kept["corner", name] = Factor((bit(name), ("corner", name)), np.eye(2)), 2
        else:
            mask = Factor((CASE, bit(name)), np.eye(2)[listed[:, i]])
            mask = mask if np.ptp(listed[:, i]) else mask.at({CASE: 0})
        masks[name] = mask * masks.get(name, ONE)
    probe = replace(network, corners=replace(corners, masks=masks), stacked=kept)
    return best_policy(probe, settings.unchecked).values.ravel()


def likeliest_corners(score: Array, count: int) -> Array:
    """The heaviest corners if the attributes were independent, as rows of bits."""
    p = np.clip(score, 1e-12, 1 - 1e-12)
    costs = np.abs(np.log(p / (1 - p)))
    sets: list[tuple[float, list[int]]] = [(0.0, [])]
    for i in np.argsort(costs)[:count].tolist():
        sets = sorted([*sets, *((cost + costs[i], [*turned, i]) for cost, turned in sets)])[:count]
    corners = np.tile(p >= 0.5, (len(sets), 1))
    for corner, (_, turned) in zip(corners, sets, strict=True):
        corner[turned] ^= True
    return corners.astype(int)
