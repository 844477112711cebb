"""Finds the header of a CSV file as spreadsheets save it, and collects the wanted columns."""

import csv
import io
import re
from array import array
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from deun_cli.files.text import check_is_text, clean, encoding_of, fault
from deun_cli.model.problems import listing, quoted

_DELIMITERS = ";\t,|"
_ROWS_ABOVE_HEADER = 100
_CHUNK = 20_000
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "summe", "gesamt"}


@dataclass(frozen=True)
class Cells:
    """A column is its cells joined by newlines, which takes far less room than a list."""

    file: str
    delimiter: str
    header: list[str]
    places: dict[str, int]
    columns: dict[str, str]
    lines: "array[int]"


def folded(name: str) -> str:
    """The same for names that differ in case, spacing, or R's and SQL's marks for a space."""
    return " ".join(re.sub(r"(?<=\w)[_.](?=\w)", " ", clean(name)).casefold().split())


def read_cells(raw: bytes, file: str, names: Collection[str]) -> Cells:
    check_is_text(raw, file)
    encoding = encoding_of(raw)

    def rows(delimiter: str) -> Any:
        stream = io.TextIOWrapper(io.BytesIO(raw), encoding, newline="")
        return csv.reader(stream, delimiter=delimiter, skipinitialspace=True)

    try:
        delimiter, skip = _find_header({d: _first_rows(rows(d)) for d in _DELIMITERS}, names, file)
        reader = rows(delimiter)
        header = [clean(cell).strip() for cell in next(islice(reader, skip, None))]
        places = _places(header, names, file, reader.line_num)
        return _collect(reader, Cells(file, delimiter, header, places, {}, array("q")))
    except csv.Error as error:
        raise fault(
            file, f"cannot read this row: {error}\nIs a quote left open?", reader.line_num
        ) from None
    except UnicodeError:
        raise fault(
            file, f"the file starts as {encoding} but does not go on so\nSave it again as UTF-8."
        ) from None


def _first_rows(reader: Iterator[list[str]]) -> list[list[str]]:
    try:
        return list(islice(reader, _ROWS_ABOVE_HEADER))
    except csv.Error:
        return []


def _find_header(
    starts: dict[str, list[list[str]]], names: Collection[str], file: str
) -> tuple[str, int]:
    """The delimiter and the row that give the most of the model's names."""
    wanted = set(map(folded, names))
    scores = {
        (delimiter, i): (len(wanted.intersection(map(folded, row))), sum(map(bool, row)))
        for delimiter, rows in starts.items()
        for i, row in enumerate(rows)
    }
    if not scores or max(scores.values())[0] == 0:
        raise fault(
            file,
            (
                "no row near the top names a node or a decision\n"
                f"Name the columns as in the model: {listing(names)}."
            ),
        )
    return max(scores, key=scores.__getitem__)


def _places(header: list[str], names: Collection[str], file: str, line: int) -> dict[str, int]:
    alike: dict[str, list[int]] = {}
    for i, cell in enumerate(header):
        alike.setdefault(folded(cell), []).append(i)
    places = {}
    for name in names:
        near = [
            i for i in alike.get(folded(name), ()) if header[i] == name or header[i] not in names
        ]
        if len(near) > 1:
            raise fault(
                file,
                f"more than one column is called {quoted(name)}\nRename or remove one.",
                line,
                near[1] + 1,
            )
        if near:
            places[name] = near[0]
    return places


def _collect(reader: Any, cells: Cells) -> Cells:
    width = max(i for i, name in enumerate(cells.header) if name) + 1
    header_line, places = reader.line_num, cells.places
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

    for row in reader:
        if not (row and row[0].strip(" \x1a\xa0")) and not "".join(row).strip(" \t\x1a\xa0"):
            continue
        if len(row) < width:
            row += [""] * (width - len(row))
        elif len(row) > width and "".join(row[width:]).strip():
            advice = "If the extra comma is a decimal one, save with semicolons. " * (
                cells.delimiter == ","
            )
            message = (
                f"this row has more cells than the {width} of the header\n"
                f"{advice}Give every column a name."
            )
            raise fault(cells.file, message, reader.line_num, width + 1)
        cells.lines.append(reader.line_num)
        chunk.append(last := row)
        if len(chunk) == _CHUNK:
            flush()
    flush()
    if not last:
        raise fault(cells.file, "there are no rows below the header", header_line)
    if any(
        folded(cell).rstrip(":") in _TOTALS
        for i, cell in enumerate(last)
        if i not in places.values()
    ):
        raise fault(
            cells.file,
            "the last row looks like a total, not an observation\nDelete it.",
            cells.lines[-1],
        )
    cells.columns.update((name, clean("\n".join(parts))) for name, parts in pieces.items())
    return cells
