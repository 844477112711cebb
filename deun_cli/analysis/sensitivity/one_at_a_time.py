"""Which numbers the decision hangs on: one at a time, or all the parameters at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.anew import made_anew
from deun_cli.analysis.sensitivity.choosing_inputs import (
    Chosen,
    all_inputs,
    chosen_inputs,
    chosen_weights,
)
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.joint import JointRequest, joint_draws
from deun_cli.analysis.sensitivity.results import (
    InputEffect,
    Sensitivity,
    Switch,
    WeightLines,
)
from deun_cli.analysis.sensitivity.span_ends import span_cut
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.traces import rule_switches, traces_of
from deun_cli.analysis.sensitivity.two_way import by_name_or_label, named_pair, two_way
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
    chosen: Chosen | None = None,
) -> Sensitivity:
    """Moves each input in turn: the `weights`, or those that are `chosen` or else asked for.

    `grid` names two inputs to map as well.
    """
    question.model.require()
    if weights and (numbers or grid):
        other = "--numbers" if numbers else "--grid"
        raise DeunError(f"--weights and {other} each choose what moves\nLeave one out.")
    if joint or grid or not (question.network.amounts or question.network.is_selection):
        flag = " --grid" if grid else " --joint"
        question.require_choice("sensitivity" + (flag if question.network.amounts else ""))
    question = question.at(budget.CONTEXT)
    if (joint or grid) and (question.is_portfolio or not question.allowed):
        what = "none of them always meets the requirements"
        what = "this model has too many selections" if question.is_portfolio else what
        advice = "Leave it out, or fix some things with --given."
        raise DeunError(f"{'--grid' if grid else '--joint'} compares options, and {what}\n{advice}")
    warnings = list(all_warnings(question))
    drawn = joint_draws(question, joint, warnings) if joint else None
    is_anew = _is_made_anew(question)
    if chosen is None:
        chosen = chosen_weights(question, only) if weights else inputs_of(question, numbers, only)
    inputs = chosen.inputs
    grid = [*map(question.model.blocks.spelling, grid)]
    pair = named_pair(_candidates(question, inputs, grid), grid) if grid else []
    result = (made_anew if is_anew else _of_options)(question, inputs, line_of)
    warnings += question.first_item_only() if joint or grid or not is_anew else []
    objective, effects = question.model.objective, list(result.inputs)
    if weights:
        by_name = {effect.name: effect for effect in effects}
        in_order = (question.model.weights[x.name] for x in inputs if x.name in by_name)
        effects = [
            replace(by_name[x.name], weight_kind=x.kind, parent=x.parent or None) for x in in_order
        ]
    elif chosen.kind == "number":
        effects.sort(key=lambda e: math.inf if e.change is None else e.change)
    return replace(
        result,
        inputs=tuple(effects),
        warnings=(*warnings, *result.warnings),
        kind=chosen.kind,
        joint=drawn,
        unit=objective.unit if objective else None,
        choices=choices(question),
        proven=None if result.proven and question.network.amounts else result.proven,
        unmoved=chosen.unmoved,
        items_unmoved=chosen.items_unmoved,
        weights_unmoved=bool(question.model.weights) and not (weights or only),
        grid=two_way(question, *pair) if pair else None,
        base_case=bool(question.uncertain_form),
        sign=objective.sign if objective else 1.0,
        selected=question.network.is_selection and bool(joint or grid),
    )


def _is_made_anew(question: Question) -> bool:
    """Whether no first options can be ranked, so that the whole policy is chosen again."""
    network = question.network
    return network.is_selection or bool(question.observed_first) or len(question.options) < 2


def inputs_of(question: Question, numbers: bool = False, only: Sequence[str] = ()) -> Chosen:
    """The inputs that `sensitivity` moves."""
    return chosen_inputs(question, numbers, only, coefficients=not _is_made_anew(question))


def _of_options(
    question: Question, inputs: list[Input], line_of: Callable[[Path], int]
) -> Sensitivity:
    """How the lead of the best first option moves, and where another becomes the best."""
    solution, options = question.solution, range(len(question.options))
    watched = watched_rules(question, options)
    traces = traces_of(Sweep(question, options, watched), inputs)
    cut = [i for i, trace in zip(inputs, traces, strict=True) if not trace.all_valid]
    best, _ = question.top_two()
    effects = [
        _effect(question, best, i, trace, line_of, watched)
        for i, trace in zip(inputs, traces, strict=True)
        if len(trace.xs)
    ]
    effects.sort(key=lambda e: e.least_lead - e.greatest_lead)
    warnings = span_cut(question, cut)
    if solution.plan.points:
        message = "The model is sampled, so a value at which the decision changes is approximate."
        warnings.append(Notice("approximate", message))
    values, tied = solution.open_values[:-1], question.optimal()
    paired = question.model.objective and solution.gap_errors is not None
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=str(question.decision),
        best=question.options[best],
        tied=tuple(question.options[i] for i in tied) if len(tied) > 1 else (),
        lead=_finite(values[best] - np.delete(values, best).max()),
        error=float((solution.errors_of_gaps if paired else 2 * solution.errors).max()),
        span=question.span,
        inputs=tuple(effects),
        unwatched=watched.unwatched,
        shortened=bool(cut),
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _candidates(question: Question, inputs: list[Input], names: Sequence[str]) -> list[Input]:
    """The inputs, and all the others if some name is not among them."""
    return inputs if {*names} <= {*by_name_or_label(inputs)} else all_inputs(question, names)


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
        moved.label,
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
    """Each option along a weight. Of the points that close in on a switch, one is enough."""
    kept = np.diff(trace.xs, append=np.inf) > 1e-3
    columns = zip(question.options, trace.values[kept].T.tolist(), strict=True)
    options = {option: tuple(map(_finite, values)) for option, values in columns}
    return WeightLines(tuple(trace.xs[kept].tolist()), options)
