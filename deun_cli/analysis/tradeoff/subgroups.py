"""The subgroups of a categorical node, and what choosing for each of them would gain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deun_cli.analysis.assignments import assignments
from deun_cli.analysis.question import Question
from deun_cli.analysis.tradeoff.prices import Price
from deun_cli.engine.expect import distributions, means
from deun_cli.engine.solution import Chances, Solution
from deun_cli.errors import DeunError
from deun_cli.model.factor import Helper, is_asked
from deun_cli.phrases import quoted, suggest

_MOST_ASSIGNMENTS = 1024


def shares_of(question: Question, node: str) -> dict[str, float]:
    """The states of a node that can occur, each with its chance."""
    network = question.network
    causes = network.downstream()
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
            f"--by needs a categorical node or a bernoulli, and {quoted(node)} is neither. {advice}"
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
        for share, own_means in groups:
            own = int((row.price * own_means.values[1] - own_means.values[0])[:-1].argmax())
            weights = np.outer([-1.0, row.price], steps[own] - steps[options.index(row.best)])
            gain += share * float((weights * own_means.values).sum())
            error += share * own_means.error_of(weights)
        found.append(replace(row, group_gain=gain, group_gain_error=error))
    return tuple(found)


def are_tied(question: Question) -> bool:
    """Whether a mean() depends on the decision, so that one group's option bears on the others."""
    network = question.model.network
    written = (mean for mean in network.means() if not is_asked(mean.data.path))
    return question.decision in network.ancestors(written)


def best_assignments(
    question: Question,
    measures: Sequence[str],
    node: str,
    groups: Sequence[str],
    prices: Sequence[Price],
) -> tuple[tuple[Price, ...], list[list[str]]]:
    """The prices with the gains of whole assignments; and at each, the best option of each group.

    `measures` are the cost and the effect.
    """
    options = question.model.network.decisions[str(question.decision)].options
    if len(options) ** len(groups) > _MOST_ASSIGNMENTS or len(question.network.listed) > 1:
        why = "and later decisions would follow each"
        if len(question.network.listed) == 1:
            why = f"and there are more than {_MOST_ASSIGNMENTS:,}"
        raise DeunError(
            f"a mean() ties the groups of {node} together, so every way of giving them options "
            f"must be compared, {why}\nList the ways that matter as the options of one decision."
        )
    whole = replace(question, kept=None, assigned=(node, tuple(groups)))
    network, rows = whole.comparing(measures)[0], assignments(len(options), len(groups))
    solution = means(network, [*map(network.value, measures)], question.settings)
    allowed, steps, priced, taken = np.array(whole.allowed), np.eye(len(rows) + 1), [], []
    for row in prices:
        net = row.price * solution.values[1] - solution.values[0]
        best = allowed[net[allowed].argmax()]
        (uniform,) = np.flatnonzero((rows == options.index(row.best)).all(axis=1))
        error = solution.error_of(np.outer([-1.0, row.price], steps[best] - steps[uniform]))
        best = best if net[best] - net[uniform] > error else uniform
        gain = float(net[best] - net[uniform])
        priced.append(replace(row, group_gain=gain, group_gain_error=error))
        taken.append([options[option] for option in rows[best]])
    return tuple(priced), taken
