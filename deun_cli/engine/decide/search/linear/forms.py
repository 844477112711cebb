"""Piecewise linear functions of some variables, as affine forms in those and in their kinks.

A kink is one more variable, max(base - knot, 0). A function of one affine base is kept as a sum of
that base's kinks, however it was written. So kinks at one place merge, and a function that is
concave only as a whole has only kinks that are the right way round.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from deun_cli.model.formulas.operations import Lookup

Terms = dict[int, float]  # the coefficient of each variable, by its column

_CANCELLED = 1e-14  # a sum that is this share of one of its parts is 0 on paper
_SPLITTER = 2.0**10 + 1  # rounds to 43 bits, so that bases which are equal on paper are one
_SAME_PLACE = 1e-12


class NotLinear(Exception):
    """A model is no linear program, or not one that can be solved accurately."""


class Form(NamedTuple):
    """An affine form. Its terms are never changed in place."""

    terms: Terms
    constant: float = 0.0

    def times(self, factor: float) -> "Form":
        if not factor:
            return ZERO_FORM
        return Form({i: x * factor for i, x in self.terms.items()}, self.constant * factor)

    def minus(self, other: "Form") -> "Form":
        return sum_of([self, other.times(-1.0)])


ZERO_FORM = Form({})


def sum_of(forms: Iterable[Form]) -> Form:
    """The sum of some forms, without the terms that cancel."""
    terms: Terms = {}
    constant = 0.0
    for form in forms:
        constant += form.constant
        for column, coefficient in form.terms.items():
            if column not in terms:
                terms[column] = coefficient
            elif abs(total := terms[column] + coefficient) > _CANCELLED * abs(coefficient):
                terms[column] = total
            else:
                del terms[column]
    return Form(terms, constant)


@dataclass(eq=False, slots=True)
class Base:
    """A linear form whose first coefficient is 1, with the column of its kink at each knot.

    Its variables keep it from `low` to `high`, and the requirements from `least` to `most`.
    """

    terms: Terms
    low: float
    high: float
    least: float
    most: float
    kinks: dict[float, int] = field(default_factory=dict)


class Kink(NamedTuple):
    base: Base
    knot: float


class Piece(NamedTuple):
    """A straight line in some base, which holds from `start` until the next piece starts."""

    start: float
    slope: float
    intercept: float

    def at(self, x: float) -> float:
        return self.slope * x + self.intercept

    def vanishes_at(self, x: float) -> bool:
        return abs(self.at(x)) <= _SAME_PLACE * abs(self.intercept)


class Variables:
    """The columns of a program with their bounds: first the amounts, and then the `kinks`."""

    def __init__(self) -> None:
        self.low: list[float] = []
        self.high: list[float] = []
        self.kinks: dict[int, Kink] = {}
        self._bases: dict[tuple[tuple[int, float], ...], Base] = {}

    def __len__(self) -> int:
        return len(self.low)

    def add(self, low: float, high: float, count: int = 1) -> int:
        """The first column of some new variables."""
        self.low += [low] * count
        self.high += [high] * count
        return len(self) - count

    def bounds(self, terms: Terms) -> tuple[float, float]:
        low = high = 0.0
        for column, coefficient in terms.items():
            ends = coefficient * self.low[column], coefficient * self.high[column]
            low, high = low + min(ends), high + max(ends)
        return low, high

    def assume_nonpositive(self, form: Form) -> None:
        """Later kinks are left out where they lie beyond this requirement."""
        if form.terms:
            base, slope = self._base_of(form.terms)
            if slope > 0:
                base.most = max(base.least, min(base.most, -form.constant / slope))
            else:
                base.least = min(base.most, max(base.least, -form.constant / slope))

    def positive_part(self, form: Form) -> Form:
        """max(form, 0)."""
        if not form.terms:
            return Form({}, max(form.constant, 0.0))
        base, pieces = self._pieces(form)
        return self._joined(base, _where_positive(pieces, pieces, base))

    def looked_up(self, table: Lookup, form: Form) -> Form:
        """The value of a table of straight lines."""
        parts, slope = [Form({}, table.ys[0])], 0.0
        lines = zip(table.xs, table.xs[1:], table.ys, table.ys[1:], strict=False)
        slopes = [(y1 - y0) / (x1 - x0) for x0, x1, y0, y1 in lines]
        for x, after in zip(table.xs, [*slopes, 0.0], strict=True):
            past = self.positive_part(Form(form.terms, form.constant - x))
            parts.append(past.times(after - slope))
            slope = after
        return sum_of(parts)

    def where_positive(self, test: Form, form: Form) -> Form:
        """A form where a test is above 0, and else 0. Raises NotLinear if that jumps."""
        if form == ZERO_FORM:
            return form
        if not form.terms:
            raise NotLinear
        (base, pieces), (other, signs) = self._pieces(form), self._pieces(test)
        if other is not base:
            raise NotLinear
        knots = [piece.start for piece in pieces + signs]
        for x in (*knots, *_roots(signs, base), base.most):
            if _piece_at(signs, x).vanishes_at(x) and not _piece_at(pieces, x).vanishes_at(x):
                raise NotLinear
        return self._joined(base, _where_positive(signs, pieces, base))

    def _base_of(self, terms: Terms) -> tuple[Base, float]:
        """The base of which some terms are a multiple, and that multiple."""
        slope = terms[min(terms)]
        scaled = {column: terms[column] / slope for column in sorted(terms)}
        key = tuple([(column, _rounded(x)) for column, x in scaled.items()])
        if (base := self._bases.get(key)) is None:
            ends = self.bounds(scaled)
            base = self._bases[key] = Base(scaled, *ends, *ends)
        return base, slope

    def _pieces(self, form: Form) -> tuple[Base, list[Piece]]:
        """A form as a function of one base: that of its last kink if it can be, or its own."""
        base, slope, bends = self._along_one_base(form.terms)
        pieces = [Piece(base.least, slope, form.constant)]
        for knot, change in bends:
            last = pieces.pop() if knot <= base.least else pieces[-1]
            if knot <= base.least or knot < base.most:
                line = last.slope + change, last.intercept - change * knot
                pieces.append(Piece(max(knot, base.least), *line))
        return base, pieces

    def _along_one_base(self, terms: Terms) -> tuple[Base, float, list[tuple[float, float]]]:
        """A base, the first slope, and each knot with the change of slope there."""
        if last := self.kinks.get(max(terms)):
            knots = {column: knot for knot, column in last.base.kinks.items() if column in terms}
            rest = {column: x for column, x in terms.items() if column not in knots}
            base, slope = self._base_of(rest) if rest else (last.base, 0.0)
            if base is last.base:
                return base, slope, sorted((knot, terms[column]) for column, knot in knots.items())
        return *self._base_of(terms), []

    def _joined(self, base: Base, pieces: list[Piece]) -> Form:
        """The form of some pieces that meet."""
        slope = pieces[0].slope
        parts = [Form(base.terms).times(slope), Form({}, pieces[0].intercept)]
        for piece in pieces[1:]:
            if abs(change := piece.slope - slope) > _CANCELLED * abs(slope):
                parts.append(Form({self._kink(base, piece.start): change}))
                slope = piece.slope
        return sum_of(parts)

    def _kink(self, base: Base, knot: float) -> int:
        for other, column in base.kinks.items():
            if math.isclose(knot, other, rel_tol=_CANCELLED):
                return column
        column = base.kinks[knot] = self.add(0.0, base.high - knot)
        self.kinks[column] = Kink(base, knot)
        return column


def _rounded(x: float) -> float:
    split = _SPLITTER * x
    return split - (split - x)


def _piece_at(pieces: list[Piece], x: float) -> Piece:
    return pieces[bisect_right(pieces, x, key=attrgetter("start")) - 1]


def _roots(pieces: list[Piece], base: Base) -> Iterator[float]:
    """Where a function crosses 0 inside one of its pieces."""
    for piece, end in zip(pieces, [*(x.start for x in pieces[1:]), base.most], strict=True):
        if piece.slope and piece.start < (root := -piece.intercept / piece.slope) < end:
            yield root


def _where_positive(signs: list[Piece], pieces: list[Piece], base: Base) -> list[Piece]:
    """The pieces of one function where another is above 0, and of 0 elsewhere."""
    starts = sorted({*(piece.start for piece in signs + pieces), *_roots(signs, base)})
    return [
        Piece(start, *_piece_at(pieces, start)[1:])
        if _piece_at(signs, start).at((start + end) / 2) > 0
        else Piece(start, 0.0, 0.0)
        for start, end in zip(starts, [*starts[1:], base.most], strict=True)
    ]
