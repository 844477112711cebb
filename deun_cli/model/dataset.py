"""Data from files: on a model's nodes and decisions, and what its tables and parameters name."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.errors import FileError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.families.rows import Column, RowNumber
from deun_cli.model.formulas.operations import Lookup
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path, Problem
from deun_cli.phrases import folded, quoted

# Stands in a model's text for columns that were passed in memory.
IN_MEMORY = "(columns in memory)"


@dataclass(frozen=True)
class Dataset:
    """A column has numbers, NaN where missing; or positions in its `states`, -1 where missing."""

    rows: int
    columns: dict[str, Array]
    states: dict[str, list[str]]
    unused: list[str]

    def present(self, name: str) -> Array:
        column = self.columns[name]
        return np.asarray(column >= 0 if name in self.states else ~np.isnan(column))


@dataclass(frozen=True)
class DataFile:
    """A file that a model reads, as the model names it. The size and checksum are those on disk."""

    file: str
    bytes: int
    sha256: str


def no_value(column: str) -> str:
    """The message for an empty cell."""
    return f"{quoted(column)} has no value here\nFill it in, or drop the row."


def label_key(label: str) -> str | float:
    """The same for a state and a cell that spell one name or one number."""
    number = parse_number(label.replace(",", ".", 1))
    return folded(label) if number is None else number


class Gap(NamedTuple):
    """A stretch of a curve that has no values: `weight` is above 0 wherever they would count."""

    weight: Lookup
    fault: FileError


@dataclass(frozen=True, eq=False)
class Curves:
    """A table's curve for each combination of the `labels` of its `by` columns, by their places."""

    curves: dict[tuple[int, ...], Lookup]
    labels: dict[str, list[str]] = field(default_factory=dict)
    has_x: bool = True
    gaps: dict[tuple[int, ...], list[Gap]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws of some parameters. `faults` says why each other column of their file is not one."""

    rows: RowNumber
    columns: dict[str, Column]
    faults: dict[str, FileError]
    weight: str | None = None  # the title of the column that weights the rows


@dataclass(frozen=True, eq=False)
class ItemColumn:
    """A column of a block of items. Its `numbers` are NaN where a cell is empty.

    `fault` says why it has no numbers. `error` places a message at the cell of a row.
    """

    title: str
    texts: list[str]
    numbers: Array | None
    fault: FileError | None
    error: Callable[[int, str], FileError]

    @cached_property
    def keys(self) -> set[str | float]:
        return {*map(label_key, set(self.texts))}


@dataclass(frozen=True, eq=False)
class ItemRows:
    """The rows of a block of items, named by the column `by`. `header` is the place of that."""

    by: str
    columns: dict[str, ItemColumn]
    header: FileError

    @property
    def names(self) -> list[str]:
        return self.columns[self.by].texts

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    @cached_property
    def loose_places(self) -> dict[str | float, int]:
        return {label_key(name): row for row, name in enumerate(self.names)}


@dataclass
class Data:
    """What a model's files hold, by the name of the part of it that reads each.

    `problems` are in how the model names them, and `faults` inside them.
    """

    tables: dict[str, Curves] = field(default_factory=dict)
    draws: dict[str, Posterior] = field(default_factory=dict)
    items: dict[str, ItemRows] = field(default_factory=dict)
    covariances: dict[str, Array] = field(default_factory=dict)
    files: list[DataFile] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    faults: list[tuple[FileError, Path]] = field(default_factory=list)  # each with its key
    notices: list[Notice] = field(default_factory=list)
