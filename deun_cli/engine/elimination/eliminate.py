"""Backward induction over potentials: sum what is uncertain, maximise what is decided."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np

from deun_cli import limits, progress
from deun_cli.engine.elimination.algebra import PAIR, absorb, pair, product, unpair
from deun_cli.engine.elimination.ordering import Scope, first_step
from deun_cli.model.factor import Array, Axis, Factor, apply, names_in, sizes_of
from deun_cli.model.network import Network, discrete
from deun_cli.refusals import PolicyTooLarge


class Source(NamedTuple):
    """A potential that is built only when its turn comes. `axes` leaves PAIR out."""

    axes: Scope
    build: Callable[[], Factor]


def ready(potential: Factor) -> Source:
    return Source(tuple(axis for axis in potential.axes if axis != PAIR), lambda: potential)


@dataclass(frozen=True)
class Eliminated:
    """`potential` has one more entry than options on the first decision's axis: the best policy.

    `action_values` has for each decision the value of each option by what is known then, up to a
    rising function, with NaN for what cannot be known and -inf for what is ruled out.
    """

    potential: Factor
    action_values: dict[str, Factor]


def later_stages(network: Network) -> list[list[Axis]]:
    """Each decision from the last to the first, and after each what it is the first to observe."""
    stages: list[list[Axis]] = []
    for name, decision in reversed(network.decisions.items()):
        stages += [[name], list(reversed(decision.observes))]
    return stages


def eliminate(sources: Iterable[Source], order: Scope, network: Network) -> Eliminated:
    """Bucket elimination of some potentials, in an order."""
    position = {axis: i for i, axis in enumerate(order)}
    last = len(order)
    buckets: list[list[Source | Factor]] = [[] for _ in range(last + 1)]

    def file(potential: Source | Factor) -> None:
        buckets[first_step(potential.axes, position, last)].append(potential)

    def take(step: int) -> list[Factor]:
        bucket, buckets[step] = buckets[step], []
        return _built(bucket)

    for source in sources:
        file(source)
    interaction = network.corners.interaction
    action_values = {}
    for step, axis in enumerate(order):
        progress.report("Evaluating", step / last)
        potentials = take(step)
        del position[axis]
        if axis in network.decisions:
            assert isinstance(axis, str)
            if interaction:
                potentials += _take_reversing(buckets[step + 1 :], interaction)
            joint = _joint_for(axis, potentials, network, interaction)
            first, mask = axis == next(iter(network.decisions)), network.masks.get(axis)
            potential, action_values[axis] = _decide(joint, axis, first, mask)
            file(potential)
        elif potentials:
            file(absorb(potentials, axis, interaction))
        if interaction:
            # Every utility has the axes of K, so by now they are all in one potential.
            interaction = interaction.at({axis: 0})
    return Eliminated(product(take(last), interaction), action_values)


def option_values(potential: Factor, network: Network) -> Array:
    """For each stacked entry: each option's expected utility, then the best policy's."""
    sizes = dict(network.stacked)
    for name, decision in list(network.decisions.items())[:1]:
        sizes[name] = len(decision.options) + 1
    mass, utility = unpair(potential)
    if network.likelihoods:
        mass = mass.sum(*discrete(network.stacked))
        # One stacked entry may be ruled out by the evidence, and then it counts for nothing.
        utility = utility / (mass.map(lambda m: m + (m == 0)) if network.stacked else mass)
    values = np.array(utility.spread(sizes).values)
    return values if network.decisions else values[..., None]


def check_policy(name: str, axes: Sequence[Axis], cells: float) -> None:
    if cells > limits.POLICY_CELLS:
        raise PolicyTooLarge(name, [other for other in names_in(axes) if other != name], cells)


def _built(bucket: list[Source | Factor]) -> list[Factor]:
    return [item if isinstance(item, Factor) else item.build() for item in bucket]


def _take_reversing(buckets: list[list[Source | Factor]], interaction: Factor) -> list[Factor]:
    """Take out the pairs with 1 + K u < 0: times one of those, the best option is the worst."""
    taken = []
    for bucket in buckets:
        built = _built(bucket)
        bucket[:] = built
        for item in built:
            if PAIR in item.axes:
                mass, utility = unpair(item)
                if (mass + utility * interaction).values.min() < -1e-14 * abs(mass).largest():
                    bucket.remove(item)
                    taken.append(item)
    return taken


def _joint_for(
    name: str, potentials: list[Factor], network: Network, interaction: Factor | None
) -> Factor:
    options: dict[Axis, int] = {name: len(network.decisions[name].options)}
    options |= network.masks[name].sizes if name in network.masks else {}
    sizes = sizes_of(potentials) | options
    sizes.pop(PAIR, None)
    check_policy(name, list(sizes), prod(sizes.values()))
    return product(potentials, interaction).spread(options)


def _decide(joint: Factor, name: str, first: bool, mask: Factor | None) -> tuple[Factor, Factor]:
    masses, utility = unpair(joint)
    # All that follows the decision is summed out, so the mass is the same for every option.
    mass = masses.reduce(np.max, [name])
    permitted = utility if mask is None else apply(np.where, mask, utility, Factor((), -np.inf))
    policy = permitted / mass.map(lambda m: np.where(m > 0, m, np.nan))
    best = permitted.reduce(np.max, [name])
    if first:
        # Stacked states that follow it are not summed out, so each option keeps its own mass.
        axes = (name, *best.axes)
        best, mass = (
            Factor(axes, np.concatenate([each.along(axes), overall.along(axes)]))
            for each, overall in ((utility, best), (masses, mass))
        )
    return pair(mass, best), policy
