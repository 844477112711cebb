"""The chance and the value of every history of decisions and events, as one table.

Each decision in it takes its best option half the time, and any option otherwise. So every branch
has a chance, the likeliest option is the best, and the events' own chances are as they were.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.solution import Scale, Settings, Solution
from deun_cli.engine.solve import best_policy, breaches, unrolled, with_lists, with_readings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import PERIOD, Array, Axis, Factor, Listed, Reading, now, stack
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, call, constant, lift
from deun_cli.model.network import Network, discrete, parents_first
from deun_cli.model.placement import tabled
from deun_cli.model.ties import runs, tied_for_best

# Cells of the table: where it is summed from tables, and where quantities must be integrated.
_CELLS, _INTEGRATED_CELLS, _HISTORIES = 2**18, 2**11, 2**13
_SAMPLED_HISTORIES = 128  # more would each get too little of a sample
_LOOSE_PERIODS = 12  # no tree shows more
_FEW_COUNTS = 6


class Step(NamedTuple):
    """A decision or an event: one axis of the table. An observed quantity has a `scale`."""

    name: str
    states: tuple[str, ...]
    decided: bool
    scale: Scale | None = None


@dataclass(frozen=True)
class Histories:
    """`table` has the mass, the utility times that, its error, and the breaches likewise.

    Its further axes are the `steps`. Unless it is `whole`, later ones are left to the best policy.
    """

    steps: list[Step]
    table: Array
    whole: bool
    sampled: bool


def histories(question: Question) -> Histories:
    solution = question.solution
    if question.is_portfolio:
        return _first_options(question)
    network, scales = _obeying(solution)
    if network.loop:
        network = unrolled(_loosened_loop(network, question.network))
    ahead = solution.repeated.ahead if solution.repeated else {}
    network, steps, whole = _steps(question, network, scales, len(ahead) or None)
    plain = network.requiring(()).pruned()
    most = _INTEGRATED_CELLS if plain.drawn or (plain.normals and not solution.scales) else _CELLS
    sizes = np.cumprod([float(len(step.states)) for step in steps])
    count = max(int((sizes <= most).sum()), min(len(steps), 1))
    while True:
        some, everything = steps[:count], whole and count == len(steps)
        own, risk = network, breaches(network)
        if ahead and (last := [x.name for x in some if x.decided][-1:]):
            value, risk = ahead[last[0]]()
            if not everything:
                some = some[: [x.name for x in some].index(last[0]) + 1]
                own = network.valuing(value, network.corners.span)
        try:
            # A stopping problem is exact, so a shorter tree is better than a sampled one.
            how = question.settings.at(budget.CONTEXT)
            how = (
                replace(how, tolerance=how.tolerance or 1e-6, may_sample=False)
                if ahead and some[2:]
                else how
            )
            table, sampled = _table(question, own.requiring(()), some, risk, how)
            if count < 2 or np.count_nonzero(table[0]) <= (
                _SAMPLED_HISTORIES if sampled else _HISTORIES
            ):
                return Histories(some, table, everything, sampled)
        except TooLarge:
            if count < 2:
                raise
        count = min(count - 1, int((sizes <= sizes[count - 1] / 4).sum())) or 1


def _first_options(question: Question) -> Histories:
    """Past its first decision, a portfolio is known only along its best branches."""
    solution, mass = question.solution, np.ones(len(question.options))
    mass[question.ranked()[0]] = 2.0
    rows = 1.0, solution.values[:-1], solution.errors[:-1], np.isinf(solution.open_values[:-1])
    step = Step(str(question.decision), question.options, True)
    return Histories([step], np.array([mass * row for row in rows]), False, False)


def _obeying(solution: Solution) -> tuple[Network, dict[str, Scale]]:
    """Each decision is a node that takes its best option, in every history."""
    if repeated := solution.repeated:
        followed = repeated.followed
        network = _obeying(repeated.rest)[0] if followed.decisions else followed
        return network, repeated.tables().scales
    network, tables = solution.network, {}
    first = next(iter(network.decisions), "")
    for name in network.decisions:
        worths = solution.policies[name]
        if solution.forced and name != first and not network.decisions[first].observes:
            worths = stack(
                first, [each[name].at({first: i}) for i, each in enumerate(solution.forced)]
            )
        tables[name] = _taken(name, worths, 1.0 if solution.forced else network.corners.span)
    states = network.states | {name: d.options for name, d in network.decisions.items()}
    network = replace(
        network, decisions={}, states=states, categoricals=network.categoricals | tables
    )
    return parents_first(network), solution.scales


def _taken(name: str, worths: Factor, span: float) -> Factor:
    """1 for the best option. Along a quantity, a tie goes to the option beside it."""
    others = sorted((a for a in worths.axes if a != name), key=lambda a: isinstance(a, Reading))
    values = worths.along((*others, name))
    good = tied_for_best(values, span) | np.isnan(values)
    best = np.array(good.argmax(axis=-1))
    if others and isinstance(others[-1], Reading):
        for history in np.ndindex(*best.shape[:-1]):
            for start, end, option in runs(good[history]):
                best[history][start:end] = option
    return Factor((*others, name), np.eye(values.shape[-1])[best])


def _loosened(chances: Expr, options: int) -> Expr:
    return chances * 0.5 + 0.5 / options


def _loosened_loop(network: Network, original: Network) -> Network:
    """So that writing the periods out also lists the states that only other options reach."""
    assert network.loop and original.loop
    early = constant(Factor((PERIOD,), np.arange(network.loop.count) < _LOOSE_PERIODS))
    dependents = dict(network.dependents)
    for name in map(now, original.loop.decisions):
        if chances := dependents.get(name):
            loose = _loosened(chances, len(network.states[name]))
            dependents[name] = call("where", early, loose, chances)
    return replace(network, dependents=dependents)


def _steps(
    question: Question, network: Network, scales: dict[str, Scale], turns: int | None
) -> tuple[Network, list[Step], bool]:
    """In the order that they become known, up to so many decisions; and whether they are all."""
    solution, steps = question.solution, dict[str, Step]()
    decisions = (question.network if solution.repeated else solution.network).decisions
    for turn, (name, decision) in enumerate(decisions.items()):
        if len(steps) > math.log2(_CELLS) or turn == turns:
            return network, list(steps.values()), False
        for seen in decision.observes:
            if seen in scales or isinstance(seen, Reading):
                earlier = [step for step in steps.values() if step.scale]
                if solution.sampled or (earlier and _moves_with_another(solution, seen)):
                    return network, list(steps.values()), False
            network, step = _event(network, seen, scales)
            if step and not _follows(network, step.name, steps):
                steps[step.name] = step
        steps[name] = Step(name, decision.options, True)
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


def _moves_with_another(solution: Solution, reading: str) -> bool:
    """Whether a threshold in a quantity depends on an earlier one, so that no one fork shows it."""
    own = (table.axes for table in solution.policies.values() if reading in table.axes)
    return solution.scales[reading].order > 1 or any(
        sum(isinstance(axis, Reading) for axis in axes) > 1 for axes in own
    )


def _has_few_values(network: Network, name: str) -> bool:
    node = network.drawn[name]
    low, high = node.family.support(node.numbers)
    return node.family.discrete and not network.is_row(name) and high - low < _FEW_COUNTS


def _event(network: Network, name: str, scales: dict[str, Scale]) -> tuple[Network, Step | None]:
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
    question: Question, network: Network, steps: list[Step], breach: Expr, how: Settings
) -> tuple[Array, bool]:
    tables, dependents = dict(network.categoricals), dict(network.dependents)
    shown = {step.name for step in steps}
    for name, decision in question.network.decisions.items():
        own = dependents.get(name) or constant(tables[name])
        best = call("lt", lift(0.5), own)
        chances = tabled(_loosened(best, len(decision.options)) if name in shown else best)
        if name in tables:
            tables[name] = chances.data
        else:
            dependents[name] = chances
    sizes: dict[Axis, int] = {step.name: len(step.states) for step in steps}
    network = replace(network, categoricals=tables, dependents=dependents, stacked=sizes)
    found = list(_solved(network, breach, how))
    (mass, mass_error), (utility, error), *risks = (
        (x.values[..., 0], x.errors[..., 0]) for x in found
    )
    error = error + np.abs(utility) * mass_error / np.where(mass > 0, mass, 1.0)
    risk = risks[0][0] if risks else np.zeros(mass.shape)
    return np.array([mass, utility, error, risk]), any(x.plan.points for x in found)


def _solved(network: Network, breach: Expr, how: Settings) -> Iterator[Solution]:
    """The mass, the utility, and any breaches. One sample serves them all, if one is needed."""
    utility = best_policy(network, how)
    if utility.plan.points:
        how = replace(how, method="sampling")
    yield best_policy(network.valuing(UNIT), how)
    yield utility
    if breach is not NOTHING:
        yield best_policy(network.valuing(breach), how.unchecked)
