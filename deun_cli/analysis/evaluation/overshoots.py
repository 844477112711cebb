"""Quick estimates of how far extrapolated utilities go below 0 or above 1, and what that can move.

They only decide which closer checks are worth a solve, so they lean to the high side.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from deun_cli.engine.expect import extremes_of
from deun_cli.engine.numerics.gaussian import blocks, windows
from deun_cli.model import curves
from deun_cli.model.factor import KNOT, Factor
from deun_cli.model.network import Curve, Network, Shape, utility_sizes
from deun_cli.model.resolve.utilities import utility_edges
from deun_cli.model.utility_formulas import swing_bounds

# Beyond this many sds lies 1% of a normal's mass, both sides together; and 0.01%, which leaves
# room for a policy that picks out the tails.
_SAFE_SDS, _SAFE_SDS_WITH_POLICY = 2.576, 3.9
_LARGEST_EXPONENT, _ROUNDING = 500.0, 1e-12


@dataclass(frozen=True)
class Overshoot:
    """`size` is an attribute's mean utility beyond 0 and 1, in the option and state with the most.

    If it is `common`, more than 1% of the attribute may lie outside its range. If it is
    `only_above`, it can pass its best but never its worst.
    """

    size: float
    common: bool = False
    only_above: bool = False


def overshoots(network: Network) -> dict[str, Overshoot]:
    """The overshoot of each attribute that is not clipped and can leave its range."""
    estimates: dict[str, Overshoot] = {}
    normals = []
    for name, utility in network.utilities.items():
        if isinstance(utility, Factor):
            if (size := abs(utility - 0.5).largest() - 0.5) > 1e-9:
                estimates[name] = Overshoot(size)
        elif utility.clip or not network.is_quantity(name):
            continue
        elif name in network.normals and isinstance(utility, Curve) and not network.likelihoods:
            normals.append(name)
        else:
            node = network.drawn.get(name)
            value = network.value(name)
            least, most = node.family.support(node.numbers) if node else extremes_of(network, value)
            low, high = range_of(utility)
            if (beyond := max(low - least, most - high) / (high - low)) > _ROUNDING:
                size = (
                    _mean_excess(utility, beyond, 0.0) if isinstance(utility, Curve) else math.inf
                )
                # A curve through points may turn down again, so passing its best may lower it.
                is_smooth = isinstance(utility, Curve) and utility.knots_x is None
                rises = float(utility.best) > float(utility.worst)
                only_above = is_smooth and (least >= low if rises else most <= high)
                estimates[name] = Overshoot(size, common=True, only_above=only_above)
    if normals:
        estimates |= _of_normals(network.only(normals), set(normals))
    return {name: estimates[name] for name in network.utilities if name in estimates}


def range_of(curve: Curve | Shape) -> tuple[float, float]:
    """The ends of a range, the lower first."""
    low, high = sorted([float(curve.worst), float(curve.best)])
    return low, high


def _of_normals(network: Network, names: Collection[str]) -> Iterator[tuple[str, Overshoot]]:
    safe = _SAFE_SDS_WITH_POLICY if network.observed() else _SAFE_SDS
    for block in blocks(network):
        frame = block.context if math.prod(block.context.values()) <= 256 else {}
        where = windows(block.normals, frame)
        for name, curve in block.curves.items():
            if name not in names:
                continue
            (low, high), (centre, reach, sd) = range_of(curve), where[name]
            width, furthest = high - low, abs(centre - (low + high) / 2) + reach
            size = _mean_excess(curve, furthest.largest() / width - 0.5, sd.largest() / width)
            if size > 0:
                yield name, Overshoot(size, (furthest + sd * safe).largest() > width * (0.5 + 1e-9))


def _mean_excess(curve: Curve, mean: float, sd: float) -> float:
    """A bound on the mean excess utility, for a normal distance d past an end, in ranges.

    The excess is at most slope d exp(rate d). The rate is doubled, since the excess of another
    attribute may multiply it, and so is the result, for the other end.
    """
    growth = curves.growth(curve)
    slope, rate = 1 + growth, 2 * growth
    if curve.knots_x is not None and curve.knots_u is not None:
        axes = (*utility_sizes(curve), KNOT)
        runs, rises = (np.diff(k.along(axes))[..., [0, -1]] for k in (curve.knots_x, curve.knots_u))
        slope = max(slope, float((np.abs(rises) / np.maximum(runs, 1e-12)).max()))
    tilted, exponent = mean + rate * sd * sd, rate * (mean + rate * sd * sd / 2)
    if not exponent < _LARGEST_EXPONENT:
        return math.inf
    positive = max(tilted, 0.0)
    if sd > 0:
        z = tilted / sd
        density = math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        positive = tilted * math.erfc(-z / math.sqrt(2)) / 2 + sd * density
    return 2 * slope * math.exp(exponent) * positive


def swings(network: Network) -> dict[str, float]:
    """About the most that the utility changes as each attribute goes from its worst to its best."""
    direct = swing_bounds(network)
    total = {name: direct[name] for name in network.utilities}
    for parent, child in utility_edges(network):
        total[parent] += direct[child]
    return total


def clipped(network: Network, names: Collection[str]) -> Network:
    """The network with the utilities of some attributes held between 0 and 1."""
    utilities = dict(network.utilities)
    for name in names:
        if not isinstance(utility := utilities[name], Factor):
            utilities[name] = replace(utility, clip=True)
        else:
            utilities[name] = utility.map(lambda u: np.clip(u, 0.0, 1.0))
    return replace(network, utilities=utilities)
