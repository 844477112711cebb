"""Amounts that know some states have a value for each history of them.

Each history is a search of its own or, if some later decision forgets it, all the values are
searched for together.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine.decide.reductions.chance_constraints import last_decision
from deun_cli.engine.decide.routes import Task
from deun_cli.engine.decide.search.amounts.limited import LimitedSearch
from deun_cli.engine.decide.search.amounts.search import AmountSearch
from deun_cli.engine.decide.search.amounts.survey import Survey
from deun_cli.engine.methods import is_tabled
from deun_cli.engine.prepare.evidence import condition
from deun_cli.engine.prepare.validity import solve_checked
from deun_cli.model.factor import CASE, Array, Axis, Factor, Helper, names_in, sizes_of
from deun_cli.model.formulas.expressions import select, variable
from deun_cli.model.network import Decision, Network
from deun_cli.model.placement import at_midpoints
from deun_cli.model.transforms import substituted, transform, without_decisions
from deun_cli.refusals import (
    ImpossibleEvidence,
    NoValidAmount,
    TooManyAmounts,
)


class Part(Helper):
    """The value of an amount in one history."""


@dataclass(frozen=True)
class Searched:
    """The survey of the search in one `history`. `places` has each amount's among its spans."""

    history: Mapping[Axis, int]
    survey: Survey
    places: Mapping[str, Factor]

    def table(self, name: str, figures: Array) -> Factor:
        """Figures by row and span, as a table of one amount."""
        search, span = self.survey.search, ("span", "")
        sizes = {**search.network.stacked, **search.options, span: len(search.spans)}
        return Factor(tuple(sizes), figures.reshape(*sizes.values())).pick(
            {span: self.places[name]}
        )


def joined_table(
    network: Network,
    searches: Sequence[Searched],
    name: str,
    figures: Sequence[Array],
    default: float,
) -> Factor:
    """One amount's table over all the histories, from the figures of each search."""
    sizes = network.sizes()
    parts = [searched.table(name, x) for searched, x in zip(searches, figures, strict=True)]
    whole = {axis: sizes[axis] for searched in searches for axis in searched.history}
    whole |= sizes_of(parts)
    values = np.full([*whole.values()], default, dtype=figures[0].dtype)
    for searched, part in zip(searches, parts, strict=True):
        place = tuple(searched.history.get(axis, slice(None)) for axis in whole)
        values[place] = part.along(tuple(axis for axis in whole if axis not in searched.history))
    return Factor(tuple(whole), values)


def searches_by_history(network: Network, task: Task) -> Iterator[Searched]:
    """One for each history that the first amount knows, or else one for all."""
    sizes, names = network.sizes(), _history(network)
    if not names:
        yield _search(network, {}, task)
        return
    if (count := math.prod(sizes[name] for name in names)) > limits.AMOUNT_HISTORIES:
        raise TooManyAmounts(list(network.amounts), count, limits.AMOUNT_HISTORIES, together=False)
    histories = list(np.ndindex(*(sizes[name] for name in names)))
    for places in progress.track(histories, "Choosing amounts"):
        yield from _in_history(network, dict(zip(names, places, strict=True)), task)


def _in_history(network: Network, history: dict[str, int], task: Task) -> Iterator[Searched]:
    """None if the history is impossible. Cases are searched apart if it is unlike between them."""
    states = [name for name in history if name not in network.decisions]
    if CASE not in network.stacked or is_tabled(network, states):
        try:
            conditioned = condition(network, history)
        except ImpossibleEvidence:
            if CASE not in network.stacked:
                return
        else:
            yield _search(conditioned, {**history}, task)  # type: ignore[dict-item]
            return
    for case in range(network.stacked[CASE]):
        alone = replace(transform(network, partial(Factor.at, index={CASE: case})), stacked={})
        for searched in _in_history(alone, history, task):
            yield replace(searched, history={**searched.history, CASE: case})


def _history(network: Network) -> list[str]:
    """The states that the first amount knows, after the options that are taken before they are.

    It is empty unless every decision from that amount on knows all of those states.
    """
    order = list(network.decisions)
    turn = order.index(next(iter(network.amounts)))
    observing = [i for i, name in enumerate(order[: turn + 1]) if network.decisions[name].observes]
    states = [x for i in observing for x in network.decisions[order[i]].observes]
    knowledge = network.knowledge() if states else {}
    if not states or not all(set(states) <= set(knowledge[name]) for name in order[turn:]):
        return []
    earlier = order[: observing[-1]]
    # A search has amounts for each option of a static first decision anyway.
    if earlier and observing[0] > 0 and earlier[0] not in network.ancestors(states):
        earlier = earlier[1:]
    return [*earlier, *states]


def _search(network: Network, history: Mapping[Axis, int], task: Task) -> Searched:
    flat, places = _flattened(network)
    kind = LimitedSearch if flat.requirements else AmountSearch
    settings = replace(task.settings, may_sample=True, each_option=True, portable=False)
    search = kind(flat, settings, task.solve)
    best = search.best(roughly=not settings.accuracy.checked)
    if not (np.isfinite(best.best).all() or flat.requirements):
        solve_checked(task.solve, at_midpoints(flat), settings)  # which may say why
        raise NoValidAmount(list(network.amounts))
    best = search.confirmed(best) if settings.accuracy.checked and search.cases == 1 else best
    return Searched(history, Survey(search, best), places)


def _flattened(network: Network) -> tuple[Network, dict[str, Factor]]:
    """With an amount that knows nothing for each history of each amount; and their places."""
    network, sizes = with_knowledge_kept(network), network.sizes()
    parts: dict[str, Decision] = {}
    places, values = {}, {}
    for name, ends in network.amounts.items():
        known = network.observed_by(name)
        shape = [sizes[axis] for axis in known]
        if known and (count := len(parts) + math.prod(shape)) > limits.AMOUNTS_TOGETHER:
            raise TooManyAmounts(
                names_in(network.amounts), count, limits.AMOUNTS_TOGETHER, together=True
            )
        index = Factor(known, np.arange(math.prod(shape)).reshape(shape))
        names = [Part.of(f"{name} {i}") for i in range(index.values.size)] if known else [name]
        places[name] = index + len(parts)
        parts |= dict.fromkeys(names, Decision((), interval=ends))
        if known:
            values[name] = select(index, [variable(part, *ends) for part in names])
    listed = without_decisions(network, network.amounts)
    network = replace(listed, decisions=parts | listed.decisions)
    return (substituted(network, values) if values else network), places


def with_knowledge_kept(network: Network) -> Network:
    """A network in which each chance keeps what its last decision knows, if that is an amount."""
    knowledge, amounts = network.knowledge(), network.amounts
    requirements = list(network.requirements)
    for place, requirement in enumerate(requirements if network.observed() else ()):
        if requirement.is_pending and (last := last_decision(network, requirement)) in amounts:
            given = tuple(name for name in knowledge[last] if name not in amounts)
            requirements[place] = replace(requirement, given=given)
    return network.requiring(requirements)
