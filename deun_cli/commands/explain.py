from typing import Any

import click

from deun_cli.commands.options import asking, in_option, json_option, present, question_options


@click.command("explain")
@question_options
@in_option
@click.option(
    "--expansion", is_flag=True, help="Print only the utility's expansion over the corners."
)
@click.option("--latex", is_flag=True, help="Print only that expansion, as LaTeX.")
@json_option
def command(
    attribute: str | None, expansion: bool, latex: bool, as_json: bool, **asked: Any
) -> None:
    """Say where the best option's lead comes from, and what the utility diagram claims.

    The claims and the expansion need only the edges.

    \b
    Example:
      deun explain school-meals.yaml --in cost
    """
    from deun_cli.analysis.explain import claims, explain
    from deun_cli.views.explanation import print_expansion, print_explanation

    with asking(**asked) as (question, _):
        result = claims(question) if expansion or latex else explain(question, attribute)
    if latex:
        present(result, as_json, lambda found: click.echo(found.expansion.latex))
    elif expansion:
        present(result, as_json, print_expansion)
    else:
        present(result, as_json, lambda found: print_explanation(found, question.model))
