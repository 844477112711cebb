"""Elimination over sets of policies. A potential's CHOICES axis runs over those still in play.

A decision that forgets has no one best rule until the earlier ones are known, so this cannot be the
elimination that maximises as it goes. For the same reason it has no action values, and tells
indifference by trying each option against the other rules.
"""

from dataclasses import dataclass, field
from itertools import product as combinations_of
from math import prod

import numpy as np

from deun_cli import progress
from deun_cli.engine.elimination.algebra import PAIR, absorb, product, unpair
from deun_cli.engine.elimination.eliminate import eliminate, ready
from deun_cli.engine.elimination.ordering import Scope, first_step
from deun_cli.model.factor import Array, Axis, Factor, apply, sizes_of
from deun_cli.model.network import Network

Policies = dict[str, Factor]  # each is 1 for the option taken, by what is seen

_MOST_CHOICES, _MOST_CELLS = 2**14, 2**23
_HULL_FROM, _HULL_DIMENSIONS = 24, 5
_SWEEPS, _JUDGED_DECISIONS = 20, 50


class TooManyPolicies(Exception):
    pass


@dataclass(frozen=True)
class _Trail:
    """How each entry on an axis of choices came about: from entries on earlier ones, or a table."""

    earlier: dict[Axis, Array] = field(default_factory=dict)
    decision: str | None = None
    tables: Factor | None = None


def _is_choice(axis: Axis) -> bool:
    return not isinstance(axis, str) and axis[0] == "choices"


@dataclass(frozen=True)
class Search:
    """The search among the policies of decisions that forget.

    `order` is good for any one policy. `topological` has the nodes and the decisions. A requirement
    is a potential that takes the mass from whatever breaks it, so the policies that are allowed are
    those with the most mass. `masks` saves trying those that are plainly not.
    """

    potentials: list[Factor]
    order: Scope
    topological: list[str]
    sees: dict[str, tuple[str, ...]]
    sizes: dict[Axis, int]
    network: Network
    masks: dict[str, Factor] = field(default_factory=dict)
    share: float = 1.0  # of the usual limit on the partial policies

    def mass(self, policies: Policies) -> float:
        return float(unpair(self._summed(list(policies.values()), ()))[0])

    def indifferent(self, policies: Policies) -> dict[str, Factor]:
        """For each decision, the cases in which all its options are as good.

        Each is judged as if the earlier ones took any option in theirs.
        """
        marks, policies = {}, dict(policies)
        for name in list(self.sees)[:_JUDGED_DECISIONS]:
            mass, utility = self._replies(policies, name)
            sizes = (
                x.reduce(np.ptp, [name]) - abs(x).reduce(np.max, [name]) * 1e-12
                for x in (mass, utility)
            )
            marks[name] = apply(
                lambda m, u, met: (m <= 0) & (u <= 0) & (met > 0), *sizes, mass.at({name: 0})
            )
            policies[name] = apply(
                np.where, marks[name], Factor((), 1 / self.sizes[name]), policies[name]
            )
        return marks

    def _replies(self, policies: Policies, name: str) -> tuple[Factor, Factor]:
        """The mass and the utility of each option in each case, where the others keep to theirs."""
        family: dict[Axis, int] = {axis: self.sizes[axis] for axis in (*self.sees[name], name)}
        others = [table for other, table in policies.items() if other != name]
        mass, utility = unpair(self._summed(others, tuple(family)))
        return mass.spread(family), utility.spread(family)

    def _chosen(self, name: str, mass: Factor, utility: Factor) -> Array:
        """1 for the best option on the last axis, among those that lose no mass."""
        mask = self.masks.get(name, Factor((), True)).spread(utility.sizes).values
        mass_kept = np.where(mask, mass.spread(utility.sizes).values, -1.0)
        values = np.where(_fullest(mass_kept, -1), utility.values, -np.inf)
        return np.asarray(np.eye(self.sizes[name])[values.argmax(-1)])

    def value(self, policies: Policies) -> float:
        mass, utility = unpair(self._summed(list(policies.values()), ()))
        return float(utility / mass)

    def _summed(self, tables: list[Factor], kept: Scope) -> Factor:
        order = tuple(axis for axis in self.order if axis not in kept)
        with progress.listening(None):
            return eliminate(map(ready, [*self.potentials, *tables]), order, self.network).potential

    def _always(self, name: str, option: int) -> Factor:
        return Factor((name,), np.eye(self.sizes[name])[option])

    def improved(self, first: int | None) -> Policies:
        """From even chances, each policy in turn is made the best given the others."""
        names = list(self.sees)
        policies = {n: Factor((n,), np.full(self.sizes[n], 1 / self.sizes[n])) for n in names}
        if first is not None:
            policies[names[0]] = self._always(names[0], first)
        best = (np.inf, np.inf)
        for _ in progress.track(range(_SWEEPS), "Improving policies"):
            for name in reversed(names[first is not None :]):
                mass, utility = self._replies(policies, name)
                policies[name] = Factor(utility.axes, self._chosen(name, mass, utility))
            mass, utility = unpair(self._summed(list(policies.values()), ()))
            if np.allclose(now := (float(mass), float(utility)), best, rtol=1e-13, atol=0.0):
                break
            best = now
        return policies

    def best(self, first: int | None) -> Policies:
        """The best policies of all, with the first decision fixed if an option is given."""
        order = self._backward()
        position, last = {axis: i for i, axis in enumerate(order)}, len(order)
        buckets: list[list[Factor]] = [[] for _ in range(last + 1)]
        interaction, trails = self.network.corners.interaction, dict[Axis, _Trail]()
        safe_from = 0  # the step from which more utility here can only mean more in all

        def file(potential: Factor) -> None:
            nonlocal safe_from
            step = first_step(potential.axes, position, last)
            buckets[step].append(potential)
            mass, utility = unpair(potential)
            if (
                mass + utility * (interaction or 0.0)
            ).values.min() < -1e-14 or mass.values.min() < 0:
                safe_from = max(safe_from, step)

        for potential in self.potentials:
            file(potential)
        for step, axis in enumerate(order):
            progress.report("Searching policies", step / last)
            bucket, safe = buckets[step], step >= safe_from
            del position[axis]
            if axis in self.sees:
                fixed = first if axis == next(iter(self.sees)) else None
                bucket.append(self._policies(str(axis), fixed, bucket, safe, interaction, trails))
            if bucket:
                if prod(sizes_of(bucket).values()) > _MOST_CELLS:
                    raise TooManyPolicies
                file(_pruned(absorb(bucket, axis, interaction), safe, trails, self.share))
            interaction = interaction.at({axis: 0}) if interaction else None
        mass, utility = unpair(product(buckets[last], interaction))
        values = np.where(
            _fullest(mass.spread(utility.sizes).values, None), utility.values, -np.inf
        )
        place = np.unravel_index(values.argmax(), values.shape)
        return self._traced(dict(zip(utility.axes, map(int, place), strict=True)), trails)

    def _backward(self) -> list[Axis]:
        """Children before parents. Any other axis goes once all its potentials are taken in."""
        wanted = set(self.order)
        order: list[Axis] = [name for name in reversed(self.topological) if name in wanted]
        position = {axis: i for i, axis in enumerate(order)}
        due: dict[Axis, float] = {axis: -1 for axis in self.order if axis not in position}
        shared = dict.fromkeys(due, 0)
        for potential in self.potentials:
            for axis in due.keys() & potential.axes:
                step = first_step(potential.axes, position, len(order))
                if step < len(order):
                    due[axis], shared[axis] = max(due[axis], step + 0.5), shared[axis] + 1
        due = {axis: step if shared[axis] > 1 else -1 for axis, step in due.items()}
        return sorted(self.order, key=lambda axis: due.get(axis, position.get(axis, 0)))

    def _policies(
        self,
        name: str,
        fixed: int | None,
        bucket: list[Factor],
        safe: bool,
        interaction: Factor | None,
        trails: dict[Axis, _Trail],
    ) -> Factor:
        axis, count = ("choices", str(len(trails))), self.sizes[name]
        seen: dict[Axis, int] = {a: self.sizes[a] for a in self.sees[name]}
        scope = {a: n for a, n in sizes_of(bucket).items() if a not in (PAIR, name)}
        if fixed is not None:
            tables = self._always(name, fixed).spread({axis: 1})
        elif safe and scope.keys() <= seen.keys():
            # It sees all that matters, so one policy is best whatever came before.
            mass, utility = unpair(product(bucket, interaction))
            utility = utility.spread({**scope, name: count})
            tables = Factor((axis, *scope, name), self._chosen(name, mass, utility)[None])
        else:
            if prod(seen.values()) > 64:
                raise TooManyPolicies
            mask = self.masks.get(name, Factor((), True)).spread({**seen, name: count})
            cases = [np.flatnonzero(row).tolist() for row in mask.values.reshape(-1, count)]
            if prod(map(len, cases)) > _MOST_CHOICES:
                raise TooManyPolicies
            taken = np.array(list(combinations_of(*cases)))
            tables = Factor((axis, *seen, name), np.eye(count)[taken.reshape(-1, *seen.values())])
        trails[axis] = _Trail(decision=name, tables=tables)
        return tables

    def _traced(self, chosen: dict[Axis, int], trails: dict[Axis, _Trail]) -> Policies:
        policies = {}
        while chosen:
            axis, entry = chosen.popitem()
            trail = trails[axis]
            chosen |= {earlier: int(entries[entry]) for earlier, entries in trail.earlier.items()}
            if trail.decision and trail.tables:
                policies[trail.decision] = trail.tables.at({axis: entry})
        return policies


def _fullest(mass: Array, axis: int | None) -> Array:
    most = mass.max(axis=axis, keepdims=True)
    return np.asarray(mass >= most - 1e-13 * np.abs(most))


def _pruned(potential: Factor, safe: bool, trails: dict[Axis, _Trail], share: float) -> Factor:
    """With its axes of choices made one, less the entries that cannot be part of the best."""
    choices = {axis: n for axis, n in potential.sizes.items() if _is_choice(axis)}
    if not choices:
        return potential
    rest = {axis: n for axis, n in potential.sizes.items() if axis not in choices}
    count = prod(choices.values())
    if count > _MOST_CHOICES * 16 * share:
        raise TooManyPolicies
    mass, utility = (f.spread(choices).values.reshape(count, -1) for f in unpair(potential))
    alike = np.unique(np.round(mass / (np.abs(mass).max() or 1), 12), axis=0, return_inverse=True)[
        1
    ]
    order = np.argsort(alike.ravel(), kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(alike.ravel()[order])) + 1)
    if len(groups) > _MOST_CHOICES:
        raise TooManyPolicies
    kept = np.concatenate([rows[_undominated(utility[rows], safe)] for rows in groups])
    if len(kept) > _MOST_CHOICES:
        raise TooManyPolicies
    axis = ("choices", str(len(trails)))
    trails[axis] = _Trail(
        dict(zip(choices, np.unravel_index(kept, (*choices.values(),)), strict=True))
    )
    values = potential.spread(choices).values.reshape(count, *rest.values())
    return Factor((axis, *rest), values[kept])


def _undominated(rows: Array, rising: bool) -> Array:
    """The rows that are the largest under some weights: positive ones, if `rising`."""
    if len(rows) == 1:
        return np.zeros(1, dtype=int)
    slack = 1e-13 * np.abs(rows).max()
    left, kept = np.argsort(-rows.sum(axis=1), kind="stable"), list[int]()
    while len(left):
        kept.append(left[0])
        gaps = rows[left] - rows[left[0]]
        left = left[((gaps if rising else np.abs(gaps)) > slack).any(axis=1)]
        if len(kept) * len(left) > _MOST_CELLS * 8:
            raise TooManyPolicies
    places = np.array(kept)
    return places[_corners(rows[places])] if len(places) > _HULL_FROM else places


def _corners(rows: Array) -> Array:
    """Those on the convex hull, where it has few dimensions."""
    basis, lengths, _ = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    rank = int((lengths > 1e-12 * np.abs(rows).max()).sum())
    if rank == 1:
        return np.array([basis[:, 0].argmin(), basis[:, 0].argmax()])
    if 1 < rank <= _HULL_DIMENSIONS:
        from scipy.spatial import ConvexHull, QhullError

        try:
            return np.sort(ConvexHull(basis[:, :rank]).vertices)
        except QhullError:
            pass
    return np.arange(len(rows))
