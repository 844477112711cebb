"""The beliefs at which the best of some vectors changes.

A convex function is furthest above the best of some vectors at one of those. So a backup at them
both finds the vectors that are missing and bounds what is lost without them (Cheng, 1988).
"""

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.pomdp import distinct, normalised
from deun_cli.model.factor import Array

MOST_STATES = 7  # with more, even a few dozen vectors have too many vertices
# The work of finding one vertex, by the number of states.
_VERTEX_WORK = (0, 0, 500, 2500, 4000, 7000, 12000, 20000)


def vertex_work(states: int) -> float:
    """In operations on numbers."""
    return _VERTEX_WORK[states]


def vertices(vectors: Array) -> Array | None:
    """The vertices as rows, with the beliefs that are certain. None if rounding hides them."""
    count, states = vectors.shape
    if count == 1 or states == 1:
        return np.eye(states)
    inner = _crossings(vectors) if states == 2 else _by_convex_hull(vectors)
    return None if inner is None else np.concatenate([np.eye(states), inner])


def _crossings(vectors: Array) -> Array:
    """With two states, the vectors are lines over the chance of the second."""
    slopes = vectors[:, 1] - vectors[:, 0]
    order = np.lexsort([vectors[:, 0], slopes])
    envelope: list[tuple[float, float, float]] = []  # level, slope, and where it becomes the best
    for level, slope in zip(vectors[order, 0].tolist(), slopes[order].tolist(), strict=True):
        start = 0.0
        while envelope:
            last_level, last_slope, last_start = envelope[-1]
            if (
                slope > last_slope
                and (at := (last_level - level) / (slope - last_slope)) > last_start
            ):
                start = at
                break
            envelope.pop()
        if start < 1:
            envelope.append((level, slope, start))
    chances = np.array([start for _, _, start in envelope[1:]])
    return np.column_stack([1 - chances, chances])


def _by_convex_hull(vectors: Array) -> Array | None:
    """They are the vertices of what lies above every vector, and so the facets of its polar."""
    from scipy.spatial import ConvexHull, QhullError

    states = vectors.shape[1]
    # Neither a common vector nor a common factor moves them.
    vectors = vectors - vectors.max(axis=0)
    vectors = vectors / (np.abs(vectors).max() or 1.0)
    # The coordinates are all chances but the last, and the value; the origin is above the middle.
    normals = np.block(
        [
            [vectors[:, :-1] - vectors[:, -1:], -np.ones((len(vectors), 1))],
            [-np.eye(states - 1), np.zeros((states - 1, 1))],
            [np.ones((1, states - 1)), np.zeros((1, 1))],
            [np.zeros((1, states - 1)), np.ones((1, 1))],
        ]
    )
    room = np.concatenate([1 - vectors.mean(axis=1), np.full(states, 1 / states), [1.0]])
    for options in ("Qt Qx Q12", "QJ"):
        try:
            facets = ConvexHull(normals / room[:, None], qhull_options=options).equations
        except QhullError:
            continue
        chances = 1 / states - facets[:, :-2] / facets[:, -1:]
        beliefs = normalised(np.column_stack([chances, 1 - chances.sum(axis=1)]).clip(0.0))
        return np.asarray(beliefs[distinct(beliefs, 10.0)[0]])
    return None
