"""Decimal numbers as people type them."""

import math
import re
from itertools import pairwise

# Stands for a number whose fault is already reported. No user can type it.
UNREADABLE = "\0"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = re.compile(
    rf"([+-]?(?:{_DIGITS}\.?(?:{_DIGITS})?|\.{_DIGITS})(?:[eE][+-]?[0-9]+)?) ?(%?)"
)
_DASHES = str.maketrans(dict.fromkeys("\u2212\u2013\u2012\u2011\u2010", "-"))


def parse_number(text: str) -> float | None:
    """The finite number that `text` spells, or None."""
    if len(text) > 400:
        return None
    match = _NUMBER.fullmatch(text) or _NUMBER.fullmatch(text.strip().translate(_DASHES))
    if not match:
        return None
    value = float(match[1])
    if not math.isfinite(value):
        return None
    return value / 100 if match[2] else value


def number_advice(text: str) -> str | None:
    """How to mend text that was meant as a number but is none."""
    text = text.strip().translate(_DASHES)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", text):
        advice = f"Write {text.replace(',', '')} without commas"
        ambiguous = text.count(",") == 1 and "." not in text
        return advice + (f", or {text.replace(',', '.')} for a decimal." if ambiguous else ".")
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)? ?%?", text):
        return f"Write {text.replace(',', '.')}, with a decimal point."
    if re.fullmatch(r"[+-]?\.?(nan|inf|infinity)|[+-]?[\d.]+e\+?\d{3,}", text, re.IGNORECASE):
        return "Numbers must be finite."
    if re.fullmatch(r"\d+ ?/ ?\d+", text):
        return "Write a fraction as a decimal."
    if re.search(r"^\W{0,2}\d", text):
        return "Write digits alone, such as 1200.5, 1e-3 or 60%, with no unit or separator."
    return None


def count_advice(entries: object, wanted: int) -> str:
    """For a list of the wrong length: the advice on decimal commas, if they could be the cause."""
    texts = [*map(str, entries)] if isinstance(entries, list) else []
    splits = sum(a.lstrip("+-").isdigit() and b.rstrip("%").isdigit() for a, b in pairwise(texts))
    if wanted < len(texts) <= min(2 * wanted, wanted + splits):
        return "Commas separate the entries, so write decimals with a point."
    return ""


def interval_advice(entries: object) -> str:
    """For an interval that is not two numbers."""
    numbers = [parse_number(str(entry)) for entry in entries] if isinstance(entries, list) else []
    if len(numbers) == 3 and (None in numbers or numbers == sorted(x or 0.0 for x in numbers)):
        return "Leave the middle one out, or write `pert: {min: ..., mode: ..., max: ...}`."
    return count_advice(entries, 2)


def roundest(low: float, high: float) -> float:
    """The number with the fewest digits in an interval."""
    each = (float(f"{(low + high) / 2:.{digits}e}") for digits in range(17))
    return next((x for x in each if low <= x <= high), low)
