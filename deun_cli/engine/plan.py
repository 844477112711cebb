"""Evaluates a network whose decisions observe categorical nodes only."""

from dataclasses import replace

import numpy as np

from deun_cli.engine.decide.forgetful import solve_forgetful
from deun_cli.engine.elimination.algebra import unpair
from deun_cli.engine.elimination.induction import Source, eliminate, option_values
from deun_cli.engine.integrate import sampling
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.integrate.refinement import ROUNDING, refined, rounding_error
from deun_cli.engine.integrate.strategy import Strategy, strategy
from deun_cli.engine.numerics.gaussian import windows
from deun_cli.engine.solution import EXACT_TOLERANCE, SAMPLING_TOLERANCE, Plan, Settings, Solution
from deun_cli.errors import DeunError, TooLarge
from deun_cli.model import curves
from deun_cli.model.factor import Array, Factor, names_in
from deun_cli.model.network import Curve, Network
from deun_cli.refusals import (
    CornersOverflow,
    DistributionOverflows,
    DoesNotFit,
    NoGrid,
    ObjectiveOverflows,
    UtilityOverflows,
)

# Work past which sampling is costed too, if the tolerance is the user's own.
_COSTLY = 1e9
# A cell takes 8 bytes, and about four tables of the largest size are alive at once.
_BYTES_A_CELL = 32
# With exponents below the first, corners above the second are what overflowed.
_TAME_EXPONENT, _HUGE_SPAN = 10, 1e100


def solve_discrete(network: Network, settings: Settings) -> Solution:
    with np.errstate(all="ignore"):
        pruned = lowered(network.pruned())
        try:
            solution = (solve_forgetful if network.forgets else _by_method)(pruned, settings)
        except TooLarge as refusal:
            raise DoesNotFit(settings.method, refusal) from None
        if not np.isfinite(solution.values + solution.errors).all():
            raise _overflow(pruned)
    errors = (
        solution.errors
        if settings.quick
        else solution.errors + rounding_error(pruned, solution.values)
    )
    if solution.gap_errors is not None:
        solution = replace(solution, gap_errors=solution.gap_errors + errors - solution.errors)
    return replace(solution, errors=errors, network=network)


def _by_method(network: Network, settings: Settings) -> Solution:
    tolerance = settings.tolerance or EXACT_TOLERANCE
    if settings.method == "sampling":
        return sampling.sample(sampling.design(network), settings)
    if settings.method != "auto" or not settings.may_sample:
        return _run(_affordable(network, settings), settings)
    try:
        planned = _affordable(network, settings)
    except TooLarge as refusal:
        try:
            return sampling.sample(sampling.design(network), settings)
        except TooLarge:
            raise refusal from None
    if settings.tolerance and planned.work > _COSTLY:
        design = sampling.design(network)
        if design.expected_work(tolerance) < planned.work:
            return sampling.sample(design, settings)
    solution = _run(planned, settings)
    # The closed form can lose digits, and grids can run out of room: see if another does better.
    for method, reach in (("jtree", tolerance), ("sampling", max(tolerance, SAMPLING_TOLERANCE))):
        scale = max(network.corners.span, np.abs(solution.values).max())
        scale = scale if network.classic else network.corners.span + ROUNDING * scale / reach
        if solution.errors.max() > reach * scale and method != solution.plan.method:
            try:
                other = _by_method(network, replace(settings, method=method))  # type: ignore[arg-type]
            except TooLarge:
                continue
            solution = other if other.errors.max() < solution.errors.max() else solution
    return solution


def _affordable(network: Network, settings: Settings) -> Strategy:
    planned = strategy(network, settings.method, settings.tolerance or EXACT_TOLERANCE)
    if planned.schedule.work > settings.most_work and (network.drawn or network.terms):
        raise NoGrid(names_in(planned.schedule.clique))
    return planned


def _run(planned: Strategy, settings: Settings) -> Solution:
    network, schedule = planned.network, planned.schedule
    tolerance = (settings.tolerance or EXACT_TOLERANCE) * network.corners.span
    policies: dict[str, Factor] = {}
    masses: list[Factor] = []

    def work_out(sources: list[Source]) -> Array:
        result = eliminate(sources, schedule.order, network)
        masses[:] = [unpair(result.potential)[0]]
        policies.update(result.policies)
        return option_values(result.potential, network)

    values, errors = refined(planned, settings, work_out)
    method = "jtree" if planned.gridded or settings.method == "jtree" else "backward"
    cells = int(schedule.cells)
    plan = Plan(method, tuple(names_in(schedule.clique)), cells, _BYTES_A_CELL * cells, tolerance)
    return Solution(values, errors, policies, plan, network, mass=masses[0])


def _overflow(network: Network) -> DeunError:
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
