"""Finds the columns of a model's own data: in memory, or as R, Stan and NumPy save them."""

import re
from array import array
from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile, zip_longest

from deun_cli.files.tables.csv_rows import (
    DELIMITERS,
    END,
    Ambiguous,
    Cells,
    collected,
    first_rows,
    is_letter,
    letter_of,
    places_of,
    row_with,
    rows_of,
    title_key,
)
from deun_cli.files.text import clean, fault

# Not a spreadsheet's #N/A, #DIV/0! or ###, nor a label such as #1 or a column called #.
_COMMENT = re.compile(rb'^"?#(?![A-Z/0]+[!?]|N/A|\d|#+"?[,;\t]|"?[,;\t]"?\w)', re.MULTILINE)
_VARIATIONAL = re.compile(rb"method ?= ?variational")
_NUMBER = re.compile(r"[+-]?[\d.,]+(?:[eE][+-]?\d+)?")


def read_any_cells(raw: bytes, file: str, names: Collection[str], every: bool) -> Cells:
    """The named columns that are there and, with `every`, the others under their titles.

    The file is UTF-8. It may also be as R, Stan and NumPy write it, and need not have a header.
    """
    raw = without_comments(raw)
    starts = {d: first_rows(rows_of(raw, d)) for d in DELIMITERS + " "}
    delimiter, skip = _named_row(names, starts) or _top_row(starts, file)
    skip = _with_split_header(starts[delimiter], skip, names)
    first, *below = (row for row in starts[delimiter][skip:] if any(row) and row != [END])
    reader, named = rows_of(raw, delimiter), any(map(_is_title, first))
    header = [clean(cell).strip() for cell in first]
    if not named:
        header = [str(place + 1) for place in range(max(map(_width, [first, *below])))]
    elif _has_row_names(header, below, delimiter):
        header.insert(0, "")
    for _ in range(skip + named):
        next(reader)
    if named and below and not any(map(_has_digits, below[0])):
        _check_spans(header, below[0], names, file, reader.line_num)
        header[_width(header) :] = below[0][_width(header) :]
    names = names if named else [*filter(is_letter, names)]
    places = _wanted(header, names, every, file, reader.line_num)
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
    return _without_footnotes(collected(reader, cells)) if places else cells


def _has_digits(cell: str) -> bool:
    return bool(re.match(r"\W*\d", cell))


def _check_spans(
    header: list[str], second: list[str], names: Collection[str], file: str, line: int
) -> None:
    """A title may stand over several columns, which the header's second row tells apart."""
    for name, first in places_of(header, names, file, line).items():
        rest = takewhile(
            lambda i: second[i].strip() and not "".join(header[i : i + 1]),
            range(first + 1, len(second)),
        )
        if (others := list(rest)) and second[first].strip():
            raise Ambiguous(file, line, name, [first, *others])


def _named_row(
    names: Collection[str], starts: dict[str, list[list[str]]]
) -> tuple[str, int] | None:
    """The delimiter and the row that have the most names. A lone letter may well be data."""
    marked = {delimiter: starts[delimiter] for delimiter in DELIMITERS}
    for wanted in (names, [name for name in names if not is_letter(name)]):
        if top := row_with(wanted, marked) or row_with(wanted, starts):
            titles = {*map(title_key, starts[top[0]][top[1]])}
            if all(title_key(name) in titles for name in filter(is_letter, wanted)):
                return top
    return None


def _with_split_header(rows: list[list[str]], top: int, names: Collection[str]) -> int:
    """The header's place. If the names are in two rows, they are all put into the lower."""
    wanted = {title_key(name) for name in names if not is_letter(name)}
    lacking = wanted - {*map(title_key, rows[top])}
    for other in (top - 1, top + 1) if lacking and lacking != wanted else ():
        if 0 <= other < len(rows) and lacking <= {*map(title_key, rows[other])}:
            upper, lower = (rows[place] for place in sorted((top, other)))
            known = {*map(title_key, lower)}
            joined = [
                above if title_key(above) in wanted - known and not own.strip() else own
                for above, own in zip_longest(upper, lower, fillvalue="")
            ]
            if wanted <= {*map(title_key, joined)}:
                lower[:] = joined
                return max(top, other)
    return top


def _without_footnotes(cells: Cells) -> Cells:
    """Without the last rows, if they have only words in the first of several columns."""
    while len(cells.lines) > 1 and _width(cells.header) > 1:
        lasts = {name: text[text.rfind("\n") + 1 :] for name, text in cells.columns.items()}
        filled = {cells.places[name]: last for name, last in lasts.items() if last.strip()}
        if filled.keys() != {0} or not re.search(r"[^\W\d]{2}.* \S", filled[0]):
            break
        cells.columns.update({x: cells.columns[x][: -len(last) - 1] for x, last in lasts.items()})
        cells.footnotes.insert(0, (cells.lines.pop(), filled[0]))
    return cells


def cells_of(
    file: str, columns: Mapping[str, Sequence[object]], names: Collection[str], every: bool
) -> Cells:
    """The cells of columns that are in memory. A row's line is its number."""
    header, rows = [clean(title).strip() for title in columns], [*columns.values()]
    places = _wanted(header, names, every, file, 1)
    texts = {name: "\n".join(map(_cell_text, rows[i])) for name, i in places.items()}
    return Cells(file, ",", header, places, texts, array("q", range(1, len(rows[0]) + 1)))


def _cell_text(value: object) -> str:
    """A data frame has None, NaN or NA where a cell is empty."""
    text = str(value).replace("\n", " ")
    return "" if text in ("None", "nan", "<NA>") and not isinstance(value, str) else text


def _wanted(
    header: list[str], names: Collection[str], every: bool, file: str, line: int
) -> dict[str, int]:
    places = places_of(header, names, file, line)
    letters = {letter_of(place): place for place in range(_width(header))}
    places |= {name: letters[name] for name in names if name not in places and name in letters}
    taken = set(places.values())
    for place, title in enumerate(header) if every else ():
        if place not in taken and places.setdefault(title, place) != place and title:
            raise Ambiguous(file, line, title, [places[title], place])
    return places


def _is_title(cell: str) -> bool:
    return any(map(str.isalpha, re.sub(r"(?<=[\d.])[eE][+-]?\d|^NA$", "", cell)))


def _width(row: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(row) if cell.strip()), default=0)


def _top_row(starts: dict[str, list[list[str]]], file: str) -> tuple[str, int]:
    """The first row with the most titles that has as long a row below it; else the first row."""
    scores = {}
    for delimiter, rows in starts.items():
        filled = [(i, row) for i, row in enumerate(rows) if _width(row) and row != [END]]
        for (i, row), (_, below) in zip(filled, [*filled[1:], *filled[-1:]], strict=True):
            titles = sum(map(_is_title, row))
            longest = max(len(below), len(filled[-1][1]))
            if titles and longest >= _width(row):
                # Spaces part cells only where nothing else does.
                scores[delimiter, i] = (min(titles, 2), delimiter != " ", titles, _width(row))
        if filled:
            numbers = sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in filled[-1][1])
            scores.setdefault((delimiter, filled[0][0]), (0, numbers > 1, 0, 0))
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
    """With those lines left blank, and a repeated header, Stan's warm-up and its ADVI's means."""
    if not _COMMENT.search(raw):
        return raw
    lines, header, start = raw.splitlines(), None, 0
    means_next = False
    remarks = [i for i, line in enumerate(lines) if _COMMENT.match(line)]
    comments = {i: lines[i].lstrip(b'"# ') for i in remarks}
    for i, line in enumerate(lines):
        if i in comments:
            warm = start + 1 if comments[i].startswith(b"Adaptation terminated") else i
            lines[warm : i + 1] = [b""] * (i + 1 - warm)
            means_next = means_next or bool(_VARIATIONAL.match(comments[i]))
        elif line == header:
            lines[i], start = b"", i
        elif header is None and line.strip():
            header, start = line, i
            if i - 1 in comments and not _is_title(line.decode()):
                lines[i - 1], header = comments[i - 1], b"\0"  # NumPy's header is a comment
        elif means_next and line.strip():
            lines[i], means_next = b"", False
    return b"\n".join(lines)
