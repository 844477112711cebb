"""The marginals of many axes at once: eliminate, then pass back what lies outside each clique."""

from collections.abc import Collection, Iterable
from itertools import accumulate
from operator import mul

from deun_cli.engine.elimination.algebra import absorb, product
from deun_cli.engine.elimination.eliminate import Source
from deun_cli.engine.elimination.ordering import Scope, first_step
from deun_cli.model.factor import ONE, Axis, Factor

_KEPT_CELLS = 2**23


def axis_marginals(
    sources: Iterable[Source], order: Scope, wanted: Collection[Axis]
) -> dict[Axis, Factor]:
    """The marginal on each of some axes.

    For potentials without utilities. Nothing is divided, so they may be negative or 0. The messages
    are kept between the passes. Sources past a budget are built twice.
    """
    position, last = {axis: i for i, axis in enumerate(order)}, len(order)
    own: list[list[Source]] = [[] for _ in range(last + 1)]
    senders: list[list[int]] = [[] for _ in range(last + 1)]
    for source in sources:
        own[first_step(source.axes, position, last)].append(source)
    sent: dict[int, Factor] = {}
    kept: dict[int, list[Factor]] = {}
    room = _KEPT_CELLS
    for step, axis in enumerate(order):
        built = [source.build() for source in own[step]]
        if (room := room - sum(table.values.size for table in built)) > 0:
            kept[step] = built
        if tables := [*built, *(sent[i] for i in senders[step])]:
            sent[step] = absorb(tables, axis)
            senders[first_step(sent[step].axes, position, last)].append(step)
    outside, marginals = {last: ONE}, {}
    for step in sorted([*sent, last], reverse=True):
        built = [outside.pop(step), *(kept.pop(step, None) or (s.build() for s in own[step]))]
        messages = [sent[i] for i in senders[step]]
        before = list(accumulate(messages, mul, initial=ONE))
        if step < last and order[step] in wanted:
            marginals[order[step]] = _onto([*built, before[-1]], [order[step]])
        after = ONE
        for i, message, earlier in reversed(
            list(zip(senders[step], messages, before, strict=False))
        ):
            outside[i] = _onto([*built, earlier, after], message.axes)
            after = message if after is ONE else after * message
    return marginals


def _onto(factors: list[Factor], axes: Collection[Axis]) -> Factor:
    factors = [factor for factor in factors if factor is not ONE] or [ONE]
    largest = max(factors, key=lambda factor: factor.values.size)
    summed = [axis for axis in largest.axes if axis not in axes]
    total = absorb(factors, summed[0]) if summed else product(factors)
    return total.sum(*(axis for axis in total.axes if axis not in axes))
