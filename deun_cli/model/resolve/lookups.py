"""The value of a table at a number, at some states or options, or at both."""

from itertools import chain

import numpy as np

from deun_cli.model.dataset import Curves, Gap, label_key
from deun_cli.model.factor import CASE, Factor, apply
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Expr, add, call, constant, select
from deun_cli.model.formulas.operations import Domain, Place
from deun_cli.model.formulas.syntax import BadCell, BadFormula
from deun_cli.model.problems import InCell
from deun_cli.model.resolve.context import Discrete, TableFunction, Unbatched
from deun_cli.phrases import closest, listing, quoted

Key = tuple[int, Expr | Discrete | str]  # what is passed for a `by` column, after its offset


def looked_up(name: str, table: TableFunction, x: Expr | None, by: list[Key], place: Place) -> Expr:
    """A table's value at what a formula passes to it.

    Raises BadFormula if the table has no row for something that may be passed.
    """
    curves = list(table.curves.curves.values())
    index = _curve_index(name, table.curves, by) if by else Factor((), 0)
    used, keys = np.unique(index.values), list(table.curves.curves)
    gaps = {i: table.curves.gaps.get(keys[i], []) for i in used.tolist()}
    if x is None:
        for gap in chain(*gaps.values()):
            raise BadCell(by[0][0], gap.fault)
        return constant(index.map(np.array([curve.ys[0] for curve in curves]).take)) * table.scale
    each = [
        add(call("lookup", x, data=curves[i]), *(_outside(gap, x, place) for gap in gaps[i]))
        for i in gaps
    ]
    fixed_part = select(index.map(used.searchsorted), each)
    more = (value * call("lookup", x, data=basis) for value, basis in table.varying)
    moves = ((call("le", to, x) - call("le", at, x)) * height for height, at, to in table.shifted)
    return add(fixed_part, *more, *moves) * table.scale


def _outside(gap: Gap, x: Expr, place: Place) -> Expr:
    """0, on the condition that x is not in a gap."""
    path = (*place.path, InCell.of(gap.fault))
    need = Domain(str(gap.fault), "", path, place.offset, low=0.0, shows_value=False)
    return call("hold", -call("lookup", x, data=gap.weight), data=need)


def _curve_index(name: str, table: Curves, by: list[Key]) -> Factor:
    places = [
        places_among(labels, f"the table {quoted(name)}", column, *key)
        for (column, labels), key in zip(table.labels.items(), by, strict=True)
    ]
    numbers = {combination: i for i, combination in enumerate(table.curves)}

    def number(*combination: int) -> int:
        if combination not in numbers:
            columns = zip(table.labels.items(), combination, strict=True)
            where = listing(f"{column} is {labels[i]}" for (column, labels), i in columns)
            message = f"the table {quoted(name)} has no row where {where}"
            raise BadFormula(by[0][0], message, "Add one.")
        return numbers[combination]

    return apply(np.vectorize(number), *places)


def places_among(
    labels: list[str], owner: str, column: str, offset: int, passed: Expr | Discrete | str
) -> Factor:
    """Where each value that may be passed is among the labels of a column of some `owner`."""
    if isinstance(passed, Discrete) and [*passed.labels] == labels:
        return passed.places
    if isinstance(passed, str):
        passed = Discrete("", Factor((), 0), (passed,))
    elif isinstance(passed, Expr):
        if passed.random:
            message = (
                f"the column {quoted(column)} of {owner} holds labels, so an uncertain quantity "
                "cannot be looked up in it"
            )
            advice = "Pass a categorical node or a decision. For a quantity, make the column `x`."
            raise BadFormula(offset, message, advice)
        if CASE in (table := table_of(passed)).axes:
            raise Unbatched
        values = np.unique(table.values)
        passed = Discrete("", table.map(values.searchsorted), tuple(f"{x:.12g}" for x in values))
    known = {label_key(label): place for place, label in enumerate(labels)}
    for label in (passed.labels[i] for i in np.unique(passed.places.values)):
        if label_key(label) not in known:
            near = closest(label, (x for x in labels if x not in passed.labels))
            advice = f"Is it {quoted(near)} there?" if near else f"It has {listing(labels)}."
            message = f"{owner} has no row where {column} is {quoted(label)}"
            raise BadFormula(offset, message, advice)
    return passed.places.map(np.array([known.get(label_key(x), 0) for x in passed.labels]).take)
