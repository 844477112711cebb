"""What the repeated decisions of a network learn in each period, and what they know beforehand."""

import math
from typing import NamedTuple

from deun_cli.engine.decide.dynamic.outside import outside_decisions
from deun_cli.model.factor import Axis, Factor, Repeated, instance, now, template
from deun_cli.model.network import Network
from deun_cli.refusals import Unsupported


class Knowledge(NamedTuple):
    """What the repeated decisions know.

    `sights` has what each repeated decision is the first to see, in the order of a period. All of
    them know what is `outside`. `first` is the period and turn of the first that is open.
    """

    sights: dict[str, tuple[Repeated, ...]]
    outside: tuple[Axis, ...]
    first: tuple[int, int]

    @property
    def turns(self) -> list[tuple[Repeated, ...]]:
        """What each decision newly goes by, and last what is seen as the period ends.

        That is what the first decision of the next period sees of this one.
        """
        first, *others = self.sights.values()
        ending = tuple(now(name.owner) for name in first if name.lag)
        return [tuple(name for name in first if not name.lag), *others, ending]

    @property
    def events(self) -> list[Repeated]:
        """All that is seen or chosen in a period, in order."""
        *turns, ending = self.turns
        pairs = zip(turns, self.sights, strict=True)
        return [*(x for seen, name in pairs for x in (*seen, now(name))), *ending]

    def known_to(self, turn: int) -> list[Repeated]:
        """The events before one decision."""
        events = self.events
        return events[: events.index(now([*self.sights][turn]))]


def knowledge_of(network: Network) -> Knowledge:
    """What decisions that remember know. Raises Unsupported unless every period sees alike."""
    assert network.loop
    loop, decisions = network.loop, network.decisions
    sights = _usual_sights(network)
    outside = [*outside_decisions(network)]
    if [*decisions][: len(outside)] != outside:
        raise Unsupported("a decision comes after the periods")
    first = [*decisions][len(outside)]
    early = (name for each in (*outside, first) for name in decisions[each].observes)
    known = [*outside, *(name for name in early if not network.repeating(name))]
    if network.is_timed(known) or any(map(network.is_quantity, known)):
        raise Unsupported("a quantity or a later period is observed before the periods start")
    # What is given is no news, and a start is seen through the node that it starts.
    free = {*known, *(name for names in loop.given.values() for name in names)}
    apart = set[str]()
    for period in range(1, loop.count + 1):
        for name, seen in sights.items():
            apart ^= {x for each in seen for x in _instances(network, each, period)} - free
            if decision := decisions.get(instance(name, period)):
                if apart ^ (set(decision.observes) - free):
                    raise Unsupported("the decisions do not observe the same nodes in every period")
                free, apart = free | apart if period < 3 else free, set()
    owner, start = template(first)
    return Knowledge(sights, (*network.stacked, *known), ((start or 1) - 1, [*sights].index(owner)))


def _usual_sights(network: Network) -> dict[str, tuple[Repeated, ...]]:
    """Those of the last period that is open throughout, as is the one before it."""
    assert network.loop
    taken = {network.period_of(name) for name in network.loop.taken}
    periods = range(network.loop.count, 1, -1)
    if not (period := next((x for x in periods if taken.isdisjoint({x, x - 1})), 0)):
        raise Unsupported("the decisions of too many periods are given")
    sights = {}
    for name, decision in network.decisions.items():
        if network.period_of(name) == period:
            lags = {x: period - (network.period_of(x) or -period) for x in decision.observes}
            if not {*lags.values()} <= {0, 1}:
                raise Unsupported("a decision observes more than its own period and the one before")
            sights[template(name)[0]] = tuple(Repeated.back(template(x)[0], lags[x]) for x in lags)
    if len(sights) < len(network.loop.decisions):
        raise Unsupported("an amount is chosen in every period")
    return sights


def _instances(network: Network, name: Repeated, period: int) -> list[str]:
    """What a repeated name stands for in one period. A start that is fixed stands for nothing."""
    assert network.loop
    if period > 1 or not name.lag:
        return [name.instance_in(period)]
    start = network.loop.starts.get(name.owner)
    return [*map(str, start.axes)] if isinstance(start, Factor) else []


def log_histories(network: Network) -> float:
    """The logarithm of how many histories its decisions could tell apart."""
    sizes = [len(decision.options) or 1 for decision in network.decisions.values()]
    labels = network.states
    seen = (labels.get(x) or labels.get(network.repeating(x) or x) for x in network.observed())
    # A count has about so many likely values.
    return sum(map(math.log, [*sizes, *(len(each) if each else 8 for each in seen)]))
