"""Finds rare events with large effects, and tilts a sample toward them.

Agreement between scramblings says nothing of an event that none of them met. So each comparison in
the formulas is followed to its design point, alone and together with others. Where the utility
leaps there, half the sample is moved to such points and weighted back (Hesterberg, 1995).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice

import numpy as np

from deun_cli.engine.integrate.rays import (
    MOST_SCORES,
    Probe,
    Rows,
    first_below,
    own_points,
    slopes_at_centre,
    unit,
    worth_following,
)
from deun_cli.engine.numerics.switches import switches_in
from deun_cli.model.factor import Array
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    call,
    parts_of,
    variable,
    variables_in,
)
from deun_cli.model.formulas.operations import normal_cdf
from deun_cli.model.network import Network

# The points of the plain pilot and of the stretched one, and how far that is stretched.
_PLAIN, _STRETCHED, _STRETCH = 96, 928, 3.2
# As multiples of the usual spread: what a stretched pilot must meet, and what counts as a leap.
_WILD, _LEAP = 12.0, 10.0
# Nearer the centre than this score, a plain sample meets an event often enough.
_RARE_SCORE = 3.0
_UNNOTICED = 1e-9  # of the span
_MOST_SWITCHES, _COMBINED_SWITCHES, _MOST_POINTS, _MOST_SHIFTS = 128, 40, 1000, 64
# Around a design point: well short of it, just short, and just past.
_AROUND = np.array([-1.2, -0.4, 0.4])
_FEW_SWITCHES = 6
_MOST_FLOOR = 0.1


@dataclass(frozen=True)
class Tilt:
    """The scores that half the points are moved by, each row equally often.

    A rare state that is drawn is given at least the chance `floor`. `mass` is about what the
    events behind the shifts add to the expectation.
    """

    shifts: Array
    floor: float = 0.0
    mass: float = 0.0

    def __bool__(self) -> bool:
        return bool(len(self.shifts) or self.floor)

    def moved(self, scores: Array, uniform: Array) -> tuple[Array, Array]:
        """The scores, some of them shifted as a uniform coordinate says, and their weights."""
        count = len(self.shifts)
        which = np.floor((2 * uniform - 1) * count).astype(int)
        scores = scores + np.where(which >= 0, self.shifts[np.maximum(which, 0)].T, 0.0)
        ratios = np.exp(self.shifts @ scores - (self.shifts**2).sum(axis=1, keepdims=True) / 2)
        return scores, 2 / (1 + ratios.mean(axis=0))


NO_TILT = Tilt(np.empty((0, 0)))


def tilt_for(
    network: Network,
    names: list[str],
    states: int,
    utility: Callable[[Array, Array, float], Array],
) -> Tilt:
    """The tilt for a lowered network that draws the quantities `names` and so many `states`.

    `utility` gives rows of values from scores, uniforms for the states, and a floor on their
    chances.
    """
    switches = _switches(network, names) if len(names) <= MOST_SCORES else {}
    # A few switches are quicker to follow than a pilot is to run.
    points = _design_points(network, names, switches) if len(switches) <= _FEW_SWITCHES else None
    if not (states or points is None or len(points)):
        return NO_TILT
    random = np.random.default_rng(0)
    scores = random.standard_normal((len(names), _PLAIN + _STRETCHED))
    uniforms = random.random((states, _PLAIN + _STRETCHED))

    def rows(scores: Array, uniforms: Array, floor: float = 0.0) -> Array:
        return np.nan_to_num(utility(scores, uniforms, floor), posinf=1e150, neginf=-1e150)

    plain = rows(scores[:, :_PLAIN], uniforms[:, :_PLAIN])
    centre = np.median(plain, axis=1, keepdims=True)
    spread = np.quantile(np.abs(plain - centre), 0.9, axis=1, keepdims=True)
    spread = np.maximum(spread, network.corners.span) + 1e-12 * np.abs(plain).max()

    def is_wild(utilities: Array) -> bool:
        return bool((np.abs(utilities - centre) > _WILD * spread).any())

    floor = min(_MOST_FLOOR, 0.5 / states) if states else 0.0
    if floor and not is_wild(rows(scores[:, _PLAIN:], uniforms[:, _PLAIN:], floor)):
        floor = 0.0
    if points is None and is_wild(rows(_STRETCH * scores[:, _PLAIN:], uniforms[:, _PLAIN:])):
        points = _design_points(network, names, switches)
    if points is None or not len(points):
        return Tilt(NO_TILT.shifts, floor)
    radii = np.linalg.norm(points, axis=1)
    around = points[:, None] * (1 + _AROUND / radii[:, None])[..., None]
    around = around.reshape(-1, len(names)).T
    utilities = rows(around, np.full((states, around.shape[1]), 0.5)).reshape(len(centre), -1, 3)
    smooth, leaps = np.moveaxis(np.abs(np.diff(utilities)), -1, 0)
    leaps = np.where(leaps > 4 * smooth + _LEAP * spread, leaps, 0.0).max(axis=0)
    masses = leaps * normal_cdf(-radii)
    return Tilt(_distinct(points, masses / network.corners.span), floor, float(masses.max()))


def _switches(network: Network, names: list[str]) -> dict[Expr, Expr]:
    """What is 1 on one side of each switch, with a gap that falls as that side comes near."""
    roots, sides = [*network.roots(), *network.compiled], dict[Expr, Expr]()
    for switch in switches_in(roots, levels=lambda _: np.empty(0)):
        if switch.source.op not in ("hold", "within", "apply"):
            gap, compares = switch.centre, switch.source.op in ("lt", "le")
            sides[switch.source if compares else call("le", gap, NOTHING)] = gap
    for name in variables_in(*roots):
        if network.is_count(name) and not network.is_row(name):
            sides[call("lt", NOTHING, variable(name))] = -variable(name)
    known = set(names)
    return {
        side: gap
        for side, gap in sides.items()
        if side.random
        and known.issuperset(variables_in(side))
        and not any(part.op == "total" for part in parts_of(side))
    }


def _design_points(network: Network, names: list[str], switches: dict[Expr, Expr]) -> Array:
    """The rare ones: of single switches, and then of two or more at once."""
    if not switches:
        return np.empty((0, len(names)))
    sides, gaps = (Probe(network, [*x], names) for x in (switches, switches.values()))
    values, slopes = slopes_at_centre(gaps, len(names))
    if len(at_centre := sides(np.zeros((len(names), 1)))) != len(values):
        return np.empty((0, len(names)))
    which, signs = worth_following(values, slopes), 2 * at_centre - 1
    scores = np.abs(values[which]) / np.linalg.norm(slopes[which], axis=1)
    which = which[np.argsort(np.abs(scores - _RARE_SCORE - 1))][:_MOST_SWITCHES]
    if not len(which):
        return np.empty((0, len(names)))

    def unchanged(scores: Array) -> Array:
        return np.asarray(sides(scores) == at_centre, dtype=float)

    def radii_along(directions: Array) -> Array:
        return first_below(unchanged, which, directions, np.zeros((len(which), 1)), 0.0, 2)[:, 0]

    directions = unit(signs * slopes)[which]
    radii = radii_along(directions)
    if len(which) * len(names) <= _MOST_POINTS:
        # A gap that bends has other slopes where it closes.
        turned = unit(
            signs[which]
            * _slopes_at(gaps, which, directions * np.nan_to_num(radii, nan=6.0)[:, None])
        )
        nearer = (other := radii_along(turned)) < np.nan_to_num(radii, nan=np.inf)
        directions, radii = (
            np.where(nearer[:, None], turned, directions),
            np.where(nearer, other, radii),
        )
    directions, radii = directions[radii < math.inf], radii[radii < math.inf]
    points: Array = np.array([*islice(_meetings(directions, radii), _MOST_POINTS)])
    points = points.reshape(-1, len(names))
    return np.asarray(points[np.linalg.norm(points, axis=1) >= _RARE_SCORE])


def _slopes_at(rows: Rows, which: Array, points: Array) -> Array:
    steps = np.eye(points.shape[1]) / 2
    up, down = (own_points(rows, which, points[:, None] + side * steps) for side in (1, -1))
    return np.asarray(np.nan_to_num(up - down, posinf=1e150, neginf=-1e150))


def _meetings(directions: Array, radii: Array) -> Iterator[Array]:
    """The nearest point past each switch, and past each few, if they are taken to be flat."""
    yield from directions * radii[:, None]
    nearest = np.argsort(radii)[:_COMBINED_SWITCHES].tolist()
    every = chain.from_iterable(combinations(nearest, n) for n in range(2, len(nearest) + 1))
    for some in map(list, islice(every, _MOST_POINTS)):
        cosines = directions[some] @ directions[some].T
        shares = np.linalg.solve(cosines + 1e-3 * np.eye(len(some)), np.maximum(radii[some], 0.3))
        if shares.min() > 0 and np.linalg.norm(point := shares @ directions[some]) < 9:
            yield point


def _distinct(points: Array, masses: Array) -> Array:
    """The points that hold the most, less those that a sample around a kept one would meet."""
    kept: list[Array] = []
    for place in np.argsort(-masses, kind="stable")[: (masses > _UNNOTICED).sum()]:
        point = points[place]
        # One that lies past another and holds little is met from there.
        slight = masses[place] < masses.max() / 20
        met = (np.linalg.norm(x - point) < 1 or (slight and x @ (point - x) > -1) for x in kept)
        if len(kept) < _MOST_SHIFTS and not any(met):
            kept.append(point)
    return np.array(kept).reshape(-1, points.shape[1])
