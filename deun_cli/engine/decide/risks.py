"""Works out the requirements that have a `chance`, which makes plain ones of them."""

from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.selections import deciders, fits_a_table, value_table
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.program.unrolling import unrolled
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import COURSE, Array, Helper, apply
from deun_cli.model.families import NORMAL
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    Rewriter,
    add,
    call,
    constant,
    total,
    variable,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.model.requirement import Requirement


def with_chances(network: Network, settings: Settings) -> Network:
    """With each chance worked out for every selection, unless those are too many for a table."""
    if not any(x.is_pending for x in network.requirements):
        return network
    if network.loop and network.loop.decisions:
        network = unrolled(network)
    return network.requiring(chance_attained(network, x, settings) for x in network.requirements)


def chance_attained(network: Network, requirement: Requirement, settings: Settings) -> Requirement:
    """With its chance worked out, if that is still to do and the selections are few enough."""
    if not requirement.is_pending:
        return requirement
    if not fits_a_table(sizes := deciders(network, [requirement.holds])):
        return requirement
    assert requirement.chance
    probe, level = risk_network(network, requirement), table_of(requirement.chance)
    tries = [settings.at(budget.FIGURE), settings] if settings.accuracy.checked else [settings]
    for how in tries:
        risk, error = (x.reduce(np.max, [COURSE]) for x in value_table(probe, sizes, how))
        if not apply(np.less, abs(risk + level - 1.0), error - 1e-8).values.any():
            break
    return replace(
        requirement,
        holds=constant(apply(is_safe, risk, level)),
        left=constant(risk.map(lambda x: np.clip(1 - x, 0.0, 1.0))),
        sign=">=",
        right=requirement.chance,
        repeats=False,
        error=constant(error),
    )


def is_safe(risk: Array, level: Array) -> Array:
    """Whether the chance of a breach is small enough. One that is just so on paper counts."""
    return np.asarray(risk <= (1 - level) * (1 + 1e-9))


def risk_network(network: Network, requirement: Requirement) -> Network:
    """The network whose value is the chance of a breach: along COURSE, for each period."""
    if requirement.repeats and network.loop:
        probe = network.valuing(total(requirement.breach, "course"))
        return replace(probe, stacked={**network.stacked, COURSE: network.loop.count})
    return _given_normals(network.valuing(requirement.breach).pruned(), requirement)


def _given_normals(probe: Network, requirement: Requirement) -> Network:
    """With the normal nodes integrated out in closed form, if a comparison is linear in them."""
    margin = requirement.margin
    if margin is None or probe.loop or requirement.sign == "==" or not margin.random:
        return probe
    network = as_drawn(probe.valuing(margin), variables_in(margin))
    assert network.objective
    normal = [x for x in network.order([network.objective]) if _is_normal(network, x)]
    others = [x for x in network.nodes() if x not in normal and x not in network.formulas]
    sds = [network.drawn[x].numbers[1] for x in normal]
    tied = network.ancestors([*others, *sds, *network.likelihoods.values()])
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    for name in (name for name in normal if name not in tied):
        mean, sd = network.drawn[name].numbers
        values[name] = rewrite(mean) + sd * variable(Helper.of(name))
    if not values or (form := affine_form(rewrite(network.objective))) is None:
        return probe
    centre, slopes = form
    centre = add(centre, *(b * variable(x) for x, b in slopes.items() if x in network.drawn))
    variance = add(*(b * b for x, b in slopes.items() if x not in network.drawn))
    sure = call("lt" if requirement.sign.endswith("=") else "le", centre, NOTHING)
    spread = call("normal_cdf", -centre / call("sqrt", variance))
    return network.valuing(call("where", variance, spread, sure))


def _is_normal(network: Network, name: str) -> bool:
    return name in network.drawn and network.drawn[name].family is NORMAL
