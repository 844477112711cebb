"""A local search for several amounts under limits, by sequential quadratic programming."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from deun_cli.model.factor import Array

_ITERATIONS = 60
_INVALID = -1e30


def along_limits(
    figures: Callable[[Array], Array], equal: Array, start: Array, step: float, room: float
) -> Array:
    """The best shares near a start that keep some `room` in each limit.

    `figures` gives a row for each point: its value, and then its margin in each limit. Those that
    are `equal` must be 0. Slopes are differences over a `step`, all from one batch.
    """
    from scipy.optimize import minimize

    moves = step * np.eye(len(start))

    @lru_cache(4)
    def at(point: tuple[float, ...]) -> tuple[Array, Array]:
        centre = np.clip(point, 0.0, 1.0)
        above, below = np.minimum(centre + moves, 1.0), np.maximum(centre - moves, 0.0)
        stencil = np.nan_to_num(
            figures(np.vstack([centre, above, below])), nan=_INVALID, neginf=_INVALID
        )
        ups, downs = np.split(stencil[1:], 2)
        return stencil[0], (ups - downs).T / (above - below).diagonal()

    # A limit that no amount moves is not this search's to keep.
    scales = np.linalg.norm(at(tuple(start))[1], axis=1)
    moved = scales[1:] > 0

    def rows(kind: str, which: Array, least: float) -> dict[str, Any]:
        own = 1 + np.flatnonzero(which)
        return {
            "type": kind,
            "fun": lambda x: at(tuple(x))[0][own] / scales[own] - least,
            "jac": lambda x: at(tuple(x))[1][own] / scales[own, None],
        }

    kinds = ("eq", equal & moved, 0.0), ("ineq", ~equal & moved, room)
    limits: Any = [rows(*kind) for kind in kinds if kind[1].any()]
    size, first = scales[0] or 1.0, at(tuple(start))[0][0]
    options: Any = {"maxiter": _ITERATIONS, "ftol": step * step / 10}
    search: Any = minimize
    result = search(
        lambda x: (first - at(tuple(x))[0][0]) / size,
        start,
        jac=lambda x: -at(tuple(x))[1][0] / size,
        method="SLSQP",
        bounds=[(0.0, 1.0)] * len(start),
        constraints=limits,
        options=options,
    )
    return np.asarray(
        np.where(result.x < 1e-12, 0.0, np.where(result.x > 1 - 1e-12, 1.0, result.x))
    )
