"""The best selection as a table of items, with the totals of the columns that are budgeted."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from deun_cli.analysis.question import Question
from deun_cli.model.formulas.syntax import Syntax
from deun_cli.model.items import Block, Cell
from deun_cli.model.numbers import parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.scope import Scope


@dataclass(frozen=True)
class ItemRow:
    """`cells` are as the file has them, unless they are set. `choices` are by decision."""

    item: str
    cells: dict[str, str]
    choices: dict[str, str | float]


@dataclass(frozen=True)
class ColumnTotal:
    """The sum of a decision times a column. A budget on that has a `sign` and a `limit`."""

    decision: str
    column: str
    total: float
    sign: str | None = None
    limit: float | None = None


@dataclass(frozen=True)
class SelectedItems:
    """The rows of one block of `items`, which the column `by` names."""

    items: str
    by: str
    rows: tuple[ItemRow, ...]
    totals: tuple[ColumnTotal, ...]


def selected_items(
    question: Question, choices: Mapping[str, str | float], limits: Mapping[str, float]
) -> tuple[SelectedItems, ...]:
    """For each block that has a decision with one choice for every item.

    `limits` has the right side of each requirement, by its text.
    """
    model, tables, choices = question.model, [], {**question.given, **choices}
    for block in model.blocks.values():
        taken = {
            name: [choices[each] for each in block.instances(name)]
            for name in block.written.decisions
            if choices.keys() >= {*block.instances(name)}
        }
        if not taken:
            continue
        columns = block.rows.columns
        rows = tuple(
            ItemRow(
                item,
                {title: _text(model, Cell(block, x, row)) for title, x in columns.items()},
                {name: own[row] for name, own in taken.items()},
            )
            for row, item in enumerate(block.rows.names)
        )
        totals = {(x.decision, x.column): x for x in _totals(model, block, taken, limits)}
        tables.append(SelectedItems(block.name, block.rows.by, rows, (*totals.values(),)))
    return tuple(tables)


def _text(model: Model, cell: Cell) -> str:
    value = model.set_cells.get(cell.path) if model.set_cells else None
    return cell.column.texts[cell.row or 0] if value is None else f"{value:.12g}"


def _totals(
    model: Model, block: Block, taken: Mapping[str, list[str | float]], limits: Mapping[str, float]
) -> Iterator[ColumnTotal]:
    """Those that the objective has, and then those of the requirements."""
    scope = model.scope
    texts = [model.objective.formula] if model.objective else []
    texts += [x.text for x in model.network.requirements if x.path[0] == "require"]
    for text in texts:
        whole = scope.syntax(text)
        for place, syntax in enumerate(whole.parts if whole.kind == "chain" else [whole]):
            factors = _factors(_defined(scope, syntax), block)
            if not factors or factors[0] not in taken:
                continue
            decision, cell = factors
            counts = [parse_number(x) if isinstance(x, str) else x for x in taken[decision]]
            if None in counts or cell.column.numbers is None:
                continue
            written = enumerate(cell.column.numbers.tolist())
            cells = [model.set_cells.get(cell._replace(row=row).path, x) for row, x in written]
            budget = (
                (whole.signs[0], limits[text]) if text in limits and not place else (None, None)
            )
            yield ColumnTotal(decision, cell.column.title, float(np.array(counts) @ cells), *budget)


def _defined(scope: Scope, syntax: Syntax) -> Syntax:
    """The formula of a node that is just one; else the syntax itself."""
    mention = scope.find(syntax.word) if syntax.kind == "name" else None
    node = scope.spec.nodes.get(mention.name) if mention and mention.kind == "node" else None
    rows = node.formula if node and node.formula else []
    return scope.syntax(str(getattr(rows[0], "is"))) if len(rows) == 1 else syntax


def _factors(syntax: Syntax, block: Block) -> tuple[str, Cell] | None:
    """The name and the first cell in a sum such as sum(fund * cost), if it is one."""
    if syntax.kind != "sum" or len(syntax.parts) != len(block.rows.names):
        return None
    for row in (len(syntax.parts) - 1, 0):  # either factor could be that of one fixed item
        if syntax.parts[row].signs != ("*",):
            return None
        cell, name = sorted(syntax.parts[row].parts, key=lambda part: part.kind)
        if cell.kind != "cell" or (cell.data.block.name, cell.data.row) != (block.name, row):
            return None
        if name.word != block.instance(own := name.word.partition("[")[0], row):
            return None
    return own, cell.data
