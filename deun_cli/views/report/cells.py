"""What the report's tables of options against objectives, ranks and scenarios pick out."""

from collections.abc import Sequence

from deun_cli.analysis.comparison import Comparison
from deun_cli.analysis.explanation.results import Explanation
from deun_cli.analysis.sensitivity.results import Joint
from deun_cli.views.terminal import comparison
from deun_cli.views.terminal.sensitivity.joint import by_rank

Rows = Sequence[tuple[int, Sequence[str]]]  # each with its depth
Cells = set[tuple[int, int]]  # by row and column


def flat(headers: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[Sequence[str], Rows]:
    return headers, [(0, row) for row in rows]


def longest_word(headers: Sequence[str]) -> int:
    return max((len(word) for x in headers for word in x.lstrip("<>").split()), default=0)


def highest(headers: Sequence[str], rows: Rows) -> Cells:
    """In each row, the options' cells that show the highest figure."""
    columns, cells = [j for j, x in enumerate(headers) if x.startswith("<>")], Cells()
    for i, (_, row) in enumerate(rows):
        figures = {j: float(row[j].replace(",", "")) for j in columns if j < len(row)}
        if len(set(figures.values())) > 1:
            cells.update((i, j) for j, x in figures.items() if x == max(figures.values()))
    return cells


def abouts(explanation: Explanation) -> dict[str, str]:
    return {x.name: x.description for x in explanation.criteria if x.description}


def rank_shades(joint: Joint, headers: Sequence[str]) -> list[list[float]]:
    """By option, the chance in each column of ranks."""
    ranks = [header.lstrip(">") for header in headers[1:]]
    return [[x.ranks.get(rank, 0.0) for rank in ranks] for x in by_rank(joint)]


def preferred(result: Comparison, with_compromise: bool) -> Cells:
    """Each scenario's best options; and after those columns, the compromise."""
    options = [result.options[i].option for i in comparison.shown_options(result)]
    columns = [x.optimal for x in result.scenarios]
    columns += [result.compromise] if with_compromise else []
    return {(i, j) for j, best in enumerate(columns, 1) for i, x in enumerate(options) if x in best}
