"""Which numbers the decision hangs on: one at a time, or all the parameters at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from deun_cli.analysis.batches import option_values
from deun_cli.analysis.evaluate import all_warnings
from deun_cli.analysis.inputs import Input, number_inputs, parameter_inputs
from deun_cli.analysis.joint import Joint, joint_draws
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.switches import Trace
from deun_cli.errors import DeunError, Notice
from deun_cli.model.problems import Path, listing, quoted, suggest
from deun_cli.model.variants import Variants

# Steps on each side of the value in the first scan.
_PARAMETER_STEPS, _NUMBER_STEPS = 16, 3


@dataclass(frozen=True)
class Switch:
    at: float
    below: str
    above: str


@dataclass(frozen=True)
class InputEffect:
    """Leads are of the best option over its nearest rival: at each end, and their extremes between.

    `change` is the way to the nearest switch, as a share of the way to that end of the span.
    """

    name: str
    line: int
    value: float
    low: float
    high: float
    lead_at_low: float
    lead_at_high: float
    least_lead: float
    greatest_lead: float
    switches: tuple[Switch, ...]
    change: float | None

    def nearest(self) -> Switch:
        return min(self.switches, key=lambda switch: abs(switch.at - self.value))


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Result):
    """`kind` says what the inputs are: "parameter" or "number"."""

    decision: str
    best: str
    lead: float
    error: float
    span: float
    kind: str
    inputs: tuple[InputEffect, ...]
    joint: Joint | None


def sensitivity(
    question: Question,
    line_of: Callable[[Path], int],
    numbers: bool = False,
    only: Sequence[str] = (),
    draws: int | None = None,
) -> Sensitivity:
    decision = question.require_choice("sensitivity")
    variants, solution = Variants(question.model), question.solution
    warnings = [*all_warnings(question), *question.blind_choice()]
    joint = None if draws is None else joint_draws(question, variants, draws, warnings)
    inputs = parameter_inputs(variants)
    numbers = numbers or not inputs
    inputs = _chosen([*inputs, *number_inputs(variants)] if numbers else inputs, only)
    traces = _trace(question, variants, inputs)
    best, _ = question.top_two()
    effects = [_effect(question, best, *pair, line_of) for pair in zip(inputs, traces, strict=True)]
    effects.sort(key=lambda e: e.least_lead - e.greatest_lead)
    if numbers:
        effects.sort(key=lambda e: math.inf if e.change is None else e.change)
    if cut := [i.name for i, trace in zip(inputs, traces, strict=True) if not trace.all_valid]:
        message = (
            f"The model is invalid or overflows over part of the span of {listing(cut, most=5)}."
        )
        warnings.append(Notice("span_cut", f"{message} That part is left out."))
    if solution.plan.points:
        message = "The model is sampled, so each switch is only as exact as the leads around it."
        warnings.append(Notice("approximate", message))
    values = solution.values[:-1]
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=decision,
        best=question.options[best],
        lead=float(values[best] - np.delete(values, best).max()),
        error=2 * float(solution.errors.max()),
        span=question.network.corners.span,
        kind="number" if numbers else "parameter",
        inputs=tuple(effects),
        joint=joint,
    )


def _chosen(inputs: list[Input], only: Sequence[str]) -> list[Input]:
    owners = ["corners" if i.path[0] == "corners" else str(i.path[1]) for i in inputs]
    for name in set(only).difference(owners):
        advice = suggest(name, dict.fromkeys(owners))
        raise DeunError(f"--only names {quoted(name)}, which has no input to move. {advice}")
    return [i for i, owner in zip(inputs, owners, strict=True) if not only or owner in only]


def _trace(question: Question, variants: Variants, inputs: list[Input]) -> list[Trace]:
    span = question.network.corners.span
    traces = [
        Trace(
            i.low,
            i.value,
            i.high,
            _PARAMETER_STEPS if i.path[0] == "parameters" else _NUMBER_STEPS,
            span,
            sampled=bool(question.solution.plan.points),
        )
        for i in inputs
    ]
    task = f"Moving {len(inputs):,} inputs"
    while active := [
        (i, trace) for i, trace in zip(inputs, traces, strict=True) if len(trace.wanted)
    ]:
        wanted = [
            partial(i.network, variants, x) for i, trace in active for x in trace.wanted.tolist()
        ]
        ends = np.cumsum([len(trace.wanted) for _, trace in active])
        found = np.split(option_values(question, wanted, task), ends[:-1])
        for (_, trace), values in zip(active, found, strict=True):
            trace.record(values)
        task = "Finding switches"
    return traces


def _effect(
    question: Question, best: int, moved: Input, trace: Trace, line_of: Callable[[Path], int]
) -> InputEffect:
    leads = trace.values[:, best] - np.delete(trace.values, best, axis=1).max(axis=1)
    names = question.options
    switches = tuple(Switch(c.at, names[c.below], names[c.above]) for c in trace.crossings())
    changes = [
        (s.at - moved.value)
        / ((moved.low if s.at < moved.value else moved.high) - moved.value or 1.0)
        for s in switches
    ]
    return InputEffect(
        moved.name,
        line_of(moved.path),
        moved.value,
        moved.low,
        moved.high,
        float(leads[0]),
        float(leads[-1]),
        float(leads.min()),
        float(leads.max()),
        switches,
        min(changes, default=None),
    )
