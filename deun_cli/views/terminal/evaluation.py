"""The ranking of the options, in words and as a table."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from deun_cli.analysis.evaluation.ranking import Evaluation, OptionValue
from deun_cli.analysis.evaluation.row_counts import RowCount
from deun_cli.analysis.evaluation.selected_items import SelectedItems
from deun_cli.analysis.leading_items import MANY_OPTIONS
from deun_cli.engine.solution import AMOUNT_DIGITS
from deun_cli.model.factor import template
from deun_cli.phrases import BY_THE_RULES, NO_DECISION, RULED_OUT, counted, excerpt, listing
from deun_cli.views.numbers import (
    are_whole,
    beside,
    column,
    column_decimals,
    decimals_for,
    draws_text,
    error_text,
    fixed,
    short,
    significant_decimals,
    supported_decimals,
    with_unit,
)
from deun_cli.views.terminal.hidden import chance_notes, print_plan
from deun_cli.views.terminal.items import choice_sentences, item_table
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.requirements import gain_note, requirement_table, selection_rows
from deun_cli.views.terminal.rule_tables import outside_periods, print_rules
from deun_cli.views.terminal.selections import (
    is_selection,
    outside_selection,
)
from deun_cli.views.terminal.streams import console, say

if TYPE_CHECKING:
    from deun_cli.analysis.information.gains import Information

_LEADING, _SHOWN_ITEMS = 20, 25
_NOT_ALWAYS = "not always allowed"
_STYLES = {"": None, RULED_OUT: "dim", _NOT_ALWAYS: "dim"}
_METHODS = {
    "backward": "closed form",
    "jtree": "exact sums",
    "sampling": "sampling",
    "milp": "integer programming",
    "enumeration": "a search among the allowed selections",
    "beliefs": "backward induction on the chances of the hidden states",
    "stopping": "backward induction, with an approximate value function",
}


def ranked(result: Evaluation) -> list[OptionValue]:
    """The options that have a value: best first, and last those that are ruled out."""
    valued = (row for row in result.options if row.expected_utility is not None)
    return sorted(valued, key=lambda row: (not row.allowed, -value_of(row)))


def leading(result: Evaluation) -> tuple[Evaluation, str]:
    """With only the best of many options, and a sentence that says so."""
    if len(result.options) <= MANY_OPTIONS:
        return result, ""
    options = [*ranked(result), *unvalued(result)]
    # The verdict says whether any is ruled out.
    kept = options[:_LEADING] + [row for row in options[_LEADING:] if not row.allowed][:1]
    note = f"{len(options) - len(kept):,} more options are no better"
    note += "" if all(row.allowed for row in options) else ", or are ruled out"
    return replace(result, options=tuple(kept)), f"{note}; `deun evaluate --csv` lists all."


def unvalued(result: Evaluation) -> list[OptionValue]:
    return [row for row in result.options if row.expected_utility is None]


def value_of(row: Evaluation | OptionValue) -> float:
    assert row.expected_utility is not None
    return row.expected_utility


def _decimals(result: Evaluation) -> list[int]:
    """Those of the best policy's value, and then of each ranked option's."""
    rows: list[Evaluation | OptionValue] = [result, *ranked(result)]
    gaps = [result.expected_utility - value_of(row) for row in rows]
    least = decimals_for(result.span, gaps, _error(result))
    figures = [*map(value_of, rows), *(x.gain or 0.0 for x in result.requirements)]
    if abs(result.expected_utility) >= 1000 and are_whole(figures, _error(result)):
        return [0] * len(rows)
    return column_decimals([*map(value_of, rows)], [x.error for x in rows], least)


def decimals(result: Evaluation) -> int:
    """The best option's own, where it is the best policy."""
    return _decimals(result)[bool(result.optimal)]


def _error(result: Evaluation) -> float:
    shown = () if is_selection(result) else result.options
    return max([result.error, *(row.error for row in shown)])


def measure(result: Evaluation) -> str:
    return "expected value" if result.objective else "expected utility"


def in_sense(result: Evaluation, utility: float) -> float:
    """Where the objective is minimised, the utility is its negative."""
    return utility * result.objective.sign if result.objective else utility


def amounts_text(choices: Mapping[str, float] | None, sides: Mapping[str, str] = {}) -> str:
    return listing(
        f"{name} {f'just {sides[name]}' if name in sides else '='} {short(amount, AMOUNT_DIGITS)}"
        for name, amount in (choices or {}).items()
    )


def verdict(result: Evaluation) -> str:
    value = fixed(in_sense(result, result.expected_utility), decimals(result))
    value = with_unit(value, result.unit if result.objective else "")
    worth = f"an {measure(result)} of {value}"
    amounts = amounts_text(result.choices, result.sides)
    if result.decision is None:
        if result.policies:
            first = f"The best choice is {amounts}. With it, the" if amounts else "The"
            return f"{first} best rules give {worth}."
        if amounts:
            return f"The best choice is {amounts}, with {worth}."
        return f"The {measure(result)} is {value}. {NO_DECISION}"
    if amounts:
        worth += f" at {amounts}"
    if is_selection(result):
        best = "The best selection found" if result.proven is False else "The best selection"
        return f"{best} has {worth}."
    if not result.optimal:
        names = result.decision, template(result.decision)[0]
        own = next(x for x in result.policies if x.decision in names)
        seen = listing(own.observes) or "what is observed"
        which = f" for {result.decision}" if len(result.policies) > 1 and not result.runs else ""
        return f"The best option{which} depends on {seen}. The rules give {worth}."
    if len(result.optimal) == 1:
        which = "" if all(row.allowed for row in result.options) else "allowed "
        return f"The best {which}option for {result.decision} is {result.optimal[0]}, with {worth}."
    doubt = max(row.gap_error for row in result.options if row.option in result.optimal) / 2
    if _is_rounding(doubt, result):
        return f"{listing(result.optimal)} tie for best, with {worth}."
    values = "expected values" if result.objective else "expected utilities"
    regressed = any(x.rows < x.in_file and x.lead_error for x in result.draws)
    remedy = "More rows of draws" if regressed else "A smaller --tolerance"
    return (
        f"{listing(result.optimal)} cannot be told apart: their {values}, about {value}, "
        f"differ by less than the error. {remedy} may tell them apart."
    )


def _is_rounding(error: float, result: "Evaluation | Information") -> bool:
    return error < 1e-11 * max(result.span, abs(result.expected_utility))


def _gap_error(result: Evaluation) -> float:
    return max((row.gap_error for row in result.options), default=0.0) / 2


def rows_note(count: RowCount, what: str, result: "Evaluation | Information") -> str:
    """What the rows leave open of a figure in a result."""
    text = f"{count.parameter} has {counted(count.rows, 'row')} of draws"
    if count.rows < count.in_file:
        text += f" that agree with what is given, out of {count.in_file:,}"
    if count.lead_error is None:
        return f"{text}, which are treated as the only possible outcomes."
    if count.effective_rows < 0.999 * count.rows:
        text += f", which count as {count.effective_rows:,.0f} because of their weights"
    if _is_rounding(count.lead_error, result):
        return f"{text}. They agree on {what}, but may miss an event too rare to be among them."
    error = error_text(count.lead_error)
    return f"{text}. More rows could move {what} by up to {error} (99% confidence)."


def notes(result: Evaluation) -> Iterator[str]:
    """What is to be said below the table."""
    for count in result.draws:
        rivals = sum(bool(row.allowed) for row in result.options) > 1
        yield rows_note(count, "the lead" if rivals else "the value", result)
    if result.objective:
        way = "Higher" if result.objective.sign > 0 else "Lower"
        yield f"The value is {excerpt(result.objective.formula)}. {way} is better."
    if result.certainty_equivalent is not None and not (result.options and result.optimal):
        sure = beside(
            result.certainty_equivalent, 0.0, error=result.certainty_equivalent_error or 0.0
        )
        sure = with_unit(sure, result.unit)
        yield f"That is as good as a sure {result.attribute} of {sure}."
    if (out := listing(row.option for row in unvalued(result))) and not is_selection(result):
        yield (
            f"No value is given for {out}: breaking the requirements makes a formula invalid, or "
            "leads to too many states to work through."
        )
    yield from chance_notes(result)
    first = result.decision or (
        None if result.choices else next((x.decision for x in result.policies), None)
    )
    if result.runs or any(each.decision != first for each in outside_periods(result)):
        yield "The rules leave out cases that cannot arise when they are followed."
    if result.horizon:
        later = " Rules are shown for the first half of those." if result.runs else ""
        yield (
            f"The first {result.horizon:,} periods are worked out, and the error includes what "
            f"later ones would add.{later}"
        )
    kind = "selection" if result.portfolio else "policy"
    if result.proven and kind == "selection":
        yield "This selection is proven best."
    elif result.proven:
        yield "This policy is proven best, given what each decision can see."
    elif result.upper_bound is not None:
        most = fixed(in_sense(result, result.upper_bound), decimals(result))
        yield f"This {kind} is not proven best. None can do better than {most}."
    elif result.proven is False:
        yield f"This {kind} is not proven best, and it is not known how far off it may be."


def extra_column(result: Evaluation) -> tuple[str, list[str]] | None:
    """Beside the ranked options: their own best amounts, or their certainty equivalents."""
    rows, blank = ranked(result), [""] * (not result.optimal)
    after = [""] * len(unvalued(result))
    if rows and result.choices:
        best = [] if result.optimal else [amounts_text(result.choices, result.sides)]
        return "With", [*best, *(amounts_text(x.choices, x.sides) for x in rows), *after]
    sure = [row.certainty_equivalent for row in rows if row.certainty_equivalent is not None]
    if not sure or all(math.isclose(x, value_of(r)) for x, r in zip(sure, rows, strict=False)):
        return None
    errors = [
        r.certainty_equivalent_error or 0.0 for r in rows if r.certainty_equivalent is not None
    ]
    size = max(map(abs, sure))
    texts = iter(
        column(sure, errors, significant_decimals(size if size > 100 * max(errors) else 1.0, 5))
    )
    cells = ("" if r.certainty_equivalent is None else next(texts) for r in rows)
    title = f"Certainty equivalent ({result.unit})" if result.unit else "Certainty equivalent"
    return title, [*blank, *cells, *after]


def option_rows(result: Evaluation) -> list[tuple[str, str, str, str]]:
    """Option, expected utility, gap to the best, and mark."""
    places, *each = _decimals(result)
    mark = "best" if len(result.optimal) == 1 else "tied"
    rows = (
        []
        if result.optimal
        else [(BY_THE_RULES, fixed(in_sense(result, result.expected_utility), places), "", "best")]
    )
    out, usual = RULED_OUT if result.optimal else _NOT_ALWAYS, decimals(result)
    for row, own in zip(ranked(result), each, strict=True):
        best = row.option in result.optimal
        gap = in_sense(result, value_of(row) - result.expected_utility)
        # A sampled gap is paired, and may be known better than the values.
        wanted = max(min(usual, own), significant_decimals(gap, 3))
        shown = fixed(gap, min(wanted, supported_decimals(row.gap_error)), "+" if gap > 0 else "")
        standing = ("", out) if not row.allowed else ("", mark) if best else (shown, "")
        rows.append((row.option, fixed(in_sense(result, value_of(row)), own), *standing))
    return rows + [(row.option, "", "", out) for row in unvalued(result)]


def method_line(result: Evaluation) -> str:
    plan, error = result.plan, _error(result)
    if plan.points is None:
        observed = any(c.spread for p in result.policies for rule in p.rules for c in rule.when)
        observed = observed and not result.chances
        method = _METHODS[result.method]
        if plan.grids and result.method == "jtree":
            method = "numerical integration"
        if result.draws and result.method == "backward":
            method = "an exact sum" if _is_rounding(error, result) else "a sum over the rows"
        if observed and not plan.grids:
            method += ", with numerical integration over what is observed"
        return f"Method: {method}; error about {error:.0e}."
    gaps = 2 * _gap_error(result)
    in_gaps = f", and {short(gaps, 2)} in the gaps" if 0 < gaps < error else ""
    met = "met" if error <= plan.tolerance else "not met"
    return (
        f"Method: sampling, {draws_text(plan.points, plan.effective_points)}; error within "
        f"{short(error, 2)}{in_gaps} (99% confidence); tolerance {met}."
    )


def print_evaluation(result: Evaluation) -> None:
    result, more_options = leading(result)
    say(result.model, "bold")
    say(verdict(result))
    if result.optimal and any(run.observes for run in result.runs):
        say("The later choices depend on what happens, by the rules below.")
    if result.options and not is_selection(result):
        headers = ["Option", f">{measure(result).capitalize()}", ">Gap to best", ""]
        rows = [*map(list, option_rows(result))]
        if extra := extra_column(result):
            title, cells = extra
            headers.insert(-1, title if result.choices else f"<>{title}")
            for row, cell in zip(rows, cells, strict=True):
                row.insert(-1, cell)
        say()
        show_table(headers, rows, styles=[_STYLES.get(row[-1], "bold green") for row in rows])
        if more_options:
            say(more_options, "dim")
    if selection := outside_selection(result):
        say()
        show_table(*selection_rows(selection))
    for selected in result.items:
        _print_items(selected)
    if result.requirements:
        say()
        show_table(*requirement_table(result.requirements, decimals(result)))
        if note := gain_note(result.requirements):
            say(note, "dim")
    print_rules(result)
    print_plan(result)
    say()
    for note in notes(result):
        say(note)
    say(method_line(result), "dim")


def _print_items(selected: SelectedItems) -> None:
    headers, rows, summed, note = item_table(selected, _SHOWN_ITEMS, console().width)
    say()
    say(" ".join(choice_sentences(selected)))
    show_table(headers, rows, styles=[None] * (len(rows) - summed) + ["bold"] * summed)
    if note:
        say(note, "dim")
