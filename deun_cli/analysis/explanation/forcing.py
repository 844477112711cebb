"""What it would cost to force each decision of a selection to another option."""

import math
from dataclasses import dataclass

from deun_cli import progress
from deun_cli.analysis.evaluation.requirements import undecided
from deun_cli.analysis.question import Question
from deun_cli.engine.solve import WhatIf
from deun_cli.errors import Notice
from deun_cli.refusals import Undecided

_ALL_FORCED, _NEAREST = 100, 10


@dataclass(frozen=True)
class Forcing:
    """The expected utility that is lost if `option` takes the place of the one `chosen`.

    The other listed decisions are chosen anew. `loss` is None if nothing is then allowed.
    """

    decision: str
    chosen: str
    option: str
    loss: float | None
    error: float


def forcings(question: Question) -> tuple[tuple[Forcing, ...], int, list[Notice]]:
    """None at all, unless the decisions are a selection.

    Of many items, only the nearest calls are found. The count is of those that are proven to lose
    more. The warning, if any, names the others that are left out.
    """
    network, solution = question.network, question.solution
    if not network.is_selection:
        return (), 0, []
    taken, what_if = solution.policy().selection, WhatIf(network, solution, question.settings)
    others = [
        (name, option)
        for name in taken
        for option in range(len(network.decisions[name].options))
        if option != taken[name]
    ]
    are_many = bool(question.model.blocks) and len(others) > _ALL_FORCED and question.is_portfolio
    least = what_if.least_losses if are_many else dict.fromkeys(others, 0.0)
    forced, unanswered, cause = list[Forcing](), [], None
    cutoff = math.inf  # the loss of the last of the nearest calls so far
    for name, option in progress.track(
        sorted(others, key=least.__getitem__), "Forcing each option"
    ):
        if least[name, option] >= cutoff:
            break
        options = network.decisions[name].options
        try:
            best = what_if.forcing(name, option, cutoff)
        except Undecided as refusal:
            unanswered.append(f"{name} = {options[option]}")
            cause = refusal
            continue
        loss, error = None, 0.0
        if best:
            loss = max(0.0, solution.best - best.value)
            error = best.error + min(best.gap, loss) + float(solution.errors[-1])
        forced.append(Forcing(name, options[taken[name]], options[option], loss, error))
        if (
            are_many
            and len(losses := sorted(x.loss for x in forced if x.loss is not None)) >= _NEAREST
        ):
            cutoff = losses[_NEAREST - 1]
    if math.isfinite(cutoff):
        forced = sorted((x for x in forced if x.loss is not None), key=lambda x: x.loss or 0.0)
        del forced[_NEAREST:]
    return tuple(forced), len(others) - len(forced) - len(unanswered), undecided(unanswered, cause)
