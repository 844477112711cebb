import sys
from functools import partial
from itertools import chain
from typing import Any

import click

from deun_cli.commands.options import (
    as_text,
    asking,
    by_option,
    csv_option,
    force_option,
    json_option,
    number,
    one_format,
    output_option,
    present,
    question_options,
)


@click.command("tradeoff")
@question_options
@click.option(
    "--cost", metavar="FORMULA", required=True, help="The node or formula to spend: less is better."
)
@click.option(
    "--effect",
    metavar="FORMULA",
    required=True,
    help="The node or formula that the cost buys: more is better.",
)
@click.option(
    "--at",
    "prices",
    type=number,
    metavar="PRICE",
    multiple=True,
    help="What a unit of effect is worth (willingness to pay). By default, several prices.",
)
@by_option
@output_option("Also write each draw's parameters, costs and effects to this CSV file.")
@force_option
@json_option
@csv_option
def command(
    cost: str,
    effect: str,
    prices: tuple[float, ...],
    by: str | None,
    output: str | None,
    force: bool,
    as_json: bool,
    as_csv: bool,
    **asked: Any,
) -> None:
    """Set cost against effect (cost-effectiveness analysis).

    Shows the frontier and the extra cost of a unit of effect (ICER). For each price it gives the
    best option, each one's chance of being best (CEAC), and the value of knowing the uncertain
    parameters (EVPI). The model needs no objective.

    \b
    Example:
      deun tradeoff migraine.yaml --cost cost --effect qalys
    """
    from deun_cli.analysis.tradeoff.frontier import draws_table, tradeoff
    from deun_cli.files.writing import check_writable, write_file
    from deun_cli.views.data import to_csv
    from deun_cli.views.spreadsheets.tradeoff import tradeoff_csv
    from deun_cli.views.terminal.streams import warn
    from deun_cli.views.terminal.tradeoff import print_tradeoff

    one_format(as_json, as_csv)
    if output == "-" and (as_json or as_csv):
        raise click.UsageError("Standard output can carry only one thing.")
    check_writable(output or "-", force)
    with asking(**asked) as (question, _):
        result, cloud = tradeoff(question, cost, effect, prices, by=by)
    if output:
        rows = draws_table(result, cloud)
        lines = chain([to_csv([next(rows)]).encode()], (to_csv([row]).encode() for row in rows))
        if output == "-":
            sys.stdout.buffer.writelines(lines)
            warn(result.warnings)
            return
        write_file(output, lines, force, asked["path"])
    present(
        result,
        as_json,
        as_text(tradeoff_csv)
        if as_csv
        else partial(print_tradeoff, model=question.model, are_prices_named=bool(prices)),
    )
