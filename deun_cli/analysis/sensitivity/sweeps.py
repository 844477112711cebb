"""The options' values at many settings of a model's inputs, solved in batches along one axis."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.analysis.question import Question
from deun_cli.analysis.scoring import Scorer
from deun_cli.analysis.sensitivity.inputs import Variant
from deun_cli.analysis.sensitivity.watched_rules import WatchedRules
from deun_cli.engine import budget
from deun_cli.engine.solution import Settings, Solution
from deun_cli.engine.solve import best_policy, checked_policy
from deun_cli.errors import DeunError
from deun_cli.model.factor import CASE, Array, sizes_of
from deun_cli.model.formulas.expressions import UNIT, parts_of
from deun_cli.model.network import Curve, Network, factors_in
from deun_cli.model.problems import Path
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.variants import Batch
from deun_cli.model.weights import WEIGHT

_CELLS, _NODES = 2**19, 20_000
_SAMPLED_BATCH = 16
# A loop is smooth in its inputs and costly to run. So much work goes into each of its values.
_LOOP_WORK, _LOOP_POINTS = 1.6e7, (16, 256)


class Points(NamedTuple):
    """By variant: each policy's expected utility, which is -inf where it is ruled out, and NaN
    where the model is invalid or overflows; the error of a lead; and the `action_values` of
    the rules that are watched.
    """

    values: Array
    errors: Array
    action_values: Array
    close_calls: Array  # whether some chance lies within its error of its limit

    @staticmethod
    def joined(parts: Iterable["Points"]) -> "Points":
        return Points(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, which: slice | Array) -> "Points":
        return Points(*(array[which] for array in self))


@dataclass(frozen=True)
class Sweep:
    """Solves variants of a question's model, and notes how the `watched` rules fare in each.

    `columns` are the places, in each solution's values, of the policies that are compared. `kept`
    makes the variants, if their amounts and later decisions are not to be chosen anew.
    """

    question: Question
    columns: Sequence[int]
    watched: WatchedRules | None = None
    kept: Callable[[Batch], Network | None] | None = None

    def at(self, variants: Sequence[Variant], task: str) -> Points:
        size = _batch_size(self.question)
        # In formulas, what does not move is then worked out once for the batch.
        is_apart = self.question.variants.linked
        moved = [
            tuple(x) if is_apart or any(key[-1] is WEIGHT for key in x) else None for x in variants
        ]
        batches: list[list[Variant]] = []
        for i, variant in enumerate(variants):
            if not batches or len(batches[-1]) == size or moved[i] != moved[i - 1]:
                batches.append([])
            batches[-1].append(variant)
        return Points.joined(map(self._halving, progress.track(batches, task)))

    @property
    def _settings(self) -> Settings:
        return replace(self.question.settings.unchecked, each_option=max(self.columns) >= 0)

    @cached_property
    def _grid_error(self) -> float:
        """An unchecked grid has no error of its own, and does about as well as for the model."""
        question, base = self.question, self.question.solution
        if base.plan.points:
            return 0.0
        missed = base.errors
        if base.plan.grids:
            unchecked = best_policy(question.network, self._settings)
            missed = missed + np.abs(unchecked.values - base.values)
        allowed = np.isfinite(base.open_values)
        return 2 * float(missed[-1] if max(self.columns) < 0 else missed[allowed].max())

    def _halving(self, variants: Sequence[Variant]) -> Points:
        """A batch that is invalid somewhere, or too large, is halved."""
        size = -(-len(variants) // 2)
        try:
            if solved := self._solved(batch_of(variants), len(variants)):
                return solved
        except OneByOne:
            size = 1
        except DeunError:
            pass
        if len(variants) == 1:
            return self._points(np.full(len(self.columns), np.nan), 0.0, 1)
        parts = (variants[start : start + size] for start in range(0, len(variants), size))
        return Points.joined(map(self._halving, parts))

    def _points(
        self, values: Array, errors: Array | float, count: int, solution: Solution | None = None
    ) -> Points:
        watched, ones = self.watched, np.ones(count)
        shape = (len(watched.decisions), watched.width) if watched else (0, 1)
        action_values = (
            watched.action_values(solution, count)
            if watched and solution
            else np.full((count, *shape), np.nan)
        )
        values = values.reshape(-1, len(self.columns)) * ones[:, None]
        values[np.isinf(values).all(axis=1)] = np.nan
        close_calls, network = np.zeros(count, dtype=bool), self.question.network
        # An amount or a threshold puts a chance at its limit by design.
        if solution and not (network.amounts or network.observed_quantities()):
            close_calls = solution.close_calls(count)
        return Points(values, errors * ones, action_values, close_calls)

    @cached_property
    def _scorer(self) -> Scorer | None:
        question = self.question
        is_plain = question.is_one_choice and not (self.kept or question.given)
        return Scorer(question.network, question.settings) if is_plain else None

    def _simplified(self, network: Network, batch: Batch) -> tuple[Network, float]:
        """With scores in it, if the batch moves only weights; and their error in a lead."""
        moved = {_branch_moved(self.question.model, key) for key in batch}
        if not batch or None in moved or not self._scorer:
            return network, 0.0
        network = self._scorer.simplified(network, [x for x in moved if x is not None])
        return network, 2 * self._scorer.error * self.question.span

    def _solved(self, batch: Batch, count: int) -> Points | None:
        base, (question, batch) = self.question.solution, self.question.moved(batch)
        if (network := (self.kept or question.variant)(batch)) is None:
            return None
        network, missed = self._simplified(network, batch)
        settings, plan = self._settings, base.plan
        settings = replace(settings, may_sample=count == 1)
        if plan.points and question.variants.linked:
            accuracy = budget.SEARCH
            if plan.loop:
                # Each subgroup is a pass of its own, and a few of them are allowed for.
                groups = math.prod(len(network.states.get(name, "1")) for name in plan.clique)
                work = plan.loop.work * max(1.0, groups / 4)
                points = budget.affordable(work, settings.effort * _LOOP_WORK, *_LOOP_POINTS)
                accuracy = accuracy._replace(points=points)
            settings = replace(settings, method="sampling", accuracy=accuracy)
        if count > 1 and (_moves_evidence(network) or _moves_states(network)):
            raise OneByOne
        if not question.model.columns.keys().isdisjoint(question.given):
            settings = replace(settings, accuracy=settings.accuracy._replace(inherits=True))
        solution = checked_policy(network, settings)
        errors = 2 * solution.errors if solution.gap_errors is None else solution.gap_errors
        errors = self._grid_error + missed + errors[..., self.columns].max(axis=-1)
        return self._points(solution.open_values[..., self.columns], errors, count, solution)


def _branch_moved(model: Model, key: str | Path) -> str | None:
    """The branch of a weight, or of a parameter that stands for one if nothing else uses any."""
    if isinstance(key, tuple):
        weight = model.weights_by_path.get(key)
    else:
        weight = None if model.names_weights else model.open_weight(key)
    return weight.parent if weight else None


class OneByOne(Exception):
    """The scale of a likelihood, the draws that fit it, and a lattice's states suit one variant."""


def _moves_evidence(network: Network) -> bool:
    if not network.likelihoods:
        return False
    above = network.only([])
    tables = (x.data for x in parts_of(*above.valuing(UNIT).roots()) if x.table)
    return CASE in sizes_of([*tables, *factors_in([above.categoricals, above.normals])])


def _moves_states(network: Network) -> bool:
    """Whether a batch gives the states that some decision sees other values, and not whole ones."""
    seen = {network.repeating(name) for name in network.observed()} if network.loop else ()
    parts = parts_of(*(network.formulas[name] for name in seen if name in network.formulas))
    return any(x.op == "const" and CASE in x.data.axes and (x.data.values % 1).any() for x in parts)


def batch_of(variants: Sequence[Variant]) -> Batch:
    keys = dict.fromkeys(key for variant in variants for key in variant)
    return {key: np.array([variant.get(key, np.nan) for variant in variants]) for key in keys}


def _batch_size(question: Question) -> int:
    solution, network = question.solution, question.network
    if network.amounts:
        return 1 if len(network.amounts) > 1 or not network.solves_in_batches else _SAMPLED_BATCH
    if not (network.solves_in_batches or solution.in_batches):
        return 1
    most = _NODES // (1 + len(network.nodes()) * question.variants.linked) or 1
    if solution.plan.points:
        return min(most, _SAMPLED_BATCH) if question.variants.linked else 1
    # Moving a kink adds a break to the grids of every variant in the batch.
    kinked = any(isinstance(u, Curve) and u.kinked for u in network.utilities.values())
    cells = max(1, solution.plan.cells, solution.plan.loop.transitions if solution.plan.loop else 0)
    return max(1, min(most, 32 if kinked else 256, _CELLS // cells))
