"""Resolves the decisions: their options or amounts, and what each knows."""

from collections.abc import Mapping
from typing import NamedTuple

from deun_cli.model.factor import Factor
from deun_cli.model.formulas.expressions import constant, lift
from deun_cli.model.network import Decision
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.scope import instance
from deun_cli.phrases import quoted

_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Amount(NamedTuple):
    low: float
    high: float


def resolve_amounts(reader: Reader, chosen: Mapping[str, Factor]) -> dict[str, Amount]:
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
            reader.values[name] = constant(chosen.get(name) or Factor((), (low + high) / 2))
    return amounts


def add_decisions(reader: Reader, decisions: dict[str, Decision], known: set[str]) -> None:
    """Those of the period being resolved, or else those outside the periods."""
    for name, written in reader.spec.decisions.items():
        if written.options is None or (name in reader.scope.repeated) != bool(reader.period):
            continue
        path = ("decisions", name)
        remembers = _TRUTHS.get(str(written.remembers or "true").lower())
        if remembers is None:
            reader.fail((*path, "remembers"), "`remembers` is true or false")
        seen = (
            _seen(reader, key, (*path, "observes", i)) for i, key in enumerate(written.observes)
        )
        sees = tuple(dict.fromkeys(filter(None, seen)))
        news = tuple(node for node in sees if node not in known)
        decisions[reader.local(name)] = Decision(
            tuple(written.options), news, None if remembers else sees
        )
        known.update([*news, reader.local(name)])


def _seen(reader: Reader, key: str, path: tuple[str | int, ...]) -> str | None:
    """The node behind a name in `observes`. A start that is fixed tells nothing."""
    name, period, earlier = reader.scope.condition(key)
    if name not in reader.scope.repeated:
        amount = name in reader.spec.decisions and name not in reader.domains
        return None if amount else key
    if (found := reader.conditioned(key, path)) is None:
        return None
    if isinstance(found, Discrete):
        return next(map(str, found.places.axes), None)
    if period := period or (reader.period or 0) - earlier:
        return instance(name, period)
    return instance(name, 0) if found.names != () else None
