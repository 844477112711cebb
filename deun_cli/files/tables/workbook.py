"""One sheet of an Excel workbook, as the CSV that it stands for."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

from deun_cli import limits
from deun_cli.errors import DeunError
from deun_cli.extras import require
from deun_cli.files.tables.csv_rows import ROWS_ABOVE_HEADER, Cells, title_key
from deun_cli.files.text import fault
from deun_cli.phrases import listing, quoted, suggest

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref=["']([A-Z]+)(\d+):[A-Z]+(\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s/>]")
_CALCULATE_ON_LOAD = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
# The parts of a number format that do not act on the number: text, spacing, fill and currency.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')
_NEVER_CALCULATED = (
    "this formula has no saved result\n"
    "Open the workbook in Excel and save it, or put values in place of the formulas."
)

Place = tuple[int, int]  # a row from 1, and a column from 0


@dataclass
class Sheet:
    """A sheet as CSV, a line for a row, and the cells in it that have no value of their own."""

    csv: bytes = b""
    merged: set[Place] = field(default_factory=set)  # these repeat the cell above
    uncalculated: set[Place] = field(default_factory=set)

    def settled(self, cells: Cells) -> Cells:
        """The columns that were read from `csv`, with a fault for each that was never calculated.

        A row is dropped if, in those columns, it only continues the merged cells above it.
        """
        borrowed, cells = self.merged | self.uncalculated, replace(cells, in_sheet=True)
        if not borrowed or not cells.columns:
            return cells
        names, faults = {place: name for name, place in cells.places.items()}, {}
        for line, i in sorted(self.uncalculated, reverse=True):
            if i in names and line > cells.header_line - (not cells.named):
                faults[names[i]] = cells.error(line, names[i], _NEVER_CALCULATED)
        columns = {name: text.split("\n") for name, text in cells.columns.items()}
        touched = {line for line, _ in borrowed}
        kept = [
            line not in touched
            or any(columns[x][row] and (line, i) not in self.merged for i, x in names.items())
            for row, line in enumerate(cells.lines)
        ]
        return replace(cells.only(kept) if any(kept) else cells, faults=faults)


def read_sheet(
    raw: bytes,
    file: str,
    names: Collection[str],
    sheet: str | None,
    comma: bool,
    key: str = "--sheet",
    check_rows: Callable[[int], None] | None = None,
) -> Sheet:
    """The sheet that is asked for, or else the one with the most of these names.

    With `comma`, numbers get a decimal comma, as the sheet's text cells then have.
    `key` is how the user would name a sheet. `check_rows` gets their count before any is read.
    """
    require("excel", "a workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            if (
                sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
                > limits.DATA_BYTES
            ):
                raise fault(
                    file, f"unzipped, it is past the limit of {limits.DATA_BYTES // 2**20} MiB"
                )
            return _converted(raw, file, names, sheet, comma, key, check_rows)
    except DeunError:
        raise
    except Exception:  # the library fails in many ways on what it cannot read
        message = (
            "this cannot be read as an .xlsx workbook: it is damaged, locked, or of another kind"
        )
        raise fault(file, f"{message}\nSave it as .xlsx without a password, or as CSV.") from None


def _converted(
    raw: bytes,
    file: str,
    names: Collection[str],
    sheet: str | None,
    comma: bool,
    key: str,
    check_rows: Callable[[int], None] | None,
) -> Sheet:
    from openpyxl import load_workbook
    from openpyxl.utils import column_index_from_string

    book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    values = book[_chosen(book, file, names, sheet, key)]
    # In this mode the library tells nothing of merged cells.
    xml = zipfile.ZipFile(io.BytesIO(raw)).read(values._worksheet_path)  # type: ignore[attr-defined]
    if check_rows:
        check_rows(sum(b"v>" in row or b"is>" in row for row in xml.split(b"row>")))
    merges: dict[int, dict[int, int]] = {}  # by first row and column, the last row
    for column, first, last in _MERGED.findall(xml):
        merges.setdefault(int(first), {})[column_index_from_string(column.decode()) - 1] = int(last)
    converted = Sheet(uncalculated=_uncalculated(raw, values) if _FORMULA.search(xml) else set())
    text, carried, titled = io.StringIO(), dict[int, tuple[int, str]](), set[int]()
    writer, width = csv.writer(text, lineterminator="\n"), 1
    for line, row in enumerate(_rows(values), 1):
        texts = [_cell(cell, comma) for cell in row]
        if converted.uncalculated:
            # Under a title such a cell is a missing one, so that its row is still seen.
            for i in (i for i in range(len(texts)) if (line, i) in converted.uncalculated):
                texts[i] = "?" if i in titled else ""
            titled.update(i for i, cell in enumerate(texts) if cell)
        carried = {i: merge for i, merge in carried.items() if merge[0] >= line and merge[1]}
        for i, (_, label) in carried.items():
            texts += [""] * (i + 1 - len(texts))
            texts[i] = label
            converted.merged.add((line, i))
        carried |= {i: (end, texts[i]) for i, end in merges.get(line, {}).items() if texts[i:]}
        width = max(width, len(texts))  # as a spreadsheet pads the rows that it saves
        writer.writerow(texts + [""] * (width - len(texts)))
        if text.tell() > limits.DATA_BYTES:
            raise fault(file, f"the sheet is past the limit of {limits.DATA_BYTES // 2**20} MiB")
    converted.csv = text.getvalue().encode(errors="replace")
    return converted


def _uncalculated(raw: bytes, values: Any) -> set[Place]:
    """The formulas that have no result, or only the 0 that a library saves in place of one."""
    from openpyxl import load_workbook

    written = load_workbook(io.BytesIO(raw), read_only=True)[values.title]
    blanks, zeros, calculated = set[Place](), set[Place](), set[int]()
    for line, (formulas, results) in enumerate(zip(_rows(written), _rows(values), strict=True), 1):
        for i in (i for i, cell in enumerate(formulas) if cell.data_type == "f"):
            if results[i].data_type != "n" or results[i].value:
                calculated.add(i)
            else:
                (blanks if results[i].value is None else zeros).add((line, i))
    archive = zipfile.ZipFile(io.BytesIO(raw))
    parts = set(archive.namelist())
    about = b"".join(map(archive.read, parts & {"xl/workbook.xml", "docProps/app.xml"}))
    if _CALCULATE_ON_LOAD.search(about):
        return blanks | {(line, i) for line, i in zeros if i not in calculated}
    # Excel leaves a chain of its calculations, and LibreOffice its name.
    trusted = calculated or "xl/calcChain.xml" in parts or b"LibreOffice" in about
    return blanks if trusted else blanks | zeros


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # some writers state too few rows
    yield from sheet.iter_rows(min_row=1, min_col=1)


def _chosen(book: Any, file: str, names: Collection[str], sheet: str | None, key: str) -> str:
    titles = [each.title for each in book.worksheets]
    if sheet is not None:
        alike = [title for title in titles if title_key(title) == title_key(sheet)]
        if not alike:
            raise fault(file, f"there is no sheet {quoted(sheet)}\n{suggest(sheet, titles)}")
        return sheet if sheet in titles else str(alike[0])
    wanted = set(map(title_key, names))

    def matches(each: Any) -> int:
        rows = islice(_rows(each), ROWS_ABOVE_HEADER)
        return max(
            (len(wanted & {title_key(str(c.value)) for c in row}) for row in rows), default=0
        )

    scores = {
        each.title: matches(each) for each in book.worksheets if each.sheet_state == "visible"
    }
    best = [title for title, count in scores.items() if count == max(scores.values())]
    if not names:
        best = [title for title in best if _has_values(book[title])]
    if len(best) > 1 and (scores[best[0]] or not names):
        message = f"the sheets {listing(map(quoted, best))} all have columns of the model"
        raise fault(file, f"{message}\nChoose one with {key}.")
    return str((best or titles)[0])


def _has_values(sheet: Any) -> bool:
    return any(cell.value for row in islice(_rows(sheet), ROWS_ABOVE_HEADER) for cell in row)


def _cell(cell: Any, comma: bool) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split())
    percent = "%" in _LITERAL.sub("", cell.number_format or "")
    text = f"{value * 100:.15g}" if percent else repr(value)
    # A fourth decimal keeps 1.234 from reading as a thousand and more.
    if len(text.partition(".")[2]) == 3 and "e" not in text:
        text += "0"
    return text.replace(".", "," if comma else ".") + ("%" if percent else "")
