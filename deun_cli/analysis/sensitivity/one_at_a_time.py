"""Which numbers the decision hangs on: one at a time, or all the parameters at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.anew import made_anew
from deun_cli.analysis.sensitivity.choosing_inputs import all_inputs, chosen_inputs, chosen_weights
from deun_cli.analysis.sensitivity.inputs import (
    Input,
)
from deun_cli.analysis.sensitivity.joint import JointRequest, joint_draws
from deun_cli.analysis.sensitivity.results import (
    InputEffect,
    Sensitivity,
    Switch,
    WeightLines,
    span_cut,
)
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.traces import rule_switches, traces_of
from deun_cli.analysis.sensitivity.two_way import named_pair, two_way
from deun_cli.analysis.sensitivity.watched_rules import WatchedRules, watched_rules
from deun_cli.engine import budget
from deun_cli.errors import DeunError, Notice
from deun_cli.model.problems import Path


def sensitivity(
    question: Question,
    line_of: Callable[[Path], int],
    numbers: bool = False,
    only: Sequence[str] = (),
    joint: JointRequest | None = None,
    grid: Sequence[str] = (),
    weights: bool = False,
) -> Sensitivity:
    """`grid` names two inputs to map. With `weights`, those are the inputs."""
    question.model.require()
    if weights and (numbers or grid):
        other = "--numbers" if numbers else "--grid"
        raise DeunError(f"--weights and {other} each choose what moves\nLeave one out.")
    if joint or grid or not (question.network.amounts or question.network.is_selection):
        flag = " --grid" if grid else " --joint"
        question.require_choice("sensitivity" + (flag if question.network.amounts else ""))
    question = question.at(budget.CONTEXT)
    if (joint or grid) and (question.is_portfolio or not question.allowed):
        what = "a portfolio has too many" if question.is_portfolio else "none is always allowed"
        advice = "Leave it out, or fix some things with --given."
        raise DeunError(f"{'--grid' if grid else '--joint'} compares options, and {what}\n{advice}")
    warnings = list(all_warnings(question))
    drawn = joint_draws(question, joint, warnings) if joint else None
    is_selection = question.network.is_selection
    is_whole = is_selection or bool(question.observed_first) or len(question.options) < 2
    inputs, with_numbers, unmoved = (
        chosen_weights(question, only)
        if weights
        else chosen_inputs(question, numbers, only, not is_whole)
    )
    grid = [*map(question.model.blocks.spelling, grid)]
    pair = named_pair(_candidates(question, inputs, grid), grid) if grid else []
    result = (made_anew if is_whole else _of_options)(question, inputs, line_of)
    warnings += question.first_item_only() if joint or grid or not is_whole else []
    objective, effects = question.model.objective, list(result.inputs)
    if weights:
        own = {effect.name: effect for effect in effects}
        kinds = (question.model.weights[moved.name] for moved in inputs if moved.name in own)
        effects = [replace(own[x.name], weight_kind=x.kind, parent=x.parent or None) for x in kinds]
    elif with_numbers:
        effects.sort(key=lambda e: math.inf if e.change is None else e.change)
    return replace(
        result,
        inputs=tuple(effects),
        warnings=(*warnings, *result.warnings),
        kind="weight" if weights else "number" if with_numbers else "parameter",
        joint=drawn,
        unit=objective.unit if objective else None,
        choices=choices(question),
        unmoved=unmoved,
        grid=two_way(question, *pair) if pair else None,
        base_case=bool(question.uncertain_form),
        sign=objective.sign if objective else 1.0,
        selected=is_selection and bool(joint or grid),
    )


def _of_options(
    question: Question, inputs: list[Input], line_of: Callable[[Path], int]
) -> Sensitivity:
    """How the lead of the best first option moves, and where another becomes the best."""
    solution, options = question.solution, range(len(question.options))
    watched = watched_rules(question, options)
    traces = traces_of(Sweep(question, options, watched), inputs)
    cut = [i.name for i, trace in zip(inputs, traces, strict=True) if not trace.all_valid]
    best, _ = question.top_two()
    effects = [
        _effect(question, best, i, trace, line_of, watched)
        for i, trace in zip(inputs, traces, strict=True)
        if len(trace.xs)
    ]
    effects.sort(key=lambda e: e.least_lead - e.greatest_lead)
    warnings = span_cut(question, cut)
    if solution.plan.points:
        message = "The model is sampled, so each switch is only as exact as the leads around it."
        warnings.append(Notice("approximate", message))
    values, paired = (
        solution.open_values[:-1],
        question.model.objective and solution.gap_errors is not None,
    )
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=str(question.decision),
        best=question.options[best],
        tied=tuple(question.options[i] for i in tied)
        if len(tied := question.optimal()) > 1
        else (),
        lead=_finite(values[best] - np.delete(values, best).max()),
        error=float((solution.errors_of_gaps if paired else 2 * solution.errors).max()),
        span=question.span,
        inputs=tuple(effects),
        unwatched=watched.unwatched,
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _candidates(question: Question, inputs: list[Input], names: Sequence[str]) -> list[Input]:
    """The inputs, and all the others if some name is not among them."""
    return inputs if {*names} <= {moved.name for moved in inputs} else all_inputs(question, names)


def _effect(
    question: Question,
    best: int,
    moved: Input,
    trace: Trace,
    line_of: Callable[[Path], int],
    watched: WatchedRules,
) -> InputEffect:
    leads = trace.values[:, best] - np.delete(trace.values, best, axis=1).max(axis=1)
    known, names = leads[np.isfinite(leads)], question.options
    switches = tuple(
        Switch(c.at, names[c.below], names[c.above], c.error) for c in trace.crossings()
    )
    return InputEffect(
        moved.name,
        line_of(moved.place or moved.path),
        moved.value,
        float(trace.xs[0]),
        float(trace.xs[-1]),
        _finite(leads[0]),
        _finite(leads[-1]),
        float(known.min()) if len(known) else 0.0,
        float(known.max()) if len(known) else 0.0,
        (),
        None,
        moved.uncertain,
        later_switches=rule_switches(question, trace, watched),
        error=float(trace.errors.max()),
        whole=moved.whole,
        allowed_at_low=bool(leads[0] > -np.inf),
        allowed_at_high=bool(leads[-1] > -np.inf),
        lines=_lines(question, trace) if moved.is_weight else None,
    ).with_switches(switches)


def _lines(question: Question, trace: Trace) -> WeightLines:
    """Of the points that close in on a switch, one is enough."""
    kept = np.diff(trace.xs, append=np.inf) > 1e-3
    columns = zip(question.options, trace.values[kept].T.tolist(), strict=True)
    options = {option: tuple(map(_finite, values)) for option, values in columns}
    return WeightLines(tuple(trace.xs[kept].tolist()), options)
