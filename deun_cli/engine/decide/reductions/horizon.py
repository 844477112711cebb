"""Gives endless periods a last one, where no one rule or linear system can stand for them all."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import compiled, linear_in_loop
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.policy import apply_policy
from deun_cli.engine.prepare.first_period import nodes_to_copy
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.truncation import BLOCK, by_pilot, has_timed_chance, truncated
from deun_cli.engine.solution import Settings, Solver
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import NOTHING, table_sizes
from deun_cli.model.horizon import last_named_period, reads_period, undiscounted, with_horizon
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import at_midpoints
from deun_cli.model.utility_formulas import is_linear

_TOLERANCE = 1e-10  # of each total
_HOW = Settings(tolerance=1e-3, accuracy=budget.SEARCH._replace(points=16), each_option=False)


def with_last_period(
    network: Network,
    known: Mapping[str, float],
    prepare: Callable[[Network], Network],
    solve: Solver,
) -> Network:
    """The network as it is, unless it must be cut. `prepare` takes in what is `known`."""
    if not network.is_endless:
        return network
    # What is known must lie before the period that repeats, and before the one that this sees.
    if (named := last_named_period(network, [*known]) if known else 0) > 1:
        network = with_horizon(network, named + 2, endless=True)
    if (reason := _reason_to_cut(network, known)) is None:
        return network
    return truncated(network, reason, _TOLERANCE, partial(_measured, prepare, solve), [*known])


def _reason_to_cut(network: Network, known: Mapping[str, float]) -> str | None:
    """Why no solver can take the periods without end, in the user's words. None if one can."""
    assert network.loop
    if reads_period(network):
        return "a formula uses `period`"
    if network.means():
        return "the model has a mean()"
    evidence = [x for x in known if x not in network.decisions and network.is_timed([x])]
    # One rule can serve once the first decisions are taken, but not before one that is.
    are_given = [name in known for name in network.decisions if network.repeating(name)]
    if last_named_period(network) or are_given != sorted(are_given, reverse=True):
        return "a single period is named"
    if evidence and not (network.loop.decisions and nodes_to_copy(network, evidence, known)):
        return "there is evidence on a node in the periods"
    if has_timed_chance(network):
        return "a requirement's `chance` depends on the periods"
    if not network.loop.decisions:
        if any(network.is_quantity(x) for a in network.amounts for x in network.observed_by(a)):
            return "an amount observes a quantity"
        is_chain = compiled(at_midpoints(network).pruned())
        return None if is_chain else "the objective is not a total over a finite Markov chain"
    try:
        plain = linear_in_loop(network) if is_linear(network) else None
        parts = plain and undiscounted(one_term(plain, plain.objective or NOTHING))
    except NotAChain:
        parts = None
    return None if parts else "the objective is not a total at a single discount rate"


def _measured(prepare: Callable[[Network], Network], solve: Solver, network: Network) -> Array:
    """The largest mean of a network's one term, where repeated decisions take their best rules."""
    network = prepare(network)
    if network.decides_repeatedly:
        network = apply_policy(network, solve(network, _HOW).policy())
    network = at_midpoints(network)
    (term,) = network.terms.values()
    static = {name: Decision(d.options) for name, d in network.decisions.items()}
    stacked = {BLOCK: table_sizes(term)[BLOCK], **network.stacked}
    probe = replace(network.valuing(term), decisions=static, stacked=stacked)
    try:
        values = solve_by_elimination(probe, _HOW).values
    except TooLarge:
        return by_pilot(network)
    return np.asarray(values.reshape(len(values), -1).max(axis=1))
