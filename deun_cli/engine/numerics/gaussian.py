"""Means, sds and loadings of linear-Gaussian nodes, by option and state."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli import limits
from deun_cli.model.factor import ZERO, Array, Axis, Factor, apply, check_size, sizes_of, too_large
from deun_cli.model.network import Curve, Network, Normal

Normals = Mapping[str, Normal]
NOISE: Axis = ("noise", "")


@dataclass(frozen=True)
class Block:
    """Normal nodes that no edge joins to any others, and the curves of their attributes."""

    normals: dict[str, Normal]
    curves: dict[str, Curve]

    @cached_property
    def context(self) -> dict[Axis, int]:
        """The options and states on which the block's distribution depends."""
        return context_of(self.normals.values())


class Window(NamedTuple):
    """Every mean of a node lies within `reach` of `centre`, and no sd is above `sd`."""

    centre: Factor
    reach: Factor
    sd: Factor


def context_of(nodes: Iterable[Normal]) -> dict[Axis, int]:
    return sizes_of(factor for node in nodes for factor in node.factors())


def blocks(network: Network) -> list[Block]:
    """The normal nodes, in sets that no edge joins to each other."""
    leader = {name: name for name in network.normals}

    def find(name: str) -> str:
        while leader[name] != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    for name, node in network.normals.items():
        for parent in node.coefficients:
            leader[find(name)] = find(parent)
    by_root: dict[str, Block] = {}
    for name, node in network.normals.items():
        block = by_root.get(root := find(name)) or by_root.setdefault(root, Block({}, {}))
        block.normals[name] = node
        if isinstance(curve := network.utilities.get(name), Curve):
            block.curves[name] = curve
    return list(by_root.values())


def mean_given(node: Normal, values: Mapping[str, Factor]) -> Factor:
    mean = node.intercept
    for parent, slope in node.coefficients.items():
        mean = mean + slope * values[parent]
    return mean


def means(normals: Normals) -> dict[str, Factor]:
    centres: dict[str, Factor] = {}
    for name, node in normals.items():
        centres[name] = mean_given(node, centres)
    return centres


def hypot(left: Factor, right: Factor) -> Factor:
    if not left.axes or not right.axes:
        return Factor(left.axes or right.axes, np.hypot(left.values, right.values))
    return apply(np.hypot, left, right)


def sds(normals: Normals) -> dict[str, Factor]:
    """The sd of each node, by option and state."""
    if any(len(node.coefficients) > 1 for node in normals.values()):
        return _sweep(normals, ())[0]
    spreads: dict[str, Factor] = {}
    for name, node in normals.items():
        spreads[name] = node.sd
        for parent, slope in node.coefficients.items():
            spreads[name] = hypot(node.sd, slope * spreads[parent])
    return spreads


def loadings(normals: Normals, names: Collection[str]) -> dict[str, Factor]:
    """Each named node as a combination of independent standard normals, along NOISE."""
    return _sweep(normals, names)[1]


def _sweep(normals: Normals, keep: Collection[str]) -> tuple[dict[str, Factor], dict[str, Factor]]:
    """Works on loadings, since covariances cancel when a node is a difference of near twins."""
    sizes = sizes_of(f for node in normals.values() for f in (node.sd, *node.coefficients.values()))
    check_size({**sizes, NOISE: len(normals)})
    axes = tuple(sizes)
    uses = Counter(parent for node in normals.values() for parent in node.coefficients)
    uses.update(list(keep))
    live: dict[str, Array] = {}
    spread, held = {}, 0
    for i, (name, node) in enumerate(normals.items()):
        row = np.zeros((i + 1, *sizes.values()))
        row[i] = node.sd.along(axes)
        for parent, slope in node.coefficients.items():
            row[: len(live[parent])] += slope.along(axes) * live[parent]
            uses[parent] -= 1
            if not uses[parent]:
                held -= live.pop(parent).size
        if not keep:
            spread[name] = Factor(axes, np.sqrt((row * row).sum(axis=0)))
        if uses[name]:
            live[name], held = row, held + row.size
            if held > 2 * limits.TABLE_CELLS:
                raise too_large(list(live), held)
    kept = {}
    for name in keep:
        row = np.zeros((len(normals), *sizes.values()))
        row[: len(live[name])] = live[name]
        kept[name] = Factor((NOISE, *axes), row)
    return spread, kept


def windows(normals: Normals, frame: Collection[Axis]) -> dict[str, Window]:
    """Where each node lies, for each combination on `frame` and whatever the other axes are."""
    loose = context_of(normals.values()).keys() - frame
    if not loose:
        spread = sds(normals)
        return {name: Window(mean, ZERO, spread[name]) for name, mean in means(normals).items()}
    # Slopes of opposite sign may cancel in the variance only if they never vary.
    varying = any(loose & set(b.axes) for n in normals.values() for b in n.coefficients.values())
    widest = {
        name: Normal(
            ZERO,
            {
                p: abs(b).reduce(np.max, loose) if varying else b
                for p, b in node.coefficients.items()
            },
            node.sd.reduce(np.max, loose),
        )
        for name, node in normals.items()
    }
    spread = sds(widest)
    by_node: dict[str, Window] = {}
    for name, node in normals.items():
        mean = mean_given(node, {parent: by_node[parent].centre for parent in node.coefficients})
        reach = sum((abs(b) * by_node[p].reach for p, b in node.coefficients.items()), ZERO)
        low, high = (mean - reach).reduce(np.min, loose), (mean + reach).reduce(np.max, loose)
        by_node[name] = Window((low + high) / 2, (high - low) / 2, spread[name])
    return by_node
