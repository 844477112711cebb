"""The Bayesian Interchange Format, as JavaBayes, bnlearn, pgmpy and pyAgrum write it.

A `table` line runs through the node's own states slowest, unlike BIFXML.
"""

import re

import numpy as np

from deun_cli.files.foreign.convert import convert
from deun_cli.files.foreign.diagram import Diagram, Imported, Variable, finding_in, plain
from deun_cli.files.text import Lines, blanked
from deun_cli.phrases import counted, listing, quoted, suggest

_QUOTED = r'"[^"\n]*+"'
_IGNORED = re.compile(
    rf'({_QUOTED})|//[^\n]*+|/\*.*?(?:\*/|\Z)|\bproperty\s++(?>{_QUOTED}|[^;"{{}}])*+;?',
    re.DOTALL,
)
_INSIDE = rf'(?>[^{{}}"]++|{_QUOTED})'
_BLOCK = re.compile(
    rf"(network|variable|probability)\b({_INSIDE}*+)\{{((?>{_INSIDE}|\{{{_INSIDE}*+\}})*+)\}}\s*+;?\s*+"
)
_TYPE = re.compile(r"\s*type\s++discrete\s*+\[\s*+(\d{1,9})\s*+\]\s*+\{(.*)\}\s*+;?\s*", re.DOTALL)
_STATEMENT = re.compile(rf'\s*+((?>[^;"]++|{_QUOTED})++)')
_OBSERVED = re.compile(r'\bproperty\s++"?observed\b([^;]*+)')
_WORD = re.compile(r'"([^"]*)"|([^\s,|"]+)')


def read_bif(text: str, file: str) -> Imported:
    return _Parser(text, file).read()


def _blank(match: re.Match[str]) -> str:
    """Spaces in place of a comment or a property. Quoted text stays."""
    if match[0].startswith("property") and not match[0].endswith(";"):
        return match[0]  # a node or a state of that name
    return match[1] or blanked(match)


def _names(text: str, count: int | None = None) -> list[str]:
    """Parted by commas or spaces; by commas alone if only that gives the right count."""
    names = [plain(inside or bare) for inside, bare in _WORD.findall(text)]
    return names if count in (None, len(names)) or '"' in text else [*map(plain, text.split(","))]


class _Parser:
    def __init__(self, text: str, file: str) -> None:
        self.written = text
        self.text = _IGNORED.sub(_blank, text)
        self.at = Lines(text).position
        self.diagram = Diagram(file)

    def read(self) -> Imported:
        blocks, offset = [], len(self.text) - len(self.text.lstrip())
        while offset < len(self.text):
            if not (block := _BLOCK.match(self.text, offset)):
                message = "expected a whole `network`, `variable` or `probability` block here"
                self.diagram.fail(self.at(offset), f"{message}\nCheck its braces and quotes.")
                self.diagram.raise_errors()
            assert block
            blocks.append(block)
            offset = block.end()
        for block in blocks:
            if block[1] == "network" and (name := " ".join(_names(block[2]))) != "unknown":
                self.diagram.name = name
            elif block[1] == "variable":
                self.variable(block)
        self.diagram.raise_errors()
        for block in blocks:
            if block[1] == "probability":
                self.probability(block)
        return convert(self.diagram, "BIF")

    def variable(self, block: re.Match[str]) -> None:
        name, position = " ".join(_names(block[2])), self.at(block.start())
        if not (kind := _TYPE.fullmatch(block[3])):
            message = (
                f"{quoted(name)} is not of `type discrete [n] {{states}}`, the only kind supported"
            )
            self.diagram.fail(position, message)
        elif len(states := _names(kind[2], int(kind[1]))) != int(kind[1]):
            self.diagram.fail(
                position, f"{quoted(name)} declares {kind[1]} states and lists {len(states)}"
            )
        else:
            self.diagram.add(Variable("chance", name, position, states))
            if observed := _OBSERVED.search(self.written, block.start(), block.end()):
                self.diagram.findings[name] = finding_in(observed[1], states)

    def probability(self, block: re.Match[str]) -> None:
        diagram, position = self.diagram, self.at(block.start())
        header = block[2].strip().removeprefix("(").removesuffix(")")
        spaced = [plain(name) for name in re.split("[|,]", header)]
        name, *parents = (
            spaced if all(n in diagram.variables for n in spaced) else _names(header) or [""]
        )
        if not (variable := diagram.find(name, position)):
            return
        if variable.table is not None:
            diagram.fail(position, f"{quoted(name)} has two probability blocks\nKeep one.")
            return
        variable.parents, variable.position = parents, position
        if (shape := diagram.shape(variable)) is None:
            return
        faults = len(diagram.errors)
        table, rows = np.full(shape, np.nan), dict[tuple[int, ...], list[str]]()
        indices = [
            {state: i for i, state in enumerate(diagram.variables[p].states)} for p in parents
        ]
        default = None
        for statement in _STATEMENT.finditer(self.text, block.start(3), block.end(3)):
            key, closed, numbers = statement[1].rpartition(")")
            words = numbers.replace(",", " ").split()
            if closed and key.startswith("("):
                self.row(variable, key[1:], words, indices, rows, statement.start(1))
            elif words[:1] == ["table"] and not closed and np.isnan(table.flat[0]):
                whole = diagram.numbers(
                    words[1:], [shape[-1], *shape[:-1]], name, self.at(statement.start(1))
                )
                table = table if whole is None else np.moveaxis(whole, 0, -1)
            elif words[:1] == ["default"] and not closed and default is None:
                default = diagram.numbers(words[1:], shape[-1:], name, self.at(statement.start(1)))
            else:
                message = "expected `(states) numbers;`, or one `table` or `default` line"
                diagram.fail(self.at(statement.start(1)), message)
        words = [word for row in rows.values() for word in row]
        if (
            rows
            and (listed := diagram.numbers(words, [len(rows), shape[-1]], name, position))
            is not None
        ):
            table[tuple(np.array(list(rows), dtype=int).T)] = listed
        gaps = np.isnan(table[..., 0])
        if default is not None:
            table[gaps] = default
        elif gaps.any() and len(diagram.errors) == faults:
            cell = np.unravel_index(gaps.argmax(), gaps.shape)
            shown = listing(
                f"{p} is {list(states)[i]}"
                for p, states, i in zip(parents, indices, cell, strict=True)
            )
            row = f"row for when {shown}" if shown else "row"
            diagram.fail(position, f"{quoted(name)} has no {row}\nAdd one, or a `default` line.")
        variable.table = table

    def row(
        self,
        variable: Variable,
        key: str,
        words: list[str],
        indices: list[dict[str, int]],
        rows: dict[tuple[int, ...], list[str]],
        offset: int,
    ) -> None:
        states = key.split(", ")
        if len(states) != len(indices) or not all(map(dict.__contains__, indices, states)):
            states = _names(key, len(indices))
        cell = tuple([index.get(state, -1) for index, state in zip(indices, states, strict=False)])
        if len(states) != len(indices):
            fault = (
                f"this row needs one state for each parent of {quoted(variable.name)}, which has "
                f"{len(indices)}"
            )
        elif -1 in cell:
            i = cell.index(-1)
            fault = (
                f"{quoted(states[i])} is not a state of {quoted(variable.parents[i])}\n"
                f"{suggest(states[i], indices[i])}"
            )
        elif cell in rows:
            fault = f"{quoted(variable.name)} has this row twice\nKeep one."
        elif len(words) != len(variable.states):
            fault = (
                f"{quoted(variable.name)} has {len(variable.states)} states, but this row has "
                f"{counted(len(words), 'number')}"
            )
        else:
            rows[cell] = words
            return
        self.diagram.fail(self.at(offset), fault)
