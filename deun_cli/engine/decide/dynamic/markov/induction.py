"""Backward induction, for decisions whose best choice needs only what they see."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.markov.policy_iteration import FixedPoint, policy_iteration
from deun_cli.engine.decide.dynamic.markov.process import Process, Stage, Turn
from deun_cli.engine.decide.dynamic.markov.sweeps import (
    ToGo,
    action_values,
    by_option,
    nothing_to_go,
    period_chain,
    sweep,
)
from deun_cli.engine.numerics.markov_chains import sums
from deun_cli.model.factor import Array, instance
from deun_cli.model.ties import tied_for_best
from deun_cli.refusals import NoEnd, Obstacle, Unsupported

_ROUNDING = 4e-16  # of a value, in one stage


class Values(NamedTuple):
    """The mean total of the periods and its `errors`, and whether they keep to the requirements.

    The arrays are by context, and then by the first decision's options and its rule if it repeats.
    The errors are the largest in any context.
    """

    totals: Array
    allowed: Array
    errors: Array


def backward_induction(process: Process) -> Values:
    """Solves V_t(s) = max_a E[r + V_{t+1}(s')] over the options that break the fewest requirements.

    V has shape (states, *context). Raises Unsupported if a choice needs what it does not see.
    """
    reached = [[states for states, _ in each] for each in process.walk(by_rules=False)]
    fixed = policy_iteration(process, reached[-1]) if process.loop.endless else None
    to_go, induction = fixed.to_go if fixed else nothing_to_go(process), _Induction(process, fixed)
    marks, sizes = np.random.default_rng(0).random(len(process.start)), np.zeros(to_go.value.shape)
    for period in progress.track(range(process.count)[::-1], "Working backward"):
        if fixed or period + 1 < process.count:
            to_go = to_go._replace(mark=marks.reshape(-1, *[1] * len(process.context)))
        choose = partial(induction.choose, period)
        to_go, masses = sweep(process, period, to_go, reached[period], choose)
        # A value is rounded by its own size, which counts as far as its state is likely.
        for stage, mass in zip(process.stages[::-1], masses[::-1], strict=True):
            sizes = stage.by_source(np.abs(mass) * sizes[stage.target])
        sizes += np.abs(to_go.value)
        if fixed and period + 1 == process.count:
            last = masses
    totals, allowed = induction.by_first_option(to_go)
    largest = np.abs(totals).reshape(-1, totals.shape[-1]).max(axis=0)
    size = (process.start * sizes).sum(axis=0).max() + process.count * largest
    errors = _ROUNDING * size * len(process.stages)
    if fixed:
        _check_end(process, fixed, last)
        errors += fixed.error
    return Values(totals, allowed, errors)


def _check_end(process: Process, fixed: FixedPoint, masses: list[Array]) -> None:
    """Raises NoEnd if the best rules, after some first option, earn or pay for ever."""
    if not fixed.unending.any():
        return
    *_, last = process.walk(True, but=next(iter(process.network.decisions)))
    met = (last[0][0] & fixed.unending).reshape(len(process.start), -1)
    for case in np.flatnonzero(met.any(axis=0))[:1]:
        chain = period_chain(process, masses)
        lasting = chain.edges.among(chain.chances[:, case] > 0).recurrent(met[:, case])
        feeding = np.flatnonzero(lasting & (chain.rewards[:, case] != 0))
        raise NoEnd(process.stages[0].chain.described(feeding))


class _Induction:
    """Notes each decision's rule as the sweeps pass it."""

    def __init__(self, process: Process, fixed: FixedPoint | None) -> None:
        self.process, self.first = process, next(iter(process.network.decisions))
        # Without a discount, to put off for ever what must be done ties with doing it.
        self.ending = fixed.options if fixed and (process.factor >= 1).any() else {}
        self.opening: tuple[int, Turn, Array, ToGo] | None = None

    def choose(self, period: int, stage: Stage, turn: Turn, mass: Array, after: ToGo) -> Array:
        process, anywhere = self.process, partial(self._anywhere, turn)
        values, least = action_values(turn, mass, after)
        worse = ~tied_for_best(values, process.network.corners.span)
        if least is None:
            faults = 4 * anywhere(worse)
        else:
            # Where every option is ruled out nothing that is allowed leads, so that counts less.
            breach = by_option(turn, stage.chances(period), stage.breaches(period))[0]
            bad, doomed = (anywhere(worse & x) for x in (least == 0, least > 0))
            faults = 4 * bad + 2 * doomed + anywhere(breach)
        indifferent = np.asarray((faults < 2).all(axis=1) & (turn.options > 1))
        if after.mark is not None and indifferent.any():
            leads = by_option(turn, mass, after.mark)[0]
            indifferent &= ~anywhere(~tied_for_best(leads, 1.0)).any(axis=1)
        if (taken := process.given(turn, period)) is not None:
            faults[:], faults[:, taken], indifferent[:] = 4, 0, False
        if (faults.min(axis=1) >= 4).any():
            reason = f"the best {turn.name} depends on something that it does not observe"
            raise Unsupported(reason, obstacle=Obstacle.UNOBSERVED)
        ranks = 2 * faults
        if turn in self.ending:
            is_met = by_option(turn, mass, np.ones(1))[0] != 0
            ranks += anywhere(is_met & (self.ending[turn][..., None] != np.arange(turn.options)))
        turn.choices[period], turn.indifferent[period] = ranks.argmin(axis=1), indifferent
        if least is not None:
            turn.forced_errors[period] = faults.min(axis=1) >= 2
        if instance(turn.name, period + 1) == self.first:
            self.opening = period, turn, mass, after
        return turn.takes(period)

    def _anywhere(self, turn: Turn, marks: Array) -> Array:
        """By what is seen, option and context: whether some situation behind that has a mark."""
        counts = sums(turn.seen_in, np.moveaxis(marks, -1, 1), math.prod(turn.shape))
        return np.asarray(counts.sum(self.process.unseen, keepdims=True) > 0)

    def by_first_option(self, to_go: ToGo) -> tuple[Array, Array]:
        """The totals and what is allowed, as in `Values`."""
        process = self.process
        best = (process.start * to_go.value).sum(axis=0)[..., None]
        safe = np.ones(best.shape, dtype=bool)
        if to_go.risk is not None:
            safe = (process.start * to_go.risk).sum(axis=0)[..., None] <= 0
        if self.opening is None:
            return best, safe
        period, turn, mass, after = self.opening
        mass = mass * self._arriving(period, turn) * process.factor ** (period + 1)

        def each(values: Array) -> Array:
            return np.moveaxis(sums(turn.option, mass * values, turn.options), 0, -1)

        losses = each(after.value) - each(after.value * turn.takes(period)).sum(-1, keepdims=True)
        allowed = safe & (True if after.risk is None else each(after.risk) <= 0)
        allowed = np.concatenate([np.broadcast_to(allowed, losses.shape), safe], axis=-1)
        return np.concatenate([best + losses, best], axis=-1), allowed

    def _arriving(self, until: int, first: Turn) -> Array:
        """By transition of the first decision's stage: the chance of all that leads up to it."""
        mass = self.process.start
        for period in range(until + 1):
            for stage in self.process.stages:
                flows = mass[stage.source]
                for turn in stage.turns:
                    if (period, turn) == (until, first):
                        return np.asarray(flows)
                    flows = flows * turn.takes(period)
                mass = stage.by_target(flows * stage.chances(period))
        raise AssertionError
