"""The best policy in words: the rules of each decision, for the histories that it reaches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deun_cli.analysis.evaluation.rules import (
    AmountRule,
    OptionRule,
    Rule,
    Splitter,
    ordered_values,
)
from deun_cli.analysis.question import Question
from deun_cli.engine.expect import joint
from deun_cli.engine.policy import Policy, RuleTable, Sampled, Scale
from deun_cli.model.factor import Array, Reading, names_in, template
from deun_cli.model.network import Interval, Network, discrete
from deun_cli.model.ties import without_idle_axes
from deun_cli.phrases import listing

_LISTED_HISTORIES = 20_000
_SLICES = (0.05, 0.25, 0.5, 0.75, 0.95)
_SAME_AMOUNT = 1e-9  # of its interval
_ASK = "To see the choice in one case, pass its values with --given."
SIDES = {-1: "below", 0: None, 1: "above"}


@dataclass(frozen=True)
class RuleSet:
    """The rules of one decision. `observes` has only what changes the choice.

    `note` says if rules are left out.
    """

    decision: str
    observes: tuple[str, ...]
    rules: tuple[Rule, ...]
    note: str | None = None


class Cases(NamedTuple):
    """A decision rule as the place among some `actions` that is `taken` in each case on some axes.

    That is -1 where a case is not reached. The last action stands for indifference.
    """

    axes: list[str]
    taken: Array
    actions: Sequence[Rule]
    states: Mapping[str, tuple[str, ...]]
    scales: Mapping[str, Scale]


def shown_policy(question: Question) -> Policy:
    """The best policy. If it can, its later rules hold whichever of some tied options is taken."""
    tied, network = question.optimal(), question.network
    if len(tied) < 2 or network.forgets or network.is_selection or question.observed_first:
        return question.solution.policy()
    return question.solution.policy(*tied)


def cases_of(question: Question, policy: Policy) -> dict[str, Cases]:
    """Of each listed decision, and of each amount that knows something."""
    tables, network, cases = policy.tables, question.network, {}
    for name, decision in network.decisions.items():
        is_static = not (network.observed_by(name) or network.repeats_for_ever(name))
        if (decision.interval and is_static) or not is_shown(network, name):
            continue
        table = tables.rules[name]
        sizes = table.action.sizes | table.reached.sizes | table.indifferent.sizes
        # Decisions come first, to be done without. A quantity of many values comes last.
        many = {
            x: sizes[x] > 2 and bool(ordered_values(x, tables.states.get(x, ())))
            for x in discrete(sizes)
        }
        axes = sorted(
            discrete(sizes),
            key=lambda a: (isinstance(a, Reading), many[a], a not in network.decisions),
        )
        laid = RuleTable(*(part.spread({axis: sizes[axis] for axis in axes}) for part in table))
        actions: list[Rule]
        if decision.interval:
            actions, taken = _amounts(laid, decision.interval)
        else:
            actions = [OptionRule((), option) for option in decision.options]
            actions, taken = (
                [*actions, OptionRule((), decision.options[0], False)],
                laid.action.values,
            )
        if axes or name != question.decision:
            taken = np.where(laid.indifferent.values, len(actions) - 1, taken)
        taken = np.where(laid.reached.values, taken, -1)
        cases[name] = Cases(axes, taken, actions, tables.states, tables.scales)
    return cases


def is_shown(network: Network, decision: str) -> bool:
    """Of endless periods, the last stands for all. Near a cut, the rules feel the end."""
    loop, period = network.loop, network.period_of(decision)
    if not (loop and period):
        return True
    return period == loop.count if loop.endless else not loop.is_cut or 2 * period <= loop.count


def _amounts(table: RuleTable, ends: Interval) -> tuple[list[Rule], Array]:
    """The distinct amounts of a table as actions, and the place of each case's among them."""
    amounts, sides = table.action.values.ravel(), table.side.values.ravel()
    steps = np.round(amounts / ((ends.high - ends.low) * _SAME_AMOUNT))
    _, firsts, places = np.unique([steps, sides], axis=1, return_index=True, return_inverse=True)
    actions: list[Rule] = [AmountRule((), float(amounts[i]), True, SIDES[sides[i]]) for i in firsts]
    return [*actions, AmountRule((), ends.low, False)], places.reshape(table.action.values.shape)


def rule_set(name: str, cases: Cases, question: Question, policy: Policy) -> RuleSet:
    """The fewest rules that take the action of every case that is reached."""
    reached = cases.taken >= 0
    good = (cases.taken[..., None] == np.arange(len(cases.actions))) | ~reached[..., None]
    axes, good, reached = without_idle_axes(cases.axes, good, np.asarray(reached))
    readings = [axis for axis in axes if isinstance(axis, Reading)]
    observes = tuple(names_in(axes))
    if readings and policy.tables.plan:
        return RuleSet(name, ("all that has been seen",), (), "It follows the plan.")
    if readings and not cases.scales:
        note = f"The choice depends on too many quantities for a table. {_ASK}"
        return RuleSet(name, (*observes[:-1], *policy.tables.untabulated), (), note)
    listed = reached.any(axis=tuple(range(len(axes) - len(readings), len(axes)))).sum()
    if listed > _LISTED_HISTORIES:
        return RuleSet(name, observes, (), f"There are {listed:,} cases, too many to list. {_ASK}")
    splitter = Splitter(cases.actions, cases.states, cases.scales)
    if len(readings) < 2:
        sampled = listing(axis.owner for axis in axes if isinstance(axis, Sampled))
        some = f"The amount is shown at some values of {sampled}." if sampled else None
        return RuleSet(name, observes, tuple(splitter.rules(axes, good, reached)), some)
    shares = np.cumsum(joint(question.under(policy), readings[:1]).values)
    points = cases.scales[readings[0]].points[0]
    rows = sorted({int(np.searchsorted(shares, q)) for q in _SLICES}, key=lambda row: points[row])
    rules = [
        rule
        for row in rows
        for rule in splitter.slice(axes, row, good[..., row, :, :], reached[..., row, :])
    ]
    note = f"The threshold moves with {observes[-2]}, and is shown at some of its values. {_ASK}"
    return RuleSet(name, observes, tuple(rules), note)


def selection_of(question: Question, rule_sets: Sequence[RuleSet]) -> dict[str, str]:
    """The best option of each decision that observes nothing, where one will do throughout."""
    decisions, written = question.network.listed, question.model.spec.decisions
    selection = question.solution.policy().selection
    options = {name: decisions[name].options[option] for name, option in selection.items()}
    for each in rule_sets:
        taken = {
            rule.option for rule in each.rules if rule.matters and isinstance(rule, OptionRule)
        }
        name = each.decision
        if len(taken) == 1 and not (written.get(name) or written[template(name)[0]]).observes:
            options.setdefault(name, taken.pop())
    return {name: options[name] for name in decisions if name in options}
