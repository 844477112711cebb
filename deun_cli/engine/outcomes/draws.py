"""A network's expected utility at draws of some quantities, with all else averaged out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS, affordable
from deun_cli.engine.decide.masks import masks_of
from deun_cli.engine.decide.planner import best_policy
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.integrate.cross_section import Breakpoints, breakpoints_in
from deun_cli.engine.integrate.design import Design, design
from deun_cli.engine.integrate.lowering import as_drawn, lowered
from deun_cli.engine.integrate.rare import NO_TILT, Tilt
from deun_cli.engine.integrate.sampler import Sampler, standard_normal
from deun_cli.engine.program.paths import Paths
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Sample, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, DRAW, ONE, Array, Axis, Factor, apply, names_in
from deun_cli.model.families.rows import RowNumber
from deun_cli.model.formulas.expressions import (
    Expr,
    constant,
    lift,
    variables_in,
)
from deun_cli.model.network import Network, discrete
from deun_cli.model.transforms import substituted
from deun_cli.refusals import CannotDraw, NothingAllowedOnceKnown, TableTooLarge

_MOST_HISTORIES, _RANKED_UP_TO = 4096, 512
_FEWEST, _MOST = 16, 2**14  # draws in each scrambling
_LEAST_SHIFT = 2.0
_FEW_INTEGRALS = 64  # in a stopping problem whose draws can be solved together
_INNER_TOLERANCE = 1e-6
# The work of a cell of an inner grid, that which a draw may spend there, and that of a whole solve.
_INNER_CELL, _INNER_WORK, _INNER_SOLVE = 30, 2e5, 5e6


def joined(parts: Sequence[Sample]) -> Sample:
    """One sample with the draws of several."""

    def along_draws(arrays: list[Array]) -> Array:
        # With the draws innermost in memory, a maximum over the options is quick.
        whole = np.concatenate([np.moveaxis(x, (0, 1), (-2, -1)) for x in arrays], axis=-1)
        return np.moveaxis(whole, (-2, -1), (0, 1))

    values = {name: along_draws([x.values[name] for x in parts]) for name in parts[0].values}
    utility, weight, scores = (
        along_draws([getattr(x, key) for x in parts]) for key in ("utility", "weight", "scores")
    )
    return Sample(utility, weight, values, scores)


def _tilt_among(layout: Design | None, names: list[str]) -> Tilt:
    """The shifts toward rare events, as far as the scores of some quantities can make them."""
    if layout is None or not len(shifts := layout.tilted().tilt.shifts):
        return NO_TILT
    own = dict(zip(layout.noisy, shifts.T, strict=True))
    shifts = np.transpose([own.get(name, np.zeros(len(shifts))) for name in names])
    return Tilt(shifts[np.linalg.norm(shifts, axis=1) > _LEAST_SHIFT])


def _stand_ins(name: str, mask: Factor) -> Factor:
    """Each option itself, or else one that is open in its place."""
    own = Factor((name,), np.arange(mask.sizes[name]))
    first_open = mask.reduce(lambda x, axis: x.argmax(axis[0]), [name])
    return apply(np.where, mask, own, first_open)


class Draws:
    """Draws the quantities `shown`, with all that they depend on.

    A sample's `utility` has an axis for each of `sizes`: what is stacked, then what each decision
    observes and its options, in turn. Summing over the one and maximising over the other solves the
    network. An option that is ruled out has the utilities of one that is not. If `rough`, other
    nodes may be drawn too, which adds noise but is cheap.

    With `decided`, the network under its best policy, every decision sees the draw and is taken
    anew, so that there is one utility for each. The draws have weights under evidence, and where
    they `tilt` toward a rare event. If all that is drawn is the `rows` of one file, each is taken
    once. Then, and `in_blocks`, each scrambling has its own block of a file's rows, so that their
    scatter includes what so few rows leave open.
    """

    def __init__(
        self,
        network: Network,
        shown: Sequence[str],
        settings: Settings,
        rough: bool = False,
        decided: Network | None = None,
    ) -> None:
        self.settings, self.inner_error = settings, 0.0
        self._stakes = np.zeros(2)  # their sum over the draws, and how many those are
        network = unrolled(network) if network.is_timed(shown) else network
        self.decisions, self.observed = list(network.decisions), network.observed()
        self.sizes, self.stand_ins = dict(network.stacked), dict[str, Factor]()
        if not decided:
            if network.loop and network.loop.decisions:
                raise CannotDraw(names_in(shown))
            every = network.sizes()
            for name, decision in network.decisions.items():
                self.sizes |= {axis: every[axis] for axis in (*decision.observes, name)}
            if (cells := math.prod(self.sizes.values())) > _MOST_HISTORIES:
                raise TableTooLarge(names_in(self.sizes), cells, _MOST_HISTORIES)
            masks = masks_of(network).by_decision if network.requirements else {}
            self.stand_ins = {name: _stand_ins(name, mask) for name, mask in masks.items()}
            network = replace(network, decisions={}, stacked=self.sizes, requirements=())
        network = as_drawn(network, variables_in(*map(network.value, shown)))
        self.shown = {name: network.value(name) for name in shown}
        self.outer = network.order(self.shown.values())
        if not all(name in network.drawn for name in self.outer):
            raise CannotDraw(names_in(shown))
        self.network = network = network.pruned(self.outer)
        self.design: Design | None = None
        with np.errstate(all="ignore"):
            layout = None if decided else design(lowered(network, self.outer))
            self.exact = bool(layout and not layout.drawn and set(layout.noisy) <= set(self.outer))
            if layout and (self.exact or rough):
                layout = self._ranked(layout)
                self.tilt = _tilt_among(layout, layout.noisy)
                self.design = replace(layout, tilt=self.tilt)
                self.names, self.work, self.cells = layout.noisy, layout.work, layout.cells
            else:
                with suppress(TooLarge):
                    if decided:
                        same = as_drawn(decided, self.outer).pruned(self.outer)
                        layout = design(lowered(same, self.outer))
                self.names, self.tilt = self.outer, _tilt_among(layout, self.outer)
                self.work, self.cells = self._trial()
        self.rows = self._only_rows()
        if self.rows:
            self.tilt, self.design = NO_TILT, self.design and replace(self.design, tilt=NO_TILT)
        dimensions = self.design.dimensions if self.design else len(self.names) + bool(self.tilt)
        self.sampler = Sampler(dimensions, settings.seed)
        self._kept: list[Sample] = []
        self._breakpoints: dict[str, Breakpoints] = {}
        # A whole value varies between blocks far more than the regrets that are wanted of it.
        self._blocks = {} if decided else self._blocks_by_coordinate(dimensions)
        self.in_blocks = bool(self._blocks)

    def _blocks_by_coordinate(self, dimensions: int) -> dict[int, Array]:
        """For each file of rows, the block that each scrambling takes."""
        first, drawn, blocks = dimensions - len(self.names), self.network.drawn, dict[int, Array]()
        for place, name in enumerate(self.names, first):
            rows = drawn[name].family if name in drawn else None
            if isinstance(rows, RowNumber) and len(rows) >= SCRAMBLINGS:
                # Two files in the same order would be tied to each other.
                blocks[place] = np.random.default_rng(len(blocks)).permutation(SCRAMBLINGS)[:, None]
        return blocks

    def _only_rows(self) -> RowNumber | None:
        """The rows of one file, if nothing else is drawn and each of them can be afforded."""
        if len(self.names) != 1 or (self.design and self.design.drawn):
            return None
        drawn = self.network.drawn.get(self.names[0])
        if drawn is None or not isinstance(rows := drawn.family, RowNumber):
            return None
        return rows if len(rows) * self.work < limits.WORK else None

    @property
    def most(self) -> int:
        """How many draws each scrambling can afford, if they are kept."""
        if self.rows:
            return -(-len(self.rows) // SCRAMBLINGS)
        cells = math.prod(self.sizes.values()) + len(self.shown) + len(self.names)
        allowed = min(budget.KEPT_CELLS / cells, budget.DRAWS / self.work, SCRAMBLINGS * _MOST)
        return affordable(1.0, self.settings.effort * allowed, _FEWEST, _MOST)

    @property
    def weighted(self) -> bool:
        """Whether some draws count for more than others."""
        return bool(
            self.network.likelihoods or self.tilt or (self.rows and np.ptp(self.rows.chances))
        )

    def above(self, names: Sequence[str]) -> list[int]:
        """The places, among the scores, of what some of the shown quantities depend on."""
        ancestors = self.network.ancestors(self.shown[name] for name in names)
        return [i for i, name in enumerate(self.names) if name in ancestors]

    def breakpoints(self, name: str) -> Breakpoints:
        """Those of the network's formulas, as values of a shown quantity."""
        if name not in self._breakpoints:
            formulas = self.network.formulas | {
                x: y for x, y in self.shown.items() if y.op != "var"
            }
            self._breakpoints[name] = breakpoints_in(replace(self.network, formulas=formulas), name)
        return self._breakpoints[name]

    def sample(self, count: int) -> Sample:
        """At least so many draws in each scrambling. Those made before are used again."""
        done, count = self._kept[0].count if self._kept else 0, self.most if self.rows else count
        if done < count:
            self._kept = [joined([*self._kept, *self.batches(done, count)])]
        return self._kept[0]

    def batches(self, start: int, end: int) -> Iterator[Sample]:
        """Draws of every scrambling, a few at a time."""
        done = start
        for points, chances in self._points(start, end):
            shares = ((x - start) / (end - start) for x in (done, done + points.shape[2]))
            step = progress.step(f"Making {end * SCRAMBLINGS:,} draws", *shares)
            done, points = done + points.shape[2], points.reshape(len(points), -1)
            with np.errstate(all="ignore"), step:
                if self.design:
                    paths = self.design.paths(scores := self.design.scores(points), points)
                    mass, utility = unpair(self.design.potential(paths, points.shape[1]))
                    weight, tilted = self._weight(mass, DRAW), paths.weight
                else:
                    scores = moved = standard_normal(points[bool(self.tilt) :][: len(self.names)])
                    tilted = ONE
                    if self.tilt:
                        moved, weights = self.tilt.moved(scores, points[0])
                        tilted = Factor((DRAW,), weights)
                    paths, weight, utility = self._nested(moved)
                if self.tilt or chances:
                    tilted = chances or tilted
                    weight, utility = weight * tilted, utility * tilted
                batch = self._batch(paths, scores, weight, utility)
            yield batch

    def _points(self, start: int, end: int) -> Iterator[tuple[Array, Factor | None]]:
        """Batches of points. For rows, also their weights, which are 0 where a block has ended."""
        if not (rows := self.rows):
            for points in self.sampler.batches(start, end, self.cells):
                for place, blocks in self._blocks.items():
                    points[place] = (blocks + points[place]) / SCRAMBLINGS
                yield points, None
            return
        edges = rows.block_edges(SCRAMBLINGS)[:, None]
        size = affordable(self.cells, budget.BATCH_CELLS, 1, 2**10)
        for first in range(start, min(end, self.most), size):
            wanted = edges[:-1] + np.arange(first, min(first + size, end, self.most))
            row = np.minimum(wanted, len(rows) - 1)
            middles = np.clip(rows.below[row] + rows.chances[row] / 2, 1e-300, 1 - 1e-16)
            weights = len(rows) * rows.chances[row] * (wanted < edges[1:])
            yield middles[None], Factor((DRAW,), weights.ravel())

    def _ranked(self, layout: Design) -> Design:
        """The first coordinates go to what parts the options most."""
        if layout.drawn or not 2 < len(layout.noisy) <= _RANKED_UP_TO:
            return layout
        slopes = layout.slopes().spread({DRAW: len(layout.noisy), **self.sizes}).values
        leads = slopes - slopes.mean(axis=-1, keepdims=True) if self.decisions else slopes
        moves = np.abs(leads.reshape(len(slopes), -1)).sum(axis=1)
        moves[[x in self.shown and x not in self.network.parameters for x in layout.noisy]] = np.inf
        return replace(layout, noisy=[layout.noisy[i] for i in np.argsort(-moves, kind="stable")])

    def _trial(self) -> tuple[float, float]:
        """The work and the cells of one draw, where each needs a solve of its own."""
        medians = self._paths(np.zeros((len(self.outer), 1))).values
        solution = self._solved({name: lift(float(x)) for name, x in medians.items()}, 1)
        if solution.overhead:
            in_batches, loop = self.network.solves_in_batches, solution.plan.loop
            if solution.plan.cells > _FEW_INTEGRALS and not in_batches:
                return _INNER_SOLVE, budget.BATCH_CELLS
            work = max(_INNER_SOLVE / 8, 30 * loop.work if loop else 0)
            return work, budget.BATCH_CELLS / (128 if in_batches else 32)
        if self.network.forgets and not solution.in_batches:
            return _INNER_SOLVE, budget.BATCH_CELLS
        points, loop = solution.plan.points or 0, solution.plan.loop
        cells = solution.plan.cells * ((points and 256) or 8) + 32 * len(self.network.nodes())
        cells += 8 * loop.transitions if loop else 0
        return _INNER_CELL * cells * (points or 256) / 256 + (30 * loop.work if loop else 0), cells

    def _paths(self, scores: Array) -> Paths:
        score = dict(zip(self.outer, scores, strict=True)).__getitem__
        return Paths(self.network, self.outer, (), iter(()), score)

    def _solved(self, values: dict[str, Expr], count: int) -> Solution:
        cases: dict[Axis, int] = {CASE: count} if count > 1 else {}
        fixed = replace(substituted(self.network, values), stacked=cases | self.sizes)
        accuracy = budget.SEARCH._replace(work=_INNER_WORK * count)
        solution = best_policy(
            fixed,
            replace(
                self.settings, tolerance=_INNER_TOLERANCE, accuracy=accuracy, each_option=False
            ),
        )
        if self.network.has_chances and not solution.is_feasible:
            raise NothingAllowedOnceKnown
        if solution.plan.grids or solution.plan.points or solution.overhead:
            missed = max(solution.plan.tolerance, float(np.median(solution.errors)))
            self.inner_error = max(self.inner_error, missed + self._at_stake(solution, count))
        return solution

    def _at_stake(self, solution: Solution, count: int) -> float:
        """What a mean may gain or lose by the draws in which a chance is a close call."""
        # An amount or a threshold puts a chance at its limit by design.
        if count == 1 or self.network.amounts or self.network.observed_quantities():
            return 0.0
        gaps = np.nan_to_num(np.ptp(solution.values.reshape(count, -1), axis=1))
        self._stakes += [gaps @ solution.close_calls(count), count]
        return float(self._stakes[0] / self._stakes[1])

    def _nested(self, scores: Array) -> tuple[Paths, Factor, Factor]:
        """The weight and the utility at each point, from solving with the draw fixed."""
        paths, count, masses, utilities = self._paths(scores), scores.shape[1], [], []
        size = 1 if self.cells >= budget.BATCH_CELLS else count
        for start in range(0, count, size):
            cases: dict[Axis, int] = {CASE: size} if size > 1 else {}
            parts = ((name, x.values[start : start + size]) for name, x in paths.values.items())
            values = {
                n: constant(Factor((*cases,), x.reshape([*cases.values()]))) for n, x in parts
            }
            solution = self._solved(values, size)
            sizes = {CASE: size, **self.sizes}
            utility = Factor(tuple(sizes), solution.values[..., -1].reshape(*sizes.values()))
            if self.network.likelihoods:
                utility = utility * solution.mass.sum(*discrete(self.sizes))
            masses.append(self._weight(solution.mass, CASE).spread({CASE: size}).values)
            utilities.append(utility.spread(sizes).values)
        weight = Factor((DRAW,), np.concatenate(masses))
        return paths, weight, Factor((DRAW, *self.sizes), np.concatenate(utilities))

    def _weight(self, mass: Factor, axis: Axis) -> Factor:
        """The chance of the evidence at each point along an axis."""
        mass = mass.sum(*self.observed) if self.network.likelihoods else ONE
        return mass.at({other: 0 for other in mass.axes if other != axis})

    def _batch(self, paths: Paths, scores: Array, weight: Factor, utility: Factor) -> Sample:
        count = utility.sizes[DRAW]
        for name in (name for name in reversed(self.decisions) if name in self.stand_ins):
            utility = utility.pick({name: self.stand_ins[name]})

        def by_scrambling(table: Factor, sizes: Mapping[Axis, int]) -> Array:
            values = table.spread({DRAW: count, **sizes}).values
            return values.reshape(SCRAMBLINGS, -1, *values.shape[1:])

        values = {name: by_scrambling(paths.evaluate(x), {}) for name, x in self.shown.items()}
        scores = scores.T.reshape(SCRAMBLINGS, count // SCRAMBLINGS, len(scores))
        return Sample(by_scrambling(utility, self.sizes), by_scrambling(weight, {}), values, scores)
