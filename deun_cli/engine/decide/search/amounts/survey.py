"""What the surroundings of the best amounts show: jumps, flats and distant rivals."""

from dataclasses import dataclass

import numpy as np

from deun_cli.engine.decide.search.amounts.optimum import BestAmounts
from deun_cli.engine.decide.search.amounts.search import AmountSearch
from deun_cli.engine.solution import rounded
from deun_cli.model.factor import Array

_PROFILE, DISTANT = np.linspace(0.0, 1.0, 41), 0.1  # shares of a span
# In a shortlist: ever smaller shares toward the best amount, and the nearest steps.
_CROWD, _LISTED_STEPS = 0.08 / 1.2 ** np.arange(32), 33


@dataclass(frozen=True)
class Survey:
    """A search, and what it found."""

    search: AmountSearch
    best: BestAmounts
    others_respond = False

    def indifferent(self) -> Array:
        """By row and amount: whether every value of it that was tried is as good."""
        if len(self.search.spans) == 1:
            same = self._is_same(self.best.values, self.best.best)
            return np.asarray(same.all(axis=0))[:, None]
        moving = np.eye(len(self.search.spans), dtype=bool)[:, None, None]
        trials = np.where(moving, _PROFILE[::10, None, None], self.best.shares)
        values = self.search.values(trials.reshape(-1, *self.best.shares.shape)).reshape(
            trials.shape[:-1]
        )
        same = self._is_same(values, self.search.values(self.best.shares[None]))
        return np.asarray(same.all(axis=1).T)

    def _is_same(self, values: Array, best: Array) -> Array:
        return np.isclose(values, best, rtol=1e-14, atol=1e-13 * self.search.network.corners.span)

    def sides(self) -> Array:
        """By row and amount: -1 or 1 if it lies below or above a jump, across which it rounds."""
        slack, amounts = (
            1e-8 * self.search.network.corners.span + self.best.error,
            self.search.amounts(self.best.shares),
        )
        sides = np.zeros(amounts.shape, dtype=int)
        for place, (low, high) in enumerate(self.search.spans.values()):
            near = np.array([*map(rounded, amounts[:, place].tolist())])
            if (near != amounts[:, place]).any() and len(
                self.search.step_shares(place, self.best.shares)
            ):
                shares = self.best.shares.copy()
                shares[:, place] = (near - low) / (high - low)
                trials = np.array([self.best.shares, shares, 2 * self.best.shares - shares])
                exact, at_rounded, opposite = self.search.values(trials)
                with np.errstate(invalid="ignore"):
                    lost = exact - at_rounded > slack + 10 * np.maximum(exact - opposite, 0.0)
                way = np.sign(amounts[:, place] - near)
                sides[:, place] = np.where(np.isfinite(at_rounded) & lost, way, 0)
        return sides

    def profile(self, name: str) -> tuple[Array, Array]:
        """Some values of an amount, and by those each row's value, with the others as they are."""
        place = list(self.search.spans).index(name)
        along = np.union1d(_PROFILE, self.best.shares[:, place])
        shares = np.repeat(self.best.shares[None], len(along), axis=0)
        shares[..., place] = along[:, None]
        return self.search.amounts(shares)[:, 0, place], self.search.values(shares)

    def rival(self, name: str, slack: float) -> float | None:
        """A distant value of an amount that is as good as the best, within some slack."""
        row, place = int(self.best.best.argmax()), list(self.search.spans).index(name)
        (low, high), least = self.search.spans[name], self.best.best[row] - slack
        level = low + self.best.tried[self.best.values[:, row] >= least, place] * (high - low)
        if len(self.search.spans) > 1:
            amounts, values = self.profile(name)
            level = np.append(level, amounts[values[:, row] >= least])
        distance = np.abs((level - low) / (high - low) - self.best.shares[row, place])
        return float(level[distance.argmax()]) if (distance > DISTANT).any() else None

    def shortlist(self) -> tuple[Array, Array]:
        """Values of the one amount that can stand for all, and the places of a coarser list.

        A little knowledge moves the best amount a little, so they crowd around it.
        """
        centre, steps = self.best.shares[self.best.best.argmax(), 0], self.search.step_shares(0)
        steps = steps[np.argsort(np.abs(steps - centre))[:_LISTED_STEPS]]
        pinned = [*self.best.shares[:, 0], *steps, *(steps - 1e-9), *(steps + 1e-9)]
        even = np.linspace(0.0, 1.0, 65)
        fine, coarse = (
            np.unique(
                np.clip(
                    [*pinned, *even[::n], *(centre - _CROWD[::n]), *(centre + _CROWD[::n])], 0, 1
                )
            )
            for n in (1, 2)
        )
        return self.search.amounts(fine[:, None])[:, 0], np.searchsorted(fine, coarse)
