"""Warns where an extrapolated utility is leaned on: where much of the mass is outside its range."""

import math

from deun_cli.analysis.mixtures import Mixture
from deun_cli.analysis.outcomes import distributions
from deun_cli.analysis.question import Question
from deun_cli.engine.gaussian import blocks, windows
from deun_cli.errors import Notice
from deun_cli.model.network import Curve

_WARNED_SHARE = 0.01
# Beyond this many sds lies 1% of a normal's mass, both sides together; and 0.01%, which leaves
# room for a policy that picks out the tails.
_SAFE_SDS, _SAFE_SDS_WITH_POLICY = 2.576, 3.9


def range_warnings(question: Question) -> list[Notice]:
    ranges = _doubtful(question)
    worst: dict[str, tuple[float, str]] = {}
    for i in range(len(question.options) or 1) if ranges else ():
        found = distributions(question, i if question.decision else None, list(ranges))
        under = f" under {question.options[i]}" if question.decision else ""
        for name, (low, high) in ranges.items():
            mixture, slack = found[name], 1e-9 * (high - low)
            assert isinstance(mixture, Mixture)
            share = 1 - mixture.cdf(high + slack) + mixture.cdf(low - slack)
            if share > worst.get(name, (_WARNED_SHARE,))[0]:
                worst[name] = (share, under)
    return [
        Notice(
            "mass_outside_range",
            f"{worst[name][0]:.1%} of {name} lies outside its range ({low:g} to {high:g})"
            f"{worst[name][1]}, where its utility is extrapolated. "
            "Widen the range, or add `outside: clip` to it.",
        )
        for name, (low, high) in ranges.items()
        if name in worst
    ]


def _doubtful(question: Question) -> dict[str, tuple[float, float]]:
    """The ranges of the attributes that a quick bound cannot clear."""
    network = question.network
    safe = _SAFE_SDS_WITH_POLICY if network.observed() else _SAFE_SDS
    ranges = {}
    open_ended = [n for n, u in network.utilities.items() if isinstance(u, Curve) and not u.clip]
    for block in blocks(network.only(open_ended)) if open_ended else ():
        frame = block.context if math.prod(block.context.values()) <= 256 else {}
        where = windows(block.normals, frame)
        for name, curve in block.curves.items():
            if curve.clip:
                continue
            low, high = sorted([float(curve.worst), float(curve.best)])
            centre, reach, sd = where[name]
            if (abs(centre - (low + high) / 2) + reach + sd * safe).largest() > (high - low) / 2 * (
                1 + 1e-9
            ):
                ranges[name] = (low, high)
    return {name: ranges[name] for name in network.utilities if name in ranges}
