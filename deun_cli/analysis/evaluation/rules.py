"""Shortens a policy's table into rules that a person can follow.

`good` marks, for each history, the options on its last axis that tie for best. Every option is
good where a history is not `reached`. One more entry, past the options, stands for any of them: it
alone is good where the decision is moot.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.engine.solution import Scale
from deun_cli.model.factor import Array, Factor, Listed, Reading, names_in
from deun_cli.model.ties import runs, tied_for_best


@dataclass(frozen=True)
class Condition:
    """The node is in one of `states`; or `equals` a value; or is `above` one and `at_most` another.

    `spread` is roughly the node's sd, which says how many digits of a value matter.
    """

    node: str
    states: tuple[str, ...] | None = None
    equals: float | None = None
    above: float | None = None
    at_most: float | None = None
    spread: float | None = None


@dataclass(frozen=True)
class Rule:
    """Unless it `matters`, any other option is as good."""

    when: tuple[Condition, ...]
    option: str
    matters: bool = True

    def after(self, condition: Condition) -> "Rule":
        return replace(self, when=(condition, *self.when))


def moot_histories(
    tables: Mapping[str, Factor], name: str, known: Collection[str], span: float
) -> Factor:
    """Where all of a decision's options tie, and no later decision has to make up for one.

    `tables` have the value of each option. A history with a quantity counts only as a whole.
    """

    def good(decision: str) -> Factor:
        axes = (*(axis for axis in tables[decision].axes if axis != decision), decision)
        values = tables[decision].along(axes)
        return Factor(axes, tied_for_best(values, span) | np.isnan(values))

    def as_known(marks: Factor) -> Factor:
        return marks.reduce(
            np.all, [a for a in marks.axes if a not in known or isinstance(a, Reading)]
        )

    unmet = as_known(tables[name].map(np.isnan))
    found = as_known(good(name)) * unmet.map(np.logical_not)
    if tables[name].sizes[name] < 2 or not found.values.any():
        return Factor((), False)
    for later in (x for x, table in tables.items() if x != name and name in table.axes):
        found = found * as_known(good(later).reduce(np.all, [name]).reduce(np.any, [later]))
    return found


def without_idle_axes(
    axes: list[str], good: Array, reached: Array
) -> tuple[list[str], Array, Array]:
    """Drop, in turn, each axis along which one option is good throughout."""
    kept = list(axes)
    readings = [axis for axis in axes if isinstance(axis, Reading)]
    for axis in [*axes[: len(axes) - len(readings)], *reversed(readings)]:
        if axis in readings and axis != kept[-1]:
            break  # a second reading's states mean nothing without the first
        merged = np.asarray(good.all(axis=kept.index(axis)))
        if merged.any(axis=-1).all():
            good, reached = merged, np.asarray(reached.any(axis=kept.index(axis)))
            kept.remove(axis)
    return kept, good, reached


def without_noise(values: Array, chances: Array, cost: float) -> Array:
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
    taken = np.eye(values.shape[-1], dtype=bool)[np.stack(course[::-1], axis=-1)]
    overruled = (taken & (regrets > 0)).any(axis=-1, keepdims=True)
    return np.where(overruled & ~taken, -np.inf, values)


@dataclass(frozen=True)
class Splitter:
    options: tuple[str, ...]
    states: Mapping[str, tuple[str, ...]]
    scales: Mapping[str, Scale]

    def rules(
        self, axes: list[str], good: Array, reached: Array, choice: Array, row: int = 0
    ) -> list[Rule]:
        """Split on one axis after another. Writes the option of each rule into `choice`."""
        if not reached.any():
            return []
        always = good.reshape(-1, good.shape[-1]).all(axis=0)
        if always.any():
            choice[...] = always.argmax()
            return [self._rule((), always.argmax())]
        if axes[0] in self.scales:
            return self._intervals(self.scales[axes[0]], row, good, reached, choice)
        if (merged := np.asarray(good.all(axis=0))).any(axis=-1).all():
            rules = self.rules(
                axes[1:], merged, np.asarray(reached.any(axis=0)), choice[0, ...], row
            )
            choice[1:] = choice[0]
            return rules
        states = self.states[axes[0]]
        each = [
            self.rules(axes[1:], good[i], reached[i, ...], choice[i, ...], row)
            for i in range(len(states))
        ]
        if isinstance(axes[0], Listed):
            # A value that is never met joins the stretch beside it.
            last = next(rules for rules in each if rules)
            each = [last := rules or last for rules in each]
        alike: dict[tuple[Rule, ...], list[str]] = {}
        for state, rules in zip(states, each, strict=True):
            alike.setdefault(tuple(rules), []).append(state)
        return [
            rule.after(condition)
            for below, states in alike.items()
            for condition in self._among(axes[0], states)
            for rule in below
        ]

    def _rule(self, when: tuple[Condition, ...], place: int | np.intp) -> Rule:
        return Rule(when, self.options[place % len(self.options)], bool(place < len(self.options)))

    def _among(self, axis: str, states: list[str]) -> list[Condition]:
        """The listed values of a quantity are given as stretches."""
        if not isinstance(axis, Listed):
            return [Condition(axis, tuple(states))]
        (name,), values, found = names_in([axis]), [*map(float, self.states[axis])], []
        inside = np.isin(self.states[axis], states)
        for start, end in np.flatnonzero(np.diff([0, *inside, 0])).reshape(-1, 2).tolist():
            above = values[start - 1] if start else None
            at_most = values[end - 1] if end < len(values) else None
            alone = end - start == 1 and (values == [0, 1] or (start and at_most is not None))
            found.append(
                Condition(name, equals=values[start])
                if alone
                else Condition(name, above=above, at_most=at_most)
            )
        return found

    def slice(self, axes: list[str], row: int, good: Array, reached: Array) -> list[Rule]:
        """The rules at one value of the first of two readings."""
        scale = self.scales[axes[-2]]
        at = _on(scale, equals=float(scale.points[0, row]))
        rules = self.rules([*axes[:-2], axes[-1]], good, reached, np.zeros(reached.shape), row)
        return [rule.after(at) for rule in rules]

    def _intervals(
        self, scale: Scale, row: int, good: Array, reached: Array, choice: Array
    ) -> list[Rule]:
        points, edges = scale.points[row], scale.edges[row]
        count = (len(edges) - 1) * scale.order
        rules = [
            self._rule((_on(scale, equals=float(points[i])),), good[i].argmax())
            for i in range(count, len(points))
            if reached[i]
        ]
        choice[...] = good.argmax(axis=-1)
        # A certain value goes with those below it, as `at_most` says, or has a rule of its own.
        joined, atoms = good[:count].copy(), scale.atoms[scale.atoms < count]
        joined[atoms] = np.where(atoms[:, None] > 0, good[atoms - 1], good[atoms])
        above = None
        for start, end, option in runs(joined) if reached[:count].any() else ():
            at_most = None
            if end < count:
                at_edge = end % scale.order == 0
                at_most = float(
                    edges[end // scale.order] if at_edge else points[end - 1 : end + 1].mean()
                )
            choice[start:end] = option
            for i in atoms[(atoms >= start) & (atoms < end) & ~good[atoms, option]]:
                choice[i] = good[i].argmax()
                own = _on(scale, equals=float(points[i]))
                rules.insert(0, self._rule((own,), good[i].argmax()))
            rules.append(self._rule((_on(scale, above=above, at_most=at_most),), option))
            above = at_most
        return rules


def _on(scale: Scale, **bounds: float | None) -> Condition:
    return Condition(scale.name, None, spread=scale.spread, **bounds)
