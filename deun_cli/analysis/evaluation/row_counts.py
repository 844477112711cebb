"""How many rows each table of draws has, and how much so few of them leave open."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.analysis.evaluation.policies import obeying
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.integrate.sampler import effective_count, mean_and_error
from deun_cli.engine.solve import best_policy
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Factor, Innovation
from deun_cli.model.families.rows import RowNumber
from deun_cli.model.formulas.expressions import constant
from deun_cli.model.network import Drawn


@dataclass(frozen=True)
class RowCount:
    """`effective_rows` allows for the weights.

    `lead_error` is a 99% bound on how far endless rows could move the best option's lead or, with
    no options, the value. It is None if the rows are too few to say.
    """

    parameter: str
    rows: int
    effective_rows: float
    lead_error: float | None


def row_counts(question: Question) -> tuple[RowCount, ...]:
    if not (draws := question.model.spec.data.draws):
        return ()
    used = question.network.pruned().drawn
    return tuple(
        RowCount(
            name, len(x.rows), effective_count(x.rows.chances), _lead_error(question, name, x.rows)
        )
        for name, x in draws.items()
        if Innovation.of(name) in used
    )


def _lead_error(question: Question, name: str, rows: RowNumber) -> float | None:
    """From the scatter of successive blocks of rows, which allows for a chain's autocorrelation."""
    if len(rows) < SCRAMBLINGS:
        return None
    edges = rows.block_edges(SCRAMBLINGS)
    ends = tuple(constant(Factor((CASE,), x)) for x in (edges[:-1], edges[1:] - 1))
    network = obeying(question.solution)
    drawn = network.drawn | {Innovation.of(name): Drawn(rows, ends)}
    how = replace(question.settings, accuracy=budget.SEARCH._replace(work=budget.ANSWER.work))
    with suppress(TooLarge):
        found = best_policy(replace(network, drawn=drawn, stacked={CASE: SCRAMBLINGS}), how)
        leads = found.values[:, -1]
        if len(question.allowed) > 1:
            leads = np.subtract(*found.values[:, question.top_two()].T)
        weights = np.diff(rows.below[edges])
        if network.likelihoods:
            weights = (
                weights
                * found.mass.spread({CASE: SCRAMBLINGS}).values.reshape(SCRAMBLINGS, -1)[:, 0]
            )
        return float(mean_and_error(leads * weights, weights)[1])
    return None
