"""Amounts of money as spreadsheets show them: $1,200, 12,50 EUR, or ($450) for a loss."""

import re

_CODES = "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|INR|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK"
_SIGN = rf"(?:[A-Z]{{0,3}}\$|[\u00a3\u00a5\u20a0-\u20bf]|{_CODES}|kr\.?|z\u0142|K\u010d)"
_AMOUNT = r"[\d.,]*\d"
_MONEY = re.compile(
    rf"(?P<open>[-+(]?) *(?P<before>{_SIGN})? *(?P<inner>[-(]?) *(?P<amount>{_AMOUNT}|-+)"
    rf" *(?P<close>\)?) *(?P<after>{_SIGN})? *(?P<end>\)?)"
)
_ANY_SIGN = re.compile(_SIGN)
_LEADING_SIGN = re.compile(rf"{_SIGN}[ (-]*\d")


def leads_with_sign(column: str) -> bool:
    """Whether its currency comes before the digits, as it does where commas part thousands."""
    return bool(_LEADING_SIGN.search(column))


def without_currency(column: str) -> tuple[str, dict[str, int]]:
    """A column with plain numbers for its money, and the first row of each currency in it."""
    rows: dict[str, int] = {}
    if not _ANY_SIGN.search(column):
        return column, rows
    cells = column.split("\n")
    for row, cell in enumerate(cells):
        money = _MONEY.fullmatch(cell) if len(cell) < 100 else None
        if not money or bool(money["before"]) == bool(money["after"]):
            continue
        marks = money["open"] + money["inner"] + money["close"] + money["end"]
        if marks in ("", "+", "-", "()"):
            rows.setdefault(money["before"] or money["after"], row)
            amount = money["amount"].strip("-") or "0"  # an accountant's dash
            cells[row] = amount if marks in ("", "+") else f"-{amount}"
    return "\n".join(cells), rows
