"""Reads how many periods there are, and where each repeated node starts."""

import math
from functools import cache

import numpy as np

from deun_cli import limits
from deun_cli.model.factor import Factor, instance, template
from deun_cli.model.formulas.expressions import Expr
from deun_cli.model.horizon import WRITTEN_PERIODS
from deun_cli.model.network import Loop, Network
from deun_cli.model.problems import Invalid, Problem
from deun_cli.model.resolve.categoricals import put_chances
from deun_cli.model.resolve.context import Discrete
from deun_cli.model.resolve.quantities import formula_of, put_formula
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import ModelFile
from deun_cli.phrases import quoted, suggest

FOREVER = "forever"


def merged(spec: ModelFile) -> ModelFile:
    """With what repeats also listed among the other nodes and decisions."""
    if spec.periods is None:
        return spec
    inside, outside = [*spec.periods.nodes, *spec.periods.decisions], [*spec.nodes, *spec.decisions]
    problems = [
        Problem(
            ("nodes" if name in spec.nodes else "decisions", name),
            f"{quoted(name)} is also a name under `periods`\nRename one.",
            True,
        )
        for name in outside
        if template(name)[0] in inside
    ]
    if problems:
        raise Invalid(problems)
    nodes = {**spec.periods.nodes, **spec.nodes}
    decisions = {**spec.decisions, **spec.periods.decisions}
    return spec.model_copy(update={"nodes": nodes, "decisions": decisions})


def read_count(reader: Reader) -> int:
    """The number of periods. It is 1 if at fault, so that the rest can still be checked."""
    if reader.spec.periods is None:
        return 0
    path = ("periods", "count")
    written = reader.spec.periods.count
    if str(written).strip().lower() == FOREVER and not reader.scope.knows(str(written)):
        reader.endless = True
        return WRITTEN_PERIODS
    count = reader.number(written, path)
    if count < 1 or abs(count - round(count, 0)) > 1e-9:
        advice = "It must be a whole number of 1 or more, or `forever`."
        reader.fail(path, f"`count` is {count:g}", advice)
    elif count > limits.PERIODS:
        message = f"{count:,.0f} periods are past the limit of {limits.PERIODS:,}"
        reader.fail(path, message, "Make each period longer, or write `count: forever`.")
    elif count * len(reader.scope.repeated) > limits.REPEATED_NODES:
        message = f"the periods hold more than the limit of {limits.REPEATED_NODES:,} nodes in all"
        reader.fail(path, message, "Make each period longer, or repeat fewer nodes.")
    elif not math.isnan(count):
        return round(count)
    return 1


def read_starts(reader: Reader, network: Network) -> None:
    """Reads the `start` of each repeated node and decision, as its value in period 0."""
    spec = reader.spec

    @cache
    def first_value(name: str) -> Expr | None:
        """A repeated formula without a start is worked out from the starts of what it uses."""
        node = spec.nodes.get(name)
        if not (node and node.formula) or name in reading:
            return None
        reading.add(name)
        return formula_of(reader, name, node.formula)

    reading: set[str] = set()
    reader.first_value = first_value
    starts = {("nodes", name): node.start for name, node in spec.nodes.items()}
    starts |= {("decisions", name): decision.start for name, decision in spec.decisions.items()}
    for (section, name), written in starts.items():
        path = (section, name, "start")
        if written is None:
            continue
        if name not in reader.scope.repeated:
            advice = "Move it under `periods`, or remove `start`."
            reader.fail(path, f"{quoted(name)} has a `start` but does not repeat", advice, True)
        elif name in reader.domains and isinstance(written, list | dict):
            first, labels = instance(name, 0), reader.domains[name]
            reader.starts[name] = Discrete(name, Factor((first,), np.arange(len(labels))), labels)
            network.states[first] = labels
            if section == "nodes":
                put_chances(reader, name, first, {path: written}, Factor((), 0), network)
            else:
                reader.fail(path, f"the `start` of {quoted(name)} must be one option")
        elif name in reader.domains:
            reader.starts[name] = _first_state(reader, name, str(written), path)
        else:
            reader.starts[name] = value = reader.formula(written, path)
            put_formula(reader, instance(name, 0), value, network)


def _first_state(reader: Reader, name: str, written: str, path: tuple[str, ...]) -> Discrete:
    labels, positions = reader.domains[name], reader.positions[name]
    if written in positions:
        return Discrete(name, Factor((), positions[written]), labels)
    mention = reader.scope.find(written)
    source = mention.name if mention and mention.name not in reader.scope.repeated else None
    if source in reader.domains and set(reader.domains[source]) <= positions.keys():
        index = np.array([positions[state] for state in reader.domains[source]])
        return Discrete(name, Factor((source,), index), labels)
    message = (
        f"{quoted(written)} is not a state of {quoted(name)}, or a node outside `periods` with "
        "the same states"
    )
    reader.fail(path, message, suggest(written, labels))
    return Discrete(name, Factor((), 0), labels)


def loop_of(reader: Reader, nodes: list[str]) -> Loop:
    decisions = (n for n in reader.spec.decisions if n in reader.scope.repeated)
    starts = {n: x.places if isinstance(x, Discrete) else x for n, x in reader.starts.items()}
    return Loop(reader.count, tuple(nodes), tuple(decisions), starts, endless=reader.endless)
