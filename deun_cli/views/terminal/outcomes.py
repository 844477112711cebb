"""`outcomes` on the terminal: a table for each node, with bars on one scale."""

import math

from deun_cli.analysis.outcomes.summaries import (
    Course,
    OptionOutcomes,
    Outcomes,
    Quantity,
    objective_name,
)
from deun_cli.engine.solution import Chances
from deun_cli.model.resolve.model import Model
from deun_cli.phrases import BY_THE_RULES, listing
from deun_cli.views.data import to_csv
from deun_cli.views.numbers import fixed, short, supported_decimals
from deun_cli.views.terminal.streams import console, say, show, table

_BAR, _PERIODS = 20, 12


def _rows(result: Outcomes) -> tuple[OptionOutcomes, ...]:
    """The options, after the best policy if that is none of them."""
    if result.policy and result.policy.observes:
        return (OptionOutcomes(BY_THE_RULES, result.policy.nodes), *result.options)
    return result.options


def print_outcomes(result: Outcomes, model: Model) -> None:
    say(result.model, "bold")
    rows = _rows(result)
    labels = [[] if row.option is None else [row.option] for row in rows]
    if result.policy and result.policy.observes:
        say(
            f"{result.decision} observes {listing(result.policy.observes)}. The first figures are "
            "for its best rules; in the others, one option is taken whatever is seen."
        )
    first = ["Option"] if result.decision else []
    for name in result.options[0].nodes:
        found = [row.nodes[name] for row in rows]
        unit = model.unit(name)
        unit = model.objective.unit if model.objective and name == objective_name(model) else unit
        say()
        say(f"{name} ({unit})" if unit else name, "bold")
        if courses := [node for node in found if isinstance(node, Course)]:
            for label, course in zip(labels, courses, strict=True):
                _print_course([f"{result.decision} = {option}" for option in label], course)
        elif quantities := [node for node in found if isinstance(node, Quantity)]:
            _print_quantities(first, labels, quantities)
            _print_risks(result, first, labels, quantities)
        else:
            _print_chances(first, labels, [node for node in found if isinstance(node, Chances)])


def quantity_rows(quantities: list[Quantity]) -> list[list[str]]:
    """Mean, sd and the three quantiles, each with the decimals that its error supports."""
    means, sds, points = (_places(quantities, error) for error in _errors(quantities))
    return [
        [
            fixed(q.mean, means),
            "infinite" if q.sd is None else fixed(q.sd, sds),
            *(fixed(value, points) for value in q.quantiles.values()),
        ]
        for q in quantities
    ]


def _errors(quantities: list[Quantity]) -> list[float]:
    """The largest in the means, in the sds and in the quantiles."""
    each = ((q.mean_error, q.sd_error, q.quantile_error) for q in quantities)
    return list(map(max, zip(*each, strict=True)))


def _places(quantities: list[Quantity], error: float) -> int:
    ends = [value for q in quantities for value in (q.mean, *q.quantiles.values())]
    spread = max(ends) - min(ends)
    spread = spread if spread > 1e-13 * abs(ends[0]) else abs(ends[0]) or 1.0
    return min(max(0, 3 - math.floor(math.log10(spread))), supported_decimals(error / 3))


def _print_risks(
    result: Outcomes, first: list[str], labels: list[list[str]], quantities: list[Quantity]
) -> None:
    columns: dict[str, list[str]] = {}
    if result.below is not None:
        error = max(q.below_error or 0.0 for q in quantities)
        within = f" +/- {error:.1g}" * (error > 5e-5)
        columns[f"Chance below {short(result.below, 8)}"] = [
            chance_text(q.below or 0.0) + within for q in quantities
        ]
    if result.tail is not None:
        places = _places(quantities, max(q.tail_error or 0.0 for q in quantities))
        share = f"{100 * result.tail:g}%"
        columns[f"Mean of lowest {share}"] = [fixed(q.low_tail or 0, places) for q in quantities]
        columns[f"Mean of highest {share}"] = [fixed(q.high_tail or 0, places) for q in quantities]
    if columns:
        made = table(*first, *(f">{title}" for title in columns))
        for label, *cells in zip(labels, *columns.values(), strict=True):
            made.add_row(*label, *cells)
        say()
        show(made)


def shown_periods(count: int) -> list[int]:
    """The first, the last, and round ones between."""
    step = next(s * 10**k for k in range(9) for s in (1, 2, 5) if count <= _PERIODS * s * 10**k)
    return sorted({1, *range(step, count + 1, step), count})


def _print_course(label: list[str], course: Course) -> None:
    periods = shown_periods(len(course.periods))
    found = [course.periods[period - 1] for period in periods]
    if label:
        say(f"Under {label[0]}:")
    if quantities := [each for each in found if isinstance(each, Quantity)]:
        _print_quantities([">Period"], [[f"{period:,}"] for period in periods], quantities)
    else:
        chances = [each.p for each in found if isinstance(each, Chances)]
        states = list(chances[0])[: max(1, (console().width - 8) // 12)]
        made = table(">Period", *(f"<>{state}" for state in states))
        for period, p in zip(periods, chances, strict=True):
            made.add_row(f"{period:,}", *(chance_text(p[state]) for state in states))
        show(made)
        if len(states) < len(chances[0]):
            say(f"{len(chances[0]) - len(states):,} more states; --csv has all.", "dim")
    if len(periods) < len(course.periods):
        say("Some periods are left out; --csv and --json have all.", "dim")


def outcomes_csv(result: Outcomes) -> str:
    """A row for each figure: a state's probability, or a statistic of a quantity."""
    rows: list[tuple[object, ...]] = [("option", "node", "period", "figure", "value", "error")]
    for option in _rows(result):
        for name, node in option.nodes.items():
            periods = enumerate(node.periods, 1) if isinstance(node, Course) else [("", node)]
            for period, found in periods:
                rows += [(option.option, name, period, *figure) for figure in _figures(found)]
    return to_csv(rows)


def _figures(found: Quantity | Chances) -> list[tuple[str, float | None, float | None]]:
    if isinstance(found, Chances):
        return [(state, p, found.error) for state, p in found.p.items()]
    asked = [
        ("below", found.below, found.below_error),
        ("low_tail", found.low_tail, found.tail_error),
        ("high_tail", found.high_tail, found.tail_error),
    ]
    return [
        ("mean", found.mean, found.mean_error),
        ("sd", found.sd, found.sd_error),
        *((f"q{share}", value, found.quantile_error) for share, value in found.quantiles.items()),
        *(figure for figure in asked if figure[1] is not None),
    ]


def _print_quantities(
    first: list[str], labels: list[list[str]], quantities: list[Quantity]
) -> None:
    spans = [list(quantity.quantiles.values()) for quantity in quantities]
    low, high = min(span[0] for span in spans), max(span[-1] for span in spans)
    rows = quantity_rows(quantities)
    room = (
        console().width - sum(max(map(len, column)) + 2 for column in zip(*rows, strict=True)) - 14
    )
    width = min(_BAR, room)
    made = table(*first, ">Mean", ">SD", ">5%", ">50%", ">95%", *[""] * (width >= 8))
    line, dot = ("-", "o") if console().options.ascii_only else ("\u2500", "\u25cf")
    for label, row, span in zip(labels, rows, spans, strict=True):
        a, b, c = (round((value - low) / (high - low or 1) * (width - 1)) for value in span)
        bar = " " * a + line * (b - a) + dot + line * (c - b)
        made.add_row(*label, *row, *[bar] * (width >= 8))
    show(made)
    if note := error_note(quantities):
        say(note, "dim")


def error_note(quantities: list[Quantity]) -> str:
    """Empty unless the error reaches the digits that are shown."""
    least = 10.0 ** -_places(quantities, 0.0) / 20
    errors = zip(_errors(quantities), ("means", "SDs", "quantiles"), strict=True)
    parts = [f"{short(error, 1)} in the {where}" for error, where in errors if error >= least]
    return f"Approximate: the error is about {listing(parts)}." if parts else ""


def chance_text(p: float) -> str:
    return f"{p:.1e}" if 1e-300 < abs(p) < 1e-3 else f"{p:.4f}"


def _print_chances(first: list[str], labels: list[list[str]], chances: list[Chances]) -> None:
    made = table("State", *first, ">Probability", "")
    block = "#" if console().options.ascii_only else "\u2588"
    for state in chances[0].p:
        for i, (label, node) in enumerate(zip(labels, chances, strict=True)):
            p = node.p[state]
            made.add_row(state if i == 0 else "", *label, chance_text(p), block * round(p * _BAR))
    show(made)
    if (error := max(node.error for node in chances)) > 5e-6:
        say(f"Approximate: the error is about {error:.1g}.", "dim")
