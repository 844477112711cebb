"""Where a controller goes when it is followed, and that as a plan for a person."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.controller import Controller
from deun_cli.engine.decide.dynamic.beliefs.pomdp import FIRST_BLOCK, ByBlock
from deun_cli.engine.decide.dynamic.beliefs.process import Context, Process
from deun_cli.engine.decide.dynamic.beliefs.values import Values
from deun_cli.engine.decide.dynamic.rulebook import labels_of
from deun_cli.engine.policy import PlanLine
from deun_cli.model.factor import Repeated, names_in
from deun_cli.model.formulas.expressions import postorder

Node = tuple[int, int, int, int]  # the places of its course and its layer, its block, its number
Paths = dict[Node, list[tuple[tuple[str, ...], Node | None]]]
# What follows some events: a step or None, or else a name with what follows each of its labels.
Branching = Any


class Course(NamedTuple):
    """A controller that is followed in a context.

    For each layer, `live` marks by block, leaf and node what can then happen.
    """

    context: Context
    controller: Controller
    values: Values
    live: list[ByBlock]


def live_leaves(
    controller: Controller, first: tuple[int, int], options: Sequence[int]
) -> list[ByBlock]:
    """Marks what can happen in each layer, if the `first` open decision takes some options."""
    pomdp, layers = controller.pomdp, controller.layers
    states, by_layer = {FIRST_BLOCK: pomdp.start[None] > 0}, list[ByBlock]()
    for place, layer in enumerate(layers):
        following = layers[min(place + 1, len(layers) - 1)]
        repeats = following is layer and pomdp.endless
        while True:
            live, reached = ByBlock(), {x: y.copy() for x, y in states.items() if repeats}
            for block, own in states.items():
                moves, plans = pomdp.periods[layer.period][block], layer.plans[block]
                taken = moves.tree.on_policy(plans.choices)[-1]
                if options and place == first[0]:
                    taken = moves.tree.on_policy(plans.choices, {first[1]: options})[-1]
                onward = (moves.next_masses(own) > 0) & taken[..., None]
                live[block] = np.asarray(onward.any(axis=2))
                for target, leaves in moves.tree.by_target.items():
                    leaf, node, state = np.nonzero(onward[leaves])
                    if len(leaf) and (repeats or following is not layer):
                        marks = np.zeros(following.masses[target].shape, dtype=bool)
                        marks = reached.setdefault(target, marks)
                        marks[plans.successors[leaves[leaf], node], state] = True
            is_settled = sum(map(np.sum, reached.values())) == sum(map(np.sum, states.values()))
            states = reached
            if is_settled or not repeats:
                break
        by_layer.append(live)
    return by_layer


def called(name: str) -> str:
    """A node as a formula of the periods names it."""
    (owner,) = names_in([name])
    return f"previous({owner})" if isinstance(name, Repeated) and name.lag else owner


def plan_lines(process: Process, courses: Sequence[Course]) -> tuple[PlanLine, ...]:
    """The nodes that are reached as numbered steps, with one step for those that act alike."""
    events = [*dict.fromkeys(process.knowledge.events)]
    names, chosen = [*map(called, events)], {*process.knowledge.sights}
    paths = _paths(process, courses, events)
    kinds: dict[Node | None, int | None] = {None: None}
    if process.loop.endless:
        kinds |= dict.fromkeys(paths, 0)
    # Backward, one pass settles periods that end. Without end, kinds split until none does.
    count, shapes = -1, dict[Hashable, int]()
    while count < (count := len(shapes)):
        shapes, earlier = {}, dict(kinds) if process.loop.endless else kinds
        for node in sorted(paths, key=lambda node: -node[1]):
            ends = [(labels, earlier[following]) for labels, following in paths[node]]
            period = None if process.loop.endless else node[1] + 1
            shape = (
                period,
                _branching(names, ends, chosen),
                earlier.get(node) if period is None else 0,
            )
            kinds[node] = shapes.setdefault(shape, len(shapes))
        if not process.loop.endless:
            break
    known = [axis for axis in process.context if isinstance(axis, str)]
    starts = [
        (
            [labels_of(process.network, x, np.array([course.context[x]]))[0] for x in known],
            kinds[place, 0, FIRST_BLOCK, 0],
        )
        for place, course in enumerate(courses)
    ]
    start = _branching(names_in(known), starts, set())
    examples = {kind: node for node, kind in kinds.items() if node}
    steps, lines = dict[int | None, int](), list[PlanLine]()

    def write(step: int, period: int | None, branching: Branching) -> None:
        for path, kind in _flattened(branching):
            if kind is not None and kind not in steps:
                steps[kind] = len(steps) + 1
                waiting.append(kind)
            lines.append(PlanLine(step, period, path, steps.get(kind)))

    waiting: list[int] = []
    write(0, None, start)
    for kind in waiting:
        node = examples[kind]
        ends = [(labels, kinds[following]) for labels, following in paths[node]]
        period = None if process.loop.endless else node[1] + 1
        write(steps[kind], period, _branching(names, ends, chosen))
    return tuple(line for line in lines if line.step or line.events)


def _paths(process: Process, courses: Sequence[Course], events: list[Repeated]) -> Paths:
    """For each node that is reached: the labels of each way through its period, and the next."""
    labels = {
        block: [
            *zip(
                *(
                    labels_of(process.network, x, process.columns[x][layout.tree.leaves.rows])
                    for x in events
                ),
                strict=True,
            )
        ]
        for block, layout in process.layouts.items()
    }
    paths: Paths = {}
    for place, course in enumerate(courses):
        last = len(course.live) - 1
        for depth, (layer, live) in enumerate(
            zip(course.controller.layers, course.live, strict=True)
        ):
            for block, marks in live.items():
                targets = process.layouts[block].tree.targets.tolist()
                for node, leaf in np.argwhere(marks.T).tolist():
                    number = int(layer.plans[block].successors[leaf, node])
                    following = (place, min(depth + 1, last), targets[leaf], number)
                    own = paths.setdefault((place, depth, block, node), [])
                    own.append((labels[block][leaf], following))
    ended = len(courses[0].live) - 1 if not process.loop.endless else -1
    later = _that_matter(courses, paths)
    return {
        node: [(path, x if node[1] != ended and x in later else None) for path, x in own]
        for node, own in paths.items()
        if node in later or not node[1]
    }


def _that_matter(courses: Sequence[Course], paths: Paths) -> set[Node]:
    """The nodes at which, or after which, some choice makes a difference."""
    sources: dict[Node | None, list[Node]] = {}
    for node, own in paths.items():
        for _, following in own:
            sources.setdefault(following, []).append(node)

    def matters(node: Node) -> bool:
        controller = courses[node[0]].controller
        moves = controller.pomdp.periods[controller.layers[node[1]].period][node[2]]
        return not all(marks.all() for marks in moves.indifferent)

    return set(postorder(filter(matters, paths), lambda node: sources.get(node, ())))


def _branching(
    names: Sequence[str], ends: Iterable[tuple[Sequence[str], int | None]], chosen: set[str]
) -> Branching:
    """Some paths as a tree, without what is seen and changes nothing."""
    if not names:
        return next(iter(ends))[1]
    parts: dict[str, list[tuple[Sequence[str], int | None]]] = {}
    for labels, end in ends:
        parts.setdefault(labels[0], []).append((labels[1:], end))
    alike: dict[Branching, list[str]] = {}
    for label, own in parts.items():
        alike.setdefault(_branching(names[1:], own, chosen), []).append(label)
    if len(alike) == 1 and names[0] not in chosen:
        return next(iter(alike))
    return names[0], tuple((tuple(labels), below) for below, labels in alike.items())


def _flattened(branching: Branching) -> list[tuple[Mapping[str, tuple[str, ...]], int | None]]:
    if not isinstance(branching, tuple):
        return [({}, branching)]
    name, branches = branching
    return [({name: labels, **path}, end) for labels, x in branches for path, end in _flattened(x)]
