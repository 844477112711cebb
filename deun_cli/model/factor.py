"""Arrays with named axes. Broadcasting over the names is the paper's ∘ product."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from math import prod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deun_cli import limits
from deun_cli.errors import TooLarge
from deun_cli.refusals import TableTooLarge

Array = NDArray[Any]
# A decision's or a categorical node's axis is its name. Any other is (kind, name).
Axis = str | tuple[str, str]

_INSTANCE = re.compile(r"(.*)\[(\d{1,9})\]")

CASE: Axis = ("case", "")  # variants of one model, evaluated together
TERM: Axis = ("term", "")  # the terms of multilinear corners
DRAW: Axis = ("draw", "")  # sampled points
PERIOD: Axis = ("period", "")  # in the one period that stands for all: which it is
TRANSITION: Axis = ("transition", "")  # likewise: which way the states go in it
COURSE: Axis = ("course", "")  # a figure for each period, seen from outside them
ELAPSED: Axis = ("elapsed", "")  # likewise, of a program whose figures the periods then read
OUTPUT: Axis = ("output", "")  # the results of one program
MEASURE: Axis = ("measure", "")  # values whose means are wanted together
KNOT: Axis = ("knot", "")  # the points of a piecewise linear utility


def bit(attribute: str) -> Axis:
    """The axis on which 0 is the attribute's worst value and 1 its best."""
    return ("bit", attribute)


class Helper(str):
    """The name of a node that the tool adds on behalf of its `owner`. No user can type it."""

    owner: str

    @classmethod
    def of(cls, owner: str) -> Self:
        name = cls(f"{owner}\0{cls.__name__}")
        name.owner = owner.owner if isinstance(owner, Helper) else owner
        return name


class Reading(Helper):
    """A categorical node that says where an observed quantity lies."""


class Listed(Helper):
    """A categorical node whose states are the few values that a quantity can take."""


class Measurement(Helper):
    """A quantity with noise added."""


class Innovation(Helper):
    """An independent source of chance, from which tied parameters are made."""


class Valued(Helper):
    """An attribute's value, as a utility sees it."""


class Asked(str):
    """The name of a node that is a formula in a question, and no part of the file."""


def is_asked(path: Sequence[str | int]) -> bool:
    """Whether a place is inside a formula in a question."""
    return any(isinstance(step, Asked) for step in path[1:2])


class Repeated(Helper):
    """A repeated node, as the one period that stands for all of them names it.

    It is `lag` periods back or, where that varies, in the period that `periods` lists for each.
    """

    lag: int | None
    periods: tuple[int, ...]

    @classmethod
    def back(cls, owner: str, lag: int | None, periods: tuple[int, ...] = ()) -> Self:
        name = cls(f"{owner}\0{lag}{hash(periods) if periods else ''}")
        name.owner, name.lag, name.periods = owner, lag, periods
        return name

    def instance_in(self, period: int) -> str:
        meant = self.periods[period - 1] if self.lag is None else max(0, period - self.lag)
        return instance(self.owner, meant)


def now(name: str) -> Repeated:
    return Repeated.back(name, 0)


def before(name: str) -> Repeated:
    return Repeated.back(name, 1)


def instance(name: str, period: int) -> str:
    return f"{name}[{period}]"


def template(name: str) -> tuple[str, int | None]:
    """The name and the period in one such as health[3]."""
    match = _INSTANCE.fullmatch(name)
    return (match[1], int(match[2])) if match else (name, None)


def names_in(axes: Iterable[Axis]) -> list[str]:
    """The user's names behind some axes."""
    names = (axis if isinstance(axis, str) else axis[1] for axis in axes)
    owners = (name.owner if isinstance(name, Helper) else name for name in names)
    return [name for name in dict.fromkeys(owners) if name]


def attributes_in(axes: Iterable[Axis]) -> list[str]:
    """The attributes whose bits are among the axes of a utility or of some corners."""
    return names_in(axis for axis in axes if not isinstance(axis, str))


def too_large(axes: Iterable[Axis], cells: float) -> TooLarge:
    return TableTooLarge(names_in(axes), cells)


class Factor:
    """A table of numbers with one named axis for each dimension. Never changed in place."""

    __slots__ = ("axes", "values")
    __array_ufunc__ = None

    def __init__(self, axes: tuple[Axis, ...], values: ArrayLike) -> None:
        self.axes = axes
        self.values: Array = np.asarray(values)

    def __repr__(self) -> str:
        return f"Factor({self.axes!r}, {self.values!r})"

    @property
    def sizes(self) -> dict[Axis, int]:
        return dict(zip(self.axes, self.values.shape, strict=True))

    def along(self, axes: tuple[Axis, ...]) -> Array:
        """The values laid out on `axes`, with length 1 where this factor lacks an axis."""
        own = self.axes
        if own == axes:
            return self.values
        if own == axes[len(axes) - len(own) :]:
            return self.values[(None,) * (len(axes) - len(own))]
        if own == axes[: len(own)]:
            return self.values[(..., *(None,) * (len(axes) - len(own)))]
        order = [own.index(axis) for axis in axes if axis in own]
        return self.values.transpose(order)[tuple([_ALL if a in own else None for a in axes])]

    def spread(self, sizes: Mapping[Axis, int]) -> "Factor":
        """This factor repeated over the axes of `sizes`, which come first."""
        full = {**sizes, **self.sizes}
        if len(full) == len(self.axes):
            return Factor(tuple(full), self.along(tuple(full)))
        return Factor(tuple(full), np.broadcast_to(self.along(tuple(full)), tuple(full.values())))

    def map(self, function: Callable[[Array], Array]) -> "Factor":
        return Factor(self.axes, function(self.values))

    def reduce(self, function: Callable[..., Any], axes: Collection[Axis]) -> "Factor":
        where = tuple([i for i, axis in enumerate(self.axes) if axis in axes])
        if not where:
            return self
        rest = tuple([axis for axis in self.axes if axis not in axes])
        return Factor(rest, function(self.values, axis=where))

    def sum(self, *axes: Axis) -> "Factor":
        return self.reduce(np.add.reduce, axes)

    def at(self, index: Mapping[Any, int]) -> "Factor":
        """Fix those axes of `index` that this factor has."""
        rest = tuple([axis for axis in self.axes if axis not in index])
        if len(rest) == len(self.axes):
            return self
        return Factor(rest, self.values[tuple([index.get(a, _ALL) for a in self.axes])])

    def pick(self, index: Mapping[Any, "Factor"]) -> "Factor":
        """Look axes up by factors of integers, whose own axes take their place."""
        if not any(axis in index for axis in self.axes):
            return self
        lookups = [
            index[axis] if axis in index else Factor((axis,), np.arange(size))
            for axis, size in self.sizes.items()
        ]
        return apply(self._gathered, *lookups)

    def _gathered(self, *where: Array) -> Array:
        if not self.values.flags.c_contiguous or len(where) < 2:
            return np.asarray(self.values[where])
        # One flat index is several times quicker than one for each axis.
        strides = (stride // self.values.itemsize for stride in self.values.strides)
        offsets = sorted(map(np.multiply, where, strides), key=np.size)
        return np.asarray(self.values.take(sum(offsets[1:], offsets[0])))

    def renamed(self, names: Mapping[Any, Axis]) -> "Factor":
        """With other names for some axes. Two that get one name become their diagonal."""
        axes = tuple([names.get(axis, axis) for axis in self.axes])
        if len(set(axes)) == len(axes):
            return self if axes == self.axes else Factor(axes, self.values)
        own = zip(self.axes, axes, self.values.shape, strict=True)
        return self.pick({old: Factor((new,), np.arange(size)) for old, new, size in own})

    def __add__(self, other: "Factor | float") -> "Factor":
        return _binary(np.add, self, other)

    def __sub__(self, other: "Factor | float") -> "Factor":
        return _binary(np.subtract, self, other)

    def __mul__(self, other: "Factor | float") -> "Factor":
        return _binary(np.multiply, self, other)

    def __truediv__(self, other: "Factor | float") -> "Factor":
        return _binary(np.divide, self, other)

    def __abs__(self) -> "Factor":
        return Factor(self.axes, np.abs(self.values))

    def __float__(self) -> float:
        return float(self.values.item())

    def largest(self) -> float:
        return float(self.values.max() if self.axes else self.values)


_ALL = slice(None)
ZERO = Factor((), 0.0)
ONE = Factor((), 1.0)


def sizes_of(factors: Iterable[Factor]) -> dict[Axis, int]:
    sizes: dict[Axis, int] = {}
    for factor in factors:
        shape = factor.values.shape
        for i, axis in enumerate(factor.axes):
            sizes[axis] = shape[i]
    return sizes


def one_hot(places: ArrayLike, count: int) -> Array:
    """For each place, a row of so many zeros with a 1 there. -1 is the last."""
    return np.asarray(1.0 * (np.asarray(places)[..., None] % count == np.arange(count)))


def check_size(sizes: Mapping[Axis, int]) -> None:
    if (cells := prod(sizes.values())) > limits.TABLE_CELLS:
        raise too_large(sizes, cells)


def apply(function: Callable[..., Array], *factors: Factor) -> Factor:
    """Call an elementwise function on factors lined up by their axes."""
    sizes = sizes_of(factors)
    if len(sizes) > 1:
        check_size(sizes)
    axes = tuple(sizes)
    result = Factor(axes, function(*[f.along(axes) if f.axes else f.values for f in factors]))
    shape = tuple(sizes.values())
    # A function that takes a shortcut past an argument leaves that argument's axes at length 1.
    if result.values.shape != shape:
        return Factor(axes, np.broadcast_to(result.values, shape).copy())
    return result


def stack(axis: Axis, factors: Collection[Factor]) -> Factor:
    """Lay factors side by side on a new first axis."""
    sizes = sizes_of(factors)
    check_size({axis: len(factors), **sizes})
    values = np.empty((len(factors), *sizes.values()))
    for i, factor in enumerate(factors):
        values[i] = factor.along(tuple(sizes))
    return Factor((axis, *sizes), values)


def _binary(function: np.ufunc, left: Factor, right: Factor | float) -> Factor:
    if not isinstance(right, Factor):
        return Factor(left.axes, function(left.values, right))
    if not right.axes or left.axes == right.axes:
        return Factor(left.axes, function(left.values, right.values))
    if not left.axes:
        return Factor(right.axes, function(left.values, right.values))
    if len(right.axes) == 1 and right.axes[0] in left.axes:
        return Factor(left.axes, function(left.values, right.along(left.axes)))
    if len(left.axes) == 1 and left.axes[0] in right.axes:
        return Factor(right.axes, function(left.along(right.axes), right.values))
    return apply(function, left, right)
