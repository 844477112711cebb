"""Reads the cells of a data file as numbers and as states."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from deun_cli.errors import FileError
from deun_cli.files.tables.csv_rows import Cells
from deun_cli.files.tables.money import leads_with_sign, without_currency
from deun_cli.model.dataset import no_value
from deun_cli.model.factor import Array
from deun_cli.model.network import Curve, Shape
from deun_cli.model.numbers import parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import folded, listing, quoted, suggest

Mark = Literal["point", "comma"]
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "-", "?"}
MISSING_LABELS = _MISSING - {"none"}  # which may well be a state
_MISSING_CELL = re.compile(
    f"^(?:{'|'.join(map(re.escape, sorted(_MISSING - {''})))})$", re.M | re.I
)
_PADDING = re.compile(r"^[ \t]+|[ \t]+$", re.M)
_GROUPING = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_UNIT_LABEL = re.compile(r"|-|units?:?|\(.*\)|\[.*\]", re.IGNORECASE)
_WIDE_FOR_SHARES = 20
_NO_PERCENT_SIGN = re.compile(r"^[^%\n]*[1-9][^%\n]*$", re.M)


def _misfit(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|\d+)"
    number = rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?(?: ?%)?"
    return re.compile(rf"^(?!(?:{number})?$).*", re.M | re.ASCII)


_MISFITS: dict[Mark, re.Pattern[str]] = {"point": _misfit(".", ","), "comma": _misfit(",", ".")}


class CellReader:
    """Collects `errors` as it reads. With a `model`, the columns are those of its nodes."""

    def __init__(self, cells: Cells, model: Model | None = None) -> None:
        self.cells, self.model = cells, model
        self.errors: list[FileError] = []

    def fail(self, name: str, row: int, message: str) -> None:
        self.errors.append(self.cells.error(self.cells.lines[row], name, message))

    def states(self, name: str, states: Sequence[str]) -> Array:
        """Positions among the states, and -1 where a cell is missing."""
        column = self.cells.column(name)
        loose: list[dict[object, int]] = [
            {key(state): i for i, state in enumerate(states)} for key in (str, folded, parse_number)
        ]
        exact, by_name, by_number = (index if len(index) == len(states) else {} for index in loose)
        codes, strays = {}, 0
        for cell in dict.fromkeys(column):
            text = cell.strip()
            number = parse_number(text.replace(",", ".")) if text else None
            code = exact.get(
                text, by_name.get(folded(text), None if number is None else by_number.get(number))
            )
            codes[cell] = -1 if code is None else code
            if code is None and text.casefold() not in MISSING_LABELS:
                self.fail(
                    name,
                    column.index(cell),
                    f"{quoted(text)} is not a value of {quoted(name)}\n{suggest(text, states)}",
                )
                if (strays := strays + 1) == 5:
                    return np.empty(0)
        return np.array([codes[cell] for cell in column], dtype=np.int32)

    def first_faults(self, names: Iterable[str]) -> dict[str, FileError]:
        """The first fault so far of each of these columns that has one."""
        by_place = {error.column - 1: error for error in reversed(self.errors)}
        places = self.cells.places
        return {name: by_place[places[name]] for name in names if places[name] in by_place}

    def numbers(self, names: list[str], decimal: Mark | None) -> dict[str, Array]:
        """A column that could have either decimal mark takes the one that the others show."""
        self.errors += (self.cells.faults[name] for name in names if name in self.cells.faults)
        plain = {name: _plain_floats(self.cells.columns[name]) for name in names}
        texts = {name: self.cells.columns[name] for name in names}
        texts |= {n: self._tidied(n, text) for n, text in texts.items() if plain[n] is None}
        marks: list[Mark] = [decimal] if decimal else list(_MISFITS)
        misfits = {
            name: {
                mark: None
                if mark == "point" and plain[name] is not None
                else _MISFITS[mark].search(text)
                for mark in marks
            }
            for name, text in texts.items()
        }
        fits = {name: [mark for mark in marks if not misfits[name][mark]] for name in names}
        shown = {fit[0] for fit in fits.values() if len(fit) == 1}
        columns = {}
        for name, text in texts.items():
            if not fits[name]:
                bad = max(filter(None, misfits[name].values()), key=re.Match.start)
                advice = "Write plain numbers without units, and use one decimal mark in a column."
                if not bad.start() and not _MISFITS["point"].search(text, bad.end()):
                    advice = "If this row holds units, delete it, or move them into the header."
                if self.model:
                    advice += " Leave a missing cell empty, or write NA."
                self.fail(
                    name,
                    text.count("\n", 0, bad.start()),
                    f"{quoted(bad[0])} in {quoted(name)} is not a number like the others\n{advice}",
                )
                continue
            mark = fits[name][0]
            if len(fits[name]) > 1 and (unsure := re.search(r"^.*[.,].*", text, re.M)):
                if len(shown) == 1:
                    (mark,) = shown
                elif "." not in text and leads_with_sign(self.cells.columns[name]):
                    mark = "point"  # as in $1,200
                elif self.cells.delimiter != "," or "," in text:
                    key = "--decimal" if self.model else "decimal:"
                    message = (
                        f"{quoted(unsure[0])} in {quoted(name)} could have a decimal mark or a "
                        "thousands separator\n"
                        f"Say which mark is the decimal one: {key} point or {key} comma."
                    )
                    self.fail(name, text.count("\n", 0, unsure.start()), message)
            if "%" in text:
                text = self.percentages(name, text)
            known = plain[name] if mark == "point" else None
            columns[name] = _floats(text, mark) if known is None else known
            if (huge := np.abs(columns[name]) > 1e150).any():
                self.fail(name, int(huge.argmax()), f"this value of {quoted(name)} is too large")
        return columns

    def _tidied(self, name: str, text: str) -> str:
        """The column without padding, spaces in numbers, marks of a missing value, or currency."""
        if not re.search(r"[^\d.,\n-]|^[.-]$", text, re.M):
            return text
        text = _PADDING.sub("", text).replace("\u2212", "-").replace("\u2013", "-")
        text, rows = without_currency(_GROUPING.sub("", _MISSING_CELL.sub("", text)))
        if len(rows) > 1:
            message = (
                f"{quoted(name)} has amounts in {listing(rows)}\nConvert them to one currency."
            )
            self.fail(name, [*rows.values()][1], message)
        return text

    def percentages(self, name: str, text: str) -> str:
        """The column without its % signs, if the node counts in percent."""
        curve = self.model.network.utilities.get(name) if self.model else None
        if bare := _NO_PERCENT_SIGN.search(text):
            message = f"{quoted(bare[0])} has no % sign, and other cells of {quoted(name)} have one"
            advice = "Write all of them with it, or none."
            self.fail(name, text.count("\n", 0, bare.start()), f"{message}\n{advice}")
        elif self.model and self.model.in_percent(name):
            return text.replace("%", "")
        elif (
            isinstance(curve, Curve | Shape)
            and abs(float(curve.best - curve.worst)) >= _WIDE_FOR_SHARES
        ):
            message = f"{quoted(name)} has % signs, but its range is too wide for 30% to mean 0.3"
            advice = 'If 30% is the number 30, give the node `unit: "%"`.'
            self.fail(name, text.count("\n", 0, text.index("%")), f"{message}\n{advice}")
        return text


def empty_cell(cells: Cells, name: str, row: int) -> FileError:
    return cells.row_error(name, row, no_value(name))


def complete_numbers(
    cells: Cells, names: list[str], decimal: Mark | None
) -> tuple[dict[str, Array], dict[str, FileError]]:
    """The columns that have a number in every row, and the first fault of each other one."""
    reader = CellReader(cells)
    numbers = reader.numbers(names, decimal)
    for name, values in numbers.items():
        if (empty := np.isnan(values)).any():
            reader.errors.append(empty_cell(cells, name, int(empty.argmax())))
    faults = reader.first_faults(names)
    return {name: values for name, values in numbers.items() if name not in faults}, faults


def is_missing(cell: str) -> bool:
    return cell.strip().casefold() in _MISSING


def without_units(cells: Cells, labels: Collection[str]) -> Cells:
    """Without a first row that has words above all the numbers, and that is no row of data.

    It is one if it has a name in a column of `labels`, unless that says "unit" or is in brackets.
    """
    tops = {name: text.split("\n", 2)[:2] for name, text in cells.columns.items()}
    if len(cells.lines) < 2 or not all(_UNIT_LABEL.fullmatch(tops[x][0].strip()) for x in labels):
        return cells
    above = [x for name, (x, below) in tops.items() if name not in labels and _is_number(below)]
    if all(map(is_missing, above)) or any(map(_is_number, above)):
        return cells
    units = {name: top.strip() for name, (top, _) in tops.items() if name not in labels}
    return replace(cells.only([False, *[True] * (len(cells.lines) - 1)]), units=units)


def _is_number(cell: str) -> bool:
    """Whether it is one in some notation. A unit such as $000 is none."""
    bare = without_currency(_GROUPING.sub("", cell.strip()))[0]
    return bool(re.fullmatch(r"(?!-?000$)[-+\u2212]?[.,]?\d[\d.,]*(?:[eE][+-]?\d+)? ?%?", bare))


def _plain_floats(text: str) -> Array | None:
    """A column as a program writes it, which is many times quicker to read than to examine."""
    if text.isascii() and not text.encode().translate(None, b"0123456789.eE+-\n"):
        with suppress(ValueError):
            return np.array(text.split("\n"), dtype=float)
    return None


def _floats(text: str, mark: Mark) -> Array:
    text = text.replace(",", "") if mark == "point" else text.replace(".", "").replace(",", ".")
    if "%" in text:
        return np.array(
            [
                float(c[:-1]) / 100 if c.endswith("%") else float(c or "nan")
                for c in text.split("\n")
            ]
        )
    return np.array([float(cell or "nan") for cell in text.split("\n")])
