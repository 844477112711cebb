"""From a diagram to the data of a model with the same expected utilities."""

from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from deun_cli.errors import Notice
from deun_cli.files.foreign.diagram import Diagram, Gap, Imported, Variable
from deun_cli.files.foreign.findings import keep_findings
from deun_cli.files.foreign.zero_rows import check_zero_rows
from deun_cli.model.factor import Array
from deun_cli.model.problems import Path
from deun_cli.model.resolve.categoricals import RESCALED_UP_TO
from deun_cli.phrases import listing, quoted

When = dict[str, str | list[str]]
_TABLE_KEYS: tuple[str, ...] = ("categorical", "normal", "formula")


def convert(diagram: Diagram, format: str) -> Imported:
    """The data of a model file for a diagram. Raises the faults that the diagram has collected."""
    variables = diagram.variables
    for variable in variables.values() if not diagram.errors else ():
        if variable.table is None and not variable.written and variable.kind != "decision":
            diagram.fail(variable.position, f"{quoted(variable.name)} has no table\nGive it one.")
    diagram.raise_errors()
    _from_percent(diagram)
    if diagram.defaulted:
        message = (
            f"There is no table for {listing(diagram.defaulted)}. As in {format}, that is read as "
            "equal chances, or as a utility of 0."
        )
        diagram.notices.append(Notice("default_table", message))
    order = _sorted(diagram)
    check_zero_rows(diagram, order)
    observed = keep_findings(diagram, order)
    last = _last_utilities(diagram)
    ambiguity = _rival_objectives(diagram, last)
    combined = bool(ambiguity) or any(v.kind == "sum" and v.written for v in variables.values())
    weights = {} if combined else _weights(diagram, order)
    nodes: dict[str, dict[str, Any]] = {}
    terms, constant = {}, 0.0
    for name, variable in variables.items():
        node: dict[str, Any] = {"description": variable.description} if variable.description else {}
        if variable.kind == "chance" and variable.written:
            nodes[name] = node | {"states": variable.states, **variable.written}
        elif variable.kind == "chance":
            assert variable.table is not None
            rows = [_row(when, p=p) for when, p in _rows(diagram, variable, variable.table)]
            nodes[name] = node | {"states": variable.states, "categorical": _one_or_all(rows)}
        elif variable.kind == "quantity" or (combined and variable.kind != "decision"):
            nodes[name] = node | (variable.written or {"formula": _formula(diagram, variable)})
        elif variable.kind == "utility":
            assert variable.table is not None
            rows = [
                _row(when, mean=u, sd=0) for when, u in _rows(diagram, variable, variable.table)
            ]
            low, high = float(variable.table.min()), float(variable.table.max())
            high = high if high > low else low + max(1.0, abs(low))
            worst, best = (high, low) if weights[name] < 0 else (low, high)
            nodes[name] = node | {
                **(variable.written or {"normal": _one_or_all(rows)}),
                "range": {"worst": worst, "best": best},
                "utility": {"rate": 0},
            }
            terms[name], constant = weights[name] * (best - worst), constant + weights[name] * worst
    for name, value in observed.items():
        nodes[name]["observed"] = value
    gaps = _take_out_faulty_tables(diagram, nodes)
    # A node without a distribution names no parents, and a list of edges must have them all.
    edges = [[parent, name] for name in nodes for parent in variables[name].parents if gaps]
    data: dict[str, Any] = {"deun": 1, "name": diagram.name, "description": diagram.description}
    data |= {
        "parameters": diagram.parameters,
        "decisions": _decisions(diagram),
        "edges": {"probabilistic": edges} if edges else None,
        "nodes": nodes,
    }
    if ambiguity:
        gaps[("nodes",)] = Gap(ambiguity, {"maximize": last[-1]})
    elif combined:
        data["maximize"] = " + ".join(last)
    elif terms and constant:
        each = ({"of": [name], "weight": weight} for name, weight in terms.items())
        data["corners"] = {"multilinear": [{"of": [], "weight": constant}, *each]}
    elif terms:
        data["corners"] = {"additive": terms}
    positions = {name: variable.position for name, variable in variables.items()}
    reasons = (gap.reason.replace("\n", ". ") for gap in gaps.values())
    notices = (*diagram.notices, *(Notice("incomplete", f"Left open: {x}") for x in reasons))
    return Imported(format, {k: v for k, v in data.items() if v}, positions, notices, gaps)


def _take_out_faulty_tables(diagram: Diagram, nodes: dict[str, dict[str, Any]]) -> dict[Path, Gap]:
    """The gaps that are left by removing each table with a fault from `nodes`."""
    gaps: dict[Path, Gap] = {}
    for name, node in nodes.items():
        if fault := diagram.variables[name].fault:
            draft = {key: node.pop(key) for key in _TABLE_KEYS if key in node}
            gaps["nodes", name] = Gap(fault, draft)
    return gaps


def _from_percent(diagram: Diagram) -> None:
    names = []
    for variable in diagram.variables.values():
        if variable.kind == "chance" and variable.table is not None:
            percent = np.abs(variable.table.sum(axis=-1, keepdims=True) / 100 - 1) <= RESCALED_UP_TO
            if percent.any():
                variable.table = np.where(
                    percent, np.round(variable.table / 100, 15), variable.table
                )
                names.append(variable.name)
    if names:
        message = f"Rows of {listing(names)} sum to 100, and are read as percentages."
        diagram.notices.append(Notice("percent_table", message))


def _sorted(diagram: Diagram) -> list[str]:
    try:
        return list(
            TopologicalSorter({n: v.parents for n, v in diagram.variables.items()}).static_order()
        )
    except CycleError as error:
        cycle = error.args[1]
        message = f"the arcs form a cycle: {' -> '.join(cycle[:40])}"
        diagram.fail(diagram.variables[cycle[0]].position, message)
        diagram.raise_errors()
        raise


def _weights(diagram: Diagram, order: list[str]) -> dict[str, float]:
    """Each utility's weight in the total, which adds all that no weighted sum takes in."""
    weights: dict[str, float] = {}
    for variable in map(diagram.variables.__getitem__, reversed(order)):
        weight = weights.setdefault(variable.name, 1.0)
        if variable.kind == "sum":
            assert variable.table is not None
            for parent, share in zip(variable.parents, variable.table.tolist(), strict=True):
                weights[parent] = weights.get(parent, 0.0) + weight * share
    return weights


def _formula(diagram: Diagram, variable: Variable) -> Any:
    assert variable.table is not None
    if variable.kind == "sum":
        weights = zip(variable.table.tolist(), variable.parents, strict=True)
        return " + ".join(f"{weight!r} * {parent}" for weight, parent in weights) or 0
    return _one_or_all(
        [_row(when, **{"is": x}) for when, x in _rows(diagram, variable, variable.table)]
    )


def _last_utilities(diagram: Diagram) -> list[str]:
    """The utilities that no node combines. Every tool adds those."""
    sums = [v for v in diagram.variables.values() if v.kind == "sum"]
    summed = {parent for variable in sums for parent in variable.parents}
    return [
        n for n, v in diagram.variables.items() if v.kind in ("sum", "utility") and n not in summed
    ]


def _rival_objectives(diagram: Diagram, last: list[str]) -> str:
    """Why the last utilities cannot be added, if two of them take in the same one."""
    counted_in: dict[str, str] = {}
    for name in (name for name in last if diagram.variables[name].kind == "sum"):
        for part in sorted(diagram.ancestors(name)):
            is_utility = diagram.variables[part].kind == "utility"
            if is_utility and counted_in.setdefault(part, name) != name:
                return (
                    f"{quoted(counted_in[part])} and {quoted(name)} both count {quoted(part)}, and "
                    "no node says which is the objective\nDelete one or combine them in a MAU "
                    "node, or import the file and write `maximize`."
                )
    return ""


def _decisions(diagram: Diagram) -> dict[str, Any]:
    """The decisions in an order that the arcs allow, each knowing what the arcs let it know."""
    variables = diagram.variables
    waiting = [name for name, variable in variables.items() if variable.kind == "decision"]
    earlier = {name: diagram.ancestors(name).intersection(waiting) for name in waiting}
    observations: dict[str, set[str]] = {}
    for name in waiting:
        sources = (parent for x in (name, *earlier[name]) for parent in variables[x].parents)
        observations[name] = {x for x in sources if variables[x].kind != "decision"}
    if diagram.recalls:
        # With the better informed last, no decision need forget if their observations are nested.
        waiting.sort(key=lambda name: len(observations[name]))
    decisions: dict[str, Any] = {}
    known: dict[str, None] = {}
    while waiting:
        waiting.remove(name := next(x for x in waiting if earlier[x] <= decisions.keys()))
        variable = variables[name]
        knows = set(variable.parents)
        if diagram.recalls:
            knows |= observations[name] | earlier[name]
            if recalled := [x for x in known if x in knows and x not in variable.parents]:
                message = (
                    f"By perfect recall {name} also knows {listing(recalled)}, which the file does "
                    "not say."
                )
                diagram.notices.append(Notice("recall_added", message))
            # Whoever sees all that another decision does can work out its choice.
            knows |= {x for x in decisions if observations[x] <= observations[name]}
        extras: dict[str, Any] = {"observes": [p for p in variable.parents if p not in known]}
        if unknown := [x for x in known if x not in knows]:
            diagram.notices.append(_limited_recall(diagram, name, unknown))
            observes = dict.fromkeys([*variable.parents, *(x for x in known if x in knows)])
            extras = {"observes": list(observes), "remembers": False}
        extras["description"] = variable.description
        extras = {key: value for key, value in extras.items() if value or value is False}
        decisions[name] = {"options": variable.states, **extras} if extras else variable.states
        known |= dict.fromkeys([*variable.parents, name])
    return decisions


def _limited_recall(diagram: Diagram, name: str, unknown: list[str]) -> Notice:
    if diagram.recalls:
        message = (
            f"No path of arcs orders the decisions, so {name} does not know {listing(unknown)}. "
            "If one decision comes before another, add an arc between them."
        )
    else:
        message = (
            f"As in Hugin, {name} does not know {listing(unknown)}. For perfect recall, import the "
            "file and remove `remembers: false`."
        )
    return Notice("recall_limited", message)


def _rows(diagram: Diagram, variable: Variable, table: Array) -> list[tuple[When, Any]]:
    """Equal parts of the table share a row."""
    parents = [diagram.variables[name] for name in variable.parents]
    rows: list[tuple[When, Any]] = []
    named: set[str] = set()

    def split(part: Array, depth: int, when: When) -> None:
        if depth == len(parents):
            rows.append((when, part.tolist()))
            return
        parent = parents[depth]
        alike: dict[bytes, tuple[Array, list[str]]] = {}
        for state, below in zip(parent.states, part, strict=True):
            alike.setdefault(below.tobytes(), (below, []))[1].append(state)
        if len(alike) == 1:
            split(part[0], depth + 1, when)
            return
        named.add(parent.name)
        for below, states in alike.values():
            split(below, depth + 1, when | {parent.name: states if states[1:] else states[0]})

    split(table, 0, {})
    # A parent that makes no difference is named once all the same, to keep its edge.
    rows[0][0].update(
        (parent.name, parent.states) for parent in parents if parent.name not in named
    )
    return rows


def _row(when: When, **entries: Any) -> dict[str, Any]:
    return {"when": when, **entries} if when else entries


def _one_or_all(rows: list[dict[str, Any]]) -> Any:
    return rows if "when" in rows[0] else rows[0]
