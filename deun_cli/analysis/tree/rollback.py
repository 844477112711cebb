"""Folds the table of histories into a tree, without what is certain or no longer matters."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from deun_cli.analysis.evaluation.choices import choices
from deun_cli.analysis.evaluation.ranking import all_warnings
from deun_cli.analysis.evaluation.rules import Condition
from deun_cli.analysis.leading_items import among_best_items
from deun_cli.analysis.question import Question
from deun_cli.analysis.result import Result
from deun_cli.engine.expect import Step, histories
from deun_cli.model.factor import Array, Listed, names_in
from deun_cli.model.resolve.objective import Objective
from deun_cli.phrases import BY_THE_RULES

READABLE_ENDS = 48
_IMPOSSIBLE = 1e-14  # a share of its fork's mass that only rounding gives a branch
_NO_RISK = 1e-7
_LISTED_STATES = 8  # values of a quantity; more are joined where they lead to the same choices


@dataclass(frozen=True)
class Branch:
    """An option or a state as its `label`, or else a `condition` on a quantity."""

    label: str
    then: "Fork"
    chance: float | None = None
    best: bool = False
    condition: Condition | None = None
    amounts: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Fork:
    """`kind` is "decision", "chance", "end", or "cut" where more would follow.

    `value` is the expected utility from here on, under the best policy.
    """

    kind: str
    value: float
    error: float
    name: str = ""
    branches: tuple[Branch, ...] = ()

    def forks(self) -> Iterator["Fork"]:
        yield self
        for branch in self.branches:
            yield from branch.then.forks()

    @property
    def ends(self) -> int:
        return sum(not fork.branches for fork in self.forks())

    @property
    def depth(self) -> int:
        return max((1 + branch.then.depth for branch in self.branches), default=0)

    def cut(self, depth: int) -> "Fork":
        if not self.branches:
            return self
        if not depth:
            return replace(self, kind="cut", branches=())
        return replace(
            self, branches=tuple(replace(x, then=x.then.cut(depth - 1)) for x in self.branches)
        )

    def is_like(self, other: "Fork", slack: float) -> bool:
        if (self.kind, self.name, len(self.branches)) != (
            other.kind,
            other.name,
            len(other.branches),
        ):
            return False
        return abs(self.value - other.value) <= slack + self.error + other.error and all(
            (x.label, x.condition, x.best, x.amounts) == (y.label, y.condition, y.best, y.amounts)
            and abs((x.chance or 0.0) - (y.chance or 0.0)) <= 1e-7
            and x.then.is_like(y.then, slack)
            for x, y in zip(self.branches, other.branches, strict=True)
        )


@dataclass(frozen=True, kw_only=True)
class DecisionTree(Result):
    """Unless it is `whole`, it is cut by depth. It is `averaged` if quantities lie past its ends.

    It `forgets` if, for that reason, some best branch is not the one with the highest value.
    """

    root: Fork
    whole: bool
    averaged: bool
    sampled: bool
    forgets: bool
    span: float
    objective: Objective | None


def decision_tree(question: Question, depth: int | None = None) -> DecisionTree:
    """To a depth, or else as deep as can be read."""
    question.model.require()
    question = among_best_items(question)
    found, network = (
        histories(question.network, question.solution, question.settings),
        question.solution.network,
    )
    root = _Folder(network.corners.span, found.whole).fork(found.steps, found.table, {})
    root, full = _with_amounts(question, root), root.depth + 1
    fitting = (d for d in range(full, 0, -1) if root.cut(d).ends <= READABLE_ENDS)
    shown = root.cut(next(fitting, 1) if depth is None else depth)
    used, named = (
        question.listed_network.pruned(),
        set(names_in(step.name for step in found.steps if not step.scale)),
    )
    noisy = [*used.drawn, *(name for name, x in used.normals.items() if x.sd.values.any())]
    return DecisionTree(
        model=question.model.name,
        warnings=all_warnings(question),
        root=shown,
        whole=found.whole and shown.depth == root.depth,
        averaged=not named.issuperset(noisy),
        sampled=found.sampled,
        forgets=question.listed_network.forgets and any(map(_passes_over, shown.forks())),
        span=network.corners.span,
        objective=question.model.objective,
    )


def _passes_over(fork: Fork) -> bool:
    better = (
        x.then.value - x.then.error > fork.value + fork.error for x in fork.branches if not x.best
    )
    return fork.kind == "decision" and any(better)


def _with_amounts(question: Question, root: Fork) -> Fork:
    """Each first option with its own best amounts; or else they are a decision before all."""
    if not (amounts := choices(question)):
        return root
    if root.kind == "decision" and root.name == question.decision and not question.observed_first:
        own = (choices(question, question.options.index(x.label)) or {} for x in root.branches)
        pairs = zip(root.branches, own, strict=True)
        return replace(root, branches=tuple(replace(x, amounts=y) for x, y in pairs))
    branch = Branch("", root, best=True, amounts=amounts)
    return Fork("decision", root.value, root.error, ", ".join(amounts), (branch,))


@dataclass(frozen=True)
class _Folder:
    """A table has the mass, the utility, its error and the breaches, and then an axis a step."""

    span: float
    whole: bool

    def fork(self, steps: list[Step], table: Array, path: Mapping[str, int]) -> Fork:
        """`path` has the branch that was taken at each earlier step."""
        if steps and (amounts := steps[0].amounts):
            then, amount = self.fork(steps[1:], table[:, 0], path), float(amounts.at(path))
            branch = Branch("", then, best=True, amounts={steps[0].name: amount})
            branch = Branch(BY_THE_RULES, then, best=True) if np.isinf(amount) else branch
            fork = Fork("decision", then.value, then.error, steps[0].name, (branch,))
            return then if np.isnan(amount) else fork
        mass, utility, error, risk = table.reshape(4, -1)
        value, miss = utility.sum() / mass.sum(), error.sum() / mass.sum()
        level = np.abs(utility - value * mass) <= error + (miss + 1e-11 * self.span) * mass
        if not steps or (level.all() and not risk.any() and not any(x.amounts for x in steps)):
            # After a step that changes nothing, it may be that none does.
            return Fork("end" if self.whole or steps else "cut", float(value), float(miss))
        step, parts = steps[0], list(_branches(steps, table))
        masses = np.array([part[0].sum() for *_, part in parts])
        if step.decided:
            best = int(masses.argmax())
            kept = [
                i for i, (*_, x) in enumerate(parts) if i == best or not _is_ruled_out(steps[1:], x)
            ]
            best, parts = kept.index(best), [parts[i] for i in kept]
        thens = [self.fork(steps[1:], x, {**path, step.name: i}) for _, _, i, x in parts]
        slack, name = 1e-11 * self.span, names_in([step.name])[0]
        forced = step.decided and len(thens) == 1 < len(step.states)
        if not forced and all(then.is_like(thens[0], slack) for then in thens[1:]):
            return thens[0]
        if step.decided:
            top = thens[best]
            ties = (abs(x.value - top.value) <= slack for x in thens)
            rows = zip(parts, thens, ties, strict=True)
            branches = tuple(Branch(label, then, best=tie) for (label, *_), then, tie in rows)
            return Fork("decision", top.value, top.error, name, branches)
        shares = masses / masses.sum()
        value, miss = shares @ [(then.value, then.error) for then in thens]
        events = zip(parts, thens, shares.tolist(), strict=True)
        branches = tuple(Branch(label, then, p, condition=x) for (label, x, *_), then, p in events)
        return Fork("chance", float(value), float(miss), name, branches)


def _is_ruled_out(steps: list[Step], table: Array) -> bool:
    """Whether the best policy from here on breaks a requirement."""
    if not table[3].any():
        return False
    mass, risk = table[0], table[3] / np.where(table[0] > 0, table[0], 1.0)
    for step in reversed(steps):
        if step.decided:
            risk = np.take_along_axis(risk, mass.argmax(axis=-1)[..., None], -1)[..., 0]
        else:
            risk = (
                np.where(mass > 0, risk, 0.0).max(axis=-1)
                if step.scale is None
                else (risk * mass).sum(-1) / np.maximum(mass.sum(-1), 1e-300)
            )
        mass = mass.sum(axis=-1)
    return bool(risk > _NO_RISK)


def _branches(
    steps: list[Step], table: Array
) -> Iterator[tuple[str, Condition | None, int, Array]]:
    """The possible branches of the first step, each with a state and its part of the table."""
    step, masses = steps[0], table[0].reshape(table.shape[1], -1).sum(axis=1)
    possible = np.flatnonzero(masses > _IMPOSSIBLE * masses.sum()).tolist()
    many = isinstance(step.name, Listed) and len(possible) > _LISTED_STATES
    if step.scale is None and (not many or any(x.amounts for x in steps)):
        yield from ((step.states[i], None, i, table[:, i]) for i in possible)
        return
    groups = _alike(steps, table[0], possible)
    for group, condition in zip(groups, _conditions(step, groups, masses), strict=True):
        yield "", condition, group[0], table[:, group].sum(axis=1)


def _alike(steps: list[Step], mass: Array, states: list[int]) -> list[list[int]]:
    """The longest stretches of a quantity's states after which every choice is the same."""
    choices = [np.zeros((len(mass), 1), dtype=int)]
    for step in reversed(steps[1:]):
        total = mass.sum(axis=-1)
        if step.decided:
            choices.append(np.where(total > 0, mass.argmax(axis=-1), -1).reshape(len(mass), -1))
        mass = total
    scale, taken = steps[0].scale, np.hstack(choices)
    smooth = (scale.edges.shape[1] - 1) * scale.order if scale else len(taken)
    groups, shared = [[states[0]]], taken[states[0]]
    for state in states[1:]:
        own = taken[state]
        if state < smooth and ((own == shared) | (np.minimum(own, shared) < 0)).all():
            groups[-1].append(state)
            shared = np.maximum(own, shared)
        else:
            groups.append([state])
            shared = own
    return groups


def _conditions(step: Step, groups: list[list[int]], masses: Array) -> Iterator[Condition]:
    name, scale = names_in([step.name])[0], step.scale
    if scale is None:
        tops, spread, smooth = np.array([*map(float, step.states)]), None, len(step.states)
    else:
        points, edges = scale.points[0], scale.edges[0]
        smooth, spread = (len(edges) - 1) * scale.order, scale.spread
        tops = np.append((points[1:] + points[:-1]) / 2, np.inf)
        tops[scale.order - 1 : smooth : scale.order] = edges[1:]
    above, last = None, max((i for i, x in enumerate(groups) if x[0] < smooth), default=-1)
    for place, group in enumerate(groups):
        likeliest = group[int(masses[group].argmax())]
        sure = masses[likeliest] > (1 - 1e-6) * masses[group].sum()
        at_most = float(tops[group[-1]]) if place < last else None
        if scale and (group[0] >= smooth or (sure and likeliest in scale.atoms)):
            yield Condition(name, equals=float(scale.points[0, likeliest]), spread=spread)
        elif scale:
            yield Condition(name, above=above, at_most=at_most, spread=spread)
        else:
            least, greatest = tops[[group[0], group[-1]]].tolist()
            yield Condition(name, above=above, at_most=at_most, least=least, greatest=greatest)
        above = at_most
