"""Lays one branch of certain numbers out as the tables that the paper's algorithms take."""

import numpy as np

from deun_cli.model.factor import TERM, ZERO, Axis, Factor, bit, stack
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr
from deun_cli.model.hierarchy import Branch
from deun_cli.model.network import Corners
from deun_cli.model.problems import Path
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import spend
from deun_cli.model.resolve.scope import written_in


def flat_corners(
    reader: Reader, branch: Branch, rows: dict[Axis, int], path: Path
) -> Corners | None:
    """A branch as tables, or None if those would be too large.

    `rows` has the axes of the branch's rows. No corner is listed unless the user listed it.
    """
    interaction = table_of(branch.interaction)
    # Elimination needs every part of the utility to have the axes of K.
    rows = rows | interaction.sizes

    def by_row(number: Expr) -> Factor:
        return table_of(number).spread(rows)

    tables = {}
    if branch.table is not NOTHING:
        tables[-1] = by_row(branch.table).spread(rows | dict.fromkeys(map(bit, branch.children), 2))
    spread_out = []
    for i, (of, weight) in enumerate(branch.products.items()):
        if _is_local(reader, frozenset(of)):
            all_best = np.eye(2 ** len(of))[-1].reshape([2] * len(of))
            tables[i] = by_row(weight) * Factor(tuple(map(bit, of)), all_best)
        else:
            spread_out.append(of)
    masked = set[str]().union(*spread_out)
    if not spend(reader, 2 * len(masked) * len(spread_out), path, "`corners`"):
        return None
    terms = [ZERO, *(by_row(branch.products[of]) for of in spread_out)]
    sets = [*map(frozenset, spread_out)]
    return Corners(
        weights={x: by_row(branch.weights[x]) for x in branch.children if x in branch.weights},
        interaction=interaction.spread(rows) if interaction.values.any() else None,
        tables=tables,
        terms=stack(TERM, terms) if spread_out else None,
        masks={name: _mask(name, sets) for name in branch.children if name in masked},
    )


def _is_local(reader: Reader, of: frozenset[str]) -> bool:
    """A constant, or a term on a node and a parent or two: a table for it joins nothing new."""

    def family(name: str) -> set[str]:
        node = reader.spec.nodes[name]
        rows = [*(node.normal or ()), *(node.categorical or ()), *(node.utility or ())]
        slopes = (row.coefficients or () for row in node.normal or ())
        texts = written_in(node.distributions(), ())
        named = (m.name for _, text in texts for m in reader.scope.mentions(text))
        return {name}.union(named, *slopes, *(row.when or () for row in rows))

    return not of or (len(of) <= 3 and any(of <= family(name) for name in of))


def _mask(name: str, sets: list[frozenset[str]]) -> Factor:
    at_worst = [1.0, *(float(name not in of) for of in sets)]
    return Factor((bit(name), TERM), [at_worst, [1.0] * len(at_worst)])
