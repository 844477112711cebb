"""The solution of a Markov decision process whose rules are chosen: its values and its policy."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from deun_cli.engine.decide.discrete import solve_discrete
from deun_cli.engine.decide.dynamic.markov.induction import Values
from deun_cli.engine.decide.dynamic.markov.process import Process, Turn
from deun_cli.engine.decide.dynamic.outside import joined_policy, outside_decisions, possible_cases
from deun_cli.engine.decide.dynamic.rulebook import Rulebook, as_seen, labels_of
from deun_cli.engine.numerics.markov_chains import sums
from deun_cli.engine.policy import (
    DecisionRule,
    Policy,
    RuleTable,
    RuleTables,
    apply_policy,
    positions,
    with_rules,
)
from deun_cli.engine.program.tabulation import TABULATED
from deun_cli.engine.solution import FIRST, LoopPlan, Settings, Solution, joined_figures
from deun_cli.model.factor import (
    CASE,
    PERIOD,
    Array,
    Factor,
    Listed,
    instance,
    names_in,
    now,
)
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, constant
from deun_cli.model.network import Network, discrete
from deun_cli.model.requirement import Requirement
from deun_cli.refusals import Unsupported

_BYTES_A_CELL, _SCIPY_BYTES = 200, 40 * 2**20


def solution_of(
    process: Process, settings: Settings, complete: bool, values: Values | None = None
) -> Solution:
    """What is left beside the periods is solved, as exactly as any network.

    Their `values` take their place. Without those, the rules are applied to them.
    """
    network = process.network
    repeated = Policy(_rules(process), network, cache(partial(_tables, process)), network)
    outside = outside_decisions(network)
    if network.requirements and replace(network, decisions=outside).forgets:
        raise Unsupported("there are requirements, and a decision outside the periods forgets")
    if values and not network.is_timed(discrete(network.stacked)):
        rest = _beside(process, values, settings)
    else:
        rest = _under(repeated, settings)
    better: tuple[int, ...] = ()
    if not (outside or values):
        rest, better = _with_best_first(rest)
    unvalued: list[int] = []
    if rest.allowed is not None and not complete:
        unvalued = np.unique(np.nonzero(~rest.allowed[..., :-1])[-1]).tolist()

    def policies(solution: Solution, options: tuple[int, ...]) -> Policy:
        if not outside:
            return solution.taking(options or better, repeated)
        outer = rest.policy(*options)
        return joined_policy(
            outer, repeated, lambda: _where_possible(repeated.tables, network, outer)
        )

    return Solution(
        rest.values,
        rest.errors,
        rest.action_values if outside else {},
        rest.plan,
        network,
        policies,
        allowed=rest.allowed,
        unvalued=tuple(unvalued),
        upper_bound=rest.upper_bound,
        mass=rest.mass,
        left_out=rest.left_out,
        rare=rest.rare,
        in_batches=True,
    )


def _beside(process: Process, values: Values, settings: Settings) -> Solution:
    """The solution of the network with a table of values in place of its periods."""
    plain, span = process.plain, process.network.corners.span
    outside = outside_decisions(plain)
    first = {} if outside else {FIRST: values.totals.shape[-1]}
    totals, allowed = (
        constant(Factor((*process.context, *first), x if first else x[..., 0])) for x in values[:2]
    )
    requirements = [x for x in plain.requirements if not x.repeats]
    requirements += [Requirement("", (), allowed)] if process.has_requirements else []
    network = replace(plain, loop=None, decisions=outside, stacked=plain.stacked | first)
    network = network.valuing(process.untimed + totals, span).requiring(requirements)
    rest = solve_discrete(network.pruned(), settings)
    cells = process.transitions * math.prod(process.context.values())
    states, work = len(process.start), process.work
    plan = replace(
        rest.plan,
        loop=LoopPlan(process.count, states, process.transitions, len(process.context), 1, work),
        memory=rest.plan.memory + _BYTES_A_CELL * cells + (_SCIPY_BYTES if plain.is_endless else 0),
        tolerance=rest.plan.tolerance + float(values.errors.max()),
    )
    errors = values.errors[:, None] if first else values.errors.max()
    rest = replace(rest, errors=rest.errors + errors, plan=plan)
    if outside:
        return rest
    return replace(
        rest,
        values=rest.values[..., 0],
        errors=rest.errors[..., 0],
        allowed=None if rest.allowed is None else rest.allowed[..., 0],
        mass=rest.mass.at({FIRST: 0}),
    )


def _under(repeated: Policy, settings: Settings) -> Solution:
    """The solution of a network whose repeated decisions follow their rules, but for the first."""
    network = repeated.network
    closed, first = with_rules(network, repeated), next(iter(network.decisions))
    if closed.decisions:
        return solve_discrete(closed, settings)
    rest = solve_discrete(apply_policy(network, repeated, [first]), settings)
    if not network.decisions[first].observes:
        return rest
    best = solve_discrete(closed, settings)
    allowed = rest.allowed
    if allowed is not None and best.allowed is not None:
        allowed = joined_figures(allowed, best.allowed)
    values, errors = (
        joined_figures(rest.values, best.values),
        joined_figures(rest.errors, best.errors),
    )
    return replace(rest, values=values, errors=errors, allowed=allowed)


def _with_best_first(solution: Solution) -> tuple[Solution, tuple[int, ...]]:
    """With a first option as the best policy, where it beats an unproven rule; and that option."""
    if not (
        solution.open_values.max(axis=-1) > (solution.open_values + solution.errors)[..., -1]
    ).any():
        return solution, ()
    best = solution.open_values.argmax(axis=-1)[..., None]

    def ending_in_best(figures: Array) -> Array:
        return np.concatenate([figures[..., :-1], np.take_along_axis(figures, best, -1)], axis=-1)

    allowed = None if solution.allowed is None else ending_in_best(solution.allowed)
    values, errors = ending_in_best(solution.values), ending_in_best(solution.errors)
    better = (int(best.item()),) if best.size == 1 else ()
    return replace(solution, values=values, errors=errors, allowed=allowed), better


def _where_possible(tables: RuleTables, network: Network, outer: Policy | None) -> RuleTables:
    """Some tables, with no case reached that what comes before the periods rules out."""
    reached = next(iter(tables.rules.values())).reached
    axes = [x for x in discrete(reached.axes) if network.period_of(names_in([x])[0]) is None]
    if not axes or CASE in (outer.network if outer else network).stacked:
        return tables
    possible = possible_cases(network, outer, axes)
    rules = {name: x._replace(reached=x.reached * possible) for name, x in tables.rules.items()}
    return tables._replace(rules=rules)


def _rules(process: Process) -> dict[str, DecisionRule]:
    """One for each repeated decision."""
    rules: dict[str, DecisionRule] = {}
    for turn in process.turns:
        ties = any(x.any() for x in turn.indifferent.values())
        rules[now(turn.name)] = DecisionRule(
            _looked_up(process, turn, turn.choices),
            _looked_up(process, turn, turn.indifferent) if ties else NOTHING,
        )
    return rules


def _looked_up(process: Process, turn: Turn, tables: dict[int, Array]) -> Expr:
    """The entry of each period's table for what is seen then."""
    entries = np.array([tables[period] for period in range(process.count)])
    context = dict(zip(process.context, entries.shape[2:], strict=True))
    values = [np.arange(process.count), *turn.values, *map(np.arange, context.values())]
    book = Rulebook(entries.reshape([*map(len, values)]), values)
    seen = [as_seen(process.network, name) for name in turn.sees]
    seen += [positions(axis, size) for axis, size in context.items()]
    return call("apply", positions(PERIOD, process.count), *seen, data=book)


def _tables(process: Process) -> RuleTables:
    """Each open instance's choice and where that is reached, with the labels of their axes."""
    network, rules = process.network, {}
    states, shown = network.labels, {turn: _labels(process.network, turn) for turn in process.turns}
    for period, each in enumerate(process.walk(by_rules=True)):
        for stage, (_, live) in zip(process.stages, each, strict=True):
            for turn in stage.turns:
                if (decision := instance(turn.name, period + 1)) not in network.decisions:
                    continue
                nodes = [(name.instance_in(period + 1), name) for name in turn.sees]
                axes = [x if now(y.owner) in network.states else Listed.of(x) for x, y in nodes]
                states.update(zip(axes, shown[turn], strict=True))
                shape, every = (*turn.shape, *process.context.values()), (*axes, *process.context)
                cases = sums(turn.seen, live, math.prod(turn.shape)) > 0
                action, reached, ties = (
                    Factor(every, np.broadcast_to(x, cases.shape).reshape(shape))
                    for x in (turn.choices[period], cases, turn.indifferent.get(period, False))
                )
                first = {TABULATED: 0}
                rules[decision] = RuleTable(
                    action.at(first), reached.reduce(np.any, [TABULATED]), ties.at(first)
                )
    tables = RuleTables(rules, states)
    return tables if outside_decisions(network) else _where_possible(tables, network, None)


def _labels(network: Network, turn: Turn) -> list[tuple[str, ...]]:
    """Those of the values of each thing that a decision sees."""
    return [labels_of(network, *pair) for pair in zip(turn.sees, turn.values, strict=True)]
