"""Periods without end: how they are discounted, and the same periods with a last one.

An endless `Loop` has a few periods written out, and the last of those repeats for ever. A table on
PERIOD keeps its last entry from then on. Two operations go on changing, and so are never folded:
`period`, and `discount`, which is a factor to the power of the period.
"""

from dataclasses import replace

import numpy as np

from deun_cli.model.factor import PERIOD, Factor, instance, now, template
from deun_cli.model.formulas.algebra import linear_parts
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    at_cell,
    bounds,
    call,
    constant,
    parts_of,
    table_sizes,
)
from deun_cli.model.network import Decision, Network
from deun_cli.model.transforms import with_parts

# The first period starts from `start`, and the second may see that. The third is like all others.
WRITTEN_PERIODS = 3


def discount(factor: Expr, count: int) -> Expr:
    """A factor to the power of the period, in an endless loop with so many written out."""
    return call("discount", factor, _periods(count))


def _periods(count: int) -> Expr:
    return constant(Factor((PERIOD,), np.arange(1, count + 1)))


def by_discount(term: Expr) -> dict[Expr, Expr]:
    """A period's term as a sum of parts without a discount, by the factor that each has."""
    parts: dict[Expr, Expr] = {}
    for part, weight in linear_parts(term, lambda expr: expr.op == "discount").items():
        factor, plain = (part.args[0], weight) if part.op == "discount" else (UNIT, weight * part)
        if plain is not NOTHING:
            parts[factor] = add(parts.get(factor, NOTHING), plain)
    return parts


def undiscounted(term: Expr) -> tuple[Expr, Expr] | None:
    """A period's term without its discount, and the factor of that. None if it has several.

    A part that ends with the written periods may have any.
    """
    parts, count = by_discount(term), table_sizes(term).get(PERIOD, 1)
    last = {PERIOD: count - 1}
    lasting = [factor for factor, part in parts.items() if any(bounds(at_cell(part, last)))]
    if len(lasting) > 1 or any(x.op == "discount" for x in parts_of(*parts.values())):
        return None
    common = next(iter(lasting), UNIT)
    each = (
        part if factor is common else part * call("pow", factor / common, _periods(count))
        for factor, part in parts.items()
    )
    return add(*each), common


def last_named_period(network: Network, names: list[str] | None = None) -> int:
    """The latest period of a name such as health[3], in the formulas or among some more."""
    used = (name for part in parts_of(*network.roots()) for name in part.own_names())
    tabled = (name for node in network.categoricals for name in network.inputs(node))
    every = (name for name in (*used, *tabled, *(names or ())) if isinstance(name, str))
    return max((template(x)[1] or 0 for x in every if network.repeating(x)), default=0)


def reads_period(network: Network) -> bool:
    """Whether some formula of an endless loop changes with the period, but for its discount."""
    return any(part.op == "period" for part in parts_of(*network.roots()))


def with_horizon(network: Network, count: int, endless: bool = False) -> Network:
    """An endless loop cut after so many periods, or with so many written out if it stays so."""
    loop = network.loop
    assert loop and loop.endless
    later = np.arange(1, count - loop.count + 1)
    places = {PERIOD: Factor((PERIOD,), np.minimum(np.arange(count), loop.count - 1))}

    parts: dict[Expr, Expr] = {}
    for part in parts_of(*network.roots()):
        if part.op == "discount":
            parts[part] = call("discount" if endless else "pow", part.args[0], _periods(count))
        elif part.op == "period":
            written = part.args[0].data.values
            periods = constant(Factor((PERIOD,), np.append(written, written[-1] + later)[:count]))
            parts[part] = call("period", periods) if endless else periods
    decisions, states = dict(network.decisions), dict(network.states)
    last = [x for x in decisions if network.period_of(x) == loop.count]
    for shift in later.tolist():
        for name in last:
            decisions[_later(name, shift)] = _shifted(network, decisions[name], shift)
        for node in (node for node in loop.nodes if now(node) in states):
            states[instance(node, loop.count + shift)] = states[now(node)]
    loop = replace(loop, count=count, endless=endless, is_cut=not endless)
    cut = replace(network, decisions=decisions, states=states, loop=loop)
    return with_parts(cut, parts, lambda table: table.pick(places))


def _later(name: str, shift: int) -> str:
    owner, period = template(name)
    return instance(owner, (period or 0) + shift)


def _shifted(network: Network, decision: Decision, shift: int) -> Decision:
    known = (*decision.observes, *(decision.sees or ()))
    return decision.renaming({x: _later(x, shift) for x in known if network.repeating(x)})
