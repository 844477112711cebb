"""Builds a model's network, each part after those that it may use."""

from dataclasses import replace

from deun_cli.model.factor import instance, now
from deun_cli.model.network import Corners, Network
from deun_cli.model.resolve.categoricals import resolve_categorical
from deun_cli.model.resolve.decisions import add_decisions, read_intervals
from deun_cli.model.resolve.labels import check_labels
from deun_cli.model.resolve.normals import is_plain, resolve_normal
from deun_cli.model.resolve.objective import resolve_objective, senses
from deun_cli.model.resolve.objectives import resolve_corners
from deun_cli.model.resolve.periods import loop_of, read_count, read_starts
from deun_cli.model.resolve.quantities import resolve_family, resolve_formula
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.requirements import resolve_requirements
from deun_cli.model.resolve.structure import (
    Structure,
    after_periods,
)
from deun_cli.model.resolve.uncertain import resolve_uncertain
from deun_cli.model.resolve.utilities import resolve_range, resolve_utility, state_range
from deun_cli.phrases import listing, quoted


def resolve_network(reader: Reader, structure: Structure) -> Network:
    """The parameters, the nodes before, in and after the periods, and then the preferences."""
    spec, repeated = reader.spec, reader.scope.repeated
    reader.count = read_count(reader)
    check_labels(reader)
    intervals = read_intervals(reader)
    network = resolve_uncertain(reader)
    add_decisions(reader, network, structure.decisions, intervals)
    late = after_periods(structure, repeated)
    names = [name for name in structure.nodes if name in spec.nodes]
    for name in names:
        if name not in late and name not in repeated:
            resolve_node(reader, name, network)
    for source, target in structure.probabilistic:
        if source in late and target in repeated:
            message = f"{quoted(target)} uses {quoted(source)}, which depends on the periods"
            reader.fail(("nodes", target), message, f"Move {source} under `periods` too.", True)
    read_starts(reader, network)
    if spec.periods:
        inside, reader.inside, reader.linked = [n for n in names if n in repeated], True, True
        for name in inside:
            resolve_node(reader, name, network)
        add_decisions(reader, network, structure.decisions, intervals)
        reader.inside = False
        network = replace(network, loop=(loop := loop_of(reader, inside)))
        listed = (name for name in loop.decisions if name in reader.domains)
        network.states.update((now(name), reader.domains[name]) for name in listed)
    for name in names:
        if name in late:
            resolve_node(reader, name, network)
    first = reader.scope.blocks.origin(next(iter(network.listed), ""))
    network = resolve_requirements(reader, replace(network, of_items=bool(first)))
    if senses(spec):
        return resolve_objective(reader, network)
    return replace(network, corners=resolve_corners(reader, network) or Corners())


def resolve_node(reader: Reader, name: str, network: Network) -> None:
    """Put a node's distribution and utility into a network that is being built."""
    node, path = reader.spec.nodes[name], ("nodes", name)
    written = node.distributions()
    kinds = list(written)
    if node.states and "categorical" not in kinds:
        kinds.append("categorical")
    if len(kinds) > 1:
        message = f"{quoted(name)} is both {listing(kinds)}, but a node has only one distribution"
        keys = listing((f"`{k}`".replace("categorical", "states") for k in kinds), "or")
        reader.fail((*path, kinds[0]), message, f"Keep {keys}.", at_key=True)
        return
    if node.states:
        network.states[reader.local(name)] = reader.domains[name]
        for period in range(1, reader.shown_periods + 1) if reader.inside else ():
            network.states[instance(name, period)] = reader.domains[name]
    if node.categorical:
        resolve_categorical(reader, name, node.categorical, network)
    elif node.formula:
        resolve_formula(reader, name, node.formula, network)
    elif "normal" in written and node.normal and is_plain(reader, name, node.normal, network):
        if normal := resolve_normal(reader, name, node.normal):
            network.normals[name] = normal
    elif written:
        resolve_family(reader, name, kinds[0], written[kinds[0]], network)
    if name in reader.scope.repeated and (node.utility or node.range):
        advice = (
            "Give the `range` and the `utility` to a node outside `periods` whose formula is its "
            "sum(), npv() or last()."
        )
        reader.fail(path, f"{quoted(name)} repeats, so it cannot be an attribute", advice, True)
    elif node.utility:
        if utility := resolve_utility(reader, name, node, network):
            network.utilities[name] = utility
    elif node.range:
        (state_range if node.states else resolve_range)(reader, name, node.range)
        message = f"{name} has a range but no utility, so it does not count in the result yet."
        reader.warn("no_utility", message)
