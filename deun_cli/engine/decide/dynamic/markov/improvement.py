"""Improves rules that see too little, one at a time, and bounds what other rules could gain.

That is single policy updating (Lauritzen and Nilsson, 2001), which proves nothing. `policy_sets`
does the same with an elimination for each rule. Here one pass serves all.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from deun_cli import progress
from deun_cli.engine.decide.dynamic.markov.policy_iteration import NEARLY_ONE, policy_iteration
from deun_cli.engine.decide.dynamic.markov.process import Process, Stage, Turn
from deun_cli.engine.decide.dynamic.markov.sweeps import (
    Chooser,
    ToGo,
    nothing_to_go,
    period_chain,
    seeing_all,
    sweep,
)
from deun_cli.engine.methods import is_tabled, joint
from deun_cli.engine.numerics.markov_chains import present_values, solver, sums
from deun_cli.engine.program.tabulation import TABULATED
from deun_cli.engine.program.transitions import NotAChain
from deun_cli.errors import TooLarge
from deun_cli.model.factor import PERIOD, TRANSITION, Array, check_size
from deun_cli.model.network import discrete
from deun_cli.refusals import Unsupported

# The draws that stand for the parameters, and the most rounds.
DRAWS, ROUNDS = 64, 8
_SLIGHT = 1e-9  # the chance that is kept for an option that is not chosen
_RISK_FACTOR = 0.99  # discounts the breaches of endless periods
_TRIALS = 200  # of other rules for endless periods
# For a bound: the fewest and the most draws, the cells that they may take, and a 99% normal score.
_BOUND_DRAWS, _BOUND_CELLS, _SURE = (128, 2048), 2e7, 2.6


def improve(process: Process) -> None:
    """Chooses each rule for where the other rules lead, until none changes."""
    check_size({PERIOD: process.count, TRANSITION: len(process.start), **process.context})
    start = process.start * _weights(process)
    if process.loop.endless:
        _improve_for_ever(process, start)
        return
    for _ in progress.track(range(ROUNDS), "Improving the policy"):
        earlier, occupancies, mass = _tables(process), [], start
        for period in range(process.count):
            *each, mass = _occupancies(process, period, mass)
            occupancies.append(each)
        to_go = nothing_to_go(process)
        for period in reversed(range(process.count)):
            reply = partial(_best_reply, process, period, occupancies[period])
            to_go = sweep(process, period, to_go, None, reply)[0]
        if len(earlier) and all(map(np.array_equal, earlier, _tables(process))):
            break


def _weights(process: Process) -> Array:
    """The chances of the states outside the periods that no rule sees, where tables give them."""
    network, unseen = process.network, [[*process.context][i - 2] for i in process.unseen]
    states = [name for name in discrete(unseen) if network.is_categorical(name)]
    if (
        not states
        or not is_tabled(network, states)
        or network.ancestors(states) & {*network.decisions}
    ):
        return np.ones(())
    chances = joint(network, states)
    return (
        chances.reduce(np.mean, set(chances.axes) - {*process.context})
        .spread(process.context)
        .values
    )


def _tables(process: Process) -> list[Array]:
    return [table for turn in process.turns for table in turn.choices.values()]


def _mostly_takes(process: Process, turn: Turn, period: int) -> Array | float:
    """Every option keeps a slight chance, so that a rule is also chosen where none leads."""
    if (taken := process.given(turn, period)) is not None:
        return turn.is_option(np.full([1] * process.start.ndim, taken))
    return np.maximum(turn.takes(period), _SLIGHT) if period in turn.choices else 1 / turn.options


def _occupancies(process: Process, period: int, mass: Array) -> Iterator[Array]:
    """The mass in the states of each stage, and then at the end of the period."""
    for stage in process.stages:
        yield mass
        takes = math.prod(_mostly_takes(process, turn, period) for turn in stage.turns)
        mass = stage.by_target(mass[stage.source] * stage.chances(period) * takes)
    yield mass


def _best_reply(
    process: Process,
    period: int,
    occupancies: list[Array],
    stage: Stage,
    turn: Turn,
    mass: Array,
    after: ToGo,
) -> Array:
    """Sets a rule to the best for the mass that meets it, and for the rules after it."""
    earlier = stage.turns[: stage.turns.index(turn)]
    mass = mass * occupancies[process.stages.index(stage)][stage.source]
    mass = mass * math.prod(_mostly_takes(process, x, period) for x in earlier)

    def by_seen(values: Array) -> Array:
        values = np.nan_to_num(mass * values).sum(_unseen(process), keepdims=True)
        seen, cell = math.prod(turn.shape), turn.seen * turn.options + turn.option
        return sums(cell, values, seen * turn.options).reshape(seen, -1, *values.shape[1:])

    gains = by_seen(after.value)
    if after.risk is not None:
        risks = by_seen(after.risk)
        gains = np.where(risks <= risks.min(axis=1, keepdims=True), gains, -np.inf)
    turn.choices[period] = gains.argmax(axis=1)
    if (taken := process.given(turn, period)) is not None:
        turn.choices[period][:] = taken
    return turn.takes(period)


def _unseen(process: Process) -> tuple[int, ...]:
    """The axes of the context that is not seen, in an array by state."""
    return tuple(place - 1 for place in process.unseen)


def _by_rules(period: int) -> Chooser:
    return lambda stage, turn, mass, after: turn.takes(period)


def _for_ever(process: Process, start: Array) -> tuple[ToGo, Array]:
    """What is to come under the rules of the last period, and the discounted time in each state."""
    last, factor = process.count - 1, np.asarray(np.minimum(process.factor, NEARLY_ONE))
    to_go = nothing_to_go(process)
    first, masses = sweep(process, last, to_go, None, _by_rules(last))
    chain, shape = period_chain(process, masses), process.start.shape
    to_go = to_go._replace(value=chain.values(factor)[0])
    if first.risk is not None:
        breaches = np.maximum(first.risk, 0.0).reshape(shape[0], -1)
        risk = present_values(chain.edges, _RISK_FACTOR * chain.chances, breaches)[0]
        to_go = to_go._replace(risk=np.where(risk > 1e-13, risk, 0.0).reshape(shape))
    weights, start = chain.chances * factor.reshape(1, -1), start.reshape(shape[0], -1)
    visits = solver(chain.edges.reversed, weights)(start[None] + _SLIGHT)
    return to_go, visits.reshape(shape)


def _improve_for_ever(process: Process, start: Array) -> None:
    """One rule serves all periods, so a best reply may be worse. Then its parts are tried alone."""
    last = process.count - 1

    def reply(to_go: ToGo, visits: Array) -> list[Array]:
        occupancies = [*_occupancies(process, last, visits)]
        sweep(process, last, to_go, None, partial(_best_reply, process, last, occupancies))
        return [turn.choices[last] for turn in process.turns]

    def tried(rules: list[Array]) -> tuple[Array, ToGo, Array]:
        """The score of some rules by the context that is seen, with what `_for_ever` gives."""
        for turn, rule in zip(process.turns, rules, strict=True):
            turn.choices[last] = rule
        to_go, visits = _for_ever(process, start)
        axes = (0, *_unseen(process))
        value, risk = (
            0.0 if x is None else (start * x).sum(axes, keepdims=True) for x in to_go[:2]
        )
        return np.where(np.asarray(risk) > 0, -1e200 * risk, value), to_go, visits

    def neighbours(rules: list[Array], wanted: list[Array]) -> Iterator[list[Array]]:
        yield wanted
        for place, (turn, rule) in enumerate(zip(process.turns, rules, strict=True)):
            differ = (rule != wanted[place]).reshape(len(rule), -1).any(axis=1)
            few = len(rule) * turn.options <= _TRIALS / 4
            for row in range(len(rule)) if few else np.flatnonzero(differ):
                for option in range(turn.options) if few else [wanted[place][row]]:
                    changed = rule.copy()
                    changed[row] = option
                    yield [*rules[:place], changed, *rules[place + 1 :]]

    rules, trials = reply(nothing_to_go(process), start + _SLIGHT), 0
    while trials < _TRIALS:
        score, to_go, visits = tried(rules)
        for other in neighbours(rules, reply(to_go, visits)):
            progress.pulse()
            better = tried(other)[0] > score + 1e-12 * np.abs(score)
            if (trials := trials + 1) >= _TRIALS or better.any():
                break
        if not better.any():
            break
        rules = [np.where(better, new, old) for new, old in zip(other, rules, strict=True)]
    for turn, rule in zip(process.turns, rules, strict=True):
        for period in range(process.count):
            taken = process.given(turn, period)
            turn.choices[period] = rule if taken is None else np.full_like(rule, taken)


def most_gained(process: Process) -> float:
    """What seeing every state and parameter would add to the rules, which no policy can beat.

    Uncertain parameters are drawn, and the bound then holds with a chance of 99%.
    """
    with suppress(NotAChain, TooLarge, Unsupported):
        if TABULATED not in process.context:
            return float(max(_regrets(process)[0].max(), 0.0))
        if process.network.likelihoods:
            return math.inf  # the draws are those of the prior
        cells = process.count * process.transitions * process.factor.size / DRAWS
        draws = int(np.clip(_BOUND_CELLS / cells, *_BOUND_DRAWS))
        wider = Process(process.network, draws=draws)
        for turn, own in zip(wider.turns, process.turns, strict=True):
            turn.choices = own.choices
        regrets, best = _regrets(wider)
        axis = [*wider.context].index(TABULATED)
        # A region that no draw met may hold a regret as wide as the values.
        doubt = _SURE * regrets.std(axis) / math.sqrt(draws) + np.ptp(best, axis) / draws
        return float((regrets.mean(axis) + doubt).max())
    return math.inf


def _regrets(process: Process) -> tuple[Array, Array]:
    """By context: how far the rules fall short of the best that sees all, and that best."""
    best = kept = nothing_to_go(process)
    if process.loop.endless:
        best, kept = policy_iteration(process).to_go, _for_ever(process, process.start)[0]

    def unless_given(period: int, stage: Stage, turn: Turn, mass: Array, after: ToGo) -> Array:
        is_open = process.given(turn, period) is None
        return seeing_all(stage, turn, mass, after) if is_open else turn.takes(period)

    for period in reversed(range(process.count)):
        best = sweep(process, period, best, None, partial(unless_given, period))[0]
        kept = sweep(process, period, kept, None, _by_rules(period))[0]
    most, own = ((process.start * x.value).sum(axis=0) for x in (best, kept))
    return np.where(most - own > 1e-12 * np.abs(most), most - own, 0.0), most
