"""Courses over time, the objective against each amount, and the cloud of costs and effects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deun_cli.analysis.evaluation.choices import profile
from deun_cli.analysis.outcomes.moot import shown_chances
from deun_cli.analysis.outcomes.summaries import under_option
from deun_cli.analysis.question import Question
from deun_cli.analysis.report.attribute_plots import MOST_LINES, Lines
from deun_cli.analysis.tradeoff.cloud import Cloud
from deun_cli.engine import budget
from deun_cli.engine.solution import Chances
from deun_cli.engine.solve import Distribution
from deun_cli.model.factor import Array, instance

_PERIODS, _DOTS = 120, 400


@dataclass(frozen=True)
class LinePlot:
    """`bands` has a low and a high edge for some of the lines. `shares` run from 0 to 1."""

    title: str
    x_label: str
    y_label: str
    lines: Lines
    bands: dict[str, Array] | None = None
    shares: bool = False


def course_plots(
    question: Question, names: Sequence[str], options: Sequence[int | None]
) -> list[LinePlot]:
    """For a quantity, one plot of every option. For states, one plot an option."""
    model, plots = question.model, []
    x = np.unique(np.linspace(1, model.periods, _PERIODS).round().astype(int))
    labelled = {"" if i is None else question.options[i]: i for i in options}
    courses = {name: [instance(name, period) for period in x.tolist()] for name in names}
    wanted = [each for course in courses.values() for each in course]
    every = {
        label: under_option(question, option, wanted, budget.GLANCE)
        for label, option in (labelled or {"": None}).items()
        if wanted
    }
    for name, course in courses.items():
        means, bands = {}, {}
        for label, distributions in every.items():
            found = [distributions[each] for each in course]
            if spreads := [d for d in found if isinstance(d, Distribution)]:
                means[label] = np.array([d.mean for d in spreads])
                bands[label] = np.array(
                    [[d.shape.quantile(q) for d in spreads] for q in (0.05, 0.95)]
                )
                continue
            chances = shown_chances([d for d in found if isinstance(d, Chances)])
            ys = {state: np.array([p[state] for p in chances]) for state in chances[0]}
            largest = sorted(ys, key=lambda state: -ys[state].max())[:MOST_LINES]
            lines = Lines(x, {state: y for state, y in ys.items() if state in largest})
            title = name + f" under {label}" * bool(label)
            plots.append(LinePlot(title, "Period", "Probability", lines, shares=True))
        if means:
            unit = model.unit(name)
            title = f"{name}: its mean, and from 5% to 95%"
            plots.append(LinePlot(title, "Period", unit or name, Lines(x, means), bands))
    return plots


def amount_plots(question: Question) -> list[LinePlot]:
    objective, plots = question.model.objective, []
    for name in question.open_amounts:
        x, values = profile(question, name)
        labels = question.options if values.shape[1] > 1 else [""]
        values = np.where(np.isfinite(values), values, np.nan) * (
            objective.sign if objective else 1
        )
        lines = Lines(x, dict(list(zip(labels, values.T, strict=True))[:MOST_LINES]))
        others = ", with the other amounts as chosen" * (len(question.open_amounts) > 1)
        measure = "Expected value" if objective else "Expected utility"
        plots.append(LinePlot(f"{measure} against {name}{others}", name, measure, lines))
    return plots


def dots(cloud: Cloud, base: int) -> Array:
    """Effects and costs over those of one option, for a few draws taken by their weights."""
    if not cloud.draws:
        return np.empty((2, 0, cloud.costs.shape[-1]))
    weight = cloud.weight.T.ravel()
    rows = np.arange(min(_DOTS, len(weight)))
    if np.ptp(weight):
        rows = np.searchsorted(np.cumsum(weight), (rows + 0.5) / len(rows) * weight.sum())
    found = np.array(
        [x.swapaxes(0, 1).reshape(len(weight), -1) for x in (cloud.effects, cloud.costs)]
    )
    found = found[:, rows] / weight[rows, None]
    return np.asarray(found - found[..., base : base + 1])
