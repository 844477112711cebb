"""The rules of a repeated amount as one table, in place of a table for each period."""

from collections.abc import Sequence
from dataclasses import dataclass

from deun_cli.analysis.evaluation.period_runs import RuleRun
from deun_cli.analysis.evaluation.rules import AmountRule, Condition
from deun_cli.engine.solution import AMOUNT_DIGITS
from deun_cli.views.numbers import short
from deun_cli.views.terminal.conditions import condition_text
from deun_cli.views.terminal.runs import in_periods, periods_text, shown_periods

_MOST_COLUMNS, _MOST_ROWS, _ALL_RUNS = 4, 40, 16

When = tuple[Condition, ...]


def amount_text(rule: AmountRule) -> str:
    # The peak of a fitted value is placed less closely than that of an exact one.
    is_fitted = any(condition.sampled for condition in rule.when)
    amount = short(rule.amount, AMOUNT_DIGITS - 1 if is_fitted else AMOUNT_DIGITS)
    return f"just {rule.side} {amount}" if rule.side else amount


def shown_places(runs: Sequence[RuleRun]) -> list[int]:
    """The places of all of a few runs; else of the first, the last and those at round periods."""
    if len(runs) <= _ALL_RUNS:
        return list(range(len(runs)))
    marked = {*shown_periods(runs[-1].last), runs[0].first, runs[-2].last}
    return [i for i, x in enumerate(runs) if any(x.first <= t <= x.last for t in marked)]


def _rules(run: RuleRun) -> dict[When, AmountRule]:
    return {x.when: x for x in run.rules if x.matters and isinstance(x, AmountRule)}


def _when_text(when: When) -> str:
    return " and ".join(map(condition_text, when)) or "always"


@dataclass(frozen=True)
class AmountCourse:
    """Some runs in a row of one amount."""

    runs: list[RuleRun]

    @property
    def title(self) -> str:
        return in_periods(self.runs[0].decision, self.runs[0].first, self.runs[-1].last)

    @property
    def is_one_case(self) -> bool:
        """Whether each run has just one amount."""
        return all(len(run.rules) == 1 for run in self.runs)

    @property
    def shown(self) -> list[RuleRun]:
        """A row for many of the runs, or else a column for a few."""
        runs = self.runs
        if self.is_one_case:
            return [runs[place] for place in shown_places(runs)]
        steps = _MOST_COLUMNS - 1
        return [runs[i] for i in sorted({(len(runs) - 1) * k // steps for k in range(steps + 1)})]

    @property
    def is_abridged(self) -> bool:
        return len(self.shown) < len(self.runs) or len(self._cases) > _MOST_ROWS

    @property
    def sentences(self) -> list[str]:
        lines = [] if self.is_one_case else [*filter(None, [self.shown[-1].note])]
        if not all(cell for row in self.table()[1] for cell in row):
            lines.append("A period shows only its likely cases, in which the amount matters.")
        return lines

    @property
    def _cases(self) -> list[When]:
        """Those of all the columns, with the values of a quantity in order."""
        cases = [*dict.fromkeys(when for run in self.shown for when in _rules(run))]
        states = [*dict.fromkeys(_states(when) for when in cases)]
        return sorted(cases, key=lambda when: (states.index(_states(when)), _values(when)))

    def table(self) -> tuple[list[str], list[list[str]]]:
        """The headers and the rows."""
        periods = [periods_text(run.first, run.last) for run in self.shown]
        columns = [_rules(run) for run in self.shown]
        if self.is_one_case:
            amounts = ("".join(map(amount_text, own.values())) for own in columns)
            return [">Period", ">Choose"], [[*row] for row in zip(periods, amounts, strict=True)]
        headers = [f"<>Period{'s' if ' ' in text else ''} {text}" for text in periods]
        rows = [
            [_when_text(when), *(_cell(own, when) for own in columns)]
            for when in self._cases[:_MOST_ROWS]
        ]
        return ["If", *headers], rows


def _states(when: When) -> When:
    return tuple(x for x in when if not x.sampled)


def _values(when: When) -> Sequence[float]:
    return [x.equals or 0.0 for x in when if x.sampled]


def _cell(rules: dict[When, AmountRule], when: When) -> str:
    """The amount in a case, from the rule whose conditions follow from its own."""

    def follows(condition: Condition) -> bool:
        states = (x.states for x in when if x.node == condition.node and x.states)
        return condition in when or any({*x} <= {*(condition.states or ())} for x in states)

    # A rule that names no value of a quantity holds only for those that its own period reaches.
    alike = {own: rule for own, rule in rules.items() if len(_values(own)) == len(_values(when))}
    return next((amount_text(x) for own, x in alike.items() if all(map(follows, own))), "")
