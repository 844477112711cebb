"""The two streams. Users' text is never read as markup."""

import sys
import textwrap
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from deun_cli import progress
from deun_cli.errors import Notice

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

_SHOWN_WARNINGS = 10
_PATIENCE = 0.4  # seconds, beside about as many of start-up


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    screen = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    screen.on_broken_pipe = _raise_broken_pipe  # type: ignore[method-assign]
    return screen


def _raise_broken_pipe() -> None:
    """Rich would exit with 1, which here means a failed check."""
    raise BrokenPipeError


def say(text: str = "", style: str | None = None) -> None:
    """A paragraph, wrapped to the terminal."""
    screen = console()
    indent = " " * (len(text) - len(text.lstrip()) + 2 * text.lstrip().startswith("- "))
    wrapped = textwrap.fill(
        text, min(screen.width, 100), subsequent_indent=indent, break_on_hyphens=False
    )
    screen.print(wrapped, style=style, soft_wrap=True)


def warn(warnings: Sequence[Notice], file: str = "") -> None:
    """On a terminal each is wrapped, unless it has flags to paste; in a log each is one line."""
    prefix = f"{file}: warning" if file else "warning"
    lines = [f"{prefix}: {notice.message}" for notice in warnings]
    if len(lines) > _SHOWN_WARNINGS + 1:
        lines[_SHOWN_WARNINGS:] = [
            f"{len(lines) - _SHOWN_WARNINGS:,} more warnings; --json lists all."
        ]
    sys.stdout.flush()
    for line in lines:
        if sys.stderr.isatty():
            console(stderr=True).print(line, style="yellow", soft_wrap="--given " in line)
        else:
            print(line, file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[None]:
    """Shown on a terminal once the work has gone on for a moment, with the time left."""
    if not sys.stderr.isatty():
        yield
        return
    started, bars = time.monotonic(), list["Progress"]()
    with ExitStack() as stack:

        def listen(task: str, share: float) -> None:
            if not bars and time.monotonic() - started > _PATIENCE:
                from rich.progress import Progress

                bars.append(stack.enter_context(Progress(console=console(True), transient=True)))
                bars[0].add_task(task, total=1.0)
            for bar in bars:
                (shown,) = bar.tasks
                # A step may run several passes, so only a clear fall is a new start.
                if shown.description != task or share < shown.completed / 2:
                    bar.reset(shown.id, description=task)
                bar.update(shown.id, completed=min(max(share, shown.completed), 0.999))

        with progress.listening(listen):
            yield
