"""The turns of phrase that messages share."""

import difflib
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable

BY_THE_RULES = "(by the rules)"  # in a table of options: the best policy
RULED_OUT = "ruled out"
NO_DECISION = "There is no decision to make."
OVERALL_VALUE = "Overall value"  # the objective, in pictures and reports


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
    if len(words) > most + 1:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def folded(name: str) -> str:
    """The same for names that differ in case, width, spacing, a full stop, or marks for a space."""
    name = re.sub(r"(?<=\w)\.\s*$", "", unicodedata.normalize("NFKC", name))
    return " ".join(re.sub(r"(?<=\w)[_.](?=\w)", " ", name).casefold().split())


def excerpt(text: str) -> str:
    """A formula on one line, in backticks, and cut short if it is long."""
    text = " ".join(text.split()).replace("`", "")
    return f"`{text[:57]}...`" if len(text) > 60 else f"`{text}`"


def is_best(option: str) -> str:
    """That an option is best, or else that the rules are."""
    return "the rules are best" if option == BY_THE_RULES else f"{quoted(option)} is best"


def selected_note(decision: str) -> str:
    return f"The options here are those of {decision}, each with the other decisions at their best."


def weight_label(name: str) -> str:
    return f"the weight of {name}"
