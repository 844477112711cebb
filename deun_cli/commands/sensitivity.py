import sys
from typing import Any

import click

from deun_cli.commands.options import (
    asking,
    force_option,
    grid_option,
    json_option,
    one_format,
    output_option,
    present,
    question_options,
)


@click.command("sensitivity")
@question_options
@click.option(
    "--numbers", is_flag=True, help="Move every number in the file, even if it has parameters."
)
@click.option("--weights", is_flag=True, help="Move each weight from 0 to 1, and nothing else.")
@click.option(
    "--only",
    metavar="NAME",
    multiple=True,
    help="Move just this parameter, this node's numbers, a column of items, or `corners`.",
)
@click.option("--of", metavar="FORMULA", help="Show how this outcome moves, and not the decision.")
@click.option("--cost", metavar="FORMULA", help="With --effect: show how the ratio (ICER) moves.")
@click.option("--effect", metavar="FORMULA", help="The effect in that ratio.")
@click.option("--versus", metavar="OPTION", help="The baseline; for a ratio, the first by default.")
@grid_option
@click.option("--joint", is_flag=True, help="Also draw all the parameters at once (PSA, SMAA).")
@click.option("--draws", type=int, metavar="N", help="How many draws for --joint.")
@click.option("--csv", "as_csv", is_flag=True, help="Print only the draws of --joint, as CSV.")
@output_option("Also write the draws of --joint to this CSV file.")
@force_option
@json_option
def command(
    numbers: bool,
    weights: bool,
    only: tuple[str, ...],
    of: str | None,
    cost: str | None,
    effect: str | None,
    versus: str | None,
    grid: tuple[str, str] | None,
    joint: bool,
    draws: int | None,
    as_csv: bool,
    output: str | None,
    force: bool,
    as_json: bool,
    **asked: Any,
) -> None:
    """Find the numbers that would change the decision.

    Each parameter moves alone from its low to its high, or from its 5th to its 95th percentile.
    In a model without parameters, each number of the file moves.

    \b
    Example:
      deun sensitivity job-offers.yaml --joint
    """
    from tempfile import TemporaryFile

    from deun_cli.analysis.sensitivity.joint import JointRequest, joint_draws
    from deun_cli.analysis.sensitivity.one_at_a_time import sensitivity
    from deun_cli.analysis.sensitivity.outcome_swings import Measure, outcome_swings
    from deun_cli.files.writing import check_writable, write_file
    from deun_cli.views.data import to_csv
    from deun_cli.views.terminal.sensitivity.one_at_a_time import print_sensitivity
    from deun_cli.views.terminal.sensitivity.swings import print_swings
    from deun_cli.views.terminal.streams import warn

    if measure := Measure.asked(of, cost, effect, versus):
        if joint or draws is not None or grid or as_csv or output or weights:
            raise click.UsageError(
                "--of, --cost and --effect move one input at a time. They cannot go with "
                "--weights, --joint, --draws, --grid, --csv or -o."
            )
        with asking(**asked) as (question, loaded):
            swings = outcome_swings(question, loaded.source.line, measure, numbers, only)
        present(swings, as_json, print_swings)
        return
    as_csv, output = as_csv or output == "-", None if output == "-" else output
    one_format(as_json, as_csv and not output)
    if grid and as_csv and not output:
        raise click.UsageError("--csv prints only the draws of --joint. --json has the map.")
    check_writable(output or "-", force)
    if not (as_csv or output):
        request = JointRequest(draws) if joint or draws is not None else None
        with asking(**asked) as (question, loaded):
            result = sensitivity(
                question, loaded.source.line, numbers, only, request, grid or (), weights
            )
        present(result, as_json, print_sensitivity)
        return
    with TemporaryFile() as kept:  # the draws may be too many for memory
        request = JointRequest(draws, lambda rows: kept.writelines([to_csv(rows).encode()]))
        with asking(**asked) as (question, loaded):
            if output:
                result = sensitivity(
                    question, loaded.source.line, numbers, only, request, grid or (), weights
                )
            else:
                question.require_choice("sensitivity --joint")
                joint_draws(question, request, warnings := list(question.model.warnings))
        kept.seek(0)
        if output:
            write_file(output, kept, force, asked["path"])
            present(result, as_json, print_sensitivity)
        else:
            sys.stdout.buffer.writelines(kept)
            warn(warnings)
