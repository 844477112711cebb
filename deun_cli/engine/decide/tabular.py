"""From a table of action values for each decision to a policy that is as simple as ties allow.

`good` marks, for each history, the options on its last axis that tie for best. Every option is
good in a history that is not reached. One more entry, past the options, stands for any of them: it
alone is good where the decision is indifferent.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from deun_cli.engine.methods import joint
from deun_cli.engine.policy import DecisionRule, Policy, RuleTable, RuleTables, Scale
from deun_cli.engine.solution import FIRST, Solution
from deun_cli.model.factor import CASE, Array, Factor, Reading, one_hot
from deun_cli.model.formulas.expressions import NOTHING, constant
from deun_cli.model.network import discrete
from deun_cli.model.ties import runs, tied_for_best, without_idle_axes
from deun_cli.model.transforms import choose

# Past so many decisions, rules are given for histories that cannot happen too.
_TRACED_DECISIONS = 200
_SETTLED_HISTORIES = 200_000  # in a larger table, a tie goes to the first option
_SLIVER = 1e-6
# What a threshold must gain to be worth a rule, as a share of the error.
_SWITCH_COST = 0.05
_NEVER, _ALWAYS = Factor((), False), Factor((), True)


def tabular_policy(
    solution: Solution,
    options: tuple[int, ...],
    indifference: Callable[[int], dict[str, Factor]] | None = None,
) -> Policy:
    """The best policy, or the one whose later rules hold after any of some first options.

    `indifference` is for action values that only mark the option taken. It gives the histories in
    which each decision is indifferent, after a first option or, for -1, under the best policy.
    """
    network = solution.network
    values = _after(solution, options)
    if CASE in network.stacked:
        tables = {name: _greedy(name, table) for name, table in values.items()}
    else:
        tables = _simplified(solution, values, options, indifference)
    rules = {
        name: DecisionRule(
            constant(narrowed(table.action)),
            constant(narrowed(table.indifferent)) if table.indifferent.values.any() else NOTHING,
        )
        for name, table in tables.items()
    }
    tabulated = RuleTables(tables, network.labels, solution.scales, solution.untabulated)
    return Policy(rules, network, lambda: tabulated, scales=solution.scales)


def _after(solution: Solution, options: tuple[int, ...]) -> dict[str, Factor]:
    """The action values, where the first decision takes one of some options whatever it sees."""
    values = solution.action_values
    if not options:
        return {name: table.at({FIRST: -1}) for name, table in values.items()}
    first, decision = next(iter(solution.network.decisions.items()))
    count = len(decision.options)
    place = Factor((first,), np.arange(count)) if options[1:] else Factor((), options[0])
    best = solution.best_among(options)
    later = {name: x.pick({FIRST: place}).pick({first: place}) for name, x in values.items()}
    return later | {first: Factor((first,), np.where(np.arange(count) == best, 0.0, -np.inf))}


def _greedy(name: str, values: Factor) -> RuleTable:
    action = values.reduce(lambda x, axis: np.nan_to_num(x, nan=-np.inf).argmax(axis[0]), [name])
    return RuleTable(action, _ALWAYS, _NEVER)


def narrowed(table: Factor) -> Factor:
    """A table without the axes along which it does not change."""
    rows = ((axis, table.values.swapaxes(0, i)) for i, axis in enumerate(table.axes))
    return table.at({axis: 0 for axis, x in rows if (x[1:] == x[0]).all()})


def _simplified(
    solution: Solution,
    values: Mapping[str, Factor],
    options: tuple[int, ...],
    indifference: Callable[[int], dict[str, Factor]] | None,
) -> dict[str, RuleTable]:
    """Follows the policy forward, since a rule need only be simple in the histories it reaches."""
    network, span = solution.network.requiring(()), solution.network.corners.span
    first = next(iter(network.decisions), "")
    forced = {first: options[0]} if len(options) == 1 else {}
    tables = {name: _greedy(name, values[name]) for name in forced}
    values = {name: table for name, table in values.items() if name not in forced}
    static = [
        name for name in [first] if name and (options or not network.decisions[name].observes)
    ]
    network = choose(network, forced)
    # Here a decision takes any option where it is indifferent, so that later rules cover them all.
    loose = replace(
        network, decisions={}, states=network.labels, categoricals=dict(network.categoricals)
    )
    known: dict[str, int] = {}
    for name, decision in network.decisions.items():
        for seen in decision.observes:
            known[seen] = len(known)
        if name in static or (indifference and options[1:]):
            indifferent = _NEVER
        elif indifference:
            indifferent = indifference((*options, -1)[0]).get(name, _NEVER).at(forced)
        else:
            indifferent = _indifferent(values, name, known, span)
        # Earlier decisions first, then the oldest news: those are the ones to do without.
        axes = sorted(
            (axis for axis in discrete({*values[name].axes, *indifferent.axes}) if axis in known),
            key=lambda a: (isinstance(a, Reading), a not in network.decisions, known[a]),
        )
        table = values[name].spread(indifferent.sizes).along((*axes, name))
        reached = np.ones(table.shape[:-1], dtype=bool)
        if axes and len(tables) < _TRACED_DECISIONS:
            chances = joint(loose, axes).along(tuple(axes))
            reached = reached & _reached(chances, axes, solution.scales)
            scale = solution.scales.get(axes[-1])
            if scale and scale.order == 1 and not indifference:
                table = _without_noise(table, chances, _SWITCH_COST * float(solution.errors[-1]))
        good = tied_for_best(table, span)
        tables[name] = rule = _settled(axes, good, reached, indifferent, solution.scales)
        count = len(decision.options)
        choice = np.where(rule.indifferent.values, count, rule.action.values)
        taken = narrowed(Factor(tuple(axes), choice))
        rows = np.where(taken.values[..., None] == count, 1 / count, one_hot(taken.values, count))
        loose.categoricals[name] = Factor((*taken.axes, name), rows)
        if name == first and options:
            loose.categoricals[name] = Factor(
                (name,), np.bincount(options, minlength=count) / len(options)
            )
        known[name] = len(known)
    return tables


def _indifferent(
    values: Mapping[str, Factor], name: str, known: Collection[str], span: float
) -> Factor:
    """Where all of a decision's options tie, and no later decision has to make up for one.

    A history with a quantity counts only as a whole.
    """

    def good(decision: str) -> Factor:
        axes = (*(axis for axis in values[decision].axes if axis != decision), decision)
        table = values[decision].along(axes)
        return Factor(axes, tied_for_best(table, span) | np.isnan(table))

    def as_known(marks: Factor) -> Factor:
        hidden = [axis for axis in marks.axes if axis not in known or isinstance(axis, Reading)]
        return marks.reduce(np.all, hidden)

    tied = as_known(good(name))
    if values[name].sizes[name] < 2 or not tied.values.any():
        return _NEVER
    tied = tied * as_known(values[name].map(np.isnan)).map(np.logical_not)
    if not tied.values.any():
        return _NEVER
    for later in (x for x, table in values.items() if x != name and name in table.axes):
        tied = tied * as_known(good(later).reduce(np.all, [name]).reduce(np.any, [later]))
    return tied


def _reached(chances: Array, axes: list[str], scales: Mapping[str, Scale]) -> Array:
    """The histories that can happen. The sliver around a certain value counts only for that."""
    reached = chances > 0
    for place, axis in enumerate(axes):
        if axis in scales and len(atoms := scales[axis].atoms):
            likely = chances > _SLIVER * chances.sum(axis=place, keepdims=True)
            reached.swapaxes(0, place)[atoms] &= likely.swapaxes(0, place)[atoms]
    return np.asarray(reached)


def _without_noise(values: Array, chances: Array, cost: float) -> Array:
    """Values by history, interval and option, changed so that no switch gains less than a cost.

    Near a threshold, noise makes the best option flicker. The steadiest course that loses least is
    found as Viterbi's algorithm finds a path, and each of its options is then made the only best.
    """
    regrets = np.nan_to_num(values.max(axis=-1, keepdims=True) - values) * chances[..., None]
    totals = [regrets[..., 0, :]]
    for i in range(1, values.shape[-2]):
        switched = totals[-1].min(axis=-1, keepdims=True) + cost
        totals.append(regrets[..., i, :] + np.minimum(totals[-1], switched))
    course = [totals[-1].argmin(axis=-1)]
    for total in totals[-2::-1]:
        kept = np.take_along_axis(total, course[-1][..., None], -1)[..., 0]
        course.append(
            np.where(kept <= total.min(axis=-1) + cost, course[-1], total.argmin(axis=-1))
        )
    taken = one_hot(np.stack(course[::-1], axis=-1), values.shape[-1]) > 0
    overruled = (taken & (regrets > 0)).any(axis=-1, keepdims=True)
    return np.where(overruled & ~taken, -np.inf, values)


def _settled(
    axes: list[str], best: Array, reached: Array, indifferent: Factor, scales: Mapping[str, Scale]
) -> RuleTable:
    """The table of the simplest rule that takes one of the `best` options in every history."""
    count, possible = best.shape[-1], best.any(axis=-1)
    reached = reached & possible
    if best.sum() == best.size / count and possible.all() and not indifferent.values.any():
        axis_names = tuple(axes)  # with no tie, there is nothing to simplify
        return RuleTable(Factor(axis_names, best.argmax(-1)), Factor(axis_names, reached), _NEVER)
    ties = np.broadcast_to(indifferent.along(tuple(axes)), reached.shape)[..., None]
    good = np.concatenate([best & ~ties, ties], axis=-1) | ~reached[..., None]
    kept, good, _ = without_idle_axes(axes, good, reached)
    ordered = bool(kept) and kept[-1] in scales
    choice = _steadiest(good, ordered) if good.size < _SETTLED_HISTORIES else good.argmax(axis=-1)
    choice = np.broadcast_to(Factor(tuple(kept), choice).along(tuple(axes)), reached.shape)
    action = choice % count
    # A tree, or a variant of the model, may meet a history that this policy does not.
    as_good = np.take_along_axis(best, action[..., None], -1)[..., 0] | ~possible
    action = np.where(as_good, action, best.argmax(axis=-1))
    return RuleTable(*(Factor(tuple(axes), x) for x in (action, reached, choice == count)))


def _steadiest(good: Array, ordered: bool) -> Array:
    """A good option for each history, the same along as many axes as can be.

    If the last axis is `ordered`, a tie on it goes to the option beside it.
    """
    options = good.sum(axis=-1)
    if (always := good.reshape(-1, good.shape[-1]).all(axis=0)).any():
        return np.full(options.shape, always.argmax())
    if (options == 1).all():
        return np.asarray(good.argmax(axis=-1))
    if good.ndim == 2 and ordered:
        return np.concatenate([np.full(end - start, x) for start, end, x in runs(good)])
    if (merged := np.asarray(good.all(axis=0))).any(axis=-1).all():
        return np.broadcast_to(_steadiest(merged, ordered), options.shape)
    return np.array([_steadiest(part, ordered) for part in good])
