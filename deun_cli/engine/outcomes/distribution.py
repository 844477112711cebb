"""What is known of one quantity: its mean and sd, its chances, and its tails."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.engine.outcomes.integrated import Integrated
from deun_cli.engine.outcomes.mixtures import Mixture
from deun_cli.engine.program.paths import pilot
from deun_cli.engine.solution import LeftOut
from deun_cli.model.factor import Array


@dataclass(frozen=True)
class Distribution:
    """The distribution of one quantity.

    `shape` gives the chances and the quantiles. The mean may be known better than they are. Where
    the shape is a sample that misses a rare event, the tails need `shortfall`: the mean of max(y -
    x, 0) with its error, or None if that cannot be had. Unless it `has_sd`, `sd` is that of such a
    sample, and serves only as a scale.
    """

    shape: Mixture | Integrated
    mean: float
    sd: float
    mean_error: float = 0.0
    sd_error: float = 0.0
    shortfall: Callable[[float], tuple[float, float] | None] | None = None
    misses_rare_event: bool = False
    has_sd: bool = True
    left_out: tuple[LeftOut, ...] = ()

    def leaving_out(self, invalid: Sequence[LeftOut]) -> "Distribution":
        span = self.sd if math.isfinite(self.sd) else abs(self.mean)
        left_out = tuple(each.costed(abs(self.mean), span) for each in invalid)
        more = sum(each.error for each in left_out)
        square = sum(each.error**2 / each.chance for each in left_out)
        errors = self.mean_error + more, self.sd_error + math.sqrt(span**2 + square) - span
        return replace(
            self, mean_error=errors[0], sd_error=errors[1], left_out=self.left_out + left_out
        )

    @property
    def is_smooth(self) -> bool:
        """Whether it is a mixture of normals, with no certain value among them."""
        return isinstance(self.shape, Mixture) and bool(self.shape.sds.all())

    @property
    def is_sampled(self) -> bool:
        return isinstance(self.shape, Mixture) and self.shape.sampled

    @property
    def path_weights(self) -> Array | None:
        return self.shape.weights if isinstance(self.shape, Mixture) and self.is_sampled else None

    def below(self, y: float) -> tuple[float, float]:
        """The chance of less than y, and its error."""
        shape, under = self.shape, y - 1e-13 * abs(y) - 1e-300
        chance = min(1.0, max(0.0, shape.cdf(under)))
        if isinstance(shape, Integrated):
            return chance, shape.chance_errors[under]
        if shape.sampled:
            scatter = float(shape.scatter(lambda row: row.cdf(under)))
            return chance, scatter + 1 / shape.weights.size
        return chance, float(shape.weights.max()) * shape.lumpy

    def tails(self, share: float) -> tuple[list[float], list[float]] | None:
        """The means of the lowest and of the highest share, and their errors. None if unknown."""
        shape, ends = self.shape, np.array([*map(self.shape.quantile, (share, 1 - share))])
        # The highest share is what the mean leaves over, so it needs no draw of a rare loss.
        mean, misses = self.mean, np.array([0.0, self.mean_error])
        if self.misses_rare_event:
            low_end, high_end = (self.shortfall and self.shortfall(y) for y in ends.tolist())
            if not (low_end and high_end):
                return None
            short, errors = np.transpose([low_end, high_end])
            misses += errors
        else:
            short = np.array([*map(shape.shortfall, ends.tolist())])
        if isinstance(shape, Integrated):
            misses += [shape.shortfall_errors[y] for y in ends.tolist()]
        elif shape.sampled and not self.misses_rare_event:

            def totals(row: Mixture) -> list[float]:
                low, high = map(row.shortfall, ends.tolist())
                return [low, high, high + row.mean]

            low, controlled, plain = shape.scatter(totals)
            misses += [low, controlled]
            if plain < misses[1]:
                mean, misses[1] = shape.mean, plain
            misses += self.sd / shape.weights.size if math.isfinite(self.sd) else 0.0
        # A tail's mean is level in its quantile, so a sample's own quantile costs it nothing.
        if self.misses_rare_event or not self.is_sampled:
            misses += share * shape.error([share, 1 - share])
        tails = np.array(
            [ends[0] - short[0] / share, ends[1] + (short[1] + mean - ends[1]) / share]
        )
        errors = misses / share
        # A high tail below its quantile shows that the shortfall missed the rare event too.
        slack = errors[1] + 1e-9 * (abs(mean) + abs(ends[1])) / share
        if self.misses_rare_event and tails[1] < ends[1] - slack:
            return None
        return tails.tolist(), errors.tolist()

    @property
    def atoms(self) -> Array:
        """Values that have a real chance of their own."""
        shape = self.shape
        if isinstance(shape, Mixture):
            sure = shape.sds == 0
            values, weights = shape.means[sure], shape.weights[sure]
        else:
            values = (
                pilot(shape.network, [shape.name])
                .evaluate(shape.network.value(shape.name))
                .values.ravel()
            )
            weights = np.full(len(values), 1 / len(values))
        distinct, place = np.unique(values, return_inverse=True)
        return np.asarray(distinct[np.bincount(place, weights) > 0.005])
