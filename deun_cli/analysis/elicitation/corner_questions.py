"""Asks for the corners, by standard gambles between all-best and all-worst."""

import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from deun_cli.analysis.elicitation.noted_replies import Answers, Ask, chance_in, one_of
from deun_cli.errors import DeunError
from deun_cli.model.interaction import interaction_of
from deun_cli.model.resolve.rows import ENDS
from deun_cli.phrases import listing

# People rarely state a probability more closely than this.
_FITS_WITHIN = 0.05
_LARGEST_TABLE = 8


def of_ranges(names: list[str], describe: Callable[[str, str], str]) -> str:
    """The end of a question's key, which changes with the range of any of some attributes."""
    ranges = "; ".join(describe(name, end) for name in names for end in ENDS)
    return f"of ranges {zlib.crc32(ranges.encode()):08x}"


@dataclass(frozen=True)
class CornerQuestions:
    """`describe` words an attribute at its worst or best."""

    answers: Answers
    form: str
    describe: Callable[[str, str], str]

    def corners(self, names: list[str]) -> dict[str, Any]:
        found: dict[tuple[str, ...], float] = {}
        if self.form == "multiplicative":
            weights = {name: self._corner((name,), names, found) for name in names}
            if self._fits(weights, found):
                return {"multiplicative": weights}
        if len(names) > _LARGEST_TABLE:
            raise DeunError(
                f"a table of {len(names)} attributes takes {2 ** len(names) - 2:,} "
                "questions; the limit is "
                f"{_LARGEST_TABLE} attributes\nWrite `multilinear` corners by hand instead."
            )
        corners = [best for size in range(1, len(names)) for best in combinations(names, size)]
        utilities = {
            (): 0.0,
            **{best: self._corner(best, names, found) for best in corners},
            tuple(names): 1.0,
        }
        return {"table": [{"best": list(best), "utility": u} for best, u in utilities.items()]}

    def _key(self, best: tuple[str, ...], names: list[str]) -> str:
        """An answer holds only for the ranges that it was given with."""
        return f"corner {list(best)} {of_ranges(names, self.describe)}"

    def _corner(
        self, best: tuple[str, ...], names: list[str], found: dict[tuple[str, ...], float]
    ) -> float:
        """A standard gamble, checked against the corners in `found` and then added to them."""
        lines = [
            "You can have this for sure:",
            *(f"- {self.describe(name, ENDS[name in best])}" for name in names),
            "or a gamble: all of them at their best if you win, and all at their worst if not.",
            "What chance of winning makes the two equally good? (such as 60%)",
        ]
        found[best] = chance = self.answers.need(self._key(best, names), lines, chance_in)
        for other, earlier in found.items():
            low, high = sorted((other, best), key=len)
            if set(low) < set(high) and found[low] > found[high]:
                choices = {"this": (self._key(best, names),), "earlier": (self._key(other, names),)}
                raise Ask(
                    [
                        f"That contradicts an earlier answer. You gave {_percent(chance)} for "
                        f"{listing(best)} at best, and "
                        f"{_percent(earlier)} for {listing(other)}; but more at best cannot be "
                        "worth less.",
                        "Which do you want to change: this or earlier?",
                    ],
                    lambda reply, choices=choices: self.answers.without(
                        *choices[one_of(reply, choices)]
                    ),  # type: ignore[misc]
                )
        return chance

    def _fits(self, weights: dict[str, float], found: dict[tuple[str, ...], float]) -> bool:
        """Checks the multiplicative form on one more corner. With two attributes there is none."""
        names = list(weights)
        if sum(k > 0 for k in weights.values()) < 2:
            return False
        if len(names) == 2:
            return True
        heaviest = sorted(names, key=lambda name: -weights[name])[:2]
        pair = tuple(name for name in names if name in heaviest)
        first, second = (weights[name] for name in pair)
        expected = first + second + interaction_of(list(weights.values())) * first * second
        stated = self._corner(pair, names, found)
        if abs(stated - expected) <= _FITS_WITHIN:
            return True
        form_key = f"form, {self._key(pair, names)}"
        if (choice := self.answers.replies.get(form_key)) in ("table", "keep"):
            return choice == "keep"
        choices = ["table"] * (len(names) <= _LARGEST_TABLE) + ["keep", "redo"]

        def accept(reply: str) -> dict[str, str]:
            choice = one_of(reply, choices)
            return (
                self.answers.without(self._key(pair, names))
                if choice == "redo"
                else {**self.answers.replies, form_key: choice}
            )

        more = 2 ** len(names) - 3 - len(names)
        lines = [
            (
                "The multiplicative form does not fit. Your earlier answers imply "
                f"{expected:.0%} here, and you gave {_percent(stated)}."
            ),
            *[f"- table: answer {more} more for the full table"] * ("table" in choices),
            "- keep: use the multiplicative form all the same",
            "- redo: answer that question again",
            f"Which: {listing(choices, 'or')}?",
        ]
        raise Ask(lines, accept)


def is_on_corners(key: str) -> bool:
    """Whether a noted answer is to one of these questions."""
    return re.fullmatch(r"(form, )?corner \[.*\] of ranges \w{8}", key) is not None


def _percent(chance: float) -> str:
    return f"{100 * chance:.4g}%"
