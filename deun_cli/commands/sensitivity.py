from typing import Any

import click

from deun_cli.commands.options import asking, json_option, present, question_options


@click.command("sensitivity")
@question_options
@click.option(
    "--numbers", is_flag=True, help="Move every number in the file, even if it has parameters."
)
@click.option(
    "--only",
    metavar="NAME",
    multiple=True,
    help="Move just this parameter, this node's numbers, or `corners`.",
)
@click.option("--joint", is_flag=True, help="Also draw all the parameters at once.")
@click.option(
    "--draws", type=int, metavar="N", help="How many draws for --joint; 2,000 by default."
)
@json_option
def command(
    numbers: bool,
    only: tuple[str, ...],
    joint: bool,
    draws: int | None,
    as_json: bool,
    **asked: Any,
) -> None:
    """Find the numbers that would change the decision.

    Each parameter moves from its low to its high. In a model without parameters, each number
    of the file moves.

    \b
    Example:
      deun sensitivity job-offers.yaml --joint
    """
    from deun_cli.analysis.joint import DRAWS
    from deun_cli.analysis.sensitivity import sensitivity
    from deun_cli.views.sensitivity import print_sensitivity

    draws = DRAWS if joint and draws is None else draws
    with asking(**asked) as (question, loaded):
        result = sensitivity(question, loaded.source.line, numbers, only, draws)
    present(result, as_json, print_sensitivity)
