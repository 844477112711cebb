"""What a model without faults still lacks before it can be evaluated."""

from dataclasses import replace

from deun_cli.errors import FileError
from deun_cli.model.problems import InCell, Problem
from deun_cli.model.resolve.objective import senses
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.structure import (
    Structure,
    edge_naming,
)
from deun_cli.phrases import closest, listing, quoted, suggest


def note_missing(reader: Reader, structure: Structure) -> None:
    """Records the nodes that have no distribution, and the lack of any objective or utility."""
    nodes = reader.spec.nodes
    advice = "Give it a distribution such as `normal`, or a `formula`, or run `deun fit` on data."
    bare = [n for n in structure.nodes if not (n in nodes and nodes[n].distributions())]
    if not nodes and bare:
        message = (
            f"the file has edges alone, and no distributions or utilities for {listing(bare)}\n"
            "Describe them under `nodes`. `deun check`, `jtree` and `draw` need only the edges."
        )
        reader.missing_distributions.append(Problem(("edges",), message, True))
        return
    for name in [name for name in bare if not reader.scope.blocks.is_copy(name)][:100]:
        if name in nodes and (cell := _no_column(reader, name)):
            reader.missing_distributions.append(
                Problem(("nodes", name, InCell.of(cell)), str(cell), True)
            )
            continue
        path, match = (("nodes", name), None) if name in nodes else edge_naming(reader, name)
        hint = f"It is not under `nodes`. Did you mean {quoted(match)}?" if match else advice
        if name in nodes and nodes[name].states:
            hint = (
                "Give its probabilities, as in `categorical: {p: [0.3, 0.7]}`, or run `deun fit` "
                "on data."
            )
        message = f"{quoted(name)} has no distribution\n{hint}"
        reader.missing_distributions.append(Problem(path, message, True))
        if match:
            reader.warn(
                "unknown_node", f"The edges name {name}, which is not a node. Is it {match}?"
            )
    if not reader.attributes and not senses(reader.spec):
        advice = (
            "Write a `utility` for each node that has a `range`, or run `deun elicit`."
            if any(node.range for node in nodes.values())
            else "Add `maximize: FORMULA` or `minimize: FORMULA`. Or give each node that matters "
            "a `range`, and then write its `utility` or run `deun elicit`."
        )
        message = (
            "the model has no objective and no node has a utility, so there is nothing to "
            f"evaluate\n{advice}"
        )
        reader.missing_preferences.append(Problem(("nodes",), message, True))


def _no_column(reader: Reader, name: str) -> FileError | None:
    """The fault of a node with no distribution, if it could have taken a column of items."""
    scope = reader.scope
    origin, chosen = scope.blocks.origin(name), [*scope.items.choosers] if scope.items else []
    if not (origin or chosen):
        return None
    block, name = origin[:2] if origin else (scope.blocks[chosen[0]], name)
    message = f"there is no column {quoted(name)}, and that node has no distribution"
    advice = suggest(name, block.rows.columns)
    if title := closest(name, block.rows.columns):
        advice += f" To read that column, give the node `formula: {title}`."
    return replace(block.rows.header, message=f"{message}\n{advice}")
