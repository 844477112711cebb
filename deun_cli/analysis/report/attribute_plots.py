"""Each attribute's distributions and utility curves, as points ready to plot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from deun_cli.analysis.outcomes.results import Quantity
from deun_cli.analysis.outcomes.summaries import summary, under_option
from deun_cli.analysis.question import Question
from deun_cli.engine.expect import Distribution
from deun_cli.engine.solution import Chances
from deun_cli.model import curves
from deun_cli.model.factor import Array, Factor, Valued, bit, sizes_of
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Rewriter, constant, variables_in
from deun_cli.model.network import Curve, Shape, utility_sizes
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.rows import ENDS
from deun_cli.model.utility_formulas import typical
from deun_cli.phrases import BY_THE_RULES

MOST_LINES = 7
_POINTS = 121


@dataclass(frozen=True)
class Lines:
    x: Array
    ys: dict[str, Array]


@dataclass(frozen=True)
class AttributePlot:
    """An attribute that is a quantity has `spread` and `curves`; a categorical one, `values`.

    Any other node has only its `outcomes` and, if it is a quantity, its `spread`.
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

    @property
    def is_sure(self) -> bool:
        """Whether it is a quantity that has one value under each option."""
        return all(isinstance(x, Quantity) and x.sd == 0 for x in self.outcomes.values())


def by_label(question: Question, options: Sequence[int | None], most: int) -> dict[str, int | None]:
    """The first few policies to plot. None is the best one: it comes first if no option is best."""
    labelled: dict[str, int | None] = {question.options[i]: i for i in options if i is not None}
    if labelled and not question.optimal():
        labelled = {BY_THE_RULES: None} | labelled
    return dict(islice(labelled.items(), most)) or {"": None}


def attribute_plots(
    question: Question, names: Sequence[str], options: Sequence[int | None]
) -> list[AttributePlot]:
    policies = by_label(question, options, MOST_LINES)
    outcomes = {label: under_option(question, i, names) for label, i in policies.items()}
    return [
        _plot(question, name, {label: d[name] for label, d in outcomes.items()}) for name in names
    ]


def _plot(
    question: Question, name: str, by_option: dict[str, Distribution | Chances]
) -> AttributePlot:
    model = question.model
    outcomes = {
        option: summary(d) if isinstance(d, Distribution) else d for option, d in by_option.items()
    }
    node, utility = model.node(name), model.network.utilities.get(name)
    unit = model.objective.unit if model.objective and not node else model.unit(name)
    about = node.description if node else model.objective and model.objective.formula
    basics = (name, unit, str(about or ""), outcomes)
    spreads = {option: d for option, d in by_option.items() if isinstance(d, Distribution)}
    cumulative = any(len(d.atoms) for d in spreads.values())
    if utility is None:
        spread = _spread(spreads, cumulative) if spreads else None
        return AttributePlot(*basics, False, None, spread, cumulative, values={})
    if name in model.network.states:
        table = utility if isinstance(utility, Factor) else _sketch(model, name, {})
        rows, more = _by_condition(question, table, name)
        states = model.network.states[name]
        return AttributePlot(
            *basics,
            more,
            values={k: dict(zip(states, u.tolist(), strict=True)) for k, u in rows.items()},
        )
    assert not isinstance(utility, Factor)
    ends, share = (float(utility.worst), float(utility.best)), np.linspace(0.0, 1.0, 41)
    if isinstance(utility, Curve):
        table = _on(utility, share := np.union1d(share, curves.kinks(utility)), name)
    else:
        table = _sketch(model, name, {name: Factor((name,), share)})
    rows, more = _by_condition(question, table, name)
    return AttributePlot(
        *basics,
        more,
        ends,
        _spread(spreads, cumulative),
        cumulative,
        Lines(ends[0] + share * (ends[1] - ends[0]), rows),
    )


def _on(curve: Curve, share: Array, axis: str) -> Factor:
    return curves.value(curve, Factor((axis,), share)).spread(utility_sizes(curve))


def _sketch(model: Model, name: str, shares: Mapping[str, Factor]) -> Factor:
    """A utility that is a formula, at some shares of the way from worst to best.

    Any other quantity that it depends on is at its ends, and each parameter at its median.
    """
    network, shape, values = model.network, model.network.utilities[name], {}
    assert isinstance(shape, Shape)
    for attribute in (x for x in variables_in(shape.formula) if isinstance(x, Valued)):
        ends = network.utilities[attribute.owner]
        assert not isinstance(ends, Factor)
        share = shares.get(attribute.owner) or Factor((bit(attribute.owner),), [0.0, 1.0])
        values[str(attribute)] = constant(share * (ends.best - ends.worst) + ends.worst)
    table = table_of(typical(network, Rewriter(values)(shape.formula)))
    return table.spread(sizes_of(shares.values()))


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


def _spread(spreads: dict[str, Distribution], cumulative: bool) -> Lines:
    shapes = {option: d.shape for option, d in spreads.items()}
    smooth = all(d.is_smooth for d in spreads.values())
    share, count = (0.001, _POINTS) if smooth else (0.005, _POINTS // 2)
    spans = [(s.quantile(share), s.quantile(1 - share)) for s in shapes.values()]
    low, high = min(span[0] for span in spans), max(span[1] for span in spans)
    margin = (high - low) / 20 or abs(low) / 10 or 1.0
    # Each option has points of its own, so that a narrow one shows beside a wide one.
    narrow = [
        np.linspace(a - (b - a) / 10, b + (b - a) / 10, count // 3)
        for a, b in spans
        if 0 < b - a < (high - low) / 3
    ]
    x = np.unique(np.concatenate([np.linspace(low - margin, high + margin, count), *narrow]))
    if cumulative:
        sure = np.unique(np.concatenate([d.atoms for d in spreads.values()]))
        sure = sure[(sure >= low) & (sure <= high)]
        x = np.unique(np.concatenate([x, sure - margin * 1e-4, sure + margin * 1e-4]))
        return Lines(x, {option: shape.cdfs(x) for option, shape in shapes.items()})
    # The density of a sample is averaged over a wider window, or it would show the noise.
    windows = 30 if any(d.is_sampled for d in spreads.values()) else 100
    steps = [max((b - a) / windows, margin * 1e-9) for a, b in spans]
    pairs = zip(spreads.items(), steps, strict=True)
    return Lines(x, {option: _density(spread, x, step) for (option, spread), step in pairs})


def _density(spread: Distribution, x: Array, step: float) -> Array:
    """Over a step to each side. A sample's stops at its ends, so that a cost is never below 0."""
    shape = spread.shape
    ends = [shape.quantile(q) for q in (1e-9, 1 - 1e-9)] if spread.is_sampled else [-np.inf, np.inf]
    low, high = (np.clip(x + side * step, ends[0], ends[1]) for side in (-1, 1))
    inside = (x >= ends[0]) & (x <= ends[1]) & (high > low)
    return np.asarray(
        inside * (shape.cdfs(high) - shape.cdfs(low)) / np.where(inside, high - low, 1)
    )
