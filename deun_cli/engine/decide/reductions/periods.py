"""Writes the periods out, for the solvers that know no loop."""

from deun_cli.engine.decide.dynamic.markov import is_past_searching
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Solution

_NAME = "write the periods out"
_PERIOD_COST = 1e8


def _estimate(task: Task) -> Estimate | None:
    network = task.network
    if not (network.loop and task.is_dynamic) or (task.is_crowded and not network.forgets):
        return None
    if network.is_endless and network.loop.decisions:
        return None
    grade = Grade.ROUGH if task.continuous else Grade.EXACT
    if network.forgets and not task.continuous and is_past_searching(network):
        grade = Grade.UNPROVEN
    return Estimate(grade, _PERIOD_COST * network.loop.count)


def _for_requirements(task: Task) -> Estimate | None:
    """A search among policies or selections reads each requirement as one table."""
    network = task.network
    if not (network.loop and (network.forgets or network.is_selection)) or task.is_dynamic:
        return None
    timed = any(x.repeats or network.is_timed([x.holds]) for x in network.requirements)
    return Estimate(Grade.EXACT, _PERIOD_COST * network.loop.count) if timed else None


def _solve(task: Task) -> Solution:
    return task.solve_reduced(unrolled)


ROUTE = Route(_NAME, _estimate, _solve)
FOR_REQUIREMENTS = Route(_NAME, _for_requirements, _solve)
