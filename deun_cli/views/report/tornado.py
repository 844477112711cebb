"""The tornado as a table with a bar in each row, so that it fits a page of any width."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from matplotlib.ticker import MaxNLocator

from deun_cli.analysis.sensitivity.outcome_swings import InputSwing
from deun_cli.analysis.sensitivity.results import InputEffect, Sensitivity
from deun_cli.views.report.charts import STEPS, tick_text
from deun_cli.views.terminal.sensitivity.figures import (
    SHOWN,
    amount,
    by_swing,
    edge_text,
    flipping,
    leads_at_ends,
)
from deun_cli.views.terminal.sensitivity.swings import Chart

_SEEN = 0.3  # % of the width


@dataclass(frozen=True)
class Bar:
    """`kind` is low or high, the end of the span that it leads to, or reach. In % of the width."""

    kind: str
    left: float
    width: float


@dataclass(frozen=True)
class TornadoRow:
    label: str
    span: str
    leads: list[str]
    bars: list[Bar]
    switches: list[str]


@dataclass(frozen=True)
class Tornado:
    """`zero`, `now` and the places of the `ticks` are in % of the width."""

    rows: list[TornadoRow]
    zero: float
    now: float | None
    ticks: dict[float, str]

    @property
    def has_reach(self) -> bool:
        """Whether some lead goes further between the ends than at them."""
        return any(bar.kind == "reach" for row in self.rows for bar in row.bars)


class _Scale(NamedTuple):
    low: float
    high: float

    @classmethod
    def around(cls, values: Sequence[float]) -> "_Scale":
        margin = (max(values) - min(values)) / 25 or 1.0
        return cls(min(values) - margin, max(values) + margin)

    def place(self, value: float) -> float:
        return round(100 * (value - self.low) / (self.high - self.low), 2)

    def bar(self, kind: str, start: float, end: float) -> Bar:
        width = abs(self.place(end) - self.place(start))
        return Bar(kind, self.place(min(start, end)), round(width, 2))

    def ticks(self) -> dict[float, str]:
        values = map(float, MaxNLocator(5, steps=STEPS).tick_values(self.low, self.high))
        return {self.place(x): tick_text(x) for x in values if 3 <= self.place(x) <= 96.5}


def tornado(result: Sensitivity) -> Tornado:
    """The inputs that swing the lead most, and then any others that can change the decision."""
    effects = by_swing(result)
    effects += [e for e in flipping(result) if e not in effects][:SHOWN]
    ends = [0.0, result.lead or 0.0, *(x for e in effects for x in (e.least_lead, e.greatest_lead))]
    scale = _Scale.around(ends)
    bar = scale.bar
    rows = []
    for e, texts in zip(effects, leads_at_ends(result, effects), strict=True):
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
        rows.append(TornadoRow(e.label, _span(e), texts, bars, [*_stretches(result, e)]))
    present = None if result.lead is None else scale.place(result.lead)
    return Tornado(rows, scale.place(0.0), present, scale.ticks())


def swing_tornado(chart: Chart) -> Tornado:
    """That of an outcome or a ratio. A bar runs to the edge where a ratio leaves the scale."""
    scale, rows = _Scale.around(chart.ends), []
    for moved, texts, places in chart.rows:
        ends = (min(max(place, scale.low), scale.high) for place in places)
        bars = [
            scale.bar(kind, chart.now, end) for kind, end in zip(("low", "high"), ends, strict=True)
        ]
        rows.append(
            TornadoRow(moved.label, _span(moved), texts, sorted(bars, key=lambda x: -x.width), [])
        )
    return Tornado(rows, 0.0, scale.place(chart.now), scale.ticks())


def _span(moved: InputEffect | InputSwing) -> str:
    middle = f"{'median' if moved.uncertain else 'now'} {amount(moved, moved.value)}"
    return f"{amount(moved, moved.low)} to {amount(moved, moved.high)}, {middle}"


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
