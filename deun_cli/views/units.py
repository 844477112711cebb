"""Units in the singular. No rule finds that of just any word, so the common ones are listed."""

import re

_PLURALS = (
    "years months weeks days hours minutes cases deaths infections admissions patients points jobs "
    "homes tonnes hectares metres miles litres units pounds dollars euros"
)
_SINGULARS = {word: word[:-1] for word in _PLURALS.split()} | {"lives": "life"}
_SINGULARS |= {f"{word.lower()}{s}": word for word in ("QALY", "DALY") for s in ("", "s")}


def is_multiple(unit: str) -> bool:
    """Whether a unit is a multiple or a rate, such as "thousand dollars" or "cases per 1,000"."""
    return re.search(r"(?i)hundred|thousand|illion|\bper\b|\d", unit) is not None


def singular(unit: str) -> str | None:
    """One of a unit, as "life year" for "life years". None if that is not known."""
    words = unit.replace("_", " ").split()
    plurals = [i for i, word in enumerate(words) if word.lower() in _SINGULARS]
    if len(plurals) != 1 or is_multiple(unit) or not re.fullmatch(r"[^\W\d][\w -]*", unit):
        return None
    words[plurals[0]] = _SINGULARS[words[plurals[0]].lower()]
    return " ".join(words)
