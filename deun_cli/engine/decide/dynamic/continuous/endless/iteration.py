"""The recursion in pieces for periods without end: value iteration on the period that repeats.

A value W that one more period changes by r is within the discounted sum of r, along the policy's
paths, of the true one. That is the error. The constant part of r is added for all periods at once
(MacQueen, 1966), and the rest is extrapolated from the last few iterates (Anderson, 1965).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.backward import Backward
from deun_cli.engine.decide.dynamic.continuous.endless.paths import (
    FEWEST_PERIODS,
    UNDISCOUNTED_PERIODS,
    EndlessPaths,
)
from deun_cli.engine.decide.dynamic.continuous.endless.rules import EndlessRules
from deun_cli.engine.decide.dynamic.continuous.endless.timeline import EndlessTimeline
from deun_cli.engine.decide.dynamic.continuous.policies import Rules
from deun_cli.engine.decide.dynamic.continuous.reach import Paths, Reaches
from deun_cli.engine.decide.dynamic.continuous.rows import NEGLIGIBLE_RISK, too_many
from deun_cli.engine.decide.dynamic.continuous.solution import Recursion, Target
from deun_cli.model.factor import MEASURE, Array
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    add,
    at_cell,
    call,
    lift,
    table_sizes,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.refusals import Unsupported

_NONLINEAR, _SLACK = 1e-5, 1.05  # the doubt in an old iterate, and the room on the longest step
_NEARLY = 1e3  # so many times the tolerance is near enough for a stall to be noise
_AHEAD = 1e-2  # the tolerance of a cycle, as a share of the error that is left
_MEMORY, _ITERATIONS, _PATIENCE, _PIECES = 6, 1000, 12, 300
# How closely the value must settle where the policy does not go: shares of the span, and of its
# distance from the value at the start.
_ELSEWHERE, _FAR_AWAY = 1e-3, 0.1
_ABSURD = 100.0  # a value so many times further off is not worth settling


class _Iterate(NamedTuple):
    """The `value` after one more period. At some states, its `values`, and what it changed."""

    value: Expr
    values: Array
    changes: Array


class _Change(NamedTuple):
    """The `values` at some states after one more period, what that `changes`, and their `weights`.

    `error` is what all later periods may change along the policy's paths, which last for so many
    `periods`. `doubt` is above 1 while a higher value elsewhere could still draw the policy away.
    """

    values: Array
    changes: Array
    weights: Array
    error: float
    periods: float
    doubt: float
    usual: float

    def is_less_than(self, changes: Array) -> bool:
        """Whether its changes are nearer a constant than some others."""
        if not self.weights.any():
            return False
        own, other = (np.cov(x, aweights=self.weights, ddof=0) for x in (self.changes, changes))
        return bool(own < other)


class _Sample:
    """The usual paths in the cycle: some `close` to the policy's, and some that go anywhere."""

    def __init__(self, close: Sequence[EndlessPaths], everywhere: EndlessPaths) -> None:
        self.paths = [*close, everywhere]
        each = [x.weights[::2] / (x.count / 2) for x in self.paths]
        self.weights = np.concatenate(each)
        self.is_close = np.arange(len(self.weights)) < len(self.weights) - len(each[-1])
        self.weights[self.is_close] /= max(len(close), 1)

    def of(self, value: Expr) -> Array:
        return np.concatenate([x.in_cycle(value)[::2] for x in self.paths])

    def change(self, before: Expr, after: Expr, risk: Expr, target: Target) -> _Change:
        values, is_close = self.of(after), self.is_close
        counts = (self.of(risk) == 0) & np.isfinite(values)
        values, changes = (np.where(counts, x, 0.0) for x in (values, values - self.of(before)))
        weights = np.where(counts, self.weights, 0.0)
        start = float(np.median(values[: self.paths[0].count // 2]))
        away = np.abs(values - start)
        weights[~is_close & (away > _ABSURD * (target.span + abs(start)))] = 0.0
        allowed = max(target.tolerance, _ELSEWHERE) * target.span + _FAR_AWAY * away
        # Once the policy is known, a value elsewhere that is still falling can do no harm.
        doubts = np.maximum(changes, 0.0) if is_close.any() else np.abs(changes)
        doubt = float((weights * doubts / allowed)[~is_close].sum())
        error = 2 * float((weights * np.abs(changes))[is_close].sum())
        periods = max(float(weights[is_close & (values != 0)].sum()), 1.0)
        allowed[is_close] = target.tolerance * (target.span + away[is_close]) / 6
        early = counts & (self.weights > 0.1 * np.median(self.weights[: self.paths[0].count // 2]))
        early &= is_close | ~is_close.any()
        usual = 10 * float(np.quantile(np.abs(changes[early]), 0.9)) if early.any() else 0.0
        return _Change(values, changes, weights / allowed**2, error, periods, doubt, usual)


class EndlessRecursion(Recursion):
    """Value iteration on the cycle, and then a backward pass over the periods before it.

    `value` is that of all the cycles, by the state. `risk` is 1 where none can be kept to.
    """

    def __init__(self, network: Network) -> None:
        self.endless = EndlessTimeline(network)
        self.timeline, self.factor = self.endless.timeline, self.endless.factor.data.largest()
        self.value, self.risk, self.has_core, self.decided = NOTHING, NOTHING, True, 0
        if self.factor > 1:
            raise Unsupported("the discount rate is negative")

    def explore(self) -> Paths:
        return EndlessPaths(self.endless, None, True)

    def utilities(self, paths: Paths) -> Array:
        assert isinstance(paths, EndlessPaths)
        rewards = paths.in_cycle(self.endless.reward) * paths.weights
        totals = rewards.reshape(-1, paths.count).sum(axis=0)[::2]
        return totals[np.isfinite(totals)] if np.isfinite(totals).any() else np.zeros(1)

    def backward(
        self, reaches: Reaches, target: Target, invalid: list[tuple[Expr, int]]
    ) -> Backward:
        endless, breaches = self.endless, [*self.endless.breaches, *invalid]
        last = [breach for breach, period in breaches if period == endless.count]
        cycle, error = self._fixed_point(reaches, target, last)
        opening = self.timeline.order[: -len(endless.cycle)]
        backward = Backward(self.timeline, reaches, target.of_step(self.timeline), target.span)
        later = call("pow", endless.factor, lift(endless.count)) * self.value
        early = [breach for breach, period in breaches if period < endless.count]
        backward.add_terms(endless.opening + later, [*early, *_if_any(self.risk)])
        backward.take_over(cycle, error)
        backward.work(opening)
        self.decided += FEWEST_PERIODS  # its long paths take as long as so many would
        return backward

    def _cycle(self, reaches: Reaches, target: Target, breaches: list[Expr]) -> Backward:
        """One more period, before those that `value` stands for."""
        endless = self.endless
        periods = 1 / (1 - self.factor) if self.factor < 1 else UNDISCOUNTED_PERIODS
        tolerance = target.of_step(self.timeline, periods / endless.count)._replace(pieces=_PIECES)
        cycle = Backward(self.timeline, reaches, tolerance, target.span)
        later = endless.factor * endless.passed_on(self.value)
        cycle.add_terms(endless.reward + later, [*breaches, *_if_any(endless.passed_on(self.risk))])
        cycle.work(endless.cycle)
        self.decided += len(endless.loop.decisions)
        return cycle

    def _fixed_point(
        self, reaches: Reaches, target: Target, breaches: list[Expr]
    ) -> tuple[Backward, float]:
        """Iterates `value`. Gives the last cycle, and the error of the value that it leaves."""
        paths = [reaches.paths[0], *(reaches.close or [])[-2:]]
        everywhere, *close = (x for x in paths if isinstance(x, EndlessPaths))
        sample = _Sample(close, everywhere)
        # Only chance smooths out the kinks of a rough value. Without it, those are best avoided.
        plain = self.timeline.plain
        is_random = not plain.chance_behind(self.endless.cycle).isdisjoint(self.endless.cycle)
        if self.value.random and not is_random:
            self.value = self.risk = NOTHING
        aim = target._replace(tolerance=max(target.tolerance, _ELSEWHERE)) if is_random else target
        history, best, stalled = list[_Iterate](), math.inf, 0
        for _ in range(_ITERATIONS):
            cycle = self._cycle(reaches, aim, breaches)
            value, risk = _value_and_risk(cycle)
            change = sample.change(self.value, value, risk, target)
            error = change.error
            # A table can be read in full, and needs no sample.
            if self.factor < 1 and not variables_in(value, self.value, risk):
                moved = table_of((value - self.value) * (1 - risk))
                error = abs(moved).largest() / (1 - self.factor)
            is_closed = np.array_equal(sample.of(risk), sample.of(self.risk), equal_nan=True)
            miss = max(3 * error / target.tolerance / target.span if close else 0.0, change.doubt)
            best, stalled = (miss, 0) if miss < 0.9 * best or not is_closed else (best, stalled + 1)
            self.risk = risk
            # Far from the end, the changes may grow for a long while before they shrink.
            patience = _PATIENCE * (1 if close and self.factor < 1 and miss < _NEARLY else 10)
            if is_closed and aim == target and (miss <= 1 or stalled > patience):
                break
            # While the value is far from settled, a close fit would be wasted.
            wanted = 0.0 if stalled > _PATIENCE else _AHEAD * error / target.span
            aim = aim._replace(tolerance=max(target.tolerance, min(aim.tolerance, wanted)))
            # An extrapolation goes the wrong way while the changes still grow.
            if not (is_closed and history and change.is_less_than(history[-1].changes)):
                history = []
            history = [*history[1 - _MEMORY :], _Iterate(value, change.values, change.changes)]
            mixed = self._extrapolated(history, change.weights, cycle.tolerance.inside)
            self.value = cycle.refitted(self._restrained(mixed, value, change.usual), counted=False)
        else:
            raise Unsupported("the expected value does not converge as periods are added")
        self.value = value
        periods = 1 / (1 - self.factor) if self.factor < 1 else change.periods
        unseen = max((x.unseen for x in close), default=0.0)
        return cycle, error + periods * cycle.error + unseen

    def _extrapolated(self, history: list[_Iterate], weights: Array, noise: float) -> Expr:
        """The mix of some iterates whose change is nearest a constant, with that added for ever.

        Without a discount, any value that is too high may be a fixed point, so none is risked.
        """
        if self.factor == 1 or not weights.any():
            return history[-1].value
        weights = weights / weights.sum()
        changes = np.array([x.changes for x in history])
        means = changes @ weights
        spread = (changes - means[:, None]) * np.sqrt(weights)
        # Large shares would amplify each iterate's noise, and what is not linear in the old ones.
        doubts = noise / 10 + _NONLINEAR * np.linalg.norm(spread, axis=1)
        spread = np.hstack([spread, np.diag(doubts)])
        shares = np.linalg.lstsq((spread[-1] - spread[:-1]).T, spread[-1], rcond=None)[0]
        shares = np.append(shares, 1 - shares.sum())
        # All later periods together can change no more than this.
        step = shares @ [x.values for x in history] - history[-1].values
        most = np.linalg.norm(spread[-1]) * self.factor / (1 - self.factor)
        taken = most / max(most, math.sqrt(np.cov(step, aweights=weights, ddof=0)) / _SLACK, 1e-300)
        shares = taken * shares + (1 - taken) * np.eye(len(shares))[-1]
        mixed = add(*(x.value * share for x, share in zip(history, shares.tolist(), strict=True)))
        shift: float = float(shares @ means) * self.factor / (1 - self.factor)
        return mixed + shift

    def _restrained(self, mixed: Expr, value: Expr, usual: float) -> Expr:
        """Away from the sample, a mix may only go on the way that the last period went.

        A vast loss must not turn into a gain, which the policy would then go after.
        """
        if mixed is value or not mixed.random:
            return mixed
        change, periods = value - self.value, 2 / (1 - self.factor)
        rise = call("min", call("max", change, NOTHING) * periods, call("abs", value) / 2)
        least = value + (call("min", change, NOTHING) - usual) * periods
        most = value + rise + usual * periods
        return call("max", least, call("min", mixed, most))

    def rules(self, network: Network, backward: Backward, paths: Paths) -> Rules:
        return EndlessRules(self.endless, network, backward, paths)


def _if_any(risk: Expr) -> list[Expr]:
    return [] if risk is NOTHING else [risk]


def _value_and_risk(cycle: Backward) -> tuple[Expr, Expr]:
    """What a cycle leaves, by the state that it takes over."""
    both = cycle.to_go
    if len(names := variables_in(both)) > 1:
        raise too_many(names)
    if MEASURE not in table_sizes(both):
        return both, NOTHING
    risk = call("lt", lift(NEGLIGIBLE_RISK * cycle.span), at_cell(both, {MEASURE: 1}))
    risk = cycle.refitted(risk, counted=False)  # or it would grow with each period
    return at_cell(both, {MEASURE: 0}), call("lt", lift(NEGLIGIBLE_RISK), risk)
