"""The chance of each invalid outcome, such as the log of a negative number, under any options."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from deun_cli import limits
from deun_cli.engine import budget
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.prepare.screening import SUSPECTS, shares_by_period
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.engine.program.totals import is_timed_part
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import LeftOut, Settings
from deun_cli.model.factor import (
    COURSE,
    PERIOD,
    Array,
)
from deun_cli.model.families.counts import Bernoulli
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    call,
    parts_of,
    total,
    variables_in,
)
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.horizon import with_horizon
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import tabled
from deun_cli.model.problems import Path
from deun_cli.refusals import InvalidValue

NEGLIGIBLE = 1 / limits.NEGLIGIBLE_ODDS
# An invalid outcome with less chance than this is not even reported.
_UNNOTICED = 1e-10
_SEARCHED_PERIODS = 200  # in which the first with a real chance is sought
_FEW_DRAWS = 8
_ENDLESS_PERIODS = 200  # those of them that are checked

Fault = tuple[Path, int | None, str]  # its place in the file, and its text


def fault_of(hold: Expr) -> Fault:
    return hold.data.path, hold.data.offset, hold.data.fault


def check(
    network: Network, names: Iterable[str] | None = None, excused: Collection[Fault] = ()
) -> list[LeftOut]:
    """The invalid outcomes that are left out of the utility, or else of some nodes.

    Raises InvalidValue for one that has a real chance under any options, unless it is `excused`.
    """
    if network.classic and network.objective is None:
        return []
    network = network.pruned() if names is None else replace(network, objective=None).only(names)

    def holds_in(network: Network) -> list[tuple[Expr, Expr]]:
        holds = guarded_holds(network.roots())
        return [(hold, taken) for hold, taken in holds if fault_of(hold) not in excused]

    holds = holds_in(network)
    if holds and network.is_endless:
        holds = holds_in(network := with_horizon(network, _ENDLESS_PERIODS))
    with np.errstate(all="ignore"):
        try:
            inside = [(hold, taken) for hold, taken in holds if hold.repeats or taken.repeats]
            outcomes = [*_check_periods(network, inside)]
            outcomes += _check_holds(network, [entry for entry in holds if entry not in inside])
        except NotAChain:
            whole = unrolled(network)
            outcomes = [*_check_holds(whole, holds_in(whole))]
    return [each for each in outcomes if each.chance > _UNNOTICED]


def _refusal(
    network: Network, hold: Expr, period: int | None, chance: float, events: list[Expr]
) -> InvalidValue:
    need = hold.data
    place = need.path, need.offset, period or need.period
    smooth = need.divisor and not is_stepwise(hold.args[0], network.is_count)
    folded = _unfolded(hold.args[0]) is not hold.args[0]
    return InvalidValue(need.fault, need.advice, *place, chance, len(events) > 1, smooth, folded)


def _check_holds(network: Network, holds: list[tuple[Expr, Expr]]) -> Iterator[LeftOut]:
    if not holds:
        return
    paths = pilot(network, [hold for hold, _ in holds], FAR)
    suspects: dict[object, list[tuple[float, Expr, list[Expr], Expr]]] = {}
    for hold, taken in holds:
        for events in events_of(hold, network):
            share = min(float(paths.evaluate(event).values.mean()) for event in events)
            # A rare state may hide from the pilot, but a table can be read in full.
            if share > 0 or not (hold.random or events[0] is NOTHING):
                key = fault_of(hold), len(events)
                suspects.setdefault(key, []).append((share, hold, events, taken))
    for entries in suspects.values():
        likeliest = sorted(entries, key=lambda entry: -entry[0])[:SUSPECTS]
        if (most := max(_chance(network, *entry[2:]) for entry in likeliest)) > NEGLIGIBLE:
            for _, hold, events, taken in [*entries[:_SEARCHED_PERIODS], *likeliest]:
                if (chance := _chance(network, events, taken)) > NEGLIGIBLE:
                    raise _refusal(network, hold, None, chance, events)
        elif len(entries[0][2]) == 1:
            _, hold, events, taken = likeliest[0]
            left_out = LeftOut(hold.data, most * len(entries))
            if (
                left_out.unbounded
                and most > _UNNOTICED
                and _is_chosen(network, hold, events, taken)
            ):
                raise _refusal(network, hold, None, most, events)
            yield left_out


def _is_chosen(network: Network, hold: Expr, events: list[Expr], taken: Expr) -> bool:
    """Whether an invalid outcome is an event that some option avoids, as insurance avoids ruin.

    To leave it out would then decide the very question. The far tail of a count is no such event.
    """
    trials = {name for name, node in network.drawn.items() if isinstance(node.family, Bernoulli)}
    if not is_stepwise(hold.args[0], trials.__contains__):
        return False
    return not _by_option(network, events[0] * taken).all()


def _check_periods(network: Network, holds: list[tuple[Expr, Expr]]) -> Iterator[LeftOut]:
    """Screens all the periods at once, on pilots of what lies outside. Raises NotAChain."""
    if not holds:
        return
    assert network.loop
    values = [hold.args[0] for hold, _ in holds]
    outside = [x for x in network.order(values) if not network.is_timed([x])]
    if any(is_timed_part(network, part) for part in parts_of(*values)):
        raise NotAChain
    pilots = [pilot(network, outside, *size) for size in ((1.0, _FEW_DRAWS), (1.0,), (FAR,))]
    for hold, taken in holds:
        for events in events_of(hold, network):
            shares = shares_by_period(network, hold.args[0], events, taken, pilots)
            likeliest = np.argsort(-shares, kind="stable")[: min(SUSPECTS, (shares > 0).sum())]
            if not len(likeliest):
                continue
            if not any(x.repeats and set(variables_in(x)) & set(outside) for x in events):
                chances = np.min([_course(network, event * taken) for event in events], axis=0)
                for place in np.flatnonzero(chances > NEGLIGIBLE)[:1]:
                    raise _refusal(network, hold, int(place) + 1, float(chances[place]), events)
                in_all = float(chances.sum())
            else:
                most = max(_chance_in(network, events, taken, t) for t in likeliest)
                searched = [*np.flatnonzero(shares)[:_SEARCHED_PERIODS], *likeliest]
                for place in searched if most > NEGLIGIBLE else ():
                    if (chance := _chance_in(network, events, taken, place)) > NEGLIGIBLE:
                        raise _refusal(network, hold, int(place) + 1, chance, events)
                in_all = most * np.count_nonzero(shares)
            if len(events) == 1:
                yield LeftOut(hold.data, float(in_all))


def _course(network: Network, event: Expr) -> Array:
    """The chance of an event in each period, under the option that makes it largest."""
    assert network.loop
    stacked = {COURSE: network.loop.count, **network.stacked}
    chances = _by_option(replace(network, stacked=stacked), total(event, "course"))
    return np.asarray(chances.reshape(len(chances), -1).max(axis=1))


def _chance_in(network: Network, events: list[Expr], taken: Expr, place: int) -> float:
    then = Rewriter({}, lambda table: table.at({PERIOD: place}))
    assert network.loop
    only = network.loop.only_in(place + 1)
    events = list(map(then, events))
    if any(event.repeats for event in events):
        return _chance(network, [total(only * event * taken) for event in events], UNIT)
    return _chance(network, events, total(only * taken))


def events_of(hold: Expr, network: Network) -> Iterator[list[Expr]]:
    """Lists of events. It is a fault if every event of a list has a real chance."""
    (value,) = hold.args
    if (wrong := tabled(breach(hold))).op == "const" and not wrong.data.values.any():
        return
    yield [wrong]
    if hold.data.divisor and not is_stepwise(value, network.is_count):
        yield [call("lt", _unfolded(value), NOTHING), call("lt", NOTHING, _unfolded(value))]


def _unfolded(value: Expr) -> Expr:
    """What a value is the square or the size of."""
    while value.op == "abs" or (value.op == "mul" and value.args[0] is value.args[1]):
        value = value.args[0]
    return value


def _chance(network: Network, events: list[Expr], taken: Expr) -> float:
    """That of the rarest event, under the option that makes it largest."""
    alone = float(np.min([_by_option(network, event) for event in events], axis=0).max())
    if alone <= _UNNOTICED or taken is UNIT:
        return alone
    return float(np.min([_by_option(network, event * taken) for event in events], axis=0).max())


def _by_option(network: Network, event: Expr) -> Array:
    used = {next(iter(network.decisions), ""), *network.ancestors([event])}
    static = {name: Decision(d.options) for name, d in network.decisions.items() if name in used}
    probe = replace(network.valuing(event), decisions=static)
    solution = solve_by_elimination(
        probe, Settings(tolerance=NEGLIGIBLE / 10, accuracy=budget.FIGURE).unchecked
    )
    if solution.plan.points and solution.values.max() < 100 * NEGLIGIBLE:
        solution = solve_by_elimination(
            probe, Settings("sampling", NEGLIGIBLE, accuracy=budget.RARE)
        )
    return solution.values
