"""Numbers with the digits that are worth showing.

A figure is shown to a few significant digits, and no further than its error supports. So
rounding never moves it by more than that error, unless the error is too small to show at all.
"""

import math
from collections.abc import Iterable, Sequence

from deun_cli.views.units import is_multiple, singular

# A column is widened by so many decimals at most for the sake of its smallest figures.
_WIDENED = 3
# A gap below this share of the span is shown by itself, and does not widen the figures beside it.
_NEAR_TIE = 1e-8
_MOST_DECIMALS = 14


def supported_decimals(error: float) -> int:
    """Those down to the first digit of an error, or to its second if the first is a 1 or a 2."""
    return -math.floor(math.log10(error / 3)) if error > 0 else 300


def significant_decimals(value: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(abs(value))) if value else 0


def decimals_for(span: float, gaps: Iterable[float] = (), error: float = 0.0) -> int:
    """Enough to tell the scale, and to show three digits of the smallest gap that is real."""
    magnitude = math.floor(math.log10(span))
    wanted = 4 - magnitude if magnitude < 1 else max(0, min(3, 6 - magnitude))
    least = max(2 * error, _NEAR_TIE * span)
    return max([wanted, *(significant_decimals(gap, 3) for gap in gaps if abs(gap) > least)])


def are_whole(values: Sequence[float], error: float) -> bool:
    """Whether they are all known to be whole numbers, so that decimals would be only zeros."""
    return error < 1e-4 and all(
        abs(x - round(x, 0)) < 1e-6 and (x == 0 or abs(x) > 0.5) for x in values
    )


def fixed(value: float, decimals: int, sign: str = "") -> str:
    if abs(value) >= 1e12 or (abs(value) < 1e-4 and decimals > (7 if value else _MOST_DECIMALS)):
        digits = math.floor(math.log10(abs(value))) + decimals if value else 0
        shown = round(value, decimals) + 0.0 if digits < 0 else value
        return f"{shown:{sign}.{max(0, min(4, digits))}e}" if shown else "0"
    decimals = min(decimals, _MOST_DECIMALS)
    return f"{round(value, decimals) + 0.0:{sign},.{max(0, decimals)}f}"


def column_decimals(
    values: Sequence[float], errors: Sequence[float] | float, least: int = 0
) -> list[int]:
    """The same for all, and at least `least`, but for figures that are far smaller or surer."""
    errors = [errors] * len(values) if isinstance(errors, float | int) else errors
    noise = 1e-13 * max(map(abs, values), default=0.0)
    real = [
        x if abs(x) > max(error, noise) else 0.0 for x, error in zip(values, errors, strict=True)
    ]
    wanted = max(least, wanted_decimals(real))
    shared, found = min(wanted, supported_decimals(max(errors, default=0.0))), []
    for value, error in zip(real, errors, strict=True):
        own = min(significant_decimals(value, 3), supported_decimals(error)) if value else shared
        found.append(own if own > shared + (own > wanted) else shared)
    return found


def wanted_decimals(values: Iterable[float]) -> int:
    """For four digits of the largest figure, and three of the smallest if it is not far smaller."""
    needs = [significant_decimals(value, 4) for value in values if value] or [0]
    return max(0, min(needs), min(max(needs) - 1, min(needs) + _WIDENED))


def column(
    values: Sequence[float], errors: Sequence[float] | float, least: int = 0, sign: str = ""
) -> list[str]:
    places = column_decimals(values, errors, least)
    return [fixed(value, decimals, sign) for value, decimals in zip(values, places, strict=True)]


def adding_up(parts: Sequence[float], total: float, decimals: int) -> list[float]:
    """The parts, each rounded up or down so that they add up to the rounded total."""
    step = 10.0**-decimals
    counts = [round(part / step) for part in parts]
    missing = round(round(total, decimals) / step) - sum(counts)
    way = 1 if missing > 0 else -1
    for i in sorted(range(len(parts)), key=lambda i: way * (counts[i] - parts[i] / step))[
        : abs(missing)
    ]:
        counts[i] += way
    return [count * step for count in counts]


def short(value: float, digits: int = 4) -> str:
    """Significant digits, with no exponent for everyday sizes."""
    if 10**digits <= abs(float(f"{value:.{digits}g}")) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def beside(value: float, spread: float, digits: int = 4, error: float = 0.0) -> str:
    """With enough digits to see a difference of `spread`, however large the value is."""
    extra = math.log10(abs(value) / spread) if spread > 0 and value else 0.0
    digits = min(15, digits + max(0, math.floor(extra) - 1))
    if supported_decimals(error) < max(0, significant_decimals(value, digits)):
        return fixed(value, supported_decimals(error))
    return short(value, digits)


def error_text(error: float, most_decimals: int = 300) -> str:
    """Rounded up, at the last digit of the figure that it goes with."""
    if not error:
        return "0"
    places = min(most_decimals, supported_decimals(error))
    error = math.ceil(error * 10.0**places - 1e-9) / 10.0**places
    return fixed(error, places) if places < 7 else short(error, 2)


def with_error(text: str, error: float) -> str:
    """A figure as shown, with its error if that reaches the last digit."""
    digits, _, power = text.partition("e")
    places = len(digits.partition(".")[2]) - int(power or 0)
    return f"{text} +/- {error_text(error, places)}" if error >= 10.0**-places / 2 else text


def percent(share: float, error: float = 0.0) -> str:
    """To one decimal if the error allows. Only all or nothing is shown as that."""
    places = max(0, min(1, supported_decimals(100 * error)))
    least = 10.0**-places
    if 1e-10 < 100 * min(share, 1 - share) < least / 2:
        return f"<{least:.{places}f}%" if share < 0.5 else f">{100 - least:.{places}f}%"
    return f"{100 * share:.{places}f}%"


def with_unit(text: str, unit: str) -> str:
    """A figure and its unit, as in "2 jobs" and "1 job"."""
    if text.lstrip("+-") == "1" and not is_multiple(unit):
        unit = singular(unit) or (f"({unit})" if unit.endswith("s") else unit)
    return f"{text} {unit}" if unit else text


def draws_text(draws: int, effective: int | None) -> str:
    return f"{draws:,} draws" + (f" ({effective:,} effective)" if effective is not None else "")
