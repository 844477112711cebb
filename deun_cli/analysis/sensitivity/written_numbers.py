"""The numbers that are written in a model's file, as inputs: which of them move, and how far."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deun_cli.analysis.sensitivity.inputs import Input, Span, around, is_whole
from deun_cli.analysis.sensitivity.number_names import (
    names_in_row,
    names_outside_rows,
    place_of,
    written_at,
)
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import LITERAL
from deun_cli.model.resolve.labels import sets_labels
from deun_cli.model.resolve.variants import Variants
from deun_cli.model.spec.classes import PREFERENCES

_WITH_ROWS = ("normal", "categorical", "utility", "range")
_SCALES = ("sd", "variance", "sdlog", "alpha", "beta", "shape", "rate", "scale")


def number_inputs(variants: Variants) -> list[Input]:
    """Those in rows, whose spans go by the numbers beside them, and then the others."""
    rows: dict[Path, dict[Path, float]] = {}
    others = []
    for path, (_, value) in variants.numbers.items():
        row_length = _row_length(path)
        if row_length and LITERAL not in path and path[-1] not in ("min", "max", "p"):
            rows.setdefault(path[:row_length], {})[path] = value
        elif _can_move(variants, path, value):
            low, high = _span_outside_rows(variants, path, value)
            if low < high:
                names = names_outside_rows(variants, path)
                others.append(Input(*names, path, value, low, high, is_whole(path)))
    in_rows = (x for row, numbers in rows.items() for x in _Row(variants, row, numbers).inputs())
    inputs = [*in_rows, *others]
    uses = Counter(x.label for x in inputs)
    return [x if uses[x.label] == 1 else replace(x, label=x.name) for x in inputs]


def _row_length(path: Path) -> int | None:
    """The length of the path to a row of the corners, a utility or a plain distribution."""
    if path[0] in PREFERENCES:
        return next((i + 1 for i, key in enumerate(path) if isinstance(key, int)), None)
    return 4 if path[0] == "nodes" and path[2] in _WITH_ROWS else None


def _is_plain(variants: Variants, path: Path) -> bool:
    """Whether it is written as a number. In a formula, each number moves for itself."""
    return parse_number(str(variants.numbers[path][0])) is not None


def _can_move(variants: Variants, path: Path, value: float) -> bool:
    """Whether a number outside the rows is an input, and no part of the model's structure."""
    place, in_formula = place_of(path), LITERAL in path
    if variants.numbers[path][0] == 0 or not _is_plain(variants, path):
        return False
    if in_formula and (value in (0, 1) or is_whole(place)):
        return False  # as in 1 - p, it is part of the formula's form
    if place[:2] == ("periods", "require"):
        return True
    if place[0] in ("decisions", "periods") or place[2:3] in (("range",), ("observed",)):
        return False
    if sets_labels(place) or (place[0] == "tables" and place[4:] == (0,)):
        return False
    if place[0] == "parameters" and place[2] in ("value", "low", "high"):
        is_uncertain = bool(variants.model.spec.parameters[str(place[1])].families())
        return in_formula and place[2] == "value" and not is_uncertain
    # One covariance cannot move far before the others are at odds with it.
    return place[2:4] != ("multinormal", "covariance") and "coverage" not in place[3:]


def _span_outside_rows(variants: Variants, path: Path, value: float) -> Span:
    """The span of a number in a formula, a table, or a distribution other than a plain normal."""
    if LITERAL in path:
        return around(value, abs(value) / 2)
    key, is_interval = path[-1], "interval" in path[3:]
    family = path[5] if path[2:5:2] == ("total", "each") else [*path, "", ""][2]
    if key in _SCALES:
        return _times(value, 4 if key == "variance" else 2)
    if key == "meanlog":
        return around(value, 0.4)
    if key in ("min", "mode", "max") or is_interval or family == "quantiles":
        # It moves halfway to the nearest number beside it, so that they stay in order.
        marks = [
            x for p, (_, x) in variants.numbers.items() if p[:-1] == path[:-1] and p[-1] != "shape"
        ]
        if is_interval and family != "normal":
            marks += [0.0, 1.0] if family == "beta" else [0.0]
        return around(value, min((abs(x - value) for x in marks if x != value), default=0) / 2)
    if key in ("p", "rho", "chance") or (family, key) == ("beta", "mean"):
        return _halfway(value, [-1.0 if key == "rho" else 0.0, 1.0])
    return around(value, abs(value) / 2)


def _times(value: float, factor: float) -> Span:
    return min(value / factor, value * factor), max(value / factor, value * factor)


def _halfway(value: float, marks: list[float]) -> Span:
    """Halfway to the nearest mark on each side."""
    below = max((mark for mark in marks if mark <= value), default=value)
    above = min((mark for mark in marks if mark >= value), default=value)
    return (below + value) / 2, (above + value) / 2


class _Row:
    """One row of a distribution, a utility or the corners, with the numbers in it."""

    def __init__(self, variants: Variants, prefix: Path, numbers: dict[Path, float]) -> None:
        self.variants, self.prefix, self.numbers = variants, prefix, numbers
        ends = (variants.numbers.get((*prefix[:2], "range", end)) for end in ("worst", "best"))
        self.ends = [end[1] for end in ends if end]
        self.width = abs(self.ends[1] - self.ends[0]) if self.ends else 0.0

    def inputs(self) -> Iterator[Input]:
        for path, value in self.numbers.items():
            if not _is_plain(self.variants, path) or "range" in path[2:3]:
                continue
            low, high = self._span(path, value)
            if low < high and not self._mirrors(path):
                names = names_in_row(self.variants.model, self.prefix, path)
                yield Input(*names, path, value, low, high)

    def _has_rest(self) -> bool:
        p = written_at(self.variants.model, self.prefix).p
        return "rest" in (p.values() if isinstance(p, dict) else p)

    def _mirrors(self, path: Path) -> bool:
        """Whether this is one of just two probabilities, and the other is moved in its place."""
        if self.prefix[2:3] != ("categorical",) or self._has_rest():
            return False
        possible = [other for other, p in self.numbers.items() if p > 0]
        named = [p for p in possible if self.variants.numbers[p][0] in self.variants.users]
        return len(possible) == 2 and path != (named or possible)[0]

    def _span(self, path: Path, value: float) -> Span:
        key, *rest = path[len(self.prefix) :]
        beside = [v for p, v in self.numbers.items() if p != path and p[len(self.prefix)] == key]
        match key:
            case "mean" | "intercept":
                variance = self.numbers.get((*self.prefix, "variance"), 0.0)
                sd = self.numbers.get((*self.prefix, "sd"), variance**0.5)
                reach = max(2 * sd, abs(value) / 2) or self.width / 10
                return around(value, min(reach, self.width / 2 or reach))
            case "sd" | "risk_tolerance":
                return _times(value, 2)
            case "variance":
                return _times(value, 4)
            case "coefficients":
                return around(value, abs(value))
            case "interval":
                return around(value, abs(value - beside[0]))
            case "p" if value > 0 and (sum(beside) > 0 or (self._has_rest() and value < 1)):
                most = 1 - sum(beside) if self._has_rest() else 1.0
                return max(0.0, value - 0.25), max(value, min(most, value + 0.25))
            case "rate":
                return around(value, max(abs(value), 2 / self.width))
            case "midpoint":
                return _halfway(value, self.ends)
            case "points":
                alike = [v for p, v in self.numbers.items() if p != path and p[-1] == rest[1]]
                return _halfway(value, alike + (self.ends if rest[1] == 0 else [0.0, 1.0]))
            case "values":
                return around(value, float(np.ptp([value, *beside])) / 4)
            case "table":
                return around(value, float(np.ptp([*self.numbers.values()]) or 1.0) / 4)
            case "swings" if rest[1:]:
                other = self.numbers.get((*path[:-1], 1 - int(rest[1])), value)
                low, high = around(value, value / 2)
                return (max(low, other), high) if rest[1] else (low, min(high, other))
            case "additive" | "multilinear" | "swings":
                return around(value, abs(value) / 2)
            case "multiplicative" | "losses" if len(self.numbers) > 1:
                return value / 2, min(1.0, value * 1.5)
        return value, value
