"""How a solution stands to its requirements, and what dropping one or forcing an option does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.planner import best_policy, check
from deun_cli.engine.decide.reductions.chance_constraints import chance_attained
from deun_cli.engine.decide.search.portfolio.search import Portfolio
from deun_cli.engine.methods import joint
from deun_cli.engine.policy import Policy, with_rules
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Selection, Settings, Solution
from deun_cli.model.factor import Reading
from deun_cli.model.formulas.expressions import lift
from deun_cli.model.network import Network, discrete
from deun_cli.model.problems import Path
from deun_cli.model.requirement import Requirement
from deun_cli.model.transforms import choose
from deun_cli.refusals import NoSelectionFound

_QUICK_PROOF = 1 / 64  # what a requirement costs is a side result
_ROUGH_SEARCH = 1e-6  # of the span: what a quick search for amounts may miss


class Best(NamedTuple):
    """The value of the best policy found, with its error. Another may be better by the `gap`."""

    value: float
    error: float
    gap: float = 0.0


def portfolio_of(network: Network, settings: Settings) -> Portfolio:
    return Portfolio.of(unrolled(network).remembering(), settings)


@dataclass(frozen=True)
class WhatIf:
    """Variants of a network whose `solution` is known. A portfolio's terms are worked out once."""

    network: Network
    solution: Solution
    settings: Settings

    @cached_property
    def _portfolio(self) -> Portfolio:
        return portfolio_of(self.solution.network, self.settings)

    @cached_property
    def _quick(self) -> Settings:
        how = replace(self.settings, proving=_QUICK_PROOF, each_option=False)
        return how.at(budget.SEARCH) if self.network.amounts else how

    def without(self, path: Path) -> Best:
        """The best with the requirement at some path in the file dropped.

        Raises InvalidValue if the requirement is what keeps some formula valid.
        """
        network, solution = self.network, self.solution
        kept = [x for x in network.requirements if x.path != path]
        check(network.requiring(kept))
        if solution.exhaustive or network.amounts:
            best = _best(best_policy(network.requiring(kept), self._quick))
        else:
            kept = [x for x in self._portfolio.network.requirements if x.path != path]
            best = _of_selection(
                replace(self._portfolio, settings=self._quick).requiring(kept).best({})
            )
        if best is None:
            raise NoSelectionFound(len(network.decisions))
        if not network.amounts:
            return best
        self.settings.solver_time.check()  # the polishing of amounts passes over any refusal
        missed = _ROUGH_SEARCH * solution.network.corners.span
        if solution.plan.points:  # two searches on one sample share its noise
            return Best(solution.best + best.value - self._searched_quickly, missed)
        return Best(best.value, best.error + missed + solution.plan.tolerance)

    @cached_property
    def _searched_quickly(self) -> float:
        return best_policy(self.network, self._quick).best

    @cached_property
    def least_losses(self) -> dict[tuple[str, int], float]:
        """For each option that a portfolio's best selection does not take: the least it would lose.

        A bound may be below 0, and is -inf if there is none.
        """
        taken, ceilings = self.solution.policy().selection, self._portfolio.ceilings()
        return {
            (name, option): self.solution.best - ceiling
            for name in taken
            for option, ceiling in enumerate(ceilings[name].tolist())
            if option != taken[name]
        }

    def forcing(self, name: str, option: int, within: float = math.inf) -> Best | None:
        """The best selection with one option taken and the amounts as they are, if any.

        If it would lose more than `within`, the answer may be a worse one or none.
        """
        if self.solution.exhaustive:
            return _best(best_policy(choose(self.solution.network, {name: option}), self.settings))
        settled = {}
        if math.isfinite(within):
            moving = {x for (x, _), loss in self.least_losses.items() if loss <= within}
            settled = {x: i for x, i in self.solution.policy().selection.items() if x not in moving}
        return _of_selection(self._portfolio.best(settled | {name: option}))

    def requirements(self, *options: int, among: Sequence[Requirement] = ()) -> list[Requirement]:
        """Its requirements, or others, under the best policy or the best after a first option.

        The options that it takes for certain are put in. A chance is the least that it attains.
        """
        policy = self.solution.policy(*options)
        network = choose(
            self.network.requiring(among) if among else policy.network, policy.selection
        )
        network = unrolled(network) if policy.network.is_selection else network
        each = (chance_attained(network, x, self.settings) for x in network.requirements)
        return [_at_its_least(requirement, policy) for requirement in each]


def _at_its_least(requirement: Requirement, policy: Policy) -> Requirement:
    """A chance that is a table, in the worst case that a policy reaches."""
    if not (requirement.left and requirement.error and requirement.left.names):
        return requirement
    attained, error = requirement.left.data, requirement.error.data
    axes = discrete(attained.axes)
    reached = joint(with_rules(policy.network, policy), axes).spread(attained.sizes).values > 0
    worst = np.unravel_index(np.where(reached, attained.values, np.inf).argmin(), reached.shape)
    place = dict(zip(attained.axes, map(int, worst), strict=True))
    # At a threshold a chance is at its limit by design, and not by a close call.
    miss = 0.0 if any(isinstance(axis, Reading) for axis in axes) else float(error.at(place))
    return replace(requirement, left=lift(float(attained.at(place))), error=lift(miss))


def _of_selection(best: Selection | None) -> Best | None:
    return None if best is None else Best(best.value, best.error, best.bound - best.value)


def _best(solution: Solution) -> Best | None:
    if not solution.is_feasible:
        return None
    return Best(solution.best, float(solution.errors[-1]), solution.unproven_gain)
