"""Writes a model's items out: a parameter, a decision or a node for each name and row."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from deun_cli import limits
from deun_cli.model.items import Block, Blocks, Item, Placed
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Invalid, Problem
from deun_cli.model.resolve.item_formulas import choosers
from deun_cli.model.spec.classes import (
    SECTIONS,
    CategoricalRow,
    Decision,
    FormulaRow,
    Generated,
    ModelFile,
    Node,
    Spec,
)
from deun_cli.phrases import quoted

T = TypeVar("T")
_UNPLACED = (
    "description", "unit", "remembers", "outside", "states", "options", "range", "utility",
)  # fmt: skip
_BY_NAME = ("when", "coefficients", "under")  # mappings whose keys are nodes and decisions


@dataclass(frozen=True)
class Site:
    """Where a part of a model stands: in the definition of an `owner`, for an item, in periods."""

    owner: str = ""
    block: Block | None = None
    row: int = 0
    repeats: bool = False

    def text(self, text: str, is_state: bool = False) -> str:
        if text == "rest" or parse_number(text) is not None:
            return text
        item = Item(self.block.name, self.row) if self.block else None
        return Placed.of(text, item, self.owner, self.repeats, is_state)

    def name(self, word: str) -> str:
        """The item's own name for a word, if the block repeats it."""
        repeated = self.block and self.block.own(word)
        return self.block.instance(repeated, self.row) if self.block and repeated else word

    def placed(self, part: T) -> T:
        """A copy of a part of the spec, whose formulas and names are those of this site."""
        copy: Any = part
        if isinstance(part, str):
            copy = self.text(part)
        elif isinstance(part, list):
            copy = [*map(self.placed, part)]
        elif isinstance(part, dict):
            copy = {key: self.placed(inner) for key, inner in part.items()}
        elif isinstance(part, Spec):
            entries = vars(part) | (part.model_extra or {})
            written = (key for key in part.model_fields_set if entries[key] is not None)
            copy = part.model_copy(update={key: self._entry(key, entries[key]) for key in written})
        return copy  # type: ignore[no-any-return]

    def _entry(self, key: str, value: Any) -> Any:
        if isinstance(value, Generated) and not isinstance(value.source, str):
            return Generated(self.placed(value.source))
        if key in _UNPLACED:
            return value
        if key == "observes":
            return [*map(self.name, value)]
        if key in _BY_NAME:
            each: Callable[[Any], Any] = self.placed if key == "coefficients" else lambda x: x
            return {self.name(word): each(inner) for word, inner in value.items()}
        if key == "categorical":
            return [self._chances(row) for row in value]
        return self.placed(value)

    def _chances(self, row: CategoricalRow) -> CategoricalRow:
        """In one formula for all the states, the owner's name is the state, and not a column."""
        site = Site("", self.block, self.row, self.repeats) if isinstance(row.p, str) else self
        return site.placed(row)

    def taking_column(self, node: Node) -> Node:
        """A node that has no distribution, made the member that has its name."""
        if node.states is None:
            row = FormulaRow.model_construct(**{"is": self.text(self.owner)})  # type: ignore[arg-type]
            return node.model_copy(update={"formula": [row]})
        chances = CategoricalRow.model_construct(p=self.text(self.owner, is_state=True))
        return node.model_copy(update={"categorical": [chances]})


def with_items(spec: ModelFile) -> ModelFile:
    """With what the items repeat listed among the other parameters, decisions and nodes."""
    if not spec.items:
        return spec
    blocks = Blocks.of(spec)
    if problems := [x for block in blocks.values() for x in _problems(spec, block)]:
        raise Invalid(problems)
    outside = _Outside(spec, blocks)
    sections = {section: outside.entries(getattr(spec, section)) for section in SECTIONS}
    for block in blocks.values():
        for name, section in block.names.items():
            for copy_name, entry in _instances(block, name, getattr(block.written, section)[name]):
                if copy_name in sections[section]:
                    message = f"{quoted(copy_name)} is defined twice\nRename one."
                    raise Invalid([Problem(("items", block.name, section, name), message, True)])
                sections[section][copy_name] = outside.observing(copy_name, entry)
    periods = spec.periods and spec.periods.model_copy(
        update={
            "nodes": outside.entries(spec.periods.nodes, repeats=True),
            "decisions": outside.entries(spec.periods.decisions, repeats=True),
            "require": Site(repeats=True).placed(spec.periods.require),
        }
    )
    return spec.model_copy(update={**sections, "periods": periods})


def _instances(block: Block, name: str, entry: Any) -> Iterator[tuple[str, Any]]:
    is_column = isinstance(entry, Node) and not entry.named() and block.column(name)
    for row in range(len(block.rows.names)):
        site = Site(name, block, row)
        placed = site.placed(entry)
        yield block.instance(name, row), site.taking_column(placed) if is_column else placed


class _Outside:
    """Places what stands outside the blocks."""

    def __init__(self, spec: ModelFile, blocks: Blocks) -> None:
        self.blocks, self.choosers = blocks, choosers(spec)
        inner = [*spec.periods.nodes, *spec.periods.decisions] if spec.periods else []
        self.names = {*spec.nodes, *spec.decisions, *inner}

    def entries(self, entries: dict[str, Any], repeats: bool = False) -> dict[str, Any]:
        return {name: self._entry(name, entry, repeats) for name, entry in entries.items()}

    def _entry(self, name: str, entry: Any, repeats: bool) -> Any:
        site = Site(name, repeats=repeats)
        owners = [x for x in self.blocks.values() if x.own(name) or x.column(name)]
        entry = self.observing(name, site.placed(entry) if owners or repeats else entry)
        chosen = [x for x in owners if any(c.name != name for c in self.choosers.get(x.name, ()))]
        if not isinstance(entry, Node) or entry.named() or not chosen:
            return entry
        if entry.states is None and (inner := chosen[0].written.nodes.get(name)):
            entry = entry.model_copy(update={"states": inner.states})
        return site.taking_column(entry)

    def observing(self, name: str, entry: Any) -> Any:
        """A decision that observes a block's name observes every item's."""
        if not isinstance(entry, Decision):
            return entry
        seen = []
        for word in entry.observes:
            owners = [] if word in self.names else [x for x in self.blocks.values() if x.own(word)]
            for chooser in (c for x in owners for c in self.choosers.get(x.name, ())):
                if chooser.name != self.blocks.written_name(name):
                    raise Invalid([_unclear(name, word, chooser.name)])
            seen += self.blocks.instances(word) if owners else [word]
        return entry.model_copy(update={"observes": seen})


def _unclear(decision: str, word: str, chooser: str) -> Problem:
    message = (
        f"{quoted(decision)} could observe the {word} of every item, or only of the one that "
        f"{chooser} chooses\n"
        f"For the chosen item, add `{word}: {{}}` to the `nodes` outside `items`. Otherwise list "
        f'each item, as in "{word}[NAME]".'
    )
    return Problem(("decisions", decision, "observes"), message)


def _problems(spec: ModelFile, block: Block) -> Iterator[Problem]:
    """What a block cannot repeat."""
    path, written = ("items", block.name), block.written
    count = len(block.rows.names) * (len(block.names) + len(written.require or ()))
    if count > limits.REPEATED_NODES:
        message = (
            f"the items need {count:,} parameters, decisions, nodes and requirements in all, "
            f"which is past the limit of {limits.REPEATED_NODES:,}\n"
            "Repeat fewer names, or define them outside the block."
        )
        yield Problem(path, message, True)
    repeated = [*spec.periods.nodes, *spec.periods.decisions] if spec.periods else []
    for name, section in block.names.items():
        entry, fault = getattr(written, section)[name], ""
        if name in repeated or sum(name in getattr(written, x) for x in SECTIONS) > 1:
            fault = "is defined twice under `items` or `periods`\nRename one."
        elif "[" in name:
            fault = "repeats for each item, so it cannot have a bracket in its name\nRename it."
        elif getattr(entry, "utility", None) or getattr(entry, "range", None):
            fault = (
                "repeats for each item, so it cannot be an attribute\nGive the `range` and "
                "the `utility` to a node outside `items`: one whose formula is a sum(), or one of "
                "the same name if a decision chooses an item."
            )
        elif getattr(entry, "draws", None) or _has_file(getattr(entry, "multinormal", None)):
            fault = (
                "repeats for each item, so it cannot be read from a file\nMove it out of the block."
            )
        if fault:
            yield Problem((*path, section, name), f"{quoted(name)} {fault}", True)


def _has_file(multinormal: Any) -> bool:
    return bool(multinormal) and isinstance(multinormal.covariance, str)
