"""Which options the plain requirements leave open.

An option is ruled out if it breaks a requirement, or may lead to a point where every option does.
Backward induction on the number of breaches finds both: it is exactly 0 for what is allowed.
"""

from typing import NamedTuple

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.integrate.lowering import lowered
from deun_cli.engine.methods import solve_lowered
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import Array, Factor, apply
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.network import Network, discrete

_HOW = Settings(tolerance=1e-3, accuracy=budget.SEARCH)


class Masks(NamedTuple):
    """For each decision, its open options by what it knows; and `allowed`, as in a solution.

    Where nothing is allowed, the options with the fewest breaches are left open.
    """

    by_decision: dict[str, Factor]
    allowed: Array


def masks_of(network: Network) -> Masks:
    """The open options, where decisions remember and observe categorical nodes only."""
    with np.errstate(all="ignore"):
        solution = solve_lowered(lowered(network.valuing(-network.breaches()).pruned()), _HOW)
    masks, direct = {}, direct_masks(network)
    for name, values in solution.action_values.items():
        mask = apply(_as_good, values, values.reduce(np.max, [name]))
        # A history that a sample never met still has its own requirements.
        mask = apply(np.where, values.map(np.isnan), direct.get(name, Factor((), True)), mask)
        if not mask.values.all():
            masks[name] = mask
    return Masks(masks, solution.values == 0)


def _as_good(values: Array, best: Array) -> Array:
    return np.asarray(values >= best * (1 + 1e-12))


def direct_masks(network: Network) -> dict[str, Factor]:
    """The options that break no requirement then and there, or all if every one does."""
    turn, known = {name: i for i, name in enumerate(network.decisions)}, network.knowledge()
    masks: dict[str, Factor] = {}
    for holds in (x.holds for x in network.requirements if not (x.holds.random or x.repeats)):
        names = discrete((table := table_of(holds).map(np.asarray)).axes)
        last = max(turn.keys() & names, key=turn.__getitem__, default=None)
        if last and {last, *known[last]}.issuperset(names):
            masks[last] = apply(np.logical_and, table, masks.get(last, Factor((), True)))
    return {
        name: apply(np.logical_or, mask, mask.reduce(np.any, [name]).map(np.logical_not))
        for name, mask in masks.items()
    }
