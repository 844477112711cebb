"""The values of a network's nodes at some points, each node worked out from its parents."""

from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import accumulate, repeat
from typing import cast

import numpy as np

from deun_cli import progress
from deun_cli.engine.numerics.gaussian import mean_given
from deun_cli.engine.program.period import in_period_order
from deun_cli.model.factor import (
    DRAW,
    ONE,
    PERIOD,
    ZERO,
    Array,
    Axis,
    Factor,
    Repeated,
    apply,
    instance,
    now,
)
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, parts_of, select
from deun_cli.model.network import Loop, Network
from deun_cli.model.transforms import transform

# Stretched so, a pilot meets what has a chance of 1e-6 in about three draws in a hundred.
FAR = 2.5
_SLOT: Axis = ("slot", "")  # the states that one row of probabilities can lead to
_RARE, _RARE_LEAP = 1e-3, 100.0
_PILOT_CELLS, _FEWEST, _MOST = 2**21, 128, 2048


def noisy(network: Network, order: Iterable[str]) -> list[str]:
    """The quantities that have chance of their own."""
    normals = network.normals
    return [n for n in order if n in network.drawn or (n in normals and normals[n].sd.values.any())]


def in_stages(
    network: Network, order: Sequence[str]
) -> tuple[list[str], list[Repeated], list[str]]:
    """Some names in order: those before the periods, those in them, and those after."""
    late: set[str | Expr] = set()
    for item in network.walk(order):
        if isinstance(item, Expr):
            timed = item.random and any(x.op == "total" for x in parts_of(item))
        else:
            timed = isinstance(item, Repeated)
        if timed or not late.isdisjoint(network.inputs(item)):
            late.add(item)
    outside = [name for name in order if not isinstance(name, Repeated)]
    inside = in_period_order(network, (name for name in order if isinstance(name, Repeated)))
    return [n for n in outside if n not in late], inside, [n for n in outside if n in late]


class Paths:
    """The values of the nodes in `order` at some points, along DRAW.

    The `drawn` categorical nodes take a uniform each, and the others stay as axes. Each noisy
    quantity takes a normal score. `evenly` gives every possible state a fair chance. A `floor`
    is the least chance of a rare state, and `weight` makes up for it. Of endless periods
    only the first are run, which is enough for a scale.
    """

    def __init__(
        self,
        network: Network,
        order: Sequence[str],
        drawn: Collection[str],
        uniforms: Iterator[Array],
        score: Callable[[str], Array],
        evenly: bool = False,
        floor: float = 0.0,
    ) -> None:
        self.floor, self.weight = floor, ONE
        self.periods = range(1, _run_periods(network) + 1)
        self.network, self.drawn, self.evenly = network, drawn, evenly
        self.uniforms, self.score = uniforms, score
        self.states: dict[Axis, Factor] = {}
        self.values: dict[str, Factor] = {}
        self.totals: dict[Expr, Factor] = {}
        self.repeated = [name for name in order if isinstance(name, Repeated)]
        given = self._total if network.loop else None
        self.evaluate = Evaluator(self.values.__getitem__, self.states, given)
        early, inside, late = in_stages(network, order) if network.loop else (order, [], [])
        for name in early:
            self._draw(name, name, self.evaluate)
        if network.loop and inside:
            self._run(network.loop, inside)
        for name in late:
            self._draw(name, name, self.evaluate)

    def _draw(self, name: str, own: str, evaluate: Evaluator) -> None:
        network = self.network
        if name in self.drawn:
            self.states[own] = self._state(name, next(self.uniforms), evaluate)
        elif normal := network.normals.get(name):
            random = normal.sd.values.any()
            normal = transform(normal, self.picked) if self.states else normal
            self.values[own] = mean_given(normal, self.values)
            if random:
                self.values[own] += normal.sd * Factor((DRAW,), self.score(own))
        elif node := network.drawn.get(name):
            score, numbers = Factor((DRAW,), self.score(own)), map(evaluate, node.numbers)
            self.values[own] = apply(node.family.quantile, score, *numbers)
        elif own != name and name in network.formulas:
            self.values[own] = evaluate(network.formulas[name])

    def _run(self, loop: Loop, inside: list[Repeated]) -> None:
        for name in inside:
            if isinstance(start := loop.starts.get(name.owner), Factor):
                self.states[instance(name.owner, 0)] = self.picked(start)
            elif start:
                self.values[instance(name.owner, 0)] = self.evaluate(start)
        for period in self.periods:
            evaluate = self._in_period(period)
            for name in inside:
                self._draw(name, own := name.instance_in(period), evaluate)
                if own in self.states:
                    cast(dict[Axis, Factor], evaluate.picks)[name] = self.states[own]
            progress.pulse()

    def _in_period(self, period: int) -> Evaluator:
        def value(name: str) -> Factor:
            return self.values[name.instance_in(period) if isinstance(name, Repeated) else name]

        def outside(expr: Expr) -> Factor | None:
            if expr.op == "discount":
                return self.evaluate(expr.args[0]).map(lambda factor: factor**period)
            if expr.op == "period":
                return table_of(expr).at({PERIOD: written - 1}) + (period - written)
            return None if expr.repeats else self.evaluate(expr)

        assert self.network.loop
        written = min(period, self.network.loop.count)
        picks: dict[Axis, Factor] = {PERIOD: Factor((), written - 1)}
        for name in self.repeated:
            if state := self.states.get(name.instance_in(period)):
                picks[name] = state
        return Evaluator(value, ChainMap(picks, self.states), outside)

    def _total(self, expr: Expr) -> Factor | None:
        if expr.op == "total" and expr not in self.totals:
            assert expr.data == "sum"
            self.totals[expr] = sum((self._in_period(t)(expr.args[0]) for t in self.periods), ZERO)
        return self.totals.get(expr)

    def picked(self, table: Factor) -> Factor:
        return table.pick(self.states)

    def _state(self, name: str, uniform: Array, evaluate: Evaluator) -> Factor:
        table, at = self.network.categoricals.get(name), Factor((DRAW,), uniform)
        if not (table or self.evenly or self.floor) and (
            sparse := _sparse(self.network.dependents[name], name)
        ):
            chances, targets = sparse
            slot, below = Factor((), 0), ZERO
            for chance in chances:
                below = below + evaluate(chance)
                slot = slot + apply(np.less, below, at)
            return targets.pick(ChainMap({_SLOT: slot}, cast(dict[Axis, Factor], evaluate.picks)))
        p = table or evaluate(self.network.dependents[name])
        if self.evenly:
            p = p.map(lambda chance: np.maximum(chance, 0.0) ** 0.1)
            p = p / p.sum(name)
        if self.floor:
            true = p.pick(evaluate.picks).spread({name: p.sizes[name]})
            p = true.map(lambda x: np.where((x > 0) & (x < _RARE), np.maximum(x, self.floor), x))
            p = p / p.sum(name)
        below = p.map(partial(_running_sums, axis=p.axes.index(name)))
        below = below.pick(evaluate.picks) if table else below
        passed = apply(np.less, below.spread({name: p.sizes[name]}), at).sum(name)
        state = passed.map(partial(np.minimum, p.sizes[name] - 1))
        if self.floor:
            ratio = apply(lambda x, y: x / np.where(y > 0, y, 1.0), true, p)
            self.weight = self.weight * ratio.pick({name: state})
        return state

    def weights(self) -> Factor:
        """What the evidence makes of each point, up to a factor."""
        log = sum(map(self.evaluate, self.network.likelihoods.values()), ZERO)
        return (log - max(log.largest(), -1e300)).map(np.exp)


def _run_periods(network: Network) -> int:
    return network.loop.shown if network.loop else 1


def _running_sums(values: Array, axis: int) -> Array:
    """As `np.cumsum`, which is slow along a short axis."""
    return np.stack([*accumulate(np.moveaxis(values, axis, 0))], axis=axis)


@lru_cache(maxsize=64)
def _sparse(chances: Expr, name: str) -> tuple[list[Expr], Factor] | None:
    """For rows of probabilities: the chance of each slot but the last, and the state in each."""
    if chances.op != "select" or name not in chances.data.axes:
        return None
    rest = tuple(axis for axis in chances.data.axes if axis != name)
    index = chances.data.along((*rest, name))
    possible = np.array([arg is not NOTHING for arg in chances.args])[index]
    # A row with few states repeats its last one, which then takes whatever rounding leaves.
    last = possible.sum(axis=-1, keepdims=True) - 1
    slots = np.minimum(np.arange(last.max() + 1), last)
    targets = np.take_along_axis(np.argsort(~possible, axis=-1, kind="stable"), slots, axis=-1)
    chosen = np.where(slots < last, np.take_along_axis(index, targets, axis=-1), len(chances.args))
    each = [Factor(rest, chosen[..., slot]) for slot in range(last.max())]
    return [_among(x, [*chances.args, UNIT]) for x in each], Factor((*rest, _SLOT), targets)


def _among(index: Factor, choices: list[Expr]) -> Expr:
    used = np.unique(index.values)
    return select(index.map(used.searchsorted), [choices[place] for place in used])


def pilot(
    network: Network, items: Iterable[str | Expr], stretch: float = 1.0, most: int = _MOST
) -> Paths:
    """A pilot sample: a few plain draws, for scales only. Later decisions are taken at random."""
    later = {name: len(d.options) for name, d in list(network.listed.items())[1:]}
    if loop := network.loop:
        later = {name: size for name, size in later.items() if not network.repeating(name)}
        listed = (x for x in map(now, loop.decisions) if x in network.states)
        later |= {name: len(network.states[name]) for name in listed}
        network = replace(
            network, loop=replace(loop, nodes=loop.decisions + loop.nodes, decisions=())
        )
    even = {name: Factor((name,), np.full(size, 1 / size)) for name, size in later.items()}
    network = replace(network, categoricals=network.categoricals | even)
    order = network.order([*items, *network.likelihoods.values()])
    count = min(most, max(_FEWEST, _PILOT_CELLS // (instances(network, order) + 1)))
    random = np.random.default_rng(0)
    drawn = set(filter(network.is_categorical, order))
    uniforms = ((random.permutation(n) + random.random(n)) / n for n in repeat(count))
    with np.errstate(all="ignore"):
        return Paths(
            network,
            order,
            drawn,
            uniforms,
            lambda _: stretch * random.standard_normal(count),
            evenly=stretch > 1,
        )


def instances(network: Network, names: Iterable[str]) -> int:
    """How many nodes some names stand for, with a repeated one counted in every period."""
    count = _run_periods(network)
    return sum(count * (name.lag == 0) if isinstance(name, Repeated) else 1 for name in names)


def pilot_sds(network: Network, values: Sequence[Expr]) -> Array:
    """Roughly the largest sd of each value under any option. For what is certain, its size."""
    sds = []
    with np.errstate(all="ignore"):
        paths = pilot(network, values)
        for value in values:
            x = paths.evaluate(value).map(lambda v: np.where(np.isfinite(v), v, 0.0))
            size = abs(x).largest() or 1.0
            weights = paths.weights().spread(x.sizes)
            weights = weights / weights.sum(DRAW)
            away = x / size - (x / size * weights).sum(DRAW)
            sd = (away * away * weights).sum(DRAW).largest() ** 0.5
            if sd <= 1e-12 and value.names != ():
                # What only a rare event moves must not look tame beside its own size.
                far = pilot(network, [value], FAR).evaluate(value)
                leap = (far.reduce(np.max, [DRAW]) - far.reduce(np.min, [DRAW])).largest()
                size = min(size, leap / _RARE_LEAP) if 1e-9 * size < leap < np.inf else size
            sds.append(size * sd if sd > 1e-12 else size)
    return np.array(sds)
