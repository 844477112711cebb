"""One period of the recursion, backward through its stages: V = E[max_a E[r + V']]."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from deun_cli.engine.decide.dynamic.markov.process import Process, Stage, Turn
from deun_cli.engine.numerics.markov_chains import Edges, present_values, sums
from deun_cli.model.factor import Array

_LEAST_RISK = 1e-100  # so that no product of chances rounds a risk to 0
_HOPE = 1e-9  # the breaches that a state which is not listed might save


class ToGo(NamedTuple):
    """What is to come, by state or by transition: the mean `value` and number of breaches.

    `mark` is the mean of a random number for each state that the period may end in, so options that
    lead alike have one. What is not needed is None.
    """

    value: Array
    risk: Array | None = None
    mark: Array | None = None


# From the mass of a stage's transitions and what follows each: 1 for those that a decision takes.
Chooser = Callable[[Stage, Turn, Array, ToGo], Array]


def nothing_to_go(process: Process) -> ToGo:
    zeros = np.zeros(process.start.shape)
    return ToGo(zeros, zeros if process.has_requirements else None)


def sweep(
    process: Process,
    period: int,
    later: ToGo,
    reached: Sequence[Array] | None,
    choose: Chooser,
    factor: Array | None = None,
) -> tuple[ToGo, list[Array]]:
    """What is to come from the start of a period, and the mass of each stage's transitions.

    `reached` has the states of each stage that count. `factor` takes the place of the discount.
    """
    masses = []
    for place, stage in reversed([*enumerate(process.stages)]):
        mass = stage.chances(period)
        mass = mass if reached is None else mass * reached[place][stage.source]
        value, risk, mark = later.value[stage.target], None, None
        value[stage.chain.cut] = 0.0
        value = np.where(mass != 0, stage.rewards(period) + value, 0.0)
        if later.risk is not None:
            risk = np.where(later.risk > 0, np.maximum(later.risk, _LEAST_RISK), 0.0)[stage.target]
            ends = period + 1 == process.count and stage is process.stages[-1]
            risk[stage.chain.cut] = 0.0 if ends and not process.loop.endless else -_HOPE
            risk += stage.breaches(period)
        if later.mark is not None:
            mark = later.mark[stage.target]
        after = ToGo(value, risk, mark)
        for turn in reversed(stage.turns):
            mass = mass * choose(stage, turn, mass, after)
        masses.append(mass)
        later = ToGo(*(x if x is None else stage.by_source(mass * x) for x in after))  # type: ignore[arg-type]
    value = later.value * (process.factor if factor is None else factor)
    return ToGo(value, later.risk), masses[::-1]


def by_option(turn: Turn, mass: Array, *values: Array) -> list[Array]:
    """The means of some values by situation, context and option; 0 where there is no mass.

    The options share one divisor, since their chances may be weights.
    """
    shape = (len(turn.seen_in), turn.options, *mass.shape[1:])
    cell, cells = turn.situation * turn.options + turn.option, shape[0] * shape[1]
    weights = np.abs(sums(cell, mass, cells)).reshape(shape).max(axis=1, keepdims=True)
    weights = np.where(weights > 0, weights, 1.0)
    totals = (sums(cell, mass * x, cells).reshape(shape) for x in values)
    return [np.moveaxis(np.nan_to_num(total / weights), 1, -1) for total in totals]


def action_values(turn: Turn, mass: Array, after: ToGo) -> tuple[Array, Array | None]:
    """The values by situation, context and option, -inf for all but the safest; and their risk."""
    if after.risk is None:
        return by_option(turn, mass, after.value)[0], None
    values, risks = by_option(turn, mass, after.value, after.risk)
    least = risks.min(axis=-1, keepdims=True)
    return np.where(risks <= least + 1e-12 * np.abs(least), values, -np.inf), least


def seeing_all(stage: Stage, turn: Turn, mass: Array, after: ToGo) -> Array:
    """Takes the best option for the whole situation and context, seen or not."""
    return turn.is_option(action_values(turn, mass, after)[0].argmax(axis=-1)[turn.situation])


class PeriodChain(NamedTuple):
    """A whole period under some rules: its `chances`, by edge and case, and its mean `rewards`."""

    edges: Edges
    chances: Array
    rewards: Array

    def values(self, factor: Array) -> tuple[Array, Array]:
        """As `present_values`, for that period repeated for ever."""
        flat = factor.reshape(1, -1)
        values = present_values(self.edges, self.chances * flat, self.rewards * flat)
        return values[0].reshape(-1, *factor.shape), values[1].reshape(-1, *factor.shape)


def period_chain(process: Process, masses: Sequence[Array]) -> PeriodChain:
    """The last period as one Markov chain, from the masses of its stages' transitions."""
    from scipy.sparse import csr_array

    size, cases, last = process.stages[0].size, process.factor.size, process.count - 1
    rewards, product = np.zeros(process.start.shape), None
    # The cases lie along the diagonal of one matrix.
    for stage, mass in reversed([*zip(process.stages, masses, strict=True)]):
        listed = mass * stage.listed
        earned = np.where(mass != 0, mass * stage.rewards(last), 0.0)
        rewards = stage.by_source(earned + listed * rewards[stage.target])
        row, case = np.nonzero(flat := listed.reshape(len(mass), -1))
        ends = stage.source[row] + case * stage.size, stage.target[row] + case * stage.width
        matrix = csr_array((flat[row, case], ends), (cases * stage.size, cases * stage.width))
        product = matrix if product is None else matrix @ product
    assert product is not None
    entries = product.tocoo()
    (case, source), target = np.divmod(entries.row, size), entries.col % size
    if cases == 1:
        return PeriodChain(
            Edges(source, target, size), entries.data[:, None], rewards.reshape(-1, 1)
        )
    pairs, place = np.unique(source.astype(np.intp) * size + target, return_inverse=True)
    chances = np.zeros((len(pairs), cases))
    chances[place, case] = entries.data
    return PeriodChain(Edges(pairs // size, pairs % size, size), chances, rewards.reshape(size, -1))
