"""The chances and quantiles of a quantity, each solved on grids as it is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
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
from deun_cli.model.formulas.expressions import NOTHING, Expr, call, constant, lift
from deun_cli.model.network import Drawn, Network

_ROUNDS, _AT_ONCE = 24, 12
_SLIVER, _SMALL_PART = 1e-11, 1e-4
_NEAR_ENDS = np.array([1e-1, 1e-3, 1e-6])
_CHANCE_WORK = 1.5e5


@dataclass
class Solved:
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
        found = [number.number for number in self.own.numbers] if self.own else []
        return [] if None in found else [*map(np.array, found)]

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
            found, error = self._means(below, len(some))
            self.chance_errors |= dict.fromkeys(some.tolist(), error)
            self.known.update(zip(some.tolist(), np.clip(found, 0, 1).tolist(), strict=True))
        return np.array([self.known[y] for y in ys.tolist()])

    def cdf(self, y: float) -> float:
        return float(self.cdfs(np.array([y]))[0])

    def shortfall(self, y: float) -> float:
        value = self.network.value(self.name)
        span = float(pilot_sds(self.network, [value])[0])
        found, error = self._means(call("max", lift(y) - value, NOTHING), 1, span)
        self.shortfall_errors[y] = error
        return float(found[0])

    def quantile(self, q: float) -> float:
        """The least value with at least the share q at or below it."""
        if (numbers := self.numbers) and self.own:
            score = np.array(NormalDist().inv_cdf(q))
            with np.errstate(all="ignore"):
                return float(self.own.family.quantile(score, *numbers))
        near, far = (
            np.sort(
                pilot(self.network, [self.name], s).evaluate(self.network.value(self.name)).values,
                None,
            )
            for s in (1.0, FAR)
        )
        distinct, counts = np.unique(near, return_counts=True)
        atoms = distinct[counts > 1]
        tries = np.quantile(near, np.clip([q - 0.03, q + 0.03], 0, 1), method="nearest")
        tries = np.array([*tries, far[0] - _SLIVER * abs(far[0]) - 1e-300, far[-1]])
        for done in range(_ROUNDS):
            self.cdfs(tries)
            ys = np.array(sorted(self.known))
            shares = np.maximum.accumulate(self.cdfs(ys))
            place = int(np.searchsorted(shares, q - 1e-12))
            if not 0 < place < len(ys):
                # It lies past all that the pilots met.
                guess, width = ys[-1 if place else 0], np.ptp(ys) or 1.0
                tries = guess + (width if place else -width) * 10.0 ** np.arange(0, 12, 3)
                self.misses[q] = float(width)
                continue
            (low, high), (below, above) = ys[place - 1 : place + 1], shares[place - 1 : place + 1]
            guess = low + (high - low) * np.clip((q - below) / (above - below or 1.0), 0, 1)
            if high - low <= 2 * _SLIVER * abs(high) + 1e-299:
                self.misses[q] = 0.0
                return float(high)
            # A straight line will do once the bracket holds a small part of the nearer tail.
            rise = above - below
            part, error = rise / min(q, 1 - q), max(self.chance_errors[y] for y in (low, high))
            self.misses[q] = (high - low) * min(1.0, part + error / (rise or 1e-300))
            if part < _SMALL_PART:
                break
            inside = atoms[(atoms > low) & (atoms <= high)]
            inside = inside[np.argsort(np.abs(inside - guess))[:3]]
            hems = (high - low) * np.array([-0.1, -0.005, 0.005, 0.1])
            tries = np.array([*(guess + hems), (low + high) / 2, *inside])
            tries = np.append(tries, inside - _SLIVER * np.abs(inside) - 1e-300)
            if part > 0.5 and done:  # a heavy tail may span many orders of magnitude
                tries = np.concatenate(
                    [
                        tries,
                        *(
                            end + (other - end) * _NEAR_ENDS
                            for end, other in ((low, high), (high, low))
                        ),
                    ]
                )
            tries = tries[(tries > low) & (tries < high)]
        return float(guess)

    def error(self, shares: Sequence[float]) -> float:
        return float(max(self.misses.get(q, 0.0) for q in shares))
