"""Conditions on many values of a quantity at once, where that needs no likelihood."""

from dataclasses import replace

from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.formulas.expressions import constant, variables_in
from deun_cli.model.network import Network
from deun_cli.model.transforms import substituted, with_parts


def known_in_cases(network: Network, name: str, values: Array) -> Network | None:
    """A network with a quantity at some values along CASE, if that is the same as observing it.

    It is where nothing else depends on the quantity's causes, and no evidence bears on it.
    """
    if not network.is_quantity(name) or network.is_timed([name]) or not network.solves_in_batches:
        return None
    causes, value = network.ancestors([name]), network.value(name)
    if not causes.isdisjoint(network.ancestors(network.likelihoods.values())):
        return None
    network, cases = as_drawn(network, variables_in(value)), constant(Factor((CASE,), values))
    if name in network.drawn:
        fixed = substituted(network, {name: cases})
    else:
        fixed = with_parts(network, {network.value(name): cases})
    fixed = fixed.observing({name: None}).pruned()
    if not (causes - {name}).isdisjoint(fixed.nodes()):
        return None
    return replace(fixed, stacked={CASE: len(values)})
