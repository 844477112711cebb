"""Rules that differ from period to period only in their thresholds, as one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from deun_cli.analysis.evaluation.policies import Policy
from deun_cli.analysis.evaluation.rules import Condition, Rule
from deun_cli.model.factor import template
from deun_cli.views.numbers import fixed
from deun_cli.views.terminal.conditions import condition_text, threshold_text
from deun_cli.views.terminal.runs import over_runs, relative_to, shown_periods
from deun_cli.views.terminal.streams import say, show_rows

_FEWEST_PERIODS, _MOST_COLUMNS = 3, 4


@dataclass(frozen=True)
class Column:
    """One option gives way to another at a threshold in a `node`, `when` some states hold."""

    node: str
    when: tuple[Condition, ...]
    below: str
    above: str

    @property
    def title(self) -> str:
        case = " and ".join(map(condition_text, self.when))
        rule = f"{self.below} if {self.node} is at most the threshold, and else {self.above}."
        return f"If {case}, choose {rule}" if case else f"Choose {rule}"


@dataclass(frozen=True)
class ThresholdCourse:
    """For each column, the condition on its lower side in each period that has one."""

    decision: str
    columns: dict[Column, dict[int, Condition]]
    moot: bool
    fixed: tuple[Rule, ...]  # the cases that have no threshold

    @property
    def periods(self) -> list[int]:
        return sorted({period for column in self.columns.values() for period in column})


def _columns(rules: Sequence[Rule]) -> dict[Column, Condition] | None:
    """None unless each case has one threshold or none, and some case has one."""
    cases: dict[tuple[Condition, ...], list[Rule]] = {}
    for rule in (rule for rule in rules if rule.matters and not _is_fixed(rule)):
        cases.setdefault(rule.when[:-1], []).append(rule)
    if not cases or any(
        len(own) != 2 or own[0].when[-1].above is not None for own in cases.values()
    ):
        return None
    return {
        Column(low.when[-1].node, when, low.option, high.option): low.when[-1]
        for when, (low, high) in cases.items()
    }


def _is_fixed(rule: Rule) -> bool:
    return all(x.above is None and x.at_most is None for x in rule.when)


def threshold_courses(
    policies: Sequence[Policy], shown: Sequence[Policy]
) -> tuple[list[ThresholdCourse], list[Policy]]:
    """The courses among all the `policies`, and those of the `shown` that no course covers."""
    each: dict[str, dict[int, dict[Column, Condition]]] = {}
    moot, fixed_rules = set(), dict[str, dict[int, tuple[Rule, ...]]]()
    for policy in policies:
        name, period = template(policy.decision)
        if period and (own := _columns(rules := relative_to(policy, name, period).rules)):
            fixed_rules.setdefault(name, {})[period] = tuple(
                x for x in rules if x.matters and _is_fixed(x)
            )
            each.setdefault(name, {})[period] = own
            moot |= {name for rule in policy.rules if not rule.matters}
    courses, covered = [], set()
    for name, periods in each.items():
        # In the first periods some states are not open yet, so the rules do not name them.
        named = {replace(x, when=()): x for own in periods.values() for x in own if x.when}
        alone = len({x for own in periods.values() for x in own if x.when}) == len(named)
        columns: dict[Column, dict[int, Condition]] = {}
        for period, own in periods.items():
            for column, condition in own.items():
                same = named.get(column, column) if alone else column
                columns.setdefault(same, {})[period] = condition
        values = {x.at_most for own in columns.values() for x in own.values()}
        others = set(filter(None, fixed_rules[name].values()))
        if (
            min(len(values), len(periods)) >= _FEWEST_PERIODS
            and len(columns) <= _MOST_COLUMNS
            and len(others) < 2
        ):
            courses.append(ThresholdCourse(name, columns, name in moot, next(iter(others), ())))
            covered |= {(name, period) for period in periods}
    if not courses:
        return [], list(shown)
    rest = [x for x in policies if template(x.decision) not in covered]
    return courses, over_runs([x for x in rest if x.observes or x is not policies[0]])


def course_table(course: ThresholdCourse) -> tuple[list[str], list[list[str]]]:
    """The headers, and the rows of the first, the last and some round periods."""
    periods = course.periods
    marked = {*shown_periods(periods[-1]), periods[0], *periods[-2:]}

    def texts(column: dict[int, Condition]) -> dict[int, str]:
        """With the decimals of the one that needs most."""
        own = {t: threshold_text(x.at_most or 0.0, x) for t, x in column.items() if t in marked}
        places = max((len(text.partition(".")[2]) for text in own.values()), default=0)
        plain = not any("e" in text for text in own.values())
        return {t: fixed(column[t].at_most or 0.0, places) if plain else x for t, x in own.items()}

    columns = list(map(texts, course.columns.values()))
    headers = [">Period", *(f">{name}" for name in column_names(course))]
    return headers, [[f"{t:,}", *(x.get(t, "") for x in columns)] for t in periods if t in marked]


def column_names(course: ThresholdCourse) -> list[str]:
    count = len(course.columns)
    return ["Threshold"] if count == 1 else [f"Threshold {x}" for x in "ABCD"[:count]]


def sentences(course: ThresholdCourse) -> list[str]:
    pairs = zip(column_names(course), course.columns, strict=True)
    found = [f"{name[-1]}: " * (len(course.columns) > 1) + column.title for name, column in pairs]
    for rule in course.fixed:
        found.append(f"If {' and '.join(map(condition_text, rule.when))}, choose {rule.option}.")
    return found + ["In other cases it no longer matters."] * course.moot


def print_course(course: ThresholdCourse) -> None:
    say(f"Rules for {course.decision}:", "bold")
    for sentence in sentences(course):
        say(sentence)
    headers, rows = course_table(course)
    show_rows(headers, rows)
    if len(rows) < len(course.periods):
        say("Some periods are left out; --json lists all.", "dim")
