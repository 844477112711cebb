"""The rules of decisions that cannot see a state: when its chance is reckoned, or a plan."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from deun_cli.analysis.evaluation.policies import RuleSet
from deun_cli.analysis.evaluation.ranking import Evaluation
from deun_cli.engine.policy import PlanLine
from deun_cli.model.factor import template
from deun_cli.phrases import counted, listing
from deun_cli.views.terminal.layout import show_table
from deun_cli.views.terminal.streams import say

_SHOWN_LINES = 30


def chance_notes(result: Evaluation) -> Iterator[str]:
    """What each chance in the rules is."""
    used = [x for x in result.chances if any(x in each.observes for each in result.policies)]
    if used:
        yield (
            f"{listing(used)} {'are chances' if used[1:] else 'is the chance'} at the moment of "
            "choosing, given everything seen and chosen up to then."
        )


def _decisions(result: Evaluation) -> list[str]:
    """Those that repeat. Each line of a step names them all."""
    names = {template(each.decision)[0] for each in result.policies}
    return [name for name in result.steps[-1].events if name in names] if result.steps else []


def is_planned(result: Evaluation, rules: RuleSet) -> bool:
    """Whether the plan takes the place of a decision's rules."""
    return template(rules.decision)[0] in _decisions(result)


def plan_title(result: Evaluation) -> str:
    return f"Plan for {listing(_decisions(result))}"


def _seen(events: Sequence[tuple[str, tuple[str, ...]]]) -> str:
    return " and ".join(f"{name} is {listing(states, 'or', most=8)}" for name, states in events)


def plan_sentences(result: Evaluation) -> list[str]:
    """How to begin."""
    starts = [line for line in result.steps if not line.step]
    each = [f"If {_seen([*x.events.items()])}, start at step {x.then}." for x in starts]
    return (
        ["Each step takes one period.", *each]
        if each
        else ["Start at step 1. Each step takes one period."]
    )


def _cells(line: PlanLine, decisions: Sequence[str]) -> list[str]:
    """What is seen before each decision and its option, and what is seen after the last."""
    cells, seen = list[str](), list[tuple[str, tuple[str, ...]]]()
    for name, states in line.events.items():
        if name in decisions:
            cells, seen = [*cells, _seen(seen), states[0]], []
        else:
            seen.append((name, states))
    return [*cells, _seen(seen)]


def _rows(steps: Sequence[list[PlanLine]], decisions: Sequence[str]) -> Iterator[list[list[str]]]:
    """Those of each step. Steps that only lead on to the next, and choose alike, share one."""
    first = None
    for (line, *others), following in zip(steps, [*steps[1:], []], strict=True):
        first = first or line
        is_alone = not others and len(following) == 1
        if is_alone and line.then == following[0].step and line.events == following[0].events:
            continue
        spans = [(first.step, line.step), (first.period, line.period)]
        where = [f"{x} to {y}" if x != y else str(x or "") for x, y in spans]
        first, rows, above = None, list[list[str]](), list[str]()
        for each in (line, *others):
            row = [*where, *_cells(each, decisions), str(each.then or "end")]
            # What a line shares with the one above it is said once.
            same = next((i for i, (x, y) in enumerate(zip(row, above, strict=False)) if x != y), 0)
            rows.append([""] * same + row[same:])
            above = row
        yield rows


def plan_table(result: Evaluation, most: int) -> tuple[list[str], list[list[str]], str]:
    """The headers, the rows of the first steps, and a sentence on any that are left out."""
    decisions, lines = _decisions(result), [line for line in result.steps if line.step]
    steps = [[*own] for _, own in groupby(lines, key=lambda line: line.step)]
    choices = (x for title in (decisions if decisions[1:] else ["Choose"]) for x in ("If", title))
    headers, rows, note = [">Step", ">Period", *choices, "Then if", ">Go to"], list[list[str]](), ""
    for own in _rows(steps, decisions):
        if rows and len(rows) + len(own) > most:
            note = f"The plan has {counted(len(steps), 'step')} in all; --json lists them."
            break
        rows += own
    used = [place for place in range(len(headers)) if any(row[place] for row in rows)]
    return [headers[i] for i in used], [[row[i] for i in used] for row in rows], note


def print_plan(result: Evaluation) -> None:
    if not result.steps:
        return
    headers, rows, note = plan_table(result, _SHOWN_LINES)
    say()
    say(f"{plan_title(result)}:", "bold")
    for sentence in plan_sentences(result):
        say(sentence)
    show_table(headers, rows)
    if note:
        say(note)
