"""Solves the process in each context, and then what lies outside the periods."""

import math
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.decide.discrete import solve_discrete
from deun_cli.engine.decide.dynamic.beliefs.controller import Controller, controller_of
from deun_cli.engine.decide.dynamic.beliefs.endless import check_end
from deun_cli.engine.decide.dynamic.beliefs.memory import Memory
from deun_cli.engine.decide.dynamic.beliefs.pomdp import Pomdp
from deun_cli.engine.decide.dynamic.beliefs.process import Context, Process
from deun_cli.engine.decide.dynamic.beliefs.search import improved, searched
from deun_cli.engine.decide.dynamic.beliefs.tables import rule_tables
from deun_cli.engine.decide.dynamic.beliefs.values import Effort, Values, solve
from deun_cli.engine.decide.dynamic.outside import joined_policy
from deun_cli.engine.policy import Policy, RuleTables
from deun_cli.engine.solution import EXACT_TOLERANCE, LoopPlan, Settings, Solution
from deun_cli.model.factor import Array, Factor, Helper, instance
from deun_cli.model.formulas.expressions import constant
from deun_cli.model.network import Decision, Network
from deun_cli.model.requirement import Requirement

# Shares of the span: the shortfall that is aimed at, and the most that still counts as an error.
_AIM, _TOLERANCE = EXACT_TOLERANCE / 10, budget.ANSWER.sampled_tolerance
_ROUGH = 1e-4  # that which will do at a draw
_WORK, _LEAST_WORK = 0.2, 6e7  # the share of a question's work for the vertices, and for a search
# A backup as operations and as nodes of a network, and the products that take as long as a node.
_BACKUP_WORK, _BACKUP_NODES, _NODE_WORK = 3000, 15, 150
_ROUNDS = 15  # of policy iteration, as a rule
# The nodes in a layer of a controller that are tried, and the share of the tolerance each may lose.
_WIDTHS = {16: 1e-4, 40: 1e-3, 100: 0.03, 200: 0.25}
_LEAST_WIDTH, _MOST_WIDTH = 40, 450
_DISTINCT_LAYERS = 60  # in a longer run, most layers have the same transitions
_ROUNDING = 1e-12
_CONTENDER = Helper.of("first option")


class Aims(NamedTuple):
    """A shortfall within the `tolerance` counts as an error. A larger one may need `bounding`.

    With `value_only`, as at one of many draws, no policy is made unless it is asked for.
    """

    effort: Effort
    tolerance: float
    bounding: bool
    value_only: bool


def _aims(process: Process, settings: Settings) -> Aims:
    """Those of each context. They share the work, but for the cases of a batch."""
    network, checked = process.network, settings.accuracy.checked
    tolerance = (settings.tolerance or _TOLERANCE) * network.corners.span
    if not (checked or settings.each_option):
        return Aims(Effort(_ROUGH * network.corners.span, _LEAST_WORK), tolerance, False, True)
    shortfall = min(_AIM * network.corners.span, tolerance / 10) if checked else tolerance / 3
    sharing = math.prod(n for axis, n in process.context.items() if axis not in network.stacked)
    work = _WORK * settings.accuracy.work * settings.effort / sharing if checked else 0.0
    return Aims(Effort(shortfall, max(work, _LEAST_WORK)), tolerance, checked, False)


def _values(pomdp: Pomdp, aims: Aims) -> Values:
    values, enough = solve(pomdp, aims.effort), max(aims.tolerance, 10 * aims.effort.shortfall)
    for step in (improved, searched)[: 1 + aims.bounding]:
        if values.shortfall > enough:
            values = step(pomdp, values, Effort(enough / 2, aims.effort.work))
    return values


class Solved:
    """One context. `figures` has the value of each of so many first options, and then the best."""

    def __init__(self, process: Process, context: Context, aims: Aims, options: int) -> None:
        pomdp, is_feasible = process.pomdp(context)
        self.process, self.pomdp, self.folded = process, pomdp, process.twins.folded(pomdp)
        self.values = values = process.twins.unfolded(_values(self.folded, aims), pomdp)
        self.figures = np.full(options + 1, values.start_value(pomdp))
        self.allowed = np.full(options + 1, is_feasible)
        self.aims, self.first = aims, [(*process.knowledge.first, x) for x in range(options)]
        if not aims.value_only:
            self.figures = self._figures(self.controller)
            self.allowed[:-1] &= np.array([self.controller.allows(*x) for x in self.first], bool)
        check_end(pomdp, np.where(self.allowed, self.figures, 0.0))
        # The most that another policy may gain.
        self.shortfall = max(values.bound - float(self.figures[-1]), 0.0) if is_feasible else 0.0

    def _figures(self, controller: Controller) -> Array:
        return np.array([*(controller.value_after(*x) for x in self.first), controller.value])

    @cached_property
    def controller(self) -> Controller:
        """The smallest that loses next to nothing: every later question grows with its size."""
        made = partial(controller_of, self.pomdp, self.values, self.process.knowledge.first[0])
        whole = made(_most_nodes(self.process))
        aims, gap = self.aims, self.values.bound - whole.value
        for width in (x for x in _WIDTHS if aims.bounding and 1.5 * x < whole.width):
            # A large one is worth more of the tolerance to be rid of.
            slack = max(_WIDTHS[width] * aims.tolerance, min(gap, aims.tolerance) / 4)
            if (self._figures(smaller := made(width)) >= self._figures(whole) - slack).all():
                return smaller
        return whole


def _most_nodes(process: Process) -> int:
    """So many in each layer, and the closed loop can still be run as a chain."""
    rows = max(len(layout.rows) for layout in process.layouts.values())
    options = math.prod(turn.options for turn in process.turns)
    layers = 1 if process.loop.endless else min(process.loop.count, _DISTINCT_LAYERS)
    return int(np.clip(budget.TRANSITIONS / 2 * options / rows / layers, _LEAST_WIDTH, _MOST_WIDTH))


def solution_of(process: Process, settings: Settings) -> Solution:
    """The best policy of the whole network, or a good one with a bound on the best."""
    network = process.network
    first, decision = next(iter(network.decisions.items()))
    options = len(decision.options) if network.repeating(first) else 0
    aims = _aims(process, settings)
    span, tolerance = network.corners.span, aims.tolerance
    contexts = progress.track([*process.contexts()], "Solving each case")
    each = [Solved(process, context, aims, options) for context in contexts]
    outside = _outside(process, each, options)
    rest = solve_discrete(outside, settings)
    # The last option of the decision that stands in is the best policy.
    kept = slice(-1 if options else None)
    values = rest.values[..., kept]
    allowed = None if rest.allowed is None else rest.allowed[..., kept]
    shortfall = max(x.shortfall for x in each)
    is_close = shortfall <= tolerance or (aims.value_only and math.isfinite(shortfall))
    size = max(span, *(float(np.abs(x.figures).max()) for x in each))
    errors = rest.errors[..., kept] + _ROUNDING * size + (shortfall if is_close else 0.0)
    if is_close and aims.bounding:
        # An option that is not the best may have had less of the search.
        errors[..., :-1] += max(0.0, *(x.values.shortfall - shortfall for x in each))
    memory = cache(lambda: Memory(process, [x.controller for x in each]))

    @cache
    def repeated() -> Policy:
        policy = Policy(memory().rules(), memory().added_to(network), lambda: tables(None, ()))
        exact = min(x.controller.exact for x in each)
        shared = instance(next(iter(process.knowledge.sights)), exact + 1)
        return replace(policy, on_course_from=shared).lifted(network, memory().added_to)

    def tables(outer: Policy | None, taken: tuple[int, ...]) -> RuleTables:
        solved = [(x.controller, x.values) for x in each]
        return rule_tables(process, solved, outside, outer, taken)

    def policies(solution: Solution, taken: tuple[int, ...]) -> Policy:
        if options:
            policy = replace(repeated(), tabulate=partial(tables, None, taken))
            return solution.taking(taken, policy)
        outer = rest.policy(*taken)
        return joined_policy(outer, repeated(), partial(tables, outer, ()))

    ruled_out = [] if allowed is None else np.nonzero(~allowed[..., :-1])[-1].tolist()
    backups, products = np.sum([*map(_work, each)], axis=0).tolist()
    sizes = process.loop.count, sum(process.sizes[1:]), len(process.row)
    loop = LoopPlan(*sizes, 0, 1, int(_BACKUP_WORK * backups + products))
    return Solution(
        values,
        errors,
        {} if options else rest.action_values,
        replace(
            rest.plan,
            method="beliefs",
            clique=tuple(x for x in rest.plan.clique if x != _CONTENDER.owner),
            tolerance=rest.plan.tolerance + tolerance,
            loop=loop,
        ),
        network,
        policies,
        allowed=allowed,
        unvalued=tuple(sorted({*ruled_out})) if process.tables.breaches.values.any() else (),
        upper_bound=float(values[..., -1].max()) + shortfall,
        mass=rest.mass,
        left_out=rest.left_out,
        rare=rest.rare,
        overhead=_BACKUP_NODES * backups + products / _NODE_WORK,
    )


def _outside(process: Process, each: list[Solved], options: int) -> Network:
    """The network in which the periods are a table of values.

    If the first decision repeats, one stands in for it, with its best rule as one more option.
    """
    sizes = dict(process.context)
    if options:
        sizes[_CONTENDER] = options + 1
    figures, allowed = (
        constant(Factor(tuple(sizes), np.reshape(rows, [*sizes.values()])))
        for rows in ([x.figures for x in each], [x.allowed for x in each])
    )
    outside = process.outside(figures)
    if options:
        outside = replace(outside, decisions={_CONTENDER: Decision(("",) * (options + 1))})
    if any(requirement.repeats for requirement in process.plain.requirements):
        outside = outside.requiring([*outside.requirements, Requirement("", (), allowed)])
    return outside.pruned(x for x in process.context if isinstance(x, str))


def _work(solved: Solved) -> tuple[float, float]:
    """The backups that one context took, about; and their products of beliefs and vectors."""
    pomdp, backups, products = solved.folded, 0.0, 0.0
    for period, envelopes in enumerate(solved.values.periods):
        rounds = _ROUNDS if pomdp.endless and period == len(pomdp.periods) - 1 else 1
        for block, (vectors, _) in (x for x in envelopes.items() if x[0] in pomdp.periods[period]):
            backups += rounds
            products += rounds * pomdp.periods[period][block].rewards.size * len(vectors) ** 2
    return backups, products
