"""A block of items: its rows, and what a word means for one of them."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from deun_cli.model.dataset import ItemColumn, ItemRows, label_key
from deun_cli.model.problems import Path
from deun_cli.model.spec.classes import SECTIONS, Items, ModelFile
from deun_cli.phrases import folded


class Item(NamedTuple):
    block: str
    row: int


class Placed(str):
    """The text of a formula whose meaning depends on where it stands.

    It is for one `item`, or `repeats` over the periods. In it the name of its `owner` means the
    column of that name, if there is one. With `is_state`, it is true where the owner is in the
    state that the column has.
    """

    item: Item | None = None
    owner = ""
    repeats = False
    is_state = False

    @classmethod
    def of(
        cls, text: str, item: Item | None, owner: str, repeats: bool, is_state: bool = False
    ) -> Self:
        placed = cls(text)
        placed.item, placed.owner, placed.repeats, placed.is_state = item, owner, repeats, is_state
        return placed

    def __str__(self) -> str:
        return self


def place_of(text: str) -> tuple[Item | None, str, bool, bool]:
    """What, beside its letters, tells a formula from others."""
    placed = text if isinstance(text, Placed) else Placed
    return placed.item, placed.owner, placed.repeats, placed.is_state


@dataclass(frozen=True)
class Block:
    """A *member* is a column, or the name of one of the block's parameters, decisions and nodes."""

    name: str
    written: Items
    rows: ItemRows

    @cached_property
    def names(self) -> dict[str, str]:
        """The names that the block repeats, each with its section."""
        return {name: section for section in SECTIONS for name in getattr(self.written, section)}

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {name.replace(" ", "_"): name for name in self.names} | {x: x for x in self.names}

    @cached_property
    def _titles(self) -> dict[str, ItemColumn]:
        columns = self.rows.columns
        joined = {title.replace(" ", "_"): column for title, column in columns.items()}
        return {self.name: columns[self.rows.by]} | joined | columns

    @cached_property
    def _folded_titles(self) -> dict[str, list[ItemColumn]]:
        alike: dict[str, list[ItemColumn]] = {}
        for title, column in self.rows.columns.items():
            alike.setdefault(folded(title), []).append(column)
        return alike

    def own(self, word: str) -> str | None:
        """The name that a word spells, or a part of one, such as mix.high."""
        head, dot, part = word.partition(".")
        whole = self._spellings.get(head)
        is_part = whole and dot and whole in self.written.parameters
        return self._spellings.get(word) or (f"{whole}.{part}" if is_part else None)

    def column(self, word: str, any_case: bool = True) -> ItemColumn | None:
        """The block's own name stands for the column of the items' names."""
        if word in self._titles or not any_case:
            return self._titles.get(word)
        alike = self._folded_titles.get(folded(word), [])
        return alike[0] if len(alike) == 1 else None

    def row(self, label: str) -> int | None:
        """The row of the item that a label names, in any case."""
        exact = self.rows.places.get(label)
        return self.rows.loose_places.get(label_key(label)) if exact is None else exact

    def instance(self, name: str, row: int) -> str:
        """What one item's parameter, decision, node or cell is called, as in fund[road]."""
        label = self.rows.names[row]
        head, dot, part = name.partition(".")
        is_part = name not in self.names and head in self.written.parameters
        return f"{head}[{label}]{dot}{part}" if is_part else f"{name}[{label}]"

    def instances(self, name: str) -> list[str]:
        return [self.instance(name, row) for row in range(len(self.rows.names))]


class Cell(NamedTuple):
    """One cell of a block's column or, without a `row`, that of whichever item is chosen."""

    block: Block
    column: ItemColumn
    row: int | None

    @property
    def path(self) -> Path:
        """The path of the column, and then the row if it has one."""
        row = () if self.row is None else (self.row,)
        return ("items", self.block.name, "columns", self.column.title, *row)


class Chosen(NamedTuple):
    """Whichever item of a block is chosen."""

    block: Block


def item_of_cell(path: Path) -> Item | None:
    """The item whose cell has this path. None for any other path."""
    return Item(str(path[1]), int(path[4])) if path[:3:2] == ("items", "columns") else None


class Origin(NamedTuple):
    """The block, the written name and the row behind a name such as fund[road]."""

    block: Block
    name: str
    row: int


class Blocks(dict[str, Block]):
    """The blocks of a model, by name."""

    @classmethod
    def of(cls, spec: ModelFile) -> Self:
        return cls({name: Block(name, x, spec.data.items[name]) for name, x in spec.items.items()})

    def _rows_named(self, name: str) -> Iterator[Origin]:
        word, _, label = name.partition("[")
        for block in self.values() if label.endswith("]") else ():
            if (row := block.rows.places.get(label[:-1])) is not None:
                yield Origin(block, word, row)

    def origin(self, name: str) -> Origin | None:
        return next((x for x in self._rows_named(name) if x.name in x.block.names), None)

    def item(self, name: str) -> Item | None:
        """The one that a name such as fund[road] or mix[road].high belongs to."""
        origin = self.origin(name) or self.origin(name.rpartition(".")[0])
        return Item(origin.block.name, origin.row) if origin else None

    def written_name(self, name: str) -> str:
        """fund for fund[road]. Any other name is itself."""
        origin = self.origin(name)
        return origin.name if origin else name

    def is_copy(self, name: str) -> bool:
        """Whether a name is an item's, but not the first item's."""
        origin = self.origin(name)
        return bool(origin and origin.row)

    def first_copy(self, name: str) -> str:
        """The first item's name for any item's. Any other name is itself."""
        origin = self.origin(name)
        return origin.block.instance(origin.name, 0) if origin else name

    def instances(self, word: str) -> list[str]:
        """Every item's name for one that is written in a block."""
        return [x for b in self.values() if word in b.names for x in b.instances(word)]

    def cell(self, name: str) -> Cell | None:
        """The one that a name such as cost[road] is."""
        cells = ((block, block.column(word), row) for block, word, row in self._rows_named(name))
        return next((Cell(block, column, row) for block, column, row in cells if column), None)

    def set_cells(self, settings: Mapping[str, float], others: Container[str]) -> dict[Path, float]:
        """The cells among some settings, by path. A name among `others` is no cell's."""
        cells = ((self.cell(name), x) for name, x in settings.items() if name not in others)
        return {cell.path: x for cell, x in cells if cell}

    def spelling(self, name: str) -> str:
        """A cell's name with the title as the file has it. Any other name is itself."""
        cell = None if self.origin(name) else self.cell(name)
        return cell.block.instance(cell.column.title, cell.row or 0) if cell else name

    def shared(self, path: Path) -> Path:
        """A number that is written once in a block has one path: that of the first item's."""
        origin = self.origin(path[1]) if self and path[1:] and isinstance(path[1], str) else None
        return (path[0], origin.block.instance(origin.name, 0), *path[2:]) if origin else path
