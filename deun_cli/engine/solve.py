"""The only way into the engine: `solve`, and what else other packages may use."""

import numpy as np

from deun_cli.engine.decide.evidence import choose, condition
from deun_cli.engine.decide.intervals import solve_by_intervals, with_lists
from deun_cli.engine.decide.sampled_observations import solve_by_sampling
from deun_cli.engine.decide.thresholds import solve_by_quadrature
from deun_cli.engine.integrate.sampler import SCRAMBLINGS, bound
from deun_cli.engine.numerics.gaussian import blocks, windows
from deun_cli.engine.numerics.quadrature import panels
from deun_cli.engine.numerics.switches import bends
from deun_cli.engine.outcomes.draws import Batch, Draws
from deun_cli.engine.outcomes.means import all_scores, expectations, joint
from deun_cli.engine.outcomes.mixtures import Mixture, mixtures
from deun_cli.engine.outcomes.quantities import Distribution, distribution_of, moments
from deun_cli.engine.outcomes.validity import check_finite, check_validity
from deun_cli.engine.plan import solve_discrete
from deun_cli.engine.program.paths import pilot_sd
from deun_cli.engine.solution import Method, Plan, Scale, Settings, Solution
from deun_cli.model import curves
from deun_cli.model.network import Network
from deun_cli.model.ties import runs, tied_for_best
from deun_cli.refusals import TooManyObserved

__all__ = [
    "SCRAMBLINGS",
    "Batch",
    "Distribution",
    "Draws",
    "Method",
    "Mixture",
    "Plan",
    "Scale",
    "Settings",
    "Solution",
    "all_scores",
    "blocks",
    "bound",
    "check_finite",
    "check_validity",
    "choose",
    "condition",
    "curves",
    "distribution_of",
    "expectations",
    "joint",
    "mixtures",
    "moments",
    "panels",
    "pilot_sd",
    "runs",
    "solve",
    "tied_for_best",
    "windows",
]


def solve(network: Network, settings: Settings) -> Solution:
    """The best policy of a network, whatever its decisions observe."""
    names = [name for name in network.observed() if network.is_quantity(name)]
    if not names:
        return solve_discrete(network, settings)
    with np.errstate(all="ignore"):
        deciders = [name for name, d in network.decisions.items() if set(d.observes) & set(names)]
        crowded = len(names) > 2 and len(deciders) > 1
        if not crowded and _are_gaussian(network, names):
            if len(names) <= 2:
                return solve_by_quadrature(network, names, settings)
            return solve_by_sampling(network, names, settings)
        listed = with_lists(network, names)
        if listed is not network:
            return solve(listed, settings)
        if crowded and not network.forgets:
            raise TooManyObserved(deciders, names)
        return solve_by_intervals(network, names, settings)


def _are_gaussian(network: Network, names: list[str]) -> bool:
    """Whether reversing edges can put the observed nodes first, and smooth rules can follow."""
    if network.forgets or not all(name in network.normals for name in names):
        return False
    if len(names) <= 2 and not network.parameters.isdisjoint(network.ancestors(names)):
        return False  # parameters must stay first, so that they can be drawn
    if network.classic and network.objective is None:
        return True
    if not network.dependents.keys().isdisjoint(network.ancestors(names)):
        return False
    # Those rules break where a utility bends, but not where a formula does.
    return len(names) > 1 or not bends(network.pruned())
