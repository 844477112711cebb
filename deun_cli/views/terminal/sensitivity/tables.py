"""The titles, rows and notes of the tables of `sensitivity`, for the terminal and the report."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from deun_cli.analysis.sensitivity.results import THE_SELECTION, InputEffect, Sensitivity, Switch
from deun_cli.phrases import RULED_OUT, counted, listing
from deun_cli.views.numbers import beside, column, decimals_for, with_unit
from deun_cli.views.terminal.evaluation import amounts_text
from deun_cli.views.terminal.sensitivity.figures import (
    SHOWN,
    amount,
    by_swing,
    cases_text,
    edge_text,
    error_notes,
    flipping,
    present_lead,
    switch_text,
)
from deun_cli.views.terminal.sensitivity.findings import is_always_behind, is_of_rules, weight_notes


class Table(NamedTuple):
    """The headers are marked as `show_table` takes them. `hidden` rows were left out."""

    title: str
    headers: list[str]
    rows: list[list[str]]
    note: str = ""
    hidden: int = 0


def _table(title: str, columns: dict[str, Sequence[str]], most: int, note: str = "") -> Table:
    """The first rows of some columns, without those that are empty."""
    columns = {header: cells for header, cells in columns.items() if any(cells)}
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return Table(title, [*columns], rows[:most], note, max(0, len(rows) - most))


def _measure(result: Sensitivity) -> str:
    return "utility" if result.unit is None else "value"


def switches(result: Sensitivity, with_lines: bool = False) -> Table:
    """Where each input changes the first decision, or the selection."""
    pairs = [(e, s) for e in flipping(result) for s in e.switches]
    columns: dict[str, Sequence[str]] = {
        ">Line": [str(e.line) for e, _ in pairs if with_lines],
        "Input": [e.label for e, _ in pairs],
        ">Value": [amount(e, e.value) for e, _ in pairs],
    }
    if result.anew and result.best == THE_SELECTION:
        columns[">If it goes"] = [_beyond(e, s) for e, s in pairs]
        columns["Changes"] = [s.below if s.at < e.value else s.above for e, s in pairs]
        note = "The selection may change again further out."
        return _table("Where the best selection changes", columns, 2 * SHOWN, note)
    columns[">Switch at"] = [switch_text(e, s) for e, s in pairs]
    columns["When"] = [cases_text(s) for _, s in pairs]
    columns["Best below"] = [s.below for _, s in pairs]
    columns["Best above"] = [s.above for _, s in pairs]
    return _table(f"Where the best option for {result.decision} switches", columns, 2 * SHOWN)


def _beyond(effect: InputEffect, switch: Switch) -> str:
    """The far side of a switch from an input's value."""
    falls = switch.at < effect.value
    edge = edge_text(effect, switch, above=falls) if effect.whole else switch_text(effect, switch)
    return f"{'below' if falls else 'above'} {edge}"


def later_switches(result: Sensitivity) -> Table:
    """Where each input changes a later decision. The nearest of each input come first."""
    ranked = (
        (rank, e, s)
        for e in result.inputs
        for rank, s in enumerate(sorted(e.later_switches, key=lambda s: abs(s.at - e.value)))
    )
    pairs = [(e, s) for _, e, s in sorted(ranked, key=lambda entry: entry[0])]
    columns: dict[str, Sequence[str]] = {
        "Input": [e.label for e, _ in pairs],
        ">Value": [amount(e, e.value) for e, _ in pairs],
        ">Switch at": [switch_text(e, s) for e, s in pairs],
        "Decision": [" when ".join(filter(None, [s.decision, cases_text(s)])) for _, s in pairs],
        "Below": [s.below for _, s in pairs],
        "Above": [s.above for _, s in pairs],
    }
    return _table("Where the best option for a later decision switches", columns, SHOWN)


def best_at_ends(result: Sensitivity) -> Table:
    """At both ends of each input: the best choice, its value, and the loss without it."""
    effects, rows = by_swing(result), []
    values = [result.sign * (x or 0.0) for e in effects for x in (e.value_at_low, e.value_at_high)]
    errors = [max(result.error, e.error) for e in effects for _ in range(2)]
    figures = iter(column(values, errors, decimals_for(result.span)))
    for e in effects:
        for label, end, amounts, changes, lead, allowed in (
            (e.label, e.low, e.choices_at_low, e.changes_at_low, e.lead_at_low, e.allowed_at_low),
            ("", e.high, e.choices_at_high, e.changes_at_high, e.lead_at_high, e.allowed_at_high),
        ):
            changed = listing((f"{x} = {option}" for x, option in (changes or {}).items()), most=3)
            error = max(result.error, e.error)
            loss = beside(-lead, 0.0, 3, error) if lead and -lead > error else "0"
            loss = RULED_OUT if not allowed else "not known" if lead is None else loss
            chosen = "; ".join(filter(None, [changed, amounts_text(amounts)])) or "none"
            rows.append([label, amount(e, end), chosen, next(figures), loss])
    with_amounts = any(e.choices_at_low for e in result.inputs)
    choice = "Best choice" if with_amounts else "Changes"
    headers = ["Input", ">At", choice, f"<>Expected {_measure(result)}", "<>Loss if not changed"]
    if is_of_rules(result) and not with_amounts:
        for row in (headers, *rows):
            del row[2]
    title = "Choosing again with each input at its low and at its high"
    hidden = len(result.inputs) - len(effects)
    return Table(title, headers, rows, " ".join(error_notes(result)), hidden)


def best_along(result: Sensitivity, effect: InputEffect) -> str:
    """The options that are best in turn as a weight rises, and where each takes over."""
    if not effect.switches:
        return f"{'another' if is_always_behind(result, effect) else result.best} throughout"
    steps = (f"then {x.above} from {amount(effect, x.at, 3, x.error)}" for x in effect.switches)
    return ", ".join([effect.switches[0].below, *steps])


def weights(result: Sensitivity) -> Table:
    columns: dict[str, Sequence[str]] = {
        "Weight of": [e.name for e in result.inputs],
        "Within": [e.parent or "" for e in result.inputs],
        ">Now": [amount(e, e.value, 3) for e in result.inputs],
        "Best": [best_along(result, e) for e in result.inputs],
    }
    title = f"The best option for {result.decision} as each weight goes from 0 to 1"
    return _table(title, columns, 4 * SHOWN, " ".join(weight_notes(result)))


def tornado_title(result: Sensitivity) -> str:
    now = "with no other allowed now"
    if result.lead is not None:
        now = f"now {with_unit(present_lead(result), result.unit or '')}"
    return f"The lead of '{result.best}' over the best other option, {now}"


def tornado_notes(result: Sensitivity, shown: int, negative_side: str) -> Iterator[str]:
    """Sentences on a tornado of so many inputs. `negative_side` says where a lead is below 0."""
    yield (
        f"The lead is the difference in expected {_measure(result)}. {negative_side} it is "
        "negative, and another option is best."
    )
    yield from error_notes(result)
    if more := len(result.inputs) - shown:
        yield f"{counted(more, 'more input')} {'matters' if more == 1 else 'matter'} less."
