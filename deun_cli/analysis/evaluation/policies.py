"""Follows the optimal policy forward: which histories it reaches, and its rules for them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.evaluation.rules import (
    Rule,
    Splitter,
    moot_histories,
    without_idle_axes,
    without_noise,
)
from deun_cli.analysis.question import Question
from deun_cli.engine.solution import PORTFOLIO_METHODS, RepeatedPolicies, Scale, Solution
from deun_cli.engine.solve import joint, selection_in
from deun_cli.errors import DeunError
from deun_cli.model.factor import Array, Factor, Listed, Reading, names_in, stack, template
from deun_cli.model.formulas.expressions import Expr, constant
from deun_cli.model.network import Decision, Network, choose, discrete, parents_first, transform
from deun_cli.model.resolve.model import Model
from deun_cli.model.ties import tied_for_best
from deun_cli.phrases import listing

_LISTED_HISTORIES = 20_000
# Past so many decisions, rules are given for histories that cannot happen too.
_TRACED_DECISIONS = 200
_SLIVER = 1e-6
# What a threshold must gain to be worth a rule, as a share of the error.
_SWITCH_COST = 0.05
_SLICES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True)
class Policy:
    """`observes` has only what changes the choice. `note` says if rules are left out."""

    decision: str
    observes: tuple[str, ...]
    rules: tuple[Rule, ...]
    note: str | None = None


class Followed(NamedTuple):
    """In `network` each decision is a node that obeys. `moot` is 1 where one does not matter."""

    network: Network
    policies: list[Policy]
    moot: dict[str, Expr]


def policies_of(solution: Solution, tied: Sequence[int]) -> tuple[Policy, ...]:
    """Later rules hold whichever of the first decision's `tied` options is taken."""
    network = solution.network
    if repeated := solution.repeated:
        outside = policies_of(repeated.rest, tied) if repeated.followed.decisions else ()
        return (*outside, *_repeated_policies(solution, repeated))
    if len(network.decisions) != 1 or network.observed():
        alone = network.forgets or solution.plan.method in PORTFOLIO_METHODS
        return tuple(follow(solution, tied=() if alone else tied).policies)
    ((name, decision),) = network.decisions.items()
    return (Policy(name, (), (Rule((), decision.options[solution.open_values[:-1].argmax()]),)),)


def selection_of(question: Question, policies: Sequence[Policy]) -> dict[str, str]:
    """The best option of each decision that observes nothing, where one will do throughout."""
    decisions = question.network.decisions
    found = {x: decisions[x].options[i] for x, i in selection_in(question.solution).items()}
    for policy in policies:
        taken = {rule.option for rule in policy.rules if rule.matters}
        if len(taken) == 1 and not _observes(question.model, policy.decision):
            found.setdefault(policy.decision, taken.pop())
    return {name: found[name] for name in decisions if name in found}


def _observes(model: Model, name: str) -> bool:
    written = model.spec.decisions
    return bool((written.get(name) or written[template(name)[0]]).observes)


def _repeated_policies(solution: Solution, repeated: RepeatedPolicies) -> Iterator[Policy]:
    followed, (rules, states, scales) = follow(solution).network, repeated.tables()
    named, solution = (
        replace(followed, states=followed.states | states),
        replace(solution, scales=scales),
    )
    outside = tuple(axis for axis in next(iter(rules.values())).reached.axes if axis not in states)
    possible = joint(followed, outside).map(lambda p: p > 0) if outside else Factor((), True)
    for name, (good, reached, moot) in rules.items():
        reached = reached * possible
        # A quantity of many values comes last, where its rules are thresholds.
        many = {a: isinstance(a, Listed) and n > 2 for a, n in reached.sizes.items()}
        axes = sorted(discrete(reached.axes), key=lambda a: (isinstance(a, Reading), many[a]))
        first = name == next(iter(solution.network.decisions)) and not axes
        tables = (
            good.along((*axes, name)),
            reached.along((*axes,)),
            moot.along((*axes,)) & (not first),
        )
        yield _policy(name, axes, *tables, named, solution)[0]


def follow(solution: Solution, option: int | None = None, tied: Sequence[int] = ()) -> Followed:
    """Every decision obeying its policy.

    `option` overrules the policy of the first decision, and `tied` lets it take any of several.
    """
    if repeated := solution.repeated:
        if option is None and not repeated.followed.decisions:
            return Followed(repeated.followed, [], repeated.moot)
        rest = follow(repeated.rest, option, tied)
        taken = {} if option is None else {next(iter(solution.network.decisions)): option}
        own = transform(repeated.moot, lambda table: table.at(taken))
        return rest._replace(moot=rest.moot | {n: x for n, x in own.items() if n not in taken})
    network = solution.network.requiring(())
    forced = {} if option is None else {next(iter(network.decisions)): option}
    tables = (
        solution.forced[option] if solution.forced and option is not None else solution.policies
    )
    tables = {name: table.at(forced) for name, table in tables.items() if name not in forced}
    span = 1.0 if solution.forced else network.corners.span
    first = [name for name, d in list(network.decisions.items())[:1] if not d.observes]
    network = choose(network, forced)
    decisions = network.decisions
    states = network.states | {name: decision.options for name, decision in decisions.items()}
    network = replace(network, decisions={}, states=states, categoricals=dict(network.categoricals))
    # Here a decision takes any option where that is as good, so that later rules cover them all.
    loose = replace(network, categoricals=dict(network.categoricals))
    known: dict[str, int] = {}
    found = Followed(network, [], {})
    for name, decision in decisions.items():
        for seen in decision.observes:
            known[seen] = len(known)
        if name in first:
            moot = Factor((), False)
        elif solution.moot:
            moot = (
                solution.moot(-1 if option is None else option)
                .get(name, Factor((), False))
                .at(forced)
            )
        else:
            moot = moot_histories(tables, name, known, span)
        # Earlier decisions first, then the oldest news: those are the ones to do without.
        axes = sorted(
            (a for a in discrete({*tables[name].axes, *moot.axes}) if a in known),
            key=lambda a: (isinstance(a, Reading), a not in decisions, known[a]),
        )
        table = tables[name].spread(moot.sizes).along((*axes, name))
        reached = np.array(True)
        if axes and len(found.policies) < _TRACED_DECISIONS:
            chances = joint(loose, axes).along(tuple(axes))
            reached = _reached(chances, axes, solution.scales)
            scale = solution.scales.get(axes[-1])
            if scale and scale.order == 1 and not solution.forced:
                table = without_noise(table, chances, _SWITCH_COST * float(solution.errors[-1]))
        good = tied_for_best(table, span)
        reached = reached & good.any(axis=-1)
        policy, choice = _policy(name, axes, good, reached, moot.along((*axes,)), network, solution)
        found.policies.append(policy)
        count = len(decision.options)
        for each, if_moot in ((network, np.eye(1, count)), (loose, [1 / count] * count)):
            rows = np.vstack([np.eye(count), if_moot])
            each.categoricals[name] = Factor((*choice.axes, name), rows[choice.values])
        if (choice.values == count).any():
            found.moot[name] = constant(choice.map(partial(np.equal, count)))
        if len(tied) > 1 and name == next(iter(decisions)):
            loose.categoricals[name] = Factor((name,), np.eye(count)[list(tied)].mean(axis=0))
        known[name] = len(known)
    return found._replace(network=parents_first(network))


def _reached(chances: Array, axes: list[str], scales: Mapping[str, Scale]) -> Array:
    """The histories that can happen. The sliver around a certain value counts only for that."""
    reached = chances > 0
    for place, axis in enumerate(axes):
        if axis in scales and len(atoms := scales[axis].atoms):
            likely = chances > _SLIVER * chances.sum(axis=place, keepdims=True)
            reached.swapaxes(0, place)[atoms] &= likely.swapaxes(0, place)[atoms]
    return np.asarray(reached)


def obeying(solution: Solution) -> Network:
    """The first decision is open and sees nothing; the later ones are nodes that obey."""
    if solution.repeated:
        return obeying(solution.repeated.rest)
    network = solution.network
    if not network.decisions:
        return network.requiring(())
    first, *later = network.decisions
    options = network.decisions[first].options
    each = [follow(solution, i).network.categoricals for i in range(len(options))] if later else []
    return parents_first(
        replace(
            network,
            decisions={first: Decision(options)},
            requirements=(),
            states=network.states | {name: network.decisions[name].options for name in later},
            categoricals=network.categoricals
            | {name: stack(first, [tables[name] for tables in each]) for name in later},
        )
    )


def _policy(
    name: str,
    axes: list[str],
    good: Array,
    reached: Array,
    moot: Array,
    network: Network,
    solution: Solution,
) -> tuple[Policy, Factor]:
    """Also gives the option that its rules take in each history; or one past the last, if moot."""
    moot = np.broadcast_to(moot, good.shape[:-1])[..., None]
    good = np.concatenate([good & ~moot, moot], axis=-1) | ~reached[..., None]
    axes, good, reached = without_idle_axes(axes, good, np.broadcast_to(reached, moot.shape[:-1]))
    choice = np.array(good.argmax(axis=-1))
    return _worded(name, axes, good, reached, choice, network, solution), Factor((*axes,), choice)


def _worded(
    name: str,
    axes: list[str],
    good: Array,
    reached: Array,
    choice: Array,
    network: Network,
    solution: Solution,
) -> Policy:
    """Also settles ties in `choice` as the rules do."""
    readings = [axis for axis in axes if isinstance(axis, Reading)]
    observes = tuple(names_in(axes))
    ask = "For the choice at any values, pass them with --given."
    if readings and not solution.scales:
        note = f"The choice depends on too many quantities for a table. {ask}"
        return Policy(name, (*observes[:-1], *solution.sampled), (), note)
    listed = reached.any(axis=tuple(range(len(axes) - len(readings), len(axes)))).sum()
    if listed > _LISTED_HISTORIES:
        return Policy(name, observes, (), f"It has a rule for each of {listed:,} histories. {ask}")
    splitter = Splitter(network.states[name], network.states, solution.scales)
    if len(readings) < 2:
        return Policy(name, observes, tuple(splitter.rules(axes, good, reached, choice)))
    shares = np.cumsum(joint(network, readings[:1]).values)
    points = solution.scales[readings[0]].points[0]
    rows = sorted({int(np.searchsorted(shares, q)) for q in _SLICES}, key=lambda row: points[row])
    rules = [
        rule
        for row in rows
        for rule in splitter.slice(axes, row, good[..., row, :, :], reached[..., row, :])
    ]
    note = f"The threshold moves with {observes[-2]}, and is shown at some of its values. {ask}"
    return Policy(name, observes, tuple(rules), note)


def comparing(
    question: Question, names: Sequence[str], network: Network | None = None
) -> tuple[Network, list[str]]:
    """The network with the first decision alone open, and the later ones that some nodes obey."""
    network = network or question.network
    first, *later = network.decisions
    above = network.ancestors(names)
    if not (later := [name for name in later if name in above]):
        return replace(network, decisions={first: Decision(question.options)}, requirements=()), []
    if not question.model.complete:
        raise DeunError(
            f"{listing(names, 'or', 3)} depends on {listing(later)}, and without an objective "
            "there is no best way to decide that\nAdd `maximize`, or fix it with --given."
        )
    return obeying(question.solution), later
