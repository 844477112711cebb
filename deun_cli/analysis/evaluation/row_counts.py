"""How many rows each table of draws has, and how much so few of them leave open."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.expect import error_of_rows
from deun_cli.engine.integrate.sampler import effective_count
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Innovation, one_hot
from deun_cli.model.families.rows import RowNumber


@dataclass(frozen=True)
class RowCount:
    """`effective_rows` allows for the weights. If a column is given, the `rows` are those of all
    that are `in_file` which fit it.

    `lead_error` is a 99% bound on how far endless rows could move the best option's lead or, with
    no options, the value. It is None if the rows are too few to say.
    """

    parameter: str
    rows: int
    effective_rows: float
    lead_error: float | None
    in_file: int


def row_counts(question: Question) -> tuple[RowCount, ...]:
    if not (draws := question.model.spec.data.draws):
        return ()
    used, counts = question.network.pruned().drawn, []
    for name, table in draws.items():
        if (node := used.get(Innovation.of(name))) and isinstance(rows := node.family, RowNumber):
            error = _lead_error(question, name) if len(rows) >= budget.SCRAMBLINGS else None
            effective = effective_count(rows.chances)
            counts.append(RowCount(name, len(rows), effective, error, len(table.rows)))
    return tuple(counts)


def _lead_error(question: Question, name: str) -> float | None:
    how = replace(question.settings, accuracy=budget.VARIANT)
    step = partial(one_hot, count=len(question.options) + 1)
    lead = np.subtract(*step(question.top_two())) if len(question.allowed) > 1 else step(-1)
    with suppress(TooLarge):
        return error_of_rows(question.by_option, Innovation.of(name), lead, how)
    return None
