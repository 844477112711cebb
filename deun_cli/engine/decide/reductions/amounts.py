"""Puts the best amounts into a network, which leaves it with listed decisions alone.

A linear program finds them all at once, if the model is one. Otherwise they are searched for.
Those modules are imported where they are used, so that other models do not wait for them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from deun_cli import limits
from deun_cli.engine import budget
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.decide.search.linear.forms import NotLinear
from deun_cli.engine.methods import joint
from deun_cli.engine.policy import DecisionRule, Policy, RuleTable, RuleTables, bound, with_rules
from deun_cli.engine.prepare.validity import solve_checked
from deun_cli.engine.program.paths import pilot_sds
from deun_cli.engine.solution import AmountSurvey, Settings, Solution, joined_figures
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, ZERO, Array, Factor, names_in
from deun_cli.model.formulas.expressions import constant
from deun_cli.model.network import Decision, Network, discrete
from deun_cli.model.placement import with_amounts
from deun_cli.model.transforms import without_decisions
from deun_cli.refusals import (
    HeldBackByInvalid,
    LinearProgramTooLarge,
    TableTooLarge,
    TooManyAmounts,
)

_OVERHEAD = 100.0
_LINEAR = "linear programming"


def _estimate(task: Task) -> Estimate | None:
    return Estimate(Grade.NUMERICAL, 0.0) if task.network.amounts else None


def _solve(task: Task) -> Solution:
    """Each first option has amounts of its own, and so has the best rule for that decision."""
    network = task.network
    first = next(iter(network.listed), None)
    if first is None or not network.observed_by(first):
        return _solved(task, _first_is_static)
    best = _solved(task, lambda network: network)
    if not task.settings.each_option:
        return best
    fixed = _solved(task, _first_is_static)
    # Should the search have missed it, a fixed option is a policy too.
    if (fixed.open_values[..., -1] > best.open_values[..., -1] + best.errors[..., -1]).all():
        return fixed
    allowed = best.allowed
    if allowed is not None and fixed.allowed is not None:
        allowed = joined_figures(fixed.allowed, allowed)
    return replace(
        best,
        values=joined_figures(fixed.values, best.values),
        errors=joined_figures(fixed.errors, best.errors),
        plan=replace(best.plan, tolerance=max(best.plan.tolerance, fixed.plan.tolerance)),
        policies=lambda _, options: fixed.policy(*options) if options else best.policy(),
        allowed=allowed,
        unvalued=fixed.unvalued,
    )


ROUTE = Route("search for the amounts", _estimate, _solve)


def _first_is_static(network: Network) -> Network:
    """With the first listed decision taken before all else. What it observed is passed on."""
    for name, decision in list(network.listed.items())[:1]:
        static = {name: Decision(decision.options, (), None if decision.sees is None else ())}
        rest = without_decisions(network, static).decisions
        seeing = {x: d.sees for x, d in network.decisions.items()}
        rest = {x: replace(d, sees=seeing[x]) for x, d in rest.items()}
        return replace(network, decisions=static | rest)
    return network


@dataclass(frozen=True)
class _Chosen:
    """The best `amounts`, as tables. `error` and `allowance` are as in `BestAmounts`.

    `notes` gives, for each, where it is indifferent and on which side of a jump it lies. A linear
    program has its `values` by case and first option, and has the requirements `loosened` by its
    rounding.
    """

    amounts: dict[str, Factor]
    notes: Callable[[], dict[str, tuple[Factor, Factor]]]
    error: float
    allowance: float
    survey: AmountSurvey | None
    invalid: bool = False
    values: Array | None = None
    loosened: Callable[[Network], Network] | None = None


def _solved(task: Task, arranged: Callable[[Network], Network]) -> Solution:
    """With the decisions arranged in some way: by a linear program, or else by a search."""
    network, too_large = arranged(task.network), None
    # A search along one number is as quick, and it needs no SciPy.
    if len(network.amounts) > 1 or any(map(network.observed_by, network.amounts)):
        try:
            return _taking(_by_linear_program(network, task.settings), task, arranged)
        except NotLinear:
            pass
        except LinearProgramTooLarge as refusal:
            too_large = refusal
    try:
        return _taking(_by_search(network, task), task, arranged)
    except TooManyAmounts as refusal:
        raise too_large or refusal from None


def _by_linear_program(network: Network, settings: Settings) -> _Chosen:
    from deun_cli.engine.decide.search.linear.best_amounts import despite_rounding, linear_amounts
    from deun_cli.engine.decide.search.linear.survey import LinearSurvey

    try:
        best = linear_amounts(network, settings)
    except TableTooLarge as table:
        raise LinearProgramTooLarge(names_in(network.amounts), table.names, table.cells) from None
    except TooLarge:
        raise NotLinear from None
    static = {name: ends for name, ends in network.amounts.items() if not network.observed_by(name)}
    slacks = best.rounding()
    return _Chosen(
        {name: best.amounts(name) for name in network.amounts},
        lambda: {name: (best.indifferent(name), ZERO) for name in network.amounts},
        best.error,
        best.allowance,
        LinearSurvey(best, static) if static and not network.stacked else None,
        values=best.values,
        loosened=partial(despite_rounding, slacks=slacks) if slacks else None,
    )


def _by_search(network: Network, task: Task) -> _Chosen:
    from deun_cli.engine.decide.search.amounts.histories import joined_table, searches_by_history

    searches = list(searches_by_history(network, task))
    table = partial(joined_table, network, searches)
    best = [x.survey.search.amounts(x.survey.best.shares) for x in searches]
    amounts = {name: table(name, best, sum(ends) / 2) for name, ends in network.amounts.items()}

    def notes() -> dict[str, tuple[Factor, Factor]]:
        flat = [x.survey.indifferent() for x in searches]
        sides = [x.survey.sides() for x in searches]
        return {name: (table(name, flat, False), table(name, sides, 0)) for name in amounts}

    surveys = [x.survey for x in searches]
    return _Chosen(
        amounts,
        notes,
        max(x.best.error for x in surveys),
        max(x.best.allowance for x in surveys),
        None if any(map(network.observed_by, amounts)) else surveys[0],
        invalid=any(x.best.invalid for x in surveys),
    )


def _taking(chosen: _Chosen, task: Task, arranged: Callable[[Network], Network]) -> Solution:
    """The solution with some amounts put in."""
    from deun_cli.engine.decide.search.amounts.histories import with_knowledge_kept
    from deun_cli.engine.decide.search.amounts.search import AmountSearch

    network, settings = arranged(task.network), task.settings
    amounts, notes = chosen.amounts, cache(chosen.notes)

    def reduction(variant: Network) -> Network:
        taken = {name: bound(constant(x), network, variant) for name, x in amounts.items()}
        variant = with_knowledge_kept(arranged(variant))
        if chosen.loosened:
            variant = chosen.loosened(variant)
        return with_amounts(variant, taken)

    reduced = reduction(task.network)
    if settings.accuracy.checked and reduced.objective:
        reduced = reduced.spanning(float(pilot_sds(reduced, [reduced.objective])[0]))
    elif reduced.has_chances:
        # A closer look could put a chance at its limit on the other side.
        settings = settings if settings.accuracy.checked else settings.at(budget.SEARCH)
    solution = solve_checked(task.solve, reduced, settings)
    if chosen.values is not None:
        solution = _reconciled(solution, chosen.values)
    if chosen.invalid:
        for outcome in solution.left_out:
            if outcome.chance > 0.5 / limits.NEGLIGIBLE_ODDS:
                need = outcome.domain
                raise HeldBackByInvalid(need.fault, need.path, need.offset, list(amounts))

    def policies(_: Solution, options: tuple[int, ...]) -> Policy:
        listed = solution.policy(*options)
        rules = {name: DecisionRule(constant(x)) for name, x in amounts.items()}
        tabulate = partial(_tables, listed, amounts, notes)
        policy = replace(listed, rules=rules | {**listed.rules}, tabulate=tabulate)
        return policy.lifted(task.network, reduction)

    tolerance = solution.plan.tolerance + chosen.allowance
    return replace(
        solution,
        errors=solution.errors + chosen.error,
        plan=replace(solution.plan, memory=AmountSearch.memory(solution.plan), tolerance=tolerance),
        policies=policies,
        gap_errors=None,
        paired_error=None,
        survey=chosen.survey,
        invalid_amounts=chosen.invalid,
        overhead=solution.overhead + _OVERHEAD,
    )


def _reconciled(solution: Solution, values: Array) -> Solution:
    """The solution at the amounts of a linear program, held to that program's own values.

    The two differ by rounding, and by the far tails of counts. Raises NotLinear if that is enough
    to break a requirement.
    """
    values = values.reshape(*solution.values.shape[:-1], -1)
    best = values.max(axis=-1, keepdims=True)
    # Unless the first decision is static, only the best policy has amounts of its own.
    static = values.shape[-1] == solution.values.shape[-1] - 1
    others = values if static else solution.open_values[..., :-1]
    values = np.concatenate([others, best], axis=-1)
    allowed = solution.allowed
    if allowed is not None:
        if (np.isfinite(values) & ~allowed).any():
            raise NotLinear
        allowed = np.isfinite(values)
    missed = np.where(np.isfinite(values), np.abs(values - solution.values), 0.0)
    plan = replace(solution.plan, route=(_LINEAR, *solution.plan.route))
    return replace(solution, errors=np.maximum(solution.errors, missed), allowed=allowed, plan=plan)


def _tables(
    listed: Policy,
    amounts: Mapping[str, Factor],
    notes: Callable[[], dict[str, tuple[Factor, Factor]]],
) -> RuleTables:
    """Those of the listed decisions, and those of the amounts where these lead."""
    rules, network = dict(listed.tables.rules), with_rules(listed.network, listed)
    for name, table in amounts.items():
        axes = discrete(table.axes)
        traced = axes and CASE not in network.stacked
        reached = joint(network, axes).map(lambda p: p > 0) if traced else Factor((), True)
        rules[name] = RuleTable(table, reached, *notes()[name])
    return listed.tables._replace(rules=rules, states={**network.states, **listed.tables.states})
