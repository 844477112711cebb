"""Asks for the preferences that a model lacks.

The interview has no state of its own: the next step follows from the model and the answers that
are not in it yet, so it can stop and go on anywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from deun_cli.analysis.elicitation.corner_questions import CornerQuestions, is_on_corners
from deun_cli.analysis.elicitation.noted_replies import Answers, Ask, BadAnswer, chance_in, one_of
from deun_cli.analysis.elicitation.swing_questions import SwingQuestions, branch_keys
from deun_cli.analysis.explanation.independence import utility_parents
from deun_cli.analysis.result import Result
from deun_cli.errors import DeunError
from deun_cli.model.factor import Factor
from deun_cli.model.hierarchy import ROOT, attributes_under
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.resolve.crossings import Crossing, crossings
from deun_cli.model.resolve.model import Model, with_settings
from deun_cli.model.resolve.parameters import reader_for
from deun_cli.model.resolve.rows import ENDS
from deun_cli.model.resolve.structure import topological
from deun_cli.model.resolve.utilities import resolve_range
from deun_cli.model.spec.classes import CornersRow, Node
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import listing, quoted, suggest

Changes = dict[tuple[str, ...], Any]
_CORNERS = ("corners",)
_KEPT = "crossing kept"


@dataclass(frozen=True, kw_only=True)
class Elicitation(Result):
    output: str
    filled: tuple[str, ...]
    finished: bool


@dataclass(frozen=True)
class Interview:
    """`extra` are nodes to make attributes of, and `form` is that of the corners.

    The corners are those of a `scenario`, if one is named. It is in force, unless it is new.
    """

    model: Model
    answers: Answers
    extra: Sequence[str] = ()
    form: str = "multiplicative"
    scenario: str | None = None

    def next_changes(self) -> Changes | None:
        """What the answers settle next, or None if nothing is lacking. Raises Ask for an answer."""
        if self.model.objective:
            raise DeunError(
                f"`{self.model.objective.sense}` already says what is wanted, so there is nothing "
                "to ask\nFor an attitude to risk, put a `range` on the node in its place."
            )
        if share := self._share():
            return share
        parents = self._attributes()
        for name, above in parents.items():
            node = self.model.spec.nodes.get(name)
            if not ((node and node.range) or (node and node.utility)):
                return {("nodes", name, "range"): self._range(name)}
            if not node.utility:
                changes: Changes = {("nodes", name, "utility"): self._utility(name, above)}
                return self._uncrossed(changes, parents)
        if self.form == "swings":
            return SwingQuestions(self.model, self.answers, self.scenario, self._at).next_changes()
        top, keys = (
            hierarchy_of(self.model.network)[ROOT].children,
            branch_keys(ROOT, self.scenario),
        )
        written = self.model.spec.branches().get(ROOT)
        if len(top) < 2 or (written and written.path == keys):
            return None
        if (
            self.scenario is None
            and self.model.scenarios
            and all(x.corners for x in self.model.spec.scenarios.values())
        ):
            return None
        names = list(top if self.model.spec.objectives else parents)
        changes = {keys: CornerQuestions(self.answers, self.form, self._at).corners(names)}
        return self._uncrossed(changes, parents) if keys == _CORNERS else changes

    def _share(self) -> Changes | None:
        """That of a new scenario, if the others have one."""
        written = self.model.spec.scenarios
        shares = [f"{name} {x.share}" for name, x in written.items() if x.share is not None]
        if self.scenario is None or self.scenario in written or not shares:
            return None

        def read(reply: str) -> str:
            if (share := parse_number(reply)) is None or share < 0:
                raise BadAnswer(number_advice(reply) or "Give a number, 0 or more.")
            return reply

        lines = [
            f"In the mean that `compare` gives, the shares are {listing(shares)}.",
            f"What share has {self.scenario}, on that scale?",
        ]
        share = self.answers.need(f"share of {self.scenario}", lines, read)
        return {("scenarios", self.scenario, "share"): share}

    def _uncrossed(self, changes: Changes, parents: dict[str, list[str]]) -> Changes:
        """The changes, and any utility that is asked for again since it crossed under them."""
        for name, above in parents.items():
            if _again(name) in self.answers.replies:
                changes = {("nodes", name, "utility"): self._utility(name, above), **changes}
        if _KEPT in self.answers.replies or not any(parents.values()):
            return changes
        model = self._with(changes)
        if model.missing_preferences:
            return changes
        if crossing := next(crossings(model.network), None):
            raise self._which_to_change(crossing, _CORNERS in changes)
        return changes

    def _with(self, changes: Changes) -> Model:
        """The model as it will be once the changes are written."""
        spec = self.model.spec
        for keys, value in changes.items():
            if keys == _CORNERS:
                spec = spec.model_copy(update={"corners": [CornersRow.model_validate(value)]})
            else:
                rows = Node.model_validate({"utility": value}).utility
                node = spec.nodes[keys[1]].model_copy(update={"utility": rows})
                spec = spec.model_copy(update={"nodes": spec.nodes | {keys[1]: node}})
        return with_settings(replace(self.model, spec=spec), {})

    def _which_to_change(self, crossing: Crossing, asking_corners: bool) -> Ask:
        choices = ["utility", *(["corners"] if asking_corners else []), "keep"]
        meanings = {
            "utility": f"answer for {listing(crossing.children)} again",
            "corners": "answer for the corners again",
            "keep": f"a better {crossing.parent} really can be worse",
        }

        def accept(reply: str) -> dict[str, str]:
            choice, noted = one_of(reply, choices), self.answers.replies
            if choice == "keep":
                return {**noted, _KEPT: choice}
            if choice == "corners":
                return self.answers.without(*filter(is_on_corners, noted))
            starts = tuple(map(self._key, crossing.children))
            rest = self.answers.without(*(key for key in noted if key.startswith(starts)))
            return rest | dict.fromkeys(map(_again, crossing.children), choice)

        lines = [
            f"These answers turn a preference round. {crossing}",
            *(f"- {choice}: {meanings[choice]}" for choice in choices),
            f"Which: {listing(choices, 'or')}?",
        ]
        return Ask(lines, accept)

    def _key(self, name: str) -> str:
        """How the key of each question on an attribute's utility starts."""
        return f"{name} {list(self._ends(name))}"

    def _attributes(self) -> dict[str, list[str]]:
        model, parents = self.model, utility_parents(self.model)
        for name in set(self.extra).difference(model.structure.nodes):
            raise DeunError(f"{quoted(name)} is not a node. {suggest(name, model.structure.nodes)}")
        awaited = {x.path[-1] for x in model.missing_preferences if x.path[0] == "nodes"}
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
        edges = {(p, name) for name in chosen for p in parents.get(name, [])}
        order = topological(chosen, edges.difference(model.structure.valued))
        if cyclic := [name for name in chosen if name not in order]:
            raise DeunError(
                f"the utility edges into {listing(cyclic)} come from a cycle, which questions "
                "about the ends cannot settle\nWrite one of its utilities by hand, as a `formula`."
            )
        return {name: parents.get(name, []) for name in order}

    def _amount(self, name: str, reply: str) -> float:
        unit = self.model.unit(name)
        text = reply if unit == "%" else reply.removesuffix(unit).strip()
        percent = self.model.in_percent(name)
        if (value := parse_number(text.removesuffix("%") if percent else text)) is None:
            raise BadAnswer(number_advice(text) or "Give a number.")
        return value

    def _ends(self, name: str) -> tuple[Any, Any]:
        node = self.model.spec.nodes[name]
        if node.range is None:
            table = self.model.network.utilities.get(name)
            if self.form == "swings" and isinstance(table, Factor) and table.axes == (name,):
                states = self.model.network.states[name]
                return states[table.values.argmin()], states[table.values.argmax()]
            return "its worst state", "its best state"
        if node.states:
            return node.range.worst, node.range.best
        return resolve_range(reader_for(self.model.spec, self.model.settings), name, node.range)

    def _shown(self, name: str, value: Any) -> str:
        return value if isinstance(value, str) else f"{value:.12g} {self.model.unit(name)}".strip()

    def _at(self, name: str, end: str, verb: str = "at") -> str:
        if name not in self.model.spec.nodes:
            parts = attributes_under(hierarchy_of(self.model.network), name)
            values = (f"{x} {self._shown(x, self._ends(x)[ENDS.index(end)])}" for x in parts)
            return f"{name} {verb} its {end} ({listing(values, most=6)})"
        return f"{name} {verb} its {end} ({self._shown(name, self._ends(name)[ENDS.index(end)])})"

    def _range(self, name: str) -> dict[str, Any]:
        states, unit = self.model.network.states.get(name), self.model.unit(name)
        kind = (
            f"state ({listing(states, 'or', 30)})"
            if states
            else "value that could happen" + f", in {unit}" * bool(unit)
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

    def _utility(self, name: str, parents: list[str]) -> Any:
        rows = []
        for ends in product(ENDS, repeat=len(parents)):
            when = dict(zip(parents, ends, strict=True))
            supposed = listing(self._at(*pair, "is at") for pair in when.items())
            setting = [f"Suppose that {supposed}."] * bool(when)
            key = self._key(name) + "".join(f", {self._at(*pair)}" for pair in when.items())
            ask = self._values if name in self.model.network.states else self._midpoint
            rows.append(({"when": when} if when else {}) | ask(name, key, setting))
        return rows if parents else rows[0]

    def _midpoint(self, name: str, key: str, setting: list[str]) -> dict[str, Any]:
        ends = self._ends(name)
        worst, best = (self._shown(name, end) for end in ends)

        def read(reply: str) -> float:
            if not min(ends) < (value := self._amount(name, reply)) < max(ends):
                if self._is_riskless:
                    raise BadAnswer(f"Give a value between {worst} and {best}.")
                raise BadAnswer(
                    f"That contradicts the range: the gamble is better than a sure {worst} "
                    "and worse "
                    f"than a sure {best}. Give a value between them, or stop and mend the range."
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
        """Whether swings are asked for and nothing is left to chance, so no gamble is needed."""
        network = self.model.network
        return self.form == "swings" and not network.chance_behind(self.model.structure.nodes)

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


def _again(name: str) -> str:
    """The key which notes that an attribute's utility is being asked for again."""
    return f"again: {name}"
