"""Other tools' networks, recognised by their content and turned into the data of a model."""

import re

from deun_cli.files.foreign.diagram import Imported

_BIF = re.compile(
    r"""(?:\s++|//[^\n]*+|/\*.*?\*/)*+(?:(?:network|variable)\b[^:{}]{0,300}+\{|probability\s*+\()""",
    re.DOTALL,
)


def read_foreign(raw: bytes, text: str, file: str) -> Imported | None:
    """None if the text is no other tool's format."""
    start = text.lstrip()[:2]
    if start.startswith("<") and start != "<<":
        from deun_cli.files.foreign.xml_formats import read_xml

        return read_xml(raw, text, file)
    if start.startswith("{") and '"cpds"' in text:
        from deun_cli.files.foreign.gaussian_json import read_gaussian_json

        return read_gaussian_json(text, file)
    if _BIF.match(text):
        from deun_cli.files.foreign.bif import read_bif

        return read_bif(text, file)
    return None
