"""What a way of solving a network will take, known before it runs."""

from deun_cli.engine.elimination.ordering import Schedule
from deun_cli.engine.solution import LoopPlan, Plan
from deun_cli.model.factor import names_in
from deun_cli.model.network import Network

# The interpreter with NumPy and the rest; SciPy's special functions; and the buffers of a loop.
_PROCESS_BYTES, _SCIPY_BYTES, _LOOP_BYTES = 52 * 2**20, 24 * 2**20, 8 * 2**20
# A cell takes 8 bytes, and about three tables of the largest size are alive at once.
_BYTES_A_CELL = 24
_BYTES_A_NODE = 6000


def plan_of(
    method: str, network: Network, schedule: Schedule, cells: float, tolerance: float
) -> Plan:
    """The plan for a lowered network, in which the largest tables have so many `cells`."""
    loop = next((LoopPlan(*program.summary) for program in network.programs), None)
    memory = _PROCESS_BYTES + _BYTES_A_CELL * cells + _BYTES_A_NODE * len(network.nodes())
    memory += _SCIPY_BYTES * bool(network.drawn or method == "sampling") + _LOOP_BYTES * bool(loop)
    clique = tuple(names_in(schedule.clique))
    return Plan(method, clique, int(schedule.cells), int(memory), tolerance, loop=loop)
