"""Gives endless periods a last one, where no one rule or linear system can stand for them all."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import compiled, linear_in_loop
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.policy import apply_policy
from deun_cli.engine.program.totals import one_term
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.truncation import BLOCK, truncated
from deun_cli.engine.solution import Settings, Solver
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import NOTHING, table_sizes
from deun_cli.model.horizon import last_named_period, reads_period, undiscounted
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import at_midpoints
from deun_cli.model.utility_formulas import is_linear

_TOLERANCE = 1e-10  # of each total
_HOW = Settings(tolerance=1e-3, accuracy=budget.SEARCH._replace(points=16), each_option=False)


def with_last_period(
    network: Network, known: Collection[str], prepare: Callable[[Network], Network], solve: Solver
) -> Network:
    """The network as it is, unless it must be cut. `prepare` takes in what is `known`."""
    if not network.is_endless or (reason := _reason_to_cut(network, known)) is None:
        return network
    return truncated(network, reason, _TOLERANCE, partial(_measured, prepare, solve), [*known])


def _reason_to_cut(network: Network, known: Collection[str]) -> str | None:
    assert network.loop
    if reads_period(network):
        return "a formula reads `period`"
    if network.means():
        return "the model has a mean()"
    # One rule can serve a first period that is known.
    first = 1 if network.loop.decisions else 0
    evidence = [x for x in known if x not in network.decisions and not network.repeating(x)]
    if last_named_period(network) or last_named_period(network, [*known]) > first:
        return "one period is named"
    if network.is_timed([*evidence, *(x.holds for x in network.requirements if x.chance)]):
        return "evidence or a `chance` bears on the periods"
    if not network.loop.decisions:
        is_chain = compiled(at_midpoints(network).pruned())
        return None if is_chain else "the value is no plain total over a finite list of states"
    try:
        plain = linear_in_loop(network) if is_linear(network) else None
        parts = plain and undiscounted(one_term(plain, plain.objective or NOTHING))
    except NotAChain:
        parts = None
    return None if parts else "the value is no plain total at one rate of discount"


def _measured(prepare: Callable[[Network], Network], solve: Solver, network: Network) -> Array:
    """The largest mean of a network's one term, where repeated decisions take their best rules."""
    network = prepare(network)
    if any(map(network.repeating, network.decisions)):
        network = apply_policy(network, solve(network, _HOW).policy())
    network = at_midpoints(network)
    (term,) = network.terms.values()
    static = {name: Decision(d.options) for name, d in network.decisions.items()}
    stacked = {BLOCK: table_sizes(term)[BLOCK], **network.stacked}
    probe = replace(network.valuing(term), decisions=static, stacked=stacked)
    values = solve_by_elimination(probe, _HOW).values
    return np.asarray(values.reshape(len(values), -1).max(axis=1))
