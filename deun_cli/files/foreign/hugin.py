"""Hugin's NET language. A table runs through a node's own states fastest."""

import math
import re
from itertools import pairwise, product
from typing import Any

import numpy as np

from deun_cli.errors import Notice
from deun_cli.files.foreign.braces import Block, parse_braces
from deun_cli.files.foreign.convert import convert
from deun_cli.files.foreign.diagram import Diagram, Imported, Variable
from deun_cli.model.numbers import parse_number
from deun_cli.phrases import listing, quoted

_KINDS = {
    "node": "chance",
    "discrete node": "chance",
    "continuous node": "quantity",
    "decision": "decision",
    "discrete decision": "decision",
    "utility": "utility",
}
_NORMAL = re.compile(r"normal\s*\(([^(),]*+),([^(),]*+)\)", re.IGNORECASE)
_NUMBER = r"(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_TERM = re.compile(rf"\s*+([+\s-]*+)(?:({_NUMBER})(?:\s*+\*\s*+(\w++))?|(\w++))\s*+(?=[+-]|\Z)")


def read_hugin(text: str, file: str) -> Imported:
    root = parse_braces(text, file, r"%[^\n]*+", expressions="model_data")
    diagram = Diagram(file, recalls=False)
    blocks = root.blocks
    if classes := [block for block in blocks if block.words[:1] == ["class"]]:
        for other in classes[1:]:
            diagram.fail(other.position, "the file has several classes\nSave it as one flat net.")
        diagram.name, blocks = " ".join(classes[0].words[1:]), classes[0].blocks
    potentials, functions = [], []
    for block in blocks:
        kind, name = " ".join(block.words[:-1]), "".join(block.words[-1:])
        if block.words[:1] == ["potential"]:
            potentials.append(block)
        elif block.words == ["net"]:
            diagram.name, diagram.description = block.text("name"), block.text("HR_Desc")
        elif kind in ("function", "discrete function"):
            functions.append(name)
        elif kind in _KINDS:
            about = ". ".join(
                t for t in map(block.text, ("label", "HR_Desc")) if t not in ("", name)
            )
            states = _states(block) if _KINDS[kind] in ("chance", "decision") else []
            diagram.add(Variable(_KINDS[kind], name, block.position, states, description=about))
        else:
            what = quoted(block.head)
            if instance := re.match(r"instance\s++(\w++)\s*+:\s*+(\w++)", block.head):
                what = f"{quoted(instance[1])} is an instance of the class {instance[2]}, which"
            advice = "Save it from Hugin as one flat net, without instances or time slices."
            diagram.fail(block.position, f"{what} is not supported\n{advice}")
    diagram.raise_errors()
    notes: dict[str, list[str]] = {code: [] for code in _NOTES}
    notes["functions_dropped"] = functions
    defined: set[str] = set()
    for block in potentials:
        _potential(block, diagram, notes, defined)
    for name, variable in diagram.variables.items():
        if name not in defined:
            _potential(Block(f"potential ({name})", variable.position), diagram, notes, defined)
    diagram.notices += [Notice(c, _NOTES[c].format(listing(n))) for c, n in notes.items() if n]
    return convert(diagram, "Hugin")


_NOTES = {
    "functions_dropped": "Function nodes are left out, since nothing depends on them: {}.",
    "equations_dropped": "The expressions of {} are left out, and their tables used as saved.",
    "rescaled": "Rows of {} do not sum to 1, and are rescaled as Hugin does.",
}


def _states(block: Block) -> list[str]:
    """Numbered and interval nodes need no labels, and are then named for their values."""
    labels, values = block.entries("states"), block.entries("state_values")
    if block.text("subtype") == "interval":
        values = [f"{low} to {high}" for low, high in pairwise(values)]
    if block.text("subtype") == "boolean":
        values = ["false", "true"]
    if all(labels) and (labels or not values):
        return labels
    return values if len(labels) in (0, len(values)) else [f"state{i}" for i in range(len(labels))]


def _potential(
    block: Block, diagram: Diagram, notes: dict[str, list[str]], defined: set[str]
) -> None:
    own, _, given = block.head.removeprefix("potential").strip(" \t\n()").partition("|")
    name, parents, position = own.strip(), given.split(), block.position
    if name in notes["functions_dropped"]:
        return
    if functions := set(parents) & set(notes["functions_dropped"]):
        message = f"{quoted(name)} depends on the function node {quoted(min(functions))}"
        diagram.fail(position, f"{message}, which is not supported")
        return
    if name in defined:
        diagram.fail(position, f"{quoted(name)} has two potentials\nKeep one.")
    if not (variable := diagram.find(name, position)):
        return
    defined.add(name)
    variable.parents, variable.position = parents, position
    if variable.kind == "quantity":
        _normals(variable, block, diagram)
    elif (shape := diagram.shape(variable)) is None or variable.kind == "decision":
        return
    elif "data" in block.fields:
        if "model_data" in block.fields:
            notes["equations_dropped"].append(name)
        variable.table = table = diagram.numbers(block.entries("data"), shape, name, position)
        if table is not None and variable.kind == "chance":
            totals = table.sum(axis=-1, keepdims=True)
            if (np.abs(totals - 1)[totals > 0] > 1e-3).any() and table.min() >= 0:
                variable.table = table / np.where(totals > 0, totals, 1.0)
                notes["rescaled"].append(name)
    elif "model_data" in block.fields:
        advice = "In Hugin, turn it into a table (Expressions, then Transfer to Table)."
        diagram.fail(position, f"{quoted(name)} has an expression and no table\n{advice}")
    else:
        variable.table = diagram.default_table(variable, shape)


def _normals(variable: Variable, block: Block, diagram: Diagram) -> None:
    """One normal(mean, variance) for each combination of the discrete parents."""
    name, position, data = quoted(variable.name), block.position, block.fields.get("data", "")
    parents = [diagram.find(parent, position) for parent in variable.parents]
    domains = {parent.name: parent.states for parent in parents if parent and parent.states}
    normals = _NORMAL.findall(data)
    if len(normals) != math.prod(map(len, domains.values())) or _NORMAL.sub("", data).strip(
        "() \t\n"
    ):
        message = f"{name} needs one normal(mean, variance) for each state of its discrete parents"
        diagram.fail(position, message)
        return
    rows = []
    for states, (mean, variance) in zip(product(*domains.values()), normals, strict=True):
        terms, spread = _linear(mean), parse_number(variance.strip())
        if (
            terms is None
            or spread is None
            or terms.keys() - {""} - (set(variable.parents) - domains.keys())
        ):
            diagram.fail(position, f"the mean of {name} must be linear in its continuous parents")
            return
        row: dict[str, Any] = {"when": dict(zip(domains, states, strict=True))} if domains else {}
        constant = terms.pop("", 0.0)
        row |= {"intercept": constant, "coefficients": terms} if terms else {"mean": constant}
        rows.append(row | {"variance": spread})
    variable.written = {"normal": rows if domains else rows[0]}


def _linear(text: str) -> dict[str, float] | None:
    terms: dict[str, float] = {}
    offset, text = 0, text.strip()
    while offset < len(text) or not terms:
        if not (term := _TERM.match(text, offset)):
            return None
        parent, offset = term[3] or term[4] or "", term.end()
        terms[parent] = terms.get(parent, 0.0) + (-1) ** term[1].count("-") * float(term[2] or 1)
    return terms
