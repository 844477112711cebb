"""Resolves the decisions: their options or amounts, and what each knows."""

from collections.abc import Iterable

from deun_cli.model.factor import Repeated, instance
from deun_cli.model.formulas.expressions import lift, variable
from deun_cli.model.network import Decision, Interval, Network
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.reader import Reader
from deun_cli.phrases import quoted

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def _interval(reader: Reader, name: str) -> Interval | None:
    """The interval of a decision on an amount, which formulas then have as a variable."""
    written, path = reader.spec.decisions[name], ("decisions", name)
    ends = written.min, written.max
    if written.options is not None and ends == (None, None):
        return None
    node = reader.local(name)
    reader.values[node] = lift(float("nan"))
    if written.options is not None or None in ends:
        reader.fail(path, f"decision {quoted(name)} needs `options`, or else both `min` and `max`")
        return None
    low, high = (reader.number(getattr(written, key), (*path, key)) for key in ("min", "max"))
    if low >= high:
        reader.fail(path, f"the `max` of {quoted(name)} is not above its `min`", "Swap them.")
    elif low < high:
        reader.values[node] = variable(node, low, high)
    return Interval(low, high)


def read_intervals(reader: Reader) -> dict[str, Interval]:
    """The interval of each decision on an amount."""
    return {name: ends for name in reader.spec.decisions if (ends := _interval(reader, name))}


def add_decisions(
    reader: Reader, network: Network, order: Iterable[str], intervals: dict[str, Interval]
) -> None:
    """Adds those outside the periods or, inside them, an instance of each for every period."""
    read, decisions = [], network.decisions
    known = {*decisions, *network.observed()}
    for name in order:
        written, path = reader.spec.decisions[name], ("decisions", name)
        if (name in reader.scope.repeated) != reader.inside:
            continue
        if written.options is None and name not in intervals:
            continue
        remembers = written.remembers in (None, "") or _TRUTHS.get(str(written.remembers).lower())
        if remembers is None:
            reader.fail((*path, "remembers"), "`remembers` must be true or false")
        seen = (
            _seen(reader, key, (*path, "observes", i)) for i, key in enumerate(written.observes)
        )
        read.append((name, tuple(written.options or ()), list(filter(None, seen)), remembers))
    told: dict[str, tuple[str, ...]] = {}  # to see an amount is to see what it went by
    for period in range(1, reader.count + 1) if reader.inside and read else [0]:
        for name, options, observed, remembers in read:
            for amount in intervals.keys() & observed:
                if amount in decisions and amount not in told:
                    told[amount] = network.observed_by(amount)
            nodes = (node for each in observed for node in told.get(each, [each]))
            sees = tuple(
                dict.fromkeys(filter(None, (_in_period(reader, x, period) for x in nodes)))
            )
            news = tuple(node for node in sees if node not in known)
            decision = instance(name, period) if period else name
            decisions[decision] = Decision(
                options, news, None if remembers else sees, intervals.get(name)
            )
            known.update([*news, decision])


def _seen(reader: Reader, key: str, path: tuple[str | int, ...]) -> str | None:
    """The node behind a name in `observes`."""
    name, period, earlier = reader.scope.condition(key)
    if name not in reader.scope.repeated:
        return key
    if reader.conditioned(key, path) is None:
        return None
    return instance(name, period) if period else Repeated.back(name, int(earlier))


def _in_period(reader: Reader, node: str, period: int) -> str | None:
    """The instance that is seen in one period. A start that is fixed tells nothing."""
    if not isinstance(node, Repeated):
        return node
    if period > 1 or not node.lag:
        return node.instance_in(period)
    if isinstance(start := reader.starts[node.owner], Discrete):
        return next(map(str, start.places.axes), None)
    return instance(node.owner, 0) if start.names != () else None
