"""Interval arithmetic: bounds on an operation's value, from bounds on its arguments.

The ends may be numbers, or arrays that hold many intervals. The bounds may be far too wide.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.formulas.operations import FUNCTIONS, Domain, Lookup

Interval = tuple[Any, Any]

_LEAST = 5e-324
_RISING = ("exp", "ln", "sqrt", "floor", "min", "max", "logistic", "normal_cdf")
_POSITIVE = ("exp", "logistic", "normal_cdf")
_ROUNDING = 1e-14  # more than a comparison allows for


def enclosure(op: str, data: Any, args: Sequence[Interval], squares: bool) -> Interval | None:
    """The bounds of an operation's result, from those of its arguments.

    None if the operation has no rule. It `squares` if its two arguments are one expression.
    """
    lows, highs = zip(*args, strict=True)
    if op == "add":
        return sum(lows), sum(highs)
    if op in _RISING:
        low, high = (FUNCTIONS[op](*map(np.asarray, ends)) for ends in (lows, highs))
        return np.maximum(low, _LEAST) if op in _POSITIVE else low, high
    if op in ("estimate", "known mean"):
        return args[0]
    if op == "abs":
        return _magnitude(*args[0])
    if op == "mul" and squares:
        low, high = _magnitude(*args[0])
        return np.maximum(low * low, _LEAST * (low > 0)), high * high
    if op in ("mul", "gate", "div", "pow"):
        return _product(op, *args)
    if op in ("lt", "le", "eq"):
        below, above = _is_below(highs[0], lows[1]), _is_below(highs[1], lows[0])
        return (0.0, 1.0 - (below | above)) if op == "eq" else (1.0 * below, 1.0 - above)
    if op == "where":
        true, false = (lows[0] > 0) | (highs[0] < 0), (lows[0] == 0) & (highs[0] == 0)
        low, high = (
            np.where(true, ends[1], np.where(false, ends[2], outer(*ends[1:])))
            for ends, outer in ((lows, np.minimum), (highs, np.maximum))
        )
        return low, high
    if op == "lookup":
        return _looked_up(data, *args[0])
    return _held(data, *args[0]) if op == "hold" else None


def is_monotone(op: str, data: Any, place: int, args: Sequence[Array]) -> bool:
    """Whether an operation only rises or only falls, as one argument runs through these values."""
    if op in ("pow", "abs") or (op == "div" and place == 1):
        return bool((args[op == "div"] > 0).all())
    if op == "hold":
        return data.stand_in is None or np.array_equal(data(args[0]), args[0])
    return op in ("add", "mul", "gate", "div", "lt", "le", *_RISING)


def _is_below(a: Any, b: Any) -> Any:
    return np.less(a, b - _ROUNDING * np.abs(b))


def _magnitude(low: Any, high: Any) -> Interval:
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _product(op: str, left: Interval, right: Interval) -> Interval:
    """Of a product, a ratio or a power. Away from 0, each is at its extremes in the corners."""
    function = {"div": np.divide, "pow": np.float_power}.get(op, np.multiply)
    sides = (side[:1] if side[0] is side[1] else side for side in (left, right))
    corners = [function(a, b) for a, b in product(*sides)]
    corners = [_where(np.isnan(corner), 0.0, corner) for corner in corners]
    low, high = reduce(np.minimum, corners), reduce(np.maximum, corners)
    positive, unbounded = (left[0] > 0) & (right[0] > 0), False
    if op == "div":
        unbounded = (right[0] <= 0) & (right[1] >= 0)
    elif op == "pow":
        positive, signed = left[0] > 0, left[0] < 0
        whole, passes = (right[0] == right[1]) & (right[0] % 1 == 0), signed & (left[1] >= 0)
        low = _where(passes, np.minimum(low, 0.0), low)
        unbounded = (signed & np.logical_not(whole)) | (passes & (right[0] < 0))
    low = _where(positive & (low <= 0), _LEAST, low)
    return _where(unbounded, -np.inf, low), _where(unbounded, np.inf, high)


def _where(rare: Any, then: Any, otherwise: Any) -> Any:
    return np.where(rare, then, otherwise) if np.any(rare) else otherwise


def _looked_up(table: Lookup, low: Any, high: Any) -> Interval:
    """Between two of its points, a table only rises or only falls."""
    first, last = table(np.asarray(low)), table(np.asarray(high))
    bent = (np.searchsorted(table.xs, low) != np.searchsorted(table.xs, high)) | (high == np.inf)
    return (
        np.where(bent, min(table.ys), np.minimum(first, last)),
        np.where(bent, max(table.ys), np.maximum(first, last)),
    )


def _held(domain: Domain, low: Any, high: Any) -> Interval:
    least, most = domain.allowed if domain.strict else (domain.low, domain.high)
    ends = np.clip(low, least, most), np.clip(high, least, most)
    if domain.stand_in is None:
        return ends
    valid = (low >= least) & (high <= most)
    return (
        np.where(valid, low, np.minimum(ends[0], domain.stand_in)),
        np.where(valid, high, np.maximum(ends[1], domain.stand_in)),
    )
