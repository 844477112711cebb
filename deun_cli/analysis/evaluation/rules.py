"""Puts the table of a decision rule into cases that a person can follow.

`good` marks, for each history, the action that is taken, on its last axis. Every action is good
where a history is not `reached`. One more entry, past the actions, stands for any of them: it alone
is good where the decision is indifferent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np

from deun_cli.engine.policy import Sampled, Scale
from deun_cli.model.factor import Array, Listed, names_in
from deun_cli.model.numbers import parse_number
from deun_cli.model.ties import runs

_FEW_STATES = 4  # so many numbers are listed, and more are given as ranges


@dataclass(frozen=True)
class Condition:
    """The node is in one of `states`; or `equals` a value; or is `above` one and `at_most` another.

    `spread` is roughly the node's sd, which says how many digits of a value matter. Where it takes
    separate values, those that can occur in such a range run from `least` to `greatest`.
    A value is `sampled` if it is one of a few at which a rule for all values is shown.
    """

    node: str
    states: tuple[str, ...] | None = None
    equals: float | None = None
    above: float | None = None
    at_most: float | None = None
    spread: float | None = None
    least: float | None = None
    greatest: float | None = None
    sampled: bool = False


@dataclass(frozen=True)
class _Case:
    when: tuple[Condition, ...]

    def after(self, condition: Condition) -> Self:
        return replace(self, when=(condition, *self.when))


@dataclass(frozen=True)
class OptionRule(_Case):
    """Unless it `matters`, any other option is as good."""

    option: str
    matters: bool = True


@dataclass(frozen=True)
class AmountRule(_Case):
    """Likewise. `side` is "below" or "above" for an amount just beside a jump."""

    amount: float
    matters: bool = True
    side: str | None = None


Rule = OptionRule | AmountRule


@dataclass(frozen=True)
class Splitter:
    """`actions` has a rule without conditions for each entry on the last axis of `good`."""

    actions: Sequence[Rule]
    states: Mapping[str, tuple[str, ...]]
    scales: Mapping[str, Scale]

    def rules(self, axes: list[str], good: Array, reached: Array, row: int = 0) -> list[Rule]:
        """Split on one axis after another."""
        if not reached.any():
            return []
        if (always := good.reshape(-1, good.shape[-1]).all(axis=0)).any():
            return [self.actions[int(always.argmax())]]
        if axes[0] in self.scales:
            return self._intervals(self.scales[axes[0]], row, good, reached)
        if (merged := np.asarray(good.all(axis=0))).any(axis=-1).all():
            return self.rules(axes[1:], merged, np.asarray(reached.any(axis=0)), row)
        states = self.states[axes[0]]
        if len(axes) == 1:  # the usual case, and long where a stock has many levels
            actions = [(self.actions[i],) for i in good.argmax(axis=-1).tolist()]
            each = [x if met else () for x, met in zip(actions, reached.tolist(), strict=True)]
        else:
            parts = zip(good, reached, strict=True)
            each = [tuple(self.rules(axes[1:], *part, row)) for part in parts]  # type: ignore[misc]
        if isinstance(axes[0], Sampled):
            at = (Condition(axes[0].owner, equals=float(state), sampled=True) for state in states)
            return [rule.after(x) for x, rules in zip(at, each, strict=True) for rule in rules]
        if values := ordered_values(axes[0], states):
            return _ranges(axes[0], states, values, each)
        alike: dict[tuple[Rule, ...], list[str]] = {}
        for state, rules in zip(states, each, strict=True):
            alike.setdefault(rules, []).append(state)
        return [
            rule.after(Condition(axes[0], tuple(some)))
            for below, some in alike.items()
            for rule in below
        ]

    def slice(self, axes: list[str], row: int, good: Array, reached: Array) -> list[Rule]:
        """The rules at one value of the first of two readings."""
        scale = self.scales[axes[-2]]
        at = _on(scale, equals=float(scale.points[0, row]))
        return [rule.after(at) for rule in self.rules([*axes[:-2], axes[-1]], good, reached, row)]

    def _intervals(self, scale: Scale, row: int, good: Array, reached: Array) -> list[Rule]:
        points, edges = scale.points[row], scale.edges[row]
        count = (len(edges) - 1) * scale.order

        def at_point(place: int) -> Rule:
            return self.actions[int(good[place].argmax())].after(
                _on(scale, equals=float(points[place]))
            )

        rules = [at_point(place) for place in range(count, len(points)) if reached[place]]
        # A certain value goes with those below it, as `at_most` says, or has a rule of its own.
        joined, atoms = good[:count].copy(), scale.atoms[scale.atoms < count]
        joined[atoms] = np.where(atoms[:, None] > 0, good[atoms - 1], good[atoms])
        above = None
        for start, end, action in runs(joined) if reached[:count].any() else ():
            at_most = None
            if end < count:
                at_edge = end % scale.order == 0
                at_most = float(
                    edges[end // scale.order] if at_edge else points[end - 1 : end + 1].mean()
                )
            for place in atoms[(atoms >= start) & (atoms < end) & ~good[atoms, action]]:
                rules.insert(0, at_point(place))
            rules.append(self.actions[action].after(_on(scale, above=above, at_most=at_most)))
            above = at_most
        return rules


def _on(scale: Scale, **bounds: float | None) -> Condition:
    return Condition(scale.name, None, spread=scale.spread, sampled=False, **bounds)


def ordered_values(axis: str, states: tuple[str, ...]) -> list[float] | None:
    """The values of a quantity, or of many states that are rising numbers."""
    return _as_numbers(states, isinstance(axis, Listed | Sampled))


@lru_cache(maxsize=64)  # every period asks again
def _as_numbers(states: tuple[str, ...], is_quantity: bool) -> list[float] | None:
    if is_quantity:
        return [*map(float, states)]
    values = [x for x in map(parse_number, states) if x is not None] if states[_FEW_STATES:] else []
    return values if values and len(values) == len(states) and (np.diff(values) > 0).all() else None


def _ranges(
    axis: str, states: Sequence[str], values: list[float], each: Sequence[tuple[Rule, ...]]
) -> list[Rule]:
    """The rules for each stretch of values that share them. A value that is never met has none."""
    stretches: list[list[int]] = []
    for place, rules in enumerate(each):
        if rules and stretches and each[stretches[-1][0]] == rules:
            stretches[-1].append(place)
        elif rules:
            stretches.append([place])
    (name,), rules_in_order = names_in([axis]), []
    for places, following in zip(stretches, [*stretches[1:], None], strict=True):
        first, last = places[0], places[-1]
        above = values[first - 1] if places is not stretches[0] else None
        at_most = values[following[0] - 1] if following else None
        condition = Condition(name, None, None, above, at_most, None, values[first], values[last])
        if not isinstance(axis, Listed):
            condition = replace(condition, states=tuple(states[i] for i in places))
        elif first == last and (values == [0, 1] or None not in (above, at_most)):
            condition = Condition(name, equals=values[first])
        rules_in_order += [rule.after(condition) for rule in each[first]]
    return rules_in_order
