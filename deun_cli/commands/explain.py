from typing import Any

import click

from deun_cli.commands.options import asking, in_option, json_option, present, question_options
from deun_cli.errors import DeunError


@click.command("explain")
@question_options
@in_option
@click.option(
    "--expansion", is_flag=True, help="Print only the utility's expansion over the corners."
)
@click.option("--formula", is_flag=True, help="Print only each option's value, as an expression.")
@click.option("--latex", is_flag=True, help="Print that expansion or expression as LaTeX.")
@json_option
def command(
    attribute: str | None, expansion: bool, formula: bool, latex: bool, as_json: bool, **asked: Any
) -> None:
    """Say where the best option's lead comes from, and how the utilities depend on each other.

    A file with edges alone is enough for those dependences and for --expansion.

    \b
    Example:
      deun explain school-meals.yaml --in cost
    """
    from deun_cli.analysis.explanation.lead import claims, explain, with_formulas
    from deun_cli.extras import require
    from deun_cli.views.terminal.explanation import (
        print_expansion,
        print_explanation,
        print_formulas,
    )

    if formula:
        require("formula", "--formula")
    with asking(**asked) as (question, _):
        if formula:
            result = with_formulas(question)
        elif (expansion or latex) and question.model.objective:
            raise DeunError(
                "a model with an objective has no corners to expand over\nTry --formula."
            )
        else:
            result = claims(question) if expansion or latex else explain(question, attribute)
    if latex:
        present(
            result, as_json, lambda found: click.echo((found.formulas or found.expansion).latex)
        )
    elif formula:
        present(result, as_json, print_formulas)
    elif expansion:
        present(result, as_json, print_expansion)
    else:
        present(result, as_json, lambda found: print_explanation(found, question.model))
