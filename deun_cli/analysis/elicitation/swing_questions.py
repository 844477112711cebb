"""Asks for swing weights, branch by branch: first a ranking, and then points."""

import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from deun_cli.analysis.elicitation.attribute_ends import AttributeEnds
from deun_cli.analysis.elicitation.corner_questions import of_ranges
from deun_cli.analysis.elicitation.noted_replies import Answers, BadAnswer, one_of
from deun_cli.analysis.explanation.score_table import option_scores
from deun_cli.analysis.question import Question
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array
from deun_cli.model.hierarchy import ROOT, descendants
from deun_cli.model.numbers import number_advice, parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import listing, quoted

Keys = tuple[str, ...]
_MOST_POINTS = 100
_RANGE = re.compile(r"\s+to\s+|\s*[-\u2013]\s*")


def branch_keys(name: str, scenario: str | None) -> Keys:
    """Where a branch is written."""
    own = ("corners",) if name == ROOT else ("objectives", name)
    return own if scenario is None else ("scenarios", scenario, *own)


@dataclass(frozen=True)
class SwingQuestions:
    """The weights are for a `scenario`, if one is named. It is then in force, unless it is new."""

    model: Model
    answers: Answers
    scenario: str | None
    ends: AttributeEnds

    def next_changes(self) -> dict[Keys, Any] | None:
        """The rankings, or once those are written the points; None if nothing more is wanted."""
        due = self._due()
        if unranked := {name: x for name, x in due.items() if any(group[1:] for group in x)}:
            rankings = {name: self._ranking(name, groups) for name, groups in unranked.items()}
            return self._written({name: {"ranked": x} for name, x in rankings.items()})
        if not due:
            return None
        rankings = {name: [group[0] for group in groups] for name, groups in due.items()}
        settled, preface = verdict(self.model, rankings)
        if settled:
            question = [preface, "Do you want to give points all the same? (yes or no)"]
            key = f"points after ranking {zlib.crc32(str(rankings).encode()):08x}"
            if self.answers.need(key, question, lambda x: one_of(x, ["yes", "no"])) == "no":
                return None
        rows: dict[str, dict[str, Any]] = {}
        for name, ranking in rankings.items():
            said = [] if settled or rows else [preface]
            rows[name] = {"swings": self._points(name, ranking, said)}
        return self._written(rows)

    def _due(self) -> dict[str, list[list[str]]]:
        """The branches that have no points yet, each with as much of a ranking as it has."""
        written, due = self.model.spec.branches(), {}
        for name, branch in hierarchy_of(self.model.network).items():
            row = written[name].rows[0] if name in written else None
            if len(branch.children) < 2:
                continue
            if row is None or written[name].path != branch_keys(name, self.scenario):
                # A scenario gives its own weights, but keeps how an objective's parts interact.
                if name == ROOT or (row and (row.is_open or row.additive or row.swings)):
                    due[name] = [list(branch.children)]
            elif row.ranked or row.unranked:
                due[name] = row.ranked or [list(branch.children)]
        return due

    def _written(self, rows: Mapping[str, dict[str, Any]]) -> dict[Keys, Any]:
        """An objective keeps its description."""
        written, changes = self.model.spec.branches(), {}
        for name, row in rows.items():
            about = name in written and getattr(written[name].rows[0], "description", None)
            changes[branch_keys(name, self.scenario)] = (
                {"description": about} if about else {}
            ) | row
        return changes

    def _key(self, name: str, children: Sequence[str]) -> str:
        """An answer holds only for the ranges, and the scenario, that it was given for."""
        whose = "" if self.scenario is None else f" for {self.scenario}"
        return f"{name or 'corners'}{whose} {of_ranges(sorted(children), self.ends.describe)}"

    def _ranking(self, name: str, groups: Sequence[Sequence[str]]) -> list[str]:
        key, ranking = self._key(name, [x for group in groups for x in group]), list[str]()
        for group in groups:
            left = list(group)
            while len(left) > 1:
                within = f"Within {name}, each" if name else "Each"
                first = "next" if len(left) < len(group) else "first"
                lines = [
                    f"{within} of these is at its worst, and you can move one to its best:",
                    *(f"- {self.ends.swing(x)}" for x in left),
                    f"Which would you move {first}?",
                ]
                place = f"rank {len(ranking) + 1} in {key}"
                ranking.append(self.answers.need(place, lines, lambda x, y=left: one_of(x, y)))  # type: ignore[misc]
                left.remove(ranking[-1])
            ranking += left
        return ranking

    def _points(self, name: str, ranking: Sequence[str], preface: list[str]) -> dict[str, Any]:
        key, first = self._key(name, ranking), ranking[0]
        points: dict[str, Any] = {first: _MOST_POINTS}
        for before, child in pairwise(ranking):
            most = float(np.max(points[before]))

            def read(reply: str, before: str = before, most: float = most) -> float | list[float]:
                return _points_in(reply, before, most)

            lines = [
                *(preface if before == first else []),
                f"Moving {self.ends.swing(first)}, is worth {_MOST_POINTS} points.",
                f"How many is it worth to move {self.ends.swing(child)}? (such as 40, or 20 to 60)",
            ]
            points[child] = self.answers.need(f"points for {child} in {key}", lines, read)
        return points


def _points_in(reply: str, before: str, most: float) -> float | list[float]:
    texts = [reply] if parse_number(reply) is not None else _RANGE.split(reply)
    numbers = [x for text in texts if (x := parse_number(text.removesuffix("%"))) is not None]
    if len(numbers) != len(texts) or len(texts) > 2 or min(numbers) < 0:
        raise BadAnswer(
            number_advice(reply) or f"Give points from 0 to {most:g}, or a range of them."
        )
    if max(numbers) > most:
        raise BadAnswer(
            f"That contradicts the ranking: {before} came before it, and has at most {most:g}."
        )
    return sorted(numbers) if len(set(numbers)) > 1 else numbers[0]


def verdict(model: Model, rankings: Mapping[str, Sequence[str]]) -> tuple[bool, str]:
    """Whether one option is best under all the weights in those orders, and a sentence on that."""
    unknown = False, "Whether the ranking alone settles the choice cannot be told for this model."
    try:
        question = Question(model)
        if not (model.complete and question.is_one_choice):
            return unknown
        rows = [row for row in option_scores(question) if row.allowed]
    except DeunError:
        return unknown
    hierarchy = hierarchy_of(question.network)
    if len(rows) < 2:
        return unknown
    best = max(rows, key=lambda row: row.expected_utility)

    def least_leads(name: str) -> Array:
        """Over each option. It is linear in the weights, so least at a vertex of them."""
        if name in rankings:
            leads = np.cumsum([least_leads(child) for child in rankings[name]], axis=0)
            return np.asarray((leads / np.arange(1, len(leads) + 1)[:, None]).min(axis=0))
        if name != ROOT and rankings.keys().isdisjoint(dict(descendants(hierarchy, name))):
            return np.array([best.scores[name] - row.scores[name] for row in rows])
        branch = hierarchy[name]
        weights = {x: k.number for x, k in branch.weights.items() if branch.is_additive}
        parts = [k * least_leads(x) for x, k in weights.items() if k is not None and k >= 0]
        return (
            np.sum(parts, axis=0)
            if len(parts) == len(branch.children)
            else np.full(len(rows), np.nan)
        )

    if np.isnan(leads := least_leads(ROOT)).any():
        return unknown
    if rivals := [
        str(row.option) for row, x in zip(rows, leads, strict=True) if x < -2 * row.error - 1e-12
    ]:
        return False, (
            f"The ranking does not settle the choice: under some weights in that order, "
            f"{listing(map(quoted, rivals), 'or', 4)} would beat {quoted(best.option)}."
        )
    return (
        True,
        f"The ranking settles the choice: {quoted(best.option)} is best whatever the points.",
    )
