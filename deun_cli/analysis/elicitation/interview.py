"""Asks for the preferences that a model lacks.

The interview has no state of its own: the next step follows from the model and the answers that
are not in it yet, so it can stop and go on anywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from deun_cli.analysis.elicitation.attribute_ends import AttributeEnds
from deun_cli.analysis.elicitation.corner_questions import CornerQuestions, is_on_corners
from deun_cli.analysis.elicitation.noted_replies import Answers, Ask, BadAnswer, one_of
from deun_cli.analysis.elicitation.swing_questions import SwingQuestions, branch_keys
from deun_cli.analysis.elicitation.utility_questions import UtilityQuestions
from deun_cli.analysis.explanation.independence import utility_parents
from deun_cli.analysis.result import Result
from deun_cli.errors import DeunError
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.resolve.crossings import Crossing, crossings
from deun_cli.model.resolve.model import Model, with_settings
from deun_cli.model.resolve.structure import topological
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

    @property
    def _ends(self) -> AttributeEnds:
        return AttributeEnds(self.model, by_values=self.form == "swings")

    @property
    def _questions(self) -> UtilityQuestions:
        return UtilityQuestions(self.model, self.answers, self._ends, self.form == "swings")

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
                return {("nodes", name, "range"): self._questions.range(name)}
            if not node.utility:
                changes: Changes = {
                    ("nodes", name, "utility"): self._questions.utility(name, above)
                }
                return self._uncrossed(changes, parents)
        if self.form == "swings":
            return SwingQuestions(
                self.model, self.answers, self.scenario, self._ends
            ).next_changes()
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
        changes = {
            keys: CornerQuestions(self.answers, self.form, self._ends.describe).corners(names)
        }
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
                changes = {
                    ("nodes", name, "utility"): self._questions.utility(name, above),
                    **changes,
                }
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
            starts = tuple(map(self._questions.key, crossing.children))
            rest = self.answers.without(*(key for key in noted if key.startswith(starts)))
            return rest | dict.fromkeys(map(_again, crossing.children), choice)

        lines = [
            f"These answers reverse a preference. {crossing}",
            *(f"- {choice}: {meanings[choice]}" for choice in choices),
            f"Which: {listing(choices, 'or')}?",
        ]
        return Ask(lines, accept)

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


def _again(name: str) -> str:
    """The key which notes that an attribute's utility is being asked for again."""
    return f"again: {name}"
