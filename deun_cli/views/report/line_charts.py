"""The report's charts over time, amounts and prices, and the plane of cost and effect."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from deun_cli.analysis.report.attribute_plots import MOST_LINES, Lines
from deun_cli.analysis.report.other_plots import LinePlot
from deun_cli.analysis.tradeoff.frontier import Tradeoff
from deun_cli.model.factor import Array
from deun_cli.views.report.charts import INK, STYLES, cut, draw
from deun_cli.views.terminal.thresholds import ThresholdCourse, column_names

_MARKERS = "os^DvPX"


def line_chart(plot: LinePlot) -> str:
    def paint(axes: Axes) -> None:
        x = plot.lines.x
        for (name, y), (colour, dashes) in zip(plot.lines.ys.items(), STYLES, strict=False):
            style = (0, dashes) if dashes else "-"
            axes.plot(x, y, color=colour, linewidth=1.8, linestyle=style, marker="o" * (len(x) < 3))
            if plot.bands:
                low, high = plot.bands[name]
                axes.fill_between(x, low, high, color=colour, alpha=0.12, linewidth=0)
        axes.set(xlabel=cut(plot.x_label, 44), ylabel=cut(plot.y_label, 28))
        axes.margins(x=0.01)
        if x.dtype.kind == "i":
            axes.locator_params("x", integer=True)
        if plot.shares:
            axes.set_ylim(-0.02, 1.02)
            axes.yaxis.set_major_formatter(PercentFormatter(1.0))

    return draw(paint, 2.6, 0.19, plot.title)


def threshold_plot(course: ThresholdCourse) -> LinePlot:
    x, names = np.arange(course.periods[0], course.periods[-1] + 1), column_names(course)
    ys = {
        name: np.array([own[t].at_most if t in own else np.nan for t in x.tolist()], dtype=float)
        for name, own in zip(names if names[1:] else [""], course.columns.values(), strict=True)
    }
    node = next(iter(course.columns)).node
    return LinePlot(f"The threshold for {course.decision}", "Period", node, Lines(x, ys))


def shown_options(result: Tradeoff) -> list[str]:
    """In the model's order, with the frontier first to get a place."""
    kept = [r.option for r in sorted(result.options, key=lambda r: r.status != "frontier")]
    return [name for name in result.prices[0].chances if name in kept[:MOST_LINES]]


def price_plots(result: Tradeoff) -> list[LinePlot]:
    x, label = np.array([row.price for row in result.prices]), f"Price of a unit of {result.effect}"
    chances = {
        n: np.array([row.chances[n] for row in result.prices]) for n in shown_options(result)
    }
    worth = Lines(x, {"": np.array([row.information for row in result.prices])})
    return [
        LinePlot(
            "Acceptability curves (CEAC)",
            label,
            "Chance of being best",
            Lines(x, chances),
            shares=True,
        ),
        LinePlot("The value of knowing all the parameters (EVPI)", label, "Value", worth),
    ]


def group_plot(result: Tradeoff) -> LinePlot:
    x, gains = np.transpose([(row.price, row.group_gain or 0.0) for row in result.prices])
    title = f"The gain from choosing by {result.by}, and not once for everyone"
    return LinePlot(title, f"Price of a unit of {result.effect}", "Gain", Lines(x, {"": gains}))


def plane_chart(result: Tradeoff, dots: Array) -> str:
    base, rows = result.options[0], {row.option: row for row in result.options}
    order = list(result.prices[0].chances)

    def paint(axes: Axes) -> None:
        axes.axhline(0, color="#c3cad0", linewidth=0.8, zorder=0)
        axes.axvline(0, color="#c3cad0", linewidth=0.8, zorder=0)
        steps = [row for row in result.options if row.status == "frontier"]
        xs, ys = [r.effect - base.effect for r in steps], [r.cost - base.cost for r in steps]
        axes.plot(xs, ys, color=INK, linewidth=1.2, zorder=2)
        for name, (colour, _), marker in zip(shown_options(result), STYLES, _MARKERS, strict=False):
            row, (x, y) = rows[name], dots[..., order.index(name)]
            if row is not base:
                axes.plot(
                    x, y, ".", color=colour, markersize=3, alpha=0.35, markeredgewidth=0, zorder=1
                )
            at = row.effect - base.effect, row.cost - base.cost
            axes.plot(*at, marker, color=colour, markeredgecolor=INK, markersize=7, zorder=3)
        axes.set(xlabel=f"Extra {cut(result.effect, 34)}", ylabel=f"Extra {cut(result.cost, 24)}")

    return draw(paint, 3.2, 0.19, "The plane of cost and effect. The table has its figures.")
