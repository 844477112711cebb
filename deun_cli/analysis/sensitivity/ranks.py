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
        self.names: list[str] = []
        self.weights: Array | float = 0.0  # by scrambling, name and option

    def take(
        self, utility: Array, weight: Array, values: Mapping[str, Array], slack: float
    ) -> None:
        """Arrays are by scrambling and draw. The utility is already multiplied by the weight."""
        drawn = {name.owner: x for name, x in values.items() if isinstance(name, WeightOf)}
        self.names, columns = [*drawn], np.reshape([*drawn.values()], (len(drawn), *weight.shape))
        sums = np.zeros((SCRAMBLINGS, len(drawn), utility.shape[2]))
        for row, (utilities, mass) in enumerate(zip(utility, weight, strict=True)):
            # Gathering the draws first makes the transposition several times quicker.
            losses = np.negative(utilities.T.copy().T, order="C")
            order = losses.argsort(axis=1)
            losses.sort(axis=1)
            near = (slack * mass + 1e-12 * np.abs(losses[:, 0]))[:, None]
            with np.errstate(invalid="ignore"):
                tied = losses[:, 1:] - losses[:, :-1] <= near
            masses = (
                mass[:, None] * np.isfinite(losses)
                if np.isinf(losses[:, -1]).any()
                else mass[:, None]
            )
            self.totals[row] += _rank_totals(order, tied, masses, self.totals.shape[2])
            if drawn:
                sums[row] = columns[:, row] @ _wins(order, tied, mass)
        self.weights = self.weights + sums

    def by_option(self, masses: Array, unseen: float) -> Iterator[Ranked]:
        """`masses` are the scramblings' total weights, and `unseen` the share of one draw."""
        chances, errors = mean_and_error(self.totals, masses)
        for i, by_rank in enumerate(chances):
            ranks = {str(rank): chance for rank, chance in enumerate(by_rank.tolist(), 1)}
            central = miss = None
            if self.names and by_rank[0] > 0:
                means, misses = mean_and_error(
                    np.asarray(self.weights)[..., i], self.totals[:, i, 0]
                )
                central = dict(zip(self.names, means.tolist(), strict=True))
                # A few wins say little of where the others would lie, whatever their scatter.
                miss = min(1.0, float(misses.max() + unseen / by_rank[0]))
            yield Ranked(ranks, float(errors[i].max()) + unseen, central, miss)


def _wins(order: Array, tied: Array, mass: Array) -> Array:
    """By draw and option, its share of the draw's weight for being best."""
    wins, draws = np.zeros(order.shape), np.arange(len(order))
    if not tied[:, :1].any():
        wins[draws, order[:, 0]] = mass
        return wins
    first = np.logical_and.accumulate(np.insert(tied, 0, True, axis=1), axis=1)
    wins[draws[:, None], order] = first * (mass / first.sum(axis=1))[:, None]
    return wins


def _rank_totals(order: Array, tied: Array, masses: Array, ranks: int) -> Array:
    """By option and rank, the total weight of some draws.

    By draw and place, `order` has the option, `masses` its weight, and `tied` whether the next is
    as good. Those share their ranks equally.
    """
    count = order.shape[1]
    cells, places = order * (ranks + 1), np.arange(count)

    def totals(at: Array, amounts: Array) -> Array:
        each = None if (amounts == 1).all() else np.broadcast_to(amounts, order.shape).ravel()
        sums = np.bincount((cells + np.minimum(at, ranks)).ravel(), each, count * (ranks + 1))
        return sums.reshape(count, -1)[:, :-1]

    if not tied.any():
        return totals(places, masses)
    # Each option adds its share where its run of ties starts, and takes it off where that ends.
    apart = np.zeros((len(tied), 1), dtype=bool)
    starts = np.maximum.accumulate(np.where(np.hstack([apart, tied]), 0, places), axis=1)
    ends = np.where(np.hstack([tied, apart]), count, places + 1)
    ends = np.minimum.accumulate(ends[:, ::-1], axis=1)[:, ::-1]
    shares = masses / (ends - starts)
    steps = np.cumsum(totals(starts, shares) - totals(ends, shares), axis=1)
    return np.where(steps > 1e-11 * masses[:, 0].sum(), steps, 0.0)


def weight_formulas(model: Model, network: Network) -> dict[str, Expr]:
    """Each weight as the user gives it, by WeightOf. There are none unless some are uncertain."""
    formulas: dict[str, Expr] = {}
    for name, _ in descendants(network.corners.branches):
        if (weight := model.weights.get(name)) is None:
            continue
        branch = network.corners.branches[weight.parent]
        formula = branch.weights[name]
        if weight.kind == "share":
            formula = formula / add(*branch.weights.values())
        elif weight.kind == "loss":
            formula = 1 - branch.value(dict.fromkeys(branch.children, UNIT) | {name: NOTHING})
        formulas[WeightOf.of(name)] = formula
    return formulas if any(x.random for x in formulas.values()) else {}
