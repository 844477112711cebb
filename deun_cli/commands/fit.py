from typing import Literal

import click

from deun_cli.commands.options import (
    FILE,
    force_option,
    json_option,
    model_argument,
    number,
    output_option,
    present,
    set_option,
)


@click.command("fit")
@model_argument
@click.argument("data", metavar="DATA", type=FILE)
@output_option("The fitted model to write. Without it, the estimates are only shown.")
@force_option
@click.option(
    "--prior",
    type=number,
    default="1",
    metavar="COUNT",
    help="Added to the count of each state; 1 by default.",
)
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, if the data leaves it open.",
)
@set_option
@json_option
def command(
    path: str,
    data: str,
    output: str | None,
    force: bool,
    prior: float,
    decimal: Literal["point", "comma"] | None,
    settings: dict[str, float],
    as_json: bool,
) -> None:
    """Estimate a model's distributions from a CSV file.

    The model gives the edges, the decisions and the preferences. DATA has a column for each node
    and decision, and a row for each observation.

    \b
    Example:
      deun fit cattle.yaml cattle.csv -o fitted.yaml
    """
    from deun_cli.analysis.fit import changes, fit
    from deun_cli.files.csv_values import read_observations
    from deun_cli.files.load import load
    from deun_cli.files.text import check_writable, write_file
    from deun_cli.views.fit import print_fit
    from deun_cli.views.terminal import progress_bar, warn

    if path == data == "-" or (as_json and output == "-"):
        raise click.UsageError("Standard input and output can each carry only one thing.")
    if output:
        check_writable(output, force)
    with progress_bar():
        loaded = load(path, settings)
        result = fit(loaded.model, read_observations(data, loaded.model, decimal), prior)
    if output:
        content = loaded.edited(changes(result, loaded.model)).source.encoded()
        if output == "-":
            click.echo(content, nl=False)
            warn(result.warnings)
            return
        write_file(output, content, force)
    present(result, as_json, lambda found: print_fit(found, output))
