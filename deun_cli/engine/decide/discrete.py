"""The best policy of a network whose decisions observe categorical nodes only."""

from dataclasses import replace

from deun_cli.engine import budget
from deun_cli.engine.decide.masks import masks_of
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.decide.search.forgetful import solve_forgetful
from deun_cli.engine.decide.search.portfolio.selections import deciders, is_wide
from deun_cli.engine.decide.tabular import tabular_policy
from deun_cli.engine.methods import solve_by_elimination, solve_lowered
from deun_cli.engine.solution import Settings, Solution
from deun_cli.model.network import Network
from deun_cli.refusals import TooManySelections

TABLES_COST = 1e9  # the most that tables may take


def solve_discrete(network: Network, settings: Settings) -> Solution:
    """The best policy by backward induction or, if some decision forgets, by a search."""
    forgets = network.forgets
    for requirement in (x for x in network.requirements if x.is_pending):
        sizes = deciders(network, [requirement.holds])
        raise TooManySelections(list(sizes), budget.TABLED_SELECTIONS)

    def solve(lowered: Network, how: Settings) -> Solution:
        if forgets:
            return solve_forgetful(lowered.requiring(network.requirements), how)
        masks, allowed = masks_of(network) if network.requirements else ({}, None)
        solution = solve_lowered(replace(lowered, masks=masks), how)
        return replace(solution, allowed=allowed, policies=tabular_policy)

    required = network.ancestors(x.holds for x in network.requirements if forgets)
    return solve_by_elimination(network, settings, solve, required)


def _estimate(task: Task) -> Estimate | None:
    if task.is_dynamic or task.quantities or (task.network.is_selection and is_wide(task.network)):
        return None
    return Estimate(Grade.EXACT, TABLES_COST)


ROUTE = Route(
    "variable elimination", _estimate, lambda task: solve_discrete(task.network, task.settings)
)
