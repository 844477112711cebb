"""The value of knowing, from draws, checked against what the options are known to be worth.

An option's mean regret less its gap to the best is the same for every option. So any option can
serve as a control, and if two disagree the draws have missed something.
"""

from typing import NamedTuple

import numpy as np

from deun_cli.engine.integrate.sampler import mean_and_error
from deun_cli.errors import Notice
from deun_cli.model.factor import Array

# Another option is the control only if it is clearly better, or luck would choose it.
_CLEARLY = 2.0
_MARGIN = 1.5  # on the errors, before two figures are said to disagree

MISSED = Notice(
    "rare_event_missed",
    "The simulation has missed a rare event or a far tail: its means differ from the known ones. "
    "The errors shown are widened to cover that.",
)


class Gaps(NamedTuple):
    """How far each option is known to lie below the best policy, with the errors."""

    values: Array
    errors: Array


class Gain(NamedTuple):
    """`missed` is the part of the error that comes from a disagreement with the known gaps."""

    value: float
    error: float
    missed: float = 0.0


def gain_from(regrets: Array, weights: Array, gaps: Gaps | None, floor: float = 0.0) -> Gain:
    """The least mean regret, from each scrambling's totals by option and its total weight.

    `floor` is the error that no scatter shows.
    """
    means, scatters = mean_and_error(regrets, weights)
    best = int(means.argmin())
    plain = Gain(float(means[best]), float(scatters[best]) + floor)
    if gaps is None:
        return plain
    gains, errors = means - gaps.values, scatters + gaps.errors + floor
    noise = mean_and_error(regrets - regrets[:, best, None], weights)[1]
    noise += gaps.errors + gaps.errors[best] + floor + 1e-9 * np.abs(gaps.values).max()
    if (
        apart := np.abs(gains - gains[best]) * (np.abs(gains - gains[best]) > _MARGIN * noise)
    ).any():
        # Whether a rare gain or a rare loss was missed, the figures that it spoils are too low.
        surest, missed = int((gains - errors).argmax()), float(apart.max())
        return Gain(float(gains[surest]), float(errors[surest]) + missed, missed)
    control = int(errors.argmin())
    better = _CLEARLY * errors[control] < plain.error
    return Gain(float(gains[control]), float(errors[control])) if better else plain
