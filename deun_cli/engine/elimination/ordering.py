"""Chooses the order in which axes are eliminated, and costs it before anything is allocated."""

import heapq
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf, prod

from deun_cli import limits
from deun_cli.model.factor import Axis, names_in, too_large
from deun_cli.refusals import TooMuchWork

Scope = tuple[Axis, ...]
_Graph = dict[Axis, set[Axis]]
_Score = Callable[[Axis, _Graph, Mapping[Axis, float]], tuple[float, float]]
# An axis with more neighbours cannot fit, whatever their lengths.
_HUB = 40


@dataclass(frozen=True)
class Schedule:
    """An order of elimination, and its cost.

    `clique` is the largest set of axes met at once, and `work` the cells of all of them.
    """

    order: Scope
    clique: Scope
    cells: float
    work: float

    def check(self) -> "Schedule":
        if self.cells > limits.TABLE_CELLS:
            raise too_large(self.clique, self.cells)
        if self.work > limits.WORK:
            raise TooMuchWork(names_in(self.clique), self.work)
        return self


def schedule(
    scopes: Iterable[Scope], sizes: Mapping[Axis, int], stages: Sequence[Sequence[Axis]]
) -> Schedule:
    """The cheapest order found that takes the stages in turn. Axes in no stage are kept."""
    job = (tuple(scopes), tuple(sizes.items()), tuple(map(tuple, stages)))
    return _remembered(*job) if len(job[0]) < 500 else _search(*job)


def first_step(axes: Iterable[Axis], position: Mapping[Axis, int], last: int) -> int:
    """The step at which a table is needed: that of its earliest axis, or `last` if all are kept."""
    step = last
    for axis in axes:
        step = min(step, position.get(axis, last))
    return step


def cost(scopes: Iterable[Scope], sizes: Mapping[Axis, float], order: Scope) -> Schedule:
    """The schedule of eliminating some scopes in an order."""
    position = {axis: i for i, axis in enumerate(order)}
    last = len(order)
    buckets: list[set[Axis]] = [set() for _ in range(last + 1)]
    for scope in scopes:
        buckets[first_step(scope, position, last)].update(scope)
    largest: Scope = ()
    most = work = 0.0
    for step, clique in enumerate(buckets):
        cells = prod([float(sizes[axis]) for axis in clique])
        work += cells
        if cells > most:
            most = cells
            largest = tuple(sorted(clique, key=lambda a: (-position.get(a, last), str(a))))
            if cells > 1e30:
                return Schedule(order, largest, cells, inf)
        if step < last and clique:
            clique.discard(order[step])
            buckets[first_step(clique, position, last)] |= clique
    return Schedule(order, largest, most, work)


def _search(
    scopes: tuple[Scope, ...], lengths: tuple[tuple[Axis, int], ...], stages: tuple[Scope, ...]
) -> Schedule:
    """Try the order as given, then each heuristic for as long as the work outweighs the search."""
    sizes = {axis: float(length) for axis, length in lengths}
    best = cost(scopes, sizes, tuple(axis for stage in stages for axis in stage))
    for score, cells_an_axis in ((_weight, 1e4), (_fill, 3e4)):
        if best.work < cells_an_axis * len(best.order) or max(map(len, scopes), default=0) > _HUB:
            break
        greedy = cost(scopes, sizes, _greedy(scopes, sizes, stages, score))
        best = min(best, greedy, key=lambda candidate: candidate.work)
    return best


_remembered = lru_cache(maxsize=128)(_search)


def _weight(axis: Axis, graph: _Graph, sizes: Mapping[Axis, float]) -> tuple[float, float]:
    return prod([sizes[other] for other in graph[axis]]), 0.0


def _fill(axis: Axis, graph: _Graph, sizes: Mapping[Axis, float]) -> tuple[float, float]:
    around = graph[axis]
    missing = sum([sizes[a] * sizes[b] for a in around for b in around - graph[a] if a != b])
    return missing, _weight(axis, graph, sizes)[0]


def _greedy(
    scopes: Iterable[Scope], sizes: Mapping[Axis, float], stages: Iterable[Scope], score: _Score
) -> Scope:
    graph: _Graph = {axis: set() for axis in sizes}
    for scope in scopes:
        for axis in scope:
            graph[axis].update(other for other in scope if other != axis)

    def rate(axis: Axis) -> tuple[float, float]:
        return (inf, 0.0) if len(graph[axis]) > _HUB else score(axis, graph, sizes)

    order: list[Axis] = []
    for stage in stages:
        rank = {axis: i for i, axis in enumerate(stage)}
        scores = {axis: rate(axis) for axis in stage}
        heap = [(scores[axis], i) for axis, i in rank.items()]
        heapq.heapify(heap)
        while heap:
            value, i = heapq.heappop(heap)
            if scores.get(axis := stage[i]) != value:
                continue
            del scores[axis]
            order.append(axis)
            if value[0] == inf:
                continue
            around = graph.pop(axis)
            for other in around:
                graph[other] |= around
                graph[other] -= {axis, other}
            for other in around:
                if other in scores:
                    scores[other] = rate(other)
                    heapq.heappush(heap, (scores[other], rank[other]))
    return tuple(order)
