"""The choice of method for a network whose decisions observe categorical nodes only."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.elimination.induction import Source, eliminate, option_values
from deun_cli.engine.integrate.costs import plan_of
from deun_cli.engine.integrate.design import Design, design
from deun_cli.engine.integrate.refinement import ROUNDING, refined
from deun_cli.engine.integrate.sampling import expected_work, sample
from deun_cli.engine.integrate.strategy import Strategy, strategy
from deun_cli.engine.numerics.gaussian import windows
from deun_cli.engine.solution import EXACT_TOLERANCE, Method, Settings, Solution
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import Array, Factor, names_in
from deun_cli.model.network import Curve, Network
from deun_cli.refusals import (
    CornersOverflow,
    DistributionOverflows,
    NoGrid,
    ObjectiveOverflows,
    UtilityOverflows,
)

T = TypeVar("T")

# Work past which sampling is costed too, if the tolerance is the user's own.
_COSTLY = 1e9
# With exponents below the first, corners above the second are what overflowed.
_TAME_EXPONENT, _HUGE_SPAN = 10, 1e100


@dataclass(frozen=True)
class Candidates:
    """The ways to solve a lowered network. Each is costed when asked for, and is else a refusal."""

    network: Network
    settings: Settings

    def _strategy(self, method: Method) -> Strategy:
        network, settings = self.network, self.settings
        planned = strategy(network, method, settings.tolerance or EXACT_TOLERANCE)
        if planned.schedule.work > settings.accuracy.work and (network.drawn or network.terms):
            raise NoGrid(names_in(planned.schedule.clique))
        return planned

    @cached_property
    def exact(self) -> Strategy | TooLarge:
        return _or_refusal(self._strategy, self.settings.method)

    @cached_property
    def gridded(self) -> Strategy | TooLarge:
        return _or_refusal(self._strategy, "jtree")

    @cached_property
    def sampled(self) -> Design | TooLarge:
        return _or_refusal(design, self.network)

    @property
    def is_open(self) -> bool:
        return self.settings.method == "auto" and self.settings.may_sample

    @property
    def first(self) -> Strategy | Design | TooLarge:
        """The exact way if it fits, unless a loose tolerance makes a sample cheaper."""
        if self.settings.method == "sampling":
            return self.sampled
        exact, tolerance = self.exact, self.settings.tolerance
        if not self.is_open or (
            isinstance(exact, Strategy) and not (tolerance and exact.work > _COSTLY)
        ):
            return exact
        if isinstance(self.sampled, TooLarge):
            return exact
        cheaper = (
            isinstance(exact, TooLarge) or expected_work(self.sampled, tolerance or 1) < exact.work
        )
        return self.sampled if cheaper else exact


def _or_refusal(make: Callable[..., T], *args: object) -> T | TooLarge:
    try:
        return make(*args)
    except TooLarge as refusal:
        return refusal.with_traceback(None)  # its frames would keep their tables alive


def solve_lowered(network: Network, settings: Settings) -> Solution:
    """By the first choice. If it loses digits or runs out of room, by another that does better."""
    ways = Candidates(network, settings)
    if isinstance(first := ways.first, TooLarge):
        raise first
    solution = _run(first, settings)
    tolerance = settings.tolerance or EXACT_TOLERANCE
    reaches = {"jtree": tolerance, "sampling": max(tolerance, budget.ANSWER.sampled_tolerance)}
    for method, reach in reaches.items() if ways.is_open and isinstance(first, Strategy) else ():
        scale = max(network.corners.span, np.abs(solution.values).max())
        scale = scale if network.classic else network.corners.span + ROUNDING * scale / reach
        if solution.errors.max() > reach * scale and method != solution.plan.method:
            way = ways.gridded if method == "jtree" else ways.sampled
            other = way if isinstance(way, TooLarge) else _or_refusal(_run, way, settings)
            if isinstance(other, Solution) and other.errors.max() < solution.errors.max():
                solution = other
    return solution


def _run(way: Strategy | Design, settings: Settings) -> Solution:
    if isinstance(way, Design):
        return sample(way, settings)
    network, schedule = way.network, way.schedule
    policies: dict[str, Factor] = {}
    masses: list[Factor] = []

    def work_out(sources: list[Source]) -> Array:
        result = eliminate(sources, schedule.order, network)
        masses[:] = [unpair(result.potential)[0]]
        policies.update(result.policies)
        return option_values(result.potential, network)

    values, errors = refined(way, settings, work_out)
    method = "jtree" if way.gridded or settings.method == "jtree" else "backward"
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * network.corners.span
    plan = plan_of(method, network, schedule, way.cells, tolerance)
    plan = replace(plan, grids=way.gridded)
    return Solution(values, errors, policies, plan, network, mass=masses[0])


def overflow_in(network: Network) -> DeunError:
    """The refusal for a lowered network whose result is not finite."""
    if network.terms or network.likelihoods:
        return ObjectiveOverflows()
    if general := [name for name in network.utilities if name in network.drawn | network.formulas]:
        return UtilityOverflows(general[0])
    sizes = {}
    for name, (centre, reach, sd) in windows(network.normals, ()).items():
        if not np.isfinite(float(centre + reach + sd)):
            return DistributionOverflows(name)
        if isinstance(curve := network.utilities.get(name), Curve):
            width, t = abs(curve.best - curve.worst), curve.curvature
            far = abs(curves.scaled(curve, centre) - 0.5) + reach / width
            exponent = abs(t) * (far + abs(t) * sd * sd / width / width / 2) * float(not curve.clip)
            sizes[name] = (np.nan_to_num(exponent.largest(), nan=np.inf), far.largest())
    if not sizes or (
        max(sizes.values()) < (_TAME_EXPONENT, 0) and network.corners.span > _HUGE_SPAN
    ):
        return CornersOverflow()
    return UtilityOverflows(max(sizes, key=sizes.__getitem__))
