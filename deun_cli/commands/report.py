from typing import Any

import click

from deun_cli.commands.options import (
    asking,
    deliver,
    force_option,
    in_option,
    output_option,
    question_options,
)


@click.command("report")
@question_options
@output_option("The HTML file to write, or - for standard output.", required=True)
@force_option
@in_option
def command(output: str, force: bool, attribute: str | None, **asked: Any) -> None:
    """Write the recommendation and its reasons as one HTML page.

    The page opens offline, prints, and holds the model's own text.

    \b
    Example:
      deun report flood-defence.yaml --in cost -o report.html
    """
    from deun_cli.analysis.dossier import dossier
    from deun_cli.files.text import check_writable
    from deun_cli.views.extras import require
    from deun_cli.views.terminal import warn

    require("report", "a report")
    check_writable(output, force)
    from deun_cli.views.report import report_html

    with asking(**asked) as (question, loaded):
        found = dossier(question, loaded.source.line, attribute)
    deliver(report_html(found, loaded.source.file, loaded.source.text, attribute), output, force)
    warn(found.warnings)
