"""The best values of several amounts, by differential evolution.

It follows ridges and the edges of constraints.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.search.amounts.optimum import BestAmounts
from deun_cli.model.factor import Array

_WORST = 1e100  # the loss of what is invalid or ruled out
_SCAN, _MEMBERS_AN_AMOUNT = 256, 12


def evolved(
    values: Callable[[Array], Array], starts: Array, generations: int, tolerance: float, seed: int
) -> BestAmounts:
    """The best shares in each row, from a scan that includes some `starts`, by point and amount.

    `values` is as in `AmountSearch`.
    """
    from scipy.optimize import Bounds, differential_evolution
    from scipy.stats import qmc

    count = starts.shape[1]
    scan = qmc.Sobol(count, rng=seed).random(_SCAN)
    tried = np.concatenate([scan, np.zeros((1, count)), np.ones((1, count)), starts])
    scanned, peaks = values(tried[:, None]), []
    for row in progress.track(range(scanned.shape[1]), "Finding the best amounts"):

        def loss(shares: Array, /, row: int = row) -> Any:
            inside = np.clip(shares.T.reshape(-1, 1, count), 0.0, 1.0)
            return np.minimum(-values(inside)[:, row], _WORST)

        # Reaching a little past the ends lets an amount rest exactly on one.
        peaks.append(
            differential_evolution(
                loss,
                Bounds([-0.02] * count, [1.02] * count),
                strategy="randtobest1bin",
                init=tried[np.argsort(-scanned[:, row])[: _MEMBERS_AN_AMOUNT * count]],
                recombination=0.9,
                maxiter=generations,
                tol=0.0,
                atol=tolerance,
                polish=False,
                updating="deferred",
                vectorized=True,
                rng=seed,
            )
        )
    energies = [r.population_energies[r.population_energies < _WORST] for r in peaks]
    error = max(float(np.median(x) - x.min()) if len(x) else 0.0 for x in energies)
    best = np.array([-r.fun if r.fun < _WORST else -np.inf for r in peaks])
    shares = np.clip([r.x for r in peaks], 0.0, 1.0)
    return BestAmounts(shares, best, 10 * error, tried, scanned)
