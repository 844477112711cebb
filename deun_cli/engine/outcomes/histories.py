"""The chance and the value of every history of decisions and events, as one table.

Each decision in it takes its best option half the time, and any option otherwise. So every branch
has a chance, the likeliest option is the best, and the events' own chances are as they were.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.planner import best_policy
from deun_cli.engine.decide.reductions.lists import with_lists, with_readings
from deun_cli.engine.outcomes.endless_totals import with_remainder
from deun_cli.engine.policy import Policy, Scale, bound, with_rules
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    PERIOD,
    Array,
    Axis,
    Factor,
    Listed,
    Reading,
    Repeated,
    apply,
    now,
    one_hot,
)
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, call, constant, lift
from deun_cli.model.horizon import with_horizon
from deun_cli.model.network import Network, discrete
from deun_cli.model.placement import tabled

# Cells of the table: where it is summed from tables, and where quantities must be integrated.
_CELLS, _INTEGRATED_CELLS, _HISTORIES = 2**18, 2**11, 2**13
_SAMPLED_HISTORIES = 128  # more would each get too little of a sample
_LOOSE_PERIODS = 12  # no tree shows more
_FEW_COUNTS = 6
_FEW_OPTIONS = 8  # more would fill the tree, and what follows each takes long to work out


class Step(NamedTuple):
    """A decision or an event: one axis of the table. An observed quantity has a `scale`.

    An amount has one state. Its `amounts` go by the steps before, and are NaN where any will do.
    They are infinite if it follows a rule in a quantity.
    """

    name: str
    states: tuple[str, ...]
    decided: bool
    scale: Scale | None = None
    amounts: Factor | None = None


@dataclass(frozen=True)
class Histories:
    """The branches of a decision tree.

    `table` has the mass, the utility times that, its error, and the breaches likewise. Its further
    axes are the `steps`. Unless it is `whole`, later ones are left to the best policy.
    """

    steps: list[Step]
    table: Array
    whole: bool
    sampled: bool


def histories(source: Network, solution: Solution, settings: Settings) -> Histories:
    """The histories of a network that has been solved, as far as a table can hold them."""
    first = next(iter(source.listed), None)
    if amount := _first_interpolated(source, solution.policy()):
        return _up_to_a_rule(source, solution, amount)
    static = first is not None and not source.observed_by(first)
    is_wide = source.is_endless and static and len(solution.values) > _FEW_OPTIONS
    if is_wide or not solution.exhaustive:
        return _first_options(solution)
    policy = solution.policy(*range(len(source.listed[first].options)) if first and static else ())
    network = with_rules(policy.network, policy)
    if network.loop:
        network = _loosened_loop(network, policy.network)
        if static and network.is_endless and any(isinstance(x, Repeated) for x in network.drawn):
            return _first_options(solution)  # each branch would need a sample of long paths
        network = unrolled(network)
    network, steps, whole = _steps(source, network, policy)
    whole = whole and not source.is_endless
    plain = network.requiring(()).pruned()
    most = _INTEGRATED_CELLS if plain.drawn or (plain.normals and not policy.scales) else _CELLS
    sizes = np.cumprod([float(len(step.states)) for step in steps])
    count = max(int((sizes <= most).sum()), min(len(steps), 1))
    while True:
        some, everything = steps[:count], whole and count == len(steps)
        own, risk, how = network, network.breaches(), settings.at(budget.CONTEXT)
        if last := [x.name for x in some if x.name in policy.values_to_go][-1:]:
            to_go = policy.values_to_go[last[0]]()
            value, risk = (bound(x, policy.network, policy.network) for x in to_go)
            if not everything:
                some = some[: [x.name for x in some].index(last[0]) + 1]
                own = network.valuing(value, network.corners.span)
            if some[2:]:  # those values are exact, so a shorter tree is better than a sampled one
                how = replace(how, tolerance=how.tolerance or 1e-6, may_sample=False)
        try:
            table, sampled = _table(policy, own.requiring(()), some, risk, how)
            if count < 2 or np.count_nonzero(table[0]) <= (
                _SAMPLED_HISTORIES if sampled else _HISTORIES
            ):
                return Histories(some, table, everything, sampled)
        except TooLarge:
            if count < 2:
                raise
        count = min(count - 1, int((sizes <= sizes[count - 1] / 4).sum())) or 1


def _first_interpolated(source: Network, policy: Policy) -> str | None:
    """The first amount that has a value for each of a quantity's, which no branches can show."""
    static = policy.static_amounts(source)
    amounts = (name for name in source.amounts if name not in static)
    return next((x for x in amounts if policy.rule_of(x, source).action.random), None)


def _up_to_a_rule(source: Network, solution: Solution, amount: str) -> Histories:
    """The first options, if nothing is seen before them; and then an amount by its rule."""
    step, first = (
        Step(amount, ("",), True, amounts=Factor((), np.inf)),
        next(iter(source.listed), ""),
    )
    if first and not source.observed_by(first):
        options = _first_options(solution)
        return Histories([*options.steps, step], options.table[..., None], False, False)
    table = np.array([[1.0], [solution.best], [solution.errors[-1]], [0.0]])
    return Histories([step], table, False, False)


def _first_options(solution: Solution) -> Histories:
    """The first decision alone. Past that, a portfolio is known only along its best branches."""
    first, decision = next(iter(solution.network.decisions.items()))
    mass = 1.0 + one_hot(solution.open_values[:-1].argmax(), len(decision.options))
    rows = 1.0, solution.values[:-1], solution.errors[:-1], np.isinf(solution.open_values[:-1])
    step = Step(first, decision.options, True)
    return Histories([step], np.array([mass * row for row in rows]), False, False)


def _loosened(chances: Expr, options: int) -> Expr:
    return chances * 0.5 + 0.5 / options


def _loosened_loop(network: Network, original: Network) -> Network:
    """So that writing the periods out also lists the states that only other options reach.

    Endless periods come to an end, if the mean of the later ones can be solved.
    """
    assert network.loop and original.loop
    loose_periods = min(_LOOSE_PERIODS, network.loop.count)
    network = with_horizon(network, loose_periods + 1, True) if network.is_endless else network
    assert network.loop
    early = constant(Factor((PERIOD,), np.arange(network.loop.count) < loose_periods))
    dependents = dict(network.dependents)
    for name in map(now, original.loop.decisions):
        if chances := dependents.get(name):
            loose = _loosened(chances, len(network.states[name]))
            dependents[name] = call("where", early, loose, chances)
    network = replace(network, dependents=dependents)
    with suppress(NotAChain, TooLarge), np.errstate(all="ignore"):
        network = with_remainder(network) if network.is_endless else network
    return network


def _steps(source: Network, network: Network, policy: Policy) -> tuple[Network, list[Step], bool]:
    """In the order that they become known, and whether they are all.

    Where the policy has values to go, they end with the last decision that has one.
    """
    steps, tables, decisions = dict[str, Step](), policy.tables, policy.network.decisions
    waiting: dict[str, Factor] = {}  # amounts that go with an option which is still to be taken
    for name, decision in source.decisions.items():
        past = policy.values_to_go and name in decisions and name not in policy.values_to_go
        if len(steps) > math.log2(_CELLS) or past or name == policy.on_course_from:
            return network, list(steps.values()), False
        if decision.interval and source.observed_by(name):
            rule = tables.rules[name]
            waiting[name] = apply(np.where, rule.indifferent, Factor((), np.nan), rule.action)
        needed = {axis for table in waiting.values() for axis in table.axes}
        for seen in decisions.get(name, decision).observes:
            if seen in tables.scales or isinstance(seen, Reading):
                earlier = [step for step in steps.values() if step.scale]
                if tables.untabulated or (earlier and _moves_with_another(policy, seen)):
                    return network, list(steps.values()), False
            network, step = _event(network, seen, tables.scales)
            if step and (step.name in needed or not _follows(network, step.name, steps)):
                steps.setdefault(step.name, step)
        if name in decisions:
            steps[name] = Step(name, decision.options, True)
        for amount, table in list(waiting.items()):
            if decisions.keys() & table.axes <= steps.keys():
                for axis in discrete(table.axes):
                    steps.setdefault(axis, Step(axis, network.states[axis], False))
                steps[amount] = Step(amount, ("",), True, amounts=waiting.pop(amount))
    used = network.requiring(()).pruned()
    for name in used.order(used.nodes()):
        few = name in used.drawn and _has_few_values(used, name)
        if name in steps or name in decisions or not (few or used.is_categorical(name)):
            continue
        if len(steps) > math.log2(_CELLS):
            return network, list(steps.values()), False
        network, step = _event(network, name, {})
        if step and not _follows(network, step.name, steps):
            steps[step.name] = step
    return network, list(steps.values()), True


def _moves_with_another(policy: Policy, reading: str) -> bool:
    """Whether a threshold in a quantity depends on an earlier one, so that no one fork shows it."""
    own = (rule.inputs for rule in policy.rules.values() if reading in rule.inputs)
    return policy.scales[reading].order > 1 or any(
        sum(isinstance(axis, Reading) for axis in axes) > 1 for axes in own
    )


def _has_few_values(network: Network, name: str) -> bool:
    node = network.drawn[name]
    low, high = node.family.support(node.numbers)
    return node.family.discrete and not network.is_row(name) and high - low < _FEW_COUNTS


def _event(network: Network, name: str, scales: Mapping[str, Scale]) -> tuple[Network, Step | None]:
    """None for a quantity on which no choice turns."""
    if name in scales:
        return network, Step(name, ("",) * scales[name].points.shape[1], False, scales[name])
    if scale := scales.get(axis := Reading.of(name)):
        network = with_readings(network, {name: (axis, scale.edges[0, 1:])})
        return network, Step(axis, ("",) * scale.points.shape[1], False, scale)
    if name not in network.states and Listed.of(name) not in network.states:
        network = with_lists(network, [name]) if network.is_quantity(name) else network
    own = next((x for x in (name, Listed.of(name)) if x in network.states), None)
    return network, None if own is None else Step(own, network.states[own], False)


def _follows(network: Network, name: str, steps: dict[str, Step]) -> bool:
    """Whether a node is certain once the steps so far are known."""
    if not network.is_certain(name):
        return False
    parents = (axis for axis in discrete(network.categoricals[name].axes) if axis != name)
    return all(x in steps or _follows(network, x, steps) for x in parents)


def _table(
    policy: Policy, network: Network, steps: list[Step], breach: Expr, how: Settings
) -> tuple[Array, bool]:
    tables, dependents = dict(network.categoricals), dict(network.dependents)
    shown = {step.name for step in steps}
    for name, decision in policy.network.decisions.items():
        own = dependents.get(name) or constant(tables[name])
        best = call("lt", lift(0.5), own)
        chances = tabled(_loosened(best, len(decision.options)) if name in shown else best)
        if name in tables:
            tables[name] = chances.data
        else:
            dependents[name] = chances
    sizes: dict[Axis, int] = {step.name: len(step.states) for step in steps if not step.amounts}
    network = replace(network, categoricals=tables, dependents=dependents, stacked=sizes)
    solutions = list(_solved(network, breach, how))
    (mass, mass_error), (utility, error), *risks = (
        (x.values[..., 0], x.errors[..., 0]) for x in solutions
    )
    error = error + np.abs(utility) * mass_error / np.where(mass > 0, mass, 1.0)
    risk = risks[0][0] if risks else np.zeros(mass.shape)
    table = np.array([mass, utility, error, risk]).reshape(4, *(len(x.states) for x in steps))
    return table, any(x.plan.points for x in solutions)


def _solved(network: Network, breach: Expr, how: Settings) -> Iterator[Solution]:
    """The mass, the utility, and any breaches. One sample serves them all, if one is needed."""
    utility = best_policy(network, how)
    if utility.plan.points:
        how = replace(how, method="sampling")
    yield best_policy(network.valuing(UNIT), how)
    yield utility
    if breach is not NOTHING:
        yield best_policy(network.valuing(breach), how.unchecked)
