"""Networks that differ from a model's in a few numbers, and several of them as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deun_cli.errors import DeunError
from deun_cli.model.factor import CASE, KNOT, ZERO, Factor, stack
from deun_cli.model.formulas.expressions import Expr, call, constant, postorder, select, variable
from deun_cli.model.network import Curve, Drawn, Network
from deun_cli.model.problems import Path
from deun_cli.model.resolve.corners import resolve_corners
from deun_cli.model.resolve.model import Model, resolve_network, resolve_node
from deun_cli.model.resolve.parameters import read_parameters, reader_for
from deun_cli.model.resolve.reader import Reader

Alike = tuple[Expr, ...]


class Variants:
    """Resolves again only what must be. `numbers` is how each is written, and its value."""

    def __init__(self, model: Model) -> None:
        self.model = model
        reader = Reader(model.spec, model.settings, logging=True)
        reader.earlier = [reader_for(model.spec, {})] if model.settings else []
        read_parameters(reader)
        resolve_network(reader, model.structure)
        self.numbers, self.scope, self.linked = reader.log or {}, reader.scope, reader.linked
        self.earlier = [*reader.earlier, reader_for(model.spec, model.settings)]
        self.users = {name: reader.used.get(name, set()) for name in reader.scope.owners}

    def network(
        self,
        settings: Mapping[str, float],
        overrides: Mapping[Path, float],
        amounts: Mapping[str, Factor] | None = None,
        with_terms: bool = False,
    ) -> Network | None:
        """With some parameters and some written numbers changed. None if that is no valid model."""
        model, base = self.model, self.model.network
        reader = Reader(model.spec, {**model.settings, **settings}, overrides=overrides)
        reader.earlier, reader.exploring, reader.with_terms = self.earlier, True, with_terms
        read_parameters(reader)
        if self.linked or model.spec.tables or model.periods:
            whole = resolve_network(reader, model.structure, amounts)
            return None if reader.problems else whole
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
    """One network whose CASE axis runs over these. What they share stays as it is.

    Raises Unlike if their nodes are not of the same kinds.
    """
    together: Network = _together(networks, {})
    return replace(together, stacked={CASE: len(networks)})


class Unlike(DeunError):
    pass


def _formulas_together(roots: Alike, done: dict[Alike, Expr]) -> Expr:
    """Where they have one form, only the tables differ. Elsewhere each case picks its own."""

    def below(parts: Alike) -> list[Alike]:
        first = parts[0]
        if parts in done or len(set(parts)) == 1 or not all(_same_step(first, x) for x in parts):
            return []
        return list(zip(*(part.args for part in parts), strict=True))

    for parts in postorder([roots], below):
        if parts in done:
            continue
        first, ops = parts[0], {part.op for part in parts}
        if len(set(parts)) == 1:
            done[parts] = first
        elif ops == {"const"}:
            done[parts] = constant(_together([part.data for part in parts], done))
        elif ops == {"var"} and len({part.data[0] for part in parts}) == 1:
            _, lows, highs = zip(*(part.data for part in parts), strict=True)
            done[parts] = variable(first.data[0], min(lows), max(highs))
        elif args := below(parts):
            done[parts] = call(first.op, *(done[arg] for arg in args), data=first.data)
        else:
            done[parts] = select(Factor((CASE,), np.arange(len(parts))), parts)
    return done[roots]


def _same_step(a: Expr, b: Expr) -> bool:
    if a.op != b.op or len(a.args) != len(b.args):
        return False
    if a.table and b.table:
        return a.table.axes == b.table.axes and np.array_equal(a.table.values, b.table.values)
    return bool(a.data == b.data)


def _together(parts: Sequence[Any], done: dict[Alike, Expr]) -> Any:
    first = parts[0]
    if all(part is first for part in parts):
        return first
    if isinstance(first, Expr):
        return _formulas_together(tuple(parts), done)
    if isinstance(first, Drawn):
        columns = zip(*(part.numbers for part in parts), strict=True)
        return Drawn(first.family, tuple(_together(column, done) for column in columns))
    if any(isinstance(part, Factor) for part in parts):
        factors = [part or ZERO for part in parts]
        first = factors[0]
        if all(
            f.axes == first.axes and f.values.tobytes() == first.values.tobytes() for f in factors
        ):
            return first
        return stack(CASE, factors)
    if isinstance(first, Curve):
        parts = _with_equal_knots(parts)
    if isinstance(first, dict):
        if any(part.keys() != first.keys() for part in parts):
            raise Unlike
        return {key: _together([part[key] for part in parts], done) for key in first}
    if hasattr(first, "__dataclass_fields__"):
        return type(first)(**_together([vars(part) for part in parts], done))
    return max(parts) if isinstance(first, float) else first


def _with_equal_knots(curves: Sequence[Curve]) -> Sequence[Curve]:
    """A point that meets an end is no knot, so variants may differ in how many they have."""
    bent = [curve.knots_x for curve in curves if curve.knots_x is not None]
    if not bent:
        return curves
    count = max(knots.sizes[KNOT] for knots in bent)
    straight = Factor((KNOT,), [0.0, bent[0].at({KNOT: 1}).values.flat[0], 1.0])

    def padded(knots: Factor) -> Factor:
        # In the middle, since the end segments are the ones extrapolated.
        own = knots.sizes[KNOT]
        return knots.pick({KNOT: Factor((KNOT,), [0, *[1] * (count - own), *range(1, own)])})

    return [
        replace(c, knots_x=padded(c.knots_x or straight), knots_u=padded(c.knots_u or straight))
        for c in curves
    ]
