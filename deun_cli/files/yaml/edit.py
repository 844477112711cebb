"""Sets keys in a model's text, keeping its comments and layout.

In block mappings only the lines of the key change. Where that cannot work (flow style, anchors),
ruamel.yaml round-trips the file, which keeps comments but may respace lines.
"""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from deun_cli.errors import DeunError, ModelError
from deun_cli.files.yaml.reader import Document, read_yaml
from deun_cli.files.yaml.writer import entry, inline

Keys = tuple[str, ...]
_ORDER = ("description", "unit", "states", "normal", "categorical", "range", "utility")
_COMMENT = re.compile(r"""(?>"(?>\\.|[^"\\])*+"|(?<!\w)'[^']*+'|[^#]|(?<=\S)#)*+(#.*)""")


def set_keys(text: str, changes: Mapping[Keys, Any], file: str) -> str:
    """The edited text, checked to read as the old data with just these changes."""
    document = read_yaml(text, file)
    wanted = document.data
    for keys, value in changes.items():
        wanted = _with(wanted, keys, read_yaml(f"[{inline(value)}]", file).data[0])
    for edit in (_splice, _round_trip):
        with suppress(ModelError):
            result = read_yaml(edited := edit(text, document, changes), file)
            if result.data == wanted and not result.errors:
                return edited
    raise DeunError(
        f"cannot edit {file} without changing something else in it\n"
        "Write its anchors and aliases out."
    )


def _with(data: Any, keys: Keys, value: Any) -> Any:
    data = data if isinstance(data, dict) else {}
    return {**data, keys[0]: _with(data.get(keys[0]), keys[1:], value) if keys[1:] else value}


def _splice(text: str, document: Document, changes: Mapping[Keys, Any]) -> str:
    # Each change is lifted to the first key on its way that holds no mapping yet.
    lifted: dict[Keys, Any] = {}
    for keys, value in changes.items():
        depth, container = 1, document.data
        while (
            depth < len(keys)
            and isinstance(container.get(keys[depth - 1]), dict)
            and container[keys[depth - 1]]
        ):
            container, depth = container[keys[depth - 1]], depth + 1
        lifted[keys[:depth]] = (
            _with(lifted.get(keys[:depth]), keys[depth:], value) if keys[depth:] else value
        )
    lines = text.rstrip("\n").split("\n")
    cuts = [(*_cut(lines, document, keys, value), len(keys)) for keys, value in lifted.items()]
    for start, end, new, _ in reversed(sorted(cuts, key=lambda cut: (cut[0], cut[1], -cut[3]))):  # noqa: C413
        lines[start:end] = new
    return "\n".join(lines) + "\n"


def _cut(
    lines: list[str], document: Document, keys: Keys, value: Any
) -> tuple[int, int, list[str]]:
    """The range of lines to replace, and with what."""
    container = document.data
    for key in keys[:-1]:
        container = container[key]
    places = {
        key: (marks[0][0] - 1, marks[0][1] - 1)
        for key, marks in document.marks[id(container)].items()
    }
    last, indent = max(places.values())
    new = list(entry(keys, value, indent, max(2, indent // max(1, len(keys) - 1))))
    if keys[-1] in places:
        start = places[keys[-1]][0]
        end = _end(lines, start, indent)
        comments = [match[1] for line in lines[start:end] if (match := _COMMENT.match(line))]
        return start, end, [*(" " * indent + comment for comment in comments), *new]
    following = _ORDER[_ORDER.index(keys[-1]) + 1 :] if keys[0] == "nodes" and keys[2:] else ()
    if later := [places[key][0] for key in following if key in places]:
        start = min(later)
        while lines[start - 1].lstrip().startswith("#"):
            start -= 1
    else:
        start = _end(lines, last, indent)
    return start, start, [*[""] * (len(keys) == 1), *new]


def _end(lines: list[str], start: int, indent: int) -> int:
    """The line after the entry that starts on a line, leaving comments that trail it."""
    end = start + 1
    for i in range(start + 1, len(lines)):
        content = lines[i].lstrip()
        if content and not content.startswith("#"):
            depth = len(lines[i]) - len(content)
            if depth < indent or (depth == indent and not re.match(r"- |-$|[]}]", content)):
                break
            end = i + 1
    return end


def _round_trip(text: str, _: Document, changes: Mapping[Keys, Any]) -> str:
    from ruamel.yaml import YAML
    from ruamel.yaml.error import YAMLError
    from ruamel.yaml.resolver import VersionedResolver

    class AsTyped(VersionedResolver):
        def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
            return super().resolve(
                kind, value, implicit if value in (None, "", "<<") else (False, False)
            )

    yaml = YAML()
    yaml.Resolver, yaml.preserve_quotes, yaml.width = AsTyped, True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    try:
        root = yaml.load(text.replace("\t", " ") if text.lstrip().startswith("{") else text)
        for keys, value in changes.items():
            container = root
            for key in keys[:-1]:
                inner = container.get(key) or yaml.load("{}")
                if inner.anchor.value:  # others may share it
                    inner = inner.copy()
                    inner.yaml_set_anchor(None)
                container[key] = container = inner
            container[keys[-1]] = yaml.load("\n".join(entry(keys, value)))[keys[-1]]
        yaml.dump(root, stream := io.StringIO())
    except YAMLError:
        return text
    return stream.getvalue()
