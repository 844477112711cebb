"""Where a network's formulas jump, as seen from some of its quantities."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from deun_cli.engine.integrate.rays import by_point
from deun_cli.engine.numerics.switches import jumps_in
from deun_cli.engine.program.paths import pilot
from deun_cli.engine.solution import Sample
from deun_cli.errors import TooLarge
from deun_cli.model.factor import DRAW, Array, Factor
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import (
    Expr,
    parts_of,
    postorder,
)
from deun_cli.model.network import Network

# The most pieces between jumps, the most steep stretches, and the most mass in one of those.
_MOST_PIECES, _STRETCHES, _NARROW = 64, 3, 0.3


class Jumps:
    """`shown` has the value of each of those quantities, and `parts` the operations that jump."""

    def __init__(self, network: Network, shown: Mapping[str, Expr]) -> None:
        self.network, self.shown = network, shown
        self.parts = jumps_in(network)

    @cached_property
    def _shown_parts(self) -> dict[Expr, str]:
        """The parts of the formulas that are shown quantities, in whatever form they have there."""
        found = {value: name for name, value in self.shown.items()}
        if not self.parts:
            return found
        outer = self.network.ancestors(self.shown.values())
        paths = pilot(self.network, self.shown.values(), most=4)
        for part in parts_of(*self.parts):
            if part.random and not part.repeats and part.names and outer.issuperset(part.names):
                own = paths.evaluate(part)
                for name, value in self.shown.items() if own.axes == (DRAW,) else ():
                    if np.allclose(own.values, paths.evaluate(value).values, rtol=1e-12, atol=0):
                        found.setdefault(part, name)
        return found

    def steep_stretches(self, name: str) -> Array:
        """The narrow stretches of a shown quantity over which some comparison turns."""
        network, value, found = self.network, self.shown[name], []
        own = network.ancestors([value])
        comparisons = (x for x in self.parts if x.op in ("lt", "le") and not network.is_timed([x]))
        moved = [x for x in comparisons if own & network.ancestors([x])][:_MOST_PIECES]
        if not moved:
            return np.empty((0, 2))
        paths = pilot(network, [value, *moved])
        xs = paths.evaluate(value).values
        for comparison in moved:
            for side in by_point(paths.evaluate(comparison), len(xs))[:_STRETCHES] > 0:
                if side.any() and not side.all():
                    lower, upper = sorted((xs[side], xs[~side]), key=np.mean)
                    low, high = np.quantile(upper, 0.01), np.quantile(lower, 0.995)
                    if low < high and ((xs > low) & (xs < high)).mean() < _NARROW:
                        found.append((low - (high - low) / 2, high + (high - low) / 2))
        return np.unique(np.reshape(found, (-1, 2)), axis=0)[:_STRETCHES]

    def pieces(self, sample: Sample, names: Sequence[str]) -> Array:
        """The piece that each draw lies in, between the jumps that some quantities settle."""
        known = {
            part: Factor((DRAW,), sample.values[name].ravel())
            for part, name in self._shown_parts.items()
            if name in names
        }
        evaluate = Evaluator(dict[str, Factor]().__getitem__, given=known.get)
        found = np.zeros(sample.weight.size, dtype=np.intp)
        for jump in self.parts:
            parts = postorder([jump], lambda x: () if x in known or not x.random else x.args)
            if any(x.op in ("var", "total") and x not in known for x in parts):
                continue
            with np.errstate(all="ignore"), suppress(TooLarge):
                for row in by_point(evaluate(jump), len(found))[:_MOST_PIECES]:
                    values, sides = np.unique(row, return_inverse=True)
                    distinct, finer = np.unique(found * len(values) + sides, return_inverse=True)
                    found = finer if len(distinct) <= _MOST_PIECES else found
        return found
