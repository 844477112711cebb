"""Which numbers the decision hangs on: one at a time, or all the parameters at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.asking import FOLLOWING
from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.sensitivity.inputs import (
    Input,
    number_inputs,
    parameter_inputs,
    uncertain_inputs,
    unmoved_numbers,
)
from deun_cli.analysis.sensitivity.joint import Joint, JointRequest, joint_draws
from deun_cli.analysis.sensitivity.later_rules import LaterRules, later_rules
from deun_cli.analysis.sensitivity.sweeps import Sweep, batch_of
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.two_way import Grid, named_pair, two_way
from deun_cli.engine import budget
from deun_cli.errors import DeunError, Notice
from deun_cli.model.problems import Path
from deun_cli.model.ties import tied_for_best
from deun_cli.phrases import listing, quoted, suggest

# Steps on each side of the value in the first scan.
_PARAMETER_STEPS, _NUMBER_STEPS = 16, 3


@dataclass(frozen=True)
class Switch:
    at: float
    below: str
    above: str
    error: float = 0.0


@dataclass(frozen=True)
class LaterSwitch:
    """Where, in some history that the best policy leads to, a later decision changes its option."""

    at: float
    decision: str
    below: str
    above: str
    error: float
    when: tuple[dict[str, str], ...] = ()  # the histories, as what the decision then knows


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
    uncertain: bool = False  # it moves from its 5% to its 95% point, and `value` is its median
    choices_at_low: dict[str, float] | None = None
    choices_at_high: dict[str, float] | None = None
    later_switches: tuple[LaterSwitch, ...] = ()
    error: float = 0.0  # of its leads
    whole: bool = False  # it takes whole numbers, and a switch lies somewhere between two

    def nearest(self) -> Switch:
        return min(self.switches, key=lambda switch: abs(switch.at - self.value))


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Result):
    """`kind` says what the inputs are: "parameter" or "number". `tied` is empty if one is best.

    Where only amounts are decided, a lead is that of keeping them over choosing them anew.
    """

    decision: str
    best: str
    tied: tuple[str, ...]
    lead: float
    error: float
    span: float
    kind: str
    inputs: tuple[InputEffect, ...]
    joint: Joint | None
    unit: str | None = None  # of the objective, if there is one
    choices: dict[str, float] | None = None
    unwatched: tuple[str, ...] = ()  # later decisions whose switches are not looked for
    unmoved: tuple[str, ...] = ()  # the numbers that are no inputs, each with the reason
    grid: Grid | None = None
    base_case: bool = False  # its uncertain parameters move from their 5% to their 95% points


def sensitivity(
    question: Question,
    line_of: Callable[[Path], int],
    numbers: bool = False,
    only: Sequence[str] = (),
    joint: JointRequest | None = None,
    grid: Sequence[str] = (),
) -> Sensitivity:
    """`grid` names two inputs to map."""
    if question.open_amounts and not (question.decision or joint or grid):
        return _of_amounts(question, line_of, numbers, only)
    decision = question.require_choice(
        "sensitivity" + (" --grid" if grid else " --joint") * bool(question.open_amounts)
    )
    question = question.at(budget.CONTEXT)
    solution, objective = question.solution, question.model.objective
    warnings = [*all_warnings(question), *question.blind_choice()]
    drawn = joint_draws(question, joint, warnings) if joint else None
    inputs, numbers = _inputs(question, numbers, only)
    pair = named_pair(_candidates(question, inputs, grid), grid) if grid else []
    warnings += _following(question, [*inputs, *pair])
    watched = later_rules(question)
    traces = _trace(Sweep(question, watched), inputs, watched.ranked)
    cut = [i.name for i, trace in zip(inputs, traces, strict=True) if not trace.all_valid]
    best, _ = question.top_two()
    effects = [
        _effect(question, best, i, trace, line_of, watched)
        for i, trace in zip(inputs, traces, strict=True)
        if len(trace.xs)
    ]
    effects.sort(key=lambda e: e.least_lead - e.greatest_lead)
    if numbers:
        effects.sort(key=lambda e: math.inf if e.change is None else e.change)
    if cut:
        message = (
            f"The model is invalid or overflows over part of the span of {listing(cut, most=5)}."
        )
        warnings.append(Notice("span_cut", f"{message} That part is left out."))
    if solution.plan.points:
        message = "The model is sampled, so each switch is only as exact as the leads around it."
        warnings.append(Notice("approximate", message))
    values, paired = solution.values[:-1], objective and solution.gap_errors is not None
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=decision,
        best=question.options[best],
        tied=tuple(question.options[i] for i in tied)
        if len(tied := question.optimal()) > 1
        else (),
        lead=float(values[best] - np.delete(values, best).max()),
        error=float((question.gap_errors() if paired else 2 * solution.errors).max()),
        span=question.network.corners.span,
        kind="number" if numbers else "parameter",
        inputs=tuple(effects),
        joint=drawn,
        unit=objective.unit if objective else None,
        choices=choices(question),
        unwatched=watched.unwatched,
        unmoved=unmoved_numbers(question.model) if numbers else (),
        grid=two_way(question, *pair) if pair else None,
        base_case=bool(question.uncertain_form),
    )


def _of_amounts(
    question: Question, line_of: Callable[[Path], int], numbers: bool, only: Sequence[str]
) -> Sensitivity:
    """How the best amounts move, and what keeping them as they are would lose."""
    warnings, (inputs, numbers) = list(all_warnings(question)), _inputs(question, numbers, only)
    warnings += _following(question, inputs)
    effects, cut, now = [], [], question.best_amounts.shares
    for moved in progress.track(inputs, f"Moving {len(inputs):,} inputs"):
        ends = []
        for end in (moved.low, moved.high):
            end = round(end) if moved.whole else end
            known, batch = question.moved(batch_of([moved.at(end)]))
            search = known.search(batch)
            if known.variant(batch) and np.isfinite((found := search.best(True)).best[0]):
                lead = min(0.0, float(search.values(now[None])[0, 0] - found.best[0]))
                amounts = dict(
                    zip(search.spans, search.amounts(found.shares)[0].tolist(), strict=True)
                )
                ends += [(end, lead, amounts)] * math.isfinite(lead)
        if len(ends) < 2:
            cut.append(moved.name)
            continue
        (low, first, at_low), (high, last, at_high) = ends
        leads = first, last, min(first, last), 0.0
        effects.append(
            InputEffect(
                moved.name,
                line_of(moved.path),
                moved.value,
                low,
                high,
                *leads,
                (),
                None,
                moved.uncertain,
                at_low,
                at_high,
            )
        )
    if cut:
        message = f"The model is invalid at an end of the span of {listing(cut, most=5)}."
        warnings.append(Notice("span_cut", f"{message} That input is left out."))
    chosen, objective = choices(question) or {}, question.model.objective
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=listing(chosen),
        best=", ".join(f"{name} = {amount:.6g}" for name, amount in chosen.items()),
        tied=(),
        lead=0.0,
        error=float(question.solution.errors.max()) + 1e-6 * question.network.corners.span,
        span=question.network.corners.span,
        kind="number" if numbers else "parameter",
        inputs=tuple(sorted(effects, key=lambda e: e.least_lead)),
        joint=None,
        unit=objective.unit if objective else None,
        choices=chosen,
        base_case=bool(question.uncertain_form),
    )


def _inputs(question: Question, numbers: bool, only: Sequence[str]) -> tuple[list[Input], bool]:
    """Also says whether the numbers of the file are among them."""
    model, variants = question.model, question.variants
    inputs = [*_fixed_inputs(question, only), *uncertain_inputs(question, only)]
    numbers = numbers or not inputs
    parts = {"corners", "maximize", "minimize", *model.spec.nodes, *model.spec.tables}
    if not numbers and (nodes := [n for n in only if n in parts and n not in model.parameters]):
        raise DeunError(f"--only {nodes[0]} needs --numbers\nWithout it, only the parameters move.")
    return _chosen([*inputs, *number_inputs(variants)] if numbers else inputs, only), numbers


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


def _following(question: Question, inputs: list[Input]) -> list[Notice]:
    columns = question.model.columns
    moved = len(columns) > 1 and any(x.uncertain and x.name in columns for x in inputs)
    return [FOLLOWING] * (moved and FOLLOWING not in question.model.warnings)


def _chosen(inputs: list[Input], only: Sequence[str]) -> list[Input]:
    owners = [str(i.path[i.path[0] in ("nodes", "parameters", "tables")]) for i in inputs]
    # The name of some draws, a multinormal or a dirichlet stands for its parts.
    only = [*only, *(x for x in owners if x.partition(".")[0] in only)]
    for name in set(only).difference(owners, (x.partition(".")[0] for x in owners)):
        advice = suggest(name, dict.fromkeys(owners))
        raise DeunError(f"--only names {quoted(name)}, which has no input to move. {advice}")
    return [i for i, owner in zip(inputs, owners, strict=True) if not only or owner in only]


def _trace(sweep: Sweep, inputs: list[Input], ranked: bool) -> list[Trace]:
    question = sweep.question
    span = question.network.corners.span
    solution, network = question.solution, question.network
    costly = (
        question.open_amounts
        or (not network.classic and (solution.plan.points or solution.scales))
        or (network.likelihoods and question.model.periods)
    )
    traces = [
        Trace(
            i.low,
            i.value,
            i.high,
            _PARAMETER_STEPS if i.is_parameter and not costly else _NUMBER_STEPS,
            span,
            question.tie_slack(),
            sampled=bool(question.solution.plan.points or question.open_amounts),
            whole=i.whole,
            ranked=ranked,
        )
        for i in inputs
    ]
    task = f"Moving {len(inputs):,} inputs"
    while active := [
        (i, trace) for i, trace in zip(inputs, traces, strict=True) if len(trace.wanted)
    ]:
        wanted = [i.at(x) for i, trace in active for x in trace.wanted.tolist()]
        found, start = sweep.at(wanted, task), 0
        for _, trace in active:
            trace.record(found.rows(slice(start, start := start + len(trace.wanted))))
        task = "Finding switches"
    return traces


def _effect(
    question: Question,
    best: int,
    moved: Input,
    trace: Trace,
    line_of: Callable[[Path], int],
    watched: LaterRules,
) -> InputEffect:
    leads = trace.values[:, best] - np.delete(trace.values, best, axis=1).max(axis=1)
    names = question.options
    switches = tuple(
        Switch(c.at, names[c.below], names[c.above], c.error) for c in trace.crossings()
    )
    changes = [
        (s.at - moved.value)
        / ((moved.low if s.at < moved.value else moved.high) - moved.value or 1.0)
        for s in switches
    ]
    return InputEffect(
        moved.name,
        line_of(moved.path),
        moved.value,
        float(trace.xs[0]),
        float(trace.xs[-1]),
        float(leads[0]),
        float(leads[-1]),
        float(leads.min()),
        float(leads.max()),
        switches,
        min(changes, default=None),
        moved.uncertain,
        later_switches=_later_switches(question, trace, watched),
        error=float(trace.errors.max()),
        whole=moved.whole,
    )


def _later_switches(
    question: Question, trace: Trace, watched: LaterRules
) -> tuple[LaterSwitch, ...]:
    """Those that the best first option there leads to. Alike ones at one point count once."""
    found: list[LaterSwitch] = []
    best = tied_for_best(trace.values, trace.scale, trace.slack)
    for history, c in sorted(trace.later_crossings(), key=lambda entry: entry[1].at):
        name = watched.decisions[history]
        options = question.network.decisions[name].options
        switch = LaterSwitch(c.at, name, options[c.below], options[c.above], c.error)
        if not (best[c.index : c.index + 2] & watched.under[history]).any():
            continue
        when = watched.labels[history]
        for i, x in enumerate(found):
            alike = (x.decision, x.below, x.above) == (name, switch.below, switch.above)
            if alike and c.at - x.at <= c.error + x.error:
                found[i] = replace(x, when=(*x.when, *[when] * (when not in x.when)))
                break
        else:
            found.append(replace(switch, when=(when,)))
    return tuple(found)
