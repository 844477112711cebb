"""The report's charts, as inline SVG for half of the column, a phone, or the whole column."""

import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate, groupby
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter, ScalarFormatter

from deun_cli.analysis.report.attribute_plots import AttributePlot, Lines
from deun_cli.analysis.sensitivity.two_way import Grid
from deun_cli.views.numbers import short
from deun_cli.views.pictures.drawing import GREY, INK
from deun_cli.views.terminal.sensitivity.two_way import winners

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
_SIZES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))
_HALF, _WHOLE = 4.0, 8.4  # inches, at which the lettering comes out at one size
_LEFT, _DIGIT, _SHORT_TICK = 0.76, 0.085, 6  # a margin and a digit in inches; letters that fit it
STEPS = (1, 2, 5, 10)

Style = tuple[str, tuple[float, ...]]


@dataclass(frozen=True)
class Palette:
    """Gives each of the leading options the same colour and dashes in every chart."""

    options: Sequence[str]

    def __call__(self, names: Iterable[str]) -> dict[str, Style]:
        names = [*names][: len(STYLES)]
        if not set(names) <= set(self.options):
            return dict(zip(names, STYLES, strict=False))
        return {name: STYLES[self.options.index(name)] for name in names}


def draw(paint: Callable[[Axes], None], height: float, description: str, wide: bool) -> str:
    """A wide chart comes with a copy for narrow screens, where its lettering would be too small."""
    half = _svg(paint, _HALF, height, description)
    if not wide:
        return half
    whole = _svg(paint, _WHOLE, height, description)
    return whole.replace("<svg", '<svg class="wide"', 1) + half.replace(
        "<svg", '<svg class="narrow"', 1
    )


def _svg(paint: Callable[[Axes], None], width: float, height: float, description: str) -> str:
    look: dict[Any, object] = {
        "svg.fonttype": "none",
        "svg.hashsalt": f"{description}{width}",
        "text.parse_math": False,
        "text.usetex": False,
        "font.size": 9.5,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": GREY,
        "grid.color": "#e8ebee",
        "axes.axisbelow": True,
        **dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "ytick.color"], INK),
    }
    with rc_context(look), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser sets the text, in its own fonts
        figure = Figure(figsize=(width, height))
        axes = figure.add_axes(_frame(width, height))
        axes.xaxis.set_major_locator(MaxNLocator(round(1.2 * width), steps=STEPS))
        axes.yaxis.set_major_locator(MaxNLocator(5, steps=STEPS))
        paint(axes)
        # Long figures get more room, since smaller lettering could not be read on a phone.
        if (letters := _label_in_full(axes.xaxis)) > _SHORT_TICK:
            axes.locator_params("x", nbins=max(2, round(7 * width / letters) - 1))
        extra = max(0, _label_in_full(axes.yaxis) - _SHORT_TICK) * _DIGIT
        right = max(0, letters - _SHORT_TICK + 1) * _DIGIT / 2
        axes.set_position(_frame(width, height, extra, right))
        figure.savefig(text := io.StringIO(), format="svg", transparent=True)
    drawn = text.getvalue()
    drawn = re.sub(
        r'(?s)<metadata>.*?</metadata>|<style.*?</style>|(?<=<g) id="[^"]*"',
        "",
        drawn[drawn.index("<svg") :],
    )
    drawn = re.sub(r'(<text [^>]*?)font-family:[^;"]*;?', r"\1", drawn)
    return drawn.replace("<svg", f'<svg role="img" aria-label="{html.escape(description)}"', 1)


def _frame(
    width: float, height: float, left: float = 0.0, right: float = 0.0
) -> tuple[float, float, float, float]:
    """Where the axes lie in a figure, with some inches more of margin on the left and the right."""
    left, right, bottom = (_LEFT + left) / width, (0.22 + right) / width, 0.6 / height
    return left, bottom, 1 - left - right, 1 - bottom - 0.12 / height


def cut(text: str, width: int) -> str:
    """To about `width` ordinary letters. Capitals and other scripts take more room."""
    sizes = (1.9 if c in "MWmw@" or c > "\u07ff" else 1.3 if c.isupper() else 1.0 for c in text)
    fits = sum(used <= width for used in accumulate(sizes))
    return text if fits == len(text) else text[: fits - 1] + "\u2026"


def tick_text(value: float, largest: float = 0.0) -> str:
    """A round number in few letters, on an axis that reaches as far as `largest`."""
    if abs(value) < 1e-12 * largest:
        return "0"
    sizes = _SIZES if 1e4 <= max(largest, abs(value)) < 1e15 else ()
    size, mark = next(((s, m) for s, m in sizes if abs(value) >= s), (1, ""))
    return f"{value / size + 0.0:,.8g}{mark}".replace("e-0", "e-")


def _label_in_full(axis: Axis) -> int:
    """Gives each tick its whole number, with no factor or offset. Returns the most letters."""
    if type(axis.get_major_formatter()) is not ScalarFormatter:
        return 0
    largest = max(map(abs, axis.get_view_interval()))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, largest)))
    return max(len(tick_text(x, largest)) for x in axis.get_majorticklocs().tolist() or [0])


def plot_lines(axes: Axes, lines: Lines, palette: Palette) -> None:
    for name, (colour, dashes) in palette(lines.ys).items():
        style, marker = (0, dashes) if dashes else "-", "o" if len(lines.x) < 3 else ""
        axes.plot(
            lines.x, lines.ys[name], color=colour, linewidth=1.8, linestyle=style, marker=marker
        )


def _plot(axes: Axes, lines: Lines, plot: AttributePlot, palette: Palette) -> None:
    plot_lines(axes, lines, palette)
    parts = [cut(plot.name, 40), *([f"({cut(plot.unit, 38)})"] if plot.unit else [])]
    line = " ".join(parts)
    axes.set_xlabel(line if cut(line, 40) == line else "\n".join(parts))
    axes.set_xlim(lines.x.min(), lines.x.max())


def spread_chart(plot: AttributePlot, palette: Palette, wide: bool) -> str:
    lines = plot.spread
    assert lines
    ends = plot.ends or (lines.x[0], lines.x[-1])

    def paint(axes: Axes) -> None:
        for start, end in ((lines.x[0], min(ends)), (max(ends), lines.x[-1])):
            if start < end:
                axes.axvspan(start, end, color="#e8ebee", linewidth=0)
        _plot(axes, lines, plot, palette)
        if plot.cumulative:
            axes.set(ylabel="Chance of this or less", ylim=(-0.02, 1.02))
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))
        else:
            # The height of a density depends on the unit, and only its shape says anything.
            axes.set(ylabel="How likely (density)", ylim=(0, None), yticks=[])

    return draw(paint, 2.5, f"The distribution of {plot.name}. The table has its figures.", wide)


def curve_chart(plot: AttributePlot, palette: Palette, wide: bool) -> str:
    lines, ends = plot.curves, plot.ends
    assert lines and ends

    def paint(axes: Axes) -> None:
        _plot(axes, lines, plot, palette)
        axes.grid(axis="y")
        axes.set(ylabel="Utility (0 worst, 1 best)", yticks=[0, 0.5, 1])

    middles = ", ".join(
        f"{y[abs(lines.x - sum(ends) / 2).argmin()]:.2f}" for y in lines.ys.values()
    )
    text = (
        f"The utility of {plot.name} is 0 at {short(ends[0])}, 1 at "
        f"{short(ends[1])}, and halfway {middles}."
    )
    return draw(paint, 2.5, text, wide)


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
            cells = np.argwhere(np.array(grid.best, dtype=object) == option)
            j, i = cells[np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()]
            axes.text(xs[i], ys[j], letter, ha="center", va="center", fontweight="bold")
        axes.plot(grid.x.value, grid.y.value, "D", color="white", markeredgecolor=INK, markersize=6)
        axes.set(xlabel=cut(grid.x.label, 44), ylabel=cut(grid.y.label, 34))
        axes.margins(0)

    return draw(
        paint, 3.4, f"A map of the best option over {grid.x.label} and {grid.y.label}.", True
    )
