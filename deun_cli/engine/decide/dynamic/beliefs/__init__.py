"""Repeated decisions that remember, where a state is hidden: backward induction on beliefs."""

import math
from functools import partial

from deun_cli.engine.decide.dynamic.beliefs.knowledge import log_histories
from deun_cli.engine.decide.dynamic.markov import is_markov, listing_states
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.solution import Solution
from deun_cli.refusals import Unsupported

# With no more histories, the periods are written out, and each history gets a rule of its own.
_FEW_HISTORIES = 2**12
_DECISION_COST = 1e6


def _estimate_any(task: Task) -> Estimate | None:
    if not is_markov(task) or task.network.forgets or task.continuous:
        return None
    return Estimate(Grade.NUMERICAL, _DECISION_COST * len(task.network.decisions))


def _estimate_hidden(task: Task) -> Estimate | None:
    """It goes before writing the periods out, unless they are short."""
    network, estimate = task.network, _estimate_any(task)
    if not estimate or network.is_endless or log_histories(network) < math.log(_FEW_HISTORIES + 1):
        return None
    return estimate._replace(grade=Grade.EXACT)


def _solve(task: Task, only_hidden: bool = False) -> Solution:
    # Few models come this far, and the others should not wait for these modules.
    from deun_cli.engine.decide.dynamic.beliefs.process import Process
    from deun_cli.engine.decide.dynamic.beliefs.solution import solution_of

    with listing_states(task.network):
        process = Process(task.network)
    if only_hidden and not process.has_hidden_states:
        raise Unsupported("every state is observed")
    return solution_of(process, task.settings)


_NAME = "backward induction on beliefs"
HIDDEN = Route(_NAME, _estimate_hidden, partial(_solve, only_hidden=True))
# A state that is not seen may still follow from what is remembered, as a count of options does.
REMEMBERED = Route(_NAME, _estimate_any, _solve)
