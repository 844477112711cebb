"""Refuses a model that gives invalid values a real chance, under any policy that is allowed."""

from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.integrate.poles import without_poles
from deun_cli.engine.integrate.tails import tails_of
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.program.instructions import nonzero_rows, specialised
from deun_cli.engine.program.paths import FAR, Paths, pilot
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.totals import is_timed_part
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import LeftOut, Settings, Solution, Solver
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    CASE,
    COURSE,
    DRAW,
    ONE,
    PERIOD,
    TRANSITION,
    Array,
    Axis,
    Factor,
    Repeated,
    apply,
    before,
)
from deun_cli.model.families.counts import Bernoulli
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    call,
    constant,
    parts_of,
    total,
    variables_in,
)
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.horizon import with_horizon
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import tabled
from deun_cli.model.problems import Path
from deun_cli.refusals import InvalidValue, LoopTooLong

NEGLIGIBLE = 1 / limits.NEGLIGIBLE_ODDS
# An invalid outcome with less chance than this is not even reported.
_UNNOTICED = 1e-10
# Of a formula that repeats, so many periods are worked out: the likeliest to go wrong.
_SUSPECTS, _SEARCHED_PERIODS = 3, 200
_FEW_DRAWS = 8
_ENDLESS_PERIODS = 200  # those of them that are checked
# Past so many periods times transitions, one draw screens them, a part at a time.
_SCREENED_CELLS, _SCREEN_WORK = 2**16, 20
# A tail with a chance of one in a million has seven times this share of a stretched pilot.
_FAR_SHARE = 0.004
_CELL: Axis = ("cell", "")


Fault = tuple[Path, int | None, str]  # its place in the file, and its text


def _fault(hold: Expr) -> Fault:
    return hold.data.path, hold.data.offset, hold.data.fault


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
    """That of the utility. Raises InvalidValue if an allowed policy gives a fault a real chance.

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
            own = [(hold, taken) for hold, taken in holds if _fault(hold) == fault]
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
        for events in _events(hold, network)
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
        return [(hold, taken) for hold, taken in holds if _fault(hold) not in excused]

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
    if not (network.classic and network.objective is None):
        with np.errstate(all="ignore"):
            tails_of(without_poles(lowered(network.pruned()))[0])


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
        for events in _events(hold, network):
            share = min(float(paths.evaluate(event).values.mean()) for event in events)
            # A rare state may hide from the pilot, but a table can be read in full.
            if share > 0 or not (hold.random or events[0] is NOTHING):
                key = _fault(hold), len(events)
                suspects.setdefault(key, []).append((share, hold, events, taken))
    for entries in suspects.values():
        likeliest = sorted(entries, key=lambda entry: -entry[0])[:_SUSPECTS]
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
        for events in _events(hold, network):
            shares = _shares_by_period(network, hold.args[0], events, taken, pilots)
            likeliest = np.argsort(-shares, kind="stable")[: min(_SUSPECTS, (shares > 0).sum())]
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


def _shares_by_period(
    network: Network, value: Expr, events: list[Expr], taken: Expr, pilots: list[Paths]
) -> Array:
    """For each period, about how much of the pilots meets every event, in the worst transition."""
    assert network.loop
    count, width = network.loop.count, 1
    if any(isinstance(name, Repeated) for name in network.ancestors([value])):
        period = Period(network, [*events, taken])
        columns, size = period.transitions.columns, len(period.transitions.source)
        if set(variables_in(value)) & {before(name.owner) for name in period.registers}:
            raise NotAChain
        if not (width := len(rows := nonzero_rows(taken, columns, size))):
            return np.zeros(count)
        value, taken, *events = (specialised(x, columns, rows) for x in (value, taken, *events))
    if not any(x.table and PERIOD in x.data.axes for x in parts_of(value, taken, *events)):
        return np.repeat(_screened(value, events, taken, pilots, (1, width)), count)
    if count * width <= _SCREENED_CELLS:
        return _screened(value, events, taken, pilots, (count, width))
    if count * width * _SCREEN_WORK > limits.WORK:
        raise LoopTooLong(count, width)
    shares, pilots = [], [pilot(network, list(pilots[0].values), most=1), *pilots[1:]]
    for some in np.array_split(np.arange(count), min(count, -(-count * width // _SCREENED_CELLS))):
        then = Rewriter({}, partial(Factor.pick, index={PERIOD: Factor((PERIOD,), some)}))
        shape = len(some), width
        shares.append(_screened(then(value), [*map(then, events)], then(taken), pilots, shape))
        progress.report("Checking the periods", some[0] / count)
    return np.concatenate(shares)


def _screened(
    value: Expr, events: list[Expr], taken: Expr, pilots: list[Paths], shape: tuple[int, int]
) -> Array:
    """The shares for formulas along so many periods and transitions.

    A few draws try every period and transition. Those where the value is most extreme are then
    tried on many draws, and on draws far out.
    """
    sizes: dict[Axis, int] = {PERIOD: shape[0], TRANSITION: shape[1]}

    def by_cell(table: Factor, most: Callable[..., Array], cells: Mapping[Axis, int]) -> Array:
        return table.reduce(most, set(table.axes) - set(cells)).spread(cells).values.ravel()

    def share(evaluate: Evaluator, cells: Mapping[Axis, int]) -> Array:
        each = (evaluate(event).reduce(np.mean, [DRAW]) for event in events)
        return by_cell(reduce(partial(apply, np.minimum), each), np.max, cells)

    few, near, far = pilots
    used = by_cell(ONE if taken.random else table_of(taken), np.max, sizes) > 0
    shares, seen = share(few.evaluate, sizes) * used, few.evaluate(value)
    if DRAW in seen.axes and used.any():
        sides = (-seen.values, seen.values, *[np.abs(seen.values)] * (len(events) > 1))
        extremes = (by_cell(Factor(seen.axes, x), np.min, sizes)[used] for x in sides)
        nearest = np.concatenate([np.argsort(x, kind="stable")[:_SUSPECTS] for x in extremes])
        cells = np.flatnonzero(used)[np.unique(nearest)]
        places = np.unravel_index(cells, tuple(sizes.values()))
        picks = {axis: Factor((_CELL,), x) for axis, x in zip(sizes, places, strict=True)}
        for paths, least in ((near, 0.0), (far, _FAR_SHARE)):
            evaluate = Evaluator(paths.values.__getitem__, {**paths.states, **picks})
            chance = share(evaluate, {_CELL: len(cells)})
            shares[cells] += chance * (chance > least)
    return np.asarray(shares.reshape(shape).max(axis=1))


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


def _events(hold: Expr, network: Network) -> Iterator[list[Expr]]:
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
