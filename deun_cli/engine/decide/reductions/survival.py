"""Makes an exponential utility of a total the chance of surviving the periods.

With a shift that keeps it at most 1, the exponential of a period's term is a chance. A helper node
survives each period with that chance, and the objective is linear in whether it lasts. So the best
rule needs no running total (Howard and Matheson, 1972), and the solvers of totals find it.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.integrate.lowering import as_drawn, compiled
from deun_cli.engine.policy import DecisionRule, Policy, apply_policy
from deun_cli.engine.program.exponentials import (
    is_linear_in_totals,
    offset_and_term,
    products_of,
    without_noise,
)
from deun_cli.engine.program.extremes import enclosed, far_bounds, shifts_below_zero
from deun_cli.engine.program.paths import pilot_sds
from deun_cli.engine.program.products import Growth
from deun_cli.engine.program.totals import as_totals
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.solution import Settings, Solution, Solver
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.factor import PERIOD, Factor, Helper, Repeated, before, instance, now, template
from deun_cli.model.formulas.algebra import terms_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    at_cell,
    call,
    constant,
    names_of,
    select,
    total,
)
from deun_cli.model.network import Network
from deun_cli.model.utility_formulas import as_objective, is_linear
from deun_cli.refusals import NoRuleForAmounts, Unsupported

_NAME = "take an exponential utility as a chance of surviving"
# The helper nodes. Nodes that are free to come in any order go by name, and so the early one first.
_NODE, _EARLY_NODE = "weight of risk", "(weight of risk)"
_OBJECTIVE = Helper.of("objective")
# If the log of what surviving is worth lies below this, the digits of the utility would cancel.
_SMALL_PRIZE = 3.0
_STEEPEST = 1e7  # times a chance of 1e-19, at which the lists of counts end
_FLAT, _ROUNDING = 1e-5, 1e-16  # of the span
_NO_SPAN = 1e-250
_ROUGHLY = Settings(accuracy=budget.SEARCH, each_option=False)


class _Utility(NamedTuple):
    """`rest`, plus `scale` times the growth of a total, or else times its exponential."""

    rest: Expr
    scale: Expr = NOTHING
    value: Expr = NOTHING
    rate: Expr | None = None


def _utility_of(network: Network) -> _Utility:
    """Raises NotAChain unless the periods enter through one exponential, or linearly."""
    objective = as_totals(network).objective or NOTHING
    products = products_of(network, objective, steep=math.inf)
    curved = {x: scale for x, scale in products.items() if x.linear_value is None}
    rest = add(
        *(scale * (x.linear_value or UNIT) for x, scale in products.items() if x not in curved)
    )
    if not curved:
        return _Utility(rest)
    (product, scale), *others = curved.items()
    if others or network.is_timed([rest]) or len(product.factors) + bool(product.exponents) > 1:
        raise NotAChain  # the best rule then turns on the total so far
    if product.exponents:
        return _Utility(rest, scale, product.exponent)
    return _Utility(rest, scale, *product.factors[0])


def _reduced(network: Network) -> Network:
    """With an objective that is linear in totals. Raises NotAChain and TooLarge."""
    source, network = network, replace(as_objective(network), terms=network.terms)
    network = as_drawn(network, network.variables())
    utility = _utility_of(network)
    if source.objective:
        network = replace(network, formulas={**network.formulas, _OBJECTIVE: source.objective})
    if utility.scale is NOTHING:
        return replace(network, objective=utility.rest)
    rate, (offset, term) = utility.rate or UNIT, offset_and_term(utility.value)
    required = (x for requirement in network.requirements for x in requirement.expressions())
    others: list[str | Expr] = [*network.observed(), *network.likelihoods.values(), *required]
    others += [utility.scale, rate]
    (term,) = without_noise(network, [Growth(term, rate)], [*others, offset])
    (offset,) = without_noise(network, [Growth(offset, rate)], [*others, term], repeats=False)
    terms = _in_turn(network, term)
    # Where less than the most is taken off, some "chances" pass 1, which is still exact.
    shifts = shifts_below_zero(network, [rate * x for x in terms.values()], rate * offset)
    earlier, losses = before(_NODE), NOTHING
    for (name, term), shift in zip(terms.items(), shifts, strict=True):
        offset, term = offset + constant(shift.sum(PERIOD)) / rate, term - constant(shift) / rate
        network = _with_survival(network, name, earlier, call("exp", rate * term))
        earlier, losses = now(name), losses + _is_alive(earlier) * Growth(term, rate).formula
    value = _value_of_surviving(network, offset, losses, utility.rate)
    return replace(network, objective=utility.rest + utility.scale * value)


def _in_turn(network: Network, term: Expr) -> dict[str, Expr]:
    """The parts of a term, by helper node: what the choices settle, and what waits for chance.

    The later steps of a period then need not know the choices.
    """
    assert network.loop
    chance = {now(name) for name in network.loop.nodes}
    parts = terms_of(term)
    late = [part for part in parts if not chance.isdisjoint(names_of(part))]
    early = add(*(part for part in parts if part not in late))
    if not late or {*map(now, network.loop.decisions)}.isdisjoint(names_of(early)):
        return {_NODE: term}
    return {_EARLY_NODE: early, _NODE: add(*late)}


def _with_survival(network: Network, name: str, earlier: Repeated, chance: Expr) -> Network:
    """With a repeated node that is alive, at some chance, if an earlier one is."""
    assert network.loop
    loop, rows = network.loop, Factor((earlier, now(name)), [[0, 1], [2, 3]])
    loop = replace(loop, nodes=(*loop.nodes, name), starts={**loop.starts, _NODE: Factor((), 0)})
    states = network.states | dict.fromkeys(_axes(network, name), ("alive", "gone"))
    chances: dict[str, Expr] = {now(name): select(rows, [chance, 1 - chance, NOTHING, UNIT])}
    return replace(network, loop=loop, states=states, dependents={**network.dependents, **chances})


def _axes(network: Network, name: str) -> list[str]:
    """The names of a helper node, in the loop and out of it."""
    assert network.loop
    return [now(name), *(instance(name, period + 1) for period in range(network.loop.count))]


def _is_alive(name: Repeated) -> Expr:
    return constant(Factor((name,), [1, 0]))


def _value_of_surviving(network: Network, offset: Expr, losses: Expr, rate: Expr | None) -> Expr:
    """What has the mean of the exponential of a total or, with a rate, of its growth.

    The `losses` of a period are its chance of ending the survival, over minus the rate.
    """
    assert network.loop
    lasts = total(network.loop.only_in(network.loop.count) * _is_alive(now(_NODE)))
    if rate is None:
        return call("exp", offset) * lasts
    prize = call("exp", rate * offset)
    is_large = constant(enclosed(rate * offset)[0].map(lambda log: log > _SMALL_PRIZE))
    # The losses keep their digits, however near the rate is to 0.
    by_losses = Growth(offset, rate).formula + prize * total(losses)
    return call("where", is_large, (prize * lasts - 1) / rate, by_losses)


def _estimate(task: Task) -> Estimate | None:
    network = task.network
    if not (network.loop and task.is_dynamic) or network.loop.count < 2:
        return None
    if _NODE in network.loop.nodes or network.is_endless:
        return None
    try:
        if is_linear(network) and is_linear_in_totals(as_totals(network).objective or NOTHING):
            return None
        utility = _utility_of(as_objective(network))
    except (NotAChain, TooLarge):
        return None
    # Of a quantity that is passed on, a utility is for the solver that holds values as functions.
    if utility.scale is NOTHING and (task.continuous or network.amounts):
        return None
    return Estimate(Grade.EXACT, 0.0)


def _estimate_for_amounts(task: Task) -> Estimate | None:
    """Repeated amounts have one solver, which must get the reduced network."""
    return _estimate(task) if any(map(task.network.repeating, task.network.amounts)) else None


def _solve(task: Task) -> Solution:
    source = task.network
    try:
        inner = task.solve(reduced := _reduced(source), task.settings)
    except (NotAChain, TooLarge, Unsupported) as obstacle:
        if isinstance(obstacle, NotAChain) or _NODE in str(obstacle):
            reason = "with this utility, the best rule may depend on the total so far"
            raise Unsupported(reason) from None
        raise
    if inner.plan.points and not inner.plan.loop:
        raise Unsupported("an exponential utility of this total cannot be sampled accurately")
    inner = _closely(inner, reduced, task)
    solution = replace(
        inner,
        network=_restored(inner.network, source),
        policies=lambda _, options: _lifted(inner.policy(*options), source),
    )
    if task.settings.accuracy.checked and _may_need_rarer_counts(reduced):
        # The tilted pass weighs the last counts that are listed, and declines if they matter.
        followed = apply_policy(source, solution.policy()).requiring(())
        if solution.is_feasible and not compiled(followed):
            raise Unsupported("the utility depends heavily on very unlikely values of a count")
    return solution


def _solve_for_amounts(task: Task) -> Solution:
    """No other route is tried after this one, so its refusal names the amounts."""
    try:
        return _solve(task)
    except Unsupported as cause:
        if type(cause) is not Unsupported:
            raise
        owners = dict.fromkeys(template(name)[0] for name in task.network.amounts)
        raise NoRuleForAmounts(cause.reason, [*owners], obstacle=cause.obstacle) from None


def _closely(solution: Solution, network: Network, task: Task) -> Solution:
    """Solved again on a finer scale, if the options all lie where the utility is nearly flat.

    They would else tie within the tolerance, though their certainty equivalents are far apart.
    """
    span, spread = network.corners.span, float(np.ptp(solution.values, axis=-1).max())
    if spread < _FLAT * span:
        with suppress(DeunError):
            closer = task.solve(network.spanning(max(spread, _ROUNDING * span)), task.settings)
            return replace(closer, plan=solution.plan)
    return solution


def _may_need_rarer_counts(reduced: Network) -> bool:
    """Whether surviving goes steeply enough by a count for its unlisted tail to matter."""
    alive = dict.fromkeys([before(_NODE), now(_EARLY_NODE), now(_NODE)], 0)
    chance = at_cell(reduced.dependents.get(now(_NODE), UNIT), alive)
    if not any(reduced.is_count(x) for x in reduced.order([chance]) if isinstance(x, Repeated)):
        return False
    low, high = enclosed(chance, far_bounds(reduced, [chance]))
    return not (high - low * _STEEPEST).largest() <= 0


def size_of(network: Network, solve: Solver) -> float | None:
    """About that of an objective's exponential under the best rules, if repeated ones bear on it.

    Under other rules it may be larger by many powers of ten, so no pilot can give its scale.
    """
    if not (network.objective and _estimate(Task(network, _ROUGHLY, solve))):
        return None
    rest, scale, *_ = _utility_of(network)
    if scale is NOTHING:
        return None
    with suppress(DeunError):
        # With next to no span, the solvers' tolerances are relative to the values themselves.
        probe = replace(network, objective=network.objective - rest).spanning(_NO_SPAN)
        spread = float(pilot_sds(network, [rest])[0]) if rest.names != () else 0.0
        return abs(solve(probe, _ROUGHLY).best) + spread or None
    return None


def _restored(network: Network, source: Network) -> Network:
    """With the preferences of its source again."""
    objective = source.objective and (network.aliases.get(_OBJECTIVE) or network.value(_OBJECTIVE))
    return replace(network, utilities=source.utilities, corners=source.corners, objective=objective)


def _lifted(policy: Policy, source: Network) -> Policy:
    """The policy of one who survives. Only its values to go still read the helper node."""
    alive = dict.fromkeys([before(_NODE), *_axes(source, _NODE), *_axes(source, _EARLY_NODE)], 0)
    surviving = Rewriter({}, lambda table: table.at(alive))
    rules = {
        name: DecisionRule(surviving(rule.action), surviving(rule.indifferent))
        for name, rule in policy.rules.items()
    }
    return replace(policy, rules=rules, source=source, network=_restored(policy.network, source))


ROUTE = Route(_NAME, _estimate, _solve)
FOR_AMOUNTS = Route(_NAME, _estimate_for_amounts, _solve_for_amounts)
