"""What the planner asks of a route: an estimate beforehand, and then a solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from deun_cli.engine.policy import Reduction
from deun_cli.engine.solution import Settings, Solution, Solver
from deun_cli.model.formulas.algebra import is_stepwise
from deun_cli.model.network import Network


class Grade(IntEnum):
    """How accurate a route is, from the best."""

    EXACT = 0  # but for the integrals that any route must take
    NUMERICAL = 1  # to a tolerance that it controls
    ROUGH = 2  # with an error that it can only estimate
    UNPROVEN = 3  # a good policy, which may not be the best


class Estimate(NamedTuple):
    """The accuracy of a route, and its `cost` in numbers worked out, to an order of magnitude."""

    grade: Grade
    cost: float


@dataclass(frozen=True)
class Task:
    """A network to solve, with what several routes ask about it.

    `solve` is the planner, for a route that leads to a simpler network.
    """

    network: Network
    settings: Settings
    solve: Solver

    @cached_property
    def is_dynamic(self) -> bool:
        """Whether some decision repeats, or observes what happens in the periods."""
        network = self.network
        return bool(
            network.loop and (network.loop.decisions or network.is_timed(network.observed()))
        )

    @cached_property
    def quantities(self) -> list[str]:
        """The quantities that are observed."""
        return self.network.observed_quantities()

    @cached_property
    def continuous(self) -> list[str]:
        """Those of them that do not take separate values only."""
        nodes = {name: self.network.repeating(name) or name for name in self.quantities}
        kinds = {node: _is_continuous(self.network, node) for node in set(nodes.values())}
        return [name for name, node in nodes.items() if kinds[node]]

    def observers(self, names: list[str]) -> list[str]:
        """The decisions that are the first to observe one of some nodes."""
        wanted = set(names)
        return [name for name, d in self.network.decisions.items() if wanted & set(d.observes)]

    @property
    def is_crowded(self) -> bool:
        """Whether several decisions observe more quantities than one table could span."""
        names = self.continuous if self.is_dynamic else self.quantities
        return len(names) > 2 and len(self.observers(names)) > 1

    def solve_reduced(self, reduction: Reduction, reduced: Network | None = None) -> Solution:
        """Solves what a reduction makes of the network, and lifts the policy back."""
        return lifted(
            self.solve(reduced or reduction(self.network), self.settings), self.network, reduction
        )


class Route(NamedTuple):
    """A way to the best policy. `name` is what `--verbose` prints.

    `estimate` is None for a network of another kind. `solve` raises Unsupported, with the reason,
    if the network turns out not to suit it, and TooLarge if it does not fit.
    """

    name: str
    estimate: Callable[[Task], Estimate | None]
    solve: Callable[[Task], Solution]


def lifted(solution: Solution, source: Network, reduction: Reduction) -> Solution:
    """The solution of a reduced network, as one of the network that it was made from."""
    policies = solution.policies
    return replace(solution, policies=lambda *asked: policies(*asked).lifted(source, reduction))


def _is_continuous(network: Network, name: str) -> bool:
    if is_stepwise(network.value(name), network.is_count):
        return False
    above = (x for x in network.ancestors([name]) if x in network.drawn or x in network.normals)
    return not all(map(network.is_count, above))
