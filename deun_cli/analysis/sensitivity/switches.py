"""Finds where the best option changes along one input, from as few evaluations as it can."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.analysis.sensitivity.sweeps import Points
from deun_cli.engine.integrate.cross_section import Breakpoints
from deun_cli.model.factor import Array
from deun_cli.model.ties import runs, tied_for_best

# Shares of the span: how closely to find a switch, a dip in a lead, and the edge of what is valid.
_SWITCH, _DIP, _EDGE = 1e-9, 1e-5, 1e-3
_NARROWED = 12  # of the switches in later rules, those nearest to the input's value


@dataclass(frozen=True)
class Crossing:
    """Between samples `index` and `index + 1`, the best option goes from `below` to `above`."""

    index: int
    at: float
    below: int
    above: int
    error: float


class Trace:
    """The options' expected utilities at the values of an input that have been tried."""

    def __init__(
        self,
        moved: Input,
        steps: int,
        scale: float,
        slack: float,
        sampled: bool,
        ranked: bool,
        breakpoints: Breakpoints,
        resolution: float = 0.0,
    ) -> None:
        """No switch is narrowed to less than the `resolution`, a share of the span."""
        low, value, high = moved.low, moved.value, moved.high
        self.moved, self.width, self.scale, self.slack = moved, high - low, scale, slack
        # A sampled lead is too rough to be worth narrowing far.
        self.close = _EDGE * self.width if sampled else min(_SWITCH * self.width, 1e-7)
        # Another option may be best only in a window beside a jump.
        beside = (
            0.999
            if moved.whole
            else max(min(self.close / 3, _SWITCH * self.width), 1e-13 * abs(high))
        )
        even = [*np.linspace(low, value, steps + 1), *np.linspace(value, high, steps + 1)]
        wanted = [*even, *moved.levels, *breakpoints.points(beside)]
        self.wanted = moved.nearest(np.clip(wanted, low, high))
        self.sampled, self.value = sampled, value
        # Where later rules give no margins, only halving can narrow their switches.
        self.later_close = _EDGE * self.width if ranked else self.close
        self.close, self.later_close = (
            max(x, resolution * self.width) for x in (self.close, self.later_close)
        )
        self.tried, self.points = np.empty(0), list[Points]()

    def record(self, points: Points) -> None:
        """Take the values at the points `wanted`, and choose the next ones."""
        self.tried, self.points = np.append(self.tried, self.wanted), [*self.points, points]
        order = self.tried.argsort()
        every, points = self.tried[order], Points.joined(self.points).rows(order)
        valid = ~np.isnan(points.values[:, 0])
        self.xs, self.all_valid = every[valid], bool(valid.all())
        self.values, self.errors, self.action_values, self.close_calls = points.rows(valid)
        edges = (valid[1:] != valid[:-1]) & (np.diff(every) > _EDGE * self.width)
        wanted = [*((every[1:] + every[:-1]) / 2)[edges], *self._in_dips()]
        for crossing in self.crossings():
            if not (self.sampled and self._is_straight(crossing)):
                wanted += self._around(crossing, self.close)
        later = {crossing.index: crossing for _, crossing in self.later_crossings()}.values()
        for crossing in sorted(later, key=lambda x: abs(x.at - self.value))[:_NARROWED]:
            wanted += self._around(crossing, self.later_close)
        self.wanted = np.setdiff1d(self.moved.nearest(np.array(wanted)), self.tried)

    def _around(self, crossing: Crossing, close: float) -> list[float]:
        """Hemming the secant's estimate in converges fast; the midpoint makes it sure."""
        low, high = self.xs[crossing.index : crossing.index + 2]
        close = max(close, (crossing.error - high + low) / 4, 4 * np.spacing(abs(high)))
        hem = max((high - low) / self.width * (high - low) / 2, close / 3)
        tries = (crossing.at - hem, crossing.at + hem, (low + high) / 2)
        return [x for x in tries if low < x < high and high - low > close]

    def crossings(self) -> list[Crossing]:
        return self._crossings(np.arange(len(self.xs)), self.values, self.close, self.slack)

    def later_crossings(self) -> list[tuple[int, Crossing]]:
        """Those in the rules of later decisions, each with the history that it belongs to."""
        known = ~np.asarray(np.isnan(self.action_values).any(axis=-1))
        good = tied_for_best(self.action_values, self.scale) | ~known[..., None]
        by_history = []
        for history in np.flatnonzero(~good.all(axis=0).any(axis=-1)).tolist():
            rows = np.flatnonzero(known[:, history])
            crossings = self._crossings(rows, self.action_values[rows, history], np.inf, 0.0)
            by_history += [(history, crossing) for crossing in crossings]
        return by_history

    def _crossings(self, rows: Array, values: Array, close: float, slack: float) -> list[Crossing]:
        """A tie is no switch: one happens where no option that was best all along still is."""
        crossings, xs = [], self.xs[rows]
        for (_, _, below), (start, _, above) in pairwise(
            runs(tied_for_best(values, self.scale, slack))
        ):
            with np.errstate(invalid="ignore"):
                leads, (low, high) = values[:, below] - values[:, above], xs[start - 1 : start + 1]
            before, after = leads[start - 1 : start + 1]
            # Where an option is ruled out on one side, the leads say nothing of the place.
            sloping = np.isfinite([before, after]).all()
            share = (
                np.clip(before / (before - after), 0.0, 1.0) if sloping and before > after else 0.5
            )
            leads = np.clip(np.nan_to_num(leads), -1e6 * self.scale, 1e6 * self.scale)
            at = float(low + (high - low) * share)
            # The switch may lie anywhere that the lead is within its error of 0.
            error = float(self.errors[rows[start - 1 : start + 1]].max() * sloping)
            ends: tuple[float, ...] = (
                _reach(xs[start - 1 :: -1], leads[start - 1 :: -1], at, error),
                _reach(xs[start:], -leads[start:], at, error),
            )
            if not sloping:
                ends += _reach_of_doubt(xs, self.close_calls[rows], start, at)
            between = high - low if self.moved.levels else min(high - low, close)
            # Between two neighbouring whole numbers there is nothing more to find.
            error = max(ends) + (0.0 if self.moved.whole and high - low <= 1 else between)
            crossings.append(Crossing(int(rows[start - 1]), at, below, above, float(error)))
        return crossings

    def _is_straight(self, crossing: Crossing) -> bool:
        """Whether the lead bends so little around a crossing that a straight line finds it."""
        around = slice(max(crossing.index - 1, 0), crossing.index + 3)
        if np.isinf(self.values[around][:, [crossing.below, crossing.above]]).any():
            return False
        xs, leads = (
            self.xs[around],
            self.values[around, crossing.below] - self.values[around, crossing.above],
        )
        slopes, gap = np.diff(leads) / np.diff(xs), np.diff(self.xs)[crossing.index]
        before, after = np.maximum(self.values[crossing.index : crossing.index + 2], -1e300)
        there = before + (after - before) * (crossing.at - self.xs[crossing.index]) / gap
        third = np.delete(there, [crossing.below, crossing.above]).max(initial=-np.inf)
        if len(xs) < 3 or (slopes >= 0).any() or third >= there[crossing.below]:
            return False
        bends = np.abs(np.diff(slopes)) / (xs[2:] - xs[:-2])
        return bool(bends.max() * gap * gap / 4 < -slopes.max() * self.close / 2)

    def _in_dips(self) -> list[float]:
        """Points around each dip in a lead that is steep enough to hide two switches."""
        if len(self.xs) < 3:
            return []
        leads = self.values.max(axis=1, keepdims=True) - self.values
        leads[np.isinf(leads)] = np.nan
        gaps = np.diff(self.xs)[:, None]
        slopes = np.diff(leads, axis=0) / gaps
        reach = np.maximum(-slopes[:-1], slopes[1:]) * np.maximum(gaps[:-1], gaps[1:])
        floor = 1e-11 * self.scale
        dips = (slopes[:-1] < 0) & (slopes[1:] > 0) & (leads[1:-1] < reach) & (leads[1:-1] > floor)
        near = {j for i in np.flatnonzero(dips.any(axis=1)) for j in (i, i + 1)}
        return [
            float(self.xs[j : j + 2].mean())
            for j in near
            if gaps[j, 0] > max(_DIP * self.width, self.close)
        ]


def _reach_of_doubt(xs: Array, close_calls: Array, start: int, at: float) -> tuple[float, ...]:
    """How far on each side of a switch it is a close call whether a chance is attained."""
    clear = np.flatnonzero(~close_calls)
    first, last = (
        clear[clear < start].max(initial=0),
        clear[clear >= start].min(initial=len(xs) - 1),
    )
    return (at - xs[first], xs[last] - at) if close_calls[start - 1 : start + 1].any() else ()


def _reach(xs: Array, leads: Array, at: float, error: float) -> float:
    """How far from a switch a lead first passes an error. The points run away from the switch."""
    xs, leads = np.append(at, xs), np.maximum.accumulate(np.append(0.0, leads))
    return abs(float(np.interp(error, leads, xs)) - at) if error else 0.0
