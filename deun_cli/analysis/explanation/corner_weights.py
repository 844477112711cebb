"""The weight that each option puts on each corner."""

from collections.abc import Sequence

import numpy as np

from deun_cli import progress
from deun_cli.analysis.explanation.branch_function import BranchFunction
from deun_cli.analysis.explanation.results import (
    CornerRow,
    CornerWeight,
)
from deun_cli.analysis.explanation.scores import (
    Scores,
    corner_sums,
    likeliest_corners,
)
from deun_cli.analysis.question import Question
from deun_cli.analysis.scoring import corner_context
from deun_cli.model.factor import ONE
from deun_cli.model.hierarchy import ROOT
from deun_cli.model.network import Corners, Network
from deun_cli.model.utility_formulas import hierarchy_of

_ALL_CORNERS_UP_TO, _EXAMINED, _LISTED = 12, 48, 16
_SHOWN_OPTIONS = 4


def shown_options(count: int, compared: Sequence[int], all_corners: bool) -> list[int]:
    """The options whose weights are shown and order the corners: all of a few, or two compared."""
    if len(compared) == 2 and (count > _SHOWN_OPTIONS or not all_corners):
        return sorted(compared)
    return list(range(count))


def corner_rows(
    question: Question, under: dict[int, Network], compared: Sequence[int], scored: list[Scores]
) -> tuple[tuple[CornerRow, ...], bool]:
    """All the corners of a few attributes; of many, the heaviest among some likely ones."""
    names, networks = list(question.network.utilities), list(under.values())
    compared = [list(under).index(place) for place in compared]
    every = len(names) <= _ALL_CORNERS_UP_TO
    listed = None
    if not every:
        likely = [likeliest_corners(option.means, _EXAMINED // len(scored)) for option in scored]
        listed = np.unique(np.concatenate(likely), axis=0)
    bits = np.array(list(np.ndindex(*[2] * len(names)))) if listed is None else listed
    unit = Corners(tables={0: ONE})
    weights = np.array(
        [
            corner_sums(n, unit, listed, question.settings)
            for n in progress.track(networks, "Weighing corners")
        ]
    )
    shown = weights[shown_options(len(networks), compared, every)]
    kept = np.argsort(-np.abs(shown).max(axis=0), kind="stable")[: None if every else _LISTED]
    bits, weights = bits[kept], weights[:, kept]
    if corner_context(hierarchy_of(question.network)):
        sums = np.array(
            [corner_sums(n, n.corners, listed, question.settings)[kept] for n in networks]
        )
        utilities = np.divide(sums, weights, out=np.zeros(sums.shape), where=weights != 0)
    else:
        function = BranchFunction(
            networks[0], hierarchy_of(networks[0])[ROOT], {}, question.settings
        )
        utilities = np.tile([function(corner)[0] for corner in bits], (len(networks), 1))
    options = [question.contender(place) if question.decision else None for place in under]
    return tuple(
        CornerRow(
            tuple(name for name, on in zip(names, corner, strict=True) if on),
            tuple(map(CornerWeight, options, weight.tolist(), utility.tolist())),
        )
        for corner, weight, utility in zip(bits, weights.T, utilities.T, strict=True)
    ), every
