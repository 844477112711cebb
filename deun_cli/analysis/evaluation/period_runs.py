"""The rules of a repeated decision as a person would write them: one set for a run of periods."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.analysis.evaluation.policies import Cases, RuleSet
from deun_cli.analysis.evaluation.rules import Condition
from deun_cli.engine.policy import Sampled
from deun_cli.model.factor import (
    Array,
    Factor,
    Helper,
    Listed,
    Reading,
    instance,
    names_in,
    now,
    template,
)
from deun_cli.model.network import Network

_MERGED_CASES = 20_000


@dataclass(frozen=True)
class RuleRun(RuleSet):
    """The rules from one period to another. They call each period's nodes `x` and `previous(x)`."""

    first: int = 0
    last: int = 0


def period_runs(
    network: Network, cases: Mapping[str, Cases], worded: Callable[[str, Cases], RuleSet]
) -> tuple[RuleRun, ...]:
    """Those of every repeated decision. `worded` gives the rules for some cases."""
    periods: dict[str, dict[int, Cases]] = {}
    for name, own in cases.items():
        base, period = template(name)
        if period and network.repeating(name) and not network.is_endless:
            periods.setdefault(base, {})[period] = own
    runs: list[RuleRun] = []
    for base, course in periods.items():
        merged = list(_merged(course, network))
        sets = [worded(instance(base, last), own) for _, last, own in merged]
        sets = [_relative(network, x, last) for x, (_, last, _) in zip(sets, merged, strict=True)]
        named = {node for each in sets for node in each.observes}
        for each, (first, last, own) in zip(sets, merged, strict=True):
            each = _with_certain_inputs(network, each, own, last, named)
            run = RuleRun(base, each.observes, each.rules, each.note, first, last)
            if (
                runs
                and replace(runs[-1], first=first, last=runs[-1].last + 1 - first + last) == run
            ):
                run = replace(run, first=runs.pop().first)
            runs.append(run)
    return tuple(runs)


def for_ever(network: Network, rules: RuleSet) -> RuleSet:
    """The one rule of a decision in endless periods, under its plain name."""
    if not network.repeats_for_ever(rules.decision):
        return rules
    base, period = template(rules.decision)
    return replace(_relative(network, rules, period or 0), decision=base)


def relative_name(network: Network, node: str, period: int) -> str:
    """What a rule for some period calls a node."""
    base = template(node)[0]
    names: dict[int | None, str] = {period: base, period - 1: f"previous({base})"}
    return names.get(network.period_of(node), node)


def _relative(network: Network, rules: RuleSet, period: int) -> RuleSet:
    cases = (
        replace(
            rule,
            when=tuple(replace(x, node=relative_name(network, x.node, period)) for x in rule.when),
        )
        for rule in rules.rules
    )
    observes = tuple(relative_name(network, node, period) for node in rules.observes)
    note = rules.note
    for node, called in zip(rules.observes, observes, strict=True):
        note = note and note.replace(node, called)
    return RuleSet(rules.decision, observes, tuple(cases), note)


def _with_certain_inputs(
    network: Network, rules: RuleSet, cases: Cases, period: int, named: set[str]
) -> RuleSet:
    """With a condition on each input that has one value now, if the rules of other periods name it.

    Otherwise a table of thresholds could not tell under which of its values these belong.
    """
    if not any(x.spread or x.least != x.greatest for rule in rules.rules for x in rule.when):
        return rules
    for place, axis in reversed([*enumerate(cases.axes)]):
        node = relative_name(network, names_in([axis])[0], period)
        met = np.flatnonzero(
            np.moveaxis(cases.taken >= 0, place, 0)
            .reshape(cases.taken.shape[place], -1)
            .any(axis=1)
        )
        if (
            node in named
            and node not in rules.observes
            and len(met) == 1
            and axis not in cases.scales
        ):
            label = cases.states[axis][met[0]]
            listed = isinstance(axis, Listed)
            certain = Condition(node, equals=float(label)) if listed else Condition(node, (label,))
            when = tuple(rule.after(certain) for rule in rules.rules)
            rules = replace(rules, observes=(node, *rules.observes), rules=when)
    return rules


def _merged(course: Mapping[int, Cases], network: Network) -> Iterator[tuple[int, int, Cases]]:
    """The first and last period of each run, and all its cases, on the axes of the last."""
    first, last, run = 0, 0, None
    for period, cases in course.items():
        cases = _with_starts(cases, network) if period == 1 else cases
        joined = _joined(network, run, cases, period) if run and period == last + 1 else None
        if run and joined is None:
            yield first, last, run
        first, last, run = first if joined else period, period, joined or cases
    if run:
        yield first, last, run


def _with_starts(cases: Cases, network: Network) -> Cases:
    """The cases of the first period, with an axis for each state that has one fixed start."""
    assert network.loop
    present, starts = names_in(cases.axes), dict[str, tuple[str, ...]]()
    for name, start in network.loop.starts.items():
        if instance(name, 0) in present:
            continue
        if isinstance(start, Factor) and not start.axes:
            starts[instance(name, 0)] = (network.states[now(name)][int(start.values)],)
        elif not isinstance(start, Factor) and start.number is not None:
            starts[Listed.of(instance(name, 0))] = (f"{start.number:.12g}",)
    taken = cases.taken.reshape([*[1] * len(starts), *cases.taken.shape])
    return cases._replace(
        axes=[*starts, *cases.axes], taken=taken, states={**cases.states, **starts}
    )


def _joined(network: Network, run: Cases, cases: Cases, period: int) -> Cases | None:
    """The cases of a run and of the next period together, if one simple rule takes them all."""
    # The actions of an amount are its own in each period.
    axes = (*run.axes, *cases.axes)
    if run.actions != cases.actions or any(isinstance(axis, Reading | Sampled) for axis in axes):
        return None
    earlier = {relative_name(network, names_in([axis])[0], period - 1): axis for axis in run.axes}
    later = {relative_name(network, names_in([axis])[0], period): axis for axis in cases.axes}
    # An axis that the next period lacks can be left out only if the run has one case along it.
    gone = [run.axes.index(axis) for node, axis in earlier.items() if node not in later]
    if any(run.taken.shape[place] > 1 for place in gone):
        return None
    labels = {
        axis: _union(axis, run.states[earlier[node]], cases.states[axis])
        if node in earlier
        else cases.states[axis]
        for node, axis in later.items()
    }
    if math.prod(map(len, labels.values())) > _MERGED_CASES:
        return None
    table = Factor(tuple(earlier), run.taken).at({node: 0 for node in earlier if node not in later})
    old = _laid(
        table.along(tuple(later)), [run.states.get(earlier.get(x, "")) for x in later], labels
    )
    new = _laid(cases.taken, [cases.states[axis] for axis in cases.axes], labels)
    indifferent = len(cases.actions) - 1
    free_old, free_new = ((x < 0) | (x == indifferent) for x in (old, new))
    if not ((old == new) | free_old | free_new).all():
        return None
    both = np.where(free_old, np.where(new < 0, old, new), old)
    # Periods that reach other values may agree only by taking turns.
    if (both != old).any() and _switches(both) > max(_switches(old), _switches(new), 1):
        return None
    return cases._replace(taken=both, states=labels)


def _union(axis: str, first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    if first == second:
        return first
    labels = dict.fromkeys([*second, *first])
    return tuple(sorted(labels, key=float) if isinstance(axis, Helper) else labels)


def _laid(
    taken: Array, own: list[tuple[str, ...] | None], labels: Mapping[str, tuple[str, ...]]
) -> Array:
    """A table on more labels, which it does not reach. It is the same along an axis it lacks."""
    for place, (some, every) in enumerate(zip(own, labels.values(), strict=True)):
        if some is not None and some != every:
            positions = {label: i for i, label in enumerate(some)}
            padded = np.insert(taken, len(some), -1, axis=place)
            taken = padded.take([positions.get(label, -1) for label in every], axis=place)
    return np.broadcast_to(taken, [*map(len, labels.values())])


def _switches(taken: Array) -> int:
    """How often the action changes from one case that is reached to the next."""
    return int(np.count_nonzero(np.diff(taken[taken >= 0])))
