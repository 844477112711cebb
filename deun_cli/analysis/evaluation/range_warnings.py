"""Warns where an extrapolated utility is leaned on: where much of the mass is outside its range."""

import math

from deun_cli.analysis.evaluation.policies import obeying
from deun_cli.analysis.outcomes.summaries import under_option
from deun_cli.analysis.question import Question
from deun_cli.engine import budget
from deun_cli.engine.numerics.gaussian import blocks, windows
from deun_cli.engine.solution import Settings
from deun_cli.engine.solve import Distribution, best_policy
from deun_cli.errors import Notice
from deun_cli.model.formulas.expressions import bounds, call, lift
from deun_cli.model.network import Curve

_WARNED_SHARE = 0.01
# Beyond this many sds lies 1% of a normal's mass, both sides together; and 0.01%, which leaves
# room for a policy that picks out the tails.
_SAFE_SDS, _SAFE_SDS_WITH_POLICY = 2.576, 3.9


def range_warnings(question: Question) -> list[Notice]:
    ranges = _doubtful(question)
    worst: dict[str, tuple[float, str]] = {}
    for name, shares in _outside(question, ranges).items() if ranges else ():
        if max(shares) > _WARNED_SHARE:
            option = question.options[shares.index(max(shares))] if question.decision else None
            worst[name] = (max(shares), f" under {option}" if option else "")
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


def _outside(question: Question, ranges: dict[str, tuple[float, float]]) -> dict[str, list[float]]:
    """Each attribute's share outside its range, under each option."""
    wide = {n: (a - 1e-9 * (b - a), b + 1e-9 * (b - a)) for n, (a, b) in ranges.items()}
    count, shares = len(question.options) or 1, dict[str, list[float]]()
    if question.network.classic and question.solution.network.classic:
        for i in range(count):
            found = under_option(question, i if question.decision else None, list(ranges))
            for name, (low, high) in wide.items():
                spread = found[name]
                assert isinstance(spread, Distribution)
                share = 1 - spread.shape.cdf(high) + spread.shape.cdf(low)
                shares.setdefault(name, []).append(share)
        return shares
    network, how = obeying(question.solution), Settings(tolerance=1e-4, accuracy=budget.GLANCE)
    for name, (low, high) in wide.items():
        value = network.value(name)
        outside = call("lt", value, lift(low)) + call("lt", lift(high), value)
        shares[name] = best_policy(network.valuing(outside), how).values[:count].tolist()
    return shares


def _doubtful(question: Question) -> dict[str, tuple[float, float]]:
    """The ranges of the attributes that a quick bound cannot clear."""
    network = question.network
    safe = _SAFE_SDS_WITH_POLICY if network.observed() else _SAFE_SDS
    ranges = {}
    open_ended = [n for n, u in network.utilities.items() if isinstance(u, Curve) and not u.clip]
    for name in open_ended:
        curve = network.utilities[name]
        assert isinstance(curve, Curve)
        if name not in network.normals or network.likelihoods:
            low, high = sorted([float(curve.worst), float(curve.best)])
            node = network.drawn.get(name)
            least, most = node.family.support(node.numbers) if node else bounds(network.value(name))
            if least < low or most > high:
                ranges[name] = (low, high)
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
