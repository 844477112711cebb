"""GeNIe's noisy-MAX nodes, as ordinary tables.

Each parent, and the leak, draws a state by its own row. The node takes the earliest state drawn, so
the chance of a state or any later one is the product of those chances over the rows.
"""

import numpy as np

from deun_cli.errors import Notice
from deun_cli.files.foreign.diagram import Diagram, Variable
from deun_cli.files.foreign.xml_tree import Element
from deun_cli.model.factor import Array
from deun_cli.model.resolve.categoricals import RESCALED_UP_TO
from deun_cli.phrases import listing, quoted

# Rows in one table. Past this the parents are taken a group at a time, which is just as exact.
_MOST_ROWS = 256


def read_noisy_max(element: Element, variable: Variable, diagram: Diagram) -> None:
    if (parameters := _rows(element, variable, diagram)) is None:
        return
    causes, leak = parameters
    steps: list[str] = []
    group: dict[str, Array] = {}
    for parent, rows in causes.items():
        if len(group) > 1 and len(rows) * np.prod([*map(len, group.values())]) > _MOST_ROWS:
            steps.append(diagram.free_name(f"{variable.name}_part{len(steps) + 1}"))
            diagram.add(step := Variable("chance", steps[-1], variable.position, variable.states))
            _fill(step, group, np.eye(len(leak))[-1], diagram)
            group = {step.name: np.eye(len(leak))}
        group[parent] = rows
    _fill(variable, group, leak, diagram)
    if steps:
        message = (
            f"{variable.name} has too many parents for one table, so they are combined in steps, "
            "through"
        )
        diagram.notices.append(Notice("parents_grouped", f"{message} {listing(steps, most=3)}."))


def _rows(
    element: Element, variable: Variable, diagram: Diagram
) -> tuple[dict[str, Array], Array] | None:
    """Each parent's rows, in the order of its states, and the leak's row."""
    name, position = variable.name, element.position
    if (parents := diagram.parents(variable)) is None:
        return None
    sizes = [len(parent.states) for parent in parents]
    shape = [sum(sizes) + 1, len(variable.states)]
    if (rows := diagram.numbers(element.words("parameters"), shape, name, position)) is None:
        return None
    totals = rows.sum(axis=1, keepdims=True)
    if rows.min() < 0 or np.abs(totals - 1).max() > RESCALED_UP_TO:
        diagram.fail(
            position,
            f"each row of the parameters of {quoted(name)} must be probabilities that sum to 1",
        )
        return None
    rows, causes, start = rows / totals, {}, 0
    strengths = element.words("strengths") or [str(i) for size in sizes for i in range(size)]
    for parent, size in zip(parents, sizes, strict=True):
        order, states = strengths[start : start + size], [*map(str, range(size))]
        if sorted(order) != sorted(states) or len(strengths) != sum(sizes):
            message = f"the strengths of {quoted(name)} must list each state of each parent once"
            diagram.fail(position, message)
            return None
        causes[parent.name] = rows[start + np.argsort([*map(int, order)])]
        start += size
    return causes, rows[-1]


def _fill(variable: Variable, causes: dict[str, Array], leak: Array, diagram: Diagram) -> None:
    variable.parents = [*causes]
    if diagram.shape(variable) is None:
        return
    tails = _tails(leak)
    for rows in causes.values():
        tails = tails[..., None, :] * _tails(rows)
    variable.table = np.round(-np.diff(tails, append=0.0), 15).clip(0.0, 1.0) + 0.0


def _tails(rows: Array) -> Array:
    """The chance of each state or any later one."""
    return np.asarray(np.cumsum(rows[..., ::-1], axis=-1)[..., ::-1])
