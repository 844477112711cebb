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
    bounds,
    call,
    constant,
    total,
    variable,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.model.requirement import Requirement

_TOO_MANY_FOR_GRIDS = 4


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
    quick = settings.at(budget.FIGURE) if settings.accuracy.checked else settings
    for how in dict.fromkeys([quick, settings]):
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
    probe, margin = network.valuing(requirement.breach).pruned(), requirement.margin
    if margin is None or probe.loop or requirement.sign == "==" or not margin.random:
        return probe
    room = as_drawn(probe.valuing(margin), variables_in(margin))
    risk = _given_normals(room, requirement.sign) or _given_the_rest(room)
    return room.valuing(risk) if risk else probe


def _free(network: Network, names: list[str], *others: Expr) -> list[str]:
    """Those of some quantities on which no other node depends, nor any evidence."""
    rest = [x for x in network.nodes() if x not in names and x not in network.formulas]
    tied = network.ancestors([*rest, *others, *network.likelihoods.values()])
    return [name for name in names if name not in tied]


def _given_normals(network: Network, sign: str) -> Expr | None:
    """The chance that the objective is below 0, with the normal nodes that it is linear in
    integrated out in closed form.
    """
    assert network.objective
    drawn = network.drawn
    normal = [
        x for x in network.order([network.objective]) if x in drawn and drawn[x].family is NORMAL
    ]
    values: dict[str, Expr] = {}
    rewrite = Rewriter(values)
    for name in _free(network, normal, *(drawn[x].numbers[1] for x in normal)):
        mean, sd = drawn[name].numbers
        values[name] = rewrite(mean) + sd * variable(Helper.of(name))
    if not values or (form := affine_form(rewrite(network.objective))) is None:
        return None
    centre, slopes = form
    centre = add(centre, *(b * variable(x) for x, b in slopes.items() if x in drawn))
    variance = add(*(b * b for x, b in slopes.items() if x not in drawn))
    spread = call("normal_cdf", -centre / call("sqrt", variance))
    if bounds(variance)[0] > 0:
        return spread
    return call("where", variance, spread, call("lt" if sign[1:] else "le", centre, NOTHING))


def _given_the_rest(network: Network) -> Expr | None:
    """Likewise with one quantity of many integrated out, which leaves a sample no jump to cross."""
    assert network.objective
    names, found = variables_in(network.objective), []
    for name in names if len(names) >= _TOO_MANY_FOR_GRIDS else ():
        node, form = network.drawn[name], affine_form(network.objective, name)
        smooth = node.family.ordered and not node.family.discrete and _free(network, [name])
        if smooth and form and all(x.op == "const" for x in (*form[1].values(), *node.numbers)):
            width = call("apply", *node.numbers, data=node.family.sd) * call("abs", form[1][name])
            found.append((bounds(width)[0], name, form[0], form[1][name]))
    most, name, centre, slope = max(found, key=lambda x: x[0], default=(0.0, "", NOTHING, NOTHING))
    if not most > 0:
        return None
    node = network.drawn[name]
    score = call("apply", -centre / slope, *node.numbers, data=node.family.score)
    return call("normal_cdf", score * slope / call("abs", slope))
