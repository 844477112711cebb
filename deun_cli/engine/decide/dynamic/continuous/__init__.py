"""Decisions in turn, with the value as a function of one continuous state.

That covers stopping problems, whose rules are thresholds, and amounts such as orders and savings.
"""

import math
from contextlib import suppress

from deun_cli.engine.decide.reductions import lists
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Solution
from deun_cli.model.factor import template
from deun_cli.model.network import Network
from deun_cli.refusals import NoRuleForAmounts, TooManyAmounts, TooManyObserved, Unsupported

_NAME = "backward induction on one quantity"
_DECISION_COST = 1e6
_LISTED = 24  # values of a count, for each of which an amount may get a search of its own


def _observed(task: Task) -> list[str]:
    return task.continuous if task.is_dynamic else task.quantities


def _estimate(task: Task) -> Estimate | None:
    names = _observed(task)
    if task.network.is_endless and not task.network.decides_repeatedly:
        return None
    if len(names if task.is_dynamic else task.observers(names)) < 2 or not task.continuous:
        return None
    return Estimate(Grade.NUMERICAL, _DECISION_COST * len(task.network.decisions))


def _in_pieces(task: Task) -> Solution:
    from deun_cli.engine.decide.dynamic.continuous.solution import Recursion, solve_in_pieces

    if not task.network.is_endless:
        return solve_in_pieces(task.network, task.settings, Recursion)
    from deun_cli.engine.decide.dynamic.continuous.endless.iteration import EndlessRecursion

    return solve_in_pieces(task.network, task.settings, EndlessRecursion)


def _solve(task: Task) -> Solution:
    try:
        return _in_pieces(task)
    except Unsupported as cause:
        if len(names := _observed(task)) > 2 and not task.network.is_endless:
            observers = task.observers(names)
            raise TooManyObserved(cause.reason, observers, names, obstacle=cause.obstacle) from None
        raise


def _responsive(network: Network, most: float = math.inf) -> list[str]:
    """The amounts that know a quantity whose values cannot be listed, or are too many."""
    knowledge, names = network.knowledge(), network.amounts
    known = {x for name in names for x in knowledge[name] if network.is_quantity(x)}
    known -= names.keys()
    moved = network.downstream(names) if known else {}
    unlisted = {
        x
        for x in known
        if x in moved
        or network.is_timed([x])
        or not 0 < len(lists.listed_values(network, x)) <= most
    }
    return [name for name in names if not unlisted.isdisjoint(knowledge[name])]


def _estimate_amounts(task: Task) -> Estimate | None:
    network = task.network
    if network.is_endless and not network.decides_repeatedly:
        return None
    # Several amounts are better off with a list of the values, and perhaps a linear program.
    most = math.inf if len(network.amounts) > 1 else _LISTED
    if any(map(network.repeating, network.amounts)) or (
        task.quantities and _responsive(network, most)
    ):
        return Estimate(Grade.NUMERICAL, _DECISION_COST * len(network.decisions))
    return None


def _solve_amounts(task: Task) -> Solution:
    """Amounts that know only states can also be searched for together, with no value function."""
    try:
        return _in_pieces(task)
    except Unsupported as cause:
        network = task.network
        names = _responsive(network)
        if not (names or network.is_endless):
            with suppress(TooManyAmounts):
                is_repeated = any(map(network.repeating, network.amounts))
                return (
                    task.solve_reduced(unrolled) if is_repeated else lists.FOR_AMOUNTS.solve(task)
                )
        owners = dict.fromkeys(template(x)[0] for x in names or task.network.amounts)
        raise NoRuleForAmounts(cause.reason, list(owners), obstacle=cause.obstacle) from None


ROUTE = Route(_NAME, _estimate, _solve)
FOR_AMOUNTS = Route(_NAME, _estimate_amounts, _solve_amounts)
