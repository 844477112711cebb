"""Which numbers the decision hangs on: one at a time, or all the parameters at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli import progress
from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.evaluation.requirements import undecided
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.analysis.sensitivity.input_breakpoints import breakpoints_along
from deun_cli.analysis.sensitivity.inputs import (
    Input,
    number_inputs,
    parameter_inputs,
    uncertain_inputs,
    unmoved_numbers,
)
from deun_cli.analysis.sensitivity.joint import Joint, JointRequest, joint_draws
from deun_cli.analysis.sensitivity.later_rules import LaterRules, later_rules
from deun_cli.analysis.sensitivity.selections import Outcome, Reselection
from deun_cli.analysis.sensitivity.sweeps import Sweep, batch_of
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.two_way import Grid, named_pair, two_way
from deun_cli.engine import budget
from deun_cli.engine.solve import is_blind
from deun_cli.errors import DeunError, Notice
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import LITERAL
from deun_cli.model.resolve.scope import Scope
from deun_cli.model.ties import tied_for_best
from deun_cli.phrases import listing, quoted, suggest
from deun_cli.refusals import Undecided

# Steps on each side of the value in the first scan.
_PARAMETER_STEPS, _NUMBER_STEPS = 16, 3
_MOST_BREAKPOINTS, _FEW_BREAKPOINTS = 200, 12  # of one input, by what a solve costs
_NARROWED = 12  # inputs of a portfolio whose switches are looked for
_AS_NOW, THE_RULES = "the present selection", "the rules"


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
    A lead is None where the best option is not `allowed`, or has no rival that is. Where the choice
    is made anew, each end has the expected utility of that, and its `changes` to the selection.
    """

    name: str
    line: int
    value: float
    low: float
    high: float
    lead_at_low: float | None
    lead_at_high: float | None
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
    allowed_at_low: bool = True
    allowed_at_high: bool = True
    value_at_low: float | None = None
    value_at_high: float | None = None
    changes_at_low: dict[str, str] | None = None
    changes_at_high: dict[str, str] | None = None

    def nearest(self) -> Switch:
        return min(self.switches, key=lambda switch: abs(switch.at - self.value))


@dataclass(frozen=True, kw_only=True)
class Sensitivity(Result):
    """`kind` says what the inputs are: "parameter" or "number". `tied` is empty if one is best.

    Where only amounts are decided, or a portfolio, a lead is that of keeping the choice over making
    it `anew`. `lead` is None if no other option is allowed.
    """

    decision: str
    best: str
    tied: tuple[str, ...]
    lead: float | None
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
    anew: bool = False
    proven: bool = True  # whether each selection that is made anew is proven best
    undecided: tuple[str, ...] = ()  # the inputs that the search for selections left out
    selected: bool = False  # whether each option goes with the best selection of the others
    sign: float = 1.0  # -1 if the objective is minimised, so that a value is minus its utility


def sensitivity(
    question: Question,
    line_of: Callable[[Path], int],
    numbers: bool = False,
    only: Sequence[str] = (),
    joint: JointRequest | None = None,
    grid: Sequence[str] = (),
    as_a_whole: bool = False,
) -> Sensitivity:
    """`grid` names two inputs to map. `as_a_whole` treats a small selection as a portfolio."""
    if question.open_amounts and not (question.decision or joint or grid):
        return _of_amounts(question, line_of, numbers, only)
    question.model.require()
    selects = as_a_whole or question.is_portfolio
    if question.decision and (selects or not question.allowed):
        if joint or grid:
            what = "a portfolio has too many" if question.is_portfolio else "none is always allowed"
            flag = "--grid" if grid else "--joint"
            advice = "Leave it out, or fix some things with --given."
            raise DeunError(f"{flag} compares options, and {what}\n{advice}")
        return _of_selection(Reselection(question, selects), line_of, numbers, only)
    decision = question.require_choice(
        "sensitivity" + (" --grid" if grid else " --joint") * bool(question.open_amounts)
    )
    question = question.at(budget.CONTEXT)
    solution, objective = question.solution, question.model.objective
    warnings = [*all_warnings(question), *question.blind_choice()]
    drawn = joint_draws(question, joint, warnings) if joint else None
    inputs, numbers = _inputs(question, numbers, only)
    pair = named_pair(_candidates(question, inputs, grid), grid) if grid else []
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
    warnings += _span_cut(question, cut)
    if solution.plan.points:
        message = "The model is sampled, so each switch is only as exact as the leads around it."
        warnings.append(Notice("approximate", message))
    values, paired = solution.open_values[:-1], objective and solution.gap_errors is not None
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision=decision,
        best=question.options[best],
        tied=tuple(question.options[i] for i in tied)
        if len(tied := question.optimal()) > 1
        else (),
        lead=_finite(values[best] - np.delete(values, best).max()),
        error=float((solution.errors_of_gaps if paired else 2 * solution.errors).max()),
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
        sign=objective.sign if objective else 1.0,
        selected=is_blind(question.network),
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _fails(question: Question, how: str = "is invalid") -> str:
    return f"{how}, or allows nothing," if question.network.requirements else how


def _span_cut(question: Question, names: list[str]) -> list[Notice]:
    fails = _fails(question, "is invalid or overflows")
    message = f"The model {fails} over part of the span of {listing(names, most=5)}."
    return [Notice("span_cut", f"{message} That part is left out.")] if names else []


def _of_amounts(
    question: Question, line_of: Callable[[Path], int], numbers: bool, only: Sequence[str]
) -> Sensitivity:
    """How the best amounts move, and what keeping them as they are would lose."""
    warnings, (inputs, numbers) = list(all_warnings(question)), _inputs(question, numbers, only)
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
                if math.isfinite(lead) or search.network.requirements:
                    ends.append(
                        (end, Outcome(float(found.best[0]), {}, _finite(lead), 0.0), amounts)
                    )
        if len(ends) < 2:
            cut.append(moved.name)
            continue
        (low, first, at_low), (high, last, at_high) = ends
        effect = _at_ends(moved, line_of, (low, high), first, last)
        effects.append(replace(effect, choices_at_low=at_low, choices_at_high=at_high))
    chosen = choices(question) or {}
    return replace(
        _made_anew(question, effects, warnings, cut, numbers),
        decision=listing(chosen),
        best=", ".join(f"{name} = {amount:.6g}" for name, amount in chosen.items()),
        choices=chosen,
    )


def _of_selection(
    anew: Reselection, line_of: Callable[[Path], int], numbers: bool, only: Sequence[str]
) -> Sensitivity:
    """How the value of a portfolio or a set of rules moves, and where the selection changes."""
    question = anew.question
    asked, warnings = numbers or bool(only), list(all_warnings(question))
    inputs, numbers = _inputs(question, numbers, only)
    inputs = inputs if asked else _without_coefficients(inputs)
    found, cut, shortened, unanswered, cause = [], [], [], [], None
    for moved in progress.track(inputs, f"Moving {len(inputs):,} inputs"):
        ends = (round(moved.low), round(moved.high)) if moved.whole else (moved.low, moved.high)
        try:
            first, last = (anew.toward(moved, end) for end in ends)
        except Undecided as refusal:
            unanswered.append(moved.name)
            cause = refusal
            continue
        if first and last:
            (start, low), (stop, high) = first, last
            if (start, stop) != ends:
                shortened.append(moved.name)
            effect = _at_ends(moved, line_of, (start, stop), low, high)
            found.append(
                (
                    replace(effect, changes_at_low=low.changes, changes_at_high=high.changes),
                    moved,
                    low,
                    high,
                )
            )
        else:
            cut.append(moved.name)
    found.sort(key=lambda entry: (entry[0].least_lead, -abs(entry[2].value - entry[3].value)))
    effects = [effect for effect, *_ in found]
    changing = [i for i, (_, _, low, high) in enumerate(found) if low.changes or high.changes]
    if question.solution.unproven_gain > question.solution.errors[-1]:
        changing = []  # another selection may be better already
    for place in progress.track(changing[:_NARROWED], "Finding switches"):
        effect, moved, low, high = found[place]
        switches = []
        for end, there in ((effect.low, low), (effect.high, high)):
            if there.changes:
                at, error, then = anew.switch(moved, end, there)
                other = listing((f"{name} = {x}" for name, x in then.changes.items()), most=2)
                sides = (other, _AS_NOW) if there is low else (_AS_NOW, other)
                switches.append(
                    (Switch(at, *sides, error), (at - moved.value) / (end - moved.value or 1.0))
                )
        effects[place] = replace(
            effect, switches=tuple(x for x, _ in switches), change=min(x for _, x in switches)
        )
    warnings += [*_span_cut(question, shortened), *undecided(unanswered, cause)]
    result = _made_anew(question, effects, warnings, cut, numbers)
    proven = all(low.proven and high.proven for *_, low, high in found)
    result = replace(result, proven=proven, undecided=tuple(unanswered))
    best = _AS_NOW if anew.selects else THE_RULES
    return replace(result, decision=str(question.decision), best=best)


def _without_coefficients(inputs: list[Input]) -> list[Input]:
    """Of the numbers in each requirement, only the last, which is its limit."""
    required = [x for x in inputs if x.path[0] == "require" and LITERAL in x.path]
    limits = {x.path[:2]: x for x in sorted(required, key=lambda x: int(x.path[-1]))}
    return [x for x in inputs if x not in required or x is limits[x.path[:2]]]


def _at_ends(
    moved: Input,
    line_of: Callable[[Path], int],
    ends: tuple[float, float],
    low: Outcome,
    high: Outcome,
) -> InputEffect:
    return InputEffect(
        moved.name,
        line_of(moved.path),
        moved.value,
        *ends,
        low.lead,
        high.lead,
        min(low.lead or 0.0, high.lead or 0.0),
        0.0,
        (),
        None,
        moved.uncertain,
        error=max(low.error, high.error),
        whole=moved.whole,
        allowed_at_low=low.lead is not None,
        allowed_at_high=high.lead is not None,
        value_at_low=low.value,
        value_at_high=high.value,
    )


def _made_anew(
    question: Question,
    effects: list[InputEffect],
    warnings: list[Notice],
    cut: list[str],
    numbers: bool,
) -> Sensitivity:
    if cut:
        message = f"The model {_fails(question)} at an end of the span of {listing(cut, most=5)}."
        warnings.append(Notice("span_cut", f"{message} That input is left out."))
    objective = question.model.objective
    return Sensitivity(
        model=question.model.name,
        warnings=tuple(warnings),
        decision="",
        best="",
        tied=(),
        lead=0.0,
        error=float(question.solution.errors[-1]) + 1e-6 * question.network.corners.span,
        span=question.network.corners.span,
        kind="number" if numbers else "parameter",
        inputs=tuple(sorted(effects, key=lambda e: e.least_lead)),
        joint=None,
        unit=objective.unit if objective else None,
        base_case=bool(question.uncertain_form),
        anew=True,
        sign=objective.sign if objective else 1.0,
    )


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


def _trace(sweep: Sweep, inputs: list[Input], ranked: bool) -> list[Trace]:
    question = sweep.question
    span = question.network.corners.span
    solution, network = question.solution, question.network
    costly = (
        question.open_amounts
        or (not network.classic and (solution.plan.points or solution.scales))
        or (network.likelihoods and question.model.periods)
    )
    traces, sampled = [], bool(solution.plan.points or question.open_amounts)
    for moved, breakpoints in zip(inputs, breakpoints_along(question, inputs), strict=True):
        # Each value of a column is a sample of rows of its own.
        by_rows = moved.name in question.model.columns
        by_rows = by_rows and question.variants.needs_conditioning(moved.name)
        dear = bool(costly or by_rows)
        steps = _PARAMETER_STEPS if moved.is_parameter and not dear else _NUMBER_STEPS
        breakpoints = breakpoints.thinned(_FEW_BREAKPOINTS if dear else _MOST_BREAKPOINTS)
        slack = question.tie_slack()
        traces.append(Trace(moved, steps, span, slack, sampled or by_rows, ranked, breakpoints))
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
    known, names = leads[np.isfinite(leads)], question.options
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
        _finite(leads[0]),
        _finite(leads[-1]),
        float(known.min()) if len(known) else 0.0,
        float(known.max()) if len(known) else 0.0,
        switches,
        min(changes, default=None),
        moved.uncertain,
        later_switches=_later_switches(question, trace, watched),
        error=float(trace.errors.max()),
        whole=moved.whole,
        allowed_at_low=bool(leads[0] > -np.inf),
        allowed_at_high=bool(leads[-1] > -np.inf),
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
        if not (best[c.index : c.index + 2] & watched.under[history]).any(axis=1).all():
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
