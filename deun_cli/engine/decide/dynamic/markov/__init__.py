"""Decisions in every period of a Markov chain, with the value as a table over its states.

Each decision is first allowed to see the whole state. If its best choice then turns out to depend
only on what it really sees, no policy can do better, whatever it remembers. Where that fails and
no search fits, the rules are improved in turn, and seeing the whole state gives a bound.

Elimination would need a table over each period's states and options together. These arrays run
over the transitions that can happen, which are far fewer. So the passes here also count breaches,
tell where a choice is indifferent and list the cases reached, as `masks` and `tabular` do in
tables.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np

from deun_cli.engine.decide.dynamic.markov.improvement import DRAWS, ROUNDS, improve, most_gained
from deun_cli.engine.decide.dynamic.markov.induction import backward_induction
from deun_cli.engine.decide.dynamic.markov.process import Process
from deun_cli.engine.decide.dynamic.markov.solution import solution_of
from deun_cli.engine.decide.dynamic.outside import outside_decisions
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.program.tabulation import TABULATED
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.solution import Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import names_in
from deun_cli.model.network import Network
from deun_cli.model.utility_formulas import is_linear
from deun_cli.phrases import listing
from deun_cli.refusals import Obstacle, Unsupported

_SEARCHED = 1000  # transitions of a counter or a stock; with more, no search would end
_SEARCHED_DECISIONS = 6
_PERIOD_COST = 1e4
# Past a breach, the states are listed for ever more breaches, while periods times transitions fit.
_LEEWAYS, _LEEWAY_CELLS = (1, 4, 16, 64, 256), 2e7


def is_markov(task: Task) -> bool:
    """Whether all that the periods decide, observe and require may lie within one of them."""
    network = task.network
    if not (network.loop and task.is_dynamic and is_linear(network)) or network.loop.count < 2:
        return False
    outside = outside_decisions(network).values()
    if len(outside) == len(network.decisions) or any(network.is_timed(d.observes) for d in outside):
        return False
    once = [x.holds for x in network.requirements if not x.repeats]
    return not (
        any(x.is_pending for x in network.requirements)
        or network.is_timed([*network.likelihoods.values(), *once])
        or any(map(network.repeating, network.ancestors(once)))
    )


def is_past_searching(network: Network) -> bool:
    """Whether decisions that forget have too many policies to search.

    They have with a counter or a stock, and where each must be valued for uncertain transitions.
    """
    with suppress(NotAChain, TooLarge, Unsupported), np.errstate(all="ignore"):
        process = Process(network, draws=DRAWS)
        is_long = len(network.decisions) > _SEARCHED_DECISIONS and TABULATED in process.context
        return is_long or (process.counts and process.transitions > _SEARCHED)
    return False


def _estimate_induction(task: Task) -> Estimate | None:
    cost = _PERIOD_COST * len(task.network.decisions)
    return Estimate(Grade.EXACT, cost) if is_markov(task) else None


def _estimate_improvement(task: Task) -> Estimate | None:
    cost = DRAWS * ROUNDS * _PERIOD_COST * len(task.network.decisions)
    return Estimate(Grade.UNPROVEN, cost) if task.network.forgets and is_markov(task) else None


def _by_induction(task: Task) -> Solution:
    network, settings = task.network, task.settings
    with listing_states(network):
        values = backward_induction(process := Process(network))
    complete = process.is_complete()
    # What follows an option that is ruled out matters only to the value of that option.
    with suppress(NotAChain, TooLarge, Unsupported):
        for leeway in _LEEWAYS if settings.accuracy.checked and settings.each_option else ():
            if complete or process.count * process.transitions > _LEEWAY_CELLS:
                break
            values = backward_induction(wider := Process(network, leeway))
            process, complete = wider, wider.is_complete()
    return solution_of(process, settings, complete, values)


def _by_improvement(task: Task) -> Solution:
    with listing_states(task.network):
        improve(process := Process(task.network, draws=DRAWS))
    solution = solution_of(process, task.settings, process.is_complete())
    if loop := solution.plan.loop:
        work = loop.work + ROUNDS * DRAWS * process.work
        solution = replace(solution, plan=replace(solution.plan, loop=replace(loop, work=work)))
    gain = most_gained(process) if task.settings.accuracy.checked else np.inf
    best = solution.upper_bound or float((solution.values + solution.errors)[..., -1].max())
    return replace(solution, upper_bound=best + gain if gain else solution.upper_bound)


@contextmanager
def listing_states(network: Network) -> Iterator[None]:
    """Refuses, as Unsupported, periods that turn out to be no finite Markov chain."""
    try:
        yield
    except Unsupported:
        raise
    except (NotAChain, TooLarge):
        carried = listing(names_in(network.loop.starts if network.loop else ()), most=4)
        values = f"values of {carried}" if carried else "states"
        reason = f"the {values} that one period passes to the next are too many to list"
        raise Unsupported(reason, obstacle=Obstacle.STATES) from None


INDUCTION = Route("backward induction over the periods", _estimate_induction, _by_induction)
IMPROVEMENT = Route("improve the rules in turn", _estimate_improvement, _by_improvement)
