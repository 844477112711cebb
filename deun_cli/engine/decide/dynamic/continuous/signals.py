"""Hidden nodes that decisions know only by their signals, and the likelihood of those."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.model.factor import (
    Helper,
)
from deun_cli.model.formulas.algebra import solved_for
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    add,
    call,
    names_of,
    variable,
    variables_in,
)
from deun_cli.model.network import Network


class Posterior(Helper):
    """A hidden node, once its signals are known."""


@dataclass(frozen=True)
class Signals:
    """The signals in a timeline.

    `order` has the steps of a timeline, and `known` those that some decision comes to know.
    """

    plain: Network
    order: list[str]
    parents: Callable[[str], list[str]]
    known: Collection[str]

    @cached_property
    def hidden(self) -> dict[str, str]:
        """The nodes that are known only by some signals, under the names of their posteriors."""
        plain, seen = self.plain, set(self.plain.observed())

        def is_signal(name: str) -> bool:
            causes = [x for x in self.parents(name) if x != self._noise_in(name)]
            has_likelihood = name not in plain.formulas or self._noise_in(name) is not None
            return name in seen and has_likelihood and sum(map(self._is_hidden, causes)) == 1

        def come_together(names: list[str]) -> bool:
            places = [self.order.index(name) for name in names]
            return plain.decisions.keys().isdisjoint(self.order[min(places) : max(places)])

        return {
            Posterior.of(name): name
            for name, signals in self._early_children.items()
            if self._is_hidden(name) and all(map(is_signal, signals)) and come_together(signals)
            if name not in map(self._noise_in, signals)
        }

    def _is_hidden(self, name: str) -> bool:
        by_chance = name in self.plain.drawn or self.plain.is_categorical(name)
        return by_chance and name not in self.known

    def _noise_in(self, signal: str) -> str | None:
        """A hidden quantity that bears on nothing but one formula, which can be solved for it."""
        plain, formula = self.plain, self.plain.formulas.get(signal)
        if formula is None:
            return None
        others = [x for name in self.order if name != signal for x in self.parents(name)]
        others += names_of(plain.objective or NOTHING, *(x.holds for x in plain.requirements))
        for name in variables_in(formula):
            is_noise = name in plain.drawn and name not in others and not plain.is_count(name)
            is_apart = self._is_hidden(name) and not any(map(self._is_hidden, self.parents(name)))
            if is_noise and is_apart and solved_for(formula, name, NOTHING):
                return name
        return None

    @cached_property
    def _early_children(self) -> dict[str, list[str]]:
        """Those of each node that come before the last decision."""
        children: dict[str, list[str]] = {}
        for name in self.order[: self.order.index([*self.plain.decisions][-1])]:
            for parent in self.parents(name):
                children.setdefault(parent, []).append(name)
        return children

    def log_likelihood(self, name: str) -> Expr:
        """That of a hidden node, from its signals."""
        logs = []
        for signal in self._early_children[name]:
            value, log_slope = variable(signal), NOTHING
            if noise := self._noise_in(signal):
                formula = self.plain.formulas[signal]
                value, log_slope = solved_for(formula, noise, value) or (value, log_slope)
            if node := self.plain.drawn.get(noise or signal):
                logs += [
                    call("apply", value, *node.numbers, data=LogDensity(node.family)),
                    log_slope,
                ]
            else:
                logs.append(call("ln", self.plain.chances(signal)))
        return add(*logs)
