"""BIFXML (XMLBIF 0.3). A table runs through the node's own states fastest, then its last parent."""

from deun_cli.files.foreign.convert import convert
from deun_cli.files.foreign.diagram import Diagram, Imported, Variable, finding_in
from deun_cli.files.foreign.xml_tree import Element
from deun_cli.phrases import quoted

_KINDS = {
    "nature": "chance",
    "chance": "chance",
    "decision": "decision",
    "utility": "utility",
}


def read_bifxml(network: Element, file: str) -> Imported:
    diagram = Diagram(file, " ".join(network.texts("name")))
    for element in network.all("variable"):
        name, kind = " ".join(element.texts("name")), element.attributes.get("type", "nature")
        if kind.lower() not in _KINDS:
            diagram.unsupported(element.position, name, kind)
            continue
        kind = _KINDS[kind.lower()]
        notes = (note.removeprefix("description = ") for note in element.texts("property"))
        description = next(
            (
                note
                for note in notes
                if "=" not in note and note != name and not note.startswith("observed")
            ),
            "",
        )
        states = [] if kind == "utility" else element.texts("outcome")
        for note in element.texts("property"):
            if note.startswith("observed"):
                diagram.findings[name] = finding_in(note.removeprefix("observed"), states)
        diagram.add(Variable(kind, name, element.position, states, description=description))
    diagram.raise_errors()
    defined: dict[str, tuple[list[str], list[str]]] = {}
    for element in network.all("definition", "probability"):
        if not (variable := diagram.find(" ".join(element.texts("for")), element.position)):
            continue
        definition = (element.texts("given"), element.words("table"))
        if defined.setdefault(variable.name, definition) != definition:
            message = f"{quoted(variable.name)} has two definitions that differ\nKeep one."
            diagram.fail(element.position, message)
        variable.parents, variable.position = element.texts("given"), element.position
        if (shape := diagram.shape(variable)) is not None and variable.kind != "decision":
            if element.all("entry", "default"):
                diagram.unsupported(element.position, variable.name, "a table of single entries")
                continue
            words = element.words("table")
            variable.table = diagram.numbers(words, shape, variable.name, element.position)
    return convert(diagram, "BIFXML")
