"""Each attribute's distributions and utility curves, as points ready to plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from deun_cli.analysis.mixtures import Mixture
from deun_cli.analysis.outcomes import Chances, Quantity, distributions, summary
from deun_cli.analysis.question import Question
from deun_cli.engine import curves
from deun_cli.model.factor import Array, Factor
from deun_cli.model.network import Curve, utility_sizes
from deun_cli.model.rows import ENDS

MOST_LINES = 7
_POINTS = 121


@dataclass(frozen=True)
class Lines:
    x: Array
    ys: dict[str, Array]


@dataclass(frozen=True)
class Profile:
    """A normal attribute has `spread` and `curves`; a categorical one, `values`.

    `spread` is cumulative where some value is certain, since that has no density.
    """

    name: str
    unit: str
    description: str
    outcomes: dict[str, Quantity | Chances]
    more_curves: bool
    ends: tuple[float, float] | None = None
    spread: Lines | None = None
    cumulative: bool = False
    curves: Lines | None = None
    values: dict[str, dict[str, float]] | None = None


def profiles(question: Question, names: Sequence[str], options: Sequence[int]) -> list[Profile]:
    found = {question.options[i]: distributions(question, i, names) for i in options}
    found = found or {"": distributions(question, None, names)}
    return [
        _profile(question, name, {option: d[name] for option, d in found.items()}) for name in names
    ]


def _profile(question: Question, name: str, found: dict[str, Mixture | Chances]) -> Profile:
    model = question.model
    outcomes = {option: summary(d) if isinstance(d, Mixture) else d for option, d in found.items()}
    basics = (name, model.unit(name), model.spec.nodes[name].description or "", outcomes)
    utility = model.network.utilities[name]
    if isinstance(utility, Factor):
        rows, more = _by_condition(question, utility, name)
        states = model.network.states[name]
        return Profile(
            *basics,
            more,
            values={k: dict(zip(states, u.tolist(), strict=True)) for k, u in rows.items()},
        )
    ends = float(utility.worst), float(utility.best)
    share = np.union1d(np.linspace(0.0, 1.0, 41), curves.kinks(utility))
    rows, more = _by_condition(question, _on(utility, share, name), name)
    mixtures = {option: d for option, d in found.items() if isinstance(d, Mixture)}
    cumulative = any(not mixture.sds.all() for mixture in mixtures.values())
    return Profile(
        *basics,
        more,
        ends,
        _spread(mixtures, cumulative),
        cumulative,
        Lines(ends[0] + share * (ends[1] - ends[0]), rows),
    )


def _on(curve: Curve, share: Array, axis: str) -> Factor:
    return curves.value(curve, Factor((axis,), share)).spread(utility_sizes(curve))


def _by_condition(question: Question, utility: Factor, axis: str) -> tuple[dict[str, Array], bool]:
    """The first few rows of a utility by their conditions, and whether there are more."""
    network = question.model.network
    labels = {name: d.options for name, d in network.decisions.items()} | network.states
    given = [a for a in utility.axes if a != axis]
    table = utility.along((*given, axis))
    rows = {}
    for cell in islice(np.ndindex(table.shape[:-1]), MOST_LINES):
        words = (
            f"{a} is {labels[a][i]}" if isinstance(a, str) else f"{a[1]} at its {ENDS[i]}"
            for a, i in zip(given, cell, strict=True)
        )
        rows[", ".join(words)] = table[cell]
    return rows, table[..., 0].size > MOST_LINES


def _spread(mixtures: dict[str, Mixture], cumulative: bool) -> Lines:
    spans = [(m.quantile(0.001), m.quantile(0.999)) for m in mixtures.values()]
    low, high = min(span[0] for span in spans), max(span[1] for span in spans)
    margin = (high - low) / 20 or abs(low) / 10 or 1.0
    # Each option has points of its own, so that a narrow one shows beside a wide one.
    own = [
        np.linspace(a - (b - a) / 10, b + (b - a) / 10, 41)
        for a, b in spans
        if b - a < (high - low) / 3
    ]
    x = np.unique(np.concatenate([np.linspace(low - margin, high + margin, _POINTS), *own]))
    if cumulative:
        sure = np.unique(
            np.concatenate([m.means[(m.sds == 0) & (m.weights > 0.005)] for m in mixtures.values()])
        )
        sure = sure[(sure >= low) & (sure <= high)]
        x = np.unique(np.concatenate([x, sure - margin * 1e-4, sure + margin * 1e-4]))
        return Lines(x, {option: np.array(list(map(m.cdf, x))) for option, m in mixtures.items()})
    steps = [max((b - a) / 100, margin * 1e-9) for a, b in spans]
    return Lines(
        x,
        {
            option: np.array([m.cdf(y + h) - m.cdf(y - h) for y in x]) / (2 * h)
            for (option, m), h in zip(mixtures.items(), steps, strict=True)
        },
    )
