from typing import Any

import click

from deun_cli.commands.options import (
    asking,
    in_option,
    json_option,
    number,
    present,
    question_options,
)


@click.command("voi")
@question_options
@click.argument("nodes", metavar="[NODE]...", nargs=-1)
@click.option("--together", is_flag=True, help="Value knowing all the nodes at once.")
@in_option
@click.option(
    "--noise", type=number, metavar="SD", help="Value a measurement with this sd, not the truth."
)
@json_option
def command(
    nodes: tuple[str, ...],
    together: bool,
    attribute: str | None,
    noise: float | None,
    as_json: bool,
    **asked: Any,
) -> None:
    """Say what is worth finding out before the first decision.

    For each NODE, by default all that could be known by then: the gain in expected utility from
    knowing it.

    \b
    Example:
      deun voi oil-wildcatter.yaml oil --in profit
    """
    from deun_cli.analysis.information import information
    from deun_cli.views.information import print_information

    with asking(**asked) as (question, _):
        result = information(question, nodes, together, attribute, noise)
    present(result, as_json, lambda found: print_information(found, question.model))
