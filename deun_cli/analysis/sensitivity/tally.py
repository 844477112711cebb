"""Counts how often each option is best, and its regret, over the draws of the parameters."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.analysis.regrets import MISSED, Gaps, gain_from
from deun_cli.analysis.sensitivity.ranks import Ranks, WeightOf
from deun_cli.analysis.sensitivity.results import Joint, JointOption
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.integrate.sampler import mean_and_error, require_effective
from deun_cli.engine.solution import Sample
from deun_cli.errors import DeunError, Notice
from deun_cli.model.factor import Array
from deun_cli.model.ties import wins_and_regrets

KeepRows = Callable[[Iterable[Sequence[object]]], None]


class Tally:
    """Each scrambling's wins and regrets in the first `total` draws, less those that are NaN."""

    def __init__(
        self,
        question: Question,
        names: Sequence[str],
        total: int,
        keep: KeepRows | None,
        weighted: bool = False,
    ) -> None:
        self.question, self.total, self.keep, self.weighted = question, total, keep, weighted
        self.sums = np.zeros((SCRAMBLINGS, 2, len(question.contenders)))
        self.weights, self.squares, self.counted = np.zeros(SCRAMBLINGS), 0.0, 0
        self.done = 0
        self.ruled_out = np.zeros(len(question.contenders))
        self.ranks = Ranks(len(question.contenders))
        if self.keep:
            self.keep([[*names, *question.contenders, *(["weight"] if weighted else [])]])

    def take(self, batches: Iterable[Sample], slack: float) -> None:
        """Counts some draws. Options within `slack` of the best share a win."""
        span = self.question.span
        for batch in batches:
            place = self.done + np.arange(batch.weight.size).reshape(-1, SCRAMBLINGS).T
            used = (place < self.total) & (batch.utility.max(axis=-1) < np.inf) & (batch.weight > 0)
            utility, weight = np.where(used[..., None], batch.utility, 0.0), batch.weight * used
            sums = np.stack(wins_and_regrets(utility, weight, span, slack), axis=1)
            if (out := np.isinf(utility)).any():
                regrets = utility.max(axis=-1, keepdims=True) - utility
                sums[:, 1] = np.where(out, 0.0, regrets).sum(axis=1)
                self.ruled_out += (out * weight[..., None]).sum(axis=(0, 1))
            self.sums += sums
            self.ranks.take(utility, weight, batch.values, slack + 1e-12 * span)
            self.weights += weight.sum(axis=1)
            self.squares += float((weight * weight).sum())
            self.done, self.counted = self.done + weight.size, self.counted + int(used.sum())
            if self.keep:
                self.keep(self._rows(batch, used))

    def _rows(self, batch: Sample, used: Array) -> list[list[float | None]]:
        """For each draw: the parameters, each option's value unless it is ruled out, any weight."""
        objective, weight = self.question.model.objective, batch.weight[used]
        values = batch.utility[used] / weight[:, None] * (objective.sign if objective else 1.0)
        drawn = (x[used] for name, x in batch.values.items() if not isinstance(name, WeightOf))
        table = np.column_stack([*drawn, values, *([weight] if self.weighted else [])])
        return list(np.where(np.isinf(table), np.array(None), table).tolist())

    def joint(
        self, error: float, gaps: Gaps | None, warnings: list[Notice], distinct: float = np.inf
    ) -> Joint:
        """The result so far.

        `error` is that of the leads in one draw. Some inputs may have few `distinct` values.
        """
        if self.counted < 2:
            raise DeunError(
                "almost no draw of the parameters gives a valid model\n"
                "Bring their low and high closer."
            )
        (chances, regrets), (misses, errors) = mean_and_error(self.sums, self.weights)
        unseen = 1 / min(self.counted, distinct)
        floor = regrets.max() * unseen + error
        errors, least = errors + floor, gain_from(self.sums[:, 1], self.weights, gaps, floor)
        if gaps is not None:
            # Every regret is the least one and the option's gap, which may be known better.
            known = (least.error + gaps.errors < errors / 2) | bool(least.missed)
            regrets = np.where(known, max(least.value, 0.0) + gaps.values, regrets)
            errors = np.where(known, least.error + gaps.errors, errors)
            if least.missed:
                warnings.append(MISSED)
        allowed = 1 - self.ruled_out / self.weights.sum()
        regrets, errors = (x / np.where(allowed > 0, allowed, 1.0) for x in (regrets, errors))
        rows = np.transpose([chances, misses + unseen, regrets, errors, allowed]).tolist()
        options = zip(self.question.contenders, rows, strict=True)
        effective = round(self.weights.sum() ** 2 / self.squares) if self.weighted else None
        require_effective(effective, self.counted)
        ranks = self.ranks.by_option(self.weights, unseen)
        results = tuple(
            replace(JointOption(name, *row), **ranked._asdict())
            for (name, row), ranked in zip(options, ranks, strict=True)
        )
        return Joint(self.counted, results, effective_draws=effective)
