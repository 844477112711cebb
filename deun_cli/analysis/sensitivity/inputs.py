"""The numbers that `sensitivity` moves, and how far. docs/commands.md lists the spans."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.sweeps import Variant
from deun_cli.engine.expect import Distribution, distributions
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array, template
from deun_cli.model.hierarchy import descendants
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import LITERAL
from deun_cli.model.resolve.labels import sets_labels
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.variants import Variants
from deun_cli.model.spec.classes import PREFERENCES
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.model.weights import WEIGHT
from deun_cli.phrases import listing

Span = tuple[float, float]

_CLASSIC = ("normal", "categorical", "utility", "range")
_SCALES = ("sd", "variance", "sdlog", "alpha", "beta", "shape", "rate", "scale")


@dataclass(frozen=True)
class Input:
    """`whole` ones take whole numbers only. An `uncertain` one has its median for `value`.

    A column of a few scenarios takes only its `levels`.
    """

    name: str
    path: Path
    value: float
    low: float
    high: float
    whole: bool = False
    uncertain: bool = False
    levels: tuple[float, ...] = ()
    place: Path = ()  # where it is written, if that is not its path

    @property
    def is_parameter(self) -> bool:
        return self.path == ("parameters", self.name)

    @property
    def is_weight(self) -> bool:
        return self.path[-1] is WEIGHT

    @property
    def key(self) -> str | Path:
        return self.name if self.is_parameter else self.path

    def at(self, value: float) -> Variant:
        return {self.key: value}

    def nearest(self, values: Array) -> Array:
        """The distinct values that it can take, nearest to some others."""
        if self.levels:
            levels = np.array(self.levels)
            values = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        return np.unique(np.round(values) if self.whole else values)


def uncertain_inputs(
    question: Question, named: Collection[str] = (), among: Sequence[str] | None = None
) -> list[Input]:
    """From the 5% to the 95% point, given the evidence. An unused column of draws must be named."""
    columns, users = question.model.columns, question.variants.users
    among = question.uncertain if among is None else among
    names = [x for x in among if x not in columns or users[x] or x in named]
    network = question.network
    spreads = distributions(network, names, replace(question.settings, tolerance=1e-6))
    return [
        Input(
            name,
            ("parameters", name),
            spread.shape.quantile(0.5),
            spread.shape.quantile(0.05),
            spread.shape.quantile(0.95),
            whole=network.is_count(name),
            uncertain=True,
            levels=_levels(question, name),
            place=weight.path if (weight := question.model.open_weight(name)) else (),
        )
        for name in names
        if isinstance(spread := spreads[name], Distribution)
    ]


def _levels(question: Question, name: str) -> tuple[float, ...]:
    if name not in question.model.columns or not question.variants.needs_conditioning(name):
        return ()
    levels = question.model.column(name).levels
    return () if levels is None else tuple(levels.tolist())


def _is_whole(path: Path) -> bool:
    are_trials = path[-1] == "n" and not {"binomial", "betabinomial"}.isdisjoint(path[2:])
    return are_trials or path == ("periods", "count") or path[2::2] == ("total", "count")


def parameter_inputs(variants: Variants, named: Collection[str] = ()) -> list[Input]:
    """A derived parameter follows those that it is made of, unless it is named."""
    inputs = []
    for name, parameter in variants.model.parameters.items():
        value, low, high = parameter.value, parameter.low, parameter.high
        if any(map(sets_labels, variants.users[name])):
            continue
        if low is None and high is None:
            if parameter.derived and name not in named:
                continue
            low, high = _around(value, abs(value) / 2 or 1.0)
        ends = [value, *(end for end in (low, high) if end is not None)]
        whole = any(map(_is_whole, variants.users[name]))
        inputs.append(Input(name, ("parameters", name), value, min(ends), max(ends), whole))
    return inputs


def weight_inputs(model: Model) -> list[Input]:
    """Each weight, from 0 to 1, with every objective before its children."""
    names = (name for name, _ in descendants(hierarchy_of(model.network)))
    weights = ((name, model.weights[name]) for name in names if name in model.weights)
    return [Input(name, weight.path, weight.value, 0.0, 1.0) for name, weight in weights]


def _row_length(path: Path) -> int | None:
    """Of the path to a row of the corners, a utility, or a plain distribution. Else None."""
    if path[0] in PREFERENCES:
        return next((i + 1 for i, key in enumerate(path) if isinstance(key, int)), None)
    return 4 if path[0] == "nodes" and path[2] in _CLASSIC else None


def number_inputs(variants: Variants) -> Iterator[Input]:
    rows: dict[Path, dict[Path, float]] = {}
    others = []
    for path, (_, value) in variants.numbers.items():
        row_length = _row_length(path)
        if row_length and LITERAL not in path and path[-1] not in ("min", "max", "p"):
            rows.setdefault(path[:row_length], {})[path] = value
        elif (other := _other_input(variants, path, value)) and other.low < other.high:
            others.append(other)
    for prefix, numbers in rows.items():
        row = _Row(variants, prefix, numbers)
        for path, value in numbers.items():
            if not _is_plain(variants, path) or "range" in path[2:3]:
                continue
            low, high = row.span(path, value)
            if low < high and not row.mirrors(path):
                yield Input(row.name(path), path, value, low, high)
    yield from others


def cell_paths(variants: Variants) -> list[Path]:
    """Those of the items' cells that have a number, in the columns that are used as numbers."""
    paths: list[Path] = []
    for column, users in variants.columns_used.items():
        numbers = variants.model.blocks[str(column[1])].rows.columns[str(column[3])].numbers
        if numbers is not None and not any(map(sets_labels, users)):
            is_flag = np.isin(numbers[~np.isnan(numbers)], (0, 1)).all()
            paths += (
                []
                if is_flag
                else [(*column, row) for row in np.flatnonzero(np.nan_to_num(numbers)).tolist()]
            )
    return paths


def cell_input(variants: Variants, path: Path) -> Input:
    """A cell moves by half its value, or by half the range of its column if that is less."""
    model, row = variants.model, int(path[4])
    block = model.blocks[str(path[1])]
    numbers = block.rows.columns[str(path[3])].numbers
    if numbers is None or np.isnan(numbers[row]):
        raise DeunError(f"{block.instance(str(path[3]), row)} has no number to move")
    value = model.set_cells.get(path, float(numbers[row]))
    # A score of 74 among others from 74 to 79 would not be 37 or 111.
    reach = min(abs(value) / 2, float(np.nanmax(numbers) - np.nanmin(numbers)) / 2 or np.inf)
    low, high = _around(value, reach or 1.0)
    high = (
        min(high, 1.0) if np.nanmin(numbers) >= 0 and max(value, np.nanmax(numbers)) <= 1 else high
    )
    whole = any(map(_is_whole, variants.columns_used.get(path[:4], ())))
    return Input(block.instance(str(path[3]), row), path, value, low, high, whole)


def unmoved_numbers(model: Model) -> tuple[str, ...]:
    """A sentence on each kind of number that is no input."""
    tied = [name for name, written in model.spec.parameters.items() if written.multinormal]
    seen = dict.fromkeys(template(model.blocks.written_name(name))[0] for name in model.observed)
    reasons = {
        "The covariances of {} stay: one alone would soon be at odds with the others.": tied,
        "What is observed of {} stays. --given tries another value.": [*seen],
    }
    return tuple(text.format(listing(names, most=4)) for text, names in reasons.items() if names)


def _is_plain(variants: Variants, path: Path) -> bool:
    """Whether it is written as a number. In a formula, each number moves for itself."""
    return parse_number(str(variants.numbers[path][0])) is not None


def _other_input(variants: Variants, path: Path, value: float) -> Input | None:
    """A number inside a formula, a table, or a distribution other than a plain normal."""
    place = path[: path.index(LITERAL)] if LITERAL in path else path
    # One covariance cannot move far before the others are at odds with it.
    fixed = place[0] in ("decisions", "periods") or place[2:3] in (("range",), ("observed",))
    fixed |= sets_labels(place)
    fixed &= place[:2] != ("periods", "require")
    fixed |= place[2:4] == ("multinormal", "covariance")
    family = place[5] if place[2:5:2] == ("total", "each") else [*place, "", ""][2]
    own = place[0] == "parameters" and place[2] in ("value", "low", "high")
    fixed |= own and bool(variants.model.spec.parameters[str(place[1])].families())
    if (
        fixed
        or variants.numbers[path][0] == 0
        or not _is_plain(variants, path)
        or (own and (path is place or place[2] != "value"))
    ):
        return None
    if path is not place and (value in (0, 1) or _is_whole(place)):
        return None  # as in 1 - p, it is part of the formula's form
    if (place[0] == "tables" and place[4:] == (0,)) or "coverage" in place[3:]:
        return None
    low, high = _around(value, abs(value) / 2)
    if path is place and place[-1] in _SCALES:
        low, high = _times(value, 4 if place[-1] == "variance" else 2)
    elif path is place and place[-1] == "meanlog":
        low, high = _around(value, 0.4)
    elif path is place and (
        place[-1] in ("min", "mode", "max") or "interval" in place[3:] or family == "quantiles"
    ):
        marks = [
            x for p, (_, x) in variants.numbers.items() if p[:-1] == path[:-1] and p[-1] != "shape"
        ]
        if "interval" in place[3:] and family != "normal":
            marks += [0.0, 1.0][: 1 + (family == "beta")]
        low, high = _around(
            value, min((abs(x - value) for x in marks if x != value), default=0) / 2
        )
    elif path is place and (
        place[-1] in ("p", "rho", "chance") or (family, place[-1]) == ("beta", "mean")
    ):
        low, high = _halfway(value, [-1.0 * (place[-1] == "rho"), 1.0])
    return Input(_other_name(variants, place, path), path, value, low, high, _is_whole(path))


def _other_name(variants: Variants, place: Path, path: Path) -> str:
    part: Any = variants.model.spec
    when: dict[str, object] = {}
    key: Any
    for key in place:
        when = getattr(part, "when", None) or when
        part = part[key] if isinstance(part, dict | list) else getattr(part, str(key))
    owner = str(place[1] if len(place) > 1 and isinstance(place[1], str) else place[0])
    what = next(key for key in reversed(place) if isinstance(key, str))
    if path is not place:
        start, word = int(path[-1]), str(variants.numbers[path][0])
        before, after = str(part)[:start], str(part)[start + len(word) :]
        around = f"{'...' * (len(before) > 14)}{before[-14:]}[{word}]{after[:14]}"
        what = " ".join(around.split()) + "..." * (len(after.strip()) > 14)
    elif place[0] == "tables":
        what = f"value of point {int(place[3]) + 1}" if place[3:] else "factor on all its values"
    elif place[2:3] == ("start",) and place[3:]:
        states, state = variants.model.spec.nodes[str(owner)].states or [], place[3]
        what = f"start in {states[state] if isinstance(state, int) else state}"
    elif place[2:3] == ("multinormal",):
        what = f"mean of {what}"
    elif "interval" in place[3:]:
        what = f"{('lower', 'upper')[int(place[-1])]} end"
    owner = "require" if place[0] == "items" else variants.model.blocks.written_name(owner)
    return f"{owner}: {'value' if what == 'is' else what}{_condition(when)}"


def _condition(when: Mapping[str, object]) -> str:
    parts = [f"{n}={'|'.join(v) if isinstance(v, list) else v}" for n, v in when.items()]
    return f" ({', '.join(parts)})" * bool(parts)


def _around(value: float, reach: float) -> Span:
    return value - reach, value + reach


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
        self.node = str(prefix[1]) if prefix[0] == "nodes" else None
        ends = (variants.numbers.get((*prefix[:2], "range", end)) for end in ("worst", "best"))
        self.ends = [end[1] for end in ends if end]
        self.width = abs(self.ends[1] - self.ends[0]) if self.ends else 0.0

    @property
    def spec(self) -> Any:
        part: Any = self.variants.model.spec
        key: Any
        for key in self.prefix:
            part = part[key] if isinstance(part, dict | list) else getattr(part, str(key))
        return part

    def _has_rest(self) -> bool:
        p = self.spec.p
        return "rest" in (p.values() if isinstance(p, dict) else p)

    def mirrors(self, path: Path) -> bool:
        """Whether this is one of just two probabilities, and the other is moved in its place."""
        if self.prefix[2:3] != ("categorical",) or self._has_rest():
            return False
        possible = [other for other, p in self.numbers.items() if p > 0]
        named = [p for p in possible if self.variants.numbers[p][0] in self.variants.users]
        return len(possible) == 2 and path != (named or possible)[0]

    def span(self, path: Path, value: float) -> Span:
        key, *rest = path[len(self.prefix) :]
        beside = (
            [v for p, v in self.numbers.items() if p != path and p[len(self.prefix)] == key]
            if self.node
            else []
        )
        match key:
            case "mean" | "intercept":
                variance = self.numbers.get((*self.prefix, "variance"), 0.0)
                sd = self.numbers.get((*self.prefix, "sd"), variance**0.5)
                reach = max(2 * sd, abs(value) / 2) or self.width / 10
                return _around(value, min(reach, self.width / 2 or reach))
            case "sd" | "risk_tolerance":
                return _times(value, 2)
            case "variance":
                return _times(value, 4)
            case "coefficients":
                return _around(value, abs(value))
            case "interval":
                return _around(value, abs(value - beside[0]))
            case "p" if value > 0 and (sum(beside) > 0 or (self._has_rest() and value < 1)):
                most = 1 - sum(beside) if self._has_rest() else 1.0
                return max(0.0, value - 0.25), max(value, min(most, value + 0.25))
            case "rate":
                return _around(value, max(abs(value), 2 / self.width))
            case "midpoint":
                return _halfway(value, self.ends)
            case "points":
                alike = [v for p, v in self.numbers.items() if p != path and p[-1] == rest[1]]
                return _halfway(value, alike + (self.ends if rest[1] == 0 else [0.0, 1.0]))
            case "values":
                return _around(value, float(np.ptp([value, *beside])) / 4)
            case "table":
                return _around(value, float(np.ptp([*self.numbers.values()]) or 1.0) / 4)
            case "swings" if rest[1:]:
                other = self.numbers.get((*path[:-1], 1 - int(rest[1])), value)
                low, high = _around(value, value / 2)
                return (max(low, other), high) if rest[1] else (low, min(high, other))
            case "additive" | "multilinear" | "swings":
                return _around(value, abs(value) / 2)
            case "multiplicative" | "losses" if len(self.numbers) > 1:
                return value / 2, min(1.0, value * 1.5)
        return value, value

    def name(self, path: Path) -> str:
        key, *rest = path[len(self.prefix) :]
        entry: Any = rest[0] if rest else None
        match key:
            case "coefficients":
                what = f"slope on {entry}"
            case "interval":
                what = f"{('lower', 'upper')[entry]} end"
            case "p":
                states = self.variants.model.spec.nodes[str(self.node)].states or []
                what = f"P({states[entry] if isinstance(entry, int) else entry})"
            case "points":
                what = f"{('value', 'utility')[int(rest[1])]} of point {entry + 1}"
            case "values":
                what = f"value of {entry}"
            case "table":
                what = f"corner [{', '.join(self.spec.table[entry].best)}]"
            case "multilinear":
                what = f"weight of [{', '.join(self.spec.multilinear[entry].of)}]"
            case "additive" | "multiplicative":
                what = f"weight of {entry}"
            case "swings":
                end = f"{('least', 'most')[int(rest[1])]} " if rest[1:] else ""
                what = f"{end}points for {entry}"
            case "losses":
                what = f"loss from {entry}"
            case _:
                what = str(key).replace("_", " ")
        node = self.variants.model.blocks.written_name(self.node or "")
        node = str(self.prefix[-2]) if self.prefix[-3:-2] == ("objectives",) else node
        return f"{node}: " * bool(node) + what + _condition(self.spec.when or {})
