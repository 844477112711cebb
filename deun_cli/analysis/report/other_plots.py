"""Courses over time, the objective against each amount, and the cloud of costs and effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.analysis.outcomes.indifference import shown_chances
from deun_cli.analysis.outcomes.summaries import under_option
from deun_cli.analysis.question import Question
from deun_cli.analysis.report.attribute_plots import MOST_LINES, Lines, by_label
from deun_cli.analysis.tradeoff.cloud import Cloud
from deun_cli.engine import budget
from deun_cli.engine.expect import Distribution
from deun_cli.engine.solution import Chances
from deun_cli.model.factor import Array, instance

_PERIODS, _DOTS = 120, 400
_STATES_APART = 6  # so many states get a plot each, in which the options can be compared

Courses = dict[str, list[Distribution | Chances]]  # a node in each period, by option


@dataclass(frozen=True)
class LinePlot:
    """`bands` has a low and a high edge for some of the lines. `shares` run from 0 to 1.

    `mark` is a value of x to point out, and `error` the largest in the lines. `faint` lines have no
    names, and `dots` are points to ring.
    """

    title: str
    x_label: str
    y_label: str
    lines: Lines
    bands: dict[str, Array] | None = None
    shares: bool = False
    mark: float | None = None
    about: str = ""
    error: float = 0.0
    from_zero: bool = False
    faint: Sequence[Array] = ()
    dots: Sequence[tuple[float, float]] = ()


def course_plots(
    question: Question, names: Sequence[str], options: Sequence[int | None], most: int
) -> list[LinePlot]:
    """For a quantity, one plot of every option. For states, one plot a state, or else an option."""
    model, plots = question.model, []
    x = np.unique(np.linspace(1, model.periods, _PERIODS).round().astype(int))
    courses = {name: [instance(name, period) for period in x.tolist()] for name in names}
    wanted = [each for course in courses.values() for each in course]
    every = {
        label: under_option(question, option, wanted, budget.GLANCE)
        for label, option in by_label(question, options, most).items()
        if wanted
    }
    decided = model.structure.downstream(model.spec.decisions)
    for name, course in courses.items():
        by_option = {label: [nodes[x] for x in course] for label, nodes in every.items()}
        if name not in decided:
            by_option = {"": next(iter(by_option.values()))}
        remark = ", under every option" if len(every) > len(by_option) else ""
        if isinstance(next(iter(by_option.values()))[0], Distribution):
            plot = _quantity_plot(f"{name}{remark}", model.unit(name) or name, x, by_option)
            plots.append(replace(plot, about=str(model.spec.nodes[name].description or "")))
        else:
            plots += _state_plots(name, remark, x, by_option)
    return plots


def _quantity_plot(title: str, unit: str, x: Array, by_option: Courses) -> LinePlot:
    means, bands, error = {}, {}, 0.0
    for label, course in by_option.items():
        spreads = [d for d in course if isinstance(d, Distribution)]
        means[label] = np.array([d.mean for d in spreads])
        bands[label] = np.array([[d.shape.quantile(q) for d in spreads] for q in (0.05, 0.95)])
        error = max(error, *(d.mean_error for d in spreads))
    return LinePlot(title, "Period", unit, Lines(x, means), bands, error=error)


def _state_plots(name: str, remark: str, x: Array, by_option: Courses) -> list[LinePlot]:
    shares = {}
    for label, course in by_option.items():
        chances = shown_chances([d for d in course if isinstance(d, Chances)])
        shares[label] = {state: np.array([p[state] for p in chances]) for state in chances[0]}
    reached = [
        *dict.fromkeys(s for by_state in shares.values() for s, y in by_state.items() if y.any())
    ]
    if len(shares) > 1 and len(reached) <= _STATES_APART:
        each = {
            f"{name} is {state}": {
                label: by_state.get(state, 0.0 * x) for label, by_state in shares.items()
            }
            for state in reached
        }
    else:
        each = {}
        for label, by_state in shares.items():
            largest = sorted(by_state, key=lambda state: -by_state[state].max())[:MOST_LINES]
            title = (f"{name} under {label}" if label else name) + remark
            each[title] = {state: y for state, y in by_state.items() if state in largest}
    error = max(d.error for course in by_option.values() for d in course if isinstance(d, Chances))
    return [
        LinePlot(title, "Period", "Probability", Lines(x, ys), shares=True, error=error)
        for title, ys in each.items()
    ]


def amount_plots(question: Question) -> list[LinePlot]:
    objective, plots = question.model.objective, []
    survey = question.solution.survey
    for name in question.network.amounts if survey else ():
        assert survey
        x, values = survey.profile(name)
        if not len(x):
            continue
        labels = question.options if values.shape[1] > 1 else [""]
        values = np.where(np.isfinite(values), values, np.nan) * (
            objective.sign if objective else 1
        )
        lines = Lines(x, dict(list(zip(labels, values.T, strict=True))[:MOST_LINES]))
        how = "at their best" if survey.others_respond else "as chosen"
        others = f", with the other amounts {how}" if len(question.network.amounts) > 1 else ""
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
    points = np.array(
        [x.swapaxes(0, 1).reshape(len(weight), -1) for x in (cloud.effects, cloud.costs)]
    )
    points = points[:, rows] / weight[rows, None]
    return np.asarray(points - points[..., base : base + 1])
