"""Puts the YAML parser's complaints into words that say how to mend them."""

import yaml

from deun_cli import limits
from deun_cli.errors import FileError

_ADVICE = (
    ("nesting depth", f"the file nests deeper than the limit of {limits.NESTING} levels", ""),
    (
        "mapping values are not allowed",
        "a colon here starts a second key on one line",
        "Put text that has a colon in quotes, or check this line's indentation.",
    ),
    (
        "flow mapping",
        "the { on line {opened} is not closed, or a comma is missing",
        "Separate the entries with commas, and put text with , : [ or { in quotes.",
    ),
    (
        "flow sequence",
        "the [ on line {opened} is not closed, or a comma is missing",
        "Separate the entries with commas, and put text with , : [ or { in quotes.",
    ),
    ("escape", "a backslash in double quotes starts an escape", "Use single quotes."),
    ("quoted scalar", "the quote on line {opened} is not closed", "Close it."),
    (
        "cannot start any token",
        "a value cannot start with this character",
        "Put the text in quotes.",
    ),
    ("expected ':'", "line {opened} has no colon", "Write `key: value`, with a space after it."),
    (
        "expected node content",
        "a value is expected here",
        "Look for a stray or missing bracket or comma.",
    ),
    (
        "block",
        "this does not line up with the lines above it",
        "Indent the keys of one mapping, and the dashes of one list, equally.",
    ),
)


def explain(error: yaml.MarkedYAMLError, text: str, file: str) -> FileError:
    mark = error.problem_mark or error.context_mark
    lines = text.split("\n")
    line, column = (min(mark.line, len(lines) - 1), mark.column) if mark else (0, 0)
    here = lines[line]
    if "\t" in here[: len(here) - len(here.lstrip())] or here[column : column + 1] == "\t":
        message = "this line is indented with a tab\nYAML takes spaces only: replace the tabs."
        return FileError(file, line + 1, here.index("\t") + 1, message)
    if here.startswith("```"):
        return FileError(
            file,
            line + 1,
            1,
            "this is a Markdown code fence\nDelete it, and the one that closes it.",
        )
    opened = str((error.context_mark.line if error.context_mark else line) + 1)
    said = f"{error.context} {error.problem}"
    message = f"this is not YAML: {error.problem}"
    for sign, what, advice in _ADVICE:
        if sign in said:
            message = f"{what.replace('{opened}', opened)}\n{advice}".strip()
            break
    return FileError(file, line + 1, column + 1, message)
