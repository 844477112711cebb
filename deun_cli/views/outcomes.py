"""`outcomes` on the terminal: a table for each node, with bars on one scale."""

import math

from deun_cli.analysis.outcomes import Chances, Outcomes, Quantity
from deun_cli.model.resolve import Model
from deun_cli.views.numbers import fixed, supported_decimals
from deun_cli.views.terminal import console, say, show, table

_BAR = 20


def print_outcomes(result: Outcomes, model: Model) -> None:
    say(result.model, "bold")
    labels = [[] if row.option is None else [row.option] for row in result.options]
    first = ["Option"] if result.decision else []
    for name in result.options[0].nodes:
        found = [row.nodes[name] for row in result.options]
        unit = model.unit(name)
        say()
        say(f"{name} ({unit})" if unit else name, "bold")
        if quantities := [node for node in found if isinstance(node, Quantity)]:
            _print_quantities(first, labels, quantities)
        else:
            _print_chances(first, labels, [node for node in found if isinstance(node, Chances)])


def quantity_rows(quantities: list[Quantity]) -> list[list[str]]:
    """Mean, sd and the three quantiles, all with the same decimals."""
    rows = [[q.mean, q.sd, *q.quantiles.values()] for q in quantities]
    spread = max(row[-1] for row in rows) - min(row[2] for row in rows) or abs(rows[0][0]) or 1.0
    places = max(0, 3 - math.floor(math.log10(spread)))
    places = min(places, supported_decimals(max(q.error for q in quantities)))
    return [[fixed(value, places) for value in row] for row in rows]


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
    if error := max(quantity.error for quantity in quantities):
        say(f"Approximate: the error is about {error:.1g}.", "dim")


def chance_text(p: float) -> str:
    return f"{p:.1e}" if 0 < abs(p) < 1e-3 else f"{p:.4f}"


def _print_chances(first: list[str], labels: list[list[str]], chances: list[Chances]) -> None:
    made = table("State", *first, ">Probability", "")
    block = "#" if console().options.ascii_only else "\u2588"
    for state in chances[0].p:
        for i, (label, node) in enumerate(zip(labels, chances, strict=True)):
            p = node.p[state]
            made.add_row(state if i == 0 else "", *label, chance_text(p), block * round(p * _BAR))
    show(made)
