"""Results that need no solution: `check`, `jtree` and `validate`."""

from contextlib import suppress
from dataclasses import dataclass

from deun_cli.analysis.result import Result
from deun_cli.errors import FileError, TooLarge
from deun_cli.graph.completion import Violation, added_edges, violations
from deun_cli.graph.junction import junction_tree
from deun_cli.model.dataset import DataFile
from deun_cli.model.placement import at_midpoints
from deun_cli.model.resolve.model import Model
from deun_cli.model.resolve.structure import Edge, parents_of


@dataclass(frozen=True, kw_only=True)
class Validation(Result):
    """`complete` says whether the model has all that `evaluate` needs, and `lacks` what not."""

    file: str
    valid: bool
    complete: bool = False
    errors: tuple[FileError, ...] = ()
    lacks: tuple[FileError, ...] = ()
    data: tuple[DataFile, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Check(Result):
    file: str
    decomposable: bool
    violations: tuple[Violation, ...]
    added: tuple[Edge, ...]


@dataclass(frozen=True)
class HeldClique:
    """`parent` is an index into the cliques. `factors` are of the nodes past the separator."""

    nodes: tuple[str, ...]
    separator: tuple[str, ...]
    parent: int | None
    factors: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class JunctionTree(Result):
    cliques: tuple[HeldClique, ...]
    added: tuple[Edge, ...]


def attributes_of(model: Model) -> list[str]:
    """Where no node says anything of utilities, all are attributes, as in the paper."""
    nodes, structure = model.spec.nodes, model.structure
    named = {name for name, node in nodes.items() if node.utility or node.range}
    if model.objective:
        return []
    if not named and not any(node.distributions() for node in nodes.values()):
        return list(structure.nodes)
    named.update(name for edge in structure.utility for name in edge)
    return [name for name in structure.nodes if name in named]


def check_values(model: Model) -> None:
    """Refuses invalid values with a real chance, and a utility without a finite mean."""
    network = model.network
    if model.complete and (model.observed or not network.classic or network.objective):
        from deun_cli.analysis.given import conditioned, read_given
        from deun_cli.engine import solve

        with suppress(TooLarge):
            solve.check(
                at_midpoints(conditioned(model, network, read_given(model, {}))), finite=True
            )


def check(model: Model, file: str) -> Check:
    found = violations(model.structure)
    return Check(
        model=model.name,
        warnings=model.warnings,
        file=file,
        decomposable=not found,
        violations=tuple(found),
        added=tuple(added_edges(model.structure)),
    )


def jtree(model: Model) -> JunctionTree:
    structure, attributes = model.structure, set(attributes_of(model))
    added = added_edges(structure)
    parents = {
        "p": parents_of(structure.nodes, structure.probabilistic),
        "u": parents_of(structure.nodes, structure.utility),
    }
    cliques: list[HeldClique] = []
    for clique in junction_tree(structure, added):
        own = clique.nodes[len(clique.separator) :]
        factors = [
            f"{kind}({name} | {', '.join(given[name])})" if given[name] else f"{kind}({name})"
            for kind, given in parents.items()
            for name in own
            if kind == "p" or name in attributes
        ]
        if attributes and not cliques:
            factors.append("corners")
        cliques.append(HeldClique(clique.nodes, clique.separator, clique.parent, tuple(factors)))
    return JunctionTree(
        model=model.name, warnings=model.warnings, cliques=tuple(cliques), added=tuple(added)
    )
