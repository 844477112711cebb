"""Reads the lookup tables and the parameters that have one value, each after those it uses."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from deun_cli.errors import DeunError
from deun_cli.model.formulas.expressions import lift
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.context import Parameter
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.scope import written_in
from deun_cli.model.resolve.tables import read_table
from deun_cli.model.spec.classes import FILE_KEYS, ModelFile, OpenWeights
from deun_cli.phrases import listing, quoted, suggest

Entry = tuple[str, str]  # a section of the file, and a name in it


def reader_for(spec: ModelFile, settings: Mapping[str, float], cut: Sequence[Path] = ()) -> Reader:
    """A reader that knows the tables and the parameters, with some of those set."""
    reader = Reader(spec, settings, cut)
    reader.earlier = [reader_for(spec, {}, cut)] if settings else []
    read_parameters(reader)
    reader.problems += [p for r in reader.earlier for p in r.problems if p not in reader.problems]
    return reader


def read_parameters(reader: Reader) -> None:
    """Puts the tables and the parameters with one value into the reader."""
    spec, settings = reader.spec, reader.settings
    for name, setting in settings.items():
        known = name in reader.scope.owners or reader.scope.blocks.cell(name)
        if not known and name not in reader.damaged:
            advice = suggest(name, reader.scope.owners)
            raise DeunError(f"cannot set {quoted(name)}: it is not a parameter. {advice}")
        if not math.isfinite(setting):
            raise DeunError(f"cannot set {quoted(name)} to {setting}: it must be finite")
    for section, name in _in_order(reader):
        if section == "parameters":
            _read_value(reader, name)
        elif all(reader.is_fixed(text) for _, text in written_in(spec.tables[name].points, ())):
            read_table(reader, name)
        else:
            reader.uncertain[section, name] = None
    fixed = reader.parameters
    for name in () if reader.batch else spec.parameters.keys() & fixed.keys():
        fixed[name] = _with_span(reader, name)
    reader.parameters = {name: fixed[name] for name in reader.scope.owners if name in fixed}


def _in_order(reader: Reader) -> list[Entry]:
    scope, needs = reader.scope, dict[Entry, list[Entry]]()
    parts = {
        ("parameters", n): [p.value, p.families(), p.dirichlet, p.multinormal]
        + ([row.swings for row in p.rows.values()] if isinstance(p, OpenWeights) else [])
        for n, p in reader.spec.parameters.items()
    }
    for entry, part in (
        parts | {("tables", n): [t.points] for n, t in reader.spec.tables.items()}
    ).items():
        needs[entry] = [
            ("tables", m.name) if m.kind == "table" else ("parameters", scope.owners[m.name])
            for _, text in written_in(part, entry)
            for m in scope.mentions(text)
            if m.kind in ("table", "parameter")
        ]
    while True:
        try:
            return [entry for entry in TopologicalSorter(needs).static_order() if entry in needs]
        except CycleError as error:
            cycle = error.args[1]
        message = (
            "these are defined in terms of each other, in a circle: "
            f"{' -> '.join(name for _, name in cycle[:40])}"
        )
        reader.fail(cycle[0], message, "Give one of them a number.")
        for entry in cycle[1:]:
            del needs[entry]
            reader.parameters[entry[1]] = Parameter(math.nan)


def _read_value(reader: Reader, name: str) -> None:
    written, path = reader.spec.parameters[name], ("parameters", name)
    forms = [*written.distributions()]
    # Beside one family, a value is that of the base case.
    if written.value is not None and not written.families():
        forms.append("value")
    strays = [key for key in ("weight", *FILE_KEYS) if getattr(written, key)]
    if strays and not written.draws:
        message = f"`{strays[0]}` applies only to a parameter with `draws`"
        reader.fail((*path, strays[0]), message, "Remove it.", True)
    if name == "rest" or parse_number(name) is not None:
        reader.fail(path, f"{quoted(name)} cannot name a parameter", "Rename it.", True)
        return
    if len(forms) != 1:
        has = f"both {listing(f'`{form}`' for form in forms)}" if forms else "no `value`"
        advice = "Give it a value, or one distribution."
        if "value" in forms:
            advice = (
                "Remove `value`. In the base case each part is at its mean, or as --set has it."
            )
        reader.fail(path, f"parameter {quoted(name)} has {has}", advice)
        reader.parameters[name] = Parameter(math.nan)
    elif forms == ["value"] and reader.is_fixed(written.value):
        number = reader.fixed(written.value, (*path, "value"))
        if number.number is None and name not in reader.settings:
            reader.batch.setdefault(name, number)
        value = float(number.data.values.flat[0])
        formula = reader.scope.mentions(written.value) and written.value not in reader.scope.owners
        reader.parameters[name] = Parameter(value, derived=bool(formula))
        if reader.shifts and name not in reader.settings:
            reader.shifted[name] = reader.formula(written.value, (*path, "value"))
    else:
        reader.uncertain["parameters", name] = None
        if (written.low, written.high) != (None, None):
            advice = "Remove them: its distribution already says how far it varies."
            message = f"{quoted(name)} is uncertain, so it cannot have a `low` or a `high`"
            reader.fail(path, message, advice)
    for part in reader.scope.parts(name) or [name]:
        if part in reader.settings:
            reader.parameters[part] = Parameter(float(reader.settings[part]))
        elif part in reader.batch:
            reader.parameters.setdefault(part, Parameter(math.nan))
        if part in reader.shifts:
            before = reader.shifted.get(part) or lift(reader.parameters[part].value)
            reader.shifted[part] = before + reader.shifts[part]


def _with_span(reader: Reader, name: str) -> Parameter:
    """A fixed parameter with its `low` and `high`."""
    written, path = reader.spec.parameters[name], ("parameters", name)
    parameter = reader.parameters[name]
    low = None if written.low is None else reader.number(written.low, (*path, "low"))
    high = None if written.high is None else reader.number(written.high, (*path, "high"))
    outside = (low is not None and low > parameter.value) or (
        high is not None and high < parameter.value
    )
    # The reader of the model as written has checked that.
    if outside and not (reader.settings or reader.overrides):
        message = f"the value of {quoted(name)} is not between its `low` and its `high`"
        reader.fail(path, message, "They must satisfy low <= value <= high.")
    return replace(parameter, low=low, high=high)
