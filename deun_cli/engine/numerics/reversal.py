"""Rewrites a linear-Gaussian network without changing its joint distribution."""

import heapq
import math
from collections.abc import Collection, Sequence

import numpy as np

from deun_cli.engine.numerics.gaussian import Normals, context_of, hypot
from deun_cli.model.factor import ZERO, Array, Factor, apply, check_size
from deun_cli.model.network import Normal

# The log density given to a value that is certain: it outweighs every finite density.
_CERTAIN = 2000.0
_MERGED_CELLS = 512
# Tables over all the ancestors' options and states that reversing keeps alive at once.
_COPIES = 16


def substitute(node: Normal, name: str, parent: Normal) -> Normal:
    """`node` with one parent integrated out."""
    coefficients = dict(node.coefficients)
    slope = coefficients.pop(name)
    for other, inner in parent.coefficients.items():
        coefficients[other] = _sum(coefficients.get(other), slope * inner)
    sd = hypot(node.sd, slope * parent.sd) if parent.sd is not ZERO else node.sd
    return Normal(node.intercept + slope * parent.intercept, coefficients, sd)


def isolate(normals: Normals, name: str, but: Collection[str] = ()) -> dict[str, Normal]:
    """Reverse the edges into a node until it has no normal parent (Shachter and Kenley, 1989).

    Its ancestors become its children, so the result is in order only once `fix` has set it.
    Those in `but` stay its parents; they must come first.
    """
    result = dict(normals)
    names = list(normals)
    behind = {name}
    for other in reversed(names):
        behind.update(normals[other].coefficients if other in behind else ())
    check_size({**context_of(normals[n] for n in names if n in behind), ("copies", ""): _COPIES})
    position = {other: i for i, other in enumerate(names)}
    node = result[name]
    waiting = [-position[parent] for parent in node.coefficients if parent not in but]
    heapq.heapify(waiting)
    while waiting:
        latest = names[-heapq.heappop(waiting)]
        parent, slope = result[latest], node.coefficients[latest]
        for other in parent.coefficients.keys() - node.coefficients.keys() - {*but}:
            heapq.heappush(waiting, -position[other])
        marginal = substitute(node, latest, parent)
        gain = apply(_gain, slope, parent.sd, marginal.sd)
        coefficients = {
            other: _sum(parent.coefficients.get(other), gain * inner * -1.0)
            for other, inner in marginal.coefficients.items()
        }
        result[latest] = Normal(
            parent.intercept - gain * marginal.intercept,
            {**coefficients, name: gain},
            parent.sd * apply(_share_left, node.sd, marginal.sd),
        )
        node = marginal
    result[name] = node
    return result


def observed_first(normals: Normals, names: Sequence[str]) -> dict[str, Normal]:
    """The same joint distribution, in which each of some nodes depends only on those before it."""
    settled: dict[str, Normal] = {}
    rest = dict(normals)
    for name in names:
        rest = isolate(settled | rest, name, but=settled)
        settled[name] = rest.pop(name)
        rest = {x: node for x, node in rest.items() if x not in settled}
    return settled | rest


def fix(normals: Normals, name: str, value: Factor) -> dict[str, Normal]:
    """The nodes with one of them set to a value."""
    known = Normal(value, {}, ZERO)
    fixed = {
        other: substitute(node, name, known) if name in node.coefficients else node
        for other, node in normals.items()
    }
    return fixed | {name: known}


def log_density(node: Normal, value: Factor) -> Factor:
    """The log density of a node without normal parents, whose sd may be 0."""

    def log_pdf(y: Array, mean: Array, sd: Array) -> Array:
        safe = np.where(sd > 0, sd, 1.0)
        smooth = -(((y - mean) / safe) ** 2) / 2 - np.log(safe * math.sqrt(2 * math.pi))
        return np.where(sd > 0, smooth, np.where(same_value(y, mean), _CERTAIN, -np.inf))

    return apply(log_pdf, value, node.intercept, node.sd)


def same_value(y: Array, mean: Array) -> Array:
    return np.asarray(np.abs(y - mean) <= 1e-13 * np.maximum(np.abs(y), np.abs(mean)))


def merge_relays(normals: Normals, keep: Collection[str]) -> dict[str, Normal]:
    """Integrate out nodes that only pass something on to one child, where that is free."""
    result = dict(normals)
    children: dict[str, set[str]] = {name: set() for name in normals}
    for name, node in normals.items():
        for parent in node.coefficients:
            children[parent].add(name)
    for name in reversed(list(normals)):
        node = result[name]
        if name in keep or len(children[name]) != 1:
            continue
        (child,) = children[name]
        new = node.coefficients.keys() - result[child].coefficients.keys()
        cells = math.prod(context_of([node, result[child]]).values())
        if (len(new) <= 1 or all(len(children[p]) == 1 and p not in keep for p in new)) and (
            cells <= _MERGED_CELLS
        ):
            result[child] = substitute(result[child], name, result.pop(name))
            for parent in node.coefficients:
                children[parent].remove(name)
                children[parent].add(child)
    return result


def _sum(old: Factor | None, new: Factor) -> Factor:
    """What is left of two slopes that cancel is rounding, and would pass for a real dependence."""
    if old is None:
        return new
    return apply(lambda a, b: np.where(np.abs(a + b) <= 1e-15 * np.abs(a), 0.0, a + b), old, new)


def _gain(slope: Array, parent_sd: Array, sd: Array) -> Array:
    ratio = parent_sd / np.where(sd > 0, sd, np.inf)
    return np.asarray(slope * ratio * ratio)


def _share_left(before: Array, after: Array) -> Array:
    return np.where(after > 0, before / np.where(after > 0, after, 1.0), 1.0)
