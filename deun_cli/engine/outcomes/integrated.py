"""The chances and quantiles of a quantity, each solved on grids as it is asked for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from deun_cli import limits
from deun_cli.engine.methods import solve_by_elimination
from deun_cli.engine.numerics.switches import ChanceBetween
from deun_cli.engine.program.paths import FAR, pilot, pilot_sds
from deun_cli.engine.solution import Settings
from deun_cli.errors import TooLarge
from deun_cli.model.factor import CASE, Array, Factor
from deun_cli.model.families.bounded import Beta, StretchedBeta, beta_of_product
from deun_cli.model.families.family import Quantile
from deun_cli.model.formulas.algebra import is_whole
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, constant, lift
from deun_cli.model.network import Drawn, Network

_ROUNDS, _SMOOTH_ROUNDS, _AT_ONCE = 28, 6, 12
_SLIVER, _SMALL_PART = 1e-11, 1e-4
_NEAR_ENDS = np.array([1e-1, 1e-3, 1e-6])
_HEMS = np.array([-0.1, -0.005, 0.005, 0.1])  # shares of a bracket, around the guess in it
_LEAST_RISE = 1e-11  # no grid tells chances apart that are closer
_CHANCE_WORK = 1.5e5


@dataclass
class Integrated:
    """A distribution whose chances are worked out on grids as they are asked for."""

    network: Network
    name: str
    settings: Settings
    known: dict[float, float] = field(default_factory=dict)
    misses: dict[float, float] = field(default_factory=dict)
    shortfall_errors: dict[float, float] = field(default_factory=dict)
    chance_errors: dict[float, float] = field(default_factory=dict)

    @property
    def own(self) -> Drawn | None:
        """Its family and numbers, if no evidence bears on it. A correlation changes neither."""
        value = self.network.value(self.name)
        if self.network.likelihoods:
            return None
        if isinstance(value.data, Quantile):
            return Drawn(value.data.family, value.args[1:])
        if node := self.network.drawn.get(self.name):
            return node if node.family.ordered else None
        betas = {n: x.numbers for n, x in self.network.drawn.items() if type(x.family) is Beta}
        numbers = beta_of_product(value, betas)
        return Drawn(StretchedBeta(), numbers) if numbers else None

    @property
    def numbers(self) -> list[Array]:
        """Those of its own family, if they are fixed."""
        numbers = [number.number for number in self.own.numbers] if self.own else []
        return [] if None in numbers else [*map(np.array, numbers)]

    def _means(self, value: Expr, count: int, span: float = 1.0) -> tuple[Array, float]:
        probe = replace(self.network.valuing(value, span), stacked={CASE: count})
        how = self.settings.without_sampling(_CHANCE_WORK * count)
        while True:
            try:
                solution = solve_by_elimination(probe, how)
                break
            except TooLarge:
                # Only the first try may give way to sampling.
                if not self.known or how.accuracy.work > limits.WORK:
                    raise
                how = how.without_sampling(8 * how.accuracy.work)
        return solution.values[:, 0], float(solution.errors.max())

    def cdfs(self, ys: Array) -> Array:
        new = np.array(sorted(set(ys.tolist()) - self.known.keys()))
        node = self.network.drawn.get(self.name)
        informed = self.name in self.network.ancestors(self.network.likelihoods.values())
        for start in range(0, len(new), _AT_ONCE):
            some = new[start : start + _AT_ONCE]
            at = constant(Factor((CASE,), some))
            below = call("le", self.network.value(self.name), at)
            if node and not informed:
                between = ChanceBetween(node.family)
                below = call("apply", lift(-np.inf), at, *node.numbers, data=between)
            chances, error = self._means(below, len(some))
            self.chance_errors |= dict.fromkeys(some.tolist(), error)
            self.known.update(zip(some.tolist(), np.clip(chances, 0, 1).tolist(), strict=True))
        return np.array([self.known[y] for y in ys.tolist()])

    def cdf(self, y: float) -> float:
        return float(self.cdfs(np.array([y]))[0])

    def shortfall(self, y: float) -> float:
        value = self.network.value(self.name)
        span = float(pilot_sds(self.network, [value])[0])
        means, error = self._means(call("max", lift(y) - value, NOTHING), 1, span)
        self.shortfall_errors[y] = error
        return float(means[0])

    def quantile(self, q: float) -> float:
        """The least value with at least the share q at or below it."""
        return float(self.quantiles([q])[0])

    def quantiles(self, shares: Sequence[float]) -> Array:
        """Several at once: each solve serves all their searches."""
        if (numbers := self.numbers) and self.own:
            with np.errstate(all="ignore"):
                return self.own.family.quantile(np.array([*map(_score, shares)]), *numbers)
        near, far = self._pilots
        around = np.clip([min(shares) - 0.03, *shares[1:], max(shares) + 0.03], 0, 1)
        tries = np.quantile(near, around, method="nearest")
        tries = np.array([*tries, far[0] - _SLIVER * abs(far[0]) - 1e-300, far[-1]])
        guesses, unsettled = dict[float, float](), list(shares)
        for done in range(_ROUNDS):
            self.cdfs(tries)
            ys = np.array(sorted(self.known))
            chances, wanted = np.maximum.accumulate(self.cdfs(ys)), {}
            for q in unsettled:
                guesses[q], wanted[q] = self._narrowed(q, ys, chances, done)
            if not (unsettled := [q for q in unsettled if len(wanted[q])]):
                break
            tries = np.concatenate([*wanted.values()])
        return np.array([guesses[q] for q in shares])

    @cached_property
    def _pilots(self) -> list[Array]:
        """The sorted values of a small sample, and of one that is stretched far out."""
        value = self.network.value(self.name)
        samples = (pilot(self.network, [self.name], stretch) for stretch in (1.0, FAR))
        return [np.sort(sample.evaluate(value).values, None) for sample in samples]

    @cached_property
    def _atoms(self) -> Array:
        """The values that a pilot meets more than once."""
        distinct, counts = np.unique(self._pilots[0], return_counts=True)
        return np.asarray(distinct[counts > 1])

    @cached_property
    def _is_whole(self) -> bool:
        return is_whole(self.network.value(self.name), self.network.is_count)

    def _narrowed(self, q: float, ys: Array, chances: Array, done: int) -> tuple[float, Array]:
        """A guess at a quantile from the chances so far, and the values to try next, if any."""
        place = int(np.searchsorted(chances, q - 1e-12))
        if not 0 < place < len(ys):
            # It lies past all that the pilots met.
            end, width = ys[-1 if place else 0], np.ptp(ys) or 1.0
            self.misses[q] = float(width)
            return end, end + (width if place else -width) * 10.0 ** np.arange(0, 12, 3)
        (low, high), (below, above) = ys[place - 1 : place + 1], chances[place - 1 : place + 1]
        if high - low <= 2 * _SLIVER * abs(high) + 1e-299:
            self.misses[q] = 0.0
            return high, np.empty(0)
        if self._is_whole and np.floor(high) - np.floor(low) <= 1:
            self.misses[q] = 0.0
            return np.floor(high), np.empty(0)
        # A tail is far straighter in normal scores than in chances.
        first, own, last = map(_score, (below, q, above))
        guess = low + (high - low) * np.clip((own - first) / (last - first or 1.0), 0, 1)
        # A straight line will do once the bracket holds a small part of the nearer tail.
        rise = above - below
        part, error = rise / min(q, 1 - q), max(self.chance_errors[y] for y in (low, high))
        self.misses[q] = (high - low) * min(1.0, part + error / (rise or 1e-300))
        if part < _SMALL_PART or rise < _LEAST_RISE:
            return guess, np.empty(0)
        inside = self._atoms[(self._atoms > low) & (self._atoms <= high)]
        if not len(inside) and not self._is_whole and done < _SMOOTH_ROUNDS:
            near = slice(max(place - 2, 0), place + 2)
            closer, doubt = _interpolated([*map(_score, chances[near])], ys[near], own)
            hem = max(doubt, (high - low) * _SMALL_PART / part / 3)
            if low < closer < high and doubt < (high - low) * _HEMS[-1]:
                return closer, np.clip(closer + np.array([-hem, hem]), low, high)
        inside = inside[np.argsort(np.abs(inside - guess))[:3]]
        tries = [*(guess + (high - low) * _HEMS), (low + high) / 2, *inside]
        tries += [*(inside - _SLIVER * np.abs(inside) - 1e-300)]
        if part > 0.5 and done:  # a heavy tail may span many orders of magnitude
            tries += [*(low + (high - low) * _NEAR_ENDS), *(high - (high - low) * _NEAR_ENDS)]
        new = np.floor([*tries, low + 1]) if self._is_whole else np.array(tries)
        return guess, new[(new > low) & (new < high)]

    def error(self, shares: Sequence[float]) -> float:
        return float(max(self.misses.get(q, 0.0) for q in shares))


def _interpolated(scores: Sequence[float], ys: Array, score: float) -> tuple[float, float]:
    """The cubic through four points at a score, and how far two parabolas through them differ."""
    if len(ys) < 4 or not (np.diff(scores) > 0).all():
        return math.nan, math.inf
    gaps, values = np.subtract(scores, score), ys
    for width in (1, 2, 3):  # Neville's scheme
        first, last, apart = gaps[:-width], gaps[width:], np.ptp(values)
        values = (last * values[:-1] - first * values[1:]) / (last - first)
    return float(values[0]), float(apart)


def _score(chance: float) -> float:
    return NormalDist().inv_cdf(min(max(chance, 1e-300), 1 - 2.0**-53))
