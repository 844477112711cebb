"""What each operation of an expression does to arrays. None of them gives NaN for valid input."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.model.factor import Array, Axis, Factor
from deun_cli.model.problems import Path

TINY = 1e-300
# What stands in for 0 where a distribution needs more, and 0 is rare enough to be let through.
_NEARLY_ZERO = 2.0**-52
# Numbers this close count as equal, so that 0.1 + 0.2 == 0.3 as on paper.
_ROUNDING = 2e-15
_SLACK = 1e-12


@dataclass(frozen=True)
class Lookup:
    """A table that is level past its ends. A step holds from its x on."""

    xs: tuple[float, ...]
    ys: tuple[float, ...]
    step: bool

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        return np.array(self.xs), np.array(self.ys)

    def __call__(self, x: Array) -> Array:
        xs, ys = self._arrays
        if not self.step:
            return np.asarray(np.interp(x, xs, ys))
        place = np.searchsorted(xs, x + _ROUNDING * np.abs(x), side="right")
        return np.asarray(ys[np.maximum(place - 1, 0)])


@dataclass(frozen=True)
class Domain:
    """What a value must be. It is a `fault` if not, and a rare one is held at the nearest bound.

    A `divisor` must keep one sign. `strict` leaves the bounds themselves out. Where a value at the
    bound would make a huge result, a `stand_in` takes its place, at which the result is 0 or mild.
    """

    fault: str
    advice: str
    path: Path
    offset: int | None = None
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    divisor: bool = False
    stand_in: float | None = None
    shows_value: bool = True  # false where the value is a helper that the user never wrote
    period: int | None = field(default=None, compare=False)

    @property
    def allowed(self) -> tuple[float, float]:
        """The bounds, with room for rounding."""
        if self.strict:
            return math.nextafter(self.low, math.inf), math.nextafter(self.high, -math.inf)
        return self.low - _SLACK, self.high + _SLACK

    def __call__(self, x: Array) -> Array:
        if self.divisor:
            return x
        if not self.strict:
            x = np.maximum(x, self.low) if self.low > -math.inf else x
            return np.asarray(np.minimum(x, self.high) if self.high < math.inf else x)
        if self.stand_in is not None:
            return np.where((x > self.low) & (x < self.high), x, self.stand_in)
        x = np.where(x > self.low, x, self.low + _NEARLY_ZERO)
        return np.where(x < self.high, x, self.high - _NEARLY_ZERO)


class Place(NamedTuple):
    """Where in the file a mean is written."""

    path: Path
    offset: int


class Program:
    """A long computation with several results, which lie along OUTPUT among its own `sizes`.

    `work` is its cost for one cell of its inputs, in operations on numbers. It bends sharply in the
    inputs at the places `kinked`, and may jump, but does not show where.
    """

    sizes: dict[Axis, int]
    work: float
    kinked: tuple[int, ...]
    jumps: bool
    summary: tuple[
        int, int, int, int, int, int
    ]  # periods, states, transitions, inputs, outputs, work

    def run(self, inputs: Sequence[Factor]) -> Factor:
        raise NotImplementedError


class Output(NamedTuple):
    """One result of a program, and the bounds that it cannot pass."""

    place: int
    low: float
    high: float


def normal_cdf(z: Array) -> Array:
    if z.size <= 64:
        flat = [math.erfc(-v / math.sqrt(2)) / 2 for v in z.ravel().tolist()]
        return np.array(flat).reshape(z.shape)
    from scipy.special import ndtr

    return np.asarray(ndtr(z))


def _equal(a: Array, b: Array) -> Array:
    return np.asarray((np.abs(a - b) <= _ROUNDING * np.abs(b)) * 1.0)


def _gate(a: Array, b: Array) -> Array:
    """0 times an overflow is still 0."""
    product = np.asarray(a * b)
    return np.where(a == 0, 0.0, product) if np.isnan(product.sum()) else product


def _ratio(a: Array, b: Array) -> Array:
    """A ratio whose divisor is 0 is left out: it counts as 0."""
    return np.asarray(a / (b if b.all() else np.where(b == 0, np.inf, b)))


def _power(a: Array, b: Array) -> Array:
    return np.asarray(np.float_power(a if a.all() else np.where((a == 0) & (b < 0), np.inf, a), b))


def _floor(x: Array) -> Array:
    return np.asarray(np.floor(x + np.minimum(_ROUNDING * np.abs(x), 1e-3)))


FUNCTIONS: dict[str, Callable[..., Array]] = {
    "mul": np.multiply,
    "gate": _gate,
    "div": _ratio,
    "pow": _power,
    "discount": _power,
    "period": lambda periods: periods,
    "exp": np.exp,
    "ln": lambda x: np.log(np.maximum(x, TINY)),
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "floor": _floor,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "normal_cdf": normal_cdf,
    "lt": lambda a, b: (a < b - _ROUNDING * np.abs(b)) * 1.0,
    "le": lambda a, b: (a <= b + _ROUNDING * np.abs(b)) * 1.0,
    "eq": _equal,
    "where": np.where,
    "estimate": lambda value, _error: value,
    "known mean": lambda value, _mean: value,
}
