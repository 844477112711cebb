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
    metavar="COUNT",
    help="Added to the count of each state; 1 by default. Needed if a combination has no rows.",
)
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"]),
    help="The decimal mark, if the data leaves it open.",
)
@click.option(
    "--sheet",
    metavar="NAME",
    help="The sheet of a workbook. By default, the one that fits the model.",
)
@click.option(
    "--data-encoding",
    metavar="NAME",
    help="The encoding of DATA, such as cp1252 for a CSV from Excel. Overrides --encoding.",
)
@click.option("--uncertain", is_flag=True, help="Write the estimates as uncertain parameters.")
@set_option
@json_option
def command(
    path: str,
    encoding: str | None,
    data: str,
    output: str | None,
    force: bool,
    prior: float | None,
    decimal: Literal["point", "comma"] | None,
    sheet: str | None,
    data_encoding: str | None,
    uncertain: bool,
    settings: dict[str, float],
    as_json: bool,
) -> None:
    """Estimate a model's distributions from a CSV file or an Excel workbook.

    The model gives the edges, the decisions and the preferences. DATA has a column for each node
    and decision, and a row for each observation. To fit a family other than the normal, name
    it in the node: `gamma: {}`.

    \b
    Example:
      deun fit cattle.yaml cattle.csv -o fitted.yaml
    """
    from dataclasses import replace

    from deun_cli.analysis.fitting.changes import certain_warnings, changes
    from deun_cli.analysis.fitting.estimates import fit
    from deun_cli.files.load import check_model_name, load
    from deun_cli.files.tables.observations import read_dataset
    from deun_cli.files.writing import check_writable, write_file
    from deun_cli.views.terminal.fit import print_fit
    from deun_cli.views.terminal.streams import progress_bar, warn

    if path == data == "-" or (as_json and output == "-"):
        raise click.UsageError("Standard input and output can each carry only one thing.")
    if output:
        check_model_name(output)
        check_writable(output, force)
    with progress_bar():
        loaded = load(path, settings, encoding)
        dataset = read_dataset(data, loaded.model, decimal, data_encoding or encoding, sheet)
        result = fit(loaded.model, dataset, prior)
    if uncertain:
        result = replace(result, warnings=result.warnings + certain_warnings(result))
    if output:
        fitted = loaded.edited(changes(result, loaded.model, uncertain)).moved_to(output)
        content = fitted.source.encoded(output)
        if output == "-":
            click.echo(content, nl=False)
            warn(result.warnings)
            return
        write_file(output, content, force, path)
    present(result, as_json, lambda found: print_fit(found, output, uncertain))
