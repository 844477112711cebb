"""Draws all the parameters at once: each option's chance of being best, and its regret."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from deun_cli.analysis.batches import option_values
from deun_cli.analysis.inputs import parameter_inputs
from deun_cli.analysis.question import Question
from deun_cli.engine.ties import tied_for_best
from deun_cli.errors import DeunError, Notice
from deun_cli.model.variants import Variants

DRAWS = 2000
_MOST_DRAWS = 1_000_000
_Z_99 = 2.576


@dataclass(frozen=True)
class JointOption:
    """`regret` is the mean loss against the best option of each draw. Errors are 99% bounds."""

    option: str
    chance: float
    chance_error: float
    regret: float
    regret_error: float


@dataclass(frozen=True)
class Joint:
    draws: int
    options: tuple[JointOption, ...]


def joint_draws(
    question: Question, variants: Variants, draws: int, warnings: list[Notice]
) -> Joint:
    """A Latin hypercube of triangular distributions: low to high, with the value as the mode."""
    stated = {n for n, p in question.model.parameters.items() if (p.low, p.high) != (None, None)}
    inputs = [i for i in parameter_inputs(variants) if i.name in stated and i.low < i.high]
    if not inputs:
        raise DeunError(
            "--joint needs parameters with a low and a high\n"
            "Name the uncertain numbers, as in `parameters: {cost: {value: 5, low: 2, high: 9}}`."
        )
    if not 10 <= draws <= _MOST_DRAWS:
        raise DeunError(f"the number of draws must lie between 10 and {_MOST_DRAWS:,}")
    random = np.random.default_rng(question.settings.seed)
    columns = {}
    for i in inputs:
        share, width = (random.permutation(draws) + random.random(draws)) / draws, i.high - i.low
        peak = (i.value - i.low) / width
        rising = i.low + width * np.sqrt(share * peak)
        columns[i.name] = np.where(
            share < peak, rising, i.high - width * np.sqrt((1 - share) * (1 - peak))
        )
    wanted = [
        partial(variants.network, {n: float(c[k]) for n, c in columns.items()}, {})
        for k in range(draws)
    ]
    values = option_values(question, wanted, "Drawing parameters")
    values = values[np.isfinite(values[:, 0])]
    if len(values) < 2:
        raise DeunError("almost no draw of the parameters gives a valid model\nNarrow their spans.")
    if len(values) < draws:
        message = (
            f"{draws - len(values):,} of {draws:,} draws gave an invalid model and are left out."
        )
        warnings.append(Notice("draws_dropped", message))
    regrets = values.max(axis=1, keepdims=True) - values
    ties = tied_for_best(values, question.network.corners.span)
    wins = ties / ties.sum(axis=1, keepdims=True)
    scale = _Z_99 / math.sqrt(len(values))
    options = (
        JointOption(
            name,
            float(won.mean()),
            float(won.std() * scale + 1 / len(won)),
            float(lost.mean()),
            float(lost.std() * scale),
        )
        for name, won, lost in zip(question.options, wins.T, regrets.T, strict=True)
    )
    return Joint(len(values), tuple(options))
