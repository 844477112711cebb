"""Rules over listed states as formulas: a table that is read by what a decision sees."""

from dataclasses import dataclass

import numpy as np

from deun_cli.engine.policy import positions
from deun_cli.model.factor import Array, Repeated, now
from deun_cli.model.formulas.expressions import Expr, variable
from deun_cli.model.network import Network


@dataclass(frozen=True, eq=False)
class Rulebook:
    """The entry of a table at the nearest of the `values` on each axis."""

    entries: Array
    values: list[Array]

    def __call__(self, *wanted: Array) -> Array:
        pairs = zip(self.values, wanted, strict=True)
        places = tuple(np.searchsorted((each[1:] + each[:-1]) / 2, x) for each, x in pairs)
        return np.asarray(self.entries[places] * 1.0)


def as_seen(network: Network, name: Repeated) -> Expr:
    """What a rulebook reads of a repeated node: the position of its state, or its value."""
    labels = network.states.get(now(name.owner))
    return positions(name, len(labels)) if labels else variable(name)


def labels_of(network: Network, name: str, values: Array) -> tuple[str, ...]:
    """The states, the options or the numbers that some values of a node stand for."""
    key = now(name.owner) if isinstance(name, Repeated) else name
    labels = network.states.get(key) or (
        key in network.decisions and network.decisions[key].options
    )
    return tuple(labels[x] if labels else f"{x:.12g}" for x in values.tolist())
