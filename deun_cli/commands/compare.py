from typing import Any

import click

from deun_cli.commands.options import json_option, preparing, present, question_options


@click.command("compare")
@question_options
@json_option
def command(as_json: bool, scenario: str | None, **asked: Any) -> None:
    """Set the options against the scenarios, or the stakeholders.

    Says which option each prefers, what each would lose under another's choice (regret), and the
    compromise: the option whose greatest regret is least. Each scenario's corners are scaled from
    0 to 1, so larger points give no one more say.

    \b
    Example:
      deun compare river.yaml
    """
    from deun_cli.analysis.comparison import compare
    from deun_cli.views.terminal.comparison import print_comparison

    if scenario is not None:
        raise click.UsageError(
            "`compare` takes every scenario. For one, use `evaluate --scenario`."
        )
    with preparing(**asked) as (loaded, ask):
        result = compare(loaded.model, ask)
    present(result, as_json, print_comparison)
