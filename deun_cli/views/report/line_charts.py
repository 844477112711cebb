"""The report's charts over time, amounts and prices, and the plane of cost and effect."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from deun_cli.analysis.evaluation.policies import RuleSet
from deun_cli.analysis.evaluation.rules import AmountRule
from deun_cli.analysis.report.attribute_plots import MOST_LINES, Lines
from deun_cli.analysis.report.other_plots import LinePlot
from deun_cli.analysis.tradeoff.frontier import Tradeoff
from deun_cli.model.factor import Array
from deun_cli.model.resolve.model import Model
from deun_cli.views.numbers import error_text
from deun_cli.views.pictures.drawing import INK
from deun_cli.views.report.charts import Palette, cut, draw, plot_lines
from deun_cli.views.terminal.conditions import condition_text
from deun_cli.views.terminal.runs import periods_text
from deun_cli.views.terminal.thresholds import Course, ThresholdCourse, letters
from deun_cli.views.terminal.tradeoff import unit_of_effect

_MARKERS = "os^DvPX"
PRICE_LINE = (INK, (3.0, 2.0))
FRONTIER = ("#b4bdc5", ())
FAINT = ("#c3cad0", ())


def line_chart(plot: LinePlot, palette: Palette, wide: bool) -> str:
    def paint(axes: Axes) -> None:
        x = plot.lines.x
        for y in plot.faint:
            axes.plot(x, y, color=FAINT[0], linewidth=0.9)
        plot_lines(axes, plot.lines, palette)
        for dot in plot.dots:
            axes.plot(*dot, "o", markerfacecolor="none", markeredgecolor=INK, markersize=8)
        for name, (colour, dashes) in palette(plot.bands or ()).items():
            assert plot.bands
            if len(plot.bands) == 1:
                axes.fill_between(x, *plot.bands[name], color=colour, alpha=0.14, linewidth=0)
            else:  # tints that overlap would blend into a grey that is no option's
                style = (0, tuple(2 * dash for dash in dashes)) if dashes else "-"
                axes.plot(x, plot.bands[name].T, color=colour, linewidth=0.7, linestyle=style)
        if plot.mark is not None:
            axes.axvline(plot.mark, color=PRICE_LINE[0], linewidth=1.2, dashes=PRICE_LINE[1])
        axes.set(xlabel=cut(plot.x_label, 44), ylabel=cut(plot.y_label, 28))
        axes.margins(x=0.01)
        axes.grid(axis="y")
        if x.dtype.kind == "i":
            axes.locator_params("x", integer=True)
        if plot.from_zero:
            axes.update_datalim([(x[0], 0.0)])
            axes.autoscale_view()
        if plot.shares:
            top = max(float(y.max()) for y in plot.lines.ys.values())
            top = 1.1 * top if 1e-4 < top < 0.5 else 1.0
            axes.set_ylim(-0.02 * top, 1.02 * top)
            axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{100 * y + 0.0:.4g}%"))

    return draw(paint, 2.5, plot.title, wide)


def error_note(plot: LinePlot) -> str:
    """Empty unless the error is large enough to see."""
    if not plot.error or plot.error <= np.ptp([*plot.lines.ys.values()]) / 50:
        return ""
    most = (
        f"{error_text(100 * plot.error)} percentage points"
        if plot.shares
        else error_text(plot.error)
    )
    return f"Approximate: the error is at most about {most}."


def rule_plots(rules: RuleSet | Course) -> list[LinePlot]:
    """The course of some thresholds, or an amount against the period or the quantity it reads."""
    if isinstance(rules, ThresholdCourse):
        return [_threshold_plot(rules)]
    if isinstance(rules, RuleSet):
        return _amount_plots(rules.decision, {"": rules})
    name, runs = rules.runs[0].decision, rules.runs
    if not rules.is_one_case:
        return _amount_plots(
            name, {f"period {periods_text(x.first, x.last)}": x for x in rules.shown}
        )
    x = np.arange(runs[0].first, runs[-1].last + 1)
    amounts = [y.amount if y.matters else np.nan for run in runs for y in _amount_rules(run)]
    y = np.repeat(amounts, [run.last + 1 - run.first for run in runs])
    return [LinePlot(f"The best {name}", "Period", name, Lines(x, {"": y}))]


def _amount_rules(rules: RuleSet) -> list[AmountRule]:
    return [rule for rule in rules.rules if isinstance(rule, AmountRule)]


def _amount_plots(name: str, labelled: dict[str, RuleSet]) -> list[LinePlot]:
    """A line for each set of rules, and each case of what else they read."""
    points: dict[str, dict[float, float]] = {}
    quantity = ""
    for label, rules in labelled.items():
        for rule in _amount_rules(rules):
            if rule.matters and rule.when and (last := rule.when[-1]).sampled:
                case = ", ".join(filter(None, [label, *map(condition_text, rule.when[:-1])]))
                points.setdefault(case, {})[last.equals or 0.0] = rule.amount
                quantity = last.node
    lines = [(case, line) for case, line in points.items() if len(line) > 1][:MOST_LINES]
    if not lines:
        return []
    x = np.unique([value for _, line in lines for value in line])
    ys = {case: np.interp(x, [*line], [*line.values()], np.nan, np.nan) for case, line in lines}
    about = "The lines join the amounts at some values."
    return [LinePlot(f"The best {name}", quantity, name, Lines(x, ys), about=about)]


def _threshold_plot(course: ThresholdCourse) -> LinePlot:
    x = np.arange(course.runs[0].first, course.runs[-1].last + 1)
    lengths = [run.last + 1 - run.first for run in course.runs]
    tops = [
        [x.at_most if x.greatest is None else x.greatest for x, _ in row]
        for row in course.thresholds
    ]
    ys = dict(
        zip(letters(course), np.array(tops, dtype=float).repeat(lengths, axis=0).T, strict=True)
    )
    node = course.form.columns[0].node
    return LinePlot(f"The threshold for {course.form.decision}", "Period", node, Lines(x, ys))


def shown_options(result: Tradeoff, price: float | None) -> list[str]:
    """In the model's order. The best at the report's price has a place first, then the frontier."""
    steps = [row.option for row in result.options if row.status == "frontier"]
    spread = (steps[round(x)] for x in np.linspace(0, len(steps) - 1, MOST_LINES - 1))
    best = (row.best for row in result.prices if row.price == price)
    kept = [*dict.fromkeys([*best, *spread, *steps, *(row.option for row in result.options)])]
    return [name for name in result.prices[0].chances if name in kept[:MOST_LINES]]


def in_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit and unit.lower() not in label.lower() else label


def _by_price(
    result: Tradeoff,
    model: Model,
    price: float | None,
    title: str,
    y_label: str,
    ys: dict[str, list[float]],
) -> LinePlot:
    label = in_unit(f"Price per {unit_of_effect(result, model)}", model.unit(result.cost))
    x = np.array([row.price for row in result.prices])
    lines = Lines(x, {name: np.array(y) for name, y in ys.items()})
    return LinePlot(title, label, y_label, lines, mark=price, from_zero=True)


def price_plots(result: Tradeoff, model: Model, price: float | None) -> list[LinePlot]:
    chances = {n: [row.chances[n] for row in result.prices] for n in shown_options(result, price)}
    title = "Acceptability curves (CEAC)"
    curves = _by_price(result, model, price, title, "Chance of being best", chances)
    if result.information_withheld:
        return [replace(curves, shares=True)]
    title, worth = (
        "The value of knowing all the parameters (EVPI)",
        in_unit("Gain", model.unit(result.cost)),
    )
    values = {"": [row.information or 0.0 for row in result.prices]}
    return [replace(curves, shares=True), _by_price(result, model, price, title, worth, values)]


def group_plot(result: Tradeoff, model: Model, price: float | None) -> LinePlot:
    title = f"The gain from choosing by {result.by}, and not once for everyone"
    gains = {"": [row.group_gain or 0.0 for row in result.prices]}
    return _by_price(result, model, price, title, in_unit("Gain", model.unit(result.cost)), gains)


def plane_chart(
    result: Tradeoff, model: Model, dots: Array, price: float | None, palette: Palette
) -> str:
    base, rows = result.options[0], {row.option: row for row in result.options}
    order = list(result.prices[0].chances)

    def paint(axes: Axes) -> None:
        axes.axhline(0, color="#c3cad0", linewidth=0.8, zorder=0)
        axes.axvline(0, color="#c3cad0", linewidth=0.8, zorder=0)
        steps = [row for row in result.options if row.status == "frontier"]
        xs, ys = [r.effect - base.effect for r in steps], [r.cost - base.cost for r in steps]
        # Wide, pale and underneath, so that the price line shows even where it runs along it.
        axes.plot(xs, ys, color=FRONTIER[0], linewidth=4.5, zorder=2)
        axes.plot(xs, ys, "o", color=INK, markersize=3, zorder=2.8)  # for those with no marker
        styles = palette(shown_options(result, price)).items()
        for (name, (colour, _)), marker in zip(styles, _MARKERS, strict=False):
            row, (x, y) = rows[name], dots[..., order.index(name)]
            if row is not base:
                axes.plot(
                    x, y, ".", color=colour, markersize=5, alpha=0.4, markeredgewidth=0, zorder=1
                )
            at = row.effect - base.effect, row.cost - base.cost
            axes.plot(*at, marker, color=colour, markeredgecolor=INK, markersize=8, zorder=3)
        if price is not None:
            colour, dashes = PRICE_LINE
            axes.axline((0, 0), slope=price, color=colour, linewidth=1.2, dashes=dashes, zorder=2.5)
        axes.margins(0.08, 0.12)
        across, up = (in_unit(f"Extra {x}", model.unit(x)) for x in (result.effect, result.cost))
        axes.set(xlabel=cut(across, 44), ylabel=cut(up, 34))

    return draw(paint, 3.4, "The plane of cost and effect. The table has its figures.", True)
