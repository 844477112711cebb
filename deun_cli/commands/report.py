from typing import Any

import click

from deun_cli.commands.options import (
    asking,
    by_option,
    deliver,
    force_option,
    grid_option,
    in_option,
    number,
    output_option,
    question_options,
)


@click.command("report")
@question_options
@output_option("The HTML file to write, or - for standard output.", required=True)
@force_option
@in_option
@click.option(
    "--cost", metavar="FORMULA", help="With --effect: add the charts of cost against effect."
)
@click.option("--effect", metavar="FORMULA", help="The quantity that the cost buys.")
@click.option(
    "--at",
    "price",
    type=number,
    metavar="PRICE",
    help="The price of the effect to mark on those charts. By default, the objective's own.",
)
@by_option
@grid_option
@click.option(
    "--all", "everything", is_flag=True, help="Include the parts that would take long to work out."
)
def command(
    output: str,
    force: bool,
    attribute: str | None,
    cost: str | None,
    effect: str | None,
    price: float | None,
    by: str | None,
    grid: tuple[str, str] | None,
    everything: bool,
    **asked: Any,
) -> None:
    """Write the recommendation and its reasons as one HTML page.

    The page opens offline, prints, and holds the model's own text.

    \b
    Example:
      deun report flood-defence.yaml --in cost -o report.html
    """
    from deun_cli.analysis.report.contents import report_contents
    from deun_cli.extras import require
    from deun_cli.files.writing import check_writable
    from deun_cli.views.terminal.streams import warn

    if (cost is None) != (effect is None):
        raise click.UsageError("Give both --cost and --effect, or neither.")
    if (by or price is not None) and not cost:
        raise click.UsageError(f"{'--by' if by else '--at'} needs --cost and --effect.")
    require("report", "a report")
    check_writable(output, force)
    from deun_cli.views.report.page import report_html

    with asking(**asked) as (question, loaded):
        contents = report_contents(
            question,
            loaded.source.line,
            attribute,
            (cost, effect) if cost and effect else None,
            by,
            grid or (),
            price,
            everything,
        )
    flags: dict[str, object] = {
        "--all": everything,
        "--in": attribute,
        "--at": None if price is None else f"{price:.15g}",
    }
    deliver(
        report_html(contents, loaded.source.file, loaded.source.text, flags),
        output,
        force,
        asked["path"],
    )
    warn(contents.warnings)
