"""The efficient selections of items: those that are best at some price of the effect."""

import heapq
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.expect import means, rough_sds
from deun_cli.errors import Notice
from deun_cli.model.transforms import choose
from deun_cli.refusals import Undecided

_MOST = 100
_ROUNDING, _PROVEN = 1e-9, 1e-4  # of the scale of a net benefit


class _Point(NamedTuple):
    """A selection, with its mean cost and effect, and the errors of those."""

    cost: float
    effect: float
    errors: tuple[float, float]
    options: tuple[tuple[str, int], ...]


def is_of_selections(question: Question) -> bool:
    """Whether whole selections are compared: items are chosen among, and nothing is observed."""
    network = question.network
    if network.observed() or network.amounts or network.decides_repeatedly:
        return False
    return len(network.decisions) > 1 and any(map(question.model.blocks.origin, network.decisions))


def among_efficient(
    question: Question, cost: str, effect: str, prices: Sequence[float]
) -> Question:
    """The question whose one decision is among the efficient selections, lettered by rising cost.

    Between two of them, any other is best at the price at which those two tie (Aneja and Nair,
    1979). The widest gaps are searched first, since the points may be too many to list.
    """
    search = _Search(question, cost, effect)
    deadline = time.monotonic() + question.settings.solver_time.limit
    weights = [(1.0, 0.0), (0.0, 1.0), *((1.0, price) for price in prices)]
    points = _undominated([search.best(*pair) for pair in weights])
    gaps = [_gap(*pair) for pair in pairwise(points)]
    heapq.heapify(gaps)
    with suppress(Undecided):  # time has run out, and the warning says that some may be missing
        while gaps and len(points) < _MOST and time.monotonic() < deadline:
            progress.report("Finding the frontier", len(points) / (len(points) + len(gaps)))
            _, low, high = gaps[0]
            point = search.best(high.effect - low.effect, high.cost - low.cost)
            heapq.heappop(gaps)
            if _is_beyond(point, low, high):
                points = _undominated([*points, point])
                for pair in ((low, point), (point, high)):
                    if pair[0] in points and pair[1] in points:
                        heapq.heappush(gaps, _gap(*pair))
    warnings = [*question.model.warnings]
    if gaps:
        cause = "No more are listed" if len(points) >= _MOST else "The --time-limit was reached"
        message = (
            f"These {len(points):,} selections are only part of the frontier. {cause}, so another "
            "may do better between two of them. --at finds the best at a price."
        )
        warnings.append(Notice("partial_frontier", message))
    if not search.proven:
        message = "These selections are not proven best, so others may do better."
        warnings.append(Notice("partial_frontier", message))
    lettered = {_letters(place): dict(point.options) for place, point in enumerate(points)}
    model = replace(question.model, warnings=tuple(warnings))
    return replace(question, model=model, selections=lettered)


def _letters(place: int) -> str:
    """A to Z, and then AA and so on."""
    rounds, letter = divmod(place, len(ascii_uppercase))
    return (_letters(rounds - 1) if rounds else "") + ascii_uppercase[letter]


def _gap(low: _Point, high: _Point) -> tuple[float, _Point, _Point]:
    """Two neighbours, after a key that puts the largest area between them first."""
    return -(high.cost - low.cost) * (high.effect - low.effect), low, high


def _is_beyond(point: _Point, low: _Point, high: _Point) -> bool:
    """Whether a point beats the line between two others, by more than the errors."""
    weights = np.array([low.effect - high.effect, high.cost - low.cost])
    gain = weights @ np.subtract(point[:2], low[:2])
    errors = np.add(point.errors, np.maximum(low.errors, high.errors))
    return bool(gain > np.abs(weights) @ errors)


class _Search:
    """Finds the best selection for some weights on the cost and the effect."""

    def __init__(self, question: Question, cost: str, effect: str) -> None:
        self.question, self.network, self.proven = question, question.network, True
        self.names = cost, effect
        self.scales = rough_sds(self.network, [*map(self.network.value, self.names)])

    def best(self, on_cost: float, on_effect: float) -> _Point:
        network, (cost, effect) = self.network, map(self.network.value, self.names)
        span = float(self.scales @ [on_cost, on_effect])
        net = effect * (on_effect / span) - cost * (on_cost / span)
        priced = replace(network.valuing(net), of_items=True).requiring(network.requirements)
        how = replace(self.question.settings, each_option=False).at(budget.FIGURE)
        solution = self.question.solved(priced, how)
        self.proven &= solution.unproven_gain + solution.errors[-1] <= _PROVEN
        taken = solution.policy().selection
        chosen = choose(network, taken).requiring(())
        found = means(chosen, [*map(chosen.value, self.names)], how, self.scales)
        (c, e), errors = found.values[:, -1].tolist(), found.errors[:, -1] + _ROUNDING * self.scales
        return _Point(c, e, (errors[0], errors[1]), tuple(taken.items()))


def _undominated(points: Sequence[_Point]) -> list[_Point]:
    """By rising cost, without those that cost no less than another and do no more."""
    kept: list[_Point] = []
    for point in sorted(points):
        if kept and point.effect <= kept[-1].effect + point.errors[1]:
            continue
        if kept and point.cost <= kept[-1].cost + point.errors[0]:
            kept.pop()
        kept.append(point)
    return kept
