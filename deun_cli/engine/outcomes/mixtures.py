"""The distribution of a normal node with the states summed out: a mixture of normals."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from deun_cli.engine.elimination.probabilities import marginals
from deun_cli.engine.integrate.sampler import mean_and_error
from deun_cli.engine.methods import joint
from deun_cli.engine.numerics.gaussian import blocks, context_of, means, sds
from deun_cli.engine.numerics.quadrature import GRADING, legendre, panels
from deun_cli.engine.outcomes.simulation import simulated
from deun_cli.engine.policy import Scale
from deun_cli.engine.solution import Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Axis, Factor, Reading, sizes_of
from deun_cli.model.formulas.operations import normal_cdf
from deun_cli.model.network import Network, discrete
from deun_cli.refusals import DistributionOverflows

_MOST_COMPONENTS = 2**17
_ONE_BY_ONE = 24


@dataclass(frozen=True)
class Mixture:
    """Arrays of one shape. With a `scale`, their last axis is an observed node's reading.

    `lumpy` mixtures stand for a smooth distribution that they only approximate. A sampled one has
    a row for each scrambling.
    """

    weights: Array
    means: Array
    sds: Array
    scale: Scale | None = None
    lumpy: bool = False
    sampled: bool = False

    @cached_property
    def mean(self) -> float:
        first = self.means.flat[self.weights.argmax()]
        return float(first + (self.weights * (self.means - first)).sum())

    @cached_property
    def sd(self) -> float:
        parts = np.sqrt(self.weights) * np.hypot(self.sds, self.means - self.mean)
        return (size := float(np.abs(parts).max())) and size * float(np.linalg.norm(parts / size))

    @cached_property
    def _steps(self) -> tuple[Array, Array] | None:
        """If every component is certain: their values in order, and the share up to each."""
        if self.scale is not None or self.sds.any():
            return None
        present = self.weights > 0
        order = self.means[present].argsort()
        return self.means[present][order], np.cumsum(self.weights[present][order])

    def cdf(self, y: float) -> float:
        if self._steps is not None:
            place = int(np.searchsorted(self._steps[0], y, side="right"))
            return float(self._steps[1][place - 1]) if place else 0.0
        if self.scale is None:
            return float((self.weights * _below(y, self.means, self.sds)).sum())
        return self._cdf_between_points(y, self.scale)

    def quantile(self, q: float) -> float:
        """The least value with at least the share q at or below it."""
        from statistics import NormalDist

        if self._steps is not None:
            values, shares = self._steps
            return float(values[min(int(np.searchsorted(shares, q - 1e-13)), len(values) - 1)])
        present = self.weights > 0
        own = (self.means + self.sds * NormalDist().inv_cdf(q))[present]
        low, high = float(own.min()), float(own.max())
        for _ in range(64):
            middle = (low + high) / 2
            if middle in (low, high):
                break
            low, high = (middle, high) if self.cdf(middle) < q - 1e-14 else (low, middle)
        nearest = float(own[np.abs(own - high).argmin()])
        return nearest if abs(nearest - high) <= 1e-14 * max(abs(high), np.ptp(own)) else high

    def quantiles(self, shares: Sequence[float]) -> Array:
        return np.array([*map(self.quantile, shares)])

    @cached_property
    def _rows(self) -> list["Mixture"]:
        rows = zip(self.weights, self.means, self.sds, strict=True)
        return [Mixture(p / (p.sum() or 1.0), x, sd) for p, x, sd in rows]

    def scatter(self, figures: Callable[["Mixture"], Any]) -> Array:
        """The errors of some figures of a sampled mixture, from those of each scrambling."""
        return mean_and_error(np.array([figures(row) for row in self._rows]))[1]

    def shortfall(self, y: float) -> float:
        """The mean of max(y - x, 0)."""
        gap, safe = y - self.means, np.where(self.sds > 0, self.sds, 1.0)
        bell = np.exp(-((gap / safe) ** 2) / 2) / math.sqrt(2 * math.pi)
        return float(
            (self.weights * (gap * _below(y, self.means, self.sds) + self.sds * bell)).sum()
        )

    def cdfs(self, ys: Array) -> Array:
        return np.array([self.cdf(y) for y in ys.tolist()])

    def moment_errors(self) -> list[float]:
        """Those of the mean and of the sd."""
        if not self.sampled:
            return [0.0, 0.0]
        return list(map(float, self.scatter(lambda row: [row.mean, row.sd])))

    def error(self, shares: Sequence[float]) -> float:
        """Roughly how far these quantiles may be off."""
        if self.sampled:
            return float(self.scatter(lambda row: [*map(row.quantile, shares)]).max())
        if not self.lumpy:
            return 0.0
        # A quantile is off by about the gap between the lumps around it.
        step = max(float(self.weights.max()), 1 / math.sqrt(self.weights.size) / 4)
        spans = [(max(q - step, 1e-6), min(q + step, 1 - 1e-6)) for q in shares]
        return max(self.quantile(high) - self.quantile(low) for low, high in spans)

    def _cdf_between_points(self, y: float, scale: Scale) -> float:
        """Integrate over the reading anew, breaking where the node crosses y.

        In a panel the weights are samples of a smooth density, and the mean is a straight line.
        """
        edges, points, order = scale.edges[0], scale.points[0], scale.order
        count = (len(edges) - 1) * order
        atoms = self.weights[:, count:] * _below(y, self.means[:, count:], self.sds[:, count:])
        first, sd = self.means[:, :1, None], self.sds[:, :1, None]
        slope = (self.means[:, count - 1, None, None] - first) / (points[count - 1] - points[0])
        safe = np.where(slope == 0, np.inf, slope)
        cuts = points[0] + (y - first) / safe + GRADING * sd / np.abs(safe)
        centres, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
        local = np.clip((cuts - centres) / halves, -1.0, 1.0)
        local = np.pad(local, [(0, 0), (0, 0), (1, 1)], constant_values=(-1.0, 1.0))
        t, widths = panels(local, order)
        basis = np.polynomial.legendre.legvander(legendre(order)[0], order - 1) * (
            np.arange(order) + 0.5
        )
        series = self.weights[:, :count].reshape(len(first), -1, order) @ basis
        density = np.polynomial.legendre.legval(
            t, np.moveaxis(series, -1, 0)[..., None], tensor=False
        )
        below = _below(y, first + slope * (centres + halves * t - points[0]), sd)
        return float((widths * density * below).sum() + atoms.sum())


def _below(y: float, mean: Array, sd: Array) -> Array:
    if not sd.any():
        return np.asarray(mean <= y)
    return np.where(sd > 0, normal_cdf((y - mean) / np.where(sd > 0, sd, 1.0)), mean <= y)


def mixtures(
    network: Network, names: Sequence[str], scales: Mapping[str, Scale], settings: Settings
) -> dict[str, Mixture]:
    """The mixture of each of some normal nodes.

    For a network without decisions. Sampled where there are too many components to list.
    """

    @cache
    def weights(axes: frozenset[Axis]) -> Factor:
        if len(axes) == 1 and (only := str(*axes)) in singles:
            return singles[only]
        return joint(network, axes) if axes else Factor((), 1.0)

    # One pass serves a whole course over time.
    moments = list(_moments(network, names))
    alone = {a for _, x, sd in moments if len({*x.axes, *sd.axes}) == 1 for a in x.axes + sd.axes}
    singles = marginals(network, sorted(discrete(alone))) if len(alone) > _ONE_BY_ONE else {}

    by_node = {}
    for name, mean, sd in moments:
        if not np.isfinite(mean.values).all() or not np.isfinite(sd.values).all():
            raise DistributionOverflows(name)
        with suppress(TooLarge):
            by_node[name] = _mixture(weights(frozenset(mean.axes + sd.axes)), mean, sd, scales)
    if rest := [name for name in names if name not in by_node]:
        by_node |= sampled(network, rest, settings)
    return {name: by_node[name] for name in names}


def _moments(network: Network, names: Sequence[str]) -> Iterator[tuple[str, Factor, Factor]]:
    wanted = set(names)
    for block in blocks(network.only(names)):
        members = [name for name in block.normals if name in wanted]
        groups = [(members, block.normals)]
        if math.prod(block.context.values()) > 256:
            groups = (([name], network.only([name]).normals) for name in members)  # type: ignore[assignment]
        for group, normals in groups:
            if math.prod(context_of(normals.values()).values()) <= _MOST_COMPONENTS:
                try:
                    with np.errstate(all="ignore"):
                        centres, spreads = means(normals), sds(normals)
                except TooLarge:
                    continue
                yield from ((name, centres[name], spreads[name]) for name in group)


def _mixture(weights: Factor, mean: Factor, sd: Factor, scales: Mapping[str, Scale]) -> Mixture:
    sizes = sizes_of([weights, mean, sd])
    readings = [axis for axis in sizes if isinstance(axis, Reading)]
    order = {a: sizes[a] for a in sorted(sizes, key=lambda axis: isinstance(axis, Reading))}
    width = sizes[readings[0]] if len(readings) == 1 else 1
    arrays = [factor.spread(order).values.reshape(-1, width) for factor in (weights, mean, sd)]
    present = arrays[0].any(axis=1)
    mixture = Mixture(arrays[0][present], arrays[1][present], arrays[2][present])
    scale = scales.get(readings[0]) if len(readings) == 1 else None
    if scale:
        return replace(mixture, scale=scale if scale.edges.size > 1 else None)
    return replace(mixture, lumpy=bool(readings))


def sampled(network: Network, names: Sequence[str], settings: Settings) -> dict[str, Mixture]:
    """Mixtures of certain values, one for each simulated path."""
    paths, weights = simulated(network, [network.value(name) for name in names], settings)
    sure = np.broadcast_to(0.0, weights.shape)
    return {n: Mixture(weights, x, sure, sampled=True) for n, x in zip(names, paths, strict=True)}
