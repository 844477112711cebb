"""Reads the evidence that belongs to a model: what its nodes are `observed` to be."""

import re

from deun_cli.model.factor import instance
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import Observed
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import Node
from deun_cli.phrases import quoted


def counts_in_percent(unit: str | None, node: Node | None) -> bool:
    """Whether 30% of a node is the number 30: its unit says so, and its numbers agree."""
    if not re.search(r"%|per ?cent|\bpct\b", unit or "", re.IGNORECASE):
        return False
    if node is None:
        return True
    rows = [number for row in node.normal or () for number in (row.mean, row.intercept)]
    written = [node.range.worst, node.range.best] if node.range else rows
    return not any(str(number).endswith("%") for number in written)


def read_evidence(reader: Reader) -> dict[str, Observed]:
    evidence = {}
    for name, node in reader.spec.nodes.items():
        path = ("nodes", name, "observed")
        if node.observed is None:
            if node.under:
                reader.fail((*path[:2], "under"), "`under` needs `observed`", "Remove it.", True)
            continue
        under = _options(reader, node.under or {}, (*path[:2], "under"))
        for instance_name, written, where in _by_period(reader, name, node.observed, path):
            evidence[instance_name] = Observed(_value(reader, name, written, where), under)
    return evidence


def _by_period(
    reader: Reader, name: str, written: object, path: Path
) -> list[tuple[str, object, Path]]:
    if name not in reader.scope.repeated:
        return [(name, written, path)]
    entries: dict[str | int, object] = {}
    if isinstance(written, dict):
        entries = {**written}
    elif isinstance(written, list) and (reader.endless or len(written) == reader.count):
        entries = {**dict(enumerate(written))}
    periods = [key + 1 if isinstance(key, int) else parse_number(key) for key in entries]
    if not periods or not all(period in range(1, reader.last_period + 1) for period in periods):
        every = "the first" if reader.endless else f"all {reader.count:,}"
        advice = f"List {every} periods, or name some of them, as in {{1: 5, 3: 8}}."
        message = f"{quoted(name)} repeats, so `observed` must say which period each value is for"
        reader.fail(path, message, advice)
        return []
    pairs = zip(periods, entries.items(), strict=True)
    return [(instance(name, int(t or 0)), x, (*path, key)) for t, (key, x) in pairs]


def _value(reader: Reader, name: str, written: object, path: Path) -> float:
    node = reader.spec.nodes[name]
    mentions = reader.scope.mentions(written)
    is_cell = bool(mentions) and all(mention.kind == "cell" for mention in mentions)
    if name in reader.domains:
        if is_cell and written not in reader.positions[name]:
            cell = reader.scope.syntax(str(written)).data
            written = cell.column.texts[cell.row] if cell else written
        if (text := str(written)) not in reader.positions[name]:
            reader.unknown(path, text, f"a state of {quoted(name)}", reader.domains[name])
        return reader.positions[name].get(text, 0)
    if mentions and not is_cell:
        reader.fail(path, "`observed` must be a number", "Try other values with --given.")
        return 0.0
    if isinstance(written, str) and counts_in_percent(node.unit, node):
        written = written.removesuffix("%")
    return reader.number(written, path)


def _options(reader: Reader, under: dict[str, str], path: Path) -> dict[str, int]:
    decisions = [
        x for x in reader.spec.decisions if x in reader.domains and x not in reader.scope.repeated
    ]
    for name, option in under.items():
        if name not in decisions:
            reader.unknown(
                (*path, name),
                name,
                "a decision with options that is outside `periods`",
                decisions,
                True,
            )
        elif option not in reader.positions[name]:
            reader.unknown(
                (*path, name), option, f"an option of {quoted(name)}", reader.domains[name]
            )
    return {x: reader.positions[x].get(option, 0) for x, option in under.items() if x in decisions}
