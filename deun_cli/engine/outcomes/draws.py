"""A network's expected utility at Sobol points of some quantities, with all else averaged out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli import progress
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.integrate import sampling
from deun_cli.engine.integrate.lowering import as_drawn, lowered
from deun_cli.engine.integrate.sampler import SCRAMBLINGS, Points, standard_normal
from deun_cli.engine.plan import solve_discrete
from deun_cli.engine.program.paths import Paths
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import CASE, DRAW, Array, Axis, Factor, names_in, too_large
from deun_cli.model.formulas.expressions import constant, variables_in
from deun_cli.model.network import Network, discrete, substituted
from deun_cli.refusals import CannotDraw

_BATCH_CELLS, _LARGEST_BATCH = 2**23, 2**12
_MOST_HISTORIES = 4096
_RANKED_UP_TO = 512
_INNER_TOLERANCE = 1e-6
# A cell of an inner grid costs about so many products, and a solve of its own about so many.
_INNER_CELL, _INNER_SOLVE = 30, 5e6


@dataclass(frozen=True)
class Batch:
    """The draws run along the first axis. `utility` is already multiplied by `weight`."""

    utility: Array
    weight: Array
    values: dict[str, Array]
    scores: Array


class Draws:
    """The quantities `shown` are drawn, with all that they depend on.

    `utility` has an axis for each of `sizes`: what is stacked, then what each decision observes
    and its options, in turn. Summing over the one and maximising over the other solves the network.
    If `rough`, other nodes may be drawn too, which adds noise but is cheap. If `decided`, every
    decision sees the draw and is taken, so that there is one utility for each.
    """

    def __init__(
        self,
        network: Network,
        shown: Sequence[str],
        settings: Settings,
        rough: bool = False,
        decided: bool = False,
    ) -> None:
        self.settings, self.decided, self.inner_error = settings, decided, 0.0
        self.decisions, self.observed = list(network.decisions), network.observed()
        self.sizes = dict(network.stacked)
        if not decided:
            every = network.sizes()
            for name, decision in network.decisions.items():
                self.sizes |= {axis: every[axis] for axis in (*decision.observes, name)}
            if (cells := math.prod(self.sizes.values())) > _MOST_HISTORIES:
                raise too_large([*self.sizes, DRAW], cells * _LARGEST_BATCH)
            network = replace(network, decisions={}, stacked=self.sizes)
        network = as_drawn(network, variables_in(*map(network.value, shown)))
        self.shown = {name: network.value(name) for name in shown}
        self.outer = network.order(self.shown.values())
        if not all(name in network.drawn for name in self.outer):
            raise CannotDraw(names_in(shown))
        self.network = network = network.only([*network.pruned().nodes(), *self.outer])
        with np.errstate(all="ignore"):
            self.design = None if decided else sampling.design(lowered(network, self.outer))
            design = self.design
            self.exact = bool(design and not design.drawn and set(design.noisy) <= set(self.outer))
            if design and (self.exact or rough):
                self.design = design = self._ranked(design)
                self.names, self.work, cells = design.noisy, design.work, int(design.cells)
            else:
                self.design, self.names = None, self.outer
                self.work, cells = self._trial()
        self.batch = min(_LARGEST_BATCH, 2 ** int(math.log2(max(1, _BATCH_CELLS // cells))))
        dimensions = self.design.dimensions if self.design else len(self.names)
        self.streams = [Points(dimensions, settings.seed, i) for i in range(SCRAMBLINGS)]

    def above(self, names: Sequence[str]) -> list[int]:
        """The places, among the scores, of what some of the shown quantities depend on."""
        found = self.network.ancestors(self.shown[name] for name in names)
        return [i for i, name in enumerate(self.names) if name in found]

    def take(self, scrambling: int, count: int) -> Iterator[Batch]:
        """The next draws of one scrambling."""
        for start in range(0, count, self.batch):
            points = self.streams[scrambling].take(min(self.batch, count - start))
            with np.errstate(all="ignore"), progress.listening(None):
                if self.design:
                    found = self._direct(self.design, points)
                else:
                    found = self._nested(standard_normal(points), scrambling)[0]
            yield found

    def _ranked(self, design: sampling.Design) -> sampling.Design:
        """The first coordinates go to what parts the options most."""
        count = len(design.noisy)
        if design.drawn or not 2 < count <= _RANKED_UP_TO:
            return design
        steps = 0.5 + 0.35 * np.concatenate([np.eye(count), -np.eye(count)], axis=1)
        utility = self._direct(design, steps).utility
        leads = utility - utility.mean(axis=-1, keepdims=True) if self.decisions else utility
        up, down = leads.reshape(2, count, -1)
        moves = np.abs(up - down).sum(axis=1)
        moves[
            [name in self.shown and name not in self.network.parameters for name in design.noisy]
        ] = np.inf
        return replace(design, noisy=[design.noisy[i] for i in np.argsort(-moves, kind="stable")])

    def _direct(self, design: sampling.Design, points: Array) -> Batch:
        paths, count = sampling.paths_at(design, points), points.shape[1]
        mass, utility = unpair(sampling.by_point(design, paths, count))
        scores = standard_normal(points[len(design.drawn) :][: len(design.noisy)])
        return self._batch(paths, scores, mass, utility, DRAW)

    def _trial(self) -> tuple[float, int]:
        """The work and the cells of one draw."""
        _, cells, points = self._nested(np.zeros((len(self.outer), 1)), 0)
        if self.network.forgets:
            return _INNER_SOLVE, _BATCH_CELLS
        cells = cells * ((points and 256) or 8) + 32 * len(self.network.nodes())
        return _INNER_CELL * cells * (points or 256) / 256, cells

    def _nested(self, scores: Array, scrambling: int) -> tuple[Batch, int, int]:
        """Also gives the cells of the inner solution, and its points if it is sampled."""
        network, count = self.network, scores.shape[1]
        score = dict(zip(self.outer, scores, strict=True)).__getitem__
        paths = Paths(network, self.outer, (), iter(()), score)
        cases: dict[Axis, int] = {CASE: count} if count > 1 else {}
        values = {
            name: constant(Factor((*cases,), x.values.reshape(*cases.values() or [()])))
            for name, x in paths.values.items()
        }
        fixed = replace(substituted(network, values), stacked=cases | self.sizes)
        how = replace(
            self.settings,
            tolerance=_INNER_TOLERANCE,
            seed=self.settings.seed + scrambling,
            quick=True,
            most_work=2e5 * count,
        )
        found = solve_discrete(fixed, how)
        utility = Factor(tuple(fixed.stacked), found.values[..., -1])
        if network.likelihoods:
            utility = utility * found.mass.sum(*discrete(self.sizes))
        exact = found.plan.method == "backward"
        missed = 0.0 if exact else max(found.plan.tolerance, float(np.median(found.errors)))
        self.inner_error = max(self.inner_error, missed)
        batch = self._batch(paths, scores, found.mass, utility, CASE)
        return batch, found.plan.cells, found.plan.points or 0

    def _batch(
        self, paths: Paths, scores: Array, mass: Factor, utility: Factor, axis: Axis
    ) -> Batch:
        count = scores.shape[1] if len(scores) else utility.sizes.get(axis, 1)
        weight = np.ones(count)
        if self.network.likelihoods:
            mass = mass.sum(*self.observed)
            weight = mass.at({a: 0 for a in mass.axes if a != axis}).values * weight
        values = {
            name: np.broadcast_to(paths.evaluate(x).values, count) for name, x in self.shown.items()
        }
        return Batch(utility.spread({axis: count, **self.sizes}).values, weight, values, scores.T)
