"""Evidence that no table can take in. It stays in the network as a weight on every outcome."""

from dataclasses import replace

import numpy as np

from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.numerics.switches import LogDensity
from deun_cli.engine.program.paths import FAR, pilot
from deun_cli.model.factor import Array, Factor
from deun_cli.model.formulas.algebra import is_stepwise, solved_for
from deun_cli.model.formulas.expressions import Expr, call, constant, lift, variables_in
from deun_cli.model.network import Network
from deun_cli.model.transforms import substituted, transform
from deun_cli.refusals import CannotCondition

# Evidence that no pilot meets may still lie further out.
_STRETCHES = (1.0, FAR, 3 * FAR)


def with_likelihood(network: Network, name: str, value: float) -> Network | None:
    """A network that is weighted by one piece of evidence. None if that is impossible."""
    if name in network.states:
        network, log = _on_state(network, name, int(value))
    else:
        network = as_drawn(network, variables_in(network.value(name)))
        network, log = _on_quantity(network, name, value)
    with np.errstate(all="ignore"):
        for stretch in _STRETCHES:
            paths = pilot(network, [log], stretch)
            logs = paths.evaluate(log)
            for other in network.likelihoods.values():
                logs = logs + paths.evaluate(other).map(lambda x: np.where(x > -1e200, 0.0, x))
            if (peak := np.nan_to_num(logs.values, nan=-np.inf).max()) > -1e200:
                if log.number is not None:  # it weighs every outcome alike
                    return network
                return replace(network, likelihoods={**network.likelihoods, name: log - peak})
    return None


def _on_state(network: Network, name: str, state: int) -> tuple[Network, Expr]:
    if (reading := network.dependents.get(name)) and reading.op == "within":
        # One interval needs the edge before its own too.
        low, high = map(
            lift, np.append(-1e308, reading.data.values.clip(max=1e308))[state : state + 2]
        )
        inside = call("lt", low, *reading.args) * call("le", *reading.args, high)
        network = replace(network, dependents={**network.dependents, name: inside})
    network = transform(network, lambda table: table.at({name: state}))
    dependents = dict(network.dependents)
    chance = dependents.pop(name, None) or constant(network.categoricals[name])
    certain = Factor((name,), np.eye(len(network.states[name]))[state])
    tables = {**network.categoricals, name: certain}
    return replace(network, categoricals=tables, dependents=dependents), _log(chance)


def _on_quantity(network: Network, name: str, value: float) -> tuple[Network, Expr]:
    formula, target = network.value(name), lift(value)
    if formula.op != "var":
        near = call("le", call("abs", formula - value), lift(1e-12 * abs(value)))
        # A value with a chance of its own, such as a cap, outweighs every density.
        certain = pilot(network, [near], FAR).evaluate(near).values.any()
        if certain or is_stepwise(formula, network.is_count):
            return network, _log(near)
    for cause in reversed(network.order([formula])):
        node = network.drawn.get(cause)
        if node is None or (node.family.discrete and formula.op != "var"):
            continue
        solved = solved_for(formula, cause, target) if cause in variables_in(formula) else None
        if solved and cause not in network.ancestors(solved):
            log = call("apply", solved[0], *node.numbers, data=LogDensity(node.family))
            network = substituted(network, {cause: solved[0]})
            return replace(network, formulas={**network.formulas, name: target}), log + solved[1]
    raise CannotCondition(name)


def _log(chance: Expr) -> Expr:
    return call("apply", chance, data=_log_or_none)


def _log_or_none(p: Array) -> Array:
    return np.asarray(np.log(np.maximum(p, 0.0)))
