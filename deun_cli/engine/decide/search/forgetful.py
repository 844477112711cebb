"""Decisions that know only what they observe.

Working backward, every partial policy is kept that could be part of the best (Maua, de Campos and
Zaffalon, 2012). If they grow too many, one policy at a time is improved instead, and a decision
maker who sees more gives the upper bound.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from deun_cli.engine.decide.masks import direct_masks, masks_of
from deun_cli.engine.decide.search.policy_sets import Policies, Search, TooManyPolicies
from deun_cli.engine.decide.tabular import tabular_policy
from deun_cli.engine.elimination.eliminate import Source, eliminate, option_values
from deun_cli.engine.integrate.costs import plan_of
from deun_cli.engine.integrate.refinement import refined
from deun_cli.engine.integrate.strategy import strategy
from deun_cli.engine.solution import EXACT_TOLERANCE, FIRST, Settings, Solution
from deun_cli.errors import TooLarge
from deun_cli.model.factor import Array, Factor, stack
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.network import Decision, Network
from deun_cli.model.requirement import Requirement
from deun_cli.refusals import ForgetfulNeedsTables

_SLIGHT = 1e-7


def solve_forgetful(network: Network, settings: Settings) -> Solution:
    """The best policy of a lowered network in which some decision forgets."""
    if settings.method == "sampling":
        raise ForgetfulNeedsTables()
    sees, masks = network.knowledge(), direct_masks(network)
    kept = [_table(requirement) for requirement in network.requirements]
    required, network = network.requirements, network.requiring(())
    sizes = network.sizes()
    # With even chances in place of each policy, the plan is that of any one policy.
    even = {
        name: Factor((*seen, name), np.broadcast_to(1.0, [sizes[a] for a in (*seen, name)]))
        for name, seen in sees.items()
    }
    chance = replace(network, decisions={}, categoricals=network.categoricals | even)
    order = chance.order(chance.nodes())
    tables = {name: chance.categoricals[name] for name in order if name in chance.categoricals}
    chance = replace(chance, categoricals=tables)
    tolerance = settings.tolerance or EXACT_TOLERANCE
    planned = strategy(chance, settings.method, tolerance)

    def search_of(sources: list[Source]) -> Search:
        built = [table for source in sources if not _is_in(table := source.build(), even)]
        return Search(built, planned.schedule.order, order, sees, sizes, chance)

    free = search_of(planned.sources(1))
    search = replace(free, potentials=free.potentials + kept, masks=masks, share=settings.proving)
    options = [*range(sizes[next(iter(sees))]), None]

    def keeps(policies: Policies) -> bool:
        return not kept or search.mass(policies) >= free.mass(policies) * (1 - 1e-13)

    best, bound = list[Policies](), None
    with suppress(TooManyPolicies):
        best = [search.best(option) for option in options if settings.proving]
    if not best:
        best = [search.improved(option) for option in options]
        best[-1] = max(best[::-1], key=lambda x: (keeps(x), free.value(x)))
        bound = _bound(network.requiring(required), settings) if settings.proving else np.inf

    if settings.accuracy.checked and settings.each_option:
        # With next to no mass taken for a breach, the most mass means the fewest on average.
        slight = [table * _SLIGHT + (1 - _SLIGHT) for table in kept]
        lenient = replace(search, potentials=free.potentials + slight, masks={})
        for option in (i for i, policies in enumerate(best[:-1]) if not keeps(policies)):
            try:
                best[option] = lenient.best(option)
            except TooManyPolicies:
                best[option] = lenient.improved(option)

    def work_out(sources: list[Source]) -> Array:
        return np.array([*map(search_of(sources).value, best)])

    values, errors = refined(planned, settings, work_out)
    method = "jtree" if planned.gridded else "backward"
    plan = plan_of(
        method, network, planned.schedule, planned.cells, tolerance * network.corners.span
    )
    plan = replace(plan, grids=planned.gridded)
    most = max(float(values[-1]), -np.inf if bound is None else bound)
    action_values = {
        name: stack(FIRST, [policies[name] for policies in best]).map(np.log) for name in sees
    }
    return Solution(
        values,
        errors,
        action_values,
        plan,
        network,
        partial(tabular_policy, indifference=cache(lambda i: search.indifferent(best[i]))),
        allowed=np.array([*map(keeps, best)]) if kept else None,
        upper_bound=most,
    )


def _table(requirement: Requirement) -> Factor:
    if requirement.holds.random or requirement.repeats:
        raise ForgetfulNeedsTables(requirement=True)
    return table_of(requirement.holds)


def _is_in(table: Factor, tables: dict[str, Factor]) -> bool:
    return bool(table.axes) and tables.get(str(table.axes[-1])) is table


def _bound(network: Network, settings: Settings) -> float:
    """The value to one who remembers everything or, if that is too much, sees every state too.

    It is infinite if neither can be worked out.
    """
    turn = {name: i for i, name in enumerate(network.decisions)}
    after: dict[object, int] = {}
    for item in network.walk(network.nodes()):
        earlier = (after[parent] for parent in network.inputs(item) if parent in after)
        after[item] = turn[item] + 1 if item in turn else max(earlier, default=0)
    states: list[list[str]] = [[] for _ in range(len(turn) + 1)]
    for name in (*network.categoricals, *network.dependents):
        states[after[name]].append(name)
    recall = network.remembering().decisions
    sight = {name: Decision(d.options, (*states[turn[name]],)) for name, d in recall.items()}
    for decisions in (recall, sight):
        wiser = replace(network, decisions=decisions)
        try:
            masks = masks_of(wiser).by_decision if wiser.requirements else {}
            wiser = replace(wiser, masks=masks, requirements=())
            planned = strategy(wiser, settings.method, EXACT_TOLERANCE)
        except TooLarge:
            continue
        result = eliminate(planned.sources(1), planned.schedule.order, wiser)
        return float(option_values(result.potential, wiser)[-1])
    return np.inf
