"""A controller as decision rules, which read one more repeated node: the number of its node."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from deun_cli.engine.decide.dynamic.beliefs.controller import Controller, Layer
from deun_cli.engine.decide.dynamic.beliefs.process import Process
from deun_cli.engine.decide.dynamic.rulebook import Rulebook, as_seen
from deun_cli.engine.policy import DecisionRule, bound, positions
from deun_cli.model.factor import PERIOD, Array, Repeated, before, check_size, now
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, variable
from deun_cli.model.network import Network

_ANY = -1


class _BoundedRulebook(Rulebook):
    """It tells the search for states that its values are few, and where they lie."""

    stepwise = True

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return float(self.entries.min()), float(self.entries.max())


# For a controller, one of its layers and a block: the transitions and, by those and node, entries.
Entries = Callable[[int, int, int], tuple[Array, Array]]


class Memory:
    """The controllers of a process, one for each context.

    Their nodes are numbered afresh in each period or, without end, all in one run.
    """

    def __init__(self, process: Process, controllers: Sequence[Controller]) -> None:
        self.process, self.controllers = process, controllers
        self.firsts = [self._first_nodes(each.layers) for each in controllers]
        self.size = max(max(firsts.values()) for each in self.firsts for firsts in each)
        # A table that is too large may have to name it.
        self.name = f"what {next(iter(process.knowledge.sights))} remembers"
        while self.name in (*process.loop.nodes, *process.loop.decisions, *process.network.nodes()):
            self.name += "'"

    def _first_nodes(self, layers: list[Layer]) -> list[dict[int, int]]:
        """For each layer the number of each block's first node and, under _ANY, one past all."""
        firsts, start = [], 0
        for layer in layers:
            counts = np.cumsum([start, *map(len, layer.masses.values())]).tolist()
            firsts.append(dict(zip((*layer.masses, _ANY), counts, strict=True)))
            start = counts[-1] if self.process.loop.endless else 0
        return firsts

    def rules(self) -> dict[str, DecisionRule]:
        """One for each repeated decision."""
        knowledge, rules = self.process.knowledge, dict[str, DecisionRule]()
        for turn, name in enumerate(knowledge.sights):

            def choices(
                context: int, place: int, block: int, turn: int = turn
            ) -> tuple[Array, Array]:
                layer = self.controllers[context].layers[place]
                rows = self.process.layouts[block].tree.forks[turn].rows
                return rows, layer.plans[block].choices[turn]

            def ties(context: int, place: int, block: int, turn: int = turn) -> tuple[Array, Array]:
                controller = self.controllers[context]
                moves = controller.pomdp.periods[controller.layers[place].period][block]
                rows, taken = choices(context, place, block)
                return rows, np.broadcast_to(moves.indifferent[turn][:, None], taken.shape)

            known = knowledge.known_to(turn)
            action, indifferent = (self._looked_up(known, x) for x in (choices, ties))
            rules[now(name)] = DecisionRule(action, indifferent)
        return rules

    def _successors(self, context: int, place: int, block: int) -> tuple[Array, Array]:
        layers, tree = self.controllers[context].layers, self.process.layouts[block].tree
        if place == len(layers) - 1 and not self.process.loop.endless:
            return tree.leaves.rows, np.full(layers[place].followed[block].shape, _ANY)
        firsts = self.firsts[context][min(place + 1, len(layers) - 1)]
        plans, targets = layers[place].plans[block], tree.targets.tolist()
        first = np.array([firsts.get(x, _ANY) if x >= 0 else _ANY for x in targets])[:, None]
        # A variant of the model may meet a sign that this one rules out.
        needed = layers[place].followed[block] | tree.on_policy(plans.choices)[-1]
        return tree.leaves.rows, np.where(needed & (first != _ANY), first + plans.successors, _ANY)

    @cached_property
    def _next_node(self) -> Expr:
        return self._looked_up(self.process.knowledge.events, self._successors)

    def added_to(self, network: Network) -> Network:
        """The network of the process, or a variant of it, with the node that the rules read."""
        assert network.loop
        loop = network.loop
        loop = replace(
            loop, nodes=(*loop.nodes, self.name), starts=loop.starts | {self.name: NOTHING}
        )
        formula = bound(self._next_node, self.process.network, network)
        return replace(network, loop=loop, formulas=network.formulas | {now(self.name): formula})

    def _looked_up(self, events: list[Repeated], entries: Entries) -> Expr:
        """A formula of the period, the context, the node and some events."""
        process, events = self.process, [*dict.fromkeys(events)]
        count = 1 if process.loop.endless else process.loop.count
        values = [np.unique(process.columns[name]) for name in events]
        pairs = zip(events, values, strict=True)
        places = [np.searchsorted(each, process.columns[name]) for name, each in pairs]
        sizes = {PERIOD: count, **process.context, now(self.name): self.size}
        check_size(sizes | dict(zip(events, map(len, values), strict=True)))
        table = np.full(
            (count, len(self.controllers), self.size, *map(len, values)), _ANY, np.int32
        )
        for context, controller in enumerate(self.controllers):
            for place, layer in enumerate(controller.layers):
                for block in layer.plans:
                    rows, own = entries(context, place, block)
                    nodes = self.firsts[context][place][block] + np.arange(own.shape[1])
                    cell = (nodes[None], *(each[rows, None] for each in places))
                    table[place % count, context][cell] = own
        if table.max() <= 0:
            return NOTHING
        values = [*map(np.arange, sizes.values()), *values]
        book = _BoundedRulebook(_filled(table).reshape([*map(len, values)]), values)
        outside = [positions(axis, size) for axis, size in [*sizes.items()][:-1]]
        node = variable(before(self.name))
        seen = (as_seen(process.network, name) for name in events)
        return call("apply", *outside, node, *seen, data=book)


def _filled(table: Array) -> Array:
    """Where any entry will do, that of another period or context: it adds no transition."""
    rows = table.reshape(-1, table[0, 0].size)
    is_set = rows != _ANY
    some = np.take_along_axis(rows, is_set.argmax(axis=0)[None], axis=0)
    return np.asarray(np.where(is_set, rows, np.maximum(some, 0)))
