"""A policy with finitely many memories, made from the vectors, and what it earns.

A *node* of the controller is a plan for one period, which names the next node at each leaf. In the
first periods each belief has a node of its own, so that what follows any option there is the best.
Later, the beliefs that share a vector share a node.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.endless import ended_states, stationary_vectors
from deun_cli.engine.decide.dynamic.beliefs.pomdp import (
    FIRST_BLOCK,
    Arrivals,
    ByBlock,
    Plans,
    Pomdp,
    best_vectors,
    gathered,
    merged,
    normalised,
)
from deun_cli.engine.decide.dynamic.beliefs.values import Values
from deun_cli.engine.numerics.markov_chains import sums
from deun_cli.model.factor import Array
from deun_cli.refusals import Unsupported

# While there are so few beliefs, for up to so many periods, each has a node.
_OWN_NODES, _OWN_PERIODS = 40, 6
_ASTRAY = 1e-3  # the weight of what follows a later option that is not taken
_FOLLOWED_PERIODS = 60
_MOST_OWN_NODES = 4096  # where they must, since the first open decision is still to come


class Layer(NamedTuple):
    """The nodes of one period, by block. `period` is the place of its moves.

    `masses` has for each node the chance of it and of each state, up to a factor. `followed` marks
    the leaves at which the successors hold.
    """

    period: int
    plans: dict[int, Plans]
    masses: ByBlock
    followed: ByBlock


@dataclass(frozen=True)
class Controller:
    """A policy with finitely many memories, as a layer of nodes for each period.

    Its last layer leads to itself if the periods are endless. The first `exact` layers have a node
    for each belief that any options lead to.
    """

    pomdp: Pomdp
    layers: list[Layer]
    exact: int

    @cached_property
    def earned(self) -> list[ByBlock]:
        """For each layer, and then for what follows it, the value of each node in each state."""
        pomdp, layers = self.pomdp, self.layers
        vectors = [ByBlock()]
        if pomdp.endless:
            period = pomdp.periods[-1]
            vectors = [stationary_vectors(period, layers[-1].plans, ended_states(period))] * 2
        for layer in reversed(layers[: len(layers) - pomdp.endless]):
            vectors.append(self._backed_up(layer, layer.plans, vectors[-1]))
        return vectors[::-1]

    def _backed_up(self, layer: Layer, plans: dict[int, Plans], later: ByBlock) -> ByBlock:
        moves = self.pomdp.periods[layer.period]
        return {block: moves[block].vectors(own, later) for block, own in plans.items()}

    @property
    def width(self) -> int:
        """The most nodes in a layer that is not exact."""
        shared = self.layers[self.exact :]
        return max((sum(map(len, layer.masses.values())) for layer in shared), default=0)

    @property
    def value(self) -> float:
        return float(self.earned[0][FIRST_BLOCK][0] @ self.pomdp.start)

    def value_after(self, period: int, decision: int, option: int) -> float:
        """Its value if one decision, in an exact layer, takes an option whatever is seen."""
        plans = {}
        for block, own in self.layers[period].plans.items():
            choices = list(own.choices)
            choices[decision] = np.full_like(choices[decision], option)
            plans[block] = own._replace(choices=choices)
        vectors = self._backed_up(self.layers[period], plans, self.earned[period + 1])
        for layer in reversed(self.layers[:period]):
            vectors = self._backed_up(layer, layer.plans, vectors)
        return float(vectors[FIRST_BLOCK][0] @ self.pomdp.start)

    def allows(self, period: int, decision: int, option: int) -> bool:
        """Whether that option is barred after nothing that can be seen."""
        for block, masses in self.layers[period].masses.items():
            moves = self.pomdp.periods[period][block]
            is_met = moves.tree.by_fork(moves.next_masses(masses).sum(axis=(1, 2)))[decision]
            if moves.barred and moves.barred[decision][is_met.any(axis=1), option].any():
                return False
        return True


def controller_of(pomdp: Pomdp, values: Values, first_open: int, most: int) -> Controller:
    """Follows the beliefs forward. Past the exact layers, each has about so many nodes at most."""
    masses = beliefs = {FIRST_BLOCK: pomdp.start[None]}
    layers, exact, last = list[Layer](), 1, len(pomdp.periods) - 1
    while True:
        period = min(len(layers), last)
        moves, later = pomdp.periods[period], values.vectors(pomdp.after(period))
        plans = {block: moves[block].best_plans(x, later) for block, x in beliefs.items()}
        is_exact = exact > len(layers)
        taken = {x: moves[x].tree.on_policy(own.choices)[-1] for x, own in plans.items()}
        followed = {block: leaves | is_exact for block, leaves in taken.items()}
        layer = Layer(period, plans, masses, followed)
        layers.append(layer)
        if period == last and not pomdp.endless:
            return Controller(pomdp, layers, exact)
        arrivals = [*pomdp.next_beliefs(period, masses, followed)]
        if is_exact and len(layers) > first_open + 1:
            arrivals = [x.weighted(np.where(taken[x.source], 1.0, _ASTRAY)) for x in arrivals]
        if is_exact and (own := _own_nodes(layer, arrivals, len(layers), first_open)):
            masses, exact = own, exact + 1
            beliefs = {block: normalised(x) for block, x in masses.items()}
        elif pomdp.endless and len(layers) >= last:
            layers.append(_repeating(pomdp, layer, arrivals, values, most))
            return Controller(pomdp, layers, exact)
        else:
            masses, beliefs = _shared_nodes(pomdp, layer, arrivals, values, most)
        whole = sum(float(x.sum()) for x in masses.values()) or 1.0
        masses = {block: x / whole for block, x in masses.items()}


def _own_nodes(
    layer: Layer, arrivals: list[Arrivals], depth: int, first_open: int
) -> ByBlock | None:
    """The mass of each next belief, to which the layer then leads. None if they are too many."""
    kinds = {block: merged(masses) for block, masses in gathered(arrivals).items()}
    count = sum(len(masses) for masses, _ in kinds.values())
    if depth <= first_open and count > _MOST_OWN_NODES:
        raise Unsupported("too much is observed before the first decision that is not given")
    if depth > first_open and (count > _OWN_NODES or depth >= _OWN_PERIODS):
        return None
    _lead(layer, arrivals, {block: nodes for block, (_, nodes) in kinds.items()})
    return {block: masses for block, (masses, _) in kinds.items()}


def _shared_nodes(
    pomdp: Pomdp, layer: Layer, arrivals: list[Arrivals], values: Values, most: int
) -> tuple[ByBlock, ByBlock]:
    """The mass and the witness of each vector that a layer leads to, which become its nodes.

    If those are too many, the rarest give way to the best of the others.
    """
    envelopes, arrived = values.periods[pomdp.after(layer.period)], gathered(arrivals)
    parts: dict[int, list[Array]] = {block: [] for block in arrived}
    for each in arrivals:
        parts[each.target].append(layer.plans[each.source].successors[each.leaves, each.columns])
    wanted = {block: np.concatenate(places) for block, places in parts.items()}
    weights = {x: np.bincount(wanted[x], masses.sum(axis=1)) for x, masses in arrived.items()}
    masses, witnesses, nodes = {}, {}, {}
    for block, kept in _heaviest(weights, most).items():
        vectors = envelopes[block].vectors
        # In a steady order, the periods that act alike have the same tables.
        kept = kept[np.lexsort((vectors[kept] - vectors[kept].mean(axis=1, keepdims=True)).T)]
        place = np.full(len(vectors), -1)
        place[kept] = np.arange(len(kept))
        nodes[block] = node = place[wanted[block]]
        node[node < 0] = (arrived[block][node < 0] @ vectors[kept].T).argmax(axis=1)
        masses[block] = sums(node, arrived[block], len(kept))
        witnesses[block] = envelopes[block].witnesses[kept]
    _lead(layer, arrivals, nodes)
    return masses, witnesses


def _lead(layer: Layer, arrivals: list[Arrivals], nodes: ByBlock) -> None:
    """Has each arrival, as `gathered` orders them, lead to a node. Nothing else is followed."""
    for block, plans in layer.plans.items():
        plans.successors[:], layer.followed[block][:] = 0, False
    done = dict.fromkeys(nodes, 0)
    for each in arrivals:
        own = nodes[each.target][done[each.target] :][: len(each.leaves)]
        layer.plans[each.source].successors[each.leaves, each.columns] = own
        layer.followed[each.source][each.leaves, each.columns] = True
        done[each.target] += len(own)


def _repeating(
    pomdp: Pomdp, layer: Layer, arrivals: list[Arrivals], values: Values, most: int
) -> Layer:
    """A node for each vector of the period that repeats, or for so many that are used most."""
    last = len(pomdp.periods) - 1
    moves, vectors = pomdp.periods[last], values.vectors(last)
    beliefs = {block: each.witnesses for block, each in values.periods[last].items()}
    plans = {block: moves[block].best_plans(x, vectors) for block, x in beliefs.items()}
    if sum(map(len, beliefs.values())) > most:
        masses = _occupancies(pomdp, layer, arrivals, plans)
        weights = {block: x.sum(axis=1) for block, x in masses.items()}
        kept = _heaviest(weights, most)
        vectors = {block: vectors[block][x] for block, x in kept.items()}
        # Each node is planned anew, for the mean of the beliefs that come to it.
        beliefs = {b: normalised(masses[b][x] + 1e-200 * beliefs[b][x]) for b, x in kept.items()}
        plans = {block: moves[block].best_plans(x, vectors) for block, x in beliefs.items()}
        arrived = gathered(arrivals).items()
        _lead(layer, arrivals, {b: best_vectors(x, vectors[b])[0] for b, x in arrived})
    followed = {x: np.ones(own.successors.shape, dtype=bool) for x, own in plans.items()}
    return Layer(last, plans, beliefs, followed)


def _occupancies(
    pomdp: Pomdp, layer: Layer, arrivals: list[Arrivals], plans: dict[int, Plans]
) -> ByBlock:
    """The mass of each node that repeats, summed over many periods after a layer."""
    last = len(pomdp.periods) - 1
    moves, leading = pomdp.periods[last], layer.plans
    taken = {x: moves[x].tree.on_policy(own.choices)[-1] for x, own in plans.items()}
    totals = {x: np.zeros((own.shape[1], moves[x].size)) for x, own in taken.items()}
    for _ in range(_FOLLOWED_PERIODS):
        masses = {block: np.zeros(x.shape) for block, x in totals.items()}
        for each in arrivals:
            nodes = leading[each.source].successors[each.leaves, each.columns]
            masses[each.target] += sums(nodes, each.masses, len(masses[each.target]))
        totals = {block: totals[block] + x for block, x in masses.items()}
        arrivals, leading = [*pomdp.next_beliefs(last, masses, taken)], plans
    return totals


def _heaviest(weights: ByBlock, most: int) -> ByBlock:
    """The places of about so many of the largest weights, and of one at least in each block."""
    least = np.sort(np.concatenate([np.zeros(most + 1), *weights.values()]))[-most - 1]
    return {
        block: np.flatnonzero((x > least) | (np.arange(len(x)) == x.argmax()))
        for block, x in weights.items()
    }
