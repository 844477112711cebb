"""The report: one page that needs nothing but a browser."""

import shlex
from pathlib import Path, PurePath

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from deun_cli.analysis.report.contents import Contents
from deun_cli.phrases import selected_note
from deun_cli.version import __version__
from deun_cli.views.numbers import fixed, short
from deun_cli.views.pictures import drawing, trees
from deun_cli.views.report import charts, line_charts
from deun_cli.views.terminal import (
    evaluation,
    explanation,
    information,
    requirements,
    sensitivity,
    thresholds,
    tradeoff,
    two_way,
)
from deun_cli.views.terminal.outcomes import chance_text, error_note, quantity_rows


def report_html(contents: Contents, file: str, text: str, attribute: str | None) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # The only markup let through: whatever makes these pictures escapes their text.
    environment.filters |= {
        "network_svg": lambda picture: Markup(drawing.svg(picture, with_legend=False)),
        "tree_svg": lambda tree: Markup(trees.svg(tree, with_legend=False)),
        "spread_svg": lambda plot: Markup(charts.spread_chart(plot)),
        "curve_svg": lambda plot: Markup(charts.curve_chart(plot)),
        "tornado_svg": lambda result: Markup(charts.tornado_chart(result)),
        "grid_svg": lambda grid: Markup(charts.grid_chart(grid)),
        "line_svg": lambda plot: Markup(line_charts.line_chart(plot)),
        "plane_svg": lambda result, dots: Markup(line_charts.plane_chart(result, dots)),
        "short": short,
        "chance": chance_text,
    }
    return environment.get_template("report.html").render(
        d=contents,
        model=contents.question.model,
        safety=_safety(contents),
        command=_command(contents, PurePath(file).name, attribute),
        text=text,
        version=__version__,
        styles=charts.STYLES,
        legend=drawing.legend,
        quantity_rows=quantity_rows,
        error_note=error_note,
        line_charts=line_charts,
        tradeoff=tradeoff,
        two_way=two_way,
        requirements=requirements,
        thresholds=thresholds,
        trees=trees,
        grid_styles=charts.GRID_STYLES,
        fixed=fixed,
        evaluation=evaluation,
        explanation=explanation,
        information=information,
        sensitivity=sensitivity,
    )


def _safety(contents: Contents) -> str:
    """How far the recommendation can be leaned on."""
    moved, sentences = contents.sensitivity, []
    if moved and (contents.evaluation.optimal or moved.anew):
        sentences += [selected_note(moved.decision)] * moved.selected
        if moved.joint and not moved.tied:
            chance = next(
                option.chance for option in moved.joint.options if option.option == moved.best
            )
            share = "over 99%" if chance > 0.99 else f"about {chance:.0%}"
            sentences.append(
                f"With all the {'other ' * bool(contents.question.model.settings)}parameters "
                f"uncertain at once, '{moved.best}' is best in "
                f"{share} of cases."
            )
        sentences.append(sensitivity.finding(moved))
    elif not moved and len(contents.evaluation.options) > 1:
        sentences.append("How it depends on the model's numbers was not tested.")
    if contents.warnings:
        sentences.append(
            f"Read the warning{'s' * (len(contents.warnings) > 1)} below before acting."
        )
    return " ".join(sentences)


def _command(contents: Contents, file: str, attribute: str | None) -> str:
    question = contents.question.uncertain_form or contents.question
    how, model = question.settings, question.model
    settings = {name: x for name, x in model.settings.items() if name not in model.learnt}
    words = ["deun", "report", "model.yaml" if file == "<stdin>" else file]
    for flag, pairs in (("--set", settings), ("--given", question.given)):
        words += [word for name, value in pairs.items() for word in (flag, f"{name}={value}")]
    method = None if how.method == "auto" else how.method
    flags = {
        "--outside": question.outside,
        "--method": method,
        "--tolerance": how.tolerance,
        "--seed": how.seed,
        "--in": attribute,
        "--cost": contents.tradeoff and contents.tradeoff.cost,
        "--effect": contents.tradeoff and contents.tradeoff.effect,
        "--by": contents.tradeoff and contents.tradeoff.by,
    }
    words += [word for flag, value in flags.items() if value for word in (flag, str(value))]
    if grid := contents.sensitivity and contents.sensitivity.grid:
        words += ["--grid", grid.x.name, grid.y.name]
    words += ["--base-case"] * bool(contents.question.uncertain_form)
    return shlex.join([*words, "-o", "report.html"])
