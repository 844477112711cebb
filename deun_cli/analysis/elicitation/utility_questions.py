"""The questions on one attribute: its range, and then its utility."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from deun_cli.analysis.elicitation.attribute_ends import AttributeEnds
from deun_cli.analysis.elicitation.noted_replies import Answers, BadAnswer, chance_in, one_of
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.rows import ENDS
from deun_cli.phrases import listing


@dataclass(frozen=True)
class UtilityQuestions:
    model: Model
    answers: Answers
    ends: AttributeEnds
    avoids_gambles: bool

    def key(self, name: str) -> str:
        """How the key of each question on an attribute's utility starts."""
        return f"{name} {list(self.ends.of(name))}"

    def range(self, name: str) -> dict[str, Any]:
        """An attribute's `range`, as it is to be written."""
        states, unit = self.model.network.states.get(name), self.model.unit(name)
        kind = (
            f"state ({listing(states, 'or', 30)})"
            if states
            else "value that could happen" + (f", in {unit}" if unit else "")
        )
        ends: dict[str, Any] = {}

        def read(reply: str) -> Any:
            value = one_of(reply, states) if states else self._amount(name, reply)
            if value in ends.values():
                raise BadAnswer("The best must differ from the worst.")
            return value

        for end in ENDS:
            ends[end] = self.answers.need(
                f"{end} of {name}", [f"For {name}, what is the {end} {kind}?"], read
            )
        return ends

    def utility(self, name: str, parents: list[str]) -> Any:
        """Its `utility`, with a row for each corner of its utility parents."""
        rows = []
        for ends in product(ENDS, repeat=len(parents)):
            when = dict(zip(parents, ends, strict=True))
            supposed = listing(self.ends.describe(*pair, "is at") for pair in when.items())
            setting = [f"Suppose that {supposed}."] if when else []
            key = self.key(name) + "".join(
                f", {self.ends.describe(*pair)}" for pair in when.items()
            )
            ask = self._values if name in self.model.network.states else self._midpoint
            rows.append(({"when": when} if when else {}) | ask(name, key, setting))
        return rows if parents else rows[0]

    def _midpoint(self, name: str, key: str, setting: list[str]) -> dict[str, Any]:
        ends = self.ends.of(name)
        worst, best = (self.ends.text(name, end) for end in ENDS)

        def read(reply: str) -> float:
            if not min(ends) < (value := self._amount(name, reply)) < max(ends):
                if self._is_riskless:
                    raise BadAnswer(f"Give a value between {worst} and {best}.")
                raise BadAnswer(
                    f"That contradicts the range: the gamble is better than a sure {worst} and "
                    f"worse than a sure {best}. Give a value between them, or stop and mend the "
                    "range."
                )
            return value

        lines = [
            f"A coin toss sets {name} to {worst} (worst) or {best} (best).",
            "What sure value is just as good as that gamble?",
        ]
        if self._is_riskless:
            lines = [
                f"Think of {name} improving in two steps, from {worst} (worst) to {best} (best).",
                "At what value between them would the two steps be worth the same?",
            ]
        return {"midpoint": self.answers.need(key, [*setting, *lines], read)}

    @property
    def _is_riskless(self) -> bool:
        """Whether gambles are to be avoided, and can be, since nothing is left to chance."""
        network = self.model.network
        return self.avoids_gambles and not network.chance_behind(self.model.structure.nodes)

    def _values(self, name: str, key: str, setting: list[str]) -> dict[str, Any]:
        worst, best = self.ends.of(name)
        values = {}
        for state in self.model.network.states[name]:
            question = [
                (
                    f"You can have {name} = {state} for sure, or a gamble: {best} if you win, "
                    f"{worst} if not."
                ),
                "What chance of winning makes the two equally good? (such as 60%)",
            ]
            if self._is_riskless:
                question = [
                    f"Take moving {name} from {worst} to {best} as a gain of 100%.",
                    f"What share of that is moving it from {worst} to {state}? (such as 60%)",
                ]
            known = {worst: 0.0, best: 1.0}
            values[state] = (
                known[state]
                if state in known
                else self.answers.need(f"{key}: {state}", [*setting, *question], chance_in)
            )
        return {"values": values}

    def _amount(self, name: str, reply: str) -> float:
        unit = self.model.unit(name)
        text = reply if unit == "%" else reply.removesuffix(unit).strip()
        percent = self.model.in_percent(name)
        if (value := parse_number(text.removesuffix("%") if percent else text)) is None:
            raise BadAnswer(number_advice(text) or "Give a number.")
        return value
