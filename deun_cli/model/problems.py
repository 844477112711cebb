"""Faults in a model, each tied to a path of keys, and the wording that they share."""

import difflib
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from deun_cli.errors import DeunError

Path = tuple[str | int, ...]
MOST_PROBLEMS = 200


@dataclass(frozen=True)
class Problem:
    path: Path
    message: str
    at_key: bool = False


UNLISTED = Problem(
    (), f"only the first {MOST_PROBLEMS} errors are listed\nMend them and run again."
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


def closest(word: str, choices: Iterable[str]) -> str | None:
    word, lowered = word.lower()[:100], {choice.lower(): choice for choice in choices}
    # Among thousands, only the neighbours in the alphabet are compared.
    names = sorted(lowered)
    place = bisect_left(names, word)
    near = names[max(0, place - 500) : place + 500]
    matches = difflib.get_close_matches(word, near, n=1, cutoff=0.7)
    return lowered[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    if match := closest(word, choices):
        return f"Did you mean {quoted(match)}?"
    return f"Choose from {listing(choices)}." if choices else "The model has none."


def quoted(text: object) -> str:
    text = str(text)
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def listing(words: Iterable[str], last: str = "and", most: int = 10) -> str:
    words = list(words)
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
