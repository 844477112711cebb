"""How far out the mass of an expectation lies, and whether it is finite at all.

A sample cannot show that. So the utility is followed along rays in the normal scores, far past
any point that a sample would reach, and set against the density there.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product, repeat

import numpy as np

from deun_cli.engine.elimination.formula_potentials import Use, contribution, uses_in
from deun_cli.engine.integrate.rays import too_many_to_list
from deun_cli.engine.numerics.gaussian import windows
from deun_cli.engine.program.paths import Paths
from deun_cli.model import curves
from deun_cli.model.factor import DRAW, Array, Factor, apply, names_in
from deun_cli.model.formulas.algebra import affine_form, linear_places
from deun_cli.model.formulas.expressions import Expr, bounds, postorder, variables_in
from deun_cli.model.network import Curve, Network
from deun_cli.refusals import NoFiniteMean

_RADII = np.array([*range(11), 12, 14, 16, 19, 22, 25, 29, 33, 36], dtype=float)
_ALL_DIRECTIONS_UP_TO, _MOST_AXES, _RANDOM_DIRECTIONS = 3, 24, 16
# What lies this far below the peak, as a log, is of no account.
_DROP = 24.0
# A bounded quantity meets its end, in floating point, just past this score.
_LAST_DIGITS = 8
_ASIDE = (-6.0, -2.0, 2.0, 6.0)
_HUGE, _JUMP_FALL = 1e150, 4.5
# A bounded term may still hide mass past the usual reach, if it can be so many spans.
_TAME_SPANS = 1e3


@dataclass(frozen=True)
class Tails:
    """What lies in the tails of an expectation.

    `further` is how many sds more than usual a grid must reach down and up. `masses` has, for each
    ray and radius, the utility's swing times the normal density. `heavy` names the quantities that
    make the utility's variance look infinite.
    """

    further: dict[str, Array] = field(default_factory=dict)
    masses: Array | None = None
    heavy: tuple[str, ...] = ()
    stretches: Array | float = 1.0  # how much further than usual a sample reaches on each ray
    axial: int = 0  # so many rays, the first, each move one quantity

    def unseen(self, edge: float) -> float:
        """About how much of the expectation lies beyond a score."""
        if self.masses is None:
            return 0.0
        radii = np.maximum(_RADII, edge * np.reshape(self.stretches, (-1, 1)))
        logs = np.log(np.maximum(self.masses, 1e-300))
        middles = np.clip((radii[:, :-1] + _RADII[1:]) / 2 - _RADII[:-1], 0, None)
        between = logs[:, :-1] + np.diff(logs) * np.minimum(middles / np.diff(_RADII), 1.0)
        by_ray = (np.exp(between) * np.diff(radii)).sum(axis=1)
        # A heavy tail is reached by one quantity at a time, so those of several add up.
        return float(max(by_ray.max(), by_ray[: self.axial].sum() if self.heavy else 0.0))

    def of_residual(self, stretch: Array, residual: Array) -> "Tails":
        """The tails of what controls leave at `ray_scores`, where each score has a `stretch`."""
        directions, radii = _directions(len(stretch)), _RADII[_RADII <= _LAST_DIGITS]
        by_ray = residual.reshape(-1, len(directions), len(radii))
        swing = np.nan_to_num(np.abs(by_ray - by_ray[..., :1]), nan=np.inf).max(axis=0)
        masses = np.zeros((len(directions), len(_RADII)))
        masses[:, : len(radii)] = swing * np.exp(-(radii**2) / 2) / math.sqrt(2 * math.pi)
        if self.masses is not None:
            masses[:, len(radii) :] = self.masses[:, len(radii) :].max(axis=0)
        return replace(self, masses=masses, stretches=(directions**2 @ stretch**-2.0) ** -0.5)


def ray_scores(count: int) -> Array:
    """Points of so many scores, along rays as far out as a sample could ever reach."""
    return np.asarray(_directions(count).T[..., None] * _RADII[_RADII <= _LAST_DIGITS]).reshape(
        count, -1
    )


def steep_utilities_unseen(network: Network, edge: float) -> float:
    """What steep, extrapolated exponentials of normal nodes may hold beyond a score."""
    steep = {
        name: curve
        for name, curve in network.utilities.items()
        if isinstance(curve, Curve) and name in network.normals and curves.growth(curve) > 1
    }
    where, most = windows(network.normals, ()) if steep else {}, 0.0
    for name, curve in steep.items():
        (centre, reach, sd), growth = where[name], curves.growth(curve)
        sd = sd / abs(curve.best - curve.worst)
        if (tilt := growth * sd.largest()) > 1:
            smooth = replace(curve, knots_x=None, knots_u=None)
            ends = [curves.scaled(curve, centre + reach * side) for side in (-1.0, 1.0)]
            slopes = (curves.slope(smooth, x + curve.curvature * sd * sd / 2) for x in ends)
            size = max(abs(slope).largest() for slope in slopes) / growth
            most = max(most, size * math.erfc((edge - tilt) / math.sqrt(2)) / 2)
    return most


def tails_of(network: Network) -> Tails:
    """How far out the mass of a lowered network's utility lies. Raises NoFiniteMean."""
    uses = [use for use in uses_in(network) if use.expr.random and _is_open(use, network)]
    if not uses:
        return Tails()
    order = network.order(use.expr for use in uses)
    names = [name for name in order if name in network.drawn]
    directions, origins = _rays([network.drawn[name].family.power_tail for name in names])
    place = {name: i for i, name in enumerate(names)}
    random = np.random.default_rng(0)

    def score(name: str) -> Array:
        """A pole at a far cut is too rare to count, and is for `poles` to weigh."""
        node = network.drawn[name]
        ends = np.abs(node.family.support(node.numbers))
        low, high = np.where(node.family.cut & (ends < 1e99), _LAST_DIGITS, np.inf)
        along = origins[:, place[name], None] + np.outer(directions[:, place[name]], _RADII)
        return np.asarray(np.clip(along.ravel(), -low, high))

    paths = Paths(
        network,
        order,
        too_many_to_list(network, order, (use.expr for use in uses)),
        (np.repeat(random.random(n), len(_RADII)) for n in repeat(len(directions))),
        score,
        evenly=True,
    )
    shape = (len(directions), len(_RADII))
    total, evidence = np.zeros(shape), np.zeros(shape)
    reach = np.zeros(len(directions))
    for use in uses:
        value = paths.evaluate(use.expr)
        if use.kind == "likelihood":
            evidence += _by_ray(value, shape).max(axis=0)
            continue
        _check_exponentials(use, network, paths)
        utilities = _by_ray(paths.picked(contribution(use, network, value)), shape)
        swing = np.abs(np.nan_to_num(utilities - utilities[..., :1], nan=0.0, posinf=np.inf)).max(
            axis=0
        )
        swing[np.isinf(utilities).any(axis=0)] = np.inf
        swing *= np.exp(-(origins**2).max(axis=1, keepdims=True, initial=0.0) / 2)
        ray = None if _bound(use) < 1e15 else _diverging(swing, directions, names, network)
        if ray is not None:
            own = set(variables_in(use.expr))
            causes = [n for n, x in zip(names, directions[ray], strict=True) if x]
            raise NoFiniteMean(_attribute(use), names_in([n for n in causes if n in own] or causes))
        total += np.where(np.isfinite(swing), swing, 0.0)
    if network.likelihoods:
        reach = _reach(np.nan_to_num(evidence, nan=-np.inf) - _RADII**2 / 2)
    logs = np.log(total) - _RADII**2 / 2
    moved = np.maximum(_reach(logs), reach)[:, None] * directions
    usual = math.sqrt(2 * _DROP) + 0.5
    further = np.maximum(np.array([-moved.min(axis=0), moved.max(axis=0)]) - usual, 0.0)
    squares = logs + np.log(total)
    rising = np.flatnonzero(squares[:, 6] > squares[:, :5].max()).tolist()
    # A jump is no heavy tail: past it the square falls as fast as the density.
    rising = [ray for ray in rising if squares[ray, 8] > squares[ray, 7] - _JUMP_FALL]
    heavy = [n for ray in rising[:1] for n, x in zip(names, directions[ray], strict=True) if x]
    masses = np.exp(logs) / math.sqrt(2 * math.pi)
    by_name, axial = dict(zip(names, further.T, strict=True)), 2 * min(len(names), _MOST_AXES)
    return Tails(by_name, masses, tuple(names_in(heavy)), axial=axial)


def _attribute(use: Use) -> str | None:
    """The user's name for it, if it is an attribute."""
    return next(iter(names_in([use.name])), None) if use.kind == "attribute" else None


def _is_open(use: Use, network: Network) -> bool:
    """Whether it may grow without bound, or else is evidence that may lie far out."""
    if use.kind == "chance":
        return False
    curve = network.utilities[use.name] if use.kind == "attribute" else None
    tame = _bound(use) < (_TAME_SPANS * network.corners.span if use.kind == "term" else 1e15)
    return not (tame or (isinstance(curve, Curve) and curve.clip))


def _bound(use: Use) -> float:
    return math.inf if use.kind == "likelihood" else max(map(abs, bounds(use.expr)))


def _rays(power_tails: list[bool]) -> tuple[Array, Array]:
    """Their directions and their origins.

    A tail that falls as a power outweighs the rarity of whatever switches it on, so it is also
    followed from where the other quantities are high, and from where they are low.
    """
    directions, axes = _directions(len(power_tails)), np.eye(len(power_tails))[power_tails]
    axes = axes[: _MOST_AXES * (len(power_tails) > 1)]
    aside = [(1 - axes) * score for score in _ASIDE]
    return np.vstack([directions, *[axes] * len(aside)]), np.vstack([0 * directions, *aside])


def _directions(count: int) -> Array:
    """Unit vectors, the axes first."""
    axes = np.eye(min(count, _MOST_AXES), count)
    if count <= _ALL_DIRECTIONS_UP_TO:
        mixed = np.array([d for d in product((-1, 0, 1), repeat=count) if np.abs(d).sum() > 1])
    else:
        signs = np.random.default_rng(0).choice([-1, 1], (_RANDOM_DIRECTIONS, count))
        mixed = np.concatenate([signs, np.ones((1, count)), -np.ones((1, count))])
    vectors = np.concatenate([axes, -axes, mixed.reshape(-1, count)])
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _by_ray(table: Factor, shape: tuple[int, int]) -> Array:
    spread = table.spread({DRAW: shape[0] * shape[1]}).values
    return np.moveaxis(spread, 0, -1).reshape(-1, *shape)


def _reach(logs: Array) -> Array:
    """On each ray, the radius past which nothing counts."""
    above = logs > logs.max() - _DROP
    last = (above * np.arange(len(_RADII))).max(axis=1)
    rows, following = np.arange(len(logs)), np.minimum(last + 1, len(_RADII) - 1)
    share = (logs[rows, last] - logs.max() + _DROP) / (logs[rows, last] - logs[rows, following])
    radii = _RADII[last] + np.clip(np.nan_to_num(share), 0, 1) * (_RADII[following] - _RADII[last])
    return np.asarray(radii * above.any(axis=1))


def _diverging(swing: Array, directions: Array, names: list[str], network: Network) -> int | None:
    logs = np.log(swing) - _RADII**2 / 2
    peak = logs[np.isfinite(logs)].max(initial=-np.inf)
    for ray, row in enumerate(logs):
        count = int(np.logical_and.accumulate(row < np.inf).sum())
        # Past a huge value a divisor may round to 0, and the ratio is then left out.
        count = min(count, 1 + int(np.logical_and.accumulate(swing[ray] < _HUGE).sum()))
        if count < 3:
            return ray
        last, before = row[count - 1], row[count - 2]
        if last > -np.inf and (last > peak - _DROP / 2 or (last > before and before > -np.inf)):
            return ray
        if count < len(row) and swing[ray, count - 1] > 0 and _outruns(swing[ray, :count]):
            return ray
        moving = np.flatnonzero(directions[ray])
        if len(moving) == 1 and row[_LAST_DIGITS] > row[_LAST_DIGITS - 1] - 0.7 > -np.inf:
            node = network.drawn[names[moving[0]]]
            end = node.family.support(node.numbers)[int(directions[ray].sum() > 0)]
            rounded = abs(end) < 1e99 and (abs(end) > 1e-200 or node.family.cut)
            if rounded and row[_LAST_DIGITS] > peak - _DROP / 4:
                return ray
    return None


def _outruns(swing: Array) -> bool:
    """Whether what then overflows was gaining on the density, as exp(exp(z)) does."""
    radii = _RADII[len(swing) - 3 : len(swing)]
    slopes = np.diff(np.log(swing[-3:])) / np.diff(radii)
    return bool(np.isfinite(slopes).all() and (slopes[1] - slopes[0]) > (radii[2] - radii[0]) / 2)


def _check_exponentials(use: Use, network: Network, paths: Paths) -> None:
    """An exponential of a heavy tail is infinite, however far out that first shows."""
    for exponent, rate in _exponents(use, network):
        for name in variables_in(exponent):
            node = network.drawn[name]
            heavy = apply(node.family.heavy, *map(paths.evaluate, node.numbers))
            if heavy.values.any() and (form := affine_form(exponent, name)) and name in form[1]:
                rising = paths.evaluate(form[1][name]) * paths.picked(rate) * heavy
                if rising.largest() > 0:
                    raise NoFiniteMean(_attribute(use), names_in([name]))


def _exponents(use: Use, network: Network) -> Iterator[tuple[Expr, Factor]]:
    if use.kind == "attribute" and isinstance(curve := network.utilities[use.name], Curve):
        if use.expr.names is not None:
            yield use.expr, curve.curvature / (curve.best - curve.worst)
        return

    def below(expr: Expr) -> list[Expr]:
        """The parts that a fixed factor scales."""
        scaled = expr.op in ("add", "select") or sum(arg.random for arg in expr.args) == 1
        return [expr.args[place] for place in linear_places(expr) if scaled]

    for expr in postorder([use.expr], below):
        if expr.op == "exp" and expr.random and expr.names is not None:
            yield expr.args[0], Factor((), 1.0)
        elif (parts := curves.exponents_in(expr)) and expr.random and expr.names is not None:
            yield parts[0] * parts[1], Factor((), 1.0)
