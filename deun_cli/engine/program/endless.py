"""The totals of periods without end: a linear system for the last one, and then a pass back."""

import math
from functools import lru_cache
from itertools import combinations_with_replacement

import numpy as np

from deun_cli.engine.numerics.markov_chains import DENSE_STATES, Edges, present_values, sums
from deun_cli.engine.program.chain import Kind, Tally, groups_of
from deun_cli.engine.program.instructions import Instructions, specialised
from deun_cli.engine.program.passes import Pass
from deun_cli.engine.program.period import Cohort
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.model.factor import OUTPUT, Array
from deun_cli.model.formulas.expressions import Expr, bounds
from deun_cli.model.formulas.operations import Output
from deun_cli.model.horizon import by_discount
from deun_cli.refusals import NoEnd

_SOLVE_WORK = 10  # for each transition, beside the cube of a few states


class EndlessChain(Pass):
    """The means of some tallies' sums over all periods to come, or of the squares of those.

    Arrays run over the periods that are written out, the transitions or states, and the cases.
    """

    def __init__(self, cohort: Cohort, tallies: tuple[Tally, ...], kind: Kind) -> None:
        if cohort.registers:
            raise NotAChain
        chain = self.chain = cohort.transitions
        self.count, self.kind, self.cohort = cohort.periods, kind, cohort
        self.edges = Edges(chain.source, chain.target, chain.size)
        self.groups, rows = groups_of(chain, cohort.factors), np.arange(len(chain.source))
        # Of each tally: what a transition earns, by the factor that discounts it.
        self.rewards = [
            {f: specialised(x, chain.columns, rows) for f, x in by_discount(s * w).items()}
            for s, w in tallies
        ]
        parts = [x for own in self.rewards for pair in own.items() for x in pair]
        code = Instructions([cohort.start, *(g.chance for g in self.groups), *parts], ())
        solve = _SOLVE_WORK * len(rows) + min(chain.size, DENSE_STATES) ** 3 / 10
        self._take(code, chain, solve * len(parts), {OUTPUT: len(tallies)})
        self.width = 4 * self.count * len(rows) + min(chain.size, DENSE_STATES) ** 2
        self.outputs = [self._output(place) for place in range(len(tallies))]

    def _output(self, place: int) -> Output:
        ends = [0.0, *(end for reward in self.rewards[place].values() for end in bounds(reward))]
        if self.kind == "square":
            return Output(place, 0.0, math.inf)
        return Output(
            place, -math.inf if min(ends) < 0 else 0.0, math.inf if max(ends) > 0 else 0.0
        )

    def _pass(self, inputs: list[Array], dimensions: int, done: float, share: float) -> Array:
        chain, slots = self.chain, self.instructions.slots
        shape = np.broadcast_shapes((1,) * dimensions, *(x.shape[-dimensions:] for x in inputs))
        periods = [list(x) for x in self.instructions.periods(inputs, self.count, dimensions)]

        def table(expr: Expr, rows: int = len(chain.source)) -> Array:
            each = [np.broadcast_to(values[slots[expr]], (rows, *shape)) for values in periods]
            return np.reshape(each, (self.count, rows, -1))

        chances = np.empty((self.count, len(chain.source), math.prod(shape)))
        for group in self.groups:
            chances[:, group.rows] = table(group.chance, len(group.rows))
        start = np.zeros((chain.size, math.prod(shape)))
        start[chain.starts] = table(self.cohort.start, len(chain.starts))[0]

        def to_go(factor: Array, reward: Array) -> Array:
            return self._to_go(start, chances * factor, reward)

        means = np.zeros((len(self.rewards), *start.shape))
        for mean, own in zip(means, self.rewards, strict=True):
            parts = [(table(factor, 1), table(reward)) for factor, reward in own.items()]
            values = [to_go(*part) for part in parts]
            if self.kind == "sum":
                mean += sum(x[0] for x in values)
                continue
            # With S = f (r + S'), the mean of a product of two totals is such a total too.
            later = [x[[*range(1, self.count), -1]][:, chain.target] for x in values]
            for i, j in combinations_with_replacement(range(len(parts)), 2):
                (f, r), (g, s) = parts[i], parts[j]
                product = to_go(f * g, r * s + r * later[j] + s * later[i])[0]
                mean += product if i == j else 2 * product
        return np.asarray((means * start).sum(axis=1).reshape(-1, *shape))

    def _to_go(self, start: Array, weights: Array, reward: Array) -> Array:
        """The mean of the total from the start of each period on, by state. Raises NoEnd."""
        chain = self.chain
        earned = np.where(weights != 0, weights * reward, 0.0)
        value, duration = present_values(
            self.edges, weights[-1], sums(chain.source, earned[-1], chain.size)
        )
        if np.isinf(duration).any():
            self._check_end(start, weights, earned[-1], np.isinf(duration))
        values = [value]
        for period in reversed(range(self.count - 1)):
            flows = earned[period] + weights[period] * values[-1][chain.target]
            values.append(sums(chain.source, flows, chain.size))
        return np.array(values[::-1])

    def _check_end(self, start: Array, weights: Array, earned: Array, unending: Array) -> None:
        chain, reached = self.chain, start > 0
        for weight in weights[:-1]:
            reached = sums(chain.target, reached[chain.source] * weight, chain.size) > 0
        for case in np.flatnonzero((reached & unending).any(axis=0))[:1]:
            edges = self.edges.among(possible := weights[-1, :, case] > 0)
            feeding = edges.recurrent(reached[:, case])[chain.source] & (earned[:, case] != 0)
            raise NoEnd(chain.described(chain.target[feeding & possible]))


endless_chain_of = lru_cache(maxsize=16)(EndlessChain)
