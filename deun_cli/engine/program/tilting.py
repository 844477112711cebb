"""The forward pass of a tilted cohort: each path counts as its chance times exp(its total).

The mass is held as a log, so no exponent is too large. Beside it each state carries the tilted mean
of some other totals so far, and of the product of each subset of them.
"""

import itertools
from functools import lru_cache

import numpy as np

from deun_cli.engine.program.chain import groups_of
from deun_cli.engine.program.instructions import Instructions, specialised
from deun_cli.engine.program.passes import Pass, watched
from deun_cli.engine.program.period import Cohort
from deun_cli.engine.program.products import Growth
from deun_cli.model.factor import OUTPUT, Array
from deun_cli.model.formulas.expressions import UNIT, Expr, bounds, call
from deun_cli.model.formulas.operations import Output

_VAST = 1e250  # stands in for an infinite exponent, so that a chance of 0 still cancels it
_FLOW_WORK, _SUBSET_WORK = 30, 12
_LONG_ROWS = 1000


class TiltedChain(Pass):
    """ln E[exp(T)], and then E[exp(T) G] / E[exp(T)] for each subset of some growths, by its bits.

    T is the total of the `tilt`. G is the product of the growths, each of the total of its value.
    """

    def __init__(self, cohort: Cohort, tilt: Expr, growths: tuple[Growth, ...]) -> None:
        chain = self.chain = cohort.transitions
        self.count, self.start = cohort.periods, cohort.start
        groups = groups_of(chain, cohort.factors)
        self.rows = [group.rows for group in groups]
        self.targets, self.firsts, self.target = np.unique(
            chain.target, return_index=True, return_inverse=True
        )

        def by_group(expr: Expr) -> list[Expr]:
            return [specialised(expr, chain.columns, rows) for rows in self.rows]

        tilts = by_group(tilt)
        self.log_weights = [
            call("apply", call("apply", group.chance, data=_log), own, data=_tilted)
            for group, own in zip(groups, tilts, strict=True)
        ]
        # A growth G of a total goes to exp(rate term) G + the growth of the term.
        self.scales = [by_group(call("exp", x.rate * x.value)) for x in growths]
        self.gains = [by_group(x.formula) for x in growths]
        roots = [self.start, *itertools.chain(self.log_weights, *self.scales, *self.gains)]
        subsets = 2 ** len(growths) - 1
        flows = len(chain.source) * (_FLOW_WORK + _SUBSET_WORK * subsets)
        self._take(Instructions(roots, cohort.registers), chain, flows, {OUTPUT: 1 + subsets})
        self.width = (2 + subsets) * chain.size + (5 + subsets) * len(chain.source)
        ends = [self.count * end for own in tilts for end in bounds(own)]
        sizes = [1.0]
        for size in map(self._largest, self.scales, self.gains):
            sizes += [size * x if size and x else 0.0 for x in sizes]
        self.outputs = [Output(0, min(ends), max(ends))]
        self.outputs += [Output(place, -size, size) for place, size in enumerate(sizes) if place]

    def _largest(self, scales: list[Expr], gains: list[Expr]) -> float:
        """A bound on the size of one growth."""
        scale, gain = (max(abs(end) for x in each for end in bounds(x)) for each in (scales, gains))
        with np.errstate(all="ignore"):
            return gain and float(self.count * gain * np.float_power(max(scale, 1.0), self.count))

    def _pass(self, inputs: list[Array], dimensions: int, done: float, share: float) -> Array:
        chain, slots = self.chain, self.instructions.slots
        shape = np.broadcast_shapes((1,) * dimensions, *(x.shape[-dimensions:] for x in inputs))
        periods = self.instructions.periods(inputs, self.count, dimensions)
        values = next(periods)
        logs = np.full((chain.size, *shape), -np.inf)
        logs[chain.starts] = _log(values[slots[self.start]])
        # By the bits of a subset of the growths. The empty one has a product of 1.
        means = np.zeros((2 ** len(self.gains), *logs.shape))
        means[0] = 1.0
        periods = watched(itertools.chain([values], periods), done, share / self.count)
        for values in periods:
            flows = logs[chain.source] + self._by_transition(self.log_weights, values, shape)
            top = np.maximum(self._by_target(np.maximum, flows), -_VAST)
            flows = np.exp(flows - top[self.target])
            mass = self._by_target(np.add, flows)
            logs.fill(-np.inf)
            logs[self.targets] = top + _log(mass)
            if self.gains:
                carried = self._grown(means[:, chain.source], values, shape)
                for mean, own in zip(means[1:], carried[1:], strict=True):
                    sums = self._by_target(np.add, np.where(flows > 0, own * flows, 0.0))
                    mean[self.targets] = sums / np.maximum(mass, 1.0)
        top = np.maximum(logs.max(axis=0), -_VAST)
        weights = np.exp(logs - top)
        mass = weights.sum(axis=0)
        tilted_means = (weights * means[1:]).sum(axis=1) / np.maximum(mass, 1.0)
        return np.array([top + _log(mass), *tilted_means])

    def _by_target(self, function: np.ufunc, flows: Array) -> Array:
        """Reduces the flows into each state. `reduceat` is slow where the rows are long."""
        if flows.size < _LONG_ROWS * len(self.firsts):
            return np.asarray(function.reduceat(flows, self.firsts))
        return np.array([function.reduce(rows) for rows in np.split(flows, self.firsts[1:])])

    def _by_transition(
        self, exprs: list[Expr], values: list[Array], shape: tuple[int, ...]
    ) -> Array:
        table = np.empty((len(self.target), *shape))
        for rows, expr in zip(self.rows, exprs, strict=True):
            table[rows] = values[self.instructions.slots[expr]]
        return table

    def _grown(self, means: Array, values: list[Array], shape: tuple[int, ...]) -> Array:
        """The means by subset and transition, once each growth has taken in a period's term."""
        for place, (scales, gains) in enumerate(zip(self.scales, self.gains, strict=True)):
            halves = means.reshape(-1, 2, 2**place, *means.shape[1:])
            if any(scale is not UNIT for scale in scales):
                halves[:, 1] *= self._by_transition(scales, values, shape)
            halves[:, 1] += halves[:, 0] * self._by_transition(gains, values, shape)
            means = halves.reshape(means.shape)
        return means


tilted_chain_of = lru_cache(maxsize=32)(TiltedChain)


def _log(chance: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.maximum(chance, 0.0)))


def _tilted(log_chance: Array, tilt: Array) -> Array:
    return np.asarray(log_chance + np.minimum(tilt, _VAST))
