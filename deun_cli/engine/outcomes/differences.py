"""The distribution of the difference that an option makes, under the same luck."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.means import expectations, means
from deun_cli.engine.outcomes.mixtures import Mixture
from deun_cli.engine.outcomes.moments import Moments, with_paths
from deun_cli.engine.outcomes.quantities import distribution_of
from deun_cli.engine.outcomes.simulation import simulated
from deun_cli.engine.prepare.invalid_outcomes import check
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import Asked
from deun_cli.model.formulas.expressions import Expr, at_cell
from deun_cli.model.network import Network
from deun_cli.model.transforms import choose

_PAIRED_MEANS = 24  # of more quantities, the means are solved for one option at a time


def differences(
    network: Network, names: Sequence[str], base: int, settings: Settings
) -> dict[int, dict[str, Distribution]]:
    """For each other option of the one decision: some quantities, less their values under `base`.

    A node that the decision bears on takes the same rank in its distribution under both options.
    """
    ((decision, open_one),) = network.decisions.items()
    others = [option for option in range(len(open_one.options)) if option != base]
    check(network, names)
    affected = network.downstream().keys() - {decision}
    plain = [x for x in names if affected.isdisjoint(network.ancestors([network.value(x)]))]
    by_option = _by_paths(network, [name for name in names if name not in plain], base, settings)

    def under(option: int, value: Expr) -> Expr:
        return at_cell(value, {decision: option})

    for option in others:
        labels: dict[str, str] = {name: Asked(f"the difference in {name}") for name in plain}
        gaps = {labels[x]: under(option, y := network.value(x)) - under(base, y) for x in plain}
        taken = choose(network, {decision: option})
        taken = replace(taken, formulas={**taken.formulas, **gaps})
        spreads = distribution_of(taken, [*gaps], {}, settings)
        by_option.setdefault(option, {}).update((name, spreads[labels[name]]) for name in plain)
    return by_option


def _by_paths(
    network: Network, names: list[str], base: int, settings: Settings
) -> dict[int, dict[str, Distribution]]:
    if not names:
        return {}
    values, ((decision, open_one),) = [*map(network.value, names)], network.decisions.items()
    count = len(open_one.options)
    paths, weights = simulated(network, values, settings, {decision: count})
    if len(names) <= _PAIRED_MEANS:
        gaps = _paired_gaps(network, values, base, settings)
    else:
        sds = paths.std(axis=(2, 3)).max(axis=1).tolist()
        gaps = _unpaired_gaps(network, dict(zip(names, sds, strict=True)), base, settings)
    spreads: dict[int, dict[str, Distribution]] = {}
    for (place, option), known in gaps.items():
        sample = paths[place, option] - paths[place, base]
        mixture = Mixture(weights, sample, np.broadcast_to(0.0, weights.shape), sampled=True)
        spread = with_paths(known, mixture, settings)
        if len(names) > _PAIRED_MEANS and not spread.misses_rare_event:
            # Paths under the same luck may know a difference better than two separate means do.
            error = mixture.moment_errors()[0]
            if 0 < error < known.error:
                spread = replace(spread, mean=mixture.mean, mean_error=error)
        spreads.setdefault(option, {})[names[place]] = spread
    return spreads


def _paired_gaps(
    network: Network, values: Sequence[Expr], base: int, settings: Settings
) -> dict[tuple[int, int], Moments]:
    """The mean difference from `base`, by value and other option, from one solution."""
    solved, gaps = means(network, values, settings.at(budget.CONTEXT)), {}
    (decision,) = network.decisions.values()
    for place, option in np.ndindex(len(values), len(decision.options)):
        if option != base:
            step = np.zeros(solved.values.shape)
            step[place, [option, base]] = 1.0, -1.0
            gap = float((step * solved.values).sum())
            gaps[place, option] = Moments(gap, solved.error_of(step), None)
    return gaps


def _unpaired_gaps(
    network: Network, sds: Mapping[str, float], base: int, settings: Settings
) -> dict[tuple[int, int], Moments]:
    """The mean difference from `base`, by quantity and other option. `sds` are rough."""
    ((name, decision),) = network.decisions.items()
    centres = [
        expectations(choose(network, {name: option}), [*sds], settings, sds)
        for option in range(len(decision.options))
    ]
    gaps = {}
    for (place, quantity), option in product(enumerate(sds), range(len(centres))):
        if option != base:
            (after, error), (before, more) = centres[option][quantity], centres[base][quantity]
            gaps[place, option] = Moments(float(after[0] - before[0]), error + more, None)
    return gaps
