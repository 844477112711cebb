"""Other tools' networks, recognised by their content and turned into the data of a model."""

import re
from contextlib import suppress

from deun_cli.files.foreign.diagram import Imported
from deun_cli.files.text import fault
from deun_cli.phrases import quoted

_BIF = re.compile(
    r"""(?>\s++|//[^\n]*+|/\*.*?\*/)*+(?:(?:network|variable)\b[^:{}]{0,300}+\{|probability\s*+\()""",
    re.DOTALL,
)


_NETICA = re.compile(
    r"(?s)\s*+//\s*+~->\[DNET|(?>\s++|//[^\n]*+|/\*.*?\*/)*+(?:bnet|define node)\s++\w++\s*+[{(]"
)
_HUGIN = re.compile(
    r"(?>\s++|%[^\n]*+)*+"
    r"(?:net|(?:class|(?:discrete\s++|continuous\s++)?(?:node|decision)|utility)\s++\w++)"
    r"(?>\s++|%[^\n]*+)*+\{"
)
_XML_DECLARATION = re.compile(rb"""(?i)\s*+<\?xml\s[^>]*encoding\s*=\s*["']([\w.-]+)""")


def declared_encoding(raw: bytes, file: str) -> str | None:
    """The encoding that an XML declaration names. After a byte order mark, none is needed."""
    if not (declaration := _XML_DECLARATION.match(raw)):
        return None
    name = declaration[1].decode()
    with suppress(LookupError, ValueError):
        if declaration[0].decode(name) == declaration[0].decode("latin-1"):
            return name
    message = (
        f"the XML declares the encoding {quoted(name)}, which is unknown or not that of the file\n"
        "Correct the declaration, or name the encoding, as in `--encoding utf-8`."
    )
    raise fault(file, message)


def read_foreign(text: str, file: str) -> Imported | None:
    """The model in another tool's file, or None if the text is in no such format."""
    start = text.lstrip()[:2]
    if start.startswith("<") and start != "<<":
        return _read_xml(text, file)
    if start.startswith("{") and '"cpds"' in text:
        from deun_cli.files.foreign.gaussian_json import read_gaussian_json

        return read_gaussian_json(text, file)
    if _NETICA.match(text):
        from deun_cli.files.foreign.netica import read_netica

        return read_netica(text, file)
    if _HUGIN.match(text):
        from deun_cli.files.foreign.hugin import read_hugin

        return read_hugin(text, file)
    if _BIF.match(text):
        from deun_cli.files.foreign.bif import read_bif

        return read_bif(text, file)
    return None


def _read_xml(text: str, file: str) -> Imported:
    from deun_cli.files.foreign.bifxml import read_bifxml
    from deun_cli.files.foreign.genie import read_xdsl
    from deun_cli.files.foreign.xml_tree import parse_xml

    root = parse_xml(text, file)
    if root.tag == "smile":
        return read_xdsl(root, file)
    if root.tag == "bif" and len(networks := root.all("network")) == 1:
        return read_bifxml(networks[0], file)
    message = "this XML is neither BIFXML (<BIF> with one <NETWORK>) nor GeNIe's XDSL (<smile>)"
    raise fault(file, f"{message}\nExport it as one of those.", *root.position)
