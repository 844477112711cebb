"""The report: one page that needs nothing but a browser."""

import re
import shlex
from dataclasses import replace
from pathlib import Path, PurePath

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from deun_cli.analysis.report.attribute_plots import AttributePlot
from deun_cli.analysis.report.contents import Contents
from deun_cli.model.resolve.model import own_settings
from deun_cli.phrases import OVERALL_VALUE, excerpt
from deun_cli.version import __version__
from deun_cli.views import numbers
from deun_cli.views.pictures import drawing, trees
from deun_cli.views.report import cells, charts, inputs, line_charts, summary
from deun_cli.views.report.tornado import swing_tornado, tornado
from deun_cli.views.terminal import (
    comparison,
    evaluation,
    explanation,
    hidden,
    information,
    items,
    outcomes,
    requirements,
    rule_tables,
    scores,
    selections,
    thresholds,
    tradeoff,
)
from deun_cli.views.terminal.sensitivity import findings, joint, swings, tables, two_way

# The templates call on these by their last names.
_MODULES = (
    *(cells, charts, drawing, inputs, line_charts, summary, trees),
    *(comparison, evaluation, explanation, hidden, information, items, outcomes, requirements),
    *(rule_tables, scores, selections, thresholds, tradeoff),
    *(findings, joint, swings, tables, two_way),
)
_LEAST_LETTERS = 10.5  # pixels: a picture scrolls sideways before its lettering gets smaller


def report_html(contents: Contents, file: str, text: str, flags: dict[str, object]) -> str:
    """The page. `flags` are those of the command that its contents do not tell."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    model, palette = contents.question.model, charts.Palette(contents.leading_options)
    result, more = evaluation.leading(contents.evaluation)
    # The only markup let through: whatever makes it escapes the text in it.
    environment.filters |= {
        "network_svg": lambda picture: Markup(drawing.svg(picture, with_legend=False)),
        "tree_svg": lambda tree: Markup(trees.svg(tree, with_legend=False)),
        "spread_svg": lambda plot, wide: Markup(charts.spread_chart(plot, palette, wide)),
        "curve_svg": lambda plot, wide: Markup(charts.curve_chart(plot, palette, wide)),
        "grid_svg": lambda grid: Markup(charts.grid_chart(grid)),
        "line_svg": lambda plot, wide: Markup(line_charts.line_chart(plot, palette, wide)),
        "plane_svg": lambda result, dots: Markup(
            line_charts.plane_chart(result, model, dots, contents.price, palette)
        ),
        "least_width": _least_width,
        "prose": prose,
        "short": numbers.short,
        "fixed": numbers.fixed,
    }
    environment.globals |= {module.__name__.rpartition(".")[2]: module for module in _MODULES}
    environment.globals |= {"d": contents, "model": model, "result": result, "more_options": more}
    environment.globals |= {"palette": palette, "tornado": tornado, "headings": {}}
    environment.globals["swing_tornado"] = swing_tornado
    return environment.get_template("report.html").render(
        plots=[_titled(plot, contents) for plot in contents.attribute_plots],
        command=_command(contents, PurePath(file).name, flags),
        text=text,
        version=__version__,
    )


def prose(text: str) -> Markup:
    """A sentence or a figure as the terminal has it, with its formulas and errors typeset."""
    parts = re.split(r"`([^`]+)`", text)
    words = (escape(x.replace(" +/- ", " \u00b1\u00a0")) for x in parts[::2])
    formulas = (Markup("<code>{}</code>").format(x) for x in parts[1::2])
    return Markup().join(x + next(formulas, Markup()) for x in words)


def _least_width(svg: str) -> int:
    """The width in pixels at which a picture's smallest lettering can still be read."""
    width = float(re.findall(r'viewBox="\S+ \S+ (\S+)', svg)[0])
    sizes = map(float, re.findall(r'<[^>]* font-size="([\d.]+)"', svg))
    return round(width * _LEAST_LETTERS / min(sizes, default=_LEAST_LETTERS))


def _titled(plot: AttributePlot, contents: Contents) -> AttributePlot:
    """The objective has no name of its own, and its formula for a description."""
    if contents.question.model.node(plot.name):
        return plot
    return replace(plot, name=OVERALL_VALUE, description=excerpt(plot.description))


def _command(contents: Contents, file: str, asked: dict[str, object]) -> str:
    question = contents.asked
    how, model = question.settings, question.model
    words = ["deun", "report", "model.yaml" if file == "<stdin>" else file]
    for flag, pairs in (("--set", own_settings(model)), ("--given", question.given)):
        words += [word for name, value in pairs.items() for word in (flag, f"{name}={value}")]
    method = None if how.method == "auto" else how.method
    flags = {
        "--scenario": model.spec.scenario,
        "--outside": question.outside,
        "--method": method,
        "--tolerance": how.tolerance,
        "--seed": how.seed,
        "--cost": contents.tradeoff and contents.tradeoff.cost,
        "--effect": contents.tradeoff and contents.tradeoff.effect,
        "--by": contents.tradeoff and contents.tradeoff.by,
    }
    for flag, value in (flags | asked).items():
        if value is True:
            words.append(flag)
        elif value:
            words += [f"{flag}={value}"] if str(value).startswith("-") else [flag, str(value)]
    if grid := contents.sensitivity and contents.sensitivity.grid:
        words += ["--grid", grid.x.name, grid.y.name]
    if contents.question.uncertain_form:
        words.append("--base-case")
    return shlex.join([*words, "-o", "report.html"])
