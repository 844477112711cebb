"""Decisions in turn that each observe a quantity, with the value as a function of that."""

from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.solution import Solution
from deun_cli.refusals import TooManyObserved, Unsupported

_DECISION_COST = 1e6


def _observed(task: Task) -> list[str]:
    return task.continuous if task.is_dynamic else task.quantities


def _estimate(task: Task) -> Estimate | None:
    names = _observed(task)
    if task.network.is_endless:
        return None
    if len(names if task.is_dynamic else task.observers(names)) < 2 or not task.continuous:
        return None
    return Estimate(Grade.NUMERICAL, _DECISION_COST * len(task.network.decisions))


def _solve(task: Task) -> Solution:
    from deun_cli.engine.decide.dynamic.stopping.solution import solve_stopping

    try:
        return solve_stopping(task.network, task.settings)
    except Unsupported as obstacle:
        if len(names := _observed(task)) > 2:
            raise TooManyObserved(obstacle.reason, task.observers(names), names) from None
        raise


ROUTE = Route("backward induction on one quantity", _estimate, _solve)
