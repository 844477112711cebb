"""Scrambled Sobol points, and a 99% bound from independent scramblings."""

import math
import warnings

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.refusals import TooManyDimensions

SCRAMBLINGS = 16
_STUDENT_99 = 2.947  # two-sided, at SCRAMBLINGS - 1 degrees of freedom
_SOBOL_DIMENSIONS = 21201


def bound(estimates: Array) -> Array:
    """The half-width of the 99% interval for the mean over the first axis."""
    return np.asarray(_STUDENT_99 * estimates.std(axis=0, ddof=1) / math.sqrt(len(estimates)))


class Points:
    """One scrambling of the Sobol sequence. No point lies on the edge of the cube."""

    def __init__(self, dimensions: int, seed: int, scrambling: int) -> None:
        if dimensions > _SOBOL_DIMENSIONS:
            raise TooManyDimensions(_SOBOL_DIMENSIONS)
        from scipy.stats import qmc

        self.sobol = qmc.Sobol(max(1, dimensions), rng=np.random.default_rng([seed, scrambling]))

    def take(self, count: int) -> Array:
        """The next points, with a row for each coordinate."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance")  # a user may ask for any number
            return np.ascontiguousarray(self.sobol.random(count).T) + 2.0**-31


def standard_normal(uniform: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(uniform))
