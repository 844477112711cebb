"""One sheet of an Excel workbook, as the CSV that it stands for."""

import csv
import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from itertools import islice
from typing import Any

from deun_cli import limits
from deun_cli.errors import DeunError
from deun_cli.extras import require
from deun_cli.files.tables.csv_rows import title_key
from deun_cli.files.text import fault
from deun_cli.phrases import listing, quoted, suggest

_ROWS_ABOVE_HEADER = 100


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_as_csv(
    raw: bytes,
    file: str,
    names: Collection[str],
    sheet: str | None,
    comma: bool,
    key: str = "--sheet",
) -> bytes:
    """With `comma`, numbers get a decimal comma, as the sheet's text cells then have.

    `key` is how the user would name a sheet.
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
            return _converted(raw, file, names, sheet, comma, key)
    except DeunError:
        raise
    except Exception:  # the library fails in many ways on what it cannot read
        message = (
            "this is no .xlsx workbook that can be read: it is damaged, locked, or of another kind"
        )
        raise fault(file, f"{message}\nSave it as .xlsx without a password, or as CSV.") from None


def _converted(
    raw: bytes, file: str, names: Collection[str], sheet: str | None, comma: bool, key: str
) -> bytes:
    from openpyxl import load_workbook

    values, written = (
        load_workbook(io.BytesIO(raw), read_only=True, data_only=only) for only in (True, False)
    )
    title = _chosen(values, file, names, sheet, key)
    text, blanks = io.StringIO(), set()
    writer = csv.writer(text, lineterminator="\n")
    for line, row in enumerate(_rows(values[title]), 1):
        writer.writerow([_cell(cell, comma) for cell in row] or [""])
        blanks |= {
            (line, i)
            for i, c in enumerate(row)
            if c.value is None and c.data_type == "n" and hasattr(c, "row")
        }
        if text.tell() > limits.DATA_BYTES:
            raise fault(file, f"the sheet is past the limit of {limits.DATA_BYTES // 2**20} MiB")
    for line, row in enumerate(_rows(written[title]) if blanks else (), 1):
        for i in (i for i, cell in enumerate(row) if cell.data_type == "f" and (line, i) in blanks):
            message = "this formula has no saved result\nOpen the workbook in Excel, and save it."
            raise fault(file, message, line, i + 1)
    return text.getvalue().encode(errors="replace")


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
        rows = islice(_rows(each), _ROWS_ABOVE_HEADER)
        return max(
            (len(wanted & {title_key(str(c.value)) for c in row}) for row in rows), default=0
        )

    found = {each.title: matches(each) for each in book.worksheets if each.sheet_state == "visible"}
    best = [title for title, count in found.items() if count == max(found.values())]
    best = (
        best
        if names
        else [
            x
            for x in best
            if any(c.value for row in islice(_rows(book[x]), _ROWS_ABOVE_HEADER) for c in row)
        ]
    )
    if len(best) > 1 and (found[best[0]] or not names):
        message = f"the sheets {listing(map(quoted, best))} all have columns of the model"
        raise fault(file, f"{message}\nChoose one with {key}.")
    return str((best or titles)[0])


def _cell(cell: Any, comma: bool) -> str:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else " ".join(str(value).split())
    percent = "%" in (cell.number_format or "").replace('"%"', "").replace("\\%", "")
    text = f"{value * 100:.15g}" if percent else repr(value)
    # A fourth decimal keeps 1.234 from reading as a thousand and more.
    text += "0" * (len(text.partition(".")[2]) == 3 and "e" not in text)
    return text.replace(".", "," if comma else ".") + "%" * percent
