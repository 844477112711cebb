"""The values of a network's nodes at some points, each node worked out from its parents."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import repeat

import numpy as np

from deun_cli.engine.numerics.gaussian import mean_given
from deun_cli.model.factor import DRAW, ZERO, Array, Axis, Factor, apply
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.network import Network, transform

# Stretched so, a pilot meets what has a chance of 1e-6 in about three draws in a hundred.
FAR = 2.5
_PILOT_CELLS, _FEWEST, _MOST = 2**21, 128, 2048


def noisy(network: Network, order: Iterable[str]) -> list[str]:
    """The quantities that have chance of their own."""
    normals = network.normals
    return [n for n in order if n in network.drawn or (n in normals and normals[n].sd.values.any())]


class Paths:
    """The `drawn` categorical nodes take a uniform each, and the others stay as axes.

    Each noisy quantity takes a normal score. `evenly` gives every possible state a fair chance.
    """

    def __init__(
        self,
        network: Network,
        order: Sequence[str],
        drawn: Collection[str],
        uniforms: Iterator[Array],
        score: Callable[[str], Array],
        evenly: bool = False,
    ) -> None:
        self.network = network
        self.states: dict[Axis, Factor] = {}
        self.values: dict[str, Factor] = {}
        self.evaluate = Evaluator(self.values.__getitem__, self.states)
        for name in order:
            if name in drawn:
                self.states[name] = self._state(name, next(uniforms), evenly)
            elif normal := network.normals.get(name):
                random = normal.sd.values.any()
                normal = transform(normal, self.picked) if self.states else normal
                self.values[name] = mean_given(normal, self.values)
                if random:
                    self.values[name] += normal.sd * Factor((DRAW,), score(name))
            elif node := network.drawn.get(name):
                numbers = map(self.evaluate, node.numbers)
                self.values[name] = apply(
                    node.family.quantile, Factor((DRAW,), score(name)), *numbers
                )

    def picked(self, table: Factor) -> Factor:
        return table.pick(self.states)

    def _state(self, name: str, uniform: Array, evenly: bool) -> Factor:
        p = self.network.categoricals.get(name) or self.evaluate(self.network.dependents[name])
        if evenly:
            p = p.map(lambda chance: np.maximum(chance, 0.0) ** 0.1)
            p = p / p.sum(name)
        below = p.map(partial(np.cumsum, axis=p.axes.index(name)))
        below = self.picked(below) if name in self.network.categoricals else below
        passed = (below - Factor((DRAW,), uniform)).map(lambda gap: gap < 0).sum(name)
        return passed.map(partial(np.minimum, p.sizes[name] - 1))

    def weights(self) -> Factor:
        """What the evidence makes of each point, up to a factor."""
        log = sum(map(self.evaluate, self.network.likelihoods.values()), ZERO)
        return (log - max(log.largest(), -1e300)).map(np.exp)


def pilot(network: Network, items: Iterable[str | Expr], stretch: float = 1.0) -> Paths:
    """A few plain draws, for the lie of the land only. Later decisions are taken at random."""
    later = {
        name: Factor((name,), np.full(len(d.options), 1 / len(d.options)))
        for name, d in list(network.decisions.items())[1:]
    }
    network = replace(network, categoricals=network.categoricals | later)
    order = network.order([*items, *network.likelihoods.values()])
    count = min(_MOST, max(_FEWEST, _PILOT_CELLS // (len(order) + 1)))
    random = np.random.default_rng(0)
    drawn = {name for name in order if name in network.categoricals or name in network.dependents}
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


def pilot_sd(network: Network, value: Expr) -> float:
    """Roughly the largest sd under any option. For what is certain, its size."""
    with np.errstate(all="ignore"):
        paths = pilot(network, [value])
        x = paths.evaluate(value).map(lambda v: np.where(np.isfinite(v), v, 0.0))
        size = abs(x).largest() or 1.0
        weights = paths.weights().spread(x.sizes)
        weights = weights / weights.sum(DRAW)
        away = x / size - (x / size * weights).sum(DRAW)
        sd = (away * away * weights).sum(DRAW).largest() ** 0.5
    return size * sd if sd > 1e-12 else size
