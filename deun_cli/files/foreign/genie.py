"""GeNIe's XDSL. A table runs through the node's own states fastest, then its last parent."""

import re
from itertools import pairwise, zip_longest

import numpy as np

from deun_cli.errors import Notice
from deun_cli.files.foreign.convert import convert
from deun_cli.files.foreign.diagram import Diagram, Imported, Variable, plain
from deun_cli.files.foreign.genie_equations import (
    check_bounds,
    discretize_parents,
    is_expression,
    read_equations,
)
from deun_cli.files.foreign.noisy_max import read_noisy_max
from deun_cli.files.foreign.xml_tree import Element
from deun_cli.phrases import listing, quoted

_AGRUM_TRIED = (3, 3, 1)
_KINDS = {
    **dict.fromkeys(["cpt", "deterministic", "noisymax"], "chance"),
    **dict.fromkeys(["mau", "maux"], "sum"),
    "decision": "decision",
    "utility": "utility",
    "equation": "quantity",
}


def read_xdsl(root: Element, file: str) -> Imported:
    diagram = Diagram(file)
    for dynamic in root.all("dynamic"):
        message = "dynamic networks are not supported\nUnroll it in GeNIe first."
        diagram.fail(dynamic.position, message)
    elements = [element for nodes in root.all("nodes") for element in nodes.children]
    for element in elements:
        name = element.attributes.get("id", "")
        if element.tag not in _KINDS:
            diagram.unsupported(element.position, name, element.tag)
            continue
        states = _states(element)
        parents = [plain(parent) for parent in element.words("parents")]
        diagram.add(Variable(_KINDS[element.tag], name, element.position, states, parents))
    diagram.raise_errors()
    named = dict(zip(diagram.variables, elements, strict=True))
    read_equations(named, diagram)
    check_bounds(root, named, diagram)
    discretize_parents(named, diagram)
    for name, element in named.items():
        if element.tag == "noisymax":
            read_noisy_max(element, diagram.variables[name], diagram)
        elif not is_expression(element):
            _table(element, diagram.variables[name], diagram)
    diagram.name = root.attributes.get("id", "")
    for genie in (
        genie for extensions in root.all("extensions") for genie in extensions.all("genie")
    ):
        diagram.name = genie.attributes.get("name") or diagram.name
        diagram.description = plain(" ".join(genie.texts("comment")).replace("\\n", " "))
        _descriptions(genie, diagram)
        if writer := re.match(
            r"aGrUM (\d{1,4})\.(\d{1,4})\.(\d{1,4})", genie.attributes.get("app", "")
        ):
            _mend_agrum_order(diagram, tuple(map(int, writer.groups())))
    return convert(diagram, "XDSL")


def _states(element: Element) -> list[str]:
    """States that stand for intervals or numbers need no id, and are named for those."""
    ids = [state.attributes.get("id", "") for state in element.all("state")]
    spans = [f"{low} to {high}" for low, high in pairwise(element.words("intervals"))]
    names = spans or element.words("pointvalues")
    if names and len(ids) in (0, len(names)):
        return [own or name for own, name in zip_longest(ids, names)]
    return ids


def _mend_agrum_order(diagram: Diagram, version: tuple[int, ...]) -> None:
    """aGrUM lists the parents in the opposite order to GeNIe, in the version that was tried."""
    several = [v for v in diagram.variables.values() if v.kind == "chance" and len(v.parents) > 1]
    known = version <= _AGRUM_TRIED
    for variable in several if known else ():
        if variable.table is not None:
            variable.parents.reverse()
            variable.table = variable.table.reshape(*variable.table.shape[-2::-1], -1)
    if several:
        order, names = "its" if known else "GeNIe's", listing((v.name for v in several), most=3)
        message = (
            "pyAgrum 3.3.1 orders the rows of an XDSL table unlike GeNIe. This file from pyAgrum "
            f"is read in {order} order: check {names}, or save the network as BIFXML."
        )
        diagram.notices.append(Notice("parent_order", message))


def _table(element: Element, variable: Variable, diagram: Diagram) -> None:
    name, position = variable.name, element.position
    if variable.kind == "sum":
        parents = [diagram.find(parent, position) for parent in variable.parents]
        if any(parent and parent.states for parent in parents):
            diagram.unsupported(element.position, name, "mau with weights that vary by state")
        elif any(parent and parent.kind == "quantity" for parent in parents):
            diagram.unsupported(position, name, "mau that weighs an equation")
        else:
            variable.table = diagram.numbers(
                element.words("weights"), [len(parents)], name, position
            )
    elif (shape := diagram.shape(variable)) is None or variable.kind == "decision":
        return
    elif element.tag == "deterministic":
        index = {state: str(i) for i, state in enumerate(variable.states)}
        results = element.words("resultingstates")
        if strays := [state for state in results if state not in index]:
            diagram.fail(position, f"{quoted(strays[0])} is not a state of {quoted(name)}")
        elif (
            picks := diagram.numbers(
                [index[state] for state in results], shape[:-1], name, position
            )
        ) is not None:
            variable.table = (picks[..., None] == np.arange(shape[-1])).astype(float)
    else:
        words = element.words("probabilities" if element.tag == "cpt" else "utilities")
        variable.table = diagram.numbers(words, shape, name, position)


def _descriptions(group: Element, diagram: Diagram) -> None:
    for submodel in group.all("submodel"):
        _descriptions(submodel, diagram)
    for node in group.all("node"):
        if variable := diagram.variables.get(node.attributes.get("id", "")):
            titles = [
                t
                for t in node.texts("name")
                if t.replace(" ", "") != variable.name.replace("_", "")
            ]
            variable.description = plain(
                ". ".join([*titles, *node.texts("comment")]).replace("\\n", " ")
            )
