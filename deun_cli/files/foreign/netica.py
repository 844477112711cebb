"""Netica's DNET-1 text format. A table runs through a node's own states fastest."""

import math
import re
from bisect import bisect_right
from itertools import pairwise

import numpy as np

from deun_cli.errors import Notice
from deun_cli.files.foreign.braces import Block, parse_braces
from deun_cli.files.foreign.convert import convert
from deun_cli.files.foreign.diagram import Diagram, Imported, Variable
from deun_cli.files.foreign.equations import netica_formula, netica_table
from deun_cli.files.text import fault
from deun_cli.model.factor import Array
from deun_cli.model.numbers import parse_number
from deun_cli.phrases import listing, quoted

_KINDS = {"NATURE": "chance", "DECISION": "decision", "UTILITY": "utility"}
_CONSTANTS = ("CONSTANT", "ASSUME")
_MOST_STATES = 100_000
_SAVED_DIGITS = 1e-5  # tables are saved with six digits or more
_SMOOTHING = 0.02  # Equation to Table can blur probabilities, for its sampling uncertainty


def read_netica(text: str, file: str) -> Imported:
    root = parse_braces(text, file, r"//[^\n]*+|/\*.*?(?:\*/|\Z)")
    nets = [block for block in root.blocks if block.words[:1] == ["bnet"]]
    if not nets:
        raise fault(file, "the file has no `bnet` block\nIn Netica, save it again as a .dne file.")
    if len(nets) > 1:
        raise fault(file, f"the file holds {len(nets)} nets, not one\nSave each on its own.")
    (net,) = nets
    diagram = Diagram(file, net.text("title") or " ".join(net.words[1:2]), net.text("comment"))
    nodes = _nodes(root, net, diagram)
    constants = {name: node for name, node in nodes.items() if node.text("kind") in _CONSTANTS}
    for name, node in nodes.items():
        if name not in constants:
            _declare(name, node, diagram)
    diagram.raise_errors()
    for name, variable in diagram.variables.items():
        _fill(variable, nodes[name], constants, diagram)
    diagram.raise_errors()
    _equations(nodes, constants, diagram)
    return convert(diagram, "Netica")


def _nodes(root: Block, net: Block, diagram: Diagram) -> dict[str, Block]:
    """Each with the fields that it inherits."""
    classes: dict[str, Block] = {}
    nodes: dict[str, Block] = {}
    for block in (*root.blocks, *net.blocks):
        defines = block.words[:1] == ["define"]
        kind, name, *bases = (*block.words[defines:], "", "")[: max(2, len(block.words) - defines)]
        if kind not in ("node", "param"):
            continue
        for base in bases:
            if base not in classes:
                message = f"{quoted(name)} inherits from {quoted(base)}, which is not defined"
                diagram.fail(block.position, message)
        inherited = [classes[base].fields for base in bases if base in classes]
        fields = {key: value for each in inherited for key, value in each.items()}
        if any(
            fields[k] != v and k not in block.fields for each in inherited for k, v in each.items()
        ):
            diagram.fail(block.position, f"{quoted(name)} inherits two values of one field")
        block.fields = fields | block.fields
        if (classes if defines else nodes).setdefault(name, block) is not block:
            diagram.fail(block.position, f"{quoted(name)} is declared twice\nKeep one.")
    return nodes


def _levels(node: Block) -> list[float]:
    words = (word.upper().replace("INFINITY", "inf") for word in node.entries("levels"))
    return [float(w) if w.lstrip("+-") == "inf" else _number(w) for w in words]


def _number(word: str) -> float:
    return math.nan if (value := parse_number(word)) is None else value


def _states(node: Block) -> list[str]:
    """A node's states. Without names, they are called by their titles, intervals or values."""
    if named := node.entries("states"):
        return named
    levels = [f"{level:.12g}" for level in _levels(node)]
    if node.text("discrete") == "FALSE":
        levels = [low if low == high else f"{low} to {high}" for low, high in pairwise(levels)]
    titles, count = node.entries("statetitles"), _number(node.text("numstates"))
    if titles and all(titles) and len(set(titles)) == len(titles) == (len(levels) or len(titles)):
        return titles
    return levels or [
        f"state{i}" for i in range(int(count) if count <= _MOST_STATES else len(titles))
    ]


def _declare(name: str, node: Block, diagram: Diagram) -> None:
    written = node.text("kind") or "NATURE"
    if written not in _KINDS:
        advice = "Connect it in Netica first." if written == "DISCONNECTED" else "Remove it."
        diagram.fail(node.position, f"{quoted(name)} is a node of the kind {written}\n{advice}")
    elif any(_number(delay) != 0 for delay in node.entries("delays") if delay):
        advice = "Expand the net in time in Netica, or write it with `periods`."
        diagram.fail(node.position, f"{quoted(name)} has links with a time delay\n{advice}")
    else:
        kind = _KINDS[written]
        states = [] if kind == "utility" else _states(node)
        kind = (
            "quantity" if kind == "chance" and not states and "functable" in node.fields else kind
        )
        about = ". ".join(filter(None, [node.text("title"), node.text("comment")]))
        parents = node.entries("parents")
        diagram.add(Variable(kind, name, node.position, states, parents, description=about))
        if node.fields.keys() & {"evidence", "value", "likelihood"} and kind != "utility":
            diagram.findings[name] = _finding(node, states)


def _finding(node: Block, states: list[str]) -> str | list[float] | None:
    """The state, the value or the likelihood that a node was saved with."""
    word = node.text("evidence") or node.text("value")
    if not states:
        return word if math.isfinite(_number(word)) else None
    if word and (place := _state_of(word, states, node)) is not None:
        return states[place]
    likelihood = [*map(_number, node.entries("likelihood"))]
    if len(likelihood) != len(states) or not all(0 <= x < math.inf for x in likelihood):
        return None
    possible = [state for state, x in zip(states, likelihood, strict=True) if x > 0]
    return possible[0] if len(possible) == 1 else likelihood


def _fill(variable: Variable, node: Block, constants: dict[str, Block], diagram: Diagram) -> None:
    name, every = variable.name, variable.parents
    variable.parents = [parent for parent in every if parent not in constants]
    if (shape := diagram.shape(variable)) is None or variable.kind == "decision":
        return
    index: list[int | slice] = [slice(None)] * len(every)
    for i, parent in enumerate(every):
        if parent in constants:
            states, setting = _states(constants[parent]), constants[parent]
            shape.insert(i, len(states) or 1)
            state = _state_of(setting.text("value") or setting.text("evidence"), states, setting)
            if states and state is None:
                diagram.fail(node.position, f"the constant {quoted(parent)} has no value\nSet it.")
            index[i] = state or 0
    if node.fields.keys() & {"probs", "functable"}:
        table = _table(variable, node, shape, diagram)
    elif "equation" in node.fields:
        message = f"{quoted(name)} has an equation and no table"
        diagram.fail(node.position, f"{message}\nIn Netica, use Equation to Table.")
        return
    else:
        table = diagram.default_table(variable, shape)
    if table is not None:
        variable.table = np.asarray(table[tuple(index)])


def _table(variable: Variable, node: Block, shape: list[int], diagram: Diagram) -> Array | None:
    name, states, position = variable.name, variable.states, node.position
    words = node.entries("probs" if "probs" in node.fields else "functable")
    if {"*", "@undef", "@UNDEF"} & set(words) or ("@imposs" in words and not states):
        diagram.fail(position, f"the table of {quoted(name)} has blank cells\nFill them in.")
        return None
    if not states:
        return diagram.numbers(words, shape, name, position)
    if "probs" in node.fields and not any(word.startswith("#") for word in words):
        return diagram.numbers([w.replace("@imposs", "0") for w in words], shape, name, position)
    picks = {
        word: -1 if word == "@imposs" else _state_of(word, states, node) for word in set(words)
    }
    if strays := sorted(word for word, pick in picks.items() if pick is None):
        diagram.fail(position, f"{quoted(strays[0])} is not a state of {quoted(name)}")
        return None
    positions = diagram.numbers([str(picks[word]) for word in words], shape[:-1], name, position)
    return (
        None
        if positions is None
        else (positions[..., None] == np.arange(len(states))).astype(float)
    )


def _state_of(word: str, states: list[str], node: Block) -> int | None:
    """From a name, from #index, or from a value among the levels."""
    if word in node.entries("states"):
        return states.index(word)
    value, levels, place = _number(word.removeprefix("#")), _levels(node), -1.0
    if word.startswith("#") or not levels:
        place = value
    elif node.text("discrete") != "FALSE":
        place = levels.index(value) if value in levels else -1
    elif min(levels) <= value <= max(levels):
        rising = sorted(levels)
        points = [i for i, ends in enumerate(pairwise(rising)) if ends == (value, value)]
        place = (*points, min(bisect_right(rising, value), len(levels) - 1) - 1)[0]
        place = place if rising == levels else len(levels) - 2 - place
    return int(place) if place in range(len(states)) else None


def _equations(nodes: dict[str, Block], constants: dict[str, Block], diagram: Diagram) -> None:
    """Hold each table to its equation, and keep a utility's equation where it uses constants."""
    values = {name: _number(node.text("value")) for name, node in constants.items()}
    values = {name: value for name, value in values.items() if math.isfinite(value)}
    unchecked, utilities = [], {}
    for name, variable in diagram.variables.items():
        if variable.table is None or not (equation := nodes[name].text("equation")):
            continue
        # A table that was learned from cases is not meant to follow the equation.
        learned = "numcases" in nodes[name].fields
        table = None if learned else netica_table(equation, variable, values, diagram)
        if table is not None and np.allclose(
            variable.table, table, rtol=_SAVED_DIGITS, atol=1e-12 * np.abs(table).max()
        ):
            if variable.kind == "utility":
                variable.table, utilities[name] = table, equation  # the saved one is rounded
        elif table is None or (
            variable.kind == "chance" and np.allclose(variable.table, table, atol=_SMOOTHING)
        ):
            unchecked.append(name)
        else:
            variable.fault = (
                f"the table of {quoted(name)} is not what its equation gives\nIn Netica, use "
                "Equation to Table; or delete the equation, if the table is right."
            )
    # Setting a constant would move the formulas, and not the tables that were built from it.
    tabled = (node for name, node in nodes.items() if name not in utilities)
    uses = " ".join(node.text(key) for node in tabled for key in ("equation", "parents"))
    fixed = set(re.findall(r"\w+", uses))
    for name, equation in utilities.items():
        variable = diagram.variables[name]
        formula, parameters = netica_formula(equation, variable, values, fixed, diagram)
        if parameters:
            variable.written = {"formula": formula}
            diagram.parameters |= parameters
    if unchecked:
        message = (
            f"As in Netica, the saved tables of {listing(unchecked)} are used. They could not be "
            "checked against their equations: if those or their constants have changed, use "
            "Equation to Table."
        )
        diagram.notices.append(Notice("equations_dropped", message))
