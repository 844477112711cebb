"""The report's charts, as inline SVG sized for a phone."""

import html
import io
import re
import warnings
from collections.abc import Callable
from itertools import accumulate, groupby
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter, ScalarFormatter

from deun_cli.analysis.report.attribute_plots import AttributePlot, Lines
from deun_cli.analysis.sensitivity.one_at_a_time import Sensitivity
from deun_cli.analysis.sensitivity.two_way import Grid
from deun_cli.views.numbers import short
from deun_cli.views.terminal.sensitivity import amount, by_swing, switch_text
from deun_cli.views.terminal.two_way import winners

# Okabe and Ito's colours, each with dashes of its own so that grey print tells them apart too.
STYLES = (
    ("#0072b2", ()),
    ("#d55e00", (4, 2)),
    ("#009e73", (1, 1.5)),
    ("#cc79a7", (5, 1.5, 1, 1.5)),
    ("#e69f00", (2, 2)),
    ("#56b4e9", (7, 2)),
    ("#000000", (1, 3)),
)
# Tints of the same, on which letters can be read.
GRID_STYLES = ("#8cc0dc", "#ecb78c", "#8cd3c0", "#e8c3d7", "#f4d48c", "#c4e5f7", "#c8c8c8")
INK = "#1c2833"
_SIZES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_WIDTH = 4.0
_STEPS = (1, 2, 5, 10)


def draw(paint: Callable[[Axes], None], height: float, left: float, description: str) -> str:
    look: dict[Any, object] = {
        "svg.fonttype": "none",
        "svg.hashsalt": description,
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": "#6b7680",
        "axes.formatter.limits": (-3, 5),
        **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
    }
    with rc_context(look), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser sets the text, in its own fonts
        figure = Figure(figsize=(_WIDTH, height))
        bottom = 0.6 / height
        axes = figure.add_axes((left, bottom, 0.95 - left, 1 - bottom - 0.2 / height))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=_STEPS))
        paint(axes)
        for axis in (axes.xaxis, axes.yaxis):
            largest = max(map(abs, axis.get_view_interval()))
            if type(axis.get_major_formatter()) is ScalarFormatter and 1e4 <= largest < 1e15:
                axis.set_major_formatter(FuncFormatter(_brief))
        figure.savefig(text := io.StringIO(), format="svg", transparent=True)
    drawn = text.getvalue()
    drawn = re.sub(
        r'(?s)<metadata>.*?</metadata>|<style.*?</style>|(?<=<g) id="[^"]*"',
        "",
        drawn[drawn.index("<svg") :],
    )
    drawn = re.sub(r'(<text [^>]*?)font-family:[^;"]*;?', r"\1", drawn)
    return drawn.replace("<svg", f'<svg role="img" aria-label="{html.escape(description)}"', 1)


def cut(text: str, width: int) -> str:
    """To about `width` ordinary letters. Capitals and other scripts take more room."""
    sizes = (1.9 if c in "MWmw@" or c > "\u07ff" else 1.3 if c.isupper() else 1.0 for c in text)
    fits = sum(used <= width for used in accumulate(sizes))
    return text if fits == len(text) else text[: fits - 1] + "\u2026"


def _brief(value: float, _: object) -> str:
    size, mark = next(((s, m) for s, m in _SIZES if abs(value) >= s), (1, ""))
    return f"{value / size:.6g}{mark}"


def _plot(axes: Axes, lines: Lines, plot: AttributePlot) -> None:
    for y, (colour, dashes) in zip(lines.ys.values(), STYLES, strict=False):
        axes.plot(lines.x, y, color=colour, linewidth=1.8, linestyle=(0, dashes) if dashes else "-")
    parts = [cut(plot.name, 40), *[f"({cut(plot.unit, 38)})"] * bool(plot.unit)]
    line = " ".join(parts)
    axes.set_xlabel(line if cut(line, 40) == line else "\n".join(parts))
    axes.set_xlim(lines.x.min(), lines.x.max())


def spread_chart(plot: AttributePlot) -> str:
    lines = plot.spread
    assert lines
    ends = plot.ends or (lines.x[0], lines.x[-1])

    def paint(axes: Axes) -> None:
        for start, end in ((lines.x[0], min(ends)), (max(ends), lines.x[-1])):
            if start < end:
                axes.axvspan(start, end, color="#e8ebee", linewidth=0)
        _plot(axes, lines, plot)
        if plot.cumulative:
            axes.set(ylabel="Chance of this or less", ylim=(-0.02, 1.02))
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        else:
            axes.set(ylabel="Probability density", ylim=(0, None))
            axes.yaxis.set_major_locator(MaxNLocator(4, steps=_STEPS))

    return draw(
        paint, 2.6, 0.19, f"The distribution of {plot.name}. The table below has its figures."
    )


def curve_chart(plot: AttributePlot) -> str:
    lines, ends = plot.curves, plot.ends
    assert lines and ends

    def paint(axes: Axes) -> None:
        _plot(axes, lines, plot)
        axes.set(ylabel="Utility (0 worst, 1 best)", yticks=[0, 0.5, 1])

    middles = ", ".join(
        f"{y[abs(lines.x - sum(ends) / 2).argmin()]:.2f}" for y in lines.ys.values()
    )
    text = (
        f"The utility of {plot.name} is 0 at {short(ends[0])}, 1 at "
        f"{short(ends[1])}, and halfway {middles}."
    )
    return draw(paint, 2.6, 0.19, text)


def tornado_chart(result: Sensitivity) -> str:
    effects = by_swing(result)
    measure = "expected utility" if result.unit is None else cut(result.unit, 18) or "value"

    def paint(axes: Axes) -> None:
        beside = axes.get_yaxis_transform()
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
        for row, e in enumerate(effects):
            axes.barh(row, e.greatest_lead - e.least_lead, 0.24, e.least_lead, color=STYLES[0][0])
            span = f"{amount(e, e.low)} to {amount(e, e.high)}"
            if e.switches:
                axes.barh(row, min(0.0, e.least_lead), 0.24, 0.0, color=STYLES[1][0])
                axes.plot(0, row, "D", color="white", markeredgecolor=INK, markersize=6)
                span += f"; switches at {switch_text(e, e.nearest(), 4)}"
            label = f"{cut(e.name, 56)}\n{cut(span, 56)}"
            axes.text(
                0, row - 0.15, label, transform=beside, va="bottom", fontsize=8.5, bbox=backing
            )
        axes.axvline(0, color=INK, linewidth=1, zorder=1)
        if result.lead is not None:
            axes.axvline(result.lead, color=INK, linewidth=1, linestyle=":", zorder=1)
        axes.use_sticky_edges = False
        axes.spines["left"].set_visible(False)
        axes.set(
            yticks=[],
            ylim=(len(effects) - 0.65, -0.75),
            xlabel=f"Lead of '{cut(result.best, 18)}' ({measure})",
        )

    text = f"Tornado chart of the lead of {result.best}. The table below has its figures."
    return draw(paint, 0.8 + 0.62 * len(effects), 0.05, text)


def grid_chart(grid: Grid) -> str:
    names = winners(grid)[: len(GRID_STYLES)]

    def paint(axes: Axes) -> None:
        xs, ys = (np.array(side.values) for side in (grid.x, grid.y))
        width, height = (float(np.diff(x).min(initial=np.ptp(x) or 1.0)) for x in (xs, ys))
        for y, row, close in zip(ys, grid.best, grid.close, strict=True):
            for option, run in groupby(zip(xs, row, strict=True), key=lambda cell: cell[1]):
                if option in names:
                    (first, _), *rest = run
                    span = (rest[-1][0] if rest else first) - first + width
                    colour = GRID_STYLES[names.index(option)]
                    axes.barh(y, span, height, first - width / 2, color=colour, linewidth=0)
            axes.plot(xs[[*close]], np.full(sum(close), y), ".", color=INK, markersize=3)
        for letter, option in zip("ABCDEFG", names, strict=False):
            own = np.argwhere(np.array(grid.best, dtype=object) == option)
            j, i = own[np.abs(own - own.mean(axis=0)).sum(axis=1).argmin()]
            axes.text(xs[i], ys[j], letter, ha="center", va="center", fontweight="bold")
        axes.plot(grid.x.value, grid.y.value, "D", color="white", markeredgecolor=INK, markersize=6)
        axes.set(xlabel=cut(grid.x.name, 44), ylabel=cut(grid.y.name, 34))
        axes.margins(0)

    return draw(paint, 3.4, 0.19, f"A map of the best option over {grid.x.name} and {grid.y.name}.")
