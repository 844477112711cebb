"""Networks that differ from a model's in a few numbers, and several of them as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from deun_cli.model.corners import resolve_corners
from deun_cli.model.factor import CASE, ZERO, Factor, stack
from deun_cli.model.network import Network
from deun_cli.model.problems import Path
from deun_cli.model.reader import Reader
from deun_cli.model.resolve import Model, resolve_network, resolve_node


class Variants:
    """Resolves again only the nodes whose numbers change. `numbers` is how each is written."""

    def __init__(self, model: Model) -> None:
        self.model = model
        reader = Reader(model.spec, model.settings)
        self.numbers: dict[Path, tuple[object, float]] = {}
        reader.log = self.numbers
        resolve_network(reader, model.structure)
        self.users: dict[object, set[Path]] = {name: set() for name in model.parameters}
        for path, (written, _) in self.numbers.items():
            if written in self.users:
                self.users[written].add(path)

    def network(
        self, settings: Mapping[str, float], overrides: Mapping[Path, float]
    ) -> Network | None:
        """With some parameters and some written numbers changed. None if that is no valid model."""
        model, base = self.model, self.model.network
        reader = Reader(model.spec, {**model.settings, **settings})
        reader.overrides = overrides
        moved = [n for n, p in reader.parameters.items() if p.value != model.parameters[n].value]
        paths = set(overrides).union(*(self.users[name] for name in moved))
        network = replace(
            base,
            categoricals=dict(base.categoricals),
            normals=dict(base.normals),
            utilities=dict(base.utilities),
        )
        for name in {str(path[1]) for path in paths if path[0] == "nodes"}:
            resolve_node(reader, name, network)
        if any(path[0] == "corners" for path in paths):
            network = replace(network, corners=resolve_corners(reader) or base.corners)
        return None if reader.problems else network


def stacked(networks: Sequence[Network]) -> Network:
    """One network whose CASE axis runs over these. What they share stays as it is."""
    together: Network = _together(networks)
    return replace(together, stacked={CASE: len(networks)})


def _together(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if all(part is first for part in parts):
        return first
    if any(isinstance(part, Factor) for part in parts):
        factors = [part or ZERO for part in parts]
        first = factors[0]
        if all(
            f.axes == first.axes and f.values.tobytes() == first.values.tobytes() for f in factors
        ):
            return first
        return stack(CASE, factors)
    if isinstance(first, dict):
        return {key: _together([part[key] for part in parts]) for key in first}
    if hasattr(first, "__dataclass_fields__"):
        return type(first)(**_together([vars(part) for part in parts]))
    return max(parts)
