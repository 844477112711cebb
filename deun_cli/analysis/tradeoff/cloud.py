"""Each option's cost and effect at each draw of the uncertain parameters."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine.expect import Draws
from deun_cli.engine.integrate.sampler import effective_count, mean_and_error
from deun_cli.model.factor import MEASURE, Array, Factor
from deun_cli.model.formulas.expressions import Expr, add, constant
from deun_cli.model.network import Network

_DRAWS, _AMPLE = 4096, 1024  # in each scrambling


@dataclass(frozen=True)
class Interval:
    """The central 95% over the uncertain parameters."""

    low: float
    high: float
    error: float = 0.0


@dataclass(frozen=True)
class Cloud:
    """By scrambling, draw and option, and already multiplied by each draw's weight."""

    costs: Array
    effects: Array
    weight: Array
    draws: int
    inner_errors: tuple[float, float] = (0.0, 0.0)
    parameters: dict[str, Array] = field(default_factory=dict)
    effective_draws: int | None = None  # what the draws are worth, if they have weights
    rows: bool = False  # whether they are the rows of a file, each once
    in_blocks: bool = False  # whether each scrambling has its own block of a file's rows

    @cached_property
    def values(self) -> Array:
        """The costs and the effects without the weights."""
        weight = np.where(self.weight, self.weight, 1.0)[..., None]
        return np.asarray(np.array([self.costs, self.effects]) / weight)

    def rows_error(self, option: int, versus: int, price: float) -> float:
        """How far more rows of draws could move one option's net cost over another's."""
        net = (self.costs - price * self.effects).sum(axis=1)
        return float(mean_and_error(net[:, option] - net[:, versus], self.weight.sum(axis=1))[1])

    def intervals(self, option: int) -> list[Interval]:
        """Of an option's cost, and of its effect."""
        found = []
        for values, inner in zip(self.values[..., option], self.inner_errors, strict=True):
            low, high = _central(values.reshape(1, -1), self.weight.reshape(1, -1))[0].tolist()
            filled = self.weight.any(axis=1)
            scatter = (
                mean_and_error(_central(values[filled], self.weight[filled]))[1].max()
                if np.count_nonzero(filled) > 1
                else 0.0
            )
            found.append(Interval(low, high, float(scatter) + inner))
        return found


def _central(values: Array, weights: Array) -> Array:
    """For each row, the weighted quantiles at 2.5% and 97.5%."""
    order = values.argsort(axis=1)
    below = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    places = [(below < (share - 1e-12) * below[:, -1:]).sum(axis=1) for share in (0.025, 0.975)]
    return np.take_along_axis(values, np.take_along_axis(order, np.transpose(places), 1), 1)


def cloud_of(
    question: Question, network: Network, values: list[Expr], scales: Array, means: Array
) -> Cloud:
    """The cost and the effect at each draw. `scales` are about their sds."""
    names = question.uncertain
    if all(map(question.model.is_weight, names)):  # weights bear on no cost or effect
        costs, effects = np.tile(means[:, None, None], (1, 2, 1, 1))
        return Cloud(costs, effects, np.ones((2, 1)), 0)
    picks = (constant(Factor((MEASURE,), row)) for row in np.eye(2) / scales)
    both = network.valuing(add(*(pick * value for pick, value in zip(picks, values, strict=True))))
    draws = Draws(replace(both, stacked={MEASURE: 2}), names, question.settings)
    # Where the draws are so costly that few fit, the means have taken their share of the work.
    sample = draws.sample(
        _DRAWS if draws.most >= _DRAWS else max(draws.most // 2, min(draws.most, _AMPLE))
    )
    costs, effects = (sample.utility[:, :, i] * scale for i, scale in enumerate(scales))
    inner = draws.inner_error * scales[0], draws.inner_error * scales[1]
    effective = round(effective_count(sample.weight)) if draws.weighted else None
    count = len(draws.rows) if draws.rows else sample.weight.size
    return Cloud(
        costs,
        effects,
        sample.weight,
        count,
        inner,
        sample.values,
        effective,
        rows=bool(draws.rows),
        in_blocks=draws.in_blocks,
    )
