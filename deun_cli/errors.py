"""The errors and warnings that reach the user."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Notice:
    """A warning. Scripts match on `code`; `message` is for people."""

    code: str
    message: str


@dataclass(frozen=True)
class FileError:
    """One fault in a file. Lines and columns count from 1."""

    file: str
    line: int
    column: int
    message: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}: {self.message}"


class DeunError(Exception):
    """Something the user can mend. The command line prints it and exits with 2."""


class ModelError(DeunError):
    """All the faults found in a file, in file order."""

    def __init__(self, errors: Iterable[FileError]) -> None:
        self.errors = tuple(sorted(dict.fromkeys(errors), key=lambda e: (e.line, e.column)))
        super().__init__("\n".join(map(str, self.errors)))


class TooLarge(DeunError):
    """The job is past a stated limit. Raised before the memory is spent."""


class CheckFailed(DeunError):
    """A check that the caller asked for does not hold. The command line exits with 1."""
