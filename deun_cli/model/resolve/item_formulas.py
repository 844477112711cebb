"""Writes the items out in a formula's syntax.

A block's name becomes one item's. The other results are new kinds of `Syntax`:

| Kind | Is | Has |
|---|---|---|
| `sum` | A sum over items | Each item's term in `parts` |
| `cell` | A cell of a column | A `Cell` as `data`, and in `parts` whatever chooses its item |
| `chosen` | The chosen item's name | A `Chosen` as `data`; in `parts` the chooser, then each name |
| `fault` | What has no meaning | The error as `data`, to be raised if it is worked out |
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from deun_cli.model.dataset import ItemColumn
from deun_cli.model.formulas.syntax import BadCell, BadFormula, Syntax
from deun_cli.model.items import Block, Blocks, Cell, Chosen, place_of
from deun_cli.model.spec.classes import Generated, ModelFile
from deun_cli.phrases import listing, quoted, suggest

Member = str | ItemColumn
_OVER_PERIODS = ("npv", "last")


class Chooser(NamedTuple):
    """A decision or a node whose options or states are items. It may stand in another `block`."""

    name: str
    block: str | None


def choosers(spec: ModelFile) -> dict[str, list[Chooser]]:
    """For each block, the decisions and nodes that choose among its items."""
    by_block: dict[str, dict[Chooser, None]] = {}
    for block, part in [(None, spec), (None, spec.periods), *spec.items.items()]:
        labels = {name: x.options for name, x in part.decisions.items()} if part else {}
        labels |= {name: x.states for name, x in part.nodes.items()} if part else {}
        for name, listed in labels.items():
            if isinstance(listed, Generated) and isinstance(listed.source, str) and "[" not in name:
                by_block.setdefault(listed.source, {})[Chooser(name, block)] = None
    return {block: list(each) for block, each in by_block.items()}


@dataclass(frozen=True)
class _Where:
    """Where a part of a formula stands: at the `rows` of some blocks, the innermost last.

    `owner` is the name being defined, if it is to mean a column here, and `home` its block.
    """

    rows: Mapping[str, int]
    owner: str
    home: str | None
    in_period: bool

    def at(self, block: Block, row: int) -> "_Where":
        rows = {name: x for name, x in self.rows.items() if name != block.name}
        return _Where(rows | {block.name: row}, self.owner, self.home, self.in_period)


class ItemWriter:
    """Rewrites a formula's syntax for the item at which it stands.

    `outside` gives the name that a word has apart from the items, if any.
    """

    def __init__(
        self,
        spec: ModelFile,
        blocks: Blocks,
        outside: Callable[[str], str | None],
        repeated: set[str],
    ) -> None:
        self.blocks, self.outside, self.repeated = blocks, outside, repeated
        self.choosers, self.has_periods = choosers(spec), spec.periods is not None
        self.tables = {name.replace(" ", "_") for name in spec.tables} | spec.tables.keys()
        self._sums: dict[tuple[object, ...], Syntax] = {}

    def __call__(self, text: str, syntax: Syntax) -> Syntax:
        item, owner, repeats, is_state = place_of(text)
        rows = {item.block: item.row} if item else {}
        where = _Where(rows, owner, item and item.block, repeats)
        written = self._written(syntax, where)
        if not is_state:
            return written
        node = self._written(syntax, replace(where, owner=""))
        return syntax._replace(kind="chain", parts=(node, written), signs=("==",), data="states")

    def is_member(self, word: str) -> bool:
        return bool(self._owners(word, _Where({}, "", None, False)))

    def _written(self, syntax: Syntax, where: _Where) -> Syntax:
        if syntax.kind == "name":
            return self._name(syntax, where)
        if syntax.kind == "index" and (indexed := self._indexed(syntax, where)):
            return indexed
        if syntax.kind == "call" and syntax.word not in self.tables:
            word = syntax.word.lower()
            if word == "sum" and len(syntax.parts) == 1 and (summed := self._sum(syntax, where)):
                return summed
            if word == "sum" and syntax.parts[1:] and not self.has_periods:
                advice = 'For a sum over some items, write a condition: sum(x * (kind == "wind")).'
                return _fault(syntax, "a sum() over items takes one formula", advice)
            if word in ("sum", *_OVER_PERIODS):
                where = replace(where, in_period=True)
            elif word == "previous":
                where = replace(where, owner="")
        if not syntax.parts:
            return syntax
        return syntax._replace(parts=tuple([self._written(part, where) for part in syntax.parts]))

    # Names

    def _member(self, block: Block, word: str, where: _Where) -> Member | None:
        repeated_name = block.own(word)
        if repeated_name and not (repeated_name == where.owner and block.name == where.home):
            return repeated_name
        return block.column(word) or repeated_name

    def _owners(self, word: str, where: _Where) -> dict[str, Member]:
        """The blocks that have a word as a member, each with that."""
        name = self.outside(word)
        name = None if name == where.owner and where.home is None else name
        if name in self.repeated:
            return {}
        members = ((x, self._member(x, word, where)) for x in self.blocks.values())
        owners = {block.name: member for block, member in members if member}
        head, _, rest = word.partition(".")
        if not (owners or name) and rest and head in self.blocks:
            member = self._member(self.blocks[head], rest, where)
            return {head: member} if member else {}
        return owners

    def _name(self, syntax: Syntax, where: _Where) -> Syntax:
        owners = self._owners(syntax.word, where)
        name = self.outside(syntax.word)
        is_outside = name and (name != where.owner or where.home)
        for block in (block for block in reversed([*where.rows]) if block in owners):
            member = owners[block]
            is_exact = self.blocks[block].column(syntax.word, any_case=False)
            if is_outside and not (isinstance(member, str) or is_exact):
                return _fault(syntax, *_column_or_outside(syntax.word, member.title))
            return _of_item(syntax, self.blocks[block], member, where.rows[block])
        if not owners or is_outside:
            return syntax
        ways = [
            (self.blocks[block], chooser)
            for block in owners
            for chooser in self.choosers.get(block, ())
            if chooser.block is None or chooser.block in where.rows
        ]
        if len(ways) == 1:
            ((block_of, chooser),) = ways
            index = syntax._replace(word=chooser.name)
            if chooser.block:
                home = self.blocks[chooser.block]
                index = _of_item(index, home, chooser.name, where.rows[home.name])
            return _chosen(syntax, block_of, owners[block_of.name], index)
        return _fault(syntax, *self._which_item(syntax.word, [*owners], [x.name for _, x in ways]))

    def _which_item(self, word: str, blocks: list[str], deciders: list[str]) -> tuple[str, str]:
        spelt = word.replace(" ", "_")
        if deciders:
            message = f"{quoted(word)} could refer to the item chosen by {listing(deciders, 'or')}"
            return message, f"Say which, as in {spelt}[{deciders[0].replace(' ', '_')}]."
        first = self.blocks[blocks[0]].rows.names[0]
        return (
            f"{quoted(word)} has a value for each {listing(blocks)}",
            (
                f"To add them up, use it inside sum(). For one {blocks[0]}, write "
                f'{spelt}["{first}"]. To choose among them, add a decision with `options: '
                f"{blocks[0]}`."
            ),
        )

    def _indexed(self, syntax: Syntax, where: _Where) -> Syntax | None:
        """Writes out fund["road"] or cost[pick]. None if the word is no member of a block."""
        timed = self.outside(syntax.word) in self.repeated
        owners = {} if timed else self._owners(syntax.word, where)
        if not owners or len(syntax.parts) != 1:
            return None
        index = self._written(syntax.parts[0], where)
        if label := self._unquoted_item(syntax.parts[0], owners):
            index = Syntax("text", index.start, index.end, label)
        source = index.data if index.kind == "cell" and not index.parts else None
        is_word = index.kind == "name" and not self.outside(index.word)
        if not (source or is_word or index.kind in ("text", "number")):
            last = self.blocks.written_name([*index.walk()][-1].word)
            chosen = [x for x in owners if any(c.name == last for c in self.choosers.get(x, ()))]
            if len(blocks := chosen or [*owners]) > 1:
                return _fault(syntax, *_which_block(syntax.word, blocks))
            return _chosen(syntax, self.blocks[blocks[0]], owners[blocks[0]], index)
        label = source.column.texts[source.row] if source else index.word
        rows = {x: row for x in owners if (row := self.blocks[x].row(label)) is not None}
        if len(rows) == 1:
            ((block, row),) = rows.items()
            return _of_item(syntax, self.blocks[block], owners[block], row)
        if rows:
            return _fault(syntax, *_which_block(syntax.word, [*rows]))
        message = f"there is no {listing(owners, 'or')} {quoted(label)}"
        advice = suggest(label, (name for x in owners for name in self.blocks[x].rows.names))
        if not source:
            return _fault(index, message, advice)
        if not label:
            title = source.column.title
            message = f"{quoted(title)} has no value here"
            advice = f'Fill it in, or allow for that: if({title.replace(" ", "_")} == "", 1, ...).'
        message = f"{message}\n{advice}"
        error = BadCell(index.start, source.column.error(source.row, message))
        return Syntax("fault", index.start, index.end, data=error)

    def _unquoted_item(self, index: Syntax, blocks: Iterable[str]) -> str | None:
        """The name of an item, such as P-03, that looks like a subtraction."""
        if index.kind != "chain" or {*index.signs} != {"-"} or self.outside(index.parts[0].word):
            return None
        label = "-".join(part.word for part in index.parts)
        return label if any(self.blocks[x].row(label) is not None for x in blocks) else None

    # Sums

    def _sum(self, syntax: Syntax, where: _Where) -> Syntax | None:
        """Writes out a sum() over items. None if it is over the periods."""
        (term,) = syntax.parts
        free = [*self._free_names(term)]
        owners = [self._owners(name.word, where).keys() for name, _ in free]
        blocks = [x for x in self.blocks if any(x in owning for owning in owners)]

        def has_meaning(where: _Where) -> bool:
            return all(self._name(name, where).kind != "fault" for name, _ in free)

        if not blocks:
            return None
        if not where.in_period and any(is_timed for _, is_timed in free):
            if has_meaning(where):
                return None
            message = f"this sum() would run over both the periods and each {listing(blocks)}"
            advice = "Write a sum() for each, one inside the other: sum(sum(...))."
            return _fault(syntax, message, advice)
        fitting = [
            x for x in blocks if len(blocks) == 1 or has_meaning(where.at(self.blocks[x], 0))
        ]
        if len(fitting) != 1:
            message = f"this sum() could run over each {listing(fitting or blocks, 'or each')}"
            advice = (
                f"Say which by putting its name before a column, as in {fitting[0]}.COLUMN."
                if fitting
                else (
                    "A sum() runs over one kind of item. Add two sums, or put one inside the other."
                )
            )
            return _fault(syntax, message, advice)
        block = self.blocks[fitting[0]]
        # One that stands in its own block is the same for every item, and is written out once.
        key = (syntax, *where.at(block, 0).rows.items(), where.owner, where.home, where.in_period)
        if key not in self._sums:
            rows = range(len(block.rows.names))
            terms = tuple([self._written(term, where.at(block, row)) for row in rows])
            self._sums[key] = Syntax("sum", syntax.start, syntax.end, parts=terms)
        return self._sums[key]

    def _free_names(self, syntax: Syntax, bound: bool = False) -> Iterator[tuple[Syntax, bool]]:
        """The names that no inner sum() runs over, each with whether it needs a period."""
        word = syntax.word.lower() if syntax.word not in self.tables else ""
        if syntax.kind == "name":
            name = self.outside(syntax.word)
            is_timed = name in self.repeated or (name == "period" and self.has_periods)
            yield syntax, is_timed and not bound
        elif not (syntax.kind == "call" and word == "sum"):
            bound = bound or (syntax.kind == "call" and word in _OVER_PERIODS)
            for part in syntax.parts:
                yield from self._free_names(part, bound)


def _of_item(syntax: Syntax, block: Block, member: Member, row: int) -> Syntax:
    if isinstance(member, str):
        return Syntax("name", syntax.start, syntax.end, block.instance(member, row))
    return Syntax("cell", syntax.start, syntax.end, member.title, data=Cell(block, member, row))


def _chosen(syntax: Syntax, block: Block, member: Member, index: Syntax) -> Syntax:
    if not isinstance(member, str):
        cell = Cell(block, member, None)
        return Syntax("cell", syntax.start, syntax.end, member.title, (index,), data=cell)
    each = (_of_item(syntax, block, member, row) for row in range(len(block.rows.names)))
    return Syntax("chosen", syntax.start, syntax.end, member, (index, *each), data=Chosen(block))


def _column_or_outside(word: str, title: str) -> tuple[str, str]:
    message = (
        f"{quoted(word)} could be the column {quoted(title)}, or the name that is defined outside "
        "`items`"
    )
    return message, f"Write {title.replace(' ', '_')} for the column, or rename the other."


def _which_block(word: str, blocks: list[str]) -> tuple[str, str]:
    message = f"{quoted(word)} could belong to a {listing(blocks, 'or a')}"
    return message, f"Say which, as in {blocks[0]}.{word.replace(' ', '_')}."


def _fault(syntax: Syntax, message: str, advice: str) -> Syntax:
    return Syntax("fault", syntax.start, syntax.end, data=BadFormula(syntax.start, message, advice))
