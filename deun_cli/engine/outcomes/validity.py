"""Refuses a model that gives invalid values a real chance, under any way of deciding."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.integrate.tails import tails_of
from deun_cli.engine.plan import solve_discrete
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import Array
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.formulas.expressions import NOTHING, Expr, call
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.network import Decision, Network
from deun_cli.refusals import InvalidValue

NEGLIGIBLE = 1e-6
# Of a formula that repeats, so many periods are worked out: the likeliest to go wrong.
_SUSPECTS, _SEARCHED_PERIODS = 3, 200


def check_validity(network: Network, names: Iterable[str] | None = None) -> None:
    """Of all that the utility depends on, or else some nodes. Raises InvalidValue."""
    if network.classic and network.objective is None:
        return
    network = network.pruned() if names is None else replace(network, objective=None).only(names)
    holds = list(guarded_holds(network.roots()))
    if not holds:
        return
    with np.errstate(all="ignore"):
        paths = pilot(network, [hold for hold, _ in holds], FAR)
        suspects: dict[object, list[tuple[float, Expr, list[Expr], Expr]]] = {}
        for hold, taken in holds:
            for events in _events(hold, network):
                share = min(float(paths.evaluate(event).values.mean()) for event in events)
                # A rare state may hide from the pilot, but a table can be read in full.
                if share > 0 or not (hold.random or events[0] is NOTHING):
                    key = (hold.data.path, hold.data.offset, hold.data.fault, len(events))
                    suspects.setdefault(key, []).append((share, hold, events, taken))
        for found in suspects.values():
            likeliest = sorted(found, key=lambda entry: -entry[0])[:_SUSPECTS]
            if any(_chance(network, *entry[2:]) > NEGLIGIBLE for entry in likeliest):
                for _, hold, events, taken in [*found[:_SEARCHED_PERIODS], *likeliest]:
                    if (chance := _chance(network, events, taken)) > NEGLIGIBLE:
                        need = hold.data
                        place = need.path, need.offset, need.period
                        raise InvalidValue(need.fault, need.advice, *place, chance, len(events) > 1)


def check_finite(network: Network) -> None:
    """Raises NoFiniteMean, as solving would."""
    with np.errstate(all="ignore"):
        tails_of(lowered(network.pruned()))


def _events(hold: Expr, network: Network) -> Iterator[list[Expr]]:
    """Lists of events. It is a fault if every event of a list has a real chance."""
    (value,) = hold.args
    if (wrong := breach(hold)).op == "const" and not wrong.data.values.any():
        return
    yield [wrong]
    if hold.data.divisor and not is_stepwise(value, network.is_count):
        while value.op == "abs" or (value.op == "mul" and value.args[0] is value.args[1]):
            value = value.args[0]
        yield [call("lt", value, NOTHING), call("lt", NOTHING, value)]


def _chance(network: Network, events: list[Expr], taken: Expr) -> float:
    """That of the rarest event, under the option that makes it largest."""
    if float(np.min([_by_option(network, event) for event in events], axis=0).max()) <= NEGLIGIBLE:
        return 0.0
    return float(np.min([_by_option(network, event * taken) for event in events], axis=0).max())


def _by_option(network: Network, event: Expr) -> Array:
    used = {next(iter(network.decisions), ""), *network.ancestors([event])}
    blind = {name: Decision(d.options) for name, d in network.decisions.items() if name in used}
    probe = replace(network.valuing(event), decisions=blind)
    solution = solve_discrete(probe, Settings(quick=True, tolerance=NEGLIGIBLE / 10))
    if solution.plan.points and solution.values.max() < 100 * NEGLIGIBLE:
        solution = solve_discrete(probe, Settings("sampling", NEGLIGIBLE))
    return solution.values
