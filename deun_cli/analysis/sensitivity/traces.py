"""Follows some policies along each input, and reads off where the rules that are watched change."""

from dataclasses import replace

from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.input_breakpoints import breakpoints_along
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.results import LaterSwitch
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.watched_rules import WatchedRules
from deun_cli.model.ties import tied_for_best

# Steps on each side of the value in the first scan.
_PARAMETER_STEPS, _NUMBER_STEPS = 16, 3
_MOST_BREAKPOINTS, _FEW_BREAKPOINTS = 200, 12  # of one input, by what a solve costs


def traces_of(sweep: Sweep, inputs: list[Input]) -> list[Trace]:
    """Each input's, with its switches narrowed. The inputs move together, in batches."""
    question, ranked = sweep.question, bool(sweep.watched and sweep.watched.ranked)
    span, slack = question.span, question.tie_slack() if sweep.columns[1:] else 0.0
    solution, network = question.solution, question.network
    costly = (
        question.network.amounts
        or (not network.classic and (solution.plan.points or solution.policy().scales))
        or (network.likelihoods and question.model.periods)
    )
    traces, sampled = [], bool(solution.plan.points or question.network.amounts)
    for moved, breakpoints in zip(inputs, breakpoints_along(question, inputs), strict=True):
        # Each value of a column is a sample of rows of its own.
        by_rows = moved.name in question.model.columns
        by_rows = by_rows and question.variants.needs_conditioning(moved.name)
        dear = bool(costly or by_rows)
        steps = (
            _PARAMETER_STEPS
            if (moved.is_parameter or moved.is_weight) and not dear
            else _NUMBER_STEPS
        )
        breakpoints = breakpoints.thinned(_FEW_BREAKPOINTS if dear else _MOST_BREAKPOINTS)
        traces.append(Trace(moved, steps, span, slack, sampled or by_rows, ranked, breakpoints))
    task = f"Moving {len(inputs):,} inputs"
    while active := [
        (i, trace) for i, trace in zip(inputs, traces, strict=True) if len(trace.wanted)
    ]:
        wanted = [i.at(x) for i, trace in active for x in trace.wanted.tolist()]
        points, start = sweep.at(wanted, task), 0
        for _, trace in active:
            trace.record(points.rows(slice(start, start := start + len(trace.wanted))))
        task = "Finding switches"
    return traces


def rule_switches(
    question: Question, trace: Trace, watched: WatchedRules
) -> tuple[LaterSwitch, ...]:
    """Those that the best policy there leads to. Alike ones at one point count once."""
    switches: list[LaterSwitch] = []
    best = tied_for_best(trace.values, trace.scale, trace.slack)
    for history, c in sorted(trace.later_crossings(), key=lambda entry: entry[1].at):
        name = watched.decisions[history]
        options = question.network.decisions[name].options
        switch = LaterSwitch(c.at, name, options[c.below], options[c.above], c.error)
        if not (best[c.index : c.index + 2] & watched.under[history]).any(axis=1).all():
            continue
        when = watched.labels[history]
        for i, x in enumerate(switches):
            alike = (x.decision, x.below, x.above) == (name, switch.below, switch.above)
            if alike and c.at - x.at <= c.error + x.error:
                switches[i] = x if when in x.when else replace(x, when=(*x.when, when))
                break
        else:
            switches.append(replace(switch, when=(when,)))
    return tuple(switches)
