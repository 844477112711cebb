"""Finds the header of a CSV file as spreadsheets save it, and collects the wanted columns."""

import csv
import io
import re
from array import array
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, compress, islice
from typing import Any

from deun_cli.errors import FileError, ModelError
from deun_cli.files.text import clean, fault
from deun_cli.phrases import folded, listing, quoted

DELIMITERS = ";\t,|"
ROWS_ABOVE_HEADER = 100
_CHUNK = 20_000
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_MEANS = {"mean", "average"}
SUMMARIES = _TOTALS | _MEANS | {"subtotal"}
_LETTERS = re.compile(r"[A-Z]{1,2}")
_FENCE = re.compile(r"\s*+(?:```++|~~~++) ?\w*+[\s,;]*+")  # around a file pasted from Markdown
# A last line that no file has. If it does not come out as a row, a quote has swallowed it.
END = "\ue000end"


@dataclass(frozen=True)
class Cells:
    """A column is its cells joined by newlines, which takes far less room than a list."""

    file: str
    delimiter: str
    header: list[str]
    places: dict[str, int]
    columns: dict[str, str]
    lines: "array[int]"
    summary: list[str] = field(default_factory=list)  # such words as "mean" in the last row
    named: bool = True  # whether the file has a header
    header_line: int = 1
    faults: dict[str, FileError] = field(default_factory=dict)  # of columns that cannot be used
    in_sheet: bool = False
    units: dict[str, str] = field(default_factory=dict)  # from a row under the header
    footnotes: list[tuple[int, str]] = field(default_factory=list)  # left out, with their lines

    def column(self, name: str) -> list[str]:
        return self.columns[name].split("\n")

    def only(self, kept: Iterable[bool]) -> "Cells":
        """With the rows that are marked, of which there must be one."""
        kept = list(kept)
        columns = {name: "\n".join(compress(self.column(name), kept)) for name in self.columns}
        return replace(self, columns=columns, lines=array("q", compress(self.lines, kept)))

    def error(self, line: int, name: str, message: str) -> FileError:
        """A fault in one cell, which a workbook's user knows by a letter and a number."""
        column = self.places[name] + 1
        if self.in_sheet:
            message = f"in cell {letter_of(column - 1)}{line}, {message}"
        return FileError(self.file, line, column, message)

    def row_error(self, name: str, row: int, message: str) -> FileError:
        """The same, of a cell that is known by its place among the rows that were read."""
        return self.error(self.lines[row], name, message)


def total_row(cells: Cells) -> ModelError:
    message = "the last row looks like a total, not an observation\nDelete it."
    return fault(cells.file, message, cells.lines[-1])


def title_key(cell: str) -> str:
    return folded(clean(cell))


def rows_of(raw: bytes, delimiter: str) -> Any:
    """A CSV reader of UTF-8. It takes bytes, since a StringIO takes four times the room."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(raw), "utf-8", newline="")
    if b"`" in raw or b"~" in raw:
        lines = ("\n" if _FENCE.fullmatch(line) else line for line in lines)
    return csv.reader(chain(lines, [END]), delimiter=delimiter, skipinitialspace=True)


def read_cells(raw: bytes, file: str, names: Collection[str]) -> Cells:
    """The columns of some UTF-8 that are named for a model's nodes and decisions."""
    starts = {d: first_rows(rows_of(raw, d)) for d in DELIMITERS}
    if (top := row_with(names, starts)) is None:
        message = "no row near the top names a node or a decision"
        raise fault(file, f"{message}\nName the columns as in the model: {listing(names)}.")
    delimiter, skip = top
    reader = rows_of(raw, delimiter)
    header = [clean(cell).strip() for cell in next(islice(reader, skip, None))]
    places = places_of(header, names, file, reader.line_num)
    cells = Cells(file, delimiter, header, places, {}, array("q"), header_line=reader.line_num)
    return collected(reader, cells)


def _whole_rows(reader: Any, cells: Cells) -> Iterator[list[str]]:
    """An open quote swallows the rows below it, up to the end or to the next quote."""
    start = reader.line_num + 1
    try:
        for row in reader:
            if reader.line_num > start and any(_holds_rows(cell, cells) for cell in row):
                break
            if row == [END]:
                return
            start = reader.line_num + 1
            yield row
    except csv.Error:
        pass
    message = "a quote in this row is left open, and takes in the rows below\nClose or remove it."
    raise fault(cells.file, message, start)


def _holds_rows(cell: str, cells: Cells) -> bool:
    """A note may run over several lines too, but it does not read as data."""
    below = [line.split(cells.delimiter) for line in cell.splitlines()[1:]]
    needed = max(1, *cells.places.values()) + 1
    return cell.endswith(END) or any(
        len(row) >= needed and not any(" " in row[i][:1] for i in cells.places.values())
        for row in below
    )


def first_rows(reader: Iterator[list[str]]) -> list[list[str]]:
    try:
        return list(islice(reader, ROWS_ABOVE_HEADER))
    except csv.Error:
        return []


def row_with(names: Collection[str], starts: dict[str, list[list[str]]]) -> tuple[str, int] | None:
    """The delimiter and the row that give the most of some names."""
    wanted = set(map(folded, names))
    scores = {
        (delimiter, i): (len(wanted.intersection(map(title_key, row))), sum(map(bool, row)))
        for delimiter, rows in starts.items()
        for i, row in enumerate(rows)
    }
    return max(scores, key=scores.__getitem__) if scores and max(scores.values())[0] else None


def is_letter(name: str) -> bool:
    """Whether a spreadsheet has a column of this name."""
    return bool(_LETTERS.fullmatch(name))


def letter_of(place: int) -> str:
    first, last = divmod(place, 26)
    return (letter_of(first - 1) if first else "") + chr(ord("A") + last)


class Ambiguous(ModelError):
    """The columns at several `places` have one `name`."""

    def __init__(self, file: str, line: int, name: str, places: list[int]) -> None:
        self.name, self.places = name, places
        message = f"more than one column is called {quoted(name)}\nRename or remove one."
        super().__init__([FileError(file, line, places[1] + 1, message)])


def places_of(header: list[str], names: Collection[str], file: str, line: int) -> dict[str, int]:
    """The place of each name that a column has. An exact match beats one that differs in case."""
    alike: dict[str, list[int]] = {}
    for i, cell in enumerate(header):
        alike.setdefault(folded(cell), []).append(i)
    places = {}
    for name in names:
        near = alike.get(folded(name), [])
        near = [i for i in near if header[i] == name] or [i for i in near if header[i] not in names]
        if len(near) > 1:
            raise Ambiguous(file, line, name, near)
        if near:
            places[name] = near[0]
    return places


def collected(reader: Any, cells: Cells) -> Cells:
    """Fills `cells` with the rows that a CSV reader has left below the header."""
    width = max(i for i, name in enumerate(cells.header) if name) + 1
    places = cells.places
    pieces: dict[str, list[str]] = {name: [] for name in places}
    chunk: list[list[str]] = []
    last: list[str] = []

    def flush() -> None:
        for name, i in places.items() if chunk else ():
            piece = "\n".join([row[i] for row in chunk])
            if piece.count("\n") >= len(chunk):
                piece = "\n".join([" ".join(row[i].split()) for row in chunk])
            pieces[name].append(piece)
        chunk.clear()

    for row in _whole_rows(reader, cells):
        if not (row and row[0].strip(" \x1a\xa0")) and not "".join(row).strip(" \t\x1a\xa0"):
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        elif len(row) > width and "".join(row[width:]).strip():
            advice = "Give every column a name."
            if cells.delimiter == ",":
                advice = f"If the extra comma is a decimal one, save with semicolons. {advice}"
            message = f"this row has more cells than the {width} of the header\n{advice}"
            raise fault(cells.file, message, reader.line_num, width + 1)
        cells.lines.append(reader.line_num)
        chunk.append(last := row)
        if len(chunk) == _CHUNK:
            flush()
    above = chunk[:-1]
    flush()
    if not last:
        raise fault(cells.file, "there are no rows below the header", cells.header_line)
    unused = [i for i, cell in enumerate(last) if cell.strip() and i not in places.values()]
    labels = {i: title_key(last[i]).rstrip(":") for i in unused}
    cells.summary.extend(label for label in labels.values() if label in _TOTALS | _MEANS)
    if labels.get(0) in _TOTALS and not any(row[0] == last[0] for row in above):
        raise total_row(cells)
    cells.columns.update((name, clean("\n".join(parts))) for name, parts in pieces.items())
    return cells
