"""The distribution of the difference that an option makes, under the same luck."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.validity import check
from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.means import means
from deun_cli.engine.outcomes.mixtures import Mixture
from deun_cli.engine.outcomes.moments import Moments, with_paths
from deun_cli.engine.outcomes.quantities import distribution_of
from deun_cli.engine.outcomes.simulation import simulated
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import Asked
from deun_cli.model.formulas.expressions import Expr, Rewriter
from deun_cli.model.network import Network, choose

_SOLVED_MEANS = 24  # of more quantities, the means come from the paths too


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
    found = _by_paths(network, [name for name in names if name not in plain], base, settings)

    def under(option: int, value: Expr) -> Expr:
        return Rewriter({}, lambda table: table.at({decision: option}))(value)

    for option in others:
        labels: dict[str, str] = {name: Asked(f"the difference in {name}") for name in plain}
        gaps = {labels[x]: under(option, y := network.value(x)) - under(base, y) for x in plain}
        taken = choose(network, {decision: option})
        taken = replace(taken, formulas={**taken.formulas, **gaps})
        spreads = distribution_of(taken, [*gaps], {}, settings)
        found.setdefault(option, {}).update((name, spreads[labels[name]]) for name in plain)
    return found


def _by_paths(
    network: Network, names: list[str], base: int, settings: Settings
) -> dict[int, dict[str, Distribution]]:
    if not names:
        return {}
    values, ((decision, open_one),) = [*map(network.value, names)], network.decisions.items()
    count = len(open_one.options)
    paths, weights = simulated(network, values, settings, {decision: count})
    solved = (
        means(network, values, settings.at(budget.CONTEXT)) if len(names) <= _SOLVED_MEANS else None
    )
    found: dict[int, dict[str, Distribution]] = {}
    for place, option in np.ndindex(len(names), count):
        if option != base:
            gaps = paths[place, option] - paths[place, base]
            mixture = Mixture(weights, gaps, np.broadcast_to(0.0, weights.shape), sampled=True)
            known = Moments(mixture.mean, mixture.moment_errors()[0], None)
            if solved:
                step = np.zeros(solved.values.shape)
                step[place, [option, base]] = 1.0, -1.0
                known = Moments(float((step * solved.values).sum()), solved.error_of(step), None)
            own = with_paths(known, mixture, network, names[place], settings, few=False)
            found.setdefault(option, {})[names[place]] = own
    return found
