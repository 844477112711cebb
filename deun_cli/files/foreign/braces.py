"""The syntax that Netica's and Hugin's files share: `head { key = value; ... }`, nested."""

import re
from dataclasses import dataclass, field

from deun_cli import limits
from deun_cli.files.foreign.diagram import plain
from deun_cli.files.text import Lines, Position, blanked, fault
from deun_cli.phrases import quoted

_QUOTED = r'"(?>[^"\\]++|\\.)*+"'
_FLAT = rf'[^;{{}}"]++|{_QUOTED}'
# In brackets, as in the bindings of a Hugin instance, = and ; are part of a head.
_HEAD = re.compile(r'[\s;]*+((?>\([^(){}"]*+\)|[^={};"])*+)(.?)', re.DOTALL)
_VALUE = re.compile(rf"((?>{_FLAT}|\{{(?>{_FLAT}|;)*+\}})*+)(?:;|(?=\}}))", re.DOTALL)
_ENTRY = re.compile(rf'{_QUOTED}|[^\s,()"]++|(?<=[(,])\s*+(?=,)', re.DOTALL)
_ESCAPE = re.compile(r"\\(\n[ \t]*|.)")


@dataclass
class Block:
    """A `head { ... }`, with its fields as unparsed text and the blocks inside it."""

    head: str
    position: Position
    fields: dict[str, str] = field(default_factory=dict)
    blocks: list["Block"] = field(default_factory=list)

    @property
    def words(self) -> list[str]:
        return re.findall(r"[^\s,()|]+", self.head)

    def entries(self, key: str) -> list[str]:
        """The entries of a list, however it is nested. A gap between commas is an empty one."""
        value = self.fields.get(key, "")
        if '"' not in value and not re.search(r"[(,]\s*,", value):
            return re.sub("[(),]", " ", value).split()
        return [_unquoted(entry.strip()) for entry in _ENTRY.findall(value)]

    def text(self, key: str) -> str:
        return " ".join(self.entries(key))


def _unquoted(entry: str) -> str:
    if not entry.startswith('"'):
        return entry
    return plain(
        _ESCAPE.sub(lambda m: {"\n": "", "n": " ", "t": " "}.get(m[1][0], m[1]), entry[1:-1])
    )


def _runs_on(key: str, value: str, expressions: str) -> bool:
    """Whether a value has lost its semicolon, and has taken in the fields or blocks after it."""
    if "=" not in value and "{" not in value:
        return False
    bare = re.sub(f"(?s){_QUOTED}", "", value).strip()
    if re.fullmatch(r"\w++\s*+\{[^{}]*+\}", bare):  # a font in Netica
        return False
    return "{" in bare or ("=" in bare and key != expressions)


def parse_braces(text: str, file: str, comment: str, expressions: str = "") -> Block:
    """The blocks of a file. `comment` is the pattern of one; the field `expressions` may hold =."""
    text = re.sub(f"(?s)({_QUOTED})|{comment}", lambda m: m[1] or blanked(m), text)
    at = Lines(text).position
    open_blocks, offset = [Block("", (1, 1))], 0
    while head := _HEAD.match(text, offset):
        words, mark, offset, here = head[1].strip(), head[2], head.end(), at(head.start(1))
        if mark == "{" and len(open_blocks) <= limits.NESTING:
            open_blocks[-1].blocks.append(block := Block(words, here))
            open_blocks.append(block)
        elif mark == "=" and (value := _VALUE.match(text, offset)):
            if _runs_on(words, value[1], expressions):
                message = f"the value of {quoted(words)} runs into what follows it"
                raise fault(file, f"{message}\nEnd it with a semicolon.", *here)
            open_blocks[-1].fields[words], offset = value[1].strip(), value.end()
        elif mark == "}" and not words and len(open_blocks) > 1:
            open_blocks.pop()
        elif not (mark or words) and len(open_blocks) == 1:
            break
        else:
            wrong = (
                "the file ends inside a block"
                if not mark
                else "this is neither a field nor a block"
            )
            raise fault(file, f"{wrong}\nCheck its braces, quotes and semicolons.", *here)
    return open_blocks[0]
