"""Which numbers the decision hangs on: one at a time, or all the parameters at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.anew import made_anew, without_coefficients
from deun_cli.analysis.sensitivity.inputs import (
    Input,
    number_inputs,
    parameter_inputs,
    uncertain_inputs,
    unmoved_numbers,
)
from deun_cli.analysis.sensitivity.joint import JointRequest, joint_draws
from deun_cli.analysis.sensitivity.results import InputEffect, Sensitivity, Switch, span_cut
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.traces import rule_switches, traces_of
from deun_cli.analysis.sensitivity.two_way import named_pair, two_way
from deun_cli.analysis.sensitivity.watched_rules import WatchedRules, watched_rules
from deun_cli.engine import budget
from deun_cli.errors import DeunError, Notice
from deun_cli.model.problems import Path
from deun_cli.model.resolve.scope import Scope
from deun_cli.phrases import quoted, suggest


def sensitivity(
    question: Question,
    line_of: Callable[[Path], int],
    numbers: bool = False,
    only: Sequence[str] = (),
    joint: JointRequest | None = None,
    grid: Sequence[str] = (),
) -> Sensitivity:
    """`grid` names two inputs to map."""
    question.model.require()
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
    inputs, with_numbers = _inputs(question, numbers, only)
    pair = named_pair(_candidates(question, inputs, grid), grid) if grid else []
    is_selection = question.network.is_selection
    if is_selection or question.observed_first or len(question.options) < 2:
        inputs = inputs if numbers or only else without_coefficients(inputs)
        result = made_anew(question, inputs, line_of)
    else:
        result = _of_options(question, inputs, line_of)
    objective, effects = question.model.objective, list(result.inputs)
    if with_numbers:
        effects.sort(key=lambda e: math.inf if e.change is None else e.change)
    return replace(
        result,
        inputs=tuple(effects),
        warnings=(*warnings, *result.warnings),
        kind="number" if with_numbers else "parameter",
        joint=drawn,
        unit=objective.unit if objective else None,
        choices=choices(question),
        unmoved=unmoved_numbers(question.model) if with_numbers else (),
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


def _inputs(question: Question, numbers: bool, only: Sequence[str]) -> tuple[list[Input], bool]:
    """Also says whether the numbers of the file are among them."""
    model, variants = question.model, question.variants
    inputs = [*_fixed_inputs(question, only), *uncertain_inputs(question, only)]
    numbers = numbers or not inputs
    parts = {"corners", "maximize", "minimize", "require", *model.spec.nodes, *model.spec.tables}
    if not numbers and (nodes := [n for n in only if n in parts and n not in model.parameters]):
        raise DeunError(f"--only {nodes[0]} needs --numbers\nWithout it, only the parameters move.")
    inputs = [*inputs, *number_inputs(variants)] if numbers else inputs
    return _chosen(question, inputs, only), numbers


def _fixed_inputs(question: Question, named: Sequence[str]) -> list[Input]:
    """In a base case, a parameter that has a distribution takes its span from that."""
    whole = question.uncertain_form
    if whole is None:
        return parameter_inputs(question.variants, named)
    spans = {moved.name: moved for moved in uncertain_inputs(whole, named)}
    return [
        replace(x, low=min(span.low, x.value), high=max(span.high, x.value)) if span else x
        for x in parameter_inputs(question.variants, [*named, *spans])
        if (span := spans.get(x.name)) or x.name in whole.model.parameters or x.name in named
    ]


def _candidates(question: Question, inputs: list[Input], names: Sequence[str]) -> list[Input]:
    """The inputs, and all the others if some name is not among them."""
    if {*names} <= {moved.name for moved in inputs}:
        return inputs
    others = [*_fixed_inputs(question, names), *uncertain_inputs(question, names)]
    return [*others, *number_inputs(question.variants)]


def _chosen(question: Question, inputs: list[Input], only: Sequence[str]) -> list[Input]:
    owners = [str(i.path[i.path[0] in ("nodes", "parameters", "tables")]) for i in inputs]
    scope = Scope((question.uncertain_form or question).model.spec)
    meant = {name: {name, *scope.parts(name)} for name in only}
    for name in (name for name in only if meant[name].isdisjoint(owners)):
        advice = suggest(name, dict.fromkeys(owners))
        raise DeunError(f"--only names {quoted(name)}, which has no input to move. {advice}")
    chosen = set().union(*meant.values())
    return [i for i, owner in zip(inputs, owners, strict=True) if not only or owner in chosen]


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
        line_of(moved.path),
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
    ).with_switches(switches)
