"""Model data as the YAML that a person would write: a row to a line."""

import json
import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from deun_cli.model.problems import Path

Drafts = Mapping[Path, dict[str, Any]]  # keys to write as comments, after what is at each path

_BARE = re.compile(r"[^\W\d][\w .+/()'-]*(?<! )")
# Other YAML readers would take these for something other than text.
_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
_JSON_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][+-]?[0-9]+)?")
_WIDTH = 100
_SECTIONS = ("parameters", "decisions", "edges", "nodes", "corners")


@lru_cache(maxsize=4096)
def _text(text: str) -> str:
    bare = _BARE.fullmatch(text) and text.lower() not in _WORDS
    return text if bare else json.dumps(text, ensure_ascii=False)


def _number(value: float) -> str:
    text = repr(value).removesuffix(".0")
    return text.replace("e", ".0e") if "e" in text and "." not in text else text


def inline(value: Any) -> str:
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, dict):
        return f"{{{', '.join([f'{_text(k)}: {inline(v)}' for k, v in value.items()])}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(inline, value))}]"
    return json.dumps(value) if isinstance(value, bool) else _number(value)


def entry(
    path: tuple[str, ...], value: Any, indent: int = 0, step: int = 2, drafts: Drafts | None = None
) -> Iterator[str]:
    """The lines of the last key of `path` with its value. A key in that may have a draft."""
    key = f"{' ' * indent}{_text(path[-1])}:"
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield key
        for row in value:
            if "table" in row:
                first, *rest = (
                    line
                    for k, v in row.items()
                    for line in entry((*path, k), v, indent + step + 2, step)
                )
                yield from (f"{' ' * (indent + step)}- {first.lstrip()}", *rest)
            else:
                yield f"{' ' * (indent + step)}- {inline(row)}"
    elif (
        isinstance(value, dict)
        and value
        and (len(path) < 2 + (path[0] == "nodes") or len(key + inline(value)) >= _WIDTH)
    ):
        yield key
        for i, (name, inner) in enumerate(value.items()):
            yield from [""] * (i > 0 and path == ("nodes",))
            yield from entry((*path, name), inner, indent + step, step)
            if drafts and (draft := drafts.get((*path, name))):
                yield from _commented((*path, name), draft, indent + 2 * step)
    else:
        yield f"{key} {inline(value)}"


def json_text(value: Any, indent: str = "") -> str:
    """Of data as it was read. Text that is a JSON number is written as one, digit for digit."""
    if isinstance(value, str):
        return value if _JSON_NUMBER.fullmatch(value) else json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if isinstance(value, dict):
        parts = [
            f"{json.dumps(k, ensure_ascii=False)}: {json_text(v, inner)}" for k, v in value.items()
        ]
    else:
        parts = [json_text(item, inner) for item in value]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    if len(line := ", ".join(parts)) + len(indent) < _WIDTH - 20 and "\n" not in line:
        return opening + line + closing
    return f"{opening}\n{inner}" + f",\n{inner}".join(parts) + f"\n{indent}{closing}"


def model_text(data: dict[str, Any], comments: list[str], drafts: Drafts) -> str:
    lines = [
        "# yaml-language-server: $schema=deun.schema.json",
        *(f"# {line}" for line in comments),
    ]
    for key, value in data.items():
        lines += [""] if key in _SECTIONS else []
        lines += entry((key,), value, drafts=drafts)
    nodes = data.get("nodes", {})
    if draft := drafts.get(("nodes",)):
        lines += ["", *_commented((), draft, 0)]
    elif nodes and "maximize" not in data and not any("utility" in x for x in nodes.values()):
        lines += _stub(*list(nodes.items())[-1])
    return "\n".join(lines) + "\n"


def _commented(path: tuple[str, ...], keys: dict[str, Any], indent: int) -> list[str]:
    lines = (line for key, value in keys.items() for line in entry((*path, key), value))
    return [f"{' ' * indent}# {line}" for line in lines]


def _stub(name: str, node: dict[str, Any]) -> list[str]:
    """Lines that make the last node an attribute once their marks are removed."""
    if states := node.get("states"):
        keys = [f"utility: {inline({'values': {state: i for i, state in enumerate(states)}})}"]
    else:
        keys = ["range: {worst: 0, best: 100}", "utility: {rate: 0}"]
    return [
        "    # The source has no utilities. Give each node that matters its own, like this one,",
        "    # whose figures are placeholders:",
        *(f"    # {key}" for key in keys),
        "",
        "# With several attributes, weigh them here or run `deun elicit`:",
        "# corners:",
        f"#   additive: {inline({name: 1})}",
    ]
