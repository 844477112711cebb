"""The solution of a stopping problem: its values, its thresholds, and its policy."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

import numpy as np

from deun_cli.engine.decide.dynamic.stopping.backward import (
    NEGLIGIBLE_RISK,
    Backward,
    ThresholdRule,
    sign_of,
)
from deun_cli.engine.decide.dynamic.stopping.reach import Reach, reaches
from deun_cli.engine.decide.dynamic.stopping.timeline import Timeline
from deun_cli.engine.policy import DecisionRule, Policy, RuleTable, RuleTables, Scale
from deun_cli.engine.solution import FIRST, Plan, Settings, Solution
from deun_cli.model.factor import MEASURE, Array, Axis, Factor, Reading, apply, names_in
from deun_cli.model.formulas.expressions import NOTHING, Expr, constant
from deun_cli.model.network import Network, transform
from deun_cli.refusals import Unsupported

_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 1e-5
_WIDENINGS = 4
_MEMORY, _DECISION_OVERHEAD = 200 * 2**20, 200.0
_SHOWN_SDS = 8  # a scale's ends, from which the digits of its thresholds are reckoned


def solve_stopping(network: Network, settings: Settings) -> Solution:
    """The best policy of decisions that each need a few states and one quantity.

    The functions are fitted where the quantities can lie, and the policy itself may lead them
    further. Then they are fitted again.
    """
    tolerance = settings.tolerance or (
        _TOLERANCE if settings.accuracy.checked else _ROUGH_TOLERANCE
    )
    with np.errstate(all="ignore"):
        timeline = Timeline.of(network)
        reach = reaches(timeline)
        for _ in range(_WIDENINGS):
            backward = Backward(timeline, reach, tolerance)
            taken = {name: rule.action for name, rule in backward.rules.items()}
            followed = reaches(timeline, taken, far=False)
            if all(reach[name].holds(own) for name, own in followed.items()):
                return _solution(network, timeline, backward, tolerance)
            further = reaches(timeline, taken)
            reach = {
                name: x.joined(further[name]).joined(followed[name]) for name, x in reach.items()
            }
    raise Unsupported("each policy leads the quantities further out than the one before")


def _solution(
    network: Network, timeline: Timeline, backward: Backward, tolerance: float
) -> Solution:
    decision, span = next(iter(network.decisions.values())), network.corners.span
    sizes = {**network.stacked, FIRST: len(decision.options) + 1}
    values, risks = (backward.values.at({MEASURE: i}).spread(sizes).values.copy() for i in (0, 1))
    allowed = risks <= 2 * NEGLIGIBLE_RISK * span + backward.error if network.requirements else None
    errors = backward.error + 1e-15 * len(timeline.order) * np.maximum(np.abs(values), span)
    if not (np.isfinite(values).all() and backward.error < 0.01 * span):
        raise Unsupported("the value does not settle: a tail may be too heavy")
    widest = max(backward.rules.values(), key=lambda rule: len(rule.options))
    clique = tuple(names_in([*widest.sizes, *filter(None, [widest.quantity])]))
    plan = Plan(
        "stopping",
        clique,
        max(backward.means, len(widest.options)),
        _MEMORY,
        tolerance * span,
        grids=True,
    )
    reduced = timeline.written_out(timeline.network)

    def value_to_go(name: str) -> tuple[Expr, Expr]:
        both = backward.values_to_go[name]
        value, risk = (transform(both, partial(Factor.at, index={MEASURE: i})) for i in (0, 1))
        return value, risk / span if network.requirements else NOTHING

    best = Policy(
        {
            x: DecisionRule(rule.action, constant(rule.indifferent))
            for x, rule in backward.rules.items()
        },
        reduced,
        cache(lambda: _rule_tables(timeline, backward.rules, backward.reaches)),
        network,
        (_reduced,),
        values_to_go={name: partial(value_to_go, name) for name in backward.values_to_go},
    )
    return Solution(
        values,
        errors,
        {},
        plan,
        reduced,
        lambda solution, options: solution.taking(options, best),
        allowed=allowed,
        # Options that are worked out alike share their error.
        gap_errors=2 * errors * (np.abs(values - values[..., -1:]) > 1e-13 * span) + 1e-13 * span,
        overhead=_DECISION_OVERHEAD * len(network.decisions),
    )


def _reduced(network: Network) -> Network:
    timeline = Timeline.of(network)
    return timeline.written_out(timeline.network)


def _rule_tables(
    timeline: Timeline, rules: Mapping[str, ThresholdRule], reach: Mapping[str, Reach]
) -> RuleTables:
    """The thresholds in each observed quantity become the edges of one reading of it."""
    shown: dict[str, tuple[str, Array, float]] = {}
    edges: dict[str, Array] = {}
    sds: dict[str, float] = {}
    for name, rule in rules.items():
        own = reach[rule.quantity] if rule.quantity else None
        if own and (sign := sign_of(timeline, name, rule.quantity or "", own)):
            seen, function = sign
            at = np.where(np.isfinite(rule.edges), rule.edges, own.quantiles[-1])
            middle, above = function(np.median(own.quantiles) + np.array([0.0, own.sd]))
            mapped = function(at.ravel()).reshape(at.shape)
            way = -1.0 if above < middle else 1.0
            shown[name] = (
                seen,
                np.where(np.isfinite(rule.edges), mapped, way * np.inf),
                way,
            )
            edges[seen] = np.union1d(edges.get(seen, []), mapped[np.isfinite(rule.edges)])
            sds[seen] = 0.0 if own.whole else abs(above - middle)
    scales: dict[str, Scale] = {
        Reading.of(name): _scale(name, x, sds[name]) for name, x in edges.items()
    }
    tables, possible = {}, _possible(timeline, rules)
    for name in timeline.network.decisions:
        rule = rules[name]
        sizes, taken = dict(rule.sizes), rule.options[:, :1]
        if name in shown:
            seen, own_edges, way = shown[name]
            points = np.append(edges[seen], edges[seen][-1] + max(1.0, abs(edges[seen][-1])))
            passed = (points[:, None] > own_edges[:, None, :]) == (way > 0)
            taken = np.take_along_axis(rule.options, passed.sum(axis=-1), axis=1)
            sizes[Reading.of(seen)] = len(points)
        action = Factor(tuple(sizes), taken.reshape([*sizes.values()]))
        unseen = [axis for axis in rule.indifferent.axes if axis not in sizes]
        reached = possible(rule.indifferent.axes).spread(rule.indifferent.sizes)
        indifferent = apply(np.greater_equal, rule.indifferent, reached).reduce(np.all, unseen)
        tables[name] = RuleTable(action, reached.reduce(np.any, unseen).spread(sizes), indifferent)
    return RuleTables(tables, timeline.network.labels, scales)


def _possible(
    timeline: Timeline, rules: Mapping[str, ThresholdRule]
) -> Callable[[Sequence[Axis]], Factor]:
    """Marks, on some states, all the combinations that the rules may lead to, and perhaps more.

    Their chances would take an integral over every earlier quantity.
    """
    plain, ways = timeline.plain, dict[Axis, Factor]()

    def possible(axes: Sequence[Axis]) -> Factor:
        each = (
            ways[x].reduce(np.any, set(ways[x].axes).difference(axes)) for x in axes if x in ways
        )
        return math.prod(each, start=Factor((), True))

    for name in timeline.order:
        if rule := rules.get(name):
            options = np.arange(len(plain.decisions[name].options))
            taken = (rule.options[..., None] == options).any(axis=1)
            own = Factor((*rule.sizes, name), taken.reshape(*rule.sizes.values(), -1))
            own = apply(
                np.logical_or,
                own,
                rule.indifferent.reduce(np.all, set(rule.indifferent.axes) - {*rule.sizes}),
            )
        elif name in plain.categoricals:
            own = plain.categoricals[name].map(lambda p: p > 0)
        else:
            continue
        ways[name] = own * possible([axis for axis in own.axes if axis != name])
    return possible


def _scale(name: str, edges: Array, sd: float) -> Scale:
    """Its points only tell how many digits of a threshold matter: all, if they are all alike."""
    points = np.linspace(-_SHOWN_SDS * sd, _SHOWN_SDS * sd, len(edges) + 1)
    return Scale(name, points[None], np.concatenate([[-np.inf], edges, [np.inf]])[None], 1)
