"""From the data of a model file to a checked `Model`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from deun_cli.errors import Notice
from deun_cli.model.corners import resolve_corners
from deun_cli.model.distributions import resolve_categorical, resolve_normal
from deun_cli.model.network import Corners, Decision, Network
from deun_cli.model.problems import UNLISTED, Invalid, Path, Problem, listing, quoted
from deun_cli.model.reader import Parameter, Reader
from deun_cli.model.shape import read_spec
from deun_cli.model.spec import ModelFile
from deun_cli.model.structure import Structure, edge_naming, resolve_structure
from deun_cli.model.utilities import resolve_range, resolve_utility, state_range


@dataclass(frozen=True)
class Model:
    """A model without faults. It may still lack what evaluating needs: see `require`."""

    name: str
    spec: ModelFile
    settings: Mapping[str, float]
    parameters: Mapping[str, Parameter]
    structure: Structure
    network: Network
    warnings: tuple[Notice, ...]
    missing_distributions: tuple[Problem, ...]
    missing_preferences: tuple[Problem, ...]

    @property
    def complete(self) -> bool:
        return not (self.missing_distributions or self.missing_preferences)

    def require(self, preferences: bool = True) -> Network:
        """The network, or an error that says what it lacks."""
        if missing := self.missing_distributions + self.missing_preferences * preferences:
            raise Invalid(missing)
        if self.missing_preferences:
            return replace(self.network, utilities={}, corners=Corners())
        return self.network

    def unit(self, name: str) -> str:
        node = self.spec.nodes.get(name)
        return (node.unit if node else None) or ""


def resolve(data: Any, name: str = "model", settings: Mapping[str, float] | None = None) -> Model:
    """Check and resolve plain data, or raise `Invalid` with all its faults."""
    spec, problems, cut = read_spec(data)
    reader = Reader(spec, settings or {}, cut)
    _check_names(reader)
    listed = list(data["edges"]) if isinstance(data.get("edges"), dict) else []
    kinds = ["utility", "probabilistic"][:: 1 if listed[:1] == ["utility"] else -1]
    structure = resolve_structure(reader, kinds)
    network = resolve_network(reader, structure)
    problems += [p for p in reader.problems if not any(_follows(p.path, gone) for gone in cut)]
    if not (structure.nodes or problems):
        advice = "Add `nodes` or `edges`. See a model with `deun example school-meals`."
        problems.append(Problem((), f"the model has no nodes\n{advice}"))
    if problems:
        raise Invalid([*problems, *[UNLISTED] * reader.swamped])
    _note_missing(reader, structure)
    return Model(
        spec.name or name,
        spec,
        dict(settings or {}),
        reader.parameters,
        structure,
        network,
        tuple(dict.fromkeys(reader.notices)),
        tuple(reader.missing_distributions),
        tuple(dict.fromkeys(reader.missing_preferences)),
    )


def with_settings(model: Model, settings: Mapping[str, float]) -> Model:
    """The model with some parameters set to other values."""
    settings = {**model.settings, **settings}
    reader = Reader(model.spec, settings)
    network = resolve_network(reader, model.structure)
    if reader.problems:
        raise Invalid(reader.problems)
    _note_missing(reader, model.structure)
    warnings = tuple(dict.fromkeys(reader.notices))
    return replace(
        model, settings=settings, parameters=reader.parameters, network=network, warnings=warnings
    )


def resolve_network(reader: Reader, structure: Structure) -> Network:
    spec = reader.spec
    known: set[str] = set(spec.decisions)
    decisions = {}
    for name, decision in spec.decisions.items():
        news = tuple(dict.fromkeys(seen for seen in decision.observes if seen not in known))
        decisions[name] = Decision(tuple(decision.options), news)
        known.update(news)
    states = {name: states for name, states in reader.domains.items() if name not in decisions}
    network = Network(decisions, states, {}, {}, {}, Corners())
    for name in structure.nodes:
        if name in spec.nodes:
            resolve_node(reader, name, network)
    return replace(network, corners=resolve_corners(reader) or Corners())


def resolve_node(reader: Reader, name: str, network: Network) -> None:
    """Put a node's distribution and utility into a network that is being built."""
    node = reader.spec.nodes[name]
    if node.normal and (node.categorical or node.states):
        message = f"{quoted(name)} is both normal and categorical"
        reader.fail(("nodes", name, "normal"), message, "Keep `normal` or `states`.", at_key=True)
        return
    if node.normal and (normal := resolve_normal(reader, name, node.normal)):
        network.normals[name] = normal
    if node.categorical and (p := resolve_categorical(reader, name, node.categorical)):
        network.categoricals[name] = p
    if node.utility:
        if utility := resolve_utility(reader, name, node):
            network.utilities[name] = utility
    elif node.range:
        (state_range if node.states else resolve_range)(reader, name, node.range)
        message = f"{name} has a range but no utility, so it does not count as an attribute."
        reader.warn("no_utility", message)


def _follows(path: Path, cut: Path) -> bool:
    """Whether a fault may only be the result of cutting a malformed part out."""
    shared = min(len(path), len(cut))
    return len(cut) > 1 and path[:shared] == cut[:shared]


def _check_names(reader: Reader) -> None:
    spec = reader.spec
    for name in spec.decisions.keys() & spec.nodes.keys():
        message = f"{quoted(name)} is both a decision and a node"
        reader.fail(("nodes", name), message, "Rename one.", at_key=True)
    lists = [(("decisions", n, "options"), d.options) for n, d in spec.decisions.items()]
    lists += [
        (("nodes", n, "states"), x.states) for n, x in spec.nodes.items() if x.states is not None
    ]
    for path, names in lists:
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if not names or "" in names:
            reader.fail(
                path, f"the {path[2]} of {quoted(path[1])} need names", "List them: [a, b]."
            )
        elif repeated:
            reader.fail(
                path, f"{quoted(path[1])} lists {listing(repeated)} twice", "List each once."
            )


def _note_missing(reader: Reader, structure: Structure) -> None:
    nodes = reader.spec.nodes
    advice = "Give it `normal`, or `states` and `categorical`, or run `deun fit` on data."
    bare = [
        n for n in structure.nodes if not (n in nodes and (nodes[n].normal or nodes[n].categorical))
    ]
    if not nodes:
        message = (
            f"the file has edges alone, and no distributions or utilities for {listing(bare)}\n"
            "Describe them under `nodes`. `deun check`, `jtree` and `draw` need only the edges."
        )
        reader.missing_distributions.append(Problem(("edges",), message, True))
        return
    for name in bare[:100]:
        path, match = (("nodes", name), None) if name in nodes else edge_naming(reader, name)
        hint = f"It is not under `nodes`. Did you mean {quoted(match)}?" if match else advice
        message = f"{quoted(name)} has no distribution\n{hint}"
        reader.missing_distributions.append(Problem(path, message, True))
        if match:
            reader.warn(
                "unknown_node", f"The edges name {name}, which is not a node. Is it {match}?"
            )
    if not reader.attributes:
        message = (
            "no node has a utility, so there is nothing to evaluate\n"
            "Give the attributes a `range`, then write each a `utility` or run `deun elicit`."
        )
        reader.missing_preferences.append(Problem(("nodes",), message, True))
