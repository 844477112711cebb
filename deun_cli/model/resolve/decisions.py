"""Resolves the decisions: their options or amounts, and what each knows."""

from collections.abc import Mapping
from typing import NamedTuple

from deun_cli.model.factor import Factor, Repeated, instance
from deun_cli.model.formulas.expressions import Expr, constant, lift
from deun_cli.model.network import Decision
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.reader import Reader
from deun_cli.phrases import quoted

Amounts = Mapping[str, Factor | Expr]

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Amount(NamedTuple):
    low: float
    high: float


def resolve_amounts(reader: Reader, chosen: Amounts) -> dict[str, Amount]:
    """Formulas take the amount that is `chosen`, or else the middle of its span."""
    amounts = {}
    for name, decision in reader.spec.decisions.items():
        path, ends = ("decisions", name), (decision.min, decision.max)
        if decision.options is not None and ends == (None, None):
            continue
        reader.values[name] = lift(float("nan"))
        if decision.options is not None or None in ends:
            message = f"decision {quoted(name)} needs `options`, or else both `min` and `max`"
            reader.fail(path, message)
        elif decision.observes or name in reader.scope.repeated:
            advice = "List some amounts as its options: formulas can use them as numbers."
            why = "observe anything" if decision.observes else "be taken in every period"
            reader.fail(path, f"the amount {quoted(name)} cannot {why}", advice)
        else:
            low, high = (reader.number(getattr(decision, k), (*path, k)) for k in ("min", "max"))
            if low >= high:
                reader.fail(
                    path, f"the `max` of {quoted(name)} is not above its `min`", "Swap them."
                )
            amounts[name] = Amount(low, high)
            value = chosen.get(name) or lift((low + high) / 2)
            reader.values[name] = constant(value) if isinstance(value, Factor) else value
    return amounts


def add_decisions(reader: Reader, decisions: dict[str, Decision], known: set[str]) -> None:
    """Adds those outside the periods or, inside them, an instance of each for every period."""
    read = []
    for name, written in reader.spec.decisions.items():
        if written.options is None or (name in reader.scope.repeated) != reader.inside:
            continue
        path = ("decisions", name)
        remembers = written.remembers in (None, "") or _TRUTHS.get(str(written.remembers).lower())
        if remembers is None:
            reader.fail((*path, "remembers"), "`remembers` is true or false")
        seen = (
            _seen(reader, key, (*path, "observes", i)) for i, key in enumerate(written.observes)
        )
        read.append((name, tuple(written.options), list(filter(None, seen)), remembers))
    for period in range(1, reader.count + 1) if reader.inside and read else [0]:
        for name, options, observed, remembers in read:
            instances = (_in_period(reader, node, period) for node in observed)
            sees = tuple(dict.fromkeys(filter(None, instances)))
            news = tuple(node for node in sees if node not in known)
            own = instance(name, period) if period else name
            decisions[own] = Decision(options, news, None if remembers else sees)
            known.update([*news, own])


def _seen(reader: Reader, key: str, path: tuple[str | int, ...]) -> str | None:
    """The node behind a name in `observes`."""
    name, period, earlier = reader.scope.condition(key)
    if name not in reader.scope.repeated:
        amount = name in reader.spec.decisions and name not in reader.domains
        return None if amount else key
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
