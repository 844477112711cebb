"""A stock policy with no last period, beside QuantEcon's sparse policy iteration."""

from pathlib import Path

import deun_cli
from benchmarks import quantecon_warehouse
from benchmarks.processes import compare, deun
from benchmarks.timing import fastest, print_table, verdict
from deun_cli.engine.program import transitions

WAREHOUSE = Path(__file__).with_name("warehouse.yaml")


def solve():
    transitions.explored.cache_clear()  # or only the first run would list the states
    return deun_cli.evaluate(deun_cli.load(WAREHOUSE)).expected_value


def rows():
    (ours, our_time), (theirs, their_time) = fastest(solve), fastest(quantecon_warehouse.solve)
    assert abs(ours - theirs) < 1e-6, (ours, theirs)
    times, ratio = f"{our_time:.2f} / {their_time:.2f}", our_time / their_time
    yield "In process, once compiled", times, f"{ratio:.2f}x", "", "1x", verdict(ratio <= 1)
    script = (quantecon_warehouse.__file__,)
    yield compare("As whole processes", deun("evaluate", WAREHOUSE), script, 0.5)


def run(folder):
    header = ["The warehouse / QuantEcon", "Seconds", "Ratio", "Peak MiB", "Target", ""]
    print_table(header, rows())
