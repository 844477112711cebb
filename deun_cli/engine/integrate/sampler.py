"""The one source of random points, and the one rule for the error of a mean over them.

The points are those of Sobol, under independent random scramblings (Matousek, 1998). Each
scrambling gives an unbiased mean, so their scatter gives a Student interval.
"""

import math
from collections.abc import Iterator
from copy import copy
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS, affordable
from deun_cli.model.factor import Array, Axis
from deun_cli.refusals import FewEffectiveDraws, TooManyDimensions

_ENOUGH_EFFECTIVE = 100
SCRAMBLING: Axis = ("scrambling", "")
_STUDENT_99 = 2.947  # two-sided, at SCRAMBLINGS - 1 degrees of freedom
# Skewed integrands make the scramblings' means less normal than Student's bound takes them to be.
_SKEW_MARGIN = 1.2
SOBOL_DIMENSIONS = 21201
_BITS, _INDEX_BITS = 32, 20


def mean_and_error(
    totals: Array, weights: Array | float = 1.0, unseen: Array | float = 0.0
) -> tuple[Array, Array]:
    """A weighted mean and its 99% bound, from each scrambling's total and its total weight.

    Agreement between scramblings says nothing of what none of them met, which is `unseen`.
    """
    weights = np.broadcast_to(weights, len(totals)).reshape(-1, *[1] * (totals.ndim - 1))
    mean = totals.sum(axis=0) / weights.sum()
    scatter = ((totals - mean * weights) / weights.mean()).std(axis=0, ddof=1)
    return mean, np.asarray(_SKEW_MARGIN * _STUDENT_99 * scatter / math.sqrt(len(totals)) + unseen)


def effective_count(weights: Array) -> float:
    """How many draws of equal weight would tell as much (Kish, 1965)."""
    return float(weights.sum() ** 2 / ((weights * weights).sum() or 1.0))


def require_effective(effective: int | None, draws: int | None) -> None:
    """Refuses draws of which so few have a weight that their scatter says nothing."""
    if effective is not None and draws and effective < min(_ENOUGH_EFFECTIVE, draws / 4):
        raise FewEffectiveDraws(effective, draws)


def standard_normal(uniform: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform))


class Sampler:
    """Points in the unit cube, none on its edge. Samplers of another `stream` are independent."""

    def __init__(self, dimensions: int, seed: int, stream: int = 0) -> None:
        if dimensions > SOBOL_DIMENSIONS:
            raise TooManyDimensions(SOBOL_DIMENSIONS)
        self.seed = (seed, stream)
        random, shape = np.random.default_rng(self.seed), (max(1, dimensions), SCRAMBLINGS, 1)
        plain = direction_numbers(shape[0])[:, None]
        self.shift = random.integers(2**_BITS, size=shape, dtype=np.uint32)
        self.directions = np.zeros((*shape[:2], _INDEX_BITS), dtype=np.uint32)
        # Each digit of a point also flips a random choice of the digits after it.
        for digit in range(_BITS - 1, _BITS - 1 - _INDEX_BITS, -1):
            column = random.integers(2**digit, 2 ** (digit + 1), size=shape, dtype=np.uint32)
            self.directions ^= (plain >> np.uint32(digit) & np.uint32(1)) * column

    def as_one_net(self, count: int) -> "Sampler":
        """With successive blocks of one scrambling, of `count` points each, as its scramblings.

        Their mean is several times closer, but their scatter overstates its error.
        """
        joined = copy(self)
        joined.directions = np.repeat(self.directions[:, :1], SCRAMBLINGS, axis=1)
        starts = (self._start(block * count)[:, :1] for block in range(SCRAMBLINGS))
        joined.shift = np.concatenate(list(starts), axis=1)
        return joined

    def batches(self, start: int, end: int, cells: float) -> Iterator[Array]:
        """The points from `start` to `end`, by coordinate, scrambling and point.

        They come in batches that fit the memory, if a point takes so many `cells`.
        """
        size = affordable(cells, budget.BATCH_CELLS, 1, 2**10)
        while start < end:
            count = min(size, end - start, start & -start or size)
            yield self._block(start, count)
            start += count

    def first(self, count: int) -> Array:
        return self._block(0, count)

    def _start(self, index: int) -> Array:
        set_bits = [bit for bit in range(_INDEX_BITS) if index >> bit & 1]
        offset = np.bitwise_xor.reduce(self.directions[..., set_bits], axis=-1, keepdims=True)
        return np.asarray(self.shift ^ offset)

    def _block(self, start: int, count: int) -> Array:
        bits = (count - 1).bit_length()
        block = np.empty((*self.shift.shape[:2], 2**bits), dtype=np.uint32)
        block[..., :1] = self._start(start)
        for bit in range(bits):
            half = block[..., : 2**bit]
            np.bitwise_xor(half, self.directions[..., bit, None], out=block[..., 2**bit : 2 << bit])
        return np.asarray(block[..., :count] * 2.0**-_BITS + 2.0 ** -(_BITS + 1))

    def endless(self, points: Array) -> Iterator[Array]:
        """The coordinates of a batch, and then as many more as are asked for, drawn plainly."""
        yield from points.reshape(len(points), -1)
        random = np.random.default_rng([*self.seed, int(points.flat[0] * 2**_BITS)])
        while True:
            yield random.random(points[0].size) + 2.0**-55


@lru_cache(maxsize=8)
def direction_numbers(dimensions: int) -> Array:
    """Those of Joe and Kuo (2008), by dimension and bit, as fractions of 2^32."""
    table = _scipy_table()
    if table is None:
        from scipy.stats import qmc

        # In Gray order, the point before each power of two is one direction number.
        engine, rows = qmc.Sobol(dimensions, scramble=False, bits=_BITS), []
        for bit in range(_INDEX_BITS):
            rows.append(engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated).random(1)[0])
        return np.asarray(np.transpose(rows) * 2**_BITS, dtype=np.uint32)
    directions = [[1] * _INDEX_BITS]
    for polynomial, first in zip(*(x[1:dimensions].tolist() for x in table), strict=True):
        degree = polynomial.bit_length() - 1
        row = first[:degree]
        while len(row) < _INDEX_BITS:
            number = row[-degree]
            for back in range(1, degree + 1):
                number ^= (polynomial >> (degree - back) & 1) * row[-back] << back
            row.append(number)
        directions.append(row[:_INDEX_BITS])
    return np.asarray(np.array(directions) << (_BITS - 1 - np.arange(_INDEX_BITS)), dtype=np.uint32)


@cache
def _scipy_table() -> tuple[Array, Array] | None:
    """SciPy's polynomials and first numbers, read without the second that its import would take."""
    import scipy

    try:
        with np.load(Path(scipy.__file__).parent / "stats/_sobol_direction_numbers.npz") as file:
            return file["poly"], file["vinit"]
    except (OSError, KeyError):
        return None
