"""Results for programs: JSON and CSV."""

import csv
import dataclasses
import io
import json
from collections.abc import Iterable
from typing import Any


def to_json(result: object) -> str:
    """One line, so that several results make a JSON Lines stream."""
    return json.dumps(result, default=_fields, allow_nan=False)


def _fields(value: Any) -> object:
    if not dataclasses.is_dataclass(value):
        return value.item()  # one of NumPy's numbers
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, row) for row in rows)
    return text.getvalue()


def _inert(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula."""
    formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if formula else cell
