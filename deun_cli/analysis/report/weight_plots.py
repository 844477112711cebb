"""The weight plots: a line for each option, as one weight goes from 0 to 1."""

import numpy as np

from deun_cli.analysis.report.attribute_plots import MOST_LINES, Lines
from deun_cli.analysis.report.other_plots import LinePlot
from deun_cli.analysis.sensitivity.results import InputEffect, Sensitivity

MOST_PLOTS = 12
_MOST_FAINT = 40
_X_LABELS = {
    "share": "Its share of the weight in {}",
    "k": "Its multiplicative weight in {}",
    "loss": "Its loss in {}",
}


def weight_plots(moved: Sensitivity, ranked: list[str]) -> list[LinePlot]:
    """Those with a switch come first. `ranked` has the options, best first."""
    effects = [effect for effect in moved.inputs if effect.lines]
    effects = sorted(effects, key=lambda effect: not effect.switches)[:MOST_PLOTS]
    winners = {moved.best, *(x for e in effects for s in e.switches for x in (s.below, s.above))}
    coloured = set(sorted(ranked, key=lambda option: option not in winners)[:MOST_LINES])
    return [_plot(effect, ranked, coloured) for effect in effects]


def _plot(effect: InputEffect, ranked: list[str], coloured: set[str]) -> LinePlot:
    lines = effect.lines
    assert lines
    x, ys = np.array(lines.at), {x: np.array(lines.options[x], dtype=float) for x in ranked}
    best = np.nanmax([*ys.values()], axis=0)
    return LinePlot(
        effect.name,
        _X_LABELS[str(effect.weight_kind)].format(effect.parent or "the whole"),
        "Expected utility",
        Lines(x, {option: y for option, y in ys.items() if option in coloured}),
        mark=effect.value,
        faint=[y for option, y in ys.items() if option not in coloured][:_MOST_FAINT],
        dots=[(s.at, float(np.interp(s.at, x, best))) for s in effect.switches],
    )
