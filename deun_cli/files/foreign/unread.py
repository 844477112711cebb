"""Formats that are known and not read, and what to do about each."""

import re
from pathlib import PurePath

_REWRITE = (
    "It has no export that deun reads: write the model again, as docs/reference/coming-from.md "
    "shows."
)
_PERIODS = "Write it with `periods` and a decision in each, as `deun example pigs` shows."
_WORKBOOK = "A workbook can be the data of `deun fit`. Write the model itself as YAML."
# Each with its suffixes, what its first bytes may hold, and the advice.
_FORMATS = {
    "a binary Netica file": ((".neta",), None, "In Netica, save it as a .dne file."),
    "a compiled Hugin file": ((".hkb",), None, "In Hugin, save it as a .net file."),
    "a TreeAge model": ((".trex", ".tre", ".trvx"), rb"<[^<>]*xmlns[^<>]*treeage", _REWRITE),
    "an Analytica model": ((".ana",), rb"\A\W{0,4}\{ *(?:Analytica|From user)\b", _REWRITE),
    "an old GeNIe file": ((".dsl",), None, "In GeNIe, save it as an .xdsl file."),
    "an XMLBIF 0.2 file": ((), rb"(?s)<BIF\b.*<VALUE>", "Save it as XMLBIF 0.3, or as BIF."),
    "an OpenMarkov model": ((".pgmx",), rb"<ProbModelXML", _REWRITE),
    "a SilverDecisions tree": ((), rb'"SilverDecisions"\s*:', _REWRITE),
    "a POMDP file": (
        (".pomdp", ".pomdpx"),
        rb"(?m)^values *: *(?:reward|cost)\b|<pomdpx",
        _PERIODS,
    ),
    "a BayesiaLab model": ((".xbl",), None, "Export it from there as BIF or .net."),
    "a workbook": ((".xlsx", ".xlsm", ".xls", ".ods"), rb"(?s)\APK\x03\x04.*xl/", _WORKBOOK),
}


def unread_format(raw: bytes, file: str) -> str | None:
    """The message for a file that could not be opened, if it is of such a format."""
    suffix = PurePath(file).suffix.lower()
    for name, (suffixes, pattern, advice) in _FORMATS.items():
        if suffix in suffixes or (pattern and re.search(pattern, raw[:4096], re.IGNORECASE)):
            return f"this is {name}, which deun does not read as a model\n{advice}"
    return None
