"""A *reading* is a categorical node that stands in for an observed normal one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from deun_cli.engine.integrate.cross_section import Breakpoints, breakpoints_in
from deun_cli.engine.numerics.gaussian import context_of, means, sds
from deun_cli.engine.numerics.quadrature import GRADING
from deun_cli.engine.numerics.reversal import fix, isolate, log_density, same_value
from deun_cli.model import curves
from deun_cli.model.factor import Array, Axis, Factor, Reading, apply, names_in
from deun_cli.model.network import Curve, Network
from deun_cli.refusals import DistributionOverflows, Unsupported, UtilityOverflows

_EXTENT = 8.0
_PANEL_SDS = 2.7
_MOST_BREAKS, _FEW_BREAKPOINTS = 400, 24
_SLIVER = 1e-7
_MOST_TILT = 30.0
_PROBE: Axis = ("probe", "")


def by_row(rows: Array, values: Array, count: int) -> Array:
    """Values, sorted by their rows, as a table padded with NaN."""
    column = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((count, column.max() + 1), np.nan)
    table[rows, column] = values
    return table


def _most_in_a_row(breakpoints: Breakpoints) -> int:
    return int(np.unique(breakpoints.rows, return_counts=True)[1].max(initial=0))


class Observation:
    """Arrays of values have a row for each state of the reading `after`, or a single row."""

    def __init__(self, network: Network, name: str, after: str | None) -> None:
        self.network, self.name = network, name
        self.rows: dict[Axis, int] = (
            {after: network.categoricals[after].sizes[after]} if after else {}
        )
        self.normals = isolate(network.normals, name)
        self.node = self.normals[name]
        # One column for each distinct normal in the node's mixture.
        sizes = self.rows | context_of([self.node])
        columns = np.concatenate([self._columns(f, sizes) for f in self.node.factors()])
        centres, spreads = np.split(np.unique(columns, axis=1), 2)
        if not math.isfinite(4 * (_EXTENT + _MOST_TILT) * float(np.abs(columns).max())):
            raise DistributionOverflows(names_in([name])[0])
        random = spreads[0] > 0
        self.centres, self.spreads = centres[:, random], spreads[0, random]
        self.atoms = centres[:, ~random]
        self.tilt, self.breaks = 0.0, np.empty((len(centres), 0))
        if random.any():
            self._read_utilities()
            if not network.classic or network.objective:
                self._read_formulas()

    def _columns(self, factor: Factor, sizes: Mapping[Axis, int]) -> Array:
        return factor.spread(sizes).values.reshape(math.prod(self.rows.values()), -1)

    def _read_utilities(self) -> None:
        """Find how far exponentials pull the mass out, and where kinks show through."""
        origin, step = float(self.centres.mean()), float(self.spreads.max())
        probed = fix(self.normals, self.name, Factor((_PROBE,), [origin, origin + step]))
        moved = {n: mean for n, mean in means(probed).items() if _PROBE in mean.axes}
        spread: dict[str, Factor] = {}
        tilts, breaks = [], [self.breaks]
        for name, curve in self.network.utilities.items():
            if not isinstance(curve, Curve) or name not in moved:
                continue
            x = curves.scaled(curve, moved[name])
            start, slope = x.at({_PROBE: 0}), (x.at({_PROBE: 1}) - x.at({_PROBE: 0})) / step
            tilts.append(curves.growth(curve) * abs(slope).largest() * step)
            if math.isnan(tilts[-1]):
                raise UtilityOverflows(name)
            if curve.kinked:
                spread = spread or sds(probed)
                width = spread[name] / abs((curve.best - curve.worst) * slope)
                for kink in curves.kinks(curve):
                    breaks.append(self._breaks((start - kink) / slope * -1.0 + origin, width))
        self.tilt = min(sum(tilts), max(4.0, 3 * max(tilts, default=0.0)), _MOST_TILT)
        self.breaks = np.unique(np.concatenate(breaks, axis=1), axis=1)[:, :_MOST_BREAKS]

    def _read_formulas(self) -> None:
        """Find where formulas jump, bend or peak. A panel on each side of a jump shows a window."""
        sd = float(self.spreads.max())
        breakpoints = breakpoints_in(self.network, self.name, self.rows).sharper_than(sd / 8)
        if _most_in_a_row(breakpoints) > _FEW_BREAKPOINTS:
            breakpoints = breakpoints.only(breakpoints.jumps)  # finer panels do for kinks
        if _most_in_a_row(breakpoints) > _FEW_BREAKPOINTS:
            raise Unsupported(f"the formulas have too many jumps in {names_in([self.name])[0]}")
        if len(breakpoints):
            starts = np.searchsorted(breakpoints.rows, np.arange(len(self.breaks) + 1))
            each = [
                breakpoints.only(np.arange(*ends)).points(_SLIVER * sd) for ends in pairwise(starts)
            ]
            rows = np.repeat(np.arange(len(each)), [*map(len, each)])
            points = by_row(rows, np.concatenate(each), len(each))
            self.breaks = np.concatenate([self.breaks, points], axis=1)

    def _breaks(self, place: Factor, width: Factor) -> Array:
        sizes = self.rows | place.sizes | width.sizes
        places, widths = self._columns(place, sizes), self._columns(width, sizes)
        narrow = widths[0] < 0.6 * self.spreads.max()
        graded = places[:, narrow, None] + widths[:, narrow, None] * GRADING
        return np.asarray(graded.reshape(len(places), -1))

    def edges(self, level: int, thresholds: Array) -> Array:
        """The edges of panels that cover the node's mass and break at kinks and thresholds."""
        if not len(self.spreads):
            return self.atoms[:, :1]
        reach = (_EXTENT + self.tilt) * self.spreads
        low = (self.centres - reach).min(axis=1, keepdims=True)
        high = (self.centres + reach).max(axis=1, keepdims=True)
        width = _PANEL_SDS / 2 ** max(0, level - 1)
        each = math.ceil(2 * (_EXTENT + self.tilt) / width)
        across = (high - low).max() / self.spreads.min() / width
        if across <= (each + 1) * len(reach):
            base = low + (high - low) * np.linspace(0.0, 1.0, math.ceil(across) + 1)
        else:
            apart = self.centres[..., None] + reach[:, None] * np.linspace(-1.0, 1.0, each + 1)
            base = apart.reshape(len(low), -1)
        edges = np.concatenate([base, self.breaks, thresholds], axis=1)
        edges = np.sort(np.clip(np.where(np.isnan(edges), high, edges), low, high))
        wanted = np.concatenate([[True], (np.diff(edges) > 0).any(axis=0)])
        return edges[:, wanted]

    def read(self, points: Array, weights: Array | None) -> tuple[Network, Array]:
        """The network in which the node is read as one of these values, or one that is certain.

        Without quadrature weights only the policies mean anything. Also gives all the values.
        """
        axis, count = Reading.of(self.name), points.shape[1]
        every = np.concatenate([points, self.atoms], axis=1)

        def laid(values: Array) -> Factor:
            return Factor((*self.rows, axis), values if self.rows else values[0])

        value = laid(every)
        widths = np.zeros(every.shape)
        widths[:, :count] = self.spreads.min(initial=1e300) if weights is None else weights
        # An atom counts once, though two columns may meet at it in some row.
        atoms = np.zeros(every.shape, dtype=bool)
        for i in range(count, every.shape[1]):
            atoms[:, i] = ~same_value(every[:, count:i], every[:, i : i + 1]).any(axis=1)
        p = apply(
            lambda log, sd, width, atom: np.where(
                sd > 0, np.exp(np.minimum(log, 700)) * width, atom & (log > 0)
            ),
            log_density(self.node, value),
            self.node.sd,
            laid(widths),
            laid(atoms),
        )
        network = replace(
            self.network.observing({self.name: axis}),
            categoricals={
                **self.network.categoricals,
                axis: p if weights is None else p / p.sum(axis),
            },
            normals=fix(self.normals, self.name, value),
        )
        return network, every
