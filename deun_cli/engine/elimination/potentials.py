"""The potentials that every method shares: probabilities, corners, and the attributes' bits."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from deun_cli.engine.elimination.algebra import PAIR, pair
from deun_cli.engine.elimination.eliminate import Source, ready
from deun_cli.model.factor import ONE, TERM, Axis, Factor, bit, sizes_of
from deun_cli.model.network import Network, factors_in, utility_sizes


@dataclass(frozen=True)
class Part:
    """Some potentials, with the axes that only they have and a good order to eliminate by.

    `setup` is the work of building them, beyond their own size.
    """

    sources: list[Source]
    sizes: dict[Axis, int] = field(default_factory=dict)
    order: list[Axis] = field(default_factory=list)
    setup: float = 0.0
    last: list[Axis] = field(default_factory=list)  # axes that many share, so best summed late
    rough: bool = False  # converges only as a power of the effort
    program_work: float = 0.0  # of the loops that run at its points
    cells: float = 0.0  # of the largest value of a formula on the way


class Bits:
    """Turns an attribute's conditional utility into its potential: g, with its corner weight."""

    def __init__(self, network: Network) -> None:
        self.weights = network.corners.weights
        self.contexts = {name: utility_sizes(u) for name, u in network.utilities.items()}
        # A bit that nothing else refers to is summed out at once.
        self.shared = {a for axes in self.contexts.values() for a in axes}
        self.shared.update(sizes_of(factors_in([network.corners])))

    def source(
        self, name: str, axes: Iterable[Axis], utility: Callable[[], Factor], one: Factor = ONE
    ) -> Source:
        """`axes` are those of the attribute's value. `one` is 1 in the basis of `utility`."""
        weight = self.weights.get(name)
        own = [bit(name)] if bit(name) in self.shared else []
        scope = tuple(
            dict.fromkeys([*axes, *self.contexts[name], *(weight.axes if weight else ()), *own])
        )

        def build() -> Factor:
            if not own:
                return pair(one, utility() * weight) if weight else one
            u = utility()
            sizes = sizes_of([weight or ONE, u, one])
            inner = tuple(sizes)
            values = np.zeros((2 if weight else 1, 2, *sizes.values()))
            values[0, 1] = u.along(inner)
            values[0, 0] = one.along(inner) - values[0, 1]
            if weight is None:
                return Factor((bit(name), *inner), values[0])
            values[1, 1] = weight.along(inner) * values[0, 1]
            return Factor((PAIR, bit(name), *inner), values)

        return Source(scope, build)


def corner_sources(network: Network) -> list[Source]:
    """The potentials of the corner utilities."""
    corners = network.corners
    sources = [ready(mask) for mask in corners.masks.values()]
    sources += [ready(pair(ONE, table)) for table in corners.tables.values()]
    if corners.terms:
        # Term 0 carries the mass and the other parts of the utility; the rest add their weights.
        first = Factor((TERM,), np.eye(1, corners.terms.sizes[TERM])[0])
        sources.append(ready(pair(first, corners.terms)))
    return sources


def discrete_part(network: Network, bits: Bits) -> Part:
    """Everything that is a table already."""
    sources = [*map(ready, network.categoricals.values()), *corner_sources(network)]
    # A mask changes no number, but ties its axes together when the decision is taken.
    sources += [ready(ONE.spread(mask.sizes)) for mask in network.masks.values()]
    for name, utility in network.utilities.items():
        if isinstance(utility, Factor):
            sources.append(bits.source(name, (), ready(utility).build))
    observed = {*network.observed(), *network.stacked}
    order: list[Axis] = []
    names = list(network.categoricals)
    if network.dependents:
        ordered = network.order([*names, *network.dependents])
        names = [n for n in ordered if network.is_categorical(n)]
    for name in reversed(names):
        is_tabled = isinstance(network.utilities.get(name), Factor)
        order += [bit(name)] if is_tabled else []
        order += [] if name in observed else [name]
    return Part(sources, order=[*order, *([TERM] if network.corners.terms else [])])
