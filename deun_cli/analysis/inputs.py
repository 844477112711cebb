"""The numbers that `sensitivity` moves, and how far. docs/questions.md lists the spans."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from deun_cli.model.network import Network
from deun_cli.model.problems import Path
from deun_cli.model.variants import Variants

Span = tuple[float, float]


@dataclass(frozen=True)
class Input:
    """`others` are the probabilities that are rescaled to make room when this one moves."""

    name: str
    path: Path
    value: float
    low: float
    high: float
    others: dict[Path, float] = field(default_factory=dict)

    def network(self, variants: Variants, value: float) -> Network | None:
        if self.path[0] == "parameters":
            return variants.network({self.name: value}, {})
        scale = (1 - value) / sum(self.others.values()) if self.others else 1.0
        rescaled = {path: p * scale for path, p in self.others.items()}
        return variants.network({}, {self.path: value, **rescaled})


def parameter_inputs(variants: Variants) -> list[Input]:
    inputs = []
    for name, parameter in variants.model.parameters.items():
        value, low, high = parameter.value, parameter.low, parameter.high
        if low is None and high is None:
            low, high = _around(value, abs(value) / 2 or 1.0)
        ends = [value, *(end for end in (low, high) if end is not None)]
        inputs.append(Input(name, ("parameters", name), value, min(ends), max(ends)))
    return inputs


def number_inputs(variants: Variants) -> Iterator[Input]:
    rows: dict[Path, dict[Path, float]] = {}
    for path, (_, value) in variants.numbers.items():
        rows.setdefault(path[: 4 if path[0] == "nodes" else 2], {})[path] = value
    for prefix, numbers in rows.items():
        row = _Row(variants, prefix, numbers)
        for path, value in numbers.items():
            if variants.numbers[path][0] in variants.users or "range" in path[2:3]:
                continue
            low, high = row.span(path, value)
            if low < high:
                yield Input(row.name(path), path, value, low, high, row.others(path))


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
        spec = self.variants.model.spec
        rows: Any = (
            getattr(spec.nodes[self.node], str(self.prefix[2])) if self.node else spec.corners
        )
        return rows[self.prefix[-1]]

    def _has_rest(self) -> bool:
        p = self.spec.p
        return "rest" in (p.values() if isinstance(p, dict) else p)

    def others(self, path: Path) -> dict[Path, float]:
        if self.prefix[2:3] != ("categorical",) or self._has_rest():
            return {}
        return {other: p for other, p in self.numbers.items() if other != path}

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
                return _around(value, (max(value, *beside) - min(value, *beside)) / 4)
            case "table":
                return _around(value, self.variants.model.network.corners.span / 4)
            case "additive" | "multilinear":
                return _around(value, abs(value) / 2)
            case "multiplicative" if len(self.numbers) > 1:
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
                states = self.variants.model.network.states[str(self.node)]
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
            case _:
                what = str(key).replace("_", " ")
        when = [
            f"{n}={'|'.join(v) if isinstance(v, list) else v}"
            for n, v in (self.spec.when or {}).items()
        ]
        return f"{self.node}: " * bool(self.node) + what + f" ({', '.join(when)})" * bool(when)
