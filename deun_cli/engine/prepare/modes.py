"""Finds the peaks of a posterior, however narrow they are.

A likelihood is flat at 0 everywhere but near its peaks, so no search can follow it. The gap between
prediction and observation is smooth. So Levenberg-Marquardt steps close the gaps, from many starts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from deun_cli.engine.integrate.rays import by_point
from deun_cli.engine.numerics.switches import LogDensity, switches_in
from deun_cli.engine.program.paths import Paths
from deun_cli.model.factor import DRAW, ZERO, Array
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.network import Network

_STARTS, _FEWEST_STARTS, _POINTS_A_STEP = 64, 16, 256
_STEPS, _NUDGE = 40, 1e-6
_REACH = 4.5  # the score of the furthest start
_APART = 3.0  # sds between two peaks


class Mode(NamedTuple):
    """A peak in the scores, with the lower `root` of its covariance.

    `log_height` leaves out the constant of a standard normal, so `log_mass` needs none.
    """

    centre: Array
    root: Array
    log_height: float

    @property
    def log_mass(self) -> float:
        return self.log_height + float(np.log(np.diag(self.root)).sum())


@dataclass(frozen=True)
class Evidence:
    """The likelihoods of a network, as functions of the normal scores of some quantities.

    `order` has all that they depend on.
    """

    network: Network
    order: list[str]
    names: list[str]

    def paths(self, scores: Array, random: np.random.Generator | None = None) -> Paths:
        """All else is drawn at `random`, or else stands at its median."""
        count: int = scores.shape[1]
        known = dict(zip(self.names, scores, strict=True))
        states = set(filter(self.network.is_categorical, self.order))
        uniforms = (random.random(count) if random else np.full(count, 0.5) for _ in states)

        def score(name: str) -> Array:
            if name in known:
                return np.asarray(known[name])
            return random.standard_normal(count) if random else np.zeros(count)

        return Paths(self.network, self.order, states, uniforms, score)

    def log_likelihoods(self, paths: Paths) -> Array | None:
        """By point. None if they differ by option."""
        total = sum(map(paths.evaluate, self.network.likelihoods.values()), ZERO)
        return total.values if total.axes == (DRAW,) else None

    @cached_property
    def _gaps(self) -> list[Expr]:
        """How many sds each observation lies from its prediction."""
        switches = switches_in(self.network.likelihoods.values())
        return [x.centre for x in switches if x.blurred and isinstance(x.source.data, LogDensity)]

    def _gaps_at(self, paths: Paths, count: int) -> Array:
        """By gap and point."""
        gaps = np.concatenate([by_point(paths.evaluate(gap), count) for gap in self._gaps])
        return np.asarray(np.clip(np.nan_to_num(gaps, nan=1e9), -1e9, 1e9))

    def is_met(self, paths: Paths, count: int) -> bool:
        """Whether some point fits so well that no peak could be far higher."""
        if not self._gaps:
            return True
        gaps = self._gaps_at(paths, count)
        return bool((gaps * gaps).sum(axis=0).min() < len(gaps) + 3)

    def _linearised(self, scores: Array) -> tuple[Array, Array]:
        """By point: the gaps and the scores, whose squares are to be least, and their slopes."""
        count, size = scores.shape
        nudged = scores[:, None] + _NUDGE * np.eye(size + 1, size, -1)
        points = nudged.reshape(-1, size).T
        residuals = np.vstack([self._gaps_at(self.paths(points), points.shape[1]), points])
        residuals = residuals.T.reshape(count, size + 1, -1)
        return residuals[:, 0], (residuals[:, 1:] - residuals[:, :1]) / _NUDGE

    def modes(self) -> list[Mode]:
        """Those with the most mass first."""
        if not self._gaps:
            return []
        size, random = len(self.names), np.random.default_rng(0)
        count = int(np.clip(_POINTS_A_STEP // (size + 1), _FEWEST_STARTS, _STARTS))
        even = np.linspace(-1.0, 1.0, count) * max(2.0, _REACH / size**0.25)
        scores = np.transpose([random.permutation(even) for _ in range(size)])
        residuals, slopes = self._linearised(scores)
        damping, moving = np.ones(count), np.arange(count)
        for _ in range(_STEPS):
            gradients = np.einsum("pig,pg->pi", slopes[moving], residuals[moving])
            curvatures = _curvatures(slopes[moving]) + damping[moving, None, None] * np.eye(size)
            steps = -np.linalg.solve(curvatures, gradients[..., None])[..., 0]
            steps /= np.maximum(1.0, np.linalg.norm(steps, axis=1, keepdims=True) / size**0.5)
            there, there_slopes = self._linearised(scores[moving] + steps)
            gains = (residuals[moving] ** 2).sum(axis=1) - (there * there).sum(axis=1)
            better = moving[gains > 0]
            scores[better] += steps[gains > 0]
            residuals[better], slopes[better] = there[gains > 0], there_slopes[gains > 0]
            damping[moving] *= np.where(gains > 0, 0.2, 20.0)
            moving = moving[(np.abs(gains) > 1e-2) | (np.abs((steps * gradients).sum(1)) > 1e-2)]
            if not len(moving):
                break
        return self._distinct(scores, _curvatures(slopes))

    def _distinct(self, scores: Array, curvatures: Array) -> list[Mode]:
        likelihoods = self.log_likelihoods(self.paths(scores.T))
        if likelihoods is None:
            return []
        heights = np.nan_to_num(likelihoods - (scores * scores).sum(axis=1) / 2, nan=-np.inf)
        modes: list[Mode] = []
        for place in np.argsort(-heights)[: (heights > -1e200).sum()]:
            away = (np.linalg.solve(x.root, scores[place] - x.centre) for x in modes)
            if all(np.linalg.norm(x) > _APART for x in away):
                sizes, directions = np.linalg.eigh(curvatures[place])
                halves = directions / np.sqrt(np.maximum(sizes, 1.0))
                upper = np.linalg.qr(halves.T).R
                root = upper.T * np.sign(np.diag(upper))
                modes.append(Mode(scores[place], root, float(heights[place])))
        return sorted(modes, key=lambda mode: -mode.log_mass)


def _curvatures(slopes: Array) -> Array:
    """Gauss and Newton's, made a little stiffer so that rounding cannot leave one singular."""
    products = slopes @ slopes.transpose(0, 2, 1)
    return np.asarray(products * (1 + 1e-12 * np.eye(products.shape[1])))
