"""How a model was solved, for --verbose."""

from deun_cli.engine.solution import Plan
from deun_cli.phrases import counted, listing


def plan_lines(plan: Plan, has_periods: bool) -> str:
    lines = [
        f"route: {', then '.join(plan.route)}",
        f"method: {plan.method}",
        f"largest clique: {listing(plan.clique) or 'none'} ({counted(plan.cells, 'cell')})",
    ]
    if loop := plan.loop:
        sizes = (loop.periods, "period"), (loop.states, "state"), (loop.transitions, "transition")
        ends = counted(loop.inputs, "input"), counted(loop.outputs, "output")
        lines.append(f"loop: {', '.join(counted(*size) for size in sizes)}")
        lines.append(f"program: {', '.join(ends)}, about {loop.work:,} operations a draw")
    elif has_periods:
        lines.append("loop: none; the periods are written out one by one")
    lines.append(f"estimated memory: {plan.memory / 2**20:,.0f} MiB")
    return "\n".join([*lines, f"tolerance: {plan.tolerance:.1e}"])
