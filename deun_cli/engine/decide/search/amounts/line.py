"""The best value of one amount: a scan of its span, and then a zoom on the highest peaks."""

from collections.abc import Callable

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.search.amounts.optimum import BestAmounts
from deun_cli.engine.integrate.cross_section import Breakpoints
from deun_cli.engine.numerics.switches import MOST_STEPS
from deun_cli.model.factor import Array

# Gives the breakpoints in some stretches of an amount, all as shares of its span.
Finder = Callable[[Array, Array], Breakpoints]

BESIDE = 1e-9  # the share of a span that is beside a step
_PEAKS, _ZOOMS, _ZOOMS_AT_A_JUMP = 3, 14, 19
# With steps: the peaks to refine, and the most times that the scan closes in on too many to try.
_STEPPED_PEAKS, _WINDOWS = 8, 6
_AT = 1e-14  # a share so near a jump is at it
_OF_A_SLIVER = 1e-7  # of the span: a value that moves more within one has jumped
_ZOOM, _FASTEST = np.linspace(-1.0, 1.0, 9), 1 / 64  # and the least share of a step to zoom in on


def best_on_a_line(
    values_at: Callable[[Array], Array], tried: Array, finder: Finder, tolerance: float, span: float
) -> BestAmounts:
    """The best share in every row at once, starting from those that are `tried`.

    `values_at` takes and gives arrays by point and row. `span` is that of the utility.
    """
    tried, scanned, breakpoints = _scan(values_at, tried, finder)
    edges, jumps = (breakpoints.places[x] for x in (breakpoints.blurs == 0, breakpoints.jumps))
    padded = np.pad(scanned, [(1, 1), (0, 0)], constant_values=-np.inf)
    peaks = (scanned > padded[:-2]) & (scanned >= padded[2:])
    order = np.argsort(np.where(peaks, -scanned, np.inf), axis=0, kind="stable")
    order = order[
        : np.clip(peaks.sum(axis=0).max(), 1, _STEPPED_PEAKS if len(breakpoints) else _PEAKS)
    ]
    gaps = np.diff(tried, prepend=0.0, append=1.0)
    centres, reach = tried[order], np.maximum(gaps[:-1], gaps[1:])[order]
    for _ in progress.track(
        range(_ZOOMS_AT_A_JUMP if len(jumps) else _ZOOMS), "Finding the best amount"
    ):
        points = np.clip(centres + reach * _ZOOM[:, None, None], 0.0, 1.0)
        values = values_at(points.reshape(-1, scanned.shape[1])).reshape(points.shape)
        highest = values.argmax(axis=0)[None]
        centres, tops = (np.take_along_axis(x, highest, 0)[0] for x in (points, values))
        # Only points of the same piece tell how much is left to gain. An edge may stand alone.
        apart = (_piece(points, jumps) != _piece(centres, jumps)) | (points == centres)
        others = np.where(apart, -np.inf, values).max(axis=0)
        with np.errstate(invalid="ignore"):
            left = np.nan_to_num(tops - others, posinf=0.0)
            error = float(np.max(tops + left - tops.max(axis=0), where=left > 0, initial=0.0))
        if error <= tolerance and reach.max() < 1e-4:
            break
        # A peak is given up once even its own slopes could not lift it to the highest.
        with np.errstate(invalid="ignore"):
            lifted = 2 * tops - np.minimum(others, np.sort(values, axis=0)[-3])
        alive = (~(lifted < tops.max(axis=0))).any(axis=1)
        shift, doubt = _vertex(values, highest)
        centres = centres + np.where(doubt < 1, shift * reach / 4, 0.0)
        centres, tops, reach = centres[alive], tops[alive], (reach / 4 * doubt)[alive]
    shares, best = (
        np.take_along_axis(centres, tops.argmax(axis=0)[None], 0)[0],
        tops.max(axis=0),
    )
    if len(edges):
        # A step itself is a rounder answer than a point beside it that is no better.
        at_edges = scanned[np.searchsorted(tried, edges)]
        as_good = at_edges.max(axis=0) >= best - tolerance - 1e-14 * np.abs(best)
        shares = np.where(as_good, edges[at_edges.argmax(axis=0)], shares)
    for middle in _slivers(jumps):
        # An equation holds on a sliver, of which the middle is meant.
        at_middle = scanned[np.abs(tried - middle).argmin()]
        as_good = at_middle >= best - _OF_A_SLIVER * span
        shares = np.where(as_good & (np.abs(shares - middle) < BESIDE), middle, shares)
    aimed_at = 4 * min(error, tolerance)
    return BestAmounts(
        shares[:, None], best, 4 * error, tried[:, None], scanned, allowance=aimed_at
    )


def _vertex(values: Array, highest: Array) -> tuple[Array, Array]:
    """How many steps a peak lies past the highest of evenly spaced values, and give or take.

    That is a whole step unless the five around it lie close to a parabola.
    """
    around = np.clip(highest, 2, len(values) - 3) + np.arange(-2, 3)[:, None, None]
    near = np.take_along_axis(values, around, 0)
    with np.errstate(all="ignore"):
        bends = -np.diff(near, 2, axis=0)
        shift = (near[3] - near[1]) / bends[1] / 2
        # A kink moves the peak by no larger a share of a step than it has in the bends.
        doubt = 2 * np.ptp(bends, axis=0) / bends[1]
        is_smooth = (around[2] == highest[0]) & (bends[1] > 0) & (doubt < 1)
    return shift, np.where(is_smooth, np.maximum(doubt, _FASTEST), 1.0)


def _slivers(jumps: Array) -> list[float]:
    """The middles of the pieces that only the slack in an equation leaves."""
    widths = np.diff(jumps)
    return list((jumps[1:] + jumps[:-1])[(widths > BESIDE / 100) & (widths < BESIDE)] / 2)


def _piece(shares: Array, jumps: Array) -> Array:
    """A number for each piece between jumps, and for each jump itself."""
    return np.searchsorted(jumps, shares - _AT) + np.searchsorted(jumps, shares + _AT)


def _scan(
    values_at: Callable[[Array], Array], tried: Array, finder: Finder
) -> tuple[Array, Array, Breakpoints]:
    """The shares tried, their values by row, and the breakpoints among them.

    Every piece is tried at its ends and its middle. Of too many, some are, and then those around
    the best.
    """
    scanned, parts = values_at(tried[:, None]), []
    lows, highs, reach = np.zeros(1), np.ones(1), 1.0
    for _ in range(_WINDOWS):
        parts.append(breakpoints := finder(lows, highs))
        places = breakpoints.places[breakpoints.blurs == 0]
        new = [*breakpoints.points(BESIDE), *(places[1:] + places[:-1]) / 2]
        if len(more := np.setdiff1d(np.clip(new, 0.0, 1.0), tried)):
            order = (tried := np.append(tried, more)).argsort()
            tried, scanned = (
                tried[order],
                np.concatenate([scanned, values_at(more[:, None])])[order],
            )
        if breakpoints.complete:
            break
        best, reach = np.unique(tried[scanned.argmax(axis=0)]), reach * 16 / MOST_STEPS
        lows, highs = np.maximum(best - reach, 0.0), np.minimum(best + reach, 1.0)
    return tried, scanned, Breakpoints.joined(parts)
