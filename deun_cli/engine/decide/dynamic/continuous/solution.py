"""The solution of a recursion in pieces: where to fit its functions, and what it then gives."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.backward import Backward
from deun_cli.engine.decide.dynamic.continuous.policies import Rules
from deun_cli.engine.decide.dynamic.continuous.reach import Paths, Reaches
from deun_cli.engine.decide.dynamic.continuous.rows import NEGLIGIBLE_RISK
from deun_cli.engine.decide.dynamic.continuous.timeline import Timeline
from deun_cli.engine.numerics.piecewise import Tolerance
from deun_cli.engine.policy import Policy, apply_policy
from deun_cli.engine.prepare import invalid_outcomes
from deun_cli.engine.solution import FIRST, Plan, Settings, Solution
from deun_cli.model.factor import MEASURE, Array, Axis, names_in
from deun_cli.model.formulas.expressions import NOTHING, Expr
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.network import Network
from deun_cli.refusals import Unsupported

_TOLERANCE, _WITH_AMOUNTS, _ROUGH_TOLERANCE = 1e-7, 1e-6, 1e-5
_OUTSIDE = 1e-4  # the tolerance of each step, away from where the best amounts lead
_FIRST_PASS, _WIDENINGS, _MISJUDGED = 1e-2, 6, 30
_MEMORY, _DECISION_OVERHEAD, _AMOUNT_OVERHEAD = 200 * 2**20, 200.0, 1500.0


class Target(NamedTuple):
    """The `tolerance` of a pass, as a share of the `span`. `size` is that of a usual value."""

    tolerance: float
    span: float
    size: float = 0.0

    def of_step(self, timeline: Timeline, repeats: float = 1.0) -> Tolerance:
        """That of each step of a timeline, if its errors count so many times."""
        steps = max(1, sum(not timeline.plain.is_categorical(x) for x in timeline.order))
        size = max(self.span, self.size)
        inside = max(self.tolerance / 3 / steps / max(repeats, 1.0) * self.span, 1e-13 * size)
        return Tolerance(inside, 10 * size, max(inside, _OUTSIDE * self.span))

    def beside(self, utilities: Array) -> "Target":
        """For some utilities. A span far from theirs was found at amounts that are absurd."""
        size, sd = abs(float(utilities.mean())), float(utilities.std())
        is_wrong = 0 < _MISJUDGED * max(size, sd) < self.span or 3 * self.span < sd
        span = (sd if sd > 1e-2 * size else size) if is_wrong else self.span
        return Target(self.tolerance, span, size)


class Recursion:
    """The backward passes over a network's timeline, and the paths that say where to fit them.

    If it `has_core`, a rough pass first tells where the best policy leads, and only that is fitted
    closely. Amounts can lead almost anywhere.
    """

    def __init__(self, network: Network) -> None:
        self.timeline, self.has_core = Timeline.of(network), bool(network.amounts)
        self.decided = 0  # how many decisions all its passes have worked out

    def explore(self) -> Paths:
        """Paths that go wherever some way of deciding leads."""
        return Paths(self.timeline, None, True, self.timeline.order)

    def invalid(self, paths: Paths) -> list[tuple[Expr, int]]:
        """The invalid outcomes that some paths meet, and their periods. Amounts must avoid them."""
        holds = guarded_holds(self.timeline.plain.roots()) if self.timeline.has_amounts else ()
        events = ((breach(hold) * taken, hold.data.period or 0) for hold, taken in holds)
        return [x for x in events if self.timeline.is_moved(x[0]) and (paths.along(x[0]) > 0).any()]

    def utilities(self, paths: Paths) -> Array:
        """That of each usual path."""
        return paths.usual(self.timeline.plain.objective or NOTHING)

    def backward(
        self, reaches: Reaches, target: Target, invalid: list[tuple[Expr, int]]
    ) -> Backward:
        """One pass."""
        timeline, plain = self.timeline, self.timeline.plain
        backward = Backward(timeline, reaches, target.of_step(timeline), target.span)
        breaches = [*(x.breach for x in plain.requirements), *(event for event, _ in invalid)]
        backward.add_terms(plain.objective or NOTHING, breaches)
        backward.work(timeline.steps)
        self.decided += len(plain.decisions)
        return backward

    def rules(self, network: Network, backward: Backward, paths: Paths) -> Rules:
        return Rules(network, backward, paths)


def solve_in_pieces(network: Network, settings: Settings, kind: type[Recursion]) -> Solution:
    """The best policy of decisions that each need a few states and one quantity.

    The functions are fitted where the quantities can lie, and the policy itself may lead them
    further. Then they are fitted again.
    """
    tolerance = _WITH_AMOUNTS if network.amounts else _TOLERANCE
    tolerance = settings.tolerance or (tolerance if settings.accuracy.checked else _ROUGH_TOLERANCE)
    rescales = bool(network.amounts and network.objective)
    with np.errstate(all="ignore"):
        recursion = kind(network)
        paths, close = [recursion.explore()], list[Paths]()
        invalid = recursion.invalid(paths[0])
        target = asked = Target(tolerance, network.corners.span)
        if rescales:
            utilities = recursion.utilities(paths[0])
            target = target.beside(utilities[utilities >= np.quantile(utilities, 0.9)])
        for _ in range(_WIDENINGS):
            reaches = Reaches([*paths], [*close] if recursion.has_core else None)
            is_rough = recursion.has_core and not close
            aim = target._replace(tolerance=_FIRST_PASS) if is_rough else target
            backward = recursion.backward(reaches, aim, invalid)
            followed = paths[0].following(taken := backward.actions(roughly=True))
            target = asked.beside(recursion.utilities(followed)) if rescales else asked
            was_in_scale = aim.span < _MISJUDGED * target.span
            if not is_rough and was_in_scale and reaches.hold(followed):
                rules = recursion.rules(network, backward, followed)
                solution = _solution(network, rules, tolerance, bool(invalid))
                each = _AMOUNT_OVERHEAD if network.amounts else _DECISION_OVERHEAD
                return replace(solution, overhead=each * recursion.decided)
            further = [followed.following(taken, far=True), followed]
            paths += further
            close += further if was_in_scale else []
    raise Unsupported("the range of values that the best rules lead to keeps growing")


def _solution(network: Network, rules: Rules, tolerance: float, has_invalid: bool) -> Solution:
    backward, timeline = rules.backward, rules.backward.timeline
    span, error = backward.span, backward.error
    options = len(network.decisions[timeline.first].options) if timeline.first else 0
    sizes: dict[Axis, int] = {**network.stacked, FIRST: options + 1}
    both = backward.values
    values, risks = (both.at({MEASURE: i}).spread(sizes).values.copy() for i in (0, 1))
    risks = risks if MEASURE in both.axes else np.zeros(risks.shape)
    allowed = risks <= 2 * NEGLIGIBLE_RISK * span + error
    errors = error + 1e-15 * len(timeline.order) * np.maximum(np.abs(values), span)
    if not (np.isfinite(values).all() and error < 0.01 * span):
        raise Unsupported("the expected value does not converge, perhaps because of a heavy tail")
    if has_invalid and not allowed[..., -1].all():
        invalid_outcomes.check(apply_policy(network, rules.policy()).requiring(()))
    each = [(*x.sizes, x.quantity or "") for x in backward.thresholds.values()]
    each += [(*x.sizes, *(x.formula.names or ())) for x in backward.amounts.values()]
    cells = max([backward.means, 1, *(len(x.options) for x in backward.thresholds.values())])
    widest = max(each, key=len)
    ruled_out = np.flatnonzero((~allowed[..., :-1]).any(axis=tuple(range(len(network.stacked)))))
    return Solution(
        values,
        errors,
        {},
        Plan("stopping", tuple(names_in(widest)), cells, _MEMORY, tolerance * span, grids=True),
        rules.policy().network,
        partial(_policy, rules),
        allowed=allowed if network.requirements or not allowed.all() else None,
        # Where no amount is allowed, none is chosen for its value.
        unvalued=tuple(ruled_out.tolist()) if network.amounts or network.is_endless else (),
        # Options that are worked out alike share their error.
        gap_errors=2 * errors * (np.abs(values - values[..., -1:]) > 1e-13 * span) + 1e-13 * span,
    )


def _policy(rules: Rules, solution: Solution, options: tuple[int, ...]) -> Policy:
    return rules.policy(solution.best_among(options) if options else None)
