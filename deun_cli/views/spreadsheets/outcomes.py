"""`outcomes` as CSV."""

from deun_cli.analysis.outcomes.indifference import shown_chances
from deun_cli.analysis.outcomes.results import Course, Outcomes, Quantity
from deun_cli.engine.solution import Chances
from deun_cli.views.data import to_csv
from deun_cli.views.terminal.outcomes import outcome_rows


def outcomes_csv(result: Outcomes) -> str:
    """A row for each figure: a state's probability, or a statistic of a quantity."""
    rows: list[tuple[object, ...]] = [("option", "node", "period", "figure", "value", "error")]
    for option in outcome_rows(result):
        label = option.option
        label = label if result.versus in (None, label) else f"{label} - {result.versus}"
        for name, node in option.nodes.items():
            periods = enumerate(node.periods, 1) if isinstance(node, Course) else [("", node)]
            for period, found in periods:
                rows += [(label, name, period, *figure) for figure in _figures(found)]
    return to_csv(rows)


def _figures(found: Quantity | Chances) -> list[tuple[str, float | None, float | None]]:
    if isinstance(found, Chances):
        return [(state, p, found.error) for state, p in shown_chances([found])[0].items()]
    asked = [
        ("below", found.below, found.below_error),
        *((f"below {x.value:.12g}", x.chance, x.error) for x in found.belows if found.belows[1:]),
        ("low_tail", found.low_tail, found.low_tail_error),
        ("high_tail", found.high_tail, found.high_tail_error),
    ]
    return [
        ("mean", found.mean, found.mean_error),
        ("sd", found.sd, found.sd_error),
        *((f"q{share}", value, found.quantile_error) for share, value in found.quantiles.items()),
        *(figure for figure in asked if figure[1] is not None or figure[0] in found.withheld),
    ]
