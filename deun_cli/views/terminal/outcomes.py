"""`outcomes` on the terminal: a table for each node, with bars on one scale."""

from collections.abc import Iterator

from deun_cli.analysis.outcomes.indifference import shown_chances
from deun_cli.analysis.outcomes.results import SHARES, Course, OptionOutcomes, Outcomes, Quantity
from deun_cli.analysis.outcomes.summaries import objective_name
from deun_cli.engine.solution import Chances
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.objectives import WHOLE
from deun_cli.phrases import BY_THE_RULES, excerpt, listing, selected_note
from deun_cli.views.numbers import (
    column,
    error_text,
    short,
    significant_decimals,
    supported_decimals,
    wanted_decimals,
    with_error,
)
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.runs import shown_periods
from deun_cli.views.terminal.streams import console, say

_DASH = "-"
_WITHHELD = (
    "A dash marks a figure that is left out, because it depends on an event too rare for the "
    "simulation to measure."
)


def outcome_rows(result: Outcomes) -> tuple[OptionOutcomes, ...]:
    """The options, after the best policy if that is none of them."""
    if result.policy and result.policy.observes:
        return (OptionOutcomes(BY_THE_RULES, result.policy.nodes), *result.options)
    return result.options


def print_outcomes(result: Outcomes, model: Model) -> None:
    say(result.model, "bold")
    rows = outcome_rows(result)
    labels = [[] if row.option is None else [row.option] for row in rows]
    if result.policy and result.policy.observes:
        say(
            f"{result.decision} observes {listing(result.policy.observes)}. The first figures are "
            "for its best rules; in the others, one option is taken whatever is seen."
        )
    if result.versus is not None:
        labels = [[x if x == result.versus else f"{x} - {result.versus}"] for (x,) in labels]
        say(
            f"The other options are shown as differences from '{result.versus}', under the same "
            "luck: the same parameters, and the same percentile of each node. If luck differs "
            "by option, the means still hold, but the spreads may be wider than shown."
        )
    if not result.decision and model.network.of_items and model.network.is_selection:
        say("These are the outcomes of the best selection.")
    elif result.decision and model.network.is_selection:
        best = [row.option for row in rows if result.policy and row.nodes is result.policy.nodes]
        which = "".join(f" The best selection is that with '{option}'." for option in best)
        say(selected_note(result.decision) + which)
    if out := [str(row.option) for row in rows if not row.allowed]:
        whatever = " if taken whatever is seen" if result.policy and result.policy.observes else ""
        say(f"The requirements rule out {listing(out)}{whatever}.")
    first = ["Option"] if result.decision else []
    for name in result.options[0].nodes:
        found = [row.nodes[name] for row in rows]
        unit = model.unit(name)
        unit = model.objective.unit if model.objective and name == objective_name(model) else unit
        say()
        say(f"{name} ({unit})" if unit else name, "bold")
        if note := _meaning(name, model):
            say(note, "dim")
        if courses := [node for node in found if isinstance(node, Course)]:
            for label, course in zip(labels, courses, strict=True):
                _print_course([f"{result.decision} = {option}" for option in label], course)
        elif quantities := [node for node in found if isinstance(node, Quantity)]:
            # Differences are on a scale of their own.
            apart = [i for i, row in enumerate(rows) if result.versus in (None, row.option)]
            for some in filter(None, (apart, [i for i in range(len(rows)) if i not in apart])):
                own = [labels[i] for i in some], [quantities[i] for i in some]
                if some is not apart:
                    say()
                _print_quantities(first, *own)
                _print_risks(result, first, *own)
        else:
            _print_chances(first, labels, [node for node in found if isinstance(node, Chances)])
    if result.effective_draws is not None:
        say()
        say(
            f"After the evidence, the sample is as good as {result.effective_draws:,} draws.",
            "dim",
        )


def _meaning(name: str, model: Model) -> str:
    """What a name stands for, if the model has no such node."""
    if model.objective is None or model.node(name):
        return ""
    formula = excerpt(model.objective.formula)
    if name == objective_name(model):
        return f"That is {formula}."
    is_negated = name == WHOLE and model.objective.sign < 0
    return f"That is minus {formula}, so that more is better." if is_negated else ""


def quantity_rows(quantities: list[Quantity]) -> list[list[str]]:
    """Mean, sd and the quantiles, each with the decimals that its error supports."""
    least = _places(quantities)
    means = column([q.mean for q in quantities], [q.mean_error for q in quantities], least)
    sds = _known_column([q.sd for q in quantities], [q.sd_error for q in quantities], least)
    points = [(x, q.quantile_error) for q in quantities for x in q.quantiles.values()]
    texts = iter(column([x for x, _ in points], [error for _, error in points], least))
    return [
        [
            mean,
            "infinite" if q.sd is None and "sd" not in q.withheld else sd,
            *(next(texts) for _ in q.quantiles),
        ]
        for q, mean, sd in zip(quantities, means, sds, strict=True)
    ]


def _known_column(values: list[float | None], errors: list[float | None], least: int) -> list[str]:
    """A column of figures, with a dash for each None."""
    texts = column([x or 0.0 for x in values], [x or 0.0 for x in errors], least)
    return [_DASH if x is None else text for x, text in zip(values, texts, strict=True)]


def _errors(quantities: list[Quantity]) -> list[float]:
    """The largest in the means, in the sds and in the quantiles."""
    each = ((q.mean_error, q.sd_error or 0.0, q.quantile_error) for q in quantities)
    return list(map(max, zip(*each, strict=True)))


def _places(quantities: list[Quantity]) -> int:
    """The decimals for four digits of their spread, and for their means."""
    ends = [value for q in quantities for value in (q.mean, *q.quantiles.values())]
    spread = max(ends) - min(ends)
    spread = spread if spread > 1e-13 * abs(ends[0]) else abs(ends[0]) or 1.0
    means = [q.mean for q in quantities if abs(q.mean) > max(q.mean_error, 1e-2 * spread)]
    return max(significant_decimals(spread, 4), wanted_decimals(means))


def _print_risks(
    result: Outcomes, first: list[str], labels: list[list[str]], quantities: list[Quantity]
) -> None:
    columns: dict[str, list[str]] = {}
    for belows in zip(*(q.belows for q in quantities), strict=True):
        columns[f"Chance below {short(belows[0].value, 8)}"] = [
            with_error(chance_text(x.chance, x.error), x.error) for x in belows
        ]
    if result.tail is not None:
        share = f"{100 * result.tail:g}%"
        for end, key in (("lowest", "low_tail"), ("highest", "high_tail")):
            errors = [getattr(q, f"{key}_error") for q in quantities]
            values = [getattr(q, key) for q in quantities]
            texts = _known_column(values, errors, _places(quantities))
            columns[f"Mean of {end} {share}"] = [
                with_error(text, error or 0.0) for text, error in zip(texts, errors, strict=True)
            ]
    if columns:
        mark = "<>" if len(columns) > 3 else ">"
        say()
        show_table(
            [*first, *(mark + title for title in columns)],
            ([*label, *cells] for label, *cells in zip(labels, *columns.values(), strict=True)),
        )


def _print_course(label: list[str], course: Course) -> None:
    periods = shown_periods(len(course.periods))
    found = [course.periods[period - 1] for period in periods]
    if label:
        say(f"Under {label[0]}:")
    if quantities := [each for each in found if isinstance(each, Quantity)]:
        _print_quantities([">Period"], [[f"{period:,}"] for period in periods], quantities)
    else:
        chances = shown_chances([each for each in found if isinstance(each, Chances)])
        error = max(each.error for each in found)
        states = list(chances[0])[: max(1, (console().width - 8) // 12)]
        rows = (
            [f"{period:,}", *(chance_text(p[state], error) for state in states)]
            for period, p in zip(periods, chances, strict=True)
        )
        show_table([">Period", *(f"<>{state}" for state in states)], rows)
        _print_error(error)
        if len(states) < len(chances[0]):
            say(f"{len(chances[0]) - len(states):,} more states; --csv has all.", "dim")
    if len(periods) < len(course.periods):
        say("Some periods are left out; --csv and --json have all.", "dim")


def _print_quantities(
    first: list[str], labels: list[list[str]], quantities: list[Quantity]
) -> None:
    spans = [[quantity.quantiles[str(share)] for share in SHARES] for quantity in quantities]
    shares = [f">{100 * float(share):.10g}%" for share in quantities[0].quantiles]
    low, high = min(span[0] for span in spans), max(span[-1] for span in spans)
    line, dot = ("-", "o") if console().options.ascii_only else ("\u2500", "\u25cf")

    def bars(width: int) -> Iterator[str]:
        for span in spans:
            a, b, c = (round((value - low) / (high - low or 1) * (width - 1)) for value in span)
            yield " " * a + line * (b - a) + dot + line * (c - b)

    rows = ([*label, *row] for label, row in zip(labels, quantity_rows(quantities), strict=True))
    show_table([*first, ">Mean", ">SD", *shares], rows, bars=bars)
    if note := error_note(quantities):
        say(note, "dim")


def error_note(quantities: list[Quantity]) -> str:
    """The errors that reach the digits shown, and why any figure is withheld. Else empty."""
    rows = quantity_rows(quantities)
    errors = zip(_errors(quantities), ("means", "SDs", "quantiles"), strict=True)
    parts = [
        f"{error_text(error)} in the {where}"
        for i, (error, where) in enumerate(errors)
        if any(
            row[i] not in ("infinite", _DASH) and with_error(row[i], error) != row[i]
            for row in rows
        )
    ]
    notes = [f"Approximate: the error is about {listing(parts)}."] if parts else []
    if any(q.withheld for q in quantities):
        notes.append(_WITHHELD)
    return " ".join(notes)


def chance_text(p: float, error: float = 0.0) -> str:
    if max(error, 1e-300) < abs(p) < 1e-3:
        return f"{p:.2e}"
    return f"{p:.{max(1, min(4, supported_decimals(error)))}f}"


def _print_chances(first: list[str], labels: list[list[str]], chances: list[Chances]) -> None:
    block = "#" if console().options.ascii_only else "\u2588"
    shown = shown_chances(chances)
    rows, lengths = [], []
    for state in shown[0]:
        for i, (label, node) in enumerate(zip(labels, chances, strict=True)):
            rows.append([state if i == 0 else "", *label, chance_text(shown[i][state], node.error)])
            lengths.append(shown[i][state])
    show_table(
        ["State", *first, ">Probability"],
        rows,
        bars=lambda width: (block * round(p * width) for p in lengths),
    )
    _print_error(max(node.error for node in chances))


def _print_error(error: float) -> None:
    if error > 5e-6:
        say(f"Approximate: the error is about {error_text(error)}.", "dim")
