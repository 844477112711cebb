"""The ranks and the central weights of `sensitivity --joint`, as tables."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.sensitivity.joint import Joint, JointOption
from deun_cli.phrases import counted, listing
from deun_cli.views.numbers import error_text, fixed, percent

_SHOWN_OPTIONS, _SHOWN_RANKS, _SHOWN_WEIGHTS = 12, 8, 40
_ROUGHEST = 0.05  # the error past which central weights are not shown


class Table(NamedTuple):
    title: str
    headers: list[str]
    rows: list[list[str]]
    note: str


def by_rank(joint: Joint) -> list[JointOption]:
    """The options that are shown, those likeliest to be best first."""
    return sorted(joint.options, key=lambda x: (-x.chance, x.regret))[:_SHOWN_OPTIONS]


def acceptability(joint: Joint) -> Iterator[Table]:
    """With two options, the chance of being best says all that the ranks would."""
    if len(joint.options) > 2:
        yield ranks(joint)
    if table := central_weights(joint):
        yield table


def ranks(joint: Joint) -> Table:
    options, every = by_rank(joint), [*joint.options[0].ranks]
    shown = every if len(every) <= _SHOWN_RANKS + 1 else every[:_SHOWN_RANKS]
    headers, rows = ["Option", *(f">{rank}" for rank in shown)], []
    for option in options:
        chances = [option.ranks[rank] for rank in shown]
        chances += [max(0.0, option.allowed - sum(chances))] if shown != every else []
        rows.append([option.option, *(percent(x, max(option.rank_error, 0.03)) for x in chances)])
    notes = []
    if (error := max(x.rank_error for x in options)) >= 0.005:
        notes.append(f"Each is within about {error_text(100 * error)} percentage points.")
    if (more := len(joint.options) - len(options)) > 0:
        notes.append(f"--json has {counted(more, 'more option')}.")
    headers += [">Lower"] if shown != every else []
    return Table("The chance of each rank", headers, rows, " ".join(notes))


def central_weights(joint: Joint) -> Table | None:
    known = [x for x in by_rank(joint) if x.central_weights]
    if not (options := [x for x in known if (x.central_weights_error or 0.0) <= _ROUGHEST]):
        return None
    columns = [x.central_weights or {} for x in options]
    # A weight that is the same for every option is a fixed one.
    names = [
        x
        for x in columns[0]
        if not known[1:] or np.ptp([(y.central_weights or {})[x] for y in known]) > 1e-9
    ]
    rows = [[name, *(fixed(x[name], 2) for x in columns)] for name in names]
    notes = ["These are the mean weights over the draws in which that option is best."]
    if (error := max(x.central_weights_error or 0.0 for x in options)) >= 0.005:
        notes.append(f"Each is within about {error_text(error)}.")
    if rare := [x.option for x in known if x not in options]:
        notes.append(f"There are too few such draws for {listing(rare, 'or', 5)}.")
    if len(rows) > _SHOWN_WEIGHTS:
        notes.append(f"--json has {counted(len(rows) - _SHOWN_WEIGHTS, 'more weight')}.")
    headers = ["Weight of", *(f"<>{x.option}" for x in options)]
    return Table(
        "The weights under which each wins", headers, rows[:_SHOWN_WEIGHTS], " ".join(notes)
    )
