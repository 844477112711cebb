"""The two streams. Users' text is never read as markup."""

import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Literal

from deun_cli import progress
from deun_cli.errors import Notice

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress
    from rich.table import Table

_SHOWN_WARNINGS = 10
_HEADER_WIDTH = 12  # at which a header marked <> wraps
_PATIENCE = 0.4  # seconds, beside about as many of start-up


def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    screen = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    screen.on_broken_pipe = _raise_broken_pipe  # type: ignore[method-assign]
    return screen


def _raise_broken_pipe() -> None:
    """Rich would exit with 1, which here means a failed check."""
    raise BrokenPipeError


def header_text(header: str) -> str:
    """A header as it is shown: without its mark, and in lines if that is <>."""
    if header.startswith("<>"):
        return "\n".join(textwrap.wrap(header[2:], _HEADER_WIDTH))
    return header.removeprefix(">")


def table(*headers: str) -> "Table":
    """A header marked > is of numbers, and one marked <> of numbers under a name that may wrap.

    Numbers never wrap, nor does a column without a header.
    """
    from rich import box
    from rich.table import Table

    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header in headers:
        text, of_numbers = header_text(header), header.startswith(("<>", ">"))
        justify: Literal["left", "right"] = "right" if of_numbers else "left"
        made.add_column(text, justify=justify, overflow="fold", no_wrap=of_numbers or not text)
    return made


def show_rows(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    made = table(*headers)
    for row in rows:
        made.add_row(*row)
    show(made)


def show_across(headers: Sequence[str], rows: Sequence[Sequence[str]], named: int = 1) -> None:
    """A table, in as many parts as its columns need. Each repeats the first few, its `named`."""
    from rich.cells import cell_len

    def width(place: int) -> int:
        header = headers[place]
        title = textwrap.wrap(header.lstrip("<>"), _HEADER_WIDTH if "<>" in header else 99)
        return 2 + max(map(cell_len, [*title, *(row[place] for row in rows)]), default=0)

    screen = console().width
    room = screen + 2 - min(sum(map(width, range(named))), screen // 2)
    parts: list[list[int]] = [[]]
    for place in range(named, len(headers)):
        if parts[-1] and sum(map(width, [*parts[-1], place])) > room:
            parts.append([])
        parts[-1].append(place)
    for part in parts:
        if part is not parts[0]:
            say()
        kept = [*range(named), *part]
        show_rows([headers[i] for i in kept], ([row[i] for i in kept] for row in rows))


def signed_bar(start: float, end: float, low: float, high: float, width: int) -> str:
    """A bar from `start` to `end` on a scale from `low` to `high`, with a line at 0."""
    block, line = ("#", "|") if console().options.ascii_only else ("\u2588", "\u2502")
    first, last, zero = (
        round((x - low) / (high - low or 1) * width) for x in (*sorted((start, end)), 0)
    )
    cells = (" " * first + block * (last - first)).ljust(zero)
    return cells[:zero] + line + cells[zero:]


def say(text: str = "", style: str | None = None) -> None:
    """A paragraph, wrapped to the terminal."""
    screen = console()
    indent = " " * (len(text) - len(text.lstrip()) + 2 * text.lstrip().startswith("- "))
    wrapped = textwrap.fill(
        text, min(screen.width, 100), subsequent_indent=indent, break_on_hyphens=False
    )
    screen.print(wrapped, style=style, soft_wrap=True)


def show(content: "Table") -> None:
    screen = console()
    with screen.capture() as captured:
        screen.print(content)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def warn(warnings: Sequence[Notice], file: str = "") -> None:
    """On a terminal each is wrapped, unless it has flags to paste; in a log each is one line."""
    lines = [f"{file}{': ' * bool(file)}warning: {notice.message}" for notice in warnings]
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
