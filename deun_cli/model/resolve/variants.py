"""Networks that differ from a model's in a few numbers, each of which may take many values."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from deun_cli.model.factor import CASE, KNOT, ZERO, Array, Axis, Factor, stack
from deun_cli.model.families import FAMILIES
from deun_cli.model.formulas.expressions import Expr, constant
from deun_cli.model.network import Curve, Drawn, Network
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.build import resolve_network, resolve_node
from deun_cli.model.resolve.context import Unbatched
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.objectives import resolve_corners
from deun_cli.model.resolve.parameters import read_parameters, reader_for
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.uncertain import resolve_uncertain
from deun_cli.model.spec.classes import PREFERENCES

# Some parameters, by name, and some written numbers, by path, each with its values along CASE.
# In a model without formulas, NaN leaves a number as it is. A weight moves alone.
Batch = Mapping[str | Path, Array]


class Variants:
    """Makes variants of a model. `numbers` has how each number is written, and its value."""

    def __init__(self, model: Model) -> None:
        self.model = model
        reader = Reader(model.spec, model.settings, logging=True)
        reader.earlier = [reader_for(model.spec, {})] if model.settings else []
        read_parameters(reader)
        resolve_network(reader, model.structure)
        self.numbers, self.scope, self.linked = reader.log or {}, reader.scope, reader.linked
        self.earlier = [*reader.earlier, reader_for(model.spec, model.settings)]
        self.users = {name: reader.used.get(name, set()) for name in reader.scope.owners}
        self.columns_used = reader.columns_used
        # A batch with an invalid case is halved and asked for again.
        self._case = lru_cache(256)(lambda values: self._resolved(dict(values), {}))

    @property
    def has_formulas(self) -> bool:
        """Whether anything is written as more than a number or a parameter's name."""
        written = (str(text) for text, _ in self.numbers.values())
        return self.linked or any(x not in self.users and parse_number(x) is None for x in written)

    def needs_conditioning(self, name: str | Path) -> bool:
        """Whether to learn an uncertain parameter's value says more than setting it here can.

        It may tell of the parameters in its distribution or of other columns of draws, or leave a
        count's normal score open.
        """
        model = self.model
        if name not in model.uncertain:
            return False
        owner, written = self.scope.owners[str(name)], model.spec.parameters
        if written[owner].draws:
            return any(self.users[x] for x in self.scope.parts(owner) if x != name)
        others = (paths for other, paths in self.users.items() if other not in model.parameters)
        if any(path[:2] == ("parameters", owner) for paths in others for path in paths):
            return True
        correlated = any(owner in tie.between for tie in model.spec.correlations or ())
        return correlated and any(FAMILIES[key].discrete for key in written[owner].families())

    def network(self, batch: Batch) -> Network | None:
        """One network for the whole batch, or None if some case of it is no valid model.

        Formulas take a batch as it is. What shapes a utility or a table of fixed numbers is read
        for each case, and stacked. Raises Unbatched if the cases then differ in their form.
        """
        count = len(next(iter(batch.values()), [0]))
        if len(batch) == 1 and (weight := self.model.weights_by_path.get(key := next(iter(batch)))):
            cases: dict[Axis, int] = {CASE: count} if count > 1 else {}
            values = constant(Factor(tuple(cases), batch[key].reshape([*cases.values()])))
            return replace(weight.moved(self.model.network, values), stacked=cases)
        if count > 1 and self.linked:
            with suppress(Unbatched):
                variant = self._resolved({}, batch)
                return variant and replace(variant, stacked={CASE: count})
        networks = []
        for case in range(count):
            changed = tuple(
                (key, float(xs[case])) for key, xs in batch.items() if not np.isnan(xs[case])
            )
            if (variant := self._case(changed)) is None:
                return None
            networks.append(variant)
        return stacked(networks) if count > 1 else networks[0]

    def freed(self, shifts: Mapping[str | Path, Expr]) -> Network | None:
        """The network with a variable added to each of some parameters and written numbers.

        It shows where formulas jump as those move. What must be one number keeps its value.
        """
        reader = Reader(self.model.spec, self.model.settings)
        reader.earlier, reader.exploring, reader.with_terms = self.earlier, True, False
        reader.shifts = shifts
        read_parameters(reader)
        network = resolve_network(reader, self.model.structure)
        return None if reader.problems else network

    def _resolved(self, values: Mapping[str | Path, float], batch: Batch) -> Network | None:
        """One variant. Without formulas, only what uses a changed number is read again."""
        model, base = self.model, self.model.network
        settings = {key: x for key, x in values.items() if isinstance(key, str)}
        overrides = {key: x for key, x in values.items() if not isinstance(key, str)}
        reader = Reader(model.spec, {**model.settings, **settings}, (), overrides, batch)
        reader.earlier, reader.exploring, reader.with_terms = self.earlier, True, False
        reader.learnt = set(model.uncertain).intersection([*settings, *batch])
        if model.names_weights:  # a formula may need more of their siblings than the means
            reader.learnt.difference_update(self.scope.parts(model.spec.weights_name))
        read_parameters(reader)
        changed = [*values, *batch]
        if changed and not model.names_weights and all(model.open_weight(str(x)) for x in changed):
            return self._reweighted(reader)
        if self.linked or model.spec.tables or base.amounts:
            whole = resolve_network(reader, model.structure)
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
        if any(path[0] in PREFERENCES for path in paths):
            network = replace(network, corners=resolve_corners(reader, base) or base.corners)
        return None if reader.problems else network

    def _reweighted(self, reader: Reader) -> Network | None:
        """A variant in open weights alone: only the parameters and the corners are read again."""
        base = self.model.network
        fresh = resolve_uncertain(reader)
        corners = resolve_corners(reader, fresh)
        parts = self.scope.parts(self.model.spec.weights_name)
        nodes: dict[str, Any] = {
            kind: {name: x for name, x in getattr(base, kind).items() if name not in parts}
            | getattr(fresh, kind)
            for kind in ("normals", "drawn", "formulas")
        }
        return None if reader.problems or not corners else replace(base, corners=corners, **nodes)


def stacked(networks: Sequence[Network]) -> Network:
    """One network whose CASE axis runs over these. What they share stays as it is.

    Raises Unbatched if they differ in more than their tables.
    """
    together: Network = _together(networks)
    return replace(together, stacked={CASE: len(networks)})


def _together(parts: Sequence[Any]) -> Any:
    first = parts[0]
    if all(part is first for part in parts):
        return first
    if isinstance(first, Expr | Drawn | int | tuple):
        if any(part != first for part in parts):
            raise Unbatched
        return first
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
            raise Unbatched
        return {key: _together([part[key] for part in parts]) for key in first}
    if hasattr(first, "__dataclass_fields__"):
        return type(first)(**_together([vars(part) for part in parts]))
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
        size = knots.sizes[KNOT]
        return knots.pick({KNOT: Factor((KNOT,), [0, *[1] * (count - size), *range(1, size)])})

    return [
        replace(c, knots_x=padded(c.knots_x or straight), knots_u=padded(c.knots_u or straight))
        for c in curves
    ]
