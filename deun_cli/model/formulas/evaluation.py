"""Evaluates expressions over named axes: options, states, grid points and draws alike."""

import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from deun_cli.model.factor import ELAPSED, OUTPUT, ZERO, Axis, Factor, check_size, sizes_of, stack
from deun_cli.model.formulas.expressions import Expr, compute, postorder

Sizes = dict[Axis, int]
# Results are kept for later expressions up to this size each, and in all.
_KEPT_CELLS, _ALL_KEPT_CELLS = 2**17, 2**23
_SHORT_SUM, _LONGEST_PRODUCT = 8, 128
_TERM: Axis = ("summand", "")
_ALIKE, _ALIKE_INDEX = 8, 4096


def _is_inner_product(expr: Expr) -> bool:
    """Whether it is a long sum of uncertain weights, each times a table."""
    return (
        expr.op == "add"
        and _SHORT_SUM < len(expr.args) <= _LONGEST_PRODUCT
        and all(
            x.op in ("mul", "gate") and x.args[0].random != x.args[1].random and not x.risky
            for x in expr.args
        )
    )


def _operands(expr: Expr) -> Sequence[Expr]:
    """What it is worked out from: for an inner product, the two factors of each term."""
    return [x for term in expr.args for x in term.args] if _is_inner_product(expr) else expr.args


def _inner_product(expr: Expr, operands: Sequence[Factor]) -> Factor:
    """As one product of matrices, if the weights and the tables share no axis."""
    terms = [*zip(expr.args, operands[::2], operands[1::2], strict=True)]
    weights, tables = zip(
        *((a, b) if x.args[0].random else (b, a) for x, a, b in terms), strict=True
    )
    rows, columns = sizes_of(tables), sizes_of(weights)
    if rows.keys() & columns.keys() or not all(np.isfinite(x.values).all() for x in operands):
        return reduce(Factor.__add__, (compute(x.op, None, [a, b]) for x, a, b in terms))
    check_size(sizes := rows | columns)
    left, right = (stack(_TERM, x).values.reshape(len(x), -1) for x in (tables, weights))
    return Factor(tuple(sizes), (left.T @ right).reshape(*sizes.values()))


class Evaluator:
    """Works expressions out, and frees each value at its last use.

    `value` gives each quantity's values, and `picks` look some axes up, as `Factor.pick` does.
    `given` gives the value of a part that is worked out elsewhere, or else None.
    """

    def __init__(
        self,
        value: Callable[[str], Factor],
        picks: Mapping[Axis, Factor] | None = None,
        given: Callable[[Expr], Factor | None] | None = None,
    ) -> None:
        self.value, self.picks, self.given = value, {} if picks is None else picks, given
        self.kept: OrderedDict[Expr, Factor] = OrderedDict()
        self.cells = 0
        self.selected: dict[Hashable, Factor] = {}
        self.programs: dict[Expr, Factor] = {}

    def __call__(self, root: Expr) -> Factor:
        if root.op == "const":
            return self._picked(root.data)
        known: dict[Expr, Factor] = {}

        def below(expr: Expr) -> Sequence[Expr]:
            table = self.kept.get(expr) or self.programs.get(expr)
            if table := table or (self.given and self.given(expr)):
                known[expr] = table
                return ()
            return _operands(expr)

        steps = [expr for expr in postorder([root], below) if expr not in known]
        uses = Counter(arg for expr in steps for arg in _operands(expr))
        # A long sum takes in each term as it comes, so that they are never all alive at once.
        sums: dict[Expr, list[Expr]] = {}
        for expr in steps:
            is_long = expr.op == "add" and len(expr.args) > _SHORT_SUM
            for arg in expr.args if is_long and not _is_inner_product(expr) else ():
                sums.setdefault(arg, []).append(expr)
        running: dict[Expr, Factor] = {}

        def release(arg: Expr) -> None:
            uses[arg] -= 1
            if not uses[arg]:
                del known[arg]

        def add_on(arg: Expr) -> None:
            for whole in sums.get(arg, ()):
                running[whole] = known[arg] + running.get(whole, ZERO)
                release(arg)

        for arg in list(known):
            add_on(arg)
        for expr in steps:
            if expr in running:
                known[expr] = self._keep(expr, running.pop(expr))
            else:
                known[expr] = self._step(expr, [known[arg] for arg in _operands(expr)])
                for arg in _operands(expr):
                    release(arg)
            add_on(expr)
        return known[root]

    def _picked(self, table: Factor) -> Factor:
        return table.pick(self.picks) if self.picks else table

    def _selected(self, expr: Expr, args: list[Factor]) -> Factor:
        """Every period has the same table of transitions, on axes of its own."""
        index = expr.data
        if not sizes_of(args).keys().isdisjoint(index.axes):
            return compute("select", index, args)
        key = (index.values.shape, index.values.tobytes(), expr.args)
        if key not in self.selected:
            selected = compute("select", index, args)
            if selected.values.size > _ALL_KEPT_CELLS // _ALIKE:
                return selected
            if len(self.selected) == _ALIKE:
                del self.selected[next(iter(self.selected))]
            self.selected[key] = selected
        selected = self.selected[key]
        return Factor((*index.axes, *selected.axes[len(index.axes) :]), selected.values)

    def _step(self, expr: Expr, args: list[Factor]) -> Factor:
        if expr.op == "var":
            return self.value(expr.data[0])
        if expr.op == "const":
            return self._picked(expr.data)
        if _is_inner_product(expr):
            return self._keep(expr, _inner_product(expr, args))
        data = self._picked(expr.data) if expr.op in ("select", "during") else expr.data
        if expr.op == "select" and data is expr.data and data.values.size <= _ALIKE_INDEX:
            return self._selected(expr, args)
        return self._keep(expr, compute(expr.op, data, args))

    def _keep(self, expr: Expr, table: Factor) -> Factor:
        if expr.op == "program":
            self.programs[expr] = table
        elif table.values.size <= _KEPT_CELLS and expr not in self.kept:
            self.kept[expr] = table
            self.cells += table.values.size
            while self.cells > _ALL_KEPT_CELLS:
                self.cells -= self.kept.popitem(last=False)[1].values.size
        return table


class Shapes:
    """The axes that values would have, found without computing any.

    `reach` has those of each quantity, and those that take the place of an axis that is looked up.
    """

    def __init__(self, reach: Mapping[Axis, Sizes]) -> None:
        self.reach = reach
        self.known: dict[Expr, Sizes] = {}

    def __call__(self, *roots: Expr) -> Sizes:
        known = self.known
        for expr in postorder(roots, lambda expr: () if expr in known else expr.args):
            if expr not in known:
                sizes = dict(self.reach[expr.data[0]]) if expr.op == "var" else {}
                for axis, size in expr.data.sizes.items() if expr.table else ():
                    sizes |= self.reach.get(axis, {axis: size})
                for arg in expr.args:
                    sizes |= known[arg]
                if expr.op == "program":
                    sizes.pop(ELAPSED, None)
                    sizes |= expr.data.sizes
                elif expr.op == "output":
                    del sizes[OUTPUT]
                elif expr.op == "during":
                    sizes.pop(ELAPSED, None)
                check_size(sizes)
                known[expr] = sizes
        return {axis: size for root in roots for axis, size in known[root].items()}

    def _cells(self, axis: Axis | None) -> Iterator[tuple[Expr, float]]:
        for expr, sizes in self.known.items():
            if expr.args and (axis is None or axis in sizes):
                yield expr, math.prod(map(float, sizes.values()))

    def work(self, axis: Axis | None = None) -> float:
        """The operations on numbers in the expressions seen so far, or in those with an axis."""
        return sum(
            cells
            * (x.data.work / math.prod(x.data.sizes.values()) if x.op == "program" else 1)
            * getattr(x.data, "cost", 1)
            for x, cells in self._cells(axis)
        )

    def largest(self, axis: Axis | None = None) -> float:
        """The cells of the largest value among them."""
        return max((cells for _, cells in self._cells(axis)), default=0.0)


def table_of(expr: Expr) -> Factor:
    """An expression's value as a table.

    It may use only options and states. Raises TooLarge if they are too many.
    """
    if expr.op != "const":
        Shapes({})(expr)
    with np.errstate(all="ignore"):
        return Evaluator(dict[str, Factor]().__getitem__)(expr)
