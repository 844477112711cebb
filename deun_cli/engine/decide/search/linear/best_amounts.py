"""The best amounts by a linear program for each case, and each way to take the listed decisions.

That needs a value and requirements that are piecewise linear in the amounts, and discrete chance.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.search.linear.deterministic_equivalent import (
    Equivalent,
    deterministic_equivalent,
)
from deun_cli.engine.decide.search.linear.forms import NotLinear
from deun_cli.engine.decide.search.linear.formulas import excesses, may_be_linear, moving_parts
from deun_cli.engine.decide.search.linear.program import Optimum
from deun_cli.engine.decide.search.linear.scenarios import with_scenarios
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import CASE, Array, Axis, Factor, stack
from deun_cli.model.formulas.expressions import UNIT, call, lift
from deun_cli.model.network import Curve, Network
from deun_cli.model.problems import Path
from deun_cli.model.requirement import Requirement
from deun_cli.model.resolve.functions import both, either
from deun_cli.model.transforms import transform

_MOST_POLICIES = 256  # of the listed decisions, each of which takes a program
_MOST_PERIODS = 2000  # that are written out
_ROUNDING = 1e-13


class Outcome(NamedTuple):
    """A program and its optimum. If nothing is `allowed`, that is the point that comes nearest."""

    equivalent: Equivalent
    optimum: Optimum
    allowed: bool


@dataclass(frozen=True)
class LinearAmounts:
    """The best `outcomes` along the cases, and along the options of a static first decision."""

    sizes: dict[Axis, int]
    outcomes: list[Outcome]

    def _stacked(self, tables: Sequence[Factor]) -> Factor:
        rows = stack(("row", ""), tables)
        shape = [*self.sizes.values(), *rows.values.shape[1:]]
        return Factor((*self.sizes, *rows.axes[1:]), rows.values.reshape(shape))

    def amounts(self, name: str) -> Factor:
        each = (x.equivalent.columns[name].map(x.optimum.point.take) for x in self.outcomes)
        return self._stacked([*each])

    def indifferent(self, name: str) -> Factor:
        """Where an amount bears on nothing."""
        programs = (outcome.equivalent for outcome in self.outcomes)
        marks = self._stacked([x.columns[name].map(x.program.unused.take) for x in programs])
        return marks.map(lambda x: x > 0)

    @property
    def values(self) -> Array:
        """By the axes, with -inf where nothing is allowed."""
        each = [x.optimum.value if x.allowed else -np.inf for x in self.outcomes]
        return np.reshape(each, [*self.sizes.values()])

    @property
    def error(self) -> float:
        return max((x.optimum.error for x in self.outcomes if x.allowed), default=0.0)

    @property
    def allowance(self) -> float:
        return max((x.optimum.allowance for x in self.outcomes if x.allowed), default=0.0)

    def rounding(self) -> dict[Path, float]:
        """By how much rounding alone may make the best amounts break each requirement."""
        slacks: dict[Path, float] = {}
        for equivalent, optimum, allowed in self.outcomes:
            program, point = equivalent.program, optimum.point
            noise = _ROUNDING * program.magnitudes(point)
            noise += 2 * np.maximum(program.excess(point), 0.0) if allowed else 0.0
            for group, path in enumerate(equivalent.paths):
                slacks[path] = noise[program.groups == group].max(initial=slacks.get(path, 0.0))
        return slacks


def despite_rounding(network: Network, slacks: Mapping[Path, float]) -> Network:
    """A network whose requirements on the amounts may each be broken by a slack."""
    moved = network.downstream(network.amounts)

    def loosened(requirement: Requirement) -> Requirement:
        try:
            each = excesses(requirement, moved)
        except NotLinear:
            return requirement
        if not (slack := slacks.get(requirement.path)):
            return requirement
        tests = (
            call("le", x.value, lift(slack))
            if x.value.random and not x.strict
            else call("lt" if x.strict else "le", x.value, lift(0.0))
            for x in each
        )
        return replace(requirement, holds=either(requirement.holds, reduce(both, tests, UNIT)))

    return network.requiring(map(loosened, network.requirements))


def linear_amounts(network: Network, settings: Settings) -> LinearAmounts:
    """The best amounts of a network that is a linear program.

    Raises NotLinear for a network of another kind, and TooLarge if a program does not fit.
    """
    if not _looks_linear(network):
        raise NotLinear
    first = [(name, len(d.options)) for name, d in network.listed.items()][:1]
    options = {name: size for name, size in first if not network.observed_by(name)}
    outcomes = []
    for case in range(network.stacked.get(CASE, 1)):
        alone = network
        if network.stacked:
            alone = replace(transform(network, partial(Factor.at, index={CASE: case})), stacked={})
        alone = with_scenarios(alone)
        for option in np.ndindex(*options.values()):
            policies = list(_policies(alone, dict(zip(options, option, strict=True))))
            outcomes.append(_best(alone, policies, settings))
    return LinearAmounts({**network.stacked, **options}, outcomes)  # type: ignore[dict-item]


def _looks_linear(network: Network) -> bool:
    """A quick test by the operations alone, which spares most other models any work."""
    if network.has_chances or network.observed_quantities():
        return False
    if network.stacked.keys() - {CASE} or network.averaged:
        return False
    if (loop := network.loop) and (loop.decisions or loop.endless or loop.count > _MOST_PERIODS):
        return False
    network = network.pruned()
    moved = network.downstream(network.amounts)
    curves = (x for name, x in network.utilities.items() if name in moved and isinstance(x, Curve))
    if any(x.curvature.values.any() for x in curves) or any(map(network.is_categorical, moved)):
        return False
    # A requirement may be any condition, and is judged by `excesses`.
    formulas = [*network.formulas.values(), *network.requiring(()).roots()]
    moving = moving_parts(formulas, moved)
    return all(may_be_linear(part, moving) for part in moving)


def _policies(network: Network, taken: Mapping[str, int]) -> Iterator[dict[str, Factor]]:
    """Every table of options for each listed decision, but for those that are `taken`."""
    shapes = {
        name: {node: network.categoricals[node].sizes[node] for node in network.observed_by(name)}
        for name in network.listed
    }
    counts = {name: len(decision.options) for name, decision in network.listed.items()}
    histories = {name: math.prod(sizes.values()) for name, sizes in shapes.items()}
    others = [name for name in counts if name not in taken]
    if sum(histories[x] * math.log2(counts[x]) for x in others) > math.log2(_MOST_POLICIES):
        raise NotLinear
    tables = [
        [
            Factor(tuple(shapes[name]), np.reshape(options, [*shapes[name].values()]))
            for options in itertools.product(range(counts[name]), repeat=histories[name])
        ]
        for name in others
    ]
    fixed = {name: Factor((), option) for name, option in taken.items()}
    return (fixed | dict(zip(others, rules, strict=True)) for rules in itertools.product(*tables))


def _best(network: Network, policies: list[dict[str, Factor]], settings: Settings) -> Outcome:
    """The best among some policies of the listed decisions."""
    best: Outcome | None = None
    ruled_out, ceilings = [], []
    for rules in progress.track(policies, "Solving linear programs"):
        equivalent = deterministic_equivalent(network, rules, settings)
        if (optimum := equivalent.program.optimum()) is None:
            ruled_out.append(equivalent)
            continue
        ceilings.append((optimum, optimum.value + optimum.error + equivalent.error))
        if best is None or optimum.value > best.optimum.value:
            best = Outcome(equivalent, optimum, True)
    if best is None:
        each = ((x, *x.program.nearest(in_turn=settings.accuracy.checked)) for x in ruled_out)
        equivalent, _, nearest = max(each, key=lambda x: (x[1], x[2].value))
        return Outcome(equivalent, nearest, False)
    point = best.optimum.point
    if settings.accuracy.checked:
        point = best.equivalent.program.in_rare_histories(point)
    rival = max((x for optimum, x in ceilings if optimum is not best.optimum), default=-math.inf)
    error = max(best.optimum.error, rival - best.optimum.value + best.equivalent.error)
    return best._replace(optimum=best.optimum._replace(point=point, error=error))
