"""The subgroups of a categorical node, and what choosing for each of them would gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.analysis.tradeoff.prices import Price
from deun_cli.engine.solution import Chances, Solution
from deun_cli.engine.solve import distributions
from deun_cli.errors import DeunError
from deun_cli.model.factor import Helper
from deun_cli.phrases import quoted, suggest


def shares_of(question: Question, node: str) -> dict[str, float]:
    """The states of a node that can occur, each with its chance."""
    network = question.network
    causes = network.downstream() | question.after_amounts
    fit = [x for x in network.states if not (isinstance(x, Helper) or x in causes)]
    if node in causes:
        message = f"--by needs a group that is known beforehand, and {quoted(node)} depends on"
        raise DeunError(f"{message} the decision {causes[node]}")
    if (
        (own := network.drawn.get(node))
        and own.family.name == "bernoulli"
        and node not in network.parameters
    ):
        spread = distributions(network, [node], question.settings)[node]
        assert not isinstance(spread, Chances)
        return {x: share for x, share in (("0", 1 - spread.mean), ("1", spread.mean)) if share > 0}
    if node not in fit:
        advice = suggest(node, [x for x in fit if not network.repeating(x)])
        if network.is_quantity(node):
            advice = "Add a categorical node whose probabilities say which band it lies in."
        raise DeunError(
            f"--by needs a categorical node or a bernoulli, and {quoted(node)} is none. {advice}"
        )
    found = distributions(network, [node], question.settings)[node]
    assert isinstance(found, Chances)
    return {state: share for state, share in found.p.items() if share > 0}


def with_group_gains(
    prices: Sequence[Price], options: Sequence[str], groups: Sequence[tuple[float, Solution]]
) -> tuple[Price, ...]:
    """`groups` has each one's share, and its mean costs and effects."""
    found, steps = [], np.eye(len(options) + 1)
    for row in prices:
        gain = error = 0.0
        for share, means in groups:
            own = int((row.price * means.values[1] - means.values[0])[:-1].argmax())
            weights = np.outer([-1.0, row.price], steps[own] - steps[options.index(row.best)])
            gain += share * float((weights * means.values).sum())
            error += share * means.error_of(weights)
        found.append(replace(row, group_gain=gain, group_gain_error=error))
    return tuple(found)
