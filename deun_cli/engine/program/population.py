"""The means over a whole cohort in each period, which its own transitions may depend on.

The cohort's mass is a register that each period passes on. A mean is a sum over the steps that it
depends on, so it is known before those that depend on it. Categorical nodes outside the periods
become part of the state.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deun_cli.engine import budget
from deun_cli.engine.program.chain import Group, groups_of
from deun_cli.engine.program.instructions import Instructions, nonzero_rows
from deun_cli.engine.program.passes import Pass, watched
from deun_cli.engine.program.period import Period, in_period_order
from deun_cli.engine.program.totals import is_timed_part
from deun_cli.engine.program.transitions import Columns, NotAChain, Transitions
from deun_cli.model.factor import (
    ELAPSED,
    OUTPUT,
    PERIOD,
    TRANSITION,
    Array,
    Factor,
    Helper,
    Repeated,
    before,
)
from deun_cli.model.formulas.expressions import (
    Expr,
    Rewriter,
    bounds,
    call,
    constant,
    parts_of,
    variable,
)
from deun_cli.model.formulas.operations import Output
from deun_cli.model.network import Network
from deun_cli.model.transforms import with_parts

_MASS = before(Helper.of("mass"))


def each_period(course: Expr, count: int) -> Expr:
    """The formula of a period that is its own entry of something along ELAPSED."""
    return call("during", course, data=Factor((PERIOD,), np.arange(count)))


@dataclass(frozen=True, eq=False)
class _Flow:
    """An operation on a mass and each group's chance: what then reaches so many targets.

    An `opening` one comes before the periods, where arrays still have an axis for those.
    """

    groups: list[Group]
    size: int
    opening: bool = False

    def __call__(self, *arrays: Array) -> Array:
        mass, *chances = (x[0] for x in arrays) if self.opening else arrays
        shape = np.broadcast_shapes(mass.shape[1:], *(chance.shape[1:] for chance in chances))
        reached = np.zeros((self.size, *shape))
        for group, chance in zip(self.groups, chances, strict=True):
            group.pour(mass[group.source] * chance, reached)
        return reached[None] if self.opening else reached


class Population(Pass):
    """Gives each of some `means` of a period, along ELAPSED. Raises NotAChain."""

    def __init__(self, network: Network, means: Sequence[Expr]) -> None:
        assert network.loop
        self.count = network.loop.count
        marks = [
            each_period(variable(Helper.of(f"mean {i}")), self.count) for i in range(len(means))
        ]
        self.rewrite = Rewriter({})
        self.rewrite.done |= dict(zip(means, marks, strict=True))
        self.terms = {x: self.rewrite(mean.args[0]) for x, mean in zip(marks, means, strict=True)}
        self.network = with_parts(network, dict(zip(means, marks, strict=True)))
        self.period = Period(self.network, [*self.terms.values()])
        self.rewrite, self.flows = Rewriter({}), 0
        cohort, opening = self.period.cohort, self._lay_out()
        later = self._flow(self.chain, cohort.factors)
        registers = [(name, start, self._known(x)) for name, start, x in cohort.registers]
        self.means = [self._known(mark) for mark in marks]
        code = Instructions(self.means, [*registers, (_MASS, opening, later)])
        self.outputs = [Output(i, *bounds(mean.args[0])) for i, mean in enumerate(means)]
        self.width = 4 * self.chain.size + 2 * len(self.chain.source)
        self._take(code, self.chain, 3 * self.flows, {OUTPUT: len(means), ELAPSED: self.count})

    def _outside(self) -> tuple[list[str], list[str]]:
        """The chance outside the periods, and the part of it that matters after the start."""
        network, cohort = self.network, self.period.cohort
        above = network.order(self.terms.values())
        outside = [x for x in above if network.is_categorical(x) and not isinstance(x, Repeated)]
        quantities = (x for x in above if network.is_quantity(x) and not isinstance(x, Repeated))
        used = list(parts_of(*cohort.factors, *self.terms.values()))
        carried = parts_of(*(x for _, *pair in cohort.registers for x in pair))
        if (
            not network.parameters.issuperset(quantities)
            or any(is_timed_part(network, part) for part in used)
            or any(name in outside for part in carried for name in part.own_names())
            or math.prod(len(network.states[x]) for x in outside)
            > budget.TRANSITIONS / len(self.period.transitions.source)
        ):
            raise NotAChain
        lasting = {name for part in used for name in part.own_names()}
        return outside, [name for name in outside if name in lasting]

    def _lay_out(self) -> Expr:
        """Sets the `chain`, with a copy of each state for every subgroup. Gives the first mass."""
        network, own = self.network, self.period.transitions
        outside, lasting = self._outside()

        def crossed(names: list[str], columns: Columns, rows: int) -> tuple[Columns, Array]:
            combinations = [*itertools.product(*(range(len(network.states[x])) for x in names))]
            copy = np.repeat(np.arange(len(combinations)), rows)
            states = {x: np.array(combinations, dtype=int)[copy, i] for i, x in enumerate(names)}
            return states | {k: np.tile(x, len(combinations)) for k, x in columns.items()}, copy

        columns, copy = crossed(lasting, own.columns, len(own.source))
        source, target = (
            np.resize(x, len(copy)) + own.size * copy for x in (own.source, own.target)
        )
        self.chain = Transitions({}, own.starts, columns, source, target, own.size * (copy[-1] + 1))

        firsts: Columns = {before(x.owner): own.states[x][own.starts] for x in self.period.carried}
        columns, copy = crossed(outside, firsts, len(own.starts))
        subgroup = 0 * copy
        for name in lasting:
            subgroup = subgroup * len(network.states[name]) + columns[name]
        target = np.resize(own.starts, len(copy)) + own.size * subgroup
        factors = [network.chances(x) for x in outside]
        factors += [
            call("eq", self.period.start(x), variable(before(x.owner))) for x in self.period.carried
        ]
        rows = target.argsort(kind="stable")
        start = _some(Transitions({}, own.starts, columns, 0 * copy, target, self.chain.size), rows)
        groups = groups_of(start, tuple(factors))
        args = (constant(Factor((TRANSITION,), [1.0])), *(group.chance for group in groups))
        return Expr("flow", args, _Flow(groups, start.size, opening=True))

    def _flow(self, chain: Transitions, factors: tuple[Expr, ...]) -> Expr:
        groups = groups_of(chain, factors) if len(chain.source) else []
        self.flows += len(chain.source)
        chances = (self._known(group.chance) for group in groups)
        return Expr("flow", (variable(_MASS), *chances), _Flow(groups, chain.size))

    def _known(self, expr: Expr) -> Expr:
        """With each mean in it worked out from the mass."""
        for mark in parts_of(expr):
            if mark in self.terms and mark not in self.rewrite.done:
                self.rewrite.done[mark] = self._mean(self.terms[mark])
        return self.rewrite(expr)

    def _mean(self, term: Expr) -> Expr:
        chain, factors = self.chain, self.period.factors
        named = {x for part in parts_of(term) for x in part.own_names() if x in self.period.nodes}
        nodes = [x for x in in_period_order(self.network, named) if x in chain.columns]  # type: ignore[arg-type]
        keys = np.column_stack([chain.source, *(chain.columns[name] for name in nodes)])
        rows = np.sort(np.unique(keys, axis=0, return_index=True)[1])
        rows = np.intersect1d(rows, nonzero_rows(term, chain.columns, len(chain.source)))
        summed = Transitions({}, chain.starts, chain.columns, chain.source, 0 * chain.target, 1)
        return self._flow(_some(summed, rows), (*(factors[x] for x in nodes if x in factors), term))

    def _pass(self, inputs: list[Array], dimensions: int, done: float, share: float) -> Array:
        shape = np.broadcast_shapes((1,) * dimensions, *(x.shape[-dimensions:] for x in inputs))
        means = np.empty((len(self.means), self.count, *shape))
        slots = [self.instructions.slots[mean] for mean in self.means]
        periods = self.instructions.periods(inputs, self.count, dimensions)
        for period, values in enumerate(watched(periods, done, share / self.count)):
            for row, slot in zip(means, slots, strict=True):
                row[period] = values[slot][0]
        return means


def _some(chain: Transitions, rows: Array) -> Transitions:
    columns = {name: column[rows] for name, column in chain.columns.items()}
    return Transitions(
        {}, chain.starts, columns, chain.source[rows], chain.target[rows], chain.size
    )
