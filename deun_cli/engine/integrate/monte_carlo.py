"""Expected utilities from a sample, which grows until its error is within the tolerance.

Every option sees the same points, so the errors of their gaps are paired.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS, affordable
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.elimination.eliminate import eliminate, later_stages, option_values, ready
from deun_cli.engine.integrate.controls import Controls
from deun_cli.engine.integrate.costs import plan_of
from deun_cli.engine.integrate.design import FEWEST_POINTS, FIRST_POINTS, Design
from deun_cli.engine.integrate.rays import by_point
from deun_cli.engine.integrate.sampler import SCRAMBLING, Sampler, mean_and_error, require_effective
from deun_cli.engine.integrate.tails import Tails, ray_scores, steep_utilities_unseen, tails_of
from deun_cli.engine.numerics.switches import has_jumps, has_kinks
from deun_cli.engine.solution import Settings, Solution
from deun_cli.model.factor import DRAW, ZERO, Array, Factor
from deun_cli.model.formulas.expressions import bounds
from deun_cli.model.network import Corners, Network
from deun_cli.refusals import RareEventUnmeasured

# Across a jump, every scrambling may put the same count of points on each side, and so agree on
# an answer that is off by some points' worth.
_JUMP_POINTS = 20
# The share of what no point has met that may part two options, however much alike they move.
_LEAST_UNSEEN = 0.05
_ROTATED_DIMENSIONS, _CONTROLLED_DIMENSIONS = range(3, 513), range(1, 129)
_CONTROLLED_OUTPUTS = 512
# The points in each scrambling of a sample whose error is not wanted.
_UNCHECKED_POINTS = 2048
_LEAST_SWING = 0.01  # of the span
_OF_ROWS = 0.03  # of the error that the number of rows of some draws leaves anyway
_UNMEASURED = 0.1  # of the value: past this error, the weights of a tilted sample are too uneven
_HOPELESS = 8  # times the tolerance
_FIRST_WORK = 6e8  # a costly integrand starts with fewer points


def expected_work(chosen: Design, tolerance: float) -> float:
    return 1e9 + 10 * chosen.work * max(SCRAMBLINGS * FIRST_POINTS, 4 / tolerance)


def sample(chosen: Design, settings: Settings) -> Solution:
    """The solution from a sample. Refuses one whose own error cannot be relied on."""
    solution = _doubled(chosen, settings)
    if settings.accuracy.checked:
        plan, size = solution.plan, max(np.abs(solution.values).max(), chosen.network.corners.span)
        require_effective(plan.effective_points, plan.points)
        if solution.rare and solution.errors.max() > max(_UNMEASURED * size, plan.tolerance):
            raise RareEventUnmeasured(plan.points or 0)
    return solution


def _doubled(chosen: Design, settings: Settings) -> Solution:
    """Doubles the points until the bound is within the tolerance or the budget is spent."""
    network, accuracy, chosen = chosen.network, settings.accuracy, chosen.tilted()
    share = settings.tolerance or accuracy.sampled_tolerance
    for name in filter(network.is_row, network.drawn if not settings.tolerance else ()):
        share = max(share, _OF_ROWS / math.sqrt(bounds(network.drawn[name].numbers[1])[1] + 1))
    tolerance = share * network.corners.span
    most = limits.SAMPLE_POINTS // SCRAMBLINGS if accuracy.checked else _UNCHECKED_POINTS
    allowed = settings.effort * accuracy.work
    most = accuracy.points or affordable(chosen.work, allowed, FEWEST_POINTS, most)
    tails = tails_of(network) if accuracy.checked or not network.programs else Tails()
    first = accuracy.points or min(most, affordable(chosen.work, _FIRST_WORK, 64, FIRST_POINTS))
    if accuracy.checked and network.drawn and not (chosen.drawn or chosen.tilt) and most > first:
        chosen = _rotated(chosen, settings.seed)
    run, goal = _Run(chosen, tails, settings.seed), first
    if accuracy.points:
        run.sampler = run.sampler.as_one_net(goal)
        run.gap_swing = (
            0.0 if run.smooth and not (has_kinks(network) or network.likelihoods) else math.inf
        )
    needed = min(most, 4 * goal) if accuracy.checked else goal
    while True:
        run.extend(goal, max(goal, needed))
        if chosen.tilt.mass:
            # A span that came from a pilot knows nothing of rare events.
            rare = min(chosen.tilt.mass, float(np.abs(run.solution(tolerance).values).max()))
            tolerance = share * max(network.corners.span, rare)
        solution = run.solution(tolerance)
        if not (error := solution.errors.max()) > tolerance or 2 * goal > most:
            return solution
        # Even at the best rate, the rest of the budget would not bring the tolerance near.
        hopeless = goal * error > _HOPELESS * most * tolerance and not network.classic
        if hopeless and 4 * goal >= most and goal > first and not settings.tolerance:
            return solution
        needed = min(most, goal * error / tolerance)
        if not (goal == first and needed >= 2 * goal and run.restart_with_controls()):
            goal *= 2


class _Run:
    """A growing sample: each scrambling's total of the potential.

    With controls there are two estimates, without the polynomials and with them, each with its own
    `totals` and `tails`. `swing` is the size of what one point in the whole sample might still add.
    In a fixed sample of a smooth utility, a gap's is the range of the gaps that have been met.
    """

    def __init__(self, chosen: Design, tails: Tails, seed: int) -> None:
        self.design, self.network, self.tails, self.seed = chosen, chosen.network, [tails], seed
        self.sampler = Sampler(chosen.dimensions, seed)
        self.jumps = has_jumps(self.network)
        self.smooth = (
            not (self.jumps or chosen.drawn or chosen.tilt)
            and chosen.dimensions in _CONTROLLED_DIMENSIONS
        )
        self.controls: Controls | None = None
        self.first: list[tuple[Array, Array]] = []  # the first scores, and the potential there
        self.weights = ZERO  # each scrambling's total, where the sample is tilted
        self.gap_swing = math.inf
        self.evidence = np.zeros(3)  # the weights that it gives: their sum, squares and count
        self.done, self.totals, self.swing = 0, [ZERO], self.network.corners.span

    def extend(self, goal: int, needed: float) -> None:
        chosen, controls = self.design, self.controls
        for points in self.sampler.batches(self.done, goal, chosen.cells):
            count, points = points.shape[2], points.reshape(len(points), -1)
            scores = chosen.scores(points) * (controls.stretch if controls else 1.0)
            with progress.step("Sampling", self.done / needed, (self.done + count) / needed):
                paths = chosen.paths(scores, points)
                table = chosen.potential(paths, points.shape[1])
            if chosen.tilt:
                table, weight = table * paths.weight, paths.weight.spread({DRAW: points.shape[1]})
                table = Factor(
                    axes := (*(a for a in table.axes if a != DRAW), DRAW), table.along(axes)
                )
                totals = weight.values.reshape(SCRAMBLINGS, count, *weight.values.shape[1:])
                self.weights += Factor((SCRAMBLING, *weight.axes[1:]), totals.sum(axis=1))
            values = table.values.reshape(-1, points.shape[1])
            if self.gap_swing < math.inf:
                utility = unpair(table)[1]
                gaps = utility - utility.at(dict.fromkeys(self.network.decisions, 0))
                self.gap_swing = max(self.gap_swing, gaps.reduce(np.ptp, [DRAW]).largest())
            if self.network.likelihoods:
                mass = by_point(unpair(table)[0], points.shape[1]).sum(axis=0)
                self.evidence += [mass.sum(), mass @ mass, len(mass)]
            if (
                not controls
                and self.smooth
                and goal <= FIRST_POINTS
                and len(values) <= _CONTROLLED_OUTPUTS
            ):
                self.first.append((scores, values))
            estimates = (
                controls.reduced(scores, values, len(self.totals) > 1) if controls else [values]
            )
            for place, estimate in enumerate(estimates):
                totals = estimate.reshape(*table.values.shape[:-1], SCRAMBLINGS, count).sum(axis=-1)
                self.totals[place] += Factor((*table.axes[:-1], SCRAMBLING), totals)
            self.done += count

    def restart_with_controls(self) -> bool:
        """Fits controls to the points so far and starts afresh, if they explain much of them."""
        if self.controls or self.tails[0].heavy or not self.first:
            return False
        scores, values = (np.concatenate(x, axis=1) for x in zip(*self.first, strict=True))
        controls, chosen = Controls(scores, values), self.design
        if not controls.left <= values.std(axis=1).max() / 2:
            return False
        if not self.network.likelihoods:
            rays = ray_scores(len(scores))
            residuals = controls.residuals(rays, chosen.at(rays).values.reshape(len(values), -1))
            self.tails = [self.tails[0].of_residual(controls.stretch[:, 0], x) for x in residuals]
            # A kink that no point has passed may turn any part of the integrand round.
            swing = values.std(axis=1).max() if has_kinks(self.network) else controls.left
            self.swing = float(np.clip(swing, _LEAST_SWING * self.swing, self.swing))
        self.controls, self.sampler = controls, Sampler(chosen.dimensions, self.seed, 1)
        self.done, self.totals, self.tails = 0, [ZERO, ZERO], (self.tails * 2)[:2]
        return True

    def solution(self, tolerance: float) -> Solution:
        """By the better estimate. Polynomials that do harm are dropped for good."""
        plain, *fitted = (
            self._solved(*x, tolerance) for x in zip(self.totals, self.tails, strict=True)
        )
        if fitted and 1.3 * fitted[0].errors.max() < plain.errors.max():
            return fitted[0]
        if fitted and fitted[0].errors.max() > 2 * plain.errors.max():
            del self.totals[1], self.tails[1]
        return plain

    def _solved(self, totals: Factor, tails: Tails, tolerance: float) -> Solution:
        network, points = self.network, self.done * SCRAMBLINGS
        weights = (
            self.weights if self.design.tilt else Factor((SCRAMBLING,), [self.done] * SCRAMBLINGS)
        )
        table = totals.sum(SCRAMBLING) / weights.sum(SCRAMBLING)
        values, action_values = _decided(table, network)
        apart = replace(network, stacked={SCRAMBLING: SCRAMBLINGS, **network.stacked})
        each = _decided(totals / weights, apart)[0]
        edge = -NormalDist().inv_cdf(1 / points)
        unseen = self.swing * (1 + _JUMP_POINTS * self.jumps) / points
        if self.design.tilt.floor and (whole := tails.unseen(0.0)):
            # The rays take no account of how rare a state is, so only their shape can be used.
            unseen += tails.unseen(edge) * min(1.0, np.abs(values).max() / whole)
        elif tails.heavy or not self.design.tilt:
            unseen += tails.unseen(edge)  # a tilted sample meets a leap, but not a whole tail
        unseen += network.corners.span * steep_utilities_unseen(network, edge)
        far = unseen - self.swing * (1 + _JUMP_POINTS * self.jumps) / points
        unseen *= bool(self.design.dimensions)
        scatter = mean_and_error(each)[1]

        def paired(sums: Array, apart: Array, weight: float) -> Array:
            """What no point has met may part the options, though less where they move alike."""
            own = mean_and_error(sums)[1]
            alike = np.clip((10 * own + 1e-300) / (apart + 1e-300), _LEAST_UNSEEN, 1.0)
            most = np.minimum(
                unseen * (1.0 if network.utilities else alike), far + self.gap_swing / points
            )
            return np.asarray(own + weight * most * sums.any(axis=0))

        def paired_error(weights: Array) -> float:
            sums, size = (each * weights).reshape(SCRAMBLINGS, -1).sum(axis=1), np.abs(weights)
            return float(paired(sums, (size * scatter).sum() / 2, size.sum() / 2))

        best = (values == values[..., -1:]).argmax(axis=-1)[None, ..., None]
        chosen = self.design
        batch = min(self.done, affordable(chosen.cells, budget.BATCH_CELLS, 1, 2**10)) * SCRAMBLINGS
        plan = plan_of("sampling", network, chosen.schedule, batch * chosen.cells, tolerance)
        total, squares, count = self.evidence.tolist()
        effective = (
            round(points * total * total / squares / count) if 0 < squares < math.inf else None
        )
        return Solution(
            values,
            scatter + unseen,
            action_values,
            replace(plan, points=points, effective_points=effective),
            network,
            gap_errors=paired(each - np.take_along_axis(each, best, axis=-1), scatter, 1.0),
            mass=unpair(table)[0].at(dict.fromkeys(network.decisions, 0)).sum(*network.observed()),
            heavy=tails.heavy,
            rare=bool(chosen.tilt),
            paired_error=paired_error,
        )


def _rotated(chosen: Design, seed: int) -> Design:
    """Sobol points are best in their first coordinates, so give those what matters most.

    That is single quantities or, as for a product over many periods, the direction in which the
    utility rises fastest (Imai and Tan, 2006). A short trial picks between the two.
    """
    count = len(chosen.noisy)
    if count not in _ROTATED_DIMENSIONS or chosen.cells * FIRST_POINTS > budget.BATCH_CELLS:
        return chosen
    if not np.isfinite(slopes := chosen.slopes().values.reshape(-1, count).T).all():
        return chosen
    ranked = np.eye(count)[:, np.argsort(-np.abs(slopes).sum(axis=1), kind="stable")]
    if chosen.network.programs:
        return replace(chosen, rotation=ranked)  # a trial would cost as much as it might save
    steepest = np.linalg.svd(slopes[:, :64], full_matrices=False)[0][:, :2]
    turned = np.linalg.qr(np.concatenate([steepest, ranked], axis=1))[0]

    def scatter(rotation: Array) -> float:
        run = _Run(replace(chosen, rotation=rotation), Tails(), seed + 1)
        run.extend(FIRST_POINTS // 2, math.inf)
        return float(mean_and_error(np.moveaxis(run.totals[0].values, -1, 0))[1].max())

    return replace(chosen, rotation=turned if 2 * scatter(turned) < scatter(ranked) else ranked)


def _decided(table: Factor, network: Network) -> tuple[Array, dict[str, Factor]]:
    order = tuple(axis for stage in later_stages(network) for axis in stage)
    with progress.within():
        # The table is the whole utility, so there is nothing left for K to join.
        result = eliminate([ready(table)], order, replace(network, corners=Corners()))
    return option_values(result.potential, network), result.action_values
