"""A network or an influence diagram, as every reader leaves it."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from deun_cli import limits
from deun_cli.errors import FileError, ModelError, Notice
from deun_cli.files.text import Position, clean
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import postorder
from deun_cli.model.problems import Path
from deun_cli.phrases import counted, quoted, suggest

_LONGEST_NAME = 300
_MOST_PARENTS = 30
# How far below 0 a probability may lie that was saved as 1 minus the others, in six digits.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Gap:
    """A part of a model that its file does not settle. The model opens, but gives no answer.

    `draft` holds the keys that are left out, which `import` writes as comments.
    """

    reason: str
    draft: dict[str, Any]


@dataclass(frozen=True)
class Imported:
    format: str
    data: dict[str, Any]
    positions: dict[str, Position]
    notices: tuple[Notice, ...] = ()
    gaps: dict[Path, Gap] = field(default_factory=dict)  # by where the model will report the lack


@dataclass
class Variable:
    """A node of another tool's file.

    `kind` is chance, decision, utility, sum or quantity.
    `table` runs over the parents, then states.
    `written` is what a model file would say in its place.
    `fault` says why the table cannot be used, and what to do.
    """

    kind: str
    name: str
    position: Position
    states: list[str] = field(default_factory=list)
    parents: list[str] = field(default_factory=list)
    table: Array | None = None
    description: str = ""
    written: dict[str, Any] | None = None
    fault: str = ""


def plain(text: str) -> str:
    """Text on one line, as a model file could hold it."""
    if text.isascii() and text.isprintable():
        return " ".join(text.split())
    return " ".join(
        re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", clean(text)).split()
    )


def finding_in(text: str, states: Sequence[str]) -> str | None:
    """The state that the text after a property `observed` names, if it names one."""
    state = plain(text).strip(' =";')
    return state if state in states else None


@dataclass
class Diagram:
    """Collects the faults of a file, so that one run shows them all."""

    file: str
    name: str = ""
    description: str = ""
    variables: dict[str, Variable] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    errors: list[FileError] = field(default_factory=list)
    # The evidence that the file was saved with: a state or value, a likelihood for each state, or
    # None where it cannot be read.
    findings: dict[str, str | list[float] | None] = field(default_factory=dict)
    defaulted: list[str] = field(default_factory=list)  # nodes that came without a table
    cells: int = 0
    parameters: dict[str, float] = field(default_factory=dict)
    recalls: bool = True  # whether a decision knows all that the earlier ones did

    def fail(self, position: Position, message: str) -> None:
        self.errors.append(FileError(self.file, *position, message))
        if len(self.errors) >= 100:
            self.raise_errors()

    def raise_errors(self) -> None:
        if self.errors:
            raise ModelError(self.errors)

    def unsupported(self, position: Position, name: str, kind: str) -> None:
        message = f"{quoted(name)} is a node of the kind {quoted(kind)}, which is not supported"
        self.fail(position, f"{message}\nTurn it into an ordinary table in its tool.")

    def free_name(self, name: str) -> str:
        """A name like this one that no node has, for a node that the reader adds."""
        while name in self.variables:
            name += "_"
        return name

    def default_table(self, variable: Variable, shape: list[int]) -> Array:
        """What Hugin and Netica take for a missing table: equal chances, or utilities of 0."""
        self.defaulted.append(variable.name)
        return np.full(shape, 1 / shape[-1] if variable.kind == "chance" else 0.0)

    def add(self, variable: Variable) -> None:
        name, names = variable.name, [variable.name, *variable.states]
        if not all(0 < len(text) <= _LONGEST_NAME and text != "<<" for text in names):
            self.fail(
                variable.position,
                f"a node or a state has no name, or one longer than {_LONGEST_NAME} characters",
            )
        elif name in self.variables:
            self.fail(variable.position, f"{quoted(name)} is declared twice\nKeep one.")
        elif variable.kind in ("chance", "decision") and not variable.states:
            message = f"{quoted(name)} has no states\nGive it states, or intervals, in its tool."
            self.fail(variable.position, message)
        elif len(set(variable.states)) < len(variable.states):
            self.fail(variable.position, f"{quoted(name)} lists a state twice")
        self.variables.setdefault(name, variable)

    def find(self, name: str, position: Position) -> Variable | None:
        if name not in self.variables:
            self.fail(position, f"{quoted(name)} is not declared\n{suggest(name, self.variables)}")
        return self.variables.get(name)

    def ancestors(self, name: str) -> set[str]:
        return set(postorder(self.variables[name].parents, lambda x: self.variables[x].parents))

    def parents(self, variable: Variable) -> list[Variable] | None:
        """The variable's parents, if they are sound for a table."""
        name, position = quoted(variable.name), variable.position
        declared = [self.find(parent, position) for parent in variable.parents]
        parents = [parent for parent in declared if parent]
        if len(parents) < len(declared):
            return None
        if len(set(variable.parents)) < len(declared) or variable.name in variable.parents:
            self.fail(position, f"{name} lists a parent twice, or itself")
            return None
        observable = "quantity" if variable.kind == "decision" else None
        if stateless := [p.name for p in parents if not p.states and p.kind != observable]:
            message = f"{name} cannot depend on {quoted(stateless[0])}, which has no states"
            self.fail(position, message)
            return None
        return parents

    def shape(self, variable: Variable) -> list[int] | None:
        """The shape of its table, if its parents are sound and it is within the limit."""
        if (parents := self.parents(variable)) is None:
            return None
        name, position = quoted(variable.name), variable.position
        shape = [len(parent.states) for parent in parents]
        if variable.kind == "chance":
            shape.append(len(variable.states))
        if variable.kind != "decision":
            self.cells += math.prod(shape)
            if self.cells > limits.MODEL_CELLS or len(parents) > _MOST_PARENTS:
                self.fail(
                    position,
                    f"the table of {name} is past the limit of {limits.MODEL_CELLS:,} numbers in "
                    "all",
                )
                self.raise_errors()
        return shape

    def numbers(
        self, words: Sequence[str], shape: list[int], name: str, position: Position
    ) -> Array | None:
        if len(words) != math.prod(shape):
            self.fail(
                position,
                f"{quoted(name)} needs {counted(math.prod(shape), 'number')} here, but has "
                f"{len(words):,}",
            )
            return None
        try:
            values = np.array(list(map(float, words)))
        except ValueError:
            values = np.array([np.nan])
        if not (np.abs(values) < 1e300).all():
            message = f"the table of {quoted(name)} holds something that is not a finite number"
            self.fail(position, message)
            return None
        if name in self.variables and self.variables[name].kind == "chance":
            values[(values < 0) & (values >= -_ROUNDING)] = 0.0
        return values.reshape(shape)
