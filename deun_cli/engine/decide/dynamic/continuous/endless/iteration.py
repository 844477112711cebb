"""The recursion in pieces for periods without end: value iteration on the period that repeats.

A value W that one more period changes by r is within the discounted sum of r, along the policy's
paths, of the true one. That is the error. The constant part of r is added for all periods at once
(MacQueen, 1966), and the rest is extrapolated from the last few iterates (Anderson, 1965).
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.continuous.backward import Backward
from deun_cli.engine.decide.dynamic.continuous.endless.timeline import EndlessTimeline
from deun_cli.engine.decide.dynamic.continuous.policies import Rules
from deun_cli.engine.decide.dynamic.continuous.reach import Paths, Reaches
from deun_cli.engine.decide.dynamic.continuous.rows import NEGLIGIBLE_RISK, ROW, too_many
from deun_cli.engine.decide.dynamic.continuous.solution import Recursion, Target
from deun_cli.engine.decide.dynamic.continuous.tables import Possible
from deun_cli.engine.policy import DecisionRule, Policy, RuleTables, with_amount_rules
from deun_cli.model.factor import MEASURE, Array, Axis, Factor, apply, instance, now
from deun_cli.model.formulas.evaluation import Evaluator, table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    add,
    at_cell,
    call,
    lift,
    names_of,
    table_sizes,
    variables_in,
)
from deun_cli.model.network import Network
from deun_cli.refusals import Unsupported

# Paths go on until the discount is this small, and those of a policy until so little is left out.
_DISCOUNTED, _LEFT_OUT = 1e-3, 1e-7
_FEWEST_PERIODS, _MOST_PERIODS, _UNDISCOUNTED_PERIODS = 32, 2000, 400
_FRAME_GROWTH = 1.2  # from one period that is kept to the next
_NONLINEAR, _SLACK = 1e-5, 1.05  # the doubt in an old iterate, and the room on the longest step
_NEARLY = 1e3  # so many times the tolerance is near enough for a stall to be noise
_AHEAD = 1e-2  # the tolerance of a cycle, as a share of the error that is left
_MEMORY, _ITERATIONS, _PATIENCE, _PIECES = 6, 1000, 12, 300
# How closely the value must settle where the policy does not go: shares of the span, and of its
# distance from the value at the start.
_ELSEWHERE, _FAR_AWAY = 1e-3, 0.1
_ABSURD = 100.0  # a value so many times further off is not worth settling


@dataclass
class _Extent:
    """How far the bulk of a quantity's paths have gone."""

    low: float = math.inf
    high: float = -math.inf

    def grows(self, values: Array) -> bool:
        """Takes in more values, if they go clearly further."""
        values = np.sort(values[~np.isnan(values)])
        if not len(values):
            return False
        least, most = values[len(values) // 50], values[-1 - len(values) // 50]
        room = max(self.high - self.low, 0.0) / 10
        below = min(room, self.low / 10) if self.low > 0 else room
        if least >= self.low - below and most <= self.high + room:
            return False
        self.low, self.high = min(self.low, least), max(self.high, most)
        return True


class EndlessPaths(Paths):
    """Paths that go on through the cycle. Some periods of them are kept, each with its `weights`.

    A weight is the discounted number of periods that a row stands for. Half the paths begin the
    cycle from the start, so that its rule covers the first periods too. `unseen` is about what
    would have followed, if they were cut off while they still spread.
    """

    def __init__(
        self, endless: EndlessTimeline, rules: Mapping[str, Expr] | None, far: bool
    ) -> None:
        self.cyclic: set[str] = set()
        super().__init__(
            endless.timeline, rules, far, endless.timeline.order[: -len(endless.cycle)]
        )
        self.opening = Evaluator(dict(self.values).__getitem__, dict(self.states))
        self.endless, factor = endless, endless.factor.data.largest()
        anew = Factor((ROW,), np.arange(self.count) % 4 >= 2)
        for name in endless.state:
            own = self._holder(name)
            own[name] = apply(np.where, anew, endless.start(name, self.opening), own[name])
        self.unseen = 0.0
        frames, starts = self._frames(factor)
        if factor < 1:
            weights = -np.diff(factor ** np.array(starts), append=0.0) / (1 - factor)
        else:
            weights = np.diff(starts, append=_UNDISCOUNTED_PERIODS)
        self.weights = np.repeat(weights, self.count)
        joined = {x: Factor((ROW,), np.concatenate([y[x] for y in frames])) for x in frames[0]}
        self.later = Evaluator(
            joined.__getitem__, {x: joined[x] for x in joined if x in self.states}
        )
        self.cyclic, self.kept = {*endless.cycle, *endless.state}, set(joined)

    def following(self, rules: Mapping[str, Expr], far: bool = False) -> Paths:
        return EndlessPaths(self.endless, rules, far)

    def _holder(self, name: str) -> dict[Axis, Factor]:
        return self.values if name in self.values else self.states  # type: ignore[return-value]

    def _frames(self, factor: float) -> tuple[list[dict[Axis, Array]], list[int]]:
        """The values and the states in ever fewer periods, and those periods."""
        endless, frames, starts = self.endless, [], list[int]()
        extents = {name: _Extent() for name in endless.state if name in self.values}
        spreading, so_far = 0, 0.0  # the last period in which the state went further than before
        for period in range(_MOST_PERIODS if factor < 1 else _UNDISCOUNTED_PERIODS):
            self.run(endless.cycle)
            discount, size = factor**period, float(np.abs(self.usual(endless.reward)).mean())
            so_far += discount * size
            self.unseen = discount * size / (1 - factor) if factor < 1 else 0.0
            is_spent = not self.rules or self.unseen <= _LEFT_OUT * so_far
            has_settled = factor < 1 and period >= max(_FEWEST_PERIODS, 2 * spreading)
            is_over = has_settled or (discount < _DISCOUNTED and is_spent and period > 1)
            if not starts or period >= _FRAME_GROWTH * starts[-1] or is_over:
                frames.append(self._frame())
                starts.append(period)
            if is_over:
                self.unseen = 0.0 if has_settled else self.unseen
                break
            for name, passed in endless.state.items():
                self._holder(name)[name] = self._holder(name)[passed]
            for name, extent in extents.items():
                if extent.grows(self.values[name].values):
                    spreading = period
        return frames, starts

    def _frame(self) -> dict[Axis, Array]:
        endless = self.endless
        every: list[tuple[Axis, Factor]] = [*self.values.items(), *self.states.items()]
        return {
            name: table.spread({ROW: self.count}).values
            for name, table in every
            if not isinstance(name, str)
            or name in endless.state
            or endless.period(name) in (None, endless.count)
        }

    def along(self, value: Expr) -> Array:
        """In all the periods that are kept, if it belongs to the cycle."""
        if not self.cyclic:
            return super().along(value)
        names = {*names_of(value)}
        if names <= self.kept and not names.isdisjoint(self.cyclic):
            return self.in_cycle(value)
        return self.opening(value).spread({ROW: self.count}).values

    def in_cycle(self, value: Expr) -> Array:
        return self.later(value).spread({ROW: len(self.weights)}).values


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
    """`value` is that of all the cycles, by the state. `risk` is 1 where none can be kept to."""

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
        self.decided += _FEWEST_PERIODS  # its long paths take as long as so many would
        return backward

    def _cycle(self, reaches: Reaches, target: Target, breaches: list[Expr]) -> Backward:
        """One more period, before those that `value` stands for."""
        endless = self.endless
        periods = 1 / (1 - self.factor) if self.factor < 1 else _UNDISCOUNTED_PERIODS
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
            if self.factor < 1 and not variables_in(
                value, self.value, risk
            ):  # a table can be read in full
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
        return _EndlessRules(self.endless, network, backward, paths)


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


class _EndlessRules(Rules):
    """Each repeated decision has one rule, which takes in those of any unusual periods."""

    def __init__(
        self, endless: EndlessTimeline, network: Network, backward: Backward, paths: Paths
    ) -> None:
        super().__init__(network, backward, paths)
        self.endless, self.repeating = endless, frozenset(endless.cycle)

    def possible(self) -> Possible:
        """The last period's rule stands for every period, in whatever state."""
        first_periods = super().possible()

        def possible(axes: Sequence[Axis]) -> Factor:
            cyclic = self.repeating.union(self.endless.state).intersection(axes)
            return Factor((), True) if cyclic else first_periods(axes)

        return possible

    def made(self, rules: Mapping[str, DecisionRule], tabulate: Callable[[], RuleTables]) -> Policy:
        source, endless = self.source, self.endless
        joined = {name: rule for name, rule in rules.items() if not source.repeating(name)}
        joined |= {now(name): self._for_ever(name, rules) for name in endless.loop.decisions}
        amounts = {source.repeating(name) or name for name in source.amounts}
        actions = {name: rule.action for name, rule in joined.items() if name in amounts}

        def reduction(variant: Network) -> Network:
            return with_amount_rules(variant, actions, source)

        network = reduction(source).spanning(self.backward.span)
        return Policy(joined, network, tabulate, source, (reduction,))

    def _for_ever(self, name: str, rules: Mapping[str, DecisionRule]) -> DecisionRule:
        endless, parts = self.endless, list[Expr]()
        for period in [endless.count, *range(endless.unusual, 0, -1)]:
            own = instance(name, period)
            rule = rules.get(own) or DecisionRule(lift(endless.loop.taken[own]))
            then = [endless.relative(x, period) for x in (rule.action, rule.indifferent)]
            pairs = zip(then, parts or then, strict=True)
            parts = [call("where", endless.loop.only_in(period), x, later) for x, later in pairs]
        return DecisionRule(*parts)
