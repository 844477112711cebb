"""Probabilities of categorical nodes, in a network without decisions."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import reduce
from math import prod

import numpy as np

from deun_cli.engine.elimination.eliminate import eliminate, ready
from deun_cli.engine.elimination.ordering import first_step, schedule
from deun_cli.errors import TooLarge
from deun_cli.model.factor import ZERO, Array, Axis, Factor, sizes_of
from deun_cli.model.network import Network, discrete

_LARGE = 5000
_SAFE_SPREAD = 600.0


def joint(network: Network, axes: Collection[Axis]) -> Factor:
    tables = network.only(discrete(axes)).categoricals
    summed: list[Axis] = [name for name in reversed(tables) if name not in axes]
    planned = schedule([p.axes for p in tables.values()], sizes_of(tables.values()), [summed])
    return eliminate(map(ready, tables.values()), planned.check().order, network).potential


def marginals(network: Network, names: Sequence[str]) -> dict[str, Factor]:
    """Many at once take one pass each way, unless only each node's own ancestors fit."""
    if len(names) > 8:
        with suppress(TooLarge), np.errstate(all="ignore"):
            tables = network.only(names).categoricals
            steps = list(
                posteriors([p.map(np.log) for p in tables.values()], list(tables))[0].items()
            )
            by_node = dict(_propagate(steps))
            return {name: by_node[name] for name in names}
    return {name: joint(network, [name]) for name in names}


def _propagate(steps: list[tuple[str, Factor]]) -> Iterator[tuple[str, Factor]]:
    position = {name: i for i, (name, _) in enumerate(steps)}
    cliques: dict[str, Factor] = {}
    for name, clique in steps:
        if parents := [axis for axis in discrete(clique.axes) if axis != name]:
            host = cliques[max(parents, key=position.__getitem__)]
            clique = clique * host.sum(*(axis for axis in host.axes if axis not in parents))
        cliques[name] = clique
        yield name, clique.sum(*parents)


def posteriors(logs: list[Factor], names: list[str]) -> tuple[dict[str, Factor], Factor]:
    """Normalise a product, given as logarithms, into a network over `names`, and its log total.

    Each elimination leaves the probability of its node given those eliminated later. In
    logarithms no evidence is too unlikely.
    """
    planned = schedule([f.axes for f in logs], sizes_of(logs), [names[::-1]]).check()
    position = {axis: i for i, axis in enumerate(planned.order)}
    buckets: list[list[Factor]] = [[] for _ in range(len(names) + 1)]

    def file(log: Factor) -> None:
        buckets[first_step(log.axes, position, len(names))].append(log)

    for log in logs:
        file(log)
    tables = {}
    for name, bucket in zip(discrete(planned.order), buckets, strict=False):
        tables[name], total = _normalised(bucket, name)
        bucket.clear()
        file(total)
    return dict(reversed(tables.items())), sum(buckets[-1], ZERO)


def _normalised(logs: list[Factor], name: str) -> tuple[Factor, Factor]:
    """A product as the probabilities of one node given the others, and the log of what is left."""
    logs = sorted(logs, key=lambda log: log.values.size)
    sizes = sizes_of(reversed(logs))
    axes = (name, *(axis for axis in sizes if axis != name))
    arrays = [log.along(axes) for log in logs]
    if prod(sizes.values()) < _LARGE or sum(map(_spread, arrays)) > _SAFE_SPREAD:
        arrays = [sum(arrays[1:], arrays[0])]
    # Where nothing can underflow, exponentials are taken of the small tables, not their product.
    peaks = [np.maximum(array.max(axis=0), -1e300) for array in arrays]
    parts = [np.exp(array - peak, order="C") for array, peak in zip(arrays, peaks, strict=True)]
    p = reduce(np.multiply, parts)
    mass = p.sum(axis=0)
    left = sum(peaks[1:], peaks[0]) + np.log(mass)
    if not mass.all():
        # Where the others cannot occur any distribution will do.
        p += mass == 0
        mass = p.sum(axis=0)
    p /= mass
    return Factor(axes, p), Factor(axes[1:], left)


def _spread(log: Array) -> float:
    return float(log.max() - log.min(where=log > -np.inf, initial=np.inf))
