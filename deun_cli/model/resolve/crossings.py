"""Finds conditional utilities that cross, so that their parent is worth less at its best.

A utility parent's worth is what its corners gain, plus the gap between the curves of each child.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deun_cli.model import curves
from deun_cli.model.factor import (
    ONE,
    TERM,
    ZERO,
    Array,
    Axis,
    Factor,
    attributes_in,
    bit,
    sizes_of,
    stack,
)
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, table_sizes
from deun_cli.model.hierarchy import ROOT, at_best, attributes_under, rolled_up
from deun_cli.model.network import Curve, Network, Shape, factors_in, utility_sizes
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import ENDS
from deun_cli.model.resolve.utilities import utility_edges
from deun_cli.model.utility_formulas import typical
from deun_cli.phrases import listing

# Steep curves part in a thin layer at an end, so the points crowd there.
_LAYER = np.geomspace(1e-6, 1e-2, 25)
_GRID = np.concatenate([np.linspace(0.0, 1.0, 201), _LAYER, 1 - _LAYER])
_MOST_TOGETHER, _MOST_CELLS, _MOST_NAMED = 10, 2**20, 5


@dataclass(frozen=True)
class Crossing:
    """The `parent` is worth less at its best than at its worst `where` the `children` are."""

    parent: str
    children: tuple[str, ...]
    where: str

    def __str__(self) -> str:
        return (
            f"The conditional utilities of {listing(self.children)} make {self.parent} worth less "
            f"at its best than at its worst when {self.where}."
        )


def warn_of_crossings(reader: Reader, network: Network) -> None:
    """Warns of the first few crossings, and notes the parent of each as falling."""
    if reader.missing_preferences:
        return
    for count, crossing in enumerate(crossings(network)):
        reader.falling.add(crossing.parent)
        if count < _MOST_NAMED:
            advice = f"Bring them closer together, or give {crossing.parent} more weight."
            reader.warn("utility_not_monotone", f"{crossing} {advice}")


def crossings(network: Network) -> Iterator[Crossing]:
    """At most one crossing for each utility parent, with uncertain weights at their medians.

    A utility that is a formula is not looked into.
    """
    children: dict[str, list[str]] = {}
    for parent, child in utility_edges(network):
        if not isinstance(network.utilities[child], Shape):
            children.setdefault(parent, []).append(child)
    search = _Search(network)
    for parent, names in children.items():
        if crossing := search.crossing(parent, names):
            yield crossing


@dataclass(frozen=True)
class _Search:
    """A child's values lie along the axis of its name. Other attributes are at their ends."""

    network: Network

    def crossing(self, parent: str, children: list[str]) -> Crossing | None:
        """By one child alone, or else by several, each at the value where it does the most harm."""
        if self._is_outweighed(parent, children):
            return None
        slack, harm = 1e-9 * self.network.corners.span, {}
        for child in children:
            values, utility = self._tabled(child)
            if self._worth(parent, {}, [child]).values.min() < -slack:
                return None  # the corners fall by themselves, which has its own warning
            worth = self._worth(parent, {child: utility})
            cell = _lowest(worth)
            along = worth.at({axis: i for axis, i in cell.items() if axis != child}).values
            if along.min() < -slack:
                where = [self._span(child, values, along < -slack, cell[child])]
                return Crossing(parent, (child,), self._where(where, worth, cell, [child]))
            harm[child] = (along[0] - along.min(), values[cell[child]], utility, cell[child])
        worst = sorted(children, key=lambda name: -harm[name][0])[:_MOST_TOGETHER]
        if len(worst := [name for name in worst if harm[name][0] > slack]) < 2:
            return None
        worth = self._worth(parent, {x: harm[x][2].at({x: harm[x][3]}) for x in worst})
        if worth.values.min() >= -slack:
            return None
        where = [f"{name} is {_shown(harm[name][1])}" for name in worst]
        return Crossing(parent, tuple(worst), self._where(where, worth, _lowest(worth), worst))

    def _is_outweighed(self, parent: str, children: list[str]) -> bool:
        """A quick proof that there is no crossing, for weights and exponential curves.

        Such a curve falls by at most an eighth of a rise in its curvature. Gains and losses are
        bounds on the change in log(1 + K U) / K.
        """
        corners = self.network.corners
        if corners.tables or corners.terms or corners.branches or self._contexts > 1:
            return False
        interaction, loss = float(corners.interaction or ZERO), 0.0
        for child in children:
            curve, weight = self.network.utilities[child], float(corners.weights.get(child, ZERO))
            if not isinstance(curve, Curve) or curve.knots_x or weight < 0:
                return False
            worst, best = (curve.curvature.at({bit(parent): end}) for end in (0, 1))
            fall = min(max((best - worst).largest() / 8, 0.0), 1.0)
            loss += fall * weight / min(1.0, max(1 + interaction * weight, 1e-300))
        weight = float(corners.weights.get(parent, ZERO))
        return loss <= weight / max(1.0, 1 + interaction * weight)

    def _tabled(self, name: str) -> tuple[Array, Factor]:
        """Some values of an attribute within its range, and its utility at each."""
        utility = self.network.utilities[name]
        if isinstance(utility, Factor):
            return np.array(self.network.states[name]), utility.map(lambda u: np.clip(u, 0, 1))
        assert isinstance(utility, Curve)
        xs = np.array(sorted({*_GRID, *curves.kinks(utility)}))  # np.unique is slow to import
        if len(xs) * math.prod(utility_sizes(utility).values()) > _MOST_CELLS:
            xs = np.linspace(0.0, 1.0, 5)
        values = float(utility.worst) + xs * float(utility.best - utility.worst)
        return values, curves.value(utility, Factor((name,), xs))

    def _worth(
        self, parent: str, utilities: Mapping[str, Factor], beside: Collection[str] = ()
    ) -> Factor:
        """The utility with the parent at its best less that at its worst, given some children's.

        It has the bits of the attributes `beside`, and of as many that bear on it as fit.
        """
        names = (parent, *utilities, *beside)
        sizes = dict.fromkeys(map(bit, names), 2) | sizes_of(utilities.values())
        cells = math.prod(sizes.values()) * self._contexts
        for name in dict.fromkeys(x for y in names for x in self._coupled.get(y, ())):
            if bit(name) not in sizes and 2 * cells <= _MOST_CELLS:
                sizes[bit(name)], cells = 2, 2 * cells
        total = self._corners(attributes_in(sizes))
        for name, utility in utilities.items():
            total = total * stack(bit(name), [ONE - utility, utility])
        total = total.sum(*map(bit, utilities))
        return total.at({bit(parent): 1}) - total.at({bit(parent): 0})

    def _corners(self, names: list[str]) -> Factor:
        """The corner utilities of some attributes, with all others at their worst."""
        corners, total = self.network.corners, ZERO
        if corners.branches:
            scores = {x: at_best(x) if x in names else NOTHING for x in self.network.utilities}
            return table_of(typical(self.network, rolled_up(corners.branches, scores)[ROOT]))
        for name in names:
            weight = Factor((bit(name),), [0.0, 1.0]) * corners.weights.get(name, ZERO)
            total = total + weight * (total * (corners.interaction or ZERO) + 1.0)
        for key in dict.fromkeys(key for name in names for key in self._tables.get(name, ())):
            table = corners.tables[key]
            others = (x for x in table.axes if not isinstance(x, str) and x[1] not in names)
            total = total + table.at(dict.fromkeys(others, 0))
        for term in dict.fromkeys(term for name in names for term in self._terms.get(name, ())):
            assert corners.terms
            if set(self._members[term]) <= set(names):
                product = corners.terms.at({TERM: term})
                for name in self._members[term]:
                    product = product * Factor((bit(name),), [0.0, 1.0])
                total = total + product
        return total

    @cached_property
    def _contexts(self) -> int:
        """How many combinations of options and states the corners have."""
        corners = self.network.corners
        sizes = sizes_of(factors_in([corners])) | table_sizes(*corners.numbers())
        return math.prod(size for axis, size in sizes.items() if isinstance(axis, str))

    @cached_property
    def _tables(self) -> dict[str, list[int]]:
        """The keys of the tables of corners that each attribute is in."""
        keys: dict[str, list[int]] = {}
        for key, table in self.network.corners.tables.items():
            for name in attributes_in(table.axes):
                keys.setdefault(name, []).append(key)
        return keys

    @cached_property
    def _terms(self) -> dict[str, list[int]]:
        """The multilinear terms that each attribute is in."""
        terms: dict[str, list[int]] = {}
        for term, members in sorted(self._members.items()):
            for name in members:
                terms.setdefault(name, []).append(term)
        return terms

    @cached_property
    def _members(self) -> dict[int, list[str]]:
        return self.network.corners.term_members()

    @cached_property
    def _coupled(self) -> dict[str, list[str]]:
        """For each attribute, those with which it shares a table or a term."""
        tables, coupled = self.network.corners.tables, dict[str, list[str]]()
        for name, keys in self._tables.items():
            coupled[name] = [x for key in keys for x in attributes_in(tables[key].axes)]
        for name, terms in self._terms.items():
            coupled.setdefault(name, []).extend(x for t in terms for x in sorted(self._members[t]))
        for name, branch in self.network.corners.branches.items():
            together = (
                [] if branch.is_additive else attributes_under(self.network.corners.branches, name)
            )
            for member in together:
                coupled.setdefault(member, []).extend(together[:_MOST_TOGETHER])
        return coupled

    def _span(self, name: str, values: Array, falling: Array, lowest: int) -> str:
        """The states of an attribute that are `falling`, or the run of values round the lowest."""
        if name in self.network.states:
            return f"{name} is {listing(values[falling].tolist(), 'or')}"
        safe = np.flatnonzero(~falling)
        first = safe[safe < lowest].max(initial=-1) + 1
        last = safe[safe > lowest].min(initial=len(values)) - 1
        low, high = map(_shown, sorted(values[[first, last]]))
        return f"{name} is about {low}" if low == high else f"{name} is from about {low} to {high}"

    def _where(
        self, clauses: list[str], worth: Factor, cell: Mapping[Axis, int], told: Collection[str]
    ) -> str:
        """Some clauses, and one for each other axis of a cell on which the fall depends."""
        network = self.network
        labels = network.labels
        for axis, place in cell.items():
            along = worth.at({other: i for other, i in cell.items() if other != axis})
            if axis in told or along.largest() < 0:
                continue
            if isinstance(axis, str):
                clauses.append(f"{axis} is {labels[axis][place]}")
            else:
                clauses.append(f"{axis[1]} is at its {ENDS[place]}")
        return listing(clauses)


def _lowest(table: Factor) -> dict[Axis, int]:
    place = np.unravel_index(table.values.argmin(), table.values.shape)
    return dict(zip(table.axes, map(int, place), strict=True))


def _shown(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"
