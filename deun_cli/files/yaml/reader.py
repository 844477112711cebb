"""YAML to plain data that remembers where it stood.

Built on the parser's events, so that every scalar stays the text that was typed, repeated keys
are seen, and the limits apply while reading.
"""

import json
import re
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import yaml

from deun_cli import limits
from deun_cli.errors import FileError, ModelError
from deun_cli.files.text import Position, fault, fault_at
from deun_cli.files.yaml.syntax_errors import explain
from deun_cli.model.numbers import UNREADABLE, number_advice, parse_number
from deun_cli.model.problems import Path, walk
from deun_cli.phrases import quoted

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_TOO_MANY = f"the file holds more than the limit of {limits.VALUES:,} values"
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_ESCAPED_PAIR = re.compile(r"\\\\|\\u[dD][89abAB]\w\w\\u[dD][c-fC-F]\w\w")


@dataclass
class Document:
    """The data of a file, and where each part of it is written.

    `marks` has, by a container's id, the positions of each key and its value.
    """

    data: Any = None
    marks: dict[int, dict[Any, tuple[Position, Position]]] = field(default_factory=dict)
    errors: list[FileError] = field(default_factory=list)

    def position(self, path: Path, at_key: bool = False) -> Position:
        nearest = (1, 1)
        for container, key in walk(self.data, self._as_written(path)):
            if marks := self.marks.get(id(container), {}).get(key):
                block = isinstance(container[key], dict) and marks[1][0] > marks[0][0]
                nearest = marks[0 if at_key or block else 1]
        return nearest

    def _as_written(self, path: Path) -> Path:
        """The path of a name that repeats, in its block. fund[road] is written as fund."""

        def part(*keys: str | int) -> dict[Any, Any]:
            inner = self.data
            for key in keys:
                inner = inner.get(key) if isinstance(inner, dict) else None
            return inner if isinstance(inner, dict) else {}

        if len(path) < 2 or path[1] in part("periods", path[0]):
            return ("periods", *path) if path[1:] else path
        name = str(path[1]).partition("[")[0]
        for block in () if path[1] in part(path[0]) else part("items"):
            if name in part("items", block, path[0]):
                return ("items", block, path[0], name, *path[2:])
        return path


@dataclass(slots=True)
class _Open:
    """A list or a mapping whose end has not been read yet."""

    content: Any
    start: Position
    anchor: str | None
    count_before: int
    marks: dict[Any, tuple[Position, Position]]
    key: str | None = None
    key_position: Position = (1, 1)
    merges: list[Any] | None = None
    flow: bool = False
    cut: bool = False  # its last value has a bracket open


def read_yaml(text: str, file: str) -> Document:
    """Faults that leave the rest readable are listed in the document; others are raised."""
    if control := _CONTROL.search(text):
        message = (
            f"the file holds the control character U+{ord(control[0]):04X}\n"
            "Delete it, or save the model again as plain text in UTF-8."
        )
        raise fault_at(file, message, text, control.start())
    if text.lstrip().startswith("{"):
        # JSON may indent with tabs, and escapes an emoji as two halves; YAML takes neither.
        text = _ESCAPED_PAIR.sub(_joined, text).replace("\t", " ")
    if max(map(text.count, (",", ": ", "- "))) > limits.VALUES:
        raise fault(file, _TOO_MANY)
    builder = _Builder(file, text)
    loader = _Loader(text)
    try:
        builder.read(loader)
    except yaml.MarkedYAMLError as error:
        raise ModelError([*builder.document.errors, explain(error, text, file)]) from None
    finally:
        loader.dispose()
    if builder.document.data is None:
        raise fault(file, "the file is empty\nSee a model with `deun example school-meals`.")
    return builder.document


def _joined(escape: re.Match[str]) -> str:
    return escape[0] if escape[0] == "\\\\" else str(json.loads(f'"{escape[0]}"'))


def _is_cut(value: Any) -> bool:
    return type(value) is str and "(" in value and value.count("(") > value.count(")")


class _Builder:
    def __init__(self, file: str, text: str) -> None:
        self.file, self.lines = file, cache(lambda: text.split("\n"))
        self.document = Document()
        self.open: list[_Open] = []
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = self.aliased = 0

    def read(self, loader: Any) -> None:
        while (event := loader.get_event()) is not None:
            kind, mark = type(event), event.start_mark
            position = (mark.line + 1, mark.column + 1)
            self.count += 1
            if self.count > limits.VALUES:
                raise self.fatal(_TOO_MANY, position)
            if kind is yaml.ScalarEvent:
                if event.anchor or event.tag or event.style == '"':
                    self.unusual_scalar(event, position)
                self.add(event.value, position)
            elif kind is yaml.MappingStartEvent or kind is yaml.SequenceStartEvent:
                if len(self.open) >= limits.NESTING:
                    message = f"the file nests deeper than the limit of {limits.NESTING} levels"
                    raise self.fatal(message, position)
                content: Any = {} if kind is yaml.MappingStartEvent else []
                marks = self.document.marks[id(content)] = {}
                self.open.append(_Open(content, position, event.anchor, self.count, marks))
                self.open[-1].flow = bool(event.flow_style)
                if event.tag:
                    self.check_tag(event.tag, position)
            elif kind is yaml.MappingEndEvent or kind is yaml.SequenceEndEvent:
                self.close()
            elif kind is yaml.AliasEvent:
                self.alias(event.anchor, position)

    def unusual_scalar(self, event: Any, position: Position) -> None:
        if event.anchor:
            self.anchors[event.anchor] = (event.value, 1 + len(event.value) // 16)
        if event.tag:
            self.check_tag(event.tag, position)
        if _CONTROL.search(event.value):
            advice = "In double quotes a backslash starts an escape; use single quotes."
            self.fail(f"this text holds a control character\n{advice}", position)

    def check_tag(self, tag: str, position: Position) -> None:
        if tag.removeprefix("tag:yaml.org,2002:") not in ("str", "int", "float", "map", "seq"):
            advice = "Remove it. Put text that starts with ! in quotes."
            self.fail(f"a model has no use for the tag {quoted(tag)}\n{advice}", position)

    def close(self) -> None:
        done = self.open.pop()
        for merged in done.merges or ():
            for key, value in merged.items():
                if key not in done.content:
                    done.content[key] = value
                    done.marks[key] = self.document.marks[id(merged)][key]
        if done.anchor:
            self.anchors[done.anchor] = (done.content, self.count - done.count_before + 1)
        self.add(done.content, done.start)

    def alias(self, anchor: str, position: Position) -> None:
        if anchor not in self.anchors:
            advice = f"Define &{anchor} above, or put text that starts with * in quotes."
            raise self.fatal(f"the alias *{anchor} refers to nothing before it\n{advice}", position)
        value, size = self.anchors[anchor]
        self.count += size
        self.aliased += size
        if self.aliased > limits.ALIAS_VALUES:
            message = f"aliases expand past the limit of {limits.ALIAS_VALUES:,} values"
            raise self.fatal(message, position)
        self.add(value, position)

    def add(self, value: Any, position: Position) -> None:
        if not self.open:
            if self.document.data is not None and value != "":
                raise self.fatal(
                    "a second document starts here\nKeep one model in each file.", position
                )
            self.document.data = self.document.data if value == "" else value
            return
        inner = self.open[-1]
        if type(inner.content) is list:
            if inner.cut and self.rejoin(inner, len(inner.content) - 1, value, position):
                return
            inner.cut = _is_cut(value) and self.lists_numbers()
            inner.marks[len(inner.content)] = (position, position)
            inner.content.append(value)
        elif inner.key is None:
            if type(value) is not str:
                raise self.fatal("a key must be plain text\nPut it in quotes.", position)
            inner.key, inner.key_position = value, position
        else:
            key, inner.key = inner.key, None
            if (
                inner.cut
                and value == ""
                and self.rejoin(inner, next(reversed(inner.content)), key, inner.key_position)
            ):
                return
            if (value != "" and key != "<<" and key not in inner.content) or self.admits(
                inner, key, value
            ):
                inner.content[key] = value
                inner.marks[key] = (inner.key_position, position)
                inner.cut = inner.flow and _is_cut(value)

    def lists_numbers(self) -> bool:
        """Names in other lists may hold a lone bracket."""
        keys = [outer.key for outer in self.open[-3:] if outer.key is not None]
        return self.open[-1].flow and bool(keys) and keys[-1] in ("p", "interval", "points")

    def rejoin(self, inner: _Open, last: Any, piece: Any, position: Position) -> bool:
        """YAML cuts `{formula: max(x, 1)}` at its comma. The brackets show what was meant."""
        if type(piece) is not str or len(inner.content[last]) > limits.FORMULA_LENGTH:
            return False
        line, column = position
        tight = self.lines()[line - 1][column - 2 : column - 1] == ","
        inner.content[last] += f"{',' if tight else ', '}{piece}"
        inner.cut = _is_cut(inner.content[last])
        return True

    def admits(self, inner: _Open, key: str, value: Any) -> bool:
        """Whether an odd entry is an ordinary one after all; if not, it is dealt with here."""
        if value == "" and inner.content and self.split_number(inner, key):
            return False
        if key == "<<":
            merged = value if isinstance(value, list) else [value]
            if not all(isinstance(part, dict) for part in merged):
                raise self.fatal("`<<` merges mappings only", inner.key_position)
            inner.merges = [*(inner.merges or ()), *merged]
            return False
        if key in inner.content:
            first = inner.marks[key][0][0]
            message = f"{quoted(key)} is given twice; the first is on line {first}\nKeep one."
            self.fail(message, inner.key_position)
            return False
        return True

    def split_number(self, inner: _Open, key: str) -> bool:
        """YAML reads `{sd: 2,5}` as sd: 2 and a key 5 with no value."""
        before = next(reversed(inner.content))
        value, position = inner.content[before], inner.marks[before][1]
        if not isinstance(value, str) or position[0] != inner.key_position[0]:
            return False
        if parse_number(key) is not None and value == UNREADABLE:
            return True
        if parse_number(value) is None or parse_number(key) is None:
            return False
        typed = f"{value},{key}"
        advice = number_advice(typed) or "Write it with a decimal point and no commas."
        self.fail(f"{quoted(typed)} is not a number\n{advice}", position)
        inner.content[before] = UNREADABLE
        return True

    def fail(self, message: str, position: Position) -> None:
        if len(self.document.errors) < 500:
            self.document.errors.append(FileError(self.file, *position, message))

    def fatal(self, message: str, position: Position) -> ModelError:
        return ModelError([*self.document.errors, FileError(self.file, *position, message)])
