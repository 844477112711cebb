"""Prints the result of `sensitivity`."""

from deun_cli.analysis.sensitivity.results import InputEffect, Sensitivity
from deun_cli.phrases import selected_note
from deun_cli.views.terminal.layout import signed_bar
from deun_cli.views.terminal.sensitivity import tables
from deun_cli.views.terminal.sensitivity.figures import amount, by_swing, leads_at_ends
from deun_cli.views.terminal.sensitivity.findings import (
    finding,
    rule_notes,
    scope_notes,
    weight_notes,
)
from deun_cli.views.terminal.sensitivity.joint import print_joint
from deun_cli.views.terminal.sensitivity.printing import print_notes, print_table
from deun_cli.views.terminal.sensitivity.two_way import print_grid
from deun_cli.views.terminal.streams import say


def print_sensitivity(result: Sensitivity) -> None:
    say(result.model, "bold")
    if result.selected:
        say(selected_note(result.decision))
    if result.joint:
        print_joint(result, result.joint)
        say()
    if result.grid:
        print_grid(result.grid, result.decision)
        say()
    say(finding(result))
    if result.anew or result.kind != "weight":
        print_table(tables.switches(result, with_lines=True))
    print_table(tables.later_switches(result))
    if result.inputs and result.anew:
        print_table(tables.best_at_ends(result))
        print_notes(*weight_notes(result))
    elif result.kind == "weight":
        print_table(tables.weights(result))
    elif result.inputs:
        _print_tornado(result)
    for note in (*scope_notes(result), *rule_notes(result)):
        print_notes(note)
    if result.weights_unmoved:
        print_notes("Other weights may change the decision: --weights takes each from 0 to 1.")


def _turns(effect: InputEffect) -> bool:
    """Whether the lead goes visibly beyond what it is at the ends."""
    ends = [x for x in (effect.lead_at_low, effect.lead_at_high) if x is not None] or [0.0]
    return 0.9 * (effect.greatest_lead - effect.least_lead) > max(ends) - min(ends) + effect.error


def _print_tornado(result: Sensitivity) -> None:
    effects = by_swing(result)
    low = min(0.0, *(e.least_lead for e in effects))
    high = max(0.0, *(e.greatest_lead for e in effects))
    headers = ["Input", ">Low", ">High", ">Lead\nat low", ">Lead\nat high"]
    rows = [
        [e.label, amount(e, e.low), amount(e, e.high), *leads]
        for e, leads in zip(effects, leads_at_ends(result, effects), strict=True)
    ]
    notes = [*tables.tornado_notes(result, len(effects), "Left of the line")]
    if any(map(_turns, effects)):
        notes.insert(1, "A bar also covers the leads between low and high.")
    print_table(
        tables.Table(tables.tornado_title(result), headers, rows, " ".join(notes)),
        lambda width: [
            signed_bar(e.least_lead, e.greatest_lead, low, high, width) for e in effects
        ],
    )
