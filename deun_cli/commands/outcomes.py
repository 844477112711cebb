from typing import Any

import click

from deun_cli.commands.options import (
    as_text,
    asking,
    csv_option,
    json_option,
    number,
    one_format,
    present,
    question_options,
)


@click.command("outcomes")
@question_options
@click.argument("nodes", metavar="[NODE]...", nargs=-1)
@click.option(
    "--below", type=number, metavar="X", multiple=True, help="Add the chance of being under X."
)
@click.option(
    "--quantile",
    "shares",
    type=number,
    metavar="SHARE",
    multiple=True,
    help="Add a quantile, such as 97.5%.",
)
@click.option("--versus", metavar="OPTION", help="Show each other option's difference from this.")
@click.option("--tail", type=number, metavar="SHARE", help="Add the mean in each tail, such as 5%.")
@json_option
@csv_option
def command(
    nodes: tuple[str, ...],
    below: tuple[float, ...],
    shares: tuple[float, ...],
    versus: str | None,
    tail: float | None,
    as_json: bool,
    as_csv: bool,
    **asked: Any,
) -> None:
    """Show what each option is likely to lead to.

    For each NODE or formula, by default the attributes or the objective and its parts: the mean,
    sd and quantiles, or the probabilities of its states. A node that repeats is shown over time.
    Later decisions follow the optimal policy.

    \b
    Example:
      deun outcomes oil-wildcatter.yaml profit drill
    """
    from deun_cli.analysis.outcomes.summaries import outcomes
    from deun_cli.views.spreadsheets.outcomes import outcomes_csv
    from deun_cli.views.terminal.outcomes import print_outcomes

    one_format(as_json, as_csv)
    with asking(**asked) as (question, _):
        result = outcomes(question, nodes, below, tail, shares, versus)
    present(
        result,
        as_json,
        as_text(outcomes_csv) if as_csv else lambda found: print_outcomes(found, question.model),
    )
