"""Reads the data that a model names: its tables, items, draws and covariances."""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path as FilePath
from typing import Any

import numpy as np

from deun_cli import limits
from deun_cli.errors import FileError, ModelError, Notice
from deun_cli.files.tables.cell_values import CellReader, without_units
from deun_cli.files.tables.csv_rows import Ambiguous, Cells, letter_of
from deun_cli.files.tables.draws import Draws, log_weight_title, read_draws, row_weights
from deun_cli.files.tables.item_rows import check_rows, item_rows, name_column
from deun_cli.files.tables.lookup_rows import curves_of
from deun_cli.files.tables.other_rows import cells_of, read_any_cells
from deun_cli.files.tables.workbook import read_sheet
from deun_cli.files.text import decode, is_workbook, read_bytes
from deun_cli.model.dataset import IN_MEMORY, Curves, Data, DataFile, ItemRows, Posterior
from deun_cli.model.factor import Array
from deun_cli.model.families.rows import Column, RowNumber
from deun_cli.model.problems import Invalid, Path, Problem
from deun_cli.model.spec.classes import Items, ModelFile, Multinormal, Parameter, Rows, Table
from deun_cli.phrases import folded, listing, quoted, suggest

_KINDS = re.compile(r"\.(?:(?:csv|tsv|txt)(?:\.gz)?|xlsx)$", re.IGNORECASE)
_SCALE = re.compile(r"%|per ?cent|0,?00|thousand|[mb]illion|\W(?:k|m|bn)\b", re.IGNORECASE)
_FILLED_LINE = re.compile(rb"\w.*")


def _refuse(path: Path, message: str, advice: str = "") -> Invalid:
    return Invalid([Problem(path, f"{message}\n{advice}".strip())])


class DataReader:
    """Reads all the data that a spec names.

    `folder` is that of the model's file. `frames` are columns in memory, by their key's path.
    """

    def __init__(
        self, folder: str = "", encoding: str | None = None, frames: Mapping[Path, Any] = {}
    ) -> None:
        self.folder, self.encoding, self.frames = folder, encoding, frames

    def __call__(self, spec: ModelFile) -> Data:
        """What cannot be read is left out, and is among the `problems` or the `faults`."""
        self.data = data = Data()
        for name, table in spec.tables.items():
            if table.points is None and (table.file is None) != (table.columns is None):
                with self._noting(("tables", name)):
                    data.tables[name] = self._curves(table, ("tables", name))
        for name, items in spec.items.items():
            with self._noting(("items", name)):
                data.items[name] = self._items(items, ("items", name))
        for name, parameter in spec.parameters.items():
            if parameter.draws:
                with self._noting(("parameters", name, "draws")):
                    data.draws[name] = self._posterior(parameter, ("parameters", name))
            if (tied := parameter.multinormal) and isinstance(tied.covariance, str):
                with self._noting(path := ("parameters", name, "multinormal", "covariance")):
                    data.covariances[name] = self._covariance(tied, path)
        return data

    @contextmanager
    def _noting(self, path: Path) -> Iterator[None]:
        try:
            yield
        except Invalid as invalid:
            self.data.problems += invalid.problems
        except ModelError as inside:
            self.data.faults += ((error, getattr(inside, "path", path)) for error in inside.errors)

    def _cells(
        self, source: object, path: Path, how: Any, names: Sequence[str], all_: bool = False
    ) -> Cells:
        """The columns with these names or, with `all_`, every column."""
        source = self.frames[path] if source == IN_MEMORY and path in self.frames else source
        if not isinstance(source, str):
            return _in_memory(source, path, names, all_)
        file = os.path.normpath(os.path.join(self.folder, source.replace("\\", "/")))
        raw = self._read(file, source, path)
        check = partial(check_rows, file, roughly=True) if path[0] == "items" else None
        if is_workbook(raw):
            sheet = read_sheet(
                raw, file, names, how.sheet, how.decimal == "comma", "`sheet`", check
            )
            return sheet.settled(read_any_cells(sheet.csv, file, names, all_))
        if how.sheet:
            raise _refuse((*path[:-1], "sheet"), f"`sheet` is for a workbook, and {source} is text")
        raw = decode(raw, file, how.encoding or self.encoding, "`encoding: NAME`").encode()
        if check and raw.count(b"\n") > limits.ITEM_ROWS:
            check(sum(1 for _ in islice(_FILLED_LINE.finditer(raw), limits.ITEM_ROWS + 10_000)))
        return read_any_cells(raw, file, names, all_)

    def _read(self, file: str, written: str, path: Path) -> bytes:
        if "\0" in file or not (_KINDS.search(file) and _KINDS.search(os.path.realpath(file))):
            advice = "Name a .csv, .tsv or .txt file, gzipped or not, or an .xlsx workbook."
            raise _refuse(path, f"{quoted(written)} is not a data file", advice)
        if not os.path.isfile(file):
            folder = FilePath(file).parent
            beside = sorted(x.name for x in folder.glob("*") if _KINDS.search(x.name))
            advice = "A path starts from the model's own folder."
            if beside:
                advice += f" {suggest(FilePath(file).name, beside)}"
            what = "is not an ordinary file" if os.path.exists(file) else "does not exist"
            raise _refuse(path, f"{file} {what}", advice)
        raw = read_bytes(file, limits.DATA_BYTES)
        with open(file, "rb") as opened:
            checksum = hashlib.file_digest(opened, "sha256").hexdigest()
            data_file = DataFile(written, opened.tell(), checksum)
        if data_file not in self.data.files:
            self.data.files.append(data_file)
        return raw

    def _curves(self, table: Table, path: Path) -> Curves:
        if not table.y or not (table.x or table.by):
            advice = (
                "Give `y`, the column of values, and what to look them up by: `x` for a column "
                "of numbers, `by` for columns of states, or both."
            )
            raise _refuse(path, f"the table {quoted(path[1])} must name its columns", advice)
        keys: dict[Path, str] = {(*path, "by", i): name for i, name in enumerate(table.by)}
        keys |= {(*path, key): name for key in "xy" if (name := getattr(table, key))}
        cells = self._rows(table, path, keys)
        if len({*cells.places.values()}) < len(keys):
            raise _refuse(path, "`x`, `y` and `by` name one column twice", "Name each once.")
        return curves_of(self._without_units(cells, table.by), table)

    def _items(self, items: Items, path: Path) -> ItemRows:
        if (items.file is None) == (items.columns is None):
            raise _refuse(path, f"the items {quoted(path[1])} need either `file` or `columns`")
        cells = self._rows(items, path, {(*path, "by"): items.by} if items.by else {}, all_=True)
        by = name_column(cells, items)
        return item_rows(self._without_units(cells, [by]), by, items.decimal)

    def _without_units(self, cells: Cells, labels: Sequence[str]) -> Cells:
        """With a warning where a unit would scale the numbers, as % or thousands would."""
        cells = without_units(cells, labels)
        for title, unit in cells.units.items():
            if _SCALE.search(unit) and "%" not in cells.columns[title]:
                message = f"{title} has the unit {quoted(unit)} in {os.path.basename(cells.file)}"
                message += ", and its numbers are read as they stand. Scale them in the formulas."
                self.data.notices.append(Notice("unit_not_applied", message))
        return cells

    def _rows(self, rows: Rows, path: Path, keys: dict[Path, str], all_: bool = False) -> Cells:
        """The columns that some keys of the model name, which must be there."""
        key = "file" if rows.columns is None else "columns"
        try:
            cells = self._cells(getattr(rows, key), (*path, key), rows, [*keys.values()], all_)
        except Ambiguous as twins:
            if all_:
                raise
            where = next(where for where, name in keys.items() if name == twins.name)
            key = str(where[2])
            letters = listing((f"`{key}: {letter_of(i)}`" for i in twins.places), "or")
            message = f"more than one column is called {quoted(twins.name)}"
            error = replace(twins.errors[0], message=f"{message}\nGive its letter: {letters}.")
            raise _NoColumn(error, where) from None
        _require(cells, keys)
        return cells

    def _posterior(self, parameter: Parameter, path: Path) -> Posterior:
        files = self._draws(parameter, path)
        faults = {name: error for draws in reversed(files) for name, error in draws.faults.items()}
        joined = {
            name: np.concatenate([draws.columns[name] for draws in files])
            for name in files[0].columns
            if name not in faults
        }
        if not joined and faults:
            raise ModelError([*faults.values()][:5])
        if not joined:
            raise _refuse((*path, "draws"), "no column holds draws of a parameter")
        if (weights := row_weights(files)) is None:
            weights = np.ones(len(next(iter(joined.values()))))
        if not (possible := weights > 0).any():
            raise _refuse((*path, "weight"), "every row has a weight of 0")
        if faults:
            first = str(next(iter(faults.values()))).partition("\n")[0]
            verb = "is" if len(faults) == 1 else "are"
            message = f"{listing(faults, most=4)} of {path[1]} cannot be read, and {verb} left out"
            self.data.notices.append(Notice("column_left_out", f"{message} ({first})."))
        rows = RowNumber(weights[possible])
        columns = {name: Column(values[possible], rows) for name, values in joined.items()}
        return Posterior(rows, columns, files[0].reserved | faults, files[0].weight)

    def _draws(self, parameter: Parameter, path: Path) -> list[Draws]:
        """The draws of each file that has some. All have the same columns."""
        sources: dict[Path, object] = {(*path, "draws"): parameter.draws}
        if isinstance(parameter.draws, list):
            sources = {(*path, "draws", i): source for i, source in enumerate(parameter.draws)}
        unweighted = folded(parameter.weight or "") == "none"
        named = [parameter.weight] if parameter.weight and not unweighted else []
        files, layouts = [], set()
        for where, source in sources.items():
            cells = self._cells(source, where, parameter, named, all_=True)
            _require(cells, {(*path, "weight"): name for name in named})
            weight = None if unweighted else parameter.weight or log_weight_title(cells)
            if draws := read_draws(cells, weight, parameter.decimal):
                files.append(draws)
                layouts.add((frozenset([*draws.columns, *draws.faults]), draws.are_logs))
            if len(layouts) > 1:
                raise _refuse(
                    where, f"{cells.file} does not have the same columns as the first file"
                )
        if not files:
            message = "no row is a draw: each is warm-up, a variational mean, or has a weight of 0"
            raise _refuse((*path, "draws"), message)
        return files

    def _covariance(self, written: Multinormal, path: Path) -> Array:
        """With NaN where a cell is empty. Named rows and columns may come in any order."""
        names = [*written.mean]
        cells = self._cells(written.covariance, path, written, names, all_=True)
        if cells.named:
            _require(cells, {(*path[:-1], "mean", name): name for name in names})
        columns = names if cells.named else [*cells.columns]
        labels = ([*map(folded, text.split("\n"))] for text in cells.columns.values())
        rows = next((x for x in labels if {*map(folded, names)} <= {*x}), None)
        if rows is None and not len(columns) == len(cells.lines) == len(names):
            message = f"{cells.file} must have a row and a column for each of {listing(names)}"
            raise _refuse(
                path,
                message,
                "Give the rows the same names as the columns, or leave out all other rows and "
                "columns.",
            )
        reader = CellReader(cells)
        numbers = reader.numbers(columns, written.decimal)
        if reader.errors:
            raise ModelError(reader.errors)
        rows = rows or [folded(name) for name in sorted(columns, key=cells.places.__getitem__)]
        order = [rows.index(folded(name)) for name in columns]
        return np.transpose([numbers[name][order] for name in columns])


def _in_memory(source: Any, path: Path, names: Sequence[str], all_: bool) -> Cells:
    index = source.index if path[0] != "parameters" and hasattr(source, "reset_index") else None
    if index is not None and (any(index.names) or index.dtype.kind not in "iu"):
        source = source.reset_index()  # a data frame that has its rows' names in its index
    columns = {str(key): source[key] for key in source.keys()} if hasattr(source, "keys") else {}  # noqa: SIM118
    columns = {k: x.tolist() if hasattr(x, "tolist") else x for k, x in columns.items()}
    lengths = {len(x) if isinstance(x, list | tuple | range) else 0 for x in columns.values()}
    if len(lengths) != 1 or not min(lengths):
        message = f"`{path[2]}` needs a file's name, or columns that are lists of one length"
        raise _refuse(path, message, "Columns are written {age: [60, 70], chance: [0.01, 0.03]}.")
    return cells_of(f"the columns of {path[1]}", columns, names, all_)


class _NoColumn(ModelError):
    """A fault in a header, for the key of the model at a `path`."""

    def __init__(self, error: FileError, path: Path) -> None:
        super().__init__([error])
        self.path = path


def _require(cells: Cells, keys: Mapping[Path, str]) -> None:
    for path, name in (entry for entry in keys.items() if entry[1] not in cells.columns):
        advice = suggest(name, filter(None, cells.header))
        advice = advice if cells.named else "Add a row that names the columns."
        message = f"there is no column {quoted(name)}\n{advice}"
        raise _NoColumn(FileError(cells.file, cells.header_line, 1, message), path)
    if faults := [cells.faults[name] for name in keys.values() if name in cells.faults]:
        raise ModelError(faults)
