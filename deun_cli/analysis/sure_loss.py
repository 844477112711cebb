"""Puts a difference of expected utility into an attribute's own unit."""

from deun_cli import progress
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import best_policy
from deun_cli.errors import DeunError
from deun_cli.model.factor import Factor
from deun_cli.model.network import Network
from deun_cli.model.utility_formulas import improved

_FURTHEST = 1000  # ranges


def sure_loss(network: Network, attribute: str, surplus: float, settings: Settings) -> float | None:
    """How far the attribute must move towards its worst to lower the best policy by `surplus`.

    The move is in what is valued only: other nodes and observations do not feel it. None if no
    loss is large enough, as may be under `clip`.
    """
    curve = network.utilities[attribute]
    assert not isinstance(curve, Factor)
    width = float(curve.best - curve.worst)

    def value(share: float) -> float:
        shifted = improved(network, attribute, Factor((), -share))
        return best_policy(shifted, settings.unchecked).best

    if surplus <= 0:
        return 0.0
    target = value(0.0) - surplus
    low, above, high = 0.0, surplus, max(surplus / network.corners.span, 1e-9)
    try:
        while (below := value(high) - target) > 0:
            if high > _FURTHEST:
                return None
            low, above, high = high, below, 3 * high
    except DeunError:
        return None
    # Regula falsi, halving the end that stays put (the Illinois rule).
    share, side = high, 0
    for step in range(60):
        progress.report("Pricing", step / 60)
        previous, share = share, (low * below - high * above) / (below - above)
        if abs(share - previous) <= 1e-11 * share or (gap := value(share) - target) == 0:
            break
        if gap > 0:
            low, above, below, side = share, gap, below / 2 if side > 0 else below, 1
        else:
            high, below, above, side = share, gap, above / 2 if side < 0 else above, -1
    return share * abs(width)
