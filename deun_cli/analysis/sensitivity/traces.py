"""Follows some policies along each input, and reads off where the rules that are watched change."""

from collections.abc import Collection
from dataclasses import replace

from deun_cli.analysis.evaluation.period_runs import relative_name
from deun_cli.analysis.question import Question
from deun_cli.analysis.sensitivity.input_breakpoints import breakpoints_along
from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.results import LaterSwitch
from deun_cli.analysis.sensitivity.sweeps import Sweep
from deun_cli.analysis.sensitivity.switches import Trace
from deun_cli.analysis.sensitivity.watched_rules import WatchedRules
from deun_cli.model.factor import template
from deun_cli.model.ties import tied_for_best

# Steps on each side of the value in the first scan.
_PARAMETER_STEPS, _NUMBER_STEPS = 16, 3
_MOST_BREAKPOINTS, _FEW_BREAKPOINTS = 200, 12  # of one input, by what a solve costs
# Where a solve takes so much work, a switch is only found to within this share of its span.
_HEAVY_LOOP, _COARSE = 5e5, 0.05


def traces_of(sweep: Sweep, inputs: list[Input]) -> list[Trace]:
    """Each input's, with its switches narrowed. The inputs move together, in batches."""
    question, ranked = sweep.question, bool(sweep.watched and sweep.watched.ranked)
    span, slack = question.span, question.tie_slack() if sweep.columns[1:] else 0.0
    solution, network = question.solution, question.network
    loop = solution.plan.loop if network.loop and network.loop.decisions else None
    is_heavy = loop is not None and loop.work > _HEAVY_LOOP
    resolution = _COARSE if is_heavy else 0.0
    costly = (
        is_heavy
        or question.network.amounts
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
        traces.append(
            Trace(moved, steps, span, slack, sampled or by_rows, ranked, breakpoints, resolution)
        )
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
    network, best = question.network, tied_for_best(trace.values, trace.scale, trace.slack)
    switches: list[LaterSwitch] = []
    latest: dict[tuple[str, str, str], int] = {}  # the place of the last switch of each kind
    for history, c in sorted(trace.later_crossings(), key=lambda entry: entry[1].at):
        if not (best[c.index : c.index + 2] & watched.under[history]).any(axis=1).all():
            continue
        options = network.decisions[watched.decisions[history]].options
        name, when = _as_written(question, watched.decisions[history], watched.labels[history])
        place = latest.get(kind := (name, options[c.below], options[c.above]))
        if place is not None and c.at - (x := switches[place]).at <= c.error + x.error:
            switches[place] = x if when in x.when else replace(x, when=(*x.when, when))
        else:
            latest[kind] = len(switches)
            switches.append(LaterSwitch(c.at, *kind, c.error, (when,)))
    return _nearest_of_repeated(switches, question.model.repeated, trace.value)


def _as_written(question: Question, name: str, when: dict[str, str]) -> tuple[str, dict[str, str]]:
    """A later period of a decision under its plain name, with what it knows as a rule names it."""
    network, (base, period) = question.network, template(name)
    if not (period and network.repeating(name)) or name == question.decision:
        return name, when
    when = {relative_name(network, node, period): state for node, state in when.items()}
    return base, when if network.is_endless else {**when, "period": str(period)}


def _nearest_of_repeated(
    switches: list[LaterSwitch], repeated: Collection[str], value: float
) -> tuple[LaterSwitch, ...]:
    """A repeated rule has a switch in each period and state, so one on each side stands for all."""
    kept: dict[object, LaterSwitch] = {}
    for place, x in sorted(enumerate(switches), key=lambda entry: abs(entry[1].at - value)):
        key = (x.decision, x.at < value) if x.decision in repeated else place
        kept[key] = replace(kept[key], again=True) if key in kept else x
    return tuple(sorted(kept.values(), key=lambda x: x.at))
