"""Asks for the preferences that a model lacks.

The interview has no state of its own: the next step follows from the model and the answers that
are not in it yet, so it can stop and go on anywhere.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any, TypeVar

from deun_cli.analysis.claims import utility_parents
from deun_cli.analysis.result import Result
from deun_cli.errors import DeunError
from deun_cli.model.corners import interaction_of
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.problems import listing, quoted, suggest
from deun_cli.model.reader import Reader
from deun_cli.model.resolve import Model
from deun_cli.model.rows import ENDS
from deun_cli.model.utilities import resolve_range

T = TypeVar("T")
Answers = Mapping[str, str]
Changes = dict[tuple[str, ...], Any]
# People rarely state a probability more closely than this.
_FITS_WITHIN = 0.05
_LARGEST_TABLE = 8


class BadAnswer(Exception):
    """Says what would be a good one."""


@dataclass
class Ask(Exception):
    """A question. `accept` gives the answers with a reply taken in, or raises BadAnswer."""

    lines: list[str]
    accept: Callable[[str], dict[str, str]] = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class Elicitation(Result):
    output: str
    filled: tuple[str, ...]
    finished: bool


@dataclass(frozen=True)
class Interview:
    """`extra` are nodes to make attributes of, and `form` is that of the corners."""

    model: Model
    answers: Answers
    extra: Sequence[str] = ()
    form: str = "multiplicative"

    def next_changes(self) -> Changes | None:
        """What the answers settle next, or None if nothing is lacking. Raises Ask for an answer."""
        parents = self._attributes()
        for name, above in parents.items():
            node = self.model.spec.nodes.get(name)
            if not ((node and node.range) or (node and node.utility)):
                return {("nodes", name, "range"): self._range(name)}
            if not node.utility:
                return {("nodes", name, "utility"): self._utility(name, above)}
        if len(parents) > 1 and not self.model.spec.corners:
            return {("corners",): self._corners(list(parents))}
        return None

    def _attributes(self) -> dict[str, list[str]]:
        model, parents = self.model, utility_parents(self.model)
        for name in set(self.extra).difference(model.structure.nodes):
            raise DeunError(f"{quoted(name)} is not a node. {suggest(name, model.structure.nodes)}")
        awaited = {problem.path[-1] for problem in model.missing_preferences}
        described = any(node.range or node.utility for node in model.spec.nodes.values())
        named = {
            *self.extra,
            *awaited,
            *(name for edge in model.structure.utility for name in edge),
        }
        named.update(parents if described else ())
        if not (chosen := [name for name in model.structure.nodes if name in named]):
            raise DeunError(
                "nothing says which nodes are valued\n"
                "Give each a `range: {worst, best}`, or name them with --attribute."
            )
        return {name: parents.get(name, []) for name in chosen}

    def _need(self, key: str, lines: list[str], read: Callable[[str], T]) -> T:
        def accept(reply: str) -> dict[str, str]:
            read(reply)
            return {**self.answers, key: reply}

        try:
            return read(self.answers[key])
        except (KeyError, BadAnswer):
            raise Ask(lines, accept) from None

    def _without(self, *keys: str) -> dict[str, str]:
        return {key: reply for key, reply in self.answers.items() if key not in keys}

    def _amount(self, name: str, reply: str) -> float:
        unit = self.model.unit(name)
        text = reply.removesuffix(unit).strip()
        if (value := parse_number(text.removesuffix("%") if "%" in unit else text)) is None:
            raise BadAnswer(number_advice(text) or "Give a number.")
        return value

    def _ends(self, name: str) -> tuple[Any, Any]:
        node = self.model.spec.nodes[name]
        if node.range is None:
            return "its worst state", "its best state"
        if node.states:
            return node.range.worst, node.range.best
        return resolve_range(Reader(self.model.spec, self.model.settings), name, node.range)

    def _shown(self, name: str, value: Any) -> str:
        return value if isinstance(value, str) else f"{value:.12g} {self.model.unit(name)}".strip()

    def _at(self, name: str, end: str) -> str:
        return f"{name} at its {end} ({self._shown(name, self._ends(name)[ENDS.index(end)])})"

    def _range(self, name: str) -> dict[str, Any]:
        states, unit = self.model.network.states.get(name), self.model.unit(name)
        kind = (
            f"state ({listing(states, 'or', 30)})"
            if states
            else "value that could happen" + f", in {unit}" * bool(unit)
        )
        ends: dict[str, Any] = {}

        def read(reply: str) -> Any:
            value = _one_of(reply, states) if states else self._amount(name, reply)
            if value in ends.values():
                raise BadAnswer("The best must differ from the worst.")
            return value

        for end in ENDS:
            ends[end] = self._need(
                f"{end} of {name}", [f"For {name}, what is the {end} {kind}?"], read
            )
        return ends

    def _utility(self, name: str, parents: list[str]) -> Any:
        rows = []
        for ends in product(ENDS, repeat=len(parents)):
            when = dict(zip(parents, ends, strict=True))
            setting = [f"Suppose {listing(self._at(*pair) for pair in when.items())}."] * bool(when)
            key = f"{name} {list(self._ends(name))}" + "".join(
                f", {p} {end}" for p, end in when.items()
            )
            ask = self._values if name in self.model.network.states else self._midpoint
            rows.append(({"when": when} if when else {}) | ask(name, key, setting))
        return rows if parents else rows[0]

    def _midpoint(self, name: str, key: str, setting: list[str]) -> dict[str, Any]:
        ends = self._ends(name)
        worst, best = (self._shown(name, end) for end in ends)

        def read(reply: str) -> float:
            if not min(ends) < (value := self._amount(name, reply)) < max(ends):
                raise BadAnswer(
                    f"That contradicts the range: the gamble is better than a sure {worst} "
                    "and worse "
                    f"than a sure {best}. Give a value between them, or stop and mend the range."
                )
            return value

        gamble = f"A coin toss sets {name} to {worst} (worst) or {best} (best)."
        return {
            "midpoint": self._need(
                key, [*setting, gamble, "What sure value is just as good as that gamble?"], read
            )
        }

    def _values(self, name: str, key: str, setting: list[str]) -> dict[str, Any]:
        worst, best = self._ends(name)
        values = {}
        for state in self.model.network.states[name]:
            question = [
                (
                    f"You can have {name} = {state} for sure, or a gamble: {best} if you win, "
                    f"{worst} if not."
                ),
                "What chance of winning makes the two equally good? (such as 60%)",
            ]
            known = {worst: 0.0, best: 1.0}
            values[state] = (
                known[state]
                if state in known
                else self._need(f"{key}: {state}", [*setting, *question], _chance)
            )
        return {"values": values}

    def _corners(self, names: list[str]) -> dict[str, Any]:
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

    def _corner(
        self, best: tuple[str, ...], names: list[str], found: dict[tuple[str, ...], float]
    ) -> float:
        """A standard gamble, checked against the corners in `found` and then added to them."""
        lines = [
            "You can have this for sure:",
            *(f"- {self._at(name, ENDS[name in best])}" for name in names),
            "or a gamble: all of them at their best if you win, and all at their worst if not.",
            "What chance of winning makes the two equally good? (such as 60%)",
        ]
        found[best] = chance = self._need(_key(best), lines, _chance)
        for other, earlier in found.items():
            low, high = sorted((other, best), key=len)
            if set(low) < set(high) and found[low] > found[high]:
                choices = {"this": (_key(best),), "earlier": (_key(other),)}
                raise Ask(
                    [
                        f"That contradicts an earlier answer. You gave {_percent(chance)} for "
                        f"{listing(best)} at best, and "
                        f"{_percent(earlier)} for {listing(other)}; but more at best cannot be "
                        "worth less.",
                        "Which do you want to change: this or earlier?",
                    ],
                    lambda reply, choices=choices: self._without(*choices[_one_of(reply, choices)]),  # type: ignore[misc]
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
        if (choice := self.answers.get("form")) in ("table", "keep"):
            return choice == "keep"
        choices = ["table"] * (len(names) <= _LARGEST_TABLE) + ["keep", "redo"]

        def accept(reply: str) -> dict[str, str]:
            choice = _one_of(reply, choices)
            return (
                self._without(_key(pair)) if choice == "redo" else {**self.answers, "form": choice}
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


def _key(best: tuple[str, ...]) -> str:
    return f"corner {list(best)}"


def _percent(chance: float) -> str:
    return f"{100 * chance:.4g}%"


def _chance(reply: str) -> float:
    value = parse_number(reply)
    if value is None or not 0 <= value <= 1:
        advice = number_advice(reply) if value is None else None
        raise BadAnswer(advice or "Give a chance from 0 to 1, or a percentage with its % sign.")
    return float(f"{value:.15g}")


def _one_of(reply: str, choices: Collection[str]) -> str:
    starting = [choice for choice in choices if reply and choice.lower().startswith(reply.lower())]
    if reply not in choices and len(starting) != 1:
        raise BadAnswer(f"Answer {listing(choices, 'or', 30)}.")
    return reply if reply in choices else starting[0]
