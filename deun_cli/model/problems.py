"""Faults in a model, each tied to a path of keys."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from deun_cli.errors import DeunError, FileError

Path = tuple[str | int, ...]
MOST_PROBLEMS = 200
HERE = "\0here"  # in a message: the file's name and the line, once those are known


class InCell(str):
    """The last step of a path whose fault is an `error` in a data file, which it runs into."""

    error: FileError

    @classmethod
    def of(cls, error: FileError) -> "InCell":
        step = cls(error)
        step.error = error
        return step


@dataclass(frozen=True)
class Problem:
    path: Path
    message: str
    at_key: bool = False
    offset: int | None = None  # in a formula: the characters before the fault, not counting spaces


UNLISTED = Problem(
    (), f"only the first {MOST_PROBLEMS} errors are listed\nCorrect them and run again."
)


class Invalid(DeunError):
    """Problems that `files` has yet to give lines and columns."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__("\n".join(problem.message for problem in self.problems))


def walk(data: Any, path: Path) -> Iterator[tuple[Any, Any]]:
    """Each (container, key) along a path, passing over the steps that shorthand leaves out."""
    for key in path:
        if isinstance(data, dict) and isinstance(key, str):
            if key not in data:
                return
        elif not (isinstance(data, list) and isinstance(key, int) and key < len(data)):
            continue
        yield data, key
        data = data[key]
