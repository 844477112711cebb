"""A model as numbers alone: what the engine evaluates.

Whatever may differ by option, by state or by a utility parent's bit is a `Factor`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, cast

from deun_cli.model.factor import KNOT, Axis, Factor, bit, sizes_of

T = TypeVar("T")


@dataclass(frozen=True)
class Decision:
    options: tuple[str, ...]
    observes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Normal:
    """intercept + sum of coefficient * parent + sd * noise."""

    intercept: Factor
    coefficients: dict[str, Factor]
    sd: Factor

    def factors(self) -> list[Factor]:
        return [self.intercept, self.sd, *self.coefficients.values()]


@dataclass(frozen=True)
class Curve:
    """The conditional utility of a normal attribute, in x = (y - worst) / (best - worst).

    It is expm1(curvature x) / expm1(curvature). Where the curvature is 0 it is the straight
    lines through the knots, which include both ends, or x itself if there are no knots.
    """

    worst: Factor
    best: Factor
    curvature: Factor
    clip: bool = False
    knots_x: Factor | None = None
    knots_u: Factor | None = None

    @property
    def kinked(self) -> bool:
        return self.clip or self.knots_x is not None


@dataclass(frozen=True)
class Corners:
    """The corner utilities, as a sum of parts that never lists the corners unless the user did.

    `weights` and `interaction` are the k and K of U <- U + k c (1 + K U). `tables` are added as
    they are. Each of `terms` counts where all `masks` are 1 for it; term 0 is a dummy.
    """

    weights: dict[str, Factor] = field(default_factory=dict)
    interaction: Factor | None = None
    tables: dict[int, Factor] = field(default_factory=dict)
    terms: Factor | None = None
    masks: dict[str, Factor] = field(default_factory=dict)
    span: float = 1.0


@dataclass(frozen=True)
class Network:
    """Decisions are in the order taken, and nodes of each kind come after their parents.

    A categorical node is its table of probabilities. A categorical attribute's utility is a factor
    over its states. `stacked` axes are never summed: there is a result for each entry on them.
    """

    decisions: dict[str, Decision]
    states: dict[str, tuple[str, ...]]
    categoricals: dict[str, Factor]
    normals: dict[str, Normal]
    utilities: dict[str, Curve | Factor]
    corners: Corners
    stacked: dict[Axis, int] = field(default_factory=dict)

    def parents(self, name: str) -> list[str]:
        """The nodes and decisions on which a node's distribution depends."""
        if name in self.categoricals:
            return [a for a in self.categoricals[name].axes if isinstance(a, str) and a != name]
        if node := self.normals.get(name):
            return [*node.coefficients, *discrete(sizes_of(node.factors()))]
        return []

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """The names themselves, and the nodes and decisions that they depend on."""
        found = set(names)
        waiting = list(found)
        while waiting:
            for parent in self.parents(waiting.pop()):
                if parent not in found:
                    found.add(parent)
                    waiting.append(parent)
        return found

    def downstream(self) -> dict[str, str]:
        """The decisions and the nodes that depend on one, each with a decision that it follows."""
        causes = {name: name for name in self.decisions}
        for name in (*self.categoricals, *self.normals) if causes else ():
            if found := [causes[parent] for parent in self.parents(name) if parent in causes]:
                causes[name] = found[0]
        return causes

    def only(self, names: Iterable[str]) -> "Network":
        """Without the nodes that have no influence on `names`."""
        kept = self.ancestors(names)
        return replace(
            self,
            categoricals={name: p for name, p in self.categoricals.items() if name in kept},
            normals={name: node for name, node in self.normals.items() if name in kept},
        )

    def pruned(self) -> "Network":
        """Without the nodes that influence neither the utility nor an observation."""
        contexts = discrete(sizes_of(factors_in([self.utilities, self.corners])))
        return self.only([*self.utilities, *contexts, *self.observed()])

    def observed(self) -> list[str]:
        return [name for decision in self.decisions.values() for name in decision.observes]

    def sizes(self) -> dict[Axis, int]:
        """The length of every axis that the network's factors may have."""
        sizes = sizes_of(factors_in([self.corners, self.categoricals])) | self.stacked
        sizes.update((name, len(decision.options)) for name, decision in self.decisions.items())
        sizes.update((bit(name), 2) for name in self.utilities)
        return sizes


def discrete(axes: Iterable[Axis]) -> list[str]:
    return [axis for axis in axes if isinstance(axis, str)]


def utility_sizes(utility: Curve | Factor) -> dict[Axis, int]:
    sizes = sizes_of(factors_in([utility]))
    sizes.pop(KNOT, None)
    return sizes


def factors_in(parts: Iterable[Any]) -> Iterator[Factor]:
    """Every factor in some parts of a network."""
    for part in parts:
        if isinstance(part, Factor):
            yield part
        elif isinstance(part, dict):
            yield from factors_in(part.values())
        elif isinstance(part, Normal | Curve | Corners):
            yield from factors_in(vars(part).values())


def transform(part: T, function: Callable[[Factor], Factor]) -> T:
    """A network, or a part of one, with every factor passed through `function`."""
    if isinstance(part, Factor):
        return cast(T, function(part))
    if isinstance(part, dict):
        return cast(T, {key: transform(value, function) for key, value in part.items()})
    if isinstance(part, Network | Normal | Curve | Corners):
        return cast(T, type(part)(**transform(vars(part), function)))
    return part
