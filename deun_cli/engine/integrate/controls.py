"""Variance reduction for an integrand without jumps: control variates, and importance sampling.

The controls are Hermite polynomials of the normal scores, whose means are known to be 0. What they
follow of the integrand is taken out, and only the rest is sampled. Sobol points do worst in the
tails, so a score that leads the others is drawn with a wider spread and weighted back. All of it is
fitted on points of its own, so the mean stays unbiased.
"""

from collections.abc import Sequence

import numpy as np

from deun_cli.model.factor import Array

Term = tuple[int, ...]  # the scores in a product of polynomials, each as often as its degree

_POINTS_A_TERM, _MOST_TERMS, _DEGREE = 10, 400, 6
# The terms are chosen in so many rounds, each from this many times as many candidates as it takes.
_ROUNDS, _CANDIDATES = 4, 4
# A score leads if it spreads this much more widely where the integrand is far from its mean.
# Stretching more than one score costs more in the weights than it gains.
_LEADS, _STRETCH = 1.15, 1.5


class Controls:
    """A least-squares fit to `values`, by output and point, at `scores`, by coordinate and point.

    Terms are added where the terms so far matter most and the residual calls for them.
    """

    def __init__(self, scores: Array, values: Array) -> None:
        self.centre = values.mean(axis=1, keepdims=True)
        centred, count = values - self.centre, scores.shape[1]
        wanted = min(count // _POINTS_A_TERM, _MOST_TERMS)
        self.terms: list[Term] = [(), *((place,) for place in range(len(scores)))]
        hermite = _hermite(scores)
        basis = _basis(self.terms, hermite)
        effects = np.hypot(*(centred @ polynomials.T for polynomials in hermite[1:3]))
        effects /= effects.max(axis=1, keepdims=True) + 1e-300
        for rounds_left in range(_ROUNDS, -1, -1):
            self.coefficients = np.linalg.solve(basis @ basis.T, basis @ centred.T).T
            left = centred - self.coefficients @ basis
            if not rounds_left or (more := (wanted - len(self.terms)) // rounds_left) <= 0:
                break
            candidates = self._neighbours(effects**0.7, more * _CANDIDATES)
            columns = _basis(candidates, hermite)
            gains = ((columns @ left.T) ** 2).max(axis=1) / np.einsum("tp,tp->t", columns, columns)
            best = np.argsort(-gains, kind="stable")[:more]
            self.terms += [candidates[place] for place in best]
            basis = np.concatenate([basis, columns[best]])
        self.centre += self.coefficients[:, :1]
        self.coefficients[:, 0] = 0.0
        self.left = float(left.std(axis=1).max())
        size = np.sqrt((centred * centred).sum(axis=0))
        spread = np.sqrt(scores**2 @ size / (size.sum() or 1.0))
        self.stretch = np.ones((len(scores), 1))
        self.stretch[spread.argmax()] = _STRETCH if spread.max() > _LEADS else 1.0

    def _neighbours(self, effects: Array, count: int) -> list[Term]:
        """New terms, one degree above a large one, in a score that matters to the same output."""
        promise = np.zeros((len(self.terms), effects.shape[1]))
        for sizes, own in zip(np.abs(self.coefficients), effects, strict=True):
            np.maximum(promise, np.outer(sizes, own), out=promise)
        neighbours: dict[Term, None] = dict.fromkeys(self.terms)
        for place in np.argsort(-promise, axis=None, kind="stable").tolist():
            term, score = divmod(place, effects.shape[1])
            if len(self.terms[term]) < _DEGREE:
                neighbours[tuple(sorted((*self.terms[term], score)))] = None
            if len(neighbours) == len(self.terms) + count:
                break
        return list(neighbours)[len(self.terms) :]

    def residuals(self, scores: Array, values: Array, fitted: bool = True) -> Array:
        """What the mean leaves of the values and then, if `fitted`, what the whole fit leaves."""
        residuals = [values - self.centre]
        if fitted:
            parts = np.array_split(scores, -(-scores.shape[1] // 2048), axis=1)
            fits = [self.coefficients @ _basis(self.terms, _hermite(part)) for part in parts]
            residuals.append(residuals[0] - np.concatenate(fits, axis=1))
        return np.array(residuals)

    def reduced(self, scores: Array, values: Array, fitted: bool) -> Array:
        """For values at stretched scores, others with the same mean: one set for each residual."""
        logs = np.log(self.stretch).sum() - ((1 - self.stretch[:, 0] ** -2) @ scores**2) / 2
        return np.asarray(self.centre + np.exp(logs) * self.residuals(scores, values, fitted))


def _hermite(scores: Array) -> list[Array]:
    """The orthonormal polynomials of each score, by degree."""
    polynomials = [np.ones(scores.shape), scores]
    for degree in range(1, _DEGREE):
        polynomials.append(
            (scores * polynomials[-1] - degree**0.5 * polynomials[-2]) / (degree + 1) ** 0.5
        )
    return polynomials


def _basis(terms: Sequence[Term], hermite: list[Array]) -> Array:
    products = np.ones((len(terms), hermite[0].shape[1]))
    for row, term in zip(products, terms, strict=True):
        for score in set(term):
            row *= hermite[term.count(score)][score]
    return products
