"""What the resolvers of a model's parts share: its names, its numbers and its list of faults."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from deun_cli.errors import DeunError, Notice
from deun_cli.model.numbers import UNREADABLE, number_advice, parse_number
from deun_cli.model.problems import MOST_PROBLEMS, Path, Problem, closest, quoted, suggest
from deun_cli.model.spec import ModelFile


@dataclass(frozen=True)
class Parameter:
    value: float
    low: float | None
    high: float | None


class Reader:
    """A bad number reads as NaN, which fails every comparison and so causes no second fault."""

    def __init__(
        self, spec: ModelFile, settings: Mapping[str, float], cut: Iterable[Path] = ()
    ) -> None:
        self.spec = spec
        self.problems: list[Problem] = []
        self.missing_distributions: list[Problem] = []
        self.missing_preferences: list[Problem] = []
        self.notices: list[Notice] = []
        self.cells = 0
        # Numbers to read in place of those written, and a log of all that are read, by path.
        self.overrides: Mapping[Path, float] = {}
        self.log: dict[Path, tuple[object, float]] | None = None
        self.damaged = {path[1] for path in cut if len(path) > 1}
        self.attributes = {name: None for name, node in spec.nodes.items() if node.utility}
        self.domains = {name: tuple(d.options) for name, d in spec.decisions.items()}
        self.domains |= {n: tuple(node.states) for n, node in spec.nodes.items() if node.states}
        self.positions = {
            name: {state: i for i, state in enumerate(states)}
            for name, states in self.domains.items()
        }
        self.parameters: dict[str, Parameter] = {}
        self._read_parameters(settings)

    @property
    def swamped(self) -> bool:
        return len(self.problems) >= MOST_PROBLEMS

    def fail(self, path: Path, message: str, advice: str = "", at_key: bool = False) -> None:
        if not self.swamped:
            self.problems.append(Problem(path, f"{message}\n{advice}".strip(), at_key))

    def unknown(
        self, path: Path, name: str, what: str, choices: Iterable[str], at_key: bool = False
    ) -> None:
        if name not in self.damaged and not self.swamped:
            self.fail(path, f"{quoted(name)} is not {what}", suggest(name, choices), at_key)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code, message))

    def is_attribute(self, path: Path, name: str, at_key: bool = False) -> bool:
        """Whether `name` is an attribute; if not, the fault or the lack is recorded."""
        if name in self.attributes:
            return True
        node = self.spec.nodes.get(name)
        if node and (node.range or node.states) and name not in self.damaged:
            message = f"{quoted(name)} has no utility yet\nAdd one, or run `deun elicit`."
            self.missing_preferences.append(Problem(("nodes", name), message, True))
        else:
            self.unknown(
                path, name, "an attribute (a node with a utility)", self.attributes, at_key
            )
        return False

    def number(self, written: object, path: Path) -> float:
        if self.overrides and path in self.overrides:
            return self.overrides[path]
        if isinstance(written, str):
            named = self.parameters.get(written)
            value = named.value if named else parse_number(written)
        else:
            value = written if isinstance(written, int | float) and math.isfinite(written) else None
        if value is None:
            self._not_a_number(written, path)
            return math.nan
        if self.log is not None:
            self.log[path] = (written, value)
        return float(value)

    def _not_a_number(self, written: object, path: Path) -> None:
        key = next(key for key in reversed(path) if isinstance(key, str))
        if isinstance(written, str) and (written == UNREADABLE or written in self.damaged):
            return
        if isinstance(written, list | dict) or written in ("", None):
            self.fail(path, f"`{key}` needs a number", "Write one, or a parameter's name.")
            return
        text = str(written)
        advice = number_advice(text)
        if advice is None and (match := closest(text, self.spec.parameters)):
            advice = f"Did you mean {quoted(match)}? A parameter stands alone, after it is defined."
        advice = advice or "Write a number, or define it under `parameters`."
        self.fail(path, f"{quoted(text)} is not a number or a parameter", advice)

    def _read_parameters(self, settings: Mapping[str, float]) -> None:
        for name, setting in settings.items():
            if name not in self.spec.parameters and name not in self.damaged:
                advice = suggest(name, self.spec.parameters)
                raise DeunError(f"cannot set {quoted(name)}: it is not a parameter. {advice}")
            if not math.isfinite(setting):
                raise DeunError(f"cannot set {quoted(name)} to {setting}: it must be finite")
        for name, written in self.spec.parameters.items():
            path = ("parameters", name)
            if name == "rest" or parse_number(name) is not None:
                self.fail(path, f"{quoted(name)} cannot name a parameter", "Rename it.", True)
                continue
            value = self.number(written.value, (*path, "value"))
            low = None if written.low is None else self.number(written.low, (*path, "low"))
            high = None if written.high is None else self.number(written.high, (*path, "high"))
            outside = (low is not None and low > value) or (high is not None and high < value)
            if outside and not (settings and written.value in list(self.parameters)):
                self.fail(
                    path,
                    f"the value of {quoted(name)} is not between its low and its high",
                    "They must run low <= value <= high.",
                )
            self.parameters[name] = Parameter(float(settings.get(name, value)), low, high)
