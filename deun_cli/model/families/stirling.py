"""The parts of a gamma's or a beta's log density that keep their digits (Loader, 2000)."""

import numpy as np

from deun_cli.model.factor import Array
from deun_cli.model.families.normals import LOG_ROOT_TWO_PI

_SERIES_FROM = 30.0


def stirling_error(n: Array) -> Array:
    """The log of the gamma function, less Stirling's formula for it."""
    from scipy.special import gammaln

    direct = gammaln(n) - (n - 0.5) * np.log(n) + n - LOG_ROOT_TWO_PI
    square = 1 / (n * n)
    series = (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / n
    return np.where(n < _SERIES_FROM, direct, series)


def deviance(y: Array, mean: Array) -> Array:
    """t - 1 - ln(t), where t is y / mean."""
    gap = (y - mean) / mean
    return np.asarray(gap - np.where(gap > -0.5, np.log1p(gap), np.log(y / mean)))
