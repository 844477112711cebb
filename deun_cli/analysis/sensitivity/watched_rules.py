"""The rules of some decisions, as columns that a sweep can watch."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from deun_cli.analysis.evaluation.policies import is_shown
from deun_cli.analysis.question import Question
from deun_cli.engine.solution import FIRST, Solution
from deun_cli.model.factor import (
    CASE,
    Array,
    Axis,
    Factor,
    Listed,
    Reading,
    names_in,
    one_hot,
    stack,
)

_HISTORY: Axis = ("history", "")
_OPTION: Axis = ("option", "")
_MOST_HISTORIES, _MOST_DECISIONS = 5000, 30


@dataclass(frozen=True)
class WatchedRules:
    """The histories in which some decisions are taken, under each of the policies compared.

    `places` has, for each decision, its histories as positions on the axes of its table. Over all
    the histories in turn, `decisions` has whose each is, `labels` what is then known, and `under`
    the policies that lead to it. `states` has the labels on the axes. Where the rules are `ranked`,
    their tables say which option is best but not by how much.
    """

    places: dict[str, dict[Axis, Factor]]
    sizes: dict[str, dict[Axis, int]]
    decisions: list[str]
    labels: list[dict[str, str]]
    under: Array
    width: int
    ranked: bool
    unwatched: tuple[str, ...]
    states: Mapping[str, tuple[str, ...]]

    def action_values(self, solution: Solution, count: int) -> Array:
        """By case, history and option. NaN for a rule that has changed its shape."""
        values, start = np.full((count, len(self.decisions), self.width), -np.inf), 0
        for name, histories in Counter(self.decisions).items():
            sizes = self.sizes[name]
            rows = values[:, start : (start := start + histories), : sizes[name]]
            table = _table(solution, name, sizes[name])
            table = table and self._relabelled(table, solution)
            if table and all(sizes.get(a) == n for a, n in table.sizes.items() if a != CASE):
                shape = {CASE: count, _HISTORY: rows.shape[1], name: sizes[name]}
                rows[:] = table.pick(self.places[name]).spread(shape).values
            else:
                rows[:] = np.nan
        return values

    def _relabelled(self, table: Factor, solution: Solution) -> Factor:
        """With the values of a quantity that are watched, where a variant lists others."""
        for axis in (x for x in table.axes if isinstance(x, Listed) and x in self.states):
            listed = solution.network.states.get(axis) or solution.policy().tables.states[axis]
            if listed != self.states[axis]:
                place_of = {label: place for place, label in enumerate(listed)}
                places = Factor((axis,), np.array([place_of.get(x, -1) for x in self.states[axis]]))
                table = table.pick({axis: places}) + places.map(
                    lambda x: np.where(x < 0, np.nan, 0)
                )
        return table


def _table(solution: Solution, name: str, options: int) -> Factor | None:
    """A decision's action values, or else 1 for the option that it takes where it is reached."""
    if values := solution.action_values.get(name):
        return values.at({FIRST: -1})
    if not (rule := solution.policy().tables.rules.get(name)):
        return None
    taken = Factor((*rule.action.axes, name), one_hot(rule.action.values, options))
    return taken + rule.reached.map(lambda reached: np.where(reached, 0.0, np.nan))


def watched_rules(question: Question, options: Sequence[int | None]) -> WatchedRules:
    """Those of the later decisions after some first options or, for None, of the best policy.

    A rule with a threshold is not watched: it moves with any input, and has no one switch.
    """
    solution, first, listed = question.solution, str(question.decision), question.network.listed
    names = [name for name in listed if name != first or None in options]
    names = [name for name in names if is_shown(question.network, name)]
    places, sizes, decisions = {}, {}, list[str]()
    labels, under = list[dict[str, str]](), [np.empty((0, len(options)), dtype=bool)]
    # That the best first option is taken goes without saying.
    usual = None if None in options else (first, question.options[question.ranked()[0]])
    states: Mapping[str, tuple[str, ...]] = {}
    ranked, valued = False, [name for name in names if name in solution.action_values]
    for name in (name for name in names if name not in valued[_MOST_DECISIONS:]):
        table = _table(solution, name, len(listed[name].options))
        if not table or any(isinstance(axis, Reading) for axis in table.axes):
            continue
        axes = {axis: size for axis, size in table.sizes.items() if axis != name}
        reached = stack(_OPTION, [_reached(question, x, name, axes) for x in options])
        rows = np.argwhere(reached.values.any(axis=0))
        if not 0 < len(rows) <= _MOST_HISTORIES - len(decisions):
            continue
        places[name] = {a: Factor((_HISTORY,), x) for a, x in zip(axes, rows.T, strict=True)}
        sizes[name] = table.sizes
        decisions += [name] * len(rows)
        states = solution.policy().tables.states
        known = [
            (i, axis) for i, axis in enumerate(axes) if isinstance(axis, str) and axis in states
        ]
        for row in rows:
            label = {names_in([axis])[0]: states[axis][row[i]] for i, axis in known}
            labels.append({x: state for x, state in label.items() if (x, state) != usual})
        shape = {_HISTORY: len(rows), _OPTION: len(options)}
        under.append(reached.pick(places[name]).spread(shape).values > 0)
        ranked |= name not in valued or FIRST in solution.action_values[name].axes
    width = max((each[name] for name, each in sizes.items()), default=1)
    unwatched = tuple(name for name in names if name not in places)
    return WatchedRules(
        places, sizes, decisions, labels, np.concatenate(under), width, ranked, unwatched, states
    )


def _reached(question: Question, option: int | None, name: str, axes: dict[Axis, int]) -> Factor:
    """The histories on some axes in which a decision is taken, after a first option."""
    first = str(question.decision)
    # Where decisions forget, a sweep has the rules of the best policy alone.
    policy = question.policy(None if question.network.forgets else option)
    reached = policy.tables.rules[name].reached
    if option is not None and first in axes:
        reached = reached * Factor((first,), np.arange(axes[first]) == option)
    return reached.reduce(np.any, set(reached.axes).difference(axes)).spread(axes)
