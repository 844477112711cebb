"""Two simplifications for decisions that forget."""

from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.model.network import Network


def _unseen(network: Network) -> list[str]:
    """The observed quantities that no decision knows.

    A decision that is given passes its news on, but one that forgets does not take it in.
    """
    known = {name for names in network.knowledge().values() for name in names}
    return [name for name in network.observed_quantities() if name not in known]


def _estimate_unseen(task: Task) -> Estimate | None:
    if task.is_dynamic or not (task.quantities and task.network.forgets and _unseen(task.network)):
        return None
    return Estimate(Grade.EXACT, 0.0)


def _without_unseen(network: Network) -> Network:
    return network.observing(dict.fromkeys(_unseen(network)))


def _estimate_selection(task: Task) -> Estimate | None:
    """With nothing to observe, there is nothing to forget that could help."""
    network = task.network
    applies = not task.is_dynamic and network.is_selection and network.forgets
    return Estimate(Grade.EXACT, 0.0) if applies else None


UNSEEN = Route(
    "drop what is forgotten", _estimate_unseen, lambda task: task.solve_reduced(_without_unseen)
)
FOR_SELECTIONS = Route(
    "let a selection remember",
    _estimate_selection,
    lambda task: task.solve_reduced(Network.remembering),
)
