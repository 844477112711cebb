"""The values of periods without end, for decisions that see the whole state (Howard, 1960)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.markov.process import Process, Stage, Turn
from deun_cli.engine.decide.dynamic.markov.sweeps import (
    ToGo,
    action_values,
    nothing_to_go,
    period_chain,
    seeing_all,
    sweep,
)
from deun_cli.model.factor import Array
from deun_cli.refusals import Unsupported

# Without a discount a rule may never end, and has no value. So the search starts with a slight one.
NEARLY_ONE = 1 - 1e-8
_ROUNDS, _RISK_ROUNDS = 1000, 200
_GAIN, _ROUNDING = 1e-13, 1e-15  # of a value


class FixedPoint(NamedTuple):
    """What is to come from each state, its `error`, and the options that give it, by situation.

    From an `unending` state the total has no end, and its value is only very large.
    """

    to_go: ToGo
    error: float
    options: dict[Turn, Array]
    unending: Array


def policy_iteration(process: Process, reached: Sequence[Array] | None = None) -> FixedPoint:
    """Solves V = max_a factor E[r + V'] in the last period, among the safest options."""
    last, options = process.count - 1, dict[Turn, Array]()
    to_go, changed = _with_risks(process, reached), [True]

    def improved(stage: Stage, turn: Turn, mass: Array, after: ToGo) -> Array:
        """An option gives way only to a better one, or the search might cycle among ties."""
        values = action_values(turn, mass, after)[0]
        best, most = values.argmax(axis=-1), values.max(axis=-1)
        if turn in options:
            kept = np.take_along_axis(values, options[turn][..., None], -1)[..., 0]
            best = np.where(kept >= most - _GAIN * np.abs(most), options[turn], best)
        changed[0] |= turn not in options or bool((best != options[turn]).any())
        options[turn] = best
        return turn.is_option(best[turn.situation])

    factors = [np.minimum(process.factor, NEARLY_ONE)]
    factors += [process.factor] if (process.factor > NEARLY_ONE).any() else []
    masses = sweep(process, last, to_go, reached, improved)[1]
    for factor in factors:
        for _ in range(_ROUNDS):
            chain = period_chain(process, masses)
            values, durations = chain.values(np.asarray(factor))
            unending, changed[0] = np.isinf(durations), False
            to_go = to_go._replace(value=np.where(unending, to_go.value, values))
            again, masses = sweep(process, last, to_go, reached, improved, factor)
            progress.pulse()
            if not changed[0]:
                break
        else:
            raise Unsupported("the search for the best rule does not converge")
    # Each period may miss by the residual, by the slack of a tie, and by chances that sum past 1.
    totals = np.bincount(chain.edges.source, chain.chances[:, 0])
    slack = _ROUNDING + np.abs(totals[np.abs(totals - 1) < 1e-9] - 1).max(initial=0.0)
    misses = np.abs(again.value - values) + slack * np.abs(values)
    error = float(misses[~unending].max(initial=0.0) * durations[~unending].max(initial=1.0))
    return FixedPoint(to_go, error, options, unending)


def _with_risks(process: Process, reached: Sequence[Array] | None) -> ToGo:
    """With the fewest breaches that each state leads to: exactly 0 where none need be made."""
    to_go = nothing_to_go(process)
    for done in range(process.stages[0].size + _RISK_ROUNDS if process.has_requirements else 0):
        before, risk = (
            to_go.risk,
            sweep(process, process.count - 1, to_go, reached, seeing_all)[0].risk,
        )
        assert before is not None and risk is not None
        to_go = to_go._replace(risk=risk)
        is_settled = done >= _RISK_ROUNDS or np.allclose(risk, before, rtol=1e-12, atol=0.0)
        if is_settled and ((risk > 0) == (before > 0)).all():
            break
    return to_go
