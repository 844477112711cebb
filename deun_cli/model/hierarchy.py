"""A hierarchy of objectives, in which each branch is a multilinear function of its children."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from deun_cli.model.factor import Factor, bit
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    at_cell,
    constant,
    select,
)

ROOT = ""  # the name of the branch that `corners` describes


@dataclass(frozen=True)
class Branch:
    """An objective's utility, from those of its children: attributes and other objectives.

    It is a sum of three parts. `weights` and `interaction` are the k and K of
    U <- U + k u (1 + K U). Each of `products` weights some children together, or none for a
    constant. `table` has a value for each corner, on the children's bits.
    """

    children: tuple[str, ...]
    weights: dict[str, Expr] = field(default_factory=dict)
    interaction: Expr = NOTHING
    products: dict[tuple[str, ...], Expr] = field(default_factory=dict)
    table: Expr = NOTHING

    @classmethod
    def selected(cls, index: Factor, rows: Sequence["Branch"]) -> "Branch":
        """The branch that is one of some rows, as `index` says."""
        if not index.axes:
            return rows[int(index.values)]
        weighted = dict.fromkeys(name for row in rows for name in row.weights)
        products = dict.fromkeys(of for row in rows for of in row.products)
        return cls(
            rows[0].children,
            {x: select(index, [row.weights.get(x, NOTHING) for row in rows]) for x in weighted},
            select(index, [row.interaction for row in rows]),
            {x: select(index, [row.products.get(x, NOTHING) for row in rows]) for x in products},
            select(index, [row.table for row in rows]),
        )

    @property
    def is_additive(self) -> bool:
        return self.interaction is NOTHING and self.table is NOTHING and not any(self.products)

    def numbers(self) -> list[Expr]:
        return [*self.weights.values(), self.interaction, *self.products.values(), self.table]

    def value(self, scores: Mapping[str, Expr]) -> Expr:
        """Its utility, given each child's."""
        parts = [k * scores[name] for name, k in self.weights.items()]
        if self.interaction is not NOTHING:
            utility = NOTHING
            for part in parts:
                utility = utility + part * (self.interaction * utility + 1)
            parts = [utility]
        for of, product in self.products.items():
            for name in of:
                product = product * scores[name]
            parts.append(product)
        table = self.table
        for name in self.children if table is not NOTHING else ():
            table = interpolated(table, name, scores[name])
        return add(*parts, table)

    def ends(self) -> tuple[Expr, Expr]:
        """Its utility with every child at its worst, and at its best."""
        worst, best = (self.value(dict.fromkeys(self.children, end)) for end in (NOTHING, UNIT))
        return worst, best

    def rescaled(self, worst: Expr, width: Expr) -> "Branch":
        """(U - worst) / width, where there is no interaction."""
        products = self.products | {(): self.products.get((), NOTHING) - worst}
        return Branch(
            self.children,
            {name: k / width for name, k in self.weights.items()},
            products={of: k / width for of, k in products.items() if k is not NOTHING},
            table=self.table / width if self.table is not NOTHING else NOTHING,
        )


# By name, each after its children, and so with ROOT last.
Hierarchy = Mapping[str, Branch]


def rolled_up(hierarchy: Hierarchy, scores: Mapping[str, Expr]) -> dict[str, Expr]:
    """The utility of every attribute and objective, given those of the attributes."""
    utilities = dict(scores)
    for name, branch in hierarchy.items():
        utilities[name] = branch.value(utilities)
    return utilities


def descendants(hierarchy: Hierarchy, name: str = ROOT) -> list[tuple[str, int]]:
    """All that stands under an objective, each before its children, and with its depth from 0."""
    visited, waiting = [], [(name, -1)]
    while waiting:
        visited.append(entry := waiting.pop())
        children = hierarchy[entry[0]].children if entry[0] in hierarchy else ()
        waiting += [(child, entry[1] + 1) for child in reversed(children)]
    return visited[1:]


def attributes_under(hierarchy: Hierarchy, name: str) -> list[str]:
    """The attributes that make up an objective. An attribute makes up itself."""
    return [x for x in (name, *dict(descendants(hierarchy, name))) if x not in hierarchy]


def at_best(name: str) -> Expr:
    """What is 1 in the corners where an attribute is at its best, and 0 in the others."""
    return constant(Factor((bit(name),), [0.0, 1.0]))


def interpolated(value: Expr, name: str, utility: Expr) -> Expr:
    """What has a value at each end of an attribute, where that attribute has some utility."""
    worst, best = (at_cell(value, {bit(name): end}) for end in (0, 1))
    return worst if worst is best else worst + utility * (best - worst)
