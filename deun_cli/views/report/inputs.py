"""A model's inputs as rows for a reviewer: what each is, and how the file defines it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from deun_cli.analysis.sensitivity.inputs import Input
from deun_cli.model.dataset import IN_MEMORY, Curves
from deun_cli.model.items import Placed
from deun_cli.model.numbers import parse_number
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.scope import entries_of
from deun_cli.model.spec.classes import CornersRow, Node, OpenWeights, Parameter, Row, Table
from deun_cli.phrases import OVERALL_VALUE, counted, listing
from deun_cli.views.numbers import beside, short
from deun_cli.views.terminal.requirements import brief

MOST_ROWS = 80
_MOST_LINES, _MOST_ITEMS, _MOST_CELLS, _LONGEST = 16, 12, 60, 400
_NAMES = {"pert": "PERT", "risk_tolerance": "risk tolerance"}
_TERMS = {
    "midpoint": "A midpoint is the sure amount that is as good as an even gamble on worst and "
    "best.",
    "risk tolerance": "The smaller a positive risk tolerance, the more a sure amount is preferred "
    "to a gamble.",
    "points": "Each point is an amount and its utility.",
}


@dataclass(frozen=True)
class Line:
    """One case of a definition. `text` is a formula if `is_formula`, and else words."""

    text: str
    when: str = ""
    is_formula: bool = False


@dataclass(frozen=True)
class Entry:
    """`value` is a fixed number or a median, and `span` how far it may lie from that."""

    name: str
    about: str
    lines: list[Line]
    value: str = ""
    span: str = ""
    is_part: bool = False


def _text(value: Any) -> str:
    """A part of the file, in words and numbers as they were typed."""
    if hasattr(value, "model_fields_set"):
        value = {key: x for key, x in entries_of(value).items() if key != "when" and x is not None}
    if isinstance(value, dict):
        parts = [f"{_NAMES.get(key, key)} {_inner(x)}" for key, x in value.items()]
    elif isinstance(value, list):
        parts = [*map(_inner, value)]
    else:
        return brief(" ".join(str(value).split()), _LONGEST)
    text, more = ", ".join(parts[:_MOST_ITEMS]), len(parts) - _MOST_ITEMS
    return f"{text} and {more:,} more" if more > 0 else text


def _inner(value: Any) -> str:
    nested = isinstance(value, dict | list) or hasattr(value, "model_fields_set")
    return f"({_text(value)})" if nested else _text(value)


def _family(key: str, row: Any) -> str:
    return f"{_NAMES.get(key, key.capitalize())}: {_text(row)}"


def _when(row: Row) -> str:
    return " and ".join(
        f"{name} is {listing(map(str, x), 'or') if isinstance(x, list) else x}"
        for name, x in (row.when or {}).items()
    )


def _about(written: Any) -> str:
    description, unit = (
        " ".join(str(x or "").split()) for x in (written.description, written.unit)
    )
    if not unit:
        return description
    return f"{description} ({unit})" if description else f"Unit: {unit}"


def descriptions(model: Model) -> dict[str, str]:
    """Of the parameters and the nodes that have one."""
    written: dict[str, Parameter | Node] = {**model.spec.parameters, **model.spec.nodes}
    return {name: _text(x.description) for name, x in written.items() if x.description}


def _few(lines: list[Line]) -> list[Line]:
    if len(lines) <= _MOST_LINES + 1:
        return lines
    return [*lines[:_MOST_LINES], Line(f"and {len(lines) - _MOST_LINES:,} more rows")]


def _files(source: object) -> str:
    if isinstance(source, list):
        return listing(map(str, source), most=4)
    return source if isinstance(source, str) and source != IN_MEMORY else "the model's own columns"


def _definition(model: Model, name: str, written: Parameter) -> Iterator[Line]:
    for key, row in written.families().items():
        yield Line(_family(key, row))
    if written.families() and written.value is not None:
        yield Line(f"Base case: {_text(written.value)}")
    elif isinstance(written, OpenWeights):
        yield Line("Uncertain: the rows under Preferences do not fix them exactly")
    elif written.dirichlet:
        yield Line(_family("dirichlet", written.dirichlet))
    elif tied := written.multinormal:
        where = tied.covariance if isinstance(tied.covariance, str) else "the model's text"
        yield Line(f"Multivariate normal, with the covariances in {where}")
    elif written.draws:
        draws = model.spec.data.draws[name]
        source = f"{counted(len(draws.rows.chances), 'draw')} from {_files(written.draws)}"
        yield Line(f"{source}, weighted by {draws.weight}" if draws.weight else source)
    elif written.value is not None:
        fixed = parse_number(str(written.value)) is not None
        has_range = (written.low, written.high) != (None, None)
        kind = "Fixed, with a range to test" if has_range else "Fixed"
        yield Line(kind) if fixed else Line(_text(written.value), is_formula=True)
    for entry in model.spec.correlations or ():
        if name in entry.between:
            (other,) = (x for x in entry.between if x != name)
            yield Line(f"Correlated with {other} at {_text(entry.rho)}")


def _once(model: Model, name: str, about: str, lines: list[Line]) -> list[Entry]:
    """The entry of a name. A block's names have one each, where their first item's would be."""
    if (origin := model.blocks.origin(name)) is None:
        return [Entry(name, about, lines)]
    block, written, row = origin
    return [] if row else [Entry(written, about, [*lines, Line(f"For each {block.name}")])]


def parameter_entries(model: Model, spreads: Mapping[str, Input]) -> list[Entry]:
    """Each parameter, and after one that has parts, those that have figures."""

    def entry(name: str, about: str, lines: list[Line], is_part: bool = False) -> Entry:
        value = span = ""
        if name in model.settings:
            lines, value = [*lines, Line("Held at this value here")], short(model.settings[name], 6)
        elif spread := spreads.get(name):
            figures = (spread.value, spread.low, spread.high)
            value, low, high = (beside(x, spread.high - spread.low, 3) for x in figures)
            name, span = spread.label, f"{low} to {high}"
        elif fixed := model.parameters.get(name):
            value = short(fixed.value, 6)
            ends = [fixed.value if x is None else x for x in (fixed.low, fixed.high)]
            span = " to ".join(short(x, 6) for x in ends) if ends[0] != ends[1] else ""
        return Entry(name, about, lines, value, span, is_part)

    entries, scope = [], model.scope
    for name, written in model.spec.parameters.items():
        lines = _few([*_definition(model, name, written)])
        if model.blocks.origin(name):
            entries += _once(model, name, _about(written), lines)
            continue
        entries.append(entry(name, _about(written), lines))
        means = written.multinormal.mean if written.multinormal else {}
        for part in (x for x in scope.parts(name) if x in spreads or x in model.settings):
            mean = means.get(part.removeprefix(f"{name}."))
            entries.append(
                entry(part, "", [] if mean is None else [Line(f"Mean {_text(mean)}")], True)
            )
    return entries


def _table_lines(table: Table, read: Curves | None) -> Iterator[Line]:
    between = "in steps" if table.between == "step" else "joined by straight lines"
    if table.points is not None or read is None:
        yield Line(f"{_text(table.points)}, {between}")
        return
    keys = listing([*filter(None, [table.x]), *table.by])
    source = f"{table.y} by {keys}, from {_files(table.file)}"
    yield Line(f"{source}, {between}" if table.x else source)
    cells = []
    for places, curve in islice(read.curves.items(), _MOST_CELLS):
        label = "/".join(labels[i] for labels, i in zip(read.labels.values(), places, strict=True))
        ends = (f"{short(curve.ys[i], 6)} at {short(curve.xs[i], 6)}" for i in (0, -1))
        figures = " to ".join(dict.fromkeys(ends)) if read.has_x else short(curve.ys[0], 8)
        cells.append(f"{label}: {figures}" if label else figures)
    if more := len(read.curves) - len(cells):
        cells.append(f"and {more:,} more")
    yield Line("; ".join(cells))


def definition_entries(model: Model) -> list[Entry]:
    """The decisions, the tables and the nodes."""
    spec, entries = model.spec, list[Entry]()
    every = f"In each of {counted(model.periods, 'period')}"
    every = "In every period, for ever" if model.network.is_endless else every
    alike: dict[tuple[str, tuple[Line, ...]], list[str]] = {}
    for name, decision in spec.decisions.items():
        amount = f"an amount from {_text(decision.min)} to {_text(decision.max)}"
        lines = [
            Line(f"Decision: {listing(decision.options, 'or') if decision.options else amount}")
        ]
        if decision.observes:
            lines.append(Line(f"Observes {listing(decision.observes)}"))
        if name in model.repeated:
            lines.append(Line(every))
        for entry in _once(model, name, _about(decision), lines):
            alike.setdefault((entry.about, tuple(entry.lines)), []).append(entry.name)
    for name, block in model.blocks.items():
        rows = f"{counted(len(block.rows.names), 'item')} from {_files(block.written.file)}"
        lines = [Line(rows), Line(f"Columns: {listing(block.rows.columns, most=40)}")]
        entries.append(Entry(name, _text(block.written.description or "Items"), lines))
    entries += (Entry(listing(x, most=40), about, [*rows]) for (about, rows), x in alike.items())
    for name, table in spec.tables.items():
        read = spec.data.tables.get(name)
        entries.append(Entry(name, "Lookup table", [*_table_lines(table, read)]))
    for name, node in spec.nodes.items():
        lines = [
            _node_line(key, row, node.states or [])
            for key, rows in node.distributions().items()
            for row in rows
        ]
        lines = _few(lines)
        if name in model.repeated:
            lines.append(
                Line(every if node.start is None else f"{every}, starting from {_text(node.start)}")
            )
        if node.observed is not None:
            lines.append(Line(f"Observed: {_text(node.observed)}"))
        entries += _once(model, name, _about(node), lines)
    return entries


def _node_line(key: str, row: Any, states: list[str]) -> Line:
    formula = getattr(row, "is") if key == "formula" else row.p if key == "categorical" else None
    if isinstance(formula, Placed) and formula == formula.owner:
        return Line("Taken from the table of items")
    if isinstance(formula, str):
        return Line(_text(formula), _when(row), True)
    if key == "categorical":
        p = row.p if isinstance(row.p, dict) else dict(zip(states, row.p, strict=False))
        return Line(_text({f"{state}:": x for state, x in p.items()}), _when(row))
    return Line(_family(key, row), _when(row))


def preference_entries(model: Model) -> list[Entry]:
    """The objective; or each attribute's utility, and the corners that weigh them."""
    if goal := model.objective:
        about = f"{'Higher' if goal.sign > 0 else 'Lower'} is better"
        return [Entry(OVERALL_VALUE, about, [Line(_text(goal.formula), is_formula=True)])]
    entries = []
    for name, node in model.spec.nodes.items():
        if node.utility:
            ends = f"Worst {node.range.worst}, best {node.range.best}" if node.range else ""
            if node.range and node.range.outside == "clip":
                ends += "; a value beyond these counts as the nearer one"
            texts = ("linear" if row.rate == "0" else _text(row) for row in node.utility)
            lines = [
                Line(f"Utility: {x}", _when(row))
                for x, row in zip(texts, node.utility, strict=True)
            ]
            entries.append(Entry(name, ends, _few(lines)))
    for name, branch in reversed(model.spec.branches().items()):
        for row in branch.rows:
            about = _form(row).capitalize() + (f", if {_when(row)}" if row.when else "")
            entries.append(
                Entry(f"Weights within {name}" if name else "Weights", about, _weights(row))
            )
    for name, scenario in model.spec.scenarios.items():
        corners: list[tuple[str, Sequence[CornersRow]]] = [
            ("", scenario.corners or []),
            *scenario.objectives.items(),
        ]
        lines = [Line(_in_one_line(x, row), _when(row)) for x, rows in corners for row in rows]
        if scenario.set:
            lines.append(Line(f"sets {_text(scenario.set)}"))
        if scenario.share is not None:
            lines.append(Line(f"share {_text(scenario.share)}"))
        lines = [replace(x, text=x.text[0].upper() + x.text[1:]) for x in lines]
        entries.append(Entry(f"Scenario: {name}", _text(scenario.description or ""), _few(lines)))
    return entries


def _in_one_line(objective: str, row: CornersRow) -> str:
    weights = "; ".join(line.text.replace(": ", " ") for line in _weights(row))
    return f"{f'within {objective}, ' if objective else ''}{_form(row)}: {weights}"


def _form(row: CornersRow) -> str:
    return next(key for key in entries_of(row) if key not in ("when", "description"))


def _weights(row: CornersRow) -> list[Line]:
    if row.ranked or row.unranked:
        order = ", then ".join(listing(group, most=40) for group in row.ranked or ())
        return [Line(order or f"{listing(row.unranked or (), most=40)}, in no order")]
    weights: dict[str, Any] = row.additive or row.multiplicative or row.swings or row.losses or {}
    weights = weights or {listing(x.of) or "constant": x.weight for x in row.multilinear or ()}
    weights = weights or {
        f"{listing(x.best) or 'none'} at best": x.utility for x in row.table or ()
    }
    texts = {
        key: " to ".join(map(_text, x)) if isinstance(x, list) else _text(x)
        for key, x in weights.items()
    }
    return _few([Line(f"{key}: {text}") for key, text in texts.items()])


def preferences_note(entries: list[Entry]) -> str:
    """What the terms in those rows mean."""
    texts = [line.text for entry in entries for line in entry.lines]
    return " ".join(
        meaning
        for term, meaning in _TERMS.items()
        if any(text.startswith(f"Utility: {term}") for text in texts)
    )


def requirement_entries(model: Model) -> list[Entry]:
    """Those that hold once, then those of each item and of each period."""
    entries = []
    for count, (path, row) in enumerate(model.spec.requirements().items(), 1):
        about = {"items": f"For each {path[1]}", "periods": "In each period"}.get(str(path[0]), "")
        lines = [Line(_text(row.that), is_formula=True)]
        if row.chance is not None:
            lines.append(Line(f"With a chance of at least {_text(row.chance)}"))
        entries.append(Entry(row.description or f"Requirement {count}", about, lines))
    return entries
