"""Divisors that come near 0 inside the range of a quantity, or at its end.

Such a pole is as infinite as a heavy tail. Each divisor is followed to its zero, and the utility is
set against the chance of coming so near. A pole of negligible chance is left out.
"""

import math
from collections.abc import Iterator

import numpy as np

from deun_cli import limits
from deun_cli.engine.elimination.formula_potentials import Use, contribution, uses_in
from deun_cli.engine.integrate.rays import (
    MOST_SCORES,
    Probe,
    by_point,
    first_below,
    own_points,
    slopes_at_centre,
    unit,
    worth_following,
)
from deun_cli.engine.solution import LeftOut
from deun_cli.model.factor import DRAW, Array, names_in
from deun_cli.model.formulas.algebra import is_stepwise, zero_factors
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    call,
    constant,
    parts_of,
    variables_in,
)
from deun_cli.model.formulas.operations import normal_cdf
from deun_cli.model.network import Network
from deun_cli.model.transforms import with_parts
from deun_cli.refusals import NoFiniteMean

# Shares of a divisor's usual size. Within the first of 0, a rare pole is left out. At each, the
# layer down to half of it is weighed.
_LEVELS = np.array([1e-2, 1e-3, 1e-5, 1e-7])
# As logs: the least fall in mass between the last two layers that lets the sum settle, and the
# least bend that tells a lognormal, whose mass falls later, from a power.
_FALL, _BEND = 0.2, 0.3
# The first layer's chance where that of passing the pole is just negligible, as a share of that.
_FIRST_LAYER = 0.16
_MOST_DIVISORS, _MOST_ROWS, _OTHER_POINTS, _ROUNDS = 200, 24, 8, 9
_UNNOTICED = 1e-10  # of the span


def without_poles(network: Network) -> tuple[Network, tuple[LeftOut, ...]]:
    """A lowered network with its rare poles left out, and those. Raises NoFiniteMean for others."""
    uses = [use for use in uses_in(network) if use.kind in ("term", "attribute") and use.expr.risky]
    divisors = {
        (hold, factor): None
        for hold in parts_of(*(use.expr for use in uses), *_numbers(network))
        if hold.op == "hold" and hold.data.divisor
        for factor in zero_factors(hold.args[0])
        if not is_stepwise(factor, network.is_count)
    }
    if not divisors:
        return network, ()
    # Of a divisor in each of many periods, some stand for all.
    some = np.unique(np.linspace(0, len(divisors) - 1, _MOST_DIVISORS).astype(int))
    holds, factors = zip(*map(list(divisors).__getitem__, some), strict=True)
    probe, cuts, left = Probe(network, list(factors)), dict[Expr, Expr](), dict[object, LeftOut]()
    for place, radii, direction in _approaches(probe):
        hold, factor, need = holds[place], factors[place], holds[place].data
        for use, chance, mass in _divergences(network, probe.names, radii, direction):
            if chance > _FIRST_LAYER / limits.NEGLIGIBLE_ODDS:
                attribute = use.name if use.kind == "attribute" else None
                raise NoFiniteMean(attribute, names_in(variables_in(factor)), divisor=need)
            if mass > _UNNOTICED * network.corners.span:
                usual = probe.paths(np.zeros((len(probe.names), 1))).evaluate(factor).at({DRAW: 0})
                near = call("lt", call("abs", factor), constant(abs(usual) * _LEVELS[0]))
                cuts[hold] = call("where", near, NOTHING, cuts.get(hold, hold))
                rarer = left.get(hold, LeftOut(need, 0.0, 0.0))
                own = LeftOut(need, rarer.chance + 2 * chance, rarer.error + 10 * mass, nearly=True)
                left[hold] = own
    return with_parts(network, cuts), tuple(left.values())


def _numbers(network: Network) -> Iterator[Expr]:
    return (number for node in network.drawn.values() for number in node.numbers if number.risky)


def _approaches(probe: Probe) -> Iterator[tuple[int, Array, Array]]:
    """For each way to a zero: which expression it is, the layers' radii, and the direction."""
    if not 0 < len(probe.names) <= MOST_SCORES:
        return
    centre, slopes = slopes_at_centre(probe, len(probe.names))
    cells = map(len, probe.each(np.zeros((len(probe.names), 1))))
    owners = np.repeat(np.arange(len(probe.exprs)), list(cells))
    which, sizes = worth_following(centre, slopes), np.abs(slopes).max(axis=1)
    which = which[np.argsort(np.abs(centre[which]) / sizes[which])][:_MOST_ROWS]
    if not len(which):
        return
    signs = np.where(centre < 0, -1.0, 1.0)[:, None]
    directions = unit(-signs * slopes)[which]

    def rows(scores: Array) -> Array:
        return np.asarray(probe(scores) * signs)

    usual = np.abs(own_points(rows, which, -directions[:, None]))
    levels = usual * np.ravel([side * _LEVELS * share for side in (1, -1) for share in (1, 0.5)])
    if np.isnan(first_below(rows, which, directions, levels[:, 1:2], -1.0, 1)).all():
        return
    distances = first_below(rows, which, directions, levels, -1.0, _ROUNDS)
    for row, sides, direction in zip(
        which, distances.reshape(len(which), 2, 2, -1), directions, strict=True
    ):
        yield from ((owners[row], radii, direction) for radii in sides if np.isfinite(radii).all())


def _divergences(
    network: Network, names: list[str], radii: Array, direction: Array
) -> Iterator[tuple[Use, float, float]]:
    """The uses whose mass does not fade towards a zero, with the first layer's chance and mass."""
    uses = [
        use for use in uses_in(network) if use.kind in ("term", "attribute") and use.expr.random
    ]
    whole, random = Probe(network, [use.expr for use in uses]), np.random.default_rng(0)
    chances = np.abs(np.subtract(*normal_cdf(-radii)))
    # What multiplies the ratio may be 0 at the centre, so the other quantities take several values.
    own = dict(zip(names, direction, strict=True))
    scores = np.array(
        [
            np.tile(own[name] * radii[0], _OTHER_POINTS)
            if own.get(name)
            else np.repeat(1.5 * random.standard_normal(_OTHER_POINTS), len(_LEVELS))
            for name in whole.names
        ]
    ).reshape(len(whole.names), -1)
    paths = whole.paths(scores)
    for use in uses:
        utilities = by_point(
            paths.picked(contribution(use, network, paths.evaluate(use.expr))), scores.shape[1]
        )
        masses = np.abs(utilities.reshape(-1, len(_LEVELS))) * chances
        _, first, second, third = np.log(np.minimum(masses, 1e300)).T
        rises = (third > second - _FALL) & (third - second > second - first - _BEND)
        if (diverges := rises | (third >= math.log(1e300))).any():
            yield use, float(chances[0]), float(np.median(masses[diverges, 0]))
