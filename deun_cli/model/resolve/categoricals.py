"""Resolves the probabilities of a categorical node."""

import math
from itertools import compress, pairwise

import numpy as np

from deun_cli.model.factor import Factor
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    Expr,
    add,
    at_cell,
    call,
    lift,
    select,
)
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.network import Network
from deun_cli.model.numbers import count_advice, parse_number
from deun_cli.model.placement import tabled
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import Unbatched
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import by_row, row_index
from deun_cli.model.spec.classes import CategoricalRow
from deun_cli.model.transforms import with_own_axis
from deun_cli.phrases import counted, excerpt, listing, quoted

Entries = list[tuple[str | int, object]]
RESCALED_UP_TO = 0.011
_WARNED_PAST = 1e-4
_ROOM_FOR_REST = "They must sum to 1 or less, since `rest` is what they leave."


def resolve_categorical(
    reader: Reader, name: str, rows: list[CategoricalRow], network: Network
) -> None:
    """Adds a categorical node's probabilities to the network."""
    path = ("nodes", name, "categorical")
    if name not in reader.domains:
        message = f"{quoted(name)} has no `states`"
        advice = "List them, as in `states: [a, b]`."
        reader.fail(path[:2], message, advice, at_key=True)
        return
    written: dict[Path, object] = {(*path, i, "p"): row.p for i, row in enumerate(rows)}
    index = row_index(
        reader, rows, path, f"the distribution of {quoted(name)}", len(reader.domains[name])
    )
    put_chances(reader, name, reader.local(name), written, index, network)


def put_chances(
    reader: Reader,
    name: str,
    node: str,
    rows: dict[Path, object],
    index: Factor | None,
    network: Network,
) -> None:
    """Adds the node `own`, which has the states of `name` and the row that `index` gives."""
    read: list[list[float] | list[Expr] | None] = []
    varies = False
    for where, written in rows.items():
        if isinstance(written, str) and written not in ("", "rest") and where[-1] == "p":
            varies = True
            read.append(_by_formula(reader, name, node, written, where))
            continue
        entries = _entries(reader, name, written, where)
        numbers = [(text, (*where, key)) for key, text in entries or () if text != "rest"]
        if entries and not all(reader.is_number(*number) for number in numbers):
            if len(numbers) == len(entries) and all(reader.is_fixed(text) for text, _ in numbers):
                _check_sum([reader.fixed(*number) for number in numbers])
            varies = True
            read.append(_varying(reader, name, entries, where))
        else:
            read.append(_probabilities(reader, name, entries, where) if entries else None)
    count = len(reader.domains[name])
    if index is None or None in read:
        return
    if not varies:
        table = by_row(index, read, node)
    else:
        cells = Factor((*index.axes, node), index.values[..., None] * count + np.arange(count))
        choices = [lift(p) for row in read for p in _summing_to_one(row or [])]
        chances = reader.settled(select(cells, choices))
        if chances.op != "const":
            network.dependents[node] = with_own_axis(node, chances, network.states)
            return
        table = chances.data.spread({node: count})
    totals = table.sum(node)
    _warn_if_rescaled(reader, name, abs(totals - 1).largest())
    network.categoricals[node] = table / totals


def _warn_if_rescaled(reader: Reader, name: str, miss: float) -> None:
    if miss > _WARNED_PAST + 1e-12:
        message = f"The probabilities of {name} do not sum to exactly 1 (off by up to {miss:.2g})"
        reader.warn("rescaled", f"{message}, and were rescaled.")


def _by_formula(
    reader: Reader, name: str, node: str, written: str, path: Path
) -> list[Expr] | None:
    """Each state's probability, from one formula in which the node's own name is that state."""
    chance, count = reader.formula(written, path), len(reader.domains[name])
    if math.isnan(chance.number or 0.0):
        return None
    chance = _probability(name, tabled(chance) if not chance.risky else chance, written, path)
    each = [at_cell(chance, {node: i}) for i in range(count)]
    if (total := add(*each)).op == "const" and (
        miss := abs(total.data - 1).largest()
    ) <= RESCALED_UP_TO:
        _warn_if_rescaled(reader, name, miss)
    return _normalized(
        name, each, path, "The formula must give probabilities that sum to 1 over the states."
    )


def _check_sum(batched: list[Expr]) -> None:
    """The other probabilities make room for one that moves, which takes one value at a time."""
    if abs(table_of(add(*batched)) - 1).largest() > 1e-12:
        raise Unbatched


def _summing_to_one(row: list[float] | list[Expr]) -> list[float] | list[Expr]:
    numbers = [p for p in row if isinstance(p, float)]
    return [p / sum(numbers) for p in numbers] if numbers else row


def _from_dirichlet(reader: Reader, entries: Entries, path: Path) -> list[Expr] | None:
    """The parts of one dirichlet are valid as they are, and so stay linear."""
    texts = [str(text) for _, text in entries if text not in (0, "0", "rest")]
    owners, rests = reader.scope.owners, sum(text == "rest" for _, text in entries)
    source = reader.spec.parameters.get(owners.get(texts[0], "")) if texts else None
    if not (source and source.dirichlet) or len(set(texts)) < len(texts) or rests > 1:
        return None
    parts = {f"{owners[texts[0]]}.{part}" for part in source.dirichlet}
    if (
        not (set(texts) <= parts if rests else set(texts) == parts)
        or parts & reader.parameters.keys()
    ):
        return None
    p = {key: reader.formula(text, (*path, key)) for key, text in entries if text != "rest"}
    return [p.get(key) or 1 - add(*p.values()) for key, _ in entries]


def _held(name: str, value: Expr, path: Path, fault: str, advice: str, *ends: float) -> Expr:
    need = Domain(f"in {quoted(name)}, {fault}", advice, path, low=ends[0], high=ends[1])
    return call("hold", value, data=need)


def _probability(name: str, value: Expr, text: object, path: Path) -> Expr:
    fault = f"the probability {excerpt(str(text))} is not between 0 and 1"
    advice = (
        "Give an uncertain chance a `beta`, as in {beta: {mean: 0.2, sd: 0.05}}. Turn a rate r "
        "into 1 - exp(-r), and log odds x into logistic(x)."
    )
    return value if value is NOTHING else _held(name, value, path, fault, advice, 0.0, 1.0)


def _normalized(name: str, p: list[Expr], path: Path, advice: str) -> list[Expr]:
    fault = "the probabilities do not sum to 1"
    total = _held(name, add(*p), path, fault, advice, 1 - RESCALED_UP_TO, 1 + RESCALED_UP_TO)
    return [each / total for each in p]


def _varying(reader: Reader, name: str, entries: Entries, path: Path) -> list[Expr] | None:
    if whole := _from_dirichlet(reader, entries, path):
        return whole
    p = {
        key: _probability(name, reader.formula(text, (*path, key)), text, (*path, key))
        for key, text in entries
        if text != "rest"
    }
    if len(p) < len(entries) - 1:
        reader.fail(path, "only one probability may be `rest`", "Give the others as numbers.")
        return None
    if len(p) == len(entries):
        return _normalized(name, [*p.values()], path, "Write one of them as `rest`.")
    fault, advice = "the probabilities other than `rest` sum to more than 1", _ROOM_FOR_REST
    rest = 1 - _held(name, add(*p.values()), path, fault, advice, -np.inf, 1.0)
    return [p.get(key, rest) for key, _ in entries]


def by_state(reader: Reader, name: str, written: dict[str, object], path: Path) -> list[str] | None:
    """The node's states, if a mapping has an entry for each of them and no other."""
    states = reader.positions[name]
    unknown = [state for state in written if state not in states]
    for state in unknown:
        reader.unknown((*path, state), state, f"a state of {quoted(name)}", states, at_key=True)
    if not unknown and (absent := [state for state in states if state not in written]):
        advice = "List every state."
        if path[-1] in ("p", "start"):
            advice = "List every state, or write one as `rest`: the others are then 0."
        reader.fail(path, f"{quoted(name)} has no entry for {listing(absent)}", advice)
    return list(states) if written.keys() == states.keys() else None


def _entries(reader: Reader, name: str, written: object, path: Path) -> Entries | None:
    count = len(reader.domains[name])
    if isinstance(written, dict):
        total = sum(parse_number(str(text)) or 0.0 for text in written.values())
        if "rest" in written.values() or abs(total - 1) < 1e-12:
            written = dict.fromkeys(reader.domains[name], 0) | written
        if (states := by_state(reader, name, written, path)) is None or len(states) != count:
            return None
        return [(state, written[state]) for state in states]
    if isinstance(written, list) and len(written) == count:
        return list(enumerate(written))
    message = (
        f"{quoted(name)} has {counted(count, 'state')}, so `{path[-1]}` must list one probability "
        "for each"
    )
    reader.fail(path, message, count_advice(written, count) or "One of them may be `rest`.")
    return None


def _probabilities(reader: Reader, name: str, entries: Entries, path: Path) -> list[float] | None:
    rests = [i for i, (_, value) in enumerate(entries) if value == "rest"]
    p = [0.0 if value == "rest" else reader.number(value, (*path, key)) for key, value in entries]
    if reader.earlier and not rests and abs(sum(p) - 1) > 1e-12:
        fixed = [r for r in reader.earlier if all(r.is_fixed(value) for _, value in entries)]
        stages = [[r.number(value, (*path, key)) for key, value in entries] for r in fixed]
        if roomy := _with_room([*stages, p], reader.exploring):
            p = roomy
            message = f"A probability of {name} is set to another value, so the others were scaled"
            reader.warn("room_made", f"{message} in proportion to keep their sum at 1.")
    p = [0.0 if -1e-12 < x < 0 else x for x in p]  # as 1 - 0.9 - 0.1 is
    total = sum(p)
    if min(p) < 0:
        where = (*path, entries[p.index(min(p))][0])
        reader.fail(where, f"a probability is negative ({min(p):g})", "It must be 0 or more.")
    elif len(rests) > 1:
        reader.fail(path, "only one probability may be `rest`", "Give the others as numbers.")
    elif rests and total <= 1 + 1e-12:
        p[rests[0]] = max(0.0, 1 - total)
        return p
    elif rests and total > 1:
        message = f"the probabilities of {quoted(name)} sum to {total:g} before `rest`"
        reader.fail(path, message, _ROOM_FOR_REST)
    elif abs(total - 1) > RESCALED_UP_TO + 1e-12:
        advice = (
            "Write 60% or 0.6, not 60." if total > 50 else "Correct them, or write one as `rest`."
        )
        reader.fail(path, f"the probabilities of {quoted(name)} sum to {total:g}, not 1", advice)
    else:
        return p
    return None


def _with_room(stages: list[list[float]], rescale: bool) -> list[float] | None:
    """Probabilities after some have moved, stage by stage; the others make room in proportion.

    Where all that could make room have moved too, `rescale` lets them share what there is.
    """
    p = None
    for before, after in pairwise([stages[0], *stages]):
        if abs(sum(after) - 1) <= RESCALED_UP_TO and (p is None or abs(sum(after) - 1) <= 1e-12):
            p = after
        elif p is not None and before != after:
            moved = [old != new for old, new in zip(before, after, strict=True)]
            p = [
                q / old * new if old else new for q, old, new in zip(p, before, after, strict=True)
            ]
            taken = sum(compress(p, moved))
            free = sum(p) - taken
            if min(p) < 0 or max(p) > 1:
                return None
            if free > 1e-12 and taken <= 1:
                p = [q if m else q * (1 - taken) / free for q, m in zip(p, moved, strict=True)]
            elif rescale and free <= 1e-12 and sum(moved) > 1 and taken > 0:
                p = [q / taken for q in p]
            else:
                return None
    return p
