"""The tornado as a table with a bar in each row, so that it fits a page of any width."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from matplotlib.ticker import MaxNLocator

from deun_cli.analysis.sensitivity.results import InputEffect, Sensitivity
from deun_cli.views.report.charts import STEPS, tick_text
from deun_cli.views.terminal.sensitivity import (
    SHOWN,
    amount,
    by_swing,
    edge_text,
    flipping,
    lead_texts,
)

_SEEN = 0.3  # % of the width


@dataclass(frozen=True)
class Bar:
    """`kind` is low or high, the end of the span that it leads to, or reach. In % of the width."""

    kind: str
    left: float
    width: float


@dataclass(frozen=True)
class TornadoRow:
    name: str
    span: str
    leads: list[str]
    bars: list[Bar]
    switches: list[str]


@dataclass(frozen=True)
class Tornado:
    """`zero`, `now` and the places of the `ticks` are in % of the width."""

    rows: list[TornadoRow]
    lead: str
    zero: float
    now: float | None
    ticks: dict[float, str]


def tornado(result: Sensitivity) -> Tornado:
    """The inputs that swing the lead most, and then any others that can change the decision."""
    effects = by_swing(result)
    effects += [e for e in flipping(result) if e not in effects][:SHOWN]
    ends = [0.0, result.lead or 0.0, *(x for e in effects for x in (e.least_lead, e.greatest_lead))]
    margin = (max(ends) - min(ends)) / 25 or 1.0
    low, high = min(ends) - margin, max(ends) + margin

    def place(lead: float) -> float:
        return round(100 * (lead - low) / (high - low), 2)

    def bar(kind: str, start: float, end: float) -> Bar:
        return Bar(kind, place(min(start, end)), round(abs(place(end) - place(start)), 2))

    now, leads = lead_texts(result, effects)
    rows = []
    for e, texts in zip(effects, leads, strict=True):
        bars = [
            bar(kind, result.lead, lead)
            for kind, lead in (("low", e.lead_at_low), ("high", e.lead_at_high))
            if lead is not None and result.lead is not None
        ]
        reach = bar("reach", e.least_lead, e.greatest_lead)
        right = max((x.left + x.width for x in bars), default=0.0)
        if reach.width > right - min((x.left for x in bars), default=0.0) + _SEEN:
            bars.append(reach)
        bars.sort(key=lambda x: (x.kind != "reach", -x.width))  # the shorter one lies on top
        middle = f"{'median' if e.uncertain else 'now'} {amount(e, e.value)}"
        span = f"{amount(e, e.low)} to {amount(e, e.high)}, {middle}"
        rows.append(TornadoRow(e.name, span, texts, bars, [*_stretches(result, e)]))
    ticks = MaxNLocator(5, steps=STEPS).tick_values(low, high)
    shown = {place(x): tick_text(x) for x in map(float, ticks) if 3 <= place(x) <= 96.5}
    return Tornado(
        rows, now, place(0.0), None if result.lead is None else place(result.lead), shown
    )


def _stretches(result: Sensitivity, effect: InputEffect) -> Iterator[str]:
    """Each part of an input's span over which another option is best."""
    switches = sorted(effect.switches, key=lambda switch: switch.at)
    if switches and (first := switches[0]).below != result.best:
        yield f"'{first.below}' is best below {edge_text(effect, first, above=True)}"
    for start, end in pairwise(switches):
        if start.above != result.best:
            low, high = edge_text(effect, start, above=True), edge_text(effect, end, above=False)
            where = f"at {low}" if low == high else f"from {low} to {high}"
            yield f"'{start.above}' is best {where}"
    if switches and (last := switches[-1]).above != result.best:
        yield f"'{last.above}' is best above {edge_text(effect, last, above=False)}"
