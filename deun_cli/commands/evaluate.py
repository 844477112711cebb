from typing import Any

import click

from deun_cli.commands.options import (
    as_text,
    asking,
    json_option,
    one_format,
    present,
    question_options,
    strict_option,
)


@click.command("evaluate")
@question_options
@json_option
@click.option("--csv", "as_csv", is_flag=True, help="Print the options as CSV.")
@click.option("--expect", metavar="OPTION", help="Exit with 1 unless this option is optimal.")
@strict_option
@click.option(
    "-v", "--verbose", is_flag=True, help="Show how the model was solved, and the memory used."
)
def command(
    as_json: bool, as_csv: bool, expect: str | None, strict: bool, verbose: bool, **asked: Any
) -> None:
    """Rank the options by expected utility, or by the mean of the objective.

    \b
    Example:
      deun evaluate school-meals.yaml --outside clip --expect increase
    """
    from deun_cli.analysis.evaluation.ranking import check_expected, check_option, evaluate
    from deun_cli.analysis.result import check_strict
    from deun_cli.views.spreadsheets.evaluation import evaluation_csv
    from deun_cli.views.terminal.evaluation import print_evaluation
    from deun_cli.views.terminal.plan import plan_lines

    one_format(as_json, as_csv)
    with asking(**asked) as (question, _):
        if expect is not None:
            check_option(question, expect)
        result = evaluate(question)
    if verbose:
        click.echo(plan_lines(result.plan, bool(question.model.repeated)), err=True)
    present(
        result,
        as_json,
        as_text(evaluation_csv) if as_csv else print_evaluation,
    )
    if expect is not None:
        check_expected(result, expect)
    if strict:
        check_strict(result)
