"""The distribution of any nodes, categorical or not."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from deun_cli.engine.outcomes.distribution import Distribution
from deun_cli.engine.outcomes.means import expectations
from deun_cli.engine.outcomes.quantities import distribution_of
from deun_cli.engine.policy import Scale
from deun_cli.engine.prepare.invalid_outcomes import check
from deun_cli.engine.solution import Chances, Settings
from deun_cli.model.horizon import last_named_period, with_horizon
from deun_cli.model.network import Network

_TOLD_APART = 12  # nodes; of more, each is charged with what any of them leaves out


def distributions(
    network: Network, names: Sequence[str], settings: Settings, scales: Mapping[str, Scale] = {}
) -> dict[str, Distribution | Chances]:
    """The distributions of some nodes that no open decision bears on.

    `scales` are those of the observed quantities.
    """
    network = replace(network, decisions={}, requirements=())
    if network.is_endless and (periods := [name for name in names if network.repeating(name)]):
        # What comes after them has no bearing on these.
        cut = with_horizon(network.only(periods), last_named_period(network, periods) + 1)
        others = [name for name in names if name not in periods]
        return distributions(cut, periods, settings) | distributions(network, others, settings)
    invalid = check(network, names)
    quantities = [name for name in names if network.is_quantity(name)]
    by_node: dict[str, Distribution | Chances] = {
        **distribution_of(network, quantities, scales, settings)
    }
    for name in quantities if invalid else ():
        if isinstance(spread := by_node[name], Distribution):
            by_node[name] = spread.leaving_out(
                invalid if len(names) > _TOLD_APART else check(network, [name])
            )
    others = [name for name in names if name not in by_node]
    for name, (p, error) in expectations(network, others, settings).items():
        by_node[name] = Chances(dict(zip(network.states[name], p.tolist(), strict=True)), error)
    return by_node
