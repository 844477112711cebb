"""Works out the requirements that have a `chance`, which makes plain ones of them.

A chance is conditional on what is known to the last decision that bears on it.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.engine.decide.search.portfolio.selections import deciders, fits_a_table, value_table
from deun_cli.engine.integrate.lowering import as_drawn
from deun_cli.engine.integrate.total_chances import below_zero
from deun_cli.engine.solution import Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import (
    CASE,
    COURSE,
    Array,
    Axis,
    Factor,
    Helper,
    Reading,
    apply,
)
from deun_cli.model.families import NORMAL
from deun_cli.model.formulas.algebra import affine_form
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    Rewriter,
    add,
    bounds,
    call,
    constant,
    postorder,
    total,
    variable,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.model.requirement import Requirement
from deun_cli.model.transforms import transform
from deun_cli.refusals import ChanceNeedsMemory

_TOO_MANY_FOR_GRIDS = 4
_OVERHEAD = 20.0  # of a table over all that is known, which the solver's plan does not show
_OVERHEAD_OF_ESTIMATES, _EXACT = 150.0, 1e-6  # likewise of a chance whose error is above this
_IMPOSSIBLE = 1e-13  # of a history, in which no chance can then be measured
# The points of a lattice for a total. Unchecked, they and their work are the same in any batch.
_FEWEST_POINTS, _UNCHECKED_POINTS, _MOST_POINTS, _UNCHECKED_WORK = 16, 1024, 2**17, 4e6
# About the errors of a chance that is sampled: for an answer, and for one step of a search.
_OF_A_SAMPLE, _OF_A_SMALL_SAMPLE = 2e-3, 2e-2
_ROUNDING = 1e-12


def _estimate(task: Task) -> Estimate | None:
    network = task.network
    if not any(x.is_pending for x in network.requirements) or task.is_dynamic:
        return None
    ready = (_conditional(network, x) for x in network.requirements if x.is_pending)
    return Estimate(Grade.EXACT, 0.0) if any(ready) else None


def _solve(task: Task) -> Solution:
    def reduction(network: Network) -> Network:
        # Among many variants some chance is always near its limit, and would cost them all more.
        is_batch = CASE in network.stacked and CASE not in task.network.stacked
        return with_chances(
            network, task.settings.at(budget.VARIANT) if is_batch else task.settings
        )

    reduced = reduction(task.network)
    solution, overhead = task.solve_reduced(reduction, reduced), 0.0
    if any(x.error and bounds(x.error)[1] > _EXACT for x in reduced.requirements):
        overhead = _OVERHEAD_OF_ESTIMATES
    elif task.network.observed():
        overhead = _OVERHEAD
    return replace(solution, overhead=solution.overhead + overhead)


ROUTE = Route("tabulate the chances", _estimate, _solve)


def with_chances(network: Network, settings: Settings) -> Network:
    """A network with each chance worked out for every case, where those fit a table."""
    if not any(x.is_pending for x in network.requirements):
        return network
    return network.requiring(chance_attained(network, x, settings) for x in network.requirements)


def last_decision(network: Network, requirement: Requirement) -> str | None:
    """The last of the decisions that bear on a requirement."""
    above = network.ancestors([requirement.holds])
    return next((name for name in reversed(network.decisions) if name in above), None)


def chance_attained(network: Network, requirement: Requirement, settings: Settings) -> Requirement:
    """A requirement with its chance worked out, if that is still to do and the cases are few."""
    if not (requirement.is_pending and (conditional := _conditional(network, requirement))):
        return requirement
    assert requirement.chance
    network, known = conditional
    sizes = deciders(network, [requirement.holds, *known])
    probe, level = risk_network(network, requirement), table_of(requirement.chance)
    if any(isinstance(name, Reading) for name in known):
        settings = replace(settings, may_sample=False)  # a sample leaves narrow intervals empty
    elif not settings.may_sample and _each_case_is_too_large(probe, sizes, settings):
        settings = replace(settings, may_sample=True)  # a smaller batch would be sampled too
    quick = settings.at(budget.FIGURE) if settings.accuracy.checked else settings
    for how in dict.fromkeys([quick, settings]):
        risks = _on_a_lattice(probe, requirement, sizes, how) or value_table(probe, sizes, how)
        risk, error = (x.reduce(np.max, [COURSE]) for x in risks)
        if known:
            mass, miss = value_table(network.valuing(UNIT), sizes, how)
            weight = mass.map(
                lambda m: np.where(m > _IMPOSSIBLE, 1 / np.maximum(m, _IMPOSSIBLE), 0)
            )
            risk = risk * weight
            error = (error + risk * miss) * weight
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


def _each_case_is_too_large(probe: Network, sizes: Mapping[str, int], settings: Settings) -> bool:
    """Whether a network is a batch of cases, the first of which has no exact solution by itself."""
    if CASE not in probe.stacked:
        return False
    others = {axis: size for axis, size in probe.stacked.items() if axis != CASE}
    alone = replace(transform(probe, lambda table: table.at({CASE: 0})), stacked=others)
    try:
        value_table(alone, sizes, settings)
    except TooLarge:
        return True
    return False


def _on_a_lattice(
    probe: Network, requirement: Requirement, sizes: Mapping[str, int], settings: Settings
) -> tuple[Factor, Factor] | None:
    """The risk that a total over the periods breaks a limit, and its error, with no sample.

    None if it is of another kind, or if a sample would do better.
    """
    margin, sign, accuracy = requirement.margin, requirement.sign, settings.accuracy
    if not (probe.loop and margin) or requirement.repeats or sign == "==":
        return None
    if settings.method != "auto" or not settings.may_sample:
        return None
    if not (chain := below_zero(probe, margin, or_zero=sign in ("<", ">"))):
        return None
    with suppress(TooLarge):  # a few periods can be written out
        return value_table(probe, sizes, replace(settings, may_sample=False))
    allowed = accuracy.work / len(chain.room) if accuracy.checked else _UNCHECKED_WORK
    most = _MOST_POINTS if accuracy.checked else _UNCHECKED_POINTS
    if (points := int(min(allowed / chain.work, chain.most_points, most))) < _FEWEST_POINTS:
        return None
    low, high = chain.bounds(points)
    risk, error = (low + high) / 2, (high - low) / 2 + high * _ROUNDING
    if error.largest() > (_OF_A_SAMPLE if accuracy.checked else _OF_A_SMALL_SAMPLE):
        return None
    # What lies outside the periods, such as a subgroup, is still to be averaged over.
    (risk, miss), (error, _) = (
        value_table(probe.valuing(constant(x)), sizes, settings) for x in (risk, error)
    )
    return risk, error + miss


def _conditional(network: Network, requirement: Requirement) -> tuple[Network, list[str]] | None:
    """The network with the known states that matter to a chance stacked, and their names.

    None if a quantity is among them, or if the selections are too many for a table.
    """
    if (given := requirement.given) is None:
        last = last_decision(network, requirement) if network.observed() else None
        given = (*network.knowledge()[last], last) if last else ()
    causes, signs = _relevant(network, requirement, given) if given else ([], [])
    if not all(map(network.is_categorical, known := [*causes, *signs])):
        return None
    if known:
        sizes = network.sizes()
        stacked: dict[Axis, int] = {name: sizes[name] for name in known}
        # How a known cause came about no longer matters, so any chances will do for it.
        even = {x: Factor((x,), np.full(sizes[x], 1 / sizes[x])) for x in causes}
        network = replace(
            network,
            categoricals=even | {x: p for x, p in network.categoricals.items() if x not in even},
            dependents={x: p for x, p in network.dependents.items() if x not in even},
            stacked=network.stacked | stacked,
        )
    fits = fits_a_table(deciders(network, [requirement.holds, *known]))
    return (network, known) if fits else None


def _relevant(
    network: Network, requirement: Requirement, given: Iterable[str]
) -> tuple[list[str], list[str]]:
    """The given nodes that a chance depends on: causes, and signs of what is hidden.

    Raises ChanceNeedsMemory if it also depends on an earlier rule, through what is not given.
    """
    knowledge = network.knowledge()
    static = {x for x, known in knowledge.items() if all(y in knowledge for y in known)}
    known = dict.fromkeys([*given, *static])
    evidence = list(network.likelihoods.values())

    def within(item: str | Expr) -> Iterable[str | Expr]:
        return network.inputs(item) if isinstance(item, Expr) else ()

    # The moral graph: a node is tied to its parents, and they to each other.
    families: dict[str | Expr, list[str]] = {}
    ends: list[str | Expr] = [requirement.holds, *evidence]
    for item in [*ends, *network.order([*ends, *known])]:
        below = knowledge.get(item) or postorder(network.inputs(item), within)  # type: ignore[arg-type]
        families[item] = [x for x in below if isinstance(x, str) and x != item]
    children: dict[str | Expr, list[str | Expr]] = {}
    for child, parents in families.items():
        for parent in parents:
            children.setdefault(parent, []).append(child)

    def neighbours(item: str | Expr) -> list[str | Expr]:
        hidden = [parent for parent in families.get(item, ()) if parent not in known]
        return [*hidden, *(() if item in known else children.get(item, ()))]

    tied = list(postorder(ends[:1], neighbours))
    for name in (name for name in knowledge if name in tied):
        raise ChanceNeedsMemory(requirement.path, name)
    signs = [name for name in known if name in tied]
    parents = [parent for item in tied for parent in families.get(item, ())]
    causes = [x for x in known if x in parents and x not in signs and x not in knowledge]
    return causes, signs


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
    names, candidates = variables_in(network.objective), []
    for name in names if len(names) >= _TOO_MANY_FOR_GRIDS else ():
        node, form = network.drawn[name], affine_form(network.objective, name)
        smooth = node.family.ordered and not node.family.discrete and _free(network, [name])
        if smooth and form and all(x.op == "const" for x in (*form[1].values(), *node.numbers)):
            width = call("apply", *node.numbers, data=node.family.sd) * call("abs", form[1][name])
            candidates.append((bounds(width)[0], name, form[0], form[1][name]))
    most, name, centre, slope = max(
        candidates, key=lambda x: x[0], default=(0.0, "", NOTHING, NOTHING)
    )
    if not most > 0:
        return None
    node = network.drawn[name]
    score = call("apply", -centre / slope, *node.numbers, data=node.family.score)
    return call("normal_cdf", score * slope / call("abs", slope))
