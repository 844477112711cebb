"""Which options tie for best, and where the best one changes."""

from collections.abc import Iterator

import numpy as np

from deun_cli.model.factor import Array, Reading


def tied_for_best(values: Array, span: float, slack: float = 0.0) -> Array:
    """Marks the options, on the last axis, that are within rounding and `slack` of the best."""
    best = values.max(axis=-1, keepdims=True)
    return np.asarray(values >= best - slack - 1e-12 * np.maximum(span, np.abs(best)))


def runs(best: Array) -> Iterator[tuple[int, int, int]]:
    """The start, end and option of each longest stretch of rows in which one option stays best."""
    start = 0
    while start < len(best):
        lasts = np.logical_and.accumulate(best[start:]).sum(axis=0)
        end = start + int(lasts.max())
        yield start, end, int(lasts.argmax())
        start = end


def without_idle_axes(
    axes: list[str], good: Array, reached: Array
) -> tuple[list[str], Array, Array]:
    """Drop, in turn, each axis along which one option is good throughout. Readings come last."""
    kept = list(axes)
    readings = [axis for axis in axes if isinstance(axis, Reading)]
    for axis in [*axes[: len(axes) - len(readings)], *reversed(readings)]:
        if axis in readings and axis != kept[-1]:
            break  # a second reading's states mean nothing without the first
        merged = np.asarray(good.all(axis=kept.index(axis)))
        if merged.any(axis=-1).all():
            good, reached = merged, np.asarray(reached.any(axis=kept.index(axis)))
            kept.remove(axis)
    return kept, good, reached


def wins_and_regrets(
    utility: Array, weight: Array, span: float, slack: float = 0.0
) -> tuple[Array, Array]:
    """For each option, on the last axis, its totals over the draws on the axis before.

    The utility is already multiplied by the weight. A tie is a share of a win.
    """
    best = utility.max(axis=-1)
    regrets, near = (
        best[..., None] - utility,
        (slack + 1e-12 * span) * weight + 1e-12 * np.abs(best),
    )
    ties = regrets <= near[..., None]
    shares = weight / np.maximum(ties.sum(axis=-1, dtype=np.int16), 1)
    return np.einsum("...do,...d->...o", ties, shares), regrets.sum(axis=-2)
