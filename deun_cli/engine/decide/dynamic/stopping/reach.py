"""Where each quantity of a timeline can lie, from some simulated paths."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.stopping.timeline import Timeline
from deun_cli.engine.program.paths import FAR
from deun_cli.model.factor import DRAW, Array, Axis, Factor, apply
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import Expr, constant
from deun_cli.phrases import quoted
from deun_cli.refusals import Unsupported

_PATHS = 1024
_FOLLOWED = 1.5  # the stretch of the paths that follow the policy
_KEPT_SHARES = np.linspace(0.0, 1.0, 65)
_MOST_ATOMS = 2000


class Reach(NamedTuple):
    """Some `quantiles` of a quantity, from end to end, and the values that have a real chance.

    If it is `whole`, those are all that it takes. `sd` is that of its usual paths.
    """

    quantiles: Array
    atoms: Array
    whole: bool
    sd: float

    @classmethod
    def of(cls, values: Array, usual: Array) -> "Reach":
        low, high = values.min(), values.max()
        distinct, counts = np.unique(values, return_counts=True)
        whole = not (distinct % 1).any() and high - low < _MOST_ATOMS
        atoms = np.arange(low, high + 1) if whole else distinct[counts > 2]
        quantiles = np.unique(np.quantile(values, _KEPT_SHARES))
        return cls(quantiles, atoms, whole or len(quantiles) < 2, float(usual.std()))

    def evenly(self, count: int) -> Array:
        return np.linspace(self.quantiles[0], self.quantiles[-1], count)

    def holds(self, other: "Reach") -> bool:
        room = 1e-6 * np.ptp(self.quantiles)
        ends = other.quantiles[[0, -1]]
        inside = ends[0] >= self.quantiles[0] - room and ends[1] <= self.quantiles[-1] + room
        return bool(inside and (other.whole or not self.whole))

    def joined(self, other: "Reach") -> "Reach":
        quantiles, whole = np.union1d(self.quantiles, other.quantiles), self.whole and other.whole
        atoms = np.union1d(self.atoms, other.atoms)
        if whole and not (atoms % 1).any() and np.ptp(atoms) < _MOST_ATOMS:
            atoms = np.arange(atoms[0], atoms[-1] + 1)
        return Reach(quantiles, atoms, whole, self.sd)


def reaches(
    timeline: Timeline, rules: Mapping[str, Expr] | None = None, far: bool = True
) -> dict[str, Reach]:
    """Under the `rules`, or else under some plain ways of deciding.

    Half the paths are stretched, and rare states are made common. Without `far`, they go only so
    far out as matters.
    """
    plain, random = timeline.plain, np.random.default_rng(0)
    values: dict[str, Factor] = {}
    states: dict[Axis, Factor] = {
        axis: Factor((DRAW,), random.integers(size, size=_PATHS))
        for axis, size in plain.stacked.items()
    }
    evaluate, ranges = Evaluator(values.__getitem__, states), {}
    stretch = np.where(np.arange(_PATHS) % 2, FAR if far else _FOLLOWED, 1.0)
    habit, steadiness = random.random(_PATHS), random.choice([0.0, 0.8, 1.0], _PATHS)

    def along_paths(table: Factor) -> Array:
        return table.spread({DRAW: _PATHS}).values

    for name in timeline.order:
        if name in plain.decisions:
            share = np.where(random.random(_PATHS) < steadiness, habit, random.random(_PATHS))
            taken = share * len(plain.decisions[name].options)
            # Every first option is valued, so every one is tried.
            if rules and name != next(iter(plain.decisions)):
                taken = along_paths(evaluate(rules[name]))
            states[name] = Factor((DRAW,), taken.astype(np.intp))
        elif plain.is_categorical(name):
            chances = evaluate(plain.dependents.get(name) or constant(plain.categoricals[name]))
            chances = chances.spread({DRAW: _PATHS, name: chances.sizes[name]})
            below = (np.maximum(chances.values, 0.0) ** (1 / stretch[:, None] ** 1.5)).cumsum(
                axis=1
            )
            passed = below < random.random((_PATHS, 1)) * below[:, -1:]
            states[name] = Factor((DRAW,), passed.sum(axis=1))
        else:
            if node := plain.drawn.get(name):
                scores = Factor((DRAW,), stretch * random.standard_normal(_PATHS))
                values[name] = apply(node.family.quantile, scores, *map(evaluate, node.numbers))
            else:
                values[name] = evaluate(plain.formulas[name])
            if not np.isfinite(paths := along_paths(values[name])).all():
                raise Unsupported(f"{quoted(name)} overflows on some paths")
            ranges[name] = Reach.of(paths, paths[::2])
    return ranges
