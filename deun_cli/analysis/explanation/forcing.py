"""What it would cost to force each decision of a selection to another option."""

from dataclasses import dataclass

from deun_cli import progress
from deun_cli.analysis.evaluation.requirements import undecided
from deun_cli.analysis.question import Question
from deun_cli.engine.solve import WhatIf
from deun_cli.errors import Notice
from deun_cli.refusals import Undecided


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


def forcings(question: Question) -> tuple[tuple[Forcing, ...], list[Notice]]:
    """None at all, unless requirements tie several decisions together that observe nothing.

    The warning, if any, names those that are left out.
    """
    network, solution = question.network, question.solution
    if not network.is_selection:
        return (), []
    taken, what_if, found = (
        solution.policy().selection,
        WhatIf(network, solution, question.settings),
        [],
    )
    others = [
        (name, option)
        for name in taken
        for option in range(len(network.decisions[name].options))
        if option != taken[name]
    ]
    unanswered, cause = [], None
    for name, option in progress.track(others, "Forcing each option"):
        options = network.decisions[name].options
        try:
            best = what_if.forcing(name, option)
        except Undecided as refusal:
            unanswered.append(f"{name} = {options[option]}")
            cause = refusal
            continue
        loss = None if best is None else max(0.0, solution.best - best.value)
        error = (
            0.0
            if best is None
            else best.error + min(best.gap, loss or 0.0) + float(solution.errors[-1])
        )
        found.append(Forcing(name, options[taken[name]], options[option], loss, error))
    return tuple(found), undecided(unanswered, cause)
