"""The worst and the best of each attribute, as the questions word them."""

from dataclasses import dataclass
from typing import Any

from deun_cli.model.factor import Factor
from deun_cli.model.hierarchy import attributes_under
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.parameters import reader_for
from deun_cli.model.resolve.rows import ENDS
from deun_cli.model.resolve.utilities import resolve_range
from deun_cli.model.utility_formulas import hierarchy_of
from deun_cli.phrases import listing


@dataclass(frozen=True)
class AttributeEnds:
    """With `by_values`, a categorical attribute with no range takes its ends from its utility."""

    model: Model
    by_values: bool

    def of(self, name: str) -> tuple[Any, Any]:
        """An attribute's worst and best value."""
        node = self.model.spec.nodes[name]
        if node.range is None:
            table = self.model.network.utilities.get(name)
            if self.by_values and isinstance(table, Factor) and table.axes == (name,):
                states = self.model.network.states[name]
                return states[table.values.argmin()], states[table.values.argmax()]
            return "its worst state", "its best state"
        if node.states:
            return node.range.worst, node.range.best
        return resolve_range(reader_for(self.model.spec, self.model.settings), name, node.range)

    def text(self, name: str, end: str) -> str:
        """An attribute's value at one end, or those of all the attributes under an objective."""
        if name not in self.model.spec.nodes:
            parts = attributes_under(hierarchy_of(self.model.network), name)
            return listing((f"{part} {self.text(part, end)}" for part in parts), most=6)
        value = self.of(name)[ENDS.index(end)]
        return value if isinstance(value, str) else f"{value:.12g} {self.model.unit(name)}".strip()

    def describe(self, name: str, end: str, verb: str = "at") -> str:
        """As in "pay at its best (160)". Saved answers have this in their keys, so it must stay."""
        return f"{name} {verb} its {end} ({self.text(name, end)})"

    def swing(self, name: str) -> str:
        """As in "pay, from 0 to 160"."""
        form = "{}" if name in self.model.spec.nodes else "({})"
        worst, best = (form.format(self.text(name, end)) for end in ENDS)
        return f"{name}, from {worst} to {best}"
