"""Rules that differ from one run of periods to the next only in their thresholds, as one table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from deun_cli.analysis.evaluation.period_runs import RuleRun
from deun_cli.analysis.evaluation.rules import AmountRule, Condition, OptionRule, Rule
from deun_cli.views.numbers import fixed, short
from deun_cli.views.terminal.amount_rules import AmountCourse, shown_places
from deun_cli.views.terminal.conditions import condition_text, threshold_text
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.runs import in_periods, periods_text
from deun_cli.views.terminal.streams import say

_FEWEST_RUNS, _MOST_COLUMNS = 4, 4


class Column(NamedTuple):
    """One option gives way to another at a threshold in a `node`, `when` some states hold.

    If the node takes `separate` values, the table has those on both sides of the threshold.
    """

    node: str
    when: tuple[Condition, ...]
    below: str
    above: str
    separate: bool

    @property
    def title(self) -> str:
        case = " and ".join(map(condition_text, self.when))
        rule = f"{self.below} if {self.node} is at most the threshold, and else {self.above}."
        if self.separate:
            rule = f"{self.below} for low values of {self.node}, and {self.above} for high ones."
        return f"If {case}, choose {rule}" if case else f"Choose {rule}"


class _Form(NamedTuple):
    """What the rules of a run have in common with those that differ only in their thresholds."""

    decision: str
    columns: tuple[Column, ...]
    fixed: tuple[OptionRule, ...]  # the cases that have no threshold


@dataclass(frozen=True)
class ThresholdCourse:
    """Some runs in a row, each with the conditions below and above the threshold of each column."""

    form: _Form
    runs: list[RuleRun]
    thresholds: list[list[tuple[Condition, Condition]]]

    @property
    def title(self) -> str:
        return in_periods(self.form.decision, self.runs[0].first, self.runs[-1].last)

    @property
    def is_abridged(self) -> bool:
        return len(shown_places(self.runs)) < len(self.runs)

    @property
    def sentences(self) -> list[str]:
        return _sentences(self)

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The headers and the rows."""
        return _table(self)


Course = ThresholdCourse | AmountCourse


def _is_fixed(rule: Rule) -> bool:
    return all(x.above is None and x.at_most is None for x in rule.when)


def _taken_apart(run: RuleRun) -> tuple[_Form | None, list[tuple[Condition, Condition]]]:
    """A form, if each case of a run has one threshold or none and some has one; and those."""
    rules = [rule for rule in run.rules if rule.matters and isinstance(rule, OptionRule)]
    cases: dict[tuple[Condition, ...], list[OptionRule]] = {}
    for rule in (rule for rule in rules if not _is_fixed(rule)):
        cases.setdefault(rule.when[:-1], []).append(rule)
    columns, thresholds = [], []
    for when, (low, *others) in cases.items():
        below, above = low.when[-1], others[0].when[-1] if others else None
        if len(others) != 1 or not above or below.above is not None or above.at_most is not None:
            return None, []
        columns.append(
            Column(below.node, when, low.option, others[0].option, below.least is not None)
        )
        thresholds.append((below, above))
    if not 0 < sum(1 + column.separate for column in columns) <= _MOST_COLUMNS or run.note:
        return None, []
    return _Form(run.decision, tuple(columns), tuple(filter(_is_fixed, rules))), thresholds


def in_brief(runs: Sequence[RuleRun]) -> Iterator[Course | RuleRun]:
    """The runs in order, with a course in place of many in a row that have one form."""
    for _, group in groupby(runs, key=lambda run: run.decision):
        own = list(group)
        if not any(isinstance(x, AmountRule) for run in own for x in run.rules):
            yield from _threshold_courses(own)
            continue
        # The first period may see less than the others, since it has a fixed start.
        if own[1:] and own[0].observes != own[1].observes:
            yield own.pop(0)
        yield AmountCourse(own) if own[1:] else own[0]


def _threshold_courses(runs: Sequence[RuleRun]) -> Iterator[ThresholdCourse | RuleRun]:
    for form, group in groupby(((run, *_taken_apart(run)) for run in runs), key=lambda x: x[1]):
        alike, _, thresholds = zip(*group, strict=True)
        if form and len(alike) >= _FEWEST_RUNS:
            yield ThresholdCourse(form, list(alike), list(thresholds))
        else:
            yield from alike


def _table(course: ThresholdCourse) -> tuple[list[str], list[list[str]]]:
    rows = shown_places(course.runs)
    headers = [">Period"]
    cells = [[periods_text(course.runs[row].first, course.runs[row].last) for row in rows]]
    for place, (column, letter) in enumerate(
        zip(course.form.columns, letters(course), strict=True)
    ):
        sides = [course.thresholds[row][place] for row in rows]
        if column.separate:
            start = f"{letter}: " if letter else ""
            headers += [f"<>{start}{column.below} up to", f"<>{start}{column.above} from"]
            cells.append([short(below.greatest or 0.0, 12) for below, _ in sides])
            cells.append([short(above.least or 0.0, 12) for _, above in sides])
        else:
            headers.append(f">Threshold {letter}".strip())
            cells.append(_aligned([below for below, _ in sides]))
    return headers, [list(row) for row in zip(*cells, strict=True)]


def _aligned(conditions: Sequence[Condition]) -> list[str]:
    """Their thresholds, with the decimals of the one that needs most."""
    texts = [threshold_text(x.at_most or 0.0, x) for x in conditions]
    places = max(len(text.partition(".")[2]) for text in texts)
    if any("e" in text for text in texts):
        return texts
    return [fixed(x.at_most or 0.0, places) for x in conditions]


def letters(course: ThresholdCourse) -> list[str]:
    """A letter for each column, if there are several."""
    count = len(course.form.columns)
    return list("ABCD"[:count]) if count > 1 else [""]


def _sentences(course: ThresholdCourse) -> list[str]:
    pairs = zip(letters(course), course.form.columns, strict=True)
    lines = [f"{letter}: {column.title}" if letter else column.title for letter, column in pairs]
    for rule in course.form.fixed:
        lines.append(f"If {' and '.join(map(condition_text, rule.when))}, choose {rule.option}.")
    if not all(rule.matters for run in course.runs for rule in run.rules):
        lines.append("In other cases the choice makes no difference.")
    return lines


def print_course(course: Course) -> None:
    say(f"Rules for {course.title}:", "bold")
    for sentence in course.sentences:
        say(sentence)
    show_table(*course.table())
    if course.is_abridged:
        say("Some periods are left out; --json lists all.", "dim")
