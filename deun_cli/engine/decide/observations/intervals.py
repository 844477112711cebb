"""Decisions that observe quantities of any kind, by telling them which interval a value is in.

That loses nothing once every threshold of the best policy is an edge, and the loss falls with the
square of the distance until then. So the intervals around each switch are cut finer in turn.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.decide.discrete import solve_discrete
from deun_cli.engine.decide.reductions.chance_constraints import with_chances
from deun_cli.engine.decide.reductions.lists import with_readings
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task, lifted
from deun_cli.engine.integrate.cross_section import breakpoints_in
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.policy import Scale
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.engine.solution import Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Factor, Reading
from deun_cli.model.formulas.expressions import constant, lift
from deun_cli.model.formulas.operations import normal_cdf
from deun_cli.model.network import Network
from deun_cli.model.ties import tied_for_best
from deun_cli.model.transforms import substituted, with_known, with_parts

Edges = dict[str, Array]

_FIRST_INTERVALS, _PIECES = 32, 6
_ROUNDS, _ROUGH_ROUNDS = 8, 2  # the rough ones are doubled where the loss falls slowly
# Each round should gain a 36th of the one before; this allows for luck.
_SHRINKS = 12.0
_COST = 1e9
# The tolerance where a chance sets a threshold, at which the value jumps and so settles slowly.
_AT_A_LIMIT = 1e-6
# Of a quantity's range. In a narrower interval, rounding would decide.
_NARROWEST = 1e-7
_TURNS = 6
# The intervals of each quantity, level by level, where several are observed. The levels share no
# edges, or a threshold could rest on one of them and seem settled.
_COARSE_TO_FINE = (3, 7, 13, 25, 47, 97)
_ENOUGH_CELLS = 2**21
# The Gauss-Hermite rule of five points.
_SLICE_SCORES = np.array([-2.856970, -1.355626, 0.0, 1.355626, 2.856970])
_SLICE_WEIGHTS = np.array([0.011257, 0.222076, 0.533334, 0.222076, 0.011257])
_MARGIN = 2.0  # on a loss that is measured in so few halvings, or slices
# The breakpoints of a quantity that are made edges, if it alone is observed and if others are too.
_MOST_BREAKPOINTS, _FEW_BREAKPOINTS = 400, 12


def _estimate(task: Task) -> Estimate | None:
    count = len(task.quantities)
    if task.is_dynamic or not count or (task.is_crowded and not task.network.forgets):
        return None
    return Estimate(Grade.NUMERICAL if count == 1 else Grade.ROUGH, _COST * count)


def _solve(task: Task) -> Solution:
    settings = task.settings
    if task.network.has_chances and not settings.tolerance:
        settings = replace(settings, tolerance=_AT_A_LIMIT)
    solution = _by_intervals(task.network, task.quantities, settings)
    return _bounded(solution, task) if task.network.forgets else solution


ROUTE = Route("intervals of what is observed", _estimate, _solve)


def _bounded(solution: Solution, task: Task) -> Solution:
    """With a bound that holds for the quantities themselves, and not only for their intervals.

    It is the value to one who remembers. With one quantity, whose thresholds are all sharpened, a
    proof for the intervals stands.
    """
    value, error = solution.best, max(float(solution.errors[-1]), solution.plan.tolerance)
    count, bound = len(task.quantities), np.inf
    if count == 1 and solution.upper_bound is not None and solution.upper_bound <= value + error:
        return replace(solution, upper_bound=value)
    if task.settings.accuracy.checked and count <= 2:
        with suppress(TooLarge):
            wiser = task.solve(task.network.remembering(), task.settings)
            bound = wiser.best + float(wiser.errors[-1])
    if bound <= value + 2 * error:
        errors = np.maximum(solution.errors, bound - value)
        return replace(solution, errors=errors, upper_bound=value)
    return replace(solution, upper_bound=bound)


def _discretized(network: Network, edges: Edges, settings: Settings) -> Network:
    """With a reading for each observed quantity. The first and the last interval are open-ended."""
    uppers = {name: (Reading.of(name), np.append(x[1:-1], np.inf)) for name, x in edges.items()}
    return with_chances(with_readings(_kept_throughout(network, edges), uppers), settings)


def _kept_throughout(network: Network, edges: Edges) -> Network:
    """With each requirement on an observed quantity asked of both ends of its interval."""
    for name, x in edges.items():
        inward = np.diff(x) * 1e-6
        ends = (Factor((Reading.of(name),), end) for end in (x[:-1] + inward, x[1:] - inward))
        low, high = (with_known(network, {name: constant(end)}).requirements for end in ends)
        network = network.requiring(dict.fromkeys([*low, *high]))
    return network


def _by_intervals(network: Network, names: list[str], settings: Settings) -> Solution:
    """The best policy of a network whose decisions observe these quantities."""
    most = _MOST_BREAKPOINTS if len(names) == 1 else _FEW_BREAKPOINTS
    search = _Search(network, {name: _spread(network, name, most) for name in names}, settings)
    if len(names) == 1:
        edges, solution, left = search.sharpened({}, names[0])
        return search.final(edges, solution, left)
    if all(len(set(names).intersection(known)) < 2 for known in network.knowledge().values()):
        with suppress(TooLarge):
            # A proof for so few intervals would say nothing, and costs far more than the rest.
            lean = replace(search, settings=replace(settings, proving=0.0))
            return lean.final(*lean.in_turn())
    return search.final(*search.evenly())


class _Spread(NamedTuple):
    """`edges` gives those of about so many intervals. Each of the `atoms` has one to itself."""

    edges: Callable[[int], Array]
    atoms: Array
    slivers: Array  # the edges on both sides of the atoms, and around the breakpoints
    width: float
    slices: Array  # its values at _SLICE_SCORES


@dataclass(frozen=True)
class _Search:
    """Each way of searching gives the edges, their solution, and what finer ones might gain."""

    network: Network
    spreads: dict[str, _Spread]
    settings: Settings

    def run(self, edges: Edges, how: Settings) -> Solution:
        """The solution with some edges."""
        edges = {name: edges[name] for name in self.spreads}
        reduction = partial(_discretized, edges=edges, settings=how)
        solution = lifted(solve_discrete(reduction(self.network), how), self.network, reduction)
        if max(len(edges.keys() & known) for known in self.network.knowledge().values()) > 2:
            return replace(solution, untabulated=tuple(edges))
        scales, rows = dict[str, Scale](), 1
        for name, x in edges.items():
            points = np.tile((x[1:] + x[:-1]) / 2, (rows, 1))
            atoms = np.searchsorted(x, self.spreads[name].atoms) - 1
            scales[Reading.of(name)] = Scale(name, points, np.tile(x, (rows, 1)), 1, atoms)
            rows = len(x) - 1
        return replace(solution, scales=scales)

    def final(self, edges: Edges, solution: Solution, left: Array | float) -> Solution:
        if self.settings.accuracy.checked:
            how = (
                replace(self.settings, method="sampling") if solution.plan.points else self.settings
            )
            solution = self.run(edges, how)
        errors = solution.errors + left
        return replace(solution, errors=errors, gap_errors=None, paired_error=None)

    def sharpened(self, others: Edges, name: str) -> tuple[Edges, Solution, float]:
        """With the intervals around each switch in one quantity cut finer and finer.

        An interval has a value only as a whole, so no secant can narrow these switches.
        """
        spread, how = self.spreads[name], self.settings.unchecked
        # Grids are laid for each combination of intervals, so beside others few can be afforded.
        edges = spread.edges(_FIRST_INTERVALS // 4 if others else _FIRST_INTERVALS)
        first = edges[[0, -1]] if others else edges
        solution, changes = self.run(others | {name: edges}, how), [0.0, 0.0]
        sampled = solution.plan.method == "sampling"
        # Every round goes by one method, or their differences would say nothing.
        how = replace(how, method="sampling") if sampled else replace(how, may_sample=False)
        rough = sampled or not self.settings.accuracy.checked
        # The value jumps where a chance sets a threshold, so the loss falls only with the distance.
        order = 1 if self.network.has_chances else 2
        rounds = range(_ROUGH_ROUNDS * 2 // order if rough else _ROUNDS)
        for _ in progress.track(rounds, "Finding thresholds"):
            switches = _switches(solution, Reading.of(name))
            wide = switches[np.diff(edges)[switches] > _NARROWEST * spread.width]
            cuts = [np.linspace(edges[i], edges[i + 1], _PIECES + 1) for i in wide]
            beside = np.clip(np.add.outer(switches, [-1, 0, 1, 2]), 0, len(edges) - 1)
            finer = np.unique([*first, *spread.slivers, *edges[beside.ravel()], *np.ravel(cuts)])
            if not cuts or len(finer) > budget.LISTED_VALUES + 4 * len(spread.slivers):
                break
            earlier = solution.values
            try:
                edges, solution = finer, self.run(others | {name: finer}, how)
            except TooLarge:
                if len(changes) > 2:
                    break
                if sampled or not self.settings.may_sample or self.settings.method != "auto":
                    raise
                return replace(self, settings=replace(self.settings, method="sampling")).sharpened(
                    others, name
                )
            changes.append(float(np.abs(solution.values - earlier).max()))
            aim = solution.plan.tolerance / 3 / len(self.spreads)
            if len(changes) > 5 and _left(changes, order) < aim:
                break
        left = _left(changes, order) / (_SHRINKS if rough and order == 2 else 1.0)
        return others | {name: edges}, solution, left

    def in_turn(self) -> tuple[Edges, Solution, float]:
        """Where no decision sees two quantities: each is sharpened while the others keep only
        their thresholds, until the value settles.
        """
        edges = {name: spread.edges(2) for name, spread in self.spreads.items()}
        values, change = np.array(np.inf), np.inf
        for _ in range(_TURNS):
            left = 0.0
            for name in reversed(self.spreads):
                edges, solution, own = self.sharpened(edges, name)
                switches, x = _switches(solution, Reading.of(name)), edges[name]
                meeting = switches[1:][np.diff(switches) == 1]
                edges[name] = np.unique([*x[[0, *meeting, -1]], *self.spreads[name].slivers])
                left += own
            values, change = solution.values, float(np.abs(solution.values - values).max())
            if change <= max(left, solution.plan.tolerance):
                break
        return edges, self.run(edges, self.settings.unchecked), left + change * (change > left)

    def evenly(self) -> tuple[Edges, Solution, Array]:
        """Halving all the intervals should gain three times what is then left."""
        unchecked, levels = self.settings.unchecked, list[tuple[Edges, Solution]]()
        for count in progress.track(_COARSE_TO_FINE, "Refining what is observed"):
            edges = {name: spread.edges(count) for name, spread in self.spreads.items()}
            try:
                how = replace(unchecked, may_sample=len(levels) < 3)
                levels.append((edges, self.run(edges, how)))
            except TooLarge:
                if len(levels) < 2:
                    raise
                break
            if len(levels) > 1 and levels[-1][1].plan.cells * 2 ** len(edges) > _ENOUGH_CELLS * 4:
                break
        changes = np.abs(np.diff([solution.values for _, solution in levels[-4:]], axis=0))[::-1]
        left = np.max([change / 4**i for i, change in enumerate(changes)], axis=0)
        if self.settings.accuracy.checked:
            lost = sum(self._lost_along(name, x) for name, x in levels[-1][0].items())
            left = np.maximum(left, lost)
        return *levels[-1], _MARGIN * left

    def _lost_along(self, name: str, edges: Array) -> Array | float:
        """What one quantity's intervals lose to its thresholds, with the others at a few values.

        A step or a window that lies aslant the intervals gains nothing from most halvings.
        """
        how, lost = self.settings.unchecked, []
        for i, weight in enumerate(_SLICE_WEIGHTS):
            others = {other: x.slices[i] for other, x in self.spreads.items() if other != name}
            network = _fixed(self.network, others)
            if network.value(name).random and len(breakpoints_in(network, name)):
                coarse = _Search(network, {name: self.spreads[name]}, how).run({name: edges}, how)
                sharp = _by_intervals(network, [name], how)
                lost.append(weight * np.abs(sharp.values - coarse.values))
        return sum(lost)


def _fixed(network: Network, values: Mapping[str, float]) -> Network:
    """With some observed quantities made numbers, which says nothing of their causes."""
    network = as_drawn(network, network.variables())
    numbers = {name: lift(float(x)) for name, x in values.items()}
    formulas = {network.value(name): x for name, x in numbers.items() if name not in network.drawn}
    drawn = {name: x for name, x in numbers.items() if name in network.drawn}
    return substituted(with_parts(network, formulas), drawn).observing(dict.fromkeys(values))


def _left(changes: list[float], order: int) -> float:
    """What finer cuts might gain. A threshold that stays on an edge hides that for a round."""
    shrunk = (change / _PIECES ** (order * i) for i, change in enumerate(changes[::-1]))
    return max(*shrunk, changes[-2] / _SHRINKS)


def _spread(network: Network, name: str, most_breakpoints: int) -> _Spread:
    """Where a quantity's values lie, from pilots. Its edges reach far out."""
    value = network.value(name)
    near, far = (pilot(network, [name], stretch) for stretch in (1.0, FAR))
    weights = near.weights()
    values = near.evaluate(value).spread(weights.sizes)
    order = values.values.ravel().argsort()
    usual = values.values.ravel()[order]
    shares = np.cumsum(weights.spread(values.sizes).values.ravel()[order])
    wide = far.evaluate(value).values.ravel()
    wide = wide[np.isfinite(wide)]
    distinct, counts = np.unique(usual, return_counts=True)
    atoms = distinct[counts > len(usual) / 100][:_FIRST_INTERVALS]
    sliver = 1e-9 * (np.ptp(usual) + np.abs(atoms))
    # A choice may hold only in a window beside a jump, which a sliver there shows.
    breakpoints = breakpoints_in(network, name).sharper_than(usual.std() / _FIRST_INTERVALS * 4)
    nearest = np.argsort(np.abs(breakpoints.places - np.median(usual)))[:most_breakpoints]
    around = breakpoints.only(nearest).points(_NARROWEST / 2 * np.ptp(usual))
    around = around[(around > wide.min()) & (around < wide.max())]
    slivers = np.concatenate([atoms - sliver, atoms + sliver, around])

    def edges(count: int) -> Array:
        inner = np.interp(np.arange(1, count) / count, shares / shares[-1], usual)
        outer = np.quantile(wide, np.linspace(0.0, 1.0, count + 1))
        outer = outer[(outer < inner.min(initial=np.inf)) | (outer > inner.max(initial=-np.inf))]
        every = np.unique([*inner, *outer, *slivers])
        return every if len(every) > 1 else every[0] + np.array([-1.0, 1.0])

    width = float(np.ptp(usual) + np.abs(atoms).max(initial=0.0))
    slices = usual[np.searchsorted(shares / shares[-1], normal_cdf(_SLICE_SCORES))]
    return _Spread(edges, atoms, slivers, width, slices)


def _switches(solution: Solution, axis: str) -> Array:
    """The intervals on either side of each change in some choice."""
    places = set()
    for name, policy in solution.action_values.items():
        if axis in policy.axes:
            rest = [other for other in policy.axes if other not in (axis, name)]
            table = policy.along((*rest, axis, name))
            for rows in table.reshape(-1, *table.shape[-2:]):
                possible = np.flatnonzero(np.isfinite(rows.max(axis=1)))
                good = tied_for_best(rows[possible], solution.network.corners.span)
                changes = np.flatnonzero(~(good[1:] & good[:-1]).any(axis=1))
                places |= {*possible[changes], *possible[changes + 1]}
    return np.array(sorted(places), dtype=int)
