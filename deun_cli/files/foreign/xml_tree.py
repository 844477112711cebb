"""XML as a tree with positions. Nothing is fetched, and entities cannot grow without bound."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from deun_cli import limits
from deun_cli.files.foreign.diagram import plain
from deun_cli.files.text import Position, blanked, fault
from deun_cli.phrases import quoted

_DECLARATION = re.compile(r"\s*<\?xml\b[^>]*>", re.IGNORECASE)
# pyAgrum 2.1 to 2.3 write comments with a dash too few at each end.
_SHORT_COMMENT = re.compile(r"<!- [^<>\n]*->")


@dataclass(slots=True)
class Element:
    """Tags and attribute names are in lower case."""

    tag: str
    attributes: dict[str, str]
    position: Position
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces)

    def all(self, *tags: str) -> list["Element"]:
        return [child for child in self.children if child.tag in tags]

    def texts(self, tag: str) -> list[str]:
        return [plain(child.text) for child in self.all(tag)]

    def words(self, tag: str) -> list[str]:
        return [word for child in self.all(tag) for word in child.text.split()]


def parse_xml(text: str, file: str) -> Element:
    """The root element of a document."""
    if _DECLARATION.match(text):
        text = _DECLARATION.sub(blanked, text, count=1)
    text = _SHORT_COMMENT.sub(blanked, text)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    open_elements = [Element("", {}, (1, 1))]
    count, references = 0, text.count("&")

    def refuse(message: str) -> None:
        raise fault(file, message, parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        if (count := count + 1) > limits.VALUES // 4 or len(open_elements) > limits.NESTING:
            refuse(
                f"the XML is past the limit of {limits.VALUES // 4:,} elements or "
                f"{limits.NESTING} levels"
            )
        position = (parser.CurrentLineNumber, parser.CurrentColumnNumber + 1)
        element = Element(
            tag.lower(), {k.lower(): plain(v) for k, v in attributes.items()}, position
        )
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def entity(name: str, parameter: bool, value: str | None, *_: Any) -> None:
        if (
            value is None
            or parameter
            or "&" in value
            or len(value) * references > limits.FILE_BYTES
        ):
            refuse(
                f"the entity {quoted(name)} is external, nested or too large to expand\n"
                "Write its text out in place."
            )

    def attribute(element: str, name: str, kind: str, default: str | None, *_: Any) -> None:
        if len(default or "") * text.count("<") > limits.FILE_BYTES:
            refuse(f"the default of the attribute {quoted(name)} is too large to expand")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = lambda piece: open_elements[-1].pieces.append(piece)
    parser.EntityDeclHandler = entity
    parser.AttlistDeclHandler = attribute
    parser.SkippedEntityHandler = lambda name, _: refuse(
        f"the entity {quoted(name)} is not defined in the file"
    )
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        message = (
            f"the XML is damaged: {expat.ErrorString(error.code)}\nSave it again from its tool."
        )
        raise fault(file, message, error.lineno, error.offset + 1) from None
    return open_elements[0].children[0]
