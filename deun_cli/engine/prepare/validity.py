"""Refuses a model that gives invalid values a real chance, under any policy that is allowed."""

from bisect import bisect
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.integrate.poles import without_poles
from deun_cli.engine.integrate.tails import tails_of
from deun_cli.engine.prepare.invalid_outcomes import NEGLIGIBLE, Fault, check, events_of, fault_of
from deun_cli.engine.solution import LeftOut, Settings, Solution, Solver
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    CASE,
    PERIOD,
    Array,
    Factor,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    UNIT,
    Expr,
    add,
    constant,
    total,
)
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.horizon import with_horizon
from deun_cli.model.network import Network
from deun_cli.refusals import InvalidValue


class Validity(NamedTuple):
    """The invalid outcomes that are too rare to refuse, and the first options that have no value.

    Those are ruled out, and some formula is invalid under them.
    """

    left_out: list[LeftOut]
    unvalued: tuple[int, ...] = ()


def solve_checked(solve: Solver, network: Network, settings: Settings) -> Solution:
    """The solution of a network that is valid, with errors that allow for what is left out."""
    left_out, unvalued = validity(network, solve)
    solution = solve(network, settings)
    if unvalued:
        solution = replace(solution, unvalued=tuple(sorted({*unvalued, *solution.unvalued})))
    size = float(np.abs(solution.values).max())
    return solution.leaving_out([x.costed(size, network.corners.span) for x in left_out])


def validity(network: Network, solve: Solver) -> Validity:
    """Checks the utility. Raises InvalidValue if an allowed policy gives a fault a real chance.

    With open amounts it says nothing, since their search checks every trial.
    """
    if network.amounts:
        return Validity([])
    if network.averaged:
        check(network.valuing(network.averaged))
    excused: set[Fault] = set()
    unvalued: set[int] = set()
    while True:
        try:
            return Validity(check(network, excused=excused), tuple(unvalued))
        except InvalidValue as refusal:
            if not network.requirements:
                raise
            holds = guarded_holds(network.pruned().roots())
            fault = refusal.path, refusal.offset, refusal.fault
            own = [(hold, taken) for hold, taken in holds if fault_of(hold) == fault]
            unvalued.update(_under_requirements(network, own, refusal, solve))
            excused.add(fault)


def _under_requirements(
    network: Network, holds: list[tuple[Expr, Expr]], refusal: InvalidValue, solve: Solver
) -> list[int]:
    """The first options under which a fault occurs. Raises it if some allowed policy meets it."""
    how = Settings(tolerance=NEGLIGIBLE / 10, accuracy=budget.FIGURE).unchecked

    def chances(events: list[Expr], weight: Expr = UNIT) -> Solution:
        counted = add(*(total(x * weight) if x.repeats else x for x in events))
        return solve(network.valuing(counted).requiring(network.requirements), how)

    lists = [
        [event * taken for event in events]
        for hold, taken in holds
        for events in events_of(hold, network)
        if (len(events) > 1) == refusal.both_signs
    ]
    if not lists:
        raise refusal
    try:
        each = [(chances(list(events)), list(events)) for events in zip(*lists, strict=True)]
    except TooLarge:
        raise refusal from None
    solution, events = min(each, key=lambda entry: entry[0].open_values[..., -1].max())
    if (chance := float(solution.open_values[..., -1].max())) <= NEGLIGIBLE:
        values = np.min([x.values[..., :-1] for x, _ in each], axis=0)
        faulty = (values > NEGLIGIBLE).any(axis=tuple(range(values.ndim - 1)))
        return [*np.flatnonzero(faulty).tolist(), *solution.unvalued]
    if network.loop and any(event.repeats for event in events):
        periods = np.arange(1, network.loop.count + 1)

        def by_then(period: int) -> float:
            until = constant(Factor((PERIOD,), periods <= period))
            return float(chances(events, until).open_values[..., -1].max())

        first = 1 + bisect(periods.tolist(), NEGLIGIBLE, key=by_then)
        raise replace(refusal, period=first, chance=min(by_then(first), 1.0)) from None
    raise replace(refusal, chance=min(chance, 1.0)) from None


def surely_invalid(network: Network) -> Array:
    """Marks the cases of a batch that are invalid under some option, whatever chance does."""
    marks = np.zeros(network.stacked[CASE], dtype=bool)
    for hold, taken in () if network.requirements else guarded_holds(network.pruned().roots()):
        event = breach(hold) * taken
        if (
            not event.random
            and event.names is not None
            and network.decisions.keys() >= {*event.names}
        ):
            with np.errstate(all="ignore"):
                table = table_of(event)
            marks |= table.reduce(np.any, set(table.axes) - {CASE}).values > 0
    return marks


def check_tails(network: Network) -> None:
    """Raises NoFiniteMean where solving would."""
    if network.is_endless and network.loop and network.decides_repeatedly:
        network = with_horizon(network, network.loop.count)  # the later periods are like these
    if not (network.classic and network.objective is None):
        with np.errstate(all="ignore"):
            tails_of(without_poles(lowered(network.pruned()))[0])
