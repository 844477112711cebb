"""The totals of endless periods, of which the first are followed and the rest give their mean.

Paths run on the transitions of the chain itself, since a slight discount needs thousands of steps.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from deun_cli import progress
from deun_cli.engine import budget
from deun_cli.engine.budget import SCRAMBLINGS
from deun_cli.engine.decide.dynamic.rulebook import Rulebook
from deun_cli.engine.numerics.markov_chains import Edges, present_values, sums
from deun_cli.engine.policy import positions
from deun_cli.engine.program.paths import Paths, in_stages
from deun_cli.engine.program.period import Period
from deun_cli.engine.program.totals import as_totals
from deun_cli.engine.program.transitions import NotAChain, on_rows
from deun_cli.engine.solution import Settings
from deun_cli.model.factor import (
    DRAW,
    PERIOD,
    TRANSITION,
    Array,
    Factor,
    check_size,
    instance,
    names_in,
)
from deun_cli.model.formulas.evaluation import Evaluator
from deun_cli.model.formulas.expressions import NOTHING, UNIT, Expr, add, call, parts_of, variable
from deun_cli.model.horizon import by_discount, with_horizon
from deun_cli.model.network import Network
from deun_cli.model.transforms import with_parts
from deun_cli.model.utility_formulas import as_objective, is_linear
from deun_cli.refusals import HorizonTooLong

# A path ends where so small a share of a total is left, which then has 1/2500 of its variance.
_LEFT = 0.02
_FEWEST_PATHS, _MOST_PATHS, _MOST_PERIODS = 32, 2**11, 500_000
_STEP_WORK = 60  # for one period of one path


class _Part(NamedTuple):
    """The part of a `total` that one factor discounts.

    `rewards` are by written period, transition and case. What is to come from the last of those
    on, and for how many discounted periods, are by state and case.
    """

    total: Expr
    factor: Array
    rewards: Array
    value: Array
    duration: Array


class _Chain:
    """A loop's transitions as numbers, for the `cases` of what lies outside. Raises NotAChain."""

    def __init__(self, network: Network, totals: Sequence[Expr], outside: Paths) -> None:
        assert network.loop
        period = Period(network, [x.args[0] for x in totals])
        chain, written, factors, start, registers = period.cohort
        if registers:
            raise NotAChain
        self.chain, rows = chain, on_rows(chain.columns)

        def value(name: str) -> Factor:
            return rows.value(name) if name in chain.columns else outside.values[name]

        def by_period(expr: Expr) -> list[Factor]:
            each = ({PERIOD: Factor((), t)} for t in range(written))
            return [
                Evaluator(value, ChainMap(x, {**rows.picks}, outside.states))(expr) for x in each
            ]

        parts = [(x, f, r) for x in totals for f, r in by_discount(x.args[0]).items()]
        chances, first = by_period(math.prod(factors, start=UNIT)), outside.evaluate(start)
        tables = [(x, outside.evaluate(f), by_period(r)) for x, f, r in parts]
        every = [first, *chances, *(x for _, f, r in tables for x in (f, *r))]
        self.cases = {a: n for x in every for a, n in x.sizes.items() if a != TRANSITION}
        check_size({PERIOD: written, TRANSITION: len(chain.source), **self.cases})

        def flat(table: Factor, rows: int = len(chain.source)) -> Array:
            return table.spread({TRANSITION: rows, **self.cases}).values.reshape(rows, -1)

        self.chances, self.start = np.array([*map(flat, chances)]), flat(first, len(chain.starts))
        self.parts = []
        for total, factor, rewards in tables:
            weights, earned = self.chances[-1] * flat(factor, 1), np.array([*map(flat, rewards)])
            means = sums(
                chain.source, np.where(weights != 0, weights * earned[-1], 0.0), chain.size
            )
            to_come = present_values(Edges(chain.source, chain.target, chain.size), weights, means)
            self.parts.append(_Part(total, flat(factor, 1)[0], earned, *to_come))


def _totals_in(values: Sequence[Expr]) -> list[Expr]:
    return [part for part in parts_of(*values) if part.op == "total"]


def simulated_totals(network: Network, values: Sequence[Expr], settings: Settings) -> Array:
    """Some formulas of totals, by scrambling and path. Raises NotAChain, or TooLarge."""
    early, _, late = in_stages(network, network.order(values))
    if late or network.likelihoods:
        raise NotAChain
    random, totals = np.random.default_rng(settings.seed), _totals_in(values)

    def outside(size: int) -> Paths:
        uniforms = (random.random(size) for _ in count())
        drawn = {*filter(network.is_categorical, early)}
        return Paths(network, early, drawn, uniforms, lambda _: random.standard_normal(size))

    # A few draws tell how long the paths are, and so how many can be afforded.
    chain = _Chain(network, totals, outside(SCRAMBLINGS))
    longest = max(float(x.duration[chain.chain.starts].max()) for x in chain.parts)
    work = _STEP_WORK * -math.log(_LEFT) * longest
    work += 100 * len(chain.chain.source) if chain.cases else 0
    size = SCRAMBLINGS * budget.affordable(
        work + 1, settings.accuracy.work, _FEWEST_PATHS, _MOST_PATHS
    )
    paths = outside(size)
    sampled = _walked(_Chain(network, totals, paths) if early else chain, size, random)
    given = {total: Factor((DRAW,), x) for total, x in sampled.items()}
    evaluate = Evaluator(paths.values.__getitem__, paths.states, given.get)
    each = [evaluate(value).spread({DRAW: size}).values for value in values]
    return np.reshape(each, (len(values), SCRAMBLINGS, -1))


def _walked(numbers: _Chain, size: int, random: np.random.Generator) -> dict[Expr, Array]:
    """Each total on so many paths, of which each has a case of its own if there are several."""
    chain, parts = numbers.chain, numbers.parts
    case = np.arange(size) if numbers.cases else np.zeros(size, dtype=np.intp)
    order = chain.source.argsort(kind="stable")
    source, targets = chain.source[order], chain.target[order]
    firsts = np.searchsorted(source, source)
    # One search serves all: the chances of each case and state add up from a whole number.
    ladders = []
    for chances in np.maximum(numbers.chances[:, order], 0.0):
        shares = chances / np.maximum(sums(source, chances, chain.size), 1e-300)[source]
        below = shares.cumsum(axis=0)
        below -= np.vstack([0.0 * below[:1], below])[firsts]
        steps = np.minimum(below, 1.0) + source[:, None] + chain.size * np.arange(below.shape[1])
        ladders.append(steps.T.ravel())
    state, offset = chain.starts[numbers.start.argmax(axis=0)][case], case * chain.size
    rewards = [x.rewards[:, order].swapaxes(1, 2).reshape(len(ladders), -1) for x in parts]
    earned, scales = np.zeros((len(parts), size)), np.ones((len(parts), size))
    factors, lengths = np.array([x.factor[case] for x in parts]), None
    for period in range(_MOST_PERIODS):
        written = min(period, len(ladders) - 1)
        if written == len(ladders) - 1 and (period < 64 or not period % 32):
            left = scales * [x.duration[state, case] for x in parts]
            lengths = left.mean(axis=1, keepdims=True) if lengths is None else lengths
            progress.pulse()
            if (left <= _LEFT * lengths).all():
                break
        step = np.searchsorted(ladders[written], offset + state + random.random(size), "right")
        scales *= factors
        for own, scale, reward in zip(earned, scales, rewards, strict=True):
            own += scale * reward[written].take(step)
        state = targets.take(step % len(source))
    else:
        raise HorizonTooLong("quantiles must be simulated", _MOST_PERIODS)
    totals = {x.total: np.zeros(size) for x in parts}
    for part, own, scale in zip(parts, earned, scales, strict=True):
        totals[part.total] += own + scale * part.value[state, case]
    return totals


def with_remainder(network: Network) -> Network:
    """Endless periods, cut before the last one that is written out, with the mean of the rest.

    That is added to each total of the value. Raises NotAChain, or TooLarge.
    """
    assert network.loop
    periods = network.loop.count - 1
    valued = as_totals(as_objective(network) if is_linear(network) else network)
    totals = _totals_in([valued.objective or UNIT])
    early = in_stages(valued, valued.order(totals))[0]
    if not totals or any(map(valued.is_quantity, early)):
        raise NotAChain
    numbers = _Chain(
        valued, totals, Paths(valued, (), (), iter(()), dict[str, Array]().__getitem__)
    )
    states = numbers.chain.states
    values = [*map(np.unique, states.values()), *map(np.arange, numbers.cases.values())]
    check_size({str(place): len(x) for place, x in enumerate(values)})
    names = {instance(names_in([x])[0], periods): y for x, y in numbers.chain.labels.items()}
    seen = [positions(x, len(labels)) if labels else variable(x) for x, labels in names.items()]
    seen += [positions(axis, size) for axis, size in numbers.cases.items()]
    rests: dict[Expr, list[Expr]] = {total: [total] for total in totals}
    for part in numbers.parts:
        table = np.zeros([*map(len, values)])
        places = (np.searchsorted(x, y) for x, y in zip(values, states.values(), strict=False))
        table[(*places,)] = (part.value * part.factor**periods).reshape(-1, *numbers.cases.values())
        book = Rulebook(table[None], [np.zeros(1), *values])  # there may be no state to read
        rests[part.total].append(call("apply", NOTHING, *seen, data=book))
    whole = with_parts(valued, {total: add(*rest) for total, rest in rests.items()})
    return with_horizon(replace(whole, terms={}), periods)
