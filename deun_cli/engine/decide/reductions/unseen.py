"""Leaves out the observed quantities that no decision knows.

A decision that is given passes its news on, but one that forgets does not take it in.
"""

from deun_cli.engine.decide.routes import Estimate, Grade, Route, Task
from deun_cli.model.network import Network


def _unseen(network: Network) -> list[str]:
    known = {name for names in network.knowledge().values() for name in names}
    return [name for name in network.observed_quantities() if name not in known]


def _estimate(task: Task) -> Estimate | None:
    if task.is_dynamic or not (task.quantities and task.network.forgets and _unseen(task.network)):
        return None
    return Estimate(Grade.EXACT, 0.0)


def _reduced(network: Network) -> Network:
    return network.observing(dict.fromkeys(_unseen(network)))


ROUTE = Route("drop what is forgotten", _estimate, lambda task: task.solve_reduced(_reduced))
