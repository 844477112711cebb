"""The names that formulas can use, and which of them a formula does."""

import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

from deun_cli.model.factor import Asked, template
from deun_cli.model.formulas.syntax import BadFormula, Syntax, parse
from deun_cli.model.items import Blocks, place_of
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.item_formulas import ItemWriter
from deun_cli.model.spec.classes import ModelFile, OpenWeights
from deun_cli.phrases import folded

_PREVIOUS = re.compile(r"previous\s*\(\s*`?(.*?)`?\s*\)", re.IGNORECASE)


class Mention(NamedTuple):
    """A name that a formula uses.

    `kind` is parameter, node, table, period or cell. A decision counts as a node.
    """

    kind: str
    name: str
    lagged: bool = False


def entries_of(row: Any) -> dict[str, Any]:
    """The keys that are written in a part of the spec, with their values."""
    every = vars(row) | (row.model_extra or {})
    return {key: value for key, value in every.items() if value is not None}


def written_in(value: Any, path: Path) -> Iterator[tuple[Path, str]]:
    """Every text that stands for a number in a part of the spec."""
    if isinstance(value, str):
        if value != "rest" or not {"p", "start"} & {*path[-2:]}:
            yield path, value
    elif isinstance(value, list):
        for i, item in enumerate(value):
            yield from written_in(item, (*path, i))
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from written_in(item, (*path, key))
    elif hasattr(value, "model_fields_set"):
        for key, item in entries_of(value).items():
            if key not in ("when", "description", "unit", "between"):
                yield from written_in(item, (*path, key))


class Scope:
    """Looks up a model's names, and parses its formulas."""

    def __init__(self, spec: ModelFile) -> None:
        self.spec = spec
        periods = spec.periods
        self.repeated = {*periods.nodes, *periods.decisions} if periods else set()
        # Each parameter that can be named, with the one that defines it.
        self.owners: dict[str, str] = {}
        for name in spec.parameters:
            self.owners |= dict.fromkeys(self.parts(name) or [name], name)
        self._asked = {name for name in spec.nodes if isinstance(name, Asked)}  # no formula's
        self._joined: dict[str, Mention] | None = None
        self._folded: dict[str, Mention] = {}
        self._mentions: dict[Hashable, tuple[Mention, ...]] = {}
        self._written_out: dict[Hashable, Syntax] = {}
        self.blocks = Blocks.of(spec)
        self.items = (
            ItemWriter(spec, self.blocks, self._outside, self.repeated) if spec.items else None
        )

    def _outside(self, word: str) -> str | None:
        mention = self.find(word)
        return mention and mention.name

    def parts(self, name: str) -> list[str]:
        """The names that draws, a multinormal, a dirichlet or open weights give."""
        if (written := self.spec.parameters.get(name)) is None:
            return []
        if isinstance(written, OpenWeights):
            return [f"{name}.{key}" for key in written.names()]
        draws = self.spec.data.draws.get(name)
        keys = written.multinormal.mean if written.multinormal else written.dirichlet or ()
        return [f"{name}.{key}" for key in (draws.columns if draws else keys)]

    def indexed(self, syntax: Syntax) -> Syntax:
        """`post.theta[1]` is the column that the draws call theta[1] or theta.1."""
        if syntax.kind == "index" and syntax.parts:
            word = ".".join([syntax.word, *(part.word for part in syntax.parts)])
            if syntax.parts[1:] or (word in self.owners and syntax.parts[0].kind == "number"):
                return Syntax("name", syntax.start, syntax.end, word)
        return syntax

    def exact(self, word: str) -> Mention | None:
        if word in self.owners:
            return Mention("parameter", word)
        is_node = word in self.spec.nodes and word not in self._asked
        return Mention("node", word) if is_node or word in self.spec.decisions else None

    def names(self) -> list[str]:
        return [*self.owners, *self.spec.decisions, *self.spec.nodes]

    def find(self, word: str) -> Mention | None:
        if mention := self.exact(word):
            return mention
        if self._joined is None:
            spaced = (name for name in reversed(self.names()) if " " in name)
            self._joined = {n.replace(" ", "_"): m for n in spaced if (m := self.exact(n))}
            # A column's title may be in any case, as in other data.
            draws = tuple(f"{name}." for name in self.spec.data.draws)
            columns = (name for name in self.owners if name.startswith(draws))
            self._folded = {folded(name): Mention("parameter", name) for name in columns}
        builtin = Mention("period", "period") if word.lower() == "period" else None
        column = self._folded.get(folded(word)) if self._folded and "." in word else None
        return self._joined.get(word) or column or builtin

    def knows(self, text: str) -> bool:
        """Whether a text has some name of the model in it, or is a column of its items."""
        return bool(self.mentions(text) or (self.items and self.items.is_member(text)))

    def table(self, word: str) -> str | None:
        tables = self.spec.tables
        return (
            word
            if word in tables
            else next((n for n in tables if n.replace(" ", "_") == word), None)
        )

    def syntax(self, text: str) -> Syntax:
        """Text that is exactly a name is that name, whatever it looks like."""
        if parse_number(text) is not None:
            return Syntax("number", 0, len(text), text)
        name = text.strip()
        is_name = self.exact(name) or (self.items and self.items.is_member(name))
        syntax = Syntax("name", 0, len(text), name) if is_name else parse(text)
        if self.items is None:
            return syntax
        if (key := (text, place_of(text))) not in self._written_out:
            self._written_out[key] = self.items(text, syntax)
        return self._written_out[key]

    def mentions(self, text: object) -> tuple[Mention, ...]:
        """The names that a text uses. There are none if it is no formula: reading it says why."""
        if not isinstance(text, str) or text.replace(".", "", 1).isdigit():
            return ()
        if (key := (text, place_of(text))) not in self._mentions:
            try:
                self._mentions[key] = tuple(dict.fromkeys(self._walk(self.syntax(text), False)))
            except BadFormula:
                self._mentions[key] = ()
        return self._mentions[key]

    def _walk(self, syntax: Syntax, lagged: bool) -> Iterator[Mention]:
        if syntax.kind == "sum":  # every item of its block may have the same one
            if (key := (id(syntax), lagged)) not in self._mentions:
                each = (x for part in syntax.parts for x in self._walk(part, lagged))
                self._mentions[key] = tuple(dict.fromkeys(each))
            yield from self._mentions[key]
            return
        syntax = self.indexed(syntax)
        table = self.table(syntax.word) if syntax.kind == "call" else None
        if table:
            yield Mention("table", table)
        elif syntax.kind == "cell":
            yield Mention("cell", syntax.word)
        elif syntax.kind in ("name", "index") and (mention := self.find(syntax.word)):
            earlier = (lagged or syntax.kind == "index") and mention.name in self.repeated
            yield mention._replace(lagged=earlier)
        lagged = lagged or (
            syntax.kind == "call" and not table and syntax.word.lower() == "previous"
        )
        for part in syntax.parts:
            yield from self._walk(part, lagged)

    def condition(self, key: str) -> tuple[str, int | None, bool]:
        """For a key in `when` or `observes`: the node, its period, and if it is previous()."""
        if self.repeated and key not in self.spec.nodes and key not in self.spec.decisions:
            earlier = _PREVIOUS.fullmatch(key)
            word, period = (earlier[1], None) if earlier else template(key)
            if (mention := self.find(word)) and mention.name in self.repeated:
                return mention.name, period, bool(earlier)
        return key, None, False
