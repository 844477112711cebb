"""`evaluate` as CSV."""

from collections.abc import Sequence

from deun_cli.analysis.evaluation.ranking import Evaluation, OptionValue
from deun_cli.analysis.evaluation.selected_items import SelectedItems
from deun_cli.model.numbers import parse_number
from deun_cli.views.data import to_csv
from deun_cli.views.terminal.evaluation import ranked, unvalued
from deun_cli.views.terminal.selections import is_selection, item_decisions


def evaluation_csv(result: Evaluation) -> str:
    """An objective, amounts and requirements each add a column. A selection is one row each."""
    if result.items:
        inside = item_decisions(result)
        every: dict[str, str | float] = {**result.selection, **(result.choices or {})}
        return to_csv(_items_csv(result.items, {x: every[x] for x in every if x not in inside}))

    rows = [
        _row(result, x, result.decision, x.option, x.option in result.optimal)
        for x in (*ranked(result), *unvalued(result))
    ]
    if is_selection(result):
        rows = [_row(result, result, *taken, True) for taken in result.selection.items()]
    if not result.optimal:
        rows.insert(0, _row(result, result, result.decision, "", True))
    return to_csv([[title for title, _ in rows[0]], *([cell for _, cell in x] for x in rows)])


def _row(
    result: Evaluation,
    valued: Evaluation | OptionValue,
    decision: str | None,
    option: str,
    optimal: bool,
) -> list[tuple[str, object]]:
    """The titles and the cells, for one option or for the best policy."""
    cells: list[tuple[str, object]] = [
        ("decision", decision or ""),
        ("option", option),
        ("expected_utility", valued.expected_utility),
        ("error", valued.error),
        ("optimal", str(optimal).lower()),
    ]
    if result.objective:
        cells.append(("expected_value", valued.expected_value))
    cells += [(name, (valued.choices or {}).get(name)) for name in result.choices or ()]
    if result.requirements:
        allowed = valued.allowed if isinstance(valued, OptionValue) else True
        cells.append(("allowed", str(allowed).lower()))
    return cells


def _items_csv(
    tables: Sequence[SelectedItems], others: dict[str, str | float]
) -> list[list[object]]:
    """The rows of the files with a column for each decision, of which `others` are outside."""
    titles = dict.fromkeys(title for table in tables for title in table.rows[0].cells)
    decisions = dict.fromkeys(name for table in tables for name in table.rows[0].choices)
    several = len(tables) > 1
    rows: list[list[object]] = [[*["items"] * several, *titles, *decisions, *others]]
    for table in tables:
        for row in table.rows:
            cells = [
                *map(row.cells.get, titles),
                *map(row.choices.get, decisions),
                *others.values(),
            ]
            rows.append([*[table.items] * several, *map(_signed, cells)])
    return rows


def _signed(cell: str | float | None) -> object:
    """Text that starts with a sign would be marked as text, so a number is passed as one."""
    number = parse_number(cell) if isinstance(cell, str) and cell[:1] in "+-" else None
    return cell if number is None else int(number) if number.is_integer() else number
