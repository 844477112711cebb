"""`sensitivity --joint`: each option's chance of being best, its ranks and its central weights."""

import math

import numpy as np

from deun_cli.analysis.sensitivity.results import Joint, JointOption, Sensitivity
from deun_cli.phrases import is_best, listing, quoted
from deun_cli.views.numbers import (
    column_decimals,
    decimals_for,
    draws_text,
    error_text,
    fixed,
    percent,
    with_error,
)
from deun_cli.views.terminal.sensitivity.printing import print_notes, print_table
from deun_cli.views.terminal.sensitivity.tables import Table
from deun_cli.views.terminal.streams import say

WHAT_DRAWS_SHOW = (
    "The draws show what is not known about the parameters, which a study could narrow. Chance "
    "events are averaged over within each draw."
)
_SHOWN_OPTIONS, _SHOWN_RANKS, _SHOWN_WEIGHTS = 12, 8, 40
_ROUGHEST = 0.05  # the error past which central weights are not shown


def by_rank(joint: Joint, most: int = _SHOWN_OPTIONS) -> list[JointOption]:
    """The options that are shown, those likeliest to be best first."""
    return sorted(joint.options, key=lambda x: (-x.chance, x.regret))[:most]


def all_uncertain(others: bool = False) -> str:
    """The start of a sentence on the draws. `others` if some parameters were set."""
    return f"With all the {'other ' if others else ''}parameters uncertain at once"


def triangle_note(joint: Joint) -> str:
    """How the parameters that have only a low and a high were drawn. Empty if there are none."""
    if not joint.ranged:
        return ""
    return (
        f"The draws of {listing(joint.ranged, most=5)} follow a triangular distribution from low "
        "to high, with its peak at the stated value. Their mean may differ from that value."
    )


def _finding(joint: Joint, decision: str) -> str:
    likeliest = max(joint.options, key=lambda option: option.chance)
    level = [x.option for x in joint.options if x.chance == likeliest.chance]
    who = f"{listing(map(quoted, level))} are each best" if level[1:] else is_best(level[0])
    share = percent(likeliest.chance, likeliest.chance_error)
    draws = draws_text(joint.draws, joint.effective_draws)
    ties = ", with ties shared out" if level[1:] else ""
    return f"{all_uncertain()}, {who} for {decision} in {share} of {draws}{ties}."


def _chances(joint: Joint, span: float) -> Table:
    is_limited, rows = any(x.allowed < 1 for x in joint.options), []
    for x in by_rank(joint, 2 * _SHOWN_OPTIONS):
        (places,) = column_decimals([x.regret], x.regret_error, decimals_for(span))
        chance = percent(x.chance)
        if x.chance_error > 5e-4:
            chance += f" +/- {math.ceil(1000 * x.chance_error) / 10:.1f}%"
        regret = with_error(fixed(x.regret, places), x.regret_error) if x.allowed > 0 else ""
        rows.append([x.option, chance, regret, *([percent(x.allowed)] if is_limited else [])])
    headers = ["Option", ">Chance of being best", ">Expected regret"]
    note = "Regret is what an option loses against the best one in each draw"
    if is_limited:
        headers.append(">Allowed in")
        note += " in which it is allowed"
    return Table("", headers, rows, f"{note}.", len(joint.options) - len(rows))


def print_joint(result: Sensitivity, joint: Joint) -> None:
    say(_finding(joint, result.decision))
    print_table(_chances(joint, result.span))
    print_notes(triangle_note(joint))
    if joint.averaged:
        print_notes(WHAT_DRAWS_SHOW, "`deun outcomes` shows both together.")
    # With two options, the chance of being best says all that the ranks would.
    for table in (ranks(joint) if joint.options[2:] else None, central_weights(joint)):
        if table:
            print_table(table)


def ranks(joint: Joint) -> Table:
    options, every = by_rank(joint), [*joint.options[0].ranks]
    shown = every if len(every) <= _SHOWN_RANKS + 1 else every[:_SHOWN_RANKS]
    headers, rows = ["Option", *(f">{rank}" for rank in shown)], []
    for option in options:
        chances = [option.ranks[rank] for rank in shown]
        chances += [max(0.0, option.allowed - sum(chances))] if shown != every else []
        rows.append([option.option, *(percent(x, max(option.rank_error, 0.03)) for x in chances)])
    error = max(x.rank_error for x in options)
    note = f"Each is accurate to about {error_text(100 * error)} percentage points."
    headers += [">Lower"] if shown != every else []
    title, hidden = "The chance of each rank, where 1 is best", len(joint.options) - len(options)
    return Table(title, headers, rows, note if error >= 0.005 else "", hidden)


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
        notes.append(f"Each is accurate to about {error_text(error)}.")
    if rare := [x.option for x in known if x not in options]:
        notes.append(f"There are too few such draws for {listing(rare, 'or', 5)}.")
    headers = ["Weight of", *(f"<>{x.option}" for x in options)]
    title, hidden = "The weights under which each option wins", max(0, len(rows) - _SHOWN_WEIGHTS)
    return Table(title, headers, rows[:_SHOWN_WEIGHTS], " ".join(notes), hidden)
