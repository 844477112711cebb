"""Variable elimination, in closed form, on grids or on a sample, and the choice among those."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.elimination import probabilities
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.elimination.eliminate import Source, eliminate, option_values
from deun_cli.engine.integrate.costs import plan_of
from deun_cli.engine.integrate.design import Design, design
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.integrate.monte_carlo import expected_work, sample
from deun_cli.engine.integrate.poles import without_poles
from deun_cli.engine.integrate.refinement import ROUNDING, refined, rounding_error
from deun_cli.engine.integrate.strategy import Strategy, strategy
from deun_cli.engine.numerics.gaussian import windows
from deun_cli.engine.solution import EXACT_TOLERANCE, Method, Settings, Solution, Solver
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import Array, Axis, Factor, names_in
from deun_cli.model.formulas.expressions import UNIT
from deun_cli.model.network import Curve, Network, discrete
from deun_cli.refusals import (
    CornersOverflow,
    DistributionOverflows,
    DoesNotFit,
    NoGrid,
    ObjectiveOverflows,
    PoorSample,
    UtilityOverflows,
)

T = TypeVar("T")

# Work past which sampling is costed too, if the tolerance is the user's own.
_COSTLY = 1e9
# With exponents below the first, corners above the second are what overflowed.
_TAME_EXPONENT, _HUGE_SPAN = 10, 1e100
# The tolerance where some quantiles are not exact, and a grid cannot settle more closely.
_ROUGH_FAMILY = 1e-5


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
    """Solves by the first choice of method or, if that loses digits, by one that does better."""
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


def solve_by_elimination(
    network: Network, settings: Settings, solve: Solver = solve_lowered, kept: Collection[str] = ()
) -> Solution:
    """Lowers a network, has it solved, and adds the errors of the lowering.

    Its decisions must observe categorical nodes only. Forgetting and requirements are for `solve`
    to see to, which may need some nodes `kept`.
    """
    with np.errstate(all="ignore"):
        try:
            plain, left_out = without_poles(lowered(network.requiring(()).pruned(kept)))
            rough = max((x.family.error(x.numbers) for x in plain.drawn.values()), default=0.0)
            if rough and not settings.tolerance:
                settings = replace(settings, tolerance=max(rough, _ROUGH_FAMILY))
            solution = solve(plain, settings)
        except PoorSample:
            raise
        except TooLarge as refusal:
            later = list(network.decisions.items())[1:]
            remembering = [name for name, decision in later if decision.sees is None]
            observed = names_in(network.observed())
            raise DoesNotFit(settings.method, refusal, remembering, observed) from None
        if not np.isfinite(solution.values + solution.errors).all():
            raise _overflow_in(plain)
    solution = solution.leaving_out(left_out)
    if not settings.accuracy.checked:
        return replace(solution, network=network)
    rounding = rounding_error(plain, solution.values) + rough * network.corners.span
    plan = replace(solution.plan, tolerance=solution.plan.tolerance + rough * network.corners.span)
    gaps = None if solution.gap_errors is None else solution.gap_errors + rounding
    return replace(
        solution, errors=solution.errors + rounding, gap_errors=gaps, network=network, plan=plan
    )


def is_tabled(network: Network, names: Collection[str]) -> bool:
    """Whether the chances of some categorical nodes follow from tables alone."""
    if network.likelihoods or network.is_timed(names):
        return False
    return not network.dependents or network.dependents.keys().isdisjoint(network.ancestors(names))


def joint(network: Network, axes: Collection[Axis], settings: Settings | None = None) -> Factor:
    """The joint probabilities of some categorical nodes."""
    if is_tabled(network, discrete(axes)):
        return probabilities.joint(network, axes)
    sizes = network.sizes()
    kept = {axis: sizes[axis] for axis in axes}
    probe = replace(network.valuing(UNIT), stacked=kept)
    solution = solve_by_elimination(probe, settings or Settings().unchecked)
    return Factor(tuple(kept), solution.values[..., 0])


def _run(way: Strategy | Design, settings: Settings) -> Solution:
    if isinstance(way, Design):
        return sample(way, settings)
    network, schedule = way.network, way.schedule
    action_values: dict[str, Factor] = {}
    masses: list[Factor] = []

    def work_out(sources: list[Source]) -> Array:
        result = eliminate(sources, schedule.order, network)
        masses[:] = [unpair(result.potential)[0].reduce(np.max, network.decisions)]
        action_values.update(result.action_values)
        return option_values(result.potential, network)

    values, errors = refined(way, settings, work_out)
    method = "jtree" if way.gridded or settings.method == "jtree" else "backward"
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * network.corners.span
    plan = plan_of(method, network, schedule, way.cells, tolerance)
    plan = replace(plan, grids=way.gridded)
    return Solution(values, errors, action_values, plan, network, mass=masses[0])


def _overflow_in(network: Network) -> DeunError:
    """The refusal for a lowered network whose result is not finite."""
    if network.terms or network.likelihoods:
        return ObjectiveOverflows(evidence=bool(network.likelihoods))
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
