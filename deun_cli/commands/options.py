"""Arguments and options that several commands share."""

import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import click

from deun_cli import limits
from deun_cli.model.numbers import number_advice, parse_number

if TYPE_CHECKING:
    from deun_cli.analysis.question import Question
    from deun_cli.analysis.result import Result
    from deun_cli.files.load import LoadedModel
    from deun_cli.model.resolve.model import Model

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound="Result")
FILE = click.Path(allow_dash=True, readable=False)


def _pairs(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = map(str.strip, unicodedata.normalize("NFC", text).partition("="))
        if not (name and equals and value):
            raise click.BadParameter(f"write {text!r} as {option.metavar}")
        if pairs.setdefault(name, value) != value:
            raise click.BadParameter(f"{name} is given two values")
    return pairs


def number(text: str) -> float:
    if (value := parse_number(text)) is None:
        raise click.BadParameter(f"{text!r} is not a number. {number_advice(text) or ''}".strip())
    return value


def _numbers(
    ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    return {name: number(text) for name, text in _pairs(ctx, option, texts).items()}


encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    help="The encoding of the model and its data files, if not UTF-8, such as cp1252.",
)


def model_argument(command: F) -> F:
    return click.argument("path", metavar="MODEL", type=FILE)(encoding_option(command))


def models_argument(command: F) -> F:
    paths = click.argument("paths", metavar="MODEL...", type=FILE, nargs=-1, required=True)
    return paths(encoding_option(command))


json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
strict_option = click.option("--strict", is_flag=True, help="Exit with 1 if there is a warning.")
in_option = click.option(
    "--in", "attribute", metavar="ATTRIBUTE", help="Also give the result in this attribute's unit."
)
grid_option = click.option(
    "--grid", nargs=2, metavar="A B", help="Map the best option over these two inputs."
)
by_option = click.option(
    "--by", metavar="NODE", help="Also compare within each state of this node."
)
csv_option = click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
force_option = click.option("--force", is_flag=True, help="Overwrite the output file if it exists.")
set_option = click.option(
    "--set",
    "settings",
    metavar="NAME=NUMBER",
    multiple=True,
    callback=_numbers,
    help="Give a parameter another value.",
)
scenario_option = click.option(
    "--scenario", metavar="NAME", help="Use the weights and parameter values of one scenario."
)
_QUESTION = (
    model_argument,
    set_option,
    scenario_option,
    click.option(
        "--given",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_pairs,
        help="Fix a decision, or say what a node turned out to be.",
    ),
    click.option(
        "--base-case",
        is_flag=True,
        help="Fix each uncertain parameter at its `value`, or else at its mean.",
    ),
    click.option(
        "--outside",
        type=click.Choice(["extrapolate", "clip"]),
        help="Treat values outside every range this way, whatever the file says.",
    ),
    click.option(
        "--method",
        type=click.Choice(["auto", "backward", "jtree", "sampling"]),
        default="auto",
        help="How to compute. By default, the quickest way that is accurate enough.",
    ),
    click.option(
        "--tolerance",
        type=number,
        metavar="NUMBER",
        help="The error allowed, relative to the spread of the result: 1e-8, or 1e-5 if sampled.",
    ),
    click.option(
        "--seed",
        type=click.IntRange(min=0),
        default=0,
        metavar="N",
        help="The seed for random numbers.",
    ),
    click.option(
        "--time-limit",
        type=number,
        default=str(limits.PROOF_SECONDS),
        metavar="SECONDS",
        help=f"The time allowed for choosing a portfolio; {limits.PROOF_SECONDS} by default.",
    ),
)


def output_option(help: str, required: bool = False) -> Callable[[F], F]:
    return click.option("-o", "--output", type=FILE, metavar="FILE", required=required, help=help)


def question_options(command: F) -> F:
    for option in reversed(_QUESTION):
        command = option(command)
    return command


@contextmanager
def preparing(
    path: str,
    encoding: str | None,
    settings: dict[str, float],
    given: dict[str, str],
    outside: Any,
    base_case: bool,
    time_limit: float,
    scenario: str | None = None,
    **engine: Any,
) -> Iterator[tuple["LoadedModel", Callable[["Model"], "Question"]]]:
    """Takes the values of `question_options`. Gives the model, and what makes a question of one.

    Shows progress while the block runs.
    """
    from dataclasses import replace

    from deun_cli.analysis.asking import ask
    from deun_cli.engine.budget import SolverTime
    from deun_cli.engine.solution import Settings
    from deun_cli.files.load import load
    from deun_cli.model.resolve.model import with_scenario
    from deun_cli.views.remedies import with_remedies
    from deun_cli.views.terminal.streams import progress_bar

    with progress_bar():
        how = Settings(**engine, solver_time=SolverTime(time_limit))
        # A scenario may have parameters of its own, the open weights.
        loaded = load(path, settings if scenario is None else {}, encoding)
        with loaded.source.locating(), with_remedies():
            if scenario is not None:
                loaded = replace(loaded, model=with_scenario(loaded.model, scenario, settings))
            yield loaded, lambda model: ask(model, given, outside, how, base_case)


@contextmanager
def asking(**options: Any) -> Iterator[tuple["Question", "LoadedModel"]]:
    """The question that the values of `question_options` ask, and its model."""
    with preparing(**options) as (loaded, ask):
        yield ask(loaded.model), loaded


def deliver(text: str, output: str | None, force: bool, source: str) -> None:
    """Write to a file, or to standard output if there is none."""
    from deun_cli.files.writing import write_file

    if output is None or output == "-":
        click.echo(text.encode(), nl=False)
    else:
        write_file(output, text, force, source)
        click.echo(f"Wrote {output}.")


def one_format(as_json: bool, as_csv: bool) -> None:
    if as_json and as_csv:
        raise click.UsageError("Choose --json or --csv, not both.")


def as_text(view: Callable[[R], str]) -> Callable[[R], None]:
    return lambda result: click.echo(view(result), nl=False)


def present(result: R, as_json: bool, view: Callable[[R], None], file: str = "") -> None:
    from deun_cli.views.data import to_json
    from deun_cli.views.terminal.streams import warn

    if as_json:
        click.echo(to_json(result))
    else:
        view(result)
    warn(result.warnings, file)
