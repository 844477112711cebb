"""Stochastic multicriteria acceptability analysis (SMAA): ranks, and central weights."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.integrate.sampler import mean_and_error
from deun_cli.model.factor import Array, Helper
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, add
from deun_cli.model.hierarchy import descendants
from deun_cli.model.network import Network
from deun_cli.model.resolve.model import Model

_ALL_RANKS_UP_TO, _FIRST_RANKS = 200, 10


class WeightOf(Helper):
    """The weight of an attribute or an objective, as a quantity that is drawn."""


class Ranked(NamedTuple):
    ranks: dict[str, float]
    rank_error: float
    central_weights: dict[str, float] | None
    central_weights_error: float | None


class Ranks:
    """Each scrambling's totals: of the options' ranks, and of the weights where each is best."""

    def __init__(self, options: int) -> None:
        count = options if options <= _ALL_RANKS_UP_TO else _FIRST_RANKS
        self.totals = np.zeros((SCRAMBLINGS, options, count))
        self.weights: dict[str, Array] = {}

    def take(
        self, utility: Array, weight: Array, values: Mapping[str, Array], slack: float
    ) -> None:
        """Arrays are by scrambling and draw. The utility is already multiplied by the weight."""
        drawn = {name.owner: x for name, x in values.items() if isinstance(name, WeightOf)}
        for name in drawn:
            self.weights.setdefault(name, np.zeros(self.totals.shape[:2]))
        for row, (own, mass) in enumerate(zip(utility, weight, strict=True)):
            best = own.max(axis=1)
            near = slack * mass + 1e-12 * np.abs(best)
            self.totals[row] += _rank_totals(own, mass, near, self.totals.shape[2])
            if drawn:
                wins = own >= (best - near)[:, None]
                sums = np.array([x[row] for x in drawn.values()]) * (mass / wins.sum(axis=1)) @ wins
                for name, by_option in zip(drawn, sums, strict=True):
                    self.weights[name][row] += by_option

    def by_option(self, masses: Array, unseen: float) -> Iterator[Ranked]:
        """`masses` are the scramblings' total weights, and `unseen` the share of one draw."""
        chances, errors = mean_and_error(self.totals, masses)
        for i, own in enumerate(chances):
            ranks = {str(rank): chance for rank, chance in enumerate(own.tolist(), 1)}
            central = miss = None
            if self.weights and own[0] > 0:
                wins, sums = (
                    self.totals[:, i, 0],
                    np.array([x[:, i] for x in self.weights.values()]).T,
                )
                means, misses = mean_and_error(sums, wins)
                central = dict(zip(self.weights, means.tolist(), strict=True))
                # A few wins say little of where the others would lie, whatever their scatter.
                miss = min(1.0, float(misses.max() + unseen / own[0]))
            yield Ranked(ranks, float(errors[i].max()) + unseen, central, miss)


def _rank_totals(utility: Array, weight: Array, near: Array, ranks: int) -> Array:
    """By option and rank, the total weight of some draws, which the rows of `utility` are.

    Options within `near` of each other share their ranks equally. One at -inf has none.
    """
    count = utility.shape[1]
    losses = np.negative(utility, order="C")
    order = losses.argsort(axis=1)
    losses.sort(axis=1)
    with np.errstate(invalid="ignore"):
        tied = losses[:, 1:] - losses[:, :-1] <= near[:, None]
    weights = np.broadcast_to(weight[:, None], order.shape)
    if np.isinf(losses[:, -1]).any():
        weights = weights * np.isfinite(losses)
    cells, places = order * (ranks + 1), np.arange(count)

    def totals(at: Array, amounts: Array) -> Array:
        index = (cells + np.minimum(at, ranks)).ravel()
        return np.bincount(index, amounts.ravel(), count * (ranks + 1)).reshape(count, -1)[:, :-1]

    if not tied.any():
        return totals(places, weights)
    # Each option adds its share where its run of ties starts, and takes it off where that ends.
    apart = np.zeros((len(tied), 1), dtype=bool)
    starts = np.maximum.accumulate(np.where(np.hstack([apart, tied]), 0, places), axis=1)
    ends = np.where(np.hstack([tied, apart]), count, places + 1)
    ends = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    shares = weights / (ends - starts)
    steps = np.cumsum(totals(starts, shares) - totals(ends, shares), axis=1)
    return np.where(steps > 1e-11 * weight.sum(), steps, 0.0)


def weight_formulas(model: Model, network: Network) -> dict[str, Expr]:
    """Each weight as the user gives it, by WeightOf. There are none unless some are uncertain."""
    formulas: dict[str, Expr] = {}
    for name, _ in descendants(network.corners.branches):
        if (weight := model.weights.get(name)) is None:
            continue
        branch = network.corners.branches[weight.parent]
        own = branch.weights[name]
        if weight.kind == "share":
            own = own / add(*branch.weights.values())
        elif weight.kind == "loss":
            own = 1 - branch.value(dict.fromkeys(branch.children, UNIT) | {name: NOTHING})
        formulas[WeightOf.of(name)] = own
    return formulas if any(x.random for x in formulas.values()) else {}
