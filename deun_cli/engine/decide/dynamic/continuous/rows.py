"""The cases in which a step of the recursion is worked out, all at once."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import DRAW, MEASURE, Array, Axis, Factor, names_in, template
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import Expr, constant, table_sizes
from deun_cli.phrases import listing
from deun_cli.refusals import Obstacle, Unsupported

ROW: Axis = DRAW  # so that simulated paths are rows too
POINT: Axis = ("point", "")
_MOST_CONTEXTS = 2**13
# With requirements, a term has its value and its breaches along MEASURE.
VALUE, RISK = (constant(Factor((MEASURE,), x)) for x in np.eye(2))
# A fitted chance of a breach is never quite 0.
NEGLIGIBLE_RISK = 1e-7


class Rows(NamedTuple):
    """Each row has a context, which numbers a combination of the states in `sizes`, and a value
    of each `known` quantity.
    """

    sizes: Mapping[Axis, int]
    contexts: Array
    known: Mapping[str, Array]

    @classmethod
    def product(cls, sizes: Mapping[Axis, int], name: str | None, points: Array) -> "Rows":
        """Every context in turn, at each of some values of a quantity."""
        contexts, places = np.divmod(np.arange(context_count(sizes) * len(points)), len(points))
        return cls(sizes, contexts, {name: points[places]} if name else {})

    @property
    def length(self) -> int:
        return len(self.contexts)

    def some(self, places: Array | slice) -> "Rows":
        known = {name: values[places] for name, values in self.known.items()}
        return Rows(self.sizes, self.contexts[places], known)

    def evaluator(self, more: Mapping[str, Factor] = {}) -> Evaluator:
        """It gives values along ROW."""
        places = np.unravel_index(self.contexts, [*self.sizes.values()]) if self.sizes else ()
        picks = {axis: Factor((ROW,), x) for axis, x in zip(self.sizes, places, strict=True)}
        values = {name: Factor((ROW,), x) for name, x in self.known.items()}
        return Evaluator({**values, **more}.__getitem__, picks)

    def table(self, term: Expr, name: str, values: Array) -> Array:
        """A term by row and point, at such a table of values of one more quantity."""
        own = Factor((ROW, POINT), values)
        return self.evaluator({name: own})(term).spread(own.sizes).values


def context_count(sizes: Mapping[Axis, int]) -> int:
    return math.prod(sizes.values())


def context_numbers(sizes: Mapping[Axis, int]) -> Expr:
    """The table that numbers the combinations of some states."""
    return constant(
        Factor(tuple(sizes), np.arange(context_count(sizes)).reshape([*sizes.values()]))
    )


def contexts_of(*roots: Expr) -> dict[Axis, int]:
    """The states that some expressions depend on. Raises Unsupported if they are too many."""
    sizes = table_sizes(*roots)
    if context_count(sizes) > _MOST_CONTEXTS:
        reason = f"the value of what follows depends on too many combinations of {shown(sizes)}"
        raise Unsupported(reason, obstacle=Obstacle.STATES)
    return sizes


def tabulated(root: Expr, sizes: Mapping[Axis, int], name: str | None, points: Array) -> Array:
    """An expression by combination of states, and by value of a quantity."""
    count = context_count(sizes)
    evaluate = Rows(sizes, np.arange(count), {}).evaluator({name or "": Factor((POINT,), points)})
    return evaluate(root).spread({ROW: count, POINT: len(points)}).values


def too_many(names: Iterable[str]) -> Unsupported:
    """The refusal for a step that needs more quantities than a value function has."""
    reason = f"the value of what follows depends on {shown(names)} together"
    return Unsupported(reason, obstacle=Obstacle.QUANTITIES)


def unobserved(decision: str, hidden: Iterable[Axis]) -> Unsupported:
    """The refusal for a decision whose best rule needs something that it does not observe."""
    owner, period = template(decision)

    def as_written(name: str) -> str:
        node, when = template(name)
        if period is None or when not in (period, period - 1):
            return name
        return node if when == period else f"previous({node})"

    names = map(as_written, names_in(axis for axis in hidden if isinstance(axis, str)))
    reason = f"the best {owner} depends on {listing(names, most=4)}, which it does not observe"
    return Unsupported(reason, obstacle=Obstacle.UNOBSERVED)


def shown(axes: Iterable[Axis]) -> str:
    """The model's names behind some axes, in words."""
    return listing(names_in(x for x in axes if isinstance(x, str)), most=4)
