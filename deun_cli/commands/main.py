"""The `deun` command. A command's module is imported only when it runs."""

import gc
import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click
from click.shell_completion import CompletionItem

from deun_cli.errors import CheckFailed, DeunError, ModelError
from deun_cli.version import __version__

TASKS = {
    "Build a model": {
        "example": "List the bundled models, or print one.",
        "import": "Turn another tool's network into a model file.",
        "fit": "Estimate the distributions from CSV or Excel data.",
        "elicit": "Fill in the preferences by interview.",
        "validate": "Find every error in model files.",
        "schema": "Print the JSON Schema of a model file or of a result.",
    },
    "Look at its structure": {
        "check": "Say whether a network is decomposable, as the paper needs.",
        "jtree": "Show the junction tree.",
    },
    "Decide": {
        "evaluate": "Rank the options by expected utility.",
        "outcomes": "Show what each option is likely to lead to.",
        "compare": "Set the options against scenarios or stakeholders.",
        "tradeoff": "Set cost against effect: frontier, ICER, CEAC.",
    },
    "Question the decision": {
        "explain": "Say where the best option's lead comes from.",
        "sensitivity": "Find what would change the decision (PSA, SMAA).",
        "voi": "Say what is worth finding out first (EVPI, EVPPI, EVSI).",
    },
    "Hand it over": {
        "draw": "Draw the influence diagram or the decision tree.",
        "report": "Write the recommendation and its reasons as one HTML page.",
    },
}
_SUMMARIES = {name: text for task in TASKS.values() for name, text in task.items()}


def print_error(error: DeunError) -> None:
    """Each error starts a line, and its advice is indented below it."""
    sys.stdout.flush()
    faults = error.in_brief() if isinstance(error, ModelError) else [f"error: {error}"]
    for fault in faults:
        click.echo(fault.replace("\n", "\n  "), err=True)


@contextmanager
def _guarding_output() -> Iterator[None]:
    """Exits with 141 if the reader of a pipe has gone, as SIGPIPE would, and 2 on a full disk."""
    sys.stdout = sys.stdout or io.TextIOWrapper(io.BytesIO())  # None if it was closed at the start
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        sys.exit(141)
    except OSError as error:
        what = f"use {error.filename}" if error.filename else "write the output"
        with suppress(OSError):
            click.echo(f"error: cannot {what}: {error.strerror or error}", err=True)
        _discard_output()
        sys.exit(2)


def _discard_output() -> None:
    """Python flushes the streams as it exits, and would fail on them again."""
    with open(os.devnull, "wb") as nowhere:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError):
                os.dup2(nowhere.fileno(), stream.fileno())


class _Commands(click.Group):
    @_guarding_output()
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, args)  # --help and --version print from here

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUMMARIES:
            return None
        module = import_module(f"deun_cli.commands.{cmd_name.replace('import', 'import_')}")
        command: click.Command = module.command
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in _SUMMARIES and not args[0].startswith("-") and not ctx.resilient_parsing:
            from deun_cli.phrases import closest

            meant = closest(args[0], _SUMMARIES) or ("." in args[0] and f"evaluate {args[0]}")
            hint = f" Did you mean `deun {meant}`?" if meant else ""
            ctx.fail(f"No such command {args[0]!r}.{hint}")
        return super().resolve_command(ctx, args)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        names = [
            CompletionItem(n, help=t) for n, t in _SUMMARIES.items() if n.startswith(incomplete)
        ]
        return [*names, *click.Command.shell_complete(self, ctx, incomplete)]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _SUMMARIES))
        for task, commands in TASKS.items():
            with formatter.section(task):
                formatter.write_dl([(name.ljust(width), text) for name, text in commands.items()])

    @_guarding_output()
    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # Imports and formulas make many objects and few cycles, so collections are mostly wasted.
        gc.set_threshold(50_000)
        try:
            return super().invoke(ctx)
        except CheckFailed as failure:
            sys.stdout.flush()
            click.echo(f"failed: {failure}", err=True)
            ctx.exit(1)
        except DeunError as error:
            print_error(error)
            ctx.exit(2)
        except MemoryError:
            print_error(DeunError("out of memory\nTry --method sampling, or a larger machine."))
            ctx.exit(2)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            gc.freeze()  # or the exit would wait while all of SciPy is collected
            ctx.exit(130)


@click.group("deun", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="deun %(version)s")
def main() -> None:
    """Decisions with several uncertain, interacting objectives.

    \b
    Example:
      deun example school-meals > meals.yaml
      deun evaluate meals.yaml

    Exit codes: 0 done, 1 a check failed, 2 bad input or past a limit.
    """
