"""Runs a program over the periods on a batch of inputs, a few at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine import budget
from deun_cli.engine.program.instructions import Instructions
from deun_cli.engine.program.transitions import Transitions
from deun_cli.model.factor import (
    ELAPSED,
    OUTPUT,
    Array,
    Axis,
    Factor,
    sizes_of,
)
from deun_cli.model.formulas.operations import Output, Program
from deun_cli.refusals import LoopTooLong

# An array of the loop has about so many cells, which keeps a period's work in the cache.
_CELLS, _ALL_CELLS = 2**13, 2**19
# An operation there is about this many times quicker than one on a large array.
_IN_CACHE = 3
# Axes up to so many cells together, such as the options, are kept apart from the draws.
_SMALL_AXES = 160
_REMEMBERED_CELLS = 2**17
_SHORT_AXIS, _WATCHED_PERIODS = 64, 32


class Pass(Program):
    """A program that runs over the periods.

    `inputs` are what it needs from outside them, and `outputs` its results. For one cell of the
    inputs it keeps `width` numbers alive.
    """

    count: int
    width: int
    outputs: list[Output]

    def _take(
        self, code: Instructions, chain: Transitions, flows: float, sizes: dict[Axis, int]
    ) -> None:
        """Adopts a period's instructions, beside which it works on so many flows."""
        self.instructions, self.sizes = code, sizes
        self.inputs, self.kinked, self.jumps = list(code.inputs), code.kinked, code.jumps
        self.last: tuple[object, Factor] | None = None
        self.work = self.count * (code.work + flows)
        if self.work > limits.WORK:
            raise LoopTooLong(self.count, len(chain.source))
        counts = chain.size, len(chain.source), len(self.inputs), sizes[OUTPUT]
        self.summary = (self.count, *map(int, counts), int(self.work))  # type: ignore[assignment]
        self.work /= _IN_CACHE

    def run(self, inputs: Sequence[Factor]) -> Factor:
        """The outputs for some inputs. A sweep of what lies outside the loop repeats small ones."""
        if (
            math.prod(sizes_of(inputs).values()) * math.prod(self.sizes.values())
            > _REMEMBERED_CELLS
        ):
            return self._run(inputs)
        key = [(x.axes, x.values.shape, x.values.tobytes()) for x in inputs]
        if self.last is None or self.last[0] != key:
            self.last = key, self._run(inputs)
        return self.last[1]

    def _run(self, inputs: Sequence[Factor]) -> Factor:
        """Small axes, such as the options, stay apart, so that what they share is done once."""
        sizes = dict(sorted(sizes_of(inputs).items(), key=lambda item: item[1]))
        sizes.pop(ELAPSED, None)
        cells = np.cumprod([*sizes.values()])
        apart = list(sizes)[: min(int((cells <= _SMALL_AXES).sum()), max(len(sizes) - 1, 0))]
        copies: dict[Axis, Factor] = {}
        for axis in apart if math.prod(sizes.values()) > _SMALL_AXES else ():
            inputs, copies[axis] = _without_repeats(inputs, axis)
        sizes = {axis: sizes_of(inputs)[axis] for axis in sizes}
        rest = {axis: n for axis, n in sizes.items() if axis not in apart}
        courses = self.instructions.courses
        arrays = [
            _flattened(table, [ELAPSED, *apart] if place in courses else apart, rest)
            for place, table in enumerate(inputs)
        ]
        small, length = [sizes[axis] for axis in apart], math.prod(rest.values())
        results = np.empty((*self.sizes.values(), *small, length))
        step = min(_CELLS, _ALL_CELLS // self.width) // math.prod(small)
        # NumPy is slow along a short last axis, which costs more than leaving the cache.
        step = max(1, step, min(_SHORT_AXIS, budget.KEPT_CELLS // self.width // math.prod(small)))
        step = -(-length // -(-length // step))
        for start in range(0, length, step):
            part = slice(start, start + step)
            chunk = [x if x.shape[-1] == 1 else np.ascontiguousarray(x[..., part]) for x in arrays]
            results[..., part] = self._pass(chunk, len(small) + 1, start / length, step / length)
        # Probabilities that are held in range may sum past 1, and must not compound without bound.
        for output, values in zip(self.outputs, results, strict=True):
            np.clip(values, output.low, output.high, out=values)
        table = Factor(
            (*self.sizes, *sizes), results.reshape(*self.sizes.values(), *sizes.values())
        )
        return table.pick({axis: index for axis, index in copies.items() if not _is_plain(index)})

    def _pass(self, inputs: list[Array], dimensions: int, done: float, share: float) -> Array:
        """The outputs for one `share` of a run's inputs, after the share that is `done`."""
        raise NotImplementedError


def watched(periods: Iterable[list[Array]], done: float, step: float) -> Iterator[list[Array]]:
    for period, values in enumerate(periods):
        if not period % _WATCHED_PERIODS:
            progress.pulse(min(done + period * step, 1.0))
        yield values


def _without_repeats(inputs: Sequence[Factor], axis: Axis) -> tuple[list[Factor], Factor]:
    """The inputs with each distinct entry of an axis once, and where every entry is among those."""
    own = [table for table in inputs if axis in table.axes]
    kinds: dict[tuple[bytes, ...], int] = {}
    keys = (tuple(x.at({axis: i}).values.tobytes() for x in own) for i in range(own[0].sizes[axis]))
    kind = np.array([kinds.setdefault(key, len(kinds)) for key in keys])
    firsts = {axis: Factor((axis,), np.unique(kind, return_index=True)[1])}
    return [x.pick(firsts) if len(kinds) < len(kind) else x for x in inputs], Factor((axis,), kind)


def _is_plain(index: Factor) -> bool:
    return bool(index.values[-1] == len(index.values) - 1)


def _flattened(table: Factor, apart: list[Axis], rest: dict[Axis, int]) -> Array:
    if not rest.keys().isdisjoint(table.axes):
        table = table.spread(rest)
    values = table.along((*apart, *rest))
    return values.reshape(*values.shape[: len(apart)], -1)
