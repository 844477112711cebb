"""The value of information from one table of draws, in which the nodes are summed exactly.

A policy is fitted to what would be known, by regression, and is scored on draws that the fit never
saw. A fault in the fit then costs only its square. The error allows for that: it has what changes
on a coarser basis, and on the fit's own draws.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from deun_cli.analysis.regrets import Gain, Gaps, gain_from
from deun_cli.engine.expect import Draws
from deun_cli.engine.integrate.cross_section import Breakpoints
from deun_cli.engine.solution import Sample
from deun_cli.model.factor import Array, Reading

if TYPE_CHECKING:
    from deun_cli.analysis.splines import Basis

_RIDGE = 1e-3  # of one draw's weight; it pulls a fit without draws to the mean
_FAR_REGRETS = 10.0
_CUBIC_UP_TO = 24
_AT_A_KINK = 1.5  # there, halving the steps loses just what is lost already, with no margin
# Where a basis cannot hold every interaction, what is left may be this many times the last step.
_UNSEEN_INTERACTIONS = 2.0
# The most pieces between jumps, the most steep stretches, and the most mass in one of those.
_MOST_PIECES, _STRETCHES, _NARROW = 64, 3, 0.5


def _pieces(features: Sequence[Array], breakpoints: Sequence[Breakpoints]) -> Array:
    """The piece that each draw lies in, between the jumps of all the features."""
    pieces = np.zeros(features[0].size, dtype=np.intp)
    for x, own in zip(features, breakpoints, strict=True):
        if len(jumps := own.places[own.jumps]):
            # A count may rest at a jump, and be on either side of it.
            sides = sum(np.searchsorted(jumps, x.ravel(), side) for side in ("left", "right"))
            distinct, finer = np.unique(pieces * (2 * len(jumps) + 1) + sides, return_inverse=True)
            pieces = finer if len(distinct) <= _MOST_PIECES else pieces
    return pieces


def _steep(feature: Array, breakpoints: Breakpoints) -> Array:
    """The narrow stretches of a feature over which a value turns: rows of a low and a high end."""
    bent = breakpoints.only(~breakpoints.jumps)
    stretches = bent.places[:, None] + bent.blurs[:, None] * np.array([-4.0, 4.0])
    masses = np.diff(np.searchsorted(np.sort(feature[0]), stretches))[:, 0] / feature.shape[1]
    narrow = np.flatnonzero((masses > 0) & (masses < _NARROW))
    return np.asarray(stretches[narrow[np.argsort(-masses[narrow])][:_STRETCHES]])


class Table:
    """Draws of a network, and the gains that they show.

    `gaps` are those of the first decision's options and of the best policy, if they are known. If
    that decision lists values of an amount, `coarse` has the places of about half of them.
    """

    def __init__(
        self, draws: Draws, sample: Sample, gaps: Gaps | None = None, coarse: Array | None = None
    ) -> None:
        self.draws, self.sample, self.gaps, self.coarse = draws, sample, gaps, coarse
        self.shape, self.totals = sample.utility.shape[2:], sample.weight.sum(axis=1)
        self.mean = sample.utility.sum(axis=(0, 1)) / self.totals.sum()

    def _followed(self, believed: Array, actual: Array) -> Array:
        """What each draw gets from the policy that is best if the believed table holds."""
        for axis in reversed(self.draws.sizes):
            if axis in self.draws.decisions:
                taken = believed.argmax(axis=-1)[..., None]
                believed = np.take_along_axis(believed, taken, -1)[..., 0]
                actual = np.take_along_axis(actual, taken, -1)[..., 0]
            else:
                believed, actual = believed.sum(axis=-1), actual.sum(axis=-1)
        return actual

    def _regrets(self, utility: Array) -> Array:
        mean = utility.sum(axis=(0, 1), keepdims=True)
        return np.asarray(self._followed(utility, utility) - self._followed(mean, utility))

    @cached_property
    def _floor(self) -> float:
        """What may lie where no draw has been, and what is lost by intervals and steps."""
        utility, weight = self.sample.utility, self.sample.weight
        leads = self._followed(utility, utility) - self._followed(-utility, utility)
        if self.coarse is not None:
            leads = _FAR_REGRETS * self._regrets(utility)  # the worst amount is no rival
        floor = 2 * math.sqrt(np.mean(leads**2)) / self.totals.sum() + 2 * self.draws.inner_error
        floor *= max(1.0, float(weight.max() / weight.mean())) ** 0.5
        coarser = utility
        for place, (axis, size) in enumerate(self.draws.sizes.items(), 2):
            if isinstance(axis, Reading):
                coarser = np.add.reduceat(coarser, np.arange(0, size, 2), axis=place)
            elif axis == self.draws.decisions[0] and self.coarse is not None:
                # Half the steps lose twice as much at a kink, and four times where it is smooth.
                coarser = coarser.take(self.coarse, axis=place)
        if coarser is not utility:
            lost = abs(self._regrets(coarser).sum() - self._regrets(utility).sum()) / weight.sum()
            floor += lost * (1.0 if self.coarse is None else _AT_A_KINK)
        return float(floor)

    def everything(self) -> Gain:
        utility = self.sample.utility
        return self._over_blind(self._followed(utility, utility).sum(axis=1), utility.sum(axis=1))

    def _over_blind(self, informed: Array, totals: Array) -> Gain:
        """The gain of an informed policy, from each scrambling's total and its total table."""
        first = self.draws.decisions[0]
        means, options = [self.mean], self.draws.sizes[first]
        if self.gaps is not None:
            later = len(self.shape) - list(self.draws.sizes).index(first) - 1
            only = np.where(np.eye(options), 0.0, -np.inf).reshape(options, options, *[1] * later)
            means = [*(self.mean + mask for mask in only), self.mean]
        blind = np.transpose([self._followed(mean[None], totals) for mean in means])
        gaps = self.gaps
        if gaps is not None:
            allowed = np.isfinite(gaps.values)
            blind, gaps = blind[:, allowed], Gaps(gaps.values[allowed], gaps.errors[allowed])
        return gain_from(informed[:, None] - blind, self.totals, gaps, self._floor)

    def _hermite(self, scores: Array) -> Array:
        if self.sample.scores.shape[2] > _CUBIC_UP_TO:
            return scores
        squares = scores * scores
        return np.hstack([scores, (squares - 1) / 2**0.5, scores * (squares - 3) / 6**0.5])

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """Each score's own effect, and the utilities less their mean and all those effects."""
        sample = self.sample
        left = sample.utility.reshape(*sample.weight.shape, -1)
        left = np.ascontiguousarray(left - sample.weight[..., None] * self.mean.ravel())
        gram, moments = np.zeros(()), np.zeros(())
        for scores, rows in zip(sample.scores, left, strict=True):
            h = self._hermite(scores)
            gram, moments = gram + h.T @ h, moments + h.T @ rows
        effects = np.linalg.solve(gram + 30 * np.eye(len(gram)), moments)
        # A rare leap would swamp the fit, and so add its noise to every draw.
        effects *= not self.draws.tilt
        for scores, rows in zip(sample.scores, left, strict=True):
            rows -= self._hermite(scores) @ effects
        return effects, left

    def _controlled(self, names: Sequence[str]) -> Array:
        """The utilities less the effects of the scores that stay unknown, as control variates."""
        (effects, left), scores = self._effects, self.sample.scores
        own, count = self.draws.above(names), scores.shape[2]
        rows = [i + start for start in range(0, len(effects), count) for i in own]
        known = self._hermite(scores[..., own].reshape(-1, len(own))) @ effects[rows]
        return np.asarray(left + known.reshape(left.shape))

    def gain(self, names: Sequence[str]) -> Gain:
        from deun_cli.analysis.splines import Basis, blocks_for

        left, weight = self._controlled(names), self.sample.weight
        actual = (left + weight[..., None] * self.mean.ravel()).reshape(*weight.shape, *self.shape)
        features = [self.sample.values[name] for name in names]
        breakpoints = [self.draws.breakpoints(name) for name in names]
        pieces, steep = _pieces(features, breakpoints), [*map(_steep, features, breakpoints)]

        def scored(fine: bool) -> Array:
            blocks = blocks_for([x[0] for x in features], weight[0], fine, steep)
            return self._scored(Basis(blocks, features, pieces), left, actual, fine)

        (fine, own), (coarse,) = scored(True), scored(False)
        gain, error, missed = self._over_blind(fine, actual.sum(axis=1))
        optimism, step = (abs(x.sum() - fine.sum()) / self.totals.sum() for x in (own, coarse))
        step *= _UNSEEN_INTERACTIONS if len(names) > 3 else 1.0
        return Gain(float(gain + optimism / 2), float(error + optimism / 2 + step), missed)

    def _scored(self, hats: "Basis", left: Array, actual: Array, fine: bool) -> Array:
        """Each scrambling's total under a fit to the others; if fine, also under one to all."""
        weight = self.sample.weight
        grams, moments = hats.grams(weight), hats.moments(left)
        gram = grams.sum(axis=0) + _RIDGE * weight.mean() * np.eye(grams.shape[1])
        moment = moments.sum(axis=0)
        fits = [np.linalg.solve(gram - grams, moment - moments)]
        fits += [np.broadcast_to(np.linalg.solve(gram, moment), moments.shape)] * fine
        believed = (hats.values(fit).reshape(actual.shape) + self.mean for fit in fits)
        return np.array([self._followed(x, actual).sum(axis=1) for x in believed])
