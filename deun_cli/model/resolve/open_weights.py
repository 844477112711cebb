"""The weights that `swings`, `ranked` and `unranked` leave open, as an uncertain parameter.

Expected utility is linear in them, so each is written so that its mean is known exactly.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from deun_cli.model.factor import Array, Factor, Innovation
from deun_cli.model.families import FAMILIES
from deun_cli.model.families.bounded import Uniform, dirichlet_parts
from deun_cli.model.families.family import Family, Numbers
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    bounds,
    call,
    constant,
    lift,
)
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.known_weight import ranked_given, swings_given
from deun_cli.model.network import Network
from deun_cli.model.problems import Path
from deun_cli.model.resolve.quantities import put_drawn, put_formula
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import CornersRow, ModelFile, OpenWeights
from deun_cli.phrases import quoted

# Makes an independent quantity on behalf of a name. Without one, the weights are at their means.
Draw = Callable[[str, Family, Numbers], Expr] | None
_TYPED_RANGE = re.compile(r"[\d.]+\s*(-|\u2013|to|\.\.)\s*[\d.]+")
_STEP = 0.25
_TIMES = np.exp(np.arange(-36.0, 36.0, _STEP))


class _Lot(Uniform):
    """A number that is drawn only to put names in an order. No grid could follow those jumps."""

    ordered = False


_LOT = _Lot()


def with_open_weights(spec: ModelFile) -> ModelFile:
    """With the parameter for the branches that are in force, if they leave any weights open."""
    parameters = {n: x for n, x in spec.parameters.items() if not isinstance(x, OpenWeights)}
    rows = {
        (*branch.path, 0): branch.rows[0]
        for branch in spec.branches().values()
        if len(branch.rows) == 1 and branch.rows[0].is_open and branch.members()
    }
    if rows:
        parameters[spec.weights_name] = OpenWeights.model_construct(rows=rows)
    return spec.model_copy(update={"parameters": parameters})


def resolve_open_weights(reader: Reader, written: OpenWeights, network: Network) -> None:
    """Adds the open weights to the network. Where some are set, their siblings share the rest.

    Beside one that is learnt they are at their conditional means, which is all that a sum needs.
    """
    whole = reader.spec.weights_name

    def draw(name: str, family: Family, numbers: Numbers) -> Expr:
        node = Innovation.of(f"{whole}.{name}")
        node = Innovation.of(node) if node in network.drawn else node
        put_drawn(reader, node, family, numbers, network)
        return reader.values[node]

    for path, row in written.rows.items():
        parts = {name: f"{whole}.{name}" for name, _ in row.members()}
        known = {
            name: reader.parameter(part, path)
            for name, part in parts.items()
            if part in reader.parameters
        }
        left, least = 1 - add(*known.values()), [bounds(x)[0] for x in known.values()]
        spare = known.keys() == parts.keys() and bounds(left)[1] > 1e-9
        if min([bounds(left)[0], *least]) < -1e-9 or spare:
            message = f"the parts of {quoted(whole)} that are set here cannot add up to 1"
            advice = "Each is a share from 0 to 1 of the weights under the same parent."
            reader.fail(path, message, advice)
        learnt = [name for name in known if parts[name] in reader.learnt]
        shares = _given(reader, row, path, known, learnt[0]) if len(learnt) == 1 else None
        for name, share in (shares or open_shares(reader, row, path, draw, known)).items():
            put_formula(reader, parts[name], call("max", left, NOTHING) * share, network)


def open_shares(
    reader: Reader, row: CornersRow, path: Path, draw: Draw, without: Collection[str] = ()
) -> dict[str, Expr]:
    """The weights of a row, which add up to 1."""
    if row.swings is None:
        return _ranked(_groups(row, without), draw)
    return _in_proportion(_spans(reader, row, path, without), draw)


def _groups(row: CornersRow, without: Collection[str]) -> list[list[str]]:
    groups = (
        [x for x in group if x not in without] for group in row.ranked or [row.unranked or []]
    )
    return [list(dict.fromkeys(group)) for group in groups if group]


def _spans(
    reader: Reader, row: CornersRow, path: Path, without: Collection[str]
) -> dict[str, tuple[Expr, Expr]]:
    spans = {
        name: _read_swing(reader, swing, (*path, "swings", name))
        for name, swing in (row.swings or {}).items()
        if name not in without
    }
    if all(high is NOTHING for _, high in spans.values()):
        if not without:
            reader.fail((*path, "swings"), "every swing is 0", "Give the largest 100.", True)
        spans = dict.fromkeys(spans, (UNIT, UNIT))
    return spans


def _given(
    reader: Reader, row: CornersRow, path: Path, known: Mapping[str, Expr], name: str
) -> dict[str, Expr] | None:
    """The mean shares of what is left, for the siblings of a weight that is learnt.

    None where learning it says no more than setting it does, or where a swing's ends vary.
    """
    others = [other for other in known if other != name]
    value = table_of(known[name] / (1 - add(*(known[other] for other in others))))
    x = value.values.ravel()
    if row.swings is None:
        if len(groups := _groups(row, others)) < 2:
            return None
        means = ranked_given(groups, name, x)
    else:
        spans = _spans(reader, row, path, others)
        if any(end.number is None for span in spans.values() for end in span):
            return None
        ends = {
            sibling: (low.number or 0.0, high.number or 0.0)
            for sibling, (low, high) in spans.items()
        }
        means = swings_given(ends, name, x)
    if len(means) < 2 or not (total := np.sum([*means.values()], axis=0)).all():
        return None
    shape = value.values.shape
    return {
        sibling: constant(Factor(value.axes, (x / total).reshape(shape)))
        for sibling, x in means.items()
    }


def _read_swing(reader: Reader, written: object, path: Path) -> tuple[Expr, Expr]:
    """The least and the most points of a swing."""
    if not (isinstance(written, list | dict) or _TYPED_RANGE.fullmatch(str(written))):
        ends = [(written, path)]
    elif isinstance(written, list) and len(written) == 2:
        ends = [(end, (*path, i)) for i, end in enumerate(written)]
    else:
        message = "a swing must be one number, or a range of two"
        reader.fail(path, message, "Write a range as [20, 60].")
        return lift(math.nan), lift(math.nan)
    fault = f"the swing of {quoted(path[-1])} is negative"
    advice = "A swing runs from worst to best. If less is better, swap the ends of the `range`."
    numbers = [
        reader.within(reader.preference(end, where), Domain(fault, advice, where, low=0.0))
        for end, where in ends
    ]
    low, high = numbers[0], numbers[-1]
    if high is not low:
        fault = f"the swing of {quoted(path[-1])} ends below where it starts"
        gap = reader.within(high - low, Domain(fault, "Write it [low, high].", path, low=0.0))
        high = low + gap if gap.risky else high
    return low, high


def _ranked(groups: Sequence[Sequence[str]], draw: Draw) -> dict[str, Expr]:
    """Uniform over the weights that fall from group to group.

    The gaps between sorted weights, each times its rank, are uniform over the simplex. So are the
    amounts by which the members of the first group pass the second.
    """
    names = [name for group in groups for name in group]

    def share(i: int, _rest: Expr, numbers: Numbers) -> Expr:
        return draw(names[i], FAMILIES["beta"], numbers) if draw else numbers[0]

    gaps = list(dirichlet_parts([UNIT] * len(names), UNIT, share))
    shares: dict[str, Expr] = {}
    floor, rank = NOTHING, len(names)
    for group in reversed(groups[1:]):
        ordered = []
        for _ in group:
            floor, rank = floor + gaps[rank - 1] * (1 / rank), rank - 1
            ordered.append(floor)
        shares |= _shuffled(group, ordered, draw)
    shares |= {name: floor + gap for name, gap in zip(names[:rank], gaps, strict=False)}
    return {name: shares[name] for name in names}


def _shuffled(names: Sequence[str], values: Sequence[Expr], draw: Draw) -> dict[str, Expr]:
    """Some values, dealt to as many names at random."""
    mean = add(*values) * (1 / len(values))
    if draw is None or len(names) == 1:
        return dict.fromkeys(names, mean)
    keys = [draw(name, _LOT, (NOTHING, UNIT)) for name in names]
    dealt = {}
    for name, key in zip(names, keys, strict=True):
        place = add(*(call("lt", other, key) for other in keys if other is not key))
        value = add(*(call("eq", place, lift(i)) * x for i, x in enumerate(values)))
        dealt[name] = _with_mean(value, mean, keys)
    return dealt


def _in_proportion(spans: Mapping[str, tuple[Expr, Expr]], draw: Draw) -> dict[str, Expr]:
    """Each swing's share of their sum, where each is uniform between its ends."""
    ends = [end for span in spans.values() for end in span]
    ranged = [name for name, (low, high) in spans.items() if low is not high]
    if not ranged:
        total = add(*(low for low, _ in spans.values()))
        return {name: low / total for name, (low, _) in spans.items()}
    means = {name: call("apply", *ends, data=_MeanShare(i)) for i, name in enumerate(spans)}
    if draw is None:
        return means
    places = {name: draw(name, FAMILIES["uniform"], (NOTHING, UNIT)) for name in ranged}
    swings = {x: low + (high - low) * places.get(x, NOTHING) for x, (low, high) in spans.items()}
    total = add(*swings.values())
    return {x: _with_mean(swings[x] / total, means[x], [*places.values()]) for x in spans}


def _with_mean(value: Expr, mean: Expr, over: Sequence[Expr]) -> Expr:
    share = call("known mean", value, mean, data=tuple(x.data[0] for x in over))
    share.bounds = (0.0, 1.0)
    return share


@dataclass(frozen=True)
class _MeanShare:
    """E[x / sum] for one of some uniform x, as the integral over t of E[x exp(-t sum)]."""

    place: int
    bounds = (0.0, 1.0)
    cost = 20 * len(_TIMES)

    def __call__(self, *ends: Array) -> Array:
        every = np.array(np.broadcast_arrays(*ends))
        lows, widths = every[::2], every[1::2] - every[::2]
        scale = (lows + widths).sum(axis=0)
        lows, widths, total = lows / scale, widths / scale, np.zeros(scale.shape)
        for times in np.array_split(_TIMES, 1 + every.size * len(_TIMES) // 2**22)[: len(_TIMES)]:
            z = np.maximum(widths[..., None] * times, 1e-300)
            laplace = (np.exp(-lows[..., None] * times) * -np.expm1(-z) / z).prod(axis=0)
            z = z[self.place]
            series = 0.5 - z / 12 + z**3 / 720
            tilted = np.where(z < 1e-2, series, 1 / z - np.exp(-z) / -np.expm1(-z))
            mean = lows[self.place, ..., None] + widths[self.place, ..., None] * tilted
            total += _STEP * (laplace * mean * times).sum(axis=-1)
        return total
