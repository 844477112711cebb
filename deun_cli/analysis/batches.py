"""Evaluates many variants of one network, stacked so that one plan serves them all."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.question import Question
from deun_cli.engine.solve import solve
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array
from deun_cli.model.network import Curve, Network
from deun_cli.model.variants import stacked

Variant = Callable[[], Network | None]
_CELLS = 2**19


def option_values(question: Question, variants: Sequence[Variant], task: str) -> Array:
    """A row of expected utilities for each variant; NaN where it is invalid or overflows."""
    values = np.full((len(variants), len(question.options)), np.nan)
    size = _batch_size(question)
    for start in progress.track(range(0, len(variants), size), task):
        built = {i: variants[i]() for i in range(start, min(start + size, len(variants)))}
        _fill(values, question, {i: network for i, network in built.items() if network})
    return values


def _batch_size(question: Question) -> int:
    solution, network = question.solution, question.network
    if solution.scales or solution.plan.points:
        return 1
    # Moving a kink adds a break to the grids of every variant in the batch.
    kinked = any(isinstance(u, Curve) and u.kinked for u in network.utilities.values())
    return max(1, min(32 if kinked else 256, _CELLS // max(1, solution.plan.cells)))


def _fill(values: Array, question: Question, networks: dict[int, Network]) -> None:
    rows = list(networks)
    if not rows:
        return
    together = stacked(list(networks.values())) if len(rows) > 1 else networks[rows[0]]
    # Too large a batch should be halved, not sampled.
    settings = replace(question.settings, quick=True, may_sample=len(rows) == 1)
    try:
        values[rows] = solve(question.pose(together), settings).values[..., :-1]
    except DeunError:
        if len(rows) > 1:
            for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
                _fill(values, question, {i: networks[i] for i in half})
