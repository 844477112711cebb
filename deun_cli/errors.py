"""The errors and warnings that reach the user."""

from collections.abc import Iterable
from dataclasses import dataclass

_SHOWN_ALIKE = 3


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

    def in_brief(self) -> list[str]:
        """Each fault as text. Of many in a file that have the same advice, only the first few."""
        alike: dict[tuple[str, str], list[FileError]] = {}
        for error in self.errors:
            advice = error.message.partition("\n")[2]
            alike.setdefault((error.file, advice or error.message), []).append(error)
        texts = {error: str(error) for error in self.errors}
        for group in (x for x in alike.values() if len(x) > 2 * _SHOWN_ALIKE):
            rest = group[_SHOWN_ALIKE:]
            texts[group[_SHOWN_ALIKE - 1]] += (
                f"\nThere are {len(rest):,} more like this, from line {rest[0].line:,} to line "
                f"{rest[-1].line:,}. `deun validate --json` lists all."
            )
            for error in rest:
                del texts[error]
        return [*texts.values()]


class TooLarge(DeunError):
    """The job is past a stated limit. Raised before the memory is spent."""


class CheckFailed(DeunError):
    """A check that the caller asked for does not hold. The command line exits with 1."""
