"""The report: one page that needs nothing but a browser."""

import shlex
from functools import partial
from pathlib import Path, PurePath

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from deun_cli.analysis.dossier import Dossier
from deun_cli.version import __version__
from deun_cli.views import charts, drawing, evaluation, explanation, information, sensitivity
from deun_cli.views.numbers import decimals_for, fixed, short
from deun_cli.views.outcomes import chance_text, quantity_rows


def report_html(dossier: Dossier, file: str, text: str, attribute: str | None) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # The only markup let through: the libraries that make these pictures escape their text.
    environment.filters |= {
        "network_svg": lambda picture: Markup(drawing.svg(picture, with_legend=False)),
        "spread_svg": lambda profile: Markup(charts.spread_chart(profile)),
        "curve_svg": lambda profile: Markup(charts.curve_chart(profile)),
        "tornado_svg": lambda result: Markup(charts.tornado_chart(result)),
        "short": short,
        "chance": chance_text,
    }
    result, moved = dossier.evaluation, dossier.sensitivity
    places = decimals_for(result.span, moved.error, [moved.lead]) if moved else 0
    return environment.get_template("report.html").render(
        d=dossier,
        model=dossier.question.model,
        safety=_safety(dossier),
        command=_command(dossier, PurePath(file).name, attribute),
        text=text,
        version=__version__,
        styles=charts.STYLES,
        legend=drawing.legend,
        quantity_rows=quantity_rows,
        fixed=fixed,
        lead_text=partial(fixed, decimals=places),
        evaluation=evaluation,
        explanation=explanation,
        information=information,
        sensitivity=sensitivity,
    )


def _safety(dossier: Dossier) -> str:
    """How far the recommendation can be leaned on."""
    moved, sentences = dossier.sensitivity, []
    if moved and dossier.evaluation.optimal:
        if moved.joint:
            chance = next(
                option.chance for option in moved.joint.options if option.option == moved.best
            )
            share = "over 99%" if chance > 0.99 else f"about {chance:.0%}"
            sentences.append(
                f"With all the parameters uncertain at once, '{moved.best}' is best in "
                f"{share} of cases."
            )
        sentences.append(sensitivity.finding(moved))
    elif not moved and len(dossier.evaluation.options) > 1:
        sentences.append("How it depends on the model's numbers was not tested.")
    if dossier.warnings:
        sentences.append(
            f"Read the warning{'s' * (len(dossier.warnings) > 1)} below before acting."
        )
    return " ".join(sentences)


def _command(dossier: Dossier, file: str, attribute: str | None) -> str:
    question = dossier.question
    how = question.settings
    words = ["deun", "report", "model.yaml" if file == "<stdin>" else file]
    for flag, pairs in (("--set", question.model.settings), ("--given", question.given)):
        words += [word for name, value in pairs.items() for word in (flag, f"{name}={value}")]
    method = None if how.method == "auto" else how.method
    flags = {
        "--outside": question.outside,
        "--method": method,
        "--tolerance": how.tolerance,
        "--seed": how.seed,
        "--in": attribute,
    }
    words += [word for flag, value in flags.items() if value for word in (flag, str(value))]
    return shlex.join([*words, "-o", "report.html"])
