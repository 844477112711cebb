"""The rules of the later decisions, as columns that a sweep can watch."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from deun_cli.analysis.evaluation.policies import follow
from deun_cli.analysis.question import Question
from deun_cli.engine.solution import Solution
from deun_cli.engine.solve import joint
from deun_cli.model.factor import CASE, Array, Axis, Factor, Reading, names_in
from deun_cli.model.network import discrete

_HISTORY: Axis = ("history", "")
_MOST_HISTORIES, _MOST_DECISIONS = 5000, 30


@dataclass(frozen=True)
class LaterRules:
    """The histories in which a later decision is taken, under each first option's best policy.

    `places` has, for each decision, its histories as positions on the axes of its policy. Over all
    the histories in turn, `decisions` has whose each is, `labels` what is then known, and `under`
    the first options that lead to it. Where the rules are `ranked`, their tables say which option
    is best but not by how much.
    """

    places: dict[str, dict[Axis, Factor]]
    sizes: dict[str, dict[Axis, int]]
    decisions: list[str]
    labels: list[dict[str, str]]
    under: Array
    width: int
    ranked: bool
    unwatched: tuple[str, ...]

    def worths(self, solution: Solution, count: int) -> Array:
        """By case, history and option. NaN for a policy that has changed its shape."""
        tables, start = _tables(solution) if self.places else {}, 0
        found = np.full((count, len(self.decisions), self.width), -np.inf)
        for name, histories in Counter(self.decisions).items():
            sizes = self.sizes[name]
            rows = found[:, start : (start := start + histories), : sizes[name]]
            table = tables.get(name)
            if table and all(sizes.get(a) == n for a, n in table.sizes.items() if a != CASE):
                shape = {CASE: count, _HISTORY: rows.shape[1], name: sizes[name]}
                rows[:] = table.pick(self.places[name]).spread(shape).values
            else:
                rows[:] = np.nan
        return found


def later_rules(question: Question) -> LaterRules:
    """A rule with a threshold is not watched: it moves with any input, and has no one switch."""
    solution, first, count = question.solution, str(question.decision), len(question.options)
    later = list(question.network.decisions)[1:]
    tables = _tables(solution) if later else {}
    places, sizes, decisions, under = {}, {}, list[str](), [np.empty((0, count), dtype=bool)]
    labels: list[dict[str, str]] = []
    states = solution.network.states | {n: d.options for n, d in question.network.decisions.items()}
    states |= solution.repeated.states if solution.repeated else {}
    for name, reached in _reached(solution, {n: tables[n] for n in later if n in tables}, first):
        reached = reached.spread({first: count})
        rest = Factor(reached.axes[1:], reached.values.any(axis=0))
        own = reached if first in tables[name].axes else rest
        if 0 < len(rows := np.argwhere(own.values)) <= _MOST_HISTORIES - len(decisions):
            places[name] = {
                a: Factor((_HISTORY,), x) for a, x in zip(own.axes, rows.T, strict=True)
            }
            sizes[name] = tables[name].sizes
            decisions += [name] * len(rows)
            known = [
                (own.axes.index(a), a) for a in discrete(own.axes) if a != first and a in states
            ]
            labels += [{names_in([a])[0]: states[a][row[i]] for i, a in known} for row in rows]
            if own is reached:
                under.append(np.eye(count, dtype=bool)[rows[:, 0]])
            else:
                shape = {_HISTORY: len(rows), first: count}
                under.append(reached.pick(places[name]).spread(shape).values)
    width = max((each[name] for name, each in sizes.items()), default=1)
    ranked = bool(solution.repeated or solution.forced)
    unwatched = tuple(name for name in later if name not in places)
    return LaterRules(
        places, sizes, decisions, labels, np.concatenate(under), width, ranked, unwatched
    )


def _tables(solution: Solution) -> dict[str, Factor]:
    if repeated := solution.repeated:
        own = {name: good * 1.0 for name, (good, *_) in repeated.rules.items()}
        return repeated.rest.policies | own
    return solution.policies


def _reached(
    solution: Solution, tables: dict[str, Factor], first: str
) -> Iterator[tuple[str, Factor]]:
    """Each decision that can be watched, with the histories that the best policies lead to."""
    rules = solution.repeated.rules if solution.repeated else {}
    names = [
        n for n, table in tables.items() if not any(isinstance(a, Reading) for a in table.axes)
    ]
    yield from ((name, rules[name].reached) for name in names if name in rules)
    plain = [name for name in names if name not in rules][:_MOST_DECISIONS]
    if not plain:
        return
    decision = solution.network.decisions[first]
    whole = decision.observes or solution.forced
    options = [None] if whole else range(len(decision.options))
    networks = [follow(solution, option).network for option in options]
    for name in plain:
        axes = [a for a in discrete(tables[name].axes) if a != name and (whole or a != first)]
        each = [
            joint(network, axes).along(tuple(axes)) > 0 if axes else np.array(True)
            for network in networks
        ]
        yield name, Factor(tuple(axes), each[0]) if whole else Factor((first, *axes), each)
