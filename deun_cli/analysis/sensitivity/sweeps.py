"""The options' values at many settings of a model's inputs, solved in batches along one axis."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.solve import best_policy, check
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array
from deun_cli.model.network import Curve
from deun_cli.model.problems import Path
from deun_cli.model.resolve.variants import Batch

# The parameters that are set, by name, and the written numbers that are changed, by path.
Variant = Mapping[str | Path, float]

_CELLS, _NODES = 2**19, 20_000
_SAMPLED_BATCH = 16
# A loop is smooth in its inputs and costly to run. So much work goes into each of its values.
_LOOP_WORK, _LOOP_POINTS = 4e6, (16, 256)


def option_values(question: Question, variants: Sequence[Variant], task: str) -> Array:
    """A row of expected utilities for each variant; NaN where it is invalid or overflows."""
    values = np.full((len(variants), len(question.options)), np.nan)
    size = _batch_size(question)
    # In formulas, what does not move is then worked out once for the batch.
    moved = [tuple(variant) if question.variants.linked else None for variant in variants]
    batches: list[list[int]] = []
    for i in range(len(variants)):
        if not batches or len(batches[-1]) == size or moved[i] != moved[i - 1]:
            batches.append([])
        batches[-1].append(i)
    for rows in progress.track(batches, task):
        values[rows] = _values(question, [variants[row] for row in rows])
    return values


def batch_of(variants: Sequence[Variant]) -> Batch:
    keys = dict.fromkeys(key for variant in variants for key in variant)
    return {key: np.array([variant.get(key, np.nan) for variant in variants]) for key in keys}


def _batch_size(question: Question) -> int:
    solution, network = question.solution, question.network
    if question.open_amounts:
        alone = len(question.open_amounts) > 1 or not question.search().options
        return 1 if alone else _SAMPLED_BATCH
    observes = network.forgets or network.observed_quantities()
    if (observes and not solution.repeated) or network.likelihoods:
        return 1  # the scale of a likelihood is set for one variant
    most = _NODES // (1 + len(network.nodes()) * question.variants.linked) or 1
    if solution.plan.points:
        return min(most, _SAMPLED_BATCH) if question.variants.linked else 1
    # Moving a kink adds a break to the grids of every variant in the batch.
    kinked = any(isinstance(u, Curve) and u.kinked for u in network.utilities.values())
    cells = max(1, solution.plan.cells, solution.plan.loop.transitions if solution.plan.loop else 0)
    return max(1, min(most, 32 if kinked else 256, _CELLS // cells))


def _values(question: Question, variants: Sequence[Variant]) -> Array:
    """A batch that is invalid somewhere, or too large, is halved."""
    with suppress(DeunError):
        if (found := _solved(question, batch_of(variants), len(variants))) is not None:
            return found.reshape(-1, len(question.options)) * np.ones((len(variants), 1))
    if len(variants) == 1:
        return np.full((1, len(question.options)), np.nan)
    halves = variants[: len(variants) // 2], variants[len(variants) // 2 :]
    return np.concatenate([_values(question, half) for half in halves])


def _solved(question: Question, batch: Batch, count: int) -> Array | None:
    if (network := question.variant(batch)) is None:
        return None
    settings, plan = (
        replace(question.settings.unchecked, may_sample=count == 1),
        question.solution.plan,
    )
    if question.open_amounts:
        search = question.search(batch)
        if not np.isfinite((found := search.best(roughly=True)).best).all():
            return None
        if search.options:
            return found.best
        network = search.build(search.tables(found.shares), np.zeros(1, dtype=int))
        return best_policy(network, settings).values[:-1] if network else None
    if plan.points and question.variants.linked:
        accuracy = budget.SEARCH
        if plan.loop:
            points = budget.affordable(plan.loop.work, _LOOP_WORK, *_LOOP_POINTS)
            accuracy = accuracy._replace(points=points)
        settings = replace(settings, method="sampling", accuracy=accuracy)
    check(network := question.pose(network))
    return best_policy(network, settings).values[..., :-1]
