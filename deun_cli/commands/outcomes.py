from typing import Any

import click

from deun_cli.commands.options import asking, json_option, present, question_options


@click.command("outcomes")
@question_options
@click.argument("nodes", metavar="[NODE]...", nargs=-1)
@json_option
def command(nodes: tuple[str, ...], as_json: bool, **asked: Any) -> None:
    """Show what each option is likely to lead to.

    For each NODE, by default the attributes: the mean, sd and quantiles, or the probabilities of
    its states. Later decisions follow the optimal policy.

    \b
    Example:
      deun outcomes oil-wildcatter.yaml profit drill
    """
    from deun_cli.analysis.outcomes import outcomes
    from deun_cli.views.outcomes import print_outcomes

    with asking(**asked) as (question, _):
        result = outcomes(question, nodes)
    present(result, as_json, lambda found: print_outcomes(found, question.model))
