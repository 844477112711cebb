"""Picks the route to a network's best policy: the most accurate, and of those the cheapest."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine.decide import discrete
from deun_cli.engine.decide.dynamic import beliefs, continuous, markov
from deun_cli.engine.decide.estimates import with_inherited_errors
from deun_cli.engine.decide.observations import intervals, quadrature, sampling
from deun_cli.engine.decide.reductions import (
    amounts,
    chance_constraints,
    forgetting,
    lists,
    periods,
    survival,
)
from deun_cli.engine.decide.routes import Route, Task
from deun_cli.engine.decide.search.portfolio import solution as portfolio
from deun_cli.engine.policy import Policy, apply_policy
from deun_cli.engine.prepare import invalid_outcomes, validity
from deun_cli.engine.solution import LeftOut, Settings, Solution
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model.formulas.expressions import bounds
from deun_cli.model.network import Network
from deun_cli.refusals import NoStationaryRule, Obstacle, Unsupported

# No solver can do without these. The first that applies is taken, and then the planner starts anew.
REDUCTIONS = (
    survival.FOR_AMOUNTS,
    continuous.FOR_AMOUNTS,
    lists.FOR_AMOUNTS,
    amounts.ROUTE,
    chance_constraints.ROUTE,
    periods.FOR_REQUIREMENTS,
    forgetting.UNSEEN,
    forgetting.FOR_SELECTIONS,
)
ROUTES = (
    discrete.ROUTE,
    portfolio.ROUTE,
    survival.ROUTE,
    markov.INDUCTION,
    markov.IMPROVEMENT,
    beliefs.HIDDEN,
    beliefs.REMEMBERED,
    continuous.ROUTE,
    periods.ROUTE,
    quadrature.ROUTE,
    lists.ROUTE,
    sampling.ROUTE,
    intervals.ROUTE,
)


def best_policy(network: Network, settings: Settings) -> Solution:
    """The best policy of a network, and the value of each first option."""
    if network.amounts:  # the errors are inherited once, at the best amounts
        return _planned(network, settings)
    return with_inherited_errors(_planned, network, settings)


def checked_policy(network: Network, settings: Settings) -> Solution:
    """The same, for a network that may be invalid. Raises InvalidValue if it is."""
    return validity.solve_checked(best_policy, network, settings)


def value_of_policy(network: Network, policy: Policy, settings: Settings) -> Solution:
    """The value of a portable policy in a variant of its network, where it may not be feasible."""
    solution = checked_policy(apply_policy(network, policy), settings)
    for name, (low, high) in network.amounts.items():
        least, most = bounds(policy.rule_of(name, network).action)
        if least < low or most > high:
            return replace(solution, allowed=np.zeros(1, dtype=bool))
    return solution


def check(
    network: Network, names: Sequence[str] | None = None, finite: bool = False
) -> list[LeftOut]:
    """The invalid outcomes that are left out of the utility, or else of some nodes.

    Raises InvalidValue for one that has a real chance. With `finite`, it also raises NoFiniteMean
    where solving would.
    """
    if names is not None:
        return invalid_outcomes.check(network, names)
    left_out = validity.validity(network, best_policy).left_out
    if finite:
        validity.check_tails(network)
    return left_out


def _planned(network: Network, settings: Settings) -> Solution:
    """The solution by the first route that can give one."""
    task = Task(network, settings, best_policy if network.amounts else _planned)
    for route in REDUCTIONS:
        if route.estimate(task):
            return solve_by(route, task)
    estimates = [(estimate, route) for route in ROUTES if (estimate := route.estimate(task))]
    refusals: list[DeunError] = []
    too_costly = math.inf
    for estimate, route in sorted(estimates, key=lambda entry: entry[0]):
        # Where one route does not fit, only a cheaper one can.
        if estimate.cost < too_costly:
            try:
                return solve_by(route, task)
            except Unsupported as refusal:
                refusals.append(refusal)
            except TooLarge as refusal:
                refusals.append(refusal)
                too_costly = estimate.cost
    raise _most_telling(refusals, task)


def _most_telling(refusals: Sequence[DeunError], task: Task) -> DeunError:
    """The refusal of the first route that was meant for the network, if any was."""
    for refusal in refusals:
        if type(refusal) is not Unsupported:
            return refusal
    causes = [refusal for refusal in refusals if isinstance(refusal, Unsupported)]
    if task.continuous:  # its states could never have been listed, so that is not the trouble
        causes.sort(key=lambda cause: cause.obstacle is Obstacle.STATES)
    if not task.network.is_endless:
        return causes[0]
    outside = Unsupported("a decision or a requirement outside the periods depends on them")
    assert task.network.loop
    decisions = task.network.loop.decisions or [*task.network.decisions]
    return NoStationaryRule(decisions, causes[0] if causes else outside)


def solve_by(route: Route, task: Task) -> Solution:
    """The solution by one route, which its plan then names."""
    with np.errstate(all="ignore"):
        solution = route.solve(task)
    plan, bound = solution.plan, solution.upper_bound
    forgets = any(d.sees is not None for d in task.network.decisions.values())
    if task.network.amounts:
        # A maximum over an amount is a search, so a proof among the listed options is none of all.
        bound = bound if solution.unproven_gain > solution.errors[..., -1].max() else None
    elif bound is None and forgets:
        # No search was needed, so induction has proven it.
        bound = float(solution.values[..., -1].max())
    return replace(solution, plan=replace(plan, route=(route.name, *plan.route)), upper_bound=bound)
