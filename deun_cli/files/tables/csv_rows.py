"""Finds the header of a CSV file as spreadsheets save it, and collects the wanted columns."""

import csv
import io
import re
from array import array
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from deun_cli.errors import ModelError
from deun_cli.files.text import check_is_text, clean, encoding_for, fault, not_in
from deun_cli.phrases import folded, listing, quoted

_DELIMITERS = ";\t,|"
_ROWS_ABOVE_HEADER = 100
_CHUNK = 20_000
# Not a spreadsheet's error, such as #N/A or #DIV/0!, nor its ### or a label such as #1.
_COMMENT = re.compile(rb'^"?#(?![A-Z/0]+[!?]|N/A|\d|#+"?[,;\t])', re.MULTILINE)
_NUMBER = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}
_MEANS = {"mean", "average"}
# A last line that no file has. If it does not come out as a row, a quote has swallowed it.
_END = "\ue000end"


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


def total_row(cells: Cells) -> ModelError:
    message = "the last row looks like a total, not an observation\nDelete it."
    return fault(cells.file, message, cells.lines[-1])


def title_key(cell: str) -> str:
    return folded(clean(cell))


def _reader(raw: bytes, encoding: str, delimiter: str) -> Any:
    stream = io.TextIOWrapper(io.BytesIO(raw), encoding, newline="")
    return csv.reader(chain(stream, [_END]), delimiter=delimiter, skipinitialspace=True)


def read_cells(raw: bytes, file: str, names: Collection[str], encoding: str | None) -> Cells:
    """The columns that are named for a model's nodes and decisions."""
    check_is_text(raw, file)
    encoding = encoding_for(raw, file, encoding)
    try:
        starts = {d: _first_rows(_reader(raw, encoding, d)) for d in _DELIMITERS}
        if (found := _row_with(names, starts)) is None:
            message = "no row near the top names a node or a decision"
            raise fault(file, f"{message}\nName the columns as in the model: {listing(names)}.")
        reader = _reader(raw, encoding, found[0])
        header = [clean(cell).strip() for cell in next(islice(reader, found[1], None))]
        places = _places(header, names, file, reader.line_num)
        return _collect(reader, Cells(file, found[0], header, places, {}, array("q")))
    except UnicodeError as error:
        raise not_in(encoding, raw, file, error) from None


def read_any_cells(
    raw: bytes, file: str, names: Collection[str], encoding: str | None, every: bool
) -> Cells:
    """Those of the named columns that are there and, with `every`, the others under their titles.

    The file may also be as R, Stan and NumPy write it, and need not have a header.
    """
    check_is_text(raw, file)
    encoding = encoding_for(raw, file, encoding)
    try:
        raw = without_comments(
            raw if raw.isascii() and b"\0" not in raw else raw.decode(encoding).encode()
        )
    except UnicodeError as error:
        raise not_in(encoding, raw, file, error) from None
    starts = {d: _first_rows(_reader(raw, "utf-8", d)) for d in _DELIMITERS + " "}
    marked = {delimiter: starts[delimiter] for delimiter in _DELIMITERS}
    found = None if every else _row_with(names, marked) or _row_with(names, starts)
    delimiter, skip = found or _top_row(starts, file)
    first, *below = (row for row in starts[delimiter][skip:] if any(row) and row != [_END])
    reader, named = _reader(raw, "utf-8", delimiter), any(map(_is_title, first))
    header = [clean(cell).strip() for cell in first]
    if not named:
        header = [str(place + 1) for place in range(max(map(_width, [first, *below])))]
    elif _has_row_names(header, below, delimiter):
        header.insert(0, "")
    for _ in range(skip + named):
        next(reader)
    places = _wanted(header, names if named else (), every, file, reader.line_num)
    cells = Cells(
        file,
        delimiter,
        header,
        places,
        {},
        array("q"),
        named=named,
        header_line=reader.line_num or 1,
    )
    return _collect(reader, cells) if places else cells


def cells_of(
    file: str, columns: Mapping[str, Sequence[object]], names: Collection[str], every: bool
) -> Cells:
    """Of columns that are in memory. A row's line is its number."""
    header, rows = [clean(title).strip() for title in columns], [*columns.values()]
    places = _wanted(header, names, every, file, 1)
    texts = {
        name: "\n".join(["" if x is None else str(x).replace("\n", " ") for x in rows[i]])
        for name, i in places.items()
    }
    return Cells(file, ",", header, places, texts, array("q", range(1, len(rows[0]) + 1)))


def _wanted(
    header: list[str], names: Collection[str], every: bool, file: str, line: int
) -> dict[str, int]:
    places = _places(header, names, file, line)
    taken = set(places.values())
    for place, title in enumerate(header) if every else ():
        if place not in taken and places.setdefault(title, place) != place and title:
            message = f"more than one column is called {quoted(title)}\nRename or remove one."
            raise fault(file, message, line, place + 1)
    return places


def _is_title(cell: str) -> bool:
    return any(map(str.isalpha, re.sub(r"(?<=[\d.])[eE][+-]?\d|^NA$", "", cell)))


def _width(row: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)


def _top_row(starts: dict[str, list[list[str]]], file: str) -> tuple[str, int]:
    """The first row with the most titles that has as long a row below it; else the first row."""
    scores = {}
    for delimiter, rows in starts.items():
        filled = [(i, row) for i, row in enumerate(rows) if _width(row) and row != [_END]]
        for (i, row), (_, below) in zip(filled, [*filled[1:], *filled[-1:]], strict=True):
            titles = sum(map(_is_title, row))
            if titles and max(len(below), len(filled[-1][1])) >= _width(row):
                # Spaces part cells only where nothing else does.
                scores[delimiter, i] = (min(titles, 2), delimiter != " ", titles)
        if filled:
            numbers = sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in filled[-1][1])
            scores.setdefault((delimiter, filled[0][0]), (0, numbers > 1, 0))
    if not scores:
        raise fault(file, "the file has no rows")
    return max(scores, key=scores.__getitem__)


def _has_row_names(header: list[str], below: list[list[str]], delimiter: str) -> bool:
    """Whether it is as R's write.table has it: each row starts with a name that has no title."""
    if not below or any(_width(row) != _width(header) + 1 for row in below):
        return False
    firsts = [row[0] for row in below]
    counting = firsts == [str(i + 1) for i in range(len(firsts))]
    return len({*firsts}) == len(firsts) and (delimiter != "," or counting or _is_title(firsts[0]))


def without_comments(raw: bytes) -> bytes:
    """With those lines left blank, and also a repeated header and Stan's warm-up draws."""
    if not _COMMENT.search(raw):
        return raw
    lines, header, start = raw.splitlines(), None, 0
    remarks = [i for i, line in enumerate(lines) if _COMMENT.match(line)]
    comments = {i: lines[i].lstrip(b'"# ') for i in remarks}
    for i, line in enumerate(lines):
        if i in comments:
            warm = start + 1 if comments[i].startswith(b"Adaptation terminated") else i
            lines[warm : i + 1] = [b""] * (i + 1 - warm)
        elif line == header:
            lines[i], start = b"", i
        elif header is None and line.strip():
            header, start = line, i
            if i - 1 in comments and not _is_title(line.decode()):
                lines[i - 1], header = comments[i - 1], b"\0"  # NumPy's header is a comment
    return b"\n".join(lines)


def _whole_rows(reader: Any, cells: Cells) -> Iterator[list[str]]:
    """An open quote swallows the rows below it, up to the end or to the next quote."""
    start = reader.line_num + 1
    try:
        for row in reader:
            if reader.line_num > start and any(_holds_rows(cell, cells) for cell in row):
                break
            if row == [_END]:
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
    return cell.endswith(_END) or any(
        len(row) >= needed and not any(" " in row[i][:1] for i in cells.places.values())
        for row in below
    )


def _first_rows(reader: Iterator[list[str]]) -> list[list[str]]:
    try:
        return list(islice(reader, _ROWS_ABOVE_HEADER))
    except csv.Error:
        return []


def _row_with(names: Collection[str], starts: dict[str, list[list[str]]]) -> tuple[str, int] | None:
    """The delimiter and the row that give the most of some names."""
    wanted = set(map(folded, names))
    scores = {
        (delimiter, i): (len(wanted.intersection(map(title_key, row))), sum(map(bool, row)))
        for delimiter, rows in starts.items()
        for i, row in enumerate(rows)
    }
    return max(scores, key=scores.__getitem__) if scores and max(scores.values())[0] else None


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

    for row in _whole_rows(reader, cells):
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
    above = chunk[:-1]
    flush()
    if not last:
        raise fault(cells.file, "there are no rows below the header", header_line)
    unused = [i for i, cell in enumerate(last) if cell.strip() and i not in places.values()]
    labels = {i: title_key(last[i]).rstrip(":") for i in unused}
    cells.summary.extend(label for label in labels.values() if label in _TOTALS | _MEANS)
    if labels.get(0) in _TOTALS and not any(row[0] == last[0] for row in above):
        raise total_row(cells)
    cells.columns.update((name, clean("\n".join(parts))) for name, parts in pieces.items())
    return cells
